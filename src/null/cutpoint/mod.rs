//! The null law of the largest standardised sum of scores above a cut, where the scores are permuted along the cuts.
//!
//! The tail is the sum of each cut's own tail, times the share of it that no earlier cut has claimed. Those tails come
//! from the law of a sum, and the shares from the normal `process` that the sums tend to. `statistic` is for resampling.

mod process;
mod statistic;

use super::Tail;
use super::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use super::resample::{Resampling, Sampler, least_listing_cost, listed_tail};
use super::sum::{Draw, Memo, ScoreGroup, ScoreSum, Urn, condensed};
use crate::design::Margin;
use crate::error::Result;
use crate::runtime::{Job, Seed, memory};
use crate::special::{Count, LogSum, Probability, ln_choose, normal_quantile};
use process::{FirstPassage, first_passages, time_of};
use statistic::BestCut;

/// Heights that differ by less than this, relatively or absolutely, are equal.
const ROUNDING: f64 = 1e-8;
/// So many cuts get a tail of their own, besides the best. The logarithms of the others are interpolated.
const KNOTS: usize = 11;
/// More distinct scores than this are condensed.
const MOST_SCORES: usize = 500;
/// Below this height the tails are near 1/2 or above, and those of the normal law will do.
const LOWEST_TAILS: f64 = 0.5;
/// The errors of the process's grid; and the factors on those from its steps not being normal, and from condensing.
/// They were set against resampling, on 50 to 1,000 rows with ties, zeros and censoring.
const GRID_ERROR: f64 = 0.02;
const STEP_ERROR: f64 = 0.35;
const CONDENSING_ERROR: f64 = 0.03;

pub struct CutLaw<'a> {
    ties: Margin,
    scores: Vec<f64>,
    /// The stretches between the cuts.
    segments: Margin,
    /// What turns the sum below each cut into z: the sum to expect, and the factor on the shortfall.
    expected: Vec<f64>,
    factors: Vec<f64>,
    /// The scores' standardised fourth moment.
    kurtosis: f64,
    /// The first cut at which z, its opposite or its size is largest, as the tail asks; that height; and z there.
    pub best: usize,
    pub height: f64,
    z: f64,
    memo: &'a Memo,
}

impl<'a> CutLaw<'a> {
    /// `scores` rise, with one for each run of `ties`; their sums must be exact. `sums` are those below each cut.
    pub fn new(
        ties: Margin,
        scores: Vec<f64>,
        segments: Margin,
        sums: &[f64],
        tail: Tail,
        memo: &'a Memo,
    ) -> Result<Self> {
        let n = ties.count() as f64;
        let weighted = || ties.runs().map(|run| f64::from(run.size())).zip(&scores);
        let moment =
            |centre: f64, power| weighted().map(|(size, score)| size * (score - centre).powi(power)).sum::<f64>() / n;
        let mean = moment(0.0, 1);
        let (variance, below) = (moment(mean, 2), segments.ends()[..sums.len()].iter().map(|&end| f64::from(end)));
        let kurtosis = moment(mean, 4) / variance.powi(2);
        let expected = memory::collect(below.clone().map(|size| size * mean))?;
        let factors = memory::collect(below.map(|size| ((n - 1.0) / (variance * size * (n - size))).sqrt()))?;
        let z_at = |cut: usize| (expected[cut] - sums[cut]) * factors[cut];
        let height_at = |cut| tail.along(z_at(cut));
        let height = (0..sums.len()).map(height_at).fold(f64::NEG_INFINITY, f64::max);
        let best = (0..sums.len()).find(|&cut| height_at(cut) >= just_below(height)).unwrap_or(0);
        Ok(Self { z: z_at(best), ties, scores, segments, expected, factors, kurtosis, best, height, memo })
    }

    /// How many rows lie below each cut.
    fn cuts(&self) -> &[u32] {
        &self.segments.ends()[..self.factors.len()]
    }

    fn normal_sum(&self, tail: Tail) -> Probability {
        let passages = first_passages(self.cuts(), self.ties.count(), self.height, tail.is_two_sided());
        let shares: f64 = passages.iter().map(|passage| passage.share).sum();
        let one = if tail.is_two_sided() { tail } else { Tail::Upper }.of_normal(self.height, 0.0);
        Probability::from_ln((one.ln + libm::log(shares)).min(0.0))
    }

    /// The cuts that get a tail of their own, with those tails.
    fn knots(&self, tail: Tail, job: &Job) -> Result<Vec<(usize, ApproximateTail)>> {
        let (cuts, n) = (self.cuts(), self.ties.count());
        let [first, last] = [cuts[0], cuts[cuts.len() - 1]].map(|below| time_of(below, n));
        let evenly = (0..KNOTS).map(|knot| match cuts.len() {
            ..=KNOTS => knot,
            _ => cuts.partition_point(|&below| {
                time_of(below, n) < first + (last - first) * knot as f64 / (KNOTS - 1) as f64
            }),
        });
        let mut knots: Vec<_> = evenly.chain([self.best, cuts.len()]).map(|cut| cut.min(cuts.len() - 1)).collect();
        knots.sort_unstable();
        knots.dedup();
        let all = self.scores.iter().zip(self.ties.runs()).map(|(&score, run)| (score, u64::from(run.size())));
        let scores = match self.scores[..] {
            [low, .., high] if self.scores.len() > MOST_SCORES => condensed(all, low, high),
            _ => all.collect(),
        };
        let groups = scores.into_iter().map(|(score, size)| ScoreGroup { score, size: size as u32, taken: 0 });
        let urn = Urn { groups: groups.collect(), draw: Draw::Subset };
        let tail_at = |cut: usize| {
            let above = ScoreSum::new(vec![urn.clone().taking_first(n as u64 - u64::from(cuts[cut]))], self.memo, job)?;
            Ok((cut, above.tail_beyond(just_below(self.height), tail, job)?))
        };
        knots.into_iter().map(tail_at).collect()
    }

    /// The logarithm of the sum of the shares of the tails, which are interpolated between the knots.
    fn ln_sum(&self, passages: &[FirstPassage], knots: &[(usize, ApproximateTail)]) -> f64 {
        let (time, mut sum) = (|cut: usize| time_of(self.cuts()[cut], self.ties.count()), LogSum::ZERO);
        for passage in passages {
            let after = knots.partition_point(|knot| knot.0 < passage.cut);
            let ((end, last), (start, first)) = (knots[after], knots[after.saturating_sub(1)]);
            let part = (time(passage.cut) - time(start)) / (time(end) - time(start));
            let ln = if end == passage.cut {
                last.probability.ln
            } else {
                (1.0 - part) * first.probability.ln + part * last.probability.ln
            };
            if ln.is_finite() && passage.share > 0.0 {
                sum.add(ln + libm::log(passage.share));
            }
        }
        sum.ln()
    }

    fn saddlepoint(&self, tail: Tail, job: &Job) -> Result<ApproximateTail> {
        let (cuts, n) = (self.cuts(), self.ties.count() as f64);
        let fewest = f64::from(cuts[0]).min(n - f64::from(cuts[cuts.len() - 1])).max(0.02 * n);
        // One score moves z by some 1 / sqrt(fewest). That matters more if it is a rare large one, or one of few.
        let lumpiness = (self.kurtosis / 8.0).max(if self.scores.len() > 3 { 0.3 } else { 0.7 });
        let of_steps = STEP_ERROR * self.height.max(1.0) * (lumpiness / fewest).sqrt();
        if self.height < LOWEST_TAILS {
            return Ok(ApproximateTail { probability: self.normal_sum(tail), error: GRID_ERROR + of_steps });
        }
        let knots = self.knots(if tail.is_two_sided() { Tail::Distance } else { tail }, job)?;
        let total = knots.iter().fold(ApproximateTail::exact(Probability::ZERO), |total, knot| total.plus(knot.1));
        // The shares are those at the height where the normal tail is the mean of these.
        let ln_side = total.probability.ln - libm::log((knots.len() * (1 + usize::from(tail.is_two_sided()))) as f64);
        let height =
            if ln_side > -700.0 { -normal_quantile(libm::exp(ln_side).min(0.5)) } else { (-2.0 * ln_side).sqrt() };
        let passages = first_passages(cuts, self.ties.count(), height.min(4.0 * self.height), tail.is_two_sided());
        let least =
            knots.iter().map(|knot| knot.1.probability.ln).fold(-ln_choose(n as u64, cuts[self.best].into()), f64::max);
        let ln = self.ln_sum(&passages, &knots).max(least);
        let is_kept =
            |number: &usize| number.is_multiple_of(2) || *number == knots.len() - 1 || knots[*number].0 == self.best;
        let fewer: Vec<_> = (0..knots.len()).filter(is_kept).map(|number| knots[number]).collect();
        let of_knots =
            if knots.len() == cuts.len() { 0.0 } else { 0.5 * (ln - self.ln_sum(&passages, &fewer).max(least)).abs() };
        let of_condensing =
            f64::from(self.scores.len() > MOST_SCORES) * CONDENSING_ERROR * -ln * (self.height.powi(2) / n).powi(2);
        // Where each cut keeps nearly all of its tail, the shares cannot be far off.
        let claimed = (1.0 - passages.iter().map(|passage| passage.share).sum::<f64>() / cuts.len() as f64).max(0.0);
        let of_shares = claimed.sqrt() * (GRID_ERROR + of_steps);
        let error = total.error + of_knots + of_condensing + of_shares;
        Ok(ApproximateTail { probability: Probability::from_ln(ln.min(0.0)), error })
    }
}

fn just_below(height: f64) -> f64 {
    height - ROUNDING * height.abs().max(1.0)
}

impl NullLaw for CutLaw<'_> {
    fn z(&self) -> f64 {
        self.z
    }

    fn least_exact_cost(&self) -> f64 {
        least_listing_cost([&self.ties, &self.segments])
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.least_exact_cost() > allowance.own {
            return Ok(None);
        }
        listed_tail(&BestCut::new(self, tail)?, tail, allowance.own, job)
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(self.normal_sum(tail))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        (kind == Approximation::Saddlepoint).then(|| self.saddlepoint(tail, job)).transpose()
    }

    fn sampler(&self, tail: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(BestCut::new(self, tail)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Margin::pairings([&self.ties, &self.segments]))
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        let ends = self.ties.ends().iter().chain(self.cuts()).map(|&end| u64::from(end));
        Ok(Seed::hash(ends.chain([self.height.to_bits()])))
    }
}
