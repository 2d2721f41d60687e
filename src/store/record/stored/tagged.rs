//! Reading version 1: rows of a tag, an item and a deadline.
//!
//! ```text
//! −2     a name        the next of the common fields, which all come first
//! −1     an id         starts a record, and has its deadline
//! 0 up   a value       of the common field with that number
//! text   a value       of the field with that name
//! ```

use super::assembly::{Assembly, Common, NO_FIELD};
use super::deadline_of;
use crate::store::engine::{Cell, Key};
use crate::store::field;
use crate::store::format::{Chunk, ChunkSource, Corrupt, read_rows, require};
use crate::store::record::Records;
use crate::store::value::Value;

const NAME: i64 = -2;
const ID: i64 = -1;

pub fn load(first_payload: &[u8], source: &mut ChunkSource) -> Result<Records, Corrupt> {
    let (mut assembly, mut latest, mut lacks_fields) = (Assembly::by_inserting(), None::<(Key, Cell)>, false);
    let mut add = |[tag, item, deadline]: [Value; 3]| {
        let lacked_fields = std::mem::replace(&mut lacks_fields, tag == Value::Number(ID));
        match (tag, &latest, deadline) {
            (Value::Number(ID), ..) => {
                require(!lacked_fields, NO_FIELD)?;
                let key = field::with_key(item.canonical(), Key::from_slice);
                assembly.add_id(&key, deadline_of(deadline)?).map(|row| latest = Some((key, row)))
            }
            (Value::Number(NAME), None, Value::NONE) => item.with_bytes(|name| assembly.declare(name)),
            (Value::Number(number @ 0..), Some((key, row)), Value::NONE)
                if (number as u64) < assembly.common_fields() as u64 =>
            {
                assembly.add_common(|| (key, *row), number as usize, Common::Value(item.canonical()))
            }
            (Value::Text(name), Some((key, row)), Value::NONE) => {
                assembly.add_named((key, *row), name, item.canonical())
            }
            _ => Err(Corrupt("a row has an unknown tag, a wrong deadline or a wrong place")),
        }
    };
    let first = Chunk::read(first_payload, 2..=3)?;
    (0..first.rows()).try_for_each(|at| add(first.row(at)))?;
    read_rows(source, 2, add)?;
    require(!lacks_fields, NO_FIELD)?;
    Ok(assembly.finish())
}
