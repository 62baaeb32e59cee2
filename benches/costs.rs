//! Measures the costs in `runtime::cost`. For work that a few of them dominate, it prints those
//! costs, the work, and its measured and predicted nanoseconds, between tabs.

use std::time::Instant;

use midrank::bivariate::{CrossTable, Measure, Tau};
use midrank::design::{Adjustment, Design, Pooled};
use midrank::error::Result;
use midrank::null::association::AssociationLaw;
use midrank::null::law::Allowance;
use midrank::null::permutation::{
    Effort, MomentKind, MomentLaw, QuantileGap, QuantileKind, QuantileStratum, SplitLaw, Splits,
};
use midrank::null::quadratic::{QuadraticForm, UntiedTails};
use midrank::null::resample::Resampling;
use midrank::null::smirnov::SmirnovLaw;
use midrank::null::sum::{Draw, Memo, ScoreSum, Urn};
use midrank::null::{NullLaw, Tail};
use midrank::order::Lane;
use midrank::runtime::{Job, Seed};
use midrank::scores::{ScoreKind, Scoring};

#[derive(Clone, Copy)]
enum Law {
    Sum(ScoreKind),
    Quadratic,
    Smirnov,
    Association(Measure),
    Median,
    Deviation,
}

const RANK_SUM: Law = Law::Sum(ScoreKind::Rank);
const KENDALL: Law = Law::Association(Measure::Kendall(Tau::B));
const UNTIED: usize = 1 << 40;

/// The costs, the work, its law, the samples' sizes and the number of distinct values.
type Work = (&'static str, &'static str, Law, &'static [usize], usize);

const EXACT: [Work; 12] = [
    ("RECURSION_*", "rank sum", RANK_SUM, &[8, 200], UNTIED),
    ("COUNTING_*", "normal scores", Law::Sum(ScoreKind::Normal), &[500, 500], 4),
    ("LIST_*", "normal scores", Law::Sum(ScoreKind::Normal), &[18, 18], UNTIED),
    ("FOURIER_*, ROUTE_GROUP", "rank sum", RANK_SUM, &[5000, 5000], 500),
    ("BAND_*", "Smirnov", Law::Smirnov, &[20_000, 19_001], UNTIED),
    ("NETWORK_*", "Spearman", Law::Association(Measure::Spearman), &[14, 14], UNTIED),
    ("INVERSION_*", "Kendall", KENDALL, &[1000, 1000], UNTIED),
    ("QUANTILE_OUTCOME", "median", Law::Median, &[60, 60], UNTIED),
    ("LISTED_SPLIT", "standard deviation", Law::Deviation, &[11, 11], UNTIED),
    ("TABLE_*", "Kruskal-Wallis", Law::Quadratic, &[5, 5, 5, 5], 12),
    ("TABLE_*", "Kruskal-Wallis", Law::Quadratic, &[12, 12, 12], 25),
    ("DENSE_*", "Kruskal-Wallis", Law::Quadratic, &[20, 20, 20], 60),
];
const RESAMPLED: [Work; 7] = [
    ("WIDE_RANDOM_WORD, LOOKUP_WORD", "rank sum", RANK_SUM, &[500, 500], UNTIED),
    ("RANDOM_WORD, SUBSET_FLIP", "median", Law::Median, &[500, 500], UNTIED),
    ("SHUFFLED_ITEM", "Kruskal-Wallis", Law::Quadratic, &[300, 300, 300], UNTIED),
    ("SCATTERED_ITEM", "Kruskal-Wallis", Law::Quadratic, &[50, 50, 10_000], UNTIED),
    ("HYPERGEOMETRIC_STEP", "Kruskal-Wallis", Law::Quadratic, &[9000, 9000, 9000], 3),
    ("LISTED_ITEM", "Smirnov", Law::Smirnov, &[200, 200], UNTIED),
    ("SWEPT_PAIR", "Kendall", KENDALL, &[300, 300], UNTIED),
];

/// Builds the law afresh, so that nothing is cached.
fn with_law<T>(&(_, _, law, sizes, levels): &Work, job: &Job, work: impl Fn(&dyn NullLaw) -> Result<T>) -> Result<T> {
    let mut stream = Seed(1).stream();
    let samples: Vec<Vec<f64>> =
        sizes.iter().map(|&size| (0..size).map(|_| stream.below(levels) as f64).collect()).collect();
    let lanes: Vec<Lane> = samples.iter().map(|sample| Lane::from(&sample[..])).collect();
    let pooled = Pooled::adjusted(&Design::bare(lanes.iter().copied()), Adjustment::default(), false, true, job)?;
    let (table, whole) = (&pooled.table, pooled.table.whole());
    let scores = |kind| Scoring::of_kind(kind).for_runs(whole.runs(), job);
    match law {
        Law::Sum(kind) => {
            work(&ScoreSum::new(vec![Urn::of(whole, &scores(kind)?, Draw::Subset, job)?], &Memo::default(), job)?)
        }
        Law::Quadratic => {
            work(&QuadraticForm::new(table, &scores(ScoreKind::Rank)?, Some(&UntiedTails::default()), job)?)
        }
        Law::Smirnov => work(&SmirnovLaw::new(table, Tail::Upper, job)?),
        Law::Association(measure) => {
            let pairs = CrossTable::of(&Design::bare(lanes.iter().copied()), job)?;
            work(&AssociationLaw::new(measure, pairs.margins()[0], pairs.margins()[1], pairs.total(measure, job)?))
        }
        Law::Median => {
            let strata = QuantileStratum::all_of(QuantileKind::Median, &pooled, job)?;
            work(&SplitLaw::new(&Splits::by_stratum(table, job)?, &QuantileGap::new(&strata, job)?, Tail::Upper)?)
        }
        Law::Deviation => {
            let urns = vec![Urn::of(whole, &pooled.values_of(whole, job)?, Draw::Subset, job)?];
            let effort = Effort { nanoseconds: Allowance::LIMIT, is_named: false };
            work(
                &MomentLaw::new(MomentKind::StandardDeviation, urns, effort, job)?
                    .expect("both samples have a variance"),
            )
        }
    }
}

/// The prediction is the least allowance within which the law takes the work on.
fn exact(work: &Work, job: &Job) -> Result<[f64; 2]> {
    let attempt = |own: f64| {
        with_law(work, job, |law| {
            let start = Instant::now();
            let found = law.exact(Tail::Upper, Allowance { own, shared: own, is_cursory: false }, job)?;
            Ok(found.map(|_| start.elapsed().as_nanos() as f64))
        })
    };
    let mut predicted = 1e4;
    while predicted < Allowance::LIMIT && attempt(predicted)?.is_none() {
        predicted *= 1.2;
    }
    let times = [attempt(predicted)?, attempt(predicted)?, attempt(predicted)?];
    Ok([times.into_iter().flatten().fold(f64::NAN, f64::min), predicted])
}

fn resampled(work: &Work, job: &Job) -> Result<[f64; 2]> {
    with_law(work, job, |law| {
        let sampler = law.sampler(Tail::Upper, &Resampling::new(1, Seed(1)), job)?;
        let (count, start) = ((1e8 / sampler.nanoseconds()).ceil(), Instant::now());
        sampler.tally(&Resampling::new(count as u64, Seed(1)), job)?;
        Ok([start.elapsed().as_nanos() as f64 / count, sampler.nanoseconds()])
    })
}

fn main() -> Result<()> {
    let job = Job::with_threads(1);
    for (method, works) in [("exact", &EXACT[..]), ("one resample", &RESAMPLED)] {
        for work @ (costs, name, _, sizes, _) in works {
            let [measured, predicted] = if method == "exact" { exact(work, &job)? } else { resampled(work, &job)? };
            println!("{costs}\t{name}, {method}, {sizes:?}\t{measured}\t{predicted}");
        }
    }
    Ok(())
}
