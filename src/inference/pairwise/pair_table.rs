//! The table of all samples, held so that any pair's standardised statistic is one merge of two lists.

use std::ops::Range;

use super::{PairOptions, PairTest};
use crate::design::{Adjustment, Design, Matched, Pooled, SignedSizes, Strata, TieTable};
use crate::error::Result;
use crate::inference::survival::{Survival, Weighting};
use crate::null::cumulative::Placements;
use crate::null::sum::{Draw, ScoreGroup, Urn};
use crate::order::{Keys, Lane, Rows, Sorted};
use crate::runtime::{Job, memory};

/// Observations that no test of a pair tells apart: a tie run, or for censored times its events and then the others.
pub struct Class {
    pub size: u32,
    stratum: u32,
    /// Twice the mid-rank's distance above the middle of its stratum.
    pub centred_rank: f64,
    is_event: bool,
    /// A row of the data that has its value.
    row: u32,
}

pub struct PairStratum {
    pub classes: Range<usize>,
    /// The samples that it has, each with its size there.
    pub samples: Vec<(u32, u32)>,
    /// What Dunn's test multiplies its ranks by: within strata, van Elteren's (1960) weight.
    pub weight: f64,
    /// The sample variance of its centred ranks.
    rank_variance: f64,
    /// Where the sizes of its differences start.
    first_gap: usize,
}

/// How many observations of a class a sample has. A sample's list ascends, and has no count of zero.
#[derive(Debug, Clone, Copy)]
pub struct Holding {
    pub class: u32,
    pub count: u32,
}

pub struct PairTable {
    pub test: PairTest,
    options: PairOptions,
    pub classes: Vec<Class>,
    pub strata: Vec<PairStratum>,
    /// A list for each sample, as the data have it.
    pub observed: Vec<Vec<Holding>>,
    /// For each two classes of a block, the order of their difference's size among all; 0 where it is zero on paper.
    gaps: Vec<u32>,
}

fn size_of_list(list: &[Holding]) -> f64 {
    list.iter().map(|holding| holding.count).sum::<u32>().into()
}

/// Calls `visit(class, [x's count, y's])` for each class that either has.
#[inline(always)]
fn merge([x, y]: [&[Holding]; 2], mut visit: impl FnMut(usize, [u32; 2])) {
    const END: Holding = Holding { class: u32::MAX, count: 0 };
    let mut next = [0, 0];
    while next[0] < x.len() || next[1] < y.len() {
        let heads = [x.get(next[0]).unwrap_or(&END), y.get(next[1]).unwrap_or(&END)];
        let class = heads[0].class.min(heads[1].class);
        // Which list comes next cannot be foreseen, so nothing here branches on it.
        let has = heads.map(|head| u32::from(head.class == class));
        visit(class as usize, [has[0] * heads[0].count, has[1] * heads[1].count]);
        next = [next[0] + has[0] as usize, next[1] + has[1] as usize];
    }
}

impl PairTable {
    pub fn of(design: &Design, test: PairTest, options: PairOptions, job: &Job) -> Result<Self> {
        let adjustment = Adjustment { shift: 0.0, decimals: options.decimals };
        if test == PairTest::Logrank {
            let survival = Survival::of(design, job)?;
            return Ok(Self {
                options,
                ..Self::new(&survival.pooled.table, test, |row| survival.event(row) > 0.0, job)?
            });
        }
        // Matched samples without strata are lined up by block.
        let positions = design.samples.iter().flat_map(|sample| 0..sample.count() as u32);
        let blocks = match test.is_matched() && design.strata.is_none() {
            true => Some(Strata::new(&Sorted::of(&Lane::from(&positions.collect::<Vec<_>>()[..]), job)?, job)?),
            false => None,
        };
        let pooled = match test.is_matched() {
            true => Pooled::of(&Design { strata: design.strata.or(blocks.as_ref()), ..design.clone() }, job)?,
            false => Pooled::adjusted(design, adjustment, false, false, job)?,
        };
        let mut table = Self { options, ..Self::new(&pooled.table, test, |_| true, job)? };
        if test == PairTest::SignedRank || (test.is_matched() && options.decimals.is_some()) {
            table.order_gaps(design, adjustment, job)?;
        }
        Ok(table)
    }

    pub fn new(table: &TieTable, test: PairTest, is_event: impl Fn(u32) -> bool, job: &Job) -> Result<Self> {
        let (mut classes, mut strata) = (Vec::<Class>::new(), Vec::new());
        let mut observed = memory::filled(table.sizes.len(), Vec::<Holding>::new())?;
        // Nemenyi's test takes only complete blocks.
        let least = if test == PairTest::Nemenyi { table.sizes.iter().filter(|&&size| size > 0).count() } else { 1 };
        for stratum in table.strata().filter(|stratum| stratum.size() >= least) {
            job.check()?;
            let (first, size, mut samples) = (classes.len(), stratum.size() as f64, Vec::new());
            for (run, positions) in stratum.runs().iter().enumerate() {
                job.check_every(run)?;
                let (rows, centred_rank) = (stratum.rows_of(run), (positions.start + positions.end) as f64 - size);
                for kind in [true, false] {
                    let (class, mut total) = (classes.len() as u32, 0);
                    for &row in rows.iter().filter(|&&row| is_event(row) == kind) {
                        let (sample, count) = (table.groups.of(row), table.count_of(row));
                        let list = &mut observed[sample];
                        if list.last().is_none_or(|last| (last.class as usize) < first) {
                            memory::push(&mut samples, (sample as u32, list.len() as u32))?;
                        }
                        match list.last_mut().filter(|last| last.class == class) {
                            Some(last) => last.count += count,
                            None => memory::push(list, Holding { class, count })?,
                        }
                        total += count;
                    }
                    if total > 0 {
                        let (stratum, row) = (strata.len() as u32, rows[0]);
                        memory::push(&mut classes, Class { size: total, stratum, centred_rank, is_event: kind, row })?;
                    }
                }
            }
            // Until here each sample has had the place in its list at which this stratum starts.
            samples
                .iter_mut()
                .for_each(|(sample, at)| *at = size_of_list(&observed[*sample as usize][*at as usize..]) as u32);
            samples.sort_unstable();
            let squares: f64 = classes[first..].iter().map(|one| f64::from(one.size) * one.centred_rank.powi(2)).sum();
            let weight = if table.strata().len() > 1 { (size + 1.0).recip() } else { 1.0 };
            let rank_variance = squares / (size - 1.0).max(1.0);
            let classes = first..classes.len();
            memory::push(&mut strata, PairStratum { classes, samples, weight, rank_variance, first_gap: 0 })?;
        }
        Ok(Self { test, options: PairOptions::default(), classes, strata, observed, gaps: Vec::new() })
    }

    /// Sorts all differences within blocks at once, by the signed-rank test's rules for rounding.
    fn order_gaps(&mut self, design: &Design, adjustment: Adjustment, job: &Job) -> Result<()> {
        let (values, mut larger, mut smaller) = (Rows::concatenated(&design.samples, job)?, Vec::new(), Vec::new());
        for block in &mut self.strata {
            job.check()?;
            block.first_gap = larger.len();
            let classes = &self.classes[block.classes.clone()];
            for (number, high) in classes.iter().enumerate() {
                for low in &classes[..number] {
                    memory::push(&mut larger, values[high.row as usize])?;
                    memory::push(&mut smaller, values[low.row as usize])?;
                }
            }
        }
        if larger.is_empty() {
            return Ok(());
        }
        let lanes = [&larger, &smaller].map(|values| Lane::from(&values[..]));
        let both = Design { was_float32: design.has_float32(), ..Design::bare(lanes) };
        let mut matched = Matched::of(&both, job)?;
        let precision = matched.restore_decimals(&both, job)?;
        let SignedSizes { mut sizes, subtractions, .. } = matched.signed_sizes(adjustment, precision, job)?;
        let (sorted, _) = adjustment.sort(&mut sizes, &subtractions, job)?;
        self.gaps = memory::zeroed(sizes.len())?;
        for (order, equal) in (1..).zip(sorted.groups()).filter(|(_, equal)| sizes[equal[0] as usize] != 0.0) {
            equal.iter().for_each(|&gap| self.gaps[gap as usize] = order);
        }
        Ok(())
    }

    /// Calls `visit(stratum, the parts of both lists in it)` for each stratum that has some of both.
    #[inline(always)]
    fn for_each_stratum(&self, [mut x, mut y]: [&[Holding]; 2], mut visit: impl FnMut(&PairStratum, [&[Holding]; 2])) {
        while let (Some(first), Some(second)) = (x.first(), y.first()) {
            let stratum = &self.strata[self.classes[first.class.min(second.class) as usize].stratum as usize];
            let within = |list: &[Holding]| match stratum.classes.end == self.classes.len() {
                true => list.len(),
                false => list.iter().take_while(|holding| (holding.class as usize) < stratum.classes.end).count(),
            };
            let [(of_x, rest_of_x), (of_y, rest_of_y)] = [x, y].map(|list| list.split_at(within(list)));
            (x, y) = (rest_of_x, rest_of_y);
            if !of_x.is_empty() && !of_y.is_empty() {
                visit(stratum, [of_x, of_y]);
            }
        }
    }

    /// The scores of a pair's pooled values in one stratum, for a test of independent samples. They add up to zero, and
    /// rise with the values. Returns the two sizes.
    #[inline(always)]
    fn score_pool(&self, lists: [&[Holding]; 2], mut visit: impl FnMut(ScoreGroup)) -> [f64; 2] {
        let sizes = lists.map(size_of_list);
        let (total, mut before, mut hazard, mut surviving) = (sizes[0] + sizes[1], 0.0, 0.0, 1.0);
        // Van Elteren's weight goes by the pair's own size in the stratum.
        let weight = if self.strata.len() > 1 { (total + 1.0).recip() } else { 1.0 };
        let weighting = self.options.weighting.unwrap_or(Weighting::Logrank);
        merge(lists, |class, [taken, others]| {
            let size = f64::from(taken + others);
            let score = if self.test == PairTest::Logrank {
                let event = f64::from(u8::from(self.classes[class].is_event));
                let (share, stress) = (event * size / (total - before), weighting.of(total - before, surviving));
                (hazard, surviving) = (hazard + stress * share, surviving * (1.0 - share));
                hazard - stress * event
            } else {
                weight * (2.0 * before + size - total)
            };
            before += size;
            visit(ScoreGroup { score, size: taken + others, taken });
        });
        sizes
    }

    /// The scores of a matched pair's differences that are not zero, of which the positive ones are taken.
    fn score_differences(&self, lists: [&[Holding]; 2], signed: &mut Vec<u64>, mut visit: impl FnMut(ScoreGroup)) {
        signed.clear();
        self.for_each_stratum(lists, |block, [x, y]| {
            let [x, y] = [x, y].map(|list| list[0].class as usize - block.classes.start);
            let (low, high) = (x.min(y), x.max(y));
            let gap =
                if x == y { 0 } else { *self.gaps.get(block.first_gap + high * (high - 1) / 2 + low).unwrap_or(&1) };
            signed.push(u64::from(gap) << 1 | u64::from(x > y));
        });
        let group = |score: f64, equal: &[u64]| {
            let nonzero = equal.iter().filter(|&&one| one > 1);
            let (size, taken) = nonzero.fold((0, 0), |(size, taken), one| (size + 1, taken + (one & 1) as u32));
            ScoreGroup { score, size, taken }
        };
        if self.test == PairTest::Sign {
            return visit(group(1.0, signed));
        }
        // Zeros that stay take up the lowest ranks, by Pratt's rule.
        signed.retain(|&one| one > 1 || !self.options.drops_zeros);
        signed.sort_unstable();
        let mut before = 0;
        for equal in signed.chunk_by(|a, b| a >> 1 == b >> 1) {
            visit(group((2 * before + equal.len() + 1) as f64, equal));
            before += equal.len();
        }
    }

    /// Dunn's and Nemenyi's difference of mean ranks, and its permutation variance. Differences are taken within strata,
    /// and averaged with van Elteren's weights, nm / (n + m) over the stratum's size plus one.
    pub fn mean_rank_difference(&self, lists: [&[Holding]; 2]) -> [f64; 2] {
        let (mut sum, mut variance, mut weights) = (0.0, 0.0, 0.0);
        self.for_each_stratum(lists, |stratum, lists| {
            let ranks =
                |holding: &Holding| f64::from(holding.count) * self.classes[holding.class as usize].centred_rank;
            let ([n, m], [x, y]) = (lists.map(size_of_list), lists.map(|list| list.iter().map(ranks).sum::<f64>()));
            let weight = stratum.weight * n * m / (n + m);
            sum += stratum.weight * (m * x - n * y) / (n + m);
            (variance, weights) = (variance + weight * stratum.weight * stratum.rank_variance, weights + weight);
        });
        [0.5 * sum / weights, 0.25 * variance / (weights * weights)]
    }

    /// A pair's standardised statistic, which is positive where the first is the larger. `signed` is room to work in.
    pub fn z(&self, lists: [&[Holding]; 2], signed: &mut Vec<u64>) -> f64 {
        let (mut deviation, mut variance) = (0.0, 0.0);
        match self.test {
            PairTest::Dunn | PairTest::Nemenyi => [deviation, variance] = self.mean_rank_difference(lists),
            PairTest::BrunnerMunzel => {
                let mut placements = Placements::default();
                merge(lists, |_, members| placements.add(members));
                return if lists.iter().any(|list| list.is_empty()) { 0.0 } else { placements.statistic() };
            }
            PairTest::SignedRank | PairTest::Sign => self.score_differences(lists, signed, |group| {
                deviation += group.score * (2.0 * f64::from(group.taken) - f64::from(group.size));
                variance += group.score * group.score * f64::from(group.size);
            }),
            PairTest::RankSum | PairTest::Logrank => self.for_each_stratum(lists, |_, lists| {
                let mut squares = 0.0;
                let [n, m] = self.score_pool(lists, |group| {
                    deviation += group.score * f64::from(group.taken);
                    squares += group.score * group.score * f64::from(group.size);
                });
                variance += squares * n * m / ((n + m) * (n + m - 1.0));
            }),
        }
        if variance > 0.0 { deviation / variance.sqrt() } else { 0.0 }
    }

    /// For a test that is a sum of scores: what that sum is drawn from, given the pair's pooled values.
    pub fn urns(&self, lists: [&[Holding]; 2]) -> Vec<Urn> {
        let mut urns = Vec::new();
        if self.test.is_matched() {
            let mut groups = Vec::new();
            self.score_differences(lists, &mut Vec::new(), |group| groups.extend((group.size > 0).then_some(group)));
            urns.push(Urn { groups, draw: Draw::Coins }.taking_first(0));
        } else {
            self.for_each_stratum(lists, |_, lists| {
                let mut groups = Vec::new();
                let [size, _] = self.score_pool(lists, |group| groups.push(group));
                urns.push(Urn { groups, draw: Draw::Subset }.taking_first(size as u64));
            });
        }
        urns
    }

    /// The share of the observations that are censored.
    pub fn censored_share(&self) -> f64 {
        let total = |is_event| {
            self.classes.iter().filter(|one| one.is_event == is_event).map(|one| f64::from(one.size)).sum::<f64>()
        };
        total(false) / (total(false) + total(true))
    }
}
