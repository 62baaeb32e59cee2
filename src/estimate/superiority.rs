//! The probability of superiority, P(X > Y) + P(X = Y) / 2.

use super::Effect;
use super::influence::{Estimate, Influences, Unseen};
use super::interval::Confidence;
use crate::design::{Design, Pooled, Stratum};
use crate::error::Result;
use crate::order::NanPolicy;
use crate::runtime::Job;

/// How many values a constant sample may have missed: after n trials without an event, 3/n bounds its
/// chance (Hanley and Lippman-Hand 1983). Anything from 2 to 4 covered as well in simulations.
const UNSEEN_VALUES: f64 = 3.0;
/// Up to this chance that two members tie, the plain variance covers well, and is left as it is.
const LIGHT_TIES: f64 = 0.1;

/// One stratum's placements. A value's placement is twice the number of the other sample's values below it, ties as
/// halves. Arrays have x's entry and then y's.
struct Placements<'a> {
    stratum: Stratum<'a>,
    sizes: [u64; 2],
    sums: [u64; 2],
}

impl<'a> Placements<'a> {
    fn of(stratum: Stratum<'a>, pooled: &Pooled, job: &Job) -> Result<Self> {
        let mut x = pooled.table.sizes[0] as u64;
        if pooled.is_stratified {
            x = 0;
            stratum.for_each_run(job, |_, _, from_x| x += u64::from(from_x))?;
        }
        let (y, of_x) = (stratum.size() as u64 - x, stratum.rank_sum_and_ties(job)?.0 as u64 - x * (x + 1));
        Ok(Self { stratum, sizes: [x, y], sums: [of_x, 2 * x * y - of_x] })
    }

    /// Streams the influences on `weight` times x's sum: each placement less its sample's mean, negated for y.
    ///
    /// A heavily tied sample may have missed the rare values that carry most of its variance, at either end of the
    /// pooled range. Their number falls with the squared chance that two members tie, and is shared among the `strata`.
    fn stream(&self, weight: f64, strata: usize, influences: &mut Influences<2>, job: &Job) -> Result<[Unseen; 2]> {
        // A mean's whole part is taken off in integers, so that equal placements have no influence at all.
        let mut passed = [0, 1].map(|sample| -((self.sums[sample] / self.sizes[sample]) as i64));
        let fractions =
            [0, 1].map(|sample| (self.sums[sample] % self.sizes[sample]) as f64 / self.sizes[sample] as f64);
        let (mut tied_pairs, mut first, mut last) = ([0; 2], [0.0; 2], [0.0; 2]);
        self.stratum.for_each_run(job, |run, size, from_x| {
            for (sample, members, others, factor) in
                [(0, from_x, size - from_x, weight), (1, size - from_x, from_x, -weight)]
            {
                last[sample] = factor * ((passed[sample] + i64::from(others)) as f64 - fractions[sample]);
                influences.add(sample, members, last[sample]);
                passed[sample] += 2 * i64::from(others);
                tied_pairs[sample] += u64::from(members).pow(2) - u64::from(members);
            }
            if run == 0 {
                first = last;
            }
        })?;
        Ok([(0, [first[0], last[0]]), (1, [last[1], first[1]])].map(|(sample, influences)| {
            let tie_chance = tied_pairs[sample] as f64 / (self.sizes[sample] * (self.sizes[sample] - 1)) as f64;
            let units = UNSEEN_VALUES * (tie_chance * tie_chance - LIGHT_TIES * LIGHT_TIES).max(0.0) / strata as f64;
            Unseen { units, influences }
        }))
    }
}

/// The interval takes Brunner and Munzel's (2000) variance to the logit scale.
///
/// A stratum's pairs weigh 1/(n + m + 1), as in van Elteren's test. A stratum with a single value of x or of y shows no
/// variance, and gets the largest possible: that of a share of min(n, m) trials.
pub fn superiority(design: &Design, confidence: Confidence, nan_policy: NanPolicy, job: &Job) -> Result<Effect> {
    let pooled = Pooled::of(design, job)?;
    let sizes = [pooled.table.sizes[0], pooled.table.sizes[1]];
    if !design.is_testable(&pooled, nan_policy)? {
        return Ok(Effect::unknown(sizes));
    }
    let (strata, mut wins) = (pooled.table.strata().len() - pooled.idle_strata(), Estimate::default());
    // Variances of the wins over p(1 - p), were they binomial: of all strata, and of those that show none.
    let [mut losses, mut binomial, mut borrowed] = [0.0; 3];
    for (number, stratum) in pooled.table.strata().enumerate() {
        job.check_every(number)?;
        let placements @ Placements { sizes: [x, y], sums: [won, lost], .. } = Placements::of(stratum, &pooled, job)?;
        if x.min(y) == 0 {
            continue;
        }
        let weight = if strata == 1 { 1.0 } else { (stratum.size() as f64 + 1.0).recip() };
        let largest = (weight * (won + lost) as f64).powi(2) / x.min(y) as f64;
        wins.value += weight * won as f64;
        losses += weight * lost as f64;
        binomial += largest;
        if x.min(y) == 1 {
            borrowed += largest;
        } else {
            wins.add_stratum(|influences| placements.stream(weight, strata, influences, job))?;
        }
    }
    let share = wins.value / (wins.value + losses);
    let standard_error = (wins.variance + borrowed * share * (1.0 - share)).sqrt() / (wins.value + losses);
    let limits = if wins.variance > 0.0 {
        wins.guards = wins.guards.map(|guard| guard + borrowed * share * (1.0 - share));
        let log_odds = wins.transformed(libm::log(wins.value / losses), wins.value.recip() + losses.recip());
        confidence.limits(log_odds, 0.0).map(|limit| (1.0 + libm::exp(-limit)).recip())
    } else {
        let trials = (wins.value + losses).powi(2) / binomial;
        [confidence.least_share(share, trials), 1.0 - confidence.least_share(1.0 - share, trials)]
    };
    let [low, high] = confidence.opened([limits[0].min(share), limits[1].max(share)], [0.0, 1.0]);
    Ok(Effect { estimate: share, low, high, confidence: confidence.level, standard_error, ..Effect::unknown(sizes) })
}
