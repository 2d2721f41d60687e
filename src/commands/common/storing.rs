//! Putting a whole value in place of whatever a key holds, and replicating that.

use std::ffi::CStr;

use crate::host::{Aof, Arg, Call, Context, DataType, Outcome};

/// For a value that a replica may not be able to work out.
pub fn replicate_content(context: Context, name: Arg, value: &impl DataType) -> Outcome {
    context.require_commands(&[c"DEL"])?;
    context.replicate_deletion(name);
    Aof::replicate(context, name, |aof| value.rewrite(aof));
    Ok(())
}

/// Ends a `…STORE` command but for its reply: an empty result deletes the key. Replicas repeat the command if it `is_repeatable`.
pub fn store_result<T: DataType>(
    call: &mut Call,
    destination: Arg,
    result: T,
    event: &CStr,
    is_repeatable: bool,
) -> Outcome {
    let replicates_verbatim = is_repeatable && call.context.may_replicate_movable_keys();
    if !replicates_verbatim {
        replicate_content(call.context, destination, &result)?;
    }
    if call.keys.overwrite(destination, result, event) && replicates_verbatim {
        call.context.replicate_verbatim();
    }
    Ok(())
}
