//! The times and lists of names of the expiry commands, parsed with Redis 8.2's errors.

use crate::host::{Arg, Error, Outcome, now_millis};
use crate::store::engine::{Deadline, NEVER};
use crate::store::hash::MAX_DEADLINE;

fn invalid_time(command: &str) -> Error {
    Error::because(format_args!("invalid expire time in '{command}' command"))
}

/// An error that ends with the start of a word of the client's.
pub fn unknown_word(lead: &str, word: Arg) -> Error {
    Error::because(format_args!(
        "{lead}{}",
        String::from_utf8_lossy(&word.bytes()[..word.bytes().len().min(128)])
    ))
}

/// How a command writes a time.
#[derive(Clone, Copy, PartialEq)]
pub enum Clock {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl Clock {
    #[inline]
    pub fn of_option(option: Arg) -> Option<Clock> {
        option.choice([
            ("EX", Clock::Seconds),
            ("PX", Clock::Millis),
            ("EXAT", Clock::UnixSeconds),
            ("PXAT", Clock::UnixMillis),
        ])
    }

    /// The milliseconds in a unit, and the time that it counts from.
    #[inline]
    fn scale(self) -> (u64, Deadline) {
        match self {
            Clock::Seconds => (1000, now_millis()),
            Clock::Millis => (1, now_millis()),
            Clock::UnixSeconds => (1000, 0),
            Clock::UnixMillis => (1, 0),
        }
    }

    /// `command` is the name that an error gives.
    #[inline]
    pub fn parse(self, time: Arg, command: &str) -> Outcome<Deadline> {
        let time = u64::try_from(time.integer()?)
            .map_err(|_| Error::fixed("ERR invalid expire time, must be >= 0"))?;
        let (unit, origin) = self.scale();
        match time.saturating_mul(unit).saturating_add(origin) {
            // Zero is the stored form of no deadline, and a millisecond later is as long ago.
            deadline @ ..=MAX_DEADLINE => Ok(deadline.max(1)),
            _ => Err(invalid_time(command)),
        }
    }

    /// Unix milliseconds as `EXPIRE` takes them, which may lie anywhere in the past.
    pub fn parse_for_key(self, time: Arg, command: &str) -> Outcome<i64> {
        let (unit, origin) = self.scale();
        let millis =
            time.integer()?.checked_mul(unit as i64).and_then(|millis| millis.checked_add(origin as i64));
        millis.ok_or_else(|| invalid_time(command))
    }

    /// Rounded to the nearest, as `TTL` does.
    pub fn show_for_key(self, deadline: Deadline) -> i64 {
        let (unit, origin) = self.scale();
        ((deadline.saturating_sub(origin) + unit / 2) / unit) as i64
    }

    /// Rounded up.
    pub fn show(self, deadline: Deadline) -> i64 {
        let (unit, origin) = self.scale();
        deadline.saturating_sub(origin).div_ceil(unit) as i64
    }
}

/// The names of `keyword n name…`, which must be all of `args`. The keyword is `FIELDS` or `MEMBERS`, and
/// `bad_count` words the error from it in lower case.
pub fn parse_names_with<'a, 'b>(
    args: &'a [Arg<'b>],
    keyword: &str,
    bad_count: fn(&str) -> String,
) -> Outcome<&'a [Arg<'b>]> {
    let cause = match args {
        [word, ..] if !word.is(keyword) => {
            format!("Mandatory argument {keyword} is missing or not at the right position")
        }
        [_, count, names @ ..] => match count.at_least(1, Error::SYNTAX) {
            Ok(count) if count == names.len() => return Ok(names),
            Ok(_) => {
                format!("The `num{}` parameter must match the number of arguments", keyword.to_lowercase())
            }
            Err(_) => bad_count(&keyword.to_lowercase()),
        },
        _ => return Err(Error::Arity),
    };
    Err(Error::because(cause))
}

/// As [`parse_names_with`], with the error that most commands have.
pub fn parse_names<'a, 'b>(args: &'a [Arg<'b>], keyword: &str) -> Outcome<&'a [Arg<'b>]> {
    parse_names_with(args, keyword, |names| format!("Number of {names} must be a positive integer"))
}

/// The arguments of `HSETEX` after the key.
pub struct Assignment<'a, 'b> {
    /// Whether all the fields must exist, or none may.
    pub must_exist: Option<bool>,
    /// `None` keeps each field's own.
    pub deadline: Option<Deadline>,
    pub is_relative: bool,
    /// From the word `FIELDS` on.
    pub list: &'a [Arg<'b>],
}

impl<'a, 'b> Assignment<'a, 'b> {
    #[inline]
    pub fn parse(mut args: &'a [Arg<'b>]) -> Outcome<Self> {
        let (mut must_exist, mut deadline, mut is_relative) = (None, None, false);
        loop {
            let list = args;
            let option = *args.split_off_first().ok_or(Error::Arity)?;
            let clock = Clock::of_option(option);
            if clock.is_some() || option.is("KEEPTTL") {
                if deadline.is_some() {
                    return Err(Error::fixed(
                        "ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified",
                    ));
                }
                let mut time =
                    || args.split_off_first().copied().ok_or(Error::fixed("ERR missing expire time"));
                deadline = Some(clock.map(|clock| clock.parse(time()?, "hsetex")).transpose()?);
                is_relative = matches!(clock, Some(Clock::Seconds | Clock::Millis));
            } else if option.is("FIELDS") {
                let [count, pairs @ ..] = args else { return Err(Error::Arity) };
                if pairs.is_empty()
                    || count.at_least(1, Error::fixed("ERR invalid number of fields"))? * 2 != pairs.len()
                {
                    return Err(Error::Arity);
                }
                return Ok(Assignment {
                    must_exist,
                    deadline: deadline.unwrap_or(Some(NEVER)),
                    is_relative,
                    list,
                });
            } else {
                let unknown = || unknown_word("unknown argument: ", option);
                if must_exist
                    .replace(option.choice([("FXX", true), ("FNX", false)]).ok_or_else(unknown)?)
                    .is_some()
                {
                    return Err(Error::fixed("ERR Only one of FXX or FNX arguments can be specified"));
                }
            }
        }
    }
}
