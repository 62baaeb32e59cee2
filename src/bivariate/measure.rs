//! The three measures of association, each as an exact sum over cells and a scale.

use std::ops::{Add, Mul, Sub};

use ethnum::I256;

use super::sweep::SweptCell;
use crate::design::{Margin, Run};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    Spearman,
    Kendall(Tau),
    Hoeffding,
}

/// What Kendall's excess of concordant pairs is divided by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tau {
    /// All pairs.
    A,
    /// The geometric mean of the pairs that differ in x and of those that differ in y.
    B,
    /// The most that a table of this shape allows (Stuart 1953).
    C,
}

/// Why a coefficient is undefined.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unusable {
    TooFewPairs,
    Constant,
}

/// An integer type to sum in.
pub trait Integer:
    Copy + Ord + Send + Sync + From<i64> + Into<I256> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
}

impl Integer for i64 {}
impl Integer for i128 {}
impl Integer for I256 {}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Width {
    Bits64,
    Bits128,
    Bits256,
}

impl Measure {
    pub const NAMED: [(&str, Self); 6] = [
        ("spearman", Self::Spearman),
        ("kendall", Self::Kendall(Tau::B)),
        ("kendall_a", Self::Kendall(Tau::A)),
        ("kendall_b", Self::Kendall(Tau::B)),
        ("kendall_c", Self::Kendall(Tau::C)),
        ("hoeffding", Self::Hoeffding),
    ];

    #[inline]
    pub fn unusable(self, x: &Margin, y: &Margin) -> Option<Unusable> {
        if x.count() < if self == Self::Hoeffding { 5 } else { 2 } {
            return Some(Unusable::TooFewPairs);
        }
        (x.distinct() == 1 || y.distinct() == 1).then_some(Unusable::Constant)
    }

    /// Whether its terms need [`SweptCell::below`] and [`SweptCell::through`].
    pub(crate) fn counts_pairs(self) -> bool {
        self != Self::Spearman
    }

    /// The narrowest type that holds any sum of terms over `n` pairs, and the difference of two.
    /// One pair's term is below n^2 for Spearman, n for Kendall and 32 n^4 for Hoeffding.
    pub(crate) fn width(self, n: usize) -> Width {
        let bits_of_n = n.next_power_of_two().ilog2();
        let bits = match self {
            Self::Spearman => 3 * bits_of_n,
            Self::Kendall(_) => 2 * bits_of_n,
            Self::Hoeffding => 5 * bits_of_n + 5,
        };
        match bits {
            ..=62 => Width::Bits64,
            63..=126 => Width::Bits128,
            _ => Width::Bits256,
        }
    }

    /// A cell's share of the total: of the products of centred ranks, of the concordant less the
    /// discordant pairs, or of 16 times the numerator of Hoeffding's D.
    #[inline(always)]
    pub(crate) fn term<Sum: Integer>(self, n: usize, cell: &SweptCell) -> Sum {
        let each = match self {
            Self::Spearman => Sum::from(cell.x.centred_rank(n)) * Sum::from(cell.y.centred_rank(n)),
            Self::Kendall(_) => Sum::from(i64::from(cell.below) - i64::from(cell.x.start - cell.through)),
            Self::Hoeffding => {
                hoeffding_term(n as i64, cell.x.doubled_rank(), cell.y.doubled_rank(), cell.quadrupled_rank())
            }
        };
        if cell.size == 1 { each } else { each * Sum::from(i64::from(cell.size)) }
    }

    /// What the total loses when neighbouring columns are merged that hold only pairs of `row`.
    /// `cubes` is the growth of the sum of the columns' cubed sizes. Merging keeps the sum of any
    /// linear function of the rank of y, and takes a third of `cubes` off that of its doubled square.
    pub(crate) fn lost_by_merging(self, n: usize, row: Run, cubes: u128) -> I256 {
        if self != Self::Hoeffding {
            return I256::ZERO;
        }
        let (n, r) = (n as i128, i128::from(row.doubled_rank()));
        I256::from((n - 2) * (n - 3) + (r - 4) * (r - 2 - 2 * (n - 2))) * I256::from(cubes / 3)
    }

    /// What Spearman's or Kendall's total is divided by, also where a variable is constant.
    pub fn denominator(self, x: &Margin, y: &Margin) -> f64 {
        let (n, levels) = (x.count() as f64, x.distinct().min(y.distinct()) as f64);
        match self {
            Self::Kendall(Tau::A) => 0.5 * n * (n - 1.0),
            Self::Kendall(Tau::B) => (x.unequal_pairs() as f64 * y.unequal_pairs() as f64).sqrt(),
            Self::Kendall(Tau::C) => 0.5 * n * n * (levels - 1.0) / levels,
            Self::Spearman | Self::Hoeffding => (x.rank_squares() as f64 * y.rank_squares() as f64).sqrt(),
        }
    }

    /// The coefficient that a total stands for.
    pub fn coefficient(self, total: I256, x: &Margin, y: &Margin) -> f64 {
        let n = x.count() as u128;
        let total = total.as_f64();
        match self {
            Self::Spearman => correlation(total, x.rank_squares() as f64, y.rank_squares() as f64),
            Self::Kendall(Tau::A) => total / (n * (n - 1) / 2) as f64,
            Self::Kendall(Tau::B) => correlation(total, x.unequal_pairs() as f64, y.unequal_pairs() as f64),
            Self::Kendall(Tau::C) => {
                let levels = x.distinct().min(y.distinct()) as u128;
                (2.0 * total * levels as f64 / (n * n * (levels - 1)) as f64).clamp(-1.0, 1.0)
            }
            // Any five consecutive integers have a product that 30 divides.
            Self::Hoeffding => total / ((n - 4..=n).map(I256::from).product::<I256>() / 30i128 * 16i128).as_f64(),
        }
    }
}

/// Hoeffding's term for one of `n` pairs, whose doubled ranks are `r` and `s`, and whose quadrupled joint rank is `q`.
#[inline(always)]
pub(super) fn hoeffding_term<Sum: Integer>(n: i64, r: i64, s: i64, q: i64) -> Sum {
    let product = |a: i64, b: i64| Sum::from(a) * Sum::from(b);
    let joint = product(n - 2, q - 4);
    joint * product(n - 3, q - 8) + product(r - 4, s - 4) * (product(r - 2, s - 2) - joint - joint)
}

#[inline]
pub(super) fn correlation(products: f64, x_squares: f64, y_squares: f64) -> f64 {
    (products / (x_squares * y_squares).sqrt()).clamp(-1.0, 1.0)
}
