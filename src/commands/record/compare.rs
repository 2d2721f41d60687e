//! `RECORD.COMPARE`: whether built-in hashes equal the records that were made of them.

use crate::commands::common::builtins::{field_times, hashes_have_field_expiry};
use crate::commands::common::deadlines::has_passed;
use crate::host::{Access, Arg, Call, Command, Context, Error, KeyPattern, Keyspace, Outcome, OwnedString};
use crate::store::engine::NEVER;
use crate::store::record::{Record, Records};

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("RECORD.COMPARE", "key prefix hash:key...", compare).key(Access::READ).keys(KeyPattern::From(2), Access::READ)
        .about("O(log n) per hash and column, and at most 2,000 fields", "Tells for each built-in hash whether it equals its record."),
];

/// What one call may still compare. The caller cannot know how wide the hashes are, so the limit is ours to keep.
struct Allowance {
    fields: usize,
    bytes: usize,
}

impl Allowance {
    const FULL: Allowance = Allowance { fields: 2000, bytes: 1 << 20 };

    /// Whether there was enough left for the record. An empty name and value cost a byte, as the hash's may be huge.
    fn spend_on(&mut self, record: &Record) -> bool {
        let take = |left: &mut usize, cost| left.checked_sub(cost).map(|rest| *left = rest).is_some();
        take(&mut self.fields, record.len()) && take(&mut self.bytes, record.written_bytes().max(1))
    }
}

enum Finding {
    Equal,
    /// Unless one of these fields has a TTL, which only a command can tell on this server.
    EqualButForTtls(Vec<OwnedString>),
    Different,
    TooLarge,
}

fn examine(keys: &Keyspace, records: &Records, name: Arg, id: &[u8], allowance: &mut Allowance) -> Finding {
    let place = records.place(id).filter(|place| !has_passed(place.deadline));
    let Some((place, hash)) = place.zip(keys.builtin_hash(name)) else { return Finding::Different };
    let (record, has_expiring_field) = (records.record(&place), hash.has_expiring_field());
    if record.len() != hash.field_count()
        || hash.deadline().map_or(NEVER, |time| time as u64) != place.deadline
        || has_expiring_field == Some(true)
    {
        return Finding::Different;
    }
    if !allowance.spend_on(&record) {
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

fn all_last(context: Context, name: Arg, fields: &[OwnedString]) -> Outcome<bool> {
    let times = field_times(context, name, fields.iter().map(|field| field.as_arg().bytes()))?;
    let times = times.whole().elements();
    Ok(times.len() == fields.len() && times.iter().all(|time| time.integer() == Some(-1)))
}

fn compare(call: &mut Call, args: &[Arg]) -> Outcome {
    let (prefix, names) = (args[1].bytes(), &args[2..]);
    let ids: Option<Vec<_>> = names.iter().map(|name| name.bytes().strip_prefix(prefix)).collect();
    let ids = ids.ok_or(Error::fixed("ERR each hash's name must start with the prefix"))?;
    let (empty, mut allowance) = (Records::default(), Allowance::FULL);
    // A TTL on the key would take the records, whatever TTLs their hashes have.
    let records =
        call.keys.read(args[0])?.filter(|_| call.keys.deadline(args[0]).is_none()).unwrap_or(&empty);
    let examine = |(&name, id)| examine(&call.keys, records, name, id, &mut allowance);
    let findings: Vec<Finding> = names.iter().zip(ids).map(examine).collect();

    // Only now, since no key may be open while another command runs.
    let fields_expire = hashes_have_field_expiry(call.context);
    let verdict = |(&name, finding)| match finding {
        Finding::EqualButForTtls(fields) if fields_expire => all_last(call.context, name, &fields).map(Some),
        Finding::Equal | Finding::EqualButForTtls(_) => Ok(Some(true)),
        Finding::Different => Ok(Some(false)),
        Finding::TooLarge => Ok(None),
    };
    let verdicts: Vec<Option<bool>> = names.iter().zip(findings).map(verdict).collect::<Outcome<_>>()?;
    call.reply.array(verdicts.len());
    for verdict in verdicts {
        match verdict {
            Some(is_equal) => call.reply.flag(is_equal),
            None => call.reply.null(),
        }
    }
    Ok(())
}
