//! Order statistics of the slopes between all points with unequal x, in O(n log n) expected time and linear
//! memory (Matoušek 1991; Dillencourt, Mount and Netanyahu 1992).
//!
//! Sort the points by y - s x. As s rises, two points change places just where it passes their slope, so the
//! slopes between two values of s are the inversions between two orders. Each round samples these, and takes
//! new values of s close on either side of the wanted ones; where the slopes lie evenly, interpolation finds
//! those sooner. The last few are listed. The orders are exact, so a result is off only by the rounding of one
//! slope: a relative 1e-15. Each stratum keeps its own stretch of every order, so no inversion is between two.

use super::pair_sums::{order_statistic, pivots_around};
use super::points::Points;
use crate::error::{Error, Result};
use crate::order::{Counter, Lane, Runs, Sorted};
use crate::runtime::{Job, Seed, memory, vectorized};
use crate::special::least_and_most;

/// Slopes are listed once there are no more than this for each point, or in all.
const LISTED_EACH: u64 = 10;
const LISTED_ANYWAY: u64 = 4000;
/// Interpolation goes on while it misses by little more than this share of its distance from the nearer end, and until a step
/// would cost more than listing: at so many slopes for each point, or in all.
const GOOD_GUESS: f64 = 0.3;
const INTERPOLATED_EACH: u64 = 1;
const INTERPOLATED_ANYWAY: u64 = 300;
/// With fewer points, a bracket is not worth a thread.
const PARALLEL_FROM: usize = 2000;
/// Two differences and their quotient are off by less than this, relatively.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
/// Between 2 to the minus this and 2 to this, a product's rounding error is itself a float.
const EXPONENT_RANGE: i32 = 900;

pub struct Slopes<'a> {
    points: &'a Points,
    /// Their coordinates, rescaled.
    x: Vec<f64>,
    y: Vec<f64>,
    /// Each point's stratum, if there are several.
    strata: Vec<u32>,
    /// A positive number below all positive slopes.
    least: f64,
}

/// The points in the order of y - `slope` x, and how many slopes are below that one.
struct Level {
    slope: f64,
    order: Vec<u32>,
    below: u64,
}

/// The slopes from one level up to the next.
struct Bracket<'a> {
    low: &'a Level,
    high: &'a Level,
}

impl<'a> Slopes<'a> {
    /// The slopes that have these numbers of others before them. The numbers must not fall.
    pub fn select(points: &'a Points, ranks: &[u64], job: &Job) -> Result<Vec<f64>> {
        let [x, y] = [&points.x, &points.y].map(|values| job.collect(values.iter().copied()));
        let mut slopes = Self { points, x: x?, y: y?, strata: Vec::new(), least: 0.0 };
        if points.strata().len() > 1 {
            memory::reserve(&mut slopes.strata, points.count())?;
            points.strata().zip(0..).for_each(|(rows, number)| slopes.strata.resize(rows.end, number));
        }
        let exponent = if slopes.can_list(points.slope_count()) { 0 } else { slopes.rescale(job)? };
        let mut falling = memory::with_capacity(points.count())?;
        (0..points.x_ties.distinct())
            .rev()
            .map(|run| points.x_ties.run(run))
            .for_each(|run| falling.extend(run.start..run.end));
        let low = Level { slope: f64::NEG_INFINITY, order: job.collect(0..points.count() as u32)?, below: 0 };
        let high = Level { slope: f64::INFINITY, order: slopes.by_stratum(falling, job)?, below: points.slope_count() };
        let search = || slopes.search(&Bracket { low: &low, high: &high }, ranks, false, job);
        let found = if points.count() < PARALLEL_FROM { search() } else { job.on_pool(search) }?;
        // Adding zero turns -0.0 into 0.0.
        Ok(found.into_iter().map(|slope| libm::scalbn(slope, exponent) + 0.0).collect())
    }

    /// Keeps the order within each stratum.
    fn by_stratum(&self, order: Vec<u32>, job: &Job) -> Result<Vec<u32>> {
        if self.strata.is_empty() {
            return Ok(order);
        }
        let mut places = memory::collect(self.points.strata().map(|rows| rows.start))?;
        let mut grouped = memory::zeroed(order.len())?;
        for (step, point) in order.into_iter().enumerate() {
            job.check_every(step)?;
            let place = &mut places[self.strata[point as usize] as usize];
            grouped[*place] = point;
            *place += 1;
        }
        Ok(grouped)
    }

    fn can_list(&self, count: u64) -> bool {
        count <= LISTED_ANYWAY.max(LISTED_EACH * self.x.len() as u64)
    }

    /// Multiplies x and y by powers of two, so that no slope times an x can overflow or underflow. Returns the
    /// exponent that takes slopes back.
    fn rescale(&mut self, job: &Job) -> Result<i32> {
        let centre = |values: &mut [f64]| {
            job.check()?;
            let [least, most] = least_and_most(values.iter().filter(|&&value| value != 0.0).map(|value| value.abs()));
            // A difference is at least the last digit of the least value.
            let [low, high] = if most > 0.0 { [libm::ilogb(least) - 53, libm::ilogb(most) + 2] } else { [0; 2] };
            let middle = (low + high) / 2;
            let factors = [middle / 2, middle - middle / 2].map(|half| libm::scalbn(1.0, -half));
            values.iter_mut().for_each(|value| *value = *value * factors[0] * factors[1]);
            Ok((middle, (high - low) / 2 + 1))
        };
        let ((x_middle, x_reach), (y_middle, y_reach)) = (centre(&mut self.x)?, centre(&mut self.y)?);
        if y_reach + 2 * x_reach > EXPONENT_RANGE {
            return Err(Error::invalid(
                "x and y span too many orders of magnitude for their slopes to be compared in float64; \
                 round the tiniest values to zero, or clip the largest",
            ));
        }
        self.least = libm::scalbn(1.0, -y_reach - x_reach - 1);
        Ok(y_middle - x_middle)
    }

    #[inline(always)]
    fn slope(&self, first: u32, second: u32) -> f64 {
        let (first, second) = (first as usize, second as usize);
        (self.y[second] - self.y[first]) / (self.x[second] - self.x[first])
    }

    /// One slope for each of the `ranks`, which all lie in the bracket.
    fn search(&self, bracket: &Bracket, ranks: &[u64], may_interpolate: bool, job: &Job) -> Result<Vec<f64>> {
        let Bracket { low, high } = *bracket;
        let is_inside = |cut: &f64| low.slope < *cut && *cut < high.slope;
        let few = INTERPOLATED_ANYWAY.max(INTERPOLATED_EACH * self.x.len() as u64);
        let guess = (may_interpolate && bracket.count() > few).then(|| bracket.guess(ranks, few)).filter(is_inside);
        if guess.is_none() && self.can_list(bracket.count()) {
            let (mut slopes, mut passed) = (self.list(bracket, job)?, 0);
            let select = |rank: &u64| {
                let place = (rank - low.below) as usize;
                let start = std::mem::replace(&mut passed, place);
                order_statistic(&mut slopes[start..], (place - start) as f64)
            };
            return Ok(ranks.iter().map(select).collect());
        }
        let mut cuts = Vec::from_iter(guess);
        if guess.is_none() {
            let mut sample = self.sample(bracket, job)?;
            let share = |rank: u64| (rank - low.below) as f64 / bracket.count() as f64;
            let closeness = 2.0 / (sample.len() as f64).sqrt();
            for close in ranks.chunk_by(|&a, &b| share(b) - share(a) < closeness) {
                let [lower, upper] = pivots_around(&mut sample, [share(close[0]), share(close[close.len() - 1])]);
                // Each cut passes all the slopes that tie with its pivot, so even these make progress.
                let blur = |pivot: f64| (ROUNDING * pivot.abs()).max(self.least);
                cuts.extend([lower + blur(lower), upper - blur(upper)]);
            }
            cuts.retain(is_inside);
            if cuts.is_empty() {
                // Only rounding parts the slopes that are left.
                return Ok(vec![sample[0]; ranks.len()]);
            }
            cuts.sort_by(f64::total_cmp);
            cuts.dedup();
        }
        let inner = self.map(&cuts, job, |&cut| self.level(cut, job))?;
        let levels: Vec<&Level> = [low].into_iter().chain(&inner).chain([high]).collect();
        let is_even = guess.is_none_or(|guess| {
            let expected = (guess - low.slope) / (high.slope - low.slope);
            let found = (inner[0].below - low.below) as f64 / bracket.count() as f64;
            (found - expected).abs() < GOOD_GUESS * expected.min(1.0 - expected) + 20.0 / bracket.count() as f64
        });
        let above = |rank: u64| levels.partition_point(|level| level.below <= rank);
        let parts: Vec<&[u64]> = ranks.chunk_by(|&a, &b| above(a) == above(b)).collect();
        let search_part = |part: &&[u64]| {
            self.search(&Bracket { low: levels[above(part[0]) - 1], high: levels[above(part[0])] }, part, is_even, job)
        };
        Ok(self.map(&parts, job, search_part)?.concat())
    }

    fn map<I: Sync, T: Send>(&self, items: &[I], job: &Job, work: impl Fn(&I) -> Result<T> + Sync) -> Result<Vec<T>> {
        if self.x.len() < PARALLEL_FROM { items.iter().map(work).collect() } else { job.map(items.iter(), work) }
    }

    fn level(&self, slope: f64, job: &Job) -> Result<Level> {
        const BLOCK: usize = 256;
        let mut heights = job.collect(self.y.iter().copied())?;
        vectorized!(|| heights.iter_mut().zip(&self.x).for_each(|(y, x)| *y = x.mul_add(-slope, *y)));
        // One rounding keeps the order, but can make ties. What it left out breaks them.
        let (Sorted { mut order, ends, .. }, mut tied) = (Sorted::of(&Lane::from(&heights[..]), job)?, Vec::new());
        for run in Runs::whole(&ends).iter().filter(|run| run.len() > 1) {
            job.check_if_long(run.len())?;
            let with_rest = |&point: &u32| (left_out(-slope, self.x[point as usize], self.y[point as usize]), point);
            tied.clear();
            memory::reserve(&mut tied, run.len())?;
            tied.extend(order[run.clone()].iter().map(with_rest));
            tied.sort_unstable_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
            order[run].iter_mut().zip(&tied).for_each(|(slot, &(_, point))| *slot = point);
        }
        let order = self.by_stratum(order, job)?;
        let (mut counter, mut counts, mut rising) = (Counter::new(order.len())?, [[0]; BLOCK], 0);
        for (block, points) in order.chunks(BLOCK).enumerate() {
            job.check_every(block * BLOCK + BLOCK - 1)?;
            rising += vectorized!(|| {
                let counts = &mut counts[..points.len()];
                counter.insert_counting::<1>(points, points.as_chunks().0, counts);
                counts.iter().map(|&[count]| u64::from(count)).sum::<u64>()
            });
        }
        let size = order.len() as u64;
        Ok(Level { slope, order, below: size * (size - 1) / 2 - rising })
    }

    /// One slope at random from each of many equal stretches of the bracket's inversions.
    fn sample(&self, bracket: &Bracket, job: &Job) -> Result<Vec<f64>> {
        let (places, points) = (bracket.places(job)?, &bracket.high.order);
        let stretch = (bracket.count() / (places.len() as u64 / 2).clamp(200, 1 << 18)) as usize;
        let (mut counter, mut stream) = (Counter::new(places.len())?, Seed(bracket.low.below).stream());
        let mut sample = memory::with_capacity(bracket.count() as usize / stretch + 1)?;
        vectorized!(|| {
            let (mut passed, mut next) = (0, stream.below(stretch));
            for (earlier, &place) in places.iter().enumerate() {
                job.check_every(earlier)?;
                let below = counter.below(place) as usize;
                while next < passed + (earlier - below) {
                    let other = counter.select((below + (next - passed)) as u32);
                    sample.push(self.slope(points[other as usize], points[place as usize]));
                    next = sample.len() * stretch + stream.below(stretch);
                }
                passed += earlier - below;
                counter.insert(place);
            }
            Ok(sample)
        })
    }

    /// An insertion sort takes one step for each inversion.
    fn list(&self, bracket: &Bracket, job: &Job) -> Result<Vec<f64>> {
        let (mut places, points) = (bracket.places(job)?, &bracket.high.order);
        let mut slopes = memory::with_capacity(bracket.count() as usize)?;
        for mut slot in 1..places.len() {
            job.check_every(slot)?;
            let place = places[slot];
            while slot > 0 && places[slot - 1] > place {
                slopes.push(self.slope(points[places[slot - 1] as usize], points[place as usize]));
                places[slot] = places[slot - 1];
                slot -= 1;
            }
            places[slot] = place;
        }
        Ok(slopes)
    }
}

impl Bracket<'_> {
    fn count(&self) -> u64 {
        self.high.below - self.low.below
    }

    /// Where the middle one of the ranks would lie among evenly spread slopes. Once that is `near` an end, the guess
    /// goes past it, so that few slopes are left with it. It is NaN or infinite if an end is infinite.
    fn guess(&self, ranks: &[u64], near: u64) -> f64 {
        let (count, below) = (self.count() as f64, (ranks[ranks.len() / 2] - self.low.below) as f64);
        let distance = below.min(count - below);
        let past = if distance < near as f64 { 1.1 * distance + 2.0 * distance.sqrt() + 30.0 } else { distance };
        let share = if below == distance { past / count } else { 1.0 - past / count };
        self.low.slope + share * (self.high.slope - self.low.slope)
    }

    /// Where each point of the lower order stands in the upper.
    fn places(&self, job: &Job) -> Result<Vec<u32>> {
        let mut place_of = memory::zeroed(self.high.order.len())?;
        for (place, &point) in self.high.order.iter().enumerate() {
            job.check_every(place)?;
            place_of[point as usize] = place as u32;
        }
        job.collect(self.low.order.iter().map(|&point| place_of[point as usize]))
    }
}

/// The sum, and its rounding error (Knuth).
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

/// The exact rounding error of the fused a x + y, as the nearest float and the rest (Boldo and Muller 2011).
fn left_out(a: f64, x: f64, y: f64) -> (f64, f64) {
    let product = a * x;
    let (lesser, least) = two_sum(y, a.mul_add(x, -product));
    let (greater, rest) = two_sum(product, lesser);
    two_sum((greater - a.mul_add(x, y)) + rest, least)
}
