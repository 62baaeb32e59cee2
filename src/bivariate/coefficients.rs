//! A measure of association for each slice of two arrays, or for all pairs of variables.

use std::sync::atomic::AtomicBool;

use super::crossed::Crossed;
use super::measure::{Measure, correlation};
use super::pairs::{Pairs, Ranked};
use crate::design::{Data, Margin};
use crate::error::{Error, Result};
use crate::order::{Array, NanPolicy};
use crate::runtime::{Job, memory, slices_per_task, vectorized};

/// A matrix of this many variables takes 32 GiB.
const MAX_VARIABLES: usize = 1 << 16;
/// Up to here the products of centred ranks sum within 64 bits.
const MAX_ROWS_FOR_PRODUCTS: usize = 1 << 21;
/// The side of the squares in which the matrix is mirrored, so that they stay in cache.
const TILE: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub struct Coefficients {
    /// NaN where the coefficient is undefined.
    pub values: Vec<f64>,
    /// Whether a constant variable made any undefined.
    pub met_constant: bool,
}

/// One coefficient for each slice.
pub fn association(data: &Data, measure: Measure, nan_policy: NanPolicy, job: &Job) -> Result<Coefficients> {
    let (mut values, met_constant) = (memory::zeroed(data.slices())?, AtomicBool::new(false));
    data.fill(&mut values, false, job, |slice, value| {
        let table = Crossed::of(slice, job)?;
        let is_spoilt = table.is_spoilt(nan_policy)? | slice.is_spoilt(nan_policy)?;
        value[0] = if is_spoilt { f64::NAN } else { table.coefficient(measure, &met_constant, job)? };
        Ok(())
    })?;
    Ok(Coefficients { values, met_constant: met_constant.into_inner() })
}

struct Variable {
    ranked: Ranked,
    /// For Spearman's rho of two complete variables, which is a plain inner product: the centred
    /// ranks and the sum of their squares.
    centred: Option<(Vec<i32>, f64)>,
}

impl Variable {
    fn new(ranked: Ranked, measure: Measure) -> Result<Self> {
        let (n, sorted) = (ranked.run_of_row.len(), &ranked.sorted);
        let mut centred = None;
        if measure == Measure::Spearman && sorted.missing == 0 && sorted.ends.len() > 1 && n <= MAX_ROWS_FOR_PRODUCTS {
            let margin = Margin::of_sorted(memory::collect(sorted.ends.iter().copied())?);
            let ranks = ranked.run_of_row.iter().map(|&run| margin.run(run as usize).centred_rank(n) as i32);
            centred = Some((memory::collect(ranks)?, margin.rank_squares() as f64));
        }
        Ok(Self { ranked, centred })
    }

    fn with(&self, other: &Self, measure: Measure, met_constant: &AtomicBool, job: &Job) -> Result<f64> {
        let (Some((x, x_squares)), Some((y, y_squares))) = (&self.centred, &other.centred) else {
            return Crossed::from(Pairs::of_ranked(&self.ranked, &other.ranked, job)?).coefficient(
                measure,
                met_constant,
                job,
            );
        };
        let products: i64 = vectorized(
            #[inline(always)]
            || x.iter().zip(y).fold(0, |sum, (&x, &y)| sum + i64::from(x) * i64::from(y)),
        );
        Ok(correlation(products as f64, *x_squares, *y_squares))
    }
}

/// The matrix, row by row, for the lanes as variables. Each is ranked once, and missing values are
/// dropped pair by pair.
pub fn association_matrix(
    variables: &Array,
    measure: Measure,
    nan_policy: NanPolicy,
    job: &Job,
) -> Result<Coefficients> {
    let count = variables.lanes();
    if count > MAX_VARIABLES {
        return Err(Error::too_large(format!(
            "x has {count} variables, and their matrix would take {:.0} GiB; the limit is {MAX_VARIABLES} variables. \
             Check `axis`, or pass fewer",
            (count as f64).powi(2) * 8.0 / f64::from(1 << 30)
        )));
    }
    let (mut values, met_constant) = (memory::zeroed(count * count)?, AtomicBool::new(false));
    let prepared = job.map(0..count, |index| {
        let ranked = Ranked::of(variables.lane(index), job)?;
        let is_spoilt = nan_policy.spoils(ranked.sorted.missing, "x")?;
        (!is_spoilt).then(|| Variable::new(ranked, measure)).transpose()
    })?;
    let between_checks = slices_per_task(variables.lane_len());
    job.for_each(values.chunks_mut(count.max(1)).enumerate(), |(index, row)| {
        for (step, (value, other)) in row.iter_mut().zip(&prepared).skip(index).enumerate() {
            if step % between_checks == 0 {
                job.check()?;
            }
            *value = match (&prepared[index], other) {
                (Some(variable), Some(other)) => variable.with(other, measure, &met_constant, job)?,
                _ => f64::NAN,
            };
        }
        Ok(())
    })?;
    mirror_upper_triangle(&mut values, count, job)?;
    Ok(Coefficients { values, met_constant: met_constant.into_inner() })
}

fn mirror_upper_triangle(matrix: &mut [f64], side: usize, job: &Job) -> Result<()> {
    for first_row in (0..side).step_by(TILE) {
        job.check()?;
        let end_row = side.min(first_row + TILE);
        for column in 0..end_row {
            for row in first_row.max(column + 1)..end_row {
                matrix[row * side + column] = matrix[column * side + row];
            }
        }
    }
    Ok(())
}
