//! The tests: each function builds one from its options, and runs it on every slice.

use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::{Named, Numbers};
use super::control::call_python;
use super::data::{DataInput, read_pairs};
use super::options::look_up;
use super::study::Plan;
use crate::bivariate::Measure;
use crate::design::{Adjustment, Naming};
use crate::error::Result;
use crate::estimate::Confidence;
use crate::inference::pairwise::{self, PairOptions, PairTest};
use crate::inference::*;
use crate::runtime::Job;
use crate::scores::{ScoreKind, ScoreTable, ScoreTies, Scoring};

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

/// Each line `name(options) => test;` binds and registers a test that its options alone make.
macro_rules! plain_tests {
    ($($name:ident($($option:ident: $type:ty),*) => $test:expr;)+) => {
        $(#[pyfunction]
        fn $name<'py>(py: Python<'py>, samples: DataInput, plan: Plan, $($option: $type),*) -> PyResult<Named<'py>> {
            plan.run(py, &samples, &$test)
        })+

        fn register_plain_tests(module: &Bound<'_, PyModule>) -> PyResult<()> {
            add_functions!(module, $($name),+)
        }
    };
}

plain_tests! {
    anderson_darling_test() => AndersonDarlingTest;
    association_test(measure: Measure) => AssociationTest(measure);
    brunner_munzel_test() => BrunnerMunzelTest;
    chatterjee_test() => ChatterjeeTest;
    cutpoint_test(min_share: f64) => CutpointTest { min_share };
    fligner_killeen_test(adjustment: Adjustment) => FlignerKilleenTest { adjustment, untied_tails: Default::default() };
    friedman_test() => FriedmanTest::default();
    jonckheere_test() => JonckheereTest;
    logrank_test(weightings: Vec<Weighting>, permutes: bool, is_guarded: bool, doses: Option<Vec<f64>>) =>
        LogrankTest { weightings, permutes, is_guarded, doses };
    page_test() => PageTest;
    quade_test(adjustment: Adjustment) => QuadeTest { adjustment, untied_tails: Default::default() };
    sign_test(adjustment: Adjustment) => SignTest(adjustment);
    signed_rank_test(design: SignedRankTest) => design;
    slope_test(confidence: Confidence, is_series: bool, is_serial: bool) =>
        SlopeTest::new(confidence, if is_series { Naming::TimeAndY } else { Naming::XAndY }, is_serial);
    smirnov_test(adjustment: Adjustment) => SmirnovTest(adjustment);
}

#[pyfunction]
fn score_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, design: ScoreDesign) -> PyResult<Named<'py>> {
    let build = design.builder();
    plan.run_with(py, &samples, |samples, study, _| study.run(&build(study.job)?, samples))
}

#[pyfunction]
fn k_sample_test<'py>(py: Python<'py>, samples: DataInput, plan: Plan, design: ScoreDesign) -> PyResult<Named<'py>> {
    let build = design.builder();
    plan.run_with(py, &samples, |samples, study, _| {
        study.run(&KSampleTest { scores: build(study.job)?, untied_tails: Default::default() }, samples)
    })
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
        match paired {
            true => study.run(&PairedPermutationTest(statistic), samples),
            false => study.run(&PermutationTest { statistic, minds_skew, may_take_mean }, samples),
        }
    })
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
    register_plain_tests(module)?;
    add_functions!(module, score_test, k_sample_test, permutation_test, trend_test, compare_mean_ranks, pairwise_max_t)
}
