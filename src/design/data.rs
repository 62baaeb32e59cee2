//! The data of a whole call, divided into slices: one for each label of `by` and each lane of the values.
//!
//! Long data are only indexed here. Each group's rows are then read as a bare sample is.

use super::roles::Design;
use super::sampling::{Sampling, SamplingLanes};
use super::strata::Strata;
use super::subset::Subset;
use crate::error::{Error, Result};
use crate::order::{Array, Keys, Lane, MAX_VALUES, Rows, Runs, Sorted, check_length, counts_to_offsets};
use crate::runtime::{Job, Parts, memory, slices_per_task};

/// How the arrays of values and the labels belong together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RowLayout {
    /// An array for each independent sample. Strata run through them end to end; there are no other labels.
    Samples,
    /// One array, whose rows the groups divide into independent samples.
    Long,
    /// As `Long`, but each stratum has at most one row of each group, and the samples are paired by it.
    Blocks,
    /// An array for each of some paired variables, and no groups.
    Variables,
}

impl RowLayout {
    pub const NAMED: [(&str, Self); 4] =
        [("samples", Self::Samples), ("long", Self::Long), ("blocks", Self::Blocks), ("variables", Self::Variables)];
}

/// A code from 0 for each row, and how many there are. NaN or a negative code is missing, and a row with a code past
/// the last is not part of the data.
pub type Codes<'a> = (Lane<'a>, usize);

#[derive(Clone)]
pub struct Labels<'a> {
    pub layout: RowLayout,
    pub groups: Option<Codes<'a>>,
    pub by: Option<Codes<'a>>,
    /// Codes, of which NaN and negative ones are missing. [`RowLayout::Samples`] takes any values that are equal within a
    /// stratum.
    pub strata: Option<Lane<'a>>,
    /// Whole numbers, or NaN.
    pub counts: Option<Lane<'a>>,
    /// Whether the arrays of values are followed by as many of events, and then by as many of entries.
    pub has_events: bool,
    pub has_entries: bool,
    /// [`RowLayout::Samples`] takes none.
    pub sampling: SamplingLanes<'a>,
}

/// What the slices of one label of `by` share; see [`Design`].
#[derive(Default)]
struct Analysis {
    /// The caller's rows, sample by sample. Bare samples need none.
    rows: Vec<u32>,
    sample_ends: Vec<u32>,
    counts: Option<Vec<u32>>,
    strata: Option<Strata>,
    unlabelled: usize,
    incomplete_blocks: usize,
}

pub struct Data<'a> {
    values: Vec<Array<'a>>,
    events: Vec<Array<'a>>,
    entries: Vec<Array<'a>>,
    layout: RowLayout,
    samples: usize,
    /// `None` for samples without any labels.
    analyses: Option<Vec<Analysis>>,
    sampling: Option<Sampling>,
    /// The pairs of samples that each make a slice of their own, and whether they are matched.
    pairs: Option<(Vec<[usize; 2]>, bool)>,
}

impl<'a> Data<'a> {
    /// The arrays have as many lanes each.
    pub fn new(mut values: Vec<Array<'a>>, labels: Option<Labels>, job: &Job) -> Result<Self> {
        let follows = labels.as_ref().map_or([false; 2], |labels| [labels.has_entries, labels.has_events]);
        let each = values.len() / (1 + follows.iter().filter(|&&follows| follows).count());
        let [entries, events] = follows.map(|follows| values.split_off(values.len() - each * usize::from(follows)));
        let shape = |one: &Array| (one.lanes(), one.lane_len());
        if [&events, &entries].iter().any(|all| !all.is_empty() && !all.iter().map(shape).eq(values.iter().map(shape)))
        {
            return Err(Error::invalid("events and entry must have one for each value"));
        }
        let bare = Self {
            layout: RowLayout::Samples,
            samples: values.len(),
            analyses: None,
            values,
            events,
            entries,
            sampling: None,
            pairs: None,
        };
        let Some(labels) = labels else { return Ok(bare) };
        let length = labels.length(&bare.values)?;
        let sampling = labels.sampling.read(job)?;
        let analyses = match labels.layout {
            RowLayout::Samples => {
                let strata = labels.strata.map(|strata| Strata::new(&Sorted::of(&strata, job)?, job)).transpose()?;
                vec![Analysis { strata, ..Analysis::default() }]
            }
            _ => labels.divide(length, sampling.as_ref(), job)?,
        };
        let samples = labels.groups.map_or(bare.samples, |(_, count)| count);
        Ok(Self { layout: labels.layout, samples, analyses: Some(analyses), sampling, ..bare })
    }

    /// Makes a slice of each of these pairs of samples, in each slice so far; see [`Subset::pair`].
    pub fn in_pairs(self, pairs: Vec<[usize; 2]>, are_matched: bool) -> Result<Self> {
        self.check_pairs(&pairs)?;
        Ok(Self { pairs: Some((pairs, are_matched)), ..self })
    }

    pub fn check_pairs(&self, pairs: &[[usize; 2]]) -> Result<()> {
        let is_valid = !pairs.is_empty() && pairs.iter().all(|&[a, b]| a != b && a.max(b) < self.samples());
        if is_valid { Ok(()) } else { Err(Error::invalid("each pair must be two of the samples")) }
    }

    fn pair_count(&self) -> usize {
        self.pairs.as_ref().map_or(1, |(pairs, _)| pairs.len())
    }

    /// How many samples, or variables, each slice has.
    pub fn samples(&self) -> usize {
        if self.pairs.is_some() { 2 } else { self.samples }
    }

    pub fn has_clusters(&self) -> bool {
        self.sampling.as_ref().is_some_and(Sampling::has_clusters)
    }

    fn lanes(&self) -> usize {
        self.values.iter().map(Array::lanes).min().unwrap_or(0)
    }

    fn labels(&self) -> usize {
        self.analyses.as_ref().map_or(1, Vec::len)
    }

    pub fn slices(&self) -> usize {
        self.labels().saturating_mul(self.lanes()).saturating_mul(self.pair_count())
    }

    /// One slice with all its samples, whatever pairs were asked for. A label's slices are neighbours.
    pub fn design(&self, index: usize) -> Design<'_> {
        let lane = |values: &Array<'a>| values.lane(index % self.lanes());
        let Some(analyses) = &self.analyses else {
            return Design { number: index, ..Design::bare(self.values.iter().map(lane)) };
        };
        let analysis = &analyses[index / self.lanes()];
        let rows_of = |arrays: &[Array<'a>]| match self.layout {
            RowLayout::Samples => arrays.iter().map(lane).map(Rows::from).collect(),
            RowLayout::Variables => {
                arrays.iter().map(|array| Rows { lane: lane(array), chosen: Some(&analysis.rows) }).collect()
            }
            RowLayout::Long | RowLayout::Blocks => {
                let ranges = Runs::whole(&analysis.sample_ends).iter();
                let of_lane = |lane| ranges.map(|range| Rows { lane, chosen: Some(&analysis.rows[range]) }).collect();
                arrays.first().map(lane).map_or_else(Vec::new, of_lane)
            }
        };
        Design {
            number: index,
            samples: rows_of(&self.values),
            events: rows_of(&self.events),
            entries: rows_of(&self.entries),
            counts: analysis.counts.as_deref(),
            strata: analysis.strata.as_ref(),
            sampling: self.sampling.as_ref(),
            is_paired: matches!(self.layout, RowLayout::Blocks | RowLayout::Variables),
            unlabelled: analysis.unlabelled,
            incomplete_blocks: analysis.incomplete_blocks,
            is_long: matches!(self.layout, RowLayout::Long | RowLayout::Blocks),
            ..Design::default()
        }
    }

    /// The slice of a call that takes only one.
    pub fn only_design(&self) -> Result<Design<'_>> {
        if self.slices() == 1 { Ok(self.design(0)) } else { Err(Error::invalid("the data must be one slice")) }
    }

    /// Calls `work(slice, its row of out)` in parallel. `may_take_long` says that even a short slice may.
    pub fn fill(
        &self,
        out: &mut [f64],
        may_take_long: bool,
        job: &Job,
        work: impl Fn(Design, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let (count, values) = (self.slices(), self.values.iter().map(Array::lane_len).sum::<usize>());
        let mut per_task =
            slices_per_task(values / self.labels().max(1) / (self.samples / self.samples().max(1)).max(1));
        // Labels differ in their lengths.
        if may_take_long || self.labels() > 1 {
            per_task = per_task.min(count.div_ceil(256)).max(1);
        }
        Parts { count, width: out.len() / count.max(1), per_task }.fill([out], job, |index, [row]| {
            job.check()?;
            let Some((pairs, are_matched)) = &self.pairs else { return work(self.design(index), row) };
            work(
                Subset::pair(&self.design(index / pairs.len()), pairs[index % pairs.len()], *are_matched)?.design(),
                row,
            )
        })
    }
}

impl Labels<'_> {
    /// The number of rows, on which all columns must agree.
    fn length(&self, values: &[Array]) -> Result<usize> {
        let mut lengths = values.iter().map(Array::lane_len);
        let length =
            if self.layout == RowLayout::Samples { lengths.by_ref().sum() } else { lengths.next().unwrap_or(0) };
        let columns = [self.groups.map(|codes| codes.0), self.by.map(|codes| codes.0), self.strata, self.counts];
        let is_complete = match self.layout {
            RowLayout::Samples => {
                self.groups.is_none()
                    && self.by.is_none()
                    && self.counts.is_none()
                    && self.sampling.all().next().is_none()
            }
            RowLayout::Variables => self.groups.is_none(),
            RowLayout::Long => self.groups.is_some(),
            RowLayout::Blocks => self.groups.is_some() && self.strata.is_some(),
        };
        let columns = columns.into_iter().flatten().chain(self.sampling.all());
        if !is_complete || lengths.chain(columns.map(|column| column.count())).any(|other| other != length) {
            return Err(Error::invalid("the labels must fit the layout, with one for each row of values"));
        }
        check_length(length).map(|()| length)
    }

    /// Sorts the rows by label and group, by counting.
    fn divide(&self, length: usize, sampling: Option<&Sampling>, job: &Job) -> Result<Vec<Analysis>> {
        const BLOCK: usize = 1 << 10;
        const LEFT_OUT: u32 = u32::MAX;
        let [labels, groups] = [self.by, self.groups].map(|codes| codes.map_or(1, |(_, count)| count));
        if labels.saturating_mul(groups) >= MAX_VALUES {
            return Err(Error::too_large(format!(
                "by has {labels} labels and groups has {groups}, which is too many samples; split the data"
            )));
        }
        let (mut cells, mut ends) = (memory::with_capacity(length)?, memory::zeroed::<u32>(labels * groups)?);
        let (mut unlabelled, mut counts) = (memory::zeroed::<usize>(labels)?, Vec::new());
        memory::reserve(&mut counts, self.counts.map_or(0, |_| length))?;
        let lanes = [self.by.map(|codes| codes.0), self.groups.map(|codes| codes.0), self.strata, self.counts];
        let mut block = [0.0, 0.0, 0.0, 1.0].map(|absent| vec![absent; BLOCK.min(length)]);
        for start in (0..length).step_by(BLOCK) {
            job.check_every(start + BLOCK - 1)?;
            let size = BLOCK.min(length - start);
            for (lane, column) in lanes.iter().zip(&mut block) {
                lane.inspect(|lane| lane.read_values(start, &mut column[..size]));
            }
            // Counting comes apart, since each store there would hold back the next row's loads.
            let [of_label, of_group, of_stratum, of_count] = block.each_ref().map(|column| &column[..size]);
            let (label_limit, group_limit) = (labels as f64, groups as f64);
            let is_data = |offset: usize| {
                (0.0..label_limit).contains(&of_label[offset])
                    & (of_group[offset] < group_limit || of_group[offset].is_nan())
            };
            cells.extend((0..size).map(|offset| {
                let is_labelled = (of_group[offset] >= 0.0) & (of_stratum[offset] >= 0.0) & (of_count[offset] >= 1.0);
                let cell = (of_label[offset] * group_limit + of_group[offset]) as u32;
                if is_data(offset) & is_labelled { cell } else { LEFT_OUT }
            }));
            for (offset, cell) in cells[start..].iter_mut().enumerate() {
                let has_weight = sampling.is_none_or(|sampling| !sampling.has_no_weight(start + offset));
                if *cell != LEFT_OUT
                    && has_weight
                    && sampling.is_none_or(|sampling| sampling.is_complete(start + offset))
                {
                    ends[*cell as usize] += 1;
                    continue;
                }
                *cell = LEFT_OUT;
                if is_data(offset) && has_weight && of_count[offset] != 0.0 {
                    unlabelled[of_label[offset] as usize] += 1;
                }
            }
            if self.counts.is_some() {
                counts.extend(block[3][..size].iter().map(|&count| count as u32));
            }
        }
        let kept = counts_to_offsets(&mut ends);
        let mut rows = memory::zeroed::<u32>(kept as usize)?;
        for (row, &cell) in cells.iter().enumerate() {
            job.check_every(row)?;
            if let Some(end) = ends.get_mut(cell as usize) {
                rows[*end as usize] = row as u32;
                *end += 1;
            }
        }
        drop(cells);
        job.map(0..labels, |label| {
            let start = (label * groups).checked_sub(1).map_or(0, |before| ends[before]);
            let sample_ends = memory::collect(ends[label * groups..][..groups].iter().map(|end| end - start))?;
            let of_label = &rows[start as usize..][..sample_ends.last().map_or(0, |&end| end as usize)];
            let rows = job.collect(of_label.iter().copied())?;
            let analysis = Analysis { rows, sample_ends, unlabelled: unlabelled[label], ..Analysis::default() };
            self.arrange(analysis, &counts, job)
        })
    }

    /// Adds the strata and the counts of one label's rows.
    fn arrange(&self, mut analysis: Analysis, counts: &[u32], job: &Job) -> Result<Analysis> {
        if let Some(lane) = self.strata {
            let strata = Sorted::of(&Rows { lane, chosen: Some(&analysis.rows) }, job)?;
            match self.layout {
                RowLayout::Blocks => return analysis.in_blocks(&strata, counts, job),
                RowLayout::Variables => {
                    analysis.rows = job.collect(strata.order.iter().map(|&row| analysis.rows[row as usize]))?;
                    analysis.strata = Some(Strata::of_sorted_rows(&strata, job)?);
                }
                _ => analysis.strata = Some(Strata::new(&strata, job)?),
            }
        }
        if self.counts.is_some() {
            let counts = job.collect(analysis.rows.iter().map(|&row| counts[row as usize]))?;
            let total: u64 = counts.iter().copied().map(u64::from).sum();
            if total > MAX_VALUES as u64 {
                return Err(Error::too_large(format!("counts sum to {total}, past the limit of {MAX_VALUES}")));
            }
            analysis.counts = Some(counts);
        }
        Ok(analysis)
    }
}

impl Analysis {
    /// Keeps the strata that have a row of every group that has any, and lines the samples up by them.
    fn in_blocks(self, strata: &Sorted, counts: &[u32], job: &Job) -> Result<Self> {
        let samples = || Runs::whole(&self.sample_ends).iter();
        // A lone group makes no block.
        let are_several = samples().filter(|rows| !rows.is_empty()).count() > 1;
        let has_rows = || samples().map(|rows| !(are_several && rows.is_empty()));
        let groups = has_rows().filter(|&has_rows| has_rows).count();
        let group_of = |row: u32| self.sample_ends.partition_point(|&end| end <= row);
        let is_repeated = |&row: &u32| counts.get(self.rows[row as usize] as usize).is_some_and(|&count| count > 1);
        let complete = strata.groups().filter(|block| block.len() == groups).count();
        let (mut rows, mut filled) = (memory::zeroed(complete * groups)?, 0);
        for (number, block) in strata.groups().enumerate() {
            job.check_every(number)?;
            // The sort is stable, so a block's rows are in the order of their groups.
            if block.iter().any(is_repeated) || block.windows(2).any(|two| group_of(two[0]) == group_of(two[1])) {
                return Err(Error::invalid("strata must have at most one row of each group where samples are paired"));
            }
            if block.len() == groups {
                (0..groups).for_each(|group| rows[group * complete + filled] = self.rows[block[group] as usize]);
                filled += 1;
            }
        }
        let mut end = 0;
        let sample_ends = memory::collect(has_rows().map(|has_rows| {
            end += u32::from(has_rows) * complete as u32;
            end
        }))?;
        Ok(Self { rows, sample_ends, incomplete_blocks: strata.ends.len() - complete, ..self })
    }
}
