//! Tests of the independence of two variables.

use ethnum::I256;

use super::flips::in_clusters;
use super::linear::sum_of_draws;
use super::partial::{CentredRanks, partial_correlation};
use super::study::{Outcome, Study, Test, Warning};
use crate::bivariate::{CrossTable, Measure, Unusable};
use crate::design::{Design, Margin, View};
use crate::error::Result;
use crate::null::association::{AssociationLaw, StratifiedAssociation};
use crate::null::sum::{Draw, ScoreGroup, Urn};
use crate::null::{Method, NullLaw};
use crate::runtime::memory;
use crate::special::CompensatedSum;

pub struct AssociationTest(pub Measure);

impl Test for AssociationTest {
    const IS_PAIRED: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (measure, job) = (self.0, study.job);
        if let Some(each_stratum) = design.each_stratum() {
            let (mut strata, mut count, mut is_spoilt) = (Vec::new(), 0, false);
            for stratum in each_stratum {
                job.check()?;
                let table = CrossTable::of(&stratum, job)?;
                is_spoilt |= stratum.is_spoilt(table.missing(&stratum), study.nan_policy)?;
                count += table.count();
                if table.has_comparison() {
                    let total = table.total(measure, job)?;
                    memory::push(&mut strata, (table.into_margins(), total))?;
                }
            }
            return if is_spoilt {
                Ok(Outcome::untestable(vec![count]))
            } else {
                under_roles(design, study, |flips| stratified(measure, &strata, count, flips, study))
            };
        }
        let table = CrossTable::of(design, job)?;
        let ([x, y], sizes) = (table.margins(), vec![table.count()]);
        if !design.is_testable(&table, study.nan_policy)? {
            return Ok(Outcome::untestable(sizes));
        }
        if let Some(reason) = measure.unusable(x, y) {
            let warning = (reason == Unusable::Constant).then_some(Warning::ConstantVariable);
            return Ok(Outcome { warning, ..Outcome::untestable(sizes) });
        }
        let total = table.total(measure, job)?;
        under_roles(design, study, |flips| {
            let verdict = match as_two_samples(measure, [x, y], study, |side| table.above_least(side, job))? {
                Some(urn) => study.decide_beside(&sum_of_draws(vec![urn], study)?, flips)?,
                None => study.decide_beside(&AssociationLaw::new(measure, x, y, total), flips)?,
            };
            Ok(Outcome::new(measure.coefficient(total, x, y), verdict, sizes))
        })
    }
}

/// Runs the `plain` test, unless there are covariates. Only Spearman's is given those, or clusters.
fn under_roles(
    design: &Design,
    study: &Study,
    plain: impl FnOnce(Option<&dyn NullLaw>) -> Result<Outcome>,
) -> Result<Outcome> {
    if design.has_covariates()
        && let Some(outcome) = partial_correlation(design, study)?
    {
        return Ok(outcome);
    }
    in_clusters(design, study, || CentredRanks::of(design, study.job)?.terms(study.job), plain)
}

/// `strata` has the margins of x and y and the total, for each stratum with a complete pair; `count` pairs in all.
fn stratified(
    measure: Measure,
    strata: &[([Margin; 2], I256)],
    count: usize,
    flips: Option<&dyn NullLaw>,
    study: &Study,
) -> Result<Outcome> {
    let mut varied = memory::collect(strata.iter().map(|(margins, _)| margins.each_ref()))?;
    let denominator = CompensatedSum::of(varied.iter().map(|[x, y]| measure.denominator(x, y)));
    varied.retain(|[x, y]| measure.unusable(x, y).is_none());
    let total: I256 = strata.iter().map(|(_, total)| total).sum();
    let verdict = match varied[..] {
        [] => {
            let warning = (count > strata.len()).then_some(Warning::ConstantVariable);
            return Ok(Outcome { warning, ..Outcome::untestable(vec![count]) });
        }
        [[x, y]] => study.decide_beside(&AssociationLaw::new(measure, x, y, total), flips)?,
        _ => study.decide_beside(&StratifiedAssociation::new(measure, varied, total), flips)?,
    };
    Ok(Outcome::new((total.as_f64() / denominator).clamp(-1.0, 1.0), verdict, vec![count]))
}

/// Where a variable has two values, rho and tau both rise linearly with the sum of the other's
/// ranks at the upper value. That sum's exact law reaches much further. `above_least` is as
/// [`CrossTable::above_least`].
pub(super) fn as_two_samples(
    measure: Measure,
    [x, y]: [&Margin; 2],
    study: &Study,
    above_least: impl FnOnce(usize) -> Result<Vec<u32>>,
) -> Result<Option<Urn>> {
    let seeks_exact =
        measure != Measure::Hoeffding && matches!(study.plan.method, None | Some(Method::Exact | Method::Adaptive));
    // Between two such variables the choice is by their ties, so that exchanging them changes no bit.
    let x_labels = x.distinct() == 2 && (y.distinct() > 2 || x <= y);
    let (labels, ranked) = if x_labels { (x, y) } else { (y, x) };
    if labels.distinct() != 2 || !seeks_exact {
        return Ok(None);
    }
    let runs = ranked.runs().zip(above_least(usize::from(!x_labels))?);
    let groups = runs.map(|(run, taken)| ScoreGroup { score: run.doubled_rank() as f64, size: run.size(), taken });
    Ok(Some(Urn { groups: memory::collect(groups)?, draw: Draw::Subset }))
}
