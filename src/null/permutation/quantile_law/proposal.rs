//! Drawing a stratum's order statistics without dealing out its values.
//!
//! A split is a lattice path. Between two known points of it, the number of the other sample's values that come
//! before an order statistic is beta-binomial. That count's log odds, standardised, is its *score*. A proposal is a
//! mixture of logistic laws of the scores, and each draw carries its exact chance under it and under the null law.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use super::stratum::QuantileStratum;
use crate::error::Result;
use crate::runtime::{Job, Stream, memory};
use crate::special::Rounded;

/// Two samples have at most two quartiles each, and a quartile lies between two order statistics.
const MOST_SCORES: usize = 8;
const MOST_CENTRES: usize = 12;
/// The logistic scale for a score of variance 1, a little wide since a proposal's tails must be the heavier.
const SCALE: f64 = 0.58;
/// The share of draws that stay round the null law's own centre.
const DEFENSIVE_SHARE: f64 = 0.15;
/// Odds are kept within e to this power, so that their products do not overflow.
const LN_ODDS_LIMIT: f64 = 150.0;
/// The steps of a Kronecker sequence, which fills the cube more evenly than random points: square roots of primes.
const PRIMES: [f64; MOST_SCORES] = [2.0, 7.0, 5.0, 11.0, 3.0, 13.0, 23.0, 19.0];

type Scores = [f64; MOST_SCORES];

fn ln_factorial(count: usize) -> f64 {
    static TABLE: LazyLock<Vec<f64>> = LazyLock::new(|| (1..=4096).map(|next| libm::lgamma(next.into())).collect());
    TABLE.get(count).copied().unwrap_or_else(|| {
        let count = count as f64;
        (count + 0.5) * libm::log(count) - count + 0.5 * libm::log(TAU) + 1.0 / (12.0 * count)
    })
}

fn ln_paths(from: [usize; 2], to: [usize; 2]) -> f64 {
    match (to[0] - from[0], to[1] - from[1]) {
        (0, _) | (_, 0) => 0.0,
        (across, up) => ln_factorial(across + up) - ln_factorial(across) - ln_factorial(up),
    }
}

/// The law of how many of `others` values come before a member that is the `ahead`th of its stretch, and the
/// `behind`th from its end.
struct PrecedingCount {
    others: f64,
    /// Of the log odds.
    centre: f64,
    deviation: f64,
}

impl PrecedingCount {
    /// The offsets keep the law's shape where the mean count, or a rank, is near zero.
    fn new(others: usize, ahead: usize, behind: usize) -> Self {
        let (others, ahead, behind) = (others as f64, ahead as f64, behind as f64);
        let each = others / (ahead + behind);
        let centre = libm::log((each * (ahead - 0.3) + 0.25) / (each * (behind - 0.3) + 0.25));
        let variance = (1.0 + each) * (1.0 / (each * (ahead - 0.3) + 1.0) + 1.0 / (each * (behind - 0.3) + 1.0));
        Self { others, centre, deviation: variance.sqrt() }
    }

    fn at(&self, score: f64) -> f64 {
        ((self.others + 1.0) / (1.0 + libm::exp(-self.centre - self.deviation * score))).floor().min(self.others)
    }

    /// The least score that gives `count`.
    fn edge(&self, count: f64) -> f64 {
        (libm::log(count / (self.others + 1.0 - count)) - self.centre) / self.deviation
    }
}

#[derive(Clone, Copy)]
pub struct Draw {
    pub value: Rounded,
    scores: Scores,
    /// The lengths of the intervals of scores that give the same counts.
    widths: Scores,
    ln_chance: f64,
    ln_proposed: f64,
}

impl Draw {
    /// For the null law flattened until its scores have this `spread`, up to a constant; at 1, for the null law.
    pub fn ln_weight(&self, spread: f64) -> f64 {
        if spread == 1.0 {
            return self.ln_chance - self.ln_proposed;
        }
        let ln_volume = |most: f64| libm::log(self.widths.iter().map(|width| width.min(most)).product());
        (self.ln_chance - ln_volume(2.0)) / (spread * spread) + ln_volume(1.5 * spread + 0.5) - self.ln_proposed
    }
}

pub struct Proposal {
    /// With their shares.
    centres: Vec<(Scores, f64)>,
    /// For each score.
    spreads: Scores,
}

impl Proposal {
    pub fn central(spread: f64) -> Self {
        Self { centres: vec![([0.0; MOST_SCORES], 1.0)], spreads: [spread; MOST_SCORES] }
    }

    /// Puts a centre in each cluster of the draws, which have these weights, the largest being 1. A tail has
    /// several clusters where several order statistics can each cross a gap in the values.
    pub fn fitted<'a>(
        draws: impl ExactSizeIterator<Item = (&'a Draw, f64)>,
        spread: f64,
        dimensions: usize,
    ) -> Result<Self> {
        let mut heavy = memory::collect(draws.map(|(draw, weight)| (&draw.scores, weight)))?;
        heavy.retain(|&(_, weight)| weight > 1e-5);
        heavy.sort_by(|a, b| b.1.total_cmp(&a.1));
        let distance = |a: &Scores, b: &Scores| a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
        let mass: f64 = heavy.iter().map(|&(_, weight)| weight).sum();
        if heavy.is_empty() {
            return Ok(Self::central(spread));
        }
        let mean =
            std::array::from_fn(|score| heavy.iter().map(|(scores, weight)| scores[score] * weight / mass).sum());
        let (reach, mut centres) = (spread * spread * (dimensions as f64 + 16.0), vec![(mean, 0.0)]);
        for &(scores, _) in &heavy {
            if centres.len() < MOST_CENTRES && centres.iter().all(|(centre, _)| distance(centre, scores) > reach) {
                centres.push((*scores, 0.0));
            }
        }
        let (mut clusters, mut squares) = (vec![([0.0; MOST_SCORES], 0.0, 0.0); centres.len()], [0.0; MOST_SCORES]);
        for &(scores, weight) in &heavy {
            let distances = centres.iter().map(|(centre, _)| distance(centre, scores));
            if let Some((_, (sums, mass, weights))) = distances.zip(&mut clusters).min_by(|a, b| a.0.total_cmp(&b.0)) {
                for ((sum, square), score) in sums.iter_mut().zip(&mut squares).zip(scores) {
                    (*sum, *square) = (*sum + weight * score, *square + weight * score * score);
                }
                (*mass, *weights) = (*mass + weight, *weights + weight * weight);
            }
        }
        clusters.retain(|&(_, mass, _)| mass > 0.0);
        // Roots of the masses keep a small cluster alive, which may yet turn out to be the large one.
        let whole: f64 = clusters.iter().map(|&(_, mass, _)| f64::sqrt(mass)).sum();
        centres.clear();
        for &(sums, mass, weights) in &clusters {
            squares.iter_mut().zip(sums).for_each(|(square, sum)| *square -= sum * sum / mass);
            // Most scores do not matter, so a mean within its own noise is taken for zero.
            let noise = spread * spread * weights / (mass * mass);
            let shrunk = |sum: f64| sum / mass * (1.0 - (noise * (mass / sum).powi(2)).powi(2)).max(0.0);
            centres.push((sums.map(shrunk), (1.0 - DEFENSIVE_SHARE) * mass.sqrt() / whole));
        }
        centres.push(([0.0; MOST_SCORES], DEFENSIVE_SHARE));
        // The variances within the clusters, which few draws move only a little from that of the law.
        let doubt = 1.0 / (1.0 + mass * mass / clusters.iter().map(|cluster| cluster.2).sum::<f64>() / 20.0);
        let variance = |square: f64| doubt + (1.0 - doubt) * square / (mass * spread * spread);
        Ok(Self { centres, spreads: squares.map(|square| spread * variance(square).clamp(0.4, 2.0).sqrt()) })
    }

    /// Appends `count` draws, which each centre makes its share of.
    pub fn draw(
        &self,
        stratum: &QuantileStratum,
        count: usize,
        stream: &mut Stream,
        draws: &mut Vec<Draw>,
        job: &Job,
    ) -> Result<()> {
        let (scales, mut reached, mut start) = (self.spreads.map(|spread| SCALE * spread), 0.0, 0);
        let counts: Vec<usize> = (self.centres.iter())
            .map(|(_, share)| {
                reached += share;
                let end = (reached * count as f64).round() as usize;
                end - std::mem::replace(&mut start, end)
            })
            .collect();
        let (steps, ln_splits) = (PRIMES.map(|prime| prime.sqrt().fract()), ln_paths([0, 0], stratum.sizes));
        let shares: Vec<f64> = counts.iter().map(|&own| own as f64 / count as f64).collect();
        memory::reserve(draws, count)?;
        for ((centre, _), own) in self.centres.iter().zip(counts) {
            let odds = |score: usize| {
                self.centres.iter().map(move |(other, _)| odds((centre[score] - other[score]) / scales[score]))
            };
            let shifts = std::array::from_fn(|score| odds(score).collect());
            let component = Component { centre, scales, shifts, shares: &shares, ln_splits };
            let mut units: Scores = std::array::from_fn(|_| stream.unit());
            for number in 0..own {
                job.check_every(number)?;
                draws.push(component.draw(stratum, &units));
                units
                    .iter_mut()
                    .zip(steps)
                    .for_each(|(unit, step)| *unit += if *unit + step < 1.0 { step } else { step - 1.0 });
            }
        }
        Ok(())
    }
}

fn odds(ln_odds: f64) -> f64 {
    libm::exp(ln_odds.clamp(-LN_ODDS_LIMIT, LN_ODDS_LIMIT))
}

/// One centre of a proposal.
struct Component<'a> {
    centre: &'a Scores,
    scales: Scores,
    /// For each score, what turns its odds under this centre into those under each of the centres.
    shifts: [Vec<f64>; MOST_SCORES],
    shares: &'a [f64],
    ln_splits: f64,
}

impl Component<'_> {
    /// The smaller sample's order statistics are placed first, since they all but fix the other's.
    fn draw(&self, stratum: &QuantileStratum, units: &Scores) -> Draw {
        // Stretches of the path from one placed step to the next, of which `placed + 1` are in use.
        let (mut stretches, mut placed) = ([[[0, 0], stratum.sizes]; MOST_SCORES + 1], 0);
        let (mut value, mut scores, mut widths) = (Rounded::ZERO, [0.0; MOST_SCORES], [1.0; MOST_SCORES]);
        let mut chances = [0.0; MOST_CENTRES + 1];
        let chances = &mut chances[..self.shares.len()];
        chances.copy_from_slice(self.shares);
        let smaller = usize::from(stratum.sizes[1] < stratum.sizes[0]);
        for (side, other) in [(smaller, 1 - smaller), (1 - smaller, smaller)] {
            for term in &stratum.terms[side] {
                let holds = |[from, to]: &[[usize; 2]; 2]| (from[side]..to[side]).contains(&term.rank);
                let stretch = stretches.iter().position(holds).unwrap_or(0);
                let ([from, to], mut step) = (stretches[stretch], [term.rank; 2]);
                (step[other], widths[placed]) = (from[other], f64::INFINITY);
                if to[other] > from[other] {
                    let law =
                        PrecedingCount::new(to[other] - from[other], term.rank - from[side] + 1, to[side] - term.rank);
                    let (centre, unit) = (self.centre[placed], units[placed].clamp(1e-16, 1.0 - 1e-16));
                    let count = law.at(centre + self.scales[placed] * libm::log(unit / (1.0 - unit)));
                    let (low, high) = (law.edge(count), law.edge(count + 1.0));
                    let [below, above] = [low, high].map(|edge| odds((edge - centre) / self.scales[placed]));
                    for (chance, shift) in chances.iter_mut().zip(&self.shifts[placed]) {
                        *chance *= (above - below) * shift / ((1.0 + above * shift) * (1.0 + below * shift));
                    }
                    // An outermost count has scores without end, and stands for the one nearest the centre.
                    let margin = (0.5 * (high - low)).min(1.0);
                    (scores[placed], widths[placed]) = ((low + margin).max(0.0).min(high - margin), high - low);
                    step[other] += count as usize;
                }
                value = value.plus(term.factor, stratum.value_at(step[0] + step[1]));
                stretches[stretch] = [from, step];
                (step[side], placed) = (term.rank + 1, placed + 1);
                stretches[placed] = [step, to];
            }
        }
        let ln_ways: f64 = stretches[..=placed].iter().map(|&[from, to]| ln_paths(from, to)).sum();
        Draw {
            value,
            scores,
            widths,
            ln_chance: ln_ways - self.ln_splits,
            ln_proposed: libm::log(chances.iter().sum()),
        }
    }
}
