//! Observations by features, in any storage, read a few columns at a time.

use super::column::Column;
use super::grouping::Grouping;
use super::sparse::{PIECE, Sparse};
use super::transpose::Transposed;
use crate::error::{Error, Result};
use crate::order::{Array, Dtype, Keys};
use crate::runtime::{Job, memory};

/// Neighbouring columns are read together: in a matrix stored by row they share cache lines.
const MOST_COLUMNS: usize = 16;
const MOST_VALUES: usize = 1 << 21;
/// The rows of a dense matrix whose lines stay in cache from one column to the next.
const DENSE_ROWS: usize = 256;

enum Storage<'a> {
    /// One lane for each feature.
    Dense(Array<'a>),
    ByColumn(Sparse<'a>),
    Transposed(Transposed),
}

pub struct Matrix<'a> {
    storage: Storage<'a>,
    dtype: Dtype,
    pub(super) rows: usize,
    pub features: usize,
    /// The share of its cells that are stored.
    pub(super) density: f64,
}

/// One thread's buffers.
#[derive(Default)]
pub(super) struct Panel {
    columns: Vec<Column>,
    slot_of_row: Vec<u32>,
}

impl<'a> Matrix<'a> {
    pub fn dense(features: Array<'a>) -> Self {
        let dtype = if features.lanes() > 0 { features.lane(0).dtype() } else { Dtype::F64 };
        Self {
            dtype,
            rows: features.lane_len(),
            features: features.lanes(),
            density: 1.0,
            storage: Storage::Dense(features),
        }
    }

    pub fn sparse(matrix: Sparse<'a>, job: &Job) -> Result<Self> {
        let (dtype, rows, features) = (matrix.values.dtype(), matrix.rows.len, matrix.columns.len);
        let density = matrix.entries as f64 / (rows as f64 * features as f64).max(1.0);
        let storage = match matrix.columns.is_compressed() {
            true => Storage::ByColumn(matrix),
            false => Storage::Transposed(Transposed::new(&matrix, job)?),
        };
        Ok(Self { storage, dtype, rows, features, density })
    }

    /// How many columns to read at once.
    pub(super) fn panel_width(&self, job: &Job) -> usize {
        // A few panels for each thread keep them all busy, and their buffers small beside the matrix.
        (self.features / (16 * job.threads())).min(MOST_VALUES / self.rows.max(1)).clamp(1, MOST_COLUMNS)
    }

    /// `count` columns from `first` on, with at most one entry for each row that has a group.
    pub(super) fn read<'p>(
        &self,
        (first, count): (usize, usize),
        grouping: &Grouping,
        panel: &'p mut Panel,
        job: &Job,
    ) -> Result<&'p [Column]> {
        if grouping.of_row.len() != self.rows {
            return Err(Error::invalid(format!("groups must have one label for each of the {} rows of x", self.rows)));
        }
        let columns = self.read_all_rows((first, count), panel, job)?;
        columns.iter_mut().try_for_each(|column| column.keep_grouped(grouping, job))?;
        Ok(columns)
    }

    /// [`Self::read`] without groups.
    pub(super) fn read_all_rows<'p>(
        &self,
        (first, count): (usize, usize),
        panel: &'p mut Panel,
        job: &Job,
    ) -> Result<&'p mut [Column]> {
        panel.columns.resize(count.max(panel.columns.len()), Column::new(self.dtype));
        let columns = &mut panel.columns[..count];
        columns.iter_mut().for_each(Column::clear);
        match &self.storage {
            Storage::Dense(array) => read_dense(array, first, columns, job)?,
            Storage::ByColumn(matrix) => read_compressed(matrix, first, columns, job)?,
            Storage::Transposed(matrix) => matrix.read(first, columns, job)?,
        }
        for column in columns.iter_mut() {
            if !matches!(self.storage, Storage::Dense(_)) {
                if !column.rows_ascend() {
                    column.sum_duplicates(memory::scratch(&mut panel.slot_of_row, self.rows)?, job)?;
                }
                column.drop_zeros(job)?;
            }
        }
        Ok(columns)
    }
}

fn read_dense(array: &Array, first: usize, columns: &mut [Column], job: &Job) -> Result<()> {
    let lanes: Vec<_> = (first..first + columns.len()).map(|feature| array.lane(feature)).collect();
    let mut keys = [0; DENSE_ROWS];
    for start in (0..array.lane_len()).step_by(DENSE_ROWS) {
        job.check()?;
        let end = array.lane_len().min(start + DENSE_ROWS);
        for (lane, column) in lanes.iter().zip(&mut *columns) {
            lane.read(start, &mut keys[..end - start]);
            column.extend_from_dense(&keys[..end - start], start as u32)?;
        }
    }
    Ok(())
}

fn read_compressed(matrix: &Sparse, first: usize, columns: &mut [Column], job: &Job) -> Result<()> {
    let (mut keys, mut rows) = ([0; PIECE], [0; PIECE]);
    for (feature, column) in (first..).zip(columns) {
        let entries = matrix.columns.entries_at(feature).unwrap_or_default();
        for start in entries.clone().step_by(PIECE) {
            job.check()?;
            let count = PIECE.min(entries.end - start);
            matrix.values.read(start, &mut keys[..count]);
            matrix.rows.read(start, &mut rows[..count])?;
            column.extend(keys[..count].iter().copied().zip(rows[..count].iter().copied()))?;
        }
    }
    Ok(())
}
