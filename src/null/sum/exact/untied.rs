//! The whole law of a sum of ranks without ties, in a time that is linear in the larger sample.
//!
//! The numbers of draws with each sum are the coefficients of a Gaussian binomial (Mann and Whitney 1947;
//! Harding 1984). They are counted exactly, so each probability is right to a few ulps.

use ethnum::I256;

use crate::error::Result;
use crate::null::sum::model::{Atom, WholeUrn};
use crate::runtime::{Job, cost, memory};
use crate::special::multiply_by_quotients;

/// The counts must fit 255 bits.
const LN_MOST_DRAWS: f64 = 175.0;
const MOST_SUMS: f64 = 3e7;

/// Predicted nanoseconds for [`law`]; infinite where it does not apply.
pub fn cost(stratum: &WholeUrn, drawn: u64) -> f64 {
    let (groups, size) = (&stratum.groups, stratum.groups.len() as u64);
    let is_even = (0..)
        .zip(groups)
        .all(|(place, group)| group.size == 1 && Some(group.value) == groups[1].value.checked_mul(place));
    let sums = drawn as f64 * size.saturating_sub(drawn) as f64;
    if !is_even || sums > MOST_SUMS || stratum.ln_draws() > LN_MOST_DRAWS {
        return f64::INFINITY;
    }
    sums * (cost::PARTITION_TERM * drawn as f64 + cost::PARTITION_ATOM)
}

pub fn law(stratum: &WholeUrn, drawn: u64, job: &Job) -> Result<Vec<Atom>> {
    let (left, step) = (stratum.size() - drawn, stratum.groups[1].value);
    let (largest, least) = ((drawn * left) as usize, (drawn * (drawn - 1) / 2) as i64);
    // The law is symmetric, so half is enough.
    let mut counts = memory::filled(largest / 2 + 1, I256::ZERO)?;
    counts[0] = I256::ONE;
    multiply_by_quotients(&mut counts, (1..=drawn).map(|i| (left + i, i)), job)?;
    let total = (counts.iter().sum::<I256>() + counts[..largest.div_ceil(2)].iter().sum::<I256>()).as_f64();
    let weights = job.collect(counts.into_iter().map(|count| count.as_f64() / total))?;
    let atom =
        |excess: usize| Atom { sum: (least + excess as i64) * step, weight: weights[excess.min(largest - excess)] };
    job.collect((0..largest + 1).map(atom))
}
