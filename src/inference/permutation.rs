//! Permutation tests on the values themselves: of independent samples, or of pairs.

use super::study::{Outcome, Study, Test};
use crate::design::{Adjustment, Matched, Pooled, Slice, restore_decimals};
use crate::error::{Error, Result};
use crate::null::Verdict;
use crate::null::permutation::{
    BatchFunction, Callback, MomentKind, MomentStatistic, QuantileGap, QuantileKind, SignedMedian, SplitLaw,
    SplitStatistic, Splits,
};
use crate::null::sum::{Draw, ScoreGroup, ScoreSum, Urn};
use crate::order::{Lane, Oriented, Sorted};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Rounded, relative_error};

#[derive(Clone, Copy)]
pub enum PermutedStatistic<'a> {
    Mean,
    Quantiles(QuantileKind),
    Moments(MomentKind),
    /// The F ratio of the analysis of variance.
    Anova,
    Function(BatchFunction<'a>),
}

impl PermutedStatistic<'_> {
    pub const NAMED: [(&'static str, Self); 6] = [
        ("mean", Self::Mean),
        ("median", Self::Quantiles(QuantileKind::Median)),
        ("iqr", Self::Quantiles(QuantileKind::InterquartileRange)),
        ("std", Self::Moments(MomentKind::StandardDeviation)),
        ("welch", Self::Moments(MomentKind::Welch)),
        ("anova", Self::Anova),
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

    fn takes_several(&self) -> bool {
        !self.paired
    }

    fn has_mean_ranks(&self, samples: usize) -> bool {
        samples > 2 || matches!(self.statistic, PermutedStatistic::Anova)
    }

    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome> {
        if self.paired {
            return paired(self.statistic, slice, study);
        }
        let pooled = Pooled::adjusted(slice, Adjustment::default(), false, true, study.job)?;
        let lacks_variance = matches!(self.statistic, PermutedStatistic::Moments(_)) && pooled.table.sizes.contains(&1);
        if !pooled.is_testable(slice, study.nan_policy)? || lacks_variance {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let (statistic, verdict) = independent(self.statistic, &pooled, study)?;
        let mean_ranks =
            if self.has_mean_ranks(slice.samples.len()) { pooled.table.mean_ranks(study.job)? } else { Vec::new() };
        Ok(Outcome { mean_ranks, ..Outcome::of(pooled, statistic, verdict) })
    }
}

fn independent(statistic: PermutedStatistic, pooled: &Pooled, study: &Study) -> Result<(f64, Verdict)> {
    let job = study.job;
    if pooled.is_stratified {
        return Err(Error::invalid("no stratified form"));
    }
    let &[n, m] = &pooled.table.sizes[..] else { return Err(Error::invalid("several groups")) };
    let sizes = [n, m];
    let (whole, values) = (pooled.table.whole(), pooled.values_of(pooled.table.whole(), job)?);
    let (splits, sorted) = (|| Splits::of(&pooled.table, job), || whole.repeated(&values, job));
    let of_means = || difference_of_means(Urn::of(whole, &values, Draw::Subset, job)?, study);
    Ok(match statistic {
        PermutedStatistic::Anova => return Err(Error::invalid("several groups")),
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
            let samples = pooled.samples_as_given(job)?;
            call_back(&splits()?, Callback::pooled(function, sorted()?, sizes), function, samples, study)?
        }
    })
}

fn paired(statistic: PermutedStatistic, slice: &Slice, study: &Study) -> Result<Outcome> {
    let (mut pairs, job) = (Matched::of(slice, study.nan_policy, study.job)?, study.job);
    if !pairs.is_testable {
        return Ok(Outcome::untestable(vec![pairs.count()]));
    }
    if let (true, [x, y]) = (slice.is_float32(), &mut pairs.columns[..]) {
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
            call_back(
                &unswapped,
                callback,
                function,
                vec![job.collect(x.iter().copied())?, job.collect(y.iter().copied())?],
                study,
            )?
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
    samples: Vec<Vec<f64>>,
    study: &Study,
) -> Result<(f64, Verdict)> {
    let as_given = function(samples, 1)?.first().copied().unwrap_or(f64::NAN);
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
