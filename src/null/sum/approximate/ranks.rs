//! A quick tail for a sum of mid-ranks, in one stratum or many, from each stratum's [`RankShape`] alone.
//!
//! As in `mixture`, the sum is a gain for each item drawn from above the lowest runs, plus noise. With
//! van Elteren's weights that gain is near 1/2 in every stratum, so one count serves them all. Where the
//! noise blurs the count's steps the sum is smooth; elsewhere the tail is added up over the counts.
//! `make bench ROWS=features_accuracy` sets the results, and their stated errors, beside the truth.

use std::cell::OnceCell;
use std::f64::consts::PI;

use super::count::{CountChances, CountTail, RankDraw};
use super::listing::{FewRuns, Listing};
use super::noise::Noise;
use super::parts::{Effort, GOOD_ENOUGH, LN_UNSEEN, NEGLIGIBLE, PartialTail, Portion, Sign, ln_bernstein, sides};
use super::root::{Draws, Root, Saddle, SumShape};
use crate::error::Result;
use crate::null::Tail;
use crate::null::law::ApproximateTail;
use crate::null::sum::moments::Moments;
use crate::runtime::memory;
use crate::special::Chance;

const MOST_BRANCHES: usize = 40;
/// The steps that listing a branch may take.
const MOST_STEPS: f64 = 3e3;
/// Up to this count, no split over a few runs is too unlikely for float64.
const FEW_ITEMS: f64 = 30.0;
/// Into how many panels even scores are cut, in turn, until the tilt across each is small.
const PANELS: [usize; 3] = [1, 4, 16];
/// Up to this many tie runs are their own points.
const FEW_RUNS: usize = 64;
/// The share of a normal law's blur that heavy ties, whose noise comes in steps, are sure to give.
const BLUR_OF_STEPS: f64 = 0.4;

/// The p-value of a sum `deviation` above its mean, if any way comes near it. `ends` gives a stratum's
/// tie runs, and is seldom asked.
pub fn rank_sum_tail<E: AsRef<[u32]>>(
    draws: &mut [RankDraw],
    mut deviation: f64,
    mut tail: Tail,
    ends: impl Fn(usize) -> Result<E>,
) -> Option<ApproximateTail> {
    // Those left out sum to the opposite, and fewer are easier.
    if draws.iter().map(|draw| 2.0 * draw.drawn - draw.shape.size).sum::<f64>() > 0.0 {
        draws.iter_mut().for_each(|draw| draw.drawn = draw.shape.size - draw.drawn);
        (deviation, tail) = (-deviation, tail.mirrored());
    }
    RankSum::new(draws, deviation, ends).pvalue(deviation, tail)
}

struct RankSum<'a, Ends> {
    draws: &'a [RankDraw],
    ends: Ends,
    /// Of the count.
    mean: f64,
    least: f64,
    most: f64,
    gain: f64,
    noise: Noise,
    /// The farthest count that either tail starts at.
    reach: f64,
    table: OnceCell<Option<CountChances>>,
    cumulants: OnceCell<SumShape>,
}

impl<'a, E: AsRef<[u32]>, Ends: Fn(usize) -> Result<E>> RankSum<'a, Ends> {
    fn new(draws: &'a [RankDraw], deviation: f64, ends: Ends) -> Self {
        let [mut mean, mut least, mut most, mut gains] = [0.0; 4];
        for draw in draws {
            (mean, gains) = (mean + draw.expected(), gains + draw.expected() * draw.shape.gain());
            (least, most) = (least + draw.least(), most + draw.most());
        }
        let gain = if let [draw] = draws { draw.shape.gain() } else { gains / mean };
        let noise = Noise::new(draws, gain, |draw| draw.expected() / mean);
        let (table, cumulants) = (OnceCell::new(), OnceCell::new());
        Self { draws, ends, mean, least, most, gain, noise, reach: mean + deviation.abs() / gain, table, cumulants }
    }

    /// Each tail takes the series first. While the total is not good enough, the worse one is solved for.
    fn pvalue(&self, deviation: f64, tail: Tail) -> Option<ApproximateTail> {
        // The lower tail is as a rule the lighter, and then need not be as accurate.
        let (events, mut parts) = (sides(tail, deviation)?, [PartialTail::ZERO; 2]);
        for (side, &(sign, excess)) in events.iter().flatten().enumerate() {
            parts[side] = self.tail(sign, excess, parts[0], Effort::Series);
        }
        let worse = usize::from(parts[0].error.is_below(parts[1].error));
        for side in [worse, 1 - worse] {
            if let Some((sign, excess)) = events[side].filter(|_| !parts[0].plus(parts[1]).is_good_enough()) {
                let rest = PartialTail { error: Chance::ZERO, ..parts[1 - side] };
                parts[side] = parts[side].or_better(self.tail(sign, excess, rest, Effort::Solving));
            }
        }
        parts[0].plus(parts[1]).believable_estimate()
    }

    /// The chance that the sum times `sign` lies `excess` or more above its mean, to be added to `rest`.
    fn tail(&self, sign: Sign, excess: f64, rest: PartialTail, effort: Effort) -> PartialTail {
        // Sums this close are equal on paper.
        let (excess, above_least) = (excess - 1e-13 * self.gain * (self.reach + 1.0), self.gain * self.mean);
        let known = |is_sure: bool| PartialTail {
            value: if is_sure { Chance::ONE } else { Chance::ZERO },
            ..PartialTail::ZERO
        };
        if (sign < 0.0 && excess > above_least) || (sign > 0.0 && excess <= -above_least) {
            return known(sign > 0.0);
        }
        let suffices = |part: PartialTail| rest.plus(part).is_good_enough();
        let mut best = PartialTail { value: Chance::ZERO, error: Chance::ONE };
        if excess * excess > 3.0 * self.gain * above_least {
            let ln_bound = self.ln_bound(sign * excess);
            best = PartialTail { error: Chance::from_ln(ln_bound), ..known(excess < 0.0) };
            if (excess < 0.0 && ln_bound < LN_UNSEEN) || best.error.is_below(rest.value.scaled(NEGLIGIBLE)) {
                return best;
            }
        }
        match self.as_one(sign, excess, effort) {
            Some(part) if suffices(part) => return part,
            Some(part) => best = best.or_better(part),
            None => {}
        }
        self.by_branches(sign, excess, rest.value, effort).map_or(best, |part| best.or_better(part))
    }

    fn ln_bound(&self, deviation: f64) -> f64 {
        let (mut variance, mut longest) = (0.0, 0.0f64);
        for RankDraw { shape, drawn } in self.draws {
            variance += drawn * shape.whole.squares / shape.size;
            longest = longest.max(if deviation > 0.0 { shape.gain() } else { 0.5 * shape.weight * shape.others });
        }
        ln_bernstein(deviation, variance, longest)
    }

    fn cumulants(&self) -> &SumShape {
        self.cumulants.get_or_init(|| {
            let (mut moments, mut longest) = (Moments::default(), 0.0f64);
            for RankDraw { shape, drawn } in self.draws {
                moments.include_subset(shape.whole, shape.size, *drawn);
                longest = longest.max(shape.gain());
            }
            SumShape::of(&moments, longest)
        })
    }

    /// The count at which the event starts, if there is no noise.
    fn count_at(&self, sign: Sign, excess: f64) -> f64 {
        (self.mean + sign * excess / self.gain).clamp(self.least, self.most)
    }

    /// Where neighbouring counts overlap, the whole sum is smooth.
    fn as_one(&self, sign: Sign, excess: f64, effort: Effort) -> Option<PartialTail> {
        let Self { gain, noise, .. } = self;
        let blur = noise.variance(self.count_at(sign, excess)) * if noise.is_even { 1.0 } else { BLUR_OF_STEPS };
        // The steps of a small count show through little noise.
        if self.mean < 30.0 && blur < 0.02 * gain * gain {
            return None;
        }
        // Half a step of the distribution function: the count's, which the noise damps, and the noise's own.
        let half_step = |slope: f64| {
            let damping = 2.0 * PI * PI * blur / ((1.0 + slope * slope * noise.powers.squares) * gain * gain);
            noise.half_step + if damping > 12.0 { 0.0 } else { 0.5 * gain * libm::exp(-damping) }
        };
        let shape = self.cumulants().times(sign);
        let mut root = Root::by_series(&shape, excess);
        if effort == Effort::Solving {
            // Near the mean r* is 0 / 0, and the series is at its best.
            if excess.abs() < shape.sd || half_step(0.0) * 0.5 * root.slope > GOOD_ENOUGH {
                return None;
            }
            root = self.solve(sign * excess).map(|root| Root { value: sign * root.value, ..root })?;
        }
        let steps = half_step(root.slope) * (root.slope + 0.8 / shape.sd);
        // On the large side an error counts for little.
        let hazard = if root.value > -2.0 { root.value.max(0.0) + 0.8 } else { 0.06 };
        let error = hazard * root.error + steps * hazard.min(0.8) / 0.8;
        (error < 1.0 && root.error < 0.5).then(|| PartialTail::of_normal(root.value, error))
    }

    fn solve(&self, deviation: f64) -> Option<Root> {
        let mut points = Vec::new();
        for panels in PANELS {
            let mut stops = memory::with_capacity(self.draws.len()).ok()?;
            points.clear();
            for (stratum, RankDraw { shape, .. }) in self.draws.iter().enumerate() {
                let ends = (!shape.is_even || shape.others < 8.0).then(|| (self.ends)(stratum)).transpose().ok()?;
                let ends = ends.as_ref().map(AsRef::as_ref);
                if ends.is_some_and(|ends| ends.len() > FEW_RUNS) {
                    return None;
                }
                memory::reserve(&mut points, FEW_RUNS + 1).ok()?;
                let start = points.len();
                shape.add_points(panels, ends, &mut points);
                stops.push((start..points.len(), ends.is_some()));
            }
            let strata = stops.iter().zip(self.draws);
            let draws =
                strata.clone().map(|((own, _), draw)| Draws { points: &points[own.clone()], drawn: draw.drawn });
            let saddle = Saddle::solve(&memory::collect(draws).ok()?, deviation)?;
            let (slope, growth) = (saddle.slope.abs(), self.count_at(1.0, deviation) / self.mean);
            let lost = |panels| {
                let by_rule = strata.clone().filter(|((_, is_whole), _)| !is_whole);
                let items = |draw: &RankDraw| (growth * draw.expected() + 1.0).min(0.25 * draw.shape.others);
                by_rule.map(|(_, draw)| items(draw) * draw.shape.lost_to_rule(panels, slope)).sum::<f64>()
            };
            if lost(panels) - lost(4 * panels) < 0.01 {
                return saddle.root(slope, lost(panels));
            }
        }
        None
    }

    fn by_branches(&self, sign: Sign, excess: f64, rest: Chance, effort: Effort) -> Option<PartialTail> {
        let Self { draws, mean, least, most, gain, .. } = *self;
        let middle = f64::from((self.count_at(sign, excess) + 0.5) as u32);
        let counts = match self.table.get_or_init(|| CountChances::new(draws, self.reach.min(most), most)) {
            Some(table) => CountTail::tabulated(table, sign),
            None => CountTail::new(draws, sign, middle, effort)?,
        };
        // As the count nears its greatest, the strata fill up, and their shares of it change.
        let (filling, filled, mut noise, mut doubt) =
            ((middle - mean) / (most - mean), OnceCell::new(), &self.noise, 0.0);
        if draws.len() > 1 && filling > 0.05 {
            let share_of = |draw: &RankDraw| (1.0 - filling) * draw.expected() / mean + filling * draw.most() / most;
            noise = filled.get_or_init(|| Noise::new(draws, gain, share_of));
            doubt = 0.25 * (noise.powers.squares / self.noise.powers.squares - 1.0).abs();
        }
        let scale = if counts.ln_scale == 0.0 { Chance::ONE } else { Chance::from_ln(counts.ln_scale) };
        let (listing, few_runs, rest) = (OnceCell::new(), OnceCell::new(), rest.over(scale));
        let branch = |count: f64, found: f64| {
            let (need, chance) = (excess - sign * gain * (count - mean), counts.at(count));
            let mut share = noise.share(count, sign, need, doubt);
            // One branch may have this much of the error that is good enough for all.
            let allowed = |share: f64| 0.6 * GOOD_ENOUGH * ((rest + found) / chance + share);
            if let [draw] = draws
                && !noise.is_even
                && count <= FEW_ITEMS
                && share.error > allowed(share.value)
            {
                let runs = few_runs.get_or_init(|| FewRuns::new(draw, sign, (self.ends)(0).ok()?.as_ref()));
                share = runs
                    .as_ref()
                    .and_then(|runs| runs.share(count, need))
                    .filter(|own| own.error < share.error)
                    .unwrap_or(share);
            }
            if effort == Effort::Solving && share.error > allowed(share.value) {
                let listing = || listing.get_or_init(|| Listing::new(draws, gain, sign, &self.ends)).as_ref().ok();
                if Listing::steps(draws, count) <= MOST_STEPS {
                    share = listing()?.share(count, need);
                // Within strata, the next resort takes milliseconds.
                } else if draws.len() > 1 && Listing::is_worth_sampling(draws, count, share) {
                    let sampled = listing()?.sampled_share(count, need, allowed).ok()?;
                    share = if sampled.error < share.error { sampled } else { share };
                }
            }
            Some((share, Portion { error: share.error + share.value * counts.error_at(count), ..share }.times(chance)))
        };
        let (mut total, mut budget) = (Portion::ZERO, 0..MOST_BRANCHES);
        let (mut count, mut beyond) = (middle, counts.from(middle + sign));
        // Outwards, until the event is certain or the counts are too rare.
        while (least..=most).contains(&count) {
            budget.next()?;
            let (share, part) = branch(count, total.value + 0.5 * beyond)?;
            total = total.plus(part);
            if share.value - share.error > 1.0 - NEGLIGIBLE || beyond < NEGLIGIBLE * total.value {
                total = total.plus(Portion { value: beyond, error: beyond * counts.error_at(count) });
                break;
            }
            count += sign;
            beyond = counts.from(count + sign);
        }
        let (mut count, mut last) = (middle - sign, 0.0);
        while (least..=most).contains(&count) {
            budget.next()?;
            let (share, part) = branch(count, total.value)?;
            total = total.plus(part);
            // The terms have one peak, so past it they only get smaller.
            let at_most = part.value + part.error;
            let is_falling = at_most < std::mem::replace(&mut last, at_most);
            if share.value + share.error == 0.0 || (is_falling && at_most < NEGLIGIBLE * total.value) {
                break;
            }
            count -= sign;
        }
        // A table's last digits go below this.
        let is_sound = (total.value + total.error).is_finite() && (total.value > 1e-280 || counts.at(middle) > 1e-280);
        is_sound.then(|| PartialTail::of_share(scale, total))
    }
}
