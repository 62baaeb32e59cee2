//! One feature in one stratum: what all its groups share, and each group's pool with its others.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::rc::Rc;

use super::column::Column;
use super::grouping::Grouping;
use super::members::{Members, Sample};
use super::ranked::{Ranked, Scorer};
use super::reference::Reference;
use crate::error::Result;
use crate::inference::{least_rank_sum, score_error};
use crate::null::sum::{Population, RankShape, TieCubes, Urn};
use crate::order::Runs;
use crate::runtime::{Job, memory};

pub(super) struct Layer<'a> {
    pub ranked: Ranked<'a>,
    pub members: Members<'a>,
    /// Each tie run's value.
    pub values: Vec<f64>,
    against: Against,
    is_stratified: bool,
}

enum Against {
    /// Every group's pool is the whole stratum.
    Rest {
        midranks: Vec<f64>,
        ties: TieCubes,
        shape: OnceCell<Result<RankShape>>,
        population: OnceCell<Result<Rc<Population>>>,
    },
    Reference(Reference),
}

/// A sample together with those that it is compared with, and their scores.
pub(super) struct Pool<'a> {
    pub population: Rc<Population>,
    sample: Sample<'a>,
    /// The sample's counts, where the pool's runs are not the column's.
    taken: Option<Vec<(usize, u32)>>,
}

/// A feature's scores less their strata's means, where groups are compared with the rest.
pub(super) struct CentredScores {
    /// For each stratum, one for each tie run.
    pub of_runs: Vec<Vec<f64>>,
    /// What each may be off by.
    pub error: f64,
}

impl CentredScores {
    pub fn of(layers: &[Layer], scorer: &Scorer, job: &Job) -> Result<Self> {
        let (mut of_runs, mut largest) = (memory::with_capacity(layers.len())?, 0.0f64);
        for layer in layers {
            of_runs.push(match (&layer.against, layer.ranked.ends.last()) {
                (_, None) => Vec::new(),
                (Against::Rest { midranks, .. }, Some(&size)) if scorer.is_midranks() => {
                    let (mean, weight) = (0.5 * (f64::from(size) + 1.0), layer.divisor(size).recip());
                    largest = largest.max(weight * f64::from(size));
                    memory::collect(midranks.iter().map(|midrank| weight * (midrank - mean)))?
                }
                _ => {
                    let population = layer.pool(Sample::default(), scorer, job)?.population;
                    largest = largest.max(population.largest_size());
                    memory::collect(population.centred())?
                }
            });
        }
        Ok(Self { of_runs, error: score_error(largest) })
    }
}

impl<'a> Layer<'a> {
    /// `columns` holds a feature's values in each stratum.
    pub fn all(columns: &'a [Column], grouping: &'a Grouping, job: &Job) -> Result<Vec<Self>> {
        let mut layers = memory::with_capacity(columns.len())?;
        for (stratum, column) in columns.iter().enumerate() {
            job.check()?;
            layers.push(Self::new(column, stratum, grouping, job)?);
        }
        Ok(layers)
    }

    fn new(column: &'a Column, stratum: usize, grouping: &'a Grouping, job: &Job) -> Result<Self> {
        let sizes = grouping.cell_sizes(stratum);
        let ranked = Ranked::new(column, sizes.iter().sum(), job)?;
        let (members, runs) = (Members::new(&ranked, grouping.place_of_row(), sizes, job)?, Runs::whole(&ranked.ends));
        let against = if let Some(reference) = grouping.reference {
            let sample = grouping.place(reference, stratum).map_or_else(Sample::default, |place| members.of(place));
            Against::Reference(Reference::new(sample, runs.ends.len())?)
        } else {
            let mut midranks = memory::zeroed(runs.ends.len())?;
            runs.map_into(&mut midranks, |start, end| 0.5 * (start + end + 1.0));
            Against::Rest { midranks, ties: TieCubes::of(runs), shape: OnceCell::new(), population: OnceCell::new() }
        };
        Ok(Self { values: ranked.values()?, ranked, members, against, is_stratified: grouping.is_stratified() })
    }

    /// A sample's Mann-Whitney count, and the ties of its pool.
    #[inline]
    pub fn compare(&self, sample: Sample) -> (f64, TieCubes) {
        match &self.against {
            Against::Rest { midranks, ties, .. } => {
                (sample.sum(|run| midranks[run]) - least_rank_sum(sample.size()), *ties)
            }
            Against::Reference(reference) => reference.compare(sample),
        }
    }

    /// What a pool's mid-ranks are divided by: in strata, van Elteren's (1960) weights.
    #[inline]
    pub fn divisor(&self, size: u32) -> f64 {
        if self.is_stratified { f64::from(size) + 1.0 } else { 1.0 }
    }

    /// At least the number of tie runs in a sample's pool.
    #[inline]
    pub fn most_runs(&self, ties: TieCubes) -> usize {
        self.ranked.ends.len().min((ties.size - ties.lowest) as usize + 1)
    }

    /// Where the tie runs of a sample's pool end.
    pub fn ends(&self, sample: Sample) -> Result<Cow<'_, [u32]>> {
        Ok(match &self.against {
            Against::Rest { .. } => Cow::Borrowed(&self.ranked.ends),
            Against::Reference(reference) => Cow::Owned(reference.pool(sample)?.ends),
        })
    }

    #[inline]
    pub fn shape(&self, sample: Sample, ties: TieCubes) -> Result<RankShape> {
        let shape = || RankShape::new(ties, self.divisor(ties.size).recip(), || self.ends(sample));
        match &self.against {
            Against::Rest { shape: shared, .. } => shared.get_or_init(shape).clone(),
            Against::Reference(_) => shape(),
        }
    }

    /// The pool must not be empty.
    pub fn pool<'s>(&self, sample: Sample<'s>, scorer: &Scorer, job: &Job) -> Result<Pool<'s>> {
        let weighed = |ends: Vec<u32>, mut scores: Vec<f64>| {
            if self.is_stratified && scorer.is_midranks() {
                let divisor = self.divisor(Runs::whole(&ends).total as u32);
                scores.iter_mut().for_each(|score| *score /= divisor);
            }
            Rc::new(Population::new(ends, scores))
        };
        match &self.against {
            Against::Rest { population, .. } => {
                let (ranked, ends) = (&self.ranked, self.ranked.ends.iter().copied());
                let whole = || Ok(weighed(memory::collect(ends)?, scorer.of_column(ranked, job)?));
                Ok(Pool { population: population.get_or_init(whole).clone()?, sample, taken: None })
            }
            Against::Reference(reference) => {
                let pair = reference.pool(sample)?;
                let scores = scorer.of_pool(&self.ranked, &pair.ends, |run| pair.sources[run] as usize, job)?;
                Ok(Pool { population: weighed(pair.ends, scores), sample, taken: Some(pair.taken) })
            }
        }
    }
}

impl Pool<'_> {
    /// The sum over the sample of a function of its runs in the pool.
    #[inline(always)]
    pub fn sum(&self, term: impl Fn(usize) -> f64) -> f64 {
        match &self.taken {
            Some(taken) => taken.iter().map(|&(run, count)| f64::from(count) * term(run)).sum(),
            None => self.sample.sum(term),
        }
    }

    pub fn urn(&self) -> Result<Urn> {
        match &self.taken {
            Some(taken) => self.population.urn(taken.iter().copied()),
            None => self.population.urn(self.sample.counts()),
        }
    }
}
