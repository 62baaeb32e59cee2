//! Statistics that are quadratic in the groups' cumulative counts: Brunner and Munzel's, and Anderson and Darling's.
//!
//! Each is a sum over cells, for the network of tables; a few `pair_sums`, for resampling; and a smooth function of a
//! table of classes, for the tilt.

mod anderson_darling;
mod brunner_munzel;
mod members;
mod pair_sums;

pub use anderson_darling::AndersonDarlingLaw;
pub use brunner_munzel::{BrunnerMunzelLaw, Placements};

use super::resample::Scored;
use super::tables::classes::{Classes, even_scale, lump_levels};
use super::tables::shape::{Cumulants, ScoreShape};
use super::tables::tilt::Tilt;
use crate::design::{Margin, TieTable};
use crate::error::Result;
use crate::runtime::{Job, memory};

/// The numbers of classes in a coarse table and in a fine one.
const CLASSES: [usize; 2] = [16, 32];

struct Margins {
    runs: Margin,
    /// By ascending size.
    groups: Margin,
}

impl Margins {
    fn of(table: &TieTable, job: &Job) -> Result<Self> {
        let mut sizes = memory::collect(table.sizes.iter().map(|&size| size as u32))?;
        sizes.sort_unstable();
        let runs = Margin::copied(table.whole().ends, job)?;
        Ok(Self { runs, groups: Margin::of_sizes(sizes.into_iter())? })
    }

    fn both(&self) -> [&Margin; 2] {
        [&self.runs, &self.groups]
    }

    fn sizes(&self) -> Vec<f64> {
        self.groups.runs().map(|group| group.size().into()).collect()
    }

    fn rank_powers(&self) -> ScoreShape {
        let ranks = self.runs.runs().map(|run| Scored { score: run.doubled_rank(), size: run.size() });
        ScoreShape::of(ranks, self.runs.count() as f64)
    }

    /// Those of the smallest group's rank sum, which leads both statistics.
    fn leading_cumulants(&self) -> Cumulants {
        let (n, smallest, mut cumulants) = (self.runs.count(), self.groups.run(0).size(), Cumulants::default());
        let taken = [Scored { score: 0, size: n as u32 - smallest }, Scored { score: 1, size: smallest }];
        cumulants.include([self.rank_powers(), ScoreShape::of(taken.into_iter(), n as f64)], n as f64, 1.0);
        cumulants
    }

    /// The reciprocal of the number of values that in effect decide that sum.
    fn scarcity(&self, leading: &Cumulants) -> f64 {
        f64::from(self.groups.run(0).size()).recip() + leading.fourth.max(0.0) / (leading.variance * leading.variance)
    }

    /// A coarse table's classes, and a fine one's unless the first lost nothing.
    fn condensed(&self) -> CondensedRuns {
        let (mode, squares, widest_gap) = (self.runs.mode(), self.runs.rank_squares(), self.rank_powers().widest_gap);
        let mut classes: Vec<_> = CLASSES.iter().map(|&count| Classes::new(&self.runs, mode, squares, count)).collect();
        classes.drain(..usize::from(classes[1].lost_squares == 0.0));
        let smallest = || (0..self.groups.distinct()).map(|group| f64::from(group == 0)).collect();
        let levels =
            |classes: &Classes| lump_levels([even_scale(&classes.ranks, &classes.sizes, widest_gap), smallest()]);
        CondensedRuns { levels: classes.iter().map(levels).collect(), classes }
    }
}

/// The tie runs as one table of classes or two, each with the fields that may make lumps.
struct CondensedRuns {
    classes: Vec<Classes>,
    levels: Vec<Vec<Vec<f64>>>,
}

impl CondensedRuns {
    /// See [`Tilt::refined`]. `tilted` takes a table's number and its levels.
    fn tilt(&self, tilted: impl Fn(usize, &[Vec<f64>]) -> Option<Tilt>) -> Option<(Tilt, f64)> {
        let first = tilted(0, &self.levels[0])?;
        let [coarse, fine] = &self.classes[..] else { return Some((first, 0.0)) };
        Some(first.refined(tilted(1, &self.levels[1])?, [coarse.lost_squares, fine.lost_squares]))
    }
}
