//! From a `postgres://` URL to a connection, for the store and for record lookups.

use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// How to reach one PostgreSQL database. Neither `Display` nor `Debug` shows the password.
#[derive(Clone)]
pub struct Connector {
    config: Config,
    tls: MakeRustlsConnect,
}

/// The URL's TLS parameters, which mean what they mean to libpq.
#[derive(Default)]
struct Tls {
    mode: Option<String>,
    root: Option<String>,
    certificate: Option<String>,
    key: Option<String>,
}

impl Connector {
    /// Reads a URL, and the certificates that it names. `PGPASSWORD` stands in for a missing
    /// password. An error never repeats the URL.
    pub fn parse(url: &str) -> Result<Self, String> {
        if !is_postgres(url) {
            return Err("a PostgreSQL URL starts with `postgres://`".into());
        }
        // The driver ends the credentials at the first `@`, so a `?` before it is the password's.
        let (credentials, rest) = url.split_once('@').unwrap_or(("", url));
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        if place.contains('@') {
            return Err("the PostgreSQL URL has two `@`; write one in a password as `%40`".into());
        }
        let (mut tls, mut others) = (Tls::default(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let value = Some(percent_decode_str(value).decode_utf8_lossy().into_owned());
            match name {
                "sslmode" => tls.mode = value,
                "sslrootcert" => tls.root = value,
                "sslcert" => tls.certificate = value,
                "sslkey" => tls.key = value,
                _ => others.push(pair),
            }
        }
        let at = if credentials.is_empty() { "" } else { "@" };
        let mut config: Config = format!("{credentials}{at}{place}?{}", others.join("&"))
            .parse()
            .map_err(|error| format!("the PostgreSQL URL is not valid: {}", describe(&error)))?;
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("postern");
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(CONNECT_TIMEOUT);
        }
        let (mode, client) = tls.settle()?;
        config.ssl_mode(mode);
        Ok(Self { config, tls: MakeRustlsConnect::new(client) })
    }

    /// The driver's settings.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// What makes the TLS sessions.
    pub fn tls(&self) -> MakeRustlsConnect {
        self.tls.clone()
    }
}

/// Whether a URL is meant for PostgreSQL.
pub fn is_postgres(url: &str) -> bool {
    url.starts_with("postgres://") || url.starts_with("postgresql://")
}

/// A driver error with its cause, on one line; alone it says little more than "db error".
pub fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(server), _) => server.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl fmt::Display for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("postgres://")?;
        match self.config.get_hosts().first() {
            Some(Host::Tcp(name)) => f.write_str(name)?,
            Some(Host::Unix(path)) => write!(f, "{}", path.display())?,
            None => {}
        }
        let port = self.config.get_ports().first().unwrap_or(&5432);
        write!(f, ":{port}/{}", self.config.get_dbname().unwrap_or(""))
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Tls {
    fn settle(self) -> Result<(SslMode, ClientConfig), String> {
        let root = self.root.as_deref();
        let usual = match root {
            Some(_) => "verify-full",
            None => "prefer",
        };
        let (mode, checks_chain, checks_name) = match self.mode.as_deref().unwrap_or(usual) {
            "disable" => (SslMode::Disable, false, false),
            "allow" | "prefer" => (SslMode::Prefer, root.is_some(), false),
            "require" => (SslMode::Require, root.is_some(), false),
            "verify-ca" => (SslMode::Require, true, false),
            "verify-full" => (SslMode::Require, true, true),
            other => {
                return Err(format!(
                    "sslmode `{other}` is none of disable, prefer, require, verify-ca and verify-full"
                ));
            }
        };
        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let verifier = Verifier {
            roots: checks_chain.then(|| roots(root)).transpose()?,
            // Anyone can get a certificate from a public authority, so only the name says who it is.
            checks_name: checks_name || matches!(root, None | Some("system")),
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut client = match (&self.certificate, &self.key) {
            (None, None) => builder.with_no_client_auth(),
            (Some(certificate), Some(key)) => {
                let secret = PrivateKeyDer::from_pem_file(key)
                    .map_err(|error| format!("cannot read the key `{key}`: {error}"))?;
                builder
                    .with_client_auth_cert(certificates(certificate)?, secret)
                    .map_err(|error| format!("cannot use the key `{key}`: {error}"))?
            }
            _ => return Err("`sslcert` and `sslkey` go together".into()),
        };
        client.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok((mode, client))
    }
}

fn certificates(path: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| format!("cannot read the certificates in `{path}`: {error}"))
}

fn roots(path: Option<&str>) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match path {
        None | Some("system") => rustls_native_certs::load_native_certs().certs,
        Some(path) => certificates(path)?,
    });
    if roots.is_empty() {
        let place = path.unwrap_or("system");
        return Err(format!("`sslrootcert={place}` gives no root certificate"));
    }
    Ok(roots)
}

/// Checks as much of the server's certificate as `sslmode` asks for.
#[derive(Debug)]
struct Verifier {
    roots: Option<RootCertStore>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if let Some(roots) = &self.roots {
            let leaf = ParsedCertificate::try_from(leaf)?;
            rustls::client::verify_server_cert_signed_by_trust_anchor(
                &leaf,
                roots,
                intermediates,
                now,
                self.algorithms.all,
            )?;
            if self.checks_name {
                rustls::client::verify_server_name(&leaf, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_password_is_never_shown() {
        let url = "postgres://joe:s3?cret@db.example:6432/acq?sslmode=require&connect_timeout=2";
        let connector = Connector::parse(url).unwrap();
        assert_eq!(format!("{connector:?}"), "postgres://db.example:6432/acq");
        assert_eq!(connector.config.get_password(), Some(&b"s3?cret"[..]));
        assert_eq!(connector.config.get_ssl_mode(), SslMode::Require);
        for bad in [
            "postgres://joe:s3cret@db:port/acq",
            "postgres://joe:a@s3cret@db/acq",
            "postgres://joe:s3cret@db/acq?sslmode=always",
            "postgres://joe:s3cret@db/acq?colour=red",
            "mysql://joe:s3cret@db/acq",
        ] {
            assert!(!Connector::parse(bad).unwrap_err().contains("s3cret"));
        }
    }
}
