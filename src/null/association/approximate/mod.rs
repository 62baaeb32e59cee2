//! Approximate tails that know their error: the limit law, and a corrected value for any depth.
//!
//! The form of each error term is that of the first term left out, and its weight a round number. The audit checks
//! them on 9 to 1,000,000 pairs, with any ties and up to 99% zeros, down to 1e-50.

mod corner;
mod extreme;
pub(super) mod hoeffding_limit;
mod shape;
mod smooth;
mod sum;
mod table;
#[cfg(test)]
mod tests;

use ethnum::I256;

use self::corner::{Corner, Noise};
use self::extreme::perfect;
use self::hoeffding_limit::HoeffdingLimit;
use self::shape::Shape;
pub(super) use self::shape::{Profile, spread, spread_of};
use self::smooth::Direction;
pub(super) use self::sum::saddlepoint_of_sum;
use self::table::ClassTable;
use crate::bivariate::Measure;
use crate::design::{Margin, Run};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::null::tables::directions::{either, of_sides};
use crate::runtime::Job;
use crate::special::{Probability, normal_quantile};

/// The number of classes in a coarse table's margin.
const COARSE: usize = 12;

/// The factors on the computed errors of the limit law and of the saddlepoint, which the audit sets.
const SAFETY_OF_LIMIT: f64 = 1.25;
const SAFETY_OF_SADDLEPOINT: f64 = 1.0;

/// The tail of the limit law, given the ties.
pub(super) fn asymptotic(measure: Measure, margins: [&Margin; 2], observed: I256, tail: Tail) -> Probability {
    if measure == Measure::Hoeffding {
        let limit = HoeffdingLimit::new(margins);
        return limit.tail(observed.as_f64() - limit.mean);
    }
    tail.of_normal(observed.as_f64() / spread(measure, margins), 0.0)
}

/// [`asymptotic`] with its error, for at least five pairs.
pub(super) fn limit_law(measure: Measure, margins: [&Margin; 2], observed: I256, tail: Tail) -> ApproximateTail {
    limit_law_of(measure, margins, margins.map(Profile::of), observed, tail)
}

/// [`limit_law`] from the margins' profiles, for rho and tau in constant time.
pub(super) fn limit_law_of(
    measure: Measure,
    margins: [&Margin; 2],
    profiles: [Profile; 2],
    observed: I256,
    tail: Tail,
) -> ApproximateTail {
    let shape = Shape::of_profiles(measure, margins, profiles);
    let z = || observed.as_f64() / Profile::spread(measure, margins[0].count(), profiles);
    let probability = if measure == Measure::Hoeffding {
        asymptotic(measure, margins, observed, tail)
    } else {
        tail.of_normal(z(), 0.0)
    };
    let error = match measure {
        Measure::Hoeffding => {
            let far = (-2.0 * probability.ln).sqrt();
            let z = if far > 30.0 { far } else { -normal_quantile(0.5 * probability.value) };
            // The first term left out is of order 1 / n, and quadratic in the statistic.
            ((3.5 + 0.4 * z.powi(4)) / shape.effective_size).max(shape.normal_error(z, true))
        }
        _ => shape.normal_error(tail.along(z()), tail == Tail::Distance),
    };
    ApproximateTail { probability, error: SAFETY_OF_LIMIT * error }
}

/// The normal tail beyond `z` of a sum over strata, whose standard deviation is `unit`.
pub(super) fn limit_law_of_sum(
    measure: Measure,
    strata: &[[&Margin; 2]],
    unit: f64,
    z: f64,
    tail: Tail,
) -> ApproximateTail {
    let error = Shape::of_sum(measure, strata, unit).normal_error(tail.along(z), tail == Tail::Distance);
    ApproximateTail { probability: tail.of_normal(z, 0.0), error: SAFETY_OF_LIMIT * error }
}

/// The tail by the tilt, or by the sum over the corner where the law is lumpy. For Hoeffding's
/// statistic it is the upper one.
pub(super) fn saddlepoint(
    measure: Measure,
    margins: [&Margin; 2],
    observed: I256,
    tail: Tail,
    job: &Job,
) -> Result<Option<ApproximateTail>> {
    let found = MarginPair::new(measure, margins).tail(observed, tail, job)?;
    Ok(found.map(|found| ApproximateTail { error: SAFETY_OF_SADDLEPOINT * found.error, ..found }))
}

/// What every tail of one pair of margins shares.
struct MarginPair<'a> {
    margins: [&'a Margin; 2],
    modes: [Run; 2],
    shape: Shape,
    coarse: ClassTable,
}

impl<'a> MarginPair<'a> {
    fn new(measure: Measure, margins: [&'a Margin; 2]) -> Self {
        let shape = Shape::of(measure, margins);
        let (modes, coarse) = (shape.profiles.map(|own| own.mode), ClassTable::new(measure, margins, &shape, COARSE));
        Self { margins, modes, shape, coarse }
    }

    fn tail(&self, observed: I256, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let (measure, margins) = (self.coarse.measure, self.margins);
        if measure == Measure::Hoeffding {
            return self.hoeffding(observed, job);
        }
        // The chance that `sign` times the total is at least `least`, from the next attainable value.
        let (unit, lattice) = (spread(measure, margins), self.shape.lattice);
        let beyond = |sign: i128, least: I256| {
            let threshold = least + (observed * sign - least).rem_euclid(I256::new(lattice as i128));
            let direction = Direction { margin_pair: self, limit: None, unit, sign: sign as f64 };
            let by_corner = || Corner::new(self).tail(direction.sign, threshold.as_f64() - 0.5 * lattice, None);
            self.better(|| Ok(by_corner()), || direction.tail(threshold, job))
        };
        match tail {
            Tail::Distance if observed == 0 => Ok(Some(ApproximateTail::exact(Probability::ONE))),
            Tail::Distance => of_sides(tail, || beyond(-1, observed.abs()), || beyond(1, observed.abs())),
            _ => of_sides(tail, || beyond(-1, -observed), || beyond(1, observed)),
        }
    }

    fn mode_shares(&self) -> [f64; 2] {
        self.modes.map(|mode| f64::from(mode.size()) / self.coarse.n)
    }

    /// Tries first the method that suits the margins, and the other only if that is unsure.
    fn better(
        &self,
        by_corner: impl Fn() -> Result<Option<ApproximateTail>>,
        by_tilt: impl Fn() -> Result<Option<ApproximateTail>>,
    ) -> Result<Option<ApproximateTail>> {
        let [x, y] = self.mode_shares();
        if x.min(y) < 0.3 {
            return by_tilt();
        }
        // An error above 1 shows that the corner's series has failed, and not by how much.
        let by_corner =
            || Ok(by_corner()?.filter(|found| found.error < 1.0 || found.error < -0.005 * found.probability.ln));
        let is_lumpy = x + y > 1.5;
        let first = if is_lumpy { by_corner() } else { by_tilt() }?;
        if first.is_some_and(|first| first.error <= 0.05f64.max(-0.005 * first.probability.ln)) {
            return Ok(first);
        }
        let second = if is_lumpy { by_tilt() } else { by_corner() }?;
        Ok(first.into_iter().chain(second).min_by(|a, b| a.error.total_cmp(&b.error)))
    }

    fn hoeffding(&self, observed: I256, job: &Job) -> Result<Option<ApproximateTail>> {
        let (margins, limit) = (self.margins, HoeffdingLimit::new(self.margins));
        let by_tilt = || {
            let toward = |sign| {
                Direction { margin_pair: self, limit: Some(&limit), unit: limit.leading, sign }.tail(observed, job)
            };
            let rising = toward(1.0)?;
            Ok(either(rising, if margins.iter().any(|own| own.has_ties()) { toward(-1.0)? } else { rising }))
        };
        // The corner's count makes the leading component where each mode is at an end and dominant.
        let is_first = self.modes.map(|mode| mode.start == 0);
        let is_led = (0..2).all(|side| {
            let is_at_end = is_first[side] || self.modes[side].end as usize == margins[side].count();
            is_at_end && (self.mode_shares()[side] >= 0.6 || margins[side].distinct() == 2)
        });
        let by_corner = || {
            let (apart, _) =
                perfect(Measure::Hoeffding, margins, if is_first[0] == is_first[1] { -1.0 } else { 1.0 }, job)?;
            let noise = Noise { variance: limit.lesser, at_zero: apart.as_f64() - limit.mean };
            Ok(Corner::new(self).tail(1.0, observed.as_f64() - limit.mean, Some(noise)))
        };
        let found = if is_led { self.better(by_corner, by_tilt) } else { by_tilt() }?;
        // With ties, other tables may pass those of perfect association.
        Ok(found.filter(|found| found.probability.ln.is_finite()))
    }
}
