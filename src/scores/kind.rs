//! The kinds of scores, and their tables.

use super::plotting::{PlottingPosition, fill_with};
use super::{normal_order, savage};
use crate::error::{Error, Result};
use crate::runtime::Job;
use crate::special::normal_quantile;

/// Positions of a table that one thread fills at a time.
const BLOCK: usize = 1 << 15;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum ScoreKind {
    Rank,
    Normal,
    Blom,
    Tukey,
    VanDerWaerden,
    Rankit,
    Savage,
    Median,
    AnsariBradley,
    Mood,
    Klotz,
    SiegelTukey,
    SiegelTukeyAlternating,
    SiegelTukeySymmetric,
}

impl ScoreKind {
    pub const NAMED: [(&str, Self); 14] = [
        ("rank", Self::Rank),
        ("normal", Self::Normal),
        ("blom", Self::Blom),
        ("tukey", Self::Tukey),
        ("van_der_waerden", Self::VanDerWaerden),
        ("rankit", Self::Rankit),
        ("savage", Self::Savage),
        ("median", Self::Median),
        ("ansari_bradley", Self::AnsariBradley),
        ("mood", Self::Mood),
        ("klotz", Self::Klotz),
        ("siegel_tukey", Self::SiegelTukey),
        ("siegel_tukey_alternating", Self::SiegelTukeyAlternating),
        ("siegel_tukey_symmetric", Self::SiegelTukeySymmetric),
    ];

    /// Sets `out[j]` to the score of the 0-based position `first + j` among `n`, which the range
    /// must not pass. A score has the same bits however the range is cut.
    pub fn fill(self, n: usize, first: usize, out: &mut [f64]) {
        debug_assert!(first + out.len() <= n);
        let first_rank = first as f64 + 1.0;
        match self {
            Self::Rank => fill_with(out, |step| first_rank + step),
            Self::Median => fill_with(out, |step| median(n, first_rank + step)),
            Self::AnsariBradley => fill_with(out, |step| ansari_bradley(n, first_rank + step)),
            Self::Mood => fill_with(out, |step| mood(n, first_rank + step)),
            Self::Savage => savage::fill(n, first, out),
            Self::SiegelTukey => fill_labels(n, first, out, |below, above| {
                (2 * below + 1 + below % 2).min(2 * above + 2 - above % 2) as f64
            }),
            Self::SiegelTukeyAlternating => fill_labels(n, first, out, alternating),
            Self::SiegelTukeySymmetric => {
                fill_labels(n, first, out, |below, above| 0.5 * (alternating(below, above) + alternating(above, below)))
            }
            Self::Klotz => {
                Self::VanDerWaerden.fill(n, first, out);
                out.iter_mut().for_each(|score| *score *= *score);
            }
            Self::Normal | Self::Blom | Self::Tukey | Self::VanDerWaerden | Self::Rankit => {
                fill_antisymmetric(n, first, out, |first, out| match self.plotting_position() {
                    Some(position) => position.fill_lower(n, first as f64 + 1.0, out),
                    None => normal_order::fill_lower(n, first, out),
                });
            }
        }
    }

    /// The formula at the mid-rank of the 0-based positions `start..end`; `None` for the kinds
    /// that have no formula between positions.
    pub fn at_midrank(self, n: usize, start: usize, end: usize) -> Option<f64> {
        let rank = 0.5 * (start as f64 + end as f64 + 1.0);
        match self {
            Self::Rank => Some(rank),
            Self::Median => Some(median(n, rank)),
            Self::AnsariBradley => Some(ansari_bradley(n, rank)),
            Self::Mood => Some(mood(n, rank)),
            Self::Klotz => Self::VanDerWaerden.at_midrank(n, start, end).map(|score| score * score),
            _ => self.plotting_position().map(|position| {
                let mut lower = [0.0];
                position.fill_lower(n, ansari_bradley(n, rank), &mut lower);
                if start + end > n { -lower[0] } else { lower[0] }
            }),
        }
    }

    /// What the scores tend to in large samples, at a place with these shares of all values `below` and `above` it. Those that
    /// grow with the size are taken over it.
    pub fn at_share(self, below: f64, above: f64) -> f64 {
        let normal = || normal_quantile(below.min(above)).copysign(below - above);
        match self {
            Self::Rank => below,
            Self::Normal | Self::Blom | Self::Tukey | Self::VanDerWaerden | Self::Rankit => normal(),
            Self::Savage => -libm::log(above),
            Self::Median => f64::from(below > above),
            Self::AnsariBradley => below.min(above),
            Self::Mood => 0.25 * (below - above).powi(2),
            Self::Klotz => normal().powi(2),
            Self::SiegelTukey | Self::SiegelTukeyAlternating | Self::SiegelTukeySymmetric => 2.0 * below.min(above),
        }
    }

    /// The scores of all `n` positions.
    pub fn table(self, n: usize, out: &mut [f64], job: &Job) -> Result<()> {
        if out.len() != n {
            return Err(Error::invalid(format!("a table for n = {n} does not fit {} values", out.len())));
        }
        let Some(sign) = self.mirror_sign() else {
            return job.for_each(out.chunks_mut(BLOCK).enumerate(), |(number, block)| {
                self.fill(n, number * BLOCK, block);
                Ok(())
            });
        };
        let (lower, rest) = out.split_at_mut(n / 2);
        let (middle, upper) = rest.split_at_mut(n % 2);
        self.fill(n, n / 2, middle);
        job.for_each(lower.chunks_mut(BLOCK).zip(upper.rchunks_mut(BLOCK)).enumerate(), |(number, (block, mirror))| {
            self.fill(n, number * BLOCK, block);
            mirror.iter_mut().rev().zip(block).for_each(|(image, score)| *image = sign * *score);
            Ok(())
        })
    }

    fn plotting_position(self) -> Option<PlottingPosition> {
        match self {
            Self::Blom => Some(PlottingPosition::BLOM),
            Self::Tukey => Some(PlottingPosition::TUKEY),
            Self::VanDerWaerden => Some(PlottingPosition::VAN_DER_WAERDEN),
            Self::Rankit => Some(PlottingPosition::RANKIT),
            _ => None,
        }
    }

    /// The factor between mirrored positions, for the kinds that are dearer to compute than to copy.
    fn mirror_sign(self) -> Option<f64> {
        match self {
            Self::Normal => Some(-1.0),
            Self::Klotz => Some(1.0),
            _ => self.plotting_position().map(|_| -1.0),
        }
    }
}

fn median(n: usize, rank: f64) -> f64 {
    f64::from(2.0 * rank > n as f64 + 1.0)
}

fn ansari_bradley(n: usize, rank: f64) -> f64 {
    rank.min(n as f64 + 1.0 - rank)
}

fn mood(n: usize, rank: f64) -> f64 {
    let distance = rank - 0.5 * (n as f64 + 1.0);
    distance * distance
}

fn alternating(below: usize, above: usize) -> f64 {
    (2 * below + 1).min(2 * above + 2) as f64
}

/// Labels are handed out from both ends, and a position keeps the first that reaches it. `label`
/// gets the numbers of positions below and above.
fn fill_labels(n: usize, first: usize, out: &mut [f64], label: impl Fn(usize, usize) -> f64) {
    (first..n).zip(out).for_each(|(position, score)| *score = label(position, n - 1 - position));
}

/// Computes only below the middle, where the tail probability is small and so exact.
fn fill_antisymmetric(n: usize, first: usize, out: &mut [f64], fill_lower: impl Fn(usize, &mut [f64])) {
    let end = first + out.len();
    let (lower, rest) = out.split_at_mut((n / 2).clamp(first, end) - first);
    let (middle, upper) = rest.split_at_mut(n.div_ceil(2).clamp(first, end) - first - lower.len());
    if !lower.is_empty() {
        fill_lower(first, lower);
    }
    middle.fill(0.0);
    if n - end == first && lower.len() == upper.len() {
        upper.iter_mut().rev().zip(lower).for_each(|(image, score)| *image = -*score);
    } else if !upper.is_empty() {
        fill_lower(n - end, upper);
        upper.reverse();
        upper.iter_mut().for_each(|score| *score = -*score);
    }
}
