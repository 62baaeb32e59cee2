//! How much a series' serial correlation inflates the variance of Kendall's statistic.
//!
//! That statistic is nearly linear in the ranks, so its variance follows from their correlations (Hamed and Rao 1998).
//! These are taken to fall geometrically with time. Whitening the values instead would break their ties: of trendless
//! series that are mostly zeros, it rejects one in ten. `make bench ROWS=levels` gives the levels that result.

use super::pair_sums::median;
use super::points::Points;
use crate::error::Result;
use crate::order::{Lane, Sorted};
use crate::runtime::{Job, memory};
use crate::special::{largest_size, least_and_most};

/// With fewer values than this, less one for each further season, the correlation cannot be estimated.
pub const SHORTEST_SERIES: usize = 7;
const LEAST_CORRELATION: f64 = -0.9;
/// Residuals that are equal on paper differ by less than this share of the line's height.
const ROUNDING: f64 = 1e-12;
/// Steps in time that differ by less than this factor are equal, as months are.
const EVEN_STEPS: f64 = 1.2;

#[derive(Debug, Clone, Copy)]
pub struct Persistence {
    /// Between ranks that are one usual step apart, about their trend.
    pub autocorrelation: f64,
    /// The statistic's variance over that without correlation, and the degrees of freedom of that estimate.
    inflation: f64,
    degrees: f64,
}

/// One value's part in the statistic, which is nearly the sum of each weight times its standardised rank.
#[derive(Clone, Copy)]
struct Term {
    time: f64,
    weight: f64,
    rank: f64,
}

impl Persistence {
    /// Under the hypothesis of no trend. It depends on the order of y only. No time may repeat within a stratum.
    pub fn without_trend(points: &Points, job: &Job) -> Result<Self> {
        Self::of(points, &points.y, 0.0, job)
    }

    /// About a line, whatever its slope. The median slope across half of the series is near enough to Sen's.
    pub fn about_line(points: &Points, job: &Job) -> Result<Self> {
        let mut slopes = memory::with_capacity(points.count() / 2)?;
        for rows in points.strata() {
            let across = (rows.start..).zip(rows.start + rows.len().div_ceil(2)..rows.end);
            slopes.extend(across.map(|(a, b)| (points.y[b] - points.y[a]) / (points.x[b] - points.x[a])));
        }
        let slope = median(&mut slopes);
        let reach = largest_size(&points.x);
        Self::of(points, &points.residuals(slope, job)?, ROUNDING * slope.abs() * reach, job)
    }

    /// The normal deviate that is as rare as this z of the classical test. Wallace's (1959) formula takes Student's t there.
    pub fn equivalent_z(self, z: f64) -> f64 {
        (self.degrees * libm::log1p(z * z / self.inflation / self.degrees)).sqrt().copysign(z) * self.wallace_factor()
    }

    /// The inverse of that, for a positive deviate.
    pub(super) fn nominal_z(self, deviate: f64) -> f64 {
        (self.inflation * self.degrees * libm::expm1((deviate / self.wallace_factor()).powi(2) / self.degrees)).sqrt()
    }

    fn wallace_factor(self) -> f64 {
        (8.0 * self.degrees + 1.0) / (8.0 * self.degrees + 3.0)
    }

    /// Values that are no further apart than `blur` tie.
    fn of(points: &Points, values: &[f64], blur: f64, job: &Job) -> Result<Self> {
        let (terms, seasons) = terms_in_order(points, values, blur, job)?;
        if terms.is_empty() {
            return Ok(Self { autocorrelation: 0.0, inflation: 1.0, degrees: points.count() as f64 });
        }
        // Fitting the mean and the trend lowers the correlation by about (2 + 4 r) / n (Hamed 2009).
        let n = (terms.len() + 1 - seasons).max(SHORTEST_SERIES) as f64;
        let between_neighbours =
            ((n * neighbours_correlation(&terms) + 2.0) / (n - 4.0)).clamp(LEAST_CORRELATION, 1.0 - 1.0 / n);
        let mut steps = job.collect(terms.windows(2).map(|two| two[1].time - two[0].time))?;
        let [shortest, longest] = least_and_most(steps.iter().copied());
        // Seasons may share their times, which then say nothing of the steps.
        let (autocorrelation, inflation) =
            if between_neighbours <= 0.0 || shortest == 0.0 || longest < EVEN_STEPS * shortest {
                (between_neighbours, inflation(&terms, std::iter::repeat(between_neighbours)))
            } else {
                let rate = rate_of_decay(&steps, between_neighbours, job)?;
                let inflation = inflation(&terms, decayed(&steps, rate).map(|(_, left)| left));
                (libm::exp(-rate * median(&mut steps)), inflation)
            };
        // The logarithm of the inflation has a variance of 4 / (n (1 - r^2)), and that of a chi-square 2 / degrees.
        Ok(Self { autocorrelation, inflation, degrees: 1.0 + 0.5 * n * (1.0 - between_neighbours.powi(2)) })
    }
}

/// The terms of the strata whose values differ, in the order of time, and the number of those strata.
fn terms_in_order(points: &Points, values: &[f64], blur: f64, job: &Job) -> Result<(Vec<Term>, usize)> {
    let (mut terms, mut seasons) = (memory::with_capacity::<Term>(points.count())?, 0);
    for rows in points.strata() {
        job.check()?;
        let (values, size) = (&values[rows.clone()], rows.len() as f64);
        let mut sorted = Sorted::of(&Lane::from(values), job)?;
        if blur > 0.0 {
            let distinct = job.collect(sorted.groups().map(|tied| values[tied[0] as usize]))?;
            sorted.join_runs((1..distinct.len()).filter(|&run| distinct[run] - distinct[run - 1] <= blur), job)?;
        }
        if sorted.ends.len() < 2 {
            continue;
        }
        let centred = |run: &std::ops::Range<usize>| 0.5 * ((run.start + run.end) as f64 - size);
        let spread =
            (sorted.runs().iter().map(|run| run.len() as f64 * centred(&run).powi(2)).sum::<f64>() / size).sqrt();
        let (first, per_spread, unit) = (terms.len(), spread.recip(), spread / size);
        let weight = |place: u32| unit * (f64::from(place) - 0.5 * (size - 1.0));
        terms.extend(points.x[rows].iter().zip(0..).map(|(&time, place)| Term {
            time,
            weight: weight(place),
            rank: 0.0,
        }));
        for run in sorted.runs().iter() {
            let rank = centred(&run) * per_spread;
            sorted.order[run].iter().for_each(|&place| terms[first + place as usize].rank = rank);
        }
        seasons += 1;
    }
    if seasons > 1 {
        let times = job.collect(terms.iter().map(|term| term.time))?;
        terms =
            job.collect(Sorted::of(&Lane::from(&times[..]), job)?.order.iter().map(|&place| terms[place as usize]))?;
    }
    Ok((terms, seasons))
}

/// Of the ranks about their least-squares trend, by Burg's estimate; 0 where they lie on it.
fn neighbours_correlation(terms: &[Term]) -> f64 {
    let (products, squares) = terms.iter().fold((0.0, 0.0), |(products, squares), term| {
        (products + term.weight * term.rank, squares + term.weight.powi(2))
    });
    let slope = products / squares;
    let (products, squares) = terms.windows(2).fold((0.0, 0.0), |(products, squares), two| {
        let [earlier, later] = [two[0], two[1]].map(|term| term.rank - slope * term.weight);
        (products + earlier * later, squares + 0.5 * (earlier * earlier + later * later))
    });
    if squares > 1e-24 * terms.len() as f64 { products / squares } else { 0.0 }
}

/// Each step, with the correlation that is left after it. Most steps repeat the one before.
fn decayed(steps: &[f64], rate: f64) -> impl Iterator<Item = (f64, f64)> {
    steps.iter().scan((f64::NAN, 0.0), move |latest, &step| {
        if step != latest.0 {
            *latest = (step, libm::exp(-rate * step));
        }
        Some(*latest)
    })
}

/// The rate at which these steps leave this correlation on average. That is convex in it, so Newton's method rises to it.
fn rate_of_decay(steps: &[f64], correlation: f64, job: &Job) -> Result<f64> {
    let count = steps.len() as f64;
    let mut rate = -libm::log(correlation) * count / steps.iter().sum::<f64>();
    for _ in 0..100 {
        job.check_if_long(steps.len())?;
        let (sum, slope) =
            decayed(steps, rate).fold((0.0, 0.0), |(sum, slope), (step, left)| (sum + left, slope + step * left));
        let change = libm::log(sum / count / correlation) * sum / slope;
        rate += change;
        if change < 1e-3 * rate {
            break;
        }
    }
    Ok(rate)
}

/// The variance of the weighted sum, given each term's correlation with the next, over its mean permutation variance.
fn inflation(terms: &[Term], links: impl Iterator<Item = f64>) -> f64 {
    // What is left at each term of all the earlier weights, and of as many ones.
    let (mut of_weights, mut of_ones, mut covariances, mut correlations) = (0.0, 0.0, 0.0, 0.0);
    for (two, link) in terms.windows(2).zip(links) {
        (of_weights, of_ones) = (link * (of_weights + two[0].weight), link * (of_ones + 1.0));
        (covariances, correlations) = (covariances + of_weights * two[1].weight, correlations + of_ones);
    }
    let (n, squares) = (terms.len() as f64, terms.iter().map(|term| term.weight.powi(2)).sum::<f64>());
    (1.0 + 2.0 * covariances / squares) / (1.0 - 2.0 * correlations / (n * (n - 1.0)))
}
