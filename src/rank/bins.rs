//! Bins of about equal size, as SAS's `PROC RANK GROUPS=` forms them.

use super::ranking::SharedRank;
use super::slices::Part;
use crate::error::Result;
use crate::order::{NanPolicy, Rule, Runs, assign, fill_missing};
use crate::runtime::Job;

pub struct Binning {
    pub bins: u32,
    pub ties: SharedRank,
    pub descending: bool,
    pub nan_policy: NanPolicy,
}

impl Binning {
    /// floor(rank * bins / (n + 1)), exactly.
    pub fn bin(&self, part: Part, out: &mut [f64], job: &Job) -> Result<()> {
        let of_runs = |runs: Runs, out: &mut [f64]| {
            let (bins, places) = (f64::from(self.bins), runs.total as f64 + 1.0);
            if bins * places < (1u64 << 52) as f64 {
                // The product is exact, and too small for the quotient to round up to a whole number.
                runs.map_into(out, |start, end| (self.ties.of(start, end) * bins / places).floor());
            } else {
                let doubled = |start, end| (2.0 * self.ties.of(start, end)) as u128;
                runs.map_into(out, |start, end| (doubled(start, end) * bins as u128 / (2 * places as u128)) as f64);
            }
            Ok(())
        };
        let census = assign(&self.nan_policy.orient(&part.rows, self.descending), &Rule::ByRun(&of_runs), out, job)?;
        if self.nan_policy.spoils(out.len() - census.present, "x")? {
            fill_missing(out, job)?;
        }
        Ok(())
    }
}
