//! `SORT` and `GEO*` on values of ours, beside a plain server.

use fastrand::Rng;
use testkit::{Builder, Client, Command, Reply, Server, cmd, words};

use super::random::printable;
use super::{is_ours, plain_and_adopting};
use crate::every_type::commands::in_lua;
use crate::every_type::replication::catch_up;
use crate::support::oracle::drain_events;
use crate::support::samples::{one_of, seed};

/// A plain server, and an adopting one with its replica.
struct Trio {
    clients: [Client; 3],
    listeners: [Client; 2],
    _servers: [Server; 3],
}

impl Trio {
    fn start() -> Trio {
        let [plain, adopting] = plain_and_adopting(Server::builder().config("notify-keyspace-events", "EA"));
        let servers = [plain, adopting.clone(), adopting].map(Builder::start);
        let mut clients = servers.each_ref().map(Server::client);
        clients[2].must(&cmd!["REPLICAOF", "127.0.0.1", servers[1].port()]);
        let mut listeners = [0, 1].map(|at| servers[at].client());
        listeners.iter_mut().for_each(|listener| _ = listener.must(&words("PSUBSCRIBE __keyevent@0__:*")));
        Trio { clients, listeners, _servers: servers }
    }

    /// Of a write, on the primaries.
    #[track_caller]
    fn write(&mut self, command: &Command) {
        let [expected, actual] =
            [0, 1].map(|at| (self.clients[at].call(command), drain_events(&mut self.listeners[at])));
        assert_eq!(actual, expected, "{}", printable(command));
    }

    #[track_caller]
    fn read(&mut self, command: &Command) -> Reply {
        let [expected, actual, of_replica] = self.clients.each_mut().map(|client| client.call(command));
        assert_eq!([&actual, &of_replica], [&expected; 2], "{}", printable(command));
        expected
    }

    fn sync(&mut self) {
        let [_, primary, replica] = &mut self.clients;
        catch_up(primary, replica);
        assert_eq!(replica.line("DEBUG DIGEST"), primary.line("DEBUG DIGEST"));
    }
}

#[test]
fn sort_gives_what_the_builtin_does() {
    let (mut trio, mut rng) = (Trio::start(), Rng::with_seed(1 + seed()));
    for n in 0..40 {
        // Distinct, since the order of ties is the C library's.
        let (id, name) = (n * 7 % 40, format!("{}{n}", one_of(&["b", "B", "a", "é", ""], &mut rng)));
        trio.write(&cmd![
            "HSET",
            format!("a:user:{id}"),
            "age",
            rng.i32(-5..5),
            "name",
            name,
            "odd",
            one_of(&["1", "1e3", "-inf", "0.5"], &mut rng)
        ]);
        trio.write(&cmd!["SET", format!("w:{id}"), rng.u32(..9)]);
        for key in ["a:", ""] {
            trio.write(&cmd!["RPUSH", format!("{key}list"), id]);
            trio.write(&cmd!["SADD", format!("{key}set"), id]);
            trio.write(&cmd!["ZADD", format!("{key}zset"), rng.u32(..5), id]);
            trio.write(&cmd!["RPUSH", format!("{key}words"), name]);
        }
    }
    trio.write(&words("DEL a:user:3 w:4"));
    (10..20)
        .for_each(|id| _ = trio.clients[1].must(&cmd!["SHARD.CONVERT", format!("a:user:{id}"), "BUILTIN"]));
    drain_events(&mut trio.listeners[1]);
    trio.sync();
    let keys = ["a:list", "a:set", "a:zset", "a:words", "list", "set", "zset", "a:none", "a:user:1", "w:1"];
    let orders = [
        "ASC",
        "ALPHA",
        "BY a:user:*->age",
        "BY a:user:*->odd",
        "BY a:user:*->name",
        "BY a:user:*->name ALPHA",
        "BY w:*",
        "BY nosort",
    ];
    let options = [
        "DESC",
        "DESC",
        "LIMIT 2 5",
        "LIMIT -1 3",
        "LIMIT 38 -1",
        "LIMIT 99 1",
        "LIMIT 0 0",
        "GET #",
        "GET a:user:*->name",
        "GET a:user:*->",
        "GET a:*->f",
        "GET w:*",
        "GET plain",
    ];
    for _ in 0..1500 {
        let (key, order) = (one_of(&keys, &mut rng), one_of(&orders, &mut rng));
        let mut line =
            format!("{key} {}", if key == "a:words" && order.contains('*') { "ALPHA" } else { order });
        (0..rng.u32(..4)).for_each(|_| line += &format!(" {}", one_of(&options, &mut rng)));
        line +=
            if rng.u32(..20) == 0 { one_of(&[" LIMIT x 1", " GET", " bad", " STORE"], &mut rng) } else { "" };
        let destination = one_of(&["a:out", "out"], &mut rng);
        match rng.u32(..3) {
            0 => _ = trio.read(&words(&format!("SORT_RO {line}"))),
            1 => _ = trio.read(&in_lua("EVAL_RO", &words(&format!("SORT_RO {line}")))),
            _ => {
                trio.write(&words(&format!("SORT {line} STORE {destination}")));
                trio.write(&cmd!["LRANGE", destination, 0, -1]);
            }
        }
    }
    trio.sync();
    assert!(["a:list", "a:set", "a:zset", "a:user:1"].iter().all(|key| is_ours(&mut trio.clients[1], key)));
}

#[test]
fn geo_commands_give_what_the_builtins_do() {
    let (mut trio, mut rng) = (Trio::start(), Rng::with_seed(1 + seed()));
    // A city, the date line, the far north, and the whole world.
    let place = |rng: &mut Rng| {
        let (longitude, latitude, spread) =
            one_of(&[(10.7, 59.9, 0.3), (180.0, -17.0, 3.0), (-40.0, 84.0, 2.0), (0.0, 0.0, 170.0)], rng);
        let longitude = (longitude + (rng.f64() - 0.5) * 2.0 * spread + 180.0) % 360.0 - 180.0;
        format!("{longitude} {}", latitude + (rng.f64() - 0.5) * spread)
    };
    trio.write(&words("ZADD a:g 0 origin 1.5 odd"));
    for line in [
        "180 85.05112878 corner",
        "-180 -85.05112878 other",
        "181 0 m",
        "0 86 m",
        "x 0 m",
        "NX XX 1 1 m",
        "1 1 m 2",
        "NX CH XX",
    ] {
        trio.write(&words(&format!("GEOADD a:g {line}")));
    }
    for _ in 0..3000 {
        let option = one_of(&["", "", "", "NX ", "XX CH ", "CH "], &mut rng);
        trio.write(&words(&format!("GEOADD a:g {option}{} m{}", place(&mut rng), rng.u32(..3000))));
    }
    trio.sync();
    let mut found = 0;
    for _ in 0..600 {
        let rng = &mut rng;
        let [member, other] = [(); 2]
            .map(|()| if rng.u32(..30) == 0 { "corner".into() } else { format!("m{}", rng.u32(..3000)) });
        let [length, width] = [(); 2].map(|()| 10f64.powf(rng.f64() * 5.0 - 0.5));
        let unit = one_of(&["km", "KM", "mi", "m", "ft"], rng);
        let centre =
            if rng.bool() { format!("FROMMEMBER {member}") } else { format!("FROMLONLAT {}", place(rng)) };
        let search = match rng.u32(..7) {
            0..3 => format!("{centre} BYRADIUS {length} {unit}"),
            3..6 => format!("{centre} BYBOX {length} {width} {unit}"),
            _ => format!("BYPOLYGON 3 {} {} {}", place(rng), place(rng), place(rng)),
        };
        let order = one_of(&["", "", " ASC", " DESC COUNT 7", " COUNT 0", " sideways"], rng);
        let details = one_of(&["", " WITHDIST", " WITHCOORD WITHHASH"], rng);
        let destination = one_of(&["a:out", "out"], rng);
        let reads = [
            format!("GEOSEARCH a:g {search}{order}{details}"),
            format!("GEORADIUS_RO a:g {} {length} {unit}{order}{details}", place(rng)),
            format!("GEORADIUSBYMEMBER_RO a:g {member} {length} {unit}{order}{details}"),
            format!("{} a:g {member} {other}", one_of(&["GEOPOS", "GEOHASH", "GEODIST"], rng)),
        ];
        found += reads
            .iter()
            .filter(|line| matches!(trio.read(&words(line)), Reply::Array(items) if items.len() > 2))
            .count();
        let writes = [
            format!("GEOSEARCHSTORE {destination} a:g {search}{order}{}", one_of(&["", " STOREDIST"], rng)),
            format!(
                "GEORADIUSBYMEMBER a:g {member} {length} {unit} {} {destination}",
                one_of(&["STORE", "STOREDIST"], rng)
            ),
            format!("GEORADIUS a:g {} {length} {unit}{details}", place(rng)),
        ];
        trio.write(&words(&writes[rng.usize(..3)]));
        trio.write(&cmd!["ZRANGE", destination, 0, -1, "WITHSCORES"]);
    }
    assert!(found > 300, "{found}");
    for count in [1, 1500, 9000] {
        let line = format!("GEOSEARCH a:g FROMLONLAT 0 0 BYRADIUS 21000 km COUNT {count} ANY");
        let [expected, actual] = [0, 1].map(|at| trio.clients[at].line(&line).array().len());
        assert_eq!(actual, expected);
    }
    trio.sync();
    trio.read(&words("DBSIZE"));
    assert!(is_ours(&mut trio.clients[2], "a:g"));
}
