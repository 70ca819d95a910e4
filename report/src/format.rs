//! Numbers, times and paths as the pages write them.

use std::path::{Component, Path};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

const PATH_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// `1 fault`, `2 faults`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// `a`, `a and b`, `a, b and c`.
pub(crate) fn listed(items: &[String]) -> String {
    match items {
        [] => String::new(),
        [only] => only.clone(),
        [most @ .., last] => format!("{} and {last}", most.join(", ")),
    }
}

/// A phrase as a sentence. A first word that may be a name, such as `n1` or `results.json`, keeps its case.
pub(crate) fn sentence(phrase: &str) -> String {
    let is_plain =
        phrase.split([' ', ',', ':']).next().is_some_and(|word| word.bytes().all(|c| c.is_ascii_lowercase()));
    let (first, rest) = phrase.split_at(usize::from(is_plain && !phrase.is_empty()));
    let stop = if phrase.is_empty() || phrase.ends_with(['.', '!', '?']) { "" } else { "." };
    format!("{}{rest}{stop}", first.to_uppercase())
}

/// A length of time, to two or three digits: `0.42 ms`, `12.3 s`, `1 h 05 min`.
pub(crate) fn duration(ns: i64) -> String {
    let (ms, seconds) = (ns as f64 / 1e6, (ns as f64 / 1e9).round() as i64);
    match ms.abs() {
        0.0 => "0 s".into(),
        ..1.0 => format!("{ms:.2} ms"),
        ..10.0 => format!("{ms:.1} ms"),
        ..999.5 => format!("{ms:.0} ms"),
        ..120e3 => format!("{:.1} s", ms / 1e3),
        ..3600e3 => format!("{} min {:02} s", seconds / 60, seconds.abs() % 60),
        _ => format!("{} h {:02} min", seconds / 3600, seconds.abs() / 60 % 60),
    }
}

/// A moment on the history's clock: `12.345 s`.
pub(crate) fn moment(ns: i64) -> String {
    format!("{:.3} s", ns as f64 / 1e9)
}

/// `512 B`, `3.4 kB`, `1.2 GB`.
pub fn bytes(size: u64) -> String {
    match size {
        ..1000 => format!("{size} B"),
        1000..1_000_000 => format!("{:.1} kB", size as f64 / 1e3),
        1_000_000..1_000_000_000 => format!("{:.1} MB", size as f64 / 1e6),
        _ => format!("{:.1} GB", size as f64 / 1e9),
    }
}

/// At most `limit` characters of `text`. The middle goes, because a list's newest elements are at its end.
pub(crate) fn shortened(text: &str, limit: usize) -> String {
    let length = text.chars().count();
    if length <= limit {
        return text.into();
    }
    let head: String = text.chars().take(limit / 2).collect();
    let tail: String = text.chars().skip(length - limit / 2).collect();
    format!("{head} … {tail}")
}

/// A `shakedown` command with these arguments, quoted for a shell.
pub(crate) fn command<'a>(arguments: impl IntoIterator<Item = &'a str>) -> String {
    let words = std::iter::once("shakedown").chain(arguments);
    shlex::Quoter::new().allow_nul(true).join(words).expect("only NUL can be refused")
}

/// A relative link from a page in the folder `from` to the file `to`. No name can turn it into another kind of URL.
pub(crate) fn link(from: &Path, to: &Path) -> String {
    let resolve = |path: &Path| {
        let by_parent = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(by_parent).unwrap_or_else(|| path.into())
    };
    let (from, to) = (resolve(from), resolve(to));
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| "..".to_string());
    let encode = |part: Component| percent_encode(part.as_os_str().as_encoded_bytes(), PATH_SEGMENT).to_string();
    up.chain(to.components().skip(shared).map(encode)).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_read_naturally() {
        assert_eq!([grouped(0), grouped(999), grouped(1_234_567)], ["0", "999", "1,234,567"]);
        let lengths = [420_000, 999_700_000, 12_340_000_000, 125_000_000_000, 3_900_000_000_000].map(duration);
        assert_eq!(lengths, ["0.42 ms", "1.0 s", "12.3 s", "2 min 05 s", "1 h 05 min"]);
        assert_eq!(
            ["a write was lost", "n1 died.", "ä b", ""].map(sentence),
            ["A write was lost.", "n1 died.", "ä b.", ""]
        );
        assert_eq!(shortened("äbcdefghij", 4), "äb … ij");
    }

    #[test]
    fn links_are_relative_and_encoded() {
        assert_eq!(
            link(Path::new("/no/a"), Path::new("/no/b/javascript:x #1/r.html")),
            "../b/javascript%3Ax%20%231/r.html"
        );
    }
}
