//! Functions that give one number for each observation. They fill `out`, which is C-contiguous.

#![allow(clippy::too_many_arguments, reason = "they mirror Python's signatures")]

use numpy::{PyReadwriteArray1, PyReadwriteArrayDyn};
use pyo3::prelude::*;

use super::arrays::{Input, groups_of};
use super::control::compute;
use crate::error::Result;
use crate::order::NanPolicy;
use crate::rank::{
    Binning, Part, Ranking, RelativeRanking, RollingRanking, SharedRank, Slices, Ties, Weights, fitted_ranks,
    sorted_values,
};
use crate::runtime::{Job, Seed, Workers};
use crate::scores::{ScoreKind, ScoreTable, ScoreTies, Scoring};

#[pyfunction]
fn rank(
    x: Input,
    mut out: PyReadwriteArrayDyn<f64>,
    ties: Ties,
    descending: bool,
    mid: bool,
    normalize: bool,
    weights: Option<Input>,
    are_counts: bool,
    by: Option<Input>,
    nan_policy: NanPolicy,
    seed: Seed,
    workers: Workers,
) -> PyResult<()> {
    let (py, out, values) = (out.py(), out.as_slice_mut()?, x.view());
    let (weights, by) = (weights.as_ref().map(Input::lane), by.as_ref().map(Input::lane));
    compute(py, workers, |job| {
        let weights = weights.map(|weights| Weights::new(weights, are_counts, job)).transpose()?;
        let ranking = Ranking { ties, descending, mid, normalize, weights: weights.as_ref(), nan_policy, seed };
        let groups = groups_of(by, job)?;
        let slices = Slices { values: &values, groups: groups.as_ref() };
        slices.map_into(values.lane_len(), out, job, &|part, out| ranking.rank(part, out, job))
    })
}

#[pyfunction]
fn relative_rank(
    x: Input,
    at: Input,
    mut out: PyReadwriteArrayDyn<f64>,
    descending: bool,
    mid: bool,
    weights: Option<Input>,
    by: Option<Input>,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<()> {
    let (py, out, values, points) = (out.py(), out.as_slice_mut()?, x.view(), at.view());
    let (weights, by) = (weights.as_ref().map(Input::lane), by.as_ref().map(Input::lane));
    compute(py, workers, |job| {
        let weights = weights.map(|weights| Weights::new(weights, false, job)).transpose()?;
        let ranking = RelativeRanking { descending, mid, weights: weights.as_ref(), nan_policy };
        let groups = groups_of(by, job)?;
        let slices = Slices { values: &values, groups: groups.as_ref() };
        slices.map_into(points.lane_len(), out, job, &|part, out| ranking.rank(part, points.lane(part.slice), out, job))
    })
}

#[pyfunction]
fn rolling_rank(
    x: Input,
    out: PyReadwriteArrayDyn<f64>,
    window: usize,
    min_periods: usize,
    ties: SharedRank,
    descending: bool,
    normalize: bool,
    by: Option<Input>,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<()> {
    let ranking = RollingRanking { window, min_periods, ties, descending, normalize, nan_policy };
    each_part(x, out, by, workers, |part, out, job| ranking.rank(part, out, job))
}

#[pyfunction]
fn quantile_bins(
    x: Input,
    out: PyReadwriteArrayDyn<f64>,
    bins: u32,
    ties: SharedRank,
    descending: bool,
    by: Option<Input>,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<()> {
    let binning = Binning { bins, ties, descending, nan_policy };
    each_part(x, out, by, workers, |part, out, job| binning.bin(part, out, job))
}

#[pyfunction]
fn sort(x: Input, mut out: PyReadwriteArrayDyn<f64>, workers: Workers) -> PyResult<()> {
    let (py, out, values) = (out.py(), out.as_slice_mut()?, x.view());
    compute(py, workers, |job| sorted_values(&values, out, job))
}

#[pyfunction]
fn fitted_rank(
    sorted: Input,
    x: Input,
    mut out: PyReadwriteArrayDyn<f64>,
    normal: bool,
    workers: Workers,
) -> PyResult<()> {
    let (py, out, sorted, points) = (out.py(), out.as_slice_mut()?, sorted.view(), x.view());
    compute(py, workers, |job| fitted_ranks(&sorted, &points, normal, out, job))
}

#[pyfunction]
fn scores(
    x: Input,
    out: PyReadwriteArrayDyn<f64>,
    kind: ScoreKind,
    ties: ScoreTies,
    descending: bool,
    by: Option<Input>,
    nan_policy: NanPolicy,
    seed: Seed,
    workers: Workers,
) -> PyResult<()> {
    let scoring = Scoring::new(ScoreTable::Kind(kind), ties)?;
    each_part(x, out, by, workers, |part, out, job| scoring.score(part, descending, nan_policy, seed, out, job))
}

/// Runs `kernel` on each slice of `x`, or on each group of each slice.
fn each_part(
    x: Input,
    mut out: PyReadwriteArrayDyn<f64>,
    by: Option<Input>,
    workers: Workers,
    kernel: impl Fn(Part, &mut [f64], &Job) -> Result<()> + Sync,
) -> PyResult<()> {
    let (py, out, values, by) = (out.py(), out.as_slice_mut()?, x.view(), by.as_ref().map(Input::lane));
    compute(py, workers, |job| {
        let groups = groups_of(by, job)?;
        let slices = Slices { values: &values, groups: groups.as_ref() };
        slices.map_into(values.lane_len(), out, job, &|part, out| kernel(part, out, job))
    })
}

#[pyfunction]
fn score_table(mut out: PyReadwriteArray1<f64>, kind: ScoreKind, workers: Workers) -> PyResult<()> {
    let (py, out) = (out.py(), out.as_slice_mut()?);
    compute(py, workers, |job| kind.table(out.len(), out, job))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    add_functions!(module, rank, relative_rank, rolling_rank, quantile_bins, sort, fitted_rank, scores, score_table)
}
