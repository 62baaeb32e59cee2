//! The tests of blocks, trends, spreads and censored times, and the comparisons of pairs.

use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::Named;
use super::data::{DataInput, read_pairs};
use super::hypotheses::ScoreDesign;
use super::options::{by_name, look_up};
use super::study::Plan;
use crate::design::Adjustment;
use crate::inference::pairwise::{self, PairOptions, PairTest};
use crate::inference::{
    AndersonDarlingTest, BrunnerMunzelTest, FlignerKilleenTest, FriedmanTest, JonckheereTest, LogrankTest, PageTest,
    QuadeTest, SignTest, TrendTest, Weighting,
};

by_name!(PairTest, Self::NAMED);

/// A name, or Fleming and Harrington's two powers.
impl<'py> FromPyObject<'_, 'py> for Weighting {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match object.extract() {
            Ok(name) => look_up(name, &Self::NAMED),
            Err(_) => object.extract().map(Self::FlemingHarrington),
        }
    }
}

#[pyfunction]
fn friedman_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &FriedmanTest::default())
}

#[pyfunction]
fn quade_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, adjustment: Adjustment) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &QuadeTest { adjustment, untied_tails: Default::default() })
}

#[pyfunction]
fn page_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &PageTest)
}

#[pyfunction]
fn sign_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, adjustment: Adjustment) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &SignTest(adjustment))
}

#[pyfunction]
fn jonckheere_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &JonckheereTest)
}

#[pyfunction]
fn brunner_munzel_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &BrunnerMunzelTest)
}

#[pyfunction]
fn anderson_darling_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &AndersonDarlingTest)
}

#[pyfunction]
fn fligner_killeen_test<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    adjustment: Adjustment,
) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &FlignerKilleenTest { adjustment, untied_tails: Default::default() })
}

#[pyfunction]
fn logrank_test<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    weightings: Vec<Weighting>,
    permutes: bool,
    is_guarded: bool,
    doses: Option<Vec<f64>>,
) -> PyResult<Named<'py>> {
    plan.run(py, &samples, &LogrankTest { weightings, permutes, is_guarded, doses })
}

#[pyfunction]
fn trend_test<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    design: ScoreDesign,
    doses: Option<Input>,
) -> PyResult<Named<'py>> {
    let (build, doses) = (design.builder(), doses.as_ref().map(Input::lane));
    plan.run_with(py, &samples, |samples, study, _| {
        let doses = doses.map(|doses| doses.to_vec(study.job)).transpose()?;
        study.run(&TrendTest { scores: build(study.job)?, doses }, samples)
    })
}

#[pyfunction]
fn compare_mean_ranks<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    pairs: Input,
    in_blocks: bool,
) -> PyResult<Named<'py>> {
    let pairs = pairs.lane();
    plan.run_with(py, &samples, |samples, study, _| {
        pairwise::compare_mean_ranks(samples, &read_pairs(pairs, study.job)?, in_blocks, study)
    })
}

#[pyfunction]
fn pairwise_max_t<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    pairs: Input,
    test: PairTest,
    options: (Option<i32>, bool, Option<Weighting>),
    log_pvalues: Input,
) -> PyResult<Named<'py>> {
    let (pairs, logs, (decimals, drops_zeros, weighting)) = (pairs.lane(), log_pvalues.lane(), options);
    plan.run_with(py, &samples, |samples, study, _| {
        pairwise::adjust_by_max_t(
            samples,
            &read_pairs(pairs, study.job)?,
            test,
            PairOptions { decimals, drops_zeros, weighting },
            &logs.to_vec(study.job)?,
            study,
        )
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(friedman_test, module)?)?;
    module.add_function(wrap_pyfunction!(quade_test, module)?)?;
    module.add_function(wrap_pyfunction!(page_test, module)?)?;
    module.add_function(wrap_pyfunction!(sign_test, module)?)?;
    module.add_function(wrap_pyfunction!(jonckheere_test, module)?)?;
    module.add_function(wrap_pyfunction!(brunner_munzel_test, module)?)?;
    module.add_function(wrap_pyfunction!(anderson_darling_test, module)?)?;
    module.add_function(wrap_pyfunction!(fligner_killeen_test, module)?)?;
    module.add_function(wrap_pyfunction!(logrank_test, module)?)?;
    module.add_function(wrap_pyfunction!(trend_test, module)?)?;
    module.add_function(wrap_pyfunction!(compare_mean_ranks, module)?)?;
    module.add_function(wrap_pyfunction!(pairwise_max_t, module)?)
}
