//! The table against a `BTreeMap`.

// The model holds plain cells, which the released wrappers take and give.
#![allow(deprecated)]

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::store::field::with_key;
use crate::store::samples::{Impatient, SHAPES, any_field, field_of_shape};
use crate::store::value::Value;

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Deadline)>;

fn cell((value, deadline): &(Vec<u8>, Deadline)) -> Cell<'_> {
    Cell { value: Value::parse(value), deadline: *deadline }
}

fn assert_same(table: &Table, model: &Model) {
    assert_eq!((table.len(), table.is_empty()), (model.len(), model.is_empty()));
    let mut expected = model.iter().enumerate();
    table.for_each(0..table.len(), |key, found| {
        let (rank, (model_key, row)) = expected.next().unwrap();
        assert_eq!((key, found), (model_key.as_slice(), cell(row)));
        assert_eq!((table.get(key), table.cell_at(rank)), (Some(found), Some(found)));
        assert_eq!(table.rank(key), Ok(rank));
    });
    assert!(expected.next().is_none());
    let deadlines = || model.values().map(|row| row.1).enumerate();
    let now =
        deadlines().map(|(_, deadline)| deadline).filter(|&deadline| deadline != NEVER).nth(3).unwrap_or(0);
    let mut due = Vec::new();
    let _ = table.try_for_each_due(now, &mut |rank| {
        due.push(rank);
        std::ops::ControlFlow::Continue(())
    });
    assert!(deadlines().filter(|(_, deadline)| *deadline <= now).map(|(rank, _)| rank).eq(due));
    assert!(deadlines().all(|(_, deadline)| table.earliest_deadline() <= deadline));
}

/// Draws rows whose shapes depend on the seed, so that some runs are uniform and some mixed.
struct Workload {
    rng: Rng,
    seed: usize,
    next: i64,
}

impl Workload {
    fn bytes(&mut self, shape: usize) -> Vec<u8> {
        let stray = self.seed.is_multiple_of(3) && self.rng.usize(..40) == 0;
        if stray || shape >= SHAPES { any_field(&mut self.rng) } else { field_of_shape(&mut self.rng, shape) }
    }

    fn key(&mut self) -> Vec<u8> {
        let shape = self.seed % (SHAPES + 5);
        let field = match shape.checked_sub(SHAPES + 1) {
            Some(order) if self.rng.usize(..10) > 0 => {
                self.next += [1, -1, self.rng.i64(1..9), -self.rng.i64(1..999)][order];
                self.next.to_string().into()
            }
            Some(_) => (self.next + self.rng.i64(-500..500)).to_string().into(),
            None => self.bytes(shape),
        };
        // Some runs use the bytes as they are, to reach empty keys and keys that are prefixes of others.
        if self.seed % 4 == 1 { field } else { with_key(Value::parse(&field), <[u8]>::to_vec) }
    }

    fn row(&mut self) -> (Vec<u8>, Deadline) {
        let value = match self.seed % 5 {
            0 => b"0".to_vec(),
            1 => (self.next + 77).to_string().into(),
            _ => self.bytes(self.seed / 5 % (SHAPES + 1)),
        };
        let expires = self.seed % 7 < 2 && self.rng.bool();
        (value, if expires { self.rng.u64(0..1 << 20) << (self.seed % 2 * 27) } else { NEVER })
    }
}

fn churn(table: &mut Table, model: &mut Model, load: &mut Workload, steps: usize, put_percent: usize) {
    for _ in 0..steps {
        let mut key = load.key();
        if load.rng.usize(..100) < put_percent {
            let row = load.row();
            assert_eq!(table.put(&key, cell(&row)), model.insert(key, row).map(|old| old.1));
        } else if load.rng.usize(..200) == 0 {
            let start = load.rng.usize(..=model.len());
            let end = model.len().min(start + load.rng.usize(..600));
            table.remove_range(start..end);
            let mut rank = 0..;
            model.retain(|_, _| !(start..end).contains(&rank.next().unwrap()));
        } else {
            assert_eq!(table.get(&key), model.get(&key).map(cell));
            if !model.is_empty() && load.rng.usize(..4) > 0 {
                key = table.key_at(load.rng.usize(..model.len())).to_vec();
            }
            assert_eq!(table.remove(&key), model.remove(&key).map(|old| old.1));
        }
    }
}

#[test]
fn random_edits_match_the_model_and_leave_snapshots_alone() {
    for seed in 0..120 {
        let mut load = Workload { rng: Rng::with_seed(seed as u64), seed, next: 1_101_000_000 };
        let (mut table, mut model) = (Table::default(), Model::new());
        churn(&mut table, &mut model, &mut load, 200, 50);
        assert_same(&table, &model);
        churn(&mut table, &mut model, &mut load, if seed % 11 == 0 { 30_000 } else { 3000 }, 100);
        let (snapshot, frozen) = (table.clone(), model.clone());
        churn(&mut table, &mut model, &mut load, 2000, 70);
        assert_same(&table, &model);
        while !model.is_empty() {
            churn(&mut table, &mut model, &mut load, 1500, 0);
            assert_same(&table, &model);
        }
        assert_same(&snapshot, &frozen);
        assert_eq!(table.footprint().bytes, 0);
    }
}

#[test]
fn appended_texts_match_the_model_while_the_last_rows_come_and_go() {
    for seed in 0..24 {
        let (mut rng, mut table, mut model) = (Rng::with_seed(seed), Table::default(), Model::new());
        let (mut id, most_gap, most_len) =
            (-3000, [1, 3, 90, 1 << 40][seed as usize % 4], 2 + 3 * seed as usize);
        for _ in 0..5000 {
            if rng.u32(..8) == 0
                && let Some((key, _)) = model.pop_last()
            {
                assert_eq!(table.remove(&key), Some(NEVER));
            }
            // Now and then it is a key that is there, or one just below.
            id += if seed >= 12 && rng.u32(..30) == 0 { -rng.i64(0..3) } else { rng.i64(1..=most_gap) };
            let row = ((0..rng.usize(..most_len)).map(|_| rng.lowercase() as u8).collect(), NEVER);
            let key = integer_key(id);
            assert_eq!(table.put(&key, cell(&row)), model.insert(key.into(), row).map(|old| old.1));
        }
        assert_same(&table, &model);
    }
}

#[test]
fn texts_are_found_by_their_keys_and_by_none_beside_them() {
    for seed in 0..24 {
        let (mut rng, mut table, mut model) = (Rng::with_seed(seed), Table::default(), Model::new());
        let (key_len, lens) =
            ([2, 7, 8, 9][seed as usize % 4], [16..=16, 20..=23, 1..=90][seed as usize % 3].clone());
        for _ in 0..3000 {
            let key: Vec<u8> = (0..key_len).map(|_| rng.u8(..if seed < 12 { 40 } else { 3 })).collect();
            let row = ((0..rng.usize(lens.clone())).map(|_| rng.lowercase() as u8).collect(), NEVER);
            table.put(&key, cell(&row));
            model.insert(key, row);
        }
        assert_same(&table, &model);
        for key in model.keys() {
            let (start, last) = (&key[..key_len - 1], key[key_len - 1]);
            for other in [start.to_vec(), [start, &[last + 1]].concat(), [start, &[last, 0]].concat()] {
                assert_eq!(table.get(&other), model.get(&other).map(cell));
            }
        }
    }
}

/// The bytes of a row after these have been put in random order.
fn bytes_after_splits(key_bytes: usize, number: impl Fn(u64, &mut Rng) -> i64) -> f64 {
    let (mut rng, mut table, mut model) = (Rng::with_seed(7), Table::default(), Model::new());
    for _ in 0..40_000 {
        let key: Vec<u8> = (0..key_bytes).map(|_| rng.u8(..)).collect();
        let row = (number(head(&key, 3), &mut rng).to_string().into(), NEVER);
        assert_eq!(table.put(&key, cell(&row)), model.insert(key, row).map(|old| old.1));
    }
    assert_same(&table, &model);
    table.footprint().bytes as f64 / model.len() as f64
}

#[test]
fn split_shards_keep_their_rows_and_narrow_their_columns() {
    for key_bytes in [3, 8, 9, 17] {
        let unrelated = bytes_after_splits(key_bytes, |_, rng| rng.i64(0..1 << 24));
        assert!(unrelated < 1.2 * (key_bytes + 3) as f64 - 1.0, "{key_bytes}: {unrelated}");
        // Numbers that rise with their keys differ in fewer bits with each split.
        let rising = bytes_after_splits(key_bytes, |start, _| (start ^ 1) as i64);
        assert!(rising < unrelated - 0.5, "{key_bytes}: {rising} {unrelated}");
    }
}

#[test]
fn a_deep_tree_survives_relocation_and_shrinks_again() {
    let (mut table, mut model) = (Table::default(), Model::new());
    let mut rng = Rng::with_seed(5);
    for _ in 0..9000 {
        let (key, row) = (any_field(&mut rng), (vec![b'v'; 9000], NEVER));
        table.put(&key, cell(&row));
        model.insert(key, row);
    }
    let turns = std::iter::successors(Some(0), |&rank| table.relocate(rank, &mut Impatient)).count();
    assert!(turns > 64, "three levels take more turns than one node has children");
    assert_same(&table.duplicate(), &model);
    let mut keys: Vec<_> = model.keys().cloned().collect();
    rng.shuffle(&mut keys);
    for (step, key) in keys.iter().enumerate() {
        assert_eq!(table.remove(key), model.remove(key).map(|old| old.1));
        if step % 1000 == 0 {
            assert_same(&table, &model);
        }
    }
    assert!(table.is_empty());
}

#[test]
fn sweeps_remove_exactly_the_due_rows() {
    let mut rng = Rng::with_seed(9);
    for (rows, text_bytes) in [(20, 0), (30_000, 0), (9000, 900)] {
        let (mut table, mut model) = (Table::default(), Model::new());
        for now in [0, 1, 2, 50, 51, 400, 900, 2000] {
            for _ in 0..if now == 0 { rows } else { rows / 9 } {
                let deadline = if rng.u32(..9) == 0 { NEVER } else { rng.u64(1..1000) };
                let (key, row) = (integer_key(rng.i64(0..2 * rows)), (vec![b'v'; text_bytes], deadline));
                table.put(&key, cell(&row));
                model.insert(key.into(), row);
            }
            while table.earliest_deadline() <= now {
                table.remove_some_due(now, |key| assert!(model.remove(key).unwrap().1 <= now));
            }
            assert!(model.values().all(|row| row.1 > now));
            assert_same(&table, &model);
        }
        assert_eq!(table.earliest_deadline(), NEVER);
    }
}

#[test]
fn the_builder_takes_any_order_and_reports_repeats() {
    for seed in 0..40 {
        let mut load = Workload { rng: Rng::with_seed(seed as u64), seed, next: -50 };
        let len = [0, 3, 20, 12_000][seed / 2 % 4];
        let mut model: Model = (0..len).map(|_| (load.key(), load.row())).collect();
        let mut builder = Builder::default();
        assert!(model.iter().all(|(key, row)| builder.push(key, cell(row))));
        for _ in 0..seed % 2 * 50 {
            let (key, row) = (load.key(), load.row());
            assert_eq!(builder.push(&key, cell(&row)), model.insert(key, row).is_none());
        }
        assert_same(&builder.finish(), &model);
    }
}

#[test]
fn pairs_are_taken_only_in_order_and_read_back_as_rows_do() {
    for seed in 0..60 {
        let (mut rng, mut builder, mut model) = (Rng::with_seed(seed), Builder::default(), Model::new());
        let (mut next, mut is_ordered) = (-5000, true);
        for _ in 0..rng.usize(1..8) {
            let steps_back = rng.u8(..10) == 0 && !model.is_empty();
            next -= i64::from(steps_back);
            let keys: Vec<i64> =
                (0..[1, 7, 4096][rng.usize(..3)]).map(|at| next + at * (1 + seed as i64 % 9)).collect();
            let number = |&key: &i64| if seed % 2 == 0 { key + 7 } else { rng.i64(..) >> (seed % 64) };
            let numbers: Vec<i64> = keys.iter().map(number).collect();
            (next, is_ordered) = (keys[keys.len() - 1] + 1, is_ordered && !steps_back);
            assert_eq!(builder.push_pairs(&keys, &numbers), is_ordered);
            for (key, number) in keys.into_iter().map(integer_key).zip(numbers) {
                let row = (number.to_string().into(), NEVER);
                let is_new = model.insert(key.into(), row.clone()).is_none();
                assert!(is_ordered || builder.push(&key, cell(&row)) == is_new);
            }
        }
        let table = builder.finish();
        assert_same(&table, &model);
        let (mut ranks, mut pairs) = (0..table.len(), Pairs::default());
        while let Some(first) = ranks.clone().next() {
            if table.read_pairs(&mut ranks, &mut pairs).is_ok() {
                let read = pairs
                    .keys
                    .iter()
                    .zip(&pairs.numbers)
                    .map(|(&key, it)| (integer_key(key), it.to_string()));
                let expected = model.iter().skip(first).take(ranks.start - first);
                assert!(
                    read.map(|(key, it)| (key.to_vec(), it.into_bytes()))
                        .eq(expected.map(|(key, row)| (key.clone(), row.0.clone())))
                );
            }
        }
    }
    assert!(!Builder::default().push_pairs(&[1, 1], &[0, 0]));
}

/// Room for each of the shard's rows at the new key's length would be over 100 GB.
#[test]
fn a_huge_key_joins_a_shard_of_many_rows() {
    let (mut table, huge) = (Table::default(), vec![9; 128 << 20]);
    (0..1000).for_each(|id| _ = table.put(&integer_key(id), Cell::EMPTY));
    assert_eq!(table.put(&huge, Cell::EMPTY), None);
    assert_eq!((table.len(), table.rank(&huge)), (1001, Ok(1000)));
}

#[test]
fn shards_stay_full_in_either_direction() {
    let mut rng = Rng::with_seed(6);
    for step in [1, -1] {
        let mut table = Table::default();
        for id in 0..100_000 {
            table.put(&integer_key(id * step), Cell::lasting(Value::Number(rng.i64(0..1 << 32))));
        }
        assert!(table.footprint().bytes < 425_000, "{}", table.footprint().bytes);
    }
}
