//! The saddlepoint law of a mean of independent draws (Daniels 1954): its density is about
//! exp(-n rate) / sqrt(variance), with both tabulated along the tilt and interpolated.

/// The tilts, times the scores' range, are a quarter of the hyperbolic sine of multiples of this.
const SPACING: f64 = 1.0 / 12.0;
const MOST_NODES: i32 = 110;

/// A score, or a mean of scores, and its probability or the logarithm of that.
pub type Atom = (f64, f64);

/// The law that is tilted to have this mean.
#[derive(Debug, Clone, Copy)]
pub struct Tilted {
    pub mean: f64,
    pub tilt: f64,
    pub rate: f64,
    pub variance: f64,
}

impl Tilted {
    /// `points` ascend.
    pub fn of(points: &[Atom], tilt: f64) -> Self {
        let anchor = points[if tilt > 0.0 { points.len() - 1 } else { 0 }].0;
        let [mut total, mut first, mut second] = [0.0; 3];
        for &(score, share) in points {
            let (distance, weight) = (score - anchor, share * libm::exp(tilt * (score - anchor)));
            (total, first, second) = (total + weight, first + weight * distance, second + weight * distance * distance);
        }
        let offset = first / total;
        let rate = if tilt == 0.0 { 0.0 } else { tilt * offset - libm::log(total) };
        Self { mean: anchor + offset, tilt, rate, variance: second / total - offset * offset }
    }
}

pub struct Rate {
    /// By ascending mean.
    nodes: Vec<Tilted>,
    pub centre: Tilted,
}

impl Rate {
    /// For at least two ascending points whose shares add up to 1, as far as the rate `deepest`.
    pub fn new(points: &[Atom], deepest: f64) -> Self {
        let (centre, range) = (Tilted::of(points, 0.0), points[points.len() - 1].0 - points[0].0);
        let mut nodes = vec![centre];
        for sign in [-1.0, 1.0] {
            for node in 1..=MOST_NODES {
                let (last, next) = (
                    nodes[nodes.len() - 1],
                    Tilted::of(points, sign * 0.25 * libm::sinh(SPACING * f64::from(node)) / range),
                );
                let is_apart = sign * (next.mean - last.mean) > 1e-9 * centre.variance / range && next.variance > 0.0;
                if !is_apart || last.rate > deepest {
                    break;
                }
                nodes.push(next);
            }
            if sign < 0.0 {
                nodes.reverse();
            }
        }
        Self { nodes, centre }
    }

    pub fn ends(&self) -> [f64; 2] {
        [self.nodes[0].mean, self.nodes[self.nodes.len() - 1].mean]
    }

    /// The rate by Hermite's cubic, since its slope is the tilt. `None` beyond the table.
    #[inline]
    pub fn at(&self, mean: f64) -> Option<Tilted> {
        let after = self.nodes.partition_point(|node| node.mean < mean);
        let (low, high) = (self.nodes.get(after.checked_sub(1)?)?, self.nodes.get(after)?);
        let (width, rise) = (high.mean - low.mean, high.rate - low.rate);
        let along = (mean - low.mean) / width;
        let bend = (1.0 - along) * (low.tilt * width - rise) + along * (rise - high.tilt * width);
        let between = |low: f64, high: f64| low + along * (high - low);
        let rate = between(low.rate, high.rate) + along * (1.0 - along) * bend;
        Some(Tilted { mean, rate, tilt: between(low.tilt, high.tilt), variance: between(low.variance, high.variance) })
    }

    /// The law of the mean of `count` draws, as atoms with logarithms that lie `spacing` tilted standard
    /// deviations apart, down to exp(-`depth`).
    pub fn atoms(&self, count: f64, spacing: f64, depth: f64, atoms: &mut Vec<Atom>) {
        let step_at = |tilted: Tilted| spacing * (tilted.variance / count).sqrt();
        for (sign, end) in [-1.0, 1.0].into_iter().zip(self.ends()) {
            let (mut edge, mut step) = (self.centre.mean, step_at(self.centre));
            while sign * (end - edge) > 1e-3 * step {
                let room = sign * (end - edge);
                step = self.at(edge + sign * 0.5 * step.min(room)).map_or(step, step_at).min(room);
                let Some(middle) = self.at(edge + sign * 0.5 * step).filter(|middle| count * middle.rate < depth)
                else {
                    break;
                };
                let width = step * (count / (std::f64::consts::TAU * middle.variance)).sqrt();
                atoms.push((middle.mean, libm::log(width) - count * middle.rate));
                edge += sign * step;
            }
        }
    }
}
