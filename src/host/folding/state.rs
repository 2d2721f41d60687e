//! Folding's settings, and what all its parts know.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::atomic::AtomicBool;

use crate::host::api::{Context, MainThread, Setting, Text, filters_know_clients};
use crate::host::values::Patterns;
use crate::store::fold::Folds;

static PATTERNS_TEXT: Text = Text::new(replace_patterns, check_clients_can_be_listed);
static PATTERNS: Setting = Setting::text("fold", &PATTERNS_TEXT);
pub static IDLE_SECONDS: Setting = Setting::new("fold-idle-seconds", 10, 0..=i32::MAX as i64);
static WORKING_SET: Setting = Setting::new("fold-working-set", 64 << 20, 0..=i64::MAX).in_bytes();
pub static MAY_READ_IN_PLACE: AtomicBool = AtomicBool::new(true);
static READS_IN_PLACE: Setting = Setting::switch("fold-reads-in-place", &MAY_READ_IN_PLACE);
pub static UNFOLDS_UNCOVERED: AtomicBool = AtomicBool::new(false);
static UNFOLD: Setting = Setting::switch("unfold", &UNFOLDS_UNCOVERED);

pub const SETTINGS: &[&Setting] = &[&PATTERNS, &IDLE_SECONDS, &WORKING_SET, &READS_IN_PLACE, &UNFOLD];

/// The working set takes at most this part of `maxmemory`.
const WORKING_SET_DIVISOR: u64 = 10;

pub struct State {
    /// Keys move by this context, so that no client's database is ever changed.
    own: OnceCell<Context<'static>>,
    pub patterns: RefCell<Patterns>,
    /// Never borrowed while the server changes a key: another module may answer that with a command.
    pub folds: RefCell<Folds>,
    /// Why keys that the patterns cover are not being folded.
    pub obstacle: Cell<Option<&'static str>>,
    /// There are patterns, and no obstacle.
    pub is_on: Cell<bool>,
    /// Whether the filter is to show us every command.
    pub is_engaged: Cell<bool>,
    pub is_loading: Cell<bool>,
    /// Whether a load may be the replay of an AOF, which folds keys whatever the settings are.
    pub has_had_aof: Cell<bool>,
    pub is_cluster: Cell<bool>,
    pub max_memory: Cell<u64>,
    /// A command has come during a pause, and may be held until the next turn of the event loop.
    pub saw_pause: Cell<bool>,
    /// Such as `DEBUG POPULATE`, which makes keys that it does not name.
    pub saw_unknown_command: Cell<bool>,
}

pub static STATE: MainThread<State> = MainThread::new(State {
    own: OnceCell::new(),
    patterns: RefCell::new(Patterns::NONE),
    folds: RefCell::new(Folds::new()),
    obstacle: Cell::new(None),
    is_on: Cell::new(false),
    is_engaged: Cell::new(false),
    is_loading: Cell::new(false),
    has_had_aof: Cell::new(false),
    is_cluster: Cell::new(false),
    max_memory: Cell::new(0),
    saw_pause: Cell::new(false),
    saw_unknown_command: Cell::new(false),
});

/// Call it while the module loads.
pub fn start(context: Context) {
    STATE.own.get_or_init(|| context.detached());
    STATE.is_cluster.set(context.is_in_cluster_mode());
}

pub fn own() -> Context<'static> {
    *STATE.own.get().expect("the module has loaded")
}

/// Whether any key may be folded now, or by the time that a queued command runs.
pub fn is_engaged() -> bool {
    STATE.is_engaged.get()
}

pub fn is_cluster() -> bool {
    STATE.is_cluster.get()
}

#[inline(always)]
pub fn covers(name: &[u8]) -> bool {
    STATE.patterns.borrow().matches(name)
}

pub fn will_fold(name: &[u8]) -> bool {
    STATE.is_on.get() && covers(name)
}

pub fn folded_keys() -> usize {
    STATE.folds.borrow().values().map(|fold| fold.len()).sum()
}

/// The keys that the server itself has.
pub fn plain_keys() -> u64 {
    own().databases_in_use().map(|_| own().key_count()).sum()
}

pub fn working_set_limit() -> usize {
    let share = Some(STATE.max_memory.get() / WORKING_SET_DIVISOR).filter(|&share| share > 0);
    WORKING_SET.get().min(share.unwrap_or(u64::MAX)) as usize
}

fn replace_patterns(text: &[u8]) -> Result<(), String> {
    let patterns = Patterns::parse(text)?;
    if !patterns.is_empty() && !filters_know_clients() {
        return Err("folding needs Redis 7.2 or later, or Valkey".into());
    }
    *STATE.patterns.borrow_mut() = patterns;
    Ok(())
}

/// Folding has to wait for the transactions that began before it.
fn check_clients_can_be_listed(context: Context) -> Result<(), String> {
    let is_starting = !is_engaged() && !STATE.patterns.borrow().is_empty();
    if is_starting
        && !context.has_command(c"CLIENT")
        && context.info_figure(c"clients", c"connected_clients") > 0
    {
        return Err(
            "without the CLIENT command, folding can only be turned on in the configuration file".into()
        );
    }
    Ok(())
}
