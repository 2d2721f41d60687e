//! `SHARD.Z*`: the commands on a range of a sorted set. Every kind of range becomes a range of ranks.

use std::ffi::CStr;
use std::ops::{Bound, Range};

use crate::commands::common::limits;
use crate::commands::common::ranks::{optional_count, resolve_range};
use crate::host::{Access, Arg, Call, Command, Error, Outcome, Reply};
use crate::store::engine::Direction::{self, Ascending, Descending};
use crate::store::sorted_set::SortedSet;
use crate::store::value::parse_real;

const READ_COST: &str = "O(log n + members returned)";
const REMOVAL_COST: &str = "O(log n) per member removed";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.ZCOUNT", "key min max", zcount).key(Access::READ).fast()
        .about("O(log n)", "Returns how many scores lie in a range."),
    Command::new("SHARD.ZRANGE", "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset:integer count:integer] [WITHSCORES]",
        |call, args| zrange(call, args, None, None)).key(Access::READ)
        .about(READ_COST, "Returns a range of members by rank, score or bytes."),
    Command::new("SHARD.ZREVRANGE", "key start:integer stop:integer [WITHSCORES]",
        |call, args| zrange(call, args, Some(By::Rank), Some(Descending))).key(Access::READ)
        .about(READ_COST, "Returns a range of members by rank, from the highest score."),
    Command::new("SHARD.ZRANGEBYSCORE", "key min max [WITHSCORES] [LIMIT offset:integer count:integer]",
        |call, args| zrange(call, args, Some(By::Score), Some(Ascending))).key(Access::READ)
        .about(READ_COST, "Returns a range of members by score."),
    Command::new("SHARD.ZREVRANGEBYSCORE", "key max min [WITHSCORES] [LIMIT offset:integer count:integer]",
        |call, args| zrange(call, args, Some(By::Score), Some(Descending))).key(Access::READ)
        .about(READ_COST, "Returns a range of members by score, from the highest."),
    Command::new("SHARD.ZREMRANGEBYRANK", "key start:integer stop:integer",
        |call, args| remove(call, args, By::Rank, c"zremrangebyrank")).key(Access::DELETE)
        .about(REMOVAL_COST, "Removes a range of members by rank."),
    Command::new("SHARD.ZREMRANGEBYSCORE", "key min max",
        |call, args| remove(call, args, By::Score, c"zremrangebyscore")).key(Access::DELETE)
        .about(REMOVAL_COST, "Removes a range of members by score."),
    Command::new("SHARD.ZPOPMIN", "key [count:integer]", |call, args| pop(call, args, Ascending, c"zpopmin"))
        .key(Access::READ_DELETE).fast()
        .about(REMOVAL_COST, "Removes and returns the members with the lowest scores."),
    Command::new("SHARD.ZPOPMAX", "key [count:integer]", |call, args| pop(call, args, Descending, c"zpopmax"))
        .key(Access::READ_DELETE).fast()
        .about(REMOVAL_COST, "Removes and returns the members with the highest scores."),
];

#[derive(Clone, Copy, PartialEq)]
enum By {
    Rank,
    Score,
    Member,
}

enum Span<'a> {
    Ranks(i64, i64),
    Scores(Bound<f64>, Bound<f64>),
    Members(Bound<&'a [u8]>, Bound<&'a [u8]>),
    Nothing,
}

fn parse_score_bound(bound: Arg) -> Outcome<Bound<f64>> {
    // Unlike a score, a bound may overflow to infinity, and an empty one is 0.
    let number = |text: &[u8]| {
        parse_real(text)
            .or(text.is_empty().then_some(0.0))
            .ok_or(Error::fixed("ERR min or max is not a float"))
    };
    match bound.bytes() {
        [b'(', text @ ..] => number(text).map(Bound::Excluded),
        text => number(text).map(Bound::Included),
    }
}

fn parse_member_bound<'a>(bound: Arg<'a>) -> Outcome<Bound<&'a [u8]>> {
    match bound.bytes() {
        [b'(', member @ ..] => Ok(Bound::Excluded(member)),
        [b'[', member @ ..] => Ok(Bound::Included(member)),
        b"-" | b"+" => Ok(Bound::Unbounded),
        _ => Err(Error::fixed("ERR min or max not valid string range item")),
    }
}

impl<'a> Span<'a> {
    /// From the two ends in the order of `direction`.
    fn parse(by: By, first: Arg<'a>, last: Arg<'a>, direction: Direction) -> Outcome<Span<'a>> {
        let (min, max) = if direction == Ascending { (first, last) } else { (last, first) };
        Ok(match by {
            By::Rank => Span::Ranks(first.integer()?, last.integer()?),
            By::Score => Span::Scores(parse_score_bound(min)?, parse_score_bound(max)?),
            By::Member => {
                let span = Span::Members(parse_member_bound(min)?, parse_member_bound(max)?);
                if min.is("+") || max.is("-") { Span::Nothing } else { span }
            }
        })
    }

    fn ranks(&self, set: &SortedSet, direction: Direction) -> Range<usize> {
        match *self {
            Span::Ranks(start, stop) => part(0..set.len(), resolve_range(start, stop, set.len()), direction),
            Span::Scores(min, max) => set.ranks_by_score(min, max),
            Span::Members(min, max) => set.ranks_by_member(min, max),
            Span::Nothing => 0..0,
        }
    }
}

/// The ranks at these positions within `ranks`, counted in a direction.
fn part(ranks: Range<usize>, positions: Range<usize>, direction: Direction) -> Range<usize> {
    let [start, end] = [positions.start, positions.end].map(|position| position.min(ranks.len()));
    if direction == Ascending {
        ranks.start + start..ranks.start + end
    } else {
        ranks.end - end..ranks.end - start
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Scores {
    Without,
    Flat,
    Paired,
}

fn reply_range(
    reply: &mut Reply,
    set: &SortedSet,
    ranks: Range<usize>,
    direction: Direction,
    scores: Scores,
) {
    reply.array(ranks.len() * if scores == Scores::Flat { 2 } else { 1 });
    set.for_each(ranks, direction, |member, score| {
        if scores == Scores::Paired {
            reply.array(2);
        }
        reply.bytes(member);
        if scores != Scores::Without {
            reply.double(score);
        }
    });
}

fn zcount(call: &mut Call, args: &[Arg]) -> Outcome {
    let span = Span::parse(By::Score, args[1], args[2], Ascending)?;
    call.reply.count(call.keys.read(args[0])?.map_or(0, |set| span.ranks(set, Ascending).len()));
    Ok(())
}

/// What the command's name leaves open, its options may choose.
fn zrange(call: &mut Call, args: &[Arg], mut by: Option<By>, mut direction: Option<Direction>) -> Outcome {
    let (mut options, mut with_scores, mut offset, mut limit) = (&args[3..], false, 0, -1);
    while let Some(option) = options.split_off_first() {
        match options {
            [skipped, taken, rest @ ..] if option.is("LIMIT") => {
                (offset, limit, options) = (skipped.integer()?, taken.integer()?, rest);
            }
            _ if option.is("WITHSCORES") => with_scores = true,
            _ if option.is("REV") && direction.is_none() => direction = Some(Descending),
            _ if by.is_some() => return Err(Error::SYNTAX),
            _ => {
                by = Some(
                    option.choice([("BYSCORE", By::Score), ("BYLEX", By::Member)]).ok_or(Error::SYNTAX)?,
                )
            }
        }
    }
    let (by, direction) = (by.unwrap_or(By::Rank), direction.unwrap_or(Ascending));
    if limit != -1 && by == By::Rank {
        return Err(Error::fixed(
            "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
        ));
    }
    if with_scores && by == By::Member {
        return Err(Error::fixed("ERR syntax error, WITHSCORES not supported in combination with BYLEX"));
    }
    let (span, empty) = (Span::parse(by, args[1], args[2], direction)?, SortedSet::default());
    let set = call.keys.read(args[0])?.unwrap_or(&empty);
    let mut ranks = span.ranks(set, direction);
    if by != By::Rank {
        // A negative offset skips everything, and a negative count takes everything.
        let [offset, limit] = [offset, limit].map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        ranks = part(ranks, offset..offset.saturating_add(limit), direction);
    }
    limits::check_reply(ranks.len(), "ask for a shorter range")?;
    let scores = match with_scores {
        false => Scores::Without,
        true if call.context.is_resp3() => Scores::Paired,
        true => Scores::Flat,
    };
    reply_range(&mut call.reply, set, ranks, direction, scores);
    Ok(())
}

fn remove(call: &mut Call, args: &[Arg], by: By, event: &CStr) -> Outcome {
    let span = Span::parse(by, args[1], args[2], Ascending)?;
    let mut slot = call.keys.write::<SortedSet>(args[0])?;
    let ranks = slot.get().map_or(0..0, |set| span.ranks(set, Ascending));
    call.reply.count(ranks.len());
    if !ranks.is_empty() {
        call.context.replicate_entries(ranks.len());
        slot.get_or_create().remove_range(ranks);
        slot.changed(event);
    }
    Ok(())
}

fn pop(call: &mut Call, args: &[Arg], direction: Direction, event: &CStr) -> Outcome {
    let count = optional_count(args, Error::SYNTAX)?;
    let mut slot = call.keys.write::<SortedSet>(args[0])?;
    let Some(set) = slot.get().filter(|_| count != Some(0)) else {
        call.reply.array(0);
        return Ok(());
    };
    let ranks = part(0..set.len(), 0..count.unwrap_or(1), direction);
    limits::check_popped(call.context, ranks.len())?;
    let scores = if count.is_some() && call.context.is_resp3() { Scores::Paired } else { Scores::Flat };
    reply_range(&mut call.reply, set, ranks.clone(), direction, scores);
    call.context.replicate_entries(ranks.len());
    set.remove_range(ranks);
    slot.changed(event);
    Ok(())
}
