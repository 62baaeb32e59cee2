//! What every test's null distribution offers. A law states costs and errors, and decides nothing.

use super::resample::{Resampling, Sampler};
use super::tail::Tail;
use crate::error::{Error, Result};
use crate::runtime::{Job, Seed};
use crate::special::{Count, Probability};

/// The numbers are the codes that results carry to Python.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Method {
    Exact = 0,
    MonteCarlo = 1,
    Asymptotic = 2,
    Saddlepoint = 3,
    Adaptive = 4,
    /// An upper bound, where the budget ended before the p-value was known well enough. It cannot be asked for.
    Bound = 5,
}

/// What an exact answer may be predicted to take, in nanoseconds on one core.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Allowance {
    pub own: f64,
    /// For a whole table that other slices are likely to use.
    pub shared: f64,
    /// Whether to leave out searches that seldom succeed.
    pub is_cursory: bool,
}

impl Allowance {
    /// The limits of `method="exact"`: a minute, and data of 1 GB, which may be held twice.
    pub const LIMIT: f64 = 6e10;
    pub const BYTES: f64 = 1e9;
    /// What may go on finding out whether the end can be reached, and so the time to a refusal.
    pub const TRIAL: f64 = 4e8;
    pub const FULL: Self = Self { own: Self::LIMIT, shared: 2e6, is_cursory: false };

    pub fn exceeded() -> Error {
        Error::too_large(
            "method='exact' would take over a minute or 2 GB on these data; use method='auto', 'adaptive' or 'monte_carlo'",
        )
    }
}

/// The ways to approximate a tail, the cheapest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Approximation {
    /// The next two, from what is known without a pass over the scores.
    QuickLimitLaw,
    QuickSaddlepoint,
    LimitLaw,
    Saddlepoint,
}

impl Approximation {
    pub fn method(self) -> Method {
        match self {
            Self::QuickLimitLaw | Self::LimitLaw => Method::Asymptotic,
            Self::QuickSaddlepoint | Self::Saddlepoint => Method::Saddlepoint,
        }
    }
}

/// What an error of ln p is multiplied by at this depth. Below ln p = -10, or 5e-5, only a p-value's order of magnitude
/// is read, so the allowed error grows with ln p.
pub fn error_growth(ln: f64) -> f64 {
    (-ln / 10.0).max(1.0)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ApproximateTail {
    pub probability: Probability,
    /// The worst error to expect of its logarithm.
    pub error: f64,
}

impl ApproximateTail {
    pub fn exact(probability: Probability) -> Self {
        Self { probability, error: 0.0 }
    }

    /// Whether the error is well within the default allowance, so that a dearer approximation is not worth its time.
    pub fn is_close_enough(&self) -> bool {
        self.error < 0.08 * error_growth(self.probability.ln)
    }

    /// The one with the smaller error. Where they claim about the same error but lie further apart than both, either
    /// may be the wrong one, so it takes the larger error.
    pub fn better(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        let Some((a, b)) = first.zip(second) else { return first.or(second) };
        let [best, other] = if a.error <= b.error { [a, b] } else { [b, a] };
        let is_in_doubt =
            other.error < 1.5 * best.error && (a.probability.ln - b.probability.ln).abs() > a.error + b.error;
        Some(Self { error: if is_in_doubt { other.error } else { best.error }, ..best })
    }

    #[must_use]
    pub fn doubled(self) -> Self {
        Self { probability: self.probability.doubled(), ..self }
    }

    /// For either of two disjoint events.
    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        let probability = self.probability.plus(other.probability);
        let share = |part: Self| match part.probability.ln.is_finite() {
            true => part.error * libm::exp(part.probability.ln - probability.ln),
            false => 0.0,
        };
        Self { probability, error: share(self) + share(other) }
    }
}

/// A statistic's permutation distribution given the ties, together with its observed value.
pub trait NullLaw {
    /// Whether its approximations keep their relative error at any depth.
    fn has_uniform_error(&self) -> bool {
        false
    }

    /// (t - E T) / sd: 0 where sd is 0, and NaN where the test has none.
    fn z(&self) -> f64 {
        f64::NAN
    }

    /// What an exact answer takes at the least, unless by luck.
    fn least_exact_cost(&self) -> f64 {
        0.0
    }

    /// The nanoseconds below which resampling is too slow to reach a deep tail, however many tests there are.
    fn least_budget(&self) -> f64 {
        0.0
    }

    /// Right to a relative 1e-9, or `None` if it is predicted to exceed the allowance.
    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>>;

    /// The limit law, as other software gives it.
    fn asymptotic(&self, tail: Tail, job: &Job) -> Result<Probability>;

    /// `None` where the law has no approximation of this kind, or it does not apply.
    fn approximate(&self, _kind: Approximation, _tail: Tail, _job: &Job) -> Result<Option<ApproximateTail>> {
        Ok(None)
    }

    /// An approximation for where resampling falls short, given so many nanoseconds. `None` where there is none that
    /// `approximate` has not given.
    fn approximate_at_length(&self, _tail: Tail, _nanoseconds: f64, _job: &Job) -> Result<Option<ApproximateTail>> {
        Ok(None)
    }

    /// `pilot` is for whatever must be estimated before a resample can be judged.
    fn sampler(&self, tail: Tail, pilot: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>>;

    /// How many equally likely arrangements there are.
    fn arrangements(&self, job: &Job) -> Result<Count>;

    /// A hash of the table: the seed when `auto` resamples without one.
    fn fingerprint(&self, job: &Job) -> Result<Seed>;
}
