//! What the commands over several sets share, whichever type the sets are.

use std::borrow::Cow;
use std::ffi::CStr;

use foldhash::HashMap;

use super::deadlines::now_for;
use super::storing::store_result;
use crate::host::{Access, Arg, Call, DataType, Error, Keyspace, Outcome, Reply};
use crate::store::set::Set;

pub const COUNT_SYNTAX: &str = "numkeys:integer key... [LIMIT limit:integer]";

/// An operation on one type of set.
pub trait Algebra: Copy + Send + 'static {
    type Set: DataType + Default + Clone;

    fn combine(self, sets: &[&Self::Set]) -> Self::Set;
    /// The size of the result, counting no further than `limit`.
    fn count(self, sets: &[&Self::Set], limit: usize) -> usize;
    /// About how long `count` takes.
    fn estimate_nanos(self, sets: &[&Self::Set]) -> u64;
    fn len(set: &Self::Set) -> usize;
    fn reply_members(reply: &mut Reply, set: &Self::Set) -> Outcome;

    /// What a read sees of a set whose members may expire.
    fn visible(set: Cow<Self::Set>) -> Cow<Self::Set> {
        set
    }

    /// Readies such a set for a write, which must not look at the clock.
    fn reclaim(_call: &mut Call, _name: Arg) {}

    /// Makes the operands readable, for a type whose commands may come by a built-in name.
    fn copy_operands(self, _call: &mut Call, _names: &[Arg]) -> Outcome {
        Ok(())
    }

    /// Ends a `…STORE` command.
    fn store_result(call: &mut Call, destination: Arg, result: Self::Set, event: &CStr) -> Outcome {
        let len = Self::len(&result);
        store_result(call, destination, result, event, true).map(|()| call.reply.count(len))
    }
}

/// A value for each of a command's keys. A key that is named many times has one, which is how the algebra knows it
/// for the same.
pub struct Operands<V> {
    values: Vec<V>,
    positions: Vec<usize>,
}

impl<V> Operands<V> {
    pub fn gather<'n>(names: &[Arg<'n>], mut read: impl FnMut(Arg<'n>) -> Outcome<V>) -> Outcome<Self> {
        let (mut values, mut known) = (Vec::new(), HashMap::default());
        let position = |&name: &Arg<'n>| {
            let position = *known.entry(name.bytes()).or_insert(values.len());
            if position == values.len() {
                values.push(read(name)?);
            }
            Ok(position)
        };
        let positions = names.iter().map(position).collect::<Outcome<_>>()?;
        Ok(Operands { values, positions })
    }

    pub fn iter(&self) -> impl Iterator<Item = &V> {
        self.positions.iter().map(|&at| &self.values[at])
    }

    pub fn map<W>(self, change: impl FnMut(V) -> W) -> Operands<W> {
        Operands { values: self.values.into_iter().map(change).collect(), positions: self.positions }
    }
}

impl<T: Clone> Operands<Cow<'_, T>> {
    fn sets(&self) -> Vec<&T> {
        self.iter().map(|set| &**set).collect()
    }
}

/// A snapshot without the expired members, if there are any.
pub fn visible_set(mut set: Cow<Set>) -> Cow<Set> {
    let now = now_for(set.table());
    while set.earliest_deadline() <= now {
        set.to_mut().remove_some_expired(now, |_| ());
    }
    set
}

/// The keys' values, with an empty one for each missing key.
fn gather<'k, T: DataType + Default + Clone>(
    keys: &'k Keyspace,
    names: &[Arg],
) -> Outcome<Operands<Cow<'k, T>>> {
    Operands::gather(names, |name| Ok(keys.read(name)?.map_or_else(Cow::default, Cow::Borrowed)))
}

pub fn members<A: Algebra>(call: &mut Call, args: &[Arg], operation: A) -> Outcome {
    operation.copy_operands(call, args)?;
    let result = operation.combine(&gather(&call.keys, args)?.map(A::visible).sets());
    A::reply_members(&mut call.reply, &result)
}

pub fn store<A: Algebra>(call: &mut Call, args: &[Arg], operation: A, event: &CStr) -> Outcome {
    operation.copy_operands(call, &args[1..])?;
    args[1..].iter().for_each(|&name| A::reclaim(call, name));
    let result = operation.combine(&gather(&call.keys, &args[1..])?.sets());
    A::store_result(call, args[0], result, event)
}

/// Of `[LIMIT limit]`, where 0 is none.
pub fn parse_limit(options: &[Arg]) -> Outcome<usize> {
    let mut limit = 0;
    for option in options.chunks(2) {
        limit = match option {
            [name, limit] if name.is("LIMIT") => {
                limit.at_least(0, Error::fixed("ERR LIMIT can't be negative"))?
            }
            _ => return Err(Error::SYNTAX),
        };
    }
    Ok(if limit == 0 { usize::MAX } else { limit })
}

/// Runs a command with [`COUNT_SYNTAX`].
pub fn cardinality<A: Algebra>(call: &mut Call, args: &[Arg], operation: A) -> Outcome {
    let key_count = args[0].at_least(1, Error::NO_KEYS)?;
    let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
    let (keys, options) = args[1..].split_at_checked(key_count).ok_or(too_many)?;
    let limit = parse_limit(options)?;
    keys.iter().try_for_each(|key| call.context.check_movable_key(keys[0], *key, Access::READ))?;
    operation.copy_operands(call, keys)?;
    compute(call, keys, operation, move |sets| operation.count(sets, limit), Reply::count)
}

/// Answers with the result of `work`, which costs what counting with `operation` does. If that is long, it
/// runs on a worker over snapshots of the sets.
pub fn compute<A: Algebra, R: Send + 'static>(
    call: &mut Call,
    names: &[Arg],
    operation: A,
    work: impl FnOnce(&[&A::Set]) -> R + Send + 'static,
    answer: fn(&mut Reply, R),
) -> Outcome {
    let operands = gather(&call.keys, names)?.map(A::visible);
    let sets = operands.sets();
    if !call.context.prefers_worker(operation.estimate_nanos(&sets)) {
        answer(&mut call.reply, work(&sets));
        return Ok(());
    }
    let snapshots = operands.map(Cow::into_owned);
    call.context.hand_over(
        move || work(&snapshots.iter().collect::<Vec<_>>()),
        move |reply, result| {
            answer(reply, result);
            Ok(())
        },
    )
}
