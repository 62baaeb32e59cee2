//! What all tests share: the plan that comes in, and the columns that go out.

use std::collections::HashMap;

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::Input;
use super::columns::{Named, Numbers, named};
use super::control::{Callbacks, compute, compute_reporting};
use super::data::DataInput;
use crate::design::Data;
use crate::error::Result;
use crate::inference::{Study, Test};
use crate::null::resample::{Resampling, Tally};
use crate::null::{Method, Tail, TestPlan, Verdict};
use crate::order::NanPolicy;
use crate::runtime::{Columns, Seed, Workers};
use crate::special::clopper_pearson;

/// Python's `Plan`, which documents the fields.
#[derive(FromPyObject)]
pub struct Plan {
    tail: Tail,
    method: Option<Method>,
    tolerance: Option<f64>,
    n_resamples: u64,
    least_resamples: u64,
    seed: Option<Seed>,
    pub nan_policy: NanPolicy,
    pub workers: Workers,
    tests: u64,
    share: (u64, u64),
    pub progress: Option<Py<PyAny>>,
    counts_resamples: bool,
}

impl Plan {
    pub fn test_plan(&self) -> TestPlan {
        let resampling = Resampling::new(self.n_resamples, self.seed.unwrap_or_default());
        TestPlan {
            tail: self.tail,
            method: self.method,
            resampling: Resampling { share: self.share, reports_progress: self.counts_resamples, ..resampling },
            tolerance: self.tolerance,
            least_resamples: self.least_resamples,
            seed_from_data: self.seed.is_none(),
            tests: self.tests,
        }
    }

    /// Does `work` without the GIL, watching for Ctrl-C and reporting progress.
    pub fn study<T: Send>(&self, py: Python, work: impl FnOnce(&Study, &Callbacks) -> Result<T> + Send) -> PyResult<T> {
        compute_reporting(py, self.workers, self.progress.as_ref(), |job, callbacks| {
            work(&Study::new(self.test_plan(), self.nan_policy, job), callbacks)
        })
    }

    pub fn run<'py>(&self, py: Python<'py>, data: &DataInput, test: &impl Test) -> PyResult<Named<'py>> {
        self.run_with(py, data, |data, study, _| study.run(test, data))
    }

    /// [`Self::run`], for a test that is built without the GIL.
    pub fn run_with<'py>(
        &self,
        py: Python<'py>,
        data: &DataInput,
        run: impl FnOnce(&Data, &Study, &Callbacks) -> Result<Columns> + Send,
    ) -> PyResult<Named<'py>> {
        let read = data.reader();
        named(py, self.study(py, |study, callbacks| run(&read(study.job)?, study, callbacks))?)
    }
}

/// The columns that follow from tallies that were added up over several machines.
#[pyfunction]
fn monte_carlo_verdict(tally: [u64; 3], tail: Tail, resamples: u64) -> HashMap<&'static str, f64> {
    let [upper, lower, distant] = tally;
    let Verdict { pvalue, error, .. } = Verdict::of_tally(Tally { upper, lower, distant }, tail, resamples, f64::NAN);
    HashMap::from([("pvalue", pvalue.value), ("log_pvalue", pvalue.ln), ("log_pvalue_error", error)])
}

/// The lower limits, then the upper limits; NaN for a count that is NaN.
#[pyfunction]
fn binomial_intervals<'py>(py: Python<'py>, hits: Input, trials: u64, confidence: f64) -> PyResult<Numbers<'py>> {
    let hits = hits.lane();
    let limits = compute(py, Workers::Default, |job| {
        let interval = |hits: &f64| match hits.is_nan() {
            true => Ok((f64::NAN, f64::NAN)),
            false => Ok(clopper_pearson((*hits as u64).min(trials), trials, confidence)),
        };
        let (low, high): (Vec<f64>, Vec<f64>) = job.map(hits.to_vec(job)?.iter(), interval)?.into_iter().unzip();
        Ok([low, high].concat())
    })?;
    Ok(limits.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    add_functions!(module, monte_carlo_verdict, binomial_intervals)
}
