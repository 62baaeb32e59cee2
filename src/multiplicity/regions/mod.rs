//! Statistics of a map that gain from the support of neighbours: cluster mass (Bullmore and others 1999), and
//! threshold-free cluster enhancement (Smith and Nichols 2009). Positive and negative heights never join.

mod forest;
mod neighbours;

use crate::error::Result;
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, memory};
use forest::Forest;
pub use neighbours::{Axis, Neighbours};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Enhancement {
    /// The sum of the heights' sizes over a point's region.
    Mass,
    /// The integral of extent^0.5 height^2, from 0 to the size of a point's height.
    Tfce,
}

/// Some distinct features, and their finite heights.
#[derive(Default)]
pub struct Map {
    pub features: Vec<u32>,
    pub heights: Vec<f64>,
}

/// One thread's room to enhance maps.
pub struct Enhancer<'a> {
    enhancement: Enhancement,
    neighbours: &'a Neighbours,
    forest: Forest,
    /// The points of one sign, in the order in which they join, with the sizes of their heights.
    side: Map,
    sums: Vec<f64>,
}

impl Map {
    /// With room for so many points.
    pub fn with_capacity(points: usize) -> Result<Self> {
        Ok(Self { features: memory::with_capacity(points)?, heights: memory::with_capacity(points)? })
    }

    pub fn clear(&mut self) {
        self.features.clear();
        self.heights.clear();
    }

    #[inline(always)]
    pub fn push(&mut self, feature: u32, height: f64) {
        self.features.push(feature);
        self.heights.push(height);
    }
}

impl<'a> Enhancer<'a> {
    pub fn new(enhancement: Enhancement, neighbours: &'a Neighbours) -> Result<Self> {
        let features = neighbours.features();
        let (forest, side) = (Forest::new(features)?, Map::with_capacity(features)?);
        Ok(Self { enhancement, neighbours, forest, side, sums: memory::with_capacity(features + 1)? })
    }

    /// Calls `visit(feature, value, region)` for each point whose height is not 0. Values have the signs of the heights. For
    /// the mass, the number `region` tells apart the regions of one sign.
    #[inline]
    pub fn enhance(&mut self, map: &Map, job: &Job, mut visit: impl FnMut(u32, f64, u32)) -> Result<()> {
        let order = match self.enhancement {
            Enhancement::Mass => Vec::new(),
            Enhancement::Tfce => Sorted::of(&Lane::from(&map.heights[..]), job)?.order,
        };
        for sign in [1.0, -1.0] {
            self.side.clear();
            for step in 0..map.heights.len() {
                let index = match self.enhancement {
                    Enhancement::Mass => step,
                    Enhancement::Tfce => order[if sign > 0.0 { order.len() - 1 - step } else { step }] as usize,
                };
                if sign * map.heights[index] > 0.0 {
                    self.side.push(map.features[index], sign * map.heights[index]);
                } else if self.enhancement == Enhancement::Tfce {
                    break;
                }
            }
            self.forest.grow(&self.side.features, self.neighbours, job)?;
            let visit = |feature, size: f64, region| visit(feature, sign * size, region);
            match self.enhancement {
                Enhancement::Mass => self.weigh(visit),
                Enhancement::Tfce => self.integrate(visit),
            }
        }
        Ok(())
    }

    /// The greatest size of a value; 0 if there is none.
    pub fn largest(&mut self, map: &Map, job: &Job) -> Result<f64> {
        let mut largest = 0.0;
        self.enhance(map, job, |_, value, _| largest = if value.abs() > largest { value.abs() } else { largest })?;
        Ok(largest)
    }

    #[inline(always)]
    fn weigh(&mut self, mut visit: impl FnMut(u32, f64, u32)) {
        let Self { forest, side, sums, .. } = self;
        sums.clear();
        sums.resize(forest.name_limit(), 0.0);
        for (&feature, size) in side.features.iter().zip(&side.heights) {
            sums[forest.name_at(feature) as usize] += size;
        }
        for &feature in &side.features {
            visit(feature, sums[forest.name_at(feature) as usize], forest.name_at(feature));
        }
    }

    /// The points have joined from the highest down. A region's extent is constant from a point's height down to that of
    /// the next to join it, so the integral is a sum of exact terms.
    #[inline(always)]
    fn integrate(&mut self, mut visit: impl FnMut(u32, f64, u32)) {
        let Self { forest, side, sums, .. } = self;
        side.heights.iter_mut().for_each(|size| *size *= *size * *size * (1.0 / 3.0));
        sums.clear();
        sums.resize(side.heights.len(), 0.0);
        let (sums, cubes) = (&mut sums[..], &side.heights[..]);
        for point in (0..sums.len()).rev() {
            let (next, size) = (forest.nodes[point].next as usize, forest.nodes[point].size);
            let below = if next == point { 0.0 } else { cubes[next] };
            sums[point] = sums[next] + f64::from(size).sqrt() * (cubes[point] - below);
            visit(side.features[point], sums[point], 0);
        }
    }
}
