//! Any statistic of independent samples, where whole clusters are permuted within strata.
//!
//! The groups' numbers of rows change from one arrangement to the next, so the statistic is found afresh from the
//! regrouped table. It has no limit law and no contributions to flip.

use super::study::{ClusterCount, Outcome, Study, Warning};
use super::units::{GroupSizes, Reduction};
use crate::design::{Clusters, Design, Pooled};
use crate::error::{Error, Result};
use crate::null::permutation::{SplitLaw, SplitStatistic, Splits};
use crate::null::resample::Tally;
use crate::null::{Method, Tail, TestPlan, Verdict};
use crate::runtime::{Job, Seed, bits, cost, memory};
use crate::special::Rounded;

/// How many arrangements show the scale of the statistic.
const PROBES: usize = 15;
/// Statistics of ranks that are this close, on that scale, are equal on paper.
const ROUNDING_OF_RANKS: f64 = 1e-10;

/// Which values of a statistic speak against the null hypothesis.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extremes {
    /// Large ones, whatever the alternative.
    Large,
    /// Those of the plan's tail, with distances taken from 0.
    AboutZero,
    /// The same, from the statistic's mean.
    AboutMean,
}

pub struct WholeClusters<'a> {
    /// NaN counts as 0.
    pub statistic: &'a (dyn Fn(&Pooled) -> Result<f64> + Sync),
    pub extremes: Extremes,
    /// The time that the statistic takes beyond a pass over the rows.
    pub nanoseconds: f64,
    /// Whether it needs nothing but how many of each tie run the first of two groups has.
    pub reads_only_runs: bool,
}

struct Regrouped<'a> {
    test: &'a WholeClusters<'a>,
    rows: &'a Pooled,
    /// Each row's cluster, as its position in a split.
    positions: Vec<u32>,
    clusters: usize,
    /// What a value may be off by, besides its own last digits.
    error: f64,
    job: &'a Job<'a>,
}

impl SplitStatistic for Regrouped<'_> {
    fn nanoseconds(&self) -> f64 {
        let each_row = if self.test.reads_only_runs { cost::MARKED_ROW } else { cost::REGROUPED_ROW };
        cost::REGROUPED_TABLE + each_row * self.rows.table.rows().len() as f64 + self.test.nanoseconds
    }

    fn evaluate(&self, splits: &[u64], out: &mut [Rounded]) -> Result<()> {
        let (last, mut groups) = (self.rows.table.sizes.len() - 1, memory::zeroed::<u32>(self.clusters)?);
        for (split, out) in splits.chunks_exact(splits.len() / out.len()).zip(out) {
            groups.fill(last as u32);
            for (group, set) in (0..).zip(split.chunks_exact(split.len() / last)) {
                bits::members(set, bits::SIDES[0], self.clusters).for_each(|position| groups[position] = group);
            }
            let regrouped = if self.test.reads_only_runs {
                let is_first = self.job.collect(self.positions.iter().map(|&at| groups[at as usize] == 0))?;
                Pooled { table: self.rows.table.marked(is_first, self.job)?, values: Vec::new(), ..*self.rows }
            } else {
                self.rows.regrouped(|row| groups[self.positions[row as usize] as usize], self.job)?
            };
            let value = Some((self.test.statistic)(&regrouped)?).filter(|value| !value.is_nan()).unwrap_or(0.0);
            *out = Rounded::new(value, self.error + 64.0 * f64::EPSILON * value.abs());
        }
        Ok(())
    }

    fn plateau(&self, value: f64) -> f64 {
        f64::from(value as f32)
    }

    fn mean(&self, _: &Job) -> Result<Option<Rounded>> {
        Ok((self.test.extremes != Extremes::AboutMean).then_some(Rounded::ZERO))
    }
}

impl Regrouped<'_> {
    /// The data's rounding, as a share of their spread, moves the statistic by that share of its own spread.
    fn rounding(&self, splits: &Splits, observed: f64) -> Result<f64> {
        let (mut words, mut probes) = (memory::zeroed(PROBES * splits.words())?, [Rounded::ZERO; PROBES]);
        splits.draw(&mut Seed(0).stream(), &mut words)?;
        self.evaluate(&words, &mut probes)?;
        let origin = if observed.is_finite() { observed } else { 0.0 };
        let spread = typical(probes.iter().map(|probe| probe.value - origin).collect());
        if self.rows.values.is_empty() {
            return Ok(ROUNDING_OF_RANKS * spread);
        }
        let values = self.job.collect(self.rows.table.rows().iter().map(|&row| self.rows.values[row as usize]))?;
        let middle = values[values.len() / 2];
        let change = typical(self.job.collect(values.iter().map(|value| value - middle))?);
        let offset = if change > 0.0 { typical(values) / change } else { 0.0 };
        Ok(spread * (f64::EPSILON * (256.0 + 16.0 * offset) * (self.positions.len() as f64).sqrt()).min(0.002))
    }
}

/// The median size of the numbers that are finite and not 0, or else 0.
fn typical(mut numbers: Vec<f64>) -> f64 {
    numbers.retain(|number| number.is_normal());
    let middle = numbers.len().checked_sub(1).map(|last| last / 2);
    middle.map_or(0.0, |middle| numbers.select_nth_unstable_by(middle, |a, b| a.abs().total_cmp(&b.abs())).1.abs())
}

impl<'a> WholeClusters<'a> {
    pub fn new(extremes: Extremes, statistic: &'a (dyn Fn(&Pooled) -> Result<f64> + Sync)) -> Self {
        Self { statistic, extremes, nanoseconds: 0.0, reads_only_runs: false }
    }

    pub fn of_runs(extremes: Extremes, statistic: &'a (dyn Fn(&Pooled) -> Result<f64> + Sync)) -> Self {
        Self { reads_only_runs: true, ..Self::new(extremes, statistic) }
    }

    /// The test of the clusters of `rows`. `None` where the design has none that matter.
    #[inline]
    pub fn test(&self, design: &Design, rows: &Pooled, study: &Study) -> Result<Option<Outcome>> {
        let clusters = Clusters::of(design, &rows.table, |_| 0.0, study.job)?;
        clusters.map(|clusters| self.permute(&clusters, rows, study)).transpose()
    }

    /// [`Self::test`], or else the `plain` one.
    #[inline]
    pub fn or_rows(
        &self,
        design: &Design,
        rows: &Pooled,
        study: &Study,
        plain: impl FnOnce() -> Result<Outcome>,
    ) -> Result<Outcome> {
        self.test(design, rows, study)?.map_or_else(plain, Ok)
    }

    fn permute(&self, clusters: &Clusters, rows: &Pooled, study: &Study) -> Result<Outcome> {
        let (table, job) = (&rows.table, study.job);
        if clusters.are_too_few(table.sizes.len()) {
            return Ok(Outcome::refused(Warning::TooFewClusters, table.sizes.clone()));
        }
        if !clusters.are_whole {
            return Err(Error::invalid(
                "clusters must each have one group for this statistic, which permutes them whole; where they have \
                 several, use a test of scores or of means, such as rank_sum_test",
            ));
        }
        if matches!(study.plan.method, Some(Method::Asymptotic | Method::Saddlepoint)) {
            return Err(Error::invalid(
                "method must be 'auto', 'exact', 'monte_carlo' or 'adaptive' for this statistic with clusters, \
                 under which it has no limit law",
            ));
        }
        // With its number as its value, each cluster is a tie run of its own.
        let units = clusters.as_rows(rows, |number| number as f64, 0.0, job)?;
        let (splits, numbers) = Splits::by_value(&units.table, &units.values, job)?;
        let mut position_of = memory::zeroed::<u32>(clusters.all.len())?;
        numbers.iter().zip(0..).for_each(|(&number, position)| position_of[number as usize] = position);
        // So ties cost little, and counts give what repeated rows give.
        let (merged, origins) = rows.merged(&clusters.of_row, clusters.all.len(), job)?;
        let positions = job.collect(origins.iter().map(|&row| position_of[clusters.of_row[row as usize] as usize]))?;
        let mut regrouped =
            Regrouped { test: self, rows: &merged, positions, clusters: clusters.count, error: 0.0, job };
        let statistic = (self.statistic)(rows)?;
        if statistic.is_nan() {
            return Ok(Outcome::untestable(table.sizes.clone()));
        }
        regrouped.error = regrouped.rounding(&splits, statistic)?;
        let is_one_sided = self.extremes == Extremes::Large;
        let plan = TestPlan { tail: if is_one_sided { Tail::Upper } else { study.plan.tail }, ..study.plan.clone() };
        let verdict = plan.decide(&SplitLaw::new(&splits, &regrouped, plan.tail)?, job)?;
        let as_any_tail = |tally: Tally| Tally { lower: tally.upper, distant: tally.upper, ..tally };
        let tally = if is_one_sided { verdict.tally.map(as_any_tail) } else { verdict.tally };
        let reduction = if is_one_sided && study.plan.tail.is_two_sided() { Reduction::Form } else { Reduction::Sum };
        let least_pvalue = GroupSizes::of(&units.table, job)?.least_pvalue(reduction, study.plan.tail);
        // A caller's function need not treat the groups alike.
        let least_pvalue = least_pvalue.min(verdict.pvalue.value);
        let clusters = Some(ClusterCount { count: clusters.count, least_pvalue });
        Ok(Outcome { clusters, ..Outcome::of(rows, statistic, Verdict { tally, ..verdict }) })
    }
}
