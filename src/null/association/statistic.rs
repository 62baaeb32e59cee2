//! Kendall's and Hoeffding's statistics of an arrangement, in exact integers.

use ethnum::I256;

use super::updates::Updater;
use crate::bivariate::{self, Integer, Measure, SortedPairs, Sweep, Width};
use crate::design::{Cell, Margin, Move, Randomisation, Run};
use crate::error::Result;
use crate::null::resample::{Cutoffs, Statistic};
use crate::order::{Counter, WeightedCounter};
use crate::runtime::{Job, cost, memory};

/// The measure's total, less the observed one.
pub struct PairCounts {
    measure: Measure,
    observed: I256,
    randomisation: Randomisation,
    cubed_columns: u128,
}

#[derive(Default)]
pub struct State {
    /// The row at each position of the columns; where each row and column is filled to; the pairing.
    labels: Vec<u32>,
    offsets: Vec<u32>,
    places: Vec<u32>,
    counter: Option<Counter>,
    passed: Option<WeightedCounter>,
    /// Where no `updater` pays, the items as they stand, and a copy to be sorted.
    items: [Vec<Cell>; 2],
    updater: Option<Updater>,
}

impl PairCounts {
    /// The statistics are symmetric, so the variable with the commoner mode gives the rows.
    pub fn new(measure: Measure, [x, y]: [&Margin; 2], observed: I256, job: &Job) -> Result<Self> {
        let (rows, columns) = if x.mode().size() > y.mode().size() { (x, y) } else { (y, x) };
        let randomisation =
            Randomisation::new(Margin::copied(rows.ends(), job)?, Margin::copied(columns.ends(), job)?)?;
        Ok(Self { measure, observed, randomisation, cubed_columns: columns.cubed_sizes() })
    }

    pub(super) fn by_sweep(&self, state: &mut State, cells: &[Cell], job: &Job) -> Result<I256> {
        let (Randomisation { rows, columns, .. }, n) = (&self.randomisation, self.randomisation.rows.count());
        let (labels, places) = (memory::scratch(&mut state.labels, n)?, memory::scratch(&mut state.places, n)?);
        let offsets = memory::scratch(&mut state.offsets, rows.distinct().max(columns.distinct()))?;
        labels.fill(self.randomisation.common_row() as u32);
        offsets.iter_mut().zip(columns.runs()).for_each(|(offset, run)| *offset = run.start);
        for cell in cells {
            let offset = &mut offsets[cell.column as usize];
            (0..cell.count).for_each(|step| labels[(*offset + step) as usize] = cell.row);
            *offset += cell.count;
        }
        offsets.iter_mut().zip(rows.runs()).for_each(|(offset, run)| *offset = run.start);
        SortedPairs::place(labels, offsets, places, job)?;
        let counter = match &mut state.counter {
            Some(counter) => counter,
            none => none.insert(Counter::new(n)?),
        };
        counter.clear();
        Sweep::new(rows, columns)?.total(self.measure, places, 0..n, Some(counter), job)
    }

    /// Goes column by column. A stretch of columns that hold only the common row counts as one, so the
    /// time does not depend on that row's size.
    pub(super) fn by_cells<Sum: Integer>(&self, state: &mut State, cells: &mut [Cell], job: &Job) -> Result<I256> {
        let (Randomisation { rows, columns, .. }, n) = (&self.randomisation, self.randomisation.rows.count());
        let common = self.randomisation.common_row();
        cells.sort_unstable_by_key(|cell| u64::from(cell.column) << 32 | u64::from(cell.row));
        // The earlier columns' items, by row.
        let passed = match &mut state.passed {
            Some(passed) => passed,
            none => none.insert(WeightedCounter::new(rows.distinct())?),
        };
        passed.clear();
        let (mut total, mut cubes, mut swept, mut items_swept) = (Sum::from(0), 0, 0, 0);
        let mut add_column = |column: Run, members: &[Cell]| {
            let size_of = |cells: &[Cell]| cells.iter().map(|cell| cell.count).sum::<u32>();
            let below =
                |row: usize| passed.below(row as u32) + if row > common { column.start - items_swept } else { 0 };
            let mut add_cell = |row: usize, size: u32, beside: u32| {
                let (y, below, through) = (rows.run(row), below(row), below(row + 1));
                total =
                    total + self.measure.term(n, &bivariate::SweptCell { x: column, y, size, beside, below, through });
            };
            let (of_common, mut beside) = (column.size() - size_of(members), 0);
            for cell in members.chunk_by(|a, b| a.row == b.row) {
                let row = cell[0].row as usize;
                add_cell(row, size_of(cell), beside + if row > common { of_common } else { 0 });
                beside += size_of(cell);
            }
            if of_common > 0 {
                let lower = members.partition_point(|cell| cell.row < common as u32);
                add_cell(common, of_common, size_of(&members[..lower]));
            }
            members.iter().for_each(|cell| passed.insert(cell.row, cell.count));
            items_swept += beside;
            cubes += u128::from(column.size()).pow(3);
        };
        for (index, members) in cells.chunk_by(|a, b| a.column == b.column).enumerate() {
            job.check_every(index)?;
            let column = columns.run(members[0].column as usize);
            add_column(Run { start: swept, end: column.start }, &[]);
            add_column(column, members);
            swept = column.end;
        }
        add_column(Run { start: swept, end: n as u32 }, &[]);
        Ok(total.into() + self.measure.lost_by_merging(n, rows.run(common), cubes - self.cubed_columns))
    }

    fn evaluate_items(&self, state: &mut State, job: &Job) -> Result<f64> {
        let [items, mut sorted] = std::mem::take(&mut state.items);
        sorted.clone_from(&items);
        let value = self.evaluate(state, &mut sorted, job);
        state.items = [items, sorted];
        value
    }

    fn uses_updater(&self) -> bool {
        Updater::cost(self.measure, &self.randomisation) < self.evaluation_cost(self.randomisation.items)
    }
}

/// For a total whose mean is zero.
pub fn cutoffs(observed: i128) -> Cutoffs<i128> {
    Cutoffs { upper: observed, lower: observed, far_above: observed.abs(), far_below: -observed.abs() }
}

impl Statistic for PairCounts {
    type State = State;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        match self.measure {
            Measure::Hoeffding => Cutoffs::at_least(0.0),
            _ => cutoffs(self.observed.as_i128()).map(|cutoff| (cutoff - self.observed.as_i128()) as f64),
        }
    }

    fn state(&self) -> Result<State> {
        Ok(State::default())
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        30.0 + (cost::SWEPT_PAIR * self.randomisation.rows.count() as f64).min(cost::SORTED_CELL * cells as f64)
    }

    fn evaluate(&self, state: &mut State, cells: &mut [Cell], job: &Job) -> Result<f64> {
        let n = self.randomisation.rows.count();
        let total = match self.measure.width(n) {
            _ if cost::SWEPT_PAIR * (n as f64) < cost::SORTED_CELL * cells.len() as f64 => {
                self.by_sweep(state, cells, job)?
            }
            Width::Bits64 => self.by_cells::<i64>(state, cells, job)?,
            Width::Bits128 => self.by_cells::<i128>(state, cells, job)?,
            Width::Bits256 => self.by_cells::<I256>(state, cells, job)?,
        };
        Ok((total - self.observed).as_f64())
    }

    fn start_cost(&self) -> f64 {
        let items = self.randomisation.items;
        let is_quadratic = self.measure == Measure::Hoeffding && self.uses_updater();
        self.evaluation_cost(items) + if is_quadratic { 0.1 * items as f64 * self.update_cost() } else { 0.0 }
    }

    fn update_cost(&self) -> f64 {
        Updater::cost(self.measure, &self.randomisation).min(self.evaluation_cost(self.randomisation.items))
    }

    fn start(&self, state: &mut State, items: &mut [Cell], job: &Job) -> Result<f64> {
        if !self.uses_updater() {
            state.items[0] = job.collect(items.iter().copied())?;
            return self.evaluate_items(state, job);
        }
        let mut updater = match state.updater.take() {
            Some(updater) => updater,
            None => Updater::new(self.measure, &self.randomisation, items)?,
        };
        updater.place(items, job)?;
        updater.calibrate(self.evaluate(state, items, job)?);
        Ok(state.updater.insert(updater).value())
    }

    #[inline(always)]
    fn update(&self, state: &mut State, moves: &[Move], job: &Job) -> Result<f64> {
        if let Some(updater) = &mut state.updater {
            return Ok(updater.update(moves));
        }
        moves.iter().for_each(|one| state.items[0][one.item].column = one.to as u32);
        self.evaluate_items(state, job)
    }

    #[inline(always)]
    fn undo(&self, state: &mut State, moves: &[Move]) {
        match &mut state.updater {
            Some(updater) => updater.undo(moves),
            None => moves.iter().for_each(|one| state.items[0][one.item].column = one.from as u32),
        }
    }
}
