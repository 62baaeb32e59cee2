//! The table of ties of complete blocks, which have one value of each treatment.
//!
//! Blocks with the same ties are alike to every test, so only their number is kept, and the treatments' rank sums.

use std::collections::BTreeMap;

use super::margin::Margin;
use super::roles::Design;
use super::view::View;
use crate::error::Result;
use crate::order::{Keys, Lane, MISSING, Sorted, check_length};
use crate::runtime::{Job, memory, vectorized};

/// Up to here, comparing all pairs of treatments across many blocks at once is quicker than sorting each block.
const FEW_TREATMENTS: usize = 32;
/// How many values are read at a time, if the treatments are not more.
const VALUES_AT_ONCE: usize = 2048;
const INCOMPLETE: u32 = 0;

pub struct BlockKind {
    pub ties: Margin,
    pub weight: u32,
    pub copies: usize,
}

impl BlockKind {
    /// Each tie run's doubled mid-rank above the middle, times the weight; and its size.
    pub fn scores(&self) -> impl ExactSizeIterator<Item = (i64, u32)> {
        self.ties.runs().map(|run| (run.centred_rank(self.ties.count()) * i64::from(self.weight), run.size()))
    }
}

pub struct BlockTable {
    pub kinds: Vec<BlockKind>,
    /// Each treatment's sum of [`BlockKind::scores`].
    pub sums: Vec<i64>,
    /// Each treatment's mean rank, without the weights.
    pub mean_ranks: Vec<f64>,
    /// The number of complete blocks.
    pub count: usize,
    /// How many values each treatment lacks.
    missing: Vec<usize>,
}

/// Ranks a few blocks at a time. Fields over treatments and blocks are stored treatment by treatment.
struct Ranker {
    treatments: usize,
    keys: Vec<u64>,
    /// How many of its block's values are below each, and above it.
    below: Vec<u32>,
    above: Vec<u32>,
    /// The code of each pattern of ties that was met, where the treatments are many.
    codes: BTreeMap<Margin, u32>,
}

impl Ranker {
    /// Gives each block a code for its ties. With few treatments, that has a bit where each run starts.
    fn rank(&mut self, codes: &mut [u32], job: &Job) -> Result<()> {
        let (Self { treatments, keys, below, above, codes: met }, blocks) = (self, codes.len());
        if *treatments > FEW_TREATMENTS {
            for (block, code) in codes.iter_mut().enumerate() {
                let of_block = memory::collect((0..*treatments).map(|treatment| keys[treatment * blocks + block]))?;
                let sorted = Sorted::of(&Lane::from(&of_block[..]), job)?;
                for (run, members) in sorted.runs().iter().zip(sorted.groups()) {
                    for place in members.iter().map(|&treatment| treatment as usize * blocks + block) {
                        (below[place], above[place]) = (run.start as u32, (*treatments - run.end) as u32);
                    }
                }
                let next = met.len() as u32 + 1;
                *code = *met.entry(Margin::of_sorted(sorted.ends)).or_insert(next);
            }
            return Ok(());
        }
        vectorized!(|| {
            codes.fill(0);
            let rows = below.chunks_exact_mut(blocks).zip(above.chunks_exact_mut(blocks));
            for (treatment, (below, above)) in keys.chunks_exact(blocks).zip(rows).take(*treatments) {
                below.fill(0);
                above.fill(0);
                for others in keys.chunks_exact(blocks).take(*treatments) {
                    for ((below, above), (key, other)) in
                        below.iter_mut().zip(&mut *above).zip(treatment.iter().zip(others))
                    {
                        (*below, *above) = (*below + u32::from(other < key), *above + u32::from(other > key));
                    }
                }
                codes.iter_mut().zip(below).for_each(|(code, below)| *code |= 1 << *below);
            }
        });
        Ok(())
    }

    /// What each code stands for.
    fn into_patterns(self) -> impl Fn(u32) -> Margin {
        let met: BTreeMap<u32, Margin> = self.codes.into_iter().map(|(ties, code)| (code, ties)).collect();
        move |code| match met.get(&code) {
            Some(ties) => ties.clone(),
            None => {
                let starts = (1..self.treatments as u32).filter(|position| code >> position & 1 == 1);
                Margin::of_sorted(starts.chain([self.treatments as u32]).collect())
            }
        }
    }
}

impl BlockTable {
    /// The samples are the treatments, lined up by block. `weights` has one for each block, of at most twice their number.
    pub fn of(design: &Design, weights: Option<&[u32]>, job: &Job) -> Result<Self> {
        let (treatments, blocks) = (design.samples.len(), design.samples.iter().map(Keys::count).min().unwrap_or(0));
        check_length(treatments.saturating_mul(blocks))?;
        let at_once = (VALUES_AT_ONCE / treatments).clamp(1, blocks.max(1));
        let ([below, above], keys) =
            ([(); 2].map(|()| memory::zeroed(treatments * at_once)), memory::zeroed(treatments * at_once)?);
        let mut ranker = Ranker { treatments, keys, below: below?, above: above?, codes: BTreeMap::new() };
        let (mut codes, mut missing) = (memory::zeroed::<u32>(blocks)?, memory::zeroed::<usize>(treatments)?);
        // For each treatment: its sum with the weights, and without.
        let mut sums = memory::zeroed::<[i64; 2]>(treatments)?;
        for (start, codes) in (0..).step_by(at_once).zip(codes.chunks_mut(at_once)) {
            job.check()?;
            let rows = design.samples.iter().zip(ranker.keys.chunks_exact_mut(codes.len()));
            rows.for_each(|(sample, keys)| sample.read(start, keys));
            ranker.rank(codes, job)?;
            vectorized!(|| {
                let rows = design.samples.iter().zip(ranker.keys.chunks_exact(codes.len())).zip(&mut missing);
                for ((_, keys), missing) in rows.filter(|((sample, _), _)| sample.nullable()) {
                    *missing += keys.iter().map(|&key| usize::from(key == MISSING)).sum::<usize>();
                    codes
                        .iter_mut()
                        .zip(keys)
                        .for_each(|(code, &key)| *code = if key == MISSING { INCOMPLETE } else { *code });
                }
                let rows = ranker.below.chunks_exact(codes.len()).zip(ranker.above.chunks_exact(codes.len()));
                for ([weighted, plain], (below, above)) in sums.iter_mut().zip(rows) {
                    let ranks = below.iter().zip(above).zip(&*codes).map(|((&below, &above), &code)| {
                        if code == INCOMPLETE { 0 } else { i64::from(below) - i64::from(above) }
                    });
                    *plain += ranks.clone().sum::<i64>();
                    *weighted = match weights {
                        Some(all) => {
                            *weighted
                                + ranks.zip(&all[start..]).map(|(rank, &weight)| rank * i64::from(weight)).sum::<i64>()
                        }
                        None => *plain,
                    };
                }
            });
        }
        let kinds = kinds(&codes, weights, ranker.into_patterns(), job)?;
        let count = kinds.iter().map(|kind| kind.copies).sum();
        let mean_rank = |sums: &[i64; 2]| 0.5 * (sums[1] + (count * (treatments + 1)) as i64) as f64 / count as f64;
        let (mean_ranks, sums) =
            (memory::collect(sums.iter().map(mean_rank))?, memory::collect(sums.iter().map(|sums| sums[0]))?);
        Ok(Self { kinds, sums, mean_ranks, count, missing })
    }

    /// In how many blocks of two treatments, which weigh alike, the first is the larger, and the smaller.
    pub fn signs(&self) -> [u32; 2] {
        let untied: usize = self.kinds.iter().filter(|kind| !kind.ties.has_ties()).map(|kind| kind.copies).sum();
        [self.sums[0], -self.sums[0]].map(|excess| ((untied as i64 + excess) / 2) as u32)
    }

    /// The sum of all squared scores.
    pub fn squares(&self) -> f64 {
        let of_kind =
            |kind: &BlockKind| kind.ties.rank_squares() * u128::from(kind.weight).pow(2) * kind.copies as u128;
        self.kinds.iter().map(of_kind).sum::<u128>() as f64
    }
}

impl View for BlockTable {
    fn missing(&self, _: &Design) -> impl IntoIterator<Item = usize> {
        self.missing.iter().copied()
    }

    fn has_comparison(&self) -> bool {
        self.count > 0
    }
}

fn kinds(codes: &[u32], weights: Option<&[u32]>, pattern: impl Fn(u32) -> Margin, job: &Job) -> Result<Vec<BlockKind>> {
    let weight = |block: usize| weights.map_or(1, |weights| weights[block]);
    let sorted = match weights {
        None => Sorted::of(&Lane::from(codes), job)?,
        Some(_) => {
            let both = codes.iter().enumerate().map(|(block, &code)| u64::from(weight(block)) << 32 | u64::from(code));
            Sorted::of(&Lane::from(&job.collect(both)?[..]), job)?
        }
    };
    let mut kinds = memory::with_capacity(sorted.ends.len())?;
    for (first, copies) in sorted.groups().map(|blocks| (blocks[0] as usize, blocks.len())) {
        job.check_every(kinds.len())?;
        if codes[first] != INCOMPLETE {
            kinds.push(BlockKind { ties: pattern(codes[first]), weight: weight(first), copies });
        }
    }
    Ok(kinds)
}
