//! The law under an exponential tilt, which is what both saddlepoints need.
//!
//! A lone event is tilted exactly. Tied events are taken as independent coins, one for each subject, with a further tilt
//! that keeps their number (Skovgaard 1987). The tilt is stretched by r/(r - 1), which makes the variance exact, and leaves
//! the higher cumulants off by about one part in r.

use super::sets::{Factors, RiskSets, central_moments, weighted};
use crate::error::Result;
use crate::null::quadratic::whitening;
use crate::null::sum::Moments;
use crate::runtime::{Job, memory};
use crate::special::{add_multiple, dot, largest_size};

#[derive(Clone, Copy)]
struct Term {
    events: f64,
    size: f64,
    weight: f64,
    /// Under the tilt: how many lone events have the set's variance; and for tied ones, the odds where a group's are 1.
    variance: f64,
    base: f64,
}

impl Term {
    fn stretch(&self) -> f64 {
        if self.events == 1.0 { 1.0 } else { self.size / (self.size - 1.0) }
    }

    /// The sum is concave in the base, so Newton's method rises to it from Jensen's bound.
    fn keep_events(&mut self, shares: &[f64], odds: &[f64]) {
        let rate = self.events / self.size;
        self.base = rate / ((1.0 - rate) * dot(shares, odds));
        for _ in 0..200 {
            let add = |[sum, slope]: [f64; 2], (share, odds): (&f64, &f64)| {
                let rest = (1.0 + self.base * odds).recip();
                [sum + share * odds * rest, slope + share * odds * rest * rest]
            };
            let [sum, slope] = shares.iter().zip(odds).fold([0.0; 2], add);
            let step = (rate - self.base * sum) / slope;
            self.base += step;
            if step <= 1e-7 * self.base {
                break;
            }
        }
    }
}

pub struct Tilt {
    groups: usize,
    terms: Vec<Term>,
    /// Each group's share of each set, and under the tilt its share of the set's variance.
    shares: Vec<f64>,
    tilted: Vec<f64>,
    /// What an event of each group is tilted by, for each unit of weight and of `strength`.
    pub slopes: Vec<f64>,
    pub strength: f64,
    /// The groups' mean deviations, and their derivatives by the strength.
    pub means: Vec<f64>,
    pub pulls: Vec<f64>,
    odds: Vec<f64>,
}

/// The sum that the slopes weigh, under the tilt.
pub struct Tilted {
    /// The root of twice the Kullback-Leibler divergence.
    pub depth: f64,
    pub moments: Moments,
    /// What the treatment of ties may change in the logarithm of a tail.
    pub error: f64,
}

impl Tilt {
    pub fn new(sets: &RiskSets, weighting: usize, job: &Job) -> Result<Self> {
        let (groups, mut shares) = (sets.groups, memory::with_capacity(sets.times() * sets.groups)?);
        let mut terms = memory::with_capacity(sets.times())?;
        sets.for_each(job, |set| {
            let (events, size, weight) = (set.events.into(), set.size().into(), set.weights[weighting]);
            terms.push(Term { events, size, weight, variance: 1.0, base: 0.0 });
            shares.extend(set.shares());
        })?;
        let (tilted, zeros) = (memory::zeroed(shares.len())?, || memory::zeroed(groups));
        let (slopes, means, pulls, odds) = (zeros()?, zeros()?, zeros()?, zeros()?);
        Ok(Self { groups, terms, shares, tilted, slopes, strength: 0.0, means, pulls, odds })
    }

    /// Each set's factors, weight and tilted shares. Ties count as skewed as lone events, which is the most they can be.
    pub fn sets(&self) -> impl Iterator<Item = (Factors, f64, &[f64])> {
        let factors = |term: &Term| Factors { variance: term.variance, skew: 1.0, lack: 0.0 };
        self.terms
            .iter()
            .zip(self.tilted.chunks_exact(self.groups))
            .map(move |(term, shares)| (factors(term), term.weight, shares))
    }

    /// The linear functions of the groups' sums that are uncorrelated under the tilt, with variance 1.
    pub fn whitening(&self, job: &Job) -> Result<Vec<Vec<f64>>> {
        let groups = self.groups;
        let mut links = memory::zeroed::<f64>(groups * groups)?;
        for (factors, weight, shares) in self.sets() {
            for (group, row) in links.chunks_exact_mut(groups).enumerate() {
                let own = factors.variance * weight * weight * shares[group];
                row[group + 1..].iter_mut().zip(&shares[group + 1..]).for_each(|(link, other)| *link += own * other);
            }
        }
        whitening(links, groups, job)
    }

    /// Twice the logarithm of the likelihood ratio of Cox's model with a hazard for each group: the squared depth of the
    /// tilt that has these mean deviations. It is Newton's method, whose steps are halved until they gain.
    pub fn likelihood_ratio(&mut self, deviations: &[f64], job: &Job) -> Result<f64> {
        let (mut best, mut step) = (f64::NEG_INFINITY, vec![0.0; self.groups]);
        for _ in 0..200 {
            job.check()?;
            self.set_strength(1.0);
            let lacking = Vec::from_iter(deviations.iter().zip(&self.means).map(|(wanted, mean)| wanted - mean));
            let ratio = self.summary().depth.powi(2) + 2.0 * dot(&self.slopes, &lacking);
            if (ratio - best).abs() < 1e-6 * (1.0 + ratio) {
                break;
            }
            if ratio > best {
                (best, step) = (ratio, vec![0.0; self.groups]);
                for direction in self.whitening(job)? {
                    add_multiple(&mut step[..direction.len()], dot(&direction, &lacking), &direction);
                }
                // Far beyond its own range, a tilt would leave no variance to lead back.
                let heaviest = self.terms.iter().map(|term| term.weight).fold(0.0, f64::max);
                let reach = (2.0 / heaviest).max(largest_size(&self.slopes)) / largest_size(&step);
                step.iter_mut().for_each(|part| *part *= reach.min(1.0));
                add_multiple(&mut self.slopes, 1.0, &step);
            } else {
                step.iter_mut().for_each(|part| *part *= 0.5);
                add_multiple(&mut self.slopes, -1.0, &step);
            }
        }
        Ok(best.max(0.0))
    }

    fn set_strength(&mut self, strength: f64) {
        let Self { groups, slopes, means, pulls, odds, .. } = self;
        let (mut latest, tilted) = (f64::NAN, self.tilted.chunks_exact_mut(*groups));
        means.fill(0.0);
        pulls.fill(0.0);
        for ((term, shares), tilted) in self.terms.iter_mut().zip(self.shares.chunks_exact(*groups)).zip(tilted) {
            let scale = strength * term.weight * term.stretch();
            if std::mem::replace(&mut latest, scale) != scale {
                fill_odds(odds, slopes, scale);
            }
            if term.events == 1.0 {
                let each = dot(shares, odds).recip();
                for group in 0..*groups {
                    tilted[group] = shares[group] * odds[group] * each;
                    means[group] += term.weight * (tilted[group] - shares[group]);
                }
            } else {
                term.keep_events(shares, odds);
                for group in 0..*groups {
                    let rest = (1.0 + term.base * odds[group]).recip();
                    let events = term.size * term.base * odds[group] * rest;
                    tilted[group] = shares[group] * events * rest;
                    means[group] += term.weight * shares[group] * (events - term.events);
                }
                let total: f64 = tilted.iter().sum();
                tilted.iter_mut().for_each(|share| *share /= total);
                term.variance = total * term.stretch();
            }
            let (centre, size) = (dot(tilted, slopes), term.variance * term.weight * term.weight);
            (0..*groups).for_each(|group| pulls[group] += size * tilted[group] * (slopes[group] - centre));
        }
        self.strength = strength;
    }

    /// Finds the strength at which a height, which `measure` gives with its derivative, is `goal` to a relative
    /// `precision`. It is Newton's method on the logarithm, within a bracket; false if the goal is out of range.
    pub fn solve(&mut self, goal: f64, precision: f64, measure: impl Fn(&Self) -> [f64; 2], job: &Job) -> Result<bool> {
        let (mut strength, mut low, mut high) = (goal, 0.0, f64::INFINITY);
        for _ in 0..60 {
            job.check()?;
            self.set_strength(strength);
            let [height, rise] = measure(self);
            if (height - goal).abs() <= precision * goal {
                return Ok(true);
            }
            *(if height < goal { &mut low } else { &mut high }) = strength;
            let next = strength + libm::log(goal / height) * height / rise;
            strength = if low < next && next < high { next } else { 0.5 * (low + high) }.min(4.0 * strength);
            if strength > 1e4 * goal {
                break;
            }
        }
        Ok(false)
    }

    pub fn summary(&mut self) -> Tilted {
        let (mut divergence, mut moments, mut error, strength) = (0.0, Moments::default(), 0.0, self.strength);
        let mut odds = std::mem::take(&mut self.odds);
        let sets = self.terms.iter().zip(self.shares.chunks_exact(self.groups)).zip(self.sets());
        for ((term, shares), (factors, weight, tilted)) in sets {
            let of_draw = weighted(central_moments(tilted.iter().copied(), &self.slopes), weight);
            factors.include(&mut moments, of_draw);
            if term.events == 1.0 {
                // The ratio of the shares is known from the likeliest group, where it neither underflows nor is 0/0.
                let top = likeliest(tilted);
                divergence += libm::log(tilted[top] / shares[top])
                    + strength * weight * (dot(tilted, &self.slopes) - self.slopes[top]);
                continue;
            }
            fill_odds(&mut odds, &self.slopes, strength * weight * term.stretch());
            let rate = term.events / term.size;
            for (share, odds) in shares.iter().zip(&odds) {
                let (odds, rest) = (term.base * odds, (1.0 + term.base * odds).recip());
                let of_coin = odds * rest * libm::log(odds * (1.0 - rate) / rate) + libm::log(rest / (1.0 - rate));
                divergence += term.size * share * of_coin / term.stretch();
            }
            let [_, third, fourth] = weighted(central_moments(shares.iter().copied(), &self.slopes), weight);
            let third =
                (1.0 - 2.0 * rate).abs() * third.abs().max(of_draw[1].abs()) * (strength + strength.powi(3)) / 6.0;
            let fourth = fourth.max(of_draw[2]) * (3.0 + strength.powi(4)) / 8.0;
            error += term.events * (1.0 - rate) * (third + fourth) / (term.size - 1.0);
        }
        self.odds = odds;
        Tilted { depth: (2.0 * divergence).max(0.0).sqrt(), moments, error }
    }
}

pub fn likeliest(shares: &[f64]) -> usize {
    (0..shares.len()).fold(0, |top, group| if shares[group] > shares[top] { group } else { top })
}

fn fill_odds(odds: &mut [f64], slopes: &[f64], scale: f64) {
    let top = slopes.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    odds.iter_mut().zip(slopes).for_each(|(odds, slope)| *odds = libm::exp(scale * (slope - top)).max(1e-100));
}
