//! Spearman's totals as one product of a matrix of ranks with itself, exact, in 16-bit integers.
//!
//! Ranks that are too large for that are cut into two limbs, each of which is a row of its own.

use std::ops::Range;

use fearless_simd::{dispatch, prelude::*};

use super::{Kernel, Variable};
use crate::error::Result;
use crate::runtime::{Job, cost, memory, vector_level};

/// Up to here, four pairs of products fit 31 bits.
const LARGEST_LIMB: usize = (1 << 14) - 1;
const LOW_BITS: u32 = 12;
/// The side of the square of sums that stays in registers.
const SIDE: usize = 3;
/// So many values of each row are taken at a time, to stay in cache.
const DEPTH: usize = 2048;
/// The values in a cache line, and in the widest vector.
const LINE: usize = 32;

type Line = [i16; LINE];

pub(super) struct RankProducts {
    buffer: Vec<i16>,
    /// Where the first row starts, at a cache line, and how far apart the rows are.
    start: usize,
    stride: usize,
    limbs: usize,
    /// How many pairs of products can be added up without overflow.
    burst: usize,
}

fn limbs(length: usize) -> usize {
    1 + usize::from(length > LARGEST_LIMB)
}

impl RankProducts {
    /// The bytes for each variable, and the nanoseconds for each pair.
    pub fn demands(length: usize) -> (f64, f64) {
        let values = if length >> LOW_BITS < LARGEST_LIMB { (limbs(length) * length) as f64 } else { f64::INFINITY };
        (2.0 * values, cost::RANK_PRODUCT * values * limbs(length) as f64)
    }

    pub fn new(variables: &[Variable], length: usize, job: &Job) -> Result<Self> {
        let (limbs, stride) = (limbs(length), length.next_multiple_of(LINE));
        let mut buffer: Vec<i16> = memory::zeroed(variables.len() * limbs * stride + LINE)?;
        let start = buffer.as_ptr().addr().wrapping_neg() % (2 * LINE) / 2;
        job.for_each(buffer[start..].chunks_exact_mut(limbs * stride).zip(variables), |(rows, variable)| {
            let rank = |run: u32| variable.margin.run(run as usize).centred_rank(length);
            let high = |run: u32| (rank(run) + (1 << (LOW_BITS - 1))) >> LOW_BITS;
            match limbs {
                _ if !variable.is_complete() => {}
                1 => variable.spread(rows, |run| rank(run) as i16),
                _ => {
                    variable.spread(rows, |run| (rank(run) - (high(run) << LOW_BITS)) as i16);
                    variable.spread(&mut rows[stride..], |run| high(run) as i16);
                }
            }
            Ok(())
        })?;
        let largest = if limbs == 1 { length } else { ((length >> LOW_BITS) + 1).max(1 << (LOW_BITS - 1)) };
        Ok(Self { buffer, start, stride, limbs, burst: i32::MAX as usize / (2 * largest * largest) })
    }

    /// The last row stands in for any past the end.
    #[inline(always)]
    fn lines(&self, row: usize, end: usize, depth: &Range<usize>) -> &[Line] {
        self.buffer[self.start + row.min(end - 1) * self.stride..][depth.start..depth.end].as_chunks().0
    }

    #[inline(always)]
    fn add_stretch<S: Simd>(&self, simd: S, [rows, columns, depth]: &[Range<usize>; 3], totals: &mut [i128]) {
        let (split, width) = (self.limbs - 1, columns.len() / self.limbs);
        for top in (rows.start..rows.end).step_by(SIDE) {
            for left in (columns.start..columns.end).step_by(SIDE) {
                let (mut x, mut y) = ([&[][..]; SIDE], [&[][..]; SIDE]);
                for offset in 0..SIDE {
                    x[offset] = self.lines(top + offset, rows.end, depth);
                    y[offset] = self.lines(left + offset, columns.end, depth);
                }
                for (cell, &sum) in products(simd, x, y, self.burst).iter().enumerate() {
                    let (row, column) = (top - rows.start + cell / SIDE, left - columns.start + cell % SIDE);
                    if rows.start + row < rows.end && columns.start + column < columns.end {
                        let shift = LOW_BITS * ((row & split) + (column & split)) as u32;
                        totals[(row >> split) * width + (column >> split)] += i128::from(sum) << shift;
                    }
                }
            }
        }
    }
}

impl Kernel for RankProducts {
    fn add_totals(&self, rows: Range<usize>, columns: Range<usize>, totals: &mut [i128], job: &Job) -> Result<()> {
        let [rows, columns] = [rows, columns].map(|range| range.start * self.limbs..range.end * self.limbs);
        for start in (0..self.stride).step_by(DEPTH) {
            job.check()?;
            let stretch = [rows.clone(), columns.clone(), start..self.stride.min(start + DEPTH)];
            dispatch!(vector_level(), simd => self.add_stretch(simd, &stretch, totals));
        }
        Ok(())
    }
}

/// Row by row. After each burst, the upper and lower halves of the sums are put by, so that nothing overflows.
#[inline(always)]
fn products<S: Simd>(simd: S, x: [&[Line]; SIDE], y: [&[Line]; SIDE], burst: usize) -> [i64; SIDE * SIDE] {
    let (lanes, zero, length) = (S::i16s::LEN, S::i32s::splat(simd, 0), x[0].len());
    let (x, y) = ([x[0], &x[1][..length], &x[2][..length]], [&y[0][..length], &y[1][..length], &y[2][..length]]);
    let (mut upper, mut lower, mut start) = ([zero; SIDE * SIDE], [zero; SIDE * SIDE], 0);
    while start < length {
        let (end, mut sums) = (length.min(start + burst * lanes / LINE), [zero; SIDE * SIDE]);
        for line in start..end {
            for part in 0..LINE / lanes {
                for cell in 0..SIDE * SIDE {
                    let a = S::i16s::from_slice(simd, &x[cell / SIDE][line][part * lanes..][..lanes]);
                    let b = S::i16s::from_slice(simd, &y[cell % SIDE][line][part * lanes..][..lanes]);
                    sums[cell] += a.pairwise_dot_product(b);
                }
            }
        }
        for cell in 0..SIDE * SIDE {
            upper[cell] += sums[cell] >> 16;
            lower[cell] += sums[cell] & 0xffff;
        }
        start = end;
    }
    let mut totals = [0; SIDE * SIDE];
    for cell in 0..SIDE * SIDE {
        totals[cell] = (i64::from(upper[cell].reduce_sum()) << 16) + i64::from(lower[cell].reduce_sum());
    }
    totals
}
