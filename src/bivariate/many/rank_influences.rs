//! The sums of the squared influences on Spearman's total, for eight long variables against eight at a time.
//!
//! With centred ranks a and b, an observation's influence is Pearson's, ab - (p a^2 + q b^2) / 2, where p and q are the
//! slopes of each rank on the other. It also moves the others' ranks, which adds the residuals b - p a of those above it in
//! x less those below, and the same in y. That part changes slowly with the rank, so it is read off a table of classes,
//! and the rows need no order. The sum is then mostly within 0.01% of the crossing's. Where one variable all but
//! decides the other, it may be 2% less or 12% more.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use fearless_simd::{dispatch, f32x8, i32x8, prelude::*};

use super::{AllPairs, Variable};
use crate::bivariate::Measure;
use crate::design::Run;
use crate::error::Result;
use crate::runtime::{Job, memory, vector_level};

const LANES: usize = 8;
const CLASSES: usize = 128;
/// How many panels the side of a thread's task may have.
const PANELS: [usize; 4] = [12, 6, 3, 1];
/// Shorter variables are as quickly crossed. The ranks of longer ones do not fit float32.
const LENGTHS: Range<usize> = 257..1 << 24;
/// Two variables are quicker to cross if both list less than one row in so many.
const SPARSE: usize = 32;
/// So many squares are added in float32.
const STRETCH: usize = 256;
/// Where n times the variance of rho is below this, the ranks are nearly equal, and rounding or the classes would show.
const LEAST_VARIANCE: f64 = 1e-5;

/// For each of one panel's variables, something of each of the other's.
type Square<T> = [[T; LANES]; LANES];
/// For each of one panel's variables and each of its classes, something of each of the other's.
type Table<T> = [[[T; LANES]; CLASSES]; LANES];

/// Some variables side by side. A lane that is not in use holds anything.
#[derive(Default)]
struct Panel {
    ranks: Vec<[i32; LANES]>,
    classes: Vec<[u8; LANES]>,
    /// Each class's size and mean rank.
    means: Vec<[[f64; 2]; CLASSES]>,
}

impl Panel {
    fn lay_out(&mut self, variables: &[Variable]) -> Result<()> {
        let n = variables[0].length;
        let (ranks, classes) = (memory::scratch(&mut self.ranks, n)?, memory::scratch(&mut self.classes, n)?);
        let all_means = memory::scratch(&mut self.means, LANES)?;
        for (lane, (variable, means)) in variables.iter().zip(all_means).enumerate() {
            if !variable.is_complete() {
                continue;
            }
            // The listed rows share the classes evenly, and the mode has its own.
            let (ends, per_half) =
                (variable.margin.ends(), ((CLASSES as u64 - 2) << 31) / variable.listed().max(1) as u64);
            let class_at = move |doubled: u32| ((u64::from(doubled) * per_half) >> 32) as u8;
            let (mut mode, mut class_ends) = (Run { start: n as u32, end: n as u32 }, [0; 256]);
            if let Some(run) = variable.mode {
                mode = variable.margin.run(run as usize);
                let class = class_at(2 * mode.start) + 1;
                ranks.iter_mut().for_each(|row| row[lane] = mode.centred_rank(n) as i32);
                classes.iter_mut().for_each(|row| row[lane] = class);
                class_ends[usize::from(class)] = mode.end;
            }
            variable.for_each_listed(
                #[inline(always)]
                |row, run| {
                    let end = ends[run as usize];
                    let doubled = end + if run > 0 { ends[run as usize - 1] } else { 0 };
                    let class =
                        if end > mode.end { class_at(doubled - 2 * mode.size()) + 2 } else { class_at(doubled) };
                    (ranks[row][lane], classes[row][lane]) = (doubled as i32 - n as i32, class);
                    class_ends[usize::from(class)] = end;
                },
            );
            let mut start = 0;
            for (mean, end) in means.iter_mut().zip(class_ends) {
                let end = end.max(start);
                (*mean, start) = ([f64::from(end - start), f64::from(start + end) - n as f64], end);
            }
        }
        Ok(())
    }
}

/// What one panel's variables add to the influences, with each of another's.
#[derive(Clone)]
#[repr(align(64))]
struct Side {
    latest_sums: Table<i32>,
    /// Of the other's ranks.
    sums: Table<f64>,
    /// The residuals above a class, less those below.
    balances: Table<f32>,
    half_slopes: Square<f32>,
}

impl Side {
    const EMPTY: Self = Self {
        latest_sums: [[[0; LANES]; CLASSES]; LANES],
        sums: [[[0.0; LANES]; CLASSES]; LANES],
        balances: [[[0.0; LANES]; CLASSES]; LANES],
        half_slopes: [[0.0; LANES]; LANES],
    };

    #[inline(always)]
    fn fit<S: Simd>(&mut self, simd: S, own: &Panel, other: &Panel) {
        self.sums.as_flattened_mut().fill([0.0; LANES]);
        let burst = i32::MAX as usize / own.ranks.len();
        for (classes, ranks) in own.classes.chunks(burst).zip(other.ranks.chunks(burst)) {
            for (classes, ranks) in classes.iter().zip(ranks) {
                let ranks = i32x8::from_slice(simd, ranks);
                for (own, &class) in classes.iter().enumerate() {
                    let sums = &mut self.latest_sums[own][usize::from(class) % CLASSES];
                    *sums = (i32x8::from_slice(simd, sums) + ranks).into();
                }
            }
            let latest = self.latest_sums.as_flattened_mut().as_flattened_mut();
            for (sum, latest) in self.sums.as_flattened_mut().as_flattened_mut().iter_mut().zip(latest) {
                *sum += f64::from(std::mem::take(latest));
            }
        }
        for (variable, (means, sums)) in own.means.iter().zip(&self.sums).enumerate() {
            let (mut slopes, mut squares, mut below) = ([0.0; LANES], 0.0, [0.0; LANES]);
            for (&[size, mean], sums) in means.iter().zip(sums) {
                squares += size * mean * mean;
                (0..LANES).for_each(|lane| slopes[lane] += mean * sums[lane]);
            }
            slopes.iter_mut().for_each(|slope| *slope /= squares);
            self.half_slopes[variable] = slopes.map(|slope| 0.5 * slope as f32);
            for ((&[size, mean], sums), balances) in means.iter().zip(sums).zip(&mut self.balances[variable]) {
                for lane in 0..LANES {
                    let through = below[lane] + (sums[lane] - slopes[lane] * (size * mean));
                    (balances[lane], below[lane]) = (-(below[lane] + through) as f32, through);
                }
            }
        }
    }

    #[inline(always)]
    fn balances_at<S: Simd>(&self, simd: S, classes: &[u8; LANES]) -> [f32x8<S>; LANES] {
        let mut balances = [f32x8::splat(simd, 0.0); LANES];
        for own in 0..LANES {
            balances[own] = f32x8::from_slice(simd, &self.balances[own][usize::from(classes[own]) % CLASSES]);
        }
        balances
    }
}

#[inline(always)]
fn transposed<S: Simd>(mut rows: [f32x8<S>; LANES]) -> [f32x8<S>; LANES] {
    for _ in 0..LANES.ilog2() {
        let before = rows;
        for row in 0..LANES / 2 {
            (rows[2 * row], rows[2 * row + 1]) = before[row].interleave(before[row + LANES / 2]);
        }
    }
    rows
}

#[inline(always)]
fn squares<S: Simd>(simd: S, x: &Panel, y: &Panel, sides: &mut [Side]) -> Square<f64> {
    sides[0].fit(simd, x, y);
    sides[1].fit(simd, y, x);
    let (of_x, of_y, zeros) = (&sides[0], &sides[1], [f32x8::splat(simd, 0.0); LANES]);
    let [mut x_slopes, mut y_slopes] = [zeros; 2];
    for own in 0..LANES {
        x_slopes[own] = f32x8::from_slice(simd, &of_x.half_slopes[own]);
        y_slopes[own] = f32x8::from_slice(simd, &of_y.half_slopes[own]);
    }
    let (y_slopes, mut totals, n) = (transposed(y_slopes), [[0.0; LANES]; LANES], x.ranks.len());
    let mut x_ranks = [[0.0f32; LANES]; STRETCH];
    for start in (0..n).step_by(STRETCH) {
        let mut sums = zeros;
        for (slot, ranks) in x_ranks.iter_mut().zip(&x.ranks[start..]) {
            *slot = simd.cvt_f32_i32x8(i32x8::from_slice(simd, ranks)).into();
        }
        let classes = x.classes[start..].iter().zip(&y.classes[start..]);
        for ((a, b), (x_classes, y_classes)) in x_ranks.iter().zip(&y.ranks[start..]).zip(classes) {
            let b = simd.cvt_f32_i32x8(i32x8::from_slice(simd, b));
            let (in_y, in_x) = (transposed(of_y.balances_at(simd, y_classes)), of_x.balances_at(simd, x_classes));
            for own in 0..LANES {
                let influence = (b - x_slopes[own] * a[own]) * a[own] - y_slopes[own] * (b * b) + in_x[own] + in_y[own];
                sums[own] += influence * influence;
            }
        }
        for (totals, sums) in totals.iter_mut().zip(sums) {
            totals.iter_mut().zip(<[f32; LANES]>::from(sums)).for_each(|(total, sum)| *total += f64::from(sum));
        }
    }
    totals
}

impl AllPairs {
    /// As [`super::Crossing::squared_influences`], row by row, and NaN for the pairs that are left to that. Which those are
    /// depends only on the pair. It is empty where all are.
    pub fn squared_influences(&self, job: &Job) -> Result<Vec<f64>> {
        let (variables, n) = (&self.variables, self.variables.first().map_or(0, |variable| variable.length));
        let is_dense = |variable: &Variable| variable.is_complete() && SPARSE * variable.listed() >= n;
        if self.measure != Measure::Spearman || !LENGTHS.contains(&n) || !variables.iter().any(is_dense) {
            return Ok(Vec::new());
        }
        let is_wanted = |&(row, column): &(usize, usize)| {
            let (x, y) = (&variables[row], &variables[column]);
            row < column && x.is_complete() && y.is_complete() && (is_dense(x) || is_dense(y))
        };
        let found = Mutex::new(memory::filled(self.entries(), f64::NAN)?);
        let scratch = || (Panel::default(), <[Panel; PANELS[0]]>::default(), vec![Side::EMPTY; 2]);
        let tiles = self.tiles(&PANELS.map(|panels| panels * LANES), job)?;
        job.for_each_with(tiles.into_iter(), scratch, |(x, ys, sides), [rows, columns]| {
            let mut is_laid_out = [false; PANELS[0]];
            for rows in super::pieces(&rows, LANES) {
                let mut has_x = false;
                for ((columns, y), has_y) in super::pieces(&columns, LANES).zip(&mut *ys).zip(&mut is_laid_out) {
                    let pairs = rows.clone().flat_map(|row| columns.clone().map(move |column| (row, column)));
                    if !pairs.clone().any(|pair| is_wanted(&pair)) {
                        continue;
                    }
                    for (panel, is_ready, own) in [(&mut *x, &mut has_x, &rows), (&mut *y, has_y, &columns)] {
                        job.check()?;
                        if !std::mem::replace(is_ready, true) {
                            panel.lay_out(&variables[own.clone()])?;
                        }
                    }
                    let totals = dispatch!(vector_level(), simd => squares(simd, x, y, sides));
                    let mut found = found.lock().unwrap_or_else(PoisonError::into_inner);
                    for (row, column) in pairs.filter(is_wanted) {
                        let scale = variables[row].rank_squares * variables[column].rank_squares;
                        let squares = totals[row - rows.start][column - columns.start] / scale;
                        if n as f64 * squares > LEAST_VARIANCE {
                            found[self.entry([row, column])] = squares;
                        }
                    }
                }
            }
            Ok(())
        })?;
        Ok(found.into_inner().unwrap_or_else(PoisonError::into_inner))
    }
}
