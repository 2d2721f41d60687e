//! What the structures know about memory: the allocator's size classes, moving a block, and the cache.

use triomphe::Arc;

/// The size jemalloc really hands out for a request: steps of 16, then four classes per doubling.
pub const fn size_class(bytes: usize) -> usize {
    match bytes {
        0 => 0,
        1..=8 => 8,
        9..=128 => bytes.next_multiple_of(16),
        _ => bytes.next_multiple_of(1 << ((bytes - 1).ilog2() - 2)),
    }
}

/// The heap bytes behind a vector's own buffer.
pub fn vec_bytes<T>(items: &Vec<T>) -> usize {
    size_class(items.capacity() * size_of::<T>())
}

/// The heap bytes behind an `Arc<T>`, which puts a counter before the value.
pub const fn arc_bytes<T>() -> usize {
    size_class(size_of::<T>() + size_of::<usize>())
}

/// `Arc::make_mut`, with the copying kept out of the callers' hot path.
pub fn unshare<T: Clone>(shared: &mut Arc<T>) -> &mut T {
    #[cold]
    #[inline(never)]
    fn copy<T: Clone>(shared: &mut Arc<T>) {
        Arc::make_mut(shared);
    }
    if !shared.is_unique() {
        copy(shared);
    }
    Arc::get_mut(shared).expect("nothing else refers to it")
}

/// Inserts without doubling: a directory node's vectors live long and stop growing early.
pub fn insert_tightly<T>(items: &mut Vec<T>, at: usize, item: T) {
    if items.len() == items.capacity() {
        items.reserve_exact(items.len() / 4 + 1);
    }
    items.insert(at, item);
}

/// Splits off the items from `at` on, if any, and gives back the room that they took.
pub fn split_tightly<T>(items: &mut Vec<T>, at: usize) -> Vec<T> {
    let upper = items.split_off(at.min(items.len()));
    items.shrink_to_fit();
    upper
}

/// Starts loading `items` into the cache. A lookup in a large table is mostly a chain of cache misses;
/// asking for a whole shard at once makes them overlap, which measured over a third faster.
pub fn prefetch<T>(items: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(items)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        #[allow(unsafe_code)]
        // SAFETY: a prefetch is a hint that neither faults nor changes memory, and every x86-64 has it.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().cast::<i8>().wrapping_add(offset))
        };
    }
    let _ = items;
}

/// As [`prefetch`], for the `BYTES` bytes nearest to `middle`, if there are so many. A fixed number needs no loop.
pub(crate) fn prefetch_around<const BYTES: usize>(bytes: &[u8], middle: usize) {
    if let Some(last_start) = bytes.len().checked_sub(BYTES) {
        prefetch(&bytes[middle.saturating_sub(BYTES / 2).min(last_start)..][..BYTES]);
    }
}

/// As [`prefetch`], for the items of a directory node. Most have 32 to 64, which need no loop.
pub(crate) fn prefetch_node<T>(items: &[T]) {
    match items.first_chunk::<32>().zip(items.last_chunk::<32>()) {
        Some((first, last)) => [first, last].into_iter().for_each(|half| prefetch(half)),
        None => prefetch(items),
    }
}

/// Moves allocations out of sparsely used pages during active defragmentation.
pub trait Relocator {
    /// Moves the vector's buffer if that helps; its contents stay the same.
    fn vec<T>(&mut self, items: &mut Vec<T>);

    /// Whether this turn's time is used up.
    fn should_stop(&mut self) -> bool;

    /// As [`Relocator::vec`], for a boxed slice.
    fn slice<T>(&mut self, items: &mut Box<[T]>) {
        let mut buffer = std::mem::take(items).into_vec();
        self.vec(&mut buffer);
        *items = buffer.into_boxed_slice();
    }
}
