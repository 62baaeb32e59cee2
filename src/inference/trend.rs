//! The test of a trend in scores with dose (Cuzick 1985; Cochran 1954 and Armitage 1955).

use super::score_sum::ScoreTest;
use super::study::{Outcome, Study, Test};
use crate::design::{Slice, TieTable};
use crate::error::{Error, Result};
use crate::null::linear::ProductSum;
use crate::null::sum::{Draw, ScoreGroup, ScoreSum, Urn};
use crate::runtime::{Job, memory};
use crate::special::CompensatedSum;

pub struct TrendTest {
    pub scores: ScoreTest,
    /// One for each sample, finite. By default the samples that have values get 1, 2, 3, ...
    pub doses: Option<Vec<f64>>,
}

impl TrendTest {
    fn doses_of(&self, slice: &Slice) -> Result<Vec<f64>> {
        let group = |sample: usize| slice.kept_groups.get(sample).copied().unwrap_or(sample);
        let dose = |sample: usize| match &self.doses {
            Some(doses) => doses.get(group(sample)).copied(),
            None => Some(sample as f64 + 1.0),
        };
        let doses: Option<_> = (0..slice.samples.len()).map(dose).collect();
        doses.ok_or_else(|| Error::invalid("doses must have one for each sample"))
    }
}

impl Test for TrendTest {
    fn takes_several(&self) -> bool {
        true
    }

    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome> {
        let (pooled, job) = (self.scores.pool(slice, study.job)?, study.job);
        let doses = self.doses_of(slice)?;
        if !slice.is_testable(&pooled, study.nan_policy)? || doses.iter().all(|&dose| dose == doses[0]) {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let (table, mut scores, mut sum) = (&pooled.table, Vec::new(), CompensatedSum::default());
        for stratum in table.strata() {
            let own = self.scores.scores(&pooled, stratum, job)?;
            stratum.for_each_cell(job, |run, group, count| sum.add(doses[group] * own[run] * f64::from(count)))?;
            memory::push(&mut scores, own)?;
        }
        if !sum.value().is_finite() {
            return Err(Error::invalid("the sum of doses times scores is past the range of float64; scale them down"));
        }
        let verdict = match as_two_samples(table, &scores, &doses, job)? {
            Some(urns) => study.decide(&ScoreSum::new(urns, &study.memo, job)?)?,
            None => study.decide(&ProductSum::of_groups(table, &scores, &doses, job)?)?,
        };
        Ok(Outcome { mean_ranks: table.mean_ranks(job)?, ..Outcome::of(&pooled, sum.value(), verdict) })
    }
}

/// The least and the greatest, if there are no others.
fn two_values(numbers: &[f64]) -> Option<[f64; 2]> {
    let ends =
        numbers.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &own| [low.min(own), high.max(own)]);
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
