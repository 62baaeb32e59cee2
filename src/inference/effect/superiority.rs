//! The probability of superiority, P(X > Y) + P(X = Y) / 2.

use super::Effect;
use crate::design::Pooled;
use crate::error::Result;
use crate::order::{Lane, NanPolicy};
use crate::runtime::Job;
use crate::special::normal_quantile;

/// Sums over one sample of twice the number of the other's values below each, ties as halves.
#[derive(Default)]
struct Placements {
    count: u64,
    sum: u128,
    squares: u128,
}

impl Placements {
    #[inline]
    fn add(&mut self, members: u32, placement: u64) {
        let weighted = u128::from(u64::from(members) * placement);
        self.count += u64::from(members);
        self.sum += weighted;
        self.squares += weighted * u128::from(placement);
    }

    /// This sample's part of the variance of `sum`.
    fn variance(&self) -> f64 {
        (u128::from(self.count) * self.squares - self.sum * self.sum) as f64 / (self.count - 1) as f64
    }
}

/// The interval takes Brunner and Munzel's (2000) variance to the logit scale by the delta method.
pub fn superiority(samples: &[Lane], confidence: f64, nan_policy: NanPolicy, job: &Job) -> Result<Effect> {
    let pooled = Pooled::of(samples, job)?;
    let sizes = [pooled.table.sizes[0], pooled.table.sizes[1]];
    if !pooled.is_testable(nan_policy)? {
        return Ok(Effect::unknown(sizes));
    }
    let (mut x, mut y) = (Placements::default(), Placements::default());
    pooled.table.whole().for_each_run(job, |_, size, from_x| {
        let (from_y, x_below) = (size - from_x, x.count);
        x.add(from_x, 2 * y.count + u64::from(from_y));
        y.add(from_y, 2 * x_below + u64::from(from_x));
    })?;
    let (wins, losses, z) = (x.sum as f64, y.sum as f64, -normal_quantile(0.5 * (1.0 - confidence)));
    let estimate = wins / (wins + losses);
    // A sample of one has no variance either: this is then NaN.
    let variance = x.variance() + y.variance();
    let (low, high) = if variance > 0.0 {
        let factor = libm::exp(z * variance.sqrt() * (wins.recip() + losses.recip()));
        (wins / (wins + losses * factor), wins / (wins + losses / factor))
    } else {
        let trials = sizes[0].min(sizes[1]) as f64;
        (wilson_lower_limit(estimate, trials, z), 1.0 - wilson_lower_limit(1.0 - estimate, trials, z))
    };
    Ok(Effect { estimate, low: low.min(estimate), high: high.max(estimate), confidence, sizes })
}

/// Wilson's (1927) limit, in a form without cancellation.
fn wilson_lower_limit(share: f64, trials: f64, z: f64) -> f64 {
    let pull = 0.5 * z * z / trials;
    share * share / (share + pull + (pull * (pull + 2.0 * share * (1.0 - share))).sqrt())
}
