//! From the fits and the draws to p-values.

use super::scheme::Scheme;
use super::{CORRELATION, Fits, Regions, RegressionTest, STATISTIC, TOLERANCE};
use crate::error::{Error, Result};
use crate::multiplicity::{Enhancement, least_equal};
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, memory};

/// For each feature, with NaN for those left out, unless it says otherwise.
#[derive(Default)]
pub struct Conclusion {
    pub pvalues: Vec<f64>,
    pub adjusted: Vec<f64>,
    /// For each scheme and resample: the greatest evidence, on the scale of what is adjusted.
    pub null_max: Vec<f64>,
    /// For regions: the enhanced statistic, which is 0 outside them.
    pub enhanced: Vec<f64>,
    /// For the mass: the region's number, from 1 for the heaviest; 0 outside.
    pub labels: Vec<f64>,
}

impl Scheme {
    /// The share of all arrangements, of which the observed one is always a hit; else (b + 1) / (B + 1).
    fn pvalue(&self, hits: f64) -> f64 {
        if self.is_exact { hits.max(1.0) / self.count as f64 } else { (hits + 1.0) / (self.count + 1) as f64 }
    }
}

impl RegressionTest<'_> {
    /// `drawn` is what [`Self::draw`] gives for all the resamples.
    pub fn conclude(&self, fits: Fits, drawn: &[f64], job: &Job) -> Result<Conclusion> {
        let (features, order) = (self.data.slices(), self.by_strength(fits, job)?);
        let resamples = self.schemes.iter().map(|scheme| scheme.count as usize).max().unwrap_or(0);
        if drawn.len() != self.schemes.len() * (self.counted() + resamples) {
            return Err(Error::invalid("the draws must be those of the features and the resamples"));
        }
        let mut found = Conclusion::default();
        (found.pvalues, found.adjusted) = (memory::filled(features, f64::NAN)?, memory::filled(features, f64::NAN)?);
        memory::reserve(&mut found.null_max, self.schemes.len() * resamples)?;
        let least = self.regions.as_ref().map(|regions| self.enhance(regions, fits, &mut found, job)).transpose()?;
        let (observed, lowered) = match &least {
            Some(least) => {
                let of_regions = |values: &[f64]| greatest(values.iter().map(|&value| self.evidence(value))).max(0.0);
                (of_regions(&found.enhanced), of_regions(least))
            }
            None => (
                greatest(order.iter().map(|&feature| self.evidence(fits.at(feature, STATISTIC)))),
                order.last().map_or(f64::NAN, |&feature| self.model.statistic(self.threshold(fits, feature))),
            ),
        };
        for (scheme, drawn) in self.schemes.iter().zip(drawn.chunks_exact(self.counted() + resamples)) {
            let (own, stepped, maxima) =
                (&drawn[..features], &drawn[features..self.counted()], &drawn[self.counted()..]);
            let ascending = match least {
                Some(_) => Sorted::of(&Lane::from(maxima), job)?.order,
                None => Vec::new(),
            };
            // No feature is found before a stronger one.
            let mut most = 0.0f64;
            for (step, feature) in order.iter().rev().map(|&feature| feature as usize).enumerate() {
                job.check_every(step)?;
                most = stepped.get(feature).map_or(0.0, |&hits| most.max(hits));
                let hits = least.as_ref().map_or(most, |least| {
                    let is_below = |&resample: &u32| maxima[resample as usize] < self.evidence(least[feature]);
                    (ascending.len() - ascending.partition_point(is_below)) as f64
                });
                found.pvalues[feature] = found.pvalues[feature].max(scheme.pvalue(own[feature]));
                found.adjusted[feature] = found.adjusted[feature].max(scheme.pvalue(hits));
            }
            found.null_max.extend(maxima.iter().map(|&maximum| {
                let maximum = if least.is_some() { maximum } else { self.model.statistic(maximum) };
                // One that is equal to the observed on paper is given its bits, so that comparing them gives the p-value.
                if (lowered..=2.0 * observed - lowered).contains(&maximum) { observed } else { maximum }
            }));
        }
        Ok(found)
    }

    /// Enhances the observed map. Returns, for each feature, the value nearest 0 that is equal to its own on paper.
    fn enhance(&self, regions: &Regions, fits: Fits, found: &mut Conclusion, job: &Job) -> Result<Vec<f64>> {
        let (features, is_mass) = (self.data.slices(), regions.enhancement == Enhancement::Mass);
        let (floor, highest) = (self.model.correlation(regions.threshold), self.model.statistic(1.0));
        let correlation = |feature: u32| fits.at(feature, CORRELATION);
        let (mut least, mut members) = (memory::zeroed(features)?, Vec::new());
        found.enhanced = job.collect((0..features as u32).map(|feature| 0.0 * correlation(feature).abs()))?;
        for sign in [1.0, -1.0].into_iter().filter(|&sign| !is_mass || self.evidence(sign) > 0.0) {
            let mut points = memory::with_capacity(features)?;
            points.extend((0..features as u32).filter(|&feature| least_equal(sign * correlation(feature)) > floor));
            let enhance = |height: &dyn Fn(u32) -> f64, values: &mut [f64]| {
                let mut heights = job.collect(points.iter().map(|&feature| height(feature)))?;
                let names = regions.enhancement.enhance(&regions.neighbours, &points, &mut heights, job)?;
                points.iter().zip(heights).for_each(|(&feature, value)| values[feature as usize] = sign * value);
                Ok(names)
            };
            let lowered = |feature| (sign * correlation(feature) - fits.at(feature, TOLERANCE)).max(f64::MIN_POSITIVE);
            enhance(&|feature| self.model.statistic(lowered(feature)), &mut least)?;
            let names = enhance(&|feature| (sign * fits.at(feature, STATISTIC)).min(highest), &mut found.enhanced)?;
            memory::reserve(&mut members, names.len())?;
            members.extend(
                names.into_iter().zip(points).map(|(name, feature)| (found.enhanced[feature as usize], name, feature)),
            );
        }
        if is_mass {
            found.labels = memory::zeroed(features)?;
            members
                .sort_unstable_by(|a, b| b.0.abs().total_cmp(&a.0.abs()).then(b.0.total_cmp(&a.0)).then(a.1.cmp(&b.1)));
            for (label, region) in (1..).zip(members.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1))) {
                region.iter().for_each(|&(.., feature)| found.labels[feature as usize] = f64::from(label));
            }
        }
        Ok(least)
    }
}

/// NaN does not count.
fn greatest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(f64::NEG_INFINITY, f64::max)
}
