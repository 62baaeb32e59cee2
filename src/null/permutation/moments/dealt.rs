//! The statistic of an arrangement: a draw costs by its cells, and a step the same at any size.

use super::formula::{MomentKind, Terms};
use super::runs::{Addends, Grid, Layers, Sums};
use crate::design::{Cell, Move, Randomisation, RandomisationBuilder};
use crate::error::Result;
use crate::null::permutation::judge::Judge;
use crate::null::resample::{Cutoffs, Statistic};
use crate::runtime::{Job, memory};
use crate::special::Rounded;

/// The time for one stratum's terms.
const TERMS_NANOSECONDS: f64 = 20.0;
/// Sorting a cell takes about as long as a careful pass over so many runs.
const RUNS_A_CELL: usize = 4;
/// The offset of a row or column whose cells belong to the larger sample.
const LARGER: usize = usize::MAX / 4;

/// A cell's run is its row's offset plus its column's, which is computed, since a table of many would be in no cache.
#[derive(Clone, Copy)]
struct Row {
    layer: usize,
    offset: usize,
    first_column: usize,
    /// From one column's offset to the next.
    stride: usize,
}

impl Row {
    #[inline(always)]
    fn run(self, column: usize) -> usize {
        self.offset + (column - self.first_column) * self.stride
    }
}

/// Each stratum's rows are its samples and its columns its runs, or the reverse where that leaves fewer to deal.
/// Then the run that is not dealt is the centre, and adds nothing to the sums.
pub(super) struct DealtMoments<'a> {
    layers: &'a Layers,
    addends: Vec<Addends>,
    randomisation: Randomisation,
    rows: Vec<Row>,
    /// For the sums over strata: of gaps and errors, and of variances.
    grids: [Grid; 2],
    pub judge: Judge,
}

pub(super) struct State {
    /// For each stratum, and in all: gap, its error, variance and uncertainty, on their grids.
    sums: Vec<Sums>,
    terms: Vec<[f64; 4]>,
    total: [f64; 4],
    /// What the latest update changed: a stratum, its sums and terms, and the total.
    before: (usize, Sums, [f64; 4], [f64; 4]),
    items: Vec<Cell>,
    close_call: CloseCall,
}

#[derive(Default)]
struct CloseCall {
    /// Room for the smaller sample's count in each run of each stratum.
    taken: Vec<Vec<u32>>,
    /// The latest one's cells, in order, and its value. Where a few values may well be all zeros, one table is most close calls.
    latest: Option<(Vec<Cell>, Rounded)>,
}

impl<'a> DealtMoments<'a> {
    pub fn new(layers: &'a Layers, judge: Judge, job: &Job) -> Result<Self> {
        let (mut rows, mut first_column, mut addends) = (Vec::new(), 0, Vec::new());
        let (mut builder, mut bounds) = (RandomisationBuilder::default(), [0.0; 2]);
        for (number, layer) in layers.layers.iter().enumerate() {
            job.check_every(number)?;
            let larger = layer.formula.size() as u32 - layer.fewer();
            let samples = vec![(0, layer.fewer()), (LARGER, larger)];
            let runs = job.collect(layer.runs.iter().map(|run| run.size).enumerate())?;
            let deals_runs = layer.longest() > larger && runs.len() > 1;
            let (sides, stride) = if deals_runs { ([runs, samples], LARGER) } else { ([samples, runs], 1) };
            for &(offset, _) in &sides[0] {
                memory::push(&mut rows, Row { layer: number, offset, first_column, stride })?;
            }
            first_column += sides[1].len();
            let [row_sizes, column_sizes] = sides.map(|side| side.into_iter().map(|(_, size)| size));
            builder.add_stratum(row_sizes, column_sizes)?;
            memory::push(&mut addends, layer.addends(job)?)?;
            let [gap, variance] = layer.formula.largest_terms(layer.squares);
            bounds = [bounds[0] + gap + variance.sqrt() + 1e-12 * layer.centre.abs(), bounds[1] + variance];
        }
        let randomisation = builder.finish()?;
        Ok(Self { layers, addends, randomisation, rows, grids: bounds.map(Grid::within), judge })
    }

    #[inline(always)]
    fn add(&self, sums: &mut [Sums], row: usize, column: usize, count: f64) {
        let row @ Row { layer, .. } = self.rows[row];
        if let Some(&own) = self.addends[layer].of_run.get(row.run(column)) {
            sums[layer] = sums[layer].plus(count, own);
        }
    }

    /// Brings the total up to date with a stratum's sums.
    #[inline(always)]
    fn renew(&self, state: &mut State, layer: usize) {
        let Terms { gap, variance, uncertainty } =
            self.layers.layers[layer].terms_of(state.sums[layer], &self.addends[layer]);
        if state.sums.len() == 1 {
            state.total = [gap.value, gap.error, variance, uncertainty];
            return;
        }
        let [linear, squared] = self.grids;
        let bound = |error: f64| linear.nearest(error) + 4.0 * linear.step;
        let new = [linear.nearest(gap.value), bound(gap.error), squared.nearest(variance), bound(uncertainty)];
        let old = std::mem::replace(&mut state.terms[layer], new);
        (0..4).for_each(|part| state.total[part] += new[part] - old[part]);
    }

    /// A value that is equal on paper to a cutoff becomes that cutoff.
    #[inline(always)]
    fn value(&self, total: [f64; 4], cells: &[Cell], close_call: &mut CloseCall, job: &Job) -> Result<f64> {
        let [gap, error, variance, mut uncertainty] = total;
        if self.addends.len() > 1 && self.layers.kind == MomentKind::Welch {
            uncertainty += 4.0 * self.addends.len() as f64 * self.grids[1].step / variance.sqrt();
        }
        let rough = self.layers.kind.value(Terms { gap: Rounded { value: gap, error }, variance, uncertainty });
        if !self.judge.is_close_call(rough) {
            return Ok(rough.value);
        }
        let (careful, judge) = (self.careful_value(cells, close_call, job)?, &self.judge);
        let equal = [Some(judge.observed), judge.mirror].into_iter().flatten().find(|cutoff| cutoff.may_equal(careful));
        Ok(finite(equal.unwrap_or(careful)))
    }

    #[cold]
    fn careful_value(&self, cells: &[Cell], CloseCall { taken, latest }: &mut CloseCall, job: &Job) -> Result<Rounded> {
        let (layers, mut cells) = (&self.layers.layers, memory::collect(cells.iter().copied())?);
        // With many cells, the sort would cost more than it can save.
        if RUNS_A_CELL * cells.len() < self.randomisation.columns.distinct() + self.rows.len() {
            cells.sort_unstable_by_key(|cell| (cell.row, cell.column, cell.count));
        }
        if let Some((_, value)) = latest.as_ref().filter(|latest| latest.0 == cells) {
            return Ok(*value);
        }
        job.check_if_long(self.randomisation.columns.distinct() + self.rows.len())?;
        for layer in &layers[taken.len()..] {
            memory::push(taken, memory::zeroed(layer.runs.len())?)?;
        }
        for cell in &cells {
            let row = self.rows[cell.row as usize];
            if let Some(count) = taken[row.layer].get_mut(row.run(cell.column as usize)) {
                *count += cell.count;
            }
        }
        let terms =
            layers.iter().zip(taken).zip(self.randomisation.strata()).map(|((layer, taken), (_, _, common))| {
                let undealt = layer.fewer() - taken.iter().sum::<u32>();
                if let Some(count) = taken.get_mut(self.rows[common].offset) {
                    *count += undealt;
                }
                let terms = layer.careful_terms(taken.iter().copied());
                taken.fill(0);
                terms
            });
        let value = self.layers.kind.settled_value(terms.reduce(Terms::plus).unwrap_or(Terms::ZERO));
        *latest = Some((cells, value));
        Ok(value)
    }
}

/// The walks keep infinity for their own use.
fn finite(value: Rounded) -> f64 {
    value.value.clamp(f64::MIN, f64::MAX)
}

impl Statistic for DealtMoments<'_> {
    type State = State;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        let observed = self.layers.observed;
        let mirror = self.judge.mirror.filter(|mirror| !mirror.may_equal(observed));
        let (observed, mirror) = (finite(observed), finite(mirror.unwrap_or(observed)));
        Cutoffs { upper: observed, lower: observed, far_above: observed.max(mirror), far_below: observed.min(mirror) }
    }

    fn state(&self) -> Result<State> {
        Ok(State {
            sums: memory::filled(self.addends.len(), Sums::default())?,
            terms: memory::zeroed(self.addends.len())?,
            total: [0.0; 4],
            before: Default::default(),
            items: Vec::new(),
            close_call: CloseCall::default(),
        })
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        3.0 * cells as f64 + TERMS_NANOSECONDS * self.addends.len() as f64
    }

    fn evaluate(&self, state: &mut State, cells: &mut [Cell], job: &Job) -> Result<f64> {
        state.sums.fill(Sums::default());
        for cell in &*cells {
            self.add(&mut state.sums, cell.row as usize, cell.column as usize, cell.count.into());
        }
        (0..self.addends.len()).for_each(|layer| self.renew(state, layer));
        self.value(state.total, cells, &mut state.close_call, job)
    }

    fn update_cost(&self) -> f64 {
        TERMS_NANOSECONDS + 10.0
    }

    fn start(&self, state: &mut State, items: &mut [Cell], job: &Job) -> Result<f64> {
        state.items.clear();
        memory::reserve(&mut state.items, items.len())?;
        state.items.extend_from_slice(items);
        self.evaluate(state, items, job)
    }

    #[inline(always)]
    fn update(&self, state: &mut State, moves: &[Move], job: &Job) -> Result<f64> {
        let layer = self.rows[moves[0].row].layer;
        state.before = (layer, state.sums[layer], state.terms[layer], state.total);
        for one in moves {
            self.add(&mut state.sums, one.row, one.from, -1.0);
            self.add(&mut state.sums, one.row, one.to, 1.0);
            state.items[one.item].column = one.to as u32;
        }
        self.renew(state, layer);
        self.value(state.total, &state.items, &mut state.close_call, job)
    }

    #[inline(always)]
    fn undo(&self, state: &mut State, moves: &[Move]) {
        let (layer, sums, terms, total) = state.before;
        (state.sums[layer], state.terms[layer], state.total) = (sums, terms, total);
        moves.iter().for_each(|one| state.items[one.item].column = one.from as u32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::null::resample::tests::assert_updates_agree;
    use crate::null::sum::{Draw, ScoreGroup, Urn};

    #[test]
    fn updates_agree_with_evaluations_across_strata() {
        let urn = |runs: &[(f64, u32, u32)]| Urn {
            groups: runs.iter().map(|&(score, size, taken)| ScoreGroup { score, size, taken }).collect(),
            draw: Draw::Subset,
        };
        let urns = [
            urn(&[(0.1, 1, 1), (0.2, 3, 2), (0.7, 2, 2), (1e6, 1, 0)]),
            urn(&[(0.0, 20, 9), (0.3, 2, 1), (5.5, 1, 1)]),
            urn(&[(-1.0, 1, 1), (2.0, 2, 0)]),
        ];
        let job = Job::with_threads(1);
        for kind in [MomentKind::Welch, MomentKind::StandardDeviation] {
            for strata in [&urns[..1], &urns[1..2], &urns] {
                let layers = Layers::new(kind, strata.to_vec(), &job).unwrap().unwrap();
                let judge = Judge { observed: layers.observed, mirror: None };
                assert_updates_agree(&DealtMoments::new(&layers, judge, &job).unwrap());
            }
        }
    }
}
