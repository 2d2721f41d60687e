//! Every form gives back the very bytes that it took, as a value and as a key.

use std::collections::BTreeSet;

use super::*;
use crate::store::field;
use crate::store::samples::{SHAPES, field_of_shape};

/// A text of some shape, which half of the time has a byte changed, added or taken away.
fn nearly(rng: &mut fastrand::Rng, shape: usize) -> Vec<u8> {
    let mut text = field_of_shape(rng, shape);
    let (at, byte) = (rng.usize(..=text.len()), b"-+.:0019aFgZ \xff"[rng.usize(..14)]);
    match rng.u32(..6) {
        0 => text.insert(at, byte),
        1 if at < text.len() => text[at] = byte,
        2 if at < text.len() => drop(text.remove(at)),
        _ => {}
    }
    text
}

#[test]
fn every_form_gives_back_what_it_took() {
    let (mut rng, mut kinds, mut standards, mut tags) =
        (fastrand::Rng::with_seed(4), BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    let (mut bytes, mut printed) = (Scratch::new(), Scratch::new());
    for round in 0..30_000 {
        let texts = [(); 4].map(|()| nearly(&mut rng, round % SHAPES));
        let mut forms = Vec::new();
        Form::guess(&texts[0], |form| forms.push(form));
        for text in &texts {
            let standard = standard::pack(text, &mut bytes);
            if let Some((at, packed)) = standard {
                assert_eq!(standard::FORMS[at].pack(text, &mut bytes), Some(packed));
                forms.push(standard::FORMS[at]);
                standards.insert(at);
            }
            for form in &forms {
                let Some(packed) = form.pack(text, &mut bytes) else { continue };
                printed.clear();
                form.print(packed.value(&bytes), &mut printed);
                assert_eq!(printed.escape_ascii().to_string(), text.escape_ascii().to_string(), "{form:?}");
                kinds.insert(form.core.name());
            }
            field::with_key(Value::parse(text), |key| {
                tags.insert(key[0]);
                assert_eq!(field::decode(key, &mut Vec::new()), Value::parse(text));
            });
        }
    }
    assert_eq!((kinds.len(), standards.len(), tags.len()), (6, standard::FORMS.len(), field::TAGS));
}

#[test]
fn numbers_that_are_written_differently_stay_apart() {
    let trimmed = Decimal { scale: 2, min_scale: 1 };
    let pack = |text: &str| trimmed.pack(text.as_bytes(), &mut Scratch::new());
    assert_eq!(["1.5", "-1.25", "3.0"].map(pack), [150, -125, 300].map(|it| Some(Packed::Number(it))));
    assert_eq!(["1.50", "-0.0", "007", "01.5", "3", "1.255", "1e5", "."].map(pack), [None; 8]);
}
