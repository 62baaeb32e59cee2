//! All that the null distribution depends on: the scores of the tie runs, and the groups' sizes.

use crate::null::resample::Scored;

pub struct Margins {
    /// Scores are centred and in fixed point, so sums are exact.
    pub ties: Vec<Scored>,
    /// Ascending.
    pub sizes: Vec<u32>,
    pub total: usize,
}

impl Margins {
    /// The sum of squares between the groups, given each one's sum of scores.
    #[inline]
    pub fn sum_of_squares(&self, sums: impl Iterator<Item = i64>) -> f64 {
        sums.zip(&self.sizes).map(|(sum, &size)| sum as f64 * sum as f64 / f64::from(size)).sum()
    }

    pub fn is_untied(&self) -> bool {
        self.ties.len() == self.total
    }

    pub fn largest_tie(&self) -> u32 {
        self.ties.iter().map(|tie| tie.size).max().unwrap_or(0)
    }
}
