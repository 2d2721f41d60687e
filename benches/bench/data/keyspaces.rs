//! Many small keys, as applications keep them with built-in commands.

use std::net::Ipv4Addr;

use fastrand::Rng;

use super::random::{TEN_DIGITS, distinct, seeded, uuid_v4};
use super::real::RealData;
use super::workloads::FIRST_PHOTO;

pub type Bytes = Vec<u8>;

#[derive(Clone)]
pub enum Held {
    Text(Bytes),
    Count(usize),
    /// Fields and values in turn.
    Hash(Vec<Bytes>),
    List(Vec<Bytes>),
    /// By ascending score.
    Scored(Vec<(u64, Bytes)>),
}

#[derive(Clone)]
pub struct Key {
    pub prefix: &'static str,
    pub id: String,
    pub held: Held,
    pub ttl_seconds: Option<u32>,
}

impl Key {
    pub fn name(&self) -> String {
        format!("{}{}", self.prefix, self.id)
    }
}

pub struct Keyspace {
    pub name: &'static str,
    pub about: &'static str,
    /// For a run of so many entries. `None` without its data.
    pub keys: fn(&RealData, usize) -> Option<Vec<Key>>,
}

pub const PHOTOS: Keyspace = Keyspace {
    name: "photo-strings",
    about: "`SET photo:<id from 1101000000 up> <random ten digits>`",
    keys: photos,
};
pub const SESSIONS: Keyspace = Keyspace {
    name: "sessions",
    about: "`SET sess:<32 random characters> <about 235 bytes of JSON> EX`",
    keys: sessions,
};
pub const CITY_HASHES: Keyspace =
    Keyspace { name: "city-objects", about: "`HSET city:<id>`, six fields", keys: city_hashes };
pub const TINY_HASHES: Keyspace = Keyspace {
    name: "tiny-hashes",
    about: "`HSET stat:<n> a <below 100> b <below 1,000> c 1`",
    keys: tiny_hashes,
};

/// For the demo, which has no real data.
pub const USERS: Keyspace =
    Keyspace {
        name: "users", about: "`HSET user:<n> email … plan … balance … joined …`", keys: users
    };

pub const ALL: &[Keyspace] = &[
    PHOTOS,
    Keyspace {
        name: "rate-counters",
        about: "`INCRBY rate:<random IPv4> <below 100>`, `EXPIRE`",
        keys: counters,
    },
    Keyspace { name: "login-tokens", about: "`SET token:<UUID> <below 10^8> EX`", keys: tokens },
    Keyspace { name: "city-strings", about: "`SET place:<id> <the city as JSON>`", keys: city_strings },
    SESSIONS,
    Keyspace {
        name: "crate-strings",
        about: "`SET crate:<n> <a version record from Cargo's index>`",
        keys: crates,
    },
    CITY_HASHES,
    TINY_HASHES,
    Keyspace {
        name: "feeds",
        about: "`ZADD feed:<n>`: 20 ids below 10^7, scored by times within a month",
        keys: feeds,
    },
    Keyspace { name: "recent-lists", about: "`RPUSH recent:<n>`: ten cities as JSON", keys: recent_lists },
];

pub fn names() -> Vec<&'static str> {
    ALL.iter().map(|it| it.name).collect()
}

fn lasting(prefix: &'static str, id: impl ToString, held: Held) -> Key {
    Key { prefix, id: id.to_string(), held, ttl_seconds: None }
}

/// For one to 24 hours.
fn expiring(prefix: &'static str, id: impl ToString, held: Held, rng: &mut Rng) -> Key {
    Key { ttl_seconds: Some(rng.u32(3600..=86_400)), ..lasting(prefix, id, held) }
}

fn generated(count: usize, mut key: impl FnMut(u64, &mut Rng) -> Key) -> Option<Vec<Key>> {
    let mut rng = seeded();
    Some((0..count as u64).map(|n| key(n, &mut rng)).collect())
}

fn digits(number: impl ToString) -> Bytes {
    number.to_string().into()
}

pub fn photo(n: u64, rng: &mut Rng) -> Key {
    lasting("photo:", FIRST_PHOTO + n, Held::Text(digits(rng.u64(TEN_DIGITS))))
}

fn photos(_: &RealData, entries: usize) -> Option<Vec<Key>> {
    generated(entries, photo)
}

fn counters(_: &RealData, entries: usize) -> Option<Vec<Key>> {
    let mut addresses =
        distinct(entries / 5, 0..1 << 32, &mut seeded()).map(|bits| Ipv4Addr::from_bits(bits as u32));
    generated(entries / 5, |_, rng| {
        expiring("rate:", addresses.next().expect("enough"), Held::Count(rng.usize(..100)), rng)
    })
}

fn tokens(_: &RealData, entries: usize) -> Option<Vec<Key>> {
    generated(entries / 5, |_, rng| {
        expiring("token:", uuid_v4(rng), Held::Text(digits(rng.u32(..100_000_000))), rng)
    })
}

fn city_strings(real: &RealData, _: usize) -> Option<Vec<Key>> {
    Some(real.cities()?.iter().map(|city| lasting("place:", &city.id, Held::Text(city.json()))).collect())
}

fn sessions(_: &RealData, entries: usize) -> Option<Vec<Key>> {
    generated(entries / 10, |_, rng| {
        let [id, token] = [32, 24].map(|len| (0..len).map(|_| rng.alphanumeric()).collect::<String>());
        let expires = format!(
            "2026-03-{:02}T{:02}:{:02}:{:02}.{:03}Z",
            rng.u8(1..29),
            rng.u8(..24),
            rng.u8(..60),
            rng.u8(..60),
            rng.u16(..1000)
        );
        let cart: Vec<_> = (0..rng.u8(..4))
            .map(|_| format!(r#"{{"sku":{},"qty":{}}}"#, rng.u32(..50_000), rng.u8(1..4)))
            .collect();
        let json = format!(
            r#"{{"cookie":{{"originalMaxAge":86400000,"expires":"{expires}","secure":true,"httpOnly":true,"path":"/"}},"user":{{"id":{},"role":"{}"}},"csrf":"{token}","cart":[{}]}}"#,
            rng.u32(..10_000_000),
            ["member", "member", "member", "admin"][rng.usize(..4)],
            cart.join(",")
        );
        expiring("sess:", id, Held::Text(json.into()), rng)
    })
}

fn crates(real: &RealData, _: usize) -> Option<Vec<Key>> {
    let key = |(id, json): (&[u8], &[u8])| lasting("crate:", id.escape_ascii(), Held::Text(json.into()));
    Some(real.crate_json()?.iter().map(key).collect())
}

fn city_hashes(real: &RealData, _: usize) -> Option<Vec<Key>> {
    let fields =
        |city: &super::real::City| Held::Hash(city.fields_and_values().into_iter().map(Vec::from).collect());
    Some(real.cities()?.iter().map(|city| lasting("city:", &city.id, fields(city))).collect())
}

fn tiny_hashes(_: &RealData, entries: usize) -> Option<Vec<Key>> {
    generated(entries / 5, |n, rng| {
        lasting("stat:", n, Held::Hash(testkit::cmd!["a", rng.u32(..100), "b", rng.u32(..1000), "c", 1]))
    })
}

fn users(_: &RealData, entries: usize) -> Option<Vec<Key>> {
    generated(entries / 5, |n, rng| {
        let (email, plan) = (format!("user{n}@example.com"), ["free", "pro", "team"][rng.usize(..3)]);
        let (balance, joined) =
            (format!("{}.{:02}", rng.u32(..500), rng.u32(..100)), 1_700_000_000 + 60 * n + rng.u64(..60));
        lasting(
            "user:",
            n,
            Held::Hash(testkit::cmd!["email", email, "plan", plan, "balance", balance, "joined", joined]),
        )
    })
}

fn feeds(_: &RealData, entries: usize) -> Option<Vec<Key>> {
    generated(entries / 40, |n, rng| {
        let mut scored: Vec<_> = distinct(20, 0..10_000_000, rng)
            .map(|id| (1_700_000_000 + rng.u64(..30 * 86_400), digits(id)))
            .collect();
        scored.sort();
        lasting("feed:", n, Held::Scored(scored))
    })
}

fn recent_lists(real: &RealData, entries: usize) -> Option<Vec<Key>> {
    let cities = real.cities()?;
    generated(entries / 80, |n, rng| {
        lasting("recent:", n, Held::List((0..10).map(|_| cities[rng.usize(..cities.len())].json()).collect()))
    })
}
