//! Perfect association, and a rough bridge to it from where the tilt gives out.

use ethnum::I256;

use crate::bivariate::{Measure, SweptCell, Width};
use crate::design::{Margin, Run};
use crate::error::Result;
use crate::runtime::Job;
use crate::special::{bisect_ratio, ln_factorial};

/// The total where the ranks agree perfectly, or for a negative `sign` disagree, and the logarithm
/// of that table's chance.
pub(super) fn perfect(measure: Measure, [x, y]: [&Margin; 2], sign: f64, job: &Job) -> Result<(I256, f64)> {
    let (n, is_wide) = (x.count() as u32, measure.width(x.count()) == Width::Bits256);
    // The number of pairs among the `a` smallest x and the `b` smallest y: Frechet's bounds.
    let joint = |a: u32, b: u32| if sign > 0.0 { a.min(b) } else { a.saturating_sub(n - b) };
    let (mut total, mut ln_chance, mut row, mut column) = (I256::ZERO, -ln_factorial(n.into()), 0, 0);
    while row < x.distinct() {
        job.check_every(row + column)?;
        let (a, b) = (x.run(row), y.run(if sign > 0.0 { column } else { y.distinct() - 1 - column }));
        let facing = if sign > 0.0 { b } else { Run { start: n - b.end, end: n - b.start } };
        let (below, size) = (joint(a.start, b.start), a.end.min(facing.end) - a.start.max(facing.start));
        let cell = SweptCell {
            x: a,
            y: b,
            size,
            beside: joint(a.end, b.start) - below,
            below,
            through: joint(a.start, b.end),
        };
        total += if is_wide { measure.term(x.count(), &cell) } else { I256::new(measure.term(x.count(), &cell)) };
        ln_chance -= ln_factorial(size.into());
        if a.end <= facing.end {
            (row, ln_chance) = (row + 1, ln_chance + ln_factorial(a.size().into()));
        }
        if facing.end <= a.end {
            (column, ln_chance) = (column + 1, ln_chance + ln_factorial(b.size().into()));
        }
    }
    Ok((total, ln_chance))
}

/// The share of ln p's last fall that has come where the share `left` of the way remains.
/// `steepness` is the slope at the start over the mean slope.
///
/// Near perfect association the chance goes as a power of the distance from it, until that is as
/// small as the data's grain. The slope at the start gives the grain.
pub(super) fn fallen(left: f64, steepness: f64) -> f64 {
    let [grains, _] =
        bisect_ratio([1e-6, 1e30], 40, |grains| (1.0 + 1.0 / grains) * libm::log1p(grains) * steepness < 1.0);
    1.0 - libm::log1p(left * grains) / libm::log1p(grains)
}
