//! The counts of step-down max T, from the few features at which a resample's maximum rises.

use super::products::Watcher;
use crate::error::Result;
use crate::runtime::memory;

/// Follows some resamples through features whose thresholds ascend. A feature has a hit where the greatest evidence up to
/// it reaches its threshold, so the hits of one maximum are a stretch of places, and only its ends are noted.
pub struct RunningMaxima<'a> {
    thresholds: &'a [f64],
    /// Each resample's greatest evidence so far, and the first place that has it.
    maxima: &'a mut [f64],
    since: Vec<usize>,
    /// How many more hits each place has than the one before it. There is one more of these than of the thresholds.
    changes: &'a mut [i32],
}

impl<'a> RunningMaxima<'a> {
    /// `maxima` come from any weaker features.
    pub fn new(thresholds: &'a [f64], maxima: &'a mut [f64], changes: &'a mut [i32]) -> Result<Self> {
        Ok(Self { thresholds, since: memory::zeroed(maxima.len())?, maxima, changes })
    }

    /// After the last feature.
    pub fn finish(mut self) {
        (0..self.maxima.len()).for_each(|resample| self.count_until(resample, self.thresholds.len()));
    }

    #[inline(always)]
    fn count_until(&mut self, resample: usize, end: usize) {
        let (start, maximum) = (std::mem::replace(&mut self.since[resample], end), self.maxima[resample]);
        let hits = match &self.thresholds[start..end] {
            stretch @ [.., last] if *last <= maximum => stretch.len(),
            stretch @ [first, ..] if *first <= maximum => stretch.partition_point(|&threshold| threshold <= maximum),
            _ => return,
        };
        self.changes[start] += 1;
        self.changes[start + hits] -= 1;
    }

    /// Each place's hits, from the changes of any number of resamples.
    pub fn hits(changes: &[i32]) -> impl Iterator<Item = i32> {
        changes.iter().scan(0, |hits, change| {
            *hits += change;
            Some(*hits)
        })
    }
}

impl Watcher for RunningMaxima<'_> {
    #[inline(always)]
    fn floor(&self, resample: usize) -> f64 {
        self.maxima[resample]
    }

    #[inline(always)]
    fn see(&mut self, resample: usize, place: usize, _: f64, evidence: f64) {
        if evidence > self.maxima[resample] {
            self.count_until(resample, place);
            self.maxima[resample] = evidence;
        }
    }
}
