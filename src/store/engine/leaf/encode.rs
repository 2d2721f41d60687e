//! Building shards from decoded rows.

use std::ops::Range;

use super::header::{Header, Spread};
use super::index::{Index, IndexKind};
use super::{Leaf, MAX_BYTES, MAX_ROWS};
use crate::store::bits::Packer;
use crate::store::engine::key::{self, HEAD_BYTES};
use crate::store::engine::rows::{NEVER, Source};
use crate::store::memory::size_class;
use crate::store::value::Value;

/// The header of the smallest shard that holds these rows.
pub fn plan<S: Source + ?Sized>(source: &S, range: Range<usize>) -> Header {
    let mut key_lens = Spread::EMPTY;
    range.clone().for_each(|at| key_lens.add(source.key(at).as_ref().len() as i64));
    let (first, last) = (source.key(range.start), source.key(range.end - 1));
    let prefix_len = key::prefix_len(first.as_ref(), last.as_ref(), key_lens.max as usize);
    let head_len = (key_lens.max as usize - prefix_len).min(HEAD_BYTES);
    let first_head = key::head(&first.as_ref()[prefix_len..], head_len);

    let [mut text_codes, mut numbers, mut differences, mut deadlines] = [Spread::EMPTY; 4];
    let (mut heap_len, mut distinct, mut last_head) = (0, true, !first_head);
    for at in range.clone() {
        let (key, cell) = (source.key(at), source.cell(at));
        let suffix = &key.as_ref()[prefix_len..];
        let head = key::head(suffix, head_len);
        distinct &= head != last_head;
        last_head = head;
        heap_len += suffix.len().saturating_sub(head_len) + cell.value.text().len();
        text_codes.add(cell.text_code() as i64);
        if let Value::Number(number) = cell.value {
            numbers.add(number);
            differences.add(number.wrapping_sub(head as i64));
        }
        if cell.deadline != NEVER {
            deadlines.add(cell.deadline as i64);
        }
    }
    // One code below the earliest deadline is kept for rows that have none.
    if deadlines.min <= deadlines.max {
        deadlines.add(deadlines.min - 1);
    }
    let relative = differences.column().width < numbers.column().width;
    let suffix_lens = Spread { min: key_lens.min - prefix_len as i64, max: key_lens.max - prefix_len as i64 };
    Header {
        rows: range.len(),
        index: Index::choose(first_head, last_head, range.len(), distinct),
        prefix_len,
        head_len,
        heap_len,
        suffix_len: suffix_lens.column(),
        text_code: text_codes.column(),
        number: if relative { differences } else { numbers }.column(),
        relative,
        deadline: deadlines.column(),
    }
}

/// Plans about as many of these rows as fit in `limit_bytes`, and at least one.
pub fn plan_to_fill<S: Source + ?Sized>(
    source: &S,
    range: Range<usize>,
    limit_bytes: usize,
    guess: usize,
) -> Header {
    let start = range.start;
    let mut best = plan(source, start..start + 1);
    let single_bytes = best.size();
    let mut too_many = range.len().min(MAX_ROWS) + 1;
    let mut rows = guess;
    for attempt in 0.. {
        if best.rows + 1 == too_many || best.size() >= limit_bytes - limit_bytes / 64 {
            break;
        }
        let tried = plan(source, start..start + rows.clamp(best.rows + 1, too_many - 1));
        if tried.size() <= limit_bytes {
            best = tried;
        } else {
            too_many = tried.rows;
        }
        // Size is nearly linear in rows; where an outlier makes it jump, bisection finishes.
        let row_bytes = tried.size().saturating_sub(single_bytes).max(1);
        let estimate =
            tried.rows * (limit_bytes - limit_bytes / 256).saturating_sub(single_bytes) / row_bytes;
        rows = if attempt < 3 { estimate } else { best.rows.midpoint(too_many) };
    }
    best
}

/// Encodes the rows from `start` that `header` was planned for.
pub fn encode<S: Source + ?Sized>(source: &S, start: usize, header: &Header) -> Leaf {
    let mut bytes = vec![0; size_class(header.size())].into_boxed_slice();
    header.write(&mut bytes);
    let (front, rest) = bytes.split_at_mut(header.index_at());
    front[header.prefix_at()..].copy_from_slice(&source.key(start).as_ref()[..header.prefix_len]);
    let (index, rest) = rest.split_at_mut(header.index.bytes());
    let (rows, mut heap) = rest.split_at_mut(header.heap_at() - header.rows_at());
    let mut packer = Packer::new(rows);
    let (widths, has_columns) = (header.widths(), header.row_bits() > 0);
    for at in 0..header.rows {
        let (key, cell) = (source.key(start + at), source.cell(start + at));
        let suffix = &key.as_ref()[header.prefix_len..];
        let head = key::head(suffix, header.head_len);
        if header.index.kind != IndexKind::Run {
            let bit = header.index.bit_of(head, at);
            index[bit / 8] |= 1 << (bit % 8);
        }
        if has_columns {
            for (width, offset) in widths.into_iter().zip(header.offsets(head, suffix.len(), cell)) {
                if width > 0 {
                    packer.push(width, offset);
                }
            }
        }
        for part in [key::tail(suffix, header.head_len), cell.value.text()] {
            if !part.is_empty() {
                let (target, rest) = heap.split_at_mut(part.len());
                target.copy_from_slice(part);
                heap = rest;
            }
        }
    }
    packer.finish();
    let mut leaf = Leaf { bytes };
    leaf.correct_earliest();
    leaf
}

/// One shard for all the rows, if they fit in one.
pub fn encode_whole<S: Source + ?Sized>(source: &S) -> Option<Leaf> {
    let header = (source.count() <= MAX_ROWS).then(|| plan(source, 0..source.count()))?;
    (header.size() <= MAX_BYTES || header.rows == 1).then(|| encode(source, 0, &header))
}
