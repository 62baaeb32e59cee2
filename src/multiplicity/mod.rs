//! Adjusting a family of p-values for its size. Those that are NaN do not count.

use crate::error::Result;
use crate::null::Tail;
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, memory};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Correction {
    /// Benjamini and Hochberg (1995): bounds the false discovery rate.
    BenjaminiHochberg,
    /// Holm (1979): bounds the family-wise error rate.
    Holm,
}

impl Correction {
    pub fn apply(self, pvalues: &mut [f64], job: &Job) -> Result<()> {
        let order = Sorted::of(&Lane::from(&*pvalues), job)?.order;
        let (tests, ascending) = (order.len() as f64, order.iter().map(|&feature| feature as usize).enumerate());
        match self {
            Self::BenjaminiHochberg => ascending.rev().fold(1.0, |least: f64, (smaller, feature)| {
                pvalues[feature] = least.min(pvalues[feature] * (tests / (smaller + 1) as f64));
                pvalues[feature]
            }),
            Self::Holm => ascending.fold(0.0, |most: f64, (smaller, feature)| {
                pvalues[feature] = most.max(pvalues[feature] * (tests - smaller as f64)).min(1.0);
                pvalues[feature]
            }),
        };
        Ok(())
    }
}

/// The factors a and b such that the larger of a z and b z grows with the evidence in this tail.
pub fn signs(tail: Tail) -> [f64; 2] {
    match tail {
        Tail::Upper => [1.0, 1.0],
        Tail::Lower => [-1.0, -1.0],
        Tail::Distance | Tail::Double => [1.0, -1.0],
    }
}

/// Each feature's evidence, and the features that have any, from the weakest to the strongest.
pub fn by_evidence(z: Lane, tail: Tail, job: &Job) -> Result<(Vec<f64>, Vec<u32>)> {
    let [a, b] = signs(tail);
    let evidence = memory::collect(z.to_vec(job)?.into_iter().map(|z| (a * z).max(b * z)))?;
    let order = Sorted::of(&Lane::from(&evidence[..]), job)?.order;
    Ok((evidence, order))
}

/// Turns the counts of [`super::count_exceedances`] into Westfall and Young's adjusted p-values.
pub fn step_down(z: Lane, counts: &mut [f64], tail: Tail, resamples: u64, job: &Job) -> Result<()> {
    let (evidence, order) = by_evidence(z, tail, job)?;
    order.iter().rev().fold(0.0, |most: f64, &feature| {
        let count = &mut counts[feature as usize];
        *count = most.max((*count + 1.0) / (resamples + 1) as f64);
        *count
    });
    counts.iter_mut().zip(evidence).filter(|(_, evidence)| evidence.is_nan()).for_each(|(count, _)| *count = f64::NAN);
    Ok(())
}
