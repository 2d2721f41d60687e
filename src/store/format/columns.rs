//! Rows of numbers and text, stored column by column: the chunks of every SHARD type.

use std::ops::RangeInclusive;

use super::{CHUNK_BYTES, ChunkSink, ChunkSource, Corrupt, Reader, packed_integers, push_varint, require};
use crate::store::engine::{MAX_ITEM_BYTES, common_prefix_len};
use crate::store::value::Value;

const MAX_CHUNK_ROWS: usize = 4096;
/// The most that a text may take from the one before, which bounds how far a chunk can expand.
const MAX_SHARED_BYTES: usize = 255;

const NUMBER_KIND: i64 = 0;
const TEXT_KIND: i64 = 1;

#[derive(Default)]
struct ColumnWriter {
    kinds: Vec<i64>,
    numbers: Vec<i64>,
    shared_lens: Vec<i64>,
    rest_lens: Vec<i64>,
    rests: Vec<u8>,
    previous: Vec<u8>,
}

impl ColumnWriter {
    fn push(&mut self, value: Value) {
        match value {
            Value::Number(number) => {
                self.kinds.push(NUMBER_KIND);
                self.numbers.push(number);
            }
            Value::Text(text) => self.push_text(text),
        }
    }

    fn push_text(&mut self, text: &[u8]) {
        let shared = common_prefix_len(&self.previous, text);
        self.kinds.push(TEXT_KIND);
        self.shared_lens.push(shared as i64);
        self.rest_lens.push((text.len() - shared) as i64);
        self.rests.extend_from_slice(&text[shared..]);
        self.previous.truncate(shared);
        self.previous.extend_from_slice(&text[shared..text.len().min(MAX_SHARED_BYTES)]);
    }

    fn drain_into(&mut self, payload: &mut Vec<u8>) {
        for integers in [&mut self.kinds, &mut self.numbers, &mut self.shared_lens, &mut self.rest_lens] {
            packed_integers::push(payload, integers);
            integers.clear();
        }
        payload.append(&mut self.rests);
        self.previous.clear();
    }
}

/// Gathers rows into chunks.
pub struct RowWriter<'s, 'a> {
    sink: &'s mut ChunkSink<'a>,
    columns: Vec<ColumnWriter>,
    rows: usize,
    text_bytes: usize,
}

impl<'s, 'a> RowWriter<'s, 'a> {
    pub fn new(sink: &'s mut ChunkSink<'a>, columns: usize) -> Self {
        Self {
            sink,
            columns: (0..columns).map(|_| ColumnWriter::default()).collect(),
            rows: 0,
            text_bytes: 0,
        }
    }

    /// Adds a row; values beyond the writer's columns are left out.
    pub fn push(&mut self, row: &[Value]) {
        for (column, &value) in self.columns.iter_mut().zip(row) {
            column.push(value);
            self.text_bytes += value.text().len();
        }
        self.rows += 1;
        if self.rows == MAX_CHUNK_ROWS || self.text_bytes >= CHUNK_BYTES {
            self.flush();
        }
    }

    /// Adds rows of numbers, given by column. Further columns get zeros.
    pub(crate) fn push_numbers(&mut self, given: &[&[i64]]) {
        let mut rows = 0..given[0].len();
        while !rows.is_empty() {
            let len = rows.len().min(MAX_CHUNK_ROWS - self.rows);
            for (at, ColumnWriter { kinds, numbers, .. }) in self.columns.iter_mut().enumerate() {
                kinds.resize(kinds.len() + len, NUMBER_KIND);
                match given.get(at) {
                    Some(column) => numbers.extend_from_slice(&column[rows.start..][..len]),
                    None => numbers.resize(numbers.len() + len, 0),
                }
            }
            (rows.start, self.rows) = (rows.start + len, self.rows + len);
            if self.rows == MAX_CHUNK_ROWS {
                self.flush();
            }
        }
    }

    /// Whether the last row ended a chunk.
    pub(crate) fn has_flushed(&self) -> bool {
        self.rows == 0
    }

    /// Writes the rows gathered so far. The last row needs a call to this.
    pub fn flush(&mut self) {
        if self.rows == 0 {
            return;
        }
        self.sink.chunk(|payload| {
            push_varint(payload, self.rows as u64);
            push_varint(payload, self.columns.len() as u64);
            self.columns.iter_mut().for_each(|column| column.drain_into(payload));
        });
        (self.rows, self.text_bytes) = (0, 0);
    }
}

/// A decoded column: for a text row, `items` holds the text's number in `ends`.
struct Column {
    kinds: Vec<i64>,
    items: Vec<i64>,
    /// Where each text ends, after a leading zero.
    ends: Vec<usize>,
    texts: Vec<u8>,
}

impl Column {
    fn read(reader: &mut Reader, rows: usize) -> Result<Column, Corrupt> {
        let kinds = packed_integers::read(reader, rows)?;
        require(
            kinds.iter().all(|&kind| matches!(kind, NUMBER_KIND | TEXT_KIND)),
            "an item is of an unknown kind",
        )?;
        let text_rows = kinds.iter().filter(|&&kind| kind == TEXT_KIND).count();
        let mut items = packed_integers::read(reader, rows - text_rows)?;
        let shared_lens = packed_integers::read(reader, text_rows)?;
        let rest_lens = packed_integers::read(reader, text_rows)?;
        let (mut ends, mut texts, mut previous) = (vec![0], Vec::new(), 0);
        for (shared, rest) in shared_lens.into_iter().zip(rest_lens) {
            let (shared, rest, start) = (shared as usize, rest as usize, texts.len());
            require(shared <= MAX_SHARED_BYTES.min(start - previous), "a text shares more than there is")?;
            require(rest <= MAX_ITEM_BYTES - shared, "a text is too long")?;
            texts.extend_from_within(previous..previous + shared);
            texts.extend_from_slice(reader.take(rest)?);
            ends.push(texts.len());
            previous = start;
        }
        if text_rows > 0 {
            let (mut numbers, mut text_numbers) = (items.into_iter(), 0..);
            let item = |&kind| if kind == TEXT_KIND { text_numbers.next() } else { numbers.next() };
            items = kinds.iter().filter_map(item).collect();
        }
        Ok(Column { kinds, items, ends, texts })
    }

    fn value(&self, row: usize) -> Value<'_> {
        let item = self.items[row];
        match self.kinds[row] {
            NUMBER_KIND => Value::Number(item),
            _ => Value::Text(&self.texts[self.ends[item as usize]..self.ends[item as usize + 1]]),
        }
    }
}

/// The rows of one payload.
pub(crate) struct Chunk {
    rows: usize,
    columns: Vec<Column>,
}

impl Chunk {
    /// It must have one of these numbers of columns.
    pub fn read(payload: &[u8], columns: RangeInclusive<usize>) -> Result<Chunk, Corrupt> {
        let mut reader = Reader::new(payload);
        let (rows, count) = (reader.count(MAX_CHUNK_ROWS)?, reader.count(*columns.end())?);
        require(rows > 0 && columns.contains(&count), "a chunk lacks rows or columns")?;
        let columns = (0..count).map(|_| Column::read(&mut reader, rows)).collect::<Result<_, _>>()?;
        reader.finish().map(|()| Chunk { rows, columns })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns.len()
    }

    /// A column that exists and has no text.
    pub fn numbers(&self, column: usize) -> Option<&[i64]> {
        self.columns.get(column).filter(|column| column.ends.len() == 1).map(|column| &column.items[..])
    }

    /// Absent columns read as 0.
    pub fn row<const N: usize>(&self, row: usize) -> [Value<'_>; N] {
        let mut values = [Value::NONE; N];
        for (value, column) in values.iter_mut().zip(&self.columns) {
            *value = column.value(row);
        }
        values
    }
}

/// Visits every row of every chunk. A chunk has from `required` to `N` columns; absent ones read as 0.
pub fn read_rows<const N: usize>(
    source: &mut ChunkSource,
    required: usize,
    mut visit: impl FnMut([Value; N]) -> Result<(), Corrupt>,
) -> Result<(), Corrupt> {
    while let Some(payload) = source.payload()? {
        let chunk = Chunk::read(payload, required..=N)?;
        for row in 0..chunk.rows {
            visit(chunk.row(row))?;
        }
    }
    Ok(())
}
