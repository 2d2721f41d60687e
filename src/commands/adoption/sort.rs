//! `SORT` of a value of ours, or by keys that may be ours or folded.

use std::cell::Cell;
use std::cmp::Ordering;
use std::ffi::CString;
use std::ops::Range;

use crate::commands::common::builtins::store_twin;
use crate::commands::common::deadlines::has_passed;
use crate::commands::common::limits;
use crate::host::KeyPattern::At;
use crate::host::folding::{self, SortPattern, before_nul};
use crate::host::{
    Access, Arg, Call, Command, Concern, Error, KeyType, Keyspace, Outcome, OwnedString, Replication,
    StandIn, adoption, collate,
};
use crate::store::engine::Direction::Ascending;
use crate::store::hash::Hash;
use crate::store::list::{End, List};
use crate::store::set::Set;
use crate::store::sorted_set::SortedSet;
use crate::store::text::Scratch;
use crate::store::value::{Value, parse_real};

const COST: &str = "O(n log n)";
const SORTING: StandIn = StandIn::when(concern);
const STORING: StandIn = SORTING.storing(|args| Query::parse(args, true)?.store_at);

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::standing_in("SHARD.PROXY|SORT", "key [option...]", SORTING, |call, args| sort(call, args, true)).key(Access::CHANGE).grows()
        .about(COST, "Sorts a list, set or sorted set, where it or the hashes of BY and GET are ours."),
    Command::standing_in("SHARD.PROXY|SORT_STORE", "key destination:key STORE [option...]", STORING, |call, args| sort(call, args, true))
        .key(Access::CHANGE).keys(At(1), Access::CHANGE).grows()
        .about(COST, "Sorts as that does, and stores the result."),
    Command::standing_in("SHARD.PROXY_RO|SORT_RO", "key [option...]", SORTING, |call, args| sort(call, args, false)).key(Access::INSPECT)
        .about(COST, "Sorts as that does, and never stores."),
];

type Bytes = Vec<u8>;

fn look_up(call: &Call, pattern: &SortPattern, element: &[u8]) -> Outcome<Option<Bytes>> {
    let name = OwnedString::new(&pattern.name_for(element));
    let (keys, name) = (&call.keys, name.as_arg());
    folding::unfold_derived(call.context, name.bytes());
    if pattern.field.is_none() && keys.key_type(name) == KeyType::String {
        // `GET` is tracked for a caching client. The API's way leaves a string larger, until it is next folded.
        return Ok(match folding::will_fold(name.bytes()) {
            true => keys.builtin(name, KeyType::String).map(|string| string.string_bytes().into()),
            false => Some(call.context.run(c"GET", &[name])?.whole().bytes().into()),
        });
    }
    let (ours, mut scratch) = (keys.read::<Hash>(name), Scratch::new());
    Ok(pattern.field.and_then(|field| match ours {
        Ok(hash) => {
            let cell = hash.filter(|_| adoption::matches(name))?.get(field, &mut scratch)?;
            (!has_passed(cell.deadline)).then(|| cell.value.to_vec())
        }
        Err(_) => Some(
            keys.builtin(name, KeyType::Hash)?.get(OwnedString::new(field).as_arg())?.as_arg().bytes().into(),
        ),
    }))
}

#[derive(Default)]
struct Query<'a> {
    is_descending: bool,
    is_alphabetic: bool,
    /// The offset and the count.
    limit: Option<(i64, i64)>,
    by: Vec<Arg<'a>>,
    gets: Vec<Arg<'a>>,
    store_at: Option<usize>,
}

impl<'a> Query<'a> {
    /// Of `key option…`. Nothing if the built-in is to word the error.
    fn parse(args: &[Arg<'a>], may_store: bool) -> Option<Self> {
        let (mut query, mut options) = (Query::default(), &args[1..]);
        while let Some(option) = options.split_off_first() {
            let mut next = || options.split_off_first().copied();
            match option.bytes().to_ascii_uppercase().as_slice() {
                order @ (b"ASC" | b"DESC") => query.is_descending = order == b"DESC",
                b"ALPHA" => query.is_alphabetic = true,
                b"LIMIT" => query.limit = Some((next()?.integer().ok()?, next()?.integer().ok()?)),
                b"BY" => query.by.push(next()?),
                b"GET" => query.gets.push(next()?),
                b"STORE" if may_store => {
                    query.store_at = next().map(|_| Some(args.len() - options.len() - 1))?
                }
                _ => return None,
            }
        }
        Some(query)
    }

    fn patterns(&self) -> impl Iterator<Item = Arg<'a>> {
        self.by.iter().chain(&self.gets).copied()
    }

    /// Which of so many elements `LIMIT` leaves.
    fn positions(&self, len: usize) -> Range<usize> {
        let (offset, count) = self.limit.unwrap_or((0, -1));
        let start = (offset.max(0) as usize).min(len);
        start..usize::try_from(count).map_or(len, |count| start.saturating_add(count).min(len))
    }
}

fn concern(args: &[Arg]) -> Concern {
    let may_reach_ours =
        |lookup: SortPattern| lookup.field.is_some() && adoption::may_match_after(lookup.before);
    match Query::parse(args, true) {
        Some(query) if query.patterns().filter_map(SortPattern::parse).any(may_reach_ours) => Concern::Always,
        query => Concern::by_values_if(query.is_some() && adoption::matches(args[0])),
    }
}

/// Patterns are refused for some users, and in a cluster by rules that differ between servers. So the built-in is asked,
/// in a way that sorts nothing. It looks at its options before its key.
fn check_patterns(call: &Call, key: Arg, query: &Query) -> Outcome {
    let [by, get, limit, zero] = ["BY", "GET", "LIMIT", "0"].map(|word| OwnedString::new(word.as_bytes()));
    let [by, get, limit, zero] = [&by, &get, &limit, &zero].map(OwnedString::as_arg);
    let patterns =
        query.by.iter().map(|&it| [by, it]).chain(query.gets.iter().map(|&it| [get, it])).flatten();
    let args: Vec<Arg> = [key].into_iter().chain(patterns).chain([by, zero, limit, zero, zero]).collect();
    match call.run_builtin(&args, Replication::ByCaller).and_then(|answer| answer.checked()) {
        Err(Error::Text(text)) if !text.starts_with("WRONGTYPE") => Err(Error::Text(text)),
        _ => Ok(()),
    }
}

/// The elements in the value's own order: those at the positions that `part` picks of so many, or of a set all.
fn elements(keys: &Keyspace, name: Arg, part: impl Fn(usize) -> Range<usize>) -> Outcome<Vec<Bytes>> {
    let (mut elements, key_type) = (Vec::new(), keys.key_type(name));
    let is_adopted = adoption::matches(name);
    keys.count_read(name);
    if let Some(list) = keys.peek::<List>(name).filter(|_| is_adopted) {
        list.for_each(part(list.len()), Ascending, |element| elements.push(element.to_vec()));
    } else if let Some(set) = keys.peek::<SortedSet>(name).filter(|_| is_adopted) {
        set.for_each(part(set.len()), Ascending, |member, _| elements.push(member.into()));
    } else if let Some(set) = keys.peek::<Set>(name).filter(|_| is_adopted) {
        set.for_each_dated(0..set.len(), |member, deadline| {
            elements.extend((!has_passed(deadline)).then(|| member.to_vec()))
        });
    } else if let Some(builtin) = keys.builtin(name, key_type).filter(|_| key_type != KeyType::Missing) {
        let (positions, mut at) = (part(builtin.entries()), 0..);
        match key_type {
            KeyType::List => elements
                .extend(positions.filter_map(|at| Some(builtin.element(at)?.as_arg().bytes().to_vec()))),
            KeyType::Set => builtin.for_each_member(|member| elements.push(member.into())),
            KeyType::SortedSet => builtin.for_each_scored(|member, _| {
                elements.extend(at.next().filter(|at| positions.contains(at)).map(|_| member.to_vec()))
            }),
            _ => return Err(Error::WRONG_TYPE),
        }
    }
    Ok(elements)
}

/// Servers disagree on any other, such as an empty text, one with a NUL, or a number beyond a double's range.
fn is_plain_weight(text: &[u8]) -> bool {
    parse_real(text).is_some_and(|number| number.is_normal() || text == b"0")
}

fn parse_weight(text: &[u8]) -> Outcome<f64> {
    let text = before_nul(text);
    let is_overflow = |number: &f64| number.is_infinite() && text.iter().any(u8::is_ascii_digit);
    let number = if text.is_empty() { Some(0.0) } else { parse_real(text.trim_ascii_start()) };
    number
        .filter(|number| !is_overflow(number))
        .ok_or(Error::fixed("ERR One or more scores can't be converted into double"))
}

fn sorted_by<W>(
    elements: Vec<Bytes>,
    is_descending: bool,
    mut weigh: impl FnMut(&[u8]) -> Outcome<W>,
    compare: impl Fn(&(W, Bytes), &(W, Bytes)) -> Ordering,
) -> Outcome<Vec<Bytes>> {
    let mut weighed: Vec<_> =
        elements.into_iter().map(|element| Ok((weigh(&element)?, element))).collect::<Outcome<_>>()?;
    weighed.sort_by(|left, right| if is_descending { compare(right, left) } else { compare(left, right) });
    Ok(weighed.into_iter().map(|(_, element)| element).collect())
}

/// The elements that `LIMIT` leaves, in the order that was asked for.
fn arrange(call: &Call, name: Arg, query: &Query, has_odd_weight: &Cell<bool>) -> Outcome<Vec<Bytes>> {
    let is_set = call.keys.key_type(name) == KeyType::Set || call.keys.peek::<Set>(name).is_some();
    let keeps_order = query.by.iter().any(|&pattern| SortPattern::parse(pattern).is_none());
    if keeps_order && !is_set {
        let part = |len| match query.positions(len) {
            positions if query.is_descending => len - positions.end..len - positions.start,
            positions => positions,
        };
        let mut elements = elements(&call.keys, name, part)?;
        if query.is_descending {
            elements.reverse();
        }
        return Ok(elements);
    }
    let (elements, stores) = (elements(&call.keys, name, |len| 0..len)?, query.store_at.is_some());
    let by = query.by.last().filter(|_| !keeps_order).and_then(|&pattern| SortPattern::parse(pattern));
    let weight = |element: &[u8]| {
        by.as_ref().map_or_else(|| Ok(Some(element.to_vec())), |by| look_up(call, by, element))
    };
    // A set has no order of its own, and gets one wherever the result may be kept.
    let mut elements = if keeps_order && !stores && !call.context.is_in_script() {
        elements
    } else if !keeps_order && !query.is_alphabetic {
        let number = |element: &[u8]| {
            let Some(text) = weight(element)? else { return Ok(0.0) };
            has_odd_weight.set(has_odd_weight.get() || !is_plain_weight(&text));
            parse_weight(&text)
        };
        sorted_by(elements, query.is_descending, number, |left, right| {
            left.partial_cmp(right).expect("no weight is NaN")
        })?
    } else if stores {
        sorted_by(elements, query.is_descending, weight, |left, right| left.0.cmp(&right.0))?
    } else {
        let text =
            |element: &[u8]| Ok(weight(element)?.and_then(|text| CString::new(before_nul(&text)).ok()));
        sorted_by(elements, query.is_descending, text, |(left, _), (right, _)| match (left, right) {
            (Some(left), Some(right)) => collate(left, right),
            _ => left.is_some().cmp(&right.is_some()),
        })?
    };
    let positions = query.positions(elements.len());
    elements.truncate(positions.end);
    Ok(elements.split_off(positions.start))
}

fn sort(call: &mut Call, args: &[Arg], may_store: bool) -> Outcome {
    let Some(query) = Query::parse(args, may_store) else { return call.fall_through(args) };
    if query.patterns().next().is_some() {
        check_patterns(call, args[0], &query)?;
    }
    let has_odd_weight = Cell::new(false);
    let elements = arrange(call, args[0], &query, &has_odd_weight);
    let may_store_ours = query.store_at.is_some_and(|at| adoption::matches(args[at]));
    if has_odd_weight.get() && concern(args) == Concern::None && !may_store_ours {
        folding::unfold_sorted(call.context, args);
        return call.fall_through(args);
    }
    let elements = elements?;
    limits::check_reply(elements.len().saturating_mul(query.gets.len().max(1)), "use LIMIT")?;
    let (mut results, mut bytes) = (Vec::new(), 0);
    for element in elements {
        for &pattern in &query.gets {
            let found = match SortPattern::parse(pattern) {
                Some(lookup) => look_up(call, &lookup, &element)?,
                None => (before_nul(pattern.bytes()) == b"#").then(|| element.clone()),
            };
            bytes += found.as_ref().map_or(0, Vec::len);
            limits::check_repeated_reply(bytes)?;
            results.push(found);
        }
        results.extend(query.gets.is_empty().then_some(Some(element)));
    }
    let Some(store_at) = query.store_at else {
        call.reply.array(results.len());
        results.iter().for_each(|result| call.reply.value_or_null(result.as_deref().map(Value::Text)));
        return Ok(());
    };
    let mut list = List::default();
    results.into_iter().for_each(|result| list.push(End::Right, Value::parse(&result.unwrap_or_default())));
    store_twin(call, args[store_at], list, c"sortstore")
}
