//! Kendall's exact law when one variable has no ties.
//!
//! The discordant pairs are then the inversions of a random word. By MacMahon's formula, their
//! cumulative probabilities have a generating function H(z) that is a product of powers of
//! 1 - z^m. One coefficient of H is an average over a circle. Its radius is taken near the saddle
//! point, so that nothing cancels in a far tail; one Fourier transform gives ln H all round it.
//! The relative error is about 1e-15 n.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;

use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::Allowance;
use crate::runtime::{Job, cost, memory};
use crate::special::{CompensatedSum, Probability, bisect_ratio, inverse_fft};

const MAX_POINTS: f64 = (1 << 22) as f64;
/// Terms and aliases below exp(-this) of the answer are ignored.
const NEGLIGIBLE: f64 = 36.0;

/// The tail of the concordant less the discordant pairs, whose standard deviation is `spread`, or
/// `None` if it is predicted to take more than `nanoseconds`. `tied` is the other variable.
pub(super) fn tail(
    tied: &Margin,
    observed: i128,
    spread: f64,
    tail: Tail,
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Probability>> {
    let pairs = i128::from(tied.unequal_pairs());
    // The law is symmetric, in steps of two. Only a tail up to 1/2 is computed directly.
    let at_least = |excess: i128| -> Result<Option<Probability>> {
        let small = if excess > 0 { excess } else { 2 - excess };
        let tail = match u64::try_from((pairs - small) / 2) {
            Ok(discordant) => at_most(tied, discordant, 0.5 * spread, nanoseconds, job)?,
            Err(_) => Some(Probability::ZERO),
        };
        Ok(if excess > 0 { tail } else { tail.map(Probability::complement) })
    };
    match tail {
        Tail::Upper => at_least(observed),
        Tail::Lower => at_least(-observed),
        _ if observed.abs() <= 1 => Ok(Some(Probability::ONE)),
        _ => Ok(at_least(observed.abs())?.map(Probability::doubled)),
    }
}

/// H(z) = exp(`ln_scale`) times the product of (1 - z^m)^power over the factors.
struct Product {
    factors: Vec<(usize, f64)>,
    ln_scale: f64,
}

impl Product {
    /// Each m up to n comes once in the numerator, and once in the denominator for each run that
    /// is at least as long; 1 / (1 - z) makes the sums cumulative.
    fn new(tied: &Margin) -> Result<Self> {
        let (n, longest) = (tied.count(), tied.mode().size() as usize);
        let mut sizes = memory::collect(tied.runs().map(|run| run.size() as usize))?;
        sizes.sort_unstable();
        let second_longest = sizes[sizes.len() - 2];
        let power = |m: usize| 1.0 - (sizes.len() - sizes.partition_point(|&size| size < m)) as f64;
        let mut factors = memory::with_capacity(second_longest + n - longest + 1)?;
        factors.extend((1..=second_longest).chain(longest + 1..=n).map(|m| (m, power(m))));
        let ln_scale = -CompensatedSum::of(factors.iter().map(|&(m, power)| power * libm::log(m as f64)));
        factors.push((1, -1.0));
        Ok(Self { factors, ln_scale })
    }

    /// ln H(exp(-decay)).
    fn ln_at(&self, decay: f64) -> f64 {
        let terms = self.factors.iter().map(|&(m, power)| power * libm::log(-libm::expm1(-decay * m as f64)));
        CompensatedSum::of(terms.chain([self.ln_scale]))
    }

    fn ln_slope_at(&self, decay: f64) -> f64 {
        self.factors.iter().map(|&(m, power)| power * m as f64 / libm::expm1(decay * m as f64)).sum()
    }

    /// ln H, up to a constant, at `points` points round the circle of radius exp(-decay).
    fn ln_on_circle(&self, decay: f64, terms: usize, points: usize, job: &Job) -> Result<Vec<Complex64>> {
        // ln(1 - z^m) is minus the sum of m z^k / k over the multiples k of m.
        let mut numerators: Vec<f64> = memory::zeroed(terms + 1)?;
        for &(m, power) in &self.factors {
            job.check()?;
            numerators.iter_mut().step_by(m).for_each(|numerator| *numerator -= power * m as f64);
        }
        let mut values = memory::filled(points, Complex64::ZERO)?;
        for (k, numerator) in numerators.into_iter().enumerate().skip(1) {
            job.check_every(k)?;
            values[k % points].re += numerator * libm::exp(-decay * k as f64) / k as f64;
        }
        let transform = inverse_fft(points)?;
        job.check()?;
        transform.process_with_scratch(
            &mut values,
            &mut memory::filled(transform.get_inplace_scratch_len(), Complex64::ZERO)?,
        );
        Ok(values)
    }
}

/// P(at most `inversions`), below their mean. `spread` is their standard deviation.
fn at_most(tied: &Margin, inversions: u64, spread: f64, nanoseconds: f64, job: &Job) -> Result<Option<Probability>> {
    let (n, target) = (tied.count() as f64, inversions as f64);
    let searching = 2.0 * (n - f64::from(tied.mode().size())) * cost::INVERSION_FACTOR;
    if searching > nanoseconds.min(Allowance::TRIAL) {
        return Ok(None);
    }
    let product = Product::new(tied)?;
    // A radius held back from 1 costs a factor of 25 in accuracy at most, and halves the points.
    let is_too_low = |decay: f64| job.check().is_ok() && product.ln_slope_at(decay) + target < 0.0;
    let [decay, _] = bisect_ratio([(2.5 / spread).min(1.0), libm::log(n) + 3.0], 16, is_too_low);
    let ln_bound = |decay: f64| product.ln_at(decay) + decay * target;
    let ln_peak = ln_bound(decay);
    // An average over L points also picks up the coefficients L above and below the target.
    // Chernoff's bound at another radius says how far off these must be.
    let margin = NEGLIGIBLE + libm::log(1.0 + spread);
    let reach = |factors: [f64; 4]| -> Result<f64> {
        job.check()?;
        let reach_at = |other: f64| (ln_bound(other) - ln_peak + margin) / (other - decay).abs();
        Ok(factors.map(|factor| reach_at(factor * decay)).into_iter().fold(f64::INFINITY, f64::min))
    };
    let needed = reach([0.02, 0.4, 0.7, 0.9])?.max(reach([1.1, 1.4, 2.0, 4.0])?.min(target + 1.0));
    let terms = (NEGLIGIBLE + libm::log(n)) / decay;
    if needed > MAX_POINTS || terms > 2.0 * MAX_POINTS {
        return Ok(None);
    }
    let points = (needed as usize + 1).next_power_of_two();
    if searching + cost::INVERSION_POINT * (points as f64 + 0.3 * terms) > nanoseconds {
        return Ok(None);
    }
    let ln_values = product.ln_on_circle(decay, terms as usize + 1, points, job)?;
    job.check()?;
    let contributions = ln_values.iter().zip(0u64..).filter_map(|(value, point)| {
        let ln_size = value.re - ln_values[0].re;
        let turns = (point * (inversions % points as u64) % points as u64) as f64 / points as f64;
        (ln_size > -2.0 * NEGLIGIBLE).then(|| libm::exp(ln_size) * libm::cos(value.im - TAU * turns))
    });
    Ok(Some(Probability::from_ln(ln_peak + libm::log(CompensatedSum::of(contributions) / points as f64))))
}
