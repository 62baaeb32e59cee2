//! Cholesky's factor of a matrix of products, without the columns that depend on others.
//!
//! The largest diagonal entry that is left is taken first, which reveals the rank (Higham 1990).

use super::dot;
use crate::error::Result;
use crate::runtime::{Job, memory};

/// A column is redundant once the others explain all but this share of its sum of squares.
const UNEXPLAINED: f64 = 1e-10;

pub struct Cholesky {
    /// The columns that are kept, in the order in which they were taken.
    kept: Vec<usize>,
    /// The lower triangle's row for each of them, which ends with its diagonal entry.
    rows: Vec<Vec<f64>>,
}

impl Cholesky {
    /// `products` is square, and only its lower triangle is read. `squares` has each column's sum of squares before
    /// anything was taken out of it, which sets the size of its rounding.
    pub fn of(products: &[f64], squares: &[f64], job: &Job) -> Result<Self> {
        let size = squares.len();
        let product = |a: usize, b: usize| products[a.max(b) * size + a.min(b)];
        let mut waiting = memory::collect((0..size).map(|column| (column, product(column, column), Vec::new())))?;
        let mut factor = Self { kept: Vec::new(), rows: Vec::new() };
        loop {
            job.check()?;
            waiting.retain(|&(column, left, _)| left > UNEXPLAINED * squares[column]);
            let share = |at: usize| waiting[at].1 / squares[waiting[at].0];
            let Some(best) = (0..waiting.len()).max_by(|&a, &b| share(a).total_cmp(&share(b))) else {
                return Ok(factor);
            };
            let (column, left, mut row) = waiting.swap_remove(best);
            for (other, its_left, its_row) in &mut waiting {
                let entry = (product(column, *other) - dot(&row, its_row)) / left.sqrt();
                *its_left -= entry * entry;
                memory::push(its_row, entry)?;
            }
            row.push(left.sqrt());
            factor.kept.push(column);
            factor.rows.push(row);
        }
    }

    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// Of the products of the columns that are kept.
    pub fn ln_determinant(&self) -> f64 {
        self.rows.iter().enumerate().map(|(at, row)| 2.0 * libm::log(row[at])).sum()
    }

    /// Gives a vector's coordinates, one for each rank, in a basis in which the products are those of the identity.
    pub fn whiten(&self, vector: &[f64], coordinates: &mut [f64]) {
        for (at, (&column, row)) in self.kept.iter().zip(&self.rows).enumerate() {
            coordinates[at] = (vector[column] - dot(&row[..at], coordinates)) / row[at];
        }
    }

    /// Replaces the right side of the normal equations by their solution, in which redundant columns get 0.
    pub fn solve(&self, vector: &mut [f64]) {
        let mut coordinates = vec![0.0; self.rank()];
        self.whiten(vector, &mut coordinates);
        vector.fill(0.0);
        for (at, (&column, row)) in self.kept.iter().zip(&self.rows).enumerate().rev() {
            vector[column] = coordinates[at] / row[at];
            coordinates.iter_mut().zip(row).for_each(|(left, entry)| *left -= entry * vector[column]);
        }
    }
}
