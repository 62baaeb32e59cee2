//! The chance that some of a few correlated normal variables passes its height.
//!
//! The union is divided by which variable passes by the most. Given what the others have apart from that one, this is a
//! normal tail, so the integrand is continuous and keeps its relative error at any depth. It is averaged over Kronecker's
//! points; for four variables, 8,192 of them give a relative error of about 2e-4.

use crate::error::Result;
use crate::runtime::memory;
use crate::special::{Probability, normal_quantile, normal_upper_tail, tail_normal_quantile};

/// A variable that others explain but for this share of its variance is a function of them.
const SINGULAR: f64 = 1e-10;

pub struct NormalUnion<'a> {
    correlations: &'a [f64],
    count: usize,
    /// The variables at each point.
    points: Vec<f64>,
}

impl<'a> NormalUnion<'a> {
    pub fn new(correlations: &'a [f64], points: usize) -> Result<Self> {
        let count = correlations.len().isqrt();
        let (mut rest, mut all) = (correlations.to_vec(), memory::zeroed::<f64>(points * count)?);
        let mut primes = (2u32..).filter(|number| (2..*number).all(|factor| number % factor != 0));
        // Cholesky's factor, a column at a time, with the largest pivot first.
        while let Some(pivot) = (0..count).max_by(|&a, &b| rest[a * (count + 1)].total_cmp(&rest[b * (count + 1)]))
            && rest[pivot * (count + 1)] > SINGULAR
        {
            let column =
                Vec::from_iter(rest[pivot * count..][..count].iter().map(|own| own / rest[pivot * (count + 1)].sqrt()));
            rest.iter_mut().enumerate().for_each(|(at, own)| *own -= column[at / count] * column[at % count]);
            let stride = f64::from(primes.next().unwrap_or(2)).sqrt();
            for (number, pair) in all.chunks_exact_mut(2 * count).enumerate() {
                let normal = normal_quantile(((number as f64 + 0.5) * stride).fract());
                let signed =
                    [normal, -normal].into_iter().flat_map(|normal| column.iter().map(move |own| normal * own));
                pair.iter_mut().zip(signed).for_each(|(own, term)| *own += term);
            }
        }
        Ok(Self { correlations, count, points: all })
    }

    /// Where a normal variable has this upper tail.
    pub fn height_of(tail: Probability) -> f64 {
        match tail.value {
            _ if tail.ln == f64::NEG_INFINITY => f64::INFINITY,
            ..1e-300 => tail_normal_quantile(tail.ln).abs(),
            value => -normal_quantile(value.min(1.0 - f64::EPSILON)),
        }
    }

    /// `sides` are the variables' numbers, each with a sign.
    pub fn tail(&self, sides: &[(usize, f64)], heights: &[f64]) -> Probability {
        let (mut union, mut likeliest) = (Probability::ZERO, Probability::ZERO);
        for (side, (&(own, sign), &height)) in sides.iter().zip(heights).enumerate().filter(|(_, (_, z))| z.is_finite())
        {
            let tail = normal_upper_tail(height);
            let share_at = |point: &[f64]| {
                let mut least = height;
                for (rival, (&(other, other_sign), &other_height)) in sides.iter().zip(heights).enumerate() {
                    let correlation = sign * other_sign * self.correlations[own * self.count + other];
                    if correlation < 1.0 - SINGULAR {
                        let apart = other_sign * point[other] - correlation * sign * point[own];
                        least = least.max((apart + height - other_height) / (1.0 - correlation));
                    } else if (other_height, rival) < (height, side) {
                        return 0.0;
                    }
                }
                if least == height { 1.0 } else { libm::exp(normal_upper_tail(least).ln - tail.ln) }
            };
            let shares = self.points.chunks_exact(self.count).map(share_at);
            let share = (shares.len() as f64).recip() * shares.sum::<f64>();
            union = union.plus(tail.times(Probability::new(share)));
            likeliest = if tail.ln > likeliest.ln { tail } else { likeliest };
        }
        if union.ln > likeliest.ln { union } else { likeliest }
    }
}
