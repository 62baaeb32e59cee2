//! The data of one analysis, however they came.

use super::table::Strata;
use crate::error::{Error, Result};
use crate::order::{Keys, Lane, NanPolicy, Rows, Runs};
use crate::runtime::Job;

/// What errors call bare samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    XAndY,
    Numbered,
}

/// Its rows are numbered through the samples end to end, or once for all where these are paired.
#[derive(Clone, Default)]
pub struct Slice<'a> {
    /// Its place among the call's slices.
    pub number: usize,
    pub samples: Vec<Rows<'a>>,
    /// For censored times, one for each sample: 1 where the event was seen, 0 where it was not, or NaN.
    pub events: Vec<Rows<'a>>,
    /// How many observations each row stands for. None is zero, and their sum fits 32 bits.
    pub counts: Option<&'a [u32]>,
    /// For independent samples.
    pub strata: Option<&'a Strata>,
    /// For paired variables, whose rows are in the order of their strata: where each stratum ends.
    pub stratum_ends: Option<&'a [u32]>,
    /// How many rows were left out because a label or a count is missing.
    pub unlabelled: usize,
    /// How many blocks were left out because they lack a sample.
    pub incomplete_blocks: usize,
    /// Whether the samples are rows of one column.
    pub is_long: bool,
}

impl<'a> Slice<'a> {
    pub fn bare(samples: impl IntoIterator<Item = Lane<'a>>) -> Self {
        Self { samples: samples.into_iter().map(Rows::from).collect(), ..Self::default() }
    }

    /// The coarsest precision in which the values were stored.
    pub fn epsilon(&self) -> f64 {
        self.samples.iter().map(|sample| sample.lane.epsilon()).fold(0.0, f64::max)
    }

    pub fn is_float32(&self) -> bool {
        self.samples.iter().all(|sample| sample.lane.epsilon() > f64::EPSILON)
    }

    /// What errors call x, for 0, and y.
    pub fn name(&self, sample: usize) -> &'static str {
        if self.is_long { "values" } else { ["x", "y"][sample] }
    }

    pub fn named(&self, sample: usize, naming: Naming) -> String {
        if self.is_long || naming == Naming::XAndY { self.name(sample).into() } else { format!("samples[{sample}]") }
    }

    /// The events of all samples, end to end.
    pub fn all_events(&self, job: &Job) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        self.events.iter().try_for_each(|events| events.append_to(&mut all, job)).map(|()| all)
    }

    /// Whether rows without a label or a count make the result NaN.
    pub fn is_spoilt(&self, nan_policy: NanPolicy) -> Result<bool> {
        nan_policy.spoils(self.unlabelled, "a column of labels or counts")
    }

    pub fn refuse_strata(&self, what: &str) -> Result<()> {
        if self.strata.is_some() || self.stratum_ends.is_some() {
            return Err(Error::invalid(format!("{what} has no stratified form; leave out strata, or pass them as by")));
        }
        Ok(())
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
    pub fn each_stratum(&self) -> Option<impl ExactSizeIterator<Item = Self>> {
        Some(Runs::whole(self.stratum_ends?).iter().map(|rows| {
            let within = |all: Option<&'a [u32]>| all.map(|all| &all[rows.clone()]);
            let samples = self.samples.iter().map(|&sample| Rows { chosen: within(sample.chosen), ..sample });
            Self { samples: samples.collect(), counts: within(self.counts), ..Self::default() }
        }))
    }
}
