//! Checks of random draws, for tests.

use std::collections::HashMap;

use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::{Seed, Stream};

/// Pearson's test of (seen, expected) counts at the level 1e-5. Rare cells are pooled.
pub fn assert_fits(cells: impl Iterator<Item = (u64, f64)>) {
    let mut pooled = vec![(0.0, 0.0)];
    for (seen, expected) in cells {
        if pooled[pooled.len() - 1].1 >= 20.0 && expected > 0.5 {
            pooled.push((0.0, 0.0));
        }
        let cell = pooled.last_mut().unwrap();
        *cell = (cell.0 + seen as f64, cell.1 + expected);
    }
    let statistic: f64 = pooled.iter().map(|(seen, expected)| (seen - expected).powi(2) / expected).sum();
    let pvalue = ChiSquared::new((pooled.len() - 1) as f64).unwrap().sf(statistic);
    assert!(pvalue > 1e-5, "chi-square {statistic} on {} cells", pooled.len());
}

/// Checks that `draw` gives every subset, and each as often as the others.
pub fn assert_subsets_are_uniform(size: usize, taken: usize, mut draw: impl FnMut(&mut Stream, &mut [u64])) {
    let subsets = (0..taken.min(size - taken)).fold(1, |ways, step| ways * (size - step) / (step + 1));
    let (mut stream, mut seen) = (Seed(7).stream(), HashMap::new());
    for _ in 0..subsets * 40 {
        let mut words = vec![u64::MAX; size.div_ceil(64)];
        draw(&mut stream, &mut words);
        assert_eq!(words.iter().map(|word| word.count_ones() as usize).sum::<usize>(), taken);
        *seen.entry(words).or_insert(0u64) += 1;
    }
    assert_eq!(seen.len(), subsets, "{taken} of {size}");
    assert_fits(seen.into_values().map(|count| (count, 40.0)));
}
