//! The sorted order of a column of small counts, such as most genes have: one branch-free sweep
//! for each count picks out its entries.

use fearless_simd::{dispatch, prelude::*};

use super::column::Column;
use crate::order::{Dtype, Sorted};
use crate::runtime::{vector_level, vectorized};

/// With more sweeps, or outside these lengths, the general sort is as fast.
const LARGEST_COUNT: u32 = 24;
const LENGTHS: std::ops::Range<usize> = 128..1 << 15;
const MOST_LANES: usize = 16;

/// `None` unless every value is a whole number from 1 to [`LARGEST_COUNT`].
pub(super) fn sort(column: &Column) -> Option<Sorted> {
    let (keys, dtype) = (column.keys(), column.dtype);
    let zero = dtype.zero_key();
    let of_integer =
        |key: u64| if key.wrapping_sub(zero + 1) < LARGEST_COUNT.into() { (key - zero) as u32 } else { u32::MAX };
    let of_float = |key: u64| {
        // Adding 2^52 leaves the nearest whole number in the low bits.
        let (value, shift) = (Dtype::F64.value_of(key), (1u64 << 52) as f64);
        let whole = (value + shift).to_bits() as u32;
        if (value + shift - shift == value) & (value >= 1.0) & (value <= LARGEST_COUNT.into()) {
            whole
        } else {
            u32::MAX
        }
    };
    if !LENGTHS.contains(&keys.len())
        || (if dtype.is_float() { of_float(keys[0]) } else { of_integer(keys[0]) }) > LARGEST_COUNT
    {
        return None;
    }
    // The zeros that pad the last vector match no count.
    let mut counts = vec![0; keys.len().next_multiple_of(MOST_LANES)];
    let largest = vectorized!(|| {
        match dtype.is_float() {
            true => counts.iter_mut().zip(keys).for_each(|(count, &key)| *count = of_float(key)),
            false => counts.iter_mut().zip(keys).for_each(|(count, &key)| *count = of_integer(key)),
        }
        counts.iter().copied().fold(0, u32::max)
    });
    (largest <= LARGEST_COUNT).then(|| dispatch!(vector_level(), simd => sweep(simd, &counts, largest)))
}

#[inline(always)]
fn sweep<S: Simd>(simd: S, counts: &[u32], largest: u32) -> Sorted {
    let (mut order, mut ends, mut filled) = (vec![0; counts.len() + MOST_LANES], Vec::new(), 0);
    for count in 1..=largest {
        let (mut indices, start) = (S::u32s::from_fn(simd, |lane| lane as u32), filled);
        for counts in counts.chunks_exact(S::u32s::LEN) {
            let matches = S::u32s::from_slice(simd, counts).simd_eq(count);
            indices.compress(matches).store_slice(&mut order[filled..filled + S::u32s::LEN]);
            filled += matches.to_bitmask().count_ones() as usize;
            indices += S::u32s::LEN as u32;
        }
        ends.extend((filled > start).then_some(filled as u32));
    }
    order.truncate(filled);
    Sorted { order, ends, missing: 0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::order::float_key;
    use crate::runtime::{Job, Seed, on_every_level};

    #[test]
    fn it_gives_the_general_sorts_order_or_declines() {
        let mut stream = Seed(1).stream();
        for (len, stranger) in [128, 129, 1000]
            .into_iter()
            .flat_map(|len| [24.0, 25.0, 1.5, -1.0, 0.0, f64::NAN, 4_294_967_297.0].map(|v| (len, v)))
        {
            let mut values: Vec<f64> = (0..len).map(|_| (1 + 2 * stream.below(5)) as f64).collect();
            values[len - 1] = stranger;
            for dtype in
                [Dtype::F64, Dtype::I64].into_iter().filter(|dtype| dtype.is_float() || stranger.fract() == 0.0)
            {
                let key = |value: f64| {
                    if dtype.is_float() { float_key(value) } else { value as i64 as u64 ^ dtype.zero_key() }
                };
                let mut column = Column::new(dtype);
                column.extend(values.iter().map(|&value| (key(value), 0))).unwrap();
                let expected = (stranger == 24.0).then(|| Sorted::of(&column, &Job::with_threads(1)).unwrap());
                assert_eq!(on_every_level(|| sort(&column)), expected);
            }
        }
    }
}
