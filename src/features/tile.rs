//! A few features' standardised scores side by side, so that one pass sums a subset for them all.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fearless_simd::{dispatch, f64x8, prelude::*};

use super::coarse::{Coarse, WIDE};
use super::ranked::Ranked;
use crate::error::Result;
use crate::null::sum::Population;
use crate::runtime::{Job, memory, vector_level};

/// One feature in one stratum.
pub(super) struct ScoredPart<'a> {
    pub ranked: Ranked<'a>,
    pub lines: Range<usize>,
    /// `None` where all values are missing.
    pub population: Option<Population>,
    /// The stratum's weight. A sum of n of its N scores has the variance n (N - n) times the square of this.
    pub unit: f64,
}

impl ScoredPart<'_> {
    /// Each tie run's standardised score.
    pub fn scores(&self) -> impl Fn(usize) -> f64 {
        let standardised = self.population.as_ref().map(Population::standardised);
        move |run| standardised.as_ref().map_or(0.0, |score| self.unit * score(run))
    }

    /// How many values are not missing.
    pub fn size(&self) -> f64 {
        self.ranked.ends.last().map_or(0.0, |&end| end.into())
    }
}

/// Some features, from the weakest evidence to the strongest, as max T's resamples go through them.
pub(super) trait Resampled: Sized + Send + Sync {
    /// The most features.
    const WIDTH: usize;

    /// For subsets of these lines, which have so many from each stratum in turn.
    fn new(lines: usize, drawn: Vec<usize>) -> Result<Self>;

    /// Adds a feature, and the evidence that a resample must reach. `line_of` places the column's rows.
    fn push(&mut self, parts: &[ScoredPart], threshold: f64, line_of: &[u32], job: &Job) -> Result<()>;

    /// After the last feature, for subsets of `size` lines.
    fn finish(&mut self, size: usize) -> Result<()>;

    /// Takes each subset of `size` lines through the features. `maxima` holds each one's greatest
    /// evidence in the features so far, and `signs` are those of [`crate::multiplicity::signs`].
    fn count(&self, subsets: &[u32], size: usize, signs: [f64; 2], maxima: &mut [f64]);

    /// How many resamples have reached each threshold.
    fn counts(&self) -> impl Iterator<Item = u64>;
}

/// Missing values move with their rows, so each resample has sizes of its own. One that leaves a side
/// empty has no variance, and so z = 0.
#[inline(always)]
pub(super) fn standardised_sum(sum: f64, variance: f64) -> f64 {
    if variance > 0.0 { sum / variance.sqrt() } else { 0.0 }
}

/// One observation in each of `W` features.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line<const W: usize>([f64; W]);

pub(super) struct Tile<const W: usize> {
    /// Zero for a missing value.
    scores: Vec<Line<W>>,
    /// One for a missing value; empty if there is none.
    missing: Vec<Line<W>>,
    coarse: Option<Coarse>,
    /// How many lines a subset has of each stratum; and there, each feature's size and squared unit.
    drawn: Vec<usize>,
    strata: Vec<[[f64; 2]; W]>,
    /// The observed evidence, less its tolerance.
    thresholds: Vec<f64>,
    /// The least and the greatest of those.
    span: [f64; 2],
    /// How many resamples have reached each threshold.
    counts: [AtomicU64; W],
}

#[inline(always)]
fn sum<S: Simd, const W: usize>(simd: S, lines: &[Line<W>], subset: &[u32]) -> [f64; W] {
    let (mut parts, mut sums) = ([f64x8::splat(simd, 0.0); WIDE / 8], [0.0; W]);
    for &row in subset {
        for (part, scores) in parts.iter_mut().zip(lines[row as usize].0.chunks_exact(8)) {
            *part += f64x8::from_slice(simd, scores);
        }
    }
    parts.iter().zip(sums.chunks_exact_mut(8)).for_each(|(part, sums)| part.store_slice(sums));
    sums
}

/// Unlike `f64::max`, this is one vector instruction.
#[inline(always)]
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl<const W: usize> Resampled for Tile<W> {
    const WIDTH: usize = W;

    fn new(lines: usize, drawn: Vec<usize>) -> Result<Self> {
        Ok(Self {
            scores: memory::filled(lines, Line([0.0; W]))?,
            missing: Vec::new(),
            coarse: None,
            strata: memory::filled(drawn.len(), [[0.0; 2]; W])?,
            drawn,
            thresholds: Vec::with_capacity(W),
            span: [f64::INFINITY, f64::NEG_INFINITY],
            counts: std::array::from_fn(|_| AtomicU64::new(0)),
        })
    }

    fn push(&mut self, parts: &[ScoredPart], threshold: f64, line_of: &[u32], job: &Job) -> Result<()> {
        let (lane, line) = (self.thresholds.len(), |row: u32| line_of[row as usize] as usize);
        self.thresholds.push(threshold);
        self.span = [self.span[0].min(threshold), self.span[1].max(threshold)];
        for (part @ ScoredPart { ranked, lines, unit, .. }, stratum) in parts.iter().zip(&mut self.strata) {
            let score = part.scores();
            stratum[lane] = [part.size(), unit * unit];
            if let Some(of_zero) = ranked.zero_run.map(&score) {
                self.scores[lines.clone()].iter_mut().for_each(|line| line.0[lane] = of_zero);
            }
            ranked
                .for_each_entry(line_of, job, |line, run| self.scores[line as usize].0[lane] = score(run as usize))?;
            for row in ranked.missing_rows() {
                if self.missing.is_empty() {
                    self.missing = memory::filled(self.scores.len(), Line([0.0; W]))?;
                }
                (self.scores[line(row)].0[lane], self.missing[line(row)].0[lane]) = (0.0, 1.0);
            }
        }
        Ok(())
    }

    fn finish(&mut self, size: usize) -> Result<()> {
        if self.missing.is_empty() && W == WIDE {
            self.coarse = Coarse::new(self.scores.iter().map(|line| &line.0[..]), size)?;
        }
        Ok(())
    }

    fn count(&self, subsets: &[u32], size: usize, signs: [f64; 2], maxima: &mut [f64]) {
        let counts = dispatch!(vector_level(), simd => self.count_with(simd, subsets, size, signs, maxima));
        for (total, count) in self.counts.iter().zip(counts).filter(|(_, count)| *count > 0) {
            total.fetch_add(count, Relaxed);
        }
    }

    fn counts(&self) -> impl Iterator<Item = u64> {
        self.counts[..self.thresholds.len()].iter().map(|count| count.load(Relaxed))
    }
}

impl<const W: usize> Tile<W> {
    #[inline(always)]
    fn count_with<S: Simd>(
        &self,
        simd: S,
        subsets: &[u32],
        size: usize,
        signs: [f64; 2],
        maxima: &mut [f64],
    ) -> [u64; W] {
        let ([lowest, highest], mut counts, mut reach_all) = (self.span, [0; W], 0);
        let sd = if self.missing.is_empty() { (size as f64 * (self.scores.len() - size) as f64).sqrt() } else { 1.0 };
        let [a, b] = signs.map(|sign| sign / sd);
        for (subset, maximum) in subsets.chunks_exact(size).zip(maxima) {
            // A new maximum is rare, and so is one that lies among these few thresholds.
            let is_clear = !(lowest..highest).contains(maximum);
            if is_clear
                && let Some(coarse) = &self.coarse
                && coarse.stays_below(simd, subset, signs, *maximum)
            {
                reach_all += u64::from(*maximum >= highest);
                continue;
            }
            let (sums, mut greatest) = (self.sums(simd, subset), f64x8::splat(simd, *maximum));
            for sums in sums.chunks_exact(8) {
                let sums = f64x8::from_slice(simd, sums);
                greatest = greatest.max((sums * a).max(sums * b));
            }
            let greatest = greatest.reduce_max();
            if *maximum >= highest || greatest < lowest {
                reach_all += u64::from(*maximum >= highest);
                *maximum = greatest;
                continue;
            }
            for (lane, &threshold) in self.thresholds.iter().enumerate() {
                *maximum = larger(larger(a * sums[lane], b * sums[lane]), *maximum);
                counts[lane] += u64::from(*maximum >= threshold);
            }
        }
        counts.map(|count| count + reach_all)
    }

    /// They come standardised if any value is missing.
    #[inline(always)]
    fn sums<S: Simd>(&self, simd: S, subset: &[u32]) -> [f64; W] {
        let mut sums = sum(simd, &self.scores, subset);
        if !self.missing.is_empty() {
            let (mut variances, mut rest) = ([0.0; W], subset);
            for (&drawn, stratum) in self.drawn.iter().zip(&self.strata) {
                let missing = sum(simd, &self.missing, rest.split_off(..drawn).unwrap_or_default());
                for ((variance, missing), [size, square]) in variances.iter_mut().zip(missing).zip(stratum) {
                    *variance += square * (drawn as f64 - missing) * (size - drawn as f64 + missing);
                }
            }
            sums.iter_mut().zip(variances).for_each(|(sum, variance)| *sum = standardised_sum(*sum, variance));
        }
        sums
    }
}
