//! A small table as a plain run of items in key order. It has no header, so it is never larger than the server's
//! own listpack or intset, and it leaves out what it can: absent keys, absent values, and keys that other tables have too.
//!
//! Each edit either succeeds or, having changed nothing, reports that the table has to be formed afresh.

mod buffer;
mod integers;
pub mod names;

use std::cmp::Ordering;
use std::ops::{ControlFlow, Range};

use smallvec::SmallVec;

pub use self::buffer::Flat;
use self::buffer::INLINE_BYTES;
use self::names::Layout;
use super::item::{self, Item};
use super::key::{integer_key, is_integer_key, key_integer};
use super::rows::{CodedCell, Coding, NEVER, PLAIN, Rows, Source};
use crate::store::memory::size_class;
use crate::store::value::Value;

/// Where the server's listpack ends too.
pub const MAX_ROWS: usize = 128;
const MAX_BYTES: usize = 16 << 10;
/// With fewer rows a shard's header never pays.
const MIN_ROWS_FOR_A_SHARD: usize = 12;

type Names = SmallVec<[u8; 256]>;

/// The table has to be formed afresh.
pub struct Misfit;

fn key_value(key: &[u8]) -> Value<'_> {
    if is_integer_key(key) { Value::Number(key_integer(key)) } else { Value::Text(key) }
}

fn key_item(key: &[u8]) -> Item<'_> {
    Item::new(key_value(key), PLAIN)
}

fn with_key<R>(stored: Value, use_key: impl FnOnce(&[u8]) -> R) -> R {
    match stored {
        Value::Number(number) => use_key(&integer_key(number)),
        Value::Text(key) => use_key(key),
    }
}

/// The rank of `key` among rows that start with a key, and where its row starts.
fn search(bytes: &[u8], key: &[u8], has_values: bool) -> (Result<usize, usize>, usize) {
    let (wanted, mut at, mut rank) = (key_value(key), 0, 0);
    // Most names are there, and their length alone rules out most others.
    while at < bytes.len() && matches!(wanted, Value::Text(_)) {
        if item::is_short_text(bytes, at, key) {
            return (Ok(rank), at);
        }
        (at, rank) = (item::skip_many(bytes, at, 1 + usize::from(has_values)), rank + 1);
    }
    (at, rank) = (0, 0);
    while at < bytes.len() {
        let start = at;
        let order = match (item::read(bytes, &mut at).value, wanted) {
            (Value::Number(stored), Value::Number(wanted)) => stored.cmp(&wanted),
            // Keys part within a few bytes, where a loop beats a call to memcmp.
            (stored, _) => with_key(stored, |stored| stored.iter().cmp(key)),
        };
        match order {
            Ordering::Less if has_values => at = item::skip(bytes, at),
            Ordering::Less => {}
            Ordering::Equal => return (Ok(rank), start),
            Ordering::Greater => return (Err(rank), start),
        }
        rank += 1;
    }
    (Err(rank), at)
}

fn insert_item(names: &mut Names, at: usize, item: Item) {
    let len = names.len();
    names.resize(len + item.len(), 0);
    names.copy_within(at..len, at + item.len());
    item.write(&mut names[at..]);
}

impl Flat {
    /// These rows as a flat table, unless they do not suit one, or a shard of `shard_bytes()` serves better.
    pub fn from_rows(rows: &Rows, shard_bytes: impl FnOnce() -> usize) -> Option<Flat> {
        let all = || (0..rows.len()).map(|at| (rows.key_at(at), rows.coded(at)));
        if rows.len() > MAX_ROWS || all().any(|(_, coded)| coded.deadline != NEVER) {
            return None;
        }
        let key_bytes: usize = all().map(|(key, _)| key_item(key).len()).sum();
        let value_bytes: usize = all().map(|(_, coded)| Item::of(coded).len()).sum();
        let (layout, size) = if all().all(|(key, _)| key.is_empty()) {
            (Layout::VALUES, value_bytes)
        } else if all().all(|(_, coded)| coded == CodedCell::EMPTY) {
            match all().try_fold(1, |widest, (key, _)| Some(integers::width_for(key)?.max(widest))) {
                Some(width) if width * rows.len() <= key_bytes + rows.len() / 2 => {
                    (Layout::integers(width), width * rows.len())
                }
                _ => (Layout::KEYS, key_bytes),
            }
        } else if key_bytes + value_bytes > INLINE_BYTES
            && key_bytes <= names::MAX_LIST_BYTES
            && !is_integer_key(rows.key_at(rows.len() - 1))
            && let Some(layout) = {
                let mut names = Names::new();
                all().for_each(|(key, _)| {
                    let end = names.len();
                    insert_item(&mut names, end, key_item(key));
                });
                Layout::sharing(&names)
            }
        {
            (layout, value_bytes)
        } else {
            (Layout::PAIRS, key_bytes + value_bytes)
        };
        // A shard is quicker, and is taken as soon as it costs no more than a listpack: a byte more an item.
        let allowance = if layout.is_shared() || layout.integer_width().is_some() { 0 } else { rows.len() };
        if size > MAX_BYTES || (rows.len() >= MIN_ROWS_FOR_A_SHARD && shard_bytes() <= size + allowance) {
            return None;
        }
        let mut flat = Flat::empty(layout);
        flat.reallocate(size);
        for (key, coded) in all() {
            let end = flat.bytes().len();
            flat.insert_row(end, key, coded);
        }
        Some(flat)
    }

    fn row_start(&self, rank: usize) -> usize {
        self.skip_rows(0, rank)
    }

    fn skip_rows(&self, at: usize, rows: usize) -> usize {
        match self.layout().integer_width() {
            Some(width) => at + rows * width,
            None => item::skip_many(self.bytes(), at, rows * self.items_per_row()),
        }
    }

    /// The key's rank, and where its row starts or would.
    fn locate(&self, key: &[u8]) -> (Result<usize, usize>, usize) {
        let layout = self.layout();
        if let Some(width) = layout.integer_width() {
            let bytes = self.bytes();
            let below = |at: &usize| integer_key(integers::read(bytes, *at, width))[..] < *key;
            let rank = match key_value(key) {
                Value::Number(number) => integers::search(bytes, width, number),
                Value::Text(_) => Err((0..bytes.len()).step_by(width).take_while(below).count()),
            };
            return (rank, width * rank.unwrap_or_else(|rank| rank));
        }
        if layout.has_keys() {
            return search(self.bytes(), key, layout.has_values());
        }
        let rank = match layout.is_shared() {
            true => layout.with_names(|names| search(names, key, false).0),
            false if key.is_empty() && !self.is_empty() => Ok(0),
            false => Err(self.len()),
        };
        (rank, self.row_start(rank.unwrap_or_else(|rank| rank)))
    }

    pub fn rank(&self, key: &[u8]) -> Result<usize, usize> {
        self.locate(key).0
    }

    /// The value of the row that starts at `start`, and the bytes that it takes.
    fn value_of_row(&self, start: usize) -> (CodedCell<'_>, Range<usize>) {
        let (bytes, layout) = (self.bytes(), self.layout());
        if !layout.has_values() {
            return (CodedCell::EMPTY, start..start);
        }
        let start = if layout.has_keys() { item::skip(bytes, start) } else { start };
        let mut end = start;
        (item::read(bytes, &mut end), start..end)
    }

    pub fn get(&self, key: &[u8]) -> Option<CodedCell<'_>> {
        let (rank, start) = self.locate(key);
        rank.is_ok().then(|| self.value_of_row(start).0)
    }

    /// The row at `rank`, which must exist.
    pub fn coded_at(&self, rank: usize) -> CodedCell<'_> {
        self.value_of_row(self.row_start(rank)).0
    }

    pub fn try_visit<'a, B>(
        &'a self,
        ranks: Range<usize>,
        visit: &mut impl FnMut(&[u8], CodedCell<'a>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let (bytes, layout, mut at) = (self.bytes(), self.layout(), self.row_start(ranks.start));
        if let Some(width) = layout.integer_width() {
            return ranks
                .map(|rank| integers::read(bytes, rank * width, width))
                .try_for_each(|key| visit(&integer_key(key), CodedCell::EMPTY));
        }
        // A copy, because the visitor may change other tables, and with them the shared lists.
        let names = layout.with_names(Names::from_slice);
        let mut name_at = if layout.is_shared() { item::skip_many(&names, 0, ranks.start) } else { 0 };
        for _ in ranks {
            let key = match layout.has_keys() {
                true => item::read(bytes, &mut at).value,
                false if layout.is_shared() => item::read(&names, &mut name_at).value,
                false => Value::Text(&[]),
            };
            let coded = if layout.has_values() { item::read(bytes, &mut at) } else { CodedCell::EMPTY };
            with_key(key, |key| visit(key, coded))?;
        }
        ControlFlow::Continue(())
    }

    /// Whether `added` more bytes may go in place. Each doubling is a moment to weigh a shard against the run.
    fn check_room(&self, coded: CodedCell, added: usize) -> Result<(), Misfit> {
        let size = self.bytes().len() + added;
        let doubles = || {
            size > self.heap_bytes().max(64)
                && size_class(size).is_power_of_two()
                && self.len() + 1 >= MIN_ROWS_FOR_A_SHARD
        };
        let has_place = self.layout().has_values() || coded == CodedCell::EMPTY;
        if has_place && coded.deadline == NEVER && size <= MAX_BYTES && !doubles() {
            Ok(())
        } else {
            Err(Misfit)
        }
    }

    /// Adds or replaces a row, and returns the coding of the row that it replaced.
    pub fn put(&mut self, key: &[u8], coded: CodedCell) -> Result<Option<Coding>, Misfit> {
        if self.is_empty() {
            let keys = || integers::width_for(key).map_or(Layout::KEYS, Layout::integers);
            self.set_layout(if coded == CodedCell::EMPTY { keys() } else { Layout::PAIRS });
        }
        match self.locate(key) {
            (Ok(_), start) => self.replace(start, coded).map(Some),
            (Err(rank), start) => self.insert(rank, start, key, coded).map(|()| None),
        }
    }

    /// Adds a row with an empty key.
    pub fn insert_at(&mut self, rank: usize, coded: CodedCell) -> Result<(), Misfit> {
        if self.is_empty() {
            self.set_layout(Layout::VALUES);
        }
        self.insert(rank, self.row_start(rank), &[], coded)
    }

    pub fn replace_at(&mut self, rank: usize, coded: CodedCell) -> Result<Coding, Misfit> {
        self.replace(self.row_start(rank), coded)
    }

    fn replace(&mut self, start: usize, coded: CodedCell) -> Result<Coding, Misfit> {
        let ((CodedCell { coding, .. }, span), item) = (self.value_of_row(start), Item::of(coded));
        self.check_room(coded, item.len().saturating_sub(span.len()))?;
        if self.layout().has_values() {
            self.splice(span, &[item], 0);
        }
        Ok(coding)
    }

    fn insert(&mut self, rank: usize, mut start: usize, key: &[u8], coded: CodedCell) -> Result<(), Misfit> {
        let layout = self.layout();
        let key_len = match layout.integer_width() {
            Some(width) => {
                integers::width_for(key).filter(|&needed| needed <= width).map(|_| width).ok_or(Misfit)?
            }
            None if layout.has_keys() => key_item(key).len(),
            None => 0,
        };
        let added = key_len + if layout.has_values() { Item::of(coded).len() } else { 0 };
        self.check_room(coded, added)?;
        let is_full = self.heap_bytes() > 0 && self.len() == MAX_ROWS;
        if is_full || (*layout == Layout::VALUES && !key.is_empty()) {
            return Err(Misfit);
        }
        // Ids are not worth sharing, and neither is what fits inline.
        let may_share =
            *layout == Layout::PAIRS && !is_integer_key(key) && self.bytes().len() + added > INLINE_BYTES;
        if may_share || layout.is_shared() {
            let mut names = self.names();
            let at = item::skip_many(&names, 0, rank);
            insert_item(&mut names, at, key_item(key));
            match Layout::sharing(&names) {
                Some(shared) if may_share => {
                    self.drop_keys(shared);
                    start = self.row_start(rank);
                }
                Some(shared) => self.set_layout(shared),
                None if may_share => {}
                None => return Err(Misfit),
            }
        }
        self.insert_row(start, key, coded);
        Ok(())
    }

    fn insert_row(&mut self, start: usize, key: &[u8], coded: CodedCell) {
        match (self.layout().has_keys(), self.layout().has_values()) {
            (true, true) => self.splice(start..start, &[key_item(key), Item::of(coded)], 1),
            (true, false) => {
                let bare = self.layout().integer_width().map(|width| Item::bare(key_integer(key), width));
                self.splice(start..start, &[bare.unwrap_or_else(|| key_item(key))], 1);
            }
            (false, _) => self.splice(start..start, &[Item::of(coded)], 1),
        }
    }

    /// The keys' items, of a table that has both keys and values.
    fn names(&self) -> Names {
        let (mut names, bytes, mut at) = (self.layout().with_names(Names::from_slice), self.bytes(), 0);
        while self.layout().has_keys() && at < bytes.len() {
            let end = item::skip(bytes, at);
            names.extend_from_slice(&bytes[at..end]);
            at = item::skip(bytes, end);
        }
        names
    }

    fn drop_keys(&mut self, shared: Layout) {
        let (mut values, bytes, mut at) = (Flat::empty(shared), self.bytes(), 0);
        while at < bytes.len() {
            at = item::skip(bytes, at);
            let end = values.bytes().len();
            values.splice(end..end, &[Item::of(item::read(bytes, &mut at))], 1);
        }
        *self = values;
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) -> Result<(), Misfit> {
        let start = self.row_start(ranks.start);
        let end = self.skip_rows(start, ranks.len());
        if end - start == self.bytes().len() {
            *self = Flat::default();
            return Ok(());
        }
        if self.layout().is_shared() {
            let mut names = self.names();
            let first = item::skip_many(&names, 0, ranks.start);
            names.drain(first..item::skip_many(&names, first, ranks.len()));
            self.set_layout(Layout::sharing(&names).ok_or(Misfit)?);
        }
        self.splice(start..end, &[], -(ranks.len() as isize));
        Ok(())
    }
}

impl Default for Flat {
    fn default() -> Self {
        Flat::empty(Layout::PAIRS)
    }
}
