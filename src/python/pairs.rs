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
use crate::inference::AssociationTable;
use crate::order::NanPolicy;
use crate::runtime::{Job, Workers};

/// The matrix row by row, and whether any variable was constant.
#[pyfunction]
fn association_matrix<'py>(
    py: Python<'py>,
    variables: Input,
    measure: Measure,
    nan_policy: NanPolicy,
    workers: Workers,
) -> PyResult<(Numbers<'py>, bool)> {
    let variables = variables.view();
    let found = compute(py, workers, |job| {
        AllPairs::check_size(variables.lanes())?;
        AllPairs::new(Variable::of_lanes(&variables, "x", nan_policy, job)?, None, measure)?.coefficients(job)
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

/// Fills in a C-contiguous matrix for each of `PAIR_COLUMNS`, and returns whether any variable was constant.
#[pyfunction]
fn association_table(
    x: FeatureMatrix,
    y: Option<FeatureMatrix>,
    plan: Plan,
    measure: Measure,
    confidence: Option<f64>,
    mut out: PyReadwriteArray3<f64>,
) -> PyResult<bool> {
    let (py, out) = (out.py(), out.as_slice_mut()?);
    let read_x = reader(&x, "x", plan.nan_policy)?;
    let read_y = y.as_ref().map(|y| reader(y, "y", plan.nan_policy)).transpose()?;
    plan.study(py, |study, _| {
        let pairs = AllPairs::new(read_x(study.job)?, read_y.map(|read| read(study.job)).transpose()?, measure)?;
        AssociationTable::fill(&pairs, confidence, study, out)
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("PAIR_COLUMNS", AssociationTable::COLUMNS)?;
    module.add_function(wrap_pyfunction!(association_matrix, module)?)?;
    module.add_function(wrap_pyfunction!(association_table, module)?)
}
