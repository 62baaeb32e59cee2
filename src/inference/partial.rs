//! Spearman's test under covariates and clusters: the partial correlation of the ranks, and their products' flips.

use super::flips::{Terms, complete_rows, in_clusters};
use super::study::{Outcome, Study, Warning};
use crate::design::{Covariate, Design, Regression, Regressor, StratifiedRows};
use crate::error::Result;
use crate::null::linear::ProductSum;
use crate::null::{Method, NullLaw, Verdict};
use crate::order::{Keys, Lane, Sorted};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, largest_size};

/// Permuted residuals vary as if the covariates had taken none of the degrees of freedom. Where they take more than
/// this share, that would raise a level of 5% past 5.6%, so `auto` gives no less than Student's law does.
const NOTICEABLE_SHARE: f64 = 0.05;

/// The complete pairs of two variables, with their mid-ranks within strata less the means.
pub struct CentredRanks {
    /// Their numbers in the design.
    complete: Vec<u32>,
    rows: StratifiedRows,
    ranks: [Vec<f64>; 2],
}

impl CentredRanks {
    pub fn of(design: &Design, job: &Job) -> Result<Self> {
        let (complete, mut ends) = (complete_rows(design, job)?, Vec::new());
        let stratum = |row: &u32| design.strata.map(|strata| strata.of(*row));
        for rows in complete.chunk_by(|a, b| stratum(a) == stratum(b)) {
            let end = ends.last().unwrap_or(&0) + rows.len() as u32;
            memory::push(&mut ends, end)?;
        }
        let counts = design.counts.map(|counts| job.collect(complete.iter().map(|&row| counts[row as usize])));
        let rows = StratifiedRows { ends, counts: counts.transpose()?.unwrap_or_default() };
        let ranks = |variable: usize| {
            // Order keys serve every type of value.
            let mut keys = memory::zeroed::<u64>(design.samples[variable].count())?;
            design.samples[variable].read(0, &mut keys);
            let keys = job.collect(complete.iter().map(|&row| keys[row as usize]))?;
            let mut ranks = memory::zeroed(keys.len())?;
            rows.rank(|own, _| Sorted::of(&Lane::from(&keys[own]), job), &mut ranks, Regressor::Rank)?;
            rows.centre(&mut ranks, job).map(|()| ranks)
        };
        Ok(Self { ranks: [ranks(0)?, ranks(1)?], complete, rows })
    }

    fn products(&self, [a, b]: [usize; 2]) -> impl ExactSizeIterator<Item = f64> {
        (0..self.complete.len()).map(move |row| self.rows.count(row) * self.ranks[a][row] * self.ranks[b][row])
    }

    pub fn terms(&self, job: &Job) -> Result<Terms> {
        let error = 16.0 * f64::EPSILON * largest_size(&self.ranks[0]) * largest_size(&self.ranks[1]);
        Ok(Terms { values: job.collect(self.products([0, 1]))?, width: 1, error })
    }
}

/// `None` where no covariate varies, or a variable does not.
pub fn partial_correlation(design: &Design, study: &Study) -> Result<Option<Outcome>> {
    let (job, mut pairs) = (study.job, CentredRanks::of(design, study.job)?);
    let mut covariates = design.covariates(job)?;
    for Covariate { values, .. } in &mut covariates {
        *values = job.collect(pairs.complete.iter().map(|&row| values[row as usize]))?;
    }
    // The covariates are ranked as the variables are, so that common slopes fit strata of all sizes.
    let regression = Regression::new(covariates, Regressor::Rank, &pairs.rows, job)?;
    let Some(regression) = regression.filter(|_| pairs.ranks.iter().all(|ranks| largest_size(ranks) > 0.0)) else {
        return Ok(None);
    };
    let count: f64 = (0..pairs.complete.len()).map(|row| pairs.rows.count(row)).sum();
    let (slopes, sizes) = (regression.rank() as f64, vec![count as usize]);
    let degrees = count - pairs.rows.ends.len() as f64 - slopes - 1.0;
    let [x, y] = &mut pairs.ranks;
    if degrees < 1.0 || !regression.residualise(x, job)? || !regression.residualise(y, job)? {
        return Ok(Some(Outcome::refused(Warning::Confounded, sizes)));
    }
    let [xy, xx, yy] = [[0, 1], [0, 0], [1, 1]].map(|both| CompensatedSum::of(pairs.products(both)));
    let (rho, tail) = ((xy / (xx * yy).sqrt()).clamp(-1.0, 1.0), study.plan.tail);
    let student = tail.of_student(rho * (degrees / ((1.0 - rho) * (1.0 + rho))).sqrt(), degrees);
    let law = ProductSum::of_pairs(&pairs.rows, pairs.ranks.each_ref().map(Vec::as_slice), job)?;
    let limit = |pvalue| Verdict::computed(Method::Asymptotic, pvalue, f64::NAN, law.z());
    let is_guarded = study.plan.method.is_none() && slopes > NOTICEABLE_SHARE * (degrees + slopes + 1.0);
    let test = |flips: Option<&dyn NullLaw>| {
        let verdict = match flips {
            None if study.is_asymptotic() => limit(student),
            Some(flips) if study.is_asymptotic() => limit(flips.asymptotic(tail, job)?),
            _ => study.decide_beside(&law, flips)?,
        };
        let is_raised = (is_guarded || study.is_asymptotic()) && student.ln > verdict.pvalue.ln;
        Ok(Outcome::new(rho, if is_raised { limit(student) } else { verdict }, sizes.clone()))
    };
    in_clusters(design, study, || pairs.terms(job), test).map(Some)
}
