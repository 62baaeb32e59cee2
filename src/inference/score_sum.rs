//! Two-sample tests whose statistic is the sum of the first sample's scores.

use super::linear::LinearStatistic;
use super::locations::lie_apart;
use super::study::{Outcome, Study, Test, Warning};
use super::survey::WeightedScores;
use super::units::Reduction;
use crate::design::{Adjustment, Design, Pooled, Regressor, Stratum, TieTable};
use crate::error::{Error, Result};
use crate::null::sum::{Deferred, ScoreSum, Summary};
use crate::runtime::Job;
use crate::scores::Scoring;

/// Mann and Whitney's count is the rank sum less this.
pub fn least_rank_sum(size: u32) -> f64 {
    0.5 * f64::from(size) * (f64::from(size) + 1.0)
}

pub struct ScoreTest {
    /// `None` takes the values themselves as scores.
    pub scoring: Option<Scoring>,
    /// Position 1 is the largest value's.
    pub descending: bool,
    pub adjustment: Adjustment,
    /// Van Elteren's (1960) weights: each score is divided by its stratum's size plus one.
    pub weighs_strata: bool,
    pub continuity: bool,
}

impl Test for ScoreTest {
    /// The Mann-Whitney count, where the scores are mid-ranks; and with weights, the degrees of freedom.
    const COLUMNS: &[&str] = &["u", "df"];

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let pooled = self.pool(design, study.job)?;
        if !design.is_testable(&pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let has_count = !pooled.is_stratified && self.scoring.as_ref().is_some_and(Scoring::is_midranks);
        let outcome = if design.has_weights() {
            let mut outcome = WeightedScores::of(self, &pooled, design, study)?.slope(&[1.0, 0.0])?;
            outcome.own.insert(0, f64::NAN);
            outcome
        } else if let Some(outcome) = self.in_units(design, &pooled, Reduction::Sum, study)? {
            let rank_sum = has_count.then(|| self.rank_sum(&pooled.table, study.job)).transpose()?;
            let u = rank_sum.map(|(sum, summary)| sum - least_rank_sum(summary.drawn as u32));
            Outcome { own: Vec::from_iter(outcome.verdict.and(u)), ..outcome }
        } else if !has_count {
            let law = self.law(&pooled, study)?;
            Outcome::of(&pooled, law.observed(), study.decide(&law)?)
        } else {
            let (statistic, summary) = self.rank_sum(&pooled.table, study.job)?;
            let verdict = study.decide(&Deferred::new(summary, |_| Ok(None), || self.law(&pooled, study)))?;
            let u = statistic - least_rank_sum(summary.drawn as u32);
            Outcome { own: vec![u], ..Outcome::of(&pooled, statistic, verdict) }
        };
        let Some(scoring) = &self.scoring else { return Ok(outcome) };
        let mut outcome = outcome.after_shift(&pooled, self.adjustment.shift, study.job)?;
        if outcome.warning.is_none()
            && scoring.counts_from_both_ends()
            && lie_apart(&pooled.table, study.plan.tests, study.job)?
        {
            outcome.warning = Some(Warning::LocationsDiffer);
        }
        Ok(outcome)
    }
}

impl ScoreTest {
    pub fn pool(&self, design: &Design, job: &Job) -> Result<Pooled> {
        Pooled::adjusted(design, self.adjustment, self.descending, self.scoring.is_none(), job)
    }

    pub(super) fn linear<'a, 'b>(
        &self,
        pooled: &'b Pooled,
        study: &'a Study,
    ) -> LinearStatistic<'a, 'b, impl Fn(Stratum) -> Result<Vec<f64>>> {
        LinearStatistic::new(pooled, |stratum: Stratum| self.scores(pooled, stratum, study.job), study)
    }

    /// See [`LinearStatistic::in_units`].
    pub(super) fn in_units(
        &self,
        design: &Design,
        pooled: &Pooled,
        reduction: Reduction,
        study: &Study,
    ) -> Result<Option<Outcome>> {
        let regressor = if self.scoring.is_some() { Regressor::RelativeRank } else { Regressor::Value };
        match self.linear(pooled, study).in_units(design, reduction, regressor)? {
            Some(_) if self.continuity => Err(Error::invalid(
                "continuity=True has no meaning with clusters or covariates, whose scores move in unequal steps",
            )),
            outcome => Ok(outcome),
        }
    }

    pub fn law<'a>(&self, pooled: &Pooled, study: &'a Study) -> Result<ScoreSum<'a>> {
        let law = self.linear(pooled, study).sum()?;
        if !law.observed().is_finite() {
            return Err(Error::invalid("the sum of x's scores is past the range of float64; scale them down"));
        }
        // Values much smaller than the shift keep the rounding that they had before it.
        let is_difference = self.scoring.is_none() && self.adjustment.decimals.is_none();
        let law = law.with_score_error(if is_difference { f64::EPSILON * self.adjustment.shift.abs() } else { 0.0 });
        Ok(law.with_continuity(self.half_step()))
    }

    fn half_step(&self) -> f64 {
        if self.continuity { 0.5 } else { 0.0 }
    }

    /// One for each tie run.
    pub fn scores(&self, pooled: &Pooled, stratum: Stratum, job: &Job) -> Result<Vec<f64>> {
        let Some(scoring) = &self.scoring else {
            let values = pooled.values_of(stratum, job)?;
            let Some(run) = values.iter().position(|value| value.is_infinite()) else { return Ok(values) };
            let sample = pooled.table.groups.of(stratum.rows_of(run)[0]);
            let name = if pooled.table.sizes.len() == 2 { ["x", "y"][sample] } else { "values" };
            let value = values[run];
            return Err(Error::invalid(format!(
                "{name} must be finite where the values themselves are summed; got {value}"
            )));
        };
        let mut scores = scoring.for_runs(stratum.runs(), job)?;
        if self.weighs_strata && pooled.is_stratified {
            scores.iter_mut().for_each(|score| *score /= stratum.size() as f64 + 1.0);
        }
        Ok(scores)
    }

    /// The sum of x's mid-ranks, whose moments have closed forms.
    pub(super) fn rank_sum(&self, table: &TieTable, job: &Job) -> Result<(f64, Summary)> {
        let ((doubled, cubes), [n, m]) =
            (table.whole().rank_sum_and_ties(job)?, [0, 1].map(|x| table.sizes[x] as u128));
        let (total, deviation) = (n + m, 0.5 * (doubled as i128 - (n * (n + m + 1)) as i128) as f64);
        let sd = ((n * m) as f64 * (total.pow(3) - cubes) as f64 / (12 * total * (total - 1)) as f64).sqrt();
        let summary = Summary {
            size: total as u64,
            drawn: n as u64,
            tie_runs: table.whole().ends.len(),
            z: (sd > 0.0).then(|| deviation / sd),
            correction: self.half_step() / sd,
            tie_term: Some((cubes - total) as f64),
        };
        Ok((0.5 * doubled as f64, summary))
    }
}
