//! A large sample's p-value, side by side: by the saddlepoint where that is good enough, and else from its tilts.

use super::condensed::Condensed;
use super::importance::Mixture;
use super::runs::Layers;
use super::saddlepoint::Search;
use super::tilt::{Boundary, Tilt};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{ApproximateTail, error_growth};
use crate::null::tables::directions::either;
use crate::runtime::Job;
use crate::special::Probability;

/// With a larger error than this, down to p = exp(-10) and in proportion to ln p beyond, the tilts are sampled.
const SMOOTH_ENOUGH: f64 = 0.09;
/// Plain resampling needs about this many extreme draws to do as well.
const PLAIN_HITS: f64 = 600.0;

pub(super) struct LargeSample<'a> {
    pub layers: &'a Layers,
    /// The time that sampling the tilts may take, and that of one plain resample, which is the alternative.
    pub nanoseconds: f64,
    pub plain_nanoseconds: f64,
    pub job: &'a Job<'a>,
}

/// One side of the p-value.
struct Side {
    boundary: Boundary,
    /// What the threshold may be off by.
    slack: f64,
    condensed: Condensed,
    null: Tilt,
    search: Search,
}

impl Side {
    /// A rough logarithm of its chance.
    fn ln(&self) -> f64 {
        let by_rate = self.search.tilts.first().map_or(-1.0, |tilt| -tilt.rate - 2.0);
        self.search.estimate.filter(|estimate| estimate.error < 1.0).map_or(by_rate, |estimate| estimate.probability.ln)
    }
}

fn good_enough(ln: f64) -> f64 {
    SMOOTH_ENOUGH * error_growth(ln)
}

impl LargeSample<'_> {
    /// `centre` is the statistic's mean and what that may be off by, for [`Tail::Distance`].
    pub fn estimate(&self, tail: Tail, centre: impl FnOnce() -> Result<[f64; 2]>) -> Result<Option<ApproximateTail>> {
        let observed = self.layers.observed.value;
        let towards = |sign: f64| self.side(Boundary { sign, threshold: observed }, 0.0);
        let one_side = |sign: f64| towards(sign)?.map_or(Ok(None), |side| self.finish(&side, Probability::ZERO));
        match tail {
            Tail::Upper => one_side(1.0),
            Tail::Lower => one_side(-1.0),
            Tail::Double => {
                let sign = if observed < 0.0 { -1.0 } else { 1.0 };
                let Some(mut smaller) = one_side(sign)? else { return Ok(None) };
                // The other tail is at least the rest, so it can only be the smaller if this one is over a half.
                if smaller.probability.value > 0.5 {
                    let Some(other) = one_side(-sign)? else { return Ok(None) };
                    smaller = if other.probability.ln < smaller.probability.ln { other } else { smaller };
                }
                Ok(Some(ApproximateTail { probability: smaller.probability.doubled(), ..smaller }))
            }
            Tail::Distance => {
                let [mean, error] = centre()?;
                if observed == mean {
                    return Ok(Some(ApproximateTail::exact(Probability::ONE)));
                }
                let sign = (observed - mean).signum();
                let mirror = Boundary { sign: -sign, threshold: 2.0 * mean - observed };
                let Some(sides) = towards(sign)?.zip(self.side(mirror, 2.0 * error)?) else { return Ok(None) };
                let mut sides = <[Side; 2]>::from(sides);
                // The mirror image may be out of reach, so it goes first only if it is known to be likelier.
                if sides[1].search.estimate.is_some() && sides[1].ln() > sides[0].ln() {
                    sides.reverse();
                }
                let Some(larger) = self.finish(&sides[0], Probability::ZERO)? else { return Ok(None) };
                Ok(either(Some(larger), self.finish(&sides[1], larger.probability)?))
            }
        }
    }

    fn side(&self, boundary: Boundary, slack: f64) -> Result<Option<Side>> {
        let mut fineness = 1.0;
        loop {
            let condensed = Condensed::new(self.layers, fineness, self.job)?;
            let null = condensed.untilted()?;
            let Some(search) = condensed.search(&null, boundary, slack, self.job)? else { return Ok(None) };
            let side = Side { boundary, slack, condensed, null, search };
            if side.search.coarseness < 0.2 * good_enough(side.ln()) || fineness > 10.0 {
                return Ok(Some(side));
            }
            fineness *= 4.0;
        }
    }

    /// The side's chance, which is to be added to `rest`.
    fn finish(&self, side: &Side, rest: Probability) -> Result<Option<ApproximateTail>> {
        let Search { tilts, estimate, coarseness } = &side.search;
        let whole = |ln: f64| rest.plus(Probability { value: libm::exp(ln), ln }).ln;
        if let Some(ApproximateTail { probability, error }) = *estimate {
            // Each side may use about its own share of the allowed error.
            let ln = whole(probability.ln);
            let share = libm::exp(probability.ln - ln);
            if error < good_enough(ln) || share * libm::expm1(error) < 0.25 * good_enough(ln) && share < 0.2 {
                return Ok(*estimate);
            }
        }
        // Chernoff's bound holds for each tangent, and together they cover the tail.
        if let Some(best) = tilts.first().filter(|best| -best.rate < rest.ln - 5.0) {
            return Ok(Some(ApproximateTail { probability: Probability::from_ln(-best.rate - 2.0), error: 2.0 }));
        }
        let ln = whole(side.ln());
        let plain = self.plain_nanoseconds * PLAIN_HITS * libm::exp(-ln);
        if plain < Mixture::typical_nanoseconds(&side.condensed).min(0.5 * self.nanoseconds) {
            return Ok(*estimate);
        }
        let best = tilts.first().unwrap_or(&side.null);
        let Some(mut all) = side.condensed.ridge(side.boundary, &side.null, best, self.job)? else { return Ok(None) };
        all.extend(std::iter::once(best).chain(tilts).cloned());
        all.sort_by(|a, b| a.rate.total_cmp(&b.rate));
        let tie = 2.0 * self.layers.observed.error + 1e-13 * side.boundary.threshold.abs();
        let mut mixture = Mixture::new(&side.condensed, &all, self.job)?;
        let sampled = mixture.tail(side.boundary, [tie, side.slack], rest, self.nanoseconds, self.job)?;
        let sampled = sampled.map(|sampled| ApproximateTail { error: sampled.error + coarseness, ..sampled });
        Ok(ApproximateTail::better(sampled, *estimate))
    }
}
