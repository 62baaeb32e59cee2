//! Tests of scores under sampling weights (Lumley and Scott 2013).
//!
//! Rows are scored at their weighted mid-ranks, as shares of the total weight. The groups' weighted mean scores are then
//! compared by their linearised variance, in which the scores count as fixed.

use super::score_sum::ScoreTest;
use super::study::{ClusterCount, Outcome, Study, Warning};
use crate::design::{Design, Pooled};
use crate::error::{Error, Result};
use crate::estimate::{Covariance, Sizes, Units};
use crate::null::{Method, Verdict};
use crate::runtime::{Job, memory};
use crate::special::{Probability, fisher_upper_tail};

/// A share this near to 1/2 is 1/2, so that the weights' scale cannot move a row across the median.
const SAME_SHARE: f64 = 1e-12;
/// A standard error below this share of the scores' range is what rounding leaves of zero.
const ROUNDING: f64 = 1e-13;

pub struct WeightedScores<'a> {
    pooled: &'a Pooled,
    units: Units<'a>,
    /// Each row's, less their weighted mean and over `unit`. A missing row's is NaN.
    scores: Vec<f64>,
    unit: f64,
    /// Each group's total weight.
    masses: Vec<f64>,
    /// Each group's weighted mean of `scores`.
    means: Vec<f64>,
    /// Each group's weighted mean mid-rank, were the weights to sum to the number of observations.
    mean_ranks: Vec<f64>,
    study: &'a Study<'a>,
}

/// An outcome's own column is the degrees of freedom of its variance.
impl<'a> WeightedScores<'a> {
    pub fn of(test: &ScoreTest, pooled: &'a Pooled, design: &Design<'a>, study: &'a Study<'a>) -> Result<Self> {
        if study.plan.method.is_some_and(|method| method != Method::Asymptotic) {
            return Err(Error::invalid(
                "method must be 'auto' or 'asymptotic' with weights, under which rows cannot be permuted",
            ));
        }
        if study.plan.tolerance.is_some() {
            return Err(Error::invalid("tolerance cannot be met with weights, whose p-value has no stated error"));
        }
        if test.continuity {
            return Err(Error::invalid(
                "continuity=True has no meaning with weights, whose scores move in unequal steps",
            ));
        }
        let (table, whole, job) = (&pooled.table, pooled.table.whole(), study.job);
        let units = Units::of(design, job)?;
        let mass_of = |run| whole.rows_of(run).iter().map(|&row| units.mass(row as usize)).sum::<f64>();
        let shares = midrank_shares(job.collect((0..whole.ends.len()).map(mass_of))?, job)?;
        let of_runs = match &test.scoring {
            Some(scoring) => scoring.at_shares(&shares, job)?,
            None => test.scores(pooled, whole, job)?,
        };
        // Halves cannot overflow, and distances from the middle lose nothing to an offset.
        let half_distance = |score: f64| 0.5 * score - 0.5 * of_runs[of_runs.len() / 2];
        let half_unit = of_runs.iter().fold(f64::MIN_POSITIVE, |most, &score| most.max(half_distance(score).abs()));
        let (mut scores, groups) = (memory::filled(units.rows(), f64::NAN)?, table.sizes.len());
        let (mut masses, mut means, mut mean_ranks) =
            (memory::zeroed(groups)?, memory::zeroed(groups)?, memory::zeroed(groups)?);
        for (run, (&score, [share, _])) in of_runs.iter().zip(&shares).enumerate() {
            job.check_every(run)?;
            for &row in whole.rows_of(run) {
                let (group, mass) = (table.groups.of(row), units.mass(row as usize));
                scores[row as usize] = half_distance(score) / half_unit;
                masses[group] += mass;
                means[group] += mass * scores[row as usize];
                mean_ranks[group] += mass * (share * whole.size() as f64 + 0.5);
            }
        }
        let mean = means.iter().sum::<f64>() / masses.iter().sum::<f64>();
        scores.iter_mut().for_each(|score| *score -= mean);
        for ((own, rank), mass) in means.iter_mut().zip(&mut mean_ranks).zip(&masses) {
            (*own, *rank) = (*own / mass - mean, *rank / mass);
        }
        Ok(Self { pooled, units, scores, unit: 2.0 * half_unit, masses, means, mean_ranks, study })
    }

    /// Of the weighted least-squares slope of the scores on the groups' `doses`, which are not all equal. With doses of 1 and 0
    /// that is the difference of two means.
    pub fn slope(self, doses: &[f64]) -> Result<Outcome> {
        let span = doses.iter().fold(0.0, |most: f64, dose| most.max((dose - doses[0]).abs()));
        let weighted = |of: &dyn Fn(usize) -> f64| {
            self.masses.iter().enumerate().map(|(group, mass)| mass * of(group)).sum::<f64>()
        };
        let centre = weighted(&|group| (doses[group] - doses[0]) / span) / weighted(&|_| 1.0);
        let dose = |group: usize| (doses[group] - doses[0]) / span - centre;
        let squares = weighted(&|group| dose(group).powi(2));
        let slope = weighted(&|group| dose(group) * self.means[group]) / squares;
        let of_residuals = |residual: &dyn Fn(usize, f64) -> f64| {
            let influences = self.influences(|group, score| dose(group) * residual(group, score) / squares)?;
            self.units.covariance(&[&influences], Sizes::Free, self.study.job)
        };
        let varies = |covariance: &Covariance| covariance.between(0, 0) > ROUNDING * ROUNDING;
        let mut covariance = of_residuals(&|group, score| score - slope * dose(group))?;
        if !varies(&covariance) {
            covariance = of_residuals(&self.as_if_unrelated())?;
        }
        let (z, tail) = (slope / covariance.between(0, 0).sqrt(), self.study.plan.tail);
        let statistic = slope * self.unit / span;
        self.outcome(statistic, &covariance, 1, |degrees| varies(&covariance).then(|| (tail.of_student(z, degrees), z)))
    }

    /// Of Wald's form of the differences between the groups' means, over its degrees of freedom.
    pub fn f_form(self) -> Result<Outcome> {
        let (last, group_of) = (self.means.len() - 1, |row| self.group_of(row));
        let of_residuals = |residual: &dyn Fn(usize, f64) -> f64| -> Result<_> {
            let influences = self.influences(|group, score| residual(group, score) / self.masses[group])?;
            let of_means = self.units.covariance_of_groups(&influences, last + 1, &group_of, self.study.job)?;
            let mut differences = memory::collect(self.means[..last].iter().map(|mean| mean - self.means[last]))?;
            Ok((of_means.less_last()?.regress_out(&mut differences, 0, self.study.job)?, of_means))
        };
        let (form, covariance) = match of_residuals(&|group, score| score - self.means[group])? {
            (None, _) => of_residuals(&self.as_if_unrelated())?,
            found => found,
        };
        let (chi_square, rank) = form.unwrap_or_default();
        let ratio = chi_square / rank.max(1) as f64;
        let tail = |degrees| (rank > 0).then(|| (fisher_upper_tail([rank as f64, degrees], ratio), f64::NAN));
        self.outcome(ratio, &covariance, last, tail)
    }

    /// Groups that are each constant have no residuals, however few their rows. The scores' standard deviation over all groups
    /// then stands in for each, as it would if the groups were alike.
    fn as_if_unrelated(&self) -> impl Fn(usize, f64) -> f64 {
        let squares = self.scores.iter().enumerate().map(|(row, score)| self.units.mass(row) * score * score);
        let variance = squares.filter(|square| !square.is_nan()).sum::<f64>() / self.masses.iter().sum::<f64>();
        move |_, score| if score.is_nan() { score } else { variance.sqrt() }
    }

    fn group_of(&self, row: usize) -> usize {
        self.pooled.table.groups.of(row as u32)
    }

    fn influences(&self, of_row: impl Fn(usize, f64) -> f64) -> Result<Vec<f64>> {
        self.study.job.collect(self.scores.iter().enumerate().map(|(row, &score)| of_row(self.group_of(row), score)))
    }

    /// For a test of so many `contrasts`. `tail` takes the degrees of freedom, and gives the p-value and z if anything varies.
    fn outcome(
        self,
        statistic: f64,
        covariance: &Covariance,
        contrasts: usize,
        tail: impl FnOnce(f64) -> Option<(Probability, f64)>,
    ) -> Result<Outcome> {
        let (groups, degrees) = (self.means.len(), covariance.degrees - contrasts as f64);
        // Where each group has a mean of its own, one with a single unit would seem to have no error.
        let sizes = self.units.effective_sizes(&self.scores, groups, |row| self.group_of(row), self.study.job)?;
        if degrees < 1.0 || (contrasts + 1 == groups && sizes.contains(&1.0)) {
            let untestable = Outcome::untestable(self.pooled.table.sizes.clone());
            return Ok(Outcome { warning: Some(Warning::TooFewForWeights), mean_ranks: self.mean_ranks, ..untestable });
        }
        let (pvalue, z) = tail(degrees).unwrap_or((Probability::ONE, f64::NAN));
        Ok(Outcome {
            own: vec![degrees],
            mean_ranks: self.mean_ranks,
            clusters: covariance.clusters.map(|count| ClusterCount { count, least_pvalue: 0.0 }),
            ..Outcome::of(self.pooled, statistic, Verdict::computed(Method::Asymptotic, pvalue, f64::NAN, z))
        })
    }
}

/// For tie runs of these masses: the share of all that lies below each one's middle, and the share above. Each is summed from its
/// own end, so that a small one is accurate.
fn midrank_shares(masses: Vec<f64>, job: &Job) -> Result<Vec<[f64; 2]>> {
    let (total, mut shares) = (masses.iter().sum::<f64>(), job.collect(masses.iter().map(|mass| [0.5 * mass; 2]))?);
    shares.iter_mut().zip(&masses).fold(0.0, |below, (share, mass)| {
        share[0] = (share[0] + below) / total;
        below + mass
    });
    shares.iter_mut().zip(&masses).rfold(0.0, |above, (share, mass)| {
        share[1] = (share[1] + above) / total;
        if (share[0] - share[1]).abs() < SAME_SHARE {
            *share = [0.5; 2];
        }
        above + mass
    });
    Ok(shares)
}
