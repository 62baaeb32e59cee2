//! A sum's whole distribution, and deciding a test where the sum is far from its critical value.

use super::ScoreSum;
use super::exact::{lists, recursion};
use super::sampler::SumSampler;
use crate::error::Result;
use crate::null::law::Allowance;
use crate::null::resample::Resampling;
use crate::null::{Distribution, Tail, WholeLaw};
use crate::runtime::{Job, memory};
use crate::special::{largest_size, normal_quantile};

/// In standard deviations. A sum that needs a wider margin is too far from normal for its
/// moments to tell.
const WIDEST_MARGIN: f64 = 1.0;
const LEAST_MARGIN: f64 = 0.02;
/// With no more tie groups, an exact p-value takes no longer than a saddlepoint.
const FEW_GROUPS: usize = 24;

/// How far one of these sums may be off when it is added up in another way.
fn rounding_of(sums: &[f64]) -> f64 {
    sums.windows(2)
        .fold(32.0 * f64::EPSILON * largest_size(sums), |rounding, pair| rounding.min(0.25 * (pair[1] - pair[0])))
}

impl WholeLaw for ScoreSum<'_> {
    fn tabulate(&self, _: Tail, job: &Job) -> Result<Distribution> {
        let lattice = self.lattice(job)?;
        if recursion::cost(&lattice.model)? > Allowance::LIMIT {
            return Err(Distribution::too_large());
        }
        let mut atoms = recursion::law(&lattice.model, job)?;
        lists::merge_close(&mut atoms, lattice.slack);
        let values = memory::collect(atoms.iter().map(|atom| lattice.value_of(atom.sum, self.observed())))?;
        let (probabilities, tolerance) = (memory::collect(atoms.iter().map(|atom| atom.weight))?, rounding_of(&values));
        Ok(Distribution { values, probabilities, mean: self.mean(), variance: self.variance(), tolerance })
    }

    fn simulate(&self, _: Tail, resampling: &Resampling, job: &Job) -> Result<Distribution> {
        let (lattice, observed) = (self.lattice(job)?, self.observed());
        let sums = SumSampler::new(lattice, job)?.simulate(resampling, job, |sum| lattice.value_of(sum, observed))?;
        // Sums that are not exact were rounded once more on their way to float64.
        let tolerance = if lattice.slack > 0 { lattice.tolerance() + f64::EPSILON * largest_size(&sums) } else { 0.0 };
        let distribution = Distribution::of_draws(&sums, tolerance, job)?;
        Ok(Distribution { tolerance: tolerance.max(rounding_of(&distribution.values)), ..distribution })
    }

    fn plainly_rejects(&self, tail: Tail, level: f64, job: &Job) -> Result<Option<bool>> {
        let moments = &self.moments;
        let (z, critical) =
            (tail.along(moments.z()), -normal_quantile(if tail.is_two_sided() { 0.5 * level } else { level }));
        // Chebyshev's and Cantelli's inequalities hold for any sum.
        if z * z.abs() * level > 1.0 || (z < 0.0 && z * z > level * (1.0 + z * z)) {
            return Ok(Some(z > 0.0));
        }
        if moments.variance == 0.0 {
            return Ok(None);
        }
        // The critical value is the normal one but for the terms of Cornish and Fisher, taken so that
        // they cannot cancel, and half a step. The margin is twice that.
        let (sd, square) = (moments.variance.sqrt(), critical * critical);
        let (skew, kurtosis) = ((moments.third / sd.powi(3)).abs(), (moments.fourth / sd.powi(4)).abs());
        let cubic = (square * critical.abs()).max(2.0);
        let terms = skew * (square - 1.0).max(1.0) / 6.0 + cubic * (kurtosis / 24.0 + skew * skew / 18.0);
        let margin = LEAST_MARGIN + 2.0 * terms + self.step(job)?;
        if margin < WIDEST_MARGIN {
            return Ok(((z - critical).abs() > margin).then_some(z > critical));
        }
        if self.urns.iter().map(|urn| urn.groups.len()).sum::<usize>() <= FEW_GROUPS {
            return Ok(None);
        }
        let estimate = self.saddlepoint(tail, job)?;
        let excess = estimate.probability.ln - libm::log(level);
        Ok((excess.abs() > 0.2 + 2.0 * estimate.error).then_some(excess < 0.0))
    }
}
