//! A quadratic form of several groups' score sums, where scores are permuted within strata.

use super::SCORE_ERROR;
use super::limit::{Cumulants, Edgeworth};
use super::margins::Margins;
use super::memo::{self, UntiedTails};
use super::metric::Metric;
use super::statistic::Squares;
use super::tables::visit_stratified;
use super::{MANY_GROUPS, beyond_the_limit, blocks, flight, variance};
use crate::design::{BlockTable, Stratum, TieTable};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Resampling, Sampler, Scored};
use crate::runtime::{Job, Seed, memory};
use crate::special::{CompensatedSum, Count, LogSum, Probability, Rounded, chi_square_upper_tail};

/// Strata are not pooled where they leave so many groups unlinked that less than this share of the degrees of freedom is
/// left.
const LINKED: f64 = 0.95;
/// The share of a small difference between pooled and true strata that its correction may miss. The audit sets it.
const UNCORRECTED: f64 = 0.12;

/// The form is that under the sums' covariance given the ties and strata.
pub struct StratifiedForm<'a> {
    /// Those in which a permutation can change a sum. Their sizes are by group, and may be zero.
    strata: Vec<Margins>,
    /// The observed ones.
    sums: Vec<i64>,
    metric: Metric,
    threshold: f64,
    /// For complete blocks without ties, which many slices have alike.
    untied_tails: Option<&'a UntiedTails>,
    pub statistic: f64,
}

/// Whole multiples of one unit where the scores are evenly spaced, so that equal sums merge; and the error.
fn fixed_point(scores: &[f64], centre: f64, size: usize, scale: f64, job: &Job) -> Result<(Vec<i64>, f64)> {
    let steps = |score: f64, density: f64| (score - scores[0]) * density;
    let fits = |&density: &f64| {
        let is_whole = |steps: f64| (steps - steps.round()).abs() <= 1e-15 * density && steps.abs() < 1e6;
        (1e12..1e18).contains(&(scale / density)) && scores.iter().all(|&score| is_whole(steps(score, density)))
    };
    let rounded = |score: f64| ((score - centre) * scale) as i64;
    let Some(density) = [2.0, 2.0 * (size as f64 + 1.0)].into_iter().find(fits) else {
        return Ok((job.collect(scores.iter().copied().map(rounded))?, 1.0));
    };
    let whole = |&score: &f64| rounded(scores[0]) + steps(score, density).round() as i64 * (scale / density) as i64;
    let most = scores.iter().map(|&score| steps(score, density).abs()).fold(0.0, f64::max);
    Ok((job.collect(scores.iter().map(whole))?, 1.0 + most))
}

impl<'a> StratifiedForm<'a> {
    /// `scores_of` gives one score for each of a stratum's tie runs. No group may be empty.
    pub fn new(table: &TieTable, scores_of: impl Fn(Stratum) -> Result<Vec<f64>>, job: &Job) -> Result<Self> {
        let (groups, mut scored) = (table.sizes.len(), memory::with_capacity(table.strata().len())?);
        for stratum in table.strata() {
            job.check()?;
            let (scores, mut sizes) = (scores_of(stratum)?, memory::zeroed::<u32>(groups)?);
            stratum.for_each_cell(job, |_, group, count| sizes[group] += count)?;
            let shares = stratum.runs().iter().map(|run| run.len() as f64 / stratum.size() as f64);
            let mean = scores[0]
                + CompensatedSum::of(scores.iter().zip(shares).map(|(score, share)| (score - scores[0]) * share));
            scored.push((stratum, scores, sizes, mean));
        }
        let distances = scored.iter().flat_map(|(stratum, scores, _, centre)| {
            scores.iter().zip(stratum.runs().iter()).map(move |(score, run)| (score - centre).abs() * run.len() as f64)
        });
        let reach: f64 = distances.sum();
        let scale = if reach > 0.0 { libm::scalbn(1.0, 60 - libm::ilogb(reach)) } else { 0.0 };

        let (mut strata, mut sums) = (Vec::new(), memory::zeroed::<i64>(groups)?);
        let mut errors = memory::zeroed::<i64>(groups)?;
        for (stratum, scores, sizes, centre) in scored {
            let (whole, rounding) = fixed_point(&scores, centre, stratum.size(), scale, job)?;
            if stratum.has_one_group() || whole.iter().all(|&score| score == whole[0]) {
                continue;
            }
            let largest = scores.iter().fold(0.0, |largest, score| score.abs().max(largest));
            let error = (SCORE_ERROR * largest * scale + rounding).ceil() as i64;
            stratum.for_each_cell(job, |run, group, count| {
                sums[group] += whole[run] * i64::from(count);
                errors[group] = errors[group].saturating_add(error.saturating_mul(count.into()));
            })?;
            let runs = whole.iter().zip(stratum.runs().iter());
            let ties = job.collect(runs.map(|(&score, run)| Scored { score, size: run.len() as u32 }))?;
            memory::push(&mut strata, Margins { ties, sizes, total: stratum.size(), copies: 1 }.merged())?;
        }
        let metric = Metric::of_covariance(&strata, groups, job)?;
        let observed = metric.square(&sums);
        let root = Rounded::new(observed.sqrt(), metric.square(&errors).sqrt()).least_equal().max(0.0);
        let statistic = if root > 0.0 { observed } else { 0.0 };
        let threshold = if strata.is_empty() { 0.0 } else { root * root };
        Ok(Self { strata, sums, metric, threshold, untied_tails: None, statistic })
    }

    /// `untied_tails` is for blocks that all weigh alike, or all differently.
    pub fn of_blocks(table: &BlockTable, untied_tails: &'a UntiedTails, job: &Job) -> Result<Self> {
        let (total, mut strata) = (table.sums.len(), Vec::new());
        for kind in table.kinds.iter().filter(|kind| kind.ties.distinct() > 1) {
            job.check_every(strata.len())?;
            let ties = memory::collect(kind.scores().map(|(score, size)| Scored { score, size }))?;
            memory::push(&mut strata, Margins { ties, sizes: memory::filled(total, 1)?, total, copies: kind.copies })?;
        }
        // In a fixed order, so that the order of the arguments changes no bit.
        let mut sums = memory::collect(table.sums.iter().copied())?;
        sums.sort_unstable();
        let metric = Metric::even(total, table.squares() / (total - 1) as f64)?;
        let statistic = metric.square(&sums);
        let is_common = table.kinds.iter().all(|kind| !kind.ties.has_ties())
            && (table.kinds[0].weight == 1 || table.kinds.len() == table.count);
        Ok(Self {
            threshold: statistic * (1.0 - (total + 8) as f64 * f64::EPSILON),
            untied_tails: is_common.then_some(untied_tails),
            strata,
            sums,
            metric,
            statistic,
        })
    }

    fn has_complete_blocks(&self) -> bool {
        self.strata.iter().flat_map(|stratum| &stratum.sizes).all(|&size| size == 1)
    }

    /// Fewer than the groups less one where no stratum links some groups to the rest.
    pub fn degrees(&self) -> usize {
        self.metric.rank
    }

    /// All strata's scores as one population. Its sizes are by group.
    fn pooled(&self) -> Result<Margins> {
        let (mut ties, mut sizes) = (Vec::new(), memory::zeroed::<u32>(self.sums.len())?);
        for stratum in &self.strata {
            memory::reserve(&mut ties, stratum.ties.len())?;
            ties.extend(stratum.ties.iter().map(|&tie| Scored { size: tie.size * stratum.copies as u32, ..tie }));
            sizes.iter_mut().zip(&stratum.sizes).for_each(|(all, own)| *all += own * stratum.copies as u32);
        }
        ties.sort_unstable_by_key(|tie| tie.score);
        Ok(Margins { ties, total: sizes.iter().map(|&size| size as usize).sum(), sizes, copies: 1 }.merged())
    }

    /// The saddlepoint of the pooled strata, corrected for the difference that pooling makes to the cumulants: by
    /// Edgeworth's series for a few groups, and for many, where the difference in variance adds up, by rescaling.
    fn pooled_saddlepoint(&self, own: &Cumulants, job: &Job) -> Result<Option<ApproximateTail>> {
        let mut pooled = self.pooled()?;
        let of_pooled = Cumulants::of(std::slice::from_ref(&pooled), job)?;
        pooled.sizes.retain(|&size| size > 0);
        pooled.sizes.sort_unstable();
        let (groups, degrees) = (pooled.sizes.len(), self.degrees() as f64);
        if groups < 3 || degrees < LINKED * (groups - 1) as f64 {
            return Ok(None);
        }
        let (mismatch, series) = (own.beside(&of_pooled), Edgeworth::of(&pooled, job)?);
        let (variance, pooled_variance) =
            (variance::within_strata(&self.strata, self.degrees()), variance::of_one_stratum(&pooled));
        let (statistic, added, of_shape) = if groups < MANY_GROUPS {
            (self.statistic, variance - pooled_variance, 0.0)
        } else {
            let (stretch, excess) = ((pooled_variance / variance).sqrt(), self.statistic - degrees);
            // A law that is wider is also more skewed, by about twice that share.
            let z = excess.max(0.0) / variance.sqrt();
            let skewness = (8.0 / degrees).sqrt() * (variance / (2.0 * degrees)).max(1.0);
            let of_shape = libm::log(stretch).abs() * skewness * (0.3 + z.powi(3) / (3.0 + 1.5 * skewness * z));
            ((groups - 1) as f64 + stretch * excess, 0.0, of_shape)
        };
        if statistic.is_nan() || statistic <= 0.0 {
            return Ok(None);
        }
        let Some(found) = beyond_the_limit(&pooled, statistic, own.step(), |smooth| smooth, job)? else {
            return Ok(None);
        };
        // Far out, the series overstates all that it explains, and by as much as it overstates the pooled law's
        // distance from the limit.
        let gross = if groups < MANY_GROUPS { mismatch } else { mismatch.without_kurtosis(1.0) }.error(self.statistic);
        let (ln, claimed) = (found.probability.ln, series.error(statistic));
        let distance = (ln - chi_square_upper_tail((groups - 1) as f64, statistic).ln).abs();
        let damping =
            (distance / claimed).clamp(1.0 / (1.0 + 0.2 * claimed), 1.0) / (1.0 + 0.1 * gross / (1.0 + claimed));
        let change = damping * series.change(self.statistic, added, own.skewness_over(&of_pooled));
        // Pooling smears a small group's lumps and the lattice of blocks, and lets the statistic pass the end of its range.
        let coarseness = if self.has_complete_blocks() { 0.6 } else { 0.3 * own.step().min(1.0) };
        let of_lumps = match groups < MANY_GROUPS {
            true => coarseness * own.step() * (statistic.sqrt() / 4.0).max(1.0),
            // Among many groups it moves by how many unlike scores meet in one, as a Poisson count with this step does.
            false => 0.5 * libm::log1p((0.6 - 2.0 * ln).sqrt() * 2.0 * own.least_step().powi(2) / variance.sqrt()),
        };
        let freedom = (pooled.total - self.strata.iter().map(|one| one.copies).sum::<usize>()) as f64;
        let of_range = -0.3 * ln * ((self.statistic - degrees).max(0.0) / (freedom - degrees).max(1.0)).powi(3);
        let of_series =
            damping * gross * (UNCORRECTED + 0.05 * damping * gross + 0.6 * (1.0 - damping).powi(2)).min(1.0);
        let of_pooling = of_shape + of_range + libm::hypot(of_lumps, of_series);
        let corrected = ApproximateTail {
            probability: Probability::from_ln(ln + change),
            error: libm::hypot(found.error, of_pooling),
        };
        Ok(Some(corrected).filter(|_| change.is_finite() && of_pooling < 1.0 - 0.2 * ln))
    }
}

impl NullLaw for StratifiedForm<'_> {
    fn exact(&self, _: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.threshold == 0.0 {
            return Ok(Some(Probability::ONE));
        }
        let square = |sums: &[i64]| self.metric.square(sums);
        let in_blocks = |nanoseconds, visit: memo::Visit| {
            blocks::visit_all(&self.strata, nanoseconds, job, |sums, ln_weight| visit(square(sums), ln_weight))
        };
        if let Some(tails) = self.untied_tails {
            let (blocks, tried) = (self.strata.iter().map(|one| one.copies as u32).sum(), allowance.shared);
            if let Some(found) = tails.at_least(self.threshold, &[blocks], tried, |visit| in_blocks(tried, visit))? {
                return Ok(Some(found));
            }
        }
        let (mut extreme, mut rest) = (LogSum::ZERO, LogSum::ZERO);
        let mut visit =
            |squares, ln_weight| if squares >= self.threshold { &mut extreme } else { &mut rest }.add(ln_weight);
        let is_done = if self.has_complete_blocks() && blocks::have_lattice(&self.strata) {
            self.statistic < blocks::DEEPEST
                && in_blocks(allowance.own, &mut |squares, ln_weight| {
                    visit(squares, ln_weight);
                    Ok(())
                })?
                && extreme.share(rest).ln > -blocks::DEEPEST
        } else {
            visit_stratified(&self.strata, self.sums.len(), allowance.own, job, |sums, ln_weight| {
                visit(square(sums), ln_weight)
            })?
        };
        Ok(is_done.then(|| extreme.share(rest)))
    }

    fn asymptotic(&self, _: Tail, _: &Job) -> Result<Probability> {
        Ok(if self.threshold == 0.0 {
            Probability::ONE
        } else {
            chi_square_upper_tail(self.degrees() as f64, self.statistic)
        })
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        if self.threshold == 0.0 || matches!(kind, Approximation::QuickLimitLaw | Approximation::QuickSaddlepoint) {
            return Ok(None);
        }
        let (own, is_limit) = (Cumulants::of(&self.strata, job)?, kind == Approximation::LimitLaw);
        let (series, probability) = (Edgeworth::of_cumulants(&own, self.degrees()), self.asymptotic(tail, job)?);
        if !self.has_complete_blocks() || self.statistic < 0.1 {
            let limit = ApproximateTail { probability, error: series.error(self.statistic) };
            return if is_limit { Ok(Some(limit)) } else { self.pooled_saddlepoint(&own, job) };
        }
        let flown = flight::estimate(&self.strata, self.statistic, series);
        if is_limit {
            let off = |flown: ApproximateTail| flown.error + (probability.ln - flown.probability.ln).abs();
            return Ok(flown.map(|flown| ApproximateTail { probability, error: off(flown) }));
        }
        // A flight has no skewness, as blocks that are mostly one value have, and is rough in many dimensions.
        let may_pool = self.sums.len() >= MANY_GROUPS || flown.is_some();
        let is_pooled = may_pool && !flown.is_some_and(|flown| flown.is_close_enough());
        Ok(ApproximateTail::better(flown, if is_pooled { self.pooled_saddlepoint(&own, job)? } else { None }))
    }

    fn sampler(&self, _: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(Squares::within_strata(&self.strata, self.metric.clone(), self.threshold)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Count { ln: CompensatedSum::of(self.strata.iter().map(|stratum| stratum.arrangements().ln)) })
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        let sizes = self.strata.iter().flat_map(|stratum| &stratum.sizes).map(|&size| u64::from(size));
        Ok(Seed::hash(sizes.chain(self.sums.iter().map(|&sum| Seed::leading_bits(sum.into())))))
    }
}
