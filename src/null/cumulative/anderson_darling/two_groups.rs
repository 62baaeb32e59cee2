//! A far tail of two groups, by a tilt of their table in each direction.
//!
//! There the largest component leads. The likeliest table that reaches the statistic says what value of that component
//! is truly as rare.

use super::AndersonDarlingLaw;
use crate::null::law::ApproximateTail;
use crate::null::tables::classes::{Classes, outer};
use crate::null::tables::directions::either;
use crate::null::tables::spectrum::{Emphasis, Spectrum};
use crate::null::tables::tilt::{Smooth, tilt};
use crate::special::{ChiSquareTerm, Probability, centred_mixture_tail};

/// The statistic of a table of classes, as if these were ties.
struct DistanceTable<'a> {
    classes: &'a Classes,
    sizes: &'a [f64],
    /// Which way the smaller group strays.
    sign: f64,
}

impl Smooth for DistanceTable<'_> {
    fn sizes(&self) -> [&[f64]; 2] {
        [&self.classes.sizes, self.sizes]
    }

    fn pointing(&self) -> Vec<f64> {
        outer(&self.classes.ranks, &[self.sizes[1], -self.sizes[0]], |rank, way| self.sign * rank * way)
    }

    fn statistic(&self, excess: &[f64]) -> (f64, Vec<f64>) {
        let (total, width) = (self.sizes.iter().sum::<f64>(), self.sizes.len());
        let (mut value, mut gradient, mut above) = (0.0, vec![0.0; excess.len()], 0.0);
        // For each group: the excess above the class, and the derivative that the later classes give.
        let mut later = vec![(0.0, 0.0); width];
        for (class, size) in self.classes.sizes.iter().enumerate().rev() {
            let below = total - above - size;
            let weight = (total - 1.0) * size / (below * above + 0.25 * size * (below + above));
            for (group, (excess_above, slope)) in later.iter_mut().enumerate() {
                let cell = class * width + group;
                let (strayed, share) = (-*excess_above - 0.5 * excess[cell], weight / self.sizes[group]);
                value += share * strayed * strayed;
                gradient[cell] = *slope + share * strayed;
                (*excess_above, *slope) = (*excess_above + excess[cell], *slope + 2.0 * share * strayed);
            }
            above += size;
        }
        // The root is linear along each ray, which Newton's method prefers.
        let root = value.sqrt();
        (root, gradient.into_iter().map(|slope| 0.5 * slope / root).collect())
    }
}

/// `terms` are those of the limit law.
pub fn tail(law: &AndersonDarlingLaw, terms: &[ChiSquareTerm]) -> Option<ApproximateTail> {
    // The leading component's chi-square, were the others at their mean.
    let leading = 1.0 + (law.observed - 1.0) / terms[0].weight;
    if leading < 2.0 || law.sizes.len() > 2 {
        return None;
    }
    let condensed = law.margins.condensed();
    let toward = |sign: f64| {
        let (found, doubt) = condensed.tilt(|table, levels| {
            let classes = &condensed.classes[table];
            let shares: Vec<f64> = classes.sizes.iter().map(|size| size / law.margins.runs.count() as f64).collect();
            let reach = (leading * Spectrum::of_shares(&shares, Emphasis::Standardised).leading[0]).sqrt();
            tilt(&DistanceTable { classes, sizes: &law.sizes, sign }, reach, leading.sqrt(), levels, 1e-9)
        })?;
        let both = centred_mixture_tail(terms, terms[0].weight * (found.deviate.powi(2) - 1.0));
        Some(ApproximateTail {
            probability: Probability::from_ln(both.ln - std::f64::consts::LN_2),
            error: found.error(4.0 * doubt),
        })
    };
    // A direction that has no tilt is as a rule out of reach.
    let found = match [1.0, -1.0].map(toward) {
        [Some(one), None] | [None, Some(one)] => ApproximateTail { error: one.error + 0.3, ..one },
        [rising, falling] => either(rising, falling)?,
    };
    let cumulants = law.margins.leading_cumulants();
    let of_size = law.margins.scarcity(&cumulants) * (0.7 + 0.15 * leading) + 0.1 * cumulants.step() * leading.sqrt();
    Some(ApproximateTail { error: found.error + of_size, ..found })
}
