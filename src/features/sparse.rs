//! SciPy's sparse layouts. Every index is checked as it is read, and is read once.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::order::{Keys, Lane};
use crate::runtime::{Job, memory};

/// Entries are read this many at a time.
pub(super) const PIECE: usize = 512;

pub enum SparseFormat<'a> {
    /// CSC: where each column starts, and each entry's row.
    ByColumn { pointers: Lane<'a>, rows: Lane<'a> },
    /// CSR: where each row starts, and each entry's column.
    ByRow { pointers: Lane<'a>, columns: Lane<'a> },
    /// COO.
    Coordinates { rows: Lane<'a>, columns: Lane<'a> },
}

/// Where the entries lie along one axis.
pub(super) struct Axis<'a> {
    name: &'static str,
    pub len: usize,
    positions: Positions<'a>,
}

enum Positions<'a> {
    /// The first entry at each position, and then the number of entries.
    Compressed(Vec<u64>),
    Listed(Lane<'a>),
}

pub struct Sparse<'a> {
    pub(super) values: Lane<'a>,
    pub(super) rows: Axis<'a>,
    pub(super) columns: Axis<'a>,
    /// The values past these are spare room.
    pub(super) entries: usize,
}

fn malformed(fault: String) -> Error {
    Error::invalid(format!("x is a malformed sparse matrix: {fault}"))
}

impl<'a> Axis<'a> {
    fn listed(name: &'static str, len: usize, indices: Lane<'a>, values: usize) -> Result<Self> {
        if indices.count() != values {
            return Err(malformed(format!("it has {} {name} indices for {values} values", indices.count())));
        }
        Ok(Self { name, len, positions: Positions::Listed(indices) })
    }

    fn compressed(name: &'static str, len: usize, pointers: Lane, values: usize) -> Result<Self> {
        if pointers.count() != len + 1 {
            return Err(malformed(format!("indptr has {} items, where {len} {name}s need one more", pointers.count())));
        }
        let mut starts: Vec<u64> = memory::zeroed(len + 1)?;
        pointers.read(0, &mut starts);
        let zero = pointers.dtype().zero_key();
        starts.iter_mut().for_each(|start| *start = start.wrapping_sub(zero));
        if starts[0] != 0 || !starts.is_sorted() || starts[len] > values as u64 {
            return Err(malformed(format!("indptr must start at 0, never fall, and end within the {values} values")));
        }
        Ok(Self { name, len, positions: Positions::Compressed(starts) })
    }

    /// The entries at one position, if they lie together.
    pub fn entries_at(&self, position: usize) -> Option<Range<usize>> {
        let Positions::Compressed(starts) = &self.positions else { return None };
        Some(starts[position] as usize..starts[position + 1] as usize)
    }

    pub fn is_compressed(&self) -> bool {
        matches!(self.positions, Positions::Compressed(_))
    }

    /// Writes the positions of the entries from `first` on.
    pub fn read(&self, first: usize, mut out: &mut [u32]) -> Result<()> {
        match &self.positions {
            Positions::Compressed(starts) => {
                let (mut position, mut entry) = (starts.partition_point(|&start| start <= first as u64) - 1, first);
                while !out.is_empty() {
                    let count = (starts[position + 1] as usize - entry).min(out.len());
                    out.split_off_mut(..count).unwrap_or_default().fill(position as u32);
                    (position, entry) = (position + 1, entry + count);
                }
                Ok(())
            }
            Positions::Listed(indices) => {
                let mut pieces = (first..).step_by(PIECE).zip(out.chunks_mut(PIECE));
                pieces.try_for_each(|(first, out)| self.read_listed(indices, first, out))
            }
        }
    }

    fn read_listed(&self, indices: &Lane, first: usize, out: &mut [u32]) -> Result<()> {
        let keys = &mut [0; PIECE][..out.len()];
        indices.read(first, keys);
        let (zero, len) = (indices.dtype().zero_key(), self.len as u64);
        // A sign bit here means an index below 0 or past the last.
        let mut faults = 0;
        for (slot, key) in out.iter_mut().zip(&*keys) {
            let index = key.wrapping_sub(zero);
            faults |= index | len.wrapping_sub(1).wrapping_sub(index);
            *slot = index as u32;
        }
        if (faults as i64) >= 0 {
            return Ok(());
        }
        let index = keys.iter().map(|key| key.wrapping_sub(zero)).find(|&index| index >= len).unwrap_or(len) as i64;
        Err(malformed(format!("it has the {0} index {index}, but {len} {0}s", self.name)))
    }
}

impl<'a> Sparse<'a> {
    pub fn new(values: Lane<'a>, layout: SparseFormat<'a>, (height, width): (usize, usize)) -> Result<Self> {
        crate::order::check_length(height.max(width))?;
        let count = values.count();
        let (rows, columns) = match layout {
            SparseFormat::ByColumn { pointers, rows } => {
                (Axis::listed("row", height, rows, count)?, Axis::compressed("column", width, pointers, count)?)
            }
            SparseFormat::ByRow { pointers, columns } => {
                (Axis::compressed("row", height, pointers, count)?, Axis::listed("column", width, columns, count)?)
            }
            SparseFormat::Coordinates { rows, columns } => {
                (Axis::listed("row", height, rows, count)?, Axis::listed("column", width, columns, count)?)
            }
        };
        let entries = match (&rows.positions, &columns.positions) {
            (Positions::Compressed(starts), _) | (_, Positions::Compressed(starts)) => {
                starts[starts.len() - 1] as usize
            }
            _ => count,
        };
        Ok(Self { values, rows, columns, entries })
    }

    /// Checks every index now, for a caller that reads the arrays itself.
    pub fn check(&self, job: &Job) -> Result<()> {
        let mut positions = [0; PIECE];
        for first in (0..self.entries).step_by(PIECE) {
            job.check()?;
            let positions = &mut positions[..PIECE.min(self.entries - first)];
            self.rows.read(first, positions)?;
            self.columns.read(first, positions)?;
        }
        Ok(())
    }
}
