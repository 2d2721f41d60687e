//! The four ways to store a hash or set workload, as commands.

use super::batch::{Batch, Expect};
use super::duel::{Script, Side};
use super::settings::Settings;
use crate::data::entries::Entries;
use crate::data::workloads::Shape;

const KEY: &str = "data";
const BUCKET_LIMITS: &[(&str, &str)] = &[
    ("hash-max-listpack-entries", "1024"),
    ("hash-max-listpack-value", "1024"),
    ("set-max-intset-entries", "1024"),
];
const IDS_PER_RANGE_BUCKET: u64 = 1000;
/// The mean; chance takes no bucket from here to the limit.
const FIELDS_PER_HASHED_BUCKET: usize = 750;

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    /// A string key per entry.
    Strings,
    /// One key of the built-in type.
    BuiltIn,
    /// Many small built-in keys, chosen by the client.
    Buckets,
    Ours,
}

#[derive(Clone, Copy)]
pub enum Operation {
    Write,
    Read,
    Delete,
}

impl Operation {
    fn built_in_command(self, shape: Shape) -> &'static str {
        let (hash, set) = match self {
            Self::Write => ("HSET", "SADD"),
            Self::Read => ("HGET", "SISMEMBER"),
            Self::Delete => ("HDEL", "SREM"),
        };
        if shape == Shape::Set { set } else { hash }
    }
}

impl Layout {
    pub const ALL: [Self; 4] = [Self::Strings, Self::BuiltIn, Self::Buckets, Self::Ours];

    pub fn label(self) -> &'static str {
        match self {
            Self::Strings => "strings",
            Self::BuiltIn => "one big key",
            Self::Buckets => "buckets",
            Self::Ours => "shardpack",
        }
    }

    /// Writes the entries in their order, and reads them back in random order.
    pub fn side(self, settings: &Settings, shape: Shape, entries: &Entries) -> Side {
        let step = |script: Script, operation: Operation, indexes: Vec<usize>| {
            script.step(operation.built_in_command(shape), self.batch(operation, shape, entries, indexes))
        };
        let script = step(Script::default(), Operation::Write, (0..entries.len()).collect());
        // Weighed after the reads, which finish a built-in table's pending rehash and so free its old half.
        let script = step(script, Operation::Read, entries.random_order()).weigh(entries.len());
        match self {
            Self::Ours => Side::ours(settings, script),
            Self::Strings | Self::BuiltIn => Side::built_in(script),
            Self::Buckets => Side { configs: BUCKET_LIMITS, ..Side::built_in(script) },
        }
    }

    /// One command for each of the entries at `indexes`.
    pub fn batch(
        self,
        operation: Operation,
        shape: Shape,
        entries: &Entries,
        indexes: impl IntoIterator<Item = usize>,
    ) -> Batch {
        let prefix = if self == Self::Ours { "SHARD." } else { "" };
        let command = format!("{prefix}{}", operation.built_in_command(shape));
        let command = command.as_bytes();
        let one = Expect::Integer(1);
        let mut batch = Batch::default();
        for index in indexes {
            let (field, value) = entries.get(index);
            if self == Self::Strings {
                match operation {
                    Operation::Write => batch.push(&[b"SET", field, value], Expect::Ok),
                    Operation::Read => batch.push(&[b"GET", field], Expect::Bulk(value)),
                    Operation::Delete => batch.push(&[b"DEL", field], one),
                }
                continue;
            }
            let (key, field) = self.locate(shape, field, entries.len());
            match (operation, shape) {
                (Operation::Delete, _) | (_, Shape::Set) => batch.push(&[command, &key, &field], one),
                (Operation::Write, _) => batch.push(&[command, &key, &field, value], one),
                (Operation::Read, _) => batch.push(&[command, &key, &field], Expect::Bulk(value)),
            }
        }
        batch
    }

    /// The key that holds `field`, and the field's name there.
    fn locate(self, shape: Shape, field: &[u8], total: usize) -> (Vec<u8>, Vec<u8>) {
        match (self, shape) {
            (Self::Buckets, Shape::DenseHash) => {
                // The key holds the high digits, so the field need not repeat them.
                let id: u64 = String::from_utf8_lossy(field).parse().expect("dense fields are integers");
                let (bucket, rest) = (id / IDS_PER_RANGE_BUCKET, id % IDS_PER_RANGE_BUCKET);
                (format!("{KEY}:{bucket}").into(), rest.to_string().into())
            }
            (Self::Buckets, _) => {
                let bucket = crc32fast::hash(field) as usize % total.div_ceil(FIELDS_PER_HASHED_BUCKET);
                (format!("{KEY}:{bucket}").into(), field.into())
            }
            _ => (KEY.into(), field.into()),
        }
    }
}
