//! Summation whose error does not grow with the number of terms.

/// Knuth's two-sum with the errors carried along (Ogita, Rump and Oishi 2005, Sum2): as accurate
/// as summing in twice the precision and rounding once.
#[derive(Debug, Clone, Copy, Default)]
pub struct CompensatedSum {
    sum: f64,
    error: f64,
}

impl CompensatedSum {
    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        let sum = self.sum + term;
        let kept = sum - self.sum;
        self.error += (self.sum - (sum - kept)) + (term - kept);
        self.sum = sum;
    }

    /// The product's rounding is added too, so that a counted row sums as its copies would.
    #[inline(always)]
    pub fn add_copies(&mut self, copies: u32, term: f64) {
        let product = f64::from(copies) * term;
        self.add(product);
        if copies > 2 {
            self.add(libm::fma(copies.into(), term, -product));
        }
    }

    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        self.add(other.sum);
        self.error += other.error;
    }

    /// The sum of the terms added since this was `earlier`.
    pub fn since(mut self, earlier: Self) -> f64 {
        self.merge(Self { sum: -earlier.sum, error: -earlier.error });
        self.value()
    }

    #[inline(always)]
    /// For a sum of fractions. What is left is 0 where it is so on paper.
    pub fn whole_and_fraction(self) -> (i64, f64) {
        let sum = self.value();
        let is_whole = (sum - sum.round()).abs() <= 2.0 * f64::EPSILON * sum;
        if is_whole { (sum.round() as i64, 0.0) } else { (sum.floor() as i64, sum - sum.floor()) }
    }

    pub fn value(self) -> f64 {
        if self.sum.is_finite() { self.sum + self.error } else { self.sum }
    }

    #[inline]
    pub fn of(terms: impl IntoIterator<Item = f64>) -> f64 {
        let mut total = Self::default();
        terms.into_iter().for_each(|term| total.add(term));
        total.value()
    }
}
