//! How far the statistic's law is from chi-square, given the ties.
//!
//! The estimate is the first correction of the Edgeworth series for a quadratic form, with terms
//! kept from cancelling by chance, plus the share of the tail that one step of the sums holds.

use super::margins::Margins;
use crate::error::Result;
use crate::runtime::Job;
use crate::special::{chi_square_upper_tail, ln_chi_square_density, normal_quantile};

/// Ties are light while three observations are equal with at most this chance, as with four
/// values of about equal frequency.
const LIGHT_TIES: f64 = 0.08;
/// From comparisons with the exact law of three samples.
const WORST_OVER_TYPICAL: f64 = 1.25;

pub(super) struct Edgeworth {
    degrees: f64,
    /// The weights of the second and third differences of the tail over the degrees of freedom.
    kurtosis_weight: f64,
    skewness_weight: f64,
    /// A typical step of the smallest sample's sum, in its standard deviations.
    pub step: f64,
    has_light_ties: bool,
}

impl Edgeworth {
    pub fn of(margins: &Margins, job: &Job) -> Result<Self> {
        let (total, count) = (margins.total as f64, margins.sizes.len() as f64);
        let (mut moments, mut below, mut gaps) = ([0.0; 3], 0.0, (0.0, 0.0));
        let mut previous = margins.ties[0].score as f64;
        for (run, tie) in margins.ties.iter().enumerate() {
            job.check_every(run)?;
            let (score, share) = (tie.score as f64, f64::from(tie.size) / total);
            let (square, gap) = (share * score * score, score - previous);
            moments = [moments[0] + square, moments[1] + square * score, moments[2] + square * score * score];
            // A gap counts by its part in the mean distance between two scores.
            let part = gap * below * (1.0 - below);
            gaps = (gaps.0 + part * gap, gaps.1 + part);
            (previous, below) = (score, below + share);
        }
        let [variance, third, fourth] = moments;
        let squared_skewness = third * third / (variance * variance * variance);
        let kurtosis = fourth / (variance * variance) - 3.0;
        let reciprocals: f64 = margins.sizes.iter().map(|&size| f64::from(size).recip()).sum();
        let excess = |subtracted: f64| reciprocals - subtracted / total;
        let added_variance = kurtosis * excess(count * (count + 2.0) - 2.0) - 2.0 * (count * count - 1.0) / total;
        Ok(Self {
            degrees: count - 1.0,
            has_light_ties: margins.ties.iter().map(|tie| (f64::from(tie.size) / total).powi(3)).sum::<f64>()
                <= LIGHT_TIES,
            kurtosis_weight: added_variance / 8.0,
            skewness_weight: squared_skewness * (3.0 * excess(count * count) + 2.0 * excess(3.0 * count - 2.0)) / 24.0,
            step: gaps.0 / gaps.1 / (variance * f64::from(margins.sizes[0])).sqrt(),
        })
    }

    /// The worst relative error to expect of the chi-square tail at `x`.
    pub fn error(&self, x: f64) -> f64 {
        // A lumpy law can miss a good part of the limit's lower tail, which the series does not show.
        let x = if self.has_light_ties { x } else { x.max(self.quantile(0.5)) };
        let ([first, second, third], least) = (self.differences(x), (self.degrees + 2.0).recip());
        let smooth = self.kurtosis_weight.abs() * second.abs().max(first * 0.5 * least.sqrt())
            + self.skewness_weight * third.abs().max(first * least);
        // In a plane, many points of a coarse lattice lie on each circle, also near the centre.
        let least_step_error = if self.degrees == 2.0 { 0.45 * self.step } else { 0.0 };
        WORST_OVER_TYPICAL * (smooth + self.step_error(first).max(least_step_error))
    }

    /// Where the chi-square tail is about `tail` (Wilson and Hilferty 1931).
    fn quantile(&self, tail: f64) -> f64 {
        let variance = 2.0 / (9.0 * self.degrees);
        self.degrees * (1.0 - variance - normal_quantile(tail) * variance.sqrt()).powi(3)
    }

    /// The tail's first three differences over the degrees of freedom, relative to the tail.
    fn differences(&self, x: f64) -> [f64; 3] {
        let degrees = self.degrees;
        let first = 2.0 * libm::exp(ln_chi_square_density(degrees + 2.0, x) - chi_square_upper_tail(degrees, x).ln);
        let ratio = x / (degrees + 2.0);
        [first, first * (ratio - 1.0), first * (ratio * x / (degrees + 4.0) - 2.0 * ratio + 1.0)]
    }

    /// In one dimension the factor would be a half. In more, the sums' steps fall out of line.
    fn step_error(&self, first_difference: f64) -> f64 {
        0.3 * self.step * first_difference.sqrt()
    }
}
