//! Which of our commands takes which built-in one.

use std::ffi::CString;
use std::sync::OnceLock;

use foldhash::HashMap;
use redis_module::raw::RedisModuleString;

use super::patterns;
use super::streak::Standing;
use crate::host::api::{Arg, Context, OwnedString, c_line};
use crate::host::dispatch::command::{Access, Command, KeyPattern};
use crate::host::dispatch::syntax;

/// A name in lower case, padded with zeros.
type Spelling = [u8; 24];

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
    pub(super) builtin_name: Name,
    /// Our command's name. A call that has this very string came through the filter, and no client can send it.
    pub(super) name: Name,
    pub(super) standing: Standing,
    /// The numbers of arguments that both commands take.
    arguments: std::ops::RangeInclusive<usize>,
}

struct Routes {
    by_builtin: HashMap<Spelling, &'static Route>,
    by_address: HashMap<usize, &'static Route>,
}

static OFFERS: OnceLock<Vec<Offer>> = OnceLock::new();
static ROUTES: OnceLock<Routes> = OnceLock::new();

pub fn offer(offers: Vec<Offer>) {
    OFFERS.get_or_init(|| offers);
}

#[inline]
fn spelling(name: &[u8]) -> Option<Spelling> {
    let mut spelling = Spelling::default();
    spelling.get_mut(..name.len())?.copy_from_slice(name);
    spelling.make_ascii_lowercase();
    // The padding must not make a name with zeros of its own look like another.
    name.last().is_some_and(|&last| last != 0).then_some(spelling)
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
            builtin_name: name(offer.builtin),
            name: name(offer.command.name),
            standing: Standing::default(),
            arguments: least.max(own_least)..=most[0].min(most[1]),
        })))
    };
    ROUTES.get_or_init(|| {
        let routes: Vec<_> = OFFERS.get().into_iter().flatten().filter_map(route).collect();
        Routes {
            by_builtin: routes
                .iter()
                .filter_map(|&it| Some((spelling(it.builtin.to_bytes())?, it)))
                .collect(),
            by_address: routes.iter().map(|&it| (it.name.0.addr(), it)).collect(),
        }
    });
}

#[inline]
pub fn route_for_builtin(name: &[u8]) -> Option<&'static Route> {
    ROUTES.get()?.by_builtin.get(&spelling(name)?).copied()
}

/// The route that gave a call this name, if one did.
#[inline(always)]
pub fn route_of(name: Arg) -> Option<&'static Route> {
    ROUTES.get()?.by_address.get(&name.raw.addr()).copied()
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
            None => self.keys(args).any(|(key, _)| patterns::matches(key)),
        }
    }
}
