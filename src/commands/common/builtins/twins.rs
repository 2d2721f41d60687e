//! Our four types that the server has too: reading their built-in values, writing them, and weighing them.

use std::ops::Range;

use super::sizes::{
    CAREFUL_SAMPLE, FIELD_TTL_BYTES, QUICK_SAMPLE, SKIP_LIST_NODE_BYTES, TABLE_ENTRY_BYTES, Weights,
};
use crate::commands::common::deadlines::now_for;
use crate::host::{
    Aof, Arg, Call, CompactLimit, Context, DataType, Error, KeyType, Keyspace, Outcome, Part, ScanCursor,
    Slot,
};
use crate::store::collection::Sharded;
use crate::store::engine::Direction::Ascending;
use crate::store::engine::{Cell, Deadline, INTEGER_TAG, NEVER, Table};
use crate::store::fold;
use crate::store::hash::{Hash, MAX_DEADLINE};
use crate::store::list::{End, List};
use crate::store::set::Set;
use crate::store::sorted_set::{Gathering, SortedSet};
use crate::store::value::Value;

/// A built-in hash is read this many fields at a time, so that nothing holds all of a large one twice.
const PAGE_FIELDS: usize = 500;
/// As a listpack has it, at most.
const SCORE_BYTES: usize = 26;

pub const MEMBER_HAS_TTL: Error = Error::fixed("ERR a member has a TTL, which a built-in set cannot hold");

pub trait Twin: DataType + Default + Sharded {
    const KEY_TYPE: KeyType;
    /// What an entry of a large built-in value takes on Redis 8.8, beyond its size in a listpack.
    const LEAST_ENTRY_BYTES: usize;

    /// From a key of that type.
    fn copy_of(call: &Call, name: Arg) -> Outcome<Self>;

    /// Fails unless a built-in value can hold all of this one.
    fn check_builtin_holds(&self, _context: Context) -> Outcome {
        Ok(())
    }

    /// Emits the built-in commands that make the value.
    fn write_builtin(&self, aof: &mut Aof);

    /// Adds the entries at these ranks, as a built-in value would hold them.
    fn weigh(&self, ranks: Range<usize>, weights: &mut Weights);

    /// Within which the server would keep the value in one listpack or intset. A list has none: it is all listpacks.
    fn compact_limit(&self, context: Context) -> Option<CompactLimit>;

    fn is_compact(&self, context: Context) -> bool {
        let limit = self.compact_limit(context).filter(|limit| self.entries() <= limit.entries);
        limit.is_some_and(|limit| self.weights(CAREFUL_SAMPLE).are_within(limit))
    }

    /// Whether it is too large to fold, and to be compact as a built-in value.
    fn is_large(&self, context: Context) -> bool {
        self.entries() > fold::MAX_ENTRIES && !self.is_compact(context)
    }

    fn weights(&self, sample: usize) -> Weights {
        Weights::of(self.entries(), sample, |ranks, weights| self.weigh(ranks, weights))
    }

    /// About the most that the value would take as a built-in one.
    fn builtin_bytes(&self, context: Context) -> u64 {
        self.weights(CAREFUL_SAMPLE).builtin_bytes(self.compact_limit(context))
    }

    /// Tells the background of a value that came whole.
    fn enlist(_slot: &mut Slot<Self>) {}
}

/// An [`adoption::Weigh`](crate::host::adoption::Weigh).
pub fn weigh_both_ways<T: Twin>(keys: &Keyspace, context: Context, name: Arg) -> Option<[u64; 2]> {
    let value = keys.peek::<T>(name)?;
    let builtin =
        value.weights(QUICK_SAMPLE).least_builtin_bytes(value.compact_limit(context), T::LEAST_ENTRY_BYTES);
    Some([value.total_bytes() as u64, builtin])
}

/// Whether an entry that has not expired has a deadline.
fn has_live_deadline(table: &Table) -> bool {
    let (now, mut has_one) = (now_for(table), false);
    if table.earliest_deadline() != NEVER {
        table.visit(0..table.len(), |_, cell| has_one |= (now + 1..NEVER).contains(&cell.deadline));
    }
    has_one
}

/// Of the built-in ones. With just one of the commands renamed, their deadlines must not be missed in silence.
pub fn hashes_have_field_expiry(context: Context) -> bool {
    [c"HPEXPIRETIME", c"HEXPIRE", c"HTTL"].iter().any(|command| context.has_command(command))
}

/// From a reply of `HPEXPIRETIME`; none for a field that has expired.
fn field_deadline(time: &Part) -> Outcome<Option<Deadline>> {
    match time.integer() {
        Some(-1) => Ok(Some(NEVER)),
        Some(time @ 0..) if time as u64 <= MAX_DEADLINE => Ok(Some(time.max(1) as u64)),
        Some(0..) => Err(Error::fixed("ERR a field expires after the year 4199, which ours cannot")),
        _ => Ok(None),
    }
}

impl Twin for Hash {
    const KEY_TYPE: KeyType = KeyType::Hash;
    const LEAST_ENTRY_BYTES: usize = 24;

    fn copy_of(call: &Call, name: Arg) -> Outcome<Hash> {
        let fields_expire = hashes_have_field_expiry(call.context);
        let (mut hash, mut cursor, mut words, mut has_more) =
            (Hash::default(), ScanCursor::default(), Vec::new(), true);
        // The key is closed between pages, for the command that tells of their deadlines.
        while has_more && let Some(builtin) = call.keys.builtin(name, KeyType::Hash) {
            while has_more && words.len() < 2 * PAGE_FIELDS {
                has_more = builtin.scan(&mut cursor, &mut words);
            }
            drop(builtin);
            let pairs = words.as_chunks::<2>().0;
            let mut deadlines = vec![Some(NEVER); pairs.len()];
            if fields_expire && !pairs.is_empty() {
                let times =
                    call.context.field_times(name, pairs.iter().map(|[field, _]| field.as_arg().bytes()))?;
                deadlines = times.whole().elements().iter().map(field_deadline).collect::<Outcome<_>>()?;
            }
            for ([field, value], deadline) in pairs.iter().zip(deadlines) {
                if let Some(deadline) = deadline {
                    hash.put(
                        field.as_arg().bytes(),
                        Cell { value: Value::parse(value.as_arg().bytes()), deadline },
                    );
                }
            }
            words.clear();
        }
        Ok(hash)
    }

    fn check_builtin_holds(&self, context: Context) -> Outcome {
        if has_live_deadline(self.table()) && !context.has_command(c"HPEXPIREAT") {
            return Err(Error::fixed(
                "ERR a field has a TTL, which this server's built-in hashes cannot hold",
            ));
        }
        Ok(())
    }

    fn write_builtin(&self, aof: &mut Aof) {
        let now = now_for(self.table());
        self.for_each(0..self.len(), |field, Cell { value, deadline }| {
            if deadline > now {
                aof.append(c"HSET", &[field, value]);
            }
            if (now + 1..NEVER).contains(&deadline) {
                aof.emit(
                    c"HPEXPIREAT",
                    &[Value::Number(deadline as i64), Value::Text(b"FIELDS"), Value::Number(1), field],
                );
            }
        });
    }

    fn weigh(&self, ranks: Range<usize>, weights: &mut Weights) {
        self.for_each_lazily(ranks, |field, value| {
            weights.add_item(field.printed_len());
            weights.add_item(value.len());
            weights.add(0, TABLE_ENTRY_BYTES);
            if value.deadline() != NEVER {
                weights.add(size_of::<Deadline>() + 2, FIELD_TTL_BYTES);
            }
        });
    }

    fn compact_limit(&self, context: Context) -> Option<CompactLimit> {
        Some(context.server_settings().hash)
    }

    fn enlist(slot: &mut Slot<Hash>) {
        slot.reclaim_in_time();
    }
}

impl Twin for Set {
    const KEY_TYPE: KeyType = KeyType::Set;
    const LEAST_ENTRY_BYTES: usize = 17;

    fn copy_of(call: &Call, name: Arg) -> Outcome<Set> {
        let mut set = Set::default();
        call.keys
            .builtin(name, KeyType::Set)
            .ok_or(Error::WRONG_TYPE)?
            .for_each_member(|member| _ = set.insert(member));
        Ok(set)
    }

    fn check_builtin_holds(&self, _: Context) -> Outcome {
        if has_live_deadline(self.table()) { Err(MEMBER_HAS_TTL) } else { Ok(()) }
    }

    fn write_builtin(&self, aof: &mut Aof) {
        self.for_each_dated(0..self.len(), |member, deadline| {
            if deadline == NEVER {
                aof.append(c"SADD", &[member]);
            }
        });
    }

    fn weigh(&self, ranks: Range<usize>, weights: &mut Weights) {
        self.for_each(ranks, |member| {
            weights.add_item(member.printed_len());
            weights.add(0, TABLE_ENTRY_BYTES);
        });
    }

    fn compact_limit(&self, context: Context) -> Option<CompactLimit> {
        // Integers sort first.
        let are_integers = self.table().lower_bound(&[INTEGER_TAG + 1]) == self.len();
        let settings = context.server_settings();
        let intset = CompactLimit {
            entries: settings.intset_entries.max(settings.set.entries),
            item_bytes: usize::MAX,
        };
        Some(if are_integers { intset } else { settings.set })
    }

    fn enlist(slot: &mut Slot<Set>) {
        slot.reclaim_in_time();
    }
}

impl Twin for SortedSet {
    const KEY_TYPE: KeyType = KeyType::SortedSet;
    const LEAST_ENTRY_BYTES: usize = 47;

    fn copy_of(call: &Call, name: Arg) -> Outcome<SortedSet> {
        let mut set = Gathering::default();
        let builtin = call.keys.builtin(name, KeyType::SortedSet).ok_or(Error::WRONG_TYPE)?;
        builtin.for_each_scored(|member, score| set.push(member, score));
        Ok(set.finish())
    }

    fn write_builtin(&self, aof: &mut Aof) {
        // In the order of rank, in which a listpack only grows at its end.
        self.for_each(0..self.len(), Ascending, |member, score| {
            aof.append(c"ZADD", &[Value::Text(format!("{score:e}").as_bytes()), Value::Text(member)]);
        });
    }

    fn weigh(&self, ranks: Range<usize>, weights: &mut Weights) {
        self.for_each_member(ranks, |member, score| {
            weights.add_item(member.printed_len());
            let score_bytes = if score.fract() == 0.0 { size_of::<f64>() + 2 } else { SCORE_BYTES };
            weights.add(score_bytes, TABLE_ENTRY_BYTES + SKIP_LIST_NODE_BYTES);
        });
    }

    fn compact_limit(&self, context: Context) -> Option<CompactLimit> {
        Some(context.server_settings().sorted_set)
    }
}

impl Twin for List {
    const KEY_TYPE: KeyType = KeyType::List;
    const LEAST_ENTRY_BYTES: usize = 0;

    fn copy_of(call: &Call, name: Arg) -> Outcome<List> {
        let (mut list, builtin) =
            (List::default(), call.keys.builtin(name, KeyType::List).ok_or(Error::WRONG_TYPE)?);
        for element in (0..).map_while(|index| builtin.element(index)) {
            list.push(End::Right, Value::parse(element.as_arg().bytes()));
        }
        Ok(list)
    }

    fn write_builtin(&self, aof: &mut Aof) {
        self.for_each(0..self.len(), Ascending, |element| aof.append(c"RPUSH", &[element]));
    }

    fn weigh(&self, indexes: Range<usize>, weights: &mut Weights) {
        self.for_each_len(indexes, |len| weights.add_item(len));
    }

    fn compact_limit(&self, _: Context) -> Option<CompactLimit> {
        None
    }
}
