//! Two samples as a lattice path: each pooled value, in order, is a step along its sample's axis.

use crate::error::Result;
use crate::null::Tail;
use crate::runtime::memory;

/// With this many runs for each value of the smaller sample, it pays to leap over most of them.
const SPARSE: u64 = 200;

/// How far a difference of two distribution functions may be off.
pub const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// All the equally likely paths, given the sizes and the ties.
#[derive(Debug, Clone, Copy)]
pub struct Paths<'a> {
    /// Where each tie run ends. The distribution functions can be compared only there.
    pub ends: &'a [u32],
    /// Both are positive.
    pub sizes: [u64; 2],
}

impl Paths<'_> {
    pub fn total(&self) -> u64 {
        self.sizes[0] + self.sizes[1]
    }

    /// The lead of the first sample's distribution function, times both sizes, where it has
    /// `taken` of the `seen` smallest values.
    #[inline(always)]
    pub fn lead(&self, seen: u64, taken: u64) -> i64 {
        (taken * self.sizes[1]) as i64 - ((seen - taken) * self.sizes[0]) as i64
    }

    /// A lead as a difference of distribution functions.
    pub fn distance(&self, lead: i64) -> f64 {
        lead as f64 / (self.sizes[0] * self.sizes[1]) as f64
    }

    /// The fewest and the most of the `seen` smallest values that the first sample can have.
    #[inline(always)]
    pub fn reach(&self, seen: u64) -> (u64, u64) {
        (seen.saturating_sub(self.sizes[1]), seen.min(self.sizes[0]))
    }

    /// nm / (n + m), the size of one sample that would be as informative.
    pub fn effective_size(&self) -> f64 {
        (self.sizes[0] * self.sizes[1]) as f64 / self.total() as f64
    }

    /// Whether the samples have one size and no ties, which gives closed forms.
    pub fn is_square(&self) -> bool {
        self.sizes[0] == self.sizes[1] && self.ends.len() as u64 == self.total()
    }

    /// The number of values before each run, and up to its end.
    pub fn runs(&self) -> impl Iterator<Item = (u64, u64)> {
        self.ends.iter().scan(0, |start, &end| Some((std::mem::replace(start, end.into()), end.into())))
    }

    /// Where one sample is far the smaller, the few ends that decide whether a path has this lead at any: for each of
    /// its counts, the last end at which it is so far ahead, and the first at which it is so far behind.
    pub fn deciding_ends(&self, lead: i64) -> Result<Option<Vec<u32>>> {
        let (fewer, total, lead) = (self.sizes[0].min(self.sizes[1]), self.total(), lead as u64);
        if (self.ends.len() as u64) < SPARSE * fewer {
            return Ok(None);
        }
        let mut ends = memory::with_capacity(2 * fewer as usize + 3)?;
        for even in (0..=fewer).map(|taken| taken * total) {
            let ahead = self.ends.partition_point(|&end| u64::from(end) * fewer + lead <= even);
            let behind = self.ends.partition_point(|&end| u64::from(end) * fewer < even + lead);
            ends.extend(self.ends[..ahead].last().into_iter().chain(self.ends.get(behind)));
        }
        ends.push(total as u32);
        ends.sort_unstable();
        ends.dedup();
        Ok(Some(ends))
    }

    #[must_use]
    pub fn swapped(self) -> Self {
        Self { sizes: [self.sizes[1], self.sizes[0]], ..self }
    }

    #[must_use]
    pub fn smaller_first(self) -> Self {
        if self.sizes[0] > self.sizes[1] { self.swapped() } else { self }
    }
}

/// The greatest lead that each sample has had along a path.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Leads(pub [i64; 2]);

impl Leads {
    #[inline(always)]
    pub fn pass(&mut self, lead: i64) {
        self.0 = [self.0[0].max(lead), self.0[1].max(-lead)];
    }

    /// The statistic. Where the first sample is the larger, the second one's function leads.
    #[inline(always)]
    pub fn of(self, tail: Tail) -> i64 {
        match tail {
            Tail::Upper => self.0[1],
            Tail::Lower => self.0[0],
            Tail::Distance | Tail::Double => self.0[0].max(self.0[1]),
        }
    }
}
