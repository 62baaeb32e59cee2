//! Who wins each pair of rows from two samples, where the first of several contests that has a winner settles it.
//!
//! Each endpoint is two contests: whether x is ahead, and whether y is. A contest compares one number of each row, so
//! cutting both samples at a pivot settles one corner of the pairs at once, passes the opposite corner on to the next
//! contest, and leaves two smaller problems (Bentley 1980). Time is n times a power of log n. Small corners compare all
//! their pairs in vector registers.

use std::ops::{AddAssign, Mul, Sub};

use bytemuck::Zeroable;

use crate::error::Result;
use crate::runtime::{Job, memory, vectorized};

/// Rows of y are compared this many at a time, which keeps them in the first-level cache.
const TILE: usize = 512;
/// A tile is padded to a multiple of this, so that the vector loop has no remainder.
const LANES: usize = 32;
/// From so many pairs on, x is divided into so many parts for the threads. The result does not depend on the threads.
const PARTS: [(usize, usize); 2] = [(1 << 20, 2), (1 << 26, 8)];
/// The standings of up to so many rows fit 32 bits, and 16.
pub const MOST_ROWS: usize = i32::MAX as usize / 2;
const MOST_SHORT_ROWS: usize = i16::MAX as usize / 2;

/// A row on one endpoint. It is ahead of each row whose `bar` is below its `reach`. No bar is below the row's own reach.
#[derive(Clone, Copy)]
pub struct Standing {
    pub reach: i32,
    pub bar: i32,
}

/// The standings of all rows on one endpoint.
pub type Endpoint = Vec<Standing>;

/// The rows of x and of y in one stratum.
pub type Arms = [Vec<u32>; 2];

/// A type in which the vector loop holds standings, and adds up masses.
trait Lane: Copy + Zeroable + PartialOrd + AddAssign + Sub<Output = Self> + Mul<Output = Self> + Into<f64> {
    /// Cutting pays where a corner has more pairs than this for each row.
    const PAIRS_A_ROW: usize;
    const HAS_MASSES: bool;
    fn of(standing: i32) -> Self;
    fn of_mass(mass: f64) -> Self;
}

macro_rules! lanes {
    ($($kind:ty: $pairs:expr, $has_masses:expr;)*) => {$(
        impl Lane for $kind {
            const PAIRS_A_ROW: usize = $pairs;
            const HAS_MASSES: bool = $has_masses;
            #[inline(always)]
            fn of(standing: i32) -> Self {
                standing as Self
            }
            #[inline(always)]
            fn of_mass(mass: f64) -> Self {
                if $has_masses { mass as Self } else { 1 as Self }
            }
        }
    )*};
}
lanes! {
    i16: 110, false;
    i32: 90, false;
    f64: 8, true;
}

/// Totals over the pairs, each weighted by its rows' masses. Arrays have x's wins, and then y's.
pub struct PairResults {
    /// Over the pairs of each row, without its own mass.
    pub of_row: Vec<[f64; 2]>,
    /// For each endpoint.
    pub settled: Vec<[f64; 2]>,
}

impl PairResults {
    /// Of all pairs within the strata. No standing is over twice the number of rows. `has_masses` is false if all are 1.
    pub fn of(
        strata: &mut [Arms],
        endpoints: &[Endpoint],
        masses: &[f64],
        has_masses: bool,
        job: &Job,
    ) -> Result<Self> {
        let pairs: usize = strata.iter().map(|[x, y]| x.len() * y.len()).sum();
        let parts = PARTS.into_iter().rfind(|&(from, _)| pairs >= from).map_or(1, |(_, parts)| parts);
        if parts > 1 {
            // Parts that differ on the first endpoint are cuts that would be needed anyway.
            strata.iter_mut().for_each(|[x, _]| x.sort_unstable_by_key(|&row| endpoints[0][row as usize].bar));
        }
        let of_part = match masses.len() {
            _ if has_masses => Self::of_part::<f64>,
            ..=MOST_SHORT_ROWS => Self::of_part::<i16>,
            _ => Self::of_part::<i32>,
        };
        let mut found = job.map(0..parts, |part| of_part(strata, [part, parts], endpoints, masses, job))?;
        let mut all = found.swap_remove(0);
        for other in found {
            for (totals, more) in [(&mut all.of_row, other.of_row), (&mut all.settled, other.settled)] {
                totals.as_flattened_mut().iter_mut().zip(more.as_flattened()).for_each(|(total, more)| *total += more);
            }
        }
        Ok(all)
    }

    /// For one of so many parts of x's rows in each stratum.
    fn of_part<T: Lane>(
        strata: &[Arms],
        [part, parts]: [usize; 2],
        endpoints: &[Endpoint],
        masses: &[f64],
        job: &Job,
    ) -> Result<Self> {
        let mut results = Self { of_row: memory::zeroed(masses.len())?, settled: vec![[0.0; 2]; endpoints.len()] };
        let columns = memory::zeroed((4 + 2 * endpoints.len()) * TILE.min(masses.len().next_multiple_of(LANES)))?;
        let mut tournament = Tournament::<T> { endpoints, masses, results: &mut results, columns, job };
        for (number, [x, y]) in strata.iter().enumerate() {
            job.check_every(number)?;
            let own = &x[x.len() * part / parts..x.len() * (part + 1) / parts];
            tournament.play([&mut job.collect(own.iter().copied())?, &mut job.collect(y.iter().copied())?], 0)?;
        }
        Ok(results)
    }
}

struct Tournament<'a, T> {
    endpoints: &'a [Endpoint],
    masses: &'a [f64],
    results: &'a mut PairResults,
    /// For a tile: the masses, those still open, the wins and the losses, then each endpoint's reaches and bars.
    columns: Vec<T>,
    job: &'a Job<'a>,
}

impl<T: Lane> Tournament<'_, T> {
    /// Adds the results of all pairs of these rows of x and y, which no contest before this one settles.
    fn play(&mut self, mut rows: [&mut [u32]; 2], mut contest: usize) -> Result<()> {
        loop {
            let ([n, m], endpoint) = ([rows[0].len(), rows[1].len()], contest / 2);
            let Some(standings) = self.endpoints.get(endpoint).filter(|_| n * m > 0) else { return Ok(()) };
            if n * m <= T::PAIRS_A_ROW * (n + m) {
                return self.compare_all([rows[0], rows[1]], endpoint);
            }
            self.job.check_if_long(n + m)?;
            let (side, [x, y]) = (contest % 2, rows);
            let (ahead, behind) = if side == 0 { (x, y) } else { (y, x) };
            let (reach, bar) = (|row: u32| standings[row as usize].reach, |row: u32| standings[row as usize].bar);
            let ([least_reach, most_reach], [least_bar, most_bar]) = (extremes(ahead, reach), extremes(behind, bar));
            if most_reach <= least_bar {
                (rows, contest) = (by_sample(side, ahead, behind), contest + 1);
                continue;
            }
            let pivot = least_bar.midpoint(most_reach).min(most_bar).max(least_reach - 1);
            let ([low, high], [passed, beyond]) = (cut(ahead, reach, pivot), cut(behind, bar, pivot));
            let masses = [&*high, &*passed].map(|rows| rows.iter().map(|&row| self.masses[row as usize]).sum::<f64>());
            for (rows, others) in [(&*high, masses[1]), (&*passed, masses[0])] {
                rows.iter().for_each(|&row| self.results.of_row[row as usize][side] += others);
            }
            self.results.settled[endpoint][side] += masses[0] * masses[1];
            self.play(by_sample(side, low, passed), contest)?;
            self.play(by_sample(side, high, beyond), contest)?;
            (rows, contest) = (by_sample(side, low, beyond), contest + 1);
        }
    }

    /// Goes through the shorter sample row by row, against tiles of the longer.
    fn compare_all(&mut self, rows: [&[u32]; 2], first: usize) -> Result<()> {
        let Self { masses, results: PairResults { of_row, settled }, job, .. } = self;
        let (endpoints, side) = (&self.endpoints[first..], usize::from(rows[0].len() > rows[1].len()));
        let per_tile = rows[1 - side].len().div_ceil(rows[1 - side].len().div_ceil(TILE));
        for tile in rows[1 - side].chunks(per_tile.next_multiple_of(LANES)) {
            job.check_if_long(tile.len() * rows[side].len() / 16)?;
            let len = tile.len().next_multiple_of(LANES);
            let columns = &mut self.columns[..(4 + 2 * endpoints.len()) * len];
            columns.fill(T::zeroed());
            let mut rest = columns;
            let [whole, open, beaten, beating] = [(); 4].map(|()| rest.split_off_mut(..len).unwrap_or_default());
            whole.iter_mut().zip(tile).for_each(|(mass, &row)| *mass = T::of_mass(masses[row as usize]));
            for (standings, column) in endpoints.iter().zip(rest.chunks_exact_mut(2 * len)) {
                for (place, &row) in tile.iter().enumerate() {
                    let Standing { reach, bar } = standings[row as usize];
                    (column[place], column[len + place]) = (T::of(reach), T::of(bar));
                }
            }
            vectorized!(|| {
                for row in rows[side].iter().map(|&row| row as usize) {
                    open.copy_from_slice(whole);
                    let mut totals = [0.0; 2];
                    for (endpoint, (standings, settled)) in endpoints.iter().zip(&mut settled[first..]).enumerate() {
                        let (reaches, bars) = rest[2 * len * endpoint..][..2 * len].split_at(len);
                        let [wins, losses] =
                            against_tile(standings[row], masses[row], reaches, bars, open, beaten, beating);
                        totals = [totals[0] + wins, totals[1] + losses];
                        settled[side] += masses[row] * wins;
                        settled[1 - side] += masses[row] * losses;
                    }
                    of_row[row][side] += totals[0];
                    of_row[row][1 - side] += totals[1];
                }
            });
            for ((&row, &beaten), &beating) in tile.iter().zip(&*beaten).zip(&*beating) {
                of_row[row as usize][side] += beaten.into() / masses[row as usize];
                of_row[row as usize][1 - side] += beating.into() / masses[row as usize];
            }
        }
        Ok(())
    }
}

/// One row against a tile on one endpoint. Returns the masses that it beats, and that beat it, which are then not `open`.
#[inline(always)]
fn against_tile<T: Lane>(
    standing: Standing,
    mass: f64,
    reaches: &[T],
    bars: &[T],
    open: &mut [T],
    beaten: &mut [T],
    beating: &mut [T],
) -> [f64; 2] {
    let (reach, bar, mass) = (T::of(standing.reach), T::of(standing.bar), T::of_mass(mass));
    let (mut wins, mut losses) = (T::zeroed(), T::zeroed());
    let tile = reaches.iter().zip(bars).zip(open).zip(beaten.iter_mut().zip(beating));
    for (((&other_reach, &other_bar), open), (beaten, beating)) in tile {
        let still = *open;
        let won = if reach > other_bar { still } else { T::zeroed() };
        let lost = if other_reach > bar { still } else { T::zeroed() };
        *open = still - won - lost;
        wins += won;
        losses += lost;
        *beaten += if T::HAS_MASSES { mass * won } else { won };
        *beating += if T::HAS_MASSES { mass * lost } else { lost };
    }
    [wins.into(), losses.into()]
}

/// In the order of the samples, from that of a contest.
fn by_sample<'a>(side: usize, ahead: &'a mut [u32], behind: &'a mut [u32]) -> [&'a mut [u32]; 2] {
    if side == 0 { [ahead, behind] } else { [behind, ahead] }
}

fn extremes(rows: &[u32], key: impl Fn(u32) -> i32) -> [i32; 2] {
    rows.iter().fold([i32::MAX, i32::MIN], |[least, most], &row| [least.min(key(row)), most.max(key(row))])
}

/// The rows whose key is at most the pivot, and the others. It has no branch to mispredict.
fn cut(rows: &mut [u32], key: impl Fn(u32) -> i32, pivot: i32) -> [&mut [u32]; 2] {
    let mut low = 0;
    for position in 0..rows.len() {
        let is_low = key(rows[position]) <= pivot;
        rows.swap(low, position);
        low += usize::from(is_low);
    }
    rows.split_at_mut(low).into()
}
