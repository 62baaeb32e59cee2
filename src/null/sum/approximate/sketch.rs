//! A few tie groups that stand in for thousands, so that approximations take microseconds.
//!
//! The scores are cut into equal bins, and each bin is replaced by its two-point Gauss rule, which
//! keeps the count, mean, variance and (but for rounding the counts) skewness. A smooth function
//! f summed over a bin of width w is then off by at most w^4 max |f''''| / 1536 for each item.

use crate::error::Result;
use crate::null::sum::exact::tilt::CoinTilt;
use crate::null::sum::model::{Group, LARGEST_SUM, Model, WholeUrn};
use crate::runtime::memory;

pub const BINS: usize = 24;
/// With up to this many tie groups, a sketch saves nothing.
pub const FEW_GROUPS: usize = 4 * BINS;
/// A sketch's values are rounded to a lattice that is up to this much finer than the model's.
const FINEST_UNIT: f64 = 1e6;
/// The error that a sketch may bring to the logarithm of a tail.
const TOLERANCE: f64 = 1e-3;

/// Ascending scores and sizes that stand for `groups`, whose scores lie in `low..=high`.
pub fn condensed(groups: impl Iterator<Item = (f64, u64)>, low: f64, high: f64) -> Vec<(f64, u64)> {
    let width = (high - low) / BINS as f64;
    let (mut bins, per_width) = ([[0.0; 4]; BINS], width.recip());
    // Scores mostly come in order, so the current bin's sums stay in registers.
    let (mut bin, mut sums) = (0, [0.0; 4]);
    for (score, size) in groups {
        let position = (score - low) * per_width;
        if !(0.0..1.0).contains(&(position - bin as f64)) {
            bins[bin] = sums;
            bin = (position as usize).min(BINS - 1);
            sums = bins[bin];
        }
        let (x, size) = (position - bin as f64, size as f64);
        sums = [sums[0] + size, sums[1] + size * x, sums[2] + size * x * x, sums[3] + size * x * x * x];
    }
    bins[bin] = sums;
    let mut points = Vec::with_capacity(2 * BINS);
    for (bin, sums) in bins.into_iter().enumerate().filter(|(_, sums)| sums[0] > 0.0) {
        points.extend(gauss_points(sums).map(|(x, size)| (low + width * (bin as f64 + x), size)));
    }
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    points
}

/// The two-point Gauss rule, with whole counts, from the sums of the powers 0 to 3 of some values between 0 and 1.
pub fn gauss_points(sums: [f64; 4]) -> impl Iterator<Item = (f64, u64)> {
    let (size, [mean, square, cube]) = (sums[0], [1, 2, 3].map(|power| sums[power] / sums[0]));
    let variance = square - mean * mean;
    if variance < 1e-14 {
        return [(mean, size as u64); 2].into_iter().take(1);
    }
    let skew = (cube - mean * (3.0 * variance + mean * mean)) / (variance * variance.sqrt());
    let lower = (0.5 * size * (1.0 + skew / (4.0 + skew * skew).sqrt())).round().min(size - 1.0).max(1.0);
    let upper = size - lower;
    let [below, above] = [upper / lower, lower / upper].map(|odds| (variance * odds).sqrt());
    [(mean - below, lower as u64), (mean + above, upper as u64)].into_iter().take(2)
}

/// The question P(S >= threshold), put to a smaller model.
pub struct Sketch {
    pub model: Model,
    pub threshold: i64,
    /// One step of the original lattice, in this model's values.
    pub unit: i64,
    widest_bin: f64,
}

impl Sketch {
    /// `None` where it would save nothing, or cannot reach the threshold.
    pub fn new(model: &Model, threshold: i64) -> Result<Option<Self>> {
        if model.strata.iter().all(|(stratum, _)| stratum.groups.len() <= FEW_GROUPS) {
            return Ok(None);
        }
        let items = |stratum: &WholeUrn| stratum.drawn.unwrap_or_else(|| stratum.size()) as f64;
        let most: f64 = model.strata.iter().map(|(one, copies)| one.top() as f64 * items(one) * *copies as f64).sum();
        let unit = (LARGEST_SUM / most).clamp(1.0, FINEST_UNIT) as i64;
        let (mut strata, mut widest_bin) = (memory::with_capacity(model.strata.len())?, 0.0f64);
        let mut threshold = i128::from(threshold) * i128::from(unit);
        for (stratum, copies) in &model.strata {
            let groups: Vec<Group> = if stratum.groups.len() <= FEW_GROUPS {
                stratum.groups.iter().map(|group| Group { value: group.value * unit, ..*group }).collect()
            } else {
                let top = (stratum.top() * unit) as f64;
                widest_bin = widest_bin.max(top / BINS as f64);
                let scores = stratum.groups.iter().map(|group| ((group.value * unit) as f64, group.size));
                let whole = |(score, size): (f64, u64)| Group { value: score.round() as i64, size };
                condensed(scores, 0.0, top).into_iter().map(whole).collect()
            };
            let (stratum, shift) = match stratum.drawn {
                Some(drawn) => WholeUrn::subset(groups, drawn),
                None => (WholeUrn { groups, drawn: None }, 0),
            };
            threshold -= shift * i128::from(*copies);
            strata.push((stratum, *copies));
        }
        let (model, threshold) = (Model { strata }, threshold as i64);
        Ok((threshold < model.range().1).then_some(Self { model, threshold, unit, widest_bin }))
    }

    /// Whether the bins are narrow enough for this tilt.
    pub fn holds(&self, tilt: &CoinTilt) -> bool {
        (tilt.total(|factor| factor.spread) + 1.0) * (tilt.slope * self.widest_bin).powi(4) / 1536.0 <= TOLERANCE
    }
}
