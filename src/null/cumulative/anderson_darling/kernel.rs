//! The statistic as a sum over pairs in a group, of a kernel of their two values: its eigenfunctions, and the third and
//! fourth permutation cumulants of the groups' sums of those.

use super::AndersonDarlingLaw;
use crate::design::Margin;
use crate::error::Result;
use crate::null::sum::{WeightedScores, lumps};
use crate::null::tables::classes::outer;
use crate::runtime::Job;
use crate::special::dot;

/// A class holds at most this share of the values off the mode, and this share of those between it and the nearer end.
const CLASS_SHARES: [f64; 2] = [1.0 / 20.0, 0.6];
/// So many eigenfunctions are tilted in full, and the others to first order.
pub const EIGENFUNCTIONS: usize = 3;

/// Applies the kernel to a function of tie runs with these shares, in place.
fn apply(shares: &[f64], function: &mut [f64]) {
    let (mean, [mut below, mut sum]) = (dot(shares, function), [0.0; 2]);
    for (value, &share) in function.iter_mut().zip(shares) {
        let (above, own) = ((1.0 - below - share).max(0.0), share * (*value - mean));
        *value = (sum + 0.5 * own) * share / (below * above + 0.25 * share * (below + above));
        (below, sum) = (below + share, sum + own);
    }
    function.iter_mut().rfold(0.0, |later, value| later + std::mem::replace(value, later + 0.5 * *value));
    let mean = dot(shares, function);
    function.iter_mut().for_each(|value| *value -= mean);
}

fn inner(shares: &[f64], a: &[f64], b: &[f64]) -> f64 {
    shares.iter().zip(a).zip(b).map(|((share, a), b)| share * a * b).sum()
}

/// Scales a function to variance 1, and gives what its standard deviation was.
fn standardise(shares: &[f64], function: &mut [f64]) -> f64 {
    let norm = inner(shares, function, function).sqrt();
    function.iter_mut().for_each(|value| *value /= norm);
    norm
}

/// The leading eigenfunction for each tie run, with variance 1. The ranks are close to it, and without ties are it.
pub fn leading_scores(runs: &Margin, job: &Job) -> Result<Vec<f64>> {
    let shares = job.collect(runs.runs().map(|run| f64::from(run.size()) / runs.count() as f64))?;
    let mut scores = job.collect(runs.runs().map(|run| run.centred_rank(runs.count()) as f64))?;
    for _ in 0..3 {
        job.check()?;
        apply(&shares, &mut scores);
        standardise(&shares, &mut scores);
    }
    Ok(scores)
}

/// The mean square of the centred kernel, over pairs of observations.
fn squares_of_runs(law: &AndersonDarlingLaw) -> f64 {
    let (runs, [mut later, mut squares, mut mean, mut squared_means]) = (&law.margins.runs, [0.0; 4]);
    for (number, weights) in law.weights.iter().enumerate().rev() {
        let [below, share] =
            [runs.run(number).start, runs.run(number).size()].map(|count| f64::from(count) / runs.count() as f64);
        let (level, tied) = (weights.later, weights.later - 0.25 * weights.own);
        let own_mean = below * level + share * tied + later;
        squares += share * (2.0 * below * level * level + share * tied * tied);
        (later, mean, squared_means) =
            (later + share * level, mean + share * own_mean, squared_means + share * own_mean * own_mean);
    }
    squares - 2.0 * squared_means + mean * mean
}

/// What cumulants add to the logarithm of the tail.
#[derive(Debug, Clone, Copy)]
pub struct Terms {
    pub of_kurtosis: f64,
    pub of_skewness: f64,
}

/// On classes of neighbouring values, which are narrow near the ends, where the kernel is steep.
pub struct Kernel {
    pub n: f64,
    pub shares: Vec<f64>,
    /// Before centring, the kernel is the level of the greater value. These are its means for a value of a class with a
    /// lower one, with one of the same class, and with itself.
    levels: Vec<[f64; 3]>,
    /// The variance of the level within each class.
    pub blurs: Vec<f64>,
    /// For each pair of classes, centred.
    values: Vec<f64>,
    pub eigenpairs: Vec<(f64, Vec<f64>)>,
    /// The sum of all eigenvalues, and the mean of what a value adds with itself beyond that.
    pub trace: f64,
    pub own: f64,
    /// The sums of the other eigenvalues and of their squares.
    pub rest: [f64; 2],
    /// What merging values into classes takes from the sum of all eigenvalues' squares.
    pub lost: f64,
    /// Whether the leading eigenfunction's steps between classes are those of the data.
    is_stepped: bool,
}

impl Kernel {
    pub fn of(law: &AndersonDarlingLaw, job: &Job) -> Result<Self> {
        let runs = &law.margins.runs;
        let (n, mut classes) = (runs.count() as f64, Vec::<[f64; 5]>::new());
        let widest = CLASS_SHARES[0] * (n - f64::from(runs.mode().size()));
        for (number, (run, weights)) in runs.runs().zip(&law.weights).enumerate() {
            job.check_every(number)?;
            let (size, beyond) = (f64::from(run.size()), f64::from(run.start).min(n - f64::from(run.end)));
            if classes.last().is_none_or(|last| last[0] + size > widest.min(CLASS_SHARES[1] * beyond)) {
                classes.push([0.0; 5]);
            }
            let (last, tied) = (classes.len() - 1, weights.later - 0.25 * weights.own);
            let added =
                [1.0, weights.later, size * tied + 2.0 * classes[last][0] * weights.later, tied, weights.later.powi(2)];
            classes[last].iter_mut().zip(added).for_each(|(sum, each)| *sum += size * each);
        }
        let shares: Vec<f64> = classes.iter().map(|class| class[0] / n).collect();
        let levels: Vec<_> = classes
            .iter()
            .map(|[size, level, pair, own, _]| [level / size, pair / (size * size), own / size])
            .collect();
        let blurs =
            classes.iter().map(|[size, level, .., square]| (square / size - (level / size).powi(2)).max(0.0)).collect();
        let (count, all) = (shares.len(), (0..shares.len()).collect::<Vec<_>>());
        let mut values = outer(&all, &all, |row, column| levels[row.max(column)][usize::from(row == column)]);
        let means: Vec<f64> = values.chunks(count).map(|row| dot(row, &shares)).collect();
        let mean = dot(&means, &shares);
        values
            .iter_mut()
            .zip(outer(&means, &means, |a, b| a + b))
            .for_each(|(value, margins)| *value += mean - margins);
        let trace = all.iter().map(|&class| shares[class] * values[class * (count + 1)]).sum();
        let own = shares.iter().zip(&levels).map(|(share, [_, pair, own])| share * (own - pair)).sum();
        let squares: f64 = values.chunks(count).zip(&shares).map(|(row, share)| share * inner(&shares, row, row)).sum();
        let lost = (squares_of_runs(law) - squares).max(0.0);
        let (eigenpairs, is_stepped) = (Vec::new(), f64::from(runs.mode().size()) > widest);
        let mut kernel =
            Self { n, shares, levels, blurs, values, eigenpairs, trace, own, rest: [trace, squares], lost, is_stepped };
        (1..=EIGENFUNCTIONS.min(count - 1)).for_each(|degree| kernel.add_eigenpair(degree as i32));
        Ok(kernel)
    }

    /// By the power method, away from the earlier ones.
    fn add_eigenpair(&mut self, degree: i32) {
        let (shares, count) = (&self.shares, self.shares.len());
        let (mut value, mut function) = (0.0, (0..count).map(|class| (class as f64).powi(degree)).collect::<Vec<_>>());
        for _ in 0..12 {
            function = self.values.chunks(count).map(|row| inner(shares, row, &function)).collect();
            for other in self.eigenpairs.iter().map(|pair| &pair.1).chain([&vec![1.0; count]]) {
                let along = inner(shares, &function, other);
                function.iter_mut().zip(other).for_each(|(value, other)| *value -= along * other);
            }
            value = standardise(shares, &mut function);
        }
        self.rest = [self.rest[0] - value, self.rest[1] - value * value];
        self.eigenpairs.push((value, function));
    }

    /// A group's term, times its size `n`, is the sum over the classes of this for its `count` there, and of the next.
    pub fn term_of_class(&self, class: usize, count: f64, n: f64) -> f64 {
        let [level, pair, own] = self.levels[class];
        (pair - level) * (count - n * self.shares[class]).powi(2) + (own - pair) * count
    }

    /// For a group whose count up to the end of the class has `strayed` so far from its mean.
    pub fn term_of_total(&self, class: usize, strayed: f64) -> f64 {
        self.levels.get(class + 1).map_or(0.0, |next| self.levels[class][0] - next[0]) * strayed * strayed
    }

    /// Whether each class is one tie run.
    pub fn is_whole(&self, runs: &Margin) -> bool {
        self.shares.len() == runs.distinct()
    }

    /// What all but the known eigenfunctions add to a large group's cumulant function.
    pub fn rest_of_limit(&self, slope: f64) -> f64 {
        slope * (self.rest[0] + self.own + slope * self.rest[1])
    }

    /// The typical step of the leading eigenfunction's sum over a group of this size, in its standard deviations.
    pub fn step(&self, size: f64) -> f64 {
        let spread = size * (1.0 - size / self.n);
        let points = self.eigenpairs[0].1.iter().zip(&self.shares).map(|(&score, share)| (score, share * spread));
        let scores = WeightedScores { points: points.collect(), is_counted: true, copies: 1.0 };
        if self.is_stepped { lumps(&[scores], spread.sqrt()).step() / spread.sqrt() } else { 0.0 }
    }

    /// In the tail, each component's variance is inflated by some t. For all but the largest, t is that under a tilt
    /// by `slope`. For the largest, `moments` are those of 1 + t.
    pub fn terms(&self, sizes: &[f64], slope: f64, moments: [f64; 4]) -> Terms {
        let mut others: Vec<f64> = self.values.iter().map(|value| 2.0 * slope * value).collect();
        for (number, (value, function)) in self.eigenpairs.iter().enumerate() {
            let first_order = 2.0 * slope * value;
            let more = if number == 0 { -first_order } else { first_order * first_order / (1.0 - first_order) };
            others
                .iter_mut()
                .zip(outer(function, function, |a, b| a * b))
                .for_each(|(own, product)| *own += more * product);
        }
        // The terms are cubic in t, so their mean is a sum over four nodes with Lagrange's weights.
        let [_, first, second, third] = [0, 1, 2, 3].map(|power| moments[power] / moments[1].powi(power as i32));
        let (pairs, triples) = ((second - first) / 2.0, (third - 3.0 * second + 2.0 * first) / 6.0);
        let weights =
            [1.0 - first + pairs - triples, first - 2.0 * pairs + 3.0 * triples, pairs - 3.0 * triples, triples];
        let own: Vec<f64> = self.levels.iter().map(|[_, pair, own]| 2.0 * slope * (own - pair)).collect();
        let (mut sum, reciprocals) = ([0.0; 2], sizes.iter().map(|size| size.recip()).sum());
        for (node, weight) in weights.into_iter().enumerate() {
            let terms = self.terms_at([&others, &own], node as f64 * moments[1] - 1.0, sizes.len() as f64, reciprocals);
            sum = [sum[0] + weight * terms[0], sum[1] + weight * terms[1]];
        }
        Terms { of_kurtosis: sum[0], of_skewness: sum[1] }
    }

    /// With G the sum over eigenfunctions f of t f(x) f(y), and P the projection on the contrasts of `k` groups, the
    /// cumulants contract to means of powers of G times those of P.
    fn terms_at(&self, [others, own]: [&[f64]; 2], inflation: f64, k: f64, reciprocals: f64) -> [f64; 2] {
        let (shares, leading, count) = (&self.shares, &self.eigenpairs[0].1, self.shares.len());
        let at = |row: usize, column: usize| others[row * count + column] + inflation * leading[row] * leading[column];
        let diagonal: Vec<f64> = (0..count).map(|class| at(class, class) + own[class]).collect();
        let [mut squares, mut cubes, mut chains] = [0.0; 3];
        for (row, column) in (0..count).flat_map(|row| (0..count).map(move |column| (row, column))) {
            let (value, weight) = (at(row, column), shares[row] * shares[column]);
            squares += weight * value * value;
            cubes += weight * value * value * value;
            chains += weight * diagonal[row] * value * diagonal[column];
        }
        let (trace, own_squares, d) = (dot(shares, &diagonal), inner(shares, &diagonal, &diagonal), k - 1.0);
        let (of_diagonal, of_cubes) = (self.n * reciprocals - 2.0 * k + 1.0, self.n * reciprocals - 3.0 * k + 2.0);
        let imbalance = of_diagonal - d * d;
        let fourth =
            imbalance * (own_squares - trace * trace) - 2.0 * d * own_squares - 2.0 * (of_diagonal - d) * squares;
        [fourth / (8.0 * self.n), (imbalance * chains / 8.0 + of_cubes * cubes / 12.0) / self.n]
    }
}
