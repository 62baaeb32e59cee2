//! The law of one group's sum, if it draws its scores independently.
//!
//! Laws are built by adding two halves. A law is kept as bins, each with its exact chance, mean and variance, so lumps
//! and far tails keep their shape. What a bin loses is its third and fourth cumulants, below its width^4 / 120.

use std::collections::BTreeMap;
use std::f64::consts::LN_2;
use std::rc::Rc;

use super::rate::Atom;
use crate::error::Result;
use crate::runtime::Job;

/// The polynomials of the score, by degree from 1, whose totals a permutation is made to keep.
pub const SHAPES: usize = 4;
pub type Shapes = [f64; SHAPES];

/// In standard deviations: a bin's width near the mean, and the distance from which widths grow.
const WIDTH: f64 = 0.25;
const KNEE: f64 = 16.0;
/// A way into a bin that lies so many halvings below the likeliest is left out.
const UNSEEN: i32 = 23;

/// One of the population's scores.
pub struct Item {
    pub share: f64,
    /// Orthonormal, so the first is the score. Those that the scores are too few for are zero.
    pub shapes: Shapes,
}

/// The scores have mean 0 and variance 1.
pub fn items(points: &[Atom]) -> Vec<Item> {
    let inner = |a: &[f64], b: &[f64]| points.iter().zip(a).zip(b).map(|((point, a), b)| point.1 * a * b).sum::<f64>();
    let mut basis = vec![vec![1.0; points.len()]];
    for degree in 0..SHAPES {
        let mut next: Vec<f64> = basis[degree].iter().zip(points).map(|(lower, point)| lower * point.0).collect();
        // The second pass removes what rounding left of the first.
        for lower in basis.iter().chain(&basis) {
            let along = inner(&next, lower);
            next.iter_mut().zip(lower).for_each(|(own, lower)| *own -= along * lower);
        }
        let norm = inner(&next, &next).sqrt();
        basis.push(next.iter().map(|own| if norm > 1e-6 { own / norm } else { 0.0 }).collect());
    }
    let item = |(at, point): (usize, &Atom)| Item {
        share: point.1,
        shapes: std::array::from_fn(|shape| basis[shape + 1][at]),
    };
    points.iter().enumerate().map(item).collect()
}

pub fn dot(a: &Shapes, b: &Shapes) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Groups whose sums lie close together.
#[derive(Clone, Copy, Default)]
pub struct Bin {
    pub ln_chance: f64,
    /// The mean total of each shape.
    pub means: Shapes,
    /// Of the first two shapes' totals: the first's variance, their covariance, and the second's variance.
    pub spread: [f64; 3],
}

impl Bin {
    /// One or two points, of equal chance, that have its mean and variance. Each has the totals of the shapes, and the
    /// variance that is left to the second.
    pub fn points(&self, size: u32) -> impl ExactSizeIterator<Item = (Shapes, f64)> {
        let Self { means, spread: [of_sum, shared, of_second], .. } = *self;
        let is_point = of_sum < 1e-10 * (f64::from(size) + means[0] * means[0]);
        let [step, along] = if is_point { [0.0; 2] } else { [of_sum.sqrt(), shared / of_sum.sqrt()] };
        let (signs, left): (&[f64], _) =
            (if is_point { &[0.0] } else { &[-1.0, 1.0] }, (of_second - along * along).max(0.0));
        signs.iter().map(move |sign| ([means[0] + sign * step, means[1] + sign * along, means[2], means[3]], left))
    }
}

/// The laws of groups of any size, where each score's share is reweighted by exp(`tilt` . shapes).
pub struct GroupLaws {
    tilt: Shapes,
    /// The logarithm of what the reweighted shares added up to.
    pub ln_total: f64,
    mean: f64,
    sd: f64,
    /// Bins whose chance without the tilt has a lower logarithm are dropped.
    ln_floor: f64,
    by_size: BTreeMap<u32, Rc<[Bin]>>,
}

impl GroupLaws {
    pub fn new(items: &[Item], tilt: Shapes, ln_floor: f64) -> Self {
        let ln_weight = |item: &Item| libm::log(item.share) + dot(&tilt, &item.shapes);
        let largest = items.iter().map(ln_weight).fold(f64::MIN, f64::max);
        let ln_total = largest + libm::log(items.iter().map(|item| libm::exp(ln_weight(item) - largest)).sum());
        let bin = |item: &Item| Bin { ln_chance: ln_weight(item) - ln_total, means: item.shapes, spread: [0.0; 3] };
        let single: Rc<[Bin]> = items.iter().map(bin).collect();
        let moment = |power| single.iter().map(|bin| libm::exp(bin.ln_chance) * bin.means[0].powi(power)).sum::<f64>();
        // A strong tilt narrows the law, but the sums that matter keep their range.
        let (mean, sd) = (moment(1), (moment(2) - moment(1).powi(2)).clamp(0.25, 4.0).sqrt());
        Self { tilt, ln_total, mean, sd, ln_floor, by_size: BTreeMap::from([(1, single)]) }
    }

    /// The logarithm of a bin's chance without the tilt.
    pub fn ln_untilted(&self, bin: &Bin, size: u32) -> f64 {
        bin.ln_chance - dot(&self.tilt, &bin.means)
            + f64::from(size) * self.ln_total
            + 0.5 * self.tilt[1] * self.tilt[1] * bin.spread[2]
    }

    /// By ascending sum.
    pub fn of(&mut self, size: u32, job: &Job) -> Result<Rc<[Bin]>> {
        if let Some(known) = self.by_size.get(&size) {
            return Ok(known.clone());
        }
        // Laws that other sizes left behind save additions, if they are not far from half of this one.
        let known = || self.by_size.range(size.div_ceil(2)..=size - size.div_ceil(4)).map(|(&part, _)| part);
        let part = known().find(|part| self.by_size.contains_key(&(size - part))).or_else(|| known().next_back());
        let part = part.unwrap_or(if size.is_multiple_of(2) { size / 2 } else { 1 });
        let (first, second) = (self.of(part, job)?, self.of(size - part, job)?);
        job.check()?;
        let law: Rc<[Bin]> = self.added(&first, &second, size).into();
        self.by_size.insert(size, law.clone());
        Ok(law)
    }

    /// The upper edges of the bins that cover a range of sums.
    fn edges(&self, size: u32, [low, high]: [f64; 2]) -> Vec<f64> {
        let (centre, knee) = (f64::from(size) * self.mean, KNEE * self.sd * f64::from(size).sqrt());
        let number = |sum: f64| (libm::asinh((sum - centre) / knee) * KNEE / WIDTH).round() as i32;
        let edge = |number: i32| centre + knee * libm::sinh((f64::from(number) + 0.5) * WIDTH / KNEE);
        (number(low)..number(high)).map(edge).chain([f64::INFINITY]).collect()
    }

    fn added(&self, first: &[Bin], second: &[Bin], size: u32) -> Vec<Bin> {
        let ends = |law: &[Bin]| Some([law.first()?.means[0], law.last()?.means[0]]);
        let Some(([a, b], [c, d])) = ends(first).zip(ends(second)) else { return Vec::new() };
        let edges = self.edges(size, [a + c, b + d]);
        let (mut likeliest, chances) = (vec![i32::MIN; edges.len()], [first, second].map(chances));
        for_each_pair([first, second], &chances, &edges, |bin, (_, power), _, _| {
            likeliest[bin] = likeliest[bin].max(power)
        });
        // Weights and raw moments at first.
        let mut bins = vec![Bin::default(); edges.len()];
        for_each_pair([first, second], &chances, &edges, |number, (factor, power), a, b| {
            if power + UNSEEN > likeliest[number] {
                let (bin, weight) = (&mut bins[number], factor * f64::from(1 << (power + UNSEEN - likeliest[number])));
                let means: Shapes = std::array::from_fn(|shape| a.means[shape] + b.means[shape]);
                bin.ln_chance += weight;
                (0..SHAPES).for_each(|shape| bin.means[shape] += weight * means[shape]);
                for (part, product) in products(&means).into_iter().enumerate() {
                    bin.spread[part] += weight * (a.spread[part] + b.spread[part] + product);
                }
            }
        });
        let finished = |(raw, likeliest): (Bin, i32)| {
            let means = raw.means.map(|sum| sum / raw.ln_chance);
            let spread = std::array::from_fn(|part| raw.spread[part] / raw.ln_chance - products(&means)[part]);
            Bin { ln_chance: f64::from(likeliest - UNSEEN) * LN_2 + libm::log(raw.ln_chance), means, spread }
        };
        let filled = bins.into_iter().zip(likeliest).filter(|(raw, _)| raw.ln_chance > 0.0);
        filled.map(finished).filter(|bin| self.ln_untilted(bin, size) > self.ln_floor).collect()
    }
}

fn products(&[first, second, ..]: &Shapes) -> [f64; 3] {
    [first * first, first * second, second * second]
}

/// A factor, and the power of 2 that it is times. Products of these need no exponential, and cannot underflow.
type Chance = (f64, i32);

fn chances(law: &[Bin]) -> Vec<Chance> {
    let split = |bin: &Bin| {
        let power = (bin.ln_chance / LN_2).max(-1e9) as i32;
        (libm::exp(bin.ln_chance - f64::from(power) * LN_2), power)
    };
    law.iter().map(split).collect()
}

/// Calls `visit(bin of their sum, chance, one, other)`. Of a law with itself, each pair comes in one order only.
#[inline(always)]
fn for_each_pair(
    [first, second]: [&[Bin]; 2],
    chances: &[Vec<Chance>; 2],
    edges: &[f64],
    mut visit: impl FnMut(usize, Chance, &Bin, &Bin),
) {
    let is_same = std::ptr::eq(first, second);
    for (number, (one, &(factor, power))) in first.iter().zip(&chances[0]).enumerate() {
        let start = if is_same { number } else { 0 };
        let mut bin = edges.partition_point(|&edge| edge < one.means[0] + second[start].means[0]);
        let mut orders = 1.0;
        for (other, chance) in second[start..].iter().zip(&chances[1][start..]) {
            while edges[bin] < one.means[0] + other.means[0] {
                bin += 1;
            }
            visit(bin, (orders * factor * chance.0, power + chance.1), one, other);
            orders = if is_same { 2.0 } else { 1.0 };
        }
    }
}
