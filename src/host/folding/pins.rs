//! The names that must stay unfolded for a command that has passed the filter and has not run yet, and for `WATCH`.
//!
//! A command's words only say when to ask the server, for the command may be refused. And a pin is 16 bits of a name's
//! fingerprint, so that what a client can make us keep is bounded. It may hold a few other names too, which costs nothing.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

use super::state::own;
use super::working_set::Fingerprint;
use crate::host::api::MainThread;

/// Each check asks about so many clients, and two more for each that has come since the last.
const CHECKED_CLIENTS: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pin {
    /// For a client whose commands the filter did not see.
    Everything,
    /// For one that was waiting to move an element.
    Lists,
    Names(u16),
    /// For a queued built-in command that adoption has left alone, and that would fail on a value of ours.
    Builtin(u16),
}

impl Pin {
    pub fn of(name: &[u8]) -> Pin {
        Pin::Names(Fingerprint::of(name).short())
    }

    pub fn builtin(name: &[u8]) -> Pin {
        Pin::Builtin(Fingerprint::of(name).short())
    }
}

/// What a command may do to its client.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    None,
    BeginsOrEndsTransaction,
    Blocks,
    Watches,
    Unwatches,
}

#[derive(Default)]
struct Client {
    /// For its queued commands, or the one that it is blocked in.
    waiting: BTreeSet<Pin>,
    watched: BTreeSet<Pin>,
    is_in_transaction: bool,
    /// Whether that may have changed.
    may_have_crossed: bool,
    /// Whether it has queued a command that may give any key a value of ours.
    has_own_command: bool,
    /// Its last `WATCH` or `UNWATCH`, until the server has told what came of it.
    unconfirmed: Option<Effect>,
}

/// How many clients' sets have each pin.
type Counts = BTreeMap<Pin, u32>;

struct Pins {
    clients: BTreeMap<u64, Client>,
    counts: Counts,
    last_checked: u64,
    newcomers: usize,
}

static PINS: MainThread<RefCell<Pins>> = MainThread::new(RefCell::new(Pins {
    clients: BTreeMap::new(),
    counts: Counts::new(),
    last_checked: 0,
    newcomers: 0,
}));

fn release(pins: &mut BTreeSet<Pin>, counts: &mut Counts) {
    for pin in std::mem::take(pins) {
        if counts.get_mut(&pin).is_some_and(|count| std::mem::replace(count, *count - 1) == 1) {
            counts.remove(&pin);
        }
    }
}

impl Client {
    /// For a client that is not blocked.
    fn note_transaction(&mut self, is_in_transaction: bool, counts: &mut Counts) {
        if self.is_in_transaction && !is_in_transaction {
            release(&mut self.watched, counts);
        }
        if !is_in_transaction {
            release(&mut self.waiting, counts);
            self.has_own_command = false;
        }
        (self.is_in_transaction, self.may_have_crossed) = (is_in_transaction, false);
    }

    fn is_plain(&self) -> bool {
        self.waiting.is_empty()
            && self.watched.is_empty()
            && !self.is_in_transaction
            && !self.may_have_crossed
    }
}

impl Pins {
    fn client(&mut self, id: u64) -> (&mut Client, &mut Counts) {
        self.newcomers += usize::from(!self.clients.contains_key(&id));
        (self.clients.entry(id).or_default(), &mut self.counts)
    }

    fn drop_if_plain(&mut self, id: u64) {
        if self.clients.get(&id).is_some_and(Client::is_plain) {
            self.clients.remove(&id);
        }
    }
}

/// Takes note of a client's next command, and tells whether it will be queued.
pub fn note_command(id: u64, effect: Effect) -> bool {
    let mut pins = PINS.borrow_mut();
    if effect != Effect::BeginsOrEndsTransaction && !pins.clients.contains_key(&id) {
        return false;
    }
    let (client, counts) = pins.client(id);
    let is_queued = match client.may_have_crossed {
        true => own().connection(id).is_some_and(|connection| connection.is_in_transaction),
        false => client.is_in_transaction,
    };
    client.note_transaction(is_queued, counts);
    // `RESET` does both.
    client.may_have_crossed = matches!(effect, Effect::BeginsOrEndsTransaction | Effect::Unwatches);
    if effect == Effect::Unwatches {
        client.unconfirmed = Some(effect);
    }
    pins.drop_if_plain(id);
    is_queued
}

/// Until the client's command has run, or with [`Effect::Watches`] until it watches no more.
pub fn pin(id: u64, effect: Effect, pin: Pin) {
    let mut pins = PINS.borrow_mut();
    let (client, counts) = pins.client(id);
    let set = if effect == Effect::Watches {
        client.unconfirmed = Some(effect);
        &mut client.watched
    } else {
        &mut client.waiting
    };
    if set.insert(pin) {
        *counts.entry(pin).or_default() += 1;
    }
}

pub fn is_pinned(pin: Pin) -> bool {
    PINS.borrow().counts.contains_key(&pin)
}

/// Whether a transaction that is still open, or running, needs this name to have no value of ours.
pub fn is_expected_builtin(name: &[u8]) -> bool {
    let (pins, pin) = (PINS.borrow(), Pin::builtin(name));
    let is_open = |id| own().connection(id).is_some_and(|connection| connection.is_in_transaction);
    pins.counts.contains_key(&pin)
        && pins.clients.iter().any(|(&id, it)| it.waiting.contains(&pin) && is_open(id))
}

/// For a command that has just passed [`note_command`].
pub fn note_own_command(id: u64) {
    if let Some(client) = PINS.borrow_mut().clients.get_mut(&id) {
        client.has_own_command = client.is_in_transaction;
    }
}

/// Of a transaction that we have seen from its start.
pub fn has_only_builtin_commands(id: u64) -> bool {
    let is_plain =
        |it: &Client| it.is_in_transaction && !it.has_own_command && !it.waiting.contains(&Pin::Everything);
    PINS.borrow().clients.get(&id).is_some_and(is_plain)
}

/// A client that has this pin.
pub fn holder_of(pin: Pin) -> Option<u64> {
    let pins = PINS.try_borrow().ok().filter(|pins| pins.counts.contains_key(&pin))?;
    pins.clients
        .iter()
        .find(|(_, it)| it.waiting.contains(&pin) || it.watched.contains(&pin))
        .map(|(&id, _)| id)
}

/// Call it as the filter starts to see commands.
pub fn start_afresh() {
    let mut pins = PINS.borrow_mut();
    (pins.clients, pins.counts) = Default::default();
    drop(pins);
    for listed in own().clients(&[]).unwrap_or_default() {
        if listed.has_any_flag(&['x']) {
            pin(listed.id, Effect::Blocks, Pin::Everything);
            PINS.borrow_mut().client(listed.id).0.may_have_crossed = true;
        } else if listed.has_any_flag(&['b']) && matches!(listed.field("cmd"), Some("blmove" | "brpoplpush"))
        {
            pin(listed.id, Effect::Blocks, Pin::Lists);
        }
        if listed.field("watch").is_some_and(|keys| keys != "0") {
            pin(listed.id, Effect::Watches, Pin::Everything);
        }
    }
}

/// Releases what some clients need no more. Call it only when the server has run every command that it has unblocked.
pub fn check_some() {
    let mut pins = PINS.borrow_mut();
    let count = CHECKED_CLIENTS + 2 * std::mem::take(&mut pins.newcomers);
    let Pins { clients, last_checked, .. } = &*pins;
    let in_turn = clients.range((Excluded(last_checked), Unbounded)).chain(clients.range(..=last_checked));
    for id in in_turn.map(|(&id, _)| id).take(count).collect::<Vec<_>>() {
        let (client, counts) = pins.client(id);
        check(id, client, counts);
        pins.drop_if_plain(id);
        pins.last_checked = id;
    }
}

fn check(id: u64, client: &mut Client, counts: &mut Counts) {
    let Some(connection) = own().connection(id) else {
        client.note_transaction(false, counts);
        return release(&mut client.watched, counts);
    };
    if connection.is_blocked {
        return;
    }
    client.note_transaction(connection.is_in_transaction, counts);
    if let Some(last) = client.unconfirmed.take().filter(|_| !client.watched.is_empty()) {
        let listed = own().clients(&["ID", &id.to_string()]).and_then(|mut listed| listed.pop());
        // Before Redis 7.4 the server does not tell.
        let told = listed.and_then(|listed| Some(listed.field("watch")? == "0"));
        if told.unwrap_or(last == Effect::Unwatches && !connection.is_in_transaction) {
            release(&mut client.watched, counts);
        }
    }
}
