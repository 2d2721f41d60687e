//! The folds in the server's files, and when the server replaces its data.
//!
//! A fold is no key, so it is saved as auxiliary data. An AOF that is rewritten as commands has none of that. For it, the
//! process that rewrites gives each database a *carrier*: a key whose commands are those of all the folded keys.

use std::cell::RefCell;
use std::ffi::{CStr, c_int, c_void};
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::Ordering::Relaxed;

use redis_module::raw::{self, RedisModuleCtx, RedisModuleDefragCtx, RedisModuleIO, RedisModuleString};

use super::journal::{self, Move, Record};
use super::state::{STATE, UNFOLDS_UNCOVERED, folded_keys, own};
use super::working_set::WORKING_SET;
use super::{background, moving, sweep};
use crate::host::api::counters::REJECTED_PAYLOADS;
use crate::host::api::{
    Context, MainThread, OwnedString, filters_know_clients, guarded, guarded_snapshot, log_notice,
    log_warning,
};
use crate::host::values::{Keyspace, TypeHandle, emit_command, load_chunk, save_chunk};
use crate::store::engine::NEVER;
use crate::store::fold::{Content, ContentType, Folds, Place, Wanted, stored};
use crate::store::format::{Corrupt, require};

static HANDLE: TypeHandle = TypeHandle::new(c"shrd-fold", "fold");

struct Transit {
    /// What a sync has brought so far, while the old data is still there.
    incoming: Option<Folds>,
    is_syncing: bool,
    carriers: Vec<(i32, OwnedString)>,
}

static TRANSIT: MainThread<RefCell<Transit>> =
    MainThread::new(RefCell::new(Transit { incoming: None, is_syncing: false, carriers: Vec::new() }));

/// Tells whether the server took the type.
///
/// # Safety
/// `ctx` must be the context of the module's load.
pub unsafe fn register(ctx: *mut RedisModuleCtx) -> bool {
    unsafe extern "C" fn load_carrier(_: *mut RedisModuleIO, _: c_int) -> *mut c_void {
        null_mut()
    }
    unsafe extern "C" fn save_carrier(_: *mut RedisModuleIO, _: *mut c_void) {}
    unsafe extern "C" fn free_carrier(_: *mut c_void) {}
    unsafe extern "C" fn on_defrag(_: *mut RedisModuleDefragCtx) {
        background::on_defrag_cycle();
    }
    // SAFETY: all zeros is a valid value of this C struct, and the callbacks suit the API.
    unsafe {
        let methods = raw::RedisModuleTypeMethods {
            version: 5,
            rdb_load: Some(load_carrier),
            rdb_save: Some(save_carrier),
            aof_rewrite: Some(rewrite),
            free: Some(free_carrier),
            aux_load: Some(load),
            aux_save2: Some(save),
            aux_save_triggers: raw::REDISMODULE_AUX_BEFORE_RDB as c_int,
            ..std::mem::zeroed()
        };
        api!(RedisModule_RegisterDefragFunc)(ctx, Some(on_defrag));
        HANDLE.register(ctx, stored::FORMAT_VERSION, methods)
    }
}

unsafe extern "C" fn save(io: *mut RedisModuleIO, _: c_int) {
    guarded_snapshot(|| {
        remove_carriers();
        // SAFETY: `io` is that of this callback.
        stored::save(&STATE.folds.borrow(), &mut |chunk| unsafe { save_chunk(io, chunk) });
    });
}

unsafe extern "C" fn load(io: *mut RedisModuleIO, version: c_int, _: c_int) -> c_int {
    let read = || {
        require(version == stored::FORMAT_VERSION, "its format version is unknown")?;
        require(filters_know_clients(), "folded keys need Redis 7.2 or later, or Valkey")?;
        // SAFETY: `io` is that of this callback.
        let folds = stored::load(&mut |chunk| unsafe { load_chunk(io, chunk) })?;
        let has_databases = folds.keys().all(|&database| own().select(database));
        require(has_databases, "they are in more databases than this server has").map(|()| install(folds))
    };
    let refuse = |Corrupt(problem)| {
        REJECTED_PAYLOADS.add(1);
        log_warning(&format!("cannot load the folded keys of format version {version}: {problem}"));
    };
    let status = if guarded(|| read().map_err(refuse)) == Some(Ok(())) {
        raw::REDISMODULE_OK
    } else {
        raw::REDISMODULE_ERR
    };
    status as c_int
}

fn install(loaded: Folds) {
    let (mut transit, mut current) = (TRANSIT.borrow_mut(), STATE.folds.borrow_mut());
    let folds = transit.incoming.as_mut().unwrap_or(&mut current);
    for (database, loaded) in loaded {
        // Only `DEBUG RELOAD NOFLUSH` loads over other keys.
        let Some(fold) = folds.get_mut(&database) else {
            folds.insert(database, loaded);
            continue;
        };
        let mut replaced = Content::default();
        for kind in loaded.kinds() {
            kind.for_each(|name, content| {
                fold.take(name, &mut replaced, false);
                fold.put(name, content);
            });
        }
    }
}

/// Call it as the server starts to rewrite its AOF, in the process that does so.
pub fn place_carriers(context: Context) {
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
            TRANSIT.borrow_mut().carriers.push((database, name));
        }
    });
}

pub fn remove_carriers() {
    let carriers = std::mem::take(&mut TRANSIT.borrow_mut().carriers);
    for (database, name) in carriers {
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

unsafe extern "C" fn rewrite(io: *mut RedisModuleIO, _: *mut RedisModuleString, _: *mut c_void) {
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

fn discard(folds: Folds, is_lazy: bool) {
    if is_lazy && !folds.is_empty() {
        // Without a thread they are dropped here.
        _ = std::thread::Builder::new().name("shardpack-free".into()).spawn(|| drop(folds));
    }
}

/// Of one database, or with `None` of all.
pub fn flush(database: Option<i32>, is_lazy: bool) {
    let flushed = STATE
        .folds
        .borrow_mut()
        .extract_if(.., |&it, _| database.is_none_or(|wanted| wanted == it))
        .collect();
    discard(flushed, is_lazy);
}

pub fn swap_databases(first: i32, second: i32) {
    let mut folds = STATE.folds.borrow_mut();
    let swapped = [(second, folds.remove(&first)), (first, folds.remove(&second))];
    folds.extend(swapped.into_iter().filter_map(|(database, fold)| Some((database, fold?))));
    drop(folds);
    if UNFOLDS_UNCOVERED.load(Relaxed) {
        background::start_unfolding(true);
    }
    sweep::restart_if_under_way();
}

pub fn begin_load(context: Context, is_sync: bool) {
    TRANSIT.borrow_mut().is_syncing = is_sync;
    STATE.is_loading.set(true);
    WORKING_SET.borrow_mut().clear();
    journal::clear();
    background::engage_if_needed(context);
}

pub fn end_load(context: Context) {
    STATE.is_loading.set(false);
    STATE.has_aof.set(context.has_aof());
    if context.is_in_cluster_mode() {
        unfold_for_cluster();
    }
    if TRANSIT.borrow().is_syncing && folded_keys() > 0 {
        // Their commands have passed the filter, and the keys that they name may have come folded.
        context.clients_flagged(&[], &['x']).into_iter().flatten().for_each(|id| context.close_client(id));
    }
    background::follow_settings(context, true);
}

/// A node would take its slots for empty.
fn unfold_for_cluster() {
    const AT_A_TIME: usize = 1024;
    let databases: Vec<_> = STATE.folds.borrow().keys().copied().collect();
    for database in databases {
        log_notice("unfolding the keys that were loaded, since folding does not work in a cluster");
        let (mut place, mut names) = (Some(Place::default()), Vec::new());
        while let Some(from) = place {
            place = STATE.folds.borrow()[&database]
                .walk(&from, AT_A_TIME, Wanted::default(), |name, _| names.push(name.to_vec()));
            names.drain(..).for_each(|name| _ = moving::unfold(database, &name, false));
        }
    }
}

/// For a sync that loads beside the old data.
pub fn begin_swap() {
    TRANSIT.borrow_mut().incoming = Some(Folds::new());
}

pub fn end_swap(has_completed: bool) {
    let incoming = TRANSIT.borrow_mut().incoming.take().unwrap_or_default();
    discard(if has_completed { STATE.folds.replace(incoming) } else { incoming }, true);
}
