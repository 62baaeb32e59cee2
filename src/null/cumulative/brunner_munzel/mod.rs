//! The permutation law of Brunner and Munzel's (2000) statistic, studentised anew in each permutation (Neubert and
//! Brunner 2007).
//!
//! A value's placement is twice the number of the other sample's values below it, ties as halves. The statistic is
//! the sum of x's placements, less its mean, over a standard error from both samples' placements.

mod exact;
mod paths;
mod saddlepoint;

use super::Margins;
use super::pair_sums::{OfPairs, PairSums, Sums};
use crate::design::{Margin, TieTable};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Cutoffs, Resampling, Sampler};
use crate::runtime::{Job, Seed, cost};
use crate::special::{Count, Probability, ln_choose};

/// Statistics this close, relatively, are equal.
const ROUNDING: f64 = 1e-12;
/// What stands for no variance, so that the statistic stays finite. Any other is at least 1.
const NO_VARIANCE: f64 = 1e-3;
/// Up to so many edges, the saddlepoint of the paths is quicker than that of the classes.
const FEW_EDGES: f64 = 5e3;

/// A sample of one has no spread, and adds nothing.
fn degrees(size: f64) -> f64 {
    (size - 1.0).max(1.0)
}

/// Each sample's number of values so far, and the sums of their placements and of the squares of these.
#[derive(Default)]
pub struct Placements {
    counts: [u64; 2],
    sums: [u64; 2],
    squares: [u128; 2],
}

impl Placements {
    pub fn of(table: &TieTable, job: &Job) -> Result<Self> {
        let mut placements = Self::default();
        table.whole().for_each_run(job, |_, size, from_x| placements.add([from_x, size - from_x]))?;
        Ok(placements)
    }

    /// Adds the next tie run, of which each sample has so many members.
    #[inline(always)]
    pub fn add(&mut self, members: [u32; 2]) {
        let members = members.map(u64::from);
        for sample in 0..2 {
            let placement = 2 * self.counts[1 - sample] + members[1 - sample];
            self.sums[sample] += members[sample] * placement;
            self.squares[sample] += u128::from(members[sample] * placement) * u128::from(placement);
        }
        self.counts = [self.counts[0] + members[0], self.counts[1] + members[1]];
    }

    fn deviation(&self, sample: usize) -> f64 {
        (self.sums[sample] as i64 - (self.counts[0] * self.counts[1]) as i64) as f64
    }

    fn spread(&self, sample: usize) -> f64 {
        (u128::from(self.counts[sample]) * self.squares[sample] - u128::from(self.sums[sample]).pow(2)) as f64
    }

    /// [`BrunnerMunzelLaw::statistic`], without the law.
    pub fn statistic(&self) -> f64 {
        let variance: f64 = (0..2).map(|sample| self.spread(sample) / degrees(self.counts[sample] as f64)).sum();
        if self.deviation(0) == 0.0 { 0.0 } else { self.deviation(0) / variance.sqrt() }
    }
}

pub struct BrunnerMunzelLaw {
    margins: Margins,
    /// Within, the smaller sample is first. This is -1 where that is y.
    sign: f64,
    sizes: [f64; 2],
    /// The first sample's sum less its mean; and each sample's n Q - S^2 of the placements' sum and squares.
    deviation: f64,
    spreads: [f64; 2],
}

impl BrunnerMunzelLaw {
    /// For two groups that both have values.
    pub fn new(table: &TieTable, job: &Job) -> Result<Self> {
        let placements = Placements::of(table, job)?;
        let order = if placements.counts[0] <= placements.counts[1] { [0, 1] } else { [1, 0] };
        Ok(Self {
            margins: Margins::of(table, job)?,
            sign: if order[0] == 0 { 1.0 } else { -1.0 },
            sizes: order.map(|sample| placements.counts[sample] as f64),
            deviation: placements.deviation(order[0]),
            spreads: order.map(|sample| placements.spread(sample)),
        })
    }

    fn degrees(&self) -> [f64; 2] {
        self.sizes.map(degrees)
    }

    /// The variance times both samples' degrees of freedom, which is a whole number.
    #[inline(always)]
    fn whole_variance(&self, spreads: [f64; 2]) -> f64 {
        (self.degrees()[1] * spreads[0] + self.degrees()[0] * spreads[1]).max(NO_VARIANCE)
    }

    /// The first sample's statistic, over the root of those degrees.
    fn ratio(&self) -> f64 {
        self.deviation / self.whole_variance(self.spreads).sqrt()
    }

    fn is_separated(&self) -> bool {
        self.deviation != 0.0 && self.spreads == [0.0; 2]
    }

    /// Positive where x is larger.
    pub fn statistic(&self) -> f64 {
        let unit = if self.is_separated() { f64::INFINITY } else { (self.degrees()[0] * self.degrees()[1]).sqrt() };
        self.sign * self.ratio() * unit + 0.0
    }

    /// Satterthwaite's, for the t law.
    pub fn degrees_of_freedom(&self) -> f64 {
        let ([x, y], [of_x, of_y]) = ([0, 1].map(|own| self.spreads[own] / self.degrees()[own]), self.degrees());
        if x + y > 0.0 { (x + y) * (x + y) / (x * x / of_x + y * y / of_y) } else { of_x + of_y }
    }

    /// The tail as the first sample sees it.
    fn own_tail(&self, tail: Tail) -> Tail {
        if self.sign < 0.0 { tail.mirrored() } else { tail }
    }

    fn ln_orders(&self) -> f64 {
        Count::of_orders(self.sizes.map(|size| size as u64).into_iter()).ln
    }

    /// The chance that the first sample holds all the least values, or all the greatest, and no other does.
    fn separation(&self, is_above: bool) -> Probability {
        let [first, second] = self.sizes.map(|size| size as u32);
        match self.margins.runs.ends().binary_search(if is_above { &second } else { &first }) {
            Ok(_) => Probability::from_ln(-self.ln_orders()),
            Err(_) => Probability::ZERO,
        }
    }

    /// Where the samples are all one value, or do not overlap.
    fn closed_form(&self, tail: Tail) -> Option<Probability> {
        if self.margins.runs.distinct() == 1 {
            return Some(Probability::ONE);
        }
        let side = |is_above: bool| match tail == Tail::Distance || is_above == (self.deviation > 0.0) {
            true => self.separation(is_above),
            false => Probability::ONE,
        };
        self.is_separated().then(|| self.own_tail(tail).of_sides(side(false), side(true)))
    }
}

/// Cutoffs for a ratio that is symmetric about 0 in the limit.
fn cutoffs(ratio: f64, relative_room: f64) -> Cutoffs<f64> {
    let (room, far) = (relative_room * ratio.abs(), (1.0 - relative_room) * ratio.abs());
    Cutoffs { upper: ratio - room, lower: ratio + room, far_above: far, far_below: -far }
}

/// With R a run's doubled rank less 1, c the first sample's members of its t, and P the sum of the greater R over pairs,
/// that sample's squared placements add up to sum(c R^2 - c^3 / 3) - 2 P + 4 n^3 / 3, and the other's to
/// sum(c^3 / 3 - c^2 t) - 2 P + 4 N n^2 - 4 n^3 / 3. All are exact in float64 up to some 7,000 values.
impl OfPairs for BrunnerMunzelLaw {
    #[inline(always)]
    fn level(&self, run: usize) -> f64 {
        (self.margins.runs.run(run).doubled_rank() - 1) as f64
    }

    #[inline(always)]
    fn own(&self, run: usize, count: f64) -> [f64; 3] {
        let (rank, size, square) = (self.level(run), f64::from(self.margins.runs.run(run).size()), count * count);
        [count * rank, count * (3.0 * rank * rank - square), square * (count - 3.0 * size)]
    }

    #[inline(always)]
    fn term(&self, _: usize, sums: Sums) -> f64 {
        let ([pairs, ranks, of_first, of_second], [n, m]) = (sums, self.sizes);
        let sums = [ranks - n * n, n * (2.0 * m + n) - ranks];
        let squares = [of_first + 4.0 * n * n * n, of_second + 4.0 * n * n * (2.0 * n + 3.0 * m)];
        let spreads = [0, 1].map(|own| self.sizes[own] * ((squares[own] - 6.0 * pairs) / 3.0) - sums[own] * sums[own]);
        self.sign * (sums[0] - n * m) / self.whole_variance(spreads).sqrt()
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        // Past exact sums, the variance keeps a part of its digits.
        let cancelled = self.sizes[0] * self.sizes[0] * (self.sizes[0] + self.sizes[1]).powi(2);
        let lost =
            if cancelled > 1e15 { 8.0 * f64::EPSILON * cancelled / (self.spreads[0] + self.spreads[1]) } else { 0.0 };
        cutoffs(self.sign * self.ratio(), ROUNDING + lost.min(0.01))
    }
}

impl NullLaw for BrunnerMunzelLaw {
    /// Each end of the network lists about the root of the number of tables, of which these are a part.
    fn least_exact_cost(&self) -> f64 {
        let runs = self.margins.runs.distinct() as u64;
        let ln_tables = ln_choose(runs, (runs / 2).min(self.sizes[0] as u64));
        if self.is_separated() { 0.0 } else { 0.5 * cost::NETWORK_SORT * libm::exp(0.5 * ln_tables) }
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        match self.closed_form(tail) {
            None => exact::tail(self, self.own_tail(tail), allowance.own, job),
            known => Ok(known),
        }
    }

    /// The t law would make an infinite statistic impossible, so that gets its exact chance.
    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        let (t, degrees) = (self.statistic(), self.degrees_of_freedom());
        Ok(self.closed_form(tail).unwrap_or_else(|| tail.of_student(t, degrees)))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        match kind {
            _ if self.closed_form(tail).is_some() => Ok(None),
            Approximation::LimitLaw => {
                // Studentising about doubles the skewness and the kurtosis (Hall 1992), and the degrees are estimated.
                let (mut cumulants, t) = (self.margins.leading_cumulants(), self.statistic());
                let square = cumulants.variance * cumulants.variance;
                cumulants.fourth = 2.0 * cumulants.fourth.abs() + 3.0 * square / self.sizes[0];
                cumulants.third *= 2.5;
                Ok(Some(ApproximateTail {
                    probability: self.asymptotic(tail, job)?,
                    error: cumulants.normal_error(t, tail),
                }))
            }
            Approximation::Saddlepoint => {
                let mut ways = [paths::tail, saddlepoint::tail];
                ways.rotate_left(usize::from(self.edges() > FEW_EDGES));
                match ways[0](self, self.own_tail(tail))? {
                    Some(found) if found.is_close_enough() => Ok(Some(found)),
                    found => Ok(ApproximateTail::better(found, ways[1](self, self.own_tail(tail))?)),
                }
            }
            _ => Ok(None),
        }
    }

    fn sampler(&self, _: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(PairSums::new(self, &self.margins, job)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Margin::pairings(self.margins.both()))
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(Margin::fingerprint(self.margins.both(), (self.ratio() as f32).to_bits().into()))
    }
}
