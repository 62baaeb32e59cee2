//! The saddlepoint approximation for a sum of independent strata's totals, which share one tilt.
//!
//! A small `stratum` is tilted by its exact law, and a larger one as a `table` of classes. The tail is the likelihood
//! ratio at the threshold times an integral over the tilted law (Robinson 1982). That law is nearly normal, but for
//! outliers and for the few values beside many zeros. A `mixture` sums over where those fall.
//!
//! It has been checked on 1 to 1,000 strata of 2 to 3,000 observations, with up to 700 doses, ties, 95% zeros and
//! Cauchy scores, down to 1e-50. Each term of its error is computed, and shrinks as the strata grow in size or number.

mod mixture;
mod stratum;
mod table;

use self::mixture::{Item, ItemSum};
pub use self::stratum::StratumLaw;
use self::stratum::{TiltSummary, TiltedStratum};
use super::directions::{either, of_sides};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::null::sum::{Lumps, lumps};
use crate::runtime::{Job, memory};
use crate::special::Probability;

/// The factor on the computed error, which the audit sets.
const SAFETY: f64 = 1.0;
/// The nanoseconds that the exact laws of all strata together may take, and that any one may.
const LISTING: [f64; 2] = [2e6, 2e4];
/// With more kinds of strata than this, their tables are coarse.
pub const FEW_KINDS: usize = 8;
const MOST_TILTS: usize = 60;
/// A side whose logarithm is bounded this far below the other side's is not looked at further.
const NEGLIGIBLE: f64 = 7.0;
/// The most points of all the items that a mixture sums over: about 10 ms.
const MOST_POINTS: f64 = 8000.0;

/// The time that one of so many kinds of strata may spend on its exact law.
pub fn listing_allowance(kinds: usize) -> f64 {
    (LISTING[0] / kinds as f64).max(LISTING[1])
}

/// `bounds` are the greatest total in the lower side of the tail and the least in the upper, less the mean. Any two
/// totals differ by a multiple of `lattice`.
pub fn tail(
    strata: &[StratumLaw],
    bounds: [f64; 2],
    lattice: f64,
    tail: Tail,
    job: &Job,
) -> Result<Option<ApproximateTail>> {
    let side = |sign: f64, ln_floor: f64| {
        let reach = sign * bounds[usize::from(sign > 0.0)] - 0.5 * lattice;
        TailEvent { strata, sign, reach, lattice, job }.tail(ln_floor)
    };
    if tail != Tail::Distance {
        return of_sides(tail, || side(-1.0, f64::NEG_INFINITY), || side(1.0, f64::NEG_INFINITY));
    }
    // The side toward which the sum is skewed is the heavier as a rule.
    let heavier = 1f64.copysign(strata.iter().map(StratumLaw::third_cumulant).sum());
    let Some(first) = side(heavier, f64::NEG_INFINITY)? else { return Ok(None) };
    Ok(either(Some(first), side(-heavier, first.probability.ln - NEGLIGIBLE)?))
}

/// The event that `sign` times the sum passes its mean by `reach`.
struct TailEvent<'a> {
    strata: &'a [StratumLaw],
    sign: f64,
    reach: f64,
    lattice: f64,
    job: &'a Job<'a>,
}

/// All strata under one tilt.
struct SharedTilt<'a> {
    slope: f64,
    strata: Vec<TiltedStratum<'a>>,
    sum: TiltSummary,
}

impl<'a> TailEvent<'a> {
    /// The search starts from an `earlier` tilt. `None` if a table does not settle.
    fn tilt(&self, slope: f64, earlier: Option<&SharedTilt<'a>>) -> Result<Option<SharedTilt<'a>>> {
        let (mut strata, mut sum) = (memory::with_capacity(self.strata.len())?, TiltSummary::default());
        for (number, stratum) in self.strata.iter().enumerate() {
            self.job.check()?;
            let earlier = earlier.map(|tilt| &tilt.strata[number]);
            let Some(tilted) = stratum.tilted(self.sign, slope, earlier) else { return Ok(None) };
            sum.add(&tilted.summary, stratum.copies);
            strata.push(tilted);
        }
        Ok(Some(SharedTilt { slope, strata, sum }))
    }

    /// Chernoff's bound on the tail's logarithm, which holds at any slope.
    fn ln_bound(&self, tilt: &SharedTilt) -> f64 {
        tilt.slope * (tilt.sum.mean - self.reach) - tilt.sum.deviance
    }

    /// Newton's method within a bracket. Below the mean there is no tilt.
    fn tail(&self, ln_floor: f64) -> Result<Option<ApproximateTail>> {
        let variance: f64 = self.strata.iter().map(|one| one.variance * one.copies).sum();
        let third: f64 = self.strata.iter().map(StratumLaw::third_cumulant).sum();
        // The first guess is right for a normal sum and for a Poisson count.
        let (normal, jump) = (self.reach.max(0.0) / variance, self.sign * third / variance);
        let mut slope = if jump * normal > 1e-3 { libm::log1p(jump * normal) / jump } else { normal };
        let ([mut low, mut high], mut latest, mut ln_bound) = ([0.0, f64::INFINITY], None, 0.0f64);
        for step in 0..MOST_TILTS {
            let mut next = f64::NAN;
            if let Some(tilt) = self.tilt(slope, latest.as_ref())? {
                let miss = self.reach - tilt.sum.mean - tilt.sum.drift;
                ln_bound = ln_bound.min(self.ln_bound(&tilt) + tilt.sum.error);
                next = slope + miss / tilt.sum.variance;
                // Beside an outlier a small miss says little, so the step must be small too.
                let is_near = miss * miss < 0.05 * tilt.sum.variance && (next - slope).abs() < 0.03 * slope;
                if ln_bound < ln_floor {
                    break;
                }
                if is_near || slope * slope * variance < 1e-12 {
                    return self.integrate(&tilt);
                }
                *(if miss > 0.0 { &mut low } else { &mut high }) = slope;
                latest = Some(tilt);
            } else {
                high = slope;
            }
            if high < 1.001 * low {
                break;
            }
            // Newton's steps are short while an outlier settles, and wild once all has.
            let is_slow = step >= 3 && step % 2 == 1;
            slope = match (low < next && next < high && !is_slow, high.is_finite()) {
                (true, _) => next.min(4.0 * slope),
                (false, true) => (high * low.max(0.1 * high)).sqrt(),
                (false, false) => 3.0 * slope,
            };
        }
        // The threshold is at the end of the range or past it, and only the bound is known.
        let error = NEGLIGIBLE - 0.5 * ln_bound;
        Ok(Some(ApproximateTail { probability: Probability::from_ln(ln_bound - error), error }))
    }

    /// Takes the tilted law as smooth, then sets the outliers apart, then all that varies, until one is close enough.
    fn integrate(&self, tilt: &SharedTilt) -> Result<Option<ApproximateTail>> {
        let mut items = Vec::new();
        for stratum in &tilt.strata {
            self.job.check()?;
            stratum.list_items(&mut items)?;
        }
        let all = lumps_of(items.iter(), tilt.sum.variance)?;
        let (none, mut best) = (memory::filled(items.len(), false)?, None::<ApproximateTail>);
        let varied = memory::collect(items.iter().map(|item| item.variance > 0.0))?;
        let is_affordable = items.iter().filter(|item| item.variance > 0.0).map(Item::work).sum::<f64>() <= MOST_POINTS;
        for is_apart in [Some(none), outliers(&items)?, is_affordable.then_some(varied)].into_iter().flatten() {
            let found = self.with_apart(tilt, &items, &is_apart, all)?;
            if found.error.is_finite() && found.probability.ln.is_finite() {
                best = ApproximateTail::better(best, Some(found));
            }
            if best.is_some_and(|best| best.is_close_enough()) {
                break;
            }
        }
        Ok(best)
    }

    fn with_apart(
        &self,
        tilt: &SharedTilt,
        items: &[Item],
        mut is_apart: &[bool],
        all: Lumps,
    ) -> Result<ApproximateTail> {
        let (mut mixture, SharedTilt { slope, sum, .. }) = (ItemSum::at(-self.reach), tilt);
        let smooth = items.iter().zip(is_apart).filter(|(_, is_apart)| !**is_apart).map(|(item, _)| item);
        for stratum in &tilt.strata {
            self.job.check()?;
            stratum.add_to(&mut mixture, &mut is_apart)?;
        }
        let step = match mixture.has_items() {
            true => lumps_of(smooth, mixture.smooth.variance)?.step().max(mixture.unresolved(all)),
            false => all.step(),
        };
        // Items are taken as independent. To first order, what that costs is the same as in a normal law.
        let normal = |mean: f64, variance: f64| mixture::ln_normal_integral(*slope, mean, variance);
        let (mean, variance) = mixture.moments();
        let (as_normal, integral) = (normal(mean, variance), mixture.integral(*slope, self.lattice, self.job)?);
        let repair = normal(sum.mean + sum.drift - self.reach, sum.variance) - as_normal;
        let dependence = libm::log(variance / sum.variance).abs() * (0.1 + (integral.ln - as_normal).abs());
        let of_steps = if step > 1.1 * self.lattice { libm::expm1(0.5 * step * integral.hazard) } else { 0.0 };
        Ok(ApproximateTail {
            probability: Probability::from_ln((self.ln_bound(tilt) + integral.ln + repair).min(0.0)),
            error: SAFETY * (sum.error + integral.error + dependence + of_steps),
        })
    }
}

fn lumps_of<'a>(items: impl Iterator<Item = &'a Item>, variance: f64) -> Result<Lumps> {
    let mut varied = Vec::new();
    items.filter(|item| item.variance > 0.0).try_for_each(|item| memory::push(&mut varied, item))?;
    // The first suggests periods.
    varied.sort_by(|a, b| (b.variance * b.count()).total_cmp(&(a.variance * a.count())));
    Ok(lumps(&memory::collect(varied.into_iter().map(Item::weighted_scores))?, variance.sqrt()))
}

/// The widest items: as many as leave the least kurtosis, less the cost of taking them as independent. `None` for none.
fn outliers(items: &[Item]) -> Result<Option<Vec<bool>>> {
    let mut order = memory::collect(0..items.len())?;
    order.sort_by(|&a, &b| items[b].fourth.total_cmp(&items[a].fourth));
    // From the narrowest up, so that nothing cancels.
    let (mut kurtoses, [mut variance, mut fourth]) = (memory::zeroed::<f64>(items.len())?, [0.0; 2]);
    for (kurtosis, item) in kurtoses.iter_mut().zip(order.iter().map(|&index| &items[index])).rev() {
        (variance, fourth) = (variance + item.variance * item.count(), fourth + item.fourth * item.count());
        *kurtosis = if variance > 0.0 { fourth / (variance * variance) } else { 0.0 };
    }
    let ([mut work, mut crowding], mut best) = ([0.0; 2], (f64::INFINITY, 0));
    for (taken, (&index, kurtosis)) in order.iter().zip(kurtoses).enumerate() {
        let loss = kurtosis + 0.3 * crowding + 0.1 * work / MOST_POINTS;
        best = if loss < best.0 { (loss, taken) } else { best };
        (work, crowding) = (work + items[index].work(), crowding + items[index].share);
        if work > MOST_POINTS || items[index].variance == 0.0 {
            break;
        }
    }
    let mut is_apart = memory::filled(items.len(), false)?;
    order[..best.1].iter().for_each(|&index| is_apart[index] = true);
    Ok((best.1 > 0).then_some(is_apart))
}
