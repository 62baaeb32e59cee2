//! The Hodges-Lehmann estimate of a shift or a centre, and the interval that goes with it.

use super::Effect;
use super::counted_sums::{CountedSums, RANKS_OF_REAL_MASSES};
use super::critical_values::{Cuts, RISK_OF_ERROR, SymmetricCount, UntiedCount};
use super::decimal_steps::count_in_decimal_steps;
use super::influence::Estimate;
use super::interval::{Confidence, EVERYTHING};
use super::pair_sums::{DIFFERENCES, OrderStatistics, PairSums, check_sums};
use super::share::Share;
use super::stratified_count::StratifiedCount;
use super::superiority::share_of_wins;
use super::units::{Sizes, Units};
use crate::design::{Design, Matched, Pooled};
use crate::error::{Error, Result};
use crate::order::{Keys, Lane, NanPolicy, Rows, Sorted};
use crate::runtime::{Job, memory};

pub struct HodgesLehmann {
    confidence: Confidence,
    cuts: Cuts,
    cuts_within_strata: Cuts<StratifiedCount>,
    nan_policy: NanPolicy,
}

/// The differences or the averages of one slice.
struct Sums<'a> {
    sums: &'a dyn OrderStatistics,
    /// The sums are so many times too large, since decimals were made whole.
    scale: f64,
    sizes: [usize; 2],
    job: &'a Job<'a>,
}

impl HodgesLehmann {
    pub fn new(confidence: Confidence, nan_policy: NanPolicy) -> Self {
        Self { confidence, cuts: Cuts::new(confidence), cuts_within_strata: Cuts::new(confidence), nan_policy }
    }

    /// From the differences between two independent samples. One within a stratum weighs 1/(its size + 1).
    pub fn shift(&self, design: &Design, job: &Job) -> Result<Effect> {
        let units = Units::of(design, job)?;
        if units.are_plain() && design.strata.is_none() && design.counts.is_none() {
            return self.shift_of_plain_samples(design, job);
        }
        let (mut values, of_x) = (Rows::concatenated(&design.samples, job)?, design.samples[0].count());
        let scale = count_in_decimal_steps(&mut <[_; 2]>::from(values.split_at_mut(of_x)), &design.samples, job)?;
        let pooled = Pooled::of_values(design, values, job)?;
        let sizes = [pooled.table.sizes[0], pooled.table.sizes[1]];
        if !design.is_testable(&pooled, self.nan_policy)? {
            return Ok(Effect::unknown(sizes));
        }
        let share_above = |shift: f64| {
            let shifted = |(row, &value): (usize, &f64)| if row < of_x { value - shift } else { value };
            let aligned = Pooled::of_values(design, job.collect(pooled.values.iter().enumerate().map(shifted))?, job)?;
            share_of_wins(&aligned.table, &units, job)
        };
        if design.has_weights() {
            let sums = &CountedSums::of(&pooled, |row| units.mass(row as usize), |_| 1.0, job)?;
            return Sums { sums, scale, sizes, job }.by_variance(RANKS_OF_REAL_MASSES, share_above, self.confidence);
        }
        let count = StratifiedCount::of(&pooled.table, job)?;
        let sums =
            &CountedSums::of(&pooled, |row| u64::from(pooled.table.count_of(row)), |size| count.weight(size), job)?;
        let sums = Sums { sums, scale, sizes, job };
        if units.are_plain() {
            sums.by_test(&self.cuts_within_strata, count)
        } else {
            sums.by_variance(count.largest(), share_above, self.confidence)
        }
    }

    fn shift_of_plain_samples(&self, design: &Design, job: &Job) -> Result<Effect> {
        let (x, y) = (design.samples[0], design.samples[1]);
        let (mut rows, mut columns) = (ascending(x, job)?, ascending(y, job)?);
        let sizes = [rows.len(), columns.len()];
        if design.is_spoilt([x.count() - sizes[0], y.count() - sizes[1]], self.nan_policy)? || sizes.contains(&0) {
            return Ok(Effect::unknown(sizes));
        }
        let scale = count_in_decimal_steps(&mut [&mut rows, &mut columns], &[x, y], job)?;
        columns.reverse();
        columns.iter_mut().for_each(|value| *value = -*value);
        let (rows, columns) = if sizes[0] <= sizes[1] { (&rows, &columns) } else { (&columns, &rows) };
        check_sums(rows.iter().copied(), columns.iter().copied(), DIFFERENCES)?;
        let count = UntiedCount::MannWhitney { smaller: rows.len() as u64, larger: columns.len() as u64 };
        Sums { sums: &PairSums { rows, columns, is_triangle: false }, scale, sizes, job }.by_test(&self.cuts, count)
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
        let differences = matched.differences(job)?;
        let mut halves = ascending(Lane::from(&differences[..]).into(), job)?;
        halves.iter_mut().for_each(|value| *value *= 0.5);
        let what = if samples.len() == 1 { "the averages of x" } else { "the averages of x - y" };
        check_sums(halves.iter().copied(), halves.iter().copied(), what)?;
        let (count, units) = (UntiedCount::SignedRank { size: halves.len() as u64 }, Units::of(design, job)?);
        let sums = Sums { sums: &PairSums { rows: &halves, columns: &halves, is_triangle: true }, scale, sizes, job };
        if units.are_plain() {
            return sums.by_test(&self.cuts, count);
        }
        let given = samples.iter().map(|sample| sample.to_vec(job)).collect::<Result<Vec<_>>>()?;
        let complete = (0..units.rows()).filter(|&row| given.iter().all(|column| !column[row].is_nan()));
        let share_above = |centre| averages_above(centre, &halves, complete.zip(&differences), &units, job);
        sums.by_variance(count.largest(), share_above, self.confidence)
    }
}

impl Sums<'_> {
    /// With the interval that inverts the test of the `count`.
    fn by_test<C: SymmetricCount>(&self, cuts: &Cuts<C>, count: C) -> Result<Effect> {
        self.finish(cuts.median(count, self.sizes, self.job, |ranks| self.select(ranks))?)
    }

    /// As Woodruff (1952) does for a quantile: the share of the `total` sums that exceed the true value is 1/2 give or take its
    /// standard error, so the limits are the sums at the shares which that allows. `share_above` gives it at the estimate.
    fn by_variance(
        &self,
        total: u64,
        share_above: impl FnOnce(f64) -> Result<Share>,
        confidence: Confidence,
    ) -> Result<Effect> {
        let middles = self.select(&((total - 1) / 2..=total / 2).collect::<Vec<_>>())?;
        let estimate = middles[0].midpoint(middles[middles.len() - 1]);
        let spread = match estimate.is_finite().then(|| share_above(estimate)).transpose()? {
            Some(Share { estimate, trials, .. }) if estimate.variance == 0.0 => {
                Estimate { variance: 0.25 / trials, ..estimate }
            }
            Some(share) => share.estimate,
            None => Estimate { variance: f64::NAN, ..Estimate::default() },
        };
        let limits = |reach: f64| -> Result<Option<[f64; 2]>> {
            let share = 0.5 - reach * spread.variance.sqrt();
            let outside = ((share * total as f64) as u64).min((total - 1) / 2);
            let found = (share > 0.0).then(|| self.select(&[outside, total - 1 - outside])).transpose()?;
            Ok(found.map(|found| [found[0], found[1]]))
        };
        let [reach, reach_of_error] =
            [confidence, Confidence::two_sided(1.0 - RISK_OF_ERROR)].map(|each| each.reach(spread.degrees));
        let interval = limits(reach)?;
        let of_error = if reach == reach_of_error { interval } else { limits(reach_of_error)? };
        let [low, high] = confidence.opened(interval.unwrap_or(EVERYTHING), EVERYTHING);
        let standard_error = of_error.map_or(f64::INFINITY, |[from, to]| (to - from) / (2.0 * reach_of_error));
        let confidence = confidence.level;
        self.finish(Effect { estimate, low, high, confidence, standard_error, ..Effect::unknown(self.sizes) })
    }

    /// The sums at some ranks that do not fall.
    fn select(&self, ranks: &[u64]) -> Result<Vec<f64>> {
        let select = |neighbours: &&[u64]| {
            let mut found = vec![self.sums.select(neighbours[0], self.job)?];
            for (before, &rank) in neighbours[..neighbours.len() - 1].iter().enumerate() {
                found.push(self.sums.successor(found[before], rank, self.job)?);
            }
            Ok(found)
        };
        let stretches: Vec<_> = ranks.chunk_by(|rank, next| rank + 1 == *next).collect();
        Ok(self.job.map_if_long(self.sizes[0] + self.sizes[1], stretches.iter(), select)?.concat())
    }

    fn finish(&self, effect: Effect) -> Result<Effect> {
        if effect.estimate.is_nan() {
            return Err(Error::invalid(
                "x and y have so many infinite values that the median lies between -inf and inf",
            ));
        }
        Ok(effect.divided_by(self.scale))
    }
}

/// The values of a sample that are present, in order.
fn ascending(sample: Rows, job: &Job) -> Result<Vec<f64>> {
    let values = sample.to_vec(job)?;
    Sorted::of(&Lane::from(&values[..]), job)?.arrange(&values, job)
}

/// The share of the averages of two `differences` that exceed `centre`, ties as halves. Each difference comes with its row, and
/// `halves` has half of each in order.
fn averages_above<'a>(
    centre: f64,
    halves: &[f64],
    differences: impl Iterator<Item = (usize, &'a f64)>,
    units: &Units,
    job: &Job,
) -> Result<Share> {
    let (mut influences, size, mut share) = (memory::filled(units.rows(), f64::NAN)?, halves.len() as f64, 0.0);
    for (row, difference) in differences {
        job.check_every(row)?;
        let below = halves.partition_point(|half| 0.5 * difference + half < centre);
        let tied = halves[below..].partition_point(|half| 0.5 * difference + half <= centre);
        influences[row] = 1.0 - (below as f64 + 0.5 * tied as f64) / size;
        share += influences[row];
    }
    share /= size;
    influences.iter_mut().for_each(|own| *own = 2.0 * (*own - share) / size);
    let estimate = units.covariance(&[&influences], Sizes::Fixed(1, &|_| 0), job)?.estimate(0, share);
    Ok(Share::new(estimate, units.effective_sizes(&influences, 1, |_| 0, job)?[0]))
}
