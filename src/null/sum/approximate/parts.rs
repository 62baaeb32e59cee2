//! What the quick tails share: parts of a tail, which add up together with their errors.

use super::WORST_OVER_TYPICAL;
use super::root::Root;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::special::{Chance, normal_upper_tail, plain_tail};

/// The cheapest way is taken whose expected relative error is below this.
pub const GOOD_ENOUGH: f64 = 0.05;
/// A relative error too small to matter.
pub const NEGLIGIBLE: f64 = 1e-3;
/// A tail that falls short of 1 by less than the exponential of this counts as 1.
pub const LN_UNSEEN: f64 = -14.0;
/// The series' absolute error, over the 3/2 power of [`SumShape::weight`]. For three uniform draws
/// that makes 0.014, and the true error is 0.004.
const ABSOLUTE_ERROR: f64 = 0.03;
/// An error that is stated as more than this may be far more.
const BELIEVABLE: f64 = 0.25;

/// Which tail: -1 turns the scores round.
pub type Sign = f64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    Series,
    /// Some microseconds for each tail in which the series fails.
    Solving,
}

/// The most that the series is off in a probability: for what it leaves out, and for half a step.
pub fn absolute_error(weight: f64, roughness: f64, drawn: f64) -> f64 {
    ABSOLUTE_ERROR * weight * weight.sqrt() + 0.6 * roughness / drawn.sqrt()
}

/// A probability, and its absolute error, which is 0 only where it is known.
#[derive(Debug, Clone, Copy)]
pub struct Portion {
    pub value: f64,
    pub error: f64,
}

impl Portion {
    pub const ZERO: Self = Self::known(0.0);

    pub const fn known(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// The tail of a sum `excess` above its mean, from its `root`. The smaller tail is at most `bound`, and
    /// the error at most `absolute`.
    pub fn of(root: Root, excess: f64, absolute: f64, bound: f64) -> Self {
        let outward = if excess > 0.0 { root.value } else { -root.value };
        let small = plain_tail(outward);
        let relative = if root.error < 1.0 { plain_tail(outward - root.error) - small } else { 1.0 };
        let small = small.min(bound);
        Self {
            value: if excess > 0.0 { small } else { 1.0 - small },
            error: relative.min(absolute).min(bound).max(f64::MIN_POSITIVE),
        }
    }

    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self { value: self.value + other.value, error: self.error + other.error }
    }

    #[must_use]
    pub fn times(self, chance: f64) -> Self {
        Self { value: chance * self.value, error: chance * self.error }
    }
}

/// A probability, and its absolute error.
#[derive(Clone, Copy)]
pub struct PartialTail {
    pub value: Chance,
    pub error: Chance,
}

impl PartialTail {
    pub const ZERO: Self = Self { value: Chance::ZERO, error: Chance::ZERO };

    /// A share of an event that has this chance.
    #[inline]
    pub fn of_share(chance: Chance, share: Portion) -> Self {
        Self { value: chance.scaled(share.value), error: chance.scaled(share.error) }
    }

    /// P(Z >= z), with this relative error.
    pub fn of_normal(z: f64, error: f64) -> Self {
        let value = if z < 18.0 { Chance::ONE.scaled(plain_tail(z)) } else { Chance::from_ln(normal_upper_tail(z).ln) };
        Self { value, error: value.scaled(error) }
    }

    pub fn estimate(self) -> Option<ApproximateTail> {
        let probability = self.value.probability();
        probability
            .ln
            .is_finite()
            .then(|| ApproximateTail { probability, error: WORST_OVER_TYPICAL * self.error.over(self.value) })
    }

    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        Self { value: self.value.plus(other.value), error: self.error.plus(other.error) }
    }

    #[must_use]
    pub fn or_better(self, other: Self) -> Self {
        if other.error.is_below(self.error) { other } else { self }
    }

    pub fn believable_estimate(self) -> Option<ApproximateTail> {
        self.estimate().filter(|estimate| estimate.error < BELIEVABLE)
    }

    pub fn is_good_enough(&self) -> bool {
        !self.value.scaled(GOOD_ENOUGH).is_below(self.error)
    }
}

/// The sides of a tail, the upper first: each one's sign, and how far the sum times that must pass its mean.
#[inline]
pub fn sides(tail: Tail, deviation: f64) -> Option<[Option<(Sign, f64)>; 2]> {
    let side = |sign| Some((sign, tail.along(deviation)));
    match tail {
        Tail::Upper => Some([side(1.0), None]),
        Tail::Lower => Some([side(-1.0), None]),
        Tail::Distance => Some([side(1.0), side(-1.0)]),
        Tail::Double => None,
    }
}

/// The logarithm of Bernstein's bound on the tail beyond `excess`, given the variance with replacement and the `longest`
/// step that way. It holds without replacement too (Hoeffding 1963, theorem 4).
#[inline]
pub fn ln_bernstein(excess: f64, variance: f64, longest: f64) -> f64 {
    -0.5 * excess * excess / (variance + longest * excess.abs() / 3.0)
}
