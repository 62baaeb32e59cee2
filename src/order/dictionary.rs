//! Long inputs with few distinct values: count them in a hash table, and sort only the table.

use super::assign::{Census, Rule};
use super::buckets::Sample;
use super::keys::{Keys, MISSING};
use super::partition::READ_SIZE;
use super::runs::Runs;
use super::sorted::Sorted;
use crate::error::Result;
use crate::runtime::{Job, memory, prefetch};

const MAX_SLOTS: usize = 1 << 16;
const MAX_PROBES: usize = 32;

/// Open addressing. A slot is free while its count is 0; its key is then 0, which hashes to slot 0,
/// so a key that matches its home slot needs no further check.
struct Table {
    keys: Vec<u64>,
    counts: Vec<u32>,
}

impl Table {
    /// Counts a chunk and notes each key's slot. `None` if the sample promised too few values.
    fn count(keys: &dyn Keys, start: usize, slots: usize, codes: &mut [u16]) -> Option<Self> {
        let mut table = Self { keys: vec![0; slots], counts: vec![0; slots] };
        let (known, counts) = (&mut table.keys[..slots], &mut table.counts[..slots]);
        let mut read = [0; READ_SIZE];
        for (piece, codes) in codes.chunks_mut(READ_SIZE).enumerate() {
            keys.read(start + piece * READ_SIZE, &mut read[..codes.len()]);
            for (code, &key) in codes.iter_mut().zip(&read) {
                let mut slot = ((key ^ key >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48) as usize & (slots - 1);
                if known[slot] != key {
                    let mut probes = (slot..slot + MAX_PROBES).map(|probe| probe & (slots - 1));
                    slot = probes.find(|&probe| counts[probe] == 0 || known[probe] == key)?;
                    known[slot] = key;
                }
                counts[slot] += 1;
                *code = slot as u16;
            }
        }
        Some(table)
    }

    /// The used slots as (key, slot, count).
    fn into_entries(self) -> Vec<(u64, u16, u32)> {
        let slots = self.keys.into_iter().zip(self.counts).enumerate();
        slots.filter(|(_, (_, count))| *count > 0).map(|(slot, (key, count))| (key, slot as u16, count)).collect()
    }
}

pub(super) struct Dictionary {
    slots: usize,
    chunk_len: usize,
    /// Each key's slot in its chunk's table.
    codes: Vec<u16>,
    /// The used slots of each chunk's table.
    entries: Vec<Vec<Entry>>,
    /// Where each tie run ends, missing values left out.
    ends: Vec<u32>,
}

struct Entry {
    slot: u16,
    count: u32,
    /// `None` for the missing values.
    run: Option<u32>,
}

impl Dictionary {
    /// `None` if there are too many distinct values.
    pub fn of(keys: &dyn Keys, sample: &Sample, job: &Job) -> Result<Option<Self>> {
        if sample.distinct > (sample.size() / 2).clamp(1, MAX_SLOTS / 16) {
            return Ok(None);
        }
        let slots = (sample.distinct * 32).next_power_of_two().clamp(1024, MAX_SLOTS);
        let chunk_len = (keys.count() / 16).clamp(1 << 14, 1 << 20).max(4 * slots);
        let mut codes: Vec<u16> = memory::zeroed(keys.count())?;
        let tables = job.map(codes.chunks_mut(chunk_len).enumerate(), |(chunk, codes)| {
            Ok(Table::count(keys, chunk * chunk_len, slots, codes).map(Table::into_entries))
        })?;
        let Some(tables) = tables.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };

        let mut distinct = Vec::new();
        for table in &tables {
            job.check()?;
            memory::reserve(&mut distinct, table.len())?;
            distinct.extend(table.iter().map(|&(key, ..)| key).filter(|&key| key != MISSING || !keys.nullable()));
            distinct.sort_unstable();
            distinct.dedup();
            if distinct.len() > MAX_SLOTS {
                return Ok(None);
            }
        }
        let entry =
            |(key, slot, count)| Entry { slot, count, run: distinct.binary_search(&key).ok().map(|run| run as u32) };
        let entries = job.map(tables.into_iter(), |table| memory::collect(table.into_iter().map(entry)))?;
        let mut ends = vec![0u32; distinct.len()];
        for entry in entries.iter().flatten() {
            entry.run.into_iter().for_each(|run| ends[run as usize] += entry.count);
        }
        (1..ends.len()).for_each(|run| ends[run] += ends[run - 1]);
        Ok(Some(Self { slots, chunk_len, codes, entries, ends }))
    }

    fn runs(&self) -> Runs<'_> {
        Runs::whole(&self.ends)
    }

    /// For a rule that gives all of a run one number.
    pub fn assign(&self, rule: &Rule, out: &mut [f64], job: &Job) -> Result<Census> {
        let mut values = vec![0.0; self.ends.len()];
        rule.of_runs(self.runs(), &mut values)?;
        let chunks = out.chunks_mut(self.chunk_len).zip(self.codes.chunks(self.chunk_len)).zip(&self.entries);
        let by_slot = || vec![f64::NAN; self.slots];
        job.for_each_with(chunks, by_slot, |by_slot, ((out, codes), entries)| {
            for entry in entries {
                by_slot[entry.slot as usize] = entry.run.map_or(f64::NAN, |run| values[run as usize]);
            }
            out.iter_mut().zip(codes).for_each(|(value, &code)| *value = by_slot[code as usize]);
            Ok(())
        })?;
        Ok(Census { present: self.runs().total, distinct: self.ends.len() })
    }

    /// A counting sort, in which each chunk fills its own stretch of each run. `order` has room for all.
    pub fn into_sorted(self, mut order: Vec<u32>, job: &Job) -> Result<Sorted> {
        order.truncate(self.runs().total);
        let mut rest = &mut order[..];
        let mut unclaimed: Vec<_> =
            self.runs().iter().map(|run| rest.split_off_mut(..run.len()).unwrap_or_default()).collect();
        let stretches = self.entries.iter().map(|entries| {
            let (mut numbers, mut stretches) = (vec![0u16; self.slots], Vec::with_capacity(entries.len()));
            for entry in entries {
                let stretch = entry.run.and_then(|run| unclaimed[run as usize].split_off_mut(..entry.count as usize));
                numbers[entry.slot as usize] = stretches.len() as u16;
                stretches.push(stretch.unwrap_or_default().iter_mut());
            }
            (numbers, stretches)
        });
        job.for_each(
            stretches.zip(self.codes.chunks(self.chunk_len)).enumerate(),
            |(chunk, ((numbers, mut stretches), codes))| {
                for (index, &code) in (chunk * self.chunk_len..).zip(codes) {
                    if let Some(slot) = stretches[numbers[code as usize] as usize].next() {
                        // The runs are too many for the processor to foresee each one's next line.
                        prefetch(std::ptr::from_ref(slot).wrapping_byte_add(64));
                        *slot = index as u32;
                    }
                }
                Ok(())
            },
        )?;
        Ok(Sorted { missing: self.codes.len() - order.len(), order, ends: self.ends })
    }
}
