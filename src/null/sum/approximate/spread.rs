//! Many different scores, and the tail of a sum of any number of draws from them.

use std::cell::OnceCell;

use super::parts::{Effort, Portion, Sign, absolute_error, ln_bernstein};
use super::root::{Root, SumShape};
use super::sketch::{BINS, condensed};
use crate::null::sum::moments::{Moments, Powers};

/// A relative error in a tail that is not worth improving on.
const SOLVED_ENOUGH: f64 = 0.02;
/// The scores are condensed coarsely, and for the farthest tails finely.
const PIECES: [usize; 2] = [1, 12];
/// A tilt across one bin at which a million items lose under 1% to it.
const NARROW_BIN: f64 = 0.06;

/// The sum of `drawn` scores times `sign` is to lie at least `excess` above its mean.
#[derive(Debug, Clone, Copy)]
pub struct Event {
    pub drawn: f64,
    pub sign: Sign,
    pub excess: f64,
}

pub struct Spread {
    /// Ascending, less their mean.
    scores: Vec<f64>,
    /// How many items have each.
    counts: Vec<f64>,
    pub size: f64,
    pub mean: f64,
    powers: Powers,
    /// The share of the variance that lies in the gaps between neighbours: 2/L for L even steps,
    /// and near 1 for two clusters.
    pub roughness: f64,
    condensed: [OnceCell<Condensed>; PIECES.len()],
}

/// Scores with their numbers of items, and the width of the bins behind them.
type Condensed = (Vec<(f64, f64)>, f64);

impl Spread {
    /// There must be at least one score.
    pub fn new(mut scores: Vec<f64>, counts: Vec<f64>) -> Self {
        let size: f64 = counts.iter().sum();
        let mean = scores.iter().zip(&counts).map(|(score, count)| score * count).sum::<f64>() / size;
        scores.iter_mut().for_each(|score| *score -= mean);
        let [mut squares, mut cubes, mut fourths, mut gaps, mut below, mut previous] = [0.0; 6];
        for (&score, &count) in scores.iter().zip(&counts) {
            let square = count * score * score;
            (squares, cubes, fourths) = (squares + square, cubes + square * score, fourths + square * score * score);
            gaps += (score - previous) * (score - previous) * (below * (size - below));
            (below, previous) = (below + count, score);
        }
        let (powers, roughness) = (Powers { squares, cubes, fourths }, gaps / (size * squares));
        Self { scores, counts, size, mean, powers, roughness, condensed: Default::default() }
    }

    pub fn variance(&self, drawn: f64) -> f64 {
        drawn * (self.size - drawn) / (self.size * (self.size - 1.0)) * self.powers.squares
    }

    /// The side on which a sum of `drawn` scores has the longer tail.
    pub fn heavy_side(&self, drawn: f64) -> Sign {
        (self.powers.cubes * (self.size - 2.0 * drawn)).signum()
    }

    fn shape(&self, Event { drawn, sign, .. }: Event) -> SumShape {
        let (low, high) = self.range(sign);
        SumShape::of(&Moments::of_subset(self.powers, self.size, drawn), high.max(-low)).times(sign)
    }

    /// The least and the greatest of the scores times `sign`.
    fn range(&self, sign: Sign) -> (f64, f64) {
        let (low, high) = (self.scores[0], self.scores[self.scores.len() - 1]);
        if sign > 0.0 { (low, high) } else { (-high, -low) }
    }

    /// The same event with at most half of the items drawn: those left out sum to the opposite.
    fn by_fewer(&self, event: Event) -> Event {
        let left = self.size - event.drawn;
        if left < event.drawn { Event { drawn: left, sign: -event.sign, ..event } } else { event }
    }

    /// The event's probability, where the range of the scores alone makes it 0 or 1.
    pub fn settled(&self, event: Event) -> Option<f64> {
        let Event { drawn, sign, excess } = self.by_fewer(event);
        let (low, high) = self.range(sign);
        (excess <= drawn * low || excess > drawn * high).then(|| f64::from(excess <= drawn * low))
    }

    /// Whether even the best draw falls short. It takes a step for each item drawn.
    pub fn is_out_of_reach(&self, event: Event) -> bool {
        let Event { drawn: mut left, sign, excess } = self.by_fewer(event);
        let (mut best, mut steps) = (0.0, 0..self.scores.len());
        while let Some(run) = if sign > 0.0 { steps.next_back() } else { steps.next() }.filter(|_| left > 0.0) {
            let taken = self.counts[run].min(left);
            (best, left) = (best + taken * sign * self.scores[run], left - taken);
        }
        best < excess
    }

    /// Bernstein's bound on the tail that lies beyond the event's edge, seen from the mean.
    pub fn ln_bound(&self, event: Event) -> f64 {
        let Event { drawn, sign, excess } = self.by_fewer(event);
        let (low, high) = self.range(sign);
        ln_bernstein(excess, drawn * self.powers.squares / self.size, if excess > 0.0 { high } else { -low })
    }

    /// Its error includes half a step of the distribution function, as `smooth`'s gaps make them.
    pub fn root(&self, event: Event, smooth: &Self, effort: Effort) -> Root {
        let (shape, Event { drawn, sign, excess }) = (self.shape(event), event);
        let mut root = Root::by_series(&shape, excess);
        let z = excess.abs() / shape.sd;
        // Near the mean r* is 0 / 0, and the series is at its best.
        for fineness in (0..PIECES.len()).filter(|_| effort == Effort::Solving && z > 1.0) {
            if root.error * (root.value.abs() + 0.8) < SOLVED_ENOUGH {
                break;
            }
            let (points, bin) = self.condensed[fineness].get_or_init(|| self.condense(PIECES[fineness]));
            if let Some(solved) = Root::by_solving(points, *bin, drawn, sign * excess) {
                root = Root { value: sign * solved.value, ..solved };
                // Only wide bins are mended by finer ones.
                if solved.slope * bin < NARROW_BIN {
                    break;
                }
            }
        }
        let half_step = 1.5 * smooth.roughness * (smooth.powers.squares / smooth.size).sqrt();
        Root { error: root.error + half_step * (root.slope + 0.8 / shape.sd) / (root.value.abs() + 0.8), ..root }
    }

    /// A few points that stand for the scores, from bins in each of `pieces` parts of their range.
    fn condense(&self, pieces: usize) -> Condensed {
        let (low, high) = self.range(1.0);
        let (width, mut points, mut start) = ((high - low) / pieces as f64, Vec::new(), 0);
        for piece in 0..pieces {
            let from = low + width * piece as f64;
            let end = self.scores.partition_point(|&score| score < from + width || piece + 1 == pieces);
            let items =
                (std::mem::replace(&mut start, end)..end).map(|run| (self.scores[run], self.counts[run] as u64));
            points.extend(condensed(items, from, from + width).into_iter().map(|(score, count)| (score, count as f64)));
        }
        (points, width / BINS as f64)
    }

    pub fn probability(&self, event: Event, effort: Effort) -> Portion {
        let event @ Event { drawn, excess, .. } = self.by_fewer(event);
        if let Some(value) = self.settled(event).or_else(|| (drawn <= 2.0).then(|| self.count(event))) {
            return Portion { value, error: 0.0 };
        }
        let (root, bound) = (self.root(event, self, effort), libm::exp(self.ln_bound(event)));
        Portion::of(root, excess, absolute_error(self.shape(event).weight, self.roughness, drawn), bound)
    }

    /// The exact probability for one draw or two.
    fn count(&self, Event { drawn, sign, excess }: Event) -> f64 {
        let points = self.scores.iter().zip(&self.counts).map(|(&score, &count)| (sign * score, count));
        let ways = if drawn == 1.0 {
            points.map(|(score, count)| if score >= excess { count } else { 0.0 }).sum()
        } else if sign > 0.0 {
            pairs_reaching(points, excess) / (self.size - 1.0)
        } else {
            pairs_reaching(points.rev(), excess) / (self.size - 1.0)
        };
        ways / self.size
    }
}

/// How many ordered pairs of different items among the ascending `points` add up to `least` or more.
fn pairs_reaching(points: impl DoubleEndedIterator<Item = (f64, f64)> + Clone, least: f64) -> f64 {
    let (mut pairs, mut partners, mut descending) = (0.0, 0.0, points.clone().rev().peekable());
    for (score, count) in points {
        while let Some((_, count)) = descending.next_if(|&(partner, _)| score + partner >= least) {
            partners += count;
        }
        pairs += count * (partners - f64::from(score + score >= least));
    }
    pairs
}
