//! Listing and counting the tables of a randomisation. Arrangements that only exchange ties have one table.

use super::{Cell, Randomisation, Subtable};
use crate::error::Result;
use crate::runtime::{Job, memory};
use crate::special::ln_choose;

/// A stratum's tables are counted one by one up to about this much work, and beyond it bounded.
const MOST_COUNTING: f64 = 3e6;
/// The longest list of partial counts: 1 GB.
const MOST_PARTIAL_COUNTS: f64 = 1.25e8;
/// Binomial coefficients of fewer places than this are remembered, since they cost more than the rest of a step.
const FEW_PLACES: usize = 24;

/// A point in the dealing of one row.
#[derive(Clone, Copy)]
struct Turn {
    /// The row's number among those that are dealt, and its latest cell, whose count is 0 before any is tried.
    number: usize,
    cell: Cell,
    /// The row's items that earlier columns have left, and the free places from this column on.
    items: u32,
    places: u32,
    /// The logarithm of the number of ways to fill the earlier cells.
    ln_ways: f64,
}

/// Goes through the tables depth first. It keeps its own stack, since strata that are wholly tied can be many.
pub struct Lister {
    /// How each dealt row starts.
    openings: Vec<Turn>,
    /// Each column's free places.
    room: Vec<u32>,
    /// The first column that `room` covers.
    first_column: usize,
    turns: Vec<Turn>,
    has_started: bool,
    known: [[f64; FEW_PLACES]; FEW_PLACES],
}

impl Lister {
    pub fn new(of: &Randomisation) -> Result<Self> {
        Self::of_strata(of, &of.strata)
    }

    fn of_strata(of: &Randomisation, strata: &[Subtable]) -> Result<Self> {
        let mut openings = Vec::new();
        for stratum in strata {
            let mut places = stratum.places.len() as u32;
            for row in stratum.dealt_rows() {
                let cell = Cell { row: row as u32, column: stratum.columns.start as u32, count: 0 };
                let opening =
                    Turn { number: openings.len(), cell, items: of.rows.run(row).size(), places, ln_ways: 0.0 };
                memory::push(&mut openings, opening)?;
                places -= opening.items;
            }
        }
        let columns = strata[0].columns.start..strata[strata.len() - 1].columns.end;
        Ok(Self {
            openings,
            room: memory::collect(columns.clone().map(|column| of.columns.run(column).size()))?,
            first_column: columns.start,
            turns: memory::with_capacity(
                of.items.min(strata.iter().map(|one| one.rows.len() * one.columns.len()).sum()),
            )?,
            has_started: false,
            known: [[f64::NAN; FEW_PLACES]; FEW_PLACES],
        })
    }

    /// The current table's cells outside the common rows, stratum by stratum.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = Cell> {
        self.turns.iter().map(|turn| turn.cell)
    }

    /// Goes to the next table, and returns the logarithm of how many arrangements have it. It calls
    /// `change(cell, whether it enters)` for each cell that enters or leaves on the way.
    #[inline]
    pub fn advance(&mut self, mut change: impl FnMut(Cell, bool)) -> Option<f64> {
        let mut turn = match (std::mem::replace(&mut self.has_started, true), self.openings.first()) {
            (false, None) => return Some(0.0),
            (false, Some(&opening)) => opening,
            (true, _) => self.take_back(&mut change)?,
        };
        loop {
            let column = turn.cell.column as usize - self.first_column;
            let room = self.room[column];
            let count = (turn.cell.count + 1).max(turn.items.saturating_sub(turn.places - room));
            let later_cell = Cell { column: turn.cell.column + 1, count: 0, ..turn.cell };
            let later = Turn { cell: later_cell, places: turn.places - room, ..turn };
            if count > turn.items.min(room) {
                turn = if later.places >= later.items { later } else { self.take_back(&mut change)? };
                continue;
            }
            (turn.cell.count, self.room[column]) = (count, room - count);
            change(turn.cell, true);
            self.turns.push(turn);
            let ln_ways = turn.ln_ways + self.ln_choose(room, count);
            turn = match self.openings.get(turn.number + 1) {
                _ if count < turn.items => Turn { items: turn.items - count, ln_ways, ..later },
                Some(&opening) => Turn { ln_ways, ..opening },
                None => return Some(ln_ways),
            };
        }
    }

    #[inline(always)]
    fn take_back(&mut self, change: &mut impl FnMut(Cell, bool)) -> Option<Turn> {
        let turn = self.turns.pop()?;
        self.room[turn.cell.column as usize - self.first_column] += turn.cell.count;
        change(turn.cell, false);
        Some(turn)
    }

    #[inline(always)]
    fn ln_choose(&mut self, room: u32, count: u32) -> f64 {
        let afresh = || ln_choose(room.into(), count.into());
        let Some(known) = self.known.get_mut(room as usize) else { return afresh() };
        if known[count as usize].is_nan() {
            known[count as usize] = afresh();
        }
        known[count as usize]
    }
}

impl Randomisation {
    /// At most how many tables there are, by a formula that takes no time.
    pub fn most_tables(&self) -> f64 {
        libm::exp(self.strata.iter().map(|stratum| self.ln_most_tables(stratum)).sum())
    }

    /// Each row has no more ways than it has sets of places, or than it would have if no column filled up.
    fn ln_most_tables(&self, stratum: &Subtable) -> f64 {
        let mut places = stratum.places.len() as u64;
        let ln_ways = |row| {
            let size = u64::from(self.rows.run(row).size());
            places -= size;
            ln_choose(size + stratum.columns.len() as u64 - 1, size).min(ln_choose(places + size, size))
        };
        stratum.dealt_rows().map(ln_ways).sum()
    }

    /// How many tables there are, or a bound where counting them would be slow; infinity if that exceeds `most`.
    pub fn count_tables_up_to(&self, most: f64, job: &Job) -> Result<f64> {
        let mut product = 1.0;
        for stratum in &self.strata {
            job.check()?;
            let sizes = stratum.columns.clone().map(|column| self.columns.run(column).size() as usize);
            let bound = || libm::exp(self.ln_most_tables(stratum));
            product *= match (stratum.rows.len(), sizes.len()) {
                (1, _) | (_, 1) => 1.0,
                (2, _) => {
                    let fewer = stratum.places.len() - self.rows.run(stratum.common_row).size() as usize;
                    count_choices(sizes, fewer, most / product, job)?
                }
                (_, columns) if columns == stratum.places.len() => bound(),
                _ => {
                    let steps = (most / product).min(MOST_COUNTING / stratum.places.len() as f64) as usize;
                    let mut lister = Lister::of_strata(self, std::slice::from_ref(stratum))?;
                    (0..=steps).find(|_| lister.advance(|_, _| ()).is_none()).map_or_else(bound, |count| count as f64)
                }
            };
            if product > most {
                return Ok(f64::INFINITY);
            }
        }
        Ok(product)
    }
}

/// The ways to take `fewer` items, at most half of all, from tie runs of these sizes; infinity if seen to exceed `most`.
pub fn count_choices(sizes: impl ExactSizeIterator<Item = usize>, fewer: usize, most: f64, job: &Job) -> Result<f64> {
    if sizes.len() as f64 > most {
        return Ok(f64::INFINITY);
    }
    // The ways to take each number from the runs so far, but for the longest. None exceeds the final count.
    let (mut ways, mut longest) = (vec![1.0], 0);
    for (run, size) in sizes.enumerate() {
        job.check_every(run)?;
        let (members, known) = (size.min(longest), ways.len());
        longest = size.max(longest);
        let len = (known + members).min(fewer + 1);
        if len as f64 > most.min(MOST_PARTIAL_COUNTS) {
            return Ok(f64::INFINITY);
        }
        job.check_if_long(len)?;
        memory::reserve(&mut ways, len - known)?;
        ways.resize(len, 0.0);
        (1..len).for_each(|count| ways[count] += ways[count - 1]);
        (members + 1..len).rev().for_each(|count| ways[count] -= ways[count - members - 1]);
        if ways.iter().any(|&count| count > most) {
            return Ok(f64::INFINITY);
        }
    }
    Ok(ways[fewer.saturating_sub(longest)..].iter().sum())
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::super::RandomisationBuilder;
    use super::*;

    #[test]
    fn each_table_comes_once_with_the_number_of_its_arrangements() {
        // The last stratum is that of the 21 semi-magic squares of order 3 with sum 2.
        let strata: [[&[u32]; 2]; 5] =
            [[&[2, 3], &[1, 3, 1]], [&[4], &[2, 2]], [&[1, 1, 2], &[4]], [&[1, 1], &[1, 1]], [&[2; 3], &[2; 3]]];
        let mut builder = RandomisationBuilder::default();
        strata.iter().for_each(|[rows, columns]| builder.add_stratum(rows.to_vec(), columns.to_vec()).unwrap());
        let all = builder.finish().unwrap();
        let (mut lister, mut seen, mut ways, mut held) = (Lister::new(&all).unwrap(), HashSet::new(), 0.0, Vec::new());
        while let Some(ln_ways) =
            lister.advance(|cell, enters| if enters { held.push(cell) } else { assert_eq!(held.pop(), Some(cell)) })
        {
            assert!(lister.cells().eq(held.iter().copied()));
            assert!(seen.insert(format!("{held:?}")));
            ways += ln_ways.exp();
        }
        assert_eq!((seen.len(), ways.round()), (4 * 2 * 21, 10.0 * 12.0 * 2.0 * 90.0));
        assert_eq!(all.count().ln.exp().round(), ways.round());
        assert!(all.most_tables() >= 168.0);
        let count = |most| all.count_tables_up_to(most, &Job::with_threads(1)).unwrap();
        assert_eq!([count(168.0), count(167.0)], [168.0, f64::INFINITY]);
    }
}
