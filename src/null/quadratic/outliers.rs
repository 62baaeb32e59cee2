//! An approximate tail of the chi-square form where a few far scores decide much of it, as in the F ratio of revenues.
//!
//! The far scores are dealt to the groups one by one, the farthest first. Given their places, the form of the others is
//! taken as a noncentral chi-square variable with the same first three cumulants. Its tail both guides the dealing, as
//! in sequential Monte Carlo (Liu and Chen 1998), and ends it. The seed is fixed. The error is that of the sampling, plus
//! what the second half of the far scores changed, plus a share of what the others' skewness and kurtosis did,
//! and of the logarithm for their later cumulants.
//!
//! The audit checks it from 3 to 5,000 groups, down to `LN_DEEPEST`.

use super::margins::Margins;
use crate::error::Result;
use crate::null::law::ApproximateTail;
use crate::null::resample::Scored;
use crate::runtime::{Job, Seed, Stream, memory};
use crate::special::{LogSum, Probability, normal_upper_tail};

/// So many scores are dealt, or the second number where there is time or no more lie beside the commonest.
const DEALT: usize = 32;
const MOST_DEALT: usize = 64;
/// Unless the scores have this kurtosis, and those dealt hold this share of it, they are not far.
const LEAST_KURTOSIS: f64 = 4.5;
const LEAST_SHARE: f64 = 0.3;
/// Independent runs of so many hands go on until the error is small or the time is up, but there are at least so many.
const HANDS: usize = 96;
const FEWEST_RUNS: usize = 8;
/// The nanoseconds that it takes at first, and those for dealing one score to one hand.
pub const BRIEF: f64 = 2e7;
const DEALT_SCORE: f64 = 330.0;
/// Further out, the hands miss ways into the tail without showing it.
const LN_DEEPEST: f64 = -22.0;
/// The guide is a tail to this power, which is flatter and so forgives its errors.
const CAUTION: f64 = 0.85;
/// The share of the effect of the others' shape that may be wrong. The audit sets it.
const UNCORRECTED: f64 = 0.45;

/// The scores that are still to be dealt.
#[derive(Clone, Copy)]
struct Others {
    count: f64,
    mean: f64,
    variance: f64,
    third: f64,
    /// What their form has for a variance and for a third cumulant: were they normal, and beyond that.
    normal: [f64; 2],
    excess: [f64; 2],
}

/// A group that holds far scores.
#[derive(Clone, Copy)]
struct Held {
    group: usize,
    band: usize,
    size: f64,
    count: f64,
    sum: f64,
}

#[derive(Clone, Default)]
struct Hand {
    held: Vec<Held>,
    ln_weight: f64,
    /// The logarithm of the tail given these places, and its slope by their own form.
    ln_tail: f64,
    slope: f64,
}

/// Groups within a factor of two in size: the first and the last of their places, and the mean reciprocal size of a place.
struct Band {
    places: std::ops::Range<usize>,
    reciprocal: f64,
}

struct Dealing<'a> {
    sizes: &'a [u32],
    /// Where each group's places end.
    ends: Vec<usize>,
    bands: Vec<Band>,
    /// The scores have the variance 1. `others` has one more, for none dealt.
    far: Vec<f64>,
    others: Vec<Others>,
    threshold: f64,
}

/// The logarithm of the tail of a noncentral chi-square law, by Barndorff-Nielsen's r*, and its slope by the noncentrality.
fn noncentral_tail(degrees: f64, noncentrality: f64, x: f64) -> (f64, f64) {
    if x <= 0.0 {
        return (0.0, 0.0);
    }
    let stretch = 2.0 * x / (degrees + (degrees * degrees + 4.0 * noncentrality * x).sqrt());
    let (tilt, variance) = (0.5 - 0.5 / stretch, stretch * stretch * (2.0 * degrees + 4.0 * noncentrality * stretch));
    let deviance = degrees * (stretch - 1.0 - libm::log(stretch)) + noncentrality * (stretch - 1.0).powi(2);
    let root = deviance.max(0.0).sqrt().copysign(tilt);
    let shift = match root.abs() < 1e-3 {
        true => (8.0 * degrees + 24.0 * noncentrality) / (6.0 * variance * variance.sqrt()),
        false => libm::log(tilt * variance.sqrt() / root) / root,
    };
    (normal_upper_tail(root + shift).ln, (tilt * stretch).max(0.0))
}

impl Others {
    /// `powers` are the sums of their distances from `origin` to the powers 0 to 6.
    fn new(powers: [f64; 7], origin: f64, sizes: &Sizes) -> Self {
        let (count, shift) = (powers[0], powers[1] / powers[0]);
        let central = |order: usize| {
            let choices = (0..=order).scan(1.0, |choose, lower| {
                Some(std::mem::replace(choose, *choose * (order - lower) as f64 / (lower + 1) as f64))
            });
            choices
                .zip(powers)
                .zip(0..)
                .map(|((choose, power), lower)| choose * power * (-shift).powi(order as i32 - lower))
                .sum::<f64>()
                / count
        };
        let [variance, third, fourth, sixth] = [2, 3, 4, 6].map(central);
        let (kurtosis, cubed) = (fourth - 3.0 * variance * variance, variance.powi(3));
        let sixth = sixth - 15.0 * fourth * variance - 10.0 * third * third + 30.0 * cubed;
        let Sizes { degrees, filled, of_kurtosis, of_skewness, of_sixth } = *sizes;
        Self {
            count,
            mean: origin + shift,
            variance: variance.max(0.0),
            third,
            normal: [
                2.0 * degrees * (1.0 - filled) * variance * variance,
                8.0 * degrees * (1.0 - filled) * (1.0 - 2.0 * filled) * cubed,
            ],
            excess: [
                kurtosis * of_kurtosis,
                12.0 * kurtosis * variance * of_kurtosis * (1.0 - filled)
                    + third * third * of_skewness
                    + sixth * of_sixth,
            ],
        }
    }
}

/// What the form's cumulants owe to the groups' sizes, to the first order in the reciprocal of their total.
struct Sizes {
    degrees: f64,
    /// The share of all degrees of freedom that lies between the groups.
    filled: f64,
    of_kurtosis: f64,
    of_skewness: f64,
    of_sixth: f64,
}

impl Sizes {
    fn of(margins: &Margins) -> Self {
        let (groups, total) = (margins.sizes.len() as f64, margins.total as f64);
        let uneven = |power| {
            margins
                .sizes
                .iter()
                .map(|&size| f64::from(size))
                .map(|size| size * (1.0 / size - groups / total).powi(power))
                .sum::<f64>()
        };
        Self {
            degrees: groups - 1.0,
            filled: (groups - 1.0) / (total - 1.0),
            of_kurtosis: uneven(2) - 2.0 * (groups - 1.0) / total,
            of_skewness: 10.0 * uneven(2) + 4.0 * (groups - 1.0) * (groups - 2.0) / total * (1.0 - groups / total),
            of_sixth: uneven(3),
        }
    }
}

impl<'a> Dealing<'a> {
    fn new(margins: &'a Margins, statistic: f64, dealt: usize, job: &Job) -> Result<Option<Self>> {
        let (total, common) =
            (margins.total as f64, margins.ties.iter().max_by_key(|tie| tie.size).unwrap_or(&margins.ties[0]));
        let (unit, beside) = ((margins.power_sum(2) / total).sqrt(), margins.total - common.size as usize);
        let (count, origin) = if beside <= MOST_DEALT { (beside, common.score) } else { (dealt, 0) };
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
        if fourths < LEAST_KURTOSIS * total
            || 2 * count > margins.total
            || far.iter().map(|score| score.powi(4)).sum::<f64>() < LEAST_SHARE * fourths
        {
            return Ok(None);
        }
        // From the last stage back, so that no sum is a difference of large ones.
        let (origin, of_sizes) = (origin as f64 / unit, Sizes::of(margins));
        let mut others = vec![Others::new(powers, origin, &of_sizes)];
        for score in far.iter().rev() {
            add(&mut powers, score - origin, 1.0);
            others.push(Others::new(powers, origin, &of_sizes));
        }
        others.reverse();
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
        let bands = margins.sizes.chunk_by(|a, b| a.ilog2() == b.ilog2()).map(band).collect();
        Ok(Some(Self { sizes: &margins.sizes, ends, bands, far, others, threshold: statistic * total / (total - 1.0) }))
    }

    /// The logarithm of the tail after so many scores, and its slope. `shaped` is 1, or 0 to take the others as normal.
    fn tail(&self, held: &[Held], dealt: usize, shaped: f64) -> (f64, f64) {
        let Others { count, mean, variance, third, normal, excess } = self.others[dealt];
        let (total, groups) = (count + dealt as f64, self.sizes.len() as f64);
        // A group's lean is its mean, less the others' mean, where its free places hold just that.
        let (mut own_form, mut room, mut squared_room) = (-total * mean * mean, groups, total);
        let [mut leans, mut squares, mut cubes, mut small] = [0.0; 4];
        for one in held {
            let (lean, free) = ((one.sum - one.count * mean) / one.size, one.size - one.count);
            own_form += one.size * lean * lean;
            (room, squared_room) = (room - one.count / one.size, squared_room - one.size + free * free / one.size);
            (leans, squares, cubes) = (leans + free * lean, squares + free * lean * lean, cubes + free * lean.powi(3));
            small += free * lean / one.size;
        }
        let (centre, degrees) = (leans / count, (room - squared_room / count).max(0.0) * count / (count - 1.0));
        let crossed = 4.0 * variance * (squares - centre * leans).max(0.0);
        let (shared, kept) = (4.0 * shaped * third * (small - centre * room), degrees / (groups - 1.0));
        let cubes = cubes - 3.0 * centre * squares + 2.0 * centre * centre * leans;
        let second = kept * (normal[0] + shaped * excess[0]) + crossed + shared;
        let left = self.threshold - own_form - variance * degrees;
        if second <= 1e-12 * self.threshold {
            return (if left <= 1e-9 * self.threshold { 0.0 } else { f64::NEG_INFINITY }, 0.0);
        }
        let skew = kept * (normal[1] + shaped * excess[1])
            + variance * (6.0 * crossed + 12.0 * shared)
            + 8.0 * shaped * third * cubes;
        let share = (crossed / second).min(0.999);
        let scale = (skew / (second * (4.0 + 2.0 * share))).max(0.02 * variance);
        let (degrees, noncentrality) =
            (0.5 * (1.0 - share) * second / (scale * scale), 0.25 * share * second / (scale * scale));
        let (ln, slope) = noncentral_tail(degrees, noncentrality, left / scale + degrees + noncentrality);
        (ln, slope / scale)
    }

    /// Places the next score: in a group that holds some, or in a new group of one of the bands. `odds` is room.
    fn deal(&self, hand: &mut Hand, dealt: usize, odds: &mut Vec<[f64; 2]>, stream: &mut Stream) {
        let (mean, score, most) = (self.others[dealt + 1].mean, self.far[dealt], -hand.ln_tail);
        // Each choice's free places, and by how much it is preferred.
        let liking = |gain: f64| libm::exp(CAUTION * (hand.slope * gain).clamp(-4.0, most.min(40.0)));
        odds.clear();
        odds.extend(
            self.bands.iter().map(|band| [band.places.len() as f64, liking((score - mean).powi(2) * band.reciprocal)]),
        );
        for one in &hand.held {
            odds[one.band][0] -= one.size;
            let gain = (score - mean) * (score - mean + 2.0 * (one.sum - one.count * mean)) / one.size;
            odds.push([one.size - one.count, liking(gain)]);
        }
        let total: f64 = odds.iter().map(|[places, liking]| places * liking).sum();
        let mut left = total * stream.unit();
        let is_chosen = |[places, liking]: &[f64; 2]| {
            left -= places * liking;
            left < 0.0
        };
        let choice =
            odds.iter().position(is_chosen).or_else(|| odds.iter().position(|odds| odds[0] > 0.0)).unwrap_or(0);
        hand.ln_weight += libm::log(total / (odds[choice][1] * self.others[dealt].count));
        if let Some(band) = self.bands.get(choice) {
            let group = loop {
                let place = band.places.start + stream.below(band.places.len());
                let group = self.ends.partition_point(|&end| end <= place);
                if hand.held.iter().all(|one| one.group != group) {
                    break group;
                }
            };
            hand.held.push(Held { group, band: choice, size: self.sizes[group].into(), count: 1.0, sum: score });
        } else {
            let one = &mut hand.held[choice - self.bands.len()];
            (one.count, one.sum) = (one.count + 1.0, one.sum + score);
        }
        (hand.ln_tail, hand.slope) = self.tail(&hand.held, dealt + 1, 1.0);
    }

    /// The logarithms of three estimates: the tail; the same from half of the far scores; and with the others as normal.
    fn run(&self, stream: &mut Stream) -> [f64; 3] {
        let (ln_tail, slope) = self.tail(&[], 0, 1.0);
        let (mut hands, mut odds) = (vec![Hand { ln_tail, slope, ..Hand::default() }; HANDS], Vec::new());
        let mean = |hands: &[Hand], ln_of: &dyn Fn(&Hand) -> f64| {
            let terms = hands.iter().map(|hand| hand.ln_weight + ln_of(hand)).filter(|ln| ln.is_finite());
            terms.fold(LogSum::ZERO, |total, ln| total.plus(LogSum::of(ln))).ln() - libm::log(HANDS as f64)
        };
        let mut halfway = 0.0;
        for dealt in 0..self.far.len() {
            if dealt == self.far.len() / 2 {
                halfway = mean(&hands, &|hand| hand.ln_tail);
            }
            select(&mut hands, stream);
            hands.iter_mut().for_each(|hand| self.deal(hand, dealt, &mut odds, stream));
        }
        [
            mean(&hands, &|hand| hand.ln_tail),
            halfway,
            mean(&hands, &|hand| self.tail(&hand.held, self.far.len(), 0.0).0),
        ]
    }
}

/// Resamples systematically by promise, once that is uneven.
fn select(hands: &mut Vec<Hand>, stream: &mut Stream) {
    let ln_promise = |hand: &Hand| hand.ln_weight + CAUTION * hand.ln_tail;
    let largest = hands.iter().map(ln_promise).fold(f64::MIN, f64::max);
    let promises: Vec<f64> = hands.iter().map(|hand| libm::exp(ln_promise(hand) - largest)).collect();
    let mean = promises.iter().sum::<f64>() / HANDS as f64;
    if !(mean > 0.0 && promises.iter().map(|own| own * own).sum::<f64>() > 1.6 * HANDS as f64 * mean * mean) {
        return;
    }
    let (mut owed, mut chosen) = (stream.unit(), Vec::with_capacity(HANDS));
    for (mut hand, promise) in hands.drain(..).zip(promises) {
        owed = owed.fract() + promise / mean;
        hand.ln_weight = largest + libm::log(mean) - CAUTION * hand.ln_tail;
        chosen.extend(std::iter::repeat_n(hand, owed as usize));
    }
    *hands = chosen;
}

pub fn estimate(margins: &Margins, statistic: f64, nanoseconds: f64, job: &Job) -> Result<Option<ApproximateTail>> {
    let is_brief = nanoseconds <= BRIEF;
    let dealt = if is_brief { DEALT } else { MOST_DEALT };
    let Some(dealing) = Dealing::new(margins, statistic, dealt, job)? else { return Ok(None) };
    let most_runs = nanoseconds / (DEALT_SCORE * (HANDS * dealing.far.len()) as f64);
    let (mut runs, mut stream) = (Vec::new(), Seed(0).stream());
    loop {
        job.check()?;
        runs.push(dealing.run(&mut stream));
        let count = runs.len() as f64;
        let [ln, halfway, as_normal] = [0, 1, 2].map(|part| {
            let finite = runs.iter().map(|run| run[part]).filter(|ln| ln.is_finite());
            finite.fold(LogSum::ZERO, |total, ln| total.plus(LogSum::of(ln))).ln() - libm::log(count)
        });
        let variance = runs.iter().map(|run| libm::expm1(run[0] - ln).powi(2)).sum::<f64>() / (count * (count - 1.0));
        // Runs that differ much have a long tail, which their variance does not show. Few runs also know their variance
        // only roughly, for which the last term stands in for Student's quantile.
        let of_sampling = 2.2 * variance.sqrt() * (1.0 + count * variance + 1.5 / count);
        let share_left = dealing.others[dealing.far.len()].variance;
        let of_fourth = share_left * (0.01 - 0.015 * ln + 0.02 * share_left * ln * ln / f64::from(margins.sizes[0]));
        // Where scores like the last one dealt make much of the form by themselves, the others' tail is no chi-square's.
        let jump = dealing.far.last().map_or(0.0, |score| score * score) / f64::from(margins.sizes[0]);
        let of_jumps = (1.6 * (jump / dealing.threshold).powi(2)).min(1.5);
        let of_others = if share_left < 1e-12 {
            0.0
        } else {
            of_fourth + of_jumps + 0.5 * (halfway - ln).abs() + UNCORRECTED * (as_normal - ln).abs()
        };
        let found =
            ApproximateTail { probability: Probability::from_ln(ln), error: libm::hypot(of_sampling, of_others) };
        let is_hopeless = ln.is_nan() || ln < LN_DEEPEST || (is_brief && of_sampling > 0.5 - 0.03 * ln);
        let is_settled = found.is_close_enough() || of_sampling < 0.5 * of_others;
        if runs.len() >= FEWEST_RUNS && (is_hopeless || is_settled || count >= most_runs) {
            return Ok(Some(found).filter(|found| ln >= LN_DEEPEST && found.error.is_finite()));
        }
    }
}
