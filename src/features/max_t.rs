//! The resampling behind step-down max T (Westfall and Young 1993, algorithm 4.1).
//!
//! Features go by from the weakest evidence to the strongest, and each resample carries its
//! greatest statistic so far. Only a wave of features is scored at a time, and only a batch of
//! resamples is under way, so memory grows with neither.

use super::coarse::{Coarse, WIDE};
use super::comparison::Comparison;
use super::grouping::{Grouping, LEFT_OUT};
use super::matrix::{Matrix, Panel};
use super::ranked::Ranked;
use super::sparse_tile::SparseTile;
use super::tile::{Resampled, Tile};
use crate::error::{Error, Result};
use crate::multiplicity::{by_evidence, signs};
use crate::null::sum::Population;
use crate::order::{Array, Lane};
use crate::runtime::SubsetSampler;
use crate::runtime::{Job, Stream, memory, vectorized};

const SCORES_A_WAVE: usize = 1 << 21;
const BLOCKS_A_BATCH: usize = 1 << 11;
/// A block's subsets list about this many rows, which stay in cache from tile to tile.
const ROWS_A_BLOCK: usize = 1 << 15;
const MOST_RESAMPLES_A_BLOCK: usize = 128;
/// Beyond this many rows, tiles are narrow so as to stay small.
const MOST_ROWS_OF_A_WIDE_TILE: u32 = 1 << 16;
/// Up to these shares of stored values, skipping the zeros beats vectors of 16 bits, and of 64.
const SPARSE_ENOUGH: [f64; 2] = [0.03, 0.25];
/// Statistics this close, in standard deviations, are equal on paper. It is far above the rounding
/// of a sum in any order, and errs towards larger p-values.
const TOLERANCE: f64 = 1e-9;

/// For each group and feature, counts the resamples in which this feature or a weaker one has at
/// least its evidence. `z` holds the observed statistics. Progress counts features times resamples.
pub fn count_exceedances(
    comparison: &Comparison,
    matrix: &Matrix,
    z: &Array,
    counts: &mut [f64],
    job: &Job,
) -> Result<()> {
    let (grouping, features) = (&comparison.grouping, matrix.features);
    if z.lane_len() != features || z.lanes() > grouping.comparisons() || counts.len() != z.lanes() * features {
        return Err(Error::invalid("z and the counts must have one cell for each group and feature"));
    }
    if grouping.is_stratified() {
        return Err(Error::invalid("adjust='max_t' has no stratified form"));
    }
    counts.fill(0.0);
    job.on_pool(|| {
        for ((row, counts), group) in counts.chunks_mut(features.max(1)).enumerate().zip(grouping.tested()) {
            let family = Family::new(comparison, matrix, grouping.pair(group)?)?;
            let is_wide = family.pair.total <= MOST_ROWS_OF_A_WIDE_TILE && features > 8;
            let is_coarse = is_wide && Coarse::precision(family.pair.total as usize, family.drawn).is_some();
            if matrix.density <= SPARSE_ENOUGH[usize::from(!is_coarse)] {
                family.count::<SparseTile>(z.lane(row), matrix.density, counts, job)?;
            } else if is_wide {
                family.count::<Tile<WIDE>>(z.lane(row), 1.0, counts, job)?;
            } else {
                family.count::<Tile<8>>(z.lane(row), 1.0, counts, job)?;
            }
        }
        Ok(())
    })
}

/// One group's tests.
struct Family<'a> {
    comparison: &'a Comparison,
    matrix: &'a Matrix<'a>,
    pair: Grouping,
    /// Each row's position among those of the pair.
    line_of: Vec<u32>,
    /// The smaller side is the one drawn: the other's statistic is its negative.
    drawn: usize,
    signs: [f64; 2],
}

/// Some resamples, and the greatest evidence that each has had so far.
struct Block {
    stream: Stream,
    maxima: Vec<f64>,
}

#[derive(Default)]
struct Subsets {
    bits: Vec<u64>,
    lines: Vec<u32>,
}

impl<'a> Family<'a> {
    fn new(comparison: &'a Comparison, matrix: &'a Matrix, pair: Grouping) -> Result<Self> {
        let mut line_of = memory::collect(pair.of_row.iter().map(|&side| u32::from(side != LEFT_OUT)))?;
        crate::order::counts_to_offsets(&mut line_of);
        let (size, others, tail) = (pair.sizes[0], pair.sizes[1], comparison.plan.tail);
        let signs = signs(if size <= others { tail } else { tail.mirrored() });
        Ok(Self { comparison, matrix, pair, line_of, drawn: size.min(others) as usize, signs })
    }

    /// A tile holds the share `density` of its scores.
    fn count<T: Resampled>(&self, z: Lane, density: f64, counts: &mut [f64], job: &Job) -> Result<()> {
        let (evidence, order) = by_evidence(z, self.comparison.plan.tail, job)?;
        if order.is_empty() || self.drawn == 0 {
            return Ok(());
        }
        let rows = self.pair.total as usize;
        let sampler = SubsetSampler::new(rows, self.drawn);
        let block_size = (ROWS_A_BLOCK / self.drawn).clamp(1, MOST_RESAMPLES_A_BLOCK);
        let tiles_a_wave = (SCORES_A_WAVE as f64 / (rows as f64 * (density * T::WIDTH as f64).max(1.0))) as usize;
        let mut blocks = self.comparison.plan.resampling.blocks(block_size as u64);
        while blocks.len() > 0 {
            let start = |(stream, resamples)| Block { stream, maxima: vec![f64::NEG_INFINITY; resamples] };
            let mut batch: Vec<Block> = blocks.by_ref().take(BLOCKS_A_BATCH).map(start).collect();
            for wave in order.chunks(tiles_a_wave.max(1) * T::WIDTH) {
                let build = |panel: &mut Panel, features| self.tile::<T>(features, &evidence, panel, job);
                let tiles = job.map_with(wave.chunks(T::WIDTH), Panel::default, build)?;
                job.for_each_with(batch.iter_mut(), Subsets::default, |subsets, block| {
                    self.resample(block, &sampler, &tiles, subsets, job)?;
                    job.advance((block.maxima.len() * wave.len()) as u64);
                    Ok(())
                })?;
                let found = wave.iter().zip(tiles.iter().flat_map(T::counts));
                found.for_each(|(&feature, count)| counts[feature as usize] += count as f64);
            }
        }
        Ok(())
    }

    fn tile<T: Resampled>(&self, features: &[u32], evidence: &[f64], panel: &mut Panel, job: &Job) -> Result<T> {
        let mut tile = T::new(self.pair.total as usize)?;
        for feature in features.iter().map(|&feature| feature as usize) {
            let column = &self.matrix.read((feature, 1), &self.pair, panel, job)?[0];
            let ranked = Ranked::new(column, self.pair.total, job)?;
            let threshold = evidence[feature] - TOLERANCE * (1.0 + evidence[feature].abs());
            if ranked.ends.is_empty() {
                tile.push(&ranked, threshold, |_| 0.0, &self.line_of, job)?;
                continue;
            }
            let scores = self.comparison.scorer.of_column(&ranked, job)?;
            let population = Population::new(memory::collect(ranked.ends.iter().copied())?, scores);
            tile.push(
                &ranked,
                threshold - population.rounding_of_z(job)?,
                population.standardised(),
                &self.line_of,
                job,
            )?;
        }
        tile.finish(self.drawn)?;
        Ok(tile)
    }

    fn resample<T: Resampled>(
        &self,
        block: &mut Block,
        sampler: &SubsetSampler,
        tiles: &[T],
        subsets: &mut Subsets,
        job: &Job,
    ) -> Result<()> {
        let bits = memory::scratch(&mut subsets.bits, sampler.words())?;
        let lines = memory::scratch(&mut subsets.lines, block.maxima.len() * self.drawn)?;
        // Every wave draws the block's subsets anew, from the start of its stream.
        let mut stream = block.stream.clone();
        vectorized(
            #[inline(always)]
            || {
                for subset in lines.chunks_exact_mut(self.drawn) {
                    sampler.draw(&mut stream, bits);
                    list_set_bits(bits, subset);
                }
            },
        );
        for tile in tiles {
            job.check()?;
            tile.count(lines, self.drawn, self.signs, &mut block.maxima);
        }
        Ok(())
    }
}

#[inline(always)]
fn list_set_bits(words: &[u64], mut out: &mut [u32]) {
    for (index, mut word) in words.iter().copied().enumerate() {
        for slot in out.split_off_mut(..word.count_ones() as usize).unwrap_or_default() {
            *slot = 64 * index as u32 + word.trailing_zeros();
            word &= word - 1;
        }
    }
}
