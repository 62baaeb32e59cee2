//! Smirnov's statistic of an arrangement: the smaller sample is dealt to the tie runs.

use super::paths::{Leads, Paths};
use crate::design::{Cell, Margin, Move, Randomisation};
use crate::error::Result;
use crate::null::Tail;
use crate::null::resample::{Cutoffs, Statistic};
use crate::runtime::{Job, memory, vectorized};

const LANES: usize = 16;

/// The greatest lead that counts: positive where y has it, and negative where x has.
pub struct GreatestLead<'a> {
    /// With the smaller sample first.
    paths: Paths<'a>,
    is_swapped: bool,
    tail: Tail,
    observed: f64,
    randomisation: Randomisation,
}

impl<'a> GreatestLead<'a> {
    pub fn new(given: Paths<'a>, observed: Leads, tail: Tail, job: &Job) -> Result<Self> {
        let (paths, observed) = (given.smaller_first(), observed.of(tail) as f64);
        let samples = Margin::of_sizes(paths.sizes.map(|size| size as u32).into_iter())?;
        let randomisation = Randomisation::new(samples, Margin::copied(paths.ends, job)?)?;
        Ok(Self { paths, is_swapped: paths.sizes != given.sizes, tail, observed, randomisation })
    }

    #[inline(always)]
    fn value(&self, [first, second]: [f64; 2]) -> f64 {
        let (ahead, behind) = if self.is_swapped { (second, first) } else { (first, second) };
        match self.tail {
            Tail::Upper => behind,
            Tail::Lower => -ahead,
            _ if ahead > behind => -ahead,
            _ => behind,
        }
    }

    /// Moving a value down raises the leads that it passes.
    #[inline(always)]
    fn shift(&self, leads: &mut [f64], from: usize, to: usize) {
        let change = self.paths.total() as f64 * if to < from { 1.0 } else { -1.0 };
        leads[from.min(to)..from.max(to)].iter_mut().for_each(|lead| *lead += change);
    }
}

impl Statistic for GreatestLead<'_> {
    /// The lead at the end of each run, padded with zeros.
    type State = Vec<f64>;

    fn randomisation(&self) -> &Randomisation {
        &self.randomisation
    }

    fn cutoffs(&self) -> Cutoffs<f64> {
        Cutoffs { lower: -self.observed, far_below: -self.observed, ..Cutoffs::at_least(self.observed) }
    }

    fn state(&self) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    fn evaluation_cost(&self, cells: usize) -> f64 {
        3.0 * cells as f64
    }

    /// The smaller sample is furthest behind just before a run that holds a member, and furthest ahead
    /// just after.
    fn evaluate(&self, _: &mut Vec<f64>, cells: &mut [Cell], _: &Job) -> Result<f64> {
        cells.sort_unstable_by_key(|cell| cell.column);
        let (total, size) = (self.paths.total(), self.paths.sizes[0]);
        let lead = |seen: u32, taken: u64| (taken * total).wrapping_sub(u64::from(seen) * size) as i64;
        let (mut ahead, mut behind, mut taken) = (0, 0, 0);
        for cell in cells {
            let run = self.randomisation.columns.run(cell.column as usize);
            behind = behind.max(-lead(run.start, taken));
            taken += u64::from(cell.count);
            ahead = ahead.max(lead(run.end, taken));
        }
        Ok(self.value([ahead as f64, behind as f64]))
    }

    fn start_cost(&self) -> f64 {
        1.5 * self.paths.ends.len() as f64
    }

    fn update_cost(&self) -> f64 {
        20.0 + 0.15 * self.paths.ends.len() as f64
    }

    fn start(&self, leads: &mut Vec<f64>, items: &mut [Cell], job: &Job) -> Result<f64> {
        memory::scratch(leads, self.paths.ends.len().next_multiple_of(LANES))?.fill(0.0);
        items.iter().for_each(|item| leads[item.column as usize] += 1.0);
        let (total, size, mut taken) = (self.paths.total() as f64, self.paths.sizes[0] as f64, 0.0);
        for (lead, &end) in leads.iter_mut().zip(self.paths.ends) {
            taken += *lead;
            *lead = taken * total - f64::from(end) * size;
        }
        self.update(leads, &[], job)
    }

    #[inline(always)]
    fn update(&self, leads: &mut Vec<f64>, moves: &[Move], _: &Job) -> Result<f64> {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        Ok(self.value(vectorized!(|| {
            moves.iter().for_each(|one| self.shift(leads, one.from, one.to));
            let (mut most, mut least) = ([0.0; LANES], [0.0; LANES]);
            for block in leads.as_chunks::<LANES>().0 {
                for lane in 0..LANES {
                    most[lane] = larger(most[lane], block[lane]);
                    least[lane] = if least[lane] < block[lane] { least[lane] } else { block[lane] };
                }
            }
            [most, least.map(|least| -least)].map(|lanes| lanes.into_iter().fold(0.0, larger))
        })))
    }

    #[inline(always)]
    fn undo(&self, leads: &mut Vec<f64>, moves: &[Move]) {
        vectorized!(|| moves.iter().for_each(|one| self.shift(leads, one.to, one.from)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::null::resample::tests::assert_updates_agree;

    #[test]
    fn updates_agree_with_evaluations() {
        let ends: Vec<u32> = (1..=50).filter(|end| end % 7 < 4).collect();
        for (sizes, tail) in [([20, 30], Tail::Upper), ([45, 5], Tail::Lower), ([25, 25], Tail::Distance)] {
            let paths = Paths { ends: &ends, sizes };
            assert_updates_agree(&GreatestLead::new(paths, Leads::default(), tail, &Job::with_threads(1)).unwrap());
        }
    }
}
