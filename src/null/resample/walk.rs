//! Random walks that stay above a level: what the rare-event method needs of a statistic.

use super::arrangement::Arrangements;
use super::statistic::{Cutoffs, Statistic};
use super::stepper::Stepper;
use crate::error::Result;
use crate::runtime::{Job, Stream, cost};

/// One direction in which a statistic can be extreme. Steps cannot cross from one to another, so each
/// is estimated by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Upper,
    Lower,
    FarAbove,
    FarBelow,
}

impl Side {
    pub fn sign(self) -> f64 {
        if matches!(self, Self::Upper | Self::FarAbove) { 1.0 } else { -1.0 }
    }

    /// What the statistic times the sign must reach.
    pub fn goal(self, cutoffs: Cutoffs<f64>) -> f64 {
        match self {
            Self::Upper => cutoffs.upper,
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
    /// An exponential random number.
    pub tag: f64,
}

impl Height {
    pub const LOWEST: Self = Self { value: f64::NEG_INFINITY, guide: f64::NEG_INFINITY, tag: 0.0 };

    pub fn is_extreme(self) -> bool {
        self.value == f64::INFINITY
    }

    pub fn is_level_with(self, other: Self) -> bool {
        (self.value, self.guide) == (other.value, other.guide)
    }

    /// Draws the tag anew, given that the height is above `level`.
    pub fn retag(&mut self, level: Self, stream: &mut Stream) {
        let least = if self.is_level_with(level) { level.tag } else { 0.0 };
        self.tag = least - libm::log(1.0 - stream.unit()) + 1e-9;
    }
}

/// One leg of the walk, for all arrangements.
#[derive(Debug, Clone, Copy)]
pub struct Leg {
    /// `None` draws them afresh.
    pub level: Option<Height>,
    pub steps: usize,
    /// See [`Stepper::propose`].
    pub reach: u32,
}

/// How many proposals would have changed the table, and how many of those were taken.
#[derive(Debug, Clone, Copy, Default)]
pub struct Traffic {
    pub proposed: u64,
    pub taken: u64,
}

/// Takes a batch of arrangements along a leg, given the items' places end to end, and their heights.
pub type Walker<'a> = Box<dyn FnMut(&mut [u32], &mut [Height], Leg, &mut Stream) -> Result<Traffic> + 'a>;

pub trait Walk: Sync {
    fn arrangements(&self) -> &Arrangements;

    /// The times to take up an arrangement, and for one step.
    fn costs(&self) -> [f64; 2];

    /// How many arrangements to walk together, where that matters.
    fn batch_size(&self) -> Option<usize> {
        None
    }

    /// See [`Side::goal`]. It is infinite for a side that holds nothing.
    fn goal(&self, side: Side) -> f64;

    /// One thread's.
    fn walker<'a>(&'a self, side: Side, job: &'a Job) -> Result<Walker<'a>>;
}

/// The walk of a statistic that can be updated.
pub struct Stepwise<S>(pub S);

impl<S: std::ops::Deref<Target: Statistic> + Sync> Walk for Stepwise<S> {
    fn arrangements(&self) -> &Arrangements {
        self.0.arrangements()
    }

    fn costs(&self) -> [f64; 2] {
        let start = cost::PARTICLE + cost::ENTERED_ITEM * self.arrangements().items as f64 + self.0.start_cost();
        [start, cost::STEP + self.0.update_cost()]
    }

    fn goal(&self, side: Side) -> f64 {
        side.goal(self.0.cutoffs())
    }

    fn walker<'a>(&'a self, side: Side, job: &'a Job) -> Result<Walker<'a>> {
        let (statistic, sign, goal) = (&*self.0, side.sign(), self.goal(side));
        let (mut stepper, mut state) = (Stepper::new(statistic.arrangements())?, statistic.state()?);
        let climb = move |value: f64| if sign * value >= goal { f64::INFINITY } else { sign * value };
        Ok(Box::new(move |places, heights, leg, stream| {
            let (mut traffic, mut stream) = (Traffic::default(), stream.clone());
            for (places, height) in places.chunks_exact_mut(statistic.arrangements().items).zip(heights) {
                if leg.level.is_none() {
                    stepper.draw(places, &mut stream);
                }
                let level = leg.level.unwrap_or(Height::LOWEST);
                *height = Height {
                    value: climb(statistic.start(&mut state, stepper.enter(places), job)?),
                    guide: 0.0,
                    ..*height
                };
                for step in 0..leg.steps {
                    if step % 256 == 255 {
                        job.check()?;
                    }
                    let Some(proposal) = stepper.propose(places, leg.reach, &mut stream) else { continue };
                    let value = climb(statistic.update(&mut state, proposal.moves(), job)?);
                    traffic.proposed += 1;
                    if value > level.value || (value == level.value && height.tag > level.tag) {
                        stepper.take(places, &proposal);
                        (height.value, traffic.taken) = (value, traffic.taken + 1);
                    } else {
                        statistic.undo(&mut state, proposal.moves());
                    }
                }
                stepper.leave(places);
                height.retag(level, &mut stream);
            }
            Ok(traffic)
        }))
    }
}
