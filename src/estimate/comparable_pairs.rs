//! The pairs of rows whose outcomes have a known order, and each row's agreement with a predictor over them.
//!
//! Rows are placed in a line: the events in order of time, and then the censored ones. Those known to be earlier than a
//! row are then one stretch of the line, and those known to be later are two. A sweep in the predictor's order counts the
//! rows that it has passed in these stretches.

use std::hint::select_unpredictable;

use crate::error::Result;
use crate::order::{Counter, Sorted, WeightedCounter, scatter};
use crate::runtime::{Job, PREFETCH_DISTANCE, memory, prefetch, vectorized};

/// The counter takes this many rows at a time.
const BLOCK: usize = 128;

/// A row's position in the line, and three bounds. The earlier rows lie below the first. The later ones are the events
/// from the second on, and the censored rows from the third on.
type Place = [u32; 4];

pub struct ComparablePairs {
    /// By row.
    places: Vec<Place>,
    events: u32,
    rows: u32,
    /// The mass at each position, and that below each. They are empty where every row has the mass 1.
    masses: Vec<f64>,
    below: Vec<f64>,
}

impl ComparablePairs {
    /// Without `events`, none is censored. A time censored at t outlasts an event at t.
    pub fn new(outcome: &Sorted, events: Option<&[bool]>, masses: Option<&[f64]>, job: &Job) -> Result<Self> {
        let is_event = |row: u32| events.is_none_or(|events| events[row as usize]);
        let seen_among = |rows: &[u32]| rows.iter().map(|&row| u32::from(is_event(row))).sum::<u32>();
        let (rows, events) = (outcome.order.len() as u32, seen_among(&outcome.order));
        let mut places = memory::zeroed::<Place>(outcome.order.len() + outcome.missing)?;
        let (mut next_event, mut next_censored, mut first) = (0, events, 0);
        for (run, &last) in outcome.ends.iter().enumerate() {
            job.check_every(run)?;
            if let Some(&coming) = outcome.order.get(last as usize + PREFETCH_DISTANCE) {
                prefetch(&places[coming as usize]);
            }
            let members = &outcome.order[std::mem::replace(&mut first, last as usize)..last as usize];
            let (start, end, censored) = (next_event, next_event + seen_among(members), next_censored);
            for &row in members {
                let is_event = is_event(row);
                let pick = |of_event, of_censored| select_unpredictable(is_event, of_event, of_censored);
                places[row as usize] =
                    [pick(next_event, next_censored), pick(start, end), pick(end, events), pick(censored, rows)];
                (next_event, next_censored) = (next_event + u32::from(is_event), next_censored + u32::from(!is_event));
            }
        }
        let mut pairs = Self { places, events, rows, masses: Vec::new(), below: Vec::new() };
        if let Some(masses) = masses {
            pairs.masses = memory::zeroed(rows as usize + 1)?;
            for &row in &outcome.order {
                pairs.masses[pairs.places[row as usize][0] as usize] = masses[row as usize];
            }
            let mut total = 0.0;
            pairs.below = job.collect(pairs.masses.iter().map(|mass| {
                let next = total + mass;
                std::mem::replace(&mut total, next)
            }))?;
        }
        Ok(pairs)
    }

    /// The masses known to be earlier and later than a row.
    #[inline(always)]
    fn sides(&self, [_, earlier, later_events, later_censored]: Place) -> [f64; 2] {
        if self.below.is_empty() {
            return [earlier.into(), ((self.events - later_events) + (self.rows - later_censored)).into()];
        }
        let below = |bound: u32| self.below[bound as usize];
        [below(earlier), (below(self.events) - below(later_events)) + (below(self.rows) - below(later_censored))]
    }

    /// The mass of the rows that each row can be compared with. It means nothing for one that was left out.
    pub fn partners(&self) -> impl ExactSizeIterator<Item = f64> {
        self.places.iter().map(|&place| self.sides(place)).map(|[earlier, later]| earlier + later)
    }

    /// Writes, for each row, the mass of its partners that the predictor orders as the outcome does, less that of those
    /// which it orders the other way. A row that was left out gets NaN.
    ///
    /// One sweep rises to the middle and one falls to it, so that both start with nothing passed.
    pub fn write_agreements(&self, Sorted { mut order, ends, .. }: Sorted, out: &mut [f64], job: &Job) -> Result<()> {
        let runs = ends.partition_point(|&end| end as usize <= order.len() / 2);
        let middle = runs.checked_sub(1).map_or(0, |last| ends[last]) as usize;
        order[middle..].reverse();
        let mut found = memory::zeroed(order.len())?;
        let ((lower, upper), (of_lower, of_upper)) = (order.split_at(middle), found.split_at_mut(middle));
        let sweep = |(is_rising, rows, out): (bool, &[u32], &mut [f64])| {
            let size = |step: usize| {
                let run = if is_rising { step } else { ends.len() - 1 - step };
                (ends[run] - run.checked_sub(1).map_or(0, |before| ends[before])) as usize
            };
            let sizes = (0..if is_rising { runs } else { ends.len() - runs }).map(size);
            let (len, sign) = (self.rows as usize, if is_rising { 1.0 } else { -1.0 });
            match self.masses.is_empty() {
                true => self.sweep(Counted(Counter::new(len)?, self.events, 0), rows, sizes, sign, out, job),
                false => self.sweep(Weighed(WeightedCounter::new(len)?, self, 0.0), rows, sizes, sign, out, job),
            }
        };
        let halves = [(true, lower, of_lower), (false, upper, of_upper)].into_iter();
        job.map_if_long(order.len(), halves, sweep)?;
        scatter(&found, &order, out, job)
    }

    /// `sizes` are those of the predictor's tie runs. A partner counts as passed before a row's run and after it if it is
    /// behind the row, only after it if they tie, and never if it is ahead.
    fn sweep(
        &self,
        mut passed: impl Passed,
        rows: &[u32],
        sizes: impl Iterator<Item = usize>,
        sign: f64,
        out: &mut [f64],
        job: &Job,
    ) -> Result<()> {
        let place = |&row: &u32| self.places[row as usize];
        let agreement = |place: Place, leads: f64| {
            let [earlier, later] = self.sides(place);
            sign * (leads - (earlier - later))
        };
        vectorized(
            #[inline(always)]
            || {
                let (mut start, mut untied, mut block) = (0, 0, [[0; 4]; BLOCK]);
                for (run, size) in sizes.chain([0]).enumerate() {
                    job.check_every(run)?;
                    untied += usize::from(size == 1);
                    if size == 1 && untied < BLOCK {
                        continue;
                    }
                    let (places, leads) = (&mut block[..untied], &mut out[start..][..untied]);
                    places.iter_mut().zip(&rows[start..]).for_each(|(slot, row)| *slot = place(row));
                    for &coming in rows.iter().skip(start + BLOCK).take(untied + size.min(BLOCK)) {
                        prefetch(&self.places[coming as usize]);
                    }
                    passed.pass_each(places, leads);
                    leads.iter_mut().zip(places).for_each(|(lead, place)| *lead = agreement(*place, 2.0 * *lead));
                    start += std::mem::take(&mut untied);
                    if size > 1 {
                        job.check_if_long(size)?;
                        let (tied, leads) = (&rows[start..][..size], &mut out[start..][..size]);
                        for (lead, row) in leads.iter_mut().zip(tied) {
                            *lead = passed.lead(place(row));
                        }
                        for row in tied {
                            passed.pass(place(row)[0]);
                        }
                        for (lead, row) in leads.iter_mut().zip(tied) {
                            *lead = agreement(place(row), *lead + passed.lead(place(row)));
                        }
                        start += size;
                    }
                }
                Ok(())
            },
        )
    }
}

/// The rows that a sweep has passed.
trait Passed {
    fn pass(&mut self, position: u32);

    /// Their mass that is earlier than this place, less that which is later.
    fn lead(&self, place: Place) -> f64;

    /// Finds each place's lead, and then passes it.
    #[inline(always)]
    fn pass_each(&mut self, places: &[Place], leads: &mut [f64]) {
        for (lead, &place) in leads.iter_mut().zip(places) {
            *lead = self.lead(place);
            self.pass(place[0]);
        }
    }
}

/// Both kinds hold the counter, what tells events apart, and the mass passed with the events counted twice.
struct Counted(Counter, u32, i64);
struct Weighed<'a>(WeightedCounter<f64>, &'a ComparablePairs, f64);

impl Passed for Counted {
    #[inline(always)]
    fn pass(&mut self, position: u32) {
        self.0.insert(position);
        self.2 += 1 + i64::from(position < self.1);
    }

    #[inline(always)]
    fn lead(&self, [_, a, b, c]: Place) -> f64 {
        (i64::from(self.0.below(a)) + i64::from(self.0.below(b)) + i64::from(self.0.below(c)) - self.2) as f64
    }

    #[inline(always)]
    fn pass_each(&mut self, places: &[Place], leads: &mut [f64]) {
        if places.len() < 8 {
            for (lead, &place) in leads.iter_mut().zip(places) {
                *lead = self.lead(place);
                self.pass(place[0]);
            }
            return;
        }
        let (mut positions, mut bounds, mut counts, len) = ([0; BLOCK], [[0; 3]; BLOCK], [[0; 3]; BLOCK], places.len());
        for ((position, bounds), &[own, a, b, c]) in positions.iter_mut().zip(&mut bounds).zip(places) {
            (*position, *bounds) = (own, [a, b, c]);
        }
        self.0.insert_counting(&positions[..len], &bounds[..len], &mut counts[..len]);
        for ((lead, &[a, b, c]), &position) in leads.iter_mut().zip(&counts).zip(&positions) {
            *lead = (i64::from(a) + i64::from(b) + i64::from(c) - self.2) as f64;
            self.2 += 1 + i64::from(position < self.1);
        }
    }
}

impl Passed for Weighed<'_> {
    #[inline(always)]
    fn pass(&mut self, position: u32) {
        let mass = self.1.masses[position as usize];
        self.0.insert(position, mass);
        self.2 += if position < self.1.events { 2.0 * mass } else { mass };
    }

    #[inline(always)]
    fn lead(&self, [_, a, b, c]: Place) -> f64 {
        self.0.below(a) + self.0.below(b) + self.0.below(c) - self.2
    }
}
