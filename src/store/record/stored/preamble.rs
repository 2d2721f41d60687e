//! What comes before the batches: the common fields' names, and in a large key a sample of each one's values.
//!
//! The first records are seldom like the rest, so a load that learned from them would code most values twice.

use super::BATCHES_MARK;
use super::assembly::Assembly;
use crate::store::coding::Sample;
use crate::store::format::{
    Chunk, ChunkSink, ChunkSource, Corrupt, Reader, RowWriter, push_bytes, push_varint,
};
use crate::store::record::Records;
use crate::store::record::arranging::MAX_COLUMNS;
use crate::store::value::Value;

/// With fewer, a sample would be a large share of what is stored.
const MIN_SAMPLED_RECORDS: usize = 32 << 10;
const MAX_RECORDS: usize = 1 << 40;

pub fn save(records: &Records, sink: &mut ChunkSink) {
    sink.chunk(|payload| {
        payload.push(BATCHES_MARK);
        push_varint(payload, records.columns.len() as u64);
        records.columns.iter().for_each(|column| push_bytes(payload, &column.name));
    });
    if records.len() < MIN_SAMPLED_RECORDS {
        return;
    }
    push_varint(sink.open_payload(), records.len() as u64);
    for column in &records.columns {
        let sample = column.values.sample().unwrap_or_default();
        let texts = sample.texts();
        let counts = [sample.drawn(), sample.numbers.len() + texts.len()];
        sink.chunk(|payload| counts.into_iter().for_each(|count| push_varint(payload, count as u64)));
        let mut writer = RowWriter::new(sink, 1);
        writer.push_numbers(&[&sample.numbers]);
        texts.into_iter().for_each(|text| writer.push(&[Value::Text(text)]));
        writer.flush();
    }
}

/// `first` is the first payload, after its mark.
pub fn load(first: &[u8], source: &mut ChunkSource) -> Result<Assembly, Corrupt> {
    let (mut assembly, mut reader) = (Assembly::in_bulk(), Reader::new(first));
    (0..reader.count(MAX_COLUMNS)?).try_for_each(|_| assembly.declare(reader.bytes()?))?;
    if !reader.is_empty() {
        let records = reader.count(MAX_RECORDS)?;
        for number in 0..assembly.common_fields() {
            if let Some(sample) = load_sample(records, source)? {
                assembly.teach(number, &sample);
            }
        }
    }
    reader.finish().map(|()| assembly)
}

fn load_sample(records: usize, source: &mut ChunkSource) -> Result<Option<Sample>, Corrupt> {
    const MISCOUNT: Corrupt = Corrupt("a sample has not as many values as it says");
    let mut reader = Reader::new(source.payload()?.ok_or(MISCOUNT)?);
    let drawn = reader.count(records)?;
    let (mut missing, mut sample) = (reader.count(drawn)?, Sample::of(drawn, records));
    reader.finish()?;
    while missing > 0 {
        let chunk = Chunk::read(source.payload()?.ok_or(MISCOUNT)?, 1..=1)?;
        missing = missing.checked_sub(chunk.rows()).ok_or(MISCOUNT)?;
        (0..chunk.rows()).map(|at| chunk.row(at)).for_each(|[value]| sample.add(value.canonical()));
    }
    Ok((drawn > 0).then_some(sample))
}
