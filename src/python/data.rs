//! The data of a call: a list of bare samples, or such a list and the labels of its rows.

use pyo3::prelude::*;
use pyo3::types::PyList;

use super::arrays::Input;
use super::options::by_name;
use crate::design::{Data, Labels, RowLayout, SamplingLanes};
use crate::error::Result;
use crate::order::Lane;
use crate::runtime::Job;

by_name!(RowLayout, Self::NAMED);

/// Python's `RowLabels`, which documents the fields.
#[derive(FromPyObject)]
struct LabelInputs<'py> {
    layout: RowLayout,
    groups: Option<(Input<'py>, usize)>,
    by: Option<(Input<'py>, usize)>,
    strata: Option<Input<'py>>,
    counts: Option<Input<'py>>,
    has_events: bool,
    has_entries: bool,
    pairs: Option<(Input<'py>, bool)>,
    clusters: Option<Input<'py>>,
    sampling_strata: Option<Input<'py>>,
    weights: Option<Input<'py>>,
    covariates: Vec<(Input<'py>, usize)>,
}

pub struct DataInput<'py> {
    arrays: Vec<Input<'py>>,
    labels: Option<LabelInputs<'py>>,
}

impl<'py> FromPyObject<'_, 'py> for DataInput<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyList>() {
            return Ok(Self { arrays: object.extract()?, labels: None });
        }
        object.extract().map(|(arrays, labels)| Self { arrays, labels })
    }
}

impl DataInput<'_> {
    /// The part of reading the data that can do without the GIL.
    pub fn reader<'a>(&'a self) -> impl FnOnce(&Job) -> Result<Data<'a>> + Send {
        let values = self.arrays.iter().map(Input::view).collect();
        let labels = self.labels.as_ref().map(|labels| Labels {
            layout: labels.layout,
            groups: labels.groups.as_ref().map(|(codes, count)| (codes.lane(), *count)),
            by: labels.by.as_ref().map(|(codes, count)| (codes.lane(), *count)),
            strata: labels.strata.as_ref().map(Input::lane),
            counts: labels.counts.as_ref().map(Input::lane),
            has_events: labels.has_events,
            has_entries: labels.has_entries,
            sampling: SamplingLanes {
                clusters: labels.clusters.as_ref().map(Input::lane),
                sampling_strata: labels.sampling_strata.as_ref().map(Input::lane),
                weights: labels.weights.as_ref().map(Input::lane),
                covariates: labels.covariates.iter().map(|(values, categories)| (values.lane(), *categories)).collect(),
            },
        });
        let pairs = self.labels.as_ref().and_then(|labels| labels.pairs.as_ref());
        let pairs = pairs.map(|(pairs, are_matched)| (pairs.lane(), *are_matched));
        move |job| match (Data::new(values, labels, job)?, pairs) {
            (data, None) => Ok(data),
            (data, Some((pairs, are_matched))) => data.in_pairs(read_pairs(pairs, job)?, are_matched),
        }
    }
}

/// From the samples' numbers, two by two.
pub fn read_pairs(numbers: Lane, job: &Job) -> Result<Vec<[usize; 2]>> {
    job.collect(numbers.to_vec(job)?.as_chunks().0.iter().map(|pair| pair.map(|sample| sample as usize)))
}
