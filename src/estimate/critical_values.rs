//! Critical values of the rank sum, the signed-rank sum and Kendall's count for untied responses, at any size.
//!
//! Each count has a generating function prod (1 - q^top) / (1 - q^i). Over i = 1..n, top is m + i for the
//! Mann-Whitney count and 2 i for signed ranks. Kendall's is the sum of independent Mann-Whitney counts, of
//! each tie run of x against those before it. Few arrangements are counted in integers. With many, the
//! characteristic function is negligible away from zero, and a short Fourier series gives the distribution
//! function to an absolute 1e-14.

use std::f64::consts::{LN_2, PI};
use std::hash::Hash;

use super::Effect;
use super::interval::{Confidence, EVERYTHING};
use super::points::Points;
use crate::error::Result;
use crate::runtime::{Cache, Job, memory};
use crate::special::{CompensatedSum, ln_choose, ln_factorial, multiply_by_quotients, normal_quantile};

/// From 2^100 arrangements on, the characteristic function's other peaks add less than 1e-16.
const LN_MOST_COUNTED: f64 = 100.0 * LN_2;
/// The Fourier series' period, in standard deviations. What wraps round is below 1e-22.
pub const PERIOD: f64 = 20.0;
/// From this many factors on, their product comes from its first cumulants.
const CUMULANTS_FROM: u64 = 1000;
/// From this many on, the cumulants come from integrals, so that counts of any total cost the same.
const INTEGRALS_FROM: u64 = 1 << 16;
/// Past this size of the larger sample nothing is counted in a table. Its steps dwarf the other peaks.
const LONGEST_COUNTED: u64 = 1 << 22;
/// -ln(sin(x) / x) in powers of x^2.
const LN_SINC: [f64; 6] = [1.0 / 6.0, 1.0 / 180.0, 1.0 / 2835.0, 1.0 / 37800.0, 1.0 / 467775.0, 691.0 / 3831077250.0];
/// A risk this close to the one allowed, relatively, counts as equal to it.
pub(super) const SAME_RISK: f64 = 1e-10;
/// The risk of the interval whose width gives a standard error, as McKean and Schrader (1984) advise.
pub const RISK_OF_ERROR: f64 = 0.05;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum UntiedCount {
    /// Of the pairs from two samples, those in which the first is larger.
    MannWhitney { smaller: u64, larger: u64 },
    /// Of one sample's Walsh averages, those that are positive.
    SignedRank { size: u64 },
    /// Of the pairs in a stratum with unequal x, those in which y falls. For each stratum it has each size of x's tie
    /// runs, the largest first, with their number.
    Discordant(Vec<Vec<(u64, u64)>>),
}

/// The `depth` smallest values of a count and its `depth` largest have probability `risk`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cut {
    depth: u64,
    risk: f64,
}

/// A whole number from 0 on, whose null law is symmetric.
pub trait SymmetricCount: Clone + Eq + Hash {
    fn largest(&self) -> u64;

    /// The deepest cut whose risk is at most `allowed`, which is at most 1.
    fn cut(&self, allowed: f64, job: &Job) -> Result<Cut>;

    fn search(&self, allowed: f64, risk_at: impl Fn(u64) -> f64) -> Cut {
        let (mut best, mut too_deep) = (Cut { depth: 0, risk: 0.0 }, self.largest() / 2 + 1);
        while best.depth + 1 < too_deep {
            let depth = best.depth.midpoint(too_deep);
            match risk_at(depth) {
                risk if risk <= allowed * (1.0 + SAME_RISK) => best = Cut { depth, risk },
                _ => too_deep = depth,
            }
        }
        best
    }

    /// From a Fourier series of this period: half of each frequency, and the centred characteristic function there.
    fn search_by_spectrum(&self, allowed: f64, period: f64, spectrum: &[(f64, f64)]) -> Cut {
        let largest = self.largest();
        self.search(allowed, |depth| {
            let width = (largest + 1 - 2 * depth) as f64;
            let terms = spectrum.iter().map(|&(angle, height)| height * libm::sin(width * angle) / libm::sin(angle));
            (1.0 - (width + 2.0 * CompensatedSum::of(terms)) / period).max(0.0) * f64::from(width < period)
        })
    }
}

/// The cut of an interval, and that of the standard error.
#[derive(Clone, Copy)]
struct Depths {
    interval: Cut,
    error: Cut,
}

/// Slices of one size share their critical values.
pub struct Cuts<C: SymmetricCount = UntiedCount> {
    confidence: Confidence,
    known: Cache<C, Depths>,
}

impl<C: SymmetricCount> Cuts<C> {
    pub fn new(confidence: Confidence) -> Self {
        Self { confidence, known: Cache::default() }
    }

    /// The median of the numbers that `count` ranges over, such as the differences between two samples, with the
    /// interval that inverts the count's test. Its limits are infinite where no order statistics reach the level.
    ///
    /// The standard error is the width of the 95% interval over that of a normal one of the same attained level (Lehmann
    /// 1963), whatever level was asked for. There is no p-value.
    ///
    /// `select` finds the numbers at some rising ranks, from 0.
    pub fn median(
        &self,
        count: C,
        sizes: [usize; 2],
        job: &Job,
        select: impl FnOnce(&[u64]) -> Result<Vec<f64>>,
    ) -> Result<Effect> {
        let Depths { interval, error } = match self.known.get(&count) {
            Some(depths) => depths,
            None => self.known.keep(count.clone(), self.depths(&count, job)?, 0),
        };
        let last = count.largest() - 1;
        let middles = [last / 2, last.div_ceil(2)];
        let ends = |cut: Cut| cut.depth.checked_sub(1).map(|outside| [outside, last - outside]);
        let mut ranks: Vec<_> = [Some(middles), ends(interval), ends(error)].into_iter().flatten().flatten().collect();
        ranks.sort_unstable();
        ranks.dedup();
        let found = select(&ranks)?;
        let at = |wanted: [u64; 2]| wanted.map(|wanted| found[ranks.partition_point(|&rank| rank < wanted)]);
        let [lower_middle, upper_middle] = at(middles);
        let of_width = |[from, to]: [f64; 2]| (to - from) / (-2.0 * normal_quantile(0.5 * error.risk));
        let [low, high] = self.confidence.opened(ends(interval).map_or(EVERYTHING, at), EVERYTHING);
        let risk = if self.confidence.tail.is_two_sided() { interval.risk } else { 0.5 * interval.risk };
        Ok(Effect {
            estimate: lower_middle.midpoint(upper_middle),
            low,
            high,
            confidence: (1.0 - risk).max(self.confidence.level),
            standard_error: ends(error).map(at).map_or(f64::INFINITY, of_width),
            ..Effect::unknown(sizes)
        })
    }

    fn depths(&self, count: &C, job: &Job) -> Result<Depths> {
        let allowed = 2.0 * self.confidence.risk_of_a_side();
        let interval = count.cut(allowed, job)?;
        let is_same = (allowed / RISK_OF_ERROR - 1.0).abs() < SAME_RISK;
        Ok(Depths { interval, error: if is_same { interval } else { count.cut(RISK_OF_ERROR, job)? } })
    }
}

impl SymmetricCount for UntiedCount {
    fn largest(&self) -> u64 {
        match self {
            Self::MannWhitney { smaller, larger } => smaller * larger,
            Self::SignedRank { size } => size * (size + 1) / 2,
            Self::Discordant(strata) => {
                let tied = |ties: &[(u64, u64)]| ties.iter().map(|(size, runs)| size * size * runs).sum::<u64>();
                strata.iter().map(|ties| (total_size(ties).pow(2) - tied(ties)) / 2).sum()
            }
        }
    }

    fn cut(&self, allowed: f64, job: &Job) -> Result<Cut> {
        let ln_arrangements = match *self {
            Self::MannWhitney { smaller, larger } => ln_choose(smaller + larger, smaller),
            Self::SignedRank { size } => size as f64 * LN_2,
            Self::Discordant(ref strata) => across_runs(strata, ln_factorial),
        };
        let is_long = matches!(*self, Self::MannWhitney { larger, .. } if larger > LONGEST_COUNTED);
        if let (true, &Self::MannWhitney { smaller: smaller @ (1 | 2), larger }) = (is_long, self) {
            // The partitions of all numbers below `depth` into at most one part, or two.
            let below = |depth: u64| if smaller == 1 { depth } else { (depth + 1).pow(2) / 4 };
            let total = if smaller == 1 { larger + 1 } else { (larger + 1) * (larger + 2) / 2 };
            return Ok(self.search(allowed, |depth| 2.0 * below(depth) as f64 / total as f64));
        }
        if ln_arrangements <= LN_MOST_COUNTED && !is_long {
            let (below, total) = self.count_lower_half(job)?;
            return Ok(self.search(allowed, |depth| 2.0 * below[depth as usize - 1] as f64 / total));
        }
        let period = (self.largest() as f64 + 1.0).min(PERIOD * self.standard_deviation());
        let angles = (1..=terms_needed(self.factor_count())).map(|j| PI * f64::from(j) / period);
        Ok(self.search_by_spectrum(allowed, period, &self.spectrum(angles, job)?))
    }
}

impl UntiedCount {
    fn factor_count(&self) -> u64 {
        match self {
            Self::MannWhitney { smaller: count, .. } | Self::SignedRank { size: count } => *count,
            Self::Discordant(strata) => strata.iter().map(|ties| total_size(ties) - ties[0].0).sum(),
        }
    }

    /// The top of the factor with this number, from 1. For Kendall's count it is still to be raised by the longest run.
    fn top(&self, number: u64) -> u64 {
        match self {
            Self::MannWhitney { larger, .. } => larger + number,
            Self::SignedRank { .. } => 2 * number,
            Self::Discordant(_) => number,
        }
    }

    /// Each factor's top and i.
    fn factors(&self) -> impl Iterator<Item = (u64, u64)> {
        let (strata, cancelled) = match self {
            Self::Discordant(strata) => (strata.clone(), 1),
            _ => (vec![vec![(self.factor_count(), 1)]], 0),
        };
        strata.into_iter().flat_map(move |ties| {
            let raised = cancelled * ties[0].0;
            let sizes = ties.into_iter().flat_map(|(size, runs)| std::iter::repeat_n(size, runs as usize));
            (1..)
                .map(move |number| raised + self.top(number))
                .zip(sizes.skip(cancelled as usize).flat_map(|size| 1..=size))
        })
    }

    pub fn discordant(points: &Points) -> Result<Self> {
        let (mut runs, mut strata) = (points.x_ties.runs().peekable(), memory::with_capacity(points.strata().len())?);
        let mut sizes = memory::with_capacity(points.x_ties.distinct())?;
        for rows in points.strata() {
            sizes.clear();
            sizes.extend(std::iter::from_fn(|| runs.next_if(|run| run.end as usize <= rows.end)).map(|run| run.size()));
            sizes.sort_unstable_by(|a, b| b.cmp(a));
            strata.push(Vec::from_iter(sizes.chunk_by(|a, b| a == b).map(|same| (same[0].into(), same.len() as u64))));
        }
        strata.sort_unstable();
        Ok(Self::Discordant(strata))
    }

    pub fn standard_deviation(&self) -> f64 {
        let span = match self {
            Self::MannWhitney { smaller, larger } => smaller + larger + 1,
            Self::SignedRank { size } => 2 * size + 1,
            Self::Discordant(strata) => {
                return (across_runs(strata, |size| size * size * (2.0 * size + 3.0)) / 72.0).sqrt();
            }
        };
        (self.largest() as f64 * span as f64 / 12.0).sqrt()
    }

    /// How many arrangements give at most each value below the middle, and how many there are.
    fn count_lower_half(&self, job: &Job) -> Result<(Vec<i128>, f64)> {
        // Starting from 1 / (1 - q) makes the coefficients cumulative.
        let mut counts = memory::filled(self.largest() as usize / 2, 1i128)?;
        multiply_by_quotients(&mut counts, self.factors(), job)?;
        let total = self.factors().fold(1, |total, (top, i)| total * u128::from(top) / u128::from(i));
        Ok((counts, total as f64))
    }

    /// Each of these halves of a frequency, and the centred count's characteristic function there.
    pub fn spectrum(&self, angles: impl Iterator<Item = f64>, job: &Job) -> Result<Vec<(f64, f64)>> {
        if self.factor_count() < CUMULANTS_FROM {
            let factors: Vec<_> = self.factors().map(|(top, i)| (top as f64, i as f64)).collect();
            let sinc = |x: f64| libm::sin(x) / x;
            let height = |angle| factors.iter().map(|(top, i)| sinc(top * angle) / sinc(i * angle)).product();
            return Ok(angles.map(|angle| (angle, height(angle))).collect());
        }
        let power_sums = self.power_sums(job)?;
        let height = |angle: f64| {
            let terms = LN_SINC.iter().zip(power_sums);
            libm::exp(-terms.rfold(0.0, |rest, (weight, sum)| (rest + weight * sum) * (angle * angle)))
        };
        Ok(angles.map(|angle| (angle, height(angle))).collect())
    }

    /// The sums over all factors of top^p - i^p, for p = 2, 4, ...
    fn power_sums(&self, job: &Job) -> Result<[f64; LN_SINC.len()]> {
        let count = self.factor_count();
        if count >= INTEGRALS_FROM && !matches!(self, Self::Discordant(_)) {
            let of_tops = |power| sum_of_powers(self.top(1), self.top(2) - self.top(1), count, power);
            return Ok([2, 4, 6, 8, 10, 12].map(|power| of_tops(power) - sum_of_powers(1, 1, count, power)));
        }
        let mut sums = [CompensatedSum::default(); LN_SINC.len()];
        for (step, (top, i)) in self.factors().enumerate() {
            job.check_every(step)?;
            let (top, i, mut powers) = (top as f64, i as f64, (1.0, 1.0));
            for sum in &mut sums {
                powers = (powers.0 * (top * top), powers.1 * (i * i));
                sum.add(powers.0 - powers.1);
            }
        }
        Ok(sums.map(|sum| sum.value()))
    }
}

/// How many frequencies matter. With n factors, term j is at most about (n / (pi j))^n, or the normal law's.
pub fn terms_needed(factors: u64) -> u32 {
    let decay = factors.min(30) as f64;
    (decay / PI * libm::pow(1e17, 1.0 / decay)) as u32
}

fn total_size(ties: &[(u64, u64)]) -> u64 {
    ties.iter().map(|(size, runs)| size * runs).sum()
}

/// A function of each stratum's size, less its sum over the sizes of the tie runs.
fn across_runs(strata: &[Vec<(u64, u64)>], of_size: impl Fn(f64) -> f64) -> f64 {
    let within = |ties: &[(u64, u64)]| ties.iter().map(|&(size, runs)| runs as f64 * of_size(size as f64)).sum::<f64>();
    strata.iter().map(|ties| of_size(total_size(ties) as f64) - within(ties)).sum()
}

/// The sum of the powers of `count` numbers in equal steps, by the midpoint rule with its first correction. The relative
/// error is about 20 / count^4.
fn sum_of_powers(first: u64, step: u64, count: u64, power: i32) -> f64 {
    let (step, count) = (step as f64, count as f64);
    let start = first as f64 - 0.5 * step;
    let end = start + count * step;
    // The mean of x^p over the interval, without subtracting two nearly equal powers.
    let mean = |p: i32| {
        (0..=p).map(|j| libm::pow(start, j.into()) * libm::pow(end, (p - j).into())).sum::<f64>() / f64::from(p + 1)
    };
    count * (mean(power) - step * step * f64::from(power * (power - 1)) / 24.0 * mean(power - 2))
}
