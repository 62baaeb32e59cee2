//! Scores from which many samples are drawn, as one feature's are by every group.
//!
//! What depends on the scores alone is found once, so a sample's moments take constant time.

use std::cell::OnceCell;
use std::ops::Range;

use super::approximate::mixture::Mixture;
use super::deferred::Summary;
use super::urn::{Draw, ScoreGroup, Urn};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::order::Runs;
use crate::runtime::{Job, memory};
use crate::special::{binary_unit, largest_size, relative_error};

/// With fewer tie runs than this, [`super::ScoreSum`] is quick by itself, and often exact.
pub const MANY_RUNS: usize = 24;

pub struct Population {
    /// Of the tie runs.
    ends: Vec<u32>,
    /// One for each run, finite.
    scores: Vec<f64>,
    /// A power of two that brings the scores near 1. All that follows is of the scaled scores.
    scale: f64,
    /// The middle score: distances from it lose nothing to a common offset.
    anchor: f64,
    mean_distance: f64,
    /// The sum of squares about the mean.
    squares: f64,
    mixture: OnceCell<Result<Option<Mixture>>>,
}

impl Population {
    /// There must be at least one run.
    pub fn new(ends: Vec<u32>, scores: Vec<f64>) -> Self {
        let total = Runs::whole(&ends).total;
        let scale = binary_unit(largest_size(&scores)).recip();
        let anchor = scale * scores[ends.partition_point(|&end| end as usize <= total / 2)];
        let mut population =
            Self { ends, scores, scale, anchor, mean_distance: 0.0, squares: 0.0, mixture: OnceCell::new() };
        population.mean_distance = population.total(|distance| distance) / total as f64;
        population.squares = population.total(|distance| (distance - population.mean_distance).powi(2));
        population
    }

    fn runs(&self) -> Runs<'_> {
        Runs::whole(&self.ends)
    }

    #[inline(always)]
    pub fn score(&self, run: usize) -> f64 {
        self.scores[run]
    }

    fn total(&self, term: impl Fn(f64) -> f64) -> f64 {
        self.runs().iter().enumerate().map(|(run, span)| f64::from(span.len() as u32) * term(self.distance(run))).sum()
    }

    /// A run's score on the scale on which samples are to be summed.
    #[inline(always)]
    pub fn distance(&self, run: usize) -> f64 {
        self.scores[run] * self.scale - self.anchor
    }

    /// Each run's score less the mean.
    pub fn centred(&self) -> impl ExactSizeIterator<Item = f64> {
        (0..self.scores.len()).map(|run| (self.distance(run) - self.mean_distance) / self.scale)
    }

    pub fn largest_size(&self) -> f64 {
        largest_size(&self.scores)
    }

    /// A run's score less the mean, such that a sample of n has a sum of variance n (N - n).
    pub fn standardised(&self) -> impl Fn(usize) -> f64 {
        let size = self.runs().total as f64;
        let factor = if self.varies() { (size * (size - 1.0) / self.squares).sqrt() } else { 0.0 };
        move |run| (self.distance(run) - self.mean_distance) * factor
    }

    /// How far the scores' own rounding can part two values of z that are equal on paper. It matters
    /// for decimals under a large offset.
    pub fn rounding_of_z(&self, job: &Job) -> Result<f64> {
        if !self.varies() {
            return Ok(0.0);
        }
        // Errors of e standard deviations each move z by at most e sqrt(N), and as a rule by under e.
        let offset = (self.anchor + self.mean_distance).abs() / (self.squares / self.runs().total as f64).sqrt();
        Ok(relative_error(self.scores.iter().copied(), job)? * offset * (self.runs().total as f64).sqrt().min(8.0))
    }

    pub fn varies(&self) -> bool {
        self.squares > 0.0
    }

    fn scaled_sd(&self, drawn: u32) -> f64 {
        let (size, count) = (self.runs().total as f64, f64::from(drawn));
        (count * (size - count) / (size * (size - 1.0)) * self.squares).sqrt()
    }

    /// Of the sum of the scores of `drawn` items, some but not all.
    pub fn standard_deviation(&self, drawn: u32) -> f64 {
        self.scaled_sd(drawn) / self.scale
    }

    /// For such items, whose distances add up to `sum`.
    pub fn summary(&self, drawn: u32, sum: f64) -> Summary {
        let z = self.varies().then(|| (sum - f64::from(drawn) * self.mean_distance) / self.scaled_sd(drawn));
        let (size, tie_runs) = (self.runs().total as u64, self.scores.len());
        Summary { size, drawn: drawn.into(), tie_runs, z, correction: 0.0, tie_term: None }
    }

    /// That sample's tail, where the scores suit a quick approximation.
    pub fn quick_saddlepoint(&self, drawn: u32, sum: f64, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        if self.scores.len() < MANY_RUNS {
            return Ok(None);
        }
        let points =
            self.runs().iter().enumerate().map(|(run, span)| (self.distance(run), f64::from(span.len() as u32)));
        let mixture =
            self.mixture.get_or_init(|| if self.scores.is_sorted() { Mixture::new(points, job) } else { Ok(None) });
        let deviation = sum - f64::from(drawn) * self.mean_distance;
        Ok(mixture.as_ref().map_err(Clone::clone)?.as_ref().and_then(|mixture| mixture.pvalue(drawn, deviation, tail)))
    }

    /// The urn of a sample that takes `counts` of the runs.
    pub fn urn(&self, counts: impl Iterator<Item = (usize, u32)>) -> Result<Urn> {
        let untaken = |(&score, span): (&f64, Range<usize>)| ScoreGroup { score, size: span.len() as u32, taken: 0 };
        let mut groups = memory::collect(self.scores.iter().zip(self.runs().iter()).map(untaken))?;
        counts.for_each(|(run, count)| groups[run].taken = count);
        Ok(Urn { groups, draw: Draw::Subset })
    }
}
