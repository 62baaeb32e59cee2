//! Single-step max T: each statistic is referred to the permutation law of the largest (Westfall and Young 1993).
//!
//! At each threshold that is a [`NullLaw`] like any other, so the one policy decides. The thresholds share the list of all
//! tables, the plain draws and the far tails, each of which is made when the first one asks for it.

use std::cell::{Cell, OnceCell, RefCell};

use super::least_equal;
use crate::design::{Lister, Randomisation};
use crate::error::Result;
use crate::null::law::{Allowance, ApproximateTail, Approximation};
use crate::null::resample::{Resampling, Sampler, Side, Statistic, Stepwise, Tally, Walk, Walker, simulate};
use crate::null::{Method, NullLaw, Tail, TestPlan, Verdict};
use crate::runtime::{Job, Seed, cost, memory};
use crate::special::{Count, LogSum, Probability};

/// `auto` makes as many plain draws as are cheap, up to this many.
const MOST_CHEAP_DRAWS: f64 = 1e5;
/// Where so many of those are likely to be extreme, they are better than an approximation.
const MANY_HITS: f64 = 500.0;
/// Draws past this many are not kept for other thresholds. They take 256 MB.
const MOST_KEPT_DRAWS: usize = 1 << 25;
/// The members' own tails are summed only where the limit law is below this. Further in, many are extreme together.
const FAR_TAIL: f64 = 0.1;
/// A call of so many tests has no time to resample.
const COUNTLESS_TESTS: u64 = 1 << 40;

/// A family of statistics of one arrangement.
pub trait Maximum {
    type Largest<'a>: Statistic
    where
        Self: 'a;

    /// The largest of all members.
    fn largest(&self, threshold: f64) -> Self::Largest<'_>;

    /// Statistics whose tails are disjoint, and together that of the largest. The first holds this member.
    fn modes(&self, threshold: f64, member: usize) -> Vec<Self::Largest<'_>>;

    /// The limit law of the largest, at a member's own p-value.
    fn limit(&self, unadjusted: Probability) -> ApproximateTail;

    /// The tail of the largest at ascending thresholds, from the members' own tails, where those are known.
    fn far_tails(
        &self,
        thresholds: &[f64],
        plan: &TestPlan,
        seed: Seed,
        job: &Job,
    ) -> Result<Vec<Option<ApproximateTail>>>;
}

/// A member that was tested.
struct Step {
    member: usize,
    threshold: f64,
    limit: ApproximateTail,
}

impl Step {
    /// Whether so many draws are likely to settle it.
    fn is_near(&self, draws: f64) -> bool {
        self.limit.probability.value * draws >= MANY_HITS
    }
}

/// What the thresholds of one family share.
struct Shared<'a, M: Maximum> {
    family: &'a M,
    largest: M::Largest<'a>,
    /// From the weakest evidence to the strongest.
    steps: Vec<Step>,
    plan: &'a TestPlan,
    seed: Seed,
    cheap_draws: f64,
    count: Count,
    /// The time to list all tables.
    listing_cost: f64,
    exact: OnceCell<Vec<Probability>>,
    draws: RefCell<Vec<f64>>,
    /// The first step that is far out, and the tails from there on.
    first_far: usize,
    far_tails: OnceCell<Result<Vec<Option<ApproximateTail>>>>,
}

/// Each member's adjusted p-value, given its evidence and the logarithm of its own p-value; `None` where that is NaN.
pub fn single_step<M: Maximum>(
    family: &M,
    evidence: &[f64],
    ln_pvalues: &[f64],
    plan: &TestPlan,
    job: &Job,
) -> Result<Vec<Option<Verdict>>> {
    let mut steps = memory::with_capacity(evidence.len())?;
    for (member, (&evidence, &ln)) in evidence.iter().zip(ln_pvalues).enumerate().filter(|(_, (_, ln))| !ln.is_nan()) {
        job.check()?;
        steps.push(Step { member, threshold: least_equal(evidence), limit: family.limit(Probability::from_ln(ln)) });
    }
    steps.sort_by(|a, b| a.threshold.total_cmp(&b.threshold));
    let largest = family.largest(f64::INFINITY);
    let (of, cheap_draws) = (largest.randomisation(), (plan.cheap().own / largest.nanoseconds()).min(MOST_CHEAP_DRAWS));
    let is_far =
        |step: &Step| step.threshold > 0.0 && step.limit.probability.value < FAR_TAIL && !step.is_near(cheap_draws);
    let shared = Shared {
        cheap_draws,
        count: of.count(),
        listing_cost: of.most_tables() * (cost::LISTED_TABLE + largest.evaluation_cost(of.cells)),
        first_far: steps.iter().position(is_far).unwrap_or(steps.len()),
        seed: match plan.seed_from_data {
            true => Seed::hash(evidence.iter().map(|evidence| evidence.to_bits())),
            false => plan.resampling.seed,
        },
        family,
        largest,
        steps,
        plan,
        exact: OnceCell::new(),
        draws: RefCell::default(),
        far_tails: OnceCell::new(),
    };
    let mut adjusted = memory::filled(evidence.len(), None)?;
    shared.steps.iter().zip(shared.decide(job)?).for_each(|(step, verdict)| adjusted[step.member] = Some(verdict));
    Ok(adjusted)
}

impl<M: Maximum> Shared<'_, M> {
    /// A verdict for each step.
    fn decide(&self, job: &Job) -> Result<Vec<Verdict>> {
        let method = self.plan.method.filter(|&method| method != Method::Saddlepoint);
        let mut plan = TestPlan {
            tail: Tail::Upper,
            method,
            tests: self.plan.tests.saturating_mul(self.steps.len() as u64),
            least_resamples: self.plan.least_resamples.max(if method.is_none() { self.cheap_draws as u64 } else { 0 }),
            ..self.plan.clone()
        };
        let mut verdicts: Vec<Verdict> = memory::with_capacity(self.steps.len())?;
        for (number, step) in self.steps.iter().enumerate() {
            job.check()?;
            // The limit law goes by each member's own p-value, and not by its evidence.
            let weaker = verdicts.last().copied().filter(|_| method != Some(Method::Asymptotic));
            let verdict = match weaker {
                Some(weaker) if self.steps[number - 1].threshold == step.threshold => weaker,
                _ => plan.decide(&Threshold { shared: self, number }, job)?,
            };
            // Resampling that ran out of time here would do so further out too.
            if verdict.method == Method::Bound {
                plan.tests = plan.tests.max(COUNTLESS_TESTS);
            }
            verdicts.push(match weaker.filter(|weaker| weaker.pvalue.ln < verdict.pvalue.ln) {
                Some(weaker) => Verdict { pvalue: weaker.pvalue, ..verdict },
                None => verdict,
            });
        }
        // A list that was made for a far threshold serves the nearer ones too.
        for (verdict, &exact) in verdicts.iter_mut().zip(self.exact.get().into_iter().flatten()) {
            *verdict = Verdict::computed(Method::Exact, self.count.nearest(exact), 0.0, f64::NAN);
        }
        Ok(verdicts)
    }

    /// Work that all steps share counts for less in each one's budget: so much less that it gets a lone test's in all.
    fn sharers(&self) -> f64 {
        (self.steps.len() as f64).sqrt()
    }

    fn list_tables(&self, job: &Job) -> Result<Vec<Probability>> {
        // For each number of steps: the chance that the largest reaches just so many.
        let mut reaching = memory::filled(self.steps.len() + 1, LogSum::ZERO)?;
        let (mut state, mut copy) = (self.largest.state()?, Vec::new());
        let mut lister = Lister::new(self.largest.randomisation())?;
        while let Some(ln_ways) = lister.advance(|_, _| ()) {
            job.check()?;
            copy.clear();
            copy.extend(lister.cells());
            let value = self.largest.evaluate(&mut state, &mut copy, job)?;
            reaching[self.steps.partition_point(|step| step.threshold <= value)].add(ln_ways - self.count.ln);
        }
        (0..self.steps.len()).rev().for_each(|steps| reaching[steps] = reaching[steps].plus(reaching[steps + 1]));
        // Dividing by the total makes a sure event exactly 1.
        memory::collect(reaching[1..].iter().map(|tail| Probability::from_ln(tail.ln() - reaching[0].ln())))
    }

    fn far_tail(&self, number: usize, job: &Job) -> Result<Option<ApproximateTail>> {
        let first = self.first_far;
        if number < first {
            return Ok(None);
        }
        let find = || {
            let thresholds = memory::collect(self.steps[first..].iter().map(|step| step.threshold))?;
            self.family.far_tails(&thresholds, self.plan, self.seed, job)
        };
        Ok(self.far_tails.get_or_init(find).as_ref().map_err(Clone::clone)?.get(number - first).copied().flatten())
    }
}

/// The law of the largest, at one step's threshold.
struct Threshold<'s, 'a, M: Maximum> {
    shared: &'s Shared<'a, M>,
    number: usize,
}

impl<M: Maximum> NullLaw for Threshold<'_, '_, M> {
    fn exact(&self, _: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        let Shared { listing_cost, exact, plan, .. } = self.shared;
        let sharers = match plan.method {
            Some(Method::Exact) => 1.0,
            _ if allowance.is_cursory => self.shared.steps.len() as f64,
            _ => self.shared.sharers(),
        };
        if exact.get().is_none() && *listing_cost <= allowance.own * sharers {
            let tails = self.shared.list_tables(job)?;
            exact.get_or_init(|| tails);
        }
        Ok(exact.get().map(|tails| tails[self.number]))
    }

    fn asymptotic(&self, _: Tail, _: &Job) -> Result<Probability> {
        Ok(self.shared.steps[self.number].limit.probability)
    }

    fn approximate(&self, kind: Approximation, _: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let step = &self.shared.steps[self.number];
        match kind {
            _ if step.is_near(self.shared.cheap_draws) => Ok(None),
            Approximation::LimitLaw => Ok(Some(step.limit)),
            Approximation::Saddlepoint => self.shared.far_tail(self.number, job),
            _ => Ok(None),
        }
    }

    fn sampler(&self, _: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(SharedDraws { shared: self.shared, step: &self.shared.steps[self.number], used: Cell::new(0) }))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(self.shared.count)
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(self.shared.seed)
    }
}

/// Goes through the family's draws from their start, and adds to them where they run out.
struct SharedDraws<'s, 'a, M: Maximum> {
    shared: &'s Shared<'a, M>,
    step: &'s Step,
    used: Cell<usize>,
}

impl<M: Maximum> Sampler for SharedDraws<'_, '_, M> {
    fn nanoseconds(&self) -> f64 {
        self.shared.largest.nanoseconds() / self.shared.sharers()
    }

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally> {
        let Shared { family, largest, seed, draws, .. } = self.shared;
        let (start, end) = (self.used.get(), self.used.get().saturating_add(resampling.count as usize));
        if end > MOST_KEPT_DRAWS {
            return family.largest(self.step.threshold).tally(resampling, job);
        }
        let mut draws = draws.borrow_mut();
        if end > draws.len() {
            let seed = seed.child(u64::MAX / 2).child(draws.len() as u64);
            let more = simulate(largest, &Resampling::new((end - draws.len()) as u64, seed), job)?;
            memory::reserve(&mut draws, more.len())?;
            draws.extend(more);
        }
        self.used.set(end);
        let hits = draws[start..end].iter().filter(|&&draw| draw >= self.step.threshold).count() as u64;
        Ok(Tally { upper: hits, lower: 0, distant: hits })
    }

    fn walk(&self, _: &Job) -> Result<Box<dyn Walk + '_>> {
        let modes = self.shared.family.modes(self.step.threshold, self.step.member);
        Ok(Box::new(ModeWalks(modes.into_iter().map(|mode| Stepwise::new(Box::new(mode))).collect::<Result<_>>()?)))
    }
}

/// A walk for each mode. One population for all would lose a mode that is rare on the way up and common at the top.
struct ModeWalks<S>(Vec<Stepwise<Box<S>>>);

impl<S: Statistic> Walk for ModeWalks<S> {
    fn randomisation(&self) -> &Randomisation {
        self.0[0].randomisation()
    }

    fn costs(&self) -> [f64; 2] {
        [0, 1].map(|part| self.0.iter().map(|walk| walk.costs()[part]).sum::<f64>() / self.0.len() as f64)
    }

    fn modes(&self) -> u8 {
        self.0.len() as u8
    }

    fn goal(&self, side: Side) -> f64 {
        self.0[0].goal(side)
    }

    fn walker<'a>(&'a self, side: Side, job: &'a Job) -> Result<Walker<'a>> {
        self.0[if let Side::Mode(mode) = side { usize::from(mode) } else { 0 }].walker(side, job)
    }
}
