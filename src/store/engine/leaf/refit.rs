//! Giving a shard of texts another index and another column of lengths, without rebuilding its keys or taking its heap
//! apart. A shard that fills row by row needs that several times.

use super::Leaf;
use super::columns::Spread;
use super::encode::encode_by_heads;
use super::header::{Header, MAX_ROWS};
use super::index::Index;
use super::view::{Place, View};
use crate::store::engine::rows::{Coding, Kept, NEVER};
use crate::store::value::Value;

struct Row {
    head: u64,
    text_code: u32,
    coding: Coding,
}

/// Whether the shard and the new row have only texts of known codings, under keys that are a head or nothing.
fn suits(header: &Header, place: Place, key: &[u8], kept: Kept) -> bool {
    let Header { suffix_len, head_len, text_code, deadline, exceptions, .. } = *header;
    let has_only_heads = suffix_len.width == 0 && suffix_len.base == head_len as u64;
    let has_only_texts = text_code.base > 0 && header.number.width == 0 && !header.has_numbers_in_heap;
    (has_only_heads && has_only_texts && deadline.width == 0 && exceptions.count == 0)
        && (place.has_prefix && !place.found && key.len() == header.prefix_len + head_len)
        && (matches!(kept.value, Value::Text(_)) && kept.deadline == NEVER)
        && (header.codings.holds(kept.coding) && header.rows < MAX_ROWS)
}

fn rows_of(view: &View) -> Vec<Row> {
    let Header { index, rows: len, .. } = view.header;
    let (mut buckets, mut rows) = (index.buckets_from(view.index_words(), 0), Vec::with_capacity(len + 1));
    rows.extend((0..len).map(|at| Row {
        head: buckets.advance() << index.low_width | view.low(at),
        text_code: view.text_code(at) as u32,
        coding: view.coding(at),
    }));
    rows
}

impl Leaf {
    /// This shard with one more text, if that takes no other change and they fit in one.
    #[cold]
    pub(super) fn refitted_with(&self, place: Place, key: &[u8], kept: Kept) -> Option<Leaf> {
        let view = Some(self.view()).filter(|view| suits(&view.header, place, key, kept))?;
        let (old, text, mut rows) = (view.header, kept.value.text(), rows_of(&view));
        let new = Row { head: view.head_of(key), text_code: kept.text_code() as u32, coding: kept.coding };
        rows.insert(place.at, new);
        let mut text_codes = Spread::EMPTY;
        rows.iter().for_each(|row| text_codes.add(row.text_code.into()));
        let header = Header {
            rows: rows.len(),
            index: match old.index.is_front_coded() {
                true => old.index,
                false => Index::choose(rows[0].head, rows[old.rows].head, rows.len(), true),
            },
            heap_len: old.heap_len + text.len(),
            text_code: text_codes.text_column(),
            ..old
        };
        if !header.is_within_limit() {
            return None;
        }
        let columns = |row: &Row| {
            let length = header.text_code.offset(row.text_code.into());
            (row.head, length | header.codings.offset(row.coding) << header.text_code.width)
        };
        let (before, after) = view.heap(0, old.heap_len).split_at(view.heap_offset(place.at));
        let bytes = encode_by_heads(header, view.prefix(), rows.iter().map(columns), &[before, text, after]);
        Some(Leaf { bytes })
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::store::engine::key::integer_key;
    use crate::store::engine::rows::Rows;

    type Model = Vec<(Vec<u8>, Vec<u8>, Coding)>;

    fn kept((_, text, coding): &(Vec<u8>, Vec<u8>, Coding)) -> Kept<'_> {
        Kept { value: Value::Text(text), coding: *coding, deadline: NEVER }
    }

    fn leaf_of(model: &Model) -> Leaf {
        let mut rows = Rows::default();
        model.iter().for_each(|row| rows.push_kept(&row.0, kept(row)));
        Leaf::whole(&rows).unwrap()
    }

    #[test]
    fn a_text_of_any_length_goes_anywhere_as_in_a_fresh_shard() {
        let mut refits = [0; 2];
        for seed in 0..3000 {
            let (mut rng, has_keys) = (Rng::with_seed(seed), seed % 4 > 0);
            let (most_gap, codings, mut id) = (1 << rng.u32(..20), rng.u8(1..4), 0);
            let mut model: Model = Vec::new();
            for _ in 0..rng.usize(2..100) {
                id += rng.i64(1..=most_gap);
                let key = if has_keys { integer_key(id).to_vec() } else { Vec::new() };
                model.push((key, (0..rng.usize(..9)).map(|_| rng.u8(..)).collect(), rng.u8(..codings)));
            }
            let at = [0, model.len() - 1, rng.usize(..model.len())][rng.usize(..3)];
            let mut new = model.remove(at);
            new.1.resize(rng.usize(..400), b'x');
            let leaf = leaf_of(&model);
            let place = if has_keys { leaf.view().find(&new.0) } else { Place::at(at, false) };
            let Some(refitted) = leaf.refitted_with(place, &new.0, kept(&new)) else { continue };
            model.insert(at, new);
            refits[usize::from(has_keys)] += 1;

            let mut rows = Rows::default();
            refitted.decode(0..refitted.len(), &mut rows);
            assert!(rows.iter_kept().eq(model.iter().map(|row| (&row.0[..], kept(row)))), "{seed}");
            assert!(!has_keys || model.iter().enumerate().all(|(at, row)| refitted.rank(&row.0) == Ok(at)));
            assert!(refitted.heap_bytes() <= leaf_of(&model).heap_bytes() * 5 / 4, "{seed}");
        }
        assert!(refits[0] > 500 && refits[1] > 1500, "{refits:?}");
    }
}
