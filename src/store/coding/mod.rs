//! Values that take less room than the bytes that were written. None of this is stored: a load learns afresh.
//!
//! A [`CodedTable`] is a table with a `codebook` of what has been learned from its values: `words`, forms, symbols
//! and `documents`. A `meter` watches the writes and asks for a review; the `coder` then draws a `sample`, has a
//! `plan` made from it, and starts a `recoding` of the older rows, each a slice at a time. A `needle` finds a value
//! among coded rows. It uses `engine`, `forms` and `text`.

mod codebook;
mod coder;
mod documents;
mod lazy;
mod loader;
mod meter;
mod needle;
mod plan;
mod recoding;
mod sample;
mod table;
#[cfg(test)]
mod tests;
mod words;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub use codebook::is_absent;
pub use documents::looks_random;
pub(crate) use lazy::LazyValue;
pub use loader::Loader;
pub(crate) use needle::Needle;
pub use plan::Job;
pub use sample::Sample;
pub use table::CodedTable;

use super::engine::names;

/// While it is off, new values are kept as they are written.
pub static IS_ON: AtomicBool = AtomicBool::new(true);
/// Set by a program that calls [`Upkeep::tend`] itself. Otherwise each write does any upkeep on the spot.
pub static IS_HOSTED: AtomicBool = AtomicBool::new(false);

#[cfg(any(test, feature = "fuzzing"))]
thread_local! {
    pub static IS_SIMULATED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

pub fn is_hosted() -> bool {
    #[cfg(any(test, feature = "fuzzing"))]
    if IS_SIMULATED.get() {
        return true;
    }
    IS_HOSTED.load(Relaxed)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    #[default]
    None,
    /// After a pause, in which a key that is being filled may grow enough to learn from.
    Soon,
    Now,
}

/// Work that a value wants done between commands.
pub trait Upkeep {
    fn urgency(&self) -> Urgency;

    /// Does a slice of the work, of some tenths of a millisecond at most. Returns false if all that it can do is to
    /// wait for a job that it has given to `submit`.
    fn tend(&mut self, submit: &mut dyn FnMut(Job)) -> bool;

    /// Does all of it here and now.
    fn settle(&mut self) {
        while self.urgency() != Urgency::None {
            self.tend(&mut Job::run);
        }
    }
}

/// Frees what no key owns and nobody has used since the last call.
pub fn tidy() {
    names::sweep();
    documents::release_idle_contexts();
}
