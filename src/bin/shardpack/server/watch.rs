//! Deleting a key only if nobody has changed it since a chosen moment.

use redis::Value;

use super::link::Link;
use super::request::{Reply, Request};
use super::routing::Stop;
use crate::failure::Result;

/// Returns a digest of the key and its deadline. Given one, it deletes the key if that still holds, and
/// returns 1, or 0 if the key is gone, or -1 if it differs.
const BY_DIGEST: &str = "\
local key = KEYS[1]
local dump = redis.call('DUMP', key)
local digest = dump and redis.sha1hex(dump) .. string.format(' %.0f', redis.call('PEXPIRETIME', key)) or ''
if not ARGV[1] then return digest end
return digest == ARGV[1] and redis.call('UNLINK', key) or -redis.call('EXISTS', key)";

#[derive(Clone)]
pub enum Removal {
    Deleted,
    WasGone,
    Changed,
    /// With the server's reason.
    Refused(String),
}

impl Removal {
    /// From an error, or from 1, 0 or -1.
    pub fn of(reply: Value) -> Removal {
        match reply.integer() {
            Ok(1..) => Removal::Deleted,
            Ok(0) => Removal::WasGone,
            Ok(_) => Removal::Changed,
            Err(reason) => Removal::Refused(reason.to_string()),
        }
    }
}

/// How the check and the delete are made one step.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Transaction,
    /// For a full server, which queues nothing in a transaction. It serializes the key, twice.
    Digest,
}

/// How an attempt to delete ended.
pub enum Attempt {
    Ended(Removal),
    /// The key must be watched and read again, and then deleted in this way.
    Again(Method),
}

pub struct Watch<'k> {
    key: &'k [u8],
    stop: Stop,
    /// Which of the node's connections holds it.
    opening: u64,
    refusal: Option<Value>,
}

impl<'k> Watch<'k> {
    pub fn begin(link: &mut Link, key: &'k [u8]) -> Result<Watch<'k>> {
        // Find the key first: a `WATCH` at a node that it has left would succeed, and linger.
        let (_, stop) = link.one_with_stop(&Request::new("TYPE", key))?;
        let reply = link.ask_at(stop, &Request::new("WATCH", key))?;
        let refusal = reply.error_code().is_some().then_some(reply);
        Ok(Watch { key, stop, opening: link.nodes[stop.node].openings, refusal })
    }

    pub fn end(self, link: &mut Link) -> Result {
        if link.ask(self.stop.node, Request::plain("UNWATCH"))?.error_code().is_some() {
            link.nodes[self.stop.node].hang_up();
        }
        Ok(())
    }

    pub fn delete(mut self, link: &mut Link, method: Method) -> Result<Attempt> {
        let ended = |reply| Ok(Attempt::Ended(Removal::of(reply)));
        if let Some(refusal) = self.refusal.take() {
            return ended(refusal);
        }
        let script = || Request::script(BY_DIGEST, &[self.key]);
        let digest = if method == Method::Digest { link.ask_at(self.stop, &script())? } else { Value::Nil };
        // On its own, since after a refused `MULTI` the `UNLINK` would run unconditionally.
        let opened = match digest.error_code() {
            None => link.ask_at(self.stop, &Request::plain("MULTI"))?,
            Some(_) => digest.clone(),
        };
        let node = &mut link.nodes[self.stop.node];
        if opened.error_code().is_some() {
            return self.end(link).and(ended(opened));
        }
        if node.openings != self.opening {
            node.hang_up();
            return Ok(Attempt::Again(method));
        }
        // With a digest the transaction is empty, and only shows that the digest is of what was read.
        let steps = [&Request::new("UNLINK", self.key).once(), &Request::plain("EXEC").once()];
        let mut replies = link.ask_all(self.stop.node, &steps[usize::from(method == Method::Digest)..])?;
        if let Some(refusal) = replies.iter().find(|reply| reply.error_code().is_some()) {
            if replies.last().and_then(Reply::error_code) != Some("EXECABORT") {
                // The transaction may still be open.
                link.nodes[self.stop.node].hang_up();
            }
            let is_full = refusal.error_code() == Some("OOM") && method == Method::Transaction;
            return if is_full { Ok(Attempt::Again(Method::Digest)) } else { ended(refusal.clone()) };
        }
        match replies.pop() {
            Some(Value::Array(mut results)) => match results.pop() {
                Some(unlinked) => ended(unlinked),
                None => ended(link.ask_at(self.stop, &script().arg(digest.bytes()?))?),
            },
            // A key that has expired or been deleted trips the watch too.
            _ => Ok(Attempt::Ended(match link.one(Request::new("TYPE", self.key))?.text()?.as_str() {
                "none" => Removal::WasGone,
                _ => Removal::Changed,
            })),
        }
    }
}
