//! `BITMAP.*`: the commands on one set of integers.

use std::ops::RangeInclusive;

use crate::commands::common::info::reply_info;
use crate::commands::common::limits;
use crate::commands::common::scan::{self, Scan};
use crate::host::{Access, Aof, Arg, Call, Command, DataType, Error, EventClass, Outcome, Reply, TypeHandle};
use crate::store::bitmap::Bitmap;
use crate::store::bitmap::portable::{self, Width};
use crate::store::collection::Collection;
use crate::store::format::Corrupt;
use crate::store::value::{Value, parse_id};

/// At most a megabyte in each command of a rewritten AOF.
const BLOCKS_PER_AOF_COMMAND: usize = 120;
const EVERYTHING: RangeInclusive<u64> = 0..=u64::MAX;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("BITMAP.SADD", "key member...", sadd).key(Access::INSERT).grows().fast()
        .about("O(log n) per member", "Adds members, and returns how many are new."),
    Command::new("BITMAP.SREM", "key member...", srem).key(Access::DELETE).fast()
        .about("O(log n) per member", "Removes members, and returns how many there were."),
    Command::new("BITMAP.SISMEMBER", "key member", sismember).key(Access::INSPECT).fast()
        .about("O(log n)", "Tells whether a member is in the set."),
    Command::new("BITMAP.SMISMEMBER", "key member...", smismember).key(Access::READ).fast()
        .about("O(log n) per member", "Tells which members are in the set."),
    Command::new("BITMAP.SCARD", "key", scard).key(Access::INSPECT).fast()
        .about("O(1)", "Returns the number of members."),
    Command::new("BITMAP.SMEMBERS", "key", smembers).key(Access::READ)
        .about("O(n)", "Returns all members, in ascending order."),
    Command::new("BITMAP.SSCAN", "key cursor [MATCH pattern] [COUNT count:integer]", sscan).key(Access::READ)
        .about("O(log n + count)", "Iterates over the members, in ascending order."),
    Command::new("BITMAP.ADDRANGE", "key first last", addrange).key(Access::INSERT).grows()
        .about("O(range / 65536)", "Adds a range, and returns how many members are new."),
    Command::new("BITMAP.REMRANGE", "key first last", remrange).key(Access::DELETE)
        .about("O(blocks removed)", "Removes a range, and returns how many members there were."),
    Command::new("BITMAP.FLIPRANGE", "key first last", fliprange).key(Access::UPDATE).grows()
        .about("O(range / 65536)", "Inverts a range, and returns its length."),
    Command::new("BITMAP.COUNT", "key first last", count).key(Access::READ).fast()
        .about("O(log n)", "Returns how many members lie in a range."),
    Command::new("BITMAP.RANGE", "key first last [LIMIT limit:integer]", range).key(Access::READ)
        .about("O(log n + members returned)", "Returns the members in a range."),
    Command::new("BITMAP.MIN", "key", |call, args| pick(call, args[0], |_| 0)).key(Access::READ).fast()
        .about("O(log n)", "Returns the smallest member."),
    Command::new("BITMAP.MAX", "key", |call, args| pick(call, args[0], |len| len - 1)).key(Access::READ).fast()
        .about("O(log n)", "Returns the largest member."),
    Command::new("BITMAP.SELECT", "key index:integer", select).key(Access::READ).fast()
        .about("O(log n)", "Returns the member at an index, counted from 0."),
    Command::new("BITMAP.RANK", "key member", rank).key(Access::READ).fast()
        .about("O(log n)", "Returns a member's index, counted from 0."),
    Command::new("BITMAP.EXPORT", "key width:integer", export).key(Access::READ)
        .about("O(bytes)", "Returns the set in the portable Roaring format, 32 or 64 bits wide."),
    Command::new("BITMAP.IMPORT", "key width:integer bytes", import).key(Access::INSERT).grows()
        .about("O(bytes)", "Adds a set in the portable Roaring format, and returns how many members are new."),
    Command::new("BITMAP.INFO", "key", info).key(Access::INSPECT)
        .about("O(blocks)", "Returns a key's type, entries, bytes and blocks."),
];

impl DataType for Bitmap {
    const EVENT_CLASS: EventClass = EventClass::Set;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-bmap", "bitmap");
        &HANDLE
    }

    fn rewrite(&self, aof: &mut Aof) {
        for piece in portable::export_in_pieces(self, BLOCKS_PER_AOF_COMMAND) {
            aof.emit(c"BITMAP.IMPORT", &[Value::Number(64), Value::Text(&piece)]);
        }
    }
}

/// Both ends are included, so a reversed range is empty.
fn parse_range(args: &[Arg]) -> Outcome<RangeInclusive<u64>> {
    Ok(args[1].id()?..=args[2].id()?)
}

/// Runs a change that returns how many members it affected, and announces it if there were any.
fn change(
    call: &mut Call,
    key: Arg,
    event: &std::ffi::CStr,
    edit: impl FnOnce(&mut Bitmap) -> u64,
) -> Outcome {
    let mut slot = call.keys.write::<Bitmap>(key)?;
    let affected = match slot.get() {
        Some(bitmap) => edit(bitmap),
        None => {
            let mut bitmap = Bitmap::default();
            let affected = edit(&mut bitmap);
            if affected > 0 {
                slot.insert(bitmap);
            }
            affected
        }
    };
    if affected > 0 {
        call.context.replicate_entries(affected as usize);
        slot.changed(event);
    }
    call.reply.integer(affected as i64);
    Ok(())
}

fn sadd(call: &mut Call, args: &[Arg]) -> Outcome {
    let members = Arg::ids(&args[1..])?;
    change(call, args[0], c"sadd", |bitmap| {
        members.iter().filter(|&&member| bitmap.insert(member)).count() as u64
    })
}

fn srem(call: &mut Call, args: &[Arg]) -> Outcome {
    let members = Arg::ids(&args[1..])?;
    change(call, args[0], c"srem", |bitmap| {
        members.iter().filter(|&&member| bitmap.remove(member)).count() as u64
    })
}

/// A range whose every block will be visited.
fn parse_bounded_range(call: &Call, args: &[Arg]) -> Outcome<RangeInclusive<u64>> {
    let range = parse_range(args)?;
    limits::check_range_length(
        call.context,
        range.end().checked_sub(*range.start()).map_or(0, |gap| gap.saturating_add(1)),
    )?;
    Ok(range)
}

fn addrange(call: &mut Call, args: &[Arg]) -> Outcome {
    let range = parse_bounded_range(call, args)?;
    change(call, args[0], c"addrange", |bitmap| bitmap.insert_range(&range))
}

fn fliprange(call: &mut Call, args: &[Arg]) -> Outcome {
    let range = parse_bounded_range(call, args)?;
    change(call, args[0], c"fliprange", |bitmap| {
        bitmap.flip_range(&range);
        range.count() as u64
    })
}

fn remrange(call: &mut Call, args: &[Arg]) -> Outcome {
    let range = parse_range(args)?;
    change(call, args[0], c"remrange", |bitmap| bitmap.remove_range(&range))
}

fn sismember(call: &mut Call, args: &[Arg]) -> Outcome {
    let member = args[1].id()?;
    call.reply.flag(call.keys.read::<Bitmap>(args[0])?.is_some_and(|bitmap| bitmap.contains(member)));
    Ok(())
}

fn smismember(call: &mut Call, args: &[Arg]) -> Outcome {
    let members = Arg::ids(&args[1..])?;
    let bitmap = call.keys.read::<Bitmap>(args[0])?;
    call.reply.array(members.len());
    members
        .into_iter()
        .for_each(|member| call.reply.flag(bitmap.is_some_and(|bitmap| bitmap.contains(member))));
    Ok(())
}

fn scard(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.integer(call.keys.read(args[0])?.map_or(0, Bitmap::len) as i64);
    Ok(())
}

pub fn reply_members(reply: &mut Reply, bitmap: &Bitmap, advice: &str) -> Outcome {
    limits::check_reply(bitmap.len() as usize, advice)?;
    reply.set(bitmap.len() as usize);
    bitmap.for_each(&EVERYTHING, usize::MAX, |member| reply.unsigned(member));
    Ok(())
}

fn smembers(call: &mut Call, args: &[Arg]) -> Outcome {
    reply_members(&mut call.reply, call.keys.read(args[0])?.unwrap_or(&Bitmap::default()), "use BITMAP.SSCAN")
}

/// The cursor is the next member, which is never 0 once a member has been passed.
fn sscan(call: &mut Call, args: &[Arg]) -> Outcome {
    let from = parse_id(args[1].bytes()).ok_or(scan::INVALID_CURSOR)?;
    let Some(bitmap) = call.keys.read::<Bitmap>(args[0])? else {
        return scan::reply_finished(&mut call.reply);
    };
    let mut scan = Scan::parse(&args[2..], None)?;
    let passed = bitmap.count_below(from);
    let count = scan.count.min((bitmap.len() - passed) as usize);
    limits::check_reply(count, "use a smaller COUNT")?;
    let mut digits = itoa::Buffer::new();
    bitmap.for_each(&(from..=u64::MAX), count, |member| {
        scan.offer(Value::parse(digits.format(member).as_bytes()));
    });
    scan.reply(&mut call.reply, digits.format(bitmap.select(passed + count as u64).unwrap_or(0)).as_bytes());
    Ok(())
}

fn count(call: &mut Call, args: &[Arg]) -> Outcome {
    let range = parse_range(args)?;
    call.reply
        .integer(call.keys.read::<Bitmap>(args[0])?.map_or(0, |bitmap| bitmap.count_range(&range)) as i64);
    Ok(())
}

fn range(call: &mut Call, args: &[Arg]) -> Outcome {
    let range = parse_range(args)?;
    let limit = match &args[3..] {
        [] => usize::MAX,
        [option, limit] if option.is("LIMIT") => {
            limit.at_least(0, Error::fixed("ERR LIMIT must be an integer of 0 or more"))?
        }
        _ => return Err(Error::SYNTAX),
    };
    let empty = Bitmap::default();
    let bitmap = call.keys.read(args[0])?.unwrap_or(&empty);
    let count = limit.min(bitmap.count_range(&range) as usize);
    limits::check_reply(count, "use LIMIT or BITMAP.SSCAN")?;
    call.reply.array(count);
    bitmap.for_each(&range, count, |member| call.reply.unsigned(member));
    Ok(())
}

/// Replies with the member whose index `choose` derives from the number of members.
fn pick(call: &mut Call, key: Arg, choose: impl FnOnce(u64) -> u64) -> Outcome {
    match call.keys.read::<Bitmap>(key)?.and_then(|bitmap| bitmap.select(choose(bitmap.len()))) {
        Some(member) => call.reply.unsigned(member),
        None => call.reply.null(),
    }
    Ok(())
}

fn select(call: &mut Call, args: &[Arg]) -> Outcome {
    let index = args[1].id()?;
    pick(call, args[0], |_| index)
}

fn rank(call: &mut Call, args: &[Arg]) -> Outcome {
    let member = args[1].id()?;
    match call.keys.read::<Bitmap>(args[0])?.filter(|bitmap| bitmap.contains(member)) {
        Some(bitmap) => call.reply.integer(bitmap.count_below(member) as i64),
        None => call.reply.null(),
    }
    Ok(())
}

fn parse_width(width: Arg) -> Outcome<Width> {
    match width.bytes() {
        b"32" => Ok(Width::Bits32),
        b"64" => Ok(Width::Bits64),
        _ => Err(Error::fixed("ERR the width must be 32 or 64")),
    }
}

fn export(call: &mut Call, args: &[Arg]) -> Outcome {
    let (width, empty) = (parse_width(args[1])?, Bitmap::default());
    let bitmap = call.keys.read(args[0])?.unwrap_or(&empty);
    limits::check_bulk_reply(bitmap.heap_bytes() as u64)?;
    let too_wide = Error::fixed("ERR a member is larger than 32 bits; export with width 64");
    call.reply.bytes(&portable::export(bitmap, width).ok_or(too_wide)?);
    Ok(())
}

fn import(call: &mut Call, args: &[Arg]) -> Outcome {
    let imported = portable::import(args[2].bytes(), parse_width(args[1])?)
        .map_err(|Corrupt(problem)| Error::because(format_args!("invalid Roaring bitmap: {problem}")))?;
    change(call, args[0], c"import", |bitmap| bitmap.absorb(imported))
}

fn info(call: &mut Call, args: &[Arg]) -> Outcome {
    let bitmap = call.keys.read::<Bitmap>(args[0])?.ok_or(Error::NO_SUCH_KEY)?;
    reply_info(&mut call.reply, bitmap, bitmap.len(), 1);
    call.reply.bytes(b"blocks");
    call.reply.count(bitmap.block_count());
    Ok(())
}
