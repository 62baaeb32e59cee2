//! `shift` and `decimals`: the arithmetic that comes before ranking.

use super::decimals::Precision;
use super::paper_ties::Subtractions;
use crate::error::{Error, Result};
use crate::order::Sorted;
use crate::runtime::Job;

const WHOLE_FROM: f64 = (1u64 << 52) as f64;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Adjustment {
    /// Finite.
    pub shift: f64,
    pub decimals: Option<i32>,
}

impl Adjustment {
    pub fn changes_nothing(self) -> bool {
        self == Self::default()
    }

    pub fn subtract_shift(self, values: &mut [f64]) -> Result<()> {
        let mut overflowed = false;
        for value in values {
            let was_finite = value.is_finite();
            *value -= self.shift;
            overflowed |= was_finite & value.is_infinite();
        }
        if overflowed {
            return Err(Error::invalid(format!("shift={:e} takes values past the range of float64", self.shift)));
        }
        Ok(())
    }

    /// Rounds as NumPy does: scale, round half to even, scale back.
    pub fn round(self, values: &mut [f64]) {
        let Some(decimals) = self.decimals else { return };
        let scale = libm::pow(10.0, f64::from(decimals.abs()));
        for value in values {
            let scaled = if decimals < 0 { *value / scale } else { *value * scale };
            // From 2^52 on there is nothing left to round.
            if scaled.abs() < WHOLE_FROM {
                // This rounds as `round_ties_even` does, which on some targets is a call.
                let whole = (scaled.abs() + WHOLE_FROM - WHOLE_FROM).copysign(scaled);
                *value = if decimals < 0 { whole * scale } else { whole / scale };
            }
        }
    }

    /// Where the data are short decimals, rounding is the quickest way to keep the ties of their differences.
    #[must_use]
    pub fn for_data(self, precision: Precision) -> Self {
        Self { decimals: self.decimals.or_else(|| precision.decimals_after(self.shift)), ..self }
    }

    /// Rounds the results of subtractions and sorts them. Without `decimals`, those that are equal on paper tie.
    /// Also returns what [`Subtractions::sort`] does.
    pub fn sort(
        self,
        values: &mut [f64],
        subtractions: &Subtractions<impl Fn(usize, f64) -> f64>,
        job: &Job,
    ) -> Result<(Sorted, bool)> {
        let rounding = self.for_data(subtractions.precision);
        if rounding.decimals.is_none() {
            return subtractions.sort(values, job);
        }
        job.for_each(values.chunks_mut(1 << 18), |piece| {
            rounding.round(piece);
            Ok(())
        })?;
        Ok((subtractions.results.sort(values, job)?, false))
    }
}
