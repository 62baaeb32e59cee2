//! The tests of every group in every feature.

use std::sync::{Mutex, PoisonError};

use super::grouping::Grouping;
use super::matrix::{Matrix, Panel};
use super::members::{Members, Sample};
use super::ranked::{Ranked, Scorer};
use super::reference::{Pair, Reference};
use crate::error::{Error, Result};
use crate::inference::least_rank_sum;
use crate::null::sum::{Deferred, Memo, Population, ScoreSum};
use crate::null::{Method, Tail, TestPlan, Verdict};
use crate::order::{NanPolicy, Runs};
use crate::runtime::{Job, memory};
use crate::special::Probability;

/// One group's test in one feature.
#[derive(Clone, Copy)]
struct Finding {
    statistic: f64,
    superiority: f64,
    verdict: Verdict,
}

/// The caller's arrays for the results, each of groups by features.
pub struct Table<'a> {
    /// Those that [`Self::NAMES`] lists, end to end.
    pub numbers: &'a mut [f64],
    /// [`Method`]'s codes, and -1 where there was nothing to test.
    pub methods: &'a mut [i8],
}

impl Table<'_> {
    pub const NAMES: [&'static str; 6] = ["statistic", "z", "superiority", "pvalue", "log_pvalue", "log_pvalue_error"];
    const NUMBERS: usize = Self::NAMES.len();

    fn write(&mut self, cell: usize, finding: Option<Finding>) {
        let numbers = finding.map_or([f64::NAN; Self::NUMBERS], |Finding { statistic, superiority, verdict }| {
            [statistic, verdict.z, superiority, verdict.pvalue.value, verdict.pvalue.ln, verdict.error]
        });
        for (field, number) in numbers.into_iter().enumerate() {
            self.numbers[field * self.methods.len() + cell] = number;
        }
        self.methods[cell] = finding.map_or(-1, |finding| finding.verdict.method as i8);
    }
}

/// What all the tests of a call share.
pub struct Comparison {
    pub grouping: Grouping,
    pub scorer: Scorer,
    pub plan: TestPlan,
    pub nan_policy: NanPolicy,
    pub memo: Memo,
}

impl Comparison {
    /// Fills the table. Progress counts features.
    pub fn run(&self, matrix: &Matrix, table: Table, job: &Job) -> Result<()> {
        let (features, groups, width) = (matrix.features, self.grouping.comparisons(), matrix.panel_width(job));
        if table.methods.len() != features * groups || table.numbers.len() != Table::NUMBERS * table.methods.len() {
            return Err(Error::invalid("the table must have one cell for each group and feature"));
        }
        let table = Mutex::new(table);
        job.for_each_with((0..features).step_by(width), Panel::default, |panel, first| {
            let columns = matrix.read((first, width.min(features - first)), &self.grouping, panel, job)?;
            let mut findings = memory::with_capacity(columns.len() * groups)?;
            for column in columns {
                self.test_feature(&Ranked::new(column, self.grouping.total, job)?, &mut findings, job)?;
                job.advance(1);
            }
            let mut table = table.lock().unwrap_or_else(PoisonError::into_inner);
            for group in 0..groups {
                let of_group = findings[group..].iter().step_by(groups);
                (group * features + first..).zip(of_group).for_each(|(cell, &finding)| table.write(cell, finding));
            }
            Ok(())
        })
    }

    fn test_feature(&self, ranked: &Ranked, findings: &mut Vec<Option<Finding>>, job: &Job) -> Result<()> {
        let members = Members::new(ranked, &self.grouping, job)?;
        let is_spoilt = self.nan_policy.spoils(members.missing(), "x")?;
        match self.grouping.reference {
            Some(reference) => self.against_reference(ranked, &members, reference, findings, job),
            None if is_spoilt || ranked.ends.is_empty() => {
                findings.extend(self.grouping.tested().map(|_| None));
                Ok(())
            }
            None => self.against_rest(ranked, &members, findings, job),
        }
    }

    fn against_rest(
        &self,
        ranked: &Ranked,
        members: &Members,
        findings: &mut Vec<Option<Finding>>,
        job: &Job,
    ) -> Result<()> {
        let (runs, scores) = (Runs::whole(&ranked.ends), self.scorer.of_column(ranked, job)?);
        let population = Population::new(runs, &scores);
        let midrank = |run: usize| {
            let start = run.checked_sub(1).map_or(0, |before| runs.ends[before]);
            0.5 * (f64::from(start) + f64::from(runs.ends[run]) + 1.0)
        };
        // Two groups that are each other's rest have one two-sided test between them.
        let (is_mirrored, mut first) = (self.grouping.sizes.len() == 2 && self.plan.tail == Tail::Distance, None);
        let mut test = |sample: Sample, others: u32| {
            let (size, statistic) = (sample.size(), sample.sum(|run| scores[run]));
            let (rank_sum, distances) = match self.scorer.is_midranks() {
                true => (statistic, population.distances_of(size, statistic)),
                false => (sample.sum(midrank), sample.sum(|run| population.distance(run))),
            };
            let verdict = match first {
                Some(verdict @ Verdict { z, .. }) if is_mirrored => Verdict { z: 0.0 - z, ..verdict },
                _ => self.decide(&population, size, distances, || sample.counts(), job)?,
            };
            first.get_or_insert(verdict);
            Finding::new(statistic, rank_sum - least_rank_sum(size), [size, others], verdict)
        };
        for sample in self.grouping.tested().map(|group| members.of(group)) {
            let others = runs.total as u32 - sample.size();
            findings.push((sample.size() > 0 && others > 0).then(|| test(sample, others)).transpose()?);
        }
        Ok(())
    }

    fn against_reference(
        &self,
        ranked: &Ranked,
        members: &Members,
        reference: usize,
        findings: &mut Vec<Option<Finding>>,
        job: &Job,
    ) -> Result<()> {
        let (reference, mut pair) = (Reference::new(members.of(reference), ranked.ends.len())?, Pair::default());
        let others = reference.sample.size();
        let mut test = |sample: Sample| {
            let (size, wins) = (sample.size(), reference.mann_whitney(sample));
            if self.scorer.is_midranks() && self.plan.method == Some(Method::Asymptotic) {
                let variance = reference.rank_variance(sample);
                let z = (variance > 0.0).then(|| (wins - 0.5 * f64::from(size) * f64::from(others)) / variance.sqrt());
                let pvalue = z.map_or(Probability::ONE, |z| self.plan.tail.of_normal(z, 0.0));
                let verdict = Verdict::computed(Method::Asymptotic, pvalue, f64::NAN, z.unwrap_or(0.0));
                return Finding::new(wins + least_rank_sum(size), wins, [size, others], verdict);
            }
            reference.pool(sample, &mut pair)?;
            let scores = self.scorer.of_pool(ranked, &pair.ends, |run| pair.sources[run] as usize, job)?;
            let population = Population::new(Runs::whole(&pair.ends), &scores);
            let counts = || pair.taken.iter().copied().enumerate().filter(|&(_, count)| count > 0);
            let (statistic, sum) = counts().fold((0.0, 0.0), |(statistic, sum), (run, count)| {
                (statistic + f64::from(count) * scores[run], sum + f64::from(count) * population.distance(run))
            });
            Finding::new(statistic, wins, [size, others], self.decide(&population, size, sum, counts, job)?)
        };
        for sample in self.grouping.tested().map(|group| members.of(group)) {
            let is_spoilt = self.nan_policy.spoils((sample.missing + reference.sample.missing) as usize, "x")?;
            findings.push((sample.size() > 0 && others > 0 && !is_spoilt).then(|| test(sample)).transpose()?);
        }
        Ok(())
    }

    /// Tests a sample of `size` whose distances add up to `sum`, and which takes `counts` of the runs.
    fn decide<Counts: Iterator<Item = (usize, u32)>>(
        &self,
        population: &Population,
        size: u32,
        sum: f64,
        counts: impl Fn() -> Counts,
        job: &Job,
    ) -> Result<Verdict> {
        let quick = |tail| job.check().and_then(|()| population.quick_saddlepoint(size, sum, tail, job));
        let build = || job.check().and_then(|()| ScoreSum::new(vec![population.urn(counts())?], &self.memo, job));
        self.plan.decide(&Deferred::new(population.summary(size, sum), quick, build), job)
    }
}

impl Finding {
    /// `wins` is Mann and Whitney's count for samples of these sizes.
    fn new(statistic: f64, wins: f64, [size, others]: [u32; 2], verdict: Verdict) -> Result<Self> {
        if !statistic.is_finite() {
            return Err(Error::invalid("the sum of a group's scores is past the range of float64; scale them down"));
        }
        Ok(Self { statistic, superiority: wins / (f64::from(size) * f64::from(others)), verdict })
    }
}
