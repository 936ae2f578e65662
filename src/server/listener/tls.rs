//! TLS and mutual TLS, with certificates that can be renewed in place.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use miette::miette;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

use super::Io;

/// How often the files are read again.
const RENEWAL: Duration = Duration::from_secs(2);

/// PEM files.
#[derive(Clone, Debug)]
pub struct TlsFiles {
    /// The server's certificate, then any intermediates.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
    /// The authorities of client certificates. With them, every client must present one.
    pub client_authorities: Option<PathBuf>,
}

/// The TLS settings in force.
pub struct Tls {
    config: ArcSwap<ServerConfig>,
}

impl Tls {
    /// Reads the files, and follows them from a thread for as long as the result lives.
    pub fn start(files: TlsFiles) -> miette::Result<Arc<Self>> {
        let content = files.content();
        let tls = Arc::new(Self { config: ArcSwap::from_pointee(files.config()?) });
        let followed = Arc::downgrade(&tls);
        std::thread::Builder::new()
            .name("postern-tls".into())
            .spawn(move || follow(&followed, &files, content))
            .map_err(|error| miette!("cannot start a thread: {error}"))?;
        Ok(tls)
    }

    pub(super) async fn accept(&self, io: Box<dyn Io>) -> io::Result<Box<dyn Io>> {
        Ok(Box::new(TlsAcceptor::from(self.config.load_full()).accept(io).await?))
    }
}

fn follow(tls: &Weak<Tls>, files: &TlsFiles, mut seen: Vec<Option<Vec<u8>>>) {
    loop {
        std::thread::sleep(RENEWAL);
        let Some(tls) = tls.upgrade() else { return };
        let content = files.content();
        if content != seen {
            seen = content;
            match files.config() {
                Ok(config) => {
                    tls.config.store(Arc::new(config));
                    tracing::info!("certificates reloaded");
                }
                Err(error) => tracing::error!(%error, "certificates not reloaded"),
            }
        }
    }
}

impl TlsFiles {
    fn content(&self) -> Vec<Option<Vec<u8>>> {
        let paths = [&self.certificate, &self.key].into_iter().chain(&self.client_authorities);
        paths.map(|path| std::fs::read(path).ok()).collect()
    }

    fn config(&self) -> miette::Result<ServerConfig> {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let clients = match &self.client_authorities {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => {
                let unusable = |error: &dyn std::error::Error| {
                    miette!("cannot trust the authorities in `{}`: {error}", path.display())
                };
                let mut roots = RootCertStore::empty();
                for authority in certificates(path)? {
                    roots.add(authority).map_err(|error| unusable(&error))?;
                }
                let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
                verifier.build().map_err(|error| unusable(&error))?
            }
        };
        let key = PrivateKeyDer::from_pem_file(&self.key).map_err(|error| {
            miette!(
                help = "give an unencrypted PEM key",
                "cannot read a private key from `{}`: {error}",
                self.key.display()
            )
        })?;
        let chain = certificates(&self.certificate)?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_client_cert_verifier(clients).with_single_cert(chain, key))
            .map_err(|error| {
                miette!(
                    "cannot use the key in `{}` with the certificate in `{}`: {error}",
                    self.key.display(),
                    self.certificate.display()
                )
            })?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(config)
    }
}

fn certificates(path: &Path) -> miette::Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(found) if found.is_empty() => {
            Err(miette!(help = "give a PEM file", "`{}` holds no certificate", path.display()))
        }
        Ok(found) => Ok(found),
        Err(error) => Err(miette!("cannot read certificates from `{}`: {error}", path.display())),
    }
}
