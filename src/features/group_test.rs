//! One group's test in one feature, over all its strata.

use super::grouping::Grouping;
use super::layer::{Layer, Pool};
use super::members::Sample;
use super::ranked::Scorer;
use crate::error::{Error, Result};
use crate::inference::{Study, least_rank_sum};
use crate::null::law::ApproximateTail;
use crate::null::sum::{
    Clouds, Deferred, MANY_RUNS, RankDraw, ScoreSum, Summary, TieCubes, cloud_sum_tail, rank_sum_tail,
};
use crate::null::{NullLaw, Tail, Verdict};
use crate::runtime::memory;

/// In a call with fewer tests than this, a feature of few values has the time to be counted exactly.
const MANY_TESTS: u64 = 10_000;
/// The error that the saddlepoint of a whole pool aims at, and so would not improve on.
const NO_SECOND_TRY: f64 = 0.075;

/// What a group's mid-ranks come to.
pub(super) struct RankSums {
    statistic: f64,
    pub superiority: f64,
    deviation: f64,
    summary: Summary,
}

/// Where a test's verdict comes from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Known(Verdict),
    /// The permutation of the rows, beside any flips of clusters.
    Rows(Option<&'a dyn NullLaw>),
}

/// The group's values in one stratum.
struct Part<'a> {
    layer: &'a Layer<'a>,
    stratum: u32,
    sample: Sample<'a>,
    ties: TieCubes,
}

/// The tests of one feature. Buffers are reused from one group to the next.
pub(super) struct GroupTest<'a> {
    grouping: &'a Grouping,
    layers: &'a [Layer<'a>],
    scorer: &'a Scorer,
    /// What scores that were computed from others may be off by.
    score_error: f64,
    /// For residuals, one for each stratum; else empty.
    clouds: &'a [Clouds],
    study: &'a Study<'a>,
    /// The strata in which the group has values: first those where their sum can vary.
    parts: Vec<Part<'a>>,
    varying: usize,
    draws: std::cell::Cell<Vec<RankDraw>>,
}

impl<'a> GroupTest<'a> {
    pub fn new(grouping: &'a Grouping, layers: &'a [Layer<'a>], scorer: &'a Scorer, study: &'a Study) -> Result<Self> {
        let (parts, draws) = (memory::with_capacity(layers.len())?, memory::with_capacity(layers.len())?.into());
        Ok(Self { grouping, layers, scorer, score_error: 0.0, clouds: &[], study, parts, varying: 0, draws })
    }

    /// For the layers of residuals, each of which may be off by `score_error`.
    pub fn of_residuals(self, clouds: &'a [Clouds], score_error: f64) -> Self {
        Self { score_error, clouds, ..self }
    }

    /// Turns to this group. Gives `None` where no stratum has values of both it and its others.
    #[inline]
    pub fn select(&mut self, group: usize) -> Option<RankSums> {
        let [mut statistic, mut wins, mut pairs, mut deviation, mut variance] = [0.0; 5];
        let mut summary = Summary { size: 0, drawn: 0, tie_runs: 0, z: None, correction: 0.0, tie_term: None };
        self.parts.clear();
        self.varying = 0;
        for cell in self.grouping.cells(group) {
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
            self.parts.push(Part { layer, stratum: cell.stratum, sample, ties });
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
        summary.z = (variance > 0.0).then(|| deviation / variance.sqrt());
        (pairs > 0.0).then(|| RankSums { statistic, superiority: wins / pairs, deviation, summary })
    }

    /// The selected group's share of the values, in each stratum where it has some.
    pub fn shares(&self) -> impl Iterator<Item = (usize, f64)> {
        self.parts.iter().map(|part| (part.stratum as usize, f64::from(part.sample.size()) / f64::from(part.ties.size)))
    }

    /// The selected group's statistic, and the verdict on it.
    #[inline]
    pub fn run(&self, sums: &RankSums, source: Source) -> Result<(f64, Verdict)> {
        match source {
            _ if !self.scorer.is_midranks() => self.by_scores(Summary { z: None, ..sums.summary }, source),
            Source::Known(verdict) => Ok((sums.statistic, verdict)),
            Source::Rows(flips) => Ok((sums.statistic, self.decide_by_ranks(sums.summary, sums.deviation, flips)?)),
        }
    }

    fn pools(&self) -> impl Iterator<Item = Result<Pool<'a>>> {
        self.parts.iter().map(|part| part.layer.pool(part.sample, self.scorer, self.study.job))
    }

    #[inline]
    fn decide_by_ranks(&self, summary: Summary, deviation: f64, flips: Option<&dyn NullLaw>) -> Result<Verdict> {
        let (Study { plan, memo, .. }, job) = (self.study, self.study.job);
        let quick = |tail| {
            if self.varying == 1 && summary.tie_runs < MANY_RUNS && plan.tests < MANY_TESTS {
                return Ok(None);
            }
            let found = self.by_shapes(deviation, tail)?;
            let [part] = &self.parts[..self.varying] else { return Ok(found) };
            if found.is_some_and(|found| found.error <= NO_SECOND_TRY) {
                return Ok(found);
            }
            let pool = job.check().and_then(|()| part.layer.pool(part.sample, self.scorer, job))?;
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
        plan.decide_beside(&Deferred::new(summary, quick, build), flips, job)
    }

    fn by_shapes(&self, deviation: f64, tail: Tail) -> Result<Option<ApproximateTail>> {
        let (mut draws, parts) = (self.draws.take(), &self.parts[..self.varying]);
        draws.clear();
        for &Part { layer, sample, ties, .. } in parts {
            memory::push(&mut draws, RankDraw { shape: layer.shape(sample, ties)?, drawn: f64::from(sample.size()) })?;
        }
        let found = rank_sum_tail(&mut draws, deviation, tail, |part| parts[part].layer.ends(parts[part].sample));
        self.draws.set(draws);
        Ok(found)
    }

    /// The statistic and the verdict, for any scores but mid-ranks.
    fn by_scores(&self, mut summary: Summary, source: Source) -> Result<(f64, Verdict)> {
        let (Study { plan, memo, .. }, job) = (self.study, self.study.job);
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
            1.. if !self.clouds.is_empty() => {
                let draw = |part: &Part| (&self.clouds[part.stratum as usize], f64::from(part.sample.size()));
                let draws = memory::collect(self.parts[..self.varying].iter().map(draw))?;
                Ok(summary.z.and_then(|z| cloud_sum_tail(&draws, z, tail)))
            }
            1 => job
                .check()
                .and_then(|()| pools[0].population.quick_saddlepoint(summary.drawn as u32, distances, tail, job)),
            _ => Ok(None),
        };
        let build = || {
            job.check()?;
            let sum = ScoreSum::new(pools.iter().map(Pool::urn).collect::<Result<_>>()?, memo, job)?;
            Ok(sum.with_score_error(self.score_error))
        };
        match source {
            Source::Known(verdict) => Ok((statistic, verdict)),
            Source::Rows(flips) => {
                Ok((statistic, plan.decide_beside(&Deferred::new(summary, quick, build), flips, job)?))
            }
        }
    }
}
