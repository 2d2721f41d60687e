//! `BLOOM.*`. `filters` has the commands, and `options` the parameters of a new filter. It uses `common` and
//! `store::bloom`.

mod filters;
mod options;

use crate::host::{Family, TypeRegistration};
use crate::store::bloom::Bloom;

pub const FAMILY: Family = Family::new("BLOOM", "", &[filters::COMMANDS])
    .of_type(TypeRegistration::of::<Bloom>())
    .with_settings(options::SETTINGS);
