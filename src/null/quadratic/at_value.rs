//! A chi-square form's approximate tail at any value, for a statistic whose largest component it is.

use super::QuadraticForm;
use super::margins::Margins;
use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{ApproximateTail, Approximation, NullLaw};
use crate::null::resample::Scored;
use crate::null::tables::{products, strata};
use crate::runtime::{Job, memory};

/// `scores` has one for each tie run, with mean 0 and variance 1. The groups ascend by size.
pub fn approximate_tail(
    scores: &[f64],
    runs: &Margin,
    groups: &Margin,
    statistic: f64,
    job: &Job,
) -> Result<Option<ApproximateTail>> {
    let total = runs.count();
    let scale = libm::scalbn(1.0, 60 - total.ilog2() as i32);
    let ties =
        scores.iter().zip(runs.runs()).map(|(score, run)| Scored { score: (score * scale) as i64, size: run.size() });
    let (ties, sizes) = (job.collect(ties)?, memory::collect(groups.runs().map(|group| group.size()))?);
    if let [first, second] = sizes[..] {
        // The form of two groups is the square of a sum.
        let mut ties = ties;
        ties.sort_unstable();
        let taken = [Scored { score: 0, size: second }, Scored { score: 1, size: first }];
        let sum = (statistic * f64::from(first) * f64::from(second) / (total - 1) as f64).sqrt() * scale;
        return strata::tail(&[products::stratum([&ties, &taken], 1, 1)], [-sum, sum], 1.0, Tail::Distance, job);
    }
    let form = QuadraticForm {
        margins: Margins { ties, sizes, total, copies: 1 }.merged(),
        untied_tails: None,
        sums: memory::zeroed(groups.distinct())?,
        threshold: statistic * scale * scale * total as f64 / (total - 1) as f64,
        step: None,
        statistic,
    };
    form.approximate(Approximation::Saddlepoint, Tail::Upper, job)
}
