//! The mean of many statistics' tails, from a stratified sample of them.
//!
//! The statistics are sorted into classes by the shape of their null laws. A few of each class are drawn, and then more of
//! the class that leaves the most doubt, until the mean is known well enough or all are drawn.

use std::collections::HashMap;

use super::signs;
use super::union::{Bracket, Union};
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::sum::ScoreSum;
use crate::null::{Tail, TestPlan};
use crate::runtime::{Job, Seed, cost, memory};
use crate::special::LogSum;

/// The skewness and the kurtosis of a class span this much near zero, and this share of their size far from it.
const CLASS_SPAN: (f64, f64) = (0.02, 0.4);
/// A spread is believed from so many draws in each class, and so many in all.
const LEAST_DRAWS: (usize, usize) = (4, 20);
/// So many standard errors of the mean go into its bracket.
const STANDARD_ERRORS: f64 = 2.1;
/// The share of the allowed error that sampling may take, and under a tolerance also each tail.
const SHARE_OF_ERROR: f64 = 0.3;
/// Laws are kept from one threshold to the next until they hold so many scores.
const SCORES_KEPT: usize = 1 << 20;

/// The null law of one member's statistic.
pub struct OwnLaw<'a> {
    pub sum: ScoreSum<'a>,
    /// How far the rounding of its scores can part two values of z that are equal on paper.
    pub rounding: f64,
}

/// What is known of a member without any of its tails.
pub(super) struct Outline {
    member: u32,
    class: [i32; 2],
    /// The highest threshold that it can reach.
    reach: f64,
}

impl OwnLaw<'_> {
    pub(super) fn beyond(&self, z: f64, plan: &TestPlan, job: &Job) -> Result<Bracket> {
        job.check()?;
        let z = (z - self.rounding).max(0.5 * z);
        let suffices =
            |tail: &ApproximateTail| tail.error <= SHARE_OF_ERROR * plan.sought_errors(tail.probability.ln)[0];
        Ok(Bracket::from(match plan.tolerance {
            Some(_) => self.sum.tail_within(z, plan.tail, (suffices, 500.0 * cost::OWN_TAIL), job)?,
            None => self.sum.tail_beyond(z, plan.tail, job)?,
        }))
    }

    pub(super) fn outline(&self, member: u32, tail: Tail, job: &Job) -> Result<Outline> {
        job.check()?;
        let (shape, (least, share), [a, b]) = (self.sum.shape(), CLASS_SPAN, signs(tail));
        let ends = if shape[1].is_finite() { self.sum.range_of_z(job)? } else { [0.0; 2] };
        Ok(Outline {
            member,
            class: shape.map(|cumulant| (libm::asinh(cumulant * share / least) / share).round() as i32),
            reach: ends.iter().map(|z| (a * z).max(b * z)).fold(0.0, f64::max) * (1.0 + 1e-9) + self.rounding,
        })
    }
}

pub(super) struct SampledTails<'a, 'b, Law> {
    /// By class, and shuffled within each.
    outlines: Vec<Outline>,
    law: Law,
    kept: HashMap<u32, OwnLaw<'a>>,
    scores_kept: usize,
    plan: &'b TestPlan,
    job: &'b Job<'b>,
}

/// The members of a class that can reach one threshold, and the tails of the first of them.
struct ClassSample {
    members: Vec<u32>,
    tails: Vec<Bracket>,
    /// The estimate of all their tails' sum, and the logarithm of its variance.
    total: Union,
    ln_variance: f64,
}

impl<'a, 'b, Law: FnMut(u32) -> Result<OwnLaw<'a>>> SampledTails<'a, 'b, Law> {
    pub fn new(mut outlines: Vec<Outline>, law: Law, plan: &'b TestPlan, job: &'b Job<'b>) -> Self {
        outlines.sort_by_cached_key(|outline| (outline.class, Seed::hash([outline.member.into()]).0));
        Self { outlines, law, kept: HashMap::new(), scores_kept: 0, plan, job }
    }

    pub fn mean_tail(&mut self, z: f64) -> Result<Bracket> {
        let (mut samples, all) = (Vec::new(), self.outlines.len());
        for class in self.outlines.chunk_by(|a, b| a.class == b.class) {
            let mut members = memory::with_capacity(class.len())?;
            members.extend(class.iter().filter(|outline| outline.reach >= z).map(|outline| outline.member));
            memory::push(
                &mut samples,
                ClassSample { members, tails: Vec::new(), total: Union::EMPTY, ln_variance: f64::MIN },
            )?;
        }
        for sample in &mut samples {
            self.draw(sample, LEAST_DRAWS.0.max(LEAST_DRAWS.1 * sample.members.len() / all), z)?;
        }
        loop {
            let Bracket { low, high } = samples.iter().fold(Union::EMPTY, |sum, sample| sum.plus(sample.total)).sum();
            let variance = samples.iter().fold(LogSum::ZERO, |sum, sample| sum.plus(LogSum::of(sample.ln_variance)));
            let error = if high > f64::MIN { STANDARD_ERRORS * libm::exp(0.5 * variance.ln() - high) } else { 0.0 };
            let open = samples.iter_mut().filter(|sample| sample.tails.len() < sample.members.len());
            match open.max_by(|a, b| a.ln_variance.total_cmp(&b.ln_variance)) {
                Some(sample) if error > (SHARE_OF_ERROR * self.plan.sought_errors(high)[0]).min(0.5) => {
                    self.draw(sample, sample.tails.len().div_ceil(2), z)?;
                }
                _ => {
                    let ln_all = libm::log(all.max(1) as f64);
                    return Ok(Bracket { low: low - ln_all - error, high: (high - ln_all + error).min(0.0) });
                }
            }
        }
    }

    /// Draws up to so many more.
    fn draw(&mut self, sample: &mut ClassSample, more: usize, z: f64) -> Result<()> {
        for &member in sample.members.iter().skip(sample.tails.len()).take(more) {
            memory::push(&mut sample.tails, self.tail(member, z)?)?;
        }
        let (drawn, size) = (sample.tails.len() as f64, sample.members.len() as f64);
        sample.total = sample.tails.iter().fold(Union::EMPTY, |sum, &tail| sum.plus(Union::of(tail, size / drawn)));
        let ln_total = sample.total.sum().high;
        sample.ln_variance = f64::MIN;
        if drawn < size && ln_total > f64::MIN {
            let ratios = || sample.tails.iter().map(|tail| tail.high - ln_total + libm::log(size));
            let squares = ratios().map(|ln| libm::expm1(ln).powi(2)).sum::<f64>() / (drawn - 1.0);
            // Tails that span many orders of magnitude have larger ones that the sample did not meet.
            let unmet = ((ratios().map(|ln| ln * ln).sum::<f64>() / drawn).sqrt() - 2.0).clamp(0.0, -ln_total.min(0.0));
            sample.ln_variance =
                (2.0 * (ln_total + unmet) + libm::log(squares * (1.0 / drawn - 1.0 / size))).max(f64::MIN);
        }
        Ok(())
    }

    fn tail(&mut self, member: u32, z: f64) -> Result<Bracket> {
        if let Some(law) = self.kept.get(&member) {
            return law.beyond(z, self.plan, self.job);
        }
        let law = (self.law)(member)?;
        let tail = law.beyond(z, self.plan, self.job)?;
        if self.scores_kept < SCORES_KEPT {
            self.scores_kept += law.sum.urns().iter().map(|urn| urn.groups.len() + 8).sum::<usize>();
            self.kept.insert(member, law);
        }
        Ok(tail)
    }
}
