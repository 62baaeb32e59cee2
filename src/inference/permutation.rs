//! Permutation tests on the values of independent samples.

use super::linear::sum_of_draws;
use super::means::{self, difference_of_means, f_ratio, of_squares, urns};
use super::moments;
use super::score_sum::ScoreTest;
use super::study::{Outcome, Study, Test};
use super::survey::WeightedScores;
use super::units::Reduction;
use super::whole_clusters::{Extremes, WholeClusters};
use crate::design::{Adjustment, Design, Naming, Pooled};
use crate::error::{Error, Result};
use crate::null::permutation::{BatchFunction, Callback, MomentKind, QuantileData, QuantileKind, SplitLaw, Splits};
use crate::null::{Method, Verdict};
use crate::runtime::cost;
use crate::special::tempered;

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
    /// Whether Welch's ratio is two-sided by twice the smaller tail in the slices where its law is skewed.
    pub minds_skew: bool,
    /// Whether a slice with clusters, covariates or too few values for a variance gets the test of the mean.
    pub may_take_mean: bool,
}

impl Test for PermutationTest<'_> {
    /// The first two are 1 where the slice did so. The last is for weights.
    const COLUMNS: &'static [&'static str] = &["doubled", "took_mean", "df"];
    const TAKES_SEVERAL: bool = true;

    fn naming(&self) -> Naming {
        Naming::XAndY
    }

    fn has_mean_ranks(&self, samples: usize) -> bool {
        samples > 2 || matches!(self.statistic, PermutedStatistic::Anova)
    }

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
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
pub(super) fn to_temper(values: &[f64], observations: usize, study: &Study) -> Result<Option<Vec<f64>>> {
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
                WholeClusters { nanoseconds, is_built_in: false, ..WholeClusters::new(Extremes::AboutMean, &statistic) }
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

/// The function of the samples as they came, and the verdict on it.
pub(super) fn call_back(
    splits: &Splits,
    callback: Callback,
    function: BatchFunction,
    samples: Vec<Vec<f64>>,
    study: &Study,
) -> Result<(f64, Verdict)> {
    let as_given = function(samples, 1)?.first().copied().unwrap_or(f64::NAN);
    let callback = callback.calibrated(splits, as_given, study.job)?;
    Ok((as_given, study.decide(&SplitLaw::new(splits, &callback, study.plan.tail)?)?))
}
