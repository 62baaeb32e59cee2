//! Multilevel splitting, for the probability of a rare event (Cérou and Guyader 2007).
//!
//! A population of arrangements is halved at its median height. The survivors are copied, and all walk
//! on at random without falling back, so each level halves the probability. With ties broken at random
//! the estimate is unbiased however short the walks are (Bréhier et al. 2016); short ones only add
//! variance. That is read off the family tree (Chan and Lai 2013): it is the sum of the squared shares
//! of the ancestors, less its value at the start, and is at least the levels over the population.

use std::f64::consts::LN_2;

use super::walk::{Height, Leg, Side, Traffic, Walk};
use crate::error::Result;
use crate::runtime::{Job, Seed, memory};

/// A task takes about this many nanoseconds.
const TASK: f64 = 1e5;
/// Walks are lengthened until a survivor's standing has this correlation with its standing a level
/// later. On sums and chi-square forms, time times variance is least near here.
const MEMORY: f64 = 0.15;
/// Past this many times the fewest steps, what is still remembered hardly fades.
const LONGEST_WALK: f64 = 6.0;
/// Steps are kept short enough for this share of them to be taken.
const ACCEPTANCE: [f64; 2] = [0.15, 0.35];

pub struct Run {
    pub side: Side,
    /// Even.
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
    /// The budget ran out, and the estimate is extrapolated.
    Unfinished,
    /// No higher value was found, or the floor was passed: the event is rarer than the estimate.
    Stalled,
}

#[derive(Debug, Clone, Copy)]
pub struct Climb {
    pub ending: Ending,
    pub ln: f64,
    pub variance: f64,
    pub population: usize,
    pub cost: f64,
    /// How many arrangements were looked at.
    pub visited: u64,
}

/// The fewest steps a level: enough for the slow features of an arrangement to keep up. With fewer,
/// runs on rank sums came out low.
pub fn least_steps(walk: &dyn Walk) -> f64 {
    8.0 + walk.arrangements().items as f64 / 4.0
}

struct Population<'a> {
    walk: &'a dyn Walk,
    places: Vec<u32>,
    heights: Vec<Height>,
    /// Each one's ancestor at the start of the current window of levels.
    ancestors: Vec<u32>,
}

impl Population<'_> {
    fn advance(&mut self, leg: Leg, run: &Run, number: usize, job: &Job) -> Result<Traffic> {
        let (walk, [start, step]) = (self.walk, self.walk.costs());
        let batch = walk.batch_size().unwrap_or((TASK / (start + step * leg.steps as f64)) as usize).max(1);
        let tasks = self.places.chunks_mut(batch * walk.arrangements().items).zip(self.heights.chunks_mut(batch));
        let parts = job.map_with(
            tasks.enumerate(),
            || walk.walker(run.side, job),
            |walker, (task, (places, heights))| {
                let mut stream = run.seed.child(number as u64).child(task as u64).stream();
                walker.as_mut().map_err(|error| error.clone())?(places, heights, leg, &mut stream)
            },
        )?;
        let total = |of: fn(&Traffic) -> u64| parts.iter().map(of).sum();
        Ok(Traffic { proposed: total(|part| part.proposed), taken: total(|part| part.taken) })
    }

    /// From the lowest to the highest.
    fn ranking(&self) -> Result<Vec<usize>> {
        let mut order = memory::collect(0..self.heights.len())?;
        let key = |one: usize| [self.heights[one].value + 0.0, self.heights[one].guide + 0.0, self.heights[one].tag];
        order.sort_unstable_by(|&a, &b| {
            let fields = key(a).into_iter().zip(key(b));
            fields.map(|(a, b)| a.total_cmp(&b)).find(|order| order.is_ne()).unwrap_or(a.cmp(&b))
        });
        Ok(order)
    }

    fn copy(&mut self, from: usize, to: usize) {
        let items = self.walk.arrangements().items;
        self.places.copy_within(from * items..(from + 1) * items, to * items);
        (self.heights[to], self.ancestors[to]) = (self.heights[from], self.ancestors[from]);
    }

    /// The variance that the window's levels added, if these are the ones that count. Starts a new window.
    fn close_window(&mut self, counted: &[usize]) -> Result<f64> {
        let mut offspring = memory::zeroed::<f64>(self.heights.len())?;
        counted.iter().for_each(|&one| offspring[self.ancestors[one] as usize] += 1.0 / counted.len() as f64);
        self.ancestors.iter_mut().zip(0..).for_each(|(ancestor, own)| *ancestor = own);
        let excess = offspring.iter().map(|share| share * share).sum::<f64>() - 1.0 / offspring.len() as f64;
        // The sum cannot pass 1, however large the variance.
        Ok(-libm::log1p(-excess))
    }
}

/// Calls `spend(nanoseconds)` after each level.
pub fn climb(walk: &dyn Walk, run: &Run, spend: &(dyn Fn(f64) + Sync), job: &Job) -> Result<Climb> {
    let (size, half, of) = (run.population, run.population / 2, walk.arrangements());
    let mut all = Population {
        walk,
        places: memory::zeroed(size * of.items)?,
        heights: memory::filled(size, Height::LOWEST)?,
        ancestors: memory::collect(0..size as u32)?,
    };
    let ([start, step], least) = (walk.costs(), run.thoroughness * least_steps(walk));
    let (mut steps, mut reach, widest) = (2.0 * least, f64::from(of.most_places), f64::from(of.most_places));
    // Enough ancestors must be left at a window's end to measure it by.
    let window = (size / 12).max(4);
    let mut found = Climb { ending: Ending::Reached, ln: 0.0, variance: 0.0, population: size, cost: 0.0, visited: 0 };
    let (mut leg, mut was_high) = (Leg { level: None, steps: 0, reach: 0 }, memory::filled(size, false)?);
    let (mut path, mut fruitless) = (Vec::new(), 0.0);
    for levels in 0.. {
        let (traffic, cost) = (all.advance(leg, run, levels, job)?, size as f64 * (start + step * leg.steps as f64));
        (found.cost, found.visited) = (found.cost + cost, found.visited + traffic.proposed.max(size as u64));
        spend(cost);
        let order = all.ranking()?;
        let (level, top) = (all.heights[order[half - 1]], all.heights[order[size - 1]]);
        let extreme = &order[order.partition_point(|&one| !all.heights[one].is_extreme())..];
        let tried = (size * leg.steps) as f64;
        if levels > 0 {
            let kept_standing = order[half..].iter().filter(|&&one| was_high[one]).count() as f64 / half as f64;
            let gain = (size as f64 / 100.0).min(2.0);
            steps *= libm::exp((gain * (2.0 * kept_standing - 1.0 - MEMORY)).clamp(-0.25, 0.5));
            let (acceptance, activity) =
                (traffic.taken as f64 / (traffic.proposed + 1) as f64, traffic.proposed as f64 / tried);
            // Among ties, short steps change nothing.
            if acceptance > ACCEPTANCE[1] || activity < 0.15 {
                reach = widest.min(1.5 * reach);
            } else if acceptance < ACCEPTANCE[0] && activity > 0.3 {
                reach = (reach / 1.5).max(2.0);
            }
        }
        // With none above a plateau, the way up may take a long search.
        fruitless = if level.is_level_with(top) { fruitless + tried } else { 0.0 };
        steps = if fruitless > 0.0 { 1.5 * steps } else { steps.clamp(least, LONGEST_WALK * least) };

        let is_unaffordable = found.cost + size as f64 * (start + step * steps) > run.budget;
        if extreme.len() > half || (is_unaffordable && !extreme.is_empty()) {
            let share = extreme.len() as f64 / size as f64;
            let least_variance = (levels as f64 + (1.0 - share) / share) / size as f64;
            found.variance = (found.variance + all.close_window(extreme)?).max(least_variance);
            // The estimate's logarithm falls short by half its variance.
            found.ln += libm::log(share) + 0.5 * found.variance;
            break;
        }
        // There are no more different steps than items times places.
        let patience = if run.is_surely_reachable { 8.0 * of.items as f64 * widest } else { 0.0 };
        if fruitless > patience.max(40.0 * size as f64 * least) || found.ln < run.ln_floor {
            found.ending = Ending::Stalled;
            break;
        }
        if is_unaffordable {
            let above = (0..(size / 2).ilog2()).map(|halvings| all.heights[order[size - 1 - (half >> halvings)]].value);
            path.extend(above);
            let (depth, error) = extrapolate(&path, walk.goal(run.side));
            (found.ending, found.ln, found.variance) = (Ending::Unfinished, -depth, found.variance + error * error);
            break;
        }
        memory::push(&mut path, level.value)?;
        for (rank, (&lost, &kept)) in order[..half].iter().zip(&order[half..]).enumerate() {
            all.copy(kept, lost);
            (was_high[lost], was_high[kept]) = (2 * rank >= half, 2 * rank >= half);
        }
        found.ln -= LN_2;
        if (levels + 1) % window == 0 {
            found.variance += all.close_window(&order)?;
        }
        leg = Leg { level: Some(level), steps: steps as usize, reach: reach as u32 };
    }
    Ok(found)
}

/// -ln p at `goal` and its standard error, from the values at which the probability halved. The depth
/// is taken to go on as a power of the distance from the median, between an exponential law's and a
/// normal law's.
fn extrapolate(path: &[f64], goal: f64) -> (f64, f64) {
    let (last, depth) = (path.len() - 1, path.len() as f64 * LN_2);
    let (midway, climbed) = (path[last / 2] - path[0], path[last] - path[0]);
    let power = libm::log(path.len() as f64 / (last / 2 + 1) as f64) / libm::log(climbed / midway);
    let beyond = depth * (libm::pow((goal - path[0]) / climbed, if power > 1.0 { power.min(2.0) } else { 1.0 }) - 1.0);
    if beyond.is_finite() { (depth + beyond, 1.0 + 0.5 * beyond) } else { (2.0 * depth, 2.0 * depth) }
}
