//! Built-in sets and sorted sets among the operands of our algebra, which reads copies of them.

use super::twins::Twin;
use crate::host::{Arg, Call, KeyType, Keyspace, Outcome, OwnedString};
use crate::store::algebra::Operation;
use crate::store::set::Set;
use crate::store::sorted_set::{Gathering, SortedSet};

/// A built-in set is asked for so many members at a time.
const PROBES_PER_CALL: usize = 500;

/// Of a set or sorted set of either kind; anything else has none.
pub fn entries_of(keys: &Keyspace, name: Arg) -> usize {
    match keys.key_type(name) {
        key_type @ (KeyType::Set | KeyType::SortedSet) => {
            keys.builtin(name, key_type).map(|builtin| builtin.entries())
        }
        _ => keys.peek(name).map(Set::len).or_else(|| keys.peek(name).map(SortedSet::len)),
    }
    .unwrap_or(0)
}

fn members_of(keys: &Keyspace, name: Arg) -> Vec<OwnedString> {
    let mut members = Vec::new();
    let mut keep = |member: &[u8]| members.push(OwnedString::new(member));
    if let Some(set) = keys.peek_or_copy::<Set>(name) {
        set.for_each(0..set.len(), |member| member.with_bytes(&mut keep));
    } else if let Some(set) = keys.peek_or_copy::<SortedSet>(name) {
        set.for_each_member(0..set.len(), |member, _| member.with_bytes(&mut keep));
    }
    members
}

fn copy_whole(call: &mut Call, name: Arg) -> Outcome {
    match call.keys.key_type(name) {
        KeyType::Set => call.keys.keep_copy(name, Set::copy_of(call, name)?),
        KeyType::SortedSet => call.keys.keep_copy(name, SortedSet::copy_of(call, name)?),
        _ => {}
    }
    Ok(())
}

/// Copies only those of these members that the key has.
fn copy_part(call: &mut Call, name: Arg, members: &[OwnedString]) -> Outcome {
    let members: Vec<Arg> = members.iter().map(OwnedString::as_arg).collect();
    if call.keys.key_type(name) == KeyType::Set {
        let mut part = Set::default();
        for batch in members.chunks(PROBES_PER_CALL) {
            let answer = call.context.run(c"SMISMEMBER", &[&[name], batch].concat())?;
            let found =
                batch.iter().zip(answer.whole().elements()).filter(|(_, flag)| flag.integer() == Some(1));
            found.for_each(|(member, _)| _ = part.insert(member.bytes()));
        }
        call.keys.keep_copy(name, part);
        return Ok(());
    }
    let mut part = Gathering::default();
    if let Some(builtin) = call.keys.builtin(name, KeyType::SortedSet) {
        for (member, score) in members.iter().filter_map(|&member| Some((member, builtin.score(member)?))) {
            part.push(member.bytes(), score);
        }
    }
    call.keys.keep_copy(name, part.finish());
    Ok(())
}

/// Lets a call by a built-in name read the built-in values among these keys as if they were ours. An intersection lies
/// within its smallest operand, and a difference within its first, so a larger one is copied only as far as that reaches.
pub fn copy_operands(call: &mut Call, names: &[Arg], operation: Operation) -> Outcome {
    if call.builtin().is_none() {
        return Ok(());
    }
    let is_builtin = |name: &Arg| matches!(call.keys.key_type(*name), KeyType::Set | KeyType::SortedSet);
    let mut builtins: Vec<Arg> = names.iter().copied().filter(is_builtin).collect();
    builtins.sort_unstable_by_key(|name| name.bytes());
    builtins.dedup_by_key(|name| name.bytes());
    let bound = match operation {
        Operation::Union => None,
        Operation::Difference => names.first().copied(),
        Operation::Intersection => names.iter().copied().min_by_key(|&name| entries_of(&call.keys, name)),
    };
    let most_entries = bound.map_or(usize::MAX, |name| entries_of(&call.keys, name));
    let (small, large): (Vec<Arg>, Vec<Arg>) =
        builtins.iter().partition(|&&name| entries_of(&call.keys, name) <= most_entries);
    small.into_iter().try_for_each(|name| copy_whole(call, name))?;
    let members =
        bound.filter(|_| !large.is_empty()).map_or_else(Vec::new, |name| members_of(&call.keys, name));
    large.into_iter().try_for_each(|name| copy_part(call, name, &members))
}
