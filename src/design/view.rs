//! The one rule for missing rows, which every view of a design follows.

use super::roles::Design;
use crate::error::Result;
use crate::order::NanPolicy;

/// A design's rows as some statistic needs them, with those left out that lack a value.
pub trait View {
    /// How many values each sample of `design`, which the view was made from, is missing.
    fn missing(&self, design: &Design) -> impl IntoIterator<Item = usize>;

    /// Whether the rows that are left give anything to compare.
    fn has_comparison(&self) -> bool;
}

impl Design<'_> {
    /// False where the result is NaN, because missing values spoil it or leave nothing to compare.
    pub fn is_testable(&self, view: &impl View, nan_policy: NanPolicy) -> Result<bool> {
        Ok(!self.is_spoilt(view.missing(self), nan_policy)? && view.has_comparison())
    }

    /// Whether rows that lack a label or a count, or each sample's `missing` values, make the result NaN.
    ///
    /// Under [`NanPolicy::Raise`] they are an error that names the argument.
    pub fn is_spoilt(&self, missing: impl IntoIterator<Item = usize>, nan_policy: NanPolicy) -> Result<bool> {
        let lacks_labels = nan_policy.spoils(self.unlabelled, "a column of labels or counts")?;
        match missing.into_iter().enumerate().find(|&(_, count)| count > 0) {
            Some((sample, count)) => nan_policy.spoils(count, &self.name(sample)),
            None => Ok(lacks_labels),
        }
    }
}
