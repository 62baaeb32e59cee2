//! The null distribution of the chi-square form of several groups' score sums, which is the statistic
//! of the Kruskal-Wallis test and its relatives.
//!
//! `tables` is the exact law, and `three_groups` reaches further where it applies. `limit` says how good the
//! chi-square law is. Four approximations do better. `saddlepoint` takes a few groups in `stages` on a `rate` function, and
//! `many_groups` takes them all at once; both build on a `group_law`. `rays` averages the saddlepoint of all sums over its
//! directions, and the last deals the `outliers` one by one. `statistic` is for resampling. `stratified` is the law within strata,
//! under a `metric`. Complete `blocks` have an exact law of their own, and the saddlepoint of a random `flight`.
//! `flips` is the form's law where clusters' signs are flipped.

mod at_value;
mod blocks;
mod flight;
mod flips;
mod group_law;
mod limit;
mod many_groups;
mod margins;
mod memo;
mod metric;
mod outliers;
mod rate;
mod rays;
mod saddlepoint;
mod stages;
mod states;
mod statistic;
mod stratified;
mod tables;
mod three_groups;
mod variance;

use super::Tail;
use super::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use super::resample::{Resampling, Sampler, Scored};
use super::tables::mostly_tied::{Lump, MostlyTied};
use crate::design::TieTable;
use crate::error::Result;
use crate::runtime::{Job, Seed, memory};
use crate::special::{CompensatedSum, Count, LogSum, Probability, Rounded, chi_square_upper_tail, gcd};
pub(super) use at_value::approximate_tail;
pub use flips::FlippedForm;
pub(super) use limit::edgeworth_error;
use margins::Margins;
pub use memo::UntiedTails;
pub(super) use metric::whitening;
use statistic::Squares;
pub use stratified::StratifiedForm;
use three_groups::ThreeGroups;

/// The relative error that a computed score may have.
const SCORE_ERROR: f64 = 1e-14;

/// From this many groups on, they are first taken all at once, which is then the quicker way.
const MANY_GROUPS: usize = 10;

/// The best of the approximations, or the first that is close enough. `step` is a typical one of the smallest group's
/// sum, in its standard deviations. `improve` is a caller's own way, which is quicker than dealing the outliers.
fn beyond_the_limit(
    margins: &Margins,
    statistic: f64,
    step: f64,
    improve: impl Fn(Option<ApproximateTail>) -> Option<ApproximateTail>,
    job: &Job,
) -> Result<Option<ApproximateTail>> {
    type Way<'a> = &'a dyn Fn() -> Result<Option<ApproximateTail>>;
    let mut smooth: [Way; 3] = [
        &|| saddlepoint::estimate(margins, statistic, step, job),
        &|| rays::estimate(margins, statistic, step, job),
        &|| many_groups::estimate(margins, statistic, step, job),
    ];
    match margins.sizes.len() {
        3 => smooth.swap(0, 1),
        MANY_GROUPS.. => smooth.swap(0, 2),
        _ => {}
    }
    let go_on = |best: Option<ApproximateTail>, way: Way| match best {
        Some(found) if found.is_close_enough() => Ok(best),
        _ => Ok(ApproximateTail::better(best, way()?)),
    };
    let best = improve(smooth.into_iter().try_fold(None, go_on)?);
    go_on(best, &|| outliers::estimate(margins, statistic, outliers::BRIEF, job))
}

pub struct QuadraticForm<'a> {
    margins: Margins,
    untied_tails: Option<&'a UntiedTails>,
    sums: Vec<i64>,
    /// Sums of squares from here on are, on paper, at least the observed one.
    threshold: f64,
    /// What the differences between scores are multiples of, in fixed point, if they are halves.
    step: Option<f64>,
    /// N - 1 times the share of the scores' variance that lies between the groups.
    pub statistic: f64,
}

impl<'a> QuadraticForm<'a> {
    /// `scores` has one for each tie run. No group may be empty.
    pub fn new(table: &TieTable, scores: &[f64], untied_tails: Option<&'a UntiedTails>, job: &Job) -> Result<Self> {
        let (whole, total) = (table.whole(), table.whole().size());
        let weighted = || scores.iter().zip(whole.runs().iter()).map(|(&score, run)| (score, run.len() as f64));
        let mean = CompensatedSum::of(weighted().map(|(score, size)| score * size)) / total as f64;
        job.check()?;
        let reach: f64 = weighted().map(|(score, size)| (score - mean).abs() * size).sum();
        let scale = if reach > 0.0 { libm::scalbn(1.0, 61 - libm::ilogb(reach)) } else { 0.0 };
        let fixed = |(score, size): (f64, f64)| Scored { score: ((score - mean) * scale) as i64, size: size as u32 };
        let ties = job.collect(weighted().map(fixed))?;

        let mut groups = memory::collect(table.sizes.iter().map(|&size| (size as u32, 0i64)))?;
        whole.for_each_cell(job, |run, group, count| groups[group].1 += ties[run].score * i64::from(count))?;
        // In a fixed order, so that the order of the arguments changes no bit.
        groups.sort_unstable();
        let (sizes, sums): (Vec<u32>, Vec<i64>) = groups.into_iter().unzip();
        let squares = CompensatedSum::of(ties.iter().map(|tie| (tie.score as f64).powi(2) * f64::from(tie.size)));
        let margins = Margins { ties, sizes, total, copies: 1 }.merged();

        // The root of the sum of squares is a norm: errors of e in the scores move it by e sqrt(N).
        let observed = margins.sum_of_squares(sums.iter().copied());
        let largest = scores.iter().fold(0.0, |largest, score| score.abs().max(largest));
        let of_scores = (SCORE_ERROR * largest * scale + 1.0) * (total as f64).sqrt();
        let of_sum = observed.sqrt() * (sums.len() + 4) as f64 * f64::EPSILON;
        let root = Rounded::new(observed.sqrt(), of_scores + of_sum).least_equal().max(0.0);
        let statistic = if root > 0.0 { (total - 1) as f64 * (observed / squares) } else { 0.0 };
        let halves = |divisor, &score: &f64| {
            ((2.0 * score).fract() == 0.0).then(|| gcd((2.0 * (score - scores[0])).abs() as i64, divisor))
        };
        let step = (sums.len() == 3 && total < 1000).then(|| scores.iter().try_fold(0, halves)).flatten();
        Ok(Self {
            step: step.map(|step| 0.5 * step as f64 * scale),
            margins,
            untied_tails,
            sums,
            threshold: root * root,
            statistic,
        })
    }

    /// The root of the sum of squares is what is all but linear.
    fn by_lumps(&self, smooth: Option<ApproximateTail>, ln_guess: f64) -> Option<ApproximateTail> {
        let (Margins { ties, sizes, .. }, bound) = (&self.margins, self.threshold.sqrt() * (1.0 - 1e-10));
        let Some(lumps) = MostlyTied::of(ties, sizes.iter().copied()) else { return smooth };
        let reciprocals: Vec<f64> = sizes.iter().map(|&size| f64::from(size).recip()).collect();
        lumps.improve(smooth, ln_guess, &|Lump { sums, variances, .. }: Lump, gradient: &mut [f64]| {
            let terms = sums.iter().zip(variances).zip(&reciprocals);
            let root = terms.map(|((sum, variance), share)| (sum * sum + variance) * share).sum::<f64>().sqrt();
            let per_root = if root > 0.0 { root.recip() } else { 0.0 };
            (0..sums.len()).for_each(|group| gradient[group] = sums[group] * reciprocals[group] * per_root);
            root - bound
        })
    }
}

impl NullLaw for QuadraticForm<'_> {
    fn exact(&self, _: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        // Groups of one have the same squares in any order.
        if self.threshold == 0.0 || self.sums.len() == self.margins.total {
            return Ok(Some(Probability::ONE));
        }
        let dense = self.step.and_then(|step| ThreeGroups::new(&self.margins, step));
        let dense_cost = dense.as_ref().map_or(f64::INFINITY, |dense| dense.cost(allowance.own));
        // The tables' time is learnt only by trying, so beside a known way they get a share of its time.
        let (own, mut tried) = (allowance.own.min(dense_cost / 4.0), 0.0);
        if let Some(tails) = self.untied_tails.filter(|_| self.margins.is_untied()) {
            tried = allowance.shared.max(own.min(memo::LONGEST));
            let tabulate = |visit: memo::Visit| tables::visit_all(&self.margins, tried, job, visit);
            if let Some(found) = tails.at_least(self.threshold, &self.margins.sizes, tried, tabulate)? {
                return Ok(Some(found));
            }
        }
        let (mut extreme, mut rest) = (LogSum::ZERO, LogSum::ZERO);
        let visit = |squares, ln_weight| {
            if squares >= self.threshold { &mut extreme } else { &mut rest }.add(ln_weight);
            Ok(())
        };
        if own > tried && tables::visit_all(&self.margins, own, job, visit)? {
            return Ok(Some(extreme.share(rest)));
        }
        dense.filter(|_| dense_cost.is_finite()).map(|dense| dense.at_least(self.threshold, job)).transpose()
    }

    fn asymptotic(&self, _: Tail, _: &Job) -> Result<Probability> {
        Ok(chi_square_upper_tail((self.sums.len() - 1) as f64, self.statistic))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let series = || limit::Edgeworth::of(&self.margins, job);
        match kind {
            Approximation::LimitLaw => Ok(Some(ApproximateTail {
                probability: self.asymptotic(tail, job)?,
                error: series()?.error(self.statistic),
            })),
            Approximation::Saddlepoint => {
                let ln_guess = self.asymptotic(tail, job)?.ln;
                let by_lumps = |smooth| self.by_lumps(smooth, ln_guess);
                beyond_the_limit(&self.margins, self.statistic, series()?.step, by_lumps, job)
            }
            _ => Ok(None),
        }
    }

    fn approximate_at_length(&self, _: Tail, nanoseconds: f64, job: &Job) -> Result<Option<ApproximateTail>> {
        let is_longer = nanoseconds > 2.0 * outliers::BRIEF && self.threshold > 0.0;
        if is_longer { outliers::estimate(&self.margins, self.statistic, nanoseconds, job) } else { Ok(None) }
    }

    fn sampler(&self, _: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(Squares::new(&self.margins, self.threshold)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(self.margins.arrangements())
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        let tied = self
            .margins
            .ties
            .iter()
            .filter(|tie| tie.size > 1)
            .map(|tie| Seed::leading_bits(tie.score.into()) ^ u64::from(tie.size));
        let sizes = self.margins.sizes.iter().map(|&size| u64::from(size));
        Ok(Seed::hash(tied.chain(sizes).chain(self.sums.iter().map(|&sum| Seed::leading_bits(sum.into())))))
    }
}
