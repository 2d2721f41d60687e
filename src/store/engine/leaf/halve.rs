//! Splitting a [regular](Header::regular) shard without rebuilding its keys, which is most of what a split costs.

use std::ops::Range;

use super::Leaf;
use super::columns::Spread;
use super::encode::encode_by_heads;
use super::header::Header;
use super::index::Index;
use super::view::View;
use crate::store::engine::key::{HEAD_BYTES, Key, separator};
use crate::store::engine::rows::Rows;

/// Fewer rows are planned afresh in no time.
const MIN_ROWS: usize = 32;

/// A row's head, and its offset in the number column.
type Row = (u64, u64);

/// The header for some of a shard's rows, unless a new plan could find a longer prefix or a narrower column.
#[inline(always)]
fn header_for(rows: &[Row], old: Header) -> Option<Header> {
    let (first, last) = (rows.first()?.0, rows.last()?.0);
    let (mut numbers, mut differences) = (Spread::EMPTY, Spread::EMPTY);
    for &(head, offset) in rows {
        let number = old.number_from(head, offset);
        numbers.add(number);
        differences.add(number.wrapping_sub(head as i64));
    }
    let tail_len = (old.suffix_len.base as usize).saturating_sub(old.head_len);
    let shares_a_byte = tail_len > 0 && (first ^ last) >> (8 * (HEAD_BYTES - 1)) == 0;
    let is_distinct = rows.array_windows().all(|[left, right]| left.0 != right.0);
    let is_narrower = numbers.column().width.min(differences.column().width) < old.number.width;
    (is_distinct && !shares_a_byte && !is_narrower).then(|| Header {
        rows: rows.len(),
        index: Index::choose(first, last, rows.len(), true),
        heap_len: rows.len() * tail_len,
        ..old
    })
}

#[inline(always)]
fn part(view: &View, all: &[Row], range: Range<usize>) -> Option<Leaf> {
    let (rows, tails_at) = (&all[range.clone()], view.heap_offset(range.start));
    let header = header_for(rows, view.header)?;
    let tails = view.heap(tails_at, header.heap_len);
    Some(Leaf { bytes: encode_by_heads(header, view.prefix(), rows.iter().copied(), &[tails]) })
}

impl Leaf {
    /// The two halves and the lowest key that belongs to the upper one, if they keep this shard's prefix and columns.
    #[cold]
    pub(super) fn halves(&self) -> Option<(Leaf, Key, Leaf)> {
        let header = Header::read(&self.bytes).regular_with_keys().filter(|it| it.rows >= MIN_ROWS)?;
        let (view, half) = (View::with(header, &self.bytes), header.rows / 2);
        let mut buckets = header.index.buckets_from(view.index_words(), 0);
        let row = |at| (buckets.advance() << header.index.low_width | view.low(at), view.offset::<3>(at));
        let rows: Vec<Row> = (0..header.rows).map(row).collect();
        let (lower, upper) = (part(&view, &rows, 0..half)?, part(&view, &rows, half..header.rows)?);
        let mut middle = Rows::default();
        self.decode(half - 1..half + 1, &mut middle);
        Some((lower, Key::from_slice(separator(middle.key_at(0), middle.key_at(1))), upper))
    }
}
