//! A few features' standardised scores side by side, so that one pass sums a subset for them all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fearless_simd::{dispatch, f64x8, prelude::*};

use super::coarse::{Coarse, WIDE};
use super::ranked::{Ranked, Scorer};
use crate::error::Result;
use crate::null::sum::Population;
use crate::runtime::{Job, memory, vector_level};

/// Statistics this close, in standard deviations, are equal on paper. It is far above the rounding
/// of a sum, and errs towards larger p-values.
const TOLERANCE: f64 = 1e-9;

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
    /// How many values of each feature are not missing.
    sizes: [f64; W],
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
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl<const W: usize> Tile<W> {
    pub fn new(rows: usize) -> Result<Self> {
        Ok(Self {
            scores: memory::filled(rows, Line([0.0; W]))?,
            missing: Vec::new(),
            coarse: None,
            sizes: [rows as f64; W],
            thresholds: Vec::with_capacity(W),
            span: [f64::INFINITY, f64::NEG_INFINITY],
            counts: std::array::from_fn(|_| AtomicU64::new(0)),
        })
    }

    /// Adds a feature with no less `evidence` than those before. `line_of` places the column's rows.
    pub fn push(&mut self, ranked: &Ranked, evidence: f64, scorer: &Scorer, line_of: &[u32], job: &Job) -> Result<()> {
        let lane = self.thresholds.len();
        if ranked.ends.is_empty() {
            self.add_threshold(evidence, 0.0);
            return Ok(());
        }
        let scores = scorer.of_column(ranked, job)?;
        let population = Population::new(memory::collect(ranked.ends.iter().copied())?, scores);
        self.add_threshold(evidence, population.rounding_of_z(job)?);
        let (standardised, line) = (population.standardised(), |row: u32| line_of[row as usize] as usize);
        if let Some(of_zero) = ranked.zero_run.map(&standardised) {
            self.scores.iter_mut().for_each(|line| line.0[lane] = of_zero);
        }
        ranked.for_each_entry(line_of, job, |line, run| {
            self.scores[line as usize].0[lane] = standardised(run as usize)
        })?;
        for row in ranked.missing_rows() {
            if self.missing.is_empty() {
                self.missing = memory::filled(self.scores.len(), Line([0.0; W]))?;
            }
            (self.scores[line(row)].0[lane], self.missing[line(row)].0[lane]) = (0.0, 1.0);
            self.sizes[lane] -= 1.0;
        }
        Ok(())
    }

    fn add_threshold(&mut self, evidence: f64, rounding: f64) {
        let threshold = evidence - TOLERANCE * (1.0 + evidence.abs()) - rounding;
        self.thresholds.push(threshold);
        self.span = [self.span[0].min(threshold), self.span[1].max(threshold)];
    }

    /// After the last feature, for subsets of `size` lines.
    pub fn finish(&mut self, size: usize) -> Result<()> {
        if self.missing.is_empty() && W == WIDE {
            self.coarse = Coarse::new(self.scores.iter().map(|line| &line.0[..]), size)?;
        }
        Ok(())
    }

    /// Takes each subset of `size` lines through the features. `maxima` holds each one's greatest
    /// evidence in the features so far, and `signs` are those of [`super::adjust::signs`].
    pub fn count(&self, subsets: &[u32], size: usize, signs: [f64; 2], maxima: &mut [f64]) {
        let counts = dispatch!(vector_level(), simd => self.count_with(simd, subsets, size, signs, maxima));
        for (total, count) in self.counts.iter().zip(counts).filter(|(_, count)| *count > 0) {
            total.fetch_add(count, Relaxed);
        }
    }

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

    /// Missing values move with their rows, so each resample has sizes of its own, and its sums are
    /// standardised here. One that leaves a side empty has no variance, and so z = 0.
    #[inline(always)]
    fn sums<S: Simd>(&self, simd: S, subset: &[u32]) -> [f64; W] {
        let mut sums = sum(simd, &self.scores, subset);
        if !self.missing.is_empty() {
            for ((sum, missing), size) in sums.iter_mut().zip(sum(simd, &self.missing, subset)).zip(self.sizes) {
                let drawn = subset.len() as f64 - missing;
                let variance = drawn * (size - drawn);
                *sum = if variance > 0.0 { *sum / variance.sqrt() } else { 0.0 };
            }
        }
        sums
    }

    pub fn counts(&self) -> impl Iterator<Item = u64> {
        self.counts[..self.thresholds.len()].iter().map(|count| count.load(Relaxed))
    }
}
