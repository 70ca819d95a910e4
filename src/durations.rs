//! Lengths of time as suites and shrinking read and show them.

use std::time::Duration;

/// Seconds, or a length with its unit. Zero is refused.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = shakedown_history::parse_duration(text)?;
    if duration.is_zero() { Err("the time must be above zero".into()) } else { Ok(duration) }
}

/// To the second: `1h 5m 3s`.
pub fn format_duration(duration: Duration) -> String {
    humantime::format_duration(Duration::from_secs(duration.as_secs())).to_string()
}
