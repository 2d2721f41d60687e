//! A packed key as the server keeps it: stored chunks, digest and memory.

use super::layout::{Layout, MAX_FIELDS};
use super::pages::{MAX_BYTES, Pages};
use super::{Packed, Records};
use crate::store::collection::{Collection, DigestSink};
use crate::store::format::{
    CHUNK_BYTES, ChunkSink, ChunkSource, Corrupt, Reader, push_bytes, push_varint, require,
};
use crate::store::memory::Relocator;

/// A chunk after the header starts with this, or with the position of its labels' field plus one.
const SPANS: u64 = 0;

impl Packed {
    fn push_header(&self, payload: &mut Vec<u8>) {
        let fields = self.layout.as_ref().map_or(&[][..], |layout| &layout.fields);
        push_varint(payload, self.bytes.len());
        push_varint(payload, fields.len() as u64);
        for field in fields {
            push_bytes(payload, &field.name);
            push_bytes(payload, field.kind.to_string().as_bytes());
        }
    }

    fn read_header(payload: &[u8]) -> Result<Packed, Corrupt> {
        let (mut reader, mut packed) = (Reader::new(payload), Packed::default());
        packed.bytes.pages_mut().lengthen(reader.count(MAX_BYTES as usize)? as u64);
        let definitions = (0..reader.count(MAX_FIELDS)?).map(|_| Ok((reader.bytes()?, reader.bytes()?)));
        let definitions: Vec<_> = definitions.collect::<Result<_, _>>()?;
        if !definitions.is_empty() {
            packed.layout = Some(Layout::parse(definitions).map_err(|_| Corrupt("the layout is invalid"))?);
        }
        reader.finish().map(|()| packed)
    }

    /// Each label, after its field's position plus one.
    fn tagged_labels(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let fields = (1..).zip(self.layout.iter().flat_map(|layout| &layout.fields));
        fields.flat_map(|(tag, field)| {
            field.labels.iter().flat_map(|labels| labels.iter()).map(move |label| (tag, label))
        })
    }
}

fn read_spans(pages: &mut Pages, reader: &mut Reader, end: &mut u64) -> Result<(), Corrupt> {
    while !reader.is_empty() {
        let (offset, span) = (end.saturating_add(reader.varint()?), reader.bytes()?);
        *end = offset.saturating_add(span.len() as u64);
        require(*end <= pages.len(), "bytes lie past the end")?;
        pages.write(offset, span);
    }
    Ok(())
}

fn read_labels(records: Option<Records>, position: u64, reader: &mut Reader) -> Result<(), Corrupt> {
    let no_field = Corrupt("labels belong to no field");
    let mut records = records.ok_or(no_field)?;
    let name = records.layout.fields.get(position as usize).ok_or(no_field)?.name.clone();
    while !reader.is_empty() {
        require(records.learn(&name, &[reader.bytes()?]) == Ok(1), "a label is repeated or has no code")?;
    }
    Ok(())
}

impl Collection for Packed {
    /// A layout is worth keeping even without records.
    fn is_vacant(&self) -> bool {
        self.bytes.is_empty() && self.layout.is_none()
    }

    fn heap_bytes(&self) -> usize {
        self.bytes.pages().heap_bytes() + self.layout.as_ref().map_or(0, Layout::heap_bytes)
    }

    fn estimate_allocations(&self) -> usize {
        let labels = self.layout.iter().flat_map(|layout| &layout.fields).flat_map(|field| &field.labels);
        self.bytes.pages().page_count() + labels.map(|labels| labels.count() / 8).sum::<usize>()
    }

    fn duplicate(&self) -> Self {
        Packed {
            bytes: self.bytes.pages().duplicate().into(),
            layout: self.layout.as_ref().map(Layout::duplicate),
        }
    }

    fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.bytes.pages_mut().relocate(cursor, relocator)
    }

    fn save(&self, sink: &mut ChunkSink) {
        sink.chunk(|payload| self.push_header(payload));
        let mut current_tag = None;
        let mut append = |tag: u64, gap: Option<u64>, item: &[u8]| {
            if current_tag.replace(tag) != Some(tag) || sink.open_payload().len() >= CHUNK_BYTES {
                sink.chunk(|payload| push_varint(payload, tag));
            }
            if let Some(gap) = gap {
                push_varint(sink.open_payload(), gap);
            }
            push_bytes(sink.open_payload(), item);
        };
        self.tagged_labels().for_each(|(tag, label)| append(tag, None, label));
        let mut end = 0;
        self.bytes.pages().for_each_span(|offset, span| {
            append(SPANS, Some(offset - end), span);
            end = offset + span.len() as u64;
        });
    }

    fn load(source: &mut ChunkSource) -> Result<Self, Corrupt> {
        let (mut packed, mut end) = (Packed::read_header(source.payload()?.unwrap_or_default())?, 0);
        while let Some(payload) = source.payload()? {
            let mut reader = Reader::new(payload);
            match reader.varint()? {
                SPANS => read_spans(packed.bytes.pages_mut(), &mut reader, &mut end)?,
                tag => read_labels(packed.records(), tag - 1, &mut reader)?,
            }
        }
        Ok(packed)
    }

    fn digest(&self, element: &mut DigestSink) {
        let mut header = Vec::new();
        self.push_header(&mut header);
        element(&[&header]);
        for (place, (tag, label)) in (0u64..).zip(self.tagged_labels()) {
            element(&[&tag.to_le_bytes(), &place.to_le_bytes(), label]);
        }
        self.bytes.pages().for_each_span(|offset, span| element(&[&offset.to_le_bytes(), span]));
    }
}
