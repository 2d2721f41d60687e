//! `BLOOM.*`: filters, with the arguments and replies of RedisBloom's `BF.*`.

use std::ffi::CStr;

use super::options::{self, Insertion};
use crate::commands::common::limits;
use crate::host::KeyPattern::From;
use crate::host::{
    Access, Aof, Arg, Call, Command, Context, DataType, Error, EventClass, Outcome, TypeHandle,
};
use crate::store::bloom::{Bloom, Parameters, Refusal, dump};
use crate::store::format::Corrupt;
use crate::store::value::Value;

const NOT_FOUND: Error = Error::fixed("ERR not found");

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("BLOOM.RESERVE", "key error_rate:double capacity:integer [EXPANSION expansion:integer] [NONSCALING]", reserve)
        .key(Access::INSERT).grows().fast()
        .about("O(1)", "Creates an empty filter."),
    Command::new("BLOOM.ADD", "key item", |call, args| add(call, args[0], Insertion::with_defaults(&args[1..]), false))
        .key(Access::INSERT).grows().fast()
        .about("O(layers)", "Adds an item, and tells whether it is new."),
    Command::new("BLOOM.MADD", "key item...", |call, args| add(call, args[0], Insertion::with_defaults(&args[1..]), true))
        .key(Access::INSERT).grows().fast()
        .about("O(layers) per item", "Adds items, and tells which are new."),
    Command::new("BLOOM.INSERT", "key [CAPACITY capacity:integer] [ERROR error_rate:double] [EXPANSION expansion:integer] [NOCREATE] [NONSCALING] ITEMS item...",
        |call, args| add(call, args[0], Insertion::parse(&args[1..])?, true))
        .key(Access::INSERT).grows().fast()
        .about("O(layers) per item", "Adds items, creating the filter as described if it is missing."),
    Command::new("BLOOM.EXISTS", "key item", |call, args| exists(call, args, false)).key(Access::READ).fast()
        .about("O(layers)", "Tells whether an item may have been added."),
    Command::new("BLOOM.MEXISTS", "key item...", |call, args| exists(call, args, true)).key(Access::READ).fast()
        .about("O(layers) per item", "Tells which items may have been added."),
    Command::new("BLOOM.CARD", "key", card).key(Access::INSPECT).fast()
        .about("O(layers)", "Returns how many items were found new."),
    Command::new("BLOOM.INFO", "key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]", info).key(Access::INSPECT).fast()
        .about("O(layers)", "Describes a filter."),
    Command::new("BLOOM.SCANDUMP", "key iterator:integer", scandump).key(Access::READ)
        .about("O(1 MB)", "Returns the next chunk of a filter."),
    Command::new("BLOOM.LOADCHUNK", "key iterator:integer data", loadchunk).key(Access::UPDATE).grows()
        .about("O(bytes)", "Loads a chunk from BLOOM.SCANDUMP."),
    Command::new("BLOOM.MERGE", "destination:key source:key...", merge).key(Access::INSERT).keys(From(1), Access::READ).grows()
        .about("O(bytes of the filters)", "Adds the items of filters with equal parameters to the destination."),
];

impl DataType for Bloom {
    const EVENT_CLASS: EventClass = EventClass::Module;

    fn handle() -> &'static TypeHandle {
        static HANDLE: TypeHandle = TypeHandle::new(c"shrd-blom", "bloom");
        &HANDLE
    }

    fn rewrite(&self, aof: &mut Aof) {
        let chunks = std::iter::successors(dump::next_chunk(self, 0), |(iterator, _)| {
            dump::next_chunk(self, *iterator)
        });
        for (iterator, chunk) in chunks {
            aof.emit(c"BLOOM.LOADCHUNK", &[Value::Number(iterator as i64), Value::Text(&chunk)]);
        }
    }
}

fn create(context: Context, parameters: Parameters) -> Outcome<Bloom> {
    let bloom = Bloom::new(parameters)
        .ok_or(Error::fixed("ERR could not create filter: it would be larger than 64 GB"))?;
    limits::check_filter(context, bloom.full_bytes(), bloom.full_bytes())?;
    Ok(bloom)
}

/// Replicas get the filter's exact layout, whatever their own defaults are.
fn replicate_creation(context: Context, key: Arg, bloom: &Bloom) {
    if let Some((iterator, header)) = dump::next_chunk(bloom, 0) {
        context.replicate(c"BLOOM.LOADCHUNK", key, &[iterator.to_string().into_bytes(), header]);
    }
}

fn reserve(call: &mut Call, args: &[Arg]) -> Outcome {
    let parameters = options::parse_reserve(&args[1..])?;
    let mut slot = call.keys.write::<Bloom>(args[0])?;
    if slot.get().is_some() {
        return Err(Error::fixed("ERR item exists"));
    }
    replicate_creation(call.context, args[0], slot.insert(create(call.context, parameters)?));
    slot.changed(c"bloom.reserve");
    call.reply.ok();
    Ok(())
}

/// As in RedisBloom, a refused item ends the reply with an error, and the items before it stay.
fn add(call: &mut Call, key: Arg, insertion: Insertion, many: bool) -> Outcome {
    let context = call.context;
    let mut slot = call.keys.write::<Bloom>(key)?;
    let created = slot.get().is_none();
    if created {
        let parameters = insertion.creates.ok_or(NOT_FOUND)?.or_defaults();
        replicate_creation(context, key, slot.insert(create(context, parameters)?));
    }
    let bloom = slot.get().ok_or(NOT_FOUND)?;
    let (mut added, mut refusal) = (smallvec::SmallVec::<[bool; 16]>::new(), None);
    for item in insertion.items {
        match bloom.insert(item.bytes(), |total, more| limits::check_filter(context, total, more)) {
            Ok(new) => added.push(new),
            Err(Refusal::Full) => refusal = Some(Error::fixed("ERR non scaling filter is full")),
            Err(Refusal::CannotGrow) => {
                refusal = Some(Error::fixed("ERR problem inserting into filter: it cannot grow any further"))
            }
            Err(Refusal::Denied(error)) => refusal = Some(error),
        }
        if refusal.is_some() {
            break;
        }
    }
    if added.contains(&true) {
        if refusal.is_none() {
            context.replicate_verbatim();
        } else {
            let accepted: Vec<_> = insertion.items[..added.len()].iter().map(|item| item.bytes()).collect();
            context.replicate(c"BLOOM.MADD", key, &accepted);
        }
        context.count_entries(added.iter().filter(|&&new| new).count());
        slot.changed(c"bloom.add");
    }
    if many {
        call.reply.array(added.len() + usize::from(refusal.is_some()));
    }
    added.into_iter().for_each(|new| call.reply.boolean(new));
    if let Some(error) = &refusal {
        call.reply.error(error);
    }
    Ok(())
}

fn exists(call: &mut Call, args: &[Arg], many: bool) -> Outcome {
    // RedisBloom answers "no" for a key of another type.
    let bloom = call.keys.read::<Bloom>(args[0]).unwrap_or(None);
    if many {
        call.reply.array(args.len() - 1);
    }
    args[1..]
        .iter()
        .for_each(|item| call.reply.boolean(bloom.is_some_and(|bloom| bloom.contains(item.bytes()))));
    Ok(())
}

fn card(call: &mut Call, args: &[Arg]) -> Outcome {
    call.reply.integer(call.keys.read(args[0])?.map_or(0, Bloom::items) as i64);
    Ok(())
}

fn info(call: &mut Call, args: &[Arg]) -> Outcome {
    if args.len() > 2 {
        return Err(Error::Arity);
    }
    let bloom = call.keys.read::<Bloom>(args[0])?.ok_or(NOT_FOUND)?;
    let facts: [(&str, &CStr, Option<u64>); 5] = [
        ("CAPACITY", c"Capacity", Some(bloom.capacity())),
        ("SIZE", c"Size", Some(bloom.full_bytes())),
        ("FILTERS", c"Number of filters", Some(bloom.layer_count() as u64)),
        ("ITEMS", c"Number of items inserted", Some(bloom.items())),
        ("EXPANSION", c"Expansion rate", Some(bloom.parameters().expansion).filter(|&rate| rate > 0)),
    ];
    let wanted: Vec<_> =
        facts.iter().filter(|(name, ..)| args.get(1).is_none_or(|asked| asked.is(name))).collect();
    if wanted.is_empty() {
        return Err(Error::fixed("Invalid information value"));
    }
    let labelled = args.len() == 1 || call.reply.is_resp3();
    if labelled {
        call.reply.map(wanted.len())
    } else {
        call.reply.array(1)
    }
    for (_, label, value) in wanted {
        if labelled {
            call.reply.status(label);
        }
        match value {
            Some(value) => call.reply.integer(*value as i64),
            None => call.reply.null(),
        }
    }
    Ok(())
}

fn scandump(call: &mut Call, args: &[Arg]) -> Outcome {
    let bloom = call.keys.read::<Bloom>(args[0])?.ok_or(NOT_FOUND)?;
    let iterator = args[1].integer().map_err(|_| Error::fixed("Second argument must be numeric"))?;
    let (next, chunk) = u64::try_from(iterator)
        .ok()
        .and_then(|iterator| dump::next_chunk(bloom, iterator))
        .unwrap_or_default();
    call.reply.array(2);
    call.reply.integer(next as i64);
    call.reply.bytes(&chunk);
    Ok(())
}

fn loadchunk(call: &mut Call, args: &[Arg]) -> Outcome {
    let iterator = args[1].integer().map_err(|_| Error::fixed("ERR Second argument must be numeric"))? as u64;
    let bad_data = |Corrupt(problem)| Error::because(format_args!("received bad data: {problem}"));
    let mut slot = call.keys.write::<Bloom>(args[0])?;
    match slot.get() {
        Some(bloom) => dump::load_batch(bloom, iterator, args[2].bytes()).map_err(bad_data)?,
        None if iterator == dump::HEADER_ITERATOR => {
            let bloom = dump::load_header(args[2].bytes()).map_err(bad_data)?;
            limits::check_filter(call.context, bloom.full_bytes(), bloom.full_bytes())?;
            slot.insert(bloom);
        }
        None => return Err(NOT_FOUND),
    }
    call.context.replicate_verbatim();
    slot.changed(c"bloom.loadchunk");
    call.reply.ok();
    Ok(())
}

fn merge(call: &mut Call, args: &[Arg]) -> Outcome {
    let destination = call.keys.read::<Bloom>(args[0])?;
    let mut filters: Vec<&Bloom> = destination.into_iter().collect();
    let mut seen: std::collections::HashSet<_> = filters.iter().copied().map(std::ptr::from_ref).collect();
    for source in &args[1..] {
        let bloom = call.keys.read::<Bloom>(*source)?.ok_or(NOT_FOUND)?;
        filters.extend(seen.insert(bloom).then_some(bloom));
    }
    let largest = filters.iter().copied().max_by_key(|bloom| bloom.layer_count()).ok_or(NOT_FOUND)?;
    if !filters.iter().all(|bloom| bloom.is_like(largest)) {
        return Err(Error::fixed("ERR the filters differ in error rate, capacity or expansion"));
    }
    limits::check_filter(call.context, largest.full_bytes(), largest.full_bytes())?;
    let mut merged = filters[0].clone();
    filters[1..].iter().for_each(|bloom| merged.unite(bloom));
    let mut slot = call.keys.write::<Bloom>(args[0])?;
    match slot.get() {
        // In place, which keeps the key's TTL.
        Some(bloom) => *bloom = merged,
        None => drop(slot.insert(merged)),
    }
    call.context.replicate_verbatim();
    slot.changed(c"bloom.merge");
    call.reply.ok();
    Ok(())
}
