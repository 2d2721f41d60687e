use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::samples::{content, name};
use super::*;
use crate::store::simulated_host::SimulatedHost;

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
        kind.for_each(|name, content| assert!(found.insert(name.into(), content.clone()).is_none()))
    });
    assert!(found == *model && fold.len() == model.len());
    let expiring = model.values().filter(|content| content.deadline != NEVER).count();
    assert_eq!(fold.kinds().map(|kind| kind.expiring).sum::<usize>(), expiring);
}

#[test]
fn a_fold_agrees_with_a_map_and_a_walk_misses_nothing() {
    for seed in 0..4 {
        let (mut rng, mut host) = (Rng::with_seed(seed), SimulatedHost::start(seed));
        let (mut fold, mut model, mut taken) = (Fold::default(), Model::new(), Content::default());
        let (mut place, mut unlisted) = (Place::default(), BTreeSet::new());
        for step in 0..12_000 {
            let (shape, id) = (rng.usize(..), rng.u64(..400));
            let name = name(shape, id);
            assert_eq!(fold.find(&name), model.get(&name).map(|it| (it.deadline, it.content_type)));
            assert_eq!(fold.take(&name, &mut taken, Some(0)).then_some(&taken), model.remove(&name).as_ref());
            if rng.u8(..4) > 0 {
                let content = content(if rng.u8(..20) == 0 { rng.usize(..) } else { shape }, &mut rng);
                fold.put(&name, &content);
                model.insert(name, content);
            }
            host.tend_at_random(&mut fold);
            if step % 8 == 0 {
                let next = fold
                    .walk(&place, rng.usize(1..20), Wanted::default(), |name, _| _ = unlisted.remove(name));
                let rank = next.as_ref().map_or(0, |next| fold.rank_of(next));
                assert!(fold.place_at(rank).is_none_or(|guess| fold.rank_of(&guess) >= rank));
                if next.is_none() {
                    assert_eq!(std::mem::replace(&mut unlisted, model.keys().cloned().collect()).len(), 0);
                    fold.forget_traces();
                }
                place = next.unwrap_or_default();
            }
        }
        assert_holds(&fold, &model);
        let mut fold = reloaded(fold);
        assert_holds(&fold, &model);
        let live = fold.first_live_name(500).unwrap();
        assert!(model[&live].deadline >= 500);
        while fold.earliest_deadline() <= 500 {
            for name in fold.some_due_names(500) {
                assert!(fold.take(&name, &mut taken, None) && model.remove(&name).unwrap().deadline <= 500);
            }
        }
        assert!(model.values().all(|content| content.deadline > 500));
        model.keys().for_each(|name| assert!(fold.take(name, &mut taken, None)));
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
