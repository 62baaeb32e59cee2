//! Many features at once. These functions fill arrays of groups by features, which are C-contiguous.

use numpy::{PyReadwriteArray2, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::Input;
use super::control::{compute, compute_reporting};
use super::hypotheses::ScoreDesign;
use super::options::by_name;
use super::study::Plan;
use crate::design::{self, Data, Labels};
use crate::error::Result;
use crate::features::{Comparison, Grouping, Layout, Matrix, Scorer, Sparse, Table, count_exceedances};
use crate::multiplicity::{Correction, step_down};
use crate::null::Tail;
use crate::null::sum::Memo;
use crate::order::Array;
use crate::runtime::{Job, Workers};

by_name!(Correction, Self::NAMED);

/// Python's `FeatureMatrix`, which documents the fields.
#[derive(FromPyObject)]
pub struct FeatureMatrix<'py> {
    format: String,
    pub values: Input<'py>,
    indices: Vec<Input<'py>>,
    pub shape: (usize, usize),
}

/// Python's `Grouping`, which documents the fields.
#[derive(FromPyObject)]
struct Groups<'py> {
    codes: Input<'py>,
    n_groups: usize,
    reference: Option<usize>,
    strata: Option<(Input<'py>, usize)>,
}

impl FeatureMatrix<'_> {
    /// `None` for a dense matrix.
    pub fn layout(&self) -> PyResult<Option<Layout<'_>>> {
        Ok(match (self.format.as_str(), &self.indices[..]) {
            ("dense", []) => None,
            ("csc", [pointers, rows]) => Some(Layout::ByColumn { pointers: pointers.lane(), rows: rows.lane() }),
            ("csr", [pointers, columns]) => Some(Layout::ByRow { pointers: pointers.lane(), columns: columns.lane() }),
            ("coo", [rows, columns]) => Some(Layout::Coordinates { rows: rows.lane(), columns: columns.lane() }),
            (format, _) => return Err(PyValueError::new_err(format!("the core has no format {format:?}"))),
        })
    }
}

/// Runs `work` on the call's matrix and comparison, without the GIL.
fn run(
    py: Python<'_>,
    (x, groups, design): &(FeatureMatrix, Groups, ScoreDesign),
    plan: &Plan,
    work: impl FnOnce(&Comparison, &Matrix, &Job) -> Result<()> + Send,
) -> PyResult<()> {
    let (values, layout, shape, build) = (x.values.view(), x.layout()?, x.shape, design.builder());
    let labels = Labels {
        layout: design::Layout::Long,
        groups: Some((groups.codes.lane(), groups.n_groups)),
        by: None,
        strata: groups.strata.as_ref().map(|(codes, _)| codes.lane()),
        counts: None,
        has_events: false,
    };
    // The matrix is read a panel at a time, so the codes stand in for the design's values.
    let (column, reference) = (groups.codes.view(), groups.reference);
    compute_reporting(py, plan.workers, plan.progress.as_ref(), |job, _| {
        let matrix = match layout {
            Some(layout) => Matrix::sparse(Sparse::new(values.lane(0), layout, shape)?, job)?,
            None => Matrix::dense(values),
        };
        let grouping = Grouping::new(&Data::new(vec![column], Some(labels), job)?.only_slice()?, reference, job)?;
        let scorer = Scorer::new(build(job)?.scoring, &grouping, job)?;
        let (plan, nan_policy) = (plan.test_plan(), plan.nan_policy);
        work(&Comparison { grouping, scorer, plan, nan_policy, memo: Memo::default() }, &matrix, job)
    })
}

#[pyfunction]
fn compare_groups(
    question: (FeatureMatrix, Groups, ScoreDesign),
    plan: Plan,
    mut numbers: PyReadwriteArray3<f64>,
    mut methods: PyReadwriteArray2<i8>,
    mut are_counts: PyReadwriteArray2<bool>,
) -> PyResult<()> {
    let py = numbers.py();
    let table = Table {
        numbers: numbers.as_slice_mut()?,
        methods: methods.as_slice_mut()?,
        are_counts: are_counts.as_slice_mut()?,
    };
    run(py, &question, &plan, |comparison, matrix, job| comparison.run(matrix, table, job))
}

#[pyfunction]
fn count_max_t(
    question: (FeatureMatrix, Groups, ScoreDesign),
    plan: Plan,
    z: Input,
    mut counts: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (py, counts, z) = (counts.py(), counts.as_slice_mut()?, z.view());
    run(py, &question, &plan, |comparison, matrix, job| count_exceedances(comparison, matrix, &z, counts, job))
}

#[pyfunction]
fn check_sparse(py: Python<'_>, x: FeatureMatrix) -> PyResult<()> {
    let Some(layout) = x.layout()? else { return Ok(()) };
    let (values, shape) = (x.values.lane(), x.shape);
    compute(py, Workers::Count(1), |job| Sparse::new(values, layout, shape)?.check(job))
}

/// Calls `adjust(row, its cells)` for each row of the table.
fn adjust_rows(
    mut table: PyReadwriteArray2<f64>,
    workers: Workers,
    adjust: impl Fn(usize, &mut [f64], &Job) -> Result<()> + Sync,
) -> PyResult<()> {
    let (py, width, cells) = (table.py(), table.shape()[1].max(1), table.as_slice_mut()?);
    compute(py, workers, |job| {
        job.for_each(cells.chunks_mut(width).enumerate(), |(row, cells)| adjust(row, cells, job))
    })
}

#[pyfunction]
fn adjust_pvalues(
    pvalues: PyReadwriteArray2<f64>,
    correction: Correction,
    are_logs: bool,
    workers: Workers,
) -> PyResult<()> {
    adjust_rows(pvalues, workers, |_, pvalues, job| correction.apply(pvalues, are_logs, job))
}

#[pyfunction]
fn adjust_max_t(
    counts: PyReadwriteArray2<f64>,
    z: Input,
    tail: Tail,
    resamples: u64,
    workers: Workers,
) -> PyResult<()> {
    let z: Array = z.view();
    if counts.shape() != [z.lanes(), z.lane_len()] {
        return Err(PyValueError::new_err("z and the counts must have one shape"));
    }
    adjust_rows(counts, workers, |row, counts, job| step_down(z.lane(row), counts, tail, resamples, job))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(compare_groups, module)?)?;
    module.add_function(wrap_pyfunction!(count_max_t, module)?)?;
    module.add_function(wrap_pyfunction!(check_sparse, module)?)?;
    module.add_function(wrap_pyfunction!(adjust_pvalues, module)?)?;
    module.add_function(wrap_pyfunction!(adjust_max_t, module)?)
}
