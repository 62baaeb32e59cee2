//! A slice's observations, dealt out to its samples anew, for a statistic that is known only as a function of a slice.

use std::ops::Range;

use super::slice::Slice;
use super::strata::Strata;
use crate::error::Result;
use crate::order::{Joined, Keys, Lane, Rows, Runs, Sorted};
use crate::runtime::{Job, Stream, memory};
use crate::special::{Count, next_order};

/// The observations stand in places, which run through the samples end to end. Missing ones never move.
pub struct Deck {
    /// Numbers in the values' order, or the values themselves; and any events.
    values: Vec<f64>,
    events: Vec<f64>,
    sample_ends: Vec<u32>,
    strata: Option<Strata>,
    was_float32: bool,
    /// The places of the observations that move, stratum by stratum, and where each stratum's end.
    places: Vec<u32>,
    stratum_ends: Vec<u32>,
    /// For each of `places`, where in that list its sample's places start within its stratum.
    labels: Vec<u32>,
}

impl Deck {
    /// `is_matched` samples without strata are lined up by block. Otherwise only their order is kept, unless `keeps_values`.
    pub fn of(slice: &Slice, is_matched: bool, keeps_values: bool, job: &Job) -> Result<Self> {
        let mut numbers = Vec::new();
        if keeps_values {
            slice.samples.iter().try_for_each(|sample| sample.append_to(&mut numbers, job))?;
        } else {
            numbers = memory::filled(Joined(&slice.samples).count(), f64::NAN)?;
            for (run, members) in Sorted::of(&Joined(&slice.samples), job)?.groups().enumerate() {
                members.iter().for_each(|&row| numbers[row as usize] = run as f64);
            }
        }
        // Each place's row of the slice, and its stratum.
        let (events, mut rows, mut blocks, mut sample_ends) =
            (slice.all_events(job)?, Vec::new(), Vec::new(), Vec::new());
        let mut first = 0;
        for sample in &slice.samples {
            job.check()?;
            for row in first..first + sample.count() {
                let is_present = !numbers[row].is_nan() && !events.get(row).is_some_and(|event| event.is_nan());
                let block = match slice.strata {
                    Some(strata) => strata.of(row as u32),
                    None => Some(if is_matched { row - first } else { 0 }),
                };
                for _ in 0..slice.counts.map_or(1, |counts| counts[row]) {
                    memory::push(&mut rows, row)?;
                    memory::push(&mut blocks, block.filter(|_| is_present).map_or(f64::NAN, |block| block as f64))?;
                }
            }
            first += sample.count();
            memory::push(&mut sample_ends, rows.len() as u32)?;
        }
        let Sorted { order: places, ends: stratum_ends, .. } = Sorted::of(&Lane::from(&blocks[..]), job)?;
        let (sample_of, mut labels) =
            (|&place: &u32| sample_ends.partition_point(|&end| end <= place), memory::with_capacity(places.len())?);
        for stratum in Runs::whole(&stratum_ends).iter() {
            for own in places[stratum].chunk_by(|a, b| sample_of(a) == sample_of(b)) {
                labels.resize(labels.len() + own.len(), labels.len() as u32);
            }
        }
        Ok(Self {
            values: job.collect(rows.iter().map(|&row| numbers[row]))?,
            events: job
                .collect(rows[..if events.is_empty() { 0 } else { rows.len() }].iter().map(|&row| events[row]))?,
            strata: slice.strata.map(|strata| strata.of_rows(rows.iter().copied())).transpose()?,
            was_float32: keeps_values && slice.has_float32(),
            sample_ends,
            places,
            stratum_ends,
            labels,
        })
    }

    fn each_stratum(&self) -> impl Iterator<Item = Range<usize>> {
        Runs::whole(&self.stratum_ends).iter()
    }

    pub fn arrangements(&self) -> Count {
        let of_stratum = |own: Range<usize>| {
            Count::of_orders(self.labels[own].chunk_by(|a, b| a == b).map(|run| run.len() as u64)).ln
        };
        Count { ln: self.each_stratum().map(of_stratum).sum() }
    }

    /// It starts as the data are.
    pub fn deal(&self) -> Result<Deal<'_>> {
        let [values, events] = [&self.values, &self.events].map(|own| memory::collect(own.iter().copied()));
        let (labels, next) = (memory::collect(self.labels.iter().copied())?, memory::zeroed(self.labels.len())?);
        Ok(Deal { deck: self, labels, next, values: values?, events: events? })
    }
}

/// One thread's arrangement of a deck.
pub struct Deal<'a> {
    deck: &'a Deck,
    /// Where each observation goes.
    labels: Vec<u32>,
    next: Vec<u32>,
    values: Vec<f64>,
    events: Vec<f64>,
}

impl Deal<'_> {
    pub fn shuffle(&mut self, stream: &mut Stream) {
        self.labels.copy_from_slice(&self.deck.labels);
        self.deck.each_stratum().for_each(|own| stream.shuffle(&mut self.labels[own]));
    }

    /// Goes on to the next of all arrangements. It is false once it is back at the start.
    pub fn advance(&mut self) -> bool {
        self.deck.each_stratum().any(|own| next_order(&mut self.labels[own]))
    }

    pub fn slice(&mut self) -> Slice<'_> {
        let deck = self.deck;
        self.next.iter_mut().zip(0..).for_each(|(next, first)| *next = first);
        for (&label, &from) in self.labels.iter().zip(&deck.places) {
            let to = deck.places[self.next[label as usize] as usize] as usize;
            self.next[label as usize] += 1;
            self.values[to] = deck.values[from as usize];
            if let Some(event) = self.events.get_mut(to) {
                *event = deck.events[from as usize];
            }
        }
        let [samples, events] = [&self.values, &self.events].map(|all| {
            Runs::whole(&deck.sample_ends)
                .iter()
                .filter(|_| !all.is_empty())
                .map(|own| Rows::from(Lane::from(&all[own])))
                .collect()
        });
        Slice { samples, events, strata: deck.strata.as_ref(), was_float32: deck.was_float32, ..Slice::default() }
    }
}
