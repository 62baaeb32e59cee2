//! Running a test on every slice, and laying the outcomes out as named columns.

use crate::design::{Data, Pooled, Slice};
use crate::error::{Error, Result};
use crate::null::sum::Memo;
use crate::null::{Method, NullLaw, TestPlan, Verdict};
use crate::order::NanPolicy;
use crate::runtime::{Columns, Job};

/// The numbers are the codes that results carry to Python.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Warning {
    NearTies = 1,
    ConstantVariable = 2,
}

impl Warning {
    /// Zero is no warning.
    pub fn code(warning: Option<Self>) -> u8 {
        warning.map_or(0, |warning| warning as u8)
    }

    pub fn of_near_ties(has_near_ties: bool) -> Option<Self> {
        has_near_ties.then_some(Self::NearTies)
    }
}

/// One slice's result.
#[derive(Debug, Clone, PartialEq)]
pub struct Outcome {
    pub statistic: f64,
    /// `None` where the slice cannot be tested, and its result is NaN.
    pub verdict: Option<Verdict>,
    /// One number for each of [`Test::COLUMNS`].
    pub own: Vec<f64>,
    pub warning: Option<Warning>,
    /// How many values each sample had; for pairs, one number.
    pub sizes: Vec<usize>,
    /// One for each sample, where [`Test::has_mean_ranks`].
    pub mean_ranks: Vec<f64>,
    /// How many strata hold only one sample.
    pub idle_strata: usize,
}

impl Outcome {
    pub fn new(statistic: f64, verdict: Verdict, sizes: Vec<usize>) -> Self {
        Self { statistic, verdict: Some(verdict), ..Self::untestable(sizes) }
    }

    pub fn of(pooled: Pooled, statistic: f64, verdict: Verdict) -> Self {
        Self {
            warning: Warning::of_near_ties(pooled.has_near_ties),
            idle_strata: pooled.idle_strata(),
            ..Self::new(statistic, verdict, pooled.table.sizes)
        }
    }

    pub fn untestable(sizes: Vec<usize>) -> Self {
        Self {
            statistic: f64::NAN,
            verdict: None,
            own: Vec::new(),
            warning: None,
            sizes,
            mean_ranks: Vec::new(),
            idle_strata: 0,
        }
    }
}

pub trait Test: Sync {
    /// The names of the numbers that only this test gives.
    const COLUMNS: &[&str] = &[];

    /// If so, it reports one size, and not one for each sample.
    fn is_paired(&self) -> bool {
        false
    }

    /// Whether it takes more than two samples.
    fn takes_several(&self) -> bool {
        false
    }

    /// Whether it gives each sample's mean rank, when it has so many samples.
    fn has_mean_ranks(&self, _samples: usize) -> bool {
        false
    }

    /// Tests one slice.
    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome>;
}

/// What all the slices of one call share.
pub struct Study<'a> {
    pub plan: TestPlan,
    pub nan_policy: NanPolicy,
    pub memo: Memo,
    pub job: &'a Job<'a>,
}

impl<'a> Study<'a> {
    pub fn new(plan: TestPlan, nan_policy: NanPolicy, job: &'a Job<'a>) -> Self {
        Self { plan, nan_policy, memo: Memo::default(), job }
    }

    pub fn decide(&self, law: &impl NullLaw) -> Result<Verdict> {
        self.plan.decide(law, self.job)
    }

    pub fn run<T: Test>(&self, test: &T, data: &Data) -> Result<Columns> {
        let (samples, job) = (data.samples(), self.job);
        if samples < 2 - usize::from(test.is_paired()) || (samples > 2 && !test.takes_several()) {
            return Err(Error::invalid(format!("this test cannot take {samples} samples")));
        }
        let names = [&["statistic", "warning", "incomplete_strata"], &Verdict::COLUMNS[..], T::COLUMNS].concat();
        let sizes = if test.is_paired() { 1 } else { samples };
        let mut columns = Columns::new(names, sizes, test.has_mean_ranks(samples), data.slices())?;
        data.fill(&mut columns.rows, self.plan.method != Some(Method::Asymptotic), job, |slice, row| {
            let Outcome { statistic, verdict, own, warning, sizes, mean_ranks, idle_strata } = test.run(slice, self)?;
            let shared = [statistic, Warning::code(warning).into(), (idle_strata + slice.incomplete_blocks) as f64];
            let own = own.into_iter().chain(std::iter::repeat(f64::NAN)).take(T::COLUMNS.len());
            Columns::write(row, shared.into_iter().chain(Verdict::numbers(verdict)).chain(own), &sizes, &mean_ranks);
            job.advance(u64::from(!self.plan.resampling.reports_progress));
            Ok(())
        })?;
        Ok(columns)
    }
}
