//! What folding costs each command, beside a server without the module.

use std::collections::HashSet;

use testkit::{Command, cmd};

use crate::data::keyspaces::{CITY_HASHES, Held, Key, Keyspace, PHOTOS, SESSIONS, TINY_HASHES};
use crate::data::random::{in_scattered_order, seeded};
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, Side};
use crate::measure::folded::{EVERYTHING, folding, reads, writes};
use crate::measure::probe::{AT_EVERY_CHANCE, Probe};
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Pair, Table};

const HOT_KEYS: usize = 2000;
const CLIENTS: usize = 50;
const TRACE: &str = "traces/orm-busy.trace.xz in the folder SHARDPACK_DATA";
/// About a tenth of the trace's keys.
const TRACE_CONFIGS: &[(&str, &str)] = &[EVERYTHING, ("shardpack.fold-working-set", "2mb")];

fn text(key: &Key) -> &[u8] {
    if let Held::Text(text) = &key.held { text } else { &[] }
}

fn field(key: &Key, at: usize) -> (&[u8], &[u8]) {
    let Held::Hash(items) = &key.held else { panic!("the key holds no hash") };
    (&items[2 * at], &items[2 * at + 1])
}

fn for_each<'k>(keys: &'k [Key], make: impl FnMut(&'k Key) -> (Command, Expect<'k>)) -> Batch {
    Batch::of(in_scattered_order(keys), make)
}

fn hget(key: &Key) -> (Command, Expect<'_>) {
    (cmd!["HGET", key.name(), field(key, 0).0], Expect::Bulk(field(key, 0).1))
}

fn number(digits: &[u8]) -> usize {
    String::from_utf8_lossy(digits).parse().expect("a number")
}

fn in_use(strings: &[Key], hashes: &[Key], commands: usize) -> Script {
    let [strings, hashes] = [strings, hashes].map(|keys| &keys[..HOT_KEYS.min(keys.len())]);
    let mut rng = seeded();
    let mut picks = |keys: &[Key]| (0..commands).map(|_| rng.usize(..keys.len())).collect::<Vec<_>>();
    Script::after(writes(strings.iter().chain(hashes)))
        .step(
            "GET",
            Batch::of(picks(strings), |at| {
                (cmd!["GET", strings[at].name()], Expect::Bulk(text(&strings[at])))
            }),
        )
        .step("SET", writes(picks(strings).into_iter().map(|at| &strings[at])))
        .step("HGET", Batch::of(picks(hashes), |at| hget(&hashes[at])))
}

fn cold_strings(keys: &[Key]) -> Script {
    let (scattered, mut tens): (Vec<_>, _) = (in_scattered_order(keys).collect(), Batch::default());
    for ten in scattered.chunks(10) {
        let (names, texts): (Vec<_>, Vec<_>) =
            ten.iter().map(|key| (key.name().into_bytes(), text(key))).unzip();
        tens.push(&[cmd!["MGET"], names].concat(), Expect::Bulks(&texts));
    }
    let script = Script::default()
        .step("SET of a new key", writes(keys))
        .step("cold GET", reads(keys))
        .step("cold MGET of ten", tens)
        .step("cold EXISTS", for_each(keys, |key| (cmd!["EXISTS", key.name()], Expect::Integer(1))));
    if keys[0].ttl_seconds.is_some() {
        return script;
    }
    script.step("cold TTL", for_each(keys, |key| (cmd!["TTL", key.name()], Expect::Raw(b":-1\r\n")))).step(
        "cold INCR",
        for_each(keys, |key| (cmd!["INCR", key.name()], Expect::Integer(number(text(key)) + 1))),
    )
}

fn cold_hashes(keys: &[Key]) -> Script {
    let increment = |key| {
        (cmd!["HINCRBY", Key::name(key), field(key, 5).0, 1], Expect::Integer(number(field(key, 5).1) + 1))
    };
    Script::default()
        .step("HSET of a new key", writes(keys))
        .step("cold HGET", for_each(keys, hget))
        .step("cold HGETALL", reads(keys))
        .step("cold HINCRBY", for_each(keys, increment))
}

/// `GET`, and on a miss `SET`.
fn as_cache(trace: &[u32], values: &[Vec<u8>]) -> Script {
    let (mut batch, mut known) = (Batch::default(), HashSet::new());
    for &id in trace {
        let (name, value) = (format!("cached:{id}"), &values[id as usize % values.len()]);
        let is_miss = known.insert(id);
        batch.push(&cmd!["GET", name], if is_miss { Expect::Raw(b"$-1\r\n") } else { Expect::Bulk(value) });
        if is_miss {
            batch.push(&cmd!["SET", name, value], Expect::Ok);
        }
    }
    Script::default().step("GET, and on a miss SET", batch)
}

/// The rows that are no pipeline of prepared commands, in µs for each key.
fn others(probe: &Probe, keys: &[Key]) -> [f64; 4] {
    probe.send(&writes(keys));
    let (mut clients, picks): (Vec<_>, Vec<_>) = (
        (0..CLIENTS).map(|_| probe.client()).collect(),
        in_scattered_order(keys).take(keys.len() / 5).collect(),
    );
    let unpipelined = probe.cpu_micros_of(|| {
        for round in picks.chunks(CLIENTS) {
            for (client, key) in clients.iter_mut().zip(round) {
                client.send(&["GET", &key.name()]);
                client.flush();
            }
            clients
                .iter_mut()
                .zip(round)
                .for_each(|(client, key)| assert_eq!(client.read().bytes(), text(key)));
        }
    });
    let scan = probe.cpu_micros_of(|| {
        let mut cursor = b"0".to_vec();
        while {
            cursor = clients[0].must(&cmd!["SCAN", cursor, "COUNT", 1000]).array()[0].bytes().into();
            cursor != b"0"
        } {}
    });
    let [save, load] = [cmd!["SAVE"], cmd!["DEBUG", "RELOAD", "NOSAVE"]]
        .map(|it| probe.cpu_micros_of(|| _ = clients[0].must(&it)));
    [
        unpipelined / picks.len() as f64,
        scan / keys.len() as f64,
        save / keys.len() as f64,
        load / keys.len() as f64,
    ]
}

pub fn run(settings: &Settings, report: &mut Report) {
    let Some(server) = report.folding_server(settings) else {
        return;
    };
    eprintln!("measuring the speed of folding");
    let mut table =
        Table::versus("The server's CPU per command in µs, with its background work", &settings.servers);
    let mut duel = |subject: &str, script: &dyn Fn() -> Script, ours: &dyn Fn(Script) -> Side| {
        Duel::run(settings, Some(Side::built_in(script())), ours(script()))
            .add_speed_rows(&mut table, subject);
    };
    let keys = |keyspace: Keyspace, entries| (keyspace.keys)(&settings.real, entries);
    let generated = |keyspace, entries| keys(keyspace, entries).expect("it needs no data");
    let (photos, tiny) = (generated(PHOTOS, settings.entries / 4), generated(TINY_HASHES, settings.entries));
    let sessions = generated(SESSIONS, settings.entries);
    let hot: [(&str, &[(&str, &str)]); 3] = [
        ("no pattern", &[]),
        ("keys that no pattern covers", &[("shardpack.fold", "other:*")]),
        ("keys in use", &[EVERYTHING]),
    ];
    for (subject, configs) in hot {
        duel(subject, &|| in_use(&photos, &tiny, settings.entries / 2), &|script| Side {
            configs,
            ..Side::ours(settings, script)
        });
    }
    let cold = |script| folding(settings, script);
    duel(PHOTOS.name, &|| cold_strings(&photos), &cold);
    duel(SESSIONS.name, &|| cold_strings(&sessions), &cold);
    if let Some(cities) = report.needs(CITIES, keys(CITY_HASHES, settings.entries)) {
        duel(CITY_HASHES.name, &|| cold_hashes(&cities[..cities.len().min(settings.entries / 10)]), &cold);
    }
    if let Some((trace, cities)) =
        report.needs(TRACE, settings.real.cache_trace("orm-busy").zip(settings.real.cities()))
    {
        let (trace, values) = (
            &trace[..trace.len().min(settings.entries)],
            cities.iter().map(|city| city.json()).collect::<Vec<_>>(),
        );
        duel("a shop's cache", &|| as_cache(trace, &values), &|script| Side {
            configs: TRACE_CONFIGS,
            ..Side::ours(settings, script)
        });
    }
    let baseline = settings.start_baseline(server).map(|probe| others(&probe, &photos));
    let ours = others(&Probe::start(server, Some(&settings.module), &[EVERYTHING, AT_EVERY_CHANCE]), &photos);
    let labels = [
        "cold GET from 50 clients, not pipelined",
        "a whole SCAN, for each key",
        "save, for each key",
        "load, for each key",
    ];
    for (at, label) in labels.into_iter().enumerate() {
        table.versus_row(
            &format!("{}: {label}", PHOTOS.name),
            [Pair { baseline: baseline.map(|it| it[at]), ours: ours[at] }],
        );
    }
    report.add(table);
}
