//! The exact tail of a sum of totals over strata.
//!
//! Each stratum's law is tilted so that the sum's mean is the observed value, and the laws are then
//! convolved. Only positive weights are added, and those that matter are the largest, at any depth.

use super::network;
use crate::bivariate::Measure;
use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::Allowance;
use crate::runtime::{Job, cost, memory, vectorized};
use crate::special::{CompensatedSum, Probability, gcd};

/// Tilted weights this far below the largest are dropped.
const NEGLIGIBLE: f64 = 1e-25;
/// Beyond this logarithm of the pairings, a probability could underflow.
const MOST_LN_PAIRINGS: f64 = 650.0;

/// Totals, rising, with the logarithms of their probabilities.
pub(super) type Law = Vec<(i64, f64)>;

/// `strata` are sorted. `None` if it is predicted to take more than `nanoseconds`.
pub(super) fn tail(
    measure: Measure,
    strata: &[[&Margin; 2]],
    observed: i128,
    tail: Tail,
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Probability>> {
    let alike = || strata.chunk_by(|a, b| a == b);
    let (mut laws, share) = (Vec::new(), 0.5 * nanoseconds / alike().count() as f64);
    let mut largest_first = alike().collect::<Vec<_>>();
    largest_first.sort_by_key(|alike| std::cmp::Reverse(alike[0][0].count()));
    for alike in largest_first {
        let margins @ [x, y] = alike[0];
        let law = match measure {
            Measure::Kendall(_) if !(x.has_ties() && y.has_ties()) => of_inversions(margins, share, job)?,
            _ => network::law(measure, margins, share, job)?,
        };
        let Some(law) = law else { return Ok(None) };
        memory::push(&mut laws, (law, alike.len()))?;
    }
    let beyond = |sign: i64, least: i128| at_least(&laws, sign, least as i64, 0.25 * nanoseconds, job);
    let both = |above, below| {
        Ok::<_, crate::error::Error>(match beyond(1, above)? {
            Some(upper) => beyond(-1, below)?.map(|lower| (upper, lower)),
            None => None,
        })
    };
    Ok(match tail {
        Tail::Upper => beyond(1, observed)?,
        Tail::Lower => beyond(-1, -observed)?,
        Tail::Distance if observed == 0 => Some(Probability::ONE),
        Tail::Distance => both(observed.abs(), observed.abs())?.map(|(upper, lower)| upper.plus(lower)),
        Tail::Double => both(observed, -observed)?.map(|(upper, lower)| upper.min(lower).doubled()),
    })
}

/// Kendall's law where a variable has no ties: each run of the other adds a Mann-Whitney count against
/// those before it, and these are independent (Terpstra 1952).
fn of_inversions(margins @ [x, y]: [&Margin; 2], nanoseconds: f64, job: &Job) -> Result<Option<Law>> {
    let tied = if x.has_ties() { x } else { y };
    let (pairs, longest) = (tied.unequal_pairs() as f64, f64::from(tied.mode().size()));
    let work = pairs * (pairs + 20.0 * longest * tied.count() as f64);
    if work * cost::CONVOLVED_TERM > nanoseconds || super::law::pairings(margins).ln > MOST_LN_PAIRINGS {
        return Ok(None);
    }
    let mut weights = vec![1.0];
    for run in tied.runs().skip(1) {
        let (size, before) = (run.size().min(run.start) as usize, run.size().max(run.start) as usize);
        // The partitions of each number into at most so many parts, none above `largest`.
        let mut partitions = memory::zeroed::<f64>((size + 1) * (size * before + 1))?;
        let width = size * before + 1;
        partitions.iter_mut().step_by(width).for_each(|count| *count = 1.0);
        for largest in 1..=before {
            job.check()?;
            for parts in 1..=size {
                for sum in largest..=parts * largest {
                    partitions[parts * width + sum] += partitions[(parts - 1) * width + sum - largest];
                }
            }
        }
        let terms = partitions[size * width..].iter().copied().enumerate();
        weights = convolved(&weights, &memory::collect(terms)?, job)?;
    }
    let total = CompensatedSum::of(weights.iter().copied());
    memory::collect(
        weights
            .into_iter()
            .enumerate()
            .map(|(count, weight)| (2 * count as i64 - pairs as i64, libm::log(weight / total))),
    )
    .map(Some)
}

/// `terms` are offsets, rising, with weights.
fn convolved(weights: &[f64], terms: &[(usize, f64)], job: &Job) -> Result<Vec<f64>> {
    let mut sums = memory::zeroed::<f64>(weights.len() + terms[terms.len() - 1].0)?;
    for &(offset, factor) in terms {
        job.check_if_long(weights.len() * terms.len())?;
        vectorized(
            #[inline(always)]
            || sums[offset..].iter_mut().zip(weights).for_each(|(sum, weight)| *sum += factor * weight),
        );
    }
    Ok(sums)
}

/// The chance that `sign` times the sum is at least `least`. Each law comes with its number of strata.
fn at_least(laws: &[(Law, usize)], sign: i64, least: i64, nanoseconds: f64, job: &Job) -> Result<Option<Probability>> {
    let step = laws.iter().flat_map(|(law, _)| law.windows(2)).fold(0, |step, pair| gcd(pair[1].0 - pair[0].0, step));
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
    let width = (20.0 * variance.sqrt()).min(room as f64 + 1.0);
    if cost::CONVOLVED_TERM * work * (0.7 * width + 100.0) > nanoseconds || 16.0 * width > Allowance::BYTES {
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
