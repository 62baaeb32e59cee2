//! The pairs of rows whose outcomes have a known order, and each row's agreement with a predictor over them.
//!
//! Rows stand in a line, in order of time. A level is the events at one time, or the rows censored then, which follow them.
//! A sweep along the line counts the events and the censored rows that it has passed, by their places in the predictor's
//! order. That compares each row with the events at earlier levels. An event's later rows are all that it has not passed.

use std::ops::Range;

use crate::design::{Margin, Run, RunFinder};
use crate::error::Result;
use crate::order::{Counter, Runs, Sorted, WeightedCounter};
use crate::runtime::{Job, PREFETCH_DISTANCE, memory, prefetch, vectorized};

/// The counter takes this many rows at a time.
const BLOCK: usize = 128;
/// So many rows are worth a thread.
const ROWS_A_PART: usize = 1 << 14;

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
    pub fn new(outcome: Sorted, events: Option<&[Option<bool>]>, masses: Option<&[f64]>, job: &Job) -> Result<Self> {
        let Sorted { order: mut rows, mut ends, .. } = outcome;
        let mut is_event =
            job.collect(rows.iter().map(|&row| events.is_none_or(|events| events[row as usize] == Some(true))))?;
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
        let (margin, runs) = (&predictor.margin, &RunFinder::new(&predictor.margin)?);
        let len = predictor.of_row.len().max(margin.count());
        let places = &job.collect(self.rows.iter().map(|&row| predictor.of_row[row as usize]))?;
        if !self.masses.is_empty() || len > u32::MAX as usize / 2 {
            return self.sweep(Weighed::new(self, places, runs, margin.distinct())?, places, 0, out, job);
        }
        // Counts are exact, so the line may be cut after any level.
        let (count, mut rest, mut first) =
            (if out.len() < ROWS_A_PART { 1 } else { job.threads().min(out.len() / ROWS_A_PART + 1).min(16) }, out, 0);
        let parts = (1..count + 1).map(|part| {
            let end = self.ends.get(self.ends.partition_point(|&end| (end as usize) < places.len() * part / count));
            let start = std::mem::replace(&mut first, end.map_or(0, |&end| end as usize));
            (start, rest.split_off_mut(..first - start).unwrap_or_default())
        });
        job.for_each(parts, |(start, out)| {
            let passed = Counted::holding(&places[..start], &self.is_event, len, margin.count(), runs, job)?;
            match margin.has_ties() {
                true => self.sweep(passed.with_queries::<4>(), places, start, out, job),
                false => self.sweep(passed, places, start, out, job),
            }
        })
    }

    /// Writes the agreements of whole levels, from the position `first` on.
    fn sweep(&self, mut passed: impl Passed, places: &[u32], first: usize, out: &mut [f64], job: &Job) -> Result<()> {
        let Self { is_event, ends, .. } = self;
        let (mut start, mut level) = (first, ends.partition_point(|&end| end as usize <= first));
        let (mut rest, mut unchecked) = (out, 0);
        vectorized!(|| {
            while !rest.is_empty() {
                let coming = ends[level..].iter().take(BLOCK.min(rest.len())).zip(start + 1..);
                let untied = coming.take_while(|&(&end, alone)| end as usize == alone).count();
                let positions = start..if untied > 0 { start + untied } else { ends[level] as usize };
                let out = rest.split_off_mut(..positions.len()).unwrap_or_default();
                let (own, are_events) = (&places[positions.clone()], &is_event[positions.clone()]);
                if untied > 0 {
                    passed.pass_each(own, are_events, |step| self.mass(start + step), out);
                } else {
                    passed.pass_level(own, are_events[0], |step| self.mass(start + step), out);
                }
                (start, level, unchecked) = (positions.end, level + untied.max(1), unchecked + positions.len());
                if unchecked >= ROWS_A_PART {
                    unchecked = 0;
                    job.check()?;
                }
            }
            Ok(())
        })
    }

    #[inline(always)]
    fn mass(&self, position: usize) -> f64 {
        self.masses.get(position).map_or(1.0, |&mass| mass)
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

/// The rows that a sweep has passed. The balance of some rows at a place is their mass whose predictor is below that at
/// the place, less their mass whose predictor is above it.
trait Passed {
    fn add(&mut self, place: u32, is_event: bool, mass: f64);

    /// Of the events that it has passed.
    fn balance_of_events(&self, place: u32) -> f64;

    /// Of the rows that it has not passed.
    fn balance_to_come(&self, place: u32) -> f64;

    /// Passes the rows of one level, and writes their agreements.
    #[inline(always)]
    fn pass_level(&mut self, places: &[u32], are_events: bool, mass: impl Fn(usize) -> f64, out: &mut [f64]) {
        for step in 0..places.len() {
            out[step] = self.balance_of_events(places[step]);
        }
        for (step, &place) in places.iter().enumerate() {
            self.add(place, are_events, mass(step));
        }
        for step in 0..if are_events { places.len() } else { 0 } {
            out[step] -= self.balance_to_come(places[step]);
        }
    }

    /// The same for rows that each have a level of their own. A row adds nothing to the balance at its own place, and so
    /// may still count as one to come.
    fn pass_each(&mut self, places: &[u32], are_events: &[bool], mass: impl Fn(usize) -> f64, out: &mut [f64]);
}

/// For rows of mass 1. One counter has the events at their places, and the censored rows `offset` further on. A row asks
/// it about each end of its tie run in both halves; where the predictor has no ties, one end is enough.
struct Counted<'a, const QUERIES: usize = 2> {
    counter: Counter,
    runs: &'a RunFinder<'a>,
    offset: u32,
    /// How many events it has passed, and how many rows are to come.
    events: i64,
    to_come: i64,
    /// Room for the arguments of [`Counter::insert_counting`].
    batch: ([u32; BLOCK], [[u32; QUERIES]; BLOCK], [[u32; QUERIES]; BLOCK]),
}

impl<'a> Counted<'a> {
    /// It has passed the rows at these places, of so many `rows`.
    fn holding(
        places: &[u32],
        is_event: &[bool],
        offset: usize,
        rows: usize,
        runs: &'a RunFinder,
        job: &Job,
    ) -> Result<Self> {
        let members =
            places.iter().zip(is_event).map(|(place, &is_event)| place + offset as u32 * u32::from(!is_event));
        let counter = Counter::holding(2 * offset, &job.collect(members)?, job)?;
        let events = is_event[..places.len()].iter().filter(|&&is_event| is_event).count() as i64;
        let (to_come, batch) = (rows as i64 - places.len() as i64, ([0; BLOCK], [[0; 2]; BLOCK], [[0; 2]; BLOCK]));
        Ok(Self { counter, runs, offset: offset as u32, events, to_come, batch })
    }

    fn with_queries<const QUERIES: usize>(self) -> Counted<'a, QUERIES> {
        let Self { counter, runs, offset, events, to_come, .. } = self;
        Counted {
            counter,
            runs,
            offset,
            events,
            to_come,
            batch: ([0; BLOCK], [[0; QUERIES]; BLOCK], [[0; QUERIES]; BLOCK]),
        }
    }
}

impl<const QUERIES: usize> Counted<'_, QUERIES> {
    #[inline(always)]
    fn run_at(&self, place: u32) -> Run {
        if QUERIES == 2 { Run::single(place) } else { self.runs.run_at(place) }
    }

    /// The sum of the counts below both ends of a run, in the half that starts at `half`.
    #[inline(always)]
    fn below_ends(&self, run: Run, half: u32) -> i64 {
        i64::from(self.counter.below(half + run.start)) + i64::from(self.counter.below(half + run.end))
    }
}

impl<const QUERIES: usize> Passed for Counted<'_, QUERIES> {
    #[inline(always)]
    fn add(&mut self, place: u32, is_event: bool, _: f64) {
        self.counter.insert(place + self.offset * u32::from(!is_event));
        (self.events, self.to_come) = (self.events + i64::from(is_event), self.to_come - 1);
    }

    #[inline(always)]
    fn balance_of_events(&self, place: u32) -> f64 {
        let below = if QUERIES == 2 {
            2 * i64::from(self.counter.below(place))
        } else {
            self.below_ends(self.run_at(place), 0)
        };
        (below - self.events) as f64
    }

    #[inline(always)]
    fn balance_to_come(&self, place: u32) -> f64 {
        let run = self.run_at(place);
        let passed = self.below_ends(run, 0) + self.below_ends(run, self.offset) - 2 * self.events;
        (i64::from(run.start) + i64::from(run.end) - passed - self.to_come) as f64
    }

    #[inline(always)]
    fn pass_each(&mut self, places: &[u32], are_events: &[bool], _: impl Fn(usize) -> f64, out: &mut [f64]) {
        let (len, offset, mut events, mut to_come) = (places.len().min(BLOCK), self.offset, self.events, self.to_come);
        let (are_events, out) = (&are_events[..len], &mut out[..len]);
        for step in 0..len {
            let run = self.run_at(places[step]);
            self.batch.0[step] = places[step] + offset * u32::from(!are_events[step]);
            self.batch.1[step].copy_from_slice(&[run.start, offset + run.start, run.end, offset + run.end][..QUERIES]);
        }
        let (positions, bounds, counts) = &mut self.batch;
        self.counter.insert_counting(&positions[..len], &bounds[..len], &mut counts[..len]);
        for step in 0..len {
            let ends = i64::from(bounds[step][0]) + i64::from(bounds[step][QUERIES - 2]) + i64::from(QUERIES == 2);
            let of_events = i64::from(counts[step][0]) + i64::from(counts[step][QUERIES - 2]);
            let of_censored = i64::from(counts[step][1]) + i64::from(counts[step][QUERIES - 1]) - 2 * events;
            let is_event = i64::from(are_events[step]);
            out[step] = (of_events - events - is_event * (ends - of_events - of_censored - to_come)) as f64;
            (events, to_come) = (events + is_event, to_come - 1);
        }
        (self.events, self.to_come) = (events, to_come);
    }
}

/// For rows of any mass, by the predictor's tie run.
struct Weighed<'a> {
    runs: &'a RunFinder<'a>,
    /// The censored rows that it has passed and the events, each with its whole mass.
    passed: [(WeightedCounter<f64>, f64); 2],
    /// The mass of all rows before each run, and then that of all.
    before: Vec<f64>,
}

impl<'a> Weighed<'a> {
    fn new(line: &ComparablePairs, places: &[u32], runs: &'a RunFinder, distinct: usize) -> Result<Self> {
        let mut before = memory::zeroed::<f64>(distinct + 1)?;
        for (position, &place) in places.iter().enumerate() {
            before[runs.number_at(place) as usize + 1] += line.mass(position);
        }
        (0..distinct).for_each(|run| before[run + 1] += before[run]);
        Ok(Self {
            runs,
            passed: [(WeightedCounter::new(distinct)?, 0.0), (WeightedCounter::new(distinct)?, 0.0)],
            before,
        })
    }

    #[inline(always)]
    fn balance(&self, of_events: bool, run: u32) -> f64 {
        let (counter, total) = &self.passed[usize::from(of_events)];
        counter.below(run) + counter.below(run + 1) - total
    }
}

impl Passed for Weighed<'_> {
    #[inline(always)]
    fn add(&mut self, place: u32, is_event: bool, mass: f64) {
        let (counter, total) = &mut self.passed[usize::from(is_event)];
        counter.insert(self.runs.number_at(place), mass);
        *total += mass;
    }

    #[inline(always)]
    fn balance_of_events(&self, place: u32) -> f64 {
        self.balance(true, self.runs.number_at(place))
    }

    #[inline(always)]
    fn balance_to_come(&self, place: u32) -> f64 {
        let run = self.runs.number_at(place);
        let of_all = self.before[run as usize] + self.before[run as usize + 1] - self.before[self.before.len() - 1];
        of_all - self.balance(true, run) - self.balance(false, run)
    }

    #[inline(always)]
    fn pass_each(&mut self, places: &[u32], are_events: &[bool], mass: impl Fn(usize) -> f64, out: &mut [f64]) {
        for (step, (&place, &is_event)) in places.iter().zip(are_events).enumerate() {
            out[step] = self.balance_of_events(place) - f64::from(is_event) * self.balance_to_come(place);
            self.add(place, is_event, mass(step));
        }
    }
}
