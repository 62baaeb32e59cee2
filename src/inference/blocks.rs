//! Tests of treatments that are ranked within complete blocks: Friedman's (1937), Quade's (1979) and Page's (1963).

use super::flips::{Terms, in_clusters};
use super::linear::{BlockStatistic, ChiSquareForm, sum_of_flips, sum_of_signs};
use super::study::{Outcome, Study, Test, Warning};
use crate::design::{Adjustment, BlockTable, Design, Matched, Precision, Results, Subtractions};
use crate::error::{Error, Result};
use crate::null::quadratic::UntiedTails;
use crate::null::sum::ScoreGroup;
use crate::null::{Method, Tail, Verdict};
use crate::order::Lane;
use crate::runtime::{Job, memory};
use crate::special::{fisher_upper_tail, inexact_size, least_and_most};

#[derive(Default)]
pub struct FriedmanTest(UntiedTails);

pub struct QuadeTest {
    /// For the ranges.
    pub adjustment: Adjustment,
    pub untied_tails: UntiedTails,
}

pub struct PageTest;

fn outcome(table: BlockTable, statistic: f64, verdict: Verdict) -> Outcome {
    Outcome { mean_ranks: table.mean_ranks, ..Outcome::new(statistic, verdict, vec![table.count]) }
}

impl Test for FriedmanTest {
    const COLUMNS: &[&str] = &["concordance", "df"];
    const IS_PAIRED: bool = true;
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let table = BlockTable::of(design, None, study.job)?;
        if !design.is_testable(&table, study.nan_policy)? {
            return Ok(Outcome::untestable(vec![table.count]));
        }
        let terms = || Terms::of_blocks(design, None, None, study.job);
        in_clusters(design, study, terms, |flips| {
            let ChiSquareForm { statistic, degrees, verdict } = BlockStatistic { table: &table, study, flips }
                .chi_square_form(&self.0, || sum_of_signs(table.signs(), study))?;
            let concordance = (statistic / (table.count * degrees) as f64).min(1.0);
            Ok(Outcome { own: vec![concordance, degrees as f64], ..outcome(table, statistic, verdict) })
        })
    }
}

impl QuadeTest {
    /// Twice each block's rank by its range, and whether the ranges have too few digits to tell which tie.
    fn weights(&self, matched: &Matched, precision: Precision, job: &Job) -> Result<(Vec<u32>, bool)> {
        let ends = |block: usize| least_and_most(matched.columns.iter().map(|column| column[block]));
        let mut ranges =
            job.collect((0..matched.count()).map(ends).map(|[low, high]| if low == high { 0.0 } else { high - low }))?;
        if (0..ranges.len()).any(|block| ranges[block].is_infinite() && ends(block).iter().all(|end| end.is_finite())) {
            return Err(Error::invalid(
                "the range of a block of samples is past that of float64; scale the values down",
            ));
        }
        let operands =
            |block: usize, range: f64| if range == 0.0 { 0.0 } else { ends(block).map(inexact_size).iter().sum() };
        let subtractions = Subtractions { results: Results::Sizes, precision, shift: 0.0, operands };
        let (sorted, has_near_ties) = self.adjustment.sort(&mut ranges, &subtractions, job)?;
        let mut weights = memory::zeroed(ranges.len())?;
        for (run, blocks) in sorted.runs().iter().zip(sorted.groups()) {
            job.check_every(run.start)?;
            blocks.iter().for_each(|&block| weights[block as usize] = (run.start + run.end + 1) as u32);
        }
        Ok((weights, has_near_ties))
    }
}

impl Test for QuadeTest {
    const IS_PAIRED: bool = true;
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (job, mut matched) = (study.job, Matched::of(design, study.job)?);
        if !design.is_testable(&matched, study.nan_policy)? {
            return Ok(Outcome::untestable(vec![matched.count()]));
        }
        let precision = matched.restore_decimals(design, job)?;
        let (weights, has_near_ties) = self.weights(&matched, precision, job)?;
        let complete = Design::bare(matched.columns.iter().map(|column| Lane::from(&column[..])));
        let table = BlockTable::of(&complete, Some(&weights), job)?;
        // The F ratio rises with the form, since no permutation changes the sum of all squares.
        let (degrees, blocks) = ((table.sums.len() - 1) as f64, table.count as f64);
        let between = table.sums.iter().map(|&sum| (sum as f64).powi(2)).sum::<f64>() / blocks;
        let within = (table.squares() - between).max(0.0);
        let statistic = if between == 0.0 || blocks == 1.0 { 0.0 } else { (blocks - 1.0) * between / within };
        let signed_ranks = || {
            let pairs = weights.iter().zip(matched.columns[0].iter().zip(&matched.columns[1]));
            let signed = |(&weight, (x, y)): (&u32, (&f64, &f64))| ScoreGroup {
                score: weight.into(),
                size: u32::from(x != y),
                taken: u32::from(x > y),
            };
            sum_of_flips(job.collect(pairs.map(signed))?, study)
        };
        let terms = || Terms::of_blocks(&complete, Some(&weights), None, job);
        in_clusters(design, study, terms, |flips| {
            // The F law would make an infinite ratio impossible.
            let verdict = if study.is_asymptotic() && statistic.is_finite() && blocks > 1.0 {
                let pvalue = fisher_upper_tail([degrees, degrees * (blocks - 1.0)], statistic);
                let of_flips = flips.map(|flips| flips.asymptotic(Tail::Distance, job)).transpose()?;
                let pvalue = of_flips.filter(|of_flips| of_flips.ln > pvalue.ln).unwrap_or(pvalue);
                Verdict::computed(Method::Asymptotic, pvalue, f64::NAN, f64::NAN)
            } else {
                BlockStatistic { table: &table, study, flips }
                    .chi_square_form(&self.untied_tails, signed_ranks)?
                    .verdict
            };
            Ok(Outcome { warning: Warning::of_near_ties(has_near_ties), ..outcome(table, statistic, verdict) })
        })
    }
}

impl Test for PageTest {
    const IS_PAIRED: bool = true;
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let table = BlockTable::of(design, None, study.job)?;
        if !design.is_testable(&table, study.nan_policy)? {
            return Ok(Outcome::untestable(vec![table.count]));
        }
        let middle = (table.count * (table.sums.len() + 1)) as i128;
        let doubled: i128 = table.sums.iter().zip(1..).map(|(&sum, place)| place * (i128::from(sum) + middle)).sum();
        let doses = Vec::from_iter((0..design.samples.len()).map(|dose| dose as f64));
        let terms = || Terms::of_blocks(design, None, Some(&doses), study.job);
        in_clusters(design, study, terms, |flips| {
            let verdict = BlockStatistic { table: &table, study, flips }.trend()?;
            Ok(outcome(table, 0.5 * doubled as f64, verdict))
        })
    }
}
