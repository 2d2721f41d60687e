//! PACKED against the client-side recipe: two-byte records in strings of 2 MB.

use std::time::Instant;

use fastrand::Rng;
use testkit::{Command, Reply, cmd, words};

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{self, Duel, Side};
use crate::measure::options::Options;
use crate::measure::probe::{Probe, median};
use crate::measure::stalls;
use crate::measure::table::{Report, Table, Target};

pub const SECTIONS: &[Section] = &[
    Section { name: "packed", slow: false, run },
    Section { name: "packed-750m", slow: true, run: full_size },
];

const STRING_BYTES: usize = 2 << 20;
const CREATE: &str = "PACKED.CREATE data country enum8 state enum8";
const COUNT: &str = "PACKED.COUNTBY data 2 country state";

/// The (country, state) codes that locations are drawn from. States are numbered within their country.
/// They come from the last two columns of `--tsv`, or are made up.
fn places(options: &Options) -> Vec<[u8; 2]> {
    let Some((_, entries)) = &options.real_data else {
        return (1..=240).flat_map(|country| (1..=16).map(move |state| [country, state])).collect();
    };
    fn code<'a>(known: &mut Vec<&'a [u8]>, name: &'a [u8]) -> u8 {
        let position = known.iter().position(|other| *other == name).unwrap_or_else(|| {
            known.push(name);
            known.len() - 1
        });
        (position % 255 + 1) as u8
    }
    let (mut countries, mut states) = (Vec::new(), vec![Vec::new(); 256]);
    let place = |at| {
        let mut columns = entries.get(at).1.rsplit(|byte| *byte == b'|');
        let country = code(&mut countries, columns.next().unwrap_or_default());
        [country, code(&mut states[usize::from(country)], columns.next().unwrap_or_default())]
    };
    (0..entries.len()).map(place).collect()
}

fn draw(places: &[[u8; 2]], records: usize, rng: &mut Rng) -> Vec<u8> {
    (0..records).flat_map(|_| places[rng.usize(..places.len())]).collect()
}

fn label(code: u8) -> String {
    format!("L{code:03}")
}

fn create() -> Batch {
    let mut batch = Batch::default();
    batch.push(&words(CREATE), Expect::Ok);
    for field in ["country", "state"] {
        let labels = (1..=255).map(|code| label(code).into());
        batch.push(
            &cmd!["PACKED.ADDLABELS", "data", field].into_iter().chain(labels).collect::<Command>(),
            Expect::Integer(255),
        );
    }
    batch
}

/// Loading is not timed. It goes in pieces, so that strings grow as they do record by record.
fn load(mut batch: Batch, bytes: &[u8], ours: bool) -> Batch {
    const PIECE_BYTES: usize = 1 << 14;
    for (offset, piece) in (0..).step_by(PIECE_BYTES).zip(bytes.chunks(PIECE_BYTES)) {
        let (prefix, key, offset) = address(offset, ours);
        batch.push(
            &cmd![format!("{prefix}SETRANGE"), key, offset, piece],
            Expect::Integer(offset + piece.len()),
        );
    }
    batch
}

fn address(offset: usize, ours: bool) -> (&'static str, String, usize) {
    if ours {
        ("PACKED.", "data".into(), offset)
    } else {
        ("", format!("data:{}", offset / STRING_BYTES), offset % STRING_BYTES)
    }
}

fn run(options: &Options, report: &mut Report) {
    eprintln!("measuring locations");
    let (records, mut rng, mut table) = (50 * options.entries, Rng::with_seed(1), duel::new_table());
    let bytes = draw(&places(options), records, &mut rng);
    let mut random_ids = || (0..options.entries).map(|_| rng.usize(..records)).collect::<Vec<_>>();
    let (written, read) = (random_ids(), random_ids());
    let record = |id: usize| &bytes[2 * id..2 * id + 2];
    let byte_steps = |ours: bool| {
        let length = |id: usize| {
            if ours {
                bytes.len()
            } else {
                STRING_BYTES.min(bytes.len() - 2 * id / STRING_BYTES * STRING_BYTES)
            }
        };
        let writes = Batch::of(&written, |&id| {
            let (prefix, key, offset) = address(2 * id, ours);
            (cmd![format!("{prefix}SETRANGE"), key, offset, record(id)], Expect::Integer(length(id)))
        });
        let reads = Batch::of(&read, |&id| {
            let (prefix, key, offset) = address(2 * id, ours);
            (cmd![format!("{prefix}GETRANGE"), key, offset, offset + 1], Expect::Bulk(record(id)))
        });
        vec![writes, reads]
    };
    let record_steps = |fields: &[&str]| {
        let (mut sets, mut gets) = (Batch::default(), Batch::default());
        for (&written, &read) in written.iter().zip(&read) {
            let [new, old] = [written, read].map(|id| [0, 1].map(|field| label(record(id)[field])));
            let values = fields.iter().zip(&new).flat_map(|(field, label)| cmd![field, label]);
            sets.push(
                &cmd!["PACKED.SET", "data", written].into_iter().chain(values).collect::<Command>(),
                Expect::Ok,
            );
            // Naming no field asks for both.
            let named = &fields[..fields.len() % 2];
            let get: Command = cmd!["PACKED.GET", "data", read]
                .into_iter()
                .chain(named.iter().map(|&name| name.into()))
                .collect();
            gets.push(&get, Expect::Bulks(&[old[0].as_bytes(), old[1].as_bytes()][..fields.len()]));
        }
        vec![sets, gets]
    };
    let thrice = (0..3).flat_map(|_| byte_steps(false)).collect();
    let baseline = Side { setup: load(Batch::default(), &bytes, false), ..Side::built_in(thrice) };
    let steps = [byte_steps(true), record_steps(&["country"]), record_steps(&["country", "state"])]
        .into_iter()
        .flatten()
        .collect();
    let duel = Duel::run(
        options,
        Some(baseline),
        Side { setup: load(create(), &bytes, true), ..Side::ours(options, steps) },
    );
    duel.memory_row(&mut table, "locations, bytes per record", records as f64, Target::new(2.05, 2.01));
    let labels =
        ["SETRANGE", "GETRANGE", "SET, one label", "GET, one label", "SET, two labels", "GET, two labels"];
    duel.speed_rows(&mut table, &labels, Target::new(1.25, 1.0));
    count_row(options, &bytes, &mut table);
    report.add(&format!("PACKED: {records} two-byte records, against strings of 2 MB"), table);
}

fn counts_in(reply: &Reply) -> Vec<i64> {
    reply.array().iter().map(|row| row.array()[2].int()).collect()
}

fn count_row(options: &Options, bytes: &[u8], table: &mut Table) {
    let probe = Probe::start(Some(&options.module), &[]);
    probe.send(&load(Batch::default(), bytes, false));
    probe.send(&load(create(), bytes, true));
    let mut client = probe.client();
    let mut timed = |count: &dyn Fn(&mut testkit::Client) -> Vec<i64>| {
        let mut counts = Vec::new();
        let millis = median((0..options.runs).map(|_| {
            let start = Instant::now();
            counts = count(&mut client);
            start.elapsed().as_secs_f64() * 1e3
        }));
        (millis, counts)
    };
    let (fetched_millis, expected) = timed(&|client| {
        let mut tally = vec![0; 1 << 16];
        for string in 0..bytes.len().div_ceil(STRING_BYTES) {
            let reply = client.must(&["GET", &format!("data:{string}")]);
            reply
                .bytes()
                .as_chunks()
                .0
                .iter()
                .for_each(|&record| tally[usize::from(u16::from_be_bytes(record))] += 1);
        }
        tally.retain(|count| *count > 0);
        tally.sort_by(|left, right| right.cmp(left));
        tally
    });
    let (millis, counts) = timed(&|client| counts_in(&client.must(&words(COUNT))));
    assert_eq!(counts, expected);
    duel::ratio_row(
        table,
        "COUNTBY (fetch and count), wall ms",
        Some(fetched_millis),
        millis,
        Target::new(0.5, 0.15),
    );
}

fn full_size(options: &Options, report: &mut Report) {
    let (places, mut rng, mut table) = (places(options), Rng::with_seed(1), duel::new_table());
    let (records, probe) = (750 * options.entries, Probe::start(Some(&options.module), &[]));
    eprintln!("measuring {records} locations");
    probe.send(&create());
    for piece in 0..750 {
        let (offset, bytes) = (2 * piece * options.entries, draw(&places, options.entries, &mut rng));
        probe.client().must(&cmd!["PACKED.SETRANGE", "data", offset, bytes]);
    }
    duel::absolute_row(&mut table, "memory, MB", None, probe.memory_growth() / 1e6, None);
    assert_eq!(counts_in(&stalls::ping_rows(&mut table, &probe, COUNT)).iter().sum::<i64>(), records as i64);
    probe.client().must(&cmd!["BITMAP.ADDRANGE", "ids", 0, 100 * options.entries - 1]);
    for line in ["PACKED.COUNTBY data 1 country IN ids", "PACKED.BITCOUNT data"] {
        stalls::ping_rows(&mut table, &probe, line);
    }
    report.add(&format!("PACKED: {records} two-byte records"), table);
}
