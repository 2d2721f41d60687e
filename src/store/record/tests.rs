//! Records against a map of maps.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::store::collection::Collection;
use crate::store::format::{from_chunks, to_chunks};
use crate::store::samples::{Impatient, SHAPES, any_field, field_of_shape};
use crate::store::simulated_host::SimulatedHost;
use crate::store::text::Scratch;

type Fields = BTreeMap<Vec<u8>, Vec<u8>>;
pub(super) type Model = BTreeMap<Vec<u8>, (Fields, Deadline)>;

pub(super) fn contents(records: &Records) -> Model {
    let mut found = Model::new();
    records.for_each(0..records.len(), |id, place, record| {
        let mut fields = Fields::new();
        record.for_each(|name, value| assert!(fields.insert(name.to_vec(), value.to_vec()).is_none()));
        found.insert(id.to_vec(), (fields, place.deadline));
    });
    found
}

pub(super) fn set(records: &mut Records, id: &[u8], fields: &[(Vec<u8>, Vec<u8>)]) -> usize {
    records.set(id, fields.iter().map(|(name, value)| (&name[..], &value[..])))
}

#[test]
fn random_edits_match_the_model_as_columns_come_and_go() {
    fastrand::seed(1);
    for seed in 0..6 {
        let (mut rng, mut records, mut model) = (Rng::with_seed(seed), Records::default(), Model::new());
        let mut host = SimulatedHost::start(seed);
        let ids: Vec<_> = (0..1500)
            .map(|_| if seed % 2 == 0 { field_of_shape(&mut rng, 0) } else { any_field(&mut rng) })
            .collect();
        for round in 0..8 {
            // Each round prefers other names, and other shapes under the old ones.
            let name = |rng: &mut Rng| match rng.u32(..12) {
                0 => any_field(rng),
                _ => (round / 2 * 2 + rng.usize(..4)).to_string().into(),
            };
            for _ in 0..2500 {
                host.tend_at_random(&mut records);
                let id = &ids[rng.usize(..ids.len())];
                let place = records.place(id);
                assert_eq!(place.as_ref().map(|place| place.deadline), model.get(id).map(|record| record.1));
                match (rng.u32(..if round % 4 == 3 { 14 } else { 10 }), place) {
                    (..6, _) => {
                        let field = |_| {
                            let name = name(&mut rng);
                            let value = field_of_shape(
                                &mut rng,
                                (name.len() + usize::from(name.first().copied().unwrap_or(0)) + round)
                                    % SHAPES,
                            );
                            (name, value)
                        };
                        let fields: Vec<_> = (0..1 + round % 5).map(field).collect();
                        let known = &mut model.entry(id.clone()).or_insert((Fields::new(), NEVER)).0;
                        let added = fields
                            .iter()
                            .filter(|(name, value)| known.insert(name.clone(), value.clone()).is_none());
                        assert_eq!(added.count(), set(&mut records, id, &fields));
                    }
                    (6, Some(place)) => {
                        let names: Vec<Vec<u8>> =
                            (0..round + 4).filter(|_| rng.bool()).map(|n| n.to_string().into()).collect();
                        let fields = &mut model.get_mut(id).unwrap().0;
                        let expected = (
                            names.iter().filter(|name| fields.remove(*name).is_some()).count(),
                            fields.is_empty(),
                        );
                        let mut removed = 0;
                        let is_gone =
                            records.remove_fields(&place, names.iter().map(Vec::as_slice), |_| removed += 1);
                        assert_eq!((removed, is_gone), expected);
                        if is_gone {
                            model.remove(id);
                        }
                    }
                    (7, Some(_)) => {
                        model.get_mut(id).unwrap().1 = rng.u64(1..1000);
                        records.set_deadline(id, model[id].1);
                    }
                    (8, Some(place)) => {
                        let name = name(&mut rng);
                        let found = records
                            .field(&place, &name)
                            .map(|value| value.decode(&mut Scratch::new()).to_vec());
                        assert_eq!(
                            (found.as_ref(), records.record(&place).len()),
                            (model[id].0.get(&name), model[id].0.len())
                        );
                    }
                    (9.., Some(place)) => {
                        records.remove(&place);
                        model.remove(id);
                    }
                    _ => {}
                }
            }
            while records.earliest_deadline() <= 500 {
                records.remove_some_expired(500, |id| assert!(model.remove(&id.to_vec()).unwrap().1 <= 500));
            }
            std::iter::successors(Some(0), |&cursor| records.relocate(cursor, &mut Impatient)).for_each(drop);
            assert!(contents(&records) == model && !records.columns.is_empty());
            for (name, usage) in records.usage() {
                assert_eq!(
                    usage.records,
                    model.values().filter(|record| record.0.contains_key(&name)).count()
                );
            }
            records =
                if round % 3 == 0 { from_chunks(&to_chunks(&records)).unwrap() } else { records.duplicate() };
        }
    }
}

#[test]
fn a_column_goes_when_its_field_has_become_rare() {
    let mut records = Records::default();
    for id in 0..4000 {
        let early = [(b"early".to_vec(), b"1".to_vec())].into_iter().filter(|_| id < 100);
        set(
            &mut records,
            id.to_string().as_bytes(),
            &early.chain([(b"all".into(), b"2".into())]).collect::<Vec<_>>(),
        );
        assert_eq!(records.column_of(b"early", 0).is_some(), (7..3200).contains(&id), "{id}");
    }
    assert_eq!(records.usage()[&b"early"[..]].records, 100);
}
