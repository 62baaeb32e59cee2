//! From floating-point scores to whole numbers.
//!
//! Scores that are multiples of one step, to within their own rounding, become those multiples,
//! and sums are then compared exactly. Other scores become 60-bit fixed-point numbers, and sums
//! within a bound on the rounding count as equal.

use super::model::{Group, LARGEST_SUM, Model, WholeUrn, common_divisor};
use super::moments::varies;
use super::urn::{Draw, ScoreGroup, Urn};
use crate::error::Result;
use crate::null::Tail;
use crate::null::resample::Cutoffs;
use crate::runtime::{Job, memory};
use crate::special::add_up_alike;

/// A lattice is believed only if arbitrary numbers would fit it less often than this.
const COINCIDENCE: f64 = 1e-6;

/// The sums at most `below` or at least `above`.
#[derive(Debug, Clone, Copy)]
pub struct Region {
    pub below: Option<i64>,
    pub above: Option<i64>,
}

impl Region {
    pub fn is_everything(self) -> bool {
        self.below.zip(self.above).is_some_and(|(below, above)| below + 1 >= above)
    }

    /// Its parts as upper tails, each a model and a threshold, and whether one stands for two.
    pub fn upper_tails(self, model: &Model, job: &Job) -> Result<(Vec<(Model, i64)>, bool)> {
        let mut tails = Vec::with_capacity(2);
        if let Some(below) = self.below {
            let (mirrored, pivot) = model.mirrored(job)?;
            if self.above == Some(pivot - below) && mirrored == *model {
                return Ok((vec![(mirrored, pivot - below)], true));
            }
            tails.push((mirrored, pivot - below));
        }
        if let Some(above) = self.above {
            // Scores mostly have their long tail upwards, and the larger part is best known first.
            tails.insert(0, (model.duplicate(job)?, above));
        }
        Ok((tails, false))
    }
}

pub struct Lattice {
    pub model: Model,
    pub observed: i64,
    /// Sums this close are equal. It is 0 on a true lattice.
    pub slack: i64,
    /// One step is `step.0 / step.1` in the scores' own unit.
    step: (f64, f64),
}

/// An urn's groups in ascending order, with scores measured from `origin`.
struct SortedUrn {
    groups: Vec<ScoreGroup>,
    origin: f64,
    drawn: Option<u64>,
}

impl SortedUrn {
    fn new(urn: &Urn, scale: f64, job: &Job) -> Result<Self> {
        let mut groups = job.collect(urn.groups.iter().map(|&ScoreGroup { score, size, taken }| {
            // Leaving out a negative score is, but for a constant, taking its absolute value.
            let turned = urn.draw == Draw::Coins && score < 0.0;
            let (score, taken) = if turned { (-score, size - taken) } else { (score, taken) };
            ScoreGroup { score: score * scale, size, taken }
        }))?;
        groups.retain(|group| group.size > 0);
        groups.sort_unstable_by(|a, b| a.score.total_cmp(&b.score));
        job.check_if_long(groups.len())?;
        let drawn = (urn.draw == Draw::Subset).then(|| urn.taken());
        Ok(Self { origin: drawn.map_or(0.0, |_| groups[0].score), groups, drawn })
    }

    fn top(&self) -> f64 {
        self.groups[self.groups.len() - 1].score
    }

    /// How many items can differ between two draws, one way.
    fn movable(&self) -> f64 {
        let size: u64 = self.groups.iter().map(|group| u64::from(group.size)).sum();
        self.drawn.map_or(size, |drawn| drawn.min(size - drawn)) as f64
    }
}

fn distances(urns: &[SortedUrn]) -> impl Iterator<Item = f64> + Clone {
    urns.iter().flat_map(|urn| urn.groups.iter().map(|group| group.score - urn.origin))
}

fn is_near_whole(x: f64, tolerance: f64) -> bool {
    (x - x.round()).abs() <= tolerance
}

/// The least multiple of `density` (steps per unit) that makes all distances whole, by continued
/// fractions.
fn common_density(distances: impl Iterator<Item = f64>, mut density: f64, error: f64) -> Option<f64> {
    for distance in distances {
        let steps = distance * density;
        let (mut rest, mut earlier, mut denominator) = (steps.fract(), 0.0, 1.0);
        loop {
            let tolerance = error * density * denominator;
            if tolerance.is_nan() || tolerance > 1.0 / 16.0 {
                return None;
            }
            if is_near_whole(steps * denominator, tolerance) {
                break;
            }
            (earlier, denominator) = (denominator, rest.recip().floor() * denominator + earlier);
            rest = rest.recip().fract();
        }
        density *= denominator;
    }
    Some(density)
}

/// Steps per unit of a lattice that holds all scores, each distance being right to `error`.
fn find_density(urns: &[SortedUrn], widest: f64, error: f64) -> Option<f64> {
    let scores = || urns.iter().flat_map(|urn| &urn.groups).map(|group| group.score);
    for (density, largest) in [(2.0, (1u64 << 44) as f64), (1.0, (1u64 << 53) as f64)] {
        if scores().all(|score| score.abs() <= largest && ((score * density) as i64) as f64 == score * density) {
            return Some(density);
        }
    }
    let mut witnesses = Vec::new();
    for distance in distances(urns).filter(|&distance| distance > error) {
        if witnesses.len() == 32 {
            break;
        }
        if witnesses.iter().all(|seen: &f64| (seen - distance).abs() > 2.0 * error) {
            witnesses.push(distance);
        }
    }
    let witnesses = witnesses.len() as f64;
    let by_chance = |density: f64, witnesses: f64| libm::pow(2.0 * error * density, witnesses);
    let decimal = std::iter::successors(Some(1.0), |density| Some(density * 10.0))
        .take(23)
        .take_while(|density| error * density <= 1.0 / 16.0)
        .find(|density| distances(urns).all(|distance| is_near_whole(distance * density, error * density)))
        .filter(|&density| by_chance(density, witnesses) < COINCIDENCE && widest * density >= 0.5);
    let fractional = || {
        common_density(distances(urns), 1.0, error)
            .filter(|&density| density * by_chance(density, witnesses) < COINCIDENCE && widest * density >= 0.5)
    };
    let scaled = || {
        common_density(distances(urns), widest.recip(), 2.0 * error).filter(|&density| {
            witnesses == 1.0 || density * widest * by_chance(2.0 * density, witnesses - 1.0) < COINCIDENCE
        })
    };
    decimal.or_else(fractional).or_else(scaled)
}

/// The widest distance, and what each may be off by, given the `largest` score.
fn widest_and_error(urns: &[SortedUrn], largest: f64, score_error: f64) -> (f64, f64) {
    let widest = urns.iter().fold(0.0, |widest, urn| (urn.top() - urn.origin).max(widest));
    // Two scores, each rounded once, and a few more roundings in computing them.
    let error = f64::EPSILON * (largest + 4.0 * widest) + 2.0 * score_error;
    // Scores that differ by little more than rounding cannot all be noise: take them as given.
    (widest, if widest < 64.0 * error { widest * 4.0 * f64::EPSILON } else { error })
}

impl Lattice {
    /// `score_error` is what each score may be off by beyond its own last digits.
    pub fn new(urns: &[Urn], score_error: f64, job: &Job) -> Result<Self> {
        let live = || urns.iter().filter(|urn| varies(urn));
        let groups = live().flat_map(|urn| &urn.groups).filter(|group| group.size > 0);
        let largest = groups.fold(0.0, |largest, group| group.score.abs().max(largest));
        let scale = libm::scalbn(1.0, if largest > 1e200 { -400 } else { 400 * i32::from(largest < 1e-200) });
        let mut sorted = memory::with_capacity(urns.len())?;
        for urn in live() {
            job.check_every(sorted.len())?;
            sorted.push(SortedUrn::new(urn, scale, job)?);
        }
        let reach: f64 = sorted.iter().map(|urn| urn.movable() * (urn.top() - urn.origin)).sum();
        let (widest, error) = widest_and_error(&sorted, largest * scale, score_error * scale);
        let density = find_density(&sorted, widest, error);
        job.check_if_long(sorted.iter().map(|urn| urn.groups.len()).sum())?;
        if let Some(density) = density {
            let steps = |distance: f64| (distance * density + 0.5) as i64;
            let step = common_divisor(distances(&sorted).map(steps)).max(1);
            if reach * density / step as f64 <= LARGEST_SUM {
                let (model, observed) = in_whole_numbers(&sorted, job, |urn, score| steps(score - urn.origin) / step)?;
                return Ok(Self { model, observed, slack: 0, step: (step as f64 / scale, density) });
            }
        }
        let density = libm::scalbn(1.0, libm::ilogb(LARGEST_SUM / reach));
        let (model, observed) = in_whole_numbers(&sorted, job, |urn, score| {
            // Measured from the middle, symmetric scores stay symmetric.
            let middle = urn.drawn.map_or(0.0, |_| 0.5 * (urn.origin + urn.top()));
            ((score - middle) * density).round() as i64
        })?;
        let movable: f64 = sorted.iter().map(|urn| urn.movable() * urn.drawn.map_or(0.5, |_| 2.0)).sum();
        let slack = (movable * (error * density + 1.0)).ceil() as i64;
        Ok(Self { model, observed, slack, step: (1.0 / scale, density) })
    }

    /// `sum` in the scores' own unit, given the observed sum in that unit.
    pub fn value_of(&self, sum: i64, observed: f64) -> f64 {
        if (sum - self.observed).abs() <= self.slack {
            return observed;
        }
        let steps = (sum - self.observed) as f64 * self.step.0;
        // Counting in steps from 0 gives 0.3 and not 0.1 + 0.2.
        let start = observed * self.step.1;
        let from_zero = self.slack == 0
            && self.step.0 >= 1.0
            && start.abs() >= 1.0
            && start.abs() < 1e14
            && is_near_whole(start, 4.0 * f64::EPSILON * start.abs());
        if from_zero { (start.round() + steps) / self.step.1 } else { observed + steps / self.step.1 }
    }

    /// The slack, in the scores' own unit.
    pub fn tolerance(&self) -> f64 {
        self.slack as f64 * self.step.0 / self.step.1
    }

    /// Where each tail starts.
    pub fn cutoffs(&self) -> Cutoffs<i64> {
        let Region { below, above } = self.region(Tail::Distance);
        let (upper, lower) = (self.observed - self.slack, self.observed + self.slack);
        Cutoffs { upper, lower, far_above: above.unwrap_or(upper), far_below: below.unwrap_or(lower) }
    }

    /// The tail from the observed sum that holds the mean.
    pub fn far_side(&self) -> Tail {
        if self.region(Tail::Double).above.is_some() { Tail::Lower } else { Tail::Upper }
    }

    /// The sums at least as extreme as the observed one. For `Tail::Double`, the tail on its side
    /// of the mean.
    pub fn region(&self, tail: Tail) -> Region {
        let (below, above) = (Some(self.observed + self.slack), Some(self.observed - self.slack));
        let (twice_mean, fraction) = self.model.twice_mean();
        let mirror = twice_mean - self.observed;
        match (tail, self.observed > mirror) {
            (Tail::Upper, _) | (Tail::Double, true) => Region { below: None, above },
            (Tail::Lower, _) | (Tail::Double, false) => Region { below, above: None },
            (Tail::Distance, true) => Region { below: Some(mirror + self.slack), above },
            (Tail::Distance, false) => Region { below, above: Some(mirror + i64::from(fraction > 0.0) - self.slack) },
        }
    }
}

/// The model and its observed sum. All coins go into one stratum.
fn in_whole_numbers(urns: &[SortedUrn], job: &Job, whole: impl Fn(&SortedUrn, f64) -> i64) -> Result<(Model, i64)> {
    let merge = |groups: &mut Vec<Group>| add_up_alike(groups, |group| (&group.value, &mut group.size));
    let (mut strata, mut coins, mut observed) = (memory::with_capacity(urns.len())?, Vec::new(), 0i128);
    for (index, urn) in urns.iter().enumerate() {
        job.check_every(index)?;
        let mut groups = job.collect(urn.groups.iter().map(|group| {
            let value = whole(urn, group.score);
            observed += i128::from(value) * i128::from(group.taken);
            Group { value, size: group.size.into() }
        }))?;
        merge(&mut groups);
        job.check_if_long(groups.len())?;
        if let Some(drawn) = urn.drawn {
            let (stratum, shift) = WholeUrn::subset(groups, drawn);
            observed -= shift;
            strata.extend((stratum.groups.len() > 1).then_some((stratum, 1)));
        } else {
            groups.retain(|group| group.value > 0);
            // Reusing the list spares the usual lone urn a copy.
            memory::reserve(&mut groups, coins.len())?;
            groups.append(&mut coins);
            coins = groups;
        }
    }
    if !coins.is_empty() {
        coins.sort_unstable();
        merge(&mut coins);
        strata.push((WholeUrn { groups: coins, drawn: None }, 1));
    }
    Ok((Model::new(strata), observed as i64))
}

/// Sets of scores as whole distances from each set's least, below 2^40 and all in one unit; and by how many units
/// a distance may be off, which is 0 on a true lattice.
pub fn whole_numbers(sets: &[Vec<f64>], job: &Job) -> Result<(Vec<Vec<i64>>, i64)> {
    const WIDEST: f64 = (1u64 << 40) as f64;
    let largest = sets.iter().flatten().fold(0.0, |largest, score| score.abs().max(largest));
    let scale = libm::scalbn(1.0, if largest > 1e200 { -400 } else { 400 * i32::from(largest < 1e-200) });
    let mut sorted = memory::with_capacity(sets.len())?;
    for set in sets {
        let groups = job.collect(set.iter().map(|&score| ScoreGroup { score, size: 1, taken: 0 }))?;
        sorted.push(SortedUrn::new(&Urn { groups, draw: Draw::Subset }, scale, job)?);
    }
    let (widest, error) = widest_and_error(&sorted, largest * scale, 0.0);
    let density = find_density(&sorted, widest, error).filter(|density| widest * density < WIDEST || widest == 0.0);
    let per_unit = density.unwrap_or(0.5 * WIDEST / widest);
    let steps = |distance: f64| if distance > 0.0 { (distance * per_unit + 0.5) as i64 } else { 0 };
    let step = density.map_or(1, |_| common_divisor(distances(&sorted).map(steps)).max(1));
    let whole = sets.iter().zip(&sorted).map(|(set, SortedUrn { origin, .. })| {
        job.collect(set.iter().map(|score| steps(score * scale - origin) / step))
    });
    let error = if density.is_some() || widest == 0.0 { 0 } else { (error * per_unit + 1.0).ceil() as i64 };
    Ok((whole.collect::<Result<_>>()?, error))
}
