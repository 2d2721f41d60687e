//! Seeded inputs for the structures' property tests.

use fastrand::Rng;

use super::memory::Relocator;

fn draw(rng: &mut Rng, alphabet: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

const WORDS: [&str; 12] =
    ["North", "field", "ton", " ", "Saint-", "ville", "berg", "é", "сан", "Spring", "o", "water"];

fn timestamp(rng: &mut Rng) -> Vec<u8> {
    let (year, month, day) =
        (if rng.bool() { 2026 } else { rng.u32(..10_000) }, rng.u32(1..13), rng.u32(1..32));
    let time = format!(
        "{:02}:{:02}:{:02}.{:09}",
        rng.u32(..24),
        rng.u32(..60),
        rng.u32(..61),
        rng.u32(..999_999_999)
    );
    let whole = format!("{year:04}-{month:02}-{day:02}{}{time}", ["T", " "][rng.usize(..2)]);
    [&whole[..[10, 19, 23, 26, 29][rng.usize(..5)]], ["", "Z", "+02:00"][rng.usize(..3)]].concat().into()
}

/// A JSON array of about 60 bytes for each of its `parts`.
pub fn document(rng: &mut Rng, parts: usize) -> Vec<u8> {
    let part = |_| {
        let name = String::from_utf8(field_of_shape(rng, 19)).expect("words");
        format!(r#"{{"name":"{name}","population":{},"is_capital":{}}}"#, rng.u32(..90_000), rng.bool())
    };
    format!("[{}]", (0..parts).map(part).collect::<Vec<_>>().join(",")).into()
}

/// How many shapes [`field_of_shape`] knows.
pub const SHAPES: usize = 21;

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
        12 => format!("{:.*}", rng.usize(..10), (rng.f64() - 0.3) * 10f64.powi(rng.i32(0..12))).into(),
        13 => (f64::from(rng.i32(-9000..90_000)) / 100.0).to_string().into(),
        14 => timestamp(rng),
        15 => format!("{}{}", ["", "ip:"][rng.usize(..2)], std::net::Ipv4Addr::from(rng.u32(..))).into(),
        16 => format!("{}:{}", rng.u32(..2000), rng.u64(..) >> rng.u32(24..64)).into(),
        17 => [&b"01JQ"[..], &draw(rng, b"0123456789ABCDEFGHJKMNPQRSTVWXYZ", 22)].concat(),
        18 => (0..[22, rng.usize(..300)][rng.usize(..9) / 8]).map(|_| rng.alphanumeric() as u8).collect(),
        19 => (0..rng.usize(1..5)).flat_map(|_| WORDS[rng.usize(..WORDS.len())].bytes()).collect(),
        // A heavy tail.
        20 => (rng.f64().powf(-1.25) as i64).to_string().into(),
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
