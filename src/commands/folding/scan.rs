//! `SCAN`: the server's keys first, and then the folded ones.
//!
//! A key can move either way meanwhile. One that is folded before the first part comes to it is found by the second, and
//! if it is unfolded again before that, it leaves a trace there.
//!
//! ```text
//! cursor in the fold = LEAST + | names before the place: 34 bits | ticket: 12 bits |
//! ```
//!
//! The server that gave it out keeps the exact place. Any other goes on after so many names, so that the scan ends.

use std::ops::Range;

use super::builtin_scan::{self, Page, asked_twin};
use super::cluster;
use super::keyspace::expiry_line;
use crate::commands::common::places;
use crate::host::{Access, Arg, Call, Command, Concern, KeyType, Outcome, OwnedString, StandIn, folding};
use crate::store::fold::{Fold, Listed, Place, Wanted};
use crate::store::value::parse_id;

/// Above any cursor of the server's, whose tables have fewer than 2^30 buckets a slot.
const LEAST: u64 = 1 << 44;
const TICKET_BITS: u32 = 12;
const RANK_BITS: u32 = 34;
const IN_FOLD: Range<u64> = LEAST..LEAST + (1 << (RANK_BITS + TICKET_BITS));
const _: () = assert!(IN_FOLD.end <= 10u64.pow(14));
const DEFAULT_COUNT: usize = 10;

fn concern(args: &[Arg]) -> Concern {
    if folding::is_engaged() || asked_twin(args).is_some() { Concern::Always } else { Concern::None }
}

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::standing_in("SHARD.PROXY_SCAN|SCAN", "cursor [option...]", StandIn::when(concern), scan).random()
        .about("at most twice the built-in's", "Scans the keys, folded and adopted ones among them."),
    Command::standing_in("SHARD.PROXY_SCAN|CLUSTERSCAN", "cursor:key [option...]", StandIn::when(concern), |call, args| {
        cluster::scan_step(call, args).map(|page| reply(call, &page))
    }).key(Access::ROUTING).random()
        .about("twice the built-in's", "Scans a Valkey cluster, folded and adopted keys among the others."),
];

fn reply(call: &mut Call, page: &Page) {
    call.reply.array(2);
    call.reply.bytes(&page.cursor);
    call.reply.array(page.names.len());
    page.names.iter().for_each(|name| call.reply.bytes(name));
}

/// What is wanted, and the count. Nothing if the built-in is to word the error.
pub fn parse_options<'a>(options: &[Arg<'a>]) -> Option<(Wanted<'a>, usize)> {
    let ((pairs, []), mut wanted, mut count) = (options.as_chunks(), Wanted::default(), DEFAULT_COUNT) else {
        return None;
    };
    for &[option, value] in pairs {
        match option.bytes().to_ascii_uppercase().as_slice() {
            b"COUNT" => count = usize::try_from(value.integer().ok()?).ok().filter(|&count| count > 0)?,
            b"MATCH" => wanted.pattern = Some(value.bytes()),
            b"TYPE" => wanted.type_name = Some(value.bytes()),
            _ => return None,
        }
    }
    Some((wanted, count))
}

fn scan(call: &mut Call, args: &[Arg]) -> Outcome {
    let options = parse_options(&args[1..]).filter(|_| folding::is_engaged());
    let Some((wanted, count)) = options else {
        return builtin_scan::step(call, args).map(|page| reply(call, &page));
    };
    let (database, given) = (call.context.keyless_database(), parse_id(args[0].bytes()).unwrap_or(0));
    let since = folding::begin_scan_step(given);
    let (mut page, place) = if IN_FOLD.contains(&given) {
        let page = Page { cursor: b"0".into(), names: Vec::new() };
        (page, folding::with_fold(database, |fold| redeem(fold, database, given)).flatten())
    } else {
        let page = builtin_scan::step(call, args)?;
        let place = (page.cursor == b"0").then(Place::default);
        (page, place)
    };
    if let Some(place) = place {
        let wanted = Wanted { now: expiry_line(call), since, ..wanted };
        let next = add_folded(call, &mut page.names, &place, count, wanted);
        let cursor =
            next.and_then(|next| folding::with_fold(database, |fold| issue(fold, database, given, &next)));
        page.cursor = cursor.unwrap_or(0).to_string().into();
    }
    folding::end_scan_step(given, parse_id(&page.cursor).unwrap_or(0), since);
    reply(call, &page);
    Ok(())
}

/// Fills a page up to about `count` names from a place in the fold on, and returns the next place if there is one.
pub fn add_folded(
    call: &Call,
    names: &mut Vec<Vec<u8>>,
    place: &Place,
    count: usize,
    wanted: Wanted,
) -> Option<Place> {
    let (database, count, mut traces) =
        (call.context.keyless_database(), count.saturating_sub(names.len()).max(1), Vec::new());
    let keep = |name: &[u8], listed| {
        if listed == Listed::Key { names.push(name.into()) } else { traces.push(name.to_vec()) }
    };
    let next = folding::with_fold(database, |fold| fold.walk(place, count, wanted, keep));
    names.extend(traces.into_iter().filter(|name| follow_trace(call, database, name, wanted)));
    next.flatten()
}

/// Whether the key that left a trace still exists, and is wanted.
fn follow_trace(call: &Call, database: i32, name: &[u8], wanted: Wanted) -> bool {
    if let Some(row) = folding::with_fold(database, |fold| fold.find(name)).flatten() {
        return wanted.takes(row.deadline, || row.content_type);
    }
    // There the server would look for it in the slot of the transaction or the script.
    if folding::is_cluster() && call.context.is_in_transaction_or_script() {
        return true;
    }
    let key = OwnedString::new(name);
    let type_name = match call.keys.key_type(key.as_arg()) {
        KeyType::Missing => {
            folding::forget_trace(database, name);
            return false;
        }
        KeyType::String => "string",
        KeyType::Hash => "hash",
        KeyType::Set => "set",
        KeyType::SortedSet => "zset",
        KeyType::List => "list",
        // It has replaced the key that was folded, so a scan for its type need not find it.
        KeyType::Module | KeyType::Other => "",
    };
    wanted.takes_type(type_name.as_bytes()) || builtin_scan::is_adopted_as(call, key.as_arg(), wanted)
}

/// The place is kept with the cursor that led to it, which stays good until this one comes back: a call may be repeated.
fn issue(fold: &Fold, database: i32, previous: u64, place: &Place) -> u64 {
    let rank = (fold.rank_of(place) as u64).min((1 << RANK_BITS) - 1);
    let draw = |_| LEAST + (rank << TICKET_BITS | fastrand::u64(..1 << TICKET_BITS));
    let is_free = |&number: &u64| places::recall((database as u64, number)).is_none();
    let number = (0..1 << TICKET_BITS).map(draw).find(is_free).unwrap_or_else(|| draw(0));
    places::forget((database as u64, number));
    places::keep((database as u64, number), &[&previous.to_le_bytes()[..], &place.to_bytes()].concat());
    number
}

fn redeem(fold: &Fold, database: i32, number: u64) -> Option<Place> {
    let kept = places::recall((database as u64, number));
    let Some((previous, place)) = kept.as_ref().and_then(|kept| kept.split_first_chunk()) else {
        return fold.place_at(((number - LEAST) >> TICKET_BITS) as usize);
    };
    places::forget((database as u64, u64::from_le_bytes(*previous)));
    Place::from_bytes(place)
}
