//! Writing records a batch at a time, and within a batch a field at a time.

use std::ops::{ControlFlow, Range};

use super::{ABSENT, AS_WRITTEN, form_of, preamble};
use crate::store::coding::{CodedTable, is_absent};
use crate::store::engine::{CodedCell, NEVER};
use crate::store::format::{ChunkSink, RowWriter};
use crate::store::record::Records;
use crate::store::record::column::Column;
use crate::store::text::Scratch;
use crate::store::value::Value;
use crate::store::{deadline, field};

pub fn save(records: &Records, sink: &mut ChunkSink) {
    preamble::save(records, sink);
    let mut start = 0;
    while start < records.len() {
        let batch = start..save_ids(records, start, sink);
        records.columns.iter().for_each(|column| save_common(records, column, batch.clone(), sink));
        save_others(records, batch.clone(), sink);
        start = batch.end;
    }
}

/// Writes one chunk, and returns the rank after its last id.
fn save_ids(records: &Records, start: usize, sink: &mut ChunkSink) -> usize {
    let mut writer = RowWriter::new(sink, if records.earliest_deadline() == NEVER { 1 } else { 2 });
    let (mut end, mut id) = (start, Vec::new());
    let _ = records.ids.try_visit(start..records.len(), |key, row| {
        writer.push(&[field::decode(key, &mut id), deadline::stored(row.deadline)]);
        end += 1;
        if writer.has_flushed() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    writer.flush();
    end
}

fn save_common(records: &Records, column: &Column, batch: Range<usize>, sink: &mut ChunkSink) {
    let (mut writer, mut scratch) = (RowWriter::new(sink, 2), Scratch::new());
    let reach = column.reach().clamp(batch.start, batch.end);
    let mut push = |values: &CodedTable, coded: Option<CodedCell>| {
        let (form, value) = match coded.map(|coded| (coded, values.decimal_form(coded.coding))) {
            None => (ABSENT, Value::NONE),
            Some((coded, Some(decimal))) => (form_of(decimal), coded.value),
            Some((coded, None)) => (AS_WRITTEN, values.decode(coded, &mut scratch).value),
        };
        writer.push(&[Value::Number(form), value]);
    };
    let Column { values, name, .. } = column;
    values
        .table()
        .visit(batch.start..reach, |_, coded| push(values, Some(coded).filter(|it| !is_absent(it.coding))));
    for owner in records.owners(reach..batch.end) {
        push(&records.sparse.values, records.sparse.get(&owner, name));
    }
    writer.flush();
}

fn save_others(records: &Records, batch: Range<usize>, sink: &mut ChunkSink) {
    let Records { sparse, columns, .. } = records;
    if sparse.values.table().is_empty() {
        return;
    }
    // Their values beyond their reach have been written with the others.
    let unfinished: Vec<_> = columns.iter().filter(|column| column.reach() < batch.end).collect();
    let (mut writer, mut scratch) = (RowWriter::new(sink, 3), Scratch::new());
    for (position, owner) in (0..).zip(records.owners(batch)) {
        sparse.for_each(&owner, sparse.ranks(&owner), |name, coded| {
            if !name.with_bytes(|name| unfinished.iter().any(|column| column.is_named(name))) {
                writer.push(&[
                    Value::Number(position),
                    name,
                    sparse.values.decode(coded, &mut scratch).value,
                ]);
            }
        });
    }
    writer.flush();
}
