//! All pairs of many variables.

use numpy::{IntoPyArray, PyReadwriteArray3};
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::Numbers;
use super::control::compute;
use super::features::FeatureMatrix;
use super::study::Plan;
use crate::bivariate::{AllPairs, Measure, Variable};
use crate::error::Result;
use crate::features::{Matrix, Sparse};
use crate::inference::{AssociationTable, chatterjee_table};
use crate::order::NanPolicy;
use crate::runtime::{Job, Workers};

/// The matrix row by row, and whether any variable was constant. No measure is Chatterjee's.
#[pyfunction]
fn association_matrix<'py>(
    py: Python<'py>,
    variables: Input,
    measure: Option<Measure>,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<(Numbers<'py>, bool)> {
    let variables = variables.view();
    let found = compute(py, workers, |job| {
        AllPairs::check_size(variables.lanes())?;
        let sorted = || Variable::of_lanes(&variables, "x", nan_policy, job);
        match measure {
            Some(measure) => AllPairs::new(sorted()?, None, measure)?.coefficients(job),
            None => AllPairs::in_order(sorted()?, sorted()?)?.xis(job),
        }
    })?;
    Ok((found.values.into_pyarray(py), found.met_constant))
}

/// The part of reading a matrix's variables that can do without the GIL.
fn reader<'a>(
    matrix: &'a FeatureMatrix,
    name: &'a str,
    nan_policy: NanPolicy,
) -> PyResult<impl FnOnce(&Job) -> Result<Vec<Variable>> + Send + 'a> {
    let (values, layout, shape) = (matrix.values.view(), matrix.layout()?, matrix.shape);
    Ok(move |job: &Job| match layout {
        Some(layout) => {
            Matrix::sparse(Sparse::new(values.lane(0), layout, shape)?, job)?.variables(name, nan_policy, job)
        }
        None => Variable::of_lanes(&values, name, nan_policy, job),
    })
}

/// Fills in a C-contiguous matrix for each of `PAIR_COLUMNS`, and returns whether any variable was constant. No measure
/// is Chatterjee's, which needs y; where that overlaps x, a variable's column exceeds its row by `diagonal`.
#[pyfunction]
fn association_table(
    x: FeatureMatrix,
    y: Option<FeatureMatrix>,
    plan: Plan,
    measure: Option<Measure>,
    confidence: Option<f64>,
    diagonal: Option<isize>,
    mut out: PyReadwriteArray3<f64>,
) -> PyResult<bool> {
    let (py, out) = (out.py(), out.as_slice_mut()?);
    let read_x = reader(&x, "x", plan.nan_policy)?;
    let read_y = y.as_ref().map(|y| reader(y, "y", plan.nan_policy)).transpose()?;
    plan.study(py, |study, _| {
        let (x, y) = (read_x(study.job)?, read_y.map(|read| read(study.job)).transpose()?);
        let Some(measure) = measure else {
            let diagonal = diagonal.map(|offset| offset + x.len() as isize);
            return chatterjee_table(&AllPairs::in_order(x, y.unwrap_or_default())?, diagonal, study, out);
        };
        AssociationTable::fill(&AllPairs::new(x, y, measure)?, confidence, study, out)
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("PAIR_COLUMNS", AssociationTable::COLUMNS)?;
    add_functions!(module, association_matrix, association_table)
}
