//! What the commands over several sets share, whichever type the sets are.

use std::collections::HashMap;
use std::ffi::CStr;

use crate::host::{Access, Arg, Call, DataType, Error, Keyspace, Outcome, Reply};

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
}

/// Runs `body` on the keys' values, with an empty one for each missing key.
fn with_operands<T: DataType + Default, R>(
    keys: &Keyspace,
    names: &[Arg],
    body: impl FnOnce(&[&T]) -> R,
) -> Outcome<R> {
    let empty = T::default();
    let operands: Vec<&T> =
        names.iter().map(|name| Ok(keys.read(*name)?.unwrap_or(&empty))).collect::<Outcome<_>>()?;
    Ok(body(&operands))
}

pub fn members<A: Algebra>(call: &mut Call, args: &[Arg], operation: A) -> Outcome {
    let result = with_operands(&call.keys, args, |sets| operation.combine(sets))?;
    A::reply_members(&mut call.reply, &result)
}

pub fn store<A: Algebra>(call: &mut Call, args: &[Arg], operation: A, event: &CStr) -> Outcome {
    let result = with_operands(&call.keys, &args[1..], |sets| operation.combine(sets))?;
    call.reply.count(A::len(&result));
    if call.keys.overwrite(args[0], result, event) {
        call.context.replicate_verbatim();
    }
    Ok(())
}

/// Runs a command with [`COUNT_SYNTAX`].
pub fn cardinality<A: Algebra>(call: &mut Call, args: &[Arg], operation: A) -> Outcome {
    let key_count = args[0].at_least(1, Error::NO_KEYS)?;
    let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
    let (keys, options) = args[1..].split_at_checked(key_count).ok_or(too_many)?;
    let mut limit = 0;
    for option in options.chunks(2) {
        limit = match option {
            [name, limit] if name.is("LIMIT") => {
                limit.at_least(0, Error::fixed("ERR LIMIT can't be negative"))?
            }
            _ => return Err(Error::SYNTAX),
        };
    }
    keys.iter().try_for_each(|key| call.context.check_movable_key(keys[0], *key, Access::READ))?;
    let limit = if limit == 0 { usize::MAX } else { limit };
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
    let (context, reply) = (call.context, &mut call.reply);
    with_operands(&call.keys, names, |sets| {
        if !context.prefers_worker(operation.estimate_nanos(sets)) {
            answer(reply, work(sets));
            return Ok(());
        }
        // One snapshot for a set that is named many times, which is how the algebra knows it for the same.
        let (mut snapshots, mut known) = (Vec::new(), HashMap::new());
        let mut position = |set: &A::Set| {
            *known.entry(std::ptr::from_ref(set)).or_insert_with(|| {
                snapshots.push(set.clone());
                snapshots.len() - 1
            })
        };
        let positions: Vec<usize> = sets.iter().map(|set| position(set)).collect();
        let job = move || work(&positions.iter().map(|&at| &snapshots[at]).collect::<Vec<_>>());
        context.hand_over(job, move |reply, result| {
            answer(reply, result);
            Ok(())
        })
    })?
}
