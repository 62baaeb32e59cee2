//! Weighted log-rank tests of censored times, as sums of scores (Peto and Peto 1972).

use super::linear::{LinearStatistic, sum_of_draws};
use super::study::{Outcome, Study, Test};
use crate::design::{Design, Pooled, Stratum};
use crate::error::Result;
use crate::null::quadratic::{UntiedTails, chi_square_form};
use crate::null::sum::{Draw, ScoreGroup, Urn};
use crate::null::{Method, Verdict};
use crate::order::{Joined, Keys, Sorted};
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

/// The square root of float64's precision.
const TIME_TOLERANCE: f64 = 1.0 / (1u64 << 26) as f64;
/// Times whose mean is below this are held to the tolerance that they would have in a unit that makes it this.
const LEAST_MEAN_TIME: f64 = 1e-3;

/// Ties neighbouring times by the rule of `aeqSurv` in R's survival package: they are within the tolerance, either
/// absolutely or relative to the mean size of the distinct times. Two whole numbers are never joined.
fn join_close_times(sorted: &mut Sorted, design: &Design, job: &Job) -> Result<()> {
    let mut all = Vec::new();
    design.samples.iter().try_for_each(|sample| sample.append_to(&mut all, job))?;
    let times = job.collect(sorted.groups().map(|rows| all[rows[0] as usize]))?;
    let finite = || times.iter().filter(|time| time.is_finite());
    let share = (finite().count() as f64).recip();
    let mean: f64 = finite().map(|time| share * time.abs()).sum();
    let tolerance = TIME_TOLERANCE * mean.max((mean / LEAST_MEAN_TIME).min(1.0));
    let is_close =
        |[earlier, later]: [f64; 2]| later - earlier <= tolerance && (earlier.fract() != 0.0 || later.fract() != 0.0);
    sorted.join_runs(|run| is_close([times[run - 1], times[run]]), job)
}

/// The times in rising order, and whether each row's event was seen.
pub struct Survival {
    pub pooled: Pooled,
    events: Vec<bool>,
}

impl Survival {
    /// Without events, none is censored.
    pub fn of(design: &Design, job: &Job) -> Result<Self> {
        let events = design.all_events(job)?;
        let mut sorted = Sorted::of(&Joined(&design.samples), job)?;
        if events.iter().fold(false, |any, event| any | event.is_nan()) {
            sorted.retain(|row| !events[row].is_nan(), job)?;
        }
        if design.holds_floats() {
            join_close_times(&mut sorted, design, job)?;
        }
        let pooled = Pooled::of_order(design, sorted, job)?;
        Ok(Self { pooled, events: job.collect(events.into_iter().map(|event| event != 0.0))? })
    }

    #[inline(always)]
    pub(super) fn event(&self, row: u32) -> f64 {
        f64::from(u8::from(self.events.get(row as usize) != Some(&false)))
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
    pub fn scored(&self, design: &Design, weighting: Weighting, sign: f64, job: &Job) -> Result<Pooled> {
        let mut scores = memory::filled(design.samples.iter().map(Keys::count).sum(), f64::NAN)?;
        for stratum in self.pooled.table.strata() {
            self.for_each_time(stratum, weighting, job, |time, rows| {
                rows.iter()
                    .for_each(|&row| scores[row as usize] = sign * (time.weight * self.event(row) - time.expected));
            })?;
        }
        Pooled::of_values(design, scores, job)
    }

    /// A stratum's scores for a test of two samples. An urn takes them in any order, which spares a second sort.
    fn urn(&self, stratum: Stratum, weighting: Weighting, job: &Job) -> Result<Urn> {
        let table = &self.pooled.table;
        // Those of the events come first, and those of the censored from the middle on.
        let times = stratum.ends.len();
        let (mut groups, mut next) =
            (memory::filled(2 * times, ScoreGroup { score: 0.0, size: 0, taken: 0 })?, [0, times]);
        self.for_each_time(stratum, weighting, job, |time, rows| {
            // Whether a row is censored cannot be foreseen, so nothing here branches on it.
            let (mut sizes, mut taken) = ([0; 2], [0; 2]);
            for &row in rows {
                let (count, is_first) = (table.count_of(row), u32::from(table.groups.of(row) == 0));
                let own = count * self.event(row) as u32;
                (sizes, taken) = (
                    [sizes[0] + own, sizes[1] + count - own],
                    [taken[0] + own * is_first, taken[1] + (count - own) * is_first],
                );
            }
            for (kind, gain) in [time.weight, 0.0].into_iter().enumerate() {
                groups[next[kind]] = ScoreGroup { score: gain - time.expected, size: sizes[kind], taken: taken[kind] };
                next[kind] += usize::from(sizes[kind] > 0);
            }
        })?;
        groups.truncate(next[1]);
        groups.drain(next[0]..times);
        Ok(Urn { groups, draw: Draw::Subset })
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
    fn by_hypergeometric_variance(&self, survival: &Survival, is_of_several: bool, study: &Study) -> Result<Outcome> {
        let (sums, links) = survival.sums_and_links(self.weighting, study.job)?;
        let (square, degrees) = chi_square_form(&sums, links, study.job)?;
        let (statistic, z) =
            if is_of_several { (square, f64::NAN) } else { (sums[0], square.sqrt().copysign(sums[0])) };
        let pvalue = match is_of_several {
            _ if degrees == 0 => Probability::ONE,
            false => study.plan.tail.of_normal(z, 0.0),
            true => chi_square_upper_tail(degrees as f64, square),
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

    fn run(&self, design: &Design, study: &Study) -> Result<Outcome> {
        let (survival, job) = (Survival::of(design, study.job)?, study.job);
        if !design.is_testable(&survival.pooled, study.nan_policy)? {
            return Ok(Outcome::untestable(survival.pooled.table.sizes));
        }
        if self.is_hypergeometric {
            return self.by_hypergeometric_variance(&survival, design.is_of_several(), study);
        }
        if design.is_of_several() {
            let pooled = survival.scored(design, self.weighting, 1.0, job)?;
            let sums = LinearStatistic::new(&pooled, |stratum: Stratum| pooled.values_of(stratum, job), study);
            return Ok(Outcome::of_form(&pooled, sums.chi_square_form(&UntiedTails::default())?));
        }
        let mut urns = memory::with_capacity(survival.pooled.table.strata().len())?;
        for stratum in survival.pooled.table.strata() {
            job.check()?;
            urns.push(survival.urn(stratum, self.weighting, job)?);
        }
        // Gehan's scores are whole numbers, and the others are sums of rounded terms.
        let law = sum_of_draws(urns, study)?.with_score_error(8.0 * f64::EPSILON);
        Ok(Outcome::of(&survival.pooled, law.observed(), study.decide(&law)?))
    }
}
