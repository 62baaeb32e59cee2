//! The roles that say how rows were sampled, and what was known of them beforehand.
//!
//! Each is one column for the whole call, in the caller's order. A [`Design`] reads its own rows from it, so a subset
//! of a design, or one label of `by`, needs no copy.

use super::roles::Design;
use crate::error::Result;
use crate::order::{Keys, Lane, counts_to_offsets};
use crate::runtime::{Job, memory};

/// The caller's columns. Labels are codes from 0, and NaN or a negative code is missing.
#[derive(Clone, Default)]
pub struct SamplingLanes<'a> {
    pub clusters: Option<Lane<'a>>,
    pub sampling_strata: Option<Lane<'a>>,
    /// Finite and not negative, or NaN. A row of no weight is not part of the data.
    pub weights: Option<Lane<'a>>,
    /// Each with its number of categories, which is 0 for a measurement.
    pub covariates: Vec<(Lane<'a>, usize)>,
}

pub struct Covariate {
    /// Measurements, or the categories' codes.
    pub values: Vec<f64>,
    /// 0 for a measurement.
    pub categories: usize,
}

impl Covariate {
    /// Whether it has one value in each of so many groups, and another in each other group.
    pub fn names(&self, group_of_each: impl Iterator<Item = usize>, groups: usize) -> bool {
        let mut of_groups = vec![f64::NAN; groups];
        let is_constant = group_of_each.zip(&self.values).all(|(group, &value)| {
            let earlier = std::mem::replace(&mut of_groups[group], value);
            earlier.is_nan() || earlier == value
        });
        of_groups.sort_unstable_by(f64::total_cmp);
        is_constant && of_groups.windows(2).all(|two| two[0] != two[1])
    }
}

/// Copies of [`SamplingLanes`].
pub struct Sampling {
    clusters: Option<Vec<f64>>,
    sampling_strata: Option<Vec<f64>>,
    weights: Option<Vec<f64>>,
    covariates: Vec<Covariate>,
}

/// A design's rows, divided by a label.
pub struct Partition {
    /// Numbered from 0 in the order of the labels, without gaps.
    pub of_row: Vec<u32>,
    pub count: usize,
}

impl<'a> SamplingLanes<'a> {
    pub(super) fn all(&self) -> impl Iterator<Item = Lane<'a>> {
        let covariates = self.covariates.iter().map(|&(lane, _)| lane);
        [self.clusters, self.sampling_strata, self.weights].into_iter().flatten().chain(covariates)
    }

    /// `None` where no such role is given.
    pub(super) fn read(&self, job: &Job) -> Result<Option<Sampling>> {
        if self.all().next().is_none() {
            return Ok(None);
        }
        let copy = |lane: Option<Lane>| lane.map(|lane| lane.to_vec(job)).transpose();
        let covariate = |&(lane, categories): &(Lane, usize)| Ok(Covariate { values: lane.to_vec(job)?, categories });
        Ok(Some(Sampling {
            clusters: copy(self.clusters)?,
            sampling_strata: copy(self.sampling_strata)?,
            weights: copy(self.weights)?,
            covariates: self.covariates.iter().map(covariate).collect::<Result<_>>()?,
        }))
    }
}

impl Sampling {
    /// Whether one of the caller's rows has each of these roles.
    pub(super) fn is_complete(&self, row: usize) -> bool {
        [&self.clusters, &self.sampling_strata, &self.weights].into_iter().flatten().all(|column| column[row] >= 0.0)
            && self.covariates.iter().all(|covariate| !covariate.values[row].is_nan())
    }

    pub(super) fn has_clusters(&self) -> bool {
        self.clusters.is_some()
    }

    pub(super) fn has_no_weight(&self, row: usize) -> bool {
        self.weights.as_ref().is_some_and(|weights| weights[row] == 0.0)
    }
}

/// These give an entry for each of the design's rows: through the samples end to end, or once for paired ones.
impl Design<'_> {
    pub fn has_clusters(&self) -> bool {
        self.sampling.is_some_and(Sampling::has_clusters)
    }

    pub fn has_weights(&self) -> bool {
        self.sampling.is_some_and(|sampling| sampling.weights.is_some())
    }

    pub fn has_covariates(&self) -> bool {
        self.sampling.is_some_and(|sampling| !sampling.covariates.is_empty())
    }

    pub fn clusters(&self, job: &Job) -> Result<Option<Partition>> {
        self.partition(self.sampling.and_then(|sampling| sampling.clusters.as_deref()), job)
    }

    pub fn sampling_strata(&self, job: &Job) -> Result<Option<Partition>> {
        self.partition(self.sampling.and_then(|sampling| sampling.sampling_strata.as_deref()), job)
    }

    /// All are positive. A row with a count stands for so many rows of this weight.
    pub fn weights(&self, job: &Job) -> Result<Option<Vec<f64>>> {
        let weights = self.sampling.and_then(|sampling| sampling.weights.as_deref());
        weights.map(|column| self.of_rows(column, |weight| weight, job)).transpose()
    }

    pub fn covariates(&self, job: &Job) -> Result<Vec<Covariate>> {
        let all = self.sampling.iter().flat_map(|sampling| &sampling.covariates);
        all.map(|whole| Ok(Covariate { values: self.of_rows(&whole.values, |value| value, job)?, ..*whole })).collect()
    }

    fn of_rows<T>(&self, column: &[f64], convert: impl Fn(f64) -> T, job: &Job) -> Result<Vec<T>> {
        let mut entries = memory::with_capacity(self.row_count())?;
        for sample in self.numbered_samples() {
            job.check()?;
            entries.extend((0..sample.count()).map(|index| convert(column[sample.row(index)])));
        }
        Ok(entries)
    }

    fn partition(&self, codes: Option<&[f64]>, job: &Job) -> Result<Option<Partition>> {
        codes.map(|codes| Partition::of_codes(self.of_rows(codes, |code| code as u32, job)?)).transpose()
    }
}

impl Partition {
    pub fn of_codes(mut of_row: Vec<u32>) -> Result<Self> {
        let range = of_row.iter().max().map_or(0, |&largest| largest as usize + 1);
        // One label of `by` may hold few of the call's codes, and must not pay for all.
        if range > 16 * of_row.len() {
            let mut used = memory::collect(of_row.iter().copied())?;
            used.sort_unstable();
            used.dedup();
            of_row.iter_mut().for_each(|code| *code = used.partition_point(|other| other < code) as u32);
            return Ok(Self { of_row, count: used.len() });
        }
        let mut numbers = memory::zeroed::<u32>(range)?;
        of_row.iter().for_each(|&code| numbers[code as usize] = 1);
        let count = counts_to_offsets(&mut numbers) as usize;
        if count < range {
            of_row.iter_mut().for_each(|code| *code = numbers[*code as usize]);
        }
        Ok(Self { of_row, count })
    }
}
