//! The one place that turns a null law into a p-value, and so the one `auto`.
//!
//! It goes by the problem and the number of tests in the call, never by a clock.

use super::law::{Allowance, Approximation, Estimate, Method, NullLaw};
use super::resample::{Resampling, Tally};
use super::tail::Tail;
use crate::error::{Error, Result};
use crate::runtime::Job;
use crate::special::Probability;

/// The error in the logarithm of a p-value that `auto` allows.
const TOLERANCE: f64 = 0.1;
/// What counts as cheap for a lone test, in nanoseconds.
const CHEAP: f64 = 5e7;
/// A table that all slices share may take this part of what is cheap for the whole call.
const TABLE_SHARE: f64 = 0.05;
/// Monte Carlo is within 10% with this many extreme resamples.
const ENOUGH_HITS: f64 = 400.0;
/// What exact may cost, in Monte Carlo runs, where such a run has enough hits and where not.
const PRICE_OF_EXACT: [f64; 2] = [4.0, 40.0];
const LONGEST_EXACT: f64 = 1e9;

/// The options that all tests share.
#[derive(Debug, Clone)]
pub struct TestPlan {
    pub tail: Tail,
    /// `None` is `auto`.
    pub method: Option<Method>,
    pub resampling: Resampling,
    /// Whether `resampling.seed` is to give way to each slice's fingerprint.
    pub seed_from_data: bool,
    /// The number of tests in the whole call, also where only some of them run in this process.
    pub tests: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Verdict {
    pub pvalue: Probability,
    pub method: Method,
    pub z: f64,
    /// Zero unless the method is Monte Carlo.
    pub tally: Tally,
}

impl Verdict {
    pub const COLUMNS: [&str; 7] = ["pvalue", "log_pvalue", "z", "method", "upper", "lower", "distant"];

    /// One for each of [`Self::COLUMNS`]. Where there was nothing to test, the method is -1.
    pub fn numbers(verdict: Option<Self>) -> [f64; 7] {
        verdict.map_or([f64::NAN, f64::NAN, f64::NAN, -1.0, 0.0, 0.0, 0.0], |Self { pvalue, method, z, tally }| {
            let method = f64::from(method as u8);
            [pvalue.value, pvalue.ln, z, method, tally.upper as f64, tally.lower as f64, tally.distant as f64]
        })
    }

    pub fn computed(method: Method, pvalue: Probability, z: f64) -> Self {
        Self { pvalue, method, z, tally: Tally::default() }
    }
}

impl TestPlan {
    #[inline]
    pub fn decide(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Verdict> {
        let Some(method) = self.method else { return self.choose(law, job) };
        let pvalue = match method {
            Method::Asymptotic => law.asymptotic(self.tail, job)?,
            Method::Exact => law.exact(self.tail, Allowance::FULL, job)?.ok_or_else(|| {
                Error::too_large(
                    "method='exact' would take over a minute or 2 GB on these data; use method='auto' or 'monte_carlo'",
                )
            })?,
            Method::Saddlepoint => {
                let estimate = law.approximate(Approximation::Saddlepoint, self.tail, job)?;
                estimate.ok_or_else(|| Error::invalid("method='saddlepoint' is for sums of scores only"))?.probability
            }
            Method::MonteCarlo => return self.monte_carlo(law, job),
        };
        Ok(Verdict::computed(method, pvalue, law.z()))
    }

    fn monte_carlo(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Verdict> {
        let seed = if self.seed_from_data { law.fingerprint(job)? } else { self.resampling.seed };
        let resampling = Resampling { seed, ..self.resampling.clone() };
        let tally = law.sampler(self.tail, &resampling, job)?.tally(&resampling, job)?;
        Ok(Verdict {
            tally,
            ..Verdict::computed(Method::MonteCarlo, tally.pvalue(self.tail, resampling.count), law.z())
        })
    }

    /// 50 ms alone, and less as the tests multiply.
    fn cheap(&self) -> Allowance {
        let own = CHEAP / libm::pow(self.tests.max(1) as f64, 0.8);
        let shared = (TABLE_SHARE * own * self.tests as f64).clamp(own.min(Allowance::FULL.shared), CHEAP);
        Allowance { own, shared, is_cursory: true }
    }

    /// Exact where that is cheap, else the first approximation that is good enough, else exact at a
    /// higher price, else Monte Carlo.
    fn choose(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Verdict> {
        use Approximation::{LimitLaw, QuickLimitLaw, QuickSaddlepoint, Saddlepoint};
        let (tail, cheap) = (self.tail, self.cheap());
        // `None` is exact.
        let order: &[_] = match law.least_exact_cost() > cheap.own {
            true => &[Some(QuickLimitLaw), Some(QuickSaddlepoint), Some(LimitLaw), None, Some(Saddlepoint)],
            false => &[None, Some(LimitLaw), Some(Saddlepoint)],
        };
        let mut best: Option<(Method, Estimate)> = None;
        for &way in order {
            let found = match way {
                None => law.exact(tail, cheap, job)?.map(|pvalue| (Method::Exact, Estimate::exact(pvalue))),
                Some(kind) => law.approximate(kind, tail, job)?.map(|estimate| (kind.method(), estimate)),
            };
            match found {
                Some((method, Estimate { probability, error })) if error <= TOLERANCE => {
                    return Ok(Verdict::computed(method, probability, law.z()));
                }
                _ => best = found.or(best),
            }
        }
        let resamples = self.resampling.count as f64;
        let hits = best.map_or(resamples, |(_, estimate)| estimate.probability.value * resamples);
        let resampling = resamples * law.sampler(Tail::Upper, &self.resampling, job)?.nanoseconds();
        let own =
            (PRICE_OF_EXACT[usize::from(hits < ENOUGH_HITS)] * resampling).min(LONGEST_EXACT).max(4.0 * cheap.own);
        if let Some(pvalue) = law.exact(tail, Allowance { own, is_cursory: false, ..cheap }, job)? {
            return Ok(Verdict::computed(Method::Exact, pvalue, law.z()));
        }
        match best {
            // Monte Carlo could only report its floor.
            Some((method, Estimate { probability, error })) if hits * (1.0 + error) < 1.0 => {
                Ok(Verdict::computed(method, probability, law.z()))
            }
            _ => self.monte_carlo(law, job),
        }
    }
}
