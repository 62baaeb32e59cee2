//! Exact tails for any ties, by a recursion over the graph of tables (as in the network algorithm
//! of Mehta and Patel 1983).
//!
//! Each state carries the distribution of the partial statistic. Two recursions start from the
//! bottom and the top row and meet, which keeps those distributions short. Only positive weights
//! are added, so small tails keep their relative accuracy. A survey of the graph comes first and
//! bounds the work.

use super::convolution::Law;
use super::layers::{Arithmetic, Graph, Logarithmic, Plain, Step, Terms};
use crate::bivariate::Width;
use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::Allowance;
use crate::null::resample::Cutoffs;
use crate::runtime::{Job, cost, memory};
use crate::special::{Probability, ln_choose};

/// Weights cannot underflow while the distinct pairings number less than exp(this).
const MAX_PLAIN_LN_PAIRINGS: f64 = 450.0;
const TASK_NANOSECONDS: f64 = 5e5;

/// Partial statistics, rising, with their weights.
pub type PartialSums<A> = Vec<(<A as Arithmetic>::Sum, f64)>;

/// Says which totals are extreme, where the two recursions meet.
pub trait TailRule: Sync {
    /// The time to weigh two distributions, beyond a pass over each, given their lengths and their ranges.
    fn cost(&self, _lengths: [f64; 2], _ranges: [f64; 2]) -> f64 {
        0.0
    }

    /// The weights of the pairs whose sum is in the lower part of the tail, and in the upper.
    fn weigh<A: Arithmetic>(&self, first: &PartialSums<A>, second: &PartialSums<A>, tail: Tail) -> [f64; 2];
}

impl TailRule for Cutoffs<i128> {
    fn weigh<A: Arithmetic>(&self, first: &PartialSums<A>, second: &PartialSums<A>, tail: Tail) -> [f64; 2] {
        let [at_most, at_least] = self.bounds(tail).map(A::narrow);
        [
            weight_where::<A>(first.iter().rev(), second.iter(), |sum| sum <= at_most),
            weight_where::<A>(first.iter(), second.iter().rev(), |sum| sum >= at_least),
        ]
    }
}

/// The tail, or `None` if it is predicted to take more than `nanoseconds` or too much memory.
pub fn tail(
    terms: &impl Terms,
    margins: [&Margin; 2],
    judge: &impl TailRule,
    tail: Tail,
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Probability>> {
    let Some((graph, is_plain)) = smaller_graph(terms, margins, nanoseconds)? else { return Ok(None) };
    if is_plain {
        tail_in::<Plain>(&graph, judge, tail, nanoseconds, job)
    } else {
        tail_in::<Logarithmic>(&graph, judge, tail, nanoseconds, job)
    }
}

/// The whole law, where plain arithmetic holds it.
pub fn law(terms: &impl Terms, margins: [&Margin; 2], nanoseconds: f64, job: &Job) -> Result<Option<Law>> {
    let Some((graph, true)) = smaller_graph(terms, margins, nanoseconds)? else { return Ok(None) };
    let Some(layers) = survey::<Plain>(&graph, None, nanoseconds, job)? else { return Ok(None) };
    let mut end = ByState::start(graph.codes, vec![(0, Plain::ONE)])?;
    for layer in &layers {
        let distributions = map_states::<Plain, _>(&graph, layer, &end, job, |_, distribution| distribution)?;
        end.replace(&layer.codes, distributions);
    }
    let whole: f64 = end.values[0].iter().map(|entry| entry.1).sum();
    memory::collect(end.values[0].iter().map(|&(total, weight)| (total, libm::log(weight / whole)))).map(Some)
}

/// Also whether plain arithmetic will do.
fn smaller_graph<'a, T: Terms>(
    terms: &'a T,
    margins: [&'a Margin; 2],
    nanoseconds: f64,
) -> Result<Option<(Graph<'a, T>, bool)>> {
    let (n, width) = (margins[0].count(), terms.width(margins[0].count()));
    let mut smallest: Option<(f64, Graph<T>)> = None;
    for graph in [false, true].into_iter().filter_map(|is_turned| Graph::new(terms, margins, is_turned)) {
        // The bound is loose, but hardly by a factor of ten.
        let most_edges = 10.0 * nanoseconds.min(Allowance::TRIAL) / cost::NETWORK_EDGE;
        if graph.codes.max(graph.rows.distinct()) as f64 <= most_edges {
            let edges = graph.edge_bound()?;
            if edges < smallest.as_ref().map_or(most_edges, |(fewest, _)| *fewest) {
                smallest = Some((edges, graph));
            }
        }
    }
    let Some((_, graph)) = smallest.filter(|_| width != Width::Bits256) else { return Ok(None) };
    let columns = margins[usize::from(!graph.is_turned)];
    let orders = |margin: &Margin| -> f64 {
        margin.runs().map(|run| ln_choose((n as u32 - run.start).into(), run.size().into())).sum()
    };
    let is_shallow = orders(columns) < MAX_PLAIN_LN_PAIRINGS;
    Ok(Some((graph, width == Width::Bits64 && is_shallow)))
}

fn tail_in<A: Arithmetic>(
    graph: &Graph<impl Terms>,
    judge: &impl TailRule,
    tail: Tail,
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Probability>> {
    let meeting = |ends: [&Span; 2]| judge.cost(ends.map(Span::distinct), ends.map(|end| (end.high - end.low) as f64));
    let Some(layers) = survey::<A>(graph, Some(&meeting), nanoseconds, job)? else { return Ok(None) };
    let [lower, upper, whole] = recurse::<A>(graph, &layers, judge, tail, job)?;
    Ok(Some(tail.of_sides(A::share(lower, whole), A::share(upper, whole))))
}

/// What the survey knows of the partial statistics at a state.
#[derive(Clone, Copy)]
struct Span {
    low: i128,
    high: i128,
    /// All differences are multiples of 2 to this power.
    alignment: u32,
    /// At least as many as arrive by all edges.
    arriving: f64,
}

impl Span {
    const START: Self = Self { low: 0, high: 0, alignment: 127, arriving: 1.0 };

    fn slots(&self) -> f64 {
        ((self.high - self.low) >> self.alignment) as f64 + 1.0
    }

    fn distinct(&self) -> f64 {
        self.arriving.min(self.slots())
    }

    /// Whether equal values are better merged in an array than by sorting.
    fn is_dense(&self) -> bool {
        self.slots() <= (16.0 * self.arriving).min(4e6)
    }

    fn merged(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            alignment: self.alignment.min(other.alignment).min((self.low - other.low).trailing_zeros()),
            arriving: self.arriving + other.arriving,
        }
    }
}

struct Layer {
    row: usize,
    from_top: bool,
    codes: Vec<u32>,
    spans: Vec<Span>,
    nanoseconds: f64,
}

/// One value for each state of a layer.
struct ByState<T> {
    index_of_code: Vec<u32>,
    values: Vec<T>,
}

impl<T> ByState<T> {
    fn start(codes: usize, value: T) -> Result<Self> {
        Ok(Self { index_of_code: memory::zeroed(codes)?, values: vec![value] })
    }

    fn replace(&mut self, codes: &[u32], values: Vec<T>) {
        codes.iter().zip(0..).for_each(|(&code, index)| self.index_of_code[code as usize] = index);
        self.values = values;
    }

    fn at(&self, code: u32) -> &T {
        &self.values[self.index_of_code[code as usize] as usize]
    }
}

/// The time to join the two recursions at one state.
type Meeting<'a> = &'a dyn Fn([&Span; 2]) -> f64;

/// The layers in the order to compute them. With a `meeting`, the end that holds less goes next.
fn survey<A: Arithmetic>(
    graph: &Graph<impl Terms>,
    meeting: Option<Meeting>,
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Vec<Layer>>> {
    let mut ends = [ByState::start(graph.codes, Span::START)?, ByState::start(graph.codes, Span::START)?];
    let (mut held, mut surveying, mut recursing) = ([1.0; 2], 0.0, 0.0);
    let (mut rows, mut layers) = (0..graph.rows.distinct(), Vec::new());
    let state_nanoseconds = 100.0 + 10.0 * graph.column_count() as f64;
    loop {
        let from_top = meeting.is_some() && held[1] < held[0];
        let Some(row) = (if from_top { rows.next_back() } else { rows.next() }) else { return Ok(Some(layers)) };
        let side = usize::from(from_top);
        let step = graph.step::<A>(row, from_top)?;
        let codes = graph.states(step.used)?;
        let (mut spans, before, mut checked) = (memory::with_capacity(codes.len())?, surveying + recursing, 0.0);
        surveying += 5.0 * state_nanoseconds;
        for &code in &codes {
            let mut merged: Option<Span> = None;
            step.edges_into(code, |edge| {
                let (from, term) = (ends[side].at(edge.source), Into::<i128>::into(edge.term));
                let span = Span { low: from.low + term, high: from.high + term, arriving: from.distinct(), ..*from };
                merged = Some(merged.map_or(span, |merged| merged.merged(span)));
                surveying += cost::NETWORK_EDGE;
            });
            let span = merged.unwrap_or(Span::START);
            surveying += state_nanoseconds;
            recursing += A::NANOSECONDS * (span.arriving + 2.0 * span.distinct())
                + if span.is_dense() { span.slots() } else { cost::NETWORK_SORT * span.arriving };
            if let Some(meeting) = meeting.filter(|_| rows.is_empty()) {
                recursing += meeting([&span, ends[1 - side].at(graph.complement(code))]);
            }
            if surveying > Allowance::TRIAL || 2.0 * surveying + recursing > nanoseconds {
                return Ok(None);
            }
            if surveying > checked {
                checked = surveying + TASK_NANOSECONDS;
                job.check()?;
            }
            spans.push(span);
        }
        // The last layer is used state by state, and never held.
        let growth = if rows.is_empty() { 0.0 } else { spans.iter().map(Span::distinct).sum() };
        let unmerged = spans.iter().filter(|span| !span.is_dense()).map(|span| span.arriving).fold(0.0, f64::max);
        if (held[0] + held[1] + growth + 8.0 * unmerged) * size_of::<(A::Sum, f64)>() as f64 > Allowance::BYTES {
            return Ok(None);
        }
        held[side] = growth;
        ends[side].replace(&codes, memory::collect(spans.iter().copied())?);
        memory::push(&mut layers, Layer { row, from_top, codes, spans, nanoseconds: surveying + recursing - before })?;
    }
}

/// The weights of the tables in the lower part of the tail, of those in the upper, and of all.
fn recurse<A: Arithmetic>(
    graph: &Graph<impl Terms>,
    layers: &[Layer],
    judge: &impl TailRule,
    tail: Tail,
    job: &Job,
) -> Result<[f64; 3]> {
    let start = || ByState::<PartialSums<A>>::start(graph.codes, vec![(0.into(), A::ONE)]);
    let mut ends = [start()?, start()?];
    let add = |a: [f64; 3], b: [f64; 3]| std::array::from_fn(|part| A::plus(a[part], b[part]));
    let Some((last, earlier)) = layers.split_last() else { return Ok([A::ONE; 3]) };
    for layer in earlier {
        let end = &mut ends[usize::from(layer.from_top)];
        let distributions = map_states::<A, _>(graph, layer, end, job, |_, distribution| distribution)?;
        end.replace(&layer.codes, distributions);
    }
    let (near, far) = (&ends[usize::from(last.from_top)], &ends[usize::from(!last.from_top)]);
    let weights = map_states::<A, _>(graph, last, near, job, |code, distribution| {
        let rest = far.at(graph.complement(code));
        let [lower, upper] = judge.weigh::<A>(&distribution, rest, tail);
        [lower, upper, A::times(weight_of::<A>(&distribution), weight_of::<A>(rest))]
    })?;
    Ok(weights.into_iter().fold([A::ZERO; 3], add))
}

/// Computes the distribution at each state of a layer and passes it through `finish`.
fn map_states<A: Arithmetic, T: Send>(
    graph: &Graph<impl Terms>,
    layer: &Layer,
    sources: &ByState<PartialSums<A>>,
    job: &Job,
    finish: impl Fn(u32, PartialSums<A>) -> T + Sync,
) -> Result<Vec<T>> {
    let step = graph.step::<A>(layer.row, layer.from_top)?;
    let per_task = ((TASK_NANOSECONDS / layer.nanoseconds * layer.codes.len() as f64) as usize).max(1);
    let tasks = job.map_with(
        layer.codes.chunks(per_task).zip(layer.spans.chunks(per_task)),
        Vec::new,
        |slots, (codes, spans)| {
            let finished = |(&code, span)| Ok(finish(code, gather(&step, code, span, sources, slots)?));
            codes.iter().zip(spans).map(finished).collect::<Result<Vec<T>>>()
        },
    )?;
    let mut all = memory::with_capacity(layer.codes.len())?;
    all.extend(tasks.into_iter().flatten());
    Ok(all)
}

fn gather<A: Arithmetic>(
    step: &Step<A, impl Terms>,
    code: u32,
    span: &Span,
    sources: &ByState<PartialSums<A>>,
    slots: &mut Vec<f64>,
) -> Result<PartialSums<A>> {
    if !span.is_dense() {
        let mut entries: PartialSums<A> = memory::with_capacity(span.arriving as usize)?;
        step.edges_into(code, |edge| {
            let from = sources.at(edge.source).iter();
            entries.extend(from.map(|&(value, weight)| (value + edge.term, A::times(weight, edge.weight))));
        });
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by(|next, kept| {
            if next.0 == kept.0 {
                kept.1 = A::plus(kept.1, next.1);
            }
            next.0 == kept.0
        });
        entries.shrink_to_fit();
        return Ok(entries);
    }
    let slots = memory::scratch(slots, span.slots() as usize)?;
    slots.fill(A::ZERO);
    let (low, alignment) = (A::narrow(span.low), if slots.len() == 1 { 0 } else { span.alignment });
    step.edges_into(code, |edge| {
        let offset = edge.term - low;
        for &(value, weight) in sources.at(edge.source) {
            let slot = &mut slots[Into::<i128>::into((value + offset) >> alignment) as usize];
            *slot = A::plus(*slot, A::times(weight, edge.weight));
        }
    });
    let mut entries = memory::filled(slots.iter().filter(|&&weight| weight != A::ZERO).count() + 1, (low, A::ZERO))?;
    let (mut kept, mut value, spacing) = (0, low, A::narrow(1 << alignment));
    for &weight in &*slots {
        entries[kept] = (value, weight);
        kept += usize::from(weight != A::ZERO);
        value = value + spacing;
    }
    entries.truncate(kept);
    Ok(entries)
}

pub fn weight_of<A: Arithmetic>(entries: &[(A::Sum, f64)]) -> f64 {
    entries.iter().fold(A::ZERO, |sum, entry| A::plus(sum, entry.1))
}

/// The weight of the pairs whose sum is extreme. `first` runs towards the extreme, `second` from it.
pub fn weight_where<'a, A: Arithmetic<Sum: 'a>>(
    first: impl Iterator<Item = &'a (A::Sum, f64)>,
    second: impl Iterator<Item = &'a (A::Sum, f64)>,
    is_extreme: impl Fn(A::Sum) -> bool,
) -> f64 {
    let (mut second, mut partners) = (second.peekable(), A::ZERO);
    first.fold(A::ZERO, |sum, &(value, weight)| {
        while let Some(partner) = second.next_if(|partner| is_extreme(value + partner.0)) {
            partners = A::plus(partners, partner.1);
        }
        A::plus(sum, A::times(weight, partners))
    })
}
