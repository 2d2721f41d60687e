//! The pops from the first of several lists, and the moves between two, with their forms that wait.

use super::elements::{pop_event, pop_many, push_all, push_event};
use crate::commands::common::builtins::Side;
use crate::commands::common::limits;
use crate::commands::common::waiting::{Request, Taking, run};
use crate::host::KeyPattern::{AllButLast, At, Counted};
use crate::host::{Access, Arg, Call, Command, Error, EventClass, KeyType, Outcome, OwnedString, Reply};
use crate::store::engine::Direction::Ascending;
use crate::store::list::End::{self, Left, Right};
use crate::store::list::List;
use crate::store::value::Value;

const ENDS: [(&str, End); 2] = [("LEFT", Left), ("RIGHT", Right)];

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.LMOVE", "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT)", run::<Move>)
        .key(Access::READ_DELETE).keys(At(1), Access::INSERT).grows().fast()
        .about("O(1)", "Moves an element from one list's end to another's, and returns it."),
    Command::new("SHARD.RPOPLPUSH", "source:key destination:key", run::<Move>)
        .key(Access::READ_DELETE).keys(At(1), Access::INSERT).grows()
        .about("O(1)", "Moves the last element of one list to the front of another, and returns it."),
    Command::new("SHARD.LMPOP", "numkeys:integer key... (LEFT | RIGHT) [COUNT count:integer]", run::<PopMany<false>>)
        .keys(Counted(0), Access::READ_DELETE)
        .about("O(keys + elements returned)", "Removes and returns elements of the first list that has any."),
    Command::new("SHARD.BLPOP", "key... timeout:double", run::<PopOne<true>>).keys(AllButLast, Access::READ_DELETE).blocks()
        .about("O(keys)", "Removes and returns the first element of the first list that has one, waiting if none has."),
    Command::new("SHARD.BRPOP", "key... timeout:double", run::<PopOne<false>>).keys(AllButLast, Access::READ_DELETE).blocks()
        .about("O(keys)", "Removes and returns the last element of the first list that has one, waiting if none has."),
    Command::new("SHARD.BLMOVE", "source:key destination:key (LEFT | RIGHT) (LEFT | RIGHT) timeout:double", run::<Move>)
        .key(Access::READ_DELETE).keys(At(1), Access::INSERT).grows().blocks()
        .about("O(1)", "Moves an element as SHARD.LMOVE does, waiting if there is none."),
    Command::new("SHARD.BRPOPLPUSH", "source:key destination:key timeout:double", run::<Move>)
        .key(Access::READ_DELETE).keys(At(1), Access::INSERT).grows().blocks()
        .about("O(1)", "Moves an element as SHARD.RPOPLPUSH does, waiting if there is none."),
    Command::new("SHARD.BLMPOP", "timeout:double numkeys:integer key... (LEFT | RIGHT) [COUNT count:integer]", run::<PopMany<true>>)
        .keys(Counted(1), Access::READ_DELETE).blocks()
        .about("O(keys + elements returned)", "Removes elements as SHARD.LMPOP does, waiting if there are none."),
];

/// Replies with the key and an element, or with the key and up to `count` of them.
fn pop_with_key(call: &mut Call, key: Arg, end: End, count: Option<usize>) -> Outcome<bool> {
    let mut slot = call.keys.write::<List>(key)?;
    let Some(list) = slot.get() else { return Ok(false) };
    let popped = count.unwrap_or(1).min(list.len());
    limits::check_popped(call.context, popped)?;
    call.reply.array(2);
    call.reply.bytes(key.bytes());
    match count {
        Some(_) => pop_many(&mut call.reply, list, end, popped),
        None => _ = list.pop(end, |element| call.reply.value(element)),
    }
    let command = if end == Left { c"SHARD.LPOP" } else { c"SHARD.RPOP" };
    call.context.replicate(command, key, count.map(|_| popped.to_string()).as_slice());
    call.context.count_entries(popped);
    slot.changed(pop_event(end));
    Ok(true)
}

struct PopOne<const LEFT: bool>;

impl<const LEFT: bool> Taking for PopOne<LEFT> {
    type Source = List;

    fn parse<'a>(args: &'a [Arg<'a>]) -> Outcome<Request<'a, Self>> {
        Ok(Request::before_timeout(PopOne, args))
    }

    fn take(&self, call: &mut Call, _: &[Arg], key: Arg) -> Outcome<bool> {
        pop_with_key(call, key, if LEFT { Left } else { Right }, None)
    }
}

struct PopMany<const WAITS: bool>(End, usize);

impl<const WAITS: bool> Taking for PopMany<WAITS> {
    type Source = List;

    fn parse<'a>(args: &'a [Arg<'a>]) -> Outcome<Request<'a, Self>> {
        Request::counted(args, WAITS, ENDS, PopMany)
    }

    fn take(&self, call: &mut Call, _: &[Arg], key: Arg) -> Outcome<bool> {
        pop_with_key(call, key, self.0, Some(self.1))
    }
}

struct Move {
    from: End,
    to: End,
}

impl Move {
    /// With a built-in list on either side or both.
    fn between(&self, call: &mut Call, args: &[Arg], [giver, taker]: [Side; 2]) -> Outcome {
        if giver == Side::BuiltIn && taker == Side::BuiltIn {
            return call.fall_through(args);
        }
        let (context, source, destination) = (call.context, args[0], args[1]);
        let [pop, own_pop] =
            if self.from == Left { [c"LPOP", c"SHARD.LPOP"] } else { [c"RPOP", c"SHARD.RPOP"] };
        let [push, own_push] =
            if self.to == Left { [c"LPUSH", c"SHARD.LPUSH"] } else { [c"RPUSH", c"SHARD.RPUSH"] };
        context.require_commands(&[pop, push])?;
        let at_end = |len: usize| if self.from == Left { 0 } else { len - 1 };
        let mut element =
            call.keys.builtin(source, KeyType::List).and_then(|list| list.element(at_end(list.entries())));
        if let Some(list) = call.keys.peek::<List>(source) {
            let at = at_end(list.len());
            list.for_each(at..at + 1, Ascending, |value| element = Some(value.with_bytes(OwnedString::new)));
        }
        let element = element.ok_or(Error::NO_SUCH_KEY)?;
        let element = element.as_arg();
        match taker {
            Side::Ours => {
                push_all(call, destination, self.to, [element.bytes()].into_iter())?;
                context.replicate(own_push, destination, &[element.bytes()]);
            }
            Side::BuiltIn => _ = context.run_replicated(push, &[destination, element])?,
            Side::NewBuiltIn => {
                call.keys.check_builtin_writable(destination, KeyType::List)?;
                call.keys.write_builtin(destination, None, |aof| {
                    aof.append(c"RPUSH", &[Value::Text(element.bytes())])
                })?;
                context.notify(destination, (EventClass::List, push_event(self.to)));
            }
        }
        if giver == Side::Ours {
            let mut slot = call.keys.write::<List>(source)?;
            slot.get_or_create().pop(self.from, |_| ());
            context.replicate(own_pop, source, &[b""; 0]);
            slot.changed(pop_event(self.from));
        } else {
            context.run_replicated(pop, &[source])?;
        }
        call.reply.bytes(element.bytes());
        Ok(())
    }
}

impl Taking for Move {
    type Source = List;
    const NOTHING: fn(&mut Reply) = Reply::null;

    /// The four commands differ in their number of arguments.
    fn parse<'a>(args: &'a [Arg<'a>]) -> Outcome<Request<'a, Self>> {
        let end = |word: &Arg| word.choice(ENDS).ok_or(Error::SYNTAX);
        let (taking, timeout) = match &args[2..] {
            [from, to, timeout @ ..] => (Move { from: end(from)?, to: end(to)? }, timeout),
            timeout => (Move { from: Right, to: Left }, timeout),
        };
        Ok(Request {
            taking,
            keys: &args[..1],
            destination: Some(args[1]),
            timeout: timeout.first().copied(),
        })
    }

    fn take(&self, call: &mut Call, args: &[Arg], source: Arg) -> Outcome<bool> {
        let (destination, &Move { from, to }) = (args[1], self);
        if let Some(sides) = Side::of_move::<List>(call, source, destination)? {
            return self.between(call, args, sides).map(|()| true);
        }
        if call.keys.write::<List>(source)?.get().is_none() {
            return Ok(false);
        }
        call.keys.write::<List>(destination)?;
        // An emptied source stays until the end, so that a list that is also the destination keeps its TTL.
        let element =
            call.keys.write::<List>(source)?.get().and_then(|list| list.pop(from, |value| value.to_vec()));
        let Some(element) = element else { return Ok(false) };
        let [from_word, to_word] = [from, to].map(|end| ENDS[end as usize].0.as_bytes());
        call.context.replicate(c"SHARD.LMOVE", source, &[destination.bytes(), from_word, to_word]);
        push_all(call, destination, to, [element.as_slice()].into_iter())?;
        call.reply.bytes(&element);
        call.keys.write::<List>(source).map(|slot| slot.changed(pop_event(from))).map(|()| true)
    }
}
