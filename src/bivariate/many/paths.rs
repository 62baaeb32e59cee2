//! Chatterjee's path for a pair of sorted variables.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{AllPairs, Variable, VariablePair};
use crate::bivariate::{Coefficients, CrossTable, Measure, Path, Unusable};
use crate::design::Design;
use crate::error::Result;
use crate::order::Lane;
use crate::runtime::{Job, memory};

impl<'a> VariablePair<'a, '_> {
    pub fn path(&self, job: &Job) -> Result<Path<'a>> {
        let [x, y] = self.variables;
        if self.is_complete() && !x.margin.has_ties() {
            let (mut ranks, mut length, mut latest) = (memory::zeroed::<u32>(y.length)?, 0, None);
            y.spread(&mut ranks, |run| y.margin.ends()[run as usize]);
            x.for_each_listed(|row, _| {
                length += u64::from(latest.replace(ranks[row]).map_or(0, |rank| rank.abs_diff(ranks[row])))
            });
            return Ok(Path { margins: [x, y].map(|own| Cow::Borrowed(&own.margin)), length: length as f64 });
        }
        let codes = |variable: &Variable| -> Result<Vec<f64>> {
            let mut codes = memory::zeroed(variable.length)?;
            variable.spread(&mut codes, f64::from);
            variable.missing.iter().for_each(|&row| codes[row as usize] = f64::NAN);
            Ok(codes)
        };
        CrossTable::of(&Design::bare([Lane::from(&codes(x)?[..]), Lane::from(&codes(y)?[..])]), job)?.into_path(job)
    }
}

impl AllPairs {
    /// Xi is not symmetric, so it needs both sets of variables. It uses no crossing, and so no measure.
    pub fn in_order(x: Vec<Variable>, y: Vec<Variable>) -> Result<Self> {
        Self::new(x, Some(y), Measure::Hoeffding)
    }

    /// As [`Self::coefficients`], for Chatterjee's.
    pub fn xis(&self, job: &Job) -> Result<Coefficients> {
        let (mut values, met_constant) = (memory::zeroed(self.entries())?, AtomicBool::new(false));
        self.fill([&mut values], true, job, |pair| {
            let path = pair.path(job)?;
            met_constant.fetch_or(path.unusable() == Some(Unusable::Constant) && !pair.is_spoilt(), Relaxed);
            Ok([if path.unusable().is_some() || pair.is_spoilt() { f64::NAN } else { path.xi() }])
        })?;
        Ok(Coefficients { values, met_constant: met_constant.into_inner() })
    }
}
