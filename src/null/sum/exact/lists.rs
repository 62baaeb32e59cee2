//! Sorted lists of the sums that some tie groups can give, for values too far apart for an array.

use std::ops::RangeInclusive;

use crate::error::Result;
use crate::null::sum::model::Atom;
use crate::runtime::{Job, memory};
use crate::special::ln_binomial;

/// This many entries are sorted at once: they stay in the cache, and take a millisecond.
const BLOCK: usize = 1 << 14;

/// What one independent piece can add to the sum.
#[derive(Debug, Clone)]
pub struct Summand {
    pub atoms: Vec<Atom>,
    /// The number of items behind the first atom, each later one having one more. `None` where
    /// items are not counted.
    pub first_count: Option<u64>,
}

/// The binomial probabilities of at most `most` successes that are at least `floor`, and the
/// number of successes behind the first. `success` is at most a half.
pub fn binomial_window(size: u64, success: f64, most: u64, floor: f64) -> Result<(u64, Vec<f64>)> {
    let rise = |count: u64| (size - count) as f64 * success / ((count + 1) as f64 * (1.0 - success));
    let most = most.min(size);
    let mode = (((size + 1) as f64 * success) as u64).min(most);
    let peak = libm::exp(ln_binomial(mode, size, success, 1.0 - success));
    let (mut weights, mut first, mut weight) = (vec![peak], mode, peak);
    while first > 0 && weight >= floor {
        first -= 1;
        weight /= rise(first);
        memory::push(&mut weights, weight)?;
    }
    weights.reverse();
    weight = peak;
    for count in mode..most {
        weight *= rise(count);
        if weight < floor {
            break;
        }
        memory::push(&mut weights, weight)?;
    }
    Ok((first, weights))
}

impl Summand {
    /// A tie group from which `first`, `first + 1`, ... items are taken with the given weights.
    pub fn of_group(value: i64, first: u64, weights: &[f64], counted: bool) -> Result<Self> {
        let atom = |(extra, &weight)| Atom { sum: value * (first as i64 + extra as i64), weight };
        Ok(Self {
            atoms: memory::collect(weights.iter().enumerate().map(atom))?,
            first_count: counted.then_some(first),
        })
    }

    pub fn counts(&self) -> (u64, u64) {
        self.first_count.map_or((0, 0), |first| (first, first + self.atoms.len() as u64 - 1))
    }

    fn picks(&self) -> impl Iterator<Item = (u64, Atom)> {
        (0..).zip(&self.atoms).map(|(extra, &atom)| (self.first_count.map_or(0, |first| first + extra), atom))
    }
}

/// The numbers of items worth keeping after each of `parts`, if the last must end in `goal`.
pub fn useful_counts(parts: &[Summand], goal: (u64, u64)) -> impl Iterator<Item = RangeInclusive<u64>> {
    let all = count_range(parts);
    parts.iter().scan((0, 0), move |done, part| {
        *done = (done.0 + part.counts().0, done.1 + part.counts().1);
        Some(done.0.max(goal.0.saturating_sub(all.1 - done.1))..=done.1.min(goal.1.saturating_sub(all.0 - done.0)))
    })
}

pub fn count_range(parts: &[Summand]) -> (u64, u64) {
    parts.iter().map(Summand::counts).fold((0, 0), |all, counts| (all.0 + counts.0, all.1 + counts.1))
}

/// For each number of items from `first` on, the distinct sums in ascending order.
pub struct Lists {
    first: u64,
    by_count: Vec<Vec<Atom>>,
}

impl Lists {
    /// Takes in `parts` for as long as `counts` lasts.
    pub fn of(parts: &[Summand], counts: impl Iterator<Item = RangeInclusive<u64>>, job: &Job) -> Result<Self> {
        let mut lists = Self { first: 0, by_count: vec![vec![Atom { sum: 0, weight: 1.0 }]] };
        for (part, counts) in parts.iter().zip(counts) {
            let first = *counts.start();
            let extras = 0..(counts.end() + 1).saturating_sub(first) as usize;
            let extend = |extra: usize| {
                let sums = lists.with(part, first + extra as u64)?;
                let mut merged = memory::with_capacity(sums.len())?;
                sums.merge_into(&mut merged, job).map(|()| merged)
            };
            let is_large = lists.by_count.iter().map(Vec::len).sum::<usize>() > BLOCK;
            let by_count =
                if is_large { job.map(extras, extend)? } else { extras.map(extend).collect::<Result<_>>()? };
            lists = Self { first, by_count };
        }
        Ok(lists)
    }

    /// The sums of `count` items once `part` is included.
    pub fn with(&self, part: &Summand, count: u64) -> Result<Unmerged<'_>> {
        let mut runs = memory::with_capacity(part.atoms.len())?;
        runs.extend(part.picks().filter_map(|(taken, added)| {
            let list = self.by_count.get(count.checked_sub(taken + self.first)? as usize)?;
            (!list.is_empty()).then_some((&list[..], added))
        }));
        Ok(Unmerged { runs })
    }

    pub fn into_only(mut self) -> Vec<Atom> {
        self.by_count.pop().unwrap_or_default()
    }
}

/// A list not yet written out: ascending runs, each with an atom that is added to all its entries.
pub struct Unmerged<'a> {
    runs: Vec<(&'a [Atom], Atom)>,
}

impl Unmerged<'_> {
    pub fn len(&self) -> usize {
        self.runs.iter().map(|(run, _)| run.len()).sum()
    }

    /// Whether splitting it further would cost more than it saves.
    pub fn is_one_block(&self) -> bool {
        self.len() <= BLOCK + 8 * self.runs.len()
    }

    /// The least and the largest sum, if there are any.
    pub fn ends(&self) -> Option<(i64, i64)> {
        let ends = self.runs.iter().map(|(run, added)| (run[0].sum + added.sum, run[run.len() - 1].sum + added.sum));
        ends.reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)))
    }

    pub fn within(&self, sums: RangeInclusive<i64>) -> Result<Self> {
        let mut runs = memory::with_capacity(self.runs.len())?;
        runs.extend(self.runs.iter().filter_map(|&(run, added)| {
            let run = &run[run.partition_point(|atom| atom.sum + added.sum < *sums.start())..];
            let run = &run[..run.partition_point(|atom| atom.sum + added.sum <= *sums.end())];
            (!run.is_empty()).then_some((run, added))
        }));
        Ok(Self { runs })
    }

    /// Appends the distinct sums in ascending order.
    pub fn merge_into(&self, merged: &mut Vec<Atom>, job: &Job) -> Result<()> {
        job.check()?;
        if let Some((least, most)) = self.ends().filter(|_| !self.is_one_block()) {
            let middle = least + (most - least) / 2;
            self.within(least..=middle)?.merge_into(merged, job)?;
            return self.within(middle + 1..=most)?.merge_into(merged, job);
        }
        let mut block: Vec<Atom> = memory::with_capacity(self.len())?;
        for (run, added) in &self.runs {
            block.extend(run.iter().map(|atom| Atom { sum: atom.sum + added.sum, weight: atom.weight * added.weight }));
        }
        // The stable sort merges the ascending runs that it finds.
        block.sort_by_key(|atom| atom.sum);
        merge_close(&mut block, 0);
        memory::reserve(merged, block.len())?;
        merged.append(&mut block);
        Ok(())
    }
}

/// Joins ascending atoms whose sums lie within `slack` of the first of their run.
pub fn merge_close(atoms: &mut Vec<Atom>, slack: i64) {
    atoms.dedup_by(|next, kept| {
        let same = next.sum - kept.sum <= slack;
        kept.weight += if same { next.weight } else { 0.0 };
        same
    });
}
