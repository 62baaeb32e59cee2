//! The tests: each function builds one from its options, and runs it on every slice.

use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::{Named, Numbers};
use super::control::call_python;
use super::data::DataInput;
use super::options::{by_name, look_up};
use super::study::Plan;
use crate::bivariate::Measure;
use crate::design::Adjustment;
use crate::error::Result;
use crate::inference::{
    AssociationTest, ChatterjeeTest, CutpointTest, KSampleTest, PermutationTest, PermutedStatistic, ScoreTest,
    SignedRankTest, SmirnovTest,
};
use crate::runtime::Job;
use crate::scores::{ScoreKind, ScoreTable, ScoreTies, Scoring};

by_name!(Measure, Self::NAMED);

/// Python's `ScoreDesign`, which documents the fields.
#[derive(FromPyObject)]
pub struct ScoreDesign<'py> {
    kind: Option<ScoreKind>,
    table: Option<Input<'py>>,
    ties: ScoreTies,
    descending: bool,
    adjustment: Adjustment,
    continuity: bool,
    weighs_strata: bool,
}

impl ScoreDesign<'_> {
    /// The part of building the test that can do without the GIL.
    pub fn builder(&self) -> impl FnOnce(&Job) -> Result<ScoreTest> + Send {
        let Self { kind, ties, descending, adjustment, continuity, weighs_strata, .. } = *self;
        let table = self.table.as_ref().map(Input::lane);
        move |job| {
            let table = table.map(|table| table.to_vec(job)).transpose()?.map(ScoreTable::Given);
            let scoring = table.or(kind.map(ScoreTable::Kind)).map(|table| Scoring::new(table, ties)).transpose()?;
            Ok(ScoreTest { scoring, descending, adjustment, weighs_strata, continuity })
        }
    }
}

/// From Python's `SignedRankDesign`.
impl<'py> FromPyObject<'_, 'py> for SignedRankTest {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        object.extract().map(|(adjustment, ranks_zeros, continuity)| Self { adjustment, ranks_zeros, continuity })
    }
}

#[pyfunction]
fn score_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, design: ScoreDesign) -> PyResult<Named<'py>> {
    let build = design.builder();
    plan.run_with(py, &samples, |samples, study, _| study.run(&build(study.job)?, samples))
}

#[pyfunction]
fn signed_rank_test<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    design: SignedRankTest,
) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &design)
}

#[pyfunction]
fn smirnov_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, adjustment: Adjustment) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &SmirnovTest(adjustment))
}

#[pyfunction]
fn k_sample_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, design: ScoreDesign) -> PyResult<Named<'py>> {
    let build = design.builder();
    plan.run_with(py, &samples, |samples, study, _| {
        study.run(&KSampleTest { scores: build(study.job)?, untied_tails: Default::default() }, samples)
    })
}

#[pyfunction]
fn association_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, measure: Measure) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &AssociationTest(measure))
}

#[pyfunction]
fn chatterjee_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &ChatterjeeTest)
}

#[pyfunction]
fn cutpoint_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, min_share: f64) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &CutpointTest { min_share })
}

/// A `statistic` that is not a name gets a list with a 2-D array for each sample, and returns a float64 for each row.
#[pyfunction]
fn permutation_test<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    statistic: Py<PyAny>,
    paired: bool,
    minds_skew: bool,
    may_take_mean: bool,
) -> PyResult<Named<'py>> {
    let named = statistic.extract::<&str>(py).ok().map(|name| look_up(name, &PermutedStatistic::NAMED)).transpose()?;
    plan.run_with(py, &samples, |samples, study, callbacks| {
        let function = |samples: Vec<Vec<f64>>, rows: usize| {
            callbacks.call(|py| {
                let batch = |values: Vec<f64>| {
                    let shape = [rows, values.len() / rows];
                    values.into_pyarray(py).reshape(shape)
                };
                let batches = samples.into_iter().map(batch).collect::<PyResult<Vec<_>>>()?;
                let values: Numbers = call_python(statistic.bind(py), (batches,))?.cast_into()?;
                Ok(values.to_vec()?)
            })
        };
        let statistic = named.unwrap_or(PermutedStatistic::Function(&function));
        study.run(&PermutationTest { statistic, paired, minds_skew, may_take_mean }, samples)
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(score_test, module)?)?;
    module.add_function(wrap_pyfunction!(signed_rank_test, module)?)?;
    module.add_function(wrap_pyfunction!(smirnov_test, module)?)?;
    module.add_function(wrap_pyfunction!(k_sample_test, module)?)?;
    module.add_function(wrap_pyfunction!(association_test, module)?)?;
    module.add_function(wrap_pyfunction!(chatterjee_test, module)?)?;
    module.add_function(wrap_pyfunction!(cutpoint_test, module)?)?;
    module.add_function(wrap_pyfunction!(permutation_test, module)?)
}
