//! The upper tail of a sum of independent terms, each of which has a list of weighted values.
//!
//! Combinations of one value from each list are drawn under an exponential tilt, and weighed back. The widest list is
//! summed over, not drawn from. Values are never rounded to a grid, so sums that tie with the threshold count.

use std::f64::consts::TAU;

use crate::error::Result;
use crate::runtime::{Job, Seed, memory};
use crate::special::{LogSum, ln_sum, normal_upper_tail, safeguarded};

/// Combinations are drawn afresh, where the last ones found the tail, at most this often.
const MOST_PASSES: usize = 4;
/// A pass stands once its estimate has a relative variance below this.
const SETTLED: f64 = 0.03;

#[derive(Clone, Copy)]
pub struct Atom {
    pub value: f64,
    pub ln_weight: f64,
}

/// By ascending value.
pub type Atoms = Vec<Atom>;

/// The numbers with these logarithms, in units of the largest. All are zero if it is.
pub fn relative(logarithms: impl ExactSizeIterator<Item = f64>) -> Result<Vec<f64>> {
    let mut numbers = memory::collect(logarithms)?;
    let largest = numbers.iter().copied().fold(f64::MIN, f64::max);
    numbers.iter_mut().for_each(|number| *number = libm::exp(*number - largest));
    Ok(numbers)
}

fn shares(logarithms: impl ExactSizeIterator<Item = f64>) -> Result<Vec<f64>> {
    let mut shares = relative(logarithms)?;
    let whole = shares.iter().sum::<f64>().max(1.0);
    shares.iter_mut().for_each(|share| *share /= whole);
    Ok(shares)
}

#[derive(Clone, Copy, Default)]
pub struct TiltedSum {
    /// Of the tail's logarithm against a shift of the sum, if the tilted sum is normal.
    pub tail_slope: f64,
    pub deviation: f64,
}

/// The lists under the tilt that moves their sum's mean up to the threshold.
struct ListTilt {
    shares: Vec<Vec<f64>>,
    variances: Vec<f64>,
    mean: f64,
    sum: TiltedSum,
}

impl ListTilt {
    /// Values are measured from `origins`, in `unit`s, and cut off at `cap`.
    fn at(lists: &[Atoms], origins: &[f64], [unit, cap]: [f64; 2], slope: f64, job: &Job) -> Result<Self> {
        let mut tilt = Self { shares: Vec::new(), variances: Vec::new(), mean: 0.0, sum: TiltedSum::default() };
        for (atoms, origin) in lists.iter().zip(origins) {
            job.check_every(tilt.shares.len())?;
            let height = |atom: &Atom| ((atom.value - origin) / unit).clamp(-1e100, cap);
            let shares = shares(atoms.iter().map(|atom| atom.ln_weight + slope * height(atom)))?;
            let each = || atoms.iter().map(height).zip(&shares);
            let mean: f64 = each().map(|(height, share)| share * height).sum();
            memory::push(&mut tilt.variances, each().map(|(height, share)| share * (height - mean).powi(2)).sum())?;
            memory::push(&mut tilt.shares, shares)?;
            tilt.mean += mean;
        }
        Ok(tilt)
    }

    /// A value that reaches the threshold by itself is tilted no further, or one rare outlier would take all draws.
    fn towards(lists: &[Atoms], threshold: f64, job: &Job) -> Result<Self> {
        let median = |atoms: &Atoms| {
            let mut below = 0.0;
            let shares = shares(atoms.iter().map(|atom| atom.ln_weight))?;
            let middle = shares.iter().position(|share| {
                below += share;
                below >= 0.5
            });
            Ok(atoms[middle.unwrap_or(0)].value)
        };
        let origins: Vec<f64> = lists.iter().map(median).collect::<Result<_>>()?;
        let excess = threshold - origins.iter().sum::<f64>();
        let unit =
            lists.iter().map(|atoms| atoms[atoms.len() - 1].value - atoms[0].value).fold(f64::MIN_POSITIVE, f64::max);
        let (goal, mut slope, mut bracket) = (excess / unit, 0.0, [0.0, f64::INFINITY]);
        let mut scale = [unit, f64::INFINITY];
        let mut tilt = Self::at(lists, &origins, scale, slope, job)?;
        // The cap is the distance to the threshold from the medians or from the mean, whichever is greater.
        scale[1] = goal.max(goal - tilt.mean).max(0.0) * 1.1;
        for _ in 0..if scale[1] > 0.0 { 40 } else { 0 } {
            tilt = Self::at(lists, &origins, scale, slope, job)?;
            let (short, variance) = (goal - tilt.mean, tilt.variances.iter().sum::<f64>());
            let is_near = short.abs() <= 0.3 * variance.sqrt() || short.abs() <= 1e-6 * scale[1];
            if is_near || short < 0.0 && slope == 0.0 {
                break;
            }
            bracket[usize::from(short < 0.0)] = slope;
            // Newton's step, which is held back where the law is nearly a point.
            let next = slope + (short / variance).min(4.0 * slope + 30.0 * lists.len() as f64 / scale[1]);
            slope = safeguarded(next, bracket);
        }
        let deviation = tilt.variances.iter().sum::<f64>().sqrt();
        let score = slope * deviation + (goal - tilt.mean) / deviation;
        let hazard = libm::exp(-0.5 * score * score - normal_upper_tail(score).ln) / TAU.sqrt();
        Ok(Self { sum: TiltedSum { tail_slope: hazard / (deviation * unit), deviation: deviation * unit }, ..tilt })
    }
}

#[derive(Default)]
pub struct Combinations<'a> {
    lists: &'a [Atoms],
    threshold: f64,
    seed: Seed,
    /// How each list is drawn from.
    shares: Vec<Vec<f64>>,
    /// Each list's share of the variance under the tilt.
    pub variance_shares: Vec<f64>,
    /// `None` where one list carries the sum, which is then far from normal.
    pub tilted: Option<TiltedSum>,
    widest: usize,
    /// Each combination's sum and the logarithm of its weight, without the widest list.
    partial: Vec<Atom>,
    /// The same with it.
    whole: Vec<Atom>,
    pub ln_tail: f64,
    /// Of the tail's estimate, relative to its square.
    pub variance: f64,
}

impl<'a> Combinations<'a> {
    /// Of several lists, `count` combinations.
    pub fn new(lists: &'a [Atoms], threshold: f64, count: usize, seed: Seed, job: &Job) -> Result<Self> {
        let partial = vec![Atom { value: 0.0, ln_weight: 0.0 }];
        let mut all = Self { lists, threshold, seed, partial, ..Self::default() };
        if lists.len() == 1 {
            all.sum_widest()?;
            return Ok(all);
        }
        let ListTilt { shares, variances, sum, .. } = ListTilt::towards(lists, threshold, job)?;
        all.widest = (0..lists.len()).max_by(|&a, &b| variances[a].total_cmp(&variances[b])).unwrap_or(0);
        let whole: f64 = variances.iter().sum();
        all.variance_shares = memory::collect(variances.iter().map(|variance| variance / whole))?;
        let is_even = sum.tail_slope.is_finite() && all.variance_shares[all.widest] < 0.3;
        (all.shares, all.tilted) = (shares, is_even.then_some(sum));
        // A tilt can pass over a lump, so about one list in each combination is drawn from evenly.
        let even = 1.0 / (lists.len() + 1) as f64;
        for shares in &mut all.shares {
            let each = even / shares.len() as f64;
            shares.iter_mut().for_each(|share| *share = (1.0 - even) * *share + each);
        }
        for pass in 1..=MOST_PASSES {
            all.draw(count, job)?;
            if all.variance < SETTLED || !all.ln_tail.is_finite() || pass == MOST_PASSES {
                break;
            }
            let wanted = (0..lists.len()).map(|list| self::shares(all.ln_contributions(list, job)?.into_iter()));
            for (list, wanted) in wanted.collect::<Result<Vec<_>>>()?.into_iter().enumerate() {
                let kept = if wanted.iter().any(|&share| share > 0.0) { even } else { 1.0 };
                all.shares[list]
                    .iter_mut()
                    .zip(wanted)
                    .for_each(|(share, new)| *share = kept * *share + (1.0 - kept) * new);
            }
            all.seed = all.seed.child(u64::MAX);
        }
        Ok(all)
    }

    pub fn is_sum(&self) -> bool {
        self.lists.len() > 1
    }

    /// A list's part of each combination, which is the same whenever it is asked for: a systematic sample, shuffled.
    fn picks(&self, list: usize, count: usize) -> Result<Vec<Atom>> {
        let (mut stream, mut picks) = (self.seed.child(list as u64).stream(), memory::with_capacity(count)?);
        let (mut reached, mut last) = (stream.unit(), self.lists[list][0]);
        for (atom, share) in self.lists[list].iter().zip(&self.shares[list]) {
            reached += share * count as f64;
            if reached as usize > picks.len() {
                last = Atom { ln_weight: atom.ln_weight - libm::log(*share), ..*atom };
                picks.resize((reached as usize).min(count), last);
            }
        }
        picks.resize(count, last);
        stream.shuffle(&mut picks);
        Ok(picks)
    }

    fn add(&self, list: usize, sums: &mut [Atom]) -> Result<()> {
        for (pick, sum) in self.picks(list, sums.len())?.into_iter().zip(sums) {
            *sum = Atom { value: sum.value + pick.value, ln_weight: sum.ln_weight + pick.ln_weight };
        }
        Ok(())
    }

    fn draw(&mut self, count: usize, job: &Job) -> Result<()> {
        let mut sums = memory::filled(count, Atom { value: 0.0, ln_weight: -libm::log(count as f64) })?;
        for list in (0..self.lists.len()).filter(|&list| list != self.widest) {
            job.check()?;
            self.add(list, &mut sums)?;
        }
        self.partial = memory::collect(sums.iter().copied())?;
        self.add(self.widest, &mut sums)?;
        self.whole = sums;
        self.sum_widest()
    }

    fn sum_widest(&mut self) -> Result<()> {
        let (atoms, mut above) = (&self.lists[self.widest], LogSum::ZERO);
        let tails = memory::collect(atoms.iter().rev().map(|atom| {
            above.add(atom.ln_weight);
            above
        }))?;
        let terms = memory::collect(self.partial.iter().map(|rest| {
            let reaching = atoms.len() - atoms.partition_point(|atom| atom.value < self.threshold - rest.value);
            reaching.checked_sub(1).map_or(f64::NEG_INFINITY, |last| rest.ln_weight + tails[last].ln())
        }))?;
        self.ln_tail = ln_sum(terms.iter().copied());
        let squares: f64 = shares(terms.into_iter())?.iter().map(|share| share * share).sum();
        self.variance = (squares - 1.0 / self.partial.len() as f64).max(0.0);
        Ok(())
    }

    /// For each atom of a list, the logarithm of its part of the tail.
    pub fn ln_contributions(&self, list: usize, job: &Job) -> Result<Vec<f64>> {
        job.check()?;
        let (atoms, mut reached) = (&self.lists[list], LogSum::ZERO);
        let mut entering = memory::filled(atoms.len(), LogSum::ZERO)?;
        let mut enter = |rest: Atom| {
            let needed = self.threshold - rest.value;
            if needed <= atoms[atoms.len() - 1].value {
                let first =
                    if needed <= atoms[0].value { 0 } else { atoms.partition_point(|atom| atom.value < needed) };
                entering[first].add(rest.ln_weight);
            }
        };
        if list == self.widest {
            self.partial.iter().copied().for_each(enter);
        } else {
            for (sum, pick) in self.whole.iter().zip(self.picks(list, self.whole.len())?) {
                enter(Atom { value: sum.value - pick.value, ln_weight: sum.ln_weight - pick.ln_weight });
            }
        }
        memory::collect(atoms.iter().zip(entering).map(|(atom, more)| {
            reached = reached.plus(more);
            atom.ln_weight + reached.ln()
        }))
    }
}
