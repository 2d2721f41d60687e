//! `SHARD.Z*`: the commands on a sorted set's members.

use super::replies::Scores;
use crate::commands::common::builtins::Twin;
use crate::commands::common::removal::remove_each;
use crate::commands::common::scan::{self, Scan};
use crate::commands::common::{limits, random};
use crate::host::{Access, Aof, Arg, Call, Command, DataType, Error, EventClass, Outcome, Reply, TypeHandle};
use crate::store::engine::Direction::{self, Ascending, Descending};
use crate::store::sorted_set::SortedSet;
use crate::store::value::{Value, parse_canonical};

/// Of a score as a reply prints it, with its framing.
const MAX_SCORE_BYTES: usize = 32;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.ZADD", "key [NX | XX] [GT | LT] [CH] [INCR] (score:double member)...", |call, args| zadd(call, args, false))
        .key(Access::UPDATE).grows().fast()
        .about("O(log n) per member", "Adds members or changes their scores."),
    Command::new("SHARD.ZINCRBY", "key increment:double member", |call, args| zadd(call, args, true))
        .key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds to a member's score."),
    Command::new("SHARD.ZSCORE", "key member", zscore).key(Access::READ).fast()
        .about("O(log n)", "Returns a member's score."),
    Command::new("SHARD.ZMSCORE", "key member...", zmscore).key(Access::READ).fast()
        .about("O(log n) per member", "Returns the scores of several members."),
    Command::new("SHARD.ZREM", "key member...", zrem).key(Access::DELETE).fast()
        .about("O(log n) per member", "Removes members, and returns how many there were."),
    Command::new("SHARD.ZCARD", "key", zcard).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the number of members."),
    Command::new("SHARD.ZRANK", "key member [WITHSCORE]", |call, args| zrank(call, args, Ascending)).key(Access::READ).fast()
        .about("O(log n)", "Returns a member's rank, from the lowest score."),
    Command::new("SHARD.ZREVRANK", "key member [WITHSCORE]", |call, args| zrank(call, args, Descending)).key(Access::READ).fast()
        .about("O(log n)", "Returns a member's rank, from the highest score."),
    Command::new("SHARD.ZRANDMEMBER", "key [count:integer [WITHSCORES]]", zrandmember).key(Access::READ).random()
        .about("O(log n) per member returned", "Returns random members."),
    Command::new("SHARD.ZSCAN", "key cursor [MATCH pattern] [COUNT count:integer] [NOSCORES]", zscan).key(Access::READ).insists_if(scan::has_our_cursor)
        .about("O(log n + count)", "Iterates over members and scores."),
];

impl DataType for SortedSet {
    const EVENT_CLASS: EventClass = EventClass::SortedSet;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-zset", "zset");
        &HANDLE
    }

    fn rewrite(&self, aof: &mut Aof) {
        self.for_each_member(0..self.len(), |member, score| {
            aof.append(c"SHARD.ZADD", &[Value::Text(print_score(score).as_bytes()), member]);
        });
    }
}

/// The shortest text that reads back as the score, laid out as Redis 8 does.
fn print_score(score: f64) -> String {
    let scientific = format!("{score:e}");
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific };
    let digits = mantissa.bytes().filter(u8::is_ascii_digit).count() as i32;
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let last_place = exponent + 1 - digits;
    if score.fract() == 0.0 && score.abs() <= (i64::MAX / 2) as f64 && score != 0.0 {
        (score as i64).to_string()
    } else if (-6..8).contains(&last_place) || (last_place < 0 && exponent.abs() < 4) {
        score.to_string()
    } else {
        format!("{mantissa}e{exponent:+}")
    }
}

fn parse_score(score: Arg) -> Outcome<f64> {
    // The cast rounds as strtod does, in a fraction of the time.
    parse_canonical(score.bytes()).map_or_else(|| score.double(), |integer| Ok(integer as f64))
}

#[derive(Default)]
struct AddOptions {
    only_new: bool,
    only_existing: bool,
    only_greater: bool,
    only_less: bool,
    counts_changes: bool,
    increments: bool,
}

impl AddOptions {
    /// Takes the options off the front of `args`, and checks what is left.
    fn parse(args: &mut &[Arg], increments: bool) -> Outcome<AddOptions> {
        let mut options = AddOptions { increments, ..AddOptions::default() };
        while let [word, rest @ ..] = *args {
            let flag = match word.bytes() {
                [b'0'..=b'9', ..] => break,
                _ if word.is("NX") => &mut options.only_new,
                _ if word.is("XX") => &mut options.only_existing,
                _ if word.is("GT") => &mut options.only_greater,
                _ if word.is("LT") => &mut options.only_less,
                _ if word.is("CH") => &mut options.counts_changes,
                _ if word.is("INCR") => &mut options.increments,
                _ => break,
            };
            (*flag, *args) = (true, rest);
        }
        let AddOptions { only_new, only_greater, only_less, .. } = options;
        if args.is_empty() || args.len() % 2 == 1 {
            Err(Error::SYNTAX)
        } else if only_new && options.only_existing {
            Err(Error::fixed("ERR XX and NX options at the same time are not compatible"))
        } else if u8::from(only_new) + u8::from(only_greater) + u8::from(only_less) > 1 {
            Err(Error::fixed("ERR GT, LT, and/or NX options at the same time are not compatible"))
        } else if options.increments && args.len() > 2 {
            Err(Error::fixed("ERR INCR option supports a single increment-element pair"))
        } else {
            Ok(options)
        }
    }

    /// The score that a member gets, unless the options leave it alone.
    fn new_score(&self, old: Option<f64>, given: f64) -> Outcome<Option<f64>> {
        let Some(old) = old else { return Ok((!self.only_existing).then_some(given)) };
        let new = if self.increments { old + given } else { given };
        if new.is_nan() && !self.only_new {
            return Err(Error::fixed("ERR resulting score is not a number (NaN)"));
        }
        let refused = self.only_new || (self.only_greater && new <= old) || (self.only_less && new >= old);
        Ok((!refused).then_some(new))
    }
}

fn reply_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

fn zadd(call: &mut Call, args: &[Arg], increments: bool) -> Outcome {
    let mut rest = &args[1..];
    let options = AddOptions::parse(&mut rest, increments)?;
    let (pairs, mut scores) = (rest.as_chunks().0, smallvec::SmallVec::<[f64; 8]>::new());
    pairs.iter().try_for_each(|[score, _]| parse_score(*score).map(|score| scores.push(score)))?;
    limits::check_items(rest)?;
    let mut slot = call.keys.write::<SortedSet>(args[0])?;
    let (mut added, mut changed, mut last_score) = (0, 0, None);
    for ([_, member], given) in pairs.iter().zip(scores) {
        let old = match options.only_existing {
            true => slot.get().and_then(|set| set.score(member.bytes())),
            false => slot.get_or_create().add(member.bytes(), given),
        };
        // Only an increment can fail, and that comes alone.
        last_score = options.new_score(old, given)?;
        if let Some(score) = last_score.filter(|_| last_score != old) {
            if old.is_some() {
                slot.get_or_create().set(member.bytes(), old, score);
            }
            (added, changed) = (added + usize::from(old.is_none()), changed + 1);
        }
    }
    if changed > 0 {
        call.context.replicate_entries(changed);
        slot.changed(if options.increments { c"zincr" } else { c"zadd" });
    }
    if options.increments {
        reply_score(&mut call.reply, last_score);
    } else {
        call.reply.count(if options.counts_changes { changed } else { added });
    }
    Ok(())
}

fn zscore(call: &mut Call, args: &[Arg]) -> Outcome {
    reply_score(
        &mut call.reply,
        call.keys.read::<SortedSet>(args[0])?.and_then(|set| set.score(args[1].bytes())),
    );
    Ok(())
}

fn zmscore(call: &mut Call, args: &[Arg]) -> Outcome {
    let set = call.keys.read::<SortedSet>(args[0])?;
    call.reply.array(args.len() - 1);
    args[1..]
        .iter()
        .for_each(|member| reply_score(&mut call.reply, set.and_then(|set| set.score(member.bytes()))));
    Ok(())
}

fn zrem(call: &mut Call, args: &[Arg]) -> Outcome {
    let slot = call.keys.write(args[0])?;
    call.reply.count(remove_each(call.context, slot, &args[1..], c"zrem", SortedSet::remove));
    Ok(())
}

fn zcard(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(call.keys.read(args[0])?.map_or(0, SortedSet::len));
    Ok(())
}

fn zrank(call: &mut Call, args: &[Arg], direction: Direction) -> Outcome {
    let with_score = match args {
        [_, _] => false,
        [_, _, option] => option.choice([("WITHSCORE", true)]).ok_or(Error::SYNTAX)?,
        _ => return Err(Error::Arity),
    };
    match call.keys.read::<SortedSet>(args[0])?.and_then(|set| Some((set.len(), set.rank(args[1].bytes())?)))
    {
        None if with_score => call.reply.null_array(),
        None => call.reply.null(),
        Some((len, (rank, score))) => {
            if with_score {
                call.reply.array(2);
            }
            call.reply.count(if direction == Ascending { rank } else { len - 1 - rank });
            if with_score {
                call.reply.double(score);
            }
        }
    }
    Ok(())
}

fn zrandmember(call: &mut Call, args: &[Arg]) -> Outcome {
    let ((count, with_scores), empty) = (random::parse_options(args, "WITHSCORES")?, SortedSet::default());
    let set = call.keys.read(args[0])?.unwrap_or(&empty);
    let score_bytes = if with_scores { MAX_SCORE_BYTES } else { 0 };
    let entry_bytes = |rank| set.with_member_at(rank, |member, _| member.len() + score_bytes);
    let (ranks, scores) =
        (random::draw(set.len(), count.unwrap_or(1), entry_bytes)?, Scores::of(&mut call.reply, with_scores));
    match count {
        Some(_) => scores.announce(&mut call.reply, ranks.len()),
        None if ranks.is_empty() => call.reply.null(),
        None => {}
    }
    for rank in ranks {
        set.with_member_at(rank, |member, score| scores.send(&mut call.reply, member, score));
    }
    Ok(())
}

fn zscan(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(from) = scan::open_cursor(call, args)? else { return Ok(()) };
    let Some(set) = call.keys.read::<SortedSet>(args[0])? else {
        return scan::reply_finished(&mut call.reply);
    };
    let mut scan = Scan::parse(&args[2..], Some("NOSCORES"))?;
    let (ranks, next) = scan.step(set.members(), &from, || set.is_compact(call.context))?;
    set.for_each_member(ranks, |member, score| {
        if scan.offer(member) && !scan.has_flag {
            scan.add(Value::Text(print_score(score).as_bytes()));
        }
    });
    scan.reply(&mut call.reply, &next);
    Ok(())
}
