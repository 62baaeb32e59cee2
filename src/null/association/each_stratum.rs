//! Each stratum's exact law, for the convolution over all.

use crate::bivariate::Measure;
use crate::design::Margin;
use crate::error::Result;
use crate::null::tables::convolution::{Law, convolved};
use crate::null::tables::network;
use crate::runtime::{Job, cost, memory};
use crate::special::CompensatedSum;

/// Beyond this logarithm of the pairings, a probability could underflow.
const MOST_LN_PAIRINGS: f64 = 650.0;

/// Each law once, with its number of strata, which are sorted. `None` if that would take over `nanoseconds`.
pub(super) fn laws(
    measure: Measure,
    strata: &[[&Margin; 2]],
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Vec<(Law, usize)>>> {
    let alike = || strata.chunk_by(|a, b| a == b);
    let (mut laws, share) = (Vec::new(), nanoseconds / alike().count() as f64);
    let mut largest_first = alike().collect::<Vec<_>>();
    largest_first.sort_by_key(|alike| std::cmp::Reverse(alike[0][0].count()));
    for alike in largest_first {
        let Some(law) = law(measure, alike[0], share, job)? else { return Ok(None) };
        memory::push(&mut laws, (law, alike.len()))?;
    }
    Ok(Some(laws))
}

/// One stratum's, if it takes no more than `nanoseconds`.
pub(super) fn law(
    measure: Measure,
    margins @ [x, y]: [&Margin; 2],
    nanoseconds: f64,
    job: &Job,
) -> Result<Option<Law>> {
    match measure {
        Measure::Kendall(_) if !(x.has_ties() && y.has_ties()) => of_inversions(margins, nanoseconds, job),
        _ => network::law(&measure, margins, nanoseconds, job),
    }
}

/// Kendall's law where a variable has no ties: each run of the other adds a Mann-Whitney count against
/// those before it, and these are independent (Terpstra 1952).
fn of_inversions(margins @ [x, y]: [&Margin; 2], nanoseconds: f64, job: &Job) -> Result<Option<Law>> {
    let tied = if x.has_ties() { x } else { y };
    let (pairs, longest) = (tied.unequal_pairs() as f64, f64::from(tied.mode().size()));
    let work = pairs * (pairs + 20.0 * longest * tied.count() as f64);
    if work * cost::CONVOLVED_TERM > nanoseconds || Margin::pairings(margins).ln > MOST_LN_PAIRINGS {
        return Ok(None);
    }
    let mut weights = vec![1.0];
    for run in tied.runs().skip(1) {
        let (size, before) = (run.size().min(run.start) as usize, run.size().max(run.start) as usize);
        // The partitions of each number into at most so many parts, none above `largest`.
        let mut partitions = memory::zeroed::<f64>((size + 1) * (size * before + 1))?;
        let width = size * before + 1;
        partitions.iter_mut().step_by(width).for_each(|count| *count = 1.0);
        for largest in 1..=before {
            job.check()?;
            for parts in 1..=size {
                for sum in largest..=parts * largest {
                    partitions[parts * width + sum] += partitions[(parts - 1) * width + sum - largest];
                }
            }
        }
        let terms = partitions[size * width..].iter().copied().enumerate();
        weights = convolved(&weights, &memory::collect(terms)?, job)?;
    }
    let total = CompensatedSum::of(weights.iter().copied());
    let point = |(count, weight): (usize, f64)| (2 * count as i64 - pairs as i64, libm::log(weight / total));
    memory::collect(weights.into_iter().enumerate().map(point)).map(Some)
}
