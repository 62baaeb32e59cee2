//! A whole tail, from approximations that each look in one direction.

use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::special::Probability;

/// r* is 0 / 0 at the mean, so within this many standard deviations it is interpolated.
pub const CENTRE: f64 = 0.25;

/// [`Tail::of_sides`], for estimates.
pub fn of_sides(
    tail: Tail,
    lower: impl FnOnce() -> Result<Option<ApproximateTail>>,
    upper: impl FnOnce() -> Result<Option<ApproximateTail>>,
) -> Result<Option<ApproximateTail>> {
    Ok(match tail {
        Tail::Lower => lower()?,
        Tail::Upper => upper()?,
        Tail::Distance => either(lower()?, upper()?),
        Tail::Double => lower()?
            .zip(upper()?)
            .map(|(lower, upper)| if upper.probability.ln < lower.probability.ln { upper } else { lower }.doubled()),
    })
}

/// The chance that `sign` times a standardised statistic is past `reach`, anywhere, given `outer(sign, reach)`
/// for a reach from [`CENTRE`] on. Where that fails, it is bounded from a shorter reach.
pub fn beyond(sign: f64, reach: f64, outer: &impl Fn(f64, f64) -> Option<ApproximateTail>) -> Option<ApproximateTail> {
    if reach <= -CENTRE {
        let ApproximateTail { probability: rest, error } = beyond(-sign, -reach, outer)?;
        let probability = Probability::new(rest.value.min(0.9)).complement();
        return Some(ApproximateTail { probability, error: error * (1.0 / probability.value - 1.0) });
    }
    if reach < CENTRE {
        let (far, near) = (outer(sign, CENTRE)?, beyond(sign, -CENTRE, outer)?);
        let share = 0.5 * (1.0 + reach / CENTRE);
        let probability = Probability::new(share * far.probability.value + (1.0 - share) * near.probability.value);
        return Some(ApproximateTail { probability, error: far.error.max(near.error) });
    }
    [1.0, 0.8, 0.55, 0.3].into_iter().filter(|share| share * reach >= CENTRE).find_map(|share| {
        let ApproximateTail { probability, error } = outer(sign, share * reach)?;
        // Twice as far as a normal tail would fall, since the end of the range is near.
        let fall = 2.0 * probability.ln * (1.0 - 1.0 / (share * share));
        Some(ApproximateTail { probability: Probability::from_ln(probability.ln - fall), error: error + fall })
    })
}

/// The chance of either of two disjoint events. The smaller may count for its large error.
pub fn either(a: Option<ApproximateTail>, b: Option<ApproximateTail>) -> Option<ApproximateTail> {
    let (a, b) = a.zip(b)?;
    let highest = |own: ApproximateTail| Probability::from_ln(own.probability.ln + own.error - a.error.max(b.error));
    let probability = a.probability.plus(b.probability);
    let error = highest(a).plus(highest(b)).ln + a.error.max(b.error) - probability.ln;
    Some(ApproximateTail { probability, error: if error.is_finite() { error.max(0.0) } else { 0.0 } })
}
