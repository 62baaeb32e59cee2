//! Any statistic of independent samples, where whole clusters are permuted within strata.
//!
//! The groups' numbers of rows change from one arrangement to the next, so the statistic is found afresh from the
//! regrouped table. It has no contributions to flip. Far tails come from a limit law where it has one that is close
//! enough, and otherwise from tilted draws.

use super::study::{ClusterCount, Outcome, Study, Warning};
use super::units::{GroupSizes, Reduction};
use crate::design::{Clusters, Design, Pooled};
use crate::error::{Error, Result};
use crate::null::permutation::{ManyClusters, SplitLaw, SplitStatistic, Splits, Tilting, Units};
use crate::null::resample::Tally;
use crate::null::{ApproximateTail, Method, Tail, TestPlan, Verdict};
use crate::runtime::{Job, Seed, bits, cost, memory};
use crate::special::{Rounded, add_multiple};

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

/// The tail of the observed statistic by its limit law.
type LimitLaw<'a> = &'a (dyn Fn(&ManyClusters) -> Result<ApproximateTail> + Sync);

pub struct WholeClusters<'a> {
    /// NaN counts as 0.
    pub statistic: &'a (dyn Fn(&Pooled) -> Result<f64> + Sync),
    pub extremes: Extremes,
    /// The time that the statistic takes beyond a pass over the rows.
    pub nanoseconds: f64,
    /// Whether it needs nothing but how many of each tie run the first of two groups has.
    pub reads_only_runs: bool,
    /// Nothing is known of how a caller's function depends on the clusters.
    pub is_built_in: bool,
    pub limit: Option<LimitLaw<'a>>,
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
    /// The clusters' features: how many of their observations lie above each of about so many cuts, and the sums of
    /// their ranks, values and squares, all centred within strata; and their sizes.
    fn units(&self, cuts: usize) -> Result<Units> {
        let (table, width) = (&self.rows.table, cuts + 4);
        let mut features = memory::zeroed::<f64>(self.clusters * width)?;
        let (mut groups, mut strata) = (memory::filled(self.clusters, u32::MAX)?, Vec::new());
        for stratum in table.strata() {
            let (runs, mut members) = (stratum.runs(), Vec::new());
            let value_of = |run| self.rows.values.get(stratum.rows_of(run)[0] as usize).copied().unwrap_or(0.0);
            let (middle, mut passed) = (value_of(stratum.ends.len() / 2), 0.0);
            // A long run counts for less than its size, or a few rare values beside it would have no cuts.
            let length: f64 = runs.iter().map(|run| (run.len() as f64).sqrt()).sum();
            for (run, places) in runs.iter().enumerate() {
                self.job.check_every(run)?;
                let (half, value) = (0.5 * (places.len() as f64).sqrt(), value_of(run) - middle);
                let bin = ((passed + half) / length * (cuts + 1) as f64) as usize;
                let rank = (places.start + places.end) as f64;
                passed += 2.0 * half;
                for &row in stratum.rows_of(run) {
                    let (unit, count) = (self.positions[row as usize], f64::from(table.count_of(row)));
                    if std::mem::replace(&mut groups[unit as usize], table.groups.of(row) as u32) == u32::MAX {
                        memory::push(&mut members, unit)?;
                    }
                    let (steps, sums) = features[unit as usize * width..][..width].split_at_mut(cuts);
                    steps.iter_mut().take(bin).for_each(|above| *above += count);
                    add_multiple(sums, count, &[rank, value, value * value, 1.0]);
                }
            }
            let mut totals = vec![0.0; width];
            members
                .iter()
                .for_each(|&unit| add_multiple(&mut totals, 1.0, &features[unit as usize * width..][..width]));
            let all = totals[width - 1];
            for &unit in &members {
                let own = &mut features[unit as usize * width..][..width];
                let size = own[width - 1];
                own.iter_mut().zip(&totals).for_each(|(feature, total)| *feature -= total / all * size);
                own[width - 1] = size - all / members.len() as f64;
            }
            memory::push(&mut strata, members)?;
        }
        // Ties make cuts coincide, and values may be absent or infinite.
        let column = |at: usize| features.iter().skip(at).step_by(width);
        let is_new = |at: usize| at == 0 || column(at).ne(column(at - 1));
        let is_kept = |&at: &usize| column(at).map(|own| own * own).sum::<f64>().is_normal() && is_new(at);
        let kept = Vec::from_iter((0..width).filter(is_kept));
        let features = features.chunks_exact(width).flat_map(|own| kept.iter().map(|&at| own[at])).collect();
        Ok(Units { groups, strata, features, width: kept.len() })
    }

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
        Self { statistic, extremes, nanoseconds: 0.0, reads_only_runs: false, is_built_in: true, limit: None }
    }

    pub fn of_runs(extremes: Extremes, statistic: &'a (dyn Fn(&Pooled) -> Result<f64> + Sync)) -> Self {
        Self { reads_only_runs: true, ..Self::new(extremes, statistic) }
    }

    #[must_use]
    pub fn tending_to(self, limit: LimitLaw<'a>) -> Self {
        Self { limit: Some(limit), ..self }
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
        let asks_for_limit = matches!(study.plan.method, Some(Method::Asymptotic | Method::Saddlepoint));
        if asks_for_limit && self.limit.is_none() {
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
        let (describe, groups) = (|cuts| regrouped.units(cuts), table.sizes.len());
        let tilting =
            Tilting { plan: &plan, units: clusters.count, groups, is_omnibus: is_one_sided, describe: &describe };
        let many = || ManyClusters::new(&merged.table, &regrouped.positions, clusters.count, job);
        let may_serve = asks_for_limit || (plan.method.is_none() && ManyClusters::is_checked(&units.table.sizes));
        let limit = self.limit.filter(|_| may_serve).map(|limit| limit(&many()?)).transpose()?;
        let law = SplitLaw::new(&splits, &regrouped, plan.tail)?;
        let law = law.with_approximations(limit, self.is_built_in.then_some(tilting));
        let verdict = plan.decide(&law, job)?;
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
