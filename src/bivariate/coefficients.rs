//! A measure of association for each slice of two arrays.

use std::sync::atomic::AtomicBool;

use super::crossed::Crossed;
use super::measure::Measure;
use crate::design::Data;
use crate::error::Result;
use crate::order::NanPolicy;
use crate::runtime::{Job, memory};

#[derive(Debug, Clone, PartialEq)]
pub struct Coefficients {
    /// NaN where the coefficient is undefined.
    pub values: Vec<f64>,
    /// Whether a constant variable made any undefined.
    pub met_constant: bool,
}

/// One coefficient for each slice.
pub fn association(data: &Data, measure: Measure, nan_policy: NanPolicy, job: &Job) -> Result<Coefficients> {
    let (mut values, met_constant) = (memory::zeroed(data.slices())?, AtomicBool::new(false));
    data.fill(&mut values, false, job, |slice, value| {
        let table = Crossed::of(slice, job)?;
        let is_spoilt = table.is_spoilt(nan_policy)? | slice.is_spoilt(nan_policy)?;
        value[0] = if is_spoilt { f64::NAN } else { table.coefficient(measure, &met_constant, job)? };
        Ok(())
    })?;
    Ok(Coefficients { values, met_constant: met_constant.into_inner() })
}
