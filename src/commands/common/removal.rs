//! Removing named entries, whichever type holds them.

use std::ffi::CStr;

use smallvec::SmallVec;

use crate::host::{Arg, Context, DataType, Slot};

/// Removes elements with a `remove` that tells whether one was there, and returns how many were.
pub fn remove_each<T: DataType>(
    context: Context,
    mut slot: Slot<T>,
    elements: &[Arg],
    event: &CStr,
    remove: impl Fn(&mut T, &[u8]) -> bool,
) -> usize {
    let mut removed = SmallVec::<[&[u8]; 8]>::new();
    if let Some(value) = slot.get() {
        removed
            .extend(elements.iter().map(|element| element.bytes()).filter(|element| remove(value, element)));
    }
    if !removed.is_empty() {
        context.replicate_entries(removed.len());
        slot.changed_entries(&[(T::EVENT_CLASS, event)], &removed);
    }
    removed.len()
}
