//! The exact probability that Smirnov's statistic reaches a given lead.

use super::band::Band;
use super::paths::Paths;
use crate::error::Result;
use crate::null::Tail;
use crate::runtime::Job;
use crate::special::{CompensatedSum, Probability, ln_binomial};

/// The event that the statistic is at least `lead`.
#[derive(Clone, Copy)]
pub struct Crossing<'a> {
    pub paths: Paths<'a>,
    pub lead: i64,
    pub tail: Tail,
}

impl<'a> Crossing<'a> {
    /// Bands whose crossings add up to this event.
    fn bands(&self) -> (Band<'a>, Option<Band<'a>>) {
        let one_sided = |paths| Band::new(paths, self.lead, false);
        match self.tail {
            Tail::Upper => (one_sided(self.paths.swapped()), None),
            Tail::Lower => (one_sided(self.paths), None),
            Tail::Distance | Tail::Double => match Band::new(self.paths.smaller_first(), self.lead, true) {
                band if band.has_distant_edges() => (one_sided(self.paths), Some(one_sided(self.paths.swapped()))),
                band => (band, None),
            },
        }
    }

    /// The predicted time of [`Self::probability`].
    pub fn nanoseconds(&self) -> f64 {
        if self.lead == 0 || self.paths.is_square() {
            return 300.0;
        }
        let (band, other) = self.bands();
        band.nanoseconds() + other.map_or(0.0, |other| other.nanoseconds())
    }

    pub fn probability(&self, job: &Job) -> Result<Probability> {
        if self.lead == 0 {
            return Ok(Probability::ONE);
        }
        if self.paths.is_square() {
            return Ok(self.by_reflection());
        }
        let (band, other) = self.bands();
        let crossed = band.sweep(job)?.crossed;
        other.map_or(Ok(crossed), |other| Ok(crossed.plus(other.sweep(job)?.crossed)))
    }

    /// The probability of the opposite event, with all its digits also where it is tiny.
    pub fn complement(&self, job: &Job) -> Result<f64> {
        if self.lead == 0 { Ok(0.0) } else { Ok(self.bands().0.sweep(job)?.stayed) }
    }

    /// The formulas of Gnedenko and Korolyuk (1951) for two untied samples of one size.
    fn by_reflection(&self) -> Probability {
        let size = self.paths.sizes[0];
        let steps = self.lead as u64 / size;
        let ln_paths = |offset: u64| ln_binomial(size - offset, 2 * size, 0.5, 0.5);
        let first = ln_paths(steps);
        let one_sided = first - ln_paths(0);
        if !self.tail.is_two_sided() {
            return Probability::from_ln(one_sided);
        }
        // A band this narrow keeps under 1e-17 of the paths, and the series would be long.
        if steps == 1 || 32 * steps * steps < size / 2 {
            return Probability::ONE;
        }
        let terms = (1..=size / steps).map(|k| libm::exp(ln_paths(k * steps) - first)).take_while(|&term| term > 1e-18);
        let series = CompensatedSum::of(terms.zip([2.0, -2.0].into_iter().cycle()).map(|(term, sign)| sign * term));
        Probability::from_ln(one_sided + libm::log(series))
    }
}
