//! The moment function of one small group's term, where its members are independent draws.
//!
//! The term is a sum over the classes of squares of the count in a class and of the count so far. So it is a chain,
//! and a pass forward and one back give all that is needed exactly.

use super::kernel::{EIGENFUNCTIONS, Kernel};
use crate::special::{dot, ln_factorial};

/// Weights this far below the largest are dropped, so that no product is subnormal.
const NEGLIGIBLE: f64 = 1e-140;

/// Under one tilt. Each table has a row for each class, and an entry for each count up to the group's size.
pub struct Group {
    width: usize,
    /// The factor for the count in a class, and for the count up to its end.
    of_class: Vec<f64>,
    of_total: Vec<f64>,
}

/// What a group does under the tilt and some weights of the classes.
pub struct GroupMoments {
    /// The logarithm of the moment function.
    pub ln: f64,
    /// Of the count in each class.
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
    /// The variance of the sum of each eigenfunction.
    pub spreads: [f64; EIGENFUNCTIONS],
}

/// Divides by the largest, and gives it.
fn normalise(weights: &mut [f64]) -> f64 {
    let largest = weights.iter().copied().fold(0.0, f64::max);
    weights
        .iter_mut()
        .for_each(|weight| *weight = if *weight > NEGLIGIBLE * largest { *weight / largest } else { 0.0 });
    largest
}

impl Group {
    pub fn new(kernel: &Kernel, size: usize, slope: f64) -> Self {
        let (n, mut below) = (size as f64, 0.0);
        let (mut of_class, mut of_total) = (Vec::new(), Vec::new());
        for (class, &share) in kernel.shares.iter().enumerate() {
            let mut poisson = 1.0;
            below += share;
            // No group can have more of some values than there are. Saying so changes no law, and tames the tilt.
            let [in_class, up_to, after] = [share, below, 1.0 - below].map(|share| (share * kernel.n).round());
            for count in (0..=size).map(|count| count as f64) {
                let (within, so_far) =
                    (kernel.term_of_class(class, count, n), kernel.term_of_total(class, count - n * below));
                of_class.push(if count <= in_class { poisson * libm::exp(slope * within / n) } else { 0.0 });
                let is_possible = count <= up_to && n - count <= after;
                of_total.push(if is_possible { libm::exp(slope * so_far / n) } else { 0.0 });
                poisson *= n * share / (count + 1.0);
            }
        }
        Self { width: size + 1, of_class, of_total }
    }

    /// Each class's chance is multiplied by its `factor`.
    pub fn outcome(&self, kernel: &Kernel, factors: &[f64], needs_spreads: bool) -> GroupMoments {
        let (width, n, classes) = (self.width, (self.width - 1) as f64, factors.len());
        let (mut steps, mut ln) = (self.of_class.clone(), ln_factorial(n) - n * libm::log(n));
        for (row, factor) in steps.chunks_mut(width).zip(factors) {
            row.iter_mut().fold(1.0, |power, step| {
                *step *= power;
                power * factor
            });
            ln += libm::log(normalise(row));
        }
        let step_row = |class: usize| {
            let row = &steps[class * width..][..width];
            &row[..=row.iter().rposition(|&step| step > 0.0).unwrap_or(0)]
        };
        // From the end back: the weight of all that follows each count at the end of a class.
        let mut later = vec![0.0; (classes + 1) * width];
        later[(classes + 1) * width - 1] = 1.0;
        for class in (0..classes).rev() {
            let (before, after) = later[class * width..].split_at_mut(width);
            let after = &mut after[..width];
            after.iter_mut().zip(&self.of_total[class * width..]).for_each(|(weight, factor)| *weight *= factor);
            ln += libm::log(normalise(after));
            for (count, step) in step_row(class).iter().enumerate() {
                before.iter_mut().zip(&after[count..]).for_each(|(weight, next)| *weight += step * next);
            }
        }
        ln += libm::log(later[0]);
        // Forward: the weight of each count so far, and that times each eigenfunction's sum and its square.
        let functions = &kernel.eigenpairs[..if needs_spreads { kernel.eigenpairs.len() } else { 0 }];
        let mut outcome = GroupMoments { ln, means: Vec::new(), variances: Vec::new(), spreads: [0.0; EIGENFUNCTIONS] };
        let [mut earlier, mut next] = [0; 2].map(|_| vec![0.0; (1 + 2 * functions.len()) * width]);
        earlier[0] = 1.0;
        for class in 0..classes {
            let (mut sums, after) = ([0.0; 3], &later[(class + 1) * width..][..width]);
            next.fill(0.0);
            for (count, &step) in step_row(class).iter().enumerate() {
                let (chance, m) = (step * dot(&earlier[..width - count], &after[count..]), count as f64);
                sums = [sums[0] + chance, sums[1] + chance * m, sums[2] + chance * m * m];
                let mut add = |to: usize, from: usize, factor: f64| {
                    let targets = next[to * width + count..(to + 1) * width].iter_mut();
                    targets.zip(&earlier[from * width..]).for_each(|(sum, weight)| *sum += step * factor * weight);
                };
                add(0, 0, 1.0);
                for (first, (_, function)) in (1..).step_by(2).zip(functions) {
                    let rise = m * function[class];
                    let second = first + 1;
                    [
                        (first, first, 1.0),
                        (first, 0, rise),
                        (second, second, 1.0),
                        (second, first, 2.0 * rise),
                        (second, 0, rise * rise),
                    ]
                    .into_iter()
                    .for_each(|(to, from, factor)| add(to, from, factor));
                }
            }
            outcome.means.push(sums[1] / sums[0]);
            outcome.variances.push(sums[2] / sums[0] - (sums[1] / sums[0]).powi(2));
            let of_total = &self.of_total[class * width..][..width];
            let largest = next.iter().zip(of_total).map(|(weight, factor)| weight * factor).fold(0.0, f64::max);
            for (to, from) in earlier.chunks_mut(width).zip(next.chunks(width)) {
                for ((to, from), factor) in to.iter_mut().zip(from).zip(of_total) {
                    *to = Some(from * factor / largest).filter(|weight| weight.abs() > NEGLIGIBLE).unwrap_or(0.0);
                }
            }
        }
        let at_end = |row: usize| earlier[(row + 1) * width - 1] / earlier[width - 1];
        (0..functions.len()).for_each(|one| outcome.spreads[one] = at_end(2 * one + 2) - at_end(2 * one + 1).powi(2));
        outcome
    }
}
