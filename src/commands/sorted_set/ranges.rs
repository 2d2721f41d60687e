//! `SHARD.Z*`: the commands on a range of a sorted set. Every kind of range becomes a range of ranks.

use std::ffi::CStr;
use std::ops::{Bound, Range};

use super::replies::{Scores, reply_range};
use crate::commands::common::builtins::{copy_operands, store_by_builtin, store_twin};
use crate::commands::common::limits;
use crate::commands::common::ranks::resolve_range;
use crate::host::{Access, Arg, Call, Command, Error, KeyPattern, Outcome};
use crate::store::algebra::Operation;
use crate::store::engine::Direction::{self, Ascending, Descending};
use crate::store::sorted_set::{Gathering, SortedSet};
use crate::store::value::parse_real;

const READ_COST: &str = "O(log n + members returned)";
pub const REMOVAL_COST: &str = "O(log n) per member removed";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.ZCOUNT", "key min max", |call, args| count(call, args, By::Score)).key(Access::READ).fast()
        .about("O(log n)", "Returns how many scores lie in a range."),
    Command::new("SHARD.ZLEXCOUNT", "key min max", |call, args| count(call, args, By::Member)).key(Access::READ).fast()
        .about("O(log n)", "Returns how many members lie in a range of bytes."),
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
    Command::new("SHARD.ZRANGEBYLEX", "key min max [LIMIT offset:integer count:integer]",
        |call, args| zrange(call, args, Some(By::Member), Some(Ascending))).key(Access::READ)
        .about(READ_COST, "Returns a range of members by their bytes."),
    Command::new("SHARD.ZREVRANGEBYLEX", "key max min [LIMIT offset:integer count:integer]",
        |call, args| zrange(call, args, Some(By::Member), Some(Descending))).key(Access::READ)
        .about(READ_COST, "Returns a range of members by their bytes, from the highest."),
    Command::new("SHARD.ZRANGESTORE", "destination:key source:key min max [BYSCORE | BYLEX] [REV] [LIMIT offset:integer count:integer]", zrangestore)
        .key(Access::OVERWRITE).keys(KeyPattern::At(1), Access::READ).grows()
        .about("O(log n) per member stored", "Stores a range of members, and returns its size."),
    Command::new("SHARD.ZREMRANGEBYRANK", "key start:integer stop:integer",
        |call, args| remove(call, args, By::Rank, c"zremrangebyrank")).key(Access::DELETE)
        .about(REMOVAL_COST, "Removes a range of members by rank."),
    Command::new("SHARD.ZREMRANGEBYSCORE", "key min max",
        |call, args| remove(call, args, By::Score, c"zremrangebyscore")).key(Access::DELETE)
        .about(REMOVAL_COST, "Removes a range of members by score."),
    Command::new("SHARD.ZREMRANGEBYLEX", "key min max",
        |call, args| remove(call, args, By::Member, c"zremrangebylex")).key(Access::DELETE)
        .about(REMOVAL_COST, "Removes a range of members by their bytes."),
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
pub fn part(ranks: Range<usize>, positions: Range<usize>, direction: Direction) -> Range<usize> {
    let [start, end] = [positions.start, positions.end].map(|position| position.min(ranks.len()));
    if direction == Ascending {
        ranks.start + start..ranks.start + end
    } else {
        ranks.end - end..ranks.end - start
    }
}

fn count(call: &mut Call, args: &[Arg], by: By) -> Outcome {
    let span = Span::parse(by, args[1], args[2], Ascending)?;
    call.reply.count(call.keys.read(args[0])?.map_or(0, |set| span.ranks(set, Ascending).len()));
    Ok(())
}

/// What `ZRANGE` and its kin ask for.
struct Query<'a> {
    span: Span<'a>,
    direction: Direction,
    /// The positions that `LIMIT` leaves.
    positions: Range<usize>,
    with_scores: bool,
}

impl<'a> Query<'a> {
    /// Of `key start stop options…`. What the command's name leaves open, its options may choose.
    fn parse(
        args: &[Arg<'a>],
        mut by: Option<By>,
        mut direction: Option<Direction>,
        replies: bool,
    ) -> Outcome<Self> {
        let (mut options, mut with_scores, mut offset, mut limit) = (&args[3..], false, 0, -1);
        while let Some(option) = options.split_off_first() {
            match options {
                [skipped, taken, rest @ ..] if option.is("LIMIT") => {
                    (offset, limit, options) = (skipped.integer()?, taken.integer()?, rest);
                }
                _ if option.is("WITHSCORES") && replies => with_scores = true,
                _ if option.is("REV") && direction.is_none() => direction = Some(Descending),
                _ if by.is_some() => return Err(Error::SYNTAX),
                _ => {
                    by = Some(
                        option
                            .choice([("BYSCORE", By::Score), ("BYLEX", By::Member)])
                            .ok_or(Error::SYNTAX)?,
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
        // A negative offset skips everything, and a negative count takes everything.
        let [offset, limit] = [offset, limit].map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        let positions = if by == By::Rank { 0..usize::MAX } else { offset..offset.saturating_add(limit) };
        Ok(Query { span: Span::parse(by, args[1], args[2], direction)?, direction, positions, with_scores })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        part(self.span.ranks(set, self.direction), self.positions.clone(), self.direction)
    }
}

fn zrange(call: &mut Call, args: &[Arg], by: Option<By>, direction: Option<Direction>) -> Outcome {
    let query = Query::parse(args, by, direction, true)?;
    let Some(set) = call.keys.read(args[0])? else {
        call.reply.array(0);
        return Ok(());
    };
    let ranks = query.ranks(set);
    limits::check_reply(ranks.len(), "ask for a shorter range")?;
    let scores = Scores::of(&mut call.reply, query.with_scores);
    reply_range(&mut call.reply, set, ranks, query.direction, scores);
    Ok(())
}

fn zrangestore(call: &mut Call, args: &[Arg]) -> Outcome {
    if store_by_builtin::<SortedSet>(call, args, &args[1..2])? {
        return Ok(());
    }
    let (query, mut result) = (Query::parse(&args[1..], None, None, false)?, Gathering::default());
    copy_operands(call, &args[1..2], Operation::Union)?;
    if let Some(set) = call.keys.read::<SortedSet>(args[1])? {
        set.for_each(query.ranks(set), Ascending, |member, score| result.push(member, score));
    }
    store_twin(call, args[0], result.finish(), c"zrangestore")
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
