//! The filter's part in adoption: giving a built-in command the name of ours.

use smallvec::SmallVec;

use super::routes::Routes;
use super::state::{Clearance, STATE};
use super::triage::{self, Request, Verdict};
use crate::host::api::{Arg, Context, OwnedString, log_warning, lookups_need_a_command};
use crate::host::dispatch::incoming::Incoming;
use crate::host::dispatch::route::Concern;
use crate::host::folding::pins;
use crate::host::values::adopted::has_patterns;

/// For new patterns.
pub fn check_server(context: Context) -> Result<(), String> {
    if has_patterns() && context.info_figure(c"clients", c"blocked_clients") > 0 {
        log_warning(
            "a client that began to wait for a key before its pattern was set is not woken by a value of ours; \
             see docs/adoption.md",
        );
    }
    if has_patterns() && !context.tells_of_users() {
        return Err(
            "this server cannot tell a module whose command it runs; use the latest of its series".into()
        );
    }
    Ok(())
}

/// Call it as the filter starts to see commands.
pub fn prepare(context: Context) {
    let (_, own) = STATE.prepared.get_or_init(|| {
        let own = context.detached();
        (Routes::open(own, STATE.offered.get().map_or(&[], |(routes, _)| routes)), own)
    });
    if lookups_need_a_command() {
        // One in a transaction, or held back, may be about to turn it on.
        let suspects = own.clients_flagged(&[], &['T', 'x', 'b']);
        STATE.last_untouching_client.set(suspects.map_or(u64::MAX, |ids| ids.into_iter().max().unwrap_or(0)));
    }
}

/// Call it for every command.
pub fn forget_clearance() {
    STATE.clearance.set(None);
}

/// From a command's words, though it may yet be refused. Its client is then only served the slower way.
fn take_hints(call: &Incoming, name: Arg) -> Option<()> {
    let argument = || (call.word_count() > 1).then(|| call.word(1));
    if name.is("SELECT") {
        STATE.likely_databases.note(call.client_id()?, argument()?.integer().ok()? as i32);
    } else if name.is("CLIENT") && argument()?.is("NO-TOUCH") {
        STATE.last_untouching_client.set(STATE.last_untouching_client.get().max(call.client_id()?));
    } else if [&b"RESTORE"[..], b"SHARD."]
        .iter()
        .any(|start| name.bytes().get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start)))
    {
        pins::note_own_command(call.client_id()?);
    }
    Some(())
}

/// Returns nothing for a command that keeps its name. One that `meets_fold` needs its stand-in whatever is adopted.
/// `database_of` may know a client's database, if that is in no transaction.
pub fn rename(
    mut call: Incoming,
    meets_fold: bool,
    database_of: impl FnOnce(u64) -> Option<i32>,
) -> Option<()> {
    let ((routes, own), name) = (STATE.prepared.get()?, call.word(0));
    let Some(open) = routes.by_builtin_name(name.bytes(), || call.words_from(1).collect()) else {
        take_hints(&call, name);
        return None;
    };
    let (route, words): (_, SmallVec<[Arg; 16]>) = (open.route, call.words_from(0).collect());
    let args = Some(&words[1..]).filter(|args| open.arguments.contains(&args.len()))?;
    let concern = if meets_fold { Concern::Always } else { triage::concern(route, args) };
    if concern == Concern::None {
        return None;
    }
    let moved = route.stand_in.and_then(|stand_in| stand_in.destination?(args)).map(|at| {
        let mut moved = args.to_vec();
        moved[1..=at].rotate_right(2);
        moved.swap(1, 2);
        moved
    });
    let request =
        Request { route, concern, meets_fold, words: &words, args: moved.as_deref().unwrap_or(args) };
    let client_id = call.client_id();
    let verdict = client_id.map_or(Verdict::Take, |id| triage::judge(*own, id, database_of(id), &request));
    if matches!(verdict, Verdict::Leave) {
        return None;
    }
    if let Some(id) = client_id {
        pins::note_own_command(id);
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
