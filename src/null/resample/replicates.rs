//! Independent runs of splitting: a small pilot on each side, and then more until the error is small
//! enough. Where the runs disagree by more than their own errors, the disagreement is what is stated.

use super::goal::{Goal, Meter, ONE_SIDED};
use super::splitting::{Climb, ClimbPlan, Ending, climb, usual_cost, usual_variance};
use super::walk::{Side, Walk};
use crate::error::Result;
use crate::runtime::Job;
use crate::special::{LogSum, ln_sum};

pub const PILOT: usize = 32;
pub const SMALLEST_POPULATION: usize = 16;
/// The items of a population, which take 256 MB.
const MOST_ITEMS: usize = 1 << 26;
/// A side whose logarithm lies this far below the other's is left out.
const NEGLIGIBLE: f64 = 6.0;
/// Past this many times the usual variance, longer walks pay better than more of them.
const POOR_MIXING: f64 = 2.5;
/// A pilot knows its variance only roughly, so plain draws must promise so many times less.
const CLEARLY_BETTER: f64 = 2.0;
/// A pilot is small enough to afford a tail with this logarithm, unless a deeper one is expected.
const LN_AFFORDED: f64 = -30.0;

#[derive(Debug, Clone, Copy)]
pub struct RareEstimate {
    pub ln: f64,
    /// Infinite where the event was not reached.
    pub variance: f64,
    /// An upper bound on the logarithm, true 19 times in 20.
    pub ln_ceiling: f64,
    pub visited: u64,
}

struct SideRuns {
    side: Side,
    thoroughness: f64,
    climbs: Vec<Climb>,
}

impl SideRuns {
    fn latest(&self) -> Climb {
        self.climbs[self.climbs.len() - 1]
    }

    /// Small runs beside large ones are left out: their errors are not well known.
    fn counted(&self, ending: Ending) -> impl Iterator<Item = &Climb> + Clone {
        let finished = self.climbs.iter().filter(|climb| climb.ending != Ending::Unfinished);
        let largest = finished.map(|climb| climb.population).max().unwrap_or(0);
        self.climbs.iter().filter(move |climb| climb.ending == ending && 8 * climb.population >= largest)
    }

    fn population(&self, ending: Ending) -> f64 {
        self.counted(ending).map(|climb| climb.population as f64).sum()
    }

    fn is_reached(&self) -> bool {
        self.population(Ending::Reached) > 0.0
    }

    /// The logarithm and its variance. Runs weigh by their size, which does not depend on their luck.
    fn estimate(&self, ln_least: f64) -> (f64, f64) {
        if !self.is_reached() {
            let Climb { ln, variance, .. } = self.latest();
            let unknown = (0.5 * (ln - ln_least)).clamp(1.0, 0.25 * ln.abs() + 1.0);
            return (ln, variance + unknown * unknown);
        }
        let (runs, population) = (self.counted(Ending::Reached), self.population(Ending::Reached));
        let weight = |climb: &Climb| climb.population as f64 / population;
        let ln: f64 = runs.clone().map(|climb| weight(climb) * climb.ln).sum();
        let variance: f64 = runs.clone().map(|climb| weight(climb).powi(2) * climb.variance).sum();
        let misfit: f64 = runs.clone().map(|climb| (climb.ln - ln).powi(2) / climb.variance.max(1e-300)).sum();
        let degrees = runs.count() as f64 - 1.0;
        let inflation = if misfit > 2.0 * degrees + 3.0 { misfit / degrees } else { 1.0 };
        // A run that stalled estimated zero.
        let ln_success = libm::log(population / (population + self.population(Ending::Stalled)));
        (ln + ln_success, inflation * variance + ln_success * ln_success)
    }

    /// The event is rarer than the last level of an unfinished run. A run that stalled, or that went below the least
    /// chance that there is, had lost the way up well before it stopped, so only half of its depth is believed.
    fn ln_ceiling(&self, ln_least: f64) -> f64 {
        let Climb { ending, ln, variance, population, .. } = self.latest();
        let is_lost = ending == Ending::Stalled || ln < ln_least;
        let variance = variance.max(usual_variance(ln) / population as f64);
        ln_ceiling(if is_lost { 0.5 * ln.max(ln_least) } else { ln }, variance)
    }
}

/// A short run that misses a way up comes out too deep without knowing it, so a bound gives back this share of its depth.
const DOUBTFUL_DEPTH: f64 = 0.08;

fn ln_ceiling(ln: f64, variance: f64) -> f64 {
    (1.0 - DOUBTFUL_DEPTH) * ln + ONE_SIDED * variance.sqrt()
}

pub struct Replicates<'a> {
    pub walk: &'a dyn Walk,
    pub goal: &'a Goal<'a>,
    /// What turns the logarithm of the sides' total into that of the p-value.
    pub ln_factor: f64,
    /// The nanoseconds of a plain draw, to which splitting gives way where it mixes poorly.
    pub draw_time: f64,
    pub meter: &'a Meter<'a>,
    pub job: &'a Job<'a>,
}

impl Replicates<'_> {
    fn left(&self) -> f64 {
        self.goal.budget - self.meter.spent()
    }

    /// What plain draws would reach in the time that is left, on a tail with this logarithm.
    pub fn variance_of_draws(&self, ln: f64) -> f64 {
        self.draw_time * libm::exp(-ln) / self.left().max(0.0)
    }

    fn add_run(&self, runs: &mut SideRuns, population: usize, budget: f64, ln_floor: f64) -> Result<()> {
        let seed = self.goal.resampling.seed.child(u64::MAX - 1 - runs.side.number()).child(runs.climbs.len() as u64);
        let population = population.min(MOST_ITEMS / self.walk.randomisation().items).max(SMALLEST_POPULATION);
        let is_surely_reachable = ln_floor < self.goal.ln_least || runs.is_reached();
        let SideRuns { side, thoroughness, .. } = *runs;
        let run = ClimbPlan { side, population, thoroughness, seed, is_surely_reachable, budget, ln_floor };
        let found = climb(self.walk, &run, &|time| self.meter.spend(time), self.job)?;
        if found.variance * population as f64 > POOR_MIXING * usual_variance(found.ln) {
            runs.thoroughness = (2.0 * runs.thoroughness).min(16.0);
        }
        runs.climbs.push(found);
        Ok(())
    }

    /// Each side's logarithm and variance. One that stalled beside another that did not holds nothing.
    fn estimates(&self, sides: &[SideRuns]) -> Vec<(f64, f64)> {
        let is_stalled = |runs: &SideRuns| !runs.is_reached() && runs.latest().ending == Ending::Stalled;
        let is_empty = |runs: &SideRuns| is_stalled(runs) && !sides.iter().all(is_stalled);
        sides
            .iter()
            .map(|runs| if is_empty(runs) { (f64::MIN, 0.0) } else { runs.estimate(self.goal.ln_least) })
            .collect()
    }

    fn ln_total(&self, sides: &[SideRuns]) -> f64 {
        ln_sum(self.estimates(sides).into_iter().map(|(ln, _)| ln))
    }

    /// An estimate needs the sides that were reached to hold most of the probability.
    fn summary(&self, sides: &[SideRuns], ln: f64, variance: f64) -> RareEstimate {
        let visited = sides.iter().flat_map(|runs| &runs.climbs).map(|climb| climb.visited).sum();
        let (mut reached, mut ceiling) = (LogSum::ZERO, LogSum::ZERO);
        for (runs, (ln_side, variance)) in sides.iter().zip(self.estimates(sides)).filter(|side| side.1.0 > f64::MIN) {
            if runs.is_reached() {
                reached.add(ln_side);
            }
            ceiling.add(if runs.is_reached() {
                ln_ceiling(ln_side.max(self.goal.ln_least), variance)
            } else {
                runs.ln_ceiling(self.goal.ln_least)
            });
        }
        let is_possible = ln + 4.0 * variance.sqrt() + 1.0 > self.goal.ln_least;
        let variance = if reached.ln() > ln - 0.4 && is_possible { variance } else { f64::INFINITY };
        RareEstimate { ln, variance, ln_ceiling: ceiling.ln(), visited }
    }

    /// The probability of any of the sides, which are disjoint.
    pub fn run(&self, sides: &[Side]) -> Result<RareEstimate> {
        let mut all = Vec::<SideRuns>::new();
        let floor = |all: &[SideRuns]| match all.iter().any(SideRuns::is_reached) {
            true => {
                self.ln_total(all)
                    - NEGLIGIBLE
                    - 3.0 * self.estimates(all).iter().map(|side| side.1).sum::<f64>().sqrt()
            }
            // A small population can fall well short of the truth.
            false => 1.2 * self.goal.ln_least - 10.0,
        };
        for (number, &side) in sides.iter().enumerate() {
            let share = self.left() / (sides.len() - number) as f64;
            let affordable = share / usual_cost(self.walk, self.goal.ln_expected.min(LN_AFFORDED));
            let mut runs = SideRuns { side, thoroughness: 1.0, climbs: Vec::new() };
            self.add_run(&mut runs, PILOT.min(affordable as usize), share, floor(&all))?;
            all.push(runs);
        }
        loop {
            let (estimates, ln) = (self.estimates(&all), self.ln_total(&all));
            let shares = estimates.iter().map(|&(ln_side, variance)| (libm::exp(ln_side - ln), variance));
            let parts: Vec<f64> = shares.map(|(share, variance)| share * share * variance).collect();
            let (variance, wanted) =
                (parts.iter().sum::<f64>(), (self.goal.standard_error)(ln + self.ln_factor).powi(2));
            let worst = (0..all.len()).max_by(|&a, &b| parts[a].total_cmp(&parts[b])).unwrap_or(0);
            let (runs, latest) = (&all[worst], all[worst].latest());
            // Each side gets its share of the variance.
            let (so_far, excess) =
                (runs.population(Ending::Reached), parts[worst] / (wanted * libm::exp(estimates[worst].0 - ln)));
            let needed = if runs.is_reached() {
                // A small run's variance can be far too high, so it is believed only up to that of poor mixing.
                let usual = usual_variance(estimates[worst].0) / so_far;
                let believed = (POOR_MIXING * usual / estimates[worst].1).min(1.0);
                so_far * (1.2 * excess - 1.0).min((excess * believed).max(1.0)).clamp(0.25, 12.0)
            } else {
                4.0 * latest.population as f64
            };
            let each = 1.1 * latest.cost / latest.population as f64;
            let affordable =
                self.left() / each / if parts[worst] < 0.7 * variance && runs.climbs.len() == 1 { 2.0 } else { 1.0 };
            let variance_at_the_end = variance * so_far / (so_far + self.left() / each);
            let is_futile = affordable < (SMALLEST_POPULATION as f64).max(0.1 * so_far)
                || self.goal.is_useless(variance_at_the_end, wanted)
                || CLEARLY_BETTER * self.variance_of_draws(ln) < variance_at_the_end
                || (!runs.is_reached() && (latest.ending == Ending::Unfinished || runs.climbs.len() > 2));
            if variance <= wanted || is_futile {
                return Ok(self.summary(&all, ln, variance));
            }
            self.meter.expect((needed * each * variance / parts[worst]).min(self.left()));
            // A run that is begun may overdraw the budget, rather than be wasted.
            let (budget, ln_floor) = (1.5 * self.left(), floor(&all));
            self.add_run(&mut all[worst], needed.min(affordable) as usize, budget, ln_floor)?;
        }
    }
}
