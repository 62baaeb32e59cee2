//! The whole distribution, by the recursion over (number drawn, sum): the shift algorithm of
//! Streitberg and Röhmel (1986).
//!
//! It works on probabilities, so nothing overflows, and adds only positive terms, so each result is
//! right to about one ulp for every tie group until it underflows.

use super::lists::{self, Lists, Summand, binomial_window};
use super::route::WORTH_THE_POOL;
use super::untied;
use crate::error::Result;
use crate::null::sum::model::{Atom, Model, PrefixSums, WholeUrn};
use crate::runtime::{Job, cost, memory, vectorized};
use crate::special::Hypergeometric;
use crate::special::{ln_binomial, ln_choose};

/// With no more draws than the exponential of this, no probability underflows.
pub const LN_MOST_DRAWS: f64 = 640.0;
const MOST_CELLS: f64 = 1.2e8;
const MOST_ATOMS: f64 = 3e7;
/// A row that touches this many cells is worth a thread.
const LONG_ROW: usize = 1 << 15;

/// A smaller total of probabilities may have lost digits to underflow.
pub const LEAST_RELIABLE: f64 = 1e-280;

/// Arrays hold probabilities times this, and at least `TRACE` where a sum is attainable, so that
/// underflow loses no value and meets no slow subnormal number.
const HEADROOM: f64 = f64::from_bits((1023 + 400) << 52);
const TRACE: f64 = 1e-230;

fn add_scaled(target: &mut [f64], source: &[f64], weight: f64) {
    vectorized!(|| {
        for (target, &source) in target.iter_mut().zip(source) {
            let (term, floor) = (weight * source, if source < TRACE { source } else { TRACE });
            *target += if term > floor { term } else { floor };
        }
    });
}

fn atoms_of(cells: &[f64], least: i64, step: i64) -> Result<Vec<Atom>> {
    let mut atoms = memory::with_capacity(cells.iter().filter(|&&cell| cell > 0.0).count())?;
    let attained = (0..).zip(cells).filter(|(_, cell)| **cell > 0.0);
    atoms.extend(attained.map(|(index, cell)| Atom { sum: least + index * step, weight: cell / HEADROOM }));
    Ok(atoms)
}

/// A bound on the number of ways to spread a draw over the tie groups.
pub fn outcomes(stratum: &WholeUrn, drawn: u64) -> f64 {
    let choices = || stratum.groups.iter().map(|group| (group.size.min(drawn) + 1) as f64);
    let free = choices().product::<f64>() / choices().fold(1.0, f64::max);
    let items = stratum.size().min(stratum.groups.len() as u64 + drawn - 1);
    free.min(libm::exp(ln_choose(items, drawn)))
}

/// A bound on the number of distinct sums of a subset.
pub fn atom_bound(stratum: &WholeUrn, drawn: u64) -> f64 {
    let (least, most) = stratum.range();
    outcomes(stratum, drawn).min(((most - least) / stratum.step() + 1) as f64)
}

fn cost_by_lists(stratum: &WholeUrn, drawn: u64) -> f64 {
    let (outcomes, groups) = (outcomes(stratum, drawn), stratum.groups.len() as f64);
    let rounds = 2.0 + groups / drawn as f64;
    let picks = stratum.size().min(drawn * stratum.groups.len() as u64) as f64 * outcomes.min(drawn as f64);
    if outcomes > MOST_ATOMS {
        f64::INFINITY
    } else {
        cost::LIST_ENTRY * outcomes * rounds + 400.0 * groups + 3.0 * picks
    }
}

/// The numbers drawn from the first `seen` items that can still end at `drawn`.
fn live_rows(seen: u64, size: u64, drawn: u64) -> (u64, u64) {
    (drawn.saturating_sub(size - seen), drawn.min(seen))
}

fn cost_by_rows(stratum: &WholeUrn, drawn: u64) -> Result<f64> {
    let (prefix_sums, size, step) = (PrefixSums::new(&stratum.groups)?, stratum.size(), stratum.step() as f64);
    let mut cost = 0.0;
    for (index, group) in stratum.groups.iter().enumerate() {
        let (before, after) =
            (live_rows(prefix_sums.start(index), size, drawn), live_rows(prefix_sums.start(index + 1), size, drawn));
        let cells = |rows: (u64, u64), end: usize| {
            let middle = rows.0.midpoint(rows.1 + 1).min(rows.1);
            (rows.1 - rows.0 + 1) as f64
                * ((prefix_sums.most(end, middle) - prefix_sums.least(0, middle)) as f64 / step + 1.0)
        };
        let uses = (group.size + 1).min(after.1 - after.0 + 1) as f64;
        let rows = (before.1 - before.0 + 1) as f64;
        let held = cells(after, index + 1);
        cost += uses * (cost::RECURSION_CELL * cells(before, index) + cost::RECURSION_ROW * rows)
            + cost::RECURSION_CELL * held;
        if held > MOST_CELLS / 2.0 {
            return Ok(f64::INFINITY);
        }
    }
    Ok(cost)
}

/// Row c holds the law of the sum of c items drawn from the groups so far, from its least value on.
fn subset_by_rows(stratum: &WholeUrn, drawn: u64, job: &Job) -> Result<Vec<Atom>> {
    let (prefix_sums, size, step) = (PrefixSums::new(&stratum.groups)?, stratum.size(), stratum.step());
    let mut rows = memory::filled(drawn as usize + 1, Vec::new())?;
    rows[0].push(HEADROOM);
    let (mut spares, mut unchecked) = (vec![Vec::new()], 0);
    for (index, group) in stratum.groups.iter().enumerate() {
        let seen = prefix_sums.start(index + 1);
        let (first, last) = live_rows(seen, size, drawn);
        let length = |count| ((prefix_sums.most(index + 1, count) - prefix_sums.least(0, count)) / step + 1) as usize;
        // Returns about the cells that it touched.
        let fill = |row: &mut Vec<f64>, count: u64, rows: &[Vec<f64>]| {
            row.clear();
            memory::reserve(row, length(count))?;
            row.resize(length(count), 0.0);
            let law = Hypergeometric { total: seen, marked: group.size, drawn: count };
            let (least, mut chance) = (prefix_sums.least(0, count), law.at(law.least()));
            for taken in law.least()..=law.most() {
                let start = (prefix_sums.least(0, count - taken) + group.value * taken as i64 - least) / step;
                add_scaled(&mut row[start as usize..], &rows[(count - taken) as usize], chance.value());
                chance = chance.scaled(law.rise(taken));
                job.check_if_long(row.len() >> 4)?;
            }
            Ok((row.len() + 50) * (law.most() - law.least() + 1) as usize)
        };
        // A row needs only those at or below it, so several can be made before they replace the old ones.
        let is_long = length(first.midpoint(last + 1).min(last)) * (group.size.min(last) as usize + 1) > LONG_ROW;
        let together = if is_long && job.threads() > 1 { 8 * job.threads() } else { 1 };
        spares.resize(together.max(spares.len()), Vec::new());
        for top in (first..=last).rev().step_by(together) {
            let spares = &mut spares[..together.min((top - first + 1) as usize)];
            if let [spare] = spares {
                unchecked += fill(spare, top, &rows)?;
            } else {
                job.for_each(spares.iter_mut().enumerate(), |(below, row)| {
                    fill(row, top - below as u64, &rows).map(drop)
                })?;
            }
            spares
                .iter_mut()
                .zip(rows[..=top as usize].iter_mut().rev())
                .for_each(|(new, old)| std::mem::swap(new, old));
            if unchecked > 1 << 21 {
                unchecked = 0;
                job.check()?;
            }
        }
        rows[live_rows(prefix_sums.start(index), size, drawn).0 as usize..first as usize].fill(Vec::new());
    }
    atoms_of(&rows[drawn as usize], prefix_sums.least(0, drawn), step)
}

fn subset_by_lists(stratum: &WholeUrn, drawn: u64, job: &Job) -> Result<Vec<Atom>> {
    let share = drawn as f64 / stratum.size() as f64;
    let mut parts = memory::with_capacity(stratum.groups.len())?;
    for group in &stratum.groups {
        let (first, weights) = binomial_window(group.size, share, drawn, 0.0)?;
        parts.push(Summand::of_group(group.value, first, &weights, true)?);
    }
    let mut atoms = Lists::of(&parts, lists::useful_counts(&parts, (drawn, drawn)), job)?.into_only();
    let all = libm::exp(ln_binomial(drawn, stratum.size(), share, 1.0 - share));
    atoms.iter_mut().for_each(|atom| atom.weight /= all);
    Ok(atoms)
}

pub fn subset_cost(stratum: &WholeUrn, drawn: u64) -> Result<f64> {
    Ok(cost_by_rows(stratum, drawn)?.min(cost_by_lists(stratum, drawn)).min(untied::cost(stratum, drawn)))
}

pub fn subset_law(stratum: &WholeUrn, drawn: u64, job: &Job) -> Result<Vec<Atom>> {
    let (by_rows, by_lists) = (cost_by_rows(stratum, drawn)?, cost_by_lists(stratum, drawn));
    if untied::cost(stratum, drawn) < by_rows.min(by_lists) {
        return untied::law(stratum, drawn, job);
    }
    match by_rows <= by_lists {
        true if by_rows > WORTH_THE_POOL => job.on_pool(|| subset_by_rows(stratum, drawn, job)),
        true => subset_by_rows(stratum, drawn, job),
        false => subset_by_lists(stratum, drawn, job),
    }
}

/// The times to convolve the independent pieces in an array and in lists.
fn convolution_costs(model: &Model) -> (f64, f64) {
    let (mut by_array, mut by_lists, mut cells, mut atoms) = (0.0, 0.0, 1.0, 1.0);
    let mut include = |count: f64, width: i64| {
        by_array += count * (cost::RECURSION_CELL * cells + cost::RECURSION_ROW)
            + cost::RECURSION_CELL * (cells + width as f64);
        by_lists += if atoms * count > MOST_ATOMS { f64::INFINITY } else { cost::LIST_ENTRY * atoms * count + 200.0 };
        cells += width as f64;
        atoms = cells.min(atoms * count);
    };
    for (stratum, copies) in &model.strata {
        if let Some(drawn) = stratum.drawn {
            let (count, (least, most)) = (atom_bound(stratum, drawn), stratum.range());
            (0..*copies).for_each(|_| include(count, most - least));
        } else {
            stratum.groups.iter().for_each(|group| include((group.size + 1) as f64, group.value * group.size as i64));
        }
    }
    (if cells > MOST_CELLS / 2.0 || atoms > MOST_ATOMS { f64::INFINITY } else { by_array + 2.0 * cells }, by_lists)
}

/// Predicted nanoseconds for [`law`]; infinite where it needs too much memory.
pub fn cost(model: &Model) -> Result<f64> {
    let mut cost = 0.0;
    if model.lone_subset().is_none() {
        let (by_array, by_lists) = convolution_costs(model);
        cost = by_array.min(by_lists);
    }
    for (stratum, _) in &model.strata {
        cost += stratum.drawn.map_or(Ok(0.0), |drawn| subset_cost(stratum, drawn))?;
    }
    Ok(cost)
}

/// Every attainable sum in ascending order, with its probability.
pub fn law(model: &Model, job: &Job) -> Result<Vec<Atom>> {
    if let Some((_, drawn)) = model.lone_subset() {
        return subset_law(&model.strata[0].0, drawn, job);
    }
    let mut parts = Vec::new();
    for (stratum, copies) in &model.strata {
        if let Some(drawn) = stratum.drawn {
            let atoms = subset_law(stratum, drawn, job)?;
            memory::reserve(&mut parts, *copies as usize)?;
            parts.extend(std::iter::repeat_n(Summand { atoms, first_count: None }, *copies as usize));
        } else {
            for group in &stratum.groups {
                let (first, weights) = binomial_window(group.size, 0.5, group.size, 0.0)?;
                memory::push(&mut parts, Summand::of_group(group.value, first, &weights, false)?)?;
            }
        }
    }
    let (by_array, by_lists) = convolution_costs(model);
    if by_lists < by_array {
        return Ok(Lists::of(&parts, std::iter::repeat(0..=0), job)?.into_only());
    }
    let (least, most) = model.range();
    let capacity = (most - least + 1) as usize;
    let (mut cells, mut next) = (memory::with_capacity(capacity)?, memory::with_capacity(capacity)?);
    cells.push(HEADROOM);
    for Summand { atoms, .. } in &parts {
        next.clear();
        next.resize(cells.len() + (atoms[atoms.len() - 1].sum - atoms[0].sum) as usize, 0.0);
        for atom in atoms {
            if capacity > 1 << 12 {
                job.check()?;
            }
            add_scaled(&mut next[(atom.sum - atoms[0].sum) as usize..], &cells, atom.weight);
        }
        std::mem::swap(&mut cells, &mut next);
    }
    drop(next);
    atoms_of(&cells, least, 1)
}
