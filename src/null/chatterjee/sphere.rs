//! The saddlepoint of xi for any ties in x, if y's modes were independent and each a random direction.
//!
//! Each mode then adds a ratio of quadratic forms, as in Durbin and Watson's statistic, whose double saddlepoint is
//! Skovgaard's (1987). Real modes are not so, but that changes the depth of a tail by nearly the same factor whatever
//! the ties in x are.

use super::Saddle;
use super::moments::{Distances, Neighbours};
use crate::special::safeguarded;

/// The share of the model's largest xi that it is asked for at most.
const NEAR_THE_END: f64 = 0.97;

/// The model's xi is the sum over the modes of their weight, times this form of a unit vector.
pub struct Sphere<'a> {
    /// The form's eigenvalues, with how many of each.
    values: Vec<(f64, f64)>,
    size: f64,
    modes: &'a [(f64, f64)],
}

impl<'a> Sphere<'a> {
    /// The model is scaled to xi's exact mean and variance.
    pub fn new(x: &Neighbours, y: &'a Distances) -> Self {
        let sum_of = |of: &dyn Fn(f64) -> f64| x.spectrum.iter().map(|&(value, count)| count * of(value)).sum::<f64>();
        let size = sum_of(&|_| 1.0);
        let mean = sum_of(&|value| value) / size;
        let variance = 2.0 * sum_of(&|value| (value - mean).powi(2)) * y.power_sum(2) / (size * (size + 2.0));
        let scale = (x.variance(y) / variance).sqrt();
        let values = x.spectrum.iter().map(|&(value, count)| (scale * (value - mean), count)).collect();
        Self { values, size, modes: &y.modes }
    }

    fn top(&self) -> (f64, f64) {
        self.values.iter().copied().fold((0.0, 0.0), |top, value| if value.0 > top.0 { value } else { top })
    }

    pub fn largest_xi(&self) -> f64 {
        NEAR_THE_END * self.top().0
    }

    /// For a positive xi up to that.
    pub fn saddle(&self, xi: f64, spread: f64) -> Saddle {
        let (mut tilt, mut bracket) = (xi / (spread * spread), [0.0, f64::INFINITY]);
        let mut sums = self.at(tilt);
        for _ in 0..100 {
            let change = (tilt * xi - sums[1]) / sums[2];
            if change.abs() < 1e-7 {
                break;
            }
            bracket[usize::from(change < 0.0)] = tilt;
            tilt = safeguarded(tilt * (1.0 + change.min(3.0)), bracket);
            sums = self.at(tilt);
        }
        Saddle { depth: tilt * xi - sums[0], tilt: (sums[2] * libm::exp(sums[3])).sqrt() }
    }

    /// The cumulant function; its first two derivatives, times as many powers of the tilt; and the logarithm of the
    /// factor by which the tilt widens the vectors' lengths.
    fn at(&self, tilt: f64) -> [f64; 4] {
        let (mut sums, top) = ([0.0; 4], self.top());
        for &(weight, copies) in self.modes.iter().filter(|mode| mode.1 > 0.0) {
            let pull = 2.0 * tilt * weight / self.size;
            // The multiplier that keeps the length, less 1. Newton's method on the reciprocal rises to it.
            let mut excess = (pull * top.0 - 1.0 + top.1 / self.size).max(0.0);
            let mut squares = 0.0;
            for _ in 0..60 {
                let gain = |value: f64| (pull * value - excess) / (1.0 + excess - pull * value);
                let gains = self.values.iter().map(|&(value, count)| (count, gain(value)));
                let sum;
                (sum, squares) = gains.fold((0.0, 0.0), |(sum, squares), (count, gain)| {
                    (sum + count * gain, squares + count * gain * gain)
                });
                let change = sum * (1.0 + sum / self.size) / (self.size + 2.0 * sum + squares);
                excess += change;
                if change <= 1e-11 * excess {
                    break;
                }
            }
            let logs: f64 = self.values.iter().map(|&(value, count)| count * libm::log1p(excess - pull * value)).sum();
            let own = [
                0.5 * (self.size * excess - logs),
                0.5 * self.size * excess,
                0.5 * self.size * squares / (self.size + squares),
                libm::log1p(squares / self.size) * f64::from(copies == 1.0),
            ];
            sums = std::array::from_fn(|part| sums[part] + copies * own[part]);
        }
        sums
    }
}
