//! `GEO*` on a sorted set of ours.
//!
//! The built-in runs on an excerpt: a scratch key with the members that the command names, and those that lie in the area
//! which its `query` covers on the `grid`. So its arithmetic, its order and its errors are the server's own.

mod grid;
mod query;

use self::grid::Coordinates;
use self::query::{Query, Search};
use super::generic::BY_FIRST_KEY;
use crate::commands::common::builtins::store_through;
use crate::commands::common::limits;
use crate::host::KeyPattern::At;
use crate::host::{
    Access, Answer, Arg, Call, Command, Concern, Error, KeyType, Outcome, OwnedString, Replication, StandIn,
    adoption,
};
use crate::store::sorted_set::SortedSet;

const NAMED: &str = "key [argument...]";
const STORING: &str = "key destination:key (STORE | STOREDIST) [argument...]";
const MEMBER_COST: &str = "O(log n) per member";
const SEARCH_COST: &str = "O(m log m) in the members near the area";
const SUMMARY: &str = "Runs the built-in on an excerpt of a sorted set of ours.";
/// A search with `ANY` gets so many members at first, and four times as many each time that they are too few.
const FIRST_EXCERPT_MEMBERS: usize = 1024;

const BY_SECOND_KEY: StandIn = StandIn::when(|args| Concern::by_values_if(adoption::matches(args[1])));
const RADIUS_STORING: StandIn = BY_FIRST_KEY.storing(|args| store_position(Search::Radius, args));
const RADIUS_BY_MEMBER_STORING: StandIn =
    BY_FIRST_KEY.storing(|args| store_position(Search::RadiusByMember, args));

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::standing_in("SHARD.PROXY|GEOADD", NAMED, BY_FIRST_KEY, add).key(Access::CHANGE).grows()
        .about(MEMBER_COST, "Adds places to a sorted set of ours."),
    Command::standing_in("SHARD.PROXY_RO|GEODIST", NAMED, BY_FIRST_KEY, look_up).key(Access::INSPECT).about(MEMBER_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY_RO|GEOHASH", NAMED, BY_FIRST_KEY, look_up).key(Access::INSPECT).about(MEMBER_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY_RO|GEOPOS", NAMED, BY_FIRST_KEY, look_up).key(Access::INSPECT).about(MEMBER_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY_RO|GEOSEARCH", NAMED, BY_FIRST_KEY, |call, args| search(call, args, Search::ByOptions))
        .key(Access::INSPECT).about(SEARCH_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY_RO|GEORADIUS_RO", NAMED, BY_FIRST_KEY, |call, args| search(call, args, Search::Radius))
        .key(Access::INSPECT).about(SEARCH_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY_RO|GEORADIUSBYMEMBER_RO", NAMED, BY_FIRST_KEY, |call, args| search(call, args, Search::RadiusByMember))
        .key(Access::INSPECT).about(SEARCH_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY|GEORADIUS", NAMED, BY_FIRST_KEY, |call, args| search(call, args, Search::Radius))
        .key(Access::CHANGE).grows().about(SEARCH_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY|GEORADIUSBYMEMBER", NAMED, BY_FIRST_KEY, |call, args| search(call, args, Search::RadiusByMember))
        .key(Access::CHANGE).grows().about(SEARCH_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY|GEORADIUS_STORE", STORING, RADIUS_STORING, |call, args| store(call, args, [0, args.len() - 1], Search::Radius))
        .key(Access::CHANGE).keys(At(1), Access::CHANGE).grows().about(SEARCH_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY|GEORADIUSBYMEMBER_STORE", STORING, RADIUS_BY_MEMBER_STORING, |call, args| store(call, args, [0, args.len() - 1], Search::RadiusByMember))
        .key(Access::CHANGE).keys(At(1), Access::CHANGE).grows().about(SEARCH_COST, SUMMARY),
    Command::standing_in("SHARD.PROXY|GEOSEARCHSTORE", "destination:key key [argument...]", BY_SECOND_KEY, |call, args| store(call, args, [1, 0], Search::ByOptions))
        .key(Access::CHANGE).keys(At(1), Access::CHANGE).grows().about(SEARCH_COST, SUMMARY),
];

/// Of `key …`.
fn store_position(search: Search, args: &[Arg]) -> Option<usize> {
    Query::parse(search, &args[1..]).store_at.map(|at| at + 1)
}

/// Whether the built-in can read the key itself. One that is missing comes here only in a slot that is moving.
fn is_for_builtin(call: &Call, name: Arg) -> bool {
    call.keys.key_type(name) != KeyType::Missing && call.keys.peek::<SortedSet>(name).is_none()
}

/// Runs the built-in with a scratch key in place of `args[source_at]`. That has the `named` members, and what `more` adds.
fn run_on_excerpt(
    call: &Call,
    (args, source_at): (&[Arg], usize),
    named: &[Arg],
    more: impl FnOnce(&SortedSet, &mut dyn FnMut(&[u8], f64)),
) -> Outcome<Answer> {
    let (source, empty) = (args[source_at], SortedSet::default());
    let set = call.keys.peek::<SortedSet>(source).unwrap_or(&empty);
    call.keys.touch(source);
    let fill = |add: &mut dyn FnMut(&[u8], f64)| {
        // So that the key exists. No argument names this member, and no search reaches its score.
        let longest = args.iter().map(|arg| arg.bytes().len()).max().unwrap_or(0);
        add(&vec![0; longest + 1], -1.0);
        for member in named.iter().map(|member| member.bytes()) {
            if let Some(score) = set.score(member) {
                add(member, score);
            }
        }
        more(set, add);
    };
    call.keys.with_scratch_sorted_set(source, fill, |scratch| {
        let mut args = args.to_vec();
        args[source_at] = scratch;
        call.run_builtin(&args, Replication::ByCaller)
    })
}

/// For the commands that name their members.
fn look_up(call: &mut Call, args: &[Arg]) -> Outcome {
    if is_for_builtin(call, args[0]) {
        return call.fall_through(args);
    }
    let answer = run_on_excerpt(call, (args, 0), &args[1..], |_, _| {})?;
    call.reply.relay(&answer);
    Ok(())
}

/// Runs a search on at most so many members, and tells whether there were more.
fn run_search(call: &Call, args: (&[Arg], usize), query: &Query, most: usize) -> Outcome<(Answer, bool)> {
    let mut has_more = false;
    let answer = run_on_excerpt(call, args, &query.members, |set, add| {
        has_more = query.area(set).is_some_and(|area| area.for_each_member(set, most, add));
    })?;
    Ok((answer, has_more))
}

fn search(call: &mut Call, args: &[Arg], search: Search) -> Outcome {
    if is_for_builtin(call, args[0]) {
        return call.fall_through(args);
    }
    let query = Query::parse(search, &args[1..]);
    let mut most = query.enough().map_or(usize::MAX, |count| count.saturating_add(FIRST_EXCERPT_MEMBERS));
    loop {
        let (answer, has_more) = run_search(call, (args, 0), &query, most)?;
        let answer = answer.checked()?;
        if !has_more || Some(answer.whole().elements().len()) >= query.enough() {
            call.reply.relay(&answer);
            return Ok(());
        }
        most = most.saturating_mul(4);
    }
}

fn store(call: &mut Call, args: &[Arg], [source_at, destination_at]: [usize; 2], search: Search) -> Outcome {
    let (query, destination) = (Query::parse(search, &args[source_at + 1..]), args[destination_at]);
    let run = |call: &Call| match is_for_builtin(call, args[source_at]) {
        true => call.run_builtin(args, Replication::ByCaller)?.checked(),
        false => run_search(call, (args, source_at), &query, usize::MAX)?.0.checked(),
    };
    store_through::<SortedSet>(call, destination, |call| match run(call) {
        Err(Error::SlotIsMoving) if call.keys.key_type(destination) == KeyType::Missing => {
            call.keys.with_placeholder(destination, || run(call))
        }
        answer => answer,
    })
}

/// It is `ZADD` with the places' scores, and replicates as that.
fn add(call: &mut Call, args: &[Arg]) -> Outcome {
    if is_for_builtin(call, args[0]) {
        return call.fall_through(args);
    }
    let is_option = |word: &&Arg| ["NX", "XX", "CH"].iter().any(|option| word.is(option));
    let (options, rest) = args[1..].split_at(args[1..].iter().take_while(is_option).count());
    let [only_new, only_existing, counts_changes] =
        ["NX", "XX", "CH"].map(|name| options.iter().any(|option| option.is(name)));
    let (triples @ [_, ..], [], false) =
        (rest.as_chunks().0, rest.as_chunks::<3>().1, only_new && only_existing)
    else {
        return Err(Error::SYNTAX);
    };
    limits::check_items(rest)?;
    let score = |&[longitude, latitude, _]: &[Arg; 3]| {
        let place = Coordinates { longitude: longitude.double()?, latitude: latitude.double()? };
        let refusal = || {
            Error::because(format_args!(
                "invalid longitude,latitude pair {:.6},{:.6}",
                place.longitude, place.latitude
            ))
        };
        place.is_valid().then(|| place.score()).ok_or_else(refusal)
    };
    let scores: Vec<f64> = triples.iter().map(score).collect::<Outcome<_>>()?;
    let (mut slot, mut added, mut changes) = (call.keys.write::<SortedSet>(args[0])?, 0, Vec::new());
    for ([_, _, member], score) in triples.iter().zip(scores) {
        let old = slot.get().and_then(|set| set.score(member.bytes()));
        if old.map_or(!only_existing, |old| !only_new && old != score) {
            slot.get_or_create().set(member.bytes(), old, score);
            added += usize::from(old.is_none());
            changes
                .extend([OwnedString::new(score.to_string().as_bytes()), OwnedString::new(member.bytes())]);
        }
    }
    call.reply.count(if counts_changes { changes.len() / 2 } else { added });
    if !changes.is_empty() {
        call.context.replicate_strings(c"SHARD.ZADD", args[0], &changes);
        call.context.count_entries(changes.len() / 2);
        slot.changed(c"zadd");
    }
    Ok(())
}
