//! Coded tables against a plain model, through every coding and the changes between them.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::Sample;
use super::codebook::BLANK;
use crate::store::collection::Collection;
use crate::store::engine::{Cell, Direction, NEVER, Table};
use crate::store::format::{from_chunks, to_chunks};
use crate::store::hash::Hash;
use crate::store::list::{End, List};
use crate::store::samples::{any_field, document, field_of_shape};
use crate::store::simulated_host::SimulatedHost;
use crate::store::text::Scratch;
use crate::store::value::Value;

type Model = BTreeMap<u32, Vec<u8>>;
type Draw = fn(&mut Rng) -> Vec<u8>;

/// Kinds of data, each with the coding that it should get and the most that a row should then take.
const KINDS: [(&str, usize, Draw); 12] = [
    ("plain", 3, |rng| field_of_shape(rng, 0)),
    ("symbols", 22, |rng| document(rng, 1)),
    ("words", 1, |rng| rng.choice(["open", "closed", "lost", "404"]).unwrap().into()),
    ("zstd-dictionary", 190, |rng| document(rng, 12)),
    ("plain", 46, |rng| (0..40).map(|_| rng.u8(..)).collect()),
    ("decimal", 3, |rng| field_of_shape(rng, 13)),
    ("timestamp", 4, |rng| {
        format!("2026-03-01 {:02}:{:02}:00+02:00", rng.u32(..24), rng.u32(..60))
            .replace("-01", &format!("-{}", rng.u32(10..29)))
            .into()
    }),
    ("digits", 4, |rng| format!("{:07}", rng.u32(..2_000_000)).into()),
    ("tuple", 4, |rng| format!("v{}.{}.{}", rng.u32(..30), rng.u32(..90), rng.u32(..90)).into()),
    ("uuid", 20, |rng| field_of_shape(rng, 6).to_ascii_lowercase()),
    ("radix", 20, |rng| field_of_shape(rng, 17)),
    ("plain", 2, |rng| field_of_shape(rng, 20)),
];

fn write(hash: &mut Hash, id: u32, value: &[u8]) {
    hash.put(id.to_string().as_bytes(), Cell::lasting(Value::parse(value)));
}

fn fresh(model: &Model) -> Hash {
    let mut hash = Hash::default();
    write_all(&mut hash, model.iter());
    hash
}

/// As on a server: reviews go on between the writes, and end after the last.
fn write_all<'a>(hash: &mut Hash, rows: impl Iterator<Item = (&'a u32, &'a Vec<u8>)>) {
    let mut host = SimulatedHost::start(1);
    for (&id, value) in rows {
        write(hash, id, value);
        host.tend_at_random(hash);
    }
    host.settle(hash);
}

fn codings(hash: &Hash) -> BTreeSet<&'static str> {
    let mut names = BTreeSet::new();
    hash.values().describe(&mut |name| _ = names.insert(name));
    names
}

#[track_caller]
fn assert_same(hash: &Hash, model: &Model) {
    assert_eq!(hash.len(), model.len());
    for (id, value) in model {
        let (field, expected) = (id.to_string().into_bytes(), Some(Cell::lasting(Value::parse(value))));
        assert_eq!(hash.get(&field, &mut Scratch::new()), expected);
        assert_eq!(hash.values().decoded_len(hash.coded(&field).unwrap()), value.len());
    }
}

#[test]
fn each_kind_of_data_finds_its_coding_whatever_strays_it_has() {
    fastrand::seed(1);
    let mut rng = Rng::with_seed(1);
    for (coding, row_bytes, draw) in KINDS {
        let model: Model = (0..12_000)
            .map(|id| (id, if id % 1024 == 0 { b"7 \xff".into() } else { draw(&mut rng) }))
            .collect();
        let hash = fresh(&model);
        for hash in [from_chunks(&to_chunks(&hash)).unwrap(), hash.duplicate(), hash] {
            assert_same(&hash, &model);
            assert!(codings(&hash).contains(coding), "{coding}: {:?}", codings(&hash));
            assert!(hash.heap_bytes() <= row_bytes * model.len(), "{coding}: {}", hash.heap_bytes());
        }
    }
}

#[test]
fn a_search_finds_equal_values_in_every_coding_and_no_others() {
    fastrand::seed(5);
    let mut rng = Rng::with_seed(5);
    let alone: Draw = |rng| document(rng, 200);
    for (draw, rows) in KINDS.map(|(_, _, draw)| (draw, 6000)).into_iter().chain([(alone, 20)]) {
        let (mut list, mut model) = (List::default(), Vec::new());
        for _ in 0..rows {
            model.push(if rng.u32(..50) == 0 { any_field(&mut rng) } else { draw(&mut rng) });
            list.push(End::Right, Value::parse(&model[model.len() - 1]));
        }
        for turn in 0..60 {
            // zstd's contexts are new in some searches, and much used in others.
            if turn % 2 == 0 {
                super::Job::rest();
            }
            let wanted = if turn % 4 == 3 { draw(&mut rng) } else { model[rng.usize(..rows)].clone() };
            let mut found = Vec::new();
            let _ = list.try_for_each_match(Value::parse(&wanted), Direction::Ascending, usize::MAX, |at| {
                found.push(at);
                std::ops::ControlFlow::Continue(())
            });
            assert!(found.into_iter().eq((0..rows).filter(|&at| model[at] == wanted)));
        }
    }
}

#[test]
fn changing_data_ends_near_a_fresh_load_and_leaves_no_dictionary_behind() {
    fastrand::seed(2);
    let (mut rng, mut hash, mut model) = (Rng::with_seed(2), Hash::default(), Model::new());
    for (coding, _, draw) in KINDS {
        let mut ids: Vec<u32> = (0..9000).collect();
        rng.shuffle(&mut ids);
        let mut host = SimulatedHost::start(2);
        for id in ids {
            host.tend_at_random(&mut hash);
            let field = id.to_string().into_bytes();
            if rng.u32(..10) == 0 {
                assert_eq!(hash.remove(&field).is_some(), model.remove(&id).is_some());
            } else {
                let value = draw(&mut rng);
                write(&mut hash, id, &value);
                hash.set_deadline(&field, NEVER);
                model.insert(id, value);
            }
        }
        host.settle(&mut hash);
        assert_same(&hash, &model);
        let (bytes, fresh_bytes) = (hash.heap_bytes(), fresh(&model).heap_bytes());
        assert!(
            bytes <= fresh_bytes * 13 / 10 + 4096,
            "{coding}: {bytes} {fresh_bytes} {:?}",
            codings(&hash)
        );
        assert!(coding != "plain" || hash.values().learned_bytes() == 0, "{:?}", codings(&hash));
    }
}

#[test]
fn short_texts_over_long_values_end_near_a_fresh_load() {
    // The size decides how long before the end the last window closes.
    for rows in [9000, 12_000, 20_000, 23_000, 27_000] {
        fastrand::seed(7);
        let mut rng = Rng::with_seed(7);
        let mut hash = fresh(&(0..rows).map(|id| (id, (0..100).map(|_| rng.u8(..)).collect())).collect());
        let model: Model = (0..rows).map(|id| (id, place_name(&mut rng, 0)[..9].to_vec())).collect();
        write_all(&mut hash, model.iter());
        assert_same(&hash, &model);
        let (bytes, fresh_bytes) = (hash.heap_bytes(), fresh(&model).heap_bytes());
        assert!(bytes <= fresh_bytes * 11 / 10 + 4096, "{rows}: {bytes} against {fresh_bytes}");
    }
}

#[test]
fn a_queue_of_mixed_values_matches_its_model_and_ends_with_nothing_learned() {
    fastrand::seed(3);
    let (mut rng, mut list, mut model) =
        (Rng::with_seed(3), List::default(), std::collections::VecDeque::new());
    let mut host = SimulatedHost::start(3);
    for step in 0..60_000 {
        host.tend_at_random(&mut list);
        let value = if rng.u32(..40) == 0 { any_field(&mut rng) } else { KINDS[step / 5000].2(&mut rng) };
        list.push(End::Right, Value::parse(&value));
        model.push_back(value);
        if model.len() > 4000 {
            assert_eq!(list.pop(End::Left, |value| value.to_vec()), model.pop_front());
        }
    }
    let mut expected = model.iter();
    list.for_each(0..list.len(), Direction::Ascending, |value| {
        assert_eq!(&value.to_vec(), expected.next().unwrap())
    });
    list.trim(0..0);
    host.settle(&mut list);
    assert_eq!(list.values().learned_bytes(), 0);
}

/// A name in one of many made-up languages, each with syllables of its own.
fn place_name(rng: &mut Rng, language: u32) -> Vec<u8> {
    let syllable = |_| {
        let mut letters = Rng::with_seed(u64::from(language) << 8 | rng.u64(..60));
        [(); 3].map(|()| letters.lowercase() as u8)
    };
    (0..5).flat_map(syllable).chain(*b", a place").collect()
}

#[test]
fn symbols_stay_with_the_stretch_that_they_suit_while_it_has_rows_enough() {
    fastrand::seed(4);
    let mut rng = Rng::with_seed(4);
    let mut model: Model = (0..160_000).map(|id| (id, place_name(&mut rng, id / 20_000))).collect();
    let one_table = fresh(&model.iter().take(10_000).map(|(&id, name)| (id, name.clone())).collect());
    let tables = |hash: &Hash| hash.values().learned_bytes() / (one_table.values().learned_bytes() * 9 / 10);
    let mut hash = fresh(&model);
    assert_same(&hash, &model);
    assert!((2..=5).contains(&tables(&hash)), "{}", tables(&hash));

    // In random order no stretch has symbols of its own.
    let (mut ids, mut shuffled): (Vec<u32>, _) = (model.keys().copied().collect(), Hash::default());
    rng.shuffle(&mut ids);
    write_all(&mut shuffled, ids.iter().map(|id| (id, &model[id])));
    assert!(hash.heap_bytes() < shuffled.heap_bytes(), "{} {}", hash.heap_bytes(), shuffled.heap_bytes());

    for id in &ids[4000..] {
        assert_eq!(hash.remove(id.to_string().as_bytes()).is_some(), model.remove(id).is_some());
    }
    assert_same(&hash, &model);
    assert_eq!(tables(&hash), 1);
}

#[test]
fn the_long_tail_that_a_list_of_words_has_no_room_for_is_compressed() {
    fastrand::seed(6);
    let mut rng = Rng::with_seed(6);
    // A few are very popular, and one in seven occurs about once.
    let mut draw = || match rng.u32(..7) {
        0 => document(&mut rng, 1),
        _ => document(&mut Rng::with_seed(rng.u64(..1000) >> rng.u32(..6)), 1),
    };
    let model: Model = (0..100_000).map(|id| (id, draw())).collect();
    let hash = fresh(&model);
    assert_same(&hash, &model);
    assert!(codings(&hash).is_superset(&["words", "symbols"].into()), "{:?}", codings(&hash));
    assert!(hash.heap_bytes() < 10 * model.len(), "{}", hash.heap_bytes());
}

#[test]
fn values_that_recur_at_a_fixed_distance_do_not_pass_for_few() {
    for rows in (16_000..18_000).step_by(50) {
        let mut table = Table::default();
        table.append_numbers(&(0..rows).map(|id| id % (rows / 2)).collect::<Vec<_>>());
        let mut sample = Sample::default();
        while !sample.draw_some(&table, &BLANK) {}
        // A fair quarter of the rows has both of a sixteenth of the pairs.
        let repeats = sample.numbers.len() - sample.numbers.iter().collect::<BTreeSet<_>>().len();
        assert!((200..900).contains(&repeats), "{rows}: {repeats}");
    }
}
