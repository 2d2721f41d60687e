//! Bitmaps against a `BTreeSet`.

use std::collections::BTreeSet;

use fastrand::Rng;
use roaring::RoaringTreemap;

use super::portable::{Width, export, import};
use super::*;
use crate::store::format::{from_chunks, to_chunks};

fn members(bitmap: &Bitmap) -> BTreeSet<u64> {
    let mut found = Vec::new();
    bitmap.for_each(&(0..=u64::MAX), usize::MAX, |member| found.push(member));
    assert!(found.is_sorted() && found.len() as u64 == bitmap.len());
    found.into_iter().collect()
}

/// Reaches blocks of a few members, arrays, bitsets, runs and full blocks, at both ends of the range.
fn random_pair(seed: u64) -> (Bitmap, BTreeSet<u64>) {
    let mut rng = Rng::with_seed(seed);
    let (mut bitmap, mut model) = (Bitmap::default(), BTreeSet::new());
    for step in 0..30_000 {
        let spread = [9000, 140_000, 1 << 24, u64::MAX][rng.usize(..8).saturating_sub(4)];
        let member = if rng.u32(..20) == 0 { u64::MAX - rng.u64(..spread) } else { rng.u64(..spread) };
        let length = [0, 5, 300, 140_000][rng.usize(..4)];
        let range = member..=member.saturating_add(rng.u64(0..=length));
        let inside = |model: &BTreeSet<u64>| model.range(range.clone()).count() as u64;
        match rng.u32(..6000) {
            0 => assert_eq!(bitmap.insert_range(&range), range.filter(|&id| model.insert(id)).count() as u64),
            1 => assert_eq!(bitmap.remove_range(&range), range.filter(|id| model.remove(id)).count() as u64),
            2 => {
                bitmap.flip_range(&range);
                range.for_each(|id| assert!(model.remove(&id) || model.insert(id)));
            }
            3..20 => assert_eq!(bitmap.count_range(&range), inside(&model)),
            20..600 if model.contains(&member) => {
                assert_eq!(bitmap.select(bitmap.count_below(member)), Some(member))
            }
            20..900 => assert_eq!(bitmap.contains(member), model.contains(&member)),
            roll if (roll < 1500) == (step < 20_000) => {
                assert_eq!(bitmap.remove(member), model.remove(&member))
            }
            _ => assert_eq!(bitmap.insert(member), model.insert(member)),
        }
    }
    (bitmap, model)
}

#[test]
fn edits_algebra_and_formats_match_the_model() {
    let pool: Vec<_> = (0..5).map(random_pair).collect();
    for (bitmap, model) in &pool {
        assert_eq!(&members(bitmap), model);
        assert_eq!(&members(&from_chunks(&to_chunks(bitmap)).unwrap()), model);
        let bytes = export(bitmap, Width::Bits64).unwrap();
        assert_eq!(&members(&import(&bytes, Width::Bits64).unwrap()), model);
        assert!(RoaringTreemap::deserialize_from(bytes.as_slice()).unwrap().iter().eq(model.iter().copied()));
    }
    for operation in [Operation::Intersection, Operation::Union, Operation::Difference, Operation::Xor] {
        for picks in [&[0][..], &[0, 1], &[2, 2], &[4, 3, 1], &[1, 2, 2, 1, 2]] {
            let expected =
                picks[1..].iter().fold(pool[picks[0]].1.clone(), |so_far, &next| match operation {
                    Operation::Intersection => &so_far & &pool[next].1,
                    Operation::Union => &so_far | &pool[next].1,
                    Operation::Difference => &so_far - &pool[next].1,
                    Operation::Xor => &so_far ^ &pool[next].1,
                });
            let sets: Vec<&Bitmap> = picks.iter().map(|&pick| &pool[pick].0).collect();
            assert_eq!(members(&combine(operation, &sets)), expected);
            assert_eq!(count(operation, &sets, u64::MAX), expected.len() as u64);
        }
    }
}

#[test]
fn an_array_stays_within_a_size_class_of_its_members() {
    use crate::store::sparse_map::Item;
    let (mut rng, mut block) = (Rng::with_seed(1), Block::default());
    for step in 0..8000 {
        let member = if step < 4000 { rng.u16(..) } else { block.select(0).unwrap_or(0) };
        let _ = if step < 4000 { block.insert(member) } else { block.remove(member) };
        assert!(block.heap_bytes() <= 32 + block.len() as usize * 5 / 2);
    }
}

#[test]
fn members_added_one_by_one_become_runs() {
    let mut bitmap = Bitmap::default();
    (1000..200_000).filter(|id| id % 5000 != 0).for_each(|id| assert!(bitmap.insert(id)));
    assert!(bitmap.total_bytes() < 1200, "{}", bitmap.total_bytes());
}
