//! Writes and reads on one large hash or set.

use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::Table;
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut table = Table::versus("The server's CPU per command, µs", &settings.servers);
    for workload in trial::selected(settings, report, |it| it.timed) {
        trial::against_built_in(settings, &workload, settings.entries, settings.runs)
            .add_speed_rows(&mut table, workload.name);
    }
    report.add(table);
}
