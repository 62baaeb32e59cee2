//! Resampling until the p-value is known well enough, however small it is.
//!
//! Plain Monte Carlo runs in rounds, and stops when it has enough extreme resamples (Besag and Clifford
//! 1991). Once splitting is predicted to be quicker, that takes over. Where it then mixes poorly, the draws go on.

use std::f64::consts::LN_2;

use super::driver::{Resampling, Sampler, Tally};
use super::goal::{Goal, Meter, RISK};
use super::replicates::{PILOT, RareEstimate, Replicates, SMALLEST_POPULATION};
use super::splitting::{usual_cost, usual_variance};
use super::walk::{Side, Walk};
use crate::error::Result;
use crate::null::tail::Tail;
use crate::runtime::Job;
use crate::special::{Probability, clopper_pearson};

/// So many are drawn whatever the budget.
const FIRST_ROUND: f64 = 200.0;
/// A round takes no more nanoseconds than this, unless it is one of many, so that progress shows.
const ROUND: f64 = 5e7;
/// Plain Monte Carlo says little with fewer extreme resamples.
const FEW_HITS: f64 = 10.0;
/// What is done beyond need brings the error down by at most this factor.
const POLISH: f64 = 8.0;

#[derive(Debug, Clone, Copy)]
pub struct Finding {
    pub pvalue: Probability,
    /// Infinite where the budget ended before the event was reached.
    pub standard_error: f64,
    /// An upper bound on the logarithm that splitting gave, true 19 times in 20; otherwise 0.
    ln_ceiling: f64,
    /// The plain draws: how many there were, and how many were extreme.
    plain: (u64, u64),
    ln_factor: f64,
    /// How many arrangements were looked at, and where they were plain draws, their tally.
    pub resamples: u64,
    pub tally: Option<Tally>,
}

impl Finding {
    pub fn of_draws(tally: Tally, tail: Tail, drawn: u64) -> Self {
        let hits = tally.extreme(tail);
        Self {
            pvalue: tally.pvalue(tail, drawn),
            standard_error: if hits > 0 { tally.standard_error(tail, drawn) } else { f64::INFINITY },
            ln_ceiling: 0.0,
            plain: (drawn, hits),
            ln_factor: if tail == Tail::Double { LN_2 } else { 0.0 },
            resamples: drawn,
            tally: Some(tally),
        }
    }

    /// An upper bound on the p-value, true 19 times in 20.
    pub fn ceiling(&self) -> Probability {
        let plain = libm::log(clopper_pearson(self.plain.1, self.plain.0, 1.0 - 2.0 * RISK).1) + self.ln_factor;
        Probability::from_ln(plain.min(self.ln_ceiling))
    }
}

pub struct Adaptive<'a> {
    sampler: &'a dyn Sampler,
    tail: Tail,
    goal: &'a Goal<'a>,
    job: &'a Job<'a>,
    walk: Option<Box<dyn Walk + 'a>>,
    tally: Tally,
    drawn: f64,
    rounds: u64,
    has_split: bool,
    meter: Meter<'a>,
}

impl<'a> Adaptive<'a> {
    pub fn new(sampler: &'a dyn Sampler, tail: Tail, goal: &'a Goal<'a>, job: &'a Job<'a>) -> Self {
        let (tally, meter) = (Tally::default(), Meter::new(goal, job));
        Self { sampler, tail, goal, job, walk: None, tally, drawn: 0.0, rounds: 0, has_split: false, meter }
    }

    /// `Double` is estimated as one tail, and doubled.
    fn ln_factor(&self) -> f64 {
        if self.tail == Tail::Double { LN_2 } else { 0.0 }
    }

    fn wanted_variance(&self, ln_tail: f64) -> f64 {
        (self.goal.standard_error)(ln_tail + self.ln_factor()).powi(2)
    }

    fn draws_needed(&self, tail: f64) -> f64 {
        ((1.0 - tail) / self.wanted_variance(libm::log(tail))).max(FEW_HITS) / tail
    }

    fn walk(&mut self) -> Result<&dyn Walk> {
        Ok(match &mut self.walk {
            Some(walk) => &**walk,
            none => &**none.insert(self.sampler.walk(self.job)?),
        })
    }

    /// The predicted times to reach the goal on a tail with this logarithm: plainly, and by splitting.
    fn costs(&mut self, ln_tail: f64) -> Result<[f64; 2]> {
        let plain = self.draws_needed(libm::exp(ln_tail.max(-600.0))) * self.sampler.nanoseconds();
        if ln_tail > -3.0 {
            return Ok([plain, f64::INFINITY]);
        }
        let population = PILOT as f64 + usual_variance(ln_tail) / self.wanted_variance(ln_tail);
        Ok([plain, population * usual_cost(self.walk()?, ln_tail)])
    }

    /// The predicted time to reach the goal, if the p-value has this logarithm.
    pub fn cost(&mut self, ln_pvalue: f64) -> Result<f64> {
        let [plain, splitting] = self.costs((ln_pvalue - self.ln_factor()).min(-0.7))?;
        Ok(plain.min(splitting).max(self.goal.resampling.count as f64 * self.sampler.nanoseconds()))
    }

    /// The logarithm of the largest p-value that the draws so far leave likely.
    pub fn ln_likely_at_most(&self) -> f64 {
        let hits = self.tally.extreme(self.tail) as f64;
        libm::log((hits + 1.0 + 2.0 * (hits + 1.0).sqrt()) / self.drawn).min(0.0) + self.ln_factor()
    }

    /// Plain Monte Carlo. It is `None` where the tail has proved too small for that, or where another way
    /// `is_quicker` than the time that is still needed.
    pub fn draw(&mut self, mut is_quicker: impl FnMut(f64) -> Result<bool>) -> Result<Option<Finding>> {
        let (Goal { budget, spare, resampling, .. }, each) = (self.goal, self.sampler.nanoseconds());
        let least = FIRST_ROUND.max(resampling.count as f64);
        let mut wanted = least.max(2.0 * self.drawn);
        loop {
            let count = (wanted - self.drawn).min((ROUND / each).max(FIRST_ROUND).max(self.drawn / 16.0)).ceil();
            self.tally +=
                self.sampler.tally(&Resampling::new(count as u64, resampling.seed.child(self.rounds)), self.job)?;
            (self.drawn, self.rounds) = (self.drawn + count, self.rounds + 1);
            let (hits, found) = (self.tally.extreme(self.tail) as f64, self.plain_finding());
            let needed = self.draws_needed((hits + 1.0) / (self.drawn + 2.0));
            let enough = (spare / each).clamp(needed, POLISH * POLISH * needed);
            self.meter.expect((enough.min(budget / each).max(least) - self.drawn + count) * each);
            self.meter.spend(count * each);
            if self.drawn < least {
                continue;
            }
            if self.drawn >= enough {
                break;
            }
            let [plain, splitting] = self.costs(self.ln_likely_at_most() - self.ln_factor())?;
            let rest = plain - self.drawn * each;
            let is_barren = self.drawn * each > 0.25 * budget && hits < 1.0;
            if !self.has_split && (rest > splitting || is_barren || is_quicker(rest)?) {
                return Ok(None);
            }
            // The variance falls in step with the time.
            let variance = self.wanted_variance(found.pvalue.ln - self.ln_factor());
            let left = budget - self.meter.spent();
            if left <= 0.0 || self.goal.is_useless(variance * plain / budget, variance) {
                break;
            }
            wanted = (1.05 * enough).min(4.0 * self.drawn).min(self.drawn + left / each + 1.0).max(1.1 * self.drawn);
        }
        Ok(Some(self.plain_finding()))
    }

    fn plain_finding(&self) -> Finding {
        Finding::of_draws(self.tally, self.tail, self.drawn as u64)
    }

    /// The rare-event method, after [`Self::draw`] gave up.
    pub fn split(mut self) -> Result<Finding> {
        let expected = self.cost(self.ln_likely_at_most())?;
        // Splitting that cannot get past the plain draws adds nothing to their bound.
        let ln_plain = self.ln_likely_at_most();
        let least = SMALLEST_POPULATION as f64 * usual_cost(self.walk()?, ln_plain);
        if (if self.goal.is_binding { expected } else { least }) > self.goal.budget {
            return Ok(self.plain_finding());
        }
        let Some(walk) = self.walk.as_deref() else { return Ok(self.plain_finding()) };
        let mut sides = match self.tail {
            Tail::Upper if walk.modes() > 1 => (0..walk.modes()).map(Side::Mode).collect(),
            Tail::Upper => vec![Side::Upper],
            Tail::Lower => vec![Side::Lower],
            Tail::Double => vec![if self.tally.upper <= self.tally.lower { Side::Upper } else { Side::Lower }],
            Tail::Distance => vec![Side::FarAbove, Side::FarBelow],
        };
        // The side that holds the data can surely be reached, and then sets a floor for the other.
        if walk.goal(Side::FarAbove) != walk.goal(Side::Upper) {
            sides.reverse();
        }
        sides.retain(|&side| {
            walk.goal(side) < f64::INFINITY || matches!(side, Side::Upper | Side::Lower | Side::FarAbove)
        });
        self.meter.expect(expected.min(self.goal.budget));
        let (goal, meter, job, tail, ln_factor) = (self.goal, &self.meter, self.job, self.tail, self.ln_factor());
        let replicates = Replicates { walk, goal, ln_factor, draw_time: self.sampler.nanoseconds(), meter, job };
        let RareEstimate { ln, variance, ln_ceiling, visited } = job.on_pool(|| replicates.run(&sides))?;
        if variance > self.wanted_variance(ln) && replicates.variance_of_draws(ln) < variance.min(1.0 / FEW_HITS) {
            self.has_split = true;
            self.draw(|_| Ok(false))?;
        }
        let plain = self.plain_finding();
        let found = Finding {
            pvalue: Probability::from_ln(ln.max(goal.ln_least) + ln_factor),
            standard_error: variance.sqrt(),
            ln_ceiling: ln_ceiling.max(goal.ln_least) + ln_factor,
            resamples: plain.resamples + visited,
            tally: None,
            ..plain
        };
        let is_worse = self.tally.extreme(tail) > 0 && found.standard_error > plain.standard_error;
        Ok(if is_worse { plain } else { found })
    }
}
