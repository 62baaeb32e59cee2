//! An approximate tail of the chi-square form of many groups, at any depth and for groups of any size.
//!
//! A permutation is independent draws, given that each score comes out as often as in the data. It is enough to hold
//! the totals of the scores' first four polynomials. The sum of squares is then a sum of independent terms, each with
//! its `group_law`. A `tilt` makes the observed value typical, and `inversion` gives the tail under that tilt, as in a
//! double saddlepoint (Skovgaard 1987) whose last step is numerical. A `lattice` adds half a step.
//!
//! The audit checks it from `FEWEST_GROUPS` to 5,000 groups, and the tests against exact laws of up to 100,000.

mod inversion;
mod lattice;
mod tilt;

use super::group_law::{self, GroupLaws, Item, Shapes, dot};
use super::margins::Margins;
use super::saddlepoint::population;
use super::variance;
use crate::error::Result;
use crate::null::law::{ApproximateTail, error_growth};
use crate::runtime::Job;
use crate::special::{Probability, chi_square_upper_tail};
use tilt::{Class, Node, Tilted};

pub const FEWEST_GROUPS: usize = 5;
/// With fewer observations beside the commonest score, their total is too far from normal to be held.
const FEWEST_OTHERS: usize = 8;
/// The worst error to expect over that of its computed parts. The audit sets it.
const SAFETY: f64 = 1.4;
/// Outcomes of a group that are rarer than Chernoff's bound by this much, in the logarithm, are left out. They cannot
/// add to the tail, but a tilt would make much of them.
const TOO_RARE: f64 = 11.0;
/// How many times the group laws may be built, each time under the tilt that the last ones asked for.
const MOST_ROUNDS: usize = 8;
/// The tilt is at least this many reciprocal standard deviations, since the inversion has a pole at none.
const LEAST_TILT: f64 = 0.7;
/// With more different sizes than this, they are rounded.
const MOST_SIZES: usize = 20;

/// Each size with its number of groups. Rounding keeps the smallest best, since they shape the tail.
fn classes_of(sizes: &[u32]) -> Vec<(u32, f64)> {
    let is_rounded = sizes.chunk_by(|a, b| a == b).count() > MOST_SIZES;
    let rounded = |size: u32| {
        let kept_bits = if size / 2 < sizes[0] {
            5
        } else if size < 32 {
            4
        } else {
            3
        };
        let unit = 1u64 << (size.ilog2() + 1).saturating_sub(if is_rounded { kept_bits } else { 32 });
        // Halves go to the even multiple, so that sizes do not drift.
        ((f64::from(size) / unit as f64).round_ties_even() * unit as f64) as u32
    };
    sizes.chunk_by(|&a, &b| rounded(a) == rounded(b)).map(|run| (rounded(run[0]), run.len() as f64)).collect()
}

struct Problem {
    items: Vec<Item>,
    sizes: Vec<(u32, f64)>,
    total: f64,
    threshold: f64,
    /// The mean that the tilt is to give; or else the tilt itself, for a threshold below the mean.
    target: f64,
    fixed_tilt: Option<f64>,
    ln_floor: f64,
}

/// The groups under their tilt.
struct Saddle {
    /// The part of the tilt that is in the group laws, and the logarithm of its normalising factor for all draws.
    base: Shapes,
    ln_base: f64,
    classes: Vec<Class>,
    at: Tilted,
    /// What one more round would change in the logarithm of the tail.
    unsettled: f64,
}

impl Problem {
    /// Leaves out the outcomes that are too rare. That lowers the bound by which they are judged, so it is bisected.
    fn settle(&self, all: Vec<Class>, ln_base: f64, start: f64, job: &Job) -> Result<Option<(Vec<Class>, Tilted)>> {
        let solve =
            |classes: &[Class], start| Tilted::settled(classes, start, self.target, self.fixed_tilt.is_some(), job);
        let without_rare = |ln_least: f64| -> Vec<Class> {
            let kept = |class: &Class| class.nodes.iter().filter(|node| node.ln_expected > ln_least).copied().collect();
            all.iter().map(|class| Class { count: class.count, nodes: kept(class) }).collect()
        };
        let least_for = |at: &Tilted| (at.ln_bound + ln_base).min(0.0) - TOO_RARE;
        let mut cut = self.fixed_tilt.map_or(self.ln_floor, |_| -TOO_RARE);
        let (mut best, [mut low, mut high], mut start) = (None, [cut, -TOO_RARE], [start, 0.0, 0.0]);
        while low <= high {
            let classes = without_rare(cut);
            match solve(&classes, start)?.filter(|at| cut <= least_for(at) || best.is_none()) {
                Some(at) => {
                    let is_too_rare =
                        |(chance, node): &(f64, Node)| chance * 1e5 * (node.ln_expected < least_for(&at)) as u8 as f64;
                    let weight =
                        |class: &Class| class.count * class.tilted(at.tilt).iter().map(is_too_rare).sum::<f64>();
                    let is_done = classes.iter().map(weight).sum::<f64>() < 1.0;
                    (low, high, start) = (cut, high.min(least_for(&at)), at.tilt);
                    best = Some((classes, at));
                    if is_done {
                        break;
                    }
                }
                None if best.is_none() => break,
                None => high = cut,
            }
            if high - low < 1.5 - 0.02 * high {
                break;
            }
            cut = 0.3 * low + 0.7 * high;
        }
        Ok(best)
    }

    fn saddle(&self, job: &Job) -> Result<Option<Saddle>> {
        let (mut base, mut start, mut found) = (Shapes::default(), self.fixed_tilt.unwrap_or(0.0), None);
        let skewness = self.items.iter().map(|item| item.share * item.shapes[1].powi(3)).sum::<f64>().abs().max(1.0);
        for _ in 0..MOST_ROUNDS {
            let mut laws = GroupLaws::new(&self.items, base, self.ln_floor);
            let class =
                |&(size, count): &(u32, f64)| Class::new(&mut laws, size, count, self.threshold.max(self.target), job);
            let all = self.sizes.iter().map(class).collect::<Result<_>>()?;
            let ln_base = self.total * laws.ln_total;
            let Some((classes, at)) = self.settle(all, ln_base, start, job)? else { break };
            // The second shape is normal within a node only for a small tilt. The later ones have had none.
            let step = [at.tilt[1], at.tilt[2], -at.means[3] / self.total, -at.means[4] / self.total];
            let of_second = skewness * step[1].abs() * (0.5 + self.total * step[1] * step[1] / 6.0);
            let unsettled = of_second + 0.25 * self.total * (step[2] * step[2] + step[3] * step[3]);
            found = Some(Saddle { base, ln_base, classes, at, unsettled });
            if unsettled < 0.015 * error_growth(at.ln_bound + ln_base) {
                break;
            }
            let rise = self.items.iter().map(|item| dot(&step, &item.shapes)).fold(1.5, f64::max);
            (base, start) =
                (std::array::from_fn(|shape| base[shape] + step[shape] * 1.5 / rise), at.tilt[0] * 1.5 / rise);
            start = self.fixed_tilt.unwrap_or(start);
        }
        Ok(found)
    }
}

/// `step` is a typical one of the smallest group's sum, in its standard deviations.
pub fn estimate(margins: &Margins, statistic: f64, step: f64, job: &Job) -> Result<Option<ApproximateTail>> {
    let (groups, observations) = (margins.sizes.len() as f64, margins.total as f64);
    let (others, variance) = (margins.total - margins.largest_tie() as usize, variance::of_one_stratum(margins));
    if margins.sizes.len() < FEWEST_GROUPS || others < FEWEST_OTHERS || variance.is_nan() || variance < 1e-6 {
        return Ok(None);
    }
    let (threshold, sd, sizes) =
        (statistic * observations / (observations - 1.0), variance.sqrt(), classes_of(&margins.sizes));
    // The tail is no deeper than this by much, or else no single group is that far out.
    let ln_guess = chi_square_upper_tail(groups, threshold).ln;
    let problem = Problem {
        items: group_law::items(&population(margins)),
        total: sizes.iter().map(|&(size, count)| f64::from(size) * count).sum(),
        sizes,
        threshold,
        target: if threshold < groups { threshold } else { threshold.max(groups + LEAST_TILT * sd) },
        fixed_tilt: (threshold < groups).then_some(-LEAST_TILT / sd),
        ln_floor: 1.5 * ln_guess - 2.0 * TOO_RARE - libm::log(groups),
    };
    // By Cantelli's inequality, so little lies below.
    if threshold < groups - 1.0 - 12.0 * sd {
        return Ok(Some(ApproximateTail { probability: Probability::ONE, error: 0.007 }));
    }
    let Some(Saddle { base, ln_base, classes, at, unsettled }) = problem.saddle(job)? else { return Ok(None) };
    let tilted: Vec<_> = classes.iter().map(|class| (class.count, class.tilted(at.tilt))).collect();
    let inverse = inversion::invert(&tilted, &problem.items, problem.total, &at, threshold, job)?;
    // Without the tilt, each shape that there is has the variance `total`.
    let held = problem.items.iter().any(|item| item.shapes[1] != 0.0);
    let ln_null = libm::log(problem.total) * if held { 1.0 } else { 0.5 };
    let ln_later = -0.5 * (at.means[3] * at.means[3] + at.means[4] * at.means[4]) / problem.total;
    let ln_bound = at.ln_bound + ln_base + at.tilt[0] * (problem.target - threshold);
    let ln = ln_bound + libm::log(inverse.tail) + ln_null + ln_later;

    let of_bins = |(count, nodes): &(f64, Vec<(f64, Node)>)| {
        let lost = |node: &Node| (at.tilt[0] * node.blur).abs();
        count
            * nodes.iter().map(|(chance, node)| chance * (0.1 * lost(node).powi(4)).min(0.3 * lost(node))).sum::<f64>()
    };
    // The later shapes are held in the mean only, which is rough where they move a score's share much.
    let of_later = problem.items.iter().map(|item| (base[2] * item.shapes[2] + base[3] * item.shapes[3]).abs());
    // Near the end of the range, groups must take the very largest scores, and can draw none of them twice.
    let kurtosis: f64 = problem.items.iter().map(|item| item.share * item.shapes[0].powi(4)).sum();
    let nearness = (statistic - groups).max(0.0) / (observations - groups);
    let of_range = 0.1 * ln.abs() * nearness.powi(3) * (kurtosis - 1.8).clamp(0.15, 1.0);
    let of_later = 0.3 * of_later.fold(0.0, f64::max);
    let parts = [inverse.of_shapes, inverse.of_rest, unsettled, tilted.iter().map(of_bins).sum(), of_later, of_range];
    let smooth = ApproximateTail {
        probability: Probability::from_ln(ln),
        error: SAFETY * parts.into_iter().fold(0.0, libm::hypot),
    };
    if !(ln.is_finite() && smooth.error.is_finite() && inverse.hazard > 0.0) {
        return Ok(None);
    }
    let (upper, hazard) = match problem.fixed_tilt {
        None => (smooth, inverse.hazard),
        Some(_) => {
            let (probability, below) = (smooth.probability.complement(), smooth.probability.value);
            let odds = below / probability.value;
            (ApproximateTail { probability, error: smooth.error * odds }, inverse.hazard * odds)
        }
    };
    let allowed = error_growth(upper.probability.ln);
    let lattice = if step > 0.1 {
        lattice::find(&tilted, 0.05 * allowed / hazard, inverse.resolution)
    } else {
        Default::default()
    };
    // The observed value is itself a point of the lattice, and all of its chance counts.
    // Two scores give such points also where the lattice is blurred, but each holds less.
    let blurred = if margins.ties.len() == 2 { lattice.ripple * lattice.height } else { 0.0 };
    let fall = hazard * lattice.step.max(blurred);
    let ln_whole_step = if fall > 0.0 { libm::log(fall / -libm::expm1(-fall)) } else { 0.0 };
    let error = 0.01 * allowed + upper.error + 0.4 * hazard * lattice.ripple + 0.05 * fall * (1.0 + fall);
    Ok(error
        .is_finite()
        .then(|| ApproximateTail { probability: Probability::from_ln(upper.probability.ln + ln_whole_step), error }))
}
