//! Functions of two paired variables. Each `out` is C-contiguous.

use numpy::{IntoPyArray, PyReadwriteArrayDyn};
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::Numbers;
use super::control::compute;
use super::data::DataInput;
use crate::bivariate::{self, Measure};
use crate::order::NanPolicy;
use crate::runtime::Workers;

#[pyfunction]
fn bivariate_rank(
    py: Python,
    samples: [Input; 2],
    mut out: [PyReadwriteArrayDyn<f64>; 3],
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<()> {
    let [x_ranks, y_ranks, joint] = &mut out;
    let out = [x_ranks.as_slice_mut()?, y_ranks.as_slice_mut()?, joint.as_slice_mut()?];
    let samples = samples.each_ref().map(Input::view);
    compute(py, workers, |job| bivariate::joint_ranks(&samples, nan_policy, out, job))
}

#[pyfunction]
fn bivariate_ecdf(
    samples: [Input; 2],
    mut out: PyReadwriteArrayDyn<f64>,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<()> {
    let (py, out, samples) = (out.py(), out.as_slice_mut()?, samples.each_ref().map(Input::view));
    compute(py, workers, |job| bivariate::joint_ecdf(&samples, nan_policy, out, job))
}

/// One coefficient for each slice, and whether any variable was constant. No measure is Chatterjee's.
#[pyfunction]
fn association<'py>(
    py: Python<'py>,
    samples: DataInput,
    measure: Option<Measure>,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<(Numbers<'py>, bool)> {
    let read = samples.reader();
    let found = compute(py, workers, |job| bivariate::association(&read(job)?, measure, nan_policy, job))?;
    Ok((found.values.into_pyarray(py), found.met_constant))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    add_functions!(module, bivariate_rank, bivariate_ecdf, association)
}
