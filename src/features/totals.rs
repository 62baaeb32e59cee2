//! Each group's mean and share of values other than zero, and those of the others.

use super::grouping::Grouping;
use super::layer::Layer;
use crate::error::Result;
use crate::runtime::memory;

/// The totals of some rows in one feature. Values are added in sorted order, so any storage gives the same bits.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    sum: f64,
    nonzero: u32,
    pub size: u32,
    pub missing: u32,
}

impl Totals {
    fn plus(self, other: Self) -> Self {
        Self {
            sum: self.sum + other.sum,
            nonzero: self.nonzero + other.nonzero,
            size: self.size + other.size,
            missing: self.missing + other.missing,
        }
    }

    /// Each group's totals, and those of the rows that it is compared with.
    pub fn of_groups(layers: &[Layer], grouping: &Grouping) -> Result<Vec<[Self; 2]>> {
        let of_group = |group| {
            let tested = grouping.cells(group).fold(Self::default(), |total, cell| {
                let layer = &layers[cell.stratum as usize];
                let sample = layer.members.of(cell.place as usize);
                let (sum, nonzero) = (sample.sum(|run| layer.values[run]), sample.entries().len() as u32);
                total.plus(Self { sum, nonzero, size: sample.size(), missing: sample.missing })
            });
            [tested, Self::default()]
        };
        let mut totals = memory::collect((0..grouping.sizes.len()).map(of_group))?;
        if let Some(reference) = grouping.reference.map(|reference| totals[reference][0]) {
            totals.iter_mut().for_each(|[_, others]| *others = reference);
            return Ok(totals);
        }
        // Taking a group from the whole would lose the rest beside a vast or infinite value.
        let pass = |passed: Self, [tested, others]: &mut [Self; 2]| {
            *others = others.plus(passed);
            passed.plus(*tested)
        };
        totals.iter_mut().fold(Self::default(), pass);
        totals.iter_mut().rfold(Self::default(), pass);
        Ok(totals)
    }

    pub fn is_all_zero(self) -> bool {
        self.nonzero == 0
    }

    /// The mean and the share.
    pub fn averages(self, is_spoilt: bool) -> [f64; 2] {
        if is_spoilt {
            [f64::NAN; 2]
        } else {
            [self.sum, f64::from(self.nonzero)].map(|sum| sum / f64::from(self.size))
        }
    }
}
