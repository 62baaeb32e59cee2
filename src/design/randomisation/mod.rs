//! Which relabellings of the data are allowed, all equally likely under the null hypothesis.
//!
//! Each is an arrangement of a table with fixed margins: within a stratum, the rows' observations are dealt to the
//! places that the columns have. The commonest row is never dealt, but takes the places that are left. So the work
//! follows the short side, such as the values that are not zero, or a small group beside a huge one. A sign flip is a
//! stratum of two places.
//!
//! A [`Dealer`] draws arrangements, a [`Stepper`] walks among them, and a [`Lister`] goes through all their tables.

mod dealer;
mod leverage;
mod lister;
mod occupants;
mod stepper;

use std::ops::Range;

use super::margin::Margin;
use crate::error::Result;
use crate::order::check_length;
use crate::runtime::memory;
use crate::special::{CompensatedSum, Count};
pub use dealer::Dealer;
use dealer::Dealing;
pub use leverage::Leverage;
pub use lister::{Lister, count_choices};
pub use stepper::{Move, Proposal, Stepper};

/// Items of one row in one column. The same cell may be listed several times.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Cell {
    pub row: u32,
    pub column: u32,
    pub count: u32,
}

/// One stratum's part of the table.
#[derive(Clone)]
struct Subtable {
    rows: Range<usize>,
    columns: Range<usize>,
    places: Range<usize>,
    common_row: usize,
}

impl Subtable {
    fn dealt_rows(&self) -> impl Iterator<Item = usize> + Clone {
        self.rows.clone().filter(|&row| row != self.common_row)
    }
}

#[derive(Clone)]
pub struct Randomisation {
    /// The strata lie end to end in both margins.
    pub rows: Margin,
    pub columns: Margin,
    strata: Vec<Subtable>,
    /// How many observations lie outside the common rows.
    pub items: usize,
    /// The size of the largest stratum.
    pub most_places: u32,
    dealing: Dealing,
    /// The time to draw an arrangement, and the most cells that it has.
    pub draw_cost: f64,
    pub cells: usize,
}

impl Randomisation {
    /// All permutations of one stratum.
    pub fn new(rows: Margin, columns: Margin) -> Result<Self> {
        let ends = [[rows.distinct(), columns.distinct()]];
        Self::of_margins(rows, columns, &ends)
    }

    /// The flips of so many signs: see [`RandomisationBuilder::add_sign_flip`].
    pub fn sign_flips(signs: usize) -> Result<Self> {
        let mut builder = RandomisationBuilder::default();
        (0..signs).try_for_each(|_| builder.add_sign_flip())?;
        builder.finish()
    }

    fn of_margins(rows: Margin, columns: Margin, ends: &[[usize; 2]]) -> Result<Self> {
        let mut starts = [0; 2];
        let strata = memory::collect(ends.iter().map(|&ends| {
            let places = columns.run(starts[1]).start as usize..columns.run(ends[1] - 1).end as usize;
            let common_row = (starts[0]..ends[0]).max_by_key(|&row| rows.run(row).size()).unwrap_or(0);
            let starts = std::mem::replace(&mut starts, ends);
            Subtable { rows: starts[0]..ends[0], columns: starts[1]..ends[1], places, common_row }
        }))?;
        let items = rows.count() - strata.iter().map(|one| rows.run(one.common_row).size() as usize).sum::<usize>();
        let most_places = strata.iter().map(|one| one.places.len() as u32).max().unwrap_or(0);
        let mut all =
            Self { rows, columns, strata, items, most_places, dealing: Dealing::Scatter, draw_cost: 0.0, cells: items };
        all.choose_dealing();
        Ok(all)
    }

    /// Each row that is dealt, with its stratum.
    fn dealt_rows(&self) -> impl Iterator<Item = (&Subtable, usize)> + Clone {
        self.strata.iter().flat_map(|stratum| stratum.dealt_rows().map(move |row| (stratum, row)))
    }

    /// Each stratum's rows, its columns, and the row that is not dealt.
    pub fn strata(&self) -> impl ExactSizeIterator<Item = (Range<usize>, Range<usize>, usize)> {
        self.strata.iter().map(|one| (one.rows.clone(), one.columns.clone(), one.common_row))
    }

    /// The first stratum's row that is not dealt.
    pub fn common_row(&self) -> usize {
        self.strata[0].common_row
    }

    /// How many equally likely arrangements there are.
    pub fn count(&self) -> Count {
        let size = |row| u64::from(self.rows.run(row).size());
        Count { ln: CompensatedSum::of(self.strata.iter().map(|one| Count::of_orders(one.rows.clone().map(size)).ln)) }
    }
}

/// Gathers the strata of a [`Randomisation`]. Rows and columns are numbered in the order in which they come.
#[derive(Default)]
pub struct RandomisationBuilder {
    /// Where each row ends, and each column.
    margins: [Vec<u32>; 2],
    /// How many rows and columns there are at the end of each stratum.
    ends: Vec<[usize; 2]>,
}

impl RandomisationBuilder {
    /// Adds the permutations within a stratum. The sizes of its rows and of its columns are positive, and have one sum.
    pub fn add_stratum(
        &mut self,
        rows: impl IntoIterator<Item = u32>,
        columns: impl IntoIterator<Item = u32>,
    ) -> Result<()> {
        fn extend(ends: &mut Vec<u32>, sizes: impl IntoIterator<Item = u32>) -> Result<usize> {
            let mut end = ends.last().map_or(0, |&end| end as usize);
            for size in sizes {
                end += size as usize;
                memory::push(ends, end as u32)?;
            }
            check_length(end).map(|()| ends.len())
        }
        let ends = [extend(&mut self.margins[0], rows)?, extend(&mut self.margins[1], columns)?];
        memory::push(&mut self.ends, ends)
    }

    /// Adds a sign that a fair coin sets: two rows and two columns. The first row is the one item, and the sign is
    /// positive where it lies in the first column.
    pub fn add_sign_flip(&mut self) -> Result<()> {
        self.add_stratum([1, 1], [1, 1])
    }

    /// How many rows and columns there are so far.
    pub fn shape(&self) -> [usize; 2] {
        self.margins.each_ref().map(Vec::len)
    }

    pub fn finish(self) -> Result<Randomisation> {
        let [rows, columns] = self.margins.map(Margin::of_sorted);
        Randomisation::of_margins(rows, columns, &self.ends)
    }
}
