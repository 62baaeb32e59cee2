//! Weighted log-rank tests of censored times, as sums of scores (Peto and Peto 1972).

use super::k_sample::compare;
use super::score_sum::sum_law;
use super::study::{Outcome, Study, Test};
use crate::design::{Naming, Pooled, Slice, Stratum};
use crate::error::Result;
use crate::null::quadratic::{UntiedTails, chi_square_form};
use crate::null::{Method, Verdict};
use crate::order::Keys;
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Probability, chi_square_upper_tail};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Weighting {
    Logrank,
    /// The number at risk.
    Gehan,
    /// The pooled Kaplan-Meier estimate just before.
    Peto,
}

impl Weighting {
    pub const NAMED: [(&str, Self); 3] = [("logrank", Self::Logrank), ("gehan", Self::Gehan), ("peto", Self::Peto)];
}

pub struct LogrankTest {
    pub weighting: Weighting,
    /// Whether the variance is given each time's numbers at risk, and not given the scores.
    pub is_hypergeometric: bool,
}

/// What happens at one time.
#[derive(Clone, Copy)]
struct Time {
    weight: f64,
    events: f64,
    at_risk: f64,
    /// The sum of weight times events over those at risk, up to and at this time.
    expected: f64,
}

/// The times in rising order, with 1 or 0 for each row's event.
pub struct Survival {
    pub pooled: Pooled,
    events: Vec<f64>,
}

impl Survival {
    /// Without events, none is censored.
    pub fn of(slice: &Slice, job: &Job) -> Result<Self> {
        let events = slice.all_events(job)?;
        Ok(Self { pooled: Pooled::where_known(slice, &events, job)?, events })
    }

    #[inline(always)]
    fn event(&self, row: u32) -> f64 {
        self.events.get(row as usize).copied().unwrap_or(1.0)
    }

    /// Calls `visit(time, its rows)`.
    fn for_each_time(
        &self,
        stratum: Stratum,
        weighting: Weighting,
        job: &Job,
        mut visit: impl FnMut(Time, &[u32]),
    ) -> Result<()> {
        let (table, mut surviving, mut expected) = (&self.pooled.table, 1.0, CompensatedSum::default());
        for (run, positions) in stratum.runs().iter().enumerate() {
            job.check_every(run)?;
            let (rows, at_risk) = (stratum.rows_of(run), (stratum.size() - positions.start) as f64);
            let events = rows.iter().map(|&row| self.event(row) * f64::from(table.count_of(row))).sum();
            let weight = match weighting {
                Weighting::Logrank => 1.0,
                Weighting::Gehan => at_risk,
                Weighting::Peto => surviving,
            };
            surviving *= (at_risk - events) / at_risk;
            expected.add(weight / at_risk * events);
            visit(Time { weight, events, at_risk, expected: expected.value() }, rows);
        }
        Ok(())
    }

    /// The table of the subjects' scores, each times `sign`.
    pub fn scored(&self, slice: &Slice, weighting: Weighting, sign: f64, job: &Job) -> Result<Pooled> {
        let mut scores = memory::filled(slice.samples.iter().map(Keys::count).sum(), f64::NAN)?;
        for stratum in self.pooled.table.strata() {
            self.for_each_time(stratum, weighting, job, |time, rows| {
                rows.iter()
                    .for_each(|&row| scores[row as usize] = sign * (time.weight * self.event(row) - time.expected));
            })?;
        }
        Pooled::of_values(slice, scores, job)
    }

    /// Each sample's observed less expected events, and their covariances without the sign, above the diagonal (Mantel 1966).
    fn sums_and_links(&self, weighting: Weighting, job: &Job) -> Result<(Vec<f64>, Vec<f64>)> {
        let (table, samples) = (&self.pooled.table, self.pooled.table.sizes.len());
        let (mut sums, mut links) =
            (memory::filled(samples, CompensatedSum::default())?, memory::zeroed::<f64>(samples * samples)?);
        for stratum in table.strata() {
            let mut at_risk = memory::zeroed::<f64>(samples)?;
            stratum.for_each_cell(job, |_, sample, count| at_risk[sample] += f64::from(count))?;
            self.for_each_time(stratum, weighting, job, |Time { weight, events, at_risk: all, expected }, rows| {
                let each = (weight / all).powi(2) * events * (all - events) / (all - 1.0).max(1.0);
                for (sample, links) in links.chunks_exact_mut(samples).enumerate().filter(|_| each > 0.0) {
                    (sample + 1..samples).for_each(|other| links[other] += each * at_risk[sample] * at_risk[other]);
                }
                for &row in rows {
                    let (sample, count) = (table.groups.of(row), f64::from(table.count_of(row)));
                    sums[sample].add(count * (weight * self.event(row) - expected));
                    at_risk[sample] -= count;
                }
            })?;
        }
        Ok((memory::collect(sums.iter().map(|sum| sum.value()))?, links))
    }
}

impl LogrankTest {
    fn by_hypergeometric_variance(&self, survival: &Survival, study: &Study) -> Result<Outcome> {
        let (sums, links) = survival.sums_and_links(self.weighting, study.job)?;
        let (square, degrees) = chi_square_form(&sums, links, study.job)?;
        let (statistic, z) =
            if sums.len() == 2 { (sums[0], square.sqrt().copysign(sums[0])) } else { (square, f64::NAN) };
        let pvalue = match sums.len() {
            _ if degrees == 0 => Probability::ONE,
            2 => study.plan.tail.of_normal(z, 0.0),
            _ => chi_square_upper_tail(degrees as f64, square),
        };
        let verdict = Verdict::computed(Method::Asymptotic, pvalue, f64::NAN, z);
        Ok(Outcome { own: vec![degrees as f64], ..Outcome::of(&survival.pooled, statistic, verdict) })
    }
}

impl Test for LogrankTest {
    const COLUMNS: &[&str] = &["df"];

    fn takes_several(&self) -> bool {
        true
    }

    fn has_mean_ranks(&self, _: usize) -> bool {
        false
    }

    fn run(&self, slice: &Slice, study: &Study) -> Result<Outcome> {
        let (survival, job) = (Survival::of(slice, study.job)?, study.job);
        if !survival.pooled.is_testable_as(slice, study.nan_policy, Naming::Numbered)? {
            return Ok(Outcome::untestable(survival.pooled.table.sizes));
        }
        if self.is_hypergeometric {
            return self.by_hypergeometric_variance(&survival, study);
        }
        let pooled = survival.scored(slice, self.weighting, 1.0, job)?;
        let scores_of = |stratum: Stratum| pooled.values_of(stratum, job);
        if slice.samples.len() > 2 {
            return compare(&pooled, scores_of, &UntiedTails::default(), study);
        }
        // Gehan's scores are whole numbers, and the others are sums of rounded terms.
        let law = sum_law(&pooled, scores_of, study)?.with_score_error(8.0 * f64::EPSILON);
        Ok(Outcome::of(&pooled, law.observed(), study.decide(&law)?))
    }
}
