//! What the background has to do. It holds names and no values, so nothing in it can dangle.

use std::cell::{Cell, RefCell, RefMut};

use crate::host::api::{MainThread, now_millis};
use crate::store::coding::Urgency;
use crate::store::engine::{self, CodedCell, Deadline, Key, Table};
use crate::store::schedule::Schedule;

/// How long a review that is not urgent waits for more to be written.
const PATIENCE_MILLIS: u64 = 30;

pub struct Agenda {
    /// When each key next has an entry to reclaim. Replicas keep it too, for the day that they are promoted.
    pub expiry: Schedule,
    /// When each key is next to learn or recode.
    upkeep: Schedule,
    /// The key that was last entered as due at once, while it is sure to be there: each write in a review asks again.
    last_due: Option<(i32, Key)>,
    /// Names that may belong in either schedule, and whose database is not known.
    pub unplaced: Option<Table>,
    /// The keys of a full sync that loads beside the old data, which stays if the sync fails.
    incoming: Option<Incoming>,
    /// Valkey's slot migrations into this node.
    pub imports: u32,
}

#[derive(Default)]
struct Incoming {
    expiry: Schedule,
    /// Redis 7.0 reports database 0 for every key of such a sync, so that answer is not believed.
    unplaced: Table,
}

static AGENDA: MainThread<RefCell<Agenda>> = MainThread::new(RefCell::new(Agenda {
    expiry: Schedule::new(),
    upkeep: Schedule::new(),
    last_due: None,
    unplaced: None,
    incoming: None,
    imports: 0,
}));
static HAS_NEWS: MainThread<Cell<bool>> = MainThread::new(Cell::new(false));

/// Never held while the server is called, which may call back.
pub fn agenda() -> RefMut<'static, Agenda> {
    AGENDA.borrow_mut()
}

/// Whether a key has been entered since the last call.
pub fn take_news() -> bool {
    HAS_NEWS.take()
}

/// The keys that have deadlines, and those that have upkeep to do. Both count the keys that are yet to be looked at.
pub fn waiting_keys() -> [usize; 2] {
    // A crash report may ask while it is held.
    let Ok(agenda) = AGENDA.try_borrow() else { return [0; 2] };
    let unplaced = agenda.unplaced.as_ref().map_or(0, Table::len);
    [&agenda.expiry, &agenda.upkeep].map(|schedule| schedule.key_count() + unplaced)
}

impl Agenda {
    pub fn add_deadline(&mut self, database: i32, name: &[u8], deadline: Deadline) {
        self.expiry.visit_by(database, name, deadline);
        HAS_NEWS.set(true);
    }

    /// As [`Agenda::add_deadline`], for a key that is being loaded.
    pub fn add_loaded(&mut self, database: i32, name: &[u8], deadline: Deadline) {
        match &mut self.incoming {
            None => self.expiry.visit_by(database, name, deadline),
            Some(incoming) if database == 0 => {
                _ = incoming.unplaced.insert(name, CodedCell::plain(engine::Cell::EMPTY))
            }
            Some(incoming) => incoming.expiry.visit_by(database, name, deadline),
        }
    }

    pub fn add_upkeep(&mut self, database: i32, name: &[u8], urgency: Urgency) {
        if self.last_due.as_ref().is_some_and(|(other, key)| *other == database && key[..] == *name) {
            return;
        }
        let time = now_millis() + if urgency == Urgency::Soon { PATIENCE_MILLIS } else { 0 };
        self.upkeep.visit_by(database, name, time);
        self.last_due = (urgency == Urgency::Now).then(|| (database, Key::from_slice(name)));
        HAS_NEWS.set(true);
    }

    /// For anything but adding to it.
    pub fn upkeep(&mut self) -> &mut Schedule {
        self.last_due = None;
        &mut self.upkeep
    }

    pub fn add_unplaced(&mut self, name: &[u8]) {
        self.unplaced.get_or_insert_default().insert(name, CodedCell::plain(engine::Cell::EMPTY));
    }

    pub fn take_unplaced(&mut self) -> Option<Key> {
        self.unplaced.take_if(|names| names.is_empty());
        let names = self.unplaced.as_mut()?;
        let last = names.len() - 1;
        let name = names.key_at(last);
        names.remove_range(last..last + 1);
        Some(name)
    }

    pub fn begin_sync(&mut self) {
        self.incoming = Some(Incoming::default());
    }

    pub fn end_sync(&mut self, has_replaced_the_data: bool) {
        if let Some(Incoming { expiry, unplaced }) = self.incoming.take().filter(|_| has_replaced_the_data) {
            (self.expiry, self.unplaced) = (expiry, Some(unplaced));
        }
    }

    pub fn swap_databases(&mut self, first: i32, second: i32) {
        self.expiry.swap(first, second);
        self.upkeep().swap(first, second);
    }

    /// Forgets one database's keys, or with `None` all.
    pub fn clear(&mut self, database: Option<i32>) {
        self.expiry.clear(database);
        self.upkeep().clear(database);
    }
}
