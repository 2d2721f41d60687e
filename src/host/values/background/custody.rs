//! Whether a key is this server's to expire.
//!
//! The background opens keys by peeking alone, which deletes none. It deletes entries only where this allows it.

use crate::host::api::{Arg, Context};
use crate::host::values::agenda::agenda;

#[derive(Clone, Copy, PartialEq)]
pub enum Custody {
    Own,
    /// It is a primary's, or the server is loading or has its writes paused.
    Suspended,
    /// It is on its way from another server, which may renew a deadline that seems to have passed here.
    Importing,
}

/// Of one key, or with `None` of all.
pub fn custody(context: Context, name: Option<Arg>) -> Custody {
    if context.is_loading() || context.is_replica() || context.is_paused() {
        return Custody::Suspended;
    }
    let imports_slots = agenda().imports > 0;
    let is_importing = imports_slots
        || context.server_settings().is_import_target
        || name.is_some_and(|name| !context.serves_slot_of(name));
    if is_importing { Custody::Importing } else { Custody::Own }
}
