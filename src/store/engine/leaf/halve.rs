//! Splitting a shard of [numbers](Shape::Numbers) without rebuilding its keys, which saves 6% of a scattered insert.

use std::ops::Range;

use super::Leaf;
use super::columns::Spread;
use super::header::Header;
use super::index::Index;
use super::shapes::Shape;
use super::view::{NUMBER_COLUMN, View};
use crate::store::bits::{Packer, mask};
use crate::store::engine::key::{HEAD_BYTES, Key, separator};
use crate::store::engine::rows::Rows;
use crate::store::memory::size_class;

/// Fewer rows are planned afresh in no time.
const MIN_ROWS: usize = 32;

/// A row's head, and its offset in the number column.
type Row = (u64, u64);

/// The header for some of a shard's rows, unless a new plan could find a longer prefix or a narrower column.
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

fn part(view: &View, all: &[Row], range: Range<usize>) -> Option<Leaf> {
    let (rows, tails_at) = (&all[range.clone()], view.heap_offset(range.start));
    let header = header_for(rows, view.header)?;
    let mut bytes = vec![0; size_class(header.size())].into_boxed_slice();
    header.write(&mut bytes);
    bytes[header.prefix_at()..header.index_at()].copy_from_slice(view.prefix());
    bytes[header.heap_at()..header.end()].copy_from_slice(view.heap(tails_at, header.heap_len));
    let (index, columns) = bytes[header.index_at()..header.heap_at()].split_at_mut(header.index.bytes());
    let (mut packer, low_width) = (Packer::new(columns), header.index.low_width);
    for (at, &(head, offset)) in rows.iter().enumerate() {
        if header.index.has_bits() {
            let bit = header.index.bit_of(head, at);
            index[bit / 8] |= 1 << (bit % 8);
        }
        packer.push(low_width, head & mask(low_width));
        packer.push(header.number.width, offset);
    }
    packer.finish();
    Some(Leaf { bytes })
}

impl Leaf {
    /// The two halves and the lowest key that belongs to the upper one, if they keep this shard's prefix and columns.
    #[cold]
    pub(super) fn halves(&self) -> Option<(Leaf, Key, Leaf)> {
        let header = Header::read(&self.bytes);
        if header.shape() != Shape::Numbers || header.index.is_front_coded() || header.rows < MIN_ROWS {
            return None;
        }
        let (view, half) = (View::with(header, &self.bytes), header.rows / 2);
        let mut buckets = header.index.buckets_from(view.index_words(), 0);
        let row =
            |at| (buckets.advance() << header.index.low_width | view.low(at), view.offset(at, NUMBER_COLUMN));
        let rows: Vec<Row> = (0..header.rows).map(row).collect();
        let (lower, upper) = (part(&view, &rows, 0..half)?, part(&view, &rows, half..header.rows)?);
        let mut middle = Rows::default();
        self.decode(half - 1..half + 1, &mut middle);
        Some((lower, Key::from_slice(separator(middle.key_at(0), middle.key_at(1))), upper))
    }
}
