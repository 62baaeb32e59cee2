//! Weighted log-rank tests of censored times: by the events' law given their risk sets, or by permuting scores.
//!
//! With clusters, either stands beside the flips of the clusters' score residuals. Their limit law is Cox's robust score
//! test, which is what a caller who asks for the limit law gets.

use super::flips::{flips_of, least_of_flips};
use super::linear::{LinearStatistic, sum_of_draws};
use super::study::{ClusterCount, Outcome, Study, Test, Warning};
use super::survival::{Exposure, Survival, Weighting};
use super::trend::doses_of;
use super::units::Reduction;
use crate::design::{Clusters, Design, Regressor, Stratum};
use crate::error::{Error, Result};
use crate::null::quadratic::FlippedForm;
use crate::null::resample::Tally;
use crate::null::risk_sets::EventLaw;
use crate::null::{Method, NullLaw, Tail, TestPlan, Verdict};
use crate::runtime::memory;
use crate::special::chi_square_upper_tail;

/// A form that is too large by less than this many standard deviations makes a level of 5% at most about 6%.
const SLIGHT_EXCESS: f64 = 0.06;
/// In simulations, the mean of the likelihood ratio of k groups of n exceeds its limit's by up to this times (k - 1)/(k n)
/// of it. The share varies with the censoring, which matters for more than so many groups.
const RATIO_EXCESS: f64 = 1.5;
const FEW_GROUPS: usize = 12;

pub struct LogrankTest {
    /// Several make it the max-combo test, which needs two samples or doses, and no clusters.
    pub weightings: Vec<Weighting>,
    /// Whether the scores are permuted. That takes one weighting and no delayed entry, and allows for covariates.
    pub permutes: bool,
    /// Whether small groups get the larger of the events' p-value and another: see [`Comparison::runs_low`].
    pub is_guarded: bool,
    /// For a trend: one for each sample.
    pub doses: Option<Vec<f64>>,
}

/// One slice's test.
struct Comparison<'a> {
    test: &'a LogrankTest,
    survival: Survival,
    reduction: Reduction<'a>,
    design: &'a Design<'a>,
    study: &'a Study<'a>,
}

impl Comparison<'_> {
    /// What each group's events are multiplied by in a sum. The form of two groups is the square of one.
    fn doses(&self) -> Option<&[f64]> {
        match self.reduction {
            Reduction::Trend(doses) => Some(doses),
            _ => (self.design.samples.len() == 2).then_some(&[1.0, 0.0]),
        }
    }

    /// The events' law takes no account of events thinning their own group's later risk sets. That adds about 1/n to the
    /// form's mean for each group of n, which builds up: 30 groups of 8 would be rejected one time in five.
    fn runs_low(&self) -> bool {
        let sizes = &self.survival.pooled.table.sizes;
        self.doses().is_none() && self.smallness() > SLIGHT_EXCESS * (2.0 * (sizes.len() - 1) as f64).sqrt()
    }

    /// The sum of 1/n.
    fn smallness(&self) -> f64 {
        self.survival.pooled.table.sizes.iter().map(|&size| (size as f64).recip()).sum()
    }

    /// The larger of the law's p-value and one that bears small groups. The likelihood ratio, over its mean as in
    /// Bartlett (1937), keeps its power under unequal censoring. Permuted scores serve many groups, and every method.
    fn guarded(&self, law: &EventLaw, flips: Option<&dyn NullLaw>) -> Result<Verdict> {
        let groups = self.survival.pooled.table.sizes.len();
        if groups > FEW_GROUPS || self.study.plan.method.is_some() {
            // The flips of clusters bear small groups by themselves.
            let permuted = if flips.is_none() { self.by_permutation(Some(law))?.verdict } else { None };
            return permuted.map_or_else(|| self.decide(law, flips), Ok);
        }
        let verdict = self.decide(law, flips)?;
        if verdict.pvalue.value == 1.0 {
            return Ok(verdict);
        }
        let mean = 1.0 + RATIO_EXCESS * self.smallness() * (groups - 1) as f64 / (groups * groups) as f64;
        let pvalue = chi_square_upper_tail(law.degrees() as f64, law.likelihood_ratio(self.study.job)? / mean);
        let of_ratio = Verdict::computed(Method::Asymptotic, pvalue, 0.0, verdict.z);
        Ok(if pvalue.ln > verdict.pvalue.ln { of_ratio } else { verdict })
    }

    /// Where only two of several groups have values, the smaller tail is doubled, as it is for two samples.
    fn decide(&self, law: &EventLaw, flips: Option<&dyn NullLaw>) -> Result<Verdict> {
        if !matches!(self.reduction, Reduction::Form) || self.doses().is_none() {
            return self.study.decide_beside(law, flips);
        }
        let plan = TestPlan { tail: Tail::Double, ..self.study.plan.clone() };
        let verdict = plan.decide_beside(law, flips, self.study.job)?;
        let doubled = |tally: Tally| Tally { distant: verdict.resamples.min(2 * tally.extreme(Tail::Double)), ..tally };
        Ok(Verdict { tally: verdict.tally.map(doubled), ..verdict })
    }

    fn by_risk_sets(&self, flips: Option<&dyn NullLaw>) -> Result<Outcome> {
        let (weightings, tail, job) = (&self.test.weightings, self.study.plan.tail, self.study.job);
        let Exposure { sets, seen, forced } = self.survival.exposure(weightings, job)?;
        let law = EventLaw::new(sets, &seen, self.doses(), job)?;
        let is_guarded = self.test.is_guarded && self.runs_low();
        let mut verdict = if is_guarded { self.guarded(&law, flips)? } else { self.decide(&law, flips)? };
        let both = [&seen, law.expected()];
        let (statistic, mean_ranks) = if weightings.len() > 1 {
            let largest = law.height(tail);
            verdict.z = if tail.is_two_sided() {
                verdict.z
            } else if tail == Tail::Upper {
                largest
            } else {
                -largest
            };
            (largest, self.survival.observed_and_expected(Weighting::Logrank, job)?)
        } else {
            let statistic = match (self.reduction, self.doses()) {
                (Reduction::Form, _) | (_, None) => law.height(tail).powi(2),
                (_, Some(doses)) => {
                    (0..doses.len()).map(|group| doses[group] * (both[0][group] - both[1][group])).sum()
                }
            };
            (statistic, both.iter().flat_map(|open| open.iter().zip(&forced).map(|(a, b)| a + b)).collect())
        };
        let own = vec![law.degrees() as f64];
        Ok(Outcome { own, mean_ranks, ..Outcome::of(&self.survival.pooled, statistic, verdict) })
    }

    fn by_permutation(&self, flips: Option<&dyn NullLaw>) -> Result<Outcome> {
        let Self { survival, design, study, .. } = self;
        let (weighting, job) = (self.test.weightings[0], study.job);
        if matches!(self.reduction, Reduction::Sum) && !design.has_covariates() {
            let mut urns = memory::with_capacity(survival.pooled.table.strata().len())?;
            for stratum in survival.pooled.table.strata() {
                job.check()?;
                urns.push(survival.urn(stratum, weighting, job)?);
            }
            // Gehan's scores are whole numbers, and the others are sums of rounded terms.
            let law = sum_of_draws(urns, study)?.with_score_error(8.0 * f64::EPSILON);
            return Ok(Outcome::of(&survival.pooled, law.observed(), study.decide_beside(&law, flips)?));
        }
        let pooled = survival.scored(design, weighting, 1.0, job)?;
        let sums = LinearStatistic::new(&pooled, |stratum: Stratum| pooled.values_of(stratum, job), study);
        if design.has_covariates()
            && let Some(outcome) = sums.in_units(design, self.reduction, Regressor::RelativeRank)?
        {
            return Ok(outcome);
        }
        let sums = LinearStatistic { flips, ..sums };
        Ok(match self.reduction {
            Reduction::Form => Outcome::of_form(&pooled, sums.chi_square_form(None)?),
            Reduction::Trend(doses) => sums.trend(doses).map(|(sum, verdict)| Outcome::of(&pooled, sum, verdict))?,
            Reduction::Sum => {
                sums.sum().and_then(|law| Ok(Outcome::of(&pooled, law.observed(), study.decide(&law)?)))?
            }
        })
    }

    fn beside(&self, flips: Option<&dyn NullLaw>) -> Result<Outcome> {
        if !self.test.permutes {
            return self.by_risk_sets(flips);
        }
        let mean_ranks = self.survival.observed_and_expected(self.test.weightings[0], self.study.job)?;
        Ok(Outcome { mean_ranks, ..self.by_permutation(flips)? })
    }

    fn in_clusters(&self, clusters: &Clusters) -> Result<Outcome> {
        let (sizes, study) = (&self.survival.pooled.table.sizes, self.study);
        if clusters.are_too_few(sizes.len()) {
            return Ok(Outcome { warning: Some(Warning::TooFewClusters), ..Outcome::untestable(sizes.clone()) });
        }
        let (mut all, error) =
            self.survival.contributions(self.test.weightings[0], self.doses(), clusters, study.job)?;
        let width = self.doses().map_or(sizes.len(), |_| 1);
        let mut outcome = if study.is_asymptotic() {
            let mut outcome = self.beside(None)?;
            if let Reduction::Form = self.reduction {
                all.iter_mut().filter(|entry| entry.abs() <= error).for_each(|entry| *entry = 0.0);
                let form = FlippedForm::new(&all, width, study.job)?;
                (outcome.statistic, outcome.own) = (form.statistic, vec![form.dimensions as f64]);
            }
            Outcome { verdict: Some(study.plan.decide(&*flips_of(all, width, error, study)?, study.job)?), ..outcome }
        } else {
            self.beside(Some(&*flips_of(all, width, error, study)?))?
        };
        let least_pvalue = if study.is_asymptotic() { 0.0 } else { least_of_flips(clusters.count, study.plan.tail) };
        outcome.clusters = Some(ClusterCount { count: clusters.count, least_pvalue });
        Ok(outcome)
    }
}

impl Test for LogrankTest {
    const COLUMNS: &[&str] = &["df"];
    const OF_EACH_SAMPLE: &[&str] = &["observed", "expected"];
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (survival, job) = (Survival::of(design, study.job)?, study.job);
        let doses = self.doses.as_deref().map(|doses| doses_of(design, Some(doses))).transpose()?;
        let has_one_dose = doses.as_ref().is_some_and(|doses| doses.iter().all(|&dose| dose == doses[0]));
        if !design.is_testable(&survival.pooled, study.nan_policy)? || has_one_dose {
            return Ok(Outcome::untestable(survival.pooled.table.sizes));
        }
        let reduction = match &doses {
            Some(doses) => Reduction::Trend(doses),
            None if design.is_of_several() => Reduction::Form,
            None => Reduction::Sum,
        };
        // With covariates, clusters are allowed for as in any test of scores.
        let clusters = match design.has_covariates() {
            true => None,
            false => Clusters::of(design, &survival.pooled.table, |_| 0.0, job)?,
        };
        if self.weightings.len() > 1 && (clusters.is_some() || matches!(reduction, Reduction::Form)) {
            return Err(Error::invalid(
                "weighting must be a single one with clusters, or with more than two samples unless they have doses",
            ));
        }
        let comparison = Comparison { test: self, survival, reduction, design, study };
        clusters.map_or_else(|| comparison.beside(None), |clusters| comparison.in_clusters(&clusters))
    }
}
