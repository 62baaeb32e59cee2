//! Max T by the kernel of products, in which a subset is a column of equal weights and zeros.
//!
//! That kernel visits every line, where the other tiles visit only a subset's. So it serves groups that are not small.

use std::sync::{Mutex, PoisonError};

use super::{Block, Family, Reader, Subsets, rounding};
use crate::error::Result;
use crate::multiplicity::{Batch, RunningMaxima, Tile, WIDTH, is_worth_screening, least_equal};
use crate::runtime::{Job, memory};

/// A listed line costs about as much as this many in a product.
const LINES_FOR_A_LISTED_ONE: usize = 4;
/// With fewer features, making the weights takes as long as their products.
const FEWEST_FEATURES: usize = 256;

impl Family<'_> {
    /// Adds the hits of a wave of features. It returns false, having changed nothing, where another kernel would be quicker
    /// or values are missing.
    pub(super) fn count_by_products(
        &self,
        wave: &[u32],
        evidence: &[f64],
        blocks: &mut [Block],
        counts: &mut [f64],
        job: &Job,
    ) -> Result<bool> {
        let is_quicker = self.lines <= LINES_FOR_A_LISTED_ONE * self.drawn && wave.len() >= FEWEST_FEATURES;
        if !is_quicker || !is_worth_screening(self.lines, wave.len()) {
            return Ok(false);
        }
        // No feature's scores are longer than this many standard deviations of their sum.
        let ratios = self.strata.iter().map(|mixed| (mixed.lines.len() as f64, mixed.drawn as f64));
        let length = ratios.map(|(all, drawn)| all * (all - 1.0) / (drawn * (all - drawn))).fold(0.0, f64::max).sqrt();
        let (drawn, others) = (self.drawn as f64, (self.lines - self.drawn) as f64);
        let (score_unit, z_unit) = (length * (drawn * others).sqrt(), length * drawn.sqrt());
        let build = |reader: &mut Reader, features| self.product_tile(features, score_unit, reader, job);
        let (mut tiles, mut thresholds) = (Vec::new(), memory::with_capacity(wave.len())?);
        for built in job.map_with(wave.chunks(WIDTH), Reader::default, build)? {
            let Some((tile, roundings)) = built else { return Ok(false) };
            memory::push(&mut tiles, tile)?;
            thresholds.extend(roundings);
        }
        // They must ascend, which their roundings may have upset.
        let mut least = f64::INFINITY;
        for (threshold, &feature) in thresholds.iter_mut().zip(wave).rev() {
            least = least.min((least_equal(evidence[feature as usize]) - *threshold) / z_unit);
            *threshold = least;
        }
        let total = Mutex::new(memory::zeroed::<i32>(wave.len() + 1)?);
        let room = || (Subsets::default(), Batch::new(self.lines, 1, self.signs[0] != self.signs[1], true));
        job.for_each_with(blocks.iter_mut(), room, |(subsets, batch), block| {
            let (mut subsets, weight) = (self.draw(block, subsets)?.chunks(self.drawn), self.signs[0] / drawn.sqrt());
            batch.fill(block.maxima.len(), |weights| {
                weights.fill(0.0);
                subsets.next().unwrap_or_default().iter().for_each(|&line| weights[line as usize] = weight);
                Ok(())
            })?;
            let (mut changes, mut own_hits) = (memory::zeroed(wave.len() + 1)?, memory::zeroed(tiles.len())?);
            block.maxima.iter_mut().for_each(|maximum| *maximum /= z_unit);
            let mut running = RunningMaxima::new(&thresholds, &mut block.maxima, &mut changes)?;
            batch.sweep(&tiles, &mut own_hits, &mut running, job)?;
            running.finish();
            block.maxima.iter_mut().for_each(|maximum| *maximum *= z_unit);
            let mut total = total.lock().unwrap_or_else(PoisonError::into_inner);
            total.iter_mut().zip(changes).for_each(|(total, change)| *total += change);
            job.advance((block.maxima.len() * wave.len()) as u64);
            Ok(())
        })?;
        let total = total.into_inner().unwrap_or_else(PoisonError::into_inner);
        let found = wave.iter().zip(RunningMaxima::hits(&total));
        found.for_each(|(&feature, hits)| counts[feature as usize] += f64::from(hits));
        Ok(true)
    }

    /// With each feature's rounding of z; `None` if a value is missing.
    fn product_tile(
        &self,
        features: &[u32],
        unit: f64,
        reader: &mut Reader,
        job: &Job,
    ) -> Result<Option<(Tile, Vec<f64>)>> {
        let (mut tile, mut roundings) = (Tile::new(self.lines, true)?, Vec::with_capacity(features.len()));
        let mut scores = memory::zeroed::<f64>(self.lines)?;
        for (&feature, others) in features.iter().zip((0..features.len()).rev()) {
            let parts = self.read(feature, reader, job)?;
            for part in &parts {
                if part.size() < part.lines.len() as f64 {
                    return Ok(None);
                }
                let score = part.scores();
                scores[part.lines.clone()].fill(part.ranked.zero_run.map_or(0.0, &score) / unit);
                let place = |line: u32, run: u32| scores[line as usize] = score(run as usize) / unit;
                part.ranked.for_each_entry(&self.line_of, job, place)?;
            }
            tile.push(&scores, None, f64::INFINITY, others)?;
            roundings.push(rounding(&parts, job)?);
        }
        Ok(Some((tile, roundings)))
    }
}
