//! Where one value is common in each variable, as zero often is, the statistic is nearly a function
//! of the number k of pairs that have neither. That count is hypergeometric, so sum over it.
//!
//! Given k, the statistic varies mainly with which k values of x and which of y these pairs hold:
//! two samples without replacement, whose cumulants give a tail by Cornish and Fisher (1937).

use super::table::ClassTable;
use super::{ApproximateTail, MarginPair};
use crate::null::tables::classes::{Classes, outer};
use crate::null::tables::shape::ripple;
use crate::null::tables::tilt::Smooth;
use crate::special::{LogSum, Probability, ln_hypergeometric, normal_upper_tail};

/// A sum of more terms than this is smooth enough for the tilt.
const MAX_TERMS: usize = 800;

/// What Hoeffding's statistic holds beside the table's smooth function: its lesser components, whose
/// mean and standard deviation grow in proportion to k.
#[derive(Debug, Clone, Copy)]
pub(super) struct Noise {
    /// Where k is as expected.
    pub variance: f64,
    /// The statistic's exact distance above its mean where k is 0, which fixes their mean.
    pub at_zero: f64,
}

pub(super) struct Corner<'a> {
    table: &'a ClassTable,
    grains: [f64; 2],
    /// How many values of each variable are off its mode.
    others: [f64; 2],
    /// Each class's share of those, and -1 for the mode.
    shares: [Vec<f64>; 2],
    /// What one more of k adds to each cell.
    direction: Vec<f64>,
}

/// The law of the statistic's gain, given k.
struct GivenCount {
    mean: f64,
    variance: f64,
    third: f64,
    fourth: f64,
    /// The size of the part of the fourth cumulant that is left out.
    neglected: f64,
    step: f64,
}

impl<'a> Corner<'a> {
    pub fn new(MarginPair { coarse: table, shape, .. }: &'a MarginPair) -> Self {
        let sides = [&table.rows, &table.columns];
        let others = sides.map(|classes| table.n - classes.sizes[classes.mode]);
        let shares = [0, 1].map(|side| {
            let mut shares: Vec<f64> = sides[side].sizes.iter().map(|size| size / others[side]).collect();
            shares[sides[side].mode] = -1.0;
            shares
        });
        let direction = outer(&shares[0], &shares[1], |row, column| row * column);
        Self { table, grains: shape.profiles.map(|profile| profile.grain), others, shares, direction }
    }

    fn expected(&self) -> f64 {
        self.others[0] * self.others[1] / self.table.n
    }

    fn statistic(&self, k: f64) -> (f64, Vec<f64>) {
        let beyond = k - self.expected();
        self.table.statistic(&self.direction.iter().map(|share| share * beyond).collect::<Vec<_>>())
    }

    fn lump(&self, k: f64) -> GivenCount {
        let ((mean, gradient), width) = (self.statistic(k), self.table.columns.len());
        let sides: [&Classes; 2] = [&self.table.rows, &self.table.columns];
        let [row_shares, column_shares] = &self.shares;
        // What the statistic gains where a class's value is among the k, beyond the average value.
        let mut gains = [vec![0.0; row_shares.len()], vec![0.0; width]];
        for (row, slopes) in gradient.chunks(width).enumerate() {
            for (column, slope) in slopes.iter().enumerate() {
                gains[0][row] += column_shares[column] * slope;
                gains[1][column] += row_shares[row] * slope;
            }
        }
        let mut lump = GivenCount { mean, variance: 0.0, third: 0.0, fourth: 0.0, neglected: 0.0, step: 0.0 };
        let (mut steps, mut variances) = ([0.0; 2], [0.0; 2]);
        for side in 0..2 {
            let (size, taken) = (self.others[side], k / self.others[side]);
            let moment = |of: &[f64], centre: f64, power: i32| -> f64 {
                of.iter()
                    .zip(&self.shares[side])
                    .map(|(value, share)| share.max(0.0) * (value - centre).powi(power))
                    .sum()
            };
            let centre = moment(&gains[side], 0.0, 1);
            gains[side].iter_mut().for_each(|gain| *gain -= centre);
            let [second, third, fourth] = [2, 3, 4].map(|power| moment(&gains[side], 0.0, power));
            let of_ranks = moment(&sides[side].ranks, moment(&sides[side].ranks, 0.0, 1), 2);
            if of_ranks > 0.1 {
                let (count, lean) = (k * (1.0 - taken), 1.0 - 2.0 * taken);
                variances[side] = count * second * (size + sides[side].lost_squares / of_ranks) / (size - 1.0);
                lump.third += count * lean * third;
                lump.fourth += count * ((1.0 - 6.0 * taken * (1.0 - taken)) * fourth - 3.0 * (lean * second).powi(2));
                steps[side] = if count > 0.0 { self.grains[side] * (second / of_ranks).sqrt() } else { 0.0 };
            }
        }
        // How the k values are paired matters much less.
        let (mut paired, mut crossed) = (0.0, 0.0);
        let ([top, left], slope) =
            (sides.map(|classes| classes.mode), |row: usize, column: usize| gradient[row * width + column]);
        let whole: f64 = gradient.iter().zip(&self.direction).map(|(slope, share)| slope * share).sum();
        for row in (0..row_shares.len()).filter(|&row| row != top) {
            for column in (0..width).filter(|&column| column != left) {
                let own = slope(row, column) - slope(row, left) - slope(top, column) + slope(top, left);
                let (rest, count) =
                    (own - whole - gains[0][row] - gains[1][column], k * self.direction[row * width + column]);
                paired += count * rest * rest;
                crossed += count * rest * gains[0][row] * gains[1][column];
            }
        }
        lump.variance = variances[0] + variances[1] + paired;
        lump.third += 6.0 * crossed * (1.0 - k / self.others[0]) * (1.0 - k / self.others[1]);
        lump.neglected = 6.0 * paired * lump.variance / k.max(1.0);
        // The finer of the two samples blurs the other's steps.
        let coarser = usize::from(steps[1] > steps[0]);
        let blur = (lump.variance - variances[coarser]).max(0.0).sqrt();
        lump.step = steps[1 - coarser].max(steps[coarser] * ripple(steps[coarser], blur));
        lump
    }

    /// The chance that `sign` times the statistic's distance above its mean is at least `reach`.
    pub fn tail(&self, sign: f64, reach: f64, noise: Option<Noise>) -> Option<ApproximateTail> {
        let (n, [rows, columns], expected) = (self.table.n, self.others, self.expected());
        let deviation = (expected * (n - rows) * (n - columns) / (n * (n - 1.0))).sqrt();
        // The statistic is all but quadratic in k, so two points give its mean.
        let centre = 0.5 * (self.statistic(expected - deviation).0 + self.statistic(expected + deviation).0);
        let (drift, variance) =
            noise.map_or((0.0, 0.0), |noise| (self.statistic(0.0).0 - centre - noise.at_zero, noise.variance));
        let (fewest, most) = ((rows + columns - n).max(0.0) as u64, rows.min(columns) as u64);
        let ln_chance = |k: u64| ln_hypergeometric(k, n as u64, rows as u64, columns as u64);
        let (mut sums, middle) = ([LogSum::ZERO; 3], (expected as u64).clamp(fewest, most));
        // The next count on each side, the likelier first.
        let (mut down, mut up) = ((fewest..=middle).rev(), middle + 1..=most);
        let mut next = [down.next(), up.next()].map(|k| k.map(|k| (k, ln_chance(k))));
        for _ in 0..MAX_TERMS {
            let [lower, upper] = next.map(|next| next.map_or(f64::NEG_INFINITY, |(_, ln)| ln));
            let side = usize::from(upper > lower);
            let Some((k, ln)) = next[side].filter(|&(_, ln)| ln > sums[1].ln() - 9.0) else {
                let [low, ln, high] = sums.map(LogSum::ln);
                let error = 0.01 + (high - ln).max(ln - low);
                return error.is_finite().then(|| ApproximateTail { probability: Probability::from_ln(ln), error });
            };
            next[side] = if side == 0 { down.next() } else { up.next() }.map(|k| (k, ln_chance(k)));
            let (mut lump, fullness) = (self.lump(k as f64), k as f64 / expected);
            lump.variance += variance * fullness * fullness;
            let mean = sign * (lump.mean - centre + drift * (fullness - 1.0));
            // The noise's mean is not quite linear in k.
            let doubt = 0.1 * (variance * fullness).sqrt() + drift.abs() * fullness * k as f64 / most as f64;
            let deviates = if lump.variance > 1e-14 * (mean * mean + centre * centre) {
                lump.deviates(sign, reach - mean, doubt)
            } else {
                // A single table, which may be the one observed.
                let slack = 1e-12 * (mean.abs() + centre.abs()) + 2.0 * drift.abs() * fullness;
                [if reach - mean <= slack { -40.0 } else { f64::INFINITY }; 3]
            };
            for (sum, deviate) in sums.iter_mut().zip(deviates).filter(|(_, deviate)| *deviate < 1e3) {
                sum.add(ln + normal_upper_tail(deviate).ln);
            }
        }
        None
    }
}

impl GivenCount {
    /// The normal deviate at `distance` from the mean, between its highest and its lowest.
    fn deviates(&self, sign: f64, distance: f64, doubt: f64) -> [f64; 3] {
        let deviation = self.variance.sqrt();
        // Half a step would suit an even lattice, and none a law that other values blur.
        let z = (distance - 0.25 * self.step) / deviation;
        // Within these bounds the expansion rises with z.
        let skewness = (sign * self.third / (self.variance * deviation)).clamp(-1.0, 1.0);
        let [kurtosis, neglected] =
            [self.fourth, self.neglected].map(|fourth| fourth / (self.variance * self.variance));
        let (square, bounded) = (z * z, kurtosis.clamp(-2.0, 2.0 * skewness * skewness));
        let second = z * (skewness * skewness * (4.0 * square - 7.0) / 36.0 - bounded * (square - 3.0) / 24.0);
        let deviate = z - skewness * (square - 1.0) / 6.0 + second;
        let unsure = 0.3 * (kurtosis.abs() + skewness * skewness) + neglected + (kurtosis - bounded).abs();
        // The series fails at the end of a short sample's range, where the kurtosis times z^2 is near 3.
        let error = unsure * (z * square).abs().max(1.0) / 24.0 * (1.0 + 0.5 * (kurtosis * square).powi(2));
        let moved = |way: f64| {
            let most = if way * deviate > 0.0 { 1.0 } else { 0.3 } * deviate.abs().max(1.0);
            deviate + way * (error.min(most) + (0.3 * self.step + doubt) / deviation)
        };
        [moved(1.0), deviate, moved(-1.0)]
    }
}
