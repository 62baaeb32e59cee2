//! The tail of a sum of squares between groups that draw their scores independently, given the total.
//!
//! Helmert's decomposition takes the groups in turn, from the smallest: each adds the square of its
//! distance from the mean of the pool that is left. So the tail is a recursion over two numbers, what is
//! left of the threshold and the pool's mean. The last two groups have a saddlepoint tail (Skovgaard
//! 1987); each earlier one is a sum over the atoms of its own law, so a small or lumpy group keeps its
//! shape.

use super::group_law::{GroupLaws, Item};
use super::rate::{Atom, Rate};
use crate::error::Result;
use crate::runtime::Job;
use crate::special::normal_upper_tail;

/// Tails are tabulated at this many square roots of what is left of the threshold.
const ROOTS: usize = 24;
/// Atoms this far below the likeliest way to reach the threshold are left out.
const UNSEEN: f64 = 9.0;
/// A group's mean has lumps where the group is this small; or where the commonest score has this share, and the group
/// expects fewer than this of the others. Beyond these the lumps overlap, and its saddlepoint law will do.
const SMALL: f64 = 16.0;
const COMMON: f64 = 0.7;
const FEW: f64 = 30.0;
/// Past this depth the lumps are too many to list.
const DEEPEST_LUMPS: f64 = 2000.0;

/// Whether a group's law is summed lump by lump, if the commonest score has this share.
pub fn has_lumps(share: f64, size: f64) -> bool {
    size <= SMALL || (share >= COMMON && size * (1.0 - share) < FEW)
}

type Row = [f64; ROOTS];

/// Catmull and Rom's cubic through evenly spaced values, kept between its two neighbours.
#[inline(always)]
fn interpolate(len: usize, position: f64, value: impl Fn(usize) -> f64) -> f64 {
    if len == 1 {
        return value(0);
    }
    let cell = (position as usize).min(len - 2);
    let (along, low, high) = ((position - cell as f64).clamp(0.0, 1.0), value(cell), value(cell + 1));
    let (before, after) = ((cell > 0).then(|| value(cell - 1)), (cell + 2 < len).then(|| value(cell + 2)));
    // The second differences at the two ends; at the table's edge they are taken as equal.
    let bends = [before.map(|before| before - 2.0 * low + high), after.map(|after| after - 2.0 * high + low)];
    let [first, second] = [bends[0].or(bends[1]), bends[1].or(bends[0])].map(|bend| bend.unwrap_or(0.0));
    let cubic = low + along * (high - low - (1.0 - along) * ((2.0 - along) * first + (1.0 + along) * second) / 6.0);
    cubic.clamp(low.min(high), low.max(high))
}

/// The logarithm of the tail from one stage on, by the pool's mean.
struct Table {
    lowest: f64,
    spacing: f64,
    rows: Vec<Row>,
}

impl Table {
    fn row(&self, mean: f64) -> Row {
        std::array::from_fn(|root| {
            interpolate(self.rows.len(), (mean - self.lowest) / self.spacing, |row| self.rows[row][root])
        })
    }
}

fn ln_sum(terms: &[f64]) -> f64 {
    let largest = terms.iter().copied().fold(f64::MIN, f64::max);
    largest
        + libm::log(terms.iter().filter(|&&term| term > largest - UNSEEN).map(|term| libm::exp(term - largest)).sum())
}

pub struct Stages<'a> {
    /// Ascending, with mean 0.
    points: &'a [Atom],
    /// Ascending.
    sizes: &'a [f64],
    threshold: f64,
    rate: Rate,
    /// No outcome rarer than exp(-depth) matters.
    depth: f64,
}

impl<'a> Stages<'a> {
    pub fn new(points: &'a [Atom], sizes: &'a [f64], threshold: f64) -> Self {
        let (total, deepest) = (sizes.iter().sum::<f64>(), 1.5 * threshold + UNSEEN);
        let rate = Rate::new(points, deepest / sizes[0]);
        let alone = sizes.iter().flat_map(|&size| {
            let (distance, rate) = ((threshold * (total - size) / (size * total)).sqrt(), &rate);
            let at = move |mean: f64| {
                Some(size * rate.at(mean)?.rate + (total - size) * rate.at(-mean * size / (total - size))?.rate)
            };
            [at(distance), at(-distance)]
        });
        let depth = alone.flatten().fold(deepest, |depth, alone| depth.min(alone + UNSEEN));
        Self { points, sizes, threshold, rate, depth }
    }

    /// The law of a group's mean, with logarithms.
    fn atoms(&self, size: f64, laws: &mut GroupLaws, job: &Job) -> Result<Vec<Atom>> {
        let (mut atoms, commonest) = (Vec::new(), self.points.iter().map(|point| point.1).fold(0.0, f64::max));
        if size <= SMALL || (has_lumps(commonest, size) && self.depth < DEEPEST_LUMPS) {
            for bin in laws.of(size as u32, job)?.iter() {
                let points = bin.points(size as u32);
                let ln_chance = bin.ln_chance - libm::log(points.len() as f64);
                atoms.extend(points.map(|(totals, _)| (totals[0] / size, ln_chance)));
            }
        } else {
            self.rate.atoms(size, 0.3f64.max(self.depth.sqrt() / 40.0), self.depth, &mut atoms);
        }
        Ok(atoms)
    }

    /// The logarithm of the chance that the last two groups add `left`, from a pool with this mean.
    fn ln_last(&self, left: f64, mean: f64) -> f64 {
        let (&[.., small, large], Some(pool)) = (self.sizes, self.rate.at(mean)) else { return -self.depth };
        let (distance, both) = ((left * large / (small * (small + large))).sqrt(), small + large);
        if left < 0.25 * pool.variance {
            return normal_upper_tail((left / pool.variance).sqrt()).doubled().ln;
        }
        let tail = |distance: f64| {
            let (of_small, of_large) = (self.rate.at(mean + distance)?, self.rate.at(mean - distance * small / large)?);
            let root = (2.0 * (small * of_small.rate + large * of_large.rate - both * pool.rate)).max(0.01).sqrt();
            let spread = (small * of_small.variance * large * of_large.variance / (both * pool.variance)).sqrt();
            // At the end of the range the formula would rise again.
            let score = ((of_small.tilt - of_large.tilt).abs() * spread).max(root.min(1.0) * 0.5);
            Some(normal_upper_tail(root + libm::log(score / root) / root).ln)
        };
        // Out of reach, it goes on falling as the normal law does, which keeps the tables smooth.
        let beyond = -self.depth - 0.5 * left / self.rate.centre.variance;
        ln_sum(&[distance, -distance].map(|distance| tail(distance).unwrap_or(beyond))).min(0.0)
    }

    /// Fills in `tails` for the given `lefts`, at the stage of a group that has these atoms and draws from
    /// a pool with this mean and size. `after` gives the tails that follow, for a new mean.
    fn stage(
        &self,
        atoms: &[Atom],
        [size, pool, mean]: [f64; 3],
        lefts: &[f64],
        tails: &mut [f64],
        after: impl Fn(f64, &mut [f64]),
    ) {
        let (mut weights, mut terms) = (Vec::with_capacity(atoms.len()), Vec::with_capacity(atoms.len() * lefts.len()));
        for &(own, ln_own) in atoms {
            let rest = (pool * mean - size * own) / (pool - size);
            let Some(tilted) = self.rate.at(rest) else { continue };
            let (ln, first) = (ln_own - (pool - size) * tilted.rate - 0.5 * libm::log(tilted.variance), terms.len());
            terms.extend(lefts.iter().map(|left| left - size * pool / (pool - size) * (own - mean) * (own - mean)));
            after(rest, &mut terms[first..]);
            terms[first..].iter_mut().for_each(|term| *term += ln);
            weights.push(ln);
        }
        let ln_total = ln_sum(&weights);
        for (left, tail) in tails.iter_mut().enumerate() {
            weights.clear();
            weights.extend(terms.iter().skip(left).step_by(lefts.len()));
            *tail = if weights.is_empty() { -self.depth } else { (ln_sum(&weights) - ln_total).min(0.0) };
        }
    }

    /// The means that a pool of this size may have on the way to the threshold. The further they move its
    /// variance, the more are tabulated.
    fn means(&self, pool: f64) -> Table {
        let (total, [least, most]) = (self.sizes.iter().sum::<f64>(), self.rate.ends());
        let (reach, ratio) = ((self.threshold * (total - pool) / (pool * total)).sqrt(), (total - pool) / pool);
        let ends = [(-reach).max(-ratio * most).max(0.9 * least), reach.min(-ratio * least).min(0.9 * most)];
        let change = |mean: f64| {
            self.rate.at(mean).map_or(1.0, |tilted| libm::log(tilted.variance / self.rate.centre.variance).abs())
        };
        match change(ends[0]).max(change(ends[1])) {
            ..0.004 => Table { lowest: 0.0, spacing: 1.0, rows: vec![[0.0; ROOTS]] },
            change => {
                let count = if change < 0.15 {
                    3
                } else if change < 0.5 {
                    5
                } else {
                    9
                };
                Table {
                    lowest: ends[0],
                    spacing: (ends[1] - ends[0]) / (count - 1) as f64,
                    rows: vec![[0.0; ROOTS]; count],
                }
            }
        }
    }

    /// NaN where the threshold is at the very end of the range, which a density does not reach.
    pub fn ln_tail(&self, job: &Job) -> Result<f64> {
        let (count, unit) = (self.sizes.len(), self.threshold.sqrt() / (ROOTS - 1) as f64);
        let lefts: Row = std::array::from_fn(|root| (root as f64 * unit).powi(2));
        let (mut next, mut pool, mut ln_tail) = (None::<Table>, self.sizes[count - 2] + self.sizes[count - 1], [0.0]);
        let items: Vec<Item> =
            self.points.iter().map(|&(score, share)| Item { share, shapes: [score, 0.0, 0.0, 0.0] }).collect();
        let (mut atoms, mut laws) = ((0.0, Vec::new()), GroupLaws::new(&items, Default::default(), -self.depth));
        for group in (0..count - 2).rev() {
            job.check()?;
            let size = self.sizes[group];
            if atoms.0 != size {
                atoms = (size, self.atoms(size, &mut laws, job)?);
            }
            if group > 0 && next.is_none() {
                let mut table = self.means(pool);
                for (number, row) in table.rows.iter_mut().enumerate() {
                    *row = lefts.map(|left| self.ln_last(left, table.lowest + number as f64 * table.spacing));
                }
                next = Some(table);
            }
            let after = |mean: f64, lefts: &mut [f64]| {
                let row = next.as_ref().filter(|_| lefts[lefts.len() - 1] > 0.0).map(|table| table.row(mean));
                for left in lefts {
                    *left = match &row {
                        _ if *left <= 0.0 => 0.0,
                        Some(row) => interpolate(ROOTS, left.sqrt() / unit, |root| row[root]),
                        None => self.ln_last(*left, mean),
                    };
                }
            };
            pool += size;
            if group == 0 {
                self.stage(&atoms.1, [size, pool, 0.0], &[self.threshold], &mut ln_tail, after);
            } else {
                let mut table = self.means(pool);
                for (number, row) in table.rows.iter_mut().enumerate() {
                    self.stage(
                        &atoms.1,
                        [size, pool, table.lowest + number as f64 * table.spacing],
                        &lefts,
                        row,
                        after,
                    );
                }
                next = Some(table);
            }
        }
        Ok(if ln_tail[0] > -self.depth { ln_tail[0] } else { f64::NAN })
    }
}
