//! What the commands that handle a whole collection on the main thread cost.

use testkit::{Client, cmd, words};

use crate::data::random::{TEN_DIGITS, seeded};
use crate::data::workloads::FIRST_PHOTO;
use crate::measure::probe::{Probe, median};
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::{Table, figure};

pub fn run(settings: &Settings, report: &mut Report) {
    let (probe, count) = (settings.start_ours(settings.newest_server()), settings.entries);
    load(&probe, count);
    let (mut client, half) = (probe.client(), count / 2);
    let title = format!("Keys of {count} entries, and {half} in each of the sets `a`, `b`, `x` and `y`");
    let mut table = Table::new(&title, &["Command", "ms"]);
    // A command that destroys its key gets a fresh copy of the one named before it.
    for (copied, line) in [
        ("", "SHARD.HGETALL hash".into()),
        ("", "SHARD.ZRANGE zset 0 -1 WITHSCORES".into()),
        ("", format!("SHARD.SRANDMEMBER a -{count}")),
        ("a", format!("SHARD.SPOP copy {half}")),
        ("zset", "SHARD.ZREMRANGEBYRANK copy 1 -1".into()),
        ("list", "SHARD.LTRIM copy 0 0".into()),
        ("", "SHARD.SUNIONSTORE copy a b".into()),
        ("", "SHARD.SDIFFSTORE copy a b".into()),
        ("", "BITMAP.SUNIONSTORE copy x y".into()),
        ("", "BLOOM.MERGE copy filter".into()),
        ("", "PACKED.SELECT copy packed WHERE a < 128".into()),
        ("", "SHARD.INFO hash".into()),
        ("", "COPY hash copy".into()),
        ("hash", "DEL copy".into()),
        ("", String::from("DUMP hash")),
    ] {
        let millis = median((0..settings.runs).map(|_| {
            client.must_all(&[words("DEL copy"), cmd!["COPY", copied, "copy"]]);
            server_millis(&mut client, &line)
        }));
        let label =
            if copied.is_empty() { format!("`{line}`") } else { format!("`{line}`, a copy of `{copied}`") };
        table.row(&label, [figure(millis)]);
    }
    report.add(table);
}

fn load(probe: &Probe, count: usize) {
    let mut rng = seeded();
    probe.add_all("SHARD.HSET hash", count, |n| cmd![FIRST_PHOTO + n, rng.u64(TEN_DIGITS)]);
    probe.add_all("SHARD.ZADD zset", count, |n| cmd![rng.u32(..1_000_000), 10 * n]);
    probe.add_all("SHARD.RPUSH list", count, |_| cmd![rng.u64(TEN_DIGITS)]);
    for start in ["SHARD.SADD a", "SHARD.SADD b", "BITMAP.SADD x", "BITMAP.SADD y"] {
        probe.add_all(start, count / 2, |n| cmd![100 * n + rng.u64(..100)]);
    }
    probe.add_all("BLOOM.MADD filter", count, |n| cmd![n]);
    let records: Vec<u8> = (0..2 * count).map(|_| rng.u8(..)).collect();
    probe
        .client()
        .must_all(&[cmd!["PACKED.SETRANGE", "packed", 0, records], words("PACKED.CREATE packed a u8 b u8")]);
}

/// By the server's own statistics, which leave out the sending of the reply.
fn server_millis(client: &mut Client, line: &str) -> f64 {
    let command = words(line);
    client.must(&words("CONFIG RESETSTAT"));
    client.must(&command);
    let name = String::from_utf8_lossy(&command[0]).to_lowercase();
    let statistics = client.info_field("commandstats", &format!("cmdstat_{name}"));
    let micros = statistics.split(',').find_map(|field| field.strip_prefix("usec=")?.parse::<f64>().ok());
    micros.expect("its time") / 1e3
}
