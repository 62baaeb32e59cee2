//! A randomisation's arrangements as bit sets, which is how quantiles and a user's function read them.
//!
//! A split has one bit set for each group but the last, over the positions of the values. For pairs it has one set,
//! of the positive signs. In a split that was observed, listed or walked to, the groups ascend within each tie run.

use std::borrow::Cow;
use std::ops::Range;

use crate::design::{Cell, Lister, Move, Randomisation, RandomisationBuilder, TieTable};
use crate::error::Result;
use crate::runtime::{Job, Seed, Stream, SubsetSampler, bits, cost, flip_coins, memory, vectorized};
use crate::special::Count;

pub struct Splits {
    size: usize,
    observed: Vec<u64>,
    /// `None` where each position is a sign. The randomisation is then made only for a walk.
    samples: Option<GroupBits>,
}

/// The bit sets of samples. Their groups are the rows of the randomisation, and their tie runs its columns.
struct GroupBits {
    randomisation: Randomisation,
    groups: usize,
    /// The length of one bit set.
    words: usize,
    /// Each row's group, and its stratum's commonest.
    rows: Vec<[usize; 2]>,
    /// Each column's first position; empty where the columns lie end to end.
    starts: Vec<u32>,
    /// The split that gives each stratum wholly to its commonest group.
    undealt: Vec<u64>,
    /// The fast way to draw two samples without strata.
    subsets: Option<SubsetSampler>,
}

impl Splits {
    /// Each position is set or not, as a fair coin falls.
    pub fn of_signs(observed: impl ExactSizeIterator<Item = bool>, job: &Job) -> Result<Self> {
        let (size, mut words) = (observed.len(), memory::zeroed::<u64>(observed.len().div_ceil(64))?);
        for (position, is_set) in observed.enumerate() {
            job.check_every(position)?;
            words[position / 64] |= u64::from(is_set) << (position % 64);
        }
        Ok(Self { size, observed: words, samples: None })
    }

    /// The positions go by stratum, and then by value.
    pub fn by_stratum(table: &TieTable, job: &Job) -> Result<Self> {
        Self::of_samples(table, Vec::new(), job)
    }

    /// The positions go by value alone. Also returns the values in that order, given those of the table's rows.
    pub fn by_value(table: &TieTable, values: &[f64], job: &Job) -> Result<(Self, Vec<f64>)> {
        let mut runs = Vec::new();
        for stratum in table.strata() {
            for (run, places) in stratum.runs().iter().enumerate() {
                let column = runs.len();
                job.check_every(column)?;
                let value = values[stratum.rows_of(run)[0] as usize];
                memory::push(&mut runs, (value, column as u32, places.len() as u32))?;
            }
        }
        if table.strata().len() > 1 {
            runs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        }
        let (mut starts, mut sorted) = (memory::zeroed(runs.len())?, memory::with_capacity(table.sizes.iter().sum())?);
        for (value, column, size) in runs {
            starts[column as usize] = sorted.len() as u32;
            sorted.resize(sorted.len() + size as usize, value);
        }
        Ok((Self::of_samples(table, starts, job)?, sorted))
    }

    fn of_samples(table: &TieTable, starts: Vec<u32>, job: &Job) -> Result<Self> {
        let (groups, size) = (table.sizes.len(), table.sizes.iter().sum::<usize>());
        let (mut builder, mut rows) = (RandomisationBuilder::default(), Vec::new());
        for stratum in table.strata() {
            let mut sizes = memory::zeroed::<u32>(groups)?;
            stratum.for_each_cell(job, |_, group, count| sizes[group] += count)?;
            let present = (0..groups).filter(|&group| sizes[group] > 0);
            present.clone().try_for_each(|group| memory::push(&mut rows, [group; 2]))?;
            builder
                .add_stratum(present.map(|group| sizes[group]), stratum.runs().iter().map(|run| run.len() as u32))?;
        }
        let (randomisation, words) = (builder.finish()?, size.div_ceil(64));
        for (of_stratum, _, common) in randomisation.strata() {
            of_stratum.for_each(|row| rows[row][1] = rows[common][0]);
        }
        let subsets = (groups == 2 && table.strata().len() == 1).then(|| SubsetSampler::new(size, table.sizes[0]));
        let mut samples = GroupBits { randomisation, groups, words, rows, starts, undealt: Vec::new(), subsets };
        let [mut undealt, mut observed] =
            [memory::zeroed((groups - 1) * words)?, memory::zeroed((groups - 1) * words)?];
        for (stratum, (_, columns, common)) in table.strata().zip(samples.randomisation.strata()) {
            let common = samples.rows[common][0];
            for split in [&mut undealt, &mut observed] {
                columns.clone().for_each(|column| samples.flip(split, common, samples.positions(column)));
            }
            stratum.for_each_cell(job, |run, group, count| {
                samples.relabel(&mut observed, columns.start + run, [common, group], count);
            })?;
        }
        samples.undealt = undealt;
        Ok(Self { size, observed, samples: Some(samples) })
    }

    /// Whether a statistic's own outcomes and guide hold, which know of no strata and no third group.
    pub fn is_plain(&self) -> bool {
        self.samples.as_ref().is_none_or(|samples| samples.subsets.is_some())
    }

    pub fn observed(&self) -> &[u64] {
        &self.observed
    }

    /// The length of one split.
    pub fn words(&self) -> usize {
        self.observed.len()
    }

    pub fn randomisation(&self) -> Result<Cow<'_, Randomisation>> {
        match &self.samples {
            Some(samples) => Ok(Cow::Borrowed(&samples.randomisation)),
            None => Randomisation::sign_flips(self.size).map(Cow::Owned),
        }
    }

    pub fn count(&self) -> Count {
        self.samples.as_ref().map_or(Count::of_coins(self.size as u64), |samples| samples.randomisation.count())
    }

    /// At most how many splits [`Self::visit_all`] lists, or infinity if that is seen to exceed `most`.
    pub fn count_up_to(&self, most: f64, job: &Job) -> Result<f64> {
        let Some(samples) = &self.samples else { return Ok(libm::exp2(self.size as f64)) };
        samples.randomisation.count_tables_up_to(most, job)
    }

    pub fn fingerprint(&self) -> Seed {
        let Some(samples) = &self.samples else { return Seed::hash(self.observed.iter().copied()) };
        let runs = samples.randomisation.columns.runs();
        if self.is_plain() {
            let tied =
                runs.skip(1).filter(|run| run.size() > 1).map(|run| u64::from(run.start) << 32 | u64::from(run.end));
            return Seed::hash(tied.chain(self.observed.iter().copied()));
        }
        Seed::hash(runs.enumerate().flat_map(|(column, run)| {
            let cells = (0..).zip(samples.counts(&self.observed, column));
            cells.flat_map(move |(group, count)| std::iter::repeat_n(u64::from(run.end) << 32 | group, count))
        }))
    }

    pub fn nanoseconds_to_draw(&self) -> f64 {
        match &self.samples {
            None => self.words() as f64,
            Some(GroupBits { subsets: Some(subsets), .. }) => subsets.nanoseconds,
            Some(GroupBits { randomisation: of, .. }) => {
                2.0 * cost::SHUFFLED_ITEM * of.items as f64 + (self.words() + 3 * of.strata().len()) as f64
            }
        }
    }

    /// Where there are several rows to deal, each table may deal the later ones afresh.
    pub fn nanoseconds_to_list(&self) -> f64 {
        cost::LISTED_SPLIT + if self.is_plain() { 0.2 * self.words() as f64 } else { 4.0 * self.size as f64 }
    }

    /// Fills `words` with random splits, end to end.
    pub fn draw(&self, stream: &mut Stream, words: &mut [u64]) -> Result<()> {
        let subsets = match &self.samples {
            Some(samples @ GroupBits { subsets: None, .. }) => return samples.shuffle(stream, words),
            samples => samples.as_ref().and_then(|samples| samples.subsets.as_ref()),
        };
        vectorized!(|| {
            // A copy of the stream stays in registers.
            let mut copy = stream.clone();
            for split in words.chunks_exact_mut(self.words()) {
                match subsets {
                    Some(subsets) => subsets.draw(&mut copy, split),
                    None => flip_coins(self.size, &mut copy, split),
                }
            }
            *stream = copy;
        });
        Ok(())
    }

    /// Calls `visit(split, ln weight)` with one of each set of splits that only exchange ties.
    pub fn visit_all(&self, mut visit: impl FnMut(&[u64], f64) -> Result<()>) -> Result<()> {
        let Some(samples) = &self.samples else {
            return (0..1u64 << self.size).try_for_each(|signs| visit(&[signs], 0.0));
        };
        let mut lister = Lister::new(&samples.randomisation)?;
        let mut split = memory::collect(samples.undealt.iter().copied())?;
        while let Some(ln_weight) = lister.advance(|cell, enters| samples.change(&mut split, cell, enters)) {
            visit(&split, ln_weight)?;
        }
        Ok(())
    }

    /// Writes the split that has these items.
    pub fn fill(&self, split: &mut [u64], items: &[Cell]) {
        let Some(samples) = &self.samples else {
            split.fill(0);
            let positive = items.iter().filter(|item| item.column % 2 == 0);
            return positive.for_each(|item| flip_bit(split, item.column as usize / 2));
        };
        split.copy_from_slice(&samples.undealt);
        items.iter().for_each(|&item| samples.change(split, item, true));
    }

    /// Takes one step, if there are any moves.
    pub fn shift(&self, split: &mut [u64], moves: &[Move]) {
        let Some(&Move { row, from, to, .. }) = moves.first() else { return };
        let Some(samples) = &self.samples else { return flip_bit(split, to / 2) };
        let [group, common] = samples.rows[row];
        let other = moves.get(1).map_or(common, |back| samples.rows[back.row][0]);
        samples.relabel(split, from, [group, other], 1);
        samples.relabel(split, to, [other, group], 1);
    }

    /// What an item in each cell adds to a split's likeness to the observed one: how much commoner its group is there,
    /// and in the columns nearby, than the group that it displaces. They are whole numbers, so that sums are exact.
    pub fn likeness(&self, job: &Job) -> Result<Vec<f64>> {
        let Some(samples) = &self.samples else {
            let is_observed = |column: usize| bits::is_set(&self.observed, column / 2) == column.is_multiple_of(2);
            return job.collect((0..2 * self.size).map(|column| f64::from(is_observed(column))));
        };
        let (runs, groups) = (&samples.randomisation.columns, samples.groups);
        let (mut shares, mut counts) = (memory::zeroed(groups * runs.distinct())?, memory::zeroed::<f64>(groups)?);
        for (_, columns, common) in samples.randomisation.strata() {
            let width = (runs.run(columns.end - 1).end - runs.run(columns.start).start).isqrt();
            let mut first = columns.start;
            for column in columns.clone() {
                job.check_every(column)?;
                counts
                    .iter_mut()
                    .zip(samples.counts(&self.observed, column))
                    .for_each(|(sum, count)| *sum += count as f64);
                let (near, of_common) = (runs.run(column).end - runs.run(first).start, counts[samples.rows[common][0]]);
                if near >= width || column + 1 == columns.end {
                    for (share, count) in
                        shares[first * groups..(column + 1) * groups].iter_mut().zip(counts.iter().cycle())
                    {
                        *share = (1024.0 * (count - of_common) / f64::from(near)).round();
                    }
                    counts.fill(0.0);
                    first = column + 1;
                }
            }
        }
        Ok(shares)
    }

    /// Where [`Self::likeness`] has a cell.
    pub fn likeness_index(&self, row: usize, column: usize) -> usize {
        self.samples.as_ref().map_or(column, |samples| column * samples.groups + samples.rows[row][0])
    }
}

#[inline(always)]
fn flip_bit(words: &mut [u64], position: usize) {
    // The last group has no set, and its positions lie past the end.
    if let Some(word) = words.get_mut(position / 64) {
        *word ^= 1 << (position % 64);
    }
}

impl GroupBits {
    #[inline(always)]
    fn positions(&self, column: usize) -> Range<usize> {
        let run = self.randomisation.columns.run(column);
        let start = *self.starts.get(column).unwrap_or(&run.start) as usize;
        start..start + run.size() as usize
    }

    #[inline(always)]
    fn flip(&self, split: &mut [u64], group: usize, positions: Range<usize>) {
        if group + 1 < self.groups {
            bits::flip_range(&mut split[group * self.words..], positions);
        }
    }

    /// Gives one position from either of two groups to the other.
    #[inline(always)]
    fn exchange(&self, split: &mut [u64], groups: [usize; 2], position: usize) {
        groups.into_iter().for_each(|group| flip_bit(split, 64 * group * self.words + position));
    }

    /// How many of the positions a group has, given that no earlier group has any.
    #[inline(always)]
    fn leading(&self, split: &[u64], group: usize, positions: Range<usize>) -> usize {
        if group + 1 < self.groups {
            bits::prefix_length(&split[group * self.words..], positions)
        } else {
            positions.len()
        }
    }

    /// How many of a tie run each group has.
    fn counts(&self, split: &[u64], column: usize) -> impl Iterator<Item = usize> {
        (0..self.groups).scan(self.positions(column), move |rest, group| {
            let count = self.leading(split, group, rest.clone());
            rest.start += count;
            Some(count)
        })
    }

    /// Gives `count` of a tie run from one group to another. To keep the groups in order, every edge between the two moves.
    #[inline(always)]
    fn relabel(&self, split: &mut [u64], column: usize, [from, to]: [usize; 2], count: u32) {
        let (Range { start, end }, count) = (self.positions(column), count as usize);
        if end == start + 1 {
            return self.exchange(split, [from, to], start);
        }
        let mut edge = start + self.leading(split, 0, start..end);
        for group in 0..from.max(to) {
            let next = edge + self.leading(split, group + 1, edge..end);
            if group >= from.min(to) {
                let crossed = if from < to { edge - count..edge } else { edge..edge + count };
                [group, group + 1].into_iter().for_each(|group| self.flip(split, group, crossed.clone()));
            }
            edge = next;
        }
    }

    /// Lets a cell's items take places from the commonest group, or give them back.
    #[inline(always)]
    fn change(&self, split: &mut [u64], Cell { row, column, count }: Cell, enters: bool) {
        let [group, common] = self.rows[row as usize];
        self.relabel(split, column as usize, if enters { [common, group] } else { [group, common] }, count);
    }

    /// Draws by shuffling the positions themselves, which saves finding each cell's.
    fn shuffle(&self, stream: &mut Stream, words: &mut [u64]) -> Result<()> {
        let Randomisation { rows, columns, .. } = &self.randomisation;
        let mut deck = memory::with_capacity(columns.count())?;
        deck.extend((0..columns.distinct()).flat_map(|column| self.positions(column)).map(|position| position as u32));
        for split in words.chunks_exact_mut(self.undealt.len()) {
            split.copy_from_slice(&self.undealt);
            for (of_stratum, _, common) in self.randomisation.strata() {
                let (mut next, end) =
                    (rows.run(of_stratum.start).start as usize, rows.run(of_stratum.end - 1).end as usize);
                for row in of_stratum.filter(|&row| row != common) {
                    for _ in 0..rows.run(row).size() {
                        deck.swap(next, next + stream.below(end - next));
                        self.exchange(split, self.rows[row], deck[next] as usize);
                        next += 1;
                    }
                }
            }
        }
        Ok(())
    }
}
