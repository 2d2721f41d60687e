//! The list commands that look for an element by its value.

use std::ops::ControlFlow;

use crate::commands::common::limits;
use crate::commands::common::ranks::signed_count;
use crate::host::{Access, Arg, Call, Command, Error, Outcome};
use crate::store::engine::Direction::{self, Ascending, Descending};
use crate::store::list::List;
use crate::store::value::Value;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.LPOS", "key element [RANK rank:integer] [COUNT num-matches:integer] [MAXLEN len:integer]", lpos).key(Access::READ)
        .about("O(elements passed)", "Returns the indexes of matching elements."),
    Command::new("SHARD.LINSERT", "key (BEFORE | AFTER) pivot element", linsert).key(Access::INSERT).grows()
        .about("O(elements passed + log n)", "Inserts an element beside the first that matches, and returns the length."),
    Command::new("SHARD.LREM", "key count:integer element", lrem).key(Access::DELETE)
        .about("O(elements passed), and O(log n) per removal", "Removes matching elements, and returns how many."),
];

/// A negative number counts from the right.
fn from_either_end(number: i64) -> (Direction, usize) {
    (if number < 0 { Descending } else { Ascending }, number.unsigned_abs() as usize)
}

fn unless_zero(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}

fn lpos(call: &mut Call, args: &[Arg]) -> Outcome {
    const ZERO_RANK: Error = Error::fixed(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to \
         start from the end of the list",
    );
    let (mut rank, mut count, mut reach) = (1, None, 0);
    for option in args[2..].chunks(2) {
        match *option {
            [name, number] if name.is("RANK") => {
                rank = Some(signed_count(number)?).filter(|&rank| rank != 0).ok_or(ZERO_RANK)?
            }
            [name, number] if name.is("COUNT") => {
                count = Some(number.at_least(0, Error::fixed("ERR COUNT can't be negative"))?)
            }
            [name, number] if name.is("MAXLEN") => {
                reach = number.at_least(0, Error::fixed("ERR MAXLEN can't be negative"))?
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let ((direction, first), most) = (from_either_end(rank), count.map_or(1, unless_zero));
    let (mut found, mut matches, mut outcome) = (Vec::new(), 0, Ok(()));
    if let Some(list) = call.keys.read::<List>(args[0])? {
        let _ =
            list.try_for_each_match(Value::parse(args[1].bytes()), direction, unless_zero(reach), |index| {
                matches += 1;
                found.extend((matches >= first).then_some(index));
                outcome = limits::check_reply(found.len(), "use a smaller COUNT");
                if found.len() < most && outcome.is_ok() {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            });
    }
    outcome?;
    match count {
        Some(_) => call.reply.array(found.len()),
        None if found.is_empty() => call.reply.null(),
        None => {}
    }
    found.into_iter().for_each(|index| call.reply.count(index));
    Ok(())
}

fn linsert(call: &mut Call, args: &[Arg]) -> Outcome {
    let offset = args[1].choice([("BEFORE", 0), ("AFTER", 1)]).ok_or(Error::SYNTAX)?;
    limits::check_items(&args[3..])?;
    let (mut slot, mut pivot) = (call.keys.write::<List>(args[0])?, None);
    let Some(list) = slot.get() else {
        call.reply.count(0);
        return Ok(());
    };
    let _ = list.try_for_each_match(Value::parse(args[2].bytes()), Ascending, usize::MAX, |index| {
        pivot = Some(index);
        ControlFlow::Break(())
    });
    let Some(pivot) = pivot else {
        call.reply.integer(-1);
        return Ok(());
    };
    list.insert(pivot + offset, Value::parse(args[3].bytes()));
    call.reply.count(list.len());
    call.context.replicate_verbatim();
    slot.changed(c"linsert");
    Ok(())
}

fn lrem(call: &mut Call, args: &[Arg]) -> Outcome {
    let ((direction, most), wanted) =
        (from_either_end(signed_count(args[1])?), Value::parse(args[2].bytes()));
    let mut slot = call.keys.write::<List>(args[0])?;
    let removed = slot.get().map_or(0, |list| list.remove_matches(wanted, direction, unless_zero(most)));
    if removed > 0 {
        call.context.replicate_entries(removed);
        slot.changed(c"lrem");
    }
    call.reply.count(removed);
    Ok(())
}
