//! The last three rules of `auto`: exact in place of resampling, resampling against its rival, and the bound.

use super::TestPlan;
use super::limits::{LN_ROUGH, LONGEST};
use crate::error::{Error, Result};
use crate::null::law::{Allowance, Method, NullLaw};
use crate::null::resample::{Adaptive, Finding, Goal, Resampling};
use crate::null::verdict::Verdict;
use crate::runtime::Job;
use crate::special::Probability;

/// Where the budget ends, an estimate stands if its error is at most this many times the allowed one.
const STILL_AN_ESTIMATE: f64 = 2.0;
/// Two estimates that both fall short are pooled, unless one's error is so many times the other's and would add little.
const WORTH_POOLING: f64 = 2.0;
/// An approximation that is rougher than that does not know its error well, so its bound adds this many standard errors.
const DOUBTFUL_ERRORS: f64 = 4.0;
/// Beyond this ln p, rough work can miss whole ways into the tail. So a bound claims only this share of the further depth.
const LN_FAR: f64 = -20.0;
const FAR_SHARE: f64 = 0.75;
/// The share of the budget that an approximation may take, where it gains from more time.
const REFINING_SHARE: f64 = 0.4;
/// The few draws that a spent budget leaves cannot improve on a bound below this.
const BEYOND_DRAWS: f64 = 0.005;

impl TestPlan {
    /// `rival` is the best approximation that `auto` found, if any.
    pub(super) fn resample(&self, law: &(impl NullLaw + ?Sized), rival: Option<Verdict>, job: &Job) -> Result<Verdict> {
        let (is_auto, is_uniform, cheap) = (self.method.is_none(), law.has_uniform_error(), self.cheap().own);
        let standard_error =
            |ln: f64| if is_auto { self.aim(is_uniform, ln) } else { self.allowed_error(ln) } / Self::STANDARD_ERRORS;
        // A rival that is within the allowed error is here only because it lies near a significance level.
        let is_polishing = rival.is_some_and(|rival| 2.0 * rival.error <= self.aim(is_uniform, rival.pvalue.ln));
        let budget = match self.tolerance {
            _ if is_polishing => cheap,
            None if is_auto => self.budget().max(law.least_budget()),
            _ => LONGEST,
        };
        let error_to_beat = |rival: Verdict| rival.error * if is_polishing { 1.0 } else { WORTH_POOLING };
        let resampling = self.seeded(law, job)?;
        let goal = Goal {
            standard_error: &standard_error,
            budget,
            spare: if is_auto && self.tests == 1 { cheap } else { 0.0 },
            rival: rival.map_or(f64::INFINITY, error_to_beat),
            is_binding: self.tolerance.is_some() && !rival.is_some_and(|rival| self.is_within(1.0, &rival)),
            ln_expected: rival.map_or(0.0, |rival| rival.pvalue.ln),
            ln_least: -law.arrangements(job)?.ln,
            progress: resampling.count,
            resampling: Resampling { count: self.least_resamples, ..resampling.clone() },
        };
        let sampler = law.sampler(self.tail, &resampling, job)?;
        let mut adaptive = Adaptive::new(&*sampler, self.tail, &goal, job);
        let mut exact = ExactAttempts { is_wanted: is_auto && !is_polishing, budget, ..Default::default() };

        let expected_time = adaptive.cost(goal.ln_expected)?;
        if let Some(verdict) = exact.instead_of(expected_time, self, law, job)? {
            return Ok(verdict);
        }
        // Where resampling cannot finish, a share of its time is better spent on the approximation.
        let refine = |rival| self.refined(rival, law, REFINING_SHARE * budget, job);
        let (may_refine, is_too_slow) = (is_auto && !is_polishing, expected_time > budget);
        let rival = if may_refine && is_too_slow { refine(rival)? } else { rival };
        // The error of resampling falls with the root of its time.
        let reachable_error = standard_error(goal.ln_expected) * (expected_time / budget).sqrt();
        if rival.is_some_and(|rival| self.needs_no_draws(&rival, reachable_error)) {
            return self.conclude(rival, None, law.z());
        }
        // Plain draws show how rare the event is, and so how long splitting would take.
        let finding = match adaptive.draw(|time_left| Ok(exact.instead_of(time_left, self, law, job)?.is_some()))? {
            Some(finding) => finding,
            None => match exact.instead_of(adaptive.cost(adaptive.ln_likely_at_most())?, self, law, job)? {
                Some(verdict) => return Ok(verdict),
                None => adaptive.split()?,
            },
        };
        let has_fallen_short = !is_too_slow && !self.is_within(1.0, &Verdict::of_finding(finding, law.z()));
        let rival = if may_refine && has_fallen_short { refine(rival)? } else { rival };
        self.conclude(rival, Some(finding), law.z())
    }

    /// The rival, or what the law can do in this time if that is better.
    fn refined(
        &self,
        rival: Option<Verdict>,
        law: &(impl NullLaw + ?Sized),
        time: f64,
        job: &Job,
    ) -> Result<Option<Verdict>> {
        let found = law.approximate_at_length(self.tail, time, job)?;
        let found = found.map(|found| Verdict::approximated(Method::Saddlepoint, found, law.z()));
        Ok(rival.into_iter().chain(found).min_by(|a, b| a.error.total_cmp(&b.error)))
    }

    /// The better estimate if it may stand, and otherwise the lower of the two upper bounds.
    pub fn conclude(&self, rival: Option<Verdict>, finding: Option<Finding>, z: f64) -> Result<Verdict> {
        let resampled = finding.map(|finding| Verdict::of_finding(finding, z));
        // Resampling has no bias, so it is believed where the two disagree. The exception is splitting that was cut
        // short and gives the smaller p-value: that is how it fails, when it misses a rare way into the tail.
        let is_suspect = |resampled: &Verdict| {
            let is_short_split =
                resampled.tally.is_none() && 1.96 * resampled.error > self.allowed_error(resampled.pvalue.ln);
            is_short_split && rival.is_some_and(|rival| resampled.falls_short_of(&rival))
        };
        let (resampled, finding) =
            if resampled.as_ref().is_some_and(is_suspect) { (None, None) } else { (resampled, finding) };
        let rival = rival.filter(|rival| !resampled.is_some_and(|resampled| resampled.contradicts(rival)));
        let best = resampled.into_iter().chain(rival).min_by(|a, b| a.error.total_cmp(&b.error));
        let best = best.map(|best| match resampled.zip(rival) {
            Some((resampled, rival))
                if !self.is_within(1.0, &best) && resampled.error.max(rival.error) <= WORTH_POOLING * best.error =>
            {
                resampled.pooled_with(&rival)
            }
            _ => best,
        });
        match (best, self.tolerance) {
            (Some(best), Some(_)) if self.is_within(1.0, &best) => Ok(best),
            (_, Some(tolerance)) => Err(Error::too_large(format!(
                "tolerance={tolerance} is out of reach on these data within ten minutes; use a larger one"
            ))),
            (Some(best), None) if self.may_stand(&best) => Ok(best),
            _ => {
                let ceilings = rival.iter().map(doubtful_ceiling).chain(finding.map(|finding| finding.ceiling()));
                let ln = ceilings.fold(Probability::ONE, Probability::min).ln;
                let ceiling = Probability::from_ln(cautious(ln));
                let bound = Verdict::computed(Method::Bound, ceiling, f64::NAN, z);
                Ok(Verdict { resamples: resampled.map_or(0, |resampled| resampled.resamples), ..bound })
            }
        }
    }

    fn may_stand(&self, verdict: &Verdict) -> bool {
        // Splitting that was cut short can come out far too deep. So it gets the larger allowance of p-values below 1e-50
        // only if even its cautious bound lies there.
        let is_short_split = verdict.method == Method::Adaptive && !self.is_within(1.0, verdict);
        if is_short_split && cautious(doubtful_ceiling(verdict).ln) > LN_ROUGH {
            return 1.96 * verdict.error <= STILL_AN_ESTIMATE * self.allowed_error(verdict.pvalue.ln);
        }
        self.is_within(STILL_AN_ESTIMATE, verdict)
    }

    /// Whether draws that can reach this standard error would add nothing to an approximation, or to its bound.
    fn needs_no_draws(&self, approximation: &Verdict, reachable_error: f64) -> bool {
        if self.is_within(1.0, approximation) {
            return approximation.error < reachable_error;
        }
        WORTH_POOLING * approximation.error < reachable_error
            && (self.may_stand(approximation) || doubtful_ceiling(approximation).value < BEYOND_DRAWS)
    }
}

fn cautious(ln: f64) -> f64 {
    ln.max(LN_FAR + FAR_SHARE * (ln - LN_FAR))
}

fn doubtful_ceiling(approximation: &Verdict) -> Probability {
    Probability::from_ln(approximation.pvalue.ln + DOUBTFUL_ERRORS * approximation.error)
}

/// For a lone test, an exact answer is worth so many times what is cheap, however quick resampling is. The factor falls
/// with the number of tests to this power, and is gone at a thousand.
const WORTH_OF_EXACT: f64 = 4.0;
const POWER_FOR_WORTH: f64 = 0.2;
/// Half of the budget is kept for resampling, unless that would need over so many budgets.
const HOPELESS: f64 = 4.0;
/// An attempt that fails takes time too, so each is given so many times what the last one had.
const GROWTH: f64 = 2.5;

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
        let least = cheap.own * (WORTH_OF_EXACT / libm::pow(plan.tests.max(1) as f64, POWER_FOR_WORTH)).max(1.0);
        let is_last_hope = cost > HOPELESS * self.budget && plan.tests > 1;
        let most = if is_last_hope { self.budget } else { 0.5 * self.budget };
        let offer = cost.min(most).min(Allowance::LIMIT).max(least);
        let is_worth_trying = offer > GROWTH * self.offered || (offer > self.offered && is_last_hope);
        if self.is_wanted && self.found.is_none() && is_worth_trying {
            self.offered = offer;
            self.found = plan.exact(law, Allowance { own: offer, is_cursory: false, ..cheap }, job)?;
        }
        Ok(self.found)
    }
}
