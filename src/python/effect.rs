//! Effect sizes.

use pyo3::prelude::*;

use super::columns::{Named, named};
use super::control::compute;
use super::data::DataInput;
use super::study::Plan;
use crate::design::Naming;
use crate::estimate::{self, Confidence, Effect, HodgesLehmann};
use crate::inference::SlopeTest;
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
fn slope_test<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    confidence: Confidence,
    is_series: bool,
    is_serial: bool,
) -> PyResult<Named<'py>> {
    plan.run(
        py,
        &samples,
        &SlopeTest::new(confidence, if is_series { Naming::TimeAndY } else { Naming::XAndY }, is_serial),
    )
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(hodges_lehmann, module)?)?;
    module.add_function(wrap_pyfunction!(slope_test, module)?)?;
    module.add_function(wrap_pyfunction!(superiority, module)?)
}
