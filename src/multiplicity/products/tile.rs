//! A few features, in both precisions.

use std::ops::Range;

use fearless_simd::{f32x8, f64x8, i16x32, i32x16, prelude::*};

use super::batch::GROUP;
use super::{LANES, round_pairs, to_product};
use crate::error::Result;
use crate::runtime::{memory, prefetch};

/// The features in a full tile.
pub const WIDTH: usize = 16;

/// The processor foresees the rest of a longer stretch by itself.
const MOST_PREFETCHED_LINES: usize = 16;

/// Two rows of each feature, as 16-bit integers.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([i32; WIDTH]);

pub struct Tile {
    len: usize,
    /// Empty where the products are not screened.
    lines: Vec<Line>,
    /// The greatest sum of a feature's squared rounding errors, in steps.
    squared_rounding: f64,
    /// Each feature lies in one of these, which a bit of `are_single` tells, after so many others.
    singles: Vec<[f32; LANES]>,
    doubles: Vec<[f64; LANES]>,
    are_single: u32,
    slots: [u8; WIDTH],
    /// What brings the single ones to length 1.
    factors: [f64; WIDTH],
    pub(super) thresholds: [f64; WIDTH],
    pub(super) rounded_thresholds: [i32; WIDTH],
}

/// Appends a feature, padded with zeros, and keeps room for `others`. Returns how many came before it.
fn append<T: Copy + Default>(
    stored: &mut Vec<[T; LANES]>,
    values: &[f64],
    others: usize,
    convert: impl Fn(f64) -> T,
) -> Result<u8> {
    let (start, length) = (stored.len(), values.len().div_ceil(LANES));
    memory::reserve(stored, (1 + others) * length)?;
    stored.resize(start + length, [T::default(); LANES]);
    stored[start..].as_flattened_mut().iter_mut().zip(values).for_each(|(slot, &value)| *slot = convert(value));
    Ok((start / length) as u8)
}

impl Tile {
    pub fn new(rows: usize, is_screened: bool) -> Result<Self> {
        Ok(Self {
            len: 0,
            lines: memory::filled(if is_screened { rows.div_ceil(2) } else { 0 }, Line([0; WIDTH]))?,
            squared_rounding: 0.0,
            singles: Vec::new(),
            doubles: Vec::new(),
            are_single: 0,
            slots: [0; WIDTH],
            factors: [0.0; WIDTH],
            thresholds: [f64::INFINITY; WIDTH],
            rounded_thresholds: [to_product(f64::INFINITY); WIDTH],
        })
    }

    /// Adds a feature of length at most 1, which `others` will follow, and the evidence at which it counts a hit.
    ///
    /// `equivalent` has values and a factor whose product with any weights is the feature's. They are kept in its place if
    /// float32 holds them exactly, which takes half the memory.
    pub fn push(
        &mut self,
        feature: &[f64],
        equivalent: Option<(&[f64], f64)>,
        threshold: f64,
        others: usize,
    ) -> Result<()> {
        let lane = self.len;
        if !self.lines.is_empty() {
            let squares = round_pairs(feature, |pair, rounded| self.lines[pair].0[lane] = rounded);
            self.squared_rounding = self.squared_rounding.max(squares);
        }
        self.slots[lane] = match equivalent {
            Some((values, factor)) if values.iter().all(|&value| f64::from(value as f32) == value) => {
                (self.are_single, self.factors[lane]) = (self.are_single | 1 << lane, factor);
                append(&mut self.singles, values, others, |value| value as f32)?
            }
            _ => append(&mut self.doubles, feature, others, |value| value)?,
        };
        (self.thresholds[lane], self.rounded_thresholds[lane]) = (threshold, to_product(threshold));
        self.len += 1;
        if others == 0 {
            self.singles.shrink_to_fit();
            self.doubles.shrink_to_fit();
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The greatest length of a feature's rounding errors, in steps.
    #[inline(always)]
    pub(super) fn rounding(&self) -> f64 {
        self.squared_rounding.sqrt()
    }

    /// Of every feature with one column of each resample of a group.
    #[inline(always)]
    pub(super) fn rounded_products<S: Simd>(&self, simd: S, steps: &[[i32; GROUP]]) -> [i32x16<S>; GROUP] {
        let (lines, [mut a, mut b, mut c, mut d]) = (&self.lines[..], [i32x16::splat(simd, 0); GROUP]);
        let steps = &steps[..lines.len()];
        for pair in 0..lines.len() {
            let line: i16x32<S> = i32x16::load_array_ref(simd, &lines[pair].0).bitcast();
            a += line.pairwise_dot_product(i32x16::splat(simd, steps[pair][0]).bitcast::<i16x32<S>>());
            b += line.pairwise_dot_product(i32x16::splat(simd, steps[pair][1]).bitcast::<i16x32<S>>());
            c += line.pairwise_dot_product(i32x16::splat(simd, steps[pair][2]).bitcast::<i16x32<S>>());
            d += line.pairwise_dot_product(i32x16::splat(simd, steps[pair][3]).bitcast::<i16x32<S>>());
        }
        [a, b, c, d]
    }

    /// Of one feature with a column of each of N resamples, in full precision.
    #[inline(always)]
    pub(super) fn products<S: Simd, const N: usize>(
        &self,
        simd: S,
        lane: usize,
        mut weights: [&[[f64; LANES]]; N],
        column: Range<usize>,
    ) -> [f64; N] {
        let (length, mut sums) = (column.end - column.start, [f64x8::splat(simd, 0.0); N]);
        for member in 0..N {
            weights[member] = &weights[member][column.start..][..length];
        }
        let (start, mut factor) = (usize::from(self.slots[lane]) * length, 1.0);
        macro_rules! add_up {
            ($stored:expr, |$part:ident| $load:expr) => {
                let stored = &$stored[start..][..length];
                for at in 0..length {
                    let $part = &stored[at];
                    let values = $load;
                    for member in 0..N {
                        sums[member] += values * f64x8::load_array_ref(simd, &weights[member][at]);
                    }
                }
            };
        }
        if self.are_single >> lane & 1 == 1 {
            add_up!(self.singles, |part| {
                let (low, high) = simd.widen_f32x8(f32x8::load_array_ref(simd, part));
                simd.combine_f64x4(low, high)
            });
            factor = self.factors[lane];
        } else {
            add_up!(self.doubles, |part| f64x8::load_array_ref(simd, part));
        }
        let mut products = [0.0; N];
        for member in 0..N {
            let (low, high) = simd.split_f64x8(sums[member]);
            let (low, high) = simd.split_f64x4(low + high);
            let [first, second] = (low + high).to_array();
            products[member] = (first + second) * factor;
        }
        products
    }

    /// The lanes in use that have a bit set.
    #[inline(always)]
    pub(super) fn lanes_of(&self, bits: u64) -> Lanes {
        Lanes(bits & ((1 << self.len) - 1))
    }

    #[inline(always)]
    pub(super) fn prefetch_fields(&self) {
        prefetch_bytes(self, size_of::<Self>());
    }

    #[inline(always)]
    pub(super) fn prefetch_lines(&self) {
        prefetch_bytes(self.lines.as_ptr(), size_of_val(&self.lines[..]));
    }

    /// A feature has so many parts of [`LANES`] values.
    #[inline(always)]
    pub(super) fn prefetch_feature(&self, lane: usize, parts: usize) {
        let start = usize::from(self.slots[lane]) * parts;
        match self.are_single >> lane & 1 {
            1 => prefetch_bytes(self.singles.as_ptr().wrapping_add(start), parts * size_of::<[f32; LANES]>()),
            _ => prefetch_bytes(self.doubles.as_ptr().wrapping_add(start), parts * size_of::<[f64; LANES]>()),
        }
    }
}

#[inline(always)]
fn prefetch_bytes<T>(start: *const T, bytes: usize) {
    for line in 0..(bytes / size_of::<Line>()).min(MOST_PREFETCHED_LINES) + 1 {
        prefetch(start.cast::<Line>().wrapping_add(line));
    }
}

pub(super) struct Lanes(u64);

impl Iterator for Lanes {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let lane = (self.0 != 0).then_some(self.0.trailing_zeros() as usize % WIDTH);
        self.0 &= self.0.wrapping_sub(1);
        lane
    }
}
