//! Exact tails of a sum. `plan` picks the cheapest `route`: `recursion`, `counting`, `fourier` or
//! `halves`. The last two work on a `tilt` of the law, and `memo` keeps whole tables.

pub mod counting;
pub mod fourier;
pub mod halves;
pub mod lists;
pub mod memo;
pub mod plan;
pub mod recursion;
pub mod route;
pub mod tilt;
mod untied;

/// Up to this many items, a whole table may be cheap or shared with other slices.
const FEW_ITEMS: u64 = 250;

/// What any route but counting takes at the least.
pub fn least_cost(groups: usize, items: u64) -> f64 {
    if groups > 2 && items > FEW_ITEMS { fourier::least_cost(groups) } else { 0.0 }
}
