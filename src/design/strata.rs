//! The strata of a design's rows.

use std::ops::Range;

use crate::error::Result;
use crate::order::Sorted;
use crate::runtime::{Job, memory};

const NO_STRATUM: u32 = u32::MAX;

/// The stratum of each row, if it has one. Strata are numbered in the order of their labels.
pub struct Strata {
    of_row: Vec<u32>,
    count: usize,
}

impl Strata {
    /// The strata are the tie runs of the sorted labels.
    pub fn new(labels: &Sorted, job: &Job) -> Result<Self> {
        Self::placed(labels, |position| labels.order[position] as usize, job)
    }

    /// The strata of rows that have been put in the order of their labels.
    pub(super) fn of_sorted_rows(labels: &Sorted, job: &Job) -> Result<Self> {
        Self::placed(labels, |position| position, job)
    }

    /// From each row's stratum, of so many.
    pub fn of_codes(of_row: Vec<u32>, count: usize) -> Self {
        Self { of_row, count }
    }

    fn placed(labels: &Sorted, row_at: impl Fn(usize) -> usize, job: &Job) -> Result<Self> {
        let mut of_row = memory::filled(labels.order.len() + labels.missing, NO_STRATUM)?;
        for (positions, stratum) in labels.runs().iter().zip(0..) {
            for position in positions {
                job.check_every(position)?;
                of_row[row_at(position)] = stratum;
            }
        }
        Ok(Self { of_row, count: labels.ends.len() })
    }

    /// The strata of some of the rows, which may repeat.
    pub fn of_rows(&self, rows: impl Iterator<Item = usize>) -> Result<Self> {
        let mut of_row = Vec::new();
        rows.into_iter().try_for_each(|row| memory::push(&mut of_row, self.of_row[row]))?;
        Ok(Self { of_row, count: self.count })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn of(&self, row: u32) -> Option<usize> {
        self.of_row.get(row as usize).filter(|&&stratum| stratum != NO_STRATUM).map(|&stratum| stratum as usize)
    }

    /// Each stretch of neighbouring rows that share a stratum.
    pub fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        let lengths = self.of_row.chunk_by(|a, b| a == b).take(self.count).map(<[u32]>::len);
        lengths.scan(0, |end, length| Some(std::mem::replace(end, *end + length)..*end))
    }
}
