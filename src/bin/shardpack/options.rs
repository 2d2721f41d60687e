//! The command line.

use std::convert::Infallible;
use std::num::NonZeroU64;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum, value_parser};

use crate::names::{self, Name};

fn name() -> impl TypedValueParser<Value = Name> {
    OsStringValueParser::new().try_map(|text| Ok::<_, Infallible>(text.into_vec().into()))
}

pub const URL_VARIABLE: &str = "SHARDPACK_URL";
pub const PASSWORD_VARIABLE: &str = "SHARDPACK_PASSWORD";

const EXAMPLES: &str = "\
Examples:
  shardpack analyze
  shardpack convert 'user:*' --dry-run
  shardpack import photos --strings photo: --dry-run
  shardpack import users --hashes user: --delete
  shardpack import photos --buckets mediabucket: --split-digits 3 --partition 300000000 1000000
  shardpack verify photos --strings photo:
  shardpack export photos --strings photo:

Exit status: 0 on success, 1 on a failure or a difference, 2 on a mistake in the arguments.";

/// See what the shardpack module would save, and move data in and out of it.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub struct Options {
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Read keys, prefixes and patterns as the tool prints them: \xNN is any byte, and \\ a backslash
    #[arg(long, global = true)]
    escaped: bool,
    #[command(subcommand)]
    pub action: Action,
    #[command(flatten)]
    pub server: Server,
}

impl Options {
    pub fn read() -> Result<Options, clap::Error> {
        let mut options = Options::try_parse()?;
        let is_escaped = options.escaped;
        for name in options.action.names().into_iter().filter(|_| is_escaped) {
            let advice = r#"with --escaped, a backslash must start one of \xNN \n \r \t \\ \' \""#;
            *name = names::unescaped(name)
                .ok_or_else(|| Options::command().error(ErrorKind::InvalidValue, advice))?;
        }
        Ok(options)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Server")]
pub struct Server {
    /// redis://[user:password@]host[:port][/db], rediss:// for TLS, or unix:///path; any node of a cluster
    /// [default: redis://127.0.0.1:6379]
    // These may be given twice, so that they can be added to a printed command that has them already.
    #[arg(long, global = true, env = URL_VARIABLE, hide_env_values = true, overrides_with = "url")]
    pub url: Option<String>,
    /// The password, if it is not in the URL; the variable keeps it out of the process list
    #[arg(
        long,
        global = true,
        env = PASSWORD_VARIABLE,
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    pub password: Option<String>,
    /// Trust this certificate authority (PEM) in place of the system's
    #[arg(long, global = true, value_name = "FILE", overrides_with = "cacert")]
    pub cacert: Option<PathBuf>,
    /// The client's certificate (PEM)
    #[arg(long, global = true, value_name = "FILE", requires = "cert_key", overrides_with = "cert")]
    pub cert: Option<PathBuf>,
    /// The client's private key (PEM)
    #[arg(long, global = true, value_name = "FILE", requires = "cert", overrides_with = "cert_key")]
    pub cert_key: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Action {
    /// Say what the server would take by configuration alone, and with a change of code; read-only, and works without the module
    Analyze {
        /// How many keys to look at
        #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u64).range(1..))]
        samples: u64,
    },
    /// Return built-in hashes, sets and sorted sets that have shrunk to their compact encoding
    Recompact {
        /// The keys, as a pattern of SCAN
        #[arg(value_parser = name())]
        pattern: Name,
        /// Count them, and write nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Convert adopted keys to the module's storage, in place; safe to interrupt, and beside live writers
    Convert(Convert),
    /// Copy built-in keys into a shardpack key; safe to interrupt and run again
    Import(Import),
    /// Compare built-in keys with a shardpack key; takes the arguments of import, and writes nothing
    Verify {
        #[command(flatten)]
        import: Import,
        /// Let the shardpack key hold more than the source does
        #[arg(long)]
        allow_extra: bool,
    },
    /// Copy a shardpack key back into built-in keys
    Export(Export),
}

impl Action {
    /// Every argument that is a [`Name`].
    fn names(&mut self) -> Vec<&mut Name> {
        let (key, built_in) = match self {
            Action::Analyze { .. } => return Vec::new(),
            Action::Recompact { pattern, .. } | Action::Convert(Convert { pattern, .. }) => {
                return vec![pattern];
            }
            Action::Import(import) | Action::Verify { import, .. } => {
                (&mut import.dest, &mut import.built_in)
            }
            Action::Export(export) => (&mut export.source, &mut export.built_in),
        };
        let Keys { strings, hashes, key: single, buckets, packed } = &mut built_in.keys;
        [strings, hashes, single, buckets, packed]
            .into_iter()
            .flatten()
            .chain(&mut built_in.except)
            .chain([key])
            .collect()
    }
}

#[derive(Args)]
pub struct Convert {
    /// The keys, as a pattern of SCAN
    #[arg(value_parser = name())]
    pub pattern: Name,
    /// Make them built-in again
    #[arg(long)]
    pub back: bool,
    /// Count them, with --back the memory that they need too, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Convert even a key so large that the server stalls meanwhile
    #[arg(long)]
    pub allow_large: bool,
    /// Convert even keys that shardpack.adopt does not cover, which only SHARD.* commands can then use
    #[arg(long, conflicts_with = "back")]
    pub allow_unadopted: bool,
}

#[derive(Args)]
pub struct Import {
    /// The shardpack key
    #[arg(value_parser = name())]
    pub dest: Name,
    #[command(flatten)]
    pub built_in: BuiltIn,
    /// Delete each source key that reads back equal and has not changed since
    #[arg(long)]
    pub delete: bool,
    /// Delete as --delete does, without copying first: for when writers have moved to the destination
    #[arg(long, conflicts_with = "delete")]
    pub delete_only: bool,
    /// Leave fields and scores that the destination already has, such as a live writer's
    #[arg(long)]
    pub keep_existing: bool,
}

#[derive(Args)]
pub struct Export {
    /// The shardpack key
    #[arg(value_name = "KEY", value_parser = name())]
    pub source: Name,
    #[command(flatten)]
    pub built_in: BuiltIn,
    /// Let the built-in keys hold more than was exported; nothing is ever removed from them
    #[arg(long)]
    pub allow_extra: bool,
    /// With --buckets: the size in the rule of SHARD.KEY
    #[arg(long, value_name = "N", default_value = "1000")]
    pub bucket_size: NonZeroU64,
    /// With --buckets: the total in that rule [default: the number of entries]
    #[arg(long, value_name = "N", conflicts_with = "packed")]
    pub bucket_total: Option<u64>,
    /// With --split-digits: write the field 060 as 60
    #[arg(long, requires = "split_digits")]
    pub unpadded: bool,
}

#[derive(Args)]
pub struct BuiltIn {
    #[command(flatten)]
    pub keys: Keys,
    /// Leave alone the built-in keys that start with this; may be repeated
    #[arg(long, value_name = "PREFIX", value_parser = name(), conflicts_with = "key")]
    pub except: Vec<Name>,
    /// With --buckets: key PREFIX1101000 and field 060 (or 60) mean 1101000060, for N = 3
    #[arg(long, value_name = "N", conflicts_with_all = ["strings", "hashes", "key", "packed"], value_parser = value_parser!(u32).range(1..=18))]
    pub split_digits: Option<u32>,
    /// With --packed: string PREFIX<n> starts at byte n × N
    #[arg(long, value_name = "N", conflicts_with_all = ["strings", "hashes", "key", "buckets"])]
    pub bytes_per_key: Option<NonZeroU64>,
    /// Change the type on the way
    #[arg(long = "as", value_name = "TYPE", conflicts_with_all = ["strings", "hashes", "packed"])]
    pub conversion: Option<Conversion>,
    /// Spread the shardpack side over the keys that `SHARD.KEY base field TOTAL SIZE TAGGED` names
    #[arg(long, num_args = 2, value_names = ["TOTAL", "SIZE"], action = clap::ArgAction::Set, conflicts_with = "packed")]
    pub partition: Option<Vec<NonZeroU64>>,
    /// Report what would be done, and write nothing
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Keys {
    /// Strings PREFIX<id> are fields <id>, and their TTLs are field TTLs
    #[arg(long, value_name = "PREFIX", value_parser = name())]
    pub strings: Option<Name>,
    /// Hashes PREFIX<id> are records <id>, and their TTLs are the records'
    #[arg(long, value_name = "PREFIX", value_parser = name())]
    pub hashes: Option<Name>,
    /// One hash, set, sorted set or list
    #[arg(long, value_parser = name())]
    pub key: Option<Name>,
    /// The hashes or sets PREFIX<n> of client-side sharding
    #[arg(long, value_name = "PREFIX", value_parser = name())]
    pub buckets: Option<Name>,
    /// The strings PREFIX<n>, laid end to end
    #[arg(long, value_name = "PREFIX", value_parser = name(), requires = "bytes_per_key")]
    pub packed: Option<Name>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Conversion {
    /// Import a set of integers or a SETBIT string as a BITMAP; export a BITMAP as a SETBIT string
    Bitmap,
    /// Export a BITMAP as a set, which is the default
    Set,
    /// Import one string as PACKED bytes
    Packed,
}
