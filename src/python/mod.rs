//! The extension module `midrank._core`. It trusts the Python layer for friendly errors, but not
//! for memory safety.
//!
//! A file that has `register` binds one family of the public functions. The others convert arguments and results.

/// Adds the functions to the extension module.
macro_rules! add_functions {
    ($module:ident, $($function:ident),+) => {{
        $($module.add_function(wrap_pyfunction!($function, $module)?)?;)+
        Ok(())
    }};
}

mod arrays;
mod bivariate;
mod columns;
mod control;
mod data;
mod estimates;
mod features;
mod hypotheses;
mod objects;
mod options;
mod pairs;
mod planning;
mod ranks;
mod regression;
mod study;

use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // What is set up on first use is set up now: a fork in the middle would leave the child waiting.
    crate::runtime::vector_level();
    PyArray1::<f64>::zeros(module.py(), 1, false).readwrite();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("MAX_VALUES", crate::order::MAX_VALUES)?;
    module.add("MAX_WORKERS", crate::runtime::MAX_WORKERS)?;
    module.add("FEATURE_COLUMNS", crate::features::ResultArrays::NAMES)?;
    bivariate::register(module)?;
    estimates::register(module)?;
    features::register(module)?;
    hypotheses::register(module)?;
    objects::register(module)?;
    pairs::register(module)?;
    planning::register(module)?;
    ranks::register(module)?;
    regression::register(module)?;
    study::register(module)?;
    // The stub cannot list what PyO3 gathers here, and nothing imports it.
    module.delattr("__all__")
}
