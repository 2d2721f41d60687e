//! The commands for records: reading them from a RECORD key, and writing them there or to built-in hashes.

use redis::Value;

use super::entry::{Entry, Type, in_batches};
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::request::{Cursor, Reply, Request, scan_items, strings};

/// What a write does about a record that is there already. None of them removes a field.
#[derive(Clone, Copy, PartialEq)]
pub enum Existing {
    /// There is none.
    Absent,
    Replace,
    Keep,
}

/// The commands that store a record in a RECORD key, or as a built-in hash. Running them twice does no harm.
pub fn writes(key: &[u8], ty: Type, record: &Entry, existing: Existing) -> Vec<Request> {
    let request = |name| Request::new(&ty.command(name), key).args(ty.in_module.then_some(&record.name));
    let set = |name, fields: &[Entry]| {
        request(name).args(fields.iter().flat_map(|field| [&field.name, &field.value]))
    };
    let mut requests: Vec<Request> = match existing {
        Existing::Keep => record.fields.chunks(1).map(|field| set("HSETNX", field)).collect(),
        _ => in_batches(&record.fields).map(|fields| set("HSET", fields)).collect(),
    };
    // Last, since a deadline that has just passed must take all the fields with it.
    requests.extend(match (record.deadline, existing) {
        (Some(time), _) => {
            Some(request("PEXPIREAT").arg(time).args((existing == Existing::Keep).then_some("NX")))
        }
        (None, Existing::Replace) => Some(request("PERSIST")),
        (None, _) => None,
    });
    requests
}

fn deadline_of(key: &[u8], id: &[u8]) -> Request {
    Request::new("RECORD.PEXPIRETIME", key).arg(id)
}

/// From the replies to `HGETALL` and `PEXPIRETIME`.
fn parse(id: Vec<u8>, all: Value, time: Value) -> Result<Option<Entry>> {
    // A record that has expired meanwhile must not pass for one that never will.
    if time == Value::Int(-2) {
        return Ok(None);
    }
    Ok(Entry::record(id, Entry::pairs(strings(all.items()?)?), time.deadline()?))
}

/// About `count` more records of a RECORD key.
pub fn scan(link: &mut Link, key: &[u8], cursor: &Cursor, count: usize) -> Result<(Cursor, Vec<Entry>)> {
    let request = Request::new("RECORD.SCAN", key).arg(cursor).arg("COUNT").arg(count).arg("WITHVALUES");
    let (cursor, items) = scan_items(link.one(request)?)?;
    let (mut items, mut page) = (items.into_iter(), Vec::new());
    while let (Some(id), Some(all)) = (items.next(), items.next()) {
        page.push((id.bytes()?, all));
    }
    let times = link.run(&page.iter().map(|(id, _)| deadline_of(key, id)).collect::<Vec<_>>())?;
    let records =
        page.into_iter().zip(times).filter_map(|((id, all), time)| parse(id, all, time).transpose());
    Ok((cursor, records.collect::<Result<_>>()?))
}

/// The commands that read back what a RECORD key has under the ids of these records: the everyday ones all
/// at once, and a wide one by its fields, in batches.
pub fn lookups(key: &[u8], records: &[Entry]) -> Vec<Request> {
    let ids: Vec<_> = records.iter().filter(|record| !record.is_wide()).map(|record| &record.name).collect();
    let mut requests = Vec::new();
    if !ids.is_empty() {
        requests.push(Request::new("RECORD.MGET", key).arg(ids.len()).args(ids));
    }
    for record in records {
        if record.is_wide() {
            let request = |name| Request::new(name, key).arg(&record.name);
            let get = |fields: &[Entry]| request("RECORD.HMGET").args(fields.iter().map(|field| &field.name));
            requests.extend(in_batches(&record.fields).map(get).chain([request("RECORD.HLEN")]));
        }
        requests.push(deadline_of(key, &record.name));
    }
    requests
}

/// What the replies to [`lookups`] have for each record.
pub fn found(records: &[Entry], mut replies: impl Iterator<Item = Value>) -> Result<Vec<Option<Entry>>> {
    let mut next = || replies.next().unwrap_or(Value::Nil);
    let mut whole = if records.iter().all(Entry::is_wide) { Vec::new() } else { next().items()? }.into_iter();
    let find = |record: &Entry| {
        if !record.is_wide() {
            return parse(Vec::new(), whole.next().unwrap_or(Value::Nil), next());
        }
        let mut fields = Vec::new();
        for asked in in_batches(&record.fields) {
            for (field, value) in asked.iter().zip(next().items()?) {
                fields.extend(value.optional_bytes()?.map(|value| Entry::new(field.name.clone(), value)));
            }
        }
        let (unread_fields, time) = ((next().integer()? as usize).saturating_sub(fields.len()), next());
        let exists = time != Value::Int(-2);
        let deadline = time.deadline()?;
        Ok(exists.then_some(Entry { fields, unread_fields, deadline, ..Entry::default() }))
    };
    records.iter().map(find).collect()
}
