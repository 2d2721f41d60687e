//! The built-in commands that are no collection's, and yet would notice an adopted key.

use super::convert::{CONVERSIONS, Conversion};
use crate::host::{Access, Arg, Call, Command, Error, Kind, Outcome, OwnedString, StandIn, adoption};

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("SHARD.PROXY", "key [argument...]", proxy).key(Access::CHANGE).stands_in_for(WRITES)
        .about("the built-in's", "Stands in for RENAME, COPY, SORT and the GEO commands that write. Not for clients to call."),
    Command::new("SHARD.PROXY_RO", "key [argument...]", proxy).key(Access::INSPECT).stands_in_for(READS)
        .about("the built-in's", "Stands in for TYPE, SORT_RO and the GEO commands that read. Not for clients to call."),
    Command::new("SHARD.PROXY_SCAN", "cursor [argument...]", scan).random().stands_in_for(&[StandIn { builtin: "scan", applies: asks_for_a_twin }])
        .about("the built-in's", "Stands in for SCAN with a TYPE. Not for clients to call."),
];

const fn by_first_key(builtin: &'static str) -> StandIn {
    StandIn { builtin, applies: |args| adoption::matches(args[0]) }
}

const fn sorting(builtin: &'static str) -> StandIn {
    StandIn { builtin, applies: |args| adoption::matches(args[0]) || looks_into_adopted_hashes(args) }
}

const WRITES: &[StandIn] = &[
    by_first_key("rename"),
    by_first_key("renamenx"),
    by_first_key("copy"),
    sorting("sort"),
    by_first_key("geoadd"),
    by_first_key("georadius"),
    by_first_key("georadiusbymember"),
    StandIn { builtin: "geosearchstore", applies: |args| adoption::matches(args[1]) },
];

const READS: &[StandIn] = &[
    by_first_key("type"),
    sorting("sort_ro"),
    by_first_key("geodist"),
    by_first_key("geohash"),
    by_first_key("geopos"),
    by_first_key("geosearch"),
    by_first_key("georadius_ro"),
    by_first_key("georadiusbymember_ro"),
];

/// Whether `SORT` has a `BY` or `GET` such as `user:*->age` that may reach a hash of ours, which it would take for missing.
fn looks_into_adopted_hashes(args: &[Arg]) -> bool {
    args.windows(2).filter(|pair| pair[0].is("BY") || pair[0].is("GET")).any(|pair| {
        let pattern = pair[1].bytes();
        let (start, rest) =
            pattern.split_at(pattern.iter().position(|&byte| byte == b'*').unwrap_or(pattern.len()));
        rest.windows(2).any(|pair| pair == b"->") && adoption::may_match_after(start)
    })
}

fn proxy(call: &mut Call, args: &[Arg]) -> Outcome {
    let name = call.builtin().unwrap_or_default().to_bytes();
    let source = args[usize::from(name == b"geosearchstore")];
    let ours = Conversion::of_ours(&call.keys, source);
    let cannot_serve = |remedy: &str| {
        let command = String::from_utf8_lossy(name).to_uppercase();
        Err(Error::because(format_args!(
            "{command} cannot read a value of shardpack's; {remedy} SHARD.CONVERT key BUILTIN"
        )))
    };
    match (name, ours) {
        (b"type", Some(ours)) => call.reply.status(ours.type_name),
        (b"rename" | b"renamenx" | b"copy", Some(ours)) if !adoption::matches(args[1]) => {
            leave(call, args, ours)?
        }
        (b"sort" | b"sort_ro", Some(ours)) if ours.kind != Kind::Hash => return cannot_serve("first run"),
        (b"sort" | b"sort_ro", _) if looks_into_adopted_hashes(args) => {
            return cannot_serve("take the hashes of BY and GET out of shardpack.adopt, after");
        }
        ([b'g', b'e', b'o', ..], Some(ours)) if ours.kind == Kind::SortedSet => {
            return cannot_serve("first run");
        }
        _ => call.fall_through(args)?,
    }
    Ok(())
}

/// Renames or copies a value of ours to a name that no pattern has, where only a built-in one would be of use.
fn leave(call: &mut Call, args: &[Arg], ours: &Conversion) -> Outcome {
    let (context, destination) = (call.context, args[1]);
    (ours.check)(context, &call.keys, args[0])?;
    let answer = call.run_builtin(args, true)?.checked()?;
    if answer.whole().integer() != Some(0) {
        let database = args[2..].windows(2).rfind(|pair| pair[0].is("DB")).map(|pair| pair[1].integer());
        let convert = |keys: &mut _| (ours.to_builtin)(context, keys, destination);
        match database.transpose()? {
            Some(database) => {
                call.keys.in_database(database as i32, destination, convert).ok_or(Error::SYNTAX)?
            }
            None => convert(&mut call.keys),
        }?;
    }
    call.reply.relay(&answer);
    Ok(())
}

/// The type that the last `TYPE` among the options of `SCAN` names, if we have its twin.
fn asked_type(args: &[Arg]) -> Option<&'static Conversion> {
    let [_, name] = args[1..].as_chunks().0.iter().rfind(|[option, _]| option.is("TYPE"))?;
    CONVERSIONS.iter().find(|it| name.bytes().eq_ignore_ascii_case(it.type_name.to_bytes()))
}

fn asks_for_a_twin(args: &[Arg]) -> bool {
    asked_type(args).is_some()
}

fn scan(call: &mut Call, args: &[Arg]) -> Outcome {
    let Some(wanted) = asked_type(args) else { return call.fall_through(args) };
    let options = args[1..].chunks(2).filter(|option| !(option.len() == 2 && option[0].is("TYPE"))).flatten();
    let answer =
        call.run_builtin(&args[..1].iter().chain(options).copied().collect::<Vec<_>>(), false)?.checked()?;
    let [cursor, page] = answer.whole().elements()[..] else { return Err(Error::SYNTAX) };
    let mut names = page.elements();
    names.retain(|name| {
        let name = OwnedString::new(name.bytes());
        let ours =
            || Conversion::of_ours(&call.keys, name.as_arg()).filter(|_| adoption::matches(name.as_arg()));
        call.keys.kind(name.as_arg()) == wanted.kind || ours().is_some_and(|ours| ours.kind == wanted.kind)
    });
    call.reply.array(2);
    call.reply.bytes(cursor.bytes());
    call.reply.array(names.len());
    names.into_iter().for_each(|name| call.reply.bytes(name.bytes()));
    Ok(())
}
