//! The difference between two samples' medians, or between their interquartile ranges.
//!
//! Either is a weighted sum of a few order statistics. A split is a lattice path that steps along x
//! or along y at each sorted value, and only the steps that take those order statistics matter. So
//! the exact law lists these steps, and counts the paths between them by binomial coefficients.

use super::quantile_law::QuantileStratum;
use super::statistic::{SplitStatistic, Visitor};
use crate::error::Result;
use crate::runtime::bits::{SIDES, Selector, prefix_length};
use crate::runtime::{Job, cost, memory, vectorized};
use crate::special::{LogSum, Rounded, ln_choose, ln_factorial};

/// Logarithms of factorials up to this many values keep the weights right to 1e-10.
const MOST_TABULATED: usize = 20_000;
/// Factorials up to this many fit float64 themselves.
const MOST_PLAIN: usize = 170;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum QuantileKind {
    Median,
    InterquartileRange,
}

/// An order statistic, counted from 0, and its weight.
#[derive(Debug, Clone, Copy)]
pub struct Term {
    pub rank: usize,
    pub factor: f64,
}

impl QuantileKind {
    /// NumPy's linear quantiles, by ascending rank.
    pub(super) fn terms(self, size: usize, sign: f64) -> Vec<Term> {
        let quarters: &[(usize, f64)] = if self == Self::Median { &[(2, sign)] } else { &[(1, -sign), (3, sign)] };
        let mut terms: Vec<Term> = Vec::new();
        for &(quarter, sign) in quarters {
            let (rank, fraction) = (quarter * (size - 1) / 4, (quarter * (size - 1) % 4) as f64 / 4.0);
            for (rank, share) in [(rank, 1.0 - fraction), (rank + 1, fraction)] {
                match terms.iter_mut().find(|term| term.rank == rank) {
                    Some(term) => term.factor += sign * share,
                    None => terms.push(Term { rank, factor: sign * share }),
                }
            }
        }
        terms.retain(|term| term.factor != 0.0);
        terms
    }
}

/// The strata lie end to end. Each holds a fixed number of x, so their order statistics are those of the whole.
pub struct QuantileGap<'a> {
    strata: &'a [QuantileStratum],
    values: Vec<Rounded>,
    /// Where each position's tie run starts and ends.
    runs: Vec<[u32; 2]>,
    /// Far above the rounding of the middle values, and far below their spacing.
    grain: f64,
    sizes: [usize; 2],
    terms: [Vec<Term>; 2],
}

impl<'a> QuantileGap<'a> {
    pub fn new(strata: &'a [QuantileStratum], job: &Job) -> Result<Self> {
        let total = strata.iter().map(QuantileStratum::size).sum();
        let (values, runs, terms) = (memory::with_capacity(total)?, memory::with_capacity(total)?, Default::default());
        let mut gap = Self { strata, values, runs, grain: 0.0, sizes: [0; 2], terms };
        for stratum in strata {
            let offset = gap.values.len();
            for (run, (&value, &end)) in stratum.values.iter().zip(&stratum.ends).enumerate() {
                job.check_every(run)?;
                let (start, end) = (gap.values.len(), offset + end as usize);
                gap.values.resize(end, value);
                gap.runs.resize(end, [start as u32, end as u32]);
            }
            for ((all, before), (terms, size)) in
                (gap.terms.iter_mut().zip(&mut gap.sizes)).zip(stratum.terms.iter().zip(stratum.sizes))
            {
                terms.iter().try_for_each(|&term| memory::push(all, Term { rank: *before + term.rank, ..term }))?;
                *before += size;
            }
            let errors = [1, 3].map(|quarter| stratum.value_at(quarter * stratum.size() / 4).error);
            gap.grain = gap.grain.max(4096.0 * errors[0].max(errors[1]));
        }
        Ok(gap)
    }

    /// The counts that a side can stand at once `done` of its terms are taken, and before the next.
    fn stretch(&self, side: usize, done: usize) -> std::ops::RangeInclusive<usize> {
        let terms = &self.terms[side];
        let first = done.checked_sub(1).map_or(0, |last| terms[last].rank + 1);
        first..=terms.get(done).map_or(self.sizes[side], |next| next.rank)
    }

    /// The number of outcomes once these many terms are taken, the last `streak` of them by `latest`.
    fn count_outcomes(&self, done: [usize; 2], latest: usize, streak: usize) -> f64 {
        let go_on = |side: usize| {
            let (mut next, streak) = (done, if side == latest { streak + 1 } else { 1 });
            next[side] += 1;
            // A streak's steps lie in order along one stretch of the other side.
            let (first, last) = self.stretch(1 - side, done[1 - side]).into_inner();
            (last - first + streak) as f64 / streak as f64 * self.count_outcomes(next, side, streak)
        };
        (0..2).filter(|&side| done[side] < self.terms[side].len()).map(go_on).reduce(|a, b| a + b).unwrap_or(1.0)
    }
}

impl SplitStatistic for QuantileGap<'_> {
    fn nanoseconds(&self) -> f64 {
        13.0 * (self.terms[0].len() + self.terms[1].len()) as f64 + self.values.len() as f64 / 100.0
    }

    fn evaluate(&self, splits: &[u64], out: &mut [Rounded]) -> Result<()> {
        vectorized!(|| {
            for (split, out) in splits.chunks_exact(self.values.len().div_ceil(64)).zip(out) {
                let mut sum = Rounded::ZERO;
                for (terms, side) in self.terms.iter().zip(SIDES) {
                    let mut selector = Selector::new(split, side);
                    for term in terms {
                        sum = sum.plus(term.factor, self.values[selector.position(term.rank)]);
                    }
                }
                *out = sum;
            }
        });
        Ok(())
    }

    /// The same statistic of the positions. Among ties, x has the first ones, so each member counts at its
    /// own share of the way through the run.
    fn guide(&self, split: &[u64]) -> Option<f64> {
        let mut sum = 0.0;
        for (terms, side) in self.terms.iter().zip(SIDES) {
            let mut selector = Selector::new(split, side);
            for term in terms {
                let position = selector.position(term.rank);
                let [start, end] = self.runs[position].map(|edge| edge as usize);
                let of_x = if end - start > 1 { prefix_length(split, start..end) } else { usize::from(side == 0) };
                let (before, members) =
                    if side == 0 { (position - start, of_x) } else { (position - start - of_x, end - start - of_x) };
                sum += term.factor * (start as f64 + (before as f64 + 0.5) / members as f64 * (end - start) as f64);
            }
        }
        Some(sum)
    }

    fn plateau(&self, value: f64) -> f64 {
        if self.grain > 0.0 { (value / self.grain).round() * self.grain } else { value }
    }

    fn mean(&self, job: &Job) -> Result<Option<Rounded>> {
        QuantileStratum::mean_of_sum(self.strata, job).map(Some)
    }

    fn nanoseconds_for_outcomes(&self) -> f64 {
        let slowness = match self.values.len() {
            size if size <= MOST_PLAIN => 1.0,
            size if size <= MOST_TABULATED => 2.5,
            _ => 10.0,
        };
        slowness * cost::QUANTILE_OUTCOME * (self.count_outcomes([0, 0], 0, 0) + self.values.len() as f64)
    }

    fn visit_outcomes(&self, job: &Job, visit: Visitor) -> Result<()> {
        if self.terms.iter().all(Vec::is_empty) {
            return visit(Rounded::ZERO, LogSum::plain(1.0));
        }
        let size = self.values.len();
        let paths = match size {
            size if size <= MOST_PLAIN => {
                let factorials = (0..=size).scan(1.0, |product, count| {
                    *product *= count.max(1) as f64;
                    Some([*product, product.recip()])
                });
                Paths::Plain(factorials.collect())
            }
            size if size <= MOST_TABULATED => {
                Paths::Logarithms((0..=size).map(|count| ln_factorial(count as f64)).collect())
            }
            _ => Paths::Untabulated,
        };
        Outcomes { gap: self, paths, steps: 0, job, visit }.extend([0, 0], [0, 0], Rounded::ZERO, LogSum::plain(1.0))
    }
}

/// Counts lattice paths: from factorials and their reciprocals, from their logarithms, or afresh.
enum Paths {
    Plain(Vec<[f64; 2]>),
    Logarithms(Vec<f64>),
    Untabulated,
}

impl Paths {
    #[inline(always)]
    fn between(&self, from: [usize; 2], to: [usize; 2]) -> LogSum {
        let (across, up) = (to[0] - from[0], to[1] - from[1]);
        match self {
            Self::Plain(table) => LogSum::plain(table[across + up][0] * table[across][1] * table[up][1]),
            Self::Logarithms(table) => LogSum::of(table[across + up] - table[across] - table[up]),
            Self::Untabulated => LogSum::of(ln_choose((across + up) as u64, up as u64)),
        }
    }
}

struct Outcomes<'a> {
    gap: &'a QuantileGap<'a>,
    paths: Paths,
    steps: usize,
    job: &'a Job<'a>,
    visit: Visitor<'a>,
}

impl Outcomes<'_> {
    /// Goes on from the point `at`, where `done` terms of each side have added up to `sum`.
    fn extend(&mut self, at: [usize; 2], done: [usize; 2], sum: Rounded, paths: LogSum) -> Result<()> {
        let gap = self.gap;
        let is_last = done[0] + done[1] + 1 == gap.terms[0].len() + gap.terms[1].len();
        for (side, other) in [(0, 1), (1, 0)] {
            let Some(term) = gap.terms[side].get(done[side]) else { continue };
            let mut next = done;
            next[side] += 1;
            let point = |rank: usize, count: usize| if side == 0 { [rank, count] } else { [count, rank] };
            for count in at[other]..*gap.stretch(other, done[other]).end() + 1 {
                let paths = paths.times(self.paths.between(at, point(term.rank, count)));
                let (past, sum) = (point(term.rank + 1, count), sum.plus(term.factor, gap.values[term.rank + count]));
                if is_last {
                    self.steps += 1;
                    self.job.check_every(self.steps)?;
                    (self.visit)(sum, paths.times(self.paths.between(past, gap.sizes)))?;
                } else {
                    self.extend(past, next, sum, paths)?;
                }
            }
        }
        Ok(())
    }
}
