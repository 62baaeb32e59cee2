//! The test of Jonckheere (1954) and Terpstra (1952), which is Kendall's test of the values against their samples' order.

use ethnum::I256;

use super::linear::{as_two_samples, sum_of_draws};
use super::study::{Outcome, Study, Test};
use super::whole_clusters::{Extremes, WholeClusters};
use crate::bivariate::{Measure, Tau};
use crate::design::{Design, Margin, Pooled, Stratum, TieTable};
use crate::error::Result;
use crate::null::Verdict;
use crate::null::association::{AssociationLaw, StratifiedAssociation};
use crate::null::permutation::ManyClusters;
use crate::order::WeightedCounter;
use crate::runtime::{Job, memory};

const KENDALL: Measure = Measure::Kendall(Tau::A);

pub struct JonckheereTest;

/// Twice the pairs whose later sample has the larger value, ties as halves; and the samples' margin.
fn doubled_count(stratum: Stratum, samples: usize, job: &Job) -> Result<(u128, Margin)> {
    // The observations so far, by sample. A run's cells come in the samples' order.
    let (mut passed, mut ends) = (WeightedCounter::new(samples)?, memory::zeroed::<u32>(samples)?);
    let (mut doubled, mut latest, mut tied) = (0, 0, 0);
    stratum.for_each_cell(job, |run, sample, count| {
        tied *= u32::from(std::mem::replace(&mut latest, run) == run);
        doubled += u128::from(count) * (2 * u128::from(passed.below(sample as u32)) - u128::from(tied));
        passed.insert(sample as u32, count);
        (tied, ends[sample]) = (tied + count, ends[sample] + count);
    })?;
    (1..samples).for_each(|sample| ends[sample] += ends[sample - 1]);
    Ok((doubled, Margin::new(ends)))
}

/// With two samples, or two values without strata, the count is a sum of ranks.
fn as_rank_sum(table: &TieTable, study: &Study) -> Result<Option<Verdict>> {
    let ranks = |stratum: Stratum| study.job.collect(stratum.runs().iter().map(|run| (run.start + run.end) as f64));
    let has_two_values = table.strata().len() == 1 && table.whole().ends.len() <= 2;
    if table.sizes.len() > 2 && !has_two_values {
        return Ok(None);
    }
    let place = |start: &mut usize, size: &usize| Some((std::mem::replace(start, *start + size) + *start) as f64);
    let places: Vec<f64> = table.sizes.iter().scan(0, place).collect();
    let urns = as_two_samples(table, &table.strata().map(ranks).collect::<Result<Vec<_>>>()?, &places, study.job)?;
    urns.map(|urns| study.decide(&sum_of_draws(urns, study)?)).transpose()
}

impl Test for JonckheereTest {
    const TAKES_SEVERAL: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (pooled, job) = (Pooled::of(design, study.job)?, study.job);
        if !design.is_testable(&pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(pooled.table.sizes));
        }
        let (table, mut strata, mut doubled, mut pairs) = (&pooled.table, Vec::new(), 0, 0);
        for stratum in table.strata() {
            job.check()?;
            let (own, samples) = doubled_count(stratum, table.sizes.len(), job)?;
            (doubled, pairs) = (doubled + own, pairs + u128::from(samples.unequal_pairs()));
            if samples.distinct() > 1 && stratum.ends.len() > 1 {
                memory::push(&mut strata, [Margin::copied(stratum.ends, job)?, samples])?;
            }
        }
        let excess = I256::from(doubled) - I256::from(pairs);
        let of_rows = || {
            let verdict = match (as_rank_sum(table, study)?, &strata[..]) {
                (Some(verdict), _) => verdict,
                (None, []) => study.decide(&sum_of_draws(Vec::new(), study)?)?,
                (None, [[values, samples]]) => study.decide(&AssociationLaw::new(KENDALL, values, samples, excess))?,
                (None, _) => {
                    let strata = memory::collect(strata.iter().map(<[Margin; 2]>::each_ref))?;
                    study.decide(&StratifiedAssociation::new(KENDALL, strata, excess))?
                }
            };
            Ok(Outcome::of(&pooled, 0.0, verdict))
        };
        // Whole clusters change the number of pairs, so the count's excess over half of them is permuted.
        let excess_of = |rows: &Pooled| {
            rows.table.strata().try_fold(0.0, |excess, stratum| {
                let (doubled, samples) = doubled_count(stratum, table.sizes.len(), job)?;
                Ok(excess + (doubled as i128 - i128::from(samples.unequal_pairs())) as f64)
            })
        };
        let limit = |many: &ManyClusters| many.rising_pairs(excess.as_f64(), study.plan.tail);
        let outcome = WholeClusters::new(Extremes::AboutZero, &excess_of)
            .tending_to(&limit)
            .or_rows(design, &pooled, study, of_rows)?;
        let statistic = outcome.verdict.map_or(f64::NAN, |_| 0.5 * doubled as f64);
        Ok(Outcome { statistic, mean_ranks: table.mean_ranks(job)?, ..outcome })
    }
}
