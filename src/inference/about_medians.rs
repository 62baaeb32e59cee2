//! Scores of the distances from each sample's own median, changed so that they may be permuted.
//!
//! The plain scores are not exchangeable, for three reasons, and each has its remedy here.
//!
//! 1. A sample's middle value is at no distance, or its two middle values at the same one. One of them is left out (as
//!    by Hines and O'Hara Hines 2000 for Levene's test).
//! 2. On skewed data, the error of a median moves its sample's mean score. That error is in proportion to the mean of
//!    the signs about the true median, so each score gets its sign times that proportion: the median's influence. The
//!    signs of a sample sum to zero, so this changes only the null law, and no sample's sum.
//! 3. Under heavy ties a median moves in steps, and takes a whole tie past another sample's, which no rank bears.
//!    There the distances are their own scores (Brown and Forsythe 1974), with the few largest cut back.
//!
//! Where most values of each sample are its median, that is hardly in doubt, and the plain scores stand. The constants
//! come from simulations such as those in `benches/levels/spreads.py`.

use crate::design::{Design, Pooled, Stratum, TieTable};
use crate::error::Result;
use crate::order::Lane;
use crate::runtime::{Job, memory};

/// Ties are heavy where the chance that two of a sample's distances tie, times the root of the mean size, is over this.
const HEAVY_TIES: f64 = 0.5;
/// So many distances are then cut back, times the root of their number. More would let the medians' steps show.
const CUT_BACK: f64 = 0.25;
/// The least and the greatest share of the values by which the centre is moved, to find its influence.
const MOVES: [f64; 2] = [0.05, 0.3];
/// The influence is rounded to a multiple of this, so that the data's unit and rounding do not reach the p-value.
const INFLUENCE_STEP: f64 = 1.0 / 4096.0;

/// A row of a sample.
#[derive(Clone, Copy)]
struct Member {
    /// The tie run of its distance.
    run: u32,
    count: u32,
    /// 1 above the median and -1 below it.
    sign: f64,
}

/// A tie run's distance and score, and how many of its observations lie below their medians, and above.
#[derive(Clone, Copy)]
struct Knot {
    distance: f64,
    score: f64,
    sides: [f64; 2],
}

/// The table to permute, with its scores as values. `None` where the plain `scores` of the tie runs stand.
///
/// The values of `pooled` are the distances, and `is_above` says whether each row lies above its sample's median. With a
/// `clustered` design the table has that design's rows, and a sample's middle values share the loss of one of them, so
/// that no one cluster bears it.
pub fn exchangeable(
    pooled: &Pooled,
    is_above: &[bool],
    scores: &[f64],
    clustered: Option<&Design>,
    job: &Job,
) -> Result<Option<Pooled>> {
    let (whole, sizes) = (pooled.table.whole(), &pooled.table.sizes);
    let (mut samples, distances) = (members(&pooled.table, is_above, job)?, pooled.values_of(whole, job)?);
    let is_mostly_median = |(sample, &size): (&Vec<Member>, &usize)| {
        distances[sample[0].run as usize] == 0.0 && 2.0 * count_of(&sample[..middle_rows(sample)]) > size as f64
    };
    let in_place = |design, score: &dyn Fn(u32, u32) -> f64| {
        let mut values = memory::filled(pooled.values.len(), f64::NAN)?;
        for run in 0..whole.ends.len() {
            whole.rows_of(run).iter().for_each(|&row| values[row as usize] = score(run as u32, row));
        }
        Pooled::of_values(design, values, job)
    };
    if sizes.iter().filter(|&&size| size > 1).count() < 2 {
        // One value has no spread, so nothing is left to compare, and equal scores say so.
        return clustered
            .map_or_else(|| table_of(&samples, |_| 0.0, job), |design| in_place(design, &|_, _| 0.0))
            .map(Some);
    }
    if samples.iter().zip(sizes).all(is_mostly_median) {
        return Ok(None);
    }
    let middles = job.map(samples.iter_mut(), |sample| job.check().map(|()| take_out_middle(sample)))?;
    samples.retain(|sample| !sample.is_empty());
    let sizes = memory::collect(samples.iter().map(|sample| count_of(sample)))?;
    let ceiling = if has_heavy_ties(&samples, &sizes) { ceiling(whole, &distances) } else { None };
    let knot = |(&distance, &score): (&f64, &f64)| Knot {
        distance,
        score: ceiling.map_or(score, |ceiling| distance.min(ceiling) / ceiling),
        sides: [0.0; 2],
    };
    let mut knots = job.collect(distances.iter().zip(scores).map(knot))?;
    for (step, &Member { run, count, sign }) in samples.iter().flatten().enumerate() {
        job.check_every(step)?;
        knots[run as usize].sides[0] += 0.5 * f64::from(count) * (1.0 - sign);
        knots[run as usize].sides[1] += 0.5 * f64::from(count) * (1.0 + sign);
    }
    let harmonic_mean = sizes.len() as f64 / sizes.iter().map(|size| size.recip()).sum::<f64>();
    let influence = influence_of_centre(&knots, harmonic_mean, job)?;
    let score = |member: &Member| knots[member.run as usize].score + influence * member.sign;
    let Some(design) = clustered else { return table_of(&samples, score, job).map(Some) };
    let total: f64 = samples.iter().flatten().map(|member| score(member) * f64::from(member.count)).sum();
    let mean = total / sizes.iter().sum::<f64>();
    let centred = |run, row: u32| match middles[pooled.table.groups.of(row)] {
        middle if middle.run == run => (score(&middle) - mean) * (1.0 - f64::from(middle.count).recip()),
        _ => score(&Member { run, count: 1, sign: if is_above[row as usize] { 1.0 } else { -1.0 } }) - mean,
    };
    in_place(design, &centred).map(Some)
}

/// Each sample's, by ascending distance.
fn members(table: &TieTable, is_above: &[bool], job: &Job) -> Result<Vec<Vec<Member>>> {
    let (whole, mut samples) = (table.whole(), memory::filled(table.sizes.len(), Vec::new())?);
    // A pass of its own lets these scattered reads overlap.
    let mut sides = job.collect(table.rows().iter().map(|&row| is_above[row as usize]))?.into_iter();
    for run in 0..whole.ends.len() {
        job.check_every(run)?;
        job.check_if_long(whole.rows_of(run).len())?;
        for (&row, is_above) in whole.rows_of(run).iter().zip(&mut sides) {
            let member = Member { run: run as u32, count: table.count_of(row), sign: 2.0 * f64::from(is_above) - 1.0 };
            memory::push(&mut samples[table.groups.of(row)], member)?;
        }
    }
    Ok(samples)
}

fn count_of(members: &[Member]) -> f64 {
    members.iter().map(|member| member.count).sum::<u32>().into()
}

/// How many rows are nearest to the median.
fn middle_rows(sample: &[Member]) -> usize {
    sample.partition_point(|member| member.run == sample[0].run)
}

/// The other middle values then share the sign that makes the sample's signs sum to zero. It gives them all as one row,
/// with the count that they had.
fn take_out_middle(sample: &mut Vec<Member>) -> Member {
    sample[0].count -= 1;
    let rows = middle_rows(sample);
    let (middle, others) = sample.split_at_mut(rows);
    let excess: f64 = others.iter().map(|member| member.sign * f64::from(member.count)).sum();
    let sign = -excess / count_of(middle).max(1.0);
    middle.iter_mut().for_each(|member| member.sign = sign);
    let all = Member { count: count_of(middle) as u32 + 1, ..middle[0] };
    sample.retain(|member| member.count > 0);
    all
}

fn has_heavy_ties(samples: &[Vec<Member>], sizes: &[f64]) -> bool {
    let pairs = |count: f64| count * (count - 1.0);
    let ties = samples.iter().flat_map(|sample| sample.chunk_by(|a, b| a.run == b.run));
    let (tied, all): (f64, f64) = (ties.map(count_of).map(pairs).sum(), sizes.iter().copied().map(pairs).sum());
    tied * (sizes.iter().sum::<f64>() / sizes.len() as f64).sqrt() > HEAVY_TIES * all
}

/// The distance at which the few largest are cut back, if it can serve as a unit.
fn ceiling(whole: Stratum, distances: &[f64]) -> Option<f64> {
    let place = whole.size() - 1 - (CUT_BACK * (whole.size() as f64).sqrt()) as usize;
    Some(distances[whole.ends.partition_point(|&end| end as usize <= place)])
        .filter(|&distance| distance > 0.0 && distance.is_finite())
}

fn table_of(samples: &[Vec<Member>], score: impl Fn(&Member) -> f64, job: &Job) -> Result<Pooled> {
    let rows = samples.iter().map(Vec::len).sum();
    let (mut scores, mut counts) = (memory::with_capacity(rows)?, memory::with_capacity(rows)?);
    for sample in samples {
        job.check()?;
        scores.extend(sample.iter().map(&score));
        counts.extend(sample.iter().map(|member| member.count));
    }
    let mut rest = &scores[..];
    let lanes = samples.iter().map(|sample| Lane::from(rest.split_off(..sample.len()).unwrap_or_default()));
    let design = Design { counts: counts.iter().any(|&count| count > 1).then_some(&counts), ..Design::bare(lanes) };
    let pooled = Pooled::of(&design, job)?;
    Ok(Pooled { values: scores, ..pooled })
}

/// What a sample's mean score gains for each unit of its mean sign. It is the slope of the mean score as the centre
/// moves through the pooled values, by about the standard error of a median of `size` values each way.
fn influence_of_centre(knots: &[Knot], size: f64, job: &Job) -> Result<f64> {
    let share = (0.5 / (size + 2.0).sqrt()).clamp(MOVES[0], MOVES[1]);
    let total: f64 = knots.iter().map(|knot| knot.sides[0] + knot.sides[1]).sum();
    let sum_from_centre_on = |side: usize| -> Result<f64> {
        let mut passed = 0.0;
        let reached = knots.iter().find(|knot| {
            passed += knot.sides[side];
            passed >= share * total * (1.0 - 1e-12)
        });
        let step = reached.map_or(0.0, |knot| knot.distance);
        Ok(sum_of_scores(knots, side, -step, job)? + sum_of_scores(knots, 1 - side, step, job)?)
    };
    let slope = (sum_from_centre_on(1)? - sum_from_centre_on(0)?) / (4.0 * share * total);
    Ok(if slope.is_finite() { (slope / INFLUENCE_STEP).round() * INFLUENCE_STEP } else { 0.0 })
}

/// That of one side's observations, with `step` added to their distances. Scores are linear between the knots.
fn sum_of_scores(knots: &[Knot], side: usize, step: f64, job: &Job) -> Result<f64> {
    // The moved distances fall and then rise, so each is found near the last.
    let (mut sum, mut at) = (0.0, 0);
    for (run, knot) in knots.iter().enumerate().filter(|(_, knot)| knot.sides[side] != 0.0) {
        job.check_every(run)?;
        let distance = (knot.distance + step).abs();
        while at > 0 && knots[at].distance > distance {
            at -= 1;
        }
        while knots.get(at + 1).is_some_and(|next| next.distance <= distance) {
            at += 1;
        }
        let (low, next) = (knots[at], knots.get(at + 1).filter(|_| distance > knots[at].distance));
        let rise =
            |high: &Knot| (high.score - low.score) * ((distance - low.distance) / (high.distance - low.distance));
        sum += knot.sides[side] * (low.score + next.map_or(0.0, rise));
    }
    Ok(sum)
}
