//! The second null law of clustered data: each cluster's contribution to the statistic may change its sign.
//!
//! It needs no likeness between clusters, only that each contribution is symmetric about 0. A test's p-value is the
//! larger of this law's and the permutation's: see [`Study::decide_beside`].

use super::linear::sum_of_flips;
use super::study::Study;
use crate::design::tied_within;
use crate::error::Result;
use crate::null::quadratic::FlippedForm;
use crate::null::sum::ScoreGroup;
use crate::null::{NullLaw, Tail};
use crate::special::Count;

pub type Flips<'a> = Box<dyn NullLaw + 'a>;

/// The law of the contributions' sum or, where each has a `width` of several entries, of its chi-square form. Each
/// entry may be off by `error`.
pub fn flips_of<'a>(mut contributions: Vec<f64>, width: usize, error: f64, study: &'a Study) -> Result<Flips<'a>> {
    let job = study.job;
    contributions.iter_mut().filter(|entry| entry.abs() <= error).for_each(|entry| *entry = 0.0);
    if width > 1 {
        return Ok(Box::new(FlippedForm::new(&contributions, width, job)?));
    }
    let mut sizes = job.collect(contributions.iter().map(|contribution| contribution.abs()))?;
    let sorted = tied_within(error, &mut sizes, job)?;
    let mut groups = job.collect(sorted.groups().map(|tied| ScoreGroup {
        score: sizes[tied[0] as usize],
        size: tied.len() as u32,
        taken: tied.iter().map(|&at| u32::from(contributions[at as usize] > 0.0)).sum(),
    }))?;
    groups.retain(|group| group.score > 0.0);
    Ok(Box::new(sum_of_flips(groups, study)?.with_score_error(error)))
}

/// The least p-value that flips of so many clusters can give. A chi-square form counts as two-sided.
pub fn least_of_flips(clusters: usize, tail: Tail) -> f64 {
    libm::exp(-Count::of_coins(clusters.saturating_sub(tail.is_two_sided().into()) as u64).ln)
}
