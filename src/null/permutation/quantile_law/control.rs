//! Correcting a tail for the noise in each stratum's draws, from what is known exactly of that stratum's law.
//!
//! The noise of thousands of strata would add up. Where a stratum is a small part of the sum, the tail is proportional
//! to its moment generating function, which can be had exactly. Elsewhere its mass and mean are control variates.

use super::combine::{Atom, Combinations, TiltedSum, relative};
use super::stratum::QuantileStratum;
use crate::error::Result;
use crate::runtime::{Job, memory};
use crate::special::ln_sum;

/// A stratum is a small part if it has less than this share of the tilted sum's variance.
const SMALL_SHARE: f64 = 0.15;
/// The generating function takes a step for each pair of an x and a y, and is found for up to this many.
const MOST_PAIRS: usize = 100_000;

pub struct Correction {
    /// What it adds to the tail's logarithm, and the variance that is left there.
    pub ln_factor: f64,
    pub variance: f64,
}

/// One stratum's draws, as one of the lists that were combined.
pub struct Drawn<'a> {
    pub stratum: &'a QuantileStratum,
    pub sign: f64,
    pub atoms: &'a [Atom],
    /// The number of each atom's draw.
    pub order: &'a [u32],
    pub list: usize,
}

impl Drawn<'_> {
    pub fn correction(&self, combinations: &Combinations, job: &Job) -> Result<Correction> {
        let exact = combinations.tilted.map(|tilted| self.by_generating_function(tilted, job)).transpose()?;
        exact.flatten().map_or_else(|| self.by_regression(combinations, job), Ok)
    }

    /// Whether it applies goes by the exact law. To go by the draws would correct those that met a rare value, but not
    /// those that missed it.
    fn by_generating_function(&self, tilted: TiltedSum, job: &Job) -> Result<Option<Correction>> {
        let TiltedSum { tail_slope, deviation } = tilted;
        if self.stratum.sizes[0].saturating_mul(self.stratum.sizes[1]) > MOST_PAIRS {
            return Ok(None);
        }
        job.check()?;
        let (mut exact, mut misses) = ([0.0; 3], [0.0; 3]);
        for (step, (exact, miss)) in [-1.0, 0.0, 1.0].into_iter().zip(exact.iter_mut().zip(&mut misses)) {
            let slope = tail_slope + step / deviation;
            *exact = libm::log(self.stratum.generating_function(self.sign * slope)?);
            *miss = *exact - ln_sum(self.atoms.iter().map(|atom| atom.ln_weight + slope * atom.value));
        }
        // Differences of the logarithms give tilted means and variances, in units of the whole sum's.
        let variance_of = |[below, at, above]: [f64; 3]| below + above - 2.0 * at;
        let shift = 0.5 * (misses[2] - misses[0]);
        // The tail does not grow with a rare outlier as the function does. One that the draws missed makes the shift
        // large. One that takes over the tilted law makes its divergence from the plain law large.
        let score = tail_slope * deviation;
        let divergence = 0.5 * score * (exact[2] - exact[0]) - exact[1];
        let is_near = shift.abs() < 0.5 && divergence < SMALL_SHARE * (score * score + 1.0);
        let is_small = is_near && variance_of(exact) < SMALL_SHARE;
        // What is left is of the second order, or comes from the error of the slope.
        let variance = 0.25 * variance_of(misses).powi(2) + 0.04 * shift * shift;
        Ok(is_small.then_some(Correction { ln_factor: misses[1], variance }))
    }

    fn by_regression(&self, combinations: &Combinations, job: &Job) -> Result<Correction> {
        let mean = if combinations.is_sum() { self.sign * self.stratum.mean(job)?.value } else { f64::NAN };
        let parts = relative(combinations.ln_contributions(self.list, job)?.into_iter())?;
        let (count, whole) = (self.atoms.len() as f64, parts.iter().sum::<f64>());
        if whole == 0.0 {
            return Ok(Correction { ln_factor: 0.0, variance: 1.0 });
        }
        let mut rows = memory::filled(self.atoms.len(), [0.0; 3])?;
        for ((atom, part), &number) in self.atoms.iter().zip(parts).zip(self.order) {
            let weight = count * libm::exp(atom.ln_weight);
            rows[number as usize] = [count * part / whole, weight - 1.0, weight * (atom.value - mean)];
        }
        let (factor, variance) = controlled(&mut rows);
        // The slopes are only as good as the combinations that came near the threshold.
        let share = combinations.variance_shares.get(self.list).map_or(0.0, |share| share.max(0.0));
        let of_slopes = combinations.variance * (share * (1.0 + 2.0 * combinations.ln_tail.abs())).sqrt() / count;
        Ok(Correction { ln_factor: libm::log(factor), variance: variance + of_slopes })
    }
}

/// The mean of the first column, which is 1 as it stands, given that the other two have mean zero; and its relative
/// variance. Each half of the rows takes its slopes from the other half, since their bias would add up over strata.
fn controlled(rows: &mut [[f64; 3]]) -> (f64, f64) {
    let (count, half) = (rows.len() as f64, rows.len() / 2);
    let mean = |rows: &[[f64; 3]], column: usize| rows.iter().map(|row| row[column]).sum::<f64>() / rows.len() as f64;
    let covariance = |rows: &[[f64; 3]], a: usize, b: usize| {
        let means = [mean(rows, a), mean(rows, b)];
        rows.iter().map(|row| (row[a] - means[0]) * (row[b] - means[1])).sum::<f64>() / rows.len() as f64
    };
    let unit = rows.iter().map(|row| row[2].abs()).fold(f64::MIN_POSITIVE, f64::max);
    rows.iter_mut().for_each(|row| row[2] = if row[2].is_finite() { row[2] / unit } else { 0.0 });
    let (plain, halves) = (covariance(rows, 0, 0) / count, rows.split_at(half));
    let slopes = [halves.1, halves.0].map(|rows| {
        let [first, cross, second] = [(1, 1), (1, 2), (2, 2)].map(|(a, b)| covariance(rows, a, b));
        let ([along_first, along_second], determinant) =
            ([1, 2].map(|b| covariance(rows, 0, b)), first * second - cross * cross);
        // A mean that the draws are far from owes that to rare outliers, and says nothing of the draws.
        let miss = mean(rows, 2) - cross / first * mean(rows, 1);
        let is_near = rows.len() as f64 * miss * miss < 9.0 * determinant / first;
        match is_near && determinant > 1e-6 * first * second {
            true => [along_first * second - along_second * cross, along_second * first - along_first * cross]
                .map(|part| part / determinant),
            false => [if first > 0.0 { along_first / first } else { 0.0 }, 0.0],
        }
    });
    for (number, row) in rows.iter_mut().enumerate() {
        let [first, second] = slopes[usize::from(number >= half)];
        row[0] -= first * row[1] + second * row[2];
    }
    let (factor, variance) = (mean(rows, 0), covariance(rows, 0, 0) / count);
    if factor > 0.2 && variance < 2.0 * plain { (factor, variance / (factor * factor)) } else { (1.0, plain) }
}
