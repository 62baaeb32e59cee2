//! The tail of a smooth function of a few groups' score sums, where most observations share one score.
//!
//! Such a law gathers in lumps, one for each way to share the other observations out. Those ways are summed over
//! with their hypergeometric chances. Within one, the function is all but linear in the others' scores, and is
//! taken as normal. The error is Edgeworth's terms and half a step, lump by lump, and all that is left out.

use crate::null::law::ApproximateTail;
use crate::null::resample::Scored;
use crate::null::sum::Powers;
use crate::special::{Hypergeometric, Probability, hazard, normal_upper_tail};

const MOST_GROUPS: usize = 6;
/// About 5 ms.
const MOST_LUMPS: f64 = 2e5;
/// The others' standard deviation over their distance from the common score. Past it, the lumps merge.
const MOST_BLUR: f64 = 0.5;
/// A smaller tail would underflow.
const LN_LEAST: f64 = -600.0;
/// Lumps this many standard deviations from the bound lie all on one side.
const FAR: f64 = 12.0;

/// For each group: how many of the other observations it has, and the mean and variance of its sum given that.
pub struct Lump<'a> {
    pub counts: &'a [f64],
    pub sums: &'a [f64],
    pub variances: &'a [f64],
}

/// By how much the function passes its bound in the middle of a lump. It writes its gradient by the sums.
pub trait Excess: Fn(Lump, &mut [f64]) -> f64 {}
impl<F: Fn(Lump, &mut [f64]) -> f64> Excess for F {}

pub struct MostlyTied {
    sizes: Vec<u64>,
    common: f64,
    /// Of the other observations: their number, and their scores' moments and typical gap.
    others: u64,
    mean: f64,
    pub variance: f64,
    skewness: f64,
    kurtosis: f64,
    gap: f64,
}

#[derive(Default)]
struct LumpTotals {
    counts: [f64; MOST_GROUPS],
    tail: f64,
    error: f64,
}

impl MostlyTied {
    /// The scores are in order. `None` where the law has no such lumps.
    pub fn of(ties: &[Scored], sizes: impl ExactSizeIterator<Item = u32>) -> Option<Self> {
        let sizes: Vec<u64> = Some(sizes).filter(|sizes| sizes.len() <= MOST_GROUPS)?.map(u64::from).collect();
        let (largest, common) = ties.iter().enumerate().max_by_key(|(_, tie)| tie.size)?;
        let others = sizes.iter().sum::<u64>() - u64::from(common.size);
        if others < 2 || others > common.size.into() {
            return None;
        }
        let rest = || ties[..largest].iter().chain(&ties[largest + 1..]);
        let powers_about = |mean: f64| Powers::of(rest().map(|tie| (tie.score as f64 - mean, tie.size.into())));
        let rest = || rest().map(|tie| (tie.score as f64, f64::from(tie.size) / others as f64));
        let mean: f64 = rest().map(|(score, share)| score * share).sum();
        let powers = powers_about(mean).repeated((others as f64).recip());
        let gaps =
            rest().zip(rest().skip(1)).map(|((low, below), (high, above))| (high - low).abs() * below.max(above));
        let (gap, common, varies) = (gaps.sum(), common.score as f64, ties.len() > 2);
        let Powers { cubes, fourths, .. } = powers.standardised();
        let [variance, skewness, kurtosis] = if varies { [powers.squares, cubes, fourths - 3.0] } else { [0.0; 3] };
        let found = Self { sizes, common, others, mean, variance, skewness, kurtosis, gap };
        (variance.sqrt() <= MOST_BLUR * (mean - common).abs()).then_some(found)
    }

    /// The better of `rival` and this approximation. `ln_guess` says how deep to look where there is no rival.
    pub fn improve(
        &self,
        rival: Option<ApproximateTail>,
        ln_guess: f64,
        excess: &impl Excess,
    ) -> Option<ApproximateTail> {
        if rival.is_some_and(|rival| rival.is_close_enough()) {
            return rival;
        }
        let ln_guess = rival.map_or(ln_guess, |rival| rival.probability.ln);
        let found = self.tail(ln_guess, excess).and_then(|found| match found.probability.ln < ln_guess - 2.0 {
            true => self.tail(found.probability.ln, excess),
            false => Some(found),
        });
        found.filter(|found| rival.is_none_or(|rival| found.error < rival.error)).or(rival)
    }

    fn tail(&self, ln_guess: f64, excess: &impl Excess) -> Option<ApproximateTail> {
        let (total, others, depth) = (self.sizes.iter().sum::<u64>() as f64, self.others as f64, 7.0 - ln_guess);
        let (mut lumps, mut ln_floor) = (1.0, -depth);
        for &size in &self.sizes[..self.sizes.len() - 1] {
            let spread = (others * size as f64 / total * (1.0 - size as f64 / total)).sqrt();
            lumps *= 1.0 + (2.2 * spread * depth.sqrt() + depth / 4.0).min(others).min(size as f64);
            ln_floor -= libm::log1p(2.5 * spread);
        }
        if lumps > MOST_LUMPS || ln_floor.is_nan() || ln_floor < LN_LEAST {
            return None;
        }
        let mut totals = LumpTotals::default();
        let all = Hypergeometric { total: total as u64, marked: self.others, drawn: self.sizes[0] };
        self.share_out(0, all, 1.0, libm::exp(ln_floor), excess, &mut totals);
        // What the function's curvature adds.
        let blur = self.variance / (self.mean - self.common).powi(2);
        let error = 0.01 + totals.error / totals.tail + 0.5 * blur * (self.sizes.len() - 1) as f64;
        (totals.tail > 0.0).then(|| ApproximateTail { probability: Probability::new(totals.tail.min(1.0)), error })
    }

    /// Goes through one group's counts from the likeliest outwards, down to the chance `floor`.
    fn share_out(
        &self,
        group: usize,
        law: Hypergeometric,
        chance: f64,
        floor: f64,
        excess: &impl Excess,
        totals: &mut LumpTotals,
    ) {
        let (mode, at_mode) = (law.mode(), chance * law.at(law.mode()).value());
        for is_rising in [true, false] {
            let (mut count, mut chance) = (mode, at_mode);
            loop {
                if is_rising || count < mode {
                    if chance < floor {
                        totals.error += 2.0 * chance;
                        break;
                    }
                    let (total, marked) = (law.total - law.drawn, law.marked - count);
                    (totals.counts[group], totals.counts[group + 1]) = (count as f64, marked as f64);
                    match self.sizes[group + 1..] {
                        [drawn, _, ..] => {
                            let next = Hypergeometric { total, marked, drawn };
                            self.share_out(group + 1, next, chance, floor, excess, totals);
                        }
                        _ => self.add_lump(chance, excess, totals),
                    }
                }
                (count, chance) = match is_rising {
                    true if count < law.most() => (count + 1, chance * law.rise(count)),
                    false if count > law.least() => (count - 1, chance * law.fall(count - 1)),
                    _ => break,
                };
            }
        }
    }

    #[inline]
    fn add_lump(&self, chance: f64, excess: &impl Excess, totals: &mut LumpTotals) {
        let (groups, others) = (self.sizes.len(), self.others as f64);
        let (counts, each) = (&totals.counts[..groups], self.variance * others / (others - 1.0));
        let [mut sums, mut variances, mut gradient] = [[0.0; MOST_GROUPS]; 3];
        for (group, (&count, &size)) in counts.iter().zip(&self.sizes).enumerate() {
            sums[group] = self.common * (size as f64 - count) + self.mean * count;
            variances[group] = each * count * (1.0 - count / others);
        }
        let excess =
            excess(Lump { counts, sums: &sums[..groups], variances: &variances[..groups] }, &mut gradient[..groups]);
        let centre = counts.iter().zip(gradient).map(|(count, slope)| count * slope).sum::<f64>() / others;
        let power =
            |power| counts.iter().zip(gradient).map(|(count, slope)| count * (slope - centre).powi(power)).sum::<f64>();
        let squares = power(2);
        if excess * excess >= FAR * FAR * each * squares {
            totals.tail += if excess >= 0.0 { chance } else { 0.0 };
            return;
        }
        let z = -excess / (each * squares).sqrt();
        let (far_side, square) = (normal_upper_tail(z.abs()).value, z * z);
        let skew = (self.skewness * power(3)).abs() / (squares * squares.sqrt());
        let fourths = power(4) / (squares * squares);
        let kurtosis = (self.kurtosis * (fourths - 3.0 / others)).abs() + 6.0 / others;
        let step = self.gap * (fourths / each).sqrt();
        let terms =
            skew * (square + 1.0) / 6.0 + (kurtosis / 24.0 + skew * skew / 8.0) * (square * z.abs() + 1.0) + 0.5 * step;
        // Far out the terms are those of the logarithm, and soon overstate what bounded scores can do.
        let factor = libm::expm1((hazard(z.abs()) * terms).min(1.0 + 0.25 * square));
        totals.tail += chance * if z > 0.0 { far_side } else { 1.0 - far_side };
        totals.error += chance * (far_side * factor).min(1.0);
    }
}
