//! The tail of the tilted sum of squares, from its characteristic function.
//!
//! The trapezoidal rule inverts it, so a law that is far from normal, as where one group can decide, keeps its shape.
//! At each frequency the two shapes are held at their totals by a normal law with the complex mean and covariance
//! that they have there. The next terms of that Edgeworth series are the error.

use std::f64::consts::{PI, TAU};

use rustfft::num_complex::Complex64 as Complex;

use super::super::group_law::Item;
use super::tilt::{Node, Tilted};
use crate::error::Result;
use crate::runtime::Job;

const MOST_FREQUENCIES: usize = 500;
/// The sum ends where all that is left is about this share of it.
const NEGLIGIBLE: f64 = 2e-3;

pub fn turn(angle: f64) -> Complex {
    let (sine, cosine) = libm::sincos(angle);
    Complex::new(cosine, sine)
}

fn modulus(number: Complex) -> f64 {
    number.norm_sqr().sqrt()
}

fn ln(number: Complex) -> Complex {
    Complex::new(0.5 * libm::log(number.norm_sqr()), libm::atan2(number.im, number.re))
}

/// A node's part in the characteristic function, which is stepped from one frequency to the next.
struct Wave {
    value: Complex,
    factor: Complex,
    /// What its normal residual does to `factor` at each step.
    damping: f64,
    first: f64,
    second: f64,
    variance: f64,
}

/// At one frequency: the logarithm of the characteristic function, each shape's four cumulants, and their covariance.
#[derive(Default)]
struct Cumulants {
    ln: Complex,
    of_shapes: [[Complex; 4]; 2],
    shared: Complex,
}

impl Cumulants {
    /// Adds a class, and steps its waves on. `lean` is the frequency times the slope on the second shape.
    fn include(&mut self, count: f64, waves: &mut [Wave], lean: f64) {
        let (mut total, mut moments, mut shared) = (Complex::ZERO, [[Complex::ZERO; 2]; 4], Complex::ZERO);
        for wave in waves {
            let (second, variance) = (Complex::new(wave.second, -lean * wave.variance), wave.variance);
            let (mut of_first, [mut lower, mut of_second]) = (wave.value, [Complex::ZERO, wave.value]);
            for (order, moment) in moments.iter_mut().enumerate() {
                of_first *= wave.first;
                (lower, of_second) = (of_second, of_second * second + lower * (order as f64 * variance));
                *moment = [moment[0] + of_first, moment[1] + of_second];
            }
            (total, shared) = (total + wave.value, shared + wave.value * second * wave.first);
            (wave.value, wave.factor) = (wave.value * wave.factor, wave.factor * wave.damping);
        }
        let (per_total, mut means) = (total.inv(), [Complex::ZERO; 2]);
        for (shape, of_shape) in self.of_shapes.iter_mut().enumerate() {
            let [mean, square, cube, fourth] = moments.map(|moment| moment[shape] * per_total);
            let variance = square - mean * mean;
            let third = cube - mean * (3.0 * variance + mean * mean);
            let central = fourth - mean * (4.0 * third + mean * (6.0 * variance + mean * mean));
            for (sum, own) in of_shape.iter_mut().zip([mean, variance, third, central - 3.0 * variance * variance]) {
                *sum += count * own;
            }
            means[shape] = mean;
        }
        self.ln += count * ln(total);
        self.shared += count * (shared * per_total - means[0] * means[1]);
    }

    /// The exponent and the determinant of the shapes' normal density at zero.
    fn density(&self) -> (Complex, Complex) {
        let [[first, a, ..], [second, c, ..]] = self.of_shapes;
        let (b, c) = (self.shared, if c == Complex::ZERO { Complex::ONE } else { c });
        let determinant = a * c - b * b;
        (-0.5 * (c * first * first - 2.0 * b * first * second + a * second * second) / determinant, determinant)
    }

    /// For each shape, what Edgeworth's series adds to the logarithm of that density.
    fn next_terms(&self) -> [Complex; 2] {
        self.of_shapes.map(|[mean, variance, third, fourth]| {
            if variance == Complex::ZERO {
                return Complex::ZERO;
            }
            let (tilt, third, fourth) = (-mean / variance, third / variance, fourth / variance);
            let of_tilt = third * tilt * (variance * tilt * tilt / 6.0 - 0.5);
            of_tilt + (fourth / 8.0 - third * third * (5.0 / 24.0)) / variance
        })
    }
}

fn waves(nodes: &[(f64, Node)], slopes: [f64; 2], spacing: f64) -> Vec<Wave> {
    let wave = |&(chance, Node { term, shapes: [first, second, ..], variance, .. }): &(f64, Node)| {
        // Given the shapes' totals, taking them off the sum of squares changes nothing, and leaves the two unrelated.
        let residual = term - slopes[0] * first - slopes[1] * second;
        let decay = libm::exp(-0.5 * (spacing * slopes[1]).powi(2) * variance);
        let factor = turn(spacing * residual) * decay;
        Wave { value: chance.into(), factor, damping: decay * decay, first, second, variance }
    };
    nodes.iter().map(wave).collect()
}

/// The tail beyond the target in the direction of the tilt, in units of Chernoff's bound, and times the density of
/// the shapes' totals without its constant.
pub struct Inverse {
    pub tail: f64,
    /// The density at the target, over that tail.
    pub hazard: f64,
    /// Relative: from holding the shapes by a normal law, and from the frequencies that were left out.
    pub of_shapes: f64,
    pub of_rest: f64,
    /// The wavelength of the last frequency.
    pub resolution: f64,
}

/// `classes` are tilted, and each is after its count. Together they draw `total` of the `items`.
pub fn invert(
    classes: &[(f64, Vec<(f64, Node)>)],
    items: &[Item],
    total: f64,
    at: &Tilted,
    target: f64,
    job: &Job,
) -> Result<Inverse> {
    let terms = classes.iter().flat_map(|(count, nodes)| nodes.iter().filter(move |node| count * node.0 > 1e-4));
    let largest = terms.map(|(_, node)| node.term).fold(0.0, f64::max);
    let distance = (at.means[0] - target).abs();
    // The rule repeats the tilted law with this period, which must be wider than it is.
    let period = 7.0 * at.variance().sqrt() + 1.5 * largest + distance + 8.0 / at.tilt[0].abs();
    let (spacing, slopes) = (TAU / period, at.slopes());
    let mut all: Vec<_> = classes.iter().map(|(count, nodes)| (*count, waves(nodes, slopes, spacing))).collect();
    let (mut null, [value, factor]) = (Cumulants::default(), [Complex::ONE; 2]);
    let still = |&Item { share, shapes: [first, second, ..] }| Wave {
        value: value * share,
        factor,
        damping: 1.0,
        first,
        second,
        variance: 0.0,
    };
    null.include(total, &mut items.iter().map(still).collect::<Vec<_>>(), 0.0);
    // These divide the result, so only a difference from them is an error.
    let null_terms = null.next_terms();

    let ([mut tail, mut density, mut doubt], mut rest) = ([0.0; 3], [f64::INFINITY; 2]);
    let (mut determinant_before, mut angle, mut most) = (Complex::ONE, 0.0, f64::INFINITY);
    let mut resolution = f64::INFINITY;
    for number in 0..MOST_FREQUENCIES {
        job.check()?;
        let (frequency, mut here) = (number as f64 * spacing, Cumulants::default());
        all.iter_mut().for_each(|(count, waves)| here.include(*count, waves, frequency * slopes[1]));
        let (exponent, determinant) = here.density();
        // The root of the determinant turns on without a jump.
        angle += ln(determinant / determinant_before).im;
        determinant_before = determinant;
        let ln_value = here.ln + exponent - 0.5 * Complex::new(ln(determinant).re, angle);
        // No characteristic function exceeds its value at zero, so here the normal law has failed.
        if ln_value.re.is_nan() || ln_value.re > most {
            break;
        }
        most = most.min(if number == 0 { ln_value.re + 0.05 } else { most });
        let weight = if number == 0 { 0.5 } else { 1.0 } * spacing / PI;
        let value = turn(ln_value.im - frequency * target) * (weight * libm::exp(ln_value.re));
        let term = value / Complex::new(at.tilt[0], frequency) * at.tilt[0].signum();
        let next: f64 = here.next_terms().into_iter().zip(null_terms).map(|(own, null)| modulus(own - null)).sum();
        (tail, density, doubt) = (tail + term.re, density + value.re, doubt + modulus(term) * next.min(3.0));
        resolution = TAU / frequency;
        rest = [rest[1], modulus(term) * (1.0 + 0.3 * number as f64)];
        if rest[0] + rest[1] < NEGLIGIBLE * tail {
            break;
        }
    }
    Ok(Inverse {
        tail,
        hazard: density / tail,
        of_shapes: doubt / tail,
        of_rest: (rest[0] + rest[1]) / tail,
        resolution,
    })
}
