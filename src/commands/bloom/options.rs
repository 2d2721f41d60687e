//! The parameters of a new filter, parsed with RedisBloom's errors.

use crate::host::{Arg, Error, Outcome, Setting};
use crate::store::bloom::Parameters;

static DEFAULT_CAPACITY: Setting = Setting::new("bloom-default-capacity", 100, 1..=1 << 40);
/// Settings are integers, so the rate is given as "one in so many".
static DEFAULT_ERROR_ONE_IN: Setting = Setting::new("bloom-default-error-one-in", 100, 2..=1 << 40);
static DEFAULT_EXPANSION: Setting = Setting::new("bloom-default-expansion", 2, 1..=32_768);

pub const SETTINGS: &[&Setting] = &[&DEFAULT_CAPACITY, &DEFAULT_ERROR_ONE_IN, &DEFAULT_EXPANSION];

/// The parameters that a command gave.
#[derive(Clone, Copy, Default)]
pub struct Wishes {
    error_rate: Option<f64>,
    capacity: Option<i64>,
    expansion: Option<i64>,
    non_scaling: bool,
}

impl Wishes {
    pub fn or_defaults(self) -> Parameters {
        let or_default =
            |wish: Option<i64>, default: &Setting| wish.map_or(default.get(), |number| number as u64);
        Parameters {
            error_rate: self.error_rate.unwrap_or(1.0 / DEFAULT_ERROR_ONE_IN.get() as f64),
            capacity: or_default(self.capacity, &DEFAULT_CAPACITY),
            expansion: if self.non_scaling { 0 } else { or_default(self.expansion, &DEFAULT_EXPANSION) },
        }
    }
}

fn is_rate(rate: f64) -> bool {
    rate > 0.0 && rate < 1.0
}

/// The arguments of `RESERVE` after the key.
pub fn parse_reserve(args: &[Arg]) -> Outcome<Parameters> {
    if args.len() > 5 {
        return Err(Error::Arity);
    }
    let error_rate = args[0].double().map_err(|_| Error::fixed("ERR bad error rate"))?;
    if !is_rate(error_rate) {
        return Err(Error::fixed("ERR (0 < error rate range < 1) "));
    }
    let capacity = args[1].integer().map_err(|_| Error::fixed("ERR bad capacity"))?;
    if capacity <= 0 {
        return Err(Error::fixed("ERR (capacity should be larger than 0)"));
    }
    let non_scaling = args[2..].iter().any(|option| option.is("NONSCALING"));
    let mut wishes =
        Wishes { error_rate: Some(error_rate), capacity: Some(capacity), expansion: None, non_scaling };
    let mut options = args[2..].iter().copied();
    while let Some(option) = options.next() {
        if option.is("EXPANSION") {
            let expansion = options.next().ok_or(Error::fixed("ERR no expansion"))?;
            if non_scaling {
                return Err(Error::fixed("Nonscaling filters cannot expand"));
            }
            let expansion = expansion.integer().map_err(|_| Error::fixed("ERR bad expansion"))?;
            if expansion < 1 {
                return Err(Error::fixed("ERR expansion should be greater or equal to 1"));
            }
            wishes.expansion = Some(expansion);
        } else if !option.is("NONSCALING") {
            return Err(Error::SYNTAX);
        }
    }
    Ok(wishes.or_defaults())
}

pub struct Insertion<'a, 'b> {
    pub items: &'a [Arg<'b>],
    /// How to make the filter if it is missing, unless that is forbidden.
    pub creates: Option<Wishes>,
}

impl<'a, 'b> Insertion<'a, 'b> {
    pub fn with_defaults(items: &'a [Arg<'b>]) -> Self {
        Self { items, creates: Some(Wishes::default()) }
    }

    /// The arguments of `INSERT` after the key.
    pub fn parse(mut args: &'a [Arg<'b>]) -> Outcome<Self> {
        let (mut wishes, mut may_create) = (Wishes::default(), true);
        loop {
            let mut next = || args.split_off_first().copied().ok_or(Error::Arity);
            match next()? {
                option if option.is("ITEMS") => break,
                option if option.is("NOCREATE") => may_create = false,
                option if option.is("NONSCALING") => wishes.non_scaling = true,
                option if option.is("ERROR") => {
                    wishes.error_rate = Some(next()?.double().map_err(|_| Error::fixed("Bad error rate"))?)
                }
                option if option.is("CAPACITY") => {
                    wishes.capacity = Some(next()?.integer().map_err(|_| Error::fixed("Bad capacity"))?)
                }
                option if option.is("EXPANSION") => {
                    wishes.expansion = Some(next()?.integer().map_err(|_| Error::fixed("Bad expansion"))?)
                }
                _ => return Err(Error::fixed("Unknown argument received")),
            }
        }
        if args.is_empty() {
            return Err(Error::Arity);
        }
        let positive = [wishes.capacity, wishes.expansion].into_iter().flatten().all(|number| number >= 1);
        if !positive || !wishes.error_rate.is_none_or(is_rate) {
            return Err(Error::fixed("Bad argument received"));
        }
        Ok(Self { items: args, creates: may_create.then_some(wishes) })
    }
}
