//! One call's access to threads, cancellation and progress.
//!
//! A job starts on the caller's thread, so small work never meets the pool. Only that thread can
//! see Ctrl-C: while a parallel section runs, it stays outside the pool and keeps watch.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::memory;
use super::pool::{Workers, pool_of};
use crate::error::{Error, Result};

const WATCH_INTERVAL: Duration = Duration::from_millis(25);
const STEPS_A_CHECK: usize = 1 << 16;
/// Fewer items of some ten nanoseconds take no longer than entering the pool.
const PARALLEL_FROM: usize = 1 << 13;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Progress {
    pub done: u64,
}

/// Runs on the caller's thread now and then; `false` stops the job.
type Watcher<'a> = &'a (dyn Fn(Progress) -> bool + Sync);

pub struct Job<'a> {
    workers: Workers,
    threads: OnceLock<usize>,
    watcher: Option<Watcher<'a>>,
    last_watch: Mutex<Option<Instant>>,
    cancelled: AtomicBool,
    done: AtomicU64,
}

fn on_pool_thread() -> bool {
    rayon::current_thread_index().is_some()
}

impl<'a> Job<'a> {
    pub fn new(workers: Workers) -> Self {
        Self {
            workers,
            threads: OnceLock::new(),
            watcher: None,
            last_watch: Mutex::new(None),
            cancelled: AtomicBool::new(false),
            done: AtomicU64::new(0),
        }
    }

    pub fn with_threads(count: usize) -> Self {
        Self::new(Workers::Count(count))
    }

    pub fn watched_by(self, watcher: Watcher<'a>) -> Self {
        Self { watcher: Some(watcher), ..self }
    }

    /// For sizing scratch space only: no result may depend on it.
    pub fn threads(&self) -> usize {
        *self.threads.get_or_init(|| self.workers.resolve())
    }

    /// Reports finished work, in the unit that the caller's progress bar counts.
    pub fn advance(&self, steps: u64) {
        self.done.fetch_add(steps, Relaxed);
    }

    /// Fails once the job is cancelled. It costs about 50 ns; call it every millisecond or so.
    pub fn check(&self) -> Result<()> {
        if self.watcher.is_some() && !on_pool_thread() && self.watch_is_due() {
            self.watch();
        }
        if self.cancelled.load(Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// [`Self::check`] for a loop whose steps take nanoseconds: only one step in 65,536 checks.
    #[inline(always)]
    pub fn check_every(&self, step: usize) -> Result<()> {
        if step % STEPS_A_CHECK == STEPS_A_CHECK - 1 { self.check() } else { Ok(()) }
    }

    /// [`Self::check`] between passes over `len` items, at no cost where they are few.
    #[inline]
    pub fn check_if_long(&self, len: usize) -> Result<()> {
        if len >= 1 << 10 { self.check() } else { Ok(()) }
    }

    /// [`memory::collect`] that checks as it goes: first touching gigabytes can take seconds.
    #[inline]
    pub fn collect<T>(&self, mut items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
        let mut vector = memory::with_capacity(items.len())?;
        while items.len() > STEPS_A_CHECK {
            vector.extend(items.by_ref().take(STEPS_A_CHECK));
            self.check()?;
        }
        vector.extend(items);
        Ok(vector)
    }

    fn watch_is_due(&self) -> bool {
        let now = Instant::now();
        let mut last = self.last_watch.lock().unwrap_or_else(PoisonError::into_inner);
        let due = now - *last.get_or_insert(now) >= WATCH_INTERVAL;
        if due {
            *last = Some(now);
        }
        due
    }

    fn watch(&self) {
        let progress = Progress { done: self.done.load(Relaxed) };
        if !self.cancelled.load(Relaxed) && self.watcher.is_some_and(|watcher| !watcher(progress)) {
            self.cancelled.store(true, Relaxed);
        }
    }

    /// Runs `work` on the pool. Entering it costs some 50 us, so wrap this round a loop of short
    /// parallel sections.
    pub fn on_pool<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        if on_pool_thread() || self.threads() == 1 {
            return work();
        }
        let mut result = Err(Error::Cancelled);
        let (mut work, slot) = (Some(work), &mut result);
        self.run_and_watch(&mut move || {
            if let Some(work) = work.take() {
                *slot = work();
            }
        })?;
        result
    }

    fn run_and_watch(&self, work: &mut (dyn FnMut() + Send)) -> Result<()> {
        let (running, finished) = mpsc::channel::<()>();
        pool_of(self.threads())?.in_place_scope(|scope| {
            scope.spawn(move |_| {
                let _hang_up_when_done = running;
                work();
            });
            while finished.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                self.watch();
            }
        });
        self.check()
    }

    /// Calls `work` on every item, in parallel if there are several, with one `scratch` for each
    /// thread. An item should be worth 50 us or more. Of several errors, the first item's wins.
    pub fn for_each_with<I, S>(
        &self,
        items: I,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, I::Item) -> Result<()> + Sync,
    ) -> Result<()>
    where
        I: ExactSizeIterator + Send,
    {
        let helpers = if items.len() > 1 { self.threads().min(items.len()) } else { 1 };
        let queue = Mutex::new((items.enumerate(), None::<(usize, Error)>));
        let lock = || queue.lock().unwrap_or_else(PoisonError::into_inner);
        let next = || match &mut *lock() {
            (items, None) => items.next(),
            _ => None,
        };
        self.on_threads(helpers, &|| {
            let mut state = None;
            while let Some((index, item)) = next() {
                let state = state.get_or_insert_with(&scratch);
                if let Err(error) = self.check().and_then(|()| work(state, item)) {
                    let failure = &mut lock().1;
                    if failure.as_ref().is_none_or(|(earlier, _)| index < *earlier) {
                        *failure = Some((index, error));
                    }
                }
            }
        })?;
        let failure = lock().1.take();
        failure.map_or(Ok(()), |(_, error)| Err(error))
    }

    fn on_threads(&self, count: usize, work: &(dyn Fn() + Sync)) -> Result<()> {
        if count == 1 {
            work();
            return Ok(());
        }
        self.on_pool(|| {
            rayon::scope(|scope| {
                (1..count).for_each(|_| scope.spawn(|_| work()));
                work();
            });
            Ok(())
        })
    }

    /// Does two different things, at once if there are so many items in all that it pays.
    pub fn both<A: Send, B: Send>(
        &self,
        items: usize,
        first: impl FnOnce() -> Result<A> + Send,
        second: impl FnOnce() -> Result<B> + Send,
    ) -> Result<(A, B)> {
        if items < PARALLEL_FROM || self.threads() == 1 {
            return Ok((first()?, second()?));
        }
        let (first, second) = self.on_pool(|| Ok(rayon::join(first, second)))?;
        Ok((first?, second?))
    }

    /// [`Self::map`], on this thread alone where the parts have too few items in all to be worth the pool.
    pub fn map_if_long<I, T: Send>(
        &self,
        items: usize,
        parts: I,
        work: impl Fn(I::Item) -> Result<T> + Sync,
    ) -> Result<Vec<T>>
    where
        I: ExactSizeIterator + Send,
    {
        if items < PARALLEL_FROM { parts.map(work).collect() } else { self.map(parts, work) }
    }

    /// [`Self::for_each_with`] without scratch space.
    pub fn for_each<I>(&self, items: I, work: impl Fn(I::Item) -> Result<()> + Sync) -> Result<()>
    where
        I: ExactSizeIterator + Send,
    {
        self.for_each_with(items, || (), |(), item| work(item))
    }

    /// [`Self::for_each_with`], keeping each item's result, in order.
    pub fn map_with<I, S, T: Send>(
        &self,
        items: I,
        scratch: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, I::Item) -> Result<T> + Sync,
    ) -> Result<Vec<T>>
    where
        I: ExactSizeIterator + Send,
    {
        let mut slots = memory::collect((0..items.len()).map(|_| None))?;
        self.for_each_with(items.zip(&mut slots), scratch, |state, (item, slot)| {
            *slot = Some(work(state, item)?);
            Ok(())
        })?;
        slots.into_iter().map(|slot| slot.ok_or(Error::Cancelled)).collect()
    }

    /// [`Self::map_with`] without scratch space.
    pub fn map<I, T: Send>(&self, items: I, work: impl Fn(I::Item) -> Result<T> + Sync) -> Result<Vec<T>>
    where
        I: ExactSizeIterator + Send,
    {
        self.map_with(items, || (), |(), item| work(item))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_at_any_thread_count() {
        for threads in [1, 2, 7] {
            let squares = Job::with_threads(threads).map(0..100usize, |i| Ok(i * i)).unwrap();
            assert!(squares.into_iter().eq((0..100).map(|i| i * i)));
        }
    }

    #[test]
    fn collecting_keeps_every_item() {
        for len in [0, STEPS_A_CHECK, STEPS_A_CHECK + 1, 3 * STEPS_A_CHECK] {
            assert!(Job::with_threads(1).collect(0..len).unwrap().into_iter().eq(0..len));
        }
    }

    #[test]
    fn the_first_error_wins() {
        let fail_from_ten = |i| if i < 10 { Ok(()) } else { Err(Error::invalid(format!("{i}"))) };
        assert_eq!(Job::with_threads(7).for_each(0..100, fail_from_ten), Err(Error::invalid("10")));
    }

    #[test]
    fn the_watcher_stops_endless_work() {
        for threads in [1, 2] {
            let job = Job::with_threads(threads).watched_by(&|progress| progress.done == 0);
            let endless = job.for_each(0..4, |_| {
                loop {
                    job.advance(1);
                    job.check()?;
                }
            });
            assert_eq!(endless, Err(Error::Cancelled));
        }
    }
}
