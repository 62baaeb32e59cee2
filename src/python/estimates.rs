//! The effect sizes.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::{Named, Numbers, named};
use super::control::compute;
use super::data::DataInput;
use crate::design::Design;
use crate::error::Result;
use crate::estimate::{Concordance, Confidence, Effect, HodgesLehmann, Quantiles, WinStatistics, difference_of_shares};
use crate::order::NanPolicy;
use crate::runtime::{Job, Workers};

/// See [`Effect::of_slices`].
fn of_slices<'py>(
    py: Python<'py>,
    samples: &DataInput,
    workers: Workers,
    estimate: impl Fn(&Design, &Job) -> Result<Effect> + Sync,
) -> PyResult<Named<'py>> {
    let (read, estimate) = (samples.reader(), &estimate);
    named(py, compute(py, workers, |job| Effect::of_slices(&read(job)?, job, |design| estimate(design, job)))?)
}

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
fn hodges_lehmann<'py>(
    py: Python<'py>,
    samples: DataInput,
    paired: bool,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    let estimator = HodgesLehmann::new(confidence, nan_policy);
    of_slices(py, &samples, workers, |design, job| match design.samples.len() {
        2 if !paired => estimator.shift(design, job),
        _ => estimator.centre(design, job),
    })
}

#[pyfunction]
fn superiority<'py>(
    py: Python<'py>,
    samples: DataInput,
    confidence: Confidence,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<Named<'py>> {
    of_slices(py, &samples, workers, |design, job| crate::estimate::superiority(design, confidence, nan_policy, job))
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
    add_functions!(module, hodges_lehmann, superiority, quantiles, concordance, differences_of_shares, win_statistics)
}
