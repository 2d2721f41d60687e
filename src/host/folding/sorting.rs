//! The keys that `SORT … BY … GET` reads without naming them.

use std::ffi::CStr;

use super::cluster::lookups::{self, Occasion};
use super::journal;
use super::moving::{Use, use_name};
use super::state::{STATE, own};
use crate::host::api::{Arg, Context};
use crate::host::values::{KeyType, Keyspace};
use crate::store::fold::Wanted;

/// A pattern of `BY` or `GET`: `before*after` names a string, and `before*after->field` a hash's field.
pub struct SortPattern<'a> {
    pub before: &'a [u8],
    after: &'a [u8],
    pub field: Option<&'a [u8]>,
}

/// The server reads patterns, numbers and text to collate as C strings.
pub fn before_nul(bytes: &[u8]) -> &[u8] {
    CStr::from_bytes_until_nul(bytes).map_or(bytes, CStr::to_bytes)
}

impl<'a> SortPattern<'a> {
    pub fn parse(pattern: Arg<'a>) -> Option<Self> {
        let pattern = pattern.bytes();
        let star = before_nul(pattern).iter().position(|&byte| byte == b'*')?;
        let (before, rest) = (&pattern[..star], &pattern[star + 1..]);
        let arrow = before_nul(rest).windows(2).position(|pair| pair == b"->");
        Some(match arrow.filter(|at| at + 2 < before_nul(rest).len()) {
            Some(at) => SortPattern { before, after: &rest[..at], field: Some(&rest[at + 2..]) },
            None => SortPattern { before, after: rest, field: None },
        })
    }

    pub fn name_for(&self, element: &[u8]) -> Vec<u8> {
        [self.before, element, self.after].concat()
    }
}

/// Of `key option…`.
pub fn patterns<'a>(args: &[Arg<'a>]) -> Vec<SortPattern<'a>> {
    let options = args.get(1..).unwrap_or_default().windows(2);
    options
        .filter(|pair| pair[0].is("BY") || pair[0].is("GET"))
        .filter_map(|pair| SortPattern::parse(pair[1]))
        .collect()
}

/// Unfolds what a `SORT` that is about to run may read, in whichever database. If that is more than `most` keys, it
/// unfolds none and returns false.
pub fn unfold_for(args: &[Arg], most: usize) -> bool {
    let (patterns, keys, mut elements) = (patterns(args), Keyspace::new(own()), Vec::new());
    for _ in own().databases_in_use().filter(|_| !patterns.is_empty()) {
        let key_type = keys.key_type(args[0]);
        let Some(value) = keys.builtin(args[0], key_type) else { continue };
        let is_sortable = matches!(key_type, KeyType::List | KeyType::Set | KeyType::SortedSet);
        if is_sortable && (elements.len() + value.entries()).saturating_mul(patterns.len()) > most {
            return false;
        }
        match key_type {
            KeyType::List => elements.extend(
                (0..value.entries()).filter_map(|at| Some(value.element(at)?.as_arg().bytes().to_vec())),
            ),
            KeyType::Set => value.for_each_member(|member| elements.push(member.to_vec())),
            KeyType::SortedSet => value.for_each_scored(|member, _| elements.push(member.to_vec())),
            _ => {}
        }
    }
    for pattern in &patterns {
        elements.iter().for_each(|element| use_name(&pattern.name_for(element), Use::Mentions));
    }
    true
}

/// As [`unfold_for`] without a bound, from a command of ours that is about to run the built-in.
pub fn unfold_sorted(context: Context, args: &[Arg]) {
    lookups::during(Occasion::Command, || unfold_for(args, usize::MAX));
    journal::write(context);
}

/// Unfolds all that a `SORT` could read, whatever its key will hold.
pub fn unfold_all_for(args: &[Arg]) {
    let (patterns, mut names) = (patterns(args), Vec::new());
    let fits =
        |name: &[u8]| patterns.iter().any(|it| name.starts_with(it.before) && name.ends_with(it.after));
    for fold in STATE.folds.borrow().values() {
        fold.walk(&Default::default(), usize::MAX, Wanted::default(), |name, _| {
            names.extend(fits(name).then(|| name.to_vec()))
        });
    }
    names.iter().for_each(|name| use_name(name, Use::Mentions));
}
