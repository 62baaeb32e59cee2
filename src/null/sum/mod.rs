//! The null distribution of a sum of scores: rank sums, signed ranks, any scores, with strata.
//!
//! `lattice` turns the scores of the `urn`s into the whole numbers of a `model`, which is what `exact`,
//! `approximate` and `sampler` work on. `deferred` puts off even the urns, where closed forms may do.

mod approximate;
mod deferred;
mod exact;
mod lattice;
mod model;
mod moments;
mod population;
mod sampler;
#[cfg(test)]
mod tests;
mod urn;
mod whole;

use std::cell::OnceCell;

use super::Tail;
use super::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use super::resample::{Resampling, Sampler};
use crate::error::Result;
use crate::runtime::{Job, Seed, cost};
use crate::special::{Count, Probability};
pub use approximate::clouds::{Clouds, cloud_sum_tail};
pub use approximate::count::RankDraw;
pub(super) use approximate::lumps::{Lumps, WeightedScores, lumps};
pub(super) use approximate::normal::estimate as normal_estimate;
pub use approximate::rank_shape::{RankShape, TieCubes, cube};
pub use approximate::ranks::rank_sum_tail;
pub(super) use approximate::sketch::{condensed, gauss_points};
use approximate::{WORST_OVER_TYPICAL, normal, saddlepoint};
pub use deferred::{Deferred, Summary};
pub use exact::memo::Memo;
use exact::plan::Planner;
pub(super) use lattice::whole_numbers;
use lattice::{Lattice, Region};
pub(super) use moments::{Moments, Powers};
pub use population::{MANY_RUNS, Population};
pub use urn::{Draw, ScoreGroup, Urn};

/// With steps below this many standard deviations, a sum has too many outcomes to count.
const SMOOTH_STEP: f64 = 0.05;
/// With more tie groups and items than these, the mere search for a route takes all that is cheap.
const VAST: (usize, u64) = (16, 10_000_000);

/// The sum, over strata, of the scores taken.
pub struct ScoreSum<'a> {
    urns: Vec<Urn>,
    memo: &'a Memo,
    moments: Moments,
    half_step: f64,
    score_error: f64,
    lattice: OnceCell<Result<Lattice>>,
    step: OnceCell<Result<f64>>,
}

impl<'a> ScoreSum<'a> {
    pub fn new(urns: Vec<Urn>, memo: &'a Memo, job: &Job) -> Result<Self> {
        let (lattice, step) = (OnceCell::new(), OnceCell::new());
        Ok(Self { moments: Moments::new(&urns, job)?, urns, memo, half_step: 0.0, score_error: 0.0, lattice, step })
    }

    /// Moves the sum by `half_step` against the alternative, in [`NullLaw::asymptotic`] only.
    #[must_use]
    pub fn with_continuity(self, half_step: f64) -> Self {
        Self { half_step, ..self }
    }

    /// Says that each score may be off by `score_error` beyond its own last digit, as a difference
    /// of much larger numbers is. Sums that only this separates count as equal.
    #[must_use]
    pub fn with_score_error(self, score_error: f64) -> Self {
        Self { score_error, ..self }
    }

    pub fn observed(&self) -> f64 {
        self.moments.observed
    }

    pub fn mean(&self) -> f64 {
        self.moments.observed - self.moments.deviation / self.moments.scale
    }

    pub fn variance(&self) -> f64 {
        self.moments.variance / self.moments.scale / self.moments.scale
    }

    /// The skewness and the excess kurtosis; NaN where the sum cannot vary.
    pub fn shape(&self) -> [f64; 2] {
        let Moments { variance, third, fourth, .. } = self.moments;
        [third / (variance * variance.sqrt()), fourth / (variance * variance)]
    }

    pub fn urns(&self) -> &[Urn] {
        &self.urns
    }

    /// How many standard deviations below and above its mean the sum can lie. It must vary.
    pub fn range_of_z(&self, job: &Job) -> Result<[f64; 2]> {
        let model = &self.lattice(job)?.model;
        let (least, most) = model.range();
        Ok([least, most].map(|end| model.deviation(end) / model.standard_deviation()))
    }

    fn lattice(&self, job: &Job) -> Result<&Lattice> {
        self.lattice.get_or_init(|| Lattice::new(&self.urns, self.score_error, job)).as_ref().map_err(Clone::clone)
    }

    /// The size of the distribution function's steps, in standard deviations.
    fn step(&self, job: &Job) -> Result<f64> {
        self.step.get_or_init(|| normal::step(&self.urns, &self.moments, job)).clone()
    }

    fn saddlepoint(&self, tail: Tail, job: &Job) -> Result<ApproximateTail> {
        let lattice = self.lattice(job)?;
        let of = |tail| saddlepoint::probability(&lattice.model, lattice.region(tail), job);
        let mut estimate = of(tail)?;
        if tail == Tail::Double {
            estimate = if estimate.probability.value > 0.5 { of(lattice.far_side())? } else { estimate }.doubled();
        }
        Ok(ApproximateTail { error: WORST_OVER_TYPICAL * estimate.error, ..estimate })
    }

    /// The chance that the sum lies `z` standard deviations or more from its mean, whatever was observed. `z` is positive.
    pub fn tail_beyond(&self, z: f64, tail: Tail, job: &Job) -> Result<ApproximateTail> {
        self.tail_within(z, tail, (ApproximateTail::is_close_enough, 20.0 * cost::OWN_TAIL), job)
    }

    /// The same. Where the saddlepoint does not suffice, the exact tail may take so many nanoseconds.
    pub fn tail_within(
        &self,
        z: f64,
        tail: Tail,
        (suffices, nanoseconds): (impl Fn(&ApproximateTail) -> bool, f64),
        job: &Job,
    ) -> Result<ApproximateTail> {
        if self.moments.variance == 0.0 {
            return Ok(ApproximateTail::exact(Probability::ZERO));
        }
        let model = &self.lattice(job)?.model;
        let ((twice_mean, fraction), (least, most)) = (model.twice_mean(), model.range());
        let twice_reach = 2.0 * (z * model.standard_deviation()).min((most - least) as f64);
        let above = (twice_mean + (fraction + twice_reach).ceil() as i64 + 1).div_euclid(2).min(most + 1);
        let below = (twice_mean + (fraction - twice_reach).floor() as i64).div_euclid(2).max(least - 1);
        let region =
            Region { below: (tail != Tail::Upper).then_some(below), above: (tail != Tail::Lower).then_some(above) };
        let exact = |time| Planner { memo: self.memo, job }.probability(model, region, time, Allowance::FULL.shared);
        if exact::plan::is_commonplace(model)
            && let Some(found) = exact(cost::OWN_TAIL)?
        {
            return Ok(ApproximateTail::exact(found));
        }
        let estimate = saddlepoint::probability(model, region, job)?;
        let estimate = ApproximateTail { error: WORST_OVER_TYPICAL * estimate.error, ..estimate };
        Ok(if suffices(&estimate) { estimate } else { exact(nanoseconds)?.map_or(estimate, ApproximateTail::exact) })
    }
}

impl NullLaw for ScoreSum<'_> {
    fn has_uniform_error(&self) -> bool {
        true
    }

    fn z(&self) -> f64 {
        self.moments.z()
    }

    fn least_exact_cost(&self) -> f64 {
        let (groups, items) =
            (self.urns.iter().map(|urn| urn.groups.len()).sum(), self.urns.iter().map(Urn::size).sum());
        if self.moments.variance == 0.0 { 0.0 } else { exact::least_cost(groups, items) }
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.moments.variance == 0.0 {
            return Ok(Some(Probability::ONE));
        }
        let is_vast = || self.urns.iter().any(|urn| urn.groups.len() > VAST.0 && urn.size() > VAST.1);
        let is_hopeless = allowance.is_cursory && (self.least_exact_cost() > allowance.own || is_vast());
        if is_hopeless && self.step(job)? <= SMOOTH_STEP {
            return Ok(None);
        }
        let (lattice, planner) = (self.lattice(job)?, Planner { memo: self.memo, job });
        let of = |tail| planner.probability(&lattice.model, lattice.region(tail), allowance.own, allowance.shared);
        Ok(match of(tail)? {
            // The tail away from the mean is the smaller unless it is over a half.
            Some(near) if tail == Tail::Double && near.value > 0.5 => of(lattice.far_side())?.map(Probability::doubled),
            Some(near) if tail == Tail::Double => Some(near.doubled()),
            found => found,
        })
    }

    fn asymptotic(&self, tail: Tail, _job: &Job) -> Result<Probability> {
        if self.moments.variance == 0.0 {
            return Ok(Probability::ONE);
        }
        Ok(tail.of_normal(self.z(), self.half_step * self.moments.scale / self.moments.variance.sqrt()))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        Ok(match kind {
            Approximation::LimitLaw => Some(normal::estimate(&self.moments, tail, self.step(job)?)),
            Approximation::Saddlepoint => Some(self.saddlepoint(tail, job)?),
            _ => None,
        })
    }

    fn sampler(&self, _: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(sampler::SumSampler::new(self.lattice(job)?, job)?))
    }

    fn arrangements(&self, job: &Job) -> Result<Count> {
        let of_stratum = |stratum: &model::WholeUrn| match (stratum.drawn, stratum.groups.len()) {
            // Beside one large tie, the other values have fewer placings than the sample has members.
            (Some(_), ..=8) => {
                stratum.ln_draws().min(Count::of_orders(stratum.groups.iter().map(|group| group.size)).ln)
            }
            _ => stratum.ln_draws(),
        };
        Ok(Count {
            ln: self.lattice(job)?.model.strata.iter().map(|(one, copies)| of_stratum(one) * *copies as f64).sum(),
        })
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        let counts = |urn: &Urn| {
            Seed::hash(urn.groups.iter().map(|group| u64::from(group.size) << 32 | u64::from(group.taken))).0
        };
        Ok(Seed::hash(self.urns.iter().map(counts)))
    }
}
