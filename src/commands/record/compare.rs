//! `RECORD.COMPARE`: whether built-in hashes equal the records that were made of them.

use super::builtin::{self, Allowance, FieldTtls, take};
use crate::commands::common::deadlines::has_passed;
use crate::host::{Access, Arg, Call, Command, KeyPattern, KeyType, Keyspace, Outcome, OwnedString};
use crate::store::engine::NEVER;
use crate::store::record::Records;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("RECORD.COMPARE", "key prefix hash:key...", compare).key(Access::READ).keys(KeyPattern::From(2), Access::READ)
        .about("O(log n) per hash and column, and at most 2,000 fields", "Tells for each built-in hash whether it equals its record."),
];

const MAX_BYTES: usize = 1 << 20;

enum Finding {
    Equal,
    /// Unless one of these fields has a TTL, which only a command can tell on this server.
    EqualButForTtls(Vec<OwnedString>),
    Different,
    TooLarge,
}

fn examine(
    keys: &Keyspace,
    records: &Records,
    name: Arg,
    id: &[u8],
    ttls: &mut FieldTtls,
    allowance: &mut Allowance,
) -> Finding {
    let place = records.place(id).filter(|place| !has_passed(place.deadline));
    let Some((place, hash)) = place.zip(keys.builtin(name, KeyType::Hash)) else { return Finding::Different };
    let (record, has_expiring_field) = (records.record(&place), ttls.are_in(&hash));
    if record.len() != hash.entries()
        || hash.deadline().map_or(NEVER, |time| time as u64) != place.deadline
        || has_expiring_field == Some(true)
    {
        return Finding::Different;
    }
    // An empty name and value cost a byte, as the hash's may be huge.
    if !(take(&mut allowance.fields, record.len())
        && take(&mut allowance.bytes, record.written_bytes().max(1)))
    {
        return Finding::TooLarge;
    }
    let (mut fields, mut is_equal) = (Vec::with_capacity(record.len()), true);
    record.for_each(|field, value| {
        if is_equal {
            let theirs = hash.get(fields.push_mut(field.with_bytes(OwnedString::new)).as_arg());
            let theirs = theirs.as_ref().map(|string| string.as_arg().bytes());
            is_equal = value.with_bytes(|ours| theirs == Some(ours));
            // A value that differs was copied all the same, and may be of any size.
            let copied = theirs.filter(|_| !is_equal).map_or(0, <[u8]>::len);
            allowance.bytes = allowance.bytes.saturating_sub(copied);
        }
    });
    match has_expiring_field {
        _ if !is_equal => Finding::Different,
        Some(_) => Finding::Equal,
        None => Finding::EqualButForTtls(fields),
    }
}

fn compare(call: &mut Call, args: &[Arg]) -> Outcome {
    let (names, ids) = (&args[2..], builtin::ids(args)?);
    let (empty, mut allowance) = (Records::default(), Allowance::of_bytes(MAX_BYTES));
    // A TTL on the key would take the records, whatever TTLs their hashes have.
    let records =
        call.keys.read(args[0])?.filter(|_| call.keys.deadline(args[0]).is_none()).unwrap_or(&empty);
    let mut ttls = FieldTtls::among(call.context, names.len());
    let examine = |(&name, id)| examine(&call.keys, records, name, id, &mut ttls, &mut allowance);
    let findings: Vec<Finding> = names.iter().zip(ids).map(examine).collect();

    // Only now, since no key may be open while another command runs.
    let verdict = |(&name, finding)| match finding {
        Finding::EqualButForTtls(fields) => {
            call.context.all_fields_last(name, fields.iter().map(|field| field.as_arg().bytes())).map(Some)
        }
        Finding::Equal => Ok(Some(true)),
        Finding::Different => Ok(Some(false)),
        Finding::TooLarge => Ok(None),
    };
    let verdicts: Vec<Option<bool>> = names.iter().zip(findings).map(verdict).collect::<Outcome<_>>()?;
    builtin::reply_verdicts(&mut call.reply, &verdicts);
    Ok(())
}
