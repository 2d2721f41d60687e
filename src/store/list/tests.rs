use std::collections::VecDeque;
use std::ops::ControlFlow;

use super::*;
use crate::store::format::{from_chunks, to_chunks};
use crate::store::samples::{SHAPES, field_of_shape};
use crate::store::simulated_host::SimulatedHost;

#[test]
fn random_edits_match_a_deque() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut list, mut model) = (List::default(), VecDeque::new());
    let mut host = SimulatedHost::start(1);
    for round in 0..90 {
        let (push_percent, left_percent) = (rng.u32(25..90), [0, 50, 100][round % 3]);
        for _ in 0..rng.usize(..12_000) >> rng.u32(..5) {
            host.tend_at_random(&mut list);
            let (value, left) =
                (field_of_shape(&mut rng, round / 3 % 2 * round % SHAPES), rng.u32(..100) < left_percent);
            if rng.u32(..100) < push_percent {
                list.push(if left { End::Left } else { End::Right }, Value::parse(&value));
                if left { model.push_front(value) } else { model.push_back(value) }
            } else if rng.u32(..9) == 0 && !model.is_empty() {
                let index = model.len() - 1 - (rng.usize(..model.len()) >> rng.u32(..12));
                list.for_each(index..index + 1, Direction::Ascending, |value| {
                    assert_eq!(value.to_vec(), model[index])
                });
                list.set(index, Value::parse(&value));
                model[index] = value;
            } else if rng.u32(..9) == 0 {
                let index = rng.usize(..=model.len());
                list.insert(index, Value::parse(&value));
                model.insert(index, value);
            } else if rng.u32(..150) == 0 && !model.is_empty() {
                let (wanted, most) = (model[rng.usize(..model.len())].clone(), rng.usize(1..4));
                let direction = if left { Direction::Ascending } else { Direction::Descending };
                let mut matches: Vec<usize> = (0..model.len()).filter(|&at| model[at] == wanted).collect();
                matches.sort_by_key(|&at| if left { at } else { !at });
                let mut found = Vec::new();
                let _ = list.try_for_each_match(Value::parse(&wanted), direction, usize::MAX, |at| {
                    found.push(at);
                    ControlFlow::Continue(())
                });
                assert_eq!(found, matches);
                matches.truncate(most);
                assert_eq!(list.remove_matches(Value::parse(&wanted), direction, most), matches.len());
                matches.sort_unstable();
                matches.into_iter().rev().for_each(|at| drop(model.remove(at)));
            } else if left == (round % 2 == 0) {
                assert_eq!(list.pop(End::Left, |value| value.to_vec()), model.pop_front());
            } else {
                assert_eq!(list.pop(End::Right, |value| value.to_vec()), model.pop_back());
            }
        }
        if round % 7 == 0 {
            let end = rng.usize(..=model.len());
            let start = rng.usize(..=end);
            list.trim(start..end);
            model = model.drain(start..end).collect();
        }
        if round % 11 == 0 && !model.is_empty() {
            list = from_chunks(&to_chunks(&list)).unwrap();
        }
        let mut found = VecDeque::new();
        list.for_each(0..list.len(), Direction::Descending, |value| found.push_front(value.to_vec()));
        assert!(found == model);
    }
}
