//! The approximations and their errors against the exact laws.

use ethnum::I256;

use super::{ApproximateTail, limit_law, saddlepoint};
use crate::bivariate::tests::{MEASURES, pairs_of};
use crate::bivariate::{Measure, SortedPairs, Tau};
use crate::design::Margin;
use crate::null::association::AssociationLaw;
use crate::null::law::Allowance;
use crate::null::{NullLaw, Tail};
use crate::runtime::{Job, Seed};
use crate::special::ln_choose;

const KENDALL: Measure = Measure::Kendall(Tau::B);
const TAILS: [Tail; 4] = [Tail::Upper, Tail::Lower, Tail::Distance, Tail::Double];

/// Tie runs of these sizes, paired the more closely the greater the `pull`.
fn pulled(sizes: [&[usize]; 2], pull: f64) -> SortedPairs {
    let [x, y] = sizes.map(|sizes| -> Vec<f64> {
        sizes.iter().enumerate().flat_map(|(value, &size)| vec![value as f64; size]).collect()
    });
    let (mut stream, top) = (Seed(pull.to_bits()).stream(), x[x.len() - 1]);
    let mut keyed: Vec<_> = x.iter().map(|&x| (pull * x / top + (1.0 / stream.unit() - 1.0).ln(), x)).collect();
    keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs_of(&keyed.into_iter().map(|(_, x)| x).collect::<Vec<_>>(), &y)
}

fn is_trusted(found: ApproximateTail) -> bool {
    found.error <= 0.1 * (-found.probability.ln / 10.0).max(1.0)
}

/// The exact ln p, the limit law and the saddlepoint.
fn three_ways(measure: Measure, pairs: &SortedPairs, tail: Tail) -> (f64, [ApproximateTail; 2]) {
    let (job, margins) = (Job::with_threads(1), [&pairs.x, &pairs.y]);
    let total = pairs.total(measure, &job).unwrap();
    let exact =
        AssociationLaw::new(measure, &pairs.x, &pairs.y, total).exact(tail, Allowance::FULL, &job).unwrap().unwrap();
    let corrected = saddlepoint(measure, margins, total, tail, &job).unwrap().unwrap();
    (exact.ln, [limit_law(measure, margins, total, tail), corrected])
}

/// What is trusted must be within the allowed error, and the saddlepoint mostly trusted.
fn assert_holds(measure: Measure, sizes: [&[usize]; 2], pulls: &[f64]) {
    let (mut cases, mut trusted, mut covered) = (0, 0, 0);
    for &pull in pulls {
        for tail in &TAILS[..if measure == Measure::Hoeffding { 1 } else { 4 }] {
            let (exact, estimates) = three_ways(measure, &pulled(sizes, pull), *tail);
            for found in estimates.into_iter().filter(|&found| is_trusted(found)) {
                let allowed = 0.1 * (-exact / 10.0).max(1.0);
                assert!(
                    (found.probability.ln - exact).abs() < allowed,
                    "{measure:?} {pull} {tail:?}: {found:?}, {exact}"
                );
            }
            cases += 1;
            trusted += usize::from(is_trusted(estimates[1]));
            covered += usize::from((estimates[1].probability.ln - exact).abs() <= estimates[1].error + 1e-9);
        }
    }
    assert!(4 * trusted >= 3 * cases && 5 * covered >= 4 * cases, "{measure:?}: {trusted} and {covered} of {cases}");
}

#[test]
fn kendall_holds_where_a_variable_is_untied() {
    let pulls = [0.0, 0.3, -1.0, 2.0, -3.0, 5.0, 8.0];
    for x in [&[1; 200][..], &[20, 45, 70, 40, 25], &[[160].as_slice(), &[1; 40]].concat()] {
        assert_holds(KENDALL, [x, &[1; 200]], &pulls);
    }
}

#[test]
fn every_measure_holds_on_short_scales() {
    for measure in MEASURES {
        assert_holds(measure, [&[45, 70, 35], &[80, 43, 27]], &[0.0, 0.5, -1.0, 1.5, -2.0, 3.0]);
    }
}

#[test]
fn every_measure_holds_on_mostly_zeros() {
    for measure in MEASURES {
        assert_holds(measure, [&[955, 22, 14, 9], &[960, 19, 13, 8]], &[0.0, -1.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    }
}

#[test]
fn the_logarithm_stays_rough_up_to_perfect_association() {
    for pull in [30.0, 100.0, 400.0, 3000.0] {
        let (exact, [_, found]) = three_ways(KENDALL, &pulled([&[1; 500]; 2], pull), Tail::Upper);
        let miss = (found.probability.ln - exact).abs();
        assert!(miss < found.error && miss < -0.1 * exact, "{pull}: {found:?}, {exact}");
    }
    let (job, pairs) = (Job::with_threads(1), pulled([&[300, 500, 200]; 2], 1e6));
    for measure in MEASURES {
        let total = pairs.total(measure, &job).unwrap();
        let found = saddlepoint(measure, [&pairs.x, &pairs.y], total, Tail::Upper, &job).unwrap().unwrap();
        assert!((found.probability.ln + ln_choose(1000, 300) + ln_choose(700, 200)).abs() <= found.error + 1e-9);
    }
}

#[test]
fn the_tail_falls_as_the_total_rises() {
    let (job, untied) = (Job::with_threads(1), Margin::new((1..=120).collect()));
    let (scale, sparse) = (Margin::new(vec![9, 31, 68, 109, 120]), Margin::new((100..=120).collect()));
    for margins in [[&untied, &untied], [&scale, &untied], [&scale, &scale], [&sparse, &sparse]] {
        for measure in [Measure::Spearman, KENDALL] {
            let step = 2 * (super::spread(measure, margins) / 40.0) as i128;
            let tail =
                |at: i128| saddlepoint(measure, margins, I256::new(at * step), Tail::Upper, &job).unwrap().unwrap();
            let logs: Vec<f64> = (-30..140).map(|at| tail(at).probability.ln).collect();
            assert!(logs.is_sorted_by(|a, b| a >= b) && logs[169] < -15.0, "{measure:?}: {logs:?}");
        }
    }
}
