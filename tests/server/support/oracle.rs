//! Differential testing: each command goes to the built-in in one database and, with the module's prefix,
//! to another database of the same server. Replies and keyspace events must agree.
//!
//! A `SHARD.` command also goes, under its built-in name, to a server that adopts every key and to one without the module.

use std::mem::discriminant;

use fastrand::Rng;
use testkit::{Client, Command, Reply, Server, cmd, words};

use crate::support::samples::{self, Pool, Shape};
use crate::support::scanning;

/// A key that holds a string in both databases.
pub const STRING_KEY: &str = "string";

#[derive(Clone, Copy)]
pub enum Protocol {
    Resp2 = 2,
    Resp3 = 3,
}

pub const PROTOCOLS: [Protocol; 2] = [Protocol::Resp2, Protocol::Resp3];

/// A command under its built-in name, and how to compare the two replies.
pub enum Step {
    Exact(Command),
    Unordered(Command),
    UnorderedPairs(Command),
    /// The choice is random: only types and lengths must agree.
    Random(Command),
    /// A command such as `DEL`, which both sides get without a prefix.
    Generic(Command),
}

impl Step {
    fn command(&self) -> &Command {
        use Step::*;
        let (Exact(command)
        | Unordered(command)
        | UnorderedPairs(command)
        | Random(command)
        | Generic(command)) = self;
        command
    }

    fn normalise(&self, reply: Reply) -> Reply {
        match self {
            Step::Exact(_) | Step::Generic(_) => reply,
            Step::Unordered(_) => sorted(reply),
            Step::UnorderedPairs(_) => sorted_pairs(reply),
            Step::Random(_) => blanked(reply),
        }
    }
}

/// Where a random run is in its cycle of filling collections and draining them.
#[derive(Clone, Copy, Debug)]
pub struct Phase {
    pub elements: Pool,
    pub values: Pool,
    pub growing: bool,
    /// The most elements that one command should name.
    pub batch: usize,
}

/// Two clients that must get the same replies.
struct Pair {
    builtin: Client,
    module: Client,
    /// Subscribers to the events of the built-in's database and of the module's.
    listeners: [Client; 2],
    prefix: &'static str,
}

impl Pair {
    /// Database 0 of one server, and database 1 of the same or another.
    fn new(servers: [&Server; 2], prefix: &'static str, protocol: Protocol) -> Pair {
        let [builtin, module] = [0, 1].map(|db| {
            let mut client = servers[db].client();
            client.must_all(&[
                cmd!["HELLO", protocol as u32],
                cmd!["SELECT", db],
                cmd!["SET", STRING_KEY, "x"],
            ]);
            client
        });
        let listeners = [0, 1].map(|db| {
            let mut client = servers[db].client();
            client.must(&cmd!["PSUBSCRIBE", format!("__keyevent@{db}__:*")]);
            client
        });
        Pair { builtin, module, listeners, prefix }
    }

    #[track_caller]
    fn check(&mut self, steps: &[Step], context: &str) {
        for step in steps {
            self.builtin.send(step.command());
            self.module.send(&self.module_command(step));
        }
        for (index, step) in steps.iter().enumerate() {
            let expected = step.normalise(self.builtin.read());
            let actual = step.normalise(self.module.read());
            assert!(
                self.agree(&expected, &actual),
                "step {index} {context}: {}{:?}\nbuilt-in: {expected:?}\n  module: {actual:?}\n{}",
                self.prefix,
                Reply::Array(step.command().iter().map(Reply::bulk).collect()),
                first_difference(&expected, &actual),
            );
        }
        let [expected, actual] =
            self.listeners.each_mut().map(|listener| Reply::Array(drain_events(listener)));
        assert!(
            expected == actual,
            "events {}{context}: {}",
            self.prefix,
            first_difference(&expected, &actual)
        );
    }

    fn module_command(&self, step: &Step) -> Command {
        let mut command = step.command().clone();
        if !matches!(step, Step::Generic(_)) {
            command[0].splice(..0, self.prefix.bytes());
        }
        command
    }

    fn agree(&self, builtin: &Reply, module: &Reply) -> bool {
        // The server words arity errors, with our name.
        let named = format!(" '{}", self.prefix.to_lowercase());
        match (builtin, module) {
            (Reply::Error(builtin), Reply::Error(module)) if builtin.starts_with("ERR wrong number of") => {
                builtin.replacen(" '", &named, 1) == *module
            }
            _ => builtin == module,
        }
    }
}

pub struct Oracle {
    pairs: Vec<Pair>,
    context: String,
    servers: Vec<Server>,
}

impl Oracle {
    pub fn start(prefix: &'static str, protocol: Protocol) -> Oracle {
        let settings = Server::builder().config("notify-keyspace-events", "EA");
        let mut servers = vec![settings.clone().start()];
        let mut pairs = vec![Pair::new([&servers[0]; 2], prefix, protocol)];
        if prefix == "SHARD." {
            servers.extend([
                settings.clone().without_module().start(),
                settings.config("shardpack.adopt", "*").start(),
            ]);
            pairs.push(Pair::new([&servers[1], &servers[2]], "", protocol));
        }
        Oracle { pairs, context: String::new(), servers }
    }

    /// Runs a command on each server.
    pub fn prepare(&mut self, line: &str) {
        self.servers.iter().for_each(|server| drop(server.client().must(&words(line))));
    }

    #[track_caller]
    pub fn check(&mut self, steps: &[Step]) {
        for pair in &mut self.pairs {
            pair.check(steps, &self.context);
        }
    }

    /// Checks commands written as words with spaces between them, comparing exactly.
    #[track_caller]
    pub fn check_lines(&mut self, lines: &[&str]) {
        self.check(&lines.iter().map(|line| Step::Exact(words(line))).collect::<Vec<_>>());
    }

    /// Checks each line once per key, with the key in place of `@`.
    #[track_caller]
    pub fn check_on_keys(&mut self, lines: &[&str], keys: &[&str]) {
        for key in keys {
            self.check(
                &lines.iter().map(|line| Step::Exact(words(&line.replace('@', key)))).collect::<Vec<_>>(),
            );
        }
    }

    /// Checks that a whole scan finds the same entries, each of `width` items.
    #[track_caller]
    pub fn check_scan(&mut self, name: &str, key: &str, options: &[Vec<u8>], width: usize) {
        for Pair { builtin, module, prefix, .. } in &mut self.pairs {
            let expected = scanning::collect(builtin, name, key, options, width);
            let actual = scanning::collect(module, &format!("{prefix}{name}"), key, options, width);
            let options: Vec<_> = options.iter().map(Reply::bulk).collect();
            assert!(
                expected == actual,
                "{name} {options:?}: {:?}",
                expected.symmetric_difference(&actual).next()
            );
        }
    }

    /// Grows and drains collections of `elements` with steps from `generate`, running `audit` between phases.
    pub fn run(&mut self, seed: u64, elements: Pool, generate: fn(Phase, &mut Rng) -> Step, audit: &[Step]) {
        const STEPS_PER_PHASE: usize = 400;
        let mut rng = Rng::with_seed(seed + samples::seed());
        for growing in [true, false, true, false] {
            let shape = rng
                .choice([
                    Shape::Consecutive,
                    Shape::Scattered,
                    Shape::Text,
                    Shape::Mixed,
                    Shape::Price,
                    Shape::Document,
                    Shape::Everyday,
                ])
                .unwrap();
            let values = Pool { shape, size: elements.size };
            let phase = Phase { elements, values, growing, batch: 1 + elements.size as usize / 40 };
            self.context = format!("of seed {seed}, {phase:?}");
            self.check(&(0..STEPS_PER_PHASE).map(|_| generate(phase, &mut rng)).collect::<Vec<_>>());
            self.check(audit);
        }
    }
}

/// Pools that keep a collection around its flat form, around one shard, and at many shards of every shape.
pub fn pools() -> impl Iterator<Item = Pool> {
    let small = [
        (Shape::Mixed, 4),
        (Shape::Consecutive, 12),
        (Shape::Mixed, 60),
        (Shape::Named, 200),
        (Shape::Everyday, 150),
    ];
    let large = Shape::UNMIXED.map(|shape| (shape, 1500));
    let largest = [(Shape::Consecutive, 5000), (Shape::Mixed, 4000), (Shape::Everyday, 3000)];
    small.into_iter().chain(large).chain(largest).map(|(shape, size)| Pool { shape, size })
}

/// Enough entries for a directory of several levels, in the orders that stress splits and merges.
pub fn bulk_orders() -> [(Shape, Vec<u64>); 3] {
    let mut shuffled: Vec<u64> = (0..60_000).collect();
    Rng::with_seed(1).shuffle(&mut shuffled);
    [
        (Shape::Consecutive, (0..100_000).collect()),
        (Shape::Named, (0..100_000).rev().collect()),
        (Shape::Mixed, shuffled),
    ]
}

/// The names and keys of the events that a pattern subscriber has been sent so far.
pub fn drain_events(listener: &mut Client) -> Vec<Reply> {
    listener.send(&["PING"]);
    let mut events = Vec::new();
    while let [_, _, channel, key] = listener.read().array() {
        let (_, event) = channel.text().split_once(':').expect("an event's channel");
        events.push(Reply::bulk(format!("{event} {}", key.text())));
    }
    events
}

pub fn sorted(mut reply: Reply) -> Reply {
    if let Reply::Array(items) | Reply::Set(items) = &mut reply {
        items.sort();
    }
    reply
}

pub fn sorted_pairs(mut reply: Reply) -> Reply {
    match &mut reply {
        Reply::Map(entries) => entries.sort(),
        Reply::Array(items) => items.as_chunks_mut::<2>().0.sort(),
        _ => {}
    }
    reply
}

fn blanked(reply: Reply) -> Reply {
    match reply {
        Reply::Bulk(_) => Reply::bulk(""),
        Reply::Array(items) => Reply::Array(items.into_iter().map(blanked).collect()),
        Reply::Set(items) => Reply::Set(items.into_iter().map(blanked).collect()),
        other => other,
    }
}

/// Points into replies that are too long to print.
pub fn first_difference(expected: &Reply, actual: &Reply) -> String {
    fn among<T: PartialEq + std::fmt::Debug>(expected: &[T], actual: &[T]) -> String {
        let at = expected.iter().zip(actual).take_while(|(a, b)| a == b).count();
        format!("item {at} should be {:?} and is {:?}", expected.get(at), actual.get(at))
    }
    match (expected, actual) {
        _ if discriminant(expected) != discriminant(actual) => "the types differ".into(),
        (Reply::Map(expected), Reply::Map(actual)) => among(expected, actual),
        (Reply::Array(_) | Reply::Set(_), _) => among(expected.array(), actual.array()),
        _ => "the values differ".into(),
    }
}

/// Valkey has commands of its own under some of Redis 8's names.
pub fn is_redis(client: &mut Client) -> bool {
    client.line("HELLO").get("server").is_some_and(|name| name.text() == "redis")
}

/// Major, minor and patch, if the server is Valkey.
pub fn valkey_version(client: &mut Client) -> Option<[u32; 3]> {
    (!is_redis(client)).then(|| {
        let version = client.info_field("server", "valkey_version");
        let mut parts = version.split('.').map(|part| part.parse().unwrap());
        std::array::from_fn(|_| parts.next().unwrap())
    })
}
