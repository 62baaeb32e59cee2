//! Null distributions, and the one policy that turns one into a p-value.
//!
//! Each module uses only those before it: `tail`, `resample`, `law`, `verdict`, `policy`, `distribution`, and
//! then the families of statistics: `sum`, `quadratic`, `smirnov`, `association`, `permutation`.

pub mod association;
mod distribution;
pub mod law;
pub mod permutation;
mod policy;
pub mod quadratic;
pub mod resample;
pub mod smirnov;
pub mod sum;
mod tail;
mod verdict;

pub use distribution::{Distribution, WholeLaw};
pub use law::{Method, NullLaw};
pub use policy::TestPlan;
pub use tail::Tail;
pub use verdict::Verdict;
