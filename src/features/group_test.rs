//! One group's test in one feature, over all its strata.

use super::comparison::Comparison;
use super::layer::{Layer, Pool};
use super::members::Sample;
use crate::error::{Error, Result};
use crate::inference::least_rank_sum;
use crate::null::law::ApproximateTail;
use crate::null::sum::{Deferred, MANY_RUNS, RankDraw, ScoreSum, Summary, Ties, rank_sum_tail};
use crate::null::{Tail, Verdict};
use crate::runtime::{Job, memory};

/// In a call with fewer tests than this, a feature of few values has the time to be counted exactly.
const MANY_TESTS: u64 = 10_000;
/// The error that the saddlepoint of a whole pool aims at, and so would not improve on.
const NO_SECOND_TRY: f64 = 0.075;

pub(super) struct Finding {
    pub statistic: f64,
    pub superiority: f64,
    pub verdict: Verdict,
}

/// The group's values in one stratum.
struct Part<'a> {
    layer: &'a Layer<'a>,
    sample: Sample<'a>,
    ties: Ties,
}

/// The tests of one feature. Buffers are reused from one group to the next.
pub(super) struct GroupTest<'a> {
    comparison: &'a Comparison,
    layers: &'a [Layer<'a>],
    job: &'a Job<'a>,
    /// The strata in which the group has values: first those where their sum can vary.
    parts: Vec<Part<'a>>,
    varying: usize,
    draws: std::cell::Cell<Vec<RankDraw>>,
}

impl<'a> GroupTest<'a> {
    pub fn new(comparison: &'a Comparison, layers: &'a [Layer<'a>], job: &'a Job) -> Result<Self> {
        let (parts, draws) = (memory::with_capacity(layers.len())?, memory::with_capacity(layers.len())?.into());
        Ok(Self { comparison, layers, job, parts, varying: 0, draws })
    }

    /// The group and its others must both have values. `mirror` is the verdict on those others, where that
    /// is this one's too. Gives `None` where no stratum has values of both.
    pub fn run(&mut self, group: usize, mirror: Option<Verdict>) -> Result<Option<Finding>> {
        let [mut statistic, mut wins, mut pairs, mut deviation, mut variance] = [0.0; 5];
        let mut summary = Summary { size: 0, drawn: 0, tie_runs: 0, z: None, correction: 0.0, tie_term: None };
        self.parts.clear();
        self.varying = 0;
        for cell in self.comparison.grouping.cells(group) {
            let layer = &self.layers[cell.stratum as usize];
            let sample = layer.members.of(cell.place as usize);
            if sample.size() == 0 {
                continue;
            }
            let ((stratum_wins, ties), size) = (layer.compare(sample), sample.size());
            let (stratum_pairs, weight) =
                (f64::from(size) * f64::from(ties.size - size), layer.divisor(ties.size).recip());
            statistic += weight * (stratum_wins + least_rank_sum(size));
            (wins, pairs) = (wins + weight * stratum_wins, pairs + weight * stratum_pairs);
            self.parts.push(Part { layer, sample, ties });
            let stratum_variance = if stratum_pairs > 0.0 { ties.variance(size) } else { 0.0 };
            if stratum_variance > 0.0 {
                deviation += weight * (stratum_wins - 0.5 * stratum_pairs);
                variance += weight * weight * stratum_variance;
                summary.size += u64::from(ties.size);
                summary.drawn += u64::from(size);
                summary.tie_runs += layer.most_runs(ties);
                let last = self.parts.len() - 1;
                if self.varying < last {
                    self.parts.swap(self.varying, last);
                }
                self.varying += 1;
            }
        }
        if pairs == 0.0 {
            return Ok(None);
        }
        let (statistic, verdict) = if self.comparison.scorer.is_midranks() {
            summary.z = (variance > 0.0).then(|| deviation / variance.sqrt());
            (statistic, mirror.map_or_else(|| self.decide_by_ranks(summary, deviation), Ok)?)
        } else {
            self.by_scores(summary, mirror)?
        };
        Ok(Some(Finding { statistic, superiority: wins / pairs, verdict }))
    }

    fn pools(&self) -> impl Iterator<Item = Result<Pool<'a>>> {
        self.parts.iter().map(|part| part.layer.pool(part.sample, &self.comparison.scorer, self.job))
    }

    #[inline]
    fn decide_by_ranks(&self, summary: Summary, deviation: f64) -> Result<Verdict> {
        let Self { comparison: Comparison { plan, memo, .. }, job, .. } = *self;
        let quick = |tail| {
            if self.varying == 1 && summary.tie_runs < MANY_RUNS && plan.tests < MANY_TESTS {
                return Ok(None);
            }
            let found = self.by_shapes(deviation, tail)?;
            let [part] = &self.parts[..self.varying] else { return Ok(found) };
            if found.is_some_and(|found| found.error <= NO_SECOND_TRY) {
                return Ok(found);
            }
            let pool = job.check().and_then(|()| part.layer.pool(part.sample, &self.comparison.scorer, job))?;
            let distances = pool.sum(|run| pool.population.distance(run));
            Ok(pool.population.quick_saddlepoint(part.sample.size(), distances, tail, job)?.or(found))
        };
        let build = || {
            let mut urns = memory::with_capacity(self.parts.len())?;
            for pool in self.pools() {
                job.check()?;
                urns.push(pool?.urn()?);
            }
            ScoreSum::new(urns, memo, job)
        };
        plan.decide(&Deferred::new(summary, quick, build), job)
    }

    fn by_shapes(&self, deviation: f64, tail: Tail) -> Result<Option<ApproximateTail>> {
        let (mut draws, parts) = (self.draws.take(), &self.parts[..self.varying]);
        draws.clear();
        for &Part { layer, sample, ties } in parts {
            memory::push(&mut draws, RankDraw { shape: layer.shape(sample, ties)?, drawn: f64::from(sample.size()) })?;
        }
        let found = rank_sum_tail(&mut draws, deviation, tail, |part| parts[part].layer.ends(parts[part].sample));
        self.draws.set(draws);
        Ok(found)
    }

    /// The statistic and the verdict, for any scores but mid-ranks.
    fn by_scores(&self, mut summary: Summary, mirror: Option<Verdict>) -> Result<(f64, Verdict)> {
        let Self { comparison: Comparison { plan, memo, .. }, job, .. } = *self;
        let mut pools = memory::with_capacity(self.parts.len())?;
        let [mut statistic, mut distances, mut sd] = [0.0; 3];
        summary.tie_runs = 0;
        for (index, (pool, part)) in self.pools().zip(&self.parts).enumerate() {
            job.check_every(index)?;
            let (pool, size) = (pool?, part.sample.size());
            let population = &pool.population;
            statistic += pool.sum(|run| population.score(run));
            if index < self.varying {
                distances = pool.sum(|run| population.distance(run));
                let (stratum, stratum_sd) = (population.summary(size, distances), population.standard_deviation(size));
                summary.tie_runs += stratum.tie_runs;
                // In this form nothing overflows that the sum itself does not.
                let both = libm::hypot(sd, stratum_sd);
                summary.z = match (summary.z, stratum.z) {
                    (Some(z), Some(stratum_z)) => Some(z * (sd / both) + stratum_z * (stratum_sd / both)),
                    (z, stratum_z) => z.or(stratum_z),
                };
                sd = both;
            }
            pools.push(pool);
        }
        if !statistic.is_finite() {
            return Err(Error::invalid("the sum of a group's scores is past the range of float64; scale them down"));
        }
        let quick = |tail| match self.varying {
            1 => job
                .check()
                .and_then(|()| pools[0].population.quick_saddlepoint(summary.drawn as u32, distances, tail, job)),
            _ => Ok(None),
        };
        let build =
            || job.check().and_then(|()| ScoreSum::new(pools.iter().map(Pool::urn).collect::<Result<_>>()?, memo, job));
        Ok((statistic, mirror.map_or_else(|| plan.decide(&Deferred::new(summary, quick, build), job), Ok)?))
    }
}
