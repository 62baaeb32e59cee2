//! Taking the resamples through the features.
//!
//! For max T the features go by from the weakest to the strongest, a wave at a time, and every wave draws the resamples
//! anew from their streams. So memory grows with neither. Regions need whole maps, and so have one wave.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::feature::Reader;
use super::scheme::{Resampler, Scheme};
use super::{Fits, RegressionTest};
use crate::error::{Error, Result};
use crate::multiplicity::{
    Batch, Enhancement, Enhancer, GROUP, Hits, RunningMaxima, Sweep, Tile, WIDTH, is_worth_screening,
};
use crate::null::Tail;
use crate::null::resample::Resampling;
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, Stream, memory, slices_per_task};

/// A block of resamples has a stream of its own. Its size is a power of two, which keeps its weights below this many.
pub const MOST_RESAMPLES_A_BLOCK: usize = 64;
const WEIGHTS_A_BLOCK: usize = 1 << 18;
/// A wave takes up to 7/4 of the memory of the caller's array, within these limits.
const BYTES_A_WAVE: [usize; 2] = [1 << 21, 1 << 28];
/// A value in both precisions; and what a feature has besides, in padding, thresholds and counts.
const BYTES_A_VALUE: usize = 10;
const BYTES_A_FEATURE: usize = 112;
/// Enough to keep the threads level, and few enough that adding up their counts takes no time.
const TASKS_A_THREAD: usize = 48;
/// More maps than these would push each other out of the cache.
const MOST_MAPS: usize = 32;

/// Some features, ready for the products.
struct Wave<'a> {
    features: &'a [u32],
    thresholds: Vec<f64>,
    tiles: Vec<Tile>,
    is_screened: bool,
}

/// What some resamples came to in a wave.
struct Tally {
    hits: Vec<Hits>,
    /// See [`RunningMaxima`].
    changes: Vec<i32>,
}

impl Tally {
    fn new(wave: &Wave) -> Result<Self> {
        Ok(Self { hits: memory::zeroed(wave.tiles.len())?, changes: memory::zeroed(wave.thresholds.len() + 1)? })
    }

    /// Moves the counts of `other` here.
    fn take(&mut self, other: &mut Self) {
        let hits = self.hits.as_flattened_mut().iter_mut().zip(other.hits.as_flattened_mut());
        hits.for_each(|(total, part)| *total += std::mem::take(part));
        self.changes.iter_mut().zip(&mut other.changes).for_each(|(total, part)| *total += std::mem::take(part));
    }
}

/// One thread's room.
struct Room<'a> {
    resampler: Resampler<'a>,
    batch: Batch,
    tally: Tally,
    enhancer: Option<Enhancer<'a>>,
}

impl RegressionTest<'_> {
    /// The features that have a fit, from the weakest evidence to the strongest.
    pub(super) fn by_strength(&self, fits: Fits, job: &Job) -> Result<Vec<u32>> {
        let thresholds = job.collect((0..self.data.slices() as u32).map(|feature| self.threshold(fits, feature)))?;
        Ok(Sorted::of(&Lane::from(&thresholds[..]), job)?.order)
    }

    /// How many counts of hits a scheme has.
    pub(super) fn counted(&self) -> usize {
        self.data.slices() * if self.regions.is_some() { 1 } else { 2 }
    }

    /// Draws a stretch of the resamples, which starts at a multiple of [`MOST_RESAMPLES_A_BLOCK`]. Progress counts features
    /// times resamples.
    ///
    /// For each scheme it gives every feature's own hits, then for max T its hits in that, and then each resample's
    /// greatest evidence: a correlation, or for regions the enhanced statistic. That is NaN past a scheme's last resample.
    pub fn draw(&self, fits: Fits, resamples: Range<u64>, job: &Job) -> Result<Vec<f64>> {
        if resamples.end > i32::MAX as u64 || !resamples.start.is_multiple_of(MOST_RESAMPLES_A_BLOCK as u64) {
            return Err(Error::invalid("the resamples must start with a block, and be few enough to count"));
        }
        let (features, rows) = (self.data.slices(), self.model.rows);
        let counted = self.counted();
        let width = counted + resamples.end.saturating_sub(resamples.start) as usize;
        let mut drawn = memory::zeroed(self.schemes.len() * width)?;
        let count = |scheme: &Scheme| scheme.count.min(resamples.end).saturating_sub(resamples.start) as usize;
        let mut order = self.by_strength(fits, job)?;
        for (scheme, drawn) in self.schemes.iter().zip(drawn.chunks_exact_mut(width)) {
            drawn[counted..].fill(f64::NAN);
            drawn[counted..][..if order.is_empty() { 0 } else { count(scheme) }].fill(f64::NEG_INFINITY);
        }
        let bytes = (features.saturating_mul(self.given_bytes()) / 4).saturating_mul(7);
        let mut waves = (order.len() * (BYTES_A_VALUE * rows + BYTES_A_FEATURE))
            .div_ceil(bytes.clamp(BYTES_A_WAVE[0], BYTES_A_WAVE[1]));
        if self.regions.is_some() {
            order.sort_unstable();
            waves = 1;
        }
        job.on_pool(|| {
            for members in order.chunks(order.len().div_ceil(waves.max(1)).max(1)) {
                let wave = self.wave(members, fits, job)?;
                for (scheme, drawn) in self.schemes.iter().zip(drawn.chunks_exact_mut(width)) {
                    let (hits, maxima) = drawn.split_at_mut(counted);
                    let tally = self.tally(scheme, &wave, resamples.start, &mut maxima[..count(scheme)], job)?;
                    for (&feature, &own) in members.iter().zip(tally.hits.as_flattened()) {
                        hits[feature as usize] = own.into();
                    }
                    for (&feature, stepped) in
                        members.iter().zip(RunningMaxima::hits(&tally.changes[..wave.thresholds.len()]))
                    {
                        hits[features + feature as usize] = stepped.into();
                    }
                }
            }
            Ok(())
        })?;
        Ok(drawn)
    }

    /// Of a feature, in the caller's array.
    fn given_bytes(&self) -> usize {
        self.model.rows * self.data.design(0).samples[0].lane.dtype().bytes()
    }

    /// One pass over the features serves all the maps that a thread holds, so more rows are worth more maps. Past the
    /// first group, those of all threads take at most an eighth of the memory of the caller's array.
    fn maps_a_thread(&self, enhancement: Enhancement, job: &Job) -> usize {
        let bytes = (self.model.rows / 2).min(self.given_bytes() / 8 / job.threads());
        (bytes.div_ceil(enhancement.bytes_a_point()) / GROUP * GROUP).clamp(GROUP, MOST_MAPS)
    }

    fn wave<'a>(&self, features: &'a [u32], fits: Fits, job: &Job) -> Result<Wave<'a>> {
        let rows = self.model.rows;
        let needs_all = self.regions.as_ref().is_some_and(|regions| regions.enhancement == Enhancement::Tfce);
        let is_screened = is_worth_screening(rows, features.len()) && !needs_all;
        let tasks = features.chunks(slices_per_task(rows).next_multiple_of(WIDTH));
        let parts = job.map_with(tasks, Reader::default, |reader, features| {
            features.chunks(WIDTH).map(|own| self.tile(own, fits, is_screened, reader, job)).collect::<Result<Vec<_>>>()
        })?;
        let mut tiles = memory::with_capacity(features.len().div_ceil(WIDTH))?;
        tiles.extend(parts.into_iter().flatten());
        let stepping_down = if self.regions.is_none() { features } else { &[] };
        let thresholds = job.collect(stepping_down.iter().map(|&feature| self.threshold(fits, feature)))?;
        Ok(Wave { features, thresholds, tiles, is_screened })
    }

    /// Raises the `maxima` of the resamples from `first` on.
    fn tally(&self, scheme: &Scheme, wave: &Wave, first: u64, maxima: &mut [f64], job: &Job) -> Result<Tally> {
        let block = 1 << (WEIGHTS_A_BLOCK / self.model.basis.len()).clamp(1, MOST_RESAMPLES_A_BLOCK).ilog2();
        let task = block * maxima.len().div_ceil(block * TASKS_A_THREAD * job.threads()).max(1);
        let resampling = Resampling::new(scheme.count, self.resampling.seed.child(scheme.errors as u64));
        let total = Mutex::new(Tally::new(wave)?);
        let work = |room: &mut Result<Room>, (number, maxima): (usize, &mut [f64])| {
            let (room, start) = (room.as_mut().map_err(|error| error.clone())?, first + (number * task) as u64);
            for (start, maxima) in (start..).step_by(block).zip(maxima.chunks_mut(block)) {
                job.check()?;
                room.resampler.start_at(start, job)?;
                self.run_block(room, wave, resampling.stream(start / block as u64), maxima, job)?;
                job.advance((maxima.len() * wave.features.len()) as u64);
            }
            total.lock().unwrap_or_else(PoisonError::into_inner).take(&mut room.tally);
            Ok(())
        };
        job.for_each_with(maxima.chunks_mut(task).enumerate(), || self.room(scheme, wave), work)?;
        Ok(total.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    fn room<'a>(&'a self, scheme: &'a Scheme, wave: &Wave) -> Result<Room<'a>> {
        let enhancer = self.regions.as_ref().map(|regions| Enhancer::new(regions.enhancement, &regions.neighbours));
        Ok(Room {
            resampler: Resampler::new(scheme, self.model)?,
            batch: Batch::new(self.model.rows, self.model.columns, self.is_two_sided(), wave.is_screened),
            tally: Tally::new(wave)?,
            enhancer: enhancer.transpose()?,
        })
    }

    fn run_block(&self, room: &mut Room, wave: &Wave, mut stream: Stream, maxima: &mut [f64], job: &Job) -> Result<()> {
        let Room { resampler, batch, tally, enhancer } = room;
        let mut draw = |weights: &mut [f64]| {
            resampler.next(&mut stream, weights, job)?;
            if self.tail == Tail::Lower {
                weights.iter_mut().for_each(|weight| *weight = -*weight);
            }
            Ok(())
        };
        let (Some(regions), Some(enhancer)) = (&self.regions, enhancer) else {
            batch.fill(maxima.len(), draw)?;
            let mut running = RunningMaxima::new(&wave.thresholds, maxima, &mut tally.changes)?;
            batch.sweep(&wave.tiles, &mut tally.hits, &mut running, job)?;
            running.finish();
            return Ok(());
        };
        let (floor, height) = (self.model.correlation(regions.threshold), |size| self.model.statistic(size));
        for maxima in maxima.chunks_mut(self.maps_a_thread(regions.enhancement, job)) {
            batch.fill(maxima.len(), &mut draw)?;
            let sweep = Sweep { batch, tiles: &wave.tiles, features: wave.features, floor, height, job };
            enhancer.largest(&sweep, &mut tally.hits, maxima)?;
        }
        Ok(())
    }
}
