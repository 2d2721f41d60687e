//! Finding and removing elements by their value.

use std::ops::{ControlFlow, Range};

use super::List;
use crate::store::coding::Needle;
use crate::store::engine::{CodedCell, Direction};
use crate::store::value::Value;

/// A search looks at few elements first, as most end near where they start, and then at twice as many each time.
const FIRST_STRETCH: usize = 16;
const MAX_STRETCH: usize = 2048;

/// How far a search has come from its end of a list.
struct Search {
    direction: Direction,
    passed: usize,
    stretch: usize,
}

impl Search {
    fn new(direction: Direction) -> Search {
        Search { direction, passed: 0, stretch: FIRST_STRETCH }
    }

    /// The next indexes to look at, among the first `reach` of `len`.
    fn next_stretch(&mut self, len: usize, reach: usize) -> Option<Range<usize>> {
        let (start, end) = (self.passed, (self.passed + self.stretch).min(len).min(reach));
        (self.passed, self.stretch) = (end, (2 * self.stretch).min(MAX_STRETCH));
        (start < end)
            .then(|| if self.direction == Direction::Ascending { start..end } else { len - end..len - start })
    }
}

impl List {
    /// Makes `found` the indexes within `stretch` of the elements that match, in the order of `direction`.
    fn find_within(
        &self,
        stretch: Range<usize>,
        direction: Direction,
        needle: &mut Needle,
        found: &mut Vec<usize>,
    ) {
        let ((values, ends), in_table, mut index) = (self.parts(), self.in_table(), stretch.start);
        found.clear();
        let ranks = ends.popped + stretch.start.min(in_table)..ends.popped + stretch.end.min(in_table);
        values.table().visit(ranks, |_, coded| {
            if needle.matches(values, coded) {
                found.push(index);
            }
            index += 1;
        });
        let pending = |index: usize| CodedCell::number(ends.pending[index - in_table]);
        found.extend((index..stretch.end).filter(|&index| needle.matches(values, pending(index))));
        if direction == Direction::Descending {
            found.reverse();
        }
    }

    /// Visits the indexes of the elements that equal `wanted`, among the first `reach` in a direction.
    pub(crate) fn try_for_each_match(
        &self,
        wanted: Value,
        direction: Direction,
        reach: usize,
        mut visit: impl FnMut(usize) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let (mut search, mut needle, mut found) = (Search::new(direction), Needle::new(wanted), Vec::new());
        while let Some(stretch) = search.next_stretch(self.len(), reach) {
            self.find_within(stretch, direction, &mut needle, &mut found);
            found.iter().copied().try_for_each(&mut visit)?;
        }
        ControlFlow::Continue(())
    }

    /// Removes the first `most` elements in a direction that equal `wanted`, and returns how many there were.
    pub fn remove_matches(&mut self, wanted: Value, direction: Direction, most: usize) -> usize {
        let (mut search, mut found, mut removed) = (Search::new(direction), Vec::new(), 0);
        let mut needle = Needle::new(wanted);
        while let Some(stretch) = search.next_stretch(self.len(), usize::MAX).filter(|_| removed < most) {
            self.find_within(stretch, direction, &mut needle, &mut found);
            found.truncate(most - removed);
            found.sort_unstable();
            for run in found.chunk_by(|left, right| left + 1 == *right).rev() {
                let (values, popped) = self.flushed();
                values.remove_range(popped + run[0]..popped + run[0] + run.len());
                needle = Needle::new(wanted);
            }
            (search.passed, removed) = (search.passed - found.len(), removed + found.len());
        }
        self.after_removal();
        removed
    }
}
