//! The largest standardised statistic of some pairs, as a statistic of an arrangement of all samples.

use super::pair_table::{Holding, PairTable};
use crate::design::{Cell, Move, Randomisation, RandomisationBuilder};
use crate::error::Result;
use crate::null::resample::{Cutoffs, Statistic};
use crate::runtime::{Job, cost, memory};

/// What stands for infinite evidence, which a walk would take for its mark of an extreme arrangement.
const GREATEST: f64 = 1e300;

#[derive(Clone, Copy)]
struct RowLabel {
    number: u32,
    /// Whether it is a class, and its columns are samples; or the reverse.
    is_class: bool,
    common_row: u32,
}

/// The arrangements of a [`PairTable`]. Each stratum's rows are its classes or its samples, whichever leaves fewer to deal.
pub struct Pairs {
    pub table: PairTable,
    /// Those of [`crate::multiplicity::signs`].
    signs: [f64; 2],
    pub randomisation: Randomisation,
    rows: Vec<RowLabel>,
    columns: Vec<u32>,
}

/// An arrangement, and the room to evaluate it.
#[derive(Default)]
pub struct Hands {
    pub lists: Vec<Vec<Holding>>,
    /// Each pair's evidence, and what the latest update replaced.
    evidence: Vec<f64>,
    replaced: Vec<(usize, f64)>,
    /// Each column's places that no cell has taken.
    free: Vec<u32>,
    /// The samples' holdings as they come, then by class; and where each class goes.
    dealt: Vec<(u32, Holding)>,
    sorted: Vec<(u32, Holding)>,
    cursors: Vec<u32>,
    signed: Vec<u64>,
}

impl Pairs {
    /// The table must not be empty.
    pub fn new(table: PairTable, signs: [f64; 2]) -> Result<Self> {
        let (mut rows, mut columns, mut builder) = (Vec::new(), Vec::new(), RandomisationBuilder::default());
        for stratum in &table.strata {
            let classes =
                memory::collect(stratum.classes.clone().map(|class| (class as u32, table.classes[class].size)))?;
            let commonest = |side: &[(u32, u32)]| side.iter().map(|&(_, size)| size).max();
            let is_class = commonest(&classes) >= commonest(&stratum.samples);
            let sides = if is_class { [&classes, &stratum.samples] } else { [&stratum.samples, &classes] };
            sides[0]
                .iter()
                .try_for_each(|&(number, _)| memory::push(&mut rows, RowLabel { number, is_class, common_row: 0 }))?;
            sides[1].iter().try_for_each(|&(number, _)| memory::push(&mut columns, number))?;
            let [row_sizes, column_sizes] = sides.map(|side| side.iter().map(|&(_, size)| size));
            builder.add_stratum(row_sizes, column_sizes)?;
        }
        let randomisation = builder.finish()?;
        for (of_stratum, _, common) in randomisation.strata() {
            rows[of_stratum].iter_mut().for_each(|row| row.common_row = common as u32);
        }
        Ok(Self { table, signs, randomisation, rows, columns })
    }

    /// The sample that holds a cell, and what it holds.
    #[inline(always)]
    fn holding(&self, row: usize, column: usize, count: u32) -> (u32, Holding) {
        let (RowLabel { number, is_class, .. }, other) = (self.rows[row], self.columns[column]);
        let [sample, class] = if is_class { [other, number] } else { [number, other] };
        (sample, Holding { class, count })
    }

    pub fn hands(&self) -> Result<Hands> {
        let most = self.randomisation.items.min(self.rows.len() * self.columns.len()) + self.columns.len();
        Ok(Hands {
            lists: memory::filled(self.table.observed.len(), Vec::new())?,
            free: memory::zeroed(self.columns.len())?,
            dealt: memory::with_capacity(most)?,
            sorted: memory::with_capacity(most)?,
            cursors: memory::zeroed(self.table.classes.len() + 1)?,
            ..Hands::default()
        })
    }

    /// Takes up the arrangement that has these cells, by a counting sort.
    pub fn deal(&self, Hands { lists, free, dealt, sorted, cursors, .. }: &mut Hands, cells: &[Cell]) {
        free.iter_mut().zip(self.randomisation.columns.runs()).for_each(|(free, column)| *free = column.size());
        dealt.clear();
        for &Cell { row, column, count } in cells {
            free[column as usize] -= count;
            dealt.push(self.holding(row as usize, column as usize, count));
        }
        for (_, columns, common) in self.randomisation.strata() {
            dealt.extend(
                columns.filter(|&column| free[column] > 0).map(|column| self.holding(common, column, free[column])),
            );
        }
        cursors.fill(0);
        dealt.iter().for_each(|(_, holding)| cursors[holding.class as usize + 1] += 1);
        (1..cursors.len()).for_each(|class| cursors[class] += cursors[class - 1]);
        sorted.clone_from(dealt);
        for &one @ (_, Holding { class, .. }) in &*dealt {
            sorted[cursors[class as usize] as usize] = one;
            cursors[class as usize] += 1;
        }
        lists.iter_mut().for_each(Vec::clear);
        for &(sample, holding) in &*sorted {
            let list = &mut lists[sample as usize];
            match list.last_mut().filter(|last| last.class == holding.class) {
                Some(last) => last.count += holding.count,
                None => list.push(holding),
            }
        }
    }

    /// Makes a step, or takes it back. Returns the two samples that trade an observation.
    fn trade(&self, lists: &mut [Vec<Holding>], moves: &[Move], is_undone: bool) -> [usize; 2] {
        let Move { row, from, to, .. } = moves[0];
        let other = moves.get(1).map_or(self.rows[row].common_row as usize, |back| back.row);
        let (from, to) = if is_undone { (to, from) } else { (from, to) };
        let given = [self.holding(row, from, 1), self.holding(other, to, 1)];
        for (number, &(sample, Holding { class, .. })) in given.iter().enumerate() {
            let (list, taken) = (&mut lists[sample as usize], given[1 - number].1);
            let place = list.partition_point(|holding| holding.class < class);
            list[place].count -= 1;
            if list[place].count == 0 {
                list.remove(place);
            }
            match list.binary_search_by_key(&taken.class, |holding| holding.class) {
                Ok(place) => list[place].count += 1,
                Err(place) => list.insert(place, taken),
            }
        }
        given.map(|(sample, _)| sample as usize)
    }

    /// A pair's z, turned to rise with the evidence.
    #[inline]
    pub fn evidence(&self, lists: &[Vec<Holding>], pair: [usize; 2], signed: &mut Vec<u64>) -> f64 {
        let z = self.table.z(pair.map(|sample| &lists[sample][..]), signed).clamp(-GREATEST, GREATEST);
        (self.signs[0] * z).max(self.signs[1] * z)
    }

    /// The time to find a pair's evidence.
    pub fn pair_cost(&self, pair: [usize; 2]) -> f64 {
        let holdings = pair.map(|sample| self.table.observed[sample].len());
        let strata = holdings[0].min(holdings[1]).min(self.table.strata.len());
        cost::MERGED_STRATUM * (1 + strata) as f64 + cost::MERGED_HOLDING * (holdings[0] + holdings[1]) as f64
    }
}

/// Some pairs, and the time to find the evidence of them all.
pub struct PairSet {
    pub pairs: Vec<[usize; 2]>,
    cost: f64,
}

impl PairSet {
    pub fn new(of: &Pairs, pairs: &[[usize; 2]]) -> Result<Self> {
        Ok(Self {
            pairs: memory::collect(pairs.iter().copied())?,
            cost: pairs.iter().map(|&pair| of.pair_cost(pair)).sum(),
        })
    }
}

pub struct Largest<'a> {
    of: &'a Pairs,
    pairs: &'a [[usize; 2]],
    cost: f64,
    /// Where one of these pairs reaches the threshold, the arrangement belongs to another mode, and is held just below it.
    rivals: Vec<&'a PairSet>,
    threshold: f64,
}

impl<'a> Largest<'a> {
    pub fn new(of: &'a Pairs, set: &'a PairSet, rivals: Vec<&'a PairSet>, threshold: f64) -> Self {
        Self { of, pairs: &set.pairs, cost: set.cost, rivals, threshold }
    }

    fn value(&self, Hands { lists, evidence, signed, .. }: &mut Hands) -> f64 {
        let largest = evidence.iter().copied().fold(-GREATEST, f64::max);
        let is_taken = largest >= self.threshold
            && self
                .rivals
                .iter()
                .flat_map(|set| &set.pairs)
                .any(|&pair| self.of.evidence(lists, pair, signed) >= self.threshold);
        if is_taken { self.threshold.next_down() } else { largest }
    }
}

impl Statistic for Largest<'_> {
    type State = Hands;

    fn randomisation(&self) -> &Randomisation {
        &self.of.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        Cutoffs::at_least(self.threshold)
    }

    fn state(&self) -> Result<Hands> {
        Ok(Hands { evidence: memory::zeroed(self.pairs.len())?, ..self.of.hands()? })
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        cost::DEALT_HOLDING * (cells + self.of.columns.len()) as f64 + self.cost
    }

    fn evaluate(&self, hands: &mut Hands, cells: &mut [Cell], job: &Job) -> Result<f64> {
        self.of.deal(hands, cells);
        for (evidence, &pair) in hands.evidence.iter_mut().zip(self.pairs) {
            job.check_if_long(hands.lists[pair[0]].len() + hands.lists[pair[1]].len())?;
            *evidence = self.of.evidence(&hands.lists, pair, &mut hands.signed);
        }
        Ok(self.value(hands))
    }

    fn update_cost(&self) -> f64 {
        // A step changes two samples, and so a pair unless it has neither.
        let samples = self.of.table.observed.len() as f64;
        let untouched = (samples - 2.0) * (samples - 3.0) / (samples * (samples - 1.0));
        cost::TRADED_HOLDING + 2.0 * self.pairs.len() as f64 + (1.0 - untouched) * self.cost
    }

    fn update(&self, hands: &mut Hands, moves: &[Move], job: &Job) -> Result<f64> {
        job.check_if_long(self.of.table.classes.len())?;
        let traders = self.of.trade(&mut hands.lists, moves, false);
        hands.replaced.clear();
        for (number, &pair) in self.pairs.iter().enumerate() {
            if pair.iter().any(|sample| traders.contains(sample)) {
                let evidence = self.of.evidence(&hands.lists, pair, &mut hands.signed);
                hands.replaced.push((number, std::mem::replace(&mut hands.evidence[number], evidence)));
            }
        }
        Ok(self.value(hands))
    }

    fn undo(&self, hands: &mut Hands, moves: &[Move]) {
        self.of.trade(&mut hands.lists, moves, true);
        hands.replaced.iter().for_each(|&(number, evidence)| hands.evidence[number] = evidence);
    }
}
