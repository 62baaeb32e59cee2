//! The one cache: what the slices of a call can share.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{PoisonError, RwLock};

const MOST_BYTES: usize = 64 << 20;
/// What an entry takes beyond its contents.
const ENTRY_BYTES: usize = 256;

/// A cache holds at most 64 MB, and starts afresh when full. No result may depend on what it holds.
pub struct Cache<K, V>(RwLock<(HashMap<K, V>, usize)>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(RwLock::new((HashMap::new(), 0)))
    }
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    pub fn get(&self, key: &K) -> Option<V> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).0.get(key).cloned()
    }

    /// Offers a value that, with its key, takes `bytes`. Returns it.
    pub fn keep(&self, key: K, value: V, bytes: usize) -> V {
        let (entries, held) = &mut *self.0.write().unwrap_or_else(PoisonError::into_inner);
        if bytes <= MOST_BYTES / 2 {
            if *held + bytes > MOST_BYTES {
                entries.clear();
                *held = 0;
            }
            *held += bytes + ENTRY_BYTES;
            entries.insert(key, value.clone());
        }
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_within_its_size() {
        let cache = Cache::default();
        assert_eq!((cache.keep(0, 'a', MOST_BYTES), cache.get(&0)), ('a', None));
        (1..=3).for_each(|key| _ = cache.keep(key, 'b', MOST_BYTES / 3 + 1));
        assert_eq!([1, 2, 3].map(|key| cache.get(&key)), [None, None, Some('b')]);
    }
}
