//! One tail by the tilt, from the centre to perfect association.

use ethnum::I256;

use super::extreme::{fallen, perfect};
use super::hoeffding_limit::HoeffdingLimit;
use super::shape::Shape;
use super::table::ClassTable;
use super::{ApproximateTail, COARSE, MarginPair};
use crate::bivariate::Measure;
use crate::error::Result;
use crate::null::tables::classes::lump_levels;
use crate::null::tables::directions::CENTRE;
use crate::null::tables::tilt::{Smooth, Tilt, tilt};
use crate::runtime::Job;
use crate::special::{Probability, normal_upper_tail};

/// The tail toward positive association, or for a negative `sign` toward negative.
pub(super) struct Direction<'a> {
    pub margin_pair: &'a MarginPair<'a>,
    /// Hoeffding's statistic rises in both directions, and each has half of its limit law.
    pub limit: Option<&'a HoeffdingLimit>,
    /// The standard deviation, or for Hoeffding's statistic the mean of its leading component.
    pub unit: f64,
    pub sign: f64,
}

impl Direction<'_> {
    /// The sign that the statistic takes in this direction.
    fn orientation(&self) -> f64 {
        if self.limit.is_some() { 1.0 } else { self.sign }
    }

    /// The chance that the total, turned to rise in this direction, is at least `threshold`.
    pub fn tail(&self, threshold: I256, job: &Job) -> Result<Option<ApproximateTail>> {
        let MarginPair { margins, shape, coarse, .. } = self.margin_pair;
        let origin = self.limit.map_or(0.5 * shape.lattice, |limit| limit.mean - self.unit);
        let reach = threshold.as_f64() - origin;
        if reach < -CENTRE * self.unit && self.limit.is_none() {
            let opposite = Direction { sign: -self.sign, ..*self };
            let rest = opposite.tail(shape.lattice as i128 - threshold, job)?;
            return Ok(rest.map(|ApproximateTail { probability, error }| {
                // Cantelli's inequality bounds what lies this far from the mean.
                let probability = Probability::new(probability.value.min(1.0 / (1.0 + CENTRE * CENTRE))).complement();
                ApproximateTail { probability, error: error * (1.0 / probability.value - 1.0) }
            }));
        }
        // Past this share of its greatest value the coarse table no longer resolves the tilt.
        let resolved = match coarse.measure {
            Measure::Spearman => 0.97,
            Measure::Kendall(_) => 0.92,
            Measure::Hoeffding => 0.85,
        };
        let edge = resolved * self.orientation() * coarse.statistic(&coarse.perfect_excess(self.sign)).0;
        if reach <= edge
            && let Some((estimate, _)) = self.within(reach, edge)
        {
            return Ok(Some(estimate));
        }
        let (total, ln_end) = perfect(coarse.measure, *margins, self.sign, job)?;
        let total = if self.orientation() > 0.0 { total } else { -total };
        if threshold > total {
            return Ok(Some(ApproximateTail::exact(Probability::ZERO)));
        }
        // Other tables may match the greatest value of Hoeffding's statistic: 8 do without ties.
        let end_error = if self.limit.is_some() { 2.5 } else { 0.0 };
        if threshold == total {
            return Ok(Some(ApproximateTail { probability: Probability::from_ln(ln_end), error: end_error }));
        }
        let mut starts = [1.0, 0.8, 0.5].into_iter().map(|share| share * edge.min(reach)).filter(|&start| start > 0.0);
        let Some((start, (first, slope))) = starts.find_map(|start| Some((start, self.within(start, edge)?))) else {
            return Ok(None);
        };
        let (way, fall) = (total.as_f64() - origin - start, (first.probability.ln - ln_end).max(1e-9));
        let share = fallen(((total - threshold).as_f64() / way).min(1.0), slope * way / fall);
        let error = first.error.max(end_error) + 0.3 * fall * share + share.sqrt();
        Ok(Some(ApproximateTail { probability: Probability::from_ln(ln_end + (1.0 - share) * fall), error }))
    }

    /// The tail where the statistic is `reach` past its origin, and the slope of -ln p there.
    fn within(&self, reach: f64, edge: f64) -> Option<(ApproximateTail, f64)> {
        let MarginPair { shape, coarse, .. } = self.margin_pair;
        let nearest = if self.limit.is_some() { self.unit } else { CENTRE * self.unit };
        let (mut found, mut error) = self.extrapolated(reach.max(nearest)).filter(|_| nearest <= edge)?;
        if reach < nearest && self.limit.is_none() {
            let (other, _) = self.extrapolated(-nearest)?;
            found.deviate += (other.deviate - found.deviate) * 0.5 * (1.0 - reach / nearest);
        }
        let (square, n, tied) = (found.deviate * found.deviate, coarse.n, shape.tiedness);
        // The tilt takes the statistic as linear about the likeliest table, as only Spearman's is.
        let curvature = match coarse.measure {
            Measure::Spearman => 0.03 * square / n,
            Measure::Kendall(_) => (0.06 + 0.34 * tied) * square / n,
            Measure::Hoeffding => {
                (4.0 + (0.4 + 1.2 * tied) * square.sqrt().min(3.3) + 0.1 * square) / (n * shape.effective_size).sqrt()
            }
        };
        error = found.error(error) + curvature;
        let probability = match self.limit {
            None => normal_upper_tail(found.deviate),
            Some(limit) => {
                let ln_tail = |square: f64| limit.tail((square - 1.0) * self.unit).ln;
                let (square, ln) = (reach / self.unit, ln_tail(found.deviate.max(0.0).powi(2)));
                // Below the mean the lesser components matter most, and the correction fades out.
                let ln = if square < 1.0 { ln_tail(square) + square.max(0.0) * (ln - ln_tail(1.0)) } else { ln };
                Probability::from_ln(ln - std::f64::consts::LN_2)
            }
        };
        Some((ApproximateTail { probability, error }, found.slope.abs()))
    }

    /// Tilts a coarse and a fine table, and extrapolates r* to where merging takes nothing from the
    /// ranks' variance (Richardson 1911). Also gives the error of that.
    fn extrapolated(&self, reach: f64) -> Option<(Tilt, f64)> {
        let MarginPair { margins, shape, coarse, .. } = self.margin_pair;
        let lost = |table: &ClassTable| {
            table.rows.lost_squares / shape.profiles[0].squares as f64
                + table.columns.lost_squares / shape.profiles[1].squares as f64
        };
        let tilted = |table: &ClassTable, seeks_lumps: bool| {
            let z = if self.limit.is_some() { (reach / self.unit).sqrt() } else { reach / self.unit };
            let levels = if seeks_lumps { levels(table, shape) } else { Vec::new() };
            let found = tilt(table, self.orientation() * reach, self.sign * z, &levels, shape.lattice)?;
            Some(Tilt { deviate: self.orientation() * found.deviate, ..found })
        };
        let first = tilted(coarse, true)?;
        if lost(coarse) == 0.0 {
            return Some((first, 0.0));
        }
        let table = ClassTable::new(coarse.measure, *margins, shape, 2 * COARSE);
        Some(first.refined(tilted(&table, first.lumps > 1e-3)?, [lost(coarse), lost(&table)]))
    }
}

fn levels(table: &ClassTable, shape: &Shape) -> Vec<Vec<f64>> {
    let sides = [(&table.rows, &shape.profiles[0]), (&table.columns, &shape.profiles[1])];
    lump_levels(sides.map(|(classes, own)| classes.ranks.iter().map(|&rank| own.level(rank)).collect()))
}
