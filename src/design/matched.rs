//! One sample, or several that are paired, as numbers with the incomplete observations left out.

use super::adjustment::Adjustment;
use super::decimals::Precision;
use super::paper_ties::{Results, Subtractions};
use super::roles::Design;
use super::view::View;
use crate::error::{Error, Result};
use crate::runtime::{Job, memory};
use crate::special::inexact_size;

const PIECE: usize = 1 << 18;

pub struct Matched {
    /// One for each sample.
    pub columns: Vec<Vec<f64>>,
    /// How many values each sample lacks.
    missing: Vec<usize>,
}

/// Differences less a shift, split into their absolute values and their signs.
pub struct SignedSizes<F> {
    pub sizes: Vec<f64>,
    pub are_positive: Vec<bool>,
    pub subtractions: Subtractions<F>,
}

impl Matched {
    pub fn of(design: &Design, job: &Job) -> Result<Self> {
        let mut columns = design.samples.iter().map(|sample| sample.to_vec(job)).collect::<Result<Vec<_>>>()?;
        let (mut kept, mut missing) = (0, vec![0; columns.len()]);
        for row in 0..columns.iter().map(Vec::len).min().unwrap_or(0) {
            job.check_every(row)?;
            let mut is_complete = true;
            for (column, missing) in columns.iter_mut().zip(&mut missing) {
                column[kept] = column[row];
                *missing += usize::from(column[row].is_nan());
                is_complete &= !column[row].is_nan();
            }
            kept += usize::from(is_complete);
        }
        columns.iter_mut().for_each(|column| column.truncate(kept));
        Ok(Self { columns, missing })
    }

    pub fn count(&self) -> usize {
        self.columns[0].len()
    }

    /// See [`Design::restore_decimals`].
    pub fn restore_decimals(&mut self, design: &Design, job: &Job) -> Result<Precision> {
        design.restore_decimals(self.columns.iter_mut().map(Vec::as_mut_slice), job)
    }

    /// The sizes and signs of x - y - shift, or of x - shift.
    pub fn signed_sizes(
        &self,
        adjustment: Adjustment,
        precision: Precision,
        job: &Job,
    ) -> Result<SignedSizes<impl Fn(usize, f64) -> f64>> {
        let (mut sizes, mut are_positive) = (self.differences(job)?, memory::zeroed(self.count())?);
        job.for_each(sizes.chunks_mut(PIECE).zip(are_positive.chunks_mut(PIECE)), |(differences, are_positive)| {
            adjustment.subtract_shift(differences)?;
            for (difference, is_positive) in differences.iter_mut().zip(are_positive) {
                (*difference, *is_positive) = (difference.abs(), *difference > 0.0);
            }
            Ok(())
        })?;
        let (x, y, of_shift) = (&self.columns[0], self.columns.get(1), inexact_size(adjustment.shift));
        let operands = move |row: usize, _| match y.map_or(0.0, |y| y[row]) {
            // Equal numbers are equal on paper, however large.
            y if y == x[row] => of_shift,
            y => of_shift + inexact_size(x[row]) + inexact_size(y),
        };
        let subtractions = Subtractions { results: Results::Sizes, precision, shift: adjustment.shift, operands };
        Ok(SignedSizes { sizes, are_positive, subtractions })
    }

    /// x - y, or x alone.
    pub fn differences(&self, job: &Job) -> Result<Vec<f64>> {
        let mut differences = memory::with_capacity(self.count())?;
        for (row, &x) in self.columns[0].iter().enumerate() {
            job.check_every(row)?;
            let y = self.columns.get(1).map_or(0.0, |column| column[row]);
            if (x - y).is_nan() || ((x - y).is_infinite() && x.is_finite() && y.is_finite()) {
                return Err(Error::invalid(format!("x - y must be a number that float64 holds; got {x:e} - {y:e}")));
            }
            differences.push(x - y);
        }
        Ok(differences)
    }
}

impl View for Matched {
    fn missing(&self, _: &Design) -> impl IntoIterator<Item = usize> {
        self.missing.iter().copied()
    }

    fn has_comparison(&self) -> bool {
        self.count() > 0
    }
}
