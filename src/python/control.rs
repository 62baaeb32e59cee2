//! The one place that releases the GIL, watches for Ctrl-C and turns errors into exceptions.

use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::error::{Error, Result};
use crate::runtime::{Job, Progress, Workers};

pyo3::import_exception!(midrank, TooLargeError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(message) => PyValueError::new_err(message),
            Error::TooLarge(message) => TooLargeError::new_err(message),
            Error::Cancelled => PyKeyboardInterrupt::new_err(()),
        }
    }
}

/// Keeps the first exception that Python raises while the core runs, to raise it unchanged later.
#[derive(Default)]
pub struct Callbacks(Mutex<Option<PyErr>>);

impl Callbacks {
    pub fn call<T>(&self, callback: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T> {
        // Attaching fails once the interpreter is shutting down, which is a reason to stop too.
        Python::try_attach(callback).ok_or(Error::Cancelled)?.map_err(|exception| {
            self.0.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(exception);
            Error::Cancelled
        })
    }
}

/// `function(*arguments)`: the only way in which the core may run Python code.
///
/// Before 3.14, Python ends a daemon thread that wants the GIL at exit by unwinding its stack, which
/// aborts the process at the first Rust frame that does not expect it. This parks the thread instead,
/// as Python does from 3.14 on, and as PyO3 does where it takes the GIL itself.
pub fn call_python<'py>(
    function: &Bound<'py, PyAny>,
    arguments: impl IntoPyObject<'py, Target = PyTuple, Output = Bound<'py, PyTuple>, Error = PyErr>,
) -> PyResult<Bound<'py, PyAny>> {
    type Object = *mut ffi::PyObject;
    type Call = unsafe extern "C" fn(Object, Object) -> Object;
    type UnwindingCall = unsafe extern "C-unwind" fn(Object, Object) -> Object;
    struct ParkOnUnwind;
    impl Drop for ParkOnUnwind {
        fn drop(&mut self) {
            loop {
                std::thread::park();
            }
        }
    }
    let arguments = arguments.into_pyobject(function.py())?;
    // Seeing PyO3's declaration, which rules out unwinding, the optimiser would remove the guard.
    let call: Call = std::hint::black_box(ffi::PyObject_CallObject);
    let guard = ParkOnUnwind;
    // SAFETY: the two conventions differ only in unwinding. The GIL is held, both objects are alive, and
    // the result is a new reference, or null with an exception set.
    unsafe {
        let result = std::mem::transmute::<Call, UnwindingCall>(call)(function.as_ptr(), arguments.as_ptr());
        std::mem::forget(guard);
        Bound::from_owned_ptr_or_err(function.py(), result)
    }
}

/// Runs `work` without the GIL.
pub fn compute<T: Send>(py: Python<'_>, workers: Workers, work: impl FnOnce(&Job) -> Result<T> + Send) -> PyResult<T> {
    compute_reporting(py, workers, None, |job, _| work(job))
}

/// [`compute`], calling `progress(done)` now and then.
pub fn compute_reporting<T: Send>(
    py: Python<'_>,
    workers: Workers,
    progress: Option<&Py<PyAny>>,
    work: impl FnOnce(&Job, &Callbacks) -> Result<T> + Send,
) -> PyResult<T> {
    let callbacks = Callbacks::default();
    let watcher = |Progress { done }| {
        let watch = |py: Python<'_>| {
            py.check_signals()?;
            progress.map(|progress| call_python(progress.bind(py), (done,))).transpose().map(drop)
        };
        callbacks.call(watch).is_ok()
    };
    let result = py.detach(|| work(&Job::new(workers).watched_by(&watcher), &callbacks));
    match callbacks.0.into_inner().unwrap_or_else(PoisonError::into_inner) {
        Some(exception) => Err(exception),
        None => Ok(result?),
    }
}
