//! The sum of many members' own tails, at each of max T's thresholds.
//!
//! With ties each member has a law of its own, and a tail of each at each threshold would take far longer than the draws.
//! Most members are weaker than every threshold, and only their sum counts. That is found from `sampled_tails`.

use std::ops::Range;

use super::sampled_tails::{OwnLaw, SampledTails};
use super::union::{Bracket, Union, tails_at};
use crate::error::Result;
use crate::null::TestPlan;
use crate::runtime::{Job, cost, memory};

/// The members that count one by one are summed in so many runs, on as many threads.
const RUNS: usize = 8;
/// The range of the thresholds is halved at least and at most so many times.
const DEPTHS: [u32; 2] = [3, 10];
/// A sampled sum is smooth, and its noise would be taken for bends, so its range is halved at most so many times.
const DEPTH_OF_A_SAMPLE: u32 = 4;

/// The members from the weakest to the strongest, each with the ascending thresholds at which its tail counts.
pub struct OwnTails<'a> {
    pub(super) members: &'a [u32],
    /// All members count at the first, which is a rung. The others are those of the members at these places.
    pub(super) thresholds: Vec<f64>,
    pub(super) places: Vec<usize>,
}

impl OwnTails<'_> {
    /// The thresholds at which the member at this place counts, besides the first.
    fn reach(&self, place: usize) -> Range<usize> {
        1 + self.places.partition_point(|&other| other < place)..self.thresholds.len()
    }

    /// `law` reads a member's law with a thread's room. Those that count one by one may take `nanoseconds` in all.
    pub fn sum<'a, Room: Default + Send>(
        &self,
        law: impl Fn(u32, &mut Room) -> Result<OwnLaw<'a>> + Sync,
        nanoseconds: f64,
        plan: &TestPlan,
        job: &Job,
    ) -> Result<Vec<Union>> {
        let (weak, strong) = (&self.members[..self.places[0]], self.places[0]..self.members.len());
        let tails_each = nanoseconds / (cost::OWN_TAIL * strong.len() as f64);
        let depth = (tails_each as u64).max(1).ilog2().clamp(DEPTHS[0], DEPTHS[1]);
        let length = strong.len().div_ceil(RUNS);
        let mut parts = job.map_with(strong.clone().step_by(length), Room::default, |room, first| {
            self.one_by_one(first..strong.end.min(first + length), |member| law(member, room), depth, plan, job)
        })?;
        let outlines = job
            .map_with(weak.iter(), Room::default, |room, &member| law(member, room)?.outline(member, plan.tail, job))?;
        let mut room = Room::default();
        let mut sample = SampledTails::new(outlines, |member| law(member, &mut room), plan, job);
        let means = self.curve(self.reach(0), DEPTH_OF_A_SAMPLE, |z| sample.mean_tail(z))?;
        parts.push(memory::collect(means.into_iter().map(|mean| Union::of(mean, weak.len() as f64)))?);
        job.collect(
            (0..self.thresholds.len()).map(|at| parts.iter().fold(Union::EMPTY, |all, part| all.plus(part[at]))),
        )
    }

    /// The tail at the rung, and then at each of these thresholds.
    fn curve(
        &self,
        reach: Range<usize>,
        depth: u32,
        mut tail: impl FnMut(f64) -> Result<Bracket>,
    ) -> Result<Vec<Bracket>> {
        let mut tails = vec![tail(self.thresholds[0])?];
        tails.extend(tails_at(&self.thresholds[reach], depth, tail)?);
        Ok(tails)
    }

    fn one_by_one<'a>(
        &self,
        places: Range<usize>,
        mut law: impl FnMut(u32) -> Result<OwnLaw<'a>>,
        depth: u32,
        plan: &TestPlan,
        job: &Job,
    ) -> Result<Vec<Union>> {
        let mut sums = memory::filled(self.thresholds.len(), Union::EMPTY)?;
        // Members without ties have one law. Its tails are kept, at the rung and at the last thresholds.
        let (mut latest, mut tails) = (None::<OwnLaw>, Vec::new());
        for place in places {
            job.check()?;
            let (own, reach) = (law(self.members[place])?, self.reach(place));
            if !latest.as_ref().is_some_and(|latest| latest.sum.urns() == own.sum.urns()) {
                // The first of a run may well stand for all of it.
                let depth = if latest.is_none() { DEPTHS[1] } else { depth };
                tails = self.curve(reach.clone(), depth, |z| own.beyond(z, plan, job))?;
                latest = Some(own);
            }
            sums[0] = sums[0].plus(Union::of(tails[0], 1.0));
            let last = sums[reach].iter_mut().rev().zip(tails.iter().rev());
            last.for_each(|(sum, &tail)| *sum = sum.plus(Union::of(tail, 1.0)));
        }
        Ok(sums)
    }
}
