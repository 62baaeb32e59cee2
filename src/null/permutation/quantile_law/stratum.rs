//! One stratum's part of the statistic, held by tie runs: its order statistics, and their exact mean.

use super::super::quantiles::{QuantileKind, Term};
use crate::design::{Pooled, Stratum};
use crate::error::{Error, Result};
use crate::runtime::{Job, memory};
use crate::special::{CompensatedSum, Hypergeometric, RisingTail, Rounded, first_with, relative_error};

/// The mean leaves out the places that an order statistic reaches with a smaller chance than this.
const NEGLIGIBLE: f64 = 1e-100;
/// A tail is carried through a tie run of up to this length, and found afresh after a longer one.
const LONGEST_CARRIED: u64 = 200;

pub struct QuantileStratum {
    /// Each tie run's value, measured from the middle one.
    pub values: Vec<Rounded>,
    pub ends: Vec<u32>,
    pub sizes: [usize; 2],
    /// Their factors include the stratum's weight.
    pub terms: [Vec<Term>; 2],
    pub observed: Rounded,
}

impl QuantileStratum {
    /// All strata, weighted by nm / (n + m).
    pub fn all_of(kind: QuantileKind, pooled: &Pooled, job: &Job) -> Result<Vec<Self>> {
        let mut all = memory::with_capacity(pooled.table.strata().len())?;
        for stratum in pooled.table.strata() {
            job.check_every(all.len())?;
            all.push(Self::new(kind, stratum, &pooled.values_of(stratum, job)?, job)?);
        }
        let information = |&Self { sizes: [n, m], .. }: &Self| n as f64 * m as f64 / (n + m) as f64;
        let whole = CompensatedSum::of(all.iter().map(information));
        // Each addition of a further stratum rounds once more.
        let additions = f64::EPSILON * all.len().saturating_sub(1) as f64;
        for stratum in &mut all {
            let weight = information(stratum) / whole.max(f64::MIN_POSITIVE);
            stratum.terms.iter_mut().flatten().for_each(|term| term.factor *= weight);
            for Rounded { value, error } in stratum.values.iter_mut().chain([&mut stratum.observed]) {
                *error = Rounded::new(*value, *error + additions * value.abs()).error;
            }
            stratum.observed = Rounded::ZERO.plus(weight, stratum.observed);
        }
        Ok(all)
    }

    fn new(kind: QuantileKind, stratum: Stratum, values: &[f64], job: &Job) -> Result<Self> {
        let mut finite = values.iter().filter(|value| value.is_finite());
        if finite.next().zip(finite.next_back()).is_some_and(|(low, high)| (high - low).is_infinite()) {
            return Err(Error::invalid("x and y differ by more than float64 holds; scale them down"));
        }
        let middle = values[stratum.ends.partition_point(|&end| end as usize <= stratum.size() / 2)];
        let (centre, error) =
            (if middle.is_finite() { middle } else { 0.0 }, relative_error(values.iter().copied(), job)?);
        let values = job.collect(values.iter().map(|&value| Rounded::centred(value, centre, error)))?;
        let (mut seen, mut ends_of_x) = (0, memory::with_capacity(values.len())?);
        stratum.for_each_run(job, |_, _, taken| {
            seen += taken;
            ends_of_x.push(seen);
        })?;
        let sizes = [seen as usize, stratum.size() - seen as usize];
        let terms = match sizes {
            [0, _] | [_, 0] => Default::default(),
            [n, m] => [kind.terms(n, 1.0), kind.terms(m, -1.0)],
        };
        let mut observed = Rounded::ZERO;
        for terms in &terms {
            for term in terms {
                observed =
                    observed.plus(term.factor, values[ends_of_x.partition_point(|&end| end as usize <= term.rank)]);
            }
            // The same for y.
            ends_of_x.iter_mut().zip(stratum.ends).for_each(|(own, end)| *own = end - *own);
        }
        Ok(Self { values, ends: job.collect(stratum.ends.iter().copied())?, sizes, terms, observed })
    }

    pub fn size(&self) -> usize {
        self.sizes[0] + self.sizes[1]
    }

    /// Whether its part is always zero.
    pub fn is_idle(&self) -> bool {
        self.ends.len() == 1 || self.terms.iter().all(Vec::is_empty)
    }

    fn run_at(&self, position: usize) -> usize {
        if self.ends.len() == self.size() {
            position
        } else {
            self.ends.partition_point(|&end| end as usize <= position)
        }
    }

    pub fn value_at(&self, position: usize) -> Rounded {
        self.values[self.run_at(position)]
    }

    /// The mean of exp(`slope` times the statistic), from its mean over the paths to each point of the lattice.
    pub fn generating_function(&self, slope: f64) -> Result<f64> {
        let step = |term: &Term, position: usize| libm::exp(slope * term.factor * self.value_at(position).value);
        let ([n, m], [of_x, of_y]) = (self.sizes, &self.terms);
        let (mut means, mut rises) = (memory::filled(m + 1, 1.0)?, memory::filled(m + 1, 1.0)?);
        for taken in 0..=n {
            if let Some(term) = of_x.iter().find(|term| term.rank + 1 == taken) {
                means.iter_mut().enumerate().for_each(|(others, mean)| *mean *= step(term, term.rank + others));
            }
            of_y.iter().for_each(|term| rises[term.rank + 1] = step(term, taken + term.rank));
            for others in 1..=m {
                let by_y = others as f64 / (taken + others) as f64;
                means[others] = (1.0 - by_y) * means[others] + by_y * rises[others] * means[others - 1];
            }
        }
        Ok(means[m])
    }

    pub fn mean_of_sum(strata: &[Self], job: &Job) -> Result<Rounded> {
        strata.iter().try_fold(Rounded::ZERO, |sum, stratum| Ok(sum.plus(1.0, stratum.mean(job)?)))
    }

    /// Over all splits. It is not finite if the statistic can be infinite.
    pub fn mean(&self, job: &Job) -> Result<Rounded> {
        let mut mean = Rounded::ZERO;
        if self.sizes[0] != self.sizes[1] {
            for (terms, size) in self.terms.iter().zip(self.sizes) {
                for term in terms {
                    mean = mean.plus(term.factor, self.mean_of_order_statistic(term.rank, size, job)?);
                }
            }
        }
        Ok(mean)
    }

    /// A central value, plus each step between two runs times the chance of lying beyond that step.
    fn mean_of_order_statistic(&self, rank: usize, size: usize, job: &Job) -> Result<Rounded> {
        let (total, others) = (self.size(), self.size() - size);
        let range = self.value_at(rank + others).value - self.value_at(rank).value;
        if !range.is_finite() {
            return Ok(Rounded::new(range, 0.0));
        }
        let centre = self.run_at(rank + (others as u64 * (rank as u64 + 1) / (size as u64 + 1)) as usize);
        let (mut sum, mut error) = (CompensatedSum::default(), self.values[centre].error);
        for is_below in [true, false] {
            // Steps are counted from the outer end, and so are the members that must lie outside one.
            let (steps, members) =
                if is_below { (centre, rank as u64 + 1) } else { (self.ends.len() - 1 - centre, (size - rank) as u64) };
            let run_before = |step: usize| if is_below { step } else { self.ends.len() - 2 - step };
            let law = |step: usize| {
                let end = self.ends[run_before(step)] as usize;
                let drawn = if is_below { end } else { total - end } as u64;
                Hypergeometric { total: total as u64, marked: size as u64, drawn }
            };
            let first = first_with(0..steps as u64, |step| law(step as usize).at_least(members).0.value() >= NEGLIGIBLE)
                as usize;
            let mut carried: Option<(RisingTail, u64)> = None;
            for step in first..steps {
                job.check_every(step)?;
                let law = law(step);
                let tail = match carried.filter(|&(_, drawn)| law.drawn - drawn <= LONGEST_CARRIED) {
                    Some((mut tail, drawn)) => {
                        (drawn..law.drawn).for_each(|_| tail.draw_more());
                        tail
                    }
                    None => RisingTail::new(law, members).0,
                };
                carried = Some((tail, law.drawn));
                let (chance, [low, high]) =
                    (tail.tail.value(), [0, 1].map(|next| self.values[run_before(step) + next]));
                sum.add(chance * if is_below { low.value - high.value } else { high.value - low.value });
                error += chance * ((high.error - low.error).abs() + 1e-12 * (high.value - low.value));
            }
        }
        Ok(Rounded::new(self.values[centre].value + sum.value(), error))
    }
}
