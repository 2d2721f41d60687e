//! PACKED against the client-side recipe: two-byte records in strings of 2 MB.

use testkit::{Client, Command, cmd, words};

use crate::data::locations;
use crate::data::random::seeded;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{Duel, Script, Side, mixed_table};
use crate::measure::probe::{median, millis};
use crate::measure::program::Program;
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::table::{Pair, Table};

const STRING_BYTES: usize = 2 << 20;

pub fn run(settings: &Settings, report: &mut Report) {
    let (records, mut rng) = (50 * settings.entries, seeded());
    let places = locations::places(report.needs(CITIES, settings.real.pairs()));
    let bytes = locations::draw(&places, records, &mut rng);
    let [written, read] = [(); 2].map(|()| (0..settings.entries).map(|_| rng.usize(..records)).collect());
    let work = Work { bytes, written, read };
    let loads = [Home::Strings, Home::Packed].map(|home| work.load(home));

    let (mut baseline, mut ours) = (Script::after(loads[0].clone()), Script::after(loads[1].clone()));
    let string_steps = work.byte_steps(Home::Strings);
    for (labels, steps) in [
        (["SETRANGE", "GETRANGE"], work.byte_steps(Home::Packed)),
        (["SET, one label", "GET, one label"], work.record_steps(1)),
        (["SET, two labels", "GET, two labels"], work.record_steps(2)),
    ] {
        // The strings repeat their two steps, so that each of ours has a rival to take turns with.
        for ((label, step), string_step) in labels.into_iter().zip(steps).zip(string_steps.clone()) {
            (baseline, ours) = (baseline.step(label, string_step), ours.step(label, step));
        }
    }
    let mut table = mixed_table(settings);
    Duel::run(
        settings,
        Some(Side::built_in(baseline.weigh(records))),
        Side::ours(settings, ours.weigh(records)),
    )
    .add_rows(&mut table, "locations");
    report.add(table);

    let mut table =
        Table::versus(&format!("Counting {records} records by place, wall time in ms"), &settings.servers);
    let pairs =
        settings.servers.iter().map(|server| count_millis(settings, server, &loads, work.bytes.len()));
    table.versus_row("COUNTBY against fetching the strings", pairs);
    report.add(table);
}

#[derive(Clone, Copy, PartialEq)]
enum Home {
    Strings,
    Packed,
}

impl Home {
    /// The command's name, the key that holds the byte at `offset`, and its offset there.
    fn address(self, command: &str, offset: usize) -> (String, String, usize) {
        match self {
            Self::Packed => (format!("PACKED.{command}"), "data".into(), offset),
            Self::Strings => {
                (command.into(), format!("data:{}", offset / STRING_BYTES), offset % STRING_BYTES)
            }
        }
    }
}

/// All the records, and the ids to write and to read.
struct Work {
    bytes: Vec<u8>,
    written: Vec<usize>,
    read: Vec<usize>,
}

impl Work {
    fn record(&self, id: usize) -> &[u8] {
        &self.bytes[2 * id..2 * id + 2]
    }

    /// Loading is not timed. It goes in pieces, so that strings grow as they do record by record.
    fn load(&self, home: Home) -> Batch {
        const PIECE_BYTES: usize = 1 << 14;
        let mut batch = Batch::default();
        if home == Home::Packed {
            let added = Expect::Integer(locations::LABELS.into());
            batch = Batch::of(locations::declaration().into_iter().zip([Expect::Ok, added, added]), |it| it);
        }
        for (offset, piece) in (0..).step_by(PIECE_BYTES).zip(self.bytes.chunks(PIECE_BYTES)) {
            let (name, key, offset) = home.address("SETRANGE", offset);
            batch.push(&cmd![name, key, offset, piece], Expect::Integer(offset + piece.len()));
        }
        batch
    }

    fn byte_steps(&self, home: Home) -> [Batch; 2] {
        let key_length = |id: usize| match home {
            Home::Packed => self.bytes.len(),
            Home::Strings => STRING_BYTES.min(self.bytes.len() - 2 * id / STRING_BYTES * STRING_BYTES),
        };
        let writes = Batch::of(&self.written, |&id| {
            let (name, key, offset) = home.address("SETRANGE", 2 * id);
            (cmd![name, key, offset, self.record(id)], Expect::Integer(key_length(id)))
        });
        let reads = Batch::of(&self.read, |&id| {
            let (name, key, offset) = home.address("GETRANGE", 2 * id);
            (cmd![name, key, offset, offset + 1], Expect::Bulk(self.record(id)))
        });
        [writes, reads]
    }

    /// Writes and reads of the first `count` fields, by their labels.
    fn record_steps(&self, count: usize) -> [Batch; 2] {
        let (mut sets, mut gets) = (Batch::default(), Batch::default());
        let fields = &locations::FIELDS[..count];
        // Naming no field asks for all.
        let named: Command =
            fields.iter().filter(|_| count < locations::FIELDS.len()).map(|&it| it.into()).collect();
        for (&written, &read) in self.written.iter().zip(&self.read) {
            let [new, old] = [written, read].map(|id| [0, 1].map(|at| locations::label(self.record(id)[at])));
            let values = fields.iter().zip(&new).flat_map(|(field, label)| cmd![field, label]).collect();
            sets.push(&[cmd!["PACKED.SET", "data", written], values].concat(), Expect::Ok);
            let get = [cmd!["PACKED.GET", "data", read], named.clone()].concat();
            gets.push(&get, Expect::Bulks(&[old[0].as_bytes(), old[1].as_bytes()][..count]));
        }
        [sets, gets]
    }
}

fn count_millis(settings: &Settings, server: &Program, loads: &[Batch], bytes: usize) -> Pair {
    let probe = settings.start_ours(server);
    loads.iter().for_each(|load| probe.send(load));
    let (mut client, mut expected, mut counts) = (probe.client(), Vec::new(), Vec::new());
    let count = words(locations::COUNT);
    let in_turns = |_| {
        let baseline = millis(|| expected = fetch_and_count(&mut client, bytes));
        (baseline, millis(|| counts = locations::counts_in(&client.must(&count))))
    };
    let (baseline, ours): (Vec<f64>, Vec<f64>) = (0..settings.runs).map(in_turns).unzip();
    assert_eq!(counts, expected);
    Pair { baseline: Some(median(baseline)), ours: median(ours) }
}

/// How many records each place has, the largest count first.
fn fetch_and_count(client: &mut Client, bytes: usize) -> Vec<i64> {
    let mut tally = vec![0; 1 << 16];
    for string in 0..bytes.div_ceil(STRING_BYTES) {
        for &record in client.must(&["GET", &format!("data:{string}")]).bytes().as_chunks().0 {
            tally[usize::from(u16::from_be_bytes(record))] += 1;
        }
    }
    tally.retain(|count| *count > 0);
    tally.sort_by(|left, right| right.cmp(left));
    tally
}
