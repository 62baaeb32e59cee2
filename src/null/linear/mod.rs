//! The null distribution of a sum of doses times scores, over any strata: the trend tests.
//!
//! Both are whole numbers here. `exact` finds the tail by the network of tables, and the strata share a tilt.

mod exact;

use ethnum::I256;

use super::Tail;
use super::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use super::resample::{Cutoffs, Linear, Resampling, Sampler, Scored};
use super::sum::whole_numbers;
use super::tables::shape::{Cumulants, ScoreShape};
use super::tables::{products, strata};
use crate::design::{BlockTable, StratifiedRows, TieTable};
use crate::error::Result;
use crate::order::Runs;
use crate::runtime::{Job, Seed, cost, memory};
use crate::special::{CompensatedSum, Count, Probability, add_up_alike, gcd};

/// The scores and the doses of some strata that are alike.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Sides {
    /// Each has at least two classes, which ascend from 0.
    sides: [Vec<Scored>; 2],
    copies: usize,
}

impl Sides {
    fn size(&self) -> u64 {
        self.sides[0].iter().map(|class| u64::from(class.size)).sum()
    }

    fn sums(&self) -> [i128; 2] {
        self.sides.each_ref().map(|side| side.iter().map(|one| i128::from(one.score) * i128::from(one.size)).sum())
    }

    /// The greatest sum or the least, which pairs the scores with the doses in order or in reverse.
    fn extreme_sum(&self, is_greatest: bool) -> i128 {
        let (mut doses, mut sum) = (self.sides[1].clone(), 0);
        if is_greatest {
            doses.reverse();
        }
        for &Scored { score, mut size } in &self.sides[0] {
            while size > 0
                && let Some(dose) = doses.last_mut()
            {
                let count = size.min(dose.size);
                sum += i128::from(score) * i128::from(dose.score) * i128::from(count);
                (size, dose.size) = (size - count, dose.size - count);
                doses.pop_if(|dose| dose.size == 0);
            }
        }
        sum
    }

    fn powers(&self) -> [ScoreShape; 2] {
        self.sides.each_ref().map(|side| ScoreShape::of(side.iter().copied(), self.size() as f64))
    }
}

pub struct ProductSum {
    strata: Vec<Sides>,
    observed: i128,
    /// Sums this close are equal. It is 0 where doses and scores are on lattices.
    slack: i128,
    /// Twice the mean, as a whole part and a fraction that is 0 where it is so on paper.
    twice_mean: (i128, f64),
    cumulants: Cumulants,
}

impl ProductSum {
    /// `scores` has one for each tie run of each stratum, and `doses` one for each group. All are finite.
    pub fn of_groups(table: &TieTable, scores: &[Vec<f64>], doses: &[f64], job: &Job) -> Result<Self> {
        let ((scores, score_error), (doses, dose_error)) =
            (whole_numbers(scores, job)?, whole_numbers(&[doses.to_vec()], job)?);
        let (mut strata, mut observed, mut slack) = (memory::with_capacity(scores.len())?, 0, 0);
        for (stratum, scores) in table.strata().zip(&scores) {
            job.check_every(strata.len())?;
            let mut groups = memory::collect(doses[0].iter().map(|&score| Scored { score, size: 0 }))?;
            stratum.for_each_cell(job, |run, group, count| {
                groups[group].size += count;
                observed += i128::from(scores[run]) * i128::from(groups[group].score) * i128::from(count);
            })?;
            let runs = scores.iter().zip(stratum.runs().iter());
            let runs = job.collect(runs.map(|(&score, run)| Scored { score, size: run.len() as u32 }))?;
            let [top_score, top_dose] =
                [scores, &doses[0]].map(|side| i128::from(side.iter().copied().max().unwrap_or(0)));
            slack +=
                2 * stratum.size() as i128 * (top_dose * i128::from(score_error) + top_score * i128::from(dose_error));
            strata.push(Sides { sides: [runs, groups], copies: 1 });
        }
        Self::new(strata, observed, slack, job)
    }

    /// Each row has a score and a dose of its own. All are finite.
    pub fn of_pairs(rows: &StratifiedRows, sides: [&[f64]; 2], job: &Job) -> Result<Self> {
        let [scores, doses] = sides.map(|side| whole_numbers(&[job.collect(side.iter().copied())?], job));
        let ((scores, score_error), (doses, dose_error)) = (scores?, doses?);
        let sides = [&scores[0], &doses[0]];
        let [top_score, top_dose] = sides.map(|side| i128::from(side.iter().copied().max().unwrap_or(0)));
        let (mut strata, mut observed, mut total) = (memory::with_capacity(rows.ends.len())?, 0, 0);
        for stratum in Runs::whole(&rows.ends).iter() {
            job.check_every(strata.len())?;
            for row in stratum.clone() {
                observed += i128::from(sides[0][row]) * i128::from(sides[1][row]) * rows.count(row) as i128;
                total += rows.count(row) as i128;
            }
            let classes = |side: &Vec<i64>| {
                job.collect(stratum.clone().map(|row| Scored { score: side[row], size: rows.count(row) as u32 }))
            };
            strata.push(Sides { sides: [classes(sides[0])?, classes(sides[1])?], copies: 1 });
        }
        let slack = 2 * total * (top_dose * i128::from(score_error) + top_score * i128::from(dose_error));
        Self::new(strata, observed, slack, job)
    }

    /// The treatments' doses are 0, 1, 2, ...
    pub fn of_blocks(table: &BlockTable, job: &Job) -> Result<Self> {
        let (treatments, mut strata) = (table.sums.len(), memory::with_capacity(table.kinds.len())?);
        for kind in &table.kinds {
            let ranks = memory::collect(kind.scores().map(|(score, size)| Scored { score, size }))?;
            let doses = memory::collect((0..treatments).map(|dose| Scored { score: dose as i64, size: 1 }))?;
            strata.push(Sides { sides: [ranks, doses], copies: kind.copies });
        }
        Self::new(strata, table.sums.iter().zip(0..).map(|(&sum, dose)| i128::from(sum) * dose).sum(), 0, job)
    }

    /// Of each stratum's scores and doses, with nothing observed yet.
    pub fn of_margins(strata: Vec<[Vec<Scored>; 2]>, job: &Job) -> Result<Self> {
        Self::new(memory::collect(strata.into_iter().map(|sides| Sides { sides, copies: 1 }))?, 0, 0, job)
    }

    /// The chance that the sum lies `z` standard deviations or more from its mean. It moves the observed sum.
    pub fn tail_beyond(&mut self, z: f64, tail: Tail, job: &Job) -> Result<ApproximateTail> {
        let (mut total, reach) = (ApproximateTail::exact(Probability::ZERO), z * self.cumulants.variance.sqrt());
        for (side, sign) in [(Tail::Lower, -1), (Tail::Upper, 1)].into_iter().filter(|side| side.0 != tail.mirrored()) {
            let mean = 0.5 * (self.twice_mean.0 as f64 + self.twice_mean.1);
            self.observed = sign * (sign as f64 * mean + reach).ceil() as i128;
            let furthest: i128 =
                self.strata.iter().map(|stratum| stratum.extreme_sum(sign > 0) * stratum.copies as i128).sum();
            if self.strata.is_empty() || sign * self.observed > sign * furthest {
                continue;
            }
            let mut found = self.saddlepoint(side, job)?;
            if !found.is_some_and(|found| found.is_close_enough()) {
                found = exact::tail(self, side, 50.0 * cost::OWN_TAIL, job)?.map(ApproximateTail::exact).or(found);
            }
            let normal = || ApproximateTail {
                probability: Tail::Upper.of_normal(z, 0.0),
                error: self.cumulants.normal_error(self.z(), side),
            };
            total = total.plus(found.unwrap_or_else(normal));
        }
        Ok(total)
    }

    /// Brings the strata into their standard form.
    fn new(mut strata: Vec<Sides>, mut observed: i128, slack: i128, job: &Job) -> Result<Self> {
        for (number, stratum) in strata.iter_mut().enumerate() {
            job.check_every(number)?;
            for own in 0..2 {
                let (of_other, side) = (stratum.sums()[1 - own], &mut stratum.sides[own]);
                side.retain(|class| class.size > 0);
                side.sort_unstable();
                add_up_alike(side, |class| (&class.score, &mut class.size));
                let least = side[0].score;
                side.iter_mut().for_each(|class| class.score -= least);
                observed -= i128::from(least) * of_other * stratum.copies as i128;
            }
        }
        strata.retain(|stratum| stratum.sides.iter().all(|side| side.len() > 1));
        strata.sort_unstable();
        add_up_alike(&mut strata, |stratum| (&stratum.sides, &mut stratum.copies));
        let (mut whole, mut fractions, mut cumulants) = (0, CompensatedSum::default(), Cumulants::default());
        for stratum in &strata {
            job.check()?;
            let ([scores, doses], size) = (stratum.sums(), I256::from(stratum.size()));
            let twice = I256::from(scores) * I256::from(doses) * I256::from(2 * stratum.copies as u64);
            whole += (twice / size).as_i128();
            fractions.add((twice % size).as_f64() / size.as_f64());
            cumulants.include(stratum.powers(), size.as_f64(), stratum.copies as f64);
        }
        let (carried, fraction) = fractions.whole_and_fraction();
        Ok(Self { strata, observed, slack, twice_mean: (whole + i128::from(carried), fraction), cumulants })
    }

    /// How far a sum lies above the mean.
    fn deviation(&self, sum: i128) -> f64 {
        0.5 * ((2 * sum - self.twice_mean.0) as f64 - self.twice_mean.1)
    }

    fn saddlepoint(&self, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let (kinds, mut lattice) = (self.strata.len(), 0);
        let mut all = memory::with_capacity(kinds)?;
        for stratum in &self.strata {
            job.check()?;
            let steps = stratum.sides.each_ref().map(|side| side.iter().fold(0, |step, one| gcd(one.score, step)));
            // A lattice too wide for 64 bits is ignored, which only adds to the stated error.
            lattice = gcd(steps[0].checked_mul(steps[1]).unwrap_or(1), lattice);
            let listed = exact::listed(stratum, strata::listing_allowance(kinds), job)?;
            let sides = stratum.sides.each_ref().map(Vec::as_slice);
            all.push(listed.unwrap_or_else(|| products::stratum(sides, stratum.copies, kinds)));
        }
        let ([at_most, at_least], step) = (self.cutoffs().bounds(tail), i128::from(lattice));
        let bounds = [at_most - at_most.rem_euclid(step), at_least + (-at_least).rem_euclid(step)];
        strata::tail(&all, bounds.map(|bound| self.deviation(bound)), lattice as f64, tail, job)
    }

    fn cutoffs(&self) -> Cutoffs<i128> {
        let (upper, lower) = (self.observed - self.slack, self.observed + self.slack);
        let mirror = self.twice_mean.0 - self.observed;
        let (far_below, far_above) = match self.observed > mirror {
            true => (mirror + self.slack, upper),
            false => (lower, mirror + i128::from(self.twice_mean.1 > 0.0) - self.slack),
        };
        Cutoffs { upper, lower, far_above, far_below }
    }
}

impl NullLaw for ProductSum {
    fn z(&self) -> f64 {
        if self.strata.is_empty() { 0.0 } else { self.deviation(self.observed) / self.cumulants.variance.sqrt() }
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        if self.strata.is_empty() { Ok(Some(Probability::ONE)) } else { exact::tail(self, tail, allowance.own, job) }
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(if self.strata.is_empty() { Probability::ONE } else { tail.of_normal(self.z(), 0.0) })
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        match (kind, &self.strata[..]) {
            (Approximation::LimitLaw, [_, ..]) => Ok(Some(ApproximateTail {
                probability: self.asymptotic(tail, job)?,
                error: self.cumulants.normal_error(self.z(), tail),
            })),
            (Approximation::Saddlepoint, [_, ..]) => self.saddlepoint(tail, job),
            _ => Ok(None),
        }
    }

    fn sampler(&self, _: Tail, _: &Resampling, _: &Job) -> Result<Box<dyn Sampler + '_>> {
        // Where nothing can move, an arrangement still needs a stratum.
        let idle = [Scored { score: 0, size: 1 }; 2];
        let sides =
            self.strata.iter().flat_map(|one| std::iter::repeat_n([&one.sides[0][..], &one.sides[1]], one.copies));
        let sides = sides.chain(self.strata.is_empty().then_some([&idle[..]; 2]));
        Ok(Box::new(Linear::new(sides, self.observed, self.cutoffs())?))
    }

    fn arrangements(&self, _: &Job) -> Result<Count> {
        let orders = |side: &Vec<Scored>| Count::of_orders(side.iter().map(|class| class.size.into())).ln;
        let of_stratum = |one: &Sides| orders(&one.sides[0]).min(orders(&one.sides[1])) * one.copies as f64;
        Ok(Count { ln: CompensatedSum::of(self.strata.iter().map(of_stratum)) })
    }

    fn fingerprint(&self, _: &Job) -> Result<Seed> {
        let sizes = self.strata.iter().flat_map(|one| one.sides.iter().flatten()).map(|class| u64::from(class.size));
        Ok(Seed::hash(sizes.chain([Seed::leading_bits(self.observed)])))
    }
}
