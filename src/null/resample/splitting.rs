//! Multilevel splitting, for the probability of a rare event (Cérou and Guyader 2007).
//!
//! A population of arrangements walks at random above a level. The share of its time that it spends above the next
//! level, about a half, is that level's conditional probability. Each arrangement then has offspring in proportion to
//! its own share, which start from a point of its walk above the new level. Counting the whole walk and not only its
//! end (as in Dau and Chopin 2022) pays far out in a tail, where the height forgets its past long before the rest of
//! the arrangement does. With ties broken at random, short walks add variance but no bias (Bréhier et al. 2016).
//!
//! The variance is read off the family tree (after Chan and Lai 2013): families are all but independent, so it is
//! the sum of the squares of what each has added to the estimate's logarithm.

use std::cmp::Ordering;

use super::walk::{Height, LOOKS, Leg, Side, Traffic, Trail, Walk};
use crate::error::Result;
use crate::runtime::{Job, Seed, Stream, memory};

/// A task takes about this many nanoseconds.
const TASK: f64 = 1e5;
/// Walks are lengthened until the arrangements' shares of time above the next level have this relative variance.
const DISPERSION: f64 = 0.35;
/// The first walk and the longest, over the shortest. Near the centre the height is as slow as all else.
const FIRST_WALK: f64 = 3.0;
const LONGEST_WALK: f64 = 6.0;
/// Steps are kept short enough for this share of them to be taken.
const ACCEPTANCE: [f64; 2] = [0.15, 0.35];
/// Once in effect so few families are left, or so small a share of them, each arrangement founds a new one.
const FEWEST_FAMILIES: f64 = 7.0;
const LEAST_SHARE_OF_FAMILIES: f64 = 0.03;

pub struct ClimbPlan {
    pub side: Side,
    pub population: usize,
    /// Multiplies the least number of steps.
    pub thoroughness: f64,
    pub seed: Seed,
    /// If not, a plateau with no way up in sight is soon taken for the top.
    pub is_surely_reachable: bool,
    /// The predicted nanoseconds, and the logarithm of the probability, at which to give up.
    pub budget: f64,
    pub ln_floor: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Reached,
    /// The budget ran out.
    Unfinished,
    /// No higher value was found, or the floor was passed.
    Stalled,
}

#[derive(Debug, Clone, Copy)]
pub struct Climb {
    pub ending: Ending,
    /// The logarithm of the event's chance if it was reached, and otherwise of the last level's chance, which is larger.
    pub ln: f64,
    pub variance: f64,
    pub population: usize,
    pub cost: f64,
    /// How many arrangements were looked at.
    pub visited: u64,
}

/// The fewest steps a level: enough for the slow features of an arrangement to keep up. With fewer,
/// runs on rank sums came out low.
fn least_steps(walk: &dyn Walk) -> f64 {
    LOOKS as f64 + walk.sweep() / 3.0
}

/// The time that one arrangement usually takes to climb to a tail with this logarithm.
pub fn usual_cost(walk: &dyn Walk, ln_tail: f64) -> f64 {
    let ([start, step], levels) = (walk.costs(), 1.0 - ln_tail / std::f64::consts::LN_2);
    levels * start + (1.1 * levels + 4.0 * libm::log1p(levels / 3.0)) * least_steps(walk) * step
}

/// The variance of such a tail's logarithm times the population, where the walks mix as they usually do.
pub fn usual_variance(ln_tail: f64) -> f64 {
    1.0 - 0.45 * ln_tail
}

/// The arrangements, and each one's family.
struct Climbers<'a> {
    walk: &'a dyn Walk,
    places: Vec<u32>,
    trails: Vec<Trail>,
    families: Vec<u32>,
    /// What each family has added to the error of the logarithm, and the variance of the families before them.
    influences: Vec<f64>,
    earlier_variance: f64,
    /// The mean sum of the families' squared shares, as its total and its number of terms.
    concentration: (f64, f64),
}

impl<'a> Climbers<'a> {
    fn new(walk: &'a dyn Walk, size: usize) -> Result<Self> {
        Ok(Self {
            walk,
            places: memory::zeroed(size * walk.randomisation().items)?,
            trails: memory::filled(size, Trail::NEW)?,
            families: memory::collect(0..size as u32)?,
            influences: memory::zeroed(size)?,
            earlier_variance: 0.0,
            concentration: (0.0, 0.0),
        })
    }

    fn advance(&mut self, leg: Leg, run: &ClimbPlan, number: usize, job: &Job) -> Result<Traffic> {
        let (walk, [start, step]) = (self.walk, self.walk.costs());
        let batch = walk.batch_size().unwrap_or((TASK / (start + step * (LOOKS * leg.stride) as f64)) as usize).max(1);
        let tasks = self.places.chunks_mut(batch * walk.randomisation().items).zip(self.trails.chunks_mut(batch));
        let parts = job.map_with(
            tasks.enumerate(),
            || walk.walker(run.side, job),
            |walker, (task, (places, trails))| {
                let mut stream = run.seed.child(number as u64).child(task as u64).stream();
                walker.as_mut().map_err(|error| error.clone())?(places, trails, leg, &mut stream)
            },
        )?;
        let total = |of: fn(&Traffic) -> u64| parts.iter().map(of).sum();
        Ok(Traffic { proposed: total(|part| part.proposed), taken: total(|part| part.taken) })
    }

    fn seen(&self) -> impl Iterator<Item = Height> {
        self.trails.iter().flat_map(|trail| trail.seen)
    }

    /// The median of the heights that were seen above a level. It needs no great precision, so a large population
    /// gives only some.
    fn median_above(&self, level: Height) -> Height {
        let some = self.trails.iter().filter(|trail| trail.height > level).step_by(1 + self.trails.len() / 64);
        let mut heights: Vec<Height> = some.flat_map(|trail| trail.seen).filter(|&height| height > level).collect();
        let Some(middle) = heights.len().checked_sub(1).map(|last| last / 2) else { return level };
        *heights.select_nth_unstable_by(middle, |a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal)).1
    }

    /// The share of all looks that `count`, and the relative variance of that share among the arrangements. The
    /// families answer for its error.
    fn share(&mut self, count: impl Fn(&Trail) -> u32) -> Result<(f64, f64)> {
        let (size, total) =
            (self.trails.len() as f64, self.trails.iter().map(|one| f64::from(count(one))).sum::<f64>());
        let (mut members, mut dispersion) = (memory::zeroed::<f64>(self.trails.len())?, 0.0);
        for (trail, &family) in self.trails.iter().zip(&self.families) {
            let excess = f64::from(count(trail)) / total - 1.0 / size;
            self.influences[family as usize] += excess;
            members[family as usize] += 1.0 / size;
            dispersion += size * excess * excess;
        }
        let concentration: f64 = members.iter().map(|share| share * share).sum();
        self.concentration = (self.concentration.0 + concentration, self.concentration.1 + 1.0);
        if concentration.recip() < FEWEST_FAMILIES.max(LEAST_SHARE_OF_FAMILIES * size) {
            (self.earlier_variance, self.concentration) = (self.variance(), (0.0, 0.0));
            self.influences.fill(0.0);
            self.families.iter_mut().zip(0..).for_each(|(family, number)| *family = number);
        }
        Ok((total / (size * LOOKS as f64), dispersion))
    }

    /// Influences are measured from their own mean, which hides the more of them the fewer the families are.
    fn variance(&self) -> f64 {
        let hidden = 2.0 * self.concentration.0 / self.concentration.1.max(1.0);
        self.earlier_variance + self.influences.iter().map(|one| one * one).sum::<f64>() / (1.0 - hidden).max(0.25)
    }

    /// Systematic resampling, in place: those without offspring make room for the copies.
    fn multiply(&mut self, stream: &mut Stream) -> Result<()> {
        let (size, items) = (self.trails.len(), self.walk.randomisation().items);
        let total: usize = self.trails.iter().map(|trail| trail.above as usize).sum();
        let mut owed = stream.below(total);
        let offspring = memory::collect(self.trails.iter().map(|trail| {
            owed = owed % total + trail.above as usize * size;
            owed / total
        }))?;
        let copied =
            offspring.iter().enumerate().flat_map(|(one, count)| std::iter::repeat_n(one, count.saturating_sub(1)));
        for (from, to) in copied.zip((0..size).filter(|&one| offspring[one] == 0)) {
            self.places.copy_within(from * items..(from + 1) * items, to * items);
            (self.trails[to].height, self.families[to]) = (self.trails[from].height, self.families[from]);
        }
        Ok(())
    }
}

/// How far the next steps may go, after these were tried.
fn adapted_reach(reach: f64, widest: f64, traffic: Traffic, tried: f64) -> f64 {
    let (acceptance, activity) =
        (traffic.taken as f64 / (traffic.proposed + 1) as f64, traffic.proposed as f64 / tried);
    // Among ties, short steps change nothing.
    if acceptance > ACCEPTANCE[1] || activity < 0.15 {
        widest.min(1.5 * reach)
    } else if acceptance < ACCEPTANCE[0] && activity > 0.3 {
        (reach / 1.5).max(2.0)
    } else {
        reach
    }
}

/// Calls `spend(nanoseconds)` after each level.
pub fn climb(walk: &dyn Walk, run: &ClimbPlan, spend: &(dyn Fn(f64) + Sync), job: &Job) -> Result<Climb> {
    let (mut all, size, of) = (Climbers::new(walk, run.population)?, run.population as f64, walk.randomisation());
    let ([start, step], least, widest) =
        (walk.costs(), run.thoroughness * least_steps(walk), f64::from(of.most_places));
    let (mut steps, mut reach, mut fruitless) = (FIRST_WALK * least, widest, 0.0);
    let mut found =
        Climb { ending: Ending::Reached, ln: 0.0, variance: 0.0, population: run.population, cost: 0.0, visited: 0 };
    let (mut leg, mut stream) = (Leg { level: None, next: Height::LOWEST, stride: 0, reach: 0 }, run.seed.stream());
    for number in 0.. {
        let (traffic, tried) = (all.advance(leg, run, number, job)?, size * (LOOKS * leg.stride) as f64);
        let cost = size * start + tried * step;
        (found.cost, found.visited) = (found.cost + cost, found.visited + traffic.proposed.max(size as u64));
        spend(cost);
        let (level, is_passed) = (leg.level.unwrap_or(Height::LOWEST), all.trails.iter().any(|trail| trail.above > 0));
        // Where none passed the next level, a lower one takes its place.
        let new_level = if is_passed { leg.next } else { level };
        let next = all.median_above(new_level);
        let is_unaffordable = found.cost + size * (start + step * steps) > run.budget;
        let count_extreme = |trail: &Trail| trail.seen.iter().filter(|height| height.is_extreme()).count() as u32;
        let witnesses = all.trails.iter().filter(|trail| count_extreme(trail) > 0).count();
        if number > 0 && (next.is_extreme() || (is_unaffordable && witnesses > 2)) {
            let (share, _) = all.share(count_extreme)?;
            // The estimate's logarithm falls short by half its variance.
            found.variance = all.variance().max((1.0 - share) / (size * LOOKS as f64));
            found.ln += libm::log(share) + 0.5 * found.variance;
            return Ok(found);
        }
        // With none above a plateau, the way up may take a long search.
        fruitless = if all.seen().all(|height| height.is_level_with(level)) { fruitless + tried } else { 0.0 };
        if number > 0 && is_passed {
            let (share, dispersion) = all.share(|trail| trail.above)?;
            found.ln += libm::log(share);
            steps *= (dispersion / DISPERSION).sqrt().clamp(0.75, 1.4);
            reach = adapted_reach(reach, widest, traffic, tried);
            all.multiply(&mut stream)?;
        }
        steps = if fruitless > 0.0 { 1.5 * steps.max(least) } else { steps.clamp(least, LONGEST_WALK * least) };
        // There are no more different steps than items times places.
        let patience = if run.is_surely_reachable { 8.0 * of.items as f64 * widest } else { 0.0 };
        if fruitless > patience.max(40.0 * size * least) || found.ln < run.ln_floor {
            found.ending = Ending::Stalled;
            break;
        }
        if is_unaffordable {
            found.ending = Ending::Unfinished;
            break;
        }
        leg =
            Leg { level: Some(new_level), next, stride: (steps / LOOKS as f64).round() as usize, reach: reach as u32 };
    }
    Ok(Climb { variance: all.variance(), ..found })
}
