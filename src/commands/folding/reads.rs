//! The commonest reads, answered from the fold. The filter sends them here, with the rows of their keys.

use std::ffi::CStr;

use crate::host::folding::{self, Found};
use crate::host::{Access, Arg, Call, Command, KeyPattern, Outcome, Reply, now_millis};
use crate::store::engine::NEVER;
use crate::store::fold::{Content, ContentType, Fold, Row};

const STRING: ContentType = ContentType::String;
const HASH: ContentType = ContentType::Hash;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.FOLDED_GET", "key", |call, args| read_whole(call, c"get", args, |reply, string| reply.bytes(string.item(0))))
        .key(Access::READ).of_folded(STRING).fast().about("O(1)", "Answers `GET` for a folded key."),
    Command::new("SHARD.FOLDED_MGET", "key...", get_each)
        .keys(KeyPattern::From(0), Access::READ).of_folded(STRING).fast().about("O(1) for each key", "Answers `MGET` for folded keys."),
    Command::new("SHARD.FOLDED_STRLEN", "key", |call, args| read_whole(call, c"strlen", args, |reply, string| reply.count(string.item_bytes())))
        .key(Access::INSPECT).of_folded(STRING).fast().about("O(1)", "Answers `STRLEN` for a folded key."),
    Command::new("SHARD.FOLDED_EXISTS", "key...", count_existing)
        .keys(KeyPattern::From(0), Access::INSPECT).fast().about("O(1) for each key", "Answers `EXISTS` for folded keys."),
    Command::new("SHARD.FOLDED_TYPE", "key", |call, args| describe(call, c"type", args, |reply, row| reply.status(row.content_type.name())))
        .key(Access::INSPECT).fast().about("O(1)", "Answers `TYPE` for a folded key."),
    Command::new("SHARD.FOLDED_TTL", "key", |call, args| describe(call, c"ttl", args, |reply, row| reply.integer(time_left(row, 1000))))
        .key(Access::READ).fast().random().about("O(1)", "Answers `TTL` for a folded key."),
    Command::new("SHARD.FOLDED_PTTL", "key", |call, args| describe(call, c"pttl", args, |reply, row| reply.integer(time_left(row, 1))))
        .key(Access::READ).fast().random().about("O(1)", "Answers `PTTL` for a folded key."),
    Command::new("SHARD.FOLDED_HGET", "key field", |call, args| read(call, c"hget", args, |reply, fold, row, room| {
        fold.read_fields(row, fields(args), room, |value| reply.value_or_null(value))
    })).key(Access::READ).of_folded(HASH).fast().about("O(1)", "Answers `HGET` for a folded key."),
    Command::new("SHARD.FOLDED_HMGET", "key field...", |call, args| read(call, c"hmget", args, |reply, fold, row, room| {
        reply.array(args.len() - 1);
        fold.read_fields(row, fields(args), room, |value| reply.value_or_null(value))
    })).key(Access::READ).of_folded(HASH).fast().about("O(1) for each field", "Answers `HMGET` for a folded key."),
    Command::new("SHARD.FOLDED_HEXISTS", "key field", |call, args| read(call, c"hexists", args, |reply, fold, row, room| {
        fold.read_fields(row, fields(args), room, |value| reply.flag(value.is_some()))
    })).key(Access::INSPECT).of_folded(HASH).fast().about("O(1)", "Answers `HEXISTS` for a folded key."),
    Command::new("SHARD.FOLDED_HGETALL", "key", |call, args| read_whole(call, c"hgetall", args, |reply, hash| {
        reply.map(hash.pairs().len());
        hash.items().for_each(|item| reply.bytes(item))
    })).key(Access::READ).of_folded(HASH).about("O(fields)", "Answers `HGETALL` for a folded key."),
    Command::new("SHARD.FOLDED_HLEN", "key", |call, args| read_whole(call, c"hlen", args, |reply, hash| reply.count(hash.pairs().len())))
        .key(Access::INSPECT).of_folded(HASH).fast().about("O(fields)", "Answers `HLEN` for a folded key."),
];

fn fields<'a>(args: &[Arg<'a>]) -> impl Iterator<Item = &'a [u8]> {
    args[1..].iter().map(|field| field.bytes())
}

fn time_left(row: Row, unit_millis: u64) -> i64 {
    if row.deadline == NEVER {
        -1
    } else {
        ((row.deadline - now_millis() + unit_millis / 2) / unit_millis) as i64
    }
}

/// As in the server, this is no use of the key.
fn describe(call: &mut Call, builtin: &CStr, args: &[Arg], answer: impl FnOnce(&mut Reply, Row)) -> Outcome {
    match folding::take_found(call.context, args).and_then(|found| found.rows[0]) {
        Some(row) => answer(&mut call.reply, row),
        None => call.read_unfolded(builtin, args, 1)?,
    }
    Ok(())
}

fn read(
    call: &mut Call,
    builtin: &CStr,
    args: &[Arg],
    answer: impl FnOnce(&mut Reply, &Fold, Row, &mut Content),
) -> Outcome {
    let found = folding::take_found(call.context, args);
    let Some((row, found)) = found.and_then(|found| Some((found.rows[0]?, found))) else {
        return call.read_unfolded(builtin, args, 1);
    };
    found.read(|fold, room| answer(&mut call.reply, fold, row, room));
    Ok(())
}

fn read_whole(
    call: &mut Call,
    builtin: &CStr,
    args: &[Arg],
    answer: impl FnOnce(&mut Reply, &Content),
) -> Outcome {
    read(call, builtin, args, |reply, fold, row, content| {
        fold.read(row, content);
        answer(reply, content);
    })
}

/// The names that the server has to answer for.
fn others<'a>(found: &Found, args: &[Arg<'a>]) -> Vec<Arg<'a>> {
    args.iter().zip(&found.rows).filter(|(_, row)| row.is_none()).map(|(&name, _)| name).collect()
}

fn count_existing(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(found) = folding::take_found(call.context, args) else {
        return call.read_unfolded(c"exists", args, args.len());
    };
    let others = others(&found, args);
    let answer = (!others.is_empty()).then(|| call.context.run_replicated(c"exists", &others)).transpose()?;
    let existing = answer.and_then(|answer| answer.whole().integer()).unwrap_or(0);
    call.reply.integer(existing + (args.len() - others.len()) as i64);
    Ok(())
}

fn get_each(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(found) = folding::take_found(call.context, args) else {
        return call.read_unfolded(c"mget", args, args.len());
    };
    let others = others(&found, args);
    let answer = (!others.is_empty()).then(|| call.context.run_replicated(c"mget", &others)).transpose()?;
    // Another module may have answered a miss or an expiry with a command.
    if !found.is_current() {
        return call.read_unfolded(c"mget", args, args.len());
    }
    let mut plain_values = answer.iter().flat_map(|answer| answer.whole().elements());
    call.reply.array(args.len());
    found.read(|fold, string| {
        for row in &found.rows {
            if let &Some(row) = row {
                fold.read(row, string);
                call.reply.bytes(string.item(0));
            } else if let Some(value) = plain_values.next().filter(|value| !value.is_null()) {
                call.reply.bytes(value.bytes());
            } else {
                call.reply.null();
            }
        }
    });
    Ok(())
}
