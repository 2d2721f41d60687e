//! `SHARD.H*`: hashes.

use crate::commands::common::builtins::Twin;
use crate::commands::common::deadlines::{has_passed, now_for, without_expired};
use crate::commands::common::fields::{self, HoldsHashes, Visitor, reply_value};
use crate::commands::common::random;
use crate::commands::common::scan::{self, Scan};
use crate::host::{
    Access, Aof, Arg, Call, Command, Context, DataType, EventClass, Keyspace, Outcome, Slot, TypeHandle,
};
use crate::store::coding::{LazyValue, Upkeep};
use crate::store::engine::{Cell, Deadline, NEVER};
use crate::store::hash::Hash;
use crate::store::text::Scratch;
use crate::store::value::Value;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.HSET", "key (field value)...", fields::hset::<Hash>).key(Access::UPDATE).grows().fast()
        .about("O(log n) per field", "Sets fields, and returns how many are new."),
    Command::new("SHARD.HMSET", "key (field value)...", hmset).key(Access::UPDATE).grows().fast()
        .about("O(log n) per field", "Sets fields."),
    Command::new("SHARD.HSETNX", "key field value", fields::hsetnx::<Hash>).key(Access::INSERT).grows().fast()
        .about("O(log n)", "Sets a field unless it exists."),
    Command::new("SHARD.HGET", "key field", fields::hget::<Hash>).key(Access::READ).fast()
        .about("O(log n)", "Returns a field's value."),
    Command::new("SHARD.HMGET", "key field...", fields::hmget::<Hash>).key(Access::READ).fast()
        .about("O(log n) per field", "Returns the values of several fields."),
    Command::new("SHARD.HDEL", "key field...", fields::hdel::<Hash>).key(Access::DELETE).fast()
        .about("O(log n) per field", "Removes fields, and returns how many there were."),
    Command::new("SHARD.HEXISTS", "key field", fields::hexists::<Hash>).key(Access::INSPECT).fast()
        .about("O(log n)", "Tells whether a field exists."),
    Command::new("SHARD.HLEN", "key", fields::hlen::<Hash>).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the number of fields."),
    Command::new("SHARD.HSTRLEN", "key field", fields::hstrlen::<Hash>).key(Access::INSPECT).fast()
        .about("O(log n)", "Returns the length of a field's value."),
    Command::new("SHARD.HINCRBY", "key field increment:integer", fields::hincrby::<Hash>).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds an integer to a field."),
    Command::new("SHARD.HINCRBYFLOAT", "key field increment:double", fields::hincrbyfloat::<Hash>).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds a floating-point number to a field."),
    Command::new("SHARD.HKEYS", "key", fields::hkeys::<Hash>).key(Access::READ)
        .about("O(n)", "Returns all fields."),
    Command::new("SHARD.HVALS", "key", fields::hvals::<Hash>).key(Access::READ)
        .about("O(n)", "Returns all values."),
    Command::new("SHARD.HGETALL", "key", fields::hgetall::<Hash>).key(Access::READ)
        .about("O(n)", "Returns all fields and values."),
    Command::new("SHARD.HRANDFIELD", "key [count:integer [WITHVALUES]]", hrandfield).key(Access::READ).random()
        .about("O(log n) per field returned", "Returns random fields."),
    Command::new("SHARD.HSCAN", "key cursor [MATCH pattern] [COUNT count:integer] [NOVALUES]", hscan).key(Access::READ).insists_if(scan::has_our_cursor)
        .about("O(log n + count)", "Iterates over fields and values."),
];

impl DataType for Hash {
    const EVENT_CLASS: EventClass = EventClass::Hash;
    const HAS_UPKEEP: bool = true;
    const HAS_SUBKEYS: bool = true;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-hash", "hash");
        &HANDLE
    }

    fn upkeep(&mut self) -> Option<&mut dyn Upkeep> {
        Some(self.values_mut())
    }

    fn rewrite(&self, aof: &mut Aof) {
        self.for_each(0..self.len(), |field, Cell { value, deadline }| {
            if deadline == NEVER {
                return aof.append(c"SHARD.HSET", &[field, value]);
            }
            let (at, time, fields) =
                (Value::Text(b"PXAT"), Value::Number(deadline as i64), Value::Text(b"FIELDS"));
            aof.emit(c"SHARD.HSETEX", &[at, time, fields, Value::Number(1), field, value]);
        });
    }
}

impl HoldsHashes for Hash {
    const NAME_ARGS: usize = 1;
    const ADVICE_IF_HUGE: &str = "use SHARD.HSCAN";
    type Position = ();

    fn locate(&self, _: &[Arg]) -> Option<()> {
        Some(())
    }

    fn deadline_at(_: &()) -> Deadline {
        NEVER
    }

    fn field_at(&self, _: &(), field: &[u8]) -> Option<LazyValue<'_>> {
        self.lookup(field)
    }

    fn len_at(&self, _: &()) -> usize {
        self.len()
    }

    fn listing_at<'a>(&'a self, _: &'a Self::Position) -> (usize, impl FnOnce(Visitor)) {
        let now = now_for(self.table());
        (self.len() - self.expired_ranks(now).len(), move |visit| {
            self.for_each_lazily(0..self.len(), |field, value| {
                if value.deadline() > now {
                    visit(field, value);
                }
            })
        })
    }

    fn open<'k>(keys: &'k mut Keyspace, name: &[Arg<'k>], fields: &[Arg]) -> Outcome<Slot<'k, Hash>> {
        let slot = keys.write(name[0])?;
        if fields.is_empty() { Ok(slot) } else { without_expired(slot, fields) }
    }

    fn set_pairs(&mut self, _: &[Arg], pairs: &[[Arg; 2]]) -> usize {
        let mut added = 0;
        for [field, value] in pairs {
            let replaced = self.put(field.bytes(), Cell::lasting(Value::parse(value.bytes())));
            added += usize::from(replaced.is_none_or(has_passed));
        }
        added
    }

    fn set_cell(&mut self, _: &[Arg], _: Option<()>, field: &[u8], cell: Cell) {
        self.put(field, cell);
    }

    fn try_add(&mut self, field: &[u8], increment: i64) -> Option<i64> {
        self.add_in_place(field, increment)
    }

    fn remove_at<'a>(&mut self, _: (), fields: &[Arg<'a>], note: impl FnMut(&'a [u8])) -> bool {
        fields.iter().map(|field| field.bytes()).filter(|field| self.remove(field).is_some()).for_each(note);
        false
    }

    fn replicate_set(context: Context, words: &[Arg], value: &[u8], deadline: Deadline) {
        if deadline == NEVER {
            return context.replicate_with_value(c"SHARD.HSET", words, value);
        }
        context.replicate(
            c"SHARD.HSETEX",
            words[0],
            &[b"KEEPTTL", &b"FIELDS"[..], b"1", words[1].bytes(), value],
        );
    }
}

fn hmset(call: &mut Call, args: &[Arg]) -> Outcome {
    fields::set_all::<Hash>(call, args).map(|_| call.reply.ok())
}

fn hrandfield(call: &mut Call, args: &[Arg]) -> Outcome {
    let (count, with_values) = random::parse_options(args, "WITHVALUES")?;
    let empty = Hash::default();
    let hash = call.keys.read(args[0])?.unwrap_or(&empty);
    let ranks = random::draw_visible(hash.table(), count.unwrap_or(1), |rank| {
        let mut bytes = 0;
        hash.for_each_lazily(rank..rank + 1, |field, value| {
            bytes = field.printed_len() + if with_values { value.len() } else { 0 };
        });
        bytes
    })?;
    let nested = with_values && call.reply.is_resp3();
    match count {
        Some(_) => call.reply.array(ranks.len() * if with_values && !nested { 2 } else { 1 }),
        None if ranks.is_empty() => call.reply.null(),
        None => {}
    }
    for rank in ranks {
        hash.for_each_lazily(rank..rank + 1, |field, value| {
            if nested {
                call.reply.array(2);
            }
            call.reply.value(field);
            if with_values {
                reply_value(&mut call.reply, Some(value));
            }
        });
    }
    Ok(())
}

fn hscan(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(from) = scan::open_cursor(call, args)? else { return Ok(()) };
    let Some(hash) = call.keys.read::<Hash>(args[0])? else { return scan::reply_finished(&mut call.reply) };
    let mut scan = Scan::parse(&args[2..], Some("NOVALUES"))?;
    let (ranks, next) = scan.step(hash.table(), &from, || hash.is_compact(call.context))?;
    let mut scratch = Scratch::new();
    hash.for_each_lazily(ranks, |field, value| {
        if !has_passed(value.deadline()) && scan.offer(field) && !scan.has_flag {
            scan.add(value.decode(&mut scratch));
        }
    });
    scan.reply(&mut call.reply, &next);
    Ok(())
}
