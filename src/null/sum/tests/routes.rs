//! Problems too large to enumerate: the exact routes against each other, and the rest against them.

use std::collections::HashMap;

use super::*;

/// Mid-ranks of tied data, taken with odds that grow with the rank by anything from nothing to all.
fn ranked_urn(stream: &mut Stream, size: usize, draw: Draw) -> Urn {
    let (distinct, zeros) = (pick(stream, &[2, 3, 5, 10, 40, 1000]), pick(stream, &[0.0, 0.0, 0.5, 0.9]));
    let mut sizes = vec![0; distinct];
    for _ in 0..size {
        let value = if stream.unit() < zeros { 0 } else { stream.below(distinct) };
        sizes[value] += 1;
    }
    let (middle, effect) = (pick(stream, &[0.5, 0.5, 0.8, 0.95]), pick(stream, &[0.0, 0.3, 1.0, 3.0, 10.0, 50.0]));
    let (effect, mut below) = (effect * pick(stream, &[1.0, 1.0, -1.0]), 0);
    let group = |tied: u32| {
        let score = f64::from(below) + 0.5 * f64::from(tied + 1);
        let odds = f64::exp((effect + 1e-3) * (score / size as f64 - middle) - 4.0 * (middle - 0.5));
        below += tied;
        ScoreGroup {
            score,
            size: tied,
            taken: (0..tied).filter(|_| stream.unit() * (1.0 + odds) < odds).count() as u32,
        }
    };
    Urn { groups: sizes.into_iter().map(group).collect(), draw }
}

fn mid_sized_urns(stream: &mut Stream) -> Vec<Urn> {
    let (draw, strata) = (pick(stream, &[Draw::Subset, Draw::Subset, Draw::Coins]), pick(stream, &[1, 1, 1, 2, 6]));
    let urn = |_| {
        let size = 10 + stream.below(240 / strata);
        ranked_urn(stream, size, draw)
    };
    (0..strata).map(urn).collect()
}

#[test]
fn the_routes_agree_in_the_centre_and_in_far_tails() {
    let (mut stream, mut compared) = (Seed(5).stream(), HashMap::new());
    for _ in 0..600 {
        let urns = mid_sized_urns(&mut stream);
        let Lattice { model, observed, .. } = Lattice::new(&urns, 0.0, &Job::with_threads(1)).unwrap();
        let answers = by_each_route(&model, observed, 2e7);
        for &(route, found) in answers.iter().skip(1) {
            assert_close(found, answers[0].1.ln, &(route, answers[0].0, &urns));
            *compared.entry(route).or_insert(0) += 1;
        }
    }
    assert!(["counting", "fourier", "halves"].iter().all(|route| compared[route] > 100), "{compared:?}");
}

#[test]
fn the_routes_agree_after_the_probability_underflows() {
    let (mut stream, mut compared) = (Seed(6).stream(), 0);
    for _ in 0..400 {
        let draw = pick(&mut stream, &[Draw::Subset, Draw::Subset, Draw::Coins]);
        let urns = [ranked_urn(&mut stream, 3000, draw)];
        let Lattice { model, observed, .. } = Lattice::new(&urns, 0.0, &Job::with_threads(1)).unwrap();
        if model.deviation(observed) > 30.0 * model.standard_deviation() {
            let answers = by_each_route(&model, observed, 5e7);
            for &(route, found) in answers.iter().skip(1) {
                assert_close(found, answers[0].1.ln, &(route, answers[0].0, &urns));
                compared += usize::from(found.value == 0.0);
            }
        }
    }
    assert!(compared > 20, "{compared}");
}

#[test]
fn every_tail_is_that_of_the_whole_distribution() {
    let (mut stream, memo) = (Seed(7).stream(), Memo::default());
    for _ in 0..200 {
        let sum = ScoreSum::new(mid_sized_urns(&mut stream), &memo, &Job::with_threads(1)).unwrap();
        let Distribution { values, probabilities, .. } = sum.tabulate(Tail::Upper, &job()).unwrap();
        let (observed, mean) = (sum.observed(), sum.mean());
        let share = |holds: &dyn Fn(f64) -> bool| -> f64 {
            values.iter().zip(&probabilities).filter(|(value, _)| holds(**value)).map(|(_, share)| share).sum()
        };
        let (upper, lower) = (share(&|value| value >= observed), share(&|value| value <= observed));
        let distant = share(&|value| (value - mean).abs() >= (observed - mean).abs() - 1e-8);
        for (tail, expected) in TAILS.into_iter().zip([upper, lower, distant, (2.0 * upper.min(lower)).min(1.0)]) {
            assert_close(exact(&sum, tail), expected.ln(), &(tail, &sum.urns));
        }
    }
}

#[test]
fn auto_is_within_a_tenth_on_a_tight_budget() {
    let (mut stream, memo, mut approximated) = (Seed(8).stream(), Memo::default(), 0);
    for _ in 0..600 {
        let (sum, tail) = (
            ScoreSum::new(mid_sized_urns(&mut stream), &memo, &Job::with_threads(1)).unwrap(),
            pick(&mut stream, &TAILS),
        );
        let resampling = Resampling::new(9999, Seed(0));
        let plan = TestPlan {
            tail,
            method: None,
            tolerance: None,
            resampling,
            least_resamples: 0,
            seed_from_data: true,
            tests: 1_000_000,
        };
        let crate::null::Verdict { method, pvalue: found, error, .. } = plan.decide(&sum, &job()).unwrap();
        if method != Method::Adaptive {
            let ratio = (found.ln - exact(&sum, tail).ln).exp();
            // Where the budget ends first, the larger error must be stated.
            let is_stated = error > 0.05 && ratio.ln().abs() < 2.0 * error;
            assert!(
                (0.9..1.1).contains(&ratio) || is_stated,
                "{method:?} is {ratio} of exact: {tail:?} {:?}",
                &sum.urns
            );
            approximated += usize::from(method != Method::Exact && error <= 0.05);
        }
    }
    assert!(approximated > 200, "{approximated}");
}
