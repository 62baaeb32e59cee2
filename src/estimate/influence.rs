//! An estimate's variance, from the influence of each unit on it: the infinitesimal jackknife.
//!
//! A row's influence is the derivative of the estimate by that row's mass. Only this file knows what the independent
//! units are: [`Units::covariance`] allows for strata, counts, clusters, weights and sampling strata. Where each
//! observation is a unit, an estimator may instead stream its influences to [`Estimate::add_stratum`], and store none.

use crate::design::{Design, Partition, Strata};
use crate::error::Result;
use crate::order::counts_to_offsets;
use crate::runtime::{Job, memory, vectorized};
use crate::special::{Cholesky, dot};

/// What a subtraction leaves of a sum of squares is rounding below this share of it.
const CANCELLED: f64 = 1e-12;

/// A value that is nearly normal in large samples.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    /// The variance that the influences show.
    pub variance: f64,
    /// What the lower limit and the upper limit each add to the variance, for spread that the data cannot show.
    pub guards: [f64; 2],
    /// Of Student's law, by which the variance is uncertain. Infinity gives the normal law.
    pub degrees: f64,
}

impl Default for Estimate {
    fn default() -> Self {
        Self { value: 0.0, variance: 0.0, guards: [0.0; 2], degrees: f64::INFINITY }
    }
}

/// The influences in one stratum, whose samples were drawn independently and have fixed sizes.
pub struct Influences<const SAMPLES: usize> {
    units: [u64; SAMPLES],
    squares: [f64; SAMPLES],
}

impl<const SAMPLES: usize> Influences<SAMPLES> {
    /// Takes a cell of `count` observations that each have this influence. A sample's influences must sum to zero.
    #[inline(always)]
    pub fn add(&mut self, sample: usize, count: u32, influence: f64) {
        self.units[sample] += u64::from(count);
        self.squares[sample] += f64::from(count) * influence * influence;
    }
}

/// Rare units that a sample may have missed. As in Agresti and Coull (1998), a limit allows for them as if seen.
#[derive(Clone, Copy, Default)]
pub struct Unseen {
    pub units: f64,
    /// Their influence for the lower limit, and for the upper.
    pub influences: [f64; 2],
}

impl Estimate {
    /// Adds the variance of one stratum, whose cells `stream` lists. Each sample needs two units.
    ///
    /// A sample of n units adds n/(n - 1) times the sum of their squared influences.
    #[inline]
    pub fn add_stratum<const SAMPLES: usize>(
        &mut self,
        stream: impl FnOnce(&mut Influences<SAMPLES>) -> Result<[Unseen; SAMPLES]>,
    ) -> Result<()> {
        let mut influences = Influences { units: [0; SAMPLES], squares: [0.0; SAMPLES] };
        for (sample, unseen) in stream(&mut influences)?.into_iter().enumerate() {
            let (units, squares) = (influences.units[sample] as f64, influences.squares[sample]);
            let variance = squares * units / (units - 1.0);
            self.variance += variance;
            if unseen.units > 0.0 {
                let all = units + unseen.units;
                for (guard, influence) in self.guards.iter_mut().zip(unseen.influences) {
                    let squares = squares + unseen.units * units / all * influence * influence;
                    *guard += (squares * units * units / (all * (all - 1.0)) - variance).max(0.0);
                }
            }
        }
        Ok(())
    }

    /// The delta method: the estimate of a rising function, which has this `value` and `slope` at [`Self::value`].
    #[must_use]
    pub fn transformed(self, value: f64, slope: f64) -> Self {
        let scaled = |variance: f64| variance * slope * slope;
        Self { value, variance: scaled(self.variance), guards: self.guards.map(scaled), ..self }
    }
}

/// Of several estimates from the same rows.
pub struct Covariance {
    /// Row by row. It is NaN where the units are too few to show any variance.
    pub matrix: Vec<f64>,
    pub degrees: f64,
    /// In a survey with clusters: how many have a say.
    pub clusters: Option<usize>,
    size: usize,
}

impl Covariance {
    fn zero(size: usize) -> Result<Self> {
        Ok(Self { matrix: memory::zeroed(size * size)?, degrees: f64::INFINITY, clusters: None, size })
    }

    pub fn between(&self, first: usize, second: usize) -> f64 {
        self.matrix[first * self.size + second]
    }

    /// The estimate with this number and value.
    pub fn estimate(&self, number: usize, value: f64) -> Estimate {
        Estimate { value, variance: self.between(number, number), degrees: self.degrees, ..Estimate::default() }
    }

    /// The delta method: a function of all the estimates, which has this `value` and `gradient` there.
    pub fn of_function(&self, value: f64, gradient: &[f64]) -> Estimate {
        let variance: f64 =
            self.matrix.chunks(self.size).zip(gradient).map(|(row, slope)| slope * dot(row, gradient)).sum();
        Estimate { variance: if variance < 0.0 { 0.0 } else { variance }, ..self.estimate(0, value) }
    }

    /// That of each estimate less the last, which is left out.
    pub fn less_last(&self) -> Result<Self> {
        let last = self.size - 1;
        let of_differences = |first, second| {
            self.between(first, second) - self.between(first, last) - self.between(last, second)
                + self.between(last, last)
        };
        let matrix = memory::collect((0..last * last).map(|entry| of_differences(entry / last, entry % last)))?;
        Ok(Self { matrix, size: last, ..*self })
    }

    /// Regresses the estimates on those from `first` on, whose true values are zero. The earlier ones are left with their
    /// residual `values` and covariances. Returns Wald's chi-square of the later ones, and its degrees of freedom; `None` if
    /// some combination of them is not zero, and yet has no variance. The values must be of a size near 1 at most.
    pub fn regress_out(&mut self, values: &mut [f64], first: usize, job: &Job) -> Result<Option<(f64, usize)>> {
        /// The variance of an estimate that does not vary but for rounding is far below this.
        const FLOOR: f64 = 1e-16;
        let ((earlier, later), size) = (values.split_at_mut(first), self.size);
        let of_later = |row: usize| &self.matrix[row * size..][first..size];
        let mut products = memory::with_capacity(later.len() * later.len())?;
        (first..size).for_each(|row| products.extend(of_later(row)));
        let squares = memory::collect((first..size).map(|own| self.between(own, own) + FLOOR))?;
        let (factor, mut solution) = (Cholesky::of(&products, &squares, job)?, later.to_vec());
        factor.solve(&mut solution);
        // The factor drops an estimate once its residual is below 1e-5 of its standard error.
        let is_left =
            |own: usize| (later[own] - dot(of_later(first + own), &solution)).abs() > 1e-4 * squares[own].sqrt();
        if (0..later.len()).any(is_left) {
            return Ok(None);
        }
        let mut whitened = vec![vec![0.0; factor.rank()]; first];
        for (own, value) in earlier.iter_mut().enumerate() {
            *value -= dot(of_later(own), &solution);
            factor.whiten(of_later(own), &mut whitened[own]);
        }
        for (row, column) in (0..first).flat_map(|row| (0..first).map(move |column| (row, column))) {
            let entry = &mut self.matrix[row * size + column];
            let left = *entry - dot(&whitened[row], &whitened[column]);
            *entry = left * f64::from(left.abs() > CANCELLED * entry.abs());
        }
        Ok(Some((dot(later, &solution), factor.rank())))
    }

    /// Adds the products of every row's influences, a block at a time so that the sums vectorise. The rows' order is free.
    fn add_products(&mut self, influences: &[&[f64]], job: &Job) -> Result<()> {
        const LANES: usize = 8;
        const BLOCK: usize = 256;
        let width = BLOCK.min(influences[0].len().max(1).next_multiple_of(LANES));
        let mut blocks = memory::zeroed::<f64>(self.size * width)?;
        for (start, firsts) in (0..).step_by(width).zip(influences[0].chunks(width)) {
            if self.size > 1 { job.check() } else { job.check_every(start + width - 1) }?;
            vectorized(
                #[inline(always)]
                || {
                    for (block, column) in blocks.chunks_exact_mut(width).zip(influences) {
                        block[firsts.len()..].fill(0.0);
                        for ((slot, &influence), first) in block.iter_mut().zip(&column[start..]).zip(firsts) {
                            *slot = if first.is_nan() { 0.0 } else { influence };
                        }
                    }
                    for (a, first) in blocks.chunks_exact(width).enumerate() {
                        for (b, second) in blocks.chunks_exact(width).enumerate().skip(a) {
                            let mut sums = [0.0; LANES];
                            for (first, second) in
                                first.as_chunks::<LANES>().0.iter().zip(second.as_chunks::<LANES>().0)
                            {
                                (0..LANES).for_each(|lane| sums[lane] += first[lane] * second[lane]);
                            }
                            self.matrix[a * self.size + b] += sums.iter().sum::<f64>();
                        }
                    }
                },
            );
        }
        for (a, b) in (0..self.size).flat_map(|a| (0..a).map(move |b| (a, b))) {
            self.matrix[a * self.size + b] = self.between(b, a);
        }
        Ok(())
    }

    /// Adds `factor` times the products of one unit's deviations.
    #[inline]
    fn add(&mut self, deviations: &[f64], factor: f64) {
        for (row, first) in self.matrix.chunks_exact_mut(self.size).zip(deviations).filter(|(_, first)| **first != 0.0)
        {
            row.iter_mut().zip(deviations).for_each(|(entry, second)| *entry += factor * (first * second));
        }
    }
}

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
struct Part {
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
struct Rows<'a, F> {
    influences: &'a [&'a [f64]],
    /// For so many estimates of which a row bears on one, with the one column of influences: which that is.
    estimate_of: Option<(usize, &'a dyn Fn(usize) -> usize)>,
    cells: usize,
    cell_of: F,
}

impl<'a, F> Rows<'a, F> {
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
                let rows = Rows::new(influences, self.strata.map_or(1, Strata::count) * samples, cell_of);
                self.add_jackknife(&rows, samples, &mut found, job)?;
            }
            Sizes::Free => {
                let rows = Rows::new(influences, 1, |_| 0);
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
        let rows = Rows::new(&columns, self.sampling_stratum_count() * samples, cell_of);
        let mut sums = memory::zeroed::<[f64; 2]>(samples)?;
        self.for_each_part(&rows, job, |Part { cell, mass, copies, .. }, _| {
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
        given @ Rows { influences, cells, cell_of, .. }: &Rows<impl Fn(usize) -> usize>,
        job: &Job,
        mut visit: impl FnMut(Part, &[f64]),
    ) -> Result<()> {
        let (size, has_say) = (given.estimates(), |&row: &usize| !influences[0][row].is_nan());
        let Some((rows, ends)) = &self.clusters else {
            let mut sums = memory::zeroed(size)?;
            for row in (0..self.rows).filter(has_say) {
                job.check_every(row)?;
                let mass = self.weight(row);
                sums.fill(0.0);
                given.add(row, mass, &mut sums);
                visit(Part { unit: row, cell: cell_of(row), mass, copies: self.count(row) }, &sums);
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
                visit(Part { unit, cell, mass: masses[cell].take().unwrap_or(0.0), copies: 1.0 }, sums);
                sums.fill(0.0);
            }
        }
        Ok(())
    }

    fn tally(&self, rows: &Rows<impl Fn(usize) -> usize>, job: &Job) -> Result<Cells> {
        let size = rows.estimates();
        let [units, masses, sums] = [1, 1, size].map(|each| memory::zeroed(rows.cells * each));
        let mut cells = Cells { units: units?, masses: masses?, sums: sums? };
        self.for_each_part(rows, job, |Part { cell, mass, copies, .. }, sums| {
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
        let rows = Rows { influences, estimate_of, cells: self.sampling_stratum_count(), cell_of };
        let (cells, size, mut found) = (self.tally(&rows, job)?, rows.estimates(), Covariance::zero(rows.estimates())?);
        // The means are taken off afterwards, so that a unit costs only by the estimates that it bears on.
        self.for_each_part(&rows, job, |Part { cell, copies, .. }, sums| {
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

    /// The jackknife that leaves out one unit at a time, to first order: a part with the share h of its cell's n units'
    /// mass moves the estimate by its centred sum over 1 - h, and the squares count (n - 1)/n. For equal units that is the
    /// usual n/(n - 1).
    ///
    /// A stratum in which one unit holds a whole sample shows no variance within. So it counts as a whole, for that unit,
    /// against the other strata, with Bell and McCaffrey's (2002) factor for its share of all rows.
    fn add_jackknife(
        &self,
        rows: &Rows<impl Fn(usize) -> usize>,
        samples: usize,
        found: &mut Covariance,
        job: &Job,
    ) -> Result<()> {
        let (Cells { units, masses, sums: totals }, size) = (self.tally(rows, job)?, found.size);
        let lone_cells = job.collect(units.chunks(samples).map(|stratum| stratum.iter().position(|&n| n == 1.0)))?;
        let lone_cells =
            job.collect((0..rows.cells).map(|cell| lone_cells[cell / samples].map(|lone| lone == cell % samples)))?;
        let factors = job.collect(units.iter().map(|n| ((n - 1.0) / n).sqrt()))?;
        let mut sum = UnitSum::new(size, samples, self.clusters.as_ref().map(|_| self.rows))?;
        let (all_mass, mut latest) = (masses.iter().sum::<f64>(), None::<Part>);
        self.for_each_part(rows, job, |part @ Part { unit, cell, mass, .. }, sums| {
            if let Some(before) = latest.replace(part).filter(|before| before.unit != unit) {
                sum.close(before, all_mass, found);
            }
            match lone_cells[cell] {
                None => {
                    let share = mass / masses[cell];
                    let scale = factors[cell] / (1.0 - share);
                    let centred =
                        sums.iter().zip(&totals[cell * size..]).map(|(sum, total)| scale * (sum - share * total));
                    sum.add_part(unit, cell % samples, [mass, share], centred);
                }
                Some(true) => {
                    for member in (cell - cell % samples..).take(samples) {
                        sum.add_whole(masses[member], &totals[member * size..]);
                    }
                }
                Some(false) => {}
            }
        })?;
        latest.inspect(|&last| sum.close(last, all_mass, found));
        found.degrees = sum.degrees();
        Ok(())
    }
}

/// Sums the parts of one unit after another.
struct UnitSum {
    deviations: Vec<f64>,
    /// The sums and the mass of the strata that count as a whole for this unit.
    whole: Vec<f64>,
    whole_mass: f64,
    /// For clusters: each part's unit and sample, its mass and its share of its cell. Whole strata make one more sample.
    parts: Option<Vec<(u32, u32, [f64; 2])>>,
    /// For clusters: each sample's mass, and its sum of squared deviations.
    samples: Vec<[f64; 2]>,
}

impl UnitSum {
    fn new(size: usize, samples: usize, most_parts: Option<usize>) -> Result<Self> {
        Ok(Self {
            deviations: memory::zeroed(size)?,
            whole: memory::zeroed(size)?,
            whole_mass: 0.0,
            parts: most_parts.map(memory::with_capacity).transpose()?,
            samples: memory::zeroed(samples + 1)?,
        })
    }

    #[inline]
    fn add_part(&mut self, unit: usize, sample: usize, [mass, share]: [f64; 2], deviations: impl Iterator<Item = f64>) {
        let mut squares = 0.0;
        for (sum, deviation) in self.deviations.iter_mut().zip(deviations) {
            *sum += deviation;
            squares += deviation * deviation;
        }
        if let Some(parts) = &mut self.parts {
            parts.push((unit as u32, sample as u32, [mass, share]));
            self.samples[sample] = [self.samples[sample][0] + mass, self.samples[sample][1] + squares];
        }
    }

    fn add_whole(&mut self, mass: f64, sums: &[f64]) {
        self.whole_mass += mass;
        self.whole.iter_mut().zip(sums).for_each(|(whole, sum)| *whole += sum);
    }

    /// Ends the unit whose last part this is.
    #[inline]
    fn close(&mut self, last: Part, all_mass: f64, found: &mut Covariance) {
        if self.whole_mass > 0.0 {
            let (share, mut whole) = (std::mem::take(&mut self.whole_mass) / all_mass, std::mem::take(&mut self.whole));
            let scale = if share < 1.0 { (1.0 - share).sqrt().recip() } else { f64::NAN };
            let deviations = whole.iter_mut().map(|sum| scale * std::mem::take(sum));
            self.add_part(last.unit, self.samples.len() - 1, [share, share], deviations);
            self.whole = whole;
        }
        found.add(&self.deviations, last.copies);
        self.deviations.fill(0.0);
    }

    /// Satterthwaite's (1946) degrees of freedom for clusters, each of which is taken to bear its share of its samples'
    /// variances. Equal clusters give Welch's degrees if each is in one sample, and their number less 1 if each is in all.
    fn degrees(&self) -> f64 {
        let all: f64 = self.samples.iter().map(|[_, squares]| squares).sum();
        let Some(parts) = self.parts.as_ref().filter(|_| all > 0.0) else { return f64::INFINITY };
        let spread = parts.chunk_by(|a, b| a.0 == b.0).map(|of_unit| {
            let (mut borne, mut leverage) = (0.0, 0.0);
            for &(_, sample, [mass, share]) in of_unit {
                let [of_sample, squares] = self.samples[sample as usize];
                let own = mass / of_sample * (squares / all);
                // Two clusters give one degree of freedom, however unequal they are.
                (borne, leverage) = (borne + own, leverage + own * share.min(0.5));
            }
            if borne > 0.0 { borne * borne / (1.0 - leverage / borne) } else { 0.0 }
        });
        spread.sum::<f64>().recip().max(1.0)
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
