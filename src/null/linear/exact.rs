//! The exact tail: by the network for one stratum, and by convolving the networks' laws for several.

use super::{ProductSum, Sides};
use crate::bivariate::{SweptCell, Width};
use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::resample::Cutoffs;
use crate::null::tables::layers::Terms;
use crate::null::tables::strata::StratumLaw;
use crate::null::tables::{convolution, network};
use crate::runtime::{Job, memory};
use crate::special::Probability;

/// Sums are cut to so many bits. Only scores on no lattice have more, and their last are noise.
const BITS: u32 = 60;

struct ProductTerms<'a> {
    stratum: &'a Sides,
    dropped_bits: u32,
}

impl ProductTerms<'_> {
    fn margins(&self) -> Result<[Margin; 2]> {
        let [scores, doses] =
            self.stratum.sides.each_ref().map(|side| Margin::of_sizes(side.iter().map(|one| one.size)));
        Ok([scores?, doses?])
    }
}

impl Terms for ProductTerms<'_> {
    const MAY_TURN: bool = true;

    fn width(&self, _: usize) -> Width {
        Width::Bits64
    }

    #[inline(always)]
    fn term(&self, _: usize, cell: &SweptCell, [row, column]: [usize; 2]) -> i128 {
        let [scores, doses] = &self.stratum.sides;
        ((i128::from(scores[row].score) * i128::from(doses[column].score)) >> self.dropped_bits) * i128::from(cell.size)
    }
}

/// No sum over these strata is greater.
fn ceiling(stratum: &Sides) -> i128 {
    stratum.sums()[0] * i128::from(stratum.sides[1][stratum.sides[1].len() - 1].score) * stratum.copies as i128
}

/// One kind of stratum by its whole law, if that takes no more than `nanoseconds`.
pub(super) fn listed(stratum: &Sides, nanoseconds: f64, job: &Job) -> Result<Option<StratumLaw>> {
    let products = ProductTerms { stratum, dropped_bits: ceiling(stratum).ilog2().saturating_sub(BITS - 1) };
    let law = network::law(&products, products.margins()?.each_ref(), nanoseconds, job)?;
    law.map(|law| StratumLaw::listed(&law, libm::scalbn(1.0, products.dropped_bits as i32), stratum.copies)).transpose()
}

pub(super) fn tail(law: &ProductSum, tail: Tail, nanoseconds: f64, job: &Job) -> Result<Option<Probability>> {
    let (mut most, mut size) = (0, 0);
    for stratum in &law.strata {
        most += ceiling(stratum);
        size += i128::from(stratum.size()) * stratum.copies as i128;
    }
    let dropped_bits = most.ilog2().saturating_sub(BITS - 1);
    // Each observation loses less than 1 by the cut.
    let (lost, Cutoffs { upper, lower, far_above, far_below }) =
        (if dropped_bits > 0 { size } else { 0 }, law.cutoffs().map(|cutoff| cutoff >> dropped_bits));
    let cutoffs = Cutoffs { upper: upper - lost, lower, far_above: far_above - lost, far_below };
    let (mut laws, share) = (Vec::new(), 0.5 * nanoseconds / law.strata.len() as f64);
    for stratum in &law.strata {
        let products = ProductTerms { stratum, dropped_bits };
        let margins = products.margins()?;
        if (law.strata.len(), stratum.copies) == (1, 1) {
            return network::tail(&products, margins.each_ref(), &cutoffs, tail, nanoseconds, job);
        }
        let Some(own) = network::law(&products, margins.each_ref(), share, job)? else { return Ok(None) };
        memory::push(&mut laws, (own, stratum.copies))?;
    }
    convolution::tail(&laws, cutoffs, tail, 0.5 * nanoseconds, job)
}
