//! The double saddlepoint approximation (Skovgaard 1987) for a table with fixed margins.
//!
//! The cells are independent Poisson counts, given their margins. The likeliest table that reaches
//! a value is tilted along the statistic's gradient there, and Barndorff-Nielsen's r* (1986) turns
//! its deviance and information into a normal deviate.

use std::f64::consts::TAU;

use super::classes::outer;
use super::shape::ripple;
use crate::special::{dot, hazard};

const MAX_STEPS: usize = 40;

/// Least squares on row and column effects, weighted by a table's counts.
pub(super) struct Effects<'a> {
    counts: &'a [f64],
    row_sums: Vec<f64>,
    /// With the rows eliminated, the columns' equations are a graph's Laplacian. These are its links
    /// after elimination, with the pivots on the diagonal: sums of links, so that nothing cancels.
    links: Vec<f64>,
    width: usize,
}

impl<'a> Effects<'a> {
    pub fn new(counts: &'a [f64], width: usize) -> Self {
        let row_sums: Vec<f64> = counts.chunks(width).map(|row| row.iter().sum()).collect();
        let mut links = vec![0.0; width * width];
        let join = |links: &mut [f64], through: &[f64], total: f64| {
            for (column, own) in (width - through.len()..width).zip(links.chunks_mut(width)) {
                let from = through.len() + column - width;
                let share = through[from] / total;
                own[column + 1..].iter_mut().zip(&through[from + 1..]).for_each(|(link, other)| *link += share * other);
            }
        };
        counts.chunks(width).zip(&row_sums).for_each(|(row, &sum)| join(&mut links, row, sum));
        for column in 0..width - 1 {
            let (own, later) = links[column * width..].split_at_mut(width);
            own[column] = own[column + 1..].iter().sum();
            join(later, &own[column + 1..], own[column]);
        }
        Self { counts, row_sums, links, width }
    }

    /// The variance of each column's sum but the last, given the rows' sums and the earlier columns'.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        self.links.iter().step_by(self.width + 1).take(self.width - 1).copied()
    }

    fn ln_determinant(&self) -> f64 {
        self.pivots().chain(self.row_sums.iter().copied()).map(libm::log).sum()
    }

    /// The sum of row and column effects which, times the counts, has the margins of `amounts`.
    pub fn matching(&self, amounts: &[f64]) -> Vec<f64> {
        let (width, rows) = (self.width, || self.counts.chunks(self.width).zip(&self.row_sums));
        let (mut of_rows, mut of_columns) = (Vec::new(), vec![0.0; width]);
        for ((counts, sum), amounts) in rows().zip(amounts.chunks(width)) {
            let mean = amounts.iter().sum::<f64>() / sum;
            of_rows.push(mean);
            (0..width).for_each(|column| of_columns[column] += amounts[column] - counts[column] * mean);
        }
        for (column, links) in self.links.chunks(width).enumerate().take(width - 1) {
            of_columns[column] /= links[column];
            (column + 1..width).for_each(|later| of_columns[later] += links[later] * of_columns[column]);
        }
        of_columns[width - 1] = 0.0;
        for (column, links) in self.links.chunks(width).enumerate().take(width - 1).rev() {
            of_columns[column] += dot(&links[column + 1..], &of_columns[column + 1..]) / links[column];
        }
        of_rows.iter_mut().zip(rows()).for_each(|(effect, (counts, sum))| *effect -= dot(counts, &of_columns) / sum);
        outer(&of_rows, &of_columns, |row, column| row + column)
    }

    /// The part of a field that fixed margins leave free to vary.
    pub fn interaction(&self, field: &[f64]) -> Vec<f64> {
        field.iter().zip(self.matching(&times(field, self.counts))).map(|(own, fit)| own - fit).collect()
    }

    fn covariance(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(self.counts).map(|((a, b), count)| a * b * count).sum()
    }
}

pub(super) fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

/// The chance of the likeliest table. With 1 added to 2 pi m, Stirling's formula holds down to m = 0.
fn atom(counts: &[f64], width: usize) -> f64 {
    let widths: Vec<f64> = counts.iter().map(|count| 1.0 + TAU * count).collect();
    libm::exp(0.5 * (Effects::new(&widths, width).ln_determinant() - widths.iter().map(|&w| libm::log(w)).sum::<f64>()))
}

/// What the tilted table says of the tail.
#[derive(Debug, Clone, Copy)]
pub struct Tilt {
    /// r*.
    pub deviate: f64,
    /// How fast ln p falls with the statistic.
    pub slope: f64,
    /// The reciprocal of the number of observations that in effect decide the statistic.
    pub sparseness: f64,
    /// The steps in the law beyond those of its true lattice, in tilted standard deviations.
    pub lumps: f64,
    /// The chance of a single table under the tilt.
    pub atom: f64,
}

impl Tilt {
    /// From this tilt of a coarse table and that of a `fine` one, given the ranks' variance that merging took from each:
    /// r* where it takes nothing (Richardson 1911), and how far that may be off.
    pub fn refined(self, fine: Self, lost: [f64; 2]) -> (Self, f64) {
        let rest = (fine.deviate - self.deviate) * lost[1] / (lost[0] - lost[1]).max(lost[1]);
        // A table of merged classes stands for many true ones, and is no atom.
        (Self { deviate: fine.deviate + rest, atom: 0.0, ..fine }, 0.25 * rest.abs())
    }

    /// The error to expect of the tail's logarithm, if the statistic is linear and the deviate may be off by `doubt`.
    pub fn error(&self, doubt: f64) -> f64 {
        hazard(self.deviate) * (doubt + 0.6 * self.lumps + 1.2 * self.atom) + 0.2 * self.sparseness
    }
}

/// A statistic as a smooth function of a table of classes.
pub trait Smooth {
    /// Those of the rows and of the columns.
    fn sizes(&self) -> [&[f64]; 2];

    /// A field over the cells with which the statistic rises near independence.
    fn pointing(&self) -> Vec<f64>;

    /// What it gains when the counts pass those expected by `excess`, and its gradient there. Working from the
    /// excess keeps the digits that a large n would cancel.
    fn statistic(&self, excess: &[f64]) -> (f64, Vec<f64>);
}

/// Tilts until the statistic has gained `gain`, from where the pointing field has the normal
/// deviate `start`. `levels` are whole-number fields that may make lumps, and `lattice` is the true
/// step. `None` if Newton's method does not settle.
pub fn tilt(table: &impl Smooth, gain: f64, start: f64, levels: &[Vec<f64>], lattice: f64) -> Option<Tilt> {
    let [rows, columns] = table.sizes();
    let (width, n) = (columns.len(), columns.iter().sum::<f64>());
    let expected = &outer(rows, columns, |row, column| row * column / n);
    let most = |sizes: &[f64]| sizes.iter().map(|size| libm::log(3.0 * n / size)).collect::<Vec<_>>();
    let ceilings = outer(&most(rows), &most(columns), f64::min);
    let (independent, products) = (Effects::new(expected, width), table.pointing());
    let scale = start / independent.covariance(&products, &products).sqrt();
    // The logarithms of the counts over those expected; the first move only has to point the way.
    let mut logs: Vec<f64> = products.iter().map(|product| libm::asinh(scale * product)).collect();
    for _ in 0..MAX_STEPS {
        let mut excess = Vec::with_capacity(logs.len());
        let mut counts = Vec::with_capacity(logs.len());
        for ((log, expected), &ceiling) in logs.iter_mut().zip(expected).zip(&ceilings) {
            // A wild move must neither overflow a count nor empty it.
            *log = log.clamp(-200.0, ceiling);
            let more = libm::expm1(*log);
            counts.push(expected * if more > -0.99 { 1.0 + more } else { libm::exp(*log) });
            excess.push(expected * more);
        }
        let effects = Effects::new(&counts, width);
        // Off the margins the statistic means nothing, so it is taken with their surplus removed.
        let surplus = effects.matching(&excess);
        let within: Vec<f64> = excess.iter().zip(times(&surplus, &counts)).map(|(all, over)| all - over).collect();
        let (reached, gradient) = table.statistic(&within);
        let (free, tilted) = (effects.interaction(&gradient), effects.interaction(&logs));
        let variance = effects.covariance(&free, &free);
        let slope = (gain - reached + effects.covariance(&free, &tilted)) / variance;
        let moves: Vec<f64> = (0..logs.len()).map(|cell| slope * free[cell] - tilted[cell] - surplus[cell]).collect();
        if effects.covariance(&moves, &moves) < 1e-7 * (slope * slope * variance).powi(2).min(1e3) {
            // With the last move counted in, the deviance is right to that move's square.
            let deviance = dot(&counts, &logs) - excess.iter().sum::<f64>() + effects.covariance(&logs, &moves);
            let (root, spread) = ((2.0 * deviance).sqrt().copysign(slope), variance.sqrt());
            let stepped = 2.0 * libm::sinh(0.5 * slope * lattice) / lattice * spread;
            let ln_ratio = libm::log(stepped / root) + 0.5 * (effects.ln_determinant() - independent.ln_determinant());
            let squares = times(&free, &free);
            // Regressed on a whole number, the statistic gathers in lumps that the residual blurs.
            let steps_shown = |levels: &Vec<f64>| {
                let levels = effects.interaction(levels);
                let (shared, own) = (effects.covariance(&levels, &free), effects.covariance(&levels, &levels));
                let step = shared / own;
                let shown = step.abs() * ripple(step.abs(), (variance - step * shared).max(0.0).sqrt());
                // A count that hardly varies makes a single lump.
                if step.abs() > 1.01 * lattice { shown / spread * (4.0 * own).min(1.0) } else { 0.0 }
            };
            let found = Tilt {
                deviate: root + ln_ratio / root,
                slope,
                sparseness: effects.covariance(&squares, &squares) / (variance * variance),
                lumps: levels.iter().map(steps_shown).fold(0.0, f64::max),
                atom: if levels.is_empty() { 0.0 } else { atom(&counts, width) },
            };
            return found.deviate.is_finite().then_some(found);
        }
        // The linear model holds for moves of about 1. Cells that are all but empty may go further.
        let weighty = (0..logs.len()).filter(|&cell| logs[cell].max(logs[cell] + moves[cell]) > -4.0);
        let longest = weighty.map(|cell| moves[cell].abs() + logs[cell].min(0.0)).fold(2.0, f64::max);
        logs.iter_mut().zip(moves).for_each(|(log, step)| *log += step * 2.0 / longest);
    }
    None
}
