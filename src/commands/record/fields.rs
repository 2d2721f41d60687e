//! `RECORD.H*`: the commands on one record's fields.

use super::deadlines::open_live;
use crate::commands::common::fields::{self, HoldsHashes, Visitor};
use crate::host::{Access, Arg, Command, Context, Keyspace, Outcome, Slot};
use crate::store::coding::LazyValue;
use crate::store::engine::{Cell, Deadline};
use crate::store::record::{RecordPosition, Records};

const WHOLE: &str = "O(log n) per column, and O(fields)";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("RECORD.HSET", "key id (field value)...", fields::hset::<Records>).key(Access::UPDATE).grows().fast()
        .about("O(log n) per field, and per column for a new record", "Sets fields, and returns how many are new."),
    Command::new("RECORD.HSETNX", "key id field value", fields::hsetnx::<Records>).key(Access::INSERT).grows().fast()
        .about("O(log n)", "Sets a field unless it exists."),
    Command::new("RECORD.HGET", "key id field", fields::hget::<Records>).key(Access::READ).fast()
        .about("O(log n)", "Returns a field's value."),
    Command::new("RECORD.HMGET", "key id field...", fields::hmget::<Records>).key(Access::READ).fast()
        .about("O(log n) per field", "Returns the values of several fields."),
    Command::new("RECORD.HDEL", "key id field...", fields::hdel::<Records>).key(Access::DELETE).fast()
        .about("O(log n) per field and column", "Removes fields, and returns how many there were."),
    Command::new("RECORD.HEXISTS", "key id field", fields::hexists::<Records>).key(Access::INSPECT).fast()
        .about("O(log n)", "Tells whether a field exists."),
    Command::new("RECORD.HLEN", "key id", fields::hlen::<Records>).key(Access::INSPECT).fast()
        .about("O(log n) per column", "Returns the number of a record's fields."),
    Command::new("RECORD.HSTRLEN", "key id field", fields::hstrlen::<Records>).key(Access::INSPECT).fast()
        .about("O(log n)", "Returns the length of a field's value."),
    Command::new("RECORD.HINCRBY", "key id field increment:integer", fields::hincrby::<Records>).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds an integer to a field."),
    Command::new("RECORD.HINCRBYFLOAT", "key id field increment:double", fields::hincrbyfloat::<Records>).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds a floating-point number to a field."),
    Command::new("RECORD.HKEYS", "key id", fields::hkeys::<Records>).key(Access::READ)
        .about(WHOLE, "Returns a record's fields."),
    Command::new("RECORD.HVALS", "key id", fields::hvals::<Records>).key(Access::READ)
        .about(WHOLE, "Returns a record's values."),
    Command::new("RECORD.HGETALL", "key id", fields::hgetall::<Records>).key(Access::READ)
        .about(WHOLE, "Returns a record's fields and values."),
];

impl HoldsHashes for Records {
    const NAME_ARGS: usize = 2;
    const ADVICE_IF_HUGE: &str = "use RECORD.HMGET";
    type Position = RecordPosition;

    fn locate(&self, name: &[Arg]) -> Option<RecordPosition> {
        self.place(name[1].bytes())
    }

    fn deadline_at(at: &RecordPosition) -> Deadline {
        at.deadline
    }

    fn field_at(&self, at: &RecordPosition, field: &[u8]) -> Option<LazyValue<'_>> {
        self.field(at, field)
    }

    fn len_at(&self, at: &RecordPosition) -> usize {
        self.record(at).len()
    }

    fn listing_at<'a>(&'a self, at: &'a Self::Position) -> (usize, impl FnOnce(Visitor)) {
        let record = self.record(at);
        (record.len(), move |visit| record.for_each_lazily(visit))
    }

    fn open<'k>(keys: &'k mut Keyspace, name: &[Arg<'k>], _: &[Arg]) -> Outcome<Slot<'k, Records>> {
        open_live(keys, name[0], &name[1..2])
    }

    fn set_pairs(&mut self, name: &[Arg], pairs: &[[Arg; 2]]) -> usize {
        self.set(name[1].bytes(), pairs.iter().map(|[field, value]| (field.bytes(), value.bytes())))
    }

    fn set_cell(&mut self, name: &[Arg], at: Option<RecordPosition>, field: &[u8], cell: Cell) {
        match at {
            Some(place) => self.set_field(&place, field, cell.value),
            None => {
                _ = cell.value.with_bytes(|value| self.set(name[1].bytes(), [(field, value)].into_iter()))
            }
        }
    }

    fn remove_at<'a>(&mut self, at: RecordPosition, fields: &[Arg<'a>], note: impl FnMut(&'a [u8])) -> bool {
        self.remove_fields(&at, fields.iter().map(|field| field.bytes()), note)
    }

    fn replicate_set(context: Context, words: &[Arg], value: &[u8], _: Deadline) {
        context.replicate_with_value(c"RECORD.HSET", words, value);
    }
}
