//! Random walks that stay above a level: what the rare-event method needs of a statistic.

use std::ops::Deref;

use super::statistic::{Cutoffs, Statistic};
use crate::design::{Leverage, Randomisation, Stepper};
use crate::error::Result;
use crate::runtime::{Job, Stream, cost, memory};

/// One direction in which a statistic can be extreme. Steps cannot cross from one to another, so each
/// is estimated by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Upper,
    Lower,
    FarAbove,
    FarBelow,
    /// One of the [`Walk::modes`] of an upper tail.
    Mode(u8),
}

impl Side {
    /// What tells the sides' random numbers apart.
    pub fn number(self) -> u64 {
        match self {
            Self::Upper => 0,
            Self::Lower => 1,
            Self::FarAbove => 2,
            Self::FarBelow => 3,
            Self::Mode(mode) => 4 + u64::from(mode),
        }
    }

    pub fn sign(self) -> f64 {
        if matches!(self, Self::Lower | Self::FarBelow) { -1.0 } else { 1.0 }
    }

    /// What the statistic times the sign must reach.
    pub fn goal(self, cutoffs: Cutoffs<f64>) -> f64 {
        match self {
            Self::Upper | Self::Mode(_) => cutoffs.upper,
            Self::Lower => -cutoffs.lower,
            Self::FarAbove => cutoffs.far_above,
            Self::FarBelow => -cutoffs.far_below,
        }
    }
}

/// How far an arrangement has come. Later fields break the ties of earlier ones.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Height {
    /// The statistic times the side's sign, or infinity once it is extreme.
    pub value: f64,
    /// Leads across the plateaus of a statistic that has wide ones.
    pub guide: f64,
    /// A uniform random number between -1 and 0, where floats are dense enough for many levels on one plateau.
    pub tag: f64,
}

impl Height {
    pub const LOWEST: Self = Self { value: f64::NEG_INFINITY, guide: f64::NEG_INFINITY, tag: -1.0 };

    pub fn is_extreme(self) -> bool {
        self.value == f64::INFINITY
    }

    pub fn is_level_with(self, other: Self) -> bool {
        (self.value, self.guide) == (other.value, other.guide)
    }
}

/// How many times in a leg each arrangement's height is looked at.
pub const LOOKS: usize = 12;

/// One leg of the walk, for all arrangements.
#[derive(Debug, Clone, Copy)]
pub struct Leg {
    /// No arrangement may fall to this level. `None` draws them afresh.
    pub level: Option<Height>,
    /// The level of the leg that follows.
    pub next: Height,
    /// The steps from one look to the next.
    pub stride: usize,
    /// How many places most steps may go: see [`Stepper::propose`].
    pub reach: u32,
}

/// What was seen of one arrangement on its latest leg.
#[derive(Debug, Clone, Copy)]
pub struct Trail {
    pub height: Height,
    pub seen: [Height; LOOKS],
    /// How many of those were above the next level, and the one of them, chosen at random, at which the leg ends.
    pub above: u32,
    kept: Height,
}

impl Trail {
    pub const NEW: Self =
        Self { height: Height::LOWEST, seen: [Height::LOWEST; LOOKS], above: 0, kept: Height::LOWEST };

    /// Draws the tag anew and notes the height. `kept` is room for one arrangement, for the length of the leg.
    #[inline]
    pub fn look(&mut self, number: usize, leg: &Leg, places: &[u32], kept: &mut [u32], stream: &mut Stream) {
        let least = leg.level.filter(|&level| self.height.is_level_with(level)).map_or(-1.0, |level| level.tag);
        self.height.tag = least * stream.unit();
        self.seen[number] = self.height;
        self.above = if number == 0 { 0 } else { self.above };
        if self.height > leg.next {
            self.above += 1;
            if stream.below(self.above as usize) == 0 {
                kept.copy_from_slice(places);
                self.kept = self.height;
            }
        }
    }

    /// Ends the leg above the next level, if it was ever seen there.
    pub fn finish(&mut self, places: &mut [u32], kept: &[u32]) {
        if self.above > 0 {
            places.copy_from_slice(kept);
            self.height = self.kept;
        }
    }
}

/// How many proposals would have changed the table, and how many of those were taken.
#[derive(Debug, Clone, Copy, Default)]
pub struct Traffic {
    pub proposed: u64,
    pub taken: u64,
}

/// Takes a batch of arrangements along a leg, given the items' places end to end, and their trails.
pub type Walker<'a> = Box<dyn FnMut(&mut [u32], &mut [Trail], Leg, &mut Stream) -> Result<Traffic> + 'a>;

pub trait Walk: Sync {
    fn randomisation(&self) -> &Randomisation;

    /// How many steps it takes to move everything about once.
    fn sweep(&self) -> f64 {
        self.randomisation().items as f64
    }

    /// The times to take up an arrangement, and for one step.
    fn costs(&self) -> [f64; 2];

    /// How many arrangements to walk together, where that matters.
    fn batch_size(&self) -> Option<usize> {
        None
    }

    /// Into how many disjoint parts the upper tail falls, that are each to be climbed apart. The first holds the data.
    fn modes(&self) -> u8 {
        1
    }

    /// The value to reach, as in [`Side::goal`]; infinite for a side that holds nothing.
    fn goal(&self, side: Side) -> f64;

    /// A walker for one thread.
    fn walker<'a>(&'a self, side: Side, job: &'a Job) -> Result<Walker<'a>>;
}

/// The walk of a statistic that can be updated.
pub struct Stepwise<S> {
    statistic: S,
    leverage: Leverage,
}

impl<S: Deref<Target: Statistic>> Stepwise<S> {
    pub fn new(statistic: S) -> Result<Self> {
        Ok(Self { leverage: statistic.leverage()?, statistic })
    }
}

impl<S: Deref<Target: Statistic> + Sync> Walk for Stepwise<S> {
    fn randomisation(&self) -> &Randomisation {
        self.statistic.randomisation()
    }

    fn sweep(&self) -> f64 {
        (self.randomisation().items + self.leverage.turns()) as f64
    }

    fn costs(&self) -> [f64; 2] {
        let entering = cost::PARTICLE + cost::ENTERED_ITEM * self.randomisation().items as f64;
        [entering + self.statistic.start_cost(), cost::STEP + self.statistic.update_cost()]
    }

    fn goal(&self, side: Side) -> f64 {
        side.goal(self.statistic.cutoffs())
    }

    fn walker<'a>(&'a self, side: Side, job: &'a Job) -> Result<Walker<'a>> {
        let (statistic, sign, goal) = (&*self.statistic, side.sign(), self.goal(side));
        let (mut stepper, mut state) =
            (Stepper::new(statistic.randomisation())?.with(&self.leverage), statistic.state()?);
        let climb = move |value: f64| if sign * value >= goal { f64::INFINITY } else { sign * value };
        let mut kept = memory::zeroed(statistic.randomisation().items)?;
        Ok(Box::new(move |places, trails, leg, stream| {
            let (mut traffic, mut stream, mut unchecked) = (Traffic::default(), stream.clone(), 0u8);
            let level = leg.level.unwrap_or(Height::LOWEST);
            for (places, trail) in places.chunks_exact_mut(kept.len()).zip(trails) {
                if leg.level.is_none() {
                    stepper.draw(places, &mut stream);
                }
                trail.height.value = climb(statistic.start(&mut state, stepper.enter(places), job)?);
                trail.height.guide = 0.0;
                for look in 0..LOOKS {
                    for _ in 0..leg.stride {
                        unchecked = unchecked.wrapping_add(1);
                        if unchecked == 0 {
                            job.check()?;
                        }
                        let Some(proposal) = stepper.propose(places, leg.reach, &mut stream) else { continue };
                        let value = climb(statistic.update(&mut state, proposal.moves(), job)?);
                        traffic.proposed += 1;
                        if value > level.value || (value == level.value && trail.height.tag > level.tag) {
                            stepper.take(places, &proposal);
                            (trail.height.value, traffic.taken) = (value, traffic.taken + 1);
                        } else {
                            statistic.undo(&mut state, proposal.moves());
                        }
                    }
                    trail.look(look, &leg, places, &mut kept, &mut stream);
                }
                stepper.leave(places);
                trail.finish(places, &kept);
            }
            Ok(traffic)
        }))
    }
}
