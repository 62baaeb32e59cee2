//! Differences of mean ranks: in the pooled sample (Dunn 1964), or within blocks (Nemenyi 1963).

use super::PairTest;
use super::pair_table::PairTable;
use crate::design::{BlockTable, Data, Design, Naming, Pooled, Subset, TieTable};
use crate::error::Result;
use crate::inference::study::{Outcome, Study};
use crate::inference::survival::{Survival, Weighting};
use crate::null::{Method, Verdict};
use crate::order::NanPolicy;
use crate::runtime::{Columns, Job, memory, vectorized};
use crate::special::Probability;

/// Each sample's size and mean rank, and the variance of one rank but for the samples' fixed total.
struct MeanRanks {
    sizes: Vec<usize>,
    means: Vec<f64>,
    variance: f64,
    /// Of the pairs, for independent samples.
    superiorities: Option<Vec<f64>>,
    /// Within strata, each pair has a variance of its own.
    stratified: Option<PairTable>,
}

impl MeanRanks {
    /// The means are NaN where missing values leave nothing to compare. Censored times rank by Gehan's scores.
    fn of(design: &Design, pairs: &[[usize; 2]], in_blocks: bool, nan_policy: NanPolicy, job: &Job) -> Result<Self> {
        let samples = design.samples.len();
        if in_blocks && let Some(subset) = Subset::with_values(design, nan_policy, job)? {
            let own = Self::of(&subset.design(), pairs, true, nan_policy, job)?;
            let (sizes, means) =
                (subset.spread(&own.sizes, samples, 0)?, subset.spread(&own.means, samples, f64::NAN)?);
            return Ok(Self { sizes, means, ..own });
        }
        let (mut own, is_testable) = if in_blocks {
            let table = BlockTable::of(design, None, job)?;
            let is_testable = design.is_testable(&table, nan_policy)?;
            let variance = 0.25 * table.squares() / (table.count * (samples - 1)) as f64;
            let sizes = memory::filled(samples, table.count)?;
            (Self { sizes, means: table.mean_ranks, variance, superiorities: None, stratified: None }, is_testable)
        } else {
            let pooled = match design.events.is_empty() {
                true => Pooled::of(design, job)?,
                false => Survival::of(design, job)?.scored(design, Weighting::Gehan, -1.0, job)?,
            };
            let is_testable = design.is_testable(&pooled, nan_policy)?
                || (nan_policy != NanPolicy::Propagate
                    && pooled.table.sizes.iter().filter(|&&size| size > 0).count() > 1);
            let (table, mut variance) = (pooled.table, f64::NAN);
            let stratified =
                pooled.is_stratified.then(|| PairTable::new(&table, PairTest::Dunn, |_| true, job)).transpose()?;
            if !pooled.is_stratified {
                let (total, cubes) = (table.whole().size() as u128, table.whole().rank_sum_and_ties(job)?.1);
                variance = (total.pow(3) - cubes) as f64 / (12.0 * (total as f64 - 1.0));
            }
            let (superiorities, means) =
                job.both(table.rows().len(), || superiorities(&table, pairs, job).map(Some), || table.mean_ranks(job))?;
            (Self { sizes: table.sizes, means, variance, superiorities, stratified }, is_testable)
        };
        if !is_testable {
            own.means.fill(f64::NAN);
        }
        Ok(own)
    }

    /// The difference of a pair's mean ranks, and its variance.
    fn difference(&self, pair @ [a, b]: [usize; 2]) -> [f64; 2] {
        let difference = self.means[a] - self.means[b];
        match &self.stratified {
            Some(table) if !difference.is_nan() => {
                table.mean_rank_difference(pair.map(|sample| &table.observed[sample][..]))
            }
            _ => [difference, self.variance * (1.0 / self.sizes[a] as f64 + 1.0 / self.sizes[b] as f64)],
        }
    }
}

/// Adds what so many values exceed to their sample's row, if it has one.
#[inline(always)]
fn credit(wins: &mut [f64], below: &[f64], row: Option<usize>, count: f64) {
    if let Some(row) = row {
        wins[row * below.len()..].iter_mut().zip(below).for_each(|(wins, below)| *wins += count * below);
    }
}

/// Each pair's probability of superiority, as [`crate::estimate::superiority`] estimates it, in one sweep.
fn superiorities(table: &TieTable, pairs: &[[usize; 2]], job: &Job) -> Result<Vec<f64>> {
    let samples = table.sizes.len();
    // A sample that is second in some pair has a row: how many of its values exceed those of each other sample.
    let (mut row_of, mut rows) = (memory::filled(samples, None)?, 0);
    for &[_, second] in pairs {
        if row_of[second].is_none() {
            (row_of[second], rows) = (Some(rows), rows + 1);
        }
    }
    let (mut wins, mut totals) = (memory::zeroed::<f64>(rows * samples)?, memory::zeroed::<[f64; 2]>(pairs.len())?);
    let (mut below, mut tied) = (memory::zeroed::<f64>(samples)?, Vec::new());
    for stratum in table.strata() {
        job.check()?;
        wins.fill(0.0);
        below.fill(0.0);
        let mut reached = 0;
        vectorized!(|| stratum.for_each_cell(
            job,
            #[inline(always)]
            |run, sample, count| {
                let is_alone = tied.is_empty() && reached + count == stratum.ends[run];
                reached += count;
                if is_alone {
                    credit(&mut wins, &below, row_of[sample], count.into());
                    return below[sample] += f64::from(count);
                }
                tied.push((sample, f64::from(count)));
                if reached == stratum.ends[run] {
                    tied.iter().for_each(|&(sample, count)| below[sample] += 0.5 * count);
                    for &(sample, count) in &tied {
                        credit(&mut wins, &below, row_of[sample], count);
                    }
                    tied.drain(..).for_each(|(sample, count)| below[sample] += 0.5 * count);
                }
            }
        ))?;
        for (&[a, b], [won, all]) in pairs.iter().zip(&mut totals) {
            let weight = if table.strata().len() == 1 { 1.0 } else { (below[a] + below[b] + 1.0).recip() };
            *won += weight * (below[a] * below[b] - wins[row_of[b].unwrap_or(0) * samples + a]);
            *all += weight * below[a] * below[b];
        }
    }
    memory::collect(totals.iter().map(|[won, all]| won / all))
}

/// A row for each pair of each slice, with the normal law's p-value.
pub fn compare_mean_ranks(data: &Data, pairs: &[[usize; 2]], in_blocks: bool, study: &Study) -> Result<Columns> {
    data.check_pairs(pairs)?;
    study.tabulate(data, &["superiority"], [2, 2], pairs.len(), |design| {
        let ranks = MeanRanks::of(
            &Design { naming: Naming::Numbered, ..design },
            pairs,
            in_blocks,
            study.nan_policy,
            study.job,
        )?;
        Ok(pairs.iter().enumerate().map(move |(number, &pair)| {
            let ([difference, variance], sizes, means) =
                (ranks.difference(pair), pair.map(|own| ranks.sizes[own]).to_vec(), pair.map(|own| ranks.means[own]));
            if difference.is_nan() {
                return Outcome { mean_ranks: means.to_vec(), ..Outcome::untestable(sizes) };
            }
            let z = if difference == 0.0 { 0.0 } else { difference / variance.sqrt() };
            let pvalue = if variance > 0.0 { study.plan.tail.of_normal(z, 0.0) } else { Probability::ONE };
            let verdict = Verdict::computed(Method::Asymptotic, pvalue, f64::NAN, z);
            let own = ranks.superiorities.iter().map(|all| all[number]).collect();
            Outcome { own, mean_ranks: means.to_vec(), ..Outcome::new(difference, verdict, sizes) }
        }))
    })
}
