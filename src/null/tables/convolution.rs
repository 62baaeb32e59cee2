//! The exact tail of a sum of totals over strata.
//!
//! Each stratum's law is tilted so that the sum's mean is the observed value, and the laws are then
//! convolved. Only positive weights are added, and those that matter are the largest, at any depth.

use super::layers::{Arithmetic, Logarithmic};
use super::network::{PartialSums, TailRule};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::Allowance;
use crate::null::resample::Cutoffs;
use crate::runtime::{Job, cost, memory};
use crate::special::{CompensatedSum, Probability, add_multiple, gcd};

/// Tilted weights this far below the largest are dropped.
const NEGLIGIBLE: f64 = 1e-25;

/// Totals, rising, with the logarithms of their probabilities.
pub type Law = Vec<(i64, f64)>;

/// Each law comes with its number of strata. `None` if it is predicted to take more than `nanoseconds`.
pub fn tail(
    laws: &[(Law, usize)],
    cutoffs: Cutoffs<i128>,
    tail: Tail,
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Probability>> {
    let ([at_most, at_least], mut sides) = (cutoffs.bounds(tail), [Probability::ZERO; 2]);
    for (side, sign, least, unwanted) in [(0, -1, -at_most, Tail::Upper), (1, 1, at_least, Tail::Lower)] {
        if tail != unwanted {
            let Some(found) = beyond(laws, sign, least as i64, 0.5 * nanoseconds, job)? else {
                return listed(laws, cutoffs, tail, nanoseconds, job);
            };
            sides[side] = found;
        }
    }
    Ok(Some(tail.of_sides(sides[0], sides[1])))
}

/// For totals on no short lattice: lists the sums of each half of the strata, and pairs the lists off.
fn listed(
    laws: &[(Law, usize)],
    cutoffs: Cutoffs<i128>,
    tail: Tail,
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Probability>> {
    let each = cost::NETWORK_SORT + 3.0 * cost::NETWORK_LOG_SUM;
    let most = (0.25 * nanoseconds / each).min(0.2 * Allowance::BYTES / 32.0);
    let (mut halves, mut lengths) = ([Vec::new(), Vec::new()], [1.0; 2]);
    for law in laws.iter().flat_map(|(law, copies)| std::iter::repeat_n(law, *copies)) {
        let shorter = usize::from(lengths[1] < lengths[0]);
        lengths[shorter] *= law.len() as f64;
        if lengths[shorter] > most {
            return Ok(None);
        }
        memory::push(&mut halves[shorter], law)?;
    }
    let list = |half: &[&Law]| -> Result<PartialSums<Logarithmic>> {
        let mut sums = vec![(0, Logarithmic::ONE)];
        for law in half {
            job.check()?;
            let mut next = memory::with_capacity(sums.len() * law.len())?;
            for &(total, ln) in *law {
                next.extend(sums.iter().map(|&(sum, weight)| (sum + i128::from(total), weight + ln)));
            }
            next.sort_by_key(|entry: &(i128, f64)| entry.0);
            sums = next;
        }
        Ok(sums)
    };
    let [lower, upper] = cutoffs.weigh::<Logarithmic>(&list(&halves[0])?, &list(&halves[1])?, tail);
    Ok(Some(tail.of_sides(Probability::from_ln(lower), Probability::from_ln(upper))))
}

/// `terms` are offsets, rising, with weights.
pub fn convolved(weights: &[f64], terms: &[(usize, f64)], job: &Job) -> Result<Vec<f64>> {
    let mut sums = memory::zeroed::<f64>(weights.len() + terms[terms.len() - 1].0)?;
    for &(offset, factor) in terms {
        job.check_if_long(weights.len() * terms.len())?;
        add_multiple(&mut sums[offset..], factor, weights);
    }
    Ok(sums)
}

/// The chance that `sign` times the sum is at least `least`. Each law comes with its number of strata.
fn beyond(laws: &[(Law, usize)], sign: i64, least: i64, nanoseconds: f64, job: &Job) -> Result<Option<Probability>> {
    let step =
        laws.iter().flat_map(|(law, _)| law.windows(2)).fold(0, |step, pair| gcd(pair[1].0 - pair[0].0, step)).max(1);
    // Each law in steps down from its top, and how far the sum may fall.
    let (mut falls, mut room, mut work) = (memory::with_capacity(laws.len())?, -least, 0.0);
    for (law, copies) in laws {
        let top = (sign * law[0].0).max(sign * law[law.len() - 1].0);
        let mut own = memory::collect(law.iter().map(|&(total, ln)| (((top - sign * total) / step) as usize, ln)))?;
        own.sort_unstable_by_key(|term| term.0);
        (room, work) = (room + top * *copies as i64, work + (own.len() * copies) as f64);
        falls.push((own, *copies));
    }
    let Ok(room) = usize::try_from(room.div_euclid(step)) else { return Ok(Some(Probability::ZERO)) };
    falls.iter_mut().for_each(|(own, _)| own.retain(|term| term.0 <= room));
    let tilted = |own: &[(usize, f64)], tilt: f64| {
        let peak = own.iter().map(|&(fall, ln)| ln - tilt * fall as f64).fold(f64::MIN, f64::max);
        (own.iter().map(|&(fall, ln)| (fall, libm::exp(ln - tilt * fall as f64 - peak))).collect::<Vec<_>>(), peak)
    };
    let moments = |tilt: f64| {
        falls.iter().fold([0.0; 2], |[mean, variance], (own, copies)| {
            let terms = tilted(own, tilt).0;
            let [total, first, second] = [0, 1, 2]
                .map(|power| terms.iter().map(|&(fall, weight)| weight * (fall as f64).powi(power)).sum::<f64>());
            let (own_mean, copies) = (first / total, *copies as f64);
            [mean + copies * own_mean, variance + copies * (second / total - own_mean * own_mean).max(0.0)]
        })
    };
    let [mean, variance] = moments(0.0);
    let widest = falls.iter().map(|(own, _)| own[own.len() - 1].0).max().unwrap_or(0);
    let width = (20.0 * variance.sqrt()).max(widest as f64).min(room as f64 + 1.0);
    let passes = 10.0 * laws.iter().map(|(_, copies)| *copies as f64).sum::<f64>();
    if cost::CONVOLVED_TERM * (work + passes) * (0.7 * width + 100.0) > nanoseconds || 16.0 * width > Allowance::BYTES {
        return Ok(None);
    }
    let mut bounds = if mean > room as f64 + 0.5 { [0.01 / variance.sqrt(), 100.0] } else { [0.0; 2] };
    while bounds[1] > 1.003 * bounds[0] {
        job.check()?;
        let middle = (bounds[0] * bounds[1]).sqrt();
        bounds[usize::from(moments(middle)[0] < room as f64 + 0.5)] = middle;
    }
    let (tilt, mut weights, mut first, mut ln_scale) = (bounds[0], vec![1.0], 0, CompensatedSum::default());
    for (own, copies) in &falls {
        let (terms, peak) = tilted(own, tilt);
        for _ in 0..*copies {
            job.check()?;
            weights = convolved(&weights, &terms, job)?;
            weights.truncate(room + 1 - first);
            let largest = weights.iter().copied().fold(0.0, f64::max);
            let matters = |weight: &f64| *weight > NEGLIGIBLE * largest;
            weights.truncate(weights.iter().rposition(matters).map_or(1, |last| last + 1));
            first += weights.drain(..weights.iter().position(matters).unwrap_or(0)).len();
            weights.iter_mut().for_each(|weight| *weight /= largest);
            ln_scale.add(peak + libm::log(largest));
        }
    }
    let last = first + weights.len() - 1;
    let sum = CompensatedSum::of(
        (first..).zip(weights).map(|(fall, weight)| weight * libm::exp(-tilt * (last - fall) as f64)),
    );
    Ok(Some(Probability::from_ln((ln_scale.value() + tilt * last as f64 + libm::log(sum)).min(0.0))))
}
