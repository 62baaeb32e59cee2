//! The median slope of Theil (1950), with the interval of Sen (1968).

use super::critical_values::{Cuts, UntiedCount};
use super::decimal_steps::count_in_decimal_steps;
use super::pair_sums::order_statistic;
use super::slopes::Slopes;
use super::{Confidence, Effect};
use crate::design::{Data, Design, Matched};
use crate::error::{Error, Result};
use crate::order::NanPolicy;
use crate::runtime::{Columns, Job};

const COLUMNS: [&str; 6] = ["estimate", "low", "high", "confidence", "intercept", "is_constant"];

pub struct TheilSen {
    cuts: Cuts,
    nan_policy: NanPolicy,
}

impl TheilSen {
    pub fn new(confidence: Confidence, nan_policy: NanPolicy) -> Self {
        Self { cuts: Cuts::new(confidence), nan_policy }
    }

    pub fn of_slices(&self, data: &Data, job: &Job) -> Result<Columns> {
        let mut columns = Columns::new(COLUMNS.to_vec(), 1, 0, data.slices())?;
        data.fill(&mut columns.rows, true, job, |design, row| {
            let points = Matched::of(&design, job)?;
            let (count, has_pairs) =
                (points.count(), design.is_testable(&points, self.nan_policy)? && points.count() > 1);
            let line = if has_pairs { self.line(points, &design, job)? } else { None };
            let is_constant = f64::from(has_pairs && line.is_none());
            Columns::write(row, line.unwrap_or([f64::NAN; 5]).into_iter().chain([is_constant]), &[count], &[]);
            Ok(())
        })?;
        Ok(columns)
    }

    /// The first five of [`COLUMNS`], unless x is constant.
    fn line(&self, mut points: Matched, design: &Design, job: &Job) -> Result<Option<[f64; 5]>> {
        let [x, y] = &mut points.columns[..] else { return Err(Error::invalid("a slope needs two variables")) };
        for (name, values) in [("x", &x), ("y", &y)] {
            if let Some(value) = values.iter().find(|value| (2.0 * **value).is_infinite()) {
                return Err(Error::invalid(format!(
                    "{name} must be finite and below 8e307 for a slope; got {value:e}"
                )));
            }
        }
        let scale = count_in_decimal_steps(&mut [x, y], &design.samples, job)?;
        let slopes = Slopes::new(x, y, job)?;
        if slopes.count() == 0 {
            return Ok(None);
        }
        let count = UntiedCount::discordant(&slopes.x_ties)?;
        let Effect { estimate, low, high, confidence, .. } =
            self.cuts.median(count, [x.len(), 0], job, |ranks| slopes.select(ranks, job))?;
        if !estimate.is_finite() {
            return Err(Error::invalid("the slope of y on x is past the range of float64; rescale them"));
        }
        y.iter_mut().zip(&*x).for_each(|(y, x)| *y -= estimate * x);
        let [lower, upper] = [(y.len() - 1) / 2, y.len() / 2].map(|place| order_statistic(y, place as f64));
        Ok(Some([estimate, low, high, confidence, lower.midpoint(upper) / scale]))
    }
}
