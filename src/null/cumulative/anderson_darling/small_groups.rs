//! The saddlepoint approximation where some groups are small.
//!
//! A permutation is independent draws, given that each class of values comes out as often as in the data. Each small
//! `group` has an exact moment function, and a large one that of the limit law. The classes are reweighted until their
//! counts are right on average, and a determinant allows for their being fixed (Skovgaard 1987). The tail is
//! Barndorff-Nielsen's r* (1986), from differences of that cumulant function.

use super::group::{Group, GroupMoments};
use super::kernel::{EIGENFUNCTIONS, Kernel};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::tables::classes::outer;
use crate::runtime::Job;
use crate::special::{Probability, dot, normal_upper_tail};

/// A group of another size is shared between its two neighbours here, so that the sum of reciprocals stays.
const SIZES: [usize; 17] = [1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64, 91, 128, 181, 256];
/// The most products in one pass over a group's chain. With all passes and smaller sizes, that is some 30 ms.
const MOST_PRODUCTS: f64 = 1.5e5;
const MOST_ROUNDS: usize = 10;
const MOST_REWEIGHTINGS: usize = 80;
/// The reweighting ends where the cumulant function would change by less than this.
const SETTLED: f64 = 1e-8;

pub struct SmallGroups<'a> {
    kernel: &'a Kernel,
    /// Each size with its number of groups.
    small: Vec<(usize, f64)>,
    /// The number of large groups and of their members.
    large: [f64; 2],
    /// The members that sharing sizes leaves over. They add nothing to the statistic.
    idle: f64,
    degrees: f64,
    /// From the latest tilt: the logarithms of the classes' factors, the inverse of their counts' covariance as far as it
    /// is known, and what the determinant may be off by.
    logs: Vec<f64>,
    inverse: Vec<f64>,
    doubt: f64,
}

/// All groups together, under a tilt and some factors for the classes.
struct Totals {
    /// The logarithm of the moment function, less what the factors add to the data's own counts.
    ln: f64,
    /// By how much each class's count passes that of the data on average, and its variance.
    surplus: Vec<f64>,
    variances: Vec<f64>,
    spreads: [f64; EIGENFUNCTIONS],
}

/// The tail, and the slope of its logarithm.
pub struct Found {
    pub estimate: ApproximateTail,
    pub slope: f64,
}

/// The largest size that counts as small: at least 64, and more where the values are few.
pub fn largest_small(kernel: &Kernel) -> f64 {
    let products = |size: f64| kernel.shares.iter().map(|share| size * (0.5 * size).min(share * kernel.n)).sum::<f64>();
    SIZES.into_iter().map(|size| size as f64).take_while(|&size| products(size) <= MOST_PRODUCTS).fold(64.0, f64::max)
}

impl<'a> SmallGroups<'a> {
    pub fn new(kernel: &'a Kernel, sizes: &[f64]) -> Self {
        let (mut counts, mut large, largest) = ([0.0; SIZES.len()], [0.0; 2], largest_small(kernel));
        for &size in sizes {
            match SIZES.iter().position(|&own| own as f64 >= size).filter(|_| size <= largest) {
                Some(0) => counts[0] += 1.0,
                Some(upper) => {
                    let [low, high] = [SIZES[upper - 1], SIZES[upper]].map(|own| (own as f64).recip());
                    let share = (size.recip() - high) / (low - high);
                    (counts[upper - 1], counts[upper]) = (counts[upper - 1] + share, counts[upper] + 1.0 - share);
                }
                None => large = [large[0] + 1.0, large[1] + size],
            }
        }
        let small: Vec<_> = SIZES.into_iter().zip(counts).filter(|&(_, count)| count > 0.0).collect();
        let idle = kernel.n - large[1] - small.iter().map(|&(size, count)| size as f64 * count).sum::<f64>();
        let (logs, degrees) = (vec![0.0; kernel.shares.len()], sizes.len() as f64 - 1.0);
        Self { kernel, small, large, idle, degrees, logs, inverse: Vec::new(), doubt: 0.0 }
    }

    /// How much a large group inflates the variance of a component with this eigenvalue, less 1.
    fn inflation(&self, slope: f64, value: f64) -> f64 {
        if self.large[0] > 0.0 { 2.0 * slope * value / (1.0 - 2.0 * slope * value) } else { 0.0 }
    }

    fn totals(&self, small: &[(Group, f64)], slope: f64, logs: &[f64], needs_spreads: bool) -> Totals {
        let (kernel @ Kernel { n, shares, eigenpairs, .. }, [groups, members]) = (self.kernel, self.large);
        let factors: Vec<f64> = logs.iter().map(|&log| libm::exp(log)).collect();
        let (total, plain) = (dot(shares, &factors), members + self.idle);
        let chances: Vec<f64> = shares.iter().zip(&factors).map(|(share, factor)| share * factor / total).collect();
        let mut all = Totals {
            ln: plain * libm::log(total) - n * dot(shares, logs) + groups * kernel.rest_of_limit(slope),
            surplus: chances.iter().zip(shares).map(|(chance, share)| plain * chance - n * share).collect(),
            variances: chances.iter().map(|chance| plain * chance * (1.0 - chance)).collect(),
            spreads: [0.0; EIGENFUNCTIONS],
        };
        for ((value, function), spread) in eigenpairs.iter().zip(&mut all.spreads) {
            let (t, mean) = (self.inflation(slope, *value), dot(&chances, function));
            all.ln += 0.5 * (groups * libm::log1p(t) + members * t * mean * mean);
            *spread = members * t;
            for (class, (chance, x)) in chances.iter().zip(function).enumerate() {
                all.surplus[class] += members * t * mean * chance * (x - mean);
                all.variances[class] += members * t * (chance * (x - mean)).powi(2);
                *spread += plain * chance * (x - mean).powi(2);
            }
        }
        for (group, count) in small {
            let GroupMoments { ln, means, variances, spreads } = group.outcome(kernel, &factors, needs_spreads);
            all.ln += count * ln;
            for (sums, own) in
                [(&mut all.surplus[..], &means[..]), (&mut all.variances, &variances), (&mut all.spreads, &spreads)]
            {
                sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += count * own);
            }
        }
        all
    }

    /// Makes the classes' counts right on average, by the quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno.
    fn reweighted(&mut self, small: &[(Group, f64)], slope: f64, job: &Job) -> Result<Option<Totals>> {
        let (Kernel { n, shares, eigenpairs, .. }, width) = (self.kernel, self.logs.len());
        let mut at = self.totals(small, slope, &self.logs, self.inverse.is_empty());
        if self.inverse.is_empty() {
            // The covariance is known along the eigenfunctions, and taken as that of the null elsewhere.
            self.inverse = vec![0.0; width * width];
            self.inverse.iter_mut().step_by(width + 1).zip(shares).for_each(|(own, share)| *own = (n * share).recip());
            for ((_, function), spread) in eigenpairs.iter().zip(at.spreads) {
                let change = outer(function, function, |a, b| a * b * (spread.max(0.5 * n).recip() - n.recip()));
                self.inverse.iter_mut().zip(change).for_each(|(own, change)| *own += change);
            }
        }
        let mut longest = 1.0f64;
        for _ in 0..MOST_REWEIGHTINGS {
            job.check()?;
            let step: Vec<f64> = self.inverse.chunks(width).map(|row| -dot(row, &at.surplus)).collect();
            let fall = -dot(&step, &at.surplus);
            if !(fall + at.ln).is_finite() {
                break;
            }
            if fall < SETTLED {
                return Ok(Some(self.totals(small, slope, &self.logs, true)));
            }
            let length = step.iter().fold(0.0, |length, own| own.abs().max(length));
            let step: Vec<f64> = step.iter().map(|own| own * (longest / length).min(1.0)).collect();
            let logs: Vec<f64> = self.logs.iter().zip(&step).map(|(log, step)| log + step).collect();
            let next = self.totals(small, slope, &logs, false);
            let change: Vec<f64> = next.surplus.iter().zip(&at.surplus).map(|(new, old)| new - old).collect();
            let (along, mapped) =
                (dot(&step, &change), self.inverse.chunks(width).map(|row| dot(row, &change)).collect::<Vec<_>>());
            let factor = 1.0 + dot(&change, &mapped) / along;
            for (row, own) in self.inverse.chunks_mut(width).enumerate().filter(|_| along > 0.0) {
                for (column, own) in own.iter_mut().enumerate() {
                    *own += (step[row] * (factor * step[column] - mapped[column]) - mapped[row] * step[column]) / along;
                }
            }
            if next.ln < at.ln + 1e-13 * n {
                (self.logs, at, longest) = (logs, next, (2.0 * longest).min(2.0));
            } else {
                longest = 0.4 * longest.min(length);
            }
        }
        self.inverse.clear();
        Ok(None)
    }

    /// That of the statistic less its mean, but for a constant. `None` where the classes' factors do not settle.
    fn cumulant_function(&mut self, slope: f64, job: &Job) -> Result<Option<f64>> {
        let kernel @ Kernel { n, shares, eigenpairs, .. } = self.kernel;
        let small: Vec<_> = self.small.iter().map(|&(size, count)| (Group::new(kernel, size, slope), count)).collect();
        let Some(Totals { ln, variances, spreads, .. }) = self.reweighted(&small, slope, job)? else { return Ok(None) };
        // The covariance's trace says what the other directions add: mostly one at each end of the values.
        let known = spreads[..eigenpairs.len()].iter().map(|spread| spread / n);
        let trace =
            variances.iter().zip(shares).map(|(variance, share)| variance / (n * share) - 1.0).sum::<f64>() + 1.0;
        let rest =
            trace + 2.0 * slope * kernel.rest[0] * self.large[1] / n - known.clone().map(|own| own - 1.0).sum::<f64>();
        let of_rest = if rest > 0.0 { 2.0 * libm::log1p(0.5 * rest) } else { rest };
        self.doubt = 0.25 * (rest - of_rest).min(of_rest.abs());
        let pairs =
            self.small.iter().fold(self.large[0], |sum, &(size, count)| sum + count * (1.0 - 1.0 / size as f64));
        let mean = self.degrees * kernel.trace * n / (n - 1.0) + (self.degrees + 1.0) * kernel.own;
        let ln =
            ln - 0.5 * (known.map(libm::log).sum::<f64>() + of_rest) + slope * (slope * pairs * kernel.lost - mean);
        Ok(ln.is_finite().then_some(ln))
    }

    /// The chance of `excess` or more above the mean. The search starts from a `slope`, where the standard deviation
    /// is about `sd`.
    pub fn tail(&mut self, excess: f64, [mut slope, mut sd]: [f64; 2], job: &Job) -> Result<Option<Found>> {
        let pole = if self.large[0] > 0.0 { 0.5 / self.kernel.eigenpairs[0].0 } else { f64::INFINITY };
        let Some(untilted) = self.cumulant_function(0.0, job)? else { return Ok(None) };
        let [mut low, mut high] = [f64::NEG_INFINITY, pole];
        self.inverse.clear();
        slope = slope.min(0.995 * pole);
        for _ in 0..MOST_ROUNDS {
            let step = (0.35 / sd).min(0.2 * (pole - slope));
            let mut values = [f64::NAN; 5];
            let mut fill = |own: &mut Self, nodes: &[usize]| -> Result<[f64; 5]> {
                for &node in nodes {
                    let Some(value) = own.cumulant_function(slope + (node as f64 - 2.0) * step, job)? else { break };
                    values[node] = value - untilted - (slope + (node as f64 - 2.0) * step) * excess;
                }
                Ok(values)
            };
            let [_, before, middle, after, _] = fill(self, &[1, 2, 3])?;
            let (first, second) = (0.5 * (after - before), after - 2.0 * middle + before);
            if second.is_nan() || second <= 0.0 {
                (high, slope, sd) = (slope, 0.5 * (slope + low.max(0.0).min(slope)), 1.5 * sd);
                continue;
            }
            if first.abs() < second && second < 0.5 {
                let values = fill(self, &[4, 0])?;
                return Ok(self.at_saddle(values, slope, step));
            }
            if first.abs() >= second {
                *(if first < 0.0 { &mut low } else { &mut high }) = slope;
            }
            let next = slope - step * first / second;
            let next = next.clamp(slope - 0.5 * (slope - low), slope + 0.7 * (high - slope).min(0.5 + slope.abs()));
            (slope, sd) = (next, second.sqrt() / step);
        }
        Ok(None)
    }

    /// `values` are Chernoff's exponent at five slopes, a `step` apart, about `slope`.
    fn at_saddle(&self, [a, b, c, d, e]: [f64; 5], slope: f64, step: f64) -> Option<Found> {
        let (third, fourth) = (0.5 * (e - a) - (d - b), a + e - 4.0 * (b + d) + 6.0 * c);
        let (first, second) = (0.5 * (d - b) - third / 6.0, b + d - 2.0 * c - fourth / 12.0);
        let curvature = |x: f64| second + x * (third + x * fourth / 2.0);
        let x =
            (0..4).fold(0.0, |x, _| x - (first + x * (second + x * (third / 2.0 + x * fourth / 6.0))) / curvature(x));
        let least = c + x * (first + x * (second / 2.0 + x * (third / 6.0 + x * fourth / 24.0)));
        let (slope, variance) = (slope + x * step, curvature(x));
        let (skewness, kurtosis) =
            ((third + x * fourth) / (variance * variance.sqrt()), fourth / (variance * variance));
        let (root, score) = ((-2.0 * least).max(0.0).sqrt().copysign(slope), slope / step * variance.sqrt());
        let deviate = root + if score.abs() < 0.3 { skewness / 6.0 } else { libm::log(score / root) / root };
        // The next term (Daniels 1987), as it is for a gamma law. How far the kurtosis is from that law's is the error.
        let (square, weight) = (skewness * skewness, (0.5 * root).clamp(0.2, 1.0));
        let next = weight * (square / 100.0 + (kurtosis - 1.5 * square).abs() / 8.0);
        let tail = normal_upper_tail(deviate);
        let probability = Probability::from_ln(tail.ln - weight * square.min(8.0) / 48.0);
        // The counts are taken as normal, which is rough where a few small groups make up their variance.
        let crowding =
            self.small.iter().map(|&(size, count)| count * (size as f64 / self.kernel.n).powi(2)).sum::<f64>();
        let error = next + self.doubt + crowding * (0.2 - 0.03 * tail.ln) - 0.004 * tail.ln;
        error.is_finite().then_some(Found { estimate: ApproximateTail { probability, error }, slope })
    }
}
