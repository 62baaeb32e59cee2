//! The equally likely arrangements of a table with fixed margins, and drawing one.
//!
//! The rows' observations are items, dealt to the places that the columns have. In each stratum the
//! commonest row is never dealt: it takes the places that are left. So the work follows the short
//! side, such as the values that are not zero, or a small group beside a huge one.

use std::ops::Range;

use crate::design::{Margin, RunFinder};
use crate::error::Result;
use crate::runtime::{Job, Stream, SubsetSampler, cost, memory};
use crate::special::{hypergeometric, hypergeometric_nanoseconds};

/// Items of one row in one column. The same cell may be listed several times.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Cell {
    pub row: u32,
    pub column: u32,
    pub count: u32,
}

struct Stratum {
    rows: Range<usize>,
    columns: Range<usize>,
    places: Range<usize>,
    common_row: usize,
}

/// The ways to draw, of which the one predicted cheapest is used.
#[derive(Clone, Copy)]
enum Way {
    /// How many each row gives to each column.
    Counts,
    /// The places of a lone row, as a bit set.
    Subset(SubsetSampler),
    Shuffle,
    /// Each item tries places until it finds a free one.
    Scatter,
}

pub struct Arrangements {
    pub rows: Margin,
    pub columns: Margin,
    strata: Vec<Stratum>,
    /// How many observations lie outside the common rows.
    pub items: usize,
    /// The size of the largest stratum.
    pub most_places: u32,
    way: Way,
    /// The time to draw one, and the most cells that it has.
    pub draw_cost: f64,
    pub cells: usize,
}

impl Arrangements {
    /// Of one stratum.
    pub fn new(rows: Margin, columns: Margin) -> Result<Self> {
        let ends = [[rows.distinct(), columns.distinct()]];
        Self::stratified(rows, columns, &ends)
    }

    /// The strata lie end to end in both margins; `ends` says where each one's rows and columns end.
    pub fn stratified(rows: Margin, columns: Margin, ends: &[[usize; 2]]) -> Result<Self> {
        let mut starts = [0; 2];
        let strata = memory::collect(ends.iter().map(|&ends| {
            let [own_rows, own_columns] = [0, 1].map(|side| starts[side]..ends[side]);
            let places = columns.run(starts[1]).start as usize..columns.run(ends[1] - 1).end as usize;
            let common_row = own_rows.clone().max_by_key(|&row| rows.run(row).size()).unwrap_or(0);
            starts = ends;
            Stratum { rows: own_rows, columns: own_columns, places, common_row }
        }))?;
        let items = rows.count() - strata.iter().map(|one| rows.run(one.common_row).size() as usize).sum::<usize>();
        let most_places = strata.iter().map(|one| one.places.len() as u32).max().unwrap_or(0);
        let mut all =
            Self { rows, columns, strata, items, most_places, way: Way::Scatter, draw_cost: 0.0, cells: items };
        all.choose_way();
        Ok(all)
    }

    fn choose_way(&mut self) {
        let (items, places) = (self.items as f64, self.columns.count());
        let mut best = match 16 * self.items < places {
            true if places > cost::CACHED_PLACES => (Way::Scatter, cost::FAR_SCATTERED_ITEM * items),
            true => (Way::Scatter, cost::SCATTERED_ITEM * items),
            false => (Way::Shuffle, cost::SHUFFLED_ITEM * items),
        };
        if self.rows.distinct() == 2 {
            let subsets = SubsetSampler::new(places, self.items);
            let listing = subsets.nanoseconds + subsets.words() as f64 + cost::LISTED_ITEM * items;
            // Its cells come in order, which saves some statistics a sort.
            best = if listing < 2.0 * best.1 { (Way::Subset(subsets), listing) } else { best };
        }
        let cells: usize = self.strata.iter().map(|one| (one.rows.len() - 1) * one.columns.len()).sum();
        if 2 * cells < self.items {
            let of_row = |(stratum, row): (&Stratum, usize)| -> f64 {
                let sizes = stratum.columns.clone().skip(1).map(|column| self.columns.run(column).size());
                sizes.map(|size| 5.0 + hypergeometric_nanoseconds(self.rows.run(row).size().into(), size.into())).sum()
            };
            let counting: f64 = self.rows_by_stratum().map(of_row).sum();
            if counting < best.1 {
                (best, self.cells) = ((Way::Counts, counting), cells);
            }
        }
        (self.way, self.draw_cost) = (best.0, 10.0 + best.1);
    }

    /// Each row that is dealt, after the places of its stratum.
    pub(super) fn dealt_rows(&self) -> impl Iterator<Item = (&Range<usize>, usize)> {
        self.rows_by_stratum().map(|(stratum, row)| (&stratum.places, row))
    }

    fn rows_by_stratum(&self) -> impl Iterator<Item = (&Stratum, usize)> {
        self.strata
            .iter()
            .flat_map(|one| one.rows.clone().filter(|&row| row != one.common_row).map(move |row| (one, row)))
    }

    /// Each stratum's rows, its columns, and the row that is not dealt.
    pub fn strata(&self) -> impl ExactSizeIterator<Item = (Range<usize>, Range<usize>, usize)> {
        self.strata.iter().map(|one| (one.rows.clone(), one.columns.clone(), one.common_row))
    }

    /// That of the first stratum.
    pub fn common_row(&self) -> usize {
        self.strata[0].common_row
    }
}

/// One thread's room to draw arrangements.
pub struct Dealer<'a> {
    of: &'a Arrangements,
    /// For the ways that draw places.
    finder: Option<RunFinder<'a>>,
    /// Each place's column for a shuffle; each column's room for counts.
    deck: Vec<u32>,
    is_taken: Vec<u64>,
    cells: Vec<Cell>,
}

impl<'a> Dealer<'a> {
    pub fn new(of: &'a Arrangements) -> Result<Self> {
        let (deck, words) = match of.way {
            Way::Counts => (of.columns.distinct(), 0),
            Way::Shuffle => (of.columns.count(), 0),
            Way::Subset(_) | Way::Scatter => (0, of.columns.count().div_ceil(64)),
        };
        let finder = (words > 0).then(|| RunFinder::new(&of.columns)).transpose()?;
        let cells = memory::filled(of.cells, Cell::default())?;
        Ok(Self { of, finder, deck: memory::zeroed(deck)?, is_taken: memory::zeroed(words)?, cells })
    }

    /// Forgets what earlier blocks left.
    pub fn restart(&mut self) {
        if let Way::Shuffle = self.of.way {
            for (column, run) in (0..).zip(self.of.columns.runs()) {
                self.deck[run.start as usize..run.end as usize].fill(column);
            }
        }
    }

    /// The cells of a random arrangement, outside the common rows.
    #[inline]
    pub fn draw(&mut self, stream: &mut Stream, job: &Job) -> Result<&mut [Cell]> {
        let Self { of, finder, deck, is_taken, cells } = self;
        let column_at = |place| finder.as_ref().map_or(0, |finder| finder.number_at(place));
        // A copy of the stream stays in registers.
        let (mut own, mut len) = (stream.clone(), 0);
        let mut push = |row: usize, column: u32, count: u32| {
            cells[len] = Cell { row: row as u32, column, count };
            len += 1;
            job.check_every(len)
        };
        for stratum in &of.strata {
            let (Range { start: mut first, end }, common) = (stratum.places.clone(), stratum.common_row);
            let rows = stratum.rows.clone().filter(|&row| row != common).map(|row| (row, of.rows.run(row).size()));
            if let Way::Counts = of.way {
                stratum.columns.clone().for_each(|column| deck[column] = of.columns.run(column).size());
            }
            for (row, size) in rows {
                match of.way {
                    Way::Shuffle => {
                        for place in first..first + size as usize {
                            deck.swap(place, place + own.below(end - place));
                            push(row, deck[place], 1)?;
                        }
                    }
                    Way::Scatter => {
                        for _ in 0..size {
                            push(row, take_free_place(is_taken, &stratum.places, &mut own), 1)?;
                        }
                    }
                    Way::Subset(subsets) => {
                        subsets.draw(&mut own, is_taken);
                        for (start, mut word) in (0u32..).step_by(64).zip(is_taken.iter().copied()) {
                            while word != 0 {
                                push(row, column_at(start + word.trailing_zeros()), 1)?;
                                word &= word - 1;
                            }
                        }
                    }
                    Way::Counts => {
                        let (mut places, mut left) = ((end - first) as u64, u64::from(size));
                        for column in stratum.columns.clone() {
                            let room = u64::from(deck[column]);
                            let count =
                                if room == places { left } else { hypergeometric(places, room, left, &mut own) };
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
        if let Way::Scatter = of.way {
            for cell in &mut cells[..len] {
                is_taken[cell.column as usize / 64] = 0;
                cell.column = column_at(cell.column);
            }
        }
        *stream = own;
        Ok(&mut cells[..len])
    }
}

#[inline(always)]
fn take_free_place(is_taken: &mut [u64], places: &Range<usize>, stream: &mut Stream) -> u32 {
    loop {
        let place = places.start + stream.below(places.len());
        let (word, bit) = (&mut is_taken[place / 64], 1 << (place % 64));
        if *word & bit == 0 {
            *word |= bit;
            return place as u32;
        }
    }
}
