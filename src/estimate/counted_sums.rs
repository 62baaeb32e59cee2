//! Order statistics of the differences between two samples within strata, where each value has a mass.

use std::ops::{AddAssign, Mul, Range};

use super::pair_sums::{DIFFERENCES, OrderStatistics, check_sums};
use crate::design::Pooled;
use crate::error::Result;
use crate::runtime::{Job, memory};

/// Real masses are ranked as if they made so many equal pairs. So a share within 5e-13 of a half is a half.
pub const RANKS_OF_REAL_MASSES: u64 = 1 << 40;

/// A count, or a sampling weight.
pub trait Mass: Copy + Default + PartialEq + AddAssign + Mul<Output = Self> + Sync {
    /// Whether so much of the `total` takes in the pair of this rank, from 0.
    fn reaches(self, rank: u64, total: Self) -> bool;
}

impl Mass for u64 {
    fn reaches(self, rank: u64, _: Self) -> bool {
        self > rank
    }
}

impl Mass for f64 {
    fn reaches(self, rank: u64, total: Self) -> bool {
        self / total * RANKS_OF_REAL_MASSES as Self > rank as Self + 0.5
    }
}

/// All the sums of a row and a column of one stratum. Both ascend within it.
pub struct CountedSums<M> {
    /// The values of x, each with its mass times its stratum's weight.
    rows: Vec<(f64, M)>,
    /// The negated values of y, each with the mass of its stratum's up to and including it.
    columns: Vec<(f64, M)>,
    strata: Vec<[Range<usize>; 2]>,
    total: M,
}

impl<M: Mass> CountedSums<M> {
    /// Of two samples whose values were kept, and which share a stratum. `weight_of` takes a stratum's size.
    pub fn of(pooled: &Pooled, mass_of: impl Fn(u32) -> M, weight_of: impl Fn(usize) -> M, job: &Job) -> Result<Self> {
        let (table, nothing) = (&pooled.table, M::default());
        let mut sums = Self { rows: Vec::new(), columns: Vec::new(), strata: Vec::new(), total: nothing };
        for stratum in table.strata().filter(|stratum| !stratum.has_one_group()) {
            let (starts, weight) = ([sums.rows.len(), sums.columns.len()], weight_of(stratum.size()));
            for run in 0..stratum.ends.len() {
                job.check_every(run)?;
                let (members, mut masses) = (stratum.rows_of(run), [None; 2]);
                members.iter().for_each(|&row| *masses[table.groups.of(row)].get_or_insert(nothing) += mass_of(row));
                let value = pooled.values[members[0] as usize];
                masses[0].map_or(Ok(()), |mass| memory::push(&mut sums.rows, (value, mass * weight)))?;
                masses[1].map_or(Ok(()), |mass| memory::push(&mut sums.columns, (-value, mass)))?;
            }
            let (rows, columns, mut of_y) = (&sums.rows[starts[0]..], &mut sums.columns[starts[1]..], nothing);
            columns.reverse();
            for (_, mass) in columns.iter_mut() {
                of_y += *mass;
                *mass = of_y;
            }
            check_sums(rows.iter().map(|row| row.0), columns.iter().map(|column| column.0), DIFFERENCES)?;
            rows.iter().for_each(|&(_, mass)| sums.total += mass * of_y);
            memory::push(&mut sums.strata, [starts[0]..sums.rows.len(), starts[1]..sums.columns.len()])?;
        }
        Ok(sums)
    }

    fn each_stratum(&self) -> impl Iterator<Item = [&[(f64, M)]; 2]> {
        self.strata.iter().map(|[rows, columns]| [&self.rows[rows.clone()], &self.columns[columns.clone()]])
    }

    /// The mass of the sums that are at most `pivot`, the greatest of them, and the least of the others.
    fn split(&self, pivot: f64, job: &Job) -> Result<(M, f64, f64)> {
        let (mut mass, mut below, mut above) = (M::default(), f64::NEG_INFINITY, f64::INFINITY);
        job.check()?;
        for [rows, columns] in self.each_stratum() {
            let mut edge = columns.len();
            for (index, &(row, of_row)) in rows.iter().enumerate() {
                job.check_every(index)?;
                while edge > 0 && row + columns[edge - 1].0 > pivot {
                    edge -= 1;
                }
                if let Some(&(column, of_columns)) = columns[..edge].last() {
                    mass += of_row * of_columns;
                    below = below.max(row + column);
                }
                above = columns.get(edge).map_or(above, |(column, _)| above.min(row + column));
            }
        }
        Ok((mass, below, above))
    }
}

impl<M: Mass> OrderStatistics for CountedSums<M> {
    /// Bisects the floats between two sums that enclose the wanted one, so it takes at most 64 walks.
    fn select(&self, rank: u64, job: &Job) -> Result<f64> {
        // From a float's bits to an integer in the same order, and back.
        let ordered = |bits: i64| if bits < 0 { i64::MIN - bits } else { bits };
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for [rows, columns] in self.each_stratum() {
            low = low.min(rows[0].0 + columns[0].0);
            high = high.max(rows[rows.len() - 1].0 + columns[columns.len() - 1].0);
        }
        while low < high {
            let [from, to] = [low, high].map(|end| i128::from(ordered(end.to_bits() as i64)));
            let (mass, below, above) = self.split(f64::from_bits(ordered(((from + to) >> 1) as i64) as u64), job)?;
            (low, high) = if mass.reaches(rank, self.total) { (low, below) } else { (above, high) };
        }
        // Adding zero turns -0.0 into 0.0.
        Ok(low + 0.0)
    }

    fn successor(&self, value: f64, rank: u64, job: &Job) -> Result<f64> {
        let (mass, _, above) = self.split(value, job)?;
        Ok(if mass.reaches(rank + 1, self.total) { value } else { above })
    }
}
