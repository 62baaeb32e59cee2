//! One sample, or several that are paired, as numbers with the incomplete observations left out.

use super::slice::{Naming, Slice};
use crate::error::{Error, Result};
use crate::order::NanPolicy;
use crate::runtime::{Job, memory};

pub struct Matched {
    /// One for each sample.
    pub columns: Vec<Vec<f64>>,
    /// False where missing values make the result NaN, or leave nothing.
    pub is_testable: bool,
}

impl Matched {
    pub fn of(slice: &Slice, nan_policy: NanPolicy, job: &Job) -> Result<Self> {
        Self::named(slice, Naming::XAndY, nan_policy, job)
    }

    pub fn named(slice: &Slice, naming: Naming, nan_policy: NanPolicy, job: &Job) -> Result<Self> {
        let mut columns = slice.samples.iter().map(|sample| sample.to_vec(job)).collect::<Result<Vec<_>>>()?;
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
        let mut is_spoilt = slice.is_spoilt(nan_policy)?;
        for (sample, &missing) in missing.iter().enumerate().filter(|&(_, &missing)| missing > 0) {
            is_spoilt |= nan_policy.spoils(missing, &slice.named(sample, naming))?;
        }
        Ok(Self { columns, is_testable: kept > 0 && !is_spoilt })
    }

    pub fn count(&self) -> usize {
        self.columns[0].len()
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
