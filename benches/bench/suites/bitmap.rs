//! BITMAP's memory and single-member speed. Its algebra is measured with the other sets'.

use std::path::Path;
use std::process::Command;

use fastrand::Rng;
use testkit::cmd;

use super::Section;
use crate::measure::batch::{Batch, Expect};
use crate::measure::duel::{self, Duel, Side};
use crate::measure::options::Options;
use crate::measure::table::{Report, Table, Target};
use crate::measure::workloads::distinct;

pub const SECTIONS: &[Section] = &[Section { name: "bitmap", slow: false, run }];

fn run(options: &Options, report: &mut Report) {
    let mut table = duel::new_table();
    match &options.integer_sets {
        Some(path) => real_sets(options, path, &mut table),
        None => {
            println!("\nSkipped the census row: pass --sets with a zip file of comma-separated integers.")
        }
    }
    scattered(options, &mut table);
    report.add("BITMAP", table);
}

fn scattered(options: &Options, table: &mut Table) {
    eprintln!("measuring scattered");
    let mut rng = Rng::with_seed(1);
    let members: Vec<u64> = distinct(options.entries, 0..100 * options.entries as u64, &mut rng).collect();
    let mut shuffled = members.clone();
    rng.shuffle(&mut shuffled);
    let reads = |name: &str| Batch::of(&shuffled, |member| (cmd![name, "data", *member], Expect::Integer(1)));
    let set_bits = Batch::of(&members, |member| (cmd!["SETBIT", "data", *member, 1], Expect::Integer(0)));
    let adds = Batch::of(&members, |member| (cmd!["BITMAP.SADD", "data", *member], Expect::Integer(1)));
    let baseline = Side::built_in(vec![set_bits, reads("GETBIT")]);
    let duel = Duel::run(options, Some(baseline), Side::ours(options, vec![adds, reads("BITMAP.SISMEMBER")]));
    duel.memory_row(
        table,
        "scattered, bytes per entry (SETBIT)",
        members.len() as f64,
        Target::new(2.6, 2.2),
    );
    duel.speed_rows(table, &["SADD (SETBIT)", "SISMEMBER (GETBIT)"], Target::new(1.25, 0.9));
}

fn unzip(flag: &str, path: &Path, member: Option<&str>) -> String {
    let output = Command::new("unzip").arg(flag).arg(path).args(member).output().expect("run unzip");
    assert!(output.status.success(), "unzip cannot read {}", path.display());
    String::from_utf8(output.stdout).expect("text")
}

/// A key for each file of the archive.
fn real_sets(options: &Options, path: &Path, table: &mut Table) {
    eprintln!("measuring {}", path.display());
    let files: Vec<String> =
        unzip("-Z1", path, None).lines().map(|name| unzip("-p", path, Some(name))).collect();
    let entries = || {
        (0..)
            .zip(&files)
            .flat_map(|(key, file): (u32, _)| file.trim().split(',').map(move |member| (key, member)))
    };
    let adds = |name: &str| {
        vec![Batch::of(entries(), |(key, member)| (cmd![name, key, member], Expect::Integer(1)))]
    };
    let duel =
        Duel::run(options, Some(Side::built_in(adds("SADD"))), Side::ours(options, adds("BITMAP.SADD")));
    let is_census = path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("census"));
    let label = format!("{}, bytes per entry (sets)", if is_census { "census" } else { "file" });
    duel.memory_row(table, &label, entries().count() as f64, Target::new(2.5, 2.1).filter(|_| is_census));
}
