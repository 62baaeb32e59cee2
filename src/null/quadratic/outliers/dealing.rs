//! Dealing the far scores to the groups, the farthest first, by sequential Monte Carlo.
//!
//! A *hand* is one way to have placed the scores so far. Every way for every hand to take the next score is listed with its
//! exact chance, and some are kept (Fearnhead and Clifford 2003). Half of those go by what they promise for the tail.
//! That guide cannot see what the next scores may add by meeting in one group, so the other half are spread evenly over
//! the form's values (Prellberg and Krawczyk 2004). Either way the weights are unbiased.

use std::ops::Range;

use super::super::margins::Margins;
use super::undealt::{Held, Sizes, Undealt};
use crate::error::Result;
use crate::null::resample::Scored;
use crate::runtime::{Job, Stream, memory};

/// Unless the scores have this kurtosis, and those dealt hold this share of it, they are not far.
const LEAST_KURTOSIS: f64 = 4.5;
const LEAST_SHARE: f64 = 0.2;
/// With fewer scores in all, those left undealt are too lumpy.
const FEWEST_SCORES: usize = 48;
/// All scores beside the commonest are dealt if they are at most this many times as many as were asked for.
const NEARLY_ALL: usize = 2;
/// The form's values are cut into one bin for so many hands.
pub const HANDS_A_BIN: usize = 2;
/// Each doubling of the distance from what is needed gets as many further bins as this share of the forms' range does.
const DOUBLING: f64 = 0.15;

/// Straight between the powers of 2, for numbers from 1 on.
fn rough_log2(number: f64) -> f64 {
    (number.to_bits() - 1f64.to_bits()) as i64 as f64 / (1u64 << 52) as f64
}

#[derive(Clone, Default)]
pub struct Hand {
    pub held: Vec<Held>,
    pub weight: f64,
}

/// A hand's way to take the next score: in a new group of a band, or after the bands, in one of the groups that it holds.
struct Way {
    hand: u32,
    choice: u32,
    weight: f64,
    /// What the hand would then add to the form's mean.
    form: f64,
}

/// The ways whose forms lie close together.
#[derive(Clone, Copy, Default)]
struct Bin {
    weight: f64,
    likeliest: Option<usize>,
    /// How many hands a unit of weight earns, and the part of a hand that is owed.
    rate: f64,
    owed: f64,
}

/// Groups within a fifth of each other in size: their places, and the mean reciprocal size of a place.
struct Band {
    places: Range<usize>,
    reciprocal: f64,
}

pub struct Dealing<'a> {
    margins: &'a Margins,
    sizes: Sizes,
    /// Where each group's places end.
    ends: Vec<usize>,
    bands: Vec<Band>,
    /// The scores have the variance 1. `undealt` has one more, for none dealt.
    pub far: Vec<f64>,
    pub undealt: Vec<Undealt>,
    pub threshold: f64,
}

impl<'a> Dealing<'a> {
    pub fn new(margins: &'a Margins, statistic: f64, dealt: usize, job: &Job) -> Result<Option<Self>> {
        let (total, common) =
            (margins.total as f64, margins.ties.iter().max_by_key(|tie| tie.size).unwrap_or(&margins.ties[0]));
        let (unit, beside) = ((margins.power_sum(2) / total).sqrt(), margins.total - common.size as usize);
        let (count, origin) = match beside <= NEARLY_ALL * dealt && 2 * beside <= margins.total {
            true => (beside, common.score),
            false => (dealt.min(margins.total / 3), 0),
        };
        let mut ties = job.collect(margins.ties.iter().copied())?;
        let (farthest, by_distance) =
            (count.min(ties.len() - 1), |tie: &Scored| std::cmp::Reverse((tie.score - origin).abs()));
        ties.select_nth_unstable_by_key(farthest, by_distance);
        ties[..farthest].sort_unstable_by_key(by_distance);
        let (mut far, mut powers) = (Vec::new(), [0.0; 7]);
        let add = |powers: &mut [f64; 7], distance: f64, size: f64| {
            powers.iter_mut().fold(size, |term, sum| {
                *sum += term;
                term * distance
            });
        };
        for tie in &ties {
            let dealt = (count - far.len()).min(tie.size as usize);
            far.extend(std::iter::repeat_n(tie.score as f64 / unit, dealt));
            add(&mut powers, (tie.score - origin) as f64 / unit, f64::from(tie.size) - dealt as f64);
        }
        let fourths = margins.power_sum(4) / unit.powi(4);
        if margins.total < FEWEST_SCORES
            || fourths < LEAST_KURTOSIS * total
            || far.iter().map(|score| score.powi(4)).sum::<f64>() < LEAST_SHARE * fourths
        {
            return Ok(None);
        }
        // From the last stage back, so that no sum is a difference of large ones.
        let (origin, sizes) = (origin as f64 / unit, Sizes::of(margins));
        let mut undealt = vec![Undealt::new(powers, origin, &sizes)];
        for score in far.iter().rev() {
            add(&mut powers, score - origin, 1.0);
            undealt.push(Undealt::new(powers, origin, &sizes));
        }
        undealt.reverse();
        let (mut end, mut start) = (0, 0);
        let ends = memory::collect(margins.sizes.iter().map(|&size| {
            end += size as usize;
            end
        }))?;
        let band = |sizes: &[u32]| {
            let places = start..start + sizes.iter().map(|&size| size as usize).sum::<usize>();
            start = places.end;
            Band { reciprocal: sizes.len() as f64 / places.len() as f64, places }
        };
        let leading_bits = |size: u32| (size as f32).to_bits() >> 21;
        let bands = margins.sizes.chunk_by(|&a, &b| leading_bits(a) == leading_bits(b)).map(band).collect();
        Ok(Some(Self { margins, sizes, ends, bands, far, undealt, threshold: statistic * total / (total - 1.0) }))
    }

    /// About how many ways a hand has, while so many scores are dealt.
    pub fn ways_a_hand(&self, dealt: usize) -> f64 {
        (self.bands.len() + self.ends.len().min(dealt / 2)) as f64
    }

    pub fn smallest_group(&self) -> f64 {
        self.margins.sizes[0].into()
    }

    /// The logarithm of the tail, given a hand of so many scores. See [`Undealt::ln_tail`].
    pub fn ln_tail(&self, hand: &Hand, dealt: usize, shaped: f64) -> f64 {
        self.undealt[dealt].ln_tail(&self.sizes, &hand.held, self.threshold, shaped)
    }

    fn ways(&self, hands: &[Hand], dealt: usize) -> Vec<Way> {
        let Undealt { mean, variance, .. } = self.undealt[dealt + 1];
        let (lean, mut free) = (self.far[dealt] - mean, Vec::new());
        let mut ways = Vec::with_capacity(hands.len() * (self.bands.len() + dealt.min(self.ends.len())));
        for (hand, Hand { held, weight }) in (0..).zip(hands) {
            free.clear();
            free.extend(self.bands.iter().map(|band| band.places.len() as f64));
            let mut form = 0.0;
            for one in held {
                free[one.band as usize] -= one.size;
                form += ((one.sum - one.count * mean).powi(2) - variance * one.count) / one.size;
            }
            let (alone, each) = (lean * lean - variance, weight / self.undealt[dealt].count);
            let new = self.bands.iter().zip(&free).map(|(band, &places)| (places, alone * band.reciprocal));
            let joined =
                |one: &Held| (one.size - one.count, (alone + 2.0 * lean * (one.sum - one.count * mean)) / one.size);
            for (choice, (places, gain)) in (0..).zip(new.chain(held.iter().map(joined))) {
                if places * each > 0.0 {
                    ways.push(Way { hand, choice, weight: places * each, form: form + gain });
                }
            }
        }
        ways
    }

    fn taken(&self, hands: &[Hand], way: &Way, score: f64, weight: f64, stream: &mut Stream) -> Hand {
        let before = &hands[way.hand as usize].held;
        let mut held = Vec::with_capacity(before.len() + 1);
        held.extend_from_slice(before);
        if let Some(Band { places, .. }) = self.bands.get(way.choice as usize) {
            let group = loop {
                let place = places.start + stream.below(places.len());
                let group = self.ends.partition_point(|&end| end <= place) as u32;
                if held.iter().all(|one| one.group != group) {
                    break group;
                }
            };
            let size = self.margins.sizes[group as usize].into();
            held.push(Held { group, band: way.choice, size, count: 1.0, sum: score });
        } else {
            let one = &mut held[way.choice as usize - self.bands.len()];
            (one.count, one.sum) = (one.count + 1.0, one.sum + score);
        }
        Hand { held, weight }
    }

    /// About `wanted` hands that have taken the next score. Ways that are much rarer than the `guess` at the tail cannot
    /// matter, and are seldom kept.
    pub fn deal(&self, hands: &[Hand], dealt: usize, wanted: usize, guess: f64, stream: &mut Stream) -> Vec<Hand> {
        let (ways, score, mut bins) =
            (self.ways(hands, dealt), self.far[dealt], vec![Bin::default(); wanted / HANDS_A_BIN]);
        let [low, high] =
            ways.iter().fold([f64::MAX, f64::MIN], |[low, high], way| [low.min(way.form), high.max(way.form)]);
        let [needed, spread] = self.undealt[dealt + 1].needed(&self.sizes, self.threshold);
        let high = high.min(needed + 2.0 * spread);
        // Bins narrow towards what is needed, down to the spread of the rest: small scores may yet decide there.
        let (per_finest, doubling) = (spread.max(1e-9 * self.threshold).recip(), DOUBLING * (high - low));
        let stretched = |form: f64| {
            let doublings = rough_log2(1.0 + (form - needed).abs() * per_finest);
            form + (doubling * doublings).copysign(form - needed)
        };
        let (start, last) = (stretched(low), bins.len() - 1);
        let per_form = if high > low { last as f64 / (stretched(high) - start) } else { 0.0 };
        let bin_of = |way: &Way| (((stretched(way.form) - start) * per_form) as usize).min(last);
        for (number, way) in ways.iter().enumerate() {
            let bin = &mut bins[bin_of(way)];
            bin.weight += way.weight;
            if bin.likeliest.is_none_or(|likeliest| ways[likeliest].weight < way.weight) {
                bin.likeliest = Some(number);
            }
        }
        let mut claim = |bin: &Bin| {
            let Some(likeliest) = bin.likeliest else { return [0.0; 2] };
            let hand = self.taken(hands, &ways[likeliest], score, 0.0, stream);
            [bin.weight * libm::exp(self.ln_tail(&hand, dealt + 1, 1.0)), (bin.weight / guess).min(1.0)]
        };
        let claims: Vec<[f64; 2]> = bins.iter().map(&mut claim).collect();
        let totals = [0, 1].map(|kind| claims.iter().map(|claim| claim[kind]).sum::<f64>().max(f64::MIN_POSITIVE));
        let mut owed = stream.unit();
        for (bin, claim) in bins.iter_mut().zip(claims) {
            let share = 0.5 * (claim[0] / totals[0] + claim[1] / totals[1]);
            (bin.rate, bin.owed) = (wanted as f64 * share / bin.weight, owed);
            owed = (owed + wanted as f64 * share).fract();
        }
        let mut kept = Vec::with_capacity(wanted + bins.len());
        for way in &ways {
            let bin = &mut bins[bin_of(way)];
            bin.owed += way.weight * bin.rate;
            while bin.owed >= 1.0 {
                bin.owed -= 1.0;
                kept.push(self.taken(hands, way, score, bin.rate.recip(), stream));
            }
        }
        kept
    }
}
