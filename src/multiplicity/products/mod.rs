//! The kernel of max T: the products of many resamples' weights with many features, which are never stored.
//!
//! Weights and features have length 1, so each product is a correlation. All are first taken in 16-bit integers, with a
//! bound on their error. Only those that the bound leaves in doubt are taken again, in float64 and in a fixed order. These
//! alone decide every result, which therefore depends neither on the CPU nor on how the work is cut.
//!
//! The inner loops index their slices, since the sums stay in registers only where no iterator has to be inlined.

mod batch;
mod tile;

use fearless_simd::{dispatch, f32x16, i32x16, prelude::*};

use crate::error::Result;
use crate::runtime::{Job, memory, vector_level};
pub use batch::Batch;
use batch::GROUP;
pub use tile::{Tile, WIDTH};

/// A length of 1, in steps of the integers. By the Cauchy-Schwarz inequality no sum of products overflows 32 bits.
const SCALE: f64 = 32_767.0;
/// With more rows, the integers would leave most products in doubt.
const MOST_SCREENED_ROWS: usize = 1 << 15;
/// The float64 products are summed in so many lanes, whatever the CPU has.
const LANES: usize = 8;

/// Whether the pass in integers saves any time.
pub fn is_worth_screening(rows: usize, features: usize) -> bool {
    rows <= MOST_SCREENED_ROWS && features > WIDTH
}

/// Calls `store(number, steps)` with each pair of values as two 16-bit integers. Returns the sum of the squared errors.
#[inline(always)]
fn round_pairs(values: &[f64], mut store: impl FnMut(usize, i32)) -> f64 {
    // Adding this rounds to a whole number, which is then in the last bits.
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let mut squares = 0.0;
    for pair in 0..values.len().div_ceil(2) {
        let (first, second) = (SCALE * values[2 * pair], SCALE * values.get(2 * pair + 1).unwrap_or(&0.0));
        store(pair, bytemuck::cast([(first + ROUNDER).to_bits() as i16, (second + ROUNDER).to_bits() as i16]));
        let errors = (first + ROUNDER - ROUNDER - first, second + ROUNDER - ROUNDER - second);
        squares += errors.0 * errors.0 + errors.1 * errors.1;
    }
    squares
}

/// A correlation as a product of integers. No product comes near the limits.
#[inline(always)]
fn to_product(correlation: f64) -> i32 {
    (correlation.clamp(-1.5, 1.5) * (SCALE * SCALE)) as i32
}

/// How often each feature of a tile has reached its own threshold.
pub type Hits = [i32; WIDTH];

/// Takes the few products that matter beyond a feature's own count.
///
/// A product's evidence is its size where the test is two-sided, and else the product itself. With several columns of
/// weights, both are the root of the sum of the columns' squares.
pub trait Watcher {
    /// The evidence below which this resample's products are of no interest. It never falls.
    fn floor(&self, resample: usize) -> f64;

    /// Gets all products that reach the floor, and perhaps others; a resample's come in the order of their places.
    fn see(&mut self, resample: usize, place: usize, product: f64, evidence: f64);
}

/// The lanes of a tile whose products with one resample must be taken in full precision.
#[derive(Clone, Copy, Default)]
struct Doubt {
    resample: usize,
    near_threshold: u64,
    near_floor: u64,
}

impl Batch {
    /// Takes each resample through the tiles, which are full but for the last, and adds to their `hits`.
    pub fn sweep(&self, tiles: &[Tile], hits: &mut [Hits], watcher: &mut impl Watcher, job: &Job) -> Result<()> {
        dispatch!(vector_level(), simd => self.sweep_with(simd, tiles, hits, watcher, job))
    }

    #[inline(always)]
    fn sweep_with<S: Simd>(
        &self,
        simd: S,
        tiles: &[Tile],
        hits: &mut [Hits],
        watcher: &mut impl Watcher,
        job: &Job,
    ) -> Result<()> {
        let margin = self.margin(tiles.iter().map(Tile::rounding).fold(0.0, f64::max));
        let mut floors = memory::collect((0..self.len).map(|resample| to_product(watcher.floor(resample)) - margin))?;
        let mut doubts = memory::filled(self.len, Doubt::default())?;
        let tiles_a_check = ((1 << 18) / (self.len * self.stride * self.columns).max(1)).max(1).next_power_of_two();
        for (number, (tile, hits)) in tiles.iter().zip(hits).enumerate() {
            if (number + 1) & (tiles_a_check - 1) == 0 {
                job.check()?;
            }
            if !self.is_screened {
                self.take_all(simd, tile, number * WIDTH, hits, watcher);
                continue;
            }
            let count = self.screen(simd, tile, (margin, &floors), hits, &mut doubts);
            for &Doubt { resample, near_threshold, near_floor } in &doubts[..count] {
                let weights = self.weights_of(resample);
                let mut lanes = (near_threshold | near_floor) & ((1 << tile.len()) - 1);
                while lanes != 0 {
                    let lane = lanes.trailing_zeros() as usize % WIDTH;
                    lanes &= lanes - 1;
                    let product = self.product(simd, tile, lane, weights);
                    let evidence = self.evidence(product);
                    hits[lane] += (near_threshold >> lane) as i32 & i32::from(evidence >= tile.thresholds[lane]);
                    watcher.see(resample, number * WIDTH + lane, product, evidence);
                }
                floors[resample] = to_product(watcher.floor(resample)) - margin;
            }
        }
        Ok(())
    }

    /// In full precision. The tile starts at the place `first`.
    #[inline(always)]
    fn take_all<S: Simd>(&self, simd: S, tile: &Tile, first: usize, hits: &mut Hits, watcher: &mut impl Watcher) {
        for resample in 0..self.len {
            let (weights, mut products) = (self.weights_of(resample), [0.0; WIDTH]);
            for (lane, product) in products[..tile.len()].iter_mut().enumerate() {
                *product = self.product(simd, tile, lane, weights);
            }
            for lane in 0..WIDTH {
                hits[lane] += i32::from(self.evidence(products[lane]) >= tile.thresholds[lane]);
            }
            for (lane, &product) in products[..tile.len()].iter().enumerate() {
                watcher.see(resample, first + lane, product, self.evidence(product));
            }
        }
    }

    #[inline(always)]
    fn evidence(&self, product: f64) -> f64 {
        if self.is_two_sided { product.abs() } else { product }
    }

    /// The most by which a product of integers can be off, given the greatest length of a feature's rounding errors. The
    /// first term is the Cauchy-Schwarz bound, and the second covers the float32 sum of several columns' squares.
    fn margin(&self, rounding: f64) -> i32 {
        ((self.rounding + rounding) * (SCALE + rounding) + 64.0 * (self.columns + 4) as f64).min(SCALE * SCALE / 4.0)
            as i32
    }

    #[inline(always)]
    fn product<S: Simd>(&self, simd: S, tile: &Tile, lane: usize, weights: &[[f64; LANES]]) -> f64 {
        if self.columns == 1 {
            return tile.product(simd, lane, weights);
        }
        let mut squares = 0.0;
        for column in weights.chunks_exact(self.stride / LANES) {
            squares += tile.product(simd, lane, column).powi(2);
        }
        squares.sqrt()
    }

    /// Counts the hits that are sure, and lists the doubts. Returns how many there are.
    #[inline(always)]
    fn screen<S: Simd>(
        &self,
        simd: S,
        tile: &Tile,
        (margin, floors): (i32, &[i32]),
        hits: &mut Hits,
        doubts: &mut [Doubt],
    ) -> usize {
        let (thresholds, mut count) = (i32x16::load_array(simd, tile.rounded_thresholds), 0);
        let (low, high, mut counts) = (thresholds - margin, thresholds + margin, i32x16::load_array(simd, *hits));
        let length = self.columns * self.pairs;
        for group in 0..floors.len().div_ceil(GROUP) {
            let [a, b, c, d] = self.rounded_evidence(simd, tile, &self.steps[group * length..][..length]);
            macro_rules! judge {
                ($($member:literal: $evidence:ident),*) => {$(
                    let resample = group * GROUP + $member;
                    let Some(&floor) = floors.get(resample) else { break };
                    let is_sure = $evidence.simd_gt(high);
                    counts -= simd.to_vector_mask32x16(is_sure);
                    let (near_threshold, near_floor) = ($evidence.simd_gt(low) ^ is_sure, $evidence.simd_gt(floor));
                    let (first_half, second_half) = simd.split_mask32x16(near_threshold | near_floor);
                    if (first_half | second_half).any_true() {
                        let (near_threshold, near_floor) = (near_threshold.to_bitmask(), near_floor.to_bitmask());
                        doubts[count] = Doubt { resample, near_threshold, near_floor };
                        count += 1;
                    }
                )*};
            }
            judge!(0: a, 1: b, 2: c, 3: d);
        }
        *hits = counts.to_array();
        count
    }

    /// For a group of resamples, whose columns lie end to end in `steps`.
    #[inline(always)]
    fn rounded_evidence<S: Simd>(&self, simd: S, tile: &Tile, steps: &[[i32; GROUP]]) -> [i32x16<S>; GROUP] {
        if self.columns == 1 {
            let [a, b, c, d] = tile.rounded_products(simd, steps);
            return if self.is_two_sided { [a.abs(), b.abs(), c.abs(), d.abs()] } else { [a, b, c, d] };
        }
        let mut squares = [f32x16::splat(simd, 0.0); GROUP];
        for column in 0..self.columns {
            let products = tile.rounded_products(simd, &steps[column * self.pairs..]);
            for member in 0..GROUP {
                squares[member] += simd.cvt_f32_i32x16(products[member]) * simd.cvt_f32_i32x16(products[member]);
            }
        }
        let [a, b, c, d] = squares;
        let [a, b, c, d] = [a.sqrt(), b.sqrt(), c.sqrt(), d.sqrt()];
        [simd.cvt_i32_f32x16(a), simd.cvt_i32_f32x16(b), simd.cvt_i32_f32x16(c), simd.cvt_i32_f32x16(d)]
    }
}
