//! Threads, cancellation, memory, the cache, the runner, costs, random bits and subsets, and vector dispatch.

pub mod bits;
mod cache;
#[cfg(test)]
pub mod checks;
pub mod cost;
mod job;
pub mod memory;
mod pool;
mod random;
mod runner;
mod subset;
mod vector;

pub use cache::Cache;
pub use job::{Job, Progress};
pub use pool::{MAX_WORKERS, Workers};
pub use random::{Seed, Stream, WideStream};
pub use runner::{Columns, Parts, VALUES_PER_TASK, slices_per_task};
pub use subset::{Density, SubsetSampler, flip_coins};
#[cfg(test)]
pub use vector::on_every_level;
pub use vector::{PREFETCH_DISTANCE, prefetch, vector_level, vectorized};
