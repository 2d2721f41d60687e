//! Removing a slot's folded keys, where the server removes its own. Like the server, we do it in one go.

use super::names_in;
use crate::host::api::OwnedString;
use crate::host::folding::journal;
use crate::host::folding::state::{STATE, own};
use crate::store::fold::Remains;

const AT_A_TIME: usize = 512;

/// Gives `tell` each batch that it has removed from a database.
fn remove(slot: u16, tell: impl Fn(i32, &[OwnedString])) {
    loop {
        let names = names_in(&STATE.folds.borrow(), Some(slot), AT_A_TIME);
        if names.is_empty() {
            return;
        }
        for batch in names.chunk_by(|left, right| left.0 == right.0) {
            let (database, mut folds) = (batch[0].0, STATE.folds.borrow_mut());
            let fold = folds.get_mut(&database).expect("it has these keys");
            batch.iter().for_each(|(_, name)| _ = fold.take(name, None, Remains::default()));
            drop(folds);
            let names: Vec<_> = batch.iter().map(|(_, name)| OwnedString::new(name)).collect();
            tell(database, &names);
            names.iter().for_each(|name| own().signal_gone(database, name.as_arg()));
        }
    }
}

/// For a slot that another node has taken. Each key is deleted on the replicas, which may have it in either form.
pub fn delete_lost(slot: u16) {
    remove(slot, |database, names| {
        names.iter().for_each(|name| journal::note_unfolded(database, name.as_arg().bytes()));
        journal::replicate_deletions(database, names);
    });
}

/// For a slot that Redis trims, which it does on each replica too.
pub fn trim(slot: u16) {
    remove(slot, |database, names| {
        names.iter().for_each(|name| journal::note_dropped(database, name.as_arg().bytes()))
    });
}
