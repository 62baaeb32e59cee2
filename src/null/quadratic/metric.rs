//! The length of a vector of score sums.
//!
//! Their covariance within strata is the Laplacian of a graph on the groups. Eliminating its nodes only
//! adds positive weights (Grassmann, Taksar and Heyman 1985), so its rank needs no tolerance.

use super::margins::Margins;
use crate::error::Result;
use crate::runtime::{Job, memory};

/// The square of a length is a weighted sum of the sums' squares, plus the squares of some linear functions. No weight
/// or factor is negative, so the length of the sums' errors bounds the length's error.
#[derive(Clone)]
pub struct Metric {
    weights: Vec<f64>,
    /// Each one's factors, for the first groups.
    directions: Vec<Vec<f64>>,
    pub rank: usize,
}

/// The two parts of a square: the weighted sum, and the linear functions' values.
pub struct Parts(f64, Vec<f64>);

impl Parts {
    #[inline(always)]
    pub fn square(&self) -> f64 {
        self.0 + self.1.iter().map(|part| part * part).sum::<f64>()
    }
}

/// The covariance of two groups' sums in a stratum, without its sign, over the product of their sizes.
fn link_for_each_pair(stratum: &Margins) -> f64 {
    stratum.power_sum(2) / (stratum.total as f64 * (stratum.total as f64 - 1.0))
}

/// Adds the links between all nodes that one more node joins with these strengths, times `scale`.
fn join(matrix: &mut [f64], strengths: &[f64], scale: f64, job: &Job) -> Result<()> {
    for (node, &own) in strengths.iter().enumerate().filter(|&(_, &own)| own > 0.0) {
        job.check_if_long(matrix.len())?;
        let links = matrix[node * strengths.len()..].iter_mut().zip(strengths).skip(node + 1);
        links.for_each(|(link, other)| *link += scale * own * other);
    }
    Ok(())
}

impl Metric {
    pub fn of_sizes(sizes: impl ExactSizeIterator<Item = u32>) -> Result<Self> {
        let weights = memory::collect(sizes.map(|size| f64::from(size).recip()))?;
        Ok(Self { rank: weights.len() - 1, weights, directions: Vec::new() })
    }

    /// For groups that are alike, whose sums add up to 0. `variance` is theirs but for that.
    pub fn even(groups: usize, variance: f64) -> Result<Self> {
        let weights = memory::filled(groups, if variance > 0.0 { variance.recip() } else { 0.0 })?;
        Ok(Self { weights, directions: Vec::new(), rank: groups - 1 })
    }

    /// Scores are centred within their strata.
    pub fn of_covariance(strata: &[Margins], groups: usize, job: &Job) -> Result<Self> {
        if strata.len() < groups {
            return Self::through_strata(strata, groups, job);
        }
        let mut matrix = memory::zeroed::<f64>(groups.saturating_mul(groups))?;
        for stratum in strata {
            let sizes = memory::collect(stratum.sizes.iter().map(|&size| f64::from(size)))?;
            join(&mut matrix, &sizes, link_for_each_pair(stratum), job)?;
        }
        Self::of_links(matrix, groups, job)
    }

    /// The same graph arises where each group is linked only to its strata, and those are eliminated. With few strata
    /// it is cheaper to eliminate the groups, which leaves a graph on the strata.
    fn through_strata(strata: &[Margins], groups: usize, job: &Job) -> Result<Self> {
        let scales = memory::collect(strata.iter().map(|one| link_for_each_pair(one) * one.total as f64))?;
        let (mut weights, mut matrix) = (memory::zeroed(groups)?, memory::zeroed(strata.len() * strata.len())?);
        let mut strengths = memory::zeroed::<f64>(strata.len())?;
        for (group, weight) in weights.iter_mut().enumerate() {
            job.check_every(group)?;
            (0..strata.len()).for_each(|at| strengths[at] = scales[at] * f64::from(strata[at].sizes[group]));
            *weight = Some(strengths.iter().sum::<f64>()).filter(|&total| total > 0.0).map_or(0.0, f64::recip);
            join(&mut matrix, &strengths, *weight, job)?;
        }
        let of_strata = Self::of_links(matrix, strata.len(), job)?;
        let spread = |factors: &Vec<f64>| {
            let mut direction = memory::zeroed::<f64>(groups)?;
            for ((stratum, scale), factor) in strata.iter().zip(&scales).zip(factors) {
                job.check_if_long(groups * strata.len())?;
                let parts = direction.iter_mut().zip(&stratum.sizes).zip(&weights);
                parts.for_each(|((own, &size), weight)| *own += factor * scale * f64::from(size) * weight);
            }
            Ok(direction)
        };
        let directions = of_strata.directions.iter().map(spread).collect::<Result<_>>()?;
        let rank = weights.iter().filter(|&&weight| weight > 0.0).count() + of_strata.rank - strata.len();
        Ok(Self { weights, directions, rank })
    }

    /// The links, which are the covariances without their sign, lie above the diagonal of a square of zeros.
    fn of_links(mut matrix: Vec<f64>, groups: usize, job: &Job) -> Result<Self> {
        // On and below the diagonal, a row comes to say which sums its group has taken up.
        let mut directions = Vec::new();
        for group in 0..groups {
            job.check()?;
            let (own, later) = matrix[group * groups..].split_at_mut(groups);
            let variance: f64 = own[group + 1..].iter().sum();
            if variance == 0.0 {
                continue;
            }
            own[group] = 1.0;
            for (other, row) in (group + 1..).zip(later.chunks_exact_mut(groups)).filter(|&(other, _)| own[other] > 0.0)
            {
                for part in [0..group + 1, other + 1..groups] {
                    let share = own[other] / variance;
                    row[part.clone()].iter_mut().zip(&own[part]).for_each(|(link, own)| *link += share * own);
                }
            }
            directions.push(memory::collect(own[..=group].iter().map(|share| share / variance.sqrt()))?);
        }
        Ok(Self { rank: directions.len(), weights: memory::zeroed(groups)?, directions })
    }

    pub fn groups(&self) -> usize {
        self.weights.len()
    }

    pub fn directions(&self) -> usize {
        self.directions.len()
    }

    pub fn terms(&self) -> usize {
        self.weights.len() + self.directions.iter().map(Vec::len).sum::<usize>()
    }

    #[inline(always)]
    fn weighted<T: Copy>(&self, sums: &[T], as_float: impl Fn(T) -> f64) -> f64 {
        self.weights.iter().zip(sums).map(|(weight, &sum)| weight * as_float(sum) * as_float(sum)).sum()
    }

    #[inline(always)]
    fn along<T: Copy>(&self, sums: &[T], as_float: impl Fn(T) -> f64) -> impl Iterator<Item = f64> {
        self.directions
            .iter()
            .map(move |factors| factors.iter().zip(sums).map(|(factor, &sum)| factor * as_float(sum)).sum())
    }

    #[inline]
    pub fn square(&self, sums: &[i64]) -> f64 {
        self.weighted(sums, |sum| sum as f64) + self.along(sums, |sum| sum as f64).map(|part| part * part).sum::<f64>()
    }

    pub fn parts(&self) -> Result<Parts> {
        Ok(Parts(0.0, memory::zeroed(self.directions.len())?))
    }

    #[inline]
    pub fn split(&self, sums: &[i64], parts: &mut Parts) {
        parts.0 = self.weighted(sums, |sum| sum as f64);
        parts.1.iter_mut().zip(self.along(sums, |sum| sum as f64)).for_each(|(part, value)| *part = value);
    }

    /// Moves `gain` to one group's sum from another's, and gives the parts `after` that.
    #[inline(always)]
    pub fn transfer(&self, sums: &mut [i64], [taker, giver]: [usize; 2], gain: i64, before: &Parts, after: &mut Parts) {
        let mut add = |group: usize, gain: i64| {
            sums[group] += gain;
            self.weights[group] * gain as f64 * (2.0 * sums[group] as f64 - gain as f64)
        };
        after.0 = before.0 + (add(taker, gain) + add(giver, -gain));
        for ((after, before), factors) in after.1.iter_mut().zip(&before.1).zip(&self.directions) {
            let [to, from] = [taker, giver].map(|group| factors.get(group).copied().unwrap_or(0.0));
            *after = before + (to - from) * gain as f64;
        }
    }
}

/// The linear functions of the sums whose squares add up to that form. Each has factors for the first groups, of which
/// the last is the reciprocal root of a pivot.
pub fn whitening(links: Vec<f64>, groups: usize, job: &Job) -> Result<Vec<Vec<f64>>> {
    Ok(Metric::of_links(links, groups, job)?.directions)
}
