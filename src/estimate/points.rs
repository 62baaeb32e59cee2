//! The complete pairs of two numeric variables, in order, stratum by stratum.

use std::ops::Range;

use super::decimal_steps::count_in_decimal_steps;
use crate::design::{Design, Margin, Matched, View};
use crate::error::{Error, Result};
use crate::order::{Lane, Rows, Runs, Sorted};
use crate::runtime::{Job, memory};

pub struct Points {
    /// In the order of the strata, of x, and then of y. Both are multiplied by `scale`, which makes decimals whole.
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub(super) scale: f64,
    /// The strata that have any points, and the ties of x within them.
    pub(super) strata: Margin,
    pub x_ties: Margin,
    missing: [usize; 2],
}

impl Points {
    pub fn of(design: &Design, job: &Job) -> Result<Self> {
        let (mut columns, mut ends, mut missing) = ([Vec::new(), Vec::new()], Vec::new(), [0; 2]);
        let mut add = |stratum: &Design| {
            let pairs = Matched::of(stratum, job)?;
            missing.iter_mut().zip(pairs.missing(stratum)).for_each(|(all, own)| *all += own);
            for (all, own) in columns.iter_mut().zip(pairs.columns) {
                memory::reserve(all, own.len())?;
                all.extend(own);
            }
            memory::push(&mut ends, columns[0].len() as u32)
        };
        match design.each_stratum() {
            Some(mut strata) => strata.try_for_each(|stratum| job.check().and_then(|()| add(&stratum)))?,
            None => add(design)?,
        }
        for (number, values) in columns.iter().enumerate() {
            if let Some(value) = values.iter().find(|value| (2.0 * **value).is_infinite()) {
                let name = design.name(number);
                return Err(Error::invalid(format!(
                    "{name} must be finite and below 8e307 for a slope; got {value:e}"
                )));
            }
        }
        let ([mut x, mut y], mut tie_ends) = (columns, Vec::new());
        let scale = count_in_decimal_steps(&mut [&mut x, &mut y], &design.samples, job)?;
        for stratum in Runs::whole(&ends).iter() {
            job.check()?;
            let own = sort_by_x_and_y(&mut x[stratum.clone()], &mut y[stratum.clone()], job)?;
            memory::reserve(&mut tie_ends, own.len())?;
            tie_ends.extend(own.iter().map(|end| end + stratum.start as u32));
        }
        Ok(Self { x, y, scale, strata: Margin::new(ends), x_ties: Margin::of_sorted(tie_ends), missing })
    }

    pub fn count(&self) -> usize {
        self.x.len()
    }

    pub fn strata(&self) -> impl ExactSizeIterator<Item = Range<usize>> + Clone {
        Runs::whole(self.strata.ends()).iter()
    }

    /// How many pairs of points share a stratum and differ in x.
    pub fn slope_count(&self) -> u64 {
        self.x_ties.unequal_pairs() - self.strata.unequal_pairs()
    }
}

impl View for Points {
    fn missing(&self, _: &Design) -> impl IntoIterator<Item = usize> {
        self.missing
    }

    fn has_comparison(&self) -> bool {
        self.count() > self.strata.distinct()
    }
}

/// Returns where the tie runs of x end.
fn sort_by_x_and_y(x: &mut [f64], y: &mut [f64], job: &Job) -> Result<Vec<u32>> {
    if x.is_sorted_by(|a, b| a < b) {
        return job.collect(1..x.len() as u32 + 1);
    }
    let mut by_x = Sorted::of(&Lane::from(&*x), job)?;
    if by_x.ends.len() < x.len() {
        let by_y = Sorted::of(&Lane::from(&*y), job)?.order;
        by_x = Sorted::of(&Rows { lane: Lane::from(&*x), chosen: Some(&by_y) }, job)?;
        by_x.order = job.collect(by_x.order.iter().map(|&place| by_y[place as usize]))?;
    }
    for values in [x, y] {
        values.copy_from_slice(&by_x.arrange(values, job)?);
    }
    Ok(by_x.ends)
}
