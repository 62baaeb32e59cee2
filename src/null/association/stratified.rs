//! The sum of Spearman's or Kendall's totals over strata, which are permuted independently.

use ethnum::I256;

use super::approximate::{limit_law_of_sum, saddlepoint_of_sum, spread};
use super::each_stratum;
use super::law::linear;
use super::statistic::{PairCounts, State, cutoffs};
use crate::bivariate::Measure;
use crate::design::{Cell, Margin, Move, Randomisation, RandomisationBuilder};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Cutoffs, Resampling, Sampler, Statistic};
use crate::null::tables::convolution;
use crate::runtime::{Job, Seed, memory};
use crate::special::{CompensatedSum, Count, Probability};

pub struct StratifiedAssociation<'a> {
    measure: Measure,
    strata: Vec<[&'a Margin; 2]>,
    observed: i128,
    spread: f64,
}

impl<'a> StratifiedAssociation<'a> {
    /// In each stratum both variables vary.
    pub fn new(measure: Measure, mut strata: Vec<[&'a Margin; 2]>, observed: I256) -> Self {
        // In a fixed order, so that neither the labels nor exchanging x and y changes a bit.
        strata.iter_mut().for_each(|margins| margins.sort_unstable());
        strata.sort_unstable();
        let spread = CompensatedSum::of(strata.iter().map(|&margins| spread(measure, margins).powi(2))).sqrt();
        Self { measure, strata, observed: observed.as_i128(), spread }
    }
}

impl NullLaw for StratifiedAssociation<'_> {
    fn z(&self) -> f64 {
        self.observed as f64 / self.spread
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        let half = 0.5 * allowance.own;
        let Some(laws) = each_stratum::laws(self.measure, &self.strata, half, job)? else { return Ok(None) };
        convolution::tail(&laws, cutoffs(self.observed), tail, half, job)
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(tail.of_normal(self.z(), 0.0))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        match kind {
            Approximation::LimitLaw => {
                Ok(Some(limit_law_of_sum(self.measure, &self.strata, self.spread, self.z(), tail)))
            }
            Approximation::Saddlepoint => saddlepoint_of_sum(self.measure, &self.strata, self.observed, tail, job),
            Approximation::QuickLimitLaw | Approximation::QuickSaddlepoint => Ok(None),
        }
    }

    fn sampler(&self, _: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        if self.measure == Measure::Spearman {
            return Ok(Box::new(linear(&self.strata, self.observed, job)?));
        }
        Ok(Box::new(SummedPairCounts::new(self, job)?))
    }

    fn arrangements(&self, job: &Job) -> Result<Count> {
        job.check()?;
        Ok(Count { ln: CompensatedSum::of(self.strata.iter().map(|&margins| Margin::pairings(margins).ln)) })
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(Margin::fingerprint(self.strata.iter().flatten().copied(), self.observed as u64))
    }
}

struct StratumCounts {
    statistic: PairCounts,
    /// Its first item, row and column among those of all strata.
    item: usize,
    row: u32,
    column: u32,
}

impl StratumCounts {
    fn own(&self, moves: &[Move]) -> [Move; 2] {
        let (row, column) = (self.row as usize, self.column as usize);
        let own = |one: Move| Move {
            item: one.item - self.item,
            row: one.row - row,
            from: one.from - column,
            to: one.to - column,
        };
        [own(moves[0]), own(moves[moves.len() - 1])]
    }
}

struct SummedPairCounts {
    parts: Vec<StratumCounts>,
    randomisation: Randomisation,
    observed: i128,
    /// The time to evaluate all strata, to take them up, and to update a typical one.
    costs: [f64; 3],
}

struct StratumTotals {
    /// Each stratum's state and total.
    strata: Vec<(State, f64)>,
    sum: f64,
    latest_change: f64,
}

impl SummedPairCounts {
    fn new(law: &StratifiedAssociation, job: &Job) -> Result<Self> {
        let (mut parts, mut items) = (memory::with_capacity(law.strata.len())?, 0);
        let (mut builder, mut costs) = (RandomisationBuilder::default(), [0.0; 3]);
        for &margins in &law.strata {
            let statistic = PairCounts::new(law.measure, margins, I256::ZERO, job)?;
            let (alone, [row, column]) = (statistic.randomisation(), builder.shape().map(|count| count as u32));
            let [rows, columns] = [&alone.rows, &alone.columns].map(|margin| margin.runs().map(|run| run.size()));
            builder.add_stratum(rows, columns)?;
            let added = [
                statistic.evaluation_cost(alone.cells),
                statistic.start_cost(),
                statistic.update_cost() * alone.items as f64,
            ];
            costs = std::array::from_fn(|kind| costs[kind] + added[kind]);
            let item = items;
            items += alone.items;
            parts.push(StratumCounts { statistic, item, row, column });
        }
        let randomisation = builder.finish()?;
        costs[2] = 20.0 + costs[2] / items as f64;
        Ok(Self { parts, randomisation, observed: law.observed, costs })
    }

    /// Cells come stratum by stratum, and each stratum has some.
    fn total(
        &self,
        totals: &mut StratumTotals,
        mut cells: &mut [Cell],
        of: impl Fn(&PairCounts, &mut State, &mut [Cell]) -> Result<f64>,
    ) -> Result<f64> {
        for (part, (state, total)) in self.parts.iter().zip(&mut totals.strata) {
            let end = part.row + part.statistic.randomisation().rows.distinct() as u32;
            let own;
            (own, cells) = cells.split_at_mut(cells.iter().position(|cell| cell.row >= end).unwrap_or(cells.len()));
            own.iter_mut().for_each(|cell| (cell.row, cell.column) = (cell.row - part.row, cell.column - part.column));
            *total = of(&part.statistic, state, own)?;
        }
        totals.sum = totals.strata.iter().map(|(_, total)| total).sum();
        Ok(totals.sum)
    }

    fn stratum_of(&self, moves: &[Move]) -> usize {
        self.parts.partition_point(|part| part.item <= moves[0].item) - 1
    }
}

impl Statistic for SummedPairCounts {
    type State = StratumTotals;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        cutoffs(self.observed).map(|cutoff| cutoff as f64)
    }

    fn state(&self) -> Result<StratumTotals> {
        let strata = memory::collect(self.parts.iter().map(|_| Default::default()))?;
        Ok(StratumTotals { strata, sum: 0.0, latest_change: 0.0 })
    }

    fn evaluation_cost(&self, _: usize) -> f64 {
        self.costs[0]
    }

    fn evaluate(&self, totals: &mut StratumTotals, cells: &mut [Cell], job: &Job) -> Result<f64> {
        self.total(totals, cells, |statistic, state, cells| statistic.evaluate(state, cells, job))
    }

    fn start_cost(&self) -> f64 {
        self.costs[1]
    }

    fn update_cost(&self) -> f64 {
        self.costs[2]
    }

    fn start(&self, totals: &mut StratumTotals, items: &mut [Cell], job: &Job) -> Result<f64> {
        self.total(totals, items, |statistic, state, items| statistic.start(state, items, job))
    }

    fn update(&self, totals: &mut StratumTotals, moves: &[Move], job: &Job) -> Result<f64> {
        let stratum = self.stratum_of(moves);
        let (part, (state, total)) = (&self.parts[stratum], &mut totals.strata[stratum]);
        totals.latest_change = part.statistic.update(state, &part.own(moves)[..moves.len()], job)? - *total;
        *total += totals.latest_change;
        totals.sum += totals.latest_change;
        Ok(totals.sum)
    }

    fn undo(&self, totals: &mut StratumTotals, moves: &[Move]) {
        let stratum = self.stratum_of(moves);
        let (part, (state, total)) = (&self.parts[stratum], &mut totals.strata[stratum]);
        part.statistic.undo(state, &part.own(moves)[..moves.len()]);
        *total -= totals.latest_change;
        totals.sum -= totals.latest_change;
    }
}
