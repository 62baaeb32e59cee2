//! A sum of scores as draws from urns: the model behind every linear rank test.

use crate::design::{Stratum, tied_within};
use crate::error::Result;
use crate::runtime::{Job, memory};

/// Items that share one score, and how many of them the observed sum includes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ScoreGroup {
    pub score: f64,
    pub size: u32,
    pub taken: u32,
}

impl ScoreGroup {
    /// From computed scores, which tie within `error`. `is_taken` takes a score's place.
    pub fn of_computed(
        mut scores: Vec<f64>,
        is_taken: impl Fn(usize) -> bool,
        error: f64,
        job: &Job,
    ) -> Result<Vec<Self>> {
        let sorted = tied_within(error, &mut scores, job)?;
        job.collect(sorted.groups().map(|tied| Self {
            score: scores[tied[0] as usize],
            size: tied.len() as u32,
            taken: tied.iter().map(|&at| u32::from(is_taken(at as usize))).sum(),
        }))
    }
}

/// How items enter the sum under the null hypothesis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Draw {
    /// As many as were observed, every subset being equally likely: two samples.
    Subset,
    /// Each by a fair coin: signed ranks and paired differences.
    Coins,
}

/// One stratum. Scores are finite, in any order, and may repeat.
#[derive(Debug, Clone, PartialEq)]
pub struct Urn {
    pub groups: Vec<ScoreGroup>,
    pub draw: Draw,
}

impl Urn {
    /// The first group as a draw from a stratum, given the score of each tie run.
    pub fn of(stratum: Stratum, scores: &[f64], draw: Draw, job: &Job) -> Result<Self> {
        let mut groups = memory::with_capacity(scores.len())?;
        stratum.for_each_run(job, |run, size, taken| groups.push(ScoreGroup { score: scores[run], size, taken }))?;
        Ok(Self { groups, draw })
    }

    /// With `count` items taken from the start, so that urns with one law are equal.
    #[must_use]
    pub fn taking_first(mut self, mut count: u64) -> Self {
        for group in &mut self.groups {
            group.taken = count.min(group.size.into()) as u32;
            count -= u64::from(group.taken);
        }
        self
    }

    pub fn size(&self) -> u64 {
        self.groups.iter().map(|group| u64::from(group.size)).sum()
    }

    pub fn taken(&self) -> u64 {
        self.groups.iter().map(|group| u64::from(group.taken)).sum()
    }
}
