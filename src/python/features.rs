//! Many features at once. These functions fill arrays of groups by features, which are C-contiguous.

use numpy::{PyReadonlyArray2, PyReadwriteArray2, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::Input;
use super::control::{compute, compute_reporting};
use super::hypotheses::ScoreDesign;
use super::options::by_name;
use super::study::Plan;
use crate::design::{Data, Design, Labels, RowLayout, SamplingLanes};
use crate::error::Result;
use crate::features::{
    Comparison, Grouping, Matrix, ResultArrays, Scorer, Sparse, SparseFormat, count_exceedances, step_down,
};
use crate::multiplicity::{Correction, RUNGS};
use crate::null::Verdict;
use crate::null::sum::Memo;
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
struct GroupInputs<'py> {
    codes: Input<'py>,
    n_groups: usize,
    reference: Option<usize>,
    strata: Option<(Input<'py>, usize)>,
    ends_in_rest: bool,
    clusters: Option<Input<'py>>,
    covariates: Vec<(Input<'py>, usize)>,
}

impl FeatureMatrix<'_> {
    /// `None` for a dense matrix.
    pub fn layout(&self) -> PyResult<Option<SparseFormat<'_>>> {
        Ok(match (self.format.as_str(), &self.indices[..]) {
            ("dense", []) => None,
            ("csc", [pointers, rows]) => Some(SparseFormat::ByColumn { pointers: pointers.lane(), rows: rows.lane() }),
            ("csr", [pointers, columns]) => {
                Some(SparseFormat::ByRow { pointers: pointers.lane(), columns: columns.lane() })
            }
            ("coo", [rows, columns]) => Some(SparseFormat::Coordinates { rows: rows.lane(), columns: columns.lane() }),
            (format, _) => return Err(PyValueError::new_err(format!("the core has no format {format:?}"))),
        })
    }
}

/// Runs `work` on the call's matrix and comparison, without the GIL.
fn run(
    py: Python<'_>,
    (x, groups, design): &(FeatureMatrix, GroupInputs, ScoreDesign),
    plan: &Plan,
    work: impl FnOnce(&Comparison, &Design, &Matrix, &Job) -> Result<()> + Send,
) -> PyResult<()> {
    let (values, layout, shape, build) = (x.values.view(), x.layout()?, x.shape, design.builder());
    let labels = Labels {
        layout: RowLayout::Long,
        groups: Some((groups.codes.lane(), groups.n_groups)),
        by: None,
        strata: groups.strata.as_ref().map(|(codes, _)| codes.lane()),
        counts: None,
        has_events: false,
        has_entries: false,
        sampling: SamplingLanes {
            clusters: groups.clusters.as_ref().map(Input::lane),
            covariates: groups.covariates.iter().map(|(values, categories)| (values.lane(), *categories)).collect(),
            ..Default::default()
        },
    };
    // The matrix is read a panel at a time, so the codes stand in for the design's values.
    let (column, reference, ends_in_rest) = (groups.codes.view(), groups.reference, groups.ends_in_rest);
    compute_reporting(py, plan.workers, plan.progress.as_ref(), |job, _| {
        let matrix = match layout {
            Some(layout) => Matrix::sparse(Sparse::new(values.lane(0), layout, shape)?, job)?,
            None => Matrix::dense(values),
        };
        let data = Data::new(vec![column], Some(labels), job)?;
        let rows = data.only_design()?;
        let grouping = Grouping::new(&rows, reference, ends_in_rest, job)?;
        let scorer = Scorer::new(build(job)?.scoring, &grouping, job)?;
        let (plan, nan_policy) = (plan.test_plan(), plan.nan_policy);
        work(&Comparison { grouping, scorer, plan, nan_policy, memo: Memo::default() }, &rows, &matrix, job)
    })
}

#[pyfunction]
fn compare_groups(
    question: (FeatureMatrix, GroupInputs, ScoreDesign),
    plan: Plan,
    mut numbers: PyReadwriteArray3<f64>,
    mut methods: PyReadwriteArray2<i8>,
    mut are_counts: PyReadwriteArray2<bool>,
) -> PyResult<()> {
    let py = numbers.py();
    let table = ResultArrays {
        numbers: numbers.as_slice_mut()?,
        methods: methods.as_slice_mut()?,
        are_counts: are_counts.as_slice_mut()?,
    };
    run(py, &question, &plan, |comparison, design, matrix, job| comparison.run(design, matrix, table, job))
}

#[pyfunction]
fn count_max_t(
    question: (FeatureMatrix, GroupInputs, ScoreDesign),
    plan: Plan,
    z: Input,
    mut counts: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (py, counts, z) = (counts.py(), counts.as_slice_mut()?, z.view());
    run(py, &question, &plan, |comparison, _, matrix, job| count_exceedances(comparison, matrix, &z, counts, job))
}

#[pyfunction]
fn check_sparse(py: Python<'_>, x: FeatureMatrix) -> PyResult<()> {
    let Some(layout) = x.layout()? else { return Ok(()) };
    let (values, shape) = (x.values.lane(), x.shape);
    compute(py, Workers::Count(1), |job| Sparse::new(values, layout, shape)?.check(job))
}

#[pyfunction]
fn adjust_pvalues(
    mut pvalues: PyReadwriteArray2<f64>,
    correction: Correction,
    are_logs: bool,
    workers: Workers,
) -> PyResult<()> {
    let (py, width, cells) = (pvalues.py(), pvalues.shape()[1].max(1), pvalues.as_slice_mut()?);
    compute(py, workers, |job| job.for_each(cells.chunks_mut(width), |row| correction.apply(row, are_logs, job)))
}

/// Fills in the adjusted p-values, the errors of their logarithms, and the methods' codes. Returns how many resamples are
/// worth drawing: if that is more than the plan's, it has filled in nothing.
#[pyfunction]
fn adjust_max_t(
    question: (FeatureMatrix, GroupInputs, ScoreDesign),
    plan: Plan,
    z: Input,
    counts: PyReadonlyArray2<f64>,
    mut out: PyReadwriteArray3<f64>,
) -> PyResult<u64> {
    let (py, counts, out, z, mut found) = (out.py(), counts.as_slice()?, out.as_slice_mut()?, z.view(), Vec::new());
    run(py, &question, &plan, |comparison, _, matrix, job| {
        step_down(comparison, matrix, &z, counts, job).map(|all| found = all)
    })?;
    for (cell, &verdict) in found.iter().flat_map(|group| &group.adjusted).enumerate() {
        let [pvalue, _, error, _, method, ..] = Verdict::numbers(verdict);
        let cells = (out.len() / 3).max(1);
        out.iter_mut().skip(cell).step_by(cells).zip([pvalue, error, method]).for_each(|(out, number)| *out = number);
    }
    Ok(found.iter().map(|group| group.wanted_draws).max().unwrap_or(0))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("UNIT_COLUMNS", ResultArrays::UNIT_NAMES)?;
    module.add("MAX_T_RUNGS", RUNGS)?;
    add_functions!(module, compare_groups, count_max_t, check_sparse, adjust_pvalues, adjust_max_t)
}
