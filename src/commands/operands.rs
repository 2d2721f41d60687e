//! What the commands over several sets share, whichever type the sets are.

use std::ffi::CStr;

use crate::host::{Arg, Call, DataType, Error, Keyspace, Outcome, Reply};

pub const COUNT_SYNTAX: &str = "numkeys:integer key... [LIMIT limit:integer]";

/// An operation on one type of set.
pub trait Algebra: Copy + Send + 'static {
    type Set: DataType + Default + Clone;

    fn combine(self, sets: &[&Self::Set]) -> Self::Set;
    /// The size of the result, counting no further than `limit`.
    fn count(self, sets: &[&Self::Set], limit: usize) -> usize;
    fn len(set: &Self::Set) -> usize;
    fn reply_members(reply: &mut Reply, set: &Self::Set) -> Outcome;
}

/// Runs `body` on the keys' values, with an empty one for each missing key.
pub fn with_operands<T: DataType + Default, R>(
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
    let key_count = args[0].at_least(1, Error::fixed("ERR numkeys should be greater than 0"))?;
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
    let limit = if limit == 0 { usize::MAX } else { limit };
    call.reply.count(with_operands(&call.keys, keys, |sets| operation.count(sets, limit))?);
    Ok(())
}
