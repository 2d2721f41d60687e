//! `RECORD.IMPORT`: making records of built-in hashes, which then need not travel to a client and back.

use super::builtin::{self, Allowance, FieldTtls, take};
use super::deadlines::open_live;
use crate::commands::common::deadlines::has_passed;
use crate::commands::common::limits;
use crate::host::{Access, Arg, Call, Command, EventClass, KeyPattern, KeyType, Outcome, OwnedString, Slot};
use crate::store::engine::{Deadline, NEVER};
use crate::store::record::Records;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("RECORD.IMPORT", "key prefix hash:key...", import).key(Access::INSERT).keys(KeyPattern::From(2), Access::READ).grows()
        .about("O(log n) per hash and column, and at most 2,000 fields", "Makes a record of each built-in hash that has none."),
];

/// Less than a comparison gets, because compressing is slower than decompressing.
const MAX_BYTES: usize = 256 << 10;

/// A hash that has been read.
struct Contents {
    /// The arguments of its `RECORD.HSET`: the id, and then fields and values in turn.
    words: Vec<OwnedString>,
    deadline: Deadline,
}

impl Contents {
    fn id(&self) -> Arg<'_> {
        self.words[0].as_arg()
    }

    fn pairs(&self) -> impl ExactSizeIterator<Item = (&[u8], &[u8])> {
        self.words[1..]
            .as_chunks()
            .0
            .iter()
            .map(|[field, value]| (field.as_arg().bytes(), value.as_arg().bytes()))
    }
}

enum Reading {
    Whole(Contents),
    /// It is no built-in hash, or a record cannot hold it.
    Unsuited,
    TooLarge,
}

fn read(
    call: &Call,
    name: Arg,
    id: &[u8],
    ttls: &mut FieldTtls,
    allowance: &mut Allowance,
) -> Outcome<Reading> {
    let Some(hash) = call.keys.builtin(name, KeyType::Hash) else { return Ok(Reading::Unsuited) };
    let (deadline, has_expiring_field) =
        (hash.deadline().map_or(NEVER, |time| time as Deadline), ttls.are_in(&hash));
    if has_passed(deadline) || has_expiring_field == Some(true) {
        return Ok(Reading::Unsuited);
    }
    let field_count = hash.entries();
    if allowance.bytes == 0 || !take(&mut allowance.fields, field_count) {
        return Ok(Reading::TooLarge);
    }
    let mut words = Vec::with_capacity(1 + 2 * field_count);
    words.push(OwnedString::new(id));
    if !hash.read_into(&mut words, &mut allowance.bytes) {
        return Ok(Reading::TooLarge);
    }
    drop(hash);
    let copy = Contents { words, deadline };
    // A scan leaves out the fields that have expired, which the count includes.
    let is_lasting = copy.pairs().len() == field_count
        && (has_expiring_field.is_some()
            || call.context.all_fields_last(name, copy.pairs().map(|(field, _)| field))?);
    Ok(if is_lasting { Reading::Whole(copy) } else { Reading::Unsuited })
}

/// Tells whether the record is new, which it is not for a hash that was named twice.
fn write(slot: &mut Slot<Records>, key: Arg, copy: &Contents) -> bool {
    let (context, id, records) = (slot.context, copy.id().bytes(), slot.get_or_create());
    if records.place(id).is_some() {
        return false;
    }
    records.set(id, copy.pairs());
    // By its content, since a replica's hash may have expired by its own clock.
    context.replicate_strings(c"RECORD.HSET", key, &copy.words);
    context.count_entries(copy.pairs().len());
    if copy.deadline != NEVER {
        records.set_deadline(id, copy.deadline);
        let mut digits = itoa::Buffer::new();
        context.replicate(c"RECORD.PEXPIREAT", key, &[id, digits.format(copy.deadline).as_bytes()]);
    }
    true
}

fn import(call: &mut Call, args: &[Arg]) -> Outcome {
    let (key, names, mut allowance) = (args[0], &args[2..], Allowance::of_bytes(MAX_BYTES));
    limits::check_items(names)?;
    let (ids, records) = (builtin::ids(args)?, call.keys.read::<Records>(key)?);
    let has_record =
        |id| records.and_then(|it| it.place(id)).is_some_and(|place| !has_passed(place.deadline));
    let mut verdicts: Vec<_> = ids.iter().map(|id| has_record(id).then_some(false)).collect();
    let (mut ttls, mut copies) = (FieldTtls::among(call.context, names.len()), Vec::new());
    for ((&name, id), verdict) in names.iter().zip(ids).zip(&mut verdicts).filter(|(_, it)| it.is_none()) {
        match read(call, name, id, &mut ttls, &mut allowance)? {
            Reading::Whole(copy) => copies.push((copy, verdict)),
            Reading::Unsuited => *verdict = Some(false),
            Reading::TooLarge => {}
        }
    }
    if !copies.is_empty() {
        let ids: Vec<Arg> = copies.iter().map(|(copy, _)| copy.id()).collect();
        let mut slot = open_live(&mut call.keys, key, &ids)?;
        copies.iter_mut().for_each(|(copy, verdict)| **verdict = Some(write(&mut slot, key, copy)));
        let earliest = copies.iter().map(|(copy, _)| copy.deadline).fold(NEVER, Deadline::min);
        slot.reclaim_at(earliest);
        let events = [(EventClass::Hash, c"hset"), (EventClass::Generic, c"expire")];
        slot.changed_as(&events[..1 + usize::from(earliest != NEVER)]);
    }
    builtin::reply_verdicts(&mut call.reply, &verdicts);
    Ok(())
}
