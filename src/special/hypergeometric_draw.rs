//! Hypergeometric draws, for data with few tie groups.

use crate::runtime::{Stream, cost};
use crate::special::{Hypergeometric, ln_hypergeometric};

const ITEM_BY_ITEM_UP_TO: u64 = 100;

pub fn hypergeometric_nanoseconds(marked: u64, drawn: u64) -> f64 {
    let items = marked.min(drawn);
    cost::HYPERGEOMETRIC_STEP * if items <= ITEM_BY_ITEM_UP_TO { items as f64 } else { 120.0 + (items as f64).sqrt() }
}

/// How many of the `marked` items are among `drawn` taken from `total`.
pub fn hypergeometric(total: u64, marked: u64, drawn: u64, stream: &mut Stream) -> u64 {
    // The law is symmetric in `marked` and `drawn`.
    let (few, many) = (marked.min(drawn), marked.max(drawn));
    if few <= ITEM_BY_ITEM_UP_TO {
        return (0..few)
            .fold(0, |hits, step| hits + u64::from((stream.below((total - step) as usize) as u64) < many - hits));
    }
    if total - many <= ITEM_BY_ITEM_UP_TO {
        return few - hypergeometric(total, few, total - many, stream);
    }
    let law = Hypergeometric { total, marked: few, drawn: many };
    let (lowest, highest, mode) = (law.least(), law.most(), law.mode());
    let at_mode = libm::exp(ln_hypergeometric(mode, total, few, many));
    // Inversion, outwards from the mode. Rounding leaves about 1e-14 uncovered: draw again there.
    loop {
        let mut rest = stream.unit() - at_mode;
        let ((mut high, mut at_high), (mut low, mut at_low)) = ((mode, at_mode), (mode, at_mode));
        if rest < 0.0 {
            return mode;
        }
        while (high < highest && at_high > 1e-20) || (low > lowest && at_low > 1e-20) {
            if high < highest {
                (high, at_high) = (high + 1, at_high * law.rise(high));
                rest -= at_high;
                if rest < 0.0 {
                    return high;
                }
            }
            if low > lowest {
                (low, at_low) = (low - 1, at_low * law.fall(low - 1));
                rest -= at_low;
                if rest < 0.0 {
                    return low;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::Seed;
    use crate::runtime::checks::assert_fits;

    #[test]
    fn draws_follow_the_law() {
        const DRAWS: usize = 50_000;
        for (total, marked, drawn) in
            [(30, 12, 20), (1000, 101, 400), (300, 290, 280), (400, 290, 280), (2_000_000, 5000, 900_000)]
        {
            let (mut stream, mut seen) = (Seed(3).stream(), vec![0u64; marked as usize + 1]);
            (0..DRAWS).for_each(|_| seen[hypergeometric(total, marked, drawn, &mut stream) as usize] += 1);
            let expected = (0..).map(|k| ln_hypergeometric(k, total, marked, drawn).exp() * DRAWS as f64);
            assert_fits(seen.into_iter().zip(expected));
        }
    }
}
