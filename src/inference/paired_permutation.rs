//! Permutation tests on the values of pairs, whose members may be exchanged.

use super::flips::{Terms, in_clusters};
use super::linear::sum_of_flips;
use super::means::check_finite;
use super::permutation::{PermutationTest, PermutedStatistic, call_back, to_temper};
use super::study::{Outcome, Study, Test};
use crate::design::{Design, Matched};
use crate::error::{Error, Result};
use crate::null::permutation::{Callback, QuantileKind, SignedMedian, SignedMedianLaw, SplitLaw, Splits};
use crate::null::sum::ScoreGroup;
use crate::null::{NullLaw, Verdict};
use crate::order::{Lane, Oriented, Sorted};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Rounded, largest_size, relative_error};

pub struct PairedPermutationTest<'a>(pub PermutedStatistic<'a>);

impl Test for PairedPermutationTest<'_> {
    const COLUMNS: &'static [&'static str] = PermutationTest::COLUMNS;
    const IS_PAIRED: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (statistic, mut pairs, job) = (self.0, Matched::of(design, study.job)?, study.job);
        if !design.is_testable(&pairs, study.nan_policy)? {
            return Ok(Outcome::untestable(vec![pairs.count()]));
        }
        pairs.restore_decimals(design, job)?;
        let (x, y) = (&pairs.columns[0][..], &pairs.columns[1][..]);
        let terms = || match statistic {
            PermutedStatistic::Mean => {
                let (values, error) = (pairs.differences(job)?, relative_error(x.iter().chain(y).copied(), job)?);
                check_finite(&[largest_size(&values)])?;
                Ok(Terms { values, width: 1, error: 2.0 * error * (largest_size(x) + largest_size(y)) })
            }
            _ => Err(Error::invalid(
                "clusters of pairs take only statistic='mean', whose sum has a part for each cluster",
            )),
        };
        in_clusters(design, study, terms, |flips| {
            let (statistic, verdict) = match statistic {
                PermutedStatistic::Mean => mean_difference(Differences::of(&pairs, job)?, flips, study)?,
                PermutedStatistic::Quantiles(QuantileKind::Median) => {
                    let Differences { sizes, is_positive, .. } = Differences::of(&pairs, job)?;
                    let (splits, median) = (Splits::of_signs(is_positive.into_iter(), job)?, SignedMedian { sizes });
                    let observed = SplitLaw::new(&splits, &median, study.plan.tail)?.observed();
                    let median = SignedMedian { sizes: nearer(median.sizes, study)? };
                    (observed, study.decide(&SignedMedianLaw::new(&splits, &median, study.plan.tail)?)?)
                }
                PermutedStatistic::Function(function) => {
                    let unswapped = Splits::of_signs(std::iter::repeat_n(true, x.len()), job)?;
                    let callback = Callback::paired(function, memory::collect(x.iter().copied())?, y)?;
                    let samples = vec![job.collect(x.iter().copied())?, job.collect(y.iter().copied())?];
                    call_back(&unswapped, callback, function, samples, study)?
                }
                _ => return Err(Error::invalid("paired=True takes the statistic 'mean', 'median' or a function")),
            };
            Ok(Outcome::new(statistic, verdict, vec![pairs.count()]))
        })
    }
}

fn mean_difference(
    Differences { sizes, is_positive, ends }: Differences,
    flips: Option<&dyn NullLaw>,
    study: &Study,
) -> Result<(f64, Verdict)> {
    check_finite(&[sizes[0].value])?;
    let (mut groups, mut mean, mut start) = (memory::with_capacity(ends.len())?, CompensatedSum::default(), 0);
    for (run, &end) in ends.iter().enumerate() {
        study.job.check_every(run)?;
        let signs = &is_positive[std::mem::replace(&mut start, end as usize)..end as usize];
        let (size, taken) = (signs.len() as u32, signs.iter().map(|&sign| u32::from(sign)).sum());
        groups.push(ScoreGroup { score: 0.0, size, taken });
        mean.add(sizes[start - 1].value * ((2.0 * f64::from(taken) - f64::from(size)) / sizes.len() as f64));
    }
    let sizes = nearer(sizes, study)?;
    groups.iter_mut().zip(ends).for_each(|(group, end)| group.score = sizes[end as usize - 1].value);
    // One pair of huge values must not blur all the others.
    let errors = || sizes.iter().map(|size| size.error);
    let error = errors().fold(0.0, f64::max).min(4.0 * errors().sum::<f64>() / sizes.len() as f64);
    let law = sum_of_flips(groups, study)?.with_score_error(error);
    Ok((mean.value(), study.decide_beside(&law, flips)?))
}

/// The sizes of differences, with far outliers tempered.
fn nearer(mut sizes: Vec<Rounded>, study: &Study) -> Result<Vec<Rounded>> {
    let values = study.job.collect(sizes.iter().map(|size| size.value))?;
    for (size, value) in sizes.iter_mut().zip(to_temper(&values, values.len(), study)?.unwrap_or_default()) {
        *size = Rounded::new(value, if size.error > 0.0 { size.error / size.value * value } else { 0.0 });
    }
    Ok(sizes)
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
