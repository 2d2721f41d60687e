//! The folds when the server flushes, swaps or replaces its data.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use super::state::{STATE, UNFOLDS_UNCOVERED, folded_keys};
use super::working_set::WORKING_SET;
use super::{background, cluster, engaging, journal, sweep};
use crate::host::api::{Context, MainThread};
use crate::store::fold::{Fold, Folds};

/// What a sync has brought so far, while the old data is still there.
static INCOMING: MainThread<RefCell<Option<Folds>>> = MainThread::new(RefCell::new(None));
static IS_SYNCING: MainThread<Cell<bool>> = MainThread::new(Cell::new(false));

pub fn install(loaded: Folds) {
    let (mut incoming, mut current) = (INCOMING.borrow_mut(), STATE.folds.borrow_mut());
    let folds = incoming.as_mut().unwrap_or(&mut current);
    for (database, loaded) in loaded {
        // Only `DEBUG RELOAD NOFLUSH` loads over other keys.
        if folds.contains_key(&database) || loaded.has_slots() != STATE.is_cluster.get() {
            folds.entry(database).or_insert_with(|| Fold::new(STATE.is_cluster.get())).absorb(loaded);
        } else {
            folds.insert(database, loaded);
        }
    }
}

fn discard<F: Send + 'static>(folds: BTreeMap<i32, F>, is_lazy: bool) {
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
    journal::forget_unannounced();
}

pub fn swap_databases(first: i32, second: i32) {
    let mut folds = STATE.folds.borrow_mut();
    let swapped = [(second, folds.remove(&first)), (first, folds.remove(&second))];
    folds.extend(swapped.into_iter().filter_map(|(database, fold)| Some((database, fold?))));
    drop(folds);
    journal::forget_unannounced();
    if UNFOLDS_UNCOVERED.load(Relaxed) {
        background::start_unfolding(true);
    }
    sweep::restart_if_under_way();
}

pub fn begin_load(context: Context, is_sync: bool) {
    IS_SYNCING.set(is_sync);
    STATE.is_loading.set(true);
    WORKING_SET.borrow_mut().clear();
    journal::clear();
    engaging::engage_if_needed(context);
}

pub fn end_load(context: Context) {
    STATE.is_loading.set(false);
    if STATE.is_cluster.get() && folded_keys() > 0 {
        cluster::ownership::start_afresh();
        if !IS_SYNCING.get() {
            cluster::show_keys_of_other_slots();
        }
    }
    if IS_SYNCING.get() && folded_keys() > 0 {
        // Their commands have passed the filter, and the keys that they name may have come folded.
        context.clients_flagged(&[], &['x']).into_iter().flatten().for_each(|id| context.close_client(id));
    }
    engaging::follow_settings(context, true);
}

/// For a sync that loads beside the old data.
pub fn begin_swap() {
    INCOMING.replace(Some(Folds::new()));
}

pub fn end_swap(has_completed: bool) {
    let incoming = INCOMING.take().unwrap_or_default();
    discard(if has_completed { STATE.folds.replace(incoming) } else { incoming }, true);
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Sender, channel};
    use std::thread::{self, ThreadId};

    struct Witness(Sender<ThreadId>);

    impl Drop for Witness {
        fn drop(&mut self) {
            self.0.send(thread::current().id()).unwrap();
        }
    }

    #[test]
    fn only_a_lazy_flush_frees_on_another_thread() {
        for is_lazy in [false, true] {
            let (sender, freed_on) = channel();
            super::discard([(0, Witness(sender))].into(), is_lazy);
            assert_eq!(freed_on.recv().unwrap() != thread::current().id(), is_lazy);
        }
    }
}
