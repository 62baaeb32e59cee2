//! Random splits of one stratum as bit sets, each summed in one masked pass. Without heavy ties that is the quickest way.

use super::runs::Layer;
use crate::error::Result;
use crate::null::permutation::judge::Judge;
use crate::null::resample::{Resampling, Tally};
use crate::runtime::bits::count_within;
use crate::runtime::{Job, SubsetSampler, memory, vectorized};
use crate::special::{CompensatedSum, Rounded};

const LANES: usize = 4;
const ACCUMULATORS: usize = 4;
/// For each four bits, which of four values to keep.
const MASKS: [[u64; LANES]; 16] = {
    let (mut masks, mut cell) = ([[0; LANES]; 16], 0);
    while cell < 16 * LANES {
        masks[cell / LANES][cell % LANES] = ((cell / LANES) as u64 >> (cell % LANES) & 1).wrapping_neg();
        cell += 1;
    }
    masks
};

/// The time for one resample.
pub(super) fn nanoseconds(layer: &Layer) -> f64 {
    subsets(layer).nanoseconds + 15.0 + 0.12 * layer.formula.size()
}

fn subsets(layer: &Layer) -> SubsetSampler {
    SubsetSampler::new(layer.formula.size() as usize, layer.fewer() as usize)
}

pub(super) struct Masked<'a> {
    layer: &'a Layer,
    size: usize,
    /// Ascending, less the centre, and padded with zeros to whole words.
    values: Vec<f64>,
    /// The sum and the sum of squares of all `values`.
    totals: [f64; 2],
    /// What the masked pass may be off by in a sum, and in a sum of squares about a mean.
    errors: [f64; 2],
}

impl<'a> Masked<'a> {
    pub fn new(layer: &'a Layer, job: &Job) -> Result<Self> {
        let size = layer.formula.size() as usize;
        let (mut values, mut sum, mut absolute) =
            (memory::with_capacity(size.next_multiple_of(64))?, CompensatedSum::default(), 0.0);
        for (number, run) in layer.runs.iter().enumerate() {
            job.check_every(number)?;
            let distance = run.score - layer.centre;
            values.resize(values.len() + run.size as usize, distance);
            sum.add(f64::from(run.size) * distance);
            absolute += f64::from(run.size) * distance.abs();
        }
        values.resize(size.next_multiple_of(64), 0.0);
        let summing = (size / (LANES * ACCUMULATORS) + 32) as f64 * f64::EPSILON;
        // A sum's error enters the sum of squares times twice the sample's mean.
        let largest_mean = (layer.squares / f64::from(layer.fewer())).sqrt();
        let errors = [summing * absolute, summing * (layer.squares + 2.0 * absolute * largest_mean)];
        Ok(Self { layer, size, values, totals: [sum.value(), layer.squares], errors })
    }

    /// The sum and the sum of squares of the chosen values.
    #[inline(always)]
    fn masked_sums(&self, split: &[u64]) -> [f64; 2] {
        let (mut sums, mut squares) = ([[0.0; LANES]; ACCUMULATORS], [[0.0; LANES]; ACCUMULATORS]);
        let blocks = self.values.as_chunks::<LANES>().0.as_chunks::<ACCUMULATORS>().0;
        for (index, block) in blocks[..self.size.div_ceil(LANES * ACCUMULATORS)].iter().enumerate() {
            let bits = (split[index / 4] >> (index % 4 * 16)) as usize;
            for part in 0..ACCUMULATORS {
                let mask = MASKS[bits >> (LANES * part) & 15];
                for lane in 0..LANES {
                    let value = f64::from_bits(block[part][lane].to_bits() & mask[lane]);
                    sums[part][lane] += value;
                    squares[part][lane] += value * value;
                }
            }
        }
        [add_up(sums), add_up(squares)]
    }

    #[inline(always)]
    fn rough_value(&self, split: &[u64]) -> Rounded {
        let chosen = self.masked_sums(split);
        let others = [self.totals[0] - chosen[0], self.totals[1] - chosen[1]];
        self.layer.formula.kind.value(self.layer.rough_terms([chosen, others], [self.errors; 2]))
    }

    #[cold]
    fn careful_value(&self, split: &[u64]) -> Rounded {
        let taken = self.layer.runs.iter().scan(0, |end, run| {
            *end += run.size as usize;
            Some(count_within(split, *end - run.size as usize..*end))
        });
        self.layer.formula.kind.settled_value(self.layer.careful_terms(taken))
    }

    pub fn tally(&self, judge: &Judge, resampling: &Resampling, job: &Job) -> Result<Tally> {
        let (subsets, room) = (subsets(self.layer), || memory::zeroed::<u64>(self.values.len() / 64));
        resampling.tally(Resampling::block_size(nanoseconds(self.layer)), job, room, |split, stream, resamples| {
            // A copy of the stream stays in registers.
            let (mut tally, mut stream) = (Tally::default(), stream.clone());
            vectorized!(|| {
                for _ in 0..resamples {
                    subsets.draw(&mut stream, split);
                    let rough = self.rough_value(split);
                    tally += judge.tally(if judge.is_close_call(rough) { self.careful_value(split) } else { rough });
                }
            });
            Ok(tally)
        })
    }
}

#[inline(always)]
fn add_up(parts: [[f64; LANES]; ACCUMULATORS]) -> f64 {
    let lanes: [f64; LANES] =
        std::array::from_fn(|lane| (parts[0][lane] + parts[1][lane]) + (parts[2][lane] + parts[3][lane]));
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}
