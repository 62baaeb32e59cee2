//! Limit laws of rank statistics where many whole clusters are permuted.
//!
//! Each group's counts of the values are then normal, with the covariance of the clusters' own counts. Statistics that
//! are nearly a sum of ranks need only its variance, and the others the whole `process`. The error is the first terms
//! of Edgeworth's series for the sum that decides most of the tail, and for what the statistic divides it by.
//!
//! It is checked on 2 to 50 groups, of at least `FEWEST` clusters each.

mod process;

use crate::design::{Run, Stratum, TieTable};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::runtime::{Job, memory};
use crate::special::{Probability, deviate, hazard};
use process::Process;

const FEWEST: usize = 50;
const MOST_GROUPS: usize = 50;
/// The worst error to expect over that of its computed terms.
const SAFETY: f64 = 1.2;
/// A greatest distance is a sum of counts, and has the steps of two values that are equally common.
const TIES_OF_DISTANCE: f64 = 0.5;

pub struct ManyClusters<'a> {
    table: &'a TieTable,
    /// Each row's cluster.
    of_row: &'a [u32],
    /// Each cluster's number of observations, and its stratum.
    sizes: Vec<f64>,
    strata: Vec<usize>,
    /// For each stratum, how many clusters each group has.
    counts: Vec<Vec<f64>>,
    job: &'a Job<'a>,
}

/// A sum of the clusters' scores times their groups' doses.
struct Shape {
    variance: f64,
    skewness: f64,
    /// A size for the excess kurtosis, which does not vanish by chance.
    kurtosis: f64,
    /// The chance that two values tie.
    ties: f64,
}

impl<'a> ManyClusters<'a> {
    /// The clusters are numbered without gaps. Each has one group and one stratum.
    pub fn new(table: &'a TieTable, of_row: &'a [u32], clusters: usize, job: &'a Job<'a>) -> Result<Self> {
        let (mut sizes, mut strata) = (memory::zeroed::<f64>(clusters)?, memory::zeroed(clusters)?);
        let mut counts = memory::with_capacity(table.strata().len())?;
        for stratum in table.strata() {
            job.check()?;
            let mut own = memory::zeroed::<f64>(table.sizes.len())?;
            for &row in stratum.rows() {
                let cluster = of_row[row as usize] as usize;
                if sizes[cluster] == 0.0 {
                    own[table.groups.of(row)] += 1.0;
                    strata[cluster] = counts.len();
                }
                sizes[cluster] += f64::from(table.count_of(row));
            }
            counts.push(own);
        }
        Ok(Self { table, of_row, sizes, strata, counts, job })
    }

    /// Whether the errors hold for groups of so many clusters.
    pub fn is_checked(counts: &[usize]) -> bool {
        counts.len() <= MOST_GROUPS && counts.iter().all(|&count| count >= FEWEST)
    }

    /// For the pairs that rise with the groups' order, less those that fall. That is Hoeffding's projection.
    pub fn rising_pairs(&self, excess: f64, tail: Tail) -> Result<ApproximateTail> {
        let doses = |counts: &[f64]| {
            let all = counts.iter().sum::<f64>();
            running_sums(counts, 0.5).map(|middle| 4.0 * middle / all - 2.0).collect()
        };
        let shape = self.shape(&self.sums(centred_rank)?, doses)?;
        let z = excess / shape.variance.sqrt();
        // What the projection leaves of two clusters' pairs is at most their number, and none with two groups.
        let mut squares = memory::zeroed::<f64>(self.counts.len())?;
        self.strata.iter().zip(&self.sizes).for_each(|(&stratum, size)| squares[stratum] += size * size);
        let left = self.table.strata().zip(&squares).map(|(stratum, sum)| sum * sum * (1.0 - tied_share(stratum, 3)));
        let left = if self.table.sizes.len() > 2 { left.sum::<f64>() / (18.0 * shape.variance) } else { 0.0 };
        let found = self.with_error(tail.of_normal(z, 0.0), tail.is_two_sided(), &shape, &[]);
        Ok(ApproximateTail { error: found.error + 0.5 * left * (1.0 + z * z + 0.1 * z.powi(4)), ..found })
    }

    /// For Brunner and Munzel's ratio.
    pub fn studentised_ranks(&self, ratio: f64, tail: Tail) -> Result<ApproximateTail> {
        let (total, ranks) = (self.total(), self.sums(centred_rank)?);
        let mean_square = total * total * (1.0 - tied_share(self.table.whole(), 3)) / 12.0;
        let spreads = self.sums(|stratum, run| 0.5 * (centred_rank(stratum, run).powi(2) / mean_square - 1.0))?;
        let shape = self.shape(&ranks, smallest_group)?;
        let z = ratio * (self.balance() * total * mean_square / shape.variance).sqrt();
        let drifts = [self.drift(&ranks, &self.sizes), self.drift(&ranks, &spreads)];
        Ok(self.with_error(tail.of_normal(z, 0.0), tail.is_two_sided(), &shape, &drifts))
    }

    /// For Smirnov's distance.
    pub fn greatest_distance(&self, distance: f64, is_two_sided: bool) -> Result<ApproximateTail> {
        let (process, height) = (Process::of(self)?, distance * self.total() * self.balance().sqrt());
        let (found, leading) = process.greatest(height, is_two_sided, self.job)?;
        self.of_process(found, is_two_sided, &process, &leading, TIES_OF_DISTANCE)
    }

    /// For Anderson and Darling's sum, before it is standardised.
    pub fn weighted_squares(&self, sum: f64) -> Result<ApproximateTail> {
        let process = Process::of(self)?;
        let (found, leading) = process.squares(sum, self.table.sizes.len() as f64 - 1.0);
        self.of_process(found, true, &process, &leading, 0.0)
    }

    /// Adds the error of the limit itself. `leading` scores the bins as the likeliest way into the tail does.
    fn of_process(
        &self,
        found: ApproximateTail,
        is_two_sided: bool,
        process: &Process,
        leading: &[f64],
        least_ties: f64,
    ) -> Result<ApproximateTail> {
        let scores = self.sums(|_, run| leading[process.bin_of(run)])?;
        let (shape, drift) = (self.shape(&scores, smallest_group)?, self.drift(&scores, &self.sizes));
        let shape = Shape { ties: shape.ties.max(least_ties), ..shape };
        let error = self.with_error(found.probability, is_two_sided, &shape, &[drift]).error;
        Ok(ApproximateTail { error: libm::hypot(found.error, error), ..found })
    }

    fn total(&self) -> f64 {
        self.table.sizes.iter().sum::<usize>() as f64
    }

    /// The product of two groups' shares of the clusters.
    fn balance(&self) -> f64 {
        self.counts[0][0] * self.counts[0][1] / (self.sizes.len() as f64).powi(2)
    }

    /// Each cluster's sum of a score of the tie runs.
    fn sums(&self, score: impl Fn(Stratum, usize) -> f64) -> Result<Vec<f64>> {
        let mut sums = memory::zeroed::<f64>(self.sizes.len())?;
        for stratum in self.table.strata() {
            for run in 0..stratum.ends.len() {
                self.job.check_every(run)?;
                let score = score(stratum, run);
                for &row in stratum.rows_of(run) {
                    sums[self.of_row[row as usize] as usize] += score * f64::from(self.table.count_of(row));
                }
            }
        }
        Ok(sums)
    }

    /// The scores add up to 0 in each stratum, and so do the `doses` of its clusters, which follow from its counts.
    fn shape(&self, scores: &[f64], doses: impl Fn(&[f64]) -> Vec<f64>) -> Result<Shape> {
        let mut powers = memory::zeroed::<[f64; 3]>(self.counts.len())?;
        for (score, &stratum) in scores.iter().zip(&self.strata) {
            powers[stratum].iter_mut().zip(2..).for_each(|(sum, power)| *sum += score.powi(power));
        }
        let (mut variance, mut third, mut fourth) = (0.0, 0.0, 0.0);
        for ([squares, cubes, fourths], counts) in powers.iter().zip(&self.counts) {
            let (all, doses) = (counts.iter().sum::<f64>(), doses(counts));
            let moment = |power| doses.iter().zip(counts).map(|(dose, count)| count / all * dose.powi(power)).sum();
            let [spread, lean, peak]: [f64; 3] = [2, 3, 4].map(moment);
            variance += spread * squares * all / (all - 1.0).max(1.0);
            third += lean * cubes;
            fourth += (peak - 3.0 * spread * spread).abs().max(spread * spread) * fourths;
        }
        let tied = self.table.strata().map(|stratum| stratum.size() as f64 * tied_share(stratum, 2)).sum::<f64>();
        let (skewness, kurtosis) = (third / (variance * variance.sqrt()), fourth / (variance * variance));
        Ok(Shape { variance, skewness, kurtosis, ties: tied / self.total() })
    }

    /// A statistic's divisor moves with the smallest group's sum of `parts`, over its number of observations. This is
    /// its relative change for each standard deviation of that group's `scores`, and the variance of that change.
    fn drift(&self, scores: &[f64], parts: &[f64]) -> [f64; 2] {
        let (all, counts) = (self.sizes.len() as f64, &self.counts[0]);
        let (share, middle) = (counts.iter().copied().fold(all, f64::min) / all, parts.iter().sum::<f64>() / all);
        let factor = (1.0 - 2.0 * share) / (share * (1.0 - share)).sqrt() / self.total();
        let sum = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
            scores.iter().zip(parts).map(|(&score, part)| term(score, factor * (part - middle))).sum()
        };
        [sum(&|score, part| score * part) / sum(&|score, _| score * score).sqrt(), sum(&|_, part| part * part)]
    }

    fn with_error(
        &self,
        probability: Probability,
        is_two_sided: bool,
        shape: &Shape,
        drifts: &[[f64; 2]],
    ) -> ApproximateTail {
        let z = deviate(Probability::from_ln(probability.ln - if is_two_sided { libm::log(2.0) } else { 0.0 }));
        let (slope, square) = (hazard(z.max(0.5)), 1.0 + z.max(0.0).powi(2));
        let lean = shape.skewness.abs() / 6.0 + drifts.iter().map(|[mean, _]| mean.abs()).sum::<f64>();
        let of_lean = lean * slope * square;
        // What one side gains, the other loses at first.
        let of_lean = if is_two_sided { of_lean.min(0.5 * of_lean * of_lean) } else { of_lean };
        let blur = drifts.iter().map(|[_, variance]| 0.5 * variance).sum::<f64>() + 5.0 * lean * lean;
        let of_sizes = self.sizes.iter().map(|size| size * size).sum::<f64>() / self.total().powi(2);
        let of_groups = if self.table.sizes.len() > 2 { shape.kurtosis * square / 4.0 } else { 0.0 };
        let of_second_order = (shape.kurtosis / 24.0 + blur + 0.25 * of_sizes) * square * square + of_groups;
        // Half a step: that of a whole cluster where its values are all tied, and less where single rows make steps.
        let least_tied = self.table.rows().iter().map(|&row| self.table.count_of(row)).min().unwrap_or(1);
        let coarseness = f64::from(least_tied) * self.sizes.len() as f64 / self.total();
        let of_steps = 1.65 * slope * (shape.ties * shape.kurtosis * coarseness).sqrt();
        let error = SAFETY * (0.005 + of_lean + of_second_order + of_steps);
        match shape.variance > 0.0 {
            true => ApproximateTail { probability, error },
            false => ApproximateTail { probability: Probability::ONE, error: f64::INFINITY },
        }
    }
}

/// For each term, the sum of those before it and this part of itself.
fn running_sums(terms: &[f64], part: f64) -> impl Iterator<Item = f64> {
    terms.iter().scan(0.0, move |before, term| Some(part * term + std::mem::replace(before, *before + term)))
}

fn centred_rank(stratum: Stratum, run: usize) -> f64 {
    let start = run.checked_sub(1).map_or(0, |before| stratum.ends[before]);
    0.5 * Run { start, end: stratum.ends[run] }.centred_rank(stratum.size()) as f64
}

/// The chance that so many values, drawn with replacement, are equal.
fn tied_share(stratum: Stratum, values: i32) -> f64 {
    stratum.runs().iter().map(|run| (run.len() as f64 / stratum.size() as f64).powi(values)).sum()
}

/// The centred doses that set the smallest group against the others, whose sum is the furthest from normal.
fn smallest_group(counts: &[f64]) -> Vec<f64> {
    let smallest = (0..counts.len()).min_by(|&a, &b| counts[a].total_cmp(&counts[b])).unwrap_or(0);
    let share = counts[smallest] / counts.iter().sum::<f64>();
    (0..counts.len()).map(|group| f64::from(group == smallest) - share).collect()
}
