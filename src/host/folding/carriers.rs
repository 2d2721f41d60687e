//! Folded keys in an AOF that is rewritten as commands, which has no auxiliary data.
//!
//! The process that rewrites gives each database a *carrier*: a key whose commands are those of all the folded keys.

use std::cell::RefCell;
use std::ffi::{CStr, c_void};
use std::ptr::NonNull;

use redis_module::raw::{RedisModuleIO, RedisModuleString};

use super::journal::{self, Move, Record};
use super::state::{STATE, folded_keys, own};
use crate::host::api::{Context, MainThread, OwnedString, guarded_snapshot};
use crate::host::values::{Keyspace, TypeHandle, emit_command};
use crate::store::engine::NEVER;
use crate::store::fold::{Content, ContentType};

pub static HANDLE: TypeHandle = TypeHandle::new(c"shrd-fold", "fold");
/// By database and name.
static CARRIERS: MainThread<RefCell<Vec<(i32, OwnedString)>>> = MainThread::new(RefCell::new(Vec::new()));

/// Call it as the server starts to rewrite its AOF, in the process that does so.
pub fn place(context: Context) {
    journal::forget_unannounced();
    guarded_snapshot(|| {
        if folded_keys() == 0 || context.server_setting("aof-use-rdb-preamble").is_some_and(|it| it == b"yes")
        {
            return;
        }
        let databases: Vec<_> = STATE.folds.borrow().keys().copied().collect();
        for database in databases {
            let name = own().unused_name_beside(OwnedString::new(b"fold").as_arg());
            own().select(database);
            Keyspace::new(own()).put_raw(name.as_arg(), &HANDLE, NonNull::dangling());
            CARRIERS.borrow_mut().push((database, name));
        }
    });
}

pub fn remove() {
    for (database, name) in CARRIERS.take() {
        own().select(database);
        Keyspace::new(own()).delete_quietly(name.as_arg());
    }
}

/// The commands that make a key, each with the words after its name.
fn commands_for(name: &[u8], content: &Content, mut emit: impl FnMut(&CStr, &[OwnedString])) {
    let mut words = vec![OwnedString::new(name)];
    for (at, item) in content.items().enumerate() {
        words.extend(content.scores.get(at).map(|score| OwnedString::new(format!("{score:e}").as_bytes())));
        words.push(OwnedString::new(item));
    }
    let command = match content.content_type {
        ContentType::String => c"SET",
        ContentType::Hash => c"HSET",
        ContentType::List => c"RPUSH",
        ContentType::SortedSet => c"ZADD",
    };
    emit(command, &words);
    if content.deadline != NEVER {
        emit(c"PEXPIREAT", &[name, content.deadline.to_string().as_bytes()].map(OwnedString::new));
    }
}

pub unsafe extern "C" fn rewrite(io: *mut RedisModuleIO, _: *mut RedisModuleString, _: *mut c_void) {
    guarded_snapshot(|| {
        // SAFETY: `io` is that of this callback.
        let (database, emit) = unsafe {
            (api!(RedisModule_GetDbIdFromIO)(io), |command: &CStr, words: &[OwnedString]| {
                emit_command(io, command, words[0].as_arg(), &words[1..])
            })
        };
        let (folds, mut record) = (STATE.folds.borrow(), Record::new(Move::Folded, database));
        let fold_again = |record: &mut Record| {
            let (direction, database) = record.first_words();
            let first = [direction.to_bytes(), database.to_string().as_bytes()].map(OwnedString::new);
            emit(journal::COMMAND, &first.into_iter().chain(record.names.drain(..)).collect::<Vec<_>>());
        };
        for kind in folds.get(&database).into_iter().flat_map(|fold| fold.kinds()) {
            kind.for_each(|name, content| {
                commands_for(name, content, emit);
                record.names.push(OwnedString::new(name));
                if record.names.len() == journal::MAX_NAMES {
                    fold_again(&mut record);
                }
            });
        }
        if !record.names.is_empty() {
            fold_again(&mut record);
        }
    });
}
