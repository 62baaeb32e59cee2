//! The resampling behind step-down max T (Westfall and Young 1993, algorithm 4.1).
//!
//! Features go by from the weakest evidence to the strongest, and each resample carries its
//! greatest statistic so far. Only a wave of features is scored at a time, and only a batch of
//! resamples is under way, so memory grows with neither.

mod by_products;

use std::ops::Range;

use super::coarse::{Coarse, WIDE};
use super::column::Column;
use super::comparison::Comparison;
use super::grouping::{Grouping, LEFT_OUT};
use super::matrix::{Matrix, Panel};
use super::ranked::Ranked;
use super::sparse_tile::SparseTile;
use super::tile::{Resampled, ScoredPart, Tile};
use crate::error::{Error, Result};
use crate::multiplicity::{Counts, OwnLaw, OwnTails, RUNGS, StepDown, by_evidence, least_equal, rung_of, signs};
use crate::null::sum::{Population, ScoreSum, Urn};
use crate::order::{Array, Lane};
use crate::runtime::{Job, Stream, SubsetSampler, cost, memory, vectorized};

const SCORES_A_WAVE: usize = 1 << 21;
const BLOCKS_A_BATCH: usize = 1 << 11;
/// A block's subsets list about this many rows, which stay in cache from tile to tile.
const ROWS_A_BLOCK: usize = 1 << 15;
const MOST_RESAMPLES_A_BLOCK: usize = 128;
/// Beyond this many rows, tiles are narrow so as to stay small.
const MOST_ROWS_OF_A_WIDE_TILE: usize = 1 << 16;
/// Up to these shares of stored values, skipping the zeros beats vectors of 16 bits, and of 64.
const SPARSE_ENOUGH: [f64; 2] = [0.03, 0.25];

/// A family for each row of `z`, which holds the observed statistics.
fn families<'a>(
    comparison: &'a Comparison,
    matrix: &'a Matrix,
    z: &Array,
    cells: usize,
) -> Result<impl Iterator<Item = Result<Family<'a>>>> {
    let (grouping, features) = (&comparison.grouping, matrix.features);
    if z.lane_len() != features || z.lanes() > grouping.comparisons() || cells != z.lanes() * (features + RUNGS) {
        return Err(Error::invalid(
            "z must have a cell for each group and feature, and the counts one for each rung too",
        ));
    }
    Ok(grouping.tested().take(z.lanes()).map(move |group| Family::new(comparison, matrix, group)))
}

/// Fills a row of [`Counts`] for each group: the hits of its features, and then its rungs. Progress counts features times
/// resamples.
pub fn count_exceedances(
    comparison: &Comparison,
    matrix: &Matrix,
    z: &Array,
    counts: &mut [f64],
    job: &Job,
) -> Result<()> {
    counts.fill(0.0);
    job.on_pool(|| {
        let families = families(comparison, matrix, z, counts.len())?;
        for ((row, counts), family) in counts.chunks_mut(matrix.features + RUNGS).enumerate().zip(families) {
            let family = family?;
            let is_wide = family.lines <= MOST_ROWS_OF_A_WIDE_TILE && matrix.features > 8;
            let is_coarse = is_wide && Coarse::precision(family.lines, family.drawn).is_some();
            // A sparse tile keeps some numbers for each stratum and feature, which must not outweigh its entries.
            let has_few_strata = family.strata.len() as f64 <= (matrix.density * family.lines as f64).max(16.0);
            if has_few_strata && matrix.density <= SPARSE_ENOUGH[usize::from(!is_coarse)] {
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

/// Each group's adjusted p-values, from the `counts` of all the plan's resamples.
pub fn step_down(
    comparison: &Comparison,
    matrix: &Matrix,
    z: &Array,
    counts: &[f64],
    job: &Job,
) -> Result<Vec<StepDown>> {
    let (plan, mut found) = (&comparison.plan, Vec::new());
    let families = families(comparison, matrix, z, counts.len())?;
    for ((row, counts), family) in counts.chunks(matrix.features + RUNGS).enumerate().zip(families) {
        let (family, (hits, rungs)) = (family?, counts.split_at(matrix.features));
        // The time ignores the matrix's format, since that must change no result.
        let each = family.drawn as f64 * (cost::LISTED_ITEM + cost::TILED_SCORE * matrix.features.max(WIDE) as f64);
        let counts = Counts { hits, rungs, draws: plan.resampling.count, nanoseconds: each * z.lanes() as f64 };
        // The features' own tails may take as long as the draws did, or what is cheap for their tests.
        let time = (each * counts.draws as f64).max(plan.cheap().own * matrix.features as f64);
        let law = |feature, reader: &mut Reader| family.own_law(feature, reader, job);
        let unions = |question: &OwnTails| question.sum(law, time, plan, job);
        memory::push(&mut found, counts.step_down(z.lane(row), plan, unions, job)?)?;
    }
    Ok(found)
}

/// A stratum that has rows of both sides.
struct Mixed {
    number: usize,
    lines: Range<usize>,
    /// How many of its rows the group has, and how many are drawn.
    of_group: usize,
    drawn: usize,
    sampler: SubsetSampler,
}

/// One group's tests.
struct Family<'a> {
    comparison: &'a Comparison,
    matrix: &'a Matrix<'a>,
    pair: Grouping,
    strata: Vec<Mixed>,
    /// Each row's position among those of these strata, and their number.
    line_of: Vec<u32>,
    lines: usize,
    /// The smaller side is the one drawn: the other's statistic is its negative.
    drawn: usize,
    signs: [f64; 2],
}

/// One thread's room to read a feature.
#[derive(Default)]
struct Reader {
    panel: Panel,
    parts: Vec<Column>,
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
    fn new(comparison: &'a Comparison, matrix: &'a Matrix, group: usize) -> Result<Self> {
        let (grouping, pair) = (&comparison.grouping, comparison.grouping.pair(group)?);
        let rows = || pair.of_row.iter().enumerate().filter(|(_, side)| **side != LEFT_OUT);
        let mut sizes = memory::zeroed::<[usize; 2]>(grouping.strata())?;
        rows().for_each(|(row, &side)| sizes[grouping.stratum_of(row)][side as usize] += 1);
        let mixed = || sizes.iter().enumerate().filter(|(_, sizes)| !sizes.contains(&0));
        let totals = [0, 1].map(|side| mixed().map(|(_, sizes)| sizes[side]).sum::<usize>());
        let (side, tail) = (usize::from(totals[0] > totals[1]), comparison.plan.tail);
        let (mut strata, mut next_line, mut lines) = (Vec::new(), memory::zeroed::<u32>(sizes.len())?, 0);
        for (number, sizes) in mixed() {
            let (size, drawn) = (sizes[0] + sizes[1], sizes[side]);
            let sampler = SubsetSampler::new(size, drawn);
            memory::push(
                &mut strata,
                Mixed { number, lines: lines..lines + size, of_group: sizes[0], drawn, sampler },
            )?;
            (next_line[number], lines) = (lines as u32, lines + size);
        }
        let mut line_of = memory::zeroed(pair.of_row.len())?;
        for (row, _) in rows() {
            line_of[row] = next_line[grouping.stratum_of(row)];
            next_line[grouping.stratum_of(row)] += 1;
        }
        let signs = signs(if side == 0 { tail } else { tail.mirrored() });
        Ok(Self { comparison, matrix, pair, strata, line_of, lines, drawn: totals[side], signs })
    }

    /// A feature in each mixed stratum, weighed so that with nothing missing a subset's sum has the variance that it would
    /// have without strata.
    fn read<'r>(&self, feature: u32, reader: &'r mut Reader, job: &Job) -> Result<Vec<ScoredPart<'r>>> {
        let Comparison { grouping, scorer, .. } = self.comparison;
        let column = &self.matrix.read((feature as usize, 1), &self.pair, &mut reader.panel, job)?[0];
        let (columns, mut parts) =
            (grouping.split(column, &mut reader.parts, job)?, memory::with_capacity(self.strata.len())?);
        for Mixed { number, lines, .. } in &self.strata {
            let ranked = Ranked::new(&columns[*number], lines.len() as u32, job)?;
            let (mut population, mut unit) = (None, 0.0);
            if let Some(&size) = ranked.ends.last() {
                let mut scores = scorer.of_column(&ranked, job)?;
                if self.strata.len() > 1 && scorer.is_midranks() {
                    scores.iter_mut().for_each(|score| *score /= f64::from(size) + 1.0);
                }
                let scored = population.insert(Population::new(memory::collect(ranked.ends.iter().copied())?, scores));
                unit = if scored.varies() { scored.standard_deviation(1) / f64::from(size - 1).sqrt() } else { 0.0 };
            }
            parts.push(ScoredPart { ranked, lines: lines.clone(), population, unit });
        }
        let largest = parts.iter().map(|part| part.unit).fold(f64::MIN_POSITIVE, f64::max);
        parts.iter_mut().for_each(|part| part.unit /= largest);
        let spread = |drawn: usize, lines: usize| (drawn as f64 * (lines - drawn) as f64).sqrt();
        let sds =
            parts.iter().zip(&self.strata).map(|(part, mixed)| part.unit * spread(mixed.drawn, mixed.lines.len()));
        let (sd, whole) = (sds.fold(0.0, libm::hypot), spread(self.drawn, self.lines));
        parts.iter_mut().filter(|part| part.unit > 0.0).for_each(|part| part.unit = part.unit * whole / sd);
        Ok(parts)
    }

    /// The law of a feature's sum, given how many of the group's values are missing.
    fn urns(&self, parts: &[ScoredPart]) -> Result<Vec<Urn>> {
        let mut urns = memory::with_capacity(parts.len())?;
        for (part, mixed) in parts.iter().zip(&self.strata) {
            let Some(population) = &part.population else { continue };
            let missing = part.ranked.missing_rows().filter(|&row| self.pair.of_row[row as usize] == 0).count();
            urns.push(population.urn(std::iter::empty())?.taking_first((mixed.of_group - missing) as u64));
        }
        Ok(urns)
    }

    fn own_law(&self, feature: u32, reader: &mut Reader, job: &Job) -> Result<OwnLaw<'a>> {
        let parts = self.read(feature, reader, job)?;
        Ok(OwnLaw {
            sum: ScoreSum::new(self.urns(&parts)?, &self.comparison.memo, job)?,
            rounding: rounding(&parts, job)?,
        })
    }

    /// A tile holds the share `density` of its scores.
    fn count<T: Resampled>(&self, z: Lane, density: f64, counts: &mut [f64], job: &Job) -> Result<()> {
        let (evidence, order) = by_evidence(z, self.comparison.plan.tail, job)?;
        if order.is_empty() || self.drawn == 0 {
            return Ok(());
        }
        let (counts, rungs) = counts.split_at_mut(evidence.len());
        let block_size = (ROWS_A_BLOCK / self.drawn).clamp(1, MOST_RESAMPLES_A_BLOCK);
        let tiles_a_wave = (SCORES_A_WAVE as f64 / (self.lines as f64 * (density * T::WIDTH as f64).max(1.0))) as usize;
        let mut blocks = self.comparison.plan.resampling.blocks(block_size as u64);
        while blocks.len() > 0 {
            let start = |(stream, resamples)| Block { stream, maxima: vec![f64::NEG_INFINITY; resamples] };
            let mut batch: Vec<Block> = blocks.by_ref().take(BLOCKS_A_BATCH).map(start).collect();
            for wave in order.chunks(tiles_a_wave.max(1) * T::WIDTH) {
                if T::WIDTH == WIDE && self.count_by_products(wave, &evidence, &mut batch, counts, job)? {
                    continue;
                }
                let build = |reader: &mut Reader, features| self.tile::<T>(features, &evidence, reader, job);
                let tiles = job.map_with(wave.chunks(T::WIDTH), Reader::default, build)?;
                job.for_each_with(batch.iter_mut(), Subsets::default, |subsets, block| {
                    self.resample(block, &tiles, subsets, job)?;
                    job.advance((block.maxima.len() * wave.len()) as u64);
                    Ok(())
                })?;
                let found = wave.iter().zip(tiles.iter().flat_map(T::counts));
                found.for_each(|(&feature, count)| counts[feature as usize] += count as f64);
            }
            batch
                .iter()
                .flat_map(|block| &block.maxima)
                .filter_map(|&most| rung_of(most))
                .for_each(|rung| rungs[rung] += 1.0);
        }
        Ok(())
    }

    fn tile<T: Resampled>(&self, features: &[u32], evidence: &[f64], reader: &mut Reader, job: &Job) -> Result<T> {
        let mut tile = T::new(self.lines, memory::collect(self.strata.iter().map(|mixed| mixed.drawn))?)?;
        for &feature in features {
            let parts = self.read(feature, reader, job)?;
            tile.push(&parts, least_equal(evidence[feature as usize]) - rounding(&parts, job)?, &self.line_of, job)?;
        }
        tile.finish(self.drawn)?;
        Ok(tile)
    }

    /// Each subset's lines, end to end.
    fn draw<'s>(&self, block: &Block, subsets: &'s mut Subsets) -> Result<&'s [u32]> {
        let bits = memory::scratch(&mut subsets.bits, self.lines.div_ceil(64))?;
        let lines = memory::scratch(&mut subsets.lines, block.maxima.len() * self.drawn)?;
        // Every wave draws the block's subsets anew, from the start of its stream.
        let mut stream = block.stream.clone();
        vectorized!(|| {
            for mut subset in lines.chunks_exact_mut(self.drawn) {
                for Mixed { lines, sampler, .. } in &self.strata {
                    sampler.draw(&mut stream, bits);
                    list_set_bits(&bits[..sampler.words()], lines.start as u32, &mut subset);
                }
            }
        });
        Ok(lines)
    }

    fn resample<T: Resampled>(&self, block: &mut Block, tiles: &[T], subsets: &mut Subsets, job: &Job) -> Result<()> {
        let lines = self.draw(block, subsets)?;
        for tile in tiles {
            job.check()?;
            tile.count(lines, self.drawn, self.signs, &mut block.maxima);
        }
        Ok(())
    }
}

/// How far the rounding of a feature's scores can part two values of z that are equal on paper.
fn rounding(parts: &[ScoredPart], job: &Job) -> Result<f64> {
    let mut populations = parts.iter().filter_map(|part| part.population.as_ref());
    populations.try_fold(0.0, |most, population| Ok(population.rounding_of_z(job)?.max(most)))
}

#[inline(always)]
fn list_set_bits(words: &[u64], first: u32, out: &mut &mut [u32]) {
    for (index, mut word) in words.iter().copied().enumerate() {
        for slot in out.split_off_mut(..word.count_ones() as usize).unwrap_or_default() {
            *slot = first + 64 * index as u32 + word.trailing_zeros();
            word &= word - 1;
        }
    }
}
