//! Spearman's or Kendall's totals summed over strata, which share one tilt.

use super::shape::{Shape, spread};
use super::table::ClassTable;
use super::{ApproximateTail, COARSE};
use crate::bivariate::Measure;
use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::association::each_stratum;
use crate::null::association::law::ranks;
use crate::null::association::statistic::cutoffs;
use crate::null::tables::products;
use crate::null::tables::strata::{self, FEW_KINDS, StratumLaw};
use crate::runtime::{Job, memory};
use crate::special::gcd;

/// Strata with the same margins are neighbours.
pub fn saddlepoint_of_sum(
    measure: Measure,
    all: &[[&Margin; 2]],
    observed: i128,
    tail: Tail,
    job: &Job,
) -> Result<Option<ApproximateTail>> {
    let kinds = all.chunk_by(|a, b| a == b).count();
    let (mut strata, mut lattice) = (memory::with_capacity(kinds)?, 0);
    for alike in all.chunk_by(|a, b| a == b) {
        job.check()?;
        let (margins @ [x, y], copies) = (alike[0], alike.len());
        if let Some(law) = each_stratum::law(measure, margins, strata::listing_allowance(kinds), job)? {
            lattice = law.iter().fold(lattice, |step, point| gcd(point.0 - law[0].0, step));
            strata.push(StratumLaw::listed(&law, 1.0, copies)?);
            continue;
        }
        let shape = Shape::of(measure, margins);
        lattice = gcd(shape.lattice as i64, lattice);
        strata.push(if measure == Measure::Spearman {
            products::stratum([&ranks(x, job)?, &ranks(y, job)?], copies, kinds)
        } else {
            // The variable with the commoner mode gives the rows, which can be set apart.
            let margins = if x.mode().size() >= y.mode().size() { [x, y] } else { [y, x] };
            let classes = if kinds > FEW_KINDS { COARSE } else { 2 * COARSE };
            let table = ClassTable::new(measure, margins, &Shape::of(measure, margins), classes);
            StratumLaw::curved(table, spread(measure, margins).powi(2), copies)
        });
    }
    let ([at_most, at_least], step) = (cutoffs(observed).bounds(tail), i128::from(lattice.max(1)));
    let bounds = [at_most - (at_most - observed).rem_euclid(step), at_least + (observed - at_least).rem_euclid(step)];
    strata::tail(&strata, bounds.map(|bound| bound as f64), step as f64, tail, job)
}
