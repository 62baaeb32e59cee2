//! Max T for log-rank tests given the risk sets, whose subjects cannot be permuted.
//!
//! Each pair's own p-value has allowed for its censoring and its skewness. So the least of them is referred to the normal
//! law: Tukey's for all pairs, and against a reference Dunnett's, with one factor fitted to the correlations (Hsu 1992).

use crate::design::Design;
use crate::error::Result;
use crate::inference::study::Study;
use crate::inference::survival::{Survival, Weighting};
use crate::multiplicity::NormalMaximum;
use crate::null::risk_sets::{RiskSet, RiskSets};
use crate::null::{Method, Verdict};
use crate::runtime::{Job, memory};
use crate::special::Probability;

/// What stands for the reference's size.
const UNIT: f64 = 1e6;

/// The sizes at which uncensored samples would be as correlated with each other, in their pairs with the reference.
fn like_sizes(sets: &RiskSets, reference: usize, is_tested: &[bool], job: &Job) -> Result<Vec<usize>> {
    let (mut variances, mut shared) = (memory::zeroed::<f64>(sets.groups)?, memory::zeroed::<f64>(sets.groups)?);
    // The reference's expected events, and each sample's share of those at risk in its pair.
    fn parts(set: RiskSet<'_>, reference: usize) -> (f64, impl Iterator<Item = f64> + Clone) {
        let own = set.shares().nth(reference).unwrap_or(0.0);
        let share = move |(group, share): (usize, f64)| {
            if group == reference || share == 0.0 { 0.0 } else { share / (share + own) }
        };
        (set.factors().variance * own, set.shares().enumerate().map(share))
    }
    sets.for_each(job, |set| {
        let (events, shares) = parts(set, reference);
        variances.iter_mut().zip(shares).for_each(|(variance, share)| *variance += events * share);
    })?;
    let scales =
        memory::collect(variances.iter().map(|&variance| if variance > 0.0 { variance.sqrt().recip() } else { 0.0 }))?;
    sets.for_each(job, |set| {
        let (events, shares) = parts(set, reference);
        let loadings = shares.zip(&scales).map(|(share, scale)| share * scale);
        let all: f64 = loadings.clone().sum();
        shared.iter_mut().zip(loadings).for_each(|(sum, loading)| *sum += events * loading * (all - loading));
    })?;
    let others = (scales.iter().filter(|&&scale| scale > 0.0).count() as f64 - 1.0).max(1.0);
    let mean = (shared.iter().sum::<f64>() / (others * (others + 1.0))).max(f64::MIN_POSITIVE);
    memory::collect((0..sets.groups).map(|group| {
        let square = ((shared[group] / others).powi(2) / mean).min(0.99);
        let size = if group == reference { UNIT } else { 1.0 + UNIT * square / (1.0 - square) };
        size as usize * usize::from(is_tested[group])
    }))
}

pub fn adjust(
    design: &Design,
    pairs: &[[usize; 2]],
    ln_pvalues: &[f64],
    study: &Study,
) -> Result<Vec<Option<Verdict>>> {
    let (mut is_tested, job) = (memory::filled(design.samples.len(), false)?, study.job);
    for (pair, _) in pairs.iter().zip(ln_pvalues).filter(|(_, ln)| !ln.is_nan()) {
        pair.iter().for_each(|&sample| is_tested[sample] = true);
    }
    let sizes = match pairs.iter().all(|pair| pair[1] == pairs[0][1]) {
        true => {
            let sets = Survival::of(design, job)?.exposure(&[Weighting::Logrank], job)?.sets;
            like_sizes(&sets, pairs[0][1], &is_tested, job)?
        }
        false => memory::collect(is_tested.iter().map(|&is_tested| usize::from(is_tested)))?,
    };
    let law = NormalMaximum::new(pairs, &sizes, false, study.plan.tail.is_two_sided());
    job.map(ln_pvalues.iter(), |&ln| {
        let adjusted = || law.adjusted(Probability::from_ln(ln));
        Ok((!ln.is_nan()).then(|| Verdict::computed(Method::Asymptotic, adjusted(), f64::NAN, f64::NAN)))
    })
}
