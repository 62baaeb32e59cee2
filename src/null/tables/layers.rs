//! All tables with given margins, as the paths through a layered graph.
//!
//! A state says how much of each column the rows so far have used, and an edge fills in one more
//! row. A cell's term depends only on the edge that it lies in, so a statistic is a sum along the
//! path, and a table's probability is proportional to a product along it.

use crate::bivariate::{Integer, Measure, SweptCell, Width};
use crate::design::{Margin, Run};
use crate::error::Result;
use crate::runtime::{cost, memory};
use crate::special::{Probability, ln_poisson_weights};

/// Each column but the largest at least doubles the number of state codes.
const MAX_COLUMNS: usize = MAX_CODES.ilog2() as usize + 1;
const MAX_CODES: usize = 1 << 22;

/// A total that is a sum over the occupied cells.
pub trait Terms: Sync {
    /// Whether the graph may run along the columns instead. A cell's shape is then turned, but not its place.
    const MAY_TURN: bool;

    /// What holds any sum of terms over `n` observations.
    fn width(&self, n: usize) -> Width;

    /// `place` is the numbers of the cell's row and column.
    fn term(&self, n: usize, cell: &SweptCell, place: [usize; 2]) -> i128;
}

impl Terms for Measure {
    const MAY_TURN: bool = true;

    fn width(&self, n: usize) -> Width {
        Measure::width(*self, n)
    }

    #[inline(always)]
    fn term(&self, n: usize, cell: &SweptCell, _: [usize; 2]) -> i128 {
        Measure::term(*self, n, cell)
    }
}

/// How statistics and weights are held.
pub trait Arithmetic {
    type Sum: Integer + Into<i128> + std::ops::Shr<u32, Output = Self::Sum>;
    const ZERO: f64;
    const ONE: f64;
    /// The time to add two weights.
    const NANOSECONDS: f64;
    fn narrow(sum: i128) -> Self::Sum;
    fn from_ln(ln: f64) -> f64;
    fn times(a: f64, b: f64) -> f64;
    fn plus(a: f64, b: f64) -> f64;
    fn share(part: f64, whole: f64) -> Probability;
}

/// For small problems, where no weight can underflow.
pub struct Plain;

impl Arithmetic for Plain {
    type Sum = i64;
    const ZERO: f64 = 0.0;
    const ONE: f64 = 1.0;
    const NANOSECONDS: f64 = cost::NETWORK_SUM;

    fn narrow(sum: i128) -> i64 {
        sum as i64
    }
    fn from_ln(ln: f64) -> f64 {
        libm::exp(ln)
    }
    fn times(a: f64, b: f64) -> f64 {
        a * b
    }
    fn plus(a: f64, b: f64) -> f64 {
        a + b
    }
    fn share(part: f64, whole: f64) -> Probability {
        Probability::new(part / whole)
    }
}

pub struct Logarithmic;

impl Arithmetic for Logarithmic {
    type Sum = i128;
    const ZERO: f64 = f64::NEG_INFINITY;
    const ONE: f64 = 0.0;
    const NANOSECONDS: f64 = cost::NETWORK_LOG_SUM;

    fn narrow(sum: i128) -> i128 {
        sum
    }
    fn from_ln(ln: f64) -> f64 {
        ln
    }
    fn times(a: f64, b: f64) -> f64 {
        a + b
    }
    fn plus(a: f64, b: f64) -> f64 {
        let (low, high) = (a.min(b), a.max(b));
        if low > high - 50.0 { high + libm::log1p(libm::exp(low - high)) } else { high }
    }
    fn share(part: f64, whole: f64) -> Probability {
        Probability::from_ln(part - whole)
    }
}

pub struct Graph<'a, T> {
    terms: &'a T,
    pub is_turned: bool,
    pub rows: &'a Margin,
    columns: Vec<Run>,
    /// A state's code has one digit for each column but the largest, whose stride is 0: its use
    /// follows from the layer's.
    strides: Vec<u32>,
    pub codes: usize,
}

impl<'a, T: Terms> Graph<'a, T> {
    /// `None` if there are too many states.
    pub fn new(terms: &'a T, margins: [&'a Margin; 2], is_turned: bool) -> Option<Self> {
        let (rows, columns) = (margins[usize::from(is_turned)], margins[usize::from(!is_turned)]);
        if columns.distinct() > MAX_COLUMNS || (is_turned && !T::MAY_TURN) {
            return None;
        }
        let (largest, mut codes, mut strides) = (columns.mode(), 1usize, Vec::new());
        for column in columns.runs() {
            strides.push(if column == largest { 0 } else { codes as u32 });
            if column != largest {
                codes = codes.checked_mul(column.size() as usize + 1).filter(|&codes| codes <= MAX_CODES)?;
            }
        }
        Some(Self { terms, is_turned, rows, columns: columns.runs().collect(), strides, codes })
    }

    pub fn column_count(&self) -> usize {
        self.columns.len()
    }

    /// An upper bound on the number of edges.
    pub fn edge_bound(&self) -> Result<f64> {
        // The ways to use m items of the coded columns are the coefficients of a product of
        // geometric sums. `cumulative[m]` adds up those below m.
        let mut cumulative = vec![0.0, 1.0];
        let mut largest = 0;
        for (column, &stride) in self.columns.iter().zip(&self.strides) {
            let size = column.size() as usize;
            if stride == 0 {
                largest = size;
                continue;
            }
            let mut sum = 0.0;
            cumulative = memory::collect((0..cumulative.len() + size).map(|end| {
                sum += window(&cumulative, end, size + 1);
                sum
            }))?;
        }
        let states = |used: u32| window(&cumulative, used as usize + 1, largest + 1);
        let edges = self.rows.runs().map(|row| {
            let [before, after, fillings] = [row.start, row.end, row.size()].map(states);
            (before * after).min(before.min(after) * fillings)
        });
        Ok(edges.sum())
    }

    /// The codes of the states that use `used` items.
    pub fn states(&self, used: u32) -> Result<Vec<u32>> {
        let mut codes = Vec::new();
        self.extend_states(0, used, 0, &mut codes)?;
        Ok(codes)
    }

    fn extend_states(&self, column: usize, left: u32, code: u32, codes: &mut Vec<u32>) -> Result<()> {
        if left == 0 {
            return memory::push(codes, code);
        }
        let run = self.columns[column];
        let mut counts = left.saturating_sub(self.rows.count() as u32 - run.end)..=left.min(run.size());
        counts.try_for_each(|count| {
            self.extend_states(column + 1, left - count, code + count * self.strides[column], codes)
        })
    }

    /// The state that uses what this one leaves.
    pub fn complement(&self, code: u32) -> u32 {
        self.codes as u32 - 1 - code
    }

    /// The edges that fill in a row, after the rows below it or, `from_top`, after those above.
    pub fn step<A: Arithmetic>(&self, number: usize, from_top: bool) -> Result<Step<'_, A, T>> {
        let (n, row) = (self.rows.count(), self.rows.run(number));
        let weights = self.columns.iter().map(|column| {
            let expected = f64::from(row.size()) * f64::from(column.size()) / n as f64;
            let fewest = (row.size() as usize + column.size() as usize).saturating_sub(n);
            Ok((fewest, poisson_weights::<A>(expected, fewest, row.size().min(column.size()) as usize)?))
        });
        let weights: Vec<(usize, Vec<f64>)> = weights.collect::<Result<_>>()?;
        let mut empty_from = vec![A::ONE; weights.len() + 1];
        for column in (0..weights.len()).rev() {
            let (fewest, own) = &weights[column];
            empty_from[column] = A::times(empty_from[column + 1], if *fewest == 0 { own[0] } else { A::ZERO });
        }
        let used = if from_top { n as u32 - row.start } else { row.end };
        Ok(Step { graph: self, number, row, from_top, used, weights, empty_from, arithmetic: std::marker::PhantomData })
    }
}

/// The sum of the `len` terms before `end`, from their cumulative sums.
fn window(cumulative: &[f64], end: usize, len: usize) -> f64 {
    let last = cumulative.len() - 1;
    cumulative[end.min(last)] - cumulative[end.saturating_sub(len).min(last)]
}

fn poisson_weights<A: Arithmetic>(expected: f64, fewest: usize, most: usize) -> Result<Vec<f64>> {
    let mut weights = ln_poisson_weights(expected, fewest, most)?;
    weights.iter_mut().for_each(|weight| *weight = A::from_ln(*weight));
    Ok(weights)
}

pub struct Step<'a, A, T> {
    graph: &'a Graph<'a, T>,
    number: usize,
    row: Run,
    from_top: bool,
    /// How many items the states after this step use.
    pub used: u32,
    /// For each column, the least count that the margins allow, and the weights from that count on.
    weights: Vec<(usize, Vec<f64>)>,
    /// The weight of leaving all cells empty from each column on.
    empty_from: Vec<f64>,
    arithmetic: std::marker::PhantomData<fn() -> A>,
}

#[derive(Clone, Copy)]
pub struct Edge<Sum> {
    /// The code of the state that it leaves.
    pub source: u32,
    pub term: Sum,
    pub weight: f64,
}

impl<A: Arithmetic, T: Terms> Step<'_, A, T> {
    /// Visits the edges that arrive at a state.
    pub fn edges_into(&self, code: u32, mut visit: impl FnMut(Edge<A::Sum>)) {
        let (columns, strides) = (&self.graph.columns, &self.graph.strides);
        let mut counts = [0; MAX_COLUMNS];
        let (mut digits, mut largest) = (code, 0);
        for (column, run) in columns.iter().enumerate() {
            if strides[column] == 0 {
                largest = column;
            } else {
                (digits, counts[column]) = (digits / (run.size() + 1), digits % (run.size() + 1));
            }
        }
        counts[largest] = self.used - counts.iter().sum::<u32>();
        self.fill(&counts, 0, 0, self.row.size(), Edge { source: code, term: 0.into(), weight: A::ONE }, &mut visit);
    }

    /// Places the row's last `left` items from `column` on. The state uses `used_before` items of
    /// the columns before.
    fn fill(
        &self,
        counts: &[u32; MAX_COLUMNS],
        column: usize,
        used_before: u32,
        left: u32,
        so_far: Edge<A::Sum>,
        visit: &mut impl FnMut(Edge<A::Sum>),
    ) {
        let (y, used, beside) = (self.graph.columns[column], counts[column], self.row.size() - left);
        let below = if self.from_top { y.start - used_before } else { used_before - beside };
        let (fewest, weights) = &self.weights[column];
        for size in left.saturating_sub(self.used - used_before - used)..=left.min(used) {
            let mut edge = Edge { weight: A::times(so_far.weight, weights[size as usize - fewest]), ..so_far };
            if size > 0 {
                let through = below + if self.from_top { y.size() - used } else { used - size };
                let cell = SweptCell { x: self.row, y, size, beside, below, through };
                let place = if self.graph.is_turned { [column, self.number] } else { [self.number, column] };
                edge.term = edge.term + A::narrow(self.graph.terms.term(self.graph.rows.count(), &cell, place));
                edge.source -= size * self.graph.strides[column];
            }
            if size == left {
                visit(Edge { weight: A::times(edge.weight, self.empty_from[column + 1]), ..edge });
            } else {
                self.fill(counts, column + 1, used_before + used, left - size, edge, visit);
            }
        }
    }
}
