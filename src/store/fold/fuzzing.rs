//! What the fuzzer needs of a fold, which it cannot reach from outside the crate.

use fastrand::Rng;

use super::{Content, Fold, Folds, Measure, Place, Remains, Usage, Wanted, samples, stored};
use crate::store::format::ChunkSink;
use crate::store::slots::slot_of;

/// Each value's payloads, without their framing.
pub type Payloads = Vec<Vec<Vec<u8>>>;

fn payloads_of(folds: &Folds) -> Payloads {
    let mut values = vec![Vec::new()];
    stored::save(folds, &mut |chunk| {
        let (payload, frame) = chunk.split_at(chunk.len() - 5);
        values.last_mut().expect("there is one").push(payload.to_vec());
        values.extend((frame[0] == 0).then(Vec::new));
    });
    values.pop();
    values
}

/// Stored folds with kinds of every layout, and with notes.
pub fn stored_fold() -> Payloads {
    payloads_of(&Folds::from([(0, sample_fold(false)), (1, sample_fold(true))]))
}

fn sample_fold(has_slots: bool) -> Fold {
    let (mut fold, mut rng) = (Fold::new(has_slots), Rng::with_seed(1));
    fold.measure_by(Measure::Recency, 1 << 22);
    for (shape, id) in (0..5).flat_map(|shape| (0..70).map(move |id| (shape, id))).chain([(6, 1), (7, 9)]) {
        let mut content = samples::content(shape, &mut rng);
        content.mark = fold.mark_for(Usage::LastUsed(id << 16), 0);
        fold.put(&samples::name(shape, id), &content);
    }
    for shape in 0..5 {
        fold.take(
            &samples::name(shape, 69),
            Some(&mut Content::default()),
            Remains { trace: None, row: true },
        );
    }
    fold
}

fn load(values: &Payloads) -> Option<Folds> {
    let mut chunks = Vec::new();
    for payloads in values {
        ChunkSink::fill(&mut |chunk| chunks.push(chunk.to_vec()), |sink| {
            payloads.iter().for_each(|payload| sink.chunk(|held| held.extend(payload)))
        });
    }
    let mut chunks = chunks.into_iter();
    stored::load(&mut |chunk| chunks.next().map(|next| chunk.extend(next)).is_some()).ok()
}

/// If these load, they must load again once saved, and every key that they list must be there to unfold and fold again.
pub fn check_stored_fold(values: &Payloads) {
    let Some(folds) = load(values) else { return };
    for mut fold in load(&payloads_of(&folds)).expect("what was saved loads").into_values() {
        let (mut names, mut content, mut again) = (Vec::new(), Content::default(), Content::default());
        fold.walk(&Place::default(), usize::MAX, Wanted::default(), |name, _| names.push(name.to_vec()));
        assert!(!fold.has_slots() || names.iter().take(8).all(|name| fold.keys_in_slot(slot_of(name)) > 0));
        for name in &names {
            assert!(fold.take(name, Some(&mut content), Remains::default()));
            let usage = fold.usage_of(content.mark, 1 << 40);
            content.mark = fold.mark_for(usage, 1 << 40);
            if fold.find(name).is_none() && content.has_storable_deadline() {
                fold.put(name, &content);
                assert!(
                    fold.take(name, Some(&mut again), Remains::default())
                        && again.content_type == content.content_type
                );
            }
        }
        assert!(fold.is_vacant());
    }
}
