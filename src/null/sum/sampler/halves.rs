//! Drawing sums 64 at a time, each in a byte lane of its own, without ever listing a subset.
//!
//! Every item is taken independently. Four random bits choose among four items, and a byte shuffle looks up how
//! many that takes and what they score. The right count comes from joining two half draws (probabilistic divide
//! and conquer: Arratia and DeSalvo 2016): a first half is kept in proportion to the chance that a second makes
//! up its count, and then waits for one that does. No choice looks at more than counts, and no half serves twice,
//! so the draws are uniform and independent, but for counts rarer than 2^-64.

use fearless_simd::{dispatch, prelude::*, u8x16, u8x64, u16x32};

use super::stratum::item_scores;
use crate::error::Result;
use crate::null::sum::model::WholeUrn;
use crate::runtime::{Density, Stream, WideStream, cost, memory, vector_level};

const LANES: usize = 64;
/// Eight limbs add up within a byte.
const LIMB_BITS: u32 = 5;
/// So many bytes of each lane are drawn at a time. They stay in cache, and their limbs add up within 16 bits.
const ROWS: usize = 128;

/// For the lower and the upper four items of a byte, the total of each choice.
type ByteTotals = [[u8; 16]; 2];

/// Some of a stratum's items.
struct Half {
    bytes: usize,
    /// Scores are measured from this one, which spares limbs.
    base: u64,
    /// A table for each byte: of the count, and then of each limb from the least.
    tables: Vec<ByteTotals>,
}

/// The counts and the sums of 64 draws.
struct Batch {
    counts: [u32; LANES],
    sums: [u64; LANES],
}

fn limbs_of(range: u64) -> u32 {
    (u64::BITS - range.leading_zeros()).div_ceil(LIMB_BITS)
}

/// The totals of the choices among up to four numbers.
fn totals(numbers: impl Iterator<Item = u64>) -> [u8; 16] {
    // Byte i is 1 where i has the first bit, the second, and so on.
    const HAS_BIT: [u128; 4] = [
        0x0100_0100_0100_0100_0100_0100_0100_0100,
        0x0101_0000_0101_0000_0101_0000_0101_0000,
        0x0101_0101_0000_0000_0101_0101_0000_0000,
        0x0101_0101_0101_0101_0000_0000_0000_0000,
    ];
    numbers.zip(HAS_BIT).map(|(number, bytes)| u128::from(number) * bytes).sum::<u128>().to_le_bytes()
}

impl Half {
    /// The scores ascend.
    fn new(scores: &[u64]) -> Result<Self> {
        let (base, bytes) = (scores[0], scores.len().div_ceil(8));
        let limbs = limbs_of(scores[scores.len() - 1] - base);
        let mut tables = memory::with_capacity(bytes * (1 + limbs as usize))?;
        for limb in std::iter::once(None).chain((0..limbs).map(Some)) {
            let number = |score: &u64| limb.map_or(1, |limb| ((score - base) >> (limb * LIMB_BITS)) % (1 << LIMB_BITS));
            tables.extend(scores.chunks(8).map(|eight| [0, 4].map(|skip| totals(eight.iter().skip(skip).map(number)))));
        }
        Ok(Self { bytes, base, tables })
    }

    fn draw(&self, density: Density, stream: &mut WideStream, choices: &mut Choices) -> Batch {
        dispatch!(vector_level(), simd => self.draw_with(simd, density, stream, choices))
    }

    #[inline(always)]
    fn draw_with<S: Simd>(&self, simd: S, density: Density, shared: &mut WideStream, choices: &mut Choices) -> Batch {
        let mut batch = Batch { counts: [0; LANES], sums: [0; LANES] };
        for start in (0..self.bytes).step_by(ROWS) {
            let (mut stream, rows) = (*shared, &mut choices.0[..ROWS.min(self.bytes - start)]);
            for row in &mut *rows {
                let mut bits = stream.bits(simd);
                for digit in 1..density.digits {
                    let more = stream.bits(simd);
                    bits = if density.raises(digit) { bits | more } else { bits & more };
                }
                let [lower, upper]: [u8x64<S>; 2] = [bits.bitcast(), (bits >> 4).bitcast()];
                *row = [*(lower & 15), *(upper & 15)];
            }
            *shared = stream;
            let counts = look_up(simd, &self.tables[start..], rows);
            batch.counts.iter_mut().zip(counts).for_each(|(count, part)| *count += u32::from(part));
            for (limb, tables) in self.tables[self.bytes..].chunks_exact(self.bytes).enumerate() {
                let (parts, shift) = (look_up(simd, &tables[start..], rows), limb as u32 * LIMB_BITS);
                for (sum, part) in batch.sums.iter_mut().zip(parts) {
                    *sum = sum.wrapping_add(u64::from(part) << shift);
                }
            }
        }
        // A half that is not kept may overflow.
        for (sum, &count) in batch.sums.iter_mut().zip(&batch.counts) {
            *sum = sum.wrapping_add(self.base.wrapping_mul(count.into()));
        }
        batch
    }
}

/// Each lane's total over the rows: the even lanes first.
#[inline(always)]
fn look_up<S: Simd>(simd: S, tables: &[ByteTotals], rows: &[[[u8; LANES]; 2]]) -> [u16; LANES] {
    let (mut both, mut odd) = (u16x32::splat(simd, 0), u16x32::splat(simd, 0));
    for (table, row) in tables.iter().zip(rows) {
        let mut bytes = u8x64::splat(simd, 0);
        for (totals, choices) in table.iter().zip(row) {
            let totals = u8x64::block_splat(u8x16::load_array_ref(simd, totals));
            bytes += totals.swizzle_dyn_within_blocks(u8x64::load_array_ref(simd, choices));
        }
        let pairs: u16x32<S> = bytes.bitcast();
        (both, odd) = (both + pairs, odd + (pairs >> 8));
    }
    bytemuck::cast([*(both - (odd << 8)), *odd])
}

/// For each byte of items, each lane's choice among its lower and its upper four.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Choices([[[u8; LANES]; 2]; ROWS]);

/// One thread's room.
#[derive(Default)]
pub(super) struct Waiting {
    choices: Option<Box<Choices>>,
    sums: [Vec<u64>; 2],
    /// The draws that wait for one count form a list: its head, and each draw's successor.
    heads: Vec<u32>,
    links: Vec<u32>,
}

/// A stratum's density and predicted time.
#[derive(Clone, Copy)]
pub(super) struct HalvesPlan {
    density: Density,
    pub nanoseconds: f64,
}

pub(super) struct HalvesSampler {
    density: Density,
    first: Half,
    /// Coins need none.
    second: Option<Half>,
    taken: usize,
    /// For each count of a first half, the chance to keep it, in units of 2^-64.
    chances: Vec<u64>,
}

impl HalvesPlan {
    /// The quickest, for blocks of about so many `resamples`. `None` where the right count is rare at every density.
    pub fn of(stratum: &WholeUrn, resamples: f64) -> Option<Self> {
        let (size, limbs) = (stratum.size() as usize, limbs_of(stratum.top() as u64 / 2));
        let draw = |Density { digits, .. }: Density| {
            size as f64 / 64.0 * (f64::from(digits) * cost::WIDE_RANDOM_WORD + f64::from(1 + limbs) * cost::LOOKUP_WORD)
        };
        let Some(taken) = stratum.drawn else {
            let nanoseconds = (1.0 + LANES as f64 / resamples) * (1.0 + draw(Density::HALF));
            return Some(Self { density: Density::HALF, nanoseconds });
        };
        let plans = Density::near(size, taken as usize).filter_map(|density| {
            let (surplus, spread) = density.surplus(size, taken as usize);
            // By the normal law each half is made sqrt(2) times over, and then the last few wait long.
            let rarity = libm::exp(0.5 * (surplus / spread).powi(2));
            let waste = rarity * (1.5 + (LANES as f64 + 10.0 * spread) / resamples + spread / resamples.sqrt() / 3.0);
            let nanoseconds = waste * (draw(density) + cost::MATCHED_HALVES);
            (spread >= 1.0 && surplus.abs() <= spread).then_some(Self { density, nanoseconds })
        });
        plans.min_by(|a, b| a.nanoseconds.total_cmp(&b.nanoseconds))
    }
}

/// For each count of the first half, the binomial chance of what it lacks, over the greatest of those.
fn chances([first, second]: [usize; 2], taken: usize, density: f64) -> Result<Vec<u64>> {
    let rise = |count: usize| (second - count) as f64 * density / ((count + 1) as f64 * (1.0 - density));
    let most = second.min(taken);
    let (mode, mut relative) = (most.min((density * (second + 1) as f64) as usize), memory::filled(most + 1, 1.0)?);
    (mode..most).for_each(|count| relative[count + 1] = relative[count] * rise(count));
    (0..mode).rev().for_each(|count| relative[count] = relative[count + 1] / rise(count));
    let of_first = |count| taken.checked_sub(count).and_then(|lack| relative.get(lack)).copied().unwrap_or(0.0);
    memory::collect((0..first + 1).map(|count| (of_first(count) * u64::MAX as f64) as u64))
}

impl HalvesSampler {
    pub fn new(stratum: &WholeUrn, HalvesPlan { density, .. }: HalvesPlan) -> Result<Self> {
        let mut scores = memory::with_capacity(stratum.size() as usize)?;
        scores.extend(item_scores(&stratum.groups));
        let Some(taken) = stratum.drawn.map(|taken| taken as usize) else {
            return Ok(Self { density, first: Half::new(&scores)?, second: None, taken: 0, chances: Vec::new() });
        };
        let (first, second) = scores.split_at(scores.len() / 2);
        let chances = chances([first.len(), second.len()], taken, density.value())?;
        Ok(Self { density, first: Half::new(first)?, second: Some(Half::new(second)?), taken, chances })
    }

    /// Adds a draw to each sum.
    pub fn add_to(&self, totals: &mut [i64], stream: &mut Stream, waiting: &mut Waiting) -> Result<()> {
        let (mut wide, count) = (WideStream::seeded_from(stream), totals.len());
        let choices = waiting.choices.get_or_insert_with(|| Box::new(Choices([[[0; LANES]; 2]; ROWS])));
        let Some(second) = &self.second else {
            for totals in totals.chunks_mut(LANES) {
                let Batch { sums, .. } = self.first.draw(self.density, &mut wide, choices);
                totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum as i64);
            }
            return Ok(());
        };
        let [firsts, seconds] = waiting.sums.each_mut().map(|sums| memory::scratch(sums, count + LANES));
        let (firsts, seconds) = (firsts?, seconds?);
        let links = memory::scratch(&mut waiting.links, count + LANES)?;
        let mut kept = 0;
        while kept < count {
            let batch = self.first.draw(self.density, &mut wide, choices);
            let mut luck = [0; LANES];
            dispatch!(vector_level(), simd => for eight in luck.chunks_exact_mut(8) {
                wide.bits(simd).store_slice(eight);
            });
            for ((&own, &sum), &luck) in batch.counts.iter().zip(&batch.sums).zip(&luck) {
                (links[kept], firsts[kept]) = (own, sum);
                kept += usize::from(luck < self.chances[own as usize]);
            }
        }
        // Every list ends at a spare place, which takes the second halves that no draw waits for.
        let (end, no_count) = (count as u32, self.chances.len());
        let heads = memory::scratch(&mut waiting.heads, no_count + 1)?;
        heads.fill(end);
        for (draw, link) in (0..end).zip(&mut *links) {
            *link = std::mem::replace(&mut heads[*link as usize], draw);
        }
        links[count] = end;
        let mut served = 0;
        while served < count {
            let batch = second.draw(self.density, &mut wide, choices);
            for (&own, &sum) in batch.counts.iter().zip(&batch.sums) {
                let head = &mut heads[self.taken.wrapping_sub(own as usize).min(no_count)];
                let draw = *head as usize;
                (*head, seconds[draw]) = (links[draw], sum);
                served += usize::from(draw != count);
            }
        }
        for ((total, &first), &second) in totals.iter_mut().zip(&*firsts).zip(&*seconds) {
            *total += (first + second) as i64;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Discrete, Hypergeometric};

    use super::*;
    use crate::null::sum::model::Group;
    use crate::runtime::checks::{assert_fits, assert_subsets_are_uniform};
    use crate::runtime::{Seed, on_every_level};

    fn draws(groups: Vec<Group>, taken: u64, count: usize) -> Vec<i64> {
        let stratum = WholeUrn { groups, drawn: Some(taken) };
        let sampler = HalvesSampler::new(&stratum, HalvesPlan::of(&stratum, 1e3).unwrap()).unwrap();
        on_every_level(|| {
            let (mut sums, mut stream, mut waiting) = (vec![0; count], Seed(1).stream(), Waiting::default());
            sums.chunks_mut(777).for_each(|block| sampler.add_to(block, &mut stream, &mut waiting).unwrap());
            sums
        })
    }

    #[test]
    fn every_subset_is_equally_likely() {
        for (size, taken) in [(8, 4), (12, 6), (13, 4), (15, 12), (17, 3), (61, 2)] {
            // A sum of powers of two names its subset.
            let groups = (0..size).map(|item| Group { value: 1 << item, size: 1 }).collect();
            let mut sets = draws(groups, taken, 80_000).into_iter();
            assert_subsets_are_uniform(size, taken as usize, |_, words| words[0] = sets.next().unwrap() as u64);
        }
    }

    #[test]
    fn counts_are_hypergeometric_and_neighbours_independent() {
        const DRAWS: usize = 60_000;
        for (size, marked, taken) in [(100, 50, 50), (1000, 500, 300), (2500, 700, 1250), (700, 500, 90)] {
            let value = (1 << 40) - 1;
            let groups = vec![Group { value: 0, size: size - marked }, Group { value, size: marked }];
            let counts: Vec<u64> = draws(groups, taken, DRAWS).into_iter().map(|sum| (sum / value) as u64).collect();
            let law = Hypergeometric::new(size, marked, taken).unwrap();
            let pmf: Vec<f64> = (0..=taken).map(|count| law.ln_pmf(count).exp()).collect();
            let (mut seen, mut pairs) = (vec![0; pmf.len()], [0; 4]);
            counts.iter().for_each(|&count| seen[count as usize] += 1);
            assert_fits(seen.into_iter().zip(&pmf).map(|(seen, chance)| (seen, DRAWS as f64 * chance)));

            let middle = marked * taken / size;
            let side = |count: u64| usize::from(count > middle);
            counts.chunks(2).for_each(|two| pairs[2 * side(two[0]) + side(two[1])] += 1);
            let low: f64 = pmf[..=middle as usize].iter().sum();
            let expected = [low * low, low * (1.0 - low), low * (1.0 - low), (1.0 - low) * (1.0 - low)];
            assert_fits(pairs.into_iter().zip(expected.map(|chance| 0.5 * DRAWS as f64 * chance)));
        }
    }
}
