//! A command line as it is kept in a run folder: enough to repeat the run, and no secret.

use std::collections::BTreeMap;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};

use crate::flags::is_path;

/// They say where results go, not what is tested.
const NOT_KEPT: [&str; 4] = ["json", "store", "dry-run", "password"];

/// What the user asked for.
#[derive(Clone, Debug, Default)]
pub struct Invocation {
    /// The command's name and the flags that were typed.
    pub command: Vec<String>,
    /// Every flag that has a value, be it typed, from the configuration file or a default.
    pub settings: BTreeMap<String, String>,
}

impl Invocation {
    /// `typed` is the command line alone, and `in_force` the same with its configuration file.
    pub fn new(command: &Command, typed: &ArgMatches, in_force: &ArgMatches) -> Self {
        let mut invocation = Self { command: vec![command.get_name().into()], ..Self::default() };
        for flag in command.get_arguments() {
            let Some(name) = flag.get_long().filter(|name| !NOT_KEPT.contains(name)) else { continue };
            let is_switch = !flag.get_action().takes_values();
            let setting = values(flag, in_force).join(",");
            if !(setting.is_empty() || is_switch && setting == "false") {
                invocation.settings.insert(name.into(), setting);
            }
            let values = values(flag, typed);
            if values.is_empty() || typed.value_source(flag.get_id().as_str()) != Some(ValueSource::CommandLine) {
                continue;
            }
            let values = if flag.get_value_delimiter().is_some() { vec![values.join(",")] } else { values };
            for value in values {
                invocation.command.push(format!("--{name}"));
                invocation.command.extend((!is_switch).then_some(value));
            }
        }
        invocation
    }
}

fn values(flag: &Arg, matches: &ArgMatches) -> Vec<String> {
    let raw = matches.try_get_raw(flag.get_id().as_str()).ok().flatten().into_iter().flatten();
    let kept = |text: &str| match std::path::absolute(text) {
        Ok(path) if is_path(flag, text) => path.to_string_lossy().into_owned(),
        _ => without_secrets(flag.get_long().unwrap_or_default(), text),
    };
    raw.map(|value| kept(&value.to_string_lossy())).collect()
}

/// The value of the flag `name`, fit to be shown and stored.
pub fn without_secrets(name: &str, text: &str) -> String {
    let is_secret = |name: &str| ["password", "passphrase", "secret", "token"].iter().any(|word| name.ends_with(word));
    match (name, text.split_once('='), text.split_once("://")) {
        ("url", ..) => shakedown_workloads::redact_url(text),
        // A download's URL may carry a login or a signature.
        ("tarball", _, Some((scheme, rest))) => {
            let rest = rest.split('?').next().unwrap_or_default();
            format!("{scheme}://{}", rest.rsplit('@').next().unwrap_or_default())
        }
        _ if is_secret(name) => "hidden".into(),
        (_, Some((setting, _)), _) if is_secret(setting) || text.contains("password=") => format!("{setting}=hidden"),
        _ => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::without_secrets;

    #[test]
    fn secrets_go_and_the_rest_stays() {
        for (name, text, kept) in [
            ("url", "postgresql://app:pw@db/x", "postgresql://app@db/x"),
            ("tarball", "https://me:pw@files/db.tgz?signature=pw", "https://files/db.tgz"),
            ("db-option", "tserver.ysql_password=pw", "tserver.ysql_password=hidden"),
            ("db-option", "password_encryption=md5", "password_encryption=md5"),
            ("nemesis", "clock:by=5s", "clock:by=5s"),
        ] {
            assert_eq!(without_secrets(name, text), kept);
        }
    }
}
