//! Small inputs, against a count of every draw in whole numbers.

use std::collections::{BTreeMap, HashMap};

use super::*;

/// Urns with whole scores.
fn small_urns(stream: &mut Stream) -> Vec<Urn> {
    let strata = pick(stream, &[1, 1, 1, 2, 3, 5]);
    let (spread, tie) = (pick(stream, &[2, 6, 30, 300]), pick(stream, &[1, 2, 4]));
    let urn = |_| {
        let (share, count) = (stream.unit(), 1 + stream.below(14 / tie / strata.min(2)));
        let draw = pick(stream, &[Draw::Subset, Draw::Subset, Draw::Coins]);
        let group = |_| {
            let size = 1 + stream.below(tie) as u32;
            let taken = (0..size).filter(|_| stream.unit() < share).count() as u32;
            ScoreGroup { score: stream.below(spread) as f64 - (spread / 3) as f64, size, taken }
        };
        Urn { groups: (0..count).map(group).collect(), draw }
    };
    (0..strata).map(urn).collect()
}

/// The number of draws with each sum.
fn enumerate(urns: &[Urn]) -> BTreeMap<i128, i128> {
    let mut ways = BTreeMap::from([(0, 1)]);
    for urn in urns {
        let items: Vec<i128> =
            urn.groups.iter().flat_map(|group| vec![group.score as i128; group.size as usize]).collect();
        let mut own = BTreeMap::new();
        for mask in (0..1u32 << items.len())
            .filter(|mask| urn.draw == Draw::Coins || u64::from(mask.count_ones()) == urn.taken())
        {
            *own.entry((0..items.len()).filter(|item| mask >> item & 1 == 1).map(|item| items[item]).sum::<i128>())
                .or_insert(0) += 1;
        }
        let mut next = BTreeMap::new();
        for (sum, count) in &ways {
            own.iter().for_each(|(added, times)| *next.entry(sum + added).or_insert(0) += count * times);
        }
        ways = next;
    }
    ways
}

fn observed(urns: &[Urn]) -> i128 {
    urns.iter().flat_map(|urn| &urn.groups).map(|group| group.score as i128 * i128::from(group.taken)).sum()
}

fn share_of(ways: &BTreeMap<i128, i128>, observed: i128, tail: Tail) -> f64 {
    let (all, total): (i128, i128) = (ways.values().sum(), ways.iter().map(|(sum, count)| sum * count).sum());
    let share = |holds: &dyn Fn(i128) -> bool| {
        ways.iter().filter(|way| holds(*way.0)).map(|way| way.1).sum::<i128>() as f64 / all as f64
    };
    match tail {
        Tail::Upper => share(&|sum| sum >= observed),
        Tail::Lower => share(&|sum| sum <= observed),
        Tail::Distance => share(&|sum| (sum * all - total).abs() >= (observed * all - total).abs()),
        Tail::Double => (2.0 * share(&|sum| sum >= observed).min(share(&|sum| sum <= observed))).min(1.0),
    }
}

fn rescored(urns: &[Urn], score: impl Fn(f64, Draw) -> f64) -> Vec<Urn> {
    let mut urns = urns.to_vec();
    for urn in &mut urns {
        urn.groups.iter_mut().for_each(|group| group.score = score(group.score, urn.draw));
    }
    urns
}

#[test]
fn every_tail_is_right_in_any_unit_and_under_an_offset() {
    let (mut stream, memo) = (Seed(1).stream(), Memo::default());
    let units = [
        (1.0, 0.0),
        (0.1, 0.0),
        (0.1, 1e9),
        (0.001, -1e9),
        (1.0 / 21.0, 5.0),
        (0.7f64.sqrt(), 0.0),
        (1e200, 0.0),
        (1e-200, 0.0),
        (1e-305, 0.0),
        (1e303, 0.0),
        (1.0, 4e15),
    ];
    for _ in 0..400 {
        let urns = small_urns(&mut stream);
        let ways = enumerate(&urns);
        for (unit, offset) in units {
            let scaled = rescored(&urns, |score, draw| score * unit + if draw == Draw::Subset { offset } else { 0.0 });
            let sum = ScoreSum::new(scaled, &memo, &Job::with_threads(1)).unwrap();
            for tail in TAILS {
                let expected = share_of(&ways, observed(&urns), tail).ln();
                assert_close(exact(&sum, tail), expected, &(tail, &sum.urns));
            }
        }
    }
}

#[test]
fn sums_equal_on_paper_are_equal_off_any_lattice() {
    let (mut stream, memo) = (Seed(2).stream(), Memo::default());
    for _ in 0..300 {
        // Each score is a + b sqrt(2) + c pi; twelve digits of these tell all sums apart.
        let urns = small_urns(&mut stream);
        let mix = |score: f64, units: [f64; 3]| {
            score % 3.0 * units[0] + (score / 3.0).trunc() % 3.0 * units[1] + (score / 9.0).trunc() * units[2]
        };
        let whole = rescored(&urns, |score, _| mix(score, [1e11, 141_421_356_237.0, 314_159_265_359.0]));
        let real = rescored(&urns, |score, _| mix(score, [1.0, std::f64::consts::SQRT_2, std::f64::consts::PI]));
        let (ways, sum) = (enumerate(&whole), ScoreSum::new(real, &memo, &Job::with_threads(1)).unwrap());
        for tail in TAILS {
            assert_close(exact(&sum, tail), share_of(&ways, observed(&whole), tail).ln(), &(tail, &urns));
        }
        assert_eq!(sum.tabulate(Tail::Upper, &job()).unwrap().values.len(), ways.len());
    }
}

#[test]
fn each_route_is_right_by_itself() {
    let (mut stream, mut answers) = (Seed(3).stream(), HashMap::new());
    for _ in 0..800 {
        let urns = small_urns(&mut stream);
        let lattice = Lattice::new(&urns, 0.0, &Job::with_threads(1)).unwrap();
        let expected = share_of(&enumerate(&urns), observed(&urns), Tail::Upper).ln();
        for (route, found) in by_each_route(&lattice.model, lattice.observed, 1e8) {
            assert_close(found, expected, &(route, &urns));
            *answers.entry(route).or_insert(0) += 1;
        }
    }
    assert!(answers.len() == 5 && answers.values().all(|&count| count > 100), "{answers:?}");
}

#[test]
fn distributions_and_moments_are_right() {
    let (mut stream, memo) = (Seed(4).stream(), Memo::default());
    for _ in 0..300 {
        let urns = small_urns(&mut stream);
        let ways = enumerate(&urns);
        let all = ways.values().sum::<i128>() as f64;
        let sum = ScoreSum::new(urns, &memo, &Job::with_threads(1)).unwrap();
        let Distribution { values, probabilities, .. } = sum.tabulate(Tail::Upper, &job()).unwrap();
        assert!(values.iter().copied().eq(ways.keys().map(|&sum| sum as f64)), "{values:?} {ways:?}");
        assert!(
            probabilities
                .iter()
                .zip(ways.values())
                .all(|(found, &count)| (found * all / count as f64 - 1.0).abs() < 1e-12)
        );

        let about = |centre: f64, power| {
            ways.iter().map(|(&sum, &count)| (sum as f64 - centre).powi(power) * count as f64 / all).sum::<f64>()
        };
        let (mean, scale) = (about(0.0, 1), sum.moments.scale);
        let (variance, unit) = (about(mean, 2), about(mean, 2).sqrt().max(1.0));
        assert!((sum.mean() - mean).abs() < 1e-10 && (sum.variance() - variance).abs() < 1e-10 * unit * unit);
        if ways.len() > 1 {
            assert!((sum.moments.third / scale.powi(3) - about(mean, 3)).abs() < 1e-9 * unit.powi(3));
            assert!(
                (sum.moments.fourth / scale.powi(4) - about(mean, 4) + 3.0 * variance * variance).abs()
                    < 1e-9 * unit.powi(4)
            );
        }
    }
}
