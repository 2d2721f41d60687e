//! Whatever a decoder accepts must be usable, and must come back the same from being written out again.

use std::sync::LazyLock;

use shardpack::store::bitmap::portable::{self, Width};
use shardpack::store::bitmap::{self, Bitmap, Operation};
use shardpack::store::bloom::{Bloom, Parameters, dump};
use shardpack::store::collection::Collection;
use shardpack::store::engine::Cell;
use shardpack::store::format::{from_chunks, to_chunks};
use shardpack::store::hash::Hash;
use shardpack::store::list::{End, List};
use shardpack::store::packed::{self, Comparison, Layout, Overflow, Packed, Selection};
use shardpack::store::record::Records;
use shardpack::store::set::Set;
use shardpack::store::sorted_set::SortedSet;
use shardpack::store::value::Value;
use shardpack::store::{cursor, field, glob};

use crate::input::Input;

const WORDS: [&[u8]; 7] = [b"7", b"8", b"-90000", b"user:12", b"user:13", b"", b"0123456789abcdef00"];
/// Larger filters are as valid, and only make the fuzzer slow.
const MAX_FILTER_BYTES: u64 = 1 << 22;

fn built<T: Default>(add: impl Fn(&mut T, usize, &[u8])) -> T {
    let mut value = T::default();
    WORDS.iter().enumerate().for_each(|(at, word)| add(&mut value, at, word));
    value
}

fn a_bitmap() -> Bitmap {
    let mut bitmap = Bitmap::default();
    [3, 9]
        .into_iter()
        .chain((1 << 18..(1 << 18) + 8400).step_by(2))
        .for_each(|member| _ = bitmap.insert(member));
    bitmap.insert_range(&(70_000..=200_000));
    bitmap
}

fn a_filter() -> Bloom {
    let mut bloom = Bloom::new(Parameters { error_rate: 0.01, capacity: 3, expansion: 2 }).unwrap();
    WORDS.iter().for_each(|word| _ = bloom.insert::<()>(word, |_, _| Ok(())));
    bloom
}

fn a_packed() -> Packed {
    let layout = Layout::parse([(&b"a"[..], &b"enum3"[..]), (b"b", b"real9:0:1"), (b"c", b"text2")]).ok();
    let mut packed = Packed { layout, ..Packed::default() };
    (0..).zip(WORDS).for_each(|(id, word)| {
        packed.records().unwrap().set(id * 600, [(&b"a"[..], word)].into_iter()).unwrap()
    });
    packed
}

pub fn digest_of(value: &impl Collection) -> Vec<Vec<Vec<u8>>> {
    let mut elements: Vec<Vec<Vec<u8>>> = Vec::new();
    value.digest(&mut |parts| elements.push(parts.iter().map(|part| part.to_vec()).collect()));
    elements.sort();
    elements
}

pub fn assert_survives_storage<T: Collection>(value: &T) {
    if !value.is_vacant() {
        assert!(digest_of(&from_chunks::<T>(&to_chunks(value)).unwrap()) == digest_of(&value.duplicate()));
    }
}

fn load<T: Collection>(input: &mut Input, valid: &[Vec<u8>], use_value: impl FnOnce(&mut T)) {
    if let Ok(mut value) = from_chunks::<T>(&input.chunks(valid)) {
        use_value(&mut value);
        assert_survives_storage(&value);
    }
}

fn use_filter(bloom: &mut Bloom) {
    for word in WORDS {
        let added = bloom.insert(word, |total, _| if total < MAX_FILTER_BYTES { Ok(()) } else { Err(()) });
        assert!(added.is_err() || bloom.contains(word));
    }
    if bloom.full_bytes() < MAX_FILTER_BYTES {
        bloom.unite(&bloom.clone());
    }
}

fn use_bitmap(bitmap: &mut Bitmap) {
    assert_eq!(bitmap::count(Operation::Xor, &[bitmap, &bitmap.duplicate()], u64::MAX), 0);
    if let Some(last) = bitmap.select(bitmap.len().wrapping_sub(1)) {
        assert!(bitmap.count_below(last) == bitmap.len() - 1 && bitmap.remove(last));
    }
}

fn use_packed(packed: &mut Packed) {
    let Some(layout) = &packed.layout else { return };
    let selection = Selection::all(&packed.bytes.pages(), layout);
    let groups = packed::count_by(&selection, &layout.fields, usize::MAX).unwrap();
    assert!(groups.iter().all(|group| group.values(&layout.fields).count() == layout.fields.len()));
    assert_eq!(groups.iter().map(|group| group.count).sum::<u64>(), packed::select(&selection).len());
    let _ = packed::stats(&selection, &layout.fields[0]);
}

/// The chunks of every type, behind their checksum.
pub fn stored(bytes: &[u8]) {
    static VALID: LazyLock<[Vec<Vec<u8>>; 8]> = LazyLock::new(|| {
        let timed = |hash: &mut Hash, at, word: &[u8]| {
            _ = hash.put(word, Cell { value: Value::parse(word), deadline: at as u64 + 1 })
        };
        [
            to_chunks(&built(timed)),
            to_chunks(&built(|set: &mut Set, at, word| _ = set.put(word, at as u64 + 1))),
            to_chunks(&built(|set: &mut SortedSet, at, word| set.set(word, None, at as f64 / 2.0))),
            to_chunks(&built(|list: &mut List, _, word| list.push(End::Left, Value::parse(word)))),
            to_chunks(&a_bitmap()),
            to_chunks(&a_filter()),
            to_chunks(&a_packed()),
            to_chunks(&built(|records: &mut Records, at, word| {
                records.set(word, [(&b"common"[..], word), (word, b"1")].into_iter());
                records.set_deadline(word, at as u64 + 1);
            })),
        ]
    });
    let input = &mut Input(bytes);
    let kind = usize::from(input.byte()) % VALID.len();
    let valid = &VALID[kind];
    match kind {
        0 => load(input, valid, |hash: &mut Hash| hash.remove_some_expired(3, |_| ())),
        1 => load(input, valid, |set: &mut Set| {
            set.take(0);
            set.remove_some_expired(3, |_| ())
        }),
        2 => load(input, valid, |set: &mut SortedSet| set.remove_range(0..set.len() / 2)),
        3 => load(input, valid, |list: &mut List| _ = list.pop(End::Left, |_| ())),
        4 => load(input, valid, use_bitmap),
        5 => load(input, valid, use_filter),
        6 => load(input, valid, use_packed),
        _ => load(input, valid, |records: &mut Records| {
            _ = records.set(b"7", [(&b"common"[..], &b"x"[..])].into_iter())
        }),
    }
}

/// `BITMAP.IMPORT` and `BLOOM.LOADCHUNK`.
pub fn transfers(bytes: &[u8]) {
    const WIDTHS: [Width; 2] = [Width::Bits32, Width::Bits64];
    static EXPORTS: LazyLock<[Vec<u8>; 2]> =
        LazyLock::new(|| WIDTHS.map(|width| portable::export(&a_bitmap(), width).unwrap()));
    let input = &mut Input(bytes);
    let kind = usize::from(input.byte() % 3);
    if let Some(&width) = WIDTHS.get(kind) {
        let Ok(mut bitmap) = portable::import(&input.chunks(&EXPORTS[kind..=kind]).concat(), width) else {
            return;
        };
        use_bitmap(&mut bitmap);
        let copy = portable::import(&portable::export(&bitmap, width).unwrap(), width).unwrap();
        return assert!(digest_of(&copy) == digest_of(&bitmap));
    }
    let filter = a_filter();
    let dumped = std::iter::successors(dump::next_chunk(&filter, 0), |(iterator, _)| {
        dump::next_chunk(&filter, *iterator)
    });
    let bodies: Vec<_> = dumped.map(|(_, chunk)| chunk[..chunk.len() - 4].to_vec()).collect();
    let seal = |(iterator, body): (u64, Vec<u8>)| {
        let checksum = crc32fast::hash(&[&iterator.to_le_bytes()[..], &body].concat());
        (iterator, [body, checksum.to_le_bytes().into()].concat())
    };
    let mut chunks = (dump::HEADER_ITERATOR..).zip(input.chunks(&bodies)).map(seal);
    let Some(Ok(mut bloom)) = chunks.next().map(|(_, header)| dump::load_header(&header)) else { return };
    chunks.for_each(|(iterator, chunk)| _ = dump::load_batch(&mut bloom, iterator, &chunk));
    use_filter(&mut bloom);
    assert_survives_storage(&bloom);
}

/// Cursors, patterns, fields, and layouts with their values.
pub fn texts(bytes: &[u8]) {
    let words: Vec<&[u8]> = bytes.split(|byte| *byte == b' ').collect();
    let set = built(|set: &mut Set, _, word| _ = set.insert(word));
    for word in &words {
        if let Some(from) = cursor::parse(word) {
            let (ranks, next) = cursor::step(set.table(), &from, 2);
            assert!(
                next == cursor::START || set.table().lower_bound(&cursor::parse(&next).unwrap()) == ranks.end
            );
        }
        glob::matches(words[0], word);
        field::with_key(Value::parse(word), |key| {
            assert_eq!(field::decode(key, &mut Vec::new()), Value::parse(word))
        });
    }
    let stems = ["u", "i", "enum", "text", "real", "real7:-1:", ""];
    let kinds: Vec<Vec<u8>> = words
        .iter()
        .take(3)
        .map(|word| match word {
            [stem, rest @ ..] => [stems[usize::from(*stem) % stems.len()].as_bytes(), rest].concat(),
            [] => b"u1".into(),
        })
        .collect();
    let Ok(layout) = Layout::parse(WORDS.into_iter().zip(kinds.iter().map(Vec::as_slice))) else { return };
    let mut packed = Packed { layout: Some(layout), ..Packed::default() };
    for (word, name) in words.iter().skip(3).take(20).zip(WORDS[..3].iter().cycle()) {
        let (id, mut records) = (Input(word).number(), packed.records().unwrap());
        let _ = records.set(id, [(*name, *word)].into_iter());
        let _ = records.increment(id / 2, name, packed::parse_integer(word).unwrap_or(-1), Overflow::Wrap);
        let mut selection = Selection::all(&packed.bytes.pages(), packed.layout.as_ref().unwrap());
        selection.within(id / 2, id);
        if selection.filter(name, Comparison::parse(b"<=").unwrap(), word).is_ok() {
            assert!(packed::select(&selection).len() <= selection.estimate_records() + 1);
        }
    }
    use_packed(&mut packed);
    assert_survives_storage(&packed);
}

/// The folded keys of a snapshot, with one of their values changed.
pub fn folded(bytes: &[u8]) {
    static VALID: LazyLock<shardpack::fuzzing::Payloads> = LazyLock::new(shardpack::fuzzing::stored_fold);
    let (input, mut values) = (&mut Input(bytes), VALID.clone());
    let at = input.below(values.len());
    values[at] = input.chunks(&values[at]);
    shardpack::fuzzing::check_stored_fold(&values);
}
