//! A design's groups and strata, laid out by the rows of a matrix, and which groups are compared.

use super::column::Column;
use super::sparse::PIECE;
use crate::design::{Design, Strata};
use crate::error::{Error, Result};
use crate::order::{Keys, Rows};
use crate::runtime::{Job, memory};

/// The group of a row that takes no part.
pub(super) const LEFT_OUT: u32 = u32::MAX;

/// A cell is one group's rows in one stratum. Without strata, the cells are the groups.
pub struct Grouping {
    /// Each row's group.
    pub(super) of_row: Vec<u32>,
    pub(super) sizes: Vec<u32>,
    /// The number of rows that have a group.
    pub(super) total: u32,
    /// `None` compares each group with all the others together.
    pub(super) reference: Option<usize>,
    /// The group that has no row in the results: the reference, or one that only holds the rest.
    untested: Option<usize>,
    /// Each row's [`CellAddress`]. Both are empty without strata.
    stratum_of_row: Vec<u32>,
    place_of_row: Vec<u32>,
    /// The sizes of each stratum's cells. A stratum lists only those that hold rows.
    cell_sizes: Vec<Vec<u32>>,
    /// Each group's cells, in the order of the strata.
    cells: Vec<Vec<CellAddress>>,
}

#[derive(Clone, Copy)]
pub(super) struct CellAddress {
    pub stratum: u32,
    /// The cell's place among those of its stratum.
    pub place: u32,
}

impl Grouping {
    /// The design's samples are the groups, as rows of one column that is as long as the matrix.
    pub fn new(design: &Design, reference: Option<usize>, ends_in_rest: bool, job: &Job) -> Result<Self> {
        let groups = &design.samples[..];
        if groups.len() < 2 || reference.is_some_and(|reference| reference >= groups.len()) {
            return Err(Error::invalid("groups must hold two labels or more, and reference must be one of them"));
        }
        let mut of_row = memory::filled(groups[0].lane.count(), LEFT_OUT)?;
        for (rows, group) in groups.iter().zip(0..) {
            job.check()?;
            (0..rows.count()).for_each(|index| of_row[rows.row(index)] = group);
        }
        let mut grouping = Self::of_rows(of_row, groups.iter().map(|rows| rows.count() as u32), reference)?;
        grouping.untested = reference.or(ends_in_rest.then_some(groups.len() - 1));
        if let Some(strata) = design.strata {
            grouping.stratify(groups, strata, job)?;
        }
        Ok(grouping)
    }

    /// The matrix's row for each of the design's.
    pub(super) fn rows_of(design: &Design) -> Result<Vec<u32>> {
        let mut all = memory::with_capacity(design.row_count())?;
        design.samples.iter().for_each(|rows| all.extend((0..rows.count()).map(|index| rows.row(index) as u32)));
        Ok(all)
    }

    fn of_rows(of_row: Vec<u32>, sizes: impl ExactSizeIterator<Item = u32>, reference: Option<usize>) -> Result<Self> {
        let sizes = memory::collect(sizes)?;
        Ok(Self {
            of_row,
            total: sizes.iter().sum(),
            reference,
            untested: None,
            stratum_of_row: Vec::new(),
            place_of_row: Vec::new(),
            cell_sizes: vec![memory::collect(sizes.iter().copied())?],
            cells: memory::collect((0..sizes.len() as u32).map(|place| vec![CellAddress { stratum: 0, place }]))?,
            sizes,
        })
    }

    /// Divides each group into cells.
    fn stratify(&mut self, groups: &[Rows], strata: &Strata, job: &Job) -> Result<()> {
        self.stratum_of_row = memory::zeroed(self.of_row.len())?;
        self.place_of_row = memory::zeroed(self.of_row.len())?;
        self.cell_sizes = memory::filled(strata.count(), Vec::new())?;
        let (mut latest_group, mut first) = (memory::filled(strata.count(), usize::MAX)?, 0);
        for (group, (rows, cells)) in groups.iter().zip(&mut self.cells).enumerate() {
            cells.clear();
            for index in 0..rows.count() {
                job.check_every(first + index)?;
                let Some(stratum) = strata.of((first + index) as u32) else {
                    return Err(Error::invalid("strata changed while they were read"));
                };
                let sizes = &mut self.cell_sizes[stratum];
                if std::mem::replace(&mut latest_group[stratum], group) != group {
                    memory::push(cells, CellAddress { stratum: stratum as u32, place: sizes.len() as u32 })?;
                    memory::push(sizes, 0)?;
                }
                let (row, place) = (rows.row(index), sizes.len() - 1);
                sizes[place] += 1;
                (self.stratum_of_row[row], self.place_of_row[row]) = (stratum as u32, place as u32);
            }
            cells.sort_unstable_by_key(|cell| cell.stratum);
            first += rows.count();
        }
        Ok(())
    }

    /// The number of groups that have a row in the results.
    pub fn comparisons(&self) -> usize {
        self.sizes.len() - usize::from(self.untested.is_some())
    }

    /// The groups that have a row in the results, in order.
    pub(super) fn tested(&self) -> impl Iterator<Item = usize> {
        (0..self.sizes.len()).filter(|&group| Some(group) != self.untested)
    }

    pub(super) fn is_stratified(&self) -> bool {
        !self.stratum_of_row.is_empty()
    }

    /// The place of each row's cell in its stratum.
    pub(super) fn place_of_row(&self) -> &[u32] {
        if self.is_stratified() { &self.place_of_row } else { &self.of_row }
    }

    pub(super) fn strata(&self) -> usize {
        self.cell_sizes.len()
    }

    /// For a row that has a group.
    pub(super) fn stratum_of(&self, row: usize) -> usize {
        self.stratum_of_row.get(row).map_or(0, |&stratum| stratum as usize)
    }

    pub(super) fn cell_sizes(&self, stratum: usize) -> &[u32] {
        &self.cell_sizes[stratum]
    }

    /// The place of a group's cell in a stratum, if it has rows there.
    pub(super) fn place(&self, group: usize, stratum: usize) -> Option<usize> {
        let cells = &self.cells[group];
        cells.binary_search_by_key(&stratum, |cell| cell.stratum as usize).ok().map(|found| cells[found].place as usize)
    }

    /// A group's cells, in the order of the strata.
    #[inline]
    pub(super) fn cells(&self, group: usize) -> impl Iterator<Item = CellAddress> + Clone {
        self.cells[group].iter().copied()
    }

    /// A column for each stratum. `parts` is reused from one feature to the next.
    pub(super) fn split<'a>(&self, column: &'a Column, parts: &'a mut Vec<Column>, job: &Job) -> Result<&'a [Column]> {
        if !self.is_stratified() {
            return Ok(std::slice::from_ref(column));
        }
        if parts.is_empty() {
            *parts = memory::filled(self.cell_sizes.len(), Column::new(column.dtype))?;
        }
        parts.iter_mut().for_each(Column::clear);
        let mut strata = [0; PIECE];
        for (keys, rows) in column.keys().chunks(PIECE).zip(column.rows().chunks(PIECE)) {
            job.check()?;
            strata.iter_mut().zip(rows).for_each(|(stratum, &row)| *stratum = self.stratum_of_row[row as usize]);
            for ((&key, &row), &stratum) in keys.iter().zip(rows).zip(&strata) {
                parts[stratum as usize].extend(std::iter::once((key, row)))?;
            }
        }
        Ok(parts)
    }

    /// One comparison alone, without strata: `group` becomes group 0, and what it is compared with group 1.
    pub(super) fn pair(&self, group: usize) -> Result<Self> {
        let side = |&of_row: &u32| match self.reference {
            _ if of_row as usize == group => 0,
            Some(reference) if of_row as usize == reference => 1,
            None if of_row != LEFT_OUT => 1,
            _ => LEFT_OUT,
        };
        let others = self.reference.map_or(self.total - self.sizes[group], |reference| self.sizes[reference]);
        Self::of_rows(memory::collect(self.of_row.iter().map(side))?, [self.sizes[group], others].into_iter(), None)
    }
}
