//! The margins condensed to a few classes, and each statistic as a smooth function of their table.

use super::shape::Shape;
use crate::bivariate::Measure;
use crate::design::Margin;
use crate::null::tables::classes::{Classes, outer};
use crate::null::tables::tilt::Smooth;
use crate::special::dot;

/// Fields over the cells are stored row by row.
pub(super) struct ClassTable {
    pub measure: Measure,
    pub rows: Classes,
    pub columns: Classes,
    pub n: f64,
    /// The counts under independence.
    pub expected: Vec<f64>,
}

impl ClassTable {
    pub fn new(measure: Measure, margins: [&Margin; 2], shape: &Shape, classes: usize) -> Self {
        let [rows, columns] = [0, 1].map(|side| {
            let own = &shape.profiles[side];
            Classes::new(margins[side], own.mode, own.squares, classes)
        });
        let n = margins[0].count() as f64;
        let expected = outer(&rows.sizes, &columns.sizes, |row, column| row * column / n);
        Self { measure, rows, columns, n, expected }
    }

    /// The excess where the ranks agree perfectly, or for a negative `sign` disagree.
    pub fn perfect_excess(&self, sign: f64) -> Vec<f64> {
        let spans = |classes: &Classes, sign: f64| -> Vec<[f64; 2]> {
            let each = classes.ranks.iter().zip(&classes.sizes);
            each.map(|(rank, size)| [sign * rank - size, sign * rank + size]).collect()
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

impl Smooth for ClassTable {
    fn sizes(&self) -> [&[f64]; 2] {
        [&self.rows.sizes, &self.columns.sizes]
    }

    fn pointing(&self) -> Vec<f64> {
        outer(&self.rows.ranks, &self.columns.ranks, |a, b| a * b)
    }

    fn statistic(&self, excess: &[f64]) -> (f64, Vec<f64>) {
        let (n, products) = (self.n, self.pointing());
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
}
