//! Every pair of many variables: a measure of association, its interval, and its test.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::association::as_two_samples;
use super::study::Study;
use crate::bivariate::{AllPairs, Measure, Pair, Unusable};
use crate::error::{Error, Result};
use crate::null::Verdict;
use crate::null::association::{Family, Ties};
use crate::null::sum::ScoreSum;
use crate::special::normal_quantile;

/// The variance under independence counts as so many observations.
const PRIOR_PAIRS: f64 = 3.0;

pub struct AssociationTable<'a> {
    pairs: &'a AllPairs,
    study: &'a Study<'a>,
    /// The normal quantile of the intervals, if there are to be any.
    quantile: Option<f64>,
    ties: Vec<Option<Ties<'a>>>,
    family: Family,
    met_constant: AtomicBool,
}

impl<'a> AssociationTable<'a> {
    pub const COLUMNS: [&'static str; 8] =
        ["n", "estimate", "low", "high", "pvalue", "log_pvalue", "log_pvalue_error", "method"];

    /// Fills in a matrix for each of [`Self::COLUMNS`], and returns whether any variable was constant.
    pub fn fill(pairs: &'a AllPairs, confidence: Option<f64>, study: &'a Study, out: &mut [f64]) -> Result<bool> {
        if out.len() != Self::COLUMNS.len() * pairs.entries() {
            return Err(Error::invalid("the results must have one entry for each pair"));
        }
        let confidence = confidence.filter(|_| pairs.measure != Measure::Hoeffding);
        let table = Self {
            pairs,
            study,
            quantile: confidence.map(|confidence| -normal_quantile(0.5 * (1.0 - confidence))),
            ties: Ties::of_all(pairs.variables.iter().map(|variable| &variable.margin), study.job)?,
            family: Family::default(),
            met_constant: AtomicBool::new(false),
        };
        let mut matrices = out.chunks_mut(pairs.entries().max(1));
        let matrices = Self::COLUMNS.map(|_| matrices.next().unwrap_or_default());
        pairs.fill(matrices, confidence.is_some(), study.job, |pair| table.entry(pair))?;
        Ok(table.met_constant.into_inner())
    }

    fn entry(&self, pair: &mut Pair) -> Result<[f64; 8]> {
        let (measure, job, is_diagonal) = (self.pairs.measure, self.study.job, pair.numbers[0] == pair.numbers[1]);
        let [x, y] = &pair.margins(job)?;
        let numbers = |[estimate, low, high]: [f64; 3], verdict| {
            job.advance(u64::from(!is_diagonal));
            let [pvalue, log_pvalue, error, _, method, ..] = Verdict::numbers(verdict);
            Ok([x.count() as f64, estimate, low, high, pvalue, log_pvalue, error, method])
        };
        let flaw = measure.unusable(x, y);
        if flaw.is_some() || pair.is_spoilt() {
            self.met_constant.fetch_or(flaw == Some(Unusable::Constant) && !pair.is_spoilt(), Relaxed);
            return numbers([f64::NAN; 3], None);
        }
        let (estimate, total) = (pair.coefficient([x, y], job)?, pair.total(job)?);
        if is_diagonal {
            let limit = self.quantile.map_or(f64::NAN, |_| estimate);
            return numbers([estimate, limit, limit], None);
        }
        let known = |side: usize| self.ties[pair.numbers[side]].filter(|_| pair.is_complete());
        let ties = [&known(0).unwrap_or_else(|| Ties::of(x)), &known(1).unwrap_or_else(|| Ties::of(y))];
        let [low, high] = match self.quantile {
            Some(quantile) => {
                let variance = pair.crossing(job)?.variance(measure, ties.map(|own| own.scale(measure)))?;
                interval(measure, ties, estimate, variance, quantile)
            }
            None => [f64::NAN; 2],
        };
        let above_least = |side| pair.crossing(job)?.above_least(side);
        let verdict = match as_two_samples(measure, [x, y], self.study, above_least)? {
            Some(urn) => self.study.decide(&ScoreSum::new(vec![urn], &self.study.memo, job)?)?,
            None => self.family.decide(measure, ties, total, &self.study.plan, job)?,
        };
        numbers([estimate, low, high], Some(verdict))
    }
}

/// Normal limits on Fisher's scale, atanh(r).
///
/// Where both variables are skewed, as mostly zeros are, the variance grows with r by about the product of the
/// skewnesses, as it does for two binary variables, and a sample without joint rare values hides that. So the
/// limit on that side takes the variance that holds there, as Wilson's does. The growth is faded out by r = 1/2.
/// That and the small-sample terms were chosen by simulation, on 11 patterns of ties with 60 pairs.
fn interval(measure: Measure, ties @ [x, y]: [&Ties; 2], estimate: f64, variance: f64, quantile: f64) -> [f64; 2] {
    let (n, square) = (x.margin.count() as f64, quantile * quantile);
    if n < 4.0 {
        return [-1.0, 1.0];
    }
    if estimate.abs() == 1.0 {
        // Wilson's limit for the share of observations that break the order, of which none was seen.
        let inner = estimate * (1.0 - 2.0 * square / (n + square));
        return [inner.min(estimate), inner.max(estimate)];
    }
    let independent = Ties::spread(measure, ties).powi(2) / (x.scale(measure) * y.scale(measure));
    let observed = variance / (1.0 - estimate * estimate).powi(2) * n / (n - 2.0);
    let variance = (n * observed + PRIOR_PAIRS * independent) / (n + PRIOR_PAIRS);
    let skewness = x.skewness() * y.skewness();
    let growth = skewness * independent * (1.0 - 2.0 * estimate * skewness.signum()).clamp(0.0, 1.0);
    [-1.0, 1.0].map(|side: f64| {
        let lean = 0.5 * square * (side * growth).max(0.0);
        libm::tanh(libm::atanh(estimate) + side * (lean + (lean * lean + square * variance).sqrt()))
    })
}
