//! A statistic of an arrangement, and Monte Carlo for any such statistic.

use super::driver::{Resampling, Sampler, Tally};
use super::walk::{Stepwise, Walk};
use crate::design::{Cell, Dealer, Leverage, Move, Randomisation};
use crate::error::Result;
use crate::null::tail::Tail;
use crate::runtime::Job;

/// Where a statistic starts to count in each tail, with room for its rounding.
#[derive(Debug, Clone, Copy)]
pub struct Cutoffs<T> {
    pub upper: T,
    pub lower: T,
    /// At least as far from the mean as the observed value.
    pub far_above: T,
    pub far_below: T,
}

impl<T: PartialOrd + Copy> Cutoffs<T> {
    #[inline(always)]
    pub fn tally(&self, value: T) -> Tally {
        Tally {
            upper: u64::from(value >= self.upper),
            lower: u64::from(value <= self.lower),
            distant: u64::from((value >= self.far_above) | (value <= self.far_below)),
        }
    }

    /// Where the lower side of a tail ends, and where its upper side starts.
    pub fn bounds(&self, tail: Tail) -> [T; 2] {
        if tail == Tail::Distance { [self.far_below, self.far_above] } else { [self.lower, self.upper] }
    }

    pub fn map<U>(self, convert: impl Fn(T) -> U) -> Cutoffs<U> {
        let [upper, lower, far_above, far_below] =
            [self.upper, self.lower, self.far_above, self.far_below].map(convert);
        Cutoffs { upper, lower, far_above, far_below }
    }
}

impl Cutoffs<f64> {
    /// The cutoffs of a statistic of which only large values are extreme, whatever the tail is called.
    pub fn at_least(upper: f64) -> Self {
        Self { upper, lower: f64::NEG_INFINITY, far_above: upper, far_below: f64::NEG_INFINITY }
    }
}

/// A function of the cells outside the common rows. Equal tables must give equal values, to the bit.
pub trait Statistic: Sync {
    /// One thread's room, and what it keeps from step to step.
    type State;

    fn randomisation(&self) -> &Randomisation;

    fn cutoffs(&self) -> Cutoffs<f64>;

    fn state(&self) -> Result<Self::State>;

    /// The time to evaluate this many cells.
    fn evaluation_cost(&self, cells: usize) -> f64;

    /// The value of one arrangement. The cells may be reordered.
    fn evaluate(&self, state: &mut Self::State, cells: &mut [Cell], job: &Job) -> Result<f64>;

    fn start_cost(&self) -> f64 {
        self.evaluation_cost(self.randomisation().items)
    }

    /// What a walk must move more often than the rest.
    fn leverage(&self) -> Result<Leverage> {
        Ok(Leverage::default())
    }

    /// The time of one update, undone or not.
    fn update_cost(&self) -> f64;

    /// [`Self::evaluate`] of one cell for each item, in order, with updates to follow.
    fn start(&self, state: &mut Self::State, items: &mut [Cell], job: &Job) -> Result<f64> {
        self.evaluate(state, items, job)
    }

    /// The value after one step.
    fn update(&self, state: &mut Self::State, moves: &[Move], job: &Job) -> Result<f64>;

    /// Takes back the latest update.
    fn undo(&self, state: &mut Self::State, moves: &[Move]);
}

impl<S: Statistic> Sampler for S {
    fn nanoseconds(&self) -> f64 {
        self.randomisation().draw_cost + self.evaluation_cost(self.randomisation().cells)
    }

    fn walk(&self, _: &Job) -> Result<Box<dyn Walk + '_>> {
        Ok(Box::new(Stepwise::new(self)?))
    }

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally> {
        let (cutoffs, scratch) = (self.cutoffs(), || Ok((Dealer::new(self.randomisation())?, self.state()?)));
        resampling.tally(
            Resampling::block_size(self.nanoseconds()),
            job,
            scratch,
            |(dealer, state), stream, resamples| {
                let mut tally = Tally::default();
                dealer.restart();
                for _ in 0..resamples {
                    tally += cutoffs.tally(self.evaluate(state, dealer.draw(stream, job)?, job)?);
                }
                Ok(tally)
            },
        )
    }
}

/// The statistic of every resample, in order. The draws are those of [`Sampler::tally`].
pub fn simulate(statistic: &impl Statistic, resampling: &Resampling, job: &Job) -> Result<Vec<f64>> {
    let scratch = || Ok((Dealer::new(statistic.randomisation())?, statistic.state()?));
    resampling.draws(statistic.nanoseconds(), job, scratch, |(dealer, state), stream, draws| {
        dealer.restart();
        for draw in draws {
            *draw = statistic.evaluate(state, dealer.draw(stream, job)?, job)?;
        }
        Ok(())
    })
}
