//! HTTP requests made from a node, since the control host may have no route to the cluster's own addresses.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::node::Node;

/// A request to a database's administrative API.
pub struct Request {
    /// Where it goes.
    pub url: String,
    /// Makes it a POST.
    pub json: Option<serde_json::Value>,
    /// `user:password`, for basic authentication.
    pub credentials: Option<String>,
    /// How long it may take in all.
    pub timeout: Duration,
}

impl Request {
    /// A GET that gives up after two seconds.
    pub fn get(url: impl Into<String>) -> Self {
        Self { url: url.into(), json: None, credentials: None, timeout: Duration::from_secs(2) }
    }

    /// A POST that gives up after thirty seconds.
    pub fn post(url: impl Into<String>, json: serde_json::Value) -> Self {
        Self { json: Some(json), timeout: Duration::from_secs(30), ..Self::get(url) }
    }

    /// Only a request to the node itself may be made in its place, since one to a peer must meet the faults on that link.
    fn is_plain_get_from(&self, address: IpAddr) -> bool {
        self.json.is_none() && self.credentials.is_none() && self.url.starts_with(&format!("http://{address}:"))
    }
}

/// The answer to a [`Request`], whatever its status.
pub struct Response {
    /// Such as 200.
    pub status: u16,
    /// All of it, as text.
    pub body: String,
}

impl Response {
    /// The body, if the status is 200.
    pub fn ok(self) -> Result<String> {
        ensure!(self.status == 200, "HTTP {}: {}", self.status, self.body.trim());
        Ok(self.body)
    }

    /// The body as JSON, if the status is 200.
    pub fn json(self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&self.ok()?)?)
    }
}

impl Node {
    /// Sends `request` from this node. Its contents travel on standard input, so they may hold secrets.
    pub fn http(&self, request: &Request) -> Result<Response> {
        if self.takes_shortcuts() && request.is_plain_get_from(self.peer_address) {
            return get_directly(request);
        }
        let settings = [
            ("url", Some(request.url.clone())),
            ("max-time", Some(request.timeout.as_secs_f64().to_string())),
            ("user", request.credentials.clone()),
            ("data-raw", request.json.as_ref().map(ToString::to_string)),
        ];
        // curl reads a quoted value much as JSON does.
        let line = |(name, value): (&str, Option<String>)| Some(format!("{name} = {}\n", serde_json::json!(value?)));
        let config: String = settings.into_iter().filter_map(line).collect();
        let text = self.run_with_input("http_request", config.as_bytes())?;
        let (body, status) = text.rsplit_once('\n').context("curl printed no status")?;
        Ok(Response { status: status.parse()?, body: body.to_owned() })
    }
}

/// Starting curl takes more processor than the answer does.
fn get_directly(request: &Request) -> Result<Response> {
    let settings = ureq::Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
    let agent = settings.timeout_global(Some(request.timeout)).build().new_agent();
    let get = || -> Result<Response, ureq::Error> {
        let mut reply = agent.get(&request.url).call()?;
        Ok(Response { status: reply.status().as_u16(), body: reply.body_mut().read_to_string()? })
    };
    get().with_context(|| format!("no answer from {}", request.url))
}
