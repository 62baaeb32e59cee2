//! Quantiles of one sample, and the difference between those of two.
//!
//! Both intervals start from the share of a sample that lies below its true quantile, whose law needs no density.

use std::f64::consts::TAU;

use super::Effect;
use super::critical_values::SAME_RISK;
use super::decimal_steps::count_in_decimal_steps;
use super::interval::{Confidence, EVERYTHING};
use super::units::{Sizes, Units};
use crate::design::Design;
use crate::error::Result;
use crate::order::{Keys, Lane, NanPolicy, Sorted, sort_keys};
use crate::runtime::{Cache, Job, memory};
use crate::special::{CompensatedSum, binomial_upper_tail, normal_quantile};

/// A share this close to q counts as equal to it.
const SAME_SHARE: f64 = 1e-12;
/// The points tried on an ellipse. For a straight boundary, the best is within 0.2% of the furthest.
const DIRECTIONS: usize = 64;
/// A standard error is half the width of the interval of this level, over the normal quantile.
const LEVEL_OF_ERRORS: f64 = 0.95;

/// One sample's distribution function.
struct Ecdf {
    /// Those that are present, in order.
    values: Vec<f64>,
    /// The design's row of each value, and the mass up to and at it. Both are empty for plain rows without counts.
    rows: Vec<u32>,
    reached: Vec<f64>,
    /// In observations.
    size: usize,
    missing: usize,
}

impl Ecdf {
    fn of(design: &Design, sample: usize, units: &Units, job: &Job) -> Result<Self> {
        let rows = design.samples[sample];
        if units.are_plain() && design.counts.is_none() {
            let mut values = memory::zeroed(rows.count())?;
            for (piece, keys) in bytemuck::cast_slice_mut(&mut values).chunks_mut(1 << 18).enumerate() {
                job.check_if_long(keys.len())?;
                rows.read(piece << 18, keys);
            }
            let dtype = rows.lane.dtype();
            sort_keys(&mut values, job, &|keys, out| {
                out.copy_from_slice(bytemuck::cast_slice(keys));
                dtype.to_values(out);
            })?;
            let size = values.partition_point(|value| !value.is_nan());
            values.truncate(size);
            return Ok(Self { values, rows: Vec::new(), reached: Vec::new(), size, missing: rows.count() - size });
        }
        let (values, first) = (rows.to_vec(job)?, design.samples[..sample].iter().map(Keys::count).sum::<usize>());
        let (sorted, mut mass) = (Sorted::of(&Lane::from(&values[..]), job)?, CompensatedSum::default());
        let rows = job.collect(sorted.order.iter().map(|row| row + first as u32))?;
        let reached = job.collect(rows.iter().map(|&row| {
            mass.add(units.mass(row as usize));
            mass.value()
        }))?;
        let size = rows.iter().map(|&row| units.count(row as usize)).sum::<f64>() as usize;
        Ok(Self { values: sorted.arrange(&values, job)?, rows, reached, size, missing: sorted.missing })
    }

    fn total(&self) -> f64 {
        self.reached.last().map_or(self.size as f64, |&total| total)
    }

    /// The position of the first value at which this mass is reached.
    fn position(&self, mass: f64) -> usize {
        let position = match self.reached.is_empty() {
            true => mass.next_down() as usize,
            false => self.reached.partition_point(|&reached| reached < mass),
        };
        position.min(self.values.len() - 1)
    }

    fn reaching(&self, mass: f64) -> f64 {
        self.values[self.position(mass)]
    }

    fn quantile(&self, q: f64) -> f64 {
        match q {
            0.0 => self.values[0],
            1.0 => self.values[self.values.len() - 1],
            _ => {
                let [lower, upper] = [q - SAME_SHARE, q + SAME_SHARE].map(|share| self.reaching(share * self.total()));
                lower.midpoint(upper)
            }
        }
    }

    /// The quantile of a share that may lie past the data.
    fn limit(&self, share: f64) -> f64 {
        match share {
            ..=0.0 => f64::NEG_INFINITY,
            1.0.. => f64::INFINITY,
            _ => self.reaching(share * self.total()),
        }
    }

    /// The rows' influences on the share up to the estimate, or else below it. With ties that share may be far from q, so
    /// they are scaled to the spread of a share of q. Returns whether the sample has a second value, and so shows any.
    fn write_influences(&self, q: f64, influences: &mut [f64]) -> bool {
        let cut = self.reaching((q - SAME_SHARE) * self.total());
        let is_last = cut == self.values[self.values.len() - 1];
        let below = self.values.partition_point(|&value| if is_last { value < cut } else { value <= cut });
        let share = below.checked_sub(1).map_or(0.0, |last| self.reached[last] / self.total());
        let shows_spread = 0.0 < share && share < 1.0;
        let scale = if shows_spread { (q * (1.0 - q) / (share * (1.0 - share))).sqrt() / self.total() } else { 0.0 };
        for (position, &row) in self.rows.iter().enumerate() {
            influences[row as usize] = scale * (f64::from(position < below) - share);
        }
        shows_spread
    }
}

/// How the shares of up to two samples that lie below their true quantiles vary.
struct ShareErrors {
    /// Standard errors, which are infinite where the units are too few to show them.
    errors: [f64; 2],
    correlation: f64,
    degrees: f64,
}

impl ShareErrors {
    fn of(samples: &[Ecdf], q: f64, design: &Design, units: &Units, job: &Job) -> Result<Self> {
        let binomial = |trials: f64| (q * (1.0 - q) / trials).sqrt();
        let mut spread = Self { errors: [0.0; 2], correlation: 0.0, degrees: f64::INFINITY };
        if units.are_plain() {
            spread.errors.iter_mut().zip(samples).for_each(|(error, sample)| *error = binomial(sample.size as f64));
            return Ok(spread);
        }
        let mut present = memory::filled(units.rows(), f64::NAN)?;
        samples.iter().flat_map(|sample| &sample.rows).for_each(|&row| present[row as usize] = 0.0);
        let (mut influences, first_rows) = (Vec::new(), design.samples[0].count());
        for (number, sample) in samples.iter().enumerate() {
            let mut column = job.collect(present.iter().copied())?;
            if !sample.write_influences(q, &mut column) {
                let trials = units.effective_sizes(&present, 2, |row| usize::from(row >= first_rows), job)?;
                spread.errors[number] = binomial(trials[number]);
            }
            influences.push(column);
        }
        let covariance = match &mut influences[..] {
            [column] => units.covariance(&[column], Sizes::Fixed(1, &|_| 0), job)?,
            columns => units.covariance_of_two_samples(columns, first_rows, job)?,
        };
        for (number, error) in spread.errors.iter_mut().enumerate().take(samples.len()) {
            let variance = covariance.between(number, number);
            *error = if variance.is_nan() { f64::INFINITY } else { error.max(variance.sqrt()) };
        }
        if samples.len() == 2 {
            let correlation = covariance.between(0, 1) / (spread.errors[0] * spread.errors[1]);
            spread.correlation = if correlation.is_nan() { 0.0 } else { correlation.clamp(-1.0, 1.0) };
        }
        Ok(Self { degrees: covariance.degrees.max(1.0), ..spread })
    }
}

/// The order statistics that bound a quantile: how many observations lie outside each limit, and at it, and the chance
/// that it misses. With none, the limit is infinite.
type BinomialCuts = [(u64, f64); 2];

pub struct Quantiles {
    confidence: Confidence,
    of_errors: Confidence,
    nan_policy: NanPolicy,
    /// By the size, and the bits of q and of the risk.
    cuts: Cache<[u64; 3], BinomialCuts>,
    /// Cosines and sines.
    directions: [[f64; 2]; DIRECTIONS],
}

impl Quantiles {
    pub fn new(confidence: Confidence, nan_policy: NanPolicy) -> Self {
        let directions = std::array::from_fn(|step| {
            let (sine, cosine) = libm::sincos(TAU * step as f64 / DIRECTIONS as f64);
            [cosine, sine]
        });
        let of_errors = Confidence::two_sided(LEVEL_OF_ERRORS);
        Self { confidence, of_errors, nan_policy, cuts: Cache::default(), directions }
    }

    /// For each q: the quantile of the design's one sample, or the first's less the second's.
    pub fn of(&self, design: &Design, shares: &[f64], job: &Job) -> Result<Vec<Effect>> {
        let units = Units::of(design, job)?;
        let samples = (0..design.samples.len().min(2)).map(|sample| Ecdf::of(design, sample, &units, job));
        let mut samples = samples.collect::<Result<Vec<_>>>()?;
        let sizes = [0, 1].map(|sample| samples.get(sample).map_or(0, |sample| sample.size));
        let is_spoilt = design.is_spoilt(samples.iter().map(|sample| sample.missing), self.nan_policy)?;
        if is_spoilt || samples.iter().any(|sample| sample.size == 0) {
            return memory::filled(shares.len(), Effect::unknown(sizes));
        }
        let scale = match &mut samples[..] {
            [x, y] => count_in_decimal_steps(&mut [&mut x.values, &mut y.values], &design.samples, job)?,
            _ => 1.0,
        };
        let mut effects = memory::with_capacity(shares.len())?;
        for &q in shares {
            job.check_if_long(shares.len())?;
            let spread = ShareErrors::of(&samples, q, design, &units, job)?;
            let effect = match &samples[..] {
                [x, y] => self.difference(x, y, q, &spread).divided_by(scale),
                _ if units.are_plain() => self.binomial(&samples[0], q),
                _ => self.woodruff(&samples[0], q, &spread),
            };
            effects.push(Effect { sizes, ..effect });
        }
        Ok(effects)
    }

    /// `limits` are for the level that was asked for, and `central` ones lie `reach` standard errors away.
    fn effect(&self, estimate: f64, limits: [f64; 2], central: [f64; 2], reach: f64) -> Effect {
        let [low, high] = self.confidence.opened([limits[0].min(estimate), limits[1].max(estimate)], EVERYTHING);
        let is_bounded = central.iter().all(|limit| limit.is_finite());
        let standard_error = if is_bounded { 0.5 * (central[1] - central[0]) / reach } else { f64::INFINITY };
        Effect { estimate, low, high, confidence: self.confidence.level, standard_error, ..Effect::unknown([0; 2]) }
    }

    fn binomial(&self, sample: &Ecdf, q: f64) -> Effect {
        let size = sample.size as u64;
        let [(limits, risks), (central, central_risks)] = [self.confidence, self.of_errors].map(|confidence| {
            let risk = confidence.risk_of_a_side();
            let key = [size, q.to_bits(), risk.to_bits()];
            let cuts = || [[q, 1.0 - q], [1.0 - q, q]].map(|chances| binomial_cut(size, chances, risk));
            let [(below, low_risk), (above, high_risk)] =
                self.cuts.get(&key).unwrap_or_else(|| self.cuts.keep(key, cuts(), 0));
            let low = if below == 0 { f64::NEG_INFINITY } else { sample.reaching(below as f64) };
            let high = if above == 0 { f64::INFINITY } else { sample.reaching((size + 1 - above) as f64) };
            ([low, high], confidence.opened([low_risk, high_risk], [0.0; 2]))
        });
        let reach = -0.5 * (normal_quantile(central_risks[0]) + normal_quantile(central_risks[1]));
        let confidence = (1.0 - risks[0] - risks[1]).max(self.confidence.level);
        Effect { confidence, ..self.effect(sample.quantile(q), limits, central, reach) }
    }

    /// Woodruff (1952): the quantiles at the limits of the share.
    fn woodruff(&self, sample: &Ecdf, q: f64, spread: &ShareErrors) -> Effect {
        let reaches = [self.confidence, self.of_errors].map(|confidence| confidence.reach(spread.degrees));
        let [limits, central] = reaches.map(|reach| match spread.errors[0] {
            f64::INFINITY => EVERYTHING,
            error => [-reach, reach].map(|reach| sample.limit(q + reach * error)),
        });
        self.effect(sample.quantile(q), limits, central, reaches[1])
    }

    /// The interval holds every difference of two quantiles whose shares lie within an ellipse round (q, q), and so inverts
    /// the test of least dispersion (Su and Wei 1993). For smooth laws that comes to adding the squared distances to each
    /// sample's own limits; but where ties make steps, both samples may be a step off at once, which the squares miss.
    fn difference(&self, x: &Ecdf, y: &Ecdf, q: f64, spread: &ShareErrors) -> Effect {
        let (estimate, ShareErrors { errors, correlation, degrees }) = (x.quantile(q) - y.quantile(q), spread);
        let apart = (1.0 - correlation * correlation).sqrt();
        let limits = |reach: f64| {
            if errors.contains(&f64::INFINITY) || q * (1.0 - q) == 0.0 {
                return EVERYTHING;
            }
            let mut limits = [estimate; 2];
            for [cosine, sine] in self.directions {
                let steps = [errors[0] * cosine, errors[1] * (correlation * cosine + apart * sine)];
                let difference = x.limit(q + reach * steps[0]) - y.limit(q + reach * steps[1]);
                if difference.is_nan() {
                    return EVERYTHING;
                }
                limits = [limits[0].min(difference), limits[1].max(difference)];
            }
            limits
        };
        let reaches = [self.confidence, self.of_errors].map(|confidence| confidence.reach(*degrees));
        let effect = self.effect(estimate, limits(reaches[0]), limits(reaches[1]), reaches[1]);
        Effect { pvalue: self.confidence.pvalue_of_limits(estimate, *degrees, limits), ..effect }
    }
}

/// The largest k for which fewer than k of so many trials succeed with at most this `risk`, and that chance.
fn binomial_cut(trials: u64, [success, failure]: [f64; 2], risk: f64) -> (u64, f64) {
    let fewer_than = |k: u64| binomial_upper_tail(trials + 1 - k, trials, failure, success).value;
    let is_allowed = |k: u64| fewer_than(k) <= risk * (1.0 + SAME_RISK);
    let mean = trials as f64 * success;
    let mut k = ((mean + normal_quantile(risk) * (mean * failure).sqrt()) as u64).min(trials);
    while k > 0 && !is_allowed(k) {
        k -= 1;
    }
    while k < trials && is_allowed(k + 1) {
        k += 1;
    }
    (k, fewer_than(k))
}
