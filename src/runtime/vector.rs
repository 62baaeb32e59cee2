//! Vector instructions, chosen at run time.
//!
//! Every kernel has one source, compiled for each instruction set: AVX-512, AVX2, and the
//! platform's baseline (SSE2 or NEON). Rust never fuses or reorders arithmetic, so all give the
//! same bits. Plain loops go through `vectorized!`. Kernels that the compiler cannot be trusted to
//! vectorise use `fearless_simd`'s types, under `dispatch!(vector_level(), ..)`.

use std::sync::LazyLock;

use fearless_simd::Level;
#[cfg(target_arch = "x86_64")]
use fearless_simd::Simd;

/// The instruction sets that this CPU has, widest first, by their names in `MIDRANK_SIMD`.
fn levels() -> Vec<(&'static str, Level)> {
    let mut levels = vec![("widest", Level::new())];
    #[cfg(target_arch = "x86_64")]
    {
        levels.extend(Level::new().as_avx2().map(|simd| ("avx2", simd.level())));
        levels.extend(Level::new().as_sse4_2().map(|simd| ("sse4", simd.level())));
    }
    levels.push(("portable", Level::baseline()));
    levels
}

#[cfg(test)]
thread_local! {
    static FORCED: std::cell::Cell<Option<Level>> = const { std::cell::Cell::new(None) };
}

/// The instruction set in use. Call it once before any thread can fork: a fork during the first
/// call would leave the child waiting for ever.
#[inline]
pub fn vector_level() -> Level {
    static CHOSEN: LazyLock<Level> = LazyLock::new(|| {
        let wanted = std::env::var("MIDRANK_SIMD").unwrap_or_default();
        levels().into_iter().find(|(name, _)| *name == wanted).map_or_else(Level::new, |(_, level)| level)
    });
    #[cfg(test)]
    if let Some(level) = FORCED.get() {
        return level;
    }
    *CHOSEN
}

/// Runs a closure with the widest instructions that this CPU has. Only inlined code gets them, so mark what it calls
/// `#[inline(always)]`.
macro_rules! vectorized_closure {
    ($($closure:tt)+) => { $crate::runtime::vectorized(#[inline(always)] $($closure)+) };
}
pub(crate) use vectorized_closure as vectorized;

/// What the macro calls.
#[inline]
pub fn vectorized<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    match vector_level() {
        Level::Avx512(simd) => return simd.vectorize(kernel),
        Level::Avx2(simd) => return simd.vectorize(kernel),
        _ => {}
    }
    kernel()
}

/// Runs `work` on this thread with each instruction set, and checks that the results are equal.
#[cfg(test)]
pub fn on_every_level<T: PartialEq>(mut work: impl FnMut() -> T) -> T {
    let mut run = |level| {
        FORCED.set(Some(level));
        let result = work();
        FORCED.set(None);
        result
    };
    let portable = run(Level::baseline());
    for (name, level) in levels().into_iter().rev().skip(1) {
        assert!(run(level) == portable, "the {name} path differs from the portable one");
    }
    portable
}

/// How many scattered accesses ahead to [`prefetch`]: about the misses that a core keeps in flight.
pub const PREFETCH_DISTANCE: usize = 64;

/// Starts loading a cache line. The address need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, and every x86-64 CPU has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
