//! Where a random path is after some values: hypergeometric chances, and means under them.

use crate::runtime::vectorized;
use crate::special::{Chance, Hypergeometric};

const LANES: usize = 8;

/// The chance that a path passes through a point, carried along from one point to the next.
#[derive(Clone, Copy)]
pub struct Passage {
    sizes: [u64; 2],
    point: [u64; 2],
    chance: Chance,
}

impl Passage {
    pub fn new(sizes: [u64; 2]) -> Self {
        Self { sizes, point: [0, 0], chance: Chance::ONE }
    }

    /// The factor by which the chance grows with one more value of `sample`.
    #[inline(always)]
    fn growth(&self, sample: usize) -> f64 {
        let (seen, own) = (self.point[0] + self.point[1], self.point[sample]);
        let left = self.sizes[0] + self.sizes[1] - seen;
        (self.sizes[sample] - own) as f64 * (seen + 1) as f64 / (left as f64 * (own + 1) as f64)
    }

    #[inline(always)]
    pub fn move_to(&mut self, target: [u64; 2]) -> Chance {
        if self.point[0].abs_diff(target[0]) + self.point[1].abs_diff(target[1]) > 24 {
            let [first, second] = self.sizes;
            let law = Hypergeometric { total: first + second, marked: first, drawn: target[0] + target[1] };
            (self.point, self.chance) = (target, law.at(target[0]));
        }
        for (sample, goal) in target.into_iter().enumerate() {
            while self.point[sample] < goal {
                self.chance = self.chance.scaled(self.growth(sample));
                self.point[sample] += 1;
            }
            while self.point[sample] > goal {
                self.point[sample] -= 1;
                self.chance = self.chance.scaled(self.growth(sample).recip());
            }
        }
        self.chance
    }
}

/// The means of a function between 0 and 1, to an absolute 1e-16: under `law`, and then with one
/// more item marked each time.
pub fn expectations(mut law: Hypergeometric, value: impl Fn(u64) -> f64 + Copy, means: &mut [f64]) {
    vectorized!(|| {
        for means in means.chunks_mut(LANES) {
            let with_more = |extra: usize| Hypergeometric { marked: law.marked + extra as u64, ..law };
            let start = law.mode().max(with_more(means.len() - 1).least());
            if means.len() == LANES && start <= law.most() {
                means.copy_from_slice(&from_count::<LANES>(law, start, value));
            } else {
                for (extra, mean) in means.iter_mut().enumerate() {
                    [*mean] = from_count(with_more(extra), with_more(extra).mode(), value);
                }
            }
            law.marked += LANES as u64;
        }
    });
}

/// `N` such means, summed outwards from a count that is possible, and near the mode, for them all.
#[inline(always)]
fn from_count<const N: usize>(law: Hypergeometric, start: u64, value: impl Fn(u64) -> f64) -> [f64; N] {
    let (mut sums, mut totals) = ([value(start); N], [1.0; N]);
    let marked: [f64; N] = std::array::from_fn(|extra| (law.marked + extra as u64) as f64);
    let (drawn, left) = (law.drawn as f64, (law.total - law.drawn) as f64);
    for is_rising in [true, false] {
        let (mut weights, mut count) = ([1.0; N], start);
        // A weight is zero from the first impossible count on.
        while weights.iter().sum::<f64>() > 1e-17 && (is_rising || count > 0) {
            let lower = if is_rising { count } else { count - 1 } as f64;
            count = if is_rising { count + 1 } else { count - 1 };
            let share = value(count);
            for lane in 0..N {
                let (up, down) =
                    ((marked[lane] - lower) * (drawn - lower), (lower + 1.0) * (left - marked[lane] + lower + 1.0));
                weights[lane] *= if is_rising { up / down } else { down / up };
                sums[lane] += weights[lane] * share;
                totals[lane] += weights[lane];
            }
        }
    }
    std::array::from_fn(|lane| sums[lane] / totals[lane])
}
