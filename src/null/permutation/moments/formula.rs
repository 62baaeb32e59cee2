//! Welch's ratio and the difference of standard deviations, from each stratum's means and sums of squares.
//!
//! Both are a gap over the root of a variance, each summed over strata; for standard deviations that variance is 1.
//! A stratum's difference has the weight nm / (n + m).

use crate::special::{CompensatedSum, Rounded};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MomentKind {
    /// The difference between the standard deviations.
    StandardDeviation,
    Welch,
}

impl MomentKind {
    /// The weight of a stratum with these sample sizes, before the weights are scaled to a sum of 1.
    pub(super) fn weight(self, [n, m]: [f64; 2]) -> f64 {
        if self == Self::StandardDeviation && n.min(m) < 2.0 { 0.0 } else { n * m / (n + m) }
    }

    /// The statistic of values that were divided by `unit`.
    pub(super) fn in_unit(self, value: f64, unit: f64) -> f64 {
        if self == Self::Welch { value } else { value * unit }
    }

    /// The statistic, from the gap and the variance.
    #[inline(always)]
    pub(super) fn plain_value(self, [gap, variance]: [f64; 2]) -> f64 {
        if self == Self::StandardDeviation || gap == 0.0 { gap } else { gap / variance.sqrt() }
    }

    /// Its error is infinite where the variance may be zero.
    #[inline(always)]
    pub(super) fn value(self, Terms { gap, variance, uncertainty }: Terms) -> Rounded {
        if self == Self::StandardDeviation {
            return gap;
        }
        let spread = variance.sqrt();
        let ratio = gap.value / spread;
        let error = (gap.error + ratio.abs() * uncertainty) / (spread - uncertainty) + 4.0 * f64::EPSILON * ratio.abs();
        Rounded { value: ratio, error: if spread > 2.0 * uncertainty { error } else { f64::INFINITY } }
    }

    /// For terms that were computed with care: a variance that may be zero is zero on paper.
    pub(super) fn settled_value(self, terms: Terms) -> Rounded {
        let (value, gap) = (self.value(terms), terms.gap);
        if value.error.is_finite() {
            return value;
        }
        Rounded::new(if gap.value.abs() <= gap.error { 0.0 } else { gap.value * f64::INFINITY }, 0.0)
    }
}

/// One sample's mean, and the root of its sum of squares about that.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    pub mean: Rounded,
    pub root: Rounded,
}

impl Summary {
    /// From ascending values and their counts, in two compensated passes. The mean is measured from `centre`.
    pub fn careful(values: impl Iterator<Item = (f64, f64)> + Clone, size: f64, centre: f64, data_error: f64) -> Self {
        let origin = values.clone().next().map_or(0.0, |(value, _)| value);
        let above = CompensatedSum::of(values.clone().map(|(value, count)| count * (value - origin))) / size;
        let (mut squares, mut largest) = (CompensatedSum::default(), 0.0);
        values.for_each(|(value, count)| {
            squares.add(count * (value - origin - above) * (value - origin - above));
            largest = value.abs().max(largest);
        });
        let (root, offset) = (squares.value().sqrt(), origin - centre);
        // An error of e in each value moves the mean by at most e, and the root by e sqrt(n).
        let error = data_error * largest + 4.0 * f64::EPSILON * (above + root / size.sqrt());
        Self {
            mean: Rounded { value: offset + above, error: error + 2.0 * f64::EPSILON * offset.abs() },
            root: Rounded { value: root, error: error * size.sqrt() },
        }
    }
}

/// What strata add to the statistic.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub gap: Rounded,
    pub variance: f64,
    /// What the root of the variance may be off by.
    pub uncertainty: f64,
}

impl Terms {
    pub const ZERO: Self = Self { gap: Rounded::ZERO, variance: 0.0, uncertainty: 0.0 };

    #[inline(always)]
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        let (mut gap, variance) = (self.gap.plus(1.0, other.gap), self.variance + other.variance);
        gap.error += f64::EPSILON * gap.value.abs();
        let uncertainty = self.uncertainty + other.uncertainty + f64::EPSILON * variance.sqrt();
        Self { gap, variance, uncertainty }
    }
}

/// Each sample's mean, and its sum of squares about that.
#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    pub means: [f64; 2],
    pub squares: [f64; 2],
}

/// A symmetric matrix of two rows, by its entries 11, 12 and 22.
pub(super) type Symmetric = [f64; 3];

pub(super) fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

pub(super) fn times(matrix: Symmetric, vector: [f64; 2]) -> [f64; 2] {
    [dot([matrix[0], matrix[1]], vector), dot([matrix[1], matrix[2]], vector)]
}

pub(super) fn determinant(matrix: Symmetric) -> f64 {
    matrix[0] * matrix[2] - matrix[1] * matrix[1]
}

pub(super) fn trace_of_product(a: Symmetric, b: Symmetric) -> f64 {
    a[0] * b[0] + 2.0 * a[1] * b[1] + a[2] * b[2]
}

/// How the gap and the variance change with x's sum and sum of squares.
pub(super) struct Derivatives {
    pub gradients: [[f64; 2]; 2],
    pub hessians: [Symmetric; 2],
}

/// One stratum's coefficients.
#[derive(Clone, Copy)]
pub(super) struct Formula {
    pub kind: MomentKind,
    pub sizes: [f64; 2],
    weight: f64,
    /// What turns each root into its part of the gap, or for Welch's ratio of the standard error.
    factors: [f64; 2],
    /// Where a sample has one value, both samples take the variance of the whole stratum, which no split changes.
    fixed_variance: f64,
    /// The size of the gap's second derivative by x's standardised mean, at the null.
    pub bend: f64,
}

impl Formula {
    /// `squares` is the whole stratum's sum of squares about its mean.
    pub fn new(kind: MomentKind, sizes: [f64; 2], weight: f64, squares: f64) -> Self {
        let [n, m] = sizes;
        if n.min(m) < 2.0 {
            let fixed_variance = weight * weight * squares / (n + m - 1.0) * (1.0 / n + 1.0 / m);
            return Self { kind, sizes, weight, factors: [0.0; 2], fixed_variance, bend: 0.0 };
        }
        let factors = sizes.map(|size| match kind {
            MomentKind::StandardDeviation => weight / (size - 1.0).sqrt(),
            MomentKind::Welch => weight / (size * (size - 1.0)).sqrt(),
        });
        let imbalance = if kind == MomentKind::Welch { 0.0 } else { (1.0 / n - 1.0 / m).abs() };
        let bend = weight * imbalance * (squares / (n + m)).sqrt();
        Self { kind, sizes, weight, factors, fixed_variance: 0.0, bend }
    }

    pub fn size(&self) -> f64 {
        self.sizes[0] + self.sizes[1]
    }

    #[inline(always)]
    pub fn terms(&self, x: Summary, y: Summary) -> Terms {
        let factors = self.factors;
        if self.kind == MomentKind::StandardDeviation {
            return Terms { gap: Rounded::ZERO.plus(factors[0], x.root).plus(-factors[1], y.root), ..Terms::ZERO };
        }
        let (of_x, of_y) = (factors[0] * x.root.value, factors[1] * y.root.value);
        Terms {
            gap: Rounded::ZERO.plus(self.weight, x.mean.plus(-1.0, y.mean)),
            variance: self.fixed_variance + of_x * of_x + of_y * of_y,
            uncertainty: factors[0] * x.root.error + factors[1] * y.root.error,
        }
    }

    /// The gap and the variance, without their rounding errors.
    pub fn plain_terms(&self, point: Point) -> [f64; 2] {
        let [x, y] = [0, 1].map(|side| Summary {
            mean: Rounded::new(point.means[side], 0.0),
            root: Rounded::new(point.squares[side].sqrt(), 0.0),
        });
        let terms = self.terms(x, y);
        [terms.gap.value, terms.variance]
    }

    /// Bounds on the sizes of the gap and the variance, given the stratum's sum of squares about any centre.
    pub fn largest_terms(&self, squares: f64) -> [f64; 2] {
        [2.0 * self.weight * squares.sqrt(), self.fixed_variance + dot(self.factors, self.factors) * squares]
    }

    /// The sum of each part of Welch's variance, squared and divided by its degrees of freedom (Satterthwaite 1946).
    pub fn variance_spread(&self, point: Point) -> f64 {
        let of_side = |side: usize| {
            (self.factors[side].powi(2) * point.squares[side]).powi(2) / (self.sizes[side] - 1.0).max(1.0)
        };
        of_side(0) + of_side(1) + self.fixed_variance.powi(2) / (self.size() - 1.0)
    }

    pub fn derivatives(&self, point: Point) -> Derivatives {
        let [mut gradient, mut hessian] = [[0.0; 3]; 2];
        for (side, sign) in [(0, 1.0), (1, -1.0)] {
            // The first two derivatives of the term by the sample's sum of squares.
            let (factor, squares) = (self.factors[side], point.squares[side].max(1e-120));
            let (first, second) = match self.kind {
                MomentKind::Welch => (factor * factor, 0.0),
                MomentKind::StandardDeviation => {
                    let first = 0.5 * sign * factor / squares.sqrt();
                    (first, -0.5 * first / squares)
                }
            };
            let slope = -2.0 * point.means[side];
            gradient[0] += first * sign * slope;
            gradient[1] += first * sign;
            hessian[0] += second * slope * slope - 2.0 * first / self.sizes[side];
            hessian[1] += second * slope;
            hessian[2] += second;
        }
        let (gradient, of_means) =
            ([gradient[0], gradient[1]], self.weight / self.sizes[0] + self.weight / self.sizes[1]);
        match self.kind {
            MomentKind::Welch => Derivatives { gradients: [[of_means, 0.0], gradient], hessians: [[0.0; 3], hessian] },
            MomentKind::StandardDeviation => {
                Derivatives { gradients: [gradient, [0.0; 2]], hessians: [hessian, [0.0; 3]] }
            }
        }
    }
}
