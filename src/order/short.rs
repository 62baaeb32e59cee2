//! The places of a few keys, from all their comparisons. That takes no branch, and so beats a sort up to some 32 keys.

use fearless_simd::{dispatch, f64x8, i64x8, prelude::*, u64x8};

use super::keys::{Keys, MISSING};
use crate::runtime::vector_level;

pub const SHORT: usize = 32;
const LANES: usize = 8;
/// A count that is added to this number's bits is added to its value.
const ORIGIN: f64 = (1u64 << 52) as f64;

/// Writes `value(below, reached)`, which must be linear, for each of at most [`SHORT`] keys. `below` counts the smaller
/// keys and `reached` those that are no larger. Missing keys get NaN, and their number is returned.
#[inline(always)]
pub fn assign_short(keys: &dyn Keys, out: &mut [f64], value: impl Fn(f64, f64) -> f64) -> usize {
    let (mut all, len) = ([0; SHORT], out.len());
    keys.read(0, &mut all[..len]);
    let line = [value(0.0, len as f64), value(1.0, 0.0) - value(0.0, 0.0), value(0.0, 1.0) - value(0.0, 0.0)];
    if !dispatch!(vector_level(), simd => compare_all(simd, &all, line, out)) || !keys.nullable() {
        return 0;
    }
    out.iter_mut().zip(all).filter(|(_, key)| *key == MISSING).map(|(slot, _)| *slot = f64::NAN).count()
}

/// Returns whether any key is [`MISSING`].
#[inline(always)]
fn compare_all<S: Simd>(simd: S, keys: &[u64; SHORT], [start, up, down]: [f64; 3], out: &mut [f64]) -> bool {
    let (others, mut has_missing) = (&keys[..out.len()], false);
    for (own, out) in keys.as_chunks::<LANES>().0.iter().zip(out.chunks_mut(LANES)) {
        let own = u64x8::load_array_ref(simd, own);
        let [mut smaller, mut larger] = [i64x8::splat(simd, ORIGIN.to_bits() as i64); 2];
        for &other in others {
            // True is -1.
            smaller -= own.simd_gt(other).to_vector();
            larger -= own.simd_lt(other).to_vector();
        }
        let (smaller, larger): (f64x8<S>, f64x8<S>) = (smaller.bitcast(), larger.bitcast());
        let values = (smaller - ORIGIN) * up - (larger - ORIGIN) * down + start;
        out.copy_from_slice(&values.as_slice()[..out.len()]);
        has_missing |= own.simd_eq(MISSING).any_true();
    }
    has_missing
}
