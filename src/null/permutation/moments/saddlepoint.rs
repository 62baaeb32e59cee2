//! One tail by the double saddlepoint for a curved boundary (Daniels and Young 1991).
//!
//! Each of the likeliest points of the tail adds an Edgeworth expansion of its tilted law, given the sizes (Robinson 1982),
//! in which the boundary's curvature moves the threshold. Unlike r*, that also holds where the tilt has settled an
//! outlier. The error is computed under the tilt: the fourth moment of the scores, the doubt in the curvature, the steps of
//! a lumpy law, and what condensing has lost.

use super::condensed::{Atom, Condensed, Part};
use super::formula::{MomentKind, Symmetric, determinant, dot, times, trace_of_product};
use super::tilt::{Boundary, Tilt, Tilted, chances, variance_along};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::sum::{WeightedScores, lumps};
use crate::runtime::{Job, memory};
use crate::special::{Probability, normal_upper_tail};

/// Scales the stated error. The audit sets it.
const SAFETY: f64 = 1.1;
/// At the mean a tilt has no direction, so a threshold is kept this many standard deviations from it.
const CENTRE: f64 = 0.002;
/// Other starts are this much less likely, in the logarithm, than the first point found.
const FURTHER: f64 = 6.0;
/// A mean alone reaches a threshold sooner than the tangent does once its bend times the z of that is over 2.
const MOST_BEND: f64 = 1.5;
/// No start is taken back beyond this rate.
const LEAST_START: f64 = 0.01;

pub(super) struct Search {
    /// Those that reach a tangent of the boundary, the likeliest first. Empty if the tail holds the mean.
    pub tilts: Vec<Tilt>,
    pub estimate: Option<ApproximateTail>,
    /// The part of the error that finer bins would remove.
    pub coarseness: f64,
}

impl Condensed {
    /// The threshold may be off by `slack`. `None` where the tail has no few likeliest points.
    pub fn search(&self, null: &Tilt, boundary: Boundary, slack: f64, job: &Job) -> Result<Option<Search>> {
        let terms = self.terms(null);
        let scale = if self.kind == MomentKind::Welch { terms[1].sqrt() } else { 1.0 };
        let sd = variance_along(null, &self.directions(null, [1.0, 0.0])?).sqrt() / scale;
        let reach = boundary.sign * (boundary.threshold - terms[0] / scale) / sd;
        // Strata whose means alone could make the tail can share that out in any way, so its edge is a sphere.
        if self.parts.len() > 1 && reach.abs().max(1.0) * self.greatest_bend > MOST_BEND * sd {
            return Ok(None);
        }
        let (is_rare, moved) = (reach > 0.0, (CENTRE - reach.abs()).max(0.0));
        let sign = if is_rare { boundary.sign } else { -boundary.sign };
        let outer = Boundary { sign, threshold: boundary.threshold + sign * moved * sd };
        let mut tilts = Vec::new();
        self.approach(outer, null, null.clone(), 1.5 * reach * reach, &mut tilts, job)?;
        let first = tilts.last().filter(|tilt| tilt.has_arrived);
        let rate = first.map_or(0.5 * reach * reach, |tilt| tilt.rate);
        if first.is_none_or(|first| [null, first].iter().any(|tilt| self.may_have_several_points(tilt, rate))) {
            self.approach_from_the_sides(outer, null, rate, &mut tilts, job)?;
        }
        // Those that fall short are the nearest thing to a tail that nothing else reaches.
        let is_inside = |tilt: &Tilt| tilt.strength > 0.0;
        if tilts.iter().any(is_inside) {
            tilts.retain(is_inside);
        }
        tilts.sort_by(|a, b| a.rate.total_cmp(&b.rate));
        let coarseness = tilts.first().map_or(0.0, |tilt| self.coarseness(tilt));
        let estimate =
            self.sum_over_points(null, outer, &tilts, slack)?.map(|ApproximateTail { probability, error }| {
                let error = SAFETY * error + coarseness + moved;
                if is_rare {
                    return ApproximateTail { probability, error };
                }
                let rest = Probability::new(probability.value.min(0.9)).complement();
                let margin = libm::exp(probability.ln + error) - probability.value.min(0.9);
                ApproximateTail { probability: rest, error: margin / rest.value }
            });
        tilts.retain(|_| is_rare && moved == 0.0);
        Ok(Some(Search { tilts, estimate, coarseness: if is_rare { coarseness } else { 0.0 } }))
    }

    /// Adds the points that are reached from starts a little past this `rate`. Welch's ratio can be large at any
    /// variance, and a standard deviation small at any mean.
    fn approach_from_the_sides(
        &self,
        boundary: Boundary,
        null: &Tilt,
        rate: f64,
        tilts: &mut Vec<Tilt>,
        job: &Job,
    ) -> Result<()> {
        let is_outside = |tilt: &Tilt| boundary.excess(self.kind, self.terms(tilt)) < 0.0;
        for side in [1.0, -1.0] {
            let direction = if self.kind == MomentKind::Welch { [0.0, side] } else { [side, 0.0] };
            let directions = memory::filled(self.parts.len(), direction)?;
            let Some(mut start) = self.pushed(null, &directions, rate + FURTHER, job)? else { continue };
            // Where the statistic is flat at the mean, as the deviation of two equally common values is, that rate is far
            // too high. A start deep in the tail can get lost, so it goes back to just outside.
            let mut nearer = start.rate.min(rate + FURTHER);
            while !is_outside(&start) && nearer > LEAST_START {
                nearer *= 0.5;
                start = self.pushed(null, &directions, nearer, job)?.unwrap_or(start);
            }
            self.approach(boundary, null, start, 0.0, tilts, job)?;
        }
        Ok(())
    }

    /// Whether the boundary bends enough here, within reach of a point with this rate, to come near again.
    fn may_have_several_points(&self, tilt: &Tilt, rate: f64) -> bool {
        let (mut variances, terms) = ([0.0; 2], self.terms(tilt));
        for (part, tilted) in self.parts.iter().zip(&tilt.parts) {
            let gradients = part.gradients(tilted);
            (0..2).for_each(|term| variances[term] += dot(gradients[term], times(tilted.covariance, gradients[term])));
            if let (Some(formula), MomentKind::StandardDeviation) = (&part.formula, self.kind) {
                variances[1] += (formula.derivatives(part.point(tilted)).hessians[0][0] * tilted.covariance[0]).powi(2);
            }
        }
        let bend = variances[1] / if self.kind == MomentKind::Welch { 4.0 * terms[1] * terms[1] } else { variances[0] };
        bend * (2.0 * rate + 16.0) > 0.1
    }

    fn sum_over_points(
        &self,
        null: &Tilt,
        boundary: Boundary,
        tilts: &[Tilt],
        slack: f64,
    ) -> Result<Option<ApproximateTail>> {
        let (mut total, Some(best)) = (None::<ApproximateTail>, tilts.first()) else { return Ok(None) };
        let points = || tilts.iter().filter(|tilt| tilt.has_arrived && tilt.rate < best.rate + FURTHER);
        if points().next().is_none_or(|first| first.distance(best) > 0.3) {
            return Ok(None);
        }
        for tilt in points() {
            let own = self.at_point(null, boundary, tilt, slack)?;
            total = match (total, own) {
                (None, None) => return Ok(None),
                (None, own) => own,
                // The tails around two points may overlap, so all that a further one adds is in doubt.
                (Some(total), own) => {
                    let added =
                        own.map_or(best.rate - tilt.rate, |own| own.probability.ln + own.error - total.probability.ln);
                    let probability = own.map_or(total.probability, |own| total.probability.plus(own.probability));
                    Some(ApproximateTail { probability, error: total.error + libm::log1p(libm::exp(added.min(50.0))) })
                }
            };
        }
        Ok(total)
    }

    /// `None` where the point is no local maximum of the density along the boundary.
    fn at_point(&self, null: &Tilt, boundary: Boundary, tilt: &Tilt, slack: f64) -> Result<Option<ApproximateTail>> {
        let (terms, strength) = (self.terms(tilt), tilt.strength);
        let (weights, curvature) = boundary.derivatives(self.kind, terms[1]);
        // The standard deviation of the sum of the log odds, which is also how far out in a normal tail they lead.
        let sd = strength * tilt.variance.sqrt();
        let hazard = libm::exp(-0.5 * sd * sd - normal_upper_tail(sd).ln) / std::f64::consts::TAU.sqrt();
        // The covariance of the gap and the variance, widened by each stratum's own curvature.
        let (mut widened, mut is_negative): (Symmetric, _) = ([0.0; 3], false);
        let [mut ln_counts, mut curving, mut shift, mut third, mut fourth] = [0.0; 5];
        // What the strata's curvatures may be off by, in sum and in squares, and what their counts may do to ln p.
        let (mut doubts, mut of_counts, mut of_variance) = ([0.0; 2], 0.0, [0.0; 2]);
        for ((part, tilted), untilted) in self.parts.iter().zip(&tilt.parts).zip(&null.parts) {
            let (gradients, mut covariance) = (part.gradients(tilted), tilted.covariance);
            let [with_count, of_cubes, of_scores, of_squares] = higher_moments(part, tilted);
            (third, fourth) = (third + of_cubes, fourth + of_scores);
            of_variance[0] += gradients[1][1].powi(2) * covariance[2];
            of_variance[1] += gradients[1][1].powi(4) * of_squares;
            if let Some(formula) = &part.formula {
                let hessians = formula.derivatives(part.point(tilted)).hessians;
                let hessian = [0, 1, 2].map(|entry| strength * dot(weights, [hessians[0][entry], hessians[1][entry]]));
                let area = determinant(covariance).max(0.0);
                let narrowing = 1.0 - trace_of_product(hessian, covariance) + determinant(hessian) * area;
                let (bend, count) = (0.5 * libm::log(narrowing.abs()), tilted.count_variance);
                let roughness = if self.kind == MomentKind::Welch { 0.0 } else { of_squares / covariance[2].powi(2) };
                let share = dot(tilted.slope, times(covariance, tilted.slope)) / (sd * sd);
                ln_counts += 0.5 * libm::log(count / untilted.count_variance);
                (curving, shift) = (curving + bend, shift - 0.5 * with_count / count);
                let doubt = bend * (0.5 * roughness + bend.abs() + 0.25 / count).min(1.0);
                doubts = [doubts[0] + doubt, doubts[1] + doubt * doubt];
                of_counts += (1.0 / count - 1.0 / untilted.count_variance).abs() / 12.0
                    + share * (1.0 + sd * sd) / (16.0 * count * count);
                let adjugate = [hessian[2], -hessian[1], hessian[0]];
                covariance = [0, 1, 2].map(|entry| (covariance[entry] - area * adjugate[entry]) / narrowing);
                is_negative ^= narrowing < 0.0;
            }
            let pairs = [[0, 0], [0, 1], [1, 1]].map(|[a, b]| dot(gradients[a], times(covariance, gradients[b])));
            widened = [0, 1, 2].map(|entry| widened[entry] + pairs[entry]);
        }
        // The strength belongs to the last tangent but one, and so does the variance that goes with it.
        let (along, flat) =
            (dot(weights, times(widened, weights)), variance_along(tilt, &self.directions(tilt, weights)?));
        let curved = along - strength * curvature * determinant(widened);
        if (curved < 0.0) != is_negative {
            return Ok(None);
        }
        let bend = 0.5 * libm::log((curved / along).abs());
        let roughness = if of_variance[0] > 0.0 { of_variance[1].sqrt() / of_variance[0] } else { 0.0 };
        let doubt = doubts[0].abs().max(doubts[1].sqrt()) + bend.abs() * (roughness + bend.abs()).min(1.0);
        // In standard deviations: how far the curvature moves the threshold, and the sizes' being fixed moves the mean.
        let (moved, shift) = ((curving + 0.5 * libm::log((curved / flat).abs())) / sd, shift / sd);
        let skewing =
            third / sd.powi(3) / 6.0 * if sd < 100.0 { (sd * sd - 1.0) * hazard - sd.powi(3) } else { -3.0 / sd };
        let ln =
            0.5 * sd * sd - tilt.rate - ln_counts + normal_upper_tail(sd + moved - shift).ln - sd * shift + skewing;
        let smooth =
            fourth / sd.powi(4) / 4.0 + hazard / sd * doubt + of_counts + (moved * moved + shift * shift) / 4.0;
        let scale = if self.kind == MomentKind::Welch { terms[1].sqrt() } else { 1.0 };
        let blur = hazard * (0.5 * self.step(tilt, sd, fourth, hazard)? + slack * scale * strength) / sd;
        let estimate = ApproximateTail { probability: Probability::from_ln(ln), error: smooth + blur };
        Ok((ln.is_finite() && estimate.error.is_finite()).then_some(estimate))
    }

    /// The size of the steps in the tilted law of the log odds' sum, which has the standard deviation `sd`.
    fn step(&self, tilt: &Tilt, sd: f64, fourth: f64, hazard: f64) -> Result<f64> {
        // No lattice has a larger step than this, so where it is small there is no need to look.
        let bound = 2.0 * fourth.sqrt() / sd;
        if hazard * bound / sd < 0.01 {
            return Ok(bound);
        }
        let mut strata = memory::with_capacity(self.parts.len())?;
        for (part, tilted) in self.parts.iter().zip(&tilt.parts) {
            let scored = part.atoms.iter().map(|atom| (dot(tilted.slope, atom.point), part.weight(tilted, atom)));
            let mut points = memory::collect(scored)?;
            points.retain(|point| point.1 > 1e-9);
            points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            strata.push(WeightedScores { points, is_counted: true, copies: 1.0 });
        }
        Ok(lumps(&strata, sd).step())
    }

    /// What a tilt's rate loses to the bins: the fourth-order terms that their Gauss rules miss.
    pub fn coarseness(&self, tilt: &Tilt) -> f64 {
        let of_part = |(part, tilted): (&Part, &Tilted)| -> f64 {
            let binned = part.atoms.iter().filter(|atom| atom.width > 0.0);
            let of_atom = |atom: &Atom| {
                let linear = ((tilted.slope[0] + 2.0 * tilted.slope[1] * atom.point[0]) * atom.width).powi(2);
                let square = (0.25 * tilted.slope[1] * atom.width * atom.width).abs();
                part.weight(tilted, atom) * (linear * linear / 480.0 + square * (0.1 * linear + 0.4 * square))
            };
            binned.map(of_atom).sum()
        };
        self.parts.iter().zip(&tilt.parts).map(of_part).sum()
    }
}

/// Of the centred log odds: their joint cumulant with the count twice over, their third cumulant, and the weighted sum of
/// their fourth powers. Then that sum for the centred second coordinates.
fn higher_moments(part: &Part, tilted: &Tilted) -> [f64; 4] {
    part.atoms.iter().fold([0.0; 4], |sums, atom| {
        let (weight, apart) = (part.weight(tilted, atom), [0, 1].map(|power| atom.point[power] - tilted.pivot[power]));
        let lean = if part.formula.is_some() { 1.0 - 2.0 * chances(tilted.exponent(atom))[0] } else { 1.0 };
        let score = dot(tilted.slope, apart);
        let own = [lean * score, lean * score.powi(3), score.powi(4), apart[1].powi(4)];
        std::array::from_fn(|kind| sums[kind] + weight * own[kind])
    })
}
