//! A margin condensed to a few classes, and fields over the cells of two such, stored row by row.

use crate::design::{Margin, Run};

/// Neighbouring values merged, but for large tie runs.
pub struct Classes {
    pub sizes: Vec<f64>,
    /// Twice the mean rank's distance above the middle.
    pub ranks: Vec<f64>,
    /// The class of the commonest value.
    pub mode: usize,
    /// The part of the sum of squared `ranks` that merging took.
    pub lost_squares: f64,
}

impl Classes {
    /// At most `count` classes beside the mode's. Those at the ends are half as wide as those in the
    /// middle, since a far tail crowds into them. `squares` is [`Margin::rank_squares`].
    pub fn new(margin: &Margin, mode: Run, squares: u128, count: usize) -> Self {
        let (n, all) = (margin.count(), margin.ends());
        let mut ends = Vec::new();
        if margin.distinct() <= count + 1 {
            ends.extend(all);
        } else {
            let apart = if mode.size() as usize * count > n { mode } else { Run { start: 0, end: 0 } };
            for step in 1..count {
                let even = step as f64 / count as f64;
                let cut = (0.6 * even + 0.4 * even * even * (3.0 - 2.0 * even)) * (n as f64 - f64::from(apart.size()));
                let cut = if cut > f64::from(apart.start) { cut + f64::from(apart.size()) } else { cut };
                let run = margin.run(all.partition_point(|&end| f64::from(end) < cut));
                ends.push(if cut - f64::from(run.start) < f64::from(run.end) - cut { run.start } else { run.end });
            }
            ends.extend([apart.start, apart.end, n as u32]);
            ends.sort_unstable();
        }
        let merged = Margin::new(ends);
        Self {
            sizes: merged.runs().map(|run| run.size().into()).collect(),
            ranks: merged.runs().map(|run| run.centred_rank(n) as f64).collect(),
            mode: merged.ends().partition_point(|&end| end <= mode.start),
            lost_squares: (squares - merged.rank_squares()) as f64,
        }
    }

    pub fn len(&self) -> usize {
        self.sizes.len()
    }
}

pub fn outer<A: Copy, T>(rows: &[A], columns: &[A], cell: impl Fn(A, A) -> T) -> Vec<T> {
    let mut cells = Vec::with_capacity(rows.len() * columns.len());
    rows.iter().for_each(|&row| cells.extend(columns.iter().map(|&column| cell(row, column))));
    cells
}

/// Whole numbers that may make lumps: products of a nearly even scale, or of being in an end class.
pub fn lump_levels(even_scales: [Vec<f64>; 2]) -> Vec<Vec<f64>> {
    let [rows, columns] = even_scales.map(|even| {
        let only = |class: usize| (0..even.len()).map(|other| f64::from(other == class)).collect();
        let [first, last] = [only(0), only(even.len() - 1)];
        [even, first, last]
    });
    outer(&rows.each_ref(), &columns.each_ref(), |a, b| outer(a, b, |a, b| a * b))
}

/// A distance from the commonest score in whole widest gaps: 1 for all beside many zeros, and an item's own
/// scale where its values are about equally common.
pub fn whole_gaps(distance: f64, widest_gap: f64) -> f64 {
    let gaps = distance / widest_gap;
    (gaps + 0.5f64.copysign(gaps)) as i64 as f64
}

/// [`whole_gaps`] for each of some ascending scores.
pub fn even_scale(scores: &[f64], sizes: &[f64], widest_gap: f64) -> Vec<f64> {
    let mode = (0..sizes.len()).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b])).unwrap_or(0);
    scores.iter().map(|score| whole_gaps(score - scores[mode], widest_gap)).collect()
}
