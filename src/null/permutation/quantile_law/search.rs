//! One tail of the statistic, by importance sampling of each stratum's order statistics.
//!
//! A far tail is first found under a flattened null law, in which it is common. The law is then sharpened step by
//! step, and the proposals follow the draws that weigh most (population Monte Carlo). Only the order of the
//! statistic's values is used, so ties and gaps do not mislead it. The last draws are fresh, and give an estimate
//! without bias together with its standard error. A small stratum's outcomes are all listed instead.

use std::f64::consts::SQRT_2;

use super::super::quantiles::QuantileGap;
use super::super::statistic::SplitStatistic;
use super::combine::{Atom, Atoms, Combinations, relative};
use super::control::{Correction, Drawn};
use super::proposal::{Draw, Proposal};
use super::stratum::QuantileStratum;
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::runtime::{Job, Seed, cost, memory};
use crate::special::{Probability, Rounded, ln_choose, ln_sum};

/// The stated error, in standard errors. The audit sets it.
const SAFETY: f64 = 1.7;
/// The draws for each order statistic in a round of the search, and the fewest for one stratum of many.
const DRAWS_A_SCORE: usize = 100;
const FEWEST_DRAWS: usize = 64;
const FEWEST_COMBINATIONS: usize = 1000;
/// The most in one round, for all strata together, unless that leaves each fewer than the fewest.
const MOST_DRAWS: usize = 400_000;
const MOST_COMBINED: usize = 50_000_000;
/// To do better than is needed gets this many times less.
const POLISHING_DIVISOR: usize = 10;
/// A depth in ln p, for each stratum, that the null law's own centre serves.
const LEANING: f64 = 0.5;
const CLIMBING_SPREAD: f64 = 1.4;
const MOST_CLIMBS: usize = 8;
const MOST_FINAL_ROUNDS: usize = 6;
/// A stratum's outcomes are listed if that takes no more nanoseconds than this.
const LISTING: f64 = 3e4;

/// For a tail with a given logarithm: the error that is needed there, and the one that is wanted.
pub type Aim<'a> = &'a dyn Fn(f64) -> [f64; 2];

/// What is known of one stratum's law.
enum Source {
    Listed(Atoms),
    /// The two halves of the draws are independent, and `order` sorts them by value.
    Drawn {
        proposal: Proposal,
        draws: Vec<Draw>,
        order: Vec<u32>,
    },
}

pub struct Search<'a> {
    strata: &'a [&'a QuantileStratum],
    /// 1 for the upper tail, and -1 for the lower, whose values are negated.
    sign: f64,
    threshold: f64,
    sources: Vec<Source>,
    /// How many strata are drawn from, how many draws each has, and how many combinations are made of them.
    drawn: usize,
    draws: usize,
    combinations: usize,
    /// False once a value has come up that cannot be compared or added.
    is_usable: bool,
    seed: Seed,
    job: &'a Job<'a>,
}

/// The most that a value can be on paper.
fn height(sign: f64, value: Rounded) -> f64 {
    sign * value.value + value.error
}

impl<'a> Search<'a> {
    /// A rough time for a common event.
    pub fn nanoseconds(strata: &[QuantileStratum]) -> f64 {
        let (scores, count) = (strata.iter().map(dimensions).sum::<usize>() as f64, strata.len() as f64);
        let draws = 2.0 * FEWEST_COMBINATIONS as f64;
        draws * (cost::DRAWN_ORDER_STATISTIC * scores / count.sqrt() + cost::COMBINED_STRATUM * count)
    }

    pub fn new(strata: &'a [&'a QuantileStratum], sign: f64, threshold: Rounded, job: &'a Job<'a>) -> Result<Self> {
        let source = |&stratum: &&QuantileStratum| {
            let gap =
                (stratum.size() < 200).then(|| QuantileGap::new(std::slice::from_ref(stratum), job)).transpose()?;
            let Some(gap) = gap.filter(|gap| gap.nanoseconds_for_outcomes() <= LISTING) else {
                return Ok(Source::Drawn { proposal: Proposal::central(1.0), draws: Vec::new(), order: Vec::new() });
            };
            let (mut outcomes, ln_splits) = (Vec::new(), ln_choose(stratum.size() as u64, stratum.sizes[0] as u64));
            gap.visit_outcomes(job, &mut |value, ways| memory::push(&mut outcomes, (height(sign, value), ways)))?;
            outcomes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let atoms = outcomes.chunk_by(|a, b| a.0 == b.0).map(|same| {
                let ways = same[1..].iter().fold(same[0].1, |ways, other| ways.plus(other.1));
                Atom { value: same[0].0, ln_weight: ways.ln() - ln_splits }
            });
            Ok(Source::Listed(atoms.collect()))
        };
        let sources: Vec<Source> = strata.iter().map(source).collect::<Result<_>>()?;
        let drawn = sources.iter().filter(|source| matches!(source, Source::Drawn { .. })).count();
        let scores = strata.iter().map(|stratum| dimensions(stratum)).fold(4, usize::max);
        let draws = (DRAWS_A_SCORE * scores / drawn.max(1).isqrt()).max(FEWEST_DRAWS);
        let (threshold, combinations) = (-height(-sign, threshold), FEWEST_COMBINATIONS);
        Ok(Self { strata, sign, threshold, sources, drawn, draws, combinations, is_usable: true, seed: Seed(0), job })
    }

    /// The tail is taken for zero if it is not found down to a depth of about `deepest`. `None` where the statistic's
    /// values cannot be compared or added.
    pub fn run(mut self, aim: Aim, deepest: f64) -> Result<Option<ApproximateTail>> {
        let Some(mut spread) = self.find(deepest)? else {
            return Ok(self.is_usable.then_some(ApproximateTail::exact(Probability::ZERO)));
        };
        while spread > 1.0 && self.is_usable {
            spread = if spread < 1.5 { 1.0 } else { spread / SQRT_2 };
            let lists = self.lists(spread)?;
            self.refit(&self.combine(&lists)?, spread)?;
            self.draw()?;
        }
        self.measure(aim)
    }

    /// Draws until the tail is common, and returns the spread that this took.
    fn find(&mut self, deepest: f64) -> Result<Option<f64>> {
        let mut spread = 1.0;
        loop {
            let (ln_share, is_flat) = (self.draw_and_weigh(spread)?, self.drawn == 0 || spread * spread > deepest);
            if ln_share > -2.0 - 2.0 * self.strata.len() as f64 || is_flat && ln_share.is_finite() {
                return Ok(Some(spread));
            }
            spread = if is_flat { CLIMBING_SPREAD } else { 2.0 * spread };
            for source in &mut self.sources {
                if let Source::Drawn { proposal, .. } = source {
                    *proposal = Proposal::central(spread);
                }
            }
            if is_flat {
                break;
            }
        }
        // Near the end of the range all order statistics must be just right at once, which no spread makes common.
        for _ in 0..if self.drawn > 0 && self.is_usable { MOST_CLIMBS } else { 0 } {
            if self.draw_and_weigh(spread)?.is_finite() {
                return Ok(Some(spread));
            }
            for (source, stratum) in self.sources.iter_mut().zip(self.strata) {
                let Source::Drawn { proposal, draws, order } = source else { continue };
                let highest =
                    order[order.len() - order.len() / 16..].iter().map(|&number| (&draws[number as usize], 1.0));
                *proposal = Proposal::fitted(highest, spread, dimensions(stratum))?;
            }
        }
        Ok(None)
    }

    /// The logarithm of the tail's share in the law of this spread, from new draws.
    fn draw_and_weigh(&mut self, spread: f64) -> Result<f64> {
        self.draw()?;
        if !self.is_usable {
            return Ok(f64::NEG_INFINITY);
        }
        let lists = self.lists(spread)?;
        let ln_mass: f64 = lists.iter().map(|atoms| ln_sum(atoms.iter().map(|atom| atom.ln_weight))).sum();
        Ok(self.combine(&lists)?.ln_tail - ln_mass)
    }

    /// Takes more and more draws under the null law itself, until they are enough.
    fn measure(&mut self, aim: Aim) -> Result<Option<ApproximateTail>> {
        for round in 1..=MOST_FINAL_ROUNDS {
            if !self.is_usable {
                break;
            }
            let lists = self.lists(1.0)?;
            let combinations = self.combine(&lists)?;
            if !combinations.ln_tail.is_finite() {
                break;
            }
            let correction = self.correction(&lists, &combinations)?;
            let (ln_tail, parts) =
                (combinations.ln_tail + correction.ln_factor, [correction.variance, combinations.variance]);
            let ([needed, wanted], variance) =
                (aim(ln_tail).map(|error| (0.9 * error / SAFETY).powi(2)), parts[0] + parts[1]);
            // Each kind of work grows by its own part of the error.
            let grown = |number: usize, part: f64, most: usize| {
                let factor = 1.2 * part.sqrt() * (parts[0].sqrt() + parts[1].sqrt()) / wanted;
                ((number as f64 * factor.clamp(1.0, 2.0 + 2.0 * round as f64)) as usize).min(most).max(number)
            };
            let share = if variance <= needed { POLISHING_DIVISOR } else { 1 };
            let draws = grown(self.draws, parts[0], MOST_DRAWS / share / self.drawn.max(1));
            let count = grown(self.combinations, parts[1], MOST_DRAWS.min(MOST_COMBINED / share / self.strata.len()));
            let is_at_limit = draws == self.draws && count == self.combinations && (round > 2 || variance <= needed);
            if variance <= wanted || is_at_limit || round == MOST_FINAL_ROUNDS {
                // An estimate that rests on a few draws can be far too small, whatever their spread.
                let error = SAFETY * variance.sqrt() + if variance > 0.1 { -0.02 * ln_tail.min(0.0) } else { 0.0 };
                return Ok(Some(ApproximateTail { probability: Probability::from_ln(ln_tail), error }));
            }
            // Where each stratum need only lean a little, a fit to its few draws would add more noise than it saves.
            if -ln_tail > LEANING * self.strata.len() as f64 || self.draws >= 4 * FEWEST_DRAWS {
                self.refit(&combinations, 1.0)?;
            }
            (self.draws, self.combinations) = (draws, count);
            self.draw()?;
        }
        Ok(None)
    }

    fn draw(&mut self) -> Result<()> {
        self.seed = self.seed.child(0);
        let (mut stream, is_alone) = (self.seed.stream(), self.strata.len() == 1);
        let is_usable = |value: f64| value.is_finite() || is_alone && !value.is_nan();
        for (source, stratum) in self.sources.iter_mut().zip(self.strata) {
            match source {
                Source::Listed(atoms) => self.is_usable &= atoms.iter().all(|atom| is_usable(atom.value)),
                Source::Drawn { proposal, draws, order } => {
                    self.job.check()?;
                    draws.clear();
                    (0..2).try_for_each(|_| proposal.draw(stratum, self.draws / 2, &mut stream, draws, self.job))?;
                    let mut keys = memory::collect(
                        draws.iter().map(|draw| height(self.sign, draw.value)).zip(0..draws.len() as u32),
                    )?;
                    keys.sort_by(|a, b| a.0.total_cmp(&b.0));
                    self.is_usable &= keys.iter().all(|key| is_usable(key.0));
                    *order = memory::collect(keys.iter().map(|key| key.1))?;
                }
            }
        }
        Ok(())
    }

    /// Each stratum's law, flattened to this spread.
    fn lists(&self, spread: f64) -> Result<Vec<Atoms>> {
        let list = |source: &Source| match source {
            Source::Listed(atoms) => memory::collect(
                atoms.iter().map(|atom| Atom { ln_weight: atom.ln_weight / (spread * spread), ..*atom }),
            ),
            Source::Drawn { draws, order, .. } => {
                let ln_count = libm::log(draws.len() as f64);
                let atom = |draw: &Draw| Atom {
                    value: height(self.sign, draw.value),
                    ln_weight: draw.ln_weight(spread) - ln_count,
                };
                memory::collect(order.iter().map(|&number| atom(&draws[number as usize])))
            }
        };
        self.sources.iter().map(list).collect()
    }

    fn combine<'b>(&self, lists: &'b [Atoms]) -> Result<Combinations<'b>> {
        Combinations::new(lists, self.threshold, self.combinations, self.seed.child(1), self.job)
    }

    fn refit(&mut self, combinations: &Combinations, spread: f64) -> Result<()> {
        for (list, (source, stratum)) in self.sources.iter_mut().zip(self.strata).enumerate() {
            let Source::Drawn { proposal, draws, order } = source else { continue };
            let weights = relative(combinations.ln_contributions(list, self.job)?.into_iter())?;
            let weighted = order.iter().map(|&number| &draws[number as usize]).zip(weights);
            *proposal = Proposal::fitted(weighted, spread, dimensions(stratum))?;
        }
        Ok(())
    }

    fn correction(&self, lists: &[Atoms], combinations: &Combinations) -> Result<Correction> {
        let mut all = Correction { ln_factor: 0.0, variance: 0.0 };
        for (list, (source, atoms)) in self.sources.iter().zip(lists).enumerate() {
            let Source::Drawn { order, .. } = source else { continue };
            let drawn = Drawn { stratum: self.strata[list], sign: self.sign, atoms, order, list };
            let Correction { ln_factor, variance } = drawn.correction(combinations, self.job)?;
            all = Correction { ln_factor: all.ln_factor + ln_factor, variance: all.variance + variance };
        }
        Ok(all)
    }
}

fn dimensions(stratum: &QuantileStratum) -> usize {
    stratum.terms.iter().map(Vec::len).sum()
}
