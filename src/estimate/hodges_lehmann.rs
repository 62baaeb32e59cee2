//! The Hodges-Lehmann estimate of a shift or a centre, and the interval that goes with it.

use super::counted_sums::{CountedSums, CountedValues};
use super::critical_values::{Cuts, UntiedCount};
use super::decimal_steps::count_in_decimal_steps;
use super::pair_sums::{OrderStatistics, PairSums};
use super::{Confidence, Effect};
use crate::design::{Design, Matched};
use crate::error::{Error, Result};
use crate::order::{Keys, Lane, NanPolicy, Rows, Sorted};
use crate::runtime::Job;

/// With fewer values, the three selections are not worth a thread each.
const PARALLEL_FROM: usize = 1 << 13;

pub struct HodgesLehmann {
    cuts: Cuts,
    nan_policy: NanPolicy,
}

impl HodgesLehmann {
    pub fn new(confidence: Confidence, nan_policy: NanPolicy) -> Self {
        Self { cuts: Cuts::new(confidence), nan_policy }
    }

    /// From the differences between two independent samples.
    pub fn shift(&self, design: &Design, job: &Job) -> Result<Effect> {
        design.refuse_strata("hodges_lehmann")?;
        let (x, y) = (design.samples[0], design.samples[1]);
        let (x_counts, y_counts) = design.counts.map(|counts| counts.split_at(x.count())).unzip();
        let (mut rows, mut columns) = (Ascending::of(x, x_counts, job)?, Ascending::of(y, y_counts, job)?);
        let sizes = [rows.size(), columns.size()];
        if design.is_spoilt([rows.missing, columns.missing], self.nan_policy)? || sizes.contains(&0) {
            return Ok(Effect::unknown(sizes));
        }
        let scale = count_in_decimal_steps(&mut [&mut rows.values, &mut columns.values], &[x, y], job)?;
        columns.negate();
        let (rows, columns) = if sizes[0] <= sizes[1] { (rows, columns) } else { (columns, rows) };
        check_sums(&rows.values, &columns.values, "the differences between x and y")?;
        let count = UntiedCount::MannWhitney { smaller: rows.size() as u64, larger: columns.size() as u64 };
        let sums: &dyn OrderStatistics = match (rows.counted(), columns.counted()) {
            (Some(rows), Some(columns)) => &CountedSums { rows, columns },
            _ => &PairSums { rows: &rows.values, columns: &columns.values, is_triangle: false },
        };
        self.estimate(sums, scale, count, sizes, job)
    }

    /// From the Walsh averages of one sample, or of the differences within pairs.
    pub fn centre(&self, design: &Design, job: &Job) -> Result<Effect> {
        let samples = &design.samples[..];
        let mut matched = Matched::of(design, job)?;
        let sizes = [matched.count(), 0];
        if !design.is_testable(&matched, self.nan_policy)? {
            return Ok(Effect::unknown(sizes));
        }
        let mut columns: Vec<_> = matched.columns.iter_mut().map(Vec::as_mut_slice).collect();
        let scale = count_in_decimal_steps(&mut columns, samples, job)?;
        let mut halves = Ascending::of(Lane::from(&matched.differences(job)?[..]).into(), None, job)?.values;
        halves.iter_mut().for_each(|value| *value *= 0.5);
        check_sums(&halves, &halves, if samples.len() == 1 { "the averages of x" } else { "the averages of x - y" })?;
        let count = UntiedCount::SignedRank { size: halves.len() as u64 };
        self.estimate(&PairSums { rows: &halves, columns: &halves, is_triangle: true }, scale, count, sizes, job)
    }

    /// `sums` are `scale` times too large.
    fn estimate(
        &self,
        sums: &dyn OrderStatistics,
        scale: f64,
        count: UntiedCount,
        sizes: [usize; 2],
        job: &Job,
    ) -> Result<Effect> {
        let effect = self.cuts.median(count, sizes, job, |ranks| {
            let select = |neighbours: &&[u64]| {
                let mut found = vec![sums.select(neighbours[0], job)?];
                for (before, &rank) in neighbours[..neighbours.len() - 1].iter().enumerate() {
                    found.push(sums.successor(found[before], rank, job)?);
                }
                Ok(found)
            };
            let stretches: Vec<_> = ranks.chunk_by(|rank, next| rank + 1 == *next).collect();
            let found: Vec<_> = if sizes[0] + sizes[1] < PARALLEL_FROM {
                stretches.iter().map(select).collect::<Result<_>>()?
            } else {
                job.map(stretches.iter(), select)?
            };
            Ok(found.concat())
        })?;
        if effect.estimate.is_nan() {
            return Err(Error::invalid(
                "x and y have so many infinite values that the median lies between -inf and inf",
            ));
        }
        Ok(effect.divided_by(scale))
    }
}

/// The values of a sample that are present, in order.
struct Ascending {
    values: Vec<f64>,
    /// With counts: where each value's observations end.
    ends: Option<Vec<u32>>,
    missing: usize,
}

impl Ascending {
    fn of(sample: Rows, counts: Option<&[u32]>, job: &Job) -> Result<Self> {
        let values = sample.to_vec(job)?;
        let (sorted, mut end) = (Sorted::of(&Lane::from(&values[..]), job)?, 0);
        let ends = counts.map(|counts| {
            job.collect(sorted.order.iter().map(|&row| {
                end += counts[row as usize];
                end
            }))
        });
        Ok(Self { values: sorted.arrange(&values, job)?, ends: ends.transpose()?, missing: sorted.missing })
    }

    fn size(&self) -> usize {
        self.ends.as_ref().and_then(|ends| ends.last()).map_or(self.values.len(), |&end| end as usize)
    }

    fn negate(&mut self) {
        self.values.reverse();
        self.values.iter_mut().for_each(|value| *value = -*value);
        if let Some((size, ends)) = self.ends.as_mut().and_then(|ends| ends.split_last_mut()) {
            ends.reverse();
            ends.iter_mut().for_each(|end| *end = *size - *end);
        }
    }

    fn counted(&self) -> Option<CountedValues<'_>> {
        self.ends.as_ref().map(|ends| CountedValues { values: &self.values, ends })
    }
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
