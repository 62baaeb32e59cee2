//! The variance of a chi-square form, given the ties.

use super::margins::Margins;

/// What a stratum adds to the variance of a weighted sum of the groups' squared sums, beyond what normal sums would.
/// The exact variance is that of Kazi-Aoual and others (1995), for the form's matrix with its margins centred.
fn excess(stratum: &Margins, weight_of: impl Fn(usize) -> f64) -> f64 {
    let n = stratum.total as f64;
    let present = stratum.sizes.iter().enumerate().filter(|(_, size)| **size > 0);
    let total = |of: &dyn Fn(f64, f64) -> f64| {
        present.clone().map(|(group, &size)| f64::from(size) * of(weight_of(group), f64::from(size) / n)).sum::<f64>()
    };
    let mean = total(&|weight, share| weight * share) / n;
    let trace = total(&|weight, share| weight * (1.0 - share));
    let of_square = n * total(&|weight, share| weight * weight * share * (1.0 - 2.0 * share)) + (n * mean).powi(2);
    let of_diagonal = total(&|weight, share| (weight * (1.0 - 2.0 * share) + mean).powi(2));
    let (squares, fourths) = (stratum.power_sum(2).powi(2), stratum.power_sum(4));
    let of_spread = 2.0 * ((n - 1.0) * of_square - trace * trace) * squares / ((n - 1.0).powi(2) * (n + 1.0));
    let of_kurtosis = (n * (n + 1.0) * of_diagonal - (n - 1.0) * (trace * trace + 2.0 * of_square))
        * (n * (n + 1.0) * fourths - 3.0 * (n - 1.0) * squares)
        / ((n + 1.0) * n * (n - 1.0) * (n - 2.0) * (n - 3.0));
    of_spread + if n > 3.0 { of_kurtosis } else { 0.0 } - 2.0 * of_square * squares / (n - 1.0).powi(2)
}

/// Exact.
pub fn of_one_stratum(margins: &Margins) -> f64 {
    let each = (margins.total as f64 - 1.0) / margins.power_sum(2);
    2.0 * (margins.sizes.len() as f64 - 1.0) + excess(margins, |group| each / f64::from(margins.sizes[group]))
}

/// The excess is that of the diagonal form with the same mean, which is the true form where all strata have the groups
/// in the same proportions, and near it where the groups are many and well linked.
pub fn within_strata(strata: &[Margins], degrees: usize) -> f64 {
    let (mut variances, mut shares) = (vec![0.0; strata[0].sizes.len()], vec![0.0; strata[0].sizes.len()]);
    for stratum in strata {
        let n = stratum.total as f64;
        let each = stratum.copies as f64 * stratum.power_sum(2) / (n - 1.0);
        for (group, &size) in stratum.sizes.iter().enumerate() {
            variances[group] += each * f64::from(size) * (1.0 - f64::from(size) / n);
            shares[group] += stratum.copies as f64 * f64::from(size);
        }
    }
    // In one stratum, a group's weight is the reciprocal of its variance, times the others' share.
    let total: f64 = shares.iter().sum();
    shares.iter_mut().for_each(|share| *share = if *share > 0.0 { 1.0 - *share / total } else { 0.0 });
    let scale = degrees as f64 / shares.iter().sum::<f64>();
    let of_stratum = |one: &Margins| one.copies as f64 * excess(one, |group| scale * shares[group] / variances[group]);
    2.0 * degrees as f64 + strata.iter().map(of_stratum).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::null::resample::Scored;
    use crate::special::next_order;

    #[test]
    fn the_variance_is_that_over_all_orders() {
        for (mut scores, sizes) in [(vec![-4, -4, -1, 0, 2, 2, 5], vec![1, 2, 4]), (vec![-3, 1, 2], vec![1, 2])] {
            let ties = scores.iter().map(|&score| Scored { score, size: 1 }).collect();
            let margins = Margins { ties, sizes, total: scores.len(), copies: 1 };
            let (unit, degrees) = (margins.power_sum(2) / (scores.len() - 1) as f64, margins.sizes.len() - 1);
            let mut squares = Vec::new();
            while squares.is_empty() || next_order(&mut scores) {
                let mut dealt = scores.iter();
                let sums = margins.sizes.iter().map(|&size| dealt.by_ref().take(size as usize).sum());
                squares.push((margins.sum_of_squares(sums) / unit - degrees as f64).powi(2));
            }
            let expected = squares.iter().sum::<f64>() / squares.len() as f64;
            assert!((of_one_stratum(&margins) - expected).abs() < 1e-10);
            assert!((within_strata(&[margins], degrees) - expected).abs() < 1e-10);
        }
    }
}
