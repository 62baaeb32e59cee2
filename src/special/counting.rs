//! Binomial coefficients and point probabilities, as logarithms without cancellation.
//!
//! The method is Loader's (2000, "Fast and accurate computation of binomial probabilities"):
//! Stirling's formula with its error term, and a deviance that is summed as a series near zero.
//! The error is a few ulp of the logarithm, or 1e-14, whichever is larger.

use std::f64::consts::TAU;
use std::ops::AddAssign;

use super::Probability;
use crate::error::Result;
use crate::runtime::memory;

pub fn gcd(mut a: i64, mut b: i64) -> i64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

/// Turns the items into the next of their distinct orders, as in a dictionary. After the last it gives the first, and
/// false (Knuth 2011, algorithm 7.2.1.2L).
#[inline]
pub fn next_order<T: Ord>(items: &mut [T]) -> bool {
    let rise = (1..items.len()).rev().find(|&at| items[at - 1] < items[at]);
    items[rise.unwrap_or(0)..].reverse();
    let Some(rise) = rise else { return false };
    let next = (rise..items.len()).find(|&at| items[at] > items[rise - 1]).unwrap_or(rise);
    items.swap(rise - 1, next);
    true
}

/// The sums of 1/i and of 1/i^2 up to n. Past 200, by Euler and Maclaurin's series, to 1e-15.
pub fn harmonic_numbers(n: u64) -> [f64; 2] {
    if n <= 200 {
        return (1..=n).rev().map(|i| (i as f64).recip()).fold([0.0; 2], |[a, b], term| [a + term, b + term * term]);
    }
    let step = (n as f64).recip();
    let first = 0.577_215_664_901_532_9 - libm::log(step) + step * (0.5 - step * (1.0 / 12.0 - step * step / 120.0));
    [first, TAU * TAU / 24.0 - step * (1.0 - step * (0.5 - step * (1.0 / 6.0 - step * step / 30.0)))]
}

/// ln(n!) less Stirling's formula, for n >= 1.
fn stirling_error(n: f64) -> f64 {
    if n < 16.0 {
        let factorial = (2..=n as u64).product::<u64>() as f64;
        return libm::log(factorial / (libm::pow(n, n) * (TAU * n).sqrt()) * libm::exp(n));
    }
    let step = 1.0 / (n * n);
    (1.0 / 12.0 - (1.0 / 360.0 - (1.0 / 1260.0 - (1.0 / 1680.0 - step / 1188.0) * step) * step) * step) / n
}

/// x ln(x / mean) + mean - x.
fn deviance(x: f64, mean: f64) -> f64 {
    let ratio = (x - mean) / (x + mean);
    if ratio.abs() >= 0.1 {
        return x * libm::log(x / mean) + mean - x;
    }
    let square = ratio * ratio;
    let series = (1..=8).rev().fold(0.0, |rest, k| (rest + 1.0 / f64::from(2 * k + 1)) * square);
    ratio * (x - mean + 2.0 * x * series)
}

/// What ln C(n, k) has beyond its entropy term, for 0 < k < n.
fn stirling_rest(n: f64, k: f64) -> f64 {
    stirling_error(n) - stirling_error(k) - stirling_error(n - k) - 0.5 * libm::log(TAU * k * ((n - k) / n))
}

pub fn ln_choose(n: u64, k: u64) -> f64 {
    if k >= n || k == 0 {
        return if k > n { f64::NEG_INFINITY } else { 0.0 };
    }
    let (n, k) = (n as f64, k.min(n - k) as f64);
    stirling_rest(n, k) + k * libm::log(n / k) - (n - k) * libm::log1p(-k / n)
}

/// A number of equally likely arrangements.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Count {
    pub ln: f64,
}

impl Count {
    /// Up to here a probability that is right to 1e-10 tells how many it holds.
    const MOST_COUNTED: f64 = 1.000_001e9;

    pub fn of_coins(coins: u64) -> Self {
        Self { ln: coins as f64 * std::f64::consts::LN_2 }
    }

    /// The distinct orders of items that come in classes of these sizes.
    pub fn of_orders(sizes: impl Iterator<Item = u64>) -> Self {
        let (mut total, mut ln) = (0, 0.0);
        for size in sizes {
            total += size;
            ln += if size == 1 { libm::log(total as f64) } else { ln_choose(total, size) };
        }
        Self { ln }
    }

    /// The float nearest the true fraction, where the arrangements are few.
    pub fn nearest(self, probability: Probability) -> Probability {
        let all = libm::exp(self.ln).round();
        let share = (probability.value * all).round() / all;
        let is_fraction = all <= Self::MOST_COUNTED && (share - probability.value).abs() <= 1e-9 * share;
        if is_fraction { Probability::new(share) } else { probability }
    }
}

/// ln P(k successes in n trials). `failure` is 1 - `success`, given apart so that it may be tiny.
pub fn ln_binomial(k: u64, n: u64, success: f64, failure: f64) -> f64 {
    let ln_of = |p: f64, rest: f64| if rest < 0.5 { libm::log1p(-rest) } else { libm::log(p) };
    match (k as f64, n as f64) {
        _ if k > n => f64::NEG_INFINITY,
        _ if n == 0 => 0.0,
        (0.0, n) => n * ln_of(failure, success),
        (k, n) if k == n => n * ln_of(success, failure),
        (k, n) => stirling_rest(n, k) - deviance(k, n * success) - deviance(n - k, n * failure),
    }
}

/// ln P(k of the `marked` items are among `drawn` taken from `total` without replacement).
pub fn ln_hypergeometric(k: u64, total: u64, marked: u64, drawn: u64) -> f64 {
    if k > drawn {
        return f64::NEG_INFINITY;
    }
    let (taken, left) = (drawn as f64 / total as f64, (total - drawn) as f64 / total as f64);
    ln_binomial(k, marked, taken, left) + ln_binomial(drawn - k, total - marked, taken, left)
        - ln_binomial(drawn, total, taken, left)
}

/// Poisson probabilities of the counts from `fewest` to `most`, as logarithms that are 0 at the mode.
///
/// Independent Poisson counts, given their margins, have the permutation law of a table. These
/// logarithms are small, and so lose no digits in a large one.
pub fn ln_poisson_weights(expected: f64, fewest: usize, most: usize) -> Result<Vec<f64>> {
    let mode = (expected as usize).clamp(fewest, most) - fewest;
    let ln_ratio = |index: usize| libm::log(expected / (fewest + index) as f64);
    let mut weights = memory::filled(most - fewest + 1, 0.0)?;
    for index in mode + 1..weights.len() {
        weights[index] = weights[index - 1] + ln_ratio(index);
    }
    for index in (1..=mode).rev() {
        weights[index - 1] = weights[index] - ln_ratio(index);
    }
    Ok(weights)
}

pub fn ln_factorial(n: f64) -> f64 {
    if n < 2.0 { 0.0 } else { libm::lgamma(n + 1.0) }
}

/// Makes one item of neighbours that are alike, and adds up their counts. `parts` gives an item's kind and its count.
#[inline]
pub fn add_up_alike<T, Kind: PartialEq, N: Copy + AddAssign>(
    items: &mut Vec<T>,
    parts: impl Fn(&mut T) -> (&Kind, &mut N),
) {
    items.dedup_by(|next, kept| {
        let ((kind, &mut count), (kept_kind, total)) = (parts(next), parts(kept));
        (kind == kept_kind).then(|| *total += count).is_some()
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coefficients_match_pascals_triangle() {
        let mut row = vec![1u128];
        for n in 1..120 {
            row = (0..=n).map(|k| row.get(k).unwrap_or(&0) + row.get(k.wrapping_sub(1)).unwrap_or(&0)).collect();
            for (k, &count) in row.iter().enumerate() {
                assert!((ln_choose(n as u64, k as u64) - (count as f64).ln()).abs() < 5e-14, "C({n}, {k})");
            }
        }
    }

    #[test]
    fn hypergeometric_matches_mpmath() {
        assert!((ln_hypergeometric(150_400, 2_000_000, 300_000, 1_000_000) + 7.7052011857532525).abs() < 1e-13);
        assert!((ln_hypergeometric(0, 10, 3, 2) - (7.0f64 / 15.0).ln()).abs() < 1e-14);
        assert_eq!(ln_hypergeometric(4, 10, 3, 5), f64::NEG_INFINITY);
    }
}
