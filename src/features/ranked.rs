//! A column in sorted order, with its zeros as one tie run that is never visited.

use super::column::Column;
use super::small_counts;
use super::sparse::PIECE;
use crate::design::{Regressor, restore_decimals};
use crate::error::{Error, Result};
use crate::order::{Dtype, Keys, MISSING, Runs, Sorted};
use crate::runtime::{Job, memory};
use crate::scores::Scoring;
use crate::special::CompensatedSum;

pub(super) struct Ranked<'a> {
    pub column: &'a Column,
    /// The entries alone.
    sorted: Sorted,
    /// Where each tie run ends, that of the zeros included.
    pub ends: Vec<u32>,
    /// `None` if there are no zeros.
    pub zero_run: Option<usize>,
}

impl<'a> Ranked<'a> {
    /// Of `rows` rows, those without an entry are zero.
    pub fn new(column: &'a Column, rows: u32, job: &Job) -> Result<Self> {
        let sorted = small_counts::sort(column).map_or_else(|| Sorted::of(column, job), Ok)?;
        let zeros = rows - column.count() as u32;
        let is_negative = |&end: &u32| column.keys()[sorted.order[end as usize - 1] as usize] < column.dtype.zero_key();
        let (negative, positive) = sorted.ends.split_at(sorted.ends.partition_point(is_negative));
        let mut ends = memory::with_capacity(sorted.ends.len() + 1)?;
        ends.extend_from_slice(negative);
        ends.extend((zeros > 0).then(|| negative.last().unwrap_or(&0) + zeros));
        ends.extend(positive.iter().map(|end| end + zeros));
        Ok(Self { column, zero_run: (zeros > 0).then_some(negative.len()), ends, sorted })
    }

    /// The entries that are not missing in ascending order, and the step from the one before to each one's run. A loop
    /// over each run would mispredict its end.
    pub fn ascending(&self) -> Result<(&[u32], Vec<u8>)> {
        let Sorted { order, ends, .. } = &self.sorted;
        let mut steps: Vec<u8> = memory::zeroed(order.len() + 1)?;
        ends.iter().for_each(|&end| steps[end as usize] = 1);
        if let Some(run) = self.zero_run {
            steps[run.checked_sub(1).map_or(0, |before| ends[before] as usize)] += 1;
        }
        Ok((order, steps))
    }

    /// Calls `visit(label, run)` for each entry that is not missing, in ascending order, with its row's label.
    #[inline(always)]
    pub fn for_each_entry(&self, labels: &[u32], job: &Job, mut visit: impl FnMut(u32, u32)) -> Result<()> {
        let ((order, steps), rows) = (self.ascending()?, self.column.rows());
        let (mut run, mut gathered) = (0, [0; PIECE]);
        for (order, steps) in order.chunks(PIECE).zip(steps.chunks(PIECE)) {
            job.check()?;
            // In a pass of their own, these loads do not wait for the visitor's scattered stores.
            gathered.iter_mut().zip(order).for_each(|(label, &entry)| *label = labels[rows[entry as usize] as usize]);
            for (&label, &step) in gathered[..order.len()].iter().zip(steps) {
                run += u32::from(step);
                visit(label, run);
            }
        }
        Ok(())
    }

    pub fn missing_rows(&self) -> impl Iterator<Item = u32> {
        let entries = self.column.keys().iter().zip(self.column.rows());
        entries.filter(|(key, _)| **key == MISSING).map(|(_, &row)| row).take(self.sorted.missing)
    }

    /// Each tie run's value.
    pub fn values(&self) -> Result<Vec<f64>> {
        let (Sorted { order, ends, .. }, keys, dtype) = (&self.sorted, self.column.keys(), self.column.dtype);
        let key = |&end: &u32| f64::from_bits(keys[order[end as usize - 1] as usize]);
        let (negative, positive) = ends.split_at(self.zero_run.unwrap_or(0));
        let mut values = memory::with_capacity(self.ends.len())?;
        values.extend(negative.iter().map(key));
        values.extend(self.zero_run.map(|_| f64::from_bits(dtype.zero_key())));
        values.extend(positive.iter().map(key));
        dtype.to_values(&mut values);
        Ok(values)
    }

    fn value(&self, run: usize) -> f64 {
        let among_entries = match self.zero_run {
            Some(zero_run) if run == zero_run => return 0.0,
            Some(zero_run) if run > zero_run => run - 1,
            _ => run,
        };
        let entry = self.sorted.order[self.sorted.ends[among_entries] as usize - 1];
        self.column.dtype.value_of(self.column.keys()[entry as usize])
    }
}

/// Gives tie runs their scores.
pub struct Scorer {
    /// `None` takes the values themselves.
    scoring: Option<Scoring>,
    /// Running totals of the scores of a column with nothing missing, so that its zeros need no
    /// pass over the table. Empty where there is no such table.
    totals: Vec<CompensatedSum>,
}

impl Scorer {
    pub fn new(scoring: Option<Scoring>, grouping: &super::Grouping, job: &Job) -> Result<Self> {
        let mut totals = Vec::new();
        let has_table = |scoring: &&Scoring| !scoring.is_midranks() && scoring.fits(grouping.total as usize);
        if let Some(scoring) =
            scoring.as_ref().filter(has_table).filter(|_| grouping.reference.is_none() && !grouping.is_stratified())
        {
            let untied = memory::collect((0..grouping.total).map(|position| position + 1))?;
            let table = scoring.for_runs(Runs::whole(&untied), job)?;
            let mut total = CompensatedSum::default();
            totals = memory::with_capacity(table.len() + 1)?;
            totals.push(total);
            totals.extend(table.into_iter().map(|score| {
                total.add(score);
                total
            }));
        }
        Ok(Self { scoring, totals })
    }

    pub(super) const IDENTITY: Self = Self { scoring: None, totals: Vec::new() };

    /// What stands for a covariate beside these scores.
    pub(super) fn regressor(&self) -> Regressor {
        if self.scoring.is_some() { Regressor::RelativeRank } else { Regressor::Value }
    }

    pub(super) fn is_midranks(&self) -> bool {
        self.scoring.as_ref().is_some_and(Scoring::is_midranks)
    }

    /// The scores of all of a column's runs.
    pub(super) fn of_column(&self, ranked: &Ranked, job: &Job) -> Result<Vec<f64>> {
        let runs = Runs::whole(&ranked.ends);
        let (Some(scoring), Some(zero_run), true) =
            (&self.scoring, ranked.zero_run, self.totals.len() == runs.total + 1)
        else {
            return self.of_pool(ranked, &ranked.ends, |run| run, job);
        };
        let mut scores = memory::zeroed(runs.ends.len())?;
        let below = Runs { ends: &runs.ends[..zero_run], ..runs };
        let above = Runs { first: runs.ends[zero_run] as usize, ends: &runs.ends[zero_run + 1..], ..runs };
        scoring.of_runs(below, &mut scores[..zero_run], job)?;
        scoring.of_runs(above, &mut scores[zero_run + 1..], job)?;
        let (start, end) = (below.positions().end, above.first);
        scores[zero_run] = self.totals[end].since(self.totals[start]) / (end - start) as f64;
        Ok(scores)
    }

    /// The scores within a pool of some of a column's rows. `source` gives the column's run for
    /// each of the pool's.
    pub(super) fn of_pool(
        &self,
        ranked: &Ranked,
        ends: &[u32],
        source: impl Fn(usize) -> usize,
        job: &Job,
    ) -> Result<Vec<f64>> {
        if let Some(scoring) = &self.scoring {
            return scoring.for_runs(Runs::whole(ends), job);
        }
        let mut values = memory::collect((0..ends.len()).map(|run| ranked.value(source(run))))?;
        if ranked.column.dtype == Dtype::F32 {
            restore_decimals(&mut [&mut values], job)?;
        }
        match values.iter().find(|value| value.is_infinite()) {
            Some(value) => {
                Err(Error::invalid(format!("x must be finite where the values themselves are summed; got {value}")))
            }
            None => Ok(values),
        }
    }
}
