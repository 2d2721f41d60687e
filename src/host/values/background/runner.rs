//! Does all the background's work on the main thread, in rounds that share one budget.

use std::cell::RefCell;
use std::ffi::c_void;
use std::time::{Duration, Instant};

use redis_module::raw::RedisModuleCtx;

use super::chores;
use super::custody::{Custody, custody};
use crate::host::api::{Context, MainThread, OwnedString, guarded, now_millis};
use crate::host::values::agenda::agenda;
use crate::store::engine::{Key, NEVER};

/// A round starts no new work after this long, and the server then has the pause to itself.
const ROUND_BUDGET: Duration = Duration::from_micros(400);
const PAUSE_MILLIS: i64 = 1;
const MAX_RECLAIMED_KEYS: usize = 100;
/// These take turns until they are done, so that few samples are held at a time.
const MAX_TENDED_KEYS: usize = 8;
/// How long a key that is being imported is left alone.
const IMPORT_PATIENCE_MILLIS: u64 = 500;

/// Works until the given instant, and tells whether it has more to do.
pub type Slice = fn(Context, Instant) -> bool;

enum Task {
    Reclaim(i32, Key),
    Tend(i32, Key),
    Place,
    Other(Slice),
    /// Keeps the rounds going until upkeep falls due.
    Wait,
}

struct Round {
    /// Each has a timer, so that its effects replicate on their own: a transaction over several keys could cross slots.
    tasks: Vec<Task>,
    end: Option<Instant>,
    /// For the next round.
    others: Vec<Slice>,
}

static ROUND: MainThread<RefCell<Round>> =
    MainThread::new(RefCell::new(Round { tasks: Vec::new(), end: None, others: Vec::new() }));

/// Has `slice` run in each round until it is done.
pub fn run_in_slices(context: Context, slice: Slice) {
    ROUND.borrow_mut().others.push(slice);
    start_round(context);
}

fn due_tasks(context: Context) -> Vec<Task> {
    let now = now_millis();
    let has_expired = agenda().expiry.earliest() <= now;
    let may_reclaim = has_expired && custody(context, None) == Custody::Own;
    let (mut agenda, mut tasks) = (agenda(), Vec::new());
    if may_reclaim {
        let keys = agenda.expiry.due_keys(now, MAX_RECLAIMED_KEYS);
        tasks.extend(keys.into_iter().map(|(database, name)| Task::Reclaim(database, name)));
    }
    let keys = agenda.upkeep().due_keys(now, MAX_TENDED_KEYS);
    tasks.extend(keys.into_iter().map(|(database, name)| Task::Tend(database, name)));
    tasks.extend(agenda.unplaced.is_some().then_some(Task::Place));
    tasks.extend(ROUND.borrow_mut().others.drain(..).map(Task::Other));
    tasks.extend((tasks.is_empty() && agenda.upkeep().earliest() != NEVER).then_some(Task::Wait));
    tasks
}

/// Starts a round if anything is due and none is under way.
pub fn start_round(context: Context) {
    if !ROUND.borrow().tasks.is_empty() {
        return;
    }
    let mut tasks = due_tasks(context);
    // A round that runs out of time leaves the tasks at its end, which are not the same ones each time.
    fastrand::shuffle(&mut tasks);
    (0..tasks.len()).for_each(|_| context.run_after(PAUSE_MILLIS, on_timer));
    let mut round = ROUND.borrow_mut();
    (round.tasks, round.end) = (tasks, None);
}

unsafe extern "C" fn on_timer(ctx: *mut RedisModuleCtx, _: *mut c_void) {
    // SAFETY: timers run on the main thread, with a client of their own whose database may be changed.
    let context = unsafe { Context::new(ctx) };
    guarded(|| {
        let mut round = ROUND.borrow_mut();
        let (task, end) =
            (round.tasks.pop(), *round.end.get_or_insert_with(|| Instant::now() + ROUND_BUDGET));
        drop(round);
        let has_time = Instant::now() < end;
        match task {
            Some(Task::Reclaim(database, name)) if has_time => reclaim(context, database, &name, end),
            Some(Task::Tend(database, name)) if has_time => tend(context, database, &name, end),
            Some(Task::Place) if has_time => place(context, end),
            Some(Task::Other(slice)) if !has_time || slice(context, end) => {
                ROUND.borrow_mut().others.push(slice)
            }
            _ => {}
        }
    });
    guarded(|| start_round(context));
}

fn reclaim(context: Context, database: i32, name: &[u8], until: Instant) {
    context.select(database);
    let key = OwnedString::new(name);
    let custody = custody(context, Some(key.as_arg()));
    if custody == Custody::Suspended {
        return;
    }
    agenda().expiry.forget(database, name);
    if custody == Custody::Importing {
        return agenda().expiry.visit_by(database, name, now_millis() + IMPORT_PATIENCE_MILLIS);
    }
    chores::reclaim(context, key.as_arg(), until);
    chores::enlist(context, key.as_arg());
}

/// It changes no content, so replicas do it too, and so does a node that imports the key.
fn tend(context: Context, database: i32, name: &[u8], until: Instant) {
    context.select(database);
    let key = OwnedString::new(name);
    // A value that panics is not tried again until it is next written.
    let has_more = guarded(|| chores::tend(context, key.as_arg(), until)).unwrap_or(Some(false));
    if has_more != Some(true) {
        agenda().upkeep().forget(database, name);
    }
    if has_more.is_none() && custody(context, Some(key.as_arg())) == Custody::Importing {
        agenda().upkeep().visit_by(database, name, now_millis() + IMPORT_PATIENCE_MILLIS);
    }
}

/// Looks for keys whose database is not known in every database that has keys.
fn place(context: Context, until: Instant) {
    let databases: Vec<i32> = context.databases_in_use().collect();
    let next_name = || agenda().take_unplaced();
    while let Some(name) = (Instant::now() < until).then(next_name).flatten() {
        let name = OwnedString::new(&name);
        for &database in &databases {
            context.select(database);
            chores::enlist(context, name.as_arg());
        }
    }
}
