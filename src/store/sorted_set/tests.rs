//! The order of keys against that of numbers and bytes, and the set against a sorted vector.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::store::format::{from_chunks, to_chunks};
use crate::store::samples::{Impatient, any_field};

fn any_score(rng: &mut Rng) -> f64 {
    let near_a_power = 2f64.powi(rng.i32(0..66)) + f64::from(rng.i8(-4..5)) / 2.0;
    let odd_bits = Some(f64::from_bits(rng.u64(..))).filter(|score| !score.is_nan()).unwrap_or(5e-324);
    let decimal =
        f64::from(rng.u8(..)) / 10f64.powi(rng.i32(0..9)) + [0.0, 0.0, 1.7e9, 4.4e13][rng.usize(..4)];
    let choices = [0.0, f64::INFINITY, near_a_power, odd_bits, rng.f64(), f64::from(rng.u8(..))];
    let magnitude = rng
        .choice([choices, [decimal, decimal.next_up(), decimal.next_down(), decimal, 4.5e13, 0.5]].concat())
        .unwrap();
    if rng.bool() { magnitude } else { -magnitude }
}

#[test]
fn keys_sort_as_their_scores_and_members_do() {
    let mut rng = Rng::with_seed(1);
    let mut draw = || {
        let short: Vec<u8> = (0..rng.usize(..5)).map(|_| b"\0/019:xy\xff"[rng.usize(..9)]).collect();
        (if rng.bool() { 0.0 } else { any_score(&mut rng) }, short)
    };
    for _ in 0..200_000 {
        let (left, right, mut member) = (draw(), draw(), crate::store::text::Scratch::new());
        let keys = [&left, &right].map(|(score, member)| order::encode(*score, member));
        assert_eq!(keys[0].partial_cmp(&keys[1]), left.partial_cmp(&right), "{left:?} {right:?}");
        let (score, len) = order::decode(&keys[0], &mut member, 0);
        assert_eq!((score, member[..len].to_vec()), left);
    }
}

#[test]
fn long_ranges_of_ids_come_back_beside_other_members() {
    let mut rng = Rng::with_seed(4);
    for (first_id, scores, odd_share) in [(0, 100_000, 0), (0, 1, 0), (10u64.pow(15), 1, 0), (0, 50, 100)] {
        let (mut set, mut model) = (SortedSet::default(), Vec::new());
        for id in first_id..first_id + 3000 {
            let (score, is_odd) = (f64::from(rng.u32(..scores)), rng.u32(..1000) < odd_share);
            let entry = match rng.u32(..3) {
                _ if !is_odd => (score, id.to_string()),
                0 => (-score, id.to_string()),
                1 => (score + 0.5, id.to_string()),
                _ => (score, format!("{id}x")),
            };
            set.add(entry.1.as_bytes(), entry.0);
            model.push(entry);
        }
        model.sort_by(|left, right| left.partial_cmp(right).unwrap());
        let mut expected = model.iter().map(|(score, member)| (score.to_bits(), member.as_bytes()));
        set.for_each(0..set.len(), Direction::Ascending, |member, score| {
            assert_eq!(Some((score.to_bits(), member)), expected.next());
        });
        assert_eq!(expected.next(), None);
    }
}

#[test]
fn random_edits_match_the_model() {
    let mut rng = Rng::with_seed(2);
    let (mut set, mut model) = (SortedSet::default(), BTreeMap::new());
    for round in 0..60 {
        // Most rounds stay around the size at which the second table comes and goes.
        for _ in 0..if round > 48 { 3000 } else { 70 } {
            let (member, score) =
                (any_field(&mut rng), if round % 3 == 0 { 7.0 } else { any_score(&mut rng) });
            // Long members that share more or less of their starts, or are the start of another.
            let long = [
                vec![b'7'; rng.usize(46..53)],
                (0..rng.usize(..5)).map(|_| b"7a/"[rng.usize(..3)]).collect(),
            ]
            .concat();
            let member = if rng.u32(..5) == 0 { long } else { member };
            let known = rng.choice(model.keys().take(200).cloned().collect::<Vec<Vec<u8>>>());
            let member = known.filter(|_| rng.u32(..3) == 0).unwrap_or(member);
            if rng.u32(..4) == 0 {
                assert_eq!(set.remove(&member), model.remove(&member).is_some());
            } else {
                let adds = rng.bool();
                let old = if adds { set.add(&member, score) } else { set.score(&member) };
                assert_eq!(old.map(f64::to_bits), model.get(&member).copied().map(f64::to_bits));
                if !adds || old.is_some() {
                    set.set(&member, old, score);
                }
                model.insert(member, score);
            }
        }
        assert!(std::iter::successors(Some(0), |&cursor| set.relocate(cursor, &mut Impatient)).count() < 999);
        set = if round % 2 == 0 { from_chunks(&to_chunks(&set)).unwrap() } else { set };
        let mut sorted: Vec<(f64, Vec<u8>)> =
            model.iter().map(|(member, score)| (*score, member.clone())).collect();
        sorted.sort_by(|left, right| left.partial_cmp(right).unwrap());
        let mut expected = sorted.iter().enumerate().rev();
        set.for_each(0..set.len(), Direction::Descending, |member, score| {
            let (rank, entry) = expected.next().unwrap();
            assert_eq!((score.to_bits(), member), (entry.0.to_bits(), &entry.1[..]));
            assert_eq!(set.rank(member), Some((rank, score)));
        });
        assert!(expected.next().is_none());
        for (score, member) in sorted.iter().step_by(7) {
            let bound = (*score, member[..member.len().saturating_sub(rng.usize(..3))].to_vec());
            assert_eq!(set.rank_below(bound.0, &bound.1), sorted.partition_point(|entry| *entry < bound));
        }
        let (min, max) = (Bound::Excluded(any_score(&mut rng)), Bound::Included(any_score(&mut rng)));
        set.remove_range(set.ranks_by_score(min, max));
        model.retain(|_, score| !std::ops::RangeBounds::contains(&(min, max), score));
        assert_eq!(set.len(), model.len());
    }
}
