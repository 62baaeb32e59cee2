//! Every pair of many variables: a measure of association, its interval, and its test.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::association::as_two_samples;
use super::linear::sum_of_draws;
use super::study::Study;
use crate::bivariate::{AllPairs, Measure, Unusable, VariablePair};
use crate::error::{Error, Result};
use crate::estimate::{Confidence, association_limits};
use crate::null::Verdict;
use crate::null::association::{Family, Ties};

pub struct AssociationTable<'a> {
    pairs: &'a AllPairs,
    study: &'a Study<'a>,
    /// The intervals' level, if there are to be any.
    confidence: Option<Confidence>,
    /// What is known ahead of any crossing.
    squared_influences: Vec<f64>,
    ties: Vec<Option<Ties<'a>>>,
    family: Family,
    met_constant: AtomicBool,
}

impl<'a> AssociationTable<'a> {
    pub const COLUMNS: [&'static str; 8] =
        ["n", "estimate", "low", "high", "pvalue", "log_pvalue", "log_pvalue_error", "method"];

    /// Fills in a matrix for each of [`Self::COLUMNS`], and returns whether any variable was constant.
    pub fn fill(pairs: &'a AllPairs, confidence: Option<f64>, study: &'a Study, out: &mut [f64]) -> Result<bool> {
        let confidence = confidence.filter(|_| pairs.measure != Measure::Hoeffding);
        let table = Self {
            pairs,
            study,
            confidence: confidence.map(Confidence::two_sided),
            squared_influences: if confidence.is_some() { pairs.squared_influences(study.job)? } else { Vec::new() },
            ties: Ties::of_all(pairs.variables.iter().map(|variable| &variable.margin), study.job)?,
            family: Family::default(),
            met_constant: AtomicBool::new(false),
        };
        let crosses_all = confidence.is_some() && table.squared_influences.is_empty();
        pairs.fill(Self::matrices(pairs, out)?, crosses_all, study.job, |pair| table.entry(pair))?;
        Ok(table.met_constant.into_inner())
    }

    pub(super) fn matrices<'b>(pairs: &AllPairs, out: &'b mut [f64]) -> Result<[&'b mut [f64]; 8]> {
        if out.len() != Self::COLUMNS.len() * pairs.entries() {
            return Err(Error::invalid("the results must have one entry for each pair"));
        }
        let mut matrices = out.chunks_mut(pairs.entries().max(1));
        Ok(Self::COLUMNS.map(|_| matrices.next().unwrap_or_default()))
    }

    pub(super) fn numbers(n: usize, [estimate, low, high]: [f64; 3], verdict: Option<Verdict>) -> [f64; 8] {
        let [pvalue, log_pvalue, error, _, method, ..] = Verdict::numbers(verdict);
        [n as f64, estimate, low, high, pvalue, log_pvalue, error, method]
    }

    fn entry(&self, pair: &mut VariablePair) -> Result<[f64; 8]> {
        let (measure, job, is_diagonal) = (self.pairs.measure, self.study.job, pair.numbers[0] == pair.numbers[1]);
        let [x, y] = &pair.margins(job)?;
        let numbers = |estimate, verdict| {
            job.advance(u64::from(!is_diagonal));
            Ok(Self::numbers(x.count(), estimate, verdict))
        };
        let flaw = measure.unusable(x, y);
        if flaw.is_some() || pair.is_spoilt() {
            self.met_constant.fetch_or(flaw == Some(Unusable::Constant) && !pair.is_spoilt(), Relaxed);
            return numbers([f64::NAN; 3], None);
        }
        let (estimate, total) = (pair.coefficient([x, y], job)?, pair.total(job)?);
        if is_diagonal {
            let limit = self.confidence.map_or(f64::NAN, |_| estimate);
            return numbers([estimate, limit, limit], None);
        }
        let known = |side: usize| self.ties[pair.numbers[side]].filter(|_| pair.is_complete());
        let ties = [&known(0).unwrap_or_else(|| Ties::of(x)), &known(1).unwrap_or_else(|| Ties::of(y))];
        let squares = |scales| match self.squared_influences.get(self.pairs.entry(pair.numbers)) {
            Some(&known) if !known.is_nan() => Ok(known),
            _ => pair.crossing(job)?.squared_influences(measure, scales),
        };
        let [low, high] = match self.confidence {
            Some(confidence) => association_limits(squares, measure, ties, estimate, confidence)?,
            None => [f64::NAN; 2],
        };
        let above_least = |side| pair.crossing(job)?.above_least(side);
        let verdict = match as_two_samples(measure, [x, y], self.study, above_least)? {
            Some(urn) => self.study.decide(&sum_of_draws(vec![urn], self.study)?)?,
            None => self.family.decide(measure, ties, total, &self.study.plan, job)?,
        };
        numbers([estimate, low, high], Some(verdict))
    }
}
