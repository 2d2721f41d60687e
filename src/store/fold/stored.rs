//! The folds of all databases, as docs/format.md describes them: for each kind a header, its rows as a hash or as records,
//! and any notes on those.

use std::ops::Range;

use super::content::ContentType;
use super::kind::{Kind, with_key};
use super::rows::Rows;
use super::template::Template;
use super::usage::{MAX_MARK, Scale, mark_in};
use super::{CATCH_ALL, Fold, Folds, MAX_NAME_BYTES};
use crate::store::engine::NEVER;
use crate::store::field;
use crate::store::format::{
    ChunkSink, ChunkSource, Corrupt, Reader, packed_integers, push_bytes, push_varint, require,
};

pub const FORMAT_VERSION: i32 = 3;

const ANY_TYPE: u8 = 0;
const PACKED: u8 = 0;
const COLUMNS: u8 = 1;
/// These are added to the layout.
const HAS_NOTES: u8 = 2;
const HAS_SLOTS: u8 = 4;
const NOTES_PER_CHUNK: usize = 4096;

/// Passes on the framed chunks, of which there are none if no key is folded.
pub fn save(folds: &Folds, output: &mut dyn FnMut(&[u8])) {
    let kinds: Vec<_> = folds
        .iter()
        .flat_map(|(&database, fold)| fold.kinds().map(move |kind| (database, fold, kind)))
        .collect();
    for (&(database, fold, kind), following) in kinds.iter().zip((0..kinds.len()).rev()) {
        let has_notes = !kind.marks.0.is_empty() || !kind.stale.is_empty();
        let write_header = |payload: &mut Vec<u8>| {
            for number in [following, database as usize, kind.plain_bytes] {
                push_varint(payload, number as u64);
            }
            payload.push(kind.content_type.map_or(ANY_TYPE, |content_type| content_type as u8));
            let layout = if matches!(kind.rows, Rows::Packed(_)) { PACKED } else { COLUMNS };
            payload
                .push(layout | (HAS_NOTES * u8::from(has_notes)) | (HAS_SLOTS * u8::from(fold.has_slots())));
            kind.template.save(payload);
        };
        ChunkSink::fill(output, |sink| sink.chunk(write_header));
        match &kind.rows {
            Rows::Packed(hash) => ChunkSink::save(hash, output),
            Rows::Columns(records) => ChunkSink::save(records, output),
        }
        if has_notes {
            ChunkSink::fill(output, |sink| save_notes(&fold.scale, kind, sink));
        }
    }
}

/// Stale rows are saved, and dropped by the load: removing them in the process that saves would copy most of its pages.
fn save_notes(scale: &Scale, kind: &Kind, sink: &mut ChunkSink) {
    let (marks, stale) = (&kind.marks.0, &kind.stale);
    sink.chunk(|payload| {
        scale.save(payload);
        [marks, stale].iter().for_each(|table| push_varint(payload, table.len() as u64));
    });
    for ranks in chunks_of(marks.len()) {
        let mut numbers = Vec::new();
        marks.visit(ranks, |_, cell| numbers.push(mark_in(cell)));
        sink.chunk(|payload| packed_integers::push(payload, &numbers));
    }
    for ranks in chunks_of(stale.len()) {
        sink.chunk(|payload| {
            field::for_each(stale, ranks, |id, _| id.with_bytes(|id| push_bytes(payload, id)))
        });
    }
}

fn chunks_of(len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(NOTES_PER_CHUNK).map(move |start| start..len.min(start + NOTES_PER_CHUNK))
}

fn load_notes(source: &mut ChunkSource, kind: &mut Kind) -> Result<Scale, Corrupt> {
    let (mut reader, rows) = (Reader::new(source.payload()?.unwrap_or_default()), kind.ids().len());
    let (scale, marks, stale) = (Scale::load(&mut reader)?, reader.count(rows)?, reader.count(rows)?);
    reader.finish()?;
    for ranks in chunks_of(marks) {
        let mut reader = Reader::new(source.payload()?.unwrap_or_default());
        let marks = packed_integers::read(&mut reader, ranks.len())?;
        require(
            marks.iter().all(|mark| (0..MAX_MARK).contains(mark)),
            "a folded key's mark is out of range",
        )?;
        kind.marks.0.append_numbers(&marks);
        reader.finish()?;
    }
    for ranks in chunks_of(stale) {
        let mut reader = Reader::new(source.payload()?.unwrap_or_default());
        for _ in ranks {
            with_key(reader.bytes()?, |key| {
                let (rank, row) = kind.ids().find(key).map_err(|_| Corrupt("a stale row is missing"))?;
                kind.expiring -= usize::from(row.deadline != NEVER);
                kind.remove_row(rank, key);
                Ok(())
            })?;
        }
        reader.finish()?;
    }
    Ok(scale)
}

struct Header {
    /// How many kinds come after this one.
    following: usize,
    database: i32,
    plain_bytes: usize,
    content_type: Option<ContentType>,
    has_columns: bool,
    has_notes: bool,
    template: Template,
}

fn read_header(source: &mut ChunkSource) -> Result<Header, Corrupt> {
    let mut reader = Reader::new(source.payload()?.unwrap_or_default());
    let (following, database) = (reader.count(u32::MAX as usize)?, reader.count(i32::MAX as usize)? as i32);
    let (plain_bytes, [tag, layout]) = (reader.count(1 << 48)?, reader.array()?);
    let (content_type, template) = (ContentType::of_tag(tag), Template::load(&mut reader)?);
    let (has_notes, has_slots) = (layout & HAS_NOTES != 0, layout & HAS_SLOTS != 0);
    let layout = layout & !(HAS_NOTES | HAS_SLOTS);
    let is_known = match content_type {
        None => tag == ANY_TYPE && layout == PACKED && template == Template::any(),
        Some(content_type) => layout == PACKED || (layout == COLUMNS && content_type == ContentType::Hash),
    };
    require(is_known, "a kind has an unknown type or layout")?;
    reader.finish()?;
    let template = template.with_slots(has_slots);
    Ok(Header {
        following,
        database,
        plain_bytes,
        content_type,
        has_columns: layout == COLUMNS,
        has_notes,
        template,
    })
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
        let fold = folds.entry(header.database).or_insert_with(|| Fold::new(kind.template.has_slots));
        require(fold.has_slots() == kind.template.has_slots, "only some kinds have slots")?;
        if header.has_notes {
            fold.scale = ChunkSource::read(input, |source| load_notes(source, &mut kind))?;
        }
        let mut longest_name = 0;
        kind.try_for_each(|name, _| longest_name = longest_name.max(name.len()))?;
        require(longest_name <= MAX_NAME_BYTES, "a folded key's name is too long")?;
        let kinds = &mut fold.kinds;
        if kind.is_catch_all() {
            require(kinds[CATCH_ALL].is_vacant(), "a kind is missing or repeated")?;
            kinds[CATCH_ALL] = kind;
        } else {
            kinds.push(kind);
        }
    }
    Ok(folds)
}
