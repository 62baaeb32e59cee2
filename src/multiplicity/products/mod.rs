//! The kernel of max T: the products of many resamples' weights with many features, which are never stored.
//!
//! Weights and features have length 1, so each product is a correlation. All are first taken in 16-bit integers, with a
//! bound on their error. Only those that the bound leaves in doubt are taken again, in float64 and in a fixed order. These
//! alone decide every result, which therefore depends neither on the CPU nor on how the work is cut.
//!
//! The inner loops index their slices, since the sums stay in registers only where no iterator has to be inlined.

#![allow(clippy::needless_range_loop)]

mod batch;
mod tile;

use fearless_simd::{dispatch, f32x16, i32x16, prelude::*};

use crate::error::Result;
use crate::runtime::{Job, memory, vector_level};
pub use batch::Batch;
pub use batch::GROUP;
pub use tile::{Tile, WIDTH};

/// A length of 1, in steps of the integers. By the Cauchy-Schwarz inequality no sum of products overflows 32 bits.
const SCALE: f64 = 32_767.0;
/// With more rows, the integers would leave most products in doubt.
const MOST_SCREENED_ROWS: usize = 1 << 15;
/// The float64 products are summed in so many lanes, whatever the CPU has.
const LANES: usize = 8;
/// Scattered features are fetched this far ahead.
const PLACES_AHEAD: usize = 6;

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

/// A product of integers keeps its upper half, which counts in steps of this size.
pub const COARSE_STEP: f64 = 65_536.0 / (SCALE * SCALE);

#[inline(always)]
pub fn coarsen<S: Simd>(products: i32x16<S>) -> [i16; WIDTH] {
    let (low, high) = products.simd.split_i32x16(products >> 16);
    products.simd.saturating_narrow_i32x8(low, high).to_array()
}

/// How often each feature of a tile has reached its own threshold.
pub type Hits = [i32; WIDTH];

/// Takes the few products that matter beyond a feature's own count.
///
/// A product's evidence is its size where the test is two-sided, and else the product itself. With several columns of
/// weights, both are the root of the sum of the columns' squares.
pub trait Watcher {
    /// The evidence below which this resample's products are of no interest. It never falls.
    #[inline(always)]
    fn floor(&self, _resample: usize) -> f64 {
        f64::INFINITY
    }

    /// Gets all products that reach the floor, and perhaps others; a resample's come in the order of their places.
    #[inline(always)]
    fn see(&mut self, _resample: usize, _place: usize, _product: f64, _evidence: f64) {}

    /// Gets the products at some places in a row, from `first` on, where none was screened out.
    #[inline(always)]
    fn see_all(&mut self, resample: usize, first: usize, products: &[f64], evidence: &[f64]) {
        (0..products.len()).for_each(|lane| self.see(resample, first + lane, products[lane], evidence[lane]));
    }

    /// Gets a tile's products of integers, where they are screened.
    #[inline(always)]
    fn see_rounded<S: Simd>(&mut self, _resample: usize, _tile: usize, _products: i32x16<S>) {}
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

    /// Writes one resample's products with the features at some places, in full precision.
    pub fn products_at(
        &self,
        tiles: &[Tile],
        resample: usize,
        places: impl Iterator<Item = u32> + Clone,
        products: &mut [f64],
        job: &Job,
    ) -> Result<()> {
        let (weights, find) =
            ([self.weights_of(resample)], |place| (&tiles[place as usize / WIDTH], place as usize % WIDTH));
        dispatch!(vector_level(), simd => {
            let mut coming = places.clone().skip(PLACES_AHEAD).map(find);
            for (point, (tile, lane)) in places.map(find).enumerate() {
                job.check_if_long(self.stride * self.columns).and(job.check_every(point))?;
                coming.next().inspect(|(tile, lane)| tile.prefetch_feature(*lane, self.stride / LANES));
                [products[point]] = self.products(simd, tile, lane, weights);
            }
            Ok(())
        })
    }

    /// More than a product can be off after [`coarsen`], since no rounding error is over half a step.
    pub fn coarse_error(&self) -> f64 {
        let margin = if self.is_screened { self.margin(0.5 * (self.stride as f64).sqrt()) } else { 0 };
        f64::from(margin) / (SCALE * SCALE) + 1.01 * COARSE_STEP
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
        let mut floors = memory::collect((0..self.len).map(|resample| to_product(watcher.floor(resample))))?;
        // A tile's doubts are settled after the next is screened, by when the values that they need have been fetched.
        let (mut doubts, mut pending) = ([(); 2].map(|()| vec![Doubt::default(); self.len]), 0);
        let tiles_a_check = ((1 << 18) / (self.len * self.stride * self.columns).max(1)).max(1).next_power_of_two();
        for number in 0..=tiles.len() {
            if (number + 1) & (tiles_a_check - 1) == 0 {
                job.check()?;
            }
            let [fresh, earlier] = &mut doubts;
            let mut count = 0;
            if let Some(tile) = tiles.get(number) {
                let next = tiles.get(number + 1).unwrap_or(tile);
                tiles.get(number + 2).inspect(|later| later.prefetch_fields());
                if !self.is_screened {
                    self.take_all(simd, [tile, next], number * WIDTH, &mut hits[number], watcher);
                    continue;
                }
                next.prefetch_lines();
                count = self.screen(simd, (number, tile), &floors, &mut hits[number], fresh, watcher);
                let all = fresh[..count].iter().fold(0, |all, doubt| all | doubt.near_threshold | doubt.near_floor);
                for lane in tile.lanes_of(all) {
                    tile.prefetch_feature(lane, self.stride / LANES);
                }
            }
            for &Doubt { resample, near_threshold, near_floor } in &earlier[..pending] {
                let (tile, hits, weights) = (&tiles[number - 1], &mut hits[number - 1], self.weights_of(resample));
                for lane in tile.lanes_of(near_threshold | near_floor) {
                    let [product] = self.products(simd, tile, lane, [weights]);
                    let evidence = self.evidence(product);
                    hits[lane] += (near_threshold >> lane) as i32 & i32::from(evidence >= tile.thresholds[lane]);
                    watcher.see(resample, (number - 1) * WIDTH + lane, product, evidence);
                }
                floors[resample] = to_product(watcher.floor(resample));
            }
            doubts.swap(0, 1);
            pending = count;
        }
        Ok(())
    }

    /// In full precision. The tile starts at the place `first`.
    #[inline(always)]
    fn take_all<S: Simd>(
        &self,
        simd: S,
        [tile, next]: [&Tile; 2],
        first: usize,
        hits: &mut Hits,
        watcher: &mut impl Watcher,
    ) {
        for start in (0..self.len).step_by(GROUP) {
            let (members, mut found) = (GROUP.min(self.len - start), [[0.0; WIDTH]; GROUP]);
            let weights = [0, 1, 2, 3].map(|member| self.weights_of(start + member.min(members - 1)));
            for lane in 0..tile.len() {
                if start == 0 && lane < next.len() {
                    next.prefetch_feature(lane, self.stride / LANES);
                }
                if members > 1 {
                    [found[0][lane], found[1][lane], found[2][lane], found[3][lane]] =
                        self.products(simd, tile, lane, weights);
                } else {
                    [found[0][lane]] = self.products(simd, tile, lane, [weights[0]]);
                }
            }
            for (member, products) in found[..members].iter().enumerate() {
                let mut evidence = [0.0; WIDTH];
                for lane in 0..WIDTH {
                    evidence[lane] = self.evidence(products[lane]);
                    hits[lane] += i32::from(evidence[lane] >= tile.thresholds[lane]);
                }
                // Apart, a full tile's length is known when this is compiled.
                match tile.len() {
                    WIDTH => watcher.see_all(start + member, first, products, &evidence),
                    len => watcher.see_all(start + member, first, &products[..len], &evidence[..len]),
                }
            }
        }
    }

    #[inline(always)]
    fn evidence(&self, product: f64) -> f64 {
        if self.is_two_sided { product.abs() } else { product }
    }

    /// The most by which a product of integers can be off, given the greatest length of a tile's rounding errors. The
    /// first term is the Cauchy-Schwarz bound, and the second covers the float32 sum of several columns' squares.
    #[inline(always)]
    fn margin(&self, rounding: f64) -> i32 {
        ((self.rounding + rounding) * (SCALE + rounding) + 64.0 * (self.columns + 4) as f64).min(SCALE * SCALE / 8.0)
            as i32
    }

    /// Of one feature with the weights of N resamples.
    #[inline(always)]
    fn products<S: Simd, const N: usize>(
        &self,
        simd: S,
        tile: &Tile,
        lane: usize,
        weights: [&[[f64; LANES]]; N],
    ) -> [f64; N] {
        let (parts, mut squares) = (self.stride / LANES, [0.0; N]);
        if self.columns == 1 {
            return tile.products(simd, lane, weights, 0..parts);
        }
        for column in 0..self.columns {
            let products = tile.products(simd, lane, weights, column * parts..(column + 1) * parts);
            for member in 0..N {
                squares[member] += products[member] * products[member];
            }
        }
        squares.map(f64::sqrt)
    }

    /// Counts the hits that are sure, and lists the doubts. Returns how many there are.
    #[inline(always)]
    fn screen<S: Simd>(
        &self,
        simd: S,
        (number, tile): (usize, &Tile),
        floors: &[i32],
        hits: &mut Hits,
        doubts: &mut [Doubt],
        watcher: &mut impl Watcher,
    ) -> usize {
        let (thresholds, mut count) = (i32x16::load_array(simd, tile.rounded_thresholds), 0);
        // The evidence is raised by the margin, so that the floors can stay as they are.
        let margin = self.margin(tile.rounding());
        let (high, mut counts) = (thresholds + 2 * margin, i32x16::load_array(simd, *hits));
        let length = self.columns * self.pairs;
        for group in 0..floors.len().div_ceil(GROUP) {
            let [a, b, c, d] = self.rounded_products(simd, tile, &self.steps[group * length..][..length]);
            macro_rules! judge {
                ($($member:literal: $evidence:ident),*) => {$(
                    let resample = group * GROUP + $member;
                    let Some(&floor) = floors.get(resample) else { break };
                    watcher.see_rounded(resample, number, $evidence);
                    let $evidence = if self.is_two_sided { $evidence.abs() } else { $evidence } + margin;
                    let is_sure = $evidence.simd_gt(high);
                    counts -= simd.to_vector_mask32x16(is_sure);
                    let (near_threshold, near_floor) = ($evidence.simd_gt(thresholds) ^ is_sure, $evidence.simd_gt(floor));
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
    fn rounded_products<S: Simd>(&self, simd: S, tile: &Tile, steps: &[[i32; GROUP]]) -> [i32x16<S>; GROUP] {
        if self.columns == 1 {
            return tile.rounded_products(simd, steps);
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
