//! How many of the items drawn lie above their stratum's lowest run: a sum of hypergeometric counts.

use std::ops::Range;

use super::parts::{Effort, Sign};
use super::rank_shape::RankShape;
use super::root::{Draws, Root, Saddle, SumShape};
use crate::null::sum::moments::{Moments, Powers};
use crate::runtime::memory;
use crate::special::{Hypergeometric, normal_upper_tail, plain_tail};

/// Counts below this have their whole law tabulated.
const TABLE: usize = 48;
/// Beyond this many standard deviations a normal tail nears the end of float64.
const DEEPEST: f64 = 30.0;

/// Some, but not all, of one stratum's items.
#[derive(Debug, Clone, Copy)]
pub struct RankDraw {
    pub shape: RankShape,
    pub drawn: f64,
}

impl RankDraw {
    pub(super) fn expected(&self) -> f64 {
        self.drawn * self.shape.others / self.shape.size
    }

    pub(super) fn least(&self) -> f64 {
        (self.drawn + self.shape.others - self.shape.size).max(0.0)
    }

    pub(super) fn most(&self) -> f64 {
        self.drawn.min(self.shape.others)
    }

    /// By how much one more given item makes a draw with `taken` of the others likelier. Where it must
    /// be taken, that is by a factor beside which all else vanishes.
    pub(super) fn odds(&self, taken: f64) -> f64 {
        (self.drawn - taken) / (self.shape.size - self.shape.others - self.drawn + taken + 1.0).max(1e-20)
    }
}

/// Writes one stratum's chances of the first counts, times some factor. Returns the counts that are possible,
/// and leaves the others as they are.
#[inline]
fn write_terms(draw: &RankDraw, terms: &mut [f64]) -> Range<usize> {
    let (counts, mut count, mut term) =
        (draw.least() as usize..terms.len().min(draw.most() as usize + 1), draw.least(), 1.0);
    for slot in terms.get_mut(counts.clone()).unwrap_or_default() {
        *slot = term;
        term *= (draw.shape.others - count) * (draw.drawn - count)
            / ((count + 1.0) * (draw.shape.size - draw.shape.others - draw.drawn + count + 1.0));
        count += 1.0;
    }
    counts
}

/// Turns the weights of some strata's total count into those with one more stratum, in place.
#[inline]
pub fn convolve(totals: &mut [f64], draw: &RankDraw, [terms, before]: [&mut [f64]; 2]) {
    before.copy_from_slice(totals);
    totals.fill(0.0);
    for count in write_terms(draw, terms) {
        totals[count..].iter_mut().zip(&*before).for_each(|(sum, earlier)| *sum += terms[count] * earlier);
    }
}

/// The chances of the first counts, which hold all but a thousandth of the tails that are read.
pub struct CountChances {
    chances: [f64; TABLE],
    len: usize,
    total: f64,
}

impl CountChances {
    /// For counts near or below `reach`, which is at least the mean. `None` if they are too large.
    pub fn new(draws: &[RankDraw], reach: f64, most: f64) -> Option<Self> {
        let len = (reach + 3.5 * reach.sqrt() + 4.0).min(most) as usize + 1;
        if len > TABLE {
            return None;
        }
        let mut chances = [0.0; TABLE];
        write_terms(draws.first()?, &mut chances[..len]);
        if draws.len() > 1 {
            let [mut terms, mut before] = [[0.0; TABLE]; 2];
            draws[1..]
                .iter()
                .for_each(|draw| convolve(&mut chances[..len], draw, [&mut terms[..len], &mut before[..len]]));
        }
        let total: f64 = chances[..len].iter().sum();
        total.is_normal().then_some(Self { chances, len, total })
    }
}

enum Way<'a> {
    Table(&'a CountChances),
    Hypergeometric(Hypergeometric),
    Series(SumShape),
    /// The saddlepoint of one count, which its neighbours borrow, and r* less the plain root.
    Saddle(Saddle, f64),
}

/// P(`sign` times the count is at least `sign` times j), for j near one `middle` count.
pub struct CountTail<'a> {
    way: Way<'a>,
    sign: Sign,
    mean: f64,
    middle: f64,
    /// Tails are given over the exponential of this.
    pub ln_scale: f64,
    /// Relative, at the middle.
    error: f64,
}

impl<'a> CountTail<'a> {
    pub fn tabulated(table: &'a CountChances, sign: Sign) -> Self {
        Self { way: Way::Table(table), sign, mean: 0.0, middle: 0.0, ln_scale: 0.0, error: 0.0 }
    }

    /// For counts too large for a table.
    pub fn new(draws: &[RankDraw], sign: Sign, middle: f64, effort: Effort) -> Option<Self> {
        let mean = draws.iter().map(RankDraw::expected).sum::<f64>();
        let of = |way, error| Self { way, sign, mean, middle, ln_scale: 0.0, error };
        // Half a step makes up for the lattice (Daniels 1987).
        let excess = sign * (middle - mean) - 0.5;
        let (shape, mut tail) = (cumulants(draws, sign), None);
        let root = Root::by_series(&shape, excess);
        let error = root.error * (root.value.max(0.0) + 0.8);
        if effort == Effort::Series {
            return (root.error < 0.05 && root.value < DEEPEST).then(|| of(Way::Series(shape), error));
        } else if let [RankDraw { shape, drawn }] = draws {
            let marked = if sign > 0.0 { shape.others } else { shape.size - shape.others };
            let law = Hypergeometric { total: shape.size as u64, marked: marked as u64, drawn: *drawn as u64 };
            tail = Some(of(Way::Hypergeometric(law), 0.0));
        } else if excess > shape.sd {
            let two_points = |RankDraw { shape, .. }: &RankDraw| {
                let share = shape.others / shape.size;
                [(-share, shape.size - shape.others), (1.0 - share, shape.others)]
            };
            let points = memory::collect(draws.iter().map(two_points)).ok()?;
            let strata = points.iter().zip(draws).map(|(points, draw)| Draws { points, drawn: draw.drawn });
            let saddle = Saddle::solve(&memory::collect(strata).ok()?, sign * excess)?;
            let root = saddle.root(2.0 * libm::sinh(0.5 * saddle.slope.abs()), 0.25 / saddle.variance)?;
            let (error, correction) = (root.error * (saddle.distance + 0.8), root.value.abs() - saddle.distance);
            tail = Some(of(Way::Saddle(saddle, correction), error));
        }
        tail.map(|tail| Self { ln_scale: tail.ln_from(middle), ..tail })
    }

    /// Relative. A borrowed saddlepoint leaves out the third cumulant, which is at most the variance.
    pub fn error_at(&self, count: f64) -> f64 {
        let Way::Saddle(Saddle { variance, .. }, _) = self.way else { return self.error };
        let step = (count - self.middle).abs();
        self.error + step / (2.0 * variance) * (1.0 + step * step / (3.0 * variance))
    }

    /// The chance of `count`.
    pub fn at(&self, count: f64) -> f64 {
        match self.way {
            Way::Table(table) => table.chances.get(count as usize).map_or(0.0, |chance| chance / table.total),
            _ => (self.from(count) - self.from(count + self.sign)).max(0.0),
        }
    }

    /// That of `count` and those beyond it.
    pub fn from(&self, count: f64) -> f64 {
        match &self.way {
            Way::Table(CountChances { chances, len, total }) => {
                let edge = ((count + f64::from(u8::from(self.sign < 0.0))) as usize).min(*len);
                chances[if self.sign > 0.0 { edge..*len } else { 0..edge }].iter().sum::<f64>() / total
            }
            Way::Series(shape) => plain_tail(Root::by_series(shape, self.sign * (count - self.mean) - 0.5).value),
            _ => libm::exp(self.ln_from(count) - self.ln_scale),
        }
    }

    fn ln_from(&self, count: f64) -> f64 {
        match &self.way {
            Way::Hypergeometric(law) => {
                let marked = if self.sign > 0.0 { count } else { law.drawn as f64 - count };
                law.at_least(marked as u64).0.probability().ln
            }
            Way::Saddle(Saddle { distance, slope, variance, .. }, correction) => {
                let step = self.sign * (count - self.middle);
                let square = distance * distance + step * (2.0 * slope.abs() + step / variance);
                normal_upper_tail(square.max(0.0).sqrt() + correction).ln
            }
            _ => libm::log(self.from(count)),
        }
    }
}

/// Of the count times `sign`, with Sheppard's correction for a lattice.
fn cumulants(draws: &[RankDraw], sign: Sign) -> SumShape {
    let mut moments = Moments::default();
    for RankDraw { shape: RankShape { size, others, .. }, drawn } in draws {
        let share = others / size;
        let powers = Powers::default().moved(*others, 1.0 - share).plus(Powers::default().moved(size - others, -share));
        moments.include_subset(powers, *size, *drawn);
    }
    SumShape::of(&Moments { variance: moments.variance - 1.0 / 12.0, ..moments }, 1.0).times(sign)
}
