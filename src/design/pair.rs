//! Two of a slice's samples, as a slice of their own.

use super::slice::Slice;
use super::table::Strata;
use crate::error::Result;
use crate::order::{Keys, Rows};
use crate::runtime::memory;

pub struct Pair<'a> {
    /// It lacks what follows.
    plain: Slice<'a>,
    counts: Option<Vec<u32>>,
    strata: Option<Strata>,
    /// Each sample's rows in the strata that have both.
    matched: Option<[Vec<u32>; 2]>,
}

impl<'a> Pair<'a> {
    /// With `is_matched`, any strata say which rows are paired, and have at most one of each sample.
    pub fn of(whole: &Slice<'a>, chosen: [usize; 2], is_matched: bool) -> Result<Self> {
        let both = |all: &[Rows<'a>]| chosen.iter().filter_map(|&sample| all.get(sample).copied()).collect();
        let (samples, events) = (both(&whole.samples), both(&whole.events));
        let plain = Slice { samples, events, counts: None, strata: None, stratum_ends: None, ..*whole };
        let mut pair = Self { plain, counts: None, strata: None, matched: None };
        let [x, y] = chosen.map(|sample| {
            let start = whole.samples[..sample].iter().map(Keys::count).sum::<usize>();
            start..start + whole.samples[sample].count()
        });
        if !is_matched {
            if let Some(counts) = whole.counts {
                let own = pair.counts.insert(memory::with_capacity(x.len() + y.len())?);
                own.extend(counts[x.clone()].iter().chain(&counts[y.clone()]));
            }
            pair.strata = whole.strata.map(|strata| strata.of_rows(x.chain(y))).transpose()?;
        } else if let Some(strata) = whole.strata {
            let mut members = memory::filled(strata.count(), [None; 2])?;
            for (own, rows) in [x, y].into_iter().enumerate() {
                for (index, stratum) in
                    rows.enumerate().filter_map(|(index, row)| Some((index, strata.of(row as u32)?)))
                {
                    members[stratum][own] = Some(pair.plain.samples[own].row(index) as u32);
                }
            }
            pair.plain.incomplete_blocks += members.iter().filter(|[x, y]| x.is_some() != y.is_some()).count();
            members.retain(|[x, y]| x.is_some() && y.is_some());
            let [x, y] = [0, 1].map(|own| memory::collect(members.iter().map(|both| both[own].unwrap_or(0))));
            pair.matched = Some([x?, y?]);
        }
        Ok(pair)
    }

    pub fn slice(&self) -> Slice<'_> {
        let mut slice = Slice { counts: self.counts.as_deref(), strata: self.strata.as_ref(), ..self.plain.clone() };
        slice
            .samples
            .iter_mut()
            .zip(self.matched.iter().flatten())
            .for_each(|(sample, rows)| sample.chosen = Some(rows));
        slice
    }
}
