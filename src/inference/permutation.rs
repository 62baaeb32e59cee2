//! Permutation tests on the values themselves: of independent samples, or of pairs.

use super::flips::{Terms, in_clusters};
use super::linear::{sum_of_draws, sum_of_flips};
use super::means::{self, check_finite, difference_of_means, f_ratio, of_squares, urns};
use super::moments;
use super::score_sum::ScoreTest;
use super::study::{Outcome, Study, Test};
use super::survey::WeightedScores;
use super::units::Reduction;
use super::whole_clusters::{Extremes, WholeClusters};
use crate::design::{Adjustment, Design, Matched, Naming, Pooled, largest_size};
use crate::error::{Error, Result};
use crate::null::permutation::{
    BatchFunction, Callback, MomentKind, QuantileData, QuantileKind, SignedMedian, SignedMedianLaw, SplitLaw,
    SplitStatistic, Splits,
};
use crate::null::sum::ScoreGroup;
use crate::null::{Method, NullLaw, Verdict};
use crate::order::{Lane, Oriented, Sorted};
use crate::runtime::{Job, cost, memory};
use crate::special::{CompensatedSum, Rounded, relative_error, tempered};

#[derive(Clone, Copy)]
pub enum PermutedStatistic<'a> {
    Mean,
    Quantiles(QuantileKind),
    Moments(MomentKind),
    /// The F ratio of the analysis of variance.
    Anova,
    Function(BatchFunction<'a>),
}

impl PermutedStatistic<'_> {
    pub const NAMED: [(&'static str, Self); 6] = [
        ("mean", Self::Mean),
        ("median", Self::Quantiles(QuantileKind::Median)),
        ("iqr", Self::Quantiles(QuantileKind::InterquartileRange)),
        ("std", Self::Moments(MomentKind::StandardDeviation)),
        ("welch", Self::Moments(MomentKind::Welch)),
        ("anova", Self::Anova),
    ];
}

pub struct PermutationTest<'a> {
    pub statistic: PermutedStatistic<'a>,
    pub paired: bool,
    /// Whether Welch's ratio is two-sided by twice the smaller tail in the slices where its law is skewed.
    pub minds_skew: bool,
    /// Whether a slice with clusters, covariates or too few values for a variance gets the test of the mean.
    pub may_take_mean: bool,
}

impl Test for PermutationTest<'_> {
    /// The first two are 1 where the slice did so. The last is for weights.
    const COLUMNS: &'static [&'static str] = &["doubled", "took_mean", "df"];

    fn is_paired(&self) -> bool {
        self.paired
    }

    fn takes_several(&self) -> bool {
        !self.paired
    }

    fn naming(&self) -> Naming {
        Naming::XAndY
    }

    fn has_mean_ranks(&self, samples: usize) -> bool {
        samples > 2 || matches!(self.statistic, PermutedStatistic::Anova)
    }

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        if self.paired {
            return paired(self.statistic, design, study);
        }
        if design.has_weights() {
            return weighted(self.statistic, design, study);
        }
        if let PermutedStatistic::Moments(kind) = self.statistic
            && design.sampling.is_none()
            && let Some(outcome) = moments::of_unsorted(kind, self.minds_skew, design, study)?
        {
            return Ok(outcome);
        }
        let mut pooled = Pooled::adjusted(design, Adjustment::default(), false, true, study.job)?;
        let lacks_variance = matches!(self.statistic, PermutedStatistic::Moments(_)) && pooled.table.sizes.contains(&1);
        if !design.is_testable(&pooled, study.nan_policy)? || (lacks_variance && !self.may_take_mean) {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let has_mean_ranks = design.is_of_several() || self.has_mean_ranks(2);
        let mean_ranks = if has_mean_ranks { pooled.table.mean_ranks(study.job)? } else { Vec::new() };
        if let Some(outcome) = self.in_units(design, &pooled, study)? {
            return Ok(Outcome { mean_ranks, ..outcome });
        }
        let test = Self { statistic: if lacks_variance { PermutedStatistic::Mean } else { self.statistic }, ..*self };
        let nearer = match self.statistic {
            PermutedStatistic::Function(_) => None,
            _ => to_temper(&pooled.values, pooled.table.sizes.iter().sum(), study)?,
        };
        let mut found = test.independent(&pooled, nearer.is_none(), study)?;
        if let Some(nearer) = nearer {
            pooled.values = nearer;
            found = Outcome { statistic: found.statistic, ..test.independent(&pooled, true, study)? };
        }
        let Some(verdict) = found.verdict else { return Ok(Outcome::untestable(pooled.table.sizes)) };
        let own = if lacks_variance { vec![0.0, 1.0] } else { found.own };
        Ok(Outcome { mean_ranks, own, ..Outcome::of(&pooled, found.statistic, verdict) })
    }
}

/// The limit law compares no arrangements, and takes the values as they are.
fn to_temper(values: &[f64], observations: usize, study: &Study) -> Result<Option<Vec<f64>>> {
    if study.plan.method == Some(Method::Asymptotic) { Ok(None) } else { tempered(values, observations, study.job) }
}

impl PermutationTest<'_> {
    /// The test under any clusters and covariates that matter. Only means take covariates.
    fn in_units(&self, design: &Design, pooled: &Pooled, study: &Study) -> Result<Option<Outcome>> {
        match self.statistic {
            PermutedStatistic::Anova => means::in_units(design, pooled, Reduction::Form, study),
            PermutedStatistic::Mean => means::in_units(design, pooled, Reduction::Sum, study),
            PermutedStatistic::Moments(_) if self.may_take_mean => {
                let outcome = means::in_units(design, pooled, Reduction::Sum, study)?;
                Ok(outcome.map(|outcome| Outcome { own: vec![0.0, 1.0], ..outcome }))
            }
            PermutedStatistic::Function(function) => {
                let statistic = |rows: &Pooled| {
                    Ok(function(rows.samples_as_given(study.job)?, 1)?.first().copied().unwrap_or(f64::NAN))
                };
                let nanoseconds = cost::CALL + cost::CALLED_VALUE * pooled.table.sizes.iter().sum::<usize>() as f64;
                WholeClusters { nanoseconds, ..WholeClusters::new(Extremes::AboutMean, &statistic) }
                    .test(design, pooled, study)
            }
            named => {
                let is_welch = matches!(named, PermutedStatistic::Moments(MomentKind::Welch));
                let statistic = |rows: &Pooled| match named {
                    PermutedStatistic::Moments(_) if rows.table.sizes.contains(&1) => Ok(f64::NAN),
                    _ => Ok(self.independent(rows, false, study)?.statistic),
                };
                let extremes = if is_welch { Extremes::AboutZero } else { Extremes::AboutMean };
                WholeClusters::new(extremes, &statistic).test(design, pooled, study)
            }
        }
    }

    /// It has a verdict only if it `decides`.
    fn independent(&self, pooled: &Pooled, decides: bool, study: &Study) -> Result<Outcome> {
        let (job, table) = (study.job, &pooled.table);
        let (statistic, verdict) = match (self.statistic, &table.sizes[..]) {
            (PermutedStatistic::Function(function), sizes) => {
                let ((splits, sorted), samples) =
                    (Splits::by_value(table, &pooled.values, job)?, pooled.samples_as_given(job)?);
                let callback = Callback::pooled(function, sorted, sizes.to_vec());
                call_back(&splits, callback, function, samples, study).map(|(value, verdict)| (value, Some(verdict)))?
            }
            (PermutedStatistic::Anova, _) => {
                (f_ratio(pooled, job)?, decides.then(|| of_squares(pooled, study)).transpose()?)
            }
            (PermutedStatistic::Mean, &[_, _]) => {
                let urns = urns(pooled, job)?;
                (
                    difference_of_means(&urns, job)?,
                    decides.then(|| study.decide(&sum_of_draws(urns, study)?)).transpose()?,
                )
            }
            (PermutedStatistic::Quantiles(kind), &[_, _]) => {
                let data = QuantileData::new(kind, pooled, job)?;
                let decide = || data.with_law(&study.plan, |law| study.plan.decide(law, job));
                (data.observed(), decides.then(decide).transpose()?)
            }
            (PermutedStatistic::Moments(kind), &[_, _]) => {
                return moments::of_pooled(kind, self.minds_skew, pooled, decides, study);
            }
            _ => return Err(Error::invalid("this statistic compares two groups; for more, use 'anova' or a function")),
        };
        Ok(Outcome { statistic, verdict, ..Outcome::untestable(Vec::new()) })
    }
}

/// Weighted rows cannot be permuted, but their means can be compared as any scores' are.
fn weighted(statistic: PermutedStatistic, design: &Design, study: &Study) -> Result<Outcome> {
    let is_ratio = matches!(statistic, PermutedStatistic::Moments(MomentKind::Welch));
    if !is_ratio && !matches!(statistic, PermutedStatistic::Mean | PermutedStatistic::Anova) {
        return Err(Error::invalid("weights need statistic='mean', 'welch' or 'anova'; for medians, use median_test"));
    }
    let of_values = ScoreTest {
        scoring: None,
        descending: false,
        adjustment: Adjustment::default(),
        weighs_strata: false,
        continuity: false,
    };
    let pooled = of_values.pool(design, study.job)?;
    if !design.is_testable(&pooled, study.nan_policy)? {
        return Ok(Outcome::untestable(pooled.table.sizes));
    }
    let scores = WeightedScores::of(&of_values, &pooled, design, study)?;
    let found =
        if matches!(statistic, PermutedStatistic::Anova) { scores.f_form()? } else { scores.slope(&[1.0, 0.0])? };
    let statistic = found.verdict.filter(|_| is_ratio).map_or(found.statistic, |verdict| verdict.z);
    Ok(Outcome { statistic, own: [&[0.0; 2], &found.own[..]].concat(), ..found })
}

fn paired(statistic: PermutedStatistic, design: &Design, study: &Study) -> Result<Outcome> {
    let (mut pairs, job) = (Matched::of(design, study.job)?, study.job);
    if !design.is_testable(&pairs, study.nan_policy)? {
        return Ok(Outcome::untestable(vec![pairs.count()]));
    }
    pairs.restore_decimals(design, job)?;
    let (x, y) = (&pairs.columns[0][..], &pairs.columns[1][..]);
    let terms = || match statistic {
        PermutedStatistic::Mean => {
            let (values, error) = (pairs.differences(job)?, relative_error(x.iter().chain(y).copied(), job)?);
            check_finite(&[largest_size(&values)])?;
            Ok(Terms { values, width: 1, error: 2.0 * error * (largest_size(x) + largest_size(y)) })
        }
        _ => Err(Error::invalid("clusters of pairs take only statistic='mean', whose sum has a part for each cluster")),
    };
    in_clusters(design, study, terms, |flips| {
        let (statistic, verdict) = match statistic {
            PermutedStatistic::Mean => mean_difference(Differences::of(&pairs, job)?, flips, study)?,
            PermutedStatistic::Quantiles(QuantileKind::Median) => {
                let Differences { sizes, is_positive, .. } = Differences::of(&pairs, job)?;
                let (splits, median) = (Splits::of_signs(is_positive.into_iter(), job)?, SignedMedian { sizes });
                let observed = SplitLaw::new(&splits, &median, study.plan.tail)?.observed();
                let median = SignedMedian { sizes: nearer(median.sizes, study)? };
                (observed, study.decide(&SignedMedianLaw::new(&splits, &median, study.plan.tail)?)?)
            }
            PermutedStatistic::Function(function) => {
                let unswapped = Splits::of_signs(std::iter::repeat_n(true, x.len()), job)?;
                let callback = Callback::paired(function, memory::collect(x.iter().copied())?, y)?;
                call_back(
                    &unswapped,
                    callback,
                    function,
                    vec![job.collect(x.iter().copied())?, job.collect(y.iter().copied())?],
                    study,
                )?
            }
            _ => return Err(Error::invalid("paired=True takes the statistic 'mean', 'median' or a function")),
        };
        Ok(Outcome::new(statistic, verdict, vec![pairs.count()]))
    })
}

fn permute(splits: &Splits, statistic: &dyn SplitStatistic, study: &Study) -> Result<(f64, Verdict)> {
    let law = SplitLaw::new(splits, statistic, study.plan.tail)?;
    Ok((law.observed(), study.decide(&law)?))
}

fn call_back(
    splits: &Splits,
    callback: Callback,
    function: BatchFunction,
    samples: Vec<Vec<f64>>,
    study: &Study,
) -> Result<(f64, Verdict)> {
    let as_given = function(samples, 1)?.first().copied().unwrap_or(f64::NAN);
    Ok((as_given, permute(splits, &callback.calibrated(splits, as_given, study.job)?, study)?.1))
}

fn mean_difference(
    Differences { sizes, is_positive, ends }: Differences,
    flips: Option<&dyn NullLaw>,
    study: &Study,
) -> Result<(f64, Verdict)> {
    check_finite(&[sizes[0].value])?;
    let (mut groups, mut mean, mut start) = (memory::with_capacity(ends.len())?, CompensatedSum::default(), 0);
    for (run, &end) in ends.iter().enumerate() {
        study.job.check_every(run)?;
        let signs = &is_positive[std::mem::replace(&mut start, end as usize)..end as usize];
        let (size, taken) = (signs.len() as u32, signs.iter().map(|&sign| u32::from(sign)).sum());
        groups.push(ScoreGroup { score: 0.0, size, taken });
        mean.add(sizes[start - 1].value * ((2.0 * f64::from(taken) - f64::from(size)) / sizes.len() as f64));
    }
    let sizes = nearer(sizes, study)?;
    groups.iter_mut().zip(ends).for_each(|(group, end)| group.score = sizes[end as usize - 1].value);
    // One pair of huge values must not blur all the others.
    let errors = || sizes.iter().map(|size| size.error);
    let error = errors().fold(0.0, f64::max).min(4.0 * errors().sum::<f64>() / sizes.len() as f64);
    let law = sum_of_flips(groups, study)?.with_score_error(error);
    Ok((mean.value(), study.decide_beside(&law, flips)?))
}

/// The sizes of differences, with far outliers tempered.
fn nearer(mut sizes: Vec<Rounded>, study: &Study) -> Result<Vec<Rounded>> {
    let values = study.job.collect(sizes.iter().map(|size| size.value))?;
    for (size, value) in sizes.iter_mut().zip(to_temper(&values, values.len(), study)?.unwrap_or_default()) {
        *size = Rounded::new(value, if size.error > 0.0 { size.error / size.value * value } else { 0.0 });
    }
    Ok(sizes)
}

/// The differences within pairs, from the largest in size to the smallest.
struct Differences {
    sizes: Vec<Rounded>,
    is_positive: Vec<bool>,
    /// Where each run of equal sizes ends.
    ends: Vec<u32>,
}

impl Differences {
    fn of(pairs: &Matched, job: &Job) -> Result<Self> {
        let (x, y, differences) = (&pairs.columns[0], &pairs.columns[1], pairs.differences(job)?);
        let absolute = job.collect(differences.iter().map(|difference| difference.abs()))?;
        let Sorted { order, ends, .. } = Sorted::of(&Oriented::new(&Lane::from(&absolute[..]), true, None), job)?;
        let error = relative_error(x.iter().chain(y).copied(), job)?;
        let (mut sizes, mut is_positive) = (memory::with_capacity(order.len())?, memory::with_capacity(order.len())?);
        for (position, &pair) in order.iter().enumerate() {
            job.check_every(position)?;
            let (pair, size) = (pair as usize, absolute[pair as usize]);
            // Equal numbers are equal on paper, however large.
            let inherited = if size == 0.0 { 0.0 } else { error * x[pair].abs() + error * y[pair].abs() };
            sizes.push(Rounded::new(size, inherited));
            is_positive.push(differences[pair] > 0.0);
        }
        Ok(Self { sizes, is_positive, ends })
    }
}
