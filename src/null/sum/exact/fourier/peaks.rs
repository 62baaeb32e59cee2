//! Finds every frequency at which the characteristic function can matter, not only those near 0.
//!
//! For coins with variances w and values v, |phi| <= exp(-D), where D is the sum of
//! w (1 - cos(alpha + beta v)) at the best alpha. The root of 2 D is a distance between points on
//! circles, so it changes with beta no faster than the standard deviation of the sum. One value
//! therefore clears a whole interval. Coarse values come from FFTs; what is left is halved.

use std::f64::consts::PI;
use std::ops::Range;

use rustfft::num_complex::Complex64;

use super::turn::Turn;
use crate::error::Result;
use crate::null::sum::exact::lists::merge_close;
use crate::null::sum::exact::tilt::{Coin, Factor};
use crate::null::sum::model::Atom;
use crate::runtime::{Job, cost, memory};
use crate::special::inverse_fft;

const MOST_CELLS: usize = 1 << 23;

/// Bounds the characteristic function of some strata, given their counts.
struct Gauge {
    points: Vec<Atom>,
    /// Whether there is an alpha to turn the points by.
    is_free: bool,
    /// What the bound loses by the condition on the count.
    penalty: f64,
    copies: f64,
    total: f64,
    steepness: f64,
    /// The decay at a frequency that is no peak.
    typical: f64,
}

impl Gauge {
    fn new(points: Vec<Atom>, is_free: bool, penalty: f64, copies: u64) -> Self {
        let sum = |term: &dyn Fn(&Atom) -> f64| points.iter().map(term).sum::<f64>();
        let total = sum(&|point| point.weight);
        let centre = if is_free && total > 0.0 { sum(&|point| point.weight * point.sum as f64) / total } else { 0.0 };
        let steepness = sum(&|point| point.weight * (point.sum as f64 - centre).powi(2)).sqrt();
        let typical = total - if is_free { sum(&|point| point.weight * point.weight).sqrt() } else { 0.0 };
        Self { points, is_free, penalty, copies: copies as f64, total, steepness, typical }
    }

    /// The gauge of a counted stratum with all odds multiplied by `boost`. The law given the count
    /// is the same for any boost, and where few are drawn a large one gives a far better bound.
    fn boosted(factor: &Factor, boost: f64) -> Result<Self> {
        let mut penalty = factor.count_penalty() - libm::log(boost) * factor.shortfall.unwrap_or(0) as f64;
        let points = memory::collect(factor.coins.iter().map(|coin| {
            let raised = coin.rare * if coin.usually_in { boost.recip() } else { boost };
            penalty += if boost > 1.0 { coin.size as f64 * libm::log1p(raised - coin.rare) } else { 0.0 };
            Atom { sum: coin.offset, weight: Coin { rare: raised / (1.0 - coin.rare + raised), ..*coin }.weight() }
        }))?;
        Ok(Self::new(points, true, penalty, factor.copies))
    }

    fn gain(&self) -> f64 {
        self.copies * (self.typical - self.penalty).max(0.0)
    }

    /// A lower bound on -ln |psi| within `radius` of a frequency where the points add up to
    /// `resultant`.
    fn decay(&self, resultant: Complex64, radius: f64) -> f64 {
        let aligned = if self.is_free { resultant.norm_sqr().sqrt() } else { resultant.re };
        let distance = ((2.0 * (self.total - aligned)).max(0.0).sqrt() - radius * self.steepness).max(0.0);
        self.copies * (0.5 * distance * distance - self.penalty).max(0.0)
    }
}

fn gauges(factors: &[&Factor], depth: f64, job: &Job) -> Result<Vec<Gauge>> {
    let (mut gauges, mut pooled) = (Vec::new(), Vec::new());
    let tidy = |points: &mut Vec<Atom>| {
        points.sort_unstable_by_key(|point| point.sum);
        merge_close(points, 0);
    };
    let mut tidy_at = 1 << 16;
    for factor in factors {
        job.check()?;
        if factor.shortfall.is_some() {
            let (mut gauge, mut boost) = (Gauge::boosted(factor, 1.0)?, 2.0);
            while gauge.gain() < 1.5 * depth / factors.len() as f64 {
                job.check()?;
                let next = Gauge::boosted(factor, boost)?;
                if next.typical - next.penalty < gauge.typical - gauge.penalty + 0.1 {
                    break;
                }
                (gauge, boost) = (next, 2.0 * boost);
            }
            memory::push(&mut gauges, gauge)?;
            continue;
        }
        memory::reserve(&mut pooled, factor.coins.len() + factor.atoms.len().pow(2) / 2)?;
        pooled.extend(factor.coins.iter().map(|coin| Atom { sum: coin.offset, weight: coin.weight() }));
        // For a whole law, -ln |psi| >= (1 - |psi|^2) / 2, which is a sum over pairs of atoms.
        for (index, high) in factor.atoms.iter().enumerate() {
            let weight = high.weight * factor.copies as f64;
            pooled.extend(
                factor.atoms[..index].iter().map(|low| Atom { sum: high.sum - low.sum, weight: weight * low.weight }),
            );
        }
        if pooled.len() > tidy_at {
            tidy(&mut pooled);
            tidy_at = tidy_at.max(2 * pooled.len());
        }
    }
    if !pooled.is_empty() {
        tidy(&mut pooled);
        gauges.push(Gauge::new(pooled, false, 0.0, 1));
    }
    Ok(gauges)
}

/// The cells of a grid of 2^`level`, up to the middle one, that the gauges cannot clear.
fn scan(gauges: &[Gauge], level: u32, radius: f64, depth: f64, job: &Job) -> Result<Option<Vec<u64>>> {
    let longest = gauges.iter().map(|gauge| gauge.points.len()).max().unwrap_or(1);
    let block = (4 * longest).next_power_of_two().clamp(512, 1 << 20).min(1 << level);
    let (cells, shifts) = (1u64 << level, (1u64 << level) / block as u64);
    let transform = inverse_fft(block)?;
    let mut scratch = memory::filled(transform.get_inplace_scratch_len(), Complex64::ZERO)?;
    let (mut row, mut decays) = (memory::filled(block, Complex64::ZERO)?, memory::filled(block, 0.0)?);
    let mut kept = Vec::new();
    // Each shift gives every `shifts`-th cell, and the other shifts give their mirror images.
    for shift in 0..=shifts / 2 {
        decays.fill(0.0);
        for gauge in gauges {
            job.check()?;
            row.fill(Complex64::ZERO);
            for point in &gauge.points {
                row[point.sum as usize & (block - 1)] +=
                    Turn::on_grid(shift, level).times(point.sum).point() * point.weight;
            }
            transform.process_with_scratch(&mut row, &mut scratch);
            decays.iter_mut().zip(&row).for_each(|(decay, &resultant)| *decay += gauge.decay(resultant, radius));
        }
        memory::reserve(&mut kept, block)?;
        let open = (0..).zip(&decays).filter(|(_, decay)| **decay < depth).map(|(index, _)| shift + shifts * index);
        kept.extend(open.map(|cell| cell.min(cells - cell)));
        if kept.len() > MOST_CELLS {
            return Ok(None);
        }
    }
    kept.sort_unstable();
    kept.dedup();
    Ok(Some(kept))
}

/// Ascending ranges of the frequencies up to the middle of 2^`bits`, outside which the
/// characteristic function is below exp(-depth). The search takes about `allowance` nanoseconds
/// at most, and gives wider ranges when that is too little.
pub fn find(factors: &[&Factor], bits: u32, depth: f64, allowance: f64, job: &Job) -> Result<Vec<Range<u64>>> {
    let end = (1u64 << bits) / 2 + 1;
    let everything = || Ok(std::iter::once(0..end).collect());
    let gauges = gauges(factors, depth, job)?;
    let useful = || gauges.iter().filter(|gauge| gauge.gain() > 0.0);
    let gain: f64 = useful().map(Gauge::gain).sum();
    if gain < 0.8 * depth {
        return everything();
    }
    // Cells narrow enough that a typical one is cleared with half its margin to spare.
    let typical: f64 = useful().map(|gauge| gauge.copies * gauge.typical).sum();
    let margin = (2.0 * typical).sqrt() - (2.0 * (typical - gain + depth)).sqrt();
    let steepness = useful().map(|gauge| gauge.copies * gauge.steepness.powi(2)).sum::<f64>().sqrt();
    let level = (libm::log2(2.0 * PI * steepness / margin.max(0.25)).ceil().max(1.0) as u32).min(bits);
    let point_cost = cost::FOURIER_CHORD * gauges.iter().map(|gauge| gauge.points.len() + 1).sum::<usize>() as f64;
    // Many groups need a few passes in any case, and the inversion itself needs far more.
    let mut allowance =
        allowance.max(64.0 * point_cost) - cost::FOURIER_SCAN * gauges.len() as f64 * (1u64 << level) as f64;
    if allowance < 0.0 {
        return everything();
    }
    let (mut width, step) = (1u64 << (bits - level), 2.0 * PI / (1u64 << bits) as f64);
    let Some(cells) = scan(&gauges, level, step * (width / 2) as f64, depth, job)? else { return everything() };
    let around = |cell: u64| (cell * width).saturating_sub(width / 2)..(cell * width + width.div_ceil(2)).min(end);
    let mut ranges = memory::collect(cells.into_iter().map(around))?;
    while width > 1 && ranges.len() < MOST_CELLS && allowance > 2.0 * point_cost * ranges.len() as f64 {
        allowance -= 2.0 * point_cost * ranges.len() as f64;
        width /= 2;
        let mut kept = memory::with_capacity(2 * ranges.len())?;
        for (index, range) in ranges.iter().enumerate() {
            if index % 16 == 0 || point_cost > 1e5 {
                job.check()?;
            }
            let cut = (range.start + width).min(range.end);
            kept.extend([range.start..cut, cut..range.end].into_iter().filter(|half| !half.is_empty()).filter(
                |half| {
                    let reach = (half.end - half.start) / 2;
                    let beta = Turn::on_grid(half.start + reach, bits);
                    let resultant = |gauge: &Gauge| {
                        gauge.points.iter().map(|point| beta.times(point.sum).point() * point.weight).sum()
                    };
                    gauges.iter().map(|gauge| gauge.decay(resultant(gauge), step * reach as f64)).sum::<f64>() < depth
                },
            ));
        }
        let has_stalled = kept.len() >= 6 && kept.len() as f64 > 1.7 * ranges.len() as f64 && width <= 16;
        ranges = kept;
        if has_stalled {
            break;
        }
    }
    Ok(ranges)
}
