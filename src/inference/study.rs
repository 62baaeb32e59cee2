//! Running a test on every slice, and laying the outcomes out as named columns.

use crate::design::Pooled;
use crate::error::Result;
use crate::null::sum::Memo;
use crate::null::{Method, NullLaw, TestPlan, Verdict};
use crate::order::{Array, Lane, NanPolicy};
use crate::runtime::{Columns, Job, Parts, slices_per_task};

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
}

impl Outcome {
    pub fn new(statistic: f64, verdict: Verdict, sizes: Vec<usize>) -> Self {
        Self { statistic, verdict: Some(verdict), ..Self::untestable(sizes) }
    }

    pub fn of(pooled: Pooled, statistic: f64, verdict: Verdict) -> Self {
        Self {
            warning: Warning::of_near_ties(pooled.has_near_ties),
            ..Self::new(statistic, verdict, pooled.table.sizes)
        }
    }

    pub fn untestable(sizes: Vec<usize>) -> Self {
        Self { statistic: f64::NAN, verdict: None, own: Vec::new(), warning: None, sizes }
    }
}

pub trait Test: Sync {
    /// The names of the numbers that only this test gives.
    const COLUMNS: &[&str] = &[];

    /// If so, it reports one size, and not one for each sample.
    fn is_paired(&self) -> bool {
        false
    }

    /// Tests one slice.
    fn run(&self, samples: &[Lane], study: &Study) -> Result<Outcome>;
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

    /// The samples have as many slices each.
    pub fn run<T: Test>(&self, test: &T, samples: &[Array]) -> Result<Columns> {
        let (count, job) = (samples.iter().map(Array::lanes).min().unwrap_or(0), self.job);
        let names = [&["statistic", "warning"], &Verdict::COLUMNS[..], T::COLUMNS].concat();
        let mut columns = Columns::new(names, if test.is_paired() { 1 } else { samples.len() }, count)?;
        let mut per_task = slices_per_task(samples.iter().map(Array::lane_len).sum());
        if self.plan.method != Some(Method::Asymptotic) {
            // A short slice can still take long.
            per_task = per_task.min(count.div_ceil(256)).max(1);
        }
        Parts::Slices { count, width: columns.width, per_task }.fill([&mut columns.rows], job, |slice, [row]| {
            job.check()?;
            let lanes: Vec<Lane> = samples.iter().map(|sample| sample.lane(slice)).collect();
            let Outcome { statistic, verdict, own, warning, sizes } = test.run(&lanes, self)?;
            let shared = [statistic, Warning::code(warning).into()].into_iter().chain(Verdict::numbers(verdict));
            let own = own.into_iter().chain(std::iter::repeat(f64::NAN)).take(T::COLUMNS.len());
            Columns::write(row, shared.chain(own), &sizes);
            job.advance(u64::from(!self.plan.resampling.reports_progress));
            Ok(())
        })?;
        Ok(columns)
    }
}
