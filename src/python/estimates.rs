//! Quantiles, concordance and wins: the estimates that give several effects at once.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::{Named, Numbers, named};
use super::control::compute;
use super::data::DataInput;
use crate::design::Design;
use crate::error::Result;
use crate::estimate::{Concordance, Confidence, Effect, Quantiles, WinStatistics, difference_of_shares};
use crate::order::NanPolicy;
use crate::runtime::{Job, Workers};

/// See [`Effect::of_slice_sets`].
fn of_slice_sets<'py>(
    py: Python<'py>,
    samples: &DataInput,
    together: usize,
    workers: Workers,
    estimate: impl Fn(&[Design], &Job) -> Result<(Vec<Effect>, Vec<f64>)> + Sync,
) -> PyResult<(Named<'py>, Numbers<'py>)> {
    let (read, estimate) = (samples.reader(), &estimate);
    let (columns, numbers) =
        compute(py, workers, |job| Effect::of_slice_sets(&read(job)?, together, job, |set| estimate(set, job)))?;
    Ok((named(py, columns)?, numbers.into_pyarray(py)))
}

#[pyfunction]
fn quantiles<'py>(
    py: Python<'py>,
    samples: DataInput,
    shares: Vec<f64>,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    let quantiles = Quantiles::new(confidence, nan_policy);
    Ok(of_slice_sets(py, &samples, 1, workers, |set, job| Ok((quantiles.of(&set[0], &shares, job)?, Vec::new())))?.0)
}

#[pyfunction]
fn concordance<'py>(
    py: Python<'py>,
    samples: DataInput,
    columns: usize,
    has_covariance: bool,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<(Named<'py>, Numbers<'py>)> {
    let concordance = Concordance { confidence, nan_policy, has_covariance };
    of_slice_sets(py, &samples, columns, workers, |set, job| concordance.of(set, job))
}

/// `parts` has the arguments of [`difference_of_shares`] for one after another.
#[pyfunction]
fn differences_of_shares<'py>(py: Python<'py>, parts: Input, confidence: Confidence) -> PyResult<Named<'py>> {
    let parts = parts.lane();
    let columns = compute(py, Workers::Default, |job| {
        let parts = parts.to_vec(job)?;
        let effects = job.collect(parts.as_chunks().0.iter().map(|&parts| difference_of_shares(parts, confidence)))?;
        Effect::columns(effects.iter())
    })?;
    named(py, columns)
}

#[pyfunction]
fn win_statistics<'py>(
    py: Python<'py>,
    samples: DataInput,
    margins: Vec<f64>,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<(Named<'py>, Numbers<'py>)> {
    let statistics = WinStatistics { margins: &margins, confidence, nan_policy };
    of_slice_sets(py, &samples, margins.len(), workers, |set, job| statistics.of(set, job))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(quantiles, module)?)?;
    module.add_function(wrap_pyfunction!(concordance, module)?)?;
    module.add_function(wrap_pyfunction!(differences_of_shares, module)?)?;
    module.add_function(wrap_pyfunction!(win_statistics, module)?)
}
