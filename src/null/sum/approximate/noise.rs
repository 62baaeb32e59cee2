//! Given how many of the items drawn lie above the lowest runs, what their own ranks add to a sum.

use super::count::RankDraw;
use super::parts::{Portion, Sign, absolute_error, ln_bernstein};
use super::root::{Root, SumShape};
use crate::null::sum::moments::{Moments, Powers};

/// Evenly spaced scores have this share of the errors that any scores may have: half a step is then 0.35 of
/// the roughness over the root of the count, and three uniform draws are 0.004 off the series.
const EVEN_SHARE: f64 = 0.58;

/// The others of all strata as one population, in which each stratum weighs as its share of the count.
/// Scores are about the common gain. For one stratum its moments are exact.
pub struct Noise {
    size: f64,
    mean: f64,
    /// For one item.
    pub powers: Powers,
    range: [f64; 2],
    /// As [`super::spread::Spread::roughness`].
    roughness: f64,
    /// Half the distance between neighbouring scores.
    pub half_step: f64,
    pub is_even: bool,
    is_lone: bool,
}

impl Noise {
    pub fn new(draws: &[RankDraw], gain: f64, share_of: impl Fn(&RankDraw) -> f64) -> Self {
        let (mut powers, mut range, mut is_even) = (Powers::default(), [f64::INFINITY, f64::NEG_INFINITY], true);
        let is_lone = draws.len() == 1;
        let offset = |draw: &RankDraw| if is_lone { 0.0 } else { draw.shape.gain() - gain };
        let mean = draws.iter().map(|draw| share_of(draw) * offset(draw)).sum::<f64>();
        let [mut depletion, mut roughness, mut half_step] = [0.0; 3];
        for draw @ RankDraw { shape, .. } in draws {
            let (share, each) = (share_of(draw), shape.others.recip());
            powers = powers.plus(shape.noise.moved(shape.others, offset(draw) - mean).repeated(share * each));
            range = [range[0].min(shape.range[0] + offset(draw)), range[1].max(shape.range[1] + offset(draw))];
            if !is_lone {
                depletion += share * share * shape.noise.squares * each / (shape.others - 1.0).max(1.0);
            }
            roughness += share * (2.0 * shape.tie * each).min(1.0);
            let own = 0.87 * shape.weight * shape.tie * if shape.is_even { EVEN_SHARE } else { 1.0 };
            // Strata whose gains differ are steps too.
            half_step += share * (own.min(0.5 * (shape.range[1] - shape.range[0])) + (offset(draw) - mean).abs());
            is_even &= shape.is_even;
        }
        let all = draws.iter().map(|draw| draw.shape.others).sum::<f64>();
        let size = if is_lone { all } else { (1.0 + powers.squares / depletion).min(all) };
        Self { size, mean, powers, range, roughness, half_step, is_even, is_lone }
    }

    pub fn variance(&self, count: f64) -> f64 {
        count * (self.size - count).max(0.0) / (self.size - 1.0).max(1.0) * self.powers.squares
    }

    /// The chance that the noise of `count` items, times `sign`, is at least `need`. `doubt` is the share
    /// of its standard deviation by which it may be misjudged.
    pub fn share(&self, count: f64, sign: Sign, need: f64, doubt: f64) -> Portion {
        let [low, high] = if sign > 0.0 { self.range } else { [-self.range[1], -self.range[0]] };
        let (mut least, mut most) = (count * low, count * high);
        if self.is_lone {
            // Those left out sum to the opposite.
            (least, most) = (least.max((count - self.size) * high), most.min((count - self.size) * low));
        }
        if need <= least || need > most {
            return Portion::known(f64::from(need <= least));
        }
        let (excess, variance, fewer) =
            (need - sign * count * self.mean, self.variance(count), count.min(self.size - count));
        if variance <= 0.0 || fewer < 1.0 {
            return Portion { value: 0.5, error: 0.5 };
        }
        let (Powers { squares, fourths, .. }, sd) = (self.powers, variance.sqrt());
        if count == 1.0 && self.is_even {
            // One item is all but uniform, whose kurtosis is 1.8.
            let error = 0.4 * self.roughness + 0.15 * (fourths / (squares * squares) - 1.8).abs() + doubt;
            return Portion { value: (0.5 - excess / (12f64.sqrt() * sd)).clamp(0.0, 1.0), error };
        }
        let bound = libm::exp(ln_bernstein(excess, count * squares, if excess > 0.0 { high } else { -low }));
        let moments = Moments::of_subset(self.powers.repeated(self.size), self.size, count);
        let shape = SumShape::of(&moments, high.max(-low)).times(sign);
        let root = Root::by_series(&shape, excess);
        let error =
            root.error + (self.half_step + 0.5 * count * self.mean.abs()) / sd + doubt * (1.0 + excess.abs() / sd);
        let absolute =
            absolute_error(shape.weight, self.roughness, fewer) * if self.is_even { EVEN_SHARE } else { 1.0 };
        Portion::of(Root { error, ..root }, excess, absolute + doubt, bound)
    }
}
