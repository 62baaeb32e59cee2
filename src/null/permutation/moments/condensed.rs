//! Each stratum as a few atoms, on which tilting takes microseconds.
//!
//! Bins of neighbouring values become their two-point Gauss rules. They grow from the ends inwards, so outliers
//! stay as they are. Among several strata, a small one becomes the list of its splits, which is exact.

use super::formula::{Formula, MomentKind};
use super::listing::{count_up_to, each_split};
use super::runs::{Layer, Layers};
use crate::error::Result;
use crate::null::sum::{ScoreGroup, gauss_points};
use crate::runtime::{Job, memory};

/// A stratum with up to this many runs keeps them all.
const FEW_RUNS: usize = 48;
/// The most splits that are listed in all strata together, but for those that have no more than the second number.
const LISTED: [f64; 2] = [2e4, 36.0];

#[derive(Clone, Copy)]
pub(super) struct Atom {
    /// A value and its square, or a listed split's gap and variance.
    pub point: [f64; 2],
    /// A number of observations, or a listed split's chance.
    pub size: f64,
    /// The distance to the other atom of its bin; 0 if it stands for one value.
    pub width: f64,
}

pub(super) struct Part {
    /// `None` for a list of splits.
    pub formula: Option<Formula>,
    pub atoms: Vec<Atom>,
}

pub(super) struct Condensed {
    pub kind: MomentKind,
    pub parts: Vec<Part>,
    /// How many atoms there are in all.
    pub atoms: usize,
    /// The largest of the strata's [`Formula::bend`].
    pub greatest_bend: f64,
}

impl Condensed {
    /// A larger `fineness` makes the bins smaller in proportion.
    pub fn new(layers: &Layers, fineness: f64, job: &Job) -> Result<Self> {
        let varying = || layers.layers.iter().filter(|layer| layer.runs.len() > 1);
        let mut parts = memory::with_capacity(varying().count())?;
        let strata = varying().count() as f64;
        let most_listed = if strata > 1.0 { (LISTED[0] / strata).clamp(LISTED[1], 1000.0) } else { 0.0 };
        for layer in varying() {
            job.check_every(parts.len())?;
            job.check_if_long(layer.runs.len())?;
            // With one value in the smaller sample, there are as many splits as runs.
            let most = if layer.fewer() == 1 { f64::INFINITY } else { most_listed };
            parts.push(match count_up_to(layer, most, job)? <= most {
                true => Part { formula: None, atoms: listed(layer, job)? },
                false => Part { formula: Some(layer.formula), atoms: binned(layer, fineness)? },
            });
        }
        let atoms = parts.iter().map(|part| part.atoms.len()).sum();
        let greatest_bend = varying().map(|layer| layer.formula.bend).fold(0.0, f64::max);
        Ok(Self { kind: layers.kind, parts, atoms, greatest_bend })
    }
}

fn listed(layer: &Layer, job: &Job) -> Result<Vec<Atom>> {
    let (addends, ln_all, mut atoms) = (layer.addends(job)?, layer.count().ln, Vec::new());
    each_split(layer, &addends, |taken, sums, ln_ways| {
        let mut terms = layer.terms_of(sums, &addends);
        if terms.gap.error + terms.uncertainty > 1e-13 * layer.reach && taken.len() <= FEW_RUNS {
            terms = layer.careful_terms(taken.iter().copied());
        }
        let point = [terms.gap.value, terms.variance];
        memory::push(&mut atoms, Atom { point, size: libm::exp(ln_ways - ln_all), width: 0.0 })
    })?;
    Ok(atoms)
}

fn binned(layer: &Layer, fineness: f64) -> Result<Vec<Atom>> {
    let (size, fewer, mut atoms) = (layer.formula.size(), f64::from(layer.fewer()), Vec::new());
    // Where the smaller sample is unlikely to have any of the values so far, each of them counts.
    let room = |from_end: f64| {
        let growth = (0.3 * (from_end * fewer / size).sqrt()).clamp(0.15, 0.7);
        if layer.runs.len() <= FEW_RUNS { 0.0 } else { (growth * from_end).min(size / 8.0) / fineness }
    };
    let (mut start, mut below) = (0, 0.0);
    while start < layer.runs.len() {
        let (mut end, mut members) = (start + 1, f64::from(layer.runs[start].size));
        let most = room(below).min(room(0.6 * (size - below)));
        // A bin ends where a sample that lies wholly at one end would.
        let most =
            [fewer, size - fewer].iter().filter(|&&cut| cut > below).fold(most, |most, cut| most.min(cut - below));
        while end < layer.runs.len() && members + f64::from(layer.runs[end].size) <= most {
            members += f64::from(layer.runs[end].size);
            end += 1;
        }
        add_bin(&layer.runs[start..end], layer.centre, 3, &mut atoms)?;
        (start, below) = (end, below + members);
    }
    Ok(atoms)
}

/// A bin that is mostly one gap is cut there, up to `cuts` times over.
fn add_bin(runs: &[ScoreGroup], centre: f64, cuts: u32, atoms: &mut Vec<Atom>) -> Result<()> {
    let mut add =
        |value: f64, size: f64, width: f64| memory::push(atoms, Atom { point: [value, value * value], size, width });
    if runs.len() <= 2 {
        return runs.iter().try_for_each(|run| add(run.score - centre, run.size.into(), 0.0));
    }
    let (low, range) = (runs[0].score, runs[runs.len() - 1].score - runs[0].score);
    if let Some(gap) = runs.windows(2).position(|pair| cuts > 0 && pair[1].score - pair[0].score > 0.6 * range) {
        add_bin(&runs[..=gap], centre, cuts - 1, atoms)?;
        return add_bin(&runs[gap + 1..], centre, cuts - 1, atoms);
    }
    let (mut sums, per_range) = ([0.0; 4], range.max(1e-300).recip());
    for run in runs {
        let (place, size) = ((run.score - low) * per_range, f64::from(run.size));
        sums = [sums[0] + size, sums[1] + size * place, sums[2] + size * place * place, sums[3] + size * place.powi(3)];
    }
    let places = || gauss_points(sums).map(|(place, _)| place);
    let width = range * (places().fold(f64::MIN, f64::max) - places().fold(f64::MAX, f64::min));
    gauss_points(sums).try_for_each(|(place, size)| add(low - centre + range * place, size as f64, width))
}
