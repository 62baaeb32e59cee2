//! The cumulant function of one table's total, by Laplace's method about the likeliest table under a tilt.
//!
//! Each row's observations fall into the columns independently, and effects of the columns restore their sizes (Sinkhorn
//! 1964). The ratio of two determinants allows for those sizes being fixed (Skovgaard 1987).

use std::f64::consts::TAU;

use super::mixture::{Item, ItemSum};
use super::stratum::TiltSummary;
use crate::error::Result;
use crate::null::tables::classes::outer;
use crate::null::tables::tilt::{Effects, Smooth, times};
use crate::special::{dot, least_and_most};

const MOST_STEPS: usize = 50;
/// No count is less, so that the columns stay linked.
const LEAST_COUNT: f64 = 1e-60;

pub(super) struct LaplaceTable {
    statistic: Box<dyn Smooth>,
    n: f64,
    expected: Vec<f64>,
    ln_determinant: f64,
    /// What the statistic is multiplied by.
    scale: f64,
    blurs: Vec<f64>,
    /// The relative error of the cumulant function under a strong tilt.
    doubt: f64,
    pub variance: f64,
    pub third: f64,
}

/// A count that hardly varies has the chance 1, and not its normal density.
fn ln_determinant(effects: &Effects) -> f64 {
    effects.pivots().map(|pivot| libm::log(pivot.max(1.0 / TAU))).sum()
}

fn power_sum(counts: &[f64], field: &[f64], power: i32) -> f64 {
    counts.iter().zip(field).map(|(count, value)| count * value.powi(power)).sum()
}

impl LaplaceTable {
    pub fn new(statistic: Box<dyn Smooth>, variance: Option<f64>, blurs: Vec<f64>, doubt: f64) -> Self {
        let [rows, columns] = statistic.sizes();
        let n: f64 = columns.iter().sum();
        let expected = outer(rows, columns, |row, column| row * column / n);
        let effects = Effects::new(&expected, columns.len());
        let free = effects.interaction(&statistic.statistic(&vec![0.0; expected.len()]).1);
        let own = power_sum(&expected, &free, 2) * n / (n - 1.0);
        let scale = variance.map_or(1.0, |variance| (variance / own).sqrt());
        // Scaling mends the variance. What it stands in for, merged classes and curvature, shows in the later cumulants.
        let doubt = doubt + variance.map_or(0.0, |_| 0.5 * (scale - 1.0).abs() + 0.3 / n);
        let (third, ln_determinant) = (power_sum(&expected, &free, 3), ln_determinant(&effects));
        Self { statistic, n, expected, ln_determinant, scale, blurs, doubt, variance: variance.unwrap_or(own), third }
    }

    fn gain_and_gradient(&self, excess: &[f64], sign: f64) -> (f64, Vec<f64>) {
        let (gain, mut gradient) = self.statistic.statistic(excess);
        gradient.iter_mut().for_each(|slope| *slope *= sign * self.scale);
        (gain * sign * self.scale, gradient)
    }

    /// The counts where each row is shared out by `slope` times `gradient` plus the columns' `effects`, and their deviance.
    fn share_out(&self, slope: f64, gradient: &[f64], effects: &[f64]) -> (Vec<f64>, f64) {
        let ([rows, columns], mut deviance) = (self.statistic.sizes(), 0.0);
        let mut counts = Vec::with_capacity(gradient.len());
        for (size, gradient) in rows.iter().zip(gradient.chunks(columns.len())) {
            let logs = gradient.iter().zip(effects).map(|(rise, effect)| slope * rise + effect);
            let (top, start) = (logs.clone().fold(f64::MIN, f64::max), counts.len());
            counts.extend(logs.clone().zip(columns).map(|(log, size)| size * libm::exp(log - top)));
            let total: f64 = counts[start..].iter().sum();
            for (count, log) in counts[start..].iter_mut().zip(logs) {
                *count = (*count * (size / total)).max(LEAST_COUNT);
                deviance += *count * (log - top);
            }
            deviance -= size * libm::log(total / self.n);
        }
        (counts, deviance)
    }

    /// Newton's method on the columns' effects, while the gradient follows the counts. `None` if they do not settle.
    pub fn tilted(
        &self,
        sign: f64,
        slope: f64,
        earlier: Option<&TiltedTable>,
    ) -> Option<(TiltSummary, TiltedTable<'_>)> {
        let (columns, n) = (self.statistic.sizes()[1], self.n);
        let (mut shifts, mut gradient): (Vec<f64>, _) = match earlier {
            Some(from) => (from.shifts.iter().map(|shift| shift * slope / from.slope).collect(), from.gradient.clone()),
            None => (vec![0.0; columns.len()], self.gain_and_gradient(&vec![0.0; self.expected.len()], sign).1),
        };
        for _ in 0..MOST_STEPS {
            let (counts, deviance) = self.share_out(slope, &gradient, &shifts);
            let sums = (0..columns.len()).map(|column| counts[column..].iter().step_by(columns.len()).sum::<f64>());
            let surplus: Vec<f64> = sums.zip(columns).map(|(sum, size)| sum - size).collect();
            // Far from the margins, scaling the columns is safer than Newton's step.
            if surplus.iter().zip(columns).any(|(over, size)| !(-0.5 * size..*size).contains(over)) {
                let logs = surplus.iter().zip(columns).map(|(over, size)| libm::log1p(over / size).max(-30.0));
                shifts.iter_mut().zip(logs).for_each(|(shift, log)| *shift -= log);
                continue;
            }
            let effects = Effects::new(&counts, columns.len());
            let excess: Vec<f64> =
                counts.iter().zip(&self.expected).map(|(count, expected)| count - expected).collect();
            let fit = effects.matching(&excess);
            let removed = times(&fit, &counts);
            let within: Vec<f64> = excess.iter().zip(&removed).map(|(all, over)| all - over).collect();
            let (mean, next) = self.gain_and_gradient(&within, sign);
            let turn: Vec<f64> = next.iter().zip(&gradient).map(|(new, old)| slope * (new - old)).collect();
            let turned = if next == gradient { 0.0 } else { power_sum(&counts, &effects.interaction(&turn), 2) };
            // With the columns' surplus priced in, the deviance is right to that surplus's square.
            let unfitted = dot(&gradient, &removed);
            let deviance = deviance - dot(&shifts, &surplus) - slope * unfitted;
            let (level, rounding) = (deviance.abs(), 1e-18 * n);
            if dot(&fit, &removed) > 1e-5 * level.min(1.0).powi(2) + rounding || turned > 1e-4 * level + rounding {
                // The columns' effects also take up their part of the gradient's turn.
                let taken = if turned > 0.0 { effects.matching(&times(&turn, &counts)) } else { turn };
                let ends = least_and_most(fit[..columns.len()].iter().copied());
                let share = (3.0 / (ends[1] - ends[0])).min(1.0);
                (0..columns.len()).for_each(|column| shifts[column] -= share * fit[column] + taken[column]);
                gradient = next;
                continue;
            }
            let free = effects.interaction(&gradient);
            let linear = power_sum(&counts, &free, 2);
            // The statistic's curvature along the way that the table moves.
            let nudge = 1e-3 / linear.sqrt();
            let way = times(&free, &counts);
            let nudged: Vec<f64> = within.iter().zip(&way).map(|(excess, way)| excess + nudge * way).collect();
            let bent = self.gain_and_gradient(&nudged, sign).1;
            let bend =
                bent.iter().zip(&next).zip(&way).map(|((far, near), way)| (far - near) * way).sum::<f64>() / nudge;
            // With n / (n - 1), the variance of a sum of products is exact.
            let (fixing, ratio) = match 0.5 * (self.ln_determinant - ln_determinant(&effects)) * n / (n - 1.0) {
                fixing if deviance > 1e-6 => (fixing, (fixing / deviance).clamp(0.0, 1.0)),
                _ => (deviance / (n - 1.0), 1.0 / (n - 1.0)),
            };
            let (widening, square) =
                ((1.0 + ratio) / (1.0 - slope * bend / linear).max(0.3), (2.0 * fixing.abs()).min(1.0));
            // The next term of Laplace's method, and the failure of Stirling's formula where a count is nearly fixed.
            let rigid: f64 = effects.pivots().map(|pivot| (0.4 - pivot).max(0.0)).sum();
            let error = fixing.abs() / n * square.sqrt() + self.doubt * square * level + 0.3 * rigid;
            let (drift, variance) = (ratio * slope * linear, widening * linear);
            let summary = TiltSummary { mean, deviance: deviance - fixing, drift, variance, error };
            let gain = mean + unfitted;
            let tilted =
                TiltedTable { table: self, slope, shifts, gradient, counts, surplus, gain, ratio, widening, bend };
            return (variance > 0.0 && variance.is_finite()).then_some((summary, tilted));
        }
        None
    }
}

pub(super) struct TiltedTable<'a> {
    table: &'a LaplaceTable,
    slope: f64,
    /// The columns' effects.
    shifts: Vec<f64>,
    gradient: Vec<f64>,
    counts: Vec<f64>,
    /// By how much the counts pass each column's size, and the statistic of those counts.
    surplus: Vec<f64>,
    gain: f64,
    /// The determinants' part of the cumulant function, over the rest.
    ratio: f64,
    /// The variance over that of the statistic's linear part.
    widening: f64,
    bend: f64,
}

impl TiltedTable<'_> {
    pub fn height(&self) -> usize {
        self.counts.len() / self.shifts.len()
    }

    /// What one of a row's observations adds in each column, where it takes a place that is worth `displaced`.
    fn item(&self, row: usize, displaced: &[f64], copies: f64) -> Item {
        let (size, start) = (self.table.statistic.sizes()[0][row], row * displaced.len());
        let points = (start..).zip(displaced).map(|(cell, displaced)| {
            [self.counts[cell], self.gradient[cell] - displaced, self.table.blurs.get(cell).copied().unwrap_or(0.0)]
        });
        Item::new(points, size, copies, size / self.table.n)
    }

    /// Each row, measured from the median's.
    pub fn items(&self, copies: f64) -> impl Iterator<Item = Item> {
        let (sizes, width, mut below) = (self.table.statistic.sizes()[0], self.shifts.len(), 0.0);
        let is_past_middle = |size: &f64| {
            below += size;
            2.0 * below >= self.table.n
        };
        let median = sizes.iter().position(is_past_middle).unwrap_or(0);
        (0..sizes.len()).map(move |row| self.item(row, &self.gradient[median * width..][..width], copies))
    }

    /// The rows that are not apart make a table of their own, which fills the places that the others leave.
    pub fn add_to(&self, mixture: &mut ItemSum, is_apart: &[bool], copies: f64) -> Result<()> {
        let width = self.shifts.len();
        let rest = |field: &[f64]| -> Vec<f64> {
            let rows = field.chunks(width).zip(is_apart).filter(|(_, is_apart)| !**is_apart);
            rows.flat_map(|(row, _)| row).copied().collect()
        };
        let (counts, gradient) = (rest(&self.counts), rest(&self.gradient));
        let fit = Effects::new(&counts, width).matching(&times(&gradient, &counts));
        let is_fixed = counts.len() == width;
        let free: Vec<f64> =
            gradient.iter().zip(&fit).map(|(own, fit)| if is_fixed { 0.0 } else { own - fit }).collect();
        let ([variance, third, fourth], smooth) =
            ([2, 3, 4].map(|power| copies * power_sum(&counts, &free, power)), &mut mixture.smooth);
        smooth.mean += copies * (self.gain - dot(&fit[..width], &self.surplus)) + self.ratio * self.slope * variance;
        smooth.variance += self.widening * variance;
        smooth.third += third + if is_fixed { 0.0 } else { 3.0 * copies * self.bend };
        smooth.fourth += fourth;
        let mut apart = (0..is_apart.len()).filter(|&row| is_apart[row]);
        apart.try_for_each(|row| mixture.add(self.item(row, &fit[..width], copies), true))
    }
}
