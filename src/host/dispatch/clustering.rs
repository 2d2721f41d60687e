//! The filter's part in folding on a cluster: `CLUSTER` itself, and a script's command in another slot than the last.

use std::cell::RefCell;
use std::ffi::CString;

use super::adoption::Caller;
use super::call::{Call, NOT_FOR_CLIENTS};
use super::incoming::Incoming;
use crate::host::api::{Arg, Error, MainThread, Outcome, OwnedString};
use crate::host::folding::cluster::lookups::{self, Occasion};
use crate::host::folding::cluster::{self, ownership};
use crate::host::folding::moving::{self, Use};
use crate::host::folding::pins::{self, Effect, Pin};
use crate::host::folding::state::{STATE, own};
use crate::host::folding::{journal, sorting};
use crate::store::slots::{SLOTS, slot_of};

/// The words of the command that [`detour`] has just replaced.
static DETOURED: MainThread<RefCell<Vec<OwnedString>>> = MainThread::new(RefCell::new(Vec::new()));

pub fn parse_slot(word: Arg) -> Option<u16> {
    u16::try_from(word.integer().ok()?).ok().filter(|&slot| slot < SLOTS)
}

/// Of `CLUSTER`'s arguments.
pub fn starts_atomic_migration(args: &[Arg]) -> bool {
    match args {
        [first, second, _, _, ..] => {
            first.is("MIGRATESLOTS")
                || (first.is("MIGRATION") && second.is("IMPORT"))
                || (first.is("SYNCSLOTS") && second.is("SYNC"))
        }
        _ => false,
    }
}

fn is_any(subcommand: Arg, names: &[&str]) -> bool {
    names.iter().any(|name| subcommand.is(name))
}

/// For `CLUSTER`'s arguments, the slot that the server will look for keys in (with `None` any), and how many it has to find.
pub fn keys_to_show(args: &[Arg]) -> Option<(Option<u16>, usize)> {
    match *args {
        [first, ..] if is_any(first, &["REPLICATE", "RESET", "FLUSHSLOTS"]) => Some((None, 1)),
        [first, slot, state, _, ..] if first.is("SETSLOT") && state.is("NODE") => {
            Some((Some(parse_slot(slot)?), 1))
        }
        [first, slot] | [first, slot, _] if first.is("FLUSHSLOT") => {
            Some((Some(parse_slot(slot)?), usize::MAX))
        }
        _ => None,
    }
}

/// Tells whether it could show all that the command needs.
fn show_keys(words: &[Arg], client_id: u64) -> bool {
    let is_refused = || matches!(Caller::of(own(), client_id), Caller::User(user) if user.has_known_rules() && !user.may_run_in_some_database(words));
    let Some((slot, most)) = keys_to_show(&words[1..]).filter(|&(_, most)| most == 1 || !is_refused()) else {
        return true;
    };
    if own().connection(client_id).is_some_and(|connection| connection.is_in_transaction) {
        pins::pin(client_id, Effect::Blocks, Pin::Everything);
    }
    !lookups::during(Occasion::Filter { client_id }, || cluster::show_keys(slot, most)).1
}

/// For `CLUSTER`. Tells whether it has renamed the command.
pub fn prepare(call: &mut Incoming, client_id: u64) -> bool {
    let words: Vec<Arg> = call.words_from(0).collect();
    let [_, subcommand, ref rest @ ..] = words[..] else { return false };
    let lists_keys = (subcommand.is("COUNTKEYSINSLOT") && rest.len() == 1)
        || (subcommand.is("GETKEYSINSLOT") && rest.len() == 2);
    let changes_slots = is_any(
        subcommand,
        &["SETSLOT", "ADDSLOTS", "ADDSLOTSRANGE", "DELSLOTS", "DELSLOTSRANGE", "FLUSHSLOTS"],
    );
    if (changes_slots || lists_keys) && own().is_connected(client_id) {
        // The keys of a slot that was lost a moment ago must not come back with it.
        ownership::refresh();
    }
    if changes_slots {
        ownership::expect_change(client_id);
    }
    let is_ours = lists_keys
        || !show_keys(&words, client_id)
        || (starts_atomic_migration(&words[1..]) && !cluster::may_migrate_atomically());
    if is_ours {
        call.replace(0, OwnedString::new(b"SHARD.PROXY_CLUSTER"));
    }
    is_ours
}

/// The keys that a script declares, by which the server routes it.
pub fn prepare_script(call: &Incoming, mut visit: impl FnMut(&[u8], Use)) {
    let declared = call.words_from(2).next().and_then(|count| usize::try_from(count.integer().ok()?).ok());
    call.words_from(3).take(declared.unwrap_or(0)).for_each(|key| visit(key.bytes(), Use::Writes(0)));
}

/// For a command with a word that names a key which had to stay folded. If that is one of its keys, it goes to a command
/// of ours on the same key, which runs once the server has set the slot. Tells whether it does.
pub fn detour(call: &mut Incoming) -> bool {
    let words: Vec<Arg> = call.words_from(0).collect();
    let is_folded = |key: &Arg| STATE.folds.borrow().values().any(|fold| fold.find(key.bytes()).is_some());
    let Some(key) = own().keys_of(&words).into_iter().find(is_folded) else { return false };
    let name: &[u8] = if own().writes(words[0]) { b"SHARD.PROXY_SLOT" } else { b"SHARD.PROXY_SLOT_RO" };
    let key = OwnedString::new(key.bytes());
    DETOURED.replace(words.iter().map(|word| OwnedString::new(word.bytes())).collect());
    call.replace(0, OwnedString::new(name));
    call.replace(1, key);
    true
}

/// Call it for every command.
pub fn forget_detour() {
    DETOURED.borrow_mut().clear();
}

impl Call<'_> {
    /// Runs the command that was sent on a detour.
    pub fn end_detour(&mut self, key: Arg) -> Outcome {
        let words = DETOURED.take();
        let words: Vec<Arg> = words.iter().map(OwnedString::as_arg).collect();
        let (name, args) = words.split_first().ok_or(NOT_FOR_CLIENTS)?;
        let unfold_all = || {
            own().keys_of(&words).iter().for_each(|key| moving::use_name(key.bytes(), Use::Replaces));
            if name.is("SORT") || name.is("SORT_RO") {
                sorting::unfold_for(args, usize::MAX);
            }
        };
        let ((), has_left_a_key) =
            lookups::during(Occasion::Detour { slot: slot_of(key.bytes()) }, unfold_all);
        journal::write(self.context);
        if has_left_a_key {
            return Err(Error::fixed("CROSSSLOT Keys in request don't hash to the same slot"));
        }
        let format = if self.context.has_user()? { c"!0ECv" } else { c"!0Ev" };
        let name = CString::new(name.bytes()).map_err(|_| NOT_FOR_CLIENTS)?;
        self.reply.relay(&self.context.call(&name, format, args)?);
        Ok(())
    }
}
