//! One feature's values other than zero.

use super::grouping::{Grouping, LEFT_OUT};
use crate::error::Result;
use crate::order::{Dtype, Keys};
use crate::runtime::{Job, memory, vectorized};

/// Entries in any order. Its buffers are reused from one feature to the next.
#[derive(Clone)]
pub(super) struct Column {
    pub dtype: Dtype,
    keys: Vec<u64>,
    rows: Vec<u32>,
    len: usize,
}

impl Column {
    pub fn new(dtype: Dtype) -> Self {
        Self { dtype, keys: Vec::new(), rows: Vec::new(), len: 0 }
    }

    pub fn keys(&self) -> &[u64] {
        &self.keys[..self.len]
    }

    pub fn rows(&self) -> &[u32] {
        &self.rows[..self.len]
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Appends (key, row) entries. Zeros among them must then go, by [`Self::drop_zeros`].
    #[inline(always)]
    pub fn extend(&mut self, entries: impl ExactSizeIterator<Item = (u64, u32)>) -> Result<()> {
        let count = entries.len();
        let (keys, rows) = self.room(count)?;
        for (index, (key, row)) in entries.enumerate() {
            (keys[index], rows[index]) = (key, row);
        }
        self.len += count;
        Ok(())
    }

    /// Appends those of the keys of the rows from `first_row` on that are not zero.
    pub fn extend_from_dense(&mut self, dense: &[u64], first_row: u32) -> Result<()> {
        let (zero, mut kept) = (self.dtype.zero_key(), 0);
        let (keys, rows) = self.room(dense.len())?;
        for (offset, &key) in dense.iter().enumerate() {
            (keys[kept], rows[kept]) = (key, first_row + offset as u32);
            kept += usize::from(key != zero);
        }
        self.len += kept;
        Ok(())
    }

    /// The next `count` slots.
    #[inline(always)]
    fn room(&mut self, count: usize) -> Result<(&mut [u64], &mut [u32])> {
        if self.len + count > self.keys.len() {
            self.grow(self.len + count)?;
        }
        Ok((&mut self.keys[self.len..][..count], &mut self.rows[self.len..][..count]))
    }

    #[cold]
    fn grow(&mut self, room: usize) -> Result<()> {
        let additional = room - self.keys.len();
        memory::reserve(&mut self.keys, additional)?;
        memory::reserve(&mut self.rows, additional)?;
        self.keys.resize(room, 0);
        self.rows.resize(room, 0);
        Ok(())
    }

    /// Drops the entries of rows that have no group.
    pub fn keep_grouped(&mut self, grouping: &Grouping, job: &Job) -> Result<()> {
        if grouping.total as usize == grouping.of_row.len() {
            return Ok(());
        }
        self.retain(job, |_, row| grouping.of_row[row as usize] != LEFT_OUT)
    }

    /// Adds up the entries that share a row, in their order, as SciPy does. `slot_of_row` is
    /// scratch space, whose contents do not matter.
    pub fn sum_duplicates(&mut self, slot_of_row: &mut [u32], job: &Job) -> Result<()> {
        let mut kept = 0;
        for entry in 0..self.len {
            job.check_every(entry)?;
            let (key, row) = (self.keys[entry], self.rows[entry]);
            let slot = slot_of_row[row as usize] as usize;
            // Testing the row first keeps this branch predictable.
            if self.rows[slot.min(entry)] == row && slot < kept {
                self.keys[slot] = self.dtype.add_keys(self.keys[slot], key);
            } else {
                (self.keys[kept], self.rows[kept], slot_of_row[row as usize]) = (key, row, kept as u32);
                kept += 1;
            }
        }
        self.len = kept;
        Ok(())
    }

    pub fn drop_zeros(&mut self, job: &Job) -> Result<()> {
        let zero = self.dtype.zero_key();
        let zeros = vectorized!(|| self.keys().iter().filter(|&&key| key == zero).count());
        if zeros > 0 { self.retain(job, |key, _| key != zero) } else { Ok(()) }
    }

    /// True for a canonical sparse matrix, which so has no duplicates.
    pub fn rows_ascend(&self) -> bool {
        vectorized!(|| self.rows().windows(2).filter(|pair| pair[0] >= pair[1]).count() == 0)
    }

    fn retain(&mut self, job: &Job, keep: impl Fn(u64, u32) -> bool) -> Result<()> {
        let mut kept = 0;
        for entry in 0..self.len {
            job.check_every(entry)?;
            let (key, row) = (self.keys[entry], self.rows[entry]);
            (self.keys[kept], self.rows[kept]) = (key, row);
            kept += usize::from(keep(key, row));
        }
        self.len = kept;
        Ok(())
    }
}

impl Keys for Column {
    fn count(&self) -> usize {
        self.len
    }

    fn read(&self, start: usize, out: &mut [u64]) {
        out.copy_from_slice(&self.keys[start..start + out.len()]);
    }

    fn nullable(&self) -> bool {
        matches!(self.dtype, Dtype::F64 | Dtype::F32 | Dtype::Time)
    }
}
