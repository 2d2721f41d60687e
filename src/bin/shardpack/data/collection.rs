//! Reading, writing and checking the entries of one key, in bounded batches.

use redis::Value;

use super::entry::{BATCH_BYTES, DataKind, Entry, MAX_BATCH_ENTRIES, Type};
use super::records::{self, Existing};
use crate::failure::Result;
use crate::server::link::Facts;
use crate::server::link::Link;
use crate::server::request::{Cursor, Reply, Request, scan_page};

/// Records of many short fields are few bytes and much work.
const MAX_BATCH_FIELDS: usize = 10_000;
const STRETCH_BYTES: u64 = 1 << 16;
const BIT_STRETCH_BYTES: u64 = 256;

/// How many entries to ask for next: few at first, and then what the last batch's sizes allow.
pub struct Appetite(pub usize);

impl Default for Appetite {
    fn default() -> Self {
        Appetite(16)
    }
}

impl Appetite {
    pub fn adjust(&mut self, entries: &[Entry]) {
        let fitting = |room: usize, size: fn(&Entry) -> usize| {
            room * entries.len().max(1) / entries.iter().map(size).sum::<usize>().max(1)
        };
        self.0 = fitting(BATCH_BYTES, Entry::bytes)
            .min(fitting(MAX_BATCH_FIELDS, |entry| entry.fields.len()))
            .clamp(1, MAX_BATCH_ENTRIES.min(8 * self.0));
    }
}

pub struct Pager<'k> {
    key: &'k [u8],
    ty: Type,
    /// It marks the end for the kinds that are read by position too.
    cursor: Cursor,
    position: u64,
    appetite: Appetite,
}

impl<'k> Pager<'k> {
    pub fn new(key: &'k [u8], ty: Type) -> Self {
        Pager { key, ty, cursor: Some(b"0".into()), position: 0, appetite: Appetite::default() }
    }

    fn request(&self, built_in: &str) -> Request {
        Request::new(&self.ty.command(built_in), self.key)
    }

    pub fn next(&mut self, link: &mut Link) -> Result<Option<Vec<Entry>>> {
        let entries = match self.ty.kind {
            _ if self.cursor.is_none() => return Ok(None),
            DataKind::Hash => self.scan_dated(link, "HSCAN", true)?,
            DataKind::SortedSet => self.scan(link, "ZSCAN", true)?,
            DataKind::Records => {
                let (cursor, page) = records::scan(link, self.key, &self.cursor, self.appetite.0)?;
                self.cursor = cursor;
                page
            }
            DataKind::List => self.read_elements(link)?,
            DataKind::Bytes => self.read_bytes(link, STRETCH_BYTES)?.into_iter().collect(),
            DataKind::Bitmap if !self.ty.in_module => self.read_bits(link)?,
            DataKind::Set | DataKind::Bitmap => self.scan_dated(link, "SSCAN", false)?,
        };
        self.appetite.adjust(&entries);
        Ok(Some(entries))
    }

    fn scan(&mut self, link: &mut Link, name: &str, has_values: bool) -> Result<Vec<Entry>> {
        let (cursor, page) =
            scan_page(link.one(self.request(name).arg(&self.cursor).arg("COUNT").arg(self.appetite.0))?)?;
        self.cursor = cursor;
        let member = |name| Entry::new(name, Vec::new());
        Ok(if has_values { Entry::pairs(page) } else { page.into_iter().map(member).collect() })
    }

    fn scan_dated(&mut self, link: &mut Link, name: &str, has_values: bool) -> Result<Vec<Entry>> {
        let entries = self.scan(link, name, has_values)?;
        if entries.is_empty() || !has_deadlines(link.facts, self.ty) {
            return Ok(entries);
        }
        let times = link.one(deadlines_of(self.key, self.ty, &entries))?;
        with_deadlines(entries, times)
    }

    fn read_elements(&mut self, link: &mut Link) -> Result<Vec<Entry>> {
        let first = self.position;
        let elements =
            link.one(self.request("LRANGE").arg(first).arg(first + self.appetite.0 as u64 - 1))?.items()?;
        self.position += elements.len() as u64;
        self.cursor.take_if(|_| elements.is_empty());
        (first..).zip(elements).map(|(index, element)| Ok(Entry::at(index, element.bytes()?))).collect()
    }

    fn read_bytes(&mut self, link: &mut Link, len: u64) -> Result<Option<Entry>> {
        if self.ty.in_module {
            self.skip_zeros(link)?;
        }
        let offset = self.position;
        let bytes = link.one(self.request("GETRANGE").arg(offset).arg(offset + len - 1))?.bytes()?;
        self.position += len;
        self.cursor.take_if(|_| bytes.is_empty());
        Ok(Some(Entry::at(offset, bytes)).filter(|entry| !entry.value.is_empty()))
    }

    /// Leaps over stretches of zeros, which in PACKED may be exabytes. The last stretch is kept for its length.
    fn skip_zeros(&mut self, link: &mut Link) -> Result {
        let len = link.one(self.request("STRLEN"))?.integer()? as u64;
        let mut leap = STRETCH_BYTES;
        while leap >= STRETCH_BYTES {
            let end = self.position + leap;
            if end < len
                && link.one(self.request("BITCOUNT").arg(self.position).arg(end - 1))?.integer()? == 0
            {
                (self.position, leap) = (end, 2 * leap);
            } else {
                leap /= 2;
            }
        }
        Ok(())
    }

    fn read_bits(&mut self, link: &mut Link) -> Result<Vec<Entry>> {
        let first = link.one(self.request("BITPOS").arg(1).arg(self.position))?.integer()?;
        self.position = u64::try_from(first).map_or(u64::from(u32::MAX), |bit| bit / 8);
        let stretch = self.read_bytes(link, BIT_STRETCH_BYTES)?.unwrap_or_default();
        let set = (0..8 * stretch.value.len()).filter(|bit| stretch.value[bit / 8] << (bit % 8) & 0x80 != 0);
        Ok(set.map(|bit| Entry::at(8 * stretch.position() + bit as u64, Vec::new())).collect())
    }
}

fn with_fields<'e>(request: Request, entries: impl ExactSizeIterator<Item = &'e Entry>) -> Request {
    request.arg("FIELDS").arg(entries.len()).args(entries.map(|entry| &entry.name))
}

fn with_members(request: Request, entries: &[Entry]) -> Request {
    request.arg("MEMBERS").arg(entries.len()).args(entries.iter().map(|entry| &entry.name))
}

/// Whether a field or a member of this type can have a TTL.
pub(super) fn has_deadlines(facts: Facts, ty: Type) -> bool {
    match ty.kind {
        DataKind::Hash => ty.in_module || facts.has_field_expiry,
        DataKind::Set => ty.in_module && facts.has_member_expiry,
        _ => false,
    }
}

pub(super) fn deadlines_of(key: &[u8], ty: Type, entries: &[Entry]) -> Request {
    match ty.kind {
        DataKind::Set => with_members(Request::new("SHARD.SPEXPIRETIME", key), entries),
        _ => with_fields(Request::new(&ty.command("HPEXPIRETIME"), key), entries.iter()),
    }
}

/// Applies the reply to [`deadlines_of`].
pub(super) fn with_deadlines(fields: Vec<Entry>, times: Value) -> Result<Vec<Entry>> {
    // A field that has expired meanwhile must not pass for one that never will.
    let remaining = fields.into_iter().zip(times.items()?).filter(|(_, time)| *time != Value::Int(-2));
    remaining.map(|(field, time)| Ok(Entry { deadline: time.deadline()?, ..field })).collect()
}

/// The commands that store entries in a key. Except for a list, running them twice does no harm.
pub fn writes(facts: Facts, key: &[u8], ty: Type, entries: &[Entry], existing: Existing) -> Vec<Request> {
    let keep_existing = existing == Existing::Keep;
    let request = |built_in| Request::new(&ty.command(built_in), key);
    let names = || entries.iter().map(|entry| &entry.name);
    match ty.kind {
        DataKind::Hash => hash_writes(request, ty, entries, keep_existing),
        DataKind::Records => {
            entries.iter().flat_map(|record| records::writes(key, ty, record, existing)).collect()
        }
        DataKind::SortedSet => {
            let pairs = entries.iter().flat_map(|entry| [&entry.value, &entry.name]);
            vec![request("ZADD").args(keep_existing.then_some("NX")).args(pairs)]
        }
        DataKind::Bytes => {
            entries.iter().map(|entry| request("SETRANGE").arg(&entry.name).arg(&entry.value)).collect()
        }
        DataKind::Bitmap if !ty.in_module => {
            vec![request("BITFIELD").args(names().flat_map(|bit| [b"SET", &b"u1"[..], bit, b"1"]))]
        }
        // `SADD` alone would leave a member that is there already to expire.
        DataKind::Set if existing == Existing::Replace && has_deadlines(facts, ty) => {
            vec![with_members(request("SPERSIST"), entries), request("SADD").args(names())]
        }
        DataKind::Set | DataKind::Bitmap => vec![request("SADD").args(names())],
        DataKind::List => vec![request("RPUSH").args(entries.iter().map(|entry| &entry.value)).once()],
    }
}

fn hash_writes(
    request: impl Fn(&'static str) -> Request,
    ty: Type,
    entries: &[Entry],
    keep_existing: bool,
) -> Vec<Request> {
    let (together, alone): (Vec<_>, Vec<_>) =
        entries.iter().partition(|entry| entry.deadline.is_none() && !keep_existing);
    let mut requests = Vec::new();
    if !together.is_empty() {
        requests.push(request("HSET").args(together.iter().flat_map(|entry| [&entry.name, &entry.value])));
    }
    for entry @ Entry { name, value, deadline, .. } in alone {
        if ty.in_module {
            let time = deadline.map(|deadline| ("PXAT", deadline));
            let options = request("HSETEX").args(keep_existing.then_some("FNX")).arg(time);
            requests.push(with_fields(options, [entry].into_iter()).arg(value));
        } else {
            requests.push(request("HSET").arg(name).arg(value));
            requests.push(with_fields(request("HPEXPIREAT").arg(deadline), [entry].into_iter()));
        }
    }
    requests
}
