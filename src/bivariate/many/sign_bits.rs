//! Kendall's totals for few observations, by counting bits.
//!
//! A variable has two bits for each pair of observations: whether the later one is greater, and whether they
//! differ. Pairs that differ in both variables are discordant where the first bits differ.

use std::ops::Range;

use fearless_simd::{dispatch, prelude::*};

use super::{Kernel, Variable};
use crate::error::Result;
use crate::runtime::{Job, cost, memory, vector_level};

/// So many words of each variable are taken at a time, to stay in cache.
const DEPTH: usize = 512;
/// The words in a cache line, and in the widest vector.
const LINE: usize = 8;

type Line = [u64; LINE];

pub(super) struct SignBits {
    /// Each variable's "greater" bits and then its "differs" bits, `words` of each, from `start` on.
    buffer: Vec<u64>,
    start: usize,
    words: usize,

    has_ties: Vec<bool>,
    pairs: i64,
}

impl SignBits {
    /// The bytes for each variable, and the nanoseconds for each pair.
    pub fn demands(length: usize) -> (f64, f64) {
        let pairs = 0.5 * (length as f64).powi(2);
        (pairs / 4.0, cost::SIGN_BIT * pairs)
    }

    pub fn new(variables: &[Variable], length: usize, job: &Job) -> Result<Self> {
        let pairs = length * (length - 1) / 2;
        let words = (pairs / 64 + 2).next_multiple_of(LINE);
        let mut buffer: Vec<u64> = memory::zeroed(variables.len() * 2 * words + LINE)?;
        let start = buffer.as_ptr().addr().wrapping_neg() % (8 * LINE) / 8;
        job.for_each(buffer[start..].chunks_exact_mut(2 * words).zip(variables), |(bits, variable)| {
            let (greater, differs) = bits.split_at_mut(words);
            if variable.is_complete() { lay_out(variable, greater, differs) } else { Ok(()) }
        })?;
        let has_ties = memory::collect(variables.iter().map(|variable| variable.margin.has_ties()))?;
        Ok(Self { buffer, start, words, has_ties, pairs: pairs as i64 })
    }

    /// `part` is 0 for "greater" and 1 for "differs".
    #[inline(always)]
    fn lines(&self, variable: usize, part: usize, depth: &Range<usize>) -> &[Line] {
        self.buffer[self.start + (2 * variable + part) * self.words..][depth.start..depth.end].as_chunks().0
    }

    #[inline(always)]
    fn add_stretch<S: Simd>(&self, simd: S, [rows, columns, depth]: &[Range<usize>; 3], totals: &mut [i128]) {
        let all_pairs = if depth.start == 0 { self.pairs } else { 0 };
        for x in rows.start..rows.end {
            for y in columns.start.max(x)..columns.end {
                let greater = [self.lines(x, 0, depth), self.lines(y, 0, depth)];
                totals[(x - rows.start) * columns.len() + y - columns.start] +=
                    i128::from(if self.has_ties[x] || self.has_ties[y] {
                        excess(simd, greater, [self.lines(x, 1, depth), self.lines(y, 1, depth)])
                    } else {
                        all_pairs - 2 * opposed(simd, greater)
                    });
            }
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, line: &Line, part: usize) -> S::u64s {
    S::u64s::from_slice(simd, &line[part * S::u64s::LEN..][..S::u64s::LEN])
}

/// The pairs that differ in both variables, less twice the discordant ones.
#[inline(always)]
fn excess<S: Simd>(simd: S, greater: [&[Line]; 2], differs: [&[Line]; 2]) -> i64 {
    let (length, zero) = (greater[0].len(), S::u64s::splat(simd, 0));
    let (second, differs) = (&greater[1][..length], [&differs[0][..length], &differs[1][..length]]);
    let (mut discordant, mut untied) = (zero, zero);
    for (line, first) in greater[0].iter().enumerate() {
        for part in 0..LINE / S::u64s::LEN {
            let both = load(simd, &differs[0][line], part) & load(simd, &differs[1][line], part);
            untied += both.count_ones();
            discordant += ((load(simd, first, part) ^ load(simd, &second[line], part)) & both).count_ones();
        }
    }
    (untied - discordant - discordant).reduce_sum() as i64
}

/// How many bits differ. Only the widest vectors count bits in one instruction. Others go two at a time through a carry-save
/// adder, so that only the carries need be counted.
#[inline(always)]
fn opposed<S: Simd>(simd: S, [first, second]: [&[Line]; 2]) -> i64 {
    let (second, zero) = (&second[..first.len()], S::u64s::splat(simd, 0));
    let (mut counted, mut ones) = (zero, zero);
    for (line, own) in first.iter().enumerate() {
        if S::u64s::LEN == LINE {
            counted += (load(simd, own, 0) ^ load(simd, &second[line], 0)).count_ones();
        }
        for pair in 0..LINE / S::u64s::LEN / 2 {
            let a = load(simd, own, 2 * pair) ^ load(simd, &second[line], 2 * pair);
            let b = load(simd, own, 2 * pair + 1) ^ load(simd, &second[line], 2 * pair + 1);
            counted += (a & b | (a ^ b) & ones).count_ones();
            ones ^= a ^ b;
        }
    }
    (if S::u64s::LEN == LINE { counted } else { counted + counted + ones.count_ones() }).reduce_sum() as i64
}

impl Kernel for SignBits {
    fn add_totals(&self, rows: Range<usize>, columns: Range<usize>, totals: &mut [i128], job: &Job) -> Result<()> {
        for start in (0..self.words).step_by(DEPTH) {
            job.check()?;
            let stretch = [rows.clone(), columns.clone(), start..self.words.min(start + DEPTH)];
            dispatch!(vector_level(), simd => self.add_stretch(simd, &stretch, totals));
        }
        Ok(())
    }
}

/// Goes up through the tie runs, with the sets of the rows below each and of those outside it.
fn lay_out(variable: &Variable, greater: &mut [u64], differs: &mut [u64]) -> Result<()> {
    let (margin, mut order) = (&variable.margin, memory::zeroed::<u32>(variable.length)?);
    let (mut run_of_row, mut next) =
        (memory::zeroed(variable.length)?, memory::collect(margin.runs().map(|run| run.start))?);
    variable.spread(&mut run_of_row, |run| run as usize);
    for (row, &run) in (0..).zip(&run_of_row) {
        order[next[run] as usize] = row;
        next[run] += 1;
    }
    let words = variable.length / 64 + 1;
    let (mut below, mut outside) = (memory::zeroed(words)?, memory::filled(words, u64::MAX)?);
    for run in margin.runs() {
        let rows = order[run.start as usize..run.end as usize].iter().map(|&row| row as usize);
        let flip = |set: &mut [u64]| rows.clone().for_each(|row| set[row / 64] ^= 1 << (row % 64));
        flip(&mut outside);
        for row in rows.clone() {
            put_earlier(greater, &below, row);
            put_earlier(differs, &outside, row);
        }
        flip(&mut outside);
        flip(&mut below);
    }
    Ok(())
}

/// Copies the bits of the rows before `row` to its line of a packed triangle.
#[inline(always)]
fn put_earlier(triangle: &mut [u64], set: &[u64], row: usize) {
    let start = row * row.saturating_sub(1) / 2;
    for (index, &word) in set[..row.div_ceil(64)].iter().enumerate() {
        let kept = word & u64::MAX >> (64 * index + 64).saturating_sub(row);
        let shifted = u128::from(kept) << (start % 64);
        triangle[start / 64 + index] |= shifted as u64;
        triangle[start / 64 + index + 1] |= (shifted >> 64) as u64;
    }
}
