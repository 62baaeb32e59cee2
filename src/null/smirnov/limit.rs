//! The limit laws of Kolmogorov and Smirnov, and how far they are from the exact tail.

use std::f64::consts::{PI, TAU};

use super::paths::Paths;
use crate::null::Tail;
use crate::special::{OVERSHOOT, Probability};

/// Ties are light if they move the boundary less than this.
const LIGHT_SHIFT: f64 = 0.03;

pub struct SmirnovLimit<'a> {
    paths: Paths<'a>,
    /// The statistic on the scale of a Brownian bridge.
    height: f64,
}

impl<'a> SmirnovLimit<'a> {
    pub fn new(paths: Paths<'a>, lead: i64) -> Self {
        Self { paths, height: paths.distance(lead) * paths.effective_size().sqrt() }
    }

    /// The terms left out of either series are below 1e-20 of the first.
    pub fn probability(&self, tail: Tail) -> Probability {
        let exponent = -2.0 * self.height * self.height;
        if !tail.is_two_sided() || self.height == 0.0 {
            return Probability::from_ln(exponent);
        }
        if self.height < 1.0 {
            let terms = [1.0, 9.0, 25.0].map(|square| libm::exp(square * PI * PI / (4.0 * exponent)));
            return Probability::new(TAU.sqrt() / self.height * terms.iter().sum::<f64>()).complement();
        }
        let series = [15.0, 8.0, 3.0, 0.0].iter().fold(0.0, |rest, power| libm::exp(power * exponent) - rest);
        Probability::from_ln(exponent + libm::log(2.0 * series))
    }

    /// How much further out the ties put the boundary. Each run counts by the chance that the
    /// maximum falls in it, which is highest in the middle.
    fn tie_shift(&self) -> f64 {
        let (total, square) = (self.paths.total() as f64, self.height * self.height);
        let weighted = self.paths.runs().filter(|(start, end)| end - start > 1).map(|(start, end)| {
            let (share, central) =
                ((end - start) as f64 / total, 0.5f64.clamp(start as f64 / total, end as f64 / total));
            share * share.sqrt() * libm::exp(square * (2.0 - 0.5 / (central * (1.0 - central))))
        });
        OVERSHOOT * weighted.sum::<f64>() * (1.5 + 8.0 / PI * square).sqrt()
    }

    /// The error to expect in the logarithm of the tail, and whether the ties are light.
    pub fn error(&self) -> (f64, bool) {
        let (size, ties) = (self.paths.effective_size(), self.tie_shift());
        let shift = ties + OVERSHOOT / (self.paths.total() as f64).sqrt() + 1.0 / (6.0 * size.sqrt());
        ((4.0 * self.height + 1.0) * shift + 0.5 * self.height.powi(4) / size, ties < LIGHT_SHIFT)
    }
}
