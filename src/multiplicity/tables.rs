//! Every table that some arrangements have, with its probability.

use std::ops::Range;

use crate::error::Result;
use crate::null::resample::{Arrangements, Cell};
use crate::runtime::memory;
use crate::special::{Count, ln_choose};

/// A row that is dealt.
struct Row {
    number: u32,
    size: u32,
    columns: Range<usize>,
    /// How many places of its stratum the rows before it have left.
    places: u32,
}

fn dealt_rows(of: &Arrangements) -> impl Iterator<Item = Row> {
    of.strata().flat_map(move |(rows, columns, common)| {
        let mut left = of.columns.run(columns.end - 1).end - of.columns.run(columns.start).start;
        rows.filter(move |&row| row != common).map(move |row| {
            let (size, places) = (of.rows.run(row).size(), left);
            left -= size;
            Row { number: row as u32, size, columns: columns.clone(), places }
        })
    })
}

/// How many equally likely arrangements there are.
pub fn count_arrangements(of: &Arrangements) -> Count {
    Count { ln: dealt_rows(of).map(|row| ln_choose(row.places.into(), row.size.into())).sum() }
}

/// At most how many tables there are.
pub fn most_tables(of: &Arrangements) -> f64 {
    let ln_ways = |Row { size, columns, places, .. }| {
        let with_room_to_spare = ln_choose(u64::from(size) + columns.len() as u64 - 1, size.into());
        with_room_to_spare.min(ln_choose(places.into(), size.into()))
    };
    libm::exp(dealt_rows(of).map(ln_ways).sum())
}

/// Calls `visit(the cells outside the common rows, the logarithm of their probability)`. It must leave the cells as they are.
pub fn for_each_table(of: &Arrangements, visit: impl FnMut(&[Cell], f64) -> Result<()>) -> Result<()> {
    let rows: Vec<Row> = dealt_rows(of).collect();
    let room = memory::collect(of.columns.runs().map(|column| column.size()))?;
    Lister { room, cells: Vec::new(), visit }.start_row(&rows, -count_arrangements(of).ln)
}

struct Lister<F> {
    /// Each column's free places.
    room: Vec<u32>,
    cells: Vec<Cell>,
    visit: F,
}

impl<F: FnMut(&[Cell], f64) -> Result<()>> Lister<F> {
    fn start_row(&mut self, rows: &[Row], ln_weight: f64) -> Result<()> {
        match rows.first() {
            Some(row) => self.deal(rows, row.columns.start, [row.size, row.places], ln_weight),
            None => (self.visit)(&self.cells, ln_weight),
        }
    }

    /// Deals what is `left` of the first row to the free `places` from the column `first` on.
    fn deal(&mut self, rows: &[Row], first: usize, [left, mut places]: [u32; 2], ln_weight: f64) -> Result<()> {
        if left == 0 {
            return self.start_row(&rows[1..], ln_weight);
        }
        for column in first..rows[0].columns.end {
            let room = self.room[column];
            places -= room;
            for count in left.saturating_sub(places).max(1)..=left.min(room) {
                self.cells.push(Cell { row: rows[0].number, column: column as u32, count });
                self.room[column] = room - count;
                self.deal(rows, column + 1, [left - count, places], ln_weight + ln_choose(room.into(), count.into()))?;
                self.cells.pop();
            }
            self.room[column] = room;
            if places < left {
                break;
            }
        }
        Ok(())
    }
}
