//! The four ways to store a hash or set workload, as commands.

use super::batch::{Batch, Expect};
use super::options::Options;
use super::probe::Probe;
use super::workloads::{Entries, Shape};

const KEY: &str = "data";
const BUCKET_LIMIT: &str = "1024";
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
    pub fn built_in_command(self, shape: Shape) -> &'static str {
        let (hash, set) = match self {
            Self::Write => ("HSET", "SADD"),
            Self::Read => ("HGET", "SISMEMBER"),
            Self::Delete => ("HDEL", "SREM"),
        };
        if shape == Shape::Set { set } else { hash }
    }
}

impl Layout {
    pub fn label(self) -> &'static str {
        match self {
            Self::Strings => "strings",
            Self::BuiltIn => "one big key",
            Self::Buckets => "buckets",
            Self::Ours => "shardpack",
        }
    }

    /// The two sides of a ratio; only ours under `--ours-only`.
    pub fn rivals(options: &Options) -> &'static [Self] {
        if options.baseline { &[Self::BuiltIn, Self::Ours] } else { &[Self::Ours] }
    }

    /// A fresh server set up for this layout.
    pub fn start(self, options: &Options) -> Probe {
        match self {
            Self::Ours => Probe::start(Some(&options.module), &[]),
            Self::Strings | Self::BuiltIn => Probe::start(None, &[]),
            Self::Buckets => {
                let limits =
                    ["hash-max-listpack-entries", "hash-max-listpack-value", "set-max-intset-entries"];
                Probe::start(None, &limits.map(|name| (name, BUCKET_LIMIT)))
            }
        }
    }

    /// This layout's name for a built-in command.
    pub fn command(self, built_in: &str) -> String {
        if self == Self::Ours { format!("SHARD.{built_in}") } else { built_in.into() }
    }

    /// One command for each of the entries at `indexes`.
    pub fn batch(
        self,
        operation: Operation,
        shape: Shape,
        entries: &Entries,
        indexes: impl IntoIterator<Item = usize>,
    ) -> Batch {
        let command = self.command(operation.built_in_command(shape));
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
        let text = || str::from_utf8(field).expect("generated fields are text");
        match (self, shape) {
            (_, Shape::TinyHashes) => {
                let (key, field) = text().split_once('/').expect("a tiny field names its key");
                (key.into(), field.into())
            }
            (Self::Buckets, Shape::DenseHash) => {
                // The key holds the high digits, so the field need not repeat them.
                let id: u64 = text().parse().expect("dense fields are integers");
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
