//! Reading a key without unfolding it. The filter finds the rows, and the command that it has renamed answers from them.

use std::cell::RefCell;

use redis_module::raw::RedisModuleString;
use smallvec::SmallVec;

use super::moving;
use super::policy::POLICY;
use super::state::{IDLE_SECONDS, STATE};
use super::working_set::{Fingerprint, Tick, WORKING_SET, ticks_in};
use crate::host::api::counters::FOLD_READS_IN_PLACE;
use crate::host::api::{Arg, Context, MainThread, now_millis};
use crate::host::values::Keyspace;
use crate::store::fold::{Content, ContentType, Fold, Row};

/// A key is unfolded at this read, by when that has become the cheaper way. A tool that asks a few things of each key stays below it.
const READS_TO_UNFOLD: u16 = 8;
/// Reads of a key count together unless about so many of other keys come between.
const COUNTERS: usize = 16 << 10;
const COUNT_BITS: u32 = 4;

/// For each of a command's keys, unless the server has to answer for it.
pub type Rows = SmallVec<[Option<Row>; 1]>;

struct Reads {
    /// Each has bits of a name's fingerprint, above its count.
    counters: Vec<u16>,
    counted_since: Tick,
    /// The command that is about to run is known by its last word, which no other has while that lives.
    last_word: Option<*mut RedisModuleString>,
    rows: Rows,
    touches_keys: bool,
}

static READS: MainThread<RefCell<Reads>> = MainThread::new(RefCell::new(Reads {
    counters: Vec::new(),
    counted_since: 0,
    last_word: None,
    rows: Rows::new_const(),
    touches_keys: false,
}));

/// Counts a read, and tells whether there have been enough.
fn is_read_often(fingerprint: Fingerprint) -> bool {
    let counters = &mut READS.borrow_mut().counters;
    counters.resize(COUNTERS, 0);
    let (tag, counter) = (fingerprint.short() << COUNT_BITS, &mut counters[fingerprint.index(COUNTERS)]);
    let count = if (*counter ^ tag) >> COUNT_BITS == 0 { (*counter ^ tag) + 1 } else { 1 };
    *counter = tag | (count % READS_TO_UNFOLD);
    count == READS_TO_UNFOLD
}

/// A key that is read so seldom that it would be folded again in between is better left where it is.
pub(super) fn forget_old_reads() {
    let (mut reads, now) = (READS.borrow_mut(), WORKING_SET.borrow().now);
    if now >= reads.counted_since + ticks_in(std::time::Duration::from_secs(IDLE_SECONDS.get().max(1))) {
        (reads.counters, reads.counted_since) = (Vec::new(), now);
        reads.rows = Rows::new();
        reads.last_word = None;
    }
}

/// The row of a key that is best read where it lies. `wanted` is the type that the read needs, if any.
pub fn find(
    database: i32,
    name: &[u8],
    fingerprint: Fingerprint,
    wanted: Option<ContentType>,
) -> Option<Row> {
    let row = STATE.folds.borrow().get(&database)?.find(name)?;
    let suits = row.deadline > now_millis() && wanted.is_none_or(|wanted| wanted == row.content_type);
    (suits && !is_read_often(fingerprint)).then_some(row)
}

pub fn keep_rows(last_word: Arg, rows: Rows, touches_keys: bool) {
    let mut reads = READS.borrow_mut();
    (reads.last_word, reads.rows, reads.touches_keys) = (Some(last_word.raw), rows, touches_keys);
}

/// Call it for every command.
pub fn forget_rows() {
    READS.borrow_mut().last_word = None;
}

/// What the filter has found for a command.
pub struct Found {
    pub rows: Rows,
    database: i32,
    touches_keys: bool,
}

/// Nothing if the command with these arguments has waited since, or did not come by a built-in's name.
pub fn take_found(context: Context, args: &[Arg]) -> Option<Found> {
    let mut reads = READS.borrow_mut();
    reads.last_word.take().filter(|&word| args.last().is_some_and(|last| last.raw == word))?;
    let (rows, touches_keys) = (std::mem::take(&mut reads.rows), reads.touches_keys);
    let found = Some(Found { rows, database: context.selected_database(), touches_keys })
        .filter(Found::is_current)?;
    // A key that another module has made meanwhile is the newer, which unfolding settles.
    let keys = Keyspace::new(context);
    let may_have_conflicts = STATE.saw_unknown_command.get() || context.server_settings().has_other_modules;
    if may_have_conflicts
        && args.iter().zip(&found.rows).any(|(&name, row)| row.is_some() && keys.has_even_if_expired(name))
    {
        return None;
    }
    FOLD_READS_IN_PLACE.add(1);
    Some(found)
}

impl Found {
    /// Whether the rows are where they were, and have not expired.
    pub fn is_current(&self) -> bool {
        let now = now_millis();
        let has_rows =
            |fold: &Fold| self.rows.iter().flatten().all(|&row| fold.still_has(row) && row.deadline >= now);
        STATE.folds.borrow().get(&self.database).is_some_and(has_rows)
    }

    /// This counts as a use of the keys. `read` gets room to read one into.
    pub fn read(&self, read: impl FnOnce(&Fold, &mut Content)) {
        moving::with_content(|content| read(&STATE.folds.borrow()[&self.database], content));
        if let Some(policy) = POLICY.get().filter(|policy| policy.counts_reads() && self.touches_keys)
            && let Some(fold) = STATE.folds.borrow_mut().get_mut(&self.database)
        {
            let now = now_millis();
            self.rows
                .iter()
                .flatten()
                .for_each(|&row| fold.touch(row, now, |usage| policy.after_read(usage, now)));
        }
    }
}
