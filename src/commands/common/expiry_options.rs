//! The times and lists of names of the expiry commands, parsed with Redis 8.8's errors.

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
    pub fn of_option(option: Arg) -> Option<Clock> {
        option.choice([
            ("EX", Clock::Seconds),
            ("PX", Clock::Millis),
            ("EXAT", Clock::UnixSeconds),
            ("PXAT", Clock::UnixMillis),
        ])
    }

    /// The milliseconds in a unit, and the time that it counts from.
    fn scale(self) -> (u64, Deadline) {
        match self {
            Clock::Seconds => (1000, now_millis()),
            Clock::Millis => (1, now_millis()),
            Clock::UnixSeconds => (1000, 0),
            Clock::UnixMillis => (1, 0),
        }
    }

    /// `command` is the name that an error gives.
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

/// The names of `keyword n name…`, which must be all of `args`. The keyword is `FIELDS` or `MEMBERS`.
pub fn parse_names<'a, 'b>(args: &'a [Arg<'b>], keyword: &str) -> Outcome<&'a [Arg<'b>]> {
    let names = keyword.to_lowercase();
    let cause = match args {
        [word, ..] if !word.is(keyword) => {
            format!("Mandatory argument {keyword} is missing or not at the right position")
        }
        [_, count, list @ ..] => match count.at_least(1, Error::SYNTAX) {
            Ok(count) if count == list.len() => return Ok(list),
            Ok(_) => format!("The `num{names}` parameter must match the number of arguments"),
            Err(_) => format!("Number of {names} must be a positive integer"),
        },
        _ => return Err(Error::Arity),
    };
    Err(Error::because(cause))
}

/// How a command has `keyword n entry…` among its options.
struct ListSyntax<'k> {
    keyword: &'k str,
    /// The words of each entry.
    width: usize,
    /// The error for a list that ends within so many words of its keyword.
    too_short: (usize, fn(&str) -> Error),
    bad_count: fn(&str) -> Error,
}

impl ListSyntax<'_> {
    /// Returns the list from its keyword on. Options may stand before it and after it, and `take_option` gets each with
    /// the words that follow.
    fn parse<'a, 'b>(
        &self,
        mut args: &'a [Arg<'b>],
        mut take_option: impl FnMut(Arg, &mut &'a [Arg<'b>]) -> Outcome,
    ) -> Outcome<&'a [Arg<'b>]> {
        let (keyword, mut list) = (self.keyword, None);
        while let [word, rest @ ..] = args {
            if !word.is(keyword) {
                args = rest;
                take_option(*word, &mut args)?;
            } else if list.is_some() {
                return Err(Error::because(format_args!("{keyword} keyword specified multiple times")));
            } else if rest.len() < self.too_short.0 {
                return Err(self.too_short.1(keyword));
            } else {
                let count = rest[0].integer().ok().filter(|count| (1..=i32::MAX.into()).contains(count));
                let words = 2 + self.width * count.ok_or_else(|| (self.bad_count)(keyword))? as usize;
                list = Some(args.split_off(..words).ok_or(Error::fixed("ERR wrong number of arguments"))?);
            }
        }
        list.ok_or_else(|| Error::because(format_args!("missing {keyword} argument")))
    }
}

/// Whether an entry's deadline may change, from the old one and the new one.
pub type Condition = fn(Deadline, Deadline) -> bool;

/// The condition and the names of `HEXPIRE` and its kin, from the arguments after the time.
pub fn parse_retiming<'a, 'b>(
    args: &'a [Arg<'b>],
    keyword: &str,
) -> Outcome<(Option<Condition>, &'a [Arg<'b>])> {
    const CONDITIONS: [(&str, Condition); 4] = [
        ("NX", |old, _| old == NEVER),
        ("XX", |old, _| old != NEVER),
        ("GT", |old, new| new > old),
        ("LT", |old, new| new < old),
    ];
    let too_short = |keyword: &str| {
        let names = keyword.to_lowercase();
        Error::because(format_args!(
            "{keyword} requires at least num{names} and one {} argument",
            names.trim_end_matches('s')
        ))
    };
    let bad_count = |keyword: &str| {
        Error::because(format_args!(
            "Parameter `num{}{}` should be greater than 0",
            &keyword[..1],
            keyword[1..].to_lowercase()
        ))
    };
    let mut given = [false; CONDITIONS.len()];
    let list =
        ListSyntax { keyword, width: 1, too_short: (2, too_short), bad_count }.parse(args, |option, _| {
            let at = CONDITIONS.iter().position(|(word, _)| option.is(word));
            at.map(|at| given[at] = true).ok_or_else(|| unknown_word("unknown argument: ", option))
        })?;
    let mut conditions =
        CONDITIONS.iter().zip(given).filter(|(_, is_given)| *is_given).map(|(&(_, condition), _)| condition);
    match (conditions.next(), conditions.next()) {
        (condition, None) => Ok((condition, &list[2..])),
        _ => Err(Error::fixed("ERR Multiple condition flags specified")),
    }
}

/// The arguments of `HSETEX` or `HGETEX` after the key.
pub struct FieldOptions<'a, 'b> {
    /// Whether all the fields must exist, or none may.
    pub fields_exist: Option<bool>,
    /// Whether the key must exist, or must not.
    pub key_exists: Option<bool>,
    /// `None` keeps each field's own.
    pub deadline: Option<Deadline>,
    /// From the word `FIELDS` on.
    pub list: &'a [Arg<'b>],
}

impl<'a, 'b> FieldOptions<'a, 'b> {
    pub fn of_hsetex(args: &'a [Arg<'b>]) -> Outcome<Self> {
        Self::parse(args, true)
    }

    pub fn of_hgetex(args: &'a [Arg<'b>]) -> Outcome<Self> {
        Self::parse(args, false)
    }

    fn parse(args: &'a [Arg<'b>], sets: bool) -> Outcome<Self> {
        let (command, own_word) = if sets { ("hsetex", "KEEPTTL") } else { ("hgetex", "PERSIST") };
        let (mut fields_exist, mut key_exists, mut deadline) = (None, None, None);
        let syntax = ListSyntax {
            keyword: "FIELDS",
            width: 1 + usize::from(sets),
            too_short: (1, |_| Error::Arity),
            bad_count: |_| Error::fixed("ERR invalid number of fields"),
        };
        let list = syntax.parse(args, |option, rest| {
            let clock = Clock::of_option(option);
            if clock.is_some() || option.is(own_word) {
                if deadline.is_some() {
                    return Err(Error::because(format_args!(
                        "Only one of EX, PX, EXAT, PXAT or {own_word} arguments can be specified"
                    )));
                }
                let mut time =
                    || rest.split_off_first().copied().ok_or(Error::fixed("ERR missing expire time"));
                let time = clock.map(|clock| clock.parse(time()?, command)).transpose()?;
                deadline = Some(time.or(option.is("PERSIST").then_some(NEVER)));
            } else if let Some(wanted) = option.choice([("FXX", true), ("FNX", false)]).filter(|_| sets) {
                if fields_exist.replace(wanted).is_some() {
                    return Err(Error::fixed("ERR Only one of FXX or FNX arguments can be specified"));
                }
            } else {
                let wanted = option.choice([("XX", true), ("NX", false)]).filter(|_| sets);
                let wanted = wanted.ok_or_else(|| unknown_word("unknown argument: ", option))?;
                if key_exists.replace(wanted).is_some_and(|earlier| earlier != wanted) {
                    return Err(Error::SYNTAX);
                }
            }
            Ok(())
        })?;
        Ok(FieldOptions {
            fields_exist,
            key_exists,
            deadline: deadline.unwrap_or(sets.then_some(NEVER)),
            list,
        })
    }
}
