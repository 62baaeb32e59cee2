//! Results as Python gets them: a dict of named columns.

use std::sync::{Mutex, PoisonError};

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::runtime::{Columns, memory};

pub type Numbers<'py> = Bound<'py, PyArray1<f64>>;
pub type Named<'py> = Bound<'py, PyDict>;

/// Making and hashing the names anew would take a third of a small call's time in the core.
fn interned<'py>(py: Python<'py>, name: &'static str) -> Bound<'py, PyString> {
    // Only a thread that keeps the GIL throughout takes this lock, so no fork finds it held.
    static KNOWN: Mutex<Vec<(&str, Py<PyString>)>> = Mutex::new(Vec::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let place = known.iter().position(|(each, _)| std::ptr::eq(*each, name)).unwrap_or_else(|| {
        known.push((name, PyString::intern(py, name).unbind()));
        known.len() - 1
    });
    known[place].1.bind(py).clone()
}

/// Each column is a float if there is one slice, and else an array. The samples' sizes are under their
/// numbers, from 0, and their other numbers under keys like `("mean_rank", number)`.
pub fn named(py: Python<'_>, Columns { names, rows, sizes, width, of_each_sample }: Columns) -> PyResult<Named<'_>> {
    let columns = PyDict::new(py);
    for column in 0..width {
        let numbers = match rows.len() == width {
            true => rows[column].into_pyobject(py)?.into_any(),
            false => memory::collect(rows.chunks_exact(width).map(|row| row[column]))?.into_pyarray(py).into_any(),
        };
        match names.get(column) {
            Some(name) => columns.set_item(interned(py, name), numbers)?,
            None if column < names.len() + sizes => columns.set_item(column - names.len(), numbers)?,
            None => {
                let (place, samples) =
                    (column - names.len() - sizes, (width - names.len() - sizes) / of_each_sample.len());
                columns.set_item((interned(py, of_each_sample[place / samples]), place % samples), numbers)?;
            }
        }
    }
    Ok(columns)
}
