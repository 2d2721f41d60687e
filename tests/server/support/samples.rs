//! Byte strings that reach every stored form of a field, member or value.
//!
//! The golden fixtures were made from these, so an existing sample must never change. That is also why
//! they come from fixed arithmetic and not from a random number crate.

use fastrand::Rng;

/// Strings at the border of a compact form, which must come back exactly as written.
pub const EDGES: &[&[u8]] = &[
    b"7",
    b"007",
    b"",
    b"0",
    b"-0",
    b"+7",
    b"-7",
    b"00",
    b"-",
    b" 7",
    b"7 ",
    b"7.0",
    b"9223372036854775807",
    b"9223372036854775808",
    b"-9223372036854775808",
    b"-9223372036854775809",
    b"18446744073709551615",
    b"18446744073709551616",
    b"0000000000000000000000000000007",
    b"\0",
    b"\0\0",
    b"7\0",
    b"a\0b",
    b"\xff",
    b"\xff\xfe\x80",
    b"\r\n",
    b"user:",
    b"user:0",
    b"user:00",
    b"user:7",
    b"user:07",
    b"user:-7",
    b"user:7:",
    b"user:7:8",
    b"user:9999999999999999999",
    b"user:18446744073709551616",
    b"123e4567-e89b-12d3-a456-426614174000",
    b"123E4567-E89B-12D3-A456-426614174000",
    b"123e4567-E89B-12d3-a456-426614174000",
    b"123e4567-e89b-12d3-a456-42661417400g",
    b"123e4567-e89b-12d3-a456_426614174000",
    b"00000000-0000-0000-0000-000000000000",
    b"ffffffff-ffff-ffff-ffff-ffffffffffff",
    b"d41d8cd98f00b204e9800998ecf8427e",
    b"D41D8CD98F00B204E9800998ECF8427E",
    b"d41d8cd98f00b204e9800998ecf8427E",
    b"d41d8cd98f00b204e9800998ecf8427",
    b"01234567890123456789012345678901",
];

/// A family of strings, indexed by number. Different numbers give different strings.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Consecutive,
    /// Integers over the whole of `i64`.
    Scattered,
    Named,
    Padded,
    Infix,
    Uuid,
    UpperUuid,
    Digest,
    Text,
    Binary,
    /// Up to 300 bytes, and now and then more than a shard holds.
    Long,
    /// The edges, then all of the above in turn.
    Mixed,
    // The golden fixtures hold `Mixed`, which therefore never takes these in.
    Price,
    Timestamp,
    Address,
    Token,
    Pair,
    Document,
    /// The six above in turn.
    Everyday,
}

impl Shape {
    pub const UNMIXED: [Shape; 11] = {
        use Shape::*;
        [Consecutive, Scattered, Named, Padded, Infix, Uuid, UpperUuid, Digest, Text, Binary, Long]
    };

    pub const EVERYDAY: [Shape; 6] = {
        use Shape::*;
        [Price, Timestamp, Address, Token, Pair, Document]
    };

    pub fn sample(self, n: u64) -> Vec<u8> {
        let bits = scramble(n);
        match self {
            Shape::Consecutive => (1_101_000_000 + n).to_string().into(),
            Shape::Scattered => bits.cast_signed().to_string().into(),
            Shape::Named => format!("user:{}", 100 + n * 13).into(),
            Shape::Padded => format!("{n:09}").into(),
            Shape::Infix => format!("a:{n}:{}", ["b", "c", "b7"][(bits % 3) as usize]).into(),
            Shape::Uuid => {
                let hex = format!("{bits:016x}{:016x}", scramble(bits));
                [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-").into()
            }
            Shape::UpperUuid => Shape::Uuid.sample(n).to_ascii_uppercase(),
            Shape::Digest => {
                let hex = format!("{bits:016x}{:016x}", scramble(bits)).repeat(2);
                hex[..[32, 40, 64][(bits % 3) as usize]].into()
            }
            Shape::Text => n.to_string().bytes().map(|digit| digit - b'0' + b'k').chain(*b"ville").collect(),
            Shape::Binary => bits.to_le_bytes().into(),
            Shape::Long => {
                let length = if n.is_multiple_of(50) { 2000 + bits % 1000 } else { 8 + bits % 300 };
                bits.to_be_bytes().into_iter().cycle().take(length as usize).collect()
            }
            Shape::Price => format!("{n}.{}", ["5", "50", "99", "0", "125"][(bits % 5) as usize]).into(),
            Shape::Timestamp => {
                let (year, month, day) = (2000 + n / 336, 1 + n / 28 % 12, 1 + n % 28);
                format!("{year}-{month:02}-{day:02}T{:02}:30:59Z", bits % 25).into()
            }
            Shape::Address => {
                std::net::Ipv4Addr::from((n as u32).wrapping_mul(0x9e37_79b1)).to_string().into()
            }
            Shape::Token => {
                let alphabet = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
                (0..22).map(|at| alphabet[(scramble(bits.wrapping_add(at)) % 62) as usize]).collect()
            }
            Shape::Pair => format!("{}:{n}", bits % 2000).into(),
            Shape::Document => {
                format!("{}{n}", testkit::document(n, [1, 2, 4, 12][(bits % 4) as usize])).into()
            }
            Shape::Everyday => Shape::EVERYDAY[n as usize % Shape::EVERYDAY.len()].sample(n),
            Shape::Mixed => match EDGES.get(n as usize) {
                Some(edge) => edge.to_vec(),
                None => Shape::UNMIXED[n as usize % Shape::UNMIXED.len()].sample(n),
            },
        }
    }
}

/// The strings that a random run draws from.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub shape: Shape,
    pub size: u64,
}

impl Pool {
    /// Mostly of the pool's shape, with a rare stray to break up a uniform shard.
    pub fn pick(self, rng: &mut Rng) -> Vec<u8> {
        if rng.u32(..400) == 0 {
            return EDGES[rng.usize(..EDGES.len())].to_vec();
        }
        self.shape.sample(rng.u64(..self.size))
    }

    pub fn pick_up_to(self, most: usize, rng: &mut Rng) -> Vec<Vec<u8>> {
        (0..rng.usize(1..=most)).map(|_| self.pick(rng)).collect()
    }
}

/// A bijection on `u64` whose output looks random.
pub fn scramble(n: u64) -> u64 {
    (0..3).fold(n, |x, _| (x ^ (x >> 29)).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

pub fn one_of<T: Copy>(choices: &[T], rng: &mut Rng) -> T {
    choices[rng.usize(..choices.len())]
}

/// A file of public data in the folder that `SHARDPACK_DATA` names.
pub fn data_file(name: &str) -> std::path::PathBuf {
    std::path::Path::new(&std::env::var_os("SHARDPACK_DATA").expect("SHARDPACK_DATA is set")).join(name)
}

/// Each place's id, name, country, region, latitude, longitude and population.
pub fn cities() -> Vec<[String; 7]> {
    let unzipped =
        std::process::Command::new("gzip").arg("-dc").arg(data_file("cities.tsv.gz")).output().unwrap();
    let row = |line: &str| line.split('\t').map(String::from).collect::<Vec<_>>().try_into().unwrap();
    let cities: Vec<_> = str::from_utf8(&unzipped.stdout).unwrap().lines().skip(1).map(row).collect();
    assert!(!cities.is_empty());
    cities
}

/// What `make fuzz` adds to the seeds of the random command tests; 0 in an ordinary run.
pub fn seed() -> u64 {
    std::env::var("SHARDPACK_SEED").map_or(0, |seed| seed.parse().expect("a number"))
}
