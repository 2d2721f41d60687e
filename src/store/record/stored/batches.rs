//! Reading version 2: batches of records, a field at a time.

use super::assembly::{Assembly, Common, NO_FIELD};
use super::{ABSENT, AS_WRITTEN, deadline_of, decimal_of, preamble};
use crate::store::engine::{Cell, Rows};
use crate::store::field;
use crate::store::format::{Chunk, ChunkSource, Corrupt, require};
use crate::store::record::Records;
use crate::store::value::Value;

/// A chunk of so many columns holds other fields, and one of fewer starts a batch.
const OTHERS_COLUMNS: usize = 3;

#[derive(Default)]
struct Batch {
    /// With their deadlines.
    ids: Rows,
    /// What the table of ids has for each.
    rows: Vec<Cell<'static>>,
    has_field: Vec<bool>,
}

/// `first` is the first payload, after its mark.
pub fn load(first: &[u8], source: &mut ChunkSource) -> Result<Records, Corrupt> {
    let (mut assembly, mut batch) = (preamble::load(first, source)?, Batch::default());
    while let Some(payload) = source.payload()? {
        let chunk = Chunk::read(payload, 1..=OTHERS_COLUMNS)?;
        if chunk.columns() == OTHERS_COLUMNS {
            batch.add_others(&chunk, &mut assembly)?;
            continue;
        }
        batch.end()?;
        batch.restart(&chunk, &mut assembly)?;
        (0..assembly.common_fields())
            .try_for_each(|number| batch.add_common(number, source, &mut assembly))?;
    }
    batch.end()?;
    Ok(assembly.finish())
}

impl Batch {
    fn restart(&mut self, chunk: &Chunk, assembly: &mut Assembly) -> Result<(), Corrupt> {
        let Batch { ids, rows, has_field } = self;
        ids.clear();
        rows.clear();
        *has_field = vec![false; chunk.rows()];
        for at in 0..chunk.rows() {
            let [id, deadline] = chunk.row(at);
            let cell = Cell { deadline: deadline_of(deadline)?, ..Cell::EMPTY };
            field::with_key(id.canonical(), |key| ids.push(key, cell));
        }
        assembly.expect(ids);
        for (key, cell) in ids.iter() {
            rows.push(assembly.add_id(key, cell.deadline)?);
        }
        Ok(())
    }

    fn add_common(
        &mut self,
        number: usize,
        source: &mut ChunkSource,
        assembly: &mut Assembly,
    ) -> Result<(), Corrupt> {
        const MISCOUNT: &str = "a common field has not one value for each record";
        let mut first = 0;
        while first < self.ids.len() {
            let chunk = Chunk::read(source.payload()?.ok_or(Corrupt(MISCOUNT))?, 2..=2)?;
            let has_field = self.has_field.get_mut(first..first + chunk.rows()).ok_or(Corrupt(MISCOUNT))?;
            for (at, has_field) in has_field.iter_mut().enumerate() {
                let common = match chunk.row(at) {
                    [Value::Number(ABSENT), Value::NONE] => Some(Common::Absent),
                    [Value::Number(AS_WRITTEN), value] => Some(Common::Value(value.canonical())),
                    [Value::Number(form), Value::Number(digits)] => {
                        decimal_of(form).map(|decimal| Common::Decimal(decimal, digits))
                    }
                    _ => None,
                };
                let common = common.ok_or(Corrupt("a value is of an unknown form"))?;
                *has_field |= !matches!(common, Common::Absent);
                assembly.add_common(
                    || (self.ids.key_at(first + at), self.rows[first + at]),
                    number,
                    common,
                )?;
            }
            first += chunk.rows();
        }
        Ok(())
    }

    fn add_others(&mut self, chunk: &Chunk, assembly: &mut Assembly) -> Result<(), Corrupt> {
        for [position, name, value] in (0..chunk.rows()).map(|at| chunk.row(at)) {
            let position = match position {
                Value::Number(position) if (0..self.ids.len() as i64).contains(&position) => {
                    position as usize
                }
                _ => return Err(Corrupt("a value has no record")),
            };
            self.has_field[position] = true;
            name.with_bytes(|name| {
                require(!assembly.is_common(name), "a common field is among the others")?;
                assembly.add_named((self.ids.key_at(position), self.rows[position]), name, value.canonical())
            })?;
        }
        Ok(())
    }

    fn end(&self) -> Result<(), Corrupt> {
        require(!self.has_field.contains(&false), NO_FIELD)
    }
}
