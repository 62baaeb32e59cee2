//! Running one kernel on every slice of an array, and on every group within a slice.

use crate::error::Result;
use crate::order::{Array, Rows, Sorted, scatter};
use crate::runtime::{Job, Parts, Seed, memory};

/// One slice, or one group of one slice.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub rows: Rows<'a>,
    pub slice: usize,
    pub group: usize,
}

impl Part<'_> {
    /// A seed of this part's own, so that ties break independently.
    pub fn seed(&self, seed: Seed) -> Seed {
        seed.child(self.slice as u64).child(self.group as u64)
    }
}

pub struct Slices<'a> {
    pub values: &'a Array<'a>,
    /// The sorted labels, whose tie runs are the groups.
    pub groups: Option<&'a Sorted>,
}

type Kernel<'a> = &'a (dyn Fn(Part, &mut [f64]) -> Result<()> + Sync);

impl Slices<'_> {
    /// Fills `out`, which holds `width` numbers for each slice; with groups, one for each row.
    pub fn map_into(&self, width: usize, out: &mut [f64], job: &Job, kernel: Kernel) -> Result<()> {
        if out.is_empty() {
            return Ok(());
        }
        let parts = Parts::slices(out.len() / width, width, width.max(self.values.lane_len()));
        parts.fill([out], job, |slice, [out]| {
            let whole = Part { rows: Rows { lane: self.values.lane(slice), chosen: None }, slice, group: 0 };
            let Some(Sorted { order, ends, .. }) = self.groups else { return kernel(whole, out) };
            let mut by_group = memory::zeroed(order.len())?;
            Parts::Groups { ends }.fill([&mut by_group], job, |group, [out]| {
                let chosen = &order[ends[group] as usize - out.len()..][..out.len()];
                kernel(Part { rows: Rows { chosen: Some(chosen), ..whole.rows }, group, ..whole }, out)
            })?;
            scatter(&by_group, order, out, job)
        })
    }
}
