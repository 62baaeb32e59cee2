//! The chi-square form of a sum of vectors whose signs may flip, under their own covariance.
//!
//! In a basis in which that covariance is the identity, the form is the sum's squared length. The vectors are held in
//! that basis, as whole numbers, so that a sum does not depend on the order of its terms.

mod saddlepoint;

use super::limit::Edgeworth;
use crate::design::{Cell, Move, Randomisation};
use crate::error::{Error, Result};
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Cutoffs, Resampling, Sampler, Statistic};
use crate::runtime::{Job, Seed, cost, memory, vectorized};
use crate::special::{Cholesky, Count, Probability, binary_unit, chi_square_upper_tail, largest_size};

/// The length 1 as a whole number. A coordinate of a sum of n vectors is at most sqrt(n), so it fits 64 bits.
const UNIT: f64 = (1u64 << 46) as f64;
/// Lengths this close, relatively or near 0, are equal on paper.
const ROUNDING: f64 = 1e-9;
/// The sums of so many vectors are tabulated for the exact law.
const TABULATED: usize = 9;
/// So many vectors add their products at once.
const BLOCK: usize = 32;

pub struct FlippedForm {
    /// The vectors that are not zero, end to end, with their observed signs.
    vectors: Vec<i64>,
    pub dimensions: usize,
    count: usize,
    /// Forms from here on are, on paper, at least the observed one.
    threshold: f64,
    pub statistic: f64,
}

/// What the vectors' lengths say of the approximations' errors.
struct Lengths {
    /// The sum of their fourth powers.
    fourths: f64,
    longest_square: f64,
    /// A typical step of the sum, where the vectors have so few lengths that they lie on a lattice.
    step: f64,
}

impl Lengths {
    /// The form's variance falls short of the limit's by twice the fourth powers.
    fn series(&self, dimensions: usize) -> Edgeworth {
        Edgeworth::symmetric(dimensions, self.fourths / 4.0, self.step)
    }
}

fn squared_length(vector: &[i64]) -> f64 {
    vector.iter().map(|&part| (part as f64 / UNIT).powi(2)).sum()
}

/// `times` is 1 or 2, or minus that. Unlike a product of 64 bits, a mask and a shift vectorise.
#[inline(always)]
fn add(sum: &mut [i64], times: i64, vector: &[i64]) {
    let (mask, shift) = (times >> 63, times.abs() - 1);
    sum.iter_mut().zip(vector).for_each(|(sum, part)| *sum += ((part ^ mask) - mask) << shift);
}

impl FlippedForm {
    /// Refuses so many vectors of this width, if their covariance alone would take over a minute.
    pub fn check_size(count: usize, width: usize) -> Result<()> {
        if count as f64 * (width as f64).powi(2) <= Allowance::LIMIT {
            return Ok(());
        }
        Err(Error::too_large(format!(
            "clusters are too many to flip in a test of {width} groups; got {count}: \
             compare fewer groups, or summarise each cluster by one row"
        )))
    }

    /// The vectors are finite, and lie end to end, each with `width` entries. These may depend on each other.
    pub fn new(given: &[f64], width: usize, job: &Job) -> Result<Self> {
        Self::check_size(given.len() / width, width)?;
        let scale = binary_unit(largest_size(given)).recip();
        let given = job.collect(given.iter().map(|part| part * scale))?;
        let live = || given.chunks_exact(width).filter(|vector| vector.iter().any(|&part| part != 0.0));
        let mut products = memory::zeroed::<f64>(width.saturating_mul(width))?;
        for block in given.chunks(BLOCK * width) {
            job.check()?;
            // A row stays in the cache for the whole block.
            for (at, row) in products.chunks_exact_mut(width).enumerate() {
                for vector in block.chunks_exact(width) {
                    row[..=at].iter_mut().zip(vector).for_each(|(product, part)| *product += part * vector[at]);
                }
            }
        }
        let squares = memory::collect((0..width).map(|at| products[at * width + at]))?;
        let factor = Cholesky::of(&products, &squares, job)?;
        let (dimensions, count) = (factor.rank(), live().count());
        let (mut vectors, mut coordinates) = (memory::with_capacity(count * dimensions)?, vec![0.0; dimensions]);
        let mut sum = vec![0; dimensions];
        for (number, vector) in live().enumerate() {
            job.check_every(number)?;
            job.check_if_long(products.len())?;
            factor.whiten(vector, &mut coordinates);
            vectors.extend(coordinates.iter().map(|part| (part * UNIT).round() as i64));
            add(&mut sum, 1, &vectors[number * dimensions..]);
        }
        let statistic = squared_length(&sum);
        // Vectors that are independent have the same form under all signs.
        let least = if count > dimensions { ((1.0 - ROUNDING) * statistic.sqrt() - ROUNDING).max(0.0) } else { 0.0 };
        Ok(Self { vectors, dimensions, count, threshold: least * least, statistic })
    }

    fn vector(&self, number: usize) -> &[i64] {
        &self.vectors[number * self.dimensions..][..self.dimensions]
    }

    /// The sum of some vectors, of which those are turned whose bit is set.
    fn signed_sum(&self, numbers: std::ops::Range<usize>, turned: u64, sum: &mut [i64]) {
        sum.fill(0);
        numbers.zip(0..).for_each(|(number, bit)| add(sum, 1 - 2 * (turned >> bit & 1) as i64, self.vector(number)));
    }

    /// How many patterns of signs reach the threshold. The last sign stays, since turning all changes nothing.
    fn count_extreme(&self, job: &Job) -> Result<u64> {
        let (first, mut sum) = ((self.count - 1).min(TABULATED), vec![0; self.dimensions]);
        // A row for each coordinate.
        let mut table = memory::zeroed::<f64>(self.dimensions << first)?;
        for turned in 0..1 << first {
            self.signed_sum(0..first, turned as u64, &mut sum);
            sum.iter().enumerate().for_each(|(at, &part)| table[(at << first) + turned] = part as f64 / UNIT);
        }
        let (mut squares, mut extreme) = (vec![0.0; 1 << first], 0);
        for turned in 0..1 << (self.count - 1 - first) {
            job.check()?;
            self.signed_sum(first..self.count, turned, &mut sum);
            extreme += vectorized(
                #[inline(always)]
                || {
                    squares.fill(0.0);
                    for (row, rest) in table.chunks_exact(1 << first).zip(sum.iter().map(|&part| part as f64 / UNIT)) {
                        squares.iter_mut().zip(row).for_each(|(square, part)| *square += (part + rest) * (part + rest));
                    }
                    squares.iter().map(|&square| u64::from(square >= self.threshold)).sum::<u64>()
                },
            );
        }
        Ok(extreme)
    }

    fn lengths(&self, job: &Job) -> Result<Lengths> {
        let mut squares = job.collect(self.vectors.chunks_exact(self.dimensions).map(squared_length))?;
        let fourths: f64 = squares.iter().map(|square| square * square).sum();
        squares.sort_unstable_by(f64::total_cmp);
        let kinds = squares.chunk_by(|a, b| b - a <= ROUNDING * b).map(|alike| alike.iter().sum::<f64>());
        let sameness = kinds.map(|share| (share / self.dimensions as f64).powi(2)).sum::<f64>();
        let step = 2.0 * (fourths / self.dimensions as f64).sqrt() * (sameness * self.dimensions as f64).min(1.0);
        Ok(Lengths { fourths, longest_square: squares[squares.len() - 1], step })
    }
}

impl NullLaw for FlippedForm {
    fn exact(&self, _: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.threshold == 0.0 {
            return Ok(Some(Probability::ONE));
        }
        let patterns = libm::exp2(self.count as f64 - 1.0);
        let is_allowed = patterns * cost::FLIPPED_COORDINATE * (self.dimensions + 1) as f64 <= allowance.own;
        is_allowed.then(|| Ok(Probability::new(self.count_extreme(job)? as f64 / patterns))).transpose()
    }

    fn asymptotic(&self, _: Tail, _: &Job) -> Result<Probability> {
        let is_certain = self.threshold == 0.0;
        Ok(if is_certain { Probability::ONE } else { chi_square_upper_tail(self.dimensions as f64, self.statistic) })
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        match kind {
            Approximation::LimitLaw if self.threshold > 0.0 => Ok(Some(ApproximateTail {
                probability: self.asymptotic(tail, job)?,
                error: self.lengths(job)?.series(self.dimensions).error(self.statistic),
            })),
            Approximation::Saddlepoint if self.threshold > 0.1 => saddlepoint::estimate(self, &self.lengths(job)?, job),
            _ => Ok(None),
        }
    }

    fn sampler(&self, _: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        // Where nothing can move, an arrangement still needs a sign.
        Ok(Box::new(SquaredLength { form: self, randomisation: Randomisation::sign_flips(self.count.max(1))? }))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Count::of_coins(self.count.saturating_sub(1) as u64))
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(Seed::hash([self.count as u64, (self.statistic as f32).to_bits().into()]))
    }
}

struct SquaredLength<'a> {
    form: &'a FlippedForm,
    randomisation: Randomisation,
}

impl SquaredLength<'_> {
    /// Adds so many times the vector of a column, with that column's sign.
    #[inline(always)]
    fn add(&self, sum: &mut [i64], times: i64, column: usize) {
        add(sum, times * (1 - 2 * (column % 2) as i64), self.form.vector(column / 2));
    }
}

impl Statistic for SquaredLength<'_> {
    type State = Vec<i64>;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        Cutoffs::at_least(self.form.threshold)
    }

    fn state(&self) -> Result<Vec<i64>> {
        memory::zeroed(self.form.dimensions)
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        10.0 + cells as f64 * (2.0 + 0.5 * self.form.dimensions as f64)
    }

    fn evaluate(&self, sum: &mut Vec<i64>, cells: &mut [Cell], _: &Job) -> Result<f64> {
        sum.fill(0);
        cells.iter().for_each(|cell| self.add(sum, 1, cell.column as usize));
        Ok(squared_length(sum))
    }

    fn update_cost(&self) -> f64 {
        5.0 + 2.0 * self.form.dimensions as f64
    }

    fn update(&self, sum: &mut Vec<i64>, moves: &[Move], _: &Job) -> Result<f64> {
        self.add(sum, 2, moves[0].to);
        Ok(squared_length(sum))
    }

    fn undo(&self, sum: &mut Vec<i64>, moves: &[Move]) {
        self.add(sum, 2, moves[0].from);
    }
}
