//! The filter's part in folding: unfolding the keys that a command names, and pinning them if it will run later.

use std::sync::atomic::Ordering::Relaxed;

use super::incoming::Incoming;
use super::roles::{Role, role_of};
use super::{adoption, clustering, shortcuts};
use crate::host::api::{Arg, OwnedString};
use crate::host::folding::cluster::lookups::{self, Occasion};
use crate::host::folding::cluster::ownership;
use crate::host::folding::moving::{Use, use_name};
use crate::host::folding::pins::{self, Effect, Pin};
use crate::host::folding::state::{MAY_READ_IN_PLACE, STATE, folded_keys, own};
use crate::host::folding::{eviction, journal, listing, reading, sorting};
use crate::store::fold::Fold;

/// A `SORT` that may read more keys than this goes to its stand-in, which unfolds only those that it does read.
const FEW_SORTED_KEYS: usize = 1000;
/// For a user who may not run the stand-in.
const MANY_SORTED_KEYS: usize = 100_000;

/// What a command needs from adoption.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Nothing,
    /// It may tell something of its client.
    Notice,
    StandIn,
    /// It has been given the name of a command of ours.
    IsRenamed,
}

fn effect_of(role: Role, word_count: usize) -> Effect {
    match role {
        Role::BeginsOrEndsTransaction => Effect::BeginsOrEndsTransaction,
        // `MULTI` may have been renamed.
        Role::Unknown if word_count == 1 => Effect::BeginsOrEndsTransaction,
        Role::Blocks | Role::Unknown => Effect::Blocks,
        Role::Watches => Effect::Watches,
        Role::Unwatches => Effect::Unwatches,
        _ => Effect::None,
    }
}

fn for_each_name(call: &Incoming, role: Role, mut visit: impl FnMut(&[u8], Use)) {
    let bytes = |at| call.word(at).bytes();
    let how = match role {
        Role::ReadsFirst if call.word_count() > 1 => return visit(bytes(1), Use::Writes(0)),
        Role::WritesFirst if call.word_count() > 1 => {
            return visit(bytes(1), Use::Writes(call.words_from(2).map(|word| word.bytes().len()).sum()));
        }
        Role::ReplacesFirst if call.word_count() > 1 => return visit(bytes(1), Use::Replaces),
        Role::RunsScript if STATE.is_cluster.get() => return clustering::prepare_script(call, visit),
        Role::WritesPairs => {
            return (2..call.word_count())
                .step_by(2)
                .for_each(|at| visit(bytes(at - 1), Use::Writes(bytes(at).len())));
        }
        Role::ReadsAny | Role::Blocks | Role::Watches => Use::Writes(0),
        Role::WritesAny | Role::Sorts => Use::Replaces,
        Role::Unknown => Use::Mentions,
        _ => return,
    };
    call.words_from(1).for_each(|word| visit(word.bytes(), how));
}

pub fn prepare(call: &mut Incoming) -> Need {
    let Some(client_id) = call.client_id() else { return Need::Nothing };
    let need = if STATE.is_cluster.get() {
        prepare_in_cluster(call, client_id)
    } else {
        prepare_keys(call, client_id, true)
    };
    journal::write_from_filter(client_id);
    eviction::before_command(client_id);
    need
}

fn prepare_in_cluster(call: &mut Incoming, client_id: u64) -> Need {
    clustering::forget_detour();
    let ((need, is_renamed), has_left_a_key) = lookups::during(Occasion::Filter { client_id }, || {
        let need = prepare_keys(call, client_id, !ownership::may_have_open_slots());
        (need, role_of(call.word(0).bytes()).0 == Role::Cluster && clustering::prepare(call, client_id))
    });
    if is_renamed || (has_left_a_key && clustering::detour(call)) { Need::IsRenamed } else { need }
}

#[inline(always)]
fn prepare_keys(call: &mut Incoming, client_id: u64, may_read_in_place: bool) -> Need {
    let (role, shortcut) = role_of(call.word(0).bytes());
    let effect = effect_of(role, call.word_count());
    let (is_queued, is_paused) = (pins::note_command(client_id, effect), own().is_paused());
    STATE.saw_pause.set(STATE.saw_pause.get() || is_paused);
    reading::forget_rows();
    let runs_now = !is_queued && !STATE.saw_pause.get() && !STATE.is_loading.get();
    let shortcut = shortcut.filter(|_| runs_now && may_read_in_place && MAY_READ_IN_PLACE.load(Relaxed));
    match shortcut.and_then(|shortcut| shortcuts::prepare(call, client_id, shortcut)) {
        Some(true) => Need::IsRenamed,
        Some(false) => Need::Nothing,
        None => unfold_for(call, client_id, role, is_queued, is_paused),
    }
}

fn unfold_for(call: &Incoming, client_id: u64, role: Role, is_queued: bool, is_paused: bool) -> Need {
    let effect = effect_of(role, call.word_count());
    let is_pinned = is_queued || matches!(effect, Effect::Blocks | Effect::Watches);
    // The server will refuse the command, and the file that is loading must not find a key elsewhere than it says.
    let is_refused = STATE.is_loading.get() && own().is_replaying_a_file() && own().is_connected(client_id);
    for_each_name(call, role, |name, how| {
        if !is_refused {
            use_name(name, how);
        }
        if is_pinned {
            pins::pin(client_id, effect, Pin::of(name));
        }
    });
    match role {
        Role::ListsKeys => return prepare_listing(call, is_queued || is_paused),
        Role::Sorts if !is_refused => return prepare_sort(call, client_id, is_queued || is_paused),
        Role::ChangesClient | Role::Unwatches => shortcuts::forget_client(client_id),
        // A transaction may hold any of these, and any may have been renamed.
        Role::ChangesUsers | Role::BeginsOrEndsTransaction | Role::Unknown => shortcuts::forget_clients(),
        _ => {}
    }
    STATE.saw_unknown_command.set(STATE.saw_unknown_command.get() || role == Role::Unknown);
    if role == Role::ChangesClient { Need::Notice } else { Need::Nothing }
}

/// The built-in sees all keys if none is folded by the time that it runs.
fn prepare_listing(call: &Incoming, runs_later: bool) -> Need {
    if runs_later || !STATE.folds.borrow().values().all(Fold::is_vacant) {
        return Need::StandIn;
    }
    if call.word(0).is("SCAN") || call.word(0).is("CLUSTERSCAN") {
        listing::note_untracked_scan();
    }
    Need::Nothing
}

/// The built-in is the better one to run, if the keys that it will read can be told now.
fn prepare_sort(call: &Incoming, client_id: u64, runs_later: bool) -> Need {
    let args: Vec<Arg> = call.words_from(1).collect();
    if sorting::patterns(&args).is_empty() {
        return Need::Nothing;
    }
    // A script's filter would look for the key in the slot of the command before.
    if STATE.is_cluster.get() && !own().is_connected(client_id) {
        return Need::StandIn;
    }
    let stand_in = if call.word(0).is("SORT") { "SHARD.PROXY" } else { "SHARD.PROXY_RO" };
    let stand_in = OwnedString::new(stand_in.as_bytes());
    let has_stand_in =
        adoption::is_known_to_permit(own(), client_id, &[stand_in.as_arg(), call.word(0), args[0]]);
    let most = if has_stand_in { FEW_SORTED_KEYS } else { MANY_SORTED_KEYS };
    if !runs_later && adoption::may_look_at_keys() {
        return if sorting::unfold_for(&args, most) { Need::Nothing } else { Need::StandIn };
    }
    if has_stand_in || folded_keys() > MANY_SORTED_KEYS {
        return Need::StandIn;
    }
    sorting::unfold_all_for(&args);
    pins::pin(client_id, Effect::Blocks, Pin::Everything);
    Need::Nothing
}
