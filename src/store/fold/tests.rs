use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::samples::{content, name};
use super::*;
use crate::store::simulated_host::SimulatedHost;
use crate::store::slots::{SLOTS, slot_of};

type Model = BTreeMap<Vec<u8>, Content>;

fn reloaded(fold: Fold) -> Fold {
    let mut chunks = Vec::new();
    stored::save(&Folds::from([(3, fold)]), &mut |chunk| chunks.push(chunk.to_vec()));
    let mut chunks = chunks.into_iter();
    stored::load(&mut |chunk| chunks.next().map(|next| chunk.extend(next)).is_some())
        .unwrap()
        .remove(&3)
        .unwrap()
}

fn assert_holds(fold: &Fold, model: &Model) {
    let mut found = Model::new();
    fold.kinds().for_each(|kind| {
        kind.for_each(|name, content| {
            let mut content = content.clone();
            content.mark = model[name].mark;
            assert!(found.insert(name.into(), content).is_none());
        })
    });
    assert!(found == *model && fold.len() == model.len());
    let expiring = model.values().filter(|content| content.deadline != NEVER).count();
    assert_eq!(fold.kinds().map(|kind| kind.expiring).sum::<usize>(), expiring);
}

fn assert_finds_slot(fold: &Fold, model: &Model, slot: u16) {
    let (mut place, mut found) = (Some(Place::default()), Vec::new());
    while let Some(from) = place {
        place = fold.walk(&from, 2, Wanted { slot: Some(slot), ..Wanted::default() }, |name, listed| {
            found.extend((listed == Listed::Key).then(|| name.to_vec()))
        });
    }
    found.sort();
    assert!(found.iter().eq(model.keys().filter(|name| slot_of(name) == slot)));
    assert_eq!(fold.keys_in_slot(slot), found.len());
}

#[test]
fn ids_of_every_shape_are_found_by_their_slot() {
    let (mut fold, mut model, mut rng) = (Fold::new(true), Model::new(), Rng::with_seed(1));
    for _ in 0..6000 {
        let id = match rng.u8(..7) {
            0 | 1 => (rng.i64(..) >> rng.u8(..64)).to_string(),
            2 => uuid(&mut rng),
            3 => std::net::Ipv4Addr::from(rng.u32(..)).to_string(),
            4 => format!("{:x}", rng.u128(..) >> rng.u8(..128)),
            5 => (0..rng.usize(..300)).map(|_| rng.alphanumeric()).collect(),
            _ => format!("0{}:{}", rng.u8(..), rng.u16(..)),
        };
        let name = if rng.bool() { id } else { format!("{{{}}}:{id}", rng.u8(..2)) }.into_bytes();
        fold.take(&name, None, Remains::default());
        fold.put(&name, model.entry(name.clone()).or_insert_with(|| content(0, &mut rng)));
    }
    let loose_bytes = fold.heap_bytes();
    while fold.wants_refill() {
        fold.refill_some();
    }
    assert!(fold.heap_bytes() < loose_bytes);
    let fold = reloaded(fold);
    assert_holds(&fold, &model);
    let slots: BTreeSet<_> =
        model.keys().step_by(40).map(|name| slot_of(name)).chain([0, SLOTS - 1]).collect();
    slots.into_iter().for_each(|slot| assert_finds_slot(&fold, &model, slot));
}

fn assert_reads_in_place(fold: &Fold, row: Row, key: &Content) {
    let mut read = Content::default();
    fold.read(row, &mut read);
    read.mark = key.mark;
    assert_eq!(read, *key);
    if key.content_type == ContentType::Hash {
        let (fields, mut values) =
            (key.pairs().map(|(field, _)| field).chain([&b""[..], b"none"]), Vec::new());
        let value_of =
            |wanted: &[u8]| key.pairs().find(|&(field, _)| field == wanted).map(|(_, it)| it.to_vec());
        let fields: Vec<_> = fields.collect();
        fold.read_fields(row, fields.iter().copied(), &mut read, |value| {
            values.push(value.map(|it| it.to_vec()))
        });
        assert_eq!(values, fields.into_iter().map(value_of).collect::<Vec<_>>());
    }
}

#[test]
fn the_coldest_keys_go_first_and_only_those_that_may() {
    for needs_deadline in [false, true] {
        let (mut fold, mut rng, mut counts) = (Fold::default(), Rng::with_seed(1), BTreeMap::new());
        fold.measure_by(Measure::Frequency { decay_millis: 0 }, 0);
        for (shape, id) in (0..3).flat_map(|shape| (0..3000).map(move |id| (shape, id))) {
            let (mut content, count) = (content(shape, &mut rng), rng.i64(0..100));
            content.deadline = if rng.u8(..50) == 0 { 1000 + id } else { NEVER };
            content.mark = fold.mark_for(Usage::Count(count), 0);
            fold.put(&name(shape, id), &content);
            counts.extend((!needs_deadline || content.deadline != NEVER).then(|| (name(shape, id), count)));
        }
        let warmth =
            |usage, _| if let Usage::Count(count) = usage { count } else { panic!("it has a count") };
        let (mut folds, mut evicted) = (Folds::from([(0, fold)]), Vec::new());
        while let Some(coldest) =
            coldest::coldest(&mut folds, &coldest::Ranking { needs_deadline, warmth, now: 0 })
        {
            for name in coldest.names {
                assert!(folds.get_mut(&0).unwrap().take(&name, None, Remains::default()));
                evicted.push(counts.remove(&name).unwrap());
            }
        }
        assert!(counts.is_empty());
        let first_third = &evicted[..evicted.len() / 3];
        assert!(first_third.iter().filter(|&&count| count > 60).count() <= first_third.len() / 20);
    }
}

#[test]
fn a_fold_agrees_with_a_map_and_a_walk_misses_nothing() {
    for seed in 0..4 {
        let (mut rng, mut host) = (Rng::with_seed(seed), SimulatedHost::start(seed));
        let (mut fold, mut model, mut taken) = (Fold::new(seed >= 2), Model::new(), Content::default());
        let (mut place, mut unlisted) = (Place::default(), BTreeSet::new());
        fold.measure_by(if seed == 0 { Measure::Nothing } else { Measure::Frequency { decay_millis: 0 } }, 0);
        for step in 0..12_000 {
            let (shape, id) = (rng.usize(..), rng.u64(..400));
            let name = name(shape, id);
            let row = fold.find(&name);
            assert_eq!(
                row.map(|it| (it.deadline, it.content_type)),
                model.get(&name).map(|it| (it.deadline, it.content_type))
            );
            if let Some((row, key)) = row.zip(model.get_mut(&name)) {
                assert_reads_in_place(&fold, row, key);
                fold.touch(row, 0, |_| Usage::Count(step % 9));
                key.mark = fold.mark_for(Usage::Count(step % 9), 0);
            }
            let is_taken = fold.take(&name, Some(&mut taken), Remains { trace: Some(0), row: rng.bool() });
            assert_eq!(is_taken.then_some(&taken), model.remove(&name).as_ref());
            if rng.u8(..4) > 0 {
                let shape = if rng.u8(..20) == 0 { rng.usize(..) } else { shape };
                let mut content =
                    if is_taken && rng.bool() { taken.clone() } else { content(shape, &mut rng) };
                content.deadline = if rng.u8(..8) == 0 { rng.u64(1..1000) } else { content.deadline };
                content.mark = fold.mark_for(Usage::Count(rng.i64(0..4)), 0);
                fold.put(&name, &content);
                model.insert(name, content);
            } else if rng.bool() {
                fold.forget_row(&name);
            }
            assert_eq!(fold.len(), model.len());
            assert!(fold.random_key().is_none_or(|(name, deadline)| model[&name].deadline == deadline));
            if step % 64 == 0 {
                let at = rng.usize(..fold.kinds.len());
                fold.kinds[at].refill_some();
            }
            host.tend_at_random(&mut fold);
            if step % 8 == 0 {
                let next = fold.walk(&place, rng.usize(1..20), Wanted::default(), |name, listed| {
                    assert!(listed == Listed::Trace || model.contains_key(name));
                    unlisted.remove(name);
                });
                let rank = next.as_ref().map_or(0, |next| fold.rank_of(next));
                assert!(fold.place_at(rank).is_none_or(|guess| fold.rank_of(&guess) >= rank));
                if next.is_none() {
                    assert_eq!(std::mem::replace(&mut unlisted, model.keys().cloned().collect()).len(), 0);
                    fold.forget_traces();
                }
                place = next.unwrap_or_default();
            }
        }
        assert!(fold.has_stale_rows());
        assert_holds(&fold, &model);
        if fold.has_slots() {
            model.keys().step_by(7).for_each(|name| assert_finds_slot(&fold, &model, slot_of(name)));
        }
        let mut fold = if seed % 2 == 0 { fold } else { reloaded(fold) };
        assert_holds(&fold, &model);
        if seed == 1 {
            let unslotted = std::mem::replace(&mut fold, Fold::new(true));
            fold.absorb(unslotted);
        }
        let live = fold.first_live_name(500).unwrap();
        assert!(model[&live].deadline >= 500);
        while fold.earliest_deadline() <= 500 {
            for name in fold.some_due_names(500) {
                assert!(
                    fold.take(&name, None, Remains::default())
                        && model.remove(&name).unwrap().deadline <= 500
                );
            }
        }
        assert!(model.values().all(|content| content.deadline > 500));
        for (name, content) in &model {
            assert!(fold.take(name, Some(&mut taken), Remains::default()) && taken == *content);
        }
        fold.forget_traces();
        assert!(fold.is_vacant() && fold.kinds.len() == 1);
    }
}

/// The outlines of the kinds that so many strings of each name end up in, and the bytes for each key.
fn learned(each: u64, names: &[fn(u64, &mut Rng) -> Vec<u8>]) -> (Vec<String>, usize) {
    let (mut fold, mut rng, mut content) = (Fold::default(), Rng::with_seed(1), Content::default());
    content.restart(ContentType::String, NEVER);
    content.push(b"1");
    for (id, name) in (0..each).flat_map(|id| names.iter().map(move |name| (id, name))) {
        fold.put(&name(id, &mut rng), &content);
    }
    fold.settle();
    let large = fold.kinds().filter(|kind| kind.len() as u64 > each / 4);
    let mut outlines: Vec<_> = large.map(|kind| kind.outline().escape_ascii().to_string()).collect();
    outlines.sort();
    (outlines, fold.heap_bytes() / fold.len())
}

#[test]
fn names_as_applications_write_them_keep_little_but_their_ids() {
    type Case = (&'static [fn(u64, &mut Rng) -> Vec<u8>], &'static [&'static str], usize);
    let cases: [Case; 7] = [
        (
            &[|_, rng| {
                format!(":1:views.cache_page..GET.{:032x}.{:032x}.en-us.UTC", rng.u128(..), rng.u128(..))
                    .into()
            }],
            &[":1:views.cache_page..GET.*.en-us.UTC"],
            35,
        ),
        (
            &[|_, rng| format!("page.{:032x}.d41d8cd98f00b204e9800998ecf8427e.UTC", rng.u128(..)).into()],
            &["page.*.d41d8cd98f00b204e9800998ecf8427e.UTC"],
            18,
        ),
        (
            &[|n, _| format!("bull:mail:{n}").into(), |n, _| format!("bull:mail:{n}:logs").into()],
            &["bull:mail:*", "bull:mail:*:logs"],
            1,
        ),
        (
            &[|_, rng| [b"\x01u", &rng.u64(..).to_be_bytes()[..], b"\x02profile"].concat()],
            &["\\x01u*\\x02profile"],
            10,
        ),
        (&[|n, _| [b"user\0", &(n * 9).to_be_bytes()[..], b"\0profile"].concat()], &["user*\\x00profile"], 3),
        (&[|_, rng| format!("rq:job:{}:dependents", uuid(rng)).into()], &["rq:job:*:dependents"], 18),
        (
            &[|_, rng| {
                (0..3)
                    .flat_map(|_| [rng.lowercase(), rng.lowercase(), rng.lowercase(), ':'])
                    .collect::<String>()
                    .into()
            }],
            &["*"],
            13,
        ),
    ];
    for (names, outlines, most_bytes) in cases {
        let (found, bytes) = learned(8000, names);
        assert!(found == outlines && bytes <= most_bytes, "{found:?} in {bytes} bytes");
    }
}

fn uuid(rng: &mut Rng) -> String {
    format!(
        "{:08x}-{:04x}-4{:03x}-{:04x}-{:012x}",
        rng.u32(..),
        rng.u16(..),
        rng.u16(..1 << 12),
        rng.u16(..),
        rng.u64(..1 << 48)
    )
}

#[test]
fn hashes_whose_fields_are_ids_are_packed() {
    let (mut fold, mut rng, mut hash) = (Fold::default(), Rng::with_seed(1), Content::default());
    for id in 0..3000 {
        hash.restart(ContentType::Hash, NEVER);
        (0..10).for_each(|_| {
            [&*rng.u32(..1 << 27).to_string(), "1"]
                .map(str::as_bytes)
                .into_iter()
                .for_each(|item| hash.push(item))
        });
        fold.put(format!("cart:{id}").as_bytes(), &hash);
    }
    fold.settle();
    assert!(fold.heap_bytes() < 3000 * 70, "{}", fold.heap_bytes());
}

#[test]
fn keys_that_are_written_one_owner_after_another_come_to_share_a_kind() {
    let (outlines, bytes) =
        learned(20_000, &[|n, _| format!("room:{}:message:{}", 1000 + n / 100, n % 100).into()]);
    assert!(outlines == ["room:*"] && bytes <= 2, "{outlines:?} in {bytes} bytes");
}
