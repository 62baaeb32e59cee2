//! A few tiny groups beside large ones. Their terms have long and lumpy tails, so each gets its whole law, by a
//! recursion over the classes of values. They take so few values that they are all but independent of each other and of
//! the large groups' statistic.

use super::kernel::Kernel;
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::tables::bins::{Bins, Component, sums};
use crate::runtime::Job;
use crate::special::{Probability, ln_choose, normal_upper_tail};

/// The most that the squares of their sizes add up to, which is some 20 ms; the most groups; and their greatest share
/// of the values.
const MOST_SQUARES: f64 = 450.0;
const MOST_GROUPS: usize = 12;
const MOST_SHARE: f64 = 0.15;
/// The width of the narrowest bins of the statistic.
const FINEST: f64 = 0.125;
/// The large groups' tail is interpolated over so many intervals.
const INTERVALS: usize = 14;

/// How many of these ascending sizes count as tiny.
pub fn count(sizes: &[f64], total: f64) -> usize {
    let mut sums = [0.0; 2];
    let fits = |size: &&f64| {
        sums = [sums[0] + *size * *size, sums[1] + *size];
        sums[0] <= MOST_SQUARES && sums[1] <= MOST_SHARE * total
    };
    let count = sizes.iter().take(MOST_GROUPS).take_while(fits).count();
    // Among many small groups, a few more or less make no odds.
    if count == MOST_GROUPS { 0 } else { count }
}

/// That of a group's term, with what the other groups stray by to make up for it.
fn law(kernel: &Kernel, size: usize, bins: &mut Bins, job: &Job) -> Result<Vec<Component>> {
    let (n, mut below) = (size as f64, 0.0);
    let unit = kernel.n / (kernel.n - n) / n;
    // By the number of members so far.
    let mut laws = vec![Vec::new(); size + 1];
    laws[0].push([1.0, 0.0, 0.0]);
    for (class, &share) in kernel.shares.iter().enumerate() {
        job.check()?;
        let (room, mut ways) = ((share * kernel.n).round(), vec![1.0]);
        (0..size.min(room as usize))
            .for_each(|taken| ways.push(ways[taken] * (room - taken as f64) / (taken + 1) as f64 * n / kernel.n));
        below += share;
        for total in (0..=size).rev() {
            let so_far = kernel.term_of_total(class, total as f64 - n * below);
            let steps = ways.iter().enumerate().take(total + 1).flat_map(|(count, ways)| {
                let (earlier, count) = (&laws[total - count], count as f64);
                let rise = unit * (so_far + kernel.term_of_class(class, count, n));
                // A member's place within its class counts by how far the group has strayed there.
                let pull = 2.0 * unit * (total as f64 - 0.5 * count - n * (below - 0.5 * share));
                let blur = count * kernel.blurs[class] * (pull * pull + (unit * count).powi(2) / 3.0);
                earlier.iter().map(move |[weight, mean, variance]| [weight * ways, mean + rise, variance + blur])
            });
            laws[total] = bins.merged(steps, FINEST).collect();
        }
    }
    let whole: f64 = laws[size].iter().map(|component| component[0]).sum();
    Ok(laws[size].iter().map(|&[weight, mean, variance]| [weight / whole, mean, variance]).collect())
}

/// The chance that the statistic is at least `observed`. `of_large` gives the tail of the statistic among the large
/// groups, which has so many `degrees` of freedom.
pub fn tail(
    kernel: &Kernel,
    sizes: &[f64],
    observed: f64,
    degrees: f64,
    of_large: impl Fn(f64) -> ApproximateTail,
    job: &Job,
) -> Result<Option<ApproximateTail>> {
    let (mut bins, mut all) = (Bins::default(), vec![[1.0, 0.0, 0.0]]);
    for alike in sizes.chunk_by(|a, b| a == b) {
        let own = law(kernel, alike[0] as usize, &mut bins, job)?;
        alike.iter().for_each(|_| all = bins.merged(sums(&all, &own), FINEST).collect());
    }
    // The root of -ln p is nearly linear in that of the statistic.
    let lowest = (degrees - 3.0 * degrees.sqrt()).min(0.9 * observed).max(0.0).sqrt();
    let width = (observed.sqrt() - lowest) / INTERVALS as f64;
    let node = |number: usize| {
        let ApproximateTail { probability, error } = of_large((lowest + number as f64 * width).powi(2).max(1e-9));
        [(-probability.ln).max(0.0).sqrt(), error]
    };
    let nodes: Vec<_> = (0..=INTERVALS).filter(|_| degrees > 0.0).map(node).collect();
    let [mut tail, mut error] = [0.0; 2];
    for [weight, mean, variance] in all {
        let (left, sd) = (observed - mean, variance.sqrt());
        if degrees == 0.0 {
            tail += weight * normal_upper_tail((left - 1e-8 * observed) / sd.max(1e-10 * observed)).value;
            continue;
        }
        // Gauss and Hermite's rule of three points.
        for (share, way) in [(1.0 / 6.0, -1.0), (2.0 / 3.0, 0.0), (1.0 / 6.0, 1.0)] {
            let place = (((left + way * sd * 3f64.sqrt()).max(0.0).sqrt() - lowest) / width).max(0.0);
            let number = (place as usize).min(INTERVALS - 1);
            let [root, own_error] = [0, 1].map(|part| {
                nodes[number][part] + (place - number as f64) * (nodes[number + 1][part] - nodes[number][part])
            });
            let chance = weight * share * libm::exp(-root * root);
            (tail, error) = (tail + chance, error + chance * own_error);
        }
    }
    let (ln, members) = (libm::log(tail), sizes.iter().sum::<f64>());
    // Where two groups want the same rare values, they are not independent.
    let rare = kernel.n * (1.0 - kernel.shares.iter().copied().fold(0.0, f64::max));
    let ln_draws = ln_choose(kernel.n as u64, members as u64);
    let crowding = if sizes.len() > 1 { 0.06 * (ln / ln_draws).powi(2) } else { 0.0 };
    let is_alone = sizes.len() == 1 && degrees == 0.0;
    let dependence = (crowding + if is_alone { 0.0 } else { 0.3 * members / rare }) * (1.0 - ln);
    // Near the end of the range, few draws make up the tail.
    let grain = if degrees == 0.0 { libm::exp(-0.5 * (ln + ln_draws)) } else { 0.0 };
    let error = 0.03 - 0.004 * ln + error / tail + dependence + grain;
    Ok((tail > 1e-290).then(|| ApproximateTail { probability: Probability::new(tail.min(1.0)), error }))
}
