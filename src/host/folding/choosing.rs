//! Which keys of an idle name can be folded whole, and folding those.

use super::listing::trace_epoch;
use super::pins::{self, Pin};
use super::state::{STATE, covers, own};
use super::{moving, outgrown};
use crate::host::api::{Answer, OwnedString};
use crate::host::values::{Builtin, KeyType, Keyspace, ScanCursor};
use crate::store::fold::{Content, ContentType};

/// During one slice.
pub struct Database {
    number: i32,
    has_only_lasting_fields: Option<bool>,
}

impl Database {
    pub fn new(number: i32) -> Database {
        Database { number, has_only_lasting_fields: None }
    }

    /// Whether none of a hash's fields has a TTL.
    fn lasts(&mut self, key: &OwnedString, hash: &Content) -> bool {
        let keys = Keyspace::new(own());
        let Some(builtin) = keys.builtin(key.as_arg(), KeyType::Hash) else { return false };
        if let Some(has_one) = builtin.has_expiring_field() {
            return !has_one;
        }
        let rule_out = || builtin.is_among_lasting_fields(own()) || !own().has_command(c"HPEXPIRETIME");
        let is_ruled_out = *self.has_only_lasting_fields.get_or_insert_with(rule_out);
        drop(builtin);
        is_ruled_out
            || own().all_fields_last(key.as_arg(), hash.pairs().map(|(field, _)| field)).unwrap_or(false)
    }
}

/// A compact hash that is beyond the server's limits for one, as after `RESTORE`, would come back as a table without order.
fn keeps_order(key: &OwnedString, hash: &Content) -> bool {
    let limit = own().server_settings().hash;
    let stays_compact =
        hash.pairs().len() <= limit.entries && hash.items().all(|item| item.len() <= limit.item_bytes);
    // Only a compact hash, or a tiny table, is scanned in one step.
    let takes_steps = |value: Builtin| value.scan(&mut ScanCursor::default(), &mut Vec::new());
    let is_table = |answer: Answer| answer.whole().bytes() == b"hashtable";
    stays_compact
        || hash.pairs().len() == 1
        || Keyspace::new(own()).builtin(key.as_arg(), KeyType::Hash).is_some_and(takes_steps)
        || own().ask(c"OBJECT", &[b"ENCODING", key.as_arg().bytes()]).is_ok_and(is_table)
}

/// Folds each key of this name that can be folded. Returns false if they all have to wait.
pub fn fold_everywhere(name: &[u8], databases: &mut [Database]) -> bool {
    let (keys, key) = (Keyspace::new(own()), OwnedString::new(name));
    let holds = |database: &Database, key_type| {
        own().select(database.number) && keys.key_type(key.as_arg()) == key_type
    };
    if pins::is_pinned(Pin::Lists) && databases.iter().any(|database| holds(database, KeyType::List)) {
        return false;
    }
    for database in databases.iter_mut().filter(|_| covers(name)) {
        own().select(database.number);
        moving::with_content(|content| {
            if !keys.read_content(key.as_arg(), content) {
                outgrown::note(database.number, key.as_arg(), 0);
            } else if content.would_shrink()
                && (content.content_type != ContentType::Hash
                    || (database.lasts(&key, content) && keeps_order(&key, content)))
            {
                moving::fold(database.number, key.as_arg(), content);
            }
        });
    }
    STATE.folds.borrow_mut().values_mut().for_each(|fold| fold.forget_row(name));
    if trace_epoch().is_some() {
        forget_traces_of_deleted(&key);
    }
    true
}

fn forget_traces_of_deleted(key: &OwnedString) {
    let name = key.as_arg().bytes();
    for (&database, fold) in STATE.folds.borrow_mut().iter_mut().filter(|(_, fold)| fold.has_trace(name)) {
        own().select(database);
        if fold.find(name).is_none() && Keyspace::new(own()).key_type(key.as_arg()) == KeyType::Missing {
            fold.forget_trace(name);
        }
    }
}
