//! The tail by a saddlepoint on the exact cumulant function, for samples that are not large.
//!
//! The statistic rises with D / sqrt(W), where D is the sum of the first sample's centred placements, and W a weighted
//! sum of the squares of all. Both add up along the path that an arrangement takes through the grid of the samples'
//! counts, so one pass over the grid gives their moments under any tilt. The tail is that beyond a parabola, by r* with
//! the parabola's curvature (DiCiccio and Martin 1991).
//!
//! The error was fitted to importance sampling on samples of 4 to 3,500 values, with any ties. It is from the law's
//! steps, and from the curvature, which is large where a few values may cluster anywhere among many.

use std::ops::Range;

use super::BrunnerMunzelLaw;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::{ApproximateTail, error_growth};
use crate::null::tables::directions::{beyond, of_sides};
use crate::special::{ln_choose, normal_upper_tail};

/// With more edges, resampling is about as quick.
const MOST_EDGES: f64 = 6e4;
/// Of the smaller sample. With fewer values, the tail has no one likeliest point.
const SIZES: Range<f64> = 4.0..1e3;
/// It is not tried where the error that is known beforehand is over this, at the centre's allowance.
const HOPELESS: f64 = 0.3;
const MOST_STEPS: usize = 30;
/// In tilted standard deviations.
const SETTLED: f64 = 0.02;

/// The tilted paths that end at one point.
#[derive(Clone, Copy, Default)]
struct Bundle {
    /// The logarithm of the likeliest one's weight, and that of all over it. They are too few for this to overflow.
    ln_likeliest: f64,
    weight: f64,
    /// Of D, of W, and of the logarithm of the number of arrangements that take a path.
    means: [f64; 3],
    /// D's variance, the covariance, and W's variance.
    spread: [f64; 3],
}

impl Bundle {
    #[inline(always)]
    fn with(self, other: Self) -> Self {
        let lead = self.ln_likeliest - other.ln_likeliest;
        let lesser = libm::exp(-lead.abs());
        let [own, others] =
            if lead < 0.0 { [lesser * self.weight, other.weight] } else { [self.weight, lesser * other.weight] };
        let (share, mut all) = (others / (own + others), self);
        let [d, w] = [other.means[0] - self.means[0], other.means[1] - self.means[1]];
        for (part, product) in [d * d, d * w, w * w].into_iter().enumerate() {
            all.means[part] += share * (other.means[part] - self.means[part]);
            all.spread[part] += share * (other.spread[part] - self.spread[part] + (1.0 - share) * product);
        }
        Self { ln_likeliest: self.ln_likeliest.max(other.ln_likeliest), weight: own + others, ..all }
    }
}

struct Saddle {
    /// The root of the deviance, and r*.
    root: f64,
    deviate: f64,
    /// Twice what the parabola's bending adds to the logarithm of the tail.
    curvature: f64,
    all: Bundle,
}

impl BrunnerMunzelLaw {
    /// The least and the most of so many values that the first sample can hold.
    fn held(&self, values: u32) -> [u32; 2] {
        [values.saturating_sub(self.sizes[1] as u32), values.min(self.sizes[0] as u32)]
    }

    /// About how many edges the grid has.
    pub(super) fn edges(&self) -> f64 {
        let points = |values| f64::from(self.held(values)[1] - self.held(values)[0] + 1);
        let of_runs = self.margins.runs.runs().map(|run| (points(run.start), points(run.end), points(run.size())));
        of_runs.map(|(before, after, shares)| (before * after).min(before.min(after) * shares)).sum()
    }

    /// All paths, each weighted by exp(`tilt` . (D, W)).
    fn tilted(&self, tilt: [f64; 2]) -> Bundle {
        let ([n, m], degrees) = (self.sizes, self.degrees());
        let (mut before, mut ln_ways) = (vec![Bundle { weight: 1.0, ..Bundle::default() }; n as usize + 1], Vec::new());
        let (mut after, factors) = (before.clone(), [n / degrees[0], m / degrees[1]]);
        for run in self.margins.runs.runs() {
            let ([fewest, most], [low, high], size) = (self.held(run.start), self.held(run.end), run.size());
            ln_ways.clear();
            ln_ways.extend((0..=size.min(n as u32)).map(|own| ln_choose(size.into(), own.into())));
            for through in low..=high {
                let (first, mut all) = (fewest.max(through.saturating_sub(size)), Bundle::default());
                for below in first..most.min(through) + 1 {
                    let (own, others) = (f64::from(through - below), f64::from(size - (through - below)));
                    let placement = 2.0 * f64::from(run.start - below) + others - m;
                    let of_others = f64::from(below + through) - n;
                    let (d, ways) = (own * placement, ln_ways[(through - below) as usize]);
                    let w = factors[0] * d * placement + factors[1] * others * of_others * of_others;
                    let from @ Bundle { ln_likeliest, means, .. } = before[below as usize];
                    let arriving = Bundle {
                        ln_likeliest: ln_likeliest + ways + tilt[0] * d + tilt[1] * w,
                        means: [means[0] + d, means[1] + w, means[2] + ways],
                        ..from
                    };
                    all = if below == first { arriving } else { all.with(arriving) };
                }
                after[through as usize] = all;
            }
            std::mem::swap(&mut before, &mut after);
        }
        before[n as usize]
    }

    /// The tilt that is normal to the parabola `sign` D = `reach` sqrt(W) and has its mean on it, by Newton's method.
    /// `variance` is D's without a tilt.
    fn saddle(&self, sign: f64, reach: f64, variance: f64) -> Option<Saddle> {
        let mut tilt = [reach * ((1.0 + self.sizes[0].recip()) / variance).sqrt(), -0.5 * reach * reach / variance];
        for _ in 0..MOST_STEPS {
            let all @ Bundle { means: [d, w, _], spread: [dd, dw, ww], .. } = self.tilted([sign * tilt[0], tilt[1]]);
            let (d, dw, slope) = (sign * d, sign * dw, 0.5 * reach / w.sqrt());
            let (across, bend) = ([dd - slope * dw, dw - slope * ww], 0.5 * tilt[0] * slope / w);
            let (gaps, if_straight) =
                ([d - reach * w.sqrt(), tilt[1] + tilt[0] * slope], across[0] - slope * across[1]);
            let if_bent = if_straight - bend * (dd * ww - dw * dw);
            // Far from the point, the parabola may bend more than the contours do.
            let (bend, determinant) = if if_bent > 0.1 * if_straight { (bend, if_bent) } else { (0.0, if_straight) };
            let along = [slope - bend * dw, 1.0 - bend * ww];
            let [a, b] = [gaps[1] * across[1] - gaps[0] * along[1], gaps[0] * along[0] - gaps[1] * across[0]]
                .map(|part| part / determinant);
            let length = (a * a * dd + 2.0 * a * b * dw + b * b * ww).sqrt();
            if length < SETTLED {
                let cumulant = all.ln_likeliest + libm::log(all.weight) - self.ln_orders();
                // The step that is left counts, to first order.
                let root = (2.0 * (tilt[0] * (d - gaps[0]) + tilt[1] * w - cumulant)).sqrt();
                let deviate = root + libm::log((tilt[0] + a) * if_bent.sqrt() / root) / root;
                let curvature = libm::log(if_straight / if_bent);
                return deviate.is_finite().then_some(Saddle { root, deviate, curvature, all });
            }
            if !length.is_finite() {
                break;
            }
            // The tilt of D at most doubles or halves.
            let share = (tilt[0] / if a > 0.0 { a } else { 2.0 * a.abs() }).min(1.0);
            tilt = [tilt[0] + share * a, tilt[1] + share * b];
        }
        None
    }
}

pub(super) fn tail(law: &BrunnerMunzelLaw, tail: Tail) -> Result<Option<ApproximateTail>> {
    let ([n, m], [first, second]) = (law.sizes, law.degrees());
    if !SIZES.contains(&n) || law.edges() > MOST_EDGES {
        return Ok(None);
    }
    let (t, ranks) = (law.sign * law.statistic(), law.margins.rank_powers());
    let (reach, variance) =
        (t / (1.0 + t * t * (first.recip() + second.recip())).sqrt(), law.margins.leading_cumulants().variance);
    let steps = (0.35 * ranks.typical_gap + 0.05 * ranks.widest_gap) / variance.sqrt();
    let error_at = |root: f64| 0.3 / n + (root + 0.5) * steps;
    if error_at(reach.abs()) > HOPELESS * error_growth(-0.5 * reach * reach) {
        return Ok(None);
    }
    let outer = |sign: f64, reach: f64| {
        let Saddle { root, deviate, curvature, all } = law.saddle(sign, reach, variance)?;
        let probability = normal_upper_tail(deviate);
        // A typical table's share of the tail, and the steps where the tilt has left D hardly any room.
        let atom = libm::exp(all.means[2] - law.ln_orders() - probability.ln);
        let of_lumps = 0.55 * atom + 0.01 * root * ranks.widest_gap / all.spread[0].sqrt();
        let error = error_at(root) + of_lumps + curvature * (0.1 + 1.2 / n);
        error.is_finite().then_some(ApproximateTail { probability, error })
    };
    // Exchanging equal samples, or turning untied values over, leaves the law as it is.
    if tail.is_two_sided() && (n == m || !law.margins.runs.has_ties()) {
        let one = beyond(1.0, reach.abs(), &outer);
        return Ok(one.map(|one| ApproximateTail { probability: one.probability.doubled(), ..one }));
    }
    let [below, above] = if tail == Tail::Distance { [reach.abs(); 2] } else { [-reach, reach] };
    of_sides(tail, || Ok(beyond(-1.0, below, &outer)), || Ok(beyond(1.0, above, &outer)))
}
