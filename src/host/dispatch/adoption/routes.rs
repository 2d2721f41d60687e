//! Which of our commands takes which built-in one.

use std::ffi::CString;
use std::sync::OnceLock;

use hashbrown::HashTable;
use redis_module::raw::RedisModuleString;

use super::patterns;
use super::streak::Standing;
use crate::host::api::{Arg, Context, OwnedString, c_line};
use crate::host::dispatch::command::{Access, Command, KeyPattern};
use crate::host::dispatch::syntax;
use crate::store::bits::EACH_BYTE;

/// A built-in command that we could take, if the server has it.
pub struct Offer {
    pub builtin: &'static str,
    pub command: &'static Command,
    /// For a stand-in; a twin applies if any of its keys matches.
    pub applies: Option<fn(&[Arg]) -> bool>,
}

/// A string that is never freed or changed, and that only the server's main thread touches.
pub struct Name(pub *mut RedisModuleString);

// SAFETY: as above.
unsafe impl Send for Name {}
// SAFETY: as above.
unsafe impl Sync for Name {}

pub struct Route {
    pub(super) offer: &'static Offer,
    /// In lower case.
    pub(super) builtin: CString,
    /// See [`ends_of`].
    ends: u64,
    /// Whether the name is four to eight letters, as most are.
    is_told_by_ends: bool,
    pub(super) builtin_name: Name,
    /// Our command's name. A call that has this very string came through the filter, and no client can send it.
    pub(super) name: Name,
    pub(super) standing: Standing,
    /// Whether the first argument is the only key.
    pub(super) has_one_key: bool,
    /// The numbers of arguments that both commands take.
    arguments: std::ops::RangeInclusive<usize>,
}

struct Routes {
    by_builtin: HashTable<&'static Route>,
    by_address: HashTable<&'static Route>,
}

static OFFERS: OnceLock<Vec<Offer>> = OnceLock::new();
static ROUTES: OnceLock<Routes> = OnceLock::new();

pub fn offer(offers: Vec<Offer>) {
    OFFERS.get_or_init(|| offers);
}

/// Every command pays for this, and clients add nothing to the tables: one multiplication is enough.
#[inline(always)]
fn spread(word: u64) -> u64 {
    word.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(24)
}

/// The four bytes at each end of a name, with letters in lower case.
#[inline(always)]
fn ends_of(name: &[u8]) -> u64 {
    let [first, last] = [name.first_chunk(), name.last_chunk()]
        .map(|letters| letters.map_or(0, |letters| u64::from(u32::from_le_bytes(*letters))));
    // Every letter has bit 6, and nothing else that has it becomes a letter by bit 5.
    let ends = first << 32 | last;
    ends | (ends >> 1 & (0x20 * EACH_BYTE))
}

fn table_of(routes: &[&'static Route], hash: impl Fn(&Route) -> u64) -> HashTable<&'static Route> {
    let mut table = HashTable::new();
    routes.iter().for_each(|&route| _ = table.insert_unique(hash(route), route, |it| hash(it)));
    table
}

/// Makes the routes, once. A command that the server lacks or has renamed gets none, and stays unknown.
pub fn prepare(context: Context) {
    let name = |text: &str| Name(OwnedString::new(text.as_bytes()).into_raw());
    let route = |offer: &'static Offer| {
        let (least, takes_more) = context.arity_of(offer.builtin.as_bytes())?;
        let own = syntax::arity(&syntax::parse(offer.command.syntax));
        let own_least = own.unsigned_abs() as usize - 1;
        let most = [(least, takes_more), (own_least, own < 0)]
            .map(|(least, more)| if more { usize::MAX } else { least });
        Some(&*Box::leak(Box::new(Route {
            offer,
            builtin: c_line(&offer.builtin.to_lowercase()),
            ends: ends_of(offer.builtin.as_bytes()),
            is_told_by_ends: (4..=8).contains(&offer.builtin.len())
                && offer.builtin.bytes().all(|byte| byte.is_ascii_alphabetic()),
            builtin_name: name(offer.builtin),
            name: name(offer.command.name),
            standing: Standing::default(),
            has_one_key: matches!(offer.command.keys, [Some((KeyPattern::At(0), _)), None, _]),
            arguments: least.max(own_least)..=most[0].min(most[1]),
        })))
    };
    ROUTES.get_or_init(|| {
        let routes: Vec<_> = OFFERS.get().into_iter().flatten().filter_map(route).collect();
        Routes {
            by_builtin: table_of(&routes, |it| spread(it.ends)),
            by_address: table_of(&routes, |it| spread(it.name.0.addr() as u64)),
        }
    });
}

#[inline]
pub fn route_for_builtin(name: &[u8]) -> Option<&'static Route> {
    let ends = ends_of(name);
    let is_named = |route: &&Route| {
        let builtin = route.offer.builtin.as_bytes();
        route.ends == ends
            && builtin.len() == name.len()
            && (route.is_told_by_ends || builtin.eq_ignore_ascii_case(name))
    };
    ROUTES.get()?.by_builtin.find(spread(ends), is_named).copied()
}

/// The route that gave a call this name, if one did.
#[inline(always)]
pub fn route_of(name: Arg) -> Option<&'static Route> {
    ROUTES.get()?.by_address.find(spread(name.raw.addr() as u64), |it| it.name.0 == name.raw).copied()
}

impl Route {
    /// With any other number of arguments the built-in gives its own error.
    #[inline]
    pub(super) fn takes(&self, arguments: usize) -> bool {
        self.arguments.contains(&arguments)
    }

    #[inline]
    pub(super) fn keys<'a>(&self, args: &'a [Arg<'a>]) -> impl Iterator<Item = (Arg<'a>, Access)> {
        let keys_of = move |(pattern, access): (KeyPattern, Access)| {
            args[pattern.range(args)].iter().map(move |&key| (key, access))
        };
        self.offer.command.key_specs().flat_map(keys_of)
    }

    #[inline]
    pub(super) fn applies(&self, args: &[Arg]) -> bool {
        match self.offer.applies {
            Some(applies) => applies(args),
            None if self.has_one_key => args.first().is_some_and(|&key| patterns::matches(key)),
            None => self.keys(args).any(|(key, _)| patterns::matches(key)),
        }
    }
}
