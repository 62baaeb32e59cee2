//! Whole distributions, kept for the other slices of a call that have the same ties and sizes.

use std::sync::Arc;

use super::recursion;
use crate::error::Result;
use crate::null::sum::lattice::Region;
use crate::null::sum::model::{Atom, Model};
use crate::runtime::{Cache, Job, memory};
use crate::special::{CompensatedSum, Probability};

/// A whole distribution with both of its tails, each summed from its own end.
pub struct Tails {
    sums: Vec<i64>,
    /// The probability of the first i sums.
    before: Vec<f64>,
    /// The probability of the last i sums.
    after: Vec<f64>,
}

fn running_totals<'a>(atoms: impl ExactSizeIterator<Item = &'a Atom>) -> Result<Vec<f64>> {
    let (mut totals, mut total) = (memory::with_capacity(atoms.len() + 1)?, CompensatedSum::default());
    totals.push(0.0);
    totals.extend(atoms.map(|atom| {
        total.add(atom.weight);
        total.value()
    }));
    Ok(totals)
}

impl Tails {
    fn new(atoms: &[Atom]) -> Result<Self> {
        let sums = memory::collect(atoms.iter().map(|atom| atom.sum))?;
        Ok(Self { sums, before: running_totals(atoms.iter())?, after: running_totals(atoms.iter().rev())? })
    }

    /// `None` where the probability is too small for the recursion to have kept its digits.
    pub fn of(&self, region: Region) -> Option<Probability> {
        let count = self.sums.len();
        let low = region.below.map_or(0, |below| self.sums.partition_point(|&sum| sum <= below));
        let high = region.above.map_or(0, |above| count - self.sums.partition_point(|&sum| sum < above));
        let value = self.before[low] + self.after[high];
        match (low, high) {
            (0, 0) => Some(Probability::ZERO),
            _ if low + high >= count => Some(Probability::ONE),
            (0, _) if value > 0.5 => Some(Probability::new(self.before[count - high]).complement()),
            (_, 0) if value > 0.5 => Some(Probability::new(self.after[count - low]).complement()),
            _ => (value > recursion::LEAST_RELIABLE).then(|| Probability::new(value)),
        }
    }
}

/// One for each call.
#[derive(Default)]
pub struct Memo(Cache<Model, Arc<Tails>>);

impl Memo {
    pub(in crate::null::sum) fn tails(&self, model: &Model, job: &Job) -> Result<Arc<Tails>> {
        if let Some(tails) = self.0.get(model) {
            return Ok(tails);
        }
        let tails = Tails::new(&recursion::law(model, job)?)?;
        let bytes = 24 * tails.sums.len() + 16 * model.group_count() + 64 * model.strata.len();
        Ok(self.0.keep(model.duplicate(job)?, Arc::new(tails), bytes))
    }
}
