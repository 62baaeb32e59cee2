//! The exact tail of any statistic, by going through all its tables.

use super::statistic::Statistic;
use crate::design::{Lister, Margin};
use crate::error::Result;
use crate::null::tail::Tail;
use crate::runtime::{Job, cost};
use crate::special::{LogSum, Probability, ln_factorial};

/// Nobody waits for so many nanoseconds.
const HOPELESS: f64 = 1e12;

/// With k runs in one margin and no fewer in the other, there are at least (k - 1)! tables for each of those. Nor can
/// a table hold more pairings than one whose cells are all single.
pub fn least_listing_cost(margins: [&Margin; 2]) -> f64 {
    let [rows, columns] = margins.map(|margin| margin.distinct() as f64);
    let by_runs = cost::LISTED_TABLE * libm::tgamma(rows.min(columns)) * rows.max(columns);
    if by_runs > HOPELESS {
        return by_runs;
    }
    let ties = margins.iter().flat_map(|margin| margin.runs()).filter(|run| run.size() > 1);
    let ln_tables =
        ln_factorial(margins[0].count() as f64) - ties.map(|run| ln_factorial(run.size().into())).sum::<f64>();
    by_runs.max(cost::LISTED_TABLE * libm::exp(ln_tables))
}

/// `None` if it is predicted to take more than `nanoseconds`.
pub fn listed_tail(statistic: &impl Statistic, tail: Tail, nanoseconds: f64, job: &Job) -> Result<Option<Probability>> {
    let randomisation = statistic.randomisation();
    let most = nanoseconds / (cost::LISTED_TABLE + statistic.evaluation_cost(randomisation.cells));
    if randomisation.count_tables_up_to(most, job)? > most {
        return Ok(None);
    }
    let (mut lister, mut state, mut cells) = (Lister::new(randomisation)?, statistic.state()?, Vec::new());
    let (cutoffs, mut ways, mut listed) = (statistic.cutoffs(), [LogSum::ZERO; 2], 0);
    while let Some(ln_ways) = lister.advance(|_, _| ()) {
        job.check_every(listed)?;
        listed += 1;
        cells.clear();
        cells.extend(lister.cells());
        ways[cutoffs.tally(statistic.evaluate(&mut state, &mut cells, job)?).extreme(tail) as usize].add(ln_ways);
    }
    Ok(Some(ways[1].share(ways[0])))
}
