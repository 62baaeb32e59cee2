//! An estimate's variance, from the influence of each observation on it: the infinitesimal jackknife.
//!
//! A row's influence is the derivative of the estimate by that row's mass. Where each observation is a unit, an estimator
//! may stream its influences to [`Estimate::add_stratum`], and store none. Any other design needs `units`.

use crate::error::Result;

/// A value that is nearly normal in large samples.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    /// The variance that the influences show.
    pub variance: f64,
    /// What the lower limit and the upper limit each add to the variance, for spread that the data cannot show.
    pub guards: [f64; 2],
    /// Of Student's law, by which the variance is uncertain. Infinity gives the normal law.
    pub degrees: f64,
}

impl Default for Estimate {
    fn default() -> Self {
        Self { value: 0.0, variance: 0.0, guards: [0.0; 2], degrees: f64::INFINITY }
    }
}

/// The influences in one stratum, whose samples were drawn independently and have fixed sizes.
pub struct Influences<const SAMPLES: usize> {
    units: [u64; SAMPLES],
    squares: [f64; SAMPLES],
}

impl<const SAMPLES: usize> Influences<SAMPLES> {
    /// Takes a cell of `count` observations that each have this influence. A sample's influences must sum to zero.
    #[inline(always)]
    pub fn add(&mut self, sample: usize, count: u32, influence: f64) {
        self.units[sample] += u64::from(count);
        self.squares[sample] += f64::from(count) * influence * influence;
    }
}

/// Rare units that a sample may have missed. As in Agresti and Coull (1998), a limit allows for them as if seen.
#[derive(Clone, Copy, Default)]
pub struct Unseen {
    pub units: f64,
    /// Their influence for the lower limit, and for the upper.
    pub influences: [f64; 2],
}

impl Estimate {
    /// Adds the variance of one stratum, whose cells `stream` lists. Each sample needs two units.
    ///
    /// A sample of n units adds n/(n - 1) times the sum of their squared influences.
    #[inline]
    pub fn add_stratum<const SAMPLES: usize>(
        &mut self,
        stream: impl FnOnce(&mut Influences<SAMPLES>) -> Result<[Unseen; SAMPLES]>,
    ) -> Result<()> {
        let mut influences = Influences { units: [0; SAMPLES], squares: [0.0; SAMPLES] };
        for (sample, unseen) in stream(&mut influences)?.into_iter().enumerate() {
            let (units, squares) = (influences.units[sample] as f64, influences.squares[sample]);
            let variance = squares * units / (units - 1.0);
            self.variance += variance;
            if unseen.units > 0.0 {
                let all = units + unseen.units;
                for (guard, influence) in self.guards.iter_mut().zip(unseen.influences) {
                    let squares = squares + unseen.units * units / all * influence * influence;
                    *guard += (squares * units * units / (all * (all - 1.0)) - variance).max(0.0);
                }
            }
        }
        Ok(())
    }

    /// The delta method: the estimate of a rising function, which has this `value` and `slope` at [`Self::value`].
    #[must_use]
    pub fn transformed(self, value: f64, slope: f64) -> Self {
        let scaled = |variance: f64| variance * slope * slope;
        Self { value, variance: scaled(self.variance), guards: self.guards.map(scaled), ..self }
    }
}
