//! The one resampling driver.
//!
//! Resamples come in blocks, each with a stream of its own. A block's size depends only on the
//! problem, so the result is the same on any number of threads or machines.

use std::ops::AddAssign;
use std::sync::{Mutex, PoisonError};

use super::walk::Walk;
use crate::error::Result;
use crate::null::tail::Tail;
use crate::runtime::{Job, Seed, Stream};
use crate::special::Probability;

/// A block takes about this long: enough to hide its setup, little enough to stop promptly.
const BLOCK_NANOSECONDS: f64 = 1e5;

/// How many resamples were at least as extreme as the observed one, equal ones included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub upper: u64,
    pub lower: u64,
    pub distant: u64,
}

impl AddAssign for Tally {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.upper += other.upper;
        self.lower += other.lower;
        self.distant += other.distant;
    }
}

impl Tally {
    /// The count b behind the p-value.
    pub fn extreme(self, tail: Tail) -> u64 {
        match tail {
            Tail::Upper => self.upper,
            Tail::Lower => self.lower,
            Tail::Distance => self.distant,
            Tail::Double => self.upper.min(self.lower),
        }
    }

    /// The standard error of the logarithm of [`Self::pvalue`].
    pub fn standard_error(self, tail: Tail, resamples: u64) -> f64 {
        let (hits, all) = (self.extreme(tail) as f64, resamples as f64);
        ((all - hits + 1.0) / ((hits + 1.0) * (all + 2.0))).sqrt()
    }

    /// (b + 1) / (B + 1), which never overstates the evidence (Phipson and Smyth 2010).
    pub fn pvalue(self, tail: Tail, resamples: u64) -> Probability {
        let pvalue = Probability::new((self.extreme(tail) + 1) as f64 / (resamples + 1) as f64);
        if tail == Tail::Double { pvalue.doubled() } else { pvalue }
    }
}

/// A law made ready to resample.
pub trait Sampler {
    /// The time for one resample.
    fn nanoseconds(&self) -> f64;

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally>;

    /// The walk of the rare-event method, for a tail that is neither everything nor nothing.
    fn walk(&self, job: &Job) -> Result<Box<dyn Walk + '_>>;
}

#[derive(Debug, Clone)]
pub struct Resampling {
    pub count: u64,
    pub seed: Seed,
    /// `(i, k)`: run only the i-th of k equal shares of the blocks; other machines run the rest.
    pub share: (u64, u64),
    /// Whether finished resamples move the progress bar.
    pub reports_progress: bool,
}

impl Resampling {
    pub fn new(count: u64, seed: Seed) -> Self {
        Self { count, seed, share: (0, 1), reports_progress: false }
    }

    /// The size of each block but the last, given a rough time for one resample.
    pub fn block_size(nanoseconds_each: f64) -> u64 {
        ((BLOCK_NANOSECONDS / nanoseconds_each) as u64).clamp(1, 4096)
    }

    /// The random bits of one block.
    pub fn stream(&self, block: u64) -> Stream {
        self.seed.child(block).stream()
    }

    /// This share's blocks: the stream and the number of resamples of each.
    pub fn blocks(&self, block_size: u64) -> impl ExactSizeIterator<Item = (Stream, usize)> + Send + use<> {
        let (count, whole, (share, shares)) = (self.count, self.clone(), self.share);
        let edge =
            |share: u64| (u128::from(count.div_ceil(block_size)) * u128::from(share) / u128::from(shares)) as usize;
        (edge(share)..edge(share + 1)).map(move |block| {
            let block = block as u64;
            (whole.stream(block), block_size.min(count - block * block_size) as usize)
        })
    }

    /// Adds up `draw(scratch, stream, resamples)` over the blocks, in parallel. What a block draws must
    /// not depend on what earlier blocks left in `scratch`.
    pub fn tally<S>(
        &self,
        block_size: u64,
        job: &Job,
        scratch: impl Fn() -> Result<S> + Sync,
        draw: impl Fn(&mut S, &mut Stream, usize) -> Result<Tally> + Sync,
    ) -> Result<Tally> {
        let total = Mutex::new(Tally::default());
        job.for_each_with(self.blocks(block_size), scratch, |scratch, (mut stream, resamples)| {
            let tally = draw(scratch.as_mut().map_err(|error| error.clone())?, &mut stream, resamples)?;
            job.advance(if self.reports_progress { resamples as u64 } else { 0 });
            *total.lock().unwrap_or_else(PoisonError::into_inner) += tally;
            Ok(())
        })?;
        Ok(total.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// [`Self::tally`], but keeping every resample's statistic, in order. For an unshared run.
    pub fn draws<S>(
        &self,
        nanoseconds_each: f64,
        job: &Job,
        scratch: impl Fn() -> Result<S> + Sync,
        draw: impl Fn(&mut S, &mut Stream, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        let block_size = Self::block_size(nanoseconds_each);
        let mut draws = crate::runtime::memory::zeroed(self.count as usize)?;
        let blocks = self.blocks(block_size).zip(draws.chunks_mut(block_size as usize));
        job.for_each_with(blocks, scratch, |scratch, ((mut stream, _), out)| {
            draw(scratch.as_mut().map_err(|error| error.clone())?, &mut stream, out)
        })?;
        Ok(draws)
    }
}
