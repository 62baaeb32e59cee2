//! The permutation tests of means, which have the laws of score sums.

use super::linear::LinearStatistic;
use super::study::{Outcome, Study};
use super::units::Reduction;
use crate::design::{Design, Pooled, Regressor, Stratum};
use crate::error::{Error, Result};
use crate::null::Verdict;
use crate::null::quadratic::StratifiedForm;
use crate::null::sum::{Draw, ScoreGroup, Urn};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, binary_unit};

fn finite_values(pooled: &Pooled, stratum: Stratum, job: &Job) -> Result<Vec<f64>> {
    let values = pooled.values_of(stratum, job)?;
    check_finite(&values).map(|()| values)
}

pub fn urns(pooled: &Pooled, job: &Job) -> Result<Vec<Urn>> {
    let urn = |stratum| Urn::of(stratum, &finite_values(pooled, stratum, job)?, Draw::Subset, job);
    pooled.table.strata().map(urn).collect()
}

/// Each stratum's difference has the weight nm / (n + m). So it rises with x's sum, and has that sum's p-value. It is 0
/// where no stratum has both samples.
pub fn difference_of_means(urns: &[Urn], job: &Job) -> Result<f64> {
    let sizes = |urn: &Urn| [urn.taken(), urn.size() - urn.taken()].map(|size| size as f64);
    let weights = CompensatedSum::of(urns.iter().map(sizes).map(|[n, m]| n * m / (n + m)));
    let (mut gap, mut step) = (CompensatedSum::default(), 0);
    for (urn, [n, m]) in urns.iter().map(|urn| (urn, sizes(urn))).filter(|(_, sizes)| !sizes.contains(&0.0)) {
        let (middle, weight) = (urn.groups[urn.groups.len() / 2].score, n * m / (n + m) / weights);
        for &ScoreGroup { score, size, taken } in &urn.groups {
            step += 1;
            job.check_every(step)?;
            // Halves cannot overflow, and distances from the middle lose nothing to an offset.
            let half = weight * (0.5 * score - 0.5 * middle);
            gap.add(half * (f64::from(taken) / n));
            gap.add(-half * (f64::from(size - taken) / m));
        }
    }
    Ok(2.0 * gap.value())
}

/// What keeps the values' squares in range: a power of two.
fn unit(pooled: &Pooled) -> f64 {
    binary_unit(pooled.table.rows().iter().map(|&row| pooled.values[row as usize].abs()).fold(0.0, f64::max))
}

/// That of the one-way analysis of variance, in two passes. It is 0 where the means are equal.
pub fn f_ratio(pooled: &Pooled, job: &Job) -> Result<f64> {
    let (sizes, unit) = (&pooled.table.sizes, unit(pooled));
    if pooled.is_stratified {
        return f_ratio_within_strata(pooled, unit, job);
    }
    let each_cell = |visit: &mut dyn FnMut(usize, f64, f64)| {
        pooled.table.strata().try_for_each(|stratum| {
            let values = finite_values(pooled, stratum, job)?;
            stratum.for_each_cell(job, |run, group, count| visit(group, values[run] / unit, count.into()))
        })
    };
    // Each group's first value, and its mean distance from that.
    let mut means = memory::filled(sizes.len(), (f64::NAN, CompensatedSum::default()))?;
    each_cell(&mut |group, value, count| {
        let (origin, above) = &mut means[group];
        *origin = if origin.is_nan() { value } else { *origin };
        above.add((value - *origin) * count / sizes[group] as f64);
    })?;
    let mut within = CompensatedSum::default();
    each_cell(&mut |group, value, count| {
        within.add(count * (value - means[group].0 - means[group].1.value()).powi(2))
    })?;
    let centred =
        || means.iter().zip(sizes).map(|((origin, above), &size)| (origin - means[0].0 + above.value(), size as f64));
    let (total, groups) = (sizes.iter().sum::<usize>() as f64, sizes.len() as f64);
    let mean = CompensatedSum::of(centred().map(|(mean, size)| mean * size)) / total;
    let between = CompensatedSum::of(centred().map(|(own, size)| size * (own - mean).powi(2)));
    Ok(if between == 0.0 { 0.0 } else { between / (groups - 1.0) / (within.value() / (total - groups)) })
}

/// The groups' sum of squares is their chi-square form times the strata's mean variance, each stratum weighing by how
/// well it compares the groups. For two groups, or groups in equal proportions, that is the additive two-way analysis.
fn f_ratio_within_strata(pooled: &Pooled, unit: f64, job: &Job) -> Result<f64> {
    let ([mut squares, mut freedom, mut variances, mut weights], mut sizes) =
        ([0.0; 4], memory::zeroed::<f64>(pooled.table.sizes.len())?);
    for stratum in pooled.table.strata() {
        let (values, size) = (finite_values(pooled, stratum, job)?, stratum.size() as f64);
        let runs = || {
            values
                .iter()
                .zip(stratum.runs().iter())
                .map(|(value, run)| (value / unit - values[0] / unit, run.len() as f64))
        };
        let mean = CompensatedSum::of(runs().map(|(value, count)| value * count)) / size;
        let own = CompensatedSum::of(runs().map(|(value, count)| count * (value - mean).powi(2)));
        sizes.fill(0.0);
        stratum.for_each_cell(job, |_, group, count| sizes[group] += f64::from(count))?;
        let weight: f64 = sizes.iter().map(|own| own * (size - own) / size).sum();
        (squares, freedom) = (squares + own, freedom + size - 1.0);
        (variances, weights) = (variances + weight * own / (size - 1.0).max(1.0), weights + weight);
    }
    let form = StratifiedForm::new(&pooled.table, |stratum| values_over(unit, pooled, stratum, job), job)?;
    let (between, degrees) = (form.statistic * variances / weights, form.degrees() as f64);
    let within = Some(squares - between).filter(|&within| within > 1e-13 * squares).unwrap_or(0.0);
    Ok(if form.statistic == 0.0 { 0.0 } else { between / degrees / (within / (freedom - degrees).max(1.0)) })
}

fn values_over(unit: f64, pooled: &Pooled, stratum: Stratum, job: &Job) -> Result<Vec<f64>> {
    let mut values = pooled.values_of(stratum, job)?;
    values.iter_mut().for_each(|value| *value /= unit);
    Ok(values)
}

/// The F ratio rises with the chi-square form of the groups' sums.
pub fn of_squares(pooled: &Pooled, study: &Study) -> Result<Verdict> {
    let unit = unit(pooled);
    let sums = LinearStatistic::new(pooled, |stratum: Stratum| values_over(unit, pooled, stratum, study.job), study);
    Ok(sums.chi_square_form(None)?.verdict)
}

/// The difference of means, or for a `Form` the F ratio, under clusters and covariates: see
/// [`LinearStatistic::in_units`]. With covariates it is that of the residuals.
pub fn in_units(design: &Design, pooled: &Pooled, reduction: Reduction, study: &Study) -> Result<Option<Outcome>> {
    if !design.has_clusters() && !design.has_covariates() {
        return Ok(None);
    }
    let (job, unit) = (study.job, unit(pooled));
    pooled.table.strata().try_for_each(|stratum| finite_values(pooled, stratum, job).map(drop))?;
    // Whole numbers are known to be exact only in their own unit.
    let unit = if (1e-100..1e100).contains(&unit) { 1.0 } else { unit };
    let sums = LinearStatistic::new(pooled, |stratum: Stratum| values_over(unit, pooled, stratum, job), study);
    let outcome = sums.in_units(design, reduction, Regressor::Value)?;
    let Some(outcome @ Outcome { verdict: Some(_), .. }) = outcome else { return Ok(outcome) };
    let residuals = if design.has_covariates() { sums.residuals(design, Regressor::Value)? } else { None };
    let rows = residuals.as_ref().unwrap_or(pooled);
    let statistic = match reduction {
        Reduction::Form => f_ratio(rows, job)?,
        _ => difference_of_means(&urns(rows, job)?, job)? * if residuals.is_some() { unit } else { 1.0 },
    };
    Ok(Some(Outcome { statistic, own: Vec::new(), ..outcome }))
}

pub fn check_finite(sorted: &[f64]) -> Result<()> {
    match sorted.first().into_iter().chain(sorted.last()).find(|value| value.is_infinite()) {
        Some(value) => Err(Error::invalid(format!(
            "x and y must be finite for a statistic that sums them; got {value}: try statistic='median'"
        ))),
        None => Ok(()),
    }
}
