//! Step-down max T, from draws that were counted elsewhere (Westfall and Young 1993, algorithm 4.1).
//!
//! Each member is referred to the largest of itself and the weaker ones. Where few draws reach it, the members' own tails
//! bracket that chance, and the one policy concludes from the two.

use super::own_tails::OwnTails;
use super::union::{Bracket, Union};
use super::{by_evidence, least_equal};
use crate::error::Result;
use crate::null::resample::{Finding, Tally};
use crate::null::{Method, Tail, TestPlan, Verdict};
use crate::order::Lane;
use crate::runtime::{Job, memory};
use crate::special::Probability;

/// The draws' overall maxima are counted at so many rungs, which start at 1 and rise by this factor.
pub const RUNGS: usize = 256;
const RUNG_RATIO: f64 = 1.02;
/// The overlap of the members' tails is measured at the highest rung that so many draws reach.
const HITS_FOR_OVERLAP: f64 = 500.0;
/// The share that it gives is lowered by so many standard errors, to be a lower bound 19 times in 20.
const ONE_SIDED: f64 = 1.645;
/// Where plain draws cannot meet a tolerance, so many may yet measure the overlap well enough.
const DRAWS_FOR_OVERLAP: f64 = 1e6;

/// The highest rung that a maximum reaches.
pub fn rung_of(maximum: f64) -> Option<usize> {
    (maximum >= 1.0).then(|| ((libm::log(maximum) / libm::log(RUNG_RATIO)) as usize).min(RUNGS - 1))
}

/// What a family's draws came to.
pub struct Counts<'a> {
    /// For each member: in how many draws it or a weaker one had its evidence.
    pub hits: &'a [f64],
    /// For each rung: in how many draws it was the highest that the maximum reached.
    pub rungs: &'a [f64],
    pub draws: u64,
    /// The time for one draw.
    pub nanoseconds: f64,
}

pub struct StepDown {
    /// `None` for a member without evidence.
    pub adjusted: Vec<Option<Verdict>>,
    /// If this is more than were drawn, so many are worth drawing, and the verdicts are not final.
    pub wanted_draws: u64,
}

/// The least share of the sum of `members`' tails that their union has, beyond the rung. It takes the share to rise with
/// the threshold, as it does for normal statistics, and charges these members with the overlap of `all`.
fn least_share(of_all: f64, members: usize, all: usize) -> f64 {
    1.0 - (1.0 - of_all) * all as f64 / members as f64
}

/// How many times the usual number of draws the plan's tolerance calls for.
fn rigour(plan: &TestPlan) -> f64 {
    plan.tolerance.map_or(1.0, |tolerance| (0.1 / tolerance).powi(2).max(1.0))
}

impl Counts<'_> {
    fn tally(&self, member: u32) -> Tally {
        Tally { upper: self.hits[member as usize] as u64, ..Tally::default() }
    }

    /// The rung at which to measure the overlap, and how many draws reach it.
    fn anchor(&self, plan: &TestPlan) -> (f64, f64) {
        let mut hits = 0.0;
        let is_enough = |&rung: &usize| {
            hits += self.rungs[rung];
            hits >= HITS_FOR_OVERLAP * rigour(plan)
        };
        let rung = (0..RUNGS).rev().find(is_enough).unwrap_or(0);
        (libm::pow(RUNG_RATIO, rung as f64), hits)
    }

    /// For each place whose draws are too few: the bracket that the members' own tails give.
    fn brackets(
        &self,
        (evidence, order): (&[f64], &[u32]),
        plan: &TestPlan,
        unions: impl FnOnce(&OwnTails) -> Result<Vec<Union>>,
    ) -> Result<Vec<Option<Bracket>>> {
        let threshold = |place: usize| least_equal(evidence[order[place] as usize]);
        let is_rough = |&place: &usize| {
            let drawn = Verdict::of_tally(self.tally(order[place]), Tail::Upper, self.draws, f64::NAN);
            threshold(place) > 0.0 && !plan.is_within(1.0, &drawn)
        };
        let (places, mut brackets): (Vec<_>, _) =
            ((0..order.len()).filter(is_rough).collect(), memory::filled(order.len(), None)?);
        if places.is_empty() {
            return Ok(brackets);
        }
        let (rung, hits) = self.anchor(plan);
        let thresholds = std::iter::once(rung).chain(places.iter().map(|&place| threshold(place))).collect();
        let question = OwnTails { members: order, thresholds, places };
        let unions = unions(&question)?;
        // Independent members would give this many clumps of extreme ones in a draw, and a share of 1.
        let clumps = -libm::log1p(-hits / (self.draws as f64 + 1.0));
        let share = (clumps * libm::exp(-unions[0].sum().high)).min(1.0) * libm::exp(-ONE_SIDED / hits.sqrt());
        for (&place, union) in question.places.iter().zip(&unions[1..]) {
            let is_measured = threshold(place) >= rung && share.is_finite();
            let share = if is_measured { least_share(share, place + 1, order.len()) } else { 0.0 };
            brackets[place] = Some(union.chance(share));
        }
        Ok(brackets)
    }

    /// How many draws in all would settle those of the `rough` verdicts that the budget allows. One that is flagged has a
    /// bracket that would stand as an estimate, and so spends only its own budget.
    fn wanted_draws(&self, rough: &[(Verdict, bool)], plan: &TestPlan) -> f64 {
        let needed = rough.iter().filter_map(|&(Verdict { pvalue, .. }, is_bracketed)| {
            let affordable = plan.shared_budget(if is_bracketed { 1 } else { rough.len() }) / self.nanoseconds;
            let needed =
                (TestPlan::STANDARD_ERRORS / plan.sought_errors(pvalue.ln)[0]).powi(2) * (1.0 / pvalue.value - 1.0);
            let needed = needed.max(2.0 * self.draws as f64);
            let needed =
                if needed > affordable && plan.tolerance.is_some() { DRAWS_FOR_OVERLAP * rigour(plan) } else { needed };
            (needed <= affordable).then_some(needed)
        });
        needed.fold(0.0, f64::max)
    }

    /// `z` has the members' statistics. `unions` sums their own tails at each threshold, and is called only where needed.
    /// With the method Monte Carlo the draws stand as they are.
    pub fn step_down(
        &self,
        z: Lane,
        plan: &TestPlan,
        unions: impl FnOnce(&OwnTails) -> Result<Vec<Union>>,
        job: &Job,
    ) -> Result<StepDown> {
        let (evidence, order) = by_evidence(z, plan.tail, job)?;
        let drawn = |&member: &u32| Verdict::of_tally(self.tally(member), Tail::Upper, self.draws, f64::NAN);
        let mut verdicts = memory::collect(order.iter().map(drawn))?;
        if plan.method != Some(Method::MonteCarlo) {
            let (brackets, mut rough) = (self.brackets((&evidence, &order), plan, unions)?, Vec::new());
            let mut refusal = None;
            for ((verdict, bracket), &member) in verdicts.iter_mut().zip(brackets).zip(&order) {
                let rival = bracket
                    .and_then(Bracket::estimate)
                    .map(|found| Verdict::approximated(Method::Saddlepoint, found, f64::NAN));
                let finding = Finding::of_draws(self.tally(member), Tail::Upper, self.draws);
                let concluded = plan.conclude(rival, Some(finding), f64::NAN);
                if !concluded.as_ref().is_ok_and(|verdict| plan.is_within(1.0, verdict)) {
                    let best = rival.filter(|_| finding.standard_error.is_infinite()).unwrap_or(*verdict);
                    memory::push(&mut rough, (best, rival.is_some_and(|rival| plan.is_within(2.0, &rival))))?;
                }
                match concluded {
                    Ok(concluded) => *verdict = concluded,
                    Err(error) => refusal = Some(error),
                }
                if let Some(bracket) =
                    bracket.filter(|bracket| verdict.method == Method::Bound && bracket.high > f64::MIN)
                {
                    verdict.pvalue = verdict.pvalue.min(Probability::from_ln(bracket.high));
                }
            }
            let wanted_draws = self.wanted_draws(&rough, plan).ceil() as u64;
            if wanted_draws > self.draws {
                return Ok(StepDown { adjusted: Vec::new(), wanted_draws });
            }
            refusal.map_or(Ok(()), Err)?;
        }
        // No member is found before a stronger one.
        let (mut adjusted, mut most) = (memory::filled(evidence.len(), None)?, None::<Verdict>);
        for (&member, verdict) in order.iter().zip(verdicts).rev() {
            most = most.filter(|most| most.pvalue.ln > verdict.pvalue.ln).or(Some(verdict));
            adjusted[member as usize] = most;
        }
        Ok(StepDown { adjusted, wanted_draws: self.draws })
    }
}
