//! The chance that a predictor orders two rows as their outcomes do: the area under the ROC curve, or Harrell's C.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::Effect;
use super::comparable_pairs::{ComparablePairs, Places};
use super::covariance::Covariance;
use super::influence::Estimate;
use super::interval::Confidence;
use super::share::Share;
use super::superiority::{ROUNDING_VARIANCE, row_influences, share_of_wins};
use super::units::{Sizes, Units};
use crate::design::{Design, Pooled, Strata, TieTable, View, join_close_times, read_events};
use crate::error::Result;
use crate::order::{Keys, MISSING, NanPolicy, Rows, Sorted, Stretch, scatter};
use crate::runtime::{Job, memory};

pub struct Concordance {
    pub confidence: Confidence,
    pub nan_policy: NanPolicy,
    pub has_covariance: bool,
}

/// The rows on which all the predictors are compared.
struct Cohort<'a> {
    design: &'a Design<'a>,
    units: Units<'a>,
    /// `None` where all are.
    is_complete: Option<Vec<bool>>,
    /// `None` where nothing is censored.
    events: Option<Vec<Option<bool>>>,
    job: &'a Job<'a>,
}

/// Each predictor's concordance, and their covariance if it is wanted. `None` where no pair is comparable.
type Found = Option<(Vec<Share>, Option<Covariance>)>;

impl Concordance {
    /// From a design for each predictor, whose variables are the outcome, the predictor and any events. Gives an effect
    /// for each; and the degrees of freedom, followed by any covariance.
    pub fn of(&self, designs: &[Design], job: &Job) -> Result<(Vec<Effect>, Vec<f64>)> {
        let (design, count) = (&Design { is_paired: true, ..designs[0].clone() }, designs.len());
        let (cohort, usable, is_spoilt) = self.cohort(design, designs, job)?;
        let size = cohort.size();
        let mut effects = memory::filled(count, Effect::unknown([0; 2]))?;
        let mut numbers = memory::filled(1 + if self.has_covariance { count * count } else { 0 }, f64::NAN)?;
        usable.iter().for_each(|&column| effects[column].sizes[0] = size);
        if is_spoilt || usable.is_empty() || size == 0 {
            return Ok((effects, numbers));
        }
        let predictors = memory::collect(usable.iter().map(|&column| designs[column].samples[1]))?;
        let outcome = cohort.sorted(&design.samples[0], 0..cohort.units.rows())?;
        let found = match outcome.ends.len() {
            2 if cohort.events.is_none() => cohort.areas(outcome, &predictors, self.has_covariance)?,
            _ => cohort.harrells(outcome, &predictors, self.has_covariance)?,
        };
        let Some((shares, covariance)) = found else {
            let undefined = Effect { low: 0.0, high: 1.0, confidence: self.confidence.level, ..effects[usable[0]] };
            usable.iter().for_each(|&column| effects[column] = undefined);
            return Ok((effects, numbers));
        };
        for (number, (&column, share)) in usable.iter().zip(shares).enumerate() {
            effects[column] = share.effect(self.confidence, [size, 0]);
            let Some(covariance) = &covariance else { continue };
            numbers[0] = covariance.degrees;
            for (other_number, other) in usable.iter().enumerate() {
                numbers[1 + column * count + other] = covariance.between(number, other_number);
            }
        }
        Ok((effects, numbers))
    }

    /// The complete rows, the predictors that can be used, and whether missing values spoil all. A predictor without any
    /// value is left out, and so costs the others no row.
    fn cohort<'a>(
        &self,
        design: &'a Design,
        designs: &[Design],
        job: &'a Job,
    ) -> Result<(Cohort<'a>, Vec<usize>, bool)> {
        let rows = design.samples[0].count();
        let (mut is_complete, mut usable) = (None::<Vec<bool>>, Vec::new());
        let mut leave_out = |missing: &[u32]| -> Result<()> {
            if is_complete.is_none() && !missing.is_empty() {
                is_complete = Some(memory::filled(rows, true)?);
            }
            is_complete.iter_mut().for_each(|flags| missing.iter().for_each(|&row| flags[row as usize] = false));
            Ok(())
        };
        let mut is_spoilt = design.is_spoilt([], self.nan_policy)?;
        for (variable, name) in design.samples.iter().step_by(2).zip(["outcome", "events"]) {
            let missing = missing_rows(variable, job)?;
            is_spoilt |= self.nan_policy.spoils(missing.len(), name)?;
            leave_out(&missing)?;
        }
        let missing =
            job.map_if_long(rows * designs.len(), designs.iter(), |one| missing_rows(&one.samples[1], job))?;
        for (column, missing) in missing.iter().enumerate() {
            if !self.nan_policy.spoils(missing.len(), "predictor")? && missing.len() < rows {
                leave_out(missing)?;
                memory::push(&mut usable, column)?;
            }
        }
        let seen = read_events(design.samples.get(2..3).unwrap_or_default(), job)?;
        let is_censored = |row: usize| seen[row] == Some(false) && is_complete.as_ref().is_none_or(|flags| flags[row]);
        let events = (0..seen.len()).any(is_censored).then_some(seen);
        Ok((Cohort { design, units: Units::of(design, job)?, is_complete, events, job }, usable, is_spoilt))
    }
}

impl Cohort<'_> {
    fn has(&self, row: usize) -> bool {
        self.is_complete.as_ref().is_none_or(|flags| flags[row])
    }

    /// In observations.
    fn size(&self) -> usize {
        match (self.design.counts, &self.is_complete) {
            (None, None) => self.units.rows(),
            _ => (0..self.units.rows()).filter(|&row| self.has(row)).map(|row| self.units.count(row) as usize).sum(),
        }
    }

    /// The complete ones of these rows, which are numbered from the first.
    fn sorted(&self, variable: &Rows, rows: Range<usize>) -> Result<Sorted> {
        let mut sorted = Sorted::of(&Stretch(variable, rows.clone()), self.job)?;
        if let Some(is_complete) = &self.is_complete {
            sorted.retain(|row| is_complete[rows.start + row], self.job)?;
        }
        Ok(sorted)
    }

    /// For two outcomes: the superiority of the predictor in the rows that have the higher.
    fn areas(&self, outcome: Sorted, predictors: &[Rows], has_covariance: bool) -> Result<Found> {
        let (Self { design, job, .. }, mut rows) = (self, outcome.order);
        let cases = rows.len() - outcome.ends[0] as usize;
        rows.rotate_right(cases);
        let counts = design.counts.map(|all| job.collect(rows.iter().map(|&row| all[row as usize]))).transpose()?;
        let strata = design.strata.map(|all| all.of_rows(rows.iter().map(|&row| row as usize))).transpose()?;
        if let Some(chosen) = predictors[0].chosen {
            rows.iter_mut().for_each(|row| *row = chosen[*row as usize]);
        }
        let as_samples = |lane| Design {
            samples: vec![Rows { lane, chosen: Some(&rows[..cases]) }, Rows { lane, chosen: Some(&rows[cases..]) }],
            counts: counts.as_deref(),
            strata: strata.as_ref(),
            sampling: design.sampling,
            ..Design::default()
        };
        let units = Units::of(&as_samples(predictors[0].lane), job)?;
        let found = job.map_if_long(rows.len() * predictors.len(), predictors.iter(), |predictor| {
            let pooled = Pooled::of(&as_samples(predictor.lane), job)?;
            if !pooled.has_comparison() {
                return Ok(None);
            }
            let share = share_of_wins(&pooled.table, &units, job)?;
            let influences = match has_covariance {
                false => Vec::new(),
                true if units.are_plain() && counts.is_none() && strata.is_none() => {
                    plain_influences(&pooled.table, share.estimate.value, rows.len(), job)?
                }
                true => row_influences(&pooled.table, &units, job)?.1,
            };
            Ok(Some((share, influences)))
        })?;
        let Some((shares, mut influences)) = found.into_iter().collect::<Option<(_, Vec<_>)>>() else {
            return Ok(None);
        };
        let covariance = has_covariance.then(|| units.covariance_of_two_samples(&mut influences, cases, job));
        Ok(Some((shares, covariance.transpose()?)))
    }

    /// Each stratum's comparable pairs, and the masses of their rows' partners. `outcome` is the order of all rows.
    fn comparable(&self, outcome: Sorted, masses: Option<&[f64]>) -> Result<(Vec<ComparablePairs>, Vec<f64>)> {
        let (times, job) = (self.design.samples[0], self.job);
        let (mut whole, mut partners) =
            (self.design.strata.is_none().then_some(outcome), memory::with_capacity(times.count())?);
        let mut strata = Vec::new();
        for rows in self.strata() {
            job.check_every(strata.len())?;
            let mut outcome = whole.take().map_or_else(|| self.sorted(&times, rows.clone()), Ok)?;
            if self.events.is_some() {
                let times = Rows { chosen: times.chosen.map(|chosen| &chosen[rows.clone()]), ..times };
                join_close_times(&mut outcome, &[times], job)?;
            }
            let events = self.events.as_ref().map(|events| &events[rows.clone()]);
            let pairs = ComparablePairs::new(outcome, events, masses.map(|all| &all[rows]), job)?;
            pairs.append_partners(&mut partners, job)?;
            memory::push(&mut strata, pairs)?;
        }
        Ok((strata, partners))
    }

    fn strata(&self) -> impl Iterator<Item = Range<usize>> {
        let all = self.design.strata.is_none().then(|| 0..self.units.rows());
        all.into_iter().chain(self.design.strata.into_iter().flat_map(Strata::stretches))
    }

    /// All the comparable pairs within strata count alike, and the variance is the infinitesimal jackknife's.
    fn harrells(&self, outcome: Sorted, predictors: &[Rows], has_covariance: bool) -> Result<Found> {
        let (Self { design, units, job, .. }, rows) = (self, self.units.rows());
        let has_masses = design.counts.is_some() || design.has_weights();
        let masses = has_masses.then(|| job.collect((0..rows).map(|row| units.mass(row)))).transpose()?;
        let places_of = |predictor| -> Result<Vec<_>> {
            let mut places = Vec::new();
            for rows in self.strata() {
                memory::push(&mut places, Places::new(self.sorted(predictor, rows)?, job)?)?;
            }
            Ok(places)
        };
        let items = rows * predictors.len();
        let ((strata, partners), places) = job.both(
            items,
            || self.comparable(outcome, masses.as_deref()),
            || job.map_if_long(items, predictors.iter(), places_of),
        )?;
        // Numbers go by the strata's lines, end to end. Only rows that differ in mass or cluster need be told apart.
        let mut line = Vec::new();
        for (rows, pairs) in self.strata().zip(&strata).filter(|_| has_masses || !units.are_plain()) {
            memory::reserve(&mut line, pairs.rows.len())?;
            line.extend(pairs.rows.iter().map(|row| row + rows.start as u32));
        }
        let by_row = |numbers: Vec<f64>| match line.is_empty() {
            true => Ok(numbers),
            false => memory::zeroed(rows).and_then(|mut out| scatter(&numbers, &line, &mut out, job).map(|()| out)),
        };
        let total = |numbers: &[f64]| match has_masses {
            true => numbers.iter().zip(strata.iter().flat_map(|pairs| &pairs.masses)).map(|(a, b)| a * b).sum(),
            false => numbers.iter().sum::<f64>(),
        };
        // Each pair counts for both its rows.
        let doubled_pairs = total(&partners);
        if doubled_pairs <= 0.0 {
            return Ok(None);
        }
        let found = job.map_if_long(items, places.into_iter(), |places| {
            let mut influences = memory::zeroed(partners.len())?;
            let mut rest = &mut influences[..];
            for (number, (pairs, places)) in strata.iter().zip(places).enumerate() {
                job.check_every(number)?;
                pairs.write_agreements(&places, rest.split_off_mut(..pairs.rows.len()).unwrap_or_default(), job)?;
            }
            let mut somers_d = total(&influences) / doubled_pairs;
            // Sums of weights round, and must not leave a discordant pair where there is none.
            if design.has_weights() && somers_d.abs() > 1.0 - 1e-12 {
                somers_d = somers_d.signum();
            }
            let (value, scale) = (0.5 + 0.5 * somers_d, doubled_pairs.recip());
            influences.iter_mut().zip(&partners).for_each(|(own, mass)| *own = scale * (*own - somers_d * mass));
            let influences = by_row(influences)?;
            let estimate = units.covariance(&[&influences], Sizes::Free, job)?.estimate(0, value);
            Ok((estimate, if has_covariance { influences } else { Vec::new() }))
        })?;
        let influences = memory::collect(found.iter().map(|(_, influences)| &influences[..]))?;
        let covariance = has_covariance.then(|| units.covariance(&influences, Sizes::Free, job)).transpose()?;
        let trials = self.trials(&by_row(partners)?, doubled_pairs)?;
        let share = |&(mut estimate, _): &(Estimate, _)| {
            if estimate.variance < ROUNDING_VARIANCE {
                estimate.variance = 0.0;
            }
            // The jackknife has no factor for few rows or few events, so the limits take Student's law.
            estimate.degrees = estimate.degrees.min((2.0 * trials - 1.0).max(1.0));
            Share::new(estimate, trials)
        };
        Ok(Some((memory::collect(found.iter().map(share))?, covariance)))
    }

    /// The pairs fall into about as many sets as a row has partners at most, with no row twice in a set. So their mean varies
    /// no more than that of one set, whose pairs are independent (Hoeffding 1963, section 5).
    fn trials(&self, partners: &[f64], doubled_pairs: f64) -> Result<f64> {
        let trials =
            0.5 * doubled_pairs / partners.iter().fold(0.0, |most, &mass| if mass > most { mass } else { most });
        if self.units.are_plain() {
            return Ok(trials);
        }
        let with_partners = self.job.collect(partners.iter().map(|&mass| if mass > 0.0 { 0.0 } else { f64::NAN }))?;
        let mass: f64 = (0..partners.len()).filter(|&row| partners[row] > 0.0).map(|row| self.units.mass(row)).sum();
        Ok(trials * self.units.effective_sizes(&with_partners, 1, |_| 0, self.job)?[0] / mass)
    }
}

/// From the difference of two shares, its variance and degrees of freedom, and the limits that their own intervals leave.
/// Those serve where it shows no variance, as between two predictors that both order every pair.
pub fn difference_of_shares([value, variance, degrees, low, high]: [f64; 5], confidence: Confidence) -> Effect {
    if low.is_nan() {
        return Effect::unknown([0; 2]);
    }
    let estimate = Estimate { value, variance: variance.abs(), degrees, ..Estimate::default() };
    let mut effect = Effect::normal(estimate, Some(0.0), confidence, [0; 2]);
    if variance < ROUNDING_VARIANCE || variance.is_nan() {
        [effect.low, effect.high] = confidence.opened([low, high], [-1.0, 1.0]);
        (effect.standard_error, effect.pvalue) = (0.0 * variance.abs(), if value == 0.0 { 1.0 } else { f64::NAN });
    }
    Effect { low: effect.low.clamp(-1.0, 1.0), high: effect.high.clamp(-1.0, 1.0), ..effect }
}

/// [`row_influences`] on this `share`, for one stratum of so many rows that each have the mass 1. It takes a fifth of the time.
fn plain_influences(table: &TieTable, share: f64, rows: usize, job: &Job) -> Result<Vec<f64>> {
    let (n, m) = (table.sizes[0] as f64, table.sizes[1] as f64);
    let (mut in_order, mut passed, scale) = (memory::with_capacity(table.rows().len())?, [0; 2], (n * m).recip());
    table.whole().for_each_run(job, |_, size, from_x| {
        let of_x = scale * (f64::from(passed[1]) + 0.5 * f64::from(size - from_x) - share * m);
        let of_y = scale * ((1.0 - share) * n - f64::from(passed[0]) - 0.5 * f64::from(from_x));
        (0..size).for_each(|member| in_order.push(select_unpredictable(member < from_x, of_x, of_y)));
        passed = [passed[0] + from_x, passed[1] + (size - from_x)];
    })?;
    let mut influences = memory::zeroed(rows)?;
    scatter(&in_order, table.rows(), &mut influences, job).map(|()| influences)
}

fn missing_rows(variable: &Rows, job: &Job) -> Result<Vec<u32>> {
    const BLOCK: usize = 512;
    let (mut missing, mut keys) = (Vec::new(), [0; BLOCK]);
    for start in (0..variable.count()).step_by(BLOCK).filter(|_| variable.nullable()) {
        let keys = &mut keys[..BLOCK.min(variable.count() - start)];
        job.check_every(start + BLOCK - 1)?;
        variable.read(start, keys);
        if keys.contains(&MISSING) {
            let mut rows = (start as u32..).zip(&*keys).filter(|(_, key)| **key == MISSING);
            rows.try_for_each(|(row, _)| memory::push(&mut missing, row))?;
        }
    }
    Ok(missing)
}
