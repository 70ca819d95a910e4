//! Man pages and shell completions.

use crate::support::{invoke, scratch};

#[test]
fn man_pages_cover_every_command() {
    let folder = scratch();
    invoke(&format!("manual '{}'", folder.path().display())).exits(0);
    let page = |name| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(page("shakedown.1").contains("EXIT STATUS") && page("shakedown-suite.1").contains("resume"));
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        invoke(&format!("completions {shell}")).exits(0).says("nemesis-interval");
    }
}
