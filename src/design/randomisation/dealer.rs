//! Drawing an arrangement at random.

use std::ops::Range;

use super::occupants::Occupants;
use super::{Cell, Randomisation, Subtable};
use crate::design::RunFinder;
use crate::error::Result;
use crate::runtime::{Job, Stream, SubsetSampler, cost, memory};
use crate::special::{hypergeometric, hypergeometric_nanoseconds};

/// The ways to draw, of which the one predicted cheapest is used.
#[derive(Clone, Copy)]
pub(super) enum Dealing {
    /// How many each row gives to each column.
    Counts,
    /// The places of a lone row, as a bit set.
    Subset(SubsetSampler),
    Shuffle,
    /// Each item tries places until it finds a free one.
    Scatter,
}

impl Randomisation {
    pub(super) fn choose_dealing(&mut self) {
        let (items, places) = (self.items as f64, self.columns.count());
        let mut best = match 16 * self.items < places {
            true if places > cost::CACHED_PLACES => (Dealing::Scatter, cost::FAR_SCATTERED_ITEM * items),
            true => (Dealing::Scatter, cost::SCATTERED_ITEM * items),
            false => (Dealing::Shuffle, cost::SHUFFLED_ITEM * items),
        };
        if self.rows.distinct() == 2 {
            let subsets = SubsetSampler::new(places, self.items);
            let listing = subsets.nanoseconds + subsets.words() as f64 + cost::LISTED_ITEM * items;
            // Its cells come in order, which saves some statistics a sort.
            best = if listing < 2.0 * best.1 { (Dealing::Subset(subsets), listing) } else { best };
        }
        let cells: usize = self.strata.iter().map(|one| (one.rows.len() - 1) * one.columns.len()).sum();
        if 2 * cells < self.items {
            let of_row = |(stratum, row): (&Subtable, usize)| -> f64 {
                let sizes = stratum.columns.clone().skip(1).map(|column| self.columns.run(column).size());
                sizes.map(|size| 5.0 + hypergeometric_nanoseconds(self.rows.run(row).size().into(), size.into())).sum()
            };
            let counting: f64 = self.dealt_rows().map(of_row).sum();
            if counting < best.1 {
                (best, self.cells) = ((Dealing::Counts, counting), cells);
            }
        }
        (self.dealing, self.draw_cost) = (best.0, 10.0 + best.1);
    }
}

/// One thread's room to draw arrangements.
pub struct Dealer<'a> {
    of: &'a Randomisation,
    /// Finds a place's column, for the ways that draw places.
    finder: Option<RunFinder<'a>>,
    /// Each place's column for a shuffle; each column's room for counts.
    deck: Vec<u32>,
    is_taken: Vec<u64>,
    /// In place of those bits, for a few items in a table of large counts.
    occupants: Option<Occupants>,
    cells: Vec<Cell>,
}

impl<'a> Dealer<'a> {
    pub fn new(of: &'a Randomisation) -> Result<Self> {
        let (deck, words) = match of.dealing {
            Dealing::Counts => (of.columns.distinct(), 0),
            Dealing::Shuffle => (of.columns.count(), 0),
            Dealing::Subset(_) | Dealing::Scatter => (0, of.columns.count().div_ceil(64)),
        };
        let finder = (words > 0).then(|| RunFinder::new(&of.columns)).transpose()?;
        let cells = memory::filled(of.cells, Cell::default())?;
        let is_far = matches!(of.dealing, Dealing::Scatter) && of.columns.count() > cost::CACHED_PLACES;
        let occupants = Occupants::sparse(of.columns.count(), of.items).filter(|_| is_far);
        let is_taken = memory::zeroed(if occupants.is_some() { 0 } else { words })?;
        Ok(Self { of, finder, deck: memory::zeroed(deck)?, is_taken, occupants, cells })
    }

    /// Forgets what earlier blocks left.
    pub fn restart(&mut self) {
        if let Dealing::Shuffle = self.of.dealing {
            for (column, run) in (0..).zip(self.of.columns.runs()) {
                self.deck[run.start as usize..run.end as usize].fill(column);
            }
        }
    }

    /// The cells of a random arrangement, outside the common rows.
    #[inline]
    pub fn draw(&mut self, stream: &mut Stream, job: &Job) -> Result<&mut [Cell]> {
        let Self { of, finder, deck, is_taken, occupants, cells } = self;
        let column_at = |place| finder.as_ref().map_or(0, |finder| finder.number_at(place));
        // A copy of the stream stays in registers.
        let (mut copy, mut len) = (stream.clone(), 0);
        let mut push = |row: usize, column: u32, count: u32| {
            cells[len] = Cell { row: row as u32, column, count };
            len += 1;
            job.check_every(len)
        };
        for stratum in &of.strata {
            let Range { start: mut first, end } = stratum.places;
            let rows = stratum.dealt_rows().map(|row| (row, of.rows.run(row).size()));
            if let Dealing::Counts = of.dealing {
                stratum.columns.clone().for_each(|column| deck[column] = of.columns.run(column).size());
            }
            for (row, size) in rows {
                match of.dealing {
                    Dealing::Shuffle => {
                        for place in first..first + size as usize {
                            deck.swap(place, place + copy.below(end - place));
                            push(row, deck[place], 1)?;
                        }
                    }
                    Dealing::Scatter => {
                        for _ in 0..size {
                            push(row, take_free_place(is_taken, occupants, &stratum.places, &mut copy), 1)?;
                        }
                    }
                    Dealing::Subset(subsets) => {
                        subsets.draw(&mut copy, is_taken);
                        for (start, mut word) in (0u32..).step_by(64).zip(is_taken.iter().copied()) {
                            while word != 0 {
                                push(row, column_at(start + word.trailing_zeros()), 1)?;
                                word &= word - 1;
                            }
                        }
                    }
                    Dealing::Counts => {
                        let (mut places, mut left) = ((end - first) as u64, u64::from(size));
                        for column in stratum.columns.clone() {
                            let room = u64::from(deck[column]);
                            let count =
                                if room == places { left } else { hypergeometric(places, room, left, &mut copy) };
                            (places, left, deck[column]) = (places - room, left - count, (room - count) as u32);
                            if count > 0 {
                                push(row, column as u32, count as u32)?;
                            }
                        }
                    }
                }
                first += size as usize;
            }
        }
        if let Dealing::Scatter = of.dealing {
            for cell in &mut cells[..len] {
                match occupants {
                    Some(occupants) => _ = occupants.replace(cell.column, 0),
                    None => is_taken[cell.column as usize / 64] = 0,
                }
                cell.column = column_at(cell.column);
            }
        }
        *stream = copy;
        Ok(&mut cells[..len])
    }
}

#[inline(always)]
fn take_free_place(
    is_taken: &mut [u64],
    occupants: &mut Option<Occupants>,
    places: &Range<usize>,
    stream: &mut Stream,
) -> u32 {
    loop {
        let place = places.start + stream.below(places.len());
        if let Some(occupants) = occupants {
            if occupants.replace(place as u32, 1) == 0 {
                return place as u32;
            }
            continue;
        }
        let (word, bit) = (&mut is_taken[place / 64], 1 << (place % 64));
        if *word & bit == 0 {
            *word |= bit;
            return place as u32;
        }
    }
}
