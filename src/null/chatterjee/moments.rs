//! What each variable gives to the moments of xi.
//!
//! A symmetric matrix with an empty diagonal is a constant, plus a part for each row and column, plus an interaction whose
//! rows sum to zero. The variance of the permuted sum of two such matrices' products follows from those, exactly (Mantel
//! 1967). The third cumulant is right to a relative O(1 / n).

use crate::bivariate::mean_path;
use crate::design::Margin;

/// Runs of x from this length on act as groups.
const LONG_RUN: u32 = 6;
/// The leading mode and the third moment of y's distances come from about so many classes.
const CLASSES: f64 = 32.0;

/// The sums of the squares of a matrix's interactions, and of its rows' parts.
#[derive(Clone, Copy)]
struct Squares {
    interactions: f64,
    rows: f64,
}

impl Squares {
    /// From the sums of the entries and of their squares, and that of the squared deviations of the rows' sums.
    fn new(n: f64, total: f64, squares: f64, of_row_sums: f64) -> Self {
        let rows = if n > 2.0 { of_row_sums / (n - 2.0).powi(2) } else { 0.0 };
        let interactions = squares - 2.0 * (n - 2.0) * rows - total * total / (n * (n - 1.0));
        Self { interactions: if interactions > 1e-12 * squares { interactions } else { 0.0 }, rows }
    }
}

/// Of x: the chances that two places are neighbours.
pub struct Neighbours {
    squares: Squares,
    /// The sum of the chances' cubes, and the trace of the cube of their centred matrix.
    cubes: f64,
    trace: f64,
    /// Eigenvalues that stand for that matrix's, with how many of each; and those of the long runs alone.
    pub(super) spectrum: Vec<(f64, f64)>,
    pub(super) long_runs: Vec<(f64, f64)>,
    pub(super) longest: f64,
    /// The typical chance, where each counts by its square.
    pub(super) heaviest: f64,
    /// From 0 to 1: how far the variance comes from short runs that hold only some of the rows.
    pub(super) unevenness: f64,
}

/// Sums over runs of about one length.
#[derive(Clone, Copy, Default)]
struct Class {
    runs: f64,
    rows: f64,
    /// Of the reciprocals of their lengths, and of those times their neighbours'.
    reciprocals: f64,
    links: f64,
}

impl Neighbours {
    pub fn of(x: &Margin) -> Self {
        let n = x.count() as f64;
        if !x.has_ties() {
            return Self::untied(n);
        }
        let (mut squares, mut cubes, mut trace, mut before) = (0.0, 0.0, -8.0, (0.0, 0));
        let mut classes = [Class::default(); LONG_RUN as usize + 8];
        for run in x.runs() {
            let (size, each) = (f64::from(run.size()), f64::from(run.size()).recip());
            let class =
                if run.size() < LONG_RUN { run.size() } else { LONG_RUN + (run.size() / LONG_RUN).ilog2().min(7) };
            let (other, other_class) = std::mem::replace(&mut before, (each, class as usize));
            let (own, link, sums) = (2.0 - 2.0 * each, each * other, &mut classes[class as usize]);
            *sums = Class {
                runs: sums.runs + 1.0,
                rows: sums.rows + size,
                reciprocals: sums.reciprocals + each,
                links: sums.links + link,
            };
            classes[other_class].links += link;
            squares += 2.0 * own + 2.0 * link;
            cubes += 4.0 * own * each + 2.0 * link * link;
            trace += own.powi(3) + 3.0 * link * (own + 2.0 - 2.0 * other) - 8.0 * (size - 1.0) * each.powi(3);
        }
        let of_ends = [0, x.distinct() - 1].map(|run| f64::from(x.run(run).size()).recip());
        let (spectrum, long_runs) = spectra(&classes);
        let short = &classes[..LONG_RUN as usize];
        let of_short_runs =
            short.iter().map(|class| 4.0 * (class.runs - class.reciprocals) + class.links).sum::<f64>() / squares;
        Self {
            squares: Squares::new(n, 2.0 * (n - 1.0), squares, (of_ends[0] + of_ends[1] - 4.0 / n).max(0.0)),
            cubes,
            trace: trace.max(0.0),
            spectrum,
            long_runs,
            longest: x.mode().size().into(),
            heaviest: cubes / squares,
            unevenness: (of_short_runs - short.iter().map(|class| class.rows).sum::<f64>() / n).max(0.0),
        }
    }

    pub(super) fn untied(n: f64) -> Self {
        let total = 2.0 * (n - 1.0);
        let (spectrum, long_runs) = spectra(&[Class { runs: n, rows: n, reciprocals: n, links: total }]);
        let squares = Squares::new(n, total, total, 2.0 - 4.0 / n);
        Self { squares, cubes: total, trace: 0.0, spectrum, long_runs, longest: 1.0, heaviest: 1.0, unevenness: 0.0 }
    }

    pub(super) fn variance(&self, y: &Distances) -> f64 {
        let (n, [a, b]) = (y.count, [self.squares, y.squares]);
        let of_interactions = if n > 3.0 { 2.0 * a.interactions * b.interactions / (n * (n - 3.0)) } else { 0.0 };
        (of_interactions + 4.0 * (n - 2.0).powi(2) * a.rows * b.rows / (n - 1.0)) / (2.0 * y.mean_path).powi(2)
    }

    pub(super) fn third_cumulant(&self, y: &Distances) -> f64 {
        (4.0 * self.cubes * y.cubes + 8.0 * self.trace * y.power_sum(3)) / (2.0 * y.count).powi(3)
    }
}

type Eigenvalues = Vec<(f64, f64)>;

/// A run of m has m - 1 eigenvalues of -2 / m. The runs' means form a chain, whose eigenvalues lie about 2 - 2 / m by the
/// arcsine law, for which Lobatto's rule stands. Centring takes away one of the longest runs'.
fn spectra(classes: &[Class]) -> (Eigenvalues, Eigenvalues) {
    let (mut all, mut long_runs, mut centred) = (Vec::new(), Vec::new(), 1.0);
    for (number, class) in classes.iter().enumerate().rev().filter(|(_, class)| class.runs > 0.0) {
        let (middle, half_width) =
            (2.0 - 2.0 * class.reciprocals / class.runs, (0.5 * class.links / class.runs).sqrt());
        let count = class.runs - std::mem::take(&mut centred);
        let rule = [(-2.0, 1.0), (-1.0, 2.0), (1.0, 2.0), (2.0, 1.0)];
        all.extend(rule.map(|(node, sixths)| ((middle + node * half_width).min(2.0), count * sixths / 6.0)));
        all.push((-middle * class.runs / (class.rows - class.runs), class.rows - class.runs));
        long_runs.extend((number >= LONG_RUN as usize && count > 0.0).then_some((middle, count)));
    }
    all.retain(|value| value.1 > 0.0);
    (all, long_runs)
}

/// Of y: the distances between its ranks. Centred, negated and over their mean they are a kernel whose trace is 1.
pub struct Distances {
    pub(super) count: f64,
    pub(super) mean_path: f64,
    squares: Squares,
    /// The kernel's mean cube; and eigenvalues that stand for its own, from the leading one down, with how many of each.
    pub(super) cubes: f64,
    pub(super) modes: [(f64, f64); 3],
    /// Between neighbouring ranks; and the share of the values that are off the commonest.
    pub(super) widest_gap: f64,
    pub(super) varied_share: f64,
}

impl Distances {
    pub fn of(y: &Margin) -> Self {
        let (n, mean_path) = (y.count() as f64, mean_path(y));
        let ranks = || y.runs().map(|run| (f64::from(run.end), f64::from(run.size())));
        let mean = ranks().map(|(rank, size)| rank * size).sum::<f64>() / n;
        let (mut below, mut spread, mut of_row_sums) = (0.0, 0.0, 0.0);
        for (rank, size) in ranks() {
            below += size * (rank - mean);
            spread += size * (rank - mean).powi(2);
            of_row_sums += size * ((rank - mean) * (2.0 * rank - n) - 2.0 * below - mean_path).powi(2);
        }
        let (cubes, modes) = kernel_shape(&classes(y, CLASSES));
        Self {
            count: n,
            mean_path,
            squares: Squares::new(n, n * mean_path, 2.0 * n * spread, of_row_sums),
            cubes,
            modes,
            widest_gap: ranks().skip(1).map(|(_, size)| size).fold(0.0, f64::max),
            varied_share: 1.0 - f64::from(y.mode().size()) / n,
        }
    }

    pub(super) fn power_sum(&self, power: i32) -> f64 {
        self.modes.iter().map(|(weight, count)| count * weight.powi(power)).sum()
    }
}

/// The mean rank and the size, both over n, of about so many classes of neighbouring runs off the commonest.
pub(super) fn classes(y: &Margin, count: f64) -> Vec<(f64, f64)> {
    let (n, mut classes) = (y.count() as f64, Vec::<(f64, f64)>::new());
    let most = (n - f64::from(y.mode().size())) / count;
    for (rank, size) in y.runs().map(|run| (f64::from(run.end), f64::from(run.size()))) {
        match classes.last_mut() {
            Some(last) if last.1 + size <= most => *last = (last.0 + rank * size, last.1 + size),
            _ => classes.push((rank * size, size)),
        }
    }
    classes.into_iter().map(|(sum, size)| (sum / size / n, size / n)).collect()
}

fn kernel_shape(classes: &[(f64, f64)]) -> (f64, [(f64, f64); 3]) {
    let mean_of = |of: &dyn Fn(usize) -> f64| {
        classes.iter().enumerate().map(|(class, (_, share))| share * of(class)).sum::<f64>()
    };
    let distance = |first: usize, second: usize| (classes[first].0 - classes[second].0).abs();
    let rows: Vec<f64> = (0..classes.len()).map(|first| mean_of(&|second| distance(first, second))).collect();
    let mean = mean_of(&|class| rows[class]);
    let kernel = |first: usize, second: usize| (rows[first] + rows[second] - mean - distance(first, second)) / mean;
    let [squares, cubes] = [2, 3].map(|power| mean_of(&|first| mean_of(&|second| kernel(first, second).powi(power))));
    // The ranks are near the leading mode, so two steps of the power method are enough.
    let (centre, mut leading) = (mean_of(&|class| classes[class].0), 0.0);
    let mut mode: Vec<f64> = classes.iter().map(|class| class.0 - centre).collect();
    for _ in 0..2 {
        let next: Vec<f64> =
            (0..classes.len()).map(|first| mean_of(&|second| kernel(first, second) * mode[second])).collect();
        leading = mean_of(&|class| next[class].powi(2)) / mean_of(&|class| next[class] * mode[class]);
        mode = next;
    }
    // The second, and some of a sixth of its size, have the sum and the squares of all the others.
    let (rest, of_squares) = ((1.0 - leading).max(0.0), (squares - leading * leading).max(0.0));
    let second = (0.1 * ((rest * rest + 120.0 * of_squares).sqrt() - rest)).min(rest);
    (cubes, [(leading, 1.0), (second, 1.0), (second / 6.0, 6.0 * (rest - second) / second.max(1e-6))])
}
