//! How far the statistic's law is from chi-square, given the ties.
//!
//! The estimate is the first correction of the Edgeworth series for a quadratic form, with terms
//! kept from cancelling by chance, plus the share of the tail that one step of the sums holds.

use super::margins::Margins;
use crate::error::Result;
use crate::null::sum::Moments;
use crate::null::tables::shape::ScoreShape;
use crate::runtime::{Job, memory};
use crate::special::{chi_square_upper_tail, ln_chi_square_density, normal_quantile};

/// Ties are light while three observations are equal with at most this chance, as with four
/// values of about equal frequency.
const LIGHT_TIES: f64 = 0.08;
/// The audit sets it.
const WORST_OVER_TYPICAL: f64 = 1.25;

pub(super) struct Edgeworth {
    degrees: f64,
    /// The weights of the second and third differences of the tail over the degrees of freedom.
    kurtosis_weight: f64,
    skewness_weight: f64,
    /// A typical step of the smallest sample's sum, in its standard deviations.
    pub step: f64,
    has_light_ties: bool,
    /// What the most distant score alone adds to the statistic in a smallest group, and by how much that is likelier
    /// than in the limit.
    jump: (f64, f64),
}

/// The scores are centred already.
fn shape_of(margins: &Margins, job: &Job) -> Result<ScoreShape> {
    job.check_if_long(margins.ties.len())?;
    Ok(ScoreShape::about(0.0, margins.ties.iter().copied(), margins.total as f64))
}

/// For each group's sum over the strata: its squared skewness, its excess kurtosis, and its typical step in
/// standard deviations.
pub(super) struct Cumulants(Vec<[f64; 3]>);

/// [`Edgeworth::error`] for any sums that have such [`Cumulants`].
pub fn edgeworth_error(groups: Vec<[f64; 3]>, degrees: usize, x: f64) -> f64 {
    Edgeworth::of_cumulants(&Cumulants(groups), degrees).error(x)
}

impl Cumulants {
    pub fn of(strata: &[Margins], job: &Job) -> Result<Self> {
        let mut sums = memory::filled(strata[0].sizes.len(), [0.0; 4])?;
        for stratum in strata {
            let (total, shape) = (stratum.total as f64, shape_of(stratum, job)?);
            let groups = sums.iter_mut().zip(stratum.sizes.iter().map(|&size| f64::from(size)));
            for (sums, size) in groups.filter(|&(_, size)| 0.0 < size && size < total) {
                let moments = Moments::of_subset(shape.powers, total, size);
                let added = [moments.variance, moments.third, moments.fourth, moments.variance * shape.typical_gap];
                *sums = std::array::from_fn(|order| sums[order] + added[order] * stratum.copies as f64);
            }
        }
        sums.retain(|sums| sums[0] > 0.0);
        let standardised = |&[variance, third, fourth, gaps]: &[f64; 4]| {
            [(third / variance).powi(2) / variance, fourth / variance / variance, gaps / variance / variance.sqrt()]
        };
        memory::collect(sums.iter().map(standardised)).map(Self)
    }

    pub fn step(&self) -> f64 {
        self.0.iter().map(|group| group[2]).fold(0.0, f64::max)
    }

    pub fn least_step(&self) -> f64 {
        self.0.iter().map(|group| group[2]).fold(f64::INFINITY, f64::min)
    }

    /// How many times as large the squared skewnesses are as another law's, in all.
    pub fn skewness_over(&self, other: &Self) -> f64 {
        let [own, other] = [self, other].map(|law| law.0.iter().map(|group| group[0]).sum::<f64>());
        if other > 1e-12 { own / other } else { 1.0 }
    }

    /// The series for the difference between two laws of the same groups.
    pub fn beside(&self, other: &Self) -> Edgeworth {
        let gaps = self.0.iter().zip(&other.0).map(|(a, b)| [(a[0] - b[0]).abs(), a[1] - b[1], 0.0]);
        Edgeworth::of_cumulants(&Self(gaps.collect()), self.0.len() - 1)
    }
}

impl Edgeworth {
    /// It takes the groups' sums as independent, which overstates the terms where they are few.
    pub fn of_cumulants(cumulants: &Cumulants, degrees: usize) -> Self {
        let total = |part: usize| cumulants.0.iter().map(|group| group[part].abs()).sum::<f64>();
        let (kurtosis_weight, skewness_weight) = (total(1) / 8.0, 5.0 * total(0) / 24.0);
        Self {
            degrees: degrees as f64,
            kurtosis_weight,
            skewness_weight,
            step: cumulants.step(),
            has_light_ties: false,
            jump: (0.0, 0.0),
        }
    }

    /// For a sum without skewness.
    pub fn symmetric(degrees: usize, kurtosis_weight: f64, step: f64) -> Self {
        Self { kurtosis_weight, step, ..Self::of_cumulants(&Cumulants(Vec::new()), degrees) }
    }

    /// For an approximation that has allowed for the kurtosis, where the steps are so many times finer than they seem.
    #[must_use]
    pub fn without_kurtosis(self, fineness: f64) -> Self {
        Self { kurtosis_weight: 0.0, step: self.step / fineness, ..self }
    }

    pub fn of(margins: &Margins, job: &Job) -> Result<Self> {
        let (total, count) = (margins.total as f64, margins.sizes.len() as f64);
        let ScoreShape { powers, typical_gap: gap, .. } = shape_of(margins, job)?;
        let (variance, standardised) = (powers.squares / total, powers.standardised());
        let (squared_skewness, kurtosis) = (total * standardised.cubes.powi(2), total * standardised.fourths - 3.0);
        let reciprocals: f64 = margins.sizes.iter().map(|&size| f64::from(size).recip()).sum();
        let excess = |subtracted: f64| reciprocals - subtracted / total;
        let added_variance = kurtosis * excess(count * (count + 2.0) - 2.0) - 2.0 * (count * count - 1.0) / total;
        let farthest = margins.ties.iter().max_by_key(|tie| tie.score.abs()).unwrap_or(&margins.ties[0]);
        let (size, smallest) =
            (f64::from(margins.sizes[0]), margins.sizes.partition_point(|&size| size == margins.sizes[0]));
        let height = (farthest.score as f64).powi(2) / (variance * size);
        let chance = size * f64::from(farthest.size) / total - chi_square_upper_tail(1.0, 0.5 * height).value;
        Ok(Self {
            jump: (height, if height > 8.0 { smallest as f64 * chance.max(0.0) } else { 0.0 }),
            degrees: count - 1.0,
            has_light_ties: margins.ties.iter().map(|tie| (f64::from(tie.size) / total).powi(3)).sum::<f64>()
                <= LIGHT_TIES,
            kurtosis_weight: added_variance / 8.0,
            skewness_weight: squared_skewness * (3.0 * excess(count * count) + 2.0 * excess(3.0 * count - 2.0)) / 24.0,
            step: gap / (variance * f64::from(margins.sizes[0])).sqrt(),
        })
    }

    /// What the logarithm of the tail at `x` gains where the statistic's variance is larger by `added`, and the
    /// squared skewnesses are so many `times` as large.
    pub fn change(&self, x: f64, added: f64, times: f64) -> f64 {
        let [_, second, third] = self.differences(x);
        added / 8.0 * second + (times - 1.0) * self.skewness_weight * third
    }

    /// The worst relative error to expect of the chi-square tail at `x`.
    pub fn error(&self, x: f64) -> f64 {
        // A lumpy law can miss a good part of the limit's lower tail, and a much wider one has a tail below the limit's.
        // The series shows neither.
        let x = if self.has_light_ties && 8.0 * self.kurtosis_weight < self.degrees {
            x
        } else {
            x.max(self.quantile(0.5))
        };
        let ([first, second, third], least) = (self.differences(x), (self.degrees + 2.0).recip());
        let smooth = self.kurtosis_weight.abs() * second.abs().max(first * 0.5 * least.sqrt())
            + self.skewness_weight * third.abs().max(first * least);
        // In a plane, many points of a coarse lattice lie on each circle, also near the centre.
        let least_step_error = if self.degrees == 2.0 { 0.45 * self.step } else { 0.0 };
        WORST_OVER_TYPICAL * (smooth + self.step_error(first).max(least_step_error)) + self.jump_error(x)
    }

    /// A rare jump hardly shows in the first cumulants, but can be most of a far tail.
    fn jump_error(&self, x: f64) -> f64 {
        let (height, chance) = self.jump;
        if chance == 0.0 {
            return 0.0;
        }
        let gain = chi_square_upper_tail(self.degrees, x - height).ln - chi_square_upper_tail(self.degrees, x).ln;
        let ln_excess =
            libm::log(chance) + if gain > 30.0 { gain } else { libm::log((libm::expm1(gain) - gain).max(0.0)) };
        if ln_excess > 30.0 { ln_excess } else { libm::log1p(libm::exp(ln_excess)) }
    }

    /// Where the chi-square tail is about `tail` (Wilson and Hilferty 1931).
    fn quantile(&self, tail: f64) -> f64 {
        let variance = 2.0 / (9.0 * self.degrees);
        self.degrees * (1.0 - variance - normal_quantile(tail) * variance.sqrt()).powi(3)
    }

    /// The tail's first three differences over the degrees of freedom, relative to the tail.
    fn differences(&self, x: f64) -> [f64; 3] {
        let degrees = self.degrees;
        let first = 2.0 * libm::exp(ln_chi_square_density(degrees + 2.0, x) - chi_square_upper_tail(degrees, x).ln);
        let ratio = x / (degrees + 2.0);
        [first, first * (ratio - 1.0), first * (ratio * x / (degrees + 4.0) - 2.0 * ratio + 1.0)]
    }

    /// In one dimension the factor would be a half. In more, the sums' steps fall out of line.
    fn step_error(&self, first_difference: f64) -> f64 {
        0.3 * self.step * first_difference.sqrt()
    }
}
