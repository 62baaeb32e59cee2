//! Filling the table from independent samples.

use super::adjustment::Adjustment;
use super::decimals::Precision;
use super::paper_ties::{Results, Subtractions};
use super::roles::Design;
use super::table::{Groups, Stratum, TieTable};
use super::view::View;
use crate::error::Result;
use crate::order::{Joined, Keys, Lane, Oriented, Rows, Sorted, check_length};
use crate::runtime::{Job, memory};
use crate::special::inexact_size;

pub struct Pooled {
    /// The table's rows run through the samples end to end.
    pub table: TieTable,
    pub is_stratified: bool,
    /// The adjusted values, by row, if they were asked for; else empty.
    pub values: Vec<f64>,
    pub precision: Precision,
    /// Whether the values have too few digits to tell their differences from rounding.
    pub has_near_ties: bool,
}

impl Pooled {
    /// Uses only the order of the values.
    pub fn of(design: &Design, job: &Job) -> Result<Self> {
        Self::sort(design, &Joined(&design.samples), job)?.labelled(design, job)
    }

    /// From the slice's values in order, of which some may have been left out as missing, or joined in ties.
    pub fn of_order(design: &Design, sorted: Sorted, job: &Job) -> Result<Self> {
        Self::of_sorted(design, sorted, job)?.labelled(design, job)
    }

    /// With other values in place of the slice's, which are kept.
    pub fn of_values(design: &Design, values: Vec<f64>, job: &Job) -> Result<Self> {
        let pooled = Self::sort(design, &Lane::from(&values[..]), job)?;
        Self { values, ..pooled }.labelled(design, job)
    }

    /// Takes the shift off the first sample and rounds all. Keeps the values if they changed, or
    /// with `keep_values`, which is for a statistic of the values themselves.
    pub fn adjusted(
        design: &Design,
        adjustment: Adjustment,
        descending: bool,
        keep_values: bool,
        job: &Job,
    ) -> Result<Self> {
        let samples = &design.samples[..];
        if adjustment.changes_nothing() && !keep_values {
            return Self::sort(design, &Oriented::new(&Joined(samples), descending, None), job)?.labelled(design, job);
        }
        check_length(Joined(samples).count())?;
        let mut values = Rows::concatenated(samples, job)?;
        let mut rest = &mut values[..];
        let copies = samples.iter().map(|sample| rest.split_off_mut(..sample.count()).unwrap_or_default());
        let (precision, shifted, shift) = (design.restore_decimals(copies, job)?, samples[0].count(), adjustment.shift);
        job.for_each(values[..shifted].chunks_mut(1 << 18), |piece| adjustment.subtract_shift(piece))?;
        let operands = |row: usize, value: f64| match row < shifted {
            true => inexact_size(value + shift) + inexact_size(shift),
            false => inexact_size(value),
        };
        let results = Results::Values { descending };
        let (sorted, has_near_ties) = match adjustment.changes_nothing() {
            true => (results.sort(&values, job)?, false),
            false => adjustment.sort(&mut values, &Subtractions { results, precision, shift, operands }, job)?,
        };
        Ok(Self { values, precision, has_near_ties, ..Self::of_order(design, sorted, job)? })
    }

    fn sort(design: &Design, keys: &dyn Keys, job: &Job) -> Result<Self> {
        Self::of_sorted(design, Sorted::of(keys, job)?, job)
    }

    fn of_sorted(design: &Design, sorted: Sorted, job: &Job) -> Result<Self> {
        let mut end = 0;
        let ends = memory::collect(design.samples.iter().map(|sample| {
            end += sample.count();
            end
        }))?;
        let table = TieTable::new(sorted, Groups::Samples(ends), job)?;
        let is_stratified = design.strata.is_some();
        Ok(Self { table, is_stratified, values: Vec::new(), precision: Precision::FLOAT64, has_near_ties: false })
    }

    fn labelled(mut self, design: &Design, job: &Job) -> Result<Self> {
        if let Some(strata) = design.strata {
            self.table.stratify(strata, job)?;
        }
        if let Some(counts) = design.counts {
            self.table.repeat_rows(counts, job)?;
        }
        Ok(self)
    }

    /// See [`TieTable::regrouped`].
    pub fn regrouped(&self, group_of: impl Fn(u32) -> u32, job: &Job) -> Result<Self> {
        self.table.regrouped(group_of, job).and_then(|(table, origins)| self.renumbered(table, &origins, job))
    }

    /// See [`TieTable::merged`]. The rows that are left are numbered afresh, and it comes with their numbers here.
    pub fn merged(&self, label_of: &[u32], labels: usize, job: &Job) -> Result<(Self, Vec<u32>)> {
        let merged = self.table.merged(label_of, labels, job)?;
        let (table, origins) = merged.regrouped(|row| merged.groups.of(row) as u32, job)?;
        Ok((self.renumbered(table, &origins, job)?, origins))
    }

    fn renumbered(&self, table: TieTable, origins: &[u32], job: &Job) -> Result<Self> {
        let kept = if self.values.is_empty() { &[] } else { origins };
        Ok(Self { table, values: job.collect(kept.iter().map(|&row| self.values[row as usize]))?, ..*self })
    }

    /// Each sample's observations in the caller's order, where the values were kept.
    pub fn samples_as_given(&self, job: &Job) -> Result<Vec<Vec<f64>>> {
        let mut is_present = memory::filled(self.values.len(), false)?;
        self.table.rows().iter().for_each(|&row| is_present[row as usize] = true);
        let mut samples: Vec<_> =
            self.table.sizes.iter().map(|&size| memory::with_capacity(size)).collect::<Result<_>>()?;
        for row in (0..self.values.len() as u32).filter(|&row| is_present[row as usize]) {
            job.check_every(row as usize)?;
            let copies = std::iter::repeat_n(self.values[row as usize], self.table.count_of(row) as usize);
            samples[self.table.groups.of(row)].extend(copies);
        }
        Ok(samples)
    }

    /// How many strata hold only one sample, and so have no say.
    pub fn idle_strata(&self) -> usize {
        if self.is_stratified { self.table.strata().filter(Stratum::has_one_group).count() } else { 0 }
    }

    /// Each tie run's value, where the values were kept.
    pub fn values_of(&self, stratum: Stratum, job: &Job) -> Result<Vec<f64>> {
        job.collect((0..stratum.ends.len()).map(|run| self.values[stratum.rows_of(run)[0] as usize]))
    }
}

impl View for Pooled {
    fn missing(&self, design: &Design) -> impl IntoIterator<Item = usize> {
        design.samples.iter().zip(&self.table.sizes).scan(0, |end, (sample, present)| {
            let rows = std::mem::replace(end, *end + sample.count())..*end;
            Some(design.counts.map_or(rows.len(), |counts| counts[rows].iter().sum::<u32>() as usize) - present)
        })
    }

    /// Every sample needs a value, and some stratum two samples.
    fn has_comparison(&self) -> bool {
        let shares_a_stratum = || !self.is_stratified || self.table.strata().any(|stratum| !stratum.has_one_group());
        !self.table.sizes.contains(&0) && shares_a_stratum()
    }
}
