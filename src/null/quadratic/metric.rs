//! The length of a vector of score sums.
//!
//! Their covariance within strata is the Laplacian of a graph on the groups. Eliminating its nodes only
//! adds positive weights (Grassmann, Taksar and Heyman 1985), so its rank needs no tolerance.

use super::margins::Margins;
use crate::error::Result;
use crate::runtime::{Job, memory};

pub struct Metric {
    /// The square is the sum of these linear functions' squares. Each starts at the group with that number,
    /// and has no negative factor, so the length of the sums' errors bounds the length's.
    rows: Vec<(usize, Vec<f64>)>,
    pub rank: usize,
}

impl Metric {
    pub fn of_sizes(sizes: &[usize]) -> Result<Self> {
        let rows = sizes.iter().enumerate().map(|(group, &size)| (group, vec![(size as f64).sqrt().recip()]));
        Ok(Self { rows: memory::collect(rows)?, rank: sizes.len() - 1 })
    }

    /// For groups that are alike, whose sums add up to 0. `variance` is theirs but for that.
    pub fn even(groups: usize, variance: f64) -> Result<Self> {
        let factor = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
        Ok(Self { rows: memory::collect((0..groups).map(|group| (group, vec![factor])))?, rank: groups - 1 })
    }

    /// Scores are centred within their strata.
    pub fn of_covariance(strata: &[Margins], groups: usize, job: &Job) -> Result<Self> {
        let mut matrix = memory::zeroed::<f64>(groups.saturating_mul(groups))?;
        for stratum in strata {
            let squares: f64 = stratum.ties.iter().map(|tie| (tie.score as f64).powi(2) * f64::from(tie.size)).sum();
            let each = squares / (stratum.total as f64 * (stratum.total as f64 - 1.0));
            for (group, &size) in stratum.sizes.iter().enumerate().filter(|&(_, &size)| size > 0) {
                job.check_if_long(groups * groups)?;
                for other in group + 1..groups {
                    matrix[group * groups + other] += each * f64::from(size) * f64::from(stratum.sizes[other]);
                }
            }
        }
        Self::of_links(matrix, groups, job)
    }

    /// The links, which are the covariances without their sign, lie above the diagonal of a square of zeros.
    fn of_links(mut matrix: Vec<f64>, groups: usize, job: &Job) -> Result<Self> {
        // On and below the diagonal, a row comes to say which sums its group has taken up.
        let mut rows = Vec::new();
        for group in 0..groups {
            job.check()?;
            let (own, later) = matrix[group * groups..].split_at_mut(groups);
            let variance: f64 = own[group + 1..].iter().sum();
            if variance == 0.0 {
                continue;
            }
            own[group] = 1.0;
            for (other, row) in (group + 1..).zip(later.chunks_exact_mut(groups)) {
                (0..=group).chain(other + 1..groups).for_each(|at| row[at] += own[other] / variance * own[at]);
            }
            rows.push((0, memory::collect(own[..=group].iter().map(|share| share / variance.sqrt()))?));
        }
        Ok(Self { rank: rows.len(), rows })
    }

    #[inline]
    pub fn square(&self, sums: &[i64]) -> f64 {
        self.square_of(sums, |sum| sum as f64)
    }

    #[inline(always)]
    fn square_of<T: Copy>(&self, sums: &[T], as_float: impl Fn(T) -> f64) -> f64 {
        let part = |(first, row): &(usize, Vec<f64>)| {
            row.iter().zip(&sums[*first..]).map(|(factor, &sum)| factor * as_float(sum)).sum::<f64>()
        };
        self.rows.iter().map(|row| part(row).powi(2)).sum()
    }

    pub fn terms(&self) -> usize {
        self.rows.iter().map(|(_, row)| row.len()).sum()
    }
}

/// The form of some sums under a covariance that is given as for [`Metric::of_links`], and its degrees of freedom.
pub fn chi_square_form(sums: &[f64], links: Vec<f64>, job: &Job) -> Result<(f64, usize)> {
    let metric = Metric::of_links(links, sums.len(), job)?;
    Ok((metric.square_of(sums, |sum| sum), metric.rank))
}
