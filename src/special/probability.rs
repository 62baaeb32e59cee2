//! A probability together with its logarithm, which stays finite after the value underflows.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Probability {
    pub value: f64,
    pub ln: f64,
}

impl Probability {
    pub const ZERO: Self = Self { value: 0.0, ln: f64::NEG_INFINITY };
    pub const ONE: Self = Self { value: 1.0, ln: 0.0 };

    /// Clamps to [0, 1], which rounding may have left.
    pub fn new(value: f64) -> Self {
        let value = value.clamp(0.0, 1.0);
        Self { value, ln: libm::log(value) }
    }

    pub fn from_ln(ln: f64) -> Self {
        if ln >= 0.0 { Self::ONE } else { Self { value: libm::exp(ln), ln } }
    }

    /// The probability of either of two disjoint events, at most 1.
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        let value = self.value + other.value;
        if value > 1e-290 || value.is_nan() {
            return Self::new(value);
        }
        let (low, high) = (self.ln.min(other.ln), self.ln.max(other.ln));
        if high == f64::NEG_INFINITY { Self::ZERO } else { Self::from_ln(high + libm::log1p(libm::exp(low - high))) }
    }

    /// The probability of two independent events together.
    #[must_use]
    pub fn times(self, other: Self) -> Self {
        Self { value: self.value * other.value, ln: self.ln + other.ln }
    }

    #[must_use]
    pub fn doubled(self) -> Self {
        self.plus(self)
    }

    #[must_use]
    pub fn complement(self) -> Self {
        if self.value == 0.0 { Self::ONE } else { Self { value: 1.0 - self.value, ln: libm::log1p(-self.value) } }
    }

    #[must_use]
    pub fn min(self, other: Self) -> Self {
        if other.ln < self.ln { other } else { self }
    }
}
