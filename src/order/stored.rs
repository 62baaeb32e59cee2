//! Arithmetic on order keys, as their dtype would do it on the values.

use super::array::Dtype;
use super::keys::{MISSING, SIGN, float_key};
use crate::runtime::vectorized;

impl Dtype {
    pub fn zero_key(self) -> u64 {
        match self {
            Self::U64 => 0,
            Self::Time => SIGN - 1,
            _ => SIGN,
        }
    }

    #[inline(always)]
    pub fn is_float(self) -> bool {
        matches!(self, Self::F64 | Self::F32)
    }

    /// The value behind a key, as float64.
    #[inline(always)]
    pub fn value_of(self, key: u64) -> f64 {
        match self {
            Self::F64 | Self::F32 | Self::Time if key == MISSING => f64::NAN,
            Self::F64 | Self::F32 => f64::from_bits(if key >= SIGN { key ^ SIGN } else { !key }),
            Self::U64 => key as f64,
            _ => key.wrapping_sub(self.zero_key()) as i64 as f64,
        }
    }

    /// Replaces keys, held in the numbers' bits, by their values. Floats have a loop of their own, which vectorises.
    pub fn to_values(self, numbers: &mut [f64]) {
        vectorized!(|| match self.is_float() {
            true => numbers.iter_mut().for_each(|number| *number = Self::F64.value_of(number.to_bits())),
            false => numbers.iter_mut().for_each(|number| *number = self.value_of(number.to_bits())),
        });
    }

    /// The key of the sum of two values. As in NumPy, floats round and integers wrap.
    pub fn add_keys(self, first: u64, second: u64) -> u64 {
        let zero = self.zero_key();
        let whole = first.wrapping_sub(zero).wrapping_add(second.wrapping_sub(zero));
        let wrapped = match self {
            Self::F64 => return float_key(self.value_of(first) + self.value_of(second)),
            Self::F32 => return float_key((self.value_of(first) as f32 + self.value_of(second) as f32).into()),
            Self::I64 | Self::U64 | Self::Time => whole,
            Self::I32 => whole as i32 as u64,
            Self::I16 => whole as i16 as u64,
            Self::I8 => whole as i8 as u64,
            Self::U32 => (whole as u32).into(),
            Self::U16 => (whole as u16).into(),
            Self::U8 => (whole as u8).into(),
            Self::Bool => (whole != 0).into(),
        };
        wrapped.wrapping_add(zero)
    }
}
