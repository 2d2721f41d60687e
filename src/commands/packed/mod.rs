//! `PACKED.*`. `bytes` has the commands on the string, `records` those on its layout and single records, and
//! `queries` the aggregates. It uses `common`, `store::packed`, and `store::bitmap` for selections.

mod bytes;
mod queries;
mod records;

use crate::host::{Family, TypeRegistration};
use crate::store::packed::Packed;

pub const FAMILY: Family =
    Family::new("PACKED", "string", &[bytes::COMMANDS, records::COMMANDS, queries::COMMANDS])
        .of_type(TypeRegistration::of::<Packed>());
