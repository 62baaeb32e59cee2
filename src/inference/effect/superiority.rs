//! The probability of superiority, P(X > Y) + P(X = Y) / 2.

use super::Effect;
use crate::design::{Pooled, Slice, Stratum};
use crate::error::Result;
use crate::order::NanPolicy;
use crate::runtime::Job;
use crate::special::normal_quantile;

/// How many values a constant sample may have missed: after n trials without an event, 3/n bounds its
/// chance (Hanley and Lippman-Hand 1983). Anything from 2 to 4 covered as well in simulations.
const UNSEEN_VALUES: f64 = 3.0;
/// Up to this chance that two members tie, the plain variance covers well, and is left as it is.
const LIGHT_TIES: f64 = 0.1;

/// Sums over one sample of twice the number of the other's values below each, ties as halves.
#[derive(Default)]
struct Placements {
    count: u64,
    sum: u128,
    squares: u128,
    /// Ordered pairs of members that tie.
    tied_pairs: u64,
    /// The placements of the lowest and of the highest pooled value, whichever sample holds them.
    lowest: Option<u64>,
    highest: u64,
}

impl Placements {
    /// Takes every tie run in rising order, also those without members.
    #[inline]
    fn add(&mut self, members: u32, placement: u64) {
        let members = u64::from(members);
        let weighted = u128::from(members * placement);
        self.count += members;
        self.sum += weighted;
        self.squares += weighted * u128::from(placement);
        self.tied_pairs += members * members - members;
        self.lowest.get_or_insert(placement);
        self.highest = placement;
    }

    /// This sample's part of the variance of `sum`. NaN for a sample of one.
    fn variance(&self) -> f64 {
        (u128::from(self.count) * self.squares - self.sum * self.sum) as f64 / (self.count - 1) as f64
    }

    /// The variances for a limit below `sum` and for one above it.
    ///
    /// A heavily tied sample may have missed the rare values that carry most of its variance. So, like
    /// Agresti and Coull (1998), each limit adds a few values, here at its own end of the pooled range.
    /// Their number falls with the squared chance that two members tie, and is shared among the `strata`.
    fn guarded_variances(&self, strata: f64) -> [f64; 2] {
        let (count, plain) = (self.count as f64, self.variance());
        let tie_chance = self.tied_pairs as f64 / (count * (count - 1.0));
        let added = UNSEEN_VALUES * (tie_chance * tie_chance - LIGHT_TIES * LIGHT_TIES).max(0.0) / strata;
        let total = count + added;
        [self.lowest.unwrap_or(0), self.highest].map(|end| {
            let distance = end as f64 - self.sum as f64 / count;
            let squares = plain * (count - 1.0) / count + added * count / total * distance * distance;
            plain.max(count * count * squares / (total * (total - 1.0)))
        })
    }
}

/// Those of x and of y.
fn placements(stratum: Stratum, job: &Job) -> Result<[Placements; 2]> {
    let (mut x, mut y) = (Placements::default(), Placements::default());
    stratum.for_each_run(job, |_, size, from_x| {
        let (from_y, x_below) = (size - from_x, x.count);
        x.add(from_x, 2 * y.count + u64::from(from_y));
        y.add(from_y, 2 * x_below + u64::from(from_x));
    })?;
    Ok([x, y])
}

/// The interval takes Brunner and Munzel's (2000) variance to the logit scale by the delta method.
///
/// A stratum's pairs weigh 1/(n + m + 1), as in van Elteren's test. One with a single value of x or of y has no
/// variance of its own, and gets the largest possible: that of a share of min(n, m) trials.
pub fn superiority(slice: &Slice, confidence: f64, nan_policy: NanPolicy, job: &Job) -> Result<Effect> {
    let pooled = Pooled::of(slice, job)?;
    let sizes = [pooled.table.sizes[0], pooled.table.sizes[1]];
    let strata = pooled.table.strata().len() - pooled.idle_strata();
    if !slice.is_testable(&pooled, nan_policy)? || strata == 0 {
        return Ok(Effect::unknown(sizes));
    }
    let [mut wins, mut losses, mut plain, mut down, mut up] = [0.0; 5];
    // Variances of `wins` over p(1 - p), were they binomial: of all strata, and of those without their own.
    let [mut binomial, mut borrowed, mut trials] = [0.0; 3];
    for (number, stratum) in pooled.table.strata().enumerate() {
        job.check_every(number)?;
        let [x, y] = placements(stratum, job)?;
        let fewer = x.count.min(y.count) as f64;
        if fewer == 0.0 {
            continue;
        }
        let weight = if strata == 1 { 1.0 } else { (stratum.size() as f64 + 1.0).recip() };
        (wins, losses, trials) = (wins + weight * x.sum as f64, losses + weight * y.sum as f64, fewer);
        let largest = (weight * (x.sum + y.sum) as f64).powi(2) / fewer;
        binomial += largest;
        if fewer == 1.0 {
            borrowed += largest;
            continue;
        }
        let [[x_down, x_up], [y_down, y_up]] = [&x, &y].map(|sample| sample.guarded_variances(strata as f64));
        plain += x.variance() + y.variance();
        (down, up) = (down + weight * weight * (x_down + y_up), up + weight * weight * (x_up + y_down));
    }
    let (estimate, z) = (wins / (wins + losses), -normal_quantile(0.5 * (1.0 - confidence)));
    let (low, high) = if plain > 0.0 {
        let borrowed = borrowed * estimate * (1.0 - estimate);
        let factor = |variance: f64| libm::exp(z * (variance + borrowed).sqrt() * (wins.recip() + losses.recip()));
        (wins / (wins + losses * factor(down)), wins / (wins + losses / factor(up)))
    } else {
        let trials = if strata == 1 { trials } else { (wins + losses).powi(2) / binomial };
        (wilson_lower_limit(estimate, trials, z), 1.0 - wilson_lower_limit(1.0 - estimate, trials, z))
    };
    Ok(Effect { estimate, low: low.min(estimate), high: high.max(estimate), confidence, sizes })
}

/// Wilson's (1927) limit, in a form without cancellation.
fn wilson_lower_limit(share: f64, trials: f64, z: f64) -> f64 {
    let pull = 0.5 * z * z / trials;
    share * share / (share + pull + (pull * (pull + 2.0 * share * (1.0 - share))).sqrt())
}
