//! The tie runs of each stratum, and the statistic of a split of them.
//!
//! A split is known by the smaller sample's sum and sum of squares; the other's follow from the totals. That can lose
//! every digit, as beside an outlier, so the bound on its error goes along, and close calls are computed again with care.

use super::formula::{Formula, MomentKind, Point, Summary, Terms};
use crate::error::Result;
use crate::null::sum::{ScoreGroup, Urn};
use crate::runtime::{Job, Seed, memory};
use crate::special::{CompensatedSum, Count, Rounded, binary_unit, relative_error};

/// A sum and a sum of squares, each in a coarse and a fine part. The parts lie on grids on which they add up
/// without rounding, so a split has the same sums in whatever order it came about.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums([f64; 4]);

impl Sums {
    #[inline(always)]
    #[must_use]
    pub fn plus(self, count: f64, other: Self) -> Self {
        Self(std::array::from_fn(|part| self.0[part] + count * other.0[part]))
    }

    #[inline(always)]
    fn value(self) -> [f64; 2] {
        [self.0[0] + self.0[1], self.0[2] + self.0[3]]
    }
}

/// Numbers that add up without rounding, as long as their sizes sum to no more than a bound.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub step: f64,
}

impl Grid {
    pub fn within(bound: f64) -> Self {
        Self { step: libm::scalbn(1.0, libm::ilogb(bound).max(-900) - 50) }
    }

    #[inline(always)]
    pub fn nearest(self, value: f64) -> f64 {
        let rounder = self.step * (3u64 << 51) as f64;
        (value + rounder) - rounder
    }
}

pub(super) struct Layer {
    pub formula: Formula,
    /// Ascending. `taken` counts the smaller sample.
    pub runs: Vec<ScoreGroup>,
    /// Which sample is the smaller: 0 for x.
    pub smaller: usize,
    /// The median, from which sums are measured.
    pub centre: f64,
    /// The largest distance from the centre, and the sum of the squared distances.
    pub reach: f64,
    pub squares: f64,
    pub observed: Point,
    data_error: f64,
}

/// The sums of a [`Layer`]'s runs.
pub(super) struct Addends {
    pub of_run: Vec<Sums>,
    total: Sums,
    /// What the grids leave out of a sum, and of a sum of squares about a mean: for the smaller sample, and the other.
    errors: [[f64; 2]; 2],
}

impl Layer {
    fn new(kind: MomentKind, mut runs: Vec<ScoreGroup>, sizes: [f64; 2], weight: f64, data_error: f64) -> Self {
        let (smaller, size, mut below) = (usize::from(sizes[1] < sizes[0]), sizes[0] + sizes[1], 0.0);
        if smaller == 1 {
            runs.iter_mut().for_each(|run| run.taken = run.size - run.taken);
        }
        let middle = runs.iter().find(|run| {
            below += f64::from(run.size);
            2.0 * below > size
        });
        let centre = middle.map_or(0.0, |run| run.score);
        let whole = Summary::careful(runs.iter().map(|run| (run.score, run.size.into())), size, centre, 0.0);
        let (about_mean, reach) =
            (whole.root.value.powi(2), (centre - runs[0].score).max(runs[runs.len() - 1].score - centre));
        let (formula, squares) =
            (Formula::new(kind, sizes, weight, about_mean), about_mean + size * whole.mean.value.powi(2));
        Self { formula, runs, smaller, centre, reach, squares, observed: Point::default(), data_error }
    }

    pub fn count(&self) -> Count {
        Count::of_orders(self.formula.sizes.map(|size| size as u64).into_iter())
    }

    /// The size of the smaller sample.
    pub fn fewer(&self) -> u32 {
        self.formula.sizes[self.smaller] as u32
    }

    /// That of the longest tie run.
    pub fn longest(&self) -> u32 {
        self.runs.iter().map(|run| run.size).max().unwrap_or(0)
    }

    /// Given how many of each run the smaller sample takes.
    pub fn careful_terms(&self, taken: impl Iterator<Item = u32> + Clone) -> Terms {
        let [x, y] = self.summaries(taken);
        self.formula.terms(x, y)
    }

    fn summaries(&self, taken: impl Iterator<Item = u32> + Clone) -> [Summary; 2] {
        [0, 1].map(|side| {
            let own = |(run, taken): (&ScoreGroup, u32)| {
                (run.score, f64::from(if side == self.smaller { taken } else { run.size - taken }))
            };
            let values = self.runs.iter().zip(taken.clone()).map(own).filter(|&(_, count)| count > 0.0);
            Summary::careful(values, self.formula.sizes[side], self.centre, self.data_error)
        })
    }

    /// Given the sums of the smaller sample and of the other, and what each one's sum and sum of squares may be off by.
    #[inline(always)]
    pub fn rough_terms(&self, sums: [[f64; 2]; 2], errors: [[f64; 2]; 2]) -> Terms {
        let of_datum = self.data_error * (self.centre.abs() + self.reach) + 16.0 * f64::EPSILON * self.reach;
        let summary = |side: usize| {
            let (place, size) = (usize::from(side != self.smaller), self.formula.sizes[side]);
            let ([sum, squares], errors) = (sums[place], errors[place]);
            let (mean, error) = (sum / size, errors[1] + 8.0 * f64::EPSILON * squares.abs());
            let root = (squares - sum * mean).max(0.0).sqrt();
            // Near zero a root is off by up to the root of the error, and this is at least as much.
            let of_root = if root * root > error { error / root } else { error.sqrt() };
            Summary {
                mean: Rounded { value: mean, error: errors[0] / size + of_datum },
                root: Rounded { value: root, error: of_root + of_datum * size.sqrt() },
            }
        };
        self.formula.terms(summary(0), summary(1))
    }

    #[inline(always)]
    pub fn terms_of(&self, sums: Sums, addends: &Addends) -> Terms {
        self.rough_terms([sums.value(), addends.total.plus(-1.0, sums).value()], addends.errors)
    }

    pub fn addends(&self, job: &Job) -> Result<Addends> {
        let size = self.formula.size();
        let grids = [(size * self.squares).sqrt(), self.squares].map(|bound| {
            let coarse = Grid::within(bound);
            [coarse, Grid::within(size * coarse.step)]
        });
        let of_run = job.collect(self.runs.iter().map(|run| {
            let distance = run.score - self.centre;
            let [sum, square] =
                [(distance, grids[0]), (distance * distance, grids[1])].map(|(value, [coarse, fine])| {
                    let most = coarse.nearest(value);
                    [most, fine.nearest(value - most)]
                });
            Sums([sum[0], sum[1], square[0], square[1]])
        }))?;
        let add = |total: Sums, (run, &sums): (&ScoreGroup, &Sums)| total.plus(run.size.into(), sums);
        let total = self.runs.iter().zip(&of_run).fold(Sums::default(), add);
        // Sums on the grids are exact, so a sample is off only by its own members' rounding. Were a small one given the
        // error of all, a walk near the threshold would take a pass over every run at most of its steps.
        let errors = [f64::from(self.fewer()), size - f64::from(self.fewer())].map(|members| {
            let [of_sum, of_squares] = grids.map(|[_, fine]| members * fine.step);
            // A sum's error enters the sum of squares times twice the sample's mean.
            [of_sum, of_squares + 2.0 * of_sum * self.reach]
        });
        Ok(Addends { of_run, total, errors })
    }
}

/// The strata that have a say.
pub(super) struct Layers {
    pub kind: MomentKind,
    pub layers: Vec<Layer>,
    /// The values are in this unit.
    pub unit: f64,
    pub observed: Rounded,
}

impl Layers {
    /// Each urn's scores ascend. `None` where no stratum has enough of both samples.
    pub fn new(kind: MomentKind, mut urns: Vec<Urn>, job: &Job) -> Result<Option<Self>> {
        let sizes = |urn: &Urn| [urn.taken(), urn.size() - urn.taken()].map(|size| size as f64);
        urns.retain(|urn| kind.weight(sizes(urn)) > 0.0);
        let scores = || urns.iter().flat_map(|urn| &urn.groups).map(|run| run.score);
        let unit = binary_unit(scores().fold(0.0, |largest, score| score.abs().max(largest)));
        let data_error = relative_error(scores(), job)?;
        let weights = CompensatedSum::of(urns.iter().map(|urn| kind.weight(sizes(urn))));
        let mut layers = memory::with_capacity(urns.len())?;
        for mut urn in urns {
            job.check_every(layers.len())?;
            job.check_if_long(urn.groups.len())?;
            urn.groups.iter_mut().for_each(|run| run.score /= unit);
            let sizes = sizes(&urn);
            layers.push(Layer::new(kind, urn.groups, sizes, kind.weight(sizes) / weights, data_error));
        }
        let observed = layers.iter_mut().map(|layer| {
            let [x, y] = layer.summaries(layer.runs.iter().map(|run| run.taken));
            let (means, squares) = ([x.mean.value, y.mean.value], [x.root.value.powi(2), y.root.value.powi(2)]);
            layer.observed = Point { means, squares };
            layer.formula.terms(x, y)
        });
        let observed = observed.reduce(Terms::plus).map(|terms| kind.settled_value(terms));
        Ok(observed.map(|observed| Self { kind, layers, unit, observed }))
    }

    /// How many observations lie outside the larger sample or the longest run of their stratum, whichever are fewer.
    pub fn items(&self) -> f64 {
        let of_layer = |layer: &Layer| (layer.formula.size() - f64::from(layer.longest())).min(layer.fewer().into());
        self.layers.iter().map(of_layer).sum()
    }

    /// About the time of one plain resample, by whichever way is quickest.
    pub fn resample_nanoseconds(&self) -> f64 {
        let runs: usize = self.layers.iter().map(|layer| layer.runs.len()).sum();
        let by_cells = (6.0 * self.items()).min(40.0 * runs as f64) + 20.0 * self.layers.len() as f64;
        if let [layer] = &self.layers[..] { by_cells.min(super::masked::nanoseconds(layer)) } else { by_cells }
    }

    /// Welch's ratio is measured from zero, and with equal sizes any law is symmetric about it.
    pub fn is_centred_at_zero(&self) -> bool {
        self.kind == MomentKind::Welch
            || self.layers.iter().all(|layer| layer.formula.sizes[0] == layer.formula.sizes[1])
    }

    pub fn count(&self) -> Count {
        Count { ln: CompensatedSum::of(self.layers.iter().map(|layer| layer.count().ln)) }
    }

    pub fn fingerprint(&self) -> Seed {
        let runs = self.layers.iter().flat_map(|layer| &layer.runs);
        Seed::hash(runs.map(|run| u64::from(run.size) << 32 | u64::from(run.taken)))
    }
}
