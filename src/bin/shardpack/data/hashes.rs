//! Records that are built-in hash keys of their own.

use redis::Value;

use super::collection::{Appetite, deadlines_of, with_deadlines};
use super::entry::{DataKind, Entry, Type};
use crate::failure::Result;
use crate::server::keys;
use crate::server::link::Facts;
use crate::server::link::Link;
use crate::server::request::{Cursor, Reply, Request, scan_page};

/// Under the least that `proto-max-bulk-len` can be.
const PIECE_BYTES: usize = 512 << 10;

/// `ARGV` has the command for fields' TTLs or nothing, whether keys may be adopted, and then the pieces of one list of
/// what each key must still have: its deadline, its number of fields and their names (or 0 for those of the key before),
/// and their values. Each call and each string costs more than a command's work, so TTLs are asked for only if `INFO`
/// does not rule them out, and the keys go together. A refusal names its command, which the server's own words for a
/// script may not.
const DELETE_IF_UNCHANGED: &str = "\
local given, refusal = cmsgpack.unpack(table.concat(ARGV, '', 3)), nil
local function call(name, ...)
  local reply = redis.pcall(name, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if not reply.err:find('WRONGTYPE') then refusal = {err = reply.err .. ' (' .. name .. ')'} end
end
local info = #KEYS > 10 and redis.pcall('INFO', 'keyspace', 'shardpack')
local function has_none(name)
  if type(info) ~= 'string' then return false end
  local counts = info:gmatch(',' .. name .. '=(%d+)')
  for _ in info:gmatch(':keys=') do if counts() ~= '0' then return false end end
  return true
end
local keys_last = has_none('expires')
local fields_last = ARGV[1] == '' or ARGV[2] == '0' and (has_none('subexpiry') or has_none('keys_with_volatile_items'))
local count, first, last
local function compare(key, deadline, before_values)
  local len = call('HLEN', key)
  if len == 0 then return 0 end
  if len ~= count or (keys_last and -1 or call('PEXPIRETIME', key)) ~= deadline then return -1 end
  local values = call('HMGET', key, unpack(given, first, last)) or {}
  for n = 1, count do if values[n] ~= given[before_values + n] then return -1 end end
  local times = not fields_last and call(ARGV[1], key, 'FIELDS', given[first - 1], unpack(given, first, last))
  for n = 1, times and count or 0 do if times[n] ~= -1 then return -1 end end
  return 1
end
local outcomes, unchanged, at = {}, {}, 1
for n, key in ipairs(KEYS) do
  local deadline, names = given[at], given[at + 1]
  if names > 0 then count, first, last = names, at + 2, at + 1 + names end
  outcomes[n] = compare(key, deadline, at + 1 + names)
  if refusal then return refusal end
  if outcomes[n] == 1 then unchanged[#unchanged + 1] = key end
  at = at + 2 + names + count
end
if #unchanged > 0 then call('UNLINK', unpack(unchanged)) end
return refusal or outcomes";

/// The type whose command tells the TTLs of a hash's fields, if they can have any. Adoption passes on the built-in
/// command only where the server has it; the module's own fails on a built-in hash, which then has none.
fn dated_type(facts: Facts) -> Option<Type> {
    (facts.has_field_expiry || facts.may_adopt)
        .then_some(Type { kind: DataKind::Hash, in_module: !facts.has_field_expiry })
}

/// A scan of one hash. Many run side by side, so that no key costs a round trip of its own.
struct Scan<'k> {
    key: &'k [u8],
    cursor: Cursor,
    appetite: Appetite,
    fields: Vec<Entry>,
}

impl Scan<'_> {
    fn request(&self) -> Request {
        Request::new("HSCAN", self.key).arg(&self.cursor).arg("COUNT").arg(self.appetite.0)
    }

    /// Ends the scan with nothing if the reply says that the key is no hash.
    fn accepts(&mut self, reply: &Value) -> bool {
        let is_hash = reply.error_code() != Some("WRONGTYPE");
        if !is_hash {
            (self.cursor, self.fields) = (None, Vec::new());
        }
        is_hash
    }
}

/// Gives each scan the page that it asked for, with the fields' deadlines if there may be any.
fn advance(link: &mut Link, scans: &mut [&mut Scan], replies: Vec<Value>, may_expire: bool) -> Result {
    let (mut undated, dated_type) = (Vec::new(), dated_type(link.facts).filter(|_| may_expire));
    for (scan, reply) in scans.iter_mut().zip(replies) {
        if !scan.accepts(&reply) {
            continue;
        }
        let (cursor, words) = scan_page(reply)?;
        let page = Entry::pairs(words);
        scan.cursor = cursor;
        scan.appetite.adjust(&page);
        if let Some(ty) = dated_type.filter(|_| !page.is_empty()) {
            undated.push((scan, ty, page));
        } else if scan.fields.is_empty() {
            scan.fields = page;
        } else {
            scan.fields.extend(page);
        }
    }
    let requests: Vec<_> = undated.iter().map(|(scan, ty, page)| deadlines_of(scan.key, *ty, page)).collect();
    for ((scan, ty, page), reply) in undated.into_iter().zip(link.run(&requests)?) {
        if ty.in_module && reply.error_code() == Some("WRONGTYPE") {
            scan.fields.extend(page);
        } else if scan.accepts(&reply) {
            scan.fields.extend(with_deadlines(page, reply)?);
        }
    }
    Ok(())
}

/// A record for each key that is a hash, named by what follows the prefix.
pub fn read(link: &mut Link, prefix: &[u8], keys: &[Vec<u8>]) -> Result<Vec<Option<Entry>>> {
    let mut scans: Vec<_> = keys
        .iter()
        .map(|key| Scan { key, cursor: Some(b"0".into()), appetite: Appetite::default(), fields: Vec::new() })
        .collect();
    let keys::Dated { replies: mut pages, times, mut fields_may_expire } =
        keys::run_with_deadlines(link, scans.iter().map(Scan::request).collect(), keys)?;
    let mut open: Vec<&mut Scan> = scans.iter_mut().collect();
    while !open.is_empty() {
        // The server does not count the TTLs in adopted hashes.
        advance(link, &mut open, pages, fields_may_expire || link.facts.may_adopt)?;
        fields_may_expire = true;
        open.retain(|scan| scan.cursor.is_some());
        pages = link.run(&open.iter().map(|scan| scan.request()).collect::<Vec<_>>())?;
    }
    let record = |(Scan { key, fields, .. }, time): (Scan, Value)| match time {
        // A hash that has expired meanwhile must not pass for one that never will.
        Value::Int(-2) => Ok(None),
        time => Ok(Entry::record(key[prefix.len()..].into(), fields, time.deadline()?)),
    };
    scans.into_iter().zip(times).map(record).collect()
}

/// A MessagePack array, which a script takes apart far quicker than the server does as many arguments.
#[derive(Default)]
struct PackedList {
    items: Vec<u8>,
    count: u32,
}

impl PackedList {
    const INTEGER_64: u8 = 0xd3;
    const STRING_32: u8 = 0xdb;
    const ARRAY_32: u8 = 0xdd;

    fn push_number(&mut self, number: i64) {
        self.items.push(Self::INTEGER_64);
        self.items.extend_from_slice(&number.to_be_bytes());
        self.count += 1;
    }

    fn push_text(&mut self, text: &[u8]) {
        self.items.push(Self::STRING_32);
        self.items.extend_from_slice(&(text.len() as u32).to_be_bytes());
        self.items.extend_from_slice(text);
        self.count += 1;
    }

    fn finish(self) -> Vec<u8> {
        [&[Self::ARRAY_32][..], &self.count.to_be_bytes(), &self.items].concat()
    }
}

fn names(fields: &[Entry]) -> impl Iterator<Item = &[u8]> {
    fields.iter().map(|field| &field.name[..])
}

/// A script that deletes each of these distinct keys if it still is its record, and replies 1, 0 or -1 for each.
pub fn delete_if_unchanged(facts: Facts, keys: &[&[u8]], records: &[Entry]) -> Request {
    let mut given = PackedList::default();
    for (at, Entry { deadline, fields, .. }) in records.iter().enumerate() {
        let is_like_last = at > 0 && names(&records[at - 1].fields).eq(names(fields));
        let named = if is_like_last { &[][..] } else { fields };
        given.push_number(deadline.map_or(-1, |time| time as i64));
        given.push_number(named.len() as i64);
        names(named).chain(fields.iter().map(|it| &it.value[..])).for_each(|text| given.push_text(text));
    }
    let script = Request::script(DELETE_IF_UNCHANGED, keys)
        .arg(dated_type(facts).map(|ty| ty.command("HPEXPIRETIME")).unwrap_or_default())
        .arg(u8::from(facts.may_adopt));
    script.args(given.finish().chunks(PIECE_BYTES))
}
