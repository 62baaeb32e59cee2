//! The pairs of some samples as a family for max T, with the two approximations of its law.

use super::largest::{Largest, PairSet, Pairs};
use super::pair_table::PairTable;
use super::{PairOptions, PairTest, risk_sets};
use crate::design::{Data, Dealer, Design};
use crate::error::Result;
use crate::inference::study::{Outcome, Study};
use crate::multiplicity::{Bracket, Maximum, NormalMaximum, Union, signs, single_step, tails_at};
use crate::null::law::ApproximateTail;
use crate::null::linear::ProductSum;
use crate::null::resample::Scored;
use crate::null::sum::{Memo, ScoreSum, Urn};
use crate::null::{Tail, TestPlan};
use crate::runtime::{Columns, Job, Seed, cost, memory};
use crate::special::Probability;

/// The sum of the pairs' own tails is estimated from at most so many of them, in rounds that are alike.
const MOST_OWN_TAILS: usize = 256;
const ROUNDS: std::ops::RangeInclusive<usize> = 8..=32;
/// That estimate may take this share of the budget, and halve the range of the thresholds so many times.
const SHARE_OF_BUDGET: f64 = 0.2;
const DEPTH: u32 = 5;
/// Dunn's doses, as whole numbers up to this.
const WHOLE_DOSE: f64 = (1u64 << 30) as f64;

/// How far the pairs' laws may be from each other, and from the normal law.
struct Roughness {
    /// The smallest sample's size, times the share of the values outside the commonest.
    size: f64,
    /// From 0 to 1: how heavily tied or skewed the scores are, and how unlike the pairs' sizes.
    ties: f64,
    unevenness: f64,
    /// The steps of z, in standard deviations; 0 where all pairs have one and the same law.
    step: f64,
}

impl Roughness {
    fn of(table: &PairTable, sizes: &[usize]) -> Self {
        let present = || sizes.iter().filter(|&&size| size > 0).map(|&size| size as f64);
        let (least, most) = (present().fold(f64::INFINITY, f64::min), present().fold(0.0, f64::max));
        let (mut tied, mut all, mut commonest) = (0.0, 0.0, 0.0);
        for stratum in &table.strata {
            let classes = || table.classes[stratum.classes.clone()].iter().map(|class| f64::from(class.size));
            let size: f64 = classes().sum();
            tied += classes().map(|count| count.powi(3) - count).sum::<f64>() / (size * size);
            (all, commonest) = (all + size - size.recip(), commonest + classes().fold(0.0, f64::max));
        }
        let size = (least * (1.0 - commonest / present().sum::<f64>())).max(1.0);
        let (mut ties, mut unevenness) = (tied / all.max(1.0), 1.0 - least / most);
        match table.test {
            // Their own p-values are only the normal law's.
            PairTest::Dunn | PairTest::Nemenyi => unevenness = 1.0,
            PairTest::Logrank => ties = ties.max(unevenness).max(table.censored_share()),
            // The differences of each pair have ties of their own.
            PairTest::SignedRank => unevenness = unevenness.max(0.1),
            _ => {}
        }
        if table.strata.len() > 1 && !table.test.is_matched() {
            unevenness = unevenness.max(0.5);
        }
        let step = match table.test {
            _ if ties == 0.0 && unevenness == 0.0 => 0.0,
            PairTest::Sign | PairTest::Nemenyi => 2.0 / size.sqrt(),
            _ => 3.5 / libm::pow(size, 1.5),
        };
        Self { size, ties, unevenness, step }
    }

    /// By how much the logarithms of the pairs' tails at one threshold may differ from a pair's own p-value. The terms
    /// are those of Edgeworth's series: the steps, the skewness and the kurtosis.
    fn error(&self, unadjusted: Probability) -> f64 {
        let z = (1.0 - 2.0 * unadjusted.ln).sqrt();
        z * self.step
            + self.ties * z.powi(3) / (3.0 * self.size.sqrt())
            + self.unevenness * z.powi(4) / (4.0 * self.size)
    }
}

/// All that a pair's own law depends on.
#[derive(PartialEq)]
enum PairLaw {
    /// For a sum of scores: the pair's pooled values in one arrangement.
    Urns(Vec<Urn>),
    /// For a difference of mean ranks: the pair's sizes in each stratum.
    Sizes(Vec<[u32; 2]>),
}

struct PairFamily<'a> {
    all: Pairs,
    pairs: &'a [[usize; 2]],
    /// The pairs that have a p-value, in order of size; and the same by mode.
    tested: PairSet,
    modes: Vec<PairSet>,
    sizes: Vec<usize>,
    tail: Tail,
    normal: NormalMaximum,
    roughness: Roughness,
    memo: &'a Memo,
}

fn smaller_size(sizes: &[usize], [a, b]: [usize; 2]) -> usize {
    sizes[a].min(sizes[b])
}

impl<'a> PairFamily<'a> {
    fn new(table: PairTable, pairs: &'a [[usize; 2]], ln_pvalues: &[f64], study: &'a Study) -> Result<Self> {
        let (tail, is_matched) = (study.plan.tail, table.test.is_matched());
        let sizes = memory::collect(table.observed.iter().map(|list| list.iter().map(|one| one.count as usize).sum()))?;
        let (roughness, all) = (Roughness::of(&table, &sizes), Pairs::new(table, signs(tail))?);
        let mut tested: Vec<_> =
            pairs.iter().zip(ln_pvalues).filter(|(_, ln)| !ln.is_nan()).map(|(&pair, _)| pair).collect();
        tested.sort_by_key(|&pair| (smaller_size(&sizes, pair), pair.map(|sample| sizes[sample])));
        // A pair's tail has the shape that its smaller sample gives it, so a mode is a doubling of that size.
        let mode = |pair| (smaller_size(&sizes, pair) / smaller_size(&sizes, tested[0]).max(1)).max(1).ilog2();
        let modes = tested
            .chunk_by(|&a, &b| mode(a) == mode(b))
            .map(|alike| PairSet::new(&all, alike))
            .collect::<Result<_>>()?;
        let (tested, normal) =
            (PairSet::new(&all, &tested)?, NormalMaximum::new(pairs, &sizes, is_matched, tail.is_two_sided()));
        Ok(Self { all, pairs, tested, modes, sizes, tail, normal, roughness, memo: &study.memo })
    }

    /// The tail of the largest, where the pairs have this tail on average.
    fn of_mean_tail(&self, mean: Probability) -> ApproximateTail {
        self.normal.estimate(mean, self.roughness.size, self.roughness.ties)
    }

    /// The law of Dunn's difference: a sum of ranks times doses, which are 0 for all other samples.
    fn mean_rank_law(&self, sizes: &[[u32; 2]], job: &Job) -> Result<ProductSum> {
        let PairTable { strata, classes, .. } = &self.all.table;
        let most = strata.iter().map(|stratum| stratum.weight).fold(0.0, f64::max);
        let mut margins = Vec::new();
        for (stratum, &[n, m]) in strata.iter().zip(sizes).filter(|(_, sizes)| !sizes.contains(&0)) {
            let classes = classes[stratum.classes.clone()].iter();
            let ranks = memory::collect(classes.map(|one| Scored { score: one.centred_rank as i64, size: one.size }))?;
            let unit = if strata.len() == 1 { 1.0 } else { WHOLE_DOSE * stratum.weight / most / f64::from(n + m) };
            let rest = ranks.iter().map(|class| class.size).sum::<u32>() - n - m;
            let doses = [(f64::from(m), n), (-f64::from(n), m), (0.0, rest)];
            let doses = doses.map(|(dose, size)| Scored { score: (unit * dose).round() as i64, size });
            memory::push(&mut margins, [ranks, doses.to_vec()])?;
        }
        ProductSum::of_margins(margins, job)
    }

    fn own_tails(&self, law: &PairLaw, thresholds: &[f64], job: &Job) -> Result<Vec<Bracket>> {
        match law {
            PairLaw::Urns(urns) => {
                let law = ScoreSum::new(urns.clone(), self.memo, job)?;
                tails_at(thresholds, DEPTH, |z| law.tail_beyond(z, self.tail, job))
            }
            PairLaw::Sizes(sizes) => {
                let mut law = self.mean_rank_law(sizes, job)?;
                tails_at(thresholds, DEPTH, |z| law.tail_beyond(z, self.tail, job))
            }
        }
    }

    /// The sum of the own tails of some pairs. A sum of scores has them given the pair's pooled values, which one random
    /// arrangement supplies, so that they are right on average.
    fn sum_own_tails(&self, pairs: &[[usize; 2]], thresholds: &[f64], seed: Seed, job: &Job) -> Result<Vec<Union>> {
        let (table, mut hands) = (&self.all.table, self.all.hands()?);
        let mut dealer = Dealer::new(&self.all.randomisation)?;
        dealer.restart();
        self.all.deal(&mut hands, dealer.draw(&mut seed.stream(), job)?);
        let law_of = |pair: [usize; 2]| match table.test {
            PairTest::Dunn | PairTest::Nemenyi => {
                let size = |samples: &[(u32, u32)], sample| {
                    samples.iter().find(|one| one.0 as usize == sample).map_or(0, |one| one.1)
                };
                PairLaw::Sizes(
                    table.strata.iter().map(|stratum| pair.map(|sample| size(&stratum.samples, sample))).collect(),
                )
            }
            _ => PairLaw::Urns(table.urns(pair.map(|sample| &hands.lists[sample][..]))),
        };
        let (mut sums, mut latest) = (memory::filled(thresholds.len(), Union::EMPTY)?, None::<(PairLaw, Vec<Bracket>)>);
        for law in pairs.iter().copied().map(law_of) {
            job.check()?;
            let tails = match latest.take().filter(|(before, _)| *before == law) {
                Some((_, tails)) => tails,
                None => self.own_tails(&law, thresholds, job)?,
            };
            sums.iter_mut().zip(&tails).for_each(|(sum, &tail)| *sum = sum.plus(Union::of(tail, 1.0)));
            latest = Some((law, tails));
        }
        Ok(sums)
    }
}

/// The mean of some rounds' estimates of one probability, with an error that allows for their spread.
fn mean_of_rounds(rounds: &[Bracket]) -> Option<ApproximateTail> {
    let count = rounds.len() as f64;
    let total = rounds.iter().fold(Union::EMPTY, |total, &round| total.plus(Union::of(round, count.recip())));
    let mean = total.sum().estimate()?;
    let ratios = rounds.iter().map(|round| libm::exp(round.high - total.sum().high));
    let variance = ratios.map(|ratio| (ratio - 1.0).powi(2)).sum::<f64>() / (count - 1.0).max(1.0);
    // Rounds that differ much have a long upper tail, of which so few miss a part.
    let error = 2.0 * (variance / count).sqrt() + 0.25 * variance * variance.min(1.0);
    Some(ApproximateTail { error: libm::hypot(mean.error, error), ..mean })
}

impl Maximum for PairFamily<'_> {
    type Largest<'a>
        = Largest<'a>
    where
        Self: 'a;

    fn largest(&self, threshold: f64) -> Largest<'_> {
        Largest::new(&self.all, &self.tested, Vec::new(), threshold)
    }

    fn modes(&self, threshold: f64, member: usize) -> Vec<Largest<'_>> {
        let (size, mut modes) = (|pair| smaller_size(&self.sizes, pair), Vec::from_iter(&self.modes));
        let reached = modes.partition_point(|mode| size(mode.pairs[0]) <= size(self.pairs[member]));
        modes[..reached].rotate_right(1);
        (0..modes.len()).map(|mode| Largest::new(&self.all, modes[mode], modes[..mode].to_vec(), threshold)).collect()
    }

    fn limit(&self, unadjusted: Probability) -> ApproximateTail {
        let ApproximateTail { probability, error } = self.of_mean_tail(unadjusted);
        // An error in the pairs' tails matters less as the chance of the largest nears 1.
        ApproximateTail {
            probability,
            error: error + self.roughness.error(unadjusted) * (1.0 - probability.value).max(0.1),
        }
    }

    fn far_tails(
        &self,
        thresholds: &[f64],
        plan: &TestPlan,
        seed: Seed,
        job: &Job,
    ) -> Result<Vec<Option<ApproximateTail>>> {
        let table = &self.all.table;
        if table.test == PairTest::BrunnerMunzel {
            return Ok(Vec::new());
        }
        // The pairs are in order of size, so every round's share of them has some of each kind.
        let pairs = &self.tested.pairs;
        let each = thresholds.len().min(1 << DEPTH) as f64 * (cost::OWN_TAIL + 4.0 * self.all.pair_cost(pairs[0]));
        let most = ((SHARE_OF_BUDGET * plan.budget() / each) as usize).clamp(*ROUNDS.start(), MOST_OWN_TAILS);
        let is_fixed = matches!(table.test, PairTest::Dunn | PairTest::Nemenyi)
            || (table.test == PairTest::RankSum && table.classes.iter().all(|class| class.size == 1));
        let rounds = if is_fixed && pairs.len() <= most {
            1
        } else {
            (most / pairs.len()).clamp(*ROUNDS.start(), *ROUNDS.end())
        };
        let chosen = pairs.len().min(most / rounds);
        let sums = job.map(0..rounds, |round| {
            let some: Vec<_> =
                (0..chosen).map(|number| pairs[(number * rounds + round) * pairs.len() / (chosen * rounds)]).collect();
            self.sum_own_tails(&some, thresholds, seed.child(u64::MAX / 4).child(round as u64), job)
        })?;
        job.collect((0..thresholds.len()).map(|number| {
            let ln_chosen = libm::log(chosen as f64);
            let mean = |Bracket { low, high }| Bracket { low: low - ln_chosen, high: high - ln_chosen };
            let mean = mean_of_rounds(&sums.iter().map(|sums| mean(sums[number].sum())).collect::<Vec<_>>())?;
            let largest = self.of_mean_tail(mean.probability);
            Some(ApproximateTail { error: libm::hypot(largest.error, mean.error), ..largest })
        }))
    }
}

/// A row for each pair of each slice. `ln_pvalues` has the pairs' own p-values, in that order.
pub fn adjust_by_max_t(
    data: &Data,
    pairs: &[[usize; 2]],
    test: PairTest,
    options: PairOptions,
    ln_pvalues: &[f64],
    study: &Study,
) -> Result<Columns> {
    data.check_pairs(pairs)?;
    let Study { plan, job, .. } = study;
    let adjust = |design: &Design, ln_pvalues: &[f64]| {
        if ln_pvalues.iter().all(|ln| ln.is_nan()) {
            return Ok(Vec::new());
        }
        if test == PairTest::Logrank && options.weighting.is_none() {
            return risk_sets::adjust(design, pairs, ln_pvalues, study);
        }
        let family = PairFamily::new(PairTable::of(design, test, options, job)?, pairs, ln_pvalues, study)?;
        let (all, mut signed) = (&family.all, Vec::new());
        let evidence = job.collect(pairs.iter().map(|&pair| all.evidence(&all.table.observed, pair, &mut signed)))?;
        single_step(&family, &evidence, ln_pvalues, plan, job)
    };
    study.tabulate(data, &[], [0, 0], pairs.len(), |design| {
        let of_slice = ln_pvalues.get(design.number * pairs.len()..).unwrap_or_default();
        let verdicts = adjust(&design, &of_slice[..pairs.len().min(of_slice.len())])?.into_iter();
        Ok(verdicts
            .chain(std::iter::repeat(None))
            .map(|verdict| Outcome { verdict, ..Outcome::untestable(Vec::new()) }))
    })
}
