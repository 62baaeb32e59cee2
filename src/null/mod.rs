//! Null distributions, and the one policy that turns one into a p-value.
//!
//! Each module uses only those before it: `tail`, `resample`, `law`, `verdict`, `policy`, `distribution`, and
//! then `sum`, `tables`, and the other families: `linear`, `quadratic`, `cumulative`, `smirnov`, `association`, `permutation`,
//! `chatterjee`, `cutpoint`, `risk_sets`.

pub mod association;
pub mod chatterjee;
pub mod cumulative;
pub mod cutpoint;
mod distribution;
pub mod law;
pub mod linear;
pub mod permutation;
mod policy;
pub mod quadratic;
pub mod resample;
pub mod risk_sets;
pub mod smirnov;
pub mod sum;
mod tables;
mod tail;
mod verdict;

pub use distribution::{Distribution, WholeLaw};
pub use law::{ApproximateTail, Method, NullLaw, error_growth};
pub use policy::TestPlan;
pub use tail::Tail;
pub use verdict::Verdict;
