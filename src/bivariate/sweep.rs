//! The one sweep over the occupied cells of the table, row by row.

use std::ops::Range;

use ethnum::I256;

use super::measure::{Integer, Measure, Width};
use super::pairs::{PIECE, SortedPairs};
use crate::design::{Margin, Run, RunFinder};
use crate::error::Result;
use crate::order::Counter;
use crate::runtime::{Job, vectorized};

/// The counter takes this many pairs at a time.
const BLOCK: usize = 128;

/// The pairs that share one value of x and one of y.
#[derive(Debug, Clone, Copy)]
pub struct SweptCell {
    pub x: Run,
    pub y: Run,
    pub size: u32,
    /// Pairs with this x and a smaller y.
    pub beside: u32,
    /// Pairs with a smaller x and a smaller y.
    pub below: u32,
    /// Pairs with a smaller x and this y or a smaller one.
    pub through: u32,
}

impl SweptCell {
    /// Four times the joint rank, which counts a tie in one variable as 1/2 and in both as 1/4.
    #[inline(always)]
    pub fn quadrupled_rank(&self) -> i64 {
        3 + 2 * (i64::from(self.below) + i64::from(self.through) + i64::from(self.beside)) + i64::from(self.size)
    }

    /// Where its pairs stand in the order by x and then y.
    #[inline(always)]
    pub fn positions(&self) -> Range<usize> {
        let first = (self.x.start + self.beside) as usize;
        first..first + self.size as usize
    }
}

/// The margins, ready for any pairing of them.
pub struct Sweep<'a> {
    x: &'a Margin,
    y: RunFinder<'a>,
    has_ties: bool,
}

impl<'a> Sweep<'a> {
    pub fn new(x: &'a Margin, y: &'a Margin) -> Result<Self> {
        Ok(Self { x, y: RunFinder::new(y)?, has_ties: x.has_ties() || y.has_ties() })
    }

    /// Visits the cells of a stretch of `places` that cuts no cell. `counter` holds the places
    /// before the stretch; without one, `below` and `through` are left at zero.
    #[inline(always)]
    pub fn cells(
        &self,
        places: &[u32],
        stretch: Range<usize>,
        mut counter: Option<&mut Counter>,
        job: &Job,
        mut visit: impl FnMut(&SweptCell),
    ) -> Result<()> {
        let (mut counts, mut bounds) = ([[0; 2]; BLOCK], [[0; 2]; BLOCK]);
        let (nothing, mut next_row) = (Run { start: 0, end: 0 }, self.row_at(stretch.start));
        let mut cell = SweptCell { x: nothing, y: nothing, size: 0, beside: 0, below: 0, through: 0 };
        let counted = u32::from(counter.is_some());
        for (block, places) in places[stretch.clone()].chunks(BLOCK).enumerate() {
            if (block + 1) % (PIECE / BLOCK) == 0 {
                job.check()?;
            }
            let positions = (stretch.start + block * BLOCK..).map(|position| position as u32);
            if !self.has_ties {
                let counts = &mut counts.as_flattened_mut()[..places.len()];
                if let Some(counter) = &mut counter {
                    counter.insert_counting::<1>(places, places.as_chunks().0, counts.as_chunks_mut().0);
                }
                for ((position, &place), &mut below) in positions.zip(places).zip(counts) {
                    let (x, y) = (Run::single(position), Run::single(place));
                    visit(&SweptCell { x, y, size: 1, beside: 0, below, through: below });
                }
                continue;
            }
            let (bounds, counts) = (&mut bounds[..places.len()], &mut counts[..places.len()]);
            for (bounds, &place) in bounds.iter_mut().zip(places) {
                let column = self.y.run_at(place);
                *bounds = [column.start, column.end];
            }
            if let Some(counter) = &mut counter {
                counter.insert_counting(places, bounds, counts);
            }
            for ((position, &mut [start, end]), &mut [below, through]) in positions.zip(bounds).zip(counts) {
                if position < cell.x.end && end == cell.y.end {
                    cell.size += 1;
                    continue;
                }
                if cell.size > 0 {
                    visit(&cell);
                }
                if position >= cell.x.end {
                    cell.x = self.x.run(next_row);
                    next_row += 1;
                }
                let beside = position - cell.x.start;
                let (below, through) = (below - counted * beside, through - counted * beside);
                cell = SweptCell { x: cell.x, y: Run { start, end }, size: 1, beside, below, through };
            }
        }
        if cell.size > 0 {
            visit(&cell);
        }
        Ok(())
    }

    /// The sum of a measure's terms over a stretch; see [`Self::cells`].
    pub fn total(
        &self,
        measure: Measure,
        places: &[u32],
        stretch: Range<usize>,
        counter: Option<&mut Counter>,
        job: &Job,
    ) -> Result<I256> {
        match measure.width(places.len()) {
            Width::Bits64 => self.total_in::<i64>(measure, places, stretch, counter, job),
            Width::Bits128 => self.total_in::<i128>(measure, places, stretch, counter, job),
            Width::Bits256 => self.total_in::<I256>(measure, places, stretch, counter, job),
        }
    }

    pub(super) fn total_in<Sum: Integer>(
        &self,
        measure: Measure,
        places: &[u32],
        stretch: Range<usize>,
        counter: Option<&mut Counter>,
        job: &Job,
    ) -> Result<I256> {
        vectorized!(|| {
            let mut total = Sum::from(0);
            self.cells(
                places,
                stretch,
                counter,
                job,
                #[inline(always)]
                |cell| total = total + measure.term(places.len(), cell),
            )?;
            Ok(total.into())
        })
    }

    fn row_at(&self, position: usize) -> usize {
        if position == 0 { 0 } else { self.x.ends().partition_point(|&end| end as usize <= position) }
    }

    /// The start of the cell that holds `position`, or the end of all.
    fn cell_start(&self, places: &[u32], position: usize) -> usize {
        let Some(&place) = places.get(position) else { return places.len() };
        let (row_start, y) = (self.x.run(self.row_at(position)).start as usize, self.y.run_at(place));
        row_start + places[row_start..position].partition_point(|&earlier| earlier < y.start)
    }
}

impl SortedPairs {
    /// The exact sum of a measure's terms, and so the same however threads divide it.
    pub fn total(&self, measure: Measure, job: &Job) -> Result<I256> {
        let (sweep, places, n) = (Sweep::new(&self.x, &self.y)?, &self.places[..], self.count());
        let parts = if n < PIECE { 1 } else { job.threads().min(n / PIECE + 1).min(16) };
        let totals = job.map(0..parts, |part| {
            let [start, end] = [part, part + 1].map(|edge| sweep.cell_start(places, n * edge / parts));
            let mut counter = measure.counts_pairs().then(|| Counter::holding(n, &places[..start], job)).transpose()?;
            sweep.total(measure, places, start..end, counter.as_mut(), job)
        })?;
        Ok(totals.into_iter().sum())
    }
}
