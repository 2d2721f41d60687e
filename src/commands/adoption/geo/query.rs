//! What a search needs of its sorted set. Its arguments are only skimmed: the built-in judges them.

use super::grid::{Area, Coordinates};
use crate::host::Arg;
use crate::store::sorted_set::SortedSet;

/// How a command gives its centre and its shape.
#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    /// `longitude latitude radius unit option…`
    Radius,
    /// `member radius unit option…`
    RadiusByMember,
    /// `option…`
    ByOptions,
}

#[derive(Default)]
pub struct Query<'a> {
    /// Those that it names as centres.
    pub members: Vec<Arg<'a>>,
    centre: Option<Coordinates>,
    meters: Option<f64>,
    polygon: Vec<Coordinates>,
    has_unknown_option: bool,
    count: Option<usize>,
    takes_any: bool,
    /// The position of the key after `STORE` or `STOREDIST`.
    pub store_at: Option<usize>,
}

fn place(words: &[Arg]) -> Option<Coordinates> {
    Some(Coordinates { longitude: words[0].double().ok()?, latitude: words[1].double().ok()? })
        .filter(|place| place.is_valid())
}

fn meters(length: Arg, unit: Arg) -> Option<f64> {
    Some(length.double().ok()? * unit.choice([("M", 1.0), ("KM", 1000.0), ("FT", 0.3048), ("MI", 1609.34)])?)
}

impl<'a> Query<'a> {
    /// Of the arguments after the key, of which there are as many as the built-in requires.
    pub fn parse(search: Search, args: &[Arg<'a>]) -> Self {
        let mut query = Query::default();
        let mut at = match search {
            Search::Radius => {
                (query.centre, query.meters) = (place(args), meters(args[2], args[3]));
                4
            }
            Search::RadiusByMember => {
                (query.members, query.meters) = (vec![args[0]], meters(args[1], args[2]));
                3
            }
            Search::ByOptions => 0,
        };
        while at < args.len() {
            at += 1 + query.take_option(search, args, at);
        }
        query
    }

    /// Returns how many arguments the option has.
    fn take_option(&mut self, search: Search, args: &[Arg<'a>], at: usize) -> usize {
        match (args[at].bytes().to_ascii_uppercase().as_slice(), &args[at + 1..]) {
            (b"STORE" | b"STOREDIST", [_, ..]) if search != Search::ByOptions => {
                self.store_at = Some(at + 1);
                1
            }
            (b"COUNT", [count, ..]) => {
                self.count = count.integer().ok().map(|count| count as usize);
                1
            }
            (b"FROMMEMBER", [member, ..]) => {
                self.members.push(*member);
                1
            }
            (b"FROMLONLAT", words @ [_, _, ..]) => {
                self.centre = place(words);
                2
            }
            (b"BYRADIUS", [radius, unit, ..]) => {
                self.meters = meters(*radius, *unit);
                2
            }
            (b"BYBOX", [width, height, unit, ..]) => {
                // The server measures the one distance and then the other, so a place may be as far as both together.
                self.meters = meters(*width, *unit)
                    .zip(meters(*height, *unit))
                    .map(|(width, height)| (width + height) / 2.0);
                3
            }
            (b"BYPOLYGON", [count, rest @ ..]) => {
                let corners = rest.chunks_exact(2).take(count.integer().unwrap_or(0) as usize);
                self.polygon = corners.clone().filter_map(place).collect();
                1 + 2 * corners.len()
            }
            (option, _) => {
                self.takes_any |= option == b"ANY";
                let known =
                    [&b"ANY"[..], b"ASC", b"DESC", b"WITHCOORD", b"WITHDIST", b"WITHHASH", b"STOREDIST"];
                self.has_unknown_option |= !known.contains(&option);
                0
            }
        }
    }

    /// With `COUNT … ANY`, the search may end once it has so many.
    pub fn enough(&self) -> Option<usize> {
        self.count.filter(|_| self.takes_any)
    }

    /// It holds every member that the search can find. Nothing if the search is bound to fail.
    pub fn area(&self, set: &SortedSet) -> Option<Area> {
        if self.has_unknown_option {
            return Some(Area::WORLD);
        }
        let corner = |pick: fn(f64, f64) -> f64| {
            let outer = |a: Coordinates, b: Coordinates| Coordinates {
                longitude: pick(a.longitude, b.longitude),
                latitude: pick(a.latitude, b.latitude),
            };
            self.polygon.iter().copied().reduce(outer)
        };
        if let Some((south_west, north_east)) = corner(f64::min).zip(corner(f64::max)) {
            return Some(Area { south_west, north_east });
        }
        let centre =
            self.centre.or_else(|| set.score(self.members.last()?.bytes()).map(Coordinates::of_score))?;
        Some(Area::around(centre, self.meters.filter(|&meters| meters >= 0.0)?))
    }
}
