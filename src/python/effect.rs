//! Effect sizes.

use pyo3::prelude::*;

use super::columns::{Named, named};
use super::control::compute;
use super::data::DataInput;
use crate::estimate::{self, Confidence, Effect, HodgesLehmann, TheilSen};
use crate::order::NanPolicy;
use crate::runtime::Workers;

#[pyfunction]
fn hodges_lehmann<'py>(
    py: Python<'py>,
    samples: DataInput,
    paired: bool,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    let read = samples.reader();
    let estimator = HodgesLehmann::new(confidence, nan_policy);
    let columns = compute(py, workers, |job| {
        Effect::of_slices(&read(job)?, job, |design| match design.samples.len() {
            2 if !paired => estimator.shift(design, job),
            _ => estimator.centre(design, job),
        })
    })?;
    named(py, columns)
}

#[pyfunction]
fn superiority<'py>(
    py: Python<'py>,
    samples: DataInput,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    let read = samples.reader();
    let columns = compute(py, workers, |job| {
        Effect::of_slices(&read(job)?, job, |design| estimate::superiority(design, confidence, nan_policy, job))
    })?;
    named(py, columns)
}

#[pyfunction]
fn theil_sen<'py>(
    py: Python<'py>,
    samples: DataInput,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    let read = samples.reader();
    named(py, compute(py, workers, |job| TheilSen::new(confidence, nan_policy).of_slices(&read(job)?, job))?)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(hodges_lehmann, module)?)?;
    module.add_function(wrap_pyfunction!(theil_sen, module)?)?;
    module.add_function(wrap_pyfunction!(superiority, module)?)
}
