//! The limit law given the ties, which is a sum of chi-squares, and its correction far out.
//!
//! There the largest component leads. The likeliest table that reaches the statistic says what value of that component
//! is truly as rare. The error terms' factors are fitted to long runs of splitting on 91 designs.

use super::AndersonDarlingLaw;
use crate::null::Tail;
use crate::null::law::Estimate;
use crate::null::tables::classes::{Classes, outer};
use crate::null::tables::spectrum::{Spectrum, Weighting};
use crate::null::tables::tilt::{Smooth, Tilt, tilt};
use crate::special::{ChiSquareTerm, Probability, centred_mixture_tail};

/// How many components get a term of their own.
const COMPONENTS: usize = 10;
/// With more groups a tilt takes too long.
const MOST_GROUPS: usize = 24;

pub struct Limit(Vec<ChiSquareTerm>);

impl Limit {
    fn of(law: &AndersonDarlingLaw) -> &Self {
        law.limit.get_or_init(|| {
            let (spectrum, degrees) = (Spectrum::of(&law.margins.runs, Weighting::Standardised), law.degrees());
            let (own, rest) = spectrum.leading.split_at(COMPONENTS.min(spectrum.leading.len()));
            let mut terms: Vec<_> = own.iter().map(|&weight| ChiSquareTerm { weight, degrees }).collect();
            // The rest are one term with their mean and variance. All eigenvalues add up to 1.
            let (sum, squares) = (1.0 - own.iter().sum::<f64>(), rest.iter().map(|value| value * value).sum::<f64>());
            if squares > 0.0 && sum > 1e-6 {
                terms.push(ChiSquareTerm { weight: squares / sum, degrees: degrees * sum * sum / squares });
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

pub fn limit_estimate(law: &AndersonDarlingLaw) -> Estimate {
    let (probability, cumulants) = (limit_law(law), law.margins.leading_cumulants());
    let z = (-2.0 * probability.ln).sqrt();
    // Extreme values weigh most, so a small group beside large ones has a long tail.
    let imbalance = 1.0 - law.sizes[0] * law.sizes.len() as f64 / law.margins.runs.count() as f64;
    let error = cumulants.normal_error(z, Tail::Distance)
        + law.margins.scarcity(&cumulants) * (1.0 + (0.01 + 0.02 * imbalance) * z.powi(4));
    Estimate { probability, error }
}

/// The statistic of a table of classes, as if these were ties.
struct Table<'a> {
    classes: &'a Classes,
    sizes: &'a [f64],
    /// Which way each group strays.
    contrast: &'a [f64],
}

impl Smooth for Table<'_> {
    fn sizes(&self) -> [&[f64]; 2] {
        [&self.classes.sizes, self.sizes]
    }

    fn pointing(&self) -> Vec<f64> {
        outer(&self.classes.ranks, self.contrast, |rank, way| rank * way)
    }

    fn statistic(&self, excess: &[f64]) -> (f64, Vec<f64>) {
        let (total, width) = (self.sizes.iter().sum::<f64>(), self.sizes.len());
        let (mut value, mut gradient, mut above) = (0.0, vec![0.0; excess.len()], 0.0);
        // For each group: the excess above the class, and the derivative that the later classes give.
        let mut later = vec![(0.0, 0.0); width];
        for (class, size) in self.classes.sizes.iter().enumerate().rev() {
            let below = total - above - size;
            let weight = (total - 1.0) * size / (below * above + 0.25 * size * (below + above));
            for (group, (excess_above, slope)) in later.iter_mut().enumerate() {
                let cell = class * width + group;
                let (strayed, share) = (-*excess_above - 0.5 * excess[cell], weight / self.sizes[group]);
                value += share * strayed * strayed;
                gradient[cell] = *slope + share * strayed;
                (*excess_above, *slope) = (*excess_above + excess[cell], *slope + 2.0 * share * strayed);
            }
            above += size;
        }
        // The root is linear along each ray, which Newton's method prefers.
        let root = value.sqrt();
        (root, gradient.into_iter().map(|slope| 0.5 * slope / root).collect())
    }
}

/// The ways for groups to stray that are tried: the smallest alone, and if there are several, the largest alone and every
/// second one.
fn contrasts(sizes: &[f64]) -> Vec<Vec<f64>> {
    let (total, last) = (sizes.iter().sum::<f64>(), sizes.len() - 1);
    let chosen: [&dyn Fn(usize) -> bool; 3] = [&|group| group == 0, &|group| group == last, &|group| group % 2 == 0];
    let centred = |is_chosen: &dyn Fn(usize) -> bool, sign: f64| {
        let share = (0..=last).filter(|&group| is_chosen(group)).map(|group| sizes[group]).sum::<f64>() / total;
        (0..=last).map(|group| sign * (f64::from(is_chosen(group)) - share)).collect()
    };
    chosen[..if last == 1 { 1 } else { 3 }].iter().flat_map(|own| [centred(own, 1.0), centred(own, -1.0)]).collect()
}

pub fn saddlepoint(law: &AndersonDarlingLaw) -> Option<Estimate> {
    let (terms, degrees, total) = (&Limit::of(law).0, law.degrees(), law.margins.runs.count() as f64);
    // The leading component's chi-square, were the others at their mean.
    let leading = degrees + (law.observed - degrees) / terms[0].weight;
    if leading < degrees + 1.0 || law.sizes.len() > MOST_GROUPS {
        return None;
    }
    let (classes, widest_gap) = (law.margins.classes(), law.margins.rank_powers().widest_gap);
    let reaches: Vec<f64> = classes
        .iter()
        .map(|classes| {
            let shares: Vec<f64> = classes.sizes.iter().map(|size| size / total).collect();
            (leading * Spectrum::of_shares(&shares, Weighting::Standardised).leading[0]).sqrt()
        })
        .collect();
    let tilted = |contrast: &Vec<f64>| {
        let tilts = classes.iter().zip(&reaches).map(|(own, reach)| {
            let table = Table { classes: own, sizes: &law.sizes, contrast };
            let levels = law.margins.lump_levels(own, widest_gap);
            tilt(&table, *reach, leading.sqrt(), &levels, 1e-9)
        });
        let (found, doubt) = Tilt::extrapolated(&tilts.collect::<Option<Vec<_>>>()?, &classes);
        let ln = centred_mixture_tail(terms, terms[0].weight * (found.deviate.powi(2) - degrees)).ln;
        Some((ln, found.error(4.0 * doubt)))
    };
    let all = contrasts(&law.sizes);
    let found: Vec<_> = all.iter().filter_map(tilted).collect();
    let &(likeliest, error) = found.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    // A direction that has no tilt is as a rule out of reach.
    let least = found.iter().map(|own| own.0).fold(0.0, f64::min);
    let spread = (likeliest - least).max(if found.len() < all.len() { 3.0 } else { 0.0 });
    // What is lost by the mean over all directions: of two, or by Laplace's method over a sphere.
    let (lost, doubt) = if degrees == 1.0 {
        (-libm::log(0.5 + 0.5 * libm::exp(-spread)), if found.len() < 2 { 0.3 } else { 0.0 })
    } else {
        let lost =
            0.5 * (degrees - 1.0) * libm::log1p(spread * (1.0 + 2.0 * spread / (spread + 3.0)) / (degrees - 1.0));
        (lost, 0.5 * lost - 0.04 * likeliest * (leading / total).min(1.0))
    };
    let cumulants = law.margins.leading_cumulants();
    let of_size = law.margins.scarcity(&cumulants) * (0.7 + 0.15 * leading) + 0.1 * cumulants.step() * leading.sqrt();
    Some(Estimate { probability: Probability::from_ln(likeliest - lost), error: error + doubt + of_size })
}
