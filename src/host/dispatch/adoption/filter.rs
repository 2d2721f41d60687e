//! The server's command filter, which is there only while there are patterns: it sees every command.

use std::ffi::c_int;
use std::ptr::null_mut;

use redis_module::raw::{self, RedisModuleCommandFilterCtx};
use smallvec::SmallVec;

use super::routes::Routes;
use super::state::{Clearance, STATE};
use super::triage::{self, Request, Verdict};
use crate::host::api::{Arg, Context, OwnedString, guarded, log_warning, lookups_need_a_command};
use crate::host::dispatch::route::Concern;

/// Registers the filter if there are patterns, and removes it if there are none.
pub fn suit_patterns(context: Context) -> Result<(), String> {
    let (filter, has_patterns) = (STATE.filter.get(), !STATE.patterns.borrow().is_empty());
    if has_patterns && context.info_figure(c"clients", c"blocked_clients") > 0 {
        log_warning(
            "a client that began to wait for a key before its pattern was set is not woken by a value of ours; \
             see docs/adoption.md",
        );
    }
    if has_patterns != filter.is_null() {
        return Ok(());
    }
    if !has_patterns {
        // SAFETY: the context is valid and on the main thread, where no filter is running.
        unsafe { api!(RedisModule_UnregisterCommandFilter)(context.raw, STATE.filter.replace(null_mut())) };
        return Ok(());
    }
    if !context.tells_of_users() {
        return Err(
            "this server cannot tell a module whose command it runs; use the latest of its series".into()
        );
    }
    let (_, own) = STATE.prepared.get_or_init(|| {
        // SAFETY: the new context lives for ever, and only the filter uses it.
        let own = unsafe { Context::new(api!(RedisModule_GetDetachedThreadSafeContext)(context.raw)) };
        (Routes::open(own, STATE.offered.get().map_or(&[], |(routes, _)| routes)), own)
    });
    if lookups_need_a_command() {
        // One in a transaction, or held back, may be about to turn it on.
        let suspects = own.clients_flagged(&[], &['T', 'x', 'b']);
        STATE.last_untouching_client.set(suspects.map_or(u64::MAX, |ids| ids.into_iter().max().unwrap_or(0)));
    }
    let flags = raw::REDISMODULE_CMDFILTER_NOSELF as c_int;
    // SAFETY: the context is valid, and the callback suits the API.
    STATE
        .filter
        .set(unsafe { api!(RedisModule_RegisterCommandFilter)(context.raw, Some(on_command), flags) });
    Ok(())
}

unsafe extern "C" fn on_command(call: *mut RedisModuleCommandFilterCtx) {
    STATE.clearance.set(None);
    guarded(|| adopt(Incoming(call)));
}

/// A command while the filter has it.
struct Incoming(*mut RedisModuleCommandFilterCtx);

impl Incoming {
    /// At least one.
    fn word_count(&self) -> usize {
        // SAFETY: the filter is running.
        unsafe { api!(RedisModule_CommandFilterArgsCount)(self.0) as usize }
    }

    /// `at` must be below the count.
    fn word(&self, at: usize) -> Arg<'_> {
        // SAFETY: the filter is running, and the word lives until it is replaced, which takes `&mut self`.
        unsafe { Arg::new(api!(RedisModule_CommandFilterArgGet)(self.0, at as c_int)) }
    }

    /// Redis 7.0 does not tell.
    fn client_id(&self) -> Option<u64> {
        // SAFETY: the filter is running.
        unsafe { optional_api!(RedisModule_CommandFilterGetClientId).map(|client_id| client_id(self.0)) }
    }

    fn words_from(&self, start: usize) -> impl Iterator<Item = Arg<'_>> {
        (start..self.word_count()).map(|at| self.word(at))
    }

    /// `at` must be below the count.
    fn replace(&mut self, at: usize, word: OwnedString) {
        // SAFETY: the filter is running, and the server takes over the reference.
        unsafe { api!(RedisModule_CommandFilterArgReplace)(self.0, at as c_int, word.into_raw()) };
    }

    /// Only once, and before any other change: for a script's command, Valkey 9.1 makes room only as it first copies the words.
    fn insert_after_name(&mut self, word: OwnedString) {
        // SAFETY: the filter is running, and the server takes over the reference.
        unsafe { api!(RedisModule_CommandFilterArgInsert)(self.0, 1, word.into_raw()) };
    }
}

/// From a command's words, though it may yet be refused. Its client is then only served the slower way.
fn take_hints(call: &Incoming, name: Arg) -> Option<()> {
    let argument = || (call.word_count() > 1).then(|| call.word(1));
    if name.is("SELECT") {
        STATE.likely_databases.note(call.client_id()?, argument()?.integer().ok()? as i32);
    } else if name.is("CLIENT") && argument()?.is("NO-TOUCH") {
        STATE.last_untouching_client.set(STATE.last_untouching_client.get().max(call.client_id()?));
    }
    Some(())
}

/// Returns nothing for a command that keeps its name.
fn adopt(mut call: Incoming) -> Option<()> {
    let ((routes, own), name) = (STATE.prepared.get()?, call.word(0));
    let Some(open) = routes.by_builtin_name(name.bytes(), || call.words_from(1).collect()) else {
        take_hints(&call, name);
        return None;
    };
    let (route, words): (_, SmallVec<[Arg; 16]>) = (open.route, call.words_from(0).collect());
    let args = Some(&words[1..]).filter(|args| open.arguments.contains(&args.len()))?;
    let concern = Some(triage::concern(route, args)).filter(|&concern| concern != Concern::None)?;
    let moved = route.stand_in.and_then(|stand_in| stand_in.destination?(args)).map(|at| {
        let mut moved = args.to_vec();
        moved[1..=at].rotate_right(2);
        moved.swap(1, 2);
        moved
    });
    let request = Request { route, concern, words: &words, args: moved.as_deref().unwrap_or(args) };
    let verdict =
        call.client_id().map_or(Verdict::Take, |client_id| triage::judge(*own, client_id, &request));
    if matches!(verdict, Verdict::Leave) {
        return None;
    }
    let moved: Vec<_> = moved.into_iter().flatten().map(|word| OwnedString::new(word.bytes())).collect();
    drop(words);
    if let Some(subcommand) = route.subcommand {
        call.insert_after_name(OwnedString::new(subcommand.as_bytes()));
        (2..).zip(moved).for_each(|(at, word)| call.replace(at, word));
    }
    call.replace(0, routes.give_name(open));
    if let Verdict::Cleared(database) = verdict {
        STATE
            .clearance
            .set(Some(Clearance { last_argument: call.word(call.word_count() - 1).raw, database }));
    }
    Some(())
}
