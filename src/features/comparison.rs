//! The tests of every group in every feature.

use std::sync::{Mutex, PoisonError};

use super::column::Column;
use super::group_test::{Finding, GroupTest};
use super::grouping::Grouping;
use super::layer::Layer;
use super::matrix::{Matrix, Panel};
use super::ranked::Scorer;
use super::totals::Totals;
use crate::error::{Error, Result};
use crate::null::sum::Memo;
use crate::null::{Tail, TestPlan, Verdict};
use crate::order::NanPolicy;
use crate::runtime::{Job, memory};

/// Larger groups than this seldom share a size, or hold only zeros.
const SMALL_GROUP: usize = 128;

/// The caller's arrays for the results, each of groups by features.
pub struct ResultArrays<'a> {
    /// The arrays that [`Self::NAMES`] lists, end to end.
    pub numbers: &'a mut [f64],
    /// [`crate::null::Method`]'s codes, and -1 where there was nothing to test.
    pub methods: &'a mut [i8],
    /// Whether all of the feature's values are whole and not negative.
    pub are_counts: &'a mut [bool],
}

/// What the table holds of one group in one feature.
struct GroupResult {
    numbers: [f64; ResultArrays::NUMBERS],
    method: i8,
    are_counts: bool,
}

impl ResultArrays<'_> {
    pub const NAMES: [&'static str; 10] = [
        "statistic",
        "z",
        "superiority",
        "pvalue",
        "log_pvalue",
        "log_pvalue_error",
        "mean",
        "nonzero",
        "other_mean",
        "other_nonzero",
    ];
    const NUMBERS: usize = Self::NAMES.len();

    /// `entries` are of the features from `first` on, each with all its `groups`.
    fn write(&mut self, first: usize, groups: usize, entries: &[GroupResult]) {
        let (cells, width) = (self.methods.len(), entries.len() / groups);
        for group in 0..groups {
            let (start, of_group) = (group * (cells / groups) + first, entries[group..].iter().step_by(groups));
            for field in 0..Self::NUMBERS {
                let numbers = self.numbers[field * cells + start..][..width].iter_mut();
                numbers.zip(of_group.clone()).for_each(|(number, entry)| *number = entry.numbers[field]);
            }
            self.are_counts[start..]
                .iter_mut()
                .zip(of_group.clone())
                .for_each(|(slot, entry)| *slot = entry.are_counts);
            self.methods[start..].iter_mut().zip(of_group).for_each(|(method, entry)| *method = entry.method);
        }
    }
}

/// What all the tests of a call share.
pub struct Comparison {
    pub grouping: Grouping,
    pub scorer: Scorer,
    pub plan: TestPlan,
    pub nan_policy: NanPolicy,
    pub memo: Memo,
}

/// One thread's buffers.
#[derive(Default)]
struct Scratch {
    panel: Panel,
    strata: Vec<Column>,
    entries: Vec<GroupResult>,
}

impl Comparison {
    /// Fills the table. Progress counts features.
    pub fn run(&self, matrix: &Matrix, table: ResultArrays, job: &Job) -> Result<()> {
        let (features, groups, width) = (matrix.features, self.grouping.comparisons(), matrix.panel_width(job));
        if [table.methods.len(), table.are_counts.len()] != [features * groups; 2]
            || table.numbers.len() != ResultArrays::NUMBERS * table.methods.len()
        {
            return Err(Error::invalid("the table must have one cell for each group and feature"));
        }
        let table = Mutex::new(table);
        job.for_each_with(
            (0..features).step_by(width),
            Scratch::default,
            |Scratch { panel, strata, entries }, first| {
                let columns = matrix.read((first, width.min(features - first)), &self.grouping, panel, job)?;
                entries.clear();
                memory::reserve(entries, columns.len() * groups)?;
                for column in columns {
                    self.test_feature(self.grouping.split(column, strata, job)?, entries, job)?;
                    job.advance(1);
                }
                table.lock().unwrap_or_else(PoisonError::into_inner).write(first, groups, entries);
                Ok(())
            },
        )
    }

    /// `columns` holds the feature's values in each stratum.
    fn test_feature(&self, columns: &[Column], entries: &mut Vec<GroupResult>, job: &Job) -> Result<()> {
        let (grouping, mut layers) = (&self.grouping, memory::with_capacity(columns.len())?);
        for (stratum, column) in columns.iter().enumerate() {
            job.check()?;
            layers.push(Layer::new(column, stratum, grouping, job)?);
        }
        let (totals, mut test) = (Totals::of_groups(&layers, grouping)?, GroupTest::new(self, &layers, job)?);
        // Two groups that are each other's rest have one two-sided test between them.
        let (is_mirrored, mut mirror) = (grouping.sizes.len() == 2 && self.plan.tail == Tail::Distance, None);
        let are_counts = layers.iter().flat_map(|layer| &layer.values).all(|&value| (value as u64) as f64 == value);
        let mut bare = [None; SMALL_GROUP];
        for group in grouping.tested() {
            job.check_every(group)?;
            let [tested, others] = totals[group];
            let is_spoilt = |totals: Totals| self.nan_policy.spoils(totals.missing as usize, "x");
            let spoilt = [is_spoilt(tested)?, is_spoilt(others)?];
            let mut entry = GroupResult { numbers: [f64::NAN; ResultArrays::NUMBERS], method: -1, are_counts };
            entry.numbers[6..8].copy_from_slice(&tested.averages(spoilt[0]));
            entry.numbers[8..].copy_from_slice(&others.averages(spoilt[1]));
            let is_testable = tested.size > 0 && others.size > 0 && spoilt == [false; 2];
            // Groups of one size that hold only zeros have one test between them.
            let is_bare = is_testable && tested.is_all_zero() && !grouping.is_stratified();
            let first =
                bare.get_mut(tested.size as usize).filter(|_| is_bare).map(|first| *first.get_or_insert(entries.len()));
            let twin = first.and_then(|first| entries.get(first));
            if let Some(twin) = twin.filter(|_| !is_mirrored) {
                entry.numbers[..6].copy_from_slice(&twin.numbers[..6]);
                entry.method = twin.method;
            } else if is_testable && let Some(Finding { statistic, superiority, verdict }) = test.run(group, mirror)? {
                let Verdict { z, pvalue, error, method, .. } = verdict;
                entry.numbers[..6].copy_from_slice(&[statistic, z, superiority, pvalue.value, pvalue.ln, error]);
                entry.method = method as i8;
                mirror = is_mirrored.then_some(Verdict { z: 0.0 - z, ..verdict });
            }
            entries.push(entry);
        }
        Ok(())
    }
}
