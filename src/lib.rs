//! The computing core of midrank.
//!
//! Nearly everything is one pipeline, and each module uses only those before it:
//!
//! ```text
//! values -> sorted order with tie runs -> table of ties -> scores -> statistic -> null law -> result
//! ```

pub mod bivariate;
pub mod design;
pub mod error;
pub mod estimate;
pub mod features;
pub mod inference;
pub mod multiplicity;
pub mod null;
pub mod order;
#[cfg(feature = "python")]
mod python;
pub mod rank;
pub mod regression;
pub mod runtime;
pub mod scores;
pub mod special;
