//! Pages against a vector, and aggregates against a map of records.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::store::bitmap::Bitmap;
use crate::store::format::{from_chunks, to_chunks};

#[test]
fn pages_match_a_vector_and_go_when_they_are_zero() {
    let mut rng = Rng::with_seed(1);
    let (mut packed, mut model) = (Packed::default(), vec![0u8; 60_000]);
    for _ in 0..600 {
        let (snapshot, frozen) = (packed.bytes.pages().clone(), model.clone());
        let (offset, len, mask) =
            (rng.usize(..50_000), 1 + (rng.usize(..9000) >> rng.u32(..14)), rng.u8(..2) * 0xff);
        model[offset..offset + len].fill_with(|| rng.u8(..) & mask);
        packed.bytes.write(offset as u64, &model[offset..offset + len]);
        assert!(snapshot.with_bytes(0, model.len(), |bytes| bytes == frozen));
        let reloaded: Packed = from_chunks(&to_chunks(&packed)).unwrap();
        assert!(reloaded.bytes.pages().with_bytes(0, model.len(), |bytes| bytes == model));
        let in_use =
            model.chunks(pages::PAGE_BYTES).filter(|page| page.iter().any(|byte| *byte != 0)).count();
        assert_eq!((packed.bytes.pages().page_count(), reloaded.bytes.len()), (in_use, packed.bytes.len()));
        let first = rng.usize(..400_000);
        let last = first + (rng.usize(..70_000) >> rng.u32(..17));
        let ones = (first..=last).filter(|bit| model[bit / 8] << (bit % 8) & 0x80 != 0).count();
        assert_eq!(packed.bytes.pages().count_ones(first as u64, last as u64), ones as u64);
    }
}

#[test]
fn queued_writes_land_in_order_and_before_any_read() {
    let (mut rng, mut bytes) = (Rng::with_seed(3), Backlogged::default());
    let mut model = vec![0; (backlog::MIN_PAGES_TO_QUEUE + 3) * pages::PAGE_BYTES];
    model[3 * pages::PAGE_BYTES..].fill(7);
    bytes.write(0, &model);
    for _ in 0..1500 {
        // Crowded round the edge of two pages, so that writes overlap, straddle, and empty a page.
        let crowded = pages::PAGE_BYTES - 20..pages::PAGE_BYTES + 20;
        for _ in 0..rng.usize(..40) {
            let (offset, len, code) =
                (rng.usize(crowded.clone()), rng.usize(1..20), rng.u64(..) * rng.u64(..2));
            let bit = rng.usize(..8 * len);
            let bits = rng.usize(1..=64.min(8 * len - bit));
            layout::store(&mut model[offset..], bit, bits, code);
            bytes.overwrite(offset as u64, len, |target| layout::store(target, bit, bits, code));
        }
        if rng.bool() {
            let offset = crowded.start + rng.usize(..2) * 20;
            for offset in (offset..offset + 40).step_by(10) {
                model[offset..offset + 10].fill(0);
                bytes.write(offset as u64, &[0; 10]);
            }
        }
        let touched = &model[..2 * pages::PAGE_BYTES];
        let in_use =
            touched.chunks(pages::PAGE_BYTES).filter(|page| page.iter().any(|byte| *byte != 0)).count();
        assert_eq!(bytes.pages().page_count(), backlog::MIN_PAGES_TO_QUEUE + in_use);
        assert!(bytes.pages().with_bytes(0, touched.len(), |found| found == touched));
    }
}

#[test]
fn labels_keep_their_codes_at_every_size_and_leave_snapshots_alone() {
    for longest in [40, 300] {
        check_labels((0..5000).map(|at| format!("{at:0width$}", width = at % longest)).collect());
    }
}

fn check_labels(texts: Vec<String>) {
    let (mut labels, mut snapshots) = (labels::Labels::default(), Vec::new());
    for (code, text) in (1..).zip(&texts) {
        if code % 512 <= 1 {
            snapshots.extend([labels.clone(), labels.duplicate()].map(|copy| (code - 1, copy)));
        }
        assert_eq!([(); 2].map(|()| labels.learn(text.as_bytes())), [code; 2]);
    }
    for (count, snapshot) in snapshots.into_iter().chain([(5000, labels)]) {
        assert!(snapshot.iter().eq(texts[..count as usize].iter().map(String::as_bytes)));
        assert_eq!((snapshot.count() as u64, snapshot.text(0)), (count, None));
        for (code, text) in (1..).zip(texts.iter().map(String::as_bytes)) {
            let known = (code <= count).then_some((code, text));
            assert_eq!((snapshot.code(text), snapshot.text(code)), known.unzip());
        }
    }
}

#[test]
fn reals_round_to_the_nearest_step_and_keep_their_ends() {
    for bits in [2, 16, 24, 53, 64] {
        let Ok(Kind::Real(real)) = Kind::parse(format!("real{bits}:-90.1:90.7").as_bytes()) else { panic!() };
        let stored = |value| real.value(real.code(value).unwrap()).unwrap();
        assert_eq!(
            (stored(-90.1), stored(90.7), real.code(90.8), real.value(0)),
            (-90.1, 90.7, Err(true), None)
        );
        let half_step = 90.4 / (2f64.powi(bits) - 2.0) + 1e-13;
        assert!(
            (-900..900).map(|tenths| f64::from(tenths) / 10.0).all(|it| (stored(it) - it).abs() <= half_step)
        );
    }
}

/// A value as it is written, and a number that sorts as it does; `None` for nil.
fn draw(kind: Kind, rng: &mut Rng) -> (String, Option<i128>) {
    let small = i128::from(rng.u8(..3));
    match kind {
        Kind::Integer(integer) => {
            let value = [integer.min(), integer.max(), 0, 1][rng.usize(..4)];
            (value.to_string(), Some(value))
        }
        Kind::Real(_) => (small.to_string(), Some(small)),
        Kind::Enum { .. } => (["c", "a", "b"][small as usize].into(), Some([3, 1, 2][small as usize])),
        Kind::Text { .. } => (["", "a", "b"][small as usize].into(), Some(small)),
    }
}

fn as_number(datum: Datum) -> Option<i128> {
    let letter = |text: &[u8]| text.first().map_or(0, |letter| i128::from(letter - b'a' + 1));
    match datum {
        Datum::Nil => None,
        Datum::Integer(value) => Some(value),
        Datum::Real(value) => Some(value.round() as i128),
        Datum::Label(text) => Some(letter(text)),
        Datum::Text(text) => Some(letter(&text)),
    }
}

type Model = BTreeMap<u64, Vec<Option<i128>>>;

fn filled(kinds: &str, origin: u64, rng: &mut Rng) -> (Packed, Model) {
    let layout = Layout::parse(kinds.split(' ').map(|kind| (kind.as_bytes(), kind.as_bytes()))).unwrap();
    let fields = layout.fields.clone();
    let blank: Vec<_> = fields.iter().map(|field| as_number(field.read(&[0; 5000], 0))).collect();
    let (mut packed, mut model) = (Packed { layout: Some(layout), ..Packed::default() }, Model::new());
    for _ in 0..3000 {
        let (id, at) = (origin + (rng.u64(..150_000) >> rng.u32(..8)), rng.usize(..fields.len()));
        let mut records = packed.records().unwrap();
        if rng.u32(..10) == 0 {
            let present = model.remove(&id).is_some_and(|record| record != blank);
            assert_eq!(records.delete(&[id, id]), Ok(present.into()));
        } else {
            let (text, value) = draw(fields[at].kind, rng);
            records.set(id, [(&fields[at].name[..], text.as_bytes())].into_iter()).unwrap();
            model.entry(id).or_insert(blank.clone())[at] = value;
        }
    }
    model.retain(|_, record| *record != blank);
    (from_chunks(&to_chunks(&packed)).unwrap(), model)
}

#[test]
fn fields_that_are_set_together_hold_their_last_values_whether_writes_wait_or_not() {
    let layouts = ["u3 enum8 i13 text1 u1", "u64 i64", "u7 u64 i57 enum2", "enum8 enum16"];
    for (seed, kinds) in (0..8).zip(layouts.into_iter().cycle()) {
        let layout = Layout::parse(kinds.split(' ').map(|kind| (kind.as_bytes(), kind.as_bytes()))).unwrap();
        let (mut rng, fields, record_bits) =
            (Rng::with_seed(seed), layout.fields.clone(), layout.record_bits);
        let mut packed = Packed { layout: Some(layout), ..Packed::default() };
        let ballast = seed as usize / 4 * backlog::MIN_PAGES_TO_QUEUE * pages::PAGE_BYTES;
        packed.bytes.write(1 << 20, &vec![1; ballast]);
        let blank: Vec<_> = fields.iter().map(|field| as_number(field.read(&[0; 20], 0))).collect();
        // Round the edge of two pages.
        let ids = (8 * pages::PAGE_BYTES / record_bits) as u64 - 3
            ..(8 * pages::PAGE_BYTES / record_bits) as u64 + 3;
        let mut model: Model = ids.clone().map(|id| (id, blank.clone())).collect();
        for _ in 0..300 {
            for _ in 0..rng.usize(1..50) {
                let (id, mut values) = (rng.u64(ids.clone()), Vec::new());
                for _ in 0..rng.usize(1..5) {
                    let at = rng.usize(..fields.len());
                    let (text, value) = draw(fields[at].kind, &mut rng);
                    model.get_mut(&id).unwrap()[at] = value;
                    values.push((&fields[at].name[..], text));
                }
                let values = values.iter().map(|(name, text)| (*name, text.as_bytes()));
                packed.records().unwrap().set(id, values).unwrap();
            }
            let (layout, pages) = (packed.layout.as_ref().unwrap(), packed.bytes.pages());
            for (&id, expected) in &model {
                let place = layout.place(id).unwrap();
                let read = |bytes: &[u8]| -> Vec<_> {
                    layout.fields.iter().map(|it| as_number(it.read(bytes, place.bit + it.offset))).collect()
                };
                assert_eq!(&pages.with_bytes(place.first_byte, place.len, read), expected, "{kinds}");
            }
        }
    }
}

/// Narrows both the selection and the model by one random clause.
fn narrow(selection: &mut Selection, model: &mut Model, origin: u64, rng: &mut Rng) {
    match rng.u32(..4) {
        0 => {
            let (first, last) = (origin + rng.u64(..9000), origin + rng.u64(..150_000));
            selection.within(first, last);
            model.retain(|id, _| (first..=last).contains(id));
        }
        1 => {
            let mut ids = Bitmap::default();
            (0..rng.usize(..9000))
                .for_each(|_| _ = ids.insert(origin + (rng.u64(..200_000) >> rng.u32(..8))));
            model.retain(|id, _| ids.contains(*id));
            selection.among(ids);
        }
        _ => {
            let at = rng.usize(..selection.layout.fields.len());
            let field = selection.layout.fields[at].clone();
            let ((text, wanted), operator) =
                (draw(field.kind, rng), ["=", "!=", "<", "<=", ">", ">="][rng.usize(..6)]);
            selection
                .filter(&field.name, Comparison::parse(operator.as_bytes()).unwrap(), text.as_bytes())
                .unwrap();
            model.retain(|_, record| match (operator, record[at].map(|_| record[at].cmp(&wanted))) {
                ("!=", ordering) => ordering.is_none_or(|ordering| ordering.is_ne()),
                (_, ordering) => {
                    ordering.is_some_and(|it| operator.contains(['<', '=', '>'][(it as i8 + 1) as usize]))
                }
            });
        }
    }
}

#[test]
fn aggregates_match_the_model_in_every_layout() {
    let mut rng = Rng::with_seed(2);
    let layouts = [
        "u1",
        "enum3 i5",
        "enum8 real8:0:2",
        "i3 enum2 u6",
        "u8 i16 enum24 text1",
        "u3 u64 i64 text9 real20:-2:2",
        "u7 text4096 i2",
    ];
    for (kinds, origin) in layouts.into_iter().flat_map(|kinds| [(kinds, 0), (kinds, 1 << 40)]) {
        let (packed, all) = filled(kinds, origin, &mut rng);
        let layout = packed.layout.as_ref().unwrap();
        for clauses in [0, 1, 1, 1, 2, 3] {
            let (mut selection, mut model) = (Selection::all(&packed.bytes.pages(), layout), all.clone());
            (0..clauses).for_each(|_| narrow(&mut selection, &mut model, origin, &mut rng));
            let mut ids = Vec::new();
            select(&selection).for_each(&(0..=u64::MAX), usize::MAX, |id| ids.push(id));
            assert!(ids.iter().eq(model.keys()), "{kinds}");

            let from = rng.usize(..layout.fields.len());
            let mut expected = BTreeMap::new();
            model.values().for_each(|record| *expected.entry(record[from..].to_vec()).or_insert(0) += 1);
            let fields = &layout.fields[from..];
            let groups = count_by(&selection, fields, expected.len()).unwrap();
            assert!(groups.is_sorted_by(|left, right| left.count >= right.count));
            let found =
                groups.iter().map(|group| (group.values(fields).map(as_number).collect(), group.count));
            assert_eq!(found.collect::<BTreeMap<Vec<_>, _>>(), expected, "{kinds}");
            assert!(expected.is_empty() || count_by(&selection, fields, expected.len() - 1).is_none());

            if let Ok(Stats { count, sum, min, max }) = stats(&selection, &fields[0]) {
                let values = || model.values().filter_map(|record| record[from]);
                let expected = [Some(values().sum()), values().min(), values().max()];
                assert_eq!(
                    (count, [sum, min, max].map(as_number)),
                    (values().count() as u64, expected),
                    "{kinds}"
                );
            } else {
                assert!(matches!(fields[0].kind, Kind::Enum { .. } | Kind::Text { .. }));
            }
        }
    }
}

#[test]
fn the_estimate_counts_records_that_only_touch_a_page() {
    let layout = Layout::parse([(&b"a"[..], &b"text4096"[..]), (b"b", b"text4096")]).unwrap();
    let mut pages = Pages::default();
    (0..50).for_each(|id| pages.write(id << 20, b"x"));
    assert!(Selection::all(&pages, &layout).estimate_records() >= 50);
}
