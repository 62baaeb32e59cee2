//! Censored times, with any delayed entry: who is at risk when, and the scores of Peto and Peto (1972).

use std::borrow::Cow;

use crate::design::{Clusters, Design, Groups, Pooled, Stratum, join_close_times, read_events};
use crate::error::Result;
use crate::null::risk_sets::RiskSets;
use crate::null::sum::{Draw, ScoreGroup, Urn};
use crate::order::{Joined, Keys, Sorted};
use crate::runtime::{Job, memory};
use crate::special::CompensatedSum;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Weighting {
    Logrank,
    /// The number at risk, and its root.
    Gehan,
    TaroneWare,
    /// The pooled Kaplan-Meier estimate just before.
    Peto,
    /// That to the first power, times its complement to the second.
    FlemingHarrington([f64; 2]),
}

impl Weighting {
    pub const NAMED: [(&str, Self); 4] =
        [("logrank", Self::Logrank), ("gehan", Self::Gehan), ("tarone_ware", Self::TaroneWare), ("peto", Self::Peto)];

    #[inline(always)]
    pub fn of(self, at_risk: f64, surviving: f64) -> f64 {
        let power = |base: f64, exponent: f64| if exponent == 1.0 { base } else { libm::pow(base, exponent) };
        match self {
            Self::Logrank => 1.0,
            Self::Gehan => at_risk,
            Self::TaroneWare => at_risk.sqrt(),
            Self::Peto => surviving,
            Self::FlemingHarrington([early, late]) => power(surviving, early) * power(1.0 - surviving, late),
        }
    }
}

/// What happens at one time.
#[derive(Clone, Copy)]
pub struct Time<'a> {
    pub events: u32,
    pub at_risk: u32,
    /// The pooled Kaplan-Meier estimate just before.
    pub surviving: f64,
    /// The rows that have entered since the time before, and those that have this time.
    pub entering: &'a [u32],
    pub leaving: &'a [u32],
}

/// The times in rising order, and whether each row's event was seen.
pub struct Survival {
    pub pooled: Pooled,
    events: Vec<Option<bool>>,
    /// With delayed entry: each row's place among all times and entries, from 1; and then each entry's.
    places: Vec<u32>,
}

/// The risk sets of all strata, and the groups' weighted events, by weighting and then by group.
pub struct Exposure {
    pub sets: RiskSets,
    /// At the times of those sets, and at the others, where the events could not have fallen otherwise.
    pub seen: Vec<f64>,
    pub forced: Vec<f64>,
}

impl Survival {
    /// Without events, none is censored.
    pub fn of(design: &Design, job: &Job) -> Result<Self> {
        let (events, rows) = (read_events(&design.events, job)?, Joined(&design.samples).count());
        let columns = [&design.samples[..], &design.entries[..]].concat();
        let (mut sorted, mut places) = (Sorted::of(&Joined(&columns), job)?, Vec::new());
        if events.contains(&None) {
            sorted.retain(|row| events[row % rows].is_some(), job)?;
        }
        join_close_times(&mut sorted, &columns, job)?;
        if !design.entries.is_empty() {
            places = memory::zeroed(2 * rows)?;
            (1..)
                .zip(sorted.groups())
                .for_each(|(place, tied)| tied.iter().for_each(|&row| places[row as usize] = place));
            sorted.retain(|row| row < rows && places[rows + row] > 0, job)?;
            sorted.missing -= rows;
        }
        let pooled = Pooled::of_order(design, sorted, job)?;
        Ok(Self { pooled, events, places })
    }

    #[inline(always)]
    pub(super) fn event(&self, row: u32) -> f64 {
        f64::from(self.has_event(row))
    }

    #[inline(always)]
    fn has_event(&self, row: u32) -> u32 {
        u32::from(self.events.get(row as usize) != Some(&Some(false)))
    }

    fn entry(&self, row: u32) -> u32 {
        self.places[self.places.len() / 2 + row as usize]
    }

    /// How many subjects a row stands for: none if it leaves as it enters, and so is never at risk.
    #[inline(always)]
    pub fn count(&self, row: u32) -> u32 {
        if self.places.get(row as usize).is_some_and(|&time| time <= self.entry(row)) {
            0
        } else {
            self.pooled.table.count_of(row)
        }
    }

    /// A stratum's rows, in the order in which they enter.
    fn by_entry<'a>(&self, stratum: Stratum<'a>, job: &Job) -> Result<Cow<'a, [u32]>> {
        if self.places.is_empty() {
            return Ok(stratum.rows().into());
        }
        let mut keys =
            job.collect(stratum.rows().iter().map(|&row| u64::from(self.entry(row)) << 32 | u64::from(row)))?;
        keys.sort_unstable();
        Ok(job.collect(keys.into_iter().map(|key| key as u32))?.into())
    }

    /// Takes those of the `waiting` rows that enter before these leave.
    #[inline(always)]
    fn entering<'a>(&self, waiting: &mut &'a [u32], leaving: &[u32]) -> &'a [u32] {
        let entered = match self.places.get(leaving[0] as usize) {
            Some(&time) => waiting.iter().take_while(|&&row| self.entry(row) < time).count(),
            None => waiting.len(),
        };
        waiting.split_off(..entered).unwrap_or_default()
    }

    /// Visits a stratum's times in order.
    #[inline(always)]
    fn for_each_time(&self, stratum: Stratum, job: &Job, mut visit: impl FnMut(Time)) -> Result<()> {
        let by_entry = self.by_entry(stratum, job)?;
        let (mut waiting, mut at_risk, mut surviving) = (&by_entry[..], 0, 1.0);
        for run in 0..stratum.ends.len() {
            job.check_every(run)?;
            let leaving = stratum.rows_of(run);
            let entering = self.entering(&mut waiting, leaving);
            for &row in entering {
                at_risk += self.count(row);
            }
            let (mut all, mut events) = (0, 0);
            for &row in leaving {
                (all, events) = (all + self.count(row), events + self.count(row) * self.has_event(row));
            }
            visit(Time { events, at_risk, surviving, entering, leaving });
            surviving *= 1.0 - f64::from(events) / f64::from(at_risk.max(1));
            at_risk -= all;
        }
        Ok(())
    }

    /// Calls `visit(weight, expected, time)`, with the sum of weight times events over those at risk, up to and at that time.
    fn for_each_score(
        &self,
        stratum: Stratum,
        weighting: Weighting,
        job: &Job,
        mut visit: impl FnMut(f64, f64, Time),
    ) -> Result<()> {
        let mut expected = CompensatedSum::default();
        self.for_each_time(stratum, job, |time| {
            let at_risk = f64::from(time.at_risk.max(1));
            let weight = weighting.of(at_risk, time.surviving);
            expected.add(weight / at_risk * f64::from(time.events));
            visit(weight, expected.value(), time);
        })
    }

    /// The table of the subjects' scores, each times `sign`.
    pub fn scored(&self, design: &Design, weighting: Weighting, sign: f64, job: &Job) -> Result<Pooled> {
        let mut scores = memory::filled(design.samples.iter().map(Keys::count).sum(), f64::NAN)?;
        for stratum in self.pooled.table.strata() {
            let mut before = 0.0;
            self.for_each_score(stratum, weighting, job, |weight, expected, time| {
                time.entering.iter().for_each(|&row| scores[row as usize] = before);
                for &row in time.leaving {
                    let score = weight * self.event(row) - (expected - scores[row as usize]);
                    scores[row as usize] = sign * score;
                }
                before = expected;
            })?;
        }
        // Those that are never at risk score nothing.
        for &row in self.pooled.table.rows().iter().filter(|&&row| self.count(row) == 0) {
            scores[row as usize] = 0.0;
        }
        Pooled::of_values(design, scores, job)
    }

    /// A stratum's scores for a test of two samples. An urn takes them in any order, which spares a second sort.
    pub fn urn(&self, stratum: Stratum, weighting: Weighting, job: &Job) -> Result<Urn> {
        let table = &self.pooled.table;
        // Those of the events come first, and those of the censored from the middle on.
        let times = stratum.ends.len();
        let (mut groups, mut next) =
            (memory::filled(2 * times, ScoreGroup { score: 0.0, size: 0, taken: 0 })?, [0, times]);
        self.for_each_score(stratum, weighting, job, |weight, expected, time| {
            // Whether a row is censored cannot be foreseen, so nothing here branches on it.
            let (mut sizes, mut taken) = ([0; 2], [0; 2]);
            for &row in time.leaving {
                let (count, is_first) = (table.count_of(row), u32::from(table.groups.of(row) == 0));
                let own = count * self.event(row) as u32;
                (sizes, taken) = (
                    [sizes[0] + own, sizes[1] + count - own],
                    [taken[0] + own * is_first, taken[1] + (count - own) * is_first],
                );
            }
            for (kind, gain) in [weight, 0.0].into_iter().enumerate() {
                groups[next[kind]] = ScoreGroup { score: gain - expected, size: sizes[kind], taken: taken[kind] };
                next[kind] += usize::from(sizes[kind] > 0);
            }
        })?;
        groups.truncate(next[1]);
        groups.drain(next[0]..times);
        Ok(Urn { groups, draw: Draw::Subset })
    }

    /// Each group's weighted events, and then those expected of each.
    pub fn observed_and_expected(&self, weighting: Weighting, job: &Job) -> Result<Vec<f64>> {
        let (table, groups) = (&self.pooled.table, self.pooled.table.sizes.len());
        let mut sums = memory::filled(2 * groups, CompensatedSum::default())?;
        for stratum in table.strata() {
            let mut before = 0.0;
            self.for_each_score(stratum, weighting, job, |weight, expected, time| {
                let mut add = |first: usize, row: u32, term: f64| {
                    sums[first + table.groups.of(row)].add_copies(self.count(row), term)
                };
                time.entering.iter().filter(|_| before > 0.0).for_each(|&row| add(groups, row, -before));
                for &row in time.leaving {
                    add(0, row, weight * self.event(row));
                    add(groups, row, expected);
                }
                before = expected;
            })?;
        }
        memory::collect(sums.iter().map(|sum| sum.value()))
    }

    /// Each cluster's sum of the score residuals of Cox's model, at no effect and with Breslow's ties (Lin and Wei 1989):
    /// for the doses, or else for each group's indicator. Also what rounding may have changed in each.
    pub fn contributions(
        &self,
        weighting: Weighting,
        doses: Option<&[f64]>,
        clusters: &Clusters,
        job: &Job,
    ) -> Result<(Vec<f64>, f64)> {
        let (table, groups) = (&self.pooled.table, self.pooled.table.sizes.len());
        let width = doses.map_or(groups, |_| 1);
        let entry = |group: usize, at: usize| doses.map_or(f64::from(group == at), |doses| doses[group] - doses[0]);
        let (mut sums, mut largest) = (memory::zeroed::<f64>(clusters.all.len().saturating_mul(width))?, 0.0f64);
        let (mut at_risk, mut means) = (memory::zeroed::<f64>(groups)?, memory::zeroed::<f64>(width)?);
        for stratum in table.strata() {
            // The sum of weight times events over those at risk before this time, and that with each term times a mean.
            let (mut before, mut drifts) = (0.0, memory::filled(width, CompensatedSum::default())?);
            self.for_each_score(stratum, weighting, job, |weight, expected, time| {
                let mut add = |row: u32, term: &dyn Fn(f64, usize) -> f64| {
                    let (group, count) = (table.groups.of(row), f64::from(self.count(row)));
                    let own = &mut sums[clusters.of_row[row as usize] as usize * width..][..width];
                    own.iter_mut().enumerate().for_each(|(at, sum)| *sum += count * term(entry(group, at), at));
                    (group, count)
                };
                for &row in time.entering {
                    let (group, count) = add(row, &|own, at| own * before - drifts[at].value());
                    at_risk[group] += count;
                }
                let all = f64::from(time.at_risk.max(1));
                for (at, (mean, drift)) in means.iter_mut().zip(&mut drifts).enumerate() {
                    let of_doses = || (0..groups).map(|group| at_risk[group] * entry(group, at)).sum();
                    *mean = if doses.is_some() { of_doses() } else { at_risk[at] } / all;
                    drift.add(*mean * weight / all * f64::from(time.events));
                }
                for &row in time.leaving {
                    let residual = |own, at: usize| {
                        weight * self.event(row) * (own - means[at]) - (own * expected - drifts[at].value())
                    };
                    let (group, count) = add(row, &residual);
                    at_risk[group] -= count;
                }
                (before, largest) = (expected, largest.max(weight + expected));
            })?;
        }
        let spread = (0..groups).map(|group| entry(group, 0).abs()).fold(0.0, f64::max);
        Ok((sums, 16.0 * f64::EPSILON * largest * spread * f64::from(clusters.largest)))
    }

    pub fn exposure(&self, weightings: &[Weighting], job: &Job) -> Result<Exposure> {
        let (table, groups) = (&self.pooled.table, self.pooled.table.sizes.len());
        let events = if self.events.is_empty() {
            usize::MAX
        } else {
            self.events.iter().filter(|&&seen| seen == Some(true)).count()
        };
        let times = table.strata().map(|stratum| stratum.ends.len()).sum::<usize>().min(events);
        let mut sets = RiskSets::with_capacity(groups, weightings.len(), times)?;
        let mut sums = memory::filled(groups * weightings.len(), [CompensatedSum::default(); 2])?;
        let (mut at_risk, mut weights) = (memory::zeroed(groups)?, memory::zeroed(weightings.len())?);
        let group_of = |row| table.groups.of(row);
        for (number, stratum) in table.strata().enumerate() {
            job.check_every(number)?;
            if let (Groups::Samples(ends), [first, second], &[weighting]) = (&table.groups, &mut sums[..], weightings) {
                self.expose_two(stratum, ends[0], weighting, &mut sets, [first, second], job)?;
                continue;
            }
            self.for_each_time(
                stratum,
                job,
                #[inline(always)]
                |time| {
                    for &row in time.entering {
                        at_risk[group_of(row)] += self.count(row);
                    }
                    let mut is_forced = true;
                    if time.events > 0 {
                        for (number, weighting) in weightings.iter().enumerate() {
                            weights[number] = weighting.of(time.at_risk.into(), time.surviving);
                            is_forced &= weights[number] == 0.0;
                        }
                        is_forced |= time.events == time.at_risk
                            || at_risk.iter().fold(false, |all, &own| all | (own == time.at_risk));
                    }
                    if !is_forced {
                        sets.push(time.events, at_risk.iter().copied(), &weights);
                    }
                    for &row in time.leaving {
                        let (group, count) = (group_of(row), self.count(row));
                        at_risk[group] -= count;
                        for (weighting, weight) in weights.iter().enumerate() {
                            sums[weighting * groups + group][usize::from(is_forced)]
                                .add_copies(count, weight * self.event(row));
                        }
                    }
                },
            )?;
        }
        let [seen, forced] = [0, 1].map(|kind| memory::collect(sums.iter().map(|sums| sums[kind].value())));
        Ok(Exposure { sets, seen: seen?, forced: forced? })
    }

    /// The same for a stratum of two samples and one weighting. Nothing here branches on a row's group or on whether it
    /// is censored, which cannot be foreseen. The second sample's rows start at `second`.
    fn expose_two(
        &self,
        stratum: Stratum,
        second: usize,
        weighting: Weighting,
        sets: &mut RiskSets,
        [first_sums, second_sums]: [&mut [CompensatedSum; 2]; 2],
        job: &Job,
    ) -> Result<()> {
        const TIMES: usize = 64;
        let (by_entry, mut surviving, mut seen) = (self.by_entry(stratum, job)?, 1.0, [first_sums[0], second_sums[0]]);
        // Each pair of counts has that of the first sample, and then that of both.
        let counts = |row: u32| [self.count(row) * u32::from((row as usize) < second), self.count(row)];
        let (mut waiting, mut at_risk, mut times) = (&by_entry[..], [0; 2], [([0; 2], [0; 2]); TIMES]);
        for first in (0..stratum.ends.len()).step_by(TIMES) {
            job.check_every(first + TIMES - 1)?;
            let times = &mut times[..TIMES.min(stratum.ends.len() - first)];
            for (run, time) in (first..).zip(&mut *times) {
                let leaving = stratum.rows_of(run);
                for &row in self.entering(&mut waiting, leaving) {
                    at_risk = [at_risk[0] + counts(row)[0], at_risk[1] + counts(row)[1]];
                }
                let (before, mut events) = (at_risk, [0; 2]);
                for &row in leaving {
                    let ([own, count], is_seen) = (counts(row), self.has_event(row));
                    at_risk = [at_risk[0] - own, at_risk[1] - count];
                    events = [events[0] + own * is_seen, events[1] + count * is_seen];
                }
                *time = (before, events);
            }
            let mut found = 0;
            for number in 0..times.len() {
                let time @ (_, [_, events]) = times[number];
                (times[found], found) = (time, found + usize::from(events > 0));
            }
            for &([in_first, all], [of_first, events]) in &times[..found] {
                let weight = weighting.of(all.into(), surviving);
                surviving *= 1.0 - f64::from(events) / f64::from(all);
                if weight == 0.0 || events == all || in_first == 0 || in_first == all {
                    first_sums[1].add_copies(of_first, weight);
                    second_sums[1].add_copies(events - of_first, weight);
                } else {
                    sets.push(events, [in_first, all - in_first].into_iter(), &[weight]);
                    seen[0].add_copies(of_first, weight);
                    seen[1].add_copies(events - of_first, weight);
                }
            }
        }
        [first_sums[0], second_sums[0]] = seen;
        Ok(())
    }
}
