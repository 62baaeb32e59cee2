//! The tests of every group in every feature.

use std::sync::{Mutex, PoisonError};

use super::clusters::{ClusterLaws, ClusterSums, Parts};
use super::column::Column;
use super::covariates::{Adjuster, Baseline};
use super::group_test::{GroupTest, RankSums, Source};
use super::grouping::Grouping;
use super::layer::{CentredScores, Layer};
use super::matrix::{Matrix, Panel};
use super::ranked::Scorer;
use super::totals::Totals;
use crate::design::{Design, Subset};
use crate::error::{Error, Result};
use crate::inference::{Study, Warning};
use crate::null::sum::Memo;
use crate::null::{Tail, TestPlan, Verdict};
use crate::order::NanPolicy;
use crate::runtime::{Job, memory};

/// Larger groups than this seldom share a size, or hold only zeros.
const SMALL_GROUP: usize = 128;

/// The caller's arrays for the results, each of groups by features.
pub struct ResultArrays<'a> {
    /// The arrays that [`Self::NAMES`] lists, end to end, and with clusters or covariates those of [`Self::UNIT_NAMES`].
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
    pub const UNIT_NAMES: [&'static str; 3] = ["warning", "clusters", "least_pvalue"];
    const NUMBERS: usize = Self::NAMES.len() + Self::UNIT_NAMES.len();

    /// `entries` are of neighbouring features, each with so many groups, from the cell `first` of a table so wide.
    fn write(&mut self, first: usize, [groups, features]: [usize; 2], entries: &[GroupResult]) {
        let (cells, width) = (self.methods.len(), entries.len() / groups);
        for group in 0..groups {
            let (start, of_group) = (group * features + first, entries[group..].iter().step_by(groups));
            for field in 0..self.numbers.len() / cells {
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
    /// Fills the table. `design` is that of the grouping. Progress counts features.
    pub fn run(&self, design: &Design, matrix: &Matrix, table: ResultArrays, job: &Job) -> Result<()> {
        let (cells, has_units) = (matrix.features * self.grouping.comparisons(), design.sampling.is_some());
        if [table.methods.len(), table.are_counts.len()] != [cells; 2]
            || table.numbers.len()
                != (ResultArrays::NAMES.len() + usize::from(has_units) * ResultArrays::UNIT_NAMES.len()) * cells
        {
            return Err(Error::invalid("the table must have one cell for each group and feature"));
        }
        let (table, study) = (Mutex::new(table), Study::new(self.plan.clone(), self.nan_policy, job));
        let fill = |design: &Design, grouping: &Grouping, pass: [usize; 2]| {
            let baseline = Baseline::new(design, grouping, self.scorer.regressor(), job)?;
            let adjuster = baseline.as_ref().map(|baseline| Adjuster::new(baseline, grouping, job)).transpose()?;
            let parts = Parts::new(design, grouping, self.plan.tail, job)?;
            Pass { grouping, scorer: &self.scorer, adjuster, parts, study: &study }.fill(matrix, &table, pass)
        };
        let Some(reference) = self.grouping.reference.filter(|_| has_units) else {
            return fill(design, &self.grouping, [0, 1]);
        };
        // Each pair has clusters and a regression of its own, and so takes a pass in which the reference is the rest.
        for (number, group) in self.grouping.tested().enumerate() {
            let pair = Subset::pair(design, [group, reference], false)?;
            let design = pair.design();
            fill(&design, &Grouping::new(&design, None, true, job)?, [number, self.grouping.comparisons()])?;
        }
        Ok(())
    }
}

/// The tests that one reading of the matrix serves.
struct Pass<'a> {
    grouping: &'a Grouping,
    scorer: &'a Scorer,
    adjuster: Option<Adjuster<'a>>,
    parts: Option<Parts>,
    study: &'a Study<'a>,
}

/// What covariates and clusters make of one feature.
struct Units<'a> {
    /// Empty without covariates.
    is_confounded: &'a [bool],
    of_residuals: Option<GroupTest<'a>>,
    sums: Option<ClusterSums<'a>>,
}

impl Pass<'_> {
    /// This is the pass of this `number` among so many, whose rows of the table are alike in number.
    fn fill(&self, matrix: &Matrix, table: &Mutex<ResultArrays>, [number, passes]: [usize; 2]) -> Result<()> {
        let (grouping, job) = (self.grouping, self.study.job);
        let (features, groups, width) = (matrix.features, grouping.comparisons(), matrix.panel_width(job));
        job.for_each_with(
            (0..features).step_by(width),
            Scratch::default,
            |Scratch { panel, strata, entries }, first| {
                let columns = matrix.read((first, width.min(features - first)), grouping, panel, job)?;
                entries.clear();
                memory::reserve(entries, columns.len() * groups)?;
                for (feature, column) in (first..).zip(columns) {
                    self.test_feature(&Layer::all(grouping.split(column, strata, job)?, grouping, job)?, entries)?;
                    job.advance(u64::from(feature % passes == number));
                }
                let mut table = table.lock().unwrap_or_else(PoisonError::into_inner);
                table.write(number * groups * features + first, [groups, features], entries);
                Ok(())
            },
        )
    }

    fn test_feature(&self, layers: &[Layer], entries: &mut Vec<GroupResult>) -> Result<()> {
        let (grouping, study, job) = (self.grouping, self.study, self.study.job);
        if self.adjuster.is_none() && self.parts.is_none() {
            return self.test_groups(layers, None, entries);
        }
        let (scores, identity) = (CentredScores::of(layers, self.scorer, job)?, Scorer::IDENTITY);
        let residuals =
            self.adjuster.as_ref().map(|adjuster| adjuster.residuals(layers, &scores, grouping, job)).transpose()?;
        let columns = residuals.as_ref().and_then(|residuals| residuals.columns.as_ref());
        let adjusted = columns.map(|own| Layer::all(&own.columns, grouping, job)).transpose()?;
        let of_residuals = match adjusted.as_ref().zip(columns) {
            Some((layers, own)) => {
                Some(GroupTest::new(grouping, layers, &identity, study)?.of_residuals(&own.clouds, scores.error))
            }
            None => None,
        };
        let sums = match (&self.parts, &adjusted) {
            (None, _) => None,
            (Some(parts), None) => Some(parts.sums(layers, &scores, job)?),
            (Some(parts), Some(adjusted)) => {
                let of_runs = adjusted
                    .iter()
                    .map(|layer| memory::collect(layer.values.iter().copied()))
                    .collect::<Result<_>>()?;
                Some(parts.sums(adjusted, &CentredScores { of_runs, ..scores }, job)?)
            }
        };
        let is_confounded = residuals.as_ref().map_or(&[][..], |residuals| &residuals.is_confounded);
        self.test_groups(layers, Some(Units { is_confounded, of_residuals, sums }), entries)
    }

    fn test_groups(&self, layers: &[Layer], mut units: Option<Units>, entries: &mut Vec<GroupResult>) -> Result<()> {
        let Self { grouping, study, .. } = *self;
        let (totals, mut test) =
            (Totals::of_groups(layers, grouping)?, GroupTest::new(grouping, layers, self.scorer, study)?);
        // Two groups that are each other's rest have one two-sided test between them.
        let (is_mirrored, mut mirror) = (grouping.sizes.len() == 2 && study.plan.tail == Tail::Distance, None);
        let are_counts = layers.iter().flat_map(|layer| &layer.values).all(|&value| (value as u64) as f64 == value);
        let mut bare = [None; SMALL_GROUP];
        for group in grouping.tested() {
            study.job.check_every(group)?;
            let [tested, others] = totals[group];
            let is_spoilt = |totals: Totals| study.nan_policy.spoils(totals.missing as usize, "x");
            let spoilt = [is_spoilt(tested)?, is_spoilt(others)?];
            let mut entry = GroupResult { numbers: [f64::NAN; ResultArrays::NUMBERS], method: -1, are_counts };
            entry.numbers[6..8].copy_from_slice(&tested.averages(spoilt[0]));
            entry.numbers[8..10].copy_from_slice(&others.averages(spoilt[1]));
            let is_testable = tested.size > 0 && others.size > 0 && spoilt == [false; 2];
            // Groups of one size that hold only zeros have one test between them.
            let is_bare = is_testable && tested.is_all_zero() && !grouping.is_stratified() && units.is_none();
            let first =
                bare.get_mut(tested.size as usize).filter(|_| is_bare).map(|first| *first.get_or_insert(entries.len()));
            let twin = first.and_then(|first| entries.get(first));
            if let Some(twin) = twin.filter(|_| !is_mirrored) {
                entry.numbers[..6].copy_from_slice(&twin.numbers[..6]);
                entry.method = twin.method;
            } else if is_testable && let Some(ranks) = test.select(group) {
                let found = match &mut units {
                    None => Some(test.run(&ranks, mirror.map_or(Source::Rows(None), Source::Known))?),
                    Some(units) => units.test(group, (&test, &ranks), mirror, &mut entry, study)?,
                };
                if let Some((statistic, verdict @ Verdict { z, pvalue, error, method, .. })) = found {
                    entry.numbers[..6].copy_from_slice(&[
                        statistic,
                        z,
                        ranks.superiority,
                        pvalue.value,
                        pvalue.ln,
                        error,
                    ]);
                    entry.method = method as i8;
                    mirror = is_mirrored.then_some(Verdict { z: 0.0 - z, ..verdict });
                }
            }
            entries.push(entry);
        }
        Ok(())
    }
}

impl Units<'_> {
    /// The statistic and the verdict, given the plain test of the selected group. It notes the clusters in the `entry`, or
    /// why there is nothing to test.
    fn test(
        &mut self,
        group: usize,
        (plain, ranks): (&GroupTest, &RankSums),
        mirror: Option<Verdict>,
        entry: &mut GroupResult,
        study: &Study,
    ) -> Result<Option<(f64, Verdict)>> {
        let [.., warning, clusters, least_pvalue] = &mut entry.numbers;
        let mut refuse = |reason: Warning| {
            *warning = Warning::code(Some(reason)).into();
            Ok(None)
        };
        if self.is_confounded.get(group) == Some(&true) {
            return refuse(Warning::Confounded);
        }
        let laws =
            self.sums.as_ref().map_or(Ok(Some(ClusterLaws::default())), |sums| sums.laws(group, plain.shares(), study));
        let Some(ClusterLaws { permutation, flips, count }) = laws? else { return refuse(Warning::TooFewClusters) };
        count.inspect(|count| (*clusters, *least_pvalue) = (count.count as f64, count.least_pvalue));
        let source = match (mirror, permutation) {
            (Some(verdict), _) => Source::Known(verdict),
            (None, Some(law)) => Source::Known(study.decide_beside(&law, flips.as_deref())?),
            (None, None) => Source::Rows(flips.as_deref()),
        };
        match &mut self.of_residuals {
            Some(test) => test.select(group).map(|sums| test.run(&sums, source)).transpose(),
            None => plain.run(ranks, source).map(Some),
        }
    }
}
