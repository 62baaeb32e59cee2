//! The jackknife over units, within samples and strata of fixed sizes.

use super::{Cells, Covariance, RowInfluences, UnitPart, Units};
use crate::error::Result;
use crate::runtime::{Job, memory};

impl Units<'_> {
    /// The jackknife that leaves out one unit at a time, to first order: a part with the share h of its cell's n units'
    /// mass moves the estimate by its centred sum over 1 - h, and the squares count (n - 1)/n. For equal units that is the
    /// usual n/(n - 1).
    ///
    /// A stratum in which one unit holds a whole sample shows no variance within. So it counts as a whole, for that unit,
    /// against the other strata, with Bell and McCaffrey's (2002) factor for its share of all rows.
    pub(super) fn add_jackknife(
        &self,
        rows: &RowInfluences<impl Fn(usize) -> usize>,
        samples: usize,
        found: &mut Covariance,
        job: &Job,
    ) -> Result<()> {
        let (Cells { units, masses, sums: totals }, size) = (self.tally(rows, job)?, rows.estimates());
        let lone_cells = job.collect(units.chunks(samples).map(|stratum| stratum.iter().position(|&n| n == 1.0)))?;
        let lone_cells =
            job.collect((0..rows.cells).map(|cell| lone_cells[cell / samples].map(|lone| lone == cell % samples)))?;
        let factors = job.collect(units.iter().map(|n| ((n - 1.0) / n).sqrt()))?;
        let mut sum = UnitSum::new(size, samples, self.clusters.as_ref().map(|_| self.rows))?;
        let (all_mass, mut latest) = (masses.iter().sum::<f64>(), None::<UnitPart>);
        self.for_each_part(rows, job, |part @ UnitPart { unit, cell, mass, .. }, sums| {
            if let Some(before) = latest.replace(part).filter(|before| before.unit != unit) {
                sum.close(before, all_mass, found);
            }
            match lone_cells[cell] {
                None => {
                    let share = mass / masses[cell];
                    let scale = factors[cell] / (1.0 - share);
                    let centred =
                        sums.iter().zip(&totals[cell * size..]).map(|(sum, total)| scale * (sum - share * total));
                    sum.add_part(unit, cell % samples, [mass, share], centred);
                }
                Some(true) => {
                    for member in (cell - cell % samples..).take(samples) {
                        sum.add_whole(masses[member], &totals[member * size..]);
                    }
                }
                Some(false) => {}
            }
        })?;
        latest.inspect(|&last| sum.close(last, all_mass, found));
        found.degrees = sum.degrees();
        Ok(())
    }
}

/// Sums the parts of one unit after another.
struct UnitSum {
    deviations: Vec<f64>,
    /// The sums and the mass of the strata that count as a whole for this unit.
    whole: Vec<f64>,
    whole_mass: f64,
    /// For clusters: each part's unit and sample, its mass and its share of its cell. Whole strata make one more sample.
    parts: Option<Vec<(u32, u32, [f64; 2])>>,
    /// For clusters: each sample's mass, and its sum of squared deviations.
    samples: Vec<[f64; 2]>,
}

impl UnitSum {
    fn new(size: usize, samples: usize, most_parts: Option<usize>) -> Result<Self> {
        Ok(Self {
            deviations: memory::zeroed(size)?,
            whole: memory::zeroed(size)?,
            whole_mass: 0.0,
            parts: most_parts.map(memory::with_capacity).transpose()?,
            samples: memory::zeroed(samples + 1)?,
        })
    }

    #[inline]
    fn add_part(&mut self, unit: usize, sample: usize, [mass, share]: [f64; 2], deviations: impl Iterator<Item = f64>) {
        let mut squares = 0.0;
        for (sum, deviation) in self.deviations.iter_mut().zip(deviations) {
            *sum += deviation;
            squares += deviation * deviation;
        }
        if let Some(parts) = &mut self.parts {
            parts.push((unit as u32, sample as u32, [mass, share]));
            self.samples[sample] = [self.samples[sample][0] + mass, self.samples[sample][1] + squares];
        }
    }

    fn add_whole(&mut self, mass: f64, sums: &[f64]) {
        self.whole_mass += mass;
        self.whole.iter_mut().zip(sums).for_each(|(whole, sum)| *whole += sum);
    }

    /// Ends the unit whose last part this is.
    #[inline]
    fn close(&mut self, last: UnitPart, all_mass: f64, found: &mut Covariance) {
        if self.whole_mass > 0.0 {
            let (share, mut whole) = (std::mem::take(&mut self.whole_mass) / all_mass, std::mem::take(&mut self.whole));
            let scale = if share < 1.0 { (1.0 - share).sqrt().recip() } else { f64::NAN };
            let deviations = whole.iter_mut().map(|sum| scale * std::mem::take(sum));
            self.add_part(last.unit, self.samples.len() - 1, [share, share], deviations);
            self.whole = whole;
        }
        found.add(&self.deviations, last.copies);
        self.deviations.fill(0.0);
    }

    /// Satterthwaite's (1946) degrees of freedom for clusters, each of which is taken to bear its share of its samples'
    /// variances. Equal clusters give Welch's degrees if each is in one sample, and their number less 1 if each is in all.
    fn degrees(&self) -> f64 {
        let all: f64 = self.samples.iter().map(|[_, squares]| squares).sum();
        let Some(parts) = self.parts.as_ref().filter(|_| all > 0.0) else { return f64::INFINITY };
        let spread = parts.chunk_by(|a, b| a.0 == b.0).map(|of_unit| {
            let (mut borne, mut leverage) = (0.0, 0.0);
            for &(_, sample, [mass, share]) in of_unit {
                let [of_sample, squares] = self.samples[sample as usize];
                let own = mass / of_sample * (squares / all);
                // Two clusters give one degree of freedom, however unequal they are.
                (borne, leverage) = (borne + own, leverage + own * share.min(0.5));
            }
            if borne > 0.0 { borne * borne / (1.0 - leverage / borne) } else { 0.0 }
        });
        spread.sum::<f64>().recip().max(1.0)
    }
}
