//! `PACKED.*`: the commands on bytes and bits.

use std::ops::RangeInclusive;

use crate::commands::common::limits;
use crate::host::{
    Access, Aof, Arg, Call, Command, DataType, Error, EventClass, MAX_BATCH_ARGUMENTS, Outcome, TypeHandle,
};
use crate::store::packed::{MAX_BYTES, Packed};
use crate::store::value::Value;

/// Counting bits runs at about the speed of memory.
const COUNTED_BYTES_PER_NANO: u64 = 4;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("PACKED.SETRANGE", "key offset:integer value", setrange).key(Access::UPDATE).grows()
        .about("O(log n + bytes)", "Overwrites bytes, and returns the string's length."),
    Command::new("PACKED.GETRANGE", "key start:integer end:integer", getrange).key(Access::READ)
        .about("O(log n + bytes)", "Returns a range of bytes."),
    Command::new("PACKED.STRLEN", "key", strlen).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the string's length."),
    Command::new("PACKED.SETBIT", "key offset:integer value:integer", setbit).key(Access::READ_UPDATE).grows().fast()
        .about("O(log n)", "Sets or clears a bit, and returns what it was."),
    Command::new("PACKED.GETBIT", "key offset:integer", getbit).key(Access::READ).fast()
        .about("O(log n)", "Returns a bit."),
    Command::new("PACKED.BITCOUNT", "key [start:integer end:integer [BYTE | BIT]]", bitcount).key(Access::READ)
        .about("O(bytes stored in the range)", "Counts the set bits."),
];

impl DataType for Packed {
    const EVENT_CLASS: EventClass = EventClass::String;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-pack", "packed");
        &HANDLE
    }

    fn rewrite(&self, aof: &mut Aof) {
        let fields = self.layout.as_ref().map_or(&[][..], |layout| &layout.fields);
        let definition: Vec<Vec<u8>> =
            fields.iter().flat_map(|field| [field.name.clone(), field.kind.to_string().into()]).collect();
        aof.emit(c"PACKED.CREATE", &definition.iter().map(|word| Value::Text(word)).collect::<Vec<_>>());
        for field in fields {
            let mut labels = field.labels.iter().flat_map(|labels| labels.iter()).map(Value::Text).peekable();
            while labels.peek().is_some() {
                let batch =
                    [Value::Text(&field.name)].into_iter().chain(labels.by_ref().take(MAX_BATCH_ARGUMENTS));
                aof.emit(c"PACKED.ADDLABELS", &batch.collect::<Vec<_>>());
            }
        }
        let mut write = |offset: u64, bytes: &[u8]| {
            aof.emit(c"PACKED.SETRANGE", &[Value::Number(offset as i64), Value::Text(bytes)]);
        };
        // The length comes first, in case the string ends in zeros.
        if let Some(last) = self.bytes.len().checked_sub(1) {
            write(last, &[0]);
        }
        self.bytes.pages().for_each_span(write);
    }
}

fn setrange(call: &mut Call, args: &[Arg]) -> Outcome {
    let offset = u64::try_from(args[1].integer()?).map_err(|_| Error::fixed("ERR offset is out of range"))?;
    let value = args[2].bytes();
    let mut slot = call.keys.write::<Packed>(args[0])?;
    if value.is_empty() {
        call.reply.integer(slot.get().map_or(0, |packed| packed.bytes.len()) as i64);
        return Ok(());
    }
    if offset + value.len() as u64 > MAX_BYTES {
        return Err(Error::fixed("ERR string exceeds maximum allowed size (2^60 bytes)"));
    }
    let bytes = &mut slot.get_or_create().bytes;
    bytes.write(offset, value);
    call.reply.integer(bytes.len() as i64);
    call.context.replicate_verbatim();
    slot.changed(c"setrange");
    Ok(())
}

/// The positions below `len` that a string command means by `start` and `end`. Unlike in a list, an end
/// before the first position is moved up to it.
fn resolve(start: i64, end: i64, len: u64) -> Option<RangeInclusive<u64>> {
    let position = |index: i64| if index < 0 { len.saturating_add_signed(index) } else { index as u64 };
    let range = position(start)..=position(end).min(len.checked_sub(1)?);
    (!(range.is_empty() || start < 0 && end < start)).then_some(range)
}

fn getrange(call: &mut Call, args: &[Arg]) -> Outcome {
    let (start, end) = (args[1].integer()?, args[2].integer()?);
    let packed = call.keys.read::<Packed>(args[0])?;
    let Some((packed, range)) =
        packed.and_then(|packed| Some((packed, resolve(start, end, packed.bytes.len())?)))
    else {
        call.reply.bytes(b"");
        return Ok(());
    };
    let len = range.end() - range.start() + 1;
    limits::check_bulk_reply(len)?;
    packed.bytes.pages().with_bytes(*range.start(), len as usize, |bytes| call.reply.bytes(bytes));
    Ok(())
}

fn strlen(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.integer(call.keys.read::<Packed>(args[0])?.map_or(0, |packed| packed.bytes.len()) as i64);
    Ok(())
}

/// The byte that holds a bit, and the bit's mask in it.
fn parse_bit(offset: Arg) -> Outcome<(u64, u8)> {
    let bit = offset.at_least(0, Error::fixed("ERR bit offset is not an integer or out of range"))?;
    Ok((bit as u64 / 8, 0x80 >> (bit % 8)))
}

fn setbit(call: &mut Call, args: &[Arg]) -> Outcome {
    let (offset, mask) = parse_bit(args[1])?;
    let wanted = match args[2].bytes() {
        b"0" => false,
        b"1" => true,
        _ => return Err(Error::fixed("ERR bit is not an integer or out of range")),
    };
    let mut slot = call.keys.write::<Packed>(args[0])?;
    let bytes = slot.get_or_create().bytes.pages_mut();
    let old = bytes.with_bytes(offset, 1, |byte| byte[0]);
    let new = if wanted { old | mask } else { old & !mask };
    if new != old || offset >= bytes.len() {
        bytes.write(offset, &[new]);
        call.context.replicate_verbatim();
        slot.changed(c"setbit");
    }
    call.reply.flag(old & mask != 0);
    Ok(())
}

fn getbit(call: &mut Call, args: &[Arg]) -> Outcome {
    let (offset, mask) = parse_bit(args[1])?;
    let packed = call.keys.read::<Packed>(args[0])?;
    call.reply.flag(
        packed.is_some_and(|packed| packed.bytes.pages().with_bytes(offset, 1, |byte| byte[0] & mask != 0)),
    );
    Ok(())
}

fn bitcount(call: &mut Call, args: &[Arg]) -> Outcome {
    let (start, end, unit) = match args {
        [_] => (0, -1, None),
        [_, start, end] | [_, start, end, _] => (start.integer()?, end.integer()?, args.get(3)),
        _ => return Err(Error::SYNTAX),
    };
    let unit_bits = match unit {
        Some(unit) if unit.is("BIT") => 1,
        Some(unit) if !unit.is("BYTE") => return Err(Error::SYNTAX),
        _ => 8,
    };
    let bytes =
        call.keys.read::<Packed>(args[0])?.map(|packed| packed.bytes.pages().clone()).unwrap_or_default();
    let Some(units) = resolve(start, end, bytes.len() * 8 / unit_bits) else {
        call.reply.integer(0);
        return Ok(());
    };
    let (first, last) = (units.start() * unit_bits, units.end() * unit_bits + (unit_bits - 1));
    let nanos = bytes.stored_bytes(first / 8..last / 8) / COUNTED_BYTES_PER_NANO;
    call.compute(
        nanos,
        move || bytes.count_ones(first, last) as usize,
        |reply, ones| {
            reply.count(ones);
            Ok(())
        },
    )
}
