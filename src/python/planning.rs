//! Whole null distributions, and power.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::Numbers;
use super::control::compute;
use super::data::DataInput;
use super::hypotheses::ScoreDesign;
use super::study::Plan;
use crate::design::Adjustment;
use crate::error::Result;
use crate::inference::{PowerStudy, SignedRankTest, TwoSampleTest, Warning, signed_rank_distribution};
use crate::null::Distribution;
use crate::runtime::{Job, Workers};

/// A sum of scores, or Smirnov's test, whose design is just its adjustment.
#[derive(FromPyObject)]
enum TwoSampleDesign<'py> {
    Scores(ScoreDesign<'py>),
    Smirnov(Adjustment),
}

/// The part of building a test that can do without the GIL.
type Builder<'a> = Box<dyn FnOnce(&Job) -> Result<TwoSampleTest> + Send + 'a>;

impl TwoSampleDesign<'_> {
    fn builder(&self) -> Builder<'_> {
        match self {
            Self::Scores(design) => {
                let build = design.builder();
                Box::new(|job| Ok(TwoSampleTest::Scores(Box::new(build(job)?))))
            }
            &Self::Smirnov(adjustment) => Box::new(move |_| Ok(TwoSampleTest::Smirnov(adjustment))),
        }
    }
}

/// The values, their probabilities, the mean, the variance and the tolerance.
type DistributionParts<'py> = (Numbers<'py>, Numbers<'py>, f64, f64, f64);

fn table(py: Python<'_>, distribution: Distribution) -> DistributionParts<'_> {
    let Distribution { values, probabilities, mean, variance, tolerance } = distribution;
    (values.into_pyarray(py), probabilities.into_pyarray(py), mean, variance, tolerance)
}

/// Also returns the code of any warning.
#[pyfunction]
fn two_sample_null<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    design: TwoSampleDesign,
) -> PyResult<(DistributionParts<'py>, u8)> {
    let (read, build) = (samples.reader(), design.builder());
    let (distribution, warning) =
        plan.study(py, |study, _| build(study.job)?.distribution(&read(study.job)?.only_design()?, study))?;
    Ok((table(py, distribution), Warning::code(warning)))
}

/// Also returns the code of any warning.
#[pyfunction]
fn signed_rank_null<'py>(
    py: Python<'py>,
    samples: DataInput,
    plan: Plan,
    design: SignedRankTest,
) -> PyResult<(DistributionParts<'py>, u8)> {
    let read = samples.reader();
    let (distribution, warning) =
        plan.study(py, |study, _| signed_rank_distribution(design, &read(study.job)?.only_design()?, study))?;
    Ok((table(py, distribution), Warning::code(warning)))
}

#[pyfunction]
fn distribution_of_draws<'py>(py: Python<'py>, draws: Input) -> PyResult<DistributionParts<'py>> {
    let draws = draws.lane();
    Ok(table(py, compute(py, Workers::Default, |job| Distribution::of_draws(&draws.to_vec(job)?, 0.0, job))?))
}

/// Python's `Experiment`, which documents the fields.
#[derive(FromPyObject)]
struct Experiment<'py> {
    baseline: Input<'py>,
    treated: Option<Input<'py>>,
    sizes: [usize; 2],
    shifts: Input<'py>,
    replace: bool,
    alpha: f64,
    n_simulations: std::num::NonZeroUsize,
}

/// The rejections for each shift, the statistics, and the code of any warning.
#[pyfunction]
fn power<'py>(
    py: Python<'py>,
    experiment: Experiment,
    plan: Plan,
    design: TwoSampleDesign,
) -> PyResult<(Numbers<'py>, Numbers<'py>, u8)> {
    let Experiment { sizes, replace, alpha, n_simulations, .. } = experiment;
    let (baseline, shifts, build) = (experiment.baseline.lane(), experiment.shifts.lane(), design.builder());
    let treated = experiment.treated.as_ref().map(Input::lane);
    let power = plan.study(py, |study, _| {
        let (test, simulations) = (&build(study.job)?, n_simulations.get());
        PowerStudy { baseline, treated, sizes, replace, test, study, alpha, simulations }
            .run(&shifts.to_vec(study.job)?)
    })?;
    Ok((power.rejections.into_pyarray(py), power.statistics.into_pyarray(py), Warning::code(power.warning)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    add_functions!(module, two_sample_null, signed_rank_null, distribution_of_draws, power)
}
