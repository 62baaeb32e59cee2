//! Hypergeometric probabilities that neither underflow nor need a logarithm at every step.

use std::f64::consts::LN_2;

use crate::special::{Probability, ln_hypergeometric};

/// 2^-256.
const NOTCH: f64 = f64::from_bits((1023 - 256) << 52);
const LN_NOTCH: f64 = -256.0 * LN_2;

/// A product of up to this many pairs of counts cannot overflow.
const FEW: u64 = 24;

/// Before AVX-512, only a signed integer converts in one instruction.
#[inline]
fn real(count: u64) -> f64 {
    count as i64 as f64
}

/// A probability as `fraction * NOTCH^notches`, with the fraction above `NOTCH`.
#[derive(Debug, Clone, Copy)]
pub struct Chance {
    fraction: f64,
    notches: i64,
}

impl Chance {
    pub const ZERO: Self = Self { fraction: 0.0, notches: 1 << 40 };
    pub const ONE: Self = Self { fraction: 1.0, notches: 0 };

    pub fn from_ln(ln: f64) -> Self {
        let notches = (ln / LN_NOTCH).floor().max(0.0);
        Self { fraction: libm::exp(ln - notches * LN_NOTCH), notches: notches as i64 }
    }

    #[inline]
    pub fn scaled(self, factor: f64) -> Self {
        let Self { mut fraction, mut notches } = self;
        fraction *= factor;
        if fraction == 0.0 {
            return Self::ZERO;
        }
        while fraction < NOTCH {
            (fraction, notches) = (fraction / NOTCH, notches + 1);
        }
        if fraction > 1.0 && notches > 0 {
            (fraction, notches) = (fraction * NOTCH, notches - 1);
        }
        Self { fraction, notches }
    }

    #[inline]
    pub fn times(self, other: Self) -> Self {
        Self { notches: self.notches + other.notches, ..self }.scaled(other.fraction)
    }

    /// The fraction that this would have with `notches`, which are no more than its own.
    #[inline]
    fn at(self, notches: i64) -> f64 {
        if self.notches == notches {
            self.fraction
        } else {
            libm::scalbn(self.fraction, -256 * (self.notches - notches).min(9) as i32)
        }
    }

    #[inline]
    pub fn plus(self, other: Self) -> Self {
        let notches = self.notches.min(other.notches);
        Self { fraction: self.at(notches) + other.at(notches), notches }
    }

    #[inline]
    pub fn is_below(self, other: Self) -> bool {
        let notches = self.notches.min(other.notches);
        self.at(notches) < other.at(notches)
    }

    /// The ratio to another, which is not much smaller.
    pub fn over(self, other: Self) -> f64 {
        let notches = self.notches.min(other.notches);
        self.at(notches) / other.at(notches)
    }

    pub fn value(self) -> f64 {
        self.at(0)
    }

    pub fn probability(self) -> Probability {
        if self.notches < 3 {
            return Probability::new(self.value());
        }
        Probability::from_ln(libm::log(self.fraction) + self.notches as f64 * LN_NOTCH)
    }
}

/// The number of marked items among those drawn.
#[derive(Debug, Clone, Copy)]
pub struct Hypergeometric {
    pub total: u64,
    pub marked: u64,
    pub drawn: u64,
}

impl Hypergeometric {
    pub fn least(self) -> u64 {
        (self.drawn + self.marked).saturating_sub(self.total)
    }

    pub fn most(self) -> u64 {
        self.drawn.min(self.marked)
    }

    pub fn mode(self) -> u64 {
        let mode = (self.drawn + 1) as f64 * (self.marked + 1) as f64 / (self.total + 2) as f64;
        (mode as u64).clamp(self.least(), self.most())
    }

    pub fn at(self, count: u64) -> Chance {
        let unmarked = self.total - self.marked;
        let (marked, count) =
            if unmarked < self.marked { (unmarked, self.drawn - count) } else { (self.marked, count) };
        let (few, many) = (marked.min(self.drawn), marked.max(self.drawn));
        if few > FEW {
            return Chance::from_ln(ln_hypergeometric(count, self.total, marked, self.drawn));
        }
        // Place the few one by one.
        let (mut ways, mut all) = (1.0, 1.0);
        for placed in 0..count {
            ways *= (many - placed) as f64 * (few - placed) as f64;
            all *= (self.total - placed) as f64 * (placed + 1) as f64;
        }
        for placed in count..few {
            ways *= (self.total - many - (placed - count)) as f64;
            all *= (self.total - placed) as f64;
        }
        Chance::ONE.scaled(ways / all)
    }

    /// What [`Self::at`] takes.
    pub fn point_nanoseconds(self) -> f64 {
        let few = self.marked.min(self.total - self.marked).min(self.drawn);
        if few > FEW { 120.0 } else { 1.5 * few as f64 }
    }

    /// P(count + 1) / P(count).
    #[inline]
    pub fn rise(self, count: u64) -> f64 {
        let (above, below) = self.odds(count);
        above / below
    }

    /// P(count) / P(count + 1).
    #[inline]
    pub fn fall(self, count: u64) -> f64 {
        let (above, below) = self.odds(count);
        below / above
    }

    #[inline]
    fn odds(self, count: u64) -> (f64, f64) {
        let others = self.total + count + 1 - self.marked - self.drawn;
        (real(self.marked - count) * real(self.drawn - count), real(count + 1) * real(others))
    }

    /// P(at least `count`), and the number of terms that it took.
    pub fn at_least(self, count: u64) -> (Chance, u64) {
        if count > self.most() || count <= self.least() {
            return (if count > self.most() { Chance::ZERO } else { Chance::ONE }, 0);
        }
        if count > self.mode() {
            return self.falling_tail(count);
        }
        let (rest, terms) = Self { marked: self.total - self.marked, ..self }.falling_tail(self.drawn - count + 1);
        (Chance::ONE.scaled(1.0 - rest.value()), terms)
    }

    fn falling_tail(self, first: u64) -> (Chance, u64) {
        let (mut count, mut term, mut sum) = (first, 1.0, 1.0);
        while count < self.most() && term > 1e-17 * sum {
            term *= self.rise(count);
            sum += term;
            count += 1;
        }
        (self.at(first).scaled(sum), count - first)
    }
}

/// P(at least `count`), followed through changes that raise it. Each adds one positive term, and a few
/// roundings. `count` must stay above the law's least, and no higher than its most.
#[derive(Debug, Clone, Copy)]
pub struct RisingTail {
    law: Hypergeometric,
    pub count: u64,
    pub tail: Chance,
    /// P(exactly `count` - 1).
    edge: Chance,
}

impl RisingTail {
    /// Also the number of terms that it took.
    pub fn new(law: Hypergeometric, count: u64) -> (Self, u64) {
        let (tail, terms) = law.at_least(count);
        (Self { law, count, tail, edge: law.at(count - 1) }, terms)
    }

    #[inline]
    fn step(&mut self, gain: f64, ratio: f64) {
        (self.tail, self.edge) = (self.tail.plus(self.edge.scaled(gain)), self.edge.scaled(ratio));
    }

    #[inline]
    pub fn lower_count(&mut self) {
        self.count -= 1;
        (self.tail, self.edge) = (self.tail.plus(self.edge), self.edge.scaled(self.law.fall(self.count - 1)));
    }

    #[inline]
    pub fn draw_more(&mut self) {
        let (Hypergeometric { total, marked, drawn }, short) = (self.law, self.count - 1);
        let (left, marked_left) = (real(total - drawn), real(marked - short));
        let ratio = (left - marked_left) * real(drawn + 1) / (left * real(drawn + 1 - short));
        self.step(marked_left / left, ratio);
        self.law.drawn += 1;
    }

    /// Lowers both the number drawn and `count` by one.
    #[inline]
    pub fn draw_and_need_fewer(&mut self) {
        let (Hypergeometric { total, marked, drawn }, short) = (self.law, self.count - 1);
        let ratio = real(short) * real(total - drawn + 1) / (real(drawn) * real(marked - short + 1));
        self.step(real(drawn - short) / real(drawn), ratio);
        (self.law.drawn, self.count) = (drawn - 1, short);
    }
}
