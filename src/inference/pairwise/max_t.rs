//! Single-step adjusted p-values, from the permutation law of the largest standardised statistic of all pairs (Westfall
//! and Young 1993). One set of arrangements serves every pair.

use super::PairTest;
use super::mean_ranks::MeanRanks;
use crate::design::{Adjustment, Data, Deal, Deck, Pooled, Slice, Subset};
use crate::error::Result;
use crate::inference::study::{Outcome, Study, Test};
use crate::inference::{BrunnerMunzelTest, LogrankTest, ScoreTest, SignTest, SignedRankTest, Weighting};
use crate::multiplicity::{Family, signs};
use crate::null::law::Allowance;
use crate::null::resample::{Resampling, Tally};
use crate::null::{Method, Tail, TestPlan, Verdict};
use crate::order::NanPolicy;
use crate::runtime::{Columns, Seed, cost, memory};
use crate::scores::{ScoreKind, Scoring};
use crate::special::Probability;

/// Standardised statistics this close, relatively, are equal.
const ROUNDING: f64 = 1e-11;
/// With fewer extreme resamples, `auto` prefers a limit law that agrees with them.
const FEW_HITS: f64 = 100.0;
/// `auto` draws more than Monte Carlo's default while that is cheap, up to this many.
const MOST_DRAWS: f64 = 1e5;
/// Into how many interleaved parts an enumeration is cut.
const PARTS: usize = 8;

struct Largest<'a> {
    test: PairTest,
    pairs: &'a [[usize; 2]],
    decimals: Option<i32>,
    rank_sum: ScoreTest,
    /// It asks each pair's test for no more than its standardised statistic.
    glance: Study<'a>,
}

impl Largest<'_> {
    fn z(&self, slice: &Slice) -> Result<f64> {
        let (study, adjustment) = (&self.glance, Adjustment { shift: 0.0, decimals: self.decimals });
        let (outcome, sign) = match self.test {
            PairTest::BrunnerMunzel => (BrunnerMunzelTest.run(slice, study), 1.0),
            PairTest::Logrank => {
                (LogrankTest { weighting: Weighting::Logrank, is_hypergeometric: false }.run(slice, study), -1.0)
            }
            PairTest::SignedRank => {
                (SignedRankTest { adjustment, ranks_zeros: true, continuity: false }.run(slice, study), 1.0)
            }
            PairTest::Sign => (SignTest(adjustment).run(slice, study), 1.0),
            _ => (self.rank_sum.run(slice, study), 1.0),
        };
        Ok(outcome?.verdict.map_or(f64::NAN, |verdict| sign * verdict.z))
    }

    /// Each pair's z, turned to rise with the evidence.
    fn evidence(&self, slice: &Slice, tail: Tail) -> Result<Vec<f64>> {
        let ([a, b], is_matched) = (signs(tail), self.test.is_matched());
        let ranks = matches!(self.test, PairTest::Dunn | PairTest::Nemenyi)
            .then(|| MeanRanks::of(slice, is_matched, NanPolicy::Omit, self.glance.job))
            .transpose()?;
        let of_pair = |&pair: &[usize; 2]| match &ranks {
            Some(ranks) => Ok(ranks.z(pair)),
            None => self.z(&Subset::pair(slice, pair, is_matched)?.slice()),
        };
        self.pairs.iter().map(|pair| of_pair(pair).map(|z| (a * z).max(b * z))).collect()
    }

    fn of(&self, deal: &mut Deal, tail: Tail) -> Result<f64> {
        self.glance.job.check()?;
        Ok(self.evidence(&deal.slice(), tail)?.into_iter().fold(f64::NEG_INFINITY, f64::max))
    }

    /// The time for one arrangement of so many observations.
    fn nanoseconds(&self, observations: f64, samples: usize) -> f64 {
        let (pairs, is_joint) = (self.pairs.len() as f64, matches!(self.test, PairTest::Dunn | PairTest::Nemenyi));
        let (tests, each) = if is_joint { (1.0, observations) } else { (pairs, 2.0 * observations / samples as f64) };
        tests * (cost::GLANCED_TEST + cost::GLANCED_VALUE * each) + 10.0 * pairs
    }

    fn enumerate(&self, deck: &Deck, tail: Tail) -> Result<Vec<f64>> {
        let parts = self.glance.job.map(0..PARTS, |part| {
            let (mut deal, mut values) = (deck.deal()?, Vec::new());
            for number in 0.. {
                if number % PARTS == part {
                    memory::push(&mut values, self.of(&mut deal, tail)?)?;
                }
                if !deal.advance() {
                    break;
                }
            }
            Ok(values)
        })?;
        let mut all = memory::with_capacity(parts.iter().map(Vec::len).sum())?;
        parts.iter().for_each(|part| all.extend(part));
        Ok(all)
    }

    /// `ln_pvalues` are the pairs' own.
    fn adjust(&self, slice: &Slice, ln_pvalues: &[f64], Study { plan, job, .. }: &Study) -> Result<Vec<Outcome>> {
        let sizes = Pooled::of(slice, job)?.table.sizes;
        let observations = sizes.iter().sum::<usize>() as f64;
        let (tail, each) = (plan.tail, self.nanoseconds(observations, slice.samples.len()));
        let is_hopeless = match plan.method {
            None => each * plan.resampling.count as f64 > plan.budget() && plan.least_resamples == 0,
            method => method == Some(Method::Asymptotic),
        };
        let (evidence, mut draws, mut is_exact) = (self.evidence(slice, tail)?, Vec::new(), false);
        if !is_hopeless && ln_pvalues.iter().any(|ln| !ln.is_nan()) {
            let deck = Deck::of(
                slice,
                self.test.is_matched(),
                self.test == PairTest::SignedRank
                    || self.decimals.is_some()
                    || (self.test == PairTest::Logrank && slice.holds_floats()),
                job,
            )?;
            let (all, count) = (libm::exp(deck.arrangements().ln), plan.resampling.count as f64);
            let count = if plan.method == Some(Method::MonteCarlo) {
                count
            } else {
                (plan.cheap().own / each).min(MOST_DRAWS).max(count)
            };
            is_exact = plan.method == Some(Method::Exact) || (plan.method.is_none() && all <= 2.0 * count);
            if is_exact && all * each > Allowance::LIMIT {
                return Err(Allowance::exceeded());
            }
            let seed = if plan.seed_from_data {
                Seed::hash(evidence.iter().map(|own| own.to_bits()))
            } else {
                plan.resampling.seed
            };
            draws = match is_exact {
                true => self.enumerate(&deck, tail)?,
                false => Resampling::new(count as u64, seed).draws(
                    each,
                    job,
                    || deck.deal(),
                    |deal, stream, draws| {
                        draws.iter_mut().try_for_each(|draw| {
                            deal.shuffle(stream);
                            self.of(deal, tail).map(|value| *draw = value)
                        })
                    },
                )?,
            };
            draws.sort_unstable_by(f64::total_cmp);
        }
        let family = Family::new(self.pairs, &sizes, self.test.is_matched(), tail.is_two_sided());
        let outcome = |(&evidence, &ln): (&f64, &f64)| {
            let in_the_limit =
                || Verdict::computed(Method::Asymptotic, family.adjusted(Probability::from_ln(ln)), f64::NAN, f64::NAN);
            let least = if evidence.is_finite() { evidence - ROUNDING * evidence.abs() } else { evidence };
            let (hits, all) = ((draws.len() - draws.partition_point(|&draw| draw < least)) as f64, draws.len() as f64);
            let drawn = || {
                Verdict::of_tally(Tally { upper: hits as u64, ..Tally::default() }, Tail::Upper, all as u64, f64::NAN)
            };
            let verdict = match plan.method {
                _ if ln.is_nan() => return Outcome::untestable(Vec::new()),
                _ if draws.is_empty() => in_the_limit(),
                _ if is_exact => Verdict::computed(Method::Exact, Probability::new(hits / all), 0.0, f64::NAN),
                Some(Method::MonteCarlo) => drawn(),
                _ if hits >= FEW_HITS => drawn(),
                _ => {
                    let (limit, roots) = (in_the_limit(), |hits: f64| (hits + 0.375).sqrt());
                    // The root of a count has a standard deviation of a half.
                    if (roots(limit.pvalue.value * all) - roots(hits)).abs() < 1.0 { limit } else { drawn() }
                }
            };
            Outcome::new(evidence, verdict, Vec::new())
        };
        job.collect(evidence.iter().zip(ln_pvalues).map(outcome))
    }
}

/// A row for each pair of each slice. `ln_pvalues` has the pairs' own p-values, in that order.
pub fn adjust_by_max_t(
    data: &Data,
    pairs: &[[usize; 2]],
    test: PairTest,
    decimals: Option<i32>,
    ln_pvalues: &[f64],
    study: &Study,
) -> Result<Columns> {
    data.check_pairs(pairs)?;
    let (scoring, adjustment) = (Some(Scoring::of_kind(ScoreKind::Rank)), Adjustment::default());
    let rank_sum = ScoreTest { scoring, descending: false, adjustment, weighs_strata: true, continuity: false };
    let glance =
        Study::new(TestPlan { method: Some(Method::Asymptotic), ..study.plan.clone() }, NanPolicy::Omit, study.job);
    let largest = Largest { test, pairs, decimals, rank_sum, glance };
    study.tabulate(data, &[], [0, 0], pairs.len(), |slice| {
        let own = ln_pvalues.get(slice.number * pairs.len()..).unwrap_or_default();
        largest.adjust(&slice, &own[..pairs.len().min(own.len())], study)
    })
}
