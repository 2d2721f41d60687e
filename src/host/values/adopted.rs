//! The names that `shardpack.adopt` covers, which folding has to know as well as adoption.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::patterns::Patterns;
use crate::host::api::{Arg, MainThread};

pub static PATTERNS: MainThread<RefCell<Patterns>> = MainThread::new(RefCell::new(Patterns::NONE));
pub static TAKES_NEW_KEYS: AtomicBool = AtomicBool::new(true);

/// Takes a new list, or keeps the old one and tells why.
pub fn replace_patterns(text: &[u8]) -> Result<(), String> {
    Patterns::parse(text).map(|patterns| *PATTERNS.borrow_mut() = patterns)
}

/// With a space between each two.
pub fn listed() -> String {
    // A crash report may ask while they are being replaced.
    PATTERNS.try_borrow().map_or(String::new(), |patterns| patterns.listed())
}

pub fn has_patterns() -> bool {
    !PATTERNS.borrow().is_empty()
}

pub fn matches(name: Arg) -> bool {
    matches_bytes(name.bytes())
}

pub fn matches_bytes(name: &[u8]) -> bool {
    PATTERNS.borrow().matches(name)
}

/// Whether a name that starts like this might match.
pub fn may_match_after(start: &[u8]) -> bool {
    PATTERNS.borrow().may_match_after(start)
}

/// Whether a key of this name that is not ours may become so, at once or when it is large.
pub fn may_take(name: &[u8]) -> bool {
    TAKES_NEW_KEYS.load(Relaxed) && matches_bytes(name)
}
