//! Where a command's keys are, and what it does to them.

use std::ffi::{CStr, c_int};
use std::ops::Range;

use redis_module::raw;

use crate::host::api::Arg;

/// What a command does to a key, which decides the ACL permissions that it needs.
#[derive(Clone, Copy, PartialEq)]
pub struct Access(pub(in crate::host) u32);

impl Access {
    /// Tells of the key's size or membership, and returns none of its data.
    pub const INSPECT: Access = Access(raw::REDISMODULE_CMD_KEY_RO);
    pub const READ: Access = Access(raw::REDISMODULE_CMD_KEY_RO | raw::REDISMODULE_CMD_KEY_ACCESS);
    pub const INSERT: Access = Access(raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_INSERT);
    pub const UPDATE: Access = Access(raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_UPDATE);
    pub const DELETE: Access = Access(raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_DELETE);
    pub const OVERWRITE: Access = Access(raw::REDISMODULE_CMD_KEY_OW | raw::REDISMODULE_CMD_KEY_UPDATE);
    /// Changes the key in a way that another command's permissions decide.
    pub const CHANGE: Access = Access(raw::REDISMODULE_CMD_KEY_RW);
    /// It is no key, but decides the slot as one would.
    pub const ROUTING: Access = Access(raw::REDISMODULE_CMD_KEY_RO | raw::REDISMODULE_CMD_KEY_NOT_KEY);
    pub const READ_UPDATE: Access = Access(Self::UPDATE.0 | raw::REDISMODULE_CMD_KEY_ACCESS);
    pub const READ_DELETE: Access = Access(Self::DELETE.0 | raw::REDISMODULE_CMD_KEY_ACCESS);

    /// The flags that ACLs look at.
    pub(in crate::host) fn permissions(self) -> c_int {
        (self.0 & !(raw::REDISMODULE_CMD_KEY_RO | raw::REDISMODULE_CMD_KEY_RW | raw::REDISMODULE_CMD_KEY_OW))
            as c_int
    }

    pub(in crate::host) fn writes(self) -> bool {
        self.0 & raw::REDISMODULE_CMD_KEY_RO == 0
    }

    /// Whether a missing key may get a value by it.
    pub(super) fn may_create(self) -> bool {
        self.0 & (raw::REDISMODULE_CMD_KEY_INSERT | raw::REDISMODULE_CMD_KEY_UPDATE) != 0
    }
}

/// Where keys stand among the arguments, counted from 0 after the command's name.
#[derive(Clone, Copy)]
pub enum KeyPattern {
    At(usize),
    /// From this argument to the last.
    From(usize),
    AllButLast,
    /// A count at this argument, and then that many keys.
    Counted(usize),
    /// After a keyword that other arguments may spell too, so only the function can tell the positions.
    After(&'static CStr, fn(&[Arg]) -> Vec<usize>),
}

impl KeyPattern {
    /// Whether the keys depend on what the arguments say, and not only on how many there are.
    fn is_movable(self) -> bool {
        matches!(self, KeyPattern::Counted(_) | KeyPattern::After(..))
    }

    /// Nothing for the kind that only a function can tell.
    pub(in crate::host) fn range(self, args: &[Arg]) -> Range<usize> {
        let range = match self {
            KeyPattern::At(at) => at..at + 1,
            KeyPattern::From(at) => at..args.len(),
            KeyPattern::AllButLast => 0..args.len().saturating_sub(1),
            KeyPattern::Counted(at) => {
                let count = args.get(at).and_then(|count| usize::try_from(count.integer().ok()?).ok());
                at + 1..at + 1 + count.unwrap_or(0)
            }
            KeyPattern::After(..) => 0..0,
        };
        if range.end <= args.len() { range } else { 0..0 }
    }

    pub(super) fn positions(self, args: &[Arg]) -> Vec<usize> {
        if let KeyPattern::After(_, find) = self { find(args) } else { self.range(args).collect() }
    }
}

#[derive(Clone, Copy)]
pub struct KeySpecs([Option<(KeyPattern, Access)>; 3]);

impl KeySpecs {
    pub const NONE: KeySpecs = KeySpecs([None; 3]);

    pub const fn and(mut self, pattern: KeyPattern, access: Access) -> Self {
        let mut free = 0;
        while self.0[free].is_some() {
            free += 1;
        }
        self.0[free] = Some((pattern, access));
        self
    }

    pub fn iter(&self) -> impl Iterator<Item = (KeyPattern, Access)> {
        self.0.iter().map_while(|spec| *spec)
    }

    pub fn are_movable(&self) -> bool {
        self.iter().any(|(pattern, _)| pattern.is_movable())
    }

    pub fn first<'a>(&self, args: &[Arg<'a>]) -> Option<Arg<'a>> {
        self.iter().find_map(|(pattern, _)| args[pattern.range(args)].first().copied())
    }

    /// Whether the test holds for any of a call's keys.
    pub fn any(&self, args: &[Arg], mut test: impl FnMut(Arg, Access) -> bool) -> bool {
        self.iter().any(|(pattern, access)| args[pattern.range(args)].iter().any(|&key| test(key, access)))
    }
}
