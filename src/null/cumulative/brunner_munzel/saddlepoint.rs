//! The tail by a tilt of the table of classes by samples.
//!
//! The audit checks it on samples of 2 to 1,000,000 values, with any ties and up to 99% zeros, down to 1e-50.

use super::{BrunnerMunzelLaw, ROUNDING, cutoffs};
use crate::design::Margin;
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::null::resample::Scored;
use crate::null::tables::classes::{Classes, outer};
use crate::null::tables::directions::{beyond, of_sides};
use crate::null::tables::mostly_tied::{Lump, MostlyTied};
use crate::null::tables::tilt::{Smooth, Tilt, tilt};
use crate::runtime::memory;
use crate::special::{Probability, dot, normal_upper_tail};

/// The factor on the computed error, which the audit sets.
const SAFETY: f64 = 1.0;

/// The statistic t as t / sqrt(1 + t^2 / N), which stays near linear up to separation.
struct StudentisedTable<'a> {
    classes: &'a Classes,
    /// For each class, the share of its own spread of ranks that ties leave.
    untied: Vec<f64>,
    sizes: [f64; 2],
}

impl<'a> StudentisedTable<'a> {
    fn new(classes: &'a Classes, runs: &Margin, sizes: [f64; 2]) -> Self {
        let (mut runs, mut untied) = (runs.runs().map(|run| f64::from(run.size())), Vec::new());
        for &size in &classes.sizes {
            let (mut left, mut cubes) = (size, 0.0);
            while let Some(run) = (left > 0.0).then(|| runs.next()).flatten() {
                (left, cubes) = (left - run, cubes + run * run * run);
            }
            untied.push(1.0 - cubes / (size * size * size));
        }
        Self { classes, untied, sizes }
    }
}

impl Smooth for StudentisedTable<'_> {
    fn sizes(&self) -> [&[f64]; 2] {
        [&self.classes.sizes, &self.sizes]
    }

    fn pointing(&self) -> Vec<f64> {
        outer(&self.classes.ranks, &[self.sizes[1], -self.sizes[0]], |rank, share| rank * share)
    }

    fn statistic(&self, excess: &[f64]) -> (f64, Vec<f64>) {
        let (total, width, mut slopes) = (self.sizes[0] + self.sizes[1], self.untied.len(), vec![0.0; excess.len()]);
        let count =
            |class: usize, own: usize| self.classes.sizes[class] * self.sizes[own] / total + excess[2 * class + own];
        let of_deviation = outer(&self.classes.ranks, &[1.0, 0.0], |rank, share| rank * share);
        let (deviation, mut variance) = (dot(excess, &of_deviation), 0.0);
        // Each sample's squared placements about their mean, from the top class down, with their derivatives.
        for (own, other, sum) in [(0, 1, deviation), (1, 0, -deviation)] {
            let (size, mut others_below, mut later) = (self.sizes[own], self.sizes[other], 0.0);
            let (factor, mean) = (size / (size - 1.0).max(1.0), self.sizes[other] + sum / size);
            for class in (0..width).rev() {
                let (members, others, within) = (count(class, own), count(class, other), self.untied[class] / 3.0);
                let distance = 2.0 * others_below - others - mean;
                let square = distance * distance + within * others * others;
                variance += factor * members * square;
                slopes[2 * class + own] += factor * square;
                slopes[2 * class + other] += factor * (2.0 * members * (distance + within * others) + 4.0 * later);
                (others_below, later) = (others_below - others, later + members * distance);
            }
        }
        let scale = (variance + deviation * deviation / total).sqrt().recip();
        let (value, cube) = (deviation * scale, scale * scale * scale);
        let gradient =
            slopes.iter().zip(of_deviation).map(|(slope, rise)| cube * (variance * rise - 0.5 * deviation * slope));
        (value, gradient.collect())
    }
}

pub(super) fn tail(law: &BrunnerMunzelLaw, tail: Tail) -> Result<Option<ApproximateTail>> {
    let (margins, total, t) = (&law.margins, law.sizes[0] + law.sizes[1], law.sign * law.statistic());
    let (condensed, cumulants) = (margins.condensed(), margins.leading_cumulants());
    let table_of = |classes| StudentisedTable::new(classes, &margins.runs, law.sizes);
    let tables: Vec<_> = condensed.classes.iter().map(table_of).collect();
    let scarcity = margins.scarcity(&cumulants);
    let outer = |sign: f64, reach: f64| {
        let (found, doubt) =
            condensed.tilt(|table, levels| tilt(&tables[table], sign * reach, sign * reach, levels, 1e-9))?;
        let found = Tilt { deviate: sign * found.deviate, ..found };
        // The tilt takes the statistic as linear, which leaves the tail too large by about this.
        let (square, step) = (found.deviate * found.deviate, cumulants.step().min(1.0 / cumulants.variance.sqrt()));
        let curvature = 0.6 * square / total;
        let error = found.error(doubt + 0.5 * step) + 0.7 * curvature + 0.25 * scarcity * libm::pow(1.0 + square, 0.75);
        Some(ApproximateTail {
            probability: Probability::from_ln(normal_upper_tail(found.deviate).ln - curvature),
            error: SAFETY * error,
        })
    };
    let reach = t / (1.0 + t * t / total).sqrt();
    let [below, above] = if tail == Tail::Distance { [reach.abs(); 2] } else { [-reach, reach] };
    let ([at_most, at_least], lumps) = (cutoffs(law.ratio(), ROUNDING).bounds(tail), TiedEnd::of(law)?);
    let side = |sign: f64, reach: f64, bound: f64| {
        let smooth = beyond(sign, reach, &outer);
        Ok(lumps.as_ref().map_or(smooth, |lumps| lumps.improve(smooth, sign, reach, bound)))
    };
    of_sides(tail, || side(-1.0, below, at_most), || side(1.0, above, at_least))
}

/// The law where the least or the greatest value is that of most observations.
struct TiedEnd<'a> {
    law: &'a BrunnerMunzelLaw,
    tied: MostlyTied,
    /// -1 where it is the greatest. Ranks then count from the top.
    direction: f64,
}

impl<'a> TiedEnd<'a> {
    fn of(law: &'a BrunnerMunzelLaw) -> Result<Option<Self>> {
        let (runs, mode) = (&law.margins.runs, law.margins.runs.mode());
        if 2 * (mode.size() as usize) < runs.count() || (mode.start > 0 && (mode.end as usize) < runs.count()) {
            return Ok(None);
        }
        let direction = if mode.start == 0 { 1 } else { -1 };
        let ranks =
            runs.runs().map(|run| Scored { score: direction * run.centred_rank(runs.count()), size: run.size() });
        let tied = MostlyTied::of(&memory::collect(ranks)?, law.sizes.into_iter().map(|size| size as u32));
        Ok(tied.map(|tied| Self { law, tied, direction: direction as f64 }))
    }

    /// The first sample's ratio, given its deviation and how many other values each sample has. Those values'
    /// placements are taken to spread as they do on average, which is a small part of the variance.
    fn ratio(&self, counts: &[f64], deviation: f64) -> f64 {
        let (sizes, others) = (self.law.sizes, counts[0] + counts[1]);
        let spreads = [(0, 1, deviation), (1, 0, -deviation)].map(|(own, other, deviation)| {
            let (tied, others_tied) = (sizes[own] - counts[own], sizes[other] - counts[other]);
            let gap = (sizes[0] * sizes[1] + deviation - sizes[own] * others_tied) / counts[own].max(1.0);
            counts[own] * (tied * gap * gap + sizes[own] * self.tied.variance * (counts[other] / others).powi(2))
        });
        self.direction * deviation / self.law.whole_variance(spreads).sqrt()
    }

    fn improve(&self, smooth: Option<ApproximateTail>, sign: f64, reach: f64, bound: f64) -> Option<ApproximateTail> {
        self.tied.improve(smooth, normal_upper_tail(reach).ln, &|lump: Lump, gradient: &mut [f64]| {
            let [middle, next] = [0.0, 1.0].map(|step| sign * self.ratio(lump.counts, lump.sums[0] + step));
            gradient.copy_from_slice(&[next - middle, 0.0]);
            middle - sign * bound + 1e-9 * bound.abs()
        })
    }
}
