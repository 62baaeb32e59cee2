//! Permutation tests on the values themselves: of two samples, or of pairs.

use super::study::{Outcome, Study, Test};
use crate::design::{Adjustment, Matched, Pooled, are_float32, restore_decimals};
use crate::error::{Error, Result};
use crate::null::Verdict;
use crate::null::permutation::{
    BatchFunction, Callback, MomentKind, MomentStatistic, QuantileGap, QuantileKind, SignedMedian, SplitLaw,
    SplitStatistic, Splits,
};
use crate::null::sum::{Draw, ScoreGroup, ScoreSum, Urn};
use crate::order::{Keys, Lane, Oriented, Sorted};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Rounded, relative_error};

#[derive(Clone, Copy)]
pub enum PermutedStatistic<'a> {
    Mean,
    Quantiles(QuantileKind),
    Moments(MomentKind),
    Function(BatchFunction<'a>),
}

impl PermutedStatistic<'_> {
    pub const NAMED: [(&'static str, Self); 5] = [
        ("mean", Self::Mean),
        ("median", Self::Quantiles(QuantileKind::Median)),
        ("iqr", Self::Quantiles(QuantileKind::InterquartileRange)),
        ("std", Self::Moments(MomentKind::StandardDeviation)),
        ("welch", Self::Moments(MomentKind::Welch)),
    ];
}

pub struct PermutationTest<'a> {
    pub statistic: PermutedStatistic<'a>,
    pub paired: bool,
}

impl Test for PermutationTest<'_> {
    fn is_paired(&self) -> bool {
        self.paired
    }

    fn run(&self, samples: &[Lane], study: &Study) -> Result<Outcome> {
        if self.paired { paired(self.statistic, samples, study) } else { independent(self.statistic, samples, study) }
    }
}

fn independent(statistic: PermutedStatistic, samples: &[Lane], study: &Study) -> Result<Outcome> {
    let job = study.job;
    let pooled = Pooled::adjusted(samples, Adjustment::default(), false, true, job)?;
    let sizes = [pooled.table.sizes[0], pooled.table.sizes[1]];
    let lacks_variance = matches!(statistic, PermutedStatistic::Moments(_)) && sizes.contains(&1);
    if !pooled.is_testable(study.nan_policy)? || lacks_variance {
        return Ok(Outcome::untestable(pooled.table.sizes));
    }
    let (whole, values) = (pooled.table.whole(), pooled.values_of(pooled.table.whole(), job)?);
    let (splits, sorted) = (|| Splits::of(&pooled.table, job), || whole.repeated(&values, job));
    let of_means = || difference_of_means(Urn::of(whole, &values, Draw::Subset, job)?, study);
    let (statistic, verdict) = match statistic {
        PermutedStatistic::Mean => of_means()?,
        PermutedStatistic::Quantiles(kind) => {
            permute(&splits()?, &QuantileGap::new(kind, &sorted()?, sizes, job)?, study)?
        }
        PermutedStatistic::Moments(kind) => {
            check_finite(&values)?;
            let (splits, statistic) = (splits()?, MomentStatistic::new(kind, &sorted()?, sizes, job)?);
            // For equal sizes Welch's ratio is an odd, rising function of the difference of means.
            if kind == MomentKind::Welch && sizes[0] == sizes[1] {
                (SplitLaw::new(&splits, &statistic, study.plan.tail)?.observed(), of_means()?.1)
            } else {
                permute(&splits, &statistic, study)?
            }
        }
        PermutedStatistic::Function(function) => {
            let (x, y) = pooled.values.split_at(samples[0].count());
            call_back(&splits()?, Callback::pooled(function, sorted()?, sizes), function, [x, y], study)?
        }
    };
    Ok(Outcome::of(pooled, statistic, verdict))
}

fn paired(statistic: PermutedStatistic, samples: &[Lane], study: &Study) -> Result<Outcome> {
    let (mut pairs, job) = (Matched::of(samples, study.nan_policy, study.job)?, study.job);
    if !pairs.is_testable {
        return Ok(Outcome::untestable(vec![pairs.count()]));
    }
    if let (true, [x, y]) = (are_float32(samples), &mut pairs.columns[..]) {
        restore_decimals(&mut [x, y], job)?;
    }
    let (x, y) = (&pairs.columns[0][..], &pairs.columns[1][..]);
    let (statistic, verdict) = match statistic {
        PermutedStatistic::Mean => mean_difference(&Differences::of(&pairs, job)?, study)?,
        PermutedStatistic::Quantiles(QuantileKind::Median) => {
            let Differences { sizes, is_positive, .. } = Differences::of(&pairs, job)?;
            permute(&Splits::by_coins(is_positive.into_iter(), job)?, &SignedMedian { sizes }, study)?
        }
        PermutedStatistic::Function(function) => {
            let unswapped = Splits::by_coins(std::iter::repeat_n(true, x.len()), job)?;
            let callback = Callback::paired(function, memory::collect(x.iter().copied())?, y)?;
            call_back(&unswapped, callback, function, [x, y], study)?
        }
        _ => return Err(Error::invalid("paired=True takes the statistic 'mean', 'median' or a function")),
    };
    Ok(Outcome::new(statistic, verdict, vec![pairs.count()]))
}

fn permute(splits: &Splits, statistic: &dyn SplitStatistic, study: &Study) -> Result<(f64, Verdict)> {
    let law = SplitLaw::new(splits, statistic, study.plan.tail)?;
    Ok((law.observed(), study.decide(&law)?))
}

fn call_back(
    splits: &Splits,
    callback: Callback,
    function: BatchFunction,
    [x, y]: [&[f64]; 2],
    study: &Study,
) -> Result<(f64, Verdict)> {
    let present = |values: &[f64]| -> Result<Vec<f64>> {
        let mut values = study.job.collect(values.iter().copied())?;
        values.retain(|value| !value.is_nan());
        Ok(values)
    };
    let as_given = function(present(x)?, present(y)?, 1)?.first().copied().unwrap_or(f64::NAN);
    Ok((as_given, permute(splits, &callback.calibrated(splits, as_given, study.job)?, study)?.1))
}

/// It rises with x's sum, so it has that sum's p-value. The urn's scores ascend.
fn difference_of_means(urn: Urn, study: &Study) -> Result<(f64, Verdict)> {
    let (groups, n, m) = (&urn.groups, urn.taken() as f64, (urn.size() - urn.taken()) as f64);
    check_finite(&[groups[0].score, groups[groups.len() - 1].score])?;
    let (middle, mut gap) = (groups[groups.len() / 2].score, CompensatedSum::default());
    for (run, &ScoreGroup { score, size, taken }) in groups.iter().enumerate() {
        study.job.check_every(run)?;
        // Halves cannot overflow, and distances from the middle lose nothing to an offset.
        let half = 0.5 * score - 0.5 * middle;
        gap.add(half * (f64::from(taken) / n));
        gap.add(-half * (f64::from(size - taken) / m));
    }
    Ok((2.0 * gap.value(), study.decide(&ScoreSum::new(vec![urn], &study.memo, study.job)?)?))
}

fn mean_difference(differences: &Differences, study: &Study) -> Result<(f64, Verdict)> {
    let Differences { sizes, is_positive, ends } = differences;
    check_finite(&[sizes[0].value])?;
    let (mut groups, mut mean, mut start) = (memory::with_capacity(ends.len())?, CompensatedSum::default(), 0);
    for (run, &end) in ends.iter().enumerate() {
        study.job.check_every(run)?;
        let signs = &is_positive[std::mem::replace(&mut start, end as usize)..end as usize];
        let (size, taken) = (signs.len() as u32, signs.iter().map(|&sign| u32::from(sign)).sum());
        let score = sizes[start - 1].value;
        groups.push(ScoreGroup { score, size, taken });
        mean.add(score * ((2.0 * f64::from(taken) - f64::from(size)) / sizes.len() as f64));
    }
    // One pair of huge values must not blur all the others.
    let errors = || sizes.iter().map(|size| size.error);
    let error = errors().fold(0.0, f64::max).min(4.0 * errors().sum::<f64>() / sizes.len() as f64);
    let law = ScoreSum::new(vec![Urn { groups, draw: Draw::Coins }], &study.memo, study.job)?.with_score_error(error);
    Ok((mean.value(), study.decide(&law)?))
}

/// The differences within pairs, from the largest in size to the smallest.
struct Differences {
    sizes: Vec<Rounded>,
    is_positive: Vec<bool>,
    /// Where each run of equal sizes ends.
    ends: Vec<u32>,
}

impl Differences {
    fn of(pairs: &Matched, job: &Job) -> Result<Self> {
        let (x, y, differences) = (&pairs.columns[0], &pairs.columns[1], pairs.differences(job)?);
        let absolute = job.collect(differences.iter().map(|difference| difference.abs()))?;
        let Sorted { order, ends, .. } = Sorted::of(&Oriented::new(&Lane::from(&absolute[..]), true, None), job)?;
        let error = relative_error(x.iter().chain(y).copied(), job)?;
        let (mut sizes, mut is_positive) = (memory::with_capacity(order.len())?, memory::with_capacity(order.len())?);
        for (position, &pair) in order.iter().enumerate() {
            job.check_every(position)?;
            let (pair, size) = (pair as usize, absolute[pair as usize]);
            // Equal numbers are equal on paper, however large.
            let inherited = if size == 0.0 { 0.0 } else { error * x[pair].abs() + error * y[pair].abs() };
            sizes.push(Rounded::new(size, inherited));
            is_positive.push(differences[pair] > 0.0);
        }
        Ok(Self { sizes, is_positive, ends })
    }
}

fn check_finite(sorted: &[f64]) -> Result<()> {
    match sorted.first().into_iter().chain(sorted.last()).find(|value| value.is_infinite()) {
        Some(value) => Err(Error::invalid(format!(
            "x and y must be finite for a statistic that sums them; got {value}: try statistic='median'"
        ))),
        None => Ok(()),
    }
}
