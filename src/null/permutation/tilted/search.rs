//! The search for ways into a tail.
//!
//! It tries each feature by itself, in both directions. From the best of these that differ, it follows the statistic's
//! regression on the features' sums, among draws at the edge of the tail.

use std::sync::atomic::Ordering::Relaxed;

use super::Sampler;
use crate::error::Result;
use crate::runtime::{Job, Seed, Stream, memory};
use crate::special::{Cholesky, add_multiple, dot};

/// A way is looked at if its depth is at most so many times the least, and kept if it is at most so much more.
const PROMISING: f64 = 1.5;
const KEPT: f64 = 2.5;
/// So many are followed, each for so many steps, if they are correlated less than this with those before.
const FOLLOWED: usize = 4;
const STEPS: usize = 12;
const ALIKE: f64 = 0.5;
/// The shares of a turn towards the slopes that a step tries.
const TURNS: [f64; 4] = [1.0, 0.5, 0.25, 0.1];
/// Past this share of the time, no more than two are.
const SEARCH_SHARE: f64 = 0.3;
/// A regression takes this share of all draws, but between so many for each feature.
const REGRESSED_SHARE: f64 = 0.012;
const DRAWS_FOR_SLOPE: [f64; 2] = [2.0, 16.0];
/// The search for contrasts of several groups takes about this share of all draws.
const CONTRASTS_SHARE: f64 = 0.02;

#[derive(Clone)]
pub struct Way {
    /// The function is the sum of each unit's score, from the factors, times its group's part of the contrast. Under
    /// the null law it has mean 0, and a variance of about 1.
    pub contrast: Vec<f64>,
    pub factors: Vec<f64>,
    pub strength: f64,
    /// The logarithm of the null mean of exp(strength times the function), nearly.
    pub ln_mean: f64,
    /// Its share of the draws.
    pub share: f64,
    /// The root of twice the tilt's divergence, which is like a z.
    depth: f64,
    /// The share of the statistic's variance at the tail's edge that the way did not explain; 1 if it was not followed.
    /// About so much of ln p may be gained by a better way.
    pub doubt: f64,
}

impl Way {
    /// The contrast of the groups' sums of each feature.
    pub fn contrasted(&self, sums: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; self.factors.len()];
        sums.chunks_exact(all.len()).zip(&self.contrast).for_each(|(own, &dose)| add_multiple(&mut all, dose, own));
        all
    }
}

fn shallowest(ways: &[Way]) -> Option<&Way> {
    ways.iter().min_by(|a, b| a.depth.total_cmp(&b.depth))
}

fn least_depth(ways: &[Way]) -> f64 {
    shallowest(ways).map_or(f64::INFINITY, |way| way.depth)
}

impl Sampler<'_> {
    /// The ways, if any is found, given how many draws there is time for.
    pub(super) fn search(&self, is_omnibus: bool, draws: f64) -> Result<Vec<Way>> {
        let (width, mut stream) = (self.units.width, Seed(u64::MAX).stream());
        let mut sizes = vec![0.0; self.groups];
        self.units.groups.iter().for_each(|&group| sizes[group as usize] += 1.0);
        let middles = sizes.iter().scan(0.0, |end, size| Some(std::mem::replace(end, *end + size) + 0.5 * size));
        let trend = standardised(middles.collect(), &sizes);
        let both_ways = |factors: Vec<f64>| [1.0, -1.0].map(|sign| (trend.clone(), times(sign, &factors)));

        // The data lie in the tail, so the way to them sets a first limit.
        let doses = self.units.groups.iter().map(|&group| trend[group as usize]);
        let to_data = regression(self.units.features.chunks_exact(width).zip(doses), width, self.job)?;
        let mut ways = self.scan(both_ways(to_data).into(), f64::INFINITY, &mut stream)?;
        let alone = (0..width).flat_map(|own| both_ways((0..width).map(|at| f64::from(at == own)).collect()));
        ways.extend(self.scan(alone.collect(), PROMISING * least_depth(&ways) + KEPT, &mut stream)?);
        ways.sort_by(|a, b| a.depth.total_cmp(&b.depth));

        let regressed = (REGRESSED_SHARE * draws / width as f64).clamp(DRAWS_FOR_SLOPE[0], DRAWS_FOR_SLOPE[1]);
        let (limit, mut followed) = (PROMISING * least_depth(&ways) + KEPT, Vec::<Way>::new());
        let (mut steps, is_late) = (Vec::new(), || self.spent.load(Relaxed) as f64 > SEARCH_SHARE * draws * self.each);
        for way in ways.iter().filter(|way| way.depth < limit) {
            let likeness = followed.iter().map(|other| self.correlation(way, other)).collect::<Result<Vec<_>>>()?;
            if followed.len() < FOLLOWED
                && (followed.len() < 2 || !is_late())
                && likeness.iter().all(|&correlation| correlation < ALIKE)
            {
                followed.push(self.follow(way, (regressed * width as f64) as usize + 8, &mut steps, &mut stream)?);
            }
        }
        ways.extend(steps);
        if let Some(best) = shallowest(&followed)
            && is_omnibus
            && self.groups > 2
        {
            let count = (CONTRASTS_SHARE * draws).clamp(12.0, 4.0 * (self.groups * self.groups) as f64) as usize;
            let contrasts = (0..count.max(self.groups.min(30))).flat_map(|number| {
                // Each group against the rest, and then at random.
                let mut bell = |size: f64| (stream.unit() + stream.unit() + stream.unit() - 1.5) / size.sqrt();
                let dose = |group| if number < self.groups { f64::from(group == number) } else { bell(sizes[group]) };
                let contrast = standardised((0..self.groups).map(dose).collect(), &sizes);
                [1.0, -1.0].map(|sign| (times(sign, &contrast), best.factors.clone()))
            });
            followed.extend(self.scan(contrasts.collect(), best.depth + KEPT, &mut stream)?);
        }

        // Those that were followed get as many draws as all the others.
        let least = least_depth(&ways).min(least_depth(&followed));
        for kind in [&mut ways, &mut followed] {
            kind.retain(|way| way.depth <= least + KEPT);
            let promise = |way: &Way| libm::exp(-0.5 * (way.depth - least).powi(2));
            let total = kind.iter().map(promise).sum::<f64>().max(1.0);
            kind.iter_mut().for_each(|way| way.share = 0.5 * promise(way) / total);
        }
        ways.extend(followed);
        // Near the centre, plain draws meet what no way leads to.
        if let Some(any) = ways.first().filter(|_| least < 3.0) {
            ways.push(Way { strength: 0.0, ln_mean: 0.0, share: 0.2, depth: 0.0, ..any.clone() });
        }
        Ok(ways)
    }

    /// The ways with these contrasts and factors that reach the tail within a depth.
    fn scan(&self, tried: Vec<(Vec<f64>, Vec<f64>)>, limit: f64, stream: &mut Stream) -> Result<Vec<Way>> {
        let seed = Seed(stream.bits());
        let found = self.job.map(tried.into_iter().enumerate(), |(number, (contrast, factors))| {
            self.reach(contrast, &factors, limit, &mut seed.child(number as u64).stream())
        })?;
        Ok(found.into_iter().flatten().collect())
    }

    /// The factors, scaled to scores of length 1. `None` where all scores are 0.
    fn normalised(&self, factors: &[f64]) -> Result<Option<Vec<f64>>> {
        let scores = self.scores(factors)?;
        Ok(Some(dot(&scores, &scores).sqrt())
            .filter(|length| length.is_normal())
            .map(|own| times(own.recip(), factors)))
    }

    /// Bisection for the strength at which the tail begins, with one draw at each.
    fn reach(&self, contrast: Vec<f64>, factors: &[f64], limit: f64, stream: &mut Stream) -> Result<Option<Way>> {
        let Some(factors) = self.normalised(factors)? else { return Ok(None) };
        let way = Way { contrast, factors, strength: 0.0, ln_mean: 0.0, share: 0.0, depth: 0.0, doubt: 1.0 };
        // The strength and the depth of the latest draws short of the tail, and in it.
        let (mut low, mut high) = ([0.0; 2], [f64::INFINITY; 2]);
        let mut strength = if limit.is_finite() { limit } else { 4.0 };
        for _ in 0..20 {
            let deal = self.deal(&way, strength)?;
            let (draw, depth) = (self.draw(&deal, stream)?, (2.0 * deal.divergence).sqrt());
            // A draw that overshoots its mean is as one of a stronger tilt.
            let luck = dot(&way.factors, &way.contrasted(&self.sums(&draw.groups)?)) - deal.mean;
            let is_spent = depth > limit - 1.0 || (strength > 4.0 * depth + 8.0 && depth < low[1] + 0.5);
            *(if draw.is_extreme { &mut high } else { &mut low }) = [(strength + luck).max(0.0), depth + luck];
            if high[1] - low[1] < 1.0 || (high[0].is_infinite() && is_spent) {
                break;
            }
            strength =
                if high[0].is_finite() { low[0].midpoint(high[0]) } else { strength * (limit / depth).clamp(1.1, 2.0) };
        }
        if high[0].is_infinite() {
            return Ok(None);
        }
        let strength = low[0].midpoint(high[0]);
        let deal = self.deal(&way, strength)?;
        let (ln_mean, depth) = (strength * deal.mean - deal.divergence, (2.0 * deal.divergence).sqrt());
        Ok(Some(Way { strength, ln_mean, depth, ..way }))
    }

    /// Of two ways with one contrast.
    fn correlation(&self, a: &Way, b: &Way) -> Result<f64> {
        Ok(dot(&self.scores(&a.factors)?, &self.scores(&b.factors)?))
    }

    /// The last way that regressions on so many draws lead to. Those before it are added to `steps`.
    fn follow(&self, start: &Way, draws: usize, steps: &mut Vec<Way>, stream: &mut Stream) -> Result<Way> {
        let (mut way, mut idle) = (start.clone(), 0);
        for _ in 0..STEPS {
            let (deal, seed) = (self.deal(&way, way.strength)?, Seed(stream.bits()));
            let mut seen = self.job.map(0..draws, |number| {
                let draw = self.draw(&deal, &mut seed.child(number as u64).stream())?;
                Ok((way.contrasted(&self.sums(&draw.groups)?), draw.value))
            })?;
            seen.retain(|(_, value)| value.is_finite());
            let slopes = regression(seen.iter().map(|(sums, value)| (&sums[..], *value)), self.units.width, self.job)?;
            let Some(factors) = self.normalised(&slopes)? else { break };
            // The lower tail lies against the slopes.
            let turned = Way { factors, ..way.clone() };
            let correlation = self.correlation(&way, &turned)?;
            let blended = |share: &f64| {
                let mut factors = times(1.0 - share, &way.factors);
                add_multiple(&mut factors, share * correlation.signum(), &turned.factors);
                (way.contrast.clone(), factors)
            };
            way.doubt = 1.0 - correlation * correlation;
            // A turn that can gain little is taken whole. Otherwise the slopes may change abruptly along it.
            let is_slight = way.doubt * way.depth.powi(2) < 2.0;
            let turns = TURNS[..if is_slight { 1 } else { TURNS.len() }].iter().map(blended).collect();
            let found = self.scan(turns, way.depth + KEPT, stream)?;
            let Some(next) = shallowest(&found).filter(|next| next.depth < way.depth + 1.0) else { break };
            let next = Way { doubt: way.doubt, ..next.clone() };
            idle = if next.depth < way.depth - 0.3 { 0 } else { idle + 1 };
            steps.push(std::mem::replace(&mut way, next));
            if is_slight || idle == 2 {
                break;
            }
        }
        Ok(way)
    }
}

fn times(factor: f64, vector: &[f64]) -> Vec<f64> {
    vector.iter().map(|part| factor * part).collect()
}

/// To mean 0 and variance 1, over groups of these sizes.
fn standardised(mut doses: Vec<f64>, sizes: &[f64]) -> Vec<f64> {
    let total: f64 = sizes.iter().sum();
    let mean = dot(&doses, sizes) / total;
    doses.iter_mut().for_each(|dose| *dose -= mean);
    times((total / doses.iter().zip(sizes).map(|(dose, size)| size * dose * dose).sum::<f64>()).sqrt(), &doses)
}

/// The least-squares slopes of the responses on so many terms, with an intercept.
fn regression<'a>(rows: impl Iterator<Item = (&'a [f64], f64)> + Clone, width: usize, job: &Job) -> Result<Vec<f64>> {
    let (count, mut means, mut level) = (rows.clone().count() as f64, vec![0.0; width], 0.0);
    for (terms, response) in rows.clone() {
        add_multiple(&mut means, count.recip(), terms);
        level += response / count;
    }
    let (mut products, mut slopes) = (memory::zeroed::<f64>(width * width)?, vec![0.0; width]);
    for (number, (terms, response)) in rows.enumerate() {
        job.check_every(number)?;
        let centred = Vec::from_iter(terms.iter().zip(&means).map(|(term, mean)| term - mean));
        products.chunks_exact_mut(width).zip(&centred).for_each(|(row, &term)| add_multiple(row, term, &centred));
        add_multiple(&mut slopes, response - level, &centred);
    }
    let squares = Vec::from_iter(products.iter().step_by(width + 1).copied());
    Cholesky::of(&products, &squares, job)?.solve(&mut slopes);
    Ok(slopes)
}
