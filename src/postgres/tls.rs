//! `sslmode` and its companions, with the meanings that libpq gives them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::config::prefer_credential;

pub const PARAMETERS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];

#[derive(Clone, PartialEq)]
pub struct Tls {
    mode: Mode,
    /// `None` trusts the system's authorities.
    roots: Option<PathBuf>,
    /// Our own certificate and its key.
    identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl Tls {
    pub fn new(options: &HashMap<&str, String>) -> Result<Self> {
        let option = |name| options.get(name).map(String::as_str);
        let file = |name| option(name).map(|path| prefer_credential(Path::new(path)));
        let mode = match (option("sslmode"), option("sslrootcert")) {
            (Some("disable"), _) => Mode::Disable,
            (Some("verify-full"), _) | (_, Some("system")) => Mode::VerifyFull,
            (Some("verify-ca"), _) | (Some("require"), Some(_)) => Mode::VerifyCa,
            (Some("require"), None) => Mode::Require,
            (Some("prefer" | "allow") | None, _) => Mode::Prefer,
            _ => bail!("sslmode must be disable, prefer, require, verify-ca or verify-full"),
        };
        let roots = file("sslrootcert").filter(|_| option("sslrootcert") != Some("system"));
        ensure!(
            mode != Mode::VerifyCa || roots.is_some(),
            "sslmode=verify-ca needs sslrootcert; for a public authority use verify-full"
        );
        let (certificate, key) = (file("sslcert"), file("sslkey"));
        ensure!(certificate.is_some() == key.is_some(), "give both sslcert and sslkey, or neither");
        Ok(Self { mode, roots, identity: certificate.zip(key) })
    }

    pub fn negotiation(&self) -> SslMode {
        match self.mode {
            Mode::Disable => SslMode::Disable,
            Mode::Prefer => SslMode::Prefer,
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => SslMode::Require,
        }
    }

    /// Reads the files each time, so that a renewed certificate needs no restart.
    pub fn connector(&self) -> Result<MakeRustlsConnect> {
        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let builder = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(provider)?);
        let mut config = match &self.identity {
            None => builder.with_no_client_auth(),
            Some((certificate, key)) => {
                let key = PrivateKeyDer::from_pem_file(key)
                    .with_context(|| format!("cannot read sslkey {}", key.display()))?;
                builder.with_client_auth_cert(read_certificates(certificate)?, key)?
            }
        };
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(MakeRustlsConnect::new(config))
    }

    fn verifier(&self, provider: Arc<CryptoProvider>) -> Result<Arc<dyn ServerCertVerifier>> {
        let roots = match (self.mode, &self.roots) {
            (Mode::Disable | Mode::Prefer | Mode::Require, _) => None,
            (_, Some(path)) => Some(Roots::read(path, provider.clone())?),
            (_, None) => return Ok(Arc::new(rustls_platform_verifier::Verifier::new(provider)?)),
        };
        Ok(Arc::new(Verifier { roots, checks_name: self.mode == Mode::VerifyFull, provider }))
    }
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let certificates = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .with_context(|| format!("cannot read the certificates in {}", path.display()))?;
    ensure!(!certificates.is_empty(), "{} holds no certificate in PEM form", path.display());
    Ok(certificates)
}

/// What `sslrootcert` holds.
#[derive(Debug)]
struct Roots {
    certificates: Vec<CertificateDer<'static>>,
    chains: Arc<WebPkiServerVerifier>,
}

impl Roots {
    fn read(path: &Path, provider: Arc<CryptoProvider>) -> Result<Self> {
        let certificates = read_certificates(path)?;
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(certificates.iter().cloned());
        let chains = WebPkiServerVerifier::builder_with_provider(store.into(), provider).build()?;
        Ok(Self { certificates, chains })
    }
}

/// With no roots it takes any certificate, but the server must still hold that one's key.
#[derive(Debug)]
struct Verifier {
    roots: Option<Roots>,
    checks_name: bool,
    provider: Arc<CryptoProvider>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(roots) = &self.roots else {
            return Ok(ServerCertVerified::assertion());
        };
        match roots.chains.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            // The name is checked below, if at all.
            Err(rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) => {}
            // A self-signed certificate is usually marked as an authority, which webpki refuses
            // in a server's own once it has checked the dates.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if roots.certificates.contains(certificate) => {}
            other => return other,
        }
        if self.checks_name {
            rustls::client::verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls12_signature(message, certificate, signature, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls13_signature(message, certificate, signature, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
