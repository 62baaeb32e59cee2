//! The distinct ways to have dealt some of the observations to the samples, each with a weight.

use crate::error::Result;
use crate::runtime::{Job, memory};
use crate::special::LogSum;

/// What one sample has been dealt.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hand {
    pub count: u32,
    pub sum: i64,
}

/// A hash table whose keys, one hand for each sample, lie end to end in the order of arrival.
pub(super) struct States {
    width: usize,
    hands: Vec<Hand>,
    weights: Vec<LogSum>,
    /// A state's number plus one, or 0 in a free slot. The length is a power of two.
    slots: Vec<u32>,
}

impl States {
    pub fn new(width: usize) -> Self {
        Self { width, hands: Vec::new(), weights: Vec::new(), slots: vec![0; 16] }
    }

    pub fn bytes_each(width: usize) -> usize {
        width * size_of::<Hand>() + size_of::<LogSum>() + 4 * size_of::<u32>()
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    pub fn clear(&mut self) {
        self.hands.clear();
        self.weights.clear();
        self.slots.fill(0);
    }

    /// Each state's hands, and the logarithm of its weight.
    pub fn iter(&self) -> impl Iterator<Item = (&[Hand], f64)> {
        self.hands.chunks_exact(self.width).zip(self.weights.iter().map(|weight| weight.ln()))
    }

    #[inline]
    pub fn add(&mut self, hands: &[Hand], ln_weight: f64, job: &Job) -> Result<()> {
        let slot = self.slot_of(hands);
        if let Some(state) = self.slots[slot].checked_sub(1) {
            self.weights[state as usize].add(ln_weight);
            return Ok(());
        }
        memory::reserve(&mut self.hands, self.width)?;
        self.hands.extend_from_slice(hands);
        memory::push(&mut self.weights, LogSum::of(ln_weight))?;
        self.slots[slot] = self.count() as u32;
        if 2 * self.count() > self.slots.len() { self.grow(job) } else { Ok(()) }
    }

    fn grow(&mut self, job: &Job) -> Result<()> {
        self.slots = memory::zeroed(4 * self.slots.len())?;
        for state in 0..self.count() {
            job.check_every(state)?;
            let slot = self.slot_of(self.hands_of(state));
            self.slots[slot] = state as u32 + 1;
        }
        Ok(())
    }

    #[inline]
    fn hands_of(&self, state: usize) -> &[Hand] {
        &self.hands[state * self.width..][..self.width]
    }

    /// The slot that holds these hands, or the free one where they belong.
    #[inline]
    fn slot_of(&self, hands: &[Hand]) -> usize {
        let hash = hands.iter().fold(0u64, |hash, hand| {
            let product = u128::from(hash ^ hand.sum as u64 ^ u64::from(hand.count)) * 0x9e37_79b9_7f4a_7c15;
            (product >> 64) as u64 ^ product as u64
        });
        let mask = self.slots.len() - 1;
        let mut slot = (hash ^ hash >> 32) as usize & mask;
        while self.slots[slot] != 0 && self.hands_of(self.slots[slot] as usize - 1) != hands {
            slot = (slot + 1) & mask;
        }
        slot
    }
}
