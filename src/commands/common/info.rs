//! What every family's `INFO` reply starts with.

use crate::host::{DataType, Reply};

/// Starts the map of an `INFO` command, leaving `more_pairs` for the caller.
pub fn reply_info<T: DataType>(reply: &mut Reply, value: &T, entries: u64, more_pairs: usize) {
    reply.map(3 + more_pairs);
    reply.bytes(b"type");
    reply.bytes(T::handle().label.as_bytes());
    reply.bytes(b"entries");
    reply.integer(entries as i64);
    reply.bytes(b"bytes");
    reply.count(value.total_bytes());
}
