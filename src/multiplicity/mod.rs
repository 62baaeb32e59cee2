//! Adjusting a family of p-values for its size. Those that are NaN do not count.
//!
//! Max T refers each statistic to the permutation law of the largest: in `single_step` for a statistic of arrangements, and
//! in `step_down` for draws that a faster kernel has counted. Both reach far tails through `union`. That kernel is
//! `products`, and `regions` gives it the maxima of cluster mass and TFCE.

mod normal_maximum;
mod own_tails;
mod products;
mod regions;
mod running_maxima;
mod sampled_tails;
mod single_step;
mod step_down;
mod union;

pub use normal_maximum::NormalMaximum;
pub use own_tails::OwnTails;
pub use products::{Batch, GROUP, Hits, Tile, WIDTH, is_worth_screening};
pub use regions::{Axis, Enhancement, Enhancer, Neighbours, Sweep};
pub use running_maxima::RunningMaxima;
pub use sampled_tails::OwnLaw;
pub use single_step::{Maximum, single_step};
pub use step_down::{Counts, RUNGS, StepDown, rung_of};
pub use union::{Bracket, Union, tails_at};

use crate::error::Result;
use crate::null::Tail;
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, memory};
use crate::special::CompensatedSum;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Correction {
    /// These three bound the family-wise error rate: Holm (1979) and Bonferroni always, and Hochberg
    /// (1988) for tests that are independent or positively dependent.
    Holm,
    Bonferroni,
    Hochberg,
    /// These bound the false discovery rate: Benjamini and Hochberg (1995) for such tests, and Benjamini
    /// and Yekutieli (2001) always.
    BenjaminiHochberg,
    BenjaminiYekutieli,
}

impl Correction {
    pub const NAMED: [(&str, Self); 5] = [
        ("holm", Self::Holm),
        ("bonferroni", Self::Bonferroni),
        ("hochberg", Self::Hochberg),
        ("bh", Self::BenjaminiHochberg),
        ("by", Self::BenjaminiYekutieli),
    ];

    /// Adjusts p-values in place, or with `are_logs` their natural logarithms.
    pub fn apply(self, pvalues: &mut [f64], are_logs: bool, job: &Job) -> Result<()> {
        let order = Sorted::of(&Lane::from(&*pvalues), job)?.order;
        let (tests, one) = (order.len() as f64, if are_logs { 0.0 } else { 1.0 });
        let harmonic = match self {
            Self::BenjaminiYekutieli => CompensatedSum::of((1..=order.len()).map(|rank| (rank as f64).recip())),
            _ => 1.0,
        };
        let steps_up = !matches!(self, Self::Holm | Self::Bonferroni);
        let mut bound = if steps_up { one } else { f64::NEG_INFINITY };
        for step in 0..order.len() {
            job.check_every(step)?;
            let smaller = if steps_up { order.len() - 1 - step } else { step };
            let factor = match self {
                Self::Bonferroni => tests,
                Self::Holm | Self::Hochberg => tests - smaller as f64,
                Self::BenjaminiHochberg | Self::BenjaminiYekutieli => harmonic * tests / (smaller + 1) as f64,
            };
            let pvalue = &mut pvalues[order[smaller] as usize];
            let scaled = if are_logs { *pvalue + libm::log(factor) } else { *pvalue * factor };
            bound = if steps_up { bound.min(scaled) } else { bound.max(scaled).min(one) };
            *pvalue = bound;
        }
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

/// The least evidence that is equal to this on paper. The room is far above the rounding of a standardised sum in any
/// order, and errs towards larger p-values.
#[inline]
pub fn least_equal(evidence: f64) -> f64 {
    evidence - 1e-9 * (1.0 + evidence.abs())
}
