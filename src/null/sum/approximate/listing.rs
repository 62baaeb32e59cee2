//! The noise of a small count, where it comes in steps too large for a series: from its subsets themselves.

use std::ops::Range;

use super::count::{RankDraw, convolve};
use super::parts::{Portion, Sign};
use super::rank_shape::others_of;
use crate::error::Result;
use crate::runtime::{Seed, memory};
use crate::special::Hypergeometric;

/// Subsets are sampled in batches of this many, until they have taken the most steps, of some 10 ns each.
const BATCH: u32 = 128;
const SAMPLING_STEPS: f64 = 3e5;
/// Beyond this, the weights of the counts near the end of float64.
const LARGEST_COUNT: f64 = 200.0;
/// A sampled share's error, in standard errors. The estimate's worst error is then over two.
const STANDARD_ERRORS: f64 = 1.5;

fn most_subsets(draws: &[RankDraw], count: f64) -> f64 {
    SAMPLING_STEPS / (0.5 * count + draws.len() as f64)
}

/// Two more of each kind keep it from vanishing (Agresti and Coull 1998).
fn sampling_error(reaching: f64, subsets: f64) -> f64 {
    STANDARD_ERRORS * ((reaching + 2.0) * (subsets - reaching + 2.0) / subsets).sqrt() / subsets
}

/// Every item above the lowest runs, for the exact chances of small counts.
pub struct Listing<'a> {
    draws: &'a [RankDraw],
    /// For each stratum, the noise times the sign, in ascending order.
    scores: Vec<Vec<f64>>,
}

impl<'a> Listing<'a> {
    /// The most steps, of some 10 ns each, that the subsets of this size take.
    pub fn steps(draws: &[RankDraw], count: f64) -> f64 {
        let (items, mut subsets, mut steps) = (draws.iter().map(|draw| draw.shape.others).sum::<f64>(), 1.0, 0.0);
        if count > LARGEST_COUNT {
            return f64::INFINITY;
        }
        for taken in (1..count as u32).map(f64::from) {
            subsets *= (items - taken + 1.0) / taken;
            steps += subsets;
        }
        items + steps * (draws.len() as f64).sqrt()
    }

    pub fn new<E: AsRef<[u32]>>(
        draws: &'a [RankDraw],
        gain: f64,
        sign: Sign,
        ends: impl Fn(usize) -> Result<E>,
    ) -> Result<Self> {
        let mut scores = memory::with_capacity(draws.len())?;
        for (stratum, RankDraw { shape, .. }) in draws.iter().enumerate() {
            let mut own = memory::with_capacity(shape.others as usize)?;
            for (rank, count) in others_of(ends(stratum)?.as_ref(), shape.others) {
                own.extend(std::iter::repeat_n(sign * (shape.weight * rank + (shape.gain() - gain)), count as usize));
            }
            if sign < 0.0 {
                own.reverse();
            }
            scores.push(own);
        }
        Ok(Self { draws, scores })
    }

    /// As [`super::noise::Noise::share`], for a count of at least 1.
    pub fn share(&self, count: f64, need: f64) -> Portion {
        let [reaching, all] = self.ways(0, 0, 0.0, count as u32, need);
        Portion::known(reaching / all)
    }

    /// Whether sampling can do better than this estimate.
    pub fn is_worth_sampling(draws: &[RankDraw], count: f64, Portion { value, error }: Portion) -> bool {
        let subsets = most_subsets(draws, count);
        Self::steps(draws, count.min(1.0)) < 0.1 * SAMPLING_STEPS
            && count <= LARGEST_COUNT
            && sampling_error(value * subsets, subsets) < 0.5 * error
    }

    /// That share among some of the subsets, until its error is within what is `allowed` of such a share. Which
    /// they are depends on the question alone.
    pub fn sampled_share(&self, count: f64, need: f64, allowed: impl Fn(f64) -> f64) -> Result<Portion> {
        let (len, mut stream) = (count as usize + 1, Seed::hash([count.to_bits(), need.to_bits()]).stream());
        // For each stratum: the weight of each count there, and in all the strata before it.
        let (mut weights, mut totals) = (memory::zeroed(2 * len * self.draws.len())?, vec![0.0; len]);
        totals[0] = 1.0;
        for (draw, own) in self.draws.iter().zip(weights.chunks_mut(2 * len)) {
            convolve(&mut totals, draw, own.split_at_mut(len).into());
        }
        if !totals[len - 1].is_normal() {
            return Ok(Portion { value: 0.5, error: 0.5 });
        }
        let (mut scores, mut reaching, mut subsets) = (self.scores.clone(), 0.0, 0.0);
        loop {
            for _ in 0..BATCH {
                let (mut left, mut weight, mut sum) = (len - 1, totals[len - 1], 0.0);
                for (own, scores) in weights.chunks(2 * len).zip(&mut scores).rev() {
                    let ((terms, before), mut spot, mut taken) = (own.split_at(len), weight * stream.unit(), 0);
                    while taken < left.min(scores.len()) && spot >= terms[taken] * before[left - taken] {
                        (spot, taken) = (spot - terms[taken] * before[left - taken], taken + 1);
                    }
                    stream.shuffle_front(scores, taken);
                    sum += scores[..taken].iter().sum::<f64>();
                    (left, weight) = (left - taken, before[left - taken]);
                }
                reaching += f64::from(u8::from(sum >= need));
            }
            subsets += f64::from(BATCH);
            let share = Portion { value: reaching / subsets, error: sampling_error(reaching, subsets) };
            if share.error <= allowed(share.value) || subsets >= most_subsets(self.draws, count) {
                return Ok(share);
            }
        }
    }

    /// The weights of the ways to take `left` more, from `item` of `first` on, of which `taken` are in hand:
    /// of those that reach `need`, and of all.
    fn ways(&self, first: usize, mut item: usize, mut taken: f64, left: u32, need: f64) -> [f64; 2] {
        let mut ways = [0.0; 2];
        for (stratum, (draw, scores)) in self.draws.iter().zip(&self.scores).enumerate().skip(first) {
            let (odds, scores) = (draw.odds(taken), &scores[item..]);
            let mut add = |part: [f64; 2]| ways = [ways[0] + odds * part[0], ways[1] + odds * part[1]];
            if left == 1 {
                add([scores.len() - scores.partition_point(|&score| score < need), scores.len()]
                    .map(|count| count as f64));
            } else if odds > 0.0 {
                for (next, score) in (item + 1..).zip(scores) {
                    add(self.ways(stratum, next, taken + 1.0, left - 1, need - score));
                }
            }
            (item, taken) = (0, 0.0);
        }
        ways
    }
}

/// One stratum's others where they hold only a few values, as small counts do.
pub struct FewRuns {
    /// The noise times the sign, in ascending order, with the number of items up to and at each.
    runs: [(f64, f64); Self::MOST],
    len: usize,
}

impl FewRuns {
    const MOST: usize = 8;
    const MOST_NODES: u32 = 150;
    /// Splits with less than this chance are not looked into, and count as error.
    const UNLIKELY: f64 = 1e-5;

    pub fn new(RankDraw { shape, .. }: &RankDraw, sign: Sign, ends: &[u32]) -> Option<Self> {
        let (mut runs, mut len) = ([(0.0, 0.0); Self::MOST], 0);
        for (rank, count) in others_of(ends, shape.others) {
            *runs.get_mut(len)? = (sign * shape.weight * rank, count as f64);
            len += 1;
        }
        if sign < 0.0 {
            runs[..len].reverse();
        }
        (1..len).for_each(|run| runs[run].1 += runs[run - 1].1);
        Some(Self { runs, len })
    }

    /// As [`super::noise::Noise::share`]. `None` if it takes too long.
    pub fn share(&self, count: f64, need: f64) -> Option<Portion> {
        self.among(self.len - 1, count, need, 1.0, &mut (0..Self::MOST_NODES))
    }

    /// That share of the runs up to `top`, times the `chance` of coming to them with `left` to draw.
    fn among(&self, top: usize, left: f64, need: f64, chance: f64, nodes: &mut Range<u32>) -> Option<Portion> {
        let ((lowest, _), (score, items)) = (self.runs[0], self.runs[top]);
        if need <= left * lowest || need > left * score {
            return Some(Portion::known(if need <= left * lowest { chance } else { 0.0 }));
        }
        if chance < Self::UNLIKELY {
            return Some(Portion { value: 0.0, error: chance });
        }
        nodes.next()?;
        let law =
            Hypergeometric { total: items as u64, marked: (items - self.runs[top - 1].1) as u64, drawn: left as u64 };
        let (mut total, mut own) = (Portion::ZERO, chance * law.at(law.least()).value());
        for taken in law.least()..=law.most() {
            total = total.plus(self.among(top - 1, left - taken as f64, need - taken as f64 * score, own, nodes)?);
            own *= law.rise(taken);
        }
        Some(total)
    }
}
