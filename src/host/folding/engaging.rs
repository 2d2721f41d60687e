//! Whether folding is on, and whether the filter is needed, as the settings and the data change.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::policy::{self, POLICY, Policy};
use super::state::{STATE, UNFOLDS_UNCOVERED};
use super::working_set::{WORKING_SET, tick_at};
use super::{background, cluster, eviction, journal, listing, moving, outgrown, pins, reading, sweep, turn};
use crate::host::api::{Context, MainThread, filters_know_clients, log_warning, now_millis};
use crate::host::values::adopted;

/// `shardpack.fold` and `shardpack.unfold`, as they were last followed.
static FOLLOWED: MainThread<RefCell<(String, bool)>> = MainThread::new(RefCell::new((String::new(), false)));
/// The patterns of `shardpack.adopt`, if keys could be converted by them when they were last followed.
static ADOPTING: MainThread<RefCell<Option<String>>> = MainThread::new(RefCell::new(None));

fn adopting(context: Context) -> Option<String> {
    (adopted::has_patterns() && adopted::TAKES_NEW_KEYS.load(Relaxed) && !context.is_replica())
        .then(adopted::listed)
}

/// A replica turns its AOF off while it syncs.
fn is_set_to_append(context: Context) -> bool {
    context.has_aof() || context.server_setting("appendonly").is_some_and(|setting| setting == b"yes")
}

fn find_obstacle(context: Context) -> Option<&'static str> {
    let has_index =
        || context.ask(c"FT._LIST", &[""; 0]).is_ok_and(|names| !names.whole().elements().is_empty());
    if STATE.is_cluster.get() && !context.has_command(c"CLUSTER") {
        Some("in a cluster, folding needs the command CLUSTER")
    } else if (POLICY.get().is_some() || STATE.is_cluster.get())
        && !context.has_command(c"DEL")
        && !context.has_command(c"UNLINK")
    {
        Some("to evict keys or to give up a slot, folding needs the command DEL or UNLINK")
    } else if !journal::survives_pauses() && is_set_to_append(context) {
        Some("with appendonly, folding needs Valkey 9.1 or later, or the file could be wrong after a pause")
    } else if context.has_command(c"FT._LIST") && has_index() {
        Some("a search index reads keys without naming them in a command")
    } else {
        None
    }
}

/// Call it after the module's load and `CONFIG SET`, and with `has_new_data` after the data has been replaced.
pub fn follow_settings(context: Context, has_new_data: bool) {
    let settings = (STATE.patterns.borrow().listed(), UNFOLDS_UNCOVERED.load(Relaxed));
    let (has_patterns, unfolds) = (!settings.0.is_empty(), settings.1);
    let has_changed = FOLLOWED.replace(settings.clone()) != settings || has_new_data;
    let has_folding = has_patterns || !STATE.folds.borrow().is_empty();
    let policy = if has_folding { Policy::read(context) } else { Ok(None) };
    POLICY.set(policy.unwrap_or_default());
    STATE.folds.borrow_mut().values_mut().for_each(|fold| fold.measure_by(policy::measure(), now_millis()));
    let obstacle = has_patterns.then(|| policy.err().or_else(|| find_obstacle(context))).flatten();
    if let Some(reason) = obstacle.filter(|_| STATE.obstacle.get() != obstacle) {
        log_warning(&format!("no more keys are folded: {reason}"));
    }
    STATE.obstacle.set(obstacle);
    STATE.has_had_aof.set(STATE.has_had_aof.get() || context.has_aof());
    STATE.max_memory.set(context.memory_limit().map_or(0, |limit| limit.max_bytes));
    if has_folding && POLICY.get().is_some() {
        eviction::tolerate_excess();
        turn::after_commands(context);
    }
    let is_on = has_patterns && obstacle.is_none();
    let adopts_others = ADOPTING.replace(adopting(context)) != adopting(context);
    if STATE.is_on.replace(is_on) != is_on || has_changed || adopts_others {
        sweep::start_afresh();
    }
    if !is_on {
        WORKING_SET.borrow_mut().clear();
    }
    if has_changed {
        background::start_unfolding(unfolds);
    }
    engage_if_needed(context);
}

pub fn engage_if_needed(context: Context) {
    let has_patterns = !STATE.patterns.borrow().is_empty();
    let is_needed = has_patterns
        || !STATE.folds.borrow().is_empty()
        || journal::has_waiting()
        || journal::is_listening()
        || (STATE.is_loading.get() && STATE.has_had_aof.get() && filters_know_clients());
    if is_needed && !STATE.is_engaged.get() {
        pins::start_afresh();
        cluster::ownership::forget();
        // A pause may have held commands until a moment ago, and a scan may be open.
        STATE.saw_pause.set(true);
        if has_patterns && context.info_text(c"commandstats", c"cmdstat_scan").is_some() {
            listing::note_untracked_scan();
        }
        WORKING_SET.borrow_mut().now = tick_at(Instant::now());
    }
    STATE.is_engaged.set(is_needed);
}

pub fn on_cron(context: Context) {
    if !STATE.is_engaged.get() {
        return;
    }
    // A pause may have run out a moment ago.
    journal::write(context);
    if STATE.saw_pause.get() {
        eviction::before_others();
    }
    eviction::on_cron();
    outgrown::on_cron();
    reading::forget_old_reads();
    listing::close_finished_scans();
    STATE.folds.borrow_mut().retain(|_, fold| !fold.is_vacant());
    if STATE.folds.borrow().is_empty() {
        background::stop_unfolding();
    }
    WORKING_SET.borrow_mut().tidy();
    moving::release_spare();
    sweep::start_if_keys_have_come();
    // An index comes and goes without a change of any setting, and so does a primary.
    let may_have_index = context.has_command(c"FT._LIST") && fastrand::u8(..4) == 0;
    if may_have_index || *ADOPTING.borrow() != adopting(context) {
        follow_settings(context, false);
    }
    engage_if_needed(context);
}
