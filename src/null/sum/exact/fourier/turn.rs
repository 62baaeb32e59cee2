//! Angles as 64-bit fractions of a turn: sums and whole multiples of them wrap without error.

use std::f64::consts::PI;

use rustfft::num_complex::Complex64;

const HALF_TURN: f64 = (1u64 << 63) as f64;

#[derive(Debug, Clone, Copy, Default)]
pub struct Turn(i64);

impl Turn {
    /// `index` steps of a circle with 2^`bits` of them.
    pub fn on_grid(index: u64, bits: u32) -> Self {
        Self(index.unbounded_shl(64 - bits) as i64)
    }

    pub fn of_fraction(numerator: i64, denominator: u64) -> Self {
        Self(((i128::from(numerator) << 64) / i128::from(denominator)) as i64)
    }

    pub fn of_radians(angle: f64) -> Self {
        Self((angle / PI * HALF_TURN) as i64)
    }

    pub fn times(self, factor: i64) -> Self {
        Self(self.0.wrapping_mul(factor))
    }

    pub fn plus(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }

    /// exp(i angle) - 1, which keeps its digits at small angles.
    pub fn chord(self) -> Complex64 {
        let (sine, cosine) = libm::sincos(self.0 as f64 * (0.5 * PI / HALF_TURN));
        Complex64::new(-2.0 * sine * sine, 2.0 * sine * cosine)
    }

    pub fn point(self) -> Complex64 {
        self.chord() + 1.0
    }
}

pub fn exp(ln: Complex64) -> Complex64 {
    let (sine, cosine) = libm::sincos(ln.im);
    Complex64::new(cosine, sine) * libm::exp(ln.re)
}
