//! Some of a slice's samples, as a slice of their own: a pair, or the groups that have values.

use std::ops::Range;

use super::roles::Design;
use super::strata::Strata;
use crate::error::Result;
use crate::order::{Keys, MISSING, NanPolicy, Rows};
use crate::runtime::{Job, memory};

pub struct Subset<'a> {
    /// The subset without the roles that the other fields hold.
    plain: Design<'a>,
    counts: Option<Vec<u32>>,
    strata: Option<Strata>,
    /// For a matched pair: each sample's rows in the strata that have both.
    matched: Option<[Vec<u32>; 2]>,
    kept_groups: Vec<usize>,
}

/// A sample's rows among those of all.
fn rows_of(whole: &Design, sample: usize) -> Range<usize> {
    let start = whole.samples[..sample].iter().map(Keys::count).sum::<usize>();
    start..start + whole.samples[sample].count()
}

/// Whether some row has its value, and its event and its entry if there are any.
fn has_values(whole: &Design, sample: usize, job: &Job) -> Result<bool> {
    let is_present = |rows: &Rows, row: usize| {
        let mut key = [0];
        rows.read(row, &mut key);
        !rows.nullable() || key[0] != MISSING
    };
    for row in 0..whole.samples[sample].count() {
        job.check_every(row)?;
        let mut columns = [&whole.samples, &whole.events, &whole.entries].into_iter().filter_map(|all| all.get(sample));
        if columns.all(|column| is_present(column, row)) {
            return Ok(true);
        }
    }
    Ok(false)
}

impl<'a> Subset<'a> {
    fn unlabelled(whole: &Design<'a>, chosen: &[usize]) -> Self {
        let among = |all: &[Rows<'a>]| chosen.iter().filter_map(|&sample| all.get(sample).copied()).collect();
        let (samples, events, entries) = (among(&whole.samples), among(&whole.events), among(&whole.entries));
        let plain = Design { samples, events, entries, counts: None, strata: None, ..*whole };
        Self { plain, counts: None, strata: None, matched: None, kept_groups: Vec::new() }
    }

    /// With the labels of `rows`, which are those of the chosen samples.
    fn labelled(self, whole: &Design, rows: impl Iterator<Item = usize> + Clone) -> Result<Self> {
        let of_rows = |counts: &[u32]| {
            let mut chosen = Vec::new();
            rows.clone().try_for_each(|row| memory::push(&mut chosen, counts[row])).map(|()| chosen)
        };
        let counts = whole.counts.map(of_rows).transpose()?;
        Ok(Self { counts, strata: whole.strata.map(|strata| strata.of_rows(rows)).transpose()?, ..self })
    }

    /// Long data without their groups that have no values; `None` unless there are such, and two or more others.
    pub fn with_values(whole: &Design<'a>, nan_policy: NanPolicy, job: &Job) -> Result<Option<Self>> {
        if !whole.is_long || whole.samples.len() < 3 {
            return Ok(None);
        }
        let (mut kept, mut ranges, mut end) = (Vec::new(), Vec::new(), 0);
        for (sample, count) in whole.samples.iter().map(Keys::count).enumerate() {
            end += count;
            // Under the other policies, the test must see the missing values.
            if (count > 0 && nan_policy != NanPolicy::Omit) || has_values(whole, sample, job)? {
                memory::push(&mut kept, sample)?;
                memory::push(&mut ranges, end - count..end)?;
            }
        }
        if kept.len() < 2 || kept.len() == whole.samples.len() {
            return Ok(None);
        }
        let subset = Self::unlabelled(whole, &kept).labelled(whole, ranges.into_iter().flatten())?;
        Ok(Some(Self { kept_groups: kept, ..subset }))
    }

    /// Spreads one item for each kept group, or several such rows, over all the `groups`.
    pub fn spread<T: Copy>(&self, items: &[T], groups: usize, absent: T) -> Result<Vec<T>> {
        let rows = items.chunks(self.kept_groups.len());
        let mut all = memory::filled(groups * rows.len().max(1), absent)?;
        for (all, row) in all.chunks_mut(groups).zip(rows) {
            self.kept_groups.iter().zip(row).for_each(|(&group, &item)| all[group] = item);
        }
        Ok(all)
    }

    /// With `is_matched`, any strata say which rows are paired, and have at most one of each sample.
    pub fn pair(whole: &Design<'a>, chosen: [usize; 2], is_matched: bool) -> Result<Self> {
        let (mut pair, [x, y]) = (Self::unlabelled(whole, &chosen), chosen.map(|sample| rows_of(whole, sample)));
        if !is_matched {
            return pair.labelled(whole, x.chain(y));
        }
        pair.plain.is_paired = true;
        if let Some(strata) = whole.strata {
            let mut members = memory::filled(strata.count(), [None; 2])?;
            for (side, rows) in [x, y].into_iter().enumerate() {
                for (index, stratum) in
                    rows.enumerate().filter_map(|(index, row)| Some((index, strata.of(row as u32)?)))
                {
                    members[stratum][side] = Some(pair.plain.samples[side].row(index) as u32);
                }
            }
            pair.plain.incomplete_blocks += members.iter().filter(|[x, y]| x.is_some() != y.is_some()).count();
            members.retain(|[x, y]| x.is_some() && y.is_some());
            let [x, y] = [0, 1].map(|side| memory::collect(members.iter().map(|both| both[side].unwrap_or(0))));
            pair.matched = Some([x?, y?]);
        }
        Ok(pair)
    }

    pub fn design(&self) -> Design<'_> {
        let (counts, strata) = (self.counts.as_deref(), self.strata.as_ref());
        let mut design = Design { counts, strata, kept_groups: &self.kept_groups, ..self.plain.clone() };
        design
            .samples
            .iter_mut()
            .zip(self.matched.iter().flatten())
            .for_each(|(sample, rows)| sample.chosen = Some(rows));
        design
    }
}
