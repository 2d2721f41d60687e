//! Two-byte records of a country and a state, and the PACKED commands that declare and count them.

use fastrand::Rng;
use testkit::{Command, Reply, cmd, words};

use super::entries::Entries;

pub const COUNT: &str = "PACKED.COUNTBY data 2 country state";
pub const FIELDS: [&str; 2] = ["country", "state"];
pub const LABELS: u8 = 255;

/// The (country, state) codes that locations are drawn from. States are numbered within their country.
/// They come from the last two parts of the cities' values, or are made up.
pub fn places(cities: Option<Entries>) -> Vec<[u8; 2]> {
    let Some(cities) = cities else {
        return (1..=240).flat_map(|country| (1..=16).map(move |state| [country, state])).collect();
    };
    let (mut countries, mut states) = (Vec::new(), vec![Vec::new(); 256]);
    let place = |at| {
        let mut columns = cities.get(at).1.rsplit(|byte| *byte == b'|');
        let country = code(&mut countries, columns.next().unwrap_or_default());
        [country, code(&mut states[usize::from(country)], columns.next().unwrap_or_default())]
    };
    (0..cities.len()).map(place).collect()
}

fn code<'a>(known: &mut Vec<&'a [u8]>, name: &'a [u8]) -> u8 {
    let position = known.iter().position(|other| *other == name).unwrap_or_else(|| {
        known.push(name);
        known.len() - 1
    });
    (position % usize::from(LABELS) + 1) as u8
}

pub fn draw(places: &[[u8; 2]], records: usize, rng: &mut Rng) -> Vec<u8> {
    (0..records).flat_map(|_| places[rng.usize(..places.len())]).collect()
}

pub fn label(code: u8) -> String {
    format!("L{code:03}")
}

/// `PACKED.CREATE`, then a `PACKED.ADDLABELS` for each field.
pub fn declaration() -> [Command; 3] {
    let labels: Command = (1..=LABELS).map(|code| label(code).into()).collect();
    let [countries, states] =
        FIELDS.map(|field| [cmd!["PACKED.ADDLABELS", "data", field], labels.clone()].concat());
    [words("PACKED.CREATE data country enum8 state enum8"), countries, states]
}

/// The counts in the reply to [`COUNT`].
pub fn counts_in(reply: &Reply) -> Vec<i64> {
    reply.array().iter().map(|row| row.array()[2].int()).collect()
}
