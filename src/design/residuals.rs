//! The residuals of scores on covariates, with an intercept for each stratum and common slopes (Quade 1967).
//!
//! Indicators of categories are never stored, and the normal equations are solved twice, the second time for what
//! rounding left. Rows that agree in everything get the same residual, to the bit.

use std::ops::Range;

use super::sampling::{Covariate, Partition};
use crate::error::{Error, Result};
use crate::order::{Lane, Runs, Sorted};
use crate::runtime::{Job, memory};
use crate::special::{Cholesky, CompensatedSum, add_multiple, binary_unit, dot, largest_size};

/// The work grows with the cube of the number of slopes.
const MOST_SLOPES: usize = 2000;
/// Residuals that are all below this share of the scores' spread are rounding.
const NOTHING_LEFT: f64 = 1e-9;

/// What stands for a measurement in the regression. Ranks are mid-ranks within strata.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Regressor {
    Value,
    Rank,
    /// The rank over its stratum's size plus one, as in van Elteren's test.
    RelativeRank,
}

enum Term {
    /// Its slope's number, and its values, which are centred within strata and at most 1 in size.
    Measurement(usize, Vec<f64>),
    /// Each row's slope.
    Category(Vec<u32>),
}

impl Term {
    /// The one slope that a row has in this term, and its factor.
    #[inline(always)]
    fn at(&self, row: usize) -> (usize, f64) {
        match self {
            Self::Measurement(slope, values) => (*slope, values[row]),
            Self::Category(slopes) => (slopes[row] as usize, 1.0),
        }
    }
}

/// Rows that come stratum by stratum.
pub struct StratifiedRows {
    /// Where each stratum ends. None is empty.
    pub ends: Vec<u32>,
    /// How many observations each row stands for; empty where each is one.
    pub counts: Vec<u32>,
}

impl StratifiedRows {
    #[inline(always)]
    pub fn count(&self, row: usize) -> f64 {
        self.counts.get(row).map_or(1.0, |&count| count.into())
    }

    /// Takes each stratum's mean off its values. Those that are all equal become 0.
    pub fn centre(&self, values: &mut [f64], job: &Job) -> Result<()> {
        for (number, rows) in Runs::whole(&self.ends).iter().enumerate() {
            job.check_every(number)?;
            let (first, mut size, mut above) = (values[rows.start], 0.0, CompensatedSum::default());
            for row in rows.clone() {
                size += self.count(row);
                above.add(self.count(row) * (values[row] - first));
            }
            let mean = above.value() / size;
            values[rows].iter_mut().for_each(|value| *value = (*value - first) - mean);
        }
        Ok(())
    }

    /// Replaces values by their ranks. `sort(rows, their values)` orders one stratum, in which none is missing.
    pub fn rank(
        &self,
        sort: impl Fn(Range<usize>, &[f64]) -> Result<Sorted>,
        values: &mut [f64],
        regressor: Regressor,
    ) -> Result<()> {
        for rows in Runs::whole(&self.ends).iter() {
            let (sorted, mut below) = (sort(rows.clone(), &values[rows.clone()])?, 0.0);
            for tied in sorted.groups() {
                let size: f64 = tied.iter().map(|&at| self.count(rows.start + at as usize)).sum();
                tied.iter().for_each(|&at| values[rows.start + at as usize] = below + 0.5 * (size + 1.0));
                below += size;
            }
            if regressor == Regressor::RelativeRank {
                values[rows].iter_mut().for_each(|rank| *rank /= below + 1.0);
            }
        }
        Ok(())
    }
}

pub struct Regression<'a> {
    rows: &'a StratifiedRows,
    terms: Vec<Term>,
    slopes: usize,
    factor: Cholesky,
}

impl<'a> Regression<'a> {
    /// The covariates have a value for each of the rows. `None` where none of them varies within a stratum.
    pub fn new(
        covariates: Vec<Covariate>,
        regressor: Regressor,
        rows: &'a StratifiedRows,
        job: &Job,
    ) -> Result<Option<Self>> {
        let (mut terms, mut slopes) = (Vec::new(), 0);
        for Covariate { mut values, categories } in covariates {
            if categories > 0 {
                let Partition { mut of_row, count } =
                    Partition::of_codes(job.collect(values.iter().map(|&code| code as u32))?)?;
                of_row.iter_mut().for_each(|code| *code += slopes as u32);
                terms.push(Term::Category(of_row));
                slopes += count;
                continue;
            }
            if regressor != Regressor::Value {
                rows.rank(|_, own| Sorted::of(&Lane::from(own), job), &mut values, regressor)?;
            }
            let largest = largest_size(&values);
            if largest.is_infinite() {
                return Err(Error::invalid("covariates must be finite where the values themselves are summed"));
            }
            let unit = 0.25 / binary_unit(largest);
            values.iter_mut().for_each(|value| *value *= unit);
            rows.centre(&mut values, job)?;
            terms.push(Term::Measurement(slopes, values));
            slopes += 1;
        }
        if slopes > MOST_SLOPES {
            return Err(Error::too_large(format!(
                "covariates have {slopes} measurements and categories in all, past the limit of {MOST_SLOPES}; \
                 pass a column of many categories as strata"
            )));
        }
        let factor = factor_of(&terms, slopes, rows, job)?;
        Ok((factor.rank() > 0).then_some(Self { rows, terms, slopes, factor }))
    }

    /// How many slopes are not redundant.
    pub fn rank(&self) -> usize {
        self.factor.rank()
    }

    /// Replaces finite scores by their residuals, and says whether anything is left of them. If not, all are 0.
    pub fn residualise(&self, scores: &mut [f64], job: &Job) -> Result<bool> {
        self.rows.centre(scores, job)?;
        let spread = largest_size(scores);
        for _ in 0..2 {
            let mut slopes = vec![0.0; self.slopes];
            for term in &self.terms {
                job.check_if_long(scores.len())?;
                if let (Term::Measurement(slope, values), true) = (term, self.rows.counts.is_empty()) {
                    slopes[*slope] = dot(values, scores);
                    continue;
                }
                for (row, score) in scores.iter().enumerate() {
                    let (slope, factor) = term.at(row);
                    slopes[slope] += self.rows.count(row) * factor * score;
                }
            }
            self.factor.solve(&mut slopes);
            for term in &self.terms {
                match term {
                    Term::Measurement(slope, values) => add_multiple(scores, -slopes[*slope], values),
                    Term::Category(own) => {
                        scores.iter_mut().zip(own).for_each(|(score, &slope)| *score -= slopes[slope as usize])
                    }
                }
            }
            self.rows.centre(scores, job)?;
        }
        let is_left = largest_size(scores) > NOTHING_LEFT * spread;
        if !is_left {
            scores.fill(0.0);
        }
        Ok(is_left)
    }
}

/// Of the products of the terms' columns about their strata's means.
fn factor_of(terms: &[Term], slopes: usize, rows: &StratifiedRows, job: &Job) -> Result<Cholesky> {
    let (mut products, mut squares) = (memory::zeroed::<f64>(slopes * slopes)?, vec![0.0; slopes]);
    // A stratum's number in each category, and the categories that it has. Measurements are centred already.
    let (mut members, mut met) = (vec![0.0; slopes], Vec::new());
    let mut entries = vec![(0, 0.0); terms.len()];
    for stratum in Runs::whole(&rows.ends).iter() {
        let mut size = 0.0;
        for row in stratum {
            job.check_every(row)?;
            let count = rows.count(row);
            size += count;
            for (number, term) in terms.iter().enumerate() {
                let (slope, factor) = term.at(row);
                entries[number] = (slope, factor);
                let own = &mut products[slope * slopes..];
                entries[..=number].iter().for_each(|&(other, its)| own[other] += count * factor * its);
                squares[slope] += count * factor * factor;
                if let Term::Category(_) = term {
                    met.extend((members[slope] == 0.0).then_some(slope));
                    members[slope] += count;
                }
            }
        }
        for &slope in &met {
            met.iter().for_each(|&other| products[slope * slopes + other] -= members[slope] * (members[other] / size));
        }
        met.drain(..).for_each(|slope| members[slope] = 0.0);
    }
    Cholesky::of(&products, &squares, job)
}
