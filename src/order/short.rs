//! The places of a few keys, from all their comparisons. That takes no branch, and so beats a sort up to some 32 keys.

use super::keys::Keys;
use crate::runtime::vectorized;

pub const SHORT: usize = 32;

/// Writes `value(key, below, reached)` for each of at most [`SHORT`] keys, where `below` counts the smaller keys and
/// `reached` those that are no larger.
#[inline(always)]
pub fn assign_short(keys: &dyn Keys, out: &mut [f64], mut value: impl FnMut(u64, f64, f64) -> f64) {
    const LANES: usize = 8;
    let mut all = [0; SHORT];
    keys.read(0, &mut all[..out.len()]);
    let others = &all[..out.len()];
    vectorized(
        #[inline(always)]
        || {
            for (keys, out) in all.as_chunks::<LANES>().0.iter().zip(out.chunks_mut(LANES)) {
                let [mut below, mut above] = [[0i64; LANES]; 2];
                for &other in others {
                    for lane in 0..LANES {
                        below[lane] += i64::from(other < keys[lane]);
                        above[lane] += i64::from(other > keys[lane]);
                    }
                }
                for (lane, slot) in out.iter_mut().enumerate() {
                    *slot = value(keys[lane], below[lane] as f64, (others.len() as i64 - above[lane]) as f64);
                }
            }
        },
    );
}
