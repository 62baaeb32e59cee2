//! The margins condensed to a few classes, and each statistic as a smooth function of their table.

use super::shape::{Profile, Shape};
use crate::bivariate::Measure;
use crate::design::{Margin, Run};

/// Neighbouring values merged, but for large tie runs.
pub(super) struct Classes {
    pub sizes: Vec<f64>,
    /// Twice the mean rank's distance above the middle.
    pub ranks: Vec<f64>,
    /// The class of the commonest value.
    pub mode: usize,
    /// The part of the sum of squared `ranks` that merging took.
    pub lost_squares: f64,
}

impl Classes {
    /// At most `count` classes beside the mode's. Those at the ends are half as wide as those in the
    /// middle, since a far tail crowds into them.
    pub fn new(margin: &Margin, profile: &Profile, count: usize) -> Self {
        let (n, mode, all) = (margin.count(), profile.mode, margin.ends());
        let mut ends = Vec::new();
        if margin.distinct() <= count + 1 {
            ends.extend(all);
        } else {
            let apart = if mode.size() as usize * count > n { mode } else { Run { start: 0, end: 0 } };
            for step in 1..count {
                let even = step as f64 / count as f64;
                let cut = (0.6 * even + 0.4 * even * even * (3.0 - 2.0 * even)) * (n as f64 - f64::from(apart.size()));
                let cut = if cut > f64::from(apart.start) { cut + f64::from(apart.size()) } else { cut };
                let run = margin.run(all.partition_point(|&end| f64::from(end) < cut));
                ends.push(if cut - f64::from(run.start) < f64::from(run.end) - cut { run.start } else { run.end });
            }
            ends.extend([apart.start, apart.end, n as u32]);
            ends.sort_unstable();
        }
        let merged = Margin::new(ends);
        Self {
            sizes: merged.runs().map(|run| run.size().into()).collect(),
            ranks: merged.runs().map(|run| run.centred_rank(n) as f64).collect(),
            mode: merged.ends().partition_point(|&end| end <= mode.start),
            lost_squares: (profile.squares - merged.rank_squares()) as f64,
        }
    }

    pub fn len(&self) -> usize {
        self.sizes.len()
    }
}

/// Fields over the cells are stored row by row.
pub(super) struct Table {
    pub measure: Measure,
    pub rows: Classes,
    pub columns: Classes,
    pub n: f64,
    /// The counts under independence.
    pub expected: Vec<f64>,
}

impl Table {
    pub fn new(measure: Measure, margins: [&Margin; 2], shape: &Shape, classes: usize) -> Self {
        let [rows, columns] = [0, 1].map(|side| Classes::new(margins[side], &shape.profiles[side], classes));
        let n = margins[0].count() as f64;
        let expected = outer(&rows.sizes, &columns.sizes, |row, column| row * column / n);
        Self { measure, rows, columns, n, expected }
    }

    pub fn rank_products(&self) -> Vec<f64> {
        outer(&self.rows.ranks, &self.columns.ranks, |a, b| a * b)
    }

    /// What the measure's total gains when the counts pass those expected by `excess`, and its
    /// gradient there. Working from the excess keeps the digits that a large n would cancel.
    pub fn statistic(&self, excess: &[f64]) -> (f64, Vec<f64>) {
        let (n, products) = (self.n, self.rank_products());
        match self.measure {
            Measure::Spearman => (dot(excess, &products), products),
            Measure::Kendall(_) => {
                let concordance = self.quadrants(excess, [1.0, 0.0, -1.0]);
                let gain = dot(excess, &products) / n + 0.5 * dot(excess, &concordance);
                (gain, products.iter().zip(concordance).map(|(product, more)| product / n + more).collect())
            }
            Measure::Hoeffding => {
                // An observation's term is quadratic in the number q jointly under it.
                let (rises, bend) = (self.quadrants(excess, [1.0, 0.5, 0.0]), 16.0 * (n - 2.0) * (n - 3.0));
                let under = outer(&self.rows.ranks, &self.columns.ranks, |a, b| [a, b].map(|r| 0.5 * (r + n - 1.0)));
                let (mut gain, mut gradient, mut pulls) = (0.0, products, rises.clone());
                for (cell, [a, b]) in under.into_iter().enumerate() {
                    let (q, cross) = ((a + 0.5) * (b + 0.5) / n - 0.25, 16.0 * (a - 1.0) * (b - 1.0));
                    let term = bend * q * (q - 1.0) + cross * (a * b - 2.0 * (n - 2.0) * q);
                    let slope = bend * (2.0 * q - 1.0) - 2.0 * (n - 2.0) * cross;
                    let (count, rise) = (self.expected[cell] + excess[cell], rises[cell]);
                    let growth = rise * (slope + bend * rise);
                    gain += excess[cell] * term + count * growth;
                    (gradient[cell], pulls[cell]) = (term + growth, count * (slope + 2.0 * bend * rise));
                }
                gradient.iter_mut().zip(self.quadrants(&pulls, [0.0, 0.5, 1.0])).for_each(|(own, more)| *own += more);
                (gain, gradient)
            }
        }
    }

    /// The excess where the ranks agree perfectly, or for a negative `sign` disagree.
    pub fn perfect_excess(&self, sign: f64) -> Vec<f64> {
        let spans = |classes: &Classes, sign: f64| -> Vec<[f64; 2]> {
            classes
                .ranks
                .iter()
                .zip(&classes.sizes)
                .map(|(rank, size)| [sign * rank - size, sign * rank + size])
                .collect()
        };
        let overlap = |a: [f64; 2], b: [f64; 2]| 0.5 * (a[1].min(b[1]) - a[0].max(b[0])).max(0.0);
        let counts = outer(&spans(&self.rows, 1.0), &spans(&self.columns, sign), overlap);
        counts.iter().zip(&self.expected).map(|(count, expected)| count - expected).collect()
    }

    /// For each cell, the sum of `field` with `weights` for the classes before, at and after its
    /// own, in both directions.
    fn quadrants(&self, field: &[f64], [before, at, after]: [f64; 3]) -> Vec<f64> {
        let (height, width, mut sums) = (self.rows.len(), self.columns.len(), field.to_vec());
        let lines =
            (0..height).map(|row| (row * width, 1, width)).chain((0..width).map(|first| (first, width, height)));
        for (first, stride, len) in lines {
            let cells = (0..len).map(|step| first + step * stride);
            let (mut passed, mut ahead) = (0.0, cells.clone().map(|cell| sums[cell]).sum::<f64>());
            for cell in cells {
                let own = sums[cell];
                ahead -= own;
                sums[cell] = before * passed + at * own + after * ahead;
                passed += own;
            }
        }
        sums
    }
}

pub(super) fn outer<A: Copy, T>(rows: &[A], columns: &[A], cell: impl Fn(A, A) -> T) -> Vec<T> {
    let mut cells = Vec::with_capacity(rows.len() * columns.len());
    rows.iter().for_each(|&row| cells.extend(columns.iter().map(|&column| cell(row, column))));
    cells
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
