//! Folding on a node of a cluster, where the server decides much by the keys that it can see in a slot.
//!
//! `ownership` follows which slots are the node's, and `dropping` removes the folded keys of the others. `lookups` guards
//! against the server's looking for a key in the wrong slot. Here we show the server a few keys when it is about to ask
//! whether there are any.

pub mod dropping;
pub mod lookups;
pub mod ownership;

use std::cell::Cell;

use super::moving::{self, Use};
use super::state::{STATE, folded_keys, own};
use crate::host::api::{MainThread, log_warning};
use crate::store::fold::{Fold, Folds};
use crate::store::slots::SLOTS;

/// Atomic migrations to or from this node. Nothing is folded during one.
static MIGRATIONS: MainThread<Cell<u32>> = MainThread::new(Cell::new(0));

/// So many folded keys of a slot, or with `None` of any, in each database.
pub fn names_in(folds: &Folds, slot: Option<u16>, most: usize) -> Vec<(i32, Vec<u8>)> {
    let names = |(&database, fold): (&i32, &Fold)| {
        fold.names(slot, most).into_iter().map(move |name| (database, name))
    };
    folds.iter().flat_map(names).collect()
}

fn unfold_for_good(slot: Option<u16>, most: usize) {
    let names = names_in(&STATE.folds.borrow(), slot, most);
    names.iter().for_each(|(database, name)| _ = moving::unfold_for_good(*database, name));
}

/// Unfolds so many keys of a slot, or with `None` of any, in each database.
pub fn show_keys(slot: Option<u16>, most: usize) {
    let names = names_in(&STATE.folds.borrow(), slot, most);
    names.iter().for_each(|(_, name)| moving::use_name(name, Use::Mentions));
}

/// A node that starts claims the free slots that it has keys in, and marks those of others as being imported.
pub fn show_keys_of_other_slots() {
    for slot in (0..SLOTS).filter(|&slot| folded_keys() > 0 && !ownership::is_ours(slot)) {
        unfold_for_good(Some(slot), 1);
    }
}

/// An atomic migration would leave the folded keys behind.
pub fn may_migrate_atomically() -> bool {
    !STATE.is_on.get() && folded_keys() == 0
}

pub fn is_migrating() -> bool {
    MIGRATIONS.get() > 0
}

pub fn begin_migration(sends_keys: bool) {
    MIGRATIONS.set(MIGRATIONS.get() + 1);
    if sends_keys && folded_keys() > 0 && !own().is_replica() {
        log_warning("unfolding every key, for an atomic slot migration that could not be refused");
        unfold_for_good(None, usize::MAX);
    }
}

pub fn end_migration() {
    MIGRATIONS.set(MIGRATIONS.get().saturating_sub(1));
}
