//! The chance that some statistic of a family reaches a threshold, from each one's own chance to do so.
//!
//! It is at least the largest of those chances, and at most their sum (Boole's inequality). Far out in a tail two
//! statistics are seldom extreme together, so it comes close to the sum.

use crate::error::Result;
use crate::null::law::{ApproximateTail, error_growth};
use crate::runtime::memory;
use crate::special::{LogSum, Probability};

/// A line may stand for a tail where it misses the logarithm by this much, times a tenth of it where that is over 1.
const CLOSE_ENOUGH: f64 = 0.02;
/// So few thresholds are not worth a line.
const FEW_THRESHOLDS: usize = 8;

/// The least and the most that the logarithm of a probability may be.
#[derive(Debug, Clone, Copy)]
pub struct Bracket {
    pub low: f64,
    pub high: f64,
}

impl From<ApproximateTail> for Bracket {
    fn from(ApproximateTail { probability, error }: ApproximateTail) -> Self {
        Self { low: probability.ln - error, high: (probability.ln + error).min(0.0) }
    }
}

impl Bracket {
    fn middle(self) -> f64 {
        0.5 * (self.low + self.high)
    }

    /// `None` where the probability may be zero.
    pub fn estimate(self) -> Option<ApproximateTail> {
        let (probability, error) = (Probability::from_ln(self.middle()), 0.5 * (self.high - self.low).abs());
        (self.low > f64::MIN).then_some(ApproximateTail { probability, error })
    }
}

/// The own chances of some statistics to reach one threshold.
#[derive(Debug, Clone, Copy)]
pub struct Union {
    lows: LogSum,
    highs: LogSum,
    ln_largest: f64,
}

impl Union {
    pub const EMPTY: Self = Self { lows: LogSum::ZERO, highs: LogSum::ZERO, ln_largest: f64::NEG_INFINITY };

    /// Of so many statistics that each have this tail.
    pub fn of(tail: Bracket, copies: f64) -> Self {
        let total = |ln: f64| if ln > f64::MIN { LogSum::of(ln).times(LogSum::plain(copies)) } else { LogSum::ZERO };
        Self { lows: total(tail.low), highs: total(tail.high), ln_largest: tail.low }
    }

    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        let ln_largest = self.ln_largest.max(other.ln_largest);
        Self { lows: self.lows.plus(other.lows), highs: self.highs.plus(other.highs), ln_largest }
    }

    pub fn sum(self) -> Bracket {
        Bracket { low: self.lows.ln(), high: self.highs.ln() }
    }

    /// The chance of any of them, if that is at least this share of the sum.
    pub fn chance(self, least_share: f64) -> Bracket {
        let Bracket { low, high } = self.sum();
        Bracket { low: (low + libm::log(least_share.max(0.0))).max(self.ln_largest).min(0.0), high: high.min(0.0) }
    }
}

/// One statistic's `tail` at thresholds that are positive and ascend. Their range is halved, at most `depth` times, until
/// the tail's logarithm is a line in the threshold's square, as the normal law's nearly is.
pub fn tails_at<T: Into<Bracket>>(
    thresholds: &[f64],
    depth: u32,
    mut tail: impl FnMut(f64) -> Result<T>,
) -> Result<Vec<Bracket>> {
    let tail = |threshold| tail(threshold).map(Into::into);
    let mut curve = TailCurve { tail, found: memory::with_capacity(thresholds.len())? };
    if !curve.takes_each(thresholds, depth)? {
        let ends = [curve.knot(thresholds[0])?, curve.knot(thresholds[thresholds.len() - 1])?];
        curve.fill(thresholds, ends, depth)?;
    }
    Ok(curve.found)
}

struct TailCurve<F> {
    tail: F,
    found: Vec<Bracket>,
}

/// A threshold, and the tail there.
type Knot = (f64, Bracket);

/// The tail between two knots, where a line misses it by at most `miss`. No tail rises with its threshold.
fn between([(start, first), (end, last)]: [Knot; 2], threshold: f64, miss: f64) -> Bracket {
    let share = (threshold * threshold - start * start) / (end * end - start * start);
    let line = |first: f64, last: f64| first + share * (last - first);
    // `max` and `min` pass over the NaN of a tail that ends between the knots.
    Bracket {
        low: (line(first.low, last.low) - miss).max(last.low),
        high: if last.high > f64::MIN { (line(first.high, last.high) + miss).min(first.high) } else { first.high },
    }
}

impl<F: FnMut(f64) -> Result<Bracket>> TailCurve<F> {
    fn knot(&mut self, threshold: f64) -> Result<Knot> {
        Ok((threshold, (self.tail)(threshold)?))
    }

    /// Finds the tail at each threshold, if they are few.
    fn takes_each(&mut self, thresholds: &[f64], depth: u32) -> Result<bool> {
        let distinct = || thresholds.chunk_by(|a, b| a == b);
        if distinct().nth(FEW_THRESHOLDS.min(1 << depth)).is_some() {
            return Ok(false);
        }
        for equal in distinct() {
            let (_, tail) = self.knot(equal[0])?;
            self.found.extend(std::iter::repeat_n(tail, equal.len()));
        }
        Ok(true)
    }

    fn fill(&mut self, thresholds: &[f64], ends @ [first, last]: [Knot; 2], depth: u32) -> Result<()> {
        if first.1.high == last.1.high {
            self.found.extend(std::iter::repeat_n(last.1, thresholds.len()));
            return Ok(());
        }
        if self.takes_each(thresholds, depth - 1)? {
            return Ok(());
        }
        let middle = self.knot((first.0 * last.0).sqrt())?;
        let ln = middle.1.middle();
        let miss = (between(ends, middle.0, 0.0).middle() - ln).abs().min(f64::INFINITY);
        let (below, above) = thresholds.split_at(thresholds.partition_point(|&threshold| threshold < middle.0));
        for (thresholds, ends) in [(below, [first, middle]), (above, [middle, last])] {
            if depth == 1 || (miss.is_finite() && miss <= CLOSE_ENOUGH * error_growth(ln)) {
                self.found.extend(thresholds.iter().map(|&threshold| between(ends, threshold, 0.5 * miss)));
            } else {
                self.fill(thresholds, ends, depth - 1)?;
            }
        }
        Ok(())
    }
}
