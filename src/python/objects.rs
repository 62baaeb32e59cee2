//! Loops over Python's own lists of numbers.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt};

use crate::runtime::memory;

/// `convert` of every item, or `None` as soon as it refuses one.
fn convert_all<'py, T>(
    items: &Bound<'py, PyAny>,
    convert: impl Fn(&Bound<'py, PyAny>) -> Option<T>,
    expected: usize,
) -> PyResult<Option<Vec<T>>> {
    let mut converted = memory::with_capacity(expected)?;
    for item in items.try_iter()? {
        if converted.len() % 4096 == 0 {
            items.py().check_signals()?;
        }
        let Some(value) = convert(&item?) else { return Ok(None) };
        memory::push(&mut converted, value)?;
    }
    Ok(Some(converted))
}

fn integer(item: &Bound<'_, PyAny>) -> Option<i64> {
    item.cast_exact::<PyInt>().ok()?.extract().ok()
}

fn exact_float(item: &Bound<'_, PyAny>) -> Option<f64> {
    match item.cast::<PyFloat>() {
        Ok(float) => Some(float.value()),
        Err(_) if item.is_none() => Some(f64::NAN),
        Err(_) => integer(item).filter(|whole| whole.unsigned_abs() <= 1 << 53).map(|whole| whole as f64),
    }
}

/// A sequence of ints, floats and `None` as an int64 or float64 array, if that changes no value.
#[pyfunction]
fn plain_numbers<'py>(items: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let (py, len) = (items.py(), items.len()?);
    let integers = convert_all(items, integer, len)?;
    if let Some(integers) = integers.filter(|_| len > 0) {
        return Ok(Some(integers.into_pyarray(py).into_any()));
    }
    let floats = convert_all(items, exact_float, len)?;
    Ok(floats.map(|floats| floats.into_pyarray(py).into_any()))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    add_functions!(module, plain_numbers)
}
