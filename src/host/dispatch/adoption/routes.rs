//! Finding a route: by a built-in's name in the filter, and by the very string that the filter put in its place.

use std::cell::{Cell, RefCell};
use std::ops::RangeInclusive;

use hashbrown::HashTable;
use redis_module::raw::RedisModuleString;

use crate::host::api::{Arg, Context, OwnedString};
use crate::host::dispatch::names::{hash_of_name, spread};
use crate::host::dispatch::route::Route;

/// A call holds a reference to its name for as long as it is queued or waits to be replicated, and Redis 8.8 counts only
/// 2^23 of them. So a route hands out several strings in turn, which together last for more calls than a transaction can hold.
const CALLS_PER_NAME: usize = 1 << 20;
const MAX_NAMES: usize = 512;

/// A route that this server has the built-in for.
pub struct OpenRoute {
    pub route: &'static Route,
    /// The numbers of arguments that both commands take. With any other the built-in gives its own error.
    pub arguments: RangeInclusive<usize>,
    /// Copies of our command's name. A call that has one of these very strings came through the filter, for no client can send it.
    names: RefCell<Vec<OwnedString>>,
    calls: Cell<usize>,
}

#[derive(Default)]
pub struct Routes {
    by_builtin: HashTable<OpenRoute>,
    by_address: RefCell<HashTable<(*mut RedisModuleString, &'static Route)>>,
}

fn hash_of_address(name: *mut RedisModuleString) -> u64 {
    spread(name.addr() as u64)
}

impl Routes {
    /// A command that the server lacks or has renamed gets no route, and stays unknown.
    pub fn open(context: Context, offered: &'static [Route]) -> Routes {
        let mut routes = Routes::default();
        for route in offered {
            let Some((least, takes_more)) = context.arity_of(route.builtin.as_bytes()) else { continue };
            // Most servers do not tell of a command without keys, so ours must take no more than the built-in.
            let own_least = route.arity.unsigned_abs() as usize - 1;
            let most = |least, takes_more| if takes_more { usize::MAX } else { least };
            let arguments =
                least.max(own_least)..=most(least, takes_more).min(most(own_least, route.arity < 0));
            let open = OpenRoute { route, arguments, names: RefCell::default(), calls: Cell::new(0) };
            let hash = |open: &OpenRoute| hash_of_name(open.route.builtin.as_bytes());
            routes.by_builtin.insert_unique(hash(&open), open, hash);
        }
        routes
    }

    /// Of a built-in with two, the one for these arguments. The caller must still check their number.
    pub fn by_builtin_name<'a>(&self, name: &[u8], args: impl Fn() -> Vec<Arg<'a>>) -> Option<&OpenRoute> {
        let finds_destination = |open: &OpenRoute| {
            let args = args();
            let find = open.route.stand_in.and_then(|stand_in| stand_in.destination);
            open.arguments.contains(&args.len()) && find.and_then(|find| find(&args)).is_some()
        };
        let named = self
            .by_builtin
            .iter_hash(hash_of_name(name))
            .filter(|open| open.route.builtin.as_bytes().eq_ignore_ascii_case(name));
        named
            .filter(|open| !open.route.stores() || finds_destination(open))
            .max_by_key(|open| open.route.stores())
    }

    pub fn by_given_name(&self, name: Arg) -> Option<&'static Route> {
        let table = self.by_address.borrow();
        table.find(hash_of_address(name.raw), |&(address, _)| address == name.raw).map(|&(_, route)| route)
    }

    /// A reference to our command's name, for one call.
    pub fn give_name(&self, open: &OpenRoute) -> OwnedString {
        let turn = open.calls.replace(open.calls.get() + 1) / CALLS_PER_NAME % MAX_NAMES;
        let mut names = open.names.borrow_mut();
        if turn == names.len() {
            let address = names.push_mut(OwnedString::new(open.route.name.as_bytes())).as_arg().raw;
            let hash = |&(address, _): &_| hash_of_address(address);
            self.by_address.borrow_mut().insert_unique(hash_of_address(address), (address, open.route), hash);
        }
        names[turn].share()
    }
}
