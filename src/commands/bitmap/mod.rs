//! `BITMAP.*`. `members` has the commands on one set of integers, and `algebra` those over several. It uses
//! `common` and `store::bitmap`.

mod algebra;
mod members;

use crate::host::{Family, TypeRegistration};
use crate::store::bitmap::Bitmap;

pub const FAMILY: Family = Family::new("BITMAP", "bitmap", &[members::COMMANDS, algebra::COMMANDS])
    .of_type(TypeRegistration::of::<Bitmap>());
