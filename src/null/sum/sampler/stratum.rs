//! The ways to draw from one stratum, and the choice of the one predicted cheapest.

use super::halves::{HalvesPlan, HalvesSampler};
use crate::error::Result;
use crate::null::sum::model::{Group, WholeUrn};
use crate::runtime::{Job, Stream, SubsetSampler, cost, memory};
use crate::special::{hypergeometric, hypergeometric_nanoseconds};

pub(super) enum StratumSampler {
    /// A bit set, starting at this word.
    Subset {
        sampler: SubsetSampler,
        first_word: usize,
    },
    Coins {
        size: usize,
        first_word: usize,
    },
    Halves(Box<HalvesSampler>),
    /// A few items, drawn one by one.
    Items {
        scores: Vec<u64>,
        count: usize,
    },
    /// How many come from each tie group, the largest group last.
    Groups {
        groups: Vec<Group>,
        size: u64,
        taken: u64,
    },
}

pub(super) fn item_scores(groups: &[Group]) -> impl Iterator<Item = u64> {
    groups.iter().flat_map(|group| std::iter::repeat_n(group.value as u64, group.size as usize))
}

impl StratumSampler {
    /// Drawing by halves would be in blocks of about so many `resamples`.
    pub fn cheapest(stratum: &WholeUrn, first_word: usize, resamples: u64, job: &Job) -> Result<(Self, f64)> {
        let (size, groups) = (stratum.size(), &stratum.groups[..]);
        let summing = size.div_ceil(64) as f64 * cost::SUM_WORD;
        let halves = HalvesPlan::of(stratum, resamples as f64);
        let by_halves = halves.map_or(f64::INFINITY, |plan| plan.nanoseconds);
        let by_bits = |sampler: Self, cost: f64| match halves.filter(|_| by_halves < cost) {
            Some(plan) => Ok((Self::Halves(Box::new(HalvesSampler::new(stratum, plan)?)), by_halves)),
            None => Ok((sampler, cost)),
        };
        let Some(taken) = stratum.drawn else {
            return by_bits(Self::Coins { size: size as usize, first_word }, 2.0 * summing);
        };
        let sampler = SubsetSampler::new(size as usize, taken as usize);
        let by_subset = sampler.nanoseconds + summing;
        // A repeated item is drawn again, which costs most where half are wanted.
        let by_items = taken as f64 * cost::SHUFFLED_ITEM * (1.0 + 6.0 * taken as f64 / size.max(1) as f64);
        let costs = || groups.iter().map(|group| hypergeometric_nanoseconds(group.size, taken));
        // Each group costs at least a nanosecond, which spares long lists the passes.
        let by_groups = match groups.len() as f64 {
            least if least > by_subset.min(by_halves).min(by_items) => least,
            least => costs().sum::<f64>() - costs().fold(0.0, f64::max) + least,
        };
        job.check_if_long(groups.len())?;
        Ok(if by_groups <= by_subset.min(by_halves).min(by_items) {
            let mut groups = memory::collect(groups.iter().copied())?;
            groups.sort_by_key(|group| group.size);
            (Self::Groups { groups, size, taken }, by_groups)
        } else if by_items <= by_subset.min(by_halves) {
            let mut scores = memory::with_capacity(size as usize)?;
            scores.extend(item_scores(groups));
            (Self::Items { scores, count: taken as usize }, by_items)
        } else {
            by_bits(Self::Subset { sampler, first_word }, by_subset)?
        })
    }
}

/// Room to draw a few items one by one.
pub(super) struct DrawnItems {
    is_drawn: Vec<bool>,
    drawn: Vec<usize>,
}

impl DrawnItems {
    pub fn new(most_items: usize) -> Result<Self> {
        Ok(Self { is_drawn: memory::zeroed(most_items)?, drawn: Vec::new() })
    }

    /// The sum of `count` of the scores.
    #[inline]
    pub fn draw(&mut self, scores: &[u64], count: usize, stream: &mut Stream) -> i64 {
        while self.drawn.len() < count {
            let item = stream.below(scores.len());
            if !std::mem::replace(&mut self.is_drawn[item], true) {
                self.drawn.push(item);
            }
        }
        let put_back = |item: usize| {
            self.is_drawn[item] = false;
            scores[item] as i64
        };
        self.drawn.drain(..).map(put_back).sum()
    }
}

pub(super) fn draw_groups(groups: &[Group], mut size: u64, mut wanted: u64, stream: &mut Stream) -> i64 {
    let mut sum = 0;
    for group in groups {
        let members = group.size;
        let hits = if members == size { wanted } else { hypergeometric(size, members, wanted, stream) };
        sum += group.value * hits as i64;
        (size, wanted) = (size - members, wanted - hits);
    }
    sum
}
