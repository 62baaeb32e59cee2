//! All that the null distribution depends on: the scores of the tie runs, and the groups' sizes.

use crate::null::resample::Scored;
use crate::special::{Count, add_up_alike};

pub struct Margins {
    /// Scores are centred and in fixed point, so sums are exact.
    pub ties: Vec<Scored>,
    /// Ascending, but for one stratum of several.
    pub sizes: Vec<u32>,
    pub total: usize,
    /// How many strata are like this one.
    pub copies: usize,
}

impl Margins {
    /// The sum of squares between the groups, given each one's sum of scores.
    #[inline]
    pub fn sum_of_squares(&self, sums: impl Iterator<Item = i64>) -> f64 {
        sums.zip(&self.sizes).map(|(sum, &size)| sum as f64 * sum as f64 / f64::from(size)).sum()
    }

    /// The sum of all observations' scores to a power.
    pub fn power_sum(&self, power: i32) -> f64 {
        self.ties.iter().map(|tie| (tie.score as f64).powi(power) * f64::from(tie.size)).sum()
    }

    /// Different values can share a score, as all above the median do.
    pub fn merged(mut self) -> Self {
        add_up_alike(&mut self.ties, |tie| (&tie.score, &mut tie.size));
        self
    }

    pub fn arrangements(&self) -> Count {
        let of_groups = Count::of_orders(self.sizes.iter().map(|&size| size.into()));
        Count {
            ln: of_groups.ln.min(Count::of_orders(self.ties.iter().map(|tie| tie.size.into())).ln) * self.copies as f64,
        }
    }

    pub fn is_untied(&self) -> bool {
        self.ties.len() == self.total
    }

    pub fn largest_tie(&self) -> u32 {
        self.ties.iter().map(|tie| tie.size).max().unwrap_or(0)
    }
}

/// Each copy by itself.
pub fn each_stratum(strata: &[Margins]) -> impl Iterator<Item = &Margins> + Clone {
    strata.iter().flat_map(|stratum| std::iter::repeat_n(stratum, stratum.copies))
}
