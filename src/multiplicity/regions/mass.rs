//! Cluster mass: the sum of the heights over a connected region past a floor.
//!
//! A resample's map is kept as the products of integers give it. Their bounds settle nearly every point's side of the
//! floor, and which regions may be the heaviest. Only the other points, and those regions, are taken in full precision.

use fearless_simd::{dispatch, i16x16, i32x16, prelude::*};

use super::forest::Forest;
use super::{Neighbours, Sweep, greatest};
use crate::error::Result;
use crate::multiplicity::least_equal;
use crate::multiplicity::products::{COARSE_STEP, Hits, WIDTH, Watcher, coarsen};
use crate::runtime::{Job, memory, vector_level};

/// So many tiles' points past the floor are listed from one word of bits.
const TILES_A_WORD: usize = 64 / WIDTH;

/// Replaces the positive heights of some distinct features by their regions' masses. Returns a name for each one's region.
pub(super) fn enhance(neighbours: &Neighbours, features: &[u32], heights: &mut [f64], job: &Job) -> Result<Vec<u32>> {
    let (mut forest, mut masses) = (Forest::new(neighbours)?, Vec::new());
    weigh(&mut forest, features, heights, &mut masses, job)?;
    heights.iter_mut().zip(&forest.joined).for_each(|(height, &name)| *height = masses[name as usize]);
    Ok(forest.joined)
}

/// Some resamples' products, end to end, in whole [`COARSE_STEP`]s.
#[derive(Default)]
struct Maps {
    tiles: usize,
    steps: Vec<[i16; WIDTH]>,
}

impl Watcher for Maps {
    fn see_all(&mut self, resample: usize, first: usize, products: &[f64], _: &[f64]) {
        let steps = self.steps[resample * self.tiles + first / WIDTH].iter_mut();
        steps.zip(products).for_each(|(steps, product)| *steps = (product / COARSE_STEP) as i16);
    }

    #[inline(always)]
    fn see_rounded<S: Simd>(&mut self, resample: usize, tile: usize, products: i32x16<S>) {
        self.steps[resample * self.tiles + tile] = coarsen(products);
    }
}

/// One thread's room to find resamples' greatest masses.
pub struct Mass<'a> {
    forest: Forest<'a>,
    maps: Maps,
    /// Those of one side's points.
    places: Vec<u32>,
    /// Some of them, or their features; and a number for each.
    chosen: Vec<u32>,
    numbers: Vec<f64>,
    /// For each name of a region.
    bounds: Vec<f64>,
    masses: Vec<f64>,
}

impl<'a> Mass<'a> {
    pub fn new(neighbours: &'a Neighbours) -> Result<Self> {
        let (maps, places, chosen, numbers, bounds, masses) = Default::default();
        Ok(Self { forest: Forest::new(neighbours)?, maps, places, chosen, numbers, bounds, masses })
    }

    pub fn largest<H: Fn(f64) -> f64>(
        &mut self,
        sweep: &Sweep<H>,
        hits: &mut [Hits],
        maxima: &mut [f64],
    ) -> Result<()> {
        let job = sweep.job;
        self.maps.tiles = sweep.tiles.len().next_multiple_of(TILES_A_WORD);
        memory::scratch(&mut self.maps.steps, maxima.len() * self.maps.tiles)?;
        sweep.batch.sweep(sweep.tiles, hits, &mut self.maps, job)?;
        for (resample, maximum) in maxima.iter_mut().enumerate() {
            job.check_if_long(sweep.features.len())?;
            *maximum = 0.0;
            for &sign in sweep.batch.signs() {
                *maximum = self.heaviest(sweep, resample, sign, *maximum, job)?;
            }
        }
        Ok(())
    }

    /// The greater of `largest` and the greatest mass on one side of a resample's map.
    fn heaviest<H: Fn(f64) -> f64>(
        &mut self,
        sweep: &Sweep<H>,
        resample: usize,
        sign: f64,
        mut largest: f64,
        job: &Job,
    ) -> Result<f64> {
        let Self { forest, maps, places, chosen, numbers, bounds, masses } = self;
        let (map, error) = (&maps.steps[resample * maps.tiles..][..maps.tiles], sweep.batch.coarse_error());
        let steps_at = |place: u32| sign as i16 * map.as_flattened()[place as usize];
        let [least_steps, most_steps] =
            [-1.0, 1.0].map(|side| ((sweep.floor + side * error) / COARSE_STEP + side) as i16);
        dispatch!(vector_level(), simd => list_above(simd, map, sign as i16, least_steps, places))?;
        places.truncate(places.partition_point(|&place| (place as usize) < sweep.features.len()));
        let (chosen, numbers) = (memory::scratch(chosen, places.len())?, memory::scratch(numbers, places.len())?);

        let in_doubt = keep_in(chosen, places.iter().copied().filter(|&place| steps_at(place) <= most_steps));
        sweep.batch.products_at(sweep.tiles, resample, in_doubt.iter().copied(), numbers, job)?;
        let below = in_doubt.iter().zip(&*numbers).filter(|&(_, product)| least_equal(sign * product) <= sweep.floor);
        let mut below = below.map(|(place, _)| place).peekable();
        if below.peek().is_some() {
            places.retain(|place| below.next_if_eq(&place).is_none());
        }

        let (features, heights) = (&mut chosen[..places.len()], &mut numbers[..places.len()]);
        for ((feature, height), &place) in features.iter_mut().zip(&mut *heights).zip(&*places) {
            (*feature, *height) = (sweep.features[place as usize], COARSE_STEP * f64::from(steps_at(place)) + error);
        }
        sweep.to_heights(heights, |height| height);
        weigh(forest, features, heights, bounds, job)?;

        // First the region with the greatest bound, and then any whose bound is over its mass.
        for is_first in [true, false] {
            let most = greatest(bounds.iter().copied());
            if most <= largest {
                break;
            }
            let least = if is_first { most } else { largest };
            let points = (0..).zip(&forest.joined).filter(|&(_, &name)| bounds[name as usize] >= least);
            let points = keep_in(chosen, points.map(|(point, _)| point));
            sweep.batch.products_at(
                sweep.tiles,
                resample,
                points.iter().map(|&point| places[point as usize]),
                numbers,
                job,
            )?;
            let masses = memory::scratch(masses, bounds.len())?;
            masses.fill(0.0);
            for (&point, product) in points.iter().zip(&*numbers) {
                let name = forest.joined[point as usize] as usize;
                (masses[name], bounds[name]) = (masses[name] + (sweep.height)(sign * product), 0.0);
            }
            largest = largest.max(greatest(masses.iter().copied()));
        }
        Ok(largest)
    }
}

/// Lists the places whose steps, with this sign, are over `least`.
#[inline(always)]
fn list_above<S: Simd>(simd: S, map: &[[i16; WIDTH]], sign: i16, least: i16, places: &mut Vec<u32>) -> Result<()> {
    places.clear();
    memory::reserve(places, map.len() * WIDTH)?;
    for (word, tiles) in map.as_chunks::<TILES_A_WORD>().0.iter().enumerate() {
        let mut bits = 0;
        for (number, tile) in tiles.iter().enumerate() {
            bits |= (i16x16::load_array_ref(simd, tile) * sign).simd_gt(least).to_bitmask() << (number * WIDTH);
        }
        let (first, end) = (word as u32 * u64::BITS, places.len() + bits.count_ones() as usize);
        // They are listed eight at a time, since the processor could not foresee the end of a loop by ones.
        while bits != 0 {
            let mut eight = [0; 8];
            for place in &mut eight {
                (*place, bits) = (first.wrapping_add(bits.trailing_zeros()), bits & bits.wrapping_sub(1));
            }
            places.extend_from_slice(&eight);
        }
        places.truncate(end);
    }
    Ok(())
}

/// Copies some items to a buffer that has room for them.
#[inline(always)]
fn keep_in(buffer: &mut [u32], items: impl Iterator<Item = u32>) -> &[u32] {
    let mut count = 0;
    items.for_each(|item| (buffer[count], count) = (item, count + 1));
    &buffer[..count]
}

/// Writes the mass for each name, and leaves the name of each point's region in `joined`.
fn weigh(forest: &mut Forest, features: &[u32], heights: &[f64], masses: &mut Vec<f64>, job: &Job) -> Result<()> {
    forest.grow(features, job)?;
    forest.rename();
    masses.clear();
    memory::resize(masses, forest.name_limit, 0.0)?;
    forest.joined.iter().zip(heights).for_each(|(&name, height)| masses[name as usize] += height);
    forest.clear(Some(features));
    Ok(())
}
