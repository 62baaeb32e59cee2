//! A design's independent units, and the covariance that their influences show.
//!
//! Only [`Units`] knows of strata, counts, clusters, weights and sampling strata, so that no estimator need.

mod jackknife;

use super::covariance::{CANCELLED, Covariance};
use crate::design::{Design, Partition, Strata};
use crate::error::Result;
use crate::order::counts_to_offsets;
use crate::runtime::{Job, memory};

/// Which totals of the rows a variance takes as fixed.
#[derive(Clone, Copy)]
pub enum Sizes<'a> {
    /// Those of so many samples in each stratum, as in DeLong's variance. The function gives a row's sample.
    Fixed(usize, &'a dyn Fn(usize) -> usize),
    /// None. Plain rows then give the sum of their squared influences, with no factor for small samples.
    Free,
}

/// The independent units of a design: its clusters, or else its observations.
pub struct Units<'a> {
    counts: Option<&'a [u32]>,
    strata: Option<&'a Strata>,
    /// Scaled so that the largest is 1.
    weights: Option<Vec<f64>>,
    sampling_strata: Option<Partition>,
    /// The rows cluster by cluster, and where each cluster's end.
    clusters: Option<(Vec<u32>, Vec<u32>)>,
    rows: usize,
}

/// What one unit has in one cell: a sample within a stratum, or a sampling stratum.
#[derive(Clone, Copy)]
struct UnitPart {
    unit: usize,
    cell: usize,
    mass: f64,
    /// A row with a count is so many equal units.
    copies: f64,
}

/// Each cell's number of units, its mass, and its sums of influences.
struct Cells {
    units: Vec<f64>,
    masses: Vec<f64>,
    sums: Vec<f64>,
}

/// The rows' influences on some estimates, and the cell of each row.
struct RowInfluences<'a, F> {
    influences: &'a [&'a [f64]],
    /// For so many estimates of which a row bears on one, with the one column of influences: which that is.
    estimate_of: Option<(usize, &'a dyn Fn(usize) -> usize)>,
    cells: usize,
    cell_of: F,
}

impl<'a, F> RowInfluences<'a, F> {
    fn new(influences: &'a [&'a [f64]], cells: usize, cell_of: F) -> Self {
        Self { influences, estimate_of: None, cells, cell_of }
    }

    fn estimates(&self) -> usize {
        self.estimate_of.map_or(self.influences.len(), |(count, _)| count)
    }

    #[inline]
    fn add(&self, row: usize, mass: f64, sums: &mut [f64]) {
        let first = self.estimate_of.map_or(0, |(_, estimate_of)| estimate_of(row));
        sums[first..].iter_mut().zip(self.influences).for_each(|(sum, column)| *sum += mass * column[row]);
    }
}

impl<'a> Units<'a> {
    pub fn of(design: &Design<'a>, job: &Job) -> Result<Self> {
        let (rows, mut weights) = (design.row_count(), design.weights(job)?);
        if let Some(weights) = &mut weights {
            let largest = weights.iter().copied().fold(0.0, f64::max);
            weights.iter_mut().for_each(|weight| *weight /= largest);
        }
        let has_repeats = || design.counts.is_some_and(|counts| counts.iter().any(|&count| count > 1));
        let clusters = design.clusters(job)?.filter(|clusters| clusters.count < rows || has_repeats());
        Ok(Self {
            counts: design.counts,
            strata: design.strata,
            weights,
            sampling_strata: design.sampling_strata(job)?,
            clusters: clusters.map(|clusters| rows_by_label(&clusters)).transpose()?,
            rows,
        })
    }

    /// Whether each observation is a unit, and all weigh alike.
    pub fn are_plain(&self) -> bool {
        self.weights.is_none() && self.clusters.is_none()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// What a row counts for in an estimate: its count times its weight.
    #[inline]
    pub fn mass(&self, row: usize) -> f64 {
        self.count(row) * self.weight(row)
    }

    #[inline]
    pub fn count(&self, row: usize) -> f64 {
        self.counts.map_or(1.0, |counts| counts[row].into())
    }

    #[inline]
    fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// The covariance of one or more estimates, from each row's influence on each: the derivative by its [`Self::mass`].
    ///
    /// A row that has no say, such as a missing one or one in a stratum of a single sample, has NaN as its first influence.
    /// The others times their masses sum to zero. With fixed `sizes`, their sum in a stratum must be what that stratum as a
    /// whole adds to the estimate's error. Surveys have no fixed sizes but those of their sampling strata.
    pub fn covariance(&self, influences: &[&[f64]], sizes: Sizes, job: &Job) -> Result<Covariance> {
        let mut found = Covariance::zero(influences.len())?;
        match sizes {
            _ if self.weights.is_some() => return self.of_survey(influences, None, job),
            Sizes::Fixed(samples, sample_of) => {
                let stratum_of = |row: usize| self.strata.and_then(|strata| strata.of(row as u32)).unwrap_or(0);
                let cell_of = |row: usize| stratum_of(row) * samples + sample_of(row);
                let rows = RowInfluences::new(influences, self.strata.map_or(1, Strata::count) * samples, cell_of);
                self.add_jackknife(&rows, samples, &mut found, job)?;
            }
            Sizes::Free => {
                let rows = RowInfluences::new(influences, 1, |_| 0);
                match self.clusters {
                    Some(_) => self.add_jackknife(&rows, 1, &mut found, job)?,
                    None if self.counts.is_none() => found.add_products(influences, job)?,
                    None => self.for_each_part(&rows, job, |part, sums| found.add(sums, part.copies))?,
                }
            }
        }
        Ok(found)
    }

    /// [`Self::covariance`] for two samples of fixed sizes that lie end to end. Without strata, each sample's influences must
    /// sum to zero: plain rows then need only DeLong's factors, which this puts into the influences.
    pub fn covariance_of_two_samples(
        &self,
        influences: &mut [Vec<f64>],
        first_rows: usize,
        job: &Job,
    ) -> Result<Covariance> {
        let (x, y) = influences[0].split_at(first_rows);
        let sizes = [x, y].map(|rows| rows.iter().filter(|influence| !influence.is_nan()).count() as f64);
        let is_plain =
            self.are_plain() && self.counts.is_none() && self.strata.is_none() && sizes[0].min(sizes[1]) > 1.0;
        for column in influences.iter_mut().filter(|_| is_plain) {
            for (rows, size) in <[_; 2]>::from(column.split_at_mut(first_rows)).into_iter().zip(sizes) {
                let factor = (size / (size - 1.0)).sqrt();
                rows.iter_mut().for_each(|influence| *influence *= factor);
            }
        }
        let (columns, sample_of) =
            (memory::collect(influences.iter().map(Vec::as_slice))?, |row| usize::from(row >= first_rows));
        let mut found =
            self.covariance(&columns, if is_plain { Sizes::Free } else { Sizes::Fixed(2, &sample_of) }, job)?;
        // A sample that is one unit shows nothing of its variance.
        if !self.are_plain() && self.effective_sizes(columns[0], 2, sample_of, job)?.iter().any(|&size| size <= 1.0) {
            found.matrix.fill(f64::NAN);
        }
        Ok(found)
    }

    /// [`Self::covariance`] in a survey, of one estimate for each of so many groups. A row bears only on its own group's.
    pub fn covariance_of_groups(
        &self,
        influences: &[f64],
        groups: usize,
        group_of: &dyn Fn(usize) -> usize,
        job: &Job,
    ) -> Result<Covariance> {
        self.of_survey(&[influences], Some((groups, group_of)), job)
    }

    /// For each sample, how many equal units would give its mean as well as its own do (Kish 1965). That is exactly 1 for
    /// a single unit. Only the rows whose `influences` are not NaN count.
    pub fn effective_sizes(
        &self,
        influences: &[f64],
        samples: usize,
        sample_of: impl Fn(usize) -> usize,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let cell_of = |row: usize| self.sampling_stratum(row) * samples + sample_of(row);
        let columns = [influences];
        let rows = RowInfluences::new(&columns, self.sampling_stratum_count() * samples, cell_of);
        let mut sums = memory::zeroed::<[f64; 2]>(samples)?;
        self.for_each_part(&rows, job, |UnitPart { cell, mass, copies, .. }, _| {
            let [sum, squares] = &mut sums[cell % samples];
            (*sum, *squares) = (*sum + copies * mass, *squares + copies * (mass * mass));
        })?;
        memory::collect(sums.into_iter().map(|[sum, squares]| sum * sum / squares))
    }

    fn sampling_stratum(&self, row: usize) -> usize {
        self.sampling_strata.as_ref().map_or(0, |strata| strata.of_row[row] as usize)
    }

    fn sampling_stratum_count(&self) -> usize {
        self.sampling_strata.as_ref().map_or(1, |strata| strata.count)
    }

    /// Calls `visit(part, its sums of influences)`, unit by unit.
    #[inline]
    fn for_each_part(
        &self,
        given @ RowInfluences { influences, cells, cell_of, .. }: &RowInfluences<impl Fn(usize) -> usize>,
        job: &Job,
        mut visit: impl FnMut(UnitPart, &[f64]),
    ) -> Result<()> {
        let (size, has_say) = (given.estimates(), |&row: &usize| !influences[0][row].is_nan());
        let Some((rows, ends)) = &self.clusters else {
            let mut sums = memory::zeroed(size)?;
            for row in (0..self.rows).filter(has_say) {
                job.check_every(row)?;
                let mass = self.weight(row);
                sums.fill(0.0);
                given.add(row, mass, &mut sums);
                visit(UnitPart { unit: row, cell: cell_of(row), mass, copies: self.count(row) }, &sums);
            }
            return Ok(());
        };
        let (mut sums, mut masses) = (memory::zeroed::<f64>(cells * size)?, memory::filled(*cells, None)?);
        let (mut met, mut start) = (memory::with_capacity(*cells)?, 0);
        for (unit, &end) in ends.iter().enumerate() {
            job.check_every(unit)?;
            let members = &rows[std::mem::replace(&mut start, end as usize)..end as usize];
            for row in members.iter().map(|&row| row as usize).filter(has_say) {
                let (cell, mass) = (cell_of(row), self.mass(row));
                *masses[cell].get_or_insert_with(|| {
                    met.push(cell);
                    0.0
                }) += mass;
                given.add(row, mass, &mut sums[cell * size..]);
            }
            for cell in met.drain(..) {
                let sums = &mut sums[cell * size..][..size];
                visit(UnitPart { unit, cell, mass: masses[cell].take().unwrap_or(0.0), copies: 1.0 }, sums);
                sums.fill(0.0);
            }
        }
        Ok(())
    }

    fn tally(&self, rows: &RowInfluences<impl Fn(usize) -> usize>, job: &Job) -> Result<Cells> {
        let size = rows.estimates();
        let [units, masses, sums] = [1, 1, size].map(|each| memory::zeroed(rows.cells * each));
        let mut cells = Cells { units: units?, masses: masses?, sums: sums? };
        self.for_each_part(rows, job, |UnitPart { cell, mass, copies, .. }, sums| {
            cells.units[cell] += copies;
            cells.masses[cell] += copies * mass;
            cells.sums[cell * size..].iter_mut().zip(sums).for_each(|(total, sum)| *total += copies * sum);
        })?;
        Ok(cells)
    }

    /// The variance of a total from units drawn with replacement in each sampling stratum (Wolter 2007, chapter 2). A
    /// cluster's label counts anew in each.
    ///
    /// Where these rows have just one of a stratum's units, the others' totals are zero, which leaves its own square.
    fn of_survey(
        &self,
        influences: &[&[f64]],
        estimate_of: Option<(usize, &dyn Fn(usize) -> usize)>,
        job: &Job,
    ) -> Result<Covariance> {
        let cell_of = |row| self.sampling_stratum(row);
        let rows = RowInfluences { influences, estimate_of, cells: self.sampling_stratum_count(), cell_of };
        let (cells, size, mut found) = (self.tally(&rows, job)?, rows.estimates(), Covariance::zero(rows.estimates())?);
        // The means are taken off afterwards, so that a unit costs only by the estimates that it bears on.
        self.for_each_part(&rows, job, |UnitPart { cell, copies, .. }, sums| {
            found.add(sums, copies * cells.units[cell] / (cells.units[cell] - 1.0).max(1.0));
        })?;
        let spreads = memory::collect((0..size).map(|own| found.between(own, own).sqrt()))?;
        for (totals, units) in cells.sums.chunks(size).zip(&cells.units).filter(|(_, units)| **units > 1.0) {
            found.add(totals, -(units - 1.0).recip());
        }
        for (place, entry) in found.matrix.iter_mut().enumerate() {
            *entry *= f64::from(entry.abs() > CANCELLED * spreads[place / size] * spreads[place % size]);
        }
        found.degrees = cells.units.iter().map(|units| (units - 1.0).max(0.0)).sum();
        found.clusters = self.clusters.as_ref().map(|_| cells.units.iter().sum::<f64>() as usize);
        if found.degrees == 0.0 {
            found.matrix.fill(f64::NAN);
        }
        Ok(found)
    }
}

/// The rows in the order of their labels, and where each label's rows end.
fn rows_by_label(labels: &Partition) -> Result<(Vec<u32>, Vec<u32>)> {
    let (mut rows, mut ends) = (memory::zeroed::<u32>(labels.of_row.len())?, memory::zeroed::<u32>(labels.count)?);
    labels.of_row.iter().for_each(|&label| ends[label as usize] += 1);
    counts_to_offsets(&mut ends);
    for (&label, row) in labels.of_row.iter().zip(0..) {
        rows[ends[label as usize] as usize] = row;
        ends[label as usize] += 1;
    }
    Ok((rows, ends))
}
