//! Loads a table from rows in ascending order, filling each shard to the brim.

use super::flat;
use super::key::{Key, integer_key, is_above, separator};
use super::leaf::{Leaf, MAX_ROWS};
use super::rows::{Cell, CodedCell, Pairs, Rows, Source};
use super::table::Table;

/// Rows are gathered until there are enough for many shards, so that few are left over each time.
const GATHERED_ROWS: usize = 8 * MAX_ROWS;
const GATHERED_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct Builder {
    table: Table,
    /// The last key that is in `table`.
    last_key: Key,
    /// At most one of these three has rows.
    pending: Rows,
    pending_integers: Vec<i64>,
    pending_pairs: Pairs,
    /// Set by the first row that comes out of order; from then on rows are inserted one by one.
    unordered: bool,
}

impl Builder {
    /// Adds a row, and tells whether its key is new. Ascending order is quick, and any order works.
    pub fn push(&mut self, key: &[u8], cell: Cell) -> bool {
        self.push_coded(key, CodedCell::plain(cell))
    }

    pub(crate) fn push_coded(&mut self, key: &[u8], coded: CodedCell) -> bool {
        if !self.pending_integers.is_empty() || !self.pending_pairs.keys.is_empty() {
            self.flush_integers(true);
        }
        let ascending = match self.pending.len() {
            0 => self.table.is_empty() || key > self.last_key.as_slice(),
            len => is_above(key, self.pending.key_at(len - 1)),
        };
        if self.unordered || !ascending {
            self.unordered = true;
            return self.table_so_far().insert(key, coded).is_none();
        }
        self.gather(key, coded);
        true
    }

    /// Adds a row to a table without keys.
    pub(crate) fn push_value(&mut self, coded: CodedCell) {
        self.gather(&[], coded);
    }

    fn gather(&mut self, key: &[u8], coded: CodedCell) {
        self.pending.push_coded(key, coded);
        if self.pending.len() >= GATHERED_ROWS || self.pending.pushed_bytes() >= GATHERED_BYTES {
            self.flush_rows(false);
        }
    }

    /// With every row in it. Its values may be changed.
    pub(crate) fn table_so_far(&mut self) -> &mut Table {
        if !self.pending.is_empty() {
            self.flush_rows(true);
        }
        &mut self.table
    }

    /// Adds rows with integer keys and no values. They must ascend, and come before any `push`.
    pub fn push_integers(&mut self, integers: &[i64]) {
        self.pending_integers.extend_from_slice(integers);
        if self.pending_integers.len() >= GATHERED_ROWS {
            self.flush_integers(false);
        }
    }

    /// Adds rows of an integer key and a plain number, if they go on from such rows in ascending order. If not, it adds
    /// none and returns false.
    pub(crate) fn push_pairs(&mut self, keys: &[i64], numbers: &[i64]) -> bool {
        let follows = |&first: &i64| match self.pending_pairs.keys.last() {
            Some(&last) => last < first,
            None => self.table.is_empty() || integer_key(first)[..] > self.last_key[..],
        };
        let has_others = self.unordered || !self.pending.is_empty() || !self.pending_integers.is_empty();
        if has_others || !keys.first().is_some_and(follows) || !keys.is_sorted_by(|left, right| left < right)
        {
            return false;
        }
        self.pending_pairs.keys.extend_from_slice(keys);
        self.pending_pairs.numbers.extend_from_slice(numbers);
        if self.pending_pairs.keys.len() >= GATHERED_ROWS {
            self.flush_integers(false);
        }
        true
    }

    pub fn finish(mut self) -> Table {
        let waiting = self.pending.len() + self.pending_integers.len() + self.pending_pairs.keys.len();
        if self.table.is_empty() && waiting <= flat::MAX_ROWS {
            copy_rows(self.pending_integers.as_slice(), &mut self.pending);
            copy_rows(&self.pending_pairs, &mut self.pending);
            return Table::from_rows(&self.pending);
        }
        self.flush_integers(true);
        self.flush_rows(true);
        self.table
    }

    fn flush_integers(&mut self, all: bool) {
        let taken = append(&mut self.table, &mut self.last_key, self.pending_integers.as_slice(), all);
        self.pending_integers.drain(..taken);
        let taken = append(&mut self.table, &mut self.last_key, &self.pending_pairs, all);
        self.pending_pairs.keys.drain(..taken);
        self.pending_pairs.numbers.drain(..taken);
    }

    fn flush_rows(&mut self, all: bool) {
        let taken = append(&mut self.table, &mut self.last_key, &self.pending, all);
        let mut rest = Rows::default();
        (taken..self.pending.len())
            .for_each(|at| rest.push_coded(self.pending.key_at(at), self.pending.coded(at)));
        self.pending.clear();
        rest.iter_coded().for_each(|(key, coded)| self.pending.push_coded(key, coded));
    }
}

fn copy_rows<S: Source + ?Sized>(source: &S, rows: &mut Rows) {
    (0..source.count()).for_each(|at| rows.push_coded(source.key(at).as_ref(), source.coded(at)));
}

/// Appends shards, and returns how many rows went in. Unless `all`, it holds back a last partial shard.
fn append<S: Source + ?Sized>(table: &mut Table, last_key: &mut Key, source: &S, all: bool) -> usize {
    let (mut start, mut guess) = (0, MAX_ROWS);
    while start < source.count() {
        let leaf = Leaf::filled(source, start, guess);
        guess = leaf.len();
        if !all && start > 0 && start + guess == source.count() && guess > 1 {
            break;
        }
        let first = source.key(start);
        let fence = if table.is_empty() { &[] } else { separator(last_key, first.as_ref()) };
        table.push_leaf(Key::from_slice(fence), leaf);
        start += guess;
        *last_key = Key::from_slice(source.key(start - 1).as_ref());
    }
    start
}
