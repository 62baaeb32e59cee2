//! Which group and stratum each row belongs to, and which groups are compared.

use super::column::Column;
use super::sparse::PIECE;
use crate::error::{Error, Result};
use crate::order::{Lane, counts_to_offsets};
use crate::runtime::{Job, memory};

/// The group of a row that takes no part.
pub(super) const LEFT_OUT: u32 = u32::MAX;

pub struct Grouping {
    pub(super) of_row: Vec<u32>,
    pub(super) sizes: Vec<u32>,
    /// The number of rows that have a group.
    pub(super) total: u32,
    /// `None` compares each group with all the others together.
    pub(super) reference: Option<usize>,
    strata: Option<Strata>,
}

/// One group's rows in one stratum. Only those that hold rows are listed.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell {
    pub stratum: u32,
    /// Its place among the stratum's cells.
    pub place: u32,
}

struct Strata {
    /// Each row's stratum, and its cell's place there.
    of_row: Vec<u32>,
    place_of_row: Vec<u32>,
    /// The sizes of each stratum's cells.
    sizes: Vec<Vec<u32>>,
    /// The place of the reference's cell in each, if it has one.
    references: Vec<Option<usize>>,
    of_group: Vec<Vec<Cell>>,
}

/// How one stratum's rows divide into cells. Without strata, all rows are one and the cells are the groups.
#[derive(Clone, Copy)]
pub(super) struct Stratum<'a> {
    pub place_of_row: &'a [u32],
    pub sizes: &'a [u32],
    pub reference: Option<usize>,
}

/// Codes from 0 to below `count`. Any other leaves its row out.
fn read_codes(codes: Lane, count: usize, job: &Job) -> Result<Vec<u32>> {
    let checked = |&code: &f64| if (0.0..count as f64).contains(&code) { code as u32 } else { LEFT_OUT };
    memory::collect(codes.to_vec(job)?.iter().map(checked))
}

impl Grouping {
    /// `groups` and `strata` are each row's code, and the number of codes.
    pub fn new(
        (codes, groups): (Lane, usize),
        reference: Option<usize>,
        strata: Option<(Lane, usize)>,
        job: &Job,
    ) -> Result<Self> {
        if groups < 2 || reference.is_some_and(|reference| reference >= groups) {
            return Err(Error::invalid("groups must hold two labels or more, and reference must be one of them"));
        }
        let mut of_row = read_codes(codes, groups, job)?;
        let Some((codes, count)) = strata else { return Self::of_rows(of_row, groups, reference) };
        let stratum_of_row = read_codes(codes, count, job)?;
        if stratum_of_row.len() != of_row.len() {
            return Err(Error::invalid("strata must have as many labels as groups"));
        }
        of_row
            .iter_mut()
            .zip(&stratum_of_row)
            .filter(|(_, own)| **own == LEFT_OUT)
            .for_each(|(own, _)| *own = LEFT_OUT);
        let grouping = Self::of_rows(of_row, groups, reference)?;
        Ok(Self { strata: Some(Strata::new(&grouping, stratum_of_row, count, job)?), ..grouping })
    }

    fn of_rows(of_row: Vec<u32>, groups: usize, reference: Option<usize>) -> Result<Self> {
        let mut sizes: Vec<u32> = memory::zeroed(groups)?;
        of_row.iter().filter(|&&group| group != LEFT_OUT).for_each(|&group| sizes[group as usize] += 1);
        Ok(Self { of_row, total: sizes.iter().sum(), sizes, reference, strata: None })
    }

    /// The number of groups that have a row in the results.
    pub fn comparisons(&self) -> usize {
        self.sizes.len() - usize::from(self.reference.is_some())
    }

    /// Those groups, in order.
    pub(super) fn tested(&self) -> impl Iterator<Item = usize> {
        (0..self.sizes.len()).filter(|&group| Some(group) != self.reference)
    }

    pub(super) fn is_stratified(&self) -> bool {
        self.strata.is_some()
    }

    pub(super) fn stratum(&self, stratum: usize) -> Stratum<'_> {
        match &self.strata {
            None => Stratum { place_of_row: &self.of_row, sizes: &self.sizes, reference: self.reference },
            Some(Strata { place_of_row, sizes, references, .. }) => {
                Stratum { place_of_row, sizes: &sizes[stratum], reference: references[stratum] }
            }
        }
    }

    /// A group's cells, in the order of the strata.
    #[inline]
    pub(super) fn cells(&self, group: usize) -> impl Iterator<Item = Cell> + Clone {
        let lone = self.strata.is_none().then_some(Cell { stratum: 0, place: group as u32 });
        lone.into_iter().chain(self.strata.as_ref().map_or(&[][..], |strata| &strata.of_group[group]).iter().copied())
    }

    /// A column for each stratum. `parts` is reused from one feature to the next.
    pub(super) fn split<'a>(&self, column: &'a Column, parts: &'a mut Vec<Column>, job: &Job) -> Result<&'a [Column]> {
        let Some(strata) = &self.strata else { return Ok(std::slice::from_ref(column)) };
        if parts.is_empty() {
            *parts = memory::filled(strata.sizes.len(), Column::new(column.dtype))?;
        }
        parts.iter_mut().for_each(Column::clear);
        let mut own = [0; PIECE];
        for (keys, rows) in column.keys().chunks(PIECE).zip(column.rows().chunks(PIECE)) {
            job.check()?;
            own.iter_mut().zip(rows).for_each(|(stratum, &row)| *stratum = strata.of_row[row as usize]);
            for ((&key, &row), &stratum) in keys.iter().zip(rows).zip(&own) {
                parts[stratum as usize].extend(std::iter::once((key, row)))?;
            }
        }
        Ok(parts)
    }

    /// One comparison alone, without strata: `group` becomes group 0, and what it is compared with group 1.
    pub(super) fn pair(&self, group: usize) -> Result<Self> {
        let side = |&own: &u32| match self.reference {
            _ if own as usize == group => 0,
            Some(reference) if own as usize == reference => 1,
            None if own != LEFT_OUT => 1,
            _ => LEFT_OUT,
        };
        Self::of_rows(memory::collect(self.of_row.iter().map(side))?, 2, None)
    }
}

impl Strata {
    fn new(grouping: &Grouping, of_row: Vec<u32>, count: usize, job: &Job) -> Result<Self> {
        let mut cursors = memory::collect(grouping.sizes.iter().copied())?;
        counts_to_offsets(&mut cursors);
        let mut by_group: Vec<u32> = memory::zeroed(grouping.total as usize)?;
        for (row, &group) in grouping.of_row.iter().enumerate().filter(|(_, group)| **group != LEFT_OUT) {
            let cursor = &mut cursors[group as usize];
            by_group[std::mem::replace(cursor, *cursor + 1) as usize] = row as u32;
        }
        let (mut place_of_row, mut last_group) = (memory::zeroed(of_row.len())?, memory::filled(count, LEFT_OUT)?);
        let (mut sizes, mut references) = (memory::filled(count, Vec::new())?, memory::filled(count, None)?);
        let mut of_group = memory::filled(grouping.sizes.len(), Vec::new())?;
        for (step, row) in by_group.into_iter().map(|row| row as usize).enumerate() {
            job.check_every(step)?;
            let (group, stratum) = (grouping.of_row[row], of_row[row] as usize);
            let own = &mut sizes[stratum];
            if std::mem::replace(&mut last_group[stratum], group) != group {
                if grouping.reference == Some(group as usize) {
                    references[stratum] = Some(own.len());
                }
                memory::push(&mut of_group[group as usize], Cell { stratum: stratum as u32, place: own.len() as u32 })?;
                memory::push(own, 0)?;
            }
            let place = own.len() - 1;
            own[place] += 1;
            place_of_row[row] = place as u32;
        }
        of_group.iter_mut().for_each(|cells| cells.sort_unstable_by_key(|cell| cell.stratum));
        Ok(Self { of_row, place_of_row, sizes, references, of_group })
    }
}
