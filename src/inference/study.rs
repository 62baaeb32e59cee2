//! Running a test on every slice, and laying the outcomes out as named columns.

use super::linear::ChiSquareForm;
use crate::design::{Data, Design, Naming, Pooled, Subset};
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
    BrokenTies = 3,
    LocationsDiffer = 4,
    /// These leave nothing to test. They are errors where no slice of the call has anything.
    TooFewClusters = 20,
    Confounded = 21,
    TooFewForWeights = 25,
}

impl Warning {
    /// Zero is no warning.
    pub fn code(warning: Option<Self>) -> u8 {
        warning.map_or(0, |warning| warning as u8)
    }

    pub fn of_near_ties(has_near_ties: bool) -> Option<Self> {
        has_near_ties.then_some(Self::NearTies)
    }

    /// For a test with a shift.
    pub fn of_shift(only_breaks_ties: bool, has_near_ties: bool) -> Option<Self> {
        only_breaks_ties.then_some(Self::BrokenTies).or(Self::of_near_ties(has_near_ties))
    }
}

/// What a report says of the clusters.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClusterCount {
    pub count: usize,
    /// No data of this design give a smaller p-value.
    pub least_pvalue: f64,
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
    /// `None` without clusters, or where each is one row.
    pub clusters: Option<ClusterCount>,
}

impl Outcome {
    pub fn new(statistic: f64, verdict: Verdict, sizes: Vec<usize>) -> Self {
        Self { statistic, verdict: Some(verdict), ..Self::untestable(sizes) }
    }

    pub fn of(pooled: &Pooled, statistic: f64, verdict: Verdict) -> Self {
        Self {
            warning: Warning::of_near_ties(pooled.has_near_ties),
            idle_strata: pooled.idle_strata(),
            ..Self::new(statistic, verdict, pooled.table.sizes.clone())
        }
    }

    /// For a rank test of two samples, after `shift` was taken off the first.
    pub fn after_shift(self, pooled: &Pooled, shift: f64, job: &Job) -> Result<Self> {
        let warning = Warning::of_shift(pooled.shift_only_breaks_ties(shift, job)?, pooled.has_near_ties);
        Ok(if self.verdict.is_some() { Self { warning, ..self } } else { self })
    }

    /// Its degrees of freedom are the test's own column.
    pub(super) fn of_form(pooled: &Pooled, ChiSquareForm { statistic, degrees, verdict }: ChiSquareForm) -> Self {
        Self { own: vec![degrees as f64], ..Self::of(pooled, statistic, verdict) }
    }

    /// For a design that leaves nothing to test.
    pub fn refused(reason: Warning, sizes: Vec<usize>) -> Self {
        Self { warning: Some(reason), ..Self::untestable(sizes) }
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
            clusters: None,
        }
    }
}

pub trait Test: Sync {
    /// The names of the numbers that only this test gives.
    const COLUMNS: &[&str] = &[];
    /// What it gives for each sample as [`Outcome::mean_ranks`], name by name.
    const OF_EACH_SAMPLE: &[&str] = &["mean_rank"];
    /// A paired test reports one size, and not one for each sample.
    const IS_PAIRED: bool = false;
    /// Whether it takes more than two samples.
    const TAKES_SEVERAL: bool = false;

    /// What errors call its bare samples.
    fn naming(&self) -> Naming {
        if Self::TAKES_SEVERAL { Naming::Numbered } else { Naming::XAndY }
    }

    /// Whether it gives each sample's mean rank, when it has so many samples.
    fn has_mean_ranks(&self, _samples: usize) -> bool {
        Self::TAKES_SEVERAL
    }

    /// Tests one slice.
    fn run(&self, design: &Design, study: &Study) -> Result<Outcome>;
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

    /// With the flips of any clusters' contributions, the p-value is the larger of the two laws'.
    pub fn decide_beside(&self, law: &impl NullLaw, flips: Option<&dyn NullLaw>) -> Result<Verdict> {
        self.plan.decide_beside(law, flips, self.job)
    }

    /// Whether the caller asked for the limit law by name.
    pub fn is_asymptotic(&self) -> bool {
        self.plan.method == Some(Method::Asymptotic)
    }

    pub fn run<T: Test>(&self, test: &T, data: &Data) -> Result<Columns> {
        let samples = data.samples();
        if samples < 2 - usize::from(T::IS_PAIRED && !T::TAKES_SEVERAL) || (samples > 2 && !T::TAKES_SEVERAL) {
            return Err(Error::invalid(format!("this test cannot take {samples} samples")));
        }
        let each_sample = [
            if T::IS_PAIRED { 1 } else { samples },
            samples * T::OF_EACH_SAMPLE.len() * usize::from(test.has_mean_ranks(samples)),
        ];
        let columns = self.tabulate(data, T::COLUMNS, each_sample, 1, |design| {
            Ok([self.run_on_groups_with_values(test, &Design { naming: test.naming(), ..design })?])
        })?;
        Ok(Columns { of_each_sample: T::OF_EACH_SAMPLE, ..columns })
    }

    fn run_on_groups_with_values<T: Test>(&self, test: &T, design: &Design) -> Result<Outcome> {
        let Some(subset) = Subset::with_values(design, self.nan_policy, self.job)? else {
            return test.run(design, self);
        };
        let (mut outcome, groups) = (test.run(&subset.design(), self)?, design.samples.len());
        if !T::IS_PAIRED {
            outcome.sizes = subset.spread(&outcome.sizes, groups, 0)?;
        }
        Ok(Outcome { mean_ranks: subset.spread(&outcome.mean_ranks, groups, f64::NAN)?, ..outcome })
    }

    /// Lays out the `count` outcomes of each slice, which have their `own` columns and so many sizes and mean ranks.
    pub fn tabulate<Outcomes: IntoIterator<Item = Outcome>>(
        &self,
        data: &Data,
        own: &[&'static str],
        [sizes, mean_ranks]: [usize; 2],
        count: usize,
        outcomes: impl Fn(Design) -> Result<Outcomes> + Sync,
    ) -> Result<Columns> {
        let of_clusters: &[_] = if data.has_clusters() { &["clusters", "least_pvalue"] } else { &[] };
        let names = [&["statistic", "warning", "incomplete_strata"], &Verdict::COLUMNS[..], own, of_clusters].concat();
        let mut columns = Columns::new(names, sizes, mean_ranks, data.slices().saturating_mul(count))?;
        let (width, own_width) = (columns.width, own.len());
        data.fill(&mut columns.rows, !self.is_asymptotic(), self.job, |design, rows| {
            let incomplete_blocks = design.incomplete_blocks;
            for (row, outcome) in rows.chunks_exact_mut(width).zip(outcomes(design)?) {
                let Outcome { statistic, verdict, own, warning, sizes, mean_ranks, idle_strata, clusters } = outcome;
                let shared = [statistic, Warning::code(warning).into(), (idle_strata + incomplete_blocks) as f64];
                let own = own.into_iter().chain(std::iter::repeat(f64::NAN)).take(own_width);
                let clusters = clusters.map_or([f64::NAN; 2], |found| [found.count as f64, found.least_pvalue]);
                let own = own.chain(clusters.into_iter().take(of_clusters.len()));
                Columns::write(
                    row,
                    shared.into_iter().chain(Verdict::numbers(verdict)).chain(own),
                    &sizes,
                    &mean_ranks,
                );
            }
            self.job.advance(u64::from(!self.plan.resampling.reports_progress));
            Ok(())
        })?;
        Ok(columns)
    }
}
