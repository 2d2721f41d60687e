//! `RECORD.*`. `fields` has the twins of the hash commands, `expiry` those of a key's TTL commands, `records` those
//! on whole records, and `deadlines` what they all do about a record that has expired. `import` and `compare` work
//! on built-in hashes, through `builtin`. It uses `common` and `store::record`.

mod builtin;
mod compare;
mod deadlines;
mod expiry;
mod fields;
mod import;
mod records;

use crate::host::{Family, TypeRegistration};
use crate::store::record::Records;

pub const FAMILY: Family = Family::new(
    "RECORD",
    "hash",
    &[fields::COMMANDS, expiry::COMMANDS, records::COMMANDS, import::COMMANDS, compare::COMMANDS],
)
.of_type(TypeRegistration::expiring::<Records>());
