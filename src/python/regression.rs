//! The three steps of `regression_test`. Each builds the model anew, which takes no time beside the features.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::Numbers;
use super::data::DataInput;
use super::hypotheses::ScoreDesign;
use super::options::by_name;
use super::study::Plan;
use crate::error::{Error, Result};
use crate::multiplicity::{Axis, Enhancement, Neighbours};
use crate::null::Tail;
use crate::regression::{
    Conclusion, ESTIMATES, Errors, MOST_RESAMPLES_A_BLOCK, Model, Regions, RegressionTest, Scheme, rows_of,
};
use crate::runtime::Job;

by_name!(Errors, Self::NAMED);
by_name!(Enhancement, [("cluster_mass", Self::Mass), ("tfce", Self::Tfce)]);

/// Python's `RegressionQuestion`, which documents the fields.
#[derive(FromPyObject)]
struct Question<'py> {
    data: DataInput<'py>,
    tested: usize,
    scores: ScoreDesign<'py>,
    errors: Vec<Errors>,
    enhancement: Option<Enhancement>,
    threshold: Option<f64>,
    axes: Vec<(usize, Option<Input<'py>>)>,
}

impl Question<'_> {
    /// Runs `work` without the GIL.
    fn run<T: Send>(
        &self,
        py: Python<'_>,
        plan: &Plan,
        work: impl FnOnce(&RegressionTest, &Job) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (read, build, Self { tested, errors, enhancement, threshold, .. }) =
            (self.data.reader(), self.scores.builder(), self);
        let axes = self.axes.iter().map(|(len, links)| Axis { len: *len, links: links.as_ref().map(Input::lane) });
        let axes: Vec<_> = axes.collect();
        plan.study(py, |study, _| {
            let (job, tail, resampling) = (study.job, study.plan.tail, study.plan.resampling.clone());
            let data = read(job)?;
            if data.slices() == 0 {
                return Err(Error::invalid("y must have at least one feature"));
            }
            let design = data.design(0);
            let rows = rows_of(&design, *tested)?;
            let model = Model::new(&design, *tested, &rows, job)?;
            if model.columns > 1 && tail != Tail::Distance {
                return Err(Error::invalid(
                    "alternative must be 'two-sided' where x has several columns or more than two categories, \
                     since F has no sign",
                ));
            }
            let scheme = |&errors| Scheme::new(errors, &design, *tested, &model, resampling.count, job);
            let schemes = errors.iter().map(scheme).collect::<Result<_>>()?;
            let regions = enhancement.map(|enhancement| {
                let threshold = threshold.unwrap_or_else(|| model.critical_value(tail == Tail::Distance));
                Neighbours::new(&axes, job).map(|neighbours| Regions { enhancement, neighbours, threshold })
            });
            let (scoring, regions, nan_policy) = (build(job)?.scoring, regions.transpose()?, study.nan_policy);
            let (data, model) = (&data, &model);
            work(&RegressionTest { data, model, scoring, schemes, regions, tail, nan_policy, resampling }, job)
        })
    }
}

/// What `Fitted` holds in Python after the fits.
type Summary = ([usize; 2], Vec<(u64, bool)>, Option<f64>);

#[pyfunction]
fn fit_regression<'py>(py: Python<'py>, question: Question, plan: Plan) -> PyResult<(Numbers<'py>, Summary)> {
    let (fits, summary) = question.run(py, &plan, |test, job| {
        let counts = test.schemes.iter().map(|scheme| (scheme.count, scheme.is_exact)).collect();
        let threshold = test.regions.as_ref().map(|regions| regions.threshold);
        Ok((test.fit(job)?, ([test.model.columns, test.model.df], counts, threshold)))
    })?;
    Ok((fits.into_pyarray(py), summary))
}

#[pyfunction]
fn draw_regression<'py>(
    question: Question,
    plan: Plan,
    fits: PyReadonlyArray1<'py, f64>,
    resamples: (u64, u64),
) -> PyResult<Numbers<'py>> {
    let (py, fits) = (fits.py(), fits.as_slice()?);
    Ok(question
        .run(py, &plan, |test, job| test.draw(test.fits(fits)?, resamples.0..resamples.1, job))?
        .into_pyarray(py))
}

/// The fields of a [`Conclusion`], in their order.
#[pyfunction]
fn conclude_regression<'py>(
    question: Question,
    plan: Plan,
    fits: PyReadonlyArray1<'py, f64>,
    drawn: PyReadonlyArray1<f64>,
) -> PyResult<[Numbers<'py>; 5]> {
    let (py, fits, drawn) = (fits.py(), fits.as_slice()?, drawn.as_slice()?);
    let Conclusion { pvalues, adjusted, null_max, enhanced, labels } =
        question.run(py, &plan, |test, job| test.conclude(test.fits(fits)?, drawn, job))?;
    Ok([pvalues, adjusted, null_max, enhanced, labels].map(|numbers| numbers.into_pyarray(py)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("REGRESSION_BLOCK", MOST_RESAMPLES_A_BLOCK)?;
    module.add("REGRESSION_ESTIMATES", ESTIMATES)?;
    add_functions!(module, fit_regression, draw_regression, conclude_regression)
}
