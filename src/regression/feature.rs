//! One feature: its scores, its residuals and its fit.

use super::model::{Standardised, WELL_ABOVE_ROUNDING};
use super::{CORRELATION, ESTIMATES, Fits, RegressionTest, STATISTIC, TOLERANCE};
use crate::design::{Design, restore_decimals};
use crate::error::Result;
use crate::multiplicity::{Tile, least_equal};
use crate::order::{Lane, NanPolicy, Runs, Sorted};
use crate::rank::Part;
use crate::runtime::{Job, Seed, memory, slices_per_task};
use crate::scores::Scoring;
use crate::special::{add_multiple, dot};

/// What is left of residuals of length 1 after a perfect fit is at most this long.
const PERFECT_FIT: f64 = 1e-14;

/// One thread's room to read a feature.
#[derive(Default)]
pub(super) struct Reader {
    scores: Vec<f64>,
    residuals: Vec<f64>,
}

impl RegressionTest<'_> {
    /// The numbers of [`Fits`].
    pub fn fit(&self, job: &Job) -> Result<Vec<f64>> {
        let (width, per_task) = (ESTIMATES + self.model.columns, slices_per_task(self.model.rows));
        let mut fits = memory::filled(self.data.slices().saturating_mul(width), f64::NAN)?;
        job.for_each_with(fits.chunks_mut(per_task * width).enumerate(), Reader::default, |reader, (task, fits)| {
            let mut features = (task * per_task..).zip(fits.chunks_exact_mut(width));
            features.try_for_each(|(feature, fit)| self.fit_one(feature, reader, fit, job))
        })?;
        Ok(fits)
    }

    fn fit_one(&self, feature: usize, reader: &mut Reader, fit: &mut [f64], job: &Job) -> Result<()> {
        let Some(Standardised { unit, length, rounding, .. }) = self.read(feature, reader, job)? else { return Ok(()) };
        let (model, residuals, estimates) = (self.model, &mut reader.residuals[..], &mut fit[ESTIMATES..]);
        for (coordinate, direction) in estimates.iter_mut().zip(model.basis.chunks_exact(model.rows)) {
            *coordinate = dot(direction, residuals);
            add_multiple(residuals, -*coordinate, direction);
        }
        let correlation = if model.columns == 1 { estimates[0] } else { dot(estimates, estimates).sqrt() };
        model.solve(estimates);
        estimates.iter_mut().for_each(|estimate| *estimate *= length / unit);
        let unexplained = Some(dot(residuals, residuals)).filter(|squares| squares.sqrt() > PERFECT_FIT);
        fit[STATISTIC] = model.statistic_with(correlation, unexplained.unwrap_or(0.0));
        fit[CORRELATION] = correlation;
        fit[TOLERANCE] = correlation - least_equal(correlation) + 2.0 * rounding;
        Ok(())
    }

    /// For features that have a fit.
    pub(super) fn tile(
        &self,
        features: &[u32],
        fits: Fits,
        is_screened: bool,
        reader: &mut Reader,
        job: &Job,
    ) -> Result<Tile> {
        let mut tile = Tile::new(self.model.rows, is_screened)?;
        for (&feature, others) in features.iter().zip((0..features.len()).rev()) {
            let found = self.read(feature as usize, reader, job)?;
            if found.is_none() {
                // The caller's array has changed since the fit.
                memory::scratch(&mut reader.residuals, self.model.rows)?.fill(0.0);
            }
            // Weights are residuals themselves, so their product with the scores is that with the scores' residuals.
            let equivalent = found.filter(|found| found.share >= WELL_ABOVE_ROUNDING);
            let equivalent = equivalent.map(|found| (&reader.scores[..], found.length.recip()));
            tile.push(&reader.residuals, equivalent, self.threshold(fits, feature), others)?;
        }
        Ok(tile)
    }

    /// `None` for a feature that is left out.
    fn read(&self, feature: usize, reader: &mut Reader, job: &Job) -> Result<Option<Standardised>> {
        let (design, Reader { scores, residuals }) = (self.data.design(feature), reader);
        scores.clear();
        design.samples[0].append_to(scores, job)?;
        let missing = scores.iter().filter(|value| value.is_nan()).count();
        let is_spoilt = self.nan_policy.spoils(missing, "y")? || design.is_spoilt([], self.nan_policy)?;
        if is_spoilt || missing > 0 || scores.iter().all(|&value| value == scores[0]) {
            return Ok(None);
        }
        match &self.scoring {
            None if scores.iter().fold(false, |any, value| any | value.is_infinite()) => return Ok(None),
            None if design.has_float32() => drop(restore_decimals(&mut [scores], job)?),
            None => {}
            Some(scoring) if self.model.nuisance.has_intercepts => {
                let part = Part { rows: design.samples[0], slice: feature, group: 0 };
                scoring.score(part, false, NanPolicy::Omit, Seed::default(), scores, job)?;
            }
            Some(scoring) => sign_scores(scoring, &design, scores, job)?,
        }
        self.model.nuisance.standardise(scores, memory::scratch(residuals, self.model.rows)?, job)
    }
}

/// Scores the sizes of n values, and gives each its sign. The sizes take the last n of 2n + 1 positions, and are measured
/// from the middle one: so ranks give Wilcoxon's signed ranks, with Pratt's rule for zeros.
fn sign_scores(scoring: &Scoring, design: &Design, values: &mut [f64], job: &Job) -> Result<()> {
    design.restore_decimals([&mut *values].into_iter(), job)?;
    let (count, sizes) = (values.len(), job.collect(values.iter().map(|value| value.abs()))?);
    let sorted = Sorted::of(&Lane::from(&sizes[..]), job)?;
    let mut ends = memory::filled(1 + sorted.ends.len(), count as u32 + 1)?;
    ends[1..].iter_mut().zip(&sorted.ends).for_each(|(end, own)| *end += own);
    let scores = scoring.for_runs(Runs { first: count, ends: &ends, total: 2 * count + 1 }, job)?;
    for (rows, score) in sorted.groups().zip(&scores[1..]) {
        for &row in rows {
            let value = &mut values[row as usize];
            *value = if *value == 0.0 { 0.0 } else { value.signum() * (score - scores[0]) };
        }
    }
    Ok(())
}
