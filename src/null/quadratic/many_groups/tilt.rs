//! Independent groups, tilted so that their sum of squares is the observed one and the scores keep their totals.

use super::super::group_law::{GroupLaws, Shapes};
use crate::error::Result;
use crate::runtime::Job;

const MOST_STEPS: usize = 80;

/// One outcome for a group.
#[derive(Clone, Copy)]
pub struct Node {
    pub ln_chance: f64,
    /// The logarithm of how many groups have it, without any tilt.
    pub ln_expected: f64,
    /// What it adds to the sum of squares between groups.
    pub term: f64,
    /// The totals of the shapes. The second is normal about its own, with the `variance`.
    pub shapes: Shapes,
    pub variance: f64,
    /// How far the terms that it stands for lie from its own.
    pub blur: f64,
}

/// Groups of one size.
#[derive(Clone)]
pub struct Class {
    pub count: f64,
    pub nodes: Vec<Node>,
}

impl Class {
    /// A term past `threshold` counts as that, since it alone decides.
    pub fn new(laws: &mut GroupLaws, size: u32, count: f64, threshold: f64, job: &Job) -> Result<Self> {
        let (mut nodes, per_size) = (Vec::new(), f64::from(size).recip());
        for bin in laws.of(size, job)?.iter() {
            let points = bin.points(size);
            let ln_chance = bin.ln_chance - libm::log(points.len() as f64);
            nodes.extend(points.map(|(shapes, variance)| Node {
                ln_chance,
                ln_expected: laws.ln_untilted(bin, size) + libm::log(count),
                term: (shapes[0] * shapes[0] * per_size).min(threshold),
                shapes,
                variance,
                blur: 2.0 * (bin.means[0] * (shapes[0] - bin.means[0])).abs() * per_size,
            }));
        }
        Ok(Self { count, nodes })
    }

    /// Writes each node's chance under a tilt, and returns the logarithm of what they added up to.
    fn weigh(&self, [of_term, of_first, of_second]: [f64; 3], chances: &mut Vec<f64>) -> f64 {
        chances.clear();
        chances.extend(self.nodes.iter().map(|node| {
            let second = node.shapes[1] + 0.5 * of_second * node.variance;
            node.ln_chance + of_term * node.term + of_first * node.shapes[0] + of_second * second
        }));
        let largest = chances.iter().copied().fold(f64::MIN, f64::max);
        chances.iter_mut().for_each(|own| *own = if *own > largest - 36.0 { libm::exp(*own - largest) } else { 0.0 });
        let total: f64 = chances.iter().sum();
        chances.iter_mut().for_each(|own| *own /= total);
        largest + libm::log(total)
    }

    /// The nodes under a tilt, each after its chance.
    pub fn tilted(&self, tilt: [f64; 3]) -> Vec<(f64, Node)> {
        let mut chances = Vec::new();
        self.weigh(tilt, &mut chances);
        let moved = |&node: &Node| {
            let [first, second, third, fourth] = node.shapes;
            Node { shapes: [first, second + tilt[2] * node.variance, third, fourth], ..node }
        };
        chances.into_iter().zip(self.nodes.iter().map(moved)).filter(|(chance, _)| chance * self.count > 1e-9).collect()
    }
}

/// All groups together under a tilt of the sum of squares and the first two shapes.
#[derive(Clone, Copy, Default)]
pub struct Tilted {
    pub tilt: [f64; 3],
    /// The cumulant function less the tilt times the target: Chernoff's bound.
    pub ln_bound: f64,
    /// Of the sum of squares, and then of each shape.
    pub means: [f64; 5],
    pub covariance: [[f64; 3]; 3],
}

impl Tilted {
    pub fn at(classes: &[Class], tilt: [f64; 3], target: f64) -> Self {
        let (mut all, mut chances) = (Self { tilt, ln_bound: -tilt[0] * target, ..Self::default() }, Vec::new());
        for class in classes {
            all.ln_bound += class.count * class.weigh(tilt, &mut chances);
            let (mut means, mut products) = ([0.0; 5], [[0.0; 3]; 3]);
            for (node, &chance) in class.nodes.iter().zip(&chances).filter(|(_, chance)| **chance > 0.0) {
                let [first, second, third, fourth] = node.shapes;
                let own = [node.term, first, second + tilt[2] * node.variance, third, fourth];
                (0..5).for_each(|part| means[part] += chance * own[part]);
                (0..9).for_each(|cell| products[cell / 3][cell % 3] += chance * own[cell / 3] * own[cell % 3]);
                products[2][2] += chance * node.variance;
            }
            (0..5).for_each(|part| all.means[part] += class.count * means[part]);
            for (row, column) in (0..9).map(|cell| (cell / 3, cell % 3)) {
                all.covariance[row][column] += class.count * (products[row][column] - means[row] * means[column]);
            }
        }
        // Two scores have no second shape. Any variance then serves, and cancels.
        all.covariance[2][2] = if all.covariance[2][2] == 0.0 { 1.0 } else { all.covariance[2][2] };
        all
    }

    /// The combination of the two shapes that has these covariances with them.
    fn regression(&self, [first, second]: [f64; 2]) -> [f64; 2] {
        let [_, [_, a, b], [_, _, c]] = self.covariance;
        [c * first - b * second, a * second - b * first].map(|part| part / (a * c - b * b))
    }

    /// The slopes of the sum of squares on the two shapes.
    pub fn slopes(&self) -> [f64; 2] {
        self.regression([self.covariance[0][1], self.covariance[0][2]])
    }

    /// That of the sum of squares, given the shapes.
    pub fn variance(&self) -> f64 {
        let ([own, with_first, with_second], [first, second]) = (self.covariance[0], self.slopes());
        own - first * with_first - second * with_second
    }

    /// Newton's method on a convex function, from `start`. With `holds_first`, only the shapes' tilts move.
    pub fn settled(
        classes: &[Class],
        start: [f64; 3],
        target: f64,
        holds_first: bool,
        job: &Job,
    ) -> Result<Option<Self>> {
        let mut here = Self::at(classes, start, target);
        for _ in 0..MOST_STEPS {
            job.check()?;
            let (gaps, slopes) = ([here.means[0] - target, here.means[1], here.means[2]], here.slopes());
            let free = gaps[0] - slopes[0] * gaps[1] - slopes[1] * gaps[2];
            let (first, others) =
                (if holds_first { 0.0 } else { free / here.variance() }, here.regression([gaps[1], gaps[2]]));
            let step = [first, others[0] - first * slopes[0], others[1] - first * slopes[1]];
            let gain: f64 = step.iter().zip(gaps).map(|(step, gap)| step * gap).sum();
            if !(gain >= 0.0 && here.variance() > 0.0) {
                break;
            }
            // The inversion is exact at any tilt, so it need only be near.
            if gain < 1e-3 {
                return Ok(Some(here));
            }
            let shortened = |length: f64| {
                Self::at(classes, std::array::from_fn(|part| here.tilt[part] - length * step[part]), target)
            };
            let mut lengths = std::iter::successors(Some(1.0), |length| Some(0.4 * length)).take(30);
            let lower = lengths.find_map(|length| {
                Some(shortened(length)).filter(|there| there.ln_bound < here.ln_bound - 0.2 * length * gain)
            });
            let Some(lower) = lower else { break };
            here = lower;
        }
        Ok(None)
    }
}
