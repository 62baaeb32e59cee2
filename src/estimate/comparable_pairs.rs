//! The pairs of rows whose outcomes have a known order, and each row's agreement with a predictor over them.
//!
//! Rows stand in a line, in order of time. A level is the events at one time, or the rows censored then, which follow them.
//! One sweep along the line compares each row with the events at earlier levels. Another, back along it, compares each event
//! with all later rows. Each counts the rows that it has passed by their places in the predictor's order.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::design::{Margin, RunFinder};
use crate::error::Result;
use crate::order::{Counter, Runs, Sorted, WeightedCounter};
use crate::runtime::{Job, PREFETCH_DISTANCE, memory, prefetch, vectorized};

/// The counter takes this many rows at a time.
const BLOCK: usize = 128;

/// All of it goes by position in the line.
pub struct ComparablePairs {
    pub rows: Vec<u32>,
    is_event: Vec<bool>,
    /// Where each level ends.
    ends: Vec<u32>,
    /// Empty where every row has the mass 1.
    pub masses: Vec<f64>,
}

impl ComparablePairs {
    /// `events` and `masses` go by row. Without the first, none is censored.
    pub fn new(outcome: Sorted, events: Option<&[bool]>, masses: Option<&[f64]>, job: &Job) -> Result<Self> {
        let Sorted { order: mut rows, mut ends, .. } = outcome;
        let mut is_event = job.collect(rows.iter().map(|&row| events.is_none_or(|events| events[row as usize])))?;
        if events.is_some() && ends.len() < rows.len() {
            let mut levels = memory::with_capacity(rows.len().min(2 * ends.len()))?;
            for (run, positions) in Runs::whole(&ends).iter().enumerate() {
                job.check_every(run)?;
                if positions.len() > 1 {
                    let mut next = positions.start;
                    for position in positions.clone() {
                        rows.swap(next, position);
                        is_event.swap(next, position);
                        next += usize::from(is_event[next]);
                    }
                    levels.extend((positions.start < next && next < positions.end).then_some(next as u32));
                }
                levels.push(positions.end as u32);
            }
            ends = levels;
        }
        let masses = masses.map(|masses| job.collect(rows.iter().map(|&row| masses[row as usize]))).transpose()?;
        Ok(Self { rows, is_event, ends, masses: masses.unwrap_or_default() })
    }

    /// Appends the mass of the rows that each can be compared with.
    pub fn append_partners(&self, partners: &mut Vec<f64>, job: &Job) -> Result<()> {
        memory::reserve(partners, self.rows.len())?;
        let mass_of = |level: Range<usize>| match self.masses.is_empty() {
            true => f64::from(level.len() as u32),
            false => self.masses[level].iter().sum(),
        };
        let (mut earlier, mut later) = (0.0, mass_of(0..self.rows.len()));
        for (number, level) in Runs::whole(&self.ends).iter().enumerate() {
            job.check_every(number)?;
            let (mass, seen) = (mass_of(level.clone()), f64::from(self.is_event[level.start]));
            // What sums of weights leave after the last level is rounding.
            later = if level.end == self.rows.len() { 0.0 } else { later - mass };
            match level.len() {
                1 => partners.push(earlier + seen * later),
                len => partners.resize(partners.len() + len, earlier + seen * later),
            }
            earlier += seen * mass;
        }
        Ok(())
    }

    /// Writes the mass of each row's partners that the predictor orders as the outcome does, less that of those which it
    /// orders the other way.
    pub fn write_agreements(&self, predictor: &Places, out: &mut [f64], job: &Job) -> Result<()> {
        let (mut backwards, len) = (memory::zeroed(out.len())?, predictor.of_row.len());
        let runs = RunFinder::new(&predictor.margin)?;
        let places = &job.collect(self.rows.iter().map(|&row| predictor.of_row[row as usize]))?;
        let bounds = |place| {
            let run = runs.run_at(place);
            [run.start, run.end]
        };
        job.map_if_long(out.len(), [(true, &mut *out), (false, &mut backwards)].into_iter(), |(is_forward, out)| {
            let sweep = OutcomeSweep { line: self, places, is_forward };
            match (self.masses.is_empty(), predictor.margin.has_ties()) {
                (true, false) => sweep.run(Counted::new(len, |place| [place])?, out, job),
                (true, true) => sweep.run(Counted::new(len, bounds)?, out, job),
                (false, _) => sweep.run(
                    Weighed { counter: WeightedCounter::new(predictor.margin.distinct())?, runs: &runs, total: 0.0 },
                    out,
                    job,
                ),
            }
        })?;
        for ((agreement, later), &is_event) in out.iter_mut().zip(backwards.iter().rev()).zip(&self.is_event) {
            *agreement -= f64::from(is_event) * later;
        }
        Ok(())
    }
}

/// Where each row stands in a predictor's order.
pub struct Places {
    of_row: Vec<u32>,
    margin: Margin,
}

impl Places {
    pub fn new(Sorted { order, ends, missing }: Sorted, job: &Job) -> Result<Self> {
        let mut of_row = memory::zeroed::<u32>(order.len() + missing)?;
        for (place, &row) in order.iter().enumerate() {
            job.check_every(place)?;
            order.get(place + PREFETCH_DISTANCE).inspect(|&&coming| prefetch(&of_row[coming as usize]));
            of_row[row as usize] = place as u32;
        }
        // A caller may have taken every value away since the rows were chosen.
        Ok(Self { of_row, margin: Margin::of_sorted(if ends.is_empty() { vec![1] } else { ends }) })
    }
}

struct OutcomeSweep<'a> {
    line: &'a ComparablePairs,
    /// By position.
    places: &'a [u32],
    is_forward: bool,
}

impl OutcomeSweep<'_> {
    /// Writes each row's balance against the levels before its own, in the order of the steps.
    fn run(&self, mut passed: impl Passed, out: &mut [f64], job: &Job) -> Result<()> {
        let Self { line: ComparablePairs { is_event, ends, masses, .. }, places, is_forward } = *self;
        let position = |step: usize| if is_forward { step } else { places.len() - 1 - step };
        let mass = |step: usize| masses.get(position(step)).map_or(1.0, |&mass| mass);
        vectorized!(|| {
            let (mut start, mut untied, mut block) = (0, 0, [Visit { place: 0, stays: false }; BLOCK]);
            for number in 0..=ends.len() {
                job.check_every(number)?;
                let level = if is_forward { number } else { ends.len().wrapping_sub(number + 1) };
                let before = ends.get(level.wrapping_sub(1)).map_or(0, |&end| end);
                let size = ends.get(level).map_or(0, |end| end - before) as usize;
                untied += usize::from(size == 1);
                if size == 1 && untied < BLOCK {
                    continue;
                }
                for (slot, step) in block[..untied].iter_mut().zip(start..) {
                    *slot = Visit { place: places[position(step)], stays: !is_forward | is_event[position(step)] };
                }
                passed.visit_each(&block[..untied], |step| mass(start + step), &mut out[start..][..untied]);
                start += std::mem::take(&mut untied);
                if size > 1 {
                    job.check_if_long(size)?;
                    let (steps, are_events) = (start..start + size, is_event[position(start)]);
                    for step in steps.clone().filter(|_| is_forward || are_events) {
                        out[step] = passed.balance(places[position(step)]);
                    }
                    for step in steps.filter(|_| !is_forward || are_events) {
                        passed.add(places[position(step)], mass(step));
                    }
                    start += size;
                }
            }
            Ok(())
        })
    }
}

#[derive(Clone, Copy)]
struct Visit {
    place: u32,
    /// Whether the rows that follow are compared with this one.
    stays: bool,
}

/// The rows that a sweep has passed, and that stay.
trait Passed {
    fn add(&mut self, place: u32, mass: f64);

    /// Their mass whose predictor is below that at this place, less that whose predictor is above it.
    fn balance(&self, place: u32) -> f64;

    /// Finds each row's balance, and then passes it.
    #[inline(always)]
    fn visit_each(&mut self, visits: &[Visit], mass: impl Fn(usize) -> f64, balances: &mut [f64]) {
        for (step, (balance, visit)) in balances.iter_mut().zip(visits).enumerate() {
            *balance = self.balance(visit.place);
            if visit.stays {
                self.add(visit.place, mass(step));
            }
        }
    }
}

/// Room for the arguments of [`Counter::insert_counting`].
type Batch<const BOUNDS: usize> = ([u32; BLOCK], [[u32; BOUNDS]; BLOCK], [[u32; BOUNDS]; BLOCK]);

/// For rows of mass 1. `bounds` gives the start and the end of a place's tie run, or without ties just the place.
struct Counted<const BOUNDS: usize, F> {
    counter: Counter,
    bounds: F,
    total: u32,
    /// A place above every bound, for the rows that do not stay.
    nowhere: u32,
    batch: Batch<BOUNDS>,
}

impl<const BOUNDS: usize, F: Fn(u32) -> [u32; BOUNDS]> Counted<BOUNDS, F> {
    fn new(len: usize, bounds: F) -> Result<Self> {
        let batch = ([0; BLOCK], [[0; BOUNDS]; BLOCK], [[0; BOUNDS]; BLOCK]);
        Ok(Self { counter: Counter::new(len)?, bounds, total: 0, nowhere: len as u32, batch })
    }

    #[inline(always)]
    fn balance_of(&self, below: [u32; BOUNDS]) -> f64 {
        (i64::from(below[0]) + i64::from(below[BOUNDS - 1]) - i64::from(self.total)) as f64
    }
}

impl<const BOUNDS: usize, F: Fn(u32) -> [u32; BOUNDS]> Passed for Counted<BOUNDS, F> {
    #[inline(always)]
    fn add(&mut self, place: u32, _: f64) {
        self.counter.insert(place);
        self.total += 1;
    }

    #[inline(always)]
    fn balance(&self, place: u32) -> f64 {
        let mut below = (self.bounds)(place);
        for bound in &mut below {
            *bound = self.counter.below(*bound);
        }
        self.balance_of(below)
    }

    #[inline(always)]
    fn visit_each(&mut self, visits: &[Visit], _: impl Fn(usize) -> f64, balances: &mut [f64]) {
        let ((positions, bounds, counts), len) = (&mut self.batch, visits.len());
        for step in 0..len {
            let Visit { place, stays } = visits[step];
            (positions[step], bounds[step]) = (select_unpredictable(stays, place, self.nowhere), (self.bounds)(place));
        }
        self.counter.insert_counting(&positions[..len], &bounds[..len], &mut counts[..len]);
        for step in 0..len {
            balances[step] = self.balance_of(self.batch.2[step]);
            self.total += u32::from(visits[step].stays);
        }
    }
}

struct Weighed<'a> {
    /// By the predictor's tie run.
    counter: WeightedCounter<f64>,
    runs: &'a RunFinder<'a>,
    total: f64,
}

impl Passed for Weighed<'_> {
    #[inline(always)]
    fn add(&mut self, place: u32, mass: f64) {
        self.counter.insert(self.runs.number_at(place), mass);
        self.total += mass;
    }

    #[inline(always)]
    fn balance(&self, place: u32) -> f64 {
        let run = self.runs.number_at(place);
        self.counter.below(run) + self.counter.below(run + 1) - self.total
    }
}
