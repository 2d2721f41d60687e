//! What a large hash of documents costs each, and how long other clients wait while it is learned and recoded.

use testkit::{cmd, wait_until};

use crate::data::everyday::{CITY_JSON, CRATE_JSON};
use crate::measure::batch::{Batch, Expect};
use crate::measure::probe::millis;
use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::stalls::{ping_row, ping_table};
use crate::measure::table::{Table, figure};
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut stalls = ping_table("Recoding a hash that was written with compression off");
    let mut sizes = Table::new("Bytes per entry", &["", "Entries", "Written plain", "Recoded"]);
    for workload in trial::selected_from(&[CITY_JSON, CRATE_JSON], settings, report, |_| true) {
        let (entries, probe) =
            (workload.entries(&settings.real, 0), settings.start_ours(settings.newest_server()));
        let (count, empty) = (10 * entries.len().min(settings.entries), probe.settled_memory());
        let hset = |id: usize| {
            (cmd!["SHARD.HSET", "data", id, entries.get(id % entries.len()).1.to_vec()], Expect::Integer(1))
        };
        let switch = |state| probe.client().must(&["CONFIG", "SET", "shardpack.compression", state]);
        switch("no");
        probe.send(&Batch::of(0..count, hset));
        let plain = probe.settled_memory();
        switch("yes");
        ping_row(&mut stalls, &probe, &format!("{}, ten times over", workload.name), || {
            let (mut client, mut id) = (probe.client(), count..);
            let mut is_busy = || {
                // Writes are what makes a key look at its values again.
                client.must(&hset(id.next().expect("an id")).0);
                client.info_number("shardpack", "shardpack_recoding_keys") > 0
            };
            wait_until("recoding starts", &mut is_busy);
            millis(|| wait_until("recoding ends", || !is_busy()))
        });
        let each = |bytes: f64| figure((bytes - empty) / count as f64);
        sizes.row(workload.name, [count.to_string(), each(plain), each(probe.settled_memory())]);
    }
    report.add(sizes);
    report.add(stalls);
}
