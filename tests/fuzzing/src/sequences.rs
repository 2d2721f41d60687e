//! Sequences of operations on each structure, against a plain model.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use shardpack::fuzzing::SimulatedHost;
use shardpack::store::bitmap::Bitmap;
use shardpack::store::engine::{Cell, Direction, NEVER};
use shardpack::store::hash::Hash;
use shardpack::store::list::{End, List};
use shardpack::store::packed::{MAX_BYTES, Packed};
use shardpack::store::record::Records;
use shardpack::store::sorted_set::SortedSet;
use shardpack::store::text::Scratch;
use shardpack::store::value::Value;

use crate::decoders::{assert_survives_storage, digest_of};
use crate::input::Input;

const MAX_OPERATIONS: usize = 12_000;

/// One step of the input stands for many, so that a short input can fill and split shards.
struct Step {
    operation: u8,
    /// It moves by a stride with each repeat.
    number: u64,
    name: Vec<u8>,
    value: Vec<u8>,
}

/// The text in which each of a few letters stands for a part of the number, so that a run of steps has one form,
/// or nearly.
fn shaped(template: &[u8], number: u64) -> Vec<u8> {
    let part = |&byte: &u8| match byte {
        b'N' => (number % 100_000).to_string().into(),
        b'P' => format!("{}.{:02}", number % 999, number % 100).into(),
        b'T' => format!("2026-{:02}-{:02}T12:30:{:02}", number % 13, number % 32, number % 61).into(),
        b'A' => std::net::Ipv4Addr::from(number as u32).to_string().into(),
        b'X' => format!("{number:016x}").into(),
        b'U' => format!("{:08x}-0000-4000-8000-{:012x}", number as u32, number >> 16).into(),
        b'J' => format!(r#"{{"name":"number {}","is_odd":{}}},"#, number % 1000, number % 2).repeat(6).into(),
        _ => vec![byte],
    };
    template.iter().flat_map(part).collect()
}

fn steps(mut input: Input) -> impl Iterator<Item = Step> {
    let next_run = move || {
        let (operation, repeats) =
            (Some(input.0).filter(|rest| !rest.is_empty()).map(|_| input.byte())?, input.byte());
        let (first, stride, stem, value) = (input.number(), input.number(), input.text(), input.text());
        Some((0..=u64::from(repeats.saturating_sub(180)).pow(2)).map(move |repeat| {
            let number = first.wrapping_add(stride.wrapping_mul(repeat));
            let digits = (number as i64).to_string().into_bytes();
            let name = if operation & 0x40 == 0 { [&stem[..], &digits].concat() } else { stem.clone() };
            let is_shaped = operation & 0x20 != 0;
            let name = if is_shaped && operation & 0x10 != 0 { shaped(&stem, number) } else { name };
            let value = if is_shaped { shaped(&value, number) } else { value.clone() };
            Step {
                operation: operation % 8,
                number,
                name,
                value: if operation & 0x80 == 0 { value } else { digits },
            }
        }))
    };
    std::iter::from_fn(next_run).flatten().take(MAX_OPERATIONS)
}

pub fn sequences(bytes: &[u8]) {
    let mut input = Input(bytes);
    let run: [fn(&mut dyn Iterator<Item = Step>); 6] = [hash, sorted_set, list, bitmap, pages, records];
    run[usize::from(input.byte()) % run.len()](&mut steps(input));
}

fn hash(steps: &mut dyn Iterator<Item = Step>) {
    let (mut hash, mut model) = (Hash::default(), BTreeMap::<Vec<u8>, (Vec<u8>, u64)>::new());
    let mut host = SimulatedHost::start(0);
    for Step { operation, number, name, value } in steps {
        host.tend_at_random(&mut hash);
        let time = 1 + number % (1 << 45);
        match operation {
            0..4 => {
                let deadline = if operation == 0 { time } else { NEVER };
                let replaced = hash.put(&name, Cell { value: Value::parse(&value), deadline });
                assert_eq!(replaced, model.insert(name, (value, deadline)).map(|old| old.1));
            }
            4 | 5 => assert_eq!(hash.remove(&name), model.remove(&name).map(|old| old.1)),
            6 => {
                hash.set_deadline(&name, time);
                model.entry(name).and_modify(|row| row.1 = time);
            }
            _ => hash
                .remove_some_expired(time, |field| assert!(model.remove(&field.to_vec()).unwrap().1 <= time)),
        }
    }
    assert_eq!(hash.len(), model.len());
    for (name, (value, deadline)) in &model {
        assert_eq!(
            hash.get(name, &mut Scratch::new()),
            Some(Cell { value: Value::parse(value), deadline: *deadline })
        );
    }
    assert_eq!(hash.expired_ranks(1 << 20).len(), model.values().filter(|row| row.1 <= 1 << 20).count());
    assert_survives_storage(&hash);
}

/// The same fields in another order of writing, and so in other columns, must make the same records.
fn records(steps: &mut dyn Iterator<Item = Step>) {
    let (mut records, mut model) = (Records::default(), BTreeMap::new());
    let mut host = SimulatedHost::start(0);
    for Step { operation, number, name, value } in steps {
        host.tend_at_random(&mut records);
        let field = if operation == 0 { number.to_string().into() } else { vec![operation] };
        let added = records.set(&name, [(&field[..], &value[..])].into_iter());
        assert_eq!(added == 1, model.insert((field, name), value).is_none());
    }
    let mut by_field = Records::default();
    model
        .iter()
        .for_each(|((field, id), value)| _ = by_field.set(id, [(&field[..], &value[..])].into_iter()));
    assert!(digest_of(&records) == digest_of(&by_field));
    assert_survives_storage(&records);
}

fn sorted_set(steps: &mut dyn Iterator<Item = Step>) {
    let (mut set, mut model) = (SortedSet::default(), BTreeMap::new());
    for Step { operation, number, name, .. } in steps {
        let score = [number as i64 as f64, f64::from_bits(number), number as f64 / -8.0, 0.0]
            [usize::from(operation % 4)];
        match operation {
            0..5 if !score.is_nan() => {
                set.set(&name, set.score(&name), score);
                model.insert(name, score);
            }
            7 => {
                let start = number as usize % (set.len() + 1);
                let ranks = start..set.len().min(start + name.len());
                set.for_each(ranks.clone(), Direction::Descending, |member, score| {
                    assert_eq!(model.remove(member), Some(score))
                });
                set.remove_range(ranks);
            }
            _ => assert_eq!(set.remove(&name), model.remove(&name).is_some()),
        }
    }
    let mut sorted: Vec<_> = model.iter().map(|(member, score)| (*score, member)).collect();
    sorted.sort_by(|left, right| left.partial_cmp(right).unwrap());
    assert_eq!(set.len(), sorted.len());
    sorted
        .iter()
        .enumerate()
        .for_each(|(rank, (score, member))| assert_eq!(set.rank(member), Some((rank, *score))));
    assert_survives_storage(&set);
}

fn list(steps: &mut dyn Iterator<Item = Step>) {
    let (mut list, mut model) = (List::default(), VecDeque::new());
    let mut host = SimulatedHost::start(0);
    for Step { operation, number, value, .. } in steps {
        host.tend_at_random(&mut list);
        let index = number as usize % model.len().max(1);
        match operation {
            1 if number % 2 == 1 => {
                list.insert(index, Value::parse(&value));
                model.insert(index, value);
            }
            7 if number % 16 == 1 => {
                let before = model.len();
                model.retain(|element| *element != value);
                let removed = list.remove_matches(Value::parse(&value), Direction::Descending, usize::MAX);
                assert_eq!(removed, before - model.len());
            }
            0 | 1 => {
                list.push(End::Right, Value::parse(&value));
                model.push_back(value);
            }
            2 => {
                list.push(End::Left, Value::parse(&value));
                model.push_front(value);
            }
            3 => assert_eq!(list.pop(End::Left, |value| value.to_vec()), model.pop_front()),
            4 => assert_eq!(list.pop(End::Right, |value| value.to_vec()), model.pop_back()),
            5 if index < model.len() => {
                list.set(index, Value::parse(&value));
                model[index] = value;
            }
            6 => {
                let start = index.min(value.len());
                list.trim(start..index);
                model.truncate(index);
                model.drain(..start);
            }
            _ => list.for_each(index..model.len().min(index + 1), Direction::Ascending, |value| {
                assert_eq!(value.to_vec(), model[index])
            }),
        }
    }
    assert_survives_storage(&list);
    list.for_each(0..list.len(), Direction::Ascending, |value| {
        assert_eq!(Some(value.to_vec()), model.pop_front())
    });
    assert!(model.is_empty());
}

fn bitmap(steps: &mut dyn Iterator<Item = Step>) {
    let (mut bitmap, mut model) = (Bitmap::default(), BTreeSet::new());
    for Step { operation, number, name, .. } in steps {
        let range = number..=number.saturating_add(name.len() as u64 % 32);
        match operation {
            0 | 1 => assert_eq!(bitmap.insert(number), model.insert(number)),
            2 => assert_eq!(bitmap.remove(number), model.remove(&number)),
            3 => assert_eq!(
                bitmap.insert_range(&range),
                range.filter(|&member| model.insert(member)).count() as u64
            ),
            4 => assert_eq!(
                bitmap.remove_range(&range),
                range.filter(|member| model.remove(member)).count() as u64
            ),
            5 => {
                bitmap.flip_range(&range);
                range.for_each(|member| _ = model.insert(member) || model.remove(&member));
            }
            6 => assert_eq!(bitmap.count_range(&range), model.range(range).count() as u64),
            _ => assert_eq!(bitmap.first_from(number), model.range(number..).next().copied()),
        }
    }
    assert_survives_storage(&bitmap);
    assert_eq!(bitmap.len(), model.len() as u64);
    bitmap.for_each(&(0..=u64::MAX), usize::MAX, |member| assert_eq!(Some(member), model.pop_first()));
}

fn pages(steps: &mut dyn Iterator<Item = Step>) {
    let (mut packed, mut model) = (Packed::default(), BTreeMap::<u64, u8>::new());
    for Step { operation, number, value, .. } in steps.take(300) {
        let offset = (number % MAX_BYTES).min(MAX_BYTES - value.len() as u64);
        if operation < 6 {
            let value = if operation < 4 { value } else { vec![0; value.len()] };
            packed.bytes.write(offset, &value);
            model.extend((offset..).zip(value));
        } else {
            let expected = (offset..).take(value.len()).map(|at| model.get(&at).copied().unwrap_or(0));
            packed
                .bytes
                .pages()
                .with_bytes(offset, value.len(), |bytes| assert!(expected.eq(bytes.iter().copied())));
        }
    }
    assert_eq!(
        packed.bytes.pages().count_ones(0, 8 * MAX_BYTES - 1),
        model.values().map(|byte| u64::from(byte.count_ones())).sum()
    );
    assert_survives_storage(&packed);
}
