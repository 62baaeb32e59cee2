//! Whether a shift does little but break ties. Any shift at all wins every tied pair for a rank test, so its p-value
//! then says nothing of the shift's size, as with cure rates and a margin.

use super::adjustment::Adjustment;
use super::matched::Matched;
use super::pooled::Pooled;
use crate::error::Result;
use crate::runtime::{Job, memory};

/// Distances are measured in shifts, and this much of one is left for rounding.
const SLACK: f64 = 1e-3;
/// The tied pairs must be this many times those that are apart by up to the shift, either way, plus one: a few
/// ties with nothing near them do not show that the shift is less than a step.
const DOMINANCE: f64 = 10.0;

impl Pooled {
    /// For two samples, after `shift` was taken off the first. The ties must move P(X > Y) by half its standard error.
    pub fn shift_only_breaks_ties(&self, shift: f64, job: &Job) -> Result<bool> {
        let (&[n, m], true) = (&self.table.sizes[..], shift != 0.0) else { return Ok(false) };
        let least_share = ((1.0 / n as f64 + 1.0 / m as f64) / 12.0).sqrt();
        let longest = self.table.strata().flat_map(|stratum| stratum.runs().iter()).map(|run| run.len()).max();
        if !self.is_stratified && longest.unwrap_or(0) as f64 <= least_share * n.min(m) as f64 {
            return Ok(false);
        }
        let [mut tied, mut near, mut pairs] = [0.0; 3];
        for stratum in self.table.strata() {
            // The values as they were given, each with the number of its sample's observations up to it.
            let mut samples = [(); 2].map(|()| vec![(f64::NEG_INFINITY, 0.0)]);
            samples.iter_mut().try_for_each(|sample| memory::reserve(sample, stratum.ends.len()))?;
            let mut cells = memory::with_capacity(stratum.ends.len())?;
            stratum.for_each_run(job, |run, size, taken| {
                cells.push((self.values[stratum.rows_of(run)[0] as usize], [taken, size - taken]));
            })?;
            if cells.first().map(|cell| cell.0) > cells.last().map(|cell| cell.0) {
                cells.reverse();
            }
            for (value, counts) in cells.into_iter().filter(|cell| cell.0.is_finite()) {
                for ((sample, count), given) in samples.iter_mut().zip(counts).zip([value + shift, value]) {
                    sample.push((given, sample[sample.len() - 1].1 + f64::from(count)));
                }
            }
            let [x, y] = &samples;
            tied += pairs_within(x, y, SLACK * shift.abs());
            near += pairs_within(x, y, (1.0 + SLACK) * shift.abs());
            pairs += x[x.len() - 1].1 * y[y.len() - 1].1;
        }
        Ok(tied > least_share * pairs && tied > DOMINANCE * (near - tied + 1.0))
    }
}

/// How many pairs are at most `distance` apart, from two cumulative lists that start with a count of zero.
fn pairs_within(x: &[(f64, f64)], y: &[(f64, f64)], distance: f64) -> f64 {
    let (mut below, mut up_to, mut pairs) = (0, 0, 0.0);
    for (&(_, before), &(value, through)) in x.iter().zip(&x[1..]) {
        below += y[below + 1..].iter().take_while(|other| other.0 < value - distance).count();
        up_to += y[up_to + 1..].iter().take_while(|other| other.0 <= value + distance).count();
        pairs += (through - before) * (y[up_to].1 - y[below].1);
    }
    pairs
}

impl Matched {
    /// For pairs. The equal ones must move the share of positive differences by its standard error.
    pub fn shift_only_breaks_ties(&self, adjustment: Adjustment) -> bool {
        // An equal pair is left with the shift as its difference, unless that is rounded away.
        let (shift, mut left) = (adjustment.shift, [adjustment.shift]);
        adjustment.round(&mut left);
        let ([x, y], true) = (&self.columns[..], left[0] != 0.0) else { return false };
        let within = |distance: f64| x.iter().zip(y).filter(|&(x, y)| (x - y).abs() <= distance).count() as f64;
        let tied = within(SLACK * shift.abs());
        tied * tied > self.count() as f64 && tied > DOMINANCE * (within((1.0 + SLACK) * shift.abs()) - tied + 1.0)
    }
}
