//! `SCAN … TYPE`, which would take our values for another type.

use super::convert::{CONVERSIONS, Conversion};
use crate::host::{
    Access, Answer, Arg, Call, Command, Concern, Error, Outcome, OwnedString, Part, Replication, StandIn,
    adoption,
};

const FOR_A_TWIN: StandIn =
    StandIn::when(|args| if asked_type(args).is_some() { Concern::Always } else { Concern::None });

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::standing_in("SHARD.PROXY_SCAN|SCAN", "cursor [option...]", FOR_A_TWIN, scan).random()
        .about("twice the built-in's", "Scans for keys of a type, ours among them."),
    Command::standing_in("SHARD.PROXY_SCAN|CLUSTERSCAN", "cursor:key [option...]", FOR_A_TWIN, scan).key(Access::ROUTING).random()
        .about("twice the built-in's", "Scans a Valkey cluster for keys of a type, ours among them."),
];

/// The position of the type that the last `TYPE` names, if we have its twin.
fn asked_type(args: &[Arg]) -> Option<(usize, &'static Conversion)> {
    let at = 2 * args[1..].as_chunks().0.iter().rposition(|[option, _]| option.is("TYPE"))? + 2;
    Some((at, CONVERSIONS.iter().find(|it| args[at].bytes().eq_ignore_ascii_case(it.type_name.to_bytes()))?))
}

/// The next cursor, and the names.
fn page(answer: &Answer) -> Outcome<(&[u8], Vec<Part<'_>>)> {
    let [cursor, names] = answer.whole().elements()[..] else { return Err(Error::SYNTAX) };
    Ok((cursor.bytes(), names.elements()))
}

/// The server walks the same keys twice, for the built-in type and for ours, since only it can tell a type in any slot.
fn scan(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some((at, wanted)) = asked_type(args).filter(|(_, wanted)| (wanted.handle)().has_values()) else {
        return call.fall_through(args);
    };
    let (own_type, mut own_args) = (OwnedString::new((wanted.handle)().name.to_bytes()), args.to_vec());
    own_args[at] = own_type.as_arg();
    loop {
        let builtins = call.run_builtin(args, Replication::AsItRuns)?.checked()?;
        let ours = call.run_builtin(&own_args, Replication::AsItRuns)?.checked()?;
        let ((cursor, mut names), (own_cursor, own_names)) = (page(&builtins)?, page(&ours)?);
        // Otherwise the first walk has deleted keys that had expired, and the second went further.
        if cursor == own_cursor {
            names.extend(own_names.into_iter().filter(|name| adoption::matches_bytes(name.bytes())));
            call.reply.array(2);
            call.reply.bytes(cursor);
            call.reply.array(names.len());
            names.into_iter().for_each(|name| call.reply.bytes(name.bytes()));
            return Ok(());
        }
    }
}
