//! The filter's part in reading a folded key in place: giving the read the name of our command for it.
//!
//! The server checks its ACLs against the new name, and words some refusals with it. So a read is renamed only for a plain
//! connection whose user may run both. Asking costs as much as the read, so the answer is kept until a command could change it.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::ops::{Range, RangeInclusive};

use smallvec::SmallVec;

use super::adoption::{self, Caller, User};
use super::call::Call;
use super::command::Command;
use super::incoming::Incoming;
use super::key_specs::KeyPattern;
use super::syntax;
use crate::host::api::{Arg, MainThread, Outcome, OwnedString, c_line};
use crate::host::folding::moving::{self, Use};
use crate::host::folding::reading::{self, Rows};
use crate::host::folding::state::own;
use crate::host::folding::working_set::Fingerprint;
use crate::store::fold::ContentType;

/// Our command's name is the built-in's after this.
const PREFIX: &str = "SHARD.FOLDED_";
const MAX_SHORTCUTS: usize = 16;

pub struct Shortcut {
    pub builtin: CString,
    number: usize,
    command: &'static Command,
    word_counts: RangeInclusive<usize>,
    takes_many_keys: bool,
    needed_type: Option<ContentType>,
}

impl Shortcut {
    /// In the order of their commands.
    pub fn all(commands: &[&'static Command]) -> Vec<Shortcut> {
        let readers = commands.iter().filter_map(|it| Some((*it, it.name.strip_prefix(PREFIX)?)));
        let shortcut = |((command, builtin), number): ((&'static Command, &str), usize)| {
            let arity = syntax::arity(&syntax::parse(command.syntax));
            Shortcut {
                builtin: c_line(&builtin.to_lowercase()),
                number,
                command,
                word_counts: arity.unsigned_abs() as usize..=arity.try_into().unwrap_or(usize::MAX),
                takes_many_keys: command
                    .keys
                    .iter()
                    .any(|(pattern, _)| matches!(pattern, KeyPattern::From(_))),
                needed_type: command.needed_type,
            }
        };
        readers.zip(0..MAX_SHORTCUTS).map(shortcut).collect()
    }

    fn own_name(&self) -> OwnedString {
        static NAMES: MainThread<[OnceCell<OwnedString>; MAX_SHORTCUTS]> =
            MainThread::new([const { OnceCell::new() }; MAX_SHORTCUTS]);
        NAMES[self.number].get_or_init(|| OwnedString::new(self.command.name.as_bytes())).share()
    }

    /// Of a call with so many words, unless that is the wrong number.
    fn key_count(&self, words: usize) -> Option<usize> {
        self.word_counts.contains(&words).then_some(if self.takes_many_keys { words - 1 } else { 1 })
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Permission {
    #[default]
    Unknown,
    ForAllKeys,
    ForSomeKeys,
    Refused,
}

struct Reader {
    database: i32,
    touches_keys: bool,
    permissions: [Permission; MAX_SHORTCUTS],
}

/// By the client's id. Nothing for one that is in a transaction, has subscribed, or has no connection.
static READERS: MainThread<RefCell<BTreeMap<u64, Option<Reader>>>> =
    MainThread::new(RefCell::new(BTreeMap::new()));

pub fn forget_client(client_id: u64) {
    READERS.borrow_mut().remove(&client_id);
}

/// Call it now and then too, since another module can change a user without a command.
pub fn forget_clients() {
    READERS.borrow_mut().clear();
}

/// Nothing for a client that has no [`Reader`].
pub fn database_of(client_id: u64) -> Option<i32> {
    let mut readers = READERS.borrow_mut();
    Some(readers.entry(client_id).or_insert_with(|| Reader::ask(client_id)).as_ref()?.database)
}

impl Reader {
    fn ask(client_id: u64) -> Option<Reader> {
        let connection =
            own().connection(client_id).filter(|it| !it.is_in_transaction && !it.is_subscribed)?;
        let is_untouching = || {
            own().clients_flagged(&["ID", &client_id.to_string()], &['T']).is_some_and(|ids| !ids.is_empty())
        };
        let touches_keys = !(adoption::may_be_untouching(client_id) && is_untouching());
        Some(Reader { database: connection.database, touches_keys, permissions: Default::default() })
    }

    fn may_run(&mut self, client_id: u64, shortcut: &Shortcut, call: &Incoming) -> bool {
        let permission = &mut self.permissions[shortcut.number];
        if let Permission::Unknown | Permission::ForSomeKeys = permission {
            let Caller::User(user) = Caller::of(own(), client_id) else { return false };
            let (own_name, nothing) = (shortcut.own_name(), OwnedString::new(b""));
            let may_run_both = |args: &mut dyn Iterator<Item = Arg>| {
                let mut words: SmallVec<[Arg; 16]> = SmallVec::new();
                words.push(call.word(0));
                args.for_each(|arg| words.push(arg));
                user.may_run(&words, self.database) && {
                    words[0] = own_name.as_arg();
                    user.may_run(&words, self.database)
                }
            };
            // Only a rule for all keys covers the empty name.
            let mut empty_names = call.words_from(1).map(|_| nothing.as_arg());
            *permission = match may_run_both(&mut call.words_from(1)) {
                false => Permission::Refused,
                true if *permission == Permission::Unknown && may_run_both(&mut empty_names) => {
                    Permission::ForAllKeys
                }
                true => Permission::ForSomeKeys,
            };
        }
        *permission != Permission::Refused
    }
}

/// Does for a read what unfolding does, but leaves those keys folded that it can read in place. Returns whether there are
/// any, and the read has been renamed, or nothing if it has the wrong number of words.
#[inline(always)]
pub fn prepare(call: &mut Incoming, client_id: u64, shortcut: &Shortcut) -> Option<bool> {
    let keys = shortcut.key_count(call.word_count())?;
    let first_absent =
        (1..keys + 1).find_map(|at| Some((at, moving::note_use(call.word(at).bytes(), Use::Writes(0))?)));
    Some(
        first_absent
            .is_some_and(|(at, fingerprint)| find_rows(call, client_id, shortcut, at..keys + 1, fingerprint)),
    )
}

/// For the keys at these positions, of which the first is not in the working set and has this fingerprint.
fn find_rows(
    call: &mut Incoming,
    client_id: u64,
    shortcut: &Shortcut,
    positions: Range<usize>,
    first: Fingerprint,
) -> bool {
    let (mut rows, mut touches_keys, mut first) = (Rows::new(), false, Some(first));
    for at in positions.clone() {
        let name = call.word(at).bytes();
        let Some(fingerprint) = first.take().or_else(|| moving::note_use(name, Use::Writes(0))) else {
            continue;
        };
        let mut readers = READERS.borrow_mut();
        let reader = readers.entry(client_id).or_insert_with(|| Reader::ask(client_id)).as_mut();
        let row = reader.and_then(|reader| {
            let row = reading::find(reader.database, name, fingerprint, shortcut.needed_type)?;
            touches_keys = reader.touches_keys;
            (!rows.is_empty() || reader.may_run(client_id, shortcut, call)).then_some(row)
        });
        drop(readers);
        if row.is_some() {
            rows.resize(positions.end - 1, None);
            rows[at - 1] = row;
        } else {
            moving::bring_in(name, fingerprint, Use::Writes(0));
        }
    }
    if rows.is_empty() {
        return false;
    }
    reading::keep_rows(call.word(call.word_count() - 1), rows, touches_keys);
    call.replace(0, shortcut.own_name());
    true
}

impl Call<'_> {
    /// Has the built-in answer a read that cannot be done in place after all. Its first arguments are so many keys.
    pub fn read_unfolded(&mut self, builtin: &CStr, args: &[Arg], keys: usize) -> Outcome {
        if let Some(user) = User::of_caller(self.context)? {
            user.check(builtin, args, || self.keys.database_of(args[0]))?;
        }
        args[..keys].iter().for_each(|name| moving::unfold_derived(self.context, name.bytes()));
        self.reply.relay(&self.context.call(builtin, c"!0Ev", args)?);
        Ok(())
    }
}
