//! Where outliers or a lattice make the law too lumpy for an expansion, the saddlepoint's tilts are sampled instead.
//!
//! The atoms' counts are drawn from a mixture of the tilts, and each draw is weighted by its null chance over its chance
//! in the mixture (Veach and Guibas 1995). That is unbiased for the condensed values, wherever the outliers fall, and its
//! error is measured. The seed is fixed.

use std::f64::consts::TAU;
use std::ops::Range;

use super::condensed::{Atom, Condensed, Part};
use super::formula::{Point, dot};
use super::tilt::{Boundary, Tilt, Tilted, chances};
use crate::error::Result;
use crate::null::law::{ApproximateTail, error_growth};
use crate::runtime::{Job, Seed, Stream, memory};
use crate::special::{Probability, ln_choose};

/// The stated error in standard errors. The audit sets it.
const SAFETY: f64 = 2.5;
/// The standard error to stop at, down to p = exp(-10), and in proportion to ln p beyond.
const STANDARD_ERROR: f64 = 0.027;
/// What bins may do to the chance of one far value.
const BINNING_ERROR: f64 = 0.015;
const MOST_TILTS: usize = 48;
/// A tail can also be reached by one far value that a tilt leaves unlikely. So each such atom is given some chance: up
/// to the first number, and all together the second.
const STRAYS: [f64; 2] = [0.05, 0.6];
const BATCH: usize = 64;
const FEWEST_DRAWS: usize = 384;
/// If none of so many draws reaches the tail, more will not help.
const MOST_MISSES: usize = 30_000;
/// The time to draw one atom's count, and to read it.
const NANOSECONDS: [f64; 2] = [7.0, 5.0];

impl Part {
    /// How many numbers describe a draw.
    fn slots(&self) -> usize {
        if self.formula.is_some() { self.atoms.len() } else { 2 }
    }
}

fn slots(of: &Condensed) -> usize {
    of.parts.iter().map(Part::slots).sum()
}

/// The law of one count, from `least` on.
struct CountLaw {
    least: f64,
    /// Its place in [`Proposal::chances`].
    place: Range<usize>,
}

/// One tilt, ready to draw from.
struct Proposal {
    /// Each atom's log odds, and for a list of splits the tilt's slope.
    exponents: Vec<f64>,
    /// With these, a draw's log chance in the mixture over its null chance is `constant` plus counts times exponents.
    constant: f64,
    /// One for each atom, or for a whole list of splits.
    tables: Vec<CountLaw>,
    /// Cumulative, but for each stratum's closing atom, whose chances are relative to the largest.
    chances: Vec<f64>,
    /// For each stratum, the atom that takes up the rest of x, or refuses the draw.
    closing: Vec<usize>,
    nanoseconds: f64,
}

impl Proposal {
    fn new(of: &Condensed, tilt: &Tilt, share: f64, job: &Job) -> Result<Self> {
        let (mut exponents, mut constant) = (memory::with_capacity(slots(of))?, libm::log(share));
        let mut strays = 0.0;
        for (part, tilted) in of.parts.iter().zip(&tilt.parts) {
            if part.formula.is_none() {
                exponents.extend(tilted.slope);
                constant += tilted.offset;
                continue;
            }
            for atom in &part.atoms {
                exponents.push(tilted.exponent(atom));
                strays += f64::from(atom.size * chances(-tilted.exponent(atom).abs())[0] < STRAYS[0]);
            }
        }
        let least = STRAYS[0].min(STRAYS[1] / strays);
        let (tables, chances, closing) = (Vec::new(), Vec::new(), memory::with_capacity(of.parts.len())?);
        let mut own = Self { exponents, constant, tables, chances, closing, nanoseconds: 0.0 };
        let mut first = 0;
        for (part, tilted) in of.parts.iter().zip(&tilt.parts) {
            job.check_if_long(of.atoms)?;
            own.add(part, tilted, first, least)?;
            first += part.slots();
        }
        Ok(own)
    }

    /// Adds a stratum, in which each sample is to expect at `least` so many of every atom.
    fn add(&mut self, part: &Part, tilted: &Tilted, first: usize, least: f64) -> Result<()> {
        let exponents = &mut self.exponents[first..first + part.slots()];
        let Some(formula) = &part.formula else {
            let start = self.chances.len();
            memory::reserve(&mut self.chances, part.atoms.len())?;
            self.chances.extend(part.atoms.iter().map(|atom| part.weight(tilted, atom)));
            accumulate(&mut self.chances[start..]);
            self.closing.push(0);
            self.nanoseconds += 3.0 * NANOSECONDS[0];
            return memory::push(&mut self.tables, CountLaw { least: 0.0, place: start..self.chances.len() });
        };
        let laws = memory::collect(part.atoms.iter().zip(exponents).map(|(atom, exponent)| {
            let limit = libm::log(atom.size / least - 1.0);
            *exponent = exponent.clamp(-limit, limit);
            (atom.size, chances(*exponent))
        }))?;
        let variance = |atom: &usize| laws[*atom].0 * laws[*atom].1[0] * laws[*atom].1[1];
        let closing = (0..laws.len()).max_by(|a, b| variance(a).total_cmp(&variance(b))).unwrap_or(0);
        let of_size = chance_of_total(&laws, formula.sizes[0]);
        self.constant += ln_choose(formula.size() as u64, formula.sizes[0] as u64) - libm::log(of_size);
        for (atom, &(size, [taken, left])) in laws.iter().enumerate() {
            self.constant += size * if taken < 0.5 { libm::log1p(-taken) } else { libm::log(left) };
            let table = binomial_table(size, [taken, left], &mut self.chances)?;
            let own = &mut self.chances[table.place.clone()];
            if atom == closing {
                self.nanoseconds += NANOSECONDS[0] * laws.len() as f64 / (of_size * own.iter().sum::<f64>());
            } else {
                accumulate(own);
            }
            memory::push(&mut self.tables, table)?;
        }
        self.closing.push(closing);
        Ok(())
    }

    #[inline(always)]
    fn pick(&self, table: &CountLaw, stream: &mut Stream) -> usize {
        let (cumulative, unit) = (&self.chances[table.place.clone()], stream.unit());
        cumulative[..cumulative.len() - 1].partition_point(|&below| below <= unit)
    }

    /// Fills in how many of each atom x takes; for a list of splits, the gap and the variance of the one drawn.
    fn draw(&self, of: &Condensed, counts: &mut [f64], stream: &mut Stream) {
        let (mut tables, mut counts) = (&self.tables[..], counts);
        for (part, &closing) in of.parts.iter().zip(&self.closing) {
            let (own, own_tables);
            (own, counts) = counts.split_at_mut(part.slots());
            (own_tables, tables) = tables.split_at(if part.formula.is_some() { own.len() } else { 1 });
            let Some(formula) = &part.formula else {
                own.copy_from_slice(&part.atoms[self.pick(&own_tables[0], stream)].point);
                continue;
            };
            let last = &own_tables[closing];
            loop {
                let mut rest = formula.sizes[0];
                for (atom, (count, table)) in own.iter_mut().zip(own_tables).enumerate() {
                    *count = if atom == closing { 0.0 } else { table.least + self.pick(table, stream) as f64 };
                    rest -= *count;
                }
                let chance = self.chances[last.place.clone()].get((rest - last.least) as isize as usize);
                if chance.is_some_and(|&chance| stream.unit() < chance) {
                    own[closing] = rest;
                    break;
                }
            }
        }
    }
}

/// Turns weights into cumulative chances.
fn accumulate(weights: &mut [f64]) {
    let (total, mut below) = (weights.iter().sum::<f64>(), 0.0);
    for weight in weights {
        below += *weight;
        *weight = below / total;
    }
}

/// Appends the binomial chances within six standard deviations and a few counts of the mode, relative to the mode's.
fn binomial_table(size: f64, [taken, left]: [f64; 2], chances: &mut Vec<f64>) -> Result<CountLaw> {
    let (mode, reach) = (((size + 1.0) * taken).floor().min(size), (6.0 * (size * taken * left).sqrt() + 4.0).ceil());
    let (least, most, start) = ((mode - reach).max(0.0), (mode + reach).min(size), chances.len());
    let (len, top) = ((most - least) as usize + 1, (mode - least) as usize);
    memory::reserve(chances, len)?;
    chances.resize(start + len, 1.0);
    let (own, odds) = (&mut chances[start..], taken / left);
    let rise = |to: usize| odds * (size + 1.0 - least - to as f64) / (least + to as f64);
    (top + 1..len).for_each(|place| own[place] = own[place - 1] * rise(place));
    (0..top).rev().for_each(|place| own[place] = own[place + 1] / rise(place + 1));
    Ok(CountLaw { least, place: start..start + len })
}

/// The chance that independent binomial counts have a `total` near their mean, by the trapezoidal rule on their
/// characteristic function. Its error is the chance of a total ten standard deviations away.
fn chance_of_total(laws: &[(f64, [f64; 2])], total: f64) -> f64 {
    let variance: f64 = laws.iter().map(|&(size, [taken, left])| size * taken * left).sum();
    let (half, mut sum) = ((5.0 * variance.sqrt()) as usize + 5, 1.0);
    let points = (2 * half + 1) as f64;
    for point in 1..=half {
        let angle = TAU * point as f64 / points;
        let (sine, versine) = (libm::sin(angle), 2.0 * libm::sin(0.5 * angle).powi(2));
        let (mut ln_size, mut phase) = (0.0, -angle * total);
        for &(size, [taken, left]) in laws {
            ln_size += 0.5 * size * libm::log1p(-2.0 * taken * left * versine);
            phase += size * libm::atan2(taken * sine, 1.0 - taken * versine);
        }
        sum += 2.0 * libm::exp(ln_size) * libm::cos(phase);
        if ln_size < -14.0 {
            break;
        }
    }
    sum / points
}

pub(super) struct Mixture<'a> {
    of: &'a Condensed,
    proposals: Vec<Proposal>,
    /// Cumulative.
    shares: Vec<f64>,
    /// That of the likeliest tilt.
    rate: f64,
    counts: Vec<f64>,
    stream: Stream,
}

impl<'a> Mixture<'a> {
    /// The time for a typical run, before it is known how often a draw is refused.
    pub fn typical_nanoseconds(of: &Condensed) -> f64 {
        let of_part = |part: &Part| 25.0 * part.slots() as f64;
        2000.0 * of.parts.iter().map(of_part).sum::<f64>()
    }

    /// There is at least one tilt, and the likeliest comes first. Those near an earlier one are left out.
    pub fn new(of: &'a Condensed, tilts: &[Tilt], job: &Job) -> Result<Self> {
        let (mut kept, most): (Vec<&Tilt>, _) =
            (Vec::new(), if of.parts.len() == 1 { MOST_TILTS } else { MOST_TILTS / 8 });
        for tilt in tilts.iter().filter(|tilt| tilt.rate < tilts[0].rate + 12.0) {
            if kept.len() < most && kept.iter().all(|other| other.distance(tilt) > 1.0) {
                kept.push(tilt);
            }
        }
        let mut shares: Vec<_> = kept.iter().map(|tilt| libm::exp(0.5 * (tilts[0].rate - tilt.rate))).collect();
        let total: f64 = shares.iter().sum();
        let proposals = kept.iter().zip(&shares).map(|(tilt, share)| Proposal::new(of, tilt, share / total, job));
        let proposals = proposals.collect::<Result<_>>()?;
        accumulate(&mut shares);
        Ok(Self {
            of,
            proposals,
            shares,
            rate: tilts[0].rate,
            counts: memory::zeroed(slots(of))?,
            stream: Seed(0).stream(),
        })
    }

    /// How many draws fit in this time.
    fn draws_in(&self, nanoseconds: f64) -> usize {
        let drawing = self.proposals.iter().map(|proposal| proposal.nanoseconds).fold(0.0, f64::max);
        (nanoseconds
            / (40.0 + drawing + (NANOSECONDS[1] + 0.5 * self.proposals.len() as f64) * self.counts.len() as f64))
            as usize
    }

    /// Draws, and returns the gap and the variance.
    fn draw(&mut self) -> [f64; 2] {
        let unit = self.stream.unit();
        let chosen = self.shares[..self.shares.len() - 1].partition_point(|&below| below <= unit);
        self.proposals[chosen].draw(self.of, &mut self.counts, &mut self.stream);
        self.parts().fold([0.0; 2], |total, (part, counts)| {
            let own = part
                .formula
                .map_or_else(|| sums(part, counts), |formula| formula.plain_terms(point(part, counts, formula.sizes)));
            [total[0] + own[0], total[1] + own[1]]
        })
    }

    fn parts(&self) -> impl Iterator<Item = (&Part, &[f64])> {
        self.of.parts.iter().scan(0, |end, part| {
            *end += part.slots();
            Some((part, &self.counts[*end - part.slots()..*end]))
        })
    }

    /// The weight of the latest draw, in units of exp(-rate).
    fn weight(&self) -> f64 {
        let density = |proposal: &Proposal| {
            let gain: f64 = self.counts.iter().zip(&proposal.exponents).map(|(count, exponent)| count * exponent).sum();
            libm::exp(proposal.constant + gain - self.rate)
        };
        self.proposals.iter().map(density).sum::<f64>().recip()
    }

    /// Values within `tie` of the threshold count, and it may be off by `slack`. The tail is to be added to `rest`.
    /// `None` if too few draws reach it in the time, and it may yet matter.
    pub fn tail(
        &mut self,
        boundary: Boundary,
        [tie, slack]: [f64; 2],
        rest: Probability,
        nanoseconds: f64,
        job: &Job,
    ) -> Result<Option<ApproximateTail>> {
        let (most, mut draws) = (self.draws_in(nanoseconds), 0);
        let (mut sum, mut squares, mut in_doubt) = (0.0, 0.0, 0.0);
        let is_binned = self.of.parts.iter().flat_map(|part| &part.atoms).any(|atom| atom.width > 0.0);
        while draws + BATCH <= most && (sum > 0.0 || draws < MOST_MISSES) {
            job.check()?;
            for _ in 0..BATCH {
                let terms = self.draw();
                let excess = boundary.sign * (self.of.kind.plain_value(terms) - boundary.threshold) + tie;
                if excess >= -slack {
                    let weight = self.weight();
                    let counted = if excess >= 0.0 { weight } else { 0.0 };
                    (sum, squares) = (sum + counted, squares + counted * counted);
                    in_doubt += if excess < slack { weight } else { 0.0 };
                }
            }
            draws += BATCH;
            if draws < FEWEST_DRAWS.min(most + 1 - BATCH) {
                continue;
            }
            let mean = |sum: f64| Probability::from_ln(libm::log(sum / draws as f64) - self.rate);
            // Inside the tail a weight is seldom over 1, so a few more of those bound what has been missed.
            let highest = mean(sum + in_doubt + 3.0 * squares.sqrt() + 3.0);
            if highest.ln < rest.ln + libm::log(STANDARD_ERROR) {
                return Ok(Some(ApproximateTail { probability: Probability::from_ln(highest.ln - 2.0), error: 2.0 }));
            }
            let (effective, probability) = (sum * sum / squares, mean(sum));
            let (standard_error, ln) =
                ((1.0 / effective - 1.0 / draws as f64).max(0.0).sqrt(), rest.plus(probability).ln);
            let is_enough =
                libm::exp(0.25 * (probability.ln - ln)) * standard_error < STANDARD_ERROR * error_growth(ln);
            if effective >= 20.0 && is_enough || effective >= 5.0 && draws + BATCH > most {
                let of_bins = if is_binned { BINNING_ERROR } else { 0.0 };
                let error = SAFETY * standard_error + 0.5 * in_doubt / sum + of_bins + 2.0 / draws as f64;
                return Ok(Some(ApproximateTail { probability, error }));
            }
        }
        Ok(None)
    }

    /// The mean gap and its standard error, for a mixture of the `null` tilt alone. The gap's tangent, whose mean is
    /// known, is a control variate.
    pub fn mean(&mut self, null: &Tilt, standard_error: f64, nanoseconds: f64, job: &Job) -> Result<[f64; 2]> {
        let (directions, most) = (self.of.directions(null, [1.0, 0.0])?, self.draws_in(nanoseconds).max(BATCH));
        let mut draws: Vec<[f64; 3]> = Vec::new();
        loop {
            for _ in 0..draws.len().max(FEWEST_DRAWS).min(most - draws.len()) {
                job.check_if_long(self.of.atoms)?;
                let gap = self.draw()[0];
                let gains =
                    self.parts().zip(&null.parts).zip(&directions).map(|(((part, counts), tilted), &direction)| {
                        dot(direction, sums(part, counts)) - dot(direction, tilted.sums[0])
                    });
                memory::push(&mut draws, [self.weight(), gains.sum(), gap])?;
            }
            let total: f64 = draws.iter().map(|draw| draw[0]).sum();
            let mean = |of: &dyn Fn(&[f64; 3]) -> f64| draws.iter().map(|draw| draw[0] * of(draw)).sum::<f64>() / total;
            let [control, gap] = [1, 2].map(|column| mean(&|draw| draw[column]));
            let [along, across] = [(1, control), (2, gap)]
                .map(|(column, centre)| mean(&|draw| (draw[1] - control) * (draw[column] - centre)));
            let slope = if along > 0.0 { across / along } else { 0.0 };
            let error = (mean(&|draw| draw[0] * (draw[2] - gap - slope * (draw[1] - control)).powi(2)) / total).sqrt();
            if error <= standard_error || draws.len() >= most {
                return Ok([gap - slope * control, error]);
            }
        }
    }
}

/// The sum of the points that x takes.
fn sums(part: &Part, counts: &[f64]) -> [f64; 2] {
    if part.formula.is_none() {
        return [counts[0], counts[1]];
    }
    let add =
        |sums: [f64; 2], (atom, count): (&Atom, &f64)| [0, 1].map(|power| sums[power] + count * atom.point[power]);
    part.atoms.iter().zip(counts).fold([0.0; 2], add)
}

fn point(part: &Part, counts: &[f64], sizes: [f64; 2]) -> Point {
    let cells = || part.atoms.iter().zip(counts).map(|(atom, &count)| (atom.point[0], [count, atom.size - count]));
    let sums = cells().fold([0.0; 2], |sums, (value, counts)| [0, 1].map(|side| sums[side] + counts[side] * value));
    let means = [0, 1].map(|side| sums[side] / sizes[side]);
    let squares = cells().fold([0.0; 2], |squares, (value, counts)| {
        [0, 1].map(|side| squares[side] + counts[side] * (value - means[side]).powi(2))
    });
    Point { means, squares }
}
