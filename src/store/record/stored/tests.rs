//! Stored records that were put together by hand, and those that are saved in the middle of some work.

use std::collections::BTreeMap;

use crate::store::coding::{Job, Upkeep};
use crate::store::collection::Collection;
use crate::store::engine::NEVER;
use crate::store::format::{ChunkSink, Corrupt, RowWriter, from_chunks, push_bytes, push_varint, to_chunks};
use crate::store::record::Records;
use crate::store::record::tests::{Model, contents, set};
use crate::store::samples::{SHAPES, document, field_of_shape};
use crate::store::value::Value;

fn fields(pairs: &[(&str, &str)]) -> BTreeMap<Vec<u8>, Vec<u8>> {
    pairs.iter().map(|&(name, value)| (name.into(), value.into())).collect()
}

fn load(write: impl FnOnce(&mut ChunkSink)) -> Result<Records, Corrupt> {
    let mut chunks = Vec::new();
    ChunkSink::fill(&mut |chunk| chunks.push(chunk[..chunk.len() - 5].to_vec()), write);
    from_chunks(&chunks)
}

fn load_tagged(rows: &[(Value, &str, i64)]) -> Result<Records, Corrupt> {
    load(|sink| {
        let mut writer = RowWriter::new(sink, 3);
        for &(tag, item, time) in rows {
            writer.push(&[tag, Value::Text(item.as_bytes()), Value::Number(time)]);
        }
        writer.flush();
    })
}

/// Spaces divide names and items, commas rows, and bars chunks.
fn load_batches(names: &str, chunks: &str) -> Result<Records, Corrupt> {
    load(|sink| {
        sink.chunk(|payload| {
            payload.extend([0, names.split_whitespace().count() as u8]);
            names.split_whitespace().for_each(|name| push_bytes(payload, name.as_bytes()));
        });
        for chunk in chunks.split_terminator('|') {
            let items = |row| str::split_whitespace(row).map(|item| Value::parse(item.as_bytes())).collect();
            let rows: Vec<Vec<Value>> = chunk.split(',').map(items).collect();
            let mut writer = RowWriter::new(sink, rows[0].len());
            rows.iter().for_each(|row| writer.push(row));
            writer.flush();
        }
    })
}

#[test]
fn tagged_rows_may_come_in_any_order_and_are_checked() {
    let [name, id, first, other] =
        [Value::Number(-2), Value::Number(-1), Value::Number(0), Value::Text(b"b")];
    let declared = (name, "a", 0);
    let rows = [declared, (id, "9", 5), (first, "x", 0), (id, "3", 0), (other, "y", 0), (first, "7", 0)];
    let expected = [
        (b"9".into(), (fields(&[("a", "x")]), 5)),
        (b"3".into(), (fields(&[("a", "7"), ("b", "y")]), NEVER)),
    ];
    assert_eq!(contents(&load_tagged(&rows).unwrap()), Model::from(expected));

    let record = [(id, "1", 0), (first, "x", 0)];
    for wrong in [
        vec![declared],
        vec![declared, declared],
        vec![declared, (id, "1", 0)],
        vec![declared, (first, "x", 0)],
        vec![(other, "x", 0)],
        vec![declared, (id, "1", -1), (first, "x", 0)],
        [&[declared], &record[..], &record].concat(),
        [&[declared], &record[..], &[(first, "y", 0)]].concat(),
        [&[declared], &record[..], &[(Value::Text(b"a"), "y", 0)]].concat(),
        [&[declared], &record[..], &[(Value::Number(1), "y", 0)]].concat(),
        [&[declared], &record[..], &[(name, "late", 0)]].concat(),
        [&rows[..], &[(first, "again", 0)]].concat(),
    ] {
        assert!(load_tagged(&wrong).is_err(), "{wrong:?}");
    }
}

#[test]
fn batches_may_come_in_any_order() {
    let expected = Model::from([
        (b"3".into(), (fields(&[("a", "-1.50"), ("b", "y")]), NEVER)),
        (b"5".into(), (fields(&[("7", "8")]), NEVER)),
        (b"9".into(), (fields(&[("a", "12")]), 5)),
        (b"x".into(), (fields(&[("a", "007")]), NEVER)),
    ]);
    for chunks in [
        "3 0, 5 0, 9 5, x 0 | 302 -1500, -1 0 | 200 1200, 0 007 | 0 b y, 1 7 8",
        "x 0, 9 5, 5 0, 3 0 | 0 007, 0 12, -1 0, 202 -150 | 3 b y | 2 7 8",
        "3, x | 202 -150, 0 007 | 0 b y | 9 5, 5 0 | 100 120, -1 0 | 1 7 8",
    ] {
        assert_eq!(contents(&load_batches("a", chunks).unwrap()), expected, "{chunks}");
    }
}

#[test]
fn batches_are_checked() {
    assert!(load_batches("a a", "1 | 0 x | 0 y").is_err());
    for wrong in [
        "",
        "1",
        "1, 2 | 0 x",
        "1 | 0 x, 0 y",
        "1 | -1 0",
        "1 | -1 0 | 2 | 0 x",
        "1 | -1 7 | 0 b y",
        "1 -1 | 0 x",
        "1, 1 | 0 x, 0 y",
        "1 | 0 x | 1 | 0 y",
        "1 | 102 5",
        "1 | 1900 5",
        "1 | 1 5",
        "1 | -200 5",
        "1 | 101 x",
        "1 | x 5",
        "1 | 0 x 0",
        "0 b y",
        "1 | 0 x | 1 b y",
        "1 | 0 x | -1 b y",
        "1 | -1 0 | 0 a y",
        "1 | 0 x | 0 b y, 0 b z",
        "2, 1 | 0 x, 0 x | 0 b y, 0 b z",
    ] {
        assert!(load_batches("a", wrong).is_err(), "{wrong}");
    }
}

#[test]
fn the_widest_decimals_are_printed_whole() {
    let chunks = format!("1, 2 | 1818 {}, 100 {}", i64::MIN, i64::MAX);
    let expected = [(b"1", "-9.223372036854775808"), (b"2", "922337203685477580.7")];
    let expected = expected.map(|(id, value)| (id.into(), (fields(&[("a", value)]), NEVER)));
    assert_eq!(contents(&load_batches("a", &chunks).unwrap()), Model::from(expected));
}

#[test]
fn decimals_of_every_spelling_survive_with_a_column_half_moved() {
    let (mut rng, mut records) = (fastrand::Rng::with_seed(1), Records::default());
    for id in 0..10_000 {
        let float = match rng.u32(..100) {
            0 => ["-0.0", "1.50", "007", "1e3", "0.1234567"][rng.usize(..5)].into(),
            _ => (f64::from(rng.i32(-90_000..90_000)) / 1000.0).to_string(),
        };
        let price = format!("{}.{:02}", rng.u32(..1000), rng.u32(..100));
        let pairs = fields(&[("float", &float), ("price", &price), (&format!("own{id}"), "1")]);
        set(&mut records, id.to_string().as_bytes(), &Vec::from_iter(pairs));
    }
    let expected = contents(&records);
    let whole: Records = from_chunks(&to_chunks(&records)).unwrap();
    records.columns[0].is_leaving = true;
    (0..20).for_each(|_| assert!(records.tend(&mut Job::run)));
    assert!((1..records.len()).contains(&records.columns[0].reach()));
    let half_moved: Records = from_chunks(&to_chunks(&records)).unwrap();
    assert!(contents(&whole) == expected && contents(&half_moved) == expected);
}

#[test]
fn a_large_key_learns_from_its_sample_what_its_first_records_do_not_show() {
    let (mut rng, mut records) = (fastrand::Rng::with_seed(2), Records::default());
    for id in 0..40_000 {
        let text = if id < 10_000 { field_of_shape(&mut rng, 1) } else { document(&mut rng, 1) };
        let float = (f64::from(rng.i32(..900_000)) / if id < 10_000 { 10.0 } else { 10_000.0 }).to_string();
        let pairs =
            [(b"text".into(), text), (b"float".into(), float.into()), (b"number".into(), b"1".into())];
        set(&mut records, id.to_string().as_bytes(), &pairs[usize::from(id % 7 == 0)..]);
    }
    let loaded: Records = from_chunks(&to_chunks(&records)).unwrap();
    assert!(contents(&loaded) == contents(&records));
    assert!(loaded.heap_bytes() < records.heap_bytes() * 11 / 10);
}

/// Records with one field, after a sample that claims these counts.
fn load_sampled(counts: [u64; 3], sample: &[Vec<u8>], values: &[Vec<u8>]) -> Result<Records, Corrupt> {
    load(|sink| {
        sink.chunk(|payload| payload.extend([0, 1, 1, b'a']));
        push_varint(sink.open_payload(), counts[0]);
        sink.chunk(|payload| counts[1..].iter().for_each(|&count| push_varint(payload, count)));
        let mut write = |columns, rows: &mut dyn Iterator<Item = [Value; 2]>| {
            let mut writer = RowWriter::new(sink, columns);
            rows.for_each(|row| writer.push(&row));
            writer.flush();
        };
        write(1, &mut sample.iter().map(|value| [Value::Text(value); 2]));
        write(1, &mut (0..values.len() as i64).map(|id| [Value::Number(id); 2]));
        write(2, &mut values.iter().map(|value| [Value::NONE, Value::Text(value)]));
    })
}

#[test]
fn a_false_sample_changes_no_value() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..150 {
        let mut draw = |counts: [usize; 4]| -> Vec<Vec<u8>> {
            let (shape, count) = (rng.usize(..SHAPES + 2), counts[rng.usize(..4)]);
            let value = |_| match shape.checked_sub(SHAPES) {
                Some(size) => document(&mut rng, 1 + 11 * size),
                None => field_of_shape(&mut rng, shape),
            };
            (0..count).map(value).collect()
        };
        let (sample, values) = (draw([0, 1, 9, 300]), draw([1, 2, 30, 600]));
        let (given, drawn) = (sample.len() as u64, sample.len() as u64 + rng.u64(..3));
        let claimed = [drawn, drawn + 100, 1 << 20, 1 << 40][rng.usize(..4)];
        let mut records = load_sampled([claimed, drawn, given], &sample, &values).unwrap();
        set(&mut records, b"0", &[(b"a".into(), values[0].clone())]);
        let record =
            |(id, value): (usize, Vec<u8>)| (id.to_string().into(), ([(b"a".into(), value)].into(), NEVER));
        assert!(contents(&records) == values.into_iter().enumerate().map(record).collect());
    }
}

#[test]
fn the_counts_of_a_sample_are_checked() {
    let values = [b"x".to_vec(), b"y".to_vec()];
    assert!(load_sampled([9, 3, 2], &values, &values).is_ok());
    for wrong in [[9, 3, 1], [9, 3, 3], [9, 1, 2], [2, 3, 2], [u64::MAX, 3, 2]] {
        assert!(load_sampled(wrong, &values, &values).is_err(), "{wrong:?}");
    }
}
