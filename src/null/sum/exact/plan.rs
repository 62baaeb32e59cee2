//! Picks the exact route with the least predicted cost, before the work starts.
//!
//! Costs are nanoseconds on one core, predicted from the problem alone.

use super::counting::{self, Question};
use super::fourier::{self, Inversion};
use super::halves::Halves;
use super::memo::Memo;
use super::recursion::{self, LN_MOST_DRAWS};
use super::route::{Attempt, Limits, PATIENCE, WORTH_THE_POOL};
use crate::error::Result;
use crate::null::sum::lattice::Region;
use crate::null::sum::model::{Model, PrefixSums};
use crate::runtime::{Job, cost};
use crate::special::Probability;

/// Plans are sought within one allowance after another, each this many times the last, so that
/// the search never takes much longer than the route that it finds.
const TIER: f64 = 12.0;
const MOST_BRANCHES: u64 = 24;
/// As a rule, a tail within this many standard deviations does not underflow.
const SHALLOW: f64 = 20.0;
const MOST_ATTEMPTS: usize = 4;

enum Route {
    Recursion,
    Counting,
    Fourier(Box<Inversion>),
    Halves(Box<Halves>),
}

enum RoutePlan {
    Known(Probability),
    Complement(Box<RoutePlan>),
    /// Disjoint cases, each with its probability and the plan for the tail given it.
    Cases(Vec<(Probability, RoutePlan)>),
    Doubled(Box<RoutePlan>),
    Tail {
        model: Model,
        threshold: i64,
        route: Route,
        cost: f64,
    },
}

impl RoutePlan {
    fn cost(&self) -> f64 {
        match self {
            Self::Known(_) => 0.0,
            Self::Complement(plan) | Self::Doubled(plan) => plan.cost(),
            Self::Cases(cases) => cases.iter().map(|(_, plan)| plan.cost()).sum(),
            Self::Tail { cost, .. } => *cost,
        }
    }
}

/// Whether other slices are likely to have the same model: so it is with ranks and no ties.
pub fn is_commonplace(model: &Model) -> bool {
    model.strata.iter().all(|(stratum, _)| {
        let (groups, step) = (&stratum.groups, stratum.step());
        let inner = groups.get(1..groups.len() - 1).unwrap_or_default();
        stratum.top() / step <= groups.len() as i64
            && inner.iter().all(|group| group.size == inner[0].size && group.size <= 2)
            && groups.iter().all(|group| group.size <= 2)
    })
}

pub struct Planner<'a> {
    pub memo: &'a Memo,
    pub job: &'a Job<'a>,
}

impl Planner<'_> {
    /// The exact probability of `region`, or `None` if it would take over `allowance`. A table for
    /// a commonplace model may take `shared_allowance`, since later slices get it for nothing.
    pub fn probability(
        &self,
        model: &Model,
        region: Region,
        allowance: f64,
        shared_allowance: f64,
    ) -> Result<Option<Probability>> {
        if region.is_everything() || model.strata.is_empty() {
            return Ok(Some(Probability::ONE));
        }
        let table_allowance = if is_commonplace(model) {
            shared_allowance
        } else {
            allowance.min(fourier::least_cost(model.group_count()))
        };
        let is_small = cost::ROUTE_GROUP * (model.group_count() as f64) < table_allowance && model.group_count() > 2;
        if is_small
            && recursion::cost(model)? <= table_allowance
            && let Some(found) = self.memo.tails(model, self.job)?.of(region)
        {
            return Ok(Some(found));
        }
        let (tails, is_doubled) = region.upper_tails(model, self.job)?;
        let (mut cases, mut left) = (Vec::new(), allowance);
        let shares = (1..=tails.len()).rev();
        for ((model, threshold), share) in tails.into_iter().zip(shares) {
            let Some(plan) = self.plan(model, threshold, Limits::new(left / share as f64), true)? else {
                return Ok(None);
            };
            left -= plan.cost();
            cases.push((Probability::ONE, plan));
        }
        let plan = RoutePlan::Cases(cases);
        // One table serves both tails.
        if plan.cost() > WORTH_THE_POOL
            && recursion::cost(model)? <= plan.cost()
            && let Some(found) = self.memo.tails(model, self.job)?.of(region)
        {
            return Ok(Some(found));
        }
        self.run(if is_doubled { RoutePlan::Doubled(Box::new(plan)) } else { plan }, allowance)
    }

    /// A plan for P(S >= threshold).
    fn plan(&self, model: Model, threshold: i64, allowance: Limits, may_split: bool) -> Result<Option<RoutePlan>> {
        if let Some(known) = model.tail_at_end(threshold) {
            return Ok(Some(RoutePlan::Known(known)));
        }
        // By Cantelli's inequality such a tail is at least a half, so subtracting loses nothing.
        if model.deviation(threshold) < -model.standard_deviation() {
            let (mirrored, pivot) = model.mirrored(self.job)?;
            let rest = self.plan(mirrored, pivot - threshold + 1, allowance, may_split)?;
            return Ok(rest.map(|plan| RoutePlan::Complement(Box::new(plan))));
        }
        let mut tier = fourier::least_cost(model.group_count()) / 2.0;
        if let Some(found) = self.count(&model, threshold, tier.min(allowance.work).min(PATIENCE / 2.0))? {
            return Ok(Some(RoutePlan::Known(found)));
        }
        if allowance.work < cost::ROUTE_GROUP * model.group_count() as f64 {
            return Ok(None);
        }
        let guess = model.lone_subset().map(|(groups, drawn)| counting::likely_cost(groups, drawn, threshold));
        let mut guess = guess.transpose()?;
        loop {
            self.job.check()?;
            let tried = tier;
            tier *= TIER;
            let is_last = tier >= allowance.search;
            let allowance = if is_last { allowance } else { allowance.at_most(tier) };
            if may_split && let Some(plan) = self.split(&model, threshold, allowance)? {
                return Ok(Some(plan));
            }
            // Here the search for another route could take longer than counting.
            if let Some(likely) = guess.take_if(|likely| *likely < allowance.search)
                && let Some(found) = self.count(&model, threshold, (3.0 * likely).min(allowance.work))?
            {
                return Ok(Some(RoutePlan::Known(found)));
            }
            let best = self.cheapest(&model, threshold, None, allowance, true)?;
            // What counting takes cannot be foreseen, so it is tried.
            let trial = best.as_ref().map_or(allowance.work, |(_, cost)| cost / 4.0).min(allowance.search / 2.0);
            if trial > tried / 2.0
                && let Some(found) = self.count(&model, threshold, trial)?
            {
                return Ok(Some(RoutePlan::Known(found)));
            }
            if is_last || best.is_some() {
                return Ok(best.map(|(route, cost)| RoutePlan::Tail { model, threshold, route, cost }));
            }
        }
    }

    fn count(&self, model: &Model, threshold: i64, allowance: f64) -> Result<Option<Probability>> {
        let Some((groups, drawn)) = model.lone_subset() else { return Ok(None) };
        counting::upper_tail(groups, drawn, threshold, allowance, self.job)
    }

    /// Where one end group stands far apart, as zeros do, few of its counts leave the answer open,
    /// and each leaves a much narrower problem.
    fn split(&self, model: &Model, threshold: i64, allowance: Limits) -> Result<Option<RoutePlan>> {
        let Some((groups, drawn)) = model.lone_subset().filter(|(groups, _)| groups.len() > 3) else { return Ok(None) };
        if counting::end_gap(groups) < 0.5 {
            return Ok(None);
        }
        let fork = Question::new(groups, drawn, threshold).fork(&PrefixSums::new(groups)?);
        let count = fork.open.end - fork.open.start;
        if count > MOST_BRANCHES {
            return Ok(None);
        }
        let mut cases = vec![(fork.law.at_least(fork.open.end).0.probability(), RoutePlan::Known(Probability::ONE))];
        for above in fork.open.clone().rev() {
            let (model, threshold) = fork.branch(above, groups).as_model(groups)?;
            let Some(plan) = self.plan(model, threshold, allowance.shared_by(count), false)? else { return Ok(None) };
            cases.push((fork.law.at(above).probability(), plan));
        }
        Ok(Some(RoutePlan::Cases(cases)))
    }

    /// The cheapest route within `allowance`, and its cost.
    fn cheapest(
        &self,
        model: &Model,
        threshold: i64,
        expected: Option<f64>,
        allowance: Limits,
        may_invert: bool,
    ) -> Result<Option<(Route, f64)>> {
        let mut best = None;
        // Keeps a route that is in time, and returns what a rival must beat.
        let mut offer = |route: Route, cost: f64, allowance: Limits| {
            if cost <= allowance.work {
                best = Some((route, cost));
            }
            allowance.at_most(cost)
        };
        let (mut allowance, tilting) = (allowance, fourier::least_cost(model.group_count()));
        // The recursion is not tilted, so it is for tails that do not underflow.
        let ln_draws: f64 = model.strata.iter().map(|(stratum, copies)| stratum.ln_draws() * *copies as f64).sum();
        let is_shallow = expected.is_none() && model.deviation(threshold) < SHALLOW * model.standard_deviation();
        if ln_draws < LN_MOST_DRAWS || (is_shallow && allowance.work > tilting) {
            allowance = offer(Route::Recursion, recursion::cost(model)?, allowance);
        }
        if let Some((groups, drawn)) = model.lone_subset() {
            allowance = offer(Route::Counting, counting::cost(groups, drawn), allowance);
        }
        if may_invert && let Some(plan) = Inversion::plan(model, threshold, expected, allowance, self.job)? {
            let cost = plan.cost;
            allowance = offer(Route::Fourier(Box::new(plan)), cost, allowance);
        }
        if allowance.work > 2.0 * tilting
            && let Some(plan) = Halves::plan(model, threshold, expected, allowance, self.job)?
        {
            let cost = plan.cost;
            offer(Route::Halves(Box::new(plan)), cost, allowance);
        }
        Ok(best)
    }

    /// `None` only where a route finds that it cannot vouch for its answer, and no other can.
    fn run(&self, plan: RoutePlan, allowance: f64) -> Result<Option<Probability>> {
        let (model, threshold, mut route) = match plan {
            RoutePlan::Known(known) => return Ok(Some(known)),
            RoutePlan::Complement(plan) => return Ok(self.run(*plan, allowance)?.map(Probability::complement)),
            RoutePlan::Doubled(plan) => return Ok(self.run(*plan, allowance)?.map(Probability::doubled)),
            RoutePlan::Cases(cases) => {
                let mut total = None::<Probability>;
                for (chance, plan) in cases {
                    let Some(tail) = self.run(plan, allowance)? else { return Ok(None) };
                    total = Some(total.map_or(chance.times(tail), |total| total.plus(chance.times(tail))));
                }
                return Ok(total);
            }
            RoutePlan::Tail { model, threshold, route, .. } => (model, threshold, route),
        };
        let (mut expected, mut may_invert, allowance) = (None, true, Limits::new(allowance));
        for _ in 0..MOST_ATTEMPTS {
            let outcome = match route {
                Route::Recursion => {
                    let found = self.memo.tails(&model, self.job)?.of(Region { below: None, above: Some(threshold) });
                    found.map_or(Attempt::SmallerThanExpected(1e-6), Attempt::Found)
                }
                Route::Counting => return self.count(&model, threshold, f64::INFINITY),
                Route::Fourier(inversion) => inversion.run(self.job)?,
                Route::Halves(halves) => halves.run(self.job)?,
            };
            match outcome {
                Attempt::Found(found) => return Ok(Some(found)),
                Attempt::SmallerThanExpected(tail) => expected = Some((tail / 100.0).max(1e-30)),
                Attempt::Drowned => may_invert = false,
            }
            let Some((next, _)) = self.cheapest(&model, threshold, expected, allowance, may_invert)? else { break };
            route = next;
        }
        self.count(&model, threshold, allowance.search)
    }
}
