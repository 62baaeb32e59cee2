//! How the residuals of x are resampled: the design's [`Randomisation`], and the weights that an arrangement gives.

use super::model::Model;
use crate::design::{Cell, Covariate, Dealer, Design, Lister, Randomisation, RandomisationBuilder};
use crate::error::{Error, Result};
use crate::order::Runs;
use crate::runtime::{Job, Stream, memory};

/// Weights of columns of length 1 that agree to this many steps are one, so that exchanging them is no new arrangement.
const STEPS_OF_A_WEIGHT: f64 = (1u64 << 42) as f64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Errors {
    Exchangeable,
    Symmetric,
}

impl Errors {
    pub const NAMED: [(&str, Self); 2] = [("exchangeable", Self::Exchangeable), ("symmetric", Self::Symmetric)];
}

/// The randomisation's columns are places, one for each row or cluster. Its rows are the kinds that are dealt to them.
pub struct Scheme {
    pub errors: Errors,
    randomisation: Randomisation,
    place_of_row: Vec<u32>,
    /// The kind that a place has if none is dealt to it.
    common_kinds: Vec<u32>,
    /// For permutations: each kind's weights in the tested columns.
    weights: Vec<f64>,
    /// How many resamples there are, and whether those are all the arrangements.
    pub count: u64,
    pub is_exact: bool,
}

/// Each row's cluster, numbered as they first occur; and each cluster's first row. Without clusters a row is its own.
struct Units {
    of_row: Vec<u32>,
    first_rows: Vec<u32>,
}

impl Units {
    fn new(design: &Design, rows: usize, job: &Job) -> Result<Self> {
        let Some(clusters) = design.clusters(job)? else { return Self::of_rows(rows) };
        let (mut numbers, mut of_row) = (memory::filled(clusters.count, u32::MAX)?, clusters.of_row);
        let mut first_rows = memory::with_capacity(clusters.count)?;
        for (row, unit) in (0..).zip(&mut of_row) {
            let number = &mut numbers[*unit as usize];
            if *number == u32::MAX {
                *number = first_rows.len() as u32;
                first_rows.push(row);
            }
            *unit = *number;
        }
        Ok(Self { of_row, first_rows })
    }

    fn of_rows(rows: usize) -> Result<Self> {
        Ok(Self { of_row: memory::collect(0..rows as u32)?, first_rows: memory::collect(0..rows as u32)? })
    }

    fn is_constant_in_each<T: PartialEq>(&self, column: &[T]) -> bool {
        column.iter().zip(&self.of_row).all(|(value, &unit)| *value == column[self.first_rows[unit as usize] as usize])
    }
}

impl Scheme {
    /// The design's first `tested` covariates are x. All arrangements are used if there are at most `resamples`.
    pub fn new(
        errors: Errors,
        design: &Design,
        tested: usize,
        model: &Model,
        resamples: u64,
        job: &Job,
    ) -> Result<Self> {
        let units = Units::new(design, model.rows, job)?;
        let (randomisation, place_of_row, weights) = match errors {
            Errors::Symmetric => {
                let places = memory::collect(units.of_row.iter().map(|unit| unit.wrapping_mul(2)))?;
                (Randomisation::sign_flips(units.first_rows.len())?, places, Vec::new())
            }
            Errors::Exchangeable => permutations(design, tested, model, units, job)?,
        };
        let mut common_kinds = memory::zeroed(randomisation.columns.distinct())?;
        randomisation.strata().for_each(|(_, places, kind)| common_kinds[places].fill(kind as u32));
        let arrangements = libm::exp(randomisation.count().ln).round();
        let (count, is_exact) = ((arrangements as u64).min(resamples), arrangements <= resamples as f64);
        Ok(Self { errors, randomisation, place_of_row, common_kinds, weights, count, is_exact })
    }
}

/// The randomisation, each row's place and each kind's weights.
fn permutations(
    design: &Design,
    tested: usize,
    model: &Model,
    clusters: Units,
    job: &Job,
) -> Result<(Randomisation, Vec<u32>, Vec<f64>)> {
    let rows = model.rows;
    let mut stratum_of_row = memory::zeroed::<u32>(rows)?;
    (0..).zip(Runs::whole(model.strata()).iter()).for_each(|(stratum, rows)| stratum_of_row[rows].fill(stratum));
    let mut moved = memory::collect(model.basis.iter().copied())?;
    // Units are exchanged with those that have the same stratum and enclosing cluster.
    let (units, enclosing) = match model.tested.chunks_exact(rows).all(|column| clusters.is_constant_in_each(column)) {
        false => (Units::of_rows(rows)?, Some(clusters.of_row)),
        true if clusters.first_rows.len() == rows => (clusters, None),
        true if clusters.is_constant_in_each(&stratum_of_row) => {
            // What moves must be constant in each cluster too, so it is residualised only on such covariates.
            let is_constant = |covariate: &Covariate| clusters.is_constant_in_each(&covariate.values);
            let covariates = design.covariates(job)?.into_iter().skip(tested).filter(is_constant);
            let nuisance = model.nuisance_of(covariates.collect(), job)?;
            for (column, moved) in model.tested.chunks_exact(rows).zip(moved.chunks_exact_mut(rows)) {
                nuisance.standardise(&mut memory::collect(column.iter().copied())?, moved, job)?;
            }
            (clusters, None)
        }
        true => {
            return Err(Error::invalid(
                "clusters must each lie in one stratum, since x is constant in them and they are permuted whole; \
                 pass the strata as covariates, or use errors='symmetric'",
            ));
        }
    };
    let first_row = |unit: u32| units.first_rows[unit as usize] as usize;
    let block =
        |&unit: &u32| (stratum_of_row[first_row(unit)], enclosing.as_ref().map(|of_row| of_row[first_row(unit)]));
    let weights_of = |unit: u32| moved[first_row(unit)..].iter().step_by(rows).copied();
    let kind = |&unit: &u32| weights_of(unit).map(|weight| (weight * STEPS_OF_A_WEIGHT).round() as i64);
    let mut order = memory::collect(0..units.first_rows.len() as u32)?;
    order.sort_unstable_by(|a, b| block(a).cmp(&block(b)).then_with(|| kind(a).cmp(kind(b))).then(a.cmp(b)));
    let (mut builder, mut weights) = (RandomisationBuilder::default(), memory::with_capacity(moved.len())?);
    for (number, members) in order.chunk_by(|a, b| block(a) == block(b)).enumerate() {
        job.check_every(number)?;
        let kinds = || members.chunk_by(|a, b| kind(a).eq(kind(b)));
        weights.extend(kinds().flat_map(|alike| weights_of(alike[0])));
        builder.add_stratum(kinds().map(|alike| alike.len() as u32), members.iter().map(|_| 1))?;
    }
    let mut place_of_unit = memory::zeroed(order.len())?;
    (0..).zip(&order).for_each(|(place, &unit)| place_of_unit[unit as usize] = place);
    Ok((builder.finish()?, memory::collect(units.of_row.iter().map(|&unit| place_of_unit[unit as usize]))?, weights))
}

enum Source<'a> {
    Drawn(Dealer<'a>),
    /// With the number of arrangements that it has given.
    Listed(Box<Lister>, u64),
}

/// One thread's room to make resamples.
pub(super) struct Resampler<'a> {
    scheme: &'a Scheme,
    model: &'a Model<'a>,
    source: Source<'a>,
    kinds: Vec<u32>,
}

impl<'a> Resampler<'a> {
    pub fn new(scheme: &'a Scheme, model: &'a Model) -> Result<Self> {
        let source = match scheme.is_exact {
            true => Source::Listed(Box::new(Lister::new(&scheme.randomisation)?), 0),
            false => Source::Drawn(Dealer::new(&scheme.randomisation)?),
        };
        Ok(Self { scheme, model, source, kinds: memory::zeroed(scheme.common_kinds.len())? })
    }

    /// Goes on to the block that starts with this resample.
    pub fn start_at(&mut self, resample: u64, job: &Job) -> Result<()> {
        match &mut self.source {
            Source::Drawn(dealer) => dealer.restart(),
            Source::Listed(lister, given) => {
                for skipped in std::mem::replace(given, resample)..resample {
                    job.check_every(skipped as usize)?;
                    lister.advance(|_, _| ());
                }
            }
        }
        Ok(())
    }

    /// Writes an orthonormal basis of the next resample's residuals.
    pub fn next(&mut self, stream: &mut Stream, columns: &mut [f64], job: &Job) -> Result<()> {
        let Self { scheme, model, source, kinds } = self;
        kinds.copy_from_slice(&scheme.common_kinds);
        let deal = |cell: Cell| kinds[cell.column as usize] = cell.row;
        match source {
            Source::Drawn(dealer) => dealer.draw(stream, job)?.iter().copied().for_each(deal),
            Source::Listed(lister, given) => {
                lister.advance(|_, _| ());
                lister.cells().for_each(deal);
                *given += 1;
            }
        }
        let unmoved = model.basis.chunks_exact(model.rows);
        for (number, (column, unmoved)) in columns.chunks_exact_mut(model.rows).zip(unmoved).enumerate() {
            for ((weight, &place), unmoved) in column.iter_mut().zip(&scheme.place_of_row).zip(unmoved) {
                let kind = kinds[place as usize] as usize;
                *weight = match scheme.errors {
                    Errors::Exchangeable => scheme.weights[kind * model.columns + number],
                    Errors::Symmetric => unmoved * [1.0, -1.0][kind % 2],
                };
            }
        }
        model.nuisance.orthonormalise(columns, model.rows, job).map(drop)
    }
}
