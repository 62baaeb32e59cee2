//! Chatterjee's test of whether y depends on x, for two variables and for all pairs of many.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::association_table::AssociationTable;
use super::study::{Outcome, Study, Test, Warning};
use crate::bivariate::{AllPairs, CrossTable, Path, Unusable};
use crate::design::Design;
use crate::error::Result;
use crate::null::Verdict;
use crate::null::chatterjee::{ChatterjeeLaw, Distances, Neighbours};
use crate::runtime::memory;

pub struct ChatterjeeTest;

impl Test for ChatterjeeTest {
    const IS_PAIRED: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let table = CrossTable::of(design, study.job)?;
        let untested = Outcome::untestable(vec![table.count()]);
        if !design.is_testable(&table, study.nan_policy)? {
            return Ok(untested);
        }
        let path = table.into_path(study.job)?;
        if let Some(reason) = path.unusable() {
            return Ok(Outcome {
                warning: (reason == Unusable::Constant).then_some(Warning::ConstantVariable),
                ..untested
            });
        }
        let (xi, verdict) = test_path(&path, study)?;
        Ok(Outcome::new(xi, verdict, untested.sizes))
    }
}

fn test_path(path: &Path, study: &Study) -> Result<(f64, Verdict)> {
    let (x, y) = (Neighbours::of(&path.margins[0]), Distances::of(&path.margins[1]));
    let law = ChatterjeeLaw::new(path, &x, &y);
    Ok((law.xi, study.decide(&law)?))
}

/// As [`AssociationTable::fill`]. A pair whose second number exceeds the first by `diagonal` is a variable with itself.
pub fn chatterjee_table(pairs: &AllPairs, diagonal: Option<isize>, study: &Study, out: &mut [f64]) -> Result<bool> {
    let known = memory::collect(pairs.variables.iter().map(|_| (OnceLock::new(), OnceLock::new())))?;
    let met_constant = AtomicBool::new(false);
    pairs.fill(AssociationTable::matrices(pairs, out)?, true, study.job, |pair| {
        let (path, [first, second]) = (pair.path(study.job)?, pair.numbers);
        let is_diagonal = diagonal == Some(second as isize - first as isize);
        met_constant.fetch_or(path.unusable() == Some(Unusable::Constant) && !pair.is_spoilt(), Relaxed);
        let (xi, verdict) = if path.unusable().is_some() || pair.is_spoilt() {
            (f64::NAN, None)
        } else if is_diagonal {
            (path.xi(), None)
        } else if pair.is_complete() {
            let x = known[first].0.get_or_init(|| Neighbours::of(&path.margins[0]));
            let law = ChatterjeeLaw::new(&path, x, known[second].1.get_or_init(|| Distances::of(&path.margins[1])));
            (law.xi, Some(study.decide(&law)?))
        } else {
            test_path(&path, study).map(|(xi, verdict)| (xi, Some(verdict)))?
        };
        study.job.advance(u64::from(!is_diagonal));
        Ok(AssociationTable::numbers(path.margins[0].count(), [xi, f64::NAN, f64::NAN], verdict))
    })?;
    Ok(met_constant.into_inner())
}
