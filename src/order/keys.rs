//! Order keys: unsigned integers that compare as the values do.

use std::ops::Range;

use crate::error::{Error, Result};

/// The key of a missing value, in types that have one. It sorts last.
pub const MISSING: u64 = u64::MAX;
/// Positions are 32-bit, which halves the sort's memory traffic.
pub const MAX_VALUES: usize = u32::MAX as usize;
pub(super) const SIGN: u64 = 1 << 63;

/// A sequence of keys. The memory behind it may change at any time, so nothing may rely on two
/// reads agreeing.
pub trait Keys: Sync {
    fn count(&self) -> usize;

    /// Copies the keys from `start` on into `out`.
    fn read(&self, start: usize, out: &mut [u64]);

    /// Whether [`MISSING`] means missing; for 64-bit integers it is an ordinary key.
    fn nullable(&self) -> bool;
}

#[inline(always)]
pub fn float_key(value: f64) -> u64 {
    // Adding zero turns -0.0 into 0.0.
    let bits = (value + 0.0).to_bits();
    let key = bits ^ (((bits as i64) >> 63) as u64 | SIGN);
    if value.is_nan() { MISSING } else { key }
}

pub fn check_length(count: usize) -> Result<()> {
    if count > MAX_VALUES {
        return Err(Error::too_large(format!(
            "a slice of {count} values is past the limit of {MAX_VALUES}; split the data or use `axis`"
        )));
    }
    Ok(())
}

/// Several samples with comparable keys, end to end.
pub struct Joined<'a, K>(pub &'a [K]);

impl<K: Keys> Keys for Joined<'_, K> {
    fn count(&self) -> usize {
        self.0.iter().map(K::count).sum()
    }

    fn read(&self, mut start: usize, mut out: &mut [u64]) {
        for part in self.0 {
            let available = part.count().saturating_sub(start).min(out.len());
            if available > 0 {
                let (head, rest) = out.split_at_mut(available);
                part.read(start, head);
                out = rest;
            }
            start = start.saturating_sub(part.count());
        }
    }

    fn nullable(&self) -> bool {
        self.0.iter().any(K::nullable)
    }
}

/// Consecutive keys of a longer sequence.
pub struct Stretch<'a>(pub &'a dyn Keys, pub Range<usize>);

impl Keys for Stretch<'_> {
    fn count(&self) -> usize {
        self.1.len()
    }

    fn read(&self, start: usize, out: &mut [u64]) {
        self.0.read(self.1.start + start, out);
    }

    fn nullable(&self) -> bool {
        self.0.nullable()
    }
}

/// Keys in either direction, with missing values left out or counted as a value at one end.
pub struct Oriented<'a> {
    keys: &'a dyn Keys,
    flip: u64,
    offset: u64,
    nullable: bool,
}

impl<'a> Oriented<'a> {
    /// `missing_is_largest`: `None` keeps missing values missing.
    pub fn new(keys: &'a dyn Keys, descending: bool, missing_is_largest: Option<bool>) -> Self {
        // Flipping the bits sends MISSING to 0; a step of one, wrapping, moves it between the ends.
        let missing_first = missing_is_largest == Some(descending);
        let offset = if keys.nullable() { u64::from(missing_first).wrapping_sub(u64::from(descending)) } else { 0 };
        let flip = if descending { u64::MAX } else { 0 };
        Self { keys, flip, offset, nullable: keys.nullable() && missing_is_largest.is_none() }
    }
}

impl Keys for Oriented<'_> {
    fn count(&self) -> usize {
        self.keys.count()
    }

    fn read(&self, start: usize, out: &mut [u64]) {
        self.keys.read(start, out);
        if self.flip | self.offset != 0 {
            out.iter_mut().for_each(|key| *key = (*key ^ self.flip).wrapping_add(self.offset));
        }
    }

    fn nullable(&self) -> bool {
        self.nullable
    }
}
