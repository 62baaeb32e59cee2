//! Dealing units to groups under a tilt, with a known chance.
//!
//! Each unit's tilted chances are scaled to keep the groups' sizes on average. The units then go in turn, each to a
//! group in proportion to its room, times the unit's share of all the chances that are left for that group.

use std::sync::atomic::Ordering::Relaxed;

use super::Sampler;
use super::search::Way;
use crate::error::Result;
use crate::runtime::{Stream, cost, memory};
use crate::special::{Rounded, add_multiple, dot};

/// Every arrangement stays possible.
const LEAST_CHANCE: f64 = 1e-12;
/// The scaling ends once the groups' mean sizes are this close.
const SIZE_ERROR: f64 = 0.05;

pub struct Deal {
    /// The units, stratum by stratum; and for each, every group's odds.
    order: Vec<u32>,
    odds: Vec<f64>,
    /// Each stratum's groups' sizes.
    sizes: Vec<f64>,
    /// The mean of the way's function, and the Kullback-Leibler divergence from the null law.
    pub mean: f64,
    pub divergence: f64,
}

pub struct Draw {
    pub groups: Vec<u32>,
    /// The logarithm of its fair chance over its actual one.
    pub ln_weight: f64,
    pub value: f64,
    pub is_extreme: bool,
}

/// Scales the odds, which are by unit and then by group, to chances that give the groups these mean sizes.
fn scale(odds: &mut [f64], sizes: &[f64]) {
    let (mut factors, damping) = (sizes.to_vec(), 1.0 - (sizes.len() as f64).recip());
    let mut sums = vec![[0.0; 2]; sizes.len()];
    for _ in 0..60 {
        sums.fill([0.0; 2]);
        for own in odds.chunks_exact_mut(sizes.len()) {
            let each = dot(own, &factors).recip();
            for ((chance, factor), [mean, variance]) in own.iter_mut().zip(&factors).zip(&mut sums) {
                *chance *= factor * each;
                (*mean, *variance) = (*mean + *chance, *variance + *chance * (1.0 - *chance));
            }
        }
        if sizes.iter().zip(&sums).all(|(size, [mean, _])| (size - mean).abs() < SIZE_ERROR) {
            break;
        }
        for ((factor, size), [mean, variance]) in factors.iter_mut().zip(sizes).zip(&sums) {
            *factor = libm::exp((damping * (size - mean) / variance.max(1e-9)).clamp(-1.0, 1.0));
        }
    }
}

impl Sampler<'_> {
    /// Each unit's features, weighed by the factors.
    pub(super) fn scores(&self, factors: &[f64]) -> Result<Vec<f64>> {
        self.job.collect(self.units.features.chunks_exact(self.units.width).map(|own| dot(own, factors)))
    }

    /// Each group's sums of the features.
    pub(super) fn sums(&self, groups: &[u32]) -> Result<Vec<f64>> {
        let width = self.units.width;
        let mut sums = memory::zeroed(self.groups * width)?;
        for (own, &group) in self.units.features.chunks_exact(width).zip(groups) {
            add_multiple(&mut sums[group as usize * width..][..width], 1.0, own);
        }
        Ok(sums)
    }

    pub(super) fn deal(&self, way: &Way, strength: f64) -> Result<Deal> {
        let (scores, groups) = (self.scores(&way.factors)?, self.groups);
        self.spent.fetch_add((cost::TILTED_CHANCE * (scores.len() * groups) as f64) as u64, Relaxed);
        let (mut order, mut odds) =
            (memory::with_capacity(scores.len())?, memory::with_capacity(scores.len() * groups)?);
        let (mut all_sizes, mut mean, mut divergence) = (memory::zeroed(self.units.strata.len() * groups)?, 0.0, 0.0);
        for (members, sizes) in self.units.strata.iter().zip(all_sizes.chunks_exact_mut(groups)) {
            self.job.check()?;
            members.iter().for_each(|&unit| sizes[self.units.groups[unit as usize] as usize] += 1.0);
            let (first, pull) = (order.len(), |unit: &u32| strength * scores[*unit as usize]);
            order.extend(members);
            let own = &mut order[first..];
            // The most tilted go first, so that those which make up the sizes at the end matter least.
            if own.iter().any(|unit| pull(unit).abs() > 0.3) {
                own.sort_by(|a, b| pull(b).abs().total_cmp(&pull(a).abs()));
            }
            for pull in own.iter().map(pull) {
                let top = way.contrast.iter().fold(f64::NEG_INFINITY, |top, dose| top.max(dose * pull));
                odds.extend(way.contrast.iter().map(|dose| libm::exp((dose * pull - top).max(-200.0))));
            }
            scale(&mut odds[first * groups..], sizes);
            let mut later = vec![0.0; groups];
            for (chances, &unit) in odds[first * groups..].chunks_exact_mut(groups).zip(&*own).rev() {
                mean += scores[unit as usize] * dot(chances, &way.contrast);
                for ((chance, later), size) in chances.iter_mut().zip(&mut later).zip(&*sizes) {
                    let own = chance.max(LEAST_CHANCE);
                    divergence += own * libm::log(own * members.len() as f64 / size.max(1.0));
                    *later += own;
                    *chance = own / *later;
                }
            }
        }
        Ok(Deal { order, odds, sizes: all_sizes, mean, divergence: divergence.max(0.0) })
    }

    pub(super) fn draw(&self, deal: &Deal, stream: &mut Stream) -> Result<Draw> {
        self.job.check()?;
        self.spent.fetch_add(self.each as u64, Relaxed);
        let (mut groups, mut split) = (memory::zeroed(deal.order.len())?, memory::zeroed::<u64>(self.words)?);
        let (mut turns, mut rooms) = (deal.order.iter().zip(deal.odds.chunks_exact(self.groups)), deal.sizes.clone());
        let (words, mut ln_weight, mut weight) = (self.words / (self.groups - 1), 0.0, 1.0);
        for (members, room) in self.units.strata.iter().zip(rooms.chunks_exact_mut(self.groups)) {
            for (left, (&unit, odds)) in (1..=members.len()).rev().zip(&mut turns) {
                let total = room.iter().zip(odds).fold(0.0, |total, (room, odds)| total + room * odds);
                let (point, mut passed, mut group) = (total * stream.unit(), 0.0, 0);
                for (room, odds) in room.iter().zip(odds).take(self.groups - 1) {
                    passed += room * odds;
                    group += usize::from(passed <= point);
                }
                (groups[unit as usize], room[group]) = (group as u32, room[group] - 1.0);
                weight *= total / (left as f64 * odds[group]);
                if !(1e-100..1e100).contains(&weight) {
                    (ln_weight, weight) = (ln_weight + libm::log(weight), 1.0);
                }
            }
        }
        for (unit, &group) in groups.iter().enumerate() {
            // The last group has no set.
            let is_in_a_set = u64::from(group as usize + 1 < self.groups);
            split[(group as usize * words + unit / 64).min(self.words - 1)] |= is_in_a_set << (unit % 64);
        }
        let mut value = [Rounded::ZERO];
        self.statistic.evaluate(&split, &mut value)?;
        let is_extreme = self.judge.tally(value[0]).extreme(self.tail) > 0;
        Ok(Draw { groups, ln_weight: ln_weight + libm::log(weight), value: value[0].value, is_extreme })
    }
}
