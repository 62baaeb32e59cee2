//! The permutation tests of Welch's ratio and of standard deviations.

use super::linear::sum_of_draws;
use super::means::urns;
use super::study::{Outcome, Study};
use crate::design::{Design, Pooled};
use crate::error::Result;
use crate::null::permutation::{Effort, MomentKind, MomentLaw};
use crate::null::{Method, Tail, TestPlan};
use crate::order::{Joined, Keys, Rows, check_length};
use crate::special::tempered;

/// With fewer values the limit law is seldom enough, so they are sorted at once.
const MANY_VALUES: usize = 2000;
/// Where the difference of means is more skewed than this, Welch's ratio has a long tail on the other side. The law
/// of |t| then spends all of the level there, and has no power against a small sample's larger mean.
const SKEWED: f64 = 0.3;

fn effort(study: &Study) -> Effort {
    Effort { nanoseconds: study.plan.budget(), is_named: study.plan.method == Some(Method::Saddlepoint) }
}

/// For equal sizes Welch's ratio is an odd, rising function of the difference of means, and has that law.
fn follows_the_mean(kind: MomentKind, sizes: [usize; 2], study: &Study) -> bool {
    kind == MomentKind::Welch && sizes[0] == sizes[1] && !study.is_asymptotic()
}

/// The outcome, whose own column says whether the smaller tail was doubled because of the skew.
fn decided(law: &MomentLaw, minds_skew: bool, sizes: [usize; 2], study: &Study) -> Result<Outcome> {
    let is_doubled = minds_skew && law.skewness().abs() > SKEWED;
    let verdict = match is_doubled {
        true => TestPlan { tail: Tail::Double, ..study.plan.clone() }.decide(law, study.job)?,
        false => study.decide(law)?,
    };
    Ok(Outcome { own: vec![f64::from(is_doubled)], ..Outcome::new(law.observed(), verdict, sizes.to_vec()) })
}

/// The outcome has a verdict only if it `decides`, and if some stratum has enough of both samples.
pub fn of_pooled(kind: MomentKind, minds_skew: bool, pooled: &Pooled, decides: bool, study: &Study) -> Result<Outcome> {
    let (job, sizes) = (study.job, [pooled.table.sizes[0], pooled.table.sizes[1]]);
    let undecided = Outcome::untestable(sizes.to_vec());
    let Some(law) = MomentLaw::new(kind, urns(pooled, job)?, effort(study), job)? else { return Ok(undecided) };
    if decides && (pooled.is_stratified || !follows_the_mean(kind, sizes, study)) {
        return decided(&law, minds_skew, sizes, study);
    }
    let verdict = decides.then(|| study.decide(&sum_of_draws(urns(pooled, job)?, study)?)).transpose()?;
    Ok(Outcome { statistic: law.observed(), verdict, ..undecided })
}

/// The test of two large, plain samples, which are sorted only if need be. `None` for all other data.
pub fn of_unsorted(kind: MomentKind, minds_skew: bool, design: &Design, study: &Study) -> Result<Option<Outcome>> {
    let (job, [x, y]) = (study.job, &design.samples[..]) else { return Ok(None) };
    let (sizes, count) = ([x.count(), y.count()], Joined(&design.samples).count());
    let is_plain = design.strata.is_none() && design.counts.is_none() && design.unlabelled == 0;
    if !is_plain || count < MANY_VALUES || sizes[0].min(sizes[1]) < 2 || follows_the_mean(kind, sizes, study) {
        return Ok(None);
    }
    check_length(count)?;
    let mut values = Rows::concatenated(&design.samples, job)?;
    design.restore_decimals(<[_; 2]>::from(values.split_at_mut(sizes[0])).into_iter(), job)?;
    let sort = || {
        let nearer = tempered(&values, count, job)?.map_or_else(|| job.collect(values.iter().copied()), Ok)?;
        urns(&Pooled::of_values(design, nearer, job)?, job)
    };
    let law = MomentLaw::unsorted(kind, values.split_at(sizes[0]).into(), &sort, effort(study), job)?;
    law.map(|law| decided(&law, minds_skew, sizes, study)).transpose()
}
