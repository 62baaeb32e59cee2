//! Statistics of a map that gain from the support of neighbours: cluster mass (Bullmore and others 1999), and
//! threshold-free cluster enhancement (Smith and Nichols 2009). Positive and negative heights never join.
//!
//! The observed map needs the value of every point. A resample's needs only the largest, so the parts of it that bounds
//! rule out are never worked out.

mod forest;
mod mass;
mod neighbours;
mod tfce;

use super::products::{Batch, Hits, Tile};
use crate::error::Result;
use crate::runtime::{Job, vectorized};
use mass::Mass;
pub use neighbours::{Axis, Neighbours};
use tfce::Tfce;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Enhancement {
    Mass,
    Tfce,
}

impl Enhancement {
    /// Replaces the positive heights of some distinct features by their values. For the mass it returns a number for each
    /// point, which tells the regions apart.
    pub fn enhance(
        self,
        neighbours: &Neighbours,
        features: &[u32],
        heights: &mut [f64],
        job: &Job,
    ) -> Result<Vec<u32>> {
        match self {
            Self::Mass => mass::enhance(neighbours, features, heights, job),
            Self::Tfce => tfce::enhance(neighbours, features, heights, job).map(|()| Vec::new()),
        }
    }

    /// What a resample's map takes for each feature.
    pub fn bytes_a_point(self) -> usize {
        match self {
            Self::Mass => size_of::<i16>(),
            Self::Tfce => size_of::<f64>(),
        }
    }
}

/// Some resamples, and the features of their maps.
pub struct Sweep<'a, H> {
    pub batch: &'a Batch,
    pub tiles: &'a [Tile],
    /// The feature at each place of the tiles, in rising order.
    pub features: &'a [u32],
    /// For the mass: the size that a product must pass.
    pub floor: f64,
    /// Turns a product's size into a height. It rises from 0.
    pub height: H,
    pub job: &'a Job<'a>,
}

impl<H: Fn(f64) -> f64> Sweep<'_, H> {
    fn to_heights(&self, sizes: &mut [f64], then: impl Fn(f64) -> f64) {
        vectorized!(|| sizes.iter_mut().for_each(|size| *size = then((self.height)(*size))));
    }
}

/// One thread's room to enhance resamples.
pub enum Enhancer<'a> {
    Mass(Box<Mass<'a>>),
    Tfce(Box<Tfce<'a>>),
}

impl<'a> Enhancer<'a> {
    pub fn new(enhancement: Enhancement, neighbours: &'a Neighbours) -> Result<Self> {
        Ok(match enhancement {
            Enhancement::Mass => Self::Mass(Box::new(Mass::new(neighbours)?)),
            Enhancement::Tfce => Self::Tfce(Box::new(Tfce::new(neighbours)?)),
        })
    }

    /// Writes each resample's greatest value, which is 0 if it has none; and adds to the features' own `hits`.
    pub fn largest<H: Fn(f64) -> f64>(
        &mut self,
        sweep: &Sweep<H>,
        hits: &mut [Hits],
        maxima: &mut [f64],
    ) -> Result<()> {
        match self {
            Self::Mass(mass) => mass.largest(sweep, hits, maxima),
            Self::Tfce(tfce) => tfce.largest(sweep, hits, maxima),
        }
    }
}

/// It is at least 0.
#[inline(always)]
fn greatest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most, value| if value > most { value } else { most })
}
