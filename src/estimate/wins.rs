//! The win ratio, win odds and net benefit of two samples on ranked endpoints (Pocock and others 2012).

use super::Effect;
use super::decimal_steps::count_in_decimal_steps;
use super::influence::Estimate;
use super::interval::Confidence;
use super::ranked_pairs::{Arms, Endpoint, MOST_ROWS, PairResults, Standing};
use super::units::Units;
use crate::design::{Design, join_close_times, read_events, restore_decimals};
use crate::error::{Error, Result};
use crate::order::{Joined, Keys, NanPolicy, Rows, Sorted};
use crate::runtime::{Job, memory};

/// With so many rows, several short steps run in parallel, and should not each enter the pool.
const POOL_FROM: usize = 1 << 11;

pub struct WinStatistics<'a> {
    /// One for each endpoint, none negative.
    pub margins: &'a [f64],
    pub confidence: Confidence,
    pub nan_policy: NanPolicy,
}

impl WinStatistics<'_> {
    /// From a design for each endpoint: the win ratio, the win odds and the net benefit; and then the number of pairs,
    /// followed by x's wins and losses on each endpoint.
    pub fn of(&self, designs: &[Design], job: &Job) -> Result<(Vec<Effect>, Vec<f64>)> {
        let is_long = Joined(&designs[0].samples).count() >= POOL_FROM;
        if is_long { job.on_pool(|| self.of_endpoints(designs, job)) } else { self.of_endpoints(designs, job) }
    }

    fn of_endpoints(&self, designs: &[Design], job: &Job) -> Result<(Vec<Effect>, Vec<f64>)> {
        let (design, units) = (&designs[0], Units::of(&designs[0], job)?);
        let (first_rows, rows) = (design.samples[0].count(), Joined(&design.samples).count());
        if rows > MOST_ROWS {
            return Err(Error::too_large(format!("values has {rows} rows, past the limit of {MOST_ROWS}; use counts")));
        }
        let margins = designs.iter().zip(self.margins);
        let endpoints = job.map_if_long(rows * designs.len(), margins, |(one, &margin)| standings(one, margin, job))?;
        let mut known = memory::zeroed::<u32>(rows)?;
        for standings in &endpoints {
            known.iter_mut().zip(standings).for_each(|(known, own)| *known += u32::from(own.reach >= 0));
        }
        let sample_of = |row: usize| usize::from(row >= first_rows);
        let masses = job.collect((0..rows).map(|row| units.mass(row)))?;
        let mut strata = memory::filled(design.strata.map_or(1, |strata| strata.count()), Arms::default())?;
        let (mut sizes, mut all_masses) = ([0; 2], [0.0; 2]);
        for row in (0..rows).filter(|&row| known[row] > 0 && masses[row] > 0.0) {
            let stratum = design.strata.and_then(|strata| strata.of(row as u32)).unwrap_or(0);
            memory::push(&mut strata[stratum][sample_of(row)], row as u32)?;
            sizes[sample_of(row)] += units.count(row) as usize;
            all_masses[sample_of(row)] += masses[row];
        }
        strata.retain(|arms| arms.iter().all(|rows| !rows.is_empty()));
        let incomplete = known.iter().filter(|&&known| (known as usize) < designs.len()).count();
        let mut counts = vec![f64::NAN; 1 + 2 * designs.len()];
        if design.is_spoilt([incomplete], self.nan_policy)? || strata.is_empty() {
            return Ok((vec![Effect::unknown(sizes); 3], counts));
        }

        let has_masses = design.counts.is_some() || design.has_weights();
        let results = PairResults::of(&mut strata, &endpoints, &masses, has_masses, job)?;
        let (shares, pairs, mut influences) = shares_and_influences(&strata, &masses, &results.of_row)?;
        // Weights have no scale of their own, so each sample's are made to average 1.
        let scale: f64 = (0..2).map(|sample| sizes[sample] as f64 / all_masses[sample]).product();
        counts.splice(.., [pairs].iter().chain(results.settled.as_flattened()).map(|count| scale * count));

        let covariance = units.covariance_of_two_samples(&mut influences, first_rows, job)?;
        let [won, lost] = shares;
        let ratio = covariance.of_function(libm::log(won / lost), &[won.recip(), -lost.recip()]);
        let net = covariance.of_function(won - lost, &[1.0, -1.0]);
        let effects = if won > 0.0 && lost > 0.0 && net.variance > 0.0 {
            self.regular(shares, ratio, net)
        } else {
            let trials = units.effective_sizes(&influences[0], 2, sample_of, job)?;
            self.degenerate(shares, ratio, net, trials[0].min(trials[1]))
        };
        Ok((effects.map(|effect| Effect { sizes, ..effect }).into(), counts))
    }

    /// The net benefit's interval is on its own scale. Where that goes over halfway to 1 or -1, its law is skewed, and it
    /// also holds the interval that follows from the win odds.
    fn regular(&self, [won, lost]: [f64; 2], log_ratio: Estimate, net: Estimate) -> [Effect; 3] {
        let normal = |estimate| Effect::normal(estimate, Some(0.0), self.confidence, [0; 2]);
        let log_odds = net.transformed(2.0 * libm::atanh(net.value), 2.0 / (1.0 - net.value * net.value));
        let [ratio, odds, mut benefit] = [log_ratio, log_odds, net].map(normal);
        if net.value.abs() + 2.0 * self.confidence.reach(net.degrees) * benefit.standard_error > 1.0 {
            benefit.low = benefit.low.min(libm::tanh(0.5 * odds.low));
            benefit.high = benefit.high.max(libm::tanh(0.5 * odds.high));
        }
        // The interval that ends at 0 then goes that far.
        if 3.0 * net.value.abs() > 1.0 {
            benefit.pvalue = odds.pvalue;
        }
        let raised = |effect: Effect, estimate| Effect {
            estimate,
            low: libm::exp(effect.low),
            high: libm::exp(effect.high),
            ..effect
        };
        let benefit = Effect { low: benefit.low.max(-1.0), high: benefit.high.min(1.0), ..benefit };
        [raised(ratio, won / lost), raised(odds, odds_of(net.value)), benefit]
    }

    /// Without wins, losses or any variance, the data cannot show how many pairs might go the other way. So the pairs count
    /// as so many independent `trials`, the most that is sure. The win ratio gets Wilson's limits for the settled ones. The
    /// net benefit adds the squared distance to Wilson's limit for a kind of result never seen, as in Newcombe (1998).
    fn degenerate(&self, [won, lost]: [f64; 2], log_ratio: Estimate, net: Estimate, trials: f64) -> [Effect; 3] {
        let (confidence, settled) = (self.confidence, (won + lost) * trials);
        let error = |variance: f64| if variance.is_nan() { f64::INFINITY } else { variance.sqrt() };
        let effect = |estimate, limits, least, most, standard_error, pvalue| {
            let [low, high] = confidence.opened(limits, [least, most]);
            Effect { estimate, low, high, confidence: confidence.level, standard_error, pvalue, sizes: [0; 2] }
        };
        let least_odds = |share: f64| match share {
            0.0 => 0.0,
            _ => (confidence.least_share(share / (won + lost), settled).recip() - 1.0).recip(),
        };
        let distance = if settled > 0.0 { net.value / (won + lost) * settled.sqrt() } else { 0.0 };
        let (limits, pvalue) =
            ([least_odds(won), least_odds(lost).recip()], confidence.tail_at(distance, f64::INFINITY));
        let ratio = effect(won / lost, limits, 0.0, f64::INFINITY, error(log_ratio.variance), pvalue);

        let seen = if net.variance.is_nan() { 1.0 } else { net.variance };
        let limits = |reach: f64| {
            [(-1.0, lost), (1.0, won)].map(|(side, share)| {
                let unseen = f64::from(share == 0.0 || seen == 0.0) * reach * reach / (trials + reach * reach);
                let distance = libm::hypot(reach * seen.sqrt(), unseen * (1.0 - side * net.value));
                (net.value + side * distance).clamp(-1.0, 1.0)
            })
        };
        let pvalue = confidence.pvalue_of_limits(net.value, net.degrees, limits);
        let limits = limits(confidence.reach(net.degrees));
        let of_odds = error(net.variance * (2.0 / (1.0 - net.value * net.value)).powi(2));
        let odds = effect(odds_of(net.value), limits.map(odds_of), 0.0, f64::INFINITY, of_odds, pvalue);
        [ratio, odds, effect(net.value, limits, -1.0, 1.0, error(net.variance), pvalue)]
    }
}

fn odds_of(net_benefit: f64) -> f64 {
    (1.0 + net_benefit) / (1.0 - net_benefit)
}

/// The shares of the pairs that x wins and loses, the mass of all pairs, and the rows' influences on the two shares. A
/// stratum's pairs weigh 1/(n + m + 1), as in van Elteren's test.
fn shares_and_influences(
    strata: &[Arms],
    masses: &[f64],
    of_row: &[[f64; 2]],
) -> Result<([f64; 2], f64, [Vec<f64>; 2])> {
    let sum = |rows: &[u32], of: &dyn Fn(usize) -> f64| -> f64 {
        rows.iter().map(|&row| masses[row as usize] * of(row as usize)).sum()
    };
    let totals = memory::collect(strata.iter().map(|arms| {
        let [n, m] = arms.each_ref().map(|rows| sum(rows, &|_| 1.0));
        let weight = if strata.len() == 1 { 1.0 } else { (n + m + 1.0).recip() };
        ([n, m], weight, [0, 1].map(|side| sum(&arms[0], &|row| of_row[row][side])))
    }))?;
    let pairs = totals.iter().map(|([n, m], ..)| n * m).sum();
    let weighted: f64 = totals.iter().map(|([n, m], weight, _)| weight * (n * m)).sum();
    let shares = [0, 1].map(|side| totals.iter().map(|(_, weight, won)| weight * won[side]).sum::<f64>() / weighted);
    // Sums of weights round, and must not leave a tie where there is none.
    let shares = shares.map(|share| if share > 1.0 - 1e-12 { 1.0 } else { share });
    let mut influences = [memory::filled(masses.len(), f64::NAN)?, memory::filled(masses.len(), f64::NAN)?];
    for (arms, &(sizes @ [n, m], weight, won)) in strata.iter().zip(&totals) {
        for (side, influences) in influences.iter_mut().enumerate() {
            // Both rows of a pair count it, but the stratum adds its excess to the estimate only once.
            let surplus = (won[side] - shares[side] * (n * m)) / (n + m);
            for (sample, rows) in arms.iter().enumerate() {
                let expected = shares[side] * sizes[1 - sample] + surplus;
                for &row in rows {
                    influences[row as usize] = weight / weighted * (of_row[row as usize][side] - expected);
                }
            }
        }
    }
    Ok((shares, pairs, influences))
}

/// Places the rows on one endpoint.
///
/// The tie run r reaches 2r, or 2r + 1 if it is censored, since that outlasts an event at the same time. Nothing is known to
/// be ahead of a censored or a missing row, and a missing one has a negative reach.
fn standings(design: &Design, margin: f64, job: &Job) -> Result<Endpoint> {
    let (events, mut sorted) = (read_events(&design.events, job)?, Sorted::of(&Joined(&design.samples), job)?);
    if events.contains(&None) {
        sorted.retain(|row| events[row].is_some(), job)?;
    }
    if events.contains(&Some(false)) {
        join_close_times(&mut sorted, &design.samples, job)?;
    }
    let bars = (margin > 0.0).then(|| bars_past(margin, design, &sorted, job)).transpose()?;
    let never = 2 * sorted.ends.len() as i32;
    let mut standings = memory::filled(sorted.order.len() + sorted.missing, Standing { reach: -1, bar: never })?;
    for (run, rows) in sorted.groups().enumerate() {
        job.check_every(run)?;
        let (reach, bar) = (2 * run as i32, bars.as_ref().map_or(2 * run as i32, |bars| bars[run]));
        for row in rows.iter().map(|&row| row as usize) {
            let is_censored = i32::from(events.get(row) == Some(&Some(false)));
            standings[row] = Standing { reach: reach + is_censored, bar: bar.max(is_censored * never) };
        }
    }
    Ok(standings)
}

/// For each tie run, the greatest reach that is not known to be ahead by more than the margin, as on paper.
fn bars_past(margin: f64, design: &Design, sorted: &Sorted, job: &Job) -> Result<Vec<i32>> {
    let all = Rows::concatenated(&design.samples, job)?;
    let (mut values, mut margin) = (job.collect(sorted.groups().map(|rows| all[rows[0] as usize]))?, [margin]);
    // Beside other endpoints, float32 values arrive as float64.
    if values.iter().all(|&value| f64::from(value as f32) == value) {
        restore_decimals(&mut [&mut values], job)?;
    }
    count_in_decimal_steps(&mut [&mut values, &mut margin], &[], job)?;
    let mut next = 0;
    job.collect(values.iter().map(|value| {
        let target = value + margin[0];
        next += values[next..].iter().take_while(|&&other| other < target).count();
        2 * next as i32 - i32::from(values.get(next) != Some(&target))
    }))
}
