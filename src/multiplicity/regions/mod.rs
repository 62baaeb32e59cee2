//! Statistics of a map that gain from the support of neighbours: cluster mass (Bullmore and others 1999), and
//! threshold-free cluster enhancement (Smith and Nichols 2009). Positive and negative heights never join.

mod forest;
mod neighbours;

use std::ops::Range;

use crate::error::Result;
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, memory};
use forest::{Forest, Merge};
pub use neighbours::{Axis, Neighbours};

/// One in so many points of a side are enough to bound its TFCE, to within a tenth or so on smooth maps.
const POINTS_FOR_ONE_ON_TOP: usize = 6;
/// Far more than rounding can add to a sum.
const ROOM_FOR_ROUNDING: f64 = 1.0 + 1e-6;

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

/// A region, as a pass over its points finds it.
#[derive(Clone, Copy, Default)]
struct Region {
    sum: f64,
    /// For TFCE: the level that the sum has reached, and how many points lie above it.
    level: f64,
    size: u32,
}

/// One thread's room to enhance maps.
pub struct Enhancer<'a> {
    enhancement: Enhancement,
    neighbours: &'a Neighbours,
    forest: Forest,
    /// The points of each sign, in the order in which they join. Each has the size of its height; or for TFCE its level,
    /// which is a third of that size's cube.
    sides: Map,
    regions: Vec<Region>,
}

impl Map {
    #[inline(always)]
    pub fn push(&mut self, feature: u32, height: f64) -> Result<()> {
        if self.heights.len() == self.heights.capacity().min(self.features.capacity()) {
            memory::reserve(&mut self.features, 1)?;
            memory::reserve(&mut self.heights, 1)?;
        }
        self.features.push(feature);
        self.heights.push(height);
        Ok(())
    }

    /// A map that was much fuller than most gives its memory back.
    pub fn clear(&mut self, usual: usize) {
        if self.features.len() > usual {
            *self = Self::default();
        }
        self.features.clear();
        self.heights.clear();
    }
}

impl<'a> Enhancer<'a> {
    pub fn new(enhancement: Enhancement, neighbours: &'a Neighbours) -> Result<Self> {
        let features = neighbours.features();
        let sides = Map { features: memory::with_capacity(features)?, heights: memory::with_capacity(features)? };
        let forest = Forest::new(features)?;
        Ok(Self { enhancement, neighbours, forest, sides, regions: memory::with_capacity(features + 1)? })
    }

    /// Calls `visit(feature, value, region)` for each point whose height is not 0. Values have the signs of the heights. For
    /// the mass, the number `region` tells apart the regions of one sign.
    pub fn enhance(&mut self, map: &Map, job: &Job, mut visit: impl FnMut(u32, f64, u32)) -> Result<()> {
        for (side, sign) in self.arrange(&map.features, &map.heights, job)?.into_iter().zip([1.0, -1.0]) {
            self.enhance_side(side, 0.0, job, |feature, size, region| visit(feature, sign * size, region))?;
        }
        Ok(())
    }

    /// Of a [`Map`]'s fields: the greatest value, or the greatest size of one; 0 if there is none.
    pub fn largest(&mut self, features: &[u32], heights: &[f64], is_two_sided: bool, job: &Job) -> Result<f64> {
        let (mut sides, mut bounds) = (self.arrange(features, heights, job)?, [f64::INFINITY; 2]);
        if !is_two_sided {
            bounds[1] = 0.0;
        } else if self.enhancement == Enhancement::Tfce {
            bounds = [self.bound(&sides[0], job)?, self.bound(&sides[1], job)?];
            if bounds[1] > bounds[0] {
                sides.reverse();
                bounds.reverse();
            }
        }
        let [first, second] = sides;
        let largest = self.largest_of(first, 0.0, job)?;
        Ok(if largest >= bounds[1] { largest } else { largest.max(self.largest_of(second, 0.0, job)?) })
    }

    /// At least the greatest TFCE of a side, from its highest points. Below those no extent is over the number of all points
    /// above, and the mean of that number's root is at most the root of its mean.
    fn bound(&mut self, side: &Range<usize>, job: &Job) -> Result<f64> {
        let top = side.start..side.start + side.len() / POINTS_FOR_ONE_ON_TOP;
        let rest = &self.sides.heights[top.end..side.end];
        let cut = rest.first().copied().unwrap_or(0.0);
        let below = (cut * (cut * top.len() as f64 + rest.iter().sum::<f64>())).sqrt();
        Ok((self.largest_of(top, cut, job)? + below) * ROOM_FOR_ROUNDING)
    }

    fn largest_of(&mut self, points: Range<usize>, level: f64, job: &Job) -> Result<f64> {
        let mut largest = 0.0;
        self.enhance_side(points, level, job, |_, size, _| largest = if size > largest { size } else { largest })?;
        Ok(largest)
    }

    /// Returns where the positive points then lie, and the negative ones.
    fn arrange(&mut self, features: &[u32], heights: &[f64], job: &Job) -> Result<[Range<usize>; 2]> {
        let count = heights.len();
        self.sides.features.resize(count, 0);
        self.sides.heights.resize(count, 0.0);
        let (placed, sizes) = (&mut self.sides.features[..count], &mut self.sides.heights[..count]);
        if self.enhancement == Enhancement::Mass {
            let (mut negatives, mut start) = (0, count);
            for (point, &height) in heights.iter().enumerate() {
                // A height of 0 takes the next free place for now.
                start -= usize::from(height > 0.0);
                let place = if height > 0.0 { start } else { negatives };
                negatives += usize::from(height < 0.0);
                (placed[place], sizes[place]) = (features[point], height.abs());
            }
            return Ok([start..count, 0..negatives]);
        }
        let order = Sorted::of(&Lane::from(heights), job)?.order;
        let negatives = order.partition_point(|&point| heights[point as usize] < 0.0);
        let start = order.partition_point(|&point| heights[point as usize] <= 0.0);
        for (rank, &point) in order.iter().enumerate() {
            let (place, size) =
                (if rank < start { rank } else { count - 1 - (rank - start) }, heights[point as usize].abs());
            (placed[place], sizes[place]) = (features[point as usize], size * size * size * (1.0 / 3.0));
        }
        Ok([start..count, 0..negatives])
    }

    /// TFCE is integrated from this level up.
    #[inline(always)]
    fn enhance_side(
        &mut self,
        points: Range<usize>,
        level: f64,
        job: &Job,
        mut visit: impl FnMut(u32, f64, u32),
    ) -> Result<()> {
        let (features, heights) = (&self.sides.features[points.clone()], &self.sides.heights[points]);
        self.forest.grow(features, self.neighbours, job)?;
        self.regions.clear();
        self.regions.resize(self.forest.name_limit(), Region { level, ..Region::default() });
        let (forest, regions) = (&self.forest, &mut self.regions[..]);
        let (joined, mut merges) = (&forest.joined[..features.len()], &forest.merges[..]);
        if self.enhancement == Enhancement::Mass {
            for (point, &name) in joined.iter().enumerate() {
                regions[name as usize].sum += heights[point];
            }
            merges.iter().for_each(|merge| regions[merge.kept as usize].sum += regions[merge.lost as usize].sum);
            for &feature in features {
                visit(feature, regions[forest.name_at(feature) as usize].sum, forest.name_at(feature));
            }
            self.forest.clear(features);
            return Ok(());
        }
        joined.iter().for_each(|&name| regions[name as usize].size += 1);
        merges.iter().for_each(|merge| regions[merge.kept as usize].size += regions[merge.lost as usize].size);
        // The points joined from the highest down, and now leave again. A region's extent is constant from one of its
        // points' levels to the next, so the integral is a sum of exact terms.
        for point in (0..features.len()).rev() {
            let region = &mut regions[joined[point] as usize];
            let sum = region.sum + f64::from(region.size).sqrt() * (heights[point] - region.level);
            *region = Region { sum, level: heights[point], size: region.size - 1 };
            visit(features[point], sum, 0);
            while let Some((&Merge { point: at, kept, lost }, earlier)) = merges.split_last()
                && at as usize == point
            {
                regions[kept as usize].size -= regions[lost as usize].size;
                regions[lost as usize] = Region { size: regions[lost as usize].size, ..regions[kept as usize] };
                merges = earlier;
            }
        }
        self.forest.clear(features);
        Ok(())
    }
}
