//! The covariance of several estimates.

use super::influence::Estimate;
use crate::error::Result;
use crate::runtime::{Job, memory, vectorized};
use crate::special::{Cholesky, dot};

/// What a subtraction leaves of a sum of squares is rounding below this share of it.
pub(super) const CANCELLED: f64 = 1e-12;

/// Of several estimates from the same rows.
pub struct Covariance {
    /// Row by row. It is NaN where the units are too few to show any variance.
    pub matrix: Vec<f64>,
    pub degrees: f64,
    /// In a survey with clusters: how many have a say.
    pub clusters: Option<usize>,
    size: usize,
}

impl Covariance {
    pub(super) fn zero(size: usize) -> Result<Self> {
        Ok(Self { matrix: memory::zeroed(size * size)?, degrees: f64::INFINITY, clusters: None, size })
    }

    pub fn between(&self, first: usize, second: usize) -> f64 {
        self.matrix[first * self.size + second]
    }

    /// The estimate with this number and value.
    pub fn estimate(&self, number: usize, value: f64) -> Estimate {
        Estimate { value, variance: self.between(number, number), degrees: self.degrees, ..Estimate::default() }
    }

    /// The delta method: a function of all the estimates, which has this `value` and `gradient` there.
    pub fn of_function(&self, value: f64, gradient: &[f64]) -> Estimate {
        let variance: f64 =
            self.matrix.chunks(self.size).zip(gradient).map(|(row, slope)| slope * dot(row, gradient)).sum();
        Estimate { variance: if variance < 0.0 { 0.0 } else { variance }, ..self.estimate(0, value) }
    }

    /// That of each estimate less the last, which is left out.
    pub fn less_last(&self) -> Result<Self> {
        let last = self.size - 1;
        let of_differences = |first, second| {
            self.between(first, second) - self.between(first, last) - self.between(last, second)
                + self.between(last, last)
        };
        let matrix = memory::collect((0..last * last).map(|entry| of_differences(entry / last, entry % last)))?;
        Ok(Self { matrix, size: last, ..*self })
    }

    /// Regresses the estimates on those from `first` on, whose true values are zero. The earlier ones are left with their
    /// residual `values` and covariances. Returns Wald's chi-square of the later ones, and its degrees of freedom; `None` if
    /// some combination of them is not zero, and yet has no variance. The values must be of a size near 1 at most.
    pub fn regress_out(&mut self, values: &mut [f64], first: usize, job: &Job) -> Result<Option<(f64, usize)>> {
        /// The variance of an estimate that does not vary but for rounding is far below this.
        const FLOOR: f64 = 1e-16;
        let ((earlier, later), size) = (values.split_at_mut(first), self.size);
        let of_later = |row: usize| &self.matrix[row * size..][first..size];
        let mut products = memory::with_capacity(later.len() * later.len())?;
        (first..size).for_each(|row| products.extend(of_later(row)));
        let squares = memory::collect((first..size).map(|own| self.between(own, own) + FLOOR))?;
        let (factor, mut solution) = (Cholesky::of(&products, &squares, job)?, later.to_vec());
        factor.solve(&mut solution);
        // The factor drops an estimate once its residual is below 1e-5 of its standard error.
        let is_left =
            |own: usize| (later[own] - dot(of_later(first + own), &solution)).abs() > 1e-4 * squares[own].sqrt();
        if (0..later.len()).any(is_left) {
            return Ok(None);
        }
        let mut whitened = vec![vec![0.0; factor.rank()]; first];
        for (own, value) in earlier.iter_mut().enumerate() {
            *value -= dot(of_later(own), &solution);
            factor.whiten(of_later(own), &mut whitened[own]);
        }
        for (row, column) in (0..first).flat_map(|row| (0..first).map(move |column| (row, column))) {
            let entry = &mut self.matrix[row * size + column];
            let left = *entry - dot(&whitened[row], &whitened[column]);
            *entry = left * f64::from(left.abs() > CANCELLED * entry.abs());
        }
        Ok(Some((dot(later, &solution), factor.rank())))
    }

    /// Adds the products of every row's influences, a block at a time so that the sums vectorise. The rows' order is free.
    pub(super) fn add_products(&mut self, influences: &[&[f64]], job: &Job) -> Result<()> {
        const LANES: usize = 8;
        const BLOCK: usize = 256;
        let width = BLOCK.min(influences[0].len().max(1).next_multiple_of(LANES));
        let mut blocks = memory::zeroed::<f64>(self.size * width)?;
        for (start, firsts) in (0..).step_by(width).zip(influences[0].chunks(width)) {
            if self.size > 1 { job.check() } else { job.check_every(start + width - 1) }?;
            vectorized!(|| {
                for (block, column) in blocks.chunks_exact_mut(width).zip(influences) {
                    block[firsts.len()..].fill(0.0);
                    for ((slot, &influence), first) in block.iter_mut().zip(&column[start..]).zip(firsts) {
                        *slot = if first.is_nan() { 0.0 } else { influence };
                    }
                }
                for (a, first) in blocks.chunks_exact(width).enumerate() {
                    for (b, second) in blocks.chunks_exact(width).enumerate().skip(a) {
                        let mut sums = [0.0; LANES];
                        for (first, second) in first.as_chunks::<LANES>().0.iter().zip(second.as_chunks::<LANES>().0) {
                            (0..LANES).for_each(|lane| sums[lane] += first[lane] * second[lane]);
                        }
                        self.matrix[a * self.size + b] += sums.iter().sum::<f64>();
                    }
                }
            });
        }
        for (a, b) in (0..self.size).flat_map(|a| (0..a).map(move |b| (a, b))) {
            self.matrix[a * self.size + b] = self.between(b, a);
        }
        Ok(())
    }

    /// Adds `factor` times the products of one unit's deviations.
    #[inline]
    pub(super) fn add(&mut self, deviations: &[f64], factor: f64) {
        for (row, first) in self.matrix.chunks_exact_mut(self.size).zip(deviations).filter(|(_, first)| **first != 0.0)
        {
            row.iter_mut().zip(deviations).for_each(|(entry, second)| *entry += factor * (first * second));
        }
    }
}
