//! The exact law of three groups whose scores are multiples of one step, as mid-ranks are.
//!
//! The observations are dealt one by one, from the lowest. For each way to share the count so far
//! among the groups, a dense table holds the probability of each pair of the first two groups' sums;
//! the third's follows. Of shares that differ only by an exchange of equal groups, one is kept. Only
//! positive terms are added, so the relative error stays near 1e-14.

use std::collections::HashMap;

use super::margins::Margins;
use crate::error::Result;
use crate::null::law::Allowance;
use crate::runtime::{Job, cost, memory, vectorized};
use crate::special::{CompensatedSum, Probability};

/// With more observations, the least likely outcomes would underflow.
const MOST_OBSERVATIONS: usize = 600;

type Counts = [usize; 3];

pub struct ThreeGroups<'a> {
    margins: &'a Margins,
    sizes: Counts,
    /// The sum of the lowest scores, by their number, in steps above the lowest.
    totals: Vec<i64>,
    step: f64,
}

impl<'a> ThreeGroups<'a> {
    /// `step` is in the margins' fixed point.
    pub fn new(margins: &'a Margins, step: f64) -> Option<Self> {
        let sizes = <[u32; 3]>::try_from(&margins.sizes[..]).ok()?.map(|size| size as usize);
        if margins.total > MOST_OBSERVATIONS || !margins.ties.is_sorted_by_key(|tie| tie.score) {
            return None;
        }
        let mut totals = vec![0];
        for tie in &margins.ties {
            let steps = ((tie.score - margins.ties[0].score) as f64 / step).round() as i64;
            (0..tie.size).for_each(|_| totals.push(totals[totals.len() - 1] + steps));
        }
        Some(Self { margins, sizes, totals, step })
    }

    /// The least and the greatest sum of `count` of the first `dealt`.
    fn range(&self, count: usize, dealt: usize) -> (i64, i64) {
        (self.totals[count], self.totals[dealt] - self.totals[dealt - count])
    }

    fn shape(&self, counts: Counts) -> [usize; 2] {
        [0, 1].map(|group| self.range(counts[group], counts.iter().sum())).map(|(low, high)| (high - low + 1) as usize)
    }

    /// The groups in the order in which their counts are kept: falling among those of one size.
    fn order(&self, counts: Counts) -> Counts {
        let mut order = [0, 1, 2];
        order.sort_by_key(|&group| (self.sizes[group], std::cmp::Reverse(counts[group])));
        order
    }

    fn layer(&self, dealt: usize) -> impl Iterator<Item = Counts> {
        let pairs = (0..=self.sizes[0].min(dealt))
            .flat_map(move |a| (0..=self.sizes[1].min(dealt - a)).map(move |b| [a, b, dealt - a - b]));
        pairs.filter(|&counts| counts[2] <= self.sizes[2] && self.order(counts) == [0, 1, 2])
    }

    /// The predicted time, or infinity once that or the memory is seen to be too much.
    pub fn cost(&self, allowance: f64) -> f64 {
        // From the last layer down, since the large ones come late.
        (1..=self.margins.total)
            .rev()
            .try_fold(0.0, |time, dealt| {
                let shapes = self.layer(dealt).map(|counts| self.shape(counts).map(|len| len as f64));
                let (cells, rows) = shapes
                    .fold((0.0, 0.0), |(cells, rows), [across, along]| (cells + across * along, rows + across + 10.0));
                let time = time + cost::DENSE_CELL * cells + cost::DENSE_ROW * rows;
                (time <= allowance && 8.0 * cells <= Allowance::BYTES).then_some(time)
            })
            .unwrap_or(f64::INFINITY)
    }

    /// The table for `counts`, from those of the layer before.
    fn gather(&self, counts: Counts, earlier: &HashMap<Counts, Vec<f64>>) -> Result<Vec<f64>> {
        let ([rows, width], dealt) = (self.shape(counts), counts.iter().sum::<usize>());
        let mut table = memory::zeroed::<f64>(rows * width)?;
        let (score, lowest) =
            (self.totals[dealt] - self.totals[dealt - 1], [0, 1].map(|group| self.totals[counts[group]]));
        let sources = (0..3).filter(|&group| counts[group] > 0).map(|group| {
            let mut before = counts;
            before[group] -= 1;
            let (order, chance) = (
                self.order(before),
                (self.sizes[group] - before[group]) as f64 / (self.margins.total + 1 - dealt) as f64,
            );
            let kept = order.map(|group| before[group]);
            (
                group,
                before.map(|count| self.range(count, dealt - 1)),
                order,
                &earlier[&kept],
                self.shape(kept)[1] as i64,
                chance,
            )
        });
        let sources: Vec<_> = sources.collect();
        for (row, cells) in (lowest[0]..).zip(table.chunks_mut(width)) {
            for &(group, ranges, order, source, source_width, chance) in &sources {
                // The three sums before this observation, at the row's first cell, and how they go along it.
                let (mut sums, slopes) = ([row, lowest[1], self.totals[dealt] - row - lowest[1]], [0, 1, -1]);
                sums[group] -= score;
                let first = (ranges[1].0 - sums[1]).max(sums[2] - ranges[2].1).max(0);
                let last = (ranges[1].1 - sums[1]).min(sums[2] - ranges[2].0).min(width as i64 - 1);
                if first > last || sums[0] < ranges[0].0 || sums[0] > ranges[0].1 {
                    continue;
                }
                let place = |group: usize| sums[group] + slopes[group] * first - ranges[group].0;
                let (start, stride) = (
                    place(order[0]) * source_width + place(order[1]),
                    slopes[order[0]] * source_width + slopes[order[1]],
                );
                let cells = &mut cells[first as usize..=last as usize];
                if stride == 1 {
                    vectorized!(|| {
                        cells.iter_mut().zip(&source[start as usize..]).for_each(|(cell, from)| *cell += chance * from)
                    });
                } else {
                    (0..)
                        .zip(cells)
                        .for_each(|(along, cell)| *cell += chance * source[(start + along * stride) as usize]);
                }
            }
        }
        Ok(table)
    }

    /// The probability that the sum of squares reaches `threshold`.
    pub fn at_least(&self, threshold: f64, job: &Job) -> Result<Probability> {
        let (mut tables, total) = (HashMap::from([([0; 3], vec![1.0])]), self.margins.total);
        for dealt in 1..=total {
            let layer: Vec<Counts> = self.layer(dealt).collect();
            let is_large =
                layer.iter().map(|&counts| self.shape(counts).iter().product::<usize>()).sum::<usize>() > 1 << 17;
            let gather = |&counts: &Counts| Ok((counts, self.gather(counts, &tables)?));
            let next: Vec<_> = if is_large {
                job.map(layer.iter(), gather)?
            } else {
                layer.iter().map(gather).collect::<Result<_>>()?
            };
            tables = next.into_iter().collect();
        }
        let (mut extreme, mut all, lowest) =
            (CompensatedSum::default(), CompensatedSum::default(), self.margins.ties[0].score as f64);
        for (first, cells) in (self.totals[self.sizes[0]]..).zip(tables[&self.sizes].chunks(self.shape(self.sizes)[1]))
        {
            for (second, &chance) in (self.totals[self.sizes[1]]..).zip(cells) {
                let steps = [first, second, self.totals[total] - first - second].into_iter().zip(self.sizes);
                let squares = self.margins.sum_of_squares(
                    steps.map(|(steps, size)| (steps as f64 * self.step + size as f64 * lowest) as i64),
                );
                extreme.add(if squares >= threshold { chance } else { 0.0 });
                all.add(chance);
            }
        }
        Ok(Probability::new(extreme.value() / all.value()))
    }
}
