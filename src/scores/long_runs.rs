//! The sum of the scores of a long tie run, in time that grows as the logarithm of its length.
//!
//! Between an end and the middle, every kind of score is smooth on the even positions and on the odd ones. By Euler and
//! Maclaurin's formula, a block's trapezoid sum is then a series in the squared stride, so a few long strides give the
//! sum at the shortest by extrapolation, as in Romberg's method. It is exact for polynomials up to degree 7. For the
//! others, whose singularities lie at the ends, a block's relative error is below 1e-17.

use std::ops::Range;

use super::ScoreKind;
use crate::special::CompensatedSum;

/// A block is at most this part of its distance from the end.
const BLOCKS_TO_THE_END: usize = 32;
/// A shorter block is added up position by position.
const SHORTEST_BLOCK: usize = 256;
/// The labels that are handed out from both ends meet within this distance of the middle.
const MIDDLE_MARGIN: usize = 8;
const STRIDES: usize = 4;
const INTERVALS: usize = 1 << (STRIDES - 1);

/// Of the 0-based `positions` among `n`. Mirrored runs are cut into the same blocks, and so keep the scores' symmetry.
pub fn sum_of_scores(kind: ScoreKind, n: usize, positions: Range<usize>) -> f64 {
    let (half, mut middle) = (n / 2, [0.0]);
    if n % 2 == 1 && positions.contains(&half) {
        kind.fill(n, half, &mut middle);
    }
    let lower = sum_from_an_end(positions.start..positions.end.min(half), |distance, out| kind.fill(n, distance, out));
    let upper = sum_from_an_end(n - positions.end..(n - positions.start).min(half), |distance, out| {
        kind.fill(n, n - distance - out.len(), out);
        out.reverse();
    });
    (lower + upper) + middle[0]
}

/// `fill(distance, out)` gives the scores from that distance on.
fn sum_from_an_end(distances: Range<usize>, fill: impl Fn(usize, &mut [f64])) -> f64 {
    let (mut sum, mut next) = (CompensatedSum::default(), distances.start);
    while next < distances.end {
        let room = (next / BLOCKS_TO_THE_END).min((distances.end - next).saturating_sub(MIDDLE_MARGIN));
        if room < SHORTEST_BLOCK {
            let scores = &mut [0.0; SHORTEST_BLOCK][..SHORTEST_BLOCK.min(distances.end - next)];
            fill(next, scores);
            scores.iter().for_each(|&score| sum.add(score));
            next += scores.len();
            continue;
        }
        let length = 1 << room.ilog2();
        let neighbours = std::array::from_fn(|node| {
            let mut both = [0.0; 2];
            fill(next + node * (length / INTERVALS), &mut both);
            both[0] + both[1]
        });
        sum.add(sum_of_block(neighbours, length as f64));
        next += length;
    }
    sum.value()
}

/// From the sums of two neighbouring scores at evenly spaced nodes, of which the last is just past the block.
fn sum_of_block(nodes: [f64; INTERVALS + 1], length: f64) -> f64 {
    let (first, last) = (nodes[0], nodes[INTERVALS]);
    let strides: [f64; STRIDES] = std::array::from_fn(|level| length / f64::from(1 << level));
    let mut sums: [f64; STRIDES] = std::array::from_fn(|level| {
        let inner = nodes[..INTERVALS].iter().step_by(INTERVALS >> level).skip(1);
        strides[level] * CompensatedSum::of(inner.copied().chain([0.5 * first, 0.5 * last]))
    });
    // Neville's scheme, towards a stride of 2.
    for order in 1..STRIDES {
        for level in (order..STRIDES).rev() {
            let (fine, coarse) = (strides[level].powi(2), strides[level - order].powi(2));
            sums[level] += (sums[level] - sums[level - 1]) * (fine - 4.0) / (coarse - fine);
        }
    }
    0.5 * (sums[STRIDES - 1] + (first - last))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_agree_with_those_of_every_position() {
        for (n, (_, kind)) in [400_000, 400_001].into_iter().flat_map(|n| ScoreKind::NAMED.map(|named| (n, named))) {
            let mut table = vec![0.0; n];
            kind.fill(n, 0, &mut table);
            for run in [0..n, 3..70_001, 99_999..300_002, 200_000..n - 1] {
                let size: f64 = table[run.clone()].iter().map(|score| score.abs()).sum();
                let expected = CompensatedSum::of(table[run.clone()].iter().copied());
                assert!((sum_of_scores(kind, n, run) - expected).abs() <= 1e-15 * size, "{kind:?}");
            }
        }
    }
}
