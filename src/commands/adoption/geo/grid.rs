//! Places as the server scores them, and the members that lie in an area.
//!
//! A score is a cell of a grid of 2^26 by 2^26, with the bits of its column and row interleaved. So any square of 2^n by 2^n
//! cells that is aligned to its size is one range of scores.

use std::ops::{Bound, Range, RangeInclusive};

use crate::store::engine::Direction::Ascending;
use crate::store::sorted_set::SortedSet;

const AXIS_BITS: u32 = 26;
const LAST_CELL: u64 = (1 << AXIS_BITS) - 1;
const MAX_LONGITUDE: f64 = 180.0;
const MAX_LATITUDE: f64 = 85.051_128_78;
const EARTH_RADIUS_METERS: f64 = 6_372_797.560_856;
/// An area is covered by squares of which at most about so many span its longer side.
const SQUARES_PER_SIDE: u64 = 4;

#[derive(Clone, Copy)]
pub struct Coordinates {
    pub longitude: f64,
    pub latitude: f64,
}

/// The very end of an axis is one past its last cell, as in the server.
fn cell_of(degrees: f64, max: f64) -> u64 {
    ((degrees + max) / (2.0 * max) * (1u64 << AXIS_BITS) as f64) as u64
}

fn interleave(column: u64, row: u64) -> u64 {
    (0..=AXIS_BITS).map(|bit| (column >> bit & 1) << (2 * bit + 1) | (row >> bit & 1) << (2 * bit)).sum()
}

/// The column and the row.
fn separate(score: f64) -> [u64; 2] {
    [1, 0].map(|offset| (0..=AXIS_BITS).map(|bit| (score as u64 >> (2 * bit + offset) & 1) << bit).sum())
}

impl Coordinates {
    pub fn is_valid(self) -> bool {
        self.longitude.abs() <= MAX_LONGITUDE && self.latitude.abs() <= MAX_LATITUDE
    }

    pub fn score(self) -> f64 {
        interleave(cell_of(self.longitude, MAX_LONGITUDE), cell_of(self.latitude, MAX_LATITUDE)) as f64
    }

    pub fn of_score(score: f64) -> Coordinates {
        let degrees = |cell: u64, max: f64| {
            ((cell as f64 + 0.5) / (1u64 << AXIS_BITS) as f64 * 2.0 * max - max).min(max)
        };
        let [column, row] = separate(score);
        Coordinates { longitude: degrees(column, MAX_LONGITUDE), latitude: degrees(row, MAX_LATITUDE) }
    }
}

/// Between two meridians and two parallels. The longitudes may lie past ±180, for an area across the date line.
pub struct Area {
    pub south_west: Coordinates,
    pub north_east: Coordinates,
}

impl Area {
    pub const WORLD: Area = Area {
        south_west: Coordinates { longitude: -MAX_LONGITUDE, latitude: -MAX_LATITUDE },
        north_east: Coordinates { longitude: MAX_LONGITUDE, latitude: MAX_LATITUDE },
    };

    /// It holds every place within so many meters of the centre.
    pub fn around(centre: Coordinates, meters: f64) -> Area {
        // A little more, for rounding and the width of a cell.
        let angle = (meters * 1.001 + 2.0) / EARTH_RADIUS_METERS;
        let reaches_pole = angle.to_degrees() + centre.latitude.abs() >= 90.0;
        let across = if reaches_pole {
            MAX_LONGITUDE
        } else {
            (angle.sin() / centre.latitude.to_radians().cos()).asin().to_degrees()
        };
        let corner = |side: f64| Coordinates {
            longitude: centre.longitude + side * across,
            latitude: centre.latitude + side * angle.to_degrees(),
        };
        Area { south_west: corner(-1.0), north_east: corner(1.0) }
    }

    /// The columns and rows of its part on each side of the date line.
    fn rectangles(&self) -> impl Iterator<Item = [RangeInclusive<u64>; 2]> {
        let cells = |low: f64, high: f64, max: f64| {
            cell_of(low.max(-max), max).min(LAST_CELL)..=cell_of(high.min(max), max)
        };
        let Area { south_west, north_east } = *self;
        let rows = cells(south_west.latitude, north_east.latitude, MAX_LATITUDE);
        let is_all_around = north_east.longitude - south_west.longitude >= 359.0;
        let turns = if is_all_around { &[0.0][..] } else { &[0.0, -360.0, 360.0] };
        let (west, east) = if is_all_around {
            (-MAX_LONGITUDE, MAX_LONGITUDE)
        } else {
            (south_west.longitude, north_east.longitude)
        };
        let spans = turns.iter().map(move |turn| (west + turn, east + turn));
        spans
            .filter(|&(west, east)| west <= MAX_LONGITUDE && east >= -MAX_LONGITUDE)
            .map(move |(west, east)| [cells(west, east, MAX_LONGITUDE), rows.clone()])
    }

    /// Ranks that include those of all the members in the area, each with the rectangle that it is for.
    fn ranks_in(&self, set: &SortedSet) -> Vec<(Range<usize>, [RangeInclusive<u64>; 2])> {
        let mut found = Vec::new();
        for rectangle in self.rectangles() {
            let longest =
                rectangle.iter().map(|cells| cells.end().saturating_sub(*cells.start())).max().unwrap_or(0);
            let size_bits = (longest / SQUARES_PER_SIDE + 1).next_power_of_two().ilog2();
            let [columns, rows] =
                rectangle.clone().map(|cells| cells.start() >> size_bits..=cells.end() >> size_bits);
            for (column, row) in columns.flat_map(|column| rows.clone().map(move |row| (column, row))) {
                let [start, end] =
                    [0, 1].map(|more| ((interleave(column, row) + more) << (2 * size_bits)) as f64);
                found.push((
                    set.ranks_by_score(Bound::Included(start), Bound::Excluded(end)),
                    rectangle.clone(),
                ));
            }
        }
        found
    }

    /// Visits the members in the area, among the first `most` that lie in or near it. Tells whether there are more.
    pub fn for_each_member(
        &self,
        set: &SortedSet,
        mut most: usize,
        mut visit: impl FnMut(&[u8], f64),
    ) -> bool {
        for (ranks, [columns, rows]) in self.ranks_in(set) {
            set.for_each(
                ranks.start..ranks.end.min(ranks.start.saturating_add(most)),
                Ascending,
                |member, score| {
                    let [column, row] = separate(score);
                    if columns.contains(&column) && rows.contains(&row) {
                        visit(member, score);
                    }
                },
            );
            let Some(left) = most.checked_sub(ranks.len()) else { return true };
            most = left;
        }
        false
    }
}
