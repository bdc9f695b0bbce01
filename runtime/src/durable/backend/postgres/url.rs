//! A `postgres://` URL: its servers, and how to trust them.

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};

use crate::durable::error::Error;
use crate::durable::error::ErrorKind::Invalid;

const DEFAULT_PORT: u16 = 5432;

/// It displays its servers and its database, and nothing else.
#[derive(Clone)]
pub(crate) struct Url {
    pub(super) config: Config,
    pub(super) servers: Vec<Server>,
    /// A file of the authorities to trust, instead of the system's.
    pub(super) root_certificates: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) struct Server {
    pub host: Host,
    pub port: u16,
    pub tls: SslMode,
}

impl FromStr for Url {
    type Err = Error;

    /// Its errors quote nothing: in a malformed URL, any part may be a piece of the password.
    fn from_str(text: &str) -> Result<Self, Error> {
        if text.split_once('@').is_some_and(|(user, rest)| user.contains('?') || rest.contains('@'))
        {
            return Err(malformed("write @ as %40 and ? as %3F in a password or a parameter"));
        }
        let (base, query) = text.split_once('?').unwrap_or((text, ""));
        let (mut tls, mut root_certificates, mut others) = (None, None, Vec::new());
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=') {
                Some(("sslmode", mode)) => tls = Some(tls_mode(mode)?),
                Some(("sslrootcert", "system")) => root_certificates = None,
                Some(("sslrootcert", path)) => {
                    root_certificates =
                        Some(percent_decode_str(path).decode_utf8_lossy().into_owned().into());
                }
                _ => others.push(parameter),
            }
        }
        let mut config = Config::from_str(&format!("{base}?{}", others.join("&")))
            .map_err(|_| malformed("it has a bad host or port, or an unknown or bad parameter"))?;
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("tvar");
        }
        if config.get_hosts().is_empty() || !config.get_hostaddrs().is_empty() {
            return Err(malformed("it must name a host, and not by hostaddr"));
        }
        let ports = config.get_ports();
        if ports.len() > 1 && ports.len() != config.get_hosts().len() {
            return Err(malformed("it must have one port, or one for each host"));
        }
        let servers = config.get_hosts().iter().enumerate().map(|(index, host)| {
            let needs_tls = root_certificates.is_some() || !is_local(host);
            Server {
                host: host.clone(),
                port: *ports.get(index).or(ports.first()).unwrap_or(&DEFAULT_PORT),
                tls: tls.unwrap_or(if needs_tls { SslMode::Require } else { SslMode::Disable }),
            }
        });
        Ok(Self { servers: servers.collect(), config, root_certificates })
    }
}

/// TLS, when it is used, always verifies the certificate and the host's name.
fn tls_mode(name: &str) -> Result<SslMode, Error> {
    match name {
        "disable" => Ok(SslMode::Disable),
        "prefer" => Ok(SslMode::Prefer),
        "require" | "verify-ca" | "verify-full" => Ok(SslMode::Require),
        _ => Err(malformed("sslmode is disable, prefer, require, verify-ca or verify-full")),
    }
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    }
}

fn malformed(cause: &str) -> Error {
    Invalid.because(format!("the postgres:// URL is not valid: {cause}"))
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Tcp(name) if name.contains(':') => write!(f, "[{name}]:{}", self.port),
            Host::Tcp(name) => write!(f, "{name}:{}", self.port),
            #[cfg(unix)]
            Host::Unix(folder) => write!(f, "{}:{}", folder.display(), self.port),
        }
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let servers: Vec<_> = self.servers.iter().map(Server::to_string).collect();
        write!(f, "postgres://{}/{}", servers.join(","), self.config.get_dbname().unwrap_or(""))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_local_server_goes_without_tls_unless_asked() {
        let modes = |url: &str| -> Vec<_> {
            url.parse::<Url>().unwrap().servers.iter().map(|server| server.tls).collect()
        };
        let (on, off) = (SslMode::Require, SslMode::Disable);
        assert_eq!(modes("postgres://localhost,127.0.0.1,[::1],db.example/x"), [off, off, off, on]);
        assert_eq!(modes("postgres://db.example/x?sslmode=disable"), [off]);
        assert_eq!(modes("postgres://localhost/x?sslmode=verify-full"), [on]);
        assert_eq!(modes("postgres://localhost/x?sslrootcert=ca.pem"), [on]);
    }
}
