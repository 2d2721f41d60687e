//! The shapes that applications write every day, each filling one hash.

use std::net::Ipv4Addr;

use fastrand::Rng;

use super::entries::Entries;
use super::random::{distinct, uuid_v4};
use super::real::RealData;
use super::workloads::{Workload, hash, real_hash};

pub const CITY_JSON: Workload =
    real_hash("city-json", "every city's id → the city as compact JSON", RealData::city_json);
pub const CRATE_JSON: Workload =
    real_hash("crate-json", "id → a version record from Cargo's index cache, shuffled", RealData::crate_json);

pub const ALL: &[Workload] = &[
    hash("prices", "id → `1.00` to `999.99`", |count, rng| by_id(count, || price(rng))),
    hash("uuids", "id → a random UUID", |count, rng| by_id(count, || uuid_v4(rng))),
    hash("timestamps", "id → `2026-03-01T12:30:59Z`, within a year", |count, rng| {
        by_id(count, || timestamp(rng))
    }),
    hash("statuses", "id → one of four words, at 85, 10, 4 and 1%", |count, rng| {
        by_id(count, || status(rng))
    }),
    hash("skewed", "id → a count, Pareto with shape 0.8", |count, rng| {
        by_id(count, || ((1.0 - rng.f64()).powf(-1.0 / 0.8) as u64).to_string())
    }),
    hash("addresses", "a random dotted IPv4 address → below 100", addresses),
    hash("ulids", "a ULID every 40 ms → below 10^6", ulids),
    hash("base62", "22 random letters and digits → below 10^6", base62),
    hash("pairs", "`<below 20,000>:<below 100,000>` → 1 to 5", pairs),
    CITY_JSON,
    CRATE_JSON,
];

pub fn names() -> Vec<&'static str> {
    ALL.iter().map(|workload| workload.name).chain(["priced-members", "named-members"]).collect()
}

fn by_id(count: usize, mut value: impl FnMut() -> String) -> Entries {
    (0..count).map(|id| (id.to_string(), value())).collect()
}

pub fn price(rng: &mut Rng) -> String {
    format!("{}.{:02}", rng.u32(1..1000), rng.u32(..100))
}

fn timestamp(rng: &mut Rng) -> String {
    const MONTH_DAYS: [u32; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let month = rng.usize(..12);
    let (day, hour, minute, second) =
        (rng.u32(1..=MONTH_DAYS[month]), rng.u32(..24), rng.u32(..60), rng.u32(..60));
    format!("2026-{:02}-{day:02}T{hour:02}:{minute:02}:{second:02}Z", month + 1)
}

fn status(rng: &mut Rng) -> String {
    match rng.u32(..100) {
        ..85 => "active",
        85..95 => "inactive",
        95..99 => "pending",
        _ => "banned",
    }
    .into()
}

fn addresses(count: usize, rng: &mut Rng) -> Entries {
    let address = |number| Ipv4Addr::from(number as u32).to_string();
    distinct(count, 0..1 << 32, rng).map(|number| (address(number), rng.u32(..100).to_string())).collect()
}

fn ulids(count: usize, rng: &mut Rng) -> Entries {
    let entry = |step: usize| {
        let bits = (1_770_000_000_000 + 40 * step as u128) << 80 | rng.u128(..1 << 80);
        let character = |at: u32| b"0123456789ABCDEFGHJKMNPQRSTVWXYZ"[(bits >> (5 * at)) as usize % 32];
        ((0..26).rev().map(character).collect::<Vec<u8>>(), rng.u32(..1_000_000).to_string())
    };
    (0..count).map(entry).collect()
}

fn base62(count: usize, rng: &mut Rng) -> Entries {
    (0..count)
        .map(|_| ((0..22).map(|_| rng.alphanumeric()).collect::<String>(), rng.u32(..1_000_000).to_string()))
        .collect()
}

fn pairs(count: usize, rng: &mut Rng) -> Entries {
    let pair = |number: u64| format!("{}:{}", number / 100_000, number % 100_000);
    distinct(count, 0..2_000_000_000, rng).map(|number| (pair(number), rng.u32(1..=5).to_string())).collect()
}
