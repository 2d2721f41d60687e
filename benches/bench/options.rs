//! The command line and the environment.

use std::env;
use std::path::{Path, PathBuf};

use crate::data::real::RealData;
use crate::measure::program::Program;
use crate::measure::settings::Settings;
use crate::suites::{self, Section};

const DEFAULT_ENTRIES: usize = 1_000_000;
const DEFAULT_RUNS: usize = 3;

/// Fewer would leave nothing to measure once 90% are deleted.
const MIN_ENTRIES: usize = 100;
/// More, times ten, would not fit among the ten-digit ids.
const MAX_ENTRIES: usize = 100_000_000;

pub struct Options {
    pub settings: Settings,
    pub demo: bool,
    /// A place for the chart besides the page's.
    pub chart: Option<PathBuf>,
    /// `--write` or `--no-write`.
    pub write: Option<bool>,
    /// How this run differs from the one that the page describes.
    pub departures: Vec<String>,
    /// Whether to measure strings and buckets.
    recipes: bool,
    all: bool,
    sections: Vec<String>,
}

fn row_names() -> Vec<&'static str> {
    let mut names = Vec::new();
    for name in suites::ALL.iter().flat_map(|section| (section.rows)()) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

pub fn usage() -> String {
    let sections = |slow: bool| {
        suites::ALL.iter().filter(|it| it.slow == slow).map(|it| it.name).collect::<Vec<_>>().join(" ")
    };
    format!(
        "make bench ARGS=\"[section...] [row...] [flag...]\" [SHARDPACK_DATA=folder] [REDISBLOOM_MODULE=path]

Sections: {}
Slow:     {}
Rows:     {}
With no names, all but the slow sections run; `all` runs them too. Rows alone run the sections that list them.

  --entries N     entries in a workload ({DEFAULT_ENTRIES}); most other sizes scale with it
  --runs N        runs to take the median of ({DEFAULT_RUNS})
  --server PATH   a server to measure on; repeat it, the newest last (REDIS_SERVER, or redis-server)
  --no-buckets    skip strings and buckets
  --ours-only     skip the built-in baseline too, and with it the ratios
  --tsv PATH      your data in the cities row: tab-separated with a header, plain or .gz
  --columns A,B   the columns that, joined by |, form the value (all but the field's)
  --field A       the column that is the field (the first)
  --sets PATH     your data in the census row: a zip file with a set of comma-separated integers in each file
  --chart PATH    a copy of the chart, which the recipes section draws
  --module PATH   another build of the module to measure
  --tool PATH     another build of the command-line tool
  --write         put the tables in docs/benchmarks.md even if the run is not a standard one
  --no-write      leave the page alone",
        sections(false),
        sections(true),
        row_names().join(" "),
    )
}

impl Options {
    pub fn parse(arguments: &[String]) -> Result<Self, String> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let mut settings = Settings {
            servers: Vec::new(),
            module: testkit::module_path(),
            tool: env!("CARGO_BIN_EXE_shardpack").into(),
            redisbloom: variable("REDISBLOOM_MODULE").as_deref().map(existing).transpose()?,
            real: variable("SHARDPACK_DATA")
                .as_deref()
                .map(RealData::from_folder)
                .transpose()?
                .unwrap_or_default(),
            entries: DEFAULT_ENTRIES,
            runs: DEFAULT_RUNS,
            baseline: true,
            rows: Vec::new(),
        };
        let (mut demo, mut all, mut recipes, mut chart, mut write) = (false, false, true, None, None);
        let (mut tsv, mut columns, mut field) = (None, None, None);
        let (mut sections, mut servers, mut departures) = (Vec::new(), Vec::new(), Vec::new());
        let mut arguments = arguments.iter().map(String::as_str);
        while let Some(argument) = arguments.next() {
            let mut value = || arguments.next().ok_or(format!("{argument} needs a value"));
            match argument {
                "--bench" => {}
                "--demo" => demo = true,
                "--server" => servers.push(Path::new(value()?)),
                "--module" => settings.module = value()?.into(),
                "--tool" => settings.tool = existing(Path::new(value()?))?,
                "--entries" => settings.entries = number(argument, value()?, MIN_ENTRIES, MAX_ENTRIES)?,
                "--runs" => settings.runs = number(argument, value()?, 1, 1000)?,
                "--no-buckets" => recipes = false,
                "--ours-only" => (settings.baseline, recipes) = (false, false),
                "--tsv" => tsv = Some(Path::new(value()?)),
                "--columns" => columns = Some(value()?),
                "--field" => field = Some(value()?),
                "--sets" => settings.real.use_integer_sets(Path::new(value()?))?,
                "--chart" => chart = Some(value()?.into()),
                "--write" => write = Some(true),
                "--no-write" => write = Some(false),
                "all" => all = true,
                name if suites::ALL.iter().any(|section| section.name == name) => sections.push(name.into()),
                name if row_names().contains(&name) => settings.rows.push(name.into()),
                _ => return Err(format!("unknown argument {argument}\n\n{}", usage())),
            }
            if ["--module", "--tool", "--ours-only", "--tsv", "--sets"].contains(&argument) {
                departures.push(format!("`{argument}`"));
            }
        }
        settings.module = existing(&settings.module)?;
        if let Some(path) = tsv {
            settings.real.use_pairs(path, field, columns)?;
        }
        settings.servers = servers.into_iter().map(|path| Program::at(Some(path))).collect();
        settings.servers.dedup_by(|left, right| left.description == right.description);
        if settings.servers.is_empty() {
            settings.servers.push(Program::at(None));
        }
        let others = [
            (settings.entries != DEFAULT_ENTRIES, format!("`--entries {}`", settings.entries)),
            (settings.runs != DEFAULT_RUNS, format!("`--runs {}`", settings.runs)),
            (variable("SHARDPACK_MODULE").is_some(), "`SHARDPACK_MODULE`".into()),
            (!settings.rows.is_empty(), "some rows only".into()),
            (settings.servers.len() == 1, "one server only".into()),
        ];
        departures.extend(others.into_iter().filter_map(|(applies, departure)| applies.then_some(departure)));
        Ok(Self { settings, demo, chart, write, departures, recipes, all, sections })
    }

    pub fn selects_nothing(&self) -> bool {
        !self.all && self.sections.is_empty() && self.settings.rows.is_empty()
    }

    pub fn wants(&self, section: &Section) -> bool {
        let is_recipes = section.name == suites::RECIPES.name;
        if self.sections.iter().any(|name| name == section.name) || (is_recipes && self.chart.is_some()) {
            true
        } else if is_recipes && !self.recipes {
            false
        } else if self.selects_nothing() {
            !section.slow
        } else {
            let has_a_named_row = (section.rows)().iter().any(|row| self.settings.wants_row(row, false));
            self.all || (self.sections.is_empty() && has_a_named_row)
        }
    }
}

fn existing(path: &Path) -> Result<PathBuf, String> {
    path.canonicalize().map_err(|error| format!("{}: {error}", path.display()))
}

fn number(flag: &str, text: &str, min: usize, max: usize) -> Result<usize, String> {
    let parsed = text.parse().ok().filter(|number| (min..=max).contains(number));
    parsed.ok_or(format!("{flag} takes a number from {min} to {max}, not {text}"))
}
