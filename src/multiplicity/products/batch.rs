//! The weights of some resamples, in both precisions.

use super::{LANES, round_pairs};
use crate::error::Result;
use crate::runtime::memory;

/// So many resamples go through a tile together. Their sums fill half the registers of AVX2.
pub const GROUP: usize = 4;

pub struct Batch {
    rows: usize,
    /// How many orthogonal columns of weights a resample has.
    pub(super) columns: usize,
    pub(super) is_two_sided: bool,
    pub(super) is_screened: bool,
    /// A column's length with its padding of zeros, and its number of pairs of rows.
    pub(super) stride: usize,
    pub(super) pairs: usize,
    /// How many resamples there are.
    pub(super) len: usize,
    weights: Vec<f64>,
    /// For each group, column and pair of rows: each resample's two weights as 16-bit integers.
    pub(super) steps: Vec<[i32; GROUP]>,
    /// The greatest length of a resample's rounding errors, in steps.
    pub(super) rounding: f64,
}

impl Batch {
    pub fn new(rows: usize, columns: usize, is_two_sided: bool, is_screened: bool) -> Self {
        let (stride, pairs) = (rows.next_multiple_of(LANES), rows.div_ceil(2));
        let (weights, steps) = Default::default();
        Self { rows, columns, is_two_sided, is_screened, stride, pairs, len: 0, weights, steps, rounding: 0.0 }
    }

    /// `draw` writes each resample in turn: its columns end to end, each of length at most 1.
    pub fn fill(&mut self, len: usize, mut draw: impl FnMut(&mut [f64]) -> Result<()>) -> Result<()> {
        let Self { rows, columns, stride, pairs, .. } = *self;
        self.len = len;
        for weights in memory::scratch(&mut self.weights, len * columns * stride)?.chunks_exact_mut(columns * stride) {
            draw(&mut weights[..columns * rows])?;
            for column in (0..columns).rev() {
                weights.copy_within(column * rows..(column + 1) * rows, column * stride);
                weights[column * stride + rows..(column + 1) * stride].fill(0.0);
            }
        }
        if !self.is_screened {
            return Ok(());
        }
        let steps = memory::scratch(&mut self.steps, len.div_ceil(GROUP) * columns * pairs)?;
        let mut most = 0.0f64;
        for resample in 0..len {
            let mut squares = 0.0;
            for column in 0..columns {
                let steps = &mut steps[(resample / GROUP * columns + column) * pairs..];
                let weights = &self.weights[(resample * columns + column) * stride..][..rows];
                squares += round_pairs(weights, |pair, rounded| steps[pair][resample % GROUP] = rounded);
            }
            most = most.max(squares);
        }
        self.rounding = most.sqrt();
        Ok(())
    }

    /// Those that a product may have to count as evidence.
    pub fn signs(&self) -> &'static [f64] {
        if self.is_two_sided && self.columns == 1 { &[1.0, -1.0] } else { &[1.0] }
    }

    #[inline(always)]
    pub(super) fn weights_of(&self, resample: usize) -> &[[f64; LANES]] {
        self.weights[resample * self.columns * self.stride..][..self.columns * self.stride].as_chunks().0
    }
}
