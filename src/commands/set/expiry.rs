//! `SHARD.S*`: the commands that give members a time to live.

use crate::commands::common::deadlines::{is_overdue, without_expired};
use crate::commands::common::expiry::{expire, persist, replicate_names, ttl};
use crate::commands::common::expiry_options::Clock::{self, Millis, Seconds, UnixMillis, UnixSeconds};
use crate::commands::common::expiry_options::{parse_names, unknown_word};
use crate::commands::common::limits;
use crate::host::{Access, Arg, Call, Command, Error, EventClass, Outcome};
use crate::store::engine::Deadline;
use crate::store::set::Set;

const COST: &str = "O(log n) per member";
const MEMBERS: &str = "key MEMBERS nummembers:integer member...";
const EXPIRE: &str = "key time:integer [NX | XX | GT | LT] MEMBERS nummembers:integer member...";

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.SADDEX", "key [NX] (EX seconds:integer | PX milliseconds:integer | EXAT unix-seconds:integer | PXAT unix-milliseconds:integer) MEMBERS nummembers:integer member...", saddex)
        .key(Access::UPDATE).grows().fast()
        .about(COST, "Adds members with a time to live, and returns how many are new."),
    Command::new("SHARD.SEXPIRE", EXPIRE, |call, args| expire::<Set>(call, args, Seconds, "sexpire")).key(Access::UPDATE).fast()
        .about(COST, "Makes members expire in so many seconds."),
    Command::new("SHARD.SPEXPIRE", EXPIRE, |call, args| expire::<Set>(call, args, Millis, "spexpire")).key(Access::UPDATE).fast()
        .about(COST, "Makes members expire in so many milliseconds."),
    Command::new("SHARD.SEXPIREAT", EXPIRE, |call, args| expire::<Set>(call, args, UnixSeconds, "sexpireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes members expire at a Unix time in seconds."),
    Command::new("SHARD.SPEXPIREAT", EXPIRE, |call, args| expire::<Set>(call, args, UnixMillis, "spexpireat")).key(Access::UPDATE).fast()
        .about(COST, "Makes members expire at a Unix time in milliseconds."),
    Command::new("SHARD.STTL", MEMBERS, |call, args| ttl::<Set>(call, args, Seconds)).key(Access::READ).fast().random()
        .about(COST, "Returns the seconds that members have left."),
    Command::new("SHARD.SPTTL", MEMBERS, |call, args| ttl::<Set>(call, args, Millis)).key(Access::READ).fast().random()
        .about(COST, "Returns the milliseconds that members have left."),
    Command::new("SHARD.SEXPIRETIME", MEMBERS, |call, args| ttl::<Set>(call, args, UnixSeconds)).key(Access::READ).fast()
        .about(COST, "Returns when members expire, in Unix seconds."),
    Command::new("SHARD.SPEXPIRETIME", MEMBERS, |call, args| ttl::<Set>(call, args, UnixMillis)).key(Access::READ).fast()
        .about(COST, "Returns when members expire, in Unix milliseconds."),
    Command::new("SHARD.SPERSIST", MEMBERS, persist::<Set>).key(Access::UPDATE).fast()
        .about(COST, "Makes members stay."),
];

/// Takes the options of `SADDEX` off the front of `args`: whether `NX` is among them, and the deadline.
fn parse_options(args: &mut &[Arg]) -> Outcome<(bool, Deadline)> {
    const ONE_TIME: Error = Error::fixed("ERR Exactly one of EX, PX, EXAT or PXAT must be specified");
    let (mut only_new, mut deadline) = (false, None);
    loop {
        *args = match *args {
            [word, ..] if word.is("MEMBERS") => return Ok((only_new, deadline.ok_or(ONE_TIME)?)),
            [word, rest @ ..] if word.is("NX") && !only_new => {
                only_new = true;
                rest
            }
            [word, time, rest @ ..] => {
                let clock =
                    Clock::of_option(*word).ok_or_else(|| unknown_word("unknown argument: ", *word))?;
                deadline.replace(clock.parse(*time, "saddex")?).map_or(Ok(rest), |_| Err(ONE_TIME))?
            }
            _ => return Err(Error::Arity),
        };
    }
}

fn saddex(call: &mut Call, args: &[Arg]) -> Outcome {
    let (key, context, mut list) = (args[0], call.context, &args[1..]);
    let (only_new, deadline) = parse_options(&mut list)?;
    let members = parse_names(list, "MEMBERS")?;
    limits::check_items(members)?;
    let mut slot = without_expired(call.keys.write::<Set>(key)?, members)?;
    let (set, has_passed) = (slot.get_or_create(), is_overdue(context, deadline));
    let (earliest, before) = (set.earliest_deadline(), set.len());
    let mut changed = smallvec::SmallVec::<[&[u8]; 8]>::new();
    for member in members.iter().map(|member| member.bytes()) {
        if !(only_new && set.contains(member)) {
            set.put(member, deadline);
            changed.push(member);
        }
    }
    let added = set.len() - before;
    call.reply.count(added);
    if changed.is_empty() {
        return Ok(());
    }
    context.count_entries(changed.len());
    // Members whose time has passed come and go at once, as fields do.
    let last_event = if has_passed {
        changed.iter().for_each(|member| _ = set.remove(member));
        context.replicate(c"SHARD.SREM", key, &changed);
        c"srem"
    } else {
        if deadline < earliest {
            slot.reclaim_at(deadline);
        }
        let option = (c"PXAT", deadline as i64);
        match changed.len() == members.len() {
            true => context.replicate_with_option(c"SHARD.SADDEX", key, option, list),
            false => {
                let head = ["PXAT".into(), deadline.to_string(), "MEMBERS".into(), changed.len().to_string()];
                replicate_names(context, c"SHARD.SADDEX", key, &head, &changed);
            }
        }
        c"sexpire"
    };
    slot.changed_as(&[c"sadd", last_event].map(|event| (EventClass::Set, event))[usize::from(added == 0)..]);
    Ok(())
}
