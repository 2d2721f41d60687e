//! Writing a shard from decoded rows, as planned.

use super::header::{Exceptions, Header};
use super::{exceptions, plan};
use crate::store::bits::Packer;
use crate::store::engine::rows::Source;
use crate::store::memory::size_class;

/// Encodes the rows from `start` that `header` was planned for.
pub fn encode<S: Source + ?Sized>(source: &S, start: usize, header: &Header) -> Box<[u8]> {
    header.by_shape(
        #[inline(always)]
        |header| encode_as(source, start, header),
    )
}

#[inline(always)]
fn encode_as<S: Source + ?Sized>(source: &S, start: usize, header: Header) -> Box<[u8]> {
    let mut bytes = vec![0; size_class(header.size())].into_boxed_slice();
    header.write(&mut bytes);
    let (front, rest) = bytes.split_at_mut(header.index_at());
    front[header.prefix_at()..].copy_from_slice(&source.key(start).as_ref()[..header.prefix_len]);
    let (index, rest) = rest.split_at_mut(header.index.bytes());
    let (rows, mut heap) = rest.split_at_mut(header.heap_at() - header.rows_at());
    let mut packer = Packer::new(rows);
    let (widths, has_columns) = (header.widths(), header.row_bits() > 0);
    let shares_bytes = header.index.is_front_coded() && header.index.low_width > 0;
    let mut set_apart = Vec::with_capacity(header.exceptions.count);
    for at in 0..header.rows {
        let mut number_bytes = [0; 8];
        let (key, mut coded) =
            (source.key(start + at), header.stored(source.coded(start + at), &mut number_bytes));
        let shared =
            if shares_bytes { plan::shared_len(source, start, start + at, header.prefix_len) } else { 0 };
        let cut = header.cut(&key.as_ref()[header.prefix_len..], shared);
        if header.exceptions.count > 0 && !header.holds_value(cut.head, coded) {
            set_apart.push(at);
            coded = header.filler(cut.head, coded.deadline).expect("the plan has checked it");
        }
        if header.index.has_bits() {
            let bit = header.index.bit_of(cut.head, at);
            index[bit / 8] |= 1 << (bit % 8);
        }
        if has_columns {
            for (width, offset) in widths.into_iter().zip(header.offsets(cut, coded)) {
                if width > 0 {
                    packer.push(width, offset);
                }
            }
        }
        for part in [cut.tail, coded.value.text()] {
            if !part.is_empty() {
                let (target, rest) = heap.split_at_mut(part.len());
                target.copy_from_slice(part);
                heap = rest;
            }
        }
    }
    packer.finish();
    let mut so_far = Header { exceptions: Exceptions::default(), ..header };
    for at in set_apart.into_iter().rev() {
        so_far.exceptions = exceptions::add(&mut bytes, so_far, at, source.coded(start + at));
    }
    bytes
}
