//! The median slope of Theil (1950), with the interval of Sen (1968). Within strata it is that of Hirsch, Slack and
//! Smith (1982).

use super::critical_values::{Cuts, UntiedCount};
use super::pair_sums::median;
use super::points::Points;
use super::serial::Persistence;
use super::slopes::Slopes;
use super::{Confidence, Effect};
use crate::error::{Error, Result};
use crate::runtime::Job;

/// Its points must have a slope.
pub struct TheilSen {
    confidence: Confidence,
    cuts: Cuts,
}

impl TheilSen {
    pub fn new(confidence: Confidence) -> Self {
        Self { confidence, cuts: Cuts::new(confidence) }
    }

    pub fn slope(&self, points: &Points, job: &Job) -> Result<Effect> {
        self.median(points, UntiedCount::discordant(points)?, job, |ranks| Slopes::select(points, ranks, job))
    }

    /// For a series, whose limits move out to the ranks that its `persistence` calls for.
    ///
    /// The test of a zero slope estimates the persistence under its own hypothesis. So that the two agree, the interval
    /// leaves out zero just where the test's `pvalue` does. `one_way` counts the slopes that have the commoner sign.
    pub fn slope_in_series(
        &self,
        points: &Points,
        persistence: Persistence,
        (pvalue, one_way): (f64, i64),
        job: &Job,
    ) -> Result<Effect> {
        let (count, last) = (UntiedCount::discordant(points)?, points.slope_count() - 1);
        let (middle, spread) = (0.5 * last as f64, count.standard_deviation());
        let widened = |&rank: &u64| match rank as f64 - middle {
            -0.5..=0.5 => rank,
            offset => {
                let reach = (spread * persistence.nominal_z(offset.abs() / spread)).max(0.5);
                let outside = (middle - reach).max(0.0) as u64;
                if offset < 0.0 { outside } else { last - outside }
            }
        };
        let excludes_zero = pvalue <= 1.0 - self.confidence.level;
        let nearest_zero = if one_way > 0 { last + 1 - one_way as u64 } else { one_way.unsigned_abs().max(1) - 1 };
        let mut least_steep = 0.0;
        let mut effect = self.median(points, count, job, |ranks| {
            let mut ranks: Vec<u64> = ranks.iter().map(widened).collect();
            let place = ranks.partition_point(|&rank| rank < nearest_zero);
            if !excludes_zero || place == 0 || place == ranks.len() {
                return Slopes::select(points, &ranks, job);
            }
            ranks.insert(place, nearest_zero);
            let mut found = Slopes::select(points, &ranks, job)?;
            least_steep = found.remove(place);
            Ok(found)
        })?;
        if !excludes_zero {
            (effect.low, effect.high) = (effect.low.min(0.0), effect.high.max(0.0));
        } else if least_steep > 0.0 && effect.low.is_finite() {
            effect.low = effect.low.max(least_steep.min(effect.estimate));
        } else if least_steep < 0.0 && effect.high.is_finite() {
            effect.high = effect.high.min(least_steep.max(effect.estimate));
        }
        Ok(Effect { confidence: self.confidence.level, ..effect })
    }

    fn median(
        &self,
        points: &Points,
        count: UntiedCount,
        job: &Job,
        select: impl FnOnce(&[u64]) -> Result<Vec<f64>>,
    ) -> Result<Effect> {
        let effect = self.cuts.median(count, [points.count(), 0], job, select)?;
        if !effect.estimate.is_finite() {
            return Err(Error::invalid("the slope is past the range of float64; rescale the variables"));
        }
        Ok(effect)
    }
}

impl Points {
    /// The median height at x = 0 of the lines with this slope through each point.
    pub fn intercept(&self, slope: f64, job: &Job) -> Result<f64> {
        Ok(median(&mut self.residuals(slope, job)?) / self.scale)
    }

    pub(super) fn residuals(&self, slope: f64, job: &Job) -> Result<Vec<f64>> {
        job.collect(self.y.iter().zip(&self.x).map(|(y, x)| y - slope * x))
    }
}
