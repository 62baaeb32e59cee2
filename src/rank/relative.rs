//! The empirical distribution of one sample at other points.

use super::slices::Part;
use super::weighted::Weights;
use crate::error::Result;
use crate::order::{Joined, Keys, Lane, MISSING, NanPolicy, Rows, SearchTable, Sorted, fill_missing, gather, update};
use crate::runtime::{Job, memory};
use crate::special::CompensatedSum;

/// A sample is not sorted where it has so many times as many values as there are points, and at least a [`PIECE`].
const FEW_POINTS: usize = 8;
/// The least that one task counts.
const PIECE: usize = 1 << 12;
/// Each task has its own counts, so a long sample is cut into at most so many.
const TASKS: usize = 16;

pub struct RelativeRanking<'a> {
    /// P(X >= t) in place of P(X <= t), so that a small upper tail is summed directly.
    pub descending: bool,
    pub mid: bool,
    pub weights: Option<&'a Weights>,
    pub nan_policy: NanPolicy,
}

impl RelativeRanking<'_> {
    /// With groups, `points` has one point for each row, which is placed in that row's group.
    pub fn rank(&self, part: Part, points: Lane, out: &mut [f64], job: &Job) -> Result<()> {
        let (sample, nan_policy) = (part.rows, self.nan_policy);
        let size = sample.count();
        // With groups there is a point for each row, so these are never few.
        if self.weights.is_none() && size >= PIECE.max(FEW_POINTS * out.len()) {
            return self.count(&sample, &points, out, job);
        }
        let pooled = [sample, Rows { lane: points, ..sample }];
        let sorted = Sorted::of(&nan_policy.orient(&Joined(&pooled), self.descending), job)?;
        let present =
            if sorted.missing == 0 { size } else { sorted.order.iter().filter(|&&i| (i as usize) < size).count() };
        let spoiled = nan_policy.spoils(size - present, "x")?
            | self.weights.map_or(Ok(false), |weights| weights.spoil(part, nan_policy))?;
        // A missing point spoils only its own result.
        nan_policy.spoils(sorted.missing - (size - present), "at")?;
        fill_missing(out, job)?;
        if spoiled {
            return Ok(());
        }
        // Points weigh nothing, and `max` drops a missing weight.
        let weight_of =
            |weights: &Weights, index| if index < size { weights.of_row(sample.row(index)).max(0.0) } else { 0.0 };
        let weights =
            self.weights.map(|weights| gather(&sorted.order, |index| weight_of(weights, index), job)).transpose()?;
        let mut total = CompensatedSum::default();
        for run in sorted.runs().iter() {
            let below = total.value();
            for position in run.clone() {
                job.check_every(position)?;
                let in_sample = (sorted.order[position] as usize) < size;
                total.add(weights.as_ref().map_or(f64::from(in_sample), |weights| weights[position]));
            }
            let reached = if self.mid { 0.5 * below + 0.5 * total.value() } else { total.value() };
            // The sort is stable, so a run's points come after its observations.
            let points = sorted.order[run].iter().rev().map_while(|&index| (index as usize).checked_sub(size));
            points.for_each(|point| out[point] = reached);
        }
        update(out, |reached| reached / total.value(), job)
    }

    /// Sorts only the points, and counts the sample's values between them.
    fn count(&self, sample: &Rows, points: &Lane, out: &mut [f64], job: &Job) -> Result<()> {
        const BATCH: usize = SearchTable::BATCH;
        let (sample, points) =
            (self.nan_policy.orient(sample, self.descending), self.nan_policy.orient(points, self.descending));
        let mut keys = memory::zeroed(out.len())?;
        points.read(0, &mut keys);
        let is_present = |&point: &usize| !(points.nullable() && keys[point] == MISSING);
        let mut order: Vec<usize> = (0..out.len()).filter(is_present).collect();
        order.sort_unstable_by_key(|&point| keys[point]);
        // The last key stands for all that lies beyond the points.
        let edges: Vec<u64> = order.iter().map(|&point| keys[point]).chain([u64::MAX]).collect();
        let table = SearchTable::of(&Lane::from(&edges[..]), edges.len(), job)?;
        let (size, piece) = (sample.count(), sample.count().div_ceil(TASKS).max(PIECE * FEW_POINTS));
        let tallies = job.map((0..size).step_by(piece), |first| {
            // How many values each point is the first to reach, and the first to pass.
            let (mut tally, mut missing) = (memory::zeroed::<[u32; 2]>(edges.len() + 1)?, 0);
            let (mut batch, mut places, end) = ([0; BATCH], [[0; 2]; BATCH], size.min(first + piece));
            for (number, start) in (first..end).step_by(BATCH).enumerate() {
                job.check_every(number << 8 | 0xff)?;
                let len = BATCH.min(end - start);
                sample.read(start, &mut batch[..len]);
                table.count(&batch, &mut places);
                missing += batch[..len].iter().filter(|&&key| key == MISSING).count();
                places[..len].iter().for_each(|&[below, _]| tally[below as usize][0] += 1);
                if self.mid {
                    places[..len].iter().for_each(|&[_, reached]| tally[reached as usize][1] += 1);
                }
            }
            Ok((tally, if sample.nullable() { missing } else { 0 }))
        })?;
        let missing = tallies.iter().map(|(_, missing)| missing).sum();
        let is_spoilt = self.nan_policy.spoils(missing, "x")?;
        self.nan_policy.spoils(out.len() - order.len(), "at")?;
        out.fill(f64::NAN);
        let [mut reached, mut passed] = [0.0; 2];
        for (place, &point) in order.iter().enumerate().filter(|_| !is_spoilt) {
            for (tally, _) in &tallies {
                (reached, passed) = (reached + f64::from(tally[place][0]), passed + f64::from(tally[place][1]));
            }
            out[point] = if self.mid { 0.5 * (reached + passed) } else { reached } / (size - missing) as f64;
        }
        Ok(())
    }
}
