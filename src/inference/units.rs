//! What covariates and clusters make of a linear statistic: other scores, and other units.
//!
//! Rows are scored as without them. The scores are then centred within strata, residualised on the covariates, and
//! summed by cluster. Clusters that each have one group are permuted whole. Otherwise the rows are, as without clusters.
//! Either law stands beside the `flips` of the clusters' contributions, unless whole clusters are all of one size.

use super::flips::{Flips, flips_of, least_of_flips};
use super::linear::LinearStatistic;
use super::study::{ClusterCount, Outcome, Study, Warning};
use crate::design::{
    Clusters, Covariate, Design, Pooled, Regression, Regressor, StratifiedRows, Stratum, TieTable, tied_within,
};
use crate::error::{Error, Result};
use crate::null::Tail;
use crate::null::quadratic::FlippedForm;
use crate::runtime::{Job, Seed, memory};
use crate::special::{CompensatedSum, Count, largest_size, relative_error};

/// What a centred score or a residual may be off by: a few last digits of the largest score.
pub fn score_error(largest: f64) -> f64 {
    8.0 * f64::EPSILON * largest
}

/// How the groups' sums become one number.
#[derive(Clone, Copy)]
pub enum Reduction<'a> {
    /// The first of two groups' sum.
    Sum,
    /// The sum of each group's dose times its sum.
    Trend(&'a [f64]),
    /// The chi-square form, whose degrees of freedom are the outcome's own column.
    Form,
}

/// How many rows each group has in each stratum.
pub struct GroupSizes {
    by_stratum: Vec<u32>,
    groups: usize,
}

impl GroupSizes {
    pub fn of(table: &TieTable, job: &Job) -> Result<Self> {
        let groups = table.sizes.len();
        if table.strata().len() == 1 {
            return Ok(Self { by_stratum: memory::collect(table.sizes.iter().map(|&size| size as u32))?, groups });
        }
        let mut by_stratum = memory::zeroed(table.strata().len().saturating_mul(groups))?;
        for (stratum, sizes) in table.strata().zip(by_stratum.chunks_exact_mut(groups)) {
            stratum.for_each_cell(job, |_, group, count| sizes[group] += count)?;
        }
        Ok(Self { by_stratum, groups })
    }

    /// For two groups.
    pub fn of_pairs(by_stratum: Vec<[u32; 2]>) -> Self {
        Self { by_stratum: by_stratum.into_flattened(), groups: 2 }
    }

    fn strata(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.by_stratum.chunks_exact(self.groups)
    }

    /// The least p-value that permuting these rows can give: the share of the arrangements that are as extreme as the
    /// most extreme, because they only exchange groups which are of one size in every stratum.
    pub fn least_pvalue(&self, reduction: Reduction, tail: Tail) -> f64 {
        let live = || self.strata().filter(|sizes| compares(sizes));
        let ln_all: f64 = live().map(|sizes| Count::of_orders(sizes.iter().map(|&size| size.into())).ln).sum();
        let is_mirrored = || live().all(|sizes| sizes.iter().eq(sizes.iter().rev()));
        let ln_alike = match (reduction, tail) {
            (Reduction::Form, _) => {
                let mut kinds: Vec<_> =
                    (0..self.groups).map(|group| Seed::hash(live().map(|sizes| sizes[group].into())).0).collect();
                kinds.sort_unstable();
                kinds.chunk_by(|a, b| a == b).map(|alike| Count::of_orders(alike.iter().map(|_| 1)).ln).sum()
            }
            (_, Tail::Upper | Tail::Lower) => 0.0,
            (Reduction::Trend(doses), Tail::Distance) if !are_symmetric(doses) => 0.0,
            (_, Tail::Distance) if !is_mirrored() => 0.0,
            _ => std::f64::consts::LN_2,
        };
        libm::exp(ln_alike - ln_all).min(1.0)
    }
}

/// Whether a stratum has several groups.
fn compares(sizes: &[u32]) -> bool {
    sizes.iter().filter(|&&size| size > 0).count() > 1
}

fn are_symmetric(doses: &[f64]) -> bool {
    let ends = doses[0] + doses[doses.len() - 1];
    doses.iter().zip(doses.iter().rev()).all(|(a, b)| (a + b - ends).abs() <= 1e-12 * largest_size(doses))
}

/// Observations of one stratum, group and cluster, and the sum of their scores.
struct Part {
    stratum: usize,
    group: usize,
    cluster: usize,
    sum: f64,
}

/// The flips of the clusters' sums of (centred group) times (centred score), and how many clusters can contribute. Each
/// cluster's sum of scores may be off by `error`.
fn flips_of_parts<'a>(
    parts: impl Iterator<Item = Part>,
    clusters: usize,
    sizes: &GroupSizes,
    reduction: Reduction,
    error: f64,
    study: &'a Study,
) -> Result<(Flips<'a>, usize)> {
    let doses = match reduction {
        Reduction::Trend(doses) => Some(doses),
        _ => (sizes.groups == 2).then_some(&[1.0, 0.0][..]),
    };
    let width = doses.map_or(sizes.groups, |_| 1);
    FlippedForm::check_size(clusters, width)?;
    // A form has an entry for each group, which is its indicator.
    let entry = |group: usize, at: usize| doses.map_or(f64::from(group == at), |doses| doses[group] - doses[0]);
    // In units of a lone stratum's size, the centred groups are whole numbers.
    let unit = if sizes.strata().len() == 1 { sizes.by_stratum.iter().copied().map(f64::from).sum() } else { 1.0 };
    let mut means = memory::with_capacity(sizes.strata().len() * width)?;
    for of_stratum in sizes.strata() {
        let size: f64 = of_stratum.iter().copied().map(f64::from).sum();
        let total = |at: usize| match doses {
            Some(_) => of_stratum.iter().enumerate().map(|(group, &own)| f64::from(own) * entry(group, at)).sum(),
            None => f64::from(of_stratum[at]),
        };
        means.extend((0..width).map(|at| total(at) / (size / unit)));
    }
    let is_live = memory::collect(sizes.strata().map(compares))?;
    let mut sums = memory::filled(clusters.saturating_mul(width), CompensatedSum::default())?;
    let mut contributes = memory::filled(clusters, false)?;
    for (step, Part { stratum, group, cluster, sum }) in parts.filter(|part| is_live[part.stratum]).enumerate() {
        study.job.check_every(step)?;
        contributes[cluster] = true;
        for (at, (own, mean)) in sums[cluster * width..][..width].iter_mut().zip(&means[stratum * width..]).enumerate()
        {
            own.add((unit * entry(group, at) - mean) * sum);
        }
    }
    let contributions = study.job.collect(sums.iter().map(|sum| sum.value()))?;
    let flips = flips_of(contributions, width, 2.0 * error * unit * doses.map_or(1.0, largest_size), study)?;
    Ok((flips, contributes.iter().filter(|&&contributes| contributes).count()))
}

/// The [`score_error`] of these. Values that are whole numbers lose nothing to an offset.
fn rounding_of(scores: &[f64], regressor: Regressor, job: &Job) -> Result<f64> {
    let are_exact = regressor == Regressor::Value && relative_error(scores.iter().copied(), job)? == 0.0;
    let range = || scores.iter().fold(0.0, |range, score| (score - scores[0]).abs().max(range));
    Ok(score_error(if are_exact { range() } else { largest_size(scores) }))
}

/// What covariates do to the scores of a table's rows.
enum Adjusted {
    /// None varies within a stratum.
    Not,
    Residualised,
    /// They determine the group, so nothing is left to compare.
    Confounded,
}

/// Centres the scores, which have one for each of [`TieTable::rows`], and residualises them.
fn adjust(scores: &mut [f64], design: &Design, table: &TieTable, regressor: Regressor, job: &Job) -> Result<Adjusted> {
    let counts = design.counts.map(|_| job.collect(table.rows().iter().map(|&row| table.count_of(row))));
    let ends = memory::collect(table.stretches().map(|places| places.end as u32))?;
    let rows = StratifiedRows { ends, counts: counts.transpose()?.unwrap_or_default() };
    let mut covariates = design.covariates(job)?;
    for Covariate { values, .. } in &mut covariates {
        *values = job.collect(table.rows().iter().map(|&row| values[row as usize]))?;
    }
    let groups = || table.rows().iter().map(|&row| table.groups.of(row));
    if covariates.iter().any(|covariate| covariate.names(groups(), table.sizes.len())) {
        return Ok(Adjusted::Confounded);
    }
    let regression = if covariates.is_empty() { None } else { Regression::new(covariates, regressor, &rows, job)? };
    let Some(regression) = regression else { return rows.centre(scores, job).map(|()| Adjusted::Not) };
    // Covariates explain such unrelated numbers only if they explain every contrast of the groups.
    let unrelated = memory::collect((0..table.sizes.len()).map(|group| Seed(group as u64).stream().unit()))?;
    let mut groups = job.collect(table.rows().iter().map(|&row| unrelated[table.groups.of(row)]))?;
    if !regression.residualise(&mut groups, job)? {
        return Ok(Adjusted::Confounded);
    }
    regression.residualise(scores, job).map(|_| Adjusted::Residualised)
}

impl<Scores: Fn(Stratum) -> Result<Vec<f64>>> LinearStatistic<'_, '_, Scores> {
    /// The test under the design's covariates and clusters. `None` where it has none that matter, and is the plain test.
    ///
    /// A sum or a trend is that of the rows, or of their residuals: clusters change only its law.
    pub fn in_units(&self, design: &Design, reduction: Reduction, regressor: Regressor) -> Result<Option<Outcome>> {
        if !design.has_clusters() && !design.has_covariates() {
            return Ok(None);
        }
        let (rows, table, study, job) = (self.pooled, &self.pooled.table, self.study, self.study.job);
        let (mut scores, mut sums) = self.of_each_row()?;
        let mut error = rounding_of(&scores, regressor, job)?;
        let adjusted = adjust(&mut scores, design, table, regressor, job)?;
        let clusters = Clusters::of(design, table, |place| scores[place], job)?;
        let refusal = |reason| Ok(Some(Outcome::refused(reason, table.sizes.clone())));
        match (&adjusted, &clusters) {
            (Adjusted::Not, None) => return Ok(None),
            (Adjusted::Confounded, _) => return refusal(Warning::Confounded),
            (_, Some(clusters)) if clusters.are_too_few(table.sizes.len()) => return refusal(Warning::TooFewClusters),
            (Adjusted::Not, _) => {}
            (Adjusted::Residualised, _) => sums = sums_by_group(table, &scores)?,
        }
        if !(largest_size(&scores) * table.sizes.iter().sum::<usize>().pow(2) as f64).is_finite() {
            return Err(Error::invalid("the sums of the scores are past the range of float64; scale the values down"));
        }
        let units = match (&adjusted, &clusters) {
            (_, Some(clusters)) if clusters.are_whole => {
                error *= f64::from(clusters.largest);
                Some(clusters.as_rows(rows, |number| clusters.all[number].sum.value(), error, job)?)
            }
            (Adjusted::Residualised, _) => Some(with_scores(design, table, &scores, error, job)?),
            _ => None,
        };
        let (mut flips, mut count) = (None, None);
        if let Some(clusters) = &clusters {
            let tail = if let Reduction::Form = reduction { Tail::Distance } else { study.plan.tail };
            let permuted = GroupSizes::of(&units.as_ref().unwrap_or(rows).table, job)?;
            let mut least_pvalue = permuted.least_pvalue(reduction, tail);
            if !(clusters.are_whole && clusters.are_of_one_size()) {
                let (law, contributors) = self.flips(clusters, &scores, reduction, error)?;
                (flips, least_pvalue) = (Some(law), least_pvalue.max(least_of_flips(contributors, tail)));
            }
            count = Some(ClusterCount { count: clusters.count, least_pvalue });
        }
        let (pooled, flips) = (units.as_ref().unwrap_or(rows), flips.as_deref());
        let scores_of = |stratum: Stratum| match &units {
            Some(units) => units.values_of(stratum, job),
            None => (self.scores_of)(stratum),
        };
        let score_error = if units.is_some() { error } else { 0.0 };
        let linear = LinearStatistic { pooled, scores_of, study, flips, score_error };
        let outcome = match reduction {
            Reduction::Sum => Outcome::of(rows, sums[0], study.decide_beside(&linear.sum()?, flips)?),
            Reduction::Trend(doses) => {
                let statistic = CompensatedSum::of(doses.iter().zip(sums).map(|(dose, sum)| dose * sum));
                Outcome::of(rows, statistic, linear.trend(doses)?.1)
            }
            Reduction::Form => Outcome::of_form(rows, linear.chi_square_form(None)?),
        };
        Ok(Some(Outcome { clusters: count, ..outcome }))
    }

    /// The rows with their residuals as values. `None` where no covariate changes them.
    pub fn residuals(&self, design: &Design, regressor: Regressor) -> Result<Option<Pooled>> {
        let (table, job, mut scores) = (&self.pooled.table, self.study.job, self.of_each_row()?.0);
        let is_changed = matches!(adjust(&mut scores, design, table, regressor, job)?, Adjusted::Residualised);
        is_changed.then(|| with_scores(design, table, &scores, 0.0, job)).transpose()
    }

    /// The score of each of [`TieTable::rows`], and each group's sum.
    fn of_each_row(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let table = &self.pooled.table;
        let mut scores = memory::with_capacity(table.rows().len())?;
        for stratum in table.strata() {
            self.study.job.check()?;
            let of_runs = (self.scores_of)(stratum)?;
            if of_runs.len() == table.rows().len() {
                scores = of_runs;
                break;
            }
            for (run, score) in of_runs.into_iter().enumerate() {
                stratum.rows_of(run).iter().for_each(|_| scores.push(score));
            }
        }
        sums_by_group(table, &scores).map(|sums| (scores, sums))
    }

    /// `error` is that of a whole cluster's sum, or else of a row's score.
    fn flips(
        &self,
        clusters: &Clusters,
        scores: &[f64],
        reduction: Reduction,
        error: f64,
    ) -> Result<(Flips<'_>, usize)> {
        let (table, count) = (&self.pooled.table, clusters.all.len());
        let sizes = GroupSizes::of(table, self.study.job)?;
        if clusters.are_whole {
            let parts = clusters.present().map(|(cluster, whole)| Part {
                stratum: whole.stratum as usize,
                group: whole.group as usize,
                cluster,
                sum: whole.sum.value(),
            });
            return flips_of_parts(parts, count, &sizes, reduction, error, self.study);
        }
        let parts = table.stretches().enumerate().flat_map(|(stratum, places)| {
            table.rows()[places.clone()].iter().zip(&scores[places]).map(move |(&row, score)| Part {
                stratum,
                group: table.groups.of(row),
                cluster: clusters.of_row[row as usize] as usize,
                sum: f64::from(table.count_of(row)) * score,
            })
        });
        flips_of_parts(parts, count, &sizes, reduction, error * f64::from(clusters.largest), self.study)
    }
}

/// The scores have one for each of [`TieTable::rows`].
fn sums_by_group(table: &TieTable, scores: &[f64]) -> Result<Vec<f64>> {
    let mut sums = memory::filled(table.sizes.len(), CompensatedSum::default())?;
    for (&row, score) in table.rows().iter().zip(scores) {
        sums[table.groups.of(row)].add(f64::from(table.count_of(row)) * score);
    }
    memory::collect(sums.iter().map(|sum| sum.value()))
}

/// The same rows, with these scores as their values.
fn with_scores(design: &Design, table: &TieTable, scores: &[f64], error: f64, job: &Job) -> Result<Pooled> {
    let mut values = memory::filled(design.row_count(), f64::NAN)?;
    table.rows().iter().zip(scores).for_each(|(&row, &score)| values[row as usize] = score);
    let pooled = Pooled::of_order(design, tied_within(error, &mut values, job)?, job)?;
    Ok(Pooled { values, ..pooled })
}
