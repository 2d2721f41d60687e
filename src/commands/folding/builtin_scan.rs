//! A step of the server's own scan. With `TYPE`, that would take adopted values for another type.

use crate::host::{
    Answer, Arg, Call, DataType, Error, Outcome, OwnedString, Part, Replication, TypeHandle, adoption,
};
use crate::store::fold::Wanted;
use crate::store::hash::Hash;
use crate::store::list::List;
use crate::store::set::Set;
use crate::store::sorted_set::SortedSet;

pub struct Page {
    pub cursor: Vec<u8>,
    pub names: Vec<Vec<u8>>,
}

fn twins() -> [(&'static str, &'static TypeHandle); 4] {
    [
        ("hash", Hash::handle()),
        ("set", Set::handle()),
        ("zset", SortedSet::handle()),
        ("list", List::handle()),
    ]
}

/// The position of the type that the last `TYPE` names, and our twin of it if there is one.
pub fn asked_twin(args: &[Arg]) -> Option<(usize, &'static TypeHandle)> {
    let at = 2 * args[1..].as_chunks().0.iter().rposition(|[option, _]| option.is("TYPE"))? + 2;
    Some((at, args[at].choice(twins())?))
}

/// Whether the key holds our twin of the type that is wanted, under a name that is adopted.
pub fn is_adopted_as(call: &Call, key: Arg, wanted: Wanted) -> bool {
    let twin = twins().into_iter().find(|(name, _)| wanted.takes_type(name.as_bytes()));
    adoption::matches(key) && twin.is_some_and(|(_, handle)| call.keys.holds_any_of(key, &[handle]))
}

/// The next cursor, and the names.
fn parts(answer: &Answer) -> Outcome<(&[u8], Vec<Part<'_>>)> {
    let [cursor, names] = answer.whole().elements()[..] else { return Err(Error::SYNTAX) };
    Ok((cursor.bytes(), names.elements()))
}

/// The server walks the same keys twice, for the built-in type and for ours, since only it can tell a type in any slot.
pub fn step(call: &Call, args: &[Arg]) -> Outcome<Page> {
    let run = |args: &[Arg]| call.run_builtin(args, Replication::AsItRuns)?.checked();
    let twin = asked_twin(args).filter(|(_, handle)| handle.has_values() && adoption::has_patterns());
    loop {
        let builtins = run(args)?;
        let (cursor, names) = parts(&builtins)?;
        let mut page =
            Page { cursor: cursor.into(), names: names.iter().map(|name| name.bytes().into()).collect() };
        let Some((at, handle)) = twin else { return Ok(page) };
        let (own_type, mut own_args) = (OwnedString::new(handle.name.to_bytes()), args.to_vec());
        own_args[at] = own_type.as_arg();
        let ours = run(&own_args)?;
        let (own_cursor, own_names) = parts(&ours)?;
        // Otherwise the first walk has deleted keys that had expired, and the second went further.
        if cursor == own_cursor {
            let adopted =
                own_names.iter().map(|name| name.bytes()).filter(|name| adoption::matches_bytes(name));
            page.names.extend(adopted.map(Vec::from));
            return Ok(page);
        }
    }
}
