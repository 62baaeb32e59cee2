//! One kind of stratum, by its exact law or by its table, and the same under a tilt.

use super::mixture::{Item, ItemSum};
use super::table::{LaplaceTable, TiltedTable};
use crate::error::Result;
use crate::null::tables::convolution::Law;
use crate::null::tables::tilt::Smooth;
use crate::runtime::memory;

enum Source {
    /// Totals less their mean, with the logarithms of their chances.
    Listed(Vec<(f64, f64)>),
    Table(LaplaceTable),
}

pub struct StratumLaw {
    source: Source,
    /// How many strata are like this one.
    pub(super) copies: f64,
    pub(super) variance: f64,
    third: f64,
}

/// What a tilt makes of a total.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct TiltSummary {
    /// The cumulant function is the slope times `mean`, less `deviance`.
    pub mean: f64,
    pub deviance: f64,
    /// How far the true mean lies above `mean`.
    pub drift: f64,
    pub variance: f64,
    /// That of the cumulant function.
    pub error: f64,
}

impl TiltSummary {
    pub fn add(&mut self, other: &Self, copies: f64) {
        self.mean += copies * other.mean;
        self.deviance += copies * other.deviance;
        self.drift += copies * other.drift;
        self.variance += copies * other.variance;
        self.error += copies * other.error;
    }
}

impl StratumLaw {
    /// `unit` is what 1 in the law's totals stands for.
    pub fn listed(law: &Law, unit: f64, copies: usize) -> Result<Self> {
        let mut points = memory::collect(law.iter().map(|&(total, ln)| ((total - law[0].0) as f64 * unit, ln)))?;
        let moment = |points: &[(f64, f64)], power| points.iter().map(|(x, ln)| x.powi(power) * libm::exp(*ln)).sum();
        let mean: f64 = moment(&points, 1);
        points.iter_mut().for_each(|point| point.0 -= mean);
        let (variance, third) = (moment(&points, 2), moment(&points, 3));
        Ok(Self { source: Source::Listed(points), copies: copies as f64, variance, third })
    }

    /// For a sum of products, whose table keeps its variance. Rows that stand for several values are spread by `blurs`, a
    /// variance for each cell. `doubt` is the relative error that merging may bring to a strong tilt.
    pub fn linear(table: impl Smooth + 'static, blurs: Vec<f64>, doubt: f64, copies: usize) -> Self {
        Self::of_table(LaplaceTable::new(Box::new(table), None, blurs, doubt), copies)
    }

    /// For any other statistic. The table is scaled to the true `variance`.
    pub fn curved(table: impl Smooth + 'static, variance: f64, copies: usize) -> Self {
        Self::of_table(LaplaceTable::new(Box::new(table), Some(variance), Vec::new(), 0.0), copies)
    }

    fn of_table(table: LaplaceTable, copies: usize) -> Self {
        Self { variance: table.variance, third: table.third, source: Source::Table(table), copies: copies as f64 }
    }

    /// Of all copies, roughly.
    pub(super) fn third_cumulant(&self) -> f64 {
        self.third * self.copies
    }

    /// The law of `sign` times the total, tilted by `slope`. `None` if a table does not settle.
    pub(super) fn tilted<'a>(
        &'a self,
        sign: f64,
        slope: f64,
        earlier: Option<&TiltedStratum<'a>>,
    ) -> Option<TiltedStratum<'a>> {
        let (summary, state) = match &self.source {
            Source::Listed(points) => {
                let (mut summary, mut total) = (TiltSummary::default(), 0.0);
                let (top, weights) = weights(points, sign, slope);
                weights
                    .clone()
                    .for_each(|(x, weight)| (total, summary.mean) = (total + weight, summary.mean + weight * x));
                summary.mean /= total;
                summary.variance = weights.map(|(x, weight)| weight * (x - summary.mean).powi(2)).sum::<f64>() / total;
                summary.deviance = slope * (summary.mean - sign * top.0) - top.1 - libm::log(total);
                (summary, TiltedSource::Listed { points, sign, slope })
            }
            Source::Table(table) => {
                let earlier = earlier.and_then(|tilted| match &tilted.state {
                    TiltedSource::Table(table) => Some(table),
                    TiltedSource::Listed { .. } => None,
                });
                let (summary, tilted) = table.tilted(sign, slope, earlier)?;
                (summary, TiltedSource::Table(tilted))
            }
        };
        Some(TiltedStratum { summary, copies: self.copies, state })
    }
}

/// The likeliest point under a tilt, and each signed total with its weight beside that one's.
fn weights(points: &[(f64, f64)], sign: f64, slope: f64) -> ((f64, f64), impl Iterator<Item = (f64, f64)> + Clone) {
    let ln_weight = move |point: &(f64, f64), from: (f64, f64)| sign * slope * (point.0 - from.0) + point.1 - from.1;
    let top = points.iter().fold(points[0], |top, point| if ln_weight(point, top) > 0.0 { *point } else { top });
    (top, points.iter().map(move |point| (sign * point.0, libm::exp(ln_weight(point, top)))))
}

enum TiltedSource<'a> {
    Listed { points: &'a [(f64, f64)], sign: f64, slope: f64 },
    Table(TiltedTable<'a>),
}

pub(super) struct TiltedStratum<'a> {
    pub summary: TiltSummary,
    copies: f64,
    state: TiltedSource<'a>,
}

impl TiltedStratum<'_> {
    fn listed_item(&self, points: &[(f64, f64)], sign: f64, slope: f64) -> Item {
        Item::new(weights(points, sign, slope).1.map(|(x, weight)| [weight, x, 0.0]), 1.0, self.copies, 0.0)
    }

    /// One item for a listed stratum, and one for each row of a table.
    pub fn list_items(&self, items: &mut Vec<Item>) -> Result<()> {
        match &self.state {
            &TiltedSource::Listed { points, sign, slope } => memory::push(items, self.listed_item(points, sign, slope)),
            TiltedSource::Table(table) => table.items(self.copies).try_for_each(|item| memory::push(items, item)),
        }
    }

    /// Takes its own items' flags off the front of `is_apart`.
    pub fn add_to(&self, mixture: &mut ItemSum, is_apart: &mut &[bool]) -> Result<()> {
        let own;
        (own, *is_apart) =
            is_apart.split_at(if let TiltedSource::Table(table) = &self.state { table.height() } else { 1 });
        match &self.state {
            &TiltedSource::Listed { points, sign, slope } => {
                mixture.smooth.mean += self.copies * self.summary.mean;
                mixture.add(self.listed_item(points, sign, slope), own[0])
            }
            TiltedSource::Table(table) => table.add_to(mixture, own, self.copies),
        }
    }
}
