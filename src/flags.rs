//! The commands' flags by name, and how a file's `key = value` is spelled as one. They come from the command line's own
//! definition, so a new flag is a key of configuration and suite files at once.

use std::any::TypeId;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use anyhow::Result;
use clap::{Arg, ArgAction, Command, CommandFactory};

use crate::cli::Cli;
use crate::document::Entry;

/// The flag whose `key=value` words may be written as a table.
pub const PAIRS_FLAG: &str = "db-option";

/// The whole command line.
pub static CLI: LazyLock<Command> = LazyLock::new(|| {
    let mut cli = Cli::command();
    cli.build();
    cli
});

/// Every flag of `command`.
pub fn of(command: &str) -> impl Iterator<Item = &'static Arg> + use<> {
    CLI.find_subcommand(command).into_iter().flat_map(Command::get_arguments)
}

/// The flag of `command` that has this long name.
pub fn find(command: &str, name: &str) -> Option<&'static Arg> {
    of(command).find(|flag| flag.get_long() == Some(name))
}

/// Whether `text`, given to `flag`, names a local file. A name or a URL may stand in some such places.
pub fn is_path(flag: &Arg, text: &str) -> bool {
    let takes_paths = flag.get_value_parser().type_id() == TypeId::of::<PathBuf>();
    takes_paths && !text.contains("://") || flag.get_id() == "promises" && text.contains(['.', '/'])
}

/// The values that `entry` gives to `flag`, as the file has them.
pub fn values(flag: &Arg, entry: Entry) -> Result<Vec<String>> {
    if flag.get_long() == Some(PAIRS_FLAG) && entry.is_table() { pairs("", entry) } else { entry.texts() }
}

/// The words of a command line that mean the same as `entry`. Paths start from the file's folder.
pub fn spell(flag: &Arg, entry: Entry) -> Result<Vec<String>> {
    let name = flag.get_long().unwrap_or_default();
    if !flag.get_action().takes_values() {
        let is_set = entry.as_bool().ok_or_else(|| entry.error(format!("`{name}` must be true or false")))?;
        return Ok(is_set.then(|| format!("--{name}")).into_iter().collect());
    }
    let anchored = |text: String| if is_path(flag, &text) { anchor(entry.folder(), &text) } else { text };
    let values: Vec<_> = values(flag, entry)?.into_iter().map(anchored).collect();
    let values = if matches!(flag.get_action(), ArgAction::Append) { values } else { vec![values.join(",")] };
    Ok(values.iter().map(|value| format!("--{name}={value}")).collect())
}

/// TOML reads `patroni.ttl = 30` as a table in a table.
fn pairs(prefix: &str, table: Entry) -> Result<Vec<String>> {
    let pair = |entry: Entry| match entry.is_table() {
        true => pairs(&format!("{prefix}{}.", entry.key), entry),
        false => Ok(vec![format!("{prefix}{}={}", entry.key, entry.text()?)]),
    };
    Ok(table.entries()?.into_iter().map(pair).collect::<Result<Vec<_>>>()?.concat())
}

fn anchor(folder: &Path, text: &str) -> String {
    let in_home = text.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
    let path = in_home.unwrap_or_else(|| folder.join(text));
    std::path::absolute(&path).unwrap_or(path).to_string_lossy().into_owned()
}
