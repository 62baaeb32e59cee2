//! The laws against enumeration, and against each other.

use ethnum::I256;
use proptest::prelude::*;

use super::AssociationLaw;
use super::approximate::hoeffding_limit;
use super::statistic::cutoffs;
use super::statistic::{PairCounts, State};
use crate::bivariate::tests::{MEASURES, naive_total, pairs_of, seeded};
use crate::bivariate::{Measure, Tau};
use crate::design::{Margin, Stepper};
use crate::null::law::Allowance;
use crate::null::resample::tests::assert_updates_agree;
use crate::null::resample::{Resampling, Statistic};
use crate::null::tables::network;
use crate::null::{NullLaw, Tail};
use crate::runtime::{Job, Seed};
use crate::special::ln_choose;

const KENDALL: Measure = Measure::Kendall(Tau::B);

fn margin(sizes: &[u32]) -> Margin {
    Margin::new((1..=sizes.len()).map(|count| sizes[..count].iter().sum()).collect())
}

fn untied(n: u32) -> Margin {
    Margin::new((1..=n).collect())
}

fn all_totals(measure: Measure, x: &[f64], y: &mut [f64], fixed: usize, totals: &mut Vec<i64>) {
    if fixed == y.len() {
        return totals.push(naive_total(measure, x, y));
    }
    for other in fixed..y.len() {
        y.swap(fixed, other);
        all_totals(measure, x, y, fixed + 1, totals);
        y.swap(fixed, other);
    }
}

fn samples(sizes: std::ops::RangeInclusive<usize>) -> impl Strategy<Value = [Vec<f64>; 2]> {
    let sample = |n| {
        prop::sample::select(vec![2, 3, 6, 1 << 30])
            .prop_flat_map(move |levels| prop::collection::vec((0..levels).prop_map(f64::from), n))
    };
    sizes.prop_flat_map(move |n| [sample(n), sample(n)])
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn exact_tails_and_moments_match_enumeration([x, y] in samples(2..=7)) {
        let (job, pairs) = (Job::with_threads(1), pairs_of(&x, &y));
        for measure in MEASURES.into_iter().filter(|measure| measure.unusable(&pairs.x, &pairs.y).is_none()) {
            let (observed, mut totals) = (naive_total(measure, &x, &y), Vec::new());
            all_totals(measure, &x, &mut y.clone(), 0, &mut totals);
            let mean = |of: &dyn Fn(i64) -> f64| totals.iter().map(|&total| of(total)).sum::<f64>() / totals.len() as f64;
            let (upper, lower) = (mean(&|total| (total >= observed).into()), mean(&|total| (total <= observed).into()));
            let law = AssociationLaw::new(measure, &pairs.x, &pairs.y, observed.into());
            for (tail, expected) in [
                (Tail::Upper, upper),
                (Tail::Lower, lower),
                (Tail::Distance, mean(&|total| (total.abs() >= observed.abs()).into())),
                (Tail::Double, (2.0 * upper.min(lower)).min(1.0)),
            ] {
                prop_assert!((law.exact(tail, Allowance::FULL, &job).unwrap().unwrap().value / expected - 1.0).abs() < 1e-12, "{measure:?} {tail:?}");
            }
            if measure == Measure::Hoeffding {
                let expected = mean(&|total| measure.coefficient(total.into(), &pairs.x, &pairs.y));
                prop_assert!((30.0 * hoeffding_limit::null_mean([&pairs.x, &pairs.y]) - expected).abs() < 1e-12);
            } else {
                prop_assert!((law.z() - observed as f64 / mean(&|total| (total * total) as f64).sqrt()).abs() < 1e-12);
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(25))]

    #[test]
    fn every_sampler_agrees_with_the_exact_law([x, y] in samples(5..=11)) {
        let (job, pairs, resampling) = (Job::with_threads(2), pairs_of(&x, &y), Resampling::new(20_000, Seed(5)));
        for measure in MEASURES.into_iter().filter(|measure| measure.unusable(&pairs.x, &pairs.y).is_none()) {
            let observed = pairs.total(measure, &job).unwrap();
            let law = AssociationLaw::new(measure, &pairs.x, &pairs.y, observed);
            let sampler = law.sampler(Tail::Distance, &resampling, &job).unwrap();
            let tally = sampler.tally(&resampling, &job).unwrap();
            prop_assert_eq!(tally, sampler.tally(&resampling, &Job::with_threads(1)).unwrap());
            for &tail in &[Tail::Upper, Tail::Lower, Tail::Distance][..if measure == Measure::Hoeffding { 1 } else { 3 }] {
                let p = law.exact(tail, Allowance::FULL, &job).unwrap().unwrap().value;
                let error = tally.extreme(tail) as f64 - 20_000.0 * p;
                prop_assert!(error.abs() < 1.0 + 4.5 * (20_000.0 * p * (1.0 - p)).sqrt(), "{measure:?} {tail:?}");
            }
        }
    }

    #[test]
    fn sweeps_cells_and_updates_agree([x, y] in samples(5..=40)) {
        let (job, pairs) = (Job::with_threads(1), pairs_of(&x, &y));
        for measure in [KENDALL, Measure::Hoeffding].into_iter().filter(|one| one.unusable(&pairs.x, &pairs.y).is_none()) {
            let statistic = PairCounts::new(measure, [&pairs.x, &pairs.y], I256::ZERO, &job).unwrap();
            assert_updates_agree(&statistic);
            let (mut stepper, mut state) = (Stepper::new(statistic.randomisation()).unwrap(), State::default());
            let mut places = vec![0; statistic.randomisation().items];
            stepper.draw(&mut places, &mut Seed(1).stream());
            let cells = stepper.enter(&places);
            prop_assert_eq!(statistic.by_sweep(&mut state, cells, &job), statistic.by_cells::<i64>(&mut state, cells, &job));
        }
    }
}

#[test]
fn the_two_exact_methods_for_kendall_agree() {
    let job = Job::with_threads(2);
    for sizes in [&[1; 13][..], &[20, 25, 15], &[1, 2, 300, 1], &[1, 999], &[60, 70]] {
        let (x, y) = (margin(sizes), untied(sizes.iter().sum()));
        let most = x.unequal_pairs() as i64;
        for discordant in [0, 1, 7, most / 9, most / 3, most / 2, most - 1] {
            let observed = I256::from(most - 2 * discordant);
            let by_inversion = AssociationLaw::new(KENDALL, &x, &y, observed)
                .exact(Tail::Upper, Allowance::FULL, &job)
                .unwrap()
                .unwrap();
            let by_network = network::tail(&KENDALL, [&x, &y], &cutoffs(observed.as_i128()), Tail::Upper, 1e10, &job)
                .unwrap()
                .unwrap();
            assert!((by_inversion.ln - by_network.ln).abs() < 1e-11, "{sizes:?}, {discordant}");
        }
    }
}

#[test]
fn perfect_association_has_a_finite_logarithm() {
    let job = Job::with_threads(2);
    let ln_tail = |measure: Measure, x: &Margin| {
        let values: Vec<f64> = x.runs().flat_map(|run| vec![f64::from(run.start); run.size() as usize]).collect();
        let observed = pairs_of(&values, &values).total(measure, &job).unwrap();
        AssociationLaw::new(measure, x, x, observed).exact(Tail::Upper, Allowance::FULL, &job).unwrap().unwrap().ln
    };
    assert!((ln_tail(KENDALL, &untied(5000)) + libm::lgamma(5001.0)).abs() < 1e-9);
    for measure in [Measure::Spearman, KENDALL] {
        assert!((ln_tail(measure, &margin(&[4000, 6000])) + ln_choose(10_000, 4000)).abs() < 1e-9);
        assert!(
            (ln_tail(measure, &margin(&[5, 10_000, 7])) + ln_choose(10_012, 5) + ln_choose(10_007, 7)).abs() < 1e-9
        );
    }
}

#[test]
fn exact_refuses_what_it_cannot_finish() {
    for (measure, x) in
        [(Measure::Spearman, untied(40)), (Measure::Hoeffding, untied(22)), (KENDALL, margin(&[100; 5]))]
    {
        let refusal = AssociationLaw::new(measure, &x, &x, I256::new(2)).exact(
            Tail::Upper,
            Allowance::FULL,
            &Job::with_threads(1),
        );
        assert_eq!(refusal, Ok(None));
    }
}

#[test]
fn hoeffding_is_updated_also_where_few_values_differ() {
    let (x, y) = (margin(&[3, 5000, 2, 1]), untied(5006));
    assert_updates_agree(&PairCounts::new(Measure::Hoeffding, [&x, &y], I256::ZERO, &Job::with_threads(1)).unwrap());
}
