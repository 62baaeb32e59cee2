//! The data of one analysis, however they came.

use super::decimals::{Precision, restore_computed_decimals, restore_decimals};
use super::sampling::Sampling;
use super::strata::Strata;
use crate::error::Result;
use crate::order::{Dtype, Keys, Lane, Rows};
use crate::runtime::Job;

/// What errors call bare samples.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Naming {
    #[default]
    XAndY,
    TimeAndY,
    Numbered,
}

/// The rows of one analysis, with each of their roles. Tables of ties are [`super::View`]s of it.
///
/// Rows are numbered through the samples end to end, or once for all where these are paired.
#[derive(Clone, Default)]
pub struct Design<'a> {
    /// The analysis's place among the call's slices.
    pub number: usize,
    pub samples: Vec<Rows<'a>>,
    /// For censored times, one for each sample: 1 where the event was seen, 0 where it was not, or NaN.
    pub events: Vec<Rows<'a>>,
    /// For delayed entry, one for each sample: the time after which each row is at risk, comparable with its value.
    pub entries: Vec<Rows<'a>>,
    /// How many observations each row stands for. None is zero, and their sum fits 32 bits.
    pub counts: Option<&'a [u32]>,
    /// The rows of paired variables come stratum by stratum.
    pub strata: Option<&'a Strata>,
    /// Any clusters, covariates, weights and sampling strata, which the methods of those names read.
    pub sampling: Option<&'a Sampling>,
    /// How many rows were left out because a label or a count is missing.
    pub unlabelled: usize,
    /// How many blocks were left out because they lack a sample.
    pub incomplete_blocks: usize,
    /// Whether the samples are rows of one column.
    pub is_long: bool,
    /// Whether labels match the samples' rows, as blocks or as variables.
    pub is_paired: bool,
    pub naming: Naming,
    /// Whether the samples are float64 copies of values that were stored as float32.
    pub was_float32: bool,
    /// Where groups without values were left out: the numbers of the others. Otherwise it is empty.
    pub kept_groups: &'a [usize],
}

fn is_float(sample: &Rows) -> bool {
    matches!(sample.lane.dtype(), Dtype::F64 | Dtype::F32)
}

impl<'a> Design<'a> {
    pub fn bare(samples: impl IntoIterator<Item = Lane<'a>>) -> Self {
        Self { samples: samples.into_iter().map(Rows::from).collect(), ..Self::default() }
    }

    /// The samples through which rows are numbered: pairs and blocks have the roles of their first sample's rows.
    pub(super) fn numbered_samples(&self) -> &[Rows<'a>] {
        if self.is_paired { &self.samples[..1] } else { &self.samples }
    }

    pub fn row_count(&self) -> usize {
        self.numbered_samples().iter().map(Keys::count).sum()
    }

    pub fn has_float32(&self) -> bool {
        self.was_float32 || self.samples.iter().any(|sample| sample.lane.dtype() == Dtype::F32)
    }

    /// Gives copies of the samples back their decimals, if they have such. Returns the precision that they then have.
    pub fn restore_decimals<'b>(&self, copies: impl Iterator<Item = &'b mut [f64]>, job: &Job) -> Result<Precision> {
        if !self.samples.iter().any(is_float) {
            return Ok(Precision::FLOAT64);
        }
        let mut copies: Vec<_> = copies.collect();
        let is_float32 = |sample: &Rows| self.was_float32 || sample.lane.dtype() == Dtype::F32;
        let of_float32 = copies.iter_mut().zip(&self.samples).filter(|(_, sample)| is_float32(sample));
        let lacks_digits = self.has_float32()
            && !restore_decimals(&mut of_float32.map(|(copy, _)| &mut **copy).collect::<Vec<_>>(), job)?;
        let decimals = restore_computed_decimals(&mut copies, job)?;
        Ok(Precision {
            epsilon: if lacks_digits && decimals.is_none() { f32::EPSILON.into() } else { f64::EPSILON },
            decimals,
        })
    }

    /// Whether the caller gave more than two samples, whatever is left of them.
    pub fn is_of_several(&self) -> bool {
        self.samples.len() > 2 || !self.kept_groups.is_empty()
    }

    /// What errors call a sample.
    pub fn name(&self, sample: usize) -> String {
        match (self.naming, sample) {
            _ if self.is_long => "values".into(),
            (Naming::XAndY, 0) => "x".into(),
            (Naming::TimeAndY, 0) => "time".into(),
            (Naming::XAndY | Naming::TimeAndY, 1) => "y".into(),
            _ => format!("samples[{sample}]"),
        }
    }

    /// Where the caller has a row of independent samples: in the one column, or in the samples end to end.
    pub fn source_row(&self, row: usize) -> usize {
        let mut rest = row;
        for sample in self.samples.iter().filter(|_| self.is_long) {
            if rest < sample.count() {
                return sample.row(rest);
            }
            rest -= sample.count();
        }
        row
    }

    /// Paired variables, one stratum at a time; `None` without strata.
    pub fn each_stratum(&self) -> Option<impl Iterator<Item = Self>> {
        Some(self.strata?.stretches().map(|rows| {
            let within = |all: Option<&'a [u32]>| all.map(|all| &all[rows.clone()]);
            let samples = self.samples.iter().map(|&sample| Rows { chosen: within(sample.chosen), ..sample });
            let (events, entries) = (Vec::new(), Vec::new());
            Self { samples: samples.collect(), events, entries, counts: within(self.counts), strata: None, ..*self }
        }))
    }
}
