//! From the fits and the draws to p-values.

use super::draws::is_past;
use super::scheme::Scheme;
use super::{CORRELATION, Fits, Regions, RegressionTest, STATISTIC, TOLERANCE};
use crate::error::{Error, Result};
use crate::multiplicity::{Enhancement, Enhancer, Map};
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
        if drawn.len() != self.schemes.len() * (2 * features + resamples) {
            return Err(Error::invalid("the draws must be those of the features and the resamples"));
        }
        let mut found = Conclusion::default();
        (found.pvalues, found.adjusted) = (memory::filled(features, f64::NAN)?, memory::filled(features, f64::NAN)?);
        memory::reserve(&mut found.null_max, self.schemes.len() * resamples)?;
        let least =
            self.regions.as_ref().map(|regions| self.enhance(regions, fits, &order, &mut found, job)).transpose()?;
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
        for (scheme, drawn) in self.schemes.iter().zip(drawn.chunks_exact(2 * features + resamples)) {
            let (own, stepped, maxima) = (&drawn[..features], &drawn[features..], &drawn[2 * features..]);
            let ascending = match least {
                Some(_) => Sorted::of(&Lane::from(maxima), job)?.order,
                None => Vec::new(),
            };
            // No feature is found before a stronger one.
            let mut most = 0.0f64;
            for (step, feature) in order.iter().rev().map(|&feature| feature as usize).enumerate() {
                job.check_every(step)?;
                most = most.max(stepped[feature]);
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
    fn enhance(
        &self,
        regions: &Regions,
        fits: Fits,
        usable: &[u32],
        found: &mut Conclusion,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let (features, is_mass) = (self.data.slices(), regions.enhancement == Enhancement::Mass);
        let (floor, highest) = (self.model.correlation(regions.threshold), self.model.statistic(1.0));
        let (mut observed, mut lowered) = (Map::default(), Map::default());
        found.enhanced = memory::filled(features, f64::NAN)?;
        for &feature in usable {
            let correlation = fits.at(feature, CORRELATION);
            found.enhanced[feature as usize] = 0.0;
            if is_past(if is_mass { self.evidence(correlation) } else { correlation.abs() }, floor) {
                let least = (correlation.abs() - fits.at(feature, TOLERANCE)).max(f64::MIN_POSITIVE);
                observed.push(feature, fits.at(feature, STATISTIC).clamp(-highest, highest))?;
                lowered.push(feature, self.model.statistic(least).copysign(correlation))?;
            }
        }
        let (mut enhancer, mut least) =
            (Enhancer::new(regions.enhancement, &regions.neighbours)?, memory::zeroed(features)?);
        enhancer.enhance(&lowered, job, |feature, value, _| least[feature as usize] = value)?;
        let mut members = memory::with_capacity(if is_mass { observed.features.len() } else { 0 })?;
        enhancer.enhance(&observed, job, |feature, value, region| {
            found.enhanced[feature as usize] = value;
            members.extend(is_mass.then_some((value, region, feature)));
        })?;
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
