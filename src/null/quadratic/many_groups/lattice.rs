//! Whether the sum of squares keeps to a lattice, as it does for two scores in groups of one size.

use std::f64::consts::TAU;

use super::inversion::turn;
use super::tilt::Node;

const MOST_FREQUENCIES: f64 = 800.0;
/// A peak of the characteristic function below exp(this) is no lattice, and one above exp(that) is a perfect one.
const LN_FAINT: f64 = -3.5;
const LN_PERFECT: f64 = -0.03;

#[derive(Default)]
pub struct Lattice {
    /// The step of a perfect lattice, or 0.
    pub step: f64,
    /// The most that a blurred lattice shows: its step times the height of its peak; and that height.
    pub ripple: f64,
    pub height: f64,
}

/// Looks for steps down to `finest`, as peaks of the characteristic function. The classes start with the smallest.
/// Blurred ones that are coarser than `resolution` have been allowed for.
pub fn find(classes: &[(f64, Vec<(f64, Node)>)], finest: f64, resolution: f64) -> Lattice {
    // The total of the scores is fixed, so any multiple of it may be taken off. This one puts the two likeliest
    // outcomes of the commonest size in phase.
    let Some((_, commonest)) = classes.iter().rev().max_by(|a, b| a.0.total_cmp(&b.0)) else {
        return Lattice::default();
    };
    let mut likeliest: Vec<_> = commonest.iter().collect();
    likeliest.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let [(_, a), (_, b), ..] = likeliest[..] else { return Lattice::default() };
    let slope = (a.term - b.term) / (a.shapes[0] - b.shapes[0]);
    let residual = |node: &Node| node.term - slope * node.shapes[0];
    let variance_of = |(count, nodes): &(f64, Vec<(f64, Node)>)| {
        let moment = |power| nodes.iter().map(|(chance, node)| chance * residual(node).powi(power)).sum::<f64>();
        count * (moment(2) - moment(1).powi(2))
    };
    // Peaks are as narrow as the one at zero.
    let spacing = 1.2 / classes.iter().map(variance_of).sum::<f64>().sqrt();
    let mut heights = vec![0.0; (TAU / finest / spacing).clamp(0.0, MOST_FREQUENCIES) as usize + 2];
    for (count, nodes) in classes {
        let weighty = nodes.iter().filter(|(chance, _)| chance * count > 1e-4);
        let mut waves: Vec<_> =
            weighty.map(|(chance, node)| (turn(0.0) * chance, turn(spacing * residual(node)))).collect();
        let total: f64 = waves.iter().map(|wave| wave.0.re).sum();
        for height in &mut heights {
            let mut sum = turn(0.0) * 0.0;
            waves.iter_mut().for_each(|(value, factor)| (sum, *value) = (sum + *value, *value * *factor));
            *height += 0.5 * count * libm::log(sum.norm_sqr() / (total * total));
        }
        if heights.iter().skip_while(|&&height| height > LN_FAINT).all(|&height| height < LN_FAINT)
            && heights[heights.len() - 1] < LN_FAINT
        {
            return Lattice::default();
        }
        // Heights only fall, so the frequencies past the last peak are done with.
        heights.truncate(heights.iter().rposition(|&height| height >= LN_FAINT).unwrap_or(0) + 2);
    }
    let mut found = Lattice::default();
    for (before, near) in
        heights.windows(3).enumerate().filter(|(_, near)| near[1] > near[0].max(near[2]).max(LN_FAINT))
    {
        // The top of the parabola through three heights.
        let offset = 0.5 * (near[2] - near[0]) / (2.0 * near[1] - near[0] - near[2]);
        let (top, step) =
            (near[1] + 0.25 * (near[2] - near[0]) * offset, TAU / (spacing * (before as f64 + 1.0 + offset)));
        if top > LN_PERFECT {
            return Lattice { step, ..found };
        }
        if step < resolution && step * libm::exp(top) > found.ripple {
            found = Lattice { step: 0.0, ripple: step * libm::exp(top), height: libm::exp(top) };
        }
    }
    found
}
