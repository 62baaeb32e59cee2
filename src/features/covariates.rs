//! A feature's residuals on the covariates, as columns of their own.
//!
//! They have no zeros to skip, so one feature at a time is dense. Features with nothing missing share one regression.

use std::borrow::Cow;

use super::column::Column;
use super::grouping::Grouping;
use super::layer::{CentredScores, Layer};
use crate::design::{Covariate, Design, Regression, Regressor, StratifiedRows};
use crate::error::Result;
use crate::null::sum::Clouds;
use crate::order::{Dtype, MISSING, Runs, counts_to_offsets, float_key};
use crate::runtime::{Job, memory};
use crate::special::largest_size;

/// Some of a matrix's rows, stratum by stratum, with their covariates.
pub(super) struct Baseline {
    rows: Vec<u32>,
    strata: StratifiedRows,
    covariates: Vec<Covariate>,
    regressor: Regressor,
}

pub(super) struct Fit<'a> {
    baseline: &'a Baseline,
    /// `None` where no covariate varies within a stratum.
    regression: Option<Regression<'a>>,
    /// For each group, whether the covariates tell it from the rest.
    is_confounded: Vec<bool>,
}

/// The fit of all rows that have a group.
pub(super) struct Adjuster<'a> {
    fit: Fit<'a>,
    /// Each such row's place in it.
    place_of_row: Vec<u32>,
}

/// One of each for each stratum.
pub(super) struct ResidualColumns {
    pub columns: Vec<Column>,
    pub clouds: Vec<Clouds>,
}

pub(super) struct Residuals<'a> {
    /// `None` where the covariates change nothing.
    pub columns: Option<ResidualColumns>,
    pub is_confounded: Cow<'a, [bool]>,
}

impl Baseline {
    /// `None` without covariates.
    pub fn new(design: &Design, grouping: &Grouping, regressor: Regressor, job: &Job) -> Result<Option<Self>> {
        if !design.has_covariates() {
            return Ok(None);
        }
        let rows = Grouping::rows_of(design)?;
        let mut next =
            memory::collect((0..grouping.strata()).map(|stratum| grouping.cell_sizes(stratum).iter().sum::<u32>()))?;
        counts_to_offsets(&mut next);
        let mut order = memory::zeroed::<u32>(rows.len())?;
        for (index, &row) in (0..).zip(&rows) {
            let next = &mut next[grouping.stratum_of(row as usize)];
            order[std::mem::replace(next, *next + 1) as usize] = index;
        }
        Self::of((&rows, &design.covariates(job)?), &order, grouping, regressor, job).map(Some)
    }

    /// Those at the `chosen` places, which must come stratum by stratum.
    fn of(
        (rows, covariates): (&[u32], &[Covariate]),
        chosen: &[u32],
        grouping: &Grouping,
        regressor: Regressor,
        job: &Job,
    ) -> Result<Self> {
        let (rows, mut ends) = (job.collect(chosen.iter().map(|&at| rows[at as usize]))?, Vec::new());
        for stratum in rows.chunk_by(|&a, &b| grouping.stratum_of(a as usize) == grouping.stratum_of(b as usize)) {
            let end = ends.last().unwrap_or(&0) + stratum.len() as u32;
            memory::push(&mut ends, end)?;
        }
        let covariates = copies(covariates, chosen.iter().map(|&at| at as usize), job)?;
        Ok(Self { rows, strata: StratifiedRows { ends, counts: Vec::new() }, covariates, regressor })
    }

    fn fit(&self, grouping: &Grouping, job: &Job) -> Result<Fit<'_>> {
        let regression =
            Regression::new(copies(&self.covariates, 0..self.rows.len(), job)?, self.regressor, &self.strata, job)?;
        let mut is_confounded = memory::filled(grouping.sizes.len(), false)?;
        for group in grouping.tested() {
            let side = |&row: &u32| usize::from(grouping.of_row[row as usize] as usize == group);
            let mut sides = job.collect(self.rows.iter().map(|row| side(row) as f64))?;
            let is_explained =
                regression.as_ref().map(|regression| regression.residualise(&mut sides, job)).transpose()?
                    == Some(false);
            is_confounded[group] =
                is_explained || self.covariates.iter().any(|covariate| covariate.names(self.rows.iter().map(side), 2));
        }
        Ok(Fit { baseline: self, regression, is_confounded })
    }
}

fn copies(
    covariates: &[Covariate],
    places: impl ExactSizeIterator<Item = usize> + Clone,
    job: &Job,
) -> Result<Vec<Covariate>> {
    let copy =
        |all: &Covariate| Ok(Covariate { values: job.collect(places.clone().map(|at| all.values[at]))?, ..*all });
    covariates.iter().map(copy).collect()
}

impl Fit<'_> {
    /// `of_rows` has a feature's score for each row of the fit.
    fn columns(
        &self,
        of_rows: &[f64],
        (layers, scores): (&[Layer], &CentredScores),
        grouping: &Grouping,
        job: &Job,
    ) -> Result<Option<ResidualColumns>> {
        let Some(regression) = &self.regression else { return Ok(None) };
        let (rows, mut residuals) = (&self.baseline.rows, job.collect(of_rows.iter().copied())?);
        regression.residualise(&mut residuals, job)?;
        let mut columns = memory::filled(layers.len(), Column::new(Dtype::F64))?;
        let mut clouds = memory::filled(layers.len(), Clouds::default())?;
        let scale = largest_size(&residuals).max(f64::MIN_POSITIVE).recip();
        let mut sides = [memory::with_capacity(rows.len())?, memory::with_capacity(rows.len())?];
        for places in Runs::whole(&self.baseline.strata.ends).iter() {
            let stratum = grouping.stratum_of(rows[places.start] as usize);
            columns[stratum].extend(places.clone().map(|place| (float_key(residuals[place]), rows[place])))?;
            columns[stratum].drop_zeros(job)?;
            sides.iter_mut().for_each(Vec::clear);
            let lowest = scores.of_runs[stratum][0];
            places.for_each(|place| sides[usize::from(of_rows[place] != lowest)].push(scale * residuals[place]));
            clouds[stratum] = Clouds::new(&sides[0], &sides[1]);
        }
        for (column, layer) in columns.iter_mut().zip(layers) {
            layer.ranked.missing_rows().try_for_each(|row| column.extend(std::iter::once((MISSING, row))))?;
        }
        Ok(Some(ResidualColumns { columns, clouds }))
    }
}

impl<'a> Adjuster<'a> {
    pub fn new(baseline: &'a Baseline, grouping: &Grouping, job: &Job) -> Result<Self> {
        let mut place_of_row = memory::zeroed(grouping.of_row.len())?;
        baseline.rows.iter().zip(0..).for_each(|(&row, place)| place_of_row[row as usize] = place);
        Ok(Self { fit: baseline.fit(grouping, job)?, place_of_row })
    }

    /// `layers` has one feature in each stratum, with these `scores`.
    pub fn residuals(
        &self,
        layers: &[Layer],
        scores: &CentredScores,
        grouping: &Grouping,
        job: &Job,
    ) -> Result<Residuals<'_>> {
        let Baseline { rows, covariates, regressor, .. } = self.fit.baseline;
        let (mut of_rows, mut has_missing) = (memory::with_capacity(rows.len())?, false);
        for (stratum, (Layer { ranked, .. }, of_runs)) in layers.iter().zip(&scores.of_runs).enumerate() {
            let size = grouping.cell_sizes(stratum).iter().sum::<u32>() as usize;
            of_rows.resize(of_rows.len() + size, ranked.zero_run.map_or(0.0, |run| of_runs[run]));
            ranked.for_each_entry(&self.place_of_row, job, |place, run| {
                of_rows[place as usize] = of_runs[run as usize]
            })?;
            for row in ranked.missing_rows() {
                (of_rows[self.place_of_row[row as usize] as usize], has_missing) = (f64::NAN, true);
            }
        }
        if !has_missing {
            let columns = self.fit.columns(&of_rows, (layers, scores), grouping, job)?;
            return Ok(Residuals { columns, is_confounded: Cow::Borrowed(&self.fit.is_confounded) });
        }
        let mut present = job.collect(0..rows.len() as u32)?;
        present.retain(|&place| !of_rows[place as usize].is_nan());
        of_rows.retain(|score| !score.is_nan());
        let baseline = Baseline::of((rows, covariates), &present, grouping, *regressor, job)?;
        let fit = baseline.fit(grouping, job)?;
        Ok(Residuals {
            columns: fit.columns(&of_rows, (layers, scores), grouping, job)?,
            is_confounded: fit.is_confounded.into(),
        })
    }
}
