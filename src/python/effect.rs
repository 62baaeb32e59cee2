//! Effect sizes.

use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::{Named, named};
use super::control::compute;
use crate::inference::effect::{self, Effect, HodgesLehmann};
use crate::order::NanPolicy;
use crate::runtime::Workers;

#[pyfunction]
fn hodges_lehmann<'py>(
    py: Python<'py>,
    samples: Vec<Input>,
    paired: bool,
    confidence: f64,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    let samples: Vec<_> = samples.iter().map(Input::view).collect();
    let estimator = HodgesLehmann::new(confidence, nan_policy);
    let columns = compute(py, workers, |job| {
        Effect::of_slices(&samples, job, |lanes| match *lanes {
            [x, y] if !paired => estimator.shift(x, y, job),
            _ => estimator.centre(lanes, job),
        })
    })?;
    named(py, columns)
}

#[pyfunction]
fn superiority<'py>(
    py: Python<'py>,
    samples: [Input; 2],
    confidence: f64,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    let samples = samples.each_ref().map(Input::view);
    let columns = compute(py, workers, |job| {
        Effect::of_slices(&samples, job, |lanes| effect::superiority(lanes, confidence, nan_policy, job))
    })?;
    named(py, columns)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(hodges_lehmann, module)?)?;
    module.add_function(wrap_pyfunction!(superiority, module)?)
}
