//! `RECORD.*`: the commands on whole records, and on the key.

use super::deadlines::{live_place, open_live};
use crate::commands::common::deadlines::has_passed;
use crate::commands::common::expiry_options::parse_names;
use crate::commands::common::fields::reply_value;
use crate::commands::common::info::reply_info;
use crate::commands::common::limits;
use crate::commands::common::scan::{self, Scan};
use crate::host::{Access, Aof, Arg, Call, Command, DataType, Error, EventClass, Outcome, Reply, TypeHandle};
use crate::store::coding::{LazyValue, Upkeep};
use crate::store::engine::NEVER;
use crate::store::field;
use crate::store::record::{Record, RecordPosition, Records};
use crate::store::value::Value;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("RECORD.DEL", "key id...", del).key(Access::DELETE)
        .about("O(log n) per id and column", "Removes records, and returns how many there were."),
    Command::new("RECORD.EXISTS", "key id...", exists).key(Access::INSPECT).fast()
        .about("O(log n) per id", "Returns how many of the records exist."),
    Command::new("RECORD.COUNT", "key", count).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the number of records."),
    Command::new("RECORD.MGET", "key numids:integer id... [FIELDS numfields:integer field...]", mget).key(Access::READ)
        .about("O(log n) per value returned", "Returns several records, whole or some of their fields."),
    Command::new("RECORD.SCAN", "key cursor [MATCH pattern] [COUNT count:integer] [WITHVALUES]", scan).key(Access::READ)
        .about("O(log n + count)", "Iterates over ids, or over ids and their records."),
    Command::new("RECORD.INFO", "key", info).key(Access::INSPECT)
        .about("O(shards + names of fields)", "Returns a key's type, entries and bytes, and each field's records and bytes."),
];

impl DataType for Records {
    const EVENT_CLASS: EventClass = EventClass::Hash;
    const FORMAT_VERSION: i32 = 2;
    const HAS_UPKEEP: bool = true;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-recs", "record");
        &HANDLE
    }

    fn upkeep(&mut self) -> Option<&mut dyn Upkeep> {
        Some(self)
    }

    fn rewrite(&self, aof: &mut Aof) {
        self.for_each(0..self.len(), |id, place, record| {
            record.for_each(|name, value| aof.append_after(c"RECORD.HSET", &[id], &[name, value]));
            // With no arguments it only ends the command, which the next record must not join.
            let deadline = [id, Value::Number(place.deadline as i64)];
            aof.emit(c"RECORD.PEXPIREAT", if place.deadline == NEVER { &[] } else { &deadline });
        });
    }
}

fn reply_record(reply: &mut Reply, record: &Record) {
    reply.map(record.len());
    record.for_each(|name, value| {
        reply.value(name);
        reply.value(value);
    });
}

fn del(call: &mut Call, args: &[Arg]) -> Outcome {
    let mut slot = open_live(&mut call.keys, args[0], &args[1..])?;
    let remove = |records: &mut Records| {
        args[1..]
            .iter()
            .filter_map(|id| records.place(id.bytes()).map(|place| records.remove(&place)))
            .count()
    };
    let removed = slot.get().map_or(0, remove);
    call.reply.count(removed);
    if removed > 0 {
        call.context.replicate_entries(removed);
        slot.changed_as(&[(EventClass::Generic, c"del")]);
    }
    Ok(())
}

fn exists(call: &mut Call, args: &[Arg]) -> Outcome {
    let live = |records| args[1..].iter().filter_map(|&id| live_place(records, id)).count();
    call.reply.count(call.keys.read::<Records>(args[0])?.map_or(0, live));
    Ok(())
}

fn count(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.count(call.keys.read(args[0])?.map_or(0, Records::len));
    Ok(())
}

fn mget(call: &mut Call, args: &[Arg]) -> Outcome {
    let id_count = args[1].at_least(1, Error::fixed("ERR numids should be greater than 0"))?;
    let too_many = Error::fixed("ERR Number of ids can't be greater than number of args");
    let (ids, rest) = args[2..].split_at_checked(id_count).ok_or(too_many)?;
    let names = (!rest.is_empty()).then(|| parse_names(rest, "FIELDS")).transpose()?;
    let empty = Records::default();
    let records = call.keys.read(args[0])?.unwrap_or(&empty);
    let places: Vec<Option<RecordPosition>> = ids.iter().map(|&id| live_place(records, id)).collect();
    let find = |place: &Option<RecordPosition>, name: &Arg| records.field(place.as_ref()?, name.bytes());

    // Ids and fields may repeat, so a short command can ask for any size. Nothing is kept until that is known.
    let mut entries = names.map_or(0, |names| ids.len().saturating_mul(names.len()));
    let mut bytes = entries.saturating_mul(limits::FRAMING_BYTES);
    for place in [&None].into_iter().chain(&places) {
        match (names, place.as_ref()) {
            (_, None) => {}
            (Some(names), _) => {
                bytes += names.iter().map(|name| find(place, name).map_or(0, LazyValue::len)).sum::<usize>()
            }
            (None, Some(place)) => {
                let record = records.record(place);
                (entries, bytes) = (entries + record.len(), bytes + record.written_bytes());
            }
        }
        limits::check_reply(entries, "ask for fewer").and(limits::check_repeated_reply(bytes))?;
    }
    call.reply.array(places.len());
    for place in &places {
        match (names, place) {
            (Some(names), _) => {
                call.reply.array(names.len());
                names.iter().for_each(|name| reply_value(&mut call.reply, find(place, name)));
            }
            (None, Some(place)) => reply_record(&mut call.reply, &records.record(place)),
            (None, None) => call.reply.map(0),
        }
    }
    Ok(())
}

fn scan(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(from) = scan::open_cursor(call, args)? else { return Ok(()) };
    let Some(records) = call.keys.read::<Records>(args[0])? else {
        return scan::reply_finished(&mut call.reply);
    };
    let mut scan = Scan::parse(&args[2..], Some("WITHVALUES"))?;
    let with_values = scan.has_flag;
    let (ranks, next) = scan.step(records.ids(), &from, || false)?;
    if !with_values {
        field::for_each(records.ids(), ranks, |id, row| _ = !has_passed(row.deadline) && scan.offer(id));
        scan.reply(&mut call.reply, &next);
        return Ok(());
    }
    // Noted once, because on Redis 7.0 the clock moves on during a command.
    let (mut wanted, mut entries) = (Vec::with_capacity(ranks.len()), 0);
    records.for_each(ranks.clone(), |id, place, record| {
        entries +=
            if *wanted.push_mut(!has_passed(place.deadline) && scan.matches(id)) { record.len() } else { 0 };
    });
    limits::check_reply(entries, "use a smaller COUNT")?;
    call.reply.array(2);
    call.reply.bytes(&next);
    call.reply.array(2 * wanted.iter().filter(|&&is_wanted| is_wanted).count());
    let mut wanted = wanted.into_iter();
    records.for_each(ranks, |id, _, record| {
        if wanted.next() == Some(true) {
            call.reply.value(id);
            reply_record(&mut call.reply, record);
        }
    });
    Ok(())
}

fn info(call: &mut Call, args: &[Arg]) -> Outcome {
    let (records, reply) = (call.keys.read::<Records>(args[0])?.ok_or(Error::NO_SUCH_KEY)?, &mut call.reply);
    limits::check_reply(records.most_names(), "use RECORD.COUNT and MEMORY USAGE")?;
    let usage = records.usage();
    reply_info(reply, records, records.len() as u64, 1);
    reply.bytes(b"fields");
    reply.map(usage.len());
    for (name, usage) in usage {
        reply.bytes(&name);
        reply.map(2);
        reply.bytes(b"records");
        reply.count(usage.records);
        reply.bytes(b"bytes");
        reply.count(usage.bytes);
    }
    Ok(())
}
