//! The best cut of x, by y's rank sum or log-rank scores (Lausen and Schumacher 1992).

use super::study::{Outcome, Study, Test, Warning};
use super::survival::{Survival, Weighting};
use crate::design::{Design, Margin, Pooled, View};
use crate::error::Result;
use crate::null::cutpoint::CutLaw;
use crate::order::{Rows, Sorted};
use crate::runtime::{Job, memory};

/// Log-rank scores are rounded to multiples of one over this, so that their sums are exact.
const SCORE_STEPS: f64 = (1u64 << 32) as f64;

pub struct CutpointTest {
    pub min_share: f64,
}

impl Test for CutpointTest {
    /// A row of the caller's data that has the largest x below the cut, and whether no cut was allowed.
    const COLUMNS: &[&str] = &["row", "has_no_cut"];
    const IS_PAIRED: bool = true;

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (by_x, job) = (Sorted::of(&design.samples[0], study.job)?, study.job);
        let rows = job.collect(by_x.order.iter().map(|&row| design.samples[0].row(row as usize) as u32))?;
        let counts =
            design.counts.map(|all| job.collect(by_x.order.iter().map(|&row| all[row as usize]))).transpose()?;
        let y_of = |both: &[_]| both.iter().skip(1).map(|&all| Rows { chosen: Some(&rows[..]), ..all }).collect();
        let response = Design {
            samples: y_of(&design.samples),
            events: y_of(&design.events),
            counts: counts.as_deref(),
            ..Design::default()
        };
        let (pooled, scores) = scored(&response, job)?;
        let (y, n) = (pooled.table.whole(), pooled.table.sizes[0]);
        let untested = Outcome::untestable(vec![n]);
        if design.is_spoilt([by_x.missing].into_iter().chain(pooled.missing(&response)), study.nan_policy)? || n == 0 {
            return Ok(untested);
        }
        // Each row's count and its part of the sum, in the order of x.
        let mut parts = memory::filled(rows.len(), (0, 0.0))?;
        for (run, score) in scores.iter().enumerate() {
            job.check_every(run)?;
            for &row in y.rows_of(run) {
                let count = pooled.table.count_of(row);
                parts[row as usize] = (count, score * f64::from(count));
            }
        }
        let fewest = ((self.min_share * n as f64 * (1.0 - 1e-12)).ceil() as usize).max(1);
        let (mut ends, mut sums, mut rows_below, mut passed) = (Vec::new(), Vec::new(), Vec::new(), (0, 0.0));
        for run in by_x.runs().iter() {
            job.check_every(run.start)?;
            let before = passed.0;
            passed = parts[run.clone()].iter().fold(passed, |(size, sum), part| (size + part.0, sum + part.1));
            if passed.0 > before && (fewest..=n - fewest).contains(&(passed.0 as usize)) {
                memory::push(&mut ends, passed.0)?;
                memory::push(&mut sums, passed.1)?;
                memory::push(&mut rows_below, rows[run.start])?;
            }
        }
        if ends.is_empty() {
            return Ok(Outcome { own: vec![f64::NAN, 1.0], ..untested });
        }
        if scores.len() == 1 {
            return Ok(Outcome { warning: Some(Warning::ConstantVariable), ..untested });
        }
        memory::push(&mut ends, n as u32)?;
        let ties = Margin::copied(y.ends, job)?;
        let law = CutLaw::new(ties, scores, Margin::of_sorted(ends), &sums, study.plan.tail, &study.memo)?;
        let own = vec![rows_below[law.best].into(), 0.0];
        Ok(Outcome { own, ..Outcome::new(law.height, study.decide(&law)?, untested.sizes) })
    }
}

/// The ties of y's scores, and each run's score. Longer times score higher.
fn scored(response: &Design, job: &Job) -> Result<(Pooled, Vec<f64>)> {
    if response.events.is_empty() {
        let pooled = Pooled::of(response, job)?;
        let runs = pooled.table.whole().runs();
        let scores = job.collect(runs.iter().map(|run| (run.start + run.end) as f64 - runs.total as f64))?;
        return Ok((pooled, scores));
    }
    let pooled = Survival::of(response, job)?.scored(response, Weighting::Logrank, -1.0, job)?;
    let mut scores = pooled.values_of(pooled.table.whole(), job)?;
    scores.iter_mut().for_each(|score| *score = (*score * SCORE_STEPS).round() / SCORE_STEPS);
    Ok((pooled, scores))
}
