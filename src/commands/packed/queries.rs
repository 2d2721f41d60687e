//! `PACKED.*`: the aggregates, and the selections that they take.

use super::records::{read_records, reply_datum};
use crate::commands::common::limits;
use crate::commands::common::storing::store_result;
use crate::host::KeyPattern::{After, At};
use crate::host::{Access, Arg, Call, Command, Error, Outcome, recruit_idle_workers};
use crate::store::bitmap::Bitmap;
use crate::store::packed::{self, Comparison, Field, Selection, Stats};

/// Each clause adds to the time for every record.
const MAX_CLAUSES: usize = 256;

macro_rules! with_selection {
    ($syntax:literal) => {
        concat!(
            $syntax,
            " [RANGE first last] [IN bitmap:key] [IDS n:integer id...] [WHERE field operator value]..."
        )
    };
}

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    Command::new("PACKED.COUNTBY", with_selection!("key numfields:integer field..."), countby).key(Access::READ)
        .keys(After(c"IN", |args| grouped_fields(args).map_or(Vec::new(), |names| bitmap_keys(args, 2 + names.len()))), Access::READ)
        .about("O(records stored in the selection)", "Counts records by the values of some fields, largest count first."),
    Command::new("PACKED.STATS", with_selection!("key field"), stats).key(Access::READ)
        .keys(After(c"IN", |args| bitmap_keys(args, 2)), Access::READ)
        .about("O(records stored in the selection)", "Returns the count, sum, min and max of a field."),
    Command::new("PACKED.SELECT", with_selection!("destination:key key"), select).key(Access::OVERWRITE).keys(At(1), Access::READ)
        .keys(After(c"IN", |args| bitmap_keys(args, 2)), Access::READ).grows()
        .about("O(records stored in the selection)", "Stores the selected ids as a BITMAP, and returns how many they are."),
];

/// Splits a selection at its keywords, which a value may also spell. The keys are found through this too,
/// so the server checks exactly the keys that the command opens.
fn clauses<'a, 'b>(mut args: &'a [Arg<'b>]) -> Outcome<Vec<&'a [Arg<'b>]>> {
    let mut clauses = Vec::new();
    while let [keyword, rest @ ..] = args {
        let operands = match rest.first() {
            Some(count) if keyword.is("IDS") => 1 + count.at_least(0, Error::NOT_POSITIVE)?,
            _ => keyword.choice([("IN", 1), ("RANGE", 2), ("WHERE", 3)]).ok_or(Error::SYNTAX)?,
        };
        clauses.push(args.split_off(..1 + operands).ok_or(Error::SYNTAX)?);
        if clauses.len() > MAX_CLAUSES {
            return Err(Error::fixed("ERR a selection may have at most 256 clauses"));
        }
    }
    Ok(clauses)
}

fn bitmap_keys(args: &[Arg], mut at: usize) -> Vec<usize> {
    let mut positions = Vec::new();
    for clause in clauses(args.get(at..).unwrap_or_default()).unwrap_or_default() {
        positions.extend(clause[0].is("IN").then_some(at + 1));
        at += clause.len();
    }
    positions
}

fn parse_selection(call: &Call, key: Arg, args: &[Arg]) -> Outcome<Selection> {
    let clauses = clauses(args)?;
    bitmap_keys(args, 0)
        .into_iter()
        .try_for_each(|at| call.context.check_movable_key(key, args[at], Access::READ))?;
    let (pages, layout) = read_records(&call.keys, key)?;
    let mut selection = Selection::all(&pages, layout);
    selection.recruit = recruit_idle_workers;
    for clause in clauses {
        match clause {
            [keyword, bitmap] if keyword.is("IN") => {
                selection.among(call.keys.read(*bitmap)?.cloned().unwrap_or_default());
            }
            [keyword, first, last] if keyword.is("RANGE") => selection.within(first.id()?, last.id()?),
            [keyword, field, operator, value] if keyword.is("WHERE") => {
                let unknown = Error::fixed("ERR the operator must be one of = != < <= > >=");
                selection.filter(
                    field.bytes(),
                    Comparison::parse(operator.bytes()).ok_or(unknown)?,
                    value.bytes(),
                )?;
            }
            _ => {
                let mut ids = Bitmap::default();
                for id in Arg::ids(&clause[2..])? {
                    layout.place(id)?;
                    ids.insert(id);
                }
                selection.among(ids);
            }
        }
    }
    Ok(selection)
}

fn grouped_fields<'a, 'b>(args: &'a [Arg<'b>]) -> Outcome<&'a [Arg<'b>]> {
    let count = args.get(1).ok_or(Error::Arity)?;
    let count = count.at_least(1, Error::fixed("ERR numfields should be greater than 0"))?;
    args[2..].get(..count).ok_or(Error::fixed("ERR Number of fields can't be greater than number of args"))
}

fn countby(call: &mut Call, args: &[Arg]) -> Outcome {
    let names = grouped_fields(args)?;
    let selection = parse_selection(call, args[0], &args[2 + names.len()..])?;
    let mut fields: Vec<Field> = Vec::new();
    for name in names {
        let field = selection.layout.field(name.bytes())?;
        if fields.iter().any(|earlier| earlier.name == field.name) {
            return Err(field.problem("field", " is named twice").into());
        }
        fields.push(field.clone());
    }
    // Hashing a group can take ten times as long as selecting its record.
    let nanos = selection.estimate_nanos().saturating_mul(10);
    let count = move || (packed::count_by(&selection, &fields, limits::MAX_GROUPS.get() as usize), fields);
    call.compute(nanos, count, |reply, (groups, fields)| {
        let too_many =
            || limits::MAX_GROUPS.exceeded_by("the groups", "count by fewer fields or select less");
        let groups = groups.ok_or_else(too_many)?;
        limits::check_repeated_reply(
            groups.len().saturating_mul(fields.iter().map(Field::longest_value).sum()),
        )?;
        reply.array(groups.len());
        for group in groups {
            reply.array(fields.len() + 1);
            group.values(&fields).for_each(|value| reply_datum(reply, value));
            reply.integer(group.count as i64);
        }
        Ok(())
    })
}

fn stats(call: &mut Call, args: &[Arg]) -> Outcome {
    let selection = parse_selection(call, args[0], &args[2..])?;
    let field = selection.layout.field(args[1].bytes())?.clone();
    call.compute(
        selection.estimate_nanos(),
        move || packed::stats(&selection, &field),
        |reply, stats| {
            let Stats { count, sum, min, max } = stats?;
            reply.map(4);
            reply.bytes(b"count");
            reply.integer(count as i64);
            for (name, value) in [("sum", sum), ("min", min), ("max", max)] {
                reply.bytes(name.as_bytes());
                reply_datum(reply, value);
            }
            Ok(())
        },
    )
}

fn select(call: &mut Call, args: &[Arg]) -> Outcome {
    let ids = packed::select(&parse_selection(call, args[1], &args[2..])?);
    let count = ids.len() as i64;
    store_result(call, args[0], ids, c"packed.select", true).map(|()| call.reply.integer(count))
}
