//! Products and sums of vectors, which give the same bits on every CPU.

use crate::runtime::vectorized;

const LANES: usize = 8;

/// As far as the shorter goes. The terms are summed in a fixed number of lanes, whatever the CPU has.
#[inline]
pub fn dot(first: &[f64], second: &[f64]) -> f64 {
    let length = first.len().min(second.len());
    let rest = (length - length % LANES..length).fold(0.0, |sum, at| sum + first[at] * second[at]);
    if length < LANES {
        return rest;
    }
    let (first, second) = (first[..length].as_chunks::<LANES>().0, second[..length].as_chunks::<LANES>().0);
    let sums = vectorized!(|| {
        let (mut sums, second) = ([0.0; LANES], &second[..first.len()]);
        for part in 0..first.len() {
            for lane in 0..LANES {
                sums[lane] += first[part][lane] * second[part][lane];
            }
        }
        sums
    });
    rest + (((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7])))
}

#[inline]
pub fn add_multiple(sums: &mut [f64], factor: f64, terms: &[f64]) {
    vectorized!(|| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term));
}
