//! Filters keep their items, and their error rate.

use super::*;
use crate::store::format::{from_chunks, to_chunks};

fn filled(error_rate: f64, capacity: u64, expansion: u64, items: std::ops::Range<u64>) -> Bloom {
    let mut bloom = Bloom::new(Parameters { error_rate, capacity, expansion }).unwrap();
    for item in items {
        bloom.insert::<()>(item.to_string().as_bytes(), |_, _| Ok(())).unwrap();
    }
    bloom
}

fn hits(bloom: &Bloom, items: std::ops::Range<u64>) -> u64 {
    items.filter(|item| bloom.contains(item.to_string().as_bytes())).count() as u64
}

#[test]
fn the_error_rate_holds_at_capacity_and_after_ten_expansions() {
    for (rate, capacity, expansion, items) in [
        (0.5, 20_000, 0, 20_000),
        (0.1, 20_000, 0, 20_000),
        (0.01, 200_000, 0, 200_000),
        (0.0002, 100_000, 0, 100_000),
        (0.01, 100, 2, 204_700),
        (0.01, 1000, 1, 40_000),
    ] {
        let bloom = filled(rate, capacity, expansion, 0..items);
        assert!(expansion == 0 || bloom.layer_count() > 10);
        assert_eq!(hits(&bloom, 0..items), items);
        let probes = (1000.0 / rate) as u64;
        let false_positives = hits(&bloom, items..items + probes);
        assert!(false_positives <= 1100, "{false_positives} in {probes} for {rate}");
    }
}

#[test]
fn a_union_keeps_both_sides_and_estimates_their_overlap() {
    let mut both = filled(0.01, 50_000, 0, 0..20_000);
    both.unite(&filled(0.01, 50_000, 0, 10_000..30_000));
    assert_eq!(hits(&both, 0..30_000), 30_000);
    assert!(both.items().abs_diff(30_000) < 300);
    let mut small = filled(0.01, 100, 2, 0..50);
    small.unite(&filled(0.01, 100, 2, 50..5000));
    assert_eq!(hits(&from_chunks(&to_chunks(&small)).unwrap(), 0..5000), 5000);
}

#[test]
fn growth_stops_at_the_fixed_limits() {
    assert!(Bloom::new(Parameters { error_rate: 0.01, capacity: u64::MAX, expansion: 2 }).is_none());
    let mut bloom = filled(0.001, 1, u64::MAX, 0..1);
    assert_eq!(bloom.insert::<()>(b"next", |_, _| Ok(())), Err(Refusal::CannotGrow));
    let mut bloom = filled(1e-9, 1, 1, 0..MAX_LAYERS as u64);
    assert_eq!(bloom.insert::<()>(b"next", |_, _| Ok(())), Err(Refusal::CannotGrow));
}
