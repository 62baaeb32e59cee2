//! The form's tail, given the places of some scores. The other scores add a noncentral chi-square variable with the same
//! first three cumulants.

use super::super::margins::Margins;
use crate::special::normal_upper_tail;

/// A group that holds dealt scores: how many, and their sum.
#[derive(Clone, Copy)]
pub struct Held {
    pub group: u32,
    pub band: u32,
    pub size: f64,
    pub count: f64,
    pub sum: f64,
}

/// The scores that are still to be dealt.
#[derive(Clone, Copy)]
pub struct Undealt {
    pub count: f64,
    pub mean: f64,
    pub variance: f64,
    third: f64,
    /// What their form has for a variance and for a third cumulant: were they normal, and beyond that.
    normal: [f64; 2],
    excess: [f64; 2],
}

/// The logarithm of the tail of a noncentral chi-square law, by Barndorff-Nielsen's r*.
fn noncentral_tail(degrees: f64, noncentrality: f64, x: f64) -> f64 {
    if x <= 0.0 {
        return 0.0;
    }
    let stretch = 2.0 * x / (degrees + (degrees * degrees + 4.0 * noncentrality * x).sqrt());
    let (tilt, variance) = (0.5 - 0.5 / stretch, stretch * stretch * (2.0 * degrees + 4.0 * noncentrality * stretch));
    let deviance = degrees * (stretch - 1.0 - libm::log(stretch)) + noncentrality * (stretch - 1.0).powi(2);
    let root = deviance.max(0.0).sqrt().copysign(tilt);
    let shift = match root.abs() < 1e-3 {
        true => (8.0 * degrees + 24.0 * noncentrality) / (6.0 * variance * variance.sqrt()),
        false => libm::log(tilt * variance.sqrt() / root) / root,
    };
    normal_upper_tail(root + shift).ln
}

impl Undealt {
    /// `powers` are the sums of their distances from `origin` to the powers 0 to 6.
    pub fn new(powers: [f64; 7], origin: f64, sizes: &Sizes) -> Self {
        let (count, shift) = (powers[0], powers[1] / powers[0]);
        let central = |order: usize| {
            let choices = (0..=order).scan(1.0, |choose, lower| {
                Some(std::mem::replace(choose, *choose * (order - lower) as f64 / (lower + 1) as f64))
            });
            choices
                .zip(powers)
                .zip(0..)
                .map(|((choose, power), lower)| choose * power * (-shift).powi(order as i32 - lower))
                .sum::<f64>()
                / count
        };
        let [variance, third, fourth, sixth] = [2, 3, 4, 6].map(central);
        let (kurtosis, cubed) = (fourth - 3.0 * variance * variance, variance.powi(3));
        let sixth = sixth - 15.0 * fourth * variance - 10.0 * third * third + 30.0 * cubed;
        let Sizes { degrees, filled, of_kurtosis, of_skewness, of_sixth, .. } = *sizes;
        Self {
            count,
            mean: origin + shift,
            variance: variance.max(0.0),
            third,
            normal: [
                2.0 * degrees * (1.0 - filled) * variance * variance,
                8.0 * degrees * (1.0 - filled) * (1.0 - 2.0 * filled) * cubed,
            ],
            excess: [
                kurtosis * of_kurtosis,
                12.0 * kurtosis * variance * of_kurtosis * (1.0 - filled)
                    + third * third * of_skewness
                    + sixth * of_sixth,
            ],
        }
    }

    /// What the dealt scores must make of the form for its mean to be the threshold, and its standard deviation then.
    pub fn needed(&self, sizes: &Sizes, threshold: f64) -> [f64; 2] {
        let needed = threshold + sizes.total * self.mean * self.mean - self.variance * sizes.degrees;
        [needed, ((self.normal[0] + self.excess[0]).max(0.0) + 4.0 * self.variance * needed.max(0.0)).sqrt()]
    }

    /// The logarithm of the chance to reach the threshold. `shaped` is 1, or 0 to take these scores as normal.
    pub fn ln_tail(&self, sizes: &Sizes, held: &[Held], threshold: f64, shaped: f64) -> f64 {
        let Self { count, mean, variance, third, normal, excess } = *self;
        let (total, groups) = (sizes.total, sizes.degrees + 1.0);
        // A group's lean is its mean, less the others' mean, where its free places hold just that.
        let (mut own_form, mut room, mut squared_room) = (-total * mean * mean, groups, total);
        let [mut leans, mut squares, mut cubes, mut small, mut open_squares] = [0.0; 5];
        // The sums over all groups of the squares and cubes of the shares of their places that are free.
        let mut open = [groups; 2];
        for one in held {
            let (lean, free) = ((one.sum - one.count * mean) / one.size, one.size - one.count);
            own_form += one.size * lean * lean;
            (room, squared_room) = (room - one.count / one.size, squared_room - one.size + free * free / one.size);
            (leans, squares, cubes) = (leans + free * lean, squares + free * lean * lean, cubes + free * lean.powi(3));
            let share = free / one.size;
            (small, open_squares) = (small + share * lean, open_squares + share * free * lean * lean);
            open = [open[0] - 1.0 + share * share, open[1] - 1.0 + share.powi(3)];
        }
        let (centre, degrees) = (leans / count, (room - squared_room / count).max(0.0) * count / (count - 1.0));
        let crossed = 4.0 * variance * (squares - centre * leans).max(0.0);
        let (shared, kept) = (4.0 * shaped * third * (small - centre * room), degrees / (groups - 1.0));
        let cubes = cubes - 3.0 * centre * squares + 2.0 * centre * centre * leans;
        let (open, crossed_open) =
            (open.map(|sum| sum / room), if squares > 0.0 { open_squares / squares } else { 1.0 });
        let second = kept * (open[0] * normal[0] + shaped * excess[0]) + crossed + shared;
        let left = threshold - own_form - variance * degrees;
        if second <= 1e-12 * threshold {
            return if left <= 1e-9 * threshold { 0.0 } else { f64::NEG_INFINITY };
        }
        let skew = kept * (open[1] * normal[1] + shaped * excess[1])
            + variance * crossed_open * (6.0 * crossed + 12.0 * shared)
            + 8.0 * shaped * third * cubes;
        let share = (crossed / second).min(0.999);
        let scale = (skew / (second * (4.0 + 2.0 * share))).max(0.02 * variance);
        let (degrees, noncentrality) =
            (0.5 * (1.0 - share) * second / (scale * scale), 0.25 * share * second / (scale * scale));
        noncentral_tail(degrees, noncentrality, left / scale + degrees + noncentrality)
    }
}

/// What the form's cumulants owe to the groups' sizes, to the first order in the reciprocal of their total.
pub struct Sizes {
    total: f64,
    degrees: f64,
    /// The share of all degrees of freedom that lies between the groups.
    filled: f64,
    of_kurtosis: f64,
    of_skewness: f64,
    of_sixth: f64,
}

impl Sizes {
    pub fn of(margins: &Margins) -> Self {
        let (groups, total) = (margins.sizes.len() as f64, margins.total as f64);
        let uneven = |power| {
            margins
                .sizes
                .iter()
                .map(|&size| f64::from(size))
                .map(|size| size * (1.0 / size - groups / total).powi(power))
                .sum::<f64>()
        };
        Self {
            total,
            degrees: groups - 1.0,
            filled: (groups - 1.0) / (total - 1.0),
            of_kurtosis: uneven(2) - 2.0 * (groups - 1.0) / total,
            of_skewness: 10.0 * uneven(2) + 4.0 * (groups - 1.0) * (groups - 2.0) / total * (1.0 - groups / total),
            of_sixth: uneven(3),
        }
    }
}
