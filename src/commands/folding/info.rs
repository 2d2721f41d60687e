//! `SHARD.FOLDINFO`.

use crate::host::{Arg, Call, Outcome, Reply, folding};
use crate::store::fold::Kind;

pub fn fold_info(call: &mut Call, _: &[Arg]) -> Outcome {
    folding::with_folds(|folds| {
        let kinds =
            || folds.iter().flat_map(|(&database, fold)| fold.kinds().map(move |kind| (database, kind)));
        call.reply.array(kinds().count());
        kinds().for_each(|(database, kind)| describe(&mut call.reply, database, kind));
    });
    Ok(())
}

fn describe(reply: &mut Reply, database: i32, kind: &Kind) {
    reply.map(6);
    reply.bytes(b"pattern");
    reply.bytes(&kind.outline());
    reply.bytes(b"db");
    reply.integer(database.into());
    reply.bytes(b"type");
    reply.bytes(kind.content_type.map_or(c"mixed", |content_type| content_type.name()).to_bytes());
    reply.bytes(b"keys");
    reply.count(kind.len());
    reply.bytes(b"bytes");
    reply.count(kind.heap_bytes());
    reply.bytes(b"encodings");
    let encodings = kind.encodings();
    reply.array(encodings.len());
    encodings.into_iter().for_each(|name| reply.bytes(name.as_bytes()));
}
