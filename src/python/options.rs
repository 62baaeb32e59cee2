//! Python's option values as the core's types.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::bivariate::Measure;
use crate::design::Adjustment;
use crate::estimate::Confidence;
use crate::inference::pairwise::PairTest;
use crate::inference::{SignedRankTest, Weighting};
use crate::null::{Method, Tail};
use crate::order::NanPolicy;
use crate::rank::{SharedRank, Ties};
use crate::runtime::{Seed, Workers};
use crate::scores::{ScoreKind, ScoreTies};

/// Lets an argument of this type be passed as one of the names in a table.
macro_rules! by_name {
    ($option:ty, $table:expr) => {
        impl<'py> pyo3::FromPyObject<'_, 'py> for $option {
            type Error = pyo3::PyErr;

            fn extract(object: pyo3::Borrowed<'_, 'py, pyo3::PyAny>) -> pyo3::PyResult<Self> {
                $crate::python::options::look_up(object.extract()?, &$table)
            }
        }
    };
}
pub(super) use by_name;

pub fn look_up<T: Copy>(name: &str, table: &[(&str, T)]) -> PyResult<T> {
    let found = table.iter().find(|(known, _)| *known == name).map(|&(_, option)| option);
    found.ok_or_else(|| PyValueError::new_err(format!("the core has no option {name:?}")))
}

by_name!(Measure, Self::NAMED);
by_name!(PairTest, Self::NAMED);
by_name!(ScoreKind, Self::NAMED);
by_name!(
    Tail,
    [("upper", Self::Upper), ("lower", Self::Lower), ("distance", Self::Distance), ("double", Self::Double)]
);
by_name!(
    Method,
    [
        ("exact", Self::Exact),
        ("monte_carlo", Self::MonteCarlo),
        ("asymptotic", Self::Asymptotic),
        ("saddlepoint", Self::Saddlepoint),
        ("adaptive", Self::Adaptive),
    ]
);
by_name!(
    NanPolicy,
    [
        ("omit", Self::Omit),
        ("propagate", Self::Propagate),
        ("raise", Self::Raise),
        ("largest", Self::Largest),
        ("smallest", Self::Smallest),
    ]
);
by_name!(
    Ties,
    [
        ("average", Self::Average),
        ("min", Self::Min),
        ("max", Self::Max),
        ("dense", Self::Dense),
        ("ordinal", Self::Ordinal),
        ("random", Self::Random),
        ("weight", Self::Weight),
    ]
);
by_name!(SharedRank, [("average", Self::Average), ("min", Self::Min), ("max", Self::Max)]);
by_name!(
    ScoreTies,
    [
        ("average", Self::Average),
        ("min", Self::Min),
        ("max", Self::Max),
        ("ordinal", Self::Ordinal),
        ("random", Self::Random),
        ("midrank", Self::Midrank),
    ]
);

impl<'py> FromPyObject<'_, 'py> for Workers {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let count: Option<isize> = object.extract()?;
        Ok(count.map_or(Self::Default, |count| usize::try_from(count).map_or(Self::AllCores, Self::Count)))
    }
}

impl<'py> FromPyObject<'_, 'py> for Seed {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        object.extract().map(Self)
    }
}

impl<'py> FromPyObject<'_, 'py> for Adjustment {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        object.extract().map(|(shift, decimals)| Self { shift, decimals })
    }
}

impl<'py> FromPyObject<'_, 'py> for Confidence {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        object.extract().map(|(level, tail)| Self::new(level, tail))
    }
}

/// A name, or Fleming and Harrington's two powers.
impl<'py> FromPyObject<'_, 'py> for Weighting {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match object.extract() {
            Ok(name) => look_up(name, &Self::NAMED),
            Err(_) => object.extract().map(Self::FlemingHarrington),
        }
    }
}

/// From Python's `SignedRankDesign`.
impl<'py> FromPyObject<'_, 'py> for SignedRankTest {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        object.extract().map(|(adjustment, ranks_zeros, continuity)| Self { adjustment, ranks_zeros, continuity })
    }
}
