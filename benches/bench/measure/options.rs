//! The command line.

use std::path::PathBuf;

use super::tsv;
use super::workloads::Entries;

pub const DEFAULT_ENTRIES: usize = 1_000_000;

/// Fewer would leave nothing to measure once 90% are deleted.
const MIN_ENTRIES: usize = 100;
/// More, times ten, would not fit among the ten-digit ids.
const MAX_ENTRIES: usize = 100_000_000;

/// The sections that naming only rows selects. They share their measurements.
const ROW_SECTIONS: [&str; 2] = ["memory", "speed"];

pub struct Options {
    pub module: PathBuf,
    pub entries: usize,
    pub runs: usize,
    /// Whether to measure the built-in type on one big key.
    pub baseline: bool,
    /// Whether to measure strings and buckets.
    pub recipes: bool,
    pub demo: bool,
    /// The entries of `--tsv`, read at the start so that a mistake shows before the long runs.
    pub real_data: Option<(PathBuf, Entries)>,
    /// The archive of `--sets`.
    pub integer_sets: Option<PathBuf>,
    pub chart: Option<PathBuf>,
    all: bool,
    sections: Vec<String>,
    rows: Vec<String>,
}

pub fn usage(sections: &[&str], rows: &[&str]) -> String {
    format!(
        "make bench ARGS=\"[section...] [row...] [flag...]\" [TSV=path [TSV_COLUMNS=a,b]]

Sections: {} all
Rows:     {}
With no names, all but the slow sections run. Rows without a section run: {}.

  --entries N     entries in a workload ({DEFAULT_ENTRIES}); the other sizes scale with it
  --runs N        runs to take the median of (3)
  --no-buckets    skip strings and buckets
  --ours-only     skip the built-in baseline too, and with it the ratios
  --tsv PATH      data for the cities row: tab-separated with a header, plain or .gz
  --columns A,B   the columns that, joined by |, form the value (all but the field's)
  --field A       the column that is the field (the first)
  --sets PATH     data for the census row: a zip file with a set of comma-separated integers in each file
  --chart PATH    draw memory against speed for the hash and set rows, as SVG
  --module PATH   another build of the module to measure",
        sections.join(" "),
        rows.join(" "),
        ROW_SECTIONS.join(" "),
    )
}

impl Options {
    pub fn parse(arguments: &[String], sections: &[&str], rows: &[&str]) -> Result<Self, String> {
        let mut options = Self {
            module: testkit::module_path(),
            entries: DEFAULT_ENTRIES,
            runs: 3,
            baseline: true,
            recipes: true,
            demo: false,
            real_data: None,
            integer_sets: None,
            chart: None,
            all: false,
            sections: Vec::new(),
            rows: Vec::new(),
        };
        let (mut tsv_path, mut columns, mut field) = (None, None, None);
        let mut arguments = arguments.iter().map(String::as_str);
        while let Some(argument) = arguments.next() {
            let mut value = || arguments.next().ok_or(format!("{argument} needs a value"));
            match argument {
                "--bench" => {}
                "--demo" => options.demo = true,
                "--module" => options.module = value()?.into(),
                "--entries" => options.entries = number(argument, value()?, MIN_ENTRIES, MAX_ENTRIES)?,
                "--runs" => options.runs = number(argument, value()?, 1, 1000)?,
                "--no-buckets" => options.recipes = false,
                "--ours-only" => (options.baseline, options.recipes) = (false, false),
                "--tsv" => tsv_path = Some(PathBuf::from(value()?)),
                "--sets" => options.integer_sets = Some(value()?.into()),
                "--chart" => options.chart = Some(value()?.into()),
                "--columns" => columns = Some(value()?),
                "--field" => field = Some(value()?),
                "all" => options.all = true,
                name if sections.contains(&name) => options.sections.push(name.into()),
                name if rows.contains(&name) => options.rows.push(name.into()),
                _ => return Err(format!("unknown argument {argument}\n\n{}", usage(sections, rows))),
            }
        }
        options.module = (options.module.canonicalize())
            .map_err(|error| format!("{}: {error}", options.module.display()))?;
        if let Some(path) = tsv_path {
            let entries =
                tsv::read(&path, field, columns).map_err(|error| format!("{}: {error}", path.display()))?;
            options.real_data = Some((path, entries));
        }
        Ok(options)
    }

    pub fn selects_nothing(&self) -> bool {
        !self.all && self.sections.is_empty() && self.rows.is_empty()
    }

    pub fn wants_section(&self, name: &str, slow: bool) -> bool {
        if self.all || self.sections.iter().any(|section| section == name) {
            true
        } else if self.selects_nothing() {
            !slow
        } else {
            self.sections.is_empty() && ROW_SECTIONS.contains(&name)
        }
    }

    pub fn names_rows(&self) -> bool {
        !self.rows.is_empty()
    }

    pub fn wants_row(&self, name: &str) -> bool {
        self.rows.is_empty() || self.rows.iter().any(|row| row == name)
    }
}

fn number(flag: &str, text: &str, min: usize, max: usize) -> Result<usize, String> {
    let parsed = text.parse().ok().filter(|number| (min..=max).contains(number));
    parsed.ok_or(format!("{flag} takes a number from {min} to {max}, not {text}"))
}
