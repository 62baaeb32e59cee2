//! The clusters of a table's rows, and the table in which each whole cluster is one row.

use std::hint::select_unpredictable;

use super::pooled::Pooled;
use super::roles::Design;
use super::sampling::Partition;
use super::strata::Strata;
use super::table::TieTable;
use crate::error::{Error, Result};
use crate::order::{Lane, Runs, Sorted, counts_to_offsets};
use crate::runtime::{Job, memory, prefetch};
use crate::special::CompensatedSum;

/// The group of a cluster that has several, and likewise its stratum.
const SEVERAL: u32 = u32::MAX;
/// How many rows before its turn a cluster is fetched.
const AHEAD: usize = 24;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Cluster {
    /// Of its observations' scores.
    pub sum: CompensatedSum,
    /// Its number of observations, which is 0 where all its values are missing.
    pub size: u32,
    pub group: u32,
    /// Counted among the table's strata.
    pub stratum: u32,
}

pub struct Clusters {
    /// For each row of the design.
    pub of_row: Vec<u32>,
    pub all: Vec<Cluster>,
    /// How many have observations, and the most that one has.
    pub count: usize,
    pub largest: u32,
    /// Whether each has one group.
    pub are_whole: bool,
}

impl Clusters {
    /// `score` takes a place in [`TieTable::rows`]. `None` without clusters, or where each is one observation.
    pub fn of(design: &Design, table: &TieTable, score: impl Fn(usize) -> f64, job: &Job) -> Result<Option<Self>> {
        let Some(Partition { of_row, count }) = design.clusters(job)? else { return Ok(None) };
        let mut all = memory::filled(count, Cluster::default())?;
        // Apart from this loop and without branches, the reads that miss the cache can overlap.
        let of_place = job.collect(table.rows().iter().map(|&row| of_row[row as usize]))?;
        for (stratum, places) in (0..).zip(table.stretches()) {
            for place in places {
                job.check_every(place)?;
                of_place.get(place + AHEAD).inspect(|&&later| prefetch(&all[later as usize]));
                let (row, cluster) = (table.rows()[place], &mut all[of_place[place] as usize]);
                let (group, count, is_new) = (table.groups.of(row) as u32, table.count_of(row), cluster.size == 0);
                let joined = |earlier, own| select_unpredictable(is_new | (earlier == own), own, SEVERAL);
                (cluster.group, cluster.stratum) = (joined(cluster.group, group), joined(cluster.stratum, stratum));
                cluster.size += count;
                cluster.sum.add(f64::from(count) * score(place));
            }
        }
        let (count, largest) =
            all.iter().fold((0, 0), |(count, largest), one| (count + usize::from(one.size > 0), one.size.max(largest)));
        let are_whole = all.iter().all(|cluster| cluster.group != SEVERAL);
        Ok((largest > 1).then_some(Self { of_row, all, count, largest, are_whole }))
    }

    /// Those that have observations, with their numbers.
    pub fn present(&self) -> impl Iterator<Item = (usize, &Cluster)> {
        self.all.iter().enumerate().filter(|(_, cluster)| cluster.size > 0)
    }

    pub fn are_of_one_size(&self) -> bool {
        self.present().all(|(_, cluster)| cluster.size == self.largest)
    }

    /// Whether nothing shows how clusters vary: there is only one, or one for each of so many groups.
    pub fn are_too_few(&self, groups: usize) -> bool {
        self.count <= if self.are_whole { groups } else { 1 }
    }

    /// Whole clusters as the rows of a table like `rows`. Each has the value that it is given by its number, and
    /// these tie within `error`.
    pub fn as_rows(&self, rows: &Pooled, value: impl Fn(usize) -> f64, error: f64, job: &Job) -> Result<Pooled> {
        if self.all.iter().any(|cluster| cluster.stratum == SEVERAL) {
            return Err(refuse_spanning());
        }
        let mut ends = memory::zeroed::<u32>(rows.table.sizes.len())?;
        self.present().for_each(|(_, cluster)| ends[cluster.group as usize] += 1);
        counts_to_offsets(&mut ends);
        let (mut values, mut strata) = (memory::zeroed(self.count)?, memory::zeroed(self.count)?);
        for (number, cluster) in self.present() {
            let end = &mut ends[cluster.group as usize];
            (values[*end as usize], strata[*end as usize]) = (value(number), cluster.stratum);
            *end += 1;
        }
        let (sorted, strata) =
            (tied_within(error, &mut values, job)?, Strata::of_codes(strata, rows.table.strata().len()));
        let samples = Runs::whole(&ends).iter().map(|group| Lane::from(&values[group]));
        let design = Design { strata: rows.is_stratified.then_some(&strata), ..Design::bare(samples) };
        let pooled = Pooled::of_order(&design, sorted, job)?;
        Ok(Pooled { values, ..pooled })
    }
}

/// For a whole cluster that has several strata.
pub fn refuse_spanning() -> Error {
    Error::invalid(
        "clusters that each have one group are permuted whole, so each must lie within one of the strata; \
         leave out strata that vary within a cluster, or pass them as covariates",
    )
}

/// Sorts computed values, each of which may be off by `error`. Those that may be equal on paper are made equal, and
/// those that may be 0 are made 0. NaN is missing.
pub fn tied_within(error: f64, values: &mut [f64], job: &Job) -> Result<Sorted> {
    values.iter_mut().filter(|value| value.abs() <= error).for_each(|value| *value = 0.0);
    let mut sorted = Sorted::of(&Lane::from(&*values), job)?;
    let of_runs = job.collect(sorted.groups().map(|tied| values[tied[0] as usize]))?;
    // Each run is held against the first of those before it that tie, so that no chain of small steps ties far values.
    let mut first = f64::NEG_INFINITY;
    let joins = job.collect(of_runs.iter().map(|&value| {
        let joins = value - first <= 2.0 * error;
        first = if joins { first } else { value };
        joins
    }))?;
    if joins.contains(&true) {
        sorted.join_runs((1..joins.len()).filter(|&run| joins[run]), job)?;
        sorted.groups().for_each(|tied| tied.iter().for_each(|&at| values[at as usize] = values[tied[0] as usize]));
    }
    Ok(sorted)
}
