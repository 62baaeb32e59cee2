//! Walking for statistics that are evaluated afresh: a whole batch takes one step for each call.

use std::borrow::Cow;

use super::judge::Judge;
use super::splits::Splits;
use super::statistic::SplitStatistic;
use crate::design::{Proposal, Randomisation, Stepper};
use crate::error::Result;
use crate::null::resample::{Cutoffs, Height, LOOKS, Side, Traffic, Walk, Walker};
use crate::runtime::{Job, cost, memory};
use crate::special::Rounded;

pub struct SplitWalk<'a> {
    pub splits: &'a Splits,
    pub statistic: &'a dyn SplitStatistic,
    pub judge: &'a Judge,
    pub randomisation: Cow<'a, Randomisation>,
    /// What an item in each cell adds to the likeness of a split to the observed one.
    pub likeness: Vec<f64>,
}

/// One arrangement of a batch.
struct WalkingSplit<'a> {
    stepper: Stepper<'a>,
    /// The steps until the next look, and the looks so far.
    steps_left: usize,
    looks: usize,
    kept: Vec<u32>,
    likeness: f64,
    pending: Option<Proposal>,
}

impl SplitWalk<'_> {
    fn lanes(&self) -> usize {
        self.statistic.batch_size().unwrap_or(8)
    }

    fn likeness_at(&self, row: usize, column: usize) -> f64 {
        self.likeness[self.splits.likeness_index(row, column)]
    }

    /// `likeness` leads across plateaus towards the observed split, or on the other side away from it.
    fn height(&self, side: Side, split: &[u64], rough: Rounded, likeness: f64, tag: f64) -> Result<Height> {
        let value =
            if self.judge.is_close_call(rough) { self.statistic.refine(split, rough) } else { rough }.checked()?;
        let (sign, holds_observed) = (side.sign(), self.goal(side) == side.sign() * self.judge.observed.value);
        let tally = self.judge.tally(value);
        let is_beyond = if sign > 0.0 { tally.upper } else { tally.lower } > 0;
        if is_beyond && (matches!(side, Side::Upper | Side::Lower) || tally.distant > 0) {
            return Ok(Height { value: f64::INFINITY, guide: 0.0, tag });
        }
        let guide = if self.splits.is_plain() { self.statistic.guide(split) } else { None };
        let guide = guide.map_or(if holds_observed { likeness } else { -likeness }, |guide| sign * guide);
        Ok(Height { value: self.statistic.plateau(sign * value.value), guide, tag })
    }
}

impl Walk for SplitWalk<'_> {
    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn costs(&self) -> [f64; 2] {
        let evaluation = 2.0 * cost::STEP + self.statistic.nanoseconds();
        [
            cost::PARTICLE + 3.0 * cost::ENTERED_ITEM * self.randomisation.items as f64 + evaluation,
            cost::STEP + evaluation,
        ]
    }

    fn batch_size(&self) -> Option<usize> {
        self.statistic.batch_size()
    }

    fn goal(&self, side: Side) -> f64 {
        let (observed, mirror) = (self.judge.observed.value, self.judge.mirror.unwrap_or(self.judge.observed).value);
        let (far_above, far_below) = (observed.max(mirror), observed.min(mirror));
        side.goal(Cutoffs { upper: observed, lower: observed, far_above, far_below })
    }

    fn walker<'a>(&'a self, side: Side, job: &'a Job) -> Result<Walker<'a>> {
        let (of, words, width) = (&*self.randomisation, self.splits.words(), self.lanes());
        let mut lanes: Vec<WalkingSplit> = Vec::new();
        // Each lane's split, and those of the lanes that have a step to try, side by side.
        let (mut splits, mut trials) = (memory::zeroed::<u64>(width * words)?, memory::zeroed::<u64>(width * words)?);
        let (mut values, mut active) = (memory::filled(width, Rounded::ZERO)?, Vec::new());
        Ok(Box::new(move |places, trails, leg, stream| {
            let (mut traffic, level) = (Traffic::default(), leg.level.unwrap_or(Height::LOWEST));
            for (places, trails) in places.chunks_mut(width * of.items).zip(trails.chunks_mut(width)) {
                while lanes.len() < trails.len() {
                    let (stepper, kept) = (Stepper::new(of)?, memory::zeroed(of.items)?);
                    let lane = WalkingSplit { stepper, steps_left: 0, looks: 0, kept, likeness: 0.0, pending: None };
                    memory::push(&mut lanes, lane)?;
                }
                for ((lane, places), split) in
                    lanes.iter_mut().zip(places.chunks_mut(of.items)).zip(splits.chunks_mut(words))
                {
                    if leg.level.is_none() {
                        lane.stepper.draw(places, stream);
                    }
                    let cells = lane.stepper.enter(places);
                    self.splits.fill(split, cells);
                    lane.likeness =
                        cells.iter().map(|cell| self.likeness_at(cell.row as usize, cell.column as usize)).sum();
                    (lane.steps_left, lane.looks, lane.pending) = (leg.stride, 0, None);
                }
                active.clear();
                active.extend(0..trails.len());
                // Later legs start from the heights that the last one left.
                let mut is_first = leg.level.is_none();
                loop {
                    job.check_if_long(active.len() * of.columns.count())?;
                    active.retain(|&number| {
                        let (lane, places) = (&mut lanes[number], &places[number * of.items..][..of.items]);
                        while !is_first && lane.pending.is_none() && lane.looks < LOOKS {
                            if lane.steps_left == 0 {
                                trails[number].look(lane.looks, &leg, places, &mut lane.kept, stream);
                                (lane.steps_left, lane.looks) = (leg.stride, lane.looks + 1);
                            } else {
                                lane.steps_left -= 1;
                                lane.pending = lane.stepper.propose(places, leg.reach, stream);
                            }
                        }
                        is_first || lane.pending.is_some()
                    });
                    if active.is_empty() {
                        break;
                    }
                    for (&number, trial) in active.iter().zip(trials.chunks_mut(words)) {
                        trial.copy_from_slice(&splits[number * words..][..words]);
                        self.splits.shift(trial, lanes[number].pending.as_ref().map_or(&[], Proposal::moves));
                    }
                    self.statistic.evaluate(&trials[..active.len() * words], &mut values[..active.len()])?;
                    for ((&number, trial), &value) in active.iter().zip(trials.chunks(words)).zip(&values) {
                        let (lane, places) = (&mut lanes[number], &mut places[number * of.items..][..of.items]);
                        let proposal = lane.pending.take();
                        let gains = proposal
                            .iter()
                            .flat_map(Proposal::moves)
                            .map(|one| self.likeness_at(one.row, one.to) - self.likeness_at(one.row, one.from));
                        let likeness = lane.likeness + gains.sum::<f64>();
                        let height = self.height(side, trial, value, likeness, trails[number].height.tag)?;
                        traffic.proposed += 1;
                        if is_first || height > level {
                            proposal.inspect(|proposal| lane.stepper.take(places, proposal));
                            splits[number * words..][..words].copy_from_slice(trial);
                            (trails[number].height, lane.likeness, traffic.taken) =
                                (height, likeness, traffic.taken + 1);
                        }
                    }
                    is_first = false;
                }
                for ((lane, places), trail) in lanes.iter_mut().zip(places.chunks_mut(of.items)).zip(trails) {
                    lane.stepper.leave(places);
                    trail.finish(places, &lane.kept);
                }
            }
            Ok(traffic)
        }))
    }
}
