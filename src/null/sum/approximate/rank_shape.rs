//! One stratum's mid-ranks in a few numbers: its lowest tie run, and the others above it.
//!
//! Whatever the ties, the others' mean rank lies N/2 above the lowest run's. If their own ties are
//! light they are all but evenly spaced, and nothing here takes a pass over them.

use crate::error::Result;
use crate::null::sum::moments::Powers;
use crate::order::Runs;
use crate::special::as_float;

/// Up to this sum of t^3 - t, over the cube of their number, ties skew the others by under 0.02.
const LIGHT_TIES: f64 = 0.003;
/// Gauss and Legendre's four points on -1/2..1/2, with their weights.
const GAUSS: [(f64, f64); 4] = [
    (-0.430_568_155_797_026_3, 0.173_927_422_568_726_93),
    (-0.169_990_521_792_428_13, 0.326_072_577_431_273_07),
    (0.169_990_521_792_428_13, 0.326_072_577_431_273_07),
    (0.430_568_155_797_026_3, 0.173_927_422_568_726_93),
];
/// That rule's error for each item, over the eighth power of the tilt across it. The factor of 4 bounds
/// the eighth derivative of ln(1 + e^x) over its second.
const GAUSS_ERROR: f64 = 4.0 * 5.7e-10;

pub fn cube(count: u32) -> u128 {
    u128::from(u64::from(count) * u64::from(count)) * u128::from(count)
}

/// What the variance of a rank sum needs to know of the ties.
#[derive(Debug, Clone, Copy, Default)]
pub struct TieCubes {
    pub size: u32,
    /// How many are in the lowest run. It may be empty.
    pub lowest: u32,
    /// The sum of t^3 over all runs.
    pub cubes: u128,
}

impl TieCubes {
    pub fn of(runs: Runs) -> Self {
        let cubes = runs.iter().map(|run| cube(run.len() as u32)).sum();
        Self { size: runs.total as u32, lowest: runs.ends.first().copied().unwrap_or(0), cubes }
    }

    /// Of the sum of the mid-ranks of `drawn` items, some but not all.
    pub fn variance(&self, drawn: u32) -> f64 {
        let size = f64::from(self.size);
        f64::from(drawn) * f64::from(self.size - drawn) * as_float((cube(self.size) - self.cubes) as i128)
            / (12.0 * size * (size - 1.0))
    }
}

/// Scores are mid-ranks times a weight.
#[derive(Debug, Clone, Copy)]
pub struct RankShape {
    pub(super) size: f64,
    /// How many lie above the lowest run.
    pub(super) others: f64,
    pub(super) weight: f64,
    /// Of all scores about their mean, and of the others' about theirs.
    pub(super) whole: Powers,
    pub(super) noise: Powers,
    /// Bounds on the others' scores about their mean.
    pub(super) range: [f64; 2],
    /// The root mean square of the size of the tie that each of the others is in.
    pub(super) tie: f64,
    pub(super) is_even: bool,
}

/// The scores of the `others` highest items about their mean, in ranks, each with its number of items.
pub(super) fn others_of(ends: &[u32], others: f64) -> impl Iterator<Item = (f64, u64)> {
    let runs = Runs::whole(ends);
    let (first, centre) = (runs.total - others as usize, runs.total as f64 - 0.5 * others);
    let above = runs.iter().filter(move |run| run.start >= first);
    above.map(move |run| (0.5 * (run.start + run.end) as f64 - centre, run.len() as u64))
}

impl RankShape {
    /// There must be items above the lowest run. Only heavy ties make it ask for the `ends` of the runs.
    pub fn new<E: AsRef<[u32]>>(ties: TieCubes, weight: f64, ends: impl FnOnce() -> Result<E>) -> Result<Self> {
        let (others, own_cubes) = (ties.size - ties.lowest, ties.cubes - cube(ties.lowest));
        let (count, lowest) = (f64::from(others), f64::from(ties.lowest));
        let squares = as_float((cube(others) - own_cubes) as i128) / 12.0;
        let is_even = as_float(own_cubes as i128) - count <= LIGHT_TIES * count * count * count;
        let mut range = [0.5 * (1.0 - count), 0.5 * (count - 1.0)];
        let in_ranks = if is_even {
            Powers { squares, cubes: 0.0, fourths: squares * (3.0 * count * count - 7.0) / 20.0 }
        } else {
            range.swap(0, 1);
            let widen = |&(score, _): &(f64, u64)| range = [range[0].min(score), range[1].max(score)];
            Powers::of(others_of(ends()?.as_ref(), count).inspect(widen))
        };
        let noise = in_ranks.scaled(weight);
        let of_lowest = Powers::default().moved(lowest, -0.5 * weight * count);
        Ok(Self {
            size: count + lowest,
            others: count,
            weight,
            whole: noise.moved(count, 0.5 * weight * lowest).plus(of_lowest),
            noise,
            range: range.map(|end| weight * end),
            tie: (as_float(own_cubes as i128) / count).sqrt(),
            is_even,
        })
    }

    /// How far the others' mean lies above the lowest run.
    pub(super) fn gain(&self) -> f64 {
        0.5 * self.weight * self.size
    }

    /// Appends centred points that stand for all scores: for even ones, a Gauss rule on each of `panels`.
    pub(super) fn add_points(&self, panels: usize, ends: Option<&[u32]>, points: &mut Vec<(f64, f64)>) {
        let Self { size, others, weight, .. } = *self;
        let mean = 0.5 * weight * (size - others);
        points.extend((others < size).then_some((-0.5 * weight * others, size - others)));
        if let Some(ends) = ends {
            return points.extend(others_of(ends, others).map(|(score, count)| (mean + weight * score, count as f64)));
        }
        let (width, parts) = ((12.0 * self.noise.squares / others).sqrt(), panels as f64);
        for panel in 0..panels {
            let place = |node: f64| mean + width * ((panel as f64 + 0.5 + node) / parts - 0.5);
            points.extend(GAUSS.map(|(node, share)| (place(node), share * others / parts)));
        }
    }

    /// What that rule loses of a tail's logarithm at this slope, for each item drawn.
    pub(super) fn lost_to_rule(&self, panels: usize, slope: f64) -> f64 {
        let (step, span) = (slope * self.weight, slope * self.weight * self.others);
        // The rule has the ties' variance in all, but not in the right places.
        let of_ties = step * step * self.tie * self.tie / 24.0 * (0.5 * span).min(4.0);
        GAUSS_ERROR * (span / panels as f64).powi(8) + of_ties
    }
}
