//! Which slots are this node's, and whether any is on the move. The server raises no event for either, so we ask: every
//! second, and around each command that could change them.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use bitvec::bitvec;
use bitvec::vec::BitVec;

use super::dropping;
use crate::host::api::MainThread;
use crate::host::folding::state::{STATE, own};
use crate::store::slots::SLOTS;

const ASKING_PERIOD: Duration = Duration::from_secs(1);

/// What `CLUSTER NODES` says.
struct Layout {
    /// On a replica, its primary's.
    ours: BitVec,
    /// Those of other primaries that we are not importing.
    others: BitVec,
    has_open_slots: bool,
}

struct Ownership {
    known: Option<(Layout, Instant)>,
    /// They still have their folded keys, since nothing can be deleted during a pause.
    lost: BTreeSet<u16>,
    /// Clients whose command may change the layout, and may not have run yet.
    changers: BTreeSet<u64>,
}

static OWNERSHIP: MainThread<RefCell<Ownership>> = MainThread::new(RefCell::new(Ownership {
    known: None,
    lost: BTreeSet::new(),
    changers: BTreeSet::new(),
}));

impl Layout {
    /// A line is `id address flags primary ping pong epoch link slots…`, and an open slot is `[slot-<-id]` or `[slot->-id]`.
    fn parse(text: &str) -> Option<Layout> {
        let nodes: Vec<Vec<&str>> = text.lines().map(|line| line.split(' ').collect()).collect();
        let myself = nodes.iter().find(|node| node.len() >= 8 && node[2].contains("myself"))?;
        let primary = if myself[3] == "-" { myself[0] } else { myself[3] };
        let none = || bitvec![0; SLOTS.into()];
        let (mut ours, mut others) = (none(), none());
        for node in nodes.iter().filter(|node| node.len() > 8) {
            for range in node[8..].iter().filter(|range| !range.starts_with('[')) {
                let (first, last) = range.split_once('-').unwrap_or((range, range));
                let owned = if node[0] == primary { &mut ours } else { &mut others };
                owned.get_mut(first.parse().ok()?..=last.parse::<usize>().ok()?)?.fill(true);
            }
        }
        let open = || myself[8..].iter().filter_map(|slot| slot.strip_prefix('['));
        for (slot, _) in open().filter_map(|slot| slot.split_once("-<-")) {
            others.get_mut(slot.parse::<usize>().ok()?)?.set(false);
        }
        Some(Layout { ours, others, has_open_slots: open().next().is_some() })
    }
}

/// Asks the server, and drops the folded keys of the slots that another node has taken. Only between commands.
pub fn refresh() {
    let answer = own().ask(c"CLUSTER", &["NODES"]).ok();
    let layout = answer.and_then(|answer| Layout::parse(&String::from_utf8_lossy(answer.whole().bytes())));
    let mut ownership = OWNERSHIP.borrow_mut();
    if let Some(((before, _), now)) = ownership.known.take().zip(layout.as_ref()) {
        ownership.lost.extend((before.ours & &now.others).iter_ones().map(|slot| slot as u16));
    }
    ownership.known = layout.map(|layout| (layout, Instant::now()));
    drop(ownership);
    drop_lost_slots();
}

fn drop_lost_slots() {
    if !OWNERSHIP.borrow().lost.is_empty() && !own().is_paused() {
        let lost = std::mem::take(&mut OWNERSHIP.borrow_mut().lost);
        // A replica is sent its primary's deletes.
        if !own().is_replica() {
            lost.into_iter().for_each(dropping::delete_lost);
        }
    }
}

/// For new data, which has lost no slot so far.
pub fn start_afresh() {
    let mut ownership = OWNERSHIP.borrow_mut();
    (ownership.known, ownership.lost) = Default::default();
    drop(ownership);
    refresh();
}

/// For a filter that has seen nothing of late.
pub fn forget() {
    OWNERSHIP.borrow_mut().known = None;
}

pub fn expect_change(client_id: u64) {
    OWNERSHIP.borrow_mut().changers.insert(client_id);
}

pub fn end_turn(is_new_tick: bool) {
    let mut ownership = OWNERSHIP.borrow_mut();
    let waiting = ownership.changers.len();
    // Valkey applies `SETSLOT` only once its replicas have acknowledged it.
    ownership
        .changers
        .retain(|&id| own().connection(id).is_some_and(|it| it.is_blocked || it.is_in_transaction));
    let is_old = || ownership.known.as_ref().is_none_or(|(_, asked)| asked.elapsed() >= ASKING_PERIOD);
    let is_due = ownership.changers.len() < waiting || (is_new_tick && is_old());
    drop(ownership);
    if is_due { refresh() } else { drop_lost_slots() }
}

pub fn is_ours(slot: u16) -> bool {
    OWNERSHIP.borrow().known.as_ref().is_some_and(|(layout, _)| layout.ours[usize::from(slot)])
}

/// The server then routes a command by whether it finds the keys.
pub fn may_have_open_slots() -> bool {
    STATE.is_cluster.get() && {
        let ownership = OWNERSHIP.borrow();
        !ownership.changers.is_empty()
            || ownership.known.as_ref().is_none_or(|(layout, _)| layout.has_open_slots)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_has_its_primarys_slots_and_an_imported_slot_is_no_ones() {
        let nodes = "a :1@2 master - 0 0 1 connected 0-2 7\nb :3@4 master - 0 0 2 connected 3-5\n\
            c :5@6 myself,slave a 0 0 1 connected [4-<-b]\n";
        let Layout { ours, others, has_open_slots } = Layout::parse(nodes).unwrap();
        let listed = |slots: BitVec| slots.iter_ones().collect::<Vec<_>>();
        assert_eq!((listed(ours), listed(others), has_open_slots), (vec![0, 1, 2, 7], vec![3, 5], true));
    }
}
