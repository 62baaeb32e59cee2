//! The second null law of clustered data: each cluster's contribution to the statistic may change its sign.
//!
//! It needs no likeness between clusters, only that each contribution is symmetric about 0. A test's p-value is the
//! larger of this law's and the permutation's: see [`Study::decide_beside`].

use super::few_flips::{FewFlips, MOST_LISTED};
use super::linear::sum_of_flips;
use super::study::{ClusterCount, Outcome, Study, Warning};
use crate::design::{Design, Partition};
use crate::error::Result;
use crate::null::quadratic::FlippedForm;
use crate::null::sum::{ScoreGroup, ScoreSum};
use crate::null::{NullLaw, Tail};
use crate::order::{Keys, MISSING};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Count};

pub type Flips<'a> = Box<dyn NullLaw + 'a>;

/// The law of the contributions' sum or, where each has a `width` of several entries, of its chi-square form. Each
/// entry may be off by `error`.
pub fn flips_of<'a>(mut contributions: Vec<f64>, width: usize, error: f64, study: &'a Study) -> Result<Flips<'a>> {
    let job = study.job;
    contributions.iter_mut().filter(|entry| entry.abs() <= error).for_each(|entry| *entry = 0.0);
    if width > 1 {
        return Ok(Box::new(FlippedForm::new(&contributions, width, job)?));
    }
    contributions.retain(|&contribution| contribution != 0.0);
    Ok(match contributions.len() {
        ..=MOST_LISTED => Box::new(FewFlips::new(contributions, error, study)),
        _ => Box::new(sum_of_contributions(&contributions, error, study)?),
    })
}

/// None may be 0.
pub(super) fn sum_of_contributions<'a>(contributions: &[f64], error: f64, study: &'a Study) -> Result<ScoreSum<'a>> {
    let sizes = study.job.collect(contributions.iter().map(|contribution| contribution.abs()))?;
    let groups = ScoreGroup::of_computed(sizes, |at| contributions[at] > 0.0, error, study.job)?;
    Ok(sum_of_flips(groups, study)?.with_score_error(error))
}

/// The least p-value that flips of so many clusters can give. A chi-square form counts as two-sided.
pub fn least_of_flips(clusters: usize, tail: Tail) -> f64 {
    libm::exp(-Count::of_coins(clusters.saturating_sub(tail.is_two_sided().into()) as u64).ln)
}

/// What each complete pair or block adds to its cluster's contribution.
pub struct Terms {
    /// So many for each, end to end. They include the row's count.
    pub values: Vec<f64>,
    pub width: usize,
    /// What a term may be off by, for each of its count.
    pub error: f64,
}

impl Terms {
    /// Whole numbers or halves.
    pub fn exact(values: Vec<f64>, width: usize) -> Self {
        Self { values, width, error: 0.0 }
    }

    /// Each treatment's centred rank times its block's weight, or the sum of those times the `doses`. Of two
    /// treatments, the first's says all.
    pub fn of_blocks(design: &Design, weights: Option<&[u32]>, doses: Option<&[f64]>, job: &Job) -> Result<Self> {
        let (rows, treatments) = (complete_rows(design, job)?, design.samples.len());
        let width = if doses.is_some() || treatments == 2 { 1 } else { treatments };
        let (mut values, mut keys) = (memory::with_capacity(rows.len() * width)?, vec![0; treatments]);
        let mut sorted = keys.clone();
        for (block, &row) in rows.iter().enumerate() {
            job.check_every(block)?;
            design.samples.iter().zip(keys.chunks_mut(1)).for_each(|(sample, key)| sample.read(row as usize, key));
            sorted.copy_from_slice(&keys);
            sorted.sort_unstable();
            let weight = weights.map_or(1.0, |weights| weights[block].into());
            let ends = |key| sorted.partition_point(|other| other < key) + sorted.partition_point(|other| other <= key);
            let ranks = keys.iter().map(|key| weight * (ends(key) as f64 - treatments as f64));
            match doses {
                Some(doses) => values.push(ranks.zip(doses).map(|(rank, dose)| rank * dose).sum()),
                None => values.extend(ranks.take(width)),
            }
        }
        Ok(Self::exact(values, width))
    }
}

/// The rows in which all of a design's matched samples have a value.
pub fn complete_rows(design: &Design, job: &Job) -> Result<Vec<u32>> {
    let count = design.samples.iter().map(Keys::count).min().unwrap_or(0);
    let (mut rows, mut keys) = (job.collect(0..count as u32)?, Vec::new());
    for sample in design.samples.iter().filter(|sample| sample.nullable()) {
        sample.read(0, memory::scratch(&mut keys, count)?);
        rows.retain(|&row| keys[row as usize] != MISSING);
    }
    Ok(rows)
}

/// Runs a `test` of pairs or blocks beside the flips of any clusters. A width over 1 is that of a chi-square form.
pub fn in_clusters(
    design: &Design,
    study: &Study,
    terms: impl FnOnce() -> Result<Terms>,
    test: impl FnOnce(Option<&dyn NullLaw>) -> Result<Outcome>,
) -> Result<Outcome> {
    let Some(Partition { of_row, count }) = design.clusters(study.job)? else { return test(None) };
    let (rows, mut sizes) = (complete_rows(design, study.job)?, memory::zeroed::<u32>(count)?);
    for row in rows.iter().map(|&row| row as usize) {
        sizes[of_row[row] as usize] += design.counts.map_or(1, |counts| counts[row]);
    }
    let (present, largest) = (sizes.iter().filter(|&&size| size > 0).count(), sizes.iter().copied().max().unwrap_or(0));
    if largest <= 1 {
        return test(None);
    }
    if present == 1 {
        return Ok(Outcome::refused(Warning::TooFewClusters, vec![largest as usize]));
    }
    let Terms { values, width, error } = terms()?;
    let mut sums = memory::filled(count.saturating_mul(width), CompensatedSum::default())?;
    for (&row, terms) in rows.iter().zip(values.chunks_exact(width)) {
        sums[of_row[row as usize] as usize * width..].iter_mut().zip(terms).for_each(|(sum, &term)| sum.add(term));
    }
    let contributions = study.job.collect(sums.iter().map(|sum| sum.value()))?;
    let flips = flips_of(contributions, width, error * f64::from(largest), study)?;
    let clusters = Some(ClusterCount { count: present, least_pvalue: least_of_flips(present, study.plan.tail) });
    Ok(Outcome { clusters, ..test(Some(&*flips))? })
}
