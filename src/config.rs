//! `--config FILE`: a TOML file whose keys are the long names of flags, with the user's own `[[fault]]`s.

use std::path::Path;

use anyhow::{Context, Result};
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command};
use serde::Deserialize;
use shakedown_checker::Source;
use shakedown_history::read_text;
use shakedown_nemesis::kinds::CommandFault;
use toml::Spanned;

use crate::document::Document;
use crate::exit::bad_input;
use crate::flags::{self, CLI};

const FAULTS: &str = "fault";
/// Two ways to say one thing. Either on the command line outranks both in the file.
const RIVALS: [[&str; 2]; 2] = [["nemesis", "plan"], ["nodes", "nodes-file"]];

/// The arguments that the file adds to the command `name`. A flag on the command line outranks its key.
///
/// One file serves every command, so a key that only another command knows is passed over.
pub fn arguments(path: &Path, name: &str, typed: &ArgMatches) -> Result<Vec<String>> {
    let command = CLI.find_subcommand(name).context("no such command")?;
    let is_typed = |key: &str| {
        let source = flags::find(name, key).and_then(|flag| typed.value_source(flag.get_id().as_str()));
        source == Some(ValueSource::CommandLine)
    };
    Document::read(path, |root| {
        if root.file_bytes() > Source::MAX_BYTES {
            return Err(root.error("the file is larger than the limit of 1 MiB"));
        }
        let mut arguments = Vec::new();
        for entry in root.entries()? {
            let key = entry.key.replace('_', "-");
            if !known_keys().any(|known| known == key) {
                return Err(entry.unknown_key(known_keys()));
            }
            let Some(flag) = flags::find(name, &key) else { continue };
            let words = flags::spell(flag, entry)?;
            if entry.is_list() && !matches!(flag.get_action(), ArgAction::Append) {
                return Err(entry.error(format!("{key} cannot be this array")));
            }
            if let Err(error) = command.clone().no_binary_name(true).try_get_matches_from(&words) {
                let text = error.to_string();
                return Err(entry.error(text.lines().next().unwrap_or_default().trim_start_matches("error: ")));
            }
            let rivals = RIVALS.iter().filter(|rivals| rivals.contains(&key.as_str())).flatten();
            if !is_typed(&key) && !rivals.copied().any(is_typed) {
                arguments.extend(words);
            }
        }
        Ok(arguments)
    })
}

/// The flags of every command that reads the file.
fn known_keys() -> impl Iterator<Item = &'static str> {
    let readers = CLI.get_subcommands().filter(|command| flags::find(command.get_name(), "config").is_some());
    let names = readers.flat_map(Command::get_arguments).filter_map(Arg::get_long);
    names.filter(|name| !["config", "help"].contains(name)).chain([FAULTS])
}

/// The file's `[[fault]]`s.
pub fn faults(path: &Path) -> Result<Vec<CommandFault>> {
    #[derive(Deserialize)]
    struct File {
        #[serde(default)]
        fault: Vec<Spanned<CommandFault>>,
    }
    read(path, |source| {
        let mut faults: Vec<CommandFault> = Vec::new();
        for fault in source.parse::<File>()?.fault {
            let name = &fault.get_ref().name;
            let is_word = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
            if !is_word || name == "none" || faults.iter().any(|earlier| earlier.name == *name) {
                let cause = "a fault needs a name of its own, made of letters, digits, '-' and '_'";
                return Err(source.error(fault.span(), cause).into());
            }
            faults.push(fault.into_inner());
        }
        Ok(faults)
    })
}

/// Parses a file of the user's. Every error is bad input, and names the file.
pub fn read<T>(path: &Path, parse: impl FnOnce(Source) -> Result<T>) -> Result<T> {
    let parsed = read_text(path).map_err(Into::into).and_then(|text| parse(Source(&text)));
    parsed.map_err(|error| bad_input(format!("{}: {error:#}", path.display())))
}
