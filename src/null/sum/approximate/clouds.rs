//! A quick tail for a sum of residuals, in one stratum or many.
//!
//! Covariates spread the lowest tie run, such as a gene's zeros, into a cloud, and the other scores make a second one. The
//! sum is a gain for each item drawn from the upper cloud, plus noise. Where the noise blurs the count's steps, one series
//! serves. Elsewhere the tail is added up over the counts, each with the exact first four moments of its noise.

use std::f64::consts::PI;

use super::parts::{PartialTail, Portion, Sign, absolute_error, ln_bernstein, sides};
use super::root::{Root, SumShape};
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::null::sum::moments::{Moments, Powers};
use crate::special::{Chance, Hypergeometric};

/// Gaps in a cloud are found by so many bins over its range.
const BINS: usize = 64;
/// The work grows with the square of the largest count.
const MOST_COUNTS: f64 = 160.0;

#[derive(Clone, Copy, Default)]
struct Cloud {
    size: f64,
    mean: f64,
    powers: Powers,
    /// The farthest that a score lies from the mean, and the widest gap between two.
    longest: f64,
    gap: f64,
}

impl Cloud {
    fn of(scores: &[f64]) -> Self {
        let Some(&first) = scores.first() else { return Self::default() };
        let widen = |[low, high, sum]: [f64; 3], &score: &f64| [low.min(score), high.max(score), sum + score];
        let ([low, high, sum], size) = (scores.iter().fold([first, first, 0.0], widen), scores.len() as f64);
        let (mean, per_unit) = (sum / size, (BINS - 1) as f64 / (high - low));
        let bins = scores.iter().fold(0u64, |bins, score| bins | 1 << ((score - low) * per_unit).min(63.0) as u32);
        let longest_empty =
            std::iter::successors(Some(!bins), |&empty| Some(empty & empty << 1)).take_while(|&empty| empty != 0);
        Self {
            size,
            mean,
            powers: Powers::of(scores.iter().map(|score| (score - mean, 1))),
            longest: (high - mean).max(mean - low),
            gap: (longest_empty.count() + 1) as f64 / per_unit,
        }
    }

    fn add_draws(&self, drawn: f64, moments: &mut Moments) {
        if 0.0 < drawn && drawn < self.size {
            moments.include_subset(self.powers, self.size, drawn);
        }
    }
}

/// One stratum's residuals, on a scale near 1 that all strata share.
#[derive(Clone, Copy, Default)]
pub struct Clouds {
    lower: Cloud,
    upper: Cloud,
}

impl Clouds {
    pub fn new(lower: &[f64], upper: &[f64]) -> Self {
        Self { lower: Cloud::of(lower), upper: Cloud::of(upper) }
    }

    fn size(&self) -> f64 {
        self.lower.size + self.upper.size
    }

    fn share(&self) -> f64 {
        self.upper.size / self.size()
    }

    fn gain(&self) -> f64 {
        self.upper.mean - self.lower.mean
    }

    fn whole(&self) -> Cloud {
        let (Self { lower, upper }, share, gain) = (self, self.share(), self.gain());
        let powers =
            lower.powers.moved(lower.size, -share * gain).plus(upper.powers.moved(upper.size, (1.0 - share) * gain));
        let longest = (lower.longest + share * gain.abs()).max(upper.longest + (1.0 - share) * gain.abs());
        Cloud { size: self.size(), powers, longest, ..Cloud::default() }
    }
}

/// For one count: its chance times the noise's moments of order 0 to 4, and times [`Moments::fourth_powers`].
type Branch = [f64; 6];

fn convolved(a: &Branch, b: &Branch) -> Branch {
    [
        a[0] * b[0],
        a[1] * b[0] + a[0] * b[1],
        a[2] * b[0] + 2.0 * a[1] * b[1] + a[0] * b[2],
        a[3] * b[0] + 3.0 * (a[2] * b[1] + a[1] * b[2]) + a[0] * b[3],
        a[4] * b[0] + 4.0 * (a[3] * b[1] + a[1] * b[3]) + 6.0 * a[2] * b[2] + a[0] * b[4],
        a[5] * b[0] + a[0] * b[5],
    ]
}

struct CloudSum<'a> {
    /// Each stratum, with the number drawn.
    draws: &'a [(&'a Clouds, f64)],
    whole: SumShape,
    /// The count's mean, and the mean gain for each.
    expected: f64,
    gain: f64,
    /// The most that one item adds to the noise, and its widest step: with a count of 0, and with any other.
    longest: [f64; 2],
    gap: [f64; 2],
}

/// The p-value of a sum `z` standard deviations above its mean, if either way comes near it. In each stratum some items
/// must be drawn, and not all.
pub fn cloud_sum_tail(draws: &[(&Clouds, f64)], z: f64, tail: Tail) -> Option<ApproximateTail> {
    let sum = CloudSum::new(draws);
    let events = sides(tail, z * sum.whole.sd)?;
    let smooth = events
        .iter()
        .flatten()
        .try_fold(PartialTail::ZERO, |total, &(sign, excess)| Some(total.plus(sum.as_one(sign, excess)?)));
    let found = smooth.filter(PartialTail::is_good_enough).or_else(|| sum.by_branches(events)).or(smooth);
    found?.believable_estimate()
}

/// The series' root, whose error includes half of a `gap`.
fn root_of(shape: &SumShape, excess: f64, gap: f64) -> Root {
    let root = Root::by_series(shape, excess);
    Root { error: root.error + 0.5 * gap * (root.slope + 0.8 / shape.sd) / (root.value.abs() + 0.8), ..root }
}

impl<'a> CloudSum<'a> {
    fn new(draws: &'a [(&'a Clouds, f64)]) -> Self {
        let (mut moments, [mut farthest, mut expected, mut gains]) = (Moments::default(), [0.0f64; 3]);
        for &(clouds, drawn) in draws {
            let (whole, count) = (clouds.whole(), drawn * clouds.share());
            whole.add_draws(drawn, &mut moments);
            (farthest, expected, gains) =
                (farthest.max(whole.longest), expected + count, gains + count * clouds.gain());
        }
        let (gain, mut longest, mut gap) = (gains / expected, [0.0f64; 2], [0.0f64; 2]);
        for (clouds @ Clouds { lower, upper }, _) in draws {
            let apart = if upper.size > 0.0 { (clouds.gain() - gain).abs() } else { 0.0 };
            longest = [longest[0].max(lower.longest), longest[1].max(lower.longest).max(upper.longest + apart)];
            gap = [gap[0].max(lower.gap), gap[1].max(lower.gap).max(upper.gap).max(apart)];
        }
        Self { draws, whole: SumShape::of(&moments, farthest), expected, gain, longest, gap }
    }

    /// The chance that the sum times `sign` lies `excess` or more above its mean, where neighbouring counts overlap.
    fn as_one(&self, sign: Sign, excess: f64) -> Option<PartialTail> {
        let (mut noise, filled) =
            (Moments::default(), (1.0 + sign * excess / (self.gain * self.expected)).clamp(0.0, 1.0));
        for &(clouds, drawn) in self.draws {
            clouds.lower.add_draws(drawn * (1.0 - clouds.share()), &mut noise);
            clouds.upper.add_draws(filled * drawn * clouds.share(), &mut noise);
        }
        // The count leaves a ripple, whose height is the noise's characteristic function at the gain.
        let ripple = self.gain.abs() * libm::exp(-PI * PI * noise.variance / (self.gain * self.gain));
        let root = root_of(&self.whole.times(sign), excess, self.gap[1] + ripple);
        let error = (root.value.max(0.0) + 0.8) * root.error;
        (error < 1.0).then(|| PartialTail::of_normal(root.value, error))
    }

    fn branches(&self, most: usize) -> Vec<Branch> {
        let mut all = vec![[1.0, 0.0, 0.0, 0.0, 0.0, 0.0]];
        for &(clouds, drawn) in self.draws {
            let law =
                Hypergeometric { total: clouds.size() as u64, marked: clouds.upper.size as u64, drawn: drawn as u64 };
            let last = (law.most() as usize).min(most);
            let (mut next, mut chance) = (vec![[0.0; 6]; (all.len() + last).min(most + 1)], law.at(law.least()));
            for count in law.least() as usize..=last {
                let (mut noise, apart) = (Moments::default(), clouds.gain() - self.gain);
                clouds.lower.add_draws(drawn - count as f64, &mut noise);
                clouds.upper.add_draws(count as f64, &mut noise);
                let (Moments { variance, third, fourth, .. }, mean) =
                    (noise, (count as f64 - drawn * clouds.share()) * apart);
                let about_mean = [1.0, 0.0, variance, third, fourth + 3.0 * variance * variance, noise.fourth_powers];
                let shift = [1.0, mean, mean.powi(2), mean.powi(3), mean.powi(4), count as f64 * apart.powi(4)];
                let own = convolved(&about_mean, &shift).map(|moment| moment * chance.value());
                for (sum, earlier) in next[count..].iter_mut().zip(&all) {
                    sum.iter_mut().zip(convolved(earlier, &own)).for_each(|(sum, term)| *sum += term);
                }
                if count < last {
                    chance = chance.scaled(law.rise(count as u64));
                }
            }
            all = next;
        }
        all
    }

    fn by_branches(&self, events: [Option<(Sign, f64)>; 2]) -> Option<PartialTail> {
        let reach = self.expected + events[0]?.1.abs() / self.gain;
        let most = reach + 8.0 + 4.0 * reach.sqrt();
        if !(self.gain > 0.0 && most <= MOST_COUNTS) {
            return None;
        }
        let (branches, mut total) = (self.branches(most as usize), Portion::ZERO);
        for (count, branch) in branches.iter().enumerate().filter(|(_, branch)| branch[0] > 1e-280) {
            let (raw, mean, any) = (branch.map(|moment| moment / branch[0]), branch[1] / branch[0], count.min(1));
            let [_, _, variance, third, fourth, fourth_powers] =
                convolved(&raw, &[1.0, -mean, mean.powi(2), -mean.powi(3), mean.powi(4), 0.0]);
            // Without noise the sum has atoms, which only a count can place.
            if variance <= 1e-6 * raw[2] + 1e-18 {
                return None;
            }
            let fourth = fourth - 3.0 * variance * variance;
            let noise = Moments { variance, third, fourth, fourth_powers, ..Moments::default() };
            let (shape, gap) = (SumShape::of(&noise, self.longest[any]), self.gap[any]);
            for (sign, excess) in events.into_iter().flatten() {
                let need = excess - sign * (self.gain * (count as f64 - self.expected) + mean);
                // Bernstein's bound needs the variance with replacement, which is at most twice this one.
                let bound = libm::exp(ln_bernstein(need, 2.0 * variance, shape.longest));
                let absolute = absolute_error(shape.weight, 0.0, 1.0) + 0.25 * gap / shape.sd;
                let share = Portion::of(root_of(&shape.times(sign), need, gap), need, absolute, bound);
                total = total.plus(share.times(branch[0]));
            }
        }
        // The count's law is log-concave, so the chances that were cut off fall faster than the last two.
        if let Some([before, last]) =
            branches.last_chunk().filter(|[_, last]| branches.len() > most as usize && last[0] > 0.0)
        {
            total.error += last[0] * last[0] / (before[0] - last[0]).max(0.0);
        }
        let is_sound = total.value > 1e-250 && (total.value + total.error).is_finite();
        is_sound.then(|| PartialTail::of_share(Chance::ONE, total))
    }
}
