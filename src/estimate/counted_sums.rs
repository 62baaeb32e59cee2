//! Order statistics of all the sums `rows[i] + columns[j]`, where each value stands for many observations.

use super::pair_sums::OrderStatistics;
use crate::error::Result;
use crate::runtime::Job;

/// Ascending values, and where each one's observations end.
#[derive(Clone, Copy)]
pub struct CountedValues<'a> {
    pub values: &'a [f64],
    pub ends: &'a [u32],
}

impl CountedValues<'_> {
    /// How many observations the first so many values have.
    fn before(&self, index: usize) -> u64 {
        index.checked_sub(1).map_or(0, |last| self.ends[last].into())
    }
}

/// Neither list is empty, and no sum may be NaN.
pub struct CountedSums<'a> {
    pub rows: CountedValues<'a>,
    pub columns: CountedValues<'a>,
}

impl CountedSums<'_> {
    /// How many sums are at most `pivot`, the greatest of them, and the least of the others.
    fn split(&self, pivot: f64, job: &Job) -> Result<(u64, f64, f64)> {
        let (Self { rows, columns }, mut edge) = (self, self.columns.values.len());
        let (mut count, mut below, mut above) = (0, f64::NEG_INFINITY, f64::INFINITY);
        for (index, row) in rows.values.iter().enumerate() {
            job.check_every(index)?;
            while edge > 0 && row + columns.values[edge - 1] > pivot {
                edge -= 1;
            }
            count += (rows.before(index + 1) - rows.before(index)) * columns.before(edge);
            below = columns.values[..edge].last().map_or(below, |column| below.max(row + column));
            above = columns.values.get(edge).map_or(above, |column| above.min(row + column));
        }
        Ok((count, below, above))
    }
}

impl OrderStatistics for CountedSums<'_> {
    /// Bisects the floats between two sums that enclose the wanted one, so it takes at most 64 walks.
    fn select(&self, rank: u64, job: &Job) -> Result<f64> {
        // From a float's bits to an integer in the same order, and back.
        let ordered = |bits: i64| if bits < 0 { i64::MIN - bits } else { bits };
        let (rows, columns) = (self.rows.values, self.columns.values);
        let (mut low, mut high) = (rows[0] + columns[0], rows[rows.len() - 1] + columns[columns.len() - 1]);
        while low < high {
            job.check()?;
            let [from, to] = [low, high].map(|end| i128::from(ordered(end.to_bits() as i64)));
            let (count, below, above) = self.split(f64::from_bits(ordered(((from + to) >> 1) as i64) as u64), job)?;
            (low, high) = if count > rank { (low, below) } else { (above, high) };
        }
        Ok(low)
    }

    fn successor(&self, value: f64, rank: u64, job: &Job) -> Result<f64> {
        let (count, _, above) = self.split(value, job)?;
        Ok(if count > rank + 1 { value } else { above })
    }
}
