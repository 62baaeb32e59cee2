//! The exact law on complete blocks (as in van de Wiel 2004).
//!
//! The treatments are alike, so a state is their sums in ascending order. Each block is added to each state in all its
//! distinct arrangements. Weights are positive and only added, so the relative error stays near 1e-13.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use super::margins::{Margins, each_stratum};
use crate::error::{Error, Result};
use crate::null::law::Allowance;
use crate::runtime::{Job, cost, memory};
use crate::special::{Count, gcd, ln_choose, next_order};

/// Weights start at exp(690) and are dropped at exp(-690), so tails are right down to exp(-this).
pub const DEEPEST: f64 = 1300.0;
const LEAST_WEIGHT: f64 = 1e-300;
/// A state's share of a hash table, and of the two lists beside it.
const STATE_BYTES: f64 = 140.0;

/// A block's scores as whole steps above its least, ascending.
struct Block {
    steps: Vec<u32>,
    copies: usize,
    ways: f64,
}

#[derive(Default)]
struct Mixer(u64);

impl Hasher for Mixer {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u128(byte.into()));
    }

    #[inline(always)]
    fn write_u128(&mut self, key: u128) {
        let product = u128::from(self.0 ^ key as u64 ^ ((key >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93))
            * 0x9e37_79b9_7f4a_7c15;
        self.0 = (product >> 64) as u64 ^ product as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

fn least_score(stratum: &Margins) -> i64 {
    stratum.ties.iter().map(|tie| tie.score).min().unwrap_or(0)
}

/// The scores' step, and how many bits a sum of steps takes.
fn step_and_bits(strata: &[Margins]) -> (i64, u32) {
    let distances =
        |stratum: &Margins| stratum.ties.iter().map(|tie| tie.score - least_score(stratum)).collect::<Vec<_>>();
    let step = strata.iter().flat_map(distances).fold(0, |step, distance| gcd(distance, step)).max(1);
    let top = |one: &Margins| (distances(one).into_iter().max().unwrap_or(0) / step) as f64 * one.copies as f64;
    (step, libm::ilogb(strata.iter().map(top).sum::<f64>().max(1.0)) as u32 + 1)
}

/// Whether a state fits one number. Its last sum follows from the others.
pub fn have_lattice(strata: &[Margins]) -> bool {
    strata[0].total <= 128 && step_and_bits(strata).1 <= (128 / (strata[0].total as u32 - 1)).min(31)
}

/// Whether the work is predicted to fit. The states number at most the arrangements so far, and about the sorted
/// lattice points of a permutohedron (Stanley 1991), or of a box or a simplex.
fn is_affordable(blocks: &[Block], nanoseconds: f64) -> bool {
    let (width, ln_orders) = (blocks[0].steps.len(), libm::lgamma(blocks[0].steps.len() as f64 + 1.0));
    let (k, mut corner, mut step, mut states, mut work) = (width as f64, vec![0.0; width], 0, 0.0f64, 0.0);
    for block in blocks.iter().flat_map(|block| std::iter::repeat_n(block, block.copies)) {
        work += states * block.ways * k * cost::BLOCK_MERGE;
        if work > nanoseconds || states * STATE_BYTES > Allowance::BYTES {
            return false;
        }
        step = block.steps.iter().fold(step, |step, &own| gcd(own.into(), step));
        corner.iter_mut().zip(&block.steps).for_each(|(sum, &own)| *sum += f64::from(own));
        let (top, total) = (corner[width - 1] / step as f64, corner.iter().sum::<f64>() / step as f64);
        let squares: f64 = corner.iter().map(|sum| (sum / step as f64 - total / k).powi(2)).sum();
        let scale = (12.0 * squares / (k * (k * k - 1.0))).sqrt();
        let permutohedron = (k - 2.0) * libm::log(k) + (k - 1.0) * libm::log(scale + 0.5 * k) - ln_orders;
        let in_box = ln_choose((top + k) as u64, width as u64) - 0.5 * libm::log(0.5 * k * top * (k + top + 1.0));
        let in_simplex =
            ln_choose((total.min(k * top - total) + 0.25 * k * (k + 1.0) + k) as u64, width as u64 - 1) - ln_orders;
        states = (states * block.ways)
            .min(libm::exp(permutohedron.min(in_box).min(in_simplex.max(libm::log(total)))))
            .max(1.0);
    }
    true
}

/// Calls `visit(sums, ln weight)` for all arrangements, or for none and returns false.
pub(super) fn visit_all(
    strata: &[Margins],
    nanoseconds: f64,
    job: &Job,
    mut visit: impl FnMut(&[i64], f64) -> Result<()>,
) -> Result<bool> {
    let (count, width) = (strata.iter().map(|stratum| stratum.copies).sum::<usize>(), strata[0].total);
    if (count * count) as f64 * cost::BLOCK_MERGE > nanoseconds || !have_lattice(strata) {
        return Ok(false);
    }
    let (step, bits) = step_and_bits(strata);
    let mut blocks = memory::collect(strata.iter().map(|stratum| {
        let scores = stratum.ties.iter().flat_map(|tie| std::iter::repeat_n(tie.score, tie.size as usize));
        let mut steps: Vec<u32> = scores.map(|score| ((score - least_score(stratum)) / step) as u32).collect();
        steps.sort_unstable();
        let ways = libm::exp(Count::of_orders(stratum.ties.iter().map(|tie| tie.size.into())).ln).round();
        Block { steps, copies: stratum.copies, ways }
    }))?;
    // Blocks that keep the sums on a coarse lattice go first, and so do those with many arrangements.
    let key = |block: &Block| {
        (block.steps.iter().any(|step| step % 2 == 1), -(block.ways.min(1e18) as i64), block.steps[width - 1])
    };
    blocks.sort_by_key(key);
    if !is_affordable(&blocks, nanoseconds) {
        return Ok(false);
    }
    let (least, mut scores) = (each_stratum(strata).map(least_score).sum::<i64>(), vec![0; width]);
    let (mut states, mut total) = (vec![(0u128, LEAST_WEIGHT.recip())], 0u64);
    let (mut state, mut sums) = (vec![0u32; width], vec![0u32; width]);
    let mut next = HashMap::<u128, f64, BuildHasherDefault<Mixer>>::default();
    for (number, block) in blocks.iter().flat_map(|block| std::iter::repeat_n(block, block.copies)).enumerate() {
        let (mut order, mut steps, is_last) = (block.steps.clone(), 0, number + 1 == count);
        for &(key, weight) in &states {
            state
                .iter_mut()
                .zip(0..width as u32 - 1)
                .for_each(|(sum, at)| *sum = (key >> (at * bits)) as u32 & ((1 << bits) - 1));
            state[width - 1] = (total - state[..width - 1].iter().map(|&sum| u64::from(sum)).sum::<u64>()) as u32;
            let (weight, ln_weight) = (weight / block.ways, if is_last { libm::log(weight) } else { 0.0 });
            loop {
                steps += 1;
                job.check_every(steps)?;
                add_and_sort(&state, &order, &mut sums);
                if is_last {
                    scores.iter_mut().zip(&sums).for_each(|(score, &sum)| *score = least + step * i64::from(sum));
                    visit(&scores, ln_weight)?;
                } else {
                    next.try_reserve(1)
                        .map_err(|_| Error::too_large("method='exact' needs more memory than is available"))?;
                    let key = sums[..width - 1].iter().rfold(0, |key, &sum| key << bits | u128::from(sum));
                    *next.entry(key).or_default() += weight;
                }
                // All arrangements of the first block give one state.
                if number == 0 || !next_order(&mut order) {
                    break;
                }
            }
        }
        total += block.steps.iter().map(|&own| u64::from(own)).sum::<u64>();
        states = memory::collect(next.drain())?;
        states.retain(|state| state.1 > LEAST_WEIGHT);
        states.sort_unstable_by_key(|state| state.0);
    }
    Ok(true)
}

/// An insertion sort without branches.
#[inline(always)]
fn add_and_sort(state: &[u32], block: &[u32], sums: &mut [u32]) {
    for (filled, (sum, added)) in state.iter().zip(block).enumerate() {
        let mut largest = sum + added;
        sums[..filled].iter_mut().for_each(|own| (*own, largest) = (largest.min(*own), largest.max(*own)));
        sums[filled] = largest;
    }
}
