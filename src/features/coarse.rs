//! A tile's scores rounded to 16 bits. They sum four times as fast, and show for most resamples
//! that none of the tile's features comes near the greatest statistic so far.

use fearless_simd::{i16x32, prelude::*};

use crate::error::Result;
use crate::runtime::memory;

/// The features in a wide tile.
pub(super) const WIDE: usize = 32;
/// The largest sum before rounding. The rest of the range is left for the rounding errors.
const FULL_SCALE: f64 = 31_000.0;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([i16; WIDE]);

pub(super) struct Coarse {
    lines: Vec<Line>,
    /// Units in one standard deviation.
    scale: f64,
    /// The most that rounding moves a sum, in units.
    error: f64,
}

impl Coarse {
    /// The units in a standard deviation, and the most that rounding moves a sum of `size` of these lines.
    /// `None` if that could be half a standard deviation.
    pub fn precision(lines: usize, size: usize) -> Option<(f64, f64)> {
        // By the Cauchy-Schwarz inequality no z is beyond the root of the number of lines.
        Some((FULL_SCALE / (lines as f64).sqrt(), 0.5 * size as f64 + 1.0))
            .filter(|(scale, error)| *error <= 0.5 * scale)
    }

    /// For subsets of `size` lines, whose sums have mean 0 and variance `size` times the number of
    /// other lines. `None` if rounding is too coarse.
    pub fn new<'a>(scores: impl ExactSizeIterator<Item = &'a [f64]>, size: usize) -> Result<Option<Self>> {
        let (rows, drawn) = (scores.len() as f64, size as f64);
        let Some((scale, error)) = Self::precision(scores.len(), size) else { return Ok(None) };
        let factor = scale / (drawn * (rows - drawn)).sqrt();
        let round =
            |line: &[f64]| Line(std::array::from_fn(|lane| (line[lane] * factor).round_ties_even() as i32 as i16));
        Ok(Some(Self { lines: memory::collect(scores.map(round))?, scale, error }))
    }

    /// Whether every feature's evidence, the larger of z times either sign, is surely below `limit`.
    #[inline(always)]
    pub fn stays_below<S: Simd>(&self, simd: S, subset: &[u32], signs: [f64; 2], limit: f64) -> bool {
        // A partial sum may wrap round, but the whole is in range.
        let mut sums = i16x32::splat(simd, 0);
        for &row in subset {
            sums += i16x32::load_array(simd, self.lines[row as usize].0);
        }
        let evidence = (sums * signs[0] as i16).max(sums * signs[1] as i16);
        evidence.simd_lt((limit * self.scale - self.error) as i16).all_true()
    }
}
