//! The risk sets at the times of events, and the moments of what is drawn from them.

use std::collections::HashMap;

use crate::error::Result;
use crate::null::sum::Moments;
use crate::runtime::{Job, Seed, memory};
use crate::special::CompensatedSum;

/// More times than this are worth merging.
const FEW_TIMES: usize = 256;
/// Events that are at most one in so many of those at risk are all but independent.
const SPARSE: u64 = 256;
/// The size of a merged set.
const ENDLESS: f64 = (1u64 << 31) as f64;
/// Merged sets have shares within 12% of each other, and weights within 6% and a 32nd of their range. That changes a
/// variance by less than this share.
const BLUR: f64 = 0.001;

/// The times at which it is open which groups have the events.
pub struct RiskSets {
    pub groups: usize,
    pub weightings: usize,
    events: Vec<u32>,
    /// For each time: the running total, over the groups, of those at risk; and each weighting's weight.
    ends: Vec<u32>,
    weights: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct RiskSet<'a> {
    pub events: u32,
    pub ends: &'a [u32],
    pub weights: &'a [f64],
}

/// How the sum of a set's d draws without replacement differs from one draw.
#[derive(Clone, Copy)]
pub struct Factors {
    /// The ratio of the variances, and what further multiplies the third cumulant.
    pub variance: f64,
    pub skew: f64,
    /// The fourth cumulant lacks about this many fourth moments of what those two would make it.
    pub lack: f64,
}

impl<'a> RiskSet<'a> {
    #[inline(always)]
    pub fn size(&self) -> u32 {
        self.ends[self.ends.len() - 1]
    }

    #[inline(always)]
    pub fn at_risk(&self) -> impl Iterator<Item = u32> + Clone + use<'a> {
        self.ends.iter().scan(0, |start, &end| Some(end - std::mem::replace(start, end)))
    }

    #[inline(always)]
    pub fn shares(&self) -> impl Iterator<Item = f64> + Clone + use<'a> {
        let each = f64::from(self.size()).recip();
        self.at_risk().map(move |count| each * f64::from(count))
    }

    /// Adds so many events of a group to the sums, which are by weighting and then by group.
    #[inline(always)]
    pub fn credit(&self, sums: &mut [f64], group: usize, events: f64) {
        for (weighting, weight) in self.weights.iter().enumerate() {
            sums[weighting * self.ends.len() + group] += weight * events;
        }
    }

    #[inline(always)]
    pub fn factors(&self) -> Factors {
        if self.events == 1 {
            return Factors { variance: 1.0, skew: 1.0, lack: 0.0 };
        }
        let (d, r) = (f64::from(self.events), f64::from(self.size()));
        let variance = d * (r - d) / (r - 1.0);
        let lack = 2.0 * variance * (d - 1.0) * (r - d - 1.0) / ((r - 2.0) * (r - 3.0).max(1.0));
        Factors { variance, skew: (r - 2.0 * d) / (r - 2.0), lack }
    }
}

impl Factors {
    /// Adds the cumulants of a set, given the central moments of one draw.
    #[inline(always)]
    pub fn include(self, sum: &mut Moments, [second, third, fourth]: [f64; 3]) {
        sum.variance += self.variance * second;
        sum.third += self.variance * self.skew * third;
        sum.fourth += self.variance * self.skew * self.skew * (fourth - 3.0 * second * second) - self.lack * fourth;
        sum.fourth_powers += self.variance * fourth;
    }
}

/// The second to fourth central moments of one draw's dose.
#[inline(always)]
pub fn central_moments(shares: impl Iterator<Item = f64> + Clone, doses: &[f64]) -> [f64; 3] {
    // From a dose that occurs, so that equal doses have no variance at all.
    let anchor = shares.clone().zip(doses).find(|(share, _)| *share > 0.0).map_or(0.0, |(_, &dose)| dose);
    let mean: f64 = shares.clone().zip(doses).map(|(share, dose)| share * (dose - anchor)).sum();
    shares.zip(doses).fold([0.0; 3], |[second, third, fourth], (share, dose)| {
        let gap = dose - anchor - mean;
        let square = share * gap * gap;
        [second + square, third + square * gap, fourth + square * gap * gap]
    })
}

/// Those of a dose that is 1 with this chance, and otherwise 0.
#[inline(always)]
pub fn of_indicator(share: f64) -> [f64; 3] {
    let second = share * (1.0 - share);
    [second, second * (1.0 - 2.0 * share), second * (1.0 - 3.0 * second)]
}

/// Those of a dose times a weight.
#[inline(always)]
pub fn weighted([second, third, fourth]: [f64; 3], weight: f64) -> [f64; 3] {
    let square = weight * weight;
    [square * second, square * weight * third, square * square * fourth]
}

impl RiskSets {
    pub fn with_capacity(groups: usize, weightings: usize, times: usize) -> Result<Self> {
        let (events, ends) = (memory::with_capacity(times)?, memory::with_capacity(times.saturating_mul(groups))?);
        Ok(Self { groups, weightings, events, ends, weights: memory::with_capacity(times * weightings)? })
    }

    /// Adds a time, within the capacity. Some of those at risk must be left, and they must be of two groups.
    #[inline(always)]
    pub fn push(&mut self, events: u32, at_risk: impl Iterator<Item = u32>, weights: &[f64]) {
        let mut end = 0;
        self.events.push(events);
        for count in at_risk {
            end += count;
            self.ends.push(end);
        }
        for &weight in weights {
            self.weights.push(weight);
        }
    }

    pub fn times(&self) -> usize {
        self.events.len()
    }

    #[inline(always)]
    pub fn at(&self, time: usize) -> RiskSet<'_> {
        let weights = &self.weights[time * self.weightings..][..self.weightings];
        RiskSet { events: self.events[time], ends: &self.ends[time * self.groups..][..self.groups], weights }
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = RiskSet<'_>> + Clone {
        let parts = self.ends.chunks_exact(self.groups).zip(self.weights.chunks_exact(self.weightings));
        self.events.iter().zip(parts).map(|(&events, (ends, weights))| RiskSet { events, ends, weights })
    }

    /// For two groups and one weighting: the sets, in a form whose lengths are known, so that loops over them unroll.
    #[inline(always)]
    pub fn of_two(&self) -> Option<impl Iterator<Item = RiskSet<'_>>> {
        let sets = (0..self.times()).map(
            #[inline(always)]
            |time| RiskSet {
                events: self.events[time],
                ends: &self.ends[2 * time..][..2],
                weights: &self.weights[time..][..1],
            },
        );
        ((self.groups, self.weightings) == (2, 1)).then_some(sets)
    }

    /// Calls `visit` for each set, and looks for Ctrl-C.
    #[inline(always)]
    pub fn for_each(&self, job: &Job, mut visit: impl FnMut(RiskSet)) -> Result<()> {
        if let Some(sets) = self.of_two() {
            for set in sets {
                visit(set);
            }
            return job.check_if_long(self.times());
        }
        for (time, set) in self.iter().enumerate() {
            job.check_every(time)?;
            job.check_if_long(self.groups)?;
            visit(set);
        }
        Ok(())
    }

    /// The weighted events to expect, by weighting and then by group.
    pub fn expected(&self, job: &Job) -> Result<Vec<f64>> {
        if let Some(sets) = self.of_two() {
            let [mut first, mut second] = [CompensatedSum::default(); 2];
            for set in sets {
                let each = set.weights[0] * f64::from(set.events) / f64::from(set.size());
                first.add(each * f64::from(set.ends[0]));
                second.add(each * f64::from(set.size() - set.ends[0]));
            }
            return Ok(vec![first.value(), second.value()]);
        }
        let mut sums = memory::filled(self.weightings * self.groups, CompensatedSum::default())?;
        self.for_each(
            job,
            #[inline(always)]
            |set| {
                for (sums, weight) in sums.chunks_exact_mut(self.groups).zip(set.weights) {
                    let all = weight * f64::from(set.events);
                    sums.iter_mut().zip(set.shares()).for_each(|(sum, share)| sum.add(all * share));
                }
            },
        )?;
        memory::collect(sums.iter().map(|sum| sum.value()))
    }

    /// The covariances of the groups' sums, without their sign, above the diagonal (Mantel 1966). A product of two
    /// numbers at risk is added once for the whole stretch of times over which both stay.
    pub fn links(&self, job: &Job) -> Result<Vec<f64>> {
        let groups = self.groups;
        let mut links = memory::zeroed::<f64>(groups.saturating_mul(groups))?;
        // Each group's number at risk, and the sum of the factors since that changed.
        let (mut held, mut since) = (memory::zeroed::<f64>(groups)?, memory::zeroed::<f64>(groups)?);
        let mut change = |group: usize, count: f64, since: &mut [f64]| {
            if held[group] != count {
                let row = links[group * groups..].iter_mut().zip(held.iter().zip(&*since));
                row.for_each(|(link, (other, stretch))| *link += held[group] * other * stretch.min(since[group]));
                (held[group], since[group]) = (count, 0.0);
            }
        };
        self.for_each(job, |set| {
            set.at_risk().enumerate().for_each(|(group, count)| change(group, count.into(), &mut since));
            let factor = set.factors().variance * (set.weights[0] / f64::from(set.size())).powi(2);
            since.iter_mut().for_each(|stretch| *stretch += factor);
        })?;
        (0..groups).for_each(|group| change(group, 0.0, &mut since));
        for group in 0..groups {
            links[group * groups + group] = 0.0;
            for other in group + 1..groups {
                links[group * groups + other] += std::mem::take(&mut links[other * groups + group]);
            }
        }
        Ok(links)
    }

    /// Nearly the same law in a few hundred sets, each of which pools the sparse events of times that are alike; and by
    /// what share its variances may be off. `None` where the times are few already.
    pub fn merged(&self, job: &Job) -> Result<Option<(Self, f64)>> {
        let (groups, weightings) = (self.groups, self.weightings);
        if self.times() <= FEW_TIMES {
            return Ok(None);
        }
        let widen = |[low, high]: [f64; 2], &weight: &f64| [low.min(weight), high.max(weight)];
        let [low, high] = self.weights.iter().fold([f64::INFINITY, 0.0], widen);
        let grid = 32.0 / (high - low).max(f64::MIN_POSITIVE.sqrt());
        let mut merged = Self::with_capacity(groups, weightings, self.times())?;
        // For each pool: its events, their weights, and their shares times the first weight.
        let (mut pools, mut places, mut latest) = (Vec::<f64>::new(), HashMap::new(), None);
        let (width, mut lost, mut all) = (1 + weightings + groups, 0.0, 0.0);
        for (time, set) in self.iter().enumerate() {
            job.check_every(time)?;
            let events = f64::from(set.events);
            if u64::from(set.events - 1) * SPARSE > set.size().into() {
                merged.push(set.events, set.at_risk(), set.weights);
                continue;
            }
            let of_weights =
                set.weights.iter().map(|weight| weight.to_bits() >> 48 << 8 | (grid * (weight - low)) as u64);
            let key = Seed::hash(set.shares().map(|share| share.to_bits() >> 49).chain(of_weights)).0;
            let known = latest.filter(|&(before, _)| before == key).map(|(_, place)| place);
            let place = known.unwrap_or_else(|| *places.entry(key).or_insert(pools.len()));
            if place == pools.len() {
                memory::reserve(&mut pools, width)?;
                pools.resize(place + width, 0.0);
            }
            let stress = set.weights[0].max(f64::MIN_POSITIVE.sqrt());
            let terms = [1.0].into_iter().chain(set.weights.iter().copied()).chain(set.shares().map(|p| p * stress));
            pools[place..].iter_mut().zip(terms).for_each(|(sum, term)| *sum += events * term);
            (latest, lost, all) = (Some((key, place)), lost + events - set.factors().variance, all + events);
        }
        for pool in pools.chunks_exact_mut(width) {
            let (events, (weights, shares)) = (pool[0], pool[1..].split_at_mut(weightings));
            weights.iter_mut().for_each(|weight| *weight /= events);
            let scale = ENDLESS / shares.iter().sum::<f64>();
            merged.push(events as u32, shares.iter().map(|share| (scale * share).round() as u32), weights);
            lost += events * events / ENDLESS;
        }
        // With so many events, even an endless set would run low.
        Ok(Some((merged, BLUR + lost / all.max(1.0))).filter(|&(_, blur)| blur < 0.01))
    }

    pub fn fingerprint(&self) -> Seed {
        Seed::hash(self.events.iter().chain(&self.ends).map(|&count| count.into()))
    }
}
