//! One stratum's tilted characteristic function, E~[exp(i beta (S - base)); the count is right].
//!
//! The count is fixed by a trapezoid rule over a second angle, alpha. Its only error is that counts
//! a whole grid away are mistaken for the right one.

use rustfft::num_complex::Complex64;

use super::turn::{Turn, exp};
use crate::error::Result;
use crate::null::sum::exact::route::WORTH_THE_POOL;
use crate::null::sum::exact::tilt::{Coin, Factor};
use crate::runtime::{Job, cost, memory, vectorized};
use crate::special::inverse_fft;

const LANES: usize = 8;
/// Larger groups go through logarithms: a power's rounding grows with its exponent.
const LARGEST_POWER: u64 = 1024;
const MOST_SPECTRUM_BITS: u32 = 23;

#[derive(Clone, Copy)]
struct Lanes {
    re: [f64; LANES],
    im: [f64; LANES],
}

impl Lanes {
    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> Complex64) -> Self {
        let mut lanes = Self { re: [0.0; LANES], im: [0.0; LANES] };
        for index in 0..LANES {
            Complex64 { re: lanes.re[index], im: lanes.im[index] } = lane(index);
        }
        lanes
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> Complex64 {
        Complex64::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |lane| self.get(lane) * other.get(lane),
        )
    }
}

/// Multiplies `product` by the factors of the small groups, at the alphas with chords `alphas`.
#[inline(always)]
fn multiply(mut product: Lanes, coins: &[Coin], chords: &[Complex64], alphas: Lanes) -> Lanes {
    for (coin, &chord) in coins.iter().zip(chords).filter(|(coin, _)| coin.size <= LARGEST_POWER) {
        let signed = coin.rare * coin.sign() as f64;
        let mut power = Lanes::from_fn(
            #[inline(always)]
            |lane| {
                let both = alphas.get(lane) + chord + alphas.get(lane) * chord;
                Complex64::new(1.0 + coin.rare * both.re, signed * both.im)
            },
        );
        let mut exponent = coin.size;
        while exponent > 1 {
            if exponent & 1 == 1 {
                product = product.times(power);
            }
            power = power.times(power);
            exponent >>= 1;
        }
        product = product.times(power);
    }
    product
}

/// The logarithm of a group's factor.
fn ln_factor(coin: &Coin, alpha: Turn, beta: Turn) -> Complex64 {
    let chord = alpha.plus(beta.times(coin.offset)).times(coin.sign()).chord();
    let ln_modulus = 0.5 * libm::log1p((2.0 * coin.rare * (1.0 - coin.rare) * chord.re).max(-1.0));
    Complex64::new(ln_modulus, libm::atan2(coin.rare * chord.im, 1.0 + coin.rare * chord.re)) * coin.size as f64
}

/// How far a sum of coins with variance `spread` strays with probability exp(-depth), by Bennett's
/// inequality.
fn count_reach(spread: f64, depth: f64) -> f64 {
    let spread = spread.max(1e-30);
    // Newton's method comes down on the root from Bernstein's bound.
    (0..6).fold((2.0 * spread * depth).sqrt() + depth, |reach, _| {
        let steepness = libm::log1p(reach / spread);
        reach - ((spread + reach) * steepness - reach - depth) / steepness
    })
}

pub struct Characteristic {
    pub factor: Factor,
    /// Terms below exp(-depth) are left out.
    depth: f64,
    alphas: u64,
    large: Vec<Coin>,
    /// The values at all frequencies up to the middle one, where they were made in bulk.
    spectrum: Vec<Complex64>,
}

impl Characteristic {
    /// Its error is at most 3 exp(-depth) of its value at 0.
    pub fn new(factor: Factor, depth: f64) -> Self {
        let depth = depth + factor.count_penalty();
        let items: u64 = factor.coins.iter().map(|coin| coin.size).sum();
        let reach = count_reach(factor.spread, depth) + 0.01 * factor.spread.sqrt().max(1.0);
        let alphas = factor.shortfall.map_or(1, |_| (reach.ceil() as u64).min(items + 1));
        let large = factor.coins.iter().filter(|coin| coin.size > LARGEST_POWER).copied().collect();
        Self { factor, depth, alphas, large, spectrum: Vec::new() }
    }

    /// How many alphas on each side of the best one matter, from the bound
    /// |phi| <= exp(-spread + resultant * cos(alpha - best)).
    fn alphas_aside(&self, resultant: f64) -> u64 {
        let least_cosine = ((self.factor.spread - self.depth) / resultant).clamp(-1.0, 1.0);
        (libm::acos(least_cosine) / std::f64::consts::TAU * self.alphas as f64) as u64
    }

    /// Nanoseconds for one frequency.
    pub fn point_cost(&self) -> f64 {
        let Factor { coins, atoms, spread, .. } = &self.factor;
        let lanes = (2 * self.alphas_aside(*spread) + 1).min(self.alphas).next_multiple_of(LANES as u64) as f64;
        let small = coins.iter().filter(|coin| coin.size <= LARGEST_POWER);
        let products: f64 = small.map(|coin| f64::from(1 + coin.size.ilog2() + coin.size.count_ones())).sum();
        let each_lane = 0.35 * products + cost::FOURIER_LOGARITHM * (1 + self.large.len()) as f64;
        cost::FOURIER_CHORD * (coins.len() + atoms.len()) as f64
            + if coins.is_empty() { 0.0 } else { lanes * each_lane }
    }

    pub fn at(&self, index: u64, bits: u32, chords: &mut Vec<Complex64>, job: &Job) -> Result<Complex64> {
        if let Some(&value) = self.spectrum.get(index as usize) {
            return Ok(value);
        }
        let (Factor { coins, atoms, shortfall, spread, .. }, beta) = (&self.factor, Turn::on_grid(index, bits));
        if !atoms.is_empty() {
            return Ok(atoms.iter().map(|atom| beta.times(atom.sum).chord() * atom.weight).sum::<Complex64>() + 1.0);
        }
        chords.clear();
        memory::reserve(chords, coins.len())?;
        chords.extend(coins.iter().map(|coin| beta.times(coin.offset).chord()));
        let resultant =
            coins.iter().zip(&*chords).map(|(coin, chord)| chord * coin.weight()).sum::<Complex64>() + spread;
        let length = resultant.norm_sqr().sqrt();
        if spread - length > self.depth {
            return Ok(Complex64::ZERO);
        }
        // The rule is as good from any starting angle, so centre it on the peak.
        let best = shortfall.map_or(Turn::default(), |_| Turn::of_radians(-libm::atan2(resultant.im, resultant.re)));
        let aside = self.alphas_aside(length);
        let (count, step) = ((2 * aside + 1).min(self.alphas) as usize, Turn::of_fraction(1, self.alphas));
        let mut total = Complex64::ZERO;
        for start in (0..count).step_by(LANES) {
            if coins.len() > 10_000 {
                job.check()?;
            }
            let alpha = |lane: usize| best.plus(step.times((start + lane) as i64 - aside as i64));
            let used = (count - start).min(LANES);
            let alphas = Lanes::from_fn(|lane| if lane < used { alpha(lane).chord() } else { Complex64::ZERO });
            let ones = Lanes::from_fn(|_| Complex64::ONE);
            let product = vectorized!(|| multiply(ones, coins, chords, alphas));
            for lane in 0..used {
                let mut term = product.get(lane) * alpha(lane).times(-shortfall.unwrap_or(0)).point();
                if !self.large.is_empty() {
                    term *= exp(self.large.iter().map(|coin| ln_factor(coin, alpha(lane), beta)).sum());
                }
                total += term;
            }
        }
        Ok(total / self.alphas as f64)
    }

    /// How many terms of the series for ln(1 + odds z) a group needs, if that beats taking its
    /// logarithm at each of `points` frequencies.
    fn series_length(coin: &Coin, points: usize) -> Option<usize> {
        let ln_odds = libm::log(coin.rare / (1.0 - coin.rare));
        let terms = (1.0 - (46.0 + libm::log(coin.size as f64)) / ln_odds).abs();
        (coin.size <= 100_000 && terms < 10.0 * points as f64).then_some(terms as usize)
    }

    /// Nanoseconds for [`Self::tabulate`].
    pub fn spectrum_cost(&self, bits: u32) -> f64 {
        if bits > MOST_SPECTRUM_BITS || self.factor.coins.is_empty() {
            return f64::INFINITY;
        }
        let points = (1u64 << bits) as f64;
        let group = |coin| {
            Self::series_length(coin, 1 << bits)
                .map_or(cost::FOURIER_LOGARITHM * points, |terms| 30.0 + 5.0 * terms as f64)
        };
        let each_alpha = self.factor.coins.iter().map(group).sum::<f64>() + points * (25.0 + f64::from(bits));
        (self.alphas / 2 + 2) as f64 * each_alpha
    }

    /// Makes all values at once. For each alpha, the logarithm of the product is a power series in
    /// exp(i beta), and one FFT sums it at every frequency.
    pub fn tabulate(&mut self, bits: u32, job: &Job) -> Result<()> {
        let (points, alphas, coins) = (1usize << bits, self.alphas, &self.factor.coins);
        let transform = inverse_fft(points)?;
        let roots = memory::collect((0..alphas as usize).map(|step| Turn::of_fraction(step as i64, alphas).point()))?;
        let lengths = memory::collect(coins.iter().map(|coin| Self::series_length(coin, points)))?;
        let direct: Vec<&Coin> =
            coins.iter().zip(&lengths).filter(|pair| pair.1.is_none()).map(|pair| pair.0).collect();
        let in_series = || coins.iter().zip(&lengths).filter_map(|(coin, length)| Some((coin, (*length)?)));
        let constant =
            crate::special::CompensatedSum::of(in_series().map(|(coin, _)| coin.size as f64 * libm::log1p(-coin.rare)));
        let row = |&step: &u64| {
            let mut row = memory::filled(points, Complex64::ZERO)?;
            for (index, (coin, terms)) in in_series().enumerate() {
                if index % 256 == 0 {
                    job.check()?;
                }
                let (odds, mut power) = (coin.rare / (1.0 - coin.rare), -(coin.size as f64));
                let (stride, mut root) = ((coin.sign() * step as i64).rem_euclid(alphas as i64) as usize, 0);
                for order in 1..=terms as i64 {
                    power *= -odds;
                    root += stride;
                    root -= if root >= roots.len() { roots.len() } else { 0 };
                    row[(order * coin.sign()).wrapping_mul(coin.offset) as usize & (points - 1)] +=
                        roots[root] * (power / order as f64);
                }
            }
            job.check()?;
            transform.process_with_scratch(
                &mut row,
                &mut memory::filled(transform.get_inplace_scratch_len(), Complex64::ZERO)?,
            );
            let alpha = Turn::of_fraction(step as i64, alphas);
            // The row at -alpha is this one's mirror image, and is counted with it.
            let share = if step == 0 || 2 * step == alphas { 0.5 } else { 1.0 } / alphas as f64;
            let phase = alpha.times(-self.factor.shortfall.unwrap_or(0)).point() * share;
            for (index, value) in row.iter_mut().enumerate() {
                if index % 4096 == 0 {
                    job.check()?;
                }
                let beta = Turn::on_grid(index as u64, bits);
                let ln = direct.iter().fold(*value + constant, |ln, coin| ln + ln_factor(coin, alpha, beta));
                *value = if ln.re < -self.depth { Complex64::ZERO } else { exp(ln) * phase };
            }
            Ok(row)
        };
        let mut spectrum = memory::filled(points / 2 + 1, Complex64::ZERO)?;
        let steps: Vec<u64> = (0..=alphas / 2).collect();
        let is_long = self.spectrum_cost(bits) > WORTH_THE_POOL;
        for batch in steps.chunks((2 << MOST_SPECTRUM_BITS >> bits).min(16)) {
            let rows =
                if is_long { job.map(batch.iter(), row)? } else { batch.iter().map(row).collect::<Result<_>>()? };
            for row in rows {
                for (index, value) in spectrum.iter_mut().enumerate() {
                    *value += row[index] + row[index.wrapping_neg() & (points - 1)].conj();
                }
            }
        }
        self.spectrum = spectrum;
        Ok(())
    }
}
