//! A measure of association for each slice of two arrays.

use std::sync::atomic::AtomicBool;

use super::crossed::CrossTable;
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

/// One coefficient for each slice. No measure is Chatterjee's.
pub fn association(data: &Data, measure: Option<Measure>, nan_policy: NanPolicy, job: &Job) -> Result<Coefficients> {
    let (mut values, met_constant) = (memory::zeroed(data.slices())?, AtomicBool::new(false));
    data.fill(&mut values, false, job, |design, value| {
        let table = CrossTable::of(&design, job)?;
        value[0] = if design.is_testable(&table, nan_policy)? {
            table.coefficient(measure, &met_constant, job)?
        } else {
            f64::NAN
        };
        Ok(())
    })?;
    Ok(Coefficients { values, met_constant: met_constant.into_inner() })
}
