//! Collections beside the large hashes of `workloads`: the commands that fill them, each with its reply.

use fastrand::Rng;
use testkit::{Command, cmd};

use super::random::{TEN_DIGITS, distinct, seeded};

pub struct Collections {
    pub name: &'static str,
    pub about: &'static str,
    /// For a run of so many entries. A figure is for each of these commands.
    pub commands: fn(usize, &mut Rng) -> Vec<(Command, usize)>,
}

pub const FOLLOWERS: Collections = Collections {
    name: "followers",
    about: "`SADD followers:<n>`: 4 × Pareto(1) ids below 10^7, at most 5,000",
    commands: followers,
};

pub const ALL: &[Collections] = &[
    FOLLOWERS,
    Collections {
        name: "tags",
        about: "`SADD tags:<n>`: three words",
        commands: |entries, _| {
            (0..entries / 20).map(|n| (cmd!["SADD", format!("tags:{n}"), "new", "sale", "red"], 3)).collect()
        },
    },
    Collections {
        name: "high-scores",
        about: "one sorted set of ids, with scores below 10^6",
        commands: leaderboard,
    },
    Collections { name: "id-queue", about: "one list of random ten-digit ids", commands: queue },
    Collections {
        name: "histories",
        about: "lists of 200 random values of 50 bytes, filled in turn",
        commands: |entries, rng| random_lists(entries / 10, entries / 2000, 50..51, rng),
    },
    Collections {
        name: "random-queue",
        about: "one list of random values of 20 to 2,000 bytes",
        commands: |entries, rng| random_lists(entries / 100, 1, 20..2000, rng),
    },
    Collections {
        name: "random-lists",
        about: "lists of two such values",
        commands: |entries, rng| random_lists(entries / 100, entries / 200, 20..2000, rng),
    },
];

impl Collections {
    pub fn load(&self, entries: usize) -> Vec<(Command, usize)> {
        (self.commands)(entries, &mut seeded())
    }
}

fn noise(lengths: std::ops::Range<usize>, rng: &mut Rng) -> Vec<u8> {
    let mut value = vec![0; rng.usize(lengths)];
    rng.fill(&mut value);
    value
}

fn followers(entries: usize, rng: &mut Rng) -> Vec<(Command, usize)> {
    let set = |n| {
        let count = ((4.0 / (1.0 - rng.f64())) as usize).min(5000);
        let ids = distinct(count, 0..10_000_000, rng).map(|id| id.to_string().into());
        (cmd!["SADD", format!("followers:{n}")].into_iter().chain(ids).collect(), count)
    };
    (0..entries / 20).map(set).collect()
}

fn leaderboard(entries: usize, rng: &mut Rng) -> Vec<(Command, usize)> {
    distinct(entries, 0..10 * entries as u64, &mut seeded())
        .map(|id| (cmd!["ZADD", "data", rng.u32(..1_000_000), id], 1))
        .collect()
}

fn queue(entries: usize, rng: &mut Rng) -> Vec<(Command, usize)> {
    (1..=entries).map(|len| (cmd!["RPUSH", "data", rng.u64(TEN_DIGITS)], len)).collect()
}

fn random_lists(
    values: usize,
    lists: usize,
    lengths: std::ops::Range<usize>,
    rng: &mut Rng,
) -> Vec<(Command, usize)> {
    let lists = lists.max(1);
    (0..values)
        .map(|n| (cmd!["RPUSH", format!("list:{}", n % lists), noise(lengths.clone(), rng)], n / lists + 1))
        .collect()
}
