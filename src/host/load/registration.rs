//! Turns a [`Command`] into the server's flags, key specifications, ACL categories and documentation.

use std::ffi::{c_char, c_int};

use redis_module::raw::{self, RedisModuleCommandArg, RedisModuleCommandKeySpec, RedisModuleCtx};

use crate::host::api::c_line;
use crate::host::dispatch::permissions::routes_by_fixed_keys;
use crate::host::dispatch::syntax::{self, ArgumentType, Element};
use crate::host::dispatch::{Access, Command, KeyPattern};

const OK: c_int = raw::REDISMODULE_OK as c_int;

/// Keeps what the description points to alive until the server has copied it.
#[derive(Default)]
struct Description {
    strings: Vec<std::ffi::CString>,
    argument_lists: Vec<Vec<RedisModuleCommandArg>>,
    keys_seen: c_int,
}

impl Description {
    fn text(&mut self, text: &str) -> *const c_char {
        if text.is_empty() { std::ptr::null() } else { self.strings.push_mut(c_line(text)).as_ptr() }
    }

    fn arguments(&mut self, elements: &[Element]) -> *mut RedisModuleCommandArg {
        if elements.is_empty() {
            return std::ptr::null_mut();
        }
        // SAFETY: all zeros is a valid value of this C struct, and the one that ends a list.
        let blank: RedisModuleCommandArg = unsafe { std::mem::zeroed() };
        let describe = |element: &Element| {
            self.keys_seen += c_int::from(element.kind == ArgumentType::Key);
            let optional = if element.optional { raw::REDISMODULE_CMD_ARG_OPTIONAL } else { 0 };
            let repeats = if element.repeats { raw::REDISMODULE_CMD_ARG_MULTIPLE } else { 0 };
            RedisModuleCommandArg {
                name: self.text(&element.name),
                type_: argument_type(element.kind),
                key_spec_index: if element.kind == ArgumentType::Key { self.keys_seen - 1 } else { -1 },
                token: self.text(element.token.as_deref().unwrap_or_default()),
                flags: (optional | repeats) as c_int,
                subargs: self.arguments(&element.parts),
                ..blank
            }
        };
        let list = elements.iter().map(describe).chain([blank]).collect();
        self.argument_lists.push_mut(list).as_mut_ptr()
    }
}

fn argument_type(kind: ArgumentType) -> raw::RedisModuleCommandArgType {
    match kind {
        ArgumentType::String => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_STRING,
        ArgumentType::Integer => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_INTEGER,
        ArgumentType::Double => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_DOUBLE,
        ArgumentType::Key => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_KEY,
        ArgumentType::Pattern => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_PATTERN,
        ArgumentType::Token => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_PURE_TOKEN,
        ArgumentType::OneOf => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_ONEOF,
        ArgumentType::Block => raw::RedisModuleCommandArgType_REDISMODULE_ARG_TYPE_BLOCK,
    }
}

fn blank_key_spec() -> RedisModuleCommandKeySpec {
    // SAFETY: all zeros is a valid value of this C struct, and the one that ends a list.
    unsafe { std::mem::zeroed() }
}

/// `names` is how many words come before the arguments.
fn key_spec((pattern, access): (KeyPattern, Access), names: c_int) -> RedisModuleCommandKeySpec {
    let mut spec = blank_key_spec();
    spec.flags = access.0.into();
    match pattern {
        KeyPattern::At(at) | KeyPattern::From(at) | KeyPattern::Counted(at) => {
            spec.begin_search_type = raw::RedisModuleKeySpecBeginSearchType_REDISMODULE_KSPEC_BS_INDEX;
            spec.bs.index.pos = at as c_int + names;
        }
        KeyPattern::AllButLast => {
            spec.begin_search_type = raw::RedisModuleKeySpecBeginSearchType_REDISMODULE_KSPEC_BS_INDEX;
            spec.bs.index.pos = names;
        }
        KeyPattern::After(keyword, _) => {
            // "Incomplete" makes the server ask the command whenever it meets the keyword.
            spec.flags |= u64::from(raw::REDISMODULE_CMD_KEY_INCOMPLETE);
            spec.begin_search_type = raw::RedisModuleKeySpecBeginSearchType_REDISMODULE_KSPEC_BS_KEYWORD;
            spec.bs.keyword.keyword = keyword.as_ptr();
            spec.bs.keyword.startfrom = names + 1;
        }
    }
    if matches!(pattern, KeyPattern::Counted(_)) {
        spec.find_keys_type = raw::RedisModuleKeySpecFindKeysType_REDISMODULE_KSPEC_FK_KEYNUM;
        spec.fk.keynum.firstkey = 1;
        spec.fk.keynum.keystep = 1;
    } else {
        spec.find_keys_type = raw::RedisModuleKeySpecFindKeysType_REDISMODULE_KSPEC_FK_RANGE;
        spec.fk.range.lastkey = match pattern {
            KeyPattern::From(_) => -1,
            KeyPattern::AllButLast => -2,
            _ => 0,
        };
        spec.fk.range.keystep = 1;
    }
    spec
}

fn words(choices: &[(bool, &str)]) -> std::ffi::CString {
    let chosen = choices.iter().filter(|(on, word)| *on && !word.is_empty()).map(|(_, word)| *word);
    c_line(&chosen.collect::<Vec<_>>().join(" "))
}

const INFO_VERSION: raw::RedisModuleCommandInfoVersion = raw::RedisModuleCommandInfoVersion {
    version: 1,
    sizeof_historyentry: size_of::<raw::RedisModuleCommandHistoryEntry>(),
    sizeof_keyspec: size_of::<RedisModuleCommandKeySpec>(),
    sizeof_arg: size_of::<RedisModuleCommandArg>(),
};

/// The command that only holds subcommands, made for the first of them.
///
/// # Safety
/// `ctx` must be the context of the module's load.
unsafe fn parent_command(ctx: *mut RedisModuleCtx, name: &str) -> Option<*mut raw::RedisModuleCommand> {
    let (name, mut description) = (c_line(name), Description::default());
    // SAFETY: all zeros is a valid value of this C struct. The server copies all that it points to, and refuses a name that it has.
    unsafe {
        let is_new = api!(RedisModule_CreateCommand)(ctx, name.as_ptr(), None, c"".as_ptr(), 0, 0, 0) == OK;
        let parent =
            Some(api!(RedisModule_GetCommand)(ctx, name.as_ptr())).filter(|parent| !parent.is_null())?;
        let info = raw::RedisModuleCommandInfo {
            version: &INFO_VERSION,
            summary: description.text("Holds stand-ins for built-in commands. Not for clients to call."),
            arity: -2,
            args: description.arguments(&syntax::parse("subcommand [argument...]")),
            ..std::mem::zeroed()
        };
        (!is_new || api!(RedisModule_SetCommandInfo)(parent, &info) == OK).then_some(parent)
    }
}

/// Tells whether the server took the command. `category` is its family's ACL category, if any.
///
/// # Safety
/// `ctx` must be the context of the module's load.
pub unsafe fn register(ctx: *mut RedisModuleCtx, command: &Command, category: &str) -> bool {
    let writes = command.keys.iter().any(|(_, access)| access.writes());
    let reads = !writes && (command.keys.iter().next().is_some() || command.stand_in.is_some());
    let movable = !routes_by_fixed_keys() && command.keys.are_movable();
    let flags = words(&[
        (writes, "write"),
        (reads, "readonly"),
        (command.grows, "deny-oom"),
        (command.fast, "fast"),
        (command.blocks, "blocking"),
        (movable, "getkeys-api"),
        (command.is_unseen, "no-monitor no-slowlog"),
    ]);
    let speed = if command.fast { "fast" } else { "slow" };
    let categories = words(&[
        (writes, "write"),
        (reads, "read"),
        (true, speed),
        (command.blocks, "blocking"),
        (true, category),
    ]);

    let name = command.name.to_lowercase();
    let (parent, name) = name.split_once('|').map_or((None, &*name), |(parent, name)| (Some(parent), name));
    let names = 1 + c_int::from(parent.is_some());
    let elements = syntax::parse(command.syntax);
    let arity = syntax::arity(&elements);
    let mut description = Description::default();
    let first_counted = command.keys.iter().find_map(|(pattern, access)| match pattern {
        KeyPattern::Counted(at) if routes_by_fixed_keys() => Some((KeyPattern::At(at + 1), access)),
        _ => None,
    });
    // With nobody to ask, the server would answer an incomplete specification by checking no key at all.
    let declared =
        command.keys.iter().filter(|(pattern, _)| movable || !matches!(pattern, KeyPattern::After(..)));
    let mut key_specs: Vec<_> =
        declared.chain(first_counted).map(|spec| key_spec(spec, names)).chain([blank_key_spec()]).collect();
    let info = raw::RedisModuleCommandInfo {
        version: &INFO_VERSION,
        summary: description.text(command.summary),
        complexity: description.text(command.complexity),
        since: description.text("0.1.0"),
        history: std::ptr::null_mut(),
        tips: description.text(command.tips),
        arity: arity + (names - 1) * arity.signum(),
        key_specs: if key_specs.len() > 1 { key_specs.as_mut_ptr() } else { std::ptr::null_mut() },
        args: description.arguments(&elements),
    };
    // SAFETY: everything that `info` points to outlives these calls, and the server copies it.
    unsafe {
        let (name, entry) = (c_line(name), Some(command.entry));
        let status = match parent.map(|parent| parent_command(ctx, parent)) {
            None => api!(RedisModule_CreateCommand)(ctx, name.as_ptr(), entry, flags.as_ptr(), 0, 0, 0),
            Some(None) => return false,
            Some(Some(parent)) => {
                api!(RedisModule_CreateSubcommand)(parent, name.as_ptr(), entry, flags.as_ptr(), 0, 0, 0)
            }
        };
        if status != OK {
            return false;
        }
        let created = api!(RedisModule_GetCommand)(ctx, c_line(&command.name.to_lowercase()).as_ptr());
        api!(RedisModule_SetCommandInfo)(created, &info) == OK
            && optional_api!(RedisModule_SetCommandACLCategories)
                .is_none_or(|set| set(created, categories.as_ptr()) == OK)
    }
}
