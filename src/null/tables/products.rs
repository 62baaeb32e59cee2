//! A stratum of a sum of products of two scores, as a table of few classes.
//!
//! Scores are binned, and each bin is replaced by its two-point Gauss rule. Bins widen with the distance from the
//! median, so that outliers stay themselves and the bulk keeps its shape.

use super::classes::outer;
use super::strata::{FEW_KINDS, StratumLaw};
use super::tilt::Smooth;
use crate::null::resample::Scored;
use crate::null::sum::gauss_points;
use crate::special::dot;

/// The bins on each side of the median, out to twice the typical distance from it and in each doubling after that: for
/// few kinds of strata, and for many.
const BINS: [f64; 2] = [6.0, 3.0];
/// A side has outliers if its range is over this many typical distances.
const OUTLYING: f64 = 16.0;

struct Products {
    sizes: [Vec<f64>; 2],
    products: Vec<f64>,
}

impl Smooth for Products {
    fn sizes(&self) -> [&[f64]; 2] {
        [&self.sizes[0], &self.sizes[1]]
    }

    fn pointing(&self) -> Vec<f64> {
        self.products.clone()
    }

    fn statistic(&self, excess: &[f64]) -> (f64, Vec<f64>) {
        (dot(excess, &self.products), self.pointing())
    }
}

/// One variable's ascending scores.
struct MarginScores<'a> {
    classes: &'a [Scored],
    n: f64,
    median: i64,
    /// The median distance from the median, of the values that differ from it.
    typical: f64,
    /// Scaled as if the squares summed to 1.
    fourths: f64,
}

/// Scores from the median, their numbers, and the variance of the values that each stands for.
#[derive(Default)]
struct Points {
    scores: Vec<f64>,
    sizes: Vec<f64>,
    blurs: Vec<f64>,
}

impl<'a> MarginScores<'a> {
    fn new(classes: &'a [Scored]) -> Self {
        let (n, mut below) = (classes.iter().map(|class| f64::from(class.size)).sum::<f64>(), 0.0);
        let is_past_middle = |class: &Scored| {
            below += f64::from(class.size);
            2.0 * below >= n
        };
        let middle = classes.iter().position(is_past_middle).unwrap_or(0);
        let median = classes[middle].score;
        // Outwards from the median, the nearer side first.
        let (mut lower, mut upper) =
            (classes[..middle].iter().rev().peekable(), classes[middle + 1..].iter().peekable());
        let (mut left, mut typical) = (0.5 * (n - f64::from(classes[middle].size)), 0);
        while left > 0.0 {
            let is_nearer = |low: &&Scored| upper.peek().is_none_or(|high| median - low.score < high.score - median);
            let Some(class) = lower.next_if(is_nearer).or_else(|| upper.next()) else { break };
            (left, typical) = (left - f64::from(class.size), (class.score - median).abs());
        }
        let power = |power| {
            classes.iter().map(|one| f64::from(one.size) * ((one.score - median) as f64).powi(power)).sum::<f64>()
        };
        Self { classes, n, median, typical: typical as f64, fourths: power(4) / power(2).powi(2) }
    }

    fn has_outliers(&self) -> bool {
        (self.classes[self.classes.len() - 1].score - self.classes[0].score) as f64 > OUTLYING * self.typical
    }

    /// With `has_fine_ends`, bins also shrink by thirds toward each end, where a tilt sends the other side's outliers.
    fn points(&self, bins: f64, has_fine_ends: bool) -> Points {
        let (mut points, mut rest, mut below) = (Points::default(), self.classes, 0.0f64);
        let distance = |class: &Scored| (class.score - self.median) as f64;
        let bin = |class: &Scored| {
            let away = 1.0 + 0.5 * distance(class).abs() / self.typical;
            let doublings = libm::ilogb(away);
            let bin = bins * (f64::from(doublings - 1) + libm::scalbn(away, -doublings));
            bin.ceil().copysign(distance(class))
        };
        let is_short = self.classes.len() as f64 <= 4.0 * bins;
        while let Some(first) = rest.first() {
            let mut len = if is_short { 1 } else { rest.partition_point(|class| bin(class) <= bin(first)) };
            if has_fine_ends {
                let mut room = (2.0 * below).min((self.n - below) / 1.5);
                let fits = |class: &&Scored| {
                    room -= f64::from(class.size);
                    room >= 0.0
                };
                len = rest[..len].iter().take_while(fits).count().max(1);
            }
            let members;
            (members, rest) = rest.split_at(len);
            below += members.iter().map(|class| f64::from(class.size)).sum::<f64>();
            if len <= 2 {
                members.iter().for_each(|class| points.push(distance(class), class.size.into(), 0.0));
                continue;
            }
            let width = (members[len - 1].score - first.score) as f64;
            let sums = members.iter().fold([0.0; 4], |sums, class| {
                let x = (class.score - first.score) as f64 / width;
                std::array::from_fn(|power| sums[power] + f64::from(class.size) * x.powi(power as i32))
            });
            for (x, size) in gauss_points(sums) {
                points.push(distance(first) + width * x, size as f64, width * width / 48.0);
            }
        }
        points
    }
}

impl Points {
    fn push(&mut self, score: f64, size: f64, blur: f64) {
        self.scores.push(score);
        self.sizes.push(size);
        self.blurs.push(blur);
    }
}

/// Each side ascends, and has at least two classes. There are so many `kinds` of strata in all.
pub fn stratum(sides: [&[Scored]; 2], copies: usize, kinds: usize) -> StratumLaw {
    let (mut sides, bins) = (sides.map(MarginScores::new), BINS[usize::from(kinds > FEW_KINDS)]);
    // The rows are what can be set apart, so they are the side with the longer tails.
    sides.sort_by(|a, b| b.fourths.total_cmp(&a.fourths));
    let (rows, columns) = (sides[0].points(bins, false), sides[1].points(bins, sides[0].has_outliers()));
    let blurs = outer(&rows.scores, &columns.blurs, |score, blur| score * score * blur);
    let is_merged = rows.blurs.iter().chain(&columns.blurs).any(|&blur| blur > 0.0);
    let products = outer(&rows.scores, &columns.scores, |row, column| row * column);
    // The Gauss rule's error goes with the fourth power of a bin's width.
    let doubt = if is_merged { 0.3 / bins.powi(4) } else { 0.0 };
    StratumLaw::linear(Products { sizes: [rows.sizes, columns.sizes], products }, blurs, doubt, copies)
}
