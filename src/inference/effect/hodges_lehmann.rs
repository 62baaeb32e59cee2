//! The Hodges-Lehmann estimate of a shift or a centre, and the interval that goes with it.

use super::Effect;
use super::critical_values::{Cut, UntiedCount};
use super::decimal_steps::count_in_decimal_steps;
use super::pair_sums::PairSums;
use crate::design::Matched;
use crate::error::{Error, Result};
use crate::order::{Lane, NanPolicy, Sorted};
use crate::runtime::{Cache, Job};

/// With fewer values, the three selections are not worth a thread each.
const PARALLEL_FROM: usize = 1 << 13;

pub struct HodgesLehmann {
    confidence: f64,
    nan_policy: NanPolicy,
    /// Slices of one size share their critical value.
    cuts: Cache<UntiedCount, Cut>,
}

impl HodgesLehmann {
    pub fn new(confidence: f64, nan_policy: NanPolicy) -> Self {
        Self { confidence, nan_policy, cuts: Cache::default() }
    }

    /// From the differences between two independent samples.
    pub fn shift(&self, x: Lane, y: Lane, job: &Job) -> Result<Effect> {
        let ((mut rows, x_missing), (mut columns, y_missing)) = (ascending(x, job)?, ascending(y, job)?);
        let sizes = [rows.len(), columns.len()];
        let is_spoilt = self.nan_policy.spoils(x_missing, "x")? | self.nan_policy.spoils(y_missing, "y")?;
        if is_spoilt || sizes.contains(&0) {
            return Ok(Effect::unknown(sizes));
        }
        let scale = count_in_decimal_steps(&mut [&mut rows, &mut columns], &[x, y], job)?;
        columns.reverse();
        columns.iter_mut().for_each(|value| *value = -*value);
        let (rows, columns) = if sizes[0] <= sizes[1] { (rows, columns) } else { (columns, rows) };
        check_sums(&rows, &columns, "the differences between x and y")?;
        let count = UntiedCount::MannWhitney { smaller: rows.len() as u64, larger: columns.len() as u64 };
        self.estimate(&PairSums { rows: &rows, columns: &columns, is_triangle: false }, scale, count, sizes, job)
    }

    /// From the Walsh averages of one sample, or of the differences within pairs.
    pub fn centre(&self, samples: &[Lane], job: &Job) -> Result<Effect> {
        let mut matched = Matched::of(samples, self.nan_policy, job)?;
        let sizes = [matched.count(), 0];
        if !matched.is_testable {
            return Ok(Effect::unknown(sizes));
        }
        let mut columns: Vec<_> = matched.columns.iter_mut().map(Vec::as_mut_slice).collect();
        let scale = count_in_decimal_steps(&mut columns, samples, job)?;
        let (mut halves, _) = ascending(Lane::from(&matched.differences(job)?[..]), job)?;
        halves.iter_mut().for_each(|value| *value *= 0.5);
        check_sums(&halves, &halves, if samples.len() == 1 { "the averages of x" } else { "the averages of x - y" })?;
        let count = UntiedCount::SignedRank { size: halves.len() as u64 };
        self.estimate(&PairSums { rows: &halves, columns: &halves, is_triangle: true }, scale, count, sizes, job)
    }

    /// `sums` are `scale` times too large.
    fn estimate(
        &self,
        sums: &PairSums,
        scale: f64,
        count: UntiedCount,
        sizes: [usize; 2],
        job: &Job,
    ) -> Result<Effect> {
        let (total, Cut { depth, risk }) = (sums.count(), self.cut(count, job)?);
        let middle = (total - 1) / 2;
        let ranks = if depth == 0 { vec![middle] } else { vec![middle, depth - 1, total - depth] };
        let selected = if sizes[0] + sizes[1] < PARALLEL_FROM {
            ranks.iter().map(|&rank| sums.select(rank, job)).collect::<Result<_>>()?
        } else {
            job.map(ranks.iter(), |&rank| sums.select(rank, job))?
        };
        let lower_middle = selected[0];
        let upper_middle = if total % 2 == 0 { sums.successor(lower_middle, middle, job)? } else { lower_middle };
        let estimate = lower_middle.midpoint(upper_middle);
        if estimate.is_nan() {
            return Err(Error::invalid(
                "x and y have so many infinite values that the median lies between -inf and inf",
            ));
        }
        let (low, high) = if depth == 0 { (f64::NEG_INFINITY, f64::INFINITY) } else { (selected[1], selected[2]) };
        let [estimate, low, high] = [estimate, low, high].map(|value| value / scale);
        Ok(Effect { estimate, low, high, confidence: (1.0 - risk).max(self.confidence), sizes })
    }

    fn cut(&self, count: UntiedCount, job: &Job) -> Result<Cut> {
        self.cuts.get(&count).map_or_else(|| Ok(self.cuts.keep(count, count.cut(1.0 - self.confidence, job)?, 0)), Ok)
    }
}

/// The values that are present, in order, and how many are missing.
fn ascending(sample: Lane, job: &Job) -> Result<(Vec<f64>, usize)> {
    let values = sample.to_vec(job)?;
    let sorted = Sorted::of(&Lane::from(&values[..]), job)?;
    Ok((sorted.arrange(&values, job)?, sorted.missing))
}

/// Refuses ascending lists of which some sum is NaN, or overflows.
fn check_sums(rows: &[f64], columns: &[f64], what: &str) -> Result<()> {
    let ends = |values: &[f64]| {
        let mut finite = values.iter().copied().filter(|value| value.is_finite());
        [values.first().copied(), finite.next(), finite.next_back(), values.last().copied()].into_iter().flatten()
    };
    for (a, b) in ends(rows).flat_map(|a| ends(columns).map(move |b| (a, b))) {
        if (a + b).is_nan() {
            return Err(Error::invalid(format!("{what} include inf - inf, which is NaN; pass finite values")));
        }
        if (a + b).is_infinite() && a.is_finite() && b.is_finite() {
            return Err(Error::invalid(format!("{what} are past the range of float64; scale the values down")));
        }
    }
    Ok(())
}
