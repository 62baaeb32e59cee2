//! A matrix's features as variables, to be paired with each other.

use super::matrix::{Matrix, Panel};
use crate::bivariate::Variable;
use crate::error::Result;
use crate::order::{Keys, NanPolicy};
use crate::runtime::{Job, memory};

/// A column with its zeros put back.
struct Filled<'a> {
    keys: &'a [u64],
    nullable: bool,
}

impl Keys for Filled<'_> {
    fn count(&self) -> usize {
        self.keys.len()
    }

    fn read(&self, start: usize, out: &mut [u64]) {
        out.copy_from_slice(&self.keys[start..][..out.len()]);
    }

    fn nullable(&self) -> bool {
        self.nullable
    }
}

impl Matrix<'_> {
    /// `name` is what errors call the matrix.
    pub fn variables(&self, name: &str, nan_policy: NanPolicy, job: &Job) -> Result<Vec<Variable>> {
        Variable::in_batches(self.features, self.panel_width(job), job, |(panel, keys): &mut (Panel, _), features| {
            let columns = self.read_all_rows((features.start, features.len()), panel, job)?;
            let keys = memory::scratch(keys, self.rows)?;
            let variables = columns.iter().map(|column| {
                keys.fill(column.dtype.zero_key());
                column.rows().iter().zip(column.keys()).for_each(|(&row, &key)| keys[row as usize] = key);
                Variable::new(&Filled { keys, nullable: column.nullable() }, name, nan_policy, job)
            });
            variables.collect()
        })
    }
}
