//! Random ranks.

use std::collections::HashSet;

/// `count` different ranks below `len` (all of them if there are fewer), in ascending order.
pub fn distinct_ranks(len: usize, count: usize) -> Vec<usize> {
    let mut needed = count.min(len);
    if needed > len / 8 {
        let take = |rank: &usize| {
            let taken = fastrand::usize(..len - rank) < needed;
            needed -= usize::from(taken);
            taken
        };
        return (0..len).filter(take).collect();
    }
    let mut chosen = HashSet::with_capacity(needed);
    while chosen.len() < needed {
        chosen.insert(fastrand::usize(..len));
    }
    let mut ranks: Vec<usize> = chosen.into_iter().collect();
    ranks.sort_unstable();
    ranks
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_rank_is_about_as_likely() {
        fastrand::seed(8);
        for count in [2, 25] {
            let mut hits = [0usize; 40];
            for _ in 0..8000 {
                let ranks = super::distinct_ranks(hits.len(), count);
                assert!(ranks.len() == count && ranks.is_sorted_by(|left, right| left < right));
                ranks.into_iter().for_each(|rank| hits[rank] += 1);
            }
            assert!(hits.iter().all(|hits| hits.abs_diff(200 * count) < 50 * count), "{hits:?}");
        }
    }
}
