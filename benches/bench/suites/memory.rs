//! The memory of one large hash or set, and what each workload holds.

use crate::measure::report::Report;
use crate::measure::settings::Settings;
use crate::measure::table::Table;
use crate::measure::trial;

pub fn run(settings: &Settings, report: &mut Report) {
    let mut legend = Table::of_text("The workloads", &["Name", "Data"]);
    let mut table = Table::versus("Bytes per entry", &settings.servers);
    for workload in trial::selected(settings, report, |_| true) {
        legend.row(workload.name, [workload.about.into()]);
        trial::against_built_in(settings, &workload, settings.entries, 1)
            .add_memory_row(&mut table, workload.name);
    }
    report.add(legend);
    report.add(table);
}
