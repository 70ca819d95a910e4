//! One server's address and login. The password is never shown, not even by `Debug`.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio_postgres::config::{ChannelBinding, SslMode};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Config, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::conninfo::ConnInfo;
use super::tls::Tls;
use super::{SqlError, passfile};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const DEFAULT_PORT: u16 = 5432;

type Wire = tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

/// A server that clients may connect to.
#[derive(Clone)]
pub struct Endpoint {
    /// What histories and reports call it.
    pub node: String,
    host: String,
    config: Config,
    tls: Tls,
}

impl Endpoint {
    /// A node of a cluster that Shakedown deployed: no TLS, and nothing taken from the environment.
    pub fn new(
        node: impl Into<String>,
        host: impl Into<String>,
        port: u16,
        user: impl Into<String>,
        password: Option<&str>,
        dbname: impl Into<String>,
    ) -> Self {
        let host = host.into();
        let mut config = Config::new();
        config.host(&host).port(port).user(user).dbname(dbname).application_name("shakedown");
        if let Some(password) = password {
            config.password(password);
        }
        let tls = ConnInfo::parse("sslmode=disable", &|_| None).and_then(|info| Tls::new(&info, None));
        Self { node: node.into(), host, config, tls: tls.expect("no file is read when TLS is off") }
    }

    /// Every server that libpq URLs or `keyword=value` strings name, completed from the `PG*` variables. Each is called
    /// `host`, or `host:port` where that is needed to tell them apart.
    pub fn from_urls(urls: &[impl AsRef<str>]) -> Result<Vec<Self>> {
        let mut endpoints = Vec::new();
        for url in urls {
            endpoints.extend(Self::parse(url.as_ref(), &|name| std::env::var(name).ok()).context("bad database URL")?);
        }
        let places: Vec<_> = endpoints.iter().map(|endpoint| (endpoint.node.clone(), endpoint.port())).collect();
        for (endpoint, place @ (host, port)) in endpoints.iter_mut().zip(&places) {
            ensure!(places.iter().filter(|other| *other == place).count() == 1, "{host}:{port} is given twice");
            if places.iter().filter(|(other, _)| other == host).count() > 1 {
                endpoint.node = format!("{host}:{port}");
            }
        }
        Ok(endpoints)
    }

    /// The host name, address or socket folder.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The TCP port.
    pub fn port(&self) -> u16 {
        self.config.get_ports()[0]
    }

    fn parse(url: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Vec<Self>> {
        let info = ConnInfo::parse(url, variable)?;
        let home = variable("HOME").map(PathBuf::from);
        let tls = Tls::new(&info, home.as_deref())?;
        let user = info.get("user").map(String::from).or_else(|| variable("USER")).or_else(|| variable("LOGNAME"));
        let user = user.context("it names no user, and PGUSER is not set")?;
        let dbname = info.get("dbname").unwrap_or(&user);
        let mut shared = session_settings(&info)?;
        shared.user(&user).dbname(dbname);

        let list = |keyword| info.get(keyword).map_or(Vec::new(), |text| text.split(',').collect());
        let (addresses, ports) = (list("hostaddr"), list("port"));
        let hosts = if info.get("host").is_some() { list("host") } else { addresses.clone() };
        // Guessing a local server could put load on a database that nobody meant to test.
        ensure!(!hosts.is_empty() && !hosts.contains(&""), "it names no host, and PGHOST is not set");
        ensure!(ports.len() <= 1 || ports.len() == hosts.len(), "it needs one port, or one for each host");
        ensure!(addresses.is_empty() || addresses.len() == hosts.len(), "it needs one hostaddr for each host");
        let passfile = info.get("passfile").map(PathBuf::from).or_else(|| Some(home?.join(".pgpass")));

        let endpoint = |(position, host): (usize, &str)| {
            let port = match ports.get(position).or(ports.first()) {
                None | Some(&"") => DEFAULT_PORT,
                Some(text) => text.parse().ok().filter(|port| *port > 0).context("a port must be from 1 to 65535")?,
            };
            let (mut config, mut tls) = (shared.clone(), tls.clone());
            config.host(host).port(port);
            if let Some(address) = addresses.get(position) {
                config.hostaddr(address.parse().context("hostaddr must be an IP address")?);
            }
            let is_socket = Path::new(host).is_absolute();
            if is_socket {
                (tls.mode, tls.fallback) = (SslMode::Disable, None);
            }
            let name = if is_socket { "localhost" } else { host };
            let stored = || passfile::look_up(passfile.as_ref()?, [name, &port.to_string(), dbname, &user]);
            if let Some(password) = info.get("password").map(String::from).or_else(stored) {
                config.password(password);
            }
            let node = addresses.get(position).unwrap_or(&name).to_string();
            Ok(Self { node, host: host.into(), config, tls })
        };
        hosts.into_iter().enumerate().map(endpoint).collect()
    }

    pub(super) fn connect_timeout(&self) -> Duration {
        self.config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT)
    }

    pub(super) async fn connect(&self) -> Result<(Client, Wire), SqlError> {
        let attempt = async |mode| self.config.clone().ssl_mode(mode).connect(self.tls.connector.clone()).await;
        let error = match attempt(self.tls.mode).await {
            Ok(connected) => return Ok(connected),
            Err(error) => SqlError::from(error),
        };
        match self.tls.fallback {
            Some(mode) if error.is("28000") || error.message.contains("TLS") => attempt(mode).await.map_err(|_| error),
            _ => Err(error),
        }
    }
}

fn session_settings(info: &ConnInfo) -> Result<Config> {
    let mut config = Config::new();
    config.application_name(info.get("application_name").unwrap_or("shakedown"));
    if let Some(options) = info.get("options") {
        config.options(options);
    }
    if let Some(text) = info.get("connect_timeout") {
        let seconds: u32 = text.parse().context("connect_timeout must be a number of seconds")?;
        if seconds > 0 {
            config.connect_timeout(Duration::from_secs(seconds.into()));
        }
    }
    config.channel_binding(match info.get("channel_binding") {
        Some("disable") => ChannelBinding::Disable,
        Some("prefer") | None => ChannelBinding::Prefer,
        Some("require") => ChannelBinding::Require,
        Some(_) => bail!("channel_binding must be disable, prefer or require"),
    });
    Ok(config)
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}:{})", self.node, self.host, self.port())
    }
}
