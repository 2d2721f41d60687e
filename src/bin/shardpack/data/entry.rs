//! What every collection is made of, whichever way it is stored.

use shardpack::store::value::parse_id;

use crate::server::keys::TWINS;

/// The most that one command carries, unless a single value is larger.
pub const MAX_BATCH_ENTRIES: usize = 1000;
pub const BATCH_BYTES: usize = 1 << 20;

/// What `MEMORY USAGE` can leave out of a key of the module.
pub const WRAPPER_BYTES: u64 = 32;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    /// A field, member or record's id; in a list the index, and in a string the offset.
    pub name: Vec<u8>,
    /// A value, score, element or stretch of bytes.
    pub value: Vec<u8>,
    /// In Unix milliseconds.
    pub deadline: Option<u64>,
    /// Of a record, in the order of their names.
    pub fields: Vec<Entry>,
    /// How many more it has, if only some were asked for.
    pub unread_fields: usize,
}

impl Entry {
    pub fn new(name: Vec<u8>, value: Vec<u8>) -> Entry {
        Entry { name, value, ..Entry::default() }
    }

    /// From names and values by turns.
    pub fn pairs(words: Vec<Vec<u8>>) -> Vec<Entry> {
        let mut words = words.into_iter();
        let (pairs, mut next) = (words.len() / 2, || words.next().unwrap_or_default());
        (0..pairs).map(|_| Entry::new(next(), next())).collect()
    }

    /// Nothing without fields. They may come in any order, and twice, as from a scan.
    pub fn record(id: Vec<u8>, mut fields: Vec<Entry>, deadline: Option<u64>) -> Option<Entry> {
        fields.sort_unstable_by(|left, right| left.name.cmp(&right.name));
        fields.dedup_by(|left, right| left.name == right.name);
        (!fields.is_empty()).then_some(Entry { name: id, deadline, fields, ..Entry::default() })
    }

    /// `guess` is its position in a record that may have the same names.
    pub fn field(&self, name: &[u8], guess: usize) -> Option<&Entry> {
        let search =
            || Some(&self.fields[self.fields.binary_search_by(|field| field.name[..].cmp(name)).ok()?]);
        self.fields.get(guess).filter(|field| field.name == name).or_else(search)
    }

    /// The first field that has a TTL of its own.
    pub fn expiring_field(&self) -> Option<&Entry> {
        self.fields.iter().find(|field| field.deadline.is_some())
    }

    pub fn bytes(&self) -> usize {
        let own_bytes = |entry: &Entry| entry.name.len() + entry.value.len();
        own_bytes(self) + self.fields.iter().map(own_bytes).sum::<usize>()
    }

    /// The length of its longest name or value.
    pub fn longest_item(&self) -> usize {
        self.fields.iter().map(Entry::longest_item).fold(self.name.len().max(self.value.len()), usize::max)
    }

    /// Whether it is a record that takes more than one command.
    pub fn is_wide(&self) -> bool {
        self.fields.len() > MAX_BATCH_ENTRIES
            || (self.fields.len() > 1 && self.fields.iter().map(Entry::bytes).sum::<usize>() > BATCH_BYTES)
    }

    pub fn at(position: u64, value: Vec<u8>) -> Entry {
        Entry::new(position.to_string().into(), value)
    }

    pub fn position(&self) -> u64 {
        parse_id(&self.name).unwrap_or_default()
    }
}

/// Runs of entries that each fit one command.
pub fn in_batches(mut entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fitting = entries.iter().take(MAX_BATCH_ENTRIES).take_while(|entry| {
            bytes += entry.bytes();
            bytes <= BATCH_BYTES
        });
        let len = fitting.count().max(1);
        entries.split_off(..len)
    })
}

/// The number that prints as exactly these bytes.
pub fn exact_number(text: &[u8]) -> Option<u64> {
    parse_id(text).filter(|_| text == b"0" || text[0] != b'0')
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DataKind {
    Hash,
    Set,
    SortedSet,
    List,
    Bytes,
    /// A BITMAP, or among the built-ins a `SETBIT` string.
    Bitmap,
    /// A RECORD key, or among the built-ins a hash for each record.
    Records,
}

/// Each kind's name in `TYPE` as a built-in and in the module, its family, and its command for the size.
const KINDS: [(DataKind, &str, &str, &str, &str); 7] = [
    (DataKind::Hash, TWINS[0].0, TWINS[0].1, "SHARD hash", "HLEN"),
    (DataKind::Set, TWINS[1].0, TWINS[1].1, "SHARD set", "SCARD"),
    (DataKind::SortedSet, TWINS[2].0, TWINS[2].1, "SHARD sorted set", "ZCARD"),
    (DataKind::List, TWINS[3].0, TWINS[3].1, "SHARD list", "LLEN"),
    (DataKind::Bytes, "string", "shrd-pack", "PACKED", "STRLEN"),
    (DataKind::Bitmap, "string", "shrd-bmap", "BITMAP", "SCARD"),
    (DataKind::Records, "hash", "shrd-recs", "RECORD", "COUNT"),
];

/// A kind as one side stores it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Type {
    pub kind: DataKind,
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

    /// Whether it is one of the four that a key can be adopted as, on either side.
    pub fn has_twin(self) -> bool {
        (self.kind as usize) < TWINS.len()
    }

    pub fn is_bit_string(self) -> bool {
        self == Type { kind: DataKind::Bitmap, in_module: false }
    }

    /// This side's name for a built-in command.
    pub fn command(self, built_in: &str) -> String {
        let prefix = match self.kind {
            _ if !self.in_module => "",
            DataKind::Bytes => "PACKED.",
            DataKind::Bitmap => "BITMAP.",
            DataKind::Records => "RECORD.",
            _ => "SHARD.",
        };
        format!("{prefix}{built_in}")
    }

    pub fn size_command(self) -> String {
        self.command(if self.is_bit_string() { "BITCOUNT" } else { KINDS[self.kind as usize].4 })
    }
}

/// Whether `SHARD.CONVERT` would hold the server for more than some tens of milliseconds.
pub fn stalls_a_conversion(entries: u64, bytes: Option<u64>) -> bool {
    entries > 20_000 || bytes > Some(8 << 20)
}
