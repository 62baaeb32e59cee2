//! Direct counting: settle one tie group at a time, and stop wherever the rest cannot matter.
//!
//! All terms are positive. A branch is dropped only when its whole probability is below 1e-19 of
//! the tail found so far.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::route::WORTH_THE_POOL;
use crate::error::Result;
use crate::null::sum::model::{Group, Model, PrefixSums, WholeUrn};
use crate::runtime::{Job, cost, memory};
use crate::special::{Chance, Hypergeometric, Probability, RisingTail, first_with, ln_choose};

/// Up to this many items are drawn in one step.
pub const CLOSED_DRAWS: u64 = 2;
const NEGLIGIBLE: f64 = 1e-19;
/// A tail that is further than this from the last one is quicker to find anew.
const LONGEST_WALK: u64 = 32;
/// The time is checked against the allowance after so many nanoseconds.
const STRETCH: f64 = 1e6;
/// With more tie groups, no guess is made at the time.
const FEW_GROUPS: usize = 8;
/// So many branches of the first fork are followed at once.
const WAVE: usize = 16;

/// Do `drawn` items from the groups `low..high` add up to at least `need`?
#[derive(Debug, Clone, Copy)]
pub struct Question {
    low: usize,
    high: usize,
    drawn: u64,
    need: i64,
}

/// A question split by the number of items drawn above a cut next to one of its end groups.
#[derive(Debug, Clone)]
pub struct Fork {
    question: Question,
    cut: usize,
    pub law: Hypergeometric,
    /// The numbers that leave the answer open. Above them it is yes, and below them no.
    pub open: Range<u64>,
}

impl Question {
    pub fn new(groups: &[Group], drawn: u64, need: i64) -> Self {
        Self { low: 0, high: groups.len(), drawn, need }
    }

    /// Splits off the end group that stands further apart. There must be two groups or more.
    pub fn fork(self, prefix_sums: &PrefixSums) -> Fork {
        let Self { low, high, .. } = self;
        let gap_before = |group: usize| prefix_sums.groups[group].value - prefix_sums.groups[group - 1].value;
        self.fork_at(if gap_before(low + 1) > gap_before(high - 1) { low + 1 } else { high - 1 }, prefix_sums)
    }

    /// The same, unless the other end group is so small that it has fewer branches. The large groups are then
    /// left for the sweep.
    fn narrow_fork(self, prefix_sums: &PrefixSums) -> Fork {
        let (Self { low, high, .. }, fork) = (self, self.fork(prefix_sums));
        let (own, other, cut) = if fork.cut == low + 1 { (low, high - 1, high - 1) } else { (high - 1, low, low + 1) };
        // Branches beyond nine standard deviations are dropped.
        let likely = 9 * prefix_sums.groups[own].size.isqrt();
        let is_narrower = prefix_sums.groups[other].size + 1 < likely.min(fork.open.end - fork.open.start);
        if high - low > 3 && is_narrower { self.fork_at(cut, prefix_sums) } else { fork }
    }

    fn fork_at(self, cut: usize, prefix_sums: &PrefixSums) -> Fork {
        let Self { low, high, drawn, need } = self;
        let end = prefix_sums.start(high);
        let law = Hypergeometric { total: end - prefix_sums.start(low), marked: end - prefix_sums.start(cut), drawn };
        let counts = law.least()..law.most() + 1;
        let possible = first_with(counts.clone(), |above| {
            prefix_sums.most(cut, drawn - above) + prefix_sums.most(high, above) >= need
        });
        let certain = first_with(possible..counts.end, |above| {
            prefix_sums.least(low, drawn - above) + prefix_sums.least(cut, above) >= need
        });
        Fork { question: self, cut, law, open: possible..certain }
    }

    /// The answer where one or two items are drawn, and the steps that it took.
    fn share_of_few(self, prefix_sums: &PrefixSums) -> (f64, usize) {
        let (Self { low, high, drawn, need }, groups) = (self, prefix_sums.groups);
        let first_from = |value: i64| low + groups[low..high].partition_point(|group| group.value < value);
        let items_from = |group: usize| prefix_sums.start(high) - prefix_sums.start(group);
        let items = items_from(low) as f64;
        if drawn == 1 {
            return (items_from(first_from(need)) as f64 / items, 0);
        }
        // Any two of the upper items suffice, and each lower item needs an upper one of its own.
        let (hopeful, upper) = (first_from(need - groups[high - 1].value), first_from(need - need.div_euclid(2)));
        let (mut partner, mut pairs) = (high, 0.5 * items_from(upper) as f64 * (items_from(upper) as f64 - 1.0));
        for group in &groups[hopeful.min(upper)..upper] {
            while groups[partner - 1].value + group.value >= need {
                partner -= 1;
            }
            pairs += group.size as f64 * items_from(partner) as f64;
        }
        (pairs / (0.5 * items * (items - 1.0)), upper.saturating_sub(hopeful) + high - partner)
    }

    /// An open question of two groups: the law of the number drawn from the upper one, and the least that suffices.
    fn of_two(self, groups: &[Group]) -> (Hypergeometric, u64) {
        let (lower, upper, drawn) = (groups[self.low], groups[self.low + 1], self.drawn);
        let count = ((self.need - lower.value * drawn as i64) as u64).div_ceil((upper.value - lower.value) as u64);
        (Hypergeometric { total: lower.size + upper.size, marked: upper.size, drawn }, count)
    }

    /// An open question as a model and a threshold of its own, on its own coarsest lattice.
    pub fn as_model(self, groups: &[Group]) -> Result<(Model, i64)> {
        let groups = memory::collect(groups[self.low..self.high].iter().copied())?;
        let (mut stratum, shift) = WholeUrn::subset(groups, self.drawn);
        let step = stratum.step();
        if step > 1 {
            stratum.groups.iter_mut().for_each(|group| group.value /= step);
        }
        let need = (i128::from(self.need) - shift) as i64;
        Ok((Model { strata: vec![(stratum, 1)] }, (need + step - 1).div_euclid(step)))
    }
}

impl Fork {
    /// What is left to ask when `above` items are drawn above the cut.
    pub fn branch(&self, above: u64, groups: &[Group]) -> Question {
        let Question { low, high, drawn, need } = self.question;
        if self.cut == high - 1 {
            Question { low, high: self.cut, drawn: drawn - above, need: need - groups[self.cut].value * above as i64 }
        } else {
            Question { low: self.cut, high, drawn: above, need: need - groups[low].value * (drawn - above) as i64 }
        }
    }

    /// The likeliest of the open numbers.
    pub fn likeliest(&self) -> u64 {
        self.law.mode().clamp(self.open.start, self.open.end - 1)
    }

    /// What the open branches of three groups add to the tail, and the nanoseconds that it took. Each leaves a
    /// hypergeometric tail, which is a few steps from the last one. `chance` is that of the question. Far out in a tail of
    /// large counts the branches are many, and it is `None` once they have taken the time that is `left`.
    fn sweep(
        &self,
        groups: &[Group],
        chance: Chance,
        found: Chance,
        left: f64,
        job: &Job,
    ) -> Result<Option<(Chance, f64)>> {
        let likeliest = self.likeliest();
        let (mut first, mut weight) = (likeliest, chance.times(self.law.at(likeliest)));
        // The tails rise with the branches, so those below have even less than their share of the weight.
        let negligible = found.plus(weight).scaled(NEGLIGIBLE);
        while first > self.open.start && !weight.is_below(negligible) {
            first -= 1;
            weight = weight.scaled(self.law.fall(first));
        }
        let anew = |(law, count): (Hypergeometric, u64)| {
            let (rising, terms) = RisingTail::new(law, count);
            (rising, cost::COUNTING_TERM * terms as f64 + 2.0 * law.point_nanoseconds())
        };
        let (mut rising, mut spent) = anew(self.branch(first, groups).of_two(groups));
        let (mut sum, mut steps) = (weight.times(rising.tail), likeliest - first);
        for above in first + 1..self.open.end {
            weight = weight.scaled(self.law.rise(above - 1));
            if above % 8 == 0 && above > likeliest && weight.is_below(found.plus(sum).scaled(NEGLIGIBLE)) {
                break;
            }
            if above % 1024 == 0 && spent + cost::COUNTING_STEP * steps as f64 > left {
                return Ok(None);
            }
            job.check_every(above as usize)?;
            let (law, count) = self.branch(above, groups).of_two(groups);
            if rising.count - count > LONGEST_WALK {
                let fresh = anew((law, count));
                (rising, spent) = (fresh.0, spent + fresh.1);
            } else {
                steps += 2 + rising.count - count;
                if self.cut == self.question.high - 1 {
                    rising.draw_and_need_fewer()
                } else {
                    rising.draw_more()
                }
                while rising.count > count {
                    rising.lower_count();
                }
            }
            sum = sum.plus(weight.times(rising.tail));
        }
        Ok(Some((sum, spent + cost::COUNTING_STEP * steps as f64)))
    }
}

/// The branches of a fork from `above` on, in the direction in which they get less likely.
struct Branches {
    fork: Fork,
    above: u64,
    rising: bool,
    chance: Chance,
}

impl Branches {
    fn next(&self, rising: bool) -> Option<Self> {
        let Self { fork, above, chance, .. } = self;
        let (above, ratio) = match rising {
            true if above + 1 < fork.open.end => (above + 1, fork.law.rise(*above)),
            false if *above > fork.open.start => (above - 1, fork.law.fall(above - 1)),
            _ => return None,
        };
        Some(Self { fork: fork.clone(), above, rising, chance: chance.scaled(ratio) })
    }
}

/// The larger of the gaps next to the end groups, as a share of the range of a stratum's values.
pub fn end_gap(groups: &[Group]) -> f64 {
    let top = groups[groups.len() - 1].value;
    groups[1].value.max(top - groups[groups.len() - 2].value) as f64 / top as f64
}

/// A bound on the time that counting takes when few items are drawn: the last two take one pass.
pub fn cost(groups: &[Group], drawn: u64) -> f64 {
    let (count, searched) = (groups.len() as u64, drawn.saturating_sub(CLOSED_DRAWS));
    let pass = cost::COUNTING_TERM * count as f64 / (searched + 1) as f64;
    (2.0 * cost::COUNTING_NODE + pass) * libm::exp(ln_choose(count + searched, searched))
}

/// A guess at the time for a few groups, as if every branch were like the likeliest (Knuth 1975).
pub fn likely_cost(groups: &[Group], drawn: u64, threshold: i64) -> Result<f64> {
    if groups.len() > FEW_GROUPS {
        return Ok(f64::INFINITY);
    }
    let (prefix_sums, mut question, mut branches) =
        (PrefixSums::new(groups)?, Question::new(groups, drawn, threshold), 1.0);
    while question.drawn > CLOSED_DRAWS {
        let fork = question.narrow_fork(&prefix_sums);
        if fork.open.is_empty() {
            break;
        }
        // Branches beyond nine standard deviations are dropped.
        let [total, marked, drawn] = [fork.law.total, fork.law.marked, fork.law.drawn].map(|count| count as f64);
        let spread = (drawn * (total - drawn) * marked * (total - marked) / total.powi(3)).sqrt();
        let width = ((fork.open.end - fork.open.start) as f64).min(1.0 + 18.0 * spread);
        if question.high - question.low == 3 {
            return Ok(branches * (10.0 * cost::COUNTING_NODE + 3.0 * cost::COUNTING_STEP * width));
        }
        (question, branches) = (fork.branch(fork.likeliest(), groups), branches * width);
    }
    Ok(branches * cost::COUNTING_NODE)
}

/// P(S >= threshold), or `None` once the steps taken are worth `allowance` nanoseconds.
pub fn upper_tail(
    groups: &[Group],
    drawn: u64,
    threshold: i64,
    allowance: f64,
    job: &Job,
) -> Result<Option<Probability>> {
    let search = Search { prefix_sums: PrefixSums::new(groups)?, allowance, spent: AtomicU64::new(0), job };
    let question = Question::new(groups, drawn, threshold);
    let is_wide = allowance > WORTH_THE_POOL
        && (4..=FEW_GROUPS).contains(&groups.len())
        && likely_cost(groups, drawn, threshold)? > WORTH_THE_POOL;
    let found = match is_wide {
        true => job.on_pool(|| search.in_waves(question))?,
        false => search.follow(question, Chance::ONE, Chance::ZERO)?,
    };
    Ok(found.map(Chance::probability))
}

struct Search<'a> {
    prefix_sums: PrefixSums<'a>,
    allowance: f64,
    /// The nanoseconds that all threads have reported.
    spent: AtomicU64,
    job: &'a Job<'a>,
}

/// The next branch that may add to `found`, and its chance.
fn next_branch(runs: &mut Vec<Branches>, found: Chance, groups: &[Group]) -> Option<(Question, Chance)> {
    let negligible = found.scaled(NEGLIGIBLE);
    let run = std::iter::from_fn(|| runs.pop()).find(|run| !run.chance.is_below(negligible))?;
    runs.extend(run.next(run.rising));
    Some((run.fork.branch(run.above, groups), run.chance))
}

impl Search<'_> {
    /// What a question adds to the tail for certain, and the nanoseconds that it took. Its open branches go to `runs`.
    /// `None` if the allowance ran out on the way.
    #[inline]
    fn open(
        &self,
        question: Question,
        chance: Chance,
        found: Chance,
        runs: &mut Vec<Branches>,
    ) -> Result<Option<(Chance, f64)>> {
        let groups = self.prefix_sums.groups;
        if question.drawn <= CLOSED_DRAWS {
            let (share, steps) = question.share_of_few(&self.prefix_sums);
            return Ok(Some((chance.scaled(share), cost::COUNTING_NODE + cost::COUNTING_TERM * steps as f64)));
        }
        let fork = question.narrow_fork(&self.prefix_sums);
        let (certain, terms) = fork.law.at_least(fork.open.end);
        let (certain, probes) = (chance.times(certain), 2 * (fork.law.most() - fork.law.least() + 1).ilog2() + 1);
        let spent = cost::COUNTING_NODE
            + cost::COUNTING_TERM * terms as f64
            + cost::COUNTING_PROBE * f64::from(probes * groups.len().ilog2())
            + 2.0 * fork.law.point_nanoseconds();
        if !fork.open.is_empty() && question.high - question.low == 3 {
            let left = (self.allowance - self.spent.load(Relaxed) as f64).max(STRETCH);
            let swept = fork.sweep(groups, chance, found.plus(certain), left, self.job)?;
            return Ok(swept.map(|(sum, nanoseconds)| (certain.plus(sum), spent + nanoseconds)));
        }
        if !fork.open.is_empty() {
            let above = fork.likeliest();
            let run = Branches { above, rising: true, chance: chance.times(fork.law.at(above)), fork };
            memory::reserve(runs, 2)?;
            runs.extend(run.next(false));
            runs.push(run);
        }
        Ok(Some((certain, spent)))
    }

    /// All that a question adds to a tail of which `earlier` has been found.
    fn follow(&self, mut question: Question, mut chance: Chance, earlier: Chance) -> Result<Option<Chance>> {
        // Two levels of summation keep the rounding of up to 1e9 terms below 1e-10.
        let (mut tail, mut recent, mut found) = (Chance::ZERO, Chance::ZERO, earlier);
        let (mut runs, mut unreported) = (Vec::with_capacity(16), 0.0);
        loop {
            let Some((share, spent)) = self.open(question, chance, found, &mut runs)? else {
                self.spent.fetch_max(self.allowance as u64, Relaxed);
                return Ok(None);
            };
            (recent, found, unreported) = (recent.plus(share), found.plus(share), unreported + spent);
            let next = next_branch(&mut runs, found, self.prefix_sums.groups);
            if unreported > STRETCH || next.is_none() {
                self.spent.fetch_add(std::mem::take(&mut unreported) as u64, Relaxed);
                (tail, recent) = (tail.plus(recent), Chance::ZERO);
                next.map_or(Ok(()), |_| self.job.check())?;
            }
            let Some(next) = next else { return Ok(Some(tail)) };
            if self.spent.load(Relaxed) as f64 + unreported > self.allowance {
                return Ok(None);
            }
            (question, chance) = next;
        }
    }

    /// The same, in parallel. Only the total of the steps decides whether it ends in time, so threads cannot matter.
    fn in_waves(&self, question: Question) -> Result<Option<Chance>> {
        let mut runs = Vec::new();
        let Some((mut found, _)) = self.open(question, Chance::ONE, Chance::ZERO, &mut runs)? else { return Ok(None) };
        loop {
            let branches = std::iter::from_fn(|| next_branch(&mut runs, found, self.prefix_sums.groups));
            let wave: Vec<_> = branches.take(WAVE).collect();
            if wave.is_empty() {
                return Ok(Some(found));
            }
            let shares = self.job.map(wave.into_iter(), |(question, chance)| self.follow(question, chance, found))?;
            let is_in_time = self.spent.load(Relaxed) as f64 <= self.allowance;
            let Some(shares) = shares.into_iter().collect::<Option<Vec<_>>>().filter(|_| is_in_time) else {
                return Ok(None);
            };
            found = shares.into_iter().fold(found, Chance::plus);
        }
    }
}
