//! `SHARD.B*`: the list commands that wait for an element. Each replicates as the command that does not.

use super::elements::{parse_ends, pop_event, try_move};
use crate::host::KeyPattern::{AllButLast, At};
use crate::host::{Access, Arg, Call, Command, Error, Outcome, Waiter, now_millis};
use crate::store::list::{End, List};

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.BLPOP", "key... timeout:double", pop::<true>).keys(AllButLast, Access::READ_DELETE).blocks()
        .about("O(keys)", "Removes and returns the first element of the first list that has one, waiting if none has."),
    Command::new("SHARD.BRPOP", "key... timeout:double", pop::<false>).keys(AllButLast, Access::READ_DELETE).blocks()
        .about("O(keys)", "Removes and returns the last element of the first list that has one, waiting if none has."),
    Command::new("SHARD.BLMOVE", "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT) timeout:double", blmove)
        .key(Access::READ_DELETE).keys(At(1), Access::INSERT).grows().blocks()
        .about("O(1)", "Moves an element as SHARD.LMOVE does, waiting if there is none."),
];

/// Seconds as milliseconds, rounded up so that a tiny timeout does not mean for ever.
fn parse_timeout(seconds: Arg) -> Outcome<i64> {
    let seconds = seconds.double().map_err(|_| Error::fixed("ERR timeout is not a float or out of range"))?;
    match (seconds * 1000.0).ceil() {
        ..0.0 => Err(Error::fixed("ERR timeout is negative")),
        // With room for the clock to move on before the server adds it.
        millis if millis >= (i64::MAX - 2 * now_millis() as i64) as f64 => {
            Err(Error::fixed("ERR timeout is out of range"))
        }
        millis => Ok(millis as i64),
    }
}

struct Pop<const LEFT: bool>;

impl<const LEFT: bool> Pop<LEFT> {
    fn attempt_in_order(call: &mut Call, keys: &[Arg]) -> Outcome<bool> {
        for &key in keys {
            if Self::attempt(call, key)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn attempt(call: &mut Call, key: Arg) -> Outcome<bool> {
        let (end, command) = if LEFT { (End::Left, c"SHARD.LPOP") } else { (End::Right, c"SHARD.RPOP") };
        let mut slot = call.keys.write::<List>(key)?;
        let popped = slot.get().and_then(|list| {
            list.pop(end, |element| {
                call.reply.array(2);
                call.reply.bytes(key.bytes());
                call.reply.value(element);
            })
        });
        if popped.is_some() {
            call.context.replicate(command, key, &[b""; 0]);
            slot.changed(pop_event(end));
        }
        Ok(popped.is_some())
    }
}

impl<const LEFT: bool> Waiter for Pop<LEFT> {
    /// A key of another type does not end the wait. A list does, and the command then runs afresh: the key that
    /// it names first wins, whichever was filled first.
    fn serve(call: &mut Call, args: &[Arg], ready: Arg) -> Outcome<bool> {
        if !call.keys.write::<List>(ready).is_ok_and(|mut slot| slot.get().is_some()) {
            return Ok(false);
        }
        let keys = &args[..args.len() - 1];
        keys.iter().try_for_each(|&key| call.context.check_still_permitted(key, Access::READ_DELETE))?;
        Self::attempt_in_order(call, keys)
    }
}

fn pop<const LEFT: bool>(call: &mut Call, args: &[Arg]) -> Outcome {
    let (keys, timeout) = (&args[..args.len() - 1], parse_timeout(args[args.len() - 1])?);
    match Pop::<LEFT>::attempt_in_order(call, keys)? {
        true => {}
        false if call.context.may_block() => call.context.wait_for::<Pop<LEFT>>(keys, timeout),
        false => call.reply.null_array(),
    }
    Ok(())
}

struct Move;

impl Waiter for Move {
    fn serve(call: &mut Call, args: &[Arg], source: Arg) -> Outcome<bool> {
        call.context.check_still_permitted(source, Access::READ_DELETE)?;
        call.context.check_still_permitted(args[1], Access::INSERT)?;
        Ok(call.keys.write::<List>(source).is_ok() && try_move(call, args)?)
    }
}

fn blmove(call: &mut Call, args: &[Arg]) -> Outcome {
    parse_ends(args)?;
    let timeout = parse_timeout(args[4])?;
    match try_move(call, args)? {
        true => {}
        false if call.context.may_block() => call.context.wait_for::<Move>(&args[..1], timeout),
        false => call.reply.null(),
    }
    Ok(())
}
