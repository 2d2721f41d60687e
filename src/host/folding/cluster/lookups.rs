//! While a command runs, the server looks for every key in that command's slot, whatever the name. A script's command has
//! passed the filter before its own slot is set. A key that was unfolded into the wrong slot would be lost.

use std::cell::Cell;

use crate::host::api::{MainThread, OwnedString};
use crate::host::folding::state::{STATE, own};
use crate::host::values::Keyspace;
use crate::store::engine::NEVER;
use crate::store::fold::{Content, ContentType};
use crate::store::slots::slot_of;

/// For whom keys are being unfolded.
#[derive(Clone, Copy)]
pub enum Occasion {
    /// No command is running.
    Background,
    /// A command is running if this client has no connection.
    Filter { client_id: u64 },
    /// A command of ours is running, which names only keys that the server has let it use together.
    Command,
    /// A script's command is running under our name, for which the server has seen only one key, in this slot.
    Detour { slot: u16 },
}

static OCCASION: MainThread<Cell<Occasion>> = MainThread::new(Cell::new(Occasion::Background));
static HAS_LEFT_A_KEY: MainThread<Cell<bool>> = MainThread::new(Cell::new(false));

/// Also tells whether `work` had to leave a key folded.
pub fn during<R>(occasion: Occasion, work: impl FnOnce() -> R) -> (R, bool) {
    let outer = (OCCASION.replace(occasion), HAS_LEFT_A_KEY.replace(false));
    let result = work();
    OCCASION.set(outer.0);
    (result, HAS_LEFT_A_KEY.replace(outer.1))
}

/// The server has no word for it, so we make a key of this name and see whether its slot has one more.
fn looks_in_slot_of(database: i32, name: &[u8]) -> bool {
    let (keys, key, slot) = (Keyspace::new(own()), OwnedString::new(name), slot_of(name).to_string());
    let count = || own().ask(c"CLUSTER", &["COUNTKEYSINSLOT", &slot]).ok()?.whole().integer();
    let mut nothing = Content::default();
    nothing.restart(ContentType::String, NEVER);
    nothing.push(b"");
    own().select(database);
    let before = count();
    // A key that is there already has been found in the right slot.
    !keys.write_content(key.as_arg(), &nothing) || {
        let has_grown = count() > before;
        own().select(database);
        keys.delete_quietly(key.as_arg());
        has_grown
    }
}

/// On a server that aborts at a wrong slot, it tries only where the slot should be right. A script then takes the detour.
fn may_try_slot_of(name: &[u8]) -> bool {
    match OCCASION.get() {
        _ if !own().server_settings().asserts_slots => true,
        Occasion::Filter { .. } => false,
        Occasion::Detour { slot } => slot == slot_of(name),
        Occasion::Background | Occasion::Command => true,
    }
}

/// Whether the keys of this name, if any are folded, can be unfolded now.
pub fn can_unfold(name: &[u8]) -> bool {
    if !STATE.is_cluster.get() || matches!(OCCASION.get(), Occasion::Background) {
        return true;
    }
    let holder = STATE
        .folds
        .borrow()
        .iter()
        .find(|(_, fold)| fold.find(name).is_some())
        .map(|(&database, _)| database);
    let is_between_commands =
        || matches!(OCCASION.get(), Occasion::Filter { client_id } if own().is_connected(client_id));
    let can = holder.is_none_or(|database| {
        is_between_commands() || (may_try_slot_of(name) && looks_in_slot_of(database, name))
    });
    HAS_LEFT_A_KEY.set(HAS_LEFT_A_KEY.get() || !can);
    can
}
