//! The permutation law of the k-sample Anderson-Darling statistic, in Scholz and Stephens' (1987) mid-rank form.
//!
//! With M a group's count up to the middle of a tie run and B that of all, it is the sum over groups and runs of
//! w (M - n B / N)^2 / n, where w is the run's size over the variance. Its mean is the number of groups less one.

mod approximate;
mod group;
mod kernel;
mod small_groups;
mod tiny_groups;
mod two_groups;

use super::Margins;
use super::pair_sums::{OfPairs, PairSums, Sums};
use crate::bivariate::{SweptCell, Width};
use crate::design::{Margin, TieTable};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Cutoffs, Resampling, Sampler};
use crate::null::tables::layers::Terms;
use crate::null::tables::network;
use crate::runtime::{Job, Seed, memory};
use crate::special::{CompensatedSum, Count, Probability, harmonic_numbers};

/// A tie run's w; and the sums of w and of w B over the later runs and half of its own.
#[derive(Clone, Copy)]
struct RunWeights {
    own: f64,
    later: f64,
    later_counts: f64,
}

pub struct AndersonDarlingLaw {
    margins: Margins,
    sizes: Vec<f64>,
    weights: Vec<RunWeights>,
    /// The sum of w B^2 / N, which the sum over the cells exceeds by the statistic.
    offset: f64,
    /// The sum before it is standardised.
    pub observed: f64,
    limit: std::sync::OnceLock<approximate::Limit>,
}

impl AndersonDarlingLaw {
    /// No group may be empty.
    pub fn new(table: &TieTable, job: &Job) -> Result<Self> {
        let (margins, total) = (Margins::of(table, job)?, table.whole().size() as f64);
        let mut weights =
            memory::filled(margins.runs.distinct(), RunWeights { own: 0.0, later: 0.0, later_counts: 0.0 })?;
        let [mut later, mut later_counts, mut offset] = [CompensatedSum::default(); 3];
        for (number, weights) in weights.iter_mut().enumerate().rev().filter(|_| margins.runs.distinct() > 1) {
            job.check_every(number)?;
            let run = margins.runs.run(number);
            let (below, size, above) = (f64::from(run.start), f64::from(run.size()), total - f64::from(run.end));
            let (own, middle) =
                ((total - 1.0) * size / (below * above + 0.25 * size * (below + above)), below + 0.5 * size);
            *weights = RunWeights {
                own,
                later: later.value() + 0.5 * own,
                later_counts: later_counts.value() + 0.5 * own * middle,
            };
            later.add(own);
            later_counts.add(own * middle);
            offset.add(own * middle * middle / total);
        }
        let (sizes, limit) = (margins.sizes(), std::sync::OnceLock::new());
        let mut law = Self { margins, sizes, weights, offset: offset.value(), observed: 0.0, limit };
        // Each group by itself, and then in a fixed order, so that the order of the arguments changes no bit.
        let mut groups = memory::filled(table.sizes.len(), (0, CompensatedSum::default()))?;
        table.whole().for_each_cell(job, |run, group, count| {
            let (below, sum) = &mut groups[group];
            sum.add(law.squares(run, *below, count) / table.sizes[group] as f64);
            *below += count;
        })?;
        let mut sums = memory::collect(groups.iter().map(|(_, sum)| sum.value()))?;
        sums.sort_unstable_by(f64::total_cmp);
        law.observed = CompensatedSum::of(sums.into_iter().chain([-law.offset])).max(0.0);
        Ok(law)
    }

    /// What `count` members in a run, after `below` others, add to a group's sum of w M^2.
    #[inline(always)]
    fn squares(&self, run: usize, below: u32, count: u32) -> f64 {
        let (RunWeights { own, later, .. }, count) = (self.weights[run], f64::from(count));
        count * (later * (2.0 * f64::from(below) + count) - 0.25 * own * count)
    }

    /// The least value that is the observed one on paper.
    fn threshold(&self) -> f64 {
        self.observed - 64.0 * f64::EPSILON * (self.offset + self.observed)
    }

    fn degrees(&self) -> f64 {
        self.sizes.len() as f64 - 1.0
    }

    /// Scholz and Stephens' standard deviation, which takes no notice of ties. Where they have none, its limit.
    fn untied_spread(&self) -> f64 {
        let (n, k) = (self.margins.runs.count() as f64, self.sizes.len() as f64);
        let ([h, squares], sum) =
            (harmonic_numbers(n as u64 - 1), self.sizes.iter().map(|size| size.recip()).sum::<f64>());
        let g = squares - 2.0 * h / n;
        let a = (4.0 * g - 6.0) * (k - 1.0) + (10.0 - 6.0 * g) * sum;
        let b = (2.0 * g - 4.0) * k * k + 8.0 * h * k + (2.0 * g - 14.0 * h - 4.0) * sum - 8.0 * h + 4.0 * g - 6.0;
        let c = (6.0 * h + 2.0 * g - 2.0) * k * k + (4.0 * h - 4.0 * g + 6.0) * k + (2.0 * h - 6.0) * sum + 4.0 * h;
        let d = (2.0 * h + 6.0) * k * k - 4.0 * h * k;
        let variance = (((a * n + b) * n + c) * n + d) / ((n - 1.0) * (n - 2.0) * (n - 3.0));
        if n > k.max(3.0) { variance.sqrt() } else { approximate::limiting_spread(self.degrees()) }
    }

    /// The standardised form.
    pub fn statistic(&self) -> f64 {
        (self.observed - self.degrees()) / self.untied_spread()
    }

    /// The network's whole numbers are the sum times this. The statistic is below N times its mean.
    fn scale(&self) -> f64 {
        libm::scalbn(1.0, 58 - libm::ilogb(self.offset + self.margins.runs.count() as f64 * self.degrees()))
    }
}

/// The sum over the cells, times a scale.
struct Scaled<'a>(&'a AndersonDarlingLaw, f64);

impl Terms for Scaled<'_> {
    const MAY_TURN: bool = false;

    fn width(&self, _: usize) -> Width {
        Width::Bits64
    }

    #[inline(always)]
    fn term(&self, _: usize, cell: &SweptCell, [run, group]: [usize; 2]) -> i128 {
        ((self.0.squares(run, cell.through - cell.below, cell.size) / self.0.sizes[group] * self.1) as i64).into()
    }
}

impl OfPairs for AndersonDarlingLaw {
    #[inline(always)]
    fn level(&self, run: usize) -> f64 {
        -self.weights[run].later
    }

    #[inline(always)]
    fn own(&self, run: usize, count: f64) -> [f64; 3] {
        [count * self.weights[run].later_counts, 0.25 * count * count * self.weights[run].own, 0.0]
    }

    /// The largest group strays as far as all the others together, so the last track stands for it.
    #[inline(always)]
    fn term(&self, track: usize, [pairs, counts, own, _]: Sums) -> f64 {
        let (total, largest) = (self.margins.runs.count() as f64, self.sizes.len() - 1);
        let size = if track == largest { total - self.sizes[largest] } else { self.sizes[track] };
        let strayed = size / total * (size * self.offset - 2.0 * counts) - pairs - own;
        strayed / self.sizes[track] + if largest == 1 { strayed / self.sizes[1] } else { 0.0 }
    }

    /// Rounding to float32 makes equal tables equal.
    #[inline(always)]
    fn value(&self, total: f64) -> f64 {
        (total as f32).into()
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        let drift = 1e3 * f64::EPSILON * self.offset;
        Cutoffs::at_least(self.observed * (1.0 - 2.0 * f64::from(f32::EPSILON)) - drift)
    }
}

impl NullLaw for AndersonDarlingLaw {
    fn exact(&self, _: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.threshold() <= 0.0 {
            return Ok(Some(Probability::ONE));
        }
        // Each cell loses less than 1 by rounding down.
        let cells = self.margins.runs.count().min(self.margins.runs.distinct() * self.sizes.len());
        let least = ((self.threshold() + self.offset) * self.scale()) as i128 - cells as i128;
        let cutoffs = Cutoffs { upper: least, lower: -1, far_above: least, far_below: -1 };
        network::tail(&Scaled(self, self.scale()), self.margins.both(), &cutoffs, Tail::Upper, allowance.own, job)
    }

    fn asymptotic(&self, _: Tail, _: &Job) -> Result<Probability> {
        Ok(if self.threshold() <= 0.0 { Probability::ONE } else { approximate::limit_law(self) })
    }

    fn approximate(&self, kind: Approximation, _: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        Ok(match kind {
            _ if self.threshold() <= 0.0 => None,
            Approximation::LimitLaw => Some(approximate::limit_estimate(self)),
            Approximation::Saddlepoint => {
                // With only a handful of values beside the commonest, the law is a few lumps.
                let others = (self.margins.runs.count() - self.margins.runs.mode().size() as usize) as f64;
                let of_lumps = 4.0 / (others * others);
                approximate::corrected(self, job)?
                    .map(|found| ApproximateTail { error: found.error.max(of_lumps), ..found })
            }
            _ => None,
        })
    }

    fn sampler(&self, _: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        Ok(Box::new(PairSums::new(self, &self.margins, job)?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        Ok(Margin::pairings(self.margins.both()))
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        Ok(Margin::fingerprint(self.margins.both(), (self.observed as f32).to_bits().into()))
    }
}
