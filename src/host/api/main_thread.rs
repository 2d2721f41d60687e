//! State that only the holder of the server's lock uses.

use std::ops::Deref;

/// A static that needs no lock of its own. Workers, the trainer and a type's `free` must keep away from it.
pub struct MainThread<T>(T);

// SAFETY: only `host` can make one, and it uses them in callbacks that the server makes while it holds its own lock.
unsafe impl<T> Sync for MainThread<T> {}

impl<T> MainThread<T> {
    pub const fn new(state: T) -> Self {
        MainThread(state)
    }
}

impl<T> Deref for MainThread<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
