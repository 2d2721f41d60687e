//! What the commands of the form `key prefix hash…` share, which work on built-in hashes beside their records.

use crate::commands::common::builtins::hashes_have_field_expiry;
use crate::host::{Arg, Builtin, Context, Error, Outcome, Reply};

/// What one call may still work on. The caller cannot know how wide the hashes are, so the limit is ours to keep.
pub struct Allowance {
    pub fields: usize,
    pub bytes: usize,
}

impl Allowance {
    pub fn of_bytes(bytes: usize) -> Allowance {
        Allowance { fields: 2000, bytes }
    }
}

/// Whether there was enough left for the cost.
pub fn take(left: &mut usize, cost: usize) -> bool {
    left.checked_sub(cost).map(|rest| *left = rest).is_some()
}

/// What follows the prefix in each hash's name.
pub fn ids<'a>(args: &[Arg<'a>]) -> Outcome<Vec<&'a [u8]>> {
    let ids: Option<_> = args[2..].iter().map(|name| name.bytes().strip_prefix(args[1].bytes())).collect();
    ids.ok_or(Error::fixed("ERR each hash's name must start with the prefix"))
}

/// Tells whether hashes have fields with TTLs, where that needs no command for each.
pub struct FieldTtls<'a> {
    context: Context<'a>,
    hashes: usize,
    are_ruled_out: Option<bool>,
}

impl<'a> FieldTtls<'a> {
    /// For fewer, asking each is quicker than asking `INFO`.
    const MANY_HASHES: usize = 10;

    pub fn among(context: Context<'a>, hashes: usize) -> FieldTtls<'a> {
        FieldTtls { context, hashes, are_ruled_out: None }
    }

    /// Nothing if only [`Context::all_fields_last`] can tell.
    pub fn are_in(&mut self, hash: &Builtin) -> Option<bool> {
        let rule_out = || {
            !hashes_have_field_expiry(self.context)
                || (self.hashes >= Self::MANY_HASHES && hash.is_among_lasting_fields(self.context))
        };
        hash.has_expiring_field().or_else(|| self.are_ruled_out.get_or_insert_with(rule_out).then_some(false))
    }
}

/// A hash that the allowance had no room for has no verdict.
pub fn reply_verdicts(reply: &mut Reply, verdicts: &[Option<bool>]) {
    reply.array(verdicts.len());
    for verdict in verdicts {
        match *verdict {
            Some(flag) => reply.flag(flag),
            None => reply.null(),
        }
    }
}
