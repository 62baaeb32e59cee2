//! One tail of a large problem, by Fourier inversion (Pagano and Tritchler 1983) of the tilted law.
//!
//! Three things are left out, each bounded beforehand: sums beyond the grid (Chernoff's bound),
//! counts beyond it (Bennett's), and frequencies where the characteristic function is tiny. The
//! budget is relative to a guess at the answer, so afterwards it is checked against the answer
//! itself, together with an estimate of the rounding.

mod characteristic;
mod peaks;
mod turn;

use std::ops::Range;

use rustfft::num_complex::Complex64;

use super::route::{Attempt, Limits, TRUNCATION, WORTH_THE_POOL};
use super::tilt::{self, CoinTilt};
use crate::error::Result;
use crate::null::sum::model::Model;
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Probability};
use characteristic::Characteristic;
use turn::Turn;

const MOST_BITS: u32 = 50;
const MOST_ROUNDING: f64 = 5e-10;

/// What planning and inversion take at the very least.
pub fn least_cost(groups: usize) -> f64 {
    4e4 + 1200.0 * groups as f64
}

pub struct Inversion {
    /// Each with whether to tabulate it.
    strata: Vec<(Characteristic, bool)>,
    bits: u32,
    frequencies: Vec<Range<u64>>,
    /// The tail is summed over this many values from the threshold on.
    window: i64,
    beyond_base: i64,
    slope: f64,
    ln_scale: f64,
    expected: f64,
    point_cost: f64,
    pub cost: f64,
}

/// How far beyond `threshold`, on the side of `sign`, the tilted sum goes with probability
/// exp(-depth) at most. Every rate gives a bound; a few are tried.
fn reach(tilt: &CoinTilt, threshold: i64, sign: f64, depth: f64, job: &Job) -> Result<f64> {
    let bound = |rate: f64| {
        job.check()?;
        let reach = (tilt.total(|factor| factor.ln_generating_bound(sign * rate)) + depth) / rate;
        Ok(if reach.is_nan() { f64::INFINITY } else { reach })
    };
    let mut rate = (2.0 * (depth + tilt.total(|factor| factor.count_penalty())) / tilt.variance().max(0.01)).sqrt();
    let mut best = bound(rate)?;
    for _ in 0..80 {
        rate *= 0.6;
        let next = bound(rate)?;
        if next >= best && best.is_finite() {
            break;
        }
        best = next;
    }
    Ok(best - sign * tilt.beyond_base(threshold) as f64)
}

impl Inversion {
    /// Prepares P(S >= threshold), if it takes no more than `allowance`. `expected` is the
    /// discounted tail, where an earlier attempt has found it.
    pub fn plan(
        model: &Model,
        threshold: i64,
        expected: Option<f64>,
        allowance: Limits,
        job: &Job,
    ) -> Result<Option<Self>> {
        if least_cost(model.group_count()) > allowance.work || model.standard_deviation() > (1u64 << MOST_BITS) as f64 {
            return Ok(None);
        }
        let sources = tilt::sources_with_short_laws(model, job)?;
        let Some(tilt) = CoinTilt::for_tail(model, &sources, threshold, job)? else { return Ok(None) };
        let expected = expected.unwrap_or_else(|| tilt.expected_tail());
        // An error in the characteristic function is magnified by at most the mean modulus of the
        // window's transform, which is under 1 + bits.
        let depth = -libm::log(TRUNCATION * expected / 8.0);
        let (least, most) = model.range();
        let window = (reach(&tilt, threshold, 1.0, depth, job)?.max(0.0) as i64).min(most - threshold) + 1;
        let below = (reach(&tilt, threshold, -1.0, depth, job)?.max(0.0) as i64).min(threshold - least);
        let bits = ((window + below).max(2) as u64).next_power_of_two().ilog2();
        if bits > MOST_BITS {
            return Ok(None);
        }
        let depth = depth + libm::log(f64::from(1 + bits));
        let each_depth = depth + libm::log(tilt.total(|_| 1.0));
        let (slope, beyond_base) = (tilt.slope, tilt.beyond_base(threshold));
        let ln_scale = tilt.ln_ratio(threshold) - tilt.ln_null_counts();
        let strata = memory::collect(tilt.factors.into_iter().map(|factor| Characteristic::new(factor, each_depth)))?;

        let factors = memory::collect(strata.iter().map(|stratum| &stratum.factor))?;
        let frequencies = peaks::find(&factors, bits, depth, allowance.search, job)?;
        let count = frequencies.iter().map(|range| range.end - range.start).sum::<u64>() as f64;
        let (mut point_cost, mut bulk_cost, mut tables) = (100.0, 0.0, 0);
        let strata = memory::collect(strata.into_iter().map(|stratum| {
            let (point, bulk) = (stratum.point_cost(), stratum.spectrum_cost(bits));
            let tabulate = bulk < point * count && (tables + 1) << bits <= 1u64 << 26;
            tables += u64::from(tabulate);
            point_cost += if tabulate { 10.0 } else { point };
            bulk_cost += if tabulate { bulk } else { 0.0 };
            (stratum, tabulate)
        }))?;
        let cost = bulk_cost + point_cost * count;
        let plan = Self { strata, bits, frequencies, window, beyond_base, slope, ln_scale, expected, point_cost, cost };
        Ok((cost <= allowance.work).then_some(plan))
    }

    /// The sum of exp(-(slope + i beta) r) over the window.
    fn window_transform(&self, beta: Turn) -> Complex64 {
        let power_less_one = |exponent: i64| {
            let shrink = libm::expm1(-self.slope * exponent as f64);
            beta.times(-exponent).chord() * (1.0 + shrink) + shrink
        };
        let first = power_less_one(1);
        if first.norm_sqr() < 1e-200 {
            Complex64::from(self.window as f64)
        } else {
            power_less_one(self.window) / first
        }
    }

    /// The sum of the terms at some frequencies, that of their moduli, and that of the squares of
    /// the window's transform.
    fn sum_over(
        &self,
        ranges: &[Range<u64>],
        at_zero: &[f64],
        chords: &mut Vec<Complex64>,
        job: &Job,
    ) -> Result<[f64; 3]> {
        let (mut sum, mut moduli, mut squares) = (CompensatedSum::default(), 0.0, 0.0);
        for index in ranges.iter().cloned().flatten() {
            let beta = Turn::on_grid(index, self.bits);
            let has_twin = index != 0 && index != 1 << (self.bits - 1);
            let window = self.window_transform(beta) * if has_twin { 2.0 } else { 1.0 };
            let mut term = window * beta.times(-self.beyond_base).point();
            for ((stratum, _), at_zero) in self.strata.iter().zip(at_zero) {
                term *= (stratum.at(index, self.bits, chords, job)? / at_zero).powu(stratum.factor.copies as u32);
                if term.norm_sqr() < 1e-120 {
                    break;
                }
            }
            sum.add(term.re);
            moduli += term.l1_norm();
            squares += window.norm_sqr();
        }
        Ok([sum.value(), moduli, squares])
    }

    /// The frequencies in batches of about 200 us. The batches fix the order of summation.
    fn batches(&self) -> Result<Vec<Vec<Range<u64>>>> {
        let size = (2e5_f64.max(self.cost / 1e4) / self.point_cost).ceil() as u64;
        let (mut batches, mut room) = (Vec::<Vec<_>>::new(), 0);
        for mut range in self.frequencies.iter().cloned() {
            while !range.is_empty() {
                if room == 0 {
                    memory::push(&mut batches, Vec::new())?;
                    room = size;
                }
                let (taken, last) = (room.min(range.end - range.start), batches.len() - 1);
                memory::push(&mut batches[last], range.start..range.start + taken)?;
                (range.start, room) = (range.start + taken, room - taken);
            }
        }
        Ok(batches)
    }

    pub fn run(mut self, job: &Job) -> Result<Attempt> {
        let (mut at_zero, mut ln_scale) = (memory::with_capacity(self.strata.len())?, CompensatedSum::default());
        let (mut chords, mut roundings) = (Vec::new(), 0.0);
        ln_scale.add(self.ln_scale);
        for (stratum, tabulate) in &mut self.strata {
            job.check()?;
            if *tabulate {
                stratum.tabulate(self.bits, job)?;
            }
            let (value, copies) = (stratum.at(0, self.bits, &mut chords, job)?.re, stratum.factor.copies as f64);
            at_zero.push(value);
            ln_scale.add(copies * libm::log(value));
            roundings += copies * copies * stratum.factor.coins.iter().fold(1.0, |sum, coin| sum + coin.size as f64);
        }
        let batches = self.batches()?;
        let sums = if self.cost > WORTH_THE_POOL {
            job.map_with(batches.iter(), Vec::new, |chords, batch| self.sum_over(batch, &at_zero, chords, job))?
        } else {
            batches.iter().map(|batch| self.sum_over(batch, &at_zero, &mut chords, job)).collect::<Result<_>>()?
        };
        let [tail, moduli, squares] = [0, 1, 2].map(|part| CompensatedSum::of(sums.iter().map(|sums| sums[part])));
        let rounding = f64::EPSILON * (8.0 + roundings.sqrt()) * (moduli + squares.sqrt());
        let points = (1u64 << self.bits) as f64;
        Ok(if tail.is_nan() || rounding > MOST_ROUNDING * tail {
            Attempt::Drowned
        } else if tail / points < self.expected {
            Attempt::SmallerThanExpected(tail / points)
        } else {
            Attempt::Found(Probability::from_ln(ln_scale.value() + libm::log(tail / points)))
        })
    }
}
