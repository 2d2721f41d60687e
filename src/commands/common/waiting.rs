//! Taking from the first of several keys that has anything, and waiting if none has: every blocking pop and move.

use std::marker::PhantomData;

use super::builtins::Twin;
use crate::host::{Access, Arg, Call, Error, LongDouble, Outcome, Reply, Waiter, now_millis};

/// A pop or move. It replicates as a command that names one key and does not wait.
pub trait Taking: Sized {
    type Source: Twin;
    /// The reply when there is nothing, and the client does not wait.
    const NOTHING: fn(&mut Reply) = Reply::null_array;

    fn parse<'a>(args: &'a [Arg<'a>]) -> Outcome<Request<'a, Self>>;

    /// Takes from one of the request's keys and replies, unless that key is missing.
    fn take(&self, call: &mut Call, args: &[Arg], key: Arg) -> Outcome<bool>;
}

pub struct Request<'a, T> {
    pub taking: T,
    pub keys: &'a [Arg<'a>],
    /// Where what is taken goes.
    pub destination: Option<Arg<'a>>,
    /// For a command that may wait.
    pub timeout: Option<Arg<'a>>,
}

impl<'a, T: Taking> Request<'a, T> {
    /// Of `key… timeout`.
    pub fn before_timeout(taking: T, args: &'a [Arg<'a>]) -> Self {
        let (keys, timeout) = args.split_at(args.len() - 1);
        Request { taking, keys, destination: None, timeout: Some(timeout[0]) }
    }

    /// Of `[timeout] numkeys key… side [COUNT count]`.
    pub fn counted<S>(
        mut args: &'a [Arg<'a>],
        has_timeout: bool,
        sides: [(&str, S); 2],
        taking: fn(S, usize) -> T,
    ) -> Outcome<Self> {
        let timeout = has_timeout.then(|| args.split_off_first().copied()).flatten();
        let key_count = args[0].at_least(1, Error::NO_KEYS)?;
        let Some((keys, [side, options @ ..])) = args[1..].split_at_checked(key_count) else {
            return Err(Error::SYNTAX);
        };
        let side = side.choice(sides).ok_or(Error::SYNTAX)?;
        let count = match options {
            [] => 1,
            [option, count, rest @ ..] if option.is("COUNT") => {
                let count = count.at_least(1, Error::fixed("ERR count should be greater than 0"))?;
                rest.is_empty().then_some(count).ok_or(Error::SYNTAX)?
            }
            _ => return Err(Error::SYNTAX),
        };
        Ok(Request { taking: taking(side, count), keys, destination: None, timeout })
    }

    fn take_from_first(&self, call: &mut Call, args: &[Arg<'a>]) -> Outcome<bool> {
        for &key in self.keys {
            // The built-in does not wait here, and stops at this key too.
            if self.destination.is_none() && holds_builtin::<T>(call, key) {
                // With this key in place of the others, one of which may be missing from a slot that is moving.
                let keys = self.keys.as_ptr_range();
                let narrow = |arg: &Arg<'a>| if keys.contains(&std::ptr::from_ref(arg)) { key } else { *arg };
                return call.fall_through(&args.iter().map(narrow).collect::<Vec<_>>()).map(|()| true);
            }
            if self.taking.take(call, args, key)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Whether a call by a built-in name finds a built-in value to take from.
fn holds_builtin<T: Taking>(call: &Call, key: Arg) -> bool {
    call.builtin().is_some() && call.keys.key_type(key) == T::Source::KEY_TYPE
}

/// Seconds as milliseconds, rounded up so that a tiny timeout does not mean for ever.
fn parse_timeout(seconds: Arg) -> Outcome<i64> {
    let seconds = LongDouble::parse(seconds.bytes())
        .ok_or(Error::fixed("ERR timeout is not a float or out of range"))?;
    match (seconds.rounded() * 1000.0).ceil() {
        ..0.0 => Err(Error::fixed("ERR timeout is negative")),
        // With room for the clock to move on before the server adds it.
        millis if millis >= (i64::MAX - 2 * now_millis() as i64) as f64 => {
            Err(Error::fixed("ERR timeout is out of range"))
        }
        millis => Ok(millis as i64),
    }
}

/// The handler of a command that takes.
pub fn run<T: Taking>(call: &mut Call, args: &[Arg]) -> Outcome {
    let request = T::parse(args)?;
    let (keys, timeout) = (request.keys, request.timeout.map(parse_timeout).transpose()?);
    keys[1..]
        .iter()
        .try_for_each(|&key| call.context.check_movable_key(keys[0], key, Access::READ_DELETE))?;
    if !request.take_from_first(call, args)? {
        match timeout.filter(|_| call.context.may_block()) {
            Some(timeout) => call.context.wait_for::<Waiting<T>>(keys, timeout),
            None => T::NOTHING(&mut call.reply),
        }
    }
    Ok(())
}

struct Waiting<T>(PhantomData<T>);

impl<T: Taking> Waiter for Waiting<T> {
    /// A key of another type does not end the wait. One of the right type does, and the command then runs afresh:
    /// the key that it names first wins, whichever was filled first.
    fn serve(call: &mut Call, words: &[Arg], ready: Arg) -> Outcome<bool> {
        let args = &words[1..];
        if call.keys.peek::<T::Source>(ready).is_none() && !holds_builtin::<T>(call, ready) {
            return Ok(false);
        }
        let request = T::parse(args)?;
        let sources = request.keys.iter().map(|&key| (key, Access::READ_DELETE));
        sources
            .chain(request.destination.map(|key| (key, Access::INSERT)))
            .try_for_each(|(key, access)| call.context.check_still_permitted(key, access))?;
        // After the keys, since this would blame a lost key on the command.
        call.check_builtin_still_permitted(args)?;
        call.context.check_still_admissible(words, request.destination.is_some())?;
        request.take_from_first(call, args)
    }
}
