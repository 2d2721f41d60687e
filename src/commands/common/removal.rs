//! Removing named entries, whichever type holds them.

use std::ffi::CStr;

use crate::host::{Arg, Context, DataType, Slot};

/// Removes elements with a `remove` that tells whether one was there, and returns how many were.
pub fn remove_each<T: DataType>(
    context: Context,
    mut slot: Slot<T>,
    elements: &[Arg],
    event: &CStr,
    remove: impl Fn(&mut T, &[u8]) -> bool,
) -> usize {
    let removed = slot
        .get()
        .map_or(0, |value| elements.iter().filter(|element| remove(value, element.bytes())).count());
    if removed > 0 {
        context.replicate_entries(removed);
        slot.changed(event);
    }
    removed
}
