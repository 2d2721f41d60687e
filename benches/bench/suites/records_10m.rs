//! Ten million records in one key: their size, and the slowest commands.

use testkit::cmd;

use crate::data::real::{CITY_FIELDS, City};
use crate::measure::batch::{Batch, Expect};
use crate::measure::probe::Probe;
use crate::measure::report::{CITIES, Report};
use crate::measure::settings::Settings;
use crate::measure::stalls::{add_stalls, slow_commands, slow_in_both, stall_row, stall_table};
use crate::measure::table::{Table, figure};

pub fn run(settings: &Settings, report: &mut Report) {
    let Some(cities) = report.needs(CITIES, settings.real.cities()) else { return };
    let (start, mut stalls) = (|| settings.start_ours(settings.newest_server()), stall_table());
    let (copies, ids) =
        ((10 * settings.entries).div_ceil(cities.len()), cities.iter().map(|city| city.id.parse()));
    let ids: Vec<usize> = ids.collect::<Result<_, _>>().expect("numbers as ids");
    // Each copy of the cities has its ids above those of the one before.
    let (stride, total) = (ids.iter().max().map_or(1, |id| id + 1), copies * cities.len());
    let copy =
        |at: usize| cities.iter().zip(&ids).map(move |(city, id)| (city, (at * stride + id).to_string()));

    let idle = Batch::of(cities, |_| (cmd!["HLEN", "city"], Expect::Integer(0)));
    let probe = start();
    stall_row(&mut stalls, &probe, "idle: `HLEN` of no key", total as u64, || {
        (0..copies).for_each(|_| probe.send(&idle))
    });
    let grow_and_delete = |probe: Probe| {
        let write = |(city, id): (&City, String)| (city.record_hset(&id), Expect::Integer(CITY_FIELDS.len()));
        let delete = |(_, id): (_, String)| (cmd!["RECORD.DEL", "city", id], Expect::Integer(1));
        let mut growing = Vec::new();
        let bytes = probe.memory_growth(|| {
            growing =
                slow_commands(&probe, || (0..copies).for_each(|at| probe.send(&Batch::of(copy(at), write))))
        });
        let deleting = || (0..copies).for_each(|at| probe.send(&Batch::of(copy(at).step_by(4), delete)));
        (bytes, [growing, slow_commands(&probe, deleting)])
    };
    let ((bytes, first), (_, second)) = (grow_and_delete(probe), grow_and_delete(start()));
    let phases = [("growing", total), ("deleting a quarter", copies * cities.len().div_ceil(4))];
    for (at, (label, commands)) in phases.into_iter().enumerate() {
        add_stalls(&mut stalls, label, commands as u64, &first[at]);
        let both = slow_in_both(&first[at], &second[at]);
        add_stalls(&mut stalls, &format!("{label}, the shorter of two runs"), commands as u64, &both);
    }
    let mut sizes = Table::new("The cities over and over, with new ids", &["Records", "Bytes each"]);
    sizes.row(&total.to_string(), [figure(bytes / total as f64)]);
    report.add(sizes);
    report.add(stalls);
}
