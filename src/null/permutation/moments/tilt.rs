//! The likeliest splits that reach a threshold.
//!
//! Under a tilt each observation goes to x by itself, with log odds that are linear in its value and its square, and
//! each stratum's offset keeps x's size right on average. The boundary of the tail is curved, so it is replaced by its
//! tangent, the tilt is moved to that, and so on until it rests. For Welch's ratio each tangent lies inside the
//! tail, so every round is a gain. Other starts can end at other points.

use super::condensed::{Atom, Condensed, Part};
use super::formula::{MomentKind, Point, Symmetric, determinant, dot, times};
use crate::error::Result;
use crate::runtime::{Job, memory};

/// A tilt has arrived within this many standard deviations of the boundary.
const CLOSE: f64 = 2e-3;
const MOST_ROUNDS: usize = 30;
/// A ridge is followed in strides of so many standard deviations, until it is this much less likely in the logarithm.
const STRIDE: f64 = 2.5;
const RIDGE_DEPTH: f64 = 5.0;
const MOST_STRIDES: usize = 20;

/// The tail where `sign` times the statistic is at least `sign` times the threshold.
#[derive(Clone, Copy)]
pub(super) struct Boundary {
    pub sign: f64,
    pub threshold: f64,
}

impl Boundary {
    /// It is positive inside the tail.
    pub fn excess(self, kind: MomentKind, [gap, variance]: [f64; 2]) -> f64 {
        self.sign * (gap - self.threshold * if kind == MomentKind::Welch { variance.sqrt() } else { 1.0 })
    }

    /// The excess's gradient in the gap and the variance, and its second derivative in the variance.
    pub fn derivatives(self, kind: MomentKind, variance: f64) -> ([f64; 2], f64) {
        let variance = variance.max(1e-120);
        let slope = if kind == MomentKind::Welch { -0.5 * self.sign * self.threshold / variance.sqrt() } else { 0.0 };
        ([self.sign, slope], -0.5 * slope / variance)
    }
}

/// One stratum under a tilt.
#[derive(Clone, Copy, Default)]
pub(super) struct Tilted {
    /// An atom's log odds, or a listed split's gain in log chance, are `offset` plus `slope` times its point.
    pub slope: [f64; 2],
    pub offset: f64,
    /// The expected sums of the points in x and in y. Whichever is smaller has the more digits.
    pub sums: [[f64; 2]; 2],
    /// That of x's sums, given its size.
    pub covariance: Symmetric,
    pub count_variance: f64,
    /// The mean of the points, each weighted by the variance of its count.
    pub pivot: [f64; 2],
    /// How many atoms are still in doubt.
    undecided: usize,
}

impl Tilted {
    /// How far x's expected sums are from those under an `earlier` tilt.
    pub fn since(&self, earlier: &Self) -> [f64; 2] {
        let side = usize::from(
            self.sums[1][1].abs() + earlier.sums[1][1].abs() < self.sums[0][1].abs() + earlier.sums[0][1].abs(),
        );
        [0, 1].map(|power| [1.0, -1.0][side] * (self.sums[side][power] - earlier.sums[side][power]))
    }

    pub fn exponent(&self, atom: &Atom) -> f64 {
        self.offset + dot(self.slope, atom.point)
    }
}

/// The chances of going to x and to y.
#[inline(always)]
pub(super) fn chances(log_odds: f64) -> [f64; 2] {
    let odds = libm::exp(-log_odds.abs());
    let likelier = (1.0 + odds).recip();
    if log_odds > 0.0 { [likelier, odds * likelier] } else { [odds * likelier, likelier] }
}

impl Part {
    /// The variance of an atom's count, or a listed split's chance.
    pub fn weight(&self, tilted: &Tilted, atom: &Atom) -> f64 {
        let exponent = tilted.exponent(atom);
        atom.size * if self.formula.is_some() { chances(exponent).iter().product() } else { libm::exp(exponent) }
    }

    pub fn point(&self, tilted: &Tilted) -> Point {
        let sizes = self.formula.map_or([1.0; 2], |formula| formula.sizes);
        let means = [0, 1].map(|side| tilted.sums[side][0] / sizes[side]);
        Point {
            means,
            squares: [0, 1].map(|side| (tilted.sums[side][1] - means[side] * tilted.sums[side][0]).max(0.0)),
        }
    }

    fn terms(&self, tilted: &Tilted) -> [f64; 2] {
        self.formula.map_or(tilted.sums[0], |formula| formula.plain_terms(self.point(tilted)))
    }

    /// The gradients of the gap and the variance in x's sums.
    pub fn gradients(&self, tilted: &Tilted) -> [[f64; 2]; 2] {
        self.formula.map_or([[1.0, 0.0], [0.0, 1.0]], |formula| formula.derivatives(self.point(tilted)).gradients)
    }

    /// The tilt with this slope, found from an `earlier` one.
    fn tilted(&self, slope: [f64; 2], earlier: &Tilted) -> Tilted {
        let Some(formula) = &self.formula else {
            let top = self.atoms.iter().map(|atom| dot(slope, atom.point)).fold(f64::MIN, f64::max);
            let (mut tilted, [total, _]) = self.gather(slope, -top, |exponent| {
                let gain = libm::exp(exponent);
                [gain, 0.0, gain]
            });
            let mean = tilted.sums[0].map(|sum| sum / total);
            tilted.covariance = tilted.covariance.map(|entry| entry / total);
            return Tilted { offset: -top - libm::log(total), sums: [mean, mean.map(|sum| -sum)], ..tilted };
        };
        let ([n, m], mut tilted) = (formula.sizes, *earlier);
        let guess = earlier.offset
            - dot([0, 1].map(|power| slope[power] - earlier.slope[power]), earlier.pivot).clamp(-2.0, 2.0);
        let start = if slope == [0.0; 2] { libm::log(n / m) } else { guess };
        rising_root(start, f64::NEG_INFINITY, |offset, round| {
            let counts;
            (tilted, counts) = self.gather(slope, offset, |exponent| {
                let [taken, left] = chances(exponent);
                [taken, left, taken * left]
            });
            let surplus = if n < m { counts[0] - n } else { m - counts[1] };
            let miss = libm::log1p(surplus / n) - libm::log1p(-surplus / m);
            let step = -miss / (tilted.count_variance * (1.0 / counts[0] + 1.0 / counts[1]));
            let reach = libm::scalbn(2.0, 2 * round);
            let step = if step.is_nan() { -surplus.signum() * reach } else { step.clamp(-reach, reach) };
            (surplus.abs() > 1e-7 * tilted.count_variance.sqrt() + 1e-13 * n.min(m) + 1e-9).then_some(step)
        });
        tilted
    }

    /// One pass over the atoms. `shares` gives the part of an atom in x, that in y, and its weight in the covariance.
    /// Also returns the expected sizes of x and y.
    #[inline(always)]
    fn gather(&self, slope: [f64; 2], offset: f64, shares: impl Fn(f64) -> [f64; 3]) -> (Tilted, [f64; 2]) {
        let (mut own, mut counts) = (Tilted { slope, offset, ..Tilted::default() }, [0.0; 2]);
        for atom in &self.atoms {
            let [taken, left, weight] = shares(own.exponent(atom)).map(|share| share * atom.size);
            for (side, count) in [taken, left].into_iter().enumerate() {
                counts[side] += count;
                own.sums[side] = [0, 1].map(|power| own.sums[side][power] + count * atom.point[power]);
            }
            // West's (1979) update, which loses nothing where the weight lies far from the centre.
            let earlier = own.count_variance;
            own.count_variance += weight;
            let share = weight / own.count_variance.max(1e-300);
            let apart = [0, 1].map(|power| atom.point[power] - own.pivot[power]);
            own.pivot = [0, 1].map(|power| own.pivot[power] + share * apart[power]);
            let products = [apart[0] * apart[0], apart[0] * apart[1], apart[1] * apart[1]];
            own.covariance = [0, 1, 2].map(|entry| own.covariance[entry] + earlier * share * products[entry]);
            own.undecided += usize::from(weight > 1e-4 * if self.formula.is_some() { 1.0 } else { atom.size });
        }
        (own, counts)
    }

    /// The Kullback-Leibler divergence of a tilt from the null law.
    fn divergence(&self, tilted: &Tilted) -> f64 {
        let Some(formula) = &self.formula else { return tilted.offset + dot(tilted.slope, tilted.sums[0]) };
        let (null, null_odds) =
            (formula.sizes.map(|size| size / formula.size()), libm::log(formula.sizes[0] / formula.sizes[1]));
        let of_atom = |atom: &Atom| {
            let (exponent, gain) = (tilted.exponent(atom), tilted.exponent(atom) - null_odds);
            let losing = usize::from(gain > 0.0);
            atom.size * (-chances(exponent)[losing] * gain.abs() - libm::log1p(null[losing] * libm::expm1(-gain.abs())))
        };
        self.atoms.iter().map(of_atom).sum()
    }
}

/// Newton's method for a rising function, with bisection where it falters. `step(x, round)` gives the step from x, or
/// `None` to stop there.
fn rising_root(mut x: f64, mut low: f64, mut step: impl FnMut(f64, i32) -> Option<f64>) {
    let (mut high, mut latest) = (f64::INFINITY, f64::INFINITY);
    for round in 0..80 {
        let Some(step) = step(x, round) else { return };
        *(if step > 0.0 { &mut low } else { &mut high }) = x;
        let is_sound = low < x + step && x + step < high && step.abs() < 0.6 * latest;
        let next = match is_sound || (high - low).is_infinite() {
            true => x + step,
            false if low > 0.0 && high > 4.0 * low => (low * high).sqrt(),
            false => low.midpoint(high),
        };
        if next == x {
            return;
        }
        (latest, x) = ((next - x).abs(), next);
    }
}

#[derive(Clone)]
pub(super) struct Tilt {
    pub parts: Vec<Tilted>,
    /// The slopes are this multiple of the excess's gradient; 0 for a tilt that does not reach the tail.
    pub strength: f64,
    /// The variance of the tangent's excess.
    pub variance: f64,
    /// The divergence from the null law: about -ln p.
    pub rate: f64,
    /// Whether it lies on the boundary, with slopes that are normal to it.
    pub has_arrived: bool,
}

impl Tilt {
    /// Twice the symmetric divergence between two tilts: their squared distance in standard deviations.
    pub fn distance(&self, other: &Self) -> f64 {
        let of_part = |(a, b): (&Tilted, &Tilted)| dot([0, 1].map(|power| a.slope[power] - b.slope[power]), a.since(b));
        self.parts.iter().zip(&other.parts).map(of_part).sum()
    }
}

impl Condensed {
    pub fn untilted(&self) -> Result<Tilt> {
        let parts = memory::collect(self.parts.iter().map(|part| part.tilted([0.0; 2], &Tilted::default())))?;
        Ok(Tilt { parts, strength: 0.0, variance: 0.0, rate: 0.0, has_arrived: false })
    }

    /// The gap and the variance at a tilt's expected sums.
    pub fn terms(&self, tilt: &Tilt) -> [f64; 2] {
        let terms = self.parts.iter().zip(&tilt.parts).map(|(part, tilted)| part.terms(tilted));
        terms.fold([0.0; 2], |total, own| [total[0] + own[0], total[1] + own[1]])
    }

    /// For each stratum, the gradient in x's sums of `weights` times the gap and the variance.
    pub fn directions(&self, tilt: &Tilt, weights: [f64; 2]) -> Result<Vec<[f64; 2]>> {
        memory::collect(self.parts.iter().zip(&tilt.parts).map(|(part, tilted)| {
            let [of_gap, of_variance] = part.gradients(tilted);
            [0, 1].map(|power| dot(weights, [of_gap[power], of_variance[power]]))
        }))
    }

    fn rate(&self, tilt: &Tilt) -> f64 {
        self.parts.iter().zip(&tilt.parts).map(|(part, tilted)| part.divergence(tilted)).sum::<f64>().max(0.0)
    }

    /// Tilts along `directions`, from the strength `start`, until `step` gives `None`, nothing is left to move, or
    /// the rate is seen to exceed `most`.
    fn along(
        &self,
        directions: &[[f64; 2]],
        mut tilt: Tilt,
        [start, most]: [f64; 2],
        job: &Job,
        step: impl Fn(&Tilt) -> Option<f64>,
    ) -> Result<Tilt> {
        let mut cancelled = Ok(());
        rising_root(start, 0.0, |strength, round| {
            cancelled = job.check_if_long(self.atoms);
            for ((part, tilted), direction) in self.parts.iter().zip(&mut tilt.parts).zip(directions) {
                *tilted = part.tilted(direction.map(|entry| strength * entry), tilted);
            }
            (tilt.strength, tilt.variance) = (strength, variance_along(&tilt, directions));
            let step = step(&tilt).filter(|step| cancelled.is_ok() && !step.is_nan());
            tilt.has_arrived = step.is_none();
            match step? {
                step if step < 0.0 => Some(step),
                _ if tilt.parts.iter().all(|tilted| tilted.undecided <= 1) || strength > 1e100 => None,
                _ if round % 3 == 2 && self.rate(&tilt) > most => None,
                // While an outlier settles, Newton's steps stay short.
                step => Some(step.clamp(if round > 3 { 0.5 * strength } else { 0.0 }, 30.0 * strength)),
            }
        });
        tilt.rate = self.rate(&tilt);
        cancelled.map(|()| tilt)
    }

    /// A start: the tilt along `directions` that has about this `rate`.
    pub fn pushed(&self, null: &Tilt, directions: &[[f64; 2]], rate: f64, job: &Job) -> Result<Option<Tilt>> {
        let start = (2.0 * rate / variance_along(null, directions)).sqrt();
        let step = |tilt: &Tilt| {
            let shortfall = rate - self.rate(tilt);
            (shortfall.abs() > 0.25 * rate).then_some(shortfall / (tilt.strength * tilt.variance))
        };
        let pushed = start
            .is_finite()
            .then(|| self.along(directions, null.clone(), [start, f64::INFINITY], job, step))
            .transpose()?;
        Ok(pushed.map(|tilt| Tilt { strength: 0.0, has_arrived: false, ..tilt }))
    }

    /// The tilt to the boundary's tangent at `from`, found from the `earlier` one, and its directions. It may stop past
    /// the rate `most`. `None` if the mean is beyond the tangent.
    fn to_tangent(
        &self,
        boundary: Boundary,
        null: &Tilt,
        from: &Tilt,
        earlier: &Tilt,
        most: f64,
        job: &Job,
    ) -> Result<Option<(Tilt, Vec<[f64; 2]>)>> {
        let terms = self.terms(from);
        let directions = self.directions(from, boundary.derivatives(self.kind, terms[1]).0)?;
        let shortfall = |tilt: &Tilt| {
            let gains = tilt.parts.iter().zip(&from.parts).zip(&directions);
            let gain: f64 = gains.map(|((now, before), &direction)| dot(direction, now.since(before))).sum();
            -boundary.excess(self.kind, terms) - gain
        };
        let first_step = shortfall(null) / variance_along(null, &directions);
        if !(first_step > 0.0 && first_step.is_finite()) {
            return Ok(None);
        }
        let step = |tilt: &Tilt| {
            let shortfall = shortfall(tilt);
            (shortfall.abs() > 0.25 * CLOSE * tilt.variance.sqrt()).then_some(shortfall / tilt.variance)
        };
        let (start, strength) = if earlier.strength > 0.0 { (earlier, earlier.strength) } else { (null, first_step) };
        Ok(Some((self.along(&directions, start.clone(), [strength, most], job, step)?, directions)))
    }

    /// One stratum's boundary can run along a ridge of the density: a small standard deviation is about as likely at one
    /// mean as at the next. This gives the tilts along it on both sides of `best`, or `None` if it is too long to follow.
    pub fn ridge(&self, boundary: Boundary, null: &Tilt, best: &Tilt, job: &Job) -> Result<Option<Vec<Tilt>>> {
        let mut found = Vec::new();
        for side in [1.0, -1.0].into_iter().filter(|_| best.parts.len() == 1 && best.strength > 0.0) {
            let mut tilt = best.clone();
            for stride in 0.. {
                let (mut from, Tilted { slope, covariance, sums, .. }) = (tilt.clone(), tilt.parts[0]);
                let length = side * STRIDE * (determinant(covariance) / dot(slope, times(covariance, slope))).sqrt();
                from.parts[0].sums = [(0, length), (1, -length)]
                    .map(|(sample, length)| [sums[sample][0] + length * slope[1], sums[sample][1] - length * slope[0]]);
                let next = self.to_tangent(boundary, null, &from, &tilt, best.rate + 2.0 * RIDGE_DEPTH, job)?;
                let is_on = |next: &Tilt| {
                    let is_inside = boundary.excess(self.kind, self.terms(next)) > -CLOSE * next.variance.sqrt();
                    next.has_arrived && is_inside && next.rate < best.rate + RIDGE_DEPTH && next.distance(&tilt) > 1.2
                };
                let Some((next, _)) = next.filter(|(next, _)| is_on(next)) else { break };
                if stride == MOST_STRIDES {
                    return Ok(None);
                }
                found.push(next.clone());
                tilt = next;
            }
        }
        Ok(Some(found))
    }

    /// Goes from `tilt` towards the boundary, and adds to `visited` each tilt inside the tail, or else its last one. It
    /// stops early on nearing one that has arrived before, or where it stays far less likely than that. The first round
    /// may go up to the rate `expected`.
    pub fn approach(
        &self,
        boundary: Boundary,
        null: &Tilt,
        mut tilt: Tilt,
        expected: f64,
        visited: &mut Vec<Tilt>,
        job: &Job,
    ) -> Result<()> {
        let best =
            visited.iter().filter(|other| other.has_arrived).map(|other| other.rate).fold(f64::INFINITY, f64::min);
        // The tangent touches at `from`, which follows the tilts at this pace.
        let (mut from, mut pace, mut earlier_excess, mut strays) = (tilt.clone(), 1.0f64, 0.0, 0);
        for _ in 0..MOST_ROUNDS {
            let (earlier_rate, trusted) = (tilt.rate, expected.max(3.0 * tilt.rate + 8.0));
            let Some((next, directions)) = self.to_tangent(boundary, null, &from, &tilt, 1.5 * trusted, job)? else {
                break;
            };
            tilt = next;
            strays += usize::from(tilt.rate > 2.0 * best + 20.0);
            if strays > 1 {
                return Ok(());
            }
            // A tangent from far away can lead past the likeliest point, to another.
            if tilt.rate > 1.5 * trusted {
                tilt = self.pushed(null, &directions, trusted, job)?.unwrap_or(tilt);
                from = tilt.clone();
                continue;
            }
            let (excess, close) = (boundary.excess(self.kind, self.terms(&tilt)), CLOSE * tilt.variance.sqrt());
            if !tilt.has_arrived {
                // The tangent is out of reach, and this is the furthest split towards it.
                if (tilt.rate - earlier_rate).abs() < 1e-3 {
                    if excess >= -1e-7 * self.terms(&tilt)[0].abs() {
                        return memory::push(visited, tilt);
                    }
                    break;
                }
                tilt.strength = 0.0;
            } else if visited.iter().any(|other| other.has_arrived && other.distance(&tilt) < 0.3) {
                return Ok(());
            } else if excess > -close {
                memory::push(visited, Tilt { has_arrived: excess < close, ..tilt.clone() })?;
                if excess < close {
                    return Ok(());
                }
            }
            // Where the tail is convex the tangents lie outside it, and can swing to and fro.
            if excess < 0.5 * earlier_excess && earlier_excess < 0.0 {
                pace = (0.6 * pace).max(0.1);
            }
            earlier_excess = excess;
            for (before, now) in from.parts.iter_mut().zip(&tilt.parts) {
                let blend =
                    |side: usize| [0, 1].map(|at| (1.0 - pace) * before.sums[side][at] + pace * now.sums[side][at]);
                before.sums = [blend(0), blend(1)];
            }
        }
        memory::push(visited, Tilt { strength: 0.0, has_arrived: false, ..tilt })
    }
}

pub(super) fn variance_along(tilt: &Tilt, directions: &[[f64; 2]]) -> f64 {
    let of_part = |(tilted, &direction): (&Tilted, &[f64; 2])| dot(direction, times(tilted.covariance, direction));
    tilt.parts.iter().zip(directions).map(of_part).sum()
}
