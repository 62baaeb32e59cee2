//! The sweep against quadratic oracles.

use ethnum::I256;
use proptest::prelude::*;

use super::*;
use crate::design::{Margin, Run};
use crate::order::{Counter, Lane, NanPolicy};
use crate::runtime::{Job, Seed, on_every_level};

pub const MEASURES: [Measure; 3] = [Measure::Spearman, Measure::Kendall(Tau::B), Measure::Hoeffding];

pub fn pairs_of(x: &[f64], y: &[f64]) -> SortedPairs {
    SortedPairs::with_rows(
        crate::order::Lane::from(x).into(),
        crate::order::Lane::from(y).into(),
        &Job::with_threads(1),
    )
    .unwrap()
    .0
}

/// 2, 1 or 0 as `a` is above, at or below `b`.
fn doubled_step(a: f64, b: f64) -> i64 {
    i64::from(a > b) + i64::from(a >= b)
}

/// Twice the rank of x, twice that of y and four times the joint rank.
fn naive_ranks(x: &[f64], y: &[f64], i: usize) -> [i64; 3] {
    let steps = x.iter().zip(y).map(|(&a, &b)| (doubled_step(x[i], a), doubled_step(y[i], b)));
    steps.fold([1, 1, 3], |[r, s, q], (a, b)| [r + a, s + b, q + a * b])
}

pub fn naive_total(measure: Measure, x: &[f64], y: &[f64]) -> i64 {
    let n = x.len() as i64;
    let term = |i: usize| {
        let [r, s, q] = naive_ranks(x, y, i);
        match measure {
            Measure::Spearman => (r - n - 1) * (s - n - 1),
            Measure::Kendall(_) => {
                (0..i).map(|j| (doubled_step(x[i], x[j]) - 1) * (doubled_step(y[i], y[j]) - 1)).sum()
            }
            Measure::Hoeffding => {
                (n - 2) * (n - 3) * (q - 4) * (q - 8) + (r - 2) * (r - 4) * (s - 2) * (s - 4)
                    - 2 * (n - 2) * (r - 4) * (s - 4) * (q - 4)
            }
        }
    };
    (0..x.len()).map(term).sum()
}

fn sample(n: usize, levels: usize, missing: f64, seed: Seed) -> Vec<f64> {
    let mut stream = seed.stream();
    (0..n).map(|_| if stream.unit() < missing { f64::NAN } else { stream.below(levels) as f64 }).collect()
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn everything_matches_the_definitions(
        n in prop_oneof![4 => 0..140usize, 1 => 1000..1200usize],
        levels in prop::array::uniform2(prop::sample::select(vec![1, 2, 5, 60, 1 << 40])),
        missing in prop::array::uniform2(prop::sample::select(vec![0.0, 0.2])),
        seed: u64,
    ) {
        let job = Job::with_threads(1);
        let [x, y] = [0, 1].map(|side| sample(n, levels[side], missing[side], Seed(seed).child(side as u64)));
        let kept: Vec<usize> = (0..n).filter(|&i| !(x[i] + y[i]).is_nan()).collect();
        let [kept_x, kept_y] = [&x, &y].map(|values| kept.iter().map(|&i| values[i]).collect::<Vec<_>>());
        let (x_lane, y_lane) = (Lane::from(&x[..]), Lane::from(&y[..]));
        let pairs = pairs_of(&x, &y);
        // Few copies are crossed, and many go through the kernels.
        let among_copies = |measure, copies: usize| {
            let variables = |lane| (0..copies).map(|_| Variable::new(&lane, "x", NanPolicy::Omit, &job).unwrap()).collect();
            let all = AllPairs::new(variables(x_lane), Some(variables(y_lane)), measure).unwrap();
            let mut totals = vec![0.0; all.entries()];
            all.fill([&mut totals], false, &job, |pair| Ok([pair.total(&job)?.as_f64()])).unwrap();
            totals.dedup();
            totals
        };

        let sweep = Sweep::new(&pairs.x, &pairs.y).unwrap();
        for measure in MEASURES {
            let expected = I256::from(naive_total(measure, &kept_x, &kept_y));
            prop_assert_eq!(pairs.total(measure, &job).unwrap(), expected);
            for copies in [1, 7] {
                prop_assert_eq!(on_every_level(|| among_copies(measure, copies)), [expected.as_f64()]);
            }
            let widest = || {
                let mut counter = Counter::new(n).unwrap();
                sweep.total_in::<I256>(measure, &pairs.places, 0..kept.len(), Some(&mut counter), &job)
            };
            prop_assert_eq!(on_every_level(widest).unwrap(), expected);
        }

        let [mut r, mut s, mut q, mut ecdf] = [(); 4].map(|()| vec![0.0; n]);
        let samples = [x_lane.into(), y_lane.into()];
        joint_ranks(&samples, NanPolicy::Omit, [&mut r, &mut s, &mut q], &job).unwrap();
        joint_ecdf(&samples, NanPolicy::Omit, &mut ecdf, &job).unwrap();
        for (index, &i) in kept.iter().enumerate() {
            prop_assert_eq!([2.0 * r[i], 2.0 * s[i], 4.0 * q[i]], naive_ranks(&kept_x, &kept_y, index).map(|v| v as f64));
            let at_or_below = kept.iter().filter(|&&j| x[j] <= x[i] && y[j] <= y[i]).count();
            prop_assert_eq!(ecdf[i], at_or_below as f64 / kept.len() as f64);
        }
        for out in [r, s, q, ecdf] {
            prop_assert_eq!(out.iter().filter(|value| value.is_nan()).count(), n - kept.len());
        }
    }
}

#[test]
fn threads_divide_the_sweep_without_changing_it() {
    for levels in [[1 << 40, 1 << 40], [2, 2], [3, 50_000], [50_000, 3]] {
        let pairs = pairs_of(&sample(200_000, levels[0], 0.0, Seed(1)), &sample(200_000, levels[1], 0.0, Seed(2)));
        for measure in MEASURES {
            assert_eq!(pairs.total(measure, &Job::with_threads(1)), pairs.total(measure, &Job::with_threads(3)));
        }
    }
}

/// Two equal binary variables make two cells, so the largest sizes need no memory.
#[test]
fn sums_hold_at_the_edge_of_each_width() {
    fn total<Sum: Integer>(measure: Measure, n: u32) -> I256 {
        let cell =
            |run: Run| SweptCell { x: run, y: run, size: run.size(), beside: 0, below: run.start, through: run.start };
        let [low, high] = [Run { start: 0, end: n / 2 }, Run { start: n / 2, end: n }].map(cell);
        (measure.term::<Sum>(n as usize, &low) + measure.term(n as usize, &high)).into()
    }
    for n in (3..32).map(|bits| 1 << bits).chain([u32::MAX - 1]) {
        let margin = Margin::new(vec![n / 2, n]);
        for measure in MEASURES {
            let total = match measure.width(n as usize) {
                Width::Bits64 => total::<i64>(measure, n),
                Width::Bits128 => total::<i128>(measure, n),
                Width::Bits256 => total::<I256>(measure, n),
            };
            // Here D tends to 30 (1/16)^2.
            let (expected, slack) =
                if measure == Measure::Hoeffding { (30.0 / 256.0, 4.0 / f64::from(n)) } else { (1.0, 0.0) };
            assert!((measure.coefficient(total, &margin, &margin) - expected).abs() <= slack, "{measure:?}, n = {n}");
        }
    }
}
