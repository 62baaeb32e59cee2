//! Expected standard normal order statistics, to a relative error below 1e-12.
//!
//! Near the ends of the sample they are integrated, and further in they are summed as a series.
//! The method depends on the rank and n alone, so a score has the same bits in any range.

use std::f64::consts::TAU;

use super::plotting::PlottingPosition;
use crate::runtime::vectorized;
use crate::special::{normal_quantile, plain_tail};

const LAST_INTEGRATED_RANK: usize = 128;

/// The last rank of each stretch of the series, and the highest moment that it takes there. What
/// is left out is below 2e-14 of the result.
const STRETCHES: [(usize, usize); 3] = [(512, MAX_ORDER), (8192, 12), (usize::MAX, 6)];
const MAX_ORDER: usize = 24;

/// The scores of the 0-based positions from `first` on, all below the middle.
pub(super) fn fill_lower(n: usize, mut first: usize, mut out: &mut [f64]) {
    let mut take_up_to = |last_rank: usize| {
        let len = last_rank.saturating_sub(first).min(out.len());
        let (stretch, rest) = std::mem::take(&mut out).split_at_mut(len);
        (out, first) = (rest, first + len);
        (len > 0).then_some((first - len + 1, stretch))
    };
    if let Some((first_rank, stretch)) = take_up_to(LAST_INTEGRATED_RANK) {
        let grid = Grid::new(n);
        (first_rank..).zip(stretch).for_each(|(rank, score)| *score = grid.expectation(rank));
    }
    for (last_rank, order) in STRETCHES {
        if let Some((first_rank, stretch)) = take_up_to(last_rank) {
            fill_by_series(n, first_rank, order, stretch);
        }
    }
}

/// The nodes of one trapezoid rule that serves all the integrated ranks of a sample.
///
/// The densities are smooth and have one peak, so the rule converges geometrically: for a normal
/// peak and a step of 0.6 standard deviations its error is exp(-2 pi^2 / 0.6^2) = 2e-24.
struct Grid {
    n: f64,
    step: f64,
    nodes: Vec<Node>,
}

struct Node {
    x: f64,
    ln_below: f64,
    ln_above: f64,
}

/// A density is cut off where it has fallen to exp(-this) of its peak.
const NEGLIGIBLE: f64 = 38.0;

impl Node {
    fn new(x: f64) -> Self {
        let tail = plain_tail(x.abs());
        let (small, large) = (libm::log(tail), libm::log1p(-tail));
        if x < 0.0 {
            Self { x, ln_below: small, ln_above: large }
        } else {
            Self { x, ln_below: large, ln_above: small }
        }
    }
}

impl Grid {
    fn new(n: usize) -> Self {
        let n = n as f64;
        // The innermost rank has the narrowest density.
        let p = (LAST_INTEGRATED_RANK as f64 / (n + 1.0)).min(0.5);
        let innermost = normal_quantile(p);
        let narrowest = (p * (1.0 - p) / (n + 2.0)).sqrt() * quantile_slope(innermost);
        let step = 0.6 * narrowest;
        let lowest = -(2.0 * (NEGLIGIBLE + libm::log(n))).sqrt();
        let highest = innermost + 12.0 * narrowest;
        let nodes = ((lowest / step) as i32 - 1..=(highest / step) as i32).map(|k| Node::new(f64::from(k) * step));
        Self { n, step, nodes: nodes.collect() }
    }

    /// Dividing by the same rule's integral of the density spares its binomial coefficient.
    fn expectation(&self, rank: usize) -> f64 {
        let (below, above) = (rank as f64 - 1.0, self.n - rank as f64);
        let near_peak = normal_quantile(rank as f64 / (self.n + 1.0));
        let (left, right) = self.nodes.split_at(((near_peak - self.nodes[0].x) / self.step) as usize);
        let peak = &right[0];
        let ln_density = |node: &Node| {
            below * (node.ln_below - peak.ln_below) + above * (node.ln_above - peak.ln_above)
                - 0.5 * (node.x - peak.x) * (node.x + peak.x)
        };
        let (mut mass, mut moment) = (0.0, 0.0);
        let mut add = |node: &Node| {
            let ln_weight = ln_density(node);
            let weight = libm::exp(ln_weight);
            mass += weight;
            moment += weight * (node.x - peak.x);
            (ln_weight > -NEGLIGIBLE).then_some(())
        };
        left.iter().rev().try_for_each(&mut add);
        right.iter().try_for_each(&mut add);
        peak.x + moment / mass
    }
}

/// Q'(p), given x = Q(p).
fn quantile_slope(x: f64) -> f64 {
    TAU.sqrt() * libm::exp(0.5 * x * x)
}

/// The k-th derivative of Q over k! is Q'^k times a polynomial in Q, which row k holds by rising
/// power. Each row follows from the one before, because Q'' = Q Q'^2.
const TAYLOR: [[f64; MAX_ORDER + 1]; MAX_ORDER + 1] = {
    let mut rows = [[0.0; MAX_ORDER + 1]; MAX_ORDER + 1];
    rows[1][0] = 1.0;
    let mut k = 1;
    while k < MAX_ORDER {
        let mut power = 0;
        while power <= k {
            let lower = if power == 0 { 0.0 } else { rows[k][power - 1] };
            rows[k + 1][power] = ((power + 1) as f64 * rows[k][power + 1] + k as f64 * lower) / (k + 1) as f64;
            power += 1;
        }
        k += 1;
    }
    rows
};

const LANES: usize = 16;
type Lanes = [f64; LANES];

/// E Q(U), for the uniform order statistic U, by Taylor's series about E U (David and Johnson 1954).
fn fill_by_series(n: usize, first_rank: usize, order: usize, out: &mut [f64]) {
    PlottingPosition::VAN_DER_WAERDEN.fill_lower(n, first_rank as f64, out);
    for (rank, block) in (first_rank..).step_by(LANES).zip(out.chunks_mut(LANES)) {
        let (mut quantiles, mut slopes) = ([0.0; LANES], [0.0; LANES]);
        for (lane, &quantile) in block.iter().enumerate() {
            (quantiles[lane], slopes[lane]) = (quantile, quantile_slope(quantile));
        }
        let corrections = vectorized!(|| series_corrections(n as f64 + 1.0, rank as f64, &quantiles, &slopes, order));
        block.iter_mut().zip(corrections).for_each(|(score, correction)| *score += correction);
    }
}

/// The terms from the second to `order`. U is a beta variable with mean p = rank / total, whose
/// central moments obey m(k+1) = k (p (1-p) m(k-1) + (1-2p) m(k)) / (total + k). Here each m(k)
/// carries the factor Q'^k.
#[inline(always)]
fn series_corrections(total: f64, first_rank: f64, quantiles: &Lanes, slopes: &Lanes, order: usize) -> Lanes {
    let (mut spread, mut skew) = ([0.0; LANES], [0.0; LANES]);
    for lane in 0..LANES {
        let (rank, scale) = (first_rank + lane as f64, slopes[lane] / total);
        (spread[lane], skew[lane]) = (rank * (total - rank) * scale * scale, (total - 2.0 * rank) * scale);
    }
    let (mut previous, mut moment, mut sum) = ([1.0; LANES], [0.0; LANES], [0.0; LANES]);
    for (k, row) in TAYLOR.iter().enumerate().take(order + 1).skip(2) {
        // Only every other power occurs, from k - 1 down.
        let mut polynomial = [0.0; LANES];
        for coefficient in row[..k].iter().rev().step_by(2) {
            for lane in 0..LANES {
                polynomial[lane] = polynomial[lane] * (quantiles[lane] * quantiles[lane]) + coefficient;
            }
        }
        let odd_factor = if k % 2 == 0 { quantiles } else { &[1.0; LANES] };
        let shrink = (k - 1) as f64 / (total + (k - 1) as f64);
        for lane in 0..LANES {
            let next = shrink * (spread[lane] * previous[lane] + skew[lane] * moment[lane]);
            (previous[lane], moment[lane]) = (moment[lane], next);
            sum[lane] += next * polynomial[lane] * odd_factor[lane];
        }
    }
    sum
}
