//! Exponential tilting: an equivalent experiment in which the threshold is an ordinary outcome.
//!
//! Each item gets its own coin, with odds proportional to exp(intercept + slope * value). The
//! intercepts make each stratum's expected count its number drawn, and the slope puts the expected
//! sum at the threshold s. Then, for any slope and intercepts,
//!
//! ```text
//! P(S >= s) = exp(ln_ratio(s) - ln_null_counts) * sum over r >= 0 of exp(-slope r) P~(counts, S = s + r)
//! ```

use super::recursion::{self, LEAST_RELIABLE, LN_MOST_DRAWS};
use crate::error::Result;
use crate::null::sum::model::{Atom, Model, WholeUrn};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, ln_binomial, safeguarded};

/// Groups that stray from their usual side less often than this are taken never to.
const NEVER: f64 = 1e-50;
/// A stratum with up to this many sums is tilted as a whole.
const SHORT_LAW: f64 = 160.0;

/// A tie group under the tilt.
#[derive(Debug, Clone, Copy)]
pub struct Coin {
    /// The value less the factor's centre.
    pub offset: i64,
    pub size: u64,
    /// The chance of an item's rarer side.
    pub rare: f64,
    /// Whether the rarer side is to be left out.
    pub usually_in: bool,
}

impl Coin {
    /// The variance of the number taken.
    pub fn weight(&self) -> f64 {
        self.size as f64 * self.rare * (1.0 - self.rare)
    }

    /// What an item on its rarer side adds to the count.
    pub fn sign(&self) -> i64 {
        if self.usually_in { -1 } else { 1 }
    }
}

/// One kind of stratum under the tilt. Its sum is measured from `base`.
#[derive(Debug, Clone, Default)]
pub struct Factor {
    pub copies: u64,
    /// Empty where the stratum is given by `atoms`.
    pub coins: Vec<Coin>,
    pub atoms: Vec<Atom>,
    /// What the signs of the items on their rarer side must add up to, if they are counted.
    pub shortfall: Option<i64>,
    pub base: i64,
    /// The mean, less `base`.
    pub excess: f64,
    /// Of the sum, given the count.
    pub variance: f64,
    /// Of the count.
    pub spread: f64,
    pub null_spread: f64,
    centre: i64,
    /// The w-weighted mean of the coins' offsets.
    pub lean: f64,
    intercept: f64,
    ln_mass: f64,
    /// The number drawn and the number of items, if they are counted.
    drawn_of: Option<(u64, u64)>,
}

/// A stratum as its items, or as its whole law where that is short.
pub enum Source<'a> {
    Items(&'a WholeUrn),
    Law(Vec<Atom>),
}

/// Each kind of stratum with its copies; a subset is given as its law where `as_law` says so.
pub fn sources<'a>(
    model: &'a Model,
    as_law: impl Fn(&WholeUrn, u64) -> bool,
    job: &Job,
) -> Result<Vec<(Source<'a>, u64)>> {
    let mut sources = memory::with_capacity(model.strata.len())?;
    for (stratum, copies) in &model.strata {
        job.check()?;
        sources.push(match stratum.drawn {
            Some(drawn) if as_law(stratum, drawn) => {
                (Source::Law(recursion::subset_law(stratum, drawn, job)?), *copies)
            }
            _ => (Source::Items(stratum), *copies),
        });
    }
    Ok(sources)
}

/// Independent coins are a poor picture of a small stratum, and among many the error adds up.
pub fn sources_with_short_laws<'a>(model: &'a Model, job: &Job) -> Result<Vec<(Source<'a>, u64)>> {
    let is_stratified = model.lone_subset().is_none();
    let is_short = |stratum: &WholeUrn, drawn| {
        recursion::atom_bound(stratum, drawn) <= SHORT_LAW && stratum.ln_draws() < LN_MOST_DRAWS
    };
    sources(model, |stratum, drawn| is_stratified && is_short(stratum, drawn), job)
}

impl Factor {
    /// False if the tilt reaches sums whose probabilities have underflowed.
    fn tilt_law(&mut self, law: &[Atom], slope: f64) -> bool {
        let end = law[if slope > 0.0 { law.len() - 1 } else { 0 }].sum;
        let height = |atom: &Atom| atom.weight * libm::exp(slope * (atom.sum - end) as f64);
        self.atoms.clear();
        self.atoms.extend(law.iter().map(|atom| Atom { sum: atom.sum, weight: height(atom) }));
        let mass = CompensatedSum::of(self.atoms.iter().map(|atom| atom.weight));
        self.base = self.atoms.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)).map_or(end, |atom| atom.sum);
        self.atoms.iter_mut().for_each(|atom| *atom = Atom { sum: atom.sum - self.base, weight: atom.weight / mass });
        self.excess = self.atoms.iter().map(|atom| atom.weight * atom.sum as f64).sum();
        self.variance = self.atoms.iter().map(|atom| atom.weight * (atom.sum as f64 - self.excess).powi(2)).sum();
        self.ln_mass = libm::log(mass) + slope * (end - self.base) as f64;
        mass > LEAST_RELIABLE
    }

    /// Sets the coins. Returns the expected numbers of items unusually in and unusually out.
    fn toss(&mut self, stratum: &WholeUrn, slope: f64, null_logit: f64, job: &Job) -> Result<(f64, f64)> {
        let (mut extra, mut missing, mut usual, mut moment) = (0.0, 0.0, 0, 0.0);
        self.spread = 0.0;
        self.coins.clear();
        for (index, group) in stratum.groups.iter().enumerate() {
            job.check_every(index)?;
            let offset = group.value - self.centre;
            let logit = null_logit + (self.intercept + slope * offset as f64);
            let odds = libm::exp(-logit.abs());
            let coin = Coin { offset, size: group.size, rare: odds / (1.0 + odds), usually_in: logit > 0.0 };
            *(if coin.usually_in { &mut missing } else { &mut extra }) += coin.rare * coin.size as f64;
            usual += if coin.usually_in { coin.size as i64 } else { 0 };
            self.spread += coin.weight();
            moment += coin.weight() * offset as f64;
            self.coins.push(coin);
        }
        self.shortfall = stratum.drawn.map(|drawn| drawn as i64 - usual);
        self.lean = if self.shortfall.is_some() && self.spread > 0.0 { moment / self.spread } else { 0.0 };
        Ok((extra, missing))
    }

    /// Finds the intercept for `slope`, starting from the one for `earlier`. False if that fails.
    fn tilt_items(&mut self, stratum: &WholeUrn, slope: f64, earlier: f64, tolerance: f64, job: &Job) -> Result<bool> {
        let (taken, of) = stratum.share();
        let null_logit = libm::log(taken as f64 / (of - taken) as f64);
        let moved = self.lean.round();
        self.intercept += earlier * moved - (slope - earlier) * (self.lean - moved);
        self.centre += moved as i64;
        let ends = [0, stratum.top()].map(|value| -slope * (value - self.centre) as f64);
        let (mut low, mut high) = (ends[0].min(ends[1]) - 1.0, ends[0].max(ends[1]) + 1.0);
        let mut surplus = 0.0;
        for _ in 0..200 {
            if stratum.groups.len() > 1000 {
                job.check()?;
            }
            let (extra, missing) = self.toss(stratum, slope, null_logit, job)?;
            surplus = self.shortfall.map_or(0.0, |shortfall| extra - missing - shortfall as f64);
            if surplus.abs() <= tolerance * self.spread.min(self.spread.sqrt()) + 1e-13 * (extra + missing) + NEVER {
                break;
            }
            *(if surplus > 0.0 { &mut high } else { &mut low }) = self.intercept;
            // On logarithms, Newton's method is also quick where the rare sides are very rare.
            let shortfall = self.shortfall.unwrap_or(0) as f64;
            let (over, under) = (extra + (-shortfall).max(0.0), missing + shortfall.max(0.0));
            let steepness = (extra / over + missing / under) * self.spread / (extra + missing);
            self.intercept = safeguarded(self.intercept - libm::log(over / under) / steepness, [low, high]);
        }
        let (mut base, mut excess) = (i128::from(self.shortfall.unwrap_or(0)) * i128::from(self.centre), 0.0);
        self.variance = 0.0;
        for (coin, group) in self.coins.iter().zip(&stratum.groups) {
            base += if coin.usually_in { i128::from(group.value) * i128::from(group.size) } else { 0 };
            excess += coin.rare * coin.size as f64 * (coin.sign() * coin.offset) as f64;
            self.variance += coin.weight() * (coin.offset as f64 - self.lean).powi(2);
        }
        (self.base, self.excess) = (base as i64, excess - surplus * self.lean);
        Ok(surplus.abs() <= 0.01 * self.spread.sqrt().max(1.0))
    }

    /// The normalising constants, in terms that stay small near the null.
    fn weigh(&mut self, stratum: &WholeUrn, slope: f64, job: &Job) -> Result<()> {
        let (taken, of) = stratum.share();
        let (inside, outside) = (taken as f64 / of as f64, (of - taken) as f64 / of as f64);
        let mut ln_mass = CompensatedSum::default();
        for (index, coin) in self.coins.iter().enumerate() {
            job.check_every(index)?;
            let push = (self.intercept + slope * coin.offset as f64) * coin.sign() as f64;
            let (rare, usual) = if coin.usually_in { (outside, inside) } else { (inside, outside) };
            let gain = rare * libm::expm1(push);
            let ln = if gain > -0.5 { libm::log1p(gain) } else { libm::log(usual + rare * libm::exp(push)) };
            ln_mass.add(coin.size as f64 * ln);
        }
        ln_mass.add(-self.intercept * self.shortfall.unwrap_or(0) as f64);
        self.ln_mass = ln_mass.value();
        self.null_spread = of as f64 * inside * outside;
        self.drawn_of = stratum.drawn.map(|drawn| (drawn, of));
        self.coins.retain(|coin| coin.weight() > NEVER);
        Ok(())
    }

    /// Bounds -ln P~(the count is right): a sum of coins has its mode at a whole mean, and a law on
    /// the integers with variance v has an atom of at least 1 / sqrt(1 + 12 v).
    pub fn count_penalty(&self) -> f64 {
        self.shortfall.map_or(0.0, |_| 0.5 * libm::log1p(12.0 * self.spread) + 0.01)
    }

    /// Bounds ln E~ exp(rate * (S - base)) given the count.
    pub fn ln_generating_bound(&self, rate: f64) -> f64 {
        if !self.atoms.is_empty() {
            let terms = self.atoms.iter().filter(|atom| atom.weight > NEVER);
            return libm::log(terms.map(|atom| atom.weight * libm::exp(rate * atom.sum as f64)).sum());
        }
        let term = |coin: &Coin| {
            libm::log1p(coin.rare * libm::expm1(rate * (coin.sign() as f64) * (coin.offset as f64 - self.lean)))
        };
        let terms: f64 = self.coins.iter().map(|coin| coin.size as f64 * term(coin)).sum();
        terms + rate * self.lean * self.shortfall.unwrap_or(0) as f64 + self.count_penalty()
    }
}

#[derive(Debug, Clone)]
pub struct CoinTilt {
    pub slope: f64,
    pub factors: Vec<Factor>,
}

impl CoinTilt {
    /// The tilt whose mean is `sum + fraction`, to within `tolerance` standard deviations. That
    /// point must lie strictly inside the range of the sum. `None` if the search fails.
    pub fn towards(
        model: &Model,
        sources: &[(Source, u64)],
        (sum, fraction): (i64, f64),
        tolerance: f64,
        job: &Job,
    ) -> Result<Option<Self>> {
        let start = |(source, copies): &(Source, u64)| {
            let mut factor = Factor { copies: *copies, ..Factor::default() };
            if let Source::Items(stratum) = source {
                factor.coins = memory::with_capacity(stratum.groups.len())?;
                factor.centre = stratum.drawn.map_or(0, |_| stratum.mean_value() as i64);
            }
            Ok(factor)
        };
        let mut tilt = Self { slope: 0.0, factors: sources.iter().map(start).collect::<Result<_>>()? };
        let (deviation, sd, (least, most)) =
            (model.deviation(sum) + fraction, model.standard_deviation(), model.range());
        let side = if deviation < 0.0 { -1.0 } else { 1.0 };
        let room = side * ((if deviation < 0.0 { least } else { most } - sum) as f64 - fraction);
        // Sizes of the slope. The first guess stops short of where a rare large value takes over.
        let widest = model.strata.iter().map(|(stratum, _)| stratum.top()).max().unwrap_or(1) as f64;
        let (mut low, mut high) = (0.0, f64::INFINITY);
        let mut size = libm::log1p(deviation.abs() / (sd * sd) * widest / 2.0) * 2.0 / widest;
        for _ in 0..200 {
            let (earlier, mut settled) = (tilt.slope, true);
            tilt.slope = side * size;
            for (factor, (source, _)) in tilt.factors.iter_mut().zip(sources) {
                settled &= match source {
                    Source::Law(law) => factor.tilt_law(law, tilt.slope),
                    Source::Items(stratum) => factor.tilt_items(stratum, tilt.slope, earlier, tolerance, job)?,
                };
            }
            let short = side * (tilt.beyond_base(sum) as f64 + fraction - tilt.total(|factor| factor.excess));
            let variance = tilt.variance();
            if short.abs() <= tolerance * variance.sqrt() || high - low <= 1e-14 * low {
                for (factor, (source, _)) in tilt.factors.iter_mut().zip(sources) {
                    if let Source::Items(stratum) = source {
                        factor.weigh(stratum, tilt.slope, job)?;
                    }
                }
                return Ok(settled.then_some(tilt));
            }
            if sources.len() > 100 {
                job.check()?;
            }
            *(if short > 0.0 { &mut low } else { &mut high }) = size;
            // Newton's method on the logarithm of the distance to the end of the range.
            let proposal = size + (room + short) * libm::log1p(short / room) / variance;
            size = if high.is_finite() {
                safeguarded(proposal, [low, high])
            } else {
                proposal.min(8.0 * size + 1.0 / widest)
            };
        }
        Ok(None)
    }

    /// A tilt good enough for an exact P(S >= threshold). Its slope is not negative.
    pub fn for_tail(model: &Model, sources: &[(Source, u64)], threshold: i64, job: &Job) -> Result<Option<Self>> {
        let deviation = model.deviation(threshold);
        let target = if deviation > 0.5 { (threshold, -0.5) } else { (threshold, -deviation) };
        Self::towards(model, sources, target, 1e-3, job)
    }

    pub fn total(&self, term: impl Fn(&Factor) -> f64) -> f64 {
        CompensatedSum::of(self.factors.iter().map(|factor| factor.copies as f64 * term(factor)))
    }

    pub fn variance(&self) -> f64 {
        self.total(|factor| factor.variance)
    }

    pub fn beyond_base(&self, sum: i64) -> i64 {
        sum - self.factors.iter().map(|factor| factor.base * factor.copies as i64).sum::<i64>()
    }

    /// ln of the null probability over the tilted one, for a draw with the right counts and `sum`.
    pub fn ln_ratio(&self, sum: i64) -> f64 {
        self.total(|factor| factor.ln_mass) - self.slope * self.beyond_base(sum) as f64
    }

    /// ln of the probability that untilted coins give the right counts.
    pub fn ln_null_counts(&self) -> f64 {
        let ln = |(drawn, of)| ln_binomial(drawn, of, drawn as f64 / of as f64, (of - drawn) as f64 / of as f64);
        self.total(|factor| factor.drawn_of.map_or(0.0, ln))
    }

    /// A cautious guess at the discounted tail given the counts, to size error budgets by.
    pub fn expected_tail(&self) -> f64 {
        0.02 / (1.0 + self.slope * self.variance().sqrt())
    }
}
