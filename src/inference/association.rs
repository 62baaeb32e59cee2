//! Tests of the independence of two variables.

use super::study::{Outcome, Study, Test, Warning};
use crate::bivariate::{Measure, Pairs, Unusable};
use crate::error::Result;
use crate::null::Method;
use crate::null::association::AssociationLaw;
use crate::null::sum::{Draw, ScoreGroup, ScoreSum, Urn};
use crate::order::Lane;
use crate::runtime::{Job, memory};

pub struct AssociationTest(pub Measure);

impl Test for AssociationTest {
    fn is_paired(&self) -> bool {
        true
    }

    fn run(&self, samples: &[Lane], study: &Study) -> Result<Outcome> {
        let (measure, job) = (self.0, study.job);
        let pairs = Pairs::of(samples[0], samples[1], job)?;
        let sizes = vec![pairs.count()];
        if pairs.are_spoilt(study.nan_policy)? {
            return Ok(Outcome::untestable(sizes));
        }
        if let Some(reason) = measure.unusable(&pairs.x, &pairs.y) {
            let warning = (reason == Unusable::Constant).then_some(Warning::ConstantVariable);
            return Ok(Outcome { warning, ..Outcome::untestable(sizes) });
        }
        let total = pairs.total(measure, job)?;
        let seeks_exact =
            measure != Measure::Hoeffding && matches!(study.plan.method, None | Some(Method::Exact | Method::Adaptive));
        let verdict = match if seeks_exact { as_two_samples(&pairs, job)? } else { None } {
            Some(urn) => study.decide(&ScoreSum::new(vec![urn], &study.memo, job)?)?,
            None => study.decide(&AssociationLaw::new(measure, &pairs.x, &pairs.y, total))?,
        };
        Ok(Outcome::new(measure.coefficient(total, &pairs.x, &pairs.y), verdict, sizes))
    }
}

/// Where a variable has two values, rho and tau both rise linearly with the sum of the other's
/// ranks at the upper value. That sum's exact law reaches much further.
fn as_two_samples(pairs: &Pairs, job: &Job) -> Result<Option<Urn>> {
    let Pairs { x, y, places, .. } = pairs;
    // Between two such variables the choice is by their ties, so that exchanging them changes no bit.
    let x_labels = x.distinct() == 2 && (y.distinct() > 2 || x <= y);
    let (labels, ranked) = if x_labels { (x, y) } else { (y, x) };
    let &[first_upper, _] = labels.ends() else { return Ok(None) };
    let mut is_upper = memory::filled(pairs.count(), false)?;
    for (position, &place) in places.iter().enumerate() {
        job.check_every(position)?;
        let (of_label, of_rank) = if x_labels { (position as u32, place) } else { (place, position as u32) };
        is_upper[of_rank as usize] = of_label >= first_upper;
    }
    let groups = memory::collect(ranked.runs().map(|run| ScoreGroup {
        score: run.doubled_rank() as f64,
        size: run.size(),
        taken: is_upper[run.start as usize..run.end as usize].iter().map(|&is_upper| u32::from(is_upper)).sum(),
    }))?;
    Ok(Some(Urn { groups, draw: Draw::Subset }))
}
