//! The table of two variables in one slice, whose rows may each stand for many pairs.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ethnum::I256;

use super::chatterjee::{Path, path_length};
use super::measure::{Integer, Measure, Unusable, Width};
use super::pairs::SortedPairs;
use super::sweep::{Sweep, SweptCell};
use crate::design::{Cell, Design, Margin, RunFinder, View};
use crate::error::{Error, Result};
use crate::order::WeightedCounter;
use crate::runtime::{Job, memory};

pub struct CrossTable {
    /// The order of the rows, whatever their counts.
    pairs: SortedPairs,
    counted: Option<CountedMargins>,
}

struct CountedMargins {
    /// The margins of x and y, in observations.
    margins: [Margin; 2],
    /// The count of the row at each place in the order of y.
    counts: Vec<u32>,
}

impl CrossTable {
    /// One table of all the rows; for strata, see [`Design::each_stratum`].
    pub fn of(design: &Design, job: &Job) -> Result<Self> {
        let &[x, y] = &design.samples[..] else { return Err(Error::invalid("an association needs two variables")) };
        let (pairs, rows) = SortedPairs::with_rows(x, y, job)?;
        let Some(counts) = design.counts else { return Ok(Self { pairs, counted: None }) };
        let counts = job.collect(rows.iter().map(|&row| counts[row as usize]))?;
        let margin = |of_rows: &Margin, count_at: &dyn Fn(u32) -> u32| {
            Margin::of_sizes(of_rows.runs().map(|run| (run.start..run.end).map(count_at).sum()))
        };
        let x = margin(&pairs.x, &|position| counts[pairs.places[position as usize] as usize])?;
        let y = margin(&pairs.y, &|place| counts[place as usize])?;
        Ok(Self { pairs, counted: Some(CountedMargins { margins: [x, y], counts }) })
    }

    /// The margins of x and of y.
    pub fn margins(&self) -> [&Margin; 2] {
        self.counted.as_ref().map_or([&self.pairs.x, &self.pairs.y], |counted| counted.margins.each_ref())
    }

    pub fn into_margins(self) -> [Margin; 2] {
        self.counted.map_or([self.pairs.x, self.pairs.y], |counted| counted.margins)
    }

    pub fn count(&self) -> usize {
        self.margins()[0].count()
    }

    fn count_at(&self, place: u32) -> u32 {
        self.counted.as_ref().map_or(1, |counted| counted.counts[place as usize])
    }

    /// For each tie run of one variable, how many of its pairs are above the least value of the other, which is
    /// x for a `splitting` of 0 and y for 1.
    pub fn above_least(&self, splitting: usize, job: &Job) -> Result<Vec<u32>> {
        let margins = [&self.pairs.x, &self.pairs.y];
        let (first_above, runs) = (margins[splitting].run(0).end, RunFinder::new(margins[1 - splitting])?);
        let mut above = memory::zeroed(margins[1 - splitting].distinct())?;
        for (position, &place) in self.pairs.places.iter().enumerate() {
            job.check_every(position)?;
            let positions = [position as u32, place];
            let count = u32::from(positions[splitting] >= first_above) * self.count_at(place);
            above[runs.number_at(positions[1 - splitting]) as usize] += count;
        }
        Ok(above)
    }

    /// The exact sum of a measure's terms.
    pub fn total(&self, measure: Measure, job: &Job) -> Result<I256> {
        match (&self.counted, measure.width(self.count())) {
            (None, _) => self.pairs.total(measure, job),
            (_, Width::Bits256) => self.counted_total::<I256>(measure, job),
            _ => self.counted_total::<i128>(measure, job),
        }
    }

    /// The sweep finds the cells among the rows, and a counter over the columns counts their observations.
    fn counted_total<Sum: Integer>(&self, measure: Measure, job: &Job) -> Result<I256> {
        let (SortedPairs { places, .. }, [x, y]) = (&self.pairs, self.margins());
        let (rows, columns) = (RunFinder::new(&self.pairs.x)?, RunFinder::new(&self.pairs.y)?);
        let (mut passed, mut total, mut beside) = (WeightedCounter::new(y.distinct())?, Sum::from(0), 0);
        Sweep::new(&self.pairs.x, &self.pairs.y)?.cells(places, 0..places.len(), None, job, |cell| {
            let (row, column) = (rows.number_at(cell.x.start) as usize, columns.number_at(cell.y.start) as usize);
            let size = places[cell.positions()].iter().map(|&place| self.count_at(place)).sum();
            beside *= u32::from(cell.beside > 0);
            let [below, through] = [column, column + 1].map(|end| passed.below(end as u32) - beside);
            total = total
                + measure.term(x.count(), &SweptCell { x: x.run(row), y: y.run(column), size, beside, below, through });
            beside += size;
            passed.insert(column as u32, size);
        })?;
        Ok(total.into())
    }

    /// Chatterjee's path.
    pub fn into_path(self, job: &Job) -> Result<Path<'static>> {
        let (columns, rows) = (RunFinder::new(&self.pairs.x)?, RunFinder::new(&self.pairs.y)?);
        let cell = |(position, &place): (usize, &u32)| Cell {
            row: rows.number_at(place),
            column: columns.number_at(position as u32),
            count: self.count_at(place),
        };
        let length = path_length(&job.collect(self.pairs.places.iter().enumerate().map(cell))?, self.margins(), job)?;
        Ok(Path { length, margins: self.into_margins().map(Cow::Owned) })
    }

    /// The coefficient, or NaN; `met_constant` is set where a constant variable is the reason. No measure is Chatterjee's.
    pub(super) fn coefficient(self, measure: Option<Measure>, met_constant: &AtomicBool, job: &Job) -> Result<f64> {
        let [x, y] = self.margins();
        let Some(reason) = measure.unwrap_or(Measure::Spearman).unusable(x, y) else {
            let Some(measure) = measure else { return Ok(self.into_path(job)?.xi()) };
            return Ok(measure.coefficient(self.total(measure, job)?, x, y));
        };
        met_constant.fetch_or(reason == Unusable::Constant, Relaxed);
        Ok(f64::NAN)
    }
}

impl View for CrossTable {
    fn missing(&self, _: &Design) -> impl IntoIterator<Item = usize> {
        self.pairs.missing
    }

    fn has_comparison(&self) -> bool {
        self.count() > 0
    }
}
