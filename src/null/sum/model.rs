//! A sum of scores in whole numbers: the form in which every route sees it.

use crate::error::Result;
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Probability, add_up_alike, gcd, ln_choose};

/// No sum exceeds this, so a few of them can be added without overflow.
pub const LARGEST_SUM: f64 = (1u64 << 60) as f64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group {
    pub value: i64,
    pub size: u64,
}

/// One value of a sum, with its probability or weight.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Atom {
    pub sum: i64,
    pub weight: f64,
}

/// The greatest common divisor of numbers that are not negative.
pub fn common_divisor(mut numbers: impl Iterator<Item = i64>) -> i64 {
    numbers.try_fold(0, |divisor, number| Some(gcd(divisor, number)).filter(|&divisor| divisor != 1)).unwrap_or(1)
}

/// Distinct ascending values. With `drawn`, they start at 0, there are at least two, and between
/// one item and half of all are drawn. Without it they are positive and each item has a fair coin.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WholeUrn {
    pub groups: Vec<Group>,
    pub drawn: Option<u64>,
}

impl WholeUrn {
    /// The standard form of drawing from ascending `groups`, and by how much its sums are smaller.
    pub fn subset(mut groups: Vec<Group>, drawn: u64) -> (Self, i128) {
        let bottom = groups[0].value;
        groups.iter_mut().for_each(|group| group.value -= bottom);
        let mut stratum = Self { groups, drawn: Some(drawn) };
        let mut shift = i128::from(bottom) * i128::from(drawn);
        let left = stratum.size() - drawn;
        if left < drawn {
            shift += stratum.total() - i128::from(left) * i128::from(stratum.top());
            stratum.drawn = Some(left);
            stratum.reflect();
        }
        (stratum, shift)
    }

    /// Turns the sum S into a constant less S, and returns the constant.
    fn reflect(&mut self) -> i64 {
        let Some(drawn) = self.drawn else { return self.total() as i64 };
        let top = self.top();
        self.groups.reverse();
        self.groups.iter_mut().for_each(|group| group.value = top - group.value);
        top * drawn as i64
    }

    pub fn size(&self) -> u64 {
        self.groups.iter().map(|group| group.size).sum()
    }

    pub fn top(&self) -> i64 {
        self.groups.last().map_or(0, |group| group.value)
    }

    fn total(&self) -> i128 {
        self.groups.iter().map(|group| i128::from(group.value) * i128::from(group.size)).sum()
    }

    /// The chance of each item to be in the sum, as a fraction.
    pub fn share(&self) -> (u64, u64) {
        self.drawn.map_or((1, 2), |drawn| (drawn, self.size()))
    }

    /// What all values are multiples of.
    pub fn step(&self) -> i64 {
        common_divisor(self.groups.iter().map(|group| group.value))
    }

    pub fn range(&self) -> (i64, i64) {
        let Some(drawn) = self.drawn else { return (0, self.total() as i64) };
        let fill = |(sum, left): (i64, u64), group: &Group| {
            (sum + group.value * left.min(group.size) as i64, left.saturating_sub(group.size))
        };
        (self.groups.iter().fold((0, drawn), fill).0, self.groups.iter().rfold((0, drawn), fill).0)
    }

    /// The logarithm of the number of equally likely draws.
    pub fn ln_draws(&self) -> f64 {
        self.drawn.map_or(self.size() as f64 * std::f64::consts::LN_2, |drawn| ln_choose(self.size(), drawn))
    }

    pub fn mean_value(&self) -> f64 {
        self.total() as f64 / self.size() as f64
    }

    fn variance(&self) -> f64 {
        let size = self.size() as f64;
        let centre = if self.drawn.is_some() { self.mean_value() } else { 0.0 };
        let square = |group: &Group| group.size as f64 * (group.value as f64 - centre) * (group.value as f64 - centre);
        let factor = self.drawn.map_or(0.25, |drawn| drawn as f64 * (size - drawn as f64) / (size * (size - 1.0)));
        factor * self.groups.iter().map(square).sum::<f64>()
    }

    /// The distance from the largest sum to the next, and the group that the largest draw ends
    /// in, with how many of that group it takes.
    fn summit(&self) -> (i64, u64, u64) {
        let Some(mut left) = self.drawn else { return (self.groups[0].value, 0, 0) };
        let mut index = self.groups.len() - 1;
        while left > self.groups[index].size {
            left -= self.groups[index].size;
            index -= 1;
        }
        let Group { value, size } = self.groups[index];
        let down = self.groups[..index].last().map(|below| value - below.value);
        let up = self.groups.get(index + 1).filter(|_| left < size).map(|above| above.value - value);
        (down.into_iter().chain(up).min().unwrap_or(1), size, left)
    }
}

/// Independent strata, each kind once and in order, with its number of copies.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Model {
    pub strata: Vec<(WholeUrn, u64)>,
}

impl Model {
    pub fn new(mut strata: Vec<(WholeUrn, u64)>) -> Self {
        strata.sort_unstable();
        add_up_alike(&mut strata, |(stratum, copies)| (stratum, copies));
        Self { strata }
    }

    pub fn duplicate(&self, job: &Job) -> Result<Self> {
        let mut strata = memory::with_capacity(self.strata.len())?;
        for (stratum, copies) in &self.strata {
            strata.push((WholeUrn { groups: job.collect(stratum.groups.iter().copied())?, ..*stratum }, *copies));
        }
        Ok(Self { strata })
    }

    /// The model of `pivot` less this sum, and `pivot`.
    pub fn mirrored(&self, job: &Job) -> Result<(Self, i64)> {
        let mut strata = self.duplicate(job)?.strata;
        let pivot = strata.iter_mut().map(|(stratum, copies)| stratum.reflect() * *copies as i64).sum();
        job.check_if_long(self.group_count())?;
        Ok((Self::new(strata), pivot))
    }

    /// The groups and the number drawn, if the model is one draw of a subset.
    pub fn lone_subset(&self) -> Option<(&[Group], u64)> {
        match &self.strata[..] {
            [(stratum, 1)] => Some((&stratum.groups, stratum.drawn?)),
            _ => None,
        }
    }

    /// Each copy by itself.
    pub fn each_stratum(&self) -> impl Iterator<Item = &WholeUrn> {
        self.strata.iter().flat_map(|(stratum, copies)| std::iter::repeat_n(stratum, *copies as usize))
    }

    pub fn group_count(&self) -> usize {
        self.strata.iter().map(|(stratum, _)| stratum.groups.len()).sum()
    }

    pub fn range(&self) -> (i64, i64) {
        self.strata.iter().fold((0, 0), |(least, most), (stratum, copies)| {
            let (low, high) = stratum.range();
            (least + low * *copies as i64, most + high * *copies as i64)
        })
    }

    /// Twice the mean, as a whole part and a fraction that is 0 where it is so on paper.
    pub fn twice_mean(&self) -> (i64, f64) {
        let (mut whole, mut fractions) = (0, CompensatedSum::default());
        for (stratum, copies) in &self.strata {
            let (taken, of) = stratum.share();
            let numerator = 2 * stratum.total() * i128::from(taken) * i128::from(*copies);
            whole += (numerator / i128::from(of)) as i64;
            fractions.add((numerator % i128::from(of)) as f64 / of as f64);
        }
        let (carried, fraction) = fractions.whole_and_fraction();
        (whole + carried, fraction)
    }

    /// How far `sum` lies above the mean.
    pub fn deviation(&self, sum: i64) -> f64 {
        let (whole, fraction) = self.twice_mean();
        0.5 * ((2 * sum - whole) as f64 - fraction)
    }

    pub fn standard_deviation(&self) -> f64 {
        self.strata.iter().map(|(stratum, copies)| stratum.variance() * *copies as f64).sum::<f64>().sqrt()
    }

    /// P(S >= threshold), where that is all sums, none, or the largest alone.
    pub fn tail_at_end(&self, threshold: i64) -> Option<Probability> {
        let (least, most) = self.range();
        if threshold <= least || threshold > most {
            return Some(if threshold <= least { Probability::ONE } else { Probability::ZERO });
        }
        if self.strata.iter().any(|(stratum, _)| most - stratum.summit().0 >= threshold) {
            return None;
        }
        Some(Probability::from_ln(CompensatedSum::of(self.strata.iter().map(|(stratum, copies)| {
            let (_, size, taken) = stratum.summit();
            (ln_choose(size, taken) - stratum.ln_draws()) * *copies as f64
        }))))
    }
}

/// Running totals over ascending groups, for the sum of any run of consecutive items.
pub struct PrefixSums<'a> {
    pub groups: &'a [Group],
    /// The number and the (wrapping) sum of the items before each group, and before the end.
    totals: Vec<(u64, i64)>,
    untied: bool,
}

impl<'a> PrefixSums<'a> {
    pub fn new(groups: &'a [Group]) -> Result<Self> {
        let mut totals = memory::with_capacity(groups.len() + 1)?;
        let mut total = (0, 0i64);
        totals.push(total);
        for group in groups {
            total = (total.0 + group.size, total.1.wrapping_add(group.value.wrapping_mul(group.size as i64)));
            totals.push(total);
        }
        Ok(Self { groups, totals, untied: total.0 == groups.len() as u64 })
    }

    /// The position of a group's first item.
    pub fn start(&self, group: usize) -> u64 {
        self.totals[group].0
    }

    fn sum_before(&self, position: u64) -> i64 {
        if self.untied {
            return self.totals[position as usize].1;
        }
        let group = self.totals[1..self.groups.len()].partition_point(|total| total.0 <= position);
        let (start, sum) = self.totals[group];
        sum.wrapping_add(self.groups[group].value.wrapping_mul((position - start) as i64))
    }

    /// The sum of the first `count` items from the start of `group` on.
    pub fn least(&self, group: usize, count: u64) -> i64 {
        self.sum_before(self.start(group) + count).wrapping_sub(self.totals[group].1)
    }

    /// The sum of the last `count` items before `group`.
    pub fn most(&self, group: usize, count: u64) -> i64 {
        self.totals[group].1.wrapping_sub(self.sum_before(self.start(group) - count))
    }
}
