//! The probability of superiority, P(X > Y) + P(X = Y) / 2.

use super::Effect;
use super::influence::{Estimate, Influences, Unseen};
use super::interval::Confidence;
use super::share::Share;
use super::units::{Sizes, Units};
use crate::design::{Covariate, Design, Pooled, Stratum, TieTable};
use crate::error::{Error, Result};
use crate::order::NanPolicy;
use crate::runtime::{Job, memory};

/// How many values a constant sample may have missed: after n trials without an event, 3/n bounds its
/// chance (Hanley and Lippman-Hand 1983). Anything from 2 to 4 covered as well in simulations.
const UNSEEN_VALUES: f64 = 3.0;
/// Up to this chance that two members tie, the plain variance covers well, and is left as it is.
const LIGHT_TIES: f64 = 0.1;
/// A variance of a share below this is what rounding leaves of zero.
pub(super) const ROUNDING_VARIANCE: f64 = 1e-28;

/// One stratum's placements. A value's placement is twice the number of the other sample's values below it, ties as
/// halves. Arrays have x's entry and then y's.
struct Placed<'a> {
    stratum: Stratum<'a>,
    sizes: [u64; 2],
    sums: [u64; 2],
}

impl<'a> Placed<'a> {
    fn of(stratum: Stratum<'a>, table: &TieTable, job: &Job) -> Result<Self> {
        let x = if table.strata().len() > 1 { stratum.first_size(job)? } else { table.sizes[0] as u64 };
        let (y, of_x) = (stratum.size() as u64 - x, stratum.rank_sum_and_ties(job)?.0 as u64 - x * (x + 1));
        Ok(Self { stratum, sizes: [x, y], sums: [of_x, 2 * x * y - of_x] })
    }

    /// Streams the influences on `weight` times x's sum: each placement less its sample's mean, negated for y.
    ///
    /// A heavily tied sample may have missed the rare values that carry most of its variance, at either end of the
    /// pooled range. Their number falls with the squared chance that two members tie, and is shared among the `strata`.
    fn stream(&self, weight: f64, strata: usize, influences: &mut Influences<2>, job: &Job) -> Result<[Unseen; 2]> {
        // A mean's whole part is taken off in integers, so that equal placements have no influence at all.
        let mut passed = [0, 1].map(|sample| -((self.sums[sample] / self.sizes[sample]) as i64));
        let fractions =
            [0, 1].map(|sample| (self.sums[sample] % self.sizes[sample]) as f64 / self.sizes[sample] as f64);
        let (mut tied_pairs, mut first, mut last) = ([0; 2], [0.0; 2], [0.0; 2]);
        self.stratum.for_each_run(job, |run, size, from_x| {
            for (sample, members, others, factor) in
                [(0, from_x, size - from_x, weight), (1, size - from_x, from_x, -weight)]
            {
                last[sample] = factor * ((passed[sample] + i64::from(others)) as f64 - fractions[sample]);
                influences.add(sample, members, last[sample]);
                passed[sample] += 2 * i64::from(others);
                tied_pairs[sample] += u64::from(members).pow(2) - u64::from(members);
            }
            if run == 0 {
                first = last;
            }
        })?;
        Ok([(0, [first[0], last[0]]), (1, [last[1], first[1]])].map(|(sample, influences)| {
            let tie_chance = tied_pairs[sample] as f64 / (self.sizes[sample] * (self.sizes[sample] - 1)) as f64;
            let units = UNSEEN_VALUES * (tie_chance * tie_chance - LIGHT_TIES * LIGHT_TIES).max(0.0) / strata as f64;
            Unseen { units, influences }
        }))
    }
}

pub fn superiority(design: &Design, confidence: Confidence, nan_policy: NanPolicy, job: &Job) -> Result<Effect> {
    let pooled = Pooled::of(design, job)?;
    let sizes = [pooled.table.sizes[0], pooled.table.sizes[1]];
    if !design.is_testable(&pooled, nan_policy)? {
        return Ok(Effect::unknown(sizes));
    }
    let units = Units::of(design, job)?;
    let share = share_of_wins(&pooled.table, &units, job)?;
    let share = if design.has_covariates() { adjusted(share, &pooled.table, design, &units, job)? } else { share };
    Ok(share.effect(confidence, sizes))
}

/// The superiority of the first of two groups, which some stratum must share. A stratum's pairs weigh 1/(n + m + 1), as in
/// van Elteren's test.
pub fn share_of_wins(table: &TieTable, units: &Units, job: &Job) -> Result<Share> {
    let plain = among_plain_rows(table, job)?;
    if units.are_plain() {
        return Ok(plain);
    }
    let ((value, influences), sample_of) = (row_influences(table, units, job)?, |row| table.groups.of(row as u32));
    let mut estimate = units.covariance(&[&influences], Sizes::Fixed(2, &sample_of), job)?.estimate(0, value);
    estimate.guards = plain.estimate.guards;
    let fewest = units.effective_sizes(&influences, 2, sample_of, job)?.into_iter().fold(f64::INFINITY, f64::min);
    if fewest <= 1.0 {
        estimate.variance = f64::NAN;
    } else if estimate.variance < ROUNDING_VARIANCE {
        estimate.variance = 0.0;
    }
    Ok(Share::new(estimate, fewest.min(plain.trials)))
}

/// With the variance of DeLong and others (1988), which is also Brunner and Munzel's (2000).
///
/// A stratum with a single value of x or of y shows no variance, and gets the largest possible: that of a share of
/// min(n, m) trials.
fn among_plain_rows(table: &TieTable, job: &Job) -> Result<Share> {
    let (mut strata, mut wins) = (table.strata().len(), Estimate::default());
    if strata > 1 {
        strata -= table.strata().filter(Stratum::has_one_group).count();
    }
    // Variances of the wins over p(1 - p), were they binomial: of all strata, and of those that show none.
    let [mut losses, mut binomial, mut borrowed] = [0.0; 3];
    for (number, stratum) in table.strata().enumerate() {
        job.check_every(number)?;
        let placements @ Placed { sizes: [x, y], sums: [won, lost], .. } = Placed::of(stratum, table, job)?;
        if x.min(y) == 0 {
            continue;
        }
        let weight = if strata == 1 { 1.0 } else { (stratum.size() as f64 + 1.0).recip() };
        let largest = (weight * (won + lost) as f64).powi(2) / x.min(y) as f64;
        wins.value += weight * won as f64;
        losses += weight * lost as f64;
        binomial += largest;
        if x.min(y) == 1 {
            borrowed += largest;
        } else {
            wins.add_stratum(|influences| placements.stream(weight, strata, influences, job))?;
        }
    }
    let pairs = wins.value + losses;
    let estimate = wins.transformed(wins.value / pairs, pairs.recip());
    let borrowed = borrowed / (pairs * pairs) * estimate.value * (1.0 - estimate.value);
    Ok(Share { estimate, trials: pairs * pairs / binomial, borrowed })
}

/// The superiority where rows count by their masses, and each row's influence on it as [`Units::covariance`] takes them.
pub fn row_influences(table: &TieTable, units: &Units, job: &Job) -> Result<(f64, Vec<f64>)> {
    let mut influences = memory::filled(units.rows(), f64::NAN)?;
    let (mut strata, mut all) = (memory::with_capacity(table.strata().len())?, [0.0; 2]);
    for stratum in table.strata() {
        // The mass of each sample so far, and of the pairs that it won.
        let (mut masses, mut wins) = ([0.0; 2], [0.0; 2]);
        for run in 0..stratum.ends.len() {
            job.check_every(run)?;
            let (rows, mut tied) = (stratum.rows_of(run), [0.0; 2]);
            rows.iter().for_each(|&row| tied[table.groups.of(row)] += units.mass(row as usize));
            let placements = [1, 0].map(|other| masses[other] + 0.5 * tied[other]);
            rows.iter().for_each(|&row| influences[row as usize] = placements[table.groups.of(row)]);
            wins = [0, 1].map(|sample| wins[sample] + tied[sample] * placements[sample]);
            masses = [0, 1].map(|sample| masses[sample] + tied[sample]);
        }
        let weight = (stratum.size() as f64 + 1.0).recip();
        all = [0, 1].map(|sample| all[sample] + weight * wins[sample]);
        strata.push((masses, wins, weight));
    }
    let (pairs, share) = (all[0] + all[1], all[0] / (all[0] + all[1]));
    for (stratum, (masses, wins, weight)) in table.strata().zip(strata) {
        let means = [0, 1].map(|sample| wins[sample] / masses[sample]);
        let excess = (wins[0] - share * (wins[0] + wins[1])) / (masses[0] + masses[1]);
        let factor = if masses.contains(&0.0) { f64::NAN } else { weight / pairs };
        for run in 0..stratum.ends.len() {
            job.check_every(run)?;
            for &row in stratum.rows_of(run) {
                let (sample, influence) = (table.groups.of(row), &mut influences[row as usize]);
                *influence = factor * ([1.0, -1.0][sample] * (*influence - means[sample]) + excess);
            }
        }
    }
    Ok((share, influences))
}

/// Koch and others (1998): in a randomised study each covariate's own superiority is 1/2 but for chance, so the estimate is
/// regressed on those. They are linear in the differences of mean mid-ranks, or of the shares in a category.
fn adjusted(share: Share, table: &TieTable, design: &Design, units: &Units, job: &Job) -> Result<Share> {
    let (value, of_outcome) = row_influences(table, units, job)?;
    let (mut values, mut influences) = (vec![value], Vec::new());
    for Covariate { values: column, categories } in design.covariates(job)? {
        for category in 1..categories.max(2) {
            let of_row = |(&entry, outcome): (&f64, &f64)| match categories {
                _ if outcome.is_nan() => f64::NAN,
                0 => entry,
                _ => f64::from(entry == category as f64),
            };
            let baseline = Pooled::of_values(design, job.collect(column.iter().zip(&of_outcome).map(of_row))?, job)?;
            let (imbalance, of_rows) = row_influences(&baseline.table, units, job)?;
            values.push(imbalance - 0.5);
            influences.push(of_rows);
        }
    }
    let columns: Vec<_> = [&of_outcome].into_iter().chain(&influences).map(Vec::as_slice).collect();
    let mut covariance = units.covariance(&columns, Sizes::Fixed(2, &|row| table.groups.of(row as u32)), job)?;
    let Some((_, rank)) = covariance.regress_out(&mut values, 1, job)? else {
        return Err(Error::invalid(
            "covariates must not determine the group; leave out any that separates the groups, or use fewer",
        ));
    };
    if rank == 0 {
        return Ok(share);
    }
    // Fitted slopes both hide variance and add some, each by about their share of the degrees of freedom.
    let mut estimate = covariance.estimate(0, values[0].clamp(0.0, 1.0));
    let degrees = estimate.degrees.min(2.0 * (share.trials - 1.0));
    let growth = if degrees > rank as f64 { (degrees / (degrees - rank as f64)).powi(2) - 1.0 } else { f64::INFINITY };
    estimate.guards = share.estimate.guards.map(|guard| guard + growth * estimate.variance);
    Ok(Share::new(estimate, share.trials))
}
