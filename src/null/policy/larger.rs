//! The larger of two laws' p-values, which holds its level wherever either law does.

use super::{TestPlan, is_credible};
use crate::error::Result;
use crate::null::law::{Approximation, Method, NullLaw};
use crate::null::resample::Resampling;
use crate::null::verdict::Verdict;
use crate::runtime::Job;

/// A law has no say where an approximation puts its ln p below the other's by this much, and by so many times the worst
/// error to expect.
const CLEAR_GAP: f64 = 0.5;
const CLEAR_ERRORS: f64 = 3.0;

impl TestPlan {
    /// [`Self::decide_larger`], where there are flips.
    #[inline]
    pub fn decide_beside(&self, law: &impl NullLaw, flips: Option<&dyn NullLaw>, job: &Job) -> Result<Verdict> {
        flips.map_or_else(|| self.decide(law, job), |flips| self.decide_larger(law, flips, job))
    }

    /// The verdict has the permutation law's z. A law whose p-value is clearly the smaller is not worked out, so it need
    /// not be within reach of the method.
    fn decide_larger(&self, permutation: &dyn NullLaw, flips: &dyn NullLaw, job: &Job) -> Result<Verdict> {
        let limits = [permutation.asymptotic(self.tail, job)?.ln, flips.asymptotic(self.tail, job)?.ln];
        let [likely, other] = if limits[0] >= limits[1] { [permutation, flips] } else { [flips, permutation] };
        let mut verdict = self.decide(likely, job)?;
        let ln_clear = verdict.pvalue.ln - 2.0 * stated_error(&verdict) - CLEAR_GAP;
        let may_skip = !matches!(self.method, Some(Method::Asymptotic | Method::Saddlepoint));
        if verdict.pvalue.value < 1.0
            && !(may_skip && limits[0].min(limits[1]) < ln_clear && self.lies_below(ln_clear, other, job)?)
        {
            // The progress bar has run its course.
            let resampling = Resampling { reports_progress: false, ..self.resampling.clone() };
            verdict = larger(verdict, Self { resampling, ..self.clone() }.decide(other, job)?);
        }
        Ok(Verdict { z: permutation.z(), ..verdict })
    }

    fn lies_below(&self, ln: f64, law: &dyn NullLaw, job: &Job) -> Result<bool> {
        use Approximation::{LimitLaw, QuickLimitLaw, QuickSaddlepoint, Saddlepoint};
        for kind in [QuickLimitLaw, QuickSaddlepoint, LimitLaw, Saddlepoint] {
            let Some(found) = law.approximate(kind, self.tail, job)? else { continue };
            if is_credible(kind, found) && found.probability.ln + CLEAR_ERRORS * found.error < ln {
                return Ok(true);
            }
            // A dearer approximation would say the same.
            if found.is_close_enough() {
                break;
            }
        }
        Ok(false)
    }
}

/// 0 for a bound, and for an approximation that was asked for by name.
fn stated_error(verdict: &Verdict) -> f64 {
    if verdict.error.is_nan() { 0.0 } else { verdict.error }
}

/// Where the smaller may truly be the larger, the error covers that too, and an exact answer is no longer called so.
fn larger(a: Verdict, b: Verdict) -> Verdict {
    let [high, low] = if a.pvalue.ln >= b.pvalue.ln { [a, b] } else { [b, a] };
    let error = stated_error(&low) - 0.5 * (high.pvalue.ln - low.pvalue.ln);
    match high.method {
        Method::Exact if error > 0.0 => Verdict { pvalue: high.pvalue, error, tally: None, ..low },
        _ if error > high.error => Verdict { error, ..high },
        _ => high,
    }
}
