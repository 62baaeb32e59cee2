//! Whole tables of tails for untied data, which all slices with the same sizes share.

use std::sync::Arc;

use crate::error::Result;
use crate::runtime::{Cache, memory};
use crate::special::Probability;

/// Past this many nanoseconds, one tail is found alone, which needs no sort.
pub const LONGEST: f64 = 5e7;

/// Each attainable sum of squares, the largest first, and the probability of at least it. It is
/// empty where it would take too long.
type Tails = Arc<Vec<(f64, f64)>>;

/// Takes a sum of squares and the logarithm of its weight.
pub type Visit<'a> = &'a mut dyn FnMut(f64, f64) -> Result<()>;

/// For one kind of scores, by the sizes and the allowance.
#[derive(Default)]
pub struct UntiedTails(Cache<(Vec<u32>, u64), Tails>);

impl UntiedTails {
    pub(super) fn at_least(
        &self,
        threshold: f64,
        sizes: &[u32],
        nanoseconds: f64,
        visit_all: impl FnOnce(Visit) -> Result<bool>,
    ) -> Result<Option<Probability>> {
        let key = (sizes.to_vec(), nanoseconds.to_bits());
        let tails = match self.0.get(&key) {
            Some(tails) => tails,
            None => {
                let tails = tabulate(visit_all)?;
                let bytes = size_of_val(&tails[..]) + size_of_val(&key.0[..]);
                self.0.keep(key, Arc::new(tails), bytes)
            }
        };
        let extreme = &tails[..tails.partition_point(|&(squares, _)| squares >= threshold)];
        Ok(extreme.last().map(|&(_, tail)| Probability::new(tail)))
    }
}

fn tabulate(visit_all: impl FnOnce(Visit) -> Result<bool>) -> Result<Vec<(f64, f64)>> {
    let (mut atoms, mut ln_largest) = (Vec::new(), f64::MIN);
    visit_all(&mut |squares, ln_weight| {
        ln_largest = ln_weight.max(ln_largest);
        memory::push(&mut atoms, (squares, ln_weight))
    })?;
    atoms.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut tail = 0.0;
    for (_, weight) in &mut atoms {
        tail += libm::exp(*weight - ln_largest);
        *weight = tail;
    }
    atoms.dedup_by(|next, kept| {
        let is_same = next.0 == kept.0;
        *kept = if is_same { *next } else { *kept };
        is_same
    });
    atoms.iter_mut().for_each(|(_, weight)| *weight /= tail);
    atoms.shrink_to_fit();
    Ok(atoms)
}
