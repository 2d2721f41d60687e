//! Seeded inputs for the structures' property tests.

use fastrand::Rng;

use super::memory::Relocator;

fn draw(rng: &mut Rng, alphabet: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

/// How many shapes [`field_of_shape`] knows.
pub const SHAPES: usize = 12;

/// A byte string of one shape; together the shapes reach every encoding.
pub fn field_of_shape(rng: &mut Rng, shape: usize) -> Vec<u8> {
    let hex: &[u8] = if rng.bool() { b"0123456789abcdef" } else { b"0123456789ABCDEF" };
    match shape {
        0 => rng.i64(0..3000).to_string().into(),
        1 => rng.i64(-100_000..10_000_000).to_string().into(),
        2 => (rng.i64(..) >> rng.u32(0..64)).to_string().into(),
        3 => [i64::MIN + rng.i64(0..50), i64::MAX - rng.i64(0..50)][rng.usize(..2)].to_string().into(),
        4 => format!("user:{}", rng.u32(..200_000)).into(),
        5 => format!("a:{:01$}:b", rng.u64(..) >> rng.u32(0..64), rng.usize(1..24)).into(),
        6 => [8, 4, 4, 4, 12].map(|len| draw(rng, hex, len)).join(&b'-'),
        7 => [&b"sha:"[..], &draw(rng, hex, 40)[rng.usize(..30)..]].concat(),
        8 => draw(rng, b"\0\x01\xff", 12)[rng.usize(..=12)..].to_vec(),
        9 => [draw(rng, b"ab", 2), b"/a/long/shared/path/".to_vec(), draw(rng, b"xyz\0", 5)].concat(),
        10 if rng.usize(..20) == 0 => [vec![b'L'; rng.usize(200..5000)], draw(rng, b"pq", 3)].concat(),
        _ => (0..rng.usize(..20)).map(|_| rng.u8(..)).collect(),
    }
}

pub fn any_field(rng: &mut Rng) -> Vec<u8> {
    let shape = rng.usize(..SHAPES);
    field_of_shape(rng, shape)
}

/// Moves every allocation, and is always out of time.
pub struct Impatient;

impl Relocator for Impatient {
    fn vec<T>(&mut self, items: &mut Vec<T>) {
        let mut moved = Vec::with_capacity(items.capacity());
        moved.append(items);
        *items = moved;
    }

    fn should_stop(&mut self) -> bool {
        true
    }
}
