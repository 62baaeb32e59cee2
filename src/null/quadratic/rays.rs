//! An approximate tail of the chi-square form of a few groups that are not tiny, for strong effects.
//!
//! Each observation falls into a group independently, given that the groups' sizes come out right. So the saddlepoint
//! density of the groups' sums holds every score's number fixed, which keeps it right far towards the end of the range.
//! Along each ray from the centre its tail has the form of Kolassa and Robinson (2011), and the rays are averaged.
//!
//! The error is that of the average, plus shares of the tilted law's fourth moments, of a lattice step, and of the
//! smallest group's kurtosis. The audit checks it up to `MOST_GROUPS`.

use super::margins::Margins;
use super::rate::Atom;
use super::saddlepoint::population;
use crate::error::Result;
use crate::null::law::{ApproximateTail, error_growth};
use crate::runtime::{Job, Seed, Stream};
use crate::special::{Cholesky, Probability, chi_square_upper_tail, dot, normal_quantile};

/// With more, too few rays point where the tail lies.
const MOST_GROUPS: usize = 8;
const SMALLEST_GROUP: u32 = 5;
/// The rays double from the first number to the second, or for three groups to the third, until their average settles.
const RAYS: [usize; 3] = [32, 512, 128];
/// Random rays must be worth so many of equal weight.
const FEWEST_IN_EFFECT: f64 = 20.0;
/// Newton's method needs more steps only at the very end of the range.
const MOST_STEPS: usize = 30;
/// The shares of the error's parts, which the audit sets.
const OF_FOURTHS: f64 = 0.15;
const OF_STEP: f64 = 0.15;
const OF_KURTOSIS: f64 = 0.4;

/// For each group but the last: a part for its size, and then a part for its sum.
type Parts = [f64; 2 * (MOST_GROUPS - 1)];

struct Dealing {
    points: Vec<Atom>,
    /// Each group's share of the `total`. The last is the largest.
    shares: Vec<f64>,
    total: f64,
}

/// The law under a tilt, for one observation.
struct Tilted {
    cumulant: f64,
    mean: Parts,
    covariance: Cholesky,
}

impl Dealing {
    fn dimensions(&self) -> usize {
        self.shares.len() - 1
    }

    /// The chance that a score falls into each group but the last, and the logarithm of what normalised them.
    #[inline]
    fn chances(&self, tilt: &Parts, score: f64) -> ([f64; MOST_GROUPS], f64) {
        let (count, mut chances) = (self.dimensions(), [0.0; MOST_GROUPS]);
        let mut sum = self.shares[count];
        for (group, chance) in chances[..count].iter_mut().enumerate() {
            *chance = self.shares[group] * libm::exp((tilt[group] + tilt[count + group] * score).min(600.0));
            sum += *chance;
        }
        (chances.map(|chance| chance / sum), libm::log(sum))
    }

    fn tilted(&self, tilt: &Parts, job: &Job) -> Result<Tilted> {
        let (count, size) = (self.dimensions(), 2 * self.dimensions());
        let (mut cumulant, mut mean, mut products) = (0.0, Parts::default(), vec![0.0; size * size]);
        for &(score, share) in &self.points {
            let (chances, ln_sum) = self.chances(tilt, score);
            cumulant += share * ln_sum;
            for group in 0..count {
                let weight = share * chances[group];
                (mean[group], mean[count + group]) = (mean[group] + weight, mean[count + group] + weight * score);
                for other in 0..count {
                    let product = weight * (f64::from(u8::from(group == other)) - chances[other]);
                    products[group * size + other] += product;
                    products[(count + group) * size + other] += product * score;
                    products[(count + group) * size + count + other] += product * score * score;
                }
            }
        }
        Ok(Tilted { cumulant, mean, covariance: Cholesky::of(&products, &[1.0; 2 * MOST_GROUPS][..size], job)? })
    }

    /// The tilt under which the groups have their sizes and these sums. `None` where no arrangement has them.
    fn saddle(&self, target: &Parts, job: &Job) -> Result<Option<(Parts, Tilted)>> {
        let (count, size) = (self.dimensions(), 2 * self.dimensions());
        let rate = |tilt: &Parts, at: &Tilted| dot(tilt, target) - at.cumulant;
        let entropy: f64 = self.shares.iter().map(|share| -share * libm::log(*share)).sum();
        let (mut tilt, last_mean) = (Parts::default(), -target[count..].iter().sum::<f64>() / self.shares[count]);
        for group in 0..count {
            let mean = target[count + group] / self.shares[group];
            (tilt[group], tilt[count + group]) = (0.5 * (last_mean * last_mean - mean * mean), mean - last_mean);
        }
        let (mut at, mut reach) = (self.tilted(&tilt, job)?, 1.0);
        for _ in 0..MOST_STEPS {
            if at.covariance.rank() < size || rate(&tilt, &at) > entropy {
                break;
            }
            let gap: Parts = std::array::from_fn(|part| target[part] - at.mean[part]);
            let mut step = gap;
            at.covariance.solve(&mut step[..size]);
            if self.total * dot(&step, &gap) < 1e-4 {
                return Ok(Some((tilt, at)));
            }
            let next = std::array::from_fn(|part| tilt[part] + reach * step[part]);
            let there = self.tilted(&next, job)?;
            if rate(&next, &there) > rate(&tilt, &at) && there.covariance.rank() == size {
                (tilt, at, reach) = (next, there, (2.0 * reach).min(1.0));
            } else {
                reach *= 0.3;
            }
        }
        Ok(None)
    }

    /// The sum of the fourth powers of the observations' standardised contributions, over the number of parts squared.
    /// It is the reciprocal of how many observations in effect are still free to move.
    fn fourths(&self, tilt: &Parts, at: &Tilted) -> f64 {
        let (count, mut sum) = (self.dimensions(), 0.0);
        for &(score, share) in &self.points {
            let (mut chances, _) = self.chances(tilt, score);
            chances[count] = 1.0 - chances[..count].iter().sum::<f64>();
            for (group, chance) in chances[..=count].iter().enumerate() {
                let (mut offset, mut white) = (Parts::default(), Parts::default());
                for other in 0..count {
                    offset[other] = f64::from(u8::from(group == other)) - chances[other];
                    offset[count + other] = offset[other] * score;
                }
                at.covariance.whiten(&offset, &mut white);
                sum += share * chance * dot(&white, &white).powi(2);
            }
        }
        sum / (self.total * (4 * count) as f64)
    }

    /// The logarithm of the tail beyond `radius`, were all rays like this one, and its [`Self::fourths`].
    fn along(&self, ray: &[f64], radius: f64, job: &Job) -> Result<Option<[f64; 2]>> {
        // A reflection takes the ray into the space of sums that add up to zero.
        let (count, roots) = (self.dimensions(), || self.shares.iter().map(|share| share.sqrt()));
        let lean =
            ray.iter().zip(roots()).map(|(part, root)| part * root).sum::<f64>() / (1.0 + self.shares[count].sqrt());
        let mut target = Parts::default();
        for (group, (part, root)) in ray.iter().zip(roots()).enumerate() {
            (target[group], target[count + group]) =
                (root * root, radius / self.total.sqrt() * root * (part - lean * root));
        }
        let Some((tilt, at)) = self.saddle(&target, job)? else { return Ok(None) };
        let root = (2.0 * self.total * (dot(&tilt, &target) - at.cumulant)).sqrt();
        let rise = self.total * dot(&tilt[count..], &target[count..]) / radius;
        let ln_null: f64 = self.shares.iter().map(|share| libm::log(*share)).sum();
        let ln_factor = ln_null - 0.5 * at.covariance.ln_determinant()
            + (count - 1) as f64 * libm::log(radius / root)
            + libm::log(root / rise);
        let ln = chi_square_upper_tail(count as f64, (root - ln_factor / root).powi(2)).ln;
        Ok(Some([ln, self.fourths(&tilt, &at)]))
    }
}

/// In the plane, each doubling of the rays halves their even spacing. Beyond it they are random.
fn ray(number: usize, dimensions: usize, stream: &mut Stream) -> Vec<f64> {
    if dimensions == 2 {
        let turns = f64::from((number as u32).reverse_bits()) / 2f64.powi(32);
        return <[f64; 2]>::from(libm::sincos(0.1 + std::f64::consts::TAU * turns)).to_vec();
    }
    let parts: Vec<f64> = (0..dimensions).map(|_| normal_quantile(stream.unit().max(1e-12))).collect();
    let length = dot(&parts, &parts).sqrt();
    parts.iter().map(|part| part / length).collect()
}

/// `step` is a typical step of the smallest group's sum, in its standard deviations.
pub fn estimate(margins: &Margins, statistic: f64, step: f64, job: &Job) -> Result<Option<ApproximateTail>> {
    let (groups, total) = (margins.sizes.len(), margins.total as f64);
    if !(3..=MOST_GROUPS).contains(&groups) || margins.sizes[0] < SMALLEST_GROUP || statistic < 2.0 * groups as f64 {
        return Ok(None);
    }
    let shares = margins.sizes.iter().map(|&size| f64::from(size) / total).collect();
    let (dealing, radius) =
        (Dealing { points: population(margins), shares, total }, (statistic * total / (total - 1.0)).sqrt());
    // Far scores make the law lumpy, which no one tilt shows, and the tail then comes out too small.
    let fourth: f64 = dealing.points.iter().map(|(score, share)| share * score.powi(4)).sum();
    let kurtosis = (fourth - 3.0).max(0.0) / f64::from(margins.sizes[0]);
    if kurtosis > 1.0 {
        return Ok(None);
    }
    let (mut found, mut stream, mut count) = (Vec::new(), Seed(0).stream(), RAYS[0]);
    loop {
        for number in found.len()..count {
            let along = dealing.along(&ray(number, groups - 1, &mut stream), radius, job)?;
            found.push(along.unwrap_or([f64::NEG_INFINITY, 0.0]));
        }
        let ln_largest = found.iter().map(|&[ln, _]| ln).fold(f64::NEG_INFINITY, f64::max);
        let weights: Vec<f64> = found.iter().map(|&[ln, _]| libm::exp(ln - ln_largest)).collect();
        let (sum, squares) = (weights.iter().sum::<f64>(), dot(&weights, &weights));
        let ln = ln_largest + libm::log(sum / count as f64);
        let of_rays = if groups == 3 {
            libm::log(2.0 * weights[..count / 2].iter().sum::<f64>() / sum).abs()
        } else {
            2.2 * (squares / (sum * sum) - 1.0 / count as f64).max(0.0).sqrt()
        };
        let fourths = weights.iter().zip(&found).map(|(weight, [_, fourths])| weight * fourths).sum::<f64>() / sum;
        let of_law = 0.01 + OF_FOURTHS * fourths * (1.0 + fourths) + OF_STEP * step * radius + OF_KURTOSIS * kurtosis;
        let is_last = count >= RAYS[if groups == 3 { 2 } else { 1 }];
        let is_known = groups == 3 || sum * sum >= FEWEST_IN_EFFECT * squares;
        let sought = 0.05 * error_growth(ln);
        if !(of_law < 8.0 * sought && ln.is_finite()) || (is_last && !is_known) {
            return Ok(None);
        }
        if is_last || (is_known && of_rays < sought.max(0.5 * of_law)) {
            return Ok(Some(ApproximateTail {
                probability: Probability::from_ln(ln),
                error: libm::hypot(of_rays, of_law),
            }));
        }
        count *= 2;
    }
}
