//! The one place that turns a null law into a p-value, by the method that was asked for or by `auto`.
//!
//! `auto` takes the first of these that applies to a test:
//!
//! 1. the exact law, if it is cheap;
//! 2. an approximation whose stated error is within the allowed one;
//! 3. the exact law after all, if it is quicker than `resampling`;
//! 4. adaptive resampling; where the budget ends first, the better of that and the best approximation, or their mean;
//! 5. an upper bound, if that error is still over twice the allowed one.
//!
//! It goes by the data and the number of tests in the call, never by a clock. `limits` has the errors and the times.

mod larger;
mod limits;
mod resampling;

use super::law::{Allowance, ApproximateTail, Approximation, Method, NullLaw};
use super::resample::Resampling;
use super::tail::Tail;
use super::verdict::Verdict;
use crate::error::{Error, Result};
use crate::runtime::Job;

/// A limit law's error comes from the first terms of a series. It is not believed once it is over 1 and over this
/// share of ln p, where the later terms matter as much.
const CREDIBLE_SHARE: f64 = 0.2;
/// An exact p-value above this is rounded to a fraction of the arrangements, if those are few enough to tell which.
const LEAST_FRACTION: f64 = 1e-10;

fn is_credible(kind: Approximation, found: ApproximateTail) -> bool {
    kind.method() == Method::Saddlepoint || found.error < (-CREDIBLE_SHARE * found.probability.ln).max(1.0)
}

/// The options that all tests share.
#[derive(Debug, Clone)]
pub struct TestPlan {
    pub tail: Tail,
    /// `None` is `auto`.
    pub method: Option<Method>,
    /// The caller's tolerance, which must be met whatever the budget.
    pub tolerance: Option<f64>,
    pub resampling: Resampling,
    /// The least that adaptive resampling draws.
    pub least_resamples: u64,
    /// Whether `resampling.seed` is to give way to each slice's fingerprint.
    pub seed_from_data: bool,
    /// The number of tests in the whole call, also where only some of them run in this process.
    pub tests: u64,
}

/// One thing that `auto` tries before it resamples.
#[derive(Clone, Copy)]
enum Attempt {
    Exact,
    Approximate(Approximation),
}

impl Attempt {
    /// The cheapest first. Where the exact law is surely not cheap, it can succeed only by luck, and comes late.
    fn in_order(is_exact_dear: bool) -> &'static [Self] {
        use Approximation::{LimitLaw, QuickLimitLaw, QuickSaddlepoint, Saddlepoint};
        use Attempt::{Approximate, Exact};
        if is_exact_dear {
            &[
                Approximate(QuickLimitLaw),
                Approximate(QuickSaddlepoint),
                Approximate(LimitLaw),
                Exact,
                Approximate(Saddlepoint),
            ]
        } else {
            &[Exact, Approximate(LimitLaw), Approximate(Saddlepoint)]
        }
    }
}

impl TestPlan {
    #[inline]
    pub fn decide(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Verdict> {
        let Some(method) = self.method else { return self.choose(law, job) };
        let named = |pvalue| Ok(Verdict::computed(method, pvalue, f64::NAN, law.z()));
        match method {
            Method::Asymptotic => named(law.asymptotic(self.tail, job)?),
            Method::Saddlepoint => match law.approximate(Approximation::Saddlepoint, self.tail, job)? {
                Some(estimate) => named(estimate.probability),
                None => Err(Error::invalid("method='saddlepoint' is for sums of scores only")),
            },
            Method::Exact => self.exact(law, Allowance::FULL, job)?.ok_or_else(Allowance::exceeded),
            Method::MonteCarlo => {
                let resampling = self.seeded(law, job)?;
                let tally = law.sampler(self.tail, &resampling, job)?.tally(&resampling, job)?;
                Ok(Verdict::of_tally(tally, self.tail, resampling.count, law.z()))
            }
            Method::Adaptive | Method::Bound => self.resample(law, None, job),
        }
    }

    /// The first two rules. The best approximation that fell short goes on as resampling's rival.
    fn choose(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Verdict> {
        let (cheap, mut rival) = (self.cheap(), None::<Verdict>);
        for &attempt in Attempt::in_order(law.least_exact_cost() > cheap.own) {
            let Attempt::Approximate(kind) = attempt else {
                match self.exact(law, cheap, job)? {
                    Some(verdict) => return Ok(verdict),
                    None => continue,
                }
            };
            let Some(found) = law.approximate(kind, self.tail, job)? else { continue };
            let (verdict, ln, error) =
                (Verdict::approximated(kind.method(), found, law.z()), found.probability.ln, found.error);
            if error <= self.aim(law.has_uniform_error(), ln) / self.strictness(ln) {
                return Ok(verdict);
            }
            // Of two that disagree, the later is the more careful.
            let keeps_its_place = |rival: Verdict| rival.error <= verdict.error && !rival.contradicts(&verdict);
            if ln.is_finite() && is_credible(kind, found) && !rival.is_some_and(keeps_its_place) {
                rival = Some(verdict);
            }
        }
        self.resample(law, rival, job)
    }

    fn exact(&self, law: &(impl NullLaw + ?Sized), allowance: Allowance, job: &Job) -> Result<Option<Verdict>> {
        let Some(mut pvalue) = law.exact(self.tail, allowance, job)? else { return Ok(None) };
        if (LEAST_FRACTION..1.0).contains(&pvalue.value) {
            pvalue = law.arrangements(job)?.nearest(pvalue);
        }
        Ok(Some(Verdict::computed(Method::Exact, pvalue, 0.0, law.z())))
    }

    fn seeded(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Resampling> {
        let seed = if self.seed_from_data { law.fingerprint(job)? } else { self.resampling.seed };
        Ok(Resampling { seed, ..self.resampling.clone() })
    }
}
