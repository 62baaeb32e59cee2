//! Where the standardised sums first pass a height, if they are normal.
//!
//! In the time ln(k / (n - k)) / 2 of a cut with k rows below it, they are an Ornstein-Uhlenbeck process (Miller and
//! Siegmund 1982). Its density is carried on a grid from cut to cut. Close cuts are taken together: watching in steps
//! of size s is as watching always, at a height that is 0.583 s greater (Siegmund 1979). The relative error is under 2%.

use crate::special::OVERSHOOT;

/// A stage lasts about this long, over the square of the height. There are more in a short span, down to the second.
const STAGE: [f64; 2] = [0.4, 0.05];
/// Outside these heights, only time is rescaled: what happens near a great height depends on its square times the time.
const HEIGHTS: [f64; 2] = [1.5, 4.5];
/// Beyond them, a few stages stand for all.
const MOST_STAGES: f64 = 90.0;
const CELLS_IN_A_STEP: f64 = 3.0;
/// How far the grid goes past the height.
const BEYOND: f64 = 3.0;

/// The chance of first passing at one of the cuts after the last entry's, up to this, over one cut's own tail.
pub struct FirstPassage {
    pub cut: usize,
    pub share: f64,
}

pub fn time_of(below: u32, n: usize) -> f64 {
    0.5 * libm::log(f64::from(below) / (n as f64 - f64::from(below)))
}

pub fn first_passages(cuts: &[u32], n: usize, height: f64, is_two_sided: bool) -> Vec<FirstPassage> {
    let (top, scale) = (height.min(HEIGHTS[1]), height.clamp(HEIGHTS[0], HEIGHTS[1]).powi(2));
    let time = |below: u32| time_of(below, n) * (height / HEIGHTS[1]).max(1.0).powi(2);
    let span = time(cuts[cuts.len() - 1]) - time(cuts[0]);
    let stage = (span / 8.0).clamp(STAGE[1] / scale, STAGE[0] / scale);
    let stride = if height > top { stage.max(span / MOST_STAGES) } else { stage };
    let mut grid = Unpassed::new(top, (2.0 * stage).sqrt() / CELLS_IN_A_STEP, is_two_sided);
    let own_tail = grid.remove_beyond(top);
    let (mut passages, mut cut) = (vec![FirstPassage { cut: 0, share: 1.0 }], 0);
    while cut + 1 < cuts.len() {
        let start = time(cuts[cut]);
        let steps = cuts[cut + 1..].partition_point(|&below| time(below) <= start + stride).max(1);
        cut += steps;
        let length = time(cuts[cut]) - start;
        let repeats = (length / stage).clamp(1.0, steps as f64);
        let [coarse, fine] = [repeats, steps as f64].map(|parts| (2.0 * length / parts).sqrt());
        grid.advance(length / repeats);
        passages.push(FirstPassage {
            cut,
            share: repeats * grid.remove_beyond(top - OVERSHOOT * (coarse - fine)) / own_tail,
        });
    }
    passages
}

/// The mass that has not yet passed, in cells that run down from above the height.
struct Unpassed {
    masses: Vec<f64>,
    highest: f64,
    width: f64,
    height: f64,
    is_two_sided: bool,
}

impl Unpassed {
    fn new(height: f64, width: f64, is_two_sided: bool) -> Self {
        let highest = height + ((BEYOND + (-height).max(0.0)) / width).ceil() * width - 0.5 * width;
        let lowest = if is_two_sided { -highest } else { height.min(0.0) - 1.5 * BEYOND };
        let middles = (0..=((highest - lowest) / width) as usize).map(|cell| highest - cell as f64 * width);
        Self { masses: middles.map(|z| libm::exp(-0.5 * z * z)).collect(), highest, width, height, is_two_sided }
    }

    /// Takes away the mass at or past this level, and returns it.
    fn remove_beyond(&mut self, level: f64) -> f64 {
        let mut removed = 0.0;
        for (cell, mass) in self.masses.iter_mut().enumerate() {
            let z = self.highest - cell as f64 * self.width;
            let part_above = |z: f64| (0.5 + (z - level) / self.width).clamp(0.0, 1.0);
            let part = (part_above(z) + f64::from(self.is_two_sided) * part_above(-z)).min(1.0);
            removed += *mass * part;
            *mass *= 1.0 - part;
        }
        removed
    }

    fn advance(&mut self, time: f64) {
        let (correlation, deviation) = (libm::exp(-time), (-libm::expm1(-2.0 * time)).sqrt());
        let spread = deviation / self.width;
        if spread < 0.6 {
            return;
        }
        // The normal density at one cell after another is a product of falling ratios.
        let (reach, curvature) = (spread * (4.5 + self.height.max(0.0) * deviation), 0.5 / (spread * spread));
        let (fall, norm) = (libm::exp(-2.0 * curvature), (curvature / std::f64::consts::PI).sqrt());
        let mut next = vec![0.0; self.masses.len()];
        for (cell, &mass) in self.masses.iter().enumerate().filter(|(_, mass)| **mass > 0.0) {
            let centre = correlation * cell as f64 + (1.0 - correlation) * self.highest / self.width;
            let first = (centre - reach).max(0.0) as usize;
            let offset = first as f64 - centre;
            let mut density = mass * norm * libm::exp(-curvature * offset * offset);
            let mut ratio = libm::exp(-curvature * (2.0 * offset + 1.0));
            for slot in next.iter_mut().take((centre + reach) as usize + 1).skip(first) {
                *slot += density;
                (density, ratio) = (density * ratio, ratio * fall);
            }
        }
        self.masses = next;
    }
}
