//! The folds of all databases, as docs/format.md describes them: for each kind a header, and then its rows as a hash or
//! as records.

use super::content::ContentType;
use super::kind::{Kind, Rows};
use super::template::Template;
use super::{CATCH_ALL, Folds, MAX_NAME_BYTES};
use crate::store::format::{ChunkSink, ChunkSource, Corrupt, Reader, push_varint, require};

pub const FORMAT_VERSION: i32 = 3;

const ANY_TYPE: u8 = 0;
const PACKED: u8 = 0;
const COLUMNS: u8 = 1;

/// Passes on the framed chunks, of which there are none if no key is folded.
pub fn save(folds: &Folds, output: &mut dyn FnMut(&[u8])) {
    let kinds: Vec<_> =
        folds.iter().flat_map(|(&database, fold)| fold.kinds().map(move |kind| (database, kind))).collect();
    for (&(database, kind), following) in kinds.iter().zip((0..kinds.len()).rev()) {
        let write_header = |payload: &mut Vec<u8>| {
            for number in [following, database as usize, kind.plain_bytes] {
                push_varint(payload, number as u64);
            }
            payload.push(kind.content_type.map_or(ANY_TYPE, |content_type| content_type as u8));
            payload.push(if matches!(kind.rows, Rows::Packed(_)) { PACKED } else { COLUMNS });
            kind.template.save(payload);
        };
        ChunkSink::fill(output, |sink| sink.chunk(write_header));
        match &kind.rows {
            Rows::Packed(hash) => ChunkSink::save(hash, output),
            Rows::Columns(records) => ChunkSink::save(records, output),
        }
    }
}

struct Header {
    /// How many kinds come after this one.
    following: usize,
    database: i32,
    plain_bytes: usize,
    content_type: Option<ContentType>,
    has_columns: bool,
    template: Template,
}

fn read_header(source: &mut ChunkSource) -> Result<Header, Corrupt> {
    let mut reader = Reader::new(source.payload()?.unwrap_or_default());
    let (following, database) = (reader.count(u32::MAX as usize)?, reader.count(i32::MAX as usize)? as i32);
    let (plain_bytes, [tag, layout]) = (reader.count(1 << 48)?, reader.array()?);
    let (content_type, template) = (ContentType::of_tag(tag), Template::load(&mut reader)?);
    let is_known = match content_type {
        None => tag == ANY_TYPE && layout == PACKED && template == Template::any(),
        Some(content_type) => layout == PACKED || (layout == COLUMNS && content_type == ContentType::Hash),
    };
    require(is_known, "a kind has an unknown type or layout")?;
    reader.finish()?;
    Ok(Header { following, database, plain_bytes, content_type, has_columns: layout == COLUMNS, template })
}

/// Reads the framed chunks that `input` appends, one per call. They may hold anything.
pub fn load(input: &mut dyn FnMut(&mut Vec<u8>) -> bool) -> Result<Folds, Corrupt> {
    let (mut folds, mut announced) = (Folds::new(), None);
    while announced != Some(0) {
        let header = ChunkSource::read(input, read_header)?;
        require(
            announced.is_none_or(|kinds| kinds == header.following + 1),
            "a kind is missing or repeated",
        )?;
        announced = Some(header.following);
        let rows = match header.has_columns {
            true => Rows::Columns(ChunkSource::load(input)?),
            false => Rows::Packed(ChunkSource::load(input)?),
        };
        let mut kind = Kind::with_rows(header.template, header.content_type, rows);
        kind.plain_bytes = header.plain_bytes;
        let mut longest_name = 0;
        kind.try_for_each(0..kind.len(), |name, _| longest_name = longest_name.max(name.len()))?;
        require(longest_name <= MAX_NAME_BYTES, "a folded key's name is too long")?;
        let kinds = &mut folds.entry(header.database).or_default().kinds;
        if kind.is_catch_all() {
            require(kinds[CATCH_ALL].is_vacant(), "a kind is missing or repeated")?;
            kinds[CATCH_ALL] = kind;
        } else {
            kinds.push(kind);
        }
    }
    Ok(folds)
}
