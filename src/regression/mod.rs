//! Permutation inference on the regression of many features on one design.
//!
//! ```text
//! design -> model -> each feature's fit -> draws, by permuting or flipping -> p-values
//! ```
//!
//! Features are residualised once. A resample moves the residuals of x and residualises them again (the scheme that
//! Winkler and others 2014 name after Smith). With both of length 1, their product is the partial correlation, with which t
//! and F rise. The three steps are calls of their own, so that the draws can be shared among machines.

mod conclusion;
mod draws;
mod feature;
mod model;
mod scheme;

use crate::design::Data;
use crate::error::{Error, Result};
use crate::multiplicity::{Enhancement, Neighbours};
use crate::null::Tail;
use crate::null::resample::Resampling;
use crate::order::NanPolicy;
use crate::scores::Scoring;
pub use conclusion::Conclusion;
pub use draws::MOST_RESAMPLES_A_BLOCK;
pub use model::{Model, rows_of};
pub use scheme::{Errors, Scheme};

pub struct RegressionTest<'a> {
    /// A slice for each feature.
    pub data: &'a Data<'a>,
    pub model: &'a Model<'a>,
    /// `None` for the values themselves.
    pub scoring: Option<Scoring>,
    pub schemes: Vec<Scheme>,
    /// `None` for max T.
    pub regions: Option<Regions>,
    pub tail: Tail,
    pub nan_policy: NanPolicy,
    pub resampling: Resampling,
}

pub struct Regions {
    pub enhancement: Enhancement,
    pub neighbours: Neighbours,
    /// The size of the statistic that a point must pass.
    pub threshold: f64,
}

/// A row of numbers for each feature, all NaN for one that is left out.
#[derive(Clone, Copy)]
pub struct Fits<'a> {
    numbers: &'a [f64],
    width: usize,
}

/// The columns of [`Fits`]. The tolerance is how far the correlation may be from one that is equal on paper. There is an
/// estimate for each column of x.
const STATISTIC: usize = 0;
const CORRELATION: usize = 1;
const TOLERANCE: usize = 2;
pub const ESTIMATES: usize = 3;

impl Fits<'_> {
    fn at(self, feature: u32, column: usize) -> f64 {
        self.numbers[feature as usize * self.width + column]
    }
}

impl RegressionTest<'_> {
    /// For what [`Self::fit`] gave.
    pub fn fits<'a>(&self, numbers: &'a [f64]) -> Result<Fits<'a>> {
        let (width, features) = (ESTIMATES + self.model.columns, self.data.slices());
        let has_neighbours = self.regions.as_ref().is_none_or(|regions| regions.neighbours.features() == features);
        if numbers.len() != width * features || !has_neighbours {
            return Err(Error::invalid("the fits and the neighbours must be those of the features"));
        }
        Ok(Fits { numbers, width })
    }

    fn is_two_sided(&self) -> bool {
        matches!(self.tail, Tail::Distance | Tail::Double)
    }

    /// A signed number, turned so that it grows with the evidence.
    fn evidence(&self, signed: f64) -> f64 {
        match self.tail {
            Tail::Upper => signed,
            Tail::Lower => -signed,
            Tail::Distance | Tail::Double => signed.abs(),
        }
    }

    /// The evidence, as a correlation, at which a resample counts as at least as extreme.
    fn threshold(&self, fits: Fits, feature: u32) -> f64 {
        self.evidence(fits.at(feature, CORRELATION)) - fits.at(feature, TOLERANCE)
    }
}
