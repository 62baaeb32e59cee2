//! Critical values of van Elteren's statistic for untied responses: the sum of the strata's Mann-Whitney counts, each over
//! its stratum's size plus one.
//!
//! With whole numbers as weights the sum lies on a lattice. On a coarse one, the Fourier series over all frequencies gives the
//! distribution function to about 1e-12. On a fine one the law is smooth, and the low frequencies leave an error below the
//! chance of one value.

use std::f64::consts::PI;

use super::critical_values::{Cut, PERIOD, SymmetricCount, UntiedCount, terms_needed};
use crate::design::TieTable;
use crate::error::Result;
use crate::runtime::{Job, memory};
use crate::special::gcd;

/// How many factors of the characteristic function may be worked out, over all frequencies, for an exact series.
const MOST_FACTORS: f64 = 2e5;
/// Weights are rounded where exact ones would make the sum's largest value larger than this.
const LARGEST_SUM: f64 = (1u64 << 60) as f64;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct StratifiedCount {
    /// The smaller and the larger sample's sizes in some strata, and how many strata have these.
    kinds: Vec<([u64; 2], u64)>,
    /// A stratum's weight is this over its size plus one.
    unit: u64,
}

impl StratifiedCount {
    /// Some stratum must have both samples.
    pub fn of(table: &TieTable, job: &Job) -> Result<Self> {
        let mut sizes = memory::with_capacity(table.strata().len())?;
        for stratum in table.strata() {
            let of_x = stratum.first_size(job)?;
            let of_y = stratum.size() as u64 - of_x;
            sizes.extend((of_x.min(of_y) > 0).then_some([of_x.min(of_y), of_x.max(of_y)]));
        }
        sizes.sort_unstable();
        let kinds: Vec<_> = sizes.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as u64)).collect();
        let pairs: f64 = sizes.iter().map(|[n, m]| (n * m) as f64 / (n + m + 1) as f64).sum();
        let mut spans = kinds.iter().map(|([n, m], _)| (n + m + 1) as i64);
        let multiple = spans.try_fold(1, |multiple, span| (multiple / gcd(multiple, span)).checked_mul(span));
        let multiple = multiple.map(i64::unsigned_abs);
        let is_exact = |&unit: &u64| kinds.len() == 1 || unit as f64 * pairs <= LARGEST_SUM;
        Ok(Self { unit: multiple.filter(is_exact).unwrap_or((LARGEST_SUM / pairs) as u64), kinds })
    }

    /// Of a pair in a stratum of this size.
    pub fn weight(&self, size: usize) -> u64 {
        (self.unit / (size as u64 + 1)).max(1)
    }

    /// Each kind's count, its weight, and how many strata are of it.
    fn parts(&self) -> impl Iterator<Item = (UntiedCount, u64, u64)> {
        self.kinds.iter().map(|&([smaller, larger], strata)| {
            (UntiedCount::MannWhitney { smaller, larger }, self.weight((smaller + larger) as usize), strata)
        })
    }
}

impl SymmetricCount for StratifiedCount {
    fn largest(&self) -> u64 {
        self.parts().map(|(count, weight, strata)| count.largest() * weight * strata).sum()
    }

    fn cut(&self, allowed: f64, job: &Job) -> Result<Cut> {
        if let [([smaller, larger], 1)] = self.kinds[..] {
            return UntiedCount::MannWhitney { smaller, larger }.cut(allowed, job);
        }
        let variance_of = |(count, weight, strata): (UntiedCount, u64, u64)| {
            strata as f64 * (weight as f64 * count.standard_deviation()).powi(2)
        };
        let mut period = (self.largest() as f64 + 1.0).min(PERIOD * self.parts().map(variance_of).sum::<f64>().sqrt());
        let affordable = MOST_FACTORS / self.kinds.iter().map(|([smaller, _], _)| smaller).sum::<u64>() as f64;
        let terms = if period <= 2.0 * affordable {
            // With a prime period, no factor's denominator is zero at any frequency.
            let is_prime = |&number: &u64| (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor));
            period = (period.ceil() as u64..).find(is_prime).map_or(period, |prime| prime as f64);
            (period / 2.0) as u32
        } else {
            let factors = self.kinds.iter().map(|([smaller, _], strata)| smaller * strata).sum();
            terms_needed(factors).min(terms_needed(u64::MAX).max(affordable as u32))
        };
        let mut spectrum: Vec<_> = (1..=terms).map(|j| (PI * f64::from(j) / period, 1.0)).collect();
        for (count, weight, strata) in self.parts() {
            job.check()?;
            let own = count.spectrum(spectrum.iter().map(|(angle, _)| weight as f64 * angle), job)?;
            spectrum.iter_mut().zip(own).for_each(|((_, height), (_, own))| *height *= libm::pow(own, strata as f64));
            spectrum.retain(|(_, height)| height.abs() > 1e-17);
        }
        Ok(self.search_by_spectrum(allowed, period, &spectrum))
    }
}
