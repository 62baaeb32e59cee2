//! TFCE: the integral of extent^0.5 height^2, from 0 to a point's height.
//!
//! A height's level is a third of its cube, so this is the integral of the extent's root over the levels. The points join
//! from the highest down. An extent is constant from one level to the next, so the integral is a sum of exact terms.
//!
//! A resample's points are only dealt into cells by their heights, and then sorted and joined a band of cells at a time.
//! Below the bands that have joined, no extent is over the number of all points above it, which bounds the rest of the
//! integral. The side with the greater bound goes on, until one is at its end. The other seldom gets half way.

use super::forest::{Forest, Merge};
use super::{Neighbours, Sweep, greatest};
use crate::error::Result;
use crate::multiplicity::products::{Hits, Watcher};
use crate::order::{Lane, Sorted, counts_to_offsets};
use crate::runtime::{Job, memory, vectorized};

/// Far more than rounding can add to a sum.
const ROOM_FOR_ROUNDING: f64 = 1.0 + 1e-6;
/// A band takes cells up to so many points, which sort quickly; or up to a share of the map, since each costs a bound.
const POINTS_A_BAND: usize = 1 << 10;
const MOST_BANDS: usize = 64;
/// The cells of a side are few enough for their counts to stay in the nearest cache.
const MOST_CELLS: usize = 1 << 11;

#[inline(always)]
fn level_of(height: f64) -> f64 {
    height * height * height * (1.0 / 3.0)
}

/// Replaces the positive heights of some distinct features by their TFCE.
pub(super) fn enhance(neighbours: &Neighbours, features: &[u32], heights: &mut [f64], job: &Job) -> Result<()> {
    let (mut forest, order) = (Forest::new(neighbours)?, Sorted::of(&Lane::from(&*heights), job)?.order);
    forest.grow(&job.collect(order.iter().rev().map(|&point| features[point as usize]))?, job)?;
    // For each name: the sum so far, the level that it has reached, and how many points lie above that.
    let (mut regions, mut merges) = (memory::filled(forest.name_limit, (0.0, 0.0, 0u32))?, &forest.merges[..]);
    forest.joined.iter().for_each(|&name| regions[name as usize].2 += 1);
    merges.iter().for_each(|merge| regions[merge.kept as usize].2 += regions[merge.lost as usize].2);
    // The points leave again, from the lowest up.
    for ((turn, &name), &point) in forest.joined.iter().enumerate().rev().zip(&order) {
        let ((sum, below, size), level) = (regions[name as usize], level_of(heights[point as usize]));
        heights[point as usize] = sum + f64::from(size).sqrt() * (level - below);
        regions[name as usize] = (heights[point as usize], level, size - 1);
        while let Some((&Merge { point: at, kept, lost }, earlier)) = merges.split_last()
            && at as usize == turn
        {
            let size = regions[lost as usize].2;
            regions[kept as usize].2 -= size;
            regions[lost as usize] = (heights[point as usize], level, size);
            merges = earlier;
        }
    }
    Ok(())
}

/// Some resamples' products, end to end.
#[derive(Default)]
struct Maps {
    places: usize,
    products: Vec<f64>,
}

impl Watcher for Maps {
    #[inline(always)]
    fn see_all(&mut self, resample: usize, first: usize, products: &[f64], _: &[f64]) {
        self.products[resample * self.places + first..][..products.len()].copy_from_slice(products);
    }
}

/// A map's places, dealt into cells of one width. Each side has `count` of them, the highest first, and the
/// positive side comes first.
#[derive(Default)]
struct Cells {
    count: usize,
    of_place: Vec<u16>,
    places: Vec<u32>,
    /// Where each cell starts in `places`, and where the last ends.
    starts: Vec<u32>,
    /// The level at the top of each cell of a side, and 0.
    tops: Vec<f64>,
}

impl Cells {
    fn deal(&mut self, products: &[f64], height: impl Fn(f64) -> f64) -> Result<()> {
        // Adding this rounds to a whole number, which is then in the last bits.
        const ROUNDER: f64 = (3u64 << 51) as f64;
        let count = (2 * products.len().isqrt()).min(MOST_CELLS);
        let (cells, mut width) = (memory::scratch(&mut self.of_place, products.len())?, 0.0);
        vectorized!(|| {
            let largest = products.iter().fold(0, |most, product| most.max((product.abs() as f32).to_bits()));
            width = (f64::from(f32::from_bits(largest)) * ROOM_FOR_ROUNDING).max(f64::EPSILON) / count as f64;
            let (scale, last) = (width.recip(), count as f64 - 0.5);
            for (cell, &product) in cells.iter_mut().zip(products) {
                let own = ((last - product.abs() * scale + ROUNDER).to_bits() as u32).min(count as u32 - 1);
                *cell = (own + if product < 0.0 { count as u32 } else { 0 }) as u16;
            }
        });
        let (places, starts) =
            (memory::scratch(&mut self.places, products.len())?, memory::scratch(&mut self.starts, 2 * count + 1)?);
        starts.fill(0);
        let offsets = &mut starts[1..];
        cells.iter().for_each(|&cell| offsets[usize::from(cell)] += 1);
        counts_to_offsets(offsets);
        for (place, &cell) in cells.iter().enumerate() {
            let slot = offsets[usize::from(cell)];
            (offsets[usize::from(cell)], places[slot as usize]) = (slot + 1, place as u32);
        }
        self.count = count;
        self.tops.clear();
        self.tops.extend((0..count as u32 + 1).rev().map(|edge| level_of(height(f64::from(edge) * width))));
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
struct Region {
    /// The greatest value that one of its points would have, if it grew no more.
    value: f64,
    /// Its number of points, and that number's root.
    size: f64,
    root: f64,
}

impl Region {
    #[inline(always)]
    fn value_above(&self, level: f64) -> f64 {
        self.value - level * self.root
    }
}

/// The points of one sign, as far as they have joined.
struct Side<'a> {
    forest: Forest<'a>,
    regions: Vec<Region>,
    /// How many cells have joined.
    done: usize,
    /// At least the side's greatest value, and that itself once all have joined.
    bound: f64,
}

/// A band's points: the sizes of their products, and in the order in which they join their features and levels.
#[derive(Default)]
struct Band {
    sizes: Vec<f64>,
    features: Vec<u32>,
    levels: Vec<f64>,
}

impl Band {
    fn sort<H: Fn(f64) -> f64>(
        &mut self,
        sweep: &Sweep<H>,
        products: &[f64],
        places: &[u32],
        job: &Job,
    ) -> Result<(&[u32], &[f64])> {
        let sizes = memory::scratch(&mut self.sizes, places.len())?;
        sizes.iter_mut().zip(places).for_each(|(size, &place)| *size = products[place as usize].abs());
        let order = Sorted::of(&Lane::from(&*sizes), job)?.order;
        let features = memory::scratch(&mut self.features, order.len())?;
        let levels = memory::scratch(&mut self.levels, order.len())?;
        for ((feature, level), &point) in features.iter_mut().zip(&mut *levels).zip(order.iter().rev()) {
            (*feature, *level) = (places[point as usize], sizes[point as usize]);
        }
        // Places are features unless some are left out.
        if sweep.features.last().is_some_and(|&last| last as usize >= sweep.features.len()) {
            features.iter_mut().for_each(|place| *place = sweep.features[*place as usize]);
        }
        sweep.to_heights(levels, level_of);
        Ok((features, levels))
    }
}

impl Side<'_> {
    fn join(&mut self, features: &[u32], levels: &[f64], job: &Job) -> Result<()> {
        self.forest.grow(features, job)?;
        memory::resize(&mut self.regions, self.forest.name_limit, Region::default())?;
        let (regions, mut merges) = (&mut self.regions[..], &self.forest.merges[..]);
        for (turn, (&name, &level)) in self.forest.joined.iter().zip(levels).enumerate() {
            while let Some((&Merge { point, kept, lost }, later)) = merges.split_first()
                && point as usize == turn
            {
                let [first, second] = [kept, lost].map(|name| regions[name as usize]);
                let (size, above) = (first.size + second.size, first.value_above(level).max(second.value_above(level)));
                regions[kept as usize] = Region { value: above + level * size.sqrt(), size, root: size.sqrt() };
                merges = later;
            }
            let region = &mut regions[name as usize];
            let (size, root) = (region.size + 1.0, (region.size + 1.0).sqrt());
            *region = Region { value: region.value + level * (root - region.root), size, root };
        }
        Ok(())
    }

    /// `starts` are those of the side's cells.
    fn tighten(&mut self, starts: &[u32], tops: &[f64]) {
        let top = tops[self.done];
        let above = greatest(self.regions.iter().map(|region| region.value_above(top)));
        let slices = tops[self.done..].windows(2).zip(&starts[self.done + 1..]);
        let below: f64 = slices.map(|(edges, end)| (edges[0] - edges[1]) * f64::from(end - starts[0]).sqrt()).sum();
        self.bound = if self.done + 1 < tops.len() { (above + below) * ROOM_FOR_ROUNDING } else { above };
    }
}

/// One thread's room to find resamples' greatest values.
pub struct Tfce<'a> {
    maps: Maps,
    cells: Cells,
    band: Band,
    sides: [Side<'a>; 2],
}

impl<'a> Tfce<'a> {
    pub fn new(neighbours: &'a Neighbours) -> Result<Self> {
        let side = || Forest::new(neighbours).map(|forest| Side { forest, regions: Vec::new(), done: 0, bound: 0.0 });
        Ok(Self { maps: Maps::default(), cells: Cells::default(), band: Band::default(), sides: [side()?, side()?] })
    }

    /// The batch must not be screened.
    pub fn largest<H: Fn(f64) -> f64>(
        &mut self,
        sweep: &Sweep<H>,
        hits: &mut [Hits],
        maxima: &mut [f64],
    ) -> Result<()> {
        let job = sweep.job;
        let Self { maps, cells, band, sides } = self;
        let sides = &mut sides[..sweep.batch.signs().len()];
        maps.places = sweep.features.len();
        memory::scratch(&mut maps.products, maxima.len() * maps.places)?;
        sweep.batch.sweep(sweep.tiles, hits, maps, job)?;
        for (products, maximum) in maps.products.chunks_exact(maps.places).zip(maxima) {
            cells.deal(products, &sweep.height)?;
            for side in &mut *sides {
                side.forest.clear(None);
                side.regions.clear();
                (side.done, side.bound) = (0, f64::INFINITY);
            }
            *maximum = loop {
                job.check_if_long(products.len())?;
                let number = usize::from(sides.last().is_some_and(|last| last.bound > sides[0].bound));
                let (side, starts) = (&mut sides[number], &cells.starts[number * cells.count..][..=cells.count]);
                if side.done == cells.count {
                    break side.bound;
                }
                let (first, most) = (starts[side.done] as usize, POINTS_A_BAND.max(products.len() / MOST_BANDS));
                side.done += starts[side.done + 1..].partition_point(|&end| end as usize <= first + most).max(1);
                let (features, levels) =
                    band.sort(sweep, products, &cells.places[first..starts[side.done] as usize], job)?;
                side.join(features, levels, job)?;
                side.tighten(starts, &cells.tops);
            };
        }
        Ok(())
    }
}
