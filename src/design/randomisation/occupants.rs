//! Which item of an arrangement stands in which place.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use crate::error::Result;
use crate::runtime::memory;

/// Past so many places, and so many for each item, a slot for each would be in no near cache.
const MANY_PLACES: usize = 1 << 17;
const PLACES_AN_ITEM: usize = 256;

/// For each place, its item's number plus one; 0 where a common row has it.
pub enum Occupants {
    Dense(Vec<u32>),
    /// For a few items among many places.
    Sparse(HashMap<u32, u32, BuildHasherDefault<PlaceHasher>>),
}

impl Occupants {
    pub fn new(places: usize, items: usize) -> Result<Self> {
        Self::sparse(places, items).map_or_else(|| memory::zeroed(places).map(Self::Dense), Ok)
    }

    /// `None` where the items are too many for that.
    pub fn sparse(places: usize, items: usize) -> Option<Self> {
        (places > MANY_PLACES && places / PLACES_AN_ITEM > items).then(|| Self::Sparse(HashMap::default()))
    }

    #[inline(always)]
    pub fn at(&self, place: u32) -> u32 {
        match self {
            Self::Dense(all) => all[place as usize],
            Self::Sparse(taken) => taken.get(&place).copied().unwrap_or(0),
        }
    }

    /// Returns who was there.
    #[inline(always)]
    pub fn replace(&mut self, place: u32, occupant: u32) -> u32 {
        match self {
            Self::Dense(all) => std::mem::replace(&mut all[place as usize], occupant),
            Self::Sparse(taken) if occupant == 0 => taken.remove(&place).unwrap_or(0),
            Self::Sparse(taken) => taken.insert(place, occupant).unwrap_or(0),
        }
    }
}

/// The places are random, so one multiplication mixes them enough.
#[derive(Default)]
pub struct PlaceHasher(u64);

impl Hasher for PlaceHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| hash << 8 | u64::from(byte));
    }

    fn finish(&self) -> u64 {
        let product = self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        product ^ product >> 32
    }
}
