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

    /// The rows from `first` on. The last stands in for any past the end.
    #[inline(always)]
    fn rows(&self, first: usize, end: usize, depth: &Range<usize>) -> [&[i16]; SIDE] {
        let row =
            |offset: usize| &self.buffer[self.start + (first + offset).min(end - 1) * self.stride..][depth.clone()];
        [row(0), row(1), row(2)]
    }
}

impl Kernel for RankProducts {
    fn add_totals(&self, rows: Range<usize>, columns: Range<usize>, totals: &mut [i128], job: &Job) -> Result<()> {
        let (width, split) = (columns.len(), self.limbs - 1);
        let [rows, columns] = [rows, columns].map(|own| own.start << split..own.end << split);
        for depth in (0..self.stride).step_by(DEPTH).map(|start| start..self.stride.min(start + DEPTH)) {
            job.check()?;
            for row in rows.clone().step_by(SIDE) {
                for column in columns.clone().step_by(SIDE) {
                    let (x, y) = (self.rows(row, rows.end, &depth), self.rows(column, columns.end, &depth));
                    let sums = dispatch!(vector_level(), simd => products(simd, x, y, self.burst));
                    for (row, sums) in (row - rows.start..rows.len()).zip(sums) {
                        for (column, sum) in (column - columns.start..columns.len()).zip(sums) {
                            let shift = LOW_BITS * ((row & split) + (column & split)) as u32;
                            totals[(row >> split) * width + (column >> split)] += i128::from(sum) << shift;
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

/// After each burst, the upper and lower halves of the running sums are put by, so that nothing overflows.
#[inline(always)]
fn products<S: Simd>(simd: S, x: [&[i16]; SIDE], y: [&[i16]; SIDE], burst: usize) -> [[i64; SIDE]; SIDE] {
    let (lanes, zero, length) = (S::i16s::LEN, S::i32s::splat(simd, 0), x[0].len());
    let (mut upper, mut lower) = ([[zero; SIDE]; SIDE], [[zero; SIDE]; SIDE]);
    for start in (0..length).step_by(burst * lanes) {
        let end = length.min(start + burst * lanes);
        let mut sums = [[zero; SIDE]; SIDE];
        let of_x = x[0][start..end].chunks_exact(lanes).zip(x[1][start..end].chunks_exact(lanes));
        let of_y = y[0][start..end].chunks_exact(lanes).zip(y[1][start..end].chunks_exact(lanes));
        let thirds = x[2][start..end].chunks_exact(lanes).zip(y[2][start..end].chunks_exact(lanes));
        for (((x0, x1), (y0, y1)), (x2, y2)) in of_x.zip(of_y).zip(thirds) {
            let x = [S::i16s::from_slice(simd, x0), S::i16s::from_slice(simd, x1), S::i16s::from_slice(simd, x2)];
            let y = [S::i16s::from_slice(simd, y0), S::i16s::from_slice(simd, y1), S::i16s::from_slice(simd, y2)];
            for cell in 0..SIDE * SIDE {
                sums[cell % SIDE][cell / SIDE] += x[cell % SIDE].pairwise_dot_product(y[cell / SIDE]);
            }
        }
        for cell in 0..SIDE * SIDE {
            let (row, column) = (cell / SIDE, cell % SIDE);
            upper[row][column] += sums[row][column] >> 16;
            lower[row][column] += sums[row][column] & 0xffff;
        }
    }
    let mut totals = [[0; SIDE]; SIDE];
    for cell in 0..SIDE * SIDE {
        let (row, column) = (cell / SIDE, cell % SIDE);
        totals[row][column] =
            (i64::from(upper[row][column].reduce_sum()) << 16) + i64::from(lower[row][column].reduce_sum());
    }
    totals
}
