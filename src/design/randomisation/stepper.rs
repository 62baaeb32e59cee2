//! Stepping from an arrangement to a neighbour: one item goes to another place of its stratum, and
//! whatever was there takes its place. The step back is as likely, so a walk keeps all arrangements
//! equally likely.

use super::leverage::{Leverage, Spot};
use super::occupants::Occupants;
use super::{Cell, Randomisation, Subtable};
use crate::design::RunFinder;
use crate::error::Result;
use crate::runtime::{Stream, memory};

/// An item's change of column.
#[derive(Debug, Clone, Copy, Default)]
pub struct Move {
    pub item: usize,
    pub row: usize,
    pub from: usize,
    pub to: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Proposal {
    moves: [Move; 2],
    /// Whether the place holds another item, and not one of a common row.
    is_swap: bool,
    there: u32,
}

impl Proposal {
    #[inline(always)]
    pub fn moves(&self) -> &[Move] {
        &self.moves[..1 + usize::from(self.is_swap)]
    }
}

#[derive(Clone, Copy)]
struct Item {
    row: u32,
    /// The places of its stratum.
    first: u32,
    places: u32,
}

/// One thread's room to walk. An arrangement is each item's place.
pub struct Stepper<'a> {
    finder: RunFinder<'a>,
    leverage: &'a Leverage,
    items: Vec<Item>,
    occupants: Occupants,
    cells: Vec<Cell>,
}

impl<'a> Stepper<'a> {
    pub fn new(of: &'a Randomisation) -> Result<Self> {
        let mut items = memory::with_capacity(of.items)?;
        for (Subtable { places, .. }, row) in of.dealt_rows() {
            let item = Item { row: row as u32, first: places.start as u32, places: places.len() as u32 };
            items.extend(std::iter::repeat_n(item, of.rows.run(row).size() as usize));
        }
        let (occupants, cells) =
            (Occupants::new(of.columns.count(), of.items)?, memory::filled(of.items, Cell::default())?);
        Ok(Self { finder: RunFinder::new(&of.columns)?, leverage: Leverage::NONE, items, occupants, cells })
    }

    #[must_use]
    pub fn with(self, leverage: &'a Leverage) -> Self {
        Self { leverage, ..self }
    }

    /// Fills in a random arrangement.
    pub fn draw(&mut self, places: &mut [u32], stream: &mut Stream) {
        for (item, place) in self.items.iter().zip(&mut *places) {
            let mut tries = std::iter::repeat_with(|| item.first + stream.below(item.places as usize) as u32);
            *place = tries.find(|&place| self.occupants.replace(place, 1) == 0).unwrap_or(0);
        }
        self.leave(places);
    }

    /// Takes up an arrangement, until [`Self::leave`]. Returns a cell for each item, in order.
    pub fn enter(&mut self, places: &[u32]) -> &mut [Cell] {
        for (number, ((item, &place), cell)) in (1..).zip(self.items.iter().zip(places).zip(&mut self.cells)) {
            self.occupants.replace(place, number);
            *cell = Cell { row: item.row, column: self.finder.number_at(place), count: 1 };
        }
        &mut self.cells
    }

    pub fn leave(&mut self, places: &[u32]) {
        for &place in places {
            self.occupants.replace(place, 0);
        }
    }

    #[inline(always)]
    fn occupant(&self, place: u32) -> Option<usize> {
        (self.occupants.at(place) as usize).checked_sub(1)
    }

    /// A step that changes the table, if the one drawn does. Three in four go no further than `reach`
    /// places, since far out in a tail long ones are all refused.
    #[inline(always)]
    pub fn propose(&self, places: &[u32], reach: u32, stream: &mut Stream) -> Option<Proposal> {
        let (turn, Leverage { items, spots }) = (stream.below(places.len() + self.leverage.turns()), self.leverage);
        let (mover, Spot { place: here, first, places: count }) = match turn.checked_sub(places.len() + items.len()) {
            Some(spot) => (self.occupant(spots[spot].place), spots[spot]),
            None => {
                let item = turn.checked_sub(places.len()).map_or(turn, |further| items[further] as usize);
                (
                    Some(item),
                    Spot { place: places[item], first: self.items[item].first, places: self.items[item].places },
                )
            }
        };
        let there = if reach < count / 2 && stream.bits() >> 62 > 0 {
            here.wrapping_sub(reach).wrapping_add(stream.below(2 * reach as usize + 1) as u32)
        } else {
            let other = first + stream.below(count as usize - 1) as u32;
            other + u32::from(other >= here)
        };
        if there.wrapping_sub(first) >= count {
            return None;
        }
        let (item, other, here, there) = match (mover, self.occupant(there)) {
            (Some(item), other) => (item, other, here, there),
            (None, other) => (other?, None, there, here),
        };
        let (from, to) = (self.finder.number_at(here) as usize, self.finder.number_at(there) as usize);
        let row = self.items[item].row;
        let other_row = other.map(|other| self.items[other].row);
        let back = Move { item: other.unwrap_or(0), row: other_row.unwrap_or(0) as usize, from: to, to: from };
        let moves = [Move { item, row: row as usize, from, to }, back];
        (from != to && other_row != Some(row)).then_some(Proposal { moves, is_swap: other.is_some(), there })
    }

    #[inline(always)]
    pub fn take(&mut self, places: &mut [u32], &Proposal { moves, is_swap, there }: &Proposal) {
        let here = std::mem::replace(&mut places[moves[0].item], there);
        let other = self.occupants.replace(there, moves[0].item as u32 + 1);
        self.occupants.replace(here, other);
        if is_swap {
            places[moves[1].item] = here;
        }
    }
}
