//! The exact tail. The placements' sum and their weighted squares travel through the network as one number, the sum
//! in its high bits. Given the sum, the statistic is extreme on one side of a bound on the squares.

use super::{BrunnerMunzelLaw, NO_VARIANCE, ROUNDING, cutoffs};
use crate::bivariate::{SweptCell, Width};
use crate::error::Result;
use crate::null::Tail;
use crate::null::tables::layers::{Arithmetic, Terms};
use crate::null::tables::network::{self, PartialSums, TailRule, weight_of, weight_where};
use crate::runtime::{Job, cost};
use crate::special::Probability;

struct Packed<'a> {
    law: &'a BrunnerMunzelLaw,
    sizes: [i128; 2],
    degrees: [i128; 2],
    /// How many bits the squares take.
    low_bits: u32,
}

impl Terms for Packed<'_> {
    const MAY_TURN: bool = false;

    fn width(&self, _: usize) -> Width {
        match self.low_bits + (2 * self.sizes[0] * self.sizes[1]).ilog2() {
            ..=60 => Width::Bits64,
            61..=124 => Width::Bits128,
            _ => Width::Bits256,
        }
    }

    #[inline(always)]
    fn term(&self, _: usize, cell: &SweptCell, [_, sample]: [usize; 2]) -> i128 {
        let others_below = cell.x.start - (cell.through - cell.below);
        let placement = 2 * i128::from(others_below) + i128::from(cell.x.size() - cell.size);
        let of_sum = if sample == 0 { 1 << self.low_bits } else { 0 };
        i128::from(cell.size) * placement * (of_sum + self.sizes[sample] * self.degrees[1 - sample] * placement)
    }
}

impl Packed<'_> {
    /// The least and the greatest totals with this sum for which `sign` times the ratio is at least `least`.
    fn extreme_totals(&self, sum: i128, sign: f64, least: f64) -> [i128; 2] {
        let pairs = self.sizes[0] * self.sizes[1];
        let no_variance =
            (sum << self.low_bits) + self.degrees[1] * sum * sum + self.degrees[0] * (2 * pairs - sum).pow(2);
        let (deviation, [all, none]) = (sign * (sum - pairs) as f64, [[0, 1 << 126], [1 << 126, 0]]);
        let variance = ((deviation / least).powi(2)).min(1e36);
        match (least > 0.0, deviation > 0.0) {
            (true, true) if variance >= NO_VARIANCE => [0, no_variance + variance as i128],
            (true, _) => none,
            (false, _) if deviation >= 0.0 || variance <= NO_VARIANCE => all,
            (false, _) if least == 0.0 => none,
            (false, _) => [no_variance + variance.ceil() as i128, 1 << 126],
        }
    }
}

impl TailRule for Packed<'_> {
    fn cost(&self, lengths: [f64; 2], ranges: [f64; 2]) -> f64 {
        let [a, b] = [0, 1].map(|end| lengths[end].min(libm::scalbn(ranges[end], -(self.low_bits as i32)) + 1.0));
        cost::NETWORK_EDGE * a * b + 0.3 * cost::NETWORK_SUM * (a * lengths[1] + b * lengths[0])
    }

    fn weigh<A: Arithmetic>(&self, first: &PartialSums<A>, second: &PartialSums<A>, tail: Tail) -> [f64; 2] {
        let wide = |total: A::Sum| -> i128 { total.into() };
        let [first, second] = [first, second].map(|entries| {
            let by_sum = entries.chunk_by(|a, b| a.0 >> self.low_bits == b.0 >> self.low_bits);
            by_sum.map(|part| (part, weight_of::<A>(part))).collect::<Vec<_>>()
        });
        let [at_most, at_least] = cutoffs(self.law.ratio(), ROUNDING).bounds(tail);
        [(-1.0, -at_most, Tail::Upper), (1.0, at_least, Tail::Lower)].map(|(sign, least, unwanted)| {
            let mut weight = A::ZERO;
            for &(a, of_a) in first.iter().filter(|_| tail != unwanted) {
                for &(b, of_b) in &second {
                    let (lowest, highest) = (wide(a[0].0 + b[0].0), wide(a[a.len() - 1].0 + b[b.len() - 1].0));
                    let own = match self.extreme_totals(lowest >> self.low_bits, sign, least) {
                        [from, to] if highest < from || lowest > to => continue,
                        [from, to] if from <= lowest && highest <= to => A::times(of_a, of_b),
                        [0, to] => weight_where::<A>(a.iter().rev(), b.iter(), |total| wide(total) <= to),
                        [from, _] => weight_where::<A>(a.iter(), b.iter().rev(), |total| wide(total) >= from),
                    };
                    weight = A::plus(weight, own);
                }
            }
            weight
        })
    }
}

pub(super) fn tail(law: &BrunnerMunzelLaw, tail: Tail, nanoseconds: f64, job: &Job) -> Result<Option<Probability>> {
    let ([n, m], degrees) = (law.sizes, law.degrees());
    let low_bits = libm::ilogb(4.0 * n * n * m * m * (degrees[0] + degrees[1])) as u32 + 2;
    if low_bits > 100 {
        return Ok(None);
    }
    let packed =
        Packed { law, sizes: law.sizes.map(|size| size as i128), degrees: degrees.map(|own| own as i128), low_bits };
    network::tail(&packed, law.margins.both(), &packed, tail, nanoseconds, job)
}
