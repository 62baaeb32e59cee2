//! The limit law given the ties, which is a sum of chi-squares, and five ways to do better.
//!
//! A series adds the terms of order 1 / n (Chandra and Ghosh 1979), and suits large groups. `small_groups` have a
//! saddlepoint. Under heavy ties the largest component is nearly all, and as a chi-square form of scores it has a
//! saddlepoint of its own. A far tail of `two_groups` is that of their tilted table. A few
//! `tiny_groups` beside large ones have their whole laws. These have been checked on 2 to 5,000 groups of 2 and more, with up to 99% zeros, down to 1e-50.
//! Each computes an error that grows where it does not suit.

use super::kernel::{Kernel, Terms, leading_scores};
use super::small_groups::{SmallGroups, largest_small};
use super::{AndersonDarlingLaw, tiny_groups, two_groups};
use crate::error::Result;
use crate::null::Tail;
use crate::null::cumulative::Margins;
use crate::null::law::ApproximateTail;
use crate::null::quadratic::approximate_tail;
use crate::null::tables::spectrum::{Emphasis, Spectrum};
use crate::runtime::Job;
use crate::special::{
    ChiSquareTerm, Probability, bisect_ratio, centred_mixture_tail, chi_square_upper_tail, deviate, hazard,
    normal_upper_tail,
};

/// How many components get a term of their own.
const COMPONENTS: usize = 10;
/// The factors on the ways' computed errors, which the audit sets.
const SAFETY_OF_SERIES: f64 = 1.0;
const SAFETY_OF_SMALL_GROUPS: f64 = 1.0;
const SAFETY_OF_TWO_GROUPS: f64 = 1.0;
const SAFETY_OF_TINY_GROUPS: f64 = 1.0;
const SAFETY_OF_LEADING: f64 = 1.0;

pub struct Limit(Vec<ChiSquareTerm>);

impl Limit {
    fn of(law: &AndersonDarlingLaw) -> &Self {
        law.limit.get_or_init(|| {
            let (spectrum, degrees) = (Spectrum::of(&law.margins.runs, Emphasis::Standardised), law.degrees());
            let (own, rest) = spectrum.leading.split_at(COMPONENTS.min(spectrum.leading.len()));
            let mut terms: Vec<_> = own.iter().map(|&weight| ChiSquareTerm { weight, degrees }).collect();
            // All eigenvalues add up to 1.
            let (sum, squares) = (1.0 - own.iter().sum::<f64>(), rest.iter().map(|value| value * value).sum::<f64>());
            if squares > 0.0 && sum > 1e-6 {
                terms.push(ChiSquareTerm::standing_for(sum, squares, degrees));
            }
            Self(terms)
        })
    }
}

pub fn limiting_spread(degrees: f64) -> f64 {
    (2.0 * degrees * (std::f64::consts::PI.powi(2) / 3.0 - 3.0)).sqrt()
}

/// As Scholz and Stephens advise, the excess over the mean is scaled for the finite samples' spread.
pub fn limit_law(law: &AndersonDarlingLaw) -> Probability {
    centred_mixture_tail(&Limit::of(law).0, law.statistic() * limiting_spread(law.degrees()))
}

pub fn limit_estimate(law: &AndersonDarlingLaw) -> ApproximateTail {
    let (probability, cumulants) = (limit_law(law), law.margins.leading_cumulants());
    let z = (-2.0 * probability.ln).sqrt();
    // Extreme values weigh most, so a small group beside large ones has a long tail.
    let imbalance = 1.0 - law.sizes[0] * law.sizes.len() as f64 / law.margins.runs.count() as f64;
    let error = cumulants.normal_error(z, Tail::Distance)
        + law.margins.scarcity(&cumulants) * (1.0 + (0.01 + 0.02 * imbalance) * z.powi(4));
    ApproximateTail { probability, error }
}

/// Of the sizes, and of their squares.
fn reciprocal_sums(sizes: &[f64]) -> [f64; 2] {
    [1, 2].map(|power| sizes.iter().map(|size| size.powi(-power)).sum())
}

/// The limit law at the observed value, and the terms of order 1 / n in its tail's logarithm.
struct Series<'a> {
    law: &'a AndersonDarlingLaw,
    kernel: &'a Kernel,
    /// Of all groups, or of the larger ones by themselves.
    sizes: &'a [f64],
    limit: Probability,
    /// In the tail, the largest component's variance is inflated by a factor. These are that factor's moments.
    moments: [f64; 4],
    terms: Terms,
    /// The part of them that the largest component has by itself.
    leading: Terms,
}

impl<'a> Series<'a> {
    fn new(law: &'a AndersonDarlingLaw, kernel: &'a Kernel, sizes: &'a [f64], value: f64) -> Self {
        let (degrees, mut terms) = (sizes.len() as f64 - 1.0, Limit::of(law).0.clone());
        terms.iter_mut().for_each(|term| term.degrees *= degrees / law.degrees());
        let excess = value - degrees;
        // Two more degrees of freedom weigh the law by that component.
        let tails = [0.0, 2.0, 4.0, 6.0].map(|degrees| {
            let mut terms = terms.clone();
            terms[0].degrees += degrees;
            centred_mixture_tail(&terms, excess - degrees * terms[0].weight)
        });
        let moments = tails.map(|tail| libm::exp(tail.ln - tails[0].ln));
        let [terms, leading] =
            [0.5 * (1.0 - 1.0 / moments[1]) / terms[0].weight, 0.0].map(|slope| kernel.terms(sizes, slope, moments));
        Self { law, kernel, sizes, limit: tails[0], moments, terms, leading }
    }

    /// What the statistic's steps may do to a tail whose logarithm has this slope. Few groups show their sums' steps, and
    /// many of one size the steps of their squares.
    fn of_steps(&self, slope: f64) -> f64 {
        let (sizes, degrees, step) = (self.sizes, self.sizes.len() as f64 - 1.0, self.kernel.step(self.sizes[0]));
        let kinds = sizes.chunk_by(|a, b| a == b).count() as f64;
        let steps =
            step * (degrees * self.moments[1]).sqrt() / (degrees * degrees) + (step * (2.0 / kinds).min(1.0)).powi(2);
        steps * self.kernel.eigenpairs[0].0 * slope.max(0.5 / degrees.sqrt())
    }

    /// The part of the terms from skewness that later ones take back, as groups of these sizes near the end of their
    /// range; and what else those terms may be.
    fn later_terms(&self, sizes: &[f64], [terms, leading]: [Terms; 2], inflation: f64) -> [f64; 2] {
        let [first, second] = reciprocal_sums(sizes);
        let nearness = (5.0 * (inflation * second / first + terms.of_skewness.abs() / (1.0 - self.limit.ln))).min(1.0);
        let taken_back = nearness * (0.1 * terms.of_skewness.abs() + 0.25 * leading.of_skewness.abs());
        let effect = inflation * (self.sizes.len() - 1) as f64 / self.kernel.n;
        [taken_back, 1.3 * taken_back + terms.of_kurtosis.abs() * (0.02 + 0.1 * effect)]
    }

    /// The terms change the normal deviate. They are summed as if they came from a change of variance, which makes the
    /// second and third cumulants right for many groups of any one size.
    fn summed(&self) -> ApproximateTail {
        let (z, inflation) = (deviate(self.limit), self.moments[1] - 1.0);
        let [taken_back, doubt] = self.later_terms(self.sizes, [self.terms, self.leading], inflation);
        let shift = (taken_back - self.terms.of_kurtosis - self.terms.of_skewness) / hazard(z.max(-2.0));
        let root = (1.0 - 2.0 * shift * z.max(0.0) / (z * z + 0.1)).max(0.1).sqrt();
        let probability = normal_upper_tail(z + 2.0 * shift / (root * (1.0 + root)));
        let slope = 0.5 * inflation / self.moments[1] / self.kernel.eigenpairs[0].0 / (root * root);
        // Small groups among larger ones have terms of the next order that nothing cancels.
        let [first, second] = reciprocal_sums(self.sizes);
        let of_imbalance = (second / first - first / self.sizes.len() as f64) * (-self.limit.ln / 3.0).min(1.0);
        // Below the median the terms are taken as they are, and large ones overshoot.
        let of_overshoot = if z < 0.3 { shift * shift } else { 0.0 };
        let error = 0.02 + doubt / root.min(1.0).powi(4) + of_imbalance + of_overshoot + self.of_steps(slope);
        ApproximateTail { probability, error: SAFETY_OF_SERIES * error }
    }

    /// How much the largest component is inflated where the limit law's mean is the statistic; that law's slope there;
    /// and each component's variance.
    fn tilted_limit(&self) -> (f64, f64, Vec<f64>) {
        let (law, terms) = (self.law, &Limit::of(self.law).0);
        let tilted = |term: &ChiSquareTerm, factor: f64| {
            term.weight / (1.0 - (1.0 - 1.0 / factor) * term.weight / terms[0].weight)
        };
        let [low, _] = bisect_ratio([1e-3, 2.0 + law.observed / terms[0].weight], 50, |factor| {
            let excess: f64 = terms.iter().map(|term| term.degrees * (tilted(term, factor) - term.weight)).sum();
            excess < law.observed - law.degrees()
        });
        let variances = terms.iter().map(|term| 2.0 * term.degrees * tilted(term, low).powi(2));
        (low, 0.5 * (1.0 - 1.0 / low) / terms[0].weight, variances.collect())
    }

    /// The saddlepoint of the small groups, and the series for the large ones.
    fn by_small_groups(&self, job: &Job) -> Result<Option<ApproximateTail>> {
        let (law, kernel) = (self.law, self.kernel);
        let largest = largest_small(kernel);
        let (small, large) = law.sizes.split_at(law.sizes.partition_point(|&size| size <= largest));
        if small.is_empty() || law.sizes.len() == 2 {
            return Ok(None);
        }
        let (leading, (_, slope, variances)) = (kernel.eigenpairs[0].0, self.tilted_limit());
        let excess = law.observed - law.degrees();
        let start = [slope, variances.iter().sum::<f64>().sqrt()];
        let Some(found) = SmallGroups::new(kernel, &law.sizes).tail(excess, start, job)? else { return Ok(None) };
        let (mut ln, mut error) =
            (found.estimate.probability.ln, 0.02 + found.estimate.error + self.of_steps(found.slope));
        if !large.is_empty() {
            let factor = (1.0 - 2.0 * found.slope * leading).recip();
            // Unless they hold most values, the large groups can be pushed far enough for their limit law to fail.
            if factor > 0.15 * large[0] && 2.0 * large.iter().sum::<f64>() < kernel.n {
                return Ok(None);
            }
            let factor = factor.min(1.5 * self.moments[1]);
            let moments = [0, 1, 2, 3].map(|power| self.moments[power] * (factor / self.moments[1]).powi(power as i32));
            let terms = [0.5 * (1.0 - 1.0 / factor) / leading, 0.0].map(|slope| {
                let [all, own] = [&law.sizes[..], small].map(|sizes| kernel.terms(sizes, slope, moments));
                Terms { of_kurtosis: all.of_kurtosis - own.of_kurtosis, of_skewness: all.of_skewness - own.of_skewness }
            });
            let [taken_back, doubt] = self.later_terms(large, terms, factor - 1.0);
            (ln, error) = (
                ln + terms[0].of_kurtosis + terms[0].of_skewness - taken_back,
                error + 1.5 * doubt + terms[1].of_skewness.abs(),
            );
        }
        Ok(Some(ApproximateTail {
            probability: Probability::from_ln(ln.min(0.0)),
            error: SAFETY_OF_SMALL_GROUPS * error,
        }))
    }

    /// The laws of the tiny groups, and the series for the others.
    fn by_tiny_groups(&self, job: &Job) -> Result<Option<ApproximateTail>> {
        let (tiny, large) = self.sizes.split_at(tiny_groups::count(self.sizes, self.kernel.n));
        // With nothing to blur the few values of a tied term, the observed one's own chance would be missed.
        let is_bare = large.len() == 1 && self.kernel.is_whole(&self.law.margins.runs);
        if tiny.is_empty() || large[0] < 2.0 * tiny[0] || is_bare {
            return Ok(None);
        }
        let of_large = |value: f64| Series::new(self.law, self.kernel, large, value).summed();
        let found = tiny_groups::tail(self.kernel, tiny, self.law.observed, large.len() as f64 - 1.0, of_large, job)?;
        Ok(found.map(|found| ApproximateTail { error: SAFETY_OF_TINY_GROUPS * found.error, ..found }))
    }

    /// The tail of the largest component's form, where the limit law expects it given the statistic.
    fn by_leading(&self, job: &Job) -> Result<Option<ApproximateTail>> {
        let (Margins { runs, groups }, degrees) = (&self.law.margins, self.law.degrees());
        let (factor, slope, variances) = self.tilted_limit();
        let (scores, value) = (leading_scores(runs, job)?, factor * degrees);
        let Some(own) = approximate_tail(&scores, runs, groups, value, job)? else { return Ok(None) };
        // The other components follow the true slope, which is about this many times the limit law's.
        let ln_limit = chi_square_upper_tail(degrees, value).ln;
        let ratio = (own.probability.ln - 1.0) / (ln_limit - 1.0);
        let of_slope = 0.5 * variances[1..].iter().sum::<f64>() * (slope.max(0.0) * (1.0 - ratio)).powi(2);
        // A group at the end of its range, which is what lowers that ratio, takes back the terms from skewness.
        let of_kurtosis = (self.terms.of_kurtosis - self.leading.of_kurtosis) * ratio * ratio;
        let of_skewness = (self.terms.of_skewness - self.leading.of_skewness) * ratio * ratio;
        let nearness = (self.moments[1] - 1.0) / (self.moments[1] - 1.0 + self.law.sizes[0]);
        let ln = own.probability.ln + self.limit.ln - ln_limit
            + of_slope
            + (of_kurtosis + of_skewness) * (1.0 - (1.0 - ratio).clamp(0.0, 0.3) / 0.3 * nearness);
        let doubt = (0.1 + nearness) * (of_kurtosis.abs() + of_skewness.abs()) + 0.5 * of_slope;
        Ok(Some(ApproximateTail {
            probability: Probability::from_ln(ln.min(0.0)),
            error: own.error + SAFETY_OF_LEADING * doubt,
        }))
    }
}

/// The first way that is close enough, or else the best.
pub fn corrected(law: &AndersonDarlingLaw, job: &Job) -> Result<Option<ApproximateTail>> {
    let kernel = Kernel::of(law, job)?;
    let series = Series::new(law, &kernel, &law.sizes, law.observed);
    let of_two = || {
        two_groups::tail(law, &Limit::of(law).0)
            .map(|found| ApproximateTail { error: SAFETY_OF_TWO_GROUPS * found.error, ..found })
    };
    let ways: [&dyn Fn() -> Result<Option<ApproximateTail>>; 5] = [
        &|| Ok(Some(series.summed())),
        &|| Ok(of_two()),
        &|| series.by_tiny_groups(job),
        &|| series.by_small_groups(job),
        &|| series.by_leading(job),
    ];
    let mut best: Option<ApproximateTail> = None;
    for way in ways {
        // An error that is large beside the logarithm, or beside the limit law's, is itself in doubt.
        let found = way()?.filter(|found| found.error < 1.0 - 0.1 * found.probability.ln.max(series.limit.ln));
        best = ApproximateTail::better(best, found);
        if best.is_some_and(|best| best.is_close_enough()) {
            break;
        }
    }
    Ok(best)
}
