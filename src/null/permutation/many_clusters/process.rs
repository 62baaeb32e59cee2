//! The normal process of a group's count up to each value, seen at the edges of some dozens of bins.
//!
//! Within a bin it is taken for a Brownian path that is watched at the bin's tie runs.

use super::{ManyClusters, running_sums};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::order::counts_to_offsets;
use crate::runtime::{Job, Seed, memory};
use crate::special::{
    ChiSquareTerm, Cholesky, LogSum, OVERSHOOT, Probability, add_multiple, centred_mixture_tail, dot, normal_quantile,
    normal_upper_tail,
};

/// A bin of several runs has at most this share of the values beside the commonest.
const BIN: f64 = 1.0 / 96.0;
/// So many paths are drawn, and each is pulled past the height at so many edges in turn.
const PATHS: usize = 1500;
const PULLS: usize = 12;
/// So many components of a sum of squares get a term of their own, after so many steps of the power method.
const COMPONENTS: usize = 6;
const POWER_STEPS: usize = 40;
/// The shares that may be wrong: of the effect of the paths within the bins on a maximum, and on a sum of squares.
const DOUBT_OF_OVERSHOOT: f64 = 0.15;
const DOUBT_OF_SQUARES: f64 = 0.5;

struct Bin {
    /// One past its last tie run.
    end: usize,
    size: f64,
    /// The sum of its runs' squared sizes.
    squares: f64,
}

pub struct Process {
    bins: Vec<Bin>,
    /// Each bin's share of the observations.
    shares: Vec<f64>,
    total: f64,
    /// Over the clusters, the products of their counts in two bins, less what their sizes lead one to expect.
    products: Vec<Vec<f64>>,
}

impl Process {
    /// Without strata.
    pub fn of(clusters: &ManyClusters) -> Result<Self> {
        let (ManyClusters { table, of_row, sizes, job, .. }, total) = (clusters, clusters.total());
        let (runs, mut end) = (table.whole().runs(), 0);
        let bins = Vec::from_iter(runs.binned(BIN).iter().map(|bin| {
            end += bin.ends.len();
            let squares = bin.iter().map(|run| (run.len() as f64).powi(2)).sum();
            Bin { end, size: bin.positions().len() as f64, squares }
        }));
        // Each cluster's bins and counts, in order.
        let mut ends = memory::zeroed::<u32>(sizes.len())?;
        table.rows().iter().for_each(|&row| ends[of_row[row as usize] as usize] += 1);
        let (mut cells, mut bin) = (memory::zeroed::<[u32; 2]>(counts_to_offsets(&mut ends) as usize)?, 0);
        for run in 0..runs.ends.len() {
            job.check_every(run)?;
            bin += usize::from(run == bins[bin].end);
            for &row in table.whole().rows_of(run) {
                let end = &mut ends[of_row[row as usize] as usize];
                cells[*end as usize] = [bin as u32, table.count_of(row)];
                *end += 1;
            }
        }
        let (mut products, mut by_size) = (vec![vec![0.0; bins.len()]; bins.len()], vec![0.0; bins.len()]);
        let (mut start, mut counts) = (0, Vec::new());
        for (number, (&end, size)) in ends.iter().zip(sizes).enumerate() {
            job.check_every(number)?;
            counts.clear();
            let own = cells[std::mem::replace(&mut start, end as usize)..end as usize].chunk_by(|a, b| a[0] == b[0]);
            counts.extend(own.map(|one| (one[0][0] as usize, one.iter().map(|cell| f64::from(cell[1])).sum::<f64>())));
            for &(bin, count) in &counts {
                by_size[bin] += size * count;
                counts.iter().for_each(|&(other, its_count)| products[bin][other] += count * its_count);
            }
        }
        let (shares, count) = (Vec::from_iter(bins.iter().map(|bin| bin.size / total)), sizes.len() as f64);
        let squared_sizes = dot(sizes, sizes);
        for (bin, row) in products.iter_mut().enumerate() {
            add_multiple(row, -shares[bin], &by_size);
            add_multiple(row, shares[bin] * squared_sizes - by_size[bin], &shares);
            row.iter_mut().for_each(|product| *product *= count / (count - 1.0));
        }
        Ok(Self { bins, shares, total, products })
    }

    pub fn bin_of(&self, run: usize) -> usize {
        self.bins.partition_point(|bin| bin.end <= run)
    }

    /// The products of the counts below each bin plus this part of those in it.
    fn cumulated(&self, part: f64) -> Vec<Vec<f64>> {
        let mut below = vec![0.0; self.bins.len()];
        let cumulate = |row: &Vec<f64>| {
            let across = running_sums(row, part).zip(&mut below);
            across.map(|(own, below)| part * own + std::mem::replace(below, *below + own)).collect()
        };
        self.products.iter().map(cumulate).collect()
    }

    /// The centred scores of the bins, whose sum weighs those counts by these factors.
    fn scores(&self, part: f64, factors: &[f64]) -> Vec<f64> {
        let scores = (0..factors.len()).map(|bin| part * factors[bin] + factors[bin + 1..].iter().sum::<f64>());
        let mean = dot(&Vec::from_iter(scores.clone()), &self.shares);
        scores.map(|score| score - mean).collect()
    }

    /// The reciprocal of a bin's effective number of runs.
    fn coarseness(&self, bin: usize) -> f64 {
        self.bins[bin].squares / self.bins[bin].size.powi(2)
    }

    /// How far the path within a bin may be expected to pass its values at the edges (Siegmund 1979). What the bin
    /// has in common with its neighbours is smooth, and adds nothing.
    fn overshoot(&self, bin: usize) -> f64 {
        let (row, shares) = (&self.products[bin], &self.shares);
        let beside = [bin.saturating_sub(1), (bin + 1).min(row.len() - 1)].into_iter().filter(|&other| other != bin);
        let smooth = beside.clone().map(|other| row[other] * shares[bin] / shares[other]).sum::<f64>();
        let rough = row[bin] - smooth / beside.count().max(1) as f64;
        OVERSHOOT * rough.max(0.0).sqrt() * (1.0 - self.coarseness(bin).sqrt())
    }

    /// The chance that the process reaches a height, and the scores of its widest edge. Each path is pulled past the
    /// height at one edge, and weighs less the more edges it then passes (Owen, Maximov and Chertkov 2019).
    pub fn greatest(&self, height: f64, is_two_sided: bool, job: &Job) -> Result<(ApproximateTail, Vec<f64>)> {
        let (products, edges) = (self.cumulated(1.0), self.bins.len() - 1);
        let variances = Vec::from_iter((0..edges).map(|edge| products[edge][edge].max(1e-12)));
        let widest = (0..edges).max_by(|&a, &b| variances[a].total_cmp(&variances[b])).unwrap_or(0);
        let leading = self.scores(1.0, &Vec::from_iter((0..=edges).map(|edge| f64::from(edge == widest))));
        let levels = (0..edges).map(|edge| height - self.overshoot(edge).midpoint(self.overshoot(edge + 1)));
        let levels = Vec::from_iter(levels);
        if edges == 0 || levels.iter().any(|&level| level <= 0.0) {
            return Ok((ApproximateTail { probability: Probability::ONE, error: 0.1 }, leading));
        }
        let deviates = Vec::from_iter(levels.iter().zip(&variances).map(|(level, variance)| level / variance.sqrt()));
        let mut union = LogSum::ZERO;
        deviates.iter().for_each(|&z| union.add(normal_upper_tail(z).ln));
        let shares = deviates.iter().map(|&z| libm::exp(normal_upper_tail(z).ln - union.ln()));
        let ends = Vec::from_iter(running_sums(&Vec::from_iter(shares), 1.0));

        let square = Vec::from_iter(products[..edges].iter().flat_map(|row| &row[..edges]).copied());
        let factor = Cholesky::of(&square, &variances, job)?;
        let mut loadings = vec![vec![0.0; factor.rank()]; edges];
        loadings.iter_mut().zip(&products).for_each(|(own, row)| factor.whiten(row, own));
        let (mut stream, mut sum, mut squares) = (Seed(0).stream(), 0.0, 0.0);
        for _ in 0..PATHS {
            let noise = Vec::from_iter((0..factor.rank()).map(|_| normal_quantile(stream.unit().max(1e-300))));
            let (path, mut mean) = (Vec::from_iter(loadings.iter().map(|own| dot(own, &noise))), 0.0);
            for _ in 0..PULLS {
                let point = stream.unit();
                let edge = ends.partition_point(|&end| end < point).min(edges - 1);
                // Robert's (1995) draw from the normal tail.
                let (least, rate) = (deviates[edge], deviates[edge].midpoint(libm::hypot(deviates[edge], 2.0)));
                let z = loop {
                    let z = least - libm::log(1.0 - stream.unit()) / rate;
                    if stream.unit() <= libm::exp(-0.5 * (z - rate).powi(2)) {
                        break z;
                    }
                };
                let pull = (z * variances[edge].sqrt() - path[edge]) / variances[edge];
                let pulled = path.iter().zip(&products[edge]).map(|(own, product)| own + pull * product);
                let passes = |&(own, &level): &(f64, &f64)| (if is_two_sided { own.abs() } else { own }) >= level;
                mean += (pulled.zip(&levels).filter(passes).count().max(1) as f64 * PULLS as f64).recip();
            }
            (sum, squares) = (sum + mean, squares + mean * mean);
        }
        let ln = union.ln() + libm::log(sum / PATHS as f64 * if is_two_sided { 2.0 } else { 1.0 });
        let of_draws = 2.0 * (squares / (sum * sum) - 1.0 / PATHS as f64).max(0.0).sqrt();
        let of_overshoot = DOUBT_OF_OVERSHOOT * (height - levels[widest]) * height / variances[widest];
        let error = libm::hypot(of_draws, of_overshoot);
        Ok((ApproximateTail { probability: Probability::from_ln(ln.min(0.0)), error }, leading))
    }

    /// The tail of Anderson and Darling's sum, which is one of chi-squares, and the scores of its largest component.
    pub fn squares(&self, sum: f64, degrees: f64) -> (ApproximateTail, Vec<f64>) {
        let (count, middles) = (self.bins.len(), running_sums(&self.shares, 0.5));
        let roots = Vec::from_iter(self.shares.iter().zip(middles).enumerate().map(|(bin, (share, middle))| {
            (share / (middle * (1.0 - middle) - 0.25 * share * self.coarseness(bin)).max(1e-300) / self.total).sqrt()
        }));
        let mut form = self.cumulated(0.5);
        for (row, root) in form.iter_mut().zip(&roots) {
            row.iter_mut().zip(&roots).for_each(|(product, other)| *product *= root * other);
        }
        // A bin's middle misses the mean square of the path within it, which hardly varies.
        let missed = |bin: usize| 0.25 * self.products[bin][bin] * (1.0 - self.coarseness(bin)) * roots[bin].powi(2);
        let (within, trace) = ((0..count).map(missed).sum::<f64>(), |form: &[Vec<f64>]| -> f64 {
            form.iter().enumerate().map(|(bin, row)| row[bin]).sum()
        });
        let (mean, mut terms, mut leading) = (trace(&form) + within, Vec::new(), vec![0.0; count]);
        while terms.len() < COMPONENTS && trace(&form) > 1e-6 * mean {
            let (mut vector, mut weight) = (Vec::from_iter((0..count).map(|bin| 1.0 + (bin as f64).sqrt())), 0.0);
            for _ in 0..POWER_STEPS {
                vector = form.iter().map(|row| dot(row, &vector)).collect();
                weight = dot(&vector, &vector).sqrt();
                vector.iter_mut().for_each(|part| *part /= weight);
            }
            form.iter_mut().zip(&vector).for_each(|(row, part)| add_multiple(row, -weight * part, &vector));
            if terms.is_empty() {
                leading = self.scores(0.5, &Vec::from_iter(vector.iter().zip(&roots).map(|(part, root)| part * root)));
            }
            terms.push(ChiSquareTerm { weight, degrees });
        }
        let Some(&ChiSquareTerm { weight: largest, .. }) = terms.first().filter(|term| term.weight.is_normal()) else {
            return (ApproximateTail { probability: Probability::ONE, error: f64::INFINITY }, leading);
        };
        let (rest, squares) = (trace(&form), form.iter().map(|row| dot(row, row)).sum::<f64>());
        if rest > 1e-6 * mean {
            terms.push(ChiSquareTerm::standing_for(rest, squares, degrees));
        }
        let probability = centred_mixture_tail(&terms, sum - degrees * mean);
        let error = DOUBT_OF_SQUARES * degrees.sqrt() * 0.5 * within / largest;
        (ApproximateTail { probability, error }, leading)
    }
}
