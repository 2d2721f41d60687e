//! Built-in values beside ours: reading them, writing them, and telling which a key has or should get.

use std::ffi::CStr;

use super::deadlines::now_for;
use crate::host::{
    Answer, Aof, Arg, Call, Context, DataType, Error, Keyspace, Kind, Outcome, Part, Slot, adoption,
};
use crate::store::engine::{Cell, Deadline, NEVER, Table};
use crate::store::hash::{Hash, MAX_DEADLINE};
use crate::store::list::{End, List};
use crate::store::set::Set;
use crate::store::sorted_set::{Gathering, SortedSet};
use crate::store::value::{Value, parse_real};

/// A built-in value is read this many entries at a time, so that no reply holds all of a large one.
const PAGE_ENTRIES: usize = 500;
const NO_DEL: Error = Error::fixed("ERR this needs DEL, which the server lacks");

/// One of our types that the server has too.
pub trait Twin: DataType + Default {
    const KIND: Kind;

    /// From a key of that kind.
    fn copy_of(context: Context, name: Arg) -> Outcome<Self>;

    /// Fails unless a built-in value can hold all of this one.
    fn check_builtin_holds(&self, _context: Context) -> Outcome {
        Ok(())
    }

    fn write_builtin(&self, aof: &mut Aof) {
        self.rewrite(aof);
    }

    /// Tells the background of a value that came whole.
    fn enlist(_slot: &mut Slot<Self>) {}
}

fn scan_pages(
    context: Context,
    command: &CStr,
    name: Arg,
    mut visit: impl FnMut(&[Part]) -> Outcome,
) -> Outcome {
    let mut cursor = b"0".to_vec();
    loop {
        let answer =
            context.run(command, name, &[&cursor[..], b"COUNT", PAGE_ENTRIES.to_string().as_bytes()])?;
        let [next, page] = answer.whole().elements()[..] else { return Ok(()) };
        visit(&page.elements())?;
        cursor = next.bytes().into();
        if cursor == b"0" {
            return Ok(());
        }
    }
}

/// `option` doubles each entry's elements.
fn range_pages(
    context: Context,
    command: &CStr,
    name: Arg,
    option: Option<&str>,
    mut visit: impl FnMut(&[Part]),
) -> Outcome {
    for start in (0..).step_by(PAGE_ENTRIES) {
        let bounds = [start, start + PAGE_ENTRIES - 1].map(|index| index.to_string());
        let answer = context.run(
            command,
            name,
            &bounds.into_iter().chain(option.map(String::from)).collect::<Vec<_>>(),
        )?;
        let page = answer.whole().elements();
        visit(&page);
        if page.len() < PAGE_ENTRIES << usize::from(option.is_some()) {
            break;
        }
    }
    Ok(())
}

/// Whether an entry that has not expired has a deadline.
fn has_live_deadline(table: &Table) -> bool {
    let (now, mut has_one) = (now_for(table), false);
    if table.earliest_deadline() != NEVER {
        table.for_each(0..table.len(), |_, cell| has_one |= (now + 1..NEVER).contains(&cell.deadline));
    }
    has_one
}

/// Of the built-in ones. With just one of the commands renamed, their deadlines must not be missed in silence.
pub fn hashes_have_field_expiry(context: Context) -> bool {
    [c"HPEXPIRETIME", c"HEXPIRE", c"HTTL"].iter().any(|command| context.has_command(command))
}

/// What `HPEXPIRETIME` says of these fields of a built-in hash.
pub fn field_times<'f>(
    context: Context,
    name: Arg,
    fields: impl ExactSizeIterator<Item = &'f [u8]>,
) -> Outcome<Answer> {
    let count = fields.len().to_string();
    let mut words: Vec<&[u8]> = vec![b"FIELDS", count.as_bytes()];
    fields.for_each(|field| words.push(field));
    context.run(c"HPEXPIRETIME", name, &words)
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
    const KIND: Kind = Kind::Hash;

    fn copy_of(context: Context, name: Arg) -> Outcome<Hash> {
        let fields_expire = hashes_have_field_expiry(context);
        let mut hash = Hash::default();
        scan_pages(context, c"HSCAN", name, |page| {
            let pairs = page.as_chunks::<2>().0;
            let mut deadlines = vec![Some(NEVER); pairs.len()];
            if fields_expire && !pairs.is_empty() {
                let times = field_times(context, name, pairs.iter().map(|[field, _]| field.bytes()))?;
                deadlines = times.whole().elements().iter().map(field_deadline).collect::<Outcome<_>>()?;
            }
            for ([field, value], deadline) in pairs.iter().zip(deadlines) {
                let cell = deadline.map(|deadline| Cell { value: Value::parse(value.bytes()), deadline });
                cell.into_iter().for_each(|cell| _ = hash.put(field.bytes(), cell));
            }
            Ok(())
        })?;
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

    fn enlist(slot: &mut Slot<Hash>) {
        slot.reclaim_in_time();
    }
}

impl Twin for Set {
    const KIND: Kind = Kind::Set;

    fn copy_of(context: Context, name: Arg) -> Outcome<Set> {
        let mut set = Set::default();
        scan_pages(context, c"SSCAN", name, |page| {
            page.iter().for_each(|member| _ = set.insert(member.bytes()));
            Ok(())
        })?;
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

    fn enlist(slot: &mut Slot<Set>) {
        slot.reclaim_in_time();
    }
}

pub const MEMBER_HAS_TTL: Error = Error::fixed("ERR a member has a TTL, which a built-in set cannot hold");

impl Twin for SortedSet {
    const KIND: Kind = Kind::SortedSet;

    fn copy_of(context: Context, name: Arg) -> Outcome<SortedSet> {
        let mut set = Gathering::default();
        range_pages(context, c"ZRANGE", name, Some("WITHSCORES"), |page| {
            for [member, score] in page.as_chunks().0 {
                set.push(
                    member.bytes(),
                    parse_real(score.bytes()).expect("the server prints a score as a number"),
                );
            }
        })?;
        Ok(set.finish())
    }
}

impl Twin for List {
    const KIND: Kind = Kind::List;

    fn copy_of(context: Context, name: Arg) -> Outcome<List> {
        let mut list = List::default();
        range_pages(context, c"LRANGE", name, None, |page| {
            page.iter().for_each(|element| list.push(End::Right, Value::parse(element.bytes())))
        })?;
        Ok(list)
    }
}

/// Lets a call by a built-in name read the built-in sets and sorted sets among these keys as if they were ours.
pub fn copy_operands(call: &mut Call, names: &[Arg]) -> Outcome {
    for &name in names.iter().filter(|_| call.builtin().is_some()).collect::<Vec<_>>() {
        let keys = &mut call.keys;
        match keys.kind(name) {
            Kind::Set if keys.read::<Set>(name).is_err() => {
                keys.keep_copy(name, Set::copy_of(call.context, name)?)
            }
            Kind::SortedSet if keys.read::<SortedSet>(name).is_err() => {
                keys.keep_copy(name, SortedSet::copy_of(call.context, name)?)
            }
            _ => {}
        }
    }
    Ok(())
}

/// Replicates a key's new value by its content, since a replica may not be able to work it out.
pub fn replicate_content(
    context: Context,
    name: Arg,
    value: &impl DataType,
    deadline: Option<i64>,
) -> Outcome {
    context.require_commands(deadline.map(|_| c"PEXPIREAT").as_slice())?;
    context.replicate_deletion(name).then_some(()).ok_or(NO_DEL)?;
    Aof::replicate(context, name, |aof| value.rewrite(aof));
    deadline.inspect(|deadline| context.replicate(c"PEXPIREAT", name, &[deadline.to_string()]));
    Ok(())
}

/// Replaces whatever the key holds by the built-in value that `write` describes.
/// After a failure the key holds a part of it.
pub fn write_builtin(
    context: Context,
    keys: &mut Keyspace,
    name: Arg,
    write: impl FnOnce(&mut Aof),
) -> Outcome {
    context.replicate_deletion(name).then_some(()).ok_or(NO_DEL)?;
    keys.clear(name);
    Aof::run_builtins(context, name, write)
}

/// Whose value a key has or will get.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Ours,
    BuiltIn,
}

impl Side {
    /// Of a move's source and destination, if it came by a built-in name and has a source, and not both are ours.
    pub fn of_move<T: Twin>(call: &Call, source: Arg, destination: Arg) -> Outcome<Option<[Side; 2]>> {
        if call.builtin().is_none() || call.keys.kind(source) == Kind::Missing {
            return Ok(None);
        }
        let side = |name| match call.keys.kind(name) {
            Kind::Missing => Ok(if adoption::takes_new_key(name) { Side::Ours } else { Side::BuiltIn }),
            kind if kind == T::KIND => Ok(Side::BuiltIn),
            _ => call.keys.holds::<T>(name).then_some(Side::Ours).ok_or(Error::WRONG_TYPE),
        };
        Ok(Some([side(source)?, side(destination)?]).filter(|sides| *sides != [Side::Ours; 2]))
    }

    /// This side's name for one of our commands.
    pub fn command(self, ours: &'static CStr) -> &'static CStr {
        &ours[if self == Side::Ours { 0 } else { "SHARD.".len() }..]
    }
}
