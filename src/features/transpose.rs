//! Gathering by column the entries of a matrix that stores them in another order.
//!
//! Each chunk of entries is sorted by column on its own, in cache, and a column is then a short
//! stretch of every chunk. That takes one parallel pass, and keeps a column's entries in order.

use std::mem::MaybeUninit;
use std::ops::Range;

use super::column::Column;
use super::sparse::Sparse;
use crate::error::Result;
use crate::order::{Keys, counts_to_offsets};
use crate::runtime::{Job, memory, prefetch, vectorized};

/// Chunks are long enough for a column's stretch to average this many entries.
const ENTRIES_A_STRETCH: usize = 24;
const ENTRIES_A_LINE: usize = 16;
const MOST_LINES_AHEAD: usize = 64;
const CHUNK_LENGTHS: Range<usize> = 1 << 15..1 << 23;

/// How a chunk's entries become words of 32 bits.
#[derive(Clone, Copy)]
struct Packing {
    least: u64,
    shift: u32,
    least_row: u32,
    row_bits: u32,
    /// A count shares one word with its row. A positive float32 needs a word of its own, and a float64 two.
    words: usize,
}

impl Packing {
    #[inline(always)]
    fn fit(keys: &[u64], rows: &[u32]) -> Self {
        let (mut least, mut most, mut varying) = (u64::MAX, 0, 0);
        for &key in keys {
            (least, most, varying) = (least.min(key), most.max(key), varying | (key ^ keys[0]));
        }
        let (least_row, last_row) =
            rows.iter().fold((u32::MAX, 0), |(least, most), &row| (least.min(row), most.max(row)));
        let (shift, row_bits) =
            (varying.trailing_zeros() % u64::BITS, u32::BITS - (last_row - least_row).leading_zeros());
        let key_bits = (u64::BITS - ((most - least) >> shift).leading_zeros()).max(1);
        let words = if key_bits + row_bits <= u32::BITS { 1 } else { 1 + key_bits.div_ceil(u32::BITS) as usize };
        Self { least, shift, least_row, row_bits, words }
    }

    #[inline(always)]
    fn pack(self, key: u64) -> u64 {
        (key - self.least) >> self.shift
    }

    #[inline(always)]
    fn unpack(self, low: u32, high: u32) -> u64 {
        ((u64::from(high) << 32 | u64::from(low)) << self.shift) + self.least
    }

    #[inline(always)]
    fn join(self, key: u64, row: u32) -> u32 {
        (self.pack(key) as u32) << self.row_bits | (row - self.least_row)
    }

    #[inline(always)]
    fn split(self, word: u32) -> (u64, u32) {
        (self.unpack(word >> self.row_bits, 0), (word & !(u32::MAX << self.row_bits)) + self.least_row)
    }
}

struct Chunk {
    packing: Packing,
    /// Where each column's stretch starts, and then the chunk's length.
    starts: Vec<u32>,
}

pub struct Transposed {
    chunk_len: usize,
    chunks: Vec<Chunk>,
    /// Each entry's first word, its second and its third. Pages that no chunk needs are never touched, and take no memory.
    planes: [Vec<MaybeUninit<u32>>; 3],
}

#[derive(Default)]
struct Scratch {
    keys: Vec<u64>,
    /// The entries' columns, and then their rows.
    columns: Vec<u32>,
    origins: Vec<u32>,
}

impl Transposed {
    pub(super) fn new(matrix: &Sparse, job: &Job) -> Result<Self> {
        let chunk_len = (ENTRIES_A_STRETCH * matrix.columns.len).clamp(CHUNK_LENGTHS.start, CHUNK_LENGTHS.end);
        let plane = || memory::collect((0..matrix.entries).map(|_| MaybeUninit::uninit()));
        let mut planes = [plane()?, plane()?, plane()?];
        let [first, second, third] = planes.each_mut().map(|plane| plane.chunks_mut(chunk_len));
        let parts = first.zip(second).zip(third).enumerate();
        let chunks = job.map_with(parts, Scratch::default, |scratch, (chunk, ((first, second), third))| {
            scratch.sort(matrix, chunk * chunk_len, [first, second, third])
        })?;
        Ok(Self { chunk_len, chunks, planes })
    }

    /// A chunk's part of each plane, which is empty if it has no use for that one.
    fn words(&self, chunk: usize) -> [&[u32]; 3] {
        let Chunk { packing, starts } = &self.chunks[chunk];
        std::array::from_fn(|plane| {
            let len = if plane < packing.words { starts[starts.len() - 1] as usize } else { 0 };
            let words = &self.planes[plane][chunk * self.chunk_len..][..len];
            // SAFETY: `Scratch::sort` has written the whole chunk in so many planes.
            unsafe { &*(std::ptr::from_ref(words) as *const [u32]) }
        })
    }

    /// Appends to `columns` the entries of the features from `first` on.
    pub(super) fn read(&self, first: usize, columns: &mut [Column], job: &Job) -> Result<()> {
        for (chunk, &Chunk { packing, ref starts }) in self.chunks.iter().enumerate() {
            job.check()?;
            self.prefetch(chunk + 2, first..first + columns.len());
            let words = self.words(chunk);
            vectorized!(|| {
                for (column, edges) in columns.iter_mut().zip(starts[first..].windows(2)) {
                    let plane = |plane: usize| words[plane][edges[0] as usize..edges[1] as usize].iter().copied();
                    match packing.words {
                        1 => column.extend(plane(0).map(|word| packing.split(word))),
                        2 => column.extend(plane(1).map(|low| packing.unpack(low, 0)).zip(plane(0))),
                        _ => column
                            .extend(plane(1).zip(plane(2)).map(|(low, high)| packing.unpack(low, high)).zip(plane(0))),
                    }?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// The jump from one chunk to the next is too far for the processor to foresee.
    fn prefetch(&self, chunk: usize, columns: Range<usize>) {
        let Some(Chunk { starts, packing }) = self.chunks.get(chunk) else { return };
        for plane in &self.words(chunk)[..packing.words] {
            let stretch = &plane[starts[columns.start] as usize..starts[columns.end] as usize];
            stretch.iter().step_by(ENTRIES_A_LINE).take(MOST_LINES_AHEAD).for_each(|word| prefetch(word));
        }
        if let Some(next) = self.chunks.get(chunk + 1) {
            prefetch(&next.starts[columns.start]);
            prefetch(&next.starts[columns.end]);
        }
    }
}

impl Scratch {
    /// A counting sort, by column, of the entries from `first` on.
    fn sort(&mut self, matrix: &Sparse, first: usize, planes: [&mut [MaybeUninit<u32>]; 3]) -> Result<Chunk> {
        let len = planes[0].len();
        let (columns, origins) = (memory::scratch(&mut self.columns, len)?, memory::scratch(&mut self.origins, len)?);
        matrix.columns.read(first, columns)?;
        // Each column's cursor stands one place on, where it ends as the next column's start.
        let mut starts: Vec<u32> = memory::zeroed(matrix.columns.len + 1)?;
        let cursors = &mut starts[1..];
        columns.iter().for_each(|&column| cursors[column as usize] += 1);
        counts_to_offsets(cursors);
        // Only indices are scattered, within a buffer that stays in cache. The words are then written in order.
        for (origin, &column) in columns.iter().enumerate() {
            let cursor = &mut cursors[column as usize];
            origins[std::mem::replace(cursor, *cursor + 1) as usize] = origin as u32;
        }
        let (keys, rows) = (memory::scratch(&mut self.keys, len)?, columns);
        matrix.values.read(first, keys);
        matrix.rows.read(first, rows)?;
        let packing = vectorized!(|| {
            let packing = Packing::fit(keys, rows);
            if packing.words == 1 {
                rows.iter_mut().zip(&*keys).for_each(|(row, &key)| *row = packing.join(key, *row));
            }
            packing
        });
        for (number, plane) in planes.into_iter().enumerate().take(packing.words) {
            let places = plane.iter_mut().zip(&*origins);
            match number.checked_sub(1) {
                None => places.for_each(|(word, &origin)| _ = word.write(rows[origin as usize])),
                Some(half) => places.for_each(|(word, &origin)| {
                    word.write((packing.pack(keys[origin as usize]) >> (32 * half)) as u32);
                }),
            }
        }
        Ok(Chunk { packing, starts })
    }
}
