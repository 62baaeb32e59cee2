//! The linear model that all features share.

use crate::design::{Covariate, Design, Partition, Regression, Regressor, StratifiedRows};
use crate::error::{Error, Result};
use crate::order::Keys;
use crate::runtime::{Job, memory};
use crate::special::{add_multiple, binary_unit, dot, fisher_upper_tail, inexact_size, largest_size};

/// A column of which no more than this share is left depends on the others.
const NOTHING_LEFT: f64 = 1e-9;
/// A residual that is this share of its values, or more, owes less to their rounding than any tolerance allows.
pub(super) const WELL_ABOVE_ROUNDING: f64 = 1e-3;
/// The level of the default threshold for regions.
const LEVEL: f64 = 0.05;

/// The rows of paired variables, of which `tested` covariates are x. Without x the strata have no intercepts.
pub fn rows_of(design: &Design, tested: usize) -> Result<StratifiedRows> {
    let (count, mut ends) = (design.samples[0].count() as u32, Vec::new());
    if count == 0 {
        return Err(Error::invalid(
            "y must have rows in which x and all labels and covariates are present; it has none",
        ));
    }
    for row in 1..=count {
        if row == count || design.strata.is_some_and(|strata| tested > 0 && strata.of(row) != strata.of(row - 1)) {
            memory::push(&mut ends, row)?;
        }
    }
    Ok(StratifiedRows { ends, counts: Vec::new() })
}

/// What is allowed for, and not tested.
pub(super) struct Nuisance<'a> {
    rows: &'a StratifiedRows,
    slopes: Option<Regression<'a>>,
    /// Without them the covariates are centred, so that what is tested is still the mean.
    pub has_intercepts: bool,
}

impl Nuisance<'_> {
    pub fn residualise(&self, values: &mut [f64], job: &Job) -> Result<()> {
        match &self.slopes {
            None if self.has_intercepts => self.rows.centre(values, job),
            None => Ok(()),
            Some(slopes) if self.has_intercepts => slopes.residualise(values, job).map(drop),
            Some(slopes) => {
                let mean = values.iter().sum::<f64>() / values.len() as f64;
                let mean = if mean.abs() > f64::EPSILON * largest_size(values) { mean } else { 0.0 };
                slopes.residualise(values, job)?;
                values.iter_mut().for_each(|value| *value += mean);
                Ok(())
            }
        }
    }

    /// Turns columns, which lie end to end, into an orthonormal basis of their residuals, by Gram and Schmidt's method
    /// applied twice. One that depends on the others becomes zeros. Returns whether none did.
    pub fn orthonormalise(&self, columns: &mut [f64], rows: usize, job: &Job) -> Result<bool> {
        let mut are_independent = true;
        for start in (0..columns.len()).step_by(rows) {
            job.check_if_long(start)?;
            let (earlier, column) = columns[..start + rows].split_at_mut(start);
            let before = dot(column, column).sqrt();
            self.residualise(column, job)?;
            for other in earlier.chunks_exact(rows).chain(earlier.chunks_exact(rows)) {
                add_multiple(column, -dot(other, column), other);
            }
            let length = dot(column, column).sqrt();
            let factor = if length > NOTHING_LEFT * before { length.recip() } else { 0.0 };
            column.iter_mut().for_each(|value| *value *= factor);
            are_independent &= factor > 0.0;
        }
        Ok(are_independent)
    }
}

/// What [`Nuisance::standardise`] did to some values.
pub(super) struct Standardised {
    /// The power of two by which they were multiplied, so that no square overflows; and their residuals' length then.
    pub unit: f64,
    pub length: f64,
    /// That length over the values' own.
    pub share: f64,
    /// How far the values' rounding can move a correlation, where that matters.
    pub rounding: f64,
}

impl Nuisance<'_> {
    /// Multiplies finite `values` by a unit, and writes their residuals, with length 1. `None` where only rounding is left.
    pub fn standardise(&self, values: &mut [f64], residuals: &mut [f64], job: &Job) -> Result<Option<Standardised>> {
        let unit = binary_unit(largest_size(values)).recip();
        values.iter_mut().for_each(|value| *value *= unit);
        residuals.copy_from_slice(values);
        self.residualise(residuals, job)?;
        let length = dot(residuals, residuals).sqrt();
        let (share, mut rounding) = (length / dot(values, values).sqrt(), 0.0);
        if share < WELL_ABOVE_ROUNDING {
            let squares: f64 = values.iter().map(|value| (inexact_size(value / unit) * unit).powi(2)).sum();
            rounding = f64::EPSILON * squares.sqrt() / length;
        }
        let factor = length.recip();
        residuals.iter_mut().for_each(|residual| *residual *= factor);
        Ok((length > 0.0 && rounding < 0.25).then_some(Standardised { unit, length, share, rounding }))
    }
}

pub struct Model<'a> {
    pub rows: usize,
    /// How many columns are tested, and the degrees of freedom that are left.
    pub columns: usize,
    pub df: usize,
    pub(super) nuisance: Nuisance<'a>,
    /// The tested columns as they were given, end to end, and an orthonormal basis of their residuals.
    pub(super) tested: Vec<f64>,
    pub(super) basis: Vec<f64>,
    /// Each column's residuals in terms of the basis, which is a triangle.
    coordinates: Vec<Vec<f64>>,
}

impl<'a> Model<'a> {
    /// The design's first `tested` covariates are x. If there are none, x is 1.
    pub fn new(design: &Design, tested: usize, strata: &'a StratifiedRows, job: &Job) -> Result<Self> {
        let (rows, mut x) = (design.samples[0].count(), design.covariates(job)?);
        let covariates = x.split_off(tested.min(x.len()));
        let slopes = Regression::new(covariates, Regressor::Value, strata, job)?;
        let nuisance = Nuisance { rows: strata, slopes, has_intercepts: tested > 0 };
        let allowed_for = nuisance.slopes.as_ref().map_or(0, Regression::rank) + tested.min(1) * strata.ends.len();
        let tested = match tested {
            0 => memory::filled(rows, 1.0)?,
            _ => as_columns(x, rows.saturating_sub(allowed_for + 1), job)?.unwrap_or_default(),
        };
        let columns = tested.len() / rows;
        if columns == 0 || rows <= allowed_for + columns {
            return Err(Error::invalid(format!(
                "y has too few rows: with {rows}, no degree of freedom is left after x, the covariates and the intercepts"
            )));
        }
        let (mut basis, mut sizes) = (memory::zeroed(tested.len())?, Vec::new());
        for (column, residuals) in tested.chunks_exact(rows).zip(basis.chunks_exact_mut(rows)) {
            let found = nuisance.standardise(&mut memory::collect(column.iter().copied())?, residuals, job)?;
            sizes.push(found.map(|found| found.length / found.unit).ok_or_else(determined)?);
        }
        let residuals = memory::collect(basis.iter().copied())?;
        if !nuisance.orthonormalise(&mut basis, rows, job)? {
            return Err(determined());
        }
        let coordinates =
            job.collect(residuals.chunks_exact(rows).zip(sizes).enumerate().map(|(number, (column, size))| {
                basis.chunks_exact(rows).take(number + 1).map(|direction| size * dot(direction, column)).collect()
            }))?;
        Ok(Self { rows, columns, df: rows - allowed_for - columns, nuisance, tested, basis, coordinates })
    }

    /// The same intercepts with other covariates.
    pub(super) fn nuisance_of(&self, covariates: Vec<Covariate>, job: &Job) -> Result<Nuisance<'a>> {
        let slopes = Regression::new(covariates, Regressor::Value, self.nuisance.rows, job)?;
        Ok(Nuisance { slopes, ..self.nuisance })
    }

    /// Where each stratum ends.
    pub(super) fn strata(&self) -> &[u32] {
        &self.nuisance.rows.ends
    }

    /// Turns a feature's coordinates in the basis into the coefficients of the tested columns.
    pub(super) fn solve(&self, feature: &mut [f64]) {
        for (number, column) in self.coordinates.iter().enumerate().rev() {
            feature[number] /= column[number];
            (0..number).for_each(|earlier| feature[earlier] -= column[earlier] * feature[number]);
        }
    }

    /// t or F, from the partial correlation and the share of the residuals' squares that it leaves.
    #[inline(always)]
    pub(super) fn statistic_with(&self, correlation: f64, unexplained: f64) -> f64 {
        let ratio = self.df as f64 / unexplained;
        if self.columns == 1 {
            correlation * ratio.sqrt()
        } else {
            correlation * correlation.abs() * ratio / self.columns as f64
        }
    }

    /// It is finite even for a perfect fit.
    #[inline(always)]
    pub(super) fn statistic(&self, correlation: f64) -> f64 {
        let unexplained = (1.0 - correlation) * (1.0 + correlation);
        self.statistic_with(correlation, if unexplained > f64::EPSILON { unexplained } else { f64::EPSILON })
    }

    /// The inverse of [`Self::statistic`], for one that is not negative.
    pub(super) fn correlation(&self, statistic: f64) -> f64 {
        let explained = if self.columns == 1 { statistic * statistic } else { statistic * self.columns as f64 };
        (1.0 + self.df as f64 / explained).sqrt().recip()
    }

    /// The statistic's critical value for normal errors, by bisection.
    pub fn critical_value(&self, is_two_sided: bool) -> f64 {
        let (degrees, mut span) = ([self.columns as f64, self.df as f64], [0.0, 1.0]);
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = 0.5 * (span[0] + span[1]);
            let f = self.statistic(middle).powi(if self.columns == 1 { 2 } else { 1 });
            let tail = fisher_upper_tail(degrees, f).value * if is_two_sided { 1.0 } else { 0.5 };
            span[usize::from(tail < LEVEL)] = middle;
        }
        self.statistic(span[0])
    }
}

fn determined() -> Error {
    Error::invalid(
        "x has a column or a category that is constant, or that the covariates, the strata or its other columns determine, \
         so nothing of it is left to test; leave one of them out, or leave out x to test the mean",
    )
}

/// Measurements as they are, and an indicator for each category but the last. `None` if that makes more than `most`.
fn as_columns(x: Vec<Covariate>, most: usize, job: &Job) -> Result<Option<Vec<f64>>> {
    let mut columns = Vec::new();
    for Covariate { values, categories } in x {
        let codes = || Partition::of_codes(job.collect(values.iter().map(|&code| code as u32))?);
        let partition = (categories > 0).then(codes).transpose()?;
        let count = partition.as_ref().map_or(1, |partition| partition.count - 1);
        if count == 0 {
            return Err(determined());
        }
        if columns.len() / values.len() + count > most {
            return Ok(None);
        }
        memory::reserve(&mut columns, count * values.len())?;
        match partition {
            None if largest_size(&values).is_infinite() => return Err(Error::invalid("x must be finite")),
            None => columns.extend(values),
            Some(Partition { of_row, .. }) => {
                columns.extend((0..count as u32).flat_map(|own| of_row.iter().map(move |&code| f64::from(code == own))))
            }
        }
    }
    Ok(Some(columns))
}
