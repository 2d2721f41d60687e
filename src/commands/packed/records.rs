//! `PACKED.*`: the commands on layouts and single records.

use std::cell::Ref;

use crate::commands::common::info::reply_info;
use crate::commands::common::limits;
use crate::host::{Access, Arg, Call, Command, Error, Keyspace, Outcome, Reply, Slot};
use crate::store::memory::prefetch;
use crate::store::packed::{Datum, Field, Layout, Overflow, Packed, Pages, Problem, Records, parse_integer};

const NO_LAYOUT: Error = Error::fixed("ERR the key has no layout; use PACKED.CREATE first");

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("PACKED.CREATE", "key (field type)...", create).key(Access::INSERT).grows().fast()
        .about("O(fields)", "Gives a key its layout, over any bytes that it already has."),
    Command::new("PACKED.SET", "key id (field value)...", set).key(Access::UPDATE).grows().fast()
        .about("O(log n + fields)", "Sets fields of a record."),
    Command::new("PACKED.GET", "key id [field...]", get).key(Access::READ).fast()
        .about("O(log n + fields)", "Returns fields of a record, or all of them."),
    Command::new("PACKED.MGET", "key field id...", mget).key(Access::READ).fast()
        .about("O(log n) per id", "Returns one field of several records."),
    Command::new("PACKED.INCRBY", "key id field delta:integer [OVERFLOW (FAIL | SAT | WRAP)]", incrby)
        .key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Adds to an integer field, and returns the new value."),
    Command::new("PACKED.DEL", "key id...", del).key(Access::DELETE).fast()
        .about("O(log n) per id", "Zeroes records, and returns how many were present."),
    Command::new("PACKED.LABELS", "key field [label...]", labels).key(Access::READ_UPDATE).grows()
        .about("O(labels)", "Appends any new labels, and returns all labels in code order."),
    Command::new("PACKED.ADDLABELS", "key field label...", addlabels).key(Access::INSERT).grows().fast()
        .about("O(log labels) per label", "Appends any new labels, and returns how many they are."),
    Command::new("PACKED.INFO", "key", info).key(Access::INSPECT)
        .about("O(pages)", "Returns a key's type, entries, bytes, length, pages and layout."),
];

impl From<Problem> for Error {
    fn from(Problem(text): Problem) -> Error {
        Error::because(text)
    }
}

pub fn read_records<'k>(keys: &'k Keyspace, key: Arg) -> Outcome<(Ref<'k, Pages>, &'k Layout)> {
    let packed = keys.read::<Packed>(key)?.ok_or(NO_LAYOUT)?;
    Ok((packed.bytes.pages(), packed.layout.as_ref().ok_or(NO_LAYOUT)?))
}

fn records_in<'s>(slot: &'s mut Slot<Packed>) -> Outcome<Records<'s>> {
    slot.get().and_then(Packed::records).ok_or(NO_LAYOUT)
}

/// An integer that RESP cannot hold goes as its digits.
pub fn reply_datum(reply: &mut Reply, datum: Datum) {
    match datum {
        Datum::Nil => reply.null(),
        Datum::Integer(number) => match i64::try_from(number) {
            Ok(number) => reply.integer(number),
            Err(_) => reply.bytes(number.to_string().as_bytes()),
        },
        Datum::Real(number) => reply.double(number),
        Datum::Label(label) => reply.bytes(label),
        Datum::Text(text) => reply.bytes(&text),
    }
}

fn pairs<'a>(args: &[Arg<'a>]) -> Outcome<impl Iterator<Item = (&'a [u8], &'a [u8])>> {
    let (pairs, []) = args.as_chunks() else { return Err(Error::Arity) };
    Ok(pairs.iter().map(|[name, value]| (name.bytes(), value.bytes())))
}

fn create(call: &mut Call, args: &[Arg]) -> Outcome {
    let layout = Layout::parse(pairs(&args[1..])?)?;
    let mut slot = call.keys.write::<Packed>(args[0])?;
    match &mut slot.get_or_create().layout {
        Some(existing) if existing.is_like(&layout) => {}
        Some(_) => return Err(Error::fixed("ERR the key already has a different layout")),
        missing => {
            *missing = Some(layout);
            call.context.replicate_verbatim();
            slot.changed(c"packed.create");
        }
    }
    call.reply.ok();
    Ok(())
}

fn set(call: &mut Call, args: &[Arg]) -> Outcome {
    let (values, id) = (pairs(&args[2..])?, args[1].id()?);
    let mut slot = call.keys.write::<Packed>(args[0])?;
    records_in(&mut slot)?.set(id, values)?;
    call.context.replicate_verbatim();
    slot.changed(c"packed.set");
    call.reply.ok();
    Ok(())
}

fn get(call: &mut Call, args: &[Arg]) -> Outcome {
    let (id, names) = (args[1].id()?, &args[2..]);
    let (pages, layout) = read_records(&call.keys, args[0])?;
    let place = layout.place(id)?;
    pages.with_bytes(place.first_byte, place.len, |bytes| {
        // The record is on its way while the names are looked up.
        prefetch(&bytes[..bytes.len().min(1)]);
        let mut named = smallvec::SmallVec::<[&Field; 8]>::new();
        names.iter().try_for_each(|name| layout.field(name.bytes()).map(|field| named.push(field)))?;
        limits::check_repeated_reply(named.iter().map(|field| field.longest_value()).sum())?;
        let unnamed = if names.is_empty() { &layout.fields[..] } else { &[] };
        call.reply.array(named.len() + unnamed.len());
        for field in named.iter().copied().chain(unnamed) {
            reply_datum(&mut call.reply, field.read(bytes, place.bit + field.offset));
        }
        Ok(())
    })
}

fn mget(call: &mut Call, args: &[Arg]) -> Outcome {
    let ids = Arg::ids(&args[2..])?;
    let (pages, layout) = read_records(&call.keys, args[0])?;
    let field = layout.field(args[1].bytes())?;
    let places: Vec<_> = ids.iter().map(|&id| layout.place(id)).collect::<Result<_, _>>()?;
    limits::check_repeated_reply(places.len().saturating_mul(field.longest_value()))?;
    call.reply.array(places.len());
    for place in places {
        let datum = pages
            .with_bytes(place.first_byte, place.len, |bytes| field.read(bytes, place.bit + field.offset));
        reply_datum(&mut call.reply, datum);
    }
    Ok(())
}

fn incrby(call: &mut Call, args: &[Arg]) -> Outcome {
    let (id, delta) = (args[1].id()?, parse_integer(args[3].bytes()).ok_or(Error::NOT_AN_INTEGER)?);
    let overflow = match &args[4..] {
        [] => Overflow::Fail,
        [option, policy] if option.is("OVERFLOW") => policy
            .choice([("FAIL", Overflow::Fail), ("SAT", Overflow::Saturate), ("WRAP", Overflow::Wrap)])
            .ok_or(Error::fixed("ERR Invalid OVERFLOW type specified"))?,
        _ => return Err(Error::SYNTAX),
    };
    let mut slot = call.keys.write::<Packed>(args[0])?;
    let new = records_in(&mut slot)?.increment(id, args[2].bytes(), delta, overflow)?;
    call.context.replicate_verbatim();
    slot.changed(c"packed.incrby");
    reply_datum(&mut call.reply, Datum::Integer(new));
    Ok(())
}

fn del(call: &mut Call, args: &[Arg]) -> Outcome {
    let ids = Arg::ids(&args[1..])?;
    let mut slot = call.keys.write::<Packed>(args[0])?;
    let present = if slot.get().is_some() { records_in(&mut slot)?.delete(&ids)? } else { 0 };
    if present > 0 {
        call.context.replicate_entries(present);
        slot.changed(c"packed.del");
    }
    call.reply.count(present);
    Ok(())
}

/// Returns how many labels are new.
fn learn(call: &mut Call, args: &[Arg]) -> Outcome<usize> {
    let words: Vec<&[u8]> = args[1..].iter().map(|word| word.bytes()).collect();
    let mut slot = call.keys.write::<Packed>(args[0])?;
    let new = records_in(&mut slot)?.learn(words[0], &words[1..])?;
    if new > 0 {
        call.context.replicate(c"PACKED.ADDLABELS", args[0], &words);
        slot.changed(c"packed.labels");
    }
    Ok(new)
}

fn addlabels(call: &mut Call, args: &[Arg]) -> Outcome {
    learn(call, args).map(|new| call.reply.count(new))
}

fn labels(call: &mut Call, args: &[Arg]) -> Outcome {
    let known = |keys: &Keyspace| -> Outcome<_> {
        Ok(read_records(keys, args[0])?.1.field(args[1].bytes())?.labels.clone().unwrap_or_default())
    };
    limits::check_reply(known(&call.keys)?.count() + args.len() - 2, "add labels with PACKED.ADDLABELS")?;
    learn(call, args)?;
    let labels = known(&call.keys)?;
    call.reply.array(labels.count());
    labels.iter().for_each(|label| call.reply.bytes(label));
    Ok(())
}

fn info(call: &mut Call, args: &[Arg]) -> Outcome {
    let packed = call.keys.read::<Packed>(args[0])?.ok_or(Error::NO_SUCH_KEY)?;
    let (fields, record_bits) =
        packed.layout.as_ref().map_or((&[][..], 8), |it| (&it.fields, it.record_bits));
    let (reply, len) = (&mut call.reply, packed.bytes.len());
    reply_info(reply, packed, (len * 8 / record_bits as u64).min(i64::MAX as u64), 4);
    for (name, figure) in
        [("length", len as usize), ("pages", packed.bytes.pages().page_count()), ("record_bits", record_bits)]
    {
        reply.bytes(name.as_bytes());
        reply.count(figure);
    }
    reply.bytes(b"layout");
    reply.array(2 * fields.len());
    for field in fields {
        reply.bytes(&field.name);
        reply.bytes(field.kind.to_string().as_bytes());
    }
    Ok(())
}
