//! Folding's lines in `INFO`.

use std::fmt::Display;

use super::background::{has_room_to_unfold, is_unfolding};
use super::pins::{self, Pin};
use super::state::STATE;
use super::working_set::WORKING_SET;
use super::{cluster, outgrown};
use crate::host::api::counters::{FOLD_CONFLICTS, FOLD_EVICTIONS, FOLD_READS_IN_PLACE, FOLDS, UNFOLDS};
use crate::store::coding::{Upkeep, Urgency};
use crate::store::fold::{Fold, Kind};

fn state_and_reason() -> (&'static str, String) {
    let waits_for = |pin| pins::holder_of(pin).filter(|_| STATE.is_on.get());
    if is_unfolding() {
        ("unfolding", if has_room_to_unfold() { "" } else { "waiting for room under maxmemory" }.into())
    } else if let Some(obstacle) = STATE.obstacle.get() {
        ("stopped", obstacle.into())
    } else if STATE.is_on.get() && cluster::is_migrating() {
        ("on", "waiting for an atomic slot migration to end".into())
    } else if let Some(id) = waits_for(Pin::Everything) {
        ("on", format!("waiting for the transaction of client {id} to end"))
    } else if let Some(id) = waits_for(Pin::Lists) {
        ("on", format!("lists wait for the blocked command of client {id} to end"))
    } else {
        (if STATE.is_on.get() { "on" } else { "off" }, String::new())
    }
}

/// Returns what the folded keys take, and about what they would unfolded. A crash report may ask while anything is borrowed.
pub fn report(field: impl Fn(&str, &dyn Display)) -> [u64; 2] {
    let (Ok(patterns), Ok(folds), Ok(working_set)) =
        (STATE.patterns.try_borrow(), STATE.folds.try_borrow(), WORKING_SET.try_borrow())
    else {
        return [0; 2];
    };
    let sum =
        |fold: &Fold, figure: fn(&Kind) -> usize| fold.kinds().map(figure).fold(0, usize::saturating_add);
    let total = |figure| folds.values().map(|fold| sum(fold, figure)).fold(0, usize::saturating_add);
    let bytes: usize = folds.values().filter(|fold| !fold.is_vacant()).map(Fold::heap_bytes).sum();
    let (plain_bytes, (state, reason)) = (total(|kind| kind.plain_bytes), state_and_reason());
    field("fold", &patterns.listed());
    field("fold_state", &state);
    field("fold_reason", &reason);
    field("folded_keys", &total(Kind::len));
    field("folded_bytes", &bytes);
    field("folded_bytes_saved", &plain_bytes.saturating_sub(bytes));
    for (database, fold) in folds.iter().filter(|(_, fold)| fold.len() > 0) {
        let counts = format!("keys={},expires={}", fold.len(), sum(fold, |kind| kind.expiring));
        field(&format!("folded_db{database}"), &counts);
    }
    field("fold_working_keys", &working_set.len);
    field("fold_working_bytes", &working_set.bytes);
    field("folds", &FOLDS.get());
    field("unfolds", &UNFOLDS.get());
    field("fold_reads_in_place", &FOLD_READS_IN_PLACE.get());
    field("fold_evictions", &FOLD_EVICTIONS.get());
    field("fold_conflicts", &FOLD_CONFLICTS.get());
    let (count, names) = outgrown::left_keys();
    field("large_builtin_keys", &count);
    field("large_builtin_names", &names);
    [bytes as u64, plain_bytes as u64]
}

/// How many databases' folds have codings to review, or keys to recode or to pack tighter.
pub fn folds_in_upkeep() -> usize {
    STATE.folds.try_borrow().map_or(0, |folds| {
        folds.values().filter(|fold| fold.urgency() != Urgency::None || fold.wants_refill()).count()
    })
}
