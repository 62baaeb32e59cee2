//! The linear statistic: each group's sum of scores, where scores are permuted within strata or blocks.
//!
//! Most tests are this statistic, reduced to one sum, to a trend over doses, or to a chi-square form (as in Strasser and
//! Weber 1999). A test chooses the scores and the reduction. Which null law serves it is decided here alone.
//! Covariates and clusters change the scores and the units first: see `units`.

use super::study::Study;
use crate::design::{BlockTable, Pooled, Stratum, TieTable};
use crate::error::{Error, Result};
use crate::null::linear::ProductSum;
use crate::null::quadratic::{QuadraticForm, StratifiedForm, UntiedTails};
use crate::null::resample::Tally;
use crate::null::sum::{Draw, ScoreGroup, ScoreSum, Urn};
use crate::null::{NullLaw, Tail, TestPlan, Verdict};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, least_and_most};

pub struct LinearStatistic<'a, 'b, Scores> {
    pub(super) pooled: &'b Pooled,
    /// Gives one score for each tie run of a stratum.
    pub(super) scores_of: Scores,
    pub(super) study: &'a Study<'a>,
    /// The second law of clustered data.
    pub(super) flips: Option<&'b dyn NullLaw>,
    /// What a score that was computed from others may be off by.
    pub(super) score_error: f64,
}

pub struct ChiSquareForm {
    pub statistic: f64,
    pub degrees: usize,
    pub verdict: Verdict,
}

impl<'a, 'b, Scores: Fn(Stratum) -> Result<Vec<f64>>> LinearStatistic<'a, 'b, Scores> {
    pub fn new(pooled: &'b Pooled, scores_of: Scores, study: &'a Study<'a>) -> Self {
        Self { pooled, scores_of, study, flips: None, score_error: 0.0 }
    }

    /// The law of the first group's sum.
    pub fn sum(&self) -> Result<ScoreSum<'a>> {
        let job = self.study.job;
        let mut urns = memory::with_capacity(self.pooled.table.strata().len())?;
        for stratum in self.pooled.table.strata() {
            job.check()?;
            urns.push(Urn::of(stratum, &(self.scores_of)(stratum)?, Draw::Subset, job)?);
        }
        Ok(sum_of_draws(urns, self.study)?.with_score_error(self.score_error))
    }

    /// The sum of each group's dose times its sum, and the verdict on that.
    pub fn trend(&self, doses: &[f64]) -> Result<(f64, Verdict)> {
        let (table, study, job) = (&self.pooled.table, self.study, self.study.job);
        let (mut scores, mut sum) = (Vec::new(), CompensatedSum::default());
        for stratum in table.strata() {
            let of_runs = (self.scores_of)(stratum)?;
            stratum.for_each_cell(job, |run, group, count| sum.add(doses[group] * of_runs[run] * f64::from(count)))?;
            memory::push(&mut scores, of_runs)?;
        }
        if !sum.value().is_finite() {
            return Err(Error::invalid("the sum of doses times scores is past the range of float64; scale them down"));
        }
        let verdict = match as_two_samples(table, &scores, doses, job)? {
            Some(urns) => {
                study.decide_beside(&sum_of_draws(urns, study)?.with_score_error(self.score_error), self.flips)?
            }
            None => study.decide_beside(&ProductSum::of_groups(table, &scores, doses, job)?, self.flips)?,
        };
        Ok((sum.value(), verdict))
    }

    /// `untied_tails` is only for slices whose scores follow from their ranks.
    pub fn chi_square_form(&self, untied_tails: Option<&UntiedTails>) -> Result<ChiSquareForm> {
        let (table, study, job) = (&self.pooled.table, self.study, self.study.job);
        let has_two_groups = table.sizes.len() == 2;
        if !self.pooled.is_stratified {
            let law = QuadraticForm::new(table, &(self.scores_of)(table.whole())?, untied_tails, job)?;
            let is_a_sum = has_two_groups && (!study.is_asymptotic() || self.flips.is_some());
            let verdict = if is_a_sum {
                square_of(&self.sum()?, self.flips, study)?
            } else {
                study.decide_beside(&law, self.flips)?
            };
            return Ok(ChiSquareForm { statistic: law.statistic, degrees: table.sizes.len() - 1, verdict });
        }
        if has_two_groups {
            let law = self.sum()?;
            let statistic = if law.z().is_nan() { 0.0 } else { law.z() * law.z() };
            return Ok(ChiSquareForm { statistic, degrees: 1, verdict: square_of(&law, self.flips, study)? });
        }
        let law = StratifiedForm::new(table, &self.scores_of, job)?;
        let verdict = study.decide_beside(&law, self.flips)?;
        Ok(ChiSquareForm { statistic: law.statistic, degrees: law.degrees(), verdict })
    }
}

/// The same statistic of complete blocks, whose table already holds the treatments' sums.
pub struct BlockStatistic<'a, 'b> {
    pub table: &'b BlockTable,
    pub study: &'a Study<'a>,
    /// The second law of clustered blocks.
    pub flips: Option<&'b dyn NullLaw>,
}

impl BlockStatistic<'_, '_> {
    /// The doses are 1, 2, 3, ... The blocks weigh alike.
    pub fn trend(&self) -> Result<Verdict> {
        match (self.table.sums.len(), self.table.signs()) {
            (2, [falling, rising]) => {
                self.study.decide_beside(&sum_of_signs([rising, falling], self.study)?, self.flips)
            }
            _ => self.study.decide_beside(&ProductSum::of_blocks(self.table, self.study.job)?, self.flips),
        }
    }

    /// The form of two treatments is the square of a sum under sign flips, which `as_sum` gives.
    pub fn chi_square_form<'c>(
        &self,
        untied_tails: &UntiedTails,
        as_sum: impl FnOnce() -> Result<ScoreSum<'c>>,
    ) -> Result<ChiSquareForm> {
        let (law, study) = (StratifiedForm::of_blocks(self.table, untied_tails, self.study.job)?, self.study);
        let verdict = if self.table.sums.len() == 2 {
            square_of(&as_sum()?, self.flips, study)?
        } else {
            study.decide_beside(&law, self.flips)?
        };
        Ok(ChiSquareForm { statistic: law.statistic, degrees: law.degrees(), verdict })
    }
}

/// The law of a sum of scores, for a test that fills its own urns.
pub fn sum_of_draws<'a>(urns: Vec<Urn>, study: &'a Study) -> Result<ScoreSum<'a>> {
    ScoreSum::new(urns, &study.memo, study.job)
}

/// The law of the sum of the scores whose signs are positive, where each sign may flip.
pub fn sum_of_flips<'a>(groups: Vec<ScoreGroup>, study: &'a Study) -> Result<ScoreSum<'a>> {
    sum_of_draws(vec![Urn { groups, draw: Draw::Coins }], study)
}

/// The law of the number of positive signs.
pub fn sum_of_signs<'a>([positive, negative]: [u32; 2], study: &'a Study) -> Result<ScoreSum<'a>> {
    sum_of_flips(vec![ScoreGroup { score: 1.0, size: positive + negative, taken: positive }], study)
}

/// The upper tail of a standardised sum's square is both of the sum's, whose law reaches further than a form's.
fn square_of(sum: &ScoreSum, flips: Option<&dyn NullLaw>, study: &Study) -> Result<Verdict> {
    let verdict = TestPlan { tail: Tail::Distance, ..study.plan.clone() }.decide_beside(sum, flips, study.job)?;
    Ok(Verdict { tally: verdict.tally.map(|tally| Tally { upper: tally.distant, ..tally }), ..verdict })
}

/// The least and the greatest, if there are no others.
fn two_values(numbers: &[f64]) -> Option<[f64; 2]> {
    let ends = least_and_most(numbers.iter().copied());
    numbers.iter().all(|number| ends.contains(number)).then_some(ends)
}

/// Where the doses, or each stratum's scores, have two values, the sum of their products rises linearly with a sum of the
/// others at the upper value. That sum's law reaches much further.
pub fn as_two_samples(table: &TieTable, scores: &[Vec<f64>], doses: &[f64], job: &Job) -> Result<Option<Vec<Urn>>> {
    let (top_dose, mut urns) = (two_values(doses).map(|[_, high]| high), memory::with_capacity(scores.len())?);
    for (stratum, scores) in table.strata().zip(scores) {
        let (summed, factor, top_score) = match top_dose {
            Some(_) => (&scores[..], 1.0, None),
            None => match two_values(scores) {
                Some([low, high]) => {
                    (doses, if table.strata().len() > 1 { 0.5 * high - 0.5 * low } else { 1.0 }, Some(high))
                }
                None => return Ok(None),
            },
        };
        let mut groups =
            job.collect(summed.iter().map(|score| ScoreGroup { score: score * factor, size: 0, taken: 0 }))?;
        stratum.for_each_cell(job, |run, group, count| {
            let own = &mut groups[if top_dose.is_some() { run } else { group }];
            own.size += count;
            own.taken += count * u32::from(Some(doses[group]) == top_dose || Some(scores[run]) == top_score);
        })?;
        urns.push(Urn { groups, draw: Draw::Subset });
    }
    Ok(Some(urns))
}
