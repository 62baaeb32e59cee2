//! The one place that turns a null law into a p-value, and so the one `auto`.
//!
//! It goes by the problem and the number of tests in the call, never by a clock. Times are predicted
//! nanoseconds on one core.

use super::law::{Allowance, Approximation, Estimate, Method, NullLaw};
use super::resample::{Adaptive, Finding, Goal, Resampling};
use super::tail::Tail;
use super::verdict::Verdict;
use crate::error::{Error, Result};
use crate::runtime::Job;
use crate::special::Probability;

/// The allowed error in ln p is this, times a tenth of -ln p where that is over 1.
const TOLERANCE: f64 = 0.1;
/// Resampling aims to make the allowed error this many standard errors. 1.96 would do if those were known.
const STANDARD_ERRORS: f64 = 2.2;
/// Below 1e-50, `auto` allows this further share of the rest of the logarithm.
const LN_ROUGH: f64 = -115.13;
const ROUGH_SHARE: f64 = 0.15;
/// Where the budget ends, an estimate stands if its error is at most this many times the allowed one.
const STILL_AN_ESTIMATE: f64 = 2.0;
/// An approximation that is rougher than that does not know its error well, so its bound adds this many of them.
const DOUBTFUL_ERRORS: f64 = 4.0;
/// The few draws that a spent budget leaves cannot improve on a bound below this.
const BEYOND_DRAWS: f64 = 0.005;
/// For a lone test: what counts as cheap, and the most that `auto` spends.
const CHEAP: f64 = 5e7;
const BUDGET: f64 = 2e9;
/// The most that goes on meeting a tolerance that the caller asked for: ten minutes.
const LONGEST: f64 = 6e11;
/// A table that all slices share may take this part of what is cheap for the whole call.
const TABLE_SHARE: f64 = 0.05;
/// The p-values that may be held against a level. There a lone test seeks a fifth of the allowed error.
const NEAR_A_LEVEL: std::ops::Range<f64> = 0.005..0.12;

/// The options that all tests share.
#[derive(Debug, Clone)]
pub struct TestPlan {
    pub tail: Tail,
    /// `None` is `auto`.
    pub method: Option<Method>,
    /// One that the caller gave, which must be met.
    pub tolerance: Option<f64>,
    pub resampling: Resampling,
    /// The least that adaptive resampling draws.
    pub least_resamples: u64,
    /// Whether `resampling.seed` is to give way to each slice's fingerprint.
    pub seed_from_data: bool,
    /// The number of tests in the whole call, also where only some of them run in this process.
    pub tests: u64,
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

    /// Exact where that is cheap, else the first approximation that is within the allowed error, else
    /// adaptive resampling.
    fn choose(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Verdict> {
        use Approximation::{LimitLaw, QuickLimitLaw, QuickSaddlepoint, Saddlepoint};
        let cheap = self.cheap();
        // `None` is exact.
        let order: &[_] = match law.least_exact_cost() > cheap.own {
            true => &[Some(QuickLimitLaw), Some(QuickSaddlepoint), Some(LimitLaw), None, Some(Saddlepoint)],
            false => &[None, Some(LimitLaw), Some(Saddlepoint)],
        };
        let mut best: Option<Verdict> = None;
        for &way in order {
            let Some(kind) = way else {
                match self.exact(law, cheap, job)? {
                    Some(verdict) => return Ok(verdict),
                    None => continue,
                }
            };
            let Some(Estimate { probability, error }) = law.approximate(kind, self.tail, job)? else { continue };
            let verdict = Verdict::computed(kind.method(), probability, 0.5 * error, law.z());
            if error <= self.aim(law.has_uniform_error(), probability.ln) / self.strictness(probability.ln) {
                return Ok(verdict);
            }
            // A limit law's error is not to be believed once it is large.
            let is_fit = probability.ln.is_finite()
                && (kind.method() == Method::Saddlepoint || error < (-0.2 * probability.ln).max(1.0));
            // Of two that disagree, the later is the more careful.
            best = best
                .filter(|best| !is_fit || (best.error <= verdict.error && !best.contradicts(&verdict)))
                .or(is_fit.then_some(verdict));
        }
        self.resample(law, best, job)
    }

    /// For `auto`, exact still goes first where it is predicted to be quicker, and the `rival`
    /// approximation stands where the budget is too small to do better.
    fn resample(&self, law: &(impl NullLaw + ?Sized), rival: Option<Verdict>, job: &Job) -> Result<Verdict> {
        let (is_auto, is_uniform, cheap) = (self.method.is_none(), law.has_uniform_error(), self.cheap());
        let standard_error =
            |ln: f64| if is_auto { self.aim(is_uniform, ln) } else { self.allowed_error(ln) } / STANDARD_ERRORS;
        // The rival is good enough, but lies near a level.
        let is_polishing = rival.is_some_and(|rival| 2.0 * rival.error <= self.aim(is_uniform, rival.pvalue.ln));
        let resampling = self.seeded(law, job)?;
        let goal = Goal {
            standard_error: &standard_error,
            budget: match self.tolerance {
                _ if is_polishing => cheap.own,
                None if is_auto => self.budget().max(law.least_budget()),
                _ => LONGEST,
            },
            spare: if is_auto && self.tests == 1 { cheap.own } else { 0.0 },
            rival: rival.map_or(f64::INFINITY, |rival| rival.error),
            is_binding: self.tolerance.is_some() && !rival.is_some_and(|rival| self.is_within(1.0, &rival)),
            ln_expected: rival.map_or(0.0, |rival| rival.pvalue.ln),
            ln_least: -law.arrangements(job)?.ln,
            progress: resampling.count,
            resampling: Resampling { count: self.least_resamples, ..resampling.clone() },
        };
        let sampler = law.sampler(self.tail, &resampling, job)?;
        let mut adaptive = Adaptive::new(&*sampler, self.tail, &goal, job);
        let mut exact =
            ExactAttempts { is_wanted: is_auto && !is_polishing, budget: goal.budget, ..Default::default() };

        let expected = adaptive.cost(goal.ln_expected)?;
        if let Some(verdict) = exact.instead_of(expected, self, law, job)? {
            return Ok(verdict);
        }
        // The error of resampling falls with the root of its time.
        let reachable_error = standard_error(goal.ln_expected) * (expected / goal.budget).sqrt();
        let needs_no_draws = |rival: &Verdict| self.may_stand(rival) || doubtful_ceiling(rival).value < BEYOND_DRAWS;
        if let Some(rival) = rival.filter(|rival| reachable_error > rival.error && needs_no_draws(rival)) {
            return self.conclude(Some(rival), None, law.z());
        }
        let finding = match adaptive.draw(|rest| Ok(exact.instead_of(rest, self, law, job)?.is_some()))? {
            Some(finding) => finding,
            None => match exact.instead_of(adaptive.cost(adaptive.ln_likely_at_most())?, self, law, job)? {
                Some(verdict) => return Ok(verdict),
                None => adaptive.split()?,
            },
        };
        self.conclude(rival, Some(finding), law.z())
    }

    /// The better estimate if it may stand, and otherwise the lower of the two upper bounds.
    pub fn conclude(&self, rival: Option<Verdict>, finding: Option<Finding>, z: f64) -> Result<Verdict> {
        let resampled = finding.map(|finding| Verdict::of_finding(finding, z));
        // Resampling has no bias, so it is believed where the two disagree.
        let rival = rival.filter(|rival| !resampled.is_some_and(|resampled| resampled.contradicts(rival)));
        let best = resampled.into_iter().chain(rival).min_by(|a, b| a.error.total_cmp(&b.error));
        match (best, self.tolerance) {
            (Some(best), Some(_)) if self.is_within(1.0, &best) => Ok(best),
            (_, Some(tolerance)) => Err(Error::too_large(format!(
                "tolerance={tolerance} is out of reach on these data within ten minutes; use a larger one"
            ))),
            (Some(best), None) if self.may_stand(&best) => Ok(best),
            _ => {
                let ceilings = rival.iter().map(doubtful_ceiling).chain(finding.map(|finding| finding.ceiling()));
                let bound =
                    Verdict::computed(Method::Bound, ceilings.fold(Probability::ONE, Probability::min), f64::NAN, z);
                Ok(Verdict { resamples: resampled.map_or(0, |resampled| resampled.resamples), ..bound })
            }
        }
    }

    /// Whether its error, 19 times in 20, is at most so many times the allowed one.
    pub fn is_within(&self, times: f64, verdict: &Verdict) -> bool {
        1.96 * verdict.error <= times * self.aim(false, verdict.pvalue.ln)
    }

    fn may_stand(&self, verdict: &Verdict) -> bool {
        self.is_within(STILL_AN_ESTIMATE, verdict)
    }

    fn exact(&self, law: &(impl NullLaw + ?Sized), allowance: Allowance, job: &Job) -> Result<Option<Verdict>> {
        let Some(mut pvalue) = law.exact(self.tail, allowance, job)? else { return Ok(None) };
        if (1e-10..1.0).contains(&pvalue.value) {
            pvalue = law.arrangements(job)?.nearest(pvalue);
        }
        Ok(Some(Verdict::computed(Method::Exact, pvalue, 0.0, law.z())))
    }

    fn seeded(&self, law: &(impl NullLaw + ?Sized), job: &Job) -> Result<Resampling> {
        let seed = if self.seed_from_data { law.fingerprint(job)? } else { self.resampling.seed };
        Ok(Resampling { seed, ..self.resampling.clone() })
    }

    /// For an approximation that can work longer: the error that `auto` needs, and that at which it looks no further.
    pub fn sought_errors(&self, ln: f64) -> [f64; 2] {
        [1.0, self.strictness(ln)].map(|times| self.aim(false, ln) / times)
    }

    /// How many times better than allowed an approximation must be.
    fn strictness(&self, ln: f64) -> f64 {
        if self.tests == 1 && NEAR_A_LEVEL.contains(&libm::exp(ln)) { 5.0 } else { 1.0 }
    }

    /// The most that `auto` spends on one test.
    pub fn budget(&self) -> f64 {
        BUDGET / (self.tests.max(1) as f64).sqrt()
    }

    /// The most that goes on work which so many tests share.
    pub fn shared_budget(&self, tests: usize) -> f64 {
        if self.tolerance.is_some() { LONGEST } else { (self.budget() * tests as f64).min(BUDGET) }
    }

    /// 50 ms alone, and less as the tests multiply.
    pub fn cheap(&self) -> Allowance {
        let own = CHEAP / libm::pow(self.tests.max(1) as f64, 0.8);
        let shared = (TABLE_SHARE * own * self.tests as f64).clamp(own.min(Allowance::FULL.shared), CHEAP);
        Allowance { own, shared, is_cursory: true }
    }

    /// In the logarithm of a p-value, 19 times in 20.
    fn allowed_error(&self, ln: f64) -> f64 {
        self.tolerance.unwrap_or(TOLERANCE) * (-ln / 10.0).max(1.0)
    }

    /// What `auto` seeks: less than is allowed where the law can keep to it, and more far out.
    fn aim(&self, has_uniform_error: bool, ln: f64) -> f64 {
        match self.tolerance {
            _ if !ln.is_finite() => 0.0,
            None if has_uniform_error => TOLERANCE,
            None => self.allowed_error(ln) + ROUGH_SHARE * (LN_ROUGH - ln).max(0.0),
            Some(tolerance) if has_uniform_error && tolerance >= TOLERANCE => tolerance,
            Some(_) => self.allowed_error(ln),
        }
    }
}

fn doubtful_ceiling(approximation: &Verdict) -> Probability {
    Probability::from_ln(approximation.pvalue.ln + DOUBTFUL_ERRORS * approximation.error)
}

/// The attempts at an exact answer that `auto` makes while it learns how long resampling would take.
#[derive(Default)]
struct ExactAttempts {
    is_wanted: bool,
    budget: f64,
    /// The time that the latest attempt was given, and its answer.
    offered: f64,
    found: Option<Verdict>,
}

impl ExactAttempts {
    /// The exact answer, if it is predicted to be quicker than resampling at this `cost`.
    fn instead_of(
        &mut self,
        cost: f64,
        plan: &TestPlan,
        law: &(impl NullLaw + ?Sized),
        job: &Job,
    ) -> Result<Option<Verdict>> {
        let cheap = plan.cheap();
        // An exact answer is worth some time beyond what is cheap, unless there are thousands to find.
        let least = cheap.own * (4.0 / libm::pow(plan.tests.max(1) as f64, 0.2)).max(1.0);
        // Half of the budget is kept for resampling, unless that falls far short in any case.
        let share = if cost > 4.0 * self.budget && plan.tests > 1 { 1.0 } else { 0.5 };
        let own = cost.min(share * self.budget).min(Allowance::LIMIT).max(least);
        // An attempt that fails takes time too, so each is given far more than the last.
        let is_worth_trying = own > 2.5 * self.offered || (own > self.offered && share == 1.0);
        if self.is_wanted && self.found.is_none() && is_worth_trying {
            self.offered = own;
            self.found = plan.exact(law, Allowance { own, is_cursory: false, ..cheap }, job)?;
        }
        Ok(self.found)
    }
}
