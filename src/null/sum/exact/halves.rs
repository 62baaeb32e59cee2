//! Meet in the middle (Horowitz and Sahni 1974): list the sums of each half of the tie groups, and
//! pair the lists off in one pass.
//!
//! The weights are tilted, so they neither underflow in a far tail nor spread over more than a few
//! standard deviations of a large group. All terms are positive.

use super::lists::{self, Lists, Summand, Unmerged, binomial_window};
use super::recursion;
use super::route::{Attempt, Limits, TRUNCATION, WORTH_THE_POOL};
use super::tilt::{self, CoinTilt};
use crate::error::Result;
use crate::null::sum::model::{Atom, Model, WholeUrn};
use crate::runtime::{Job, cost, memory};
use crate::special::{CompensatedSum, Probability};

const MOST_PARTS: usize = 5000;
/// Entries held at once, at 16 bytes each and half as much again while they are built.
const MOST_STORED: f64 = 3.5e7;
/// Long lists are paired off in pieces of about this many entries, in parallel.
const PIECE: usize = 1 << 18;
const MOST_PIECES: usize = 64;
/// The logarithm of the largest discount within one block.
const STEEPEST: f64 = 100.0;

pub struct Halves {
    /// The last part of each half is never stored: its lists are made one count at a time.
    halves: [Vec<Summand>; 2],
    count: u64,
    need: i64,
    slope: f64,
    ln_scale: f64,
    /// The weight left out, and the least probability of the right count.
    dropped: f64,
    count_chance: f64,
    pub cost: f64,
}

#[derive(Default)]
struct Forecast {
    work: f64,
    stored: f64,
}

/// The sizes of the lists that `parts` lead to; `None` once the work passes `allowance`.
fn forecast(parts: &[Summand], goal: (u64, u64), allowance: f64) -> Option<Forecast> {
    let (mut forecast, mut first, mut lengths) = (Forecast::default(), 0, vec![1.0]);
    for (part, counts) in parts.iter().zip(lists::useful_counts(parts, goal)) {
        forecast.stored = lengths.iter().sum::<f64>().max(forecast.stored);
        let ((least, most), mut totals) = (part.counts(), vec![0.0]);
        totals.extend(lengths.iter().scan(0.0, |total, length| {
            *total += length;
            Some(*total)
        }));
        let up_to =
            |count: u64, taken: u64| totals[((count + 1).saturating_sub(taken + first) as usize).min(lengths.len())];
        let each = if part.first_count.is_some() { 1.0 } else { part.atoms.len() as f64 };
        let next: Vec<f64> =
            counts.clone().map(|count| each * (up_to(count, least) - up_to(count, most + 1))).collect();
        let merging = cost::LIST_ENTRY * (0.3 + 0.2 * libm::log2(part.atoms.len() as f64));
        forecast.work +=
            merging * next.iter().sum::<f64>() + next.len() as f64 * (100.0 + 4.0 * part.atoms.len() as f64);
        if forecast.work > allowance {
            return None;
        }
        (first, lengths) = (*counts.start(), next);
    }
    forecast.work += cost::LIST_PAIRING * lengths.iter().sum::<f64>();
    Some(forecast)
}

impl Halves {
    /// Prepares P(S >= threshold), if it takes no more than `allowance`. `expected` is the
    /// discounted tail, where an earlier attempt has found it.
    pub fn plan(
        model: &Model,
        threshold: i64,
        expected: Option<f64>,
        allowance: Limits,
        job: &Job,
    ) -> Result<Option<Self>> {
        let pieces: u64 = model.strata.iter().map(|(stratum, copies)| stratum.groups.len() as u64 * copies).sum();
        if pieces > MOST_PARTS as u64 {
            return Ok(None);
        }
        let kept = kept_in_groups(model);
        let mut preparation = 0.0;
        for (stratum, copies) in model.strata.iter().filter(|(stratum, _)| Some(stratum) != kept) {
            let Some(drawn) = stratum.drawn else { continue };
            let tilting = (200.0 + 20.0 * *copies as f64) * recursion::atom_bound(stratum, drawn);
            preparation += recursion::subset_cost(stratum, drawn)? + tilting;
            if preparation > allowance.search {
                return Ok(None);
            }
        }
        let sources = tilt::sources(model, |stratum, _| Some(stratum) != kept, job)?;
        let Some(tilt) = CoinTilt::for_tail(model, &sources, threshold, job)? else { return Ok(None) };

        let count_chance = libm::exp(-tilt.total(|factor| factor.count_penalty()));
        let dropped = TRUNCATION * count_chance * expected.unwrap_or_else(|| tilt.expected_tail());
        let (mut parts, mut count, mut need) = (Vec::new(), 0, tilt.beyond_base(threshold));
        for factor in &tilt.factors {
            count += factor.shortfall.unwrap_or(0);
            if !factor.atoms.is_empty() {
                let mut part = Summand { atoms: memory::collect(factor.atoms.iter().copied())?, first_count: None };
                part.atoms.retain(|atom| atom.weight * factor.atoms.len() as f64 * pieces as f64 > dropped);
                parts.extend(std::iter::repeat_n(part, factor.copies as usize));
            }
            for coin in &factor.coins {
                // Beyond the window, the terms on both sides add up to under this many of the last.
                let run_out = 4.0 + coin.weight().sqrt();
                let floor = dropped / (pieces as f64 * run_out);
                let (mut first, mut weights) = binomial_window(coin.size, coin.rare, coin.size, floor)?;
                if coin.usually_in {
                    let last = (first + weights.len() as u64 - 1) as i64;
                    weights.reverse();
                    count += if factor.shortfall.is_some() { last } else { 0 };
                    need += last * coin.offset;
                    first = 0;
                }
                parts.push(Summand::of_group(coin.offset, first, &weights, factor.shortfall.is_some())?);
            }
        }
        let halves = balanced(parts);
        let count = count.max(0) as u64;
        let [Some(left), Some(right)] =
            [0, 1].map(|side| forecast(&halves[side], goal(&halves[1 - side], count), allowance.work))
        else {
            return Ok(None);
        };
        let cost = preparation + left.work + right.work;
        let fits = cost <= allowance.work && left.stored + right.stored <= MOST_STORED;
        let (slope, ln_scale) = (tilt.slope, tilt.ln_ratio(threshold) - tilt.ln_null_counts());
        Ok(fits.then_some(Self { halves, count, need, slope, ln_scale, dropped, count_chance, cost }))
    }

    pub fn run(&self, job: &Job) -> Result<Attempt> {
        let counts = |side: usize| lists::useful_counts(&self.halves[side], goal(&self.halves[1 - side], self.count));
        let stored = |side: usize| Lists::of(&self.halves[side], counts(side).take(self.halves[side].len() - 1), job);
        let stored = [stored(0)?, stored(1)?];
        let list = |side: usize, count| stored[side].with(&self.halves[side][self.halves[side].len() - 1], count);
        let pair = |&count: &u64| self.pair(&list(0, count)?, &list(1, self.count - count)?, job);
        let left_counts: Vec<u64> = counts(0).last().into_iter().flatten().collect();
        let total = CompensatedSum::of(if self.cost > WORTH_THE_POOL {
            job.map(left_counts.iter(), pair)?
        } else {
            left_counts.iter().map(pair).collect::<Result<_>>()?
        });
        Ok(if self.dropped <= TRUNCATION * total {
            Attempt::Found(Probability::from_ln(self.ln_scale + libm::log(total)))
        } else {
            Attempt::SmallerThanExpected(total / self.count_chance)
        })
    }

    /// The weight of the pairs that reach the threshold, each discounted for its overshoot.
    fn pair(&self, left: &Unmerged, right: &Unmerged, job: &Job) -> Result<f64> {
        let (Some((_, most)), Some((_, right_most))) = (left.ends(), right.ends()) else { return Ok(0.0) };
        let least = self.need - right_most;
        let pieces = (1 + (left.len() + right.len()) / PIECE).min(MOST_PIECES) as i128;
        let cut = |piece: usize| least + (i128::from(most + 1 - least) * piece as i128 / pieces) as i64;
        let piece = |piece: usize| self.stretch(left, right, (cut(piece), cut(piece + 1) - 1), job);
        let stretches = job.map(0..pieces as usize, piece)?.into_iter();
        Ok(stretches.reduce(|lower, upper| lower.then(upper, self.slope)).map_or(0.0, |all| all.pairs))
    }

    /// Pairs off the left sums in `low..=high` with the right sums that lack between these two.
    fn stretch(&self, left: &Unmerged, right: &Unmerged, (low, high): (i64, i64), job: &Job) -> Result<Stretch> {
        let (left, right) = (left.within(low..=high)?, right.within(self.need - high..=self.need - low)?);
        let is_steep = self.slope * (high - low) as f64 > STEEPEST && left.len().min(right.len()) > 0;
        if low < high && (is_steep || !left.is_one_block() || !right.is_one_block()) {
            let middle = low + (high - low) / 2;
            let lower = self.stretch(&left, &right, (low, middle), job)?;
            return Ok(lower.then(self.stretch(&left, &right, (middle + 1, high), job)?, self.slope));
        }
        let (mut offers, mut lacks) = (Vec::new(), Vec::new());
        left.merge_into(&mut offers, job)?;
        right.merge_into(&mut lacks, job)?;
        let discount = |distance: i64| libm::exp(-self.slope * distance as f64);
        let mut lacks = lacks.iter().rev().map(|atom| (self.need - atom.sum, atom.weight)).peekable();
        let mut stretch = Stretch { width: (high + 1 - low).max(0), pairs: 0.0, offered: 0.0, lacking: 0.0 };
        for offer in offers {
            while let Some((lack, weight)) = lacks.next_if(|&(lack, _)| lack <= offer.sum) {
                stretch.lacking += weight * discount(high - lack);
            }
            let weight = offer.weight * discount(offer.sum - low);
            stretch.offered += weight;
            stretch.pairs += weight * stretch.lacking;
        }
        stretch.lacking += lacks.map(|(lack, weight)| weight * discount(high - lack)).sum::<f64>();
        if stretch.pairs > 0.0 {
            stretch.pairs /= discount(high - low);
        }
        Ok(stretch)
    }
}

/// What a range of left sums, and of the amounts that right sums lack, holds.
#[derive(Clone, Copy)]
struct Stretch {
    width: i64,
    /// The discounted weight of the pairs inside it.
    pairs: f64,
    /// The left weight, discounted to the first value; the right weight, discounted to the last.
    offered: f64,
    lacking: f64,
}

impl Stretch {
    /// Joins the next range on, all of whose left sums suffice for this one's right sums.
    fn then(self, upper: Self, slope: f64) -> Self {
        let discount = |distance: i64| libm::exp(-slope * distance as f64);
        Self {
            width: self.width + upper.width,
            pairs: self.pairs + upper.pairs + upper.offered * self.lacking * discount(1),
            offered: self.offered + upper.offered * discount(self.width),
            lacking: upper.lacking + self.lacking * discount(upper.width),
        }
    }
}

/// The one subset, if any, whose groups are shared out between the halves. The others come as whole
/// laws, which is better wherever many splits over the groups have the same sum.
fn kept_in_groups(model: &Model) -> Option<&WholeUrn> {
    let lone = model.strata.iter().filter(|(_, copies)| *copies == 1);
    lone.filter_map(|(stratum, _)| {
        let (outcomes, atoms) =
            (recursion::outcomes(stratum, stratum.drawn?), recursion::atom_bound(stratum, stratum.drawn?));
        (outcomes <= atoms || model.strata.len() == 1).then_some((stratum, atoms))
    })
    .max_by(|a, b| a.1.total_cmp(&b.1))
    .map(|(stratum, _)| stratum)
}

/// The counts of one half that the `other` can make up to `count`.
fn goal(other: &[Summand], count: u64) -> (u64, u64) {
    let (least, most) = lists::count_range(other);
    (count.saturating_sub(most), count.saturating_sub(least))
}

/// Two halves with about equally many outcomes, each with its longest part last.
fn balanced(mut parts: Vec<Summand>) -> [Vec<Summand>; 2] {
    parts.sort_by_key(|part| std::cmp::Reverse(part.atoms.len()));
    let (mut halves, mut bits) = ([Vec::new(), Vec::new()], [0.0, 0.0]);
    for part in parts {
        let side = usize::from(bits[1] < bits[0]);
        bits[side] += libm::log2(part.atoms.len() as f64);
        halves[side].push(part);
    }
    halves.map(|mut half| {
        half.push(Summand { atoms: vec![Atom { sum: 0, weight: 1.0 }], first_count: None });
        half.reverse();
        half
    })
}
