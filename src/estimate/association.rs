//! The interval of Spearman's rho or Kendall's tau-b.

use super::influence::Estimate;
use super::interval::Confidence;
use crate::bivariate::Measure;
use crate::error::Result;
use crate::null::association::Ties;

/// The variance under independence counts as so many observations.
const PRIOR_PAIRS: f64 = 3.0;

/// Normal limits for the coefficient `r` on Fisher's scale, atanh(r). `squared_influences` is given the margins' scales.
///
/// Where both variables are skewed, as mostly zeros are, the variance grows with r by about the product of the
/// skewnesses, as it does for two binary variables, and a sample without joint rare values hides that. The growth is
/// faded out by r = 1/2. That and the small-sample terms were chosen by simulation, on 11 patterns of ties with 60 pairs.
pub fn association_limits(
    squared_influences: impl FnOnce([f64; 2]) -> Result<f64>,
    measure: Measure,
    ties @ [x, y]: [&Ties; 2],
    r: f64,
    confidence: Confidence,
) -> Result<[f64; 2]> {
    let (n, scales) = (x.margin.count() as f64, ties.map(|ties| ties.scale(measure)));
    if n < 4.0 {
        return Ok([-1.0, 1.0]);
    }
    if r.abs() == 1.0 {
        // Every observation keeps the order, so the limit is that of the share of those that do.
        let inner = r * (2.0 * confidence.least_share(1.0, n) - 1.0);
        return Ok([inner.min(r), inner.max(r)]);
    }
    let variance = squared_influences(scales)? * n / (n - 1.0);
    let coefficient = Estimate { value: r, variance, ..Estimate::default() };
    let fisher = coefficient.transformed(libm::atanh(r), (1.0 - r * r).recip());
    let independent = Ties::spread(measure, ties).powi(2) / (scales[0] * scales[1]);
    // A correlation has n - 2 degrees of freedom, where a mean has n - 1.
    let observed = fisher.variance * (n - 1.0) / (n - 2.0);
    let variance = (n * observed + PRIOR_PAIRS * independent) / (n + PRIOR_PAIRS);
    let skewness = x.skewness() * y.skewness();
    let growth = skewness * independent * (1.0 - 2.0 * r * skewness.signum()).clamp(0.0, 1.0);
    Ok(confidence.limits(Estimate { variance, ..fisher }, growth).map(libm::tanh))
}
