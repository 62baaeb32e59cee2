//! Bringing far outliers nearer, so that rounding beside them does not blur the other values.
//!
//! Once a value is millions of times the rest, two arrangements compare first by where it lies, and only
//! then by the rest. That order is the same however much larger it is.

use crate::error::Result;
use crate::runtime::Job;

/// Outliers end up at least this far above the rest, times the number of observations.
const KEPT: f64 = 3e5;
/// Below this, products and halves lose digits.
const TINY: f64 = 1e-290;

/// Values in the same order, whose sums and order statistics compare as these do on paper; `None` where
/// these will do.
pub fn tempered(values: &[f64], observations: usize, job: &Job) -> Result<Option<Vec<f64>>> {
    let (kept, sizes) = (KEPT * observations as f64, values.iter().map(|value| value.abs()));
    let counts = |size: &f64| size.is_finite() && *size > 0.0;
    let (least, most) =
        sizes.clone().filter(counts).fold((f64::MAX, 0.0), |(least, most), size| (size.min(least), size.max(most)));
    if most <= 100.0 * kept * least && least >= TINY {
        return Ok(None);
    }
    let mut old = job.collect(sizes)?;
    old.retain(counts);
    old.sort_unstable_by(f64::total_cmp);
    // Only the upper half can be outliers: a few tiny values may be rounding's residue.
    let middle = old[(old.len() - 1) / 2];
    old.dedup();
    let lift = if middle < TINY { 1074 } else { 0 };
    let mut new = Vec::new();
    for tier in old.chunk_by(|&below, &above| below < middle || above <= 100.0 * kept * below) {
        let Some(&below) = new.last() else {
            new = job.collect(tier.iter().map(|&size| libm::scalbn(size, lift)))?;
            continue;
        };
        // Powers of ten keep short decimals short.
        let (floor, first) = (libm::exp10(libm::log10(kept * below).ceil()), tier[0]);
        let unit = libm::exp10(libm::log10(first).floor());
        let is_tight = lift == 0 && tier[tier.len() - 1] - first < 1e-3 * floor;
        let is_spread = tier.windows(2).all(|pair| (pair[1] - pair[0]) / unit > 1e-4);
        if !is_tight && !is_spread {
            return Ok(None);
        }
        new.extend(tier.iter().map(|&size| if is_tight { floor + (size - first) } else { size / unit * floor }));
    }
    if new == old {
        return Ok(None);
    }
    let moved = |&value: &f64| {
        old.binary_search_by(|size| size.total_cmp(&value.abs())).map_or(value, |at| new[at].copysign(value))
    };
    job.collect(values.iter().map(moved)).map(Some)
}
