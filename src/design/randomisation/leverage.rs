//! The few items and places that move a statistic far more than the rest do, such as an outlier or a tiny group.
//!
//! A walk enters a rare state only as often as it would leave it. Where one observation decides a tail, that is once a
//! sweep, and the tail is missed. So these get further turns. The turns do not depend on the arrangement, which keeps
//! each step as likely as the step back.

use std::ops::Range;

use super::Randomisation;
use crate::error::Result;
use crate::runtime::memory;

/// A weight earns one turn for each time that it holds this many typical ones. No rank's square earns a second.
const TYPICAL_WEIGHTS_A_TURN: f64 = 5.0;

/// A place, and the places of its stratum.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub place: u32,
    pub first: u32,
    pub places: u32,
}

/// Each is listed once for each further turn in a sweep.
#[derive(Default)]
pub struct Leverage {
    pub(super) items: Vec<u32>,
    pub(super) spots: Vec<Spot>,
}

impl Leverage {
    pub(super) const NONE: &'static Self = &Self { items: Vec::new(), spots: Vec::new() };

    /// An observation in a row and a column adds about the product of their weights to the statistic's variance.
    pub fn new(
        of: &Randomisation,
        row_weight: impl Fn(usize) -> f64,
        column_weight: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let rows = of.dealt_rows().scan(0, |start, (_, row)| {
            let first = std::mem::replace(start, *start + of.rows.run(row).size());
            Some((row_weight(row), first..*start, ()))
        });
        let columns = of.strata.iter().flat_map(|stratum| stratum.columns.clone().map(move |column| (stratum, column)));
        let columns = columns.map(|(stratum, column)| {
            let run = of.columns.run(column);
            (column_weight(column), run.start..run.end, &stratum.places)
        });
        let spot = |place, all: &Range<usize>| Spot { place, first: all.start as u32, places: all.len() as u32 };
        Ok(Self { items: turns(rows, of.items, |item, ()| item)?, spots: turns(columns, of.items, spot)? })
    }

    pub fn turns(&self) -> usize {
        self.items.len() + self.spots.len()
    }
}

/// Each run has a weight, its members, and what else `listed` needs. The k-th heaviest member gets at most a k-th of the
/// heaviest's turns, and all together at most half as many as there are `items`.
fn turns<Home: Copy, T: Clone>(
    runs: impl Iterator<Item = (f64, Range<u32>, Home)> + Clone,
    items: usize,
    listed: impl Fn(u32, Home) -> T,
) -> Result<Vec<T>> {
    // The mean of the fourth roots is one that outliers hardly move.
    let [roots, count] = runs.clone().fold([0.0; 2], |[roots, count], (weight, members, _)| {
        [roots + weight.sqrt().sqrt() * members.len() as f64, count + members.len() as f64]
    });
    let (unit, mut heavy) = (TYPICAL_WEIGHTS_A_TURN * (roots / count).powi(4), Vec::new());
    runs.filter(|run| run.0 > 2.0 * unit).try_for_each(|run| memory::push(&mut heavy, run))?;
    heavy.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (most, mut rank, mut list) = (0.5 * items as f64 / (1.0 + libm::log(items as f64)), 0.0, Vec::new());
    for (weight, members, home) in heavy {
        rank += members.len() as f64;
        let each = (weight / unit - 1.0).min(most / rank) as usize;
        if each == 0 {
            break;
        }
        memory::reserve(&mut list, each * members.len())?;
        list.extend(members.flat_map(|member| std::iter::repeat_n(listed(member, home), each)));
    }
    Ok(list)
}
