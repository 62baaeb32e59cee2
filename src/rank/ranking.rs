//! Ranks under each tie rule.

use super::slices::Part;
use super::weighted::{Weights, weighted_ranks};
use crate::error::Result;
use crate::order::{NanPolicy, Rule, Runs, SHORT, assign, assign_short, fill_missing, update};
use crate::runtime::{Job, Seed};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ties {
    Average,
    Min,
    Max,
    Dense,
    Ordinal,
    Random,
    /// Lighter first, equal weights at random.
    Weight,
}

/// The tie rules under which equal values share a rank that depends only on where their run lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SharedRank {
    Average,
    Min,
    Max,
}

impl SharedRank {
    /// The rank of a value that has `below` others below it, and `reached` at or below it, itself included.
    #[inline(always)]
    pub fn of(self, below: f64, reached: f64) -> f64 {
        match self {
            Self::Average => 0.5 * (below + reached + 1.0),
            Self::Min => below + 1.0,
            Self::Max => reached,
        }
    }
}

pub struct Ranking<'a> {
    pub ties: Ties,
    pub descending: bool,
    pub mid: bool,
    pub normalize: bool,
    pub weights: Option<&'a Weights>,
    pub nan_policy: NanPolicy,
    pub seed: Seed,
}

impl Ranking<'_> {
    pub fn rank(&self, part: Part, out: &mut [f64], job: &Job) -> Result<()> {
        // These midpoints look back to the previous run, which `assign` may hold in another block.
        let looks_back = self.mid && matches!(self.ties, Ties::Average | Ties::Min);
        if self.weights.is_some() || looks_back {
            return weighted_ranks(self, part, out, job);
        }
        let shared = match self.ties {
            Ties::Average => Some(SharedRank::Average),
            Ties::Min => Some(SharedRank::Min),
            Ties::Max if !self.mid => Some(SharedRank::Max),
            _ => None,
        };
        if let Some(shared) = shared.filter(|_| out.len() <= SHORT) {
            return self.rank_short(part, shared, out);
        }
        let half_step = if self.mid { 0.5 } else { 0.0 };
        let normalized = |ranks: &mut [f64], total: usize| {
            if self.normalize {
                ranks.iter_mut().for_each(|rank| *rank /= total as f64);
            }
            Ok(())
        };
        let of_runs = |runs: Runs, ranks: &mut [f64]| {
            match self.ties {
                Ties::Min => runs.map_into(ranks, |start, _| start + 1.0),
                Ties::Max => runs.map_into(ranks, |start, end| end - half_step * (end - start)),
                _ => runs.map_into(ranks, |start, end| 0.5 * (start + end + 1.0)),
            }
            normalized(ranks, runs.total)
        };
        let of_positions = |first: usize, total: usize, ranks: &mut [f64]| {
            let first_rank = first as f64 + 1.0 - half_step;
            ranks.iter_mut().enumerate().for_each(|(step, rank)| *rank = first_rank + f64::from(step as u32));
            normalized(ranks, total)
        };
        let rule = match self.ties {
            Ties::Average | Ties::Min | Ties::Max => Rule::ByRun(&of_runs),
            Ties::Dense => Rule::Dense,
            Ties::Ordinal => Rule::ByPosition { values: &of_positions, shuffle: None },
            Ties::Random | Ties::Weight => {
                Rule::ByPosition { values: &of_positions, shuffle: Some(part.seed(self.seed)) }
            }
        };
        let census = assign(&self.nan_policy.orient(&part.rows, self.descending), &rule, out, job)?;
        if self.nan_policy.spoils(out.len() - census.present, "x")? {
            fill_missing(out, job)?;
        } else if self.ties == Ties::Dense && (self.mid || self.normalize) {
            let divisor = if self.normalize { census.distinct as f64 } else { 1.0 };
            update(out, |rank| (rank - half_step) / divisor, job)?;
        }
        Ok(())
    }

    fn rank_short(&self, part: Part, ties: SharedRank, out: &mut [f64]) -> Result<()> {
        let keys = self.nan_policy.orient(&part.rows, self.descending);
        let missing = assign_short(&keys, out, |below, reached| ties.of(below, reached));
        if self.nan_policy.spoils(missing, "x")? {
            out.fill(f64::NAN);
        } else if self.normalize {
            let present = (out.len() - missing) as f64;
            out.iter_mut().for_each(|rank| *rank /= present);
        }
        Ok(())
    }
}
