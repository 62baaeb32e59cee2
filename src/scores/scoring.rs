//! Scores of observations: a table of positions, read under a tie rule.

use std::ops::Range;
use std::sync::Arc;

use super::ScoreKind;
use super::long_runs::sum_of_scores;
use crate::error::{Error, Result};
use crate::order::{NanPolicy, Rule, Runs, assign, fill_missing};
use crate::rank::Part;
use crate::runtime::{Cache, Job, Seed, memory};
use crate::special::CompensatedSum;

const WINDOW: usize = 2048;
/// From this length on, a run is quicker to sum by blocks.
const LONG_RUN: usize = 1 << 16;
/// Tables up to this length are kept for the call's other slices.
const CACHED_LENGTH: usize = 1 << 15;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ScoreTies {
    Average,
    Min,
    Max,
    Ordinal,
    Random,
    Midrank,
}

pub enum ScoreTable {
    Kind(ScoreKind),
    /// The user's score for each position.
    Given(Vec<f64>),
}

pub struct Scoring {
    table: ScoreTable,
    ties: ScoreTies,
    cache: Cache<usize, Arc<[f64]>>,
}

impl Scoring {
    pub fn new(table: ScoreTable, ties: ScoreTies) -> Result<Self> {
        let has_formula = matches!(table, ScoreTable::Kind(kind) if kind.at_midrank(2, 0, 2).is_some());
        if ties == ScoreTies::Midrank && !has_formula {
            return Err(Error::invalid(
                "ties='midrank' needs a formula between positions, which normal, Savage and Siegel-Tukey scores \
                 and score arrays lack; use ties='average'",
            ));
        }
        Ok(Self { table, ties, cache: Cache::default() })
    }

    pub fn of_kind(kind: ScoreKind) -> Self {
        Self { table: ScoreTable::Kind(kind), ties: ScoreTies::Average, cache: Cache::default() }
    }

    pub fn is_midranks(&self) -> bool {
        matches!((&self.table, self.ties), (ScoreTable::Kind(ScoreKind::Rank), ScoreTies::Average | ScoreTies::Midrank))
    }

    /// Whether these are the scores of Ansari and Bradley's test, or of Siegel and Tukey's.
    pub fn counts_from_both_ends(&self) -> bool {
        use ScoreKind::{AnsariBradley, SiegelTukey, SiegelTukeyAlternating, SiegelTukeySymmetric};
        matches!(
            self.table,
            ScoreTable::Kind(AnsariBradley | SiegelTukey | SiegelTukeyAlternating | SiegelTukeySymmetric)
        )
    }

    /// Whether this can score a sample of `total` values.
    pub fn fits(&self, total: usize) -> bool {
        !matches!(&self.table, ScoreTable::Given(table) if table.len() != total)
    }

    /// One score for each observation of a slice.
    pub fn score(
        &self,
        part: Part,
        descending: bool,
        nan_policy: NanPolicy,
        seed: Seed,
        out: &mut [f64],
        job: &Job,
    ) -> Result<()> {
        let of_runs = |runs: Runs, out: &mut [f64]| self.of_runs(runs, out, job);
        let of_positions = |first, total, out: &mut [f64]| self.of_positions(first, total, out);
        let rule = match self.ties {
            ScoreTies::Ordinal => Rule::ByPosition { values: &of_positions, shuffle: None },
            ScoreTies::Random => Rule::ByPosition { values: &of_positions, shuffle: Some(part.seed(seed)) },
            _ => Rule::ByRun(&of_runs),
        };
        let census = assign(&nan_policy.orient(&part.rows, descending), &rule, out, job)?;
        if nan_policy.spoils(out.len() - census.present, "x")? { fill_missing(out, job) } else { Ok(()) }
    }

    /// For weighted values: the score at each pair of shares below and above.
    pub fn at_shares(&self, shares: &[[f64; 2]], job: &Job) -> Result<Vec<f64>> {
        let ScoreTable::Kind(kind) = self.table else {
            return Err(Error::invalid("scores must be a name when weights are given: an array fits only whole ranks"));
        };
        job.collect(shares.iter().map(|&[below, above]| kind.at_share(below, above)))
    }

    /// [`Self::of_runs`], in a list of their own.
    pub fn for_runs(&self, runs: Runs, job: &Job) -> Result<Vec<f64>> {
        let mut scores = memory::zeroed(runs.ends.len())?;
        self.of_runs(runs, &mut scores, job)?;
        Ok(scores)
    }

    /// One score for each tie run.
    pub fn of_runs(&self, runs: Runs, out: &mut [f64], job: &Job) -> Result<()> {
        if self.is_midranks() {
            runs.map_into(out, |start, end| 0.5 * (start + end + 1.0));
            return Ok(());
        }
        if let (ScoreTable::Kind(ScoreKind::Median), ScoreTies::Average) = (&self.table, self.ties) {
            // One step, so a run of any length needs no look at its positions.
            for (score, run) in out.iter_mut().zip(runs.iter()) {
                *score = run.end.saturating_sub(run.start.max(runs.total.div_ceil(2))) as f64 / run.len() as f64;
            }
            return Ok(());
        }
        if runs.ends.len() > 1 && runs.positions().len() > 2 * CACHED_LENGTH {
            return self.of_runs_in_parallel(runs, out, job);
        }
        if !runs.has_ties() {
            return self.of_positions(runs.first, runs.total, out);
        }
        if let (ScoreTable::Kind(kind), ScoreTies::Midrank) = (&self.table, self.ties) {
            for (score, run) in out.iter_mut().zip(runs.iter()) {
                *score = kind.at_midrank(runs.total, run.start, run.end).unwrap_or(f64::NAN);
            }
            return Ok(());
        }
        let mut window = Window { scoring: self, runs, scores: Vec::new(), first: runs.first };
        for (score, run) in out.iter_mut().zip(runs.iter()) {
            let positions = match self.ties {
                ScoreTies::Min => run.start..run.start + 1,
                ScoreTies::Max => run.end - 1..run.end,
                _ => run,
            };
            *score = window.mean(positions, job)?;
        }
        Ok(())
    }

    fn of_runs_in_parallel(&self, runs: Runs, mut out: &mut [f64], job: &Job) -> Result<()> {
        let (mut pieces, mut rest) = (Vec::new(), runs);
        while !rest.ends.is_empty() {
            let count = rest.ends.partition_point(|&end| end as usize <= rest.first + CACHED_LENGTH).max(1);
            let piece = Runs { ends: &rest.ends[..count], ..rest };
            rest = Runs { first: piece.positions().end, ends: &rest.ends[count..], ..rest };
            pieces.push((piece, out.split_off_mut(..count).unwrap_or_default()));
        }
        job.for_each(pieces.into_iter(), |(piece, out)| self.of_runs(piece, out, job))
    }

    fn of_positions(&self, first: usize, total: usize, out: &mut [f64]) -> Result<()> {
        let positions = first..first + out.len();
        match &self.table {
            ScoreTable::Given(table) if table.len() != total => {
                return Err(Error::invalid(format!(
                    "scores must have one score for each of the {total} pooled values that are not missing; got {}",
                    table.len()
                )));
            }
            ScoreTable::Given(table) => out.copy_from_slice(&table[positions]),
            ScoreTable::Kind(_) if out.is_empty() => {}
            ScoreTable::Kind(kind) => match self.cached_table(*kind, total) {
                Some(table) => out.copy_from_slice(&table[positions]),
                None => kind.fill(total, first, out),
            },
        }
        Ok(())
    }

    fn cached_table(&self, kind: ScoreKind, total: usize) -> Option<Arc<[f64]>> {
        if total > CACHED_LENGTH {
            return None;
        }
        self.cache.get(&total).or_else(|| {
            let mut table = vec![0.0; total];
            kind.fill(total, 0, &mut table);
            Some(self.cache.keep(total, table.into(), 8 * total))
        })
    }
}

/// A stretch of the table that slides forward, so that no table as long as the data is needed.
struct Window<'a> {
    scoring: &'a Scoring,
    runs: Runs<'a>,
    scores: Vec<f64>,
    first: usize,
}

impl Window<'_> {
    fn mean(&mut self, positions: Range<usize>, job: &Job) -> Result<f64> {
        if let (ScoreTable::Kind(kind), true) = (&self.scoring.table, positions.len() >= LONG_RUN) {
            return Ok(sum_of_scores(*kind, self.runs.total, positions.clone()) / positions.len() as f64);
        }
        let (mut sum, mut next) = (CompensatedSum::default(), positions.start);
        while next < positions.end {
            if next >= self.first + self.scores.len() {
                if !self.scores.is_empty() {
                    job.check()?;
                }
                self.first = next;
                self.scores.resize(WINDOW.min(self.runs.positions().end - next), 0.0);
                self.scoring.of_positions(next, self.runs.total, &mut self.scores)?;
            }
            let stop = positions.end.min(self.first + self.scores.len());
            self.scores[next - self.first..stop - self.first].iter().for_each(|&score| sum.add(score));
            next = stop;
        }
        Ok(sum.value() / positions.len() as f64)
    }
}
