//! The sum of doses times weighted events, for each weighting, and its approximate tails.

use super::exact::span;
use super::sets::{RiskSets, central_moments, of_indicator, weighted};
use super::tilt::{Tilt, Tilted, likeliest};
use super::union::NormalUnion;
use super::{EventLaw, slack};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::sum::{Moments, WeightedScores, lumps, normal_estimate};
use crate::null::{NullLaw, Tail};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Probability, dot, normal_upper_tail};

/// Nearer to the mean than this many standard deviations, the saddlepoint's formula is 0/0.
const CENTRE: f64 = 0.02;
/// The points of a union's integral, for the limit law and for the saddlepoint.
const POINTS: [usize; 2] = [8192, 256];

/// A weighting under which the sum varies.
struct Member {
    weighting: usize,
    moments: Moments,
    /// The reciprocal of the standard deviation, and the most that one event changes.
    scale: f64,
    jump: f64,
}

pub struct Sums {
    /// From 0 to 1.
    pub doses: Vec<f64>,
    members: Vec<Member>,
    correlations: Vec<f64>,
}

impl Sums {
    pub fn new(sets: &RiskSets, doses: &[f64], job: &Job) -> Result<Self> {
        let [low, high] = [f64::min, f64::max].map(|pick| 0.5 * doses.iter().copied().reduce(pick).unwrap_or(0.0));
        let doses = memory::collect(doses.iter().map(|dose| (0.5 * dose - low) / (high - low)))?;
        let (count, blank) =
            (sets.weightings, |weighting| Member { weighting, moments: Moments::default(), scale: 0.0, jump: 0.0 });
        let (mut members, mut covariances) =
            (memory::collect((0..count).map(blank))?, memory::zeroed::<f64>(count * count)?);
        if let Some(sets) = sets.of_two() {
            let (mut moments, mut jump) = (Moments::default(), 0.0);
            for set in sets {
                let dosed = if doses[0] > 0.0 { set.ends[0] } else { set.size() - set.ends[0] };
                let of_draw = of_indicator(f64::from(dosed) / f64::from(set.size()));
                set.factors().include(&mut moments, weighted(of_draw, set.weights[0]));
                jump = if set.weights[0] > jump { set.weights[0] } else { jump };
            }
            (members[0], covariances[0]) = (Member { moments, jump, ..members[0] }, moments.variance);
        } else {
            sets.for_each(job, |set| {
                let (factors, of_draw) = (set.factors(), central_moments(set.shares(), &doses));
                for (member, &weight) in members.iter_mut().zip(set.weights) {
                    factors.include(&mut member.moments, weighted(of_draw, weight));
                    member.jump = member.jump.max(weight);
                    let row = covariances[member.weighting * count..].iter_mut().zip(set.weights);
                    row.for_each(|(sum, other)| *sum += factors.variance * of_draw[0] * weight * other);
                }
            })?;
        }
        members.retain(|member| member.moments.variance > 0.0);
        members.iter_mut().for_each(|member| member.scale = member.moments.variance.sqrt().recip());
        let correlation = |a: &Member, b: &Member| covariances[a.weighting * count + b.weighting] * a.scale * b.scale;
        let correlations = members.iter().flat_map(|a| members.iter().map(move |b| correlation(a, b))).collect();
        Ok(Self { doses, members, correlations })
    }

    /// Each member's z.
    #[inline]
    pub fn standardised(&self, deviations: &[f64]) -> impl Iterator<Item = f64> {
        self.members.iter().map(|one| one.scale * dot(&self.doses, &deviations[one.weighting * self.doses.len()..]))
    }

    /// The greatest that a member's z times `sign` can be.
    fn reach(&self, law: &EventLaw, member: &Member, sign: f64) -> f64 {
        let mut order = Vec::from_iter(0..self.doses.len());
        order.sort_by(|&a, &b| (sign * self.doses[b]).total_cmp(&(sign * self.doses[a])));
        let mut most = CompensatedSum::default();
        for set in law.sets.iter() {
            order.iter().fold(set.events, |left, &group| {
                let taken = left.min(set.ends[group] - group.checked_sub(1).map_or(0, |last| set.ends[last]));
                most.add(set.weights[member.weighting] * self.doses[group] * f64::from(taken));
                left - taken
            });
        }
        sign * member.scale * (most.value() - dot(&self.doses, &law.expected[member.weighting * self.doses.len()..]))
    }

    /// Whether any outcome is this far out on that side.
    pub fn reaches(&self, law: &EventLaw, sign: f64, height: f64) -> bool {
        self.members.iter().any(|member| self.reach(law, member, sign) >= height - slack(height))
    }

    /// Each member's number with each sign that makes up a tail; and the height that they must pass.
    fn sides(&self, law: &EventLaw, tail: Tail) -> (Vec<(usize, f64)>, f64) {
        let signs = match tail {
            Tail::Distance => vec![1.0, -1.0],
            Tail::Lower => vec![-1.0],
            Tail::Double if law.z() < 0.0 => vec![-1.0],
            Tail::Upper | Tail::Double => vec![1.0],
        };
        let sides = (0..self.members.len()).flat_map(|member| signs.iter().map(move |&sign| (member, sign)));
        (sides.collect(), law.height(tail))
    }

    pub fn normal_tail(&self, law: &EventLaw, tail: Tail) -> Result<Probability> {
        if self.members.len() == 1 {
            return Ok(tail.of_normal(law.z(), 0.0));
        }
        let (sides, height) = self.sides(law, tail);
        let found = NormalUnion::new(&self.correlations, POINTS[0])?.tail(&sides, &vec![height; sides.len()]);
        Ok(if tail == Tail::Double { found.doubled() } else { found })
    }

    pub fn limit(&self, law: &EventLaw, tail: Tail) -> Option<ApproximateTail> {
        let [Member { moments, scale, jump, .. }] = self.members[..] else { return None };
        Some(normal_estimate(&Moments { deviation: law.z() / scale, ..moments }, tail, jump * scale))
    }

    pub fn saddlepoint(&self, law: &EventLaw, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let ((sides, height), mut tails) = (self.sides(law, tail), Vec::new());
        for &(member, sign) in &sides {
            let Some(found) = self.mid_tail(law, &self.members[member], sign, height, job)? else { return Ok(None) };
            tails.push(found);
        }
        let mut found = tails.iter().fold(ApproximateTail::exact(Probability::ZERO), |sum, &tail| sum.plus(tail));
        if self.members.len() > 1 {
            // The members overlap as normal ones with the same tails would, which is the less true the more skewed they are.
            let heights = Vec::from_iter(tails.iter().map(|tail| NormalUnion::height_of(tail.probability)));
            let probability = NormalUnion::new(&self.correlations, POINTS[1])?.tail(&sides, &heights);
            let roughness = self.members.iter().map(|one| one.moments.fourth_powers.sqrt() * one.scale * one.scale);
            let overlap = libm::log(tails.iter().map(|tail| libm::exp(tail.probability.ln - probability.ln)).sum());
            found = ApproximateTail {
                probability,
                error: found.error + overlap * (0.02 + 0.3 * roughness.fold(0.0, f64::max)),
            };
        }
        if tail == Tail::Double {
            // The tail away from the mean is the smaller unless it is over a half.
            let is_large = found.probability.value > 0.5 && self.members.len() == 1;
            found.probability = if is_large { found.probability.complement() } else { found.probability }.doubled();
        }
        Ok(Some(found))
    }

    /// The mid-p value of a member's z times `sign`. On a lattice it is the mean of two tails, each from half a step short.
    fn mid_tail(
        &self,
        law: &EventLaw,
        member: &Member,
        sign: f64,
        height: f64,
        job: &Job,
    ) -> Result<Option<ApproximateTail>> {
        let spans =
            span(law.sets.iter().map(|set| set.weights[member.weighting])).zip(span(self.doses.iter().copied()));
        let step = spans.map_or(0.0, |(weights, doses)| weights * doses * member.scale);
        let (most, slack) = (self.reach(law, member, sign), slack(height));
        let starts = [height - slack, height + slack]
            .map(|start| if step > 0.0 { most - step * (((most - start) / step).floor() + 0.5) } else { height });
        let (mut tilt, mut halves) = (Tilt::new(law.few_sets(job)?.0, member.weighting, job)?, Vec::new());
        for &start in &starts[..1 + usize::from(starts[0] != starts[1])] {
            if start > most + slack {
                halves.push(ApproximateTail::exact(Probability::ZERO));
                continue;
            }
            let slope = sign * member.scale.copysign(start);
            tilt.slopes.iter_mut().zip(&self.doses).for_each(|(own, dose)| *own = slope * dose);
            let Some(found) = far_tail(&mut tilt, start.abs(), step, job)? else { return Ok(None) };
            let rest = found.probability.complement();
            let error = found.error * found.probability.value / rest.value;
            halves.push(if start.is_sign_negative() { ApproximateTail { probability: rest, error } } else { found });
        }
        let both = halves[0].plus(halves[halves.len() - 1]);
        let half = |tail: &ApproximateTail| tail.probability.times(Probability::new(0.5));
        Ok(Some(ApproximateTail { probability: half(&halves[0]).plus(half(&halves[halves.len() - 1])), ..both }))
    }
}

/// The chance that the standardised sum passes a height above its mean, by Barndorff-Nielsen's (1986) r*, with Daniels's
/// (1987) correction for a lattice. The error is the formula's next term, and half of any step that it does not allow for.
fn far_tail(tilt: &mut Tilt, height: f64, step: f64, job: &Job) -> Result<Option<ApproximateTail>> {
    let measure = |tilt: &Tilt| [dot(&tilt.slopes, &tilt.means), dot(&tilt.slopes, &tilt.pulls)];
    if !tilt.solve(height.max(CENTRE), 1e-8, measure, job)? {
        return Ok(None);
    }
    let Tilted { depth, moments: Moments { variance, third, fourth, .. }, error } = tilt.summary();
    let slope = if step > 0.0 { 2.0 * libm::sinh(0.5 * step * tilt.strength) / step } else { tilt.strength };
    let root = depth + libm::log(slope * variance.sqrt() / depth) / depth - (CENTRE - height).max(0.0);
    let next_term = (fourth / (variance * variance)).abs() / 8.0 + 5.0 * third * third / (24.0 * variance.powi(3));

    let mut points = Vec::new();
    for (factors, weight, shares) in tilt.sets() {
        let top = likeliest(shares);
        for (share, slope) in shares.iter().zip(&tilt.slopes).filter(|&(_, &slope)| slope != tilt.slopes[top]) {
            memory::push(
                &mut points,
                (weight * (slope - tilt.slopes[top]).abs(), factors.variance * share * (1.0 - share)),
            )?;
        }
    }
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let lump = lumps(&[WeightedScores { points, is_counted: false, copies: 1.0 }], variance.sqrt()).step();
    let of_lumps = if lump > 1.1 * step { 0.5 * lump * (tilt.strength + 0.8 / variance.sqrt()) } else { 0.0 };
    let error = error + 0.5 * next_term + of_lumps;
    Ok(Some(ApproximateTail { probability: normal_upper_tail(root), error }).filter(|_| root.is_finite()))
}
