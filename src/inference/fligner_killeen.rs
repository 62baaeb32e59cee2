//! Fligner and Killeen's (1976) test of spreads, about each sample's median (Conover, Johnson and Johnson 1981).
//!
//! Its statistic and its limit law are the classical ones. Every other method permutes the scores of `about_medians`.

use super::about_medians::exchangeable;
use super::linear::{ChiSquareForm, LinearStatistic};
use super::means::of_squares;
use super::study::{Outcome, Study, Test};
use super::units::Reduction;
use crate::design::{Adjustment, Clusters, Design, Pooled, Regressor, Results, Stratum, Subtractions};
use crate::error::{Error, Result};
use crate::null::quadratic::{QuadraticForm, UntiedTails};
use crate::runtime::{Job, memory};
use crate::special::{inexact_size, normal_quantile};

pub struct FlignerKilleenTest {
    /// For the distances.
    pub adjustment: Adjustment,
    pub untied_tails: UntiedTails,
}

/// Each sample's two middle values, which are one where its size is odd.
fn middles(pooled: &Pooled, job: &Job) -> Result<Vec<[f64; 2]>> {
    let (whole, sizes) = (pooled.table.whole(), &pooled.table.sizes);
    let (mut middles, mut below) = (memory::zeroed::<[f64; 2]>(sizes.len())?, memory::zeroed::<usize>(sizes.len())?);
    whole.for_each_cell(job, |run, sample, count| {
        for (middle, place) in middles[sample].iter_mut().zip([(sizes[sample] - 1) / 2, sizes[sample] / 2]) {
            if (below[sample]..below[sample] + count as usize).contains(&place) {
                *middle = pooled.values[whole.rows_of(run)[0] as usize];
            }
        }
        below[sample] += count as usize;
    })?;
    Ok(middles)
}

impl Test for FlignerKilleenTest {
    const COLUMNS: &[&str] = &["df"];
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (given, job) = (Pooled::adjusted(design, Adjustment::default(), false, true, study.job)?, study.job);
        if !design.is_testable(&given, study.nan_policy)? {
            return Ok(Outcome::untestable(given.table.sizes));
        }
        let middles = middles(&given, job)?;
        if let Some(sample) = middles.iter().position(|middles| middles.iter().any(|middle| middle.is_infinite())) {
            return Err(Error::invalid(format!("{} must have a finite median", design.name(sample))));
        }
        let middles_of = |row: usize| middles[given.table.groups.of(row as u32)];
        // Measured from both middle values, those two are equally far to the bit.
        let distance = |(row, value): (usize, &f64)| {
            let [low, high] = middles_of(row);
            ((0.5 * value - 0.5 * low) + (0.5 * value - 0.5 * high)).abs()
        };
        let operands = |row: usize, _| match (given.values[row], middles_of(row)) {
            (value, [low, high]) if value == low && value == high => 0.0,
            (value, [low, high]) => inexact_size(value) + 0.5 * (inexact_size(low) + inexact_size(high)),
        };
        let mut distances = job.collect(given.values.iter().enumerate().map(distance))?;
        let subtractions = Subtractions { results: Results::Sizes, precision: given.precision, shift: 0.0, operands };
        let (sorted, has_near_ties) = self.adjustment.sort(&mut distances, &subtractions, job)?;
        let pooled = Pooled { values: distances, has_near_ties, ..Pooled::of_order(design, sorted, job)? };
        let (whole, mean_ranks) = (pooled.table.whole(), pooled.table.mean_ranks(job)?);
        let total = whole.size() as f64;
        let beyond =
            |run: std::ops::Range<usize>| 0.25 * (2.0 * total + 1.0 - (run.start + run.end) as f64) / (total + 1.0);
        let scores = job.collect(whole.runs().iter().map(|run| -normal_quantile(beyond(run))))?;
        let is_above = job.collect(given.values.iter().enumerate().map(|(row, &value)| value > middles_of(row)[0]))?;
        let clustered = Clusters::of(design, &pooled.table, |_| 0.0, job)?.map(|_| design);
        let permuted = match study.is_asymptotic() && clustered.is_none() {
            true => None,
            false => exchangeable(&pooled, &is_above, &scores, clustered, job)?,
        };
        if clustered.is_some() {
            let scores_of = |stratum: Stratum| match &permuted {
                Some(permuted) => permuted.values_of(stratum, job),
                None => job.collect(scores.iter().copied()),
            };
            let linear = LinearStatistic::new(permuted.as_ref().unwrap_or(&pooled), scores_of, study);
            if let Some(outcome) = linear.in_units(design, Reduction::Form, Regressor::RelativeRank)? {
                return Ok(Outcome { mean_ranks, ..outcome });
            }
        }
        let form = match permuted {
            None => LinearStatistic::new(&pooled, |_: Stratum| job.collect(scores.iter().copied()), study)
                .chi_square_form(Some(&self.untied_tails))?,
            Some(permuted) => ChiSquareForm {
                statistic: QuadraticForm::new(&pooled.table, &scores, None, job)?.statistic,
                degrees: mean_ranks.len() - 1,
                verdict: of_squares(&permuted, study)?,
            },
        };
        Ok(Outcome { mean_ranks, ..Outcome::of_form(&pooled, form) })
    }
}
