//! The probability that a path leaves a band at the end of a tie run.
//!
//! A cell holds the share of the paths to its point that have not left yet. Shares are averages of
//! earlier shares, so those that matter neither cancel nor underflow, however far the tail. Each
//! point outside the band adds its share, times the chance of passing through it, to the answer.
//!
//! Only a window round the band's edge is kept. A bridge that has reached height h strays w further
//! from it, and is at that height again, with probability about exp(-2 w max(w, h) / v), where v is
//! Hoeffding's bound on the variance. The window makes this, the relative error, exp(-32).

use super::passage::{Passage, expectations};
use super::paths::Paths;
use crate::error::Result;
use crate::runtime::{Job, cost, memory, vectorized};
use crate::special::Probability;
use crate::special::{Chance, Hypergeometric};

const NEGLECTED_EXPONENT: f64 = 32.0;
/// Added to every share, to keep it clear of slow subnormal numbers.
const TRACE: f64 = 1e-290;

/// The cells that one thread computes at a time in a leap.
const LEAP_PIECE: usize = 512;

/// Leads below `edge`; if two-sided, also above `-edge`.
pub struct Band<'a> {
    paths: Paths<'a>,
    edge: i64,
    is_two_sided: bool,
    /// The edge's distance from the diagonal, in values of the first sample.
    height: f64,
    /// How far the window extends inside an edge, and at most outside it.
    margin: f64,
}

pub struct Split {
    pub crossed: Probability,
    pub stayed: f64,
}

fn variance_bound(paths: Paths) -> f64 {
    (paths.sizes[0].min(paths.sizes[1]) as f64).min(paths.total() as f64 / 4.0)
}

/// A lead beyond which the tail is below the smallest float64.
pub fn vanishing_lead(paths: Paths) -> f64 {
    (380.0 * variance_bound(paths)).sqrt() * paths.total() as f64
}

impl<'a> Band<'a> {
    pub fn new(paths: Paths<'a>, edge: i64, is_two_sided: bool) -> Self {
        let height = edge as f64 / paths.total() as f64;
        let area = 0.5 * NEGLECTED_EXPONENT * variance_bound(paths);
        Self { paths, edge, is_two_sided, height, margin: area.sqrt().min(area / height) + 3.0 }
    }

    /// Whether the paths that cross both edges are negligible among those that cross one.
    pub fn has_distant_edges(&self) -> bool {
        4.0 * (self.height - 1.0) * self.height >= NEGLECTED_EXPONENT * variance_bound(self.paths)
    }

    /// How far outside the band a path that matters can get within a tie run, by the same bound.
    #[inline(always)]
    fn overhang(&self, run_size: u64) -> f64 {
        self.margin.min((NEGLECTED_EXPONENT / 1.5 * run_size as f64).sqrt() + 3.0)
    }

    /// The first and the last cell to keep after `seen` values.
    #[inline(always)]
    fn window(&self, seen: u64, overhang: f64) -> (u64, u64) {
        let (least, most) = self.paths.reach(seen);
        let diagonal = seen as f64 * (self.paths.sizes[0] as f64 / self.paths.total() as f64);
        let bottom = if self.is_two_sided { -self.height - overhang } else { self.height - self.margin };
        let high = ((diagonal + self.height + overhang) as u64).min(most);
        (((diagonal + bottom) as u64).clamp(least, high), high)
    }

    /// The times to pass a tie run value by value, and at once.
    #[inline(always)]
    fn run_nanoseconds(&self, start: u64, end: u64) -> (f64, f64) {
        let (size, edges) = ((end - start) as f64, if self.is_two_sided { 2.0 } else { 1.0 });
        let widest = (self.paths.sizes[0].min(self.paths.sizes[1]) + 1) as f64;
        let inside = if self.is_two_sided { 2.0 * self.height } else { self.margin };
        let overhang = self.overhang(end - start);
        let cells = |outside: f64| (inside + edges * outside.min(overhang)).min(widest);
        let exits = cost::BAND_EXIT * edges * (0.5 * size).min(overhang);
        let by_steps = exits + size * (cost::BAND_STEP + cost::BAND_CELL * cells(0.25 * size));
        if size < 64.0 {
            return (by_steps, f64::INFINITY);
        }
        let variance = self.paths.effective_size() / self.paths.total() as f64 * size * start as f64 / end as f64;
        (by_steps, exits + cells(overhang) * cost::BAND_TERM * (12.0 + 18.0 * variance.sqrt()))
    }

    pub fn nanoseconds(&self) -> f64 {
        let untied = self.run_nanoseconds(0, 1).0;
        let cheaper = |(by_steps, at_once): (f64, f64)| by_steps.min(at_once);
        let of_run = |(start, end)| if end == start + 1 { untied } else { cheaper(self.run_nanoseconds(start, end)) };
        self.paths.runs().map(of_run).sum()
    }

    pub fn sweep(&self, job: &Job) -> Result<Split> {
        let mut front = Front::new(self)?;
        vectorized!(|| {
            for (start, end) in self.paths.runs() {
                let is_long = end > start + 1 && {
                    let (by_steps, at_once) = self.run_nanoseconds(start, end);
                    at_once < by_steps
                };
                let overhang = self.overhang(end - start);
                if is_long {
                    front.leap(end, overhang, job)?;
                }
                while front.seen < end {
                    front.step(overhang);
                    if front.seen % 1024 == 0 {
                        job.check()?;
                    }
                }
                if !front.cut() {
                    return Ok(Split { crossed: Probability::ONE, stayed: 0.0 });
                }
            }
            Ok(front.split())
        })
    }
}

/// The shares on one diagonal of the lattice. That of `taken` values is at index `taken + 1 - base`, and
/// one more cell on each side stands for all that lie beyond the window.
struct Front<'a> {
    band: &'a Band<'a>,
    seen: u64,
    base: u64,
    low: u64,
    high: u64,
    shares: Vec<f64>,
    spare: Vec<f64>,
    /// One follows the upper edge, and one the lower.
    passages: [Passage; 2],
    crossed: Chance,
}

impl<'a> Front<'a> {
    fn new(band: &'a Band<'a>) -> Result<Self> {
        let widest = 2.0 * (band.margin + if band.is_two_sided { band.height } else { 0.0 });
        let cells = (band.paths.sizes[0] as usize).min(widest as usize + 2) + 3;
        let (shares, spare) = (memory::zeroed(cells)?, memory::zeroed(cells)?);
        let passages = [Passage::new(band.paths.sizes); 2];
        let mut front =
            Self { band, seen: 0, base: 0, low: 0, high: 0, shares, spare, passages, crossed: Chance::ZERO };
        front.shares[1] = 1.0;
        front.set_window(0, 0);
        Ok(front)
    }

    #[inline(always)]
    fn set_window(&mut self, low: u64, high: u64) {
        (self.low, self.high) = (low, high);
        self.shares[(low - self.base) as usize] = if self.band.is_two_sided { 0.0 } else { 1.0 };
        self.shares[(high - self.base) as usize + 2] = 0.0;
    }

    /// The spare shares, which start at `low`, become the present ones.
    #[inline(always)]
    fn advance(&mut self, low: u64, high: u64) {
        std::mem::swap(&mut self.shares, &mut self.spare);
        self.base = low;
        self.set_window(low, high);
    }

    /// Takes in one value: of the paths to a point, `taken` in `seen` came by the first sample.
    #[inline(always)]
    fn step(&mut self, overhang: f64) {
        self.seen += 1;
        let (low, high) = self.band.window(self.seen, overhang);
        let high = high.min(self.high + 1);
        let low = low.clamp(self.low, high);
        let (first, seen) = (low as f64, self.seen as f64);
        let (start, count, scale) = ((low - self.base) as usize, (high - low + 1) as usize, seen.recip());
        let (before, same) = (&self.shares[start..][..count], &self.shares[start + 1..][..count]);
        for (offset, share) in self.spare[1..][..count].iter_mut().enumerate() {
            let taken = first + f64::from(offset as i32);
            *share = (taken * before[offset] + (seen - taken) * same[offset]) * scale + TRACE;
        }
        self.advance(low, high);
    }

    /// Takes in all values up to `end`: where the paths to a point were before is hypergeometric.
    fn leap(&mut self, end: u64, overhang: f64, job: &Job) -> Result<()> {
        let (low, high) = self.band.window(end, overhang);
        let share_at = |taken: u64| self.shares[((taken + 1).clamp(self.low, self.high + 2) - self.base) as usize];
        let pieces = self.spare[1..=(high - low) as usize + 1].chunks_mut(LEAP_PIECE).enumerate();
        job.for_each(pieces, |(piece, shares)| {
            let law = Hypergeometric { total: end, marked: low + (piece * LEAP_PIECE) as u64, drawn: self.seen };
            expectations(law, share_at, shares);
            Ok(())
        })?;
        self.seen = end;
        self.advance(low, high);
        Ok(())
    }

    /// Counts and drops the points outside the band. Returns whether any are left.
    #[inline(always)]
    fn cut(&mut self) -> bool {
        let (&Band { paths, edge, is_two_sided, .. }, seen) = (self.band, self.seen);
        let mut exit = |side: usize, taken: u64| {
            let chance = self.passages[side].move_to([taken, seen - taken]);
            self.crossed = self.crossed.plus(chance.scaled(self.shares[(taken - self.base) as usize + 1]));
        };
        let (mut low, mut end) = (self.low, self.high + 1);
        while low < end && paths.lead(seen, end - 1) >= edge {
            end -= 1;
            exit(0, end);
        }
        while is_two_sided && low < end && paths.lead(seen, low) <= -edge {
            exit(1, low);
            low += 1;
        }
        if low < end {
            self.set_window(low, end - 1);
        }
        low < end
    }

    fn split(&self) -> Split {
        let crossed = self.crossed.probability();
        if self.band.is_two_sided && crossed.value > 0.5 {
            let stayed = self.shares[(self.high - self.base) as usize + 1];
            let stayed = if stayed < 1e20 * TRACE { 0.0 } else { stayed };
            return Split { crossed: Probability::new(stayed).complement(), stayed };
        }
        Split { crossed, stayed: 1.0 - crossed.value }
    }
}
