//! The permutation laws of Welch's ratio and of the difference of standard deviations.
//!
//! `formula` defines them, on the tie `runs` of each stratum. The exact law comes from `listing`, and resamples are
//! `masked` or `dealt`. For `large` samples there is the `limit` law, and a `saddlepoint` from a `tilt` of the `condensed`
//! values, which gives way to `importance` sampling where the law is lumpy.

mod condensed;
mod dealt;
mod formula;
mod importance;
mod large;
mod limit;
mod listing;
mod masked;
mod runs;
mod saddlepoint;
mod tilt;

use std::cell::OnceCell;

use super::judge::{Judge, Mean};
use crate::error::{Error, Result};
use crate::null::Tail;
use crate::null::law::{Allowance, ApproximateTail, Approximation, NullLaw};
use crate::null::resample::{Resampling, Sampler, Tally, Walk};
use crate::null::sum::Urn;
use crate::runtime::{Job, Seed};
use crate::special::{Count, Probability, Rounded};
use condensed::Condensed;
use dealt::DealtMoments;
pub use formula::MomentKind;
use importance::Mixture;
use large::LargeSample;
use limit::MomentLimit;
use listing::Listing;
use masked::Masked;
use runs::Layers;

/// The saddlepoint has been checked from the first number of items to deal. Below the second, the tail can fall into
/// many distant pieces, so it holds only while -ln p is at most the third number times the items.
const CHECKED_ITEMS: [f64; 3] = [10.0, 40.0, 0.9];
/// With this much time, resampling so few items mostly reaches any depth, and goes first.
const AMPLE_NANOSECONDS: f64 = 3e8;
/// The time to sort an observation and gather the runs.
const SORTING_NANOSECONDS: f64 = 20.0;
/// With up to this many different splits, the mean is found from all of them.
const LISTED_FOR_MEAN: f64 = 1e4;
/// The error sought for a mean that has to be estimated, in standard deviations.
const MEAN_ERROR: f64 = 0.004;

/// What the approximations may spend.
#[derive(Clone, Copy)]
pub struct Effort {
    pub nanoseconds: f64,
    /// Whether the saddlepoint is asked for by name, so that nothing else can take its place.
    pub is_named: bool,
}

pub struct MomentLaw<'a> {
    limit: MomentLimit,
    observed: f64,
    size: f64,
    effort: Effort,
    /// Sorts the values, if that was put off.
    sort: Option<&'a dyn Fn() -> Result<Vec<Urn>>>,
    layers: OnceCell<Result<Layers>>,
    centre: OnceCell<Result<[f64; 2]>>,
}

impl<'a> MomentLaw<'a> {
    /// Each urn's scores are finite and ascend. `None` where no stratum has enough of both samples.
    pub fn new(kind: MomentKind, urns: Vec<Urn>, effort: Effort, job: &Job) -> Result<Option<Self>> {
        let Some(layers) = Layers::new(kind, urns, job)? else { return Ok(None) };
        let (limit, size) =
            (MomentLimit::of_layers(&layers, job)?, layers.layers.iter().map(|layer| layer.formula.size()).sum());
        let (observed, centre) = (kind.in_unit(limit.observed, layers.unit), OnceCell::new());
        Ok(Some(Self { limit, observed, size, effort, sort: None, layers: OnceCell::from(Ok(layers)), centre }))
    }

    /// Of two samples as they came, with at least two values each. They are sorted only if the limit law will not do.
    /// `None` unless the values are finite and both samples clearly vary.
    pub fn unsorted(
        kind: MomentKind,
        samples: [&[f64]; 2],
        sort: &'a dyn Fn() -> Result<Vec<Urn>>,
        effort: Effort,
        job: &Job,
    ) -> Result<Option<Self>> {
        let (size, layers, centre) = ((samples[0].len() + samples[1].len()) as f64, OnceCell::new(), OnceCell::new());
        Ok(MomentLimit::of_samples(kind, samples, job)?.map(|(limit, unit)| Self {
            observed: kind.in_unit(limit.observed, unit),
            limit,
            size,
            effort,
            sort: Some(sort),
            layers,
            centre,
        }))
    }

    pub fn observed(&self) -> f64 {
        self.observed + 0.0
    }

    /// That of the difference of means, or of standard deviations. No split changes it. NaN if nothing varies.
    pub fn skewness(&self) -> f64 {
        self.limit.skewness()
    }

    fn layers(&self, job: &Job) -> Result<&Layers> {
        let sorted = || {
            let urns = self.sort.map_or(Ok(Vec::new()), |sort| sort())?;
            Layers::new(self.limit.kind, urns, job)?
                .ok_or_else(|| Error::invalid("x and y must have at least 2 values"))
        };
        self.layers.get_or_init(sorted).as_ref().map_err(Clone::clone)
    }

    /// The point from which [`Tail::Distance`] is measured, and what it may be off by: the mean, but for Welch's ratio 0.
    /// It does not depend on the observed split, so the test keeps its level whatever the error.
    fn centre(&self, job: &Job) -> Result<[f64; 2]> {
        let layers = self.layers(job)?;
        let estimate = || {
            if layers.is_centred_at_zero() {
                return Ok([0.0; 2]);
            }
            let limit = MomentLimit::of_layers(layers, job)?;
            let ([mean, error], sought) = (limit.mean(), MEAN_ERROR * limit.standard_deviation());
            if error <= sought {
                return Ok([mean, error]);
            }
            let condensed = Condensed::new(layers, 1.0, job)?;
            let null = condensed.untilted()?;
            let mut mixture = Mixture::new(&condensed, std::slice::from_ref(&null), job)?;
            mixture
                .mean(&null, 0.5 * sought, 0.1 * self.effort.nanoseconds, job)
                .map(|[mean, error]| [mean, 2.0 * error])
        };
        self.centre.get_or_init(estimate).clone()
    }

    /// With a `listing`, the mean is exact.
    fn judge(&self, tail: Tail, listing: Option<&Listing>, job: &Job) -> Result<Judge> {
        let layers = self.layers(job)?;
        let centre = match listing {
            _ if tail != Tail::Distance => return Ok(Judge { observed: layers.observed, mirror: None }),
            Some(listing) if !layers.is_centred_at_zero() => {
                let (mut mean, ln_all) = (Mean::default(), layers.count().ln);
                listing.visit_all(None, job, &mut |value, weight| {
                    mean.add(value, weight.scaled_down(ln_all));
                    Ok(())
                })?;
                mean.value()
            }
            _ => Rounded::new(self.centre(job)?[0], 0.0),
        };
        Ok(Judge::about(layers.observed, centre))
    }

    fn prefers_resampling(&self, job: &Job) -> Result<bool> {
        let Effort { nanoseconds, is_named } = self.effort;
        Ok(!is_named && nanoseconds >= AMPLE_NANOSECONDS && self.layers(job)?.items() < CHECKED_ITEMS[1])
    }

    /// `None` outside of where it has been checked.
    fn saddlepoint(&self, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        let (layers, Effort { nanoseconds, is_named }) = (self.layers(job)?, self.effort);
        let ([fewest, enough, depth], items) = (CHECKED_ITEMS, layers.items());
        if !layers.observed.value.is_finite() || items < fewest {
            return Ok(None);
        }
        let plain_nanoseconds = if is_named { f64::INFINITY } else { layers.resample_nanoseconds() };
        let large = LargeSample { layers, nanoseconds: 0.4 * nanoseconds, plain_nanoseconds, job };
        let found = large.estimate(tail, || self.centre(job))?;
        Ok(found.filter(|found| items >= enough || -found.probability.ln <= depth * items))
    }
}

impl NullLaw for MomentLaw<'_> {
    fn least_exact_cost(&self) -> f64 {
        SORTING_NANOSECONDS * self.size
    }

    fn exact(&self, tail: Tail, allowance: Allowance, job: &Job) -> Result<Option<Probability>> {
        let layers = self.layers(job)?;
        // The mean takes a pass of its own, with care at every split.
        let passes = if tail == Tail::Distance && !layers.is_centred_at_zero() { 5.0 } else { 1.0 };
        let Some(listing) = Listing::within(layers, allowance.own / passes, job)? else { return Ok(None) };
        let judge = self.judge(tail, Some(&listing), job)?;
        judge.share(tail, |visit| listing.visit_all(Some(&judge), job, visit)).map(Some)
    }

    fn asymptotic(&self, tail: Tail, _: &Job) -> Result<Probability> {
        Ok(self.limit.probability(tail))
    }

    fn approximate(&self, kind: Approximation, tail: Tail, job: &Job) -> Result<Option<ApproximateTail>> {
        if kind != Approximation::Saddlepoint {
            return Ok(self.limit.estimate(tail).filter(|_| kind == Approximation::LimitLaw));
        }
        let Effort { nanoseconds, is_named } = self.effort;
        let estimate = if self.prefers_resampling(job)? { None } else { self.saddlepoint(tail, job)? };
        match estimate {
            None if is_named => match self.exact(tail, Allowance { own: nanoseconds, ..Allowance::FULL }, job)? {
                Some(exact) => Ok(Some(ApproximateTail::exact(exact))),
                None => Err(Error::invalid("method='saddlepoint' does not hold on these data; use method='auto'")),
            },
            estimate => Ok(estimate),
        }
    }

    fn approximate_at_length(&self, tail: Tail, _: f64, job: &Job) -> Result<Option<ApproximateTail>> {
        if self.prefers_resampling(job)? { self.saddlepoint(tail, job) } else { Ok(None) }
    }

    fn sampler(&self, tail: Tail, _: &Resampling, job: &Job) -> Result<Box<dyn Sampler + '_>> {
        let layers = self.layers(job)?;
        let listing = if tail == Tail::Distance { Listing::up_to(layers, LISTED_FOR_MEAN, job)? } else { None };
        let dealt = DealtMoments::new(layers, self.judge(tail, listing.as_ref(), job)?, job)?;
        Ok(match &layers.layers[..] {
            [layer] if masked::nanoseconds(layer) < dealt.nanoseconds() => Box::new(MaskedSampler {
                masked: Masked::new(layer, job)?,
                nanoseconds: masked::nanoseconds(layer),
                dealt,
            }),
            _ => Box::new(dealt),
        })
    }

    fn arrangements(&self, job: &Job) -> Result<Count> {
        Ok(self.layers(job)?.count())
    }

    fn fingerprint(&self, job: &Job) -> Result<Seed> {
        Ok(self.layers(job)?.fingerprint())
    }
}

/// Draws bit sets, and walks by cells.
struct MaskedSampler<'a> {
    masked: Masked<'a>,
    nanoseconds: f64,
    dealt: DealtMoments<'a>,
}

impl Sampler for MaskedSampler<'_> {
    fn nanoseconds(&self) -> f64 {
        self.nanoseconds
    }

    fn tally(&self, resampling: &Resampling, job: &Job) -> Result<Tally> {
        self.masked.tally(&self.dealt.judge, resampling, job)
    }

    fn walk(&self, job: &Job) -> Result<Box<dyn Walk + '_>> {
        self.dealt.walk(job)
    }
}
