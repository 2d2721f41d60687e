//! What a cluster asks of its slots, with the folded keys.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use super::builtin_scan::{self, Page};
use super::keyspace::expiry_line;
use super::scan::{add_folded, parse_options};
use crate::host::{Access, Arg, Call, Command, Error, Outcome, OwnedString, clustering, folding};
use crate::store::fold::{Place, Wanted};
use crate::store::slots::{SLOTS, slot_of};

const NO_ATOMIC_MIGRATION: Error = Error::fixed(
    "ERR an atomic migration would leave folded keys behind; move the slots with --cluster reshard, or first set \
     shardpack.fold \"\" and shardpack.unfold yes on both nodes",
);

const IN_ANOTHER_SLOT: Error =
    Error::fixed("ERR this cannot reach the folded keys from a script that has used another slot");

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.PROXY_CLUSTER", "subcommand argument...", answer_cluster).random()
        .about("O(kinds) to count, and O(1) for each key", "Counts or lists a slot's keys, folded ones among them, or refuses an atomic migration."),
    Command::new("SHARD.PROXY_SLOT", "key [word...]", |call, args| call.end_detour(args[0])).key(Access::CHANGE)
        .about("the built-in's", "Runs a script's write to a folded key in another slot than the script's last."),
    Command::new("SHARD.PROXY_SLOT_RO", "key [word...]", |call, args| call.end_detour(args[0])).key(Access::INSPECT)
        .about("the built-in's", "Runs such a read."),
];

fn answer_cluster(call: &mut Call, args: &[Arg]) -> Outcome {
    match *args {
        [subcommand, slot] if subcommand.is("COUNTKEYSINSLOT") => {
            let plain = call.run_if_permitted(c"cluster", args)?.whole().integer().unwrap_or(0);
            let slot = clustering::parse_slot(slot).ok_or(Error::SYNTAX)?;
            let folded = folding::with_fold(call.context.keyless_database(), |fold| fold.keys_in_slot(slot));
            call.reply.integer(plain + folded.unwrap_or(0) as i64);
            Ok(())
        }
        [subcommand, slot, most] if subcommand.is("GETKEYSINSLOT") => {
            let plain = call.run_if_permitted(c"cluster", args)?;
            let mut names: Vec<Vec<u8>> =
                plain.whole().elements().iter().map(|name| name.bytes().into()).collect();
            let (slot, room) =
                (clustering::parse_slot(slot), (most.integer()? as usize).saturating_sub(names.len()));
            names.extend(
                folding::with_fold(call.context.keyless_database(), |fold| fold.names(slot, room))
                    .into_iter()
                    .flatten(),
            );
            call.reply.array(names.len());
            names.iter().for_each(|name| call.reply.bytes(name));
            Ok(())
        }
        _ if clustering::starts_atomic_migration(args) => Err(NO_ATOMIC_MIGRATION),
        _ if clustering::keys_to_show(args).is_some() => Err(IN_ANOTHER_SLOT),
        _ => Err(Error::SYNTAX),
    }
}

/// It names this process in a cursor, and numbers the cursors of open scans.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// A cursor is `fingerprint-{tag}-position`. Under a fingerprint that is not its own, the server starts the tag's slot again.
fn cursor_at(slot: u16, place: Option<&Place>) -> Vec<u8> {
    let digits =
        |place: &Place| place.to_bytes().iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let fingerprint = place.map_or("0".into(), |place| own_mark() + &digits(place));
    [fingerprint.as_bytes(), b"-{", folding::tag_of_slot(slot), b"}-0"].concat()
}

fn own_mark() -> String {
    format!("f{:016x}", HASHER.hash_one(()))
}

fn place_in(cursor: &[u8]) -> Option<Place> {
    let digits = str::from_utf8(cursor).ok()?.strip_prefix(&own_mark())?.split('-').next()?;
    let bytes = (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok());
    Place::from_bytes(&bytes.collect::<Option<Vec<_>>>()?)
}

/// A step of Valkey's `CLUSTERSCAN`, which keeps to one slot: first its plain keys, and then its folded ones.
pub fn scan_step(call: &Call, args: &[Arg]) -> Outcome<Page> {
    let (cursor, (pairs, _)) = (args[0].bytes(), args[1..].as_chunks());
    let names_slot = pairs.iter().any(|[option, _]| option.is("SLOT"));
    let others: Vec<Arg> = pairs.iter().filter(|[option, _]| !option.is("SLOT")).flatten().copied().collect();
    let options =
        parse_options(&others).filter(|_| folding::is_engaged() && cursor != b"0" && args.len() % 2 == 1);
    let Some((wanted, count)) = options else { return builtin_scan::step(call, args) };
    let (slot, number_of) = (slot_of(cursor), |cursor: &[u8]| HASHER.hash_one(cursor).max(1));
    let (mut page, place) = match place_in(cursor) {
        Some(place) => (Page { cursor: b"0".into(), names: Vec::new() }, place),
        None => {
            let only_slot = ["SLOT".into(), slot.to_string()].map(|word| OwnedString::new(word.as_bytes()));
            let extra = only_slot.iter().map(OwnedString::as_arg).filter(|_| !names_slot);
            (
                builtin_scan::step(call, &args.iter().copied().chain(extra).collect::<Vec<_>>())?,
                Place::default(),
            )
        }
    };
    let starts_slot = cursor.starts_with(b"0-");
    let given = if starts_slot { 0 } else { number_of(cursor) };
    let since = folding::begin_scan_step(given);
    if page.cursor == b"0" {
        let wanted = Wanted { now: expiry_line(call), since, slot: Some(slot), ..wanted };
        let next = add_folded(call, &mut page.names, &place, count, wanted);
        page.cursor = match next {
            Some(next) => cursor_at(slot, Some(&next)),
            None if names_slot || slot + 1 == SLOTS => b"0".into(),
            None => cursor_at(slot + 1, None),
        };
    }
    let stays_in_slot = page.cursor != b"0" && !page.cursor.starts_with(b"0-");
    folding::end_scan_step(given, if stays_in_slot { number_of(&page.cursor) } else { 0 }, since);
    Ok(page)
}
