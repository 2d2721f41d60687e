//! The optional data from files. A row that needs what is absent is skipped.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::entries::Entries;
use super::{crates, tsv};

/// Of requests to caches.
pub const TRACES: [&str; 2] = ["web07", "orm-busy"];

/// The columns of `cities.tsv.gz` after the id.
pub const CITY_FIELDS: [&str; 6] = ["name", "country", "region", "latitude", "longitude", "population"];

pub struct City {
    pub id: String,
    /// In the order of [`CITY_FIELDS`].
    pub values: [String; 6],
}

impl City {
    pub fn name(&self) -> &str {
        &self.values[0]
    }

    pub fn key(&self) -> String {
        format!("city:{}", self.id)
    }

    /// Its members in order, each with its value and whether that is text.
    fn members(&self) -> impl Iterator<Item = (&str, &str, bool)> {
        let others = CITY_FIELDS.into_iter().zip(&self.values).enumerate();
        [("id", self.id.as_str(), false)]
            .into_iter()
            .chain(others.map(|(at, (name, value))| (name, value.as_str(), at < 3)))
    }

    pub fn json(&self) -> Vec<u8> {
        let member = |(name, value, is_text): (&str, &str, bool)| {
            format!(
                "\"{name}\":{}",
                if is_text { serde_json::Value::from(value).to_string() } else { value.into() }
            )
        };
        format!("{{{}}}", self.members().map(member).collect::<Vec<_>>().join(",")).into()
    }

    pub fn message_pack(&self) -> Vec<u8> {
        let text = |text: &str| match text.len() {
            len @ ..32 => [&[0xa0 | len as u8], text.as_bytes()].concat(),
            len => [&[0xd9, len as u8], text.as_bytes()].concat(),
        };
        let number = |digits: &str| match digits.parse::<u32>() {
            Ok(small @ ..0x80) => vec![small as u8],
            Ok(small @ ..0x100) => vec![0xcc, small as u8],
            Ok(short @ ..0x1_0000) => [&[0xcd][..], &(short as u16).to_be_bytes()].concat(),
            Ok(long) => [&[0xce][..], &long.to_be_bytes()].concat(),
            Err(_) => [&[0xcb][..], &digits.parse::<f64>().expect("a number").to_be_bytes()].concat(),
        };
        let member =
            |(name, value, is_text)| [text(name), if is_text { text(value) } else { number(value) }].concat();
        [0x87].into_iter().chain(self.members().flat_map(member)).collect()
    }

    /// The command that stores it as a hash of its own.
    pub fn hset(&self) -> testkit::Command {
        testkit::cmd!["HSET", self.key()]
            .into_iter()
            .chain(self.fields_and_values().into_iter().map(Vec::from))
            .collect()
    }

    /// The command that stores it as a record of the key `city`.
    pub fn record_hset(&self, id: &str) -> testkit::Command {
        testkit::cmd!["RECORD.HSET", "city", id].into_iter().chain(self.hset().into_iter().skip(2)).collect()
    }

    pub fn fields_and_values(&self) -> Vec<&[u8]> {
        CITY_FIELDS
            .iter()
            .zip(&self.values)
            .flat_map(|(field, value)| [field.as_bytes(), value.as_bytes()])
            .collect()
    }
}

/// Read at the start, so that a mistake shows before the long runs.
#[derive(Default)]
pub struct RealData {
    cities: Vec<City>,
    own_pairs: Option<Entries>,
    /// The archive that [`RealData::integer_sets`] unpacks.
    archive: Option<PathBuf>,
    traces: [Option<PathBuf>; TRACES.len()],
}

impl RealData {
    /// Takes whichever of `cities.tsv.gz`, `census1881.zip` and `traces/<name>.trace.xz` the folder has.
    pub fn from_folder(folder: &Path) -> Result<Self, String> {
        if !folder.is_dir() {
            return Err(format!("SHARDPACK_DATA: {} is not a folder", folder.display()));
        }
        let file = |name: &str| Some(folder.join(name)).filter(|path| path.exists());
        let cities =
            file("cities.tsv.gz").map(|path| read_cities(&path).map_err(in_file(&path))).transpose()?;
        Ok(Self {
            cities: cities.unwrap_or_default(),
            own_pairs: None,
            archive: file("census1881.zip"),
            traces: TRACES.map(|name| file(&format!("traces/{name}.trace.xz"))),
        })
    }

    /// Puts a user's file in place of the cities in [`RealData::pairs`].
    pub fn use_pairs(
        &mut self,
        path: &Path,
        field: Option<&str>,
        columns: Option<&str>,
    ) -> Result<(), String> {
        self.own_pairs = Some(tsv::read(path, field, columns, b'|').map_err(in_file(path))?);
        Ok(())
    }

    /// Puts a user's archive in place of the census.
    pub fn use_integer_sets(&mut self, path: &Path) -> Result<(), String> {
        self.archive = Some(path.canonicalize().map_err(|error| in_file(path)(error.to_string()))?);
        Ok(())
    }

    pub fn cities(&self) -> Option<&[City]> {
        Some(self.cities.as_slice()).filter(|cities| !cities.is_empty())
    }

    /// Id → `name|region|country`, or the user's own pairs.
    pub fn pairs(&self) -> Option<Entries> {
        let pair = |City { id, values: [name, country, region, ..] }: &City| {
            (id.clone(), format!("{name}|{region}|{country}"))
        };
        self.own_pairs.clone().or_else(|| Some(self.cities()?.iter().map(pair).collect()))
    }

    pub fn city_json(&self) -> Option<Entries> {
        Some(self.cities()?.iter().map(|city| (&city.id, city.json())).collect())
    }

    pub fn crate_json(&self) -> Option<Entries> {
        crates::records()
    }

    /// The key of each request to a cache.
    pub fn cache_trace(&self, name: &str) -> Option<Vec<u32>> {
        let path = self.traces[TRACES.iter().position(|&known| known == name)?].as_ref()?;
        let output = Command::new("xz").arg("-dc").arg(path).output().expect("run xz");
        assert!(output.status.success(), "xz cannot read the trace");
        Some(output.stdout.as_chunks().0.iter().map(|&key| u32::from_be_bytes(key)).collect())
    }

    /// Each set's members, with commas between them.
    pub fn integer_sets(&self) -> Option<Vec<String>> {
        let archive = self.archive.as_ref()?;
        Some(unzip("-Z1", archive, None).lines().map(|name| unzip("-p", archive, Some(name))).collect())
    }
}

fn in_file(path: &Path) -> impl Fn(String) -> String {
    move |error| format!("{}: {error}", path.display())
}

fn read_cities(path: &Path) -> Result<Vec<City>, String> {
    let city = |(id, values): (&[u8], &[u8])| {
        let values: Vec<String> = String::from_utf8_lossy(values).split('\t').map(String::from).collect();
        City {
            id: String::from_utf8_lossy(id).into(),
            values: values.try_into().expect("a value for each field"),
        }
    };
    Ok(tsv::read(path, None, Some(&CITY_FIELDS.join(",")), b'\t')?.iter().map(city).collect())
}

fn unzip(flag: &str, path: &Path, member: Option<&str>) -> String {
    let output = Command::new("unzip").arg(flag).arg(path).args(member).output().expect("run unzip");
    assert!(output.status.success(), "unzip cannot read {}", path.display());
    String::from_utf8(output.stdout).expect("text")
}
