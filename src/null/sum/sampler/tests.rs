//! The sampler of sums against full enumeration.

use std::collections::BTreeMap;

use crate::null::resample::{Resampling, Tally};
use crate::null::sum::{Draw, Memo, ScoreGroup, ScoreSum, Urn};
use crate::null::{NullLaw, Tail};
use crate::runtime::checks::assert_fits;
use crate::runtime::{Job, Seed, on_every_level};

fn tally_sum(urns: &[Urn], resampling: &Resampling, job: &Job) -> Tally {
    let memo = Memo::default();
    let sum = ScoreSum::new(urns.to_vec(), &memo, job).unwrap();
    sum.sampler(Tail::Distance, resampling, job).unwrap().tally(resampling, job).unwrap()
}

fn urn(draw: Draw, groups: impl IntoIterator<Item = (f64, u32, u32)>) -> Urn {
    Urn { groups: groups.into_iter().map(|(score, size, taken)| ScoreGroup { score, size, taken }).collect(), draw }
}

fn untied(size: u32, taken: u32) -> Urn {
    urn(Draw::Subset, (0..size).map(|i| (f64::from(i), 1, u32::from(i * 37 % size < taken))))
}

/// The law of the sum of integer scores, by counting the subsets one item at a time.
fn enumerated(urns: &[Urn]) -> BTreeMap<i64, f64> {
    let mut law = BTreeMap::from([(0, 1.0)]);
    for urn in urns {
        let mut ways: BTreeMap<(u64, i64), f64> = law.iter().map(|(&sum, &weight)| ((0, sum), weight)).collect();
        for group in &urn.groups {
            for _ in 0..group.size {
                for ((count, sum), weight) in ways.clone() {
                    if urn.draw == Draw::Coins || count < urn.taken() {
                        let count = count + u64::from(urn.draw == Draw::Subset);
                        *ways.entry((count, sum + group.score as i64)).or_default() += weight;
                    }
                }
            }
        }
        ways.retain(|&(count, _), _| urn.draw == Draw::Coins || count == urn.taken());
        let total: f64 = ways.values().sum();
        law = ways.into_iter().map(|((_, sum), weight)| (sum, weight / total)).collect();
    }
    law
}

fn designs() -> Vec<Vec<Urn>> {
    let coins = urn(Draw::Coins, [(-3.0, 40, 12), (5.0, 25, 9), (7001.0, 2, 1)]);
    let few_values = urn(Draw::Subset, [(0.0, 600, 20), (1.0, 3, 1), (4.0, 2, 0)]);
    let two_limbs = urn(Draw::Subset, (0..66).map(|i| (f64::from(i % 5 * 5000 + i % 2), 1, i % 3 / 2)));
    let single = [(10, 5), (63, 30), (64, 32), (65, 20), (129, 3), (40, 38), (257, 2)]
        .map(|(size, taken)| vec![untied(size, taken)]);
    let strata = vec![untied(6, 3), untied(5, 2), untied(30, 14), untied(1, 1)];
    single.into_iter().chain([vec![coins], vec![few_values], vec![two_limbs], strata]).collect()
}

#[test]
fn sums_follow_the_enumerated_law_and_tallies_count_them() {
    let (resampling, job) = (Resampling::new(60_000, Seed(5)), Job::with_threads(2));
    for urns in designs() {
        let law = enumerated(&urns);
        let memo = Memo::default();
        let sum = ScoreSum::new(urns.clone(), &memo, &job).unwrap();
        let (lattice, observed) = (sum.lattice(&job).unwrap(), sum.observed());
        let value = |units| lattice.value_of(units, observed);
        let sums = super::SumSampler::new(lattice, &job).unwrap().simulate(&resampling, &job, value).unwrap();
        assert_eq!(lattice.tolerance(), 0.0);
        let mut seen: BTreeMap<i64, u64> = law.keys().map(|&sum| (sum, 0)).collect();
        sums.iter().for_each(|&sum| *seen.get_mut(&(sum as i64)).unwrap() += 1);
        assert_fits(seen.into_values().zip(law.values().map(|share| share * sums.len() as f64)));

        let mean: f64 = law.iter().map(|(&sum, share)| sum as f64 * share).sum();
        let observed: f64 = urns.iter().flat_map(|urn| &urn.groups).map(|g| g.score * f64::from(g.taken)).sum();
        let count = |is_extreme: &dyn Fn(f64) -> bool| sums.iter().filter(|&&sum| is_extreme(sum)).count() as u64;
        let expected = Tally {
            upper: count(&|sum| sum >= observed),
            lower: count(&|sum| sum <= observed),
            distant: count(&|sum| (sum - mean).abs() >= (observed - mean).abs() - 1e-6),
        };
        assert_eq!(tally_sum(&urns, &resampling, &job), expected);
    }
}

#[test]
fn sums_equal_on_paper_count_as_equal() {
    let (resampling, job) = (Resampling::new(5000, Seed(2)), Job::with_threads(1));
    for size in [6, 40] {
        let whole = untied(size, size / 2);
        let expected = tally_sum(std::slice::from_ref(&whole), &resampling, &job);
        for (scale, offset) in [(0.1, 0.0), (0.1, -1.3), (0.01, 1e9), (1e-300, 0.0), (1e300 / 3.0, 0.0)] {
            let scaled = urn(Draw::Subset, whole.groups.iter().map(|g| (g.score * scale + offset, g.size, g.taken)));
            assert_eq!(tally_sum(&[scaled], &resampling, &job), expected, "{scale} {offset}");
        }
    }
}

#[test]
fn threads_shares_and_instructions_change_no_bit() {
    let resampling = Resampling::new(20_000, Seed(9));
    for urns in designs().into_iter().chain([vec![untied(5000, 2000)]]) {
        let tally = |resampling: &Resampling, threads| tally_sum(&urns, resampling, &Job::with_threads(threads));
        let expected = on_every_level(|| tally(&resampling, 1));
        assert!([1, 2, 7].iter().all(|&threads| tally(&resampling, threads) == expected));
        let mut in_shares = Tally::default();
        (0..3).for_each(|share| in_shares += tally(&Resampling { share: (share, 3), ..resampling.clone() }, 1));
        assert_eq!(in_shares, expected);
    }
}
