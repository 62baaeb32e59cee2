//! An approximate tail on complete blocks, at any depth.
//!
//! However a block is arranged, its centred scores are a vector of one length. Were its direction uniform, the sums
//! would be a random flight, whose law has the right kurtosis and range. Its tail is found by a saddlepoint in the
//! radius, in the form of Kolassa and Robinson (2011). The audit checks it up to a concordance of 0.8.

use super::limit::Edgeworth;
use super::margins::Margins;
use crate::null::law::ApproximateTail;
use crate::null::sum::condensed;
use crate::special::{Probability, chi_square_upper_tail};

/// Past this share of the greatest statistic, the corners that the true steps point to decide the tail.
const MOST_CONCORDANCE: f64 = 0.8;

/// The cumulant function of one coordinate of a unit step in so many dimensions, and its first two derivatives.
fn of_step(dimensions: f64, x: f64) -> [f64; 3] {
    let (mut term, mut sum, mut moment, mut ln_scale, mut order) = (1.0, 1.0, 0.0, 0.0, 0.0);
    while term > 1e-17 * sum {
        order += 1.0;
        term *= 0.25 * x * x / (order * (order + 0.5 * dimensions - 1.0));
        (sum, moment) = (sum + term, moment + 2.0 * order * term);
        if sum > 1e200 {
            (term, moment, ln_scale, sum) = (term / sum, moment / sum, ln_scale + libm::log(sum), 1.0);
        }
    }
    // The series is 1 plus a little where x is small, and the little is a half of the moment.
    let (mean, is_slight) = (moment / (x * sum), x * x < 1e-7 * dimensions);
    let ln = if is_slight { 0.5 * x * x / dimensions } else { ln_scale + libm::log(sum) };
    [ln, mean, 1.0 - mean * mean - (dimensions - 1.0) * mean / x]
}

/// The chance that a spherical law reaches `radius`, from one coordinate's cumulant function and variance under the
/// tilt that has this mean.
pub(super) fn spherical_tail(dimensions: f64, radius: f64, tilt: f64, [cumulant, variance]: [f64; 2]) -> Probability {
    let root = (2.0 * (tilt * radius - cumulant)).sqrt();
    let ln_factor = 0.5 * (dimensions - 1.0) * libm::log(radius * tilt / (root * root))
        + libm::log(root / (tilt * variance.sqrt()));
    chi_square_upper_tail(dimensions, (root - ln_factor / root).powi(2))
}

pub(super) fn estimate(blocks: &[Margins], statistic: f64, series: Edgeworth) -> Option<ApproximateTail> {
    let dimensions = blocks[0].total as f64 - 1.0;
    let squared_length = |block: &Margins| block.power_sum(2);
    let unit =
        (blocks.iter().map(|block| squared_length(block) * block.copies as f64).sum::<f64>() / dimensions).sqrt();
    let lengths = blocks.iter().map(|block| (squared_length(block).sqrt() / unit, block.copies as u64));
    let longest = lengths.clone().fold(0.0, |longest, (length, _)| length.max(longest));
    let lengths = if blocks.len() > 48 { condensed(lengths, 0.0, longest) } else { lengths.collect() };
    let total = |power| lengths.iter().map(|&(length, count)| length.powi(power) * count as f64).sum::<f64>();
    let (radius, concordance) = (statistic.sqrt(), statistic / (total(1) * total(1)));
    if concordance > MOST_CONCORDANCE || dimensions < 2.0 {
        return None;
    }
    // The mean is concave in the tilt, so Newton's method rises to the root.
    let mut tilt = radius;
    let [cumulant, variance] = (0..60).find_map(|_| {
        let [cumulant, mean, variance] = lengths.iter().fold([0.0; 3], |sums, &(length, count)| {
            let own = of_step(dimensions, tilt * length);
            std::array::from_fn(|order| sums[order] + own[order] * length.powi(order as i32) * count as f64)
        });
        let step = (radius - mean) / variance;
        let is_settled = step.abs() < 1e-9 * tilt;
        tilt += if is_settled { 0.0 } else { step };
        is_settled.then_some([cumulant, variance])
    })?;
    let probability = spherical_tail(dimensions, radius, tilt, [cumulant, variance]);
    // Blocks of different weights step on different lattices.
    let mut tops: Vec<i64> = blocks.iter().take(64).map(|block| block.ties[block.ties.len() - 1].score).collect();
    tops.sort_unstable();
    let fineness = (tops.chunk_by(|a, b| a == b).count() as f64 / dimensions).clamp(1.0, 8.0);
    // The reciprocal of the number of blocks, in effect.
    let fewness = total(4) / (total(2) * total(2));
    let of_corners = -probability.ln * concordance * concordance * if dimensions == 2.0 { 0.02 } else { 0.17 };
    let error = series.without_kurtosis(fineness).error(statistic) + fewness * (0.3 + 0.015 * dimensions) + of_corners;
    (probability.ln.is_finite() && error.is_finite()).then_some(ApproximateTail { probability, error })
}
