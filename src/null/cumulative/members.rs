//! One group's members by tie run, kept so that moving one costs a short vector pass.

use crate::error::Result;
use crate::runtime::memory;

const LANES: usize = 8;

/// Each tie run's level, which rises; and the run whose members a list only counts, if there is one.
#[derive(Clone, Copy)]
pub struct Levels<'a> {
    pub of_runs: &'a [f64],
    pub common: Option<usize>,
}

pub enum Members {
    /// The levels of a few members, and the number in the common run.
    Listed { levels: Vec<f64>, common: f64 },
    /// The count in each run. Blocks of 2^`bits` runs also have their counts and their sums of levels.
    Counted { counts: Vec<f64>, bits: u32, blocks: [Vec<f64>; 2] },
}

impl Members {
    fn block_bits(runs: usize) -> u32 {
        (runs.ilog2() / 2).max(4)
    }

    /// Counts must be cleared for each arrangement, so they need members enough to pay for that.
    fn is_counted(listed: f64, runs: usize) -> bool {
        listed > 32.0 && 32.0 * listed > runs as f64
    }

    /// How many numbers a move reads, where a list would be about this long.
    pub fn points(listed: f64, runs: usize) -> f64 {
        let bits = Self::block_bits(runs);
        if Self::is_counted(listed, runs) { 2.0 * ((1 << bits) + (runs >> bits)) as f64 } else { 3.0 * listed }
    }

    pub fn new(listed: f64, runs: usize) -> Result<Self> {
        if !Self::is_counted(listed, runs) {
            return Ok(Self::Listed { levels: Vec::new(), common: 0.0 });
        }
        let bits = Self::block_bits(runs);
        let blocks = [memory::zeroed((runs >> bits) + 1)?, memory::zeroed((runs >> bits) + 1)?];
        Ok(Self::Counted { counts: memory::zeroed(runs)?, bits, blocks })
    }

    pub fn clear(&mut self) {
        match self {
            Self::Listed { levels, common } => {
                levels.clear();
                *common = 0.0;
            }
            Self::Counted { counts, blocks, .. } => blocks.iter_mut().chain([counts]).for_each(|all| all.fill(0.0)),
        }
    }

    /// Outside the common run, `change` is 1 or -1.
    #[inline(always)]
    pub fn add(&mut self, of: Levels, run: usize, change: f64) {
        match self {
            Self::Listed { common, .. } if of.common == Some(run) => *common += change,
            Self::Listed { levels, .. } if change > 0.0 => levels.push(of.of_runs[run]),
            Self::Listed { levels, .. } => {
                // A move that is undone finds its member at once.
                if let Some(place) = levels.iter().rposition(|&level| level == of.of_runs[run]) {
                    levels.swap_remove(place);
                }
            }
            Self::Counted { counts, bits, blocks } => {
                counts[run] += change;
                blocks[0][run >> *bits] += change;
                blocks[1][run >> *bits] += change * of.of_runs[run];
            }
        }
    }

    /// The sum over the members of how much the greater of two levels rises when the other goes from one run to
    /// another; and the counts in those runs.
    #[inline(always)]
    pub fn rise(&self, of: Levels, from: usize, to: usize) -> [f64; 3] {
        let (old, new) = (of.of_runs[from], of.of_runs[to]);
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let rise = move |level: f64| larger(level, new) - larger(level, old);
        match self {
            Self::Listed { levels, common } => {
                let terms = |level: f64, _| [rise(level), f64::from(level == old), f64::from(level == new)];
                let (listed, of_common) =
                    (lane_sums(levels, levels, terms), of.common.map(|run| terms(of.of_runs[run], 0.0)));
                of_common.map_or(listed, |each| std::array::from_fn(|part| listed[part] + common * each[part]))
            }
            Self::Counted { counts, bits, blocks: [sizes, sums] } => {
                let [low, high] = [from.min(to) >> bits, from.max(to) >> bits];
                let within = |block: usize| {
                    let runs = block << bits..((block + 1) << bits).min(counts.len());
                    lane_sums(&of.of_runs[runs.clone()], &counts[runs], |level, count| [count * rise(level)])[0]
                };
                let mut pairs =
                    (new - old) * lane_sums(&sizes[..low], &sizes[..low], |size, _| [size])[0] + within(low);
                if high > low {
                    let (top, between) = (larger(old, new), low + 1..high);
                    let [gaps] = lane_sums(&sizes[between.clone()], &sums[between], |size, sum| [size * top - sum]);
                    pairs += within(high) + if to > from { gaps } else { -gaps };
                }
                [pairs, counts[from], counts[to]]
            }
        }
    }
}

/// The sums of `terms` over two lists, in an order that suits vectors.
#[inline(always)]
fn lane_sums<const N: usize>(a: &[f64], b: &[f64], terms: impl Fn(f64, f64) -> [f64; N]) -> [f64; N] {
    let (mut lanes, (a, a_rest), (b, b_rest)) = ([[0.0; LANES]; N], a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            let own = terms(a[lane], b[lane]);
            (0..N).for_each(|part| lanes[part][lane] += own[part]);
        }
    }
    let mut sums = lanes.map(|[a, b, c, d, e, f, g, h]| ((a + e) + (c + g)) + ((b + f) + (d + h)));
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        let own = terms(a, b);
        (0..N).for_each(|part| sums[part] += own[part]);
    }
    sums
}
