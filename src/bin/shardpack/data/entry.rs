//! What every collection is made of, whichever way it is stored.

use shardpack::store::value::parse_id;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    /// A field or member; in a list the index, and in a string the offset.
    pub name: Vec<u8>,
    /// A value, score, element or stretch of bytes.
    pub value: Vec<u8>,
    /// In Unix milliseconds.
    pub deadline: Option<u64>,
}

impl Entry {
    pub fn new(name: Vec<u8>, value: Vec<u8>) -> Entry {
        Entry { name, value, deadline: None }
    }

    pub fn at(position: u64, value: Vec<u8>) -> Entry {
        Entry::new(position.to_string().into(), value)
    }

    pub fn position(&self) -> u64 {
        parse_id(&self.name).unwrap_or_default()
    }
}

/// The number that prints as exactly these bytes.
pub fn exact_number(text: &[u8]) -> Option<u64> {
    parse_id(text).filter(|_| text == b"0" || text[0] != b'0')
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Hash,
    Set,
    SortedSet,
    List,
    Bytes,
    /// A BITMAP, or among the built-ins a `SETBIT` string.
    Bitmap,
}

/// Each kind's name in `TYPE` as a built-in and in the module, its family, and its command for the size.
const KINDS: [(Kind, &str, &str, &str, &str); 6] = [
    (Kind::Hash, "hash", "shrd-hash", "SHARD hash", "HLEN"),
    (Kind::Set, "set", "shrd-uset", "SHARD set", "SCARD"),
    (Kind::SortedSet, "zset", "shrd-zset", "SHARD sorted set", "ZCARD"),
    (Kind::List, "list", "shrd-list", "SHARD list", "LLEN"),
    (Kind::Bytes, "string", "shrd-pack", "PACKED", "STRLEN"),
    (Kind::Bitmap, "string", "shrd-bmap", "BITMAP", "SCARD"),
];

/// A kind as one side stores it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Type {
    pub kind: Kind,
    pub in_module: bool,
}

impl Type {
    pub fn parse(name: &str) -> Option<Type> {
        let row = KINDS.iter().find(|row| row.1 == name || row.2 == name)?;
        Some(Type { kind: row.0, in_module: row.2 == name })
    }

    pub fn name(self) -> &'static str {
        let row = KINDS[self.kind as usize];
        if self.in_module { row.2 } else { row.1 }
    }

    pub fn family(self) -> &'static str {
        KINDS[self.kind as usize].3
    }

    pub fn is_bit_string(self) -> bool {
        self == Type { kind: Kind::Bitmap, in_module: false }
    }

    /// This side's name for a built-in command.
    pub fn command(self, built_in: &str) -> String {
        let prefix = match self.kind {
            _ if !self.in_module => "",
            Kind::Bytes => "PACKED.",
            Kind::Bitmap => "BITMAP.",
            _ => "SHARD.",
        };
        format!("{prefix}{built_in}")
    }

    pub fn size_command(self) -> String {
        self.command(if self.is_bit_string() { "BITCOUNT" } else { KINDS[self.kind as usize].4 })
    }
}
