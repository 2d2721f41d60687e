//! Small built-in keys, read whole as a server reads them to fold them.

use std::time::SystemTime;

use redis::Value;
use shardpack::for_the_tool::{Content, ContentType};
use shardpack::store::engine::NEVER;

use super::collection::deadlines_of;
use super::entry::{DataKind, Entry, Type};
use crate::failure::Result;
use crate::server::link::Link;
use crate::server::request::{Reply, Request, strings};

/// Nothing for a type that is never folded.
pub fn content_type(ty: Type) -> Option<ContentType> {
    match ty.kind {
        _ if ty.in_module => None,
        DataKind::Bytes => Some(ContentType::String),
        DataKind::Hash => Some(ContentType::Hash),
        DataKind::List => Some(ContentType::List),
        DataKind::SortedSet => Some(ContentType::SortedSet),
        _ => None,
    }
}

fn request(key: &[u8], content_type: ContentType) -> Request {
    match content_type {
        ContentType::String => Request::new("GET", key),
        ContentType::Hash => Request::new("HGETALL", key),
        ContentType::List => Request::new("LRANGE", key).arg(0).arg(-1),
        ContentType::SortedSet => Request::new("ZRANGE", key).arg(0).arg(-1).arg("WITHSCORES"),
    }
}

/// Only the size of its deadline matters, so our own clock will do.
fn parse(content_type: ContentType, reply: Value, millis_left: Value) -> Option<Content> {
    let now = SystemTime::UNIX_EPOCH.elapsed().ok()?.as_millis() as u64;
    let mut content = Content::default();
    content.restart(content_type, millis_left.deadline().ok()?.map_or(NEVER, |left| now + left));
    let items = match content_type {
        ContentType::String => vec![reply.optional_bytes().ok()??],
        _ => strings(reply.items().ok()?).ok().filter(|items| !items.is_empty())?,
    };
    for (at, item) in items.iter().enumerate() {
        if content_type == ContentType::SortedSet && at % 2 == 1 {
            content.scores.push(str::from_utf8(item).ok()?.parse().ok()?);
        } else {
            content.push(item);
        }
    }
    Some(content)
}

/// Nothing for a key that has gone or changed its type, nor, if `fields_may_expire`, for a hash in which one does.
pub fn read(
    link: &mut Link,
    keys: &[(&[u8], ContentType)],
    fields_may_expire: bool,
) -> Result<Vec<Option<Content>>> {
    let requests: Vec<_> =
        keys.iter().flat_map(|&(key, it)| [request(key, it), Request::new("PTTL", key)]).collect();
    let mut replies = link.run(&requests)?.into_iter();
    let mut contents: Vec<_> =
        keys.iter().map(|&(_, it)| parse(it, replies.next()?, replies.next()?)).collect();
    let (mut hashes, mut requests) = (Vec::new(), Vec::new());
    for (content, &(key, content_type)) in contents.iter_mut().zip(keys).filter(|_| fields_may_expire) {
        if let (Some(hash), ContentType::Hash) = (&content, content_type) {
            let fields: Vec<_> =
                hash.pairs().map(|(field, _)| Entry::new(field.into(), Vec::new())).collect();
            requests.push(deadlines_of(key, Type { kind: DataKind::Hash, in_module: false }, &fields));
            hashes.push(content);
        }
    }
    for (hash, times) in hashes.into_iter().zip(link.run(&requests)?) {
        hash.take_if(|_| times.items().is_ok_and(|times| times.iter().any(|time| *time != Value::Int(-1))));
    }
    Ok(contents)
}
